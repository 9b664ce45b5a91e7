"""Families in which life, or its log, is mu + sigma * z for a standard z."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from relmodels.common._arguments import check_positive
from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter
from relmodels.numerics._calculus import log1mexp


class Standard(ABC):
    """The distribution of z = (y - mu) / sigma. Its log density must be concave."""

    @abstractmethod
    def log_pdf(self, z: Array) -> Array: ...

    @abstractmethod
    def slope(self, z: Array) -> Array:
        """The derivative of ``log_pdf``."""

    @abstractmethod
    def log_sf(self, z: Array) -> Array: ...

    def log_cdf(self, z: Array) -> Array:
        return self.log_sf(-z)

    def log_hazard(self, z: Array) -> Array:
        return self.log_pdf(z) - self.log_sf(z)

    @abstractmethod
    def at_hazard(self, cumulative_hazard: Array) -> Array:
        """The z at which ``log_sf`` is minus the argument."""

    def quantile(self, p: Array) -> Array:
        return self.at_hazard(-np.log1p(-p))

    @abstractmethod
    def log_moment(self, power: Array) -> Array:
        """log E[exp(power * z)]."""

    @abstractmethod
    def mode(self, sigma: Array) -> Array:
        """The mode of exp(sigma * z)."""

    @abstractmethod
    def terms(self, z: Array, failed: Array) -> tuple[Array, Array, Array]:
        """``log_pdf`` where ``failed`` is 1 and ``log_sf`` where it is 0, with two derivatives."""


class SmallestExtreme(Standard):
    def log_pdf(self, z: Array) -> Array:
        return np.minimum(z, 1e3) - np.exp(z)

    def slope(self, z: Array) -> Array:
        return 1 - np.exp(np.minimum(z, 700))

    def log_sf(self, z: Array) -> Array:
        return -np.exp(z)

    def log_cdf(self, z: Array) -> Array:
        return np.where(z < -40, z, log1mexp(-np.exp(z)))

    def log_hazard(self, z: Array) -> Array:
        return z

    def at_hazard(self, cumulative_hazard: Array) -> Array:
        return np.log(cumulative_hazard)

    def log_moment(self, power: Array) -> Array:
        return special.gammaln(1 + power)

    def mode(self, sigma: Array) -> Array:
        return np.maximum(1 - sigma, 0) ** sigma

    def terms(self, z: Array, failed: Array) -> tuple[Array, Array, Array]:
        log_sf = np.exp(z)
        np.negative(log_sf, out=log_sf)
        loglike = failed * z
        loglike += log_sf
        return loglike, failed + log_sf, log_sf


class Normal(Standard):
    def log_pdf(self, z: Array) -> Array:
        return -0.5 * (z * z + np.log(2 * np.pi))

    def slope(self, z: Array) -> Array:
        return -z

    def log_sf(self, z: Array) -> Array:
        return special.log_ndtr(-z)

    def log_hazard(self, z: Array) -> Array:
        far = -np.log(np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2)))
        return np.where(z > 0, far, super().log_hazard(z))

    def at_hazard(self, cumulative_hazard: Array) -> Array:
        return -special.ndtri_exp(-cumulative_hazard)

    def log_moment(self, power: Array) -> Array:
        return power * power / 2

    def mode(self, sigma: Array) -> Array:
        return np.exp(-sigma * sigma)

    def terms(self, z: Array, failed: Array) -> tuple[Array, Array, Array]:
        loglike, first, second = self.log_pdf(z), -z, np.full_like(z, -1.0)
        running = np.flatnonzero(np.broadcast_to(failed == 0, z.shape))
        tail = z.take(running)
        log_sf = self.log_sf(tail)
        hazard = np.exp(loglike.take(running) - log_sf)
        loglike.put(running, log_sf)
        first.put(running, -hazard)
        second.put(running, hazard * (tail - hazard))
        return loglike, first, second


class Logistic(Standard):
    def log_pdf(self, z: Array) -> Array:
        return self.log_sf(z) + self.log_sf(-z)

    def slope(self, z: Array) -> Array:
        return -np.tanh(z / 2)

    def log_sf(self, z: Array) -> Array:
        return -np.logaddexp(0, z)

    def log_hazard(self, z: Array) -> Array:
        return self.log_cdf(z)

    def at_hazard(self, cumulative_hazard: Array) -> Array:
        return cumulative_hazard + log1mexp(-cumulative_hazard)

    def log_moment(self, power: Array) -> Array:
        return np.where(power < 1, -np.log(np.sinc(power)), np.inf)

    def mode(self, sigma: Array) -> Array:
        return (np.maximum(1 - sigma, 0) / (1 + sigma)) ** sigma

    def terms(self, z: Array, failed: Array) -> tuple[Array, Array, Array]:
        small = np.exp(-abs(z))
        large, times = 1 / (1 + small), 1 + failed
        loglike = failed * z - times * (np.maximum(z, 0) + np.log1p(small))
        small *= large
        return loglike, failed - times * np.where(z > 0, large, small), -times * small * large


class LocationScale(Family):
    """sigma is ``shape ** sign``: scipy's shape is 1 / sigma, except for the two normals.

    The family's *axis* is log time, unless a subclass says otherwise.
    """

    standard: ClassVar[Standard]
    scipy_family: ClassVar[Any]
    sign: ClassVar[int] = -1
    location: ClassVar[Parameter] = Parameter("scale")
    shape_name: ClassVar[str] = "shape"
    names: tuple[str, ...] = ("shape", "scale")

    def __init__(self, shape: float | None = None) -> None:
        self.shape = None
        self.parameters = (self.location, Parameter(self.shape_name))
        if shape is not None:
            check_positive("shape", shape)
            self.shape, self.parameters = float(shape), (self.location,)
            self.fixed = {self.shape_name: self.shape}

    def sigma(self, *log_shape: Any) -> Any:
        return np.exp(self.sign * log_shape[0]) if self.shape is None else self.shape**self.sign

    def params(self, mu: Array, sigma: Array) -> Array:
        """Rows of ``params`` from coefficients and sigma."""
        return np.column_stack([mu, *([self.sign * np.log(sigma)] if self.shape is None else [])])

    def log_steepness(self, *linked: Any) -> Any:
        return -np.log(self.sigma(*linked[1:]))

    def z(self, t: Array, *linked: Any) -> Array:
        return (self.to_axis(t) - linked[0]) / self.sigma(*linked[1:])

    def log_density(self, t: Array, *linked: Any) -> Array:
        density = self.log_hazard(t, *linked) + self.log_survival(t, *linked)
        return np.where(np.isinf(t), -np.inf, density)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        return self.standard.log_sf(self.z(t, *linked))

    def log_cdf(self, t: Array, *linked: Any) -> Array:
        return self.standard.log_cdf(self.z(t, *linked))

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        mu, sigma = linked[0], self.sigma(*linked[1:])
        log_ratio = np.log(t) - mu
        # At the ends of time the formula is inf - inf; a power of t far out shows the limit.
        far = np.clip(log_ratio, -1e6, 1e6)
        value = (self.standard.log_hazard(far / sigma) - far) - np.log(sigma) - mu
        return np.where(np.isinf(log_ratio) & (abs(value) > 1e3), value * np.inf, value)

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        z = self.standard.at_hazard(cumulative_hazard)
        return self.from_axis(linked[0] + self.sigma(*linked[1:]) * z)

    def mean_on_axis(self, *linked: Any) -> Array:
        return linked[0] + self.standard.log_moment(self.sigma(*linked[1:]))

    def mean(self, *linked: Any) -> Array:
        return self.from_axis(self.mean_on_axis(*linked))

    def variance(self, *linked: Any) -> Array:
        first, second = (self.standard.log_moment(k * self.sigma(*linked[1:])) for k in (1, 2))
        spread = np.exp(2 * (linked[0] + first)) * np.expm1(second - 2 * first)
        return np.where(np.isinf(second), np.inf, spread)

    def mode(self, *linked: Any) -> Array:
        return np.exp(linked[0]) * self.standard.mode(self.sigma(*linked[1:]))

    def frozen(self, *linked: Any) -> Any:
        shape = np.exp(linked[1]) if self.shape is None else self.shape
        return self.scipy_family(shape, scale=np.exp(linked[0]))

    def paper(self, p: Array, *linked: float) -> Array:
        return self.standard.quantile(p)


class WeibullFamily(LocationScale):
    standard, scipy_family = SmallestExtreme(), stats.weibull_min
    form = "exp(-(t/scale)^shape)"

    def includes(self, other: Family) -> bool:
        return isinstance(other, WeibullFamily) and self.shape in (None, other.shape)


class ExponentialFamily(WeibullFamily):
    form = "exp(-t/scale) = exp(-rate t)"
    names = ("scale", "rate")

    def __init__(self) -> None:
        super().__init__(shape=1.0)
        self.fixed = {}

    def natural(self, *linked: Any) -> dict[str, Any]:
        return {"scale": np.exp(linked[0]), "rate": np.exp(-linked[0])}

    def linked(self, natural: Mapping[str, Any]) -> list[float]:
        if set(natural) == {"rate"}:
            return [-Parameter("rate").linked(natural["rate"])]
        if set(natural) == {"rate", "scale"}:
            (by_rate,) = self.linked({"rate": natural["rate"]})
            by_scale = natural["scale"]
            if not np.isclose(by_rate, self.location.linked(by_scale), rtol=0, atol=1e-9):
                raise ValueError("rate must be 1 / scale. Give one of them.")
            return [by_rate]
        return super().linked(natural)

    def frozen(self, *linked: Any) -> Any:
        return stats.expon(scale=np.exp(linked[0]))


class LogLogisticFamily(LocationScale):
    standard, scipy_family = Logistic(), stats.fisk
    form = "1/(1 + (t/scale)^shape)"


class LogNormalFamily(LocationScale):
    standard, scipy_family, sign, shape_name = Normal(), stats.lognorm, 1, "sigma"
    location, names = Parameter("mu", "identity"), ("mu", "sigma")
    form = "1 - Phi((ln t - mu)/sigma)"


class NormalFamily(LogNormalFamily):
    """Its axis is time itself, so some of it lies below 0."""

    form = "1 - Phi((t - mu)/sigma)"
    stretches = False

    def to_axis(self, t: Any) -> Array:
        return np.positive(t)

    def from_axis(self, y: Any) -> Array:
        return np.positive(y)

    def log_reached(self, age: Any, *linked: Any) -> Array:
        return np.where(age > 0, self.log_survival(age, *linked), 0.0)

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        return self.standard.log_hazard(self.z(t, *linked)) - np.log(self.sigma(*linked[1:]))

    def integral(self, power: int, until: Any, *linked: Any) -> Array:
        assert power == 1

        def area_beyond(t: Any) -> Array:
            z = np.minimum(self.z(t, *linked), 40)
            return np.exp(self.standard.log_pdf(z)) - z * special.ndtr(-z)

        return self.sigma(*linked[1:]) * (area_beyond(0.0) - area_beyond(until))

    def mean_on_axis(self, *linked: Any) -> Array:
        return linked[0] + 0 * self.sigma(*linked[1:])

    def variance(self, *linked: Any) -> Array:
        return self.sigma(*linked[1:]) ** 2 + 0 * linked[0]

    def mode(self, *linked: Any) -> Array:
        return self.mean(*linked)

    def frozen(self, *linked: Any) -> Any:
        return stats.norm(linked[0], self.sigma(*linked[1:]))
