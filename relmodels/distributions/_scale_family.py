"""Families with a scale and shapes, given by their log density and log survival at scale 1."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.distributions._family import Family, Parameter, frozen_with_scale


class ScaleFamily(Family):
    """The family of ``scale * X``. Its moments are those of X, stretched."""

    def __init__(
        self,
        log_density: Callable[..., Array],
        log_survival: Callable[..., Array],
        shapes: Sequence[Parameter],
        shape: float | None = None,
    ) -> None:
        self._log_density, self._log_survival = log_density, log_survival
        self.names = (*(each.name for each in shapes), "scale")
        self.parameters = (Parameter("scale"), *shapes)
        if shape is not None:
            shapes[0].linked(shape)  # it refuses a value out of range
            self.parameters, self.fixed = self.parameters[:1], {shapes[0].name: float(shape)}

    def shapes(self, *linked: Any) -> list[Any]:
        pairs = zip(self.parameters[1:], linked[1:], strict=False)
        return [*self.fixed.values(), *(each.natural(value) for each, value in pairs)]

    def log_density(self, t: Array, *linked: Any) -> Array:
        density = self._log_density(t * np.exp(-linked[0]), *self.shapes(*linked)) - linked[0]
        return np.where(np.isinf(t) | ((t == 0) & np.isnan(density)), -np.inf, density)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        survival = self._log_survival(t * np.exp(-linked[0]), *self.shapes(*linked))
        return np.where(t == 0, 0, np.where(np.isinf(t), -np.inf, np.minimum(survival, 0)))

    def mean(self, *linked: Any) -> Array:
        return np.exp(linked[0]) * self.integral(1, np.inf, 0.0, *linked[1:])

    def variance(self, *linked: Any) -> Array:
        return np.exp(2 * linked[0]) * super().variance(0.0, *linked[1:])

    def mode(self, *linked: Any) -> Array:
        return np.exp(linked[0]) * super().mode(0.0, *linked[1:])

    def frozen(self, *linked: Any) -> Any:
        return frozen_with_scale(self, *linked)

    def paper(self, p: Array, *linked: float) -> Array:
        return np.log(self.quantile(p, 0.0, *linked[1:]))

    @quietly
    def is_consistent(self) -> bool:
        """Whether the density is the survival's slope. If not, fits are wrong without a sign."""
        linked = np.r_[0, 0.3 + 0.2 * np.arange(len(self.parameters) - 1)]
        ages = self.quantile(np.array([0.2, 0.5, 0.8]), *linked)
        before, after = (np.exp(self.log_survival(ages * x, *linked)) for x in (1 - 1e-6, 1 + 1e-6))
        density = np.exp(self.log_density(ages, *linked))
        return np.allclose((before - after) / (2e-6 * ages), density, rtol=1e-3, atol=0)
