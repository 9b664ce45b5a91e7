"""The typed record behind results: estimates, their errors, and bounds on anything of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_args

import numpy as np
from scipy.special import stdtrit

from relmodels.base._estimator import Estimator, FitSettings
from relmodels.base._problem import Problem
from relmodels.base._values import Values
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError, warn
from relmodels.inference._bounds import Estimates, Maximum
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._limits import BoundMethod, Bounds, Level
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity, RowTargets, linked_value
from relmodels.numerics._calculus import jacobian
from relmodels.numerics._newton import maximise


@dataclass
class Question:
    """A quantity to bound in each row of ``design``, at the matching value of ``at``.

    ``which`` is the quantity's name, or the place of a parameter that is wanted on its link's
    scale. ``options`` are those of the model's quantities, such as an age.
    """

    which: str | int
    design: Design
    at: Array = field(default_factory=lambda: np.zeros(1))
    options: Mapping[str, Any] = field(default_factory=dict)


class OwnErrors(ABC):
    """Errors that do not come from the likelihood's peak: a bootstrap, or a posterior."""

    method: str

    @abstractmethod
    def covariance(self) -> Array:
        """Of ``params``."""

    @abstractmethod
    def bounds(self, question: Question, quantity: Quantity, level: Level) -> Bounds:
        """For each row of the question, which is about ``quantity``."""


