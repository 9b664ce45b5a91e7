"""Bounds on a function of several samples, kept as wide as any few of them make the bounds alone.

Any part of a system may take the blame, so the profile can have a ridge for each. The search
follows the one that leads at the estimate, where the least known part may count for nothing.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._bounds import Maximum
from relmodels.inference._limits import Bounds, Level
from relmodels.inference._targets import FunctionTargets
from relmodels.numerics._newton import dot

_BEYOND = 2.0  # added to the critical value: room for r*, and for a probe's being off the profile
_FEW = 4  # the most parts to suspect, and to free at once
_LEAST_SHARE = 0.01  # of the variance: a part with less is held


def _probes(part: Maximum, root: float) -> Array:
    """Rows of theta, both ways along uncorrelated axes, at which r is just under ``root``."""
    mle = part.optimum
    axes = np.linalg.inv(np.linalg.cholesky(-mle.hessian[0]))
    axes = np.vstack([axes, -axes])
    reach, samples = np.full((len(axes), 1), 0.1), np.zeros(len(axes), int)
    for factor in 16 ** (0.5 ** np.arange(9)):  # from within, as the likelihood may end just beyond
        value = part.likelihood.values(mle.theta + factor * reach * axes, samples)
        reach[2 * (mle.value - value) < root**2] *= factor
    return mle.theta + reach * axes


class _Parts:
    """Some of a joint maximum's parts are freed, and the rest are held at their estimates."""

    def __init__(self, maximum: Maximum, targets: FunctionTargets, corrected: bool) -> None:
        self.maximum, self.parts = maximum, maximum.parts
        self.targets, self.corrected = targets, corrected
        self.owners = np.repeat(range(len(self.parts)), [x.likelihood.size for x in self.parts])
        self._held = targets.likelihood.to_params(maximum.optimum.theta)[0]

    def _values(self, free: Array, own: Array) -> Array:
        params = self._held.copy()
        params[free] = own
        return self.targets.function(params)

    def probe(self, part: int, root: float) -> tuple[Array, Array]:
        """Far points in one part's theta, and the function's values at each."""
        theta, free = _probes(self.parts[part], root), self.owners == part
        params = self.parts[part].likelihood.to_params(theta)
        return theta, np.array([self._values(free, own) for own in params])

    def _limits(self, group: Sequence[int], rows: Array, slope: Array, critical: float) -> Array:
        few, free = Maximum.joined([self.parts[i] for i in group]), np.isin(self.owners, group)
        alone = replace(
            self.targets[rows],
            likelihood=few.likelihood,
            function=lambda own: self._values(free, own),
            blocks=(),
        )
        ways = slope[:, free] @ few.covariance[0]
        ways /= np.sqrt(dot(slope[:, free], ways))[:, None]
        psi = few.limits_at(alone, np.full(len(rows), critical), self.corrected, ways)
        return alone.natural(np.where(np.isfinite(psi), psi, np.nan))

    def limits(self, part: int, rows: Array, far: Array, critical: float) -> list[Array]:
        """From one part alone, and from it with those that matter when it is at ``far``."""
        theta = self.maximum.optimum.theta.repeat(len(rows), axis=0)
        theta[:, self.owners == part] = far
        slope = self.targets[rows].derivatives(theta)[1]
        variances = slope * (slope @ self.maximum.covariance[0])
        shares = np.bincount(self.owners, np.nansum(variances.T / variances.sum(axis=1), axis=1))
        most = np.argsort(-shares)[:_FEW]
        groups = {(part,), tuple(np.union1d(part, most[shares[most] > _LEAST_SHARE]))}
        return [self._limits(group, rows, slope, critical) for group in groups]


@quietly
def widen_to_parts(found: Bounds, maximum: Maximum, targets: FunctionTargets, level: Level) -> None:
    """Move each limit out to any that a few parts give. A part is suspect if a probe passes it."""
    if not maximum.parts or level.score <= 0:
        return
    system = _Parts(maximum, targets, any("rstar" in name for name in found.method))
    score = level.score + ("widened" in found.method) * targets.likelihood.widening
    probes = [system.probe(part, score + _BEYOND) for part in range(len(maximum.parts))]
    for side, sign, limits in zip(("upper", "lower"), (-1, 1), found.limits, strict=True):
        outward = [np.where(np.isnan(values), -np.inf, sign * values) for _, values in probes]
        reach = np.array([values.max(axis=0) for values in outward])
        ranks = np.argsort(np.argsort(-reach, axis=0), axis=0)
        is_suspect = (ranks < _FEW) & (reach > sign * limits) & (level.side != side)
        for part in np.flatnonzero(is_suspect.any(axis=1)).tolist():
            rows = np.flatnonzero(is_suspect[part])
            far = probes[part][0][outward[part].argmax(axis=0)[rows]]
            others = system.limits(part, rows, far, sign * score)
            limits[rows] = sign * np.fmax.reduce(sign * np.array([limits[rows], *others]))
