"""Likelihood bounds the sure way: follow the held maximum out to the critical value."""

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._statistic import Statistic
from relmodels.inference._targets import Targets
from relmodels.numerics._calculus import solve_increasing
from relmodels.numerics._newton import (
    Derivatives,
    Objective,
    Peak,
    ascent,
    dot,
    maximise,
    promised_gain,
    tangents,
)

_NEAR = 0.05  # r* is 0/0 at the estimate: within this many standard errors it is interpolated
_STIFFNESS = 10.0  # of the penalty, against the likelihood's own curvature of 1
_SCOUTS = np.array([-5.0, -2.5, -1.0, 1.0, 2.5])  # in standard errors
_SETTLED = 2e-6  # in the statistic: just above the noise of numerical derivatives
_UNFINISHED = 1e-4  # a climb that still promises this much would give too narrow a bound
_MOST_RIDGES = 3
_FARTHEST = 800  # exp() of any psi further out is 0 or infinity


def _distance(x: Array) -> Array:
    """Standard errors from the estimate: linear near it, and fast enough to reach infinity."""
    return 3 * np.sinh(x / 3)


class _Path:
    """The held maxima of each target, each found from the one before."""

    def __init__(self, targets: Targets, statistic: Statistic, psi: Array, se: Array) -> None:
        self.targets, self.statistic, self.psi, self.se = targets, statistic, psi, se
        self.has_planes = targets.quantities[targets.kinds[0]].plane is not None
        self.top, self.last = statistic.top[targets.samples], statistic.top[targets.samples]
        self.last_x = np.zeros(len(psi))

    def _remember(self, peak: Peak, x: Array, points: Array, chosen: Array) -> None:
        self.last_x[points[chosen]] = x[chosen]
        for name in ("theta", "gradient", "hessian"):
            getattr(self.last, name)[points[chosen]] = getattr(peak, name)[chosen]

    def _on_plane(self, x: Array, points: Array) -> tuple[Peak, Array, Array]:
        targets, last = self.targets[points], self.last[points]
        psi = self.psi[points] + self.se[points] * _distance(x)
        normal, level = targets.plane(psi)

        def onto_plane(theta: Array, along: Array) -> Array:
            return theta + along * ((level - dot(normal, theta)) / dot(normal, along))[:, None]

        # Start from where the last quadratic approximation has its maximum on the new plane.
        summit = last.theta + ascent(last.gradient, last.hessian)
        start = onto_plane(summit, ascent(normal, last.hessian))
        for place in targets.likelihood.positive:
            along = normal.copy()
            along[:, place] = 0
            collapsed = ~(start[:, place] > 0.2 * last.theta[:, place]) & along.any(axis=1)
            if collapsed.any():
                start[collapsed] = onto_plane(0.2 * last.theta, along)[collapsed]
        axes = tangents(normal)
        peak = maximise(
            lambda theta, rows: targets.likelihood.evaluate(theta, targets.samples[rows]),
            start,
            plane=axes,
            tolerance=1e-13,
        )
        return peak, axes, psi

    def _penalised(self, x: Array, points: Array) -> Objective:
        """Penalise psi's distance from x: wherever the maximum rests, it is on the profile."""
        targets, centre, se = self.targets[points], self.psi[points], self.se[points]
        likelihood, anchor = targets.likelihood, x * (1 + 1 / _STIFFNESS)

        def penalised(theta: Array, rows: Array) -> Derivatives:
            value, gradient, hessian = likelihood.evaluate(theta, targets.samples[rows])
            psi, slope, bend = targets[rows].derivatives(theta, second=True)
            distance = (psi - centre[rows]) / (3 * se[rows])
            rate = 1 / (se[rows] * np.hypot(1, distance))
            miss = 3 * np.arcsinh(distance) - anchor[rows]
            pull = _STIFFNESS * miss * rate
            firmness = _STIFFNESS * rate**2 * (1 - miss * distance * rate * se[rows] / 3)
            hessian -= pull[:, None, None] * bend
            hessian -= firmness[:, None, None] * slope[:, :, None] * slope[:, None, :]
            return value - _STIFFNESS * miss**2 / 2, gradient - pull[:, None] * slope, hessian

        return penalised

    def _on_surface(self, x: Array, points: Array) -> tuple[Peak, Array, Array]:
        targets, penalised = self.targets[points], self._penalised(x, points)
        likelihood, start = targets.likelihood, self.last.theta[points]
        if likelihood.has_kinks:
            start = self._scout(penalised, start, points)
        peak = maximise(penalised, start, tolerance=1e-12, box=likelihood.box, maxiter=80)
        unfinished = ~(promised_gain(peak, likelihood.box) < _UNFINISHED)
        # Along the contour the penalised Hessian is the Lagrangian's, which is what r* needs.
        peak.value, peak.gradient, _ = likelihood.evaluate(peak.theta, targets.samples)
        peak.value[unfinished & (not likelihood.has_kinks)] = np.nan
        psi, normal, _ = targets.derivatives(peak.theta)
        return peak, tangents(normal), psi

    def _scout(self, objective: Objective, start: Array, points: Array) -> Array:
        """Kinks would trap a climb, so first hold the last coordinate at a range of values."""
        box, top = self.targets.likelihood.box, self.top[points]
        assert box is not None
        se = np.sqrt(np.linalg.inv(-top.hessian)[:, -1, -1])
        starts = np.repeat(top.theta[:, None], len(_SCOUTS) + 1, axis=1)
        starts[:, 1:, -1] += se[:, None] * _SCOUTS
        starts[:, 0] = start

        def held(theta: Array, rows: Array) -> Derivatives:
            value, gradient, hessian = objective(theta, rows // starts.shape[1])
            gradient[:, -1] = hessian[:, -1] = hessian[:, :, -1] = 0
            hessian[:, -1, -1] = -1
            return value, gradient, hessian

        flat = np.clip(starts.reshape(-1, start.shape[1]), box[0], box[1])
        peak = maximise(held, flat, tolerance=1e-5, box=box, maxiter=20)
        best = np.nan_to_num(peak.value, nan=-np.inf).reshape(len(start), -1).argmax(axis=1)
        return peak.theta.reshape(starts.shape)[np.arange(len(start)), best]

    def change_ridges(self, x: Array, points: Array, rivals: Array) -> Array:
        """Move the points for which one of ``rivals`` leads to a higher maximum, and list them."""
        starts = np.repeat(self.last.theta[points, None], 1 + len(rivals), axis=1)
        starts[:, 1:] = rivals
        penalised, each = self._penalised(x, points), starts.shape[1]
        peak = maximise(
            lambda theta, rows: penalised(theta, rows // each),
            starts.reshape(-1, starts.shape[2]),
            tolerance=1e-5,
            box=self.targets.likelihood.box,
            maxiter=40,
        )
        values = np.nan_to_num(peak.value, nan=-np.inf).reshape(-1, each)
        moved = values.max(axis=1) > values[:, 0] + _UNFINISHED
        best = peak.theta.reshape(starts.shape)[np.arange(len(points)), values.argmax(axis=1)]
        self.top.theta[points[moved]] = self.last.theta[points[moved]] = best[moved]
        return points[moved]

    def _visit(self, x: Array, points: Array) -> tuple[Array, Array]:
        # From much further out, a climb could stay on a lesser ridge; start again from the top.
        overshot = self.last_x[points] * (self.last_x[points] - 1.3 * x) > 0
        if overshot.any():
            self._remember(self.top[points], 0 * x, points, overshot)
        peak, axes, psi = (self._on_plane if self.has_planes else self._on_surface)(x, points)
        usable = np.isfinite(peak.value + np.einsum("eij->e", peak.hessian))
        self._remember(peak, x, points, usable)
        samples = self.targets.samples[points]
        root = self.statistic.root(peak.value, samples)
        usable &= peak.converged | (self.statistic.weight(root, samples) == 0)
        root = root + self.statistic.shift(root, peak, axes, samples)
        return np.where(usable, np.sign(x) * root, np.nan), psi

    def at(self, x: Array, points: Array) -> tuple[Array, Array]:
        """The statistic, which rises with x, and the psi that it belongs to."""
        near = (abs(x) < _NEAR) & (self.statistic.correction is not None)
        root, psi = self._visit(np.where(near, _NEAR, x), points)
        if near.any():
            share = (_NEAR - x[near]) / (2 * _NEAR)
            below = self._visit(np.full(near.sum(), -_NEAR), points[near])
            for values, other in zip((root, psi), below, strict=True):
                values[near] += share * (other - values[near])
        return root, psi


@quietly
def searched_limits(
    targets: Targets, statistic: Statistic, psi: Array, se: Array, critical: Array
) -> Array:
    """psi where the statistic is ``critical``, for targets of one quantity.

    Infinite where the likelihood never falls that far, and NaN where the statistic is undefined.
    """
    if not len(targets):
        return np.zeros(0)
    path = _Path(targets, statistic, psi, se)
    reach = (_FARTHEST * np.maximum(se, 1) + abs(psi)) / se
    quantity = targets.quantities[targets.kinds[0]]
    reach = 3 * np.arcsinh(np.minimum(reach, targets.likelihood.farthest) / 3)
    x, limits = 3 * np.arcsinh(critical / 3), np.full(len(targets), np.nan)

    is_open = np.zeros(len(targets), dtype=bool)

    def excess(x: Array, points: Array) -> Array:
        statistic, reached = path.at(x, points)
        is_far = (reached > quantity.ceiling) & (x > 0)
        is_open[points] = is_far & (statistic < critical[points])
        return np.where(is_open[points], 0, statistic - critical[points])

    def search(points: Array) -> Array:
        """Extend the limits of some targets, and list those that are finite."""
        x[points] = solve_increasing(
            lambda x, active: excess(x, points[active]), x[points], reach[points], _SETTLED
        )
        x[is_open] = np.inf
        # Where r* turns back, the search can run out the wrong way.
        x[np.isinf(x) & (x * critical < 0)] = np.nan
        found, finite = psi + se * _distance(x), points[np.isfinite(x[points])]
        if finite.size and not path.has_planes:
            found[finite] = path.at(x[finite], finite)[1]
        sign = np.where(critical[points] < 0, -1, 1)
        limits[points] = sign * np.fmax(sign * limits[points], sign * found[points])
        return finite

    points, rivals = search(np.arange(len(targets))), targets.likelihood.rival_starts()
    # A parameter would swap its meaning on another ridge, but a curve keeps its own.
    if len(rivals) and quantity.argument:
        for _ in range(_MOST_RIDGES):
            if points.size:
                points = search(path.change_ridges(x[points], points, rivals))
    return limits
