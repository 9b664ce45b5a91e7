"""Likelihood bounds: psi where the signed root, r or r*, reaches its critical value."""

from functools import cached_property

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._likelihood import Correction, Likelihood
from relmodels.inference._targets import Targets
from relmodels.numerics._calculus import solve_increasing
from relmodels.numerics._newton import (
    Derivatives,
    Objective,
    Optimum,
    apply,
    ascent,
    dot,
    maximise,
    open_box,
    promised_gain,
    restrict,
    tangents,
)

# r* expands about a regular maximum, and turns back as the likelihood levels off. So it fades into
# r over this many standard errors before that: enough to keep it rising.
_FADE = 1.0
_ROUNDS = 14
_SETTLED = 2e-6  # in the statistic: just above the noise of numerical derivatives
_ON_PATH = 4e-10  # in the log-likelihood: a point that could gain more is off the profile
_LEAST_ROOT = 0.25  # nearer the estimate r* tends to 0 / 0, and must be interpolated
_LONGEST_STEP = 1.0  # in the root: beyond that the local picture says little
_ON_FLOOR = 1e-12  # a step along the floor leaves it by rounding error alone
_FLATTEST_PROFILE = 0.05  # of its slope at the MLE: a profile that levels off needs the search
_NEAR = 0.05  # r* is 0/0 at the estimate: within this many standard errors it is interpolated
_STIFFNESS = 10.0  # of the penalty, against the likelihood's own curvature of 1
_OFFSETS = np.array([-5.0, -2.5, -1.0, 1.0, 2.5])  # in standard errors
_NO_RESCAN = 0.04  # in standard errors: so short a move stays between the same kinks
_UNFINISHED = 1e-4  # a search that still promises this much would give too narrow a bound
_MOST_RIDGES = 3
_JUST_PAST = 0.3  # of the statistic beyond its goal: such a point is still a sound start
_LEAP = 0.01  # a search that ends so far from its goal has ended between two ridges
_SETBACKS = 8  # each is a whole search that failed, and more seldom end in a limit
_FAR_SETBACKS = 3  # the same, once psi has moved manyfold
_FAR_OUT = 6.0  # of x: about 11 standard errors
_MANYFOLD = 5.0  # of psi, which is mostly a log: so great a move is far out too
_FARTHEST = 800  # exp() of any psi further out is 0 or infinity


class Statistic:
    """The signed root r, or r*. It does not depend on the confidence level, so bounds are nested.

    Two guards are our own. ``ln(q/r)/r`` is clipped to one more than the number of parameters. And
    it fades to 0 over the last unit of r before the ``plateau``, where the likelihood levels off.
    """

    @quietly
    def __init__(self, likelihood: Likelihood, mle: Optimum, correction: Correction | None) -> None:
        self.mle, self.correction = mle, correction
        self.plateau = likelihood.root_at_plateau(mle)
        self._most_shift = 1.0 + likelihood.size  # each parameter adds under 1 to a sound one

    def root(self, value: Array, samples: Array) -> Array:
        """|r| where the log-likelihood has fallen to ``value``."""
        return np.sqrt(2 * np.maximum(self.mle.value[samples] - value, 0))

    def weight(self, root: Array | float, samples: Array) -> Array:
        """How much of the correction applies."""
        if self.correction is None:
            return np.zeros(len(samples))
        room = np.minimum(np.maximum((self.plateau[samples] - root) / _FADE, 0), 1)
        return np.where(self.correction.defined[samples], room, 0)

    def shift(self, root: Array, constrained: Optimum, axes: Array, samples: Array) -> Array:
        """What the correction adds to |r| at constrained maxima."""
        weight = self.weight(root, samples)
        if self.correction is None or not weight.any():
            return weight
        shift = (self.correction.log_q(constrained, axes, samples) - np.log(root)) / root
        shift = np.minimum(np.maximum(shift, -self._most_shift), self._most_shift)
        return np.where(weight > 0, weight * self.correction.share(constrained.theta) * shift, 0)


