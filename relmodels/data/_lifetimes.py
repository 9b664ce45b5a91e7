"""Censored lifetimes, checked once for every method that reads them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.data._kinds import Kind
from relmodels.data._rows import Rows
from relmodels.data._screening import warn_of_status_as_covariate


@dataclass
class Lifetimes:
    """One sample, or a stack of samples with the units along the last axis.

    A unit failed at ``time`` where ``exact``, failed in ``(time, upper]`` where ``upper`` is
    finite, and otherwise was still running at ``time``. With a ``window`` it started at some moment
    within that width, and its ages count from a share ``lead`` of the way through.
    """

    time: Array
    exact: Array
    upper: Array | None = None
    entry: Array | None = None
    weights: Array | None = None
    window: Array | None = None
    lead: float = 0.5

    @property
    def kinds(self) -> set[Kind]:
        """Those that its optional columns show."""
        optional = {
            Kind.INSPECTIONS: self.upper,
            Kind.LATE_ENTRY: self.entry,
            Kind.COUNTS: self.weights,
            Kind.WINDOWS: self.window,
        }
        return {kind for kind, column in optional.items() if column is not None}

    @property
    def failed(self) -> Array:
        return self.exact if self.upper is None else self.exact | np.isfinite(self.upper)

    @property
    def failed_by(self) -> Array:
        """The latest age at which each unit can have failed: infinite for those still running."""
        return np.where(self.exact, self.time, np.inf if self.upper is None else self.upper)

    @property
    def watched_from(self) -> Array:
        return np.zeros(self.time.shape) if self.entry is None else self.entry

    @property
    def watched_to(self) -> Array:
        """The last age at which anything is known of each unit."""
        return self.time if self.upper is None else np.where(self.failed, self.failed_by, self.time)

    @property
    def leeway(self) -> Array | float:
        """How far a true age may lie from the recorded one."""
        return 0.0 if self.window is None else self.window / 2

    @property
    def informative(self) -> Array:
        """False for rows that add nothing: a count of 0, or no time at risk."""
        informative = self.time > (0 if self.entry is None else self.entry)
        if self.upper is not None:
            informative |= np.isfinite(self.upper)
        return informative if self.weights is None else informative & (self.weights > 0)

    @property
    def counts(self) -> Array:
        return np.broadcast_to(1.0 if self.weights is None else self.weights, self.time.shape)

    @property
    def failures(self) -> Any:
        failed = self.failed
        return (failed if self.weights is None else failed * self.weights).sum(axis=-1)

    @property
    def stopped_at_failures(self) -> Any:
        """Whether the data is complete, or has every suspension at a failure time."""
        if not (self.upper is None and self.entry is None and self.window is None):
            return np.zeros(self.time.shape[:-1], dtype=bool)
        keys = sorted_keys(np.where(self.informative, self.time, 0.0), self.exact)
        time, suspended = keys >> 1, (keys & 1).astype(bool)
        suspended[..., 1:] &= time[..., 1:] != time[..., :-1]
        return ~(suspended & (time > 0)).any(axis=-1)

    @property
    def span(self) -> tuple[float, float]:
        """The first failure, and the last age seen."""
        ends = self.watched_to
        return ends[self.failed & self.informative].min(), ends[self.informative].max()

    def _map(self, function: Callable[[Array], Array]) -> "Lifetimes":
        optional = (self.upper, self.entry, self.weights, self.window)
        upper, entry, weights, window = (None if x is None else function(x) for x in optional)
        time, exact = function(self.time), function(self.exact)
        return Lifetimes(time, exact, upper, entry, weights, window, self.lead)

    def __getitem__(self, key: Any) -> "Lifetimes":
        return self._map(lambda part: part[key])

    def in_order(self) -> "Lifetimes":
        """Sorted by time, failures before suspensions of the same age."""
        order = np.lexsort((~self.exact, self.time), axis=-1)
        return self._map(lambda part: np.take_along_axis(part, order, -1))

    def thinned(self, most: int = 1500) -> "Lifetimes":
        """A large sample as counted rows with nearly its likelihood; its extremes stay exact."""
        if len(self.time) <= 2 * most:
            return self
        chosen, totals = [], []
        for kind in (self.failed, ~self.failed):
            rows = np.flatnonzero(kind & self.informative)
            rows = rows[np.lexsort((self.time[rows], self.failed_by[rows]))]
            # Runs of rows, ever shorter toward both ends, each stand at their middle one.
            shares = expit(np.linspace(-1, 1, most) * np.log(2 * len(rows) + 2))
            cuts = np.unique((len(rows) * shares).astype(int))
            chosen.append(rows[(cuts + np.r_[cuts[1:], len(rows)] - 1) // 2] if len(rows) else rows)
            totals.append(np.add.reduceat(self.counts[rows], cuts) if len(rows) else rows)
        return replace(self[np.concatenate(chosen)], weights=np.concatenate(totals))

    def failures_one_a_row(self) -> "Lifetimes":
        """One sample with its counted failures repeated, since each takes its own rank."""
        if self.weights is None:
            return self
        single = replace(self, weights=np.where(self.exact, 1.0, self.weights))
        repeats = np.where(self.exact, self.weights, self.weights > 0).astype(int)
        return single[np.repeat(np.arange(len(repeats)), repeats)]


def sorted_keys(time: Array, failed: Array) -> Array:
    """Sort times and their status at once: the float's bits, then a bit set for a suspension."""
    keys = np.ascontiguousarray(time).view(np.uint64) << np.uint64(1)
    keys |= ~failed
    keys.sort(axis=-1)
    return keys


