"""Failure histories as plain arrays, and the oddities that would pass for a trend in them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import pdtrc

from relmodels.common._arrays import Array, quietly
from relmodels.common._text import label_text, show
from relmodels.data._rows import Rows
from relmodels.reporting._findings import in_words
from relmodels.studies._differences import shared_ages

_RARE = 1e-3  # the chance, over the whole log, that an oddity is found where there is none
_CLOSE = 0.05  # of a system's mean gap: orders as close may be one breakdown
_FEWEST = 5  # orders in a burst, or systems on a bad day
_MOST_ODD = 3  # bursts or bad days: more of them are the fleet's way, and no oddity
_LONG = 0.2  # of a system's record: a shorter silence is not worth a word


@dataclass
class FleetRecord:
    """Each system is watched from its entry to its end. Failures are by ``owners``, then age."""

    labels: pd.Index
    entries: Array
    ends: Array
    sizes: Array
    owners: Array
    ages: Array
    places: Array  # of the failures, among the rows

    @classmethod
    def of(cls, rows: Rows) -> "FleetRecord":
        codes, labels = pd.factorize(rows.columns["system"])
        ages = rows.columns["endog"]
        own = {
            "entry": rows.columns.get("entry", 0.0),
            "end": ages,
            "size": rows.columns.get("exposure", 1.0),
        }
        entries, ends, sizes = pd.DataFrame(own).groupby(codes).max().to_numpy().T
        failed = np.flatnonzero(rows.status())
        failed = failed[np.lexsort((ages[failed], codes[failed]))]
        index = pd.Index(labels, dtype=object)
        return cls(index, entries, ends, sizes, codes[failed], ages[failed], failed)

    def keeping(self, kept: Array) -> "FleetRecord":
        """With only some of the failures."""
        return replace(
            self, owners=self.owners[kept], ages=self.ages[kept], places=self.places[kept]
        )

    def of_systems(self, labels: Array) -> "FleetRecord":
        chosen = self.labels.isin(labels)
        own, numbers = self.keeping(chosen[self.owners]), chosen.cumsum() - 1
        entries, ends, sizes = (x[chosen] for x in (self.entries, self.ends, self.sizes))
        return FleetRecord(
            self.labels[chosen], entries, ends, sizes, numbers[own.owners], own.ages, own.places
        )

    def shared_between(self, groups: Array) -> "FleetRecord":
        """Without the failures at ages that one group alone reached, which compare with nothing."""
        first, last = shared_ages(self.entries, self.ends, groups)
        return self.keeping((self.ages > first) & (self.ages <= last))

    def latest(self, span: float) -> "FleetRecord":
        """Each system's last so much of its record."""
        entries = np.maximum(self.entries, self.ends - span)
        return replace(self.keeping(self.ages > entries[self.owners]), entries=entries)

    @property
    def counts(self) -> Array:
        return np.bincount(self.owners, minlength=len(self.ends))

    @property
    def watched(self) -> Array:
        return self.ends - self.entries

    @property
    def mtbf(self) -> float:
        return self.watched.sum() / len(self.ages) if len(self.ages) else np.inf

    @property
    def arguments(self) -> dict[str, Any]:
        """For a process, a mean cumulative function or a trend test."""
        used = np.flatnonzero(self.watched > 0)
        system = np.r_[self.owners, used]
        columns = {"ages": np.r_[self.ages, self.ends[used]], "system": system}
        return columns | {
            "status": np.arange(len(system)) < len(self.ages),
            "entry": self.entries[system],
        }

    @cached_property
    def expected(self) -> Array:
        """Each system's share of the failures at the ages when it was watched, by its size."""
        ages = np.sort(self.ages)
        start, stop = (np.searchsorted(ages, x, "right") for x in (self.entries, self.ends))
        changes = np.bincount(np.r_[start, stop], np.r_[self.sizes, -self.sizes], len(ages) + 1)
        mean = np.r_[0, np.cumsum(1 / changes.cumsum()[:-1])]
        return self.sizes * (mean[stop] - mean[start])

    @property
    def by_excess(self) -> Array:
        return np.argsort(self.expected - self.counts, kind="stable")

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """The ages of each system's first and last failure; NaN if it had none."""
        ages = pd.Series(self.ages).groupby(self.owners).agg(["min", "max"])
        first, last = ages.reindex(range(len(self.ends))).to_numpy().T
        return first, last

    @cached_property
    @quietly
    def shape(self) -> float:
        """A power law's, from within each system's own first and last failures."""
        first, last = (x[self.owners] for x in self.spans)
        inside = (self.ages > first) & (self.ages < last)
        logs, lows = np.log(self.ages / last)[inside], np.log(first / last)[inside]

        def loss(shape: float) -> float:
            return -(np.log(shape) + shape * logs - np.log(-np.expm1(shape * lows))).sum()

        return minimize_scalar(loss, bounds=(0.2, 6)).x if inside.sum() >= _FEWEST else 1.0

    @cached_property
    def gaps(self) -> Array:
        """Before each failure but a system's first: without the trend, and over their mean."""
        first, last = (x[self.owners] ** self.shape for x in self.spans)
        mean = (last - first) / np.maximum(self.counts - 1, 1)[self.owners]
        is_later = (np.diff(self.owners, prepend=-1) == 0) & (mean > 0)
        return np.where(
            is_later,
            np.diff(self.ages**self.shape, prepend=0) / np.where(is_later, mean, 1),
            np.nan,
        )

    @cached_property
    def _scatter(self) -> tuple[float, float]:
        """The gaps' squares about 1, and what a Poisson process would give: k (k - 1)/(k + 1)."""
        k = np.bincount(self.owners, ~np.isnan(self.gaps))
        return np.nansum((self.gaps - 1) ** 2), (k * (k - 1) / (k + 1)).sum()

    @property
    def dispersion(self) -> float:
        """How many times the Poisson's variance a count has, from failures that come in bursts."""
        seen, expected = self._scatter
        return max(seen / expected, 1) if expected > 0 else 1.0

    @property
    def has_bursts(self) -> bool:
        """The dispersion's standard error is 2 over the root of the number of gaps."""
        return self.dispersion > max(1.5, 1 + 6 / np.sqrt(max(self._scatter[1], 1)))

    def names(self, systems: Array) -> list[str]:
        return [label_text(x) for x in self.labels[systems]]


