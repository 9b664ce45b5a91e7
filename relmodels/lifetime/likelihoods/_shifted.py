"""The likelihood of a Weibull life that begins after a failure-free period."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._shifted_weibull import ShiftedWeibull
from relmodels.inference._targets import Quantity
from relmodels.lifetime.likelihoods._condensed import condensed
from relmodels.lifetime.likelihoods._location_scale import LocationScaleLikelihood
from relmodels.lifetime.likelihoods._location_scan import scanned_limits
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import STEP
from relmodels.numerics._newton import Peak, maximise

# Where the profile is taken: minus the log of the share of the first failure's age left.
_DEPTHS = np.r_[0, 0.02, 0.05, 0.1:3:0.15, 3:10:0.5, 10:25:2.0]
_AT_WALL = 1e-9
_SCOUTING_BINS = 80


def scouting_data(data: Lifetimes) -> Lifetimes | None:
    """A smaller copy of one large sample, on which to try starts that mostly lead nowhere."""
    whole = data[0]
    fewer = condensed(whole, _SCOUTING_BINS).thinned()
    return None if fewer is whole else fewer[None]


class ShiftedLikelihood(NumericLikelihood):
    """The location enters as a depth, so that no step can carry it past the first failure."""

    family: ShiftedWeibull
    takes_stacks = is_regular = False
    narrow = 0.0  # near the location the density changes fast over any interval

    def __init__(self, family: ShiftedWeibull, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self.first_failure = data.failed_by[self.used].min()
        # Chosen by simulation. It fades slowly: under a shape of 2 the fit is never regular.
        self.widening = 1.5 / self.failures[0] ** 0.25
        self.location_box = np.tile([[-np.inf], [np.inf]], self.size)
        self.location_box[:, -1] = 0, _DEPTHS[-1]
        self.box = self.location_box.copy()
        if family.has_free_shape and data.exact.any():
            self.box[0, 1] = 0  # below a shape of 1 the likelihood is unbounded

    def location(self, depth: Array) -> Array:
        return -self.first_failure * np.expm1(-depth)

    def depth(self, location: Array) -> Array:
        return -np.log(1 - location / self.first_failure)

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return self.centre[0], 1.0, [*others[:-1], self.location(others[-1])]

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        return [*others[:-1], self.depth(others[-1])]

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        fine = 4 * STEP / np.maximum(np.exp(self.family.log_steepness(*predictors)), 4)
        return [fine, STEP, fine] if self.family.has_free_shape else [fine, fine]

    def quantities(self, fitted: Sequence[float] = (), age: float = 0.0) -> dict[str, Quantity]:
        quantities, first = dict(super().quantities(fitted, age)), self.first_failure
        for name in ("reliability", "cdf", "quantile", "hazard"):
            if name in quantities:
                scan = partial(scanned_limits, self, name, age)
                quantities[name] = replace(
                    quantities[name], own_limits=scan, infinite_is_certain=True
                )
        if not age:
            quantities["location"] = Quantity(
                lambda at, *linked: linked[-1] / first + 0 * linked[0],
                lambda share: first * np.clip(share, 0, 1),
            )
        return quantities

    def held_at(self, locations: Array) -> LocationScaleLikelihood:
        """The two-parameter likelihood of the time since each location."""
        stack = self.data[np.zeros(len(locations), dtype=int)]
        for ages in (stack.time, stack.upper, stack.entry):
            if ages is not None:
                np.maximum(ages - locations[:, None], 0, out=ages)
        return LocationScaleLikelihood(self.family.base, stack, self.bases[:-1])

    def start(self) -> Array:
        """Each hump of the location's profile, its end at 0 included."""
        fewer, locations = scouting_data(self.data), self.location(_DEPTHS)
        scout = self if fewer is None else ShiftedLikelihood(self.family, fewer, self.bases)
        held = scout.held_at(locations)
        peak = held.climb_all()
        params = np.column_stack([held.to_params(peak.theta, np.arange(len(locations))), locations])
        values = np.r_[-np.inf, np.where(peak.converged, peak.value, -np.inf), np.inf]
        humps = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        return self.to_theta(params[humps])

    def summits(self, start: Array | None, maxiter: int) -> Peak:
        starts = self.start() if start is None else np.vstack([self.start(), start])
        return maximise(
            lambda theta, active: self.evaluate(theta, 0 * active),
            starts,
            maxiter=maxiter,
            box=self.location_box,
            tolerance=1e-15,
        )

    def need_distinct_failures(self, response: str) -> None:
        ages = len(np.unique(self.data.failed_by[self.data.failed & self.used]))
        if ages < self.size:
            raise NoEstimateError(
                f"Weibull3 needs failures at {self.size} or more ages, and {response!r} has "
                f"{ages}. Use Weibull."
            )

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Peak:
        self.need_distinct_failures(response)
        peak = self.summits(start, maxiter)
        depth = peak.theta[:, -1]
        interior = peak.is_strict() & (depth > _AT_WALL) & (depth < _DEPTHS[-1] - _AT_WALL)
        if interior.any():
            return peak[np.array([np.argmax(np.where(interior, peak.value, -np.inf))])]
        if (peak.converged & (depth <= _AT_WALL)).any():
            cause = "it is highest with no failure-free period, so Weibull suits the data"
        elif peak.iterations >= maxiter:
            cause = f"the fit did not converge in {maxiter} steps"
        else:
            cause = "it keeps rising as the location nears the first failure"
        raise NoEstimateError(
            f"The Weibull3 likelihood of {response!r} has no interior maximum: {cause}. "
            'Use fit(estimator="mps"), or Weibull.'
        )
