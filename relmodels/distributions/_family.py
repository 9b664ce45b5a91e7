"""A family of life distributions: its mathematics, with numerical defaults for most of it.

Methods take each parameter on its link's scale, in the order of ``parameters``. They work
elementwise and broadcast, so any parameter may differ from row to row.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from relmodels.common._arguments import check_fraction, check_positive
from relmodels.common._arrays import Array, quietly
from relmodels.common._text import listed
from relmodels.numerics._blocks import in_batches
from relmodels.numerics._calculus import log1mexp, solve_increasing

# Panels for integrals over a life, cut at these cumulative hazards so that they follow its shape.
_KNOTS = np.exp(np.r_[-34, -28, -23:-8:3, -8:-3:1, -3:3:0.4, 3:6.6:0.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
AT_ONCE = 256  # integrals, each of which takes some 700 nodes
_FAR = np.exp(2.6)  # a cumulative hazard: 1 - cdf still has ten digits there
_LIGHT_TAIL = 1e-4  # of an integral: if no more lies beyond that, lost digits do no harm
_TAIL_KNOTS = np.r_[0, np.geomspace(0.1, 80, 16)]  # in log age, from there on


@dataclass(frozen=True)
class Parameter:
    name: str
    link: Literal["log", "logit", "identity"] = "log"

    @property
    def label(self) -> str:
        """Its name in ``params``."""
        return self.name if self.link == "identity" else f"{self.link}_{self.name}"

    def natural(self, linked: Any) -> Any:
        return {"log": np.exp, "logit": expit, "identity": np.positive}[self.link](linked)

    def linked(self, natural: Any) -> float:
        if self.link == "log":
            check_positive(self.name, natural)
            return float(np.log(natural))
        if self.link == "logit":
            check_fraction(self.name, natural)
            return float(logit(natural))
        if not (isinstance(natural, Real) and np.isfinite(float(natural))):
            raise ValueError(f"{self.name} must be a finite number; got {natural!r}.")
        return float(natural)


class Family(ABC):
    """A family needs ``parameters``, ``log_density`` and ``log_survival``, and nothing more.

    The first parameter is the one that covariates act on. It is the log of a pure scale, unless
    the family says that it is not one that ``stretches``, and brings a likelihood of its own.
    """

    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, float] = {}  # parameters with known values
    form = ""  # R(t) in the natural parameters, for the summary
    stretches = True

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the natural parameters, fixed ones too, in the order shown."""
        first, *others = (each.name for each in self.parameters)
        return (*self.fixed, *others, first)

    @property
    def is_positive(self) -> bool:
        """Whether no life lies below 0, so that its axis is log time."""
        return bool(self.to_axis(1.0) == 0)

    @abstractmethod
    def log_density(self, t: Array, *linked: Any) -> Array: ...

    @abstractmethod
    def log_survival(self, t: Array, *linked: Any) -> Array: ...

    def natural(self, *linked: Any) -> dict[str, Any]:
        """The parameters of ``dist_params``."""
        pairs = zip(self.parameters, linked, strict=True)
        values = {**self.fixed, **{each.name: each.natural(value) for each, value in pairs}}
        return {name: values[name] for name in self.names}

    def linked(self, natural: Mapping[str, Any]) -> list[float]:
        names = [each.name for each in self.parameters]
        if set(natural) != set(names):
            raise TypeError(f"This family takes {listed(names)}; got {listed(natural) or 'none'}.")
        return [each.linked(natural[each.name]) for each in self.parameters]

    @property
    def has_free_shape(self) -> bool:
        return len(self.parameters) > 1

    def includes(self, other: "Family") -> bool:
        """Whether another family is this one, or this one with a parameter fixed."""
        is_free = not self.fixed or self.fixed == other.fixed
        return type(other) is type(self) and other.form == self.form and is_free

    def to_axis(self, t: Any) -> Array:
        """The scale of age on which the first parameter is a shift: as a rule, its log."""
        return np.log(t)

    def from_axis(self, y: Any) -> Array:
        return np.exp(y)

    def log_steepness(self, *linked: Any) -> Any:
        """The log of the shape that says how sharply failures rise with age, if there is one."""
        return 0.0

    def log_reached(self, age: Any, *linked: Any) -> Array:
        """The log chance that a unit reaches an age; every unit reaches 0."""
        return self.log_survival(age, *linked)

    def log_cdf(self, t: Array, *linked: Any) -> Array:
        return log1mexp(self.log_survival(t, *linked))

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        t = np.minimum(t, 1e300)
        return self.log_density(t, *linked) - self.log_survival(t, *linked)

    def earliest(self, *linked: Any) -> Any:
        """The age before which nothing fails."""
        return 0.0

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        """The age at which the cumulative hazard reaches a value."""
        return self._solve_age(1e-11, cumulative_hazard, *linked)

    def _rough_age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        """Near enough to cut an integral at, and far quicker where there is no closed form."""
        if type(self).age_at is Family.age_at:
            return self._solve_age(1e-2, cumulative_hazard, *linked)
        return self.age_at(cumulative_hazard, *linked)

    def _near_age(self, cumulative_hazard: Array, *linked: Array) -> tuple[Array, Array]:
        """On the axis: where to start the search for that age, and a step; 0 if it is exact."""
        goal = np.log(cumulative_hazard)
        return np.where(np.isfinite(goal), linked[0], goal), np.ones(len(goal))

    def _solve_age(self, tolerance: float, cumulative_hazard: Any, *linked: Any) -> Array:
        arrays = np.broadcast_arrays(cumulative_hazard, *linked)
        hazard, *flat = (np.asarray(array, dtype=float).ravel() for array in arrays)
        found, step = self._near_age(hazard, *flat)
        todo = np.flatnonzero(np.isfinite(found) & (step > 0))

        def excess(x: Array, active: Array) -> Array:
            own = todo[active]
            age = self.from_axis(found[own] + step[own] * x)
            return np.log((0 - self.log_survival(age, *(y[own] for y in flat))) / hazard[own])

        found[todo] += step[todo] * solve_increasing(excess, np.zeros(len(todo)), 700, tolerance)
        return self.from_axis(found).reshape(arrays[0].shape)

    def quantile(self, p: Any, *linked: Any) -> Array:
        return self.age_at(-np.log1p(-p), *linked)

    def integral(self, power: int, until: Any, *linked: Any) -> Array:
        """E[min(T, until) ** power]; for power 1, the area under the reliability from 0."""
        return in_batches(partial(self._integral, power), AT_ONCE, until, *linked)

    def mean_service(self, *linked: float) -> Array:
        """Of one unit that runs to failure. A life below 0 gives no service, not less."""
        starts_whole = not self.log_survival(np.zeros(1), *linked)[0] < 0
        return self.mean(*linked) if starts_whole else self.integral(1, np.inf, *linked)

    def _knots(self, *linked: Array) -> Array:
        """The ages at which an integral over life is cut into panels, along a last axis."""
        return self._rough_age_at(_KNOTS, *linked)

    def _integral(self, power: int, until: Any, *linked: Any) -> Array:
        until, *columns = (np.asarray(x, dtype=float)[..., None] for x in (until, *linked))
        knots = np.log(np.clip(np.minimum(self._knots(*columns), until), 1e-300, 1e300))
        half = np.diff(knots)[..., None] / 2
        log_t = knots[..., :-1, None] + half * (1 + _NODES)
        log_sf = self.log_survival(np.exp(log_t), *(x[..., None] for x in columns))
        panels = (power * half * np.exp(power * log_t + log_sf)) @ _WEIGHTS
        start = np.exp(power * knots[..., 0])
        total = np.asarray(start + panels.sum(axis=-1))
        # Under a heavy tail much lies where a log survival has lost its digits, or overflows.
        far = (
            np.log(np.clip(self._rough_age_at(_FAR, *columns), 1e-300, 1e300))
            if np.isinf(until).any()
            else np.inf
        )
        is_near = knots[..., 1:] <= far + 1e-9
        near = start + np.where(is_near, panels, 0).sum(axis=-1)
        is_heavy = np.isinf(until[..., 0]) & ~(total - near < _LIGHT_TAIL * total)
        if is_heavy.any():
            cut = np.where(is_near, knots[..., 1:], knots[..., :1]).max(axis=-1, keepdims=True)
            total = np.where(is_heavy, near + self._tail(power, cut, *columns), total)
        return total

    def _tail(self, power: int, log_cut: Array, *linked: Array) -> Array:
        """The integral of (t^power - cut^power) f(t) from the cut, ending as a power of t."""

        def log_integrand(u: Array) -> Array:
            log_t = log_cut + u
            log_mass = np.fmax(self.log_density(np.exp(log_t), *linked) + log_t, -np.inf)
            return log_mass + power * log_t + log1mexp(-power * u)

        half = np.diff(_TAIL_KNOTS)[:, None] / 2
        nodes = (_TAIL_KNOTS[:-1, None] + half * (1 + _NODES)).ravel()
        body = np.exp(log_integrand(nodes)) @ (half * _WEIGHTS).ravel()
        before, last = np.moveaxis(log_integrand(_TAIL_KNOTS[-1] + np.array([-1.0, 0])), -1, 0)
        rest = np.where(before - last > 1e-9, np.exp(last) / (before - last), np.inf)
        return np.where(log_cut[..., 0] > 600, np.inf, body + np.where(last > -np.inf, rest, 0))

    def mean(self, *linked: Any) -> Array:
        return self.integral(1, np.inf, *linked)

    def variance(self, *linked: Any) -> Array:
        square = self.integral(2, np.inf, *linked)
        return np.where(np.isinf(square), np.inf, square - self.mean(*linked) ** 2)

    def mode(self, *linked: Any) -> Array:
        return np.vectorize(self._one_mode, otypes=[float])(*linked)

    def _one_mode(self, *linked: float) -> float:
        ages = self.age_at(np.geomspace(1e-12, 20, 600), *linked)
        best = int(np.nanargmax(self.log_density(ages, *linked)))
        if best == 0:
            return self.earliest(*linked)
        found = minimize_scalar(
            lambda ratio: -self.log_density(ages[best] * ratio, *linked),
            bounds=np.minimum(ages[[best - 1, min(best + 1, len(ages) - 1)]] / ages[best], 1e3),
            options={"xatol": 1e-10},
        )
        return ages[best] * found.x

    def frozen(self, *linked: Any) -> Any:
        """A frozen scipy distribution."""
        shapes = ", ".join(f"p{i}" for i in range(len(linked)))
        return _Distribution(self, a=self.from_axis(-np.inf), shapes=shapes)(*linked)

    def paper(self, p: Array, *linked: float) -> Array:
        """The height of a fraction failed on probability paper; by default, Weibull paper."""
        return np.log(-np.log1p(-p))


