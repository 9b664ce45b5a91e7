"""A fit to several causes: the unit's life, each cause's share, and life without one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._description import Description
from relmodels.base._docstrings import explained
from relmodels.base._model import Model
from relmodels.base._values import Curves, Layout, Values
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._labels import label_index
from relmodels.distributions._series import Series
from relmodels.inference._parameters import Design
from relmodels.lifetime._curves import LifeCurves
from relmodels.lifetime._model import LifetimeModel
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime.causes._pictures import CAUSE_PLOTS
from relmodels.lifetime.causes._problem import CausesFit
from relmodels.lifetime.causes._summary import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _SomeParameters(Layout):
    """The layout of some of another's parameters."""

    def __init__(self, whole: Layout, places: list[int], positions: list[int]) -> None:
        super().__init__([whole.labels[position] for position in positions])
        self._whole, self._places = whole, places

    def design(self, exog: Any) -> Design:
        whole = self._whole.design(exog)
        matrices = tuple(whole.matrices[place] for place in self._places)
        return Design(matrices, whole.row_count, whole.index, whole.is_single)

    def line_up(self, value: Any, argument: str, exog: Any, design: Design) -> Any:
        return self._whole.line_up(value, argument, exog, design)


@explained
class CauseCurves(LifeCurves):
    """The curves of a unit with several causes, and those of each cause."""

    @property
    def _series(self) -> Series:
        assert isinstance(self._family, Series)
        return self._family

    @property
    def causes(self) -> list[Any]:
        """The causes, in the order of ``params``."""
        return list(self._series.causes)

    def _check_causes(self, causes: Sequence[Any]) -> None:
        if unknown := [cause for cause in causes if cause not in self.causes]:
            raise UnknownCause(
                f"There is no cause {listed(unknown)}. The causes are "
                f"{listed(self.causes, most=20)}."
            )

    def _others(self, causes: Sequence[Any]) -> list[Any]:
        self._check_causes(causes)
        others = [cause for cause in self.causes if cause not in causes]
        if not others:
            raise DataError("With every cause designed out the unit never fails. Keep one.")
        return others

    def _only(self, causes: Sequence[Any]) -> Values:
        """The parameters of some causes."""
        owners = [x for x, family in self._series.causes.items() for _ in family.parameters]
        places = [place for place, owner in enumerate(owners) if owner in causes]
        spans, everything = self._values.layout.design(None).spans, range(len(self._values.params))
        positions = [position for place in places for position in everything[spans[place]]]
        layout = _SomeParameters(self._values.layout, places, positions)
        return Values(layout, self._values.params[positions])

    def __getitem__(self, cause: Any) -> LifeCurves:
        self._check_causes([cause])
        family = self._series.causes[cause]
        return LifeCurves(self._only([cause]), family)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.causes)

    def without(self, *causes: Any) -> "CauseCurves":
        others = self._others(causes)
        family = Series({cause: self._series.causes[cause] for cause in others})
        return CauseCurves(self._only(others), family)

    def incidence(self, t: ArrayLike, exog: Any = None) -> pd.DataFrame:
        """The chance of having failed from each cause, with all of them at work.

        Parameters
        ----------
        {t}
        {exog}

        Returns
        -------
        DataFrame
            A column for each cause, which add up to ``cdf``. It has a row for each age, and with
            covariates for each row and age.
        """
        ages, design = query_points("t", t).ravel(), self._values.layout.design(exog)
        columns = [
            np.ravel(self._values.curve(partial(self._series.incidence, place), ages, exog))
            for place in range(len(self.causes))
        ]
        index = design.index_with(pd.Index(ages, name="t"), np.ndim(t))
        return pd.DataFrame(np.transpose(columns), index, label_index(self.causes, "cause"))


class UnknownCause(KeyError, ValueError):
    def __str__(self) -> str:
        return str(self.args[0])


@explained
class CompetingRisksResults(LifetimeResults, CauseCurves):
    """The results of :class:`~relmodels.CompetingRisks`.

    Curves, bounds and forecasts are the unit's, with every cause at work. ``results[cause]`` is
    the ordinary results of one cause, as if it acted alone.
    """

    _fit: CausesFit

    def __init__(
        self,
        model: Model,
        fit: CausesFit,
        families: Mapping[Any, type[LifetimeModel]],
        removed: Sequence[Any],
        model_without: Callable[[Sequence[Any]], Model],
    ) -> None:
        super().__init__(model, fit)
        self._families, self._removed, self._model_without = families, removed, model_without

    @cached_property
    def _by_cause(self) -> dict[Any, LifetimeResults]:
        return {
            cause: self._families[cause](part.problem.rows)._results_of(part)
            for cause, part in zip(self.causes, self._fit.parts, strict=True)
        }

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        return CauseCurves(Values(layout, params), self._series)

    def __getitem__(self, cause: Any) -> LifetimeResults:
        self._check_causes([cause])
        return self._by_cause[cause]

    def _describe(self, alpha: float) -> Description:
        parts = {cause: results._fit for cause, results in self._by_cause.items()}
        return describe(self._fit, parts, self._removed, alpha)

    def without(self, *causes: Any) -> Self:
        """The same results with one or more causes designed out.

        Parameters
        ----------
        *causes
            The causes to remove. The others are taken to go on as before.

        Returns
        -------
        CompetingRisksResults
            For the unit that is left.
        """
        params, model = self._only(self._others(causes)).params, self._model_without(causes)
        results: Any = model._results_of(model._problem.fit_at(params, self._fit.settings))
        return results

    def goodness_of_fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise DataError("Causes are tested one at a time. Use results[cause].goodness_of_fit().")

    @quietly
    def plot(
        self,
        kind: Literal[
            "reliability", "probability", "incidence", "hazard", "residuals", "stress"
        ] = "reliability",
        ax: "Axes | None" = None,
        *,
        exog: Any = None,
        alpha: float = 0.05,
    ) -> "Figure":
        """Draw the fit over the data.

        Parameters
        ----------
        kind : {"reliability", "probability", "incidence", "hazard", "residuals", "stress"}
            "probability" puts every cause on one Weibull paper, and "incidence" draws each beside
            the Aalen-Johansen estimate. The others are the unit's.
        {ax}
        exog : DataFrame, dict or array_like, optional
            With covariates, the rows whose curves are drawn; one row, where causes are shown.
        {alpha}

        Returns
        -------
        {figure}
        """
        check_choice("kind", kind, CAUSE_PLOTS)
        return CAUSE_PLOTS[kind](self._fit, ax, exog, alpha)
