"""Turnbull's estimate of reliability from inspections, with its table, bounds and plot."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._model import Missing
from relmodels.base._summary import ShowsSummary, Summary, abridge
from relmodels.base._values import shaped_like
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._saving import Saved
from relmodels.common._text import counted, percent
from relmodels.data._formula import Formula, build
from relmodels.data._kinds import CENSORED, Kind, require
from relmodels.data._lifetimes import read_lifetimes
from relmodels.data._rows import Rows, read_rows
from relmodels.graphics._chart import Chart
from relmodels.inference._limits import Side, bounds_table, tail_area
from relmodels.nonparametric._sample import PerRow, Values, snap, unit_facts
from relmodels.nonparametric._turnbull_estimate import AgeCells, TurnbullFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Turnbull(ShowsSummary, Saved):
    """Reliability from inspections, with no distribution assumed.

    The estimate gives the share of units that fail in each of some intervals, but not when within
    one. There the curves follow a straight line between the interval's ends; any other path fits
    the data as well, and the bounds allow for them all. With exact ages it is Kaplan-Meier's.

    Parameters
    ----------
    time : array_like
        The age at which each unit was last seen working: 0 if it had failed by its first
        inspection.
    upper : array_like
        The age at which it was found failed: NaN for a unit still running, and ``time`` itself
        for a failure at a known age.
    freq_weights : array_like, optional
        How many units each row stands for.
    missing : {"none", "drop", "raise"}
        "drop" leaves out incomplete rows; the others refuse them.

    Notes
    -----
    It maximises ``prod(R(time) - R(upper))`` over all curves R, with each term over ``R(entry)``
    for a late entry.

    References
    ----------
    Turnbull (1974), Nonparametric estimation of a survivorship function with doubly censored data,
    *Journal of the American Statistical Association* 69, 169-173.

    Examples
    --------
    >>> import relmodels as rm
    >>> found = rm.Turnbull([0, 1, 2], [1, 2, None], freq_weights=[2, 3, 15])
    >>> found.table.round(2)
       left  right  mass   cdf  reliability
    0   0.0    1.0  0.10  0.10         0.90
    1   1.0    2.0  0.15  0.25         0.75
    >>> found.bounds("reliability", 2)[["lower", "upper"]].round(3).to_numpy()
    array([[0.509, 0.913]])
    """

    def __init__(
        self,
        time: ArrayLike | Formula | Rows,
        upper: PerRow,
        *,
        freq_weights: PerRow = None,
        missing: Missing = "none",
    ) -> None:
        if upper is None and not isinstance(time, Rows):
            raise DataError(
                "Turnbull needs upper, the age at which each unit was found failed. For exact "
                "ages with a status, use KaplanMeier."
            )
        per_row = {"upper": upper, "freq_weights": freq_weights}
        self._rows = read_rows(time, None, missing, terms_are="groups", **per_row)
        self._data = read_lifetimes(self._rows, failures_at_zero=True)
        taken = CENSORED - {Kind.LATE_ENTRY}
        require(self._data.kinds, taken, "Turnbull", "Fit a distribution instead.")
        self._fit = TurnbullFit(AgeCells(self._data))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: ArrayLike | None = None,
        drop_cols: None = None,
        *,
        upper: str | ArrayLike,
        freq_weights: PerRow = None,
        eval_env: Any = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build from a table's columns.

        Parameters
        ----------
        formula : str
            The age last seen working, then ``~ 1``.
        data : DataFrame or dict
            The table.
        subset : array_like, optional
            A mask or labels of the rows to use.
        drop_cols : None
            Not supported: leave the term out of the formula.
        upper, freq_weights : str or array_like
            As for the class: a column name, a Series (matched by index) or an array.
        eval_env : int or patsy.EvalEnvironment, optional
            Where to find names that are not columns; by default, in the caller.
        missing : {"drop", "raise", "none"}
            Whether to drop incomplete rows, which the summary counts, or to refuse them.

        Returns
        -------
        Turnbull
            The estimate.
        """
        return build(**locals())

    def _state(self) -> dict[str, Any]:
        return {"time": self._rows, "upper": None}

    def __repr__(self) -> str:
        units, failures = self._data.counts.sum(), self._data.failures
        return (
            f"<Turnbull of {self._rows.response!r}: {counted(units, 'unit')}, "
            f"{counted(failures, 'failure')} in {counted(len(self.table), 'interval')}>"
        )

    def fit(self) -> Self:
        """Do nothing, so that the estimate drops into code written for the models.

        Returns
        -------
        Turnbull
            The estimate itself.
        """
        return self

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each interval with failures: ``left, right, mass, cdf, reliability``.

        A share ``mass`` fails in (``left``, ``right``], or at that age if the two are equal.
        ``cdf`` and ``reliability`` are the curves' values at ``right``.
        """
        found = self._fit.estimate
        columns = {"left": found.left, "right": found.right, "mass": found.mass, "cdf": found.cdf}
        return pd.DataFrame({**columns, "reliability": 1 - found.cdf})[found.right < np.inf]

    def _failed(self, ages: Array) -> Array:
        return self._fit.estimate.interpolated(snap(ages, self._fit.cells.ages))

    def reliability(self, t: ArrayLike) -> Values:
        """The share still working after an age.

        Inside an interval of the table, where the estimate is not unique, it is the straight line
        between the interval's ends. Past the data it keeps its last value.

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float, ndarray or Series
            A value for each age.
        """
        return shaped_like(1 - self._failed(query_points("t", t)), t)

    def cdf(self, t: ArrayLike) -> Values:
        """The share failed by an age: one minus the reliability.

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float, ndarray or Series
            A value for each age.
        """
        return shaped_like(self._failed(query_points("t", t)), t)

    def quantile(self, p: ArrayLike) -> Values:
        """The first age at which ``cdf`` reaches a fraction.

        Parameters
        ----------
        p : float or array_like
            The fractions failed: 0.1 for the B10 life.

        Returns
        -------
        float, ndarray or Series
            An age for each fraction; NaN if the curve never gets there.
        """
        return shaped_like(self._fit.estimate.quantile(query_points("p", p, 1)), p)

    def bounds(
        self,
        which: Literal["reliability", "cdf"],
        at: ArrayLike,
        *,
        alpha: float = 0.05,
        side: Side = "both",
        method: Literal["auto", "profile"] = "auto",
    ) -> pd.DataFrame:
        """Pointwise confidence bounds.

        They come from the likelihood ratio, corrected for small counts so that for units inspected
        together they are the exact binomial bounds. Between inspections they reach from the lower
        limit on the reliability at the next one to the upper limit at the last.

        Parameters
        ----------
        which : {"reliability", "cdf"}
            The curve.
        at : float or array_like
            The ages.
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            Which limits to find. The other is left at its extreme.
        method : {"auto", "profile"}
            Two names for the one method.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper, method``, by age. ``se`` is Greenwood's, extended to
            intervals; it is NaN where the estimate is not unique, and the limits do not use it.
        """
        check_choice("which", which, ("reliability", "cdf"))
        check_choice("method", method, ("auto", "profile"))
        tail, asked = tail_area(alpha, side), query_points("at", at).ravel()
        ages = snap(asked, self._fit.cells.ages)
        failed = self._fit.estimate.interpolated(ages)
        if which == "cdf":
            mirrored: dict[Side, Side] = {"both": "both", "lower": "upper", "upper": "lower"}
            estimate, limits = failed, 1 - self._fit.limits(ages, tail, mirrored[side])[::-1]
        else:
            estimate, limits = 1 - failed, self._fit.limits(ages, tail, side)
        index = pd.Index(asked, name="t")
        return bounds_table(estimate, self._fit.errors(ages), limits, "profile", index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Counts, B10 and median life, the intervals, and bounds at some ages.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the two-sided bounds.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        facts = unit_facts(self._rows, self._data)
        facts += zip(["B10 life", "Median life"], self.quantile([0.1, 0.5]), strict=True)
        intervals, cut = abridge(self.table.set_index("left"))
        bounds = self.bounds("reliability", self._fit.landmarks(), alpha=alpha)
        sections = [("Intervals with failures", intervals)]
        sections += [("Reliability", bounds[["estimate", "lower", "upper"]].rename_axis("age"))]
        note = (
            f"Bounds are two-sided at {percent(1 - alpha)}, from the likelihood ratio. The data "
            "does not say when units failed within an interval: the lives suppose an even spread. "
            "A dash marks a life that the curve does not reach."
        )
        return Summary("Turnbull estimate", facts, sections, [note, *cut])

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Figure":
        """The curve, with bounds at some ages and a box wherever its path is not known.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.
        alpha : float
            One minus the confidence level of the two-sided bounds.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        landmarks = self._fit.landmarks()
        limits = self._fit.limits(landmarks, tail_area(alpha, "both"), "both")
        chart, table = Chart(ax), self._fit.estimate
        inside = table.right < np.inf
        after = 1 - table.cdf[inside]
        before = after + table.mass[inside]
        corners = np.column_stack([table.left[inside], table.right[inside]]).ravel()
        ages = np.r_[0, corners, self._fit.cells.ages[-1]]
        heights = np.r_[1, np.column_stack([before, after]).ravel(), after.min(initial=1)]
        chart.line(ages, heights, "Turnbull")
        if (table.left < table.right)[inside].any():
            boxes = [np.r_[heights[1:], heights[-1]], heights]
            chart.band(ages, boxes, "fits equally well", steps=True)
        chart.whiskers(landmarks, limits, f"{percent(1 - alpha)} bounds")
        chart.ax.set_xlim(left=0)
        chart.ax.set_ylim(0, 1.03)
        return chart.finish("Turnbull estimate", self._rows.response, "Reliability")