class Remaining(Family):
    """The further life of a unit that has reached an age, which is the last parameter."""

    def __init__(self, whole: Family) -> None:
        self.whole = whole

    def log_survival(self, t: Array, *linked: Any) -> Array:
        *own, age = linked
        change = self.whole.log_survival(age + t, *own) - self.whole.log_reached(age, *own)
        # A unit past the end of the distribution has no time left.
        return np.where(np.isnan(change) & ~np.isnan(sum(own)), np.log(1.0 * (t == 0)), change)

    def log_density(self, t: Array, *linked: Any) -> Array:
        *own, age = linked
        return self.whole.log_density(age + t, *own) - self.whole.log_reached(age, *own)

    def age_at(self, cumulative_hazard: Any, *linked: Any) -> Array:
        *own, age = linked
        reached = self.whole.age_at(cumulative_hazard - self.whole.log_reached(age, *own), *own)
        further = np.where(cumulative_hazard > 0, reached - age, self.whole.earliest(*own) - age)
        return np.where(age > 0, np.maximum(further, 0), reached)

    def mean(self, *linked: Any) -> Array:
        *own, age = linked
        whole = self.whole.mean(*own)
        if not np.any(age):
            return whole + age
        return np.where((age > 0) & np.isfinite(whole), super().mean(*linked), whole)


