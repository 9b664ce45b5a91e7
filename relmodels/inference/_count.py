"""The distribution of a count with variance mean + alpha mean^2: at alpha = 0, the Poisson."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from relmodels.common._arrays import Array, quietly
from relmodels.numerics._calculus import least_count

_LARGEST_MEAN = 1e300  # scipy gives NaN for an infinite one
_AS_POISSON = 1e-11  # alpha times the count: any less changes nothing, and betainc loses accuracy
_NEAR_ONE = 1e-4  # an argument of betainc this near 1 has lost four digits
_UNDERFLOW = 1e-280  # a tail this small is losing its digits
_SERIES_BELOW = 0.01  # here the closed form keeps 12 digits, and eight terms of the series do too
_SERIES = np.polynomial.Polynomial([(-1) ** power / (power + 1) for power in range(8)])
_STIRLING_BELOW = 0.05  # alpha: four terms of Stirling's series are then exact to rounding
_STIRLING = np.polynomial.Polynomial([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680])
_SERIES_TERMS, _STIRLING_TERMS = (
    [np.array(each.deriv(order).coef[::-1], dtype=float) for order in range(3)]
    for each in (_SERIES, _STIRLING)
)


@quietly
def log1p_ratio(z: Array) -> tuple[Array, Array, Array]:
    """log(1 + z) / z with its first two derivatives, accurate down to z = 0."""
    small = abs(z) < _SERIES_BELOW
    if small.all():
        return _ratio_by_series(z if z.any() else np.zeros(1), z.shape)
    inverse = 1 / (1 + z)
    ratio = np.log1p(z) / z
    slope = (inverse - ratio) / z
    curvature = -(inverse * inverse + 2 * slope) / z
    if small.any():
        ratio[small], slope[small], curvature[small] = _ratio_by_series(z[small], (small.sum(),))
    return ratio, slope, curvature


def _ratio_by_series(z: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    ratio, slope, curvature = (np.broadcast_to(np.polyval(x, z), shape) for x in _SERIES_TERMS)
    return ratio, slope, curvature


@quietly
def log_rising(counts: Array, alpha: Array) -> Array:
    """The sum of log(1 + alpha j) over j below each count, and its two derivatives by alpha."""
    counts, alpha = np.broadcast_arrays(counts, alpha)
    found, small = np.empty((3, *counts.shape)), alpha < _STIRLING_BELOW
    for chosen, way in ((small, _rising_by_stirling), (~small, _rising_by_gamma)):
        if chosen.any():
            found[:, chosen] = way(counts[chosen], alpha[chosen])
    return found


def _rising_by_gamma(y: Array, alpha: Array) -> list[Array]:
    size = 1 / alpha
    first = size * (special.digamma(y + size) - special.digamma(size))
    second = size * size * (special.zeta(2, size) - special.zeta(2, y + size))
    value = special.gammaln(y + size) - special.gammaln(size) + y * np.log(alpha)
    return [value, size * (y - first), -size * size * (y - 2 * first + second)]


def _rising_by_stirling(y: Array, alpha: Array) -> list[Array]:
    """Differences of gamma functions would cancel to nothing as alpha tends to 0."""
    ratio, slope, curvature = log1p_ratio(alpha * y)
    shrink = 1 / (1 + alpha * y)
    near, far = ([np.polyval(x, at) for x in _STIRLING_TERMS] for at in (alpha, alpha * shrink))
    return [
        y * (ratio - 1) + (y - 0.5) * np.log1p(alpha * y) + far[0] - near[0],
        y * y * slope + (y - 0.5) * y * shrink + far[1] * shrink**2 - near[1],
        y**3 * curvature
        - (y - 0.5) * (y * shrink) ** 2
        + (far[2] * shrink - 2 * y * far[1]) * shrink**3
        - near[2],
    ]


@dataclass
class Count:
    """``mean`` and ``alpha`` broadcast together, and with the arguments of the methods."""

    mean: Any
    alpha: Any = 0.0

    @classmethod
    @quietly
    def within(cls, exposure: Any, log_rate: Any, alpha: Any = 0.0) -> "Count":
        mean = np.minimum(exposure * np.exp(log_rate), _LARGEST_MEAN)
        return cls(np.where((log_rate == -np.inf) | (exposure == 0), 0, mean), alpha)

    @property
    def variance(self) -> Array:
        return self.mean * (1 + self.alpha * self.mean)

    @quietly
    def _tail(self, k: Any, is_upper: bool) -> Array:
        poisson = special.pdtrc if is_upper else special.pdtr
        if not np.any(self.alpha):
            return poisson(k, self.mean) + 0 * self.alpha
        k, mean, alpha = np.broadcast_arrays(k, self.mean, self.alpha)
        tail, plain = np.empty(k.shape), (alpha * (mean + k) < _AS_POISSON) | (mean == 0)
        tail[plain] = poisson(k[plain], mean[plain])
        k, size, odds = k[~plain], 1 / alpha[~plain], (alpha * mean)[~plain]
        # Each tail has a form that keeps its digits, until its argument is too near 1.
        by_upper = odds < (1 / _NEAR_ONE if is_upper else _NEAR_ONE)
        if not is_upper:  # but a small lower tail cannot be had by subtraction
            by_upper &= k + 1 > odds * size - 3 * np.sqrt(odds * size)
        found = special.betainc(
            np.where(by_upper, k + 1, size),
            np.where(by_upper, size, k + 1),
            np.where(by_upper, odds, 1) / (1 + odds),
        )
        tail[~plain] = np.where(by_upper == is_upper, found, 1 - found)
        return tail

    def at_most(self, k: Any) -> Array:
        return self._tail(k, False)

    def more_than(self, k: Any) -> Array:
        return self._tail(k, True)

    @quietly
    def log_chance(self, k: Any) -> Array:
        """Of exactly k."""
        k, mean, alpha = np.broadcast_arrays(np.asarray(k, dtype=float), self.mean, self.alpha)
        odds = np.atleast_1d(alpha * mean)
        rest = special.xlog1py(k, odds) + mean * log1p_ratio(odds)[0] + special.gammaln(k + 1)
        return (log_rising(k, alpha)[0] + special.xlogy(k, mean) - rest).reshape(k.shape)

    @quietly
    def log_odds(self, k: Any) -> Array:
        """Of more than k. It goes on smoothly below alpha = 0, where derivatives need values."""
        if np.any(self.alpha < 0):
            mirrored = Count(self.mean, abs(self.alpha)).log_odds(k)
            beyond = (self.alpha < 0) & np.isfinite(mirrored)
            return np.where(beyond, 2 * Count(self.mean).log_odds(k) - mirrored, mirrored)
        above, below = self.more_than(k), self.at_most(k)
        odds = np.log(above) - np.log(below)
        if (np.minimum(above, below) < _UNDERFLOW).any():  # such a tail is about its nearest term
            odds = np.where(above < _UNDERFLOW, self.log_chance(k + 1), odds)
            odds = np.where(below < _UNDERFLOW, -self.log_chance(k), odds)
        return odds

    @quietly
    def quantile(self, level: float) -> Array:
        mean, alpha = (x.ravel() for x in np.broadcast_arrays(self.mean, self.alpha))
        found = least_count(
            lambda k, chosen: Count(mean[chosen], alpha[chosen]).at_most(k) >= level,
            Count(mean, alpha).rough_quantile(level),
        )
        return found.reshape(np.broadcast(self.mean, self.alpha).shape)

    def rough_quantile(self, level: float) -> Array:
        return self.mean + special.ndtri(level) * np.sqrt(self.variance)

    def frozen(self) -> Any:
        """As an object of scipy's, for one alpha."""
        if not self.alpha:
            return stats.poisson(self.mean)
        return stats.nbinom(1 / self.alpha, 1 / (1 + self.alpha * self.mean))
