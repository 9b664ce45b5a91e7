"""The method of moments: match the sample's mean and variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.data._kinds import COMPLETE
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._gamma import GammaFamily
from relmodels.distributions._location_scale import LocationScale
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import solve_increasing

_NO_VARIATION = 1e-24  # a squared coefficient of variation that is only rounding error


def _sample_moments(data: Lifetimes) -> tuple[Array, Array]:
    """The mean and the squared coefficient of variation; NaN if there are suspensions."""
    counts = data.counts * data.informative
    n = np.where((counts * ~data.exact).any(axis=-1), np.nan, counts.sum(axis=-1))
    mean = (counts * data.time).sum(axis=-1) / n
    variation = (counts * (data.time / mean[..., None] - 1) ** 2).sum(axis=-1) / (n - 1)
    return mean, np.where(variation > _NO_VARIATION, variation, np.nan)


def _sigma_with(family: LocationScale, variation: Array) -> Array:
    log_moment, goal = family.standard.log_moment, np.log(np.log1p(variation))
    todo, sigma = np.flatnonzero(np.isfinite(goal)), np.full(len(goal), np.nan)

    def excess(log_sigma: Array, active: Array) -> Array:
        first, second = log_moment(np.exp(log_sigma)), log_moment(2 * np.exp(log_sigma))
        spread = np.where(np.isinf(second), np.inf, second - 2 * first)
        return (np.log(spread) - goal[todo[active]]) / 2

    sigma[todo] = np.exp(solve_increasing(excess, np.minimum(goal[todo] / 2, -1), 40, 1e-10))
    return sigma


class Moments(LifetimeEstimator):
    name, title, takes = "moments", "method of moments", COMPLETE
    advice = "It needs complete data: use the default, maximum likelihood."

    def objection(self, family: Family) -> str:
        suits = isinstance(family, (LocationScale, GammaFamily))
        return "" if suits else "is for the location-scale families and Gamma only"

    @quietly
    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        family = spec.family
        mean, variation = _sample_moments(data)
        if not isinstance(family, LocationScale):
            shape = family.fixed.get("shape", 1 / variation) + 0 * mean
            return np.log(np.column_stack([mean / shape, shape]))[:, : len(family.parameters)]
        if family.shape is not None:
            sigma = np.full(len(mean), family.sigma())
        else:
            sigma = (
                _sigma_with(family, variation) if family.stretches else mean * np.sqrt(variation)
            )
        at_zero = family.mean_on_axis(*family.params(0 * mean, sigma).T)
        return family.params(family.to_axis(mean) - at_zero, sigma)
