"""The dates of one table, on one clock: one order of day and month, and one time zone."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array
from relmodels.common._choices import Unit
from relmodels.common._errors import DataError, bad_rows, warn
from relmodels.common._text import listed
from relmodels.records._date_column import DAY, SECOND, DateColumn, microseconds
from relmodels.records._date_doubts import CENTURY, warn_of_doubtful_dates

_UNITS = {
    "seconds": SECOND,
    "minutes": 60 * SECOND,
    "hours": 3600 * SECOND,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
_SUMMER_TIME = 3600 * SECOND  # offsets this close may be one place's
_FEW_YEARS = 5  # a span that a log may well have, even with all its dates on one day of the month
_TOO_MANY_FOR_CHANCE = 4  # dates that all fall by the 12th: 2% of samples of this size


def unit_length(unit: Unit) -> float:
    check_choice("unit", unit, _UNITS)
    return _UNITS[unit]


def _order_shown(columns: list[DateColumn]) -> bool | None:
    """Whether the day comes first, if any date can be read in one order only."""
    shown = {
        dayfirst: column.quote(only)
        for column in columns
        for dayfirst in (False, True)
        if (only := np.isnan(column.clock[int(not dayfirst)]) & ~column.blank).any()
    }
    if len(shown) == 2:
        raise DataError(
            f"The dates mix two orders, and no dayfirst suits both. With the day first, "
            f"{shown[True]}; with the month first, {shown[False]}. Write them all one way."
        )
    return next(iter(shown), None)


def _in_order(column: DateColumn, dayfirst: bool | None) -> Array:
    if dayfirst is None:
        unclear = (column.clock[0] != column.clock[1]) & ~column.blank
        if unclear.any():
            raise DataError(
                f"Day and month cannot be told apart: {column.quote(unclear)}. Pass dayfirst=True "
                "(--dayfirst) if the day comes first, or dayfirst=False (--monthfirst) if the "
                "month does."
            )
    clock = column.clock[int(bool(dayfirst))]
    wrong = np.isnan(clock) & ~column.blank
    if wrong.any():
        raise DataError(
            f"With dayfirst={dayfirst} these are no dates: {column.quote(wrong)}. Correct them, "
            "or leave dayfirst (--dayfirst, --monthfirst) out."
        )
    return clock


def _check_half_converted(columns: list[DateColumn]) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    texts = np.concatenate([column.clock[:, column.either_order] for column in columns], axis=1)
    if not texts.size or not np.isnan(texts).any(axis=0).all():
        return
    mixed = [column for column in columns if column.either_order.any()]
    real = np.concatenate([column.clock[0, ~column.is_text & ~column.blank] for column in mixed])
    dates = pd.DatetimeIndex(real.astype(np.int64).astype("M8[us]"))
    swappable = (dates.day != dates.month).sum()
    if swappable and (dates.day <= 12).all():
        message = (
            f"In {listed(column.cells.name for column in mixed)} the dates after the 12th are "
            "text and the others are not, as when a spreadsheet has swapped day and month. Import "
            "the original again, with its dates as text."
        )
        if swappable >= _TOO_MANY_FOR_CHANCE:
            raise DataError(message)
        warn(message)


def _offsets(
    column: DateColumn, clock: Array, zone: datetime.tzinfo | None, known: pd.Series, in_table: bool
) -> Array:
    """Offsets from UTC. Dates without one keep the time of the dates nearest to them."""
    bare = np.isnan(column.offset) & ~column.blank
    if not bare.any():
        return column.offset
    if in_table and known.max() - known.min() > _SUMMER_TIME:
        raise DataError(
            f"The dates are in several time zones, but with none {column.quote(bare)}. Give every "
            "date its zone."
        )
    timed = bare & (np.nan_to_num(clock) % DAY != 0)
    if in_table and timed.any():
        warn(
            f"With no time zone, {column.quote(timed)}. They are taken to be in the zone of the "
            "other dates; if they are not, give them theirs."
        )
    offsets = column.offset.copy()
    if zone is None:
        known = known[~known.index.duplicated()]
        offsets[bare] = known.to_numpy()[known.index.get_indexer(clock[bare], method="nearest")]
    else:
        stamps = pd.Series(clock[bare].astype(np.int64).astype("M8[us]"))
        local = stamps.dt.tz_localize(zone, np.ones(len(stamps), bool), "shift_forward")
        offsets[bare] = clock[bare] - microseconds(local.dt.tz_convert(None))
    return offsets


def _check_readable(column: DateColumn) -> None:
    if column.implausible.any():
        raise bad_rows(
            f"Some dates look like slips or placeholders: {column.quote(column.implausible)}. "
            "Correct them, or leave the cells empty.",
            column.rows(column.implausible),
        )
    if column.unreadable.any():
        raise bad_rows(
            f"Some dates cannot be read: {column.quote(column.unreadable)}. Write a day, a month "
            "and a year, as in 2024-01-31 or 2024-01-31 14:30+03:00, or leave the cell empty.",
            column.rows(column.unreadable),
        )


def _check_year_is_last(columns: list[DateColumn]) -> None:
    """24-03-15 is a date from either end. But a table's years lie close, and its days do not."""
    first, last, year_first = np.concatenate([column.short_dates for column in columns], axis=1)
    if not first.size or np.isnan(year_first).any():
        return
    if np.ptp(last) > 2 * np.ptp(first) + _FEW_YEARS:
        column = next(column for column in columns if column.short_dates.size)
        raise DataError(
            f"The year may come first or last: {column.quote(column.either_order)}. Pass "
            "yearfirst=True (--yearfirst), or dayfirst (--dayfirst, --monthfirst) if it is last."
        )


