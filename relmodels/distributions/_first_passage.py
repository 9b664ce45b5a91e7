"""The age at which a straight path, with a normal level and slope, reaches a threshold."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Parameter


class FirstPassage(Family):
    """``way`` is 1 for paths that rise to the ``threshold``, and -1 for those that fall.

    The parameters are the mean level at 0, if ``has_level``; the mean slope; the Cholesky factor of
    the units' covariance, of which only the last entry is there unless ``has_own_level``; and the
    log of the readings' error.

    Notes
    -----
    ``F(t) = Phi(way (level + slope t - threshold)/sd(t))``, where sd(t) is that of the paths at t.
    """

    stretches = False
    form = "Phi(the mean path's distance from the threshold at t, over the paths' sd at t)"

    def __init__(self, threshold: float, way: int, has_level: bool, has_own_level: bool) -> None:
        self.threshold, self.way = threshold, way
        self.has_level, self.has_own_level = has_level, has_own_level
        spread = (
            ["sd_intercept", "slope_with_intercept", "slope_alone"]
            if has_own_level
            else ["sd_slope"]
        )
        means = [*["intercept"] * has_level, "slope"]
        self.parameters = (
            *(Parameter(x, "identity") for x in means + spread),
            Parameter("sd_error"),
        )
        own = ["sd_intercept", "sd_slope", "correlation"] if has_own_level else spread
        self.names = (*means, *own, "sd_error")

    def moments(self, linked: Any) -> tuple[Any, Any, Any, Any, Any]:
        """The mean level and slope; then the level's variance, their covariance, the slope's."""
        level, slope, *factor, _ = linked if self.has_level else (0.0, *linked)
        first, cross, last = factor if self.has_own_level else (0.0, 0.0, *factor)
        return level, slope, first**2, first * cross, cross**2 + last**2

    def natural(self, *linked: Any) -> dict[str, Any]:
        level, slope, v00, v01, v11 = self.moments(linked)
        spread = {
            "sd_intercept": np.sqrt(v00),
            "sd_slope": np.sqrt(v11),
            "correlation": v01 / np.sqrt(v00 * v11),
        }
        values = {"intercept": level, "slope": slope, **spread, "sd_error": np.exp(linked[-1])}
        return {name: values[name] for name in self.names}

    def score(self, t: Array, *linked: Any) -> tuple[Array, Array]:
        """The normal score of the share failed, and its slope by age."""
        level, slope, v00, v01, v11 = self.moments(linked)
        t, short = np.clip(t, 1e-100, 1e100), level - self.threshold
        variance = v00 + t * (2 * v01 + t * v11)
        rise = slope * v00 - short * v01 + t * (slope * v01 - short * v11)
        return self.way * (short + slope * t) / np.sqrt(variance), self.way * rise / variance**1.5

    def log_survival(self, t: Array, *linked: Any) -> Array:
        return np.where(t > 0, log_ndtr(-self.score(t, *linked)[0]), 0)

    def log_density(self, t: Array, *linked: Any) -> Array:
        z, slope = self.score(t, *linked)
        return np.log(np.maximum(slope, 0)) - (z * z + np.log(2 * np.pi)) / 2

    def pace(self, cumulative_hazard: Any, *linked: Any) -> Array:
        """1 over the age at that hazard, from a quadratic; under 0 if it is never reached."""
        level, slope, v00, v01, v11 = self.moments(linked)
        z = -ndtri_exp(-cumulative_hazard)
        short = self.way * (level - self.threshold)
        slope = self.way * slope
        square = short**2 - z * z * v00
        linear = short * slope - z * z * v01
        constant = slope**2 - z * z * v11
        discriminant = linear**2 - square * constant
        root = (-linear - np.sign(z) * np.sqrt(np.maximum(discriminant, 0))) / square
        # Squaring let in the ages at which the score is -z.
        never = (square < 0) & ((discriminant < 0) | (short * root + slope < 0))
        at_once = z * np.sqrt(v00) <= short
        return np.select([np.isinf(z), at_once, never], [-z, np.inf, -np.inf], root)

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        return 1 / np.maximum(self.pace(cumulative_hazard, *linked), 0)

    def mean(self, *linked: Any) -> Array:
        """Some slopes lie near 0, or lead away."""
        return np.asarray(np.inf + 0 * sum(linked))

    variance = mean

    def mean_service(self, *linked: float) -> Array:
        """Up to ten median lives, or the few paths that never arrive would outweigh the rest."""
        return self.integral(1, 10 * self.quantile(0.5, *linked), *linked)

    def _knots(self, *linked: Array) -> Array:
        """The first hazards may be reached at once, so some knots go by the median instead."""
        early = self.quantile(0.5, *linked) * np.geomspace(1e-9, 1, 10)
        usual = np.maximum(super()._knots(*linked), early[..., :1])
        return np.sort(np.concatenate([early, usual], axis=-1))
