"""The Kaplan-Meier estimate of reliability, for one sample or several groups."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from relmodels.base._model import Missing
from relmodels.base._summary import HypothesisTest, ShowsSummary, Summary, abridge
from relmodels.base._values import shaped_like
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError, warn
from relmodels.common._saving import Saved
from relmodels.common._text import counted, label_text, listed, percent, show_pvalue
from relmodels.data._formula import Formula, build
from relmodels.data._labels import label_index, rows_by_label, stack_by_label
from relmodels.data._lifetimes import read_lifetimes
from relmodels.data._rows import Rows, read_rows
from relmodels.graphics._chart import Chart
from relmodels.inference._limits import Side, bounds_table, open_ends, tail_area
from relmodels.nonparametric._product_limit import Method, ProductLimit, Variance
from relmodels.nonparametric._sample import PerRow, Values, merge_near_ties, unit_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def curve_table(curve: ProductLimit) -> pd.DataFrame:
    """A table that shares the curve's memory."""
    index = pd.Index(curve.time, name="time", copy=False)
    return pd.DataFrame(curve.columns(), index, copy=False)


def curve_bounds(
    curve: ProductLimit,
    which: Literal["reliability", "cdf", "quantile"],
    points: Array,
    tail: float,
    side: Side,
    method: Method,
    variance: Variance,
) -> pd.DataFrame:
    if which == "quantile":
        limits = open_ends(curve.quantile_limits(points, tail, method, variance), side, (0, np.inf))
        return bounds_table(
            curve.quantile(points), np.nan, limits, method, pd.Index(points, name="p")
        )
    ages = curve.snapped(points)
    estimate = curve.step(curve.reliability, ages, 1)
    limits = curve.limits(ages, tail, method, variance)
    if which == "cdf":
        estimate, limits = 1 - estimate, 1 - limits[::-1]
    se, index = curve.step(curve.errors(variance), ages, 0), pd.Index(points, name="t")
    return bounds_table(estimate, se, open_ends(limits, side, (0, 1)), method, index)


def draw_curves(
    curves: Sequence[tuple[str, ProductLimit]],
    response: str,
    ax: "Axes | None",
    alpha: float,
    at_risk: bool,
) -> "Figure":
    """Each curve under its name, which is blank for a single sample."""
    tail, chart = tail_area(alpha, "both"), Chart(ax)
    for series, (name, curve) in enumerate(curves):
        ages = np.r_[0, curve.time, curve.last_seen]
        heights = np.r_[1, curve.step(curve.reliability, ages[1:], 1)]
        chart.line(ages, heights, name or "Kaplan-Meier", series, steps=True)
        band = curve.band(tail, "log-log", "greenwood")
        chart.band(*band, f"{percent(1 - alpha)} bounds", series, steps=True)
        running = curve.suspension_times
        chart.points(
            running, curve.step(curve.reliability, running, 1), "still running", "|", series
        )
    chart.ax.set_xlim(left=0)
    chart.ax.set_ylim(0, 1.03)
    if at_risk:
        chart.risk_table(
            [name for name, _ in curves],
            lambda ages: [curve.units_at_risk(np.array(ages)) for _, curve in curves],
        )
    return chart.finish("Kaplan-Meier estimate", response, "Reliability")


def logrank(curves: Sequence[ProductLimit]) -> HypothesisTest:
    """The log-rank test that the groups share one curve.

    Notes
    -----
    At each age d of n fail, and a group has the share p of those at risk. Its excess is its
    failures less ``sum(d p)``, and the covariance is ``sum(d (n - d)/(n - 1) (diag(p) - p p'))``.
    The excesses' quadratic form in its inverse is chi-square.

    References
    ----------
    Kalbfleisch and Prentice (2002), *The Statistical Analysis of Failure Time Data*, Wiley.
    """
    times = np.unique(np.concatenate([curve.time for curve in curves]))
    failures = np.zeros(len(times))
    for curve in curves:
        failures[np.searchsorted(times, curve.time)] += curve.failures
    shares = np.array([curve.units_at_risk(times) for curve in curves])
    at_risk = shares.sum(axis=0)
    shares /= at_risk
    excess = np.array([curve.failures.sum() for curve in curves]) - shares @ failures
    spread = failures * (at_risk - failures) / np.maximum(at_risk - 1, 1)
    covariance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    sizes, axes = np.linalg.eigh(covariance)
    used = sizes > 1e-12 * spread.sum()
    if not used.any():
        raise NoEstimateError(
            "The log-rank test needs a failure while two or more groups are at risk, and there "
            "is none. Compare the groups' bounds instead."
        )
    statistic, df = float(((excess @ axes[:, used]) ** 2 / sizes[used]).sum()), int(used.sum())
    note = "A small p-value says that the groups' reliability curves differ."
    return HypothesisTest("Log-rank test", statistic, float(chdtrc(df, statistic)), df, note)