def screen_lifetimes(rows: Rows) -> None:
    """Warn of likely mistakes, once for each reading of a user's data."""
    if rows.needs_screening:
        rows.needs_screening = False
        if rows.exog is not None and not rows.columns.keys() & {"status", "upper", "cause"}:
            warn_of_status_as_covariate(rows.exog, rows.exog_names, rows.encoding is not None)


def _without_waits(rows: Rows, time: Array, upper: Array) -> Array:
    """A chart's future sales have negative ages. They are yet to start, and so add nothing."""
    waiting = (time < 0) & np.isfinite(time) & ~np.isfinite(upper)
    if waiting.any() and rows.needs_screening and "start_within" not in rows.columns:
        warn(
            f"Rows {rows.labels(waiting)} have negative ages, so they are taken as yet to enter "
            "service. For a warranty chart's future sales that is right: pass start_within=1."
        )
    return np.where(waiting, 0, time)


def read_lifetimes(rows: Rows, failures_at_zero: bool = False) -> Lifetimes:
    time, upper, entry = rows.columns["endog"], rows.columns.get("upper"), rows.columns.get("entry")
    earliest, window = time.min(), rows.columns.get("start_within")
    if earliest < 0 and upper is not None:
        time = _without_waits(rows, time, upper)
        earliest = time.min()
    if earliest < 0 or time.max() == np.inf:
        rows.refuse(time < 0, "endog", "is negative", "Give each unit's age, from 0 up.")
        advice = "For a unit still running, give its present age and a status of 0."
        rows.refuse(np.isinf(time), "endog", "is infinite", advice)
    if upper is None:
        exact = rows.status()
    elif "status" in rows.columns:
        raise DataError(
            "Give status or upper, not both. In upper, NaN marks a unit still running and the "
            "time itself an exact failure."
        )
    else:
        advice = "A unit fails in (time, upper]; use NaN for one still running."
        rows.refuse(upper < time, "upper", "is before the start of its interval", advice)
        exact = upper == time
        upper = np.where(exact | np.isnan(upper), np.inf, upper)
        upper = upper if np.isfinite(upper).any() else None
    if earliest == 0 and not failures_at_zero:
        advice = (
            "Give the real age, or leave out units that were dead on arrival. For a failure "
            "before the first inspection, give that inspection as upper. If the times were "
            'rounded, pass rounded="nearest" or "down" (--rounded).'
        )
        rows.refuse(exact & (time == 0), "endog", "has a failure at time 0", advice)
    if entry is not None:
        advice = "entry is the age at which watching began: a unit is at risk on (entry, time]."
        rows.refuse(entry < 0, "entry", "is negative", advice)
        if upper is not None:
            # A unit that had failed by its first inspection was still sound when watching began.
            time = np.where((time == 0) & (entry < upper) & (upper < np.inf), entry, time)
            advice += " An inspected unit fails after its entry: correct entry, time or upper."
        late = (entry > time) | (exact & (entry == time) & (time > 0))
        rows.refuse(late, "entry", "is not before the unit's time", advice)
        entry = entry if entry.any() else None
    if window is not None:
        advice = "Give the width of the window in which the unit started, or 0 if that is known."
        rows.refuse((window < 0) | np.isinf(window), "start_within", "is no width", advice)
        window = window if window.any() else None
    weights = rows.counts()
    if upper is not None and weights is not None and not weights[np.isfinite(upper)].any():
        upper = None
    screen_lifetimes(rows)
    return Lifetimes(time, exact, upper, entry, weights, window)
