"""What the estimates share: the units at risk, ties, and the shapes of their answers."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relmodels.common._arrays import Array
from relmodels.data._kinds import RIGHT_CENSORED, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rows import Rows

PerRow: TypeAlias = str | ArrayLike | None
# A number, an array or a pandas object, as the question was; callers know which.
Values: TypeAlias = Any
EXACT_AGES = RIGHT_CENSORED | {Kind.LATE_ENTRY}
# Half of a float's digits, as in R's timefix: a difference of two clock readings can lose so many.
_WIDEST_TIE = 1.5e-8
# The error of a few dozen operations.
_NARROWEST_TIE = 1e-14
# Among m distinct ages about m^2 pairs lie within a relative gap of 1, so a large sample has real
# gaps under R's tolerance. Ours narrows until only about this many are expected.
_CHANCE_TIES = 0.1


def unit_facts(rows: Rows, data: Lifetimes) -> list[tuple[str, Any]]:
    """Those that head a summary."""
    units, failures = int(data.counts.sum()), int(data.failures)
    counts = [("Units", units), ("Failures", failures), ("Suspensions", units - failures)]
    return [("Response", rows.response), *counts, ("Rows dropped", rows.dropped)]


def ever_at_risk(data: Lifetimes) -> Array:
    """The informative rows; and where a unit failed at age 0, every unit of that age."""
    at_zero = data.time == 0
    if not at_zero.any():
        return data.informative
    at_zero &= data.counts > 0
    return data.informative | (at_zero & (at_zero & data.exact).any(axis=-1, keepdims=True))


def _tolerance(distinct: int) -> float:
    """The largest gap within a tie, as a share of the age."""
    return min(max(_CHANCE_TIES / max(distinct, 1) ** 2, _NARROWEST_TIE), _WIDEST_TIE)


def may_have_near_ties(keys: Array) -> bool:
    """A quick screen of ``sorted_keys``. If it is False, ``merge_near_ties`` changes nothing."""
    gaps = keys[1:] - keys[:-1]
    # A key counts in half-steps between floats, each at least 2^-54 of the age.
    widest = int(_tolerance(int(np.count_nonzero(gaps > 1))) * 2**54) + 1
    if gaps.min(initial=widest + 1) > widest:
        return False
    close = np.flatnonzero((gaps > 0) & (gaps <= widest))
    return bool((keys[close] >> np.uint64(1) != keys[close + 1] >> np.uint64(1)).any())


def merge_near_ties(data: Lifetimes) -> Lifetimes:
    """Give each run of nearly equal ages its smallest, across ``time``, ``upper`` and ``entry``."""
    parts = [part for part in (data.time, data.upper, data.entry) if part is not None]
    if data.weights is not None:
        parts = [part[data.counts > 0] for part in parts]
    ages = np.unique(np.concatenate(parts, axis=None))
    ages = ages[: np.searchsorted(ages, np.inf)]
    joins_previous = np.r_[False, np.diff(ages) <= _tolerance(len(ages)) * ages[1:]]
    if not joins_previous.any():
        return data
    run_start = np.maximum.accumulate(np.where(joins_previous, 0, np.arange(len(ages))))
    strays, homes = ages[joins_previous], ages[run_start[joins_previous]]

    def merged(values: Array) -> Array:
        place = np.minimum(np.searchsorted(strays, values), len(strays) - 1)
        return np.where(strays[place] == values, homes[place], values)

    time, exact, upper, entry = merged(data.time), data.exact, None, None
    if data.upper is not None:
        upper = merged(data.upper)
        exact, upper = exact | (upper == time), np.where(upper == time, np.inf, upper)
    if data.entry is not None:
        entry = merged(data.entry)
        # A unit that failed a moment after it entered is still at risk of its own failure.
        swallowed = exact & (entry == time) & (data.entry < data.failed_by)
        entry = np.where(swallowed, np.nextafter(time, 0), entry)
    return replace(data, time=time, exact=exact, upper=upper, entry=entry)


def snap(ages: Array, known: Array) -> Array:
    """Move each of ``ages`` to the one of the sorted ``known`` that it ties with, if any."""
    if not len(known):
        return ages
    tolerance = _tolerance(len(known))
    above = np.minimum(np.searchsorted(known, ages), len(known) - 1)
    snapped = ages
    for nearby in (known[np.maximum(above - 1, 0)], known[above]):
        snapped = np.where(abs(nearby - ages) <= tolerance * nearby, nearby, snapped)
    return snapped
