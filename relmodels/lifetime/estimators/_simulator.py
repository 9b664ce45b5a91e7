"""Samples from a fitted model, censored as the real one was."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import Rounding
from relmodels.distributions._family import Family
from relmodels.distributions._windowed import Windowed
from relmodels.inference._parameters import Design
from relmodels.nonparametric._product_limit import ProductLimit
from relmodels.numerics._basis import Basis

_MOST_UNITS = 2_000_000
_CHUNK = 2**18  # lives in a stack
_TRIED = 8  # starts, from which one is drawn for a unit that entered late
_EARLIEST = 1e-9  # of the last age: where a life is put that a normal distribution has below 0


class Inspections(ABC):
    def __init__(self, data: Lifetimes) -> None:
        self.data = data
        self.watched_to = data.watched_to  # at the least
        self.last = np.inf  # the age past which no unit is watched

    @abstractmethod
    def record(self, life: Array, stop: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """Each unit's interval, for a stack of lives that are watched until ``stop``."""


class OneSchedule(Inspections):
    """Every unit was inspected at the same ages."""

    def __init__(self, data: Lifetimes, ages: Array) -> None:
        super().__init__(data)
        self.ages, self.last = ages, ages[-2]

    def record(self, life: Array, stop: Array, random: np.random.Generator) -> tuple[Array, Array]:
        after, failed = np.maximum(np.searchsorted(self.ages, life), 1), life <= stop
        start, end = self.ages[after - 1], self.ages[after]
        return np.where(failed, start, stop), np.where(failed, end, np.inf)


class Once(Inspections):
    """Each unit was inspected once."""

    def record(self, life: Array, stop: Array, random: np.random.Generator) -> tuple[Array, Array]:
        failed = life <= self.watched_to
        return np.where(failed, 0, self.watched_to), np.where(failed, self.watched_to, np.inf)


class OwnRhythm(Inspections):
    """Each unit is inspected at its own steady gap: its interval's, or else another unit's."""

    def record(self, life: Array, stop: Array, random: np.random.Generator) -> tuple[Array, Array]:
        data, widths = self.data, self.watched_to - self.data.time
        gap = np.where(data.failed, widths, random.choice(widths[data.failed], life.shape))
        anchor = self.watched_to
        end = np.where(gap > 0, anchor + gap * np.ceil((life - anchor) / gap), life)
        last = np.where(gap > 0, anchor + gap * np.floor((stop - anchor) / gap + 1e-9), stop)
        failed = life <= last
        return np.where(failed, np.maximum(end - gap, 0), last), np.where(failed, end, np.inf)


class Rounded(Inspections):
    """Failures were recorded on a grid, and the survivors' ages as they were."""

    def __init__(self, data: Lifetimes, rounding: Rounding) -> None:
        super().__init__(data)
        self.step, self.origin = rounding.resolution, data.failed_by.min()
        self.watched_to = np.where(data.failed, np.nextafter(data.time, np.inf), data.time)

    def record(self, life: Array, stop: Array, random: np.random.Generator) -> tuple[Array, Array]:
        steps = np.ceil((np.maximum(life, 1e-9 * self.step) - self.origin) / self.step)
        start, end = self.origin + self.step * (steps - 1), self.origin + self.step * steps
        failed = life <= stop
        start = np.where(start < 1e-9 * self.step, 0, start)
        return np.where(failed, start, stop), np.where(failed, end, np.inf)


def inspections_of(data: Lifetimes, rounding: Rounding | None) -> Inspections | None:
    if data.upper is None:
        return None
    if rounding is not None:
        return Rounded(data, rounding)
    ages = np.unique(np.r_[0, data.time, data.failed_by, np.inf])
    spans = np.searchsorted(ages, data.failed_by) - np.searchsorted(ages, data.time)
    if (spans[data.failed] == 1).all():
        return OneSchedule(data, ages)
    return Once(data) if (data.time <= data.watched_from)[data.failed].all() else OwnRhythm(data)