def _chosen(method: Literal["auto"] | Method, variance: Variance) -> Method:
    check_choice("method", method, ("auto", *get_args(Method)))
    check_choice("variance", variance, get_args(Variance))
    return "log-log" if method == "auto" else method


class KaplanMeier(ShowsSummary, Saved):
    """The product-limit estimate of reliability.

    With groups, curves give a value for each group and tables gain a leading index level.
    ``km[label]`` is one group's own estimate, and ``in``, ``len`` and iteration go by the labels.
    Ages that differ only by rounding error are tied.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure, which may be 0, or its present age if it is still running.
    status : array_like, optional
        1 or True for a failure, 0 or False for a unit still running. By default all failed.
    entry : array_like, optional
        The age at which watching began.
    freq_weights : array_like, optional
        How many units each row stands for.
    groups : array_like, optional
        A label for each row.
    missing : {"none", "drop", "raise"}
        "drop" leaves out incomplete rows; the others refuse them.

    Notes
    -----
    With d failures among n units at risk at each age, ``R(t) = prod(1 - d/n)`` over the ages up to
    t. Greenwood's variance is ``R**2 sum(d/(n (n - d)))``. The "beta" bounds are Fay, Brittain and
    Proschan's.

    References
    ----------
    Kalbfleisch and Prentice (2002), *The Statistical Analysis of Failure Time Data*, Wiley.

    Fay, Brittain and Proschan (2013), Pointwise confidence intervals for a survival distribution
    with small samples or heavy censoring, *Biostatistics* 14, 723-736.

    Examples
    --------
    >>> import relmodels as rm
    >>> km = rm.KaplanMeier([3, 5, 8, 12], [1, 0, 1, 0])
    >>> km
    <KaplanMeier of 'time': 4 units, 2 failures>
    >>> km.reliability(10)
    0.375
    """

    def __init__(
        self,
        time: ArrayLike | Formula | Rows,
        status: PerRow = None,
        *,
        entry: PerRow = None,
        freq_weights: PerRow = None,
        groups: PerRow = None,
        missing: Missing = "none",
    ) -> None:
        per_row = {"status": status, "entry": entry, "freq_weights": freq_weights, "groups": groups}
        self._rows = read_rows(time, None, missing, terms_are="groups", **per_row)
        self._data = read_lifetimes(self._rows, failures_at_zero=True)
        self._grouped = "groups" in self._rows.columns
        self._members: dict[Hashable, KaplanMeier] = {}

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: ArrayLike | None = None,
        drop_cols: None = None,
        *,
        status: PerRow = None,
        entry: PerRow = None,
        freq_weights: PerRow = None,
        groups: PerRow = None,
        eval_env: Any = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build from a table's columns.

        Parameters
        ----------
        formula : str
            The ages, then the groups: ``"hours ~ site"``, or ``"hours ~ 1"`` for one sample.
        data : DataFrame or dict
            The table.
        subset : array_like, optional
            A mask or labels of the rows to use.
        drop_cols : None
            Not supported: leave the term out of the formula.
        status, entry, freq_weights, groups : str or array_like, optional
            As for the class: a column name, a Series (matched by index) or an array.
        eval_env : int or patsy.EvalEnvironment, optional
            Where to find names that are not columns; by default, in the caller.
        missing : {"drop", "raise", "none"}
            Whether to drop incomplete rows, which the summary counts, or to refuse them.

        Returns
        -------
        KaplanMeier
            The estimate.
        """
        return build(**locals())

    def _state(self) -> dict[str, Any]:
        return {"time": self._rows}

    def __repr__(self) -> str:
        held = [counted(self._data.counts.sum(), "unit"), counted(self._data.failures, "failure")]
        if self._grouped:
            held.append(f"groups {listed(self)}")
        return f"<KaplanMeier of {self._rows.response!r}: {', '.join(held)}>"

    def fit(self) -> Self:
        """Do nothing, so that the estimate drops into code written for the models.

        Returns
        -------
        KaplanMeier
            The estimate itself.
        """
        return self

    @cached_property
    def _curve(self) -> ProductLimit:
        return ProductLimit(self._data)

    @cached_property
    def _positions(self) -> dict[Hashable, Array]:
        """The rows of each group that has units."""
        if not self._grouped:
            return {}
        return rows_by_label(self._rows.columns["groups"], self._data.weights)

    @cached_property
    def _curves(self) -> dict[Hashable, ProductLimit]:
        self._require_groups()
        data = merge_near_ties(self._data)  # across the groups, for the log-rank test
        return {label: ProductLimit(data[part]) for label, part in self._positions.items()}

    def _require_groups(self) -> None:
        if not self._grouped:
            raise ValueError(
                'There are no groups. Pass groups=, or a formula such as "hours ~ site".'
            )

    def __getitem__(self, label: Hashable) -> "KaplanMeier":
        self._require_groups()
        if label not in self:
            raise KeyError(f"There is no group {label!r}. The groups are: {listed(self)}.")
        if label not in self._members:
            part = self._positions[label]
            columns = {name: x[part] for name, x in self._rows.columns.items() if name != "groups"}
            rows = replace(self._rows, columns=columns, index=None, kept=None, dropped=0)
            self._members[label] = KaplanMeier(rows)
        return self._members[label]

    def __contains__(self, label: Hashable) -> bool:
        return label in self._positions

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __bool__(self) -> bool:
        return True  # also with no groups

    def _labels(self) -> pd.Index:
        return label_index(self, self._rows.names["groups"])

    def _stacked(self, table: Callable[[ProductLimit], pd.DataFrame]) -> pd.DataFrame:
        if not self._grouped:
            return table(self._curve)
        return stack_by_label(self._labels(), [table(curve) for curve in self._curves.values()])

    def _values(self, function: Callable[[ProductLimit], Array], at: ArrayLike) -> Values:
        if not self._grouped:
            return shaped_like(function(self._curve), at)
        values = np.array([function(curve) for curve in self._curves.values()])
        if values.ndim == 1:
            return pd.Series(values, self._labels())
        return pd.DataFrame(values, self._labels(), np.asarray(at))

    @cached_property
    def table(self) -> pd.DataFrame:
        """By failure time: ``at_risk, failures, censored, reliability, se`` (Greenwood).

        ``censored`` counts the suspensions from this failure time up to the next.
        """
        if self._grouped:
            return self._stacked(curve_table).copy()
        # A curve of its own, so that editing the table changes no result.
        return curve_table(ProductLimit(self._data))

    def reliability(self, t: ArrayLike) -> Values:
        """The share still working after an age. Past the data it keeps its last value.

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float, ndarray, Series or DataFrame
            A value for each age; with groups, a row for each group.
        """
        ages = query_points("t", t)
        return self._values(lambda curve: curve.step(curve.reliability, curve.snapped(ages), 1), t)

    def quantile(self, p: ArrayLike) -> Values:
        """The first age by which a fraction has failed; NaN if the curve never gets there.

        Parameters
        ----------
        p : float or array_like
            The fractions failed: 0.1 for the B10 life.

        Returns
        -------
        float, ndarray, Series or DataFrame
            An age for each fraction; with groups, a row for each group.
        """
        fractions = query_points("p", p, 1)
        return self._values(lambda curve: curve.quantile(fractions), p)

    def restricted_mean(self, t: ArrayLike) -> Values:
        """The mean life up to an age: the area under the curve.

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float, ndarray, Series or DataFrame
            A mean for each age; with groups, a row for each group.
        """
        ages = query_points("t", t)

        def area(curve: ProductLimit) -> Array:
            if (curve.snapped(ages) > curve.last_seen).any() and curve.reliability.all():
                warn(
                    f"The data ends at {curve.last_seen:g} with units still running. Past that "
                    "the area supposes that none of them fails; use a smaller t."
                )
            return curve.area(ages)

        return self._values(area, t)

    def bounds(
        self,
        which: Literal["reliability", "cdf", "quantile"],
        at: ArrayLike,
        *,
        alpha: float = 0.05,
        side: Side = "both",
        method: Literal["auto"] | Method = "auto",
        variance: Variance = "greenwood",
    ) -> pd.DataFrame:
        """Pointwise confidence bounds.

        Before the first failure every method gives the binomial limit for the units still watched.

        Parameters
        ----------
        which : {"reliability", "cdf", "quantile"}
            A quantile's bounds are where the reliability's cross 1 - p; it has no ``se``.
        at : float or array_like
            The ages, or the fractions failed.
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            Which limits to find. The other is left at its extreme.
        method : {"auto", "log-log", "log", "plain", "beta"}
            "auto" is "log-log". "beta" holds its level in small samples, where the others may not.
        variance : {"greenwood", "peto"}
            The formula for ``se``, from which all but the "beta" limits follow.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper, method``, by age or fraction.
        """
        check_choice("which", which, ("reliability", "cdf", "quantile"))
        chosen, tail = _chosen(method, variance), tail_area(alpha, side)
        points = query_points("at", at, 1 if which == "quantile" else np.inf).ravel()
        return self._stacked(
            lambda curve: curve_bounds(curve, which, points, tail, side, chosen, variance)
        )

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["auto"] | Method = "auto",
        variance: Variance = "greenwood",
    ) -> pd.DataFrame:
        """Two-sided bounds on the reliability at each failure time.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method, variance : str
            As for :meth:`bounds`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, with the index of ``table``.
        """
        chosen, tail = _chosen(method, variance), tail_area(alpha, "both")

        def table(curve: ProductLimit) -> pd.DataFrame:
            limits = curve.limits(curve.time, tail, chosen, variance)
            return pd.DataFrame(
                limits.T, pd.Index(curve.time.copy(), name="time"), ["lower", "upper"]
            )

        return self._stacked(table)

    def logrank(self) -> HypothesisTest:
        """Test that the groups share one curve.

        Returns
        -------
        HypothesisTest
            With ``statistic``, ``pvalue`` and ``df``.
        """
        return logrank(list(self._curves.values()))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Counts, B10 and median life with bounds, and for one sample the curve itself.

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
        lives = self.bounds("quantile", [0.1, 0.5], alpha=alpha).drop(columns="se")
        names = ["B10 life", "Median life"]
        notes = [
            f"Bounds are two-sided at {percent(1 - alpha)}, from Greenwood's variance on the "
            "log-log scale. A dash marks a life that the curve does not reach."
        ]
        if self._grouped:
            samples = [curve.data for curve in self._curves.values()]
            counts = [(int(data.counts.sum()), int(data.failures)) for data in samples]
            sections = [("Groups", pd.DataFrame(counts, self._labels(), ["units", "failures"]))]
            sections += [(name, lives.iloc[i::2].droplevel(1)) for i, name in enumerate(names)]
            sections = [(name, table.rename(index=label_text)) for name, table in sections]
            try:
                facts.append(("Log-rank p-value", show_pvalue(self.logrank().pvalue)))
            except ValueError as error:
                notes.append(str(error))
        else:
            table, cut = abridge(curve_table(self._curve).join(self.conf_int(alpha)))
            notes += cut
            sections = [("Life", lives.set_axis(names)), ("Curve", table)]
        return Summary("Kaplan-Meier estimate", facts, sections, notes)

    def plot(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, at_risk: bool = True
    ) -> "Figure":
        """Steps with their bands and censoring marks, over a table of the units at risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.
        alpha : float
            One minus the confidence level of the two-sided bounds.
        at_risk : bool
            Whether to show the table.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        if self._grouped:
            curves = [(label_text(label), curve) for label, curve in self._curves.items()]
        else:
            curves = [("", self._curve)]
        return draw_curves(curves, self._rows.response, ax, alpha, at_risk)
