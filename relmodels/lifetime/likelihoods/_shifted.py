"""The likelihood of a Weibull life that begins after a failure-free period."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._shifted_weibull import ShiftedWeibull
from relmodels.inference._bounds import Maximum
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.lifetime._quantities import curve_quantities
from relmodels.lifetime.likelihoods._censored import thinned_sample
from relmodels.lifetime.likelihoods._location_scale import LocationScaleLikelihood
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import Basis
from relmodels.numerics._blocks import batches
from relmodels.numerics._calculus import STEP
from relmodels.numerics._newton import Optimum, open_box

_PLACES = (np.arange(9) + 0.5) / 9
_ROUNDS = 6
_DEEPEST = 8.0  # any closer to the first failure, the likelihood is on its way to infinity
_ROWS_AT_ONCE = 100_000
# Where the profile is taken: minus the log of the share of the first failure's age left.
_DEPTHS = np.r_[0, 0.02, 0.05, 0.1:3:0.15, 3:10:0.5, 10:25:2.0]
_AT_BOUND = 1e-9


def _limits_at_locations(
    likelihood: "ShiftedLikelihood", name: str, age: float, mle: float, *points: Array
) -> Array:
    """Each limit with its location fixed, signed so that wider is greater; NaN if there is none."""
    at, critical, depths = points
    locations = likelihood.location(depths)
    fixed = likelihood.at_locations(locations)
    optimum, limits = fixed.maximise_all(), np.full(len(at), np.nan)
    left = critical**2 - 2 * np.maximum(mle - optimum.value, 0)
    usable, place = optimum.converged & (left > 0), at
    if age:
        # ``at`` carries each target's sample, since both its age and its location are needed.
        link = curve_quantities(likelihood.family, age)[name].link
        place = np.arange(len(at))

        def shifted(samples: Array, *linked: Any) -> Array:
            return link(at[samples.astype(int)], *linked, locations[samples.astype(int)])

        quantity = Quantity(shifted)
    else:
        quantity = fixed.quantities()[name]
        if name != "quantile":
            place = at - locations
            usable &= place >= 0
    samples = np.flatnonzero(usable)
    targets = RowTargets.of(fixed, quantity, samples, place[samples])
    signed = np.sign(critical[samples]) * np.sqrt(left[samples])
    limits[samples] = Maximum(fixed, optimum).limits_at(targets, signed)
    if name == "quantile" and not age:
        limits = np.log(locations + np.exp(limits))
    return np.sign(critical) * limits


def _greatest(function: Callable[..., Array], low: Array, high: Array, *points: Array) -> Array:
    """The maximum over each range of depths, on ever finer grids."""
    best, repeated = np.full(len(low), -np.inf), [np.repeat(x, len(_PLACES)) for x in points]
    for _ in range(_ROUNDS):
        depths, step = low[:, None] + np.outer(high - low, _PLACES), (high - low) / len(_PLACES)
        values = np.fmax(function(*repeated, depths.ravel()), -np.inf).reshape(depths.shape)
        best = np.maximum(best, values.max(axis=1))
        centre = depths[np.arange(len(low)), values.argmax(axis=1)]
        low, high = np.maximum(centre - step, low), np.minimum(centre + step, high)
    return best


def _allowed_depths(likelihood: "ShiftedLikelihood", maximum: Maximum, score: float) -> Array:
    depth = Quantity(lambda at, *linked: likelihood.depth(linked[-1]) + 0 * linked[0])
    ends = RowTargets.of(likelihood, depth, np.zeros(2, dtype=int), 0)
    earliest, latest = maximum.limits_at(ends, np.array([-score, score]))
    deepest = max(_DEEPEST, maximum.optimum.theta[0, -1] + 1)
    return np.array([np.fmax(earliest, 0), np.fmin(latest, deepest)])


@quietly
def scanned_limits(
    likelihood: "ShiftedLikelihood",
    name: str,
    age: float,
    targets: RowTargets,
    maximum: Maximum,
    critical: Array,
    corrected: bool,
) -> Array:
    """Profile limits on the log of the cumulative hazard, the hazard or a quantile.

    These are flat before the location, so they cannot serve as a constraint. At a fixed location
    the model is a Weibull. If that costs d in log-likelihood, its own limit is taken at
    ``sqrt(critical**2 - 2 d)``, and the profile limit is the widest of those over the locations.
    """
    at, mle = targets.at, maximum.optimum.value[0]
    earliest, latest = _allowed_depths(likelihood, maximum, abs(critical).max())
    is_early = (age + at < likelihood.first_failure) & (name != "quantile")
    reached = np.where(is_early, likelihood.depth(age + at), np.inf)
    todo = np.flatnonzero(reached > np.where(critical < 0, latest, earliest))
    limits = np.full(len(at), -np.inf)
    for part in batches(len(todo), 1 + _ROWS_AT_ONCE // likelihood.row_count):
        chosen = todo[part]
        limits[chosen] = np.sign(critical[chosen]) * _greatest(
            lambda *points: _limits_at_locations(likelihood, name, age, mle, *points),
            np.full(len(chosen), earliest),
            np.minimum(reached[chosen], latest),
            at[chosen],
            critical[chosen],
        )
    return limits


class ShiftedLikelihood(NumericLikelihood):
    """The location enters as a depth, so that no step can carry it past the first failure."""

    family: ShiftedWeibull
    takes_stacks = is_regular = False
    narrow = 0.0  # near the location the density changes fast over any interval

    def __init__(self, family: ShiftedWeibull, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self.first_failure = (data.failed_by + data.leeway)[self.used].min()
        # Chosen by simulation. It fades slowly: under a shape of 2 the fit is never regular.
        self.widening = 1.5 / self.failures[0] ** 0.25
        self.location_box = open_box(self.size)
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

    def at_locations(self, locations: Array) -> LocationScaleLikelihood:
        """The two-parameter likelihood of the time since each location."""
        stack = self.data[np.zeros(len(locations), dtype=int)]
        for ages in (stack.time, stack.upper, stack.entry):
            if ages is not None:
                np.maximum(ages + stack.leeway * (ages > 0) - locations[:, None], 0, out=ages)
        # Counted from the beginning of a window, an age of 0 or less is again before any failure.
        return LocationScaleLikelihood(self.family.base, replace(stack, lead=0), self.bases[:-1])

    def start(self) -> Array:
        """Each hump of the location's profile, its end at 0 included."""
        fewer, locations = thinned_sample(self.data), self.location(_DEPTHS)
        trial = self if fewer is None else ShiftedLikelihood(self.family, fewer, self.bases)
        fixed = trial.at_locations(locations)
        optimum = fixed.maximise_all()
        params = np.column_stack(
            [fixed.to_params(optimum.theta, np.arange(len(locations))), locations]
        )
        values = np.r_[-np.inf, np.where(optimum.converged, optimum.value, -np.inf), np.inf]
        humps = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        return self.to_theta(params[humps])

    def local_maxima(self, start: Array | None, maxiter: int) -> Optimum:
        starts = self._starts_with(start)
        return self._maximise_from(starts, maxiter=maxiter, box=self.location_box, tolerance=1e-15)

    def need_distinct_failures(self, response: str) -> None:
        ages = len(np.unique(self.data.failed_by[self.data.failed & self.used]))
        if ages < self.size:
            raise NoEstimateError(
                f"Weibull3 needs failures at {self.size} or more ages, and {response!r} has "
                f"{ages}. Use Weibull."
            )

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        self.need_distinct_failures(response)
        optimum = self.local_maxima(start, maxiter)
        depth = optimum.theta[:, -1]
        interior = optimum.is_strict() & (depth > _AT_BOUND) & (depth < _DEPTHS[-1] - _AT_BOUND)
        if interior.any():
            return optimum.highest(interior)
        if (optimum.converged & (depth <= _AT_BOUND)).any():
            cause = "it is highest with no failure-free period, so Weibull suits the data"
        elif optimum.iterations >= maxiter:
            cause = f"the fit did not converge in {maxiter} steps"
        else:
            cause = "it keeps rising as the location nears the first failure"
        raise NoEstimateError(
            f"The Weibull3 likelihood of {response!r} has no interior maximum: {cause}. "
            'Use fit(estimator="mps"), or Weibull.'
        )
