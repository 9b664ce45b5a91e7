"""Lifetimes with a recorded cause: a problem for each cause, and the unit that has them all."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from relmodels.base._records import FitSettings, Problem, Question
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError, NoEstimateForTerms
from relmodels.common._text import counted, first_sentence, listed
from relmodels.data._kinds import RIGHT_CENSORED, Kind
from relmodels.data._rows import Rows
from relmodels.distributions._series import Series
from relmodels.inference._bounds import Maximum
from relmodels.inference._joint import JointLikelihood, join_optima
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._limits import Bounds, Level
from relmodels.inference._parameters import Design, spans
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.lifetime._problem import LifetimeFit, LifetimeProblem
from relmodels.lifetime._quantities import limits_by_cdf
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.lifetime.estimators._simulator import Simulator
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood, LifeLikelihood
from relmodels.numerics._newton import Optimum

_UNIT_OVER_CAUSE: dict[str | int, int] = {
    "reliability": -1,
    "quantile": -1,
    "mttf": -1,
    "cdf": 1,
    "hazard": 1,
}
_WAYS_FORWARD = (
    "Pool it with another cause, give it a simpler family with model={cause: family, ...}, such as "
    "Exponential, or blank it to count those units as still running."
)


class CausesLikelihood(JointLikelihood, LifeLikelihood):
    def __init__(self, family: Series, parts: Sequence[CensoredLikelihood]) -> None:
        super().__init__(parts)
        self.family, self.causes = family, parts

    def unseen_failures(self, optimum: Optimum) -> Array:
        pairs = zip(self.causes, self.optima(optimum), strict=True)
        return np.sum([cause.unseen_failures(own) for cause, own in pairs], axis=0)

    def root_at_edge(self, mle: Optimum) -> Array:
        """The unit's lives fall to 0 as soon as those of any one cause do."""
        pairs = zip(self.causes, self.optima(mle), strict=True)
        return np.min([cause.root_at_edge(own) for cause, own in pairs], axis=0)

    def _make_quantities(self) -> dict[str, Quantity]:
        quantities = self._open_at_edge(super()._make_quantities(), "mttf")
        if len({cause.family.is_positive for cause in self.causes}) > 1:
            quantities["quantile"] = replace(quantities["quantile"], own_limits=self._across_zero)
        return quantities

    def _across_zero(
        self, targets: RowTargets, maximum: Maximum, critical: Array, corrected: bool
    ) -> Array:
        """Beside a normal cause, the others begin at 0, where a quantile then has a kink."""
        plain = replace(targets, at=0 * targets.at + 0.5)
        unit = maximum.estimates(plain).psi_se
        limits = targets.psi(maximum.optimum.theta[targets.samples])
        todo, cdf = (targets.at > 0) & (targets.at < 1), self._quantities["cdf"]
        limits[todo] = limits_by_cdf(
            cdf, limits[todo], unit[todo], targets[todo], maximum, critical[todo], corrected
        )
        return limits


def _label(cause: Any) -> Any:
    """Blanks make pandas read the codes 1 and 2 as 1.0 and 2.0."""
    return int(cause) if isinstance(cause, float) and cause.is_integer() else cause


def causes_in(rows: Rows) -> list[Any]:
    """Those that some unit failed from, in the order of their names."""
    counts = rows.counts()
    found = pd.unique(
        rows.columns["cause"] if counts is None else rows.columns["cause"][counts > 0]
    )
    causes = [_label(cause) for cause in found if cause is not None]
    if len(set(map(str, causes))) < len(causes):
        raise DataError(f"The causes {listed(causes, most=20)} mix numbers and text. Use one kind.")
    try:
        return sorted(causes)
    except TypeError:
        return sorted(causes, key=str)


def with_status(rows: Rows, failed: Array) -> Rows:
    columns = {name: column for name, column in rows.columns.items() if name != "cause"}
    return replace(
        rows, columns={**columns, "status": failed}, names={**rows.names, "status": "status"}
    )


