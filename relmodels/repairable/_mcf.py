"""The mean cumulative function: failures per system by each age, with no model."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._docstrings import expand, explained
from relmodels.base._model import Missing
from relmodels.base._summary import ShowsSummary, Summary, abridge
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._errors import DataError
from relmodels.common._saving import Saved
from relmodels.common._text import counted, percent, show
from relmodels.data._formula import build
from relmodels.data._rows import Rows
from relmodels.graphics._chart import Chart
from relmodels.inference._limits import Level, Side
from relmodels.repairable._fleet import read_fleet
from relmodels.repairable._histories import ARGUMENTS, AgeBySystem, read_histories
from relmodels.repairable._mean_curve import MeanCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Method: TypeAlias = Literal["auto", "negative-binomial", "poisson", "wald"]


@explained
class MeanCumulativeFunction(Saved, ShowsSummary):
    __doc__ = expand(
        """The mean number of failures per system by each age, with no model.

        It counts only ages at which some system was watched, so after late entries it starts
        from the first of them. It needs exact ages; for counts by interval use a process.

        Parameters
        ----------
        {ages}
        exog : None
            It takes no covariates: build one for each group.
        {watch}
        {freq_weights}
        {missing}

        Notes
        -----
        ``MCF(t) = sum(d/n)`` over the ages up to t, where d failures came from the n systems being
        watched. ``se`` is Lawless and Nadeau's. The default limits are our own: those of a negative
        binomial count with the function's mean, and a variance raised for how the systems differ.

        References
        ----------
        Lawless and Nadeau (1995), Some simple robust methods for the analysis of recurrent events,
        *Technometrics* 37, 158-168.

        Examples
        --------
        >>> import relmodels as rm
        >>> ages = [10, 50, 20, 60, 30, 70]
        >>> mcf = rm.MeanCumulativeFunction(ages, system=list("aabbcc"), end=100)
        >>> mcf.bounds(100)[["estimate", "lower", "upper"]].round(2)
               estimate  lower  upper
        t
        100.0       2.0   0.73   4.35
        """,
        **ARGUMENTS,
    )

    def __init__(
        self,
        endog: Any,
        exog: None = None,
        *,
        system: Any = None,
        status: Any = None,
        end: AgeBySystem = None,
        entry: AgeBySystem = None,
        freq_weights: Any = None,
        missing: Missing = "none",
    ) -> None:
        per_row = {"system": system, "status": status, "freq_weights": freq_weights}
        self._histories = read_histories(endog, exog, missing, end=end, entry=entry, **per_row)
        if self._histories.rows.exog is not None:
            raise ValueError(
                "MeanCumulativeFunction takes no covariates. Build one for each group."
            )
        self._curve = MeanCurve(read_fleet(self._histories, not isinstance(endog, Rows)))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        system: Any = None,
        status: Any = None,
        end: AgeBySystem = None,
        entry: AgeBySystem = None,
        freq_weights: Any = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the estimate from a formula such as ``"age ~ 1"``.

        Parameters
        ----------
        {formula}
        system, status, end, entry, freq_weights : optional
            As for the constructor, or the name of a column.
        {missing}

        Returns
        -------
        MeanCumulativeFunction
            The estimate.
        """
        return build(**locals())

    def _state(self) -> dict[str, Any]:
        return self._histories.state()

    def __repr__(self) -> str:
        curve = self._curve
        size = f"{counted(len(curve.fleet), 'system')}, {counted(curve.failures.sum(), 'failure')}"
        reached = f"{show(curve.mcf.max(initial=0))} per system by {show(curve.watched.knots[-1])}"
        return f"<MeanCumulativeFunction of {size}: {reached}>"

    def fit(self) -> Self:
        """Do nothing, so that the estimate drops into code written for the models.

        Returns
        -------
        MeanCumulativeFunction
            The estimate itself.
        """
        return self

    @cached_property
    def table(self) -> pd.DataFrame:
        """By age: ``at_risk, failures, mcf, se`` (Lawless and Nadeau's robust error)."""
        columns = {x: getattr(self._curve, x) for x in ("at_risk", "failures", "mcf", "se")}
        return pd.DataFrame(columns, pd.Index(self._curve.age, name="age"), copy=True)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """A row for each failure: ``system, failure, age, gap, cumulative_mtbf``.

        A first gap runs from the system's entry, and cumulative MTBF is the time since then over
        the failure's number.
        """
        return self._curve.fleet.gaps()

    def bounds(
        self, t: ArrayLike, *, alpha: float = 0.05, side: Side = "both", method: Method = "auto"
    ) -> pd.DataFrame:
        """Pointwise confidence bounds on the failures per system by each age.

        The function cannot fall, so where the bounds at several ages would, they are narrowed.

        Parameters
        ----------
        {t}
        {alpha}
        {side}
        method : {"auto", "negative-binomial", "poisson", "wald"}
            "negative-binomial" allows for systems that differ, and for having few of them.
            "poisson" supposes that they are alike. "auto" is the first, or for one system the
            second. "wald" is normal on the log scale with ``se``, and needs many systems.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper, method`` for each age; ``se`` is as in ``table``. Past
            the last end of observation the estimate is NaN, and the upper bound infinite.
        """
        check_choice("method", method, get_args(Method))
        if method == "negative-binomial" and self._curve.system_count < 2:
            raise DataError('One system cannot show how systems differ. Use method="poisson".')
        ages = query_points("t", t).ravel()
        return self._curve.bounds(ages, Level(alpha, side), method).table(pd.Index(ages, name="t"))

    def conf_int(self, alpha: float = 0.05, *, method: Method = "auto") -> pd.DataFrame:
        """Two-sided ``bounds`` at each failure age.

        Parameters
        ----------
        {alpha}
        method : {"auto", "negative-binomial", "poisson", "wald"}
            As for ``bounds``.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, with the index of ``table``.
        """
        found = self.bounds(self._curve.age, alpha=alpha, method=method)
        return found[["lower", "upper"]].rename_axis("age")

    def summary(self, alpha: float = 0.05) -> Summary:
        """The counts, and the function with its bounds.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        {summary}
        """
        curve, rows = self._curve, self._histories.rows
        facts = [("Response", rows.response), ("Systems", len(curve.fleet))]
        facts += [("Failures", curve.failures.sum()), ("Rows dropped", rows.dropped)]
        table, notes = abridge(self.table)
        lower, upper = curve.bounds(np.asarray(table.index), Level(alpha)).limits
        basis = "suppose that failures come as a Poisson process, and are for this system alone."
        if curve.system_count > 1:
            basis = (
                "allow for systems that differ, by the negative binomial distribution. se is "
                "Lawless and Nadeau's, which needs many systems."
            )
        notes.append(f"Bounds are two-sided at {percent(1 - alpha)}. They {basis}")
        if not curve.watched.sizes.all():
            notes.append("At some ages no system was watched: failures there are not counted.")
        section = curve.watched.title("Failures per system"), table.assign(lower=lower, upper=upper)
        return Summary("Mean cumulative function", facts, [section], notes)

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Figure":
        """The steps, with the band of their bounds.

        Parameters
        ----------
        {ax}
        {alpha}

        Returns
        -------
        {figure}
        """
        chart, response = Chart(ax), self._histories.rows.response
        self._curve.draw(chart, alpha)
        title = self._curve.watched.title("Failures per system")
        return chart.finish(title, response, "Mean cumulative failures", "upper left")
