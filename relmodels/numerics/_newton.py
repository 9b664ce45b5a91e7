"""Newton's method with step control, for a stack of problems at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from relmodels.common._arrays import Array, quietly

Derivatives: TypeAlias = tuple[Array, Array, Array]
Objective: TypeAlias = Callable[[Array, Array], Derivatives]
MAXITER = 200
FLATTEST = 1e-9  # any less curvature, in well-scaled coordinates, is a plateau
_NOISY_GAIN = 1e-9  # a promised gain this small that has stopped falling is rounding error
_SHORT_STEP = 1e-3  # a likelihood that levels off at infinity has tiny gains too, but long steps
_LEAST_RISE = 1e-3  # of what a step promised, or of 1: any less is no headway
_AT_BOUND = 1e-12  # a step that was cut to fit the box ends this near its bound


@dataclass
class Optimum:
    """Where each problem's search ended: arrays with the problems along the first axis."""

    theta: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array
    iterations: int = 0

    def __getitem__(self, key: Array) -> "Optimum":
        arrays = (self.theta, self.value, self.gradient, self.hessian, self.converged)
        theta, value, gradient, hessian, converged = (array[key] for array in arrays)
        return Optimum(theta, value, gradient, hessian, converged, self.iterations)

    def highest(self, among: Array) -> "Optimum":
        """The best of the problems marked, as a stack of one."""
        return self[np.array([np.argmax(np.where(among, self.value, -np.inf))])]

    def is_inside(self, box: Array) -> Array:
        """Clear of every limit."""
        return ((self.theta > box[0] + 1e-6) & (self.theta < box[1] - 1e-6)).all(axis=1)

    def is_strict(self, flattest: float = FLATTEST) -> Array:
        """Converged, and curved downward in every direction: not a saddle or a plateau."""
        if self.hessian.shape[1] == 2:
            (first, cross), (_, second) = self.hessian.T
            middle, radius = (first + second) / -2, np.hypot((first - second) / 2, cross)
            least, most = middle - radius, middle + radius
        else:
            known = np.where(self.converged[:, None, None], -self.hessian, 0)
            least, most = np.linalg.eigvalsh(known)[:, [0, -1]].T
        return self.converged & (least > np.maximum(flattest, 1e-14 * most))


def ascent(gradient: Array, hessian: Array) -> Array:
    """Newton's step. Upward curvature is mirrored, so that the step always ascends."""
    size = gradient.shape[1]
    if size <= 1:
        return gradient / np.maximum(abs(hessian.reshape(gradient.shape)), 1e-300)
    if size == 2:
        first, cross, second = hessian[:, 0, 0], hessian[:, 0, 1], hessian[:, 1, 1]
        product = first * second
        determinant = product - cross * cross
        if ((first < 0) & (determinant > 1e-13 * product)).all():
            swapped = hessian.diagonal(axis1=1, axis2=2)[:, ::-1]
            return (cross[:, None] * gradient[:, ::-1] - swapped * gradient) / determinant[:, None]
    curvature, axes = np.linalg.eigh(hessian)
    curvature = abs(curvature)
    curvature = np.maximum(curvature, 1e-15 * curvature.max(axis=1, keepdims=True) + 1e-300)
    return np.einsum("eij,ej->ei", axes, np.einsum("eij,ei->ej", axes, gradient) / curvature)


def invert(matrices: Array) -> Array:
    """Inverses of a stack of symmetric matrices, where a singular one stops no other."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    if matrices.shape[1] > 2:
        sizes, axes = np.linalg.eigh(np.nan_to_num(matrices, posinf=0, neginf=0))
        return (axes / sizes[:, None]) @ axes.swapaxes(1, 2)
    determinant = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] ** 2
    return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinant[:, None, None]


def tangents(normal: Array) -> Array:
    """Orthonormal columns that span the plane at right angles to each ``normal``."""
    mirror = normal / np.sqrt(np.einsum("ei,ei->e", normal, normal))[:, None]
    if normal.shape[1] == 2:
        return (mirror[:, ::-1] * [-1.0, 1.0])[:, :, None]
    mirror[:, 0] += np.copysign(1.0, mirror[:, 0])
    scaled = mirror[:, None, 1:] / abs(mirror[:, :1, None])
    return np.eye(normal.shape[1])[:, 1:] - mirror[:, :, None] * scaled


def restrict(hessian: Array, axes: Array) -> Array:
    return axes.swapaxes(1, 2) @ hessian @ axes


def dot(first: Array, second: Array) -> Array:
    """The inner product of each problem's two vectors."""
    return np.einsum("...i,...i->...", first, second)


def apply(matrices: Array, vectors: Array) -> Array:
    """Each problem's matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def log_determinant(matrices: Array) -> Array:
    """log |det|, written out for the small sizes where LAPACK's overhead would dominate."""
    if matrices.shape[1] == 1:
        return np.log(abs(matrices[:, 0, 0]))
    if matrices.shape[1] == 2:
        return np.log(
            abs(matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0])
        )
    return np.linalg.slogdet(matrices)[1]


