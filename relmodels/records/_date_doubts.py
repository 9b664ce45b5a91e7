"""Dates that can be read, but can hardly be meant. Each warning shows how they were read."""

import time
from collections.abc import Mapping

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._errors import warn
from relmodels.records._date_column import DAY, SECOND, DateColumn

_YEAR = 365.25 * DAY
# Day 0 of common clocks, which is what a blank date becomes: in days from 1970.
_EPOCHS = (np.array([1901, 1904, 1950, 1960, 1970, 1980, 2000]) - 1970).astype("M8[Y]")
_EPOCHS = _EPOCHS.astype("M8[D]").astype(int)
_FAR, _MOST_STRAYS = 10 * _YEAR, 0.2  # a gap, and the share of a column that may lie beyond it
CENTURY = "Two-digit years run from 1950 to 2049: for another century, write four digits."


def _tomorrow() -> float:
    """The latest time that any zone's clock, and the end of its day, can show."""
    return time.time() * SECOND + 2 * DAY


def warn_of_doubtful_dates(columns: Mapping[str, DateColumn], clocks: Mapping[str, Array]) -> bool:
    """By argument. It returns whether a two-digit year lies in the future."""
    _warn_of_day_numbers(columns, clocks)
    # A date after until is not used: its row is cut off there, or is left out with a warning.
    until = clocks.get("until", np.zeros(0))
    latest = np.nanmax(until) if np.isfinite(until).any() else np.inf
    past, is_century_wrong = {}, False
    for name, column in columns.items():
        clock = clocks[name]
        future = clock > _tomorrow()
        short, used = future & column.has_short_year, future & (clock <= latest)
        if short.any():
            warn(f"Some dates are in the future: {column.read_as(short, clock)}. {CENTURY}")
            is_century_wrong = True
        elif used.any():
            advice = (
                "Give until (--until) as the date on which the records end, not after today"
                + ("." if name == "until" else ": a unit that ends later is then still running.")
            )
            warn(f"Some dates are in the future: {column.read_as(used, clock)}. {advice}")
        past[name] = column.spread(np.where(future | (clock > latest), np.nan, clock))
    _warn_of_strays(columns, clocks, {name: x[~np.isnan(x)] for name, x in past.items()})
    return is_century_wrong


def _warn_of_day_numbers(columns: Mapping[str, DateColumn], clocks: Mapping[str, Array]) -> None:
    """Numbers up to this year's YYDDD are past dates by other counts too; later ones are not."""
    numbered = {name: x for name, x in columns.items() if np.isfinite(x.day_numbers).any()}
    most = (time.gmtime().tm_year % 100 + 1) * 1000
    if numbered and all(np.nanmax(x.day_numbers) < most for x in numbered.values()):
        name, column = next(iter(numbered.items()))
        warn(
            "Numbers are taken as a spreadsheet's days: "
            f"{column.read_as(np.isfinite(column.day_numbers), clocks[name])}. If they count days "
            "from 1960 (SAS, Stata) or 1970, or are YYDDD, convert them with pd.to_datetime first."
        )


def _usual_range(times: Array) -> tuple[float, float]:
    """Of a column, without a few dates that a long gap parts from the rest, or a clock's day 0."""
    days = np.floor(times / DAY)
    is_epoch = np.isin(days, np.r_[_EPOCHS, _EPOCHS - 1])
    if is_epoch.any() and not is_epoch.all():
        others = times[~is_epoch]
        times = times[~is_epoch | (times > others.min() - max(_FAR, np.ptp(others) / 2))]
    times, few = np.sort(times), int(_MOST_STRAYS * len(times))
    reach = max(_FAR, 3 * (times[-1 - few] - times[few]))
    gaps = np.flatnonzero(np.diff(times) > reach) + 1
    first = gaps[gaps <= few].max(initial=0)
    return times[first], times[gaps[gaps >= len(times) - few].min(initial=len(times)) - 1]


def _warn_of_strays(
    columns: Mapping[str, DateColumn], clocks: Mapping[str, Array], past: Mapping[str, Array]
) -> None:
    """Dates outside the usual range of every column, such as 1970-01-01 among this decade's."""
    past = {name: times for name, times in past.items() if len(times)}
    if not past:
        return
    ranges = np.array([_usual_range(times) for times in past.values()])
    first, last = ranges.min() - _FAR / 2, ranges.max() + _FAR / 2
    for name, times in past.items():
        clock = clocks[name]
        if (strays := (clock < first) | ((clock > last) & (clock <= times.max()))).any():
            warn(
                f"Some dates are far from all the rest: {columns[name].read_as(strays, clock)}. If "
                "they stand for an unknown date, leave those cells empty."
            )
