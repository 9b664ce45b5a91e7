"""Weibull estimates that rest on S = sum(t ** shape): the Bayes and the unbiased reliability.

The prior on b = scale ** shape is 1/b, and that on an unknown shape is the user's, or else flat.
Given the shape, S/b then has a gamma distribution whose shape is the number of failures, r.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincinv, logsumexp, softmax

from relmodels.base._records import Question
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.data._kinds import RIGHT_CENSORED
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._location_scale import WeibullFamily
from relmodels.inference._limits import Bounds, Level
from relmodels.inference._targets import Quantity
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._draws import Draws
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.lifetime.estimators._prior import shape_loglike
from relmodels.lifetime.likelihoods._chi_square import log_totals
from relmodels.numerics._basis import Basis

# Log shapes at which the posterior is summed, in its rough standard deviations from the maximum.
_GRID = np.linspace(-4.0, 2.6, 100)
_LATTICE = 17711, 10946  # Fibonacci numbers, which spread points evenly over a square


class Posterior:
    """For each sample: shapes on a grid, their posterior ``weights``, and log S at each."""

    @quietly
    def __init__(
        self, spec: Specification, data: Lifetimes, prior: dict[str, Array] | None = None
    ) -> None:
        family = spec.family
        assert isinstance(family, WeibullFamily)
        self.family, self.failures, self.prior = family, data.failures.astype(float), prior
        r = np.where(self.failures > (prior is None), self.failures, np.nan)[:, None]
        if family.shape is not None:
            self.shapes, log_weights = np.full_like(r, family.shape), 0 * r
        elif prior is not None:
            self.shapes, log_weights = prior["shapes"] + 0 * r, prior["log_weights"]
        else:
            self.shapes = np.exp(spec.estimates(data)[:, 1:] + np.sinh(_GRID) * 1.3 / np.sqrt(r))
            log_weights = np.log(np.cosh(_GRID))
        self.log_totals = log_totals(data, self.shapes)
        self.weights = softmax(
            log_weights + shape_loglike(data, self.shapes, self.log_totals), axis=1
        )
        shape = (self.weights * self.shapes).sum(axis=1, keepdims=True)
        # b has no mean after one failure, so with a prior its median stands for it.
        mu = (
            log_totals(data, shape) - np.log(r - 1 if prior is None else gammaincinv(r, 0.5))
        ) / shape
        self.params = family.params(mu, 1 / shape)

    def log_survival(self, t: Array) -> Array:
        """The log of the posterior mean reliability; ``t`` has a row for each sample."""
        terms = self._log_terms(t)[1]
        weights = self.weights[:, None]
        failed = -(weights * np.expm1(terms)).sum(axis=-1)
        if (failed < 0.99).all():
            return np.log1p(-failed)
        return np.where(failed < 0.5, np.log1p(-failed), logsumexp(terms, axis=-1, b=weights))

    def log_density(self, t: Array) -> Array:
        ratio, terms = self._log_terms(t)
        rate = (
            self.failures[:, None, None] * self.shapes[:, None] / np.maximum(t, 1e-300)[..., None]
        )
        terms += np.log(rate) - np.logaddexp(0, -ratio)
        return logsumexp(terms, axis=-1, b=self.weights[:, None])

    def _log_terms(self, t: Array) -> tuple[Array, Array]:
        ratio = self.shapes[:, None] * np.log(t)[..., None] - self.log_totals[:, None]
        return ratio, -self.failures[:, None, None] * np.logaddexp(0, ratio)

    def draws(self) -> Array:
        """Evenly spread ``params`` from the first sample's posterior."""
        if self.family.shape is not None:
            levels = np.clip(np.linspace(0, 1, 20001), 1e-5, 1 - 1e-5)
            shapes, totals = np.full(len(levels), self.family.shape), self.log_totals[0]
        else:
            size, stride = _LATTICE
            levels = (np.arange(size) * stride % size + 0.5) / size
            grid = np.linspace(_GRID[0], _GRID[-1], self.shapes.shape[1])
            fine = np.linspace(grid[0], grid[-1], 4000)
            below = CubicSpline(grid, self.weights[0]).antiderivative()(fine)
            places = np.interp(
                (np.arange(size) + 0.5) / size, np.maximum.accumulate(below) / below[-1], fine
            )
            shapes = np.exp(CubicSpline(grid, np.log(self.shapes[0]))(places))
            totals = CubicSpline(self.shapes[0], self.log_totals[0])(shapes)
        mu = (totals - np.log(gammaincinv(self.failures[0], levels))) / shapes
        return self.family.params(mu, 1 / shapes)

    def limit(self, link: Callable[[Array, Array], Array], level: float) -> float:
        """A quantile of ``link(mu, log shape)``, or NaN unless that is straight in mu.

        Given the shape, it is then a power of the gamma variable, whose chances are known.
        """
        shapes, centres = self.shapes[0], self.log_totals[0] / self.shapes[0]
        here, there, beyond = (link(centres + x / shapes, np.log(shapes)) for x in (0, 1, 2))
        slopes, r = there - here, self.failures[0]
        if not (np.allclose(beyond - there, slopes, rtol=1e-8, atol=0) and slopes.all()):
            return np.nan

        def excess(value: float) -> float:
            below = gammainc(r, np.exp((here - value) / slopes))
            return self.weights[0] @ np.where(slopes > 0, 1 - below, below) - level

        ends = here - slopes * np.log(gammaincinv(r, np.where(slopes > 0, 1 - level, level)))
        return brentq(excess, ends.min() - 1e-6, ends.max() + 1e-6, xtol=1e-12)


