"""A population in which only a fraction can ever fail."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import log_expit

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter


class Limited(Family):
    """F(t) is the fraction times that of ``base``, the life of those that can fail."""

    def __init__(self, base: Family, link: Literal["log", "logit"] = "log") -> None:
        self.base, self.fixed, self.stretches = base, base.fixed, base.stretches
        self.parameters = (*base.parameters, Parameter("fraction", link))
        self.names = (*base.names, "fraction")
        self.form = f"1 - fraction (1 - R0(t)), where R0(t) = {base.form}" if base.form else ""

    def log_fraction(self, linked: Sequence[Any]) -> Any:
        return linked[-1] if self.parameters[-1].link == "log" else log_expit(linked[-1])

    def includes(self, other: Family) -> bool:
        return isinstance(other, Limited) and self.base.includes(other.base)

    def natural(self, *linked: Any) -> dict[str, Any]:
        return self.base.natural(*linked[:-1]) | {"fraction": np.exp(self.log_fraction(linked))}

    def linked(self, natural: Mapping[str, Any]) -> list[float]:
        others = dict(natural)
        fraction = self.parameters[-1].linked(others.pop("fraction", None))
        if fraction > 0:
            raise ValueError("fraction is the share that can fail, so it must be at most 1.")
        return [*self.base.linked(others), fraction]

    @property
    def has_free_shape(self) -> bool:
        return self.base.has_free_shape

    def to_axis(self, t: Any) -> Array:
        return self.base.to_axis(t)

    def from_axis(self, y: Any) -> Array:
        return self.base.from_axis(y)

    def log_steepness(self, *linked: Any) -> Any:
        return self.base.log_steepness(*linked[:-1])

    def log_density(self, t: Array, *linked: Any) -> Array:
        return self.log_fraction(linked) + self.base.log_density(t, *linked[:-1])

    def _diluted(self, log_survival: Array, log_fraction: Any) -> Array:
        failed = -np.exp(log_fraction) * np.expm1(log_survival)
        left = np.exp(log_fraction + log_survival) - np.expm1(log_fraction)
        return np.where(failed < 0.5, np.log1p(-failed), np.log(left))

    def log_survival(self, t: Array, *linked: Any) -> Array:
        return self._diluted(self.base.log_survival(t, *linked[:-1]), self.log_fraction(linked))

    def log_reached(self, age: Any, *linked: Any) -> Array:
        return self._diluted(self.base.log_reached(age, *linked[:-1]), self.log_fraction(linked))

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        share = np.minimum(-np.expm1(-cumulative_hazard) / np.exp(self.log_fraction(linked)), 1)
        return self.base.quantile(share, *linked[:-1])

    def integral(self, power: int, until: Any, *linked: Any) -> Array:
        log_fraction = self.log_fraction(linked)
        sound = np.where(log_fraction < 0, -np.expm1(log_fraction) * until**power, 0)
        return sound + np.exp(log_fraction) * self.base.integral(power, until, *linked[:-1])

    def mean(self, *linked: Any) -> Array:
        return np.where(self.log_fraction(linked) < 0, np.inf, self.base.mean(*linked[:-1]))

    def variance(self, *linked: Any) -> Array:
        return np.where(self.log_fraction(linked) < 0, np.inf, self.base.variance(*linked[:-1]))

    def mode(self, *linked: Any) -> Array:
        return self.base.mode(*linked[:-1])

    def paper(self, p: Array, *linked: float) -> Array:
        return self.base.paper(p, *linked[:-1])