@quietly
def direct_limits(
    targets: Targets, statistic: Statistic, directions: Array, critical: Array
) -> Array:
    """psi where each target's statistic is ``critical``, by Newton's method; NaN if that fails.

    A limit solves two sets of equations: the gradient is normal to the contour of psi, and the
    statistic equals ``critical``. Each iteration takes a Newton step within the contour for the
    first, and a step along the profile for the second. ``directions`` is the move in theta that
    raises each psi by one standard error.
    """
    likelihood, found = targets.likelihood, np.full(len(targets), np.nan)
    active, sign, goal = np.arange(len(targets)), np.sign(critical), abs(critical)
    last = statistic.mle.theta[targets.samples]
    theta = last + directions * critical[:, None]
    last_root = last_shift = np.full(len(active), np.nan)
    for _ in range(_ROUNDS):
        for place in likelihood.positive:
            share = 0.6 * last[:, place] / (last[:, place] - theta[:, place])
            theta = last + np.where((share > 0) & (share < 1), share, 1)[:, None] * (theta - last)
        if likelihood.has_floor:
            theta[theta[:, -1] < _ON_FLOOR, -1] = 0
        value, gradient, hessian = likelihood.evaluate(theta, targets.samples)
        psi, normal, curvature = targets.derivatives(theta, second=True)
        if likelihood.has_floor:  # where psi does not depend on it, a coordinate may rest there
            gradient[(theta[:, -1] == 0) & (gradient[:, -1] < 0) & (normal[:, -1] == 0), -1] = 0
        across = directions / dot(directions, normal)[:, None]
        hessian -= dot(gradient, across)[:, None, None] * curvature
        sound = np.isfinite(value + psi + np.einsum("eij->e", hessian))
        if not sound.all():
            hessian[~sound], normal[~sound] = 0, 1

        axes = tangents(normal)
        on_contour = restrict(hessian, axes)
        newton_step = apply(axes, ascent(np.einsum("eia,ei->ea", axes, gradient), on_contour))
        pull = np.einsum("eia,ei->ea", axes, apply(hessian, across))
        along = across + apply(axes, ascent(pull, on_contour))  # the profile's path, by psi
        gain = dot(gradient, newton_step)
        root = statistic.root(value + gain / 2, targets.samples)
        constrained = Optimum(
            theta + newton_step, value, gradient + apply(hessian, newton_step), hessian, sound
        )
        rate = -dot(constrained.gradient, along) / root  # of the root, by psi
        # Far off the path, or past the MLE: go halfway back.
        lost = ~(sound & (rate * sign > 0) & (gain < 4) & (root > 0))
        shift = statistic.shift(root, constrained, axes, targets.samples)

        secant = 1 + (shift - last_shift) / (root - last_root)
        miss = goal - root - shift
        stride = miss / np.where((secant > 0.5) & (secant < 2), secant, 1)
        stride = np.minimum(np.maximum(stride, -np.minimum(root / 2, _LONGEST_STEP)), _LONGEST_STEP)
        settled = ~lost & (abs(miss) < _SETTLED) & (gain < _ON_PATH)
        stop = settled | (~lost & (root < _LEAST_ROOT))
        following = np.where(
            lost[:, None], (theta + last) / 2, constrained.theta + along * (stride / rate)[:, None]
        )
        last, theta = np.where(lost[:, None], last, theta), following
        last_root, last_shift = np.where(lost, np.nan, root), shift
        if stop.any():
            steep = abs(rate) * abs(dot(directions, normal)) > _FLATTEST_PROFILE
            settled &= steep & _curves_down(on_contour)
            found[active[settled]] = (psi + stride / rate)[settled]
            if stop.all():
                break
            state = (active, sign, goal, directions, theta, last, last_root, last_shift)
            active, sign, goal, directions, theta, last, last_root, last_shift = (
                each[~stop] for each in state
            )
            targets = targets[~stop]
    return found


def _curves_down(matrices: Array) -> Array:
    if matrices.shape[1] <= 1:
        return np.einsum("eii->e", matrices) <= 0
    return np.linalg.eigvalsh(matrices)[:, -1] < 0


def _distance(x: Array) -> Array:
    """Standard errors from the estimate: linear near it, and fast enough to reach infinity."""
    return 3 * np.sinh(x / 3)


def _x_at(distance: Array) -> Array:
    return 3 * np.arcsinh(distance / 3)