def _step_in_box(theta: Array, gradient: Array, hessian: Array, box: Array) -> tuple[Array, Array]:
    """The step with coordinates that press on a bound kept fixed, and the share that fits."""
    at_low, at_high = theta <= box[0] + _AT_BOUND, theta >= box[1] - _AT_BOUND
    free = ~((at_low & (gradient <= 0)) | (at_high & (gradient >= 0)))
    reduced = np.where(free[:, :, None] & free[:, None, :], hessian, -np.eye(theta.shape[1]))
    step = ascent(gradient * free, reduced) * free
    step[(at_low & (step < 0)) | (at_high & (step > 0))] = 0
    room = np.where(step == 0, 1, (np.where(step < 0, box[0], box[1]) - theta) / step)
    return step, room.min(axis=1)


def promised_gain(optimum: Optimum, box: Array | None) -> Array:
    """Twice the rise that one more step promises: large where a search was cut short."""
    hessian = np.nan_to_num(optimum.hessian)
    step = (
        ascent(optimum.gradient, hessian)
        if box is None
        else _step_in_box(optimum.theta, optimum.gradient, hessian, box)[0]
    )
    return np.einsum("ei,ei->e", optimum.gradient, step)


def _is_finite(value: Array, hessian: Array) -> Array:
    return np.isfinite(value + np.einsum("eij->e", hessian))


def open_box(size: int) -> Array:
    """A ``box`` with no limits yet."""
    return np.tile([[-np.inf], [np.inf]], size)


@quietly
def maximise(
    objective: Objective,
    start: Array,
    *,
    maxiter: int = MAXITER,
    tolerance: float = 1e-17,
    patience: int = 18,
    box: Array | None = None,
    plane: Array | None = None,
) -> Optimum:
    """Maximise from each row of ``start``; ``objective(theta, problems)`` gives three derivatives.

    ``box`` holds a row of lower and a row of upper limits. ``plane`` holds, for each problem, the
    axes along which it may move. ``tolerance`` is on the gain that a further step promises. A
    search is given up after ``patience`` steps in a row without headway.
    """
    count = len(start)
    theta = start.copy()
    value, gradient, hessian = objective(theta, np.arange(count))
    optimum = Optimum(theta, value, gradient, hessian, np.zeros(count, dtype=bool))
    active = np.flatnonzero(_is_finite(value, hessian))
    if len(active) < count:
        theta, value, gradient, hessian = (x[active] for x in (theta, value, gradient, hessian))
    share, last_gain = np.ones(len(active)), np.full(len(active), np.inf)
    idle = np.zeros(len(active))
    while len(active):
        limit = share
        if plane is not None:
            axes = plane[active]
            along = ascent(np.einsum("eia,ei->ea", axes, gradient), restrict(hessian, axes))
            step = np.einsum("eia,ea->ei", axes, along)
        elif box is not None:
            step, room = _step_in_box(theta, gradient, hessian, box)
            limit = np.minimum(share, room)
        else:
            step = ascent(gradient, hessian)
        gain = np.einsum("ei,ei->e", gradient, step)
        relative = step / (1 + abs(theta))
        length = np.sqrt(np.einsum("ei,ei->e", relative, relative))
        settled = (gain < tolerance) | ((gain < _NOISY_GAIN) & (gain >= last_gain))
        stop = settled | (idle >= patience) | (optimum.iterations >= maxiter)
        if stop.any():
            arrived = settled & (length < _SHORT_STEP)
            final = theta + np.where(arrived[:, None], step, 0)
            if len(active) == count and stop.all():
                return Optimum(final, value, gradient, hessian, arrived, optimum.iterations)
            ended = active[stop]
            optimum.converged[ended], optimum.theta[ended] = arrived[stop], final[stop]
            optimum.value[ended], optimum.gradient[ended] = value[stop], gradient[stop]
            optimum.hessian[ended] = hessian[stop]
            if len(ended) == len(active):
                break
            state = (active, theta, value, gradient, hessian, idle)
            active, theta, value, gradient, hessian, idle = (x[~stop] for x in state)
            step, gain, length, share, limit = (
                x[~stop] for x in (step, gain, length, share, limit)
            )
        optimum.iterations += 1
        trial = theta + np.minimum(limit, 2 * share / length)[:, None] * step
        new = objective(trial, active)
        # Near the maximum, rounding error in the value must not turn a good step away.
        slack = np.where(gain < 1e-7, 1e-6, 0) + 1e-14 * abs(value)
        better = (new[0] >= value - slack) & _is_finite(new[0], new[2])
        idle = np.where(new[0] > value + _LEAST_RISE * np.minimum(gain, 1), 0, idle + 1)
        if better.all():
            theta = trial
            value, gradient, hessian = new
            share, last_gain = np.minimum(4 * share, 1), gain
        else:
            theta = np.where(better[:, None], trial, theta)
            value = np.where(better, new[0], value)
            gradient = np.where(better[:, None], new[1], gradient)
            hessian = np.where(better[:, None, None], new[2], hessian)
            share = np.where(better, np.minimum(4 * share, 1), 0.3 * limit)
            last_gain = np.where(better, gain, np.inf)
    return optimum
