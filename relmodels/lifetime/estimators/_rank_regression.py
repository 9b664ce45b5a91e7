"""Rank regression: a straight line through the failures on probability paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.data._kinds import RIGHT_CENSORED, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import rankable, spread_out
from relmodels.distributions._family import Family
from relmodels.distributions._location_scale import LocationScale
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.nonparametric._ranks import median_ranks
from relmodels.nonparametric._sample import merge_near_ties
from relmodels.numerics._basis import Basis

_NO_SPREAD = 1e-26  # a variance of the ages, on the axis, that is only rounding error


class OnRanks(LifetimeEstimator):
    """Least squares of y on ln t. y is the standard quantile at each failure's median rank."""

    name, title, takes = "rry", "rank regression on y", RIGHT_CENSORED | {Kind.ROUNDED}
    options = ("ranks",)

    def objection(self, family: Family) -> str:
        return "" if isinstance(family, LocationScale) else "is for location-scale families only"

    def prepare(self, spec: Specification, data: Lifetimes, response: str) -> Lifetimes:
        return merge_near_ties(rankable(data))

    def _weights(self, fraction: Array) -> Any:
        return 1.0

    def _sigma(self, ages: Array, cross: Array, heights: Array) -> Array:
        """From the variances of the ages and of the heights on the paper, and their covariance."""
        return ages / cross

    @quietly
    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        """``data`` has one failure a row."""
        family, data = spec.family, spread_out(data).in_order()
        assert isinstance(family, LocationScale)
        failed = data.exact & data.informative
        fraction = np.where(failed, median_ranks(data, options.get("ranks") == "exact")[0], 0.5)
        weights = failed * self._weights(fraction)
        weights /= weights.sum(axis=1, keepdims=True)
        x, y = family.to_axis(np.where(failed, data.time, 1)), family.standard.quantile(fraction)

        def mean(values: Array) -> Array:
            return np.einsum("sn,sn->s", weights, values)

        mean_x, mean_y = mean(x), mean(y)
        if family.shape is not None:
            sigma = np.full(len(x), family.sigma())
        else:
            x, y = x - mean_x[:, None], y - mean_y[:, None]
            sigma = self._sigma(mean(x * x), mean(x * y), mean(y * y))
            sigma[~(mean(x * x) > _NO_SPREAD * (1 if family.stretches else mean_x**2))] = np.nan
        return family.params(mean_x - sigma * mean_y, sigma)


class OnAges(OnRanks):
    """Least squares of ln t on y."""

    name, title = "rrx", "rank regression on x"

    def _sigma(self, ages: Array, cross: Array, heights: Array) -> Array:
        return cross / heights


class Weighted(OnRanks):
    """As ``OnRanks``, with the weights ``sqrt(n/(F (1 - F)))`` at the median rank F."""

    name, title = "wls", "weighted rank regression"

    def _weights(self, fraction: Array) -> Any:
        return 1 / np.sqrt(fraction * (1 - fraction))
