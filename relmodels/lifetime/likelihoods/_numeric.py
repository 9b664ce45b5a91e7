"""The likelihood of any family, from its log density and log survival alone."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relmodels.common._arrays import Array
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._location_scale import WeibullFamily
from relmodels.inference._targets import Quantity
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood
from relmodels.lifetime.likelihoods._location_scale import LocationScaleLikelihood
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._calculus import STEP, differentiate
from relmodels.numerics._newton import Derivatives, maximise

_FEW = 10.0  # a cumulative hazard that hardly a unit survives, and any family can compute


class WeibullFit(NamedTuple):
    """For each sample."""

    coefficients: Array
    shape: Array
    value: Array


def weibull_fit(data: Lifetimes, basis: Basis) -> WeibullFit:
    """A fit to start from: the exponential's where the shape has no estimate."""
    likelihood = LocationScaleLikelihood(WeibullFamily(), data, [basis, INTERCEPT])
    optimum, samples = likelihood.maximise_all(), np.arange(len(data.time))
    params, value = likelihood.to_params(optimum.theta, samples), optimum.value
    if not optimum.converged.all():
        simpler = LocationScaleLikelihood(WeibullFamily(1.0), data, [basis])
        lost = ~optimum.converged
        optimum = simpler.maximise_all()
        params[lost, :-1], params[lost, -1] = simpler.to_params(optimum.theta, samples)[lost], 0
        value[lost] = optimum.value[lost]
    return WeibullFit(params[:, :-1], np.exp(params[:, -1]), value)


class NumericLikelihood(CensoredLikelihood):
    """The first predictor is measured from a Weibull fit, in units of its spread."""

    is_numerical = True

    def __init__(self, family: Family, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self.centre, self.spread = self._origin()

    def _origin(self) -> tuple[Array, Array]:
        """Where the first predictor is 0, and its unit."""
        self.weibull = weibull_fit(self.data, self.bases[0])
        centre = self.bases[0].at_centre(self.weibull.coefficients)
        return centre, np.minimum(1 / self.weibull.shape, 1.0)

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return self.centre[samples], self.spread[samples], others

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        return [STEP] + [STEP * float(np.nanmedian(self.spread))] * (len(predictors) - 1)

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array] | None:
        if self.has_covariates or not self.family.stretches:
            return None
        trials = np.outer(np.arange(-14.0, 6), np.ones(self.size - 1))
        found = [
            self._maximise_over(partial(self._dying_before_entry, self.family, _FEW, x), trials, x)
            for x in samples
        ]
        return np.hstack([value for value, _ in found]), np.vstack([theta for _, theta in found])

    def _dying_before_entry(
        self, family: Family, cumulative_hazard: float, sample: int, *shapes: Array
    ) -> list[Array]:
        """The parameters with these shapes that have this hazard behind the first entry."""
        assert self.data.entry is not None
        first_entry = self.data.entry[sample, self.used[sample]].min()
        reached = family.age_at(cumulative_hazard, 0.0, *shapes)
        return [family.to_axis(first_entry) - family.to_axis(reached), *shapes]

    def _maximise_over(
        self, params: Callable[..., list[Array]], trials: Array, sample: int
    ) -> tuple[Array, Array]:
        """The greatest value at ``params(*free)``, from the best row of ``trials``; and theta."""

        def theta(*free: Array) -> Array:
            return self.to_theta(np.column_stack(params(*map(np.ravel, free))), sample)

        def value(*free: Array) -> Array:
            return self.values(theta(*free), np.full(free[0].size, sample)).reshape(free[0].shape)

        def objective(free: Array, active: Array) -> Derivatives:
            found = differentiate(value, list(free.T), [0.01] * free.shape[1], second=True)
            return found[0], found[1].T, found[2].T

        start = trials[[np.nan_to_num(value(*trials.T), nan=-np.inf).argmax()]]
        optimum = maximise(objective, start, tolerance=1e-6, maxiter=30)
        return optimum.value, theta(*optimum.theta.T)

    def _make_quantities(self) -> dict[str, Quantity]:
        return self._open_at_edge(super()._make_quantities())

    def _trial_shapes(self) -> Array:
        """Linked values of the parameters after the first: (parameters, samples, trials)."""
        log_shape, count = np.log(self.weibull.shape)[:, None], len(self.bases) - 1
        logs = np.hstack([np.arange(-2.0, 3.0) + 0 * log_shape, log_shape * [-2, -1, 1, 2]])
        picks = np.tile(np.arange(logs.shape[1] if count else 1), (count, 1))
        if count > 1:
            picks = np.random.default_rng(0).choice(logs.shape[1], (count, 40))
        return logs[:, picks].swapaxes(0, 1)

    def start(self) -> Array:
        """The best of a few shapes, each scaled to agree with the Weibull fit in mid-data."""
        basis, shapes, weibull = self.bases[0], self._trial_shapes(), self.weibull
        count, trials = shapes.shape[1:]
        samples, shapes = np.repeat(np.arange(count), trials), shapes.reshape(-1, count * trials)
        hazard = np.minimum(self.failures / self.data.counts.sum(axis=1), 0.7)[samples]
        offsets = np.log(hazard) / weibull.shape[samples]
        offsets -= np.log(self.family.age_at(hazard, 0.0, *shapes))
        coefficients = weibull.coefficients[samples]
        if basis.constant is not None:
            coefficients += np.outer(offsets, basis.to_coefficients @ basis.constant)
        starts = self.to_theta(np.column_stack([coefficients, *shapes]), samples)
        values = np.nan_to_num(self.values(starts, samples), nan=-np.inf).reshape(count, trials)
        return starts[np.arange(count) * trials + values.argmax(axis=1)]