def _leads(
    family: Family,
    linked: list[Array],
    window: Array,
    entry: Array | None,
    random: np.random.Generator,
) -> Array:
    """How long before the middle of its window each unit started, given that it reached entry."""
    leads = window * (random.random((1 if entry is None else _TRIED, *window.shape)) - 0.5)
    if entry is None:
        return leads[0]
    # With Gumbel noise, the greatest is drawn in proportion to the chance of reaching the entry.
    chances = family.log_reached(np.maximum(entry + leads, 0) * (entry > 0), *linked)
    drawn = (chances + random.gumbel(size=leads.shape)).argmax(axis=0)
    return np.take_along_axis(leads, drawn[None], 0)[0]


class Simulator:
    """The design of a test, recovered from its data.

    A test with every suspension at a failure is stopped at the same failures again. Otherwise a
    suspended unit keeps its time, and a failed one gets a later stopping time from the
    Kaplan-Meier curve of the suspensions. ``same_failures`` keeps the number of failures of a
    test that was stopped at one time.
    """

    def __init__(
        self,
        data: Lifetimes,
        design: Design,
        rounding: Rounding | None = None,
        same_failures: bool = False,
    ) -> None:
        repeats = (data.counts * data.informative).astype(np.int64)
        if repeats.sum() > _MOST_UNITS:
            raise DataError(
                f"Simulation handles up to {_MOST_UNITS:,} units, and there are {repeats.sum():,}. "
                "At this size use maximum likelihood and its default bounds."
            )
        # Sorted, so that the order and the counting of rows cannot change the draws.
        columns = [column for x in design.matrices if x is not None for column in x.T]
        keys = [*columns, data.window, data.entry, data.failed_by, data.time]
        order = np.lexsort([key for key in keys if key is not None])
        units = np.repeat(order, repeats[order])
        self.data = data = replace(data, weights=None)[units]
        self.design, self._is_alike = design.take(units), not columns
        one_stop = (data.time[~data.exact] == data.time[-1]).all()
        self._by_failures = bool(data.stopped_at_failures) and (self._is_alike or one_stop)
        is_timed = data.upper is None and data.entry is None and data.window is None
        self._same_failures = same_failures and one_stop and self._is_alike and is_timed
        self.inspections = inspections_of(data, rounding)

    @cached_property
    def bases(self) -> list[Basis]:
        """For refitting the samples."""
        return [Basis(x, () if x is None else "?" * x.shape[1]) for x in self.design.matrices]

    def _stopping_times(self, count: int, random: np.random.Generator) -> Array:
        data, inspections = self.data, self.inspections
        seen = data.time if inspections is None else inspections.watched_to
        stops = ProductLimit(Lifetimes(seen, ~data.failed, entry=data.entry))
        shares = np.minimum(stops.failures / stops.at_risk, 1 - 1e-15)
        hazards = np.r_[0, np.cumsum(-np.log1p(-shares))]
        so_far = hazards[np.searchsorted(stops.time, seen, "left")]
        drawn = so_far + random.standard_exponential((count, len(so_far)))
        never = np.inf if inspections is None else inspections.last
        later = np.r_[stops.time, never][np.searchsorted(hazards[1:], drawn)]
        return np.where(data.failed, later, data.time)

    def _draw(
        self, family: Family, linked: list[Array], count: int, random: np.random.Generator
    ) -> Lifetimes:
        data, n = self.data, len(self.data.time)

        def life_at(hazards: Array) -> Array:
            life = family.age_at(hazards, *linked)
            return life if family.stretches else np.maximum(life, _EARLIEST * data.time[-1])

        hazards, pattern = random.standard_exponential((count, n)), np.tile(data.exact, (count, 1))
        if self._by_failures and self._is_alike:
            # The gaps in cumulative hazard between failures are exponential over the units at risk.
            hazards = np.cumsum(hazards * data.exact / np.arange(n, 0, -1), axis=1)
            return Lifetimes(life_at(hazards), pattern)
        if self._same_failures:
            by_the_end = np.expm1(family.log_survival(data.time[-1:], *linked))
            life = life_at(-np.log1p(by_the_end * np.exp(-hazards)))
            return Lifetimes(np.where(data.exact, life, data.time), pattern)
        entry = None if data.entry is None else np.tile(data.entry, (count, 1))
        window = None if data.window is None else np.tile(data.window, (count, 1))
        lead = 0 if window is None else _leads(family, linked, window, entry, random)
        if entry is not None:
            hazards -= family.log_reached(np.maximum(entry + lead, 0) * (entry > 0), *linked)
        life = life_at(hazards)
        if window is not None:
            life = np.maximum(life - lead, _EARLIEST * data.time[-1])
        if self._by_failures:
            stop = np.sort(life, axis=1)[:, data.exact.sum() - 1, None]
        else:
            stop = self._stopping_times(count, random)
        if self.inspections is None:
            return Lifetimes(np.minimum(life, stop), life <= stop, entry=entry, window=window)
        start, end = self.inspections.record(life, stop, random)
        start, exact = np.maximum(start, 0 if entry is None else entry), start == end
        return Lifetimes(start, exact, np.where(exact, np.inf, end), entry, window=window)

    def samples(
        self, family: Family, params: Array, count: int, random: np.random.Generator
    ) -> Iterator[Lifetimes]:
        """Stacks of simulated samples, ``count`` in all."""
        height, linked = max(1, _CHUNK // len(self.data.time)), self.design.linked(params)
        for done in range(0, count, height):
            yield self._draw(family, linked, min(height, count - done), random)


class ChartSimulator:
    """For units with one window and one schedule, as on a warranty chart: counts, at any volume.

    At each age of the schedule, a survivor leaves with the chance that the data shows there.
    """

    def __init__(
        self, data: Lifetimes, inspections: OneSchedule, width: float, design: Design
    ) -> None:
        self.inspections, self._ages = inspections, inspections.ages[:-1]
        self.design, self.bases = design, ()
        size, ages = len(self._ages) - 1, self._ages
        places = np.searchsorted(ages, data.time) + (size - 1) * ~data.failed
        counts = np.bincount(places, data.counts, 2 * size)
        time, upper = np.r_[ages[:-1], ages[1:]], np.r_[ages[1:], np.full(size, np.inf)]
        self.data = Lifetimes(time, time < 0, upper, None, counts, 0 * time + width)
        failed, left = counts.reshape(2, size)
        self._leaving = left / np.maximum((failed + left)[::-1].cumsum()[::-1] - failed, 1)

    @classmethod
    def of(cls, data: Lifetimes, design: Design) -> Self | None:
        data = data[data.informative]
        if data.window is None or np.ptp(data.window) or data.entry is not None:
            return None
        inspections = None if data.exact.any() else inspections_of(data, None)
        if not isinstance(inspections, OneSchedule):
            return None
        return cls(data, inspections, data.window[0], design)

    def samples(
        self, family: Family, params: Array, count: int, random: np.random.Generator
    ) -> Iterator[Lifetimes]:
        """One stack of ``count`` simulated samples."""
        assert self.data.window is not None
        reached = Windowed(family).log_reached(self._ages, *params, self.data.window[0])
        chances = np.nan_to_num(-np.expm1(np.diff(reached)), nan=1).clip(0, 1)
        counts = np.empty((count, 2, len(chances)))
        running = np.full(count, round(self.data.counts.sum()))
        for cell, chance in enumerate(chances):
            for kind, share in enumerate((chance, self._leaving[cell])):
                counts[:, kind, cell] = gone = random.binomial(running, share)
                running = running - gone
        yield replace(self.data[None][np.zeros(count, int)], weights=counts.reshape(count, -1))