def _without_bad_days(log: FleetRecord, dates: Array | None, said: list[str]) -> FleetRecord:
    """A day's count is set against the mean of the other days that had any."""
    days, codes = np.unique(log.ages if dates is None else dates[log.places], return_inverse=True)
    systems = np.bincount(np.unique(np.c_[codes, log.owners], axis=0)[:, 0], minlength=len(days))
    if len(days) <= 2 * _MOST_ODD:
        return log
    usual = np.sort(systems)[:-_MOST_ODD]
    is_bad = (systems >= max(_FEWEST, 2 * usual[-1])) & (
        pdtrc(systems - 1, usual.mean()) * len(days) < _RARE
    )
    for day in np.flatnonzero(is_bad):
        when = f"at age {show(days[day])}" if dates is None else f"on {days[day]}"
        said.append(
            f"One bad day: {(codes == day).sum():,} failures in {systems[day]:,} systems {when}, "
            "far more than on other days. Look for one cause, or for a backlog entered at once. "
            "The trend, the MTBF and the forecast leave that day out."
        )
    return log.keeping(~is_bad[codes])


def _with_bursts_merged(log: FleetRecord, dates: Array | None, said: list[str]) -> FleetRecord:
    """Only where a few stand out from an otherwise steady record."""
    mean = (log.watched / (log.counts + 1))[log.owners]
    is_close = (np.diff(log.owners, prepend=-1) == 0) & (
        np.diff(log.ages, prepend=0) < _CLOSE * mean
    )
    leaders, runs = np.flatnonzero(~is_close), np.cumsum(~is_close) - 1
    orders = np.bincount(runs)
    is_burst = (orders >= _FEWEST) & (len(runs) * _CLOSE ** (orders - 1.0) < _RARE)
    rest = log.keeping(~(is_close & is_burst[runs]))
    others = (orders[~is_burst] - 1).sum()
    if not 0 < is_burst.sum() <= _MOST_ODD or pdtrc(others - 1, _CLOSE * len(rest.ages)) < 0.05:
        return log
    for first, count in zip(leaders[is_burst], orders[is_burst], strict=True):
        when = (
            f"at age {show(log.ages[first])}" if dates is None else f"on {dates[log.places[first]]}"
        )
        span = show(log.ages[first + count - 1] - log.ages[first])
        said.append(
            f"A burst: {log.names(log.owners[[first]])[0]} failed {count} times in a span of "
            f"{span}, starting {when}. That looks like one breakdown that was not put right at "
            "once, and the trend, the MTBF and the forecast count it as one."
        )
    return rest


@quietly
def _without_silences(log: FleetRecord, said: list[str]) -> FleetRecord:
    """A silence counts only if it is too long both for a steady rate and for the trend so far."""
    first, last = log.spans
    others = (log.counts - 1) / log.dispersion

    def is_silent(outer: Array, near: Array, far: Array) -> Array:
        shares = [(near**x - far**x) / (outer**x - far**x) for x in (1, log.shape)]
        is_long = abs(outer - near) > _LONG * log.watched
        return (
            is_long
            & (log.counts > _FEWEST)
            & (np.maximum(*shares) ** others * len(first) < 5 * _RARE)
        )

    late, gone = is_silent(log.entries, first, last), is_silent(log.ends, last, first)
    for chosen, ages, word in ((gone, last, "after"), (late, first, "before")):
        if chosen.any():
            pairs = zip(log.names(chosen), ages[chosen], strict=True)
            said.append(
                "Silent for too long to be chance: "
                f"{in_words(f'{name} {word} age {show(age)}' for name, age in pairs)}. The system "
                "was probably out of service or unrecorded then, so the trend, the MTBF and the "
                "forecast leave that time out. Give each system its own start and until, or if "
                "it did run without failing, find out what changed."
            )
    entries, ends = np.where(late, first, log.entries), np.where(gone, last, log.ends)
    return replace(log.keeping(log.ages > entries[log.owners]), entries=entries, ends=ends)


def without_oddities(log: FleetRecord, dates: Array | None) -> tuple[FleetRecord, list[str]]:
    """The histories to draw conclusions from, and a warning for each thing that was set aside."""
    said: list[str] = []
    if len(log.ages):
        log = _with_bursts_merged(_without_bad_days(log, dates, said), dates, said)
        log = _without_silences(log, said)
    return log, said
