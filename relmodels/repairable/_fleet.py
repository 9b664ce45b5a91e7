"""Repair histories, read and checked: what failed when, and which ages were watched."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import listed
from relmodels.data._kinds import Kind
from relmodels.data._rows import Rows
from relmodels.repairable._histories import Histories

# Relative. An age is a difference of two clock readings, which can lose half of a float's digits.
_SAME_AGE = 1.5e-8
# Of the time watched, so that ages which are huge beside it, as a clock's are, stay apart.
_SAME_SHARE = 1e-6
_HOW_TO_END = (
    "Give each system a status=0 row at its present age, or pass end: a number, a mapping from "
    'system to age, or "last" if watching stopped at the last failure.'
)


@dataclass
class Fleet:
    """Each system is watched from its entry to its end. Records are in order of system and age.

    A record is ``counts`` failures at an exact age or, with ``starts``, in ``(start, age]``. Then
    a count may be 0, and only the ages inside a system's intervals were watched.
    """

    labels: pd.Index
    entries: Array
    ends: Array
    owners: Array  # the system of each record, as a position
    ages: Array
    counts: Array
    starts: Array | None = None
    costs: Array | None = None  # of each of a record's failures

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def kinds(self) -> set[Kind]:
        present = {
            Kind.GROUPED: self.starts is not None,
            Kind.LATE_ENTRY: self.entries.any(),
        }
        return {kind for kind, is_present in present.items() if is_present}

    @cached_property
    def failures(self) -> Array:
        """How many each system had."""
        return np.bincount(self.owners, self.counts, len(self)).astype(np.int64)

    @cached_property
    def edges(self) -> Array:
        """Where each system's records begin, and then where the last one's end."""
        return np.r_[0, np.bincount(self.owners, minlength=len(self)).cumsum()]

    @cached_property
    def stopped_at_failure(self) -> Array:
        """For each system, whether its last failure ended the watch."""
        if self.starts is not None:
            return np.zeros(len(self), dtype=bool)
        return (self.failures > 0) & (np.r_[np.nan, self.ages][self.edges[1:]] == self.ends)

    @property
    def free_counts(self) -> Array:
        """``counts`` without any failure that ended a watch, which only marks the end."""
        counts = self.counts.copy()
        counts[self.edges[1:][self.stopped_at_failure] - 1] -= 1
        return counts

    @property
    def windows(self) -> tuple[Array, Array, Array]:
        """The owner, start and stop of each stretch of age that was watched."""
        if self.starts is None:
            return np.arange(len(self)), self.entries, self.ends
        return self.owners, self.starts, self.ages

    @property
    def exposure(self) -> float:
        """The time watched, summed over the systems."""
        _, starts, stops = self.windows
        return float((stops - starts).sum())

    def gaps(self) -> pd.DataFrame:
        """A row for each failure at an exact age. Time counts from the system's entry."""
        owners, ages = self.owners, self.ages
        if (self.counts > 1).any():
            owners, ages = np.repeat(owners, self.counts), np.repeat(ages, self.counts)
        numbers = np.arange(1, len(ages) + 1) - (self.failures.cumsum() - self.failures)[owners]
        watched = ages - self.entries[owners]
        columns = {"system": self.labels[owners], "failure": numbers, "age": ages}
        gaps = np.where(numbers == 1, watched, np.diff(ages, prepend=0))
        return pd.DataFrame({**columns, "gap": gaps, "cumulative_mtbf": watched / numbers})

    def rows_of(self, drawn: Array) -> tuple[dict[str, Array], Array]:
        """The columns of Rows for some systems, each draw a new one, and each row's original."""
        sizes, closing = np.diff(self.edges)[drawn], np.arange(len(drawn))
        system = np.repeat(closing, sizes)
        records = (self.edges[1:][drawn] - sizes.cumsum())[system] + np.arange(len(system))
        ages, counts = self.ages[records], self.counts[records]
        if self.starts is not None:
            columns = {"endog": self.starts[records], "upper": ages, "freq_weights": counts}
        else:
            system = np.r_[system, closing]
            columns = {
                "endog": np.r_[ages, self.ends[drawn]],
                "status": np.arange(len(system)) < len(ages),
                "entry": self.entries[drawn[system]],
                "freq_weights": np.r_[counts, np.ones_like(closing)],
            }
        return {**columns, "system": system}, drawn[system]


def counts_of(rows: Rows) -> Array:
    """The failures that each row stands for. All may be 0: a fleet need not have failed."""
    given = rows.columns.get("freq_weights")
    if given is None:
        return np.ones(len(rows), dtype=np.int64)
    return np.asarray(rows.counts() if given.any() else given).astype(np.int64)


