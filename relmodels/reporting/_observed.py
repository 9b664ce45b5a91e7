"""Reliability with no model: Kaplan-Meier with the beta product, or Turnbull for intervals."""

from bisect import bisect
from collections.abc import Callable
from functools import cached_property

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.data._lifetimes import Lifetimes
from relmodels.graphics._chart import thin
from relmodels.graphics._sketch import Sketch
from relmodels.nonparametric._product_limit import Method, ProductLimit
from relmodels.nonparametric._turnbull_estimate import AgeCells, TurnbullFit, turnbull

_MOST_LANDMARKS = 12  # Turnbull's bounds take a search at each
_SURE_TAIL = 0.025 / _MOST_LANDMARKS  # beyond each limit of the curve, at each of them
_REAL_GAP = 0.01  # in reliability, or a tenth of the share failed if that is less
_BAND_POINTS = 200
_MANY_STEPS = 20_000  # with more, Greenwood's bounds are as good, and far quicker


class Observed:
    def __init__(self, data: Lifetimes) -> None:
        self._data, self.is_exact = data, data.upper is None
        self.name = "Kaplan-Meier" if self.is_exact else "Turnbull's estimate"
        self.model = "Kaplan-Meier" if self.is_exact else "Turnbull"
        self.has_bounds = self.is_exact or data.entry is None
        self.last_age = float(data.watched_to[data.informative].max(initial=0))

    @cached_property
    def _product_limit(self) -> ProductLimit:
        return ProductLimit(self._data)

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """The ages by which some unit is known to have failed, and the reliability at each."""
        if self.is_exact:
            return self._product_limit.time, self._product_limit.reliability
        ages, failed = turnbull(self._data)
        return ages, 1 - failed

    def landmarks(self) -> Array:
        ages = self.curve[0]
        places = np.linspace(0, len(ages) - 1, min(len(ages), _MOST_LANDMARKS))
        return ages[places.round().astype(int)]

    def reliability(self, ages: Array) -> Array:
        steps, heights = self.curve
        return np.r_[1, heights][np.searchsorted(steps, ages, "right")]

    def limits(self, ages: Array, tail: float) -> Array:
        if self.is_exact:
            return self._product_limit.limits(ages, tail, "beta", "greenwood")
        if not self.has_bounds:
            return np.full((2, len(ages)), np.nan)
        return TurnbullFit(AgeCells(self._data)).limits(ages, tail, "both")

    def gap(self, reliability: Callable[[Array], Array]) -> float:
        """The largest gap to a model's curve that is both beyond chance and worth a word; or 0."""
        ages = self.landmarks()
        model, seen = reliability(ages), self.reliability(ages)
        lower, upper = self.limits(ages, _SURE_TAIL)
        gap = abs(model - seen)[(model < lower) | (model > upper)].max(initial=0)
        return float(gap) if gap > np.minimum(_REAL_GAP, (1 - seen[-1]) / 10) else 0.0

    def quantile(self, share: float) -> float:
        """NaN if the curve never gets there."""
        ages, heights = self.curve
        return float(next(iter(ages[heights <= 1 - share + 1e-12]), np.nan))

    def b10_lower(self, alpha: float) -> float:
        """No further than the oldest age seen."""
        if self.is_exact:
            method: Method = "beta" if len(self.curve[0]) < _MANY_STEPS else "log-log"
            limits = self._product_limit.quantile_limits(
                np.array([0.1]), alpha, method, "greenwood"
            )
            return float(min(limits[0, 0], self.last_age))
        if not self.has_bounds:
            return np.nan
        ages = np.union1d(self.curve[0], self.last_age)
        first_unsure = bisect(ages, False, key=lambda x: self.limits(x[None], alpha)[0, 0] < 0.9)
        return float(np.r_[0, ages][first_unsure])

    @quietly
    def expected_failures(self) -> Array:
        """Of each row: the hazard that it met while watched, by the curve of all the rows."""
        data = self._data
        entry = data.watched_from
        if self.is_exact:
            curve = self._product_limit
            hazard = np.r_[0, np.cumsum(curve.failures / curve.at_risk)]
            start, end = (
                hazard[np.searchsorted(curve.time, x, "right")] for x in (entry, data.time)
            )
            return data.counts * (end - start)
        ends = (entry, data.time, data.failed_by)
        start, low, high = (-np.log(np.maximum(self.reliability(x), 1e-12)) for x in ends)
        inside = np.where(data.failed, np.nan_to_num(1 - (high - low) / np.expm1(high - low)), 0)
        return data.counts * (low + inside - start)

    def draw(self, sketch: Sketch, label: str, series: int | None) -> None:
        ages, heights = self.curve
        if self.is_exact:
            ages = np.r_[0, ages, self.last_age]
            sketch.line(ages, self.reliability(ages), label, series, steps=True)
        elif series is None:
            sketch.points(ages, heights, label)
        else:
            sketch.line(np.r_[0, ages], np.r_[1, heights], label, series)

    def draw_band(self, sketch: Sketch, label: str, tail: float) -> None:
        if self.is_exact:
            failures = self.curve[0][thin(len(self.curve[0]), _BAND_POINTS)]
            ages = np.union1d(failures, np.linspace(1e-3, 1, _BAND_POINTS) * self.last_age)
            sketch.band(ages, self.limits(ages, tail), label, None, steps=True)
