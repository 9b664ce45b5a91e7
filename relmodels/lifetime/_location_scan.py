"""Profile bounds on a shifted Weibull's reliability and hazard, by scanning its location.

Both curves are flat before the location, which leaves a constrained climb nothing to follow. With
the location held the model is an ordinary Weibull, so take the widest of those bounds over the
locations that the data allows, each with the part of the critical value that it leaves.
"""

from typing import Any

import numpy as np

from relmodels.base._bounds import Estimates
from relmodels.base._errors import Array
from relmodels.base._likelihood import blocks
from relmodels.base._newton import Peak, invert
from relmodels.base._profile import Quantity, Targets, likelihood_limits
from relmodels.lifetime._estimators import climb_all

_PLACES = (np.arange(9) + 0.5) / 9
_ROUNDS = 4
_DEEPEST = 8.0  # any closer to the first failure, the likelihood is on its way to infinity


def _held_limits(
    likelihood: Any, name: str, top: float, ages: Array, depths: Array, critical: float
) -> Array:
    locations = likelihood.location(depths)
    held = likelihood.held_at(locations)
    peak, which = climb_all(held), np.arange(len(ages))
    left = critical**2 - 2 * np.maximum(top - peak.value, 0)
    which = which[peak.converged & (left > 0) & (ages > locations)]
    quantity = held.family.quantities(held)[name]
    targets = Targets(held, quantity, which, np.ones((len(which), 1)), (ages - locations)[which])
    found, limits = (
        Estimates(targets, peak.theta, invert(-peak.hessian)),
        np.full(len(ages), np.nan),
    )
    limits[which] = likelihood_limits(
        targets, peak, found.psi, found.psi_se, np.sign(critical) * np.sqrt(left[which])
    )
    return limits


@np.errstate(all="ignore")
def scanned_limits(likelihood: Any, name: str, ages: Array, peak: Peak, critical: float) -> Array:
    """Lower and upper limits on the log of the cumulative hazard, or of the hazard."""
    depth = Quantity(lambda at, mu, *extras: likelihood.rest(extras)[-1] + 0 * mu)
    ends = Targets(likelihood, depth, np.zeros(2, dtype=int), np.ones((2, 1)), np.zeros(2))
    found = Estimates(ends, peak.theta, np.linalg.inv(-peak.hessian))
    both = np.array([-critical, critical])
    earliest, latest = likelihood_limits(ends, peak, found.psi, found.psi_se, both)
    earliest, latest = np.fmax(earliest, 0), np.fmin(latest, max(_DEEPEST, found.psi[0] + 1))
    reached = np.where(ages < likelihood.first_failure, likelihood.rest([ages])[-1], np.inf)

    limits = np.full((2, len(ages)), -np.inf)
    for limit, signed, begins in zip(limits, both, (latest, earliest), strict=True):
        todo = np.flatnonzero((reached > begins) & (ages < np.inf))
        for part, _ in blocks(len(todo), 1, limit=1 + 100_000 // likelihood.row_count):
            points = todo[part]
            low, high = np.full(len(points), earliest), np.minimum(reached[points], latest)
            best = np.full(len(points), -np.inf)
            for _ in range(_ROUNDS):
                depths = low[:, None] + np.outer(high - low, _PLACES)
                at = np.repeat(ages[points], len(_PLACES))
                values = _held_limits(likelihood, name, peak.value[0], at, depths.ravel(), signed)
                values = np.fmax(np.sign(signed) * values, -np.inf).reshape(depths.shape)
                best = np.maximum(best, values.max(axis=1))
                centre, step = (
                    depths[np.arange(len(points)), values.argmax(axis=1)],
                    (high - low) / len(_PLACES),
                )
                low, high = np.maximum(centre - step, low), np.minimum(centre + step, high)
            limit[points] = np.sign(signed) * best
    limits[:, np.isinf(ages)] = [[np.inf if name == "reliability" else -np.inf], [np.inf]]
    return limits
