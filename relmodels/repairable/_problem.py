"""Repair histories with a form of intensity, and the records of a fit to them."""

from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from relmodels.base._description import same_in_every_row
from relmodels.base._records import Fit, FitSettings, Problem, Question, floor_at_zero, tally
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import counted
from relmodels.data._kinds import Kind
from relmodels.data._rows import Rows
from relmodels.inference._bounds import Maximum
from relmodels.inference._existence import check_events
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._limits import Bounds, Level, named
from relmodels.inference._overdispersion import boundary_pvalue
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import Optimum
from relmodels.repairable._fleet import Fleet, read_fleet
from relmodels.repairable._forms import Form
from relmodels.repairable._frailty import FrailtyLikelihood
from relmodels.repairable._handbook import (
    Unbiased,
    crow_factors,
    is_at_end,
    unbiased_covariance,
    unbiased_params,
)
from relmodels.repairable._histories import Histories
from relmodels.repairable._likelihood import Cells, ProcessLikelihood
from relmodels.repairable._quantities import needing_shape, quantities

_TIGHTER_BOUND = 0.02  # a shape near 0, but far enough to move a limit that rests on its bound
_NO_SHARE = 1e-9  # of the constant: a coefficient with less is a contrast of systems
_SHARED = ("shape", "slope", "variance")  # by all rows of covariates
_TAKES = {Kind.COUNTS, Kind.COVARIATES, Kind.LATE_ENTRY, Kind.GROUPED}


class ProcessFit(Fit):
    problem: "ProcessProblem"

    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        own = self.problem.likelihood
        if isinstance(own, FrailtyLikelihood):
            options["variance"] = own.alpha_quantity(own.typical[0])
        return quantities(own.form, own.span, own.passes_zero, **options)

    @property
    def variance(self) -> float:
        """Of the systems' multipliers."""
        return float(self.params[-1]) if self.problem.frailty else 0.0

    @cached_property
    def pvalue_of_alike(self) -> float:
        """The likelihood-ratio test that the systems' rates are alike; NaN if there is none."""
        problem, maximum = self.problem, self.maximum
        if not problem.frailty:
            try:
                maximum = problem.with_frailty().fit().maximum
            except (DataError, NoEstimateError):
                return np.nan
        assert isinstance(maximum.likelihood, FrailtyLikelihood)
        return boundary_pvalue(maximum.likelihood.gain_over_poisson(maximum.optimum), 1)

    def quantity(self, likelihood: Likelihood, question: Question) -> Quantity:
        own, place = self.problem.likelihood, question.which
        if not (own.passes_zero and isinstance(place, int)):
            return super().quantity(likelihood, question)
        # As the shape falls to 0 its log falls without end, and the intercept rises.
        quantity = Quantity(lambda _, *linked: linked[place], np.positive)
        pull = -1.0 if place else own.share_of_constant(own.on_bases(question.design))[0]
        return quantity if abs(pull) < _NO_SHARE else needing_shape(quantity, pull * np.inf)

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        if len(questions) == 1 and questions[0].which in _SHARED and len(questions[0].at) > 1:
            one = self.bounds([same_in_every_row(self, str(questions[0].which))], level, method)
            return one[np.zeros(len(questions[0].at), dtype=int)]
        is_crow = method == "exact" and self.problem.form.is_logarithmic
        is_crow &= not self.problem.frailty
        is_crow &= all(each.which in ("mtbf", "intensity") for each in questions)
        if is_crow and not self.settings.is_sandwich:
            return Bounds.join([self._crow_bounds(each, level) for each in questions])
        if method in ("auto", "profile", "rstar") and not self.settings.is_sandwich:
            # The built-in quantities hold at any shape, so they need no bound on it.
            targets = self.targets(self.maximum.likelihood, questions)
            return self.maximum.bounds(targets, level, method)
        return floor_at_zero(super().bounds(questions, level, method), questions, "variance")

    def with_tighter_bound(self) -> Maximum | None:
        likelihood = self.problem.likelihood
        if not likelihood.passes_zero:
            return None
        least = min(_TIGHTER_BOUND, float(np.exp(self.params[likelihood.basis.size])) / 2)
        return Maximum(likelihood.bounded(least), self.bounding_maximum.optimum)

    def _crow_bounds(self, question: Question, level: Level) -> Bounds:
        problem, fleet = self.problem, self.problem.fleet
        name, advice = 'method="exact" for a power law\'s MTBF', 'Use method="auto".'
        problem.require({Kind.COUNTS}, name, f"It needs exact ages, watched from new. {advice}")
        if not problem.likelihood.has_one_watch:
            raise ValueError(f"{name} needs all systems to end at the same age. {advice}")
        if not is_at_end(question.at, fleet.ends[0]).all():
            raise ValueError(
                f"{name} holds only at the end of observation, {float(fleet.ends[0])!r}. For "
                'other ages use method="auto".'
            )
        found = super().bounds([question], level, "wald")
        factors = crow_factors(problem.nobs, bool(fleet.stopped_at_failure.any()), level.tail)
        limits = (
            found.estimate * (factors if question.which == "mtbf" else 1 / factors[::-1])[:, None]
        )
        return Bounds(found.estimate, found.se, limits, named("exact", len(question.at)))


