"""Counts with their exposures, the records of fits to them, and what each can bound."""

from collections.abc import Callable, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special, stats

from relmodels.base._records import (
    Estimator,
    Fit,
    FitSettings,
    MaximumLikelihood,
    OwnErrors,
    Problem,
    Question,
    floor_at_zero,
)
from relmodels.common._arguments import query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import counted, listed
from relmodels.counts._likelihood import CountLikelihood, PoissonLikelihood
from relmodels.counts._overdispersed import NegativeBinomialLikelihood
from relmodels.data._kinds import Kind
from relmodels.data._rows import Rows
from relmodels.inference._bounds import Maximum, limits_between
from relmodels.inference._count import Count
from relmodels.inference._existence import check_events
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._limits import Bounds, Level, named
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import MAXITER

_Inverse = Callable[[Array], Array]


class CountFit(Fit):
    problem: "CountProblem"

    @property
    def alpha(self) -> float:
        """The model's overdispersion."""
        return 0.0

    @property
    def alpha_of_curves(self) -> float:
        """That of the counts which the results describe."""
        return self.alpha

    @cached_property
    @quietly
    def means(self) -> Array:
        """Of the fitted rows."""
        return np.exp(self.problem.fitted_design.linked(self.params)[0]) * self.problem.exposures

    @cached_property
    @quietly
    def pearson_residuals(self) -> Array:
        spread = np.sqrt(Count(self.means, self.alpha).variance)
        return np.where(self.problem.observed == self.means, 0, self.residuals / spread)

    @property
    def residuals(self) -> Array:
        return self.problem.observed - self.means

    def total(self, values: Array) -> float:
        """The sum over periods, in which a row that stands for none plays no part."""
        used = self.problem.weights > 0
        return float((self.problem.weights[used] * values[used]).sum())


class PoissonFit(CountFit):
    problem: "PoissonProblem"

    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        k = options.get("k", 0)

        def in_exposure(inverse: _Inverse, rising: bool) -> Quantity:
            return Quantity(
                lambda t, log_rate: log_rate + np.log(t),
                inverse,
                rising,
                lambda psi, t, rows, samples: (rows, psi - np.log(t)),
                "age",
            )

        def per_unit(inverse: _Inverse, rising: bool) -> Quantity:
            return Quantity(
                lambda _, x: x, inverse, rising, lambda psi, _, rows, samples: (rows, psi)
            )

        return {
            "rate": per_unit(np.exp, True),
            "mtbf": per_unit(lambda psi: np.exp(-psi), False),
            "reliability": in_exposure(lambda psi: special.pdtr(k, np.exp(psi)), False),
            "exceedance": in_exposure(lambda psi: special.pdtrc(k, np.exp(psi)), True),
        }


class NegativeBinomialFit(CountFit):
    @property
    def alpha(self) -> float:
        return float(self.params[-1])

    @property
    def gain_over_poisson(self) -> float:
        likelihood = self.maximum.likelihood
        assert isinstance(likelihood, NegativeBinomialLikelihood)
        return likelihood.gain_over_poisson(self.maximum.optimum)

    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        assert isinstance(likelihood, NegativeBinomialLikelihood)
        k = options.get("k", 0)

        def log_odds(t: Array, log_rate: Array, alpha: Array) -> Array:
            odds = Count.within(t, log_rate, alpha).log_odds(k)
            return np.where(np.isinf(t), np.inf, odds)

        def log_rate(at: Array, log_rate: Array, alpha: Array) -> Array:
            return log_rate + 0 * alpha

        return {
            "rate": Quantity(log_rate),
            "mtbf": Quantity(log_rate, lambda psi: np.exp(-psi), False),
            "reliability": Quantity(
                log_odds, lambda psi: special.expit(-psi), False, argument="age", trend=-1
            ),
            "exceedance": Quantity(log_odds, special.expit, argument="age", trend=1),
            "alpha": likelihood.alpha_quantity(likelihood.typical[0]),
        }

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        return floor_at_zero(super().bounds(questions, level, method), questions, "alpha")


class NoFailureFit(PoissonFit):
    """A rate of 0. It has no standard error, but it has an exact upper bound."""

    llf, params_covariance = 0.0, np.full((1, 1), np.nan)

    @cached_property
    def covariance(self) -> Array:
        raise NoEstimateError(
            'With no failures there is no standard error. Use bounds(..., method="exact") and no '
            "cov_type."
        )

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        if method not in ("auto", "exact"):
            return super().bounds(questions, level, "wald")
        likelihood = self.problem.likelihood
        assert isinstance(likelihood, PoissonLikelihood)
        targets = self.targets(likelihood, questions)
        at_zero = limits_between(targets, np.full(2, -np.inf))
        limits, count = likelihood.exact_limits(targets, level.tail), len(targets)
        assert at_zero is not None
        assert limits is not None
        return Bounds(at_zero[0], np.full(count, np.nan), limits, named("exact", count))