class CausesProblem(LifetimeProblem):
    """``codes`` is each row's place among the causes, and -1 for none. ``data`` is the unit's."""

    family: Series
    sort, predictions = "causes", ("mean", "median")
    why_not_by_terms = "Use it on the results of each part."

    def __init__(self, name: str, specs: Mapping[Any, Specification], rows: Rows) -> None:
        self.specs, self.causes = dict(specs), list(specs)
        self.codes = pd.Index(self.causes, dtype=object).get_indexer(rows.columns["cause"])
        family = Series({cause: spec.family for cause, spec in specs.items()})
        takes = RIGHT_CENSORED | {Kind.LATE_ENTRY, Kind.COVARIATES, Kind.CAUSES}
        super().__init__(
            Specification(name, family, takes=takes), with_status(rows, self.codes >= 0)
        )
        self.rows = rows
        self.parts = [
            LifetimeProblem(spec, with_status(rows, self.codes == code))
            for code, spec in enumerate(specs.values())
        ]
        for part in self.parts:
            part.bases = self.bases[:1]
        self.places = spans([len(part.labels) for part in self.parts])
        self.labels = [
            f"{x}_{y}" for x, part in zip(self.causes, self.parts, strict=True) for y in part.labels
        ]

    def with_rows(self, rows: Rows) -> Self:
        return type(self)(self.name, self.specs, rows)

    @cached_property
    def kinds(self) -> Set[Kind]:
        return super().kinds | {Kind.CAUSES}

    @property
    def df_model(self) -> int:
        return super().df_model * len(self.parts)

    def _joined(self, parts: list[Any]) -> LifeLikelihood:
        return CausesLikelihood(self.family, parts)

    @cached_property
    def likelihood(self) -> LifeLikelihood:
        return self._joined([part.likelihood for part in self.parts])

    @cached_property
    def fitting_likelihood(self) -> LifeLikelihood:
        return self._joined([part.fitting_likelihood for part in self.parts])

    @cached_property
    def bounding_likelihood(self) -> LifeLikelihood:
        return self._joined([part.bounding_likelihood for part in self.parts])

    def check_estimate(self) -> None:
        for cause, part in zip(self.causes, self.parts, strict=True):
            if part.data.failures < len(part.family.parameters):
                raise NoEstimateError(
                    f"The cause {cause!r} has {counted(part.data.failures, 'failure')}, too few "
                    f"for a {part.name} fit. {_WAYS_FORWARD}"
                )
            try:
                part.check_estimate()
            except NoEstimateError as error:
                raise _about(cause, error) from None

    def maximise(self, likelihood: Likelihood, start: Array | None, maxiter: int) -> Optimum:
        assert isinstance(likelihood, CausesLikelihood)
        optima = []
        for cause, part, own, place in zip(
            self.causes, self.parts, likelihood.parts, self.places, strict=True
        ):
            try:
                optima.append(
                    part.maximise(own, None if start is None else start[:, place], maxiter)
                )
            except NoEstimateError as error:
                raise _about(cause, error) from None
        return join_optima(likelihood, optima)

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> "CausesFit":
        return CausesFit(self, params, settings, maximum)

    def estimator(self, name: str) -> LifetimeEstimator:
        if name != "mle":
            raise ValueError(f"{self.name} is fitted by maximum likelihood. Leave estimator out.")
        return super().estimator(name)

    def simulator(self, same_failures: bool = False) -> Simulator:
        raise DataError('Several causes cannot be simulated. Use method="auto", or results[cause].')

    def _design_of(self, matrix: Array | None, count: int, index: pd.Index | None) -> Design:
        sizes = [len(family.parameters) for family in self.family.causes.values()]
        return Design(
            tuple(x for size in sizes for x in (matrix, *[None] * (size - 1))), count, index
        )

    def _sort_keys(self) -> list[Array]:
        return self._observed_columns()

    def _observed_columns(self) -> list[Array]:
        return [*super()._observed_columns(), self.codes.astype(float)]

    def nesting_doubt(self, restricted: Problem) -> str:
        assert isinstance(restricted, CausesProblem)
        pairs = zip(self.parts, restricted.parts, strict=True)
        return max(ours.nesting_doubt(theirs) for ours, theirs in pairs)


class CausesFit(LifetimeFit):
    """A unit lives no longer than any one cause lets it, and its bounds keep to that.

    r* alone need not: either cause may take the blame, and the search follows only one.
    """

    problem: CausesProblem

    @cached_property
    def parts(self) -> list[LifetimeFit]:
        pairs = zip(self.problem.parts, self.problem.places, strict=True)
        return [part.fit_at(self.params[at], self.settings) for part, at in pairs]

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        found = super().bounds(questions, level, method)
        # 1 where the unit's value is the greater, -1 where a cause's is, and 0 for a parameter.
        signs = np.concatenate([[_UNIT_OVER_CAUSE.get(x.which, 0)] * len(x.at) for x in questions])
        if method == "wald" or self.settings.is_sandwich or not signs.any():
            return found
        rows, asked = np.flatnonzero(signs), [x for x in questions if x.which in _UNIT_OVER_CAUSE]
        places = spans([len(part.family.parameters) for part in self.problem.parts])
        for part, place in zip(self.parts, places, strict=True):
            own = part.bounds([_about_parameters(x, place) for x in asked], level, method)
            found.take_in(rows, own, signs[rows], level.side)
        return found


def _about_parameters(question: Question, place: slice) -> Question:
    design = replace(question.design, matrices=question.design.matrices[place])
    return replace(question, design=design)


def _about(cause: Any, error: NoEstimateError) -> NoEstimateError:
    why = (
        error
        if isinstance(error, NoEstimateForTerms)
        else f"{first_sentence(error)}. {_WAYS_FORWARD}"
    )
    return NoEstimateError(f"The cause {cause!r} has no estimate. {why}")
