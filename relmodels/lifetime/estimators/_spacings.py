"""The maximum product of spacings, which has an estimate where Weibull3's likelihood has none."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.data._kinds import RIGHT_CENSORED, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import grid_of, rankable
from relmodels.distributions._family import Family
from relmodels.distributions._shifted_weibull import ShiftedWeibull
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.lifetime.likelihoods._shifted import ShiftedLikelihood
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import MAXITER


def _untied(data: Lifetimes) -> Lifetimes:
    """Tied failures were rounded, so they are spread across a step of the grid about their age."""
    data = data[data.informative]
    ages = np.unique(data.time[data.exact])
    if data.upper is None and 1 < len(ages) < data.failures:
        half = np.minimum(grid_of(ages) or np.diff(ages).min(), 2 * data.time) / 2 * data.exact
        upper = np.where(data.exact, data.time + half, np.inf)
        data = replace(data, time=data.time - half, exact=np.zeros_like(data.exact), upper=upper)
    return rankable(data)


def _spacings(data: Lifetimes) -> Lifetimes:
    """The product of spacings is the likelihood of one unit in each gap between failures."""
    ends, counts = np.unique(data.time[data.exact], return_counts=True)
    time = np.r_[0, ends, data.time[~data.exact]]
    upper = np.r_[ends, np.full(len(time) - len(ends), np.inf)]
    weights = np.r_[counts, 1, data.counts[~data.exact]]
    return Lifetimes(time, np.zeros(len(time), dtype=bool), upper, weights=weights)


class Spacings(LifetimeEstimator):
    """Maximises ``sum(ln(F(t_i) - F(t_(i-1))))`` over the ordered ages."""

    name, title, takes = "mps", "maximum product of spacings", RIGHT_CENSORED | {Kind.ROUNDED}
    needs = "failures whose product of spacings has a maximum"

    def objection(self, family: Family) -> str:
        return "" if isinstance(family, ShiftedWeibull) else "is for Weibull3 only"

    def prepare(self, spec: Specification, data: Lifetimes, response: str) -> Lifetimes:
        likelihood = spec.likelihood(data[None])
        assert isinstance(likelihood, ShiftedLikelihood)
        likelihood.need_distinct_failures(response)
        return data

    @quietly
    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        params = np.full((len(data.time), len(spec.family.parameters)), np.nan)
        for sample in np.flatnonzero(data.failures >= params.shape[1]):
            likelihood = spec.likelihood(_spacings(_untied(data[sample]))[None])
            assert isinstance(likelihood, ShiftedLikelihood)
            optimum = likelihood.local_maxima(None, MAXITER)
            if optimum.converged.any():
                best = optimum.highest(optimum.converged).theta
                params[sample] = likelihood.to_params(np.maximum(best, likelihood.location_box[0]))
        return params
