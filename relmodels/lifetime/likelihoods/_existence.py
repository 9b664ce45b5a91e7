"""Whether lifetimes have a finite estimate, and if not, why."""

from collections.abc import Callable

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError, NoEstimateForTerms
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rows import Rows
from relmodels.distributions._family import Family
from relmodels.inference._existence import free_directions, runaway_direction, runaway_error
from relmodels.numerics._basis import Basis

_SAME_AGE = 1e-13  # of an age: what rounding can put between two that are meant to be equal


def _extent(data: Lifetimes) -> tuple[Array, Array]:
    """The greatest age known to have been reached, and the least known not to have been passed."""
    if data.weights is None and data.entry is None and data.upper is None:
        return data.time.max(axis=-1), data.failed_by.min(axis=-1)
    used = data.informative
    reached, failed_by = np.where(used, data.time, 0), np.where(used, data.failed_by, np.inf)
    return reached.max(axis=-1), failed_by.min(axis=-1)


def has_estimate(data: Lifetimes, free_shape: bool) -> Array:
    """For samples without covariates: not if one age could be every unit's time of failure."""
    reached, failed_by = _extent(data)
    if not free_shape:
        return (reached > 0) & (failed_by < np.inf)
    is_spread = reached > failed_by * (1 + _SAME_AGE)
    if data.window is None:
        return is_spread
    before, after = (1 - data.lead) * data.window, data.lead * data.window
    least = np.where(data.informative, data.time - before, 0).max(axis=-1)
    most = np.where(data.informative, data.failed_by + after, np.inf).min(axis=-1)
    return is_spread & (least >= most * (1 - _SAME_AGE))


def check_estimate(family: Family, data: Lifetimes, basis: Basis, rows: Rows) -> None:
    free_shape = family.has_free_shape
    if basis.columns is None and has_estimate(data, free_shape):
        return
    name = rows.response
    reached, failed_by = _extent(data)
    if failed_by == np.inf:
        raise NoEstimateError(
            f"{name!r} has no failures, so the life has no finite estimate. With a known shape, "
            "Weibull(..., shape=...).weibayes() or Exponential(...).weibayes() gives a lower bound."
        )
    if reached == 0:
        raise NoEstimateError(
            f"Every unit in {name!r} had failed by its first inspection, so the life has no "
            "estimate above 0. Inspect some units earlier."
        )
    if basis.columns is None:
        raise NoEstimateError(
            f"The failures in {name!r} (rows {rows.labels(data.failed & data.informative)}) can "
            f"all be at one age, {failed_by:g}, and no unit is known to have outlived it, so the "
            "shape has no finite estimate. Fix it from experience with shape=, or fit Exponential."
        )
    direction = _runaway(data, basis.columns)
    if direction is not None:
        reason = "every unit still runs, or every unit had failed by its first inspection"
        raise runaway_error(
            -direction, basis, rows, reason if data.upper is not None else "nothing failed"
        )
    # Only an intercept can absorb a change of the time unit.
    unit = 1.0 if basis.constant is None and family.stretches else float(failed_by)
    if free_shape and _runaway(data, basis.columns, lambda t: family.to_axis(t / unit)) is not None:
        raise NoEstimateForTerms(
            f"The covariates can fit every failure in {name!r} exactly, so the shape has no "
            "finite estimate. Use fewer terms, or fix it from experience with shape=."
        )


def _runaway(
    data: Lifetimes, columns: Array, axis: Callable[[Array], Array] | None = None
) -> Array | None:
    """A direction in (g, a) that moves no failure's z, and no censored unit's the wrong way.

    Given the ``axis`` of ages, the shape a may move too.
    """
    used, free_shape = data.informative, axis is not None

    def slopes(chosen: Array, time: Array) -> Array:
        x = columns[:, chosen]
        return -x if axis is None else np.vstack([-x, axis(time[chosen])])

    exact = np.flatnonzero(used & data.exact)
    # A few failures usually pin every direction, which spares a pass over large data.
    for pinning in (exact[:: len(exact) // (500 + 20 * len(columns)) + 1], exact):
        free = free_directions(slopes(pinning, data.time))
        if not free.size:
            return None
    falling = [slopes(used & ~data.exact & (data.time > 0), data.time)]
    if data.upper is not None:
        falling.append(-slopes(used & np.isfinite(data.upper), data.upper))
    if free_shape:
        falling.append(-np.eye(len(free))[:, -1:])
    return runaway_direction(free, np.hstack(falling))