class _Path:
    """The constrained maxima of each target, each found from the last that the data allowed.

    One from much further out could lie on a lesser ridge, and would keep the search there.
    """

    def __init__(
        self,
        targets: Targets,
        statistic: Statistic,
        psi: Array,
        se: Array,
        critical: Array,
        starts: Array | None,
    ) -> None:
        self.targets, self.statistic, self.psi, self.se = targets, statistic, psi, se.copy()
        self.has_planes = targets.quantities[targets.kinds[0]].plane is not None
        self.mle, self.last = statistic.mle[targets.samples], statistic.mle[targets.samples]
        self._margins, self._box = targets.likelihood.margins(), targets.likelihood.box
        self._least = np.where(self._margins > 0, self._margins, -np.inf)
        self.last.theta = np.maximum(self.last.theta if starts is None else starts, self._least)
        if self._margins.any():
            self._box = open_box(len(self._least)) if self._box is None else self._box.copy()
            self._box[0] = np.maximum(self._box[0], self._least)
        self.last_x, self.last_psi, self._goal = np.zeros(len(psi)), psi.copy(), abs(critical)

    def shorten(self, points: Array) -> None:
        """Take a smaller standard error, by which the last point lies at the critical value."""
        own = abs(self.last_psi - self.psi)[points] / self._goal[points]
        self.se[points] = np.clip(own, self.se[points] / 100, self.se[points] / 3)

    def _on_plane(self, x: Array, points: Array) -> tuple[Optimum, Array, Array]:
        targets, last = self.targets[points], self.last[points]
        psi = self.psi[points] + self.se[points] * _distance(x)
        normal, offset = targets.plane(psi)

        def onto_plane(theta: Array, along: Array) -> Array:
            return theta + along * ((offset - dot(normal, theta)) / dot(normal, along))[:, None]

        # Start from where the last quadratic approximation has its maximum on the new plane.
        vertex = last.theta + ascent(last.gradient, last.hessian)
        start = onto_plane(vertex, ascent(normal, last.hessian))
        for place in targets.likelihood.positive:
            along = normal.copy()
            along[:, place] = 0
            collapsed = ~(start[:, place] > 0.2 * last.theta[:, place]) & along.any(axis=1)
            if collapsed.any():
                start[collapsed] = onto_plane(0.2 * last.theta, along)[collapsed]
        axes = tangents(normal)
        optimum = maximise(
            lambda theta, rows: targets.likelihood.evaluate(theta, targets.samples[rows]),
            start,
            plane=axes,
            tolerance=1e-13,
        )
        return optimum, axes, psi

    def _penalised(self, x: Array, points: Array) -> Objective:
        """Penalise psi's distance from x: wherever the maximum rests, it is on the profile."""
        targets, centre, se = self.targets[points], self.psi[points], self.se[points]
        likelihood, anchor = targets.likelihood, x * (1 + 1 / _STIFFNESS)

        def penalised(theta: Array, rows: Array) -> Derivatives:
            value, gradient, hessian = likelihood.evaluate(theta, targets.samples[rows])
            psi, slope, curvature = targets[rows].derivatives(theta, second=True)
            distance = (psi - centre[rows]) / (3 * se[rows])
            rate = 1 / (se[rows] * np.hypot(1, distance))
            miss = 3 * np.arcsinh(distance) - anchor[rows]
            pull = _STIFFNESS * miss * rate
            firmness = _STIFFNESS * rate**2 * (1 - miss * distance * rate * se[rows] / 3)
            hessian -= pull[:, None, None] * curvature
            hessian -= firmness[:, None, None] * slope[:, :, None] * slope[:, None, :]
            return value - _STIFFNESS * miss**2 / 2, gradient - pull[:, None] * slope, hessian

        return penalised

    def _on_surface(self, x: Array, points: Array) -> tuple[Optimum, Array, Array]:
        targets, penalised = self.targets[points], self._penalised(x, points)
        likelihood, start = targets.likelihood, self.last.theta[points]
        if likelihood.has_kinks and (abs(x - self.last_x[points]) > _NO_RESCAN).any():
            start = self._best_start(penalised, start, points)
        optimum = maximise(penalised, start, tolerance=1e-12, patience=8, box=self._box, maxiter=80)
        unfinished = ~(promised_gain(optimum, self._box) < _UNFINISHED)
        forgone = np.maximum(-optimum.gradient @ self._margins, 0)  # by stopping short of a kink
        # Along the contour the penalised Hessian is the Lagrangian's, which is what r* needs.
        optimum.value, optimum.gradient, _ = likelihood.evaluate(optimum.theta, targets.samples)
        if forgone.any():  # given back as a straight line in the root
            squared = self.statistic.root(optimum.value, targets.samples) ** 2
            optimum.value += np.where(forgone < squared, forgone - forgone**2 / squared / 2, 0)
        optimum.value[unfinished & (not likelihood.has_kinks)] = np.nan
        psi, normal, _ = targets.derivatives(optimum.theta)
        return optimum, tangents(normal), psi

    @cached_property
    def _scans(self) -> Array:
        """Where each target's scan of the last coordinate starts: where the one before ended."""
        se = np.sqrt(np.linalg.inv(-self.mle.hessian)[:, -1, -1])
        starts = np.repeat(self.mle.theta[:, None], len(_OFFSETS), axis=1)
        starts[:, :, -1] += se[:, None] * _OFFSETS
        return starts

    def _best_start(self, objective: Objective, start: Array, points: Array) -> Array:
        """Kinks would trap Newton's method, so first scan the last coordinate."""
        box, starts = self.targets.likelihood.box, np.hstack([start[:, None], self._scans[points]])
        assert box is not None

        def constrained(theta: Array, rows: Array) -> Derivatives:
            value, gradient, hessian = objective(theta, rows // starts.shape[1])
            gradient[:, -1] = hessian[:, -1] = hessian[:, :, -1] = 0
            hessian[:, -1, -1] = -1
            return value, gradient, hessian

        flat = np.clip(starts.reshape(-1, start.shape[1]), box[0], box[1])
        optimum = maximise(constrained, flat, tolerance=_UNFINISHED, box=box, maxiter=20)
        best = np.nan_to_num(optimum.value, nan=-np.inf).reshape(len(start), -1).argmax(axis=1)
        ends = optimum.theta.reshape(starts.shape)
        self._scans[points] = ends[:, 1:]
        return ends[np.arange(len(start)), best]

    def change_ridges(self, x: Array, points: Array, rivals: Array) -> Array:
        """Move the points for which one of ``rivals`` leads to a higher maximum, and list them."""
        starts = np.repeat(self.last.theta[points, None], 1 + len(rivals), axis=1)
        starts[:, 1:] = np.maximum(rivals, self._least)
        penalised, each = self._penalised(x, points), starts.shape[1]
        optimum = maximise(
            lambda theta, rows: penalised(theta, rows // each),
            starts.reshape(-1, starts.shape[2]),
            tolerance=1e-5,
            box=self._box,
            maxiter=40,
        )
        values = np.nan_to_num(optimum.value, nan=-np.inf).reshape(-1, each)
        moved = values.max(axis=1) > values[:, 0] + _UNFINISHED
        best = optimum.theta.reshape(starts.shape)[np.arange(len(points)), values.argmax(axis=1)]
        self.last.theta[points[moved]] = best[moved]
        return points[moved]

    def _visit(self, x: Array, points: Array) -> tuple[Array, Array]:
        optimum, axes, psi = (self._on_plane if self.has_planes else self._on_surface)(x, points)
        samples = self.targets.samples[points]
        root = self.statistic.root(optimum.value, samples)
        usable = np.isfinite(optimum.value + np.einsum("eij->e", optimum.hessian))
        usable &= optimum.converged | (self.statistic.weight(root, samples) == 0)
        root = np.where(usable, root + self.statistic.shift(root, optimum, axes, samples), np.nan)
        kept = root < self._goal[points] + _JUST_PAST
        self.last_x[points[kept]], self.last_psi[points[kept]] = x[kept], psi[kept]
        for name in ("theta", "gradient", "hessian"):
            getattr(self.last, name)[points[kept]] = getattr(optimum, name)[kept]
        return np.sign(x) * root, psi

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


class _Search:
    """For each target: the x on its path at which the statistic is ``critical``."""

    def __init__(self, path: _Path, critical: Array) -> None:
        self.path, self.critical, targets = path, critical, path.targets
        self.ceiling = targets.quantities[targets.kinds[0]].ceiling
        self._span = _FARTHEST * np.maximum(path.se, 1) + abs(path.psi)
        self._span = np.minimum(self._span, targets.likelihood.farthest * path.se)
        self.x, self._is_open = _x_at(critical), np.zeros(len(critical), dtype=bool)
        self.is_short = np.zeros(len(critical), dtype=bool)  # at the last visit
        self._last_x, self._last, self._far_failures = np.zeros((3, len(critical)))

    def _reach(self, points: Array) -> Array:
        return _x_at(self._span[points] / self.path.se[points])

    def _excess(self, x: Array, points: Array) -> Array:
        statistic, psi = self.path.at(x, points)
        goal, known = self.critical[points], np.isfinite(statistic)
        short, is_far = abs(goal) - abs(statistic), abs(psi - self.path.psi[points]) > _MANYFOLD
        # Far out, a statistic that would fall short even at thrice its pace has levelled off.
        stride, rise = abs(x) - abs(self._last_x[points]), abs(statistic - self._last[points])
        is_open = abs(x) > np.where(is_far, 2.5, _FAR_OUT)
        is_open &= 3 * rise * (self._reach(points) - abs(x)) < short * stride
        is_open &= (stride > 0.8) & (x * goal > 0) & (short > 0)
        is_open |= (psi > self.ceiling) & (x > 0) & (statistic < goal)
        self._is_open[points] = is_open
        self._far_failures[points] += ~known & is_far
        self._last_x[points[known]], self._last[points[known]] = x[known], statistic[known]
        is_over = is_open | (self._far_failures[points] >= _FAR_SETBACKS)
        return np.where(is_over, 0, statistic - goal)

    def _solve(self, points: Array) -> None:
        x = solve_increasing(
            lambda x, active: self._excess(x, points[active]),
            self.x[points],
            self._reach(points),
            _SETTLED,
            _SETBACKS,
        )
        x = np.where(self._is_open[points], np.copysign(np.inf, x), x)
        is_lost = np.isinf(x) & (x * self.critical[points] < 0)  # r* can turn back
        is_lost |= self._far_failures[points] >= _FAR_SETBACKS
        self.x[points] = np.where(is_lost, np.nan, x)

    def limits(self, points: Array) -> Array:
        """psi there. Where the statistic leapt over its goal, the search is made again, closer."""
        path, x, left = self.path, self.x, points
        self._solve(left)
        for _ in range(_MOST_RIDGES):
            left = left[np.isfinite(x[left]) & (abs(self._last - self.critical)[left] > _LEAP)]
            path.shorten(left)
            x[left], self._last_x[left], self._last[left] = _x_at(self.critical[left]), 0, 0
            self._solve(left)
        found, finite = path.psi + path.se * _distance(x), points[np.isfinite(x[points])]
        if finite.size and not path.has_planes:
            statistic, found[finite] = path.at(x[finite], finite)
            self.is_short[finite] = abs(statistic) < abs(self.critical[finite]) - _LEAP
        return found[points]


@quietly
def searched_limits(
    targets: Targets,
    statistic: Statistic,
    psi: Array,
    se: Array,
    critical: Array,
    starts: Array | None = None,
) -> Array:
    """As ``direct_limits``, by a bracketed search along the profile, for targets of one quantity.

    It is slower, and surer. A limit is infinite where the likelihood never falls that far, and NaN
    where the statistic is undefined.
    """
    if not len(targets):
        return np.zeros(0)
    path, points = _Path(targets, statistic, psi, se, critical, starts), np.arange(len(targets))
    search, sign = _Search(path, critical), np.where(critical < 0, -1, 1)
    limits, rivals = search.limits(points), targets.likelihood.rival_starts()
    is_curve = targets.quantities[targets.kinds[0]].argument is not None
    if len(rivals) and (is_curve or not targets.likelihood.has_twin_parts):
        for _ in range(_MOST_RIDGES):
            if (points := points[np.isfinite(search.x[points])]).size:
                slid = points[search.is_short[points]]  # the last visit itself changed ridges
                points = np.union1d(slid, path.change_ridges(search.x[points], points, rivals))
                own = sign[points]
                limits[points] = own * np.fmax(own * limits[points], own * search.limits(points))
    return limits
