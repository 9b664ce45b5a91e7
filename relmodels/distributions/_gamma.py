"""The gamma distribution."""

from typing import Any

import numpy as np
from scipy import special, stats

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter
from relmodels.distributions._location_scale import WeibullFamily
from relmodels.distributions._scale_family import ScaleFamily

LARGE_SHAPE = 200  # from here the textbook density cancels, and Stirling's series is exact
_UNDERFLOW = -600  # a log survival below which scipy's function nears the least float


def log_density(x: Array, shape: Any) -> Array:
    """The log density at a scale of 1.

    Parameters
    ----------
    x : ndarray
        Ages over the scale.
    shape : ndarray
        The shape; it broadcasts with ``x``.

    Returns
    -------
    ndarray
        A value for each element.
    """
    plain = special.xlogy(shape - 1, x) - x - special.gammaln(shape)
    if not np.any(shape > LARGE_SHAPE):
        return plain
    large = shape * (np.log1p(x / shape - 1) - (x / shape - 1)) - np.log(x)
    large += np.log(shape / (2 * np.pi)) / 2 - (1 - 1 / (30 * shape**2)) / (12 * shape)
    return np.where((shape > LARGE_SHAPE) & (x > shape / 2), large, plain)


def log_survival(x: Array, shape: Any) -> Array:
    """The log of the reliability at a scale of 1.

    Parameters
    ----------
    x : ndarray
        Ages over the scale.
    shape : ndarray
        The shape; it broadcasts with ``x``.

    Returns
    -------
    ndarray
        A value for each element.
    """
    x, shape = np.broadcast_arrays(x, shape)
    failed = special.gammainc(shape, x)
    value, late = np.array(np.log1p(-failed)), failed > 0.9
    value[late] = np.log(special.gammaincc(shape[late], x[late]))
    far = value < _UNDERFLOW
    if far.any():
        # Legendre's continued fraction.
        x, shape, fraction = x[far], shape[far], x[far]
        for k in range(30, 0, -1):
            fraction = x + 2 * k - 1 - shape - k * (k - shape) / fraction
        value[far] = log_density(x, shape) + np.log(x / fraction)
    return value


class GammaFamily(ScaleFamily):
    form = "Q(shape, t/scale), the regularised upper incomplete gamma function"

    def __init__(self, shape: float | None = None) -> None:
        super().__init__(log_density, log_survival, [Parameter("shape")], shape)

    def includes(self, other: Family) -> bool:
        is_exponential = isinstance(other, WeibullFamily) and other.shape == 1
        return super().includes(other) or (is_exponential and self.fixed.get("shape", 1) == 1)

    def log_steepness(self, *linked: Any) -> Any:
        return np.log(self.shapes(*linked)[0])

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        hazard, shape = np.broadcast_arrays(cumulative_hazard, *self.shapes(*linked))
        x, early = np.empty(hazard.shape), hazard < 0.7
        x[early] = special.gammaincinv(shape[early], -np.expm1(-hazard[early]))
        x[~early] = special.gammainccinv(shape[~early], np.exp(-hazard[~early]))
        return np.exp(linked[0]) * x

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        return super().log_hazard(np.minimum(t, 1e9 * np.exp(linked[0])), *linked)

    def mean(self, *linked: Any) -> Array:
        return self.shapes(*linked)[0] * np.exp(linked[0])

    def variance(self, *linked: Any) -> Array:
        return self.shapes(*linked)[0] * np.exp(2 * linked[0])

    def mode(self, *linked: Any) -> Array:
        return np.maximum(self.shapes(*linked)[0] - 1, 0) * np.exp(linked[0])

    def frozen(self, *linked: Any) -> Any:
        return stats.gamma(*self.shapes(*linked), scale=np.exp(linked[0]))