class PosteriorCurve(Family):
    """The posterior mean of the reliability, as a distribution; it ignores the parameters."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.parameters, self.names = posterior, (), ()

    def _evaluate(self, method: Any, t: Array, mu: Any) -> Array:
        t = np.asarray(t + 0 * mu)
        return method(t.reshape(len(self.posterior.shapes), -1)).reshape(t.shape)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        return self._evaluate(self.posterior.log_survival, t, linked[0])

    def log_density(self, t: Array, *linked: Any) -> Array:
        return self._evaluate(self.posterior.log_density, np.maximum(t, 1e-300), linked[0])

    def mean(self, *linked: Any) -> Array:
        """Shapes near 0 keep a trace of weight and make this curve's own mean infinite."""
        family = self.posterior.family
        return family.mean(*linked) if family.has_free_shape else super().mean(*linked)


class UnbiasedCurve(Family):
    """R(t) = (1 - t ** shape / S) ** (r - 1), and 0 past S."""

    def __init__(self, family: Family, failures: Any) -> None:
        self.family, self.failures, self.parameters, self.names = family, failures, (), ()

    def _share(self, t: Array, *linked: Any) -> Array:
        return -self.family.log_survival(t, *linked) / self.failures

    def log_survival(self, t: Array, *linked: Any) -> Array:
        share = self._share(t, *linked)
        return np.where(share < 1, (self.failures - 1) * np.log1p(-share), -np.inf)

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        share = self._share(t, *linked)
        factor = np.log1p(-1 / self.failures) - np.log1p(-share)
        return np.where(share < 1, self.family.log_hazard(t, *linked) + factor, np.inf)

    def log_density(self, t: Array, *linked: Any) -> Array:
        density = self.log_hazard(t, *linked) + self.log_survival(t, *linked)
        return np.where(self._share(t, *linked) < 1, density, -np.inf)

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        share = -np.expm1(-cumulative_hazard / np.maximum(self.failures - 1, 1e-300))
        return self.family.age_at(self.failures * share, *linked)


class PosteriorDraws(Draws):
    method, spread_is_plug_in = "posterior", True

    @cached_property
    @quietly
    def estimates(self) -> Array:
        assert isinstance(self.curve, PosteriorCurve)
        return self.curve.posterior.draws()

    def place(self, tail: float, count: int) -> int:
        return round(tail * (count - 1))

    @quietly
    def bounds(self, question: Question, quantity: Quantity, level: Level) -> Bounds:
        """With a prior, exact limits take the place of the draws' wherever they can be had."""
        found = super().bounds(question, quantity, level)
        assert isinstance(self.curve, PosteriorCurve)
        posterior = self.curve.posterior
        for place, at in enumerate(question.at if posterior.prior is not None else ()):
            psi = [
                posterior.limit(partial(quantity.link, at), x) for x in (level.tail, 1 - level.tail)
            ]
            if not np.isnan(psi).any():
                found.limits[:, place] = np.sort(quantity.inverse(np.array(psi)))
        return found


class Bayes(LifetimeEstimator):
    """The posterior mean. Given the shape, ``R(t) = (S/(S + t**shape))**r``."""

    name, title, takes, needs = "bayes", "Bayes", RIGHT_CENSORED, "two or more failures"
    options = ("prior",)
    note = "Curves and quantiles are from the posterior mean of R(t); errors from the posterior."

    def objection(self, family: Family) -> str:
        return "" if isinstance(family, WeibullFamily) else "is for Weibull and Exponential only"

    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        return Posterior(spec, data, options.get("prior")).params

    def curve(self, spec: Specification, data: Lifetimes, **options: Any) -> Family:
        return PosteriorCurve(Posterior(spec, data, options.get("prior")))


class Unbiased(LifetimeEstimator):
    """The least-variance unbiased reliability at a known shape: see ``UnbiasedCurve``."""

    name, title, takes = "umvue", "minimum-variance unbiased", RIGHT_CENSORED
    needs, refusal = "complete data, or a test stopped at a failure", DataError
    note = "Curves and quantiles are from the unbiased R(t); errors from a bootstrap."

    def objection(self, family: Family) -> str:
        needs_shape = "needs a known shape, given to the model as shape=" * family.has_free_shape
        return Bayes().objection(family) or needs_shape

    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        """S/r is unbiased for b, where the test stopped at a failure."""
        usable = data.stopped_at_failures & (data.failures > 0)
        return np.where(usable[:, None], spec.estimates(data), np.nan)

    def curve(self, spec: Specification, data: Lifetimes, **options: Any) -> Family:
        failures = data.failures.astype(float)
        return UnbiasedCurve(spec.family, failures[0] if len(failures) == 1 else failures[:, None])