class BayesFit(PoissonFit):
    """The rate has a gamma posterior, so a future count is negative binomial."""

    @property
    def alpha_of_curves(self) -> float:
        return 1 / self.problem.posterior(self.settings)[0]

    @property
    def own_errors(self) -> OwnErrors:
        return _GammaPosterior(*self.problem.posterior(self.settings))


class _GammaPosterior(OwnErrors):
    method = "posterior"

    def __init__(self, shape: float, rate: float) -> None:
        self.shape, self.rate = shape, rate

    def covariance(self) -> Array:
        return special.polygamma(1, np.full((1, 1), self.shape))

    @quietly
    def bounds(self, question: Question, quantity: Quantity, level: Level) -> Bounds:
        posterior, count = stats.gamma(self.shape, scale=1 / self.rate), len(question.at)

        def values(rates: Any) -> Array:
            psi = quantity.link(question.at[:, None], np.log(rates))
            return quantity.inverse(psi) + np.zeros((count, 1))

        limits = np.sort(values(posterior.ppf([level.tail, 1 - level.tail]))).T
        # The trapezoid rule on normal scores, which is accurate to rounding for smooth curves.
        scores = np.linspace(-8, 8, 641)
        tails = special.ndtr(-abs(scores))
        curves = values(np.where(scores < 0, posterior.ppf(tails), posterior.isf(tails)))
        weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
        mean = curves @ weights
        spread = np.sqrt((curves - mean[:, None]) ** 2 @ weights)
        if quantity.argument is None:
            mean = values([posterior.mean()])[:, 0]
        if question.which == "mtbf":
            spread = np.full(count, stats.invgamma(self.shape, scale=self.rate).std())
        return Bounds(mean, spread, limits, named(self.method, count))


class GammaPrior(Estimator):
    name, title, takes = "bayes", "Bayes, with a gamma prior", frozenset({Kind.COUNTS})


