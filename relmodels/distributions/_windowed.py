"""Ages that count from the middle of a window, at some moment of which the unit started."""

from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family
from relmodels.numerics._calculus import log1mexp

# Gauss's rule in the fourth root of age, which smooths the cusp that a shape under 1 has at 0.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NARROW = 1e-5  # of the age: across such a window the density is its value in the middle


class Windowed(Family):
    """The recorded age of a ``life``. The window's width is the last parameter.

    Notes
    -----
    The unit started evenly within a window of width w, so with R = 1 before the start::

        R_w(t) = the mean of R(t + u), for u from -w/2 to w/2
        f_w(t) = (R(t - w/2) - R(t + w/2))/w

    ``lead`` is the share of the window that lies before the moment from which ages count.
    """

    def __init__(self, life: Family, lead: float = 0.5) -> None:
        self.life, self.lead = life, lead

    def _ends(self, t: Any, width: Any) -> tuple[Array, Array]:
        """The least and the greatest true age."""
        return t - (1 - self.lead) * width, t + self.lead * width

    def log_survival(self, t: Array, *linked: Any, limit: Any = np.inf) -> Array:
        """Failures past a true age of ``limit`` are not counted."""
        *own, width = linked
        life = self.life
        low, high = self._ends(t, width)
        first = np.minimum(life.earliest(*own), limit)
        start, stop = (np.clip(x, first, limit) - first for x in (low, high))
        inside = np.where(width > 0, (stop - start) / width, (t > first) & (t < limit))
        beyond = np.where(width > 0, np.clip((high - limit) / width, 0, 1), t >= limit)
        before = np.where(low < first, 1 - inside - beyond, 0)

        start, stop, first, *own = map(np.asarray, (start**0.25, stop**0.25, first, *own))
        roots = start[..., None] + (stop - start)[..., None] * (1 + _NODES) / 2
        weights = _WEIGHTS * (roots**3 + 1e-300)
        weights *= (inside / weights.sum(axis=-1))[..., None]
        ages = first[..., None] + roots**4
        logs = life.log_survival(ages, *(x[..., None] for x in own))
        failed = -(weights * np.expm1(logs)).sum(axis=-1)
        at_limit = life.log_survival(np.where(beyond > 0, limit, 1), *own) if beyond.any() else 0
        failed = failed - beyond * np.expm1(at_limit)
        if not (failed > 0.5).any():
            return np.log1p(-failed)
        top = np.where((before > 0) | (beyond > 0), 0, np.maximum(logs[..., 0], -1e300))
        left = (weights * np.exp(logs - top[..., None])).sum(axis=-1)
        left += before + beyond * np.exp(at_limit)
        return np.where(failed > 0.5, top + np.log(left), np.log1p(-failed))

    def log_reached(self, age: Any, *linked: Any) -> Array:
        """An age of 0 stands for the start itself, whenever that was."""
        return np.where(age == 0, 0, self.log_survival(age, *linked))

    def chance(self, age: Array, until: Array, limit: Any, *linked: Any) -> Array:
        """That a unit running at ``age`` fails by ``until``, at a true age within ``limit``."""
        now, then = (self.log_survival(x, *linked, limit=limit) for x in (age, until))
        reached = self.log_survival(age, *linked) if np.isfinite(limit).any() else now
        return np.maximum(-np.expm1(then - now) * np.exp(now - reached), 0)

    def log_density(self, t: Array, *linked: Any) -> Array:
        *own, width = linked
        low, high = self._ends(t, width)
        reached = self.life.log_survival(np.maximum(low, 0), *own)
        mean = reached + log1mexp(self.life.log_survival(high, *own) - reached) - np.log(width)
        is_narrow = width <= _NARROW * t
        return (
            np.where(is_narrow, self.life.log_density(t, *own), mean) if is_narrow.any() else mean
        )


def as_recorded(
    life: Family, linked: list[Array], window: Array | None, lead: float = 0.5
) -> tuple[Family, list[Array]]:
    """The distribution of the ages as they were recorded, and its parameters."""
    return (life, linked) if window is None else (Windowed(life, lead), [*linked, window])
