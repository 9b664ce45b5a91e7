"""The forms of a failure intensity, as mathematics alone.

Each is exponential along an axis: the failures per unit of x are exp(height + slope * x). x is the
log of the age for a power law, whose slope is its shape, and otherwise the age itself.
"""

from typing import Any

import numpy as np
from scipy.special import xlogy

from relmodels.common._arrays import Array
from relmodels.inference._count import log1p_ratio

_LONGEST = 1e300  # stands for an infinite age, which times a slope of 0 would be NaN
_FLAT = 1e-100  # stands for a slope of 0
# Under this rise across a stretch the closed forms of its moments cancel, and Bernoulli's series
# are exact to rounding.
_GENTLE = 0.2
_MEAN_SERIES = [1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160]
_VARIANCE_SERIES = [1 / 12, -1 / 240, 1 / 6048, -1 / 172800, 1 / 5322240]


def log_mass(slope: Any, bottom: Any, top: Any, width: Any) -> Array:
    """log of the integral of exp(slope * x) over a stretch, whose width is given for precision."""
    rate = np.maximum(abs(slope), _FLAT)
    length = np.expm1(-rate * width) / -rate
    return np.fmax(slope * bottom, slope * top) + np.log(length)


def _series(x: Array, coefficients: list[float]) -> Array:
    total = coefficients[-1] * x
    for each in coefficients[-2:0:-1]:
        total += each
        total *= x
    return total + coefficients[0]


def moments(slope: Any, width: Any) -> tuple[Array, Array]:
    """The mean depth below a stretch's top, and its variance, under the density exp(slope * x)."""
    rise = slope * width
    if np.isinf(width).all():
        return 1 / slope + np.zeros(rise.shape), 1 / slope**2 + np.zeros(rise.shape)
    square = rise * rise
    steep = np.unravel_index(np.flatnonzero(~(square < _GENTLE**2)), rise.shape)
    depth = width * (0.5 - rise * _series(square, _MEAN_SERIES))
    variance = width * width * _series(square, _VARIANCE_SERIES)
    slope, width, rise = (np.broadcast_to(x, rise.shape)[steep] for x in (slope, width, rise))
    depth[steep] = 1 / slope - np.where(np.isinf(width), 0, width / np.expm1(rise))
    variance[steep] = slope**-2.0 - np.where(np.isinf(width), 0, width / np.sinh(rise / 2)) ** 2 / 4
    return depth, variance


def mixing_factor(expected: Array, variance: Any) -> Array:
    """With frailty the chance of no failure is ``(1 + v M)**(-1/v)``: exp(-M times this)."""
    # Derivatives need values just under v = 0.
    return log1p_ratio(
        np.atleast_1d(np.clip(variance * np.minimum(expected, _LONGEST), -0.5, _LONGEST))
    )[0].reshape(np.broadcast(expected, variance).shape)


class Form:
    """``predictor`` is x'b, and ``trend`` the others of ``params``, of which it reads its own."""

    trend_labels: tuple[str, ...] = ()
    is_logarithmic = False
    no_trend = 0.0  # the slope at which the intensity is constant
    in_words: str

    def axis(self, t: Any) -> Array:
        return np.minimum(t, _LONGEST)

    def width(self, start: Any, length: Any) -> Array:
        """On the axis, of the ages from ``start`` to ``start + length``."""
        return np.minimum(length, _LONGEST)

    def line(self, predictor: Any, *trend: Any) -> tuple[Any, ...]:
        """The height and, if there is a trend, the slope."""
        return predictor, *trend[: len(self.trend_labels)]

    def natural(self, predictor: Any, *trend: Any) -> dict[str, Any]:
        """The parameters by their usual names."""
        return {"rate": np.exp(predictor), **dict(zip(self.trend_labels, trend, strict=False))}

    def log_intensity(self, t: Any, height: Any, slope: Any = 0.0) -> Array:
        return height + slope * self.axis(t)

    def log_expected(self, t: Any, age: Any, height: Any, slope: Any = 0.0) -> Array:
        """log of the failures expected in a further ``t`` from ``age``."""
        stretch = self.axis(age), self.axis(age + t), self.width(age, t)
        return np.where(t > 0, height + log_mass(slope, *stretch), -np.inf)

    def expected(self, t: Any, age: Any, predictor: Any, *trend: Any) -> Array:
        return np.exp(self.log_expected(t, age, *self.line(predictor, *trend)))


class Homogeneous(Form):
    in_words = "The intensity is rate, at every age."

    def log_expected(self, t: Any, age: Any, height: Any, slope: Any = 0.0) -> Array:
        return height + np.log(t) + np.zeros(np.shape(age))


class LogLinear(Form):
    trend_labels = ("slope",)
    in_words = "The intensity at age t is rate exp(slope t)."


class PowerLaw(Form):
    trend_labels = ("log_shape",)
    is_logarithmic = True
    no_trend = 1.0
    in_words = "The expected failures by age t are (t/scale)^shape."

    def axis(self, t: Any) -> Array:
        return np.log(t)

    def width(self, start: Any, length: Any) -> Array:
        return np.log1p(np.divide(length, start))

    def line(self, predictor: Any, *trend: Any) -> tuple[Any, ...]:
        return predictor + trend[0], np.exp(trend[0])

    def natural(self, predictor: Any, *trend: Any) -> dict[str, Any]:
        return {"shape": np.exp(trend[0]), "scale": np.exp(-predictor * np.exp(-trend[0]))}

    def log_intensity(self, t: Any, height: Any, slope: Any = 0.0) -> Array:
        return height + xlogy(slope - 1, t)
