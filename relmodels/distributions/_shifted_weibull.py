"""The three-parameter Weibull distribution: no failures before ``location``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter
from relmodels.distributions._location_scale import WeibullFamily

LOCATION = Parameter("location", "identity")


def check_location(natural: Mapping[str, Any]) -> None:
    if LOCATION.linked(natural.get("location", 0)) < 0:
        raise ValueError("location is a failure-free period, so it must be 0 or more.")


class ShiftedWeibull(Family):
    form = "exp(-((t - location)/scale)^shape) after location, and 1 before"
    names = ("shape", "scale", "location")
    stretches = False

    def __init__(self, shape: float | None = None) -> None:
        self.base = WeibullFamily(shape)
        self.parameters, self.fixed = (*self.base.parameters, LOCATION), self.base.fixed

    def linked(self, natural: Mapping[str, Any]) -> list[float]:
        check_location(natural)
        return super().linked(natural)

    @property
    def has_free_shape(self) -> bool:
        return self.base.has_free_shape

    def log_steepness(self, *linked: Any) -> Any:
        return self.base.log_steepness(*linked)

    def log_density(self, t: Array, *linked: Any) -> Array:
        return np.where(t < linked[-1], -np.inf, self.base.log_density(t - linked[-1], *linked))

    def log_survival(self, t: Array, *linked: Any) -> Array:
        return self.base.log_survival(np.maximum(t - linked[-1], 0), *linked)

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        return np.where(t < linked[-1], -np.inf, self.base.log_hazard(t - linked[-1], *linked))

    def earliest(self, *linked: Any) -> Any:
        return linked[-1]

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        return linked[-1] + self.base.age_at(cumulative_hazard, *linked)

    def mean(self, *linked: Any) -> Array:
        return linked[-1] + self.base.mean(*linked)

    def variance(self, *linked: Any) -> Array:
        return self.base.variance(*linked)

    def mode(self, *linked: Any) -> Array:
        return linked[-1] + self.base.mode(*linked)

    def frozen(self, *linked: Any) -> Any:
        natural = self.natural(*linked)
        return stats.weibull_min(natural["shape"], natural["location"], natural["scale"])