def read_fleet(histories: Histories, is_new: bool = True) -> Fleet:
    """Only new data gets warnings: not a saved or resampled copy."""
    ages = histories.rows.columns["endog"]
    histories.refuse_rows(
        (ages < 0) | np.isinf(ages),
        "is negative or infinite",
        "Give ages since the system was new.",
    )
    read = _read_intervals if "upper" in histories.rows.columns else _read_ages
    return read(histories, is_new)


def _are_tied(first: Array, second: Array, watched: Array) -> Array:
    return abs(first - second) <= np.minimum(_SAME_AGE * second, _SAME_SHARE * watched)


def _stable_order(owners: Array) -> Array:
    # A stable sort of 16-bit integers is a radix sort.
    return np.argsort(owners.astype(np.uint16) if owners.max() < 2**16 else owners, kind="stable")


def _read_ages(histories: Histories, is_new: bool) -> Fleet:
    rows = histories.rows
    row_owners, labels = histories.systems
    row_ages, row_counts, closing = rows.columns["endog"], counts_of(rows), ~rows.status()
    failed = ~closing & (row_counts > 0)
    histories.refuse_rows(
        failed & (row_ages == 0), "has a failure at age 0", "Give the real age, or leave it out."
    )
    records: Any = slice(None) if failed.all() else np.flatnonzero(failed)
    owners = row_owners[records]
    if (owners[1:] < owners[:-1]).any():
        records = np.flatnonzero(failed)[_stable_order(owners)]
    owners, ages = row_owners[records], row_ages[records]
    falls = np.flatnonzero((ages[1:] < ages[:-1]) & (owners[1:] == owners[:-1]))
    if falls.size:
        clear = falls[~_are_tied(ages[falls], ages[falls + 1], ages[falls])]
        if is_new and clear.size:
            warn(
                f"The failure ages of system {listed(labels[np.unique(owners[clear])])} do not "
                "increase. If they are gaps between failures, pass their cumulative sum; if they "
                "are ages, sort the rows to silence this warning."
            )
        by_age = np.argsort(ages)
        order = by_age[_stable_order(owners[by_age])]
        ages, records = ages[order], np.arange(len(rows))[records][order]

    latest = np.full(len(labels), np.nan)
    latest[owners] = ages
    ends = _ends(histories, closing, row_counts, latest)
    entries = _entries(histories, ends)
    if ((latest > ends) & ~_are_tied(latest, ends, ends - entries)).any():
        entry, end = entries[row_owners], ends[row_owners]
        histories.refuse_rows(
            failed & (row_ages > end) & ~_are_tied(row_ages, end, end - entry),
            "is after the end of observation",
            "Correct the age or the end.",
        )
    if entries.any():
        entry, end = entries[row_owners], ends[row_owners]
        histories.refuse_rows(
            failed & ((row_ages <= entry) | _are_tied(row_ages, entry, end - entry)),
            "is not after its entry",
            "Give ages since new, and leave out failures up to the age at which watching began.",
        )
    ages = _tie_to_ends(ages, owners, entries, ends)
    costs = _costs(histories, failed)[records] if "cost" in rows.columns else None
    return Fleet(labels, entries, ends, owners, ages, row_counts[records], costs=costs)


def _costs(histories: Histories, failed: Array) -> Array:
    costs = histories.rows.columns["cost"]
    histories.refuse_rows(
        failed & ~((costs >= 0) & (costs < np.inf)),
        "is blank, negative or infinite",
        "Give each failure a cost of 0 or more, with any credit taken off its own failure.",
        "cost",
    )
    histories.refuse_rows(
        ~histories.rows.status() & (abs(costs) > 0),
        "is in a row that only marks the end of observation",
        "Leave it blank, or give it a row of its own with a status of 1.",
        "cost",
    )
    return costs


def _tie_to_ends(ages: Array, owners: Array, entries: Array, ends: Array) -> Array:
    """A failure within rounding error of its system's end is at that end."""
    near = np.flatnonzero(ages >= (ends * (1 - 2 * _SAME_AGE))[owners])
    entry, end = entries[owners[near]], ends[owners[near]]
    tied = ages.copy()
    tied[near] = np.where(_are_tied(ages[near], end, end - entry), end, ages[near])
    return tied