class Fit(ABC):
    def __init__(
        self, problem: Problem, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> None:
        self.problem, self.params, self.settings = problem, params, settings
        self.values = Values(problem, params)
        self.iterations = 0 if maximum is None else maximum.peak.iterations
        if maximum is not None:
            self.maximum = maximum
        if settings.is_sandwich:
            _ = self.covariance  # refuse an impossible sandwich now, not later

    @abstractmethod
    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        """What ``bounds`` accepts, by name."""

    @cached_property
    def estimator(self) -> Estimator:
        return self.problem.estimator(self.settings.estimator)

    @property
    def own_errors(self) -> OwnErrors | None:
        return None

    def need_likelihood(self, name: str) -> None:
        if not self.estimator.is_likelihood:
            raise ValueError(
                f"{name} belongs to maximum likelihood, and this fit used "
                f"estimator={self.estimator.name!r}. Fit again with the default estimator."
            )

    @cached_property
    def maximum(self) -> Maximum:
        """The likelihood at the estimates."""
        problem = self.problem
        likelihood = problem.likelihood if self.settings.is_sandwich else problem.fitting_likelihood
        return Maximum(likelihood, likelihood.peak_at(self.params))

    @cached_property
    def row_maximum(self) -> Maximum:
        """The same, on the likelihood that has a term for each row."""
        likelihood = self.problem.likelihood
        if likelihood is self.maximum.likelihood:
            return self.maximum
        return Maximum(likelihood, likelihood.peak_at(self.params))

    @cached_property
    @quietly
    def bounding_maximum(self) -> Maximum:
        """The same, on the likelihood that bounds follow."""
        likelihood = self.problem.bounding_likelihood
        if likelihood is self.maximum.likelihood:
            return self.maximum
        return Maximum(
            likelihood, maximise(likelihood.evaluate, likelihood.to_theta(self.params[None]))
        )

    def within_nearer_walls(self) -> Maximum | None:
        """``bounding_maximum`` with less room, if the likelihood goes on past where it stops."""
        return None

    @property
    def llf(self) -> float:
        value = float(self.maximum.peak.value[0])
        return -np.inf if np.isnan(value) else value

    @cached_property
    def null_llf(self) -> float:
        """The log-likelihood without covariates."""
        self.need_likelihood("The likelihood-ratio test")
        return (
            self.llf
            if not self.problem.has_covariates
            else self.problem.without_covariates().fit().llf
        )

    @property
    def independent_units(self) -> float:
        likelihood = self.problem.likelihood
        return likelihood.row_count if likelihood.weights is None else likelihood.weights.sum()

    @property
    def cluster_count(self) -> int | None:
        clusters, weights = self.settings.clusters, self.problem.likelihood.weights
        if clusters is None:
            return None
        return int(np.count_nonzero(np.bincount(clusters, None if weights is None else weights[0])))

    @property
    def df_inference(self) -> int:
        """The degrees of freedom of t and F: with clusters, one less than their number."""
        clusters = self.cluster_count
        return (
            self.problem.df_resid
            if clusters is None or not self.settings.df_correction
            else clusters - 1
        )

    def score_spread(self, clusters: Array | None = None) -> Array:
        """The sum of the squared scores by theta, of each unit or cluster."""
        if self.independent_units <= len(self.params):
            raise DataError(
                f"A sandwich covariance needs more independent units than the {len(self.params)} "
                f"parameters; there are {self.independent_units:.0f}. Use the ordinary covariance."
            )
        _, scores, weights = self.problem.unit_scores(self.row_maximum.peak.theta)
        weighted = scores * weights[:, None]
        if clusters is None:
            return weighted.T @ scores
        totals = np.array([np.bincount(clusters, column) for column in weighted.T])
        return totals @ totals.T

    @cached_property
    def covariance(self) -> Array:
        """Of theta, in the coordinates of ``maximum``."""
        settings, size = self.settings, len(self.params)
        if not self.estimator.is_likelihood:
            slopes = jacobian(self.maximum.likelihood.to_theta, self.params)
            return slopes @ self.params_covariance @ slopes.T
        bread = self.maximum.covariance[0]
        if not settings.is_sandwich:
            return bread
        meat, units = self.score_spread(settings.clusters), self.independent_units
        clusters, factor = (
            self.cluster_count,
            units / (units - size) if settings.cov_type == "HC1" else 1.0,
        )
        if clusters == 1:
            raise DataError("groups has one cluster only. A sandwich needs several.")
        if clusters is not None and settings.use_correction:
            factor = clusters / (clusters - 1) * (units - 1) / (units - size)
        return factor * bread @ meat @ bread

    @cached_property
    def params_covariance(self) -> Array:
        if self.estimator.is_likelihood:
            return in_params(self.maximum, self.covariance)
        assert self.own_errors is not None
        return self.own_errors.covariance()

    def quantity(self, likelihood: Likelihood, question: Question) -> Quantity:
        if isinstance(question.which, int):
            return linked_value(question.which)
        return self.quantities(likelihood, **question.options)[question.which]

    def targets(self, likelihood: Likelihood, questions: Sequence[Question]) -> RowTargets:
        plain = self.quantities(likelihood)
        quantities = [
            plain[x.which] if x.which in plain and not x.options else self.quantity(likelihood, x)
            for x in questions
        ]
        kinds = np.repeat(np.arange(len(questions)), [len(each.at) for each in questions])
        at = np.concatenate([each.at for each in questions])
        rows = np.vstack([likelihood.on_bases(each.design) for each in questions])
        return RowTargets(likelihood, quantities, kinds, np.zeros(len(at), dtype=int), at, rows)

    def estimates(self, targets: RowTargets) -> Estimates:
        """For targets on the likelihood of ``maximum``, with this fit's own covariance."""
        return Estimates(targets, self.maximum.peak.theta, self.covariance[None])

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        """For the rows of every question in turn."""
        check_choice("method", method, get_args(BoundMethod))
        if self.settings.is_sandwich and method not in ("auto", "wald"):
            raise ValueError(
                f"method={method!r} trusts the model, so it would ignore "
                f'cov_type={self.settings.cov_type!r}. Use method="wald", or fit without cov_type.'
            )
        if self.settings.is_sandwich or method == "wald":
            if self.settings.use_t:
                level = level.with_score(-stdtrit(self.df_inference, level.tail))
            return self.estimates(self.targets(self.maximum.likelihood, questions)).wald(level)
        if method in ("profile", "rstar", "widened", "exact") or (
            method == "auto" and self.estimator.is_likelihood
        ):
            self.need_likelihood(f"method={method!r}")
            maximum = self.bounding_maximum
            return maximum.bounds(self.targets(maximum.likelihood, questions), level, method)
        errors = self.own_errors
        if errors is None or method not in ("auto", errors.method):
            raise ValueError(
                f"method={method!r} is not available for {self.problem.name} with "
                f'estimator={self.estimator.name!r}. Use method="auto", which picks the most '
                "accurate method that is."
            )
        likelihood = self.maximum.likelihood
        return Bounds.join(
            [errors.bounds(x, self.quantity(likelihood, x), level) for x in questions]
        )

    def coefficient(self, position: int) -> Question:
        """One of ``params``: its parameter's linked value in the row that picks it out."""
        design = self.problem.fitted_design.take(slice(1))
        matrices = list(design.matrices)
        for place, span in enumerate(design.spans):
            if span.start <= position < span.stop:
                if matrices[place] is not None:
                    matrices[place] = np.eye(1, span.stop - span.start, position - span.start)
                break
        return Question(place, Design(tuple(matrices)))


def in_params(maximum: Maximum, covariance: Array) -> Array:
    """A covariance of theta as one of ``params``."""
    slopes = jacobian(maximum.likelihood.to_params, maximum.peak.theta[0])
    return slopes @ covariance @ slopes.T


def keep_estimates(params: Array, quiet: bool = False) -> Array:
    """The resampled fits that had an estimate, with a warning if many did not."""
    kept = params[np.isfinite(params).all(axis=1)]
    lost = f"{len(params) - len(kept)} of {len(params)} resampled data sets had no estimate"
    if len(kept) < max(0.2 * len(params), min(2, len(params))):
        raise NoEstimateError(f"{lost}: there are too few failures to resample this model.")
    if not quiet and len(kept) < 0.9 * len(params):
        warn(f"{lost} and were left out, so the result is rough.", UserWarning)
    return kept
