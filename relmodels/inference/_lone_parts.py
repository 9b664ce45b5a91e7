"""Bounds on a function of several samples, kept as wide as any few of them make the bounds alone.

Any part of a system, or any few that back each other up, may take the blame, so the profile can
have a ridge for each. The search follows the one that leads at the estimate, where the least known
parts may count for nothing.
"""

from dataclasses import replace
from itertools import combinations
from math import comb
from typing import TypeAlias

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._bounds import Maximum
from relmodels.inference._limits import Bounds, Level
from relmodels.inference._targets import FunctionTargets
from relmodels.numerics._newton import open_box

_BEYOND = 2.0  # added to the critical value: room for r*, and for a probe's being off the profile
_FEW = 4  # the most groups to suspect, and the most parts in one
_MOST_GROUPS = 500  # of a size, beyond single parts
_LEAST_SHARE = 0.005  # of the variance: a part with less is held
Group: TypeAlias = tuple[int, ...]


def _probes(part: Maximum, root: float) -> Array:
    """Rows of theta, both ways along uncorrelated axes, at which r is just under ``root``."""
    mle = part.optimum
    axes = np.linalg.inv(np.linalg.cholesky(-mle.hessian[0]))
    axes = np.vstack([axes, -axes])
    reach, samples = np.full((len(axes), 1), 0.1), np.zeros(len(axes), int)
    box = open_box(part.likelihood.size) if part.likelihood.box is None else part.likelihood.box
    for factor in 16 ** (0.5 ** np.arange(9)):  # from within, as the likelihood may end just beyond
        value = part.likelihood.values(np.clip(mle.theta + factor * reach * axes, *box), samples)
        reach[2 * (mle.value - value) < root**2] *= factor
    return np.clip(mle.theta + reach * axes, *box)


class _Parts:
    """A group of a joint maximum's parts is freed, and the rest are held at their estimates."""

    def __init__(self, maximum: Maximum, targets: FunctionTargets, score: float) -> None:
        self.maximum, self.parts, self.targets = maximum, maximum.parts, targets
        count = len(self.parts)
        self.owners = np.repeat(range(count), [x.likelihood.size for x in self.parts])
        self._held = targets.likelihood.to_params(maximum.optimum.theta)[0]
        self._estimate = targets.function(self._held)
        sizes = [1, *(k for k in range(2, min(_FEW + 1, count)) if comb(count, k) <= _MOST_GROUPS)]
        self._groups = [group for k in sizes for group in combinations(range(count), k)]
        # A group's parts share the deviance, but each brings its own bias for r* to correct.
        roots = {k: score / k**0.5 + _BEYOND / k**0.25 for k in sizes}
        self._probes = {k: [_probes(x, roots[k]) for x in self.parts] for k in sizes}
        self._params = {
            k: [x.likelihood.to_params(y) for x, y in zip(self.parts, probes, strict=True)]
            for k, probes in self._probes.items()
        }
        self._alone = [
            np.array([self._values(self.owners == part, own) for own in params])
            for part, params in enumerate(self._params[1])
        ]

    def _values(self, free: Array, own: Array) -> Array:
        params = self._held.copy()
        params[free] = own
        return self.targets.function(params)

    def _probed(self, group: Group, ways: Array) -> Array:
        """Each value, with the group's parts at the probes that ``ways`` picks for that value."""
        if len(group) == 1:
            return self._alone[group[0]][ways[group[0]], np.arange(len(self.targets))]
        free, params = np.isin(self.owners, group), self._params[len(group)]
        picks = list(zip(*ways[list(group)].tolist(), strict=True))
        values = {
            pick: self._values(
                free, np.hstack([params[i][j] for i, j in zip(group, pick, strict=True)])
            )
            for pick in set(picks)
        }
        return np.array([values[pick][row] for row, pick in enumerate(picks)])

    def suspects(self, limits: Array, sign: int) -> list[tuple[Group, Array, Array]]:
        """Groups whose probes pass some limits furthest: each with those rows, and theta there."""
        ways = np.array([np.fmax(sign * x, -np.inf).argmax(axis=0) for x in self._alone])
        moves = {x: sign * (self._probed(x, ways) - self._estimate) for x in self._groups}
        table, to_limits = np.array(list(moves.values())), sign * (limits - self._estimate)
        for row, group in zip(table, moves, strict=True):
            least = [to_limits]
            if len(group) > 1:  # parts have a ridge together if their moves more than add up
                least += [moves[x,] + moves[tuple(y for y in group if y != x)] for x in group]
            row[~(row > np.fmax.reduce(least))] = -np.inf
        is_suspect = (np.argsort(np.argsort(-table, axis=0), axis=0) < _FEW) & (table > -np.inf)
        found = []
        for at in np.flatnonzero(is_suspect.any(axis=1)):
            group, rows = self._groups[at], np.flatnonzero(is_suspect[at])
            theta = self.maximum.optimum.theta.repeat(len(rows), axis=0)
            for part in group:
                theta[:, self.owners == part] = self._probes[len(group)][part][ways[part, rows]]
            found.append((group, rows, theta))
        return found

    def _limits(
        self, group: Group, rows: Array, far: Array, critical: float, corrected: bool
    ) -> Array:
        few, free = Maximum.joined([self.parts[i] for i in group]), np.isin(self.owners, group)
        alone = replace(
            self.targets[rows],
            likelihood=few.likelihood,
            function=lambda own: self._values(free, own),
            blocks=(),
        )
        psi = few.limits_at(alone, np.full(len(rows), critical), corrected, far[:, free])
        return alone.natural(np.where(np.isfinite(psi), psi, np.nan))

    def limits(
        self, group: Group, rows: Array, far: Array, critical: float, corrected: bool
    ) -> list[Array]:
        """From a group alone, and from it with the parts that matter when it is at ``far``."""
        slope = self.targets[rows].derivatives(far)[1]
        variances = slope * (slope @ self.maximum.covariance[0])
        shares = np.bincount(self.owners, np.nansum(variances.T / variances.sum(axis=1), axis=1))
        most = np.argsort(-shares)[:_FEW]
        groups = {group, tuple(np.union1d(group, most[shares[most] > _LEAST_SHARE]))}
        return [self._limits(each, rows, far, critical, corrected) for each in groups]


@quietly
def widen_to_parts(found: Bounds, maximum: Maximum, targets: FunctionTargets, level: Level) -> None:
    """Move each limit out to any that a few parts give."""
    if not maximum.parts or level.score <= 0:
        return
    corrected = any("rstar" in name for name in found.method)
    score = level.score + ("widened" in found.method) * targets.likelihood.widening
    system = _Parts(maximum, targets, score)
    for side, sign, limits in zip(("upper", "lower"), (-1, 1), found.limits, strict=True):
        for group, rows, far in [] if level.side == side else system.suspects(limits, sign):
            others = system.limits(group, rows, far, sign * score, corrected)
            limits[rows] = sign * np.fmax.reduce(sign * np.array([limits[rows], *others]))
