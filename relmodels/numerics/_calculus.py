"""Roots and numerical derivatives for whole arrays of problems at once."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly

STEP = 5e-4  # about where a fourth-order difference's two errors, rounding and curvature, meet
LARGEST_COUNT = 2.0**53  # floats cannot count beyond this
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_FIRST = np.array([1.0, -8.0, 8.0, -1.0]) / 12
_SECOND = np.array([-1.0, 16.0, 16.0, -1.0]) / 12


@cache
def _stencil(size: int, second: bool) -> Array:
    axes = list(np.eye(size))
    lines = axes + [a + b for a, b in combinations(axes, 2) if second]
    return np.vstack([np.zeros(size), *(np.outer(_OFFSETS, line) for line in lines)])


def differentiate(
    function: Callable[..., Array], point: Sequence[Array], steps: Sequence[Any], second: bool
) -> tuple[Array, Array, Array]:
    """Fourth-order differences of an elementwise function of several arrays, in one call.

    Returns the value, the gradient (argument first) and, if ``second``, the Hessian.
    """
    size = len(point)
    stencil = _stencil(size, second)
    moves = stencil.T.reshape(size, -1, *[1] * max(np.ndim(x) for x in point))
    values = function(*(x + move * h for x, move, h in zip(point, moves, steps, strict=True)))
    centre = values[0]
    lines = (values[1:] - centre).reshape(len(stencil) // 4, 4, *centre.shape)
    gradient = np.einsum("j,ij...->i...", _FIRST, lines[:size])
    for axis, step in enumerate(steps):
        gradient[axis] /= step
    hessian = np.empty((size, size, *centre.shape) if second else 0)
    if second:
        curvatures = np.einsum("j,ij...->i...", _SECOND, lines)
        for axis, step in enumerate(steps):
            hessian[axis, axis] = curvatures[axis] / step**2
        for curvature, (i, j) in zip(curvatures[size:], combinations(range(size), 2), strict=True):
            cross = (curvature - curvatures[i] - curvatures[j]) / 2
            hessian[i, j] = hessian[j, i] = cross / (steps[i] * steps[j])
    return centre, gradient, hessian


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """The Jacobian of an analytic map of row vectors, exact to rounding (the complex step)."""
    return function(point + 1e-100j * np.eye(len(point))).imag.T * 1e100


def with_complex_step(function: Callable[..., Array], point: Sequence[Array]) -> Array:
    """A function of real arrays, made to pass on the imaginary step of ``jacobian``."""
    if not any(map(np.iscomplexobj, point)):
        return function(*point)
    value, slopes, _ = differentiate(function, [x.real for x in point], [STEP] * len(point), False)
    return value + 1j * sum(slope * x.imag for slope, x in zip(slopes, point, strict=True))


@quietly
def solve_increasing(
    function: Callable[[Array, Array], Array],
    start: Array,
    reach: Any,
    tolerance: float,
    most_setbacks: int = 25,
) -> Array:
    """Roots of ``function(x, problems)``, which rises in x with a slope of the order of 1.

    Secant steps, kept inside a bracket once there is one. A root beyond ``reach`` from 0 is
    infinite. Where the function is NaN the search backs off, and at length gives NaN.
    """
    root = np.full(len(start), np.nan)
    active, x = np.arange(len(start)), np.array(start, dtype=float)
    reach = np.broadcast_to(reach, x.shape)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    last_x, last_f, setbacks = np.zeros_like(x), np.full_like(x, np.nan), np.zeros_like(x)
    for _ in range(200):
        if not len(active):
            break
        f = function(x, active)
        undefined = np.isnan(f)
        setbacks += undefined
        low, high = np.where(f < 0, x, low), np.where(f > 0, x, high)
        slope = np.where(np.isfinite(last_f), (f - last_f) / (x - last_x), 1.0)
        stride = 2 + abs(x)
        step = np.where(slope > 0, -f / slope, -np.sign(f) * stride)
        proposal = x + np.minimum(np.maximum(step, -stride), stride)
        found = (abs(f) <= tolerance) | (high - low <= 4e-16 * stride + tolerance / 10)
        beyond = (abs(x) >= reach) & (f * x < 0)
        stop = found | beyond | (setbacks > most_setbacks)

        width = high - low
        slow = ~((proposal > low) & (proposal < high)) | (abs(f) > 0.7 * abs(last_f))
        following = np.where(slow & np.isfinite(width), low + width / 2, proposal)
        following = np.where(np.isnan(following), x - np.sign(f) * stride, following)
        following = np.where(undefined, (x + last_x) / 2, following)
        last_x, last_f = np.where(undefined, last_x, x), np.where(undefined, last_f, f)
        if stop.any():
            polished = np.where(abs(step) < 1e3 * tolerance, x + step, x)
            answer = np.where(found, polished, np.where(beyond, x * np.inf, np.nan))
            root[active[stop]] = answer[stop]
            state = (active, following, low, high, last_x, last_f, setbacks, reach)
            active, following, low, high, last_x, last_f, setbacks, reach = (
                each[~stop] for each in state
            )
        x = np.minimum(np.maximum(following, -reach), reach)
    return root


def least_count(holds: Callable[[Array, Array], Array], guess: Array) -> Array:
    """For each problem the least k from 0 up for which ``holds(k, problems)``, or infinity.

    Steps double away from the guess until they bracket k, and then the bracket is halved.
    """
    k = np.clip(np.rint(np.nan_to_num(guess)), 0, LARGEST_COUNT)
    low, high = np.full(len(k), -1.0), np.full(len(k), np.inf)
    active, step = np.arange(len(k)), 1.0
    while len(active):
        enough = holds(k, active)
        high[active[enough]], low[active[~enough]] = k[enough], k[~enough]
        active = active[(high[active] - low[active] > 1) & (low[active] < LARGEST_COUNT)]
        below, above = low[active], high[active]
        middle = below + np.floor((above - below) / 2)
        k = np.where(below < 0, np.maximum(above - step, middle), np.minimum(below + step, middle))
        k, step = np.minimum(k, LARGEST_COUNT), 2 * step
    return high


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0, accurate at both ends."""
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))
