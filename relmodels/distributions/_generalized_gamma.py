"""Prentice's generalized gamma distribution, which is smooth through the lognormal at q = 0."""

from typing import Any

import numpy as np
from scipy import special

from relmodels.common._arrays import Array
from relmodels.distributions import _gamma
from relmodels.distributions._family import Family, Parameter
from relmodels.distributions._location_scale import LogNormalFamily, WeibullFamily
from relmodels.numerics._calculus import log1mexp

_NEAR_ZERO = 0.02  # q: within this, two terms of Temme's expansion are good to about 1e-11
_TINY = -600.0  # a log u so small that P(k, u) is its series' first term
_LOG_ROOT = np.log(2 * np.pi) / 2


def _stirling_error(inverse: Array) -> Array:
    """ln Gamma(k) less Stirling's formula, from 1/k."""
    k = 1 / np.maximum(inverse, 0.01)
    plain = special.gammaln(k) - (k - 0.5) * np.log(k) + k - _LOG_ROOT
    return np.where(inverse < 0.01, inverse / 12 - inverse**3 / 360 + inverse**5 / 1260, plain)


def _half_square(z: Array, q: Array) -> Array:
    """(exp(q z) - 1 - q z)/q**2, which at q = 0 is z**2/2."""
    x = q * z
    series = np.polyval(1 / special.factorial(np.arange(9, 1, -1)), x)
    return z * z * np.where(abs(x) < 0.05, series, (np.expm1(x) - x) / (x * x))


def _log_survival(z: Array, q: Array) -> Array:
    z, q = np.broadcast_arrays(z, q)
    found, near = np.empty(z.shape), abs(q) < _NEAR_ZERO
    if near.any():
        own = q[near]
        w = np.sign(z[near]) * np.sqrt(2 * _half_square(z[near], own))
        eta = np.clip(own * w, -1, 1)
        terms = np.polyval([1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta)
        terms = terms - own**2 * (1 / 540 + eta / 288)
        mills = np.sqrt(2 / np.pi) / special.erfcx(w / np.sqrt(2))
        found[near] = special.log_ndtr(-w) + np.log1p(np.clip(mills * own * terms, -0.9, 9))
    z, q = z[~near], q[~near]
    k = q**-2
    log_u = np.log(k) + q * z
    tail, is_upper = k * log_u - special.gammaln(k + 1), q > 0
    values = np.where(is_upper, log1mexp(tail), tail)
    upper, lower = (x & ~(log_u < _TINY) for x in (is_upper, ~is_upper))
    values[upper] = _gamma.log_survival(np.exp(np.minimum(log_u[upper], 700)), k[upper])
    below = special.gammainc(k[lower], np.exp(log_u[lower]))
    late = np.where(below > 0, np.log(below), tail[lower] - np.exp(log_u[lower]))
    values[lower] = np.where(
        below < 0.9, late, np.log1p(-special.gammaincc(k[lower], np.exp(log_u[lower])))
    )
    found[~near] = values
    return found


class GeneralizedGammaFamily(Family):
    parameters = (Parameter("mu", "identity"), Parameter("sigma"), Parameter("q", "identity"))
    names = ("mu", "sigma", "q")
    form = "Q(k, k exp(q (ln t - mu)/sigma)) with k = q^-2, or 1 - Q if q < 0"

    def includes(self, other: Family) -> bool:
        return isinstance(
            other, (GeneralizedGammaFamily, WeibullFamily, LogNormalFamily, _gamma.GammaFamily)
        )

    def log_steepness(self, *linked: Any) -> Any:
        return -linked[1]

    def log_density(self, t: Array, *linked: Any) -> Array:
        mu, log_sigma, q = linked
        log_t = np.log(np.maximum(t, 1e-300))
        density = -_half_square((log_t - mu) * np.exp(-log_sigma), q) - _stirling_error(q * q)
        return np.where(np.isinf(t), -np.inf, density - _LOG_ROOT - log_sigma - log_t)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        mu, log_sigma, q = linked
        found = _log_survival((np.log(t) - mu) * np.exp(-log_sigma), q)
        return np.where(t == 0, 0, np.where(np.isinf(t), -np.inf, found))

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        hazard, q = np.broadcast_arrays(np.asarray(cumulative_hazard, float), linked[2])
        near = abs(q) < _NEAR_ZERO
        k, logs = np.where(near, 1, q**-2.0), (log1mexp(-hazard), -hazard)
        log_p, log_q = np.where(q > 0, logs, logs[::-1])
        u = np.where(
            log_p < log_q,
            special.gammaincinv(k, np.exp(log_p)),
            special.gammainccinv(k, np.exp(log_q)),
        )
        tiny = (log_p + special.gammaln(k + 1)) / k
        z = np.array((np.where(tiny < -40, tiny, np.log(u)) - np.log(k)) / q)
        if near.any():  # Newton's method, from Cornish and Fisher's start
            own, goal = q[near], hazard[near]
            normal = -special.ndtri_exp(-goal)
            x = normal - own * (normal**2 + 2) / 6
            for _ in range(4):
                left = -_log_survival(x, own)
                slope = (
                    np.exp(left - _half_square(x, own) - _stirling_error(own**2) - _LOG_ROOT) / left
                )
                x = x - np.log(left / goal) / slope
            z[near] = np.where(np.isfinite(normal), x, normal)
        return np.exp(linked[0] + np.exp(linked[1]) * z)

    @staticmethod
    def _log_moment(s: Array, q: Array) -> Array:
        """ln E exp(s z) = ln Gamma(k + s/q) - ln Gamma(k) - (s/q) ln k, by Stirling's formula."""
        x = s * q
        series = np.polyval([(-1) ** n / ((n + 1) * (n + 2)) for n in range(7, -1, -1)], x)
        core = s * s * np.where(abs(x) < 0.02, series, ((1 + x) * np.log1p(x) - x) / (x * x))
        errors = _stirling_error(q * q / (1 + x)) - _stirling_error(q * q)
        return np.where(x > -1, core - np.log1p(x) / 2 + errors, np.inf)

    def mean(self, *linked: Any) -> Array:
        return np.exp(linked[0] + self._log_moment(np.exp(linked[1]), linked[2]))

    def variance(self, *linked: Any) -> Array:
        first, second = (self._log_moment(x * np.exp(linked[1]), linked[2]) for x in (1, 2))
        return np.where(
            np.isinf(second), np.inf, np.exp(2 * (linked[0] + first)) * np.expm1(second - 2 * first)
        )

    def paper(self, p: Array, *linked: float) -> Array:
        return np.log(self.quantile(p, 0.0, 0.0, linked[2]))