class CountProblem(Problem):
    sort, predictions = "counts", ("mean", "linear", "var", "prob")
    family: ClassVar[str]  # as it is written in a sentence
    likelihood_type: ClassVar[type[CountLikelihood]]
    other_labels: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, rows: Rows) -> None:
        super().__init__(name, rows, list(self.other_labels))
        self.require({Kind.COUNTS, Kind.COVARIATES}, name, "Use a model of lives or of repairs.")
        rows.counts("endog")
        weights, self.log_exposure = rows.counts(), rows.columns.get("offset")
        self.nobs = len(rows) if weights is None else int(weights.sum())
        if self.log_exposure is not None:
            bad = np.isinf(self.log_exposure)
            rows.refuse(bad, "offset", "is infinite", "Leave those rows out.")
        if "exposure" in rows.columns:
            exposure = rows.columns["exposure"]
            advice = "Give the running time, and leave out periods that had none."
            bad = (exposure <= 0) | np.isinf(exposure)
            rows.refuse(bad, "exposure", "is not positive and finite", advice)
            self.log_exposure = np.log(exposure) + rows.columns.get("offset", 0)
        self.weights = np.broadcast_to(1.0, len(rows)) if weights is None else weights
        self.failures = float((self.weights * self.observed).sum())

    def with_rows(self, rows: Rows) -> Self:
        return type(self)(self.name, rows)

    @cached_property
    def exposures(self) -> Array:
        return np.ones(len(self.rows)) if self.log_exposure is None else np.exp(self.log_exposure)

    @cached_property
    def total_exposure(self) -> float:
        return float(self.weights @ self.exposures)

    @cached_property
    def likelihood(self) -> CountLikelihood:
        rows, weights = self.rows, self.rows.columns.get("freq_weights")
        basis = Basis(rows.exog, rows.exog_names, None if weights is None else weights > 0)
        return self.likelihood_type(self.observed[None], self.log_exposure, weights, basis)

    def check_estimate(self) -> None:
        if not self.has_covariates:
            return
        if not self.failures:
            raise NoEstimateError(
                f"{self.rows.names['endog']!r} has no failures, so covariates have no estimate. "
                "Fit without them for an exact upper bound on the rate."
            )
        check_events(self.likelihood.bases[0], self.observed * self.weights > 0, self.rows)

    def prediction_arguments(self, exog: Any, design: Design, given: dict[str, Any]) -> Any:
        given, columns = dict(given), self.rows.columns
        y_values = given.pop("y_values", None)  # the one that is not by row
        own = {x: columns[x] for x in ("exposure", "offset") if exog is None and x in columns}
        return {**own, **super().prediction_arguments(exog, design, given), "y_values": y_values}

    def log_mean(self, log_rate: Array, exposure: Any = 1.0, offset: Any = 0.0) -> Array:
        return log_rate + np.log(query_points("exposure", exposure)) + np.asarray(offset, float)

    def predict(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        """``linked`` is the log of the rate, and then alpha unless that is 0."""
        y_values = per_row.pop("y_values", None)
        if y_values is not None and which != "prob":
            raise ValueError('y_values belongs to which="prob". Pass both, or neither.')
        log_mean = self.log_mean(linked[0], **per_row)
        if which == "linear":
            return log_mean
        count = Count(np.exp(log_mean), *linked[1:])
        if which == "prob":
            return np.exp(count.log_chance(self.counts_asked(y_values)[:, None])).T
        return count.variance if which == "var" else count.mean

    def counts_asked(self, y_values: Any) -> Array:
        if y_values is None:
            return np.arange(int(self.observed[self.weights > 0].max()) + 1)
        counts = np.atleast_1d(query_points("y_values", y_values))
        if counts.ndim > 1 or np.isinf(counts).any() or (counts != np.rint(counts)).any():
            raise DataError(
                f"y_values must be a flat sequence of whole numbers; got {listed(counts.ravel())}."
            )
        return counts.astype(int)


class PoissonProblem(CountProblem):
    family, likelihood_type = "Poisson", PoissonLikelihood
    estimators = MappingProxyType({"mle": MaximumLikelihood(), "bayes": GammaPrior()})

    def fit(
        self,
        settings: FitSettings | None = None,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = MAXITER,
    ) -> Fit:
        settings = settings or FitSettings()
        is_empty = not (self.failures or self.has_covariates)
        if is_empty and self.estimator(settings.estimator).is_likelihood:
            return self.fit_at(np.array([-np.inf]), settings)
        return super().fit(settings, start_params, method, maxiter)

    def posterior(self, settings: FitSettings) -> tuple[float, float]:
        shape, rate = settings.options["prior"]
        return shape + self.failures, rate + self.total_exposure

    def estimate(self, settings: FitSettings) -> Array:
        return np.log([np.divide(*self.posterior(settings))])

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> CountFit:
        if not self.estimator(settings.estimator).is_likelihood:
            return BayesFit(self, params, settings, maximum)
        kind = PoissonFit if np.isfinite(params).all() else NoFailureFit
        return kind(self, params, settings, maximum)

    def nesting_doubt(self, restricted: Problem) -> str:
        if isinstance(restricted, NegativeBinomialProblem):
            return "A negative binomial is no special case of a Poisson model."
        return super().nesting_doubt(restricted)


class NegativeBinomialProblem(CountProblem):
    family, likelihood_type = "negative binomial", NegativeBinomialLikelihood
    other_labels = ("alpha",)

    @property
    def df_resid(self) -> int:
        return super().df_resid + 1  # statsmodels does not count alpha

    def __init__(self, name: str, rows: Rows) -> None:
        if "alpha" in rows.exog_names:
            raise DataError(
                "A covariate is named 'alpha', which is the label of the overdispersion in "
                "params. Rename that column."
            )
        super().__init__(name, rows)

    @cached_property
    def fitting_likelihood(self) -> CountLikelihood:
        """Where the periods are alike, a term for each distinct count will do."""
        if self.has_covariates or self.log_exposure is not None:
            return self.likelihood
        counts, places = np.unique(self.observed, return_inverse=True)
        return self.likelihood_type(counts[None], None, np.bincount(places, self.weights), Basis())

    @property
    def bounding_likelihood(self) -> CountLikelihood:
        return self.fitting_likelihood

    def check_estimate(self) -> None:
        if not self.failures:
            raise NoEstimateError(
                f"{self.rows.names['endog']!r} has no failures, so nothing shows how much the "
                "counts vary. Use Poisson, without covariates, for an upper bound on the rate."
            )
        coefficients = len(self.rows.exog_names)
        if self.nobs <= coefficients:
            raise NoEstimateError(
                f"With {counted(self.nobs, 'period')} for {counted(coefficients, 'coefficient')}, "
                "nothing shows how much the counts vary. Give more periods, or use Poisson."
            )
        super().check_estimate()

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> CountFit:
        return NegativeBinomialFit(self, params, settings, maximum)