@dataclass
class Dates:
    """By argument: the times, and the readings of their own clocks."""

    times: dict[str, Array]
    clocks: dict[str, Array]
    advice: str  # to add, should the dates turn out to contradict each other

    def later_that_day(self, name: str, times: Array) -> Array:
        """Which ``times`` are after an argument's only because that is a bare date."""
        own = self.times[name]
        return (self.clocks[name] % DAY == 0) & (times > own) & (times < own + DAY)

    def not_before(self, name: str, start: Array) -> Array:
        """An argument's times, but a bare date on the day of ``start`` is not before it."""
        return np.where(self.later_that_day(name, start), start, self.times[name])


def read_dates(
    table: Mapping[str, pd.Series],
    typed: Mapping[str, pd.Series],
    dayfirst: bool | None,
    from_1904: bool = False,
    yearfirst: bool | None = None,
) -> Dates:
    """The ``table``'s columns, and the dates ``typed`` as arguments.

    The arguments may be written otherwise than the table, so they never settle its order.
    """
    for name, value in {"dayfirst": dayfirst, "yearfirst": yearfirst}.items():
        if value not in (None, True, False):
            raise ValueError(f"{name} must be True, False or None; got {value!r}.")
    columns = {x: DateColumn(y, from_1904, bool(yearfirst)) for x, y in {**table, **typed}.items()}
    for column in columns.values():
        _check_readable(column)
    own = [columns[name] for name in table]
    if dayfirst is None and yearfirst is None:
        _check_year_is_last(own)
    order = _order_shown(own) if dayfirst is None else dayfirst
    clocks = {name: _in_order(columns[name], order) for name in table}
    _check_half_converted(own)
    for name in typed:
        shown = _order_shown([columns[name]])
        clocks[name] = _in_order(columns[name], order if shown is None else shown)

    advice = f" {CENTURY}" if warn_of_doubtful_dates(columns, clocks) else ""
    local = {name: x.spread(clocks[name]) for name, x in columns.items()}
    offsets = np.concatenate([column.offset for column in columns.values()])
    if not np.isnan(offsets).all():
        known = pd.Series(offsets, np.concatenate([clocks[name] for name in columns])).dropna()
        known = known[known.index.notna()].sort_index()
        zoned = [x for x in own if np.isfinite(x.offset).any()] or columns.values()
        zones = {str(column.zone): column.zone for column in zoned if column.zone}
        zone = zones.popitem()[1] if len(zones) == 1 else None
        for name, column in columns.items():
            clocks[name] = clocks[name] - _offsets(column, clocks[name], zone, known, name in table)
    return Dates({name: x.spread(clocks[name]) for name, x in columns.items()}, local, advice)