class _Distribution(stats.rv_continuous):
    """A family that scipy has no name for. Its shapes are the linked parameters."""

    def __init__(self, family: Family, **settings: Any) -> None:
        self._family = family
        super().__init__(**settings)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "family": self._family}

    def _argcheck(self, *linked: Array) -> Any:
        return ~np.isnan(sum(linked))

    @quietly
    def _logpdf(self, x: Array, *linked: Array) -> Array:
        return self._family.log_density(x, *linked)

    @quietly
    def _logsf(self, x: Array, *linked: Array) -> Array:
        return self._family.log_survival(x, *linked)

    def _pdf(self, x: Array, *linked: Array) -> Array:
        return np.exp(self._logpdf(x, *linked))

    def _sf(self, x: Array, *linked: Array) -> Array:
        return np.exp(self._logsf(x, *linked))

    def _cdf(self, x: Array, *linked: Array) -> Array:
        return -np.expm1(self._logsf(x, *linked))

    @quietly
    def _ppf(self, p: Array, *linked: Array) -> Array:
        return self._family.quantile(p, *linked)

    @quietly
    def _isf(self, q: Array, *linked: Array) -> Array:
        return self._family.age_at(-np.log(q), *linked)

    @quietly
    def _stats(self, *linked: Array) -> tuple[Any, ...]:
        return self._family.mean(*linked), self._family.variance(*linked), None, None

    @quietly
    def _munp(self, order: int, *linked: Array) -> Array:
        return self._family.integral(order, np.inf, *linked)


def frozen_with_scale(family: Family, log_scale: Any, *others: Any) -> Any:
    """For a family that the first parameter stretches: with scipy's own ``scale``."""
    shapes = ", ".join(f"p{i}" for i in range(1 + len(others)))
    return _Distribution(family, a=0.0, shapes=shapes)(0.0, *others, scale=np.exp(log_scale))