def _ends(histories: Histories, closing: Array, row_counts: Array, latest: Array) -> Array:
    """``closing`` marks the status=0 rows, and ``latest`` is each system's last failure."""
    owners, refuse = histories.systems[0][closing], histories.refuse_systems
    marks = np.bincount(owners, np.maximum(row_counts[closing], 1), len(latest))
    refuse(marks > 1, "has several status=0 rows", "Keep one, at the end of observation.")
    stated = histories.stated("end")
    ends = latest.copy() if isinstance(histories.end, str) else stated.copy()
    ends[owners] = histories.rows.columns["endog"][closing]
    refuse(np.isnan(ends), "has no stated end of observation", _HOW_TO_END)
    refuse((ends < 0) | np.isinf(ends), "has a negative or infinite end", _HOW_TO_END)
    conflict = ~np.isnan(stated) & ~_are_tied(stated, ends, ends)
    refuse(conflict, "has a status=0 row at another age than end", "State the end once.")
    return ends


def _entries(histories: Histories, ends: Array) -> Array:
    if histories.entry is None and "entry" not in histories.rows.columns:
        return np.zeros(len(ends))
    entries, refuse = histories.stated("entry"), histories.refuse_systems
    refuse(np.isnan(entries), "has no entry", "Give it one: 0 if it was watched from new.")
    refuse(entries < 0, "has a negative entry", "Give the age at which watching began.")
    refuse(
        (entries > ends) & ~_are_tied(entries, ends, ends),
        "has its entry after its end",
        "Give both as ages since the system was new.",
    )
    return np.minimum(entries, ends)


def _read_intervals(histories: Histories, is_new: bool) -> Fleet:
    rows = histories.rows
    owners, labels = histories.systems
    if "status" in rows.columns:
        raise DataError(
            "Counts by interval take no status. Give an interval with no failure a count of 0 in "
            "freq_weights."
        )
    starts, stops, counts = rows.columns["endog"], rows.columns["upper"], counts_of(rows)
    histories.refuse_rows(
        ~(stops > starts) | np.isinf(stops),
        "is blank, infinite or not after the interval's start",
        "Give each interval a start and a later stop. For exact ages leave upper out.",
        "upper",
    )
    histories.refuse_systems(
        histories.row_of_each < 0, "has no interval", "Give it a row with a count of 0."
    )
    order = np.arange(len(rows))
    if ((np.diff(owners) < 0) | ((np.diff(owners) == 0) & (np.diff(starts) < 0))).any():
        order = np.argsort(starts)
        order = order[_stable_order(owners[order])]
    owners, starts, stops = owners[order], starts[order], stops[order]
    follows, widths = np.diff(owners, prepend=-1) == 0, stops - starts
    repeats = follows & _are_tied(starts, np.roll(starts, 1), widths)
    repeats &= _are_tied(stops, np.roll(stops, 1), widths)
    previous = np.roll(stops, 1)
    starts = np.where(follows & _are_tied(starts, previous, widths), previous, starts)
    overlaps = np.zeros(len(rows), dtype=bool)
    overlaps[order] = follows & ~repeats & (starts < previous)
    histories.refuse_rows(
        overlaps,
        "starts inside another interval",
        "A system's intervals must not overlap. If they are of several systems, pass system=.",
    )
    if is_new:
        _warn_of_intervals(histories, owners[repeats], owners[follows & (starts > previous)])

    kept = np.flatnonzero(~repeats)
    entries, ends = starts[~follows], stops[np.roll(~follows, -1)]
    for name, own in (("entry", entries), ("end", ends)):
        stated = histories.stated(name)
        histories.refuse_systems(
            ~np.isnan(stated) & ~_are_tied(stated, own, ends - entries),
            f"has an {name} that differs from that of its intervals",
            f"Leave {name} out, and give any watched ages with no failure a count of 0.",
        )
    counts = np.add.reduceat(counts[order], kept)
    return Fleet(labels, entries, ends, owners[kept], stops[kept], counts, starts[kept])


def _warn_of_intervals(histories: Histories, repeating: Array, gapped: Array) -> None:
    """The arrays list the systems that repeat an interval, and those that skip some ages."""
    labels, is_counted = histories.systems[1], "freq_weights" in histories.rows.columns
    if is_counted and repeating.size:
        warn(
            f"System {listed(labels[np.unique(repeating)])} has several counts for one interval. "
            "They are added, and its time is counted once. If they are of several systems, pass "
            "system=."
        )
    if not is_counted and gapped.size:
        warn(
            f"System {listed(labels[np.unique(gapped)])} has ages between its intervals, which "
            "count as not watched. If nothing failed there, add rows with freq_weights of 0."
        )
