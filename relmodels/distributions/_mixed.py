"""Two populations of one family, mixed."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter
from relmodels.distributions._location_scale import LocationScale


class Mixed(Family):
    """The parameters are the first part's, the second's, and the first's share of the units."""

    stretches = False

    def __init__(self, base: LocationScale) -> None:
        self.base = base
        parts = (replace(x, name=f"{x.name}{part}") for part in (1, 2) for x in base.parameters)
        self.parameters = (*parts, Parameter("fraction", "logit"))
        own = [x for x in base.names if x in [each.name for each in base.parameters]]
        self.names = ("fraction", *(f"{name}{part}" for part in (1, 2) for name in own))
        self.form = f"fraction R1(t) + (1 - fraction) R2(t), each of the form {base.form}"

    def parts(self, linked: Any) -> tuple[Any, Any]:
        size = len(self.base.parameters)
        return linked[:size], linked[size:-1]

    def _mean_of(self, first: Array, second: Array, linked: Any) -> Array:
        return expit(linked[-1]) * first + expit(-linked[-1]) * second

    def _log_mean(self, first: Array, second: Array, linked: Any) -> Array:
        return np.logaddexp(log_expit(linked[-1]) + first, log_expit(-linked[-1]) + second)

    def to_axis(self, t: Any) -> Array:
        return self.base.to_axis(t)

    def from_axis(self, y: Any) -> Array:
        return self.base.from_axis(y)

    def log_density(self, t: Array, *linked: Any) -> Array:
        first, second = (self.base.log_density(t, *x) for x in self.parts(linked))
        return self._log_mean(first, second, linked)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        first, second = (self.base.log_survival(t, *x) for x in self.parts(linked))
        failed = -self._mean_of(np.expm1(first), np.expm1(second), linked)
        return np.where(failed < 0.5, np.log1p(-failed), self._log_mean(first, second, linked))

    def log_reached(self, age: Any, *linked: Any) -> Array:
        return np.where(age > 0, self.log_survival(age, *linked), 0)

    def _near_age(self, cumulative_hazard: Array, *linked: Array) -> tuple[Array, Array]:
        """It lies between the parts' own, and is before either part alone has failed enough."""
        ages = [self.to_axis(self.base.age_at(cumulative_hazard, *x)) for x in self.parts(linked)]
        failed, latest = -np.expm1(-cumulative_hazard), np.maximum(*ages)
        for own, way in zip(self.parts(linked), (1, -1), strict=True):
            alone = self.base.quantile(failed / expit(way * linked[-1]), *own)
            latest = np.fmin(latest, self.to_axis(alone))
        return latest, (latest - np.minimum(*ages)) / 2

    def integral(self, power: int, until: Any, *linked: Any) -> Array:
        first, second = (self.base.integral(power, until, *x) for x in self.parts(linked))
        return self._mean_of(first, second, linked)

    def mean(self, *linked: Any) -> Array:
        first, second = (self.base.mean(*x) for x in self.parts(linked))
        return self._mean_of(first, second, linked)

    def variance(self, *linked: Any) -> Array:
        first, second = (
            self.base.variance(*x) + self.base.mean(*x) ** 2 for x in self.parts(linked)
        )
        square = self._mean_of(first, second, linked)
        return np.where(np.isinf(square), np.inf, square - self.mean(*linked) ** 2)

    def paper(self, p: Array, *linked: float) -> Array:
        return self.base.paper(p, *self.parts(linked)[0])