class UnbiasedFit(ProcessFit):
    """What the data rules out does not depend on the estimator, so bounds are the likelihood's."""

    @cached_property
    def params_covariance(self) -> Array:
        return unbiased_covariance(self.problem.fleet, self.params)

    @cached_property
    def _likeliest(self) -> Fit:
        return self.problem.fit()

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        check_choice("method", method, ("auto", "wald", "profile", "rstar", "exact"))
        own = super().bounds(questions, level, "wald")
        if method == "wald":
            return own
        found = self._likeliest.bounds(questions, level, method)
        return Bounds(own.estimate, own.se, found.limits, found.method)


class ProcessProblem(Problem):
    """``rows`` has a row for each system; the user's own rows are in ``histories``."""

    def __init__(
        self,
        name: str,
        form: Form,
        histories: Histories,
        is_new: bool = False,
        frailty: bool = False,
        fleet: Fleet | None = None,
    ) -> None:
        self.form, self.histories, self.frailty = form, histories, frailty
        self.fleet = fleet = read_fleet(histories, is_new) if fleet is None else fleet
        systems = events = histories.rows
        if events.exog is not None:
            histories.per_system(events.exog, "covariates")
            systems = events.take(histories.row_of_each)
        systems = replace(
            systems,
            columns={"endog": fleet.failures},
            index=None if events.index is None else fleet.labels,
            kept=None,
            origins=None,
            source=None,
            dropped=events.dropped,
        )
        if frailty and "variance" in systems.exog_names:
            raise DataError(
                "A covariate is named 'variance', which is the label of the frailty in params. "
                "Rename that column."
            )
        super().__init__(name, systems, [*form.trend_labels, *["variance"] * frailty])
        self.require(_TAKES, name, "Use a model of lives or of counts.")
        self.nobs = int(fleet.failures.sum())
        self.sort = "repair histories" if fleet.starts is None else "counts by interval"
        if form.is_logarithmic and not frailty:
            self.estimators = {**self.estimators, "unbiased": Unbiased()}

    @property
    def kinds(self) -> Set[Kind]:
        return {*super().kinds, *self.fleet.kinds}

    def with_rows(self, rows: Rows) -> Self:
        return type(self)(
            self.name, self.form, replace(self.histories, rows=rows), frailty=self.frailty
        )

    def with_frailty(self) -> Self:
        return type(self)(self.name, self.form, self.histories, frailty=True, fleet=self.fleet)

    def without_covariates(self) -> Self:
        return self.with_rows(self.histories.rows.without_covariates())

    @cached_property
    def likelihood(self) -> ProcessLikelihood:
        watched = self.fleet.ends > self.fleet.entries
        if not watched.any():
            raise NoEstimateError("No system was watched for any time. Check end and entry.")
        basis = Basis(self.rows.exog, self.rows.exog_names, watched)
        kind = FrailtyLikelihood if self.frailty else ProcessLikelihood
        return kind(self.form, Cells.of(self.fleet, self.form), basis)

    @cached_property
    def bounding_likelihood(self) -> ProcessLikelihood:
        """For functions of ``params``, which cannot follow a power law to shapes under 0."""
        return self.likelihood.bounded() if self.likelihood.passes_zero else self.likelihood

    def check_estimate(self) -> None:
        if not self.nobs:
            raise NoEstimateError(
                f"{self.rows.response!r} has no failures. For an upper bound on the rate use "
                "Poisson([0], exposure=[total_time])."
            )
        if self.form.trend_labels and (where := self._where_failures_crowd()):
            raise NoEstimateError(
                f"Every failure in {self.rows.response!r} is {where}, so the trend has no finite "
                "estimate. Use HomogeneousProcess."
            )
        watched, size = int((self.fleet.ends > self.fleet.entries).sum()), len(self.rows.exog_names)
        if self.frailty and watched <= size:
            raise NoEstimateError(
                f"With {counted(watched, 'system')} for {counted(size, 'coefficient')}, "
                "nothing shows how much systems differ. Give more systems, or leave frailty out."
            )
        check_events(self.likelihood.basis, self.fleet.failures > 0, self.rows)

    def _where_failures_crowd(self) -> str:
        """Words for the edge of the ages watched, if all the failures are there."""
        fleet = self.fleet
        if fleet.starts is None:
            return "at the very end of observation" * bool((fleet.ages == fleet.ends.max()).all())
        starts, stops = fleet.starts[fleet.counts > 0], fleet.ages[fleet.counts > 0]
        if starts.min() == fleet.starts.max() and stops.min() == fleet.ages.max():
            return "in the last interval"
        is_first = starts.max() == fleet.starts.min() and stops.max() == fleet.ages.min()
        return "in the first interval" * bool(is_first)

    def maximise(self, likelihood: Likelihood, start: Array | None, maxiter: int) -> Optimum:
        optimum = super().maximise(likelihood, start, maxiter)
        if self.likelihood.passes_zero and optimum.theta[0, self.likelihood.basis.size] <= 0:
            raise NoEstimateError(
                "Over the ages watched, failures thin out faster than a power law of any positive "
                "shape allows. After a late entry chance alone often does this. Use "
                "LogLinearProcess or HomogeneousProcess."
            )
        return optimum

    def estimate(self, settings: FitSettings) -> Array:
        return unbiased_params(self.fleet)

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> ProcessFit:
        record = UnbiasedFit if settings.estimator == Unbiased.name else ProcessFit
        return record(self, params, settings, maximum)

    def prediction_arguments(self, exog: Any, design: Design, given: dict[str, Any]) -> Any:
        return super().prediction_arguments(exog, design, given) | {"is_fitted": exog is None}

    def predict(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        if which == "linear":
            return linked[0]
        own = linked[: len(self.likelihood.bases)]
        if "t" in per_row:
            return self.form.expected(query_points("t", per_row["t"]), 0.0, *own)
        if not per_row["is_fitted"]:
            raise ValueError("For new rows, pass t=: the age by which failures are counted.")
        return self.expected_by_system(own)

    def expected_by_system(self, linked: list[Array]) -> Array:
        """The failures expected over each system's watch, for a multiplier of 1."""
        expected = self.expected_in_windows(linked)
        if self.fleet.starts is None:
            return expected
        return np.add.reduceat(expected, self.fleet.edges[:-1], axis=-1)

    def expected_in_windows(self, linked: list[Array]) -> Array:
        """The failures expected in each of the fleet's windows, from each system's parameters."""
        owners, starts, stops = self.fleet.windows
        linked = [x if x.shape[-1] == 1 else x[..., owners] for x in linked]
        return self.form.expected(stops - starts, starts, *linked)

    def observations(self) -> tuple[str, Array]:
        fleet = self.fleet
        _, starts, stops = self.fleet.windows
        if fleet.starts is not None:
            return self.sort, tally([starts, stops, fleet.counts], None)
        # A failure is entered as a window of no length.
        columns = [np.r_[fleet.ages, starts], np.r_[fleet.ages, stops]]
        return self.sort, tally(columns, np.r_[fleet.counts, stops > starts])

    def nesting_doubt(self, restricted: Problem) -> str:
        assert isinstance(restricted, ProcessProblem)
        if restricted.form.trend_labels not in ((), self.form.trend_labels):
            return f"{restricted.name} is no special case of {self.name}."
        if restricted.frailty and not self.frailty:
            return "A process with frailty is no special case of one without."
        return super().nesting_doubt(restricted)

    def cluster_codes(self, groups: Any) -> Array:
        codes = pd.factorize(self.histories.rows.late_labels(groups, "groups"))[0]
        return self.histories.per_system(codes, "groups")

    def resampled(self, random: np.random.Generator) -> Self:
        """Whole systems are drawn, since one system's failures are not separate units."""
        count = len(self.fleet)
        if count < 2:
            raise DataError("bootstrap resamples systems, and there is only one. Use bounds.")
        return self._of_systems(random.integers(count, size=count))

    def without(self, dropped: Array) -> Self:
        return self._of_systems(np.flatnonzero(~dropped))

    def _of_systems(self, chosen: Array) -> Self:
        columns, originals = self.fleet.rows_of(chosen)
        exog = None if self.rows.exog is None else self.rows.exog[originals]
        rows = Rows(columns, {**self.rows.names, "system": "system"}, exog, self.rows.exog_names)
        return type(self)(self.name, self.form, Histories(rows), frailty=self.frailty)
