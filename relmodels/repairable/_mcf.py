"""The mean cumulative function: failures per system by each age, with no model."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._docstrings import expand, explained
from relmodels.base._model import Missing
from relmodels.base._summary import HypothesisTest, ShowsSummary, Summary, abridge
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._saving import Saved
from relmodels.common._text import counted, label_text, listed, percent, show, show_pvalue
from relmodels.data._formula import build
from relmodels.data._labels import label_index, number_labels, rows_by_label, stack_by_label
from relmodels.data._rows import Rows
from relmodels.graphics._chart import Chart
from relmodels.inference._limits import Level, Side
from relmodels.repairable._curve_comparison import compare, difference
from relmodels.repairable._fleet import read_fleet
from relmodels.repairable._histories import ARGUMENTS, AgeBySystem, Histories, read_histories
from relmodels.repairable._mean_curve import MeanCurve, frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Method: TypeAlias = Literal["auto", "negative-binomial", "poisson", "wald"]


def _table(curve: MeanCurve) -> pd.DataFrame:
    columns = {x: getattr(curve, x) for x in ("at_risk", "failures", "mcf", "se")}
    return pd.DataFrame(columns, pd.Index(curve.age, name="age"), copy=True)


def _check_method(method: str, curves: Iterable[MeanCurve]) -> None:
    check_choice("method", method, get_args(Method))
    if method == "negative-binomial" and any(curve.system_count < 2 for curve in curves):
        raise DataError('One system cannot show how systems differ. Use method="poisson".')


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
            It takes no covariates: use ``groups``.
        {watch}
        {freq_weights}
        cost : array_like, optional
            An amount for each failure, such as money or hours lost. The function is then the mean
            of that per system. Rows that only mark an end need none.
        groups : array_like, optional
            The group of each row's system, for a curve for each group; so every system needs a row.
            Tables then gain a leading index level, ``mcf[label]`` is one group's own estimate, and
            iteration goes by the labels.
        {missing}

        Notes
        -----
        ``MCF(t) = sum(d/n)`` over the ages up to t, where d failures came from the n systems being
        watched. ``se`` is Lawless and Nadeau's. The default limits are our own: those of a count
        with the function's mean, widened for how the systems differ.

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
        cost: Any = None,
        groups: Any = None,
        missing: Missing = "none",
    ) -> None:
        per_row = {"system": system, "status": status, "freq_weights": freq_weights}
        per_row |= {"cost": cost, "groups": groups}
        self._histories = read_histories(endog, exog, missing, end=end, entry=entry, **per_row)
        if self._histories.rows.exog is not None:
            raise ValueError("MeanCumulativeFunction takes no covariates. Pass groups= instead.")
        self._curve = MeanCurve(read_fleet(self._histories, not isinstance(endog, Rows)))
        self._members: dict[Hashable, tuple[Histories, MeanCurve]] = {}
        if (labels := self._histories.rows.columns.get("groups")) is not None:
            self._groups = self._histories.per_system(number_labels(labels)[0], "groups")
            for label, rows in rows_by_label(labels, None).items():
                part = self._histories.of_rows(rows)
                del part.rows.columns["groups"]
                self._members[label] = part, MeanCurve(read_fleet(part, is_new=False))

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
        cost: Any = None,
        groups: Any = None,
        missing: Missing = "drop",
    ) -> Self:
        """Build the estimate from a formula such as ``"age ~ 1"``, or ``"age ~ site"`` for groups.

        Parameters
        ----------
        {formula}
        system, status, end, entry, freq_weights, cost, groups : optional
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
        reached = f"groups {listed(self)}" if len(self) else reached
        return f"<MeanCumulativeFunction of {size}: {reached}>"

    def __getitem__(self, label: Hashable) -> "MeanCumulativeFunction":
        return MeanCumulativeFunction(**self._member(label)[0].state())

    def _member(self, label: Hashable) -> tuple[Histories, MeanCurve]:
        self._require_groups()
        if label not in self._members:
            raise KeyError(f"There is no group {label!r}. The groups are: {listed(self)}.")
        return self._members[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __bool__(self) -> bool:
        return True  # also with no groups

    def _require_groups(self) -> None:
        if not self._members:
            raise ValueError(
                'There are no groups. Pass groups=, or a formula such as "age ~ site".'
            )

    @property
    def _curves(self) -> list[MeanCurve]:
        return [curve for _, curve in self._members.values()] or [self._curve]

    @property
    def _named_curves(self) -> Iterator[tuple[str, MeanCurve]]:
        """The name is blank without groups."""
        return zip([label_text(x) for x in self] or [""], self._curves, strict=True)

    def _stacked(self, table: Callable[[MeanCurve], pd.DataFrame]) -> pd.DataFrame:
        if not self._members:
            return table(self._curve)
        labels = label_index(self, self._histories.rows.names["groups"])
        return stack_by_label(labels, [table(curve) for curve in self._curves])

    @property
    def _amount(self) -> str:
        return self._histories.rows.names.get("cost", "failures")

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
        return self._stacked(_table)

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
            the last end of observation the estimate is NaN. There, and wherever the data gives no
            useful one, the upper bound is infinite.
        """
        _check_method(method, self._curves)
        ages, level = pd.Index(query_points("t", t).ravel(), name="t"), Level(alpha, side)
        return self._stacked(lambda curve: curve.bounds(ages.to_numpy(), level, method).table(ages))

    def difference(
        self,
        a: Hashable,
        b: Hashable,
        t: ArrayLike,
        *,
        alpha: float = 0.05,
        side: Side = "both",
        method: Method = "auto",
    ) -> pd.DataFrame:
        """Pointwise confidence bounds on one group's function less another's.

        Parameters
        ----------
        a, b : label
            The groups.
        {t}
        {alpha}
        {side}
        method : {"auto", "negative-binomial", "poisson", "wald"}
            For each group's own bounds, which are then combined. "wald" is normal, with ``se``.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper, method`` for each age, of ``a`` less ``b``.
        """
        first, second = self._member(a)[1], self._member(b)[1]
        if first is second:
            raise ValueError(f"a and b are both {a!r}. Name two of {listed(self)}.")
        _check_method(method, [first, second])
        ages = query_points("t", t).ravel()
        found = difference(first, second, ages, Level(alpha, side), method)
        return found.table(pd.Index(ages, name="t"))

    def compare(self) -> HypothesisTest:
        """Test whether the groups share one curve, allowing for systems that differ.

        Returns
        -------
        {test}

        Notes
        -----
        A group's excess U is the sum over ages of its failures, less its share of everyone's by the
        systems watched. The statistic is ``U' inv(V) U``, against chi-square, where V sums each
        system's squared part of U about its group's curve. Where a group has under 15 systems our
        own rule takes it about the common curve, which is cautious.

        References
        ----------
        Lawless and Nadeau (1995), Some simple robust methods for the analysis of recurrent events,
        *Technometrics* 37, 158-168.
        """
        self._require_groups()
        return compare(self._curve, self._groups)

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
        _check_method(method, self._curves)

        def limits(curve: MeanCurve) -> pd.DataFrame:
            found = curve.bounds(curve.age, Level(alpha), method)
            return found.table(pd.Index(curve.age, name="age"))[["lower", "upper"]]

        return self._stacked(limits)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The counts, and the function with its bounds.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        {summary}
        """
        rows, sections, notes = self._histories.rows, [], []
        facts = [("Response", rows.response), ("Systems", len(self._curve.fleet))]
        facts += [("Failures", self._curve.failures.sum()), ("Rows dropped", rows.dropped)]
        for name, curve in self._named_curves:
            table, abridged = abridge(_table(curve))
            lower, upper = curve.bounds(np.asarray(table.index), Level(alpha)).limits
            title = curve.watched.title(self._title) + f": {name}" * bool(name)
            sections.append((title, table.assign(lower=lower, upper=upper)))
            notes += [f"{name}: {x}" if name else x for x in abridged]
            if np.isinf(upper).any():
                notes.append("An upper bound of inf means that the data gives no useful one.")
            if not curve.watched.sizes.all():
                notes.append("At some ages no system was watched: failures there are not counted.")
            notes.append(
                "Bounds allow for systems that differ. se is Lawless and Nadeau's, which needs "
                "many systems."
                if curve.system_count > 1
                else "For one system bounds suppose that failures come as a Poisson process, "
                "and are for that system alone."
            )
        if len(self) > 1:
            with suppress(NoEstimateError):
                facts.append(("Equal curves, p-value", show_pvalue(self.compare().pvalue)))
        level = f"Bounds are two-sided at {percent(1 - alpha)}."
        return Summary("Mean cumulative function", facts, sections, [level, *dict.fromkeys(notes)])

    @property
    def _title(self) -> str:
        is_cost = "cost" in self._histories.rows.columns
        return f"Mean {self._amount} per system" if is_cost else "Failures per system"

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
        for series, (name, curve) in enumerate(self._named_curves):
            curve.draw(chart, alpha, name, series if name else None)
        frame(chart, self._curves)
        title = self._curve.watched.title(self._title)
        return chart.finish(title, response, f"Mean cumulative {self._amount}", "upper left")
