"""A unit that fails at the first of several independent causes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.distributions._family import AT_ONCE, Family
from relmodels.numerics._blocks import in_batches

# Panels for an incidence, cut at these cumulative hazards of the cause and of the whole unit.
_KNOTS = np.exp(np.r_[-36:-8:2.0, -8:-2:1.0, -2:3.8:0.3])
_EARLY_SHARES = np.exp(np.arange(-36.0, 1, 2))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Series(Family):
    """The parameters are those of each cause in turn, named ``<cause>_<parameter>``."""

    stretches = False

    def __init__(self, causes: Mapping[Any, Family]) -> None:
        self.causes = dict(causes)
        self.parameters = tuple(
            replace(parameter, name=f"{cause}_{parameter.name}")
            for cause, family in causes.items()
            for parameter in family.parameters
        )
        self.names = tuple(f"{cause}_{x}" for cause, family in causes.items() for x in family.names)
        self._ends = list(accumulate(len(family.parameters) for family in causes.values()))
        self._goes_below_zero = not all(family.is_positive for family in causes.values())

    def parts(self, linked: Sequence[Any]) -> Iterator[tuple[Family, Sequence[Any]]]:
        """Each cause's family, with its own parameters."""
        for family, end in zip(self.causes.values(), self._ends, strict=True):
            yield family, linked[end - len(family.parameters) : end]

    def natural(self, *linked: Any) -> dict[str, Any]:
        values = (x for family, own in self.parts(linked) for x in family.natural(*own).values())
        return dict(zip(self.names, values, strict=True))

    @property
    def has_free_shape(self) -> bool:
        return any(family.has_free_shape for family in self.causes.values())

    def includes(self, other: Family) -> bool:
        theirs = other.causes if isinstance(other, Series) else {}
        return all(x in theirs and family.includes(theirs[x]) for x, family in self.causes.items())

    def log_steepness(self, *linked: Any) -> Any:
        return sum(family.log_steepness(*own) for family, own in self.parts(linked))

    def to_axis(self, t: Any) -> Array:
        return np.positive(t) if self._goes_below_zero else np.log(t)

    def from_axis(self, y: Any) -> Array:
        return np.positive(y) if self._goes_below_zero else np.exp(y)

    def log_survival(self, t: Array, *linked: Any) -> Array:
        return reduce(np.add, (_log_survival(family, t, own) for family, own in self.parts(linked)))

    def log_reached(self, age: Any, *linked: Any) -> Array:
        return reduce(np.add, (family.log_reached(age, *own) for family, own in self.parts(linked)))

    def log_hazard(self, t: Array, *linked: Any) -> Array:
        hazards = (
            np.where((t < 0) & family.is_positive, -np.inf, family.log_hazard(t, *own))
            for family, own in self.parts(linked)
        )
        return reduce(np.logaddexp, hazards)

    def log_density(self, t: Array, *linked: Any) -> Array:
        density = self.log_hazard(t, *linked) + self.log_survival(t, *linked)
        return np.where(np.isinf(t), -np.inf, density)

    def _near_age(self, cumulative_hazard: Array, *linked: Array) -> tuple[Array, Array]:
        """It lies between the ages at which the worst of k causes has 1 / k of it, and all."""
        earliest, latest = (
            self.to_axis(
                reduce(np.minimum, (x.age_at(each, *own) for x, own in self.parts(linked)))
            )
            for each in (cumulative_hazard / len(self.causes), cumulative_hazard)
        )
        return latest, np.where(np.isfinite(earliest), latest - earliest, 1.0)

    def _moment(self, power: int, *linked: Any) -> Array:
        """E[T ** power], with the part that a normal cause puts below 0."""
        moment = self.integral(power, np.inf, *linked)
        if self._goes_below_zero:
            moment = moment - in_batches(partial(self._below_zero, power), AT_ONCE, *linked)
        return moment

    def _below_zero(self, power: int, *linked: Any) -> Array:
        """The integral of power t^(power - 1) F(t) up to 0."""
        columns = [np.asarray(x, dtype=float)[..., None] for x in linked]
        knots = np.minimum(self.age_at(_KNOTS, *columns), 0)
        half = np.diff(knots)[..., None] / 2
        t = knots[..., :-1, None] + half * (1 + _NODES)
        failed = -np.expm1(self.log_survival(t, *(x[..., None] for x in columns)))
        return ((power * half * t ** (power - 1) * failed) @ _WEIGHTS).sum(axis=-1)

    def mean(self, *linked: Any) -> Array:
        return self._moment(1, *linked)

    def variance(self, *linked: Any) -> Array:
        square = self._moment(2, *linked)
        return np.where(np.isinf(square), np.inf, square - self.mean(*linked) ** 2)

    def _knots(self, *linked: Array) -> Array:
        """A normal cause has some hazard behind it at 0, so hazards alone leave early ages bare."""
        knots = super()._knots(*linked)
        if not self._goes_below_zero:
            return knots
        early = self.age_at(1 - self.log_survival(np.zeros(1), *linked), *linked) * _EARLY_SHARES
        return np.sort(np.concatenate([np.maximum(knots, early[..., :1]), early], axis=-1))

    def incidence(self, place: int, t: Any, *linked: Any) -> Array:
        """The chance of having failed by ``t`` from the cause in this place.

        It is the integral of the unit's reliability over that cause's cumulative hazard.
        """
        return in_batches(partial(self._incidence, place), AT_ONCE, t, *linked)

    def _incidence(self, place: int, t: Any, *linked: Any) -> Array:
        t, *columns = (np.asarray(x, dtype=float)[..., None] for x in (t, *linked))
        family, own = list(self.parts(columns))[place]
        rivals = (each.age_at(_KNOTS, *theirs) for each, theirs in self.parts(columns))
        hazards = [-_log_survival(family, np.minimum(x, t), own) for x in rivals]
        knots = np.concatenate(np.broadcast_arrays(*hazards), axis=-1)
        knots = np.log(np.clip(np.sort(knots), 1e-300, _KNOTS[-1]))
        half = np.diff(knots)[..., None] / 2
        log_hazard = knots[..., :-1, None] + half * (1 + _NODES)
        ages = family.age_at(np.exp(log_hazard), *(x[..., None] for x in own))
        everyone = self.parts([x[..., None] for x in columns])
        log_sf = sum(_log_survival(each, ages, theirs) for each, theirs in everyone)
        panels = (half * np.exp(log_hazard + log_sf)) @ _WEIGHTS
        before = -np.expm1(-np.exp(knots[..., 0]))
        return np.where(before > 2e-300, before, 0) + panels.sum(axis=-1)


def _log_survival(family: Family, t: Array, linked: Sequence[Any]) -> Array:
    """Also at the ages below 0 that a normal cause reaches."""
    return family.log_survival(np.maximum(t, 0) if family.is_positive else t, *linked)
