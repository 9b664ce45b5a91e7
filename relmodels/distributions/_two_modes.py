"""Two Weibull hazards added, the second optionally delayed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter
from relmodels.distributions._location_scale import WeibullFamily
from relmodels.distributions._shifted_weibull import LOCATION, check_location

_WEIBULL = WeibullFamily()


class TwoModes(Family):
    stretches = False

    def __init__(self, shifted: bool) -> None:
        self.shifted = shifted
        modes = map(Parameter, ("scale1", "shape1", "scale2", "shape2"))
        self.parameters = (*modes, *[LOCATION] * shifted)
        self.names = ("shape1", "scale1", "shape2", "scale2", *["location"] * shifted)
        second = "(max(t - location, 0)/scale2)" if shifted else "(t/scale2)"
        self.form = f"exp(-(t/scale1)^shape1 - {second}^shape2)"

    def linked(self, natural: Mapping[str, Any]) -> list[float]:
        check_location(natural)
        return super().linked(natural)

    def _since(self, t: Array, linked: tuple[Any, ...]) -> Array:
        """The time for which the second mode has been at work."""
        return t - linked[4] if self.shifted else t

    def hazards(self, t: Array, *linked: Any) -> tuple[Array, Array]:
        """Each mode's cumulative hazard."""
        since = np.maximum(self._since(t, linked), 0)
        return np.exp(_WEIBULL.z(t, *linked[:2])), np.exp(_WEIBULL.z(since, *linked[2:4]))

    def _near_age(self, cumulative_hazard: Array, *linked: Array) -> tuple[Array, Array]:
        """It lies between the ages at which the worse mode has half of it, and all."""
        both = cumulative_hazard * [[0.5], [1]]
        second = _WEIBULL.age_at(both, *linked[2:4]) + sum(linked[4:])
        earliest, latest = np.log(np.minimum(_WEIBULL.age_at(both, *linked[:2]), second))
        return latest, np.where(np.isfinite(earliest), latest - earliest, 1.0)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        first, second = self.hazards(t, *linked)
        return -(first + second)

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        since = self._since(t, linked)
        second = np.where(since < 0, -np.inf, _WEIBULL.log_hazard(since, *linked[2:4]))
        return np.logaddexp(_WEIBULL.log_hazard(t, *linked[:2]), second)

    def log_density(self, t: Array, *linked: Any) -> Array:
        if not np.all((t > 0) & (t < np.inf)):
            density = self.log_hazard(t, *linked) + self.log_survival(t, *linked)
            return np.where(np.isinf(t), -np.inf, density)
        first, second = self.hazards(t, *linked)
        since = np.maximum(self._since(t, linked), 1e-300)
        rate = np.exp(linked[1]) * first / t + np.exp(linked[3]) * second / since
        return np.log(rate) - first - second
