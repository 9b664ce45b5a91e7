"""One column of dates, of any type, read in both orders of day and month."""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._text import listed
from relmodels.data._frames import without_arrow
from relmodels.data._status_words import is_gap
from relmodels.records._date_text import PLAIN, take_apart

# Times are floats in microseconds from 1970, exact for any date in use, with NaN for a gap.
SECOND = 1e6
DAY = 86400 * SECOND
_EARLIEST, _LATEST = -62091 * DAY, 84006 * DAY  # 1800 and 2200: beyond lie slips of the pen
_ZERO_DATES = (-25569 * DAY, -25566 * DAY)  # 1899-12-30 to 1900-01-01: a blank, saved as a date
_NEVER = 2932532 * DAY  # the year 9999, which databases write for "no date yet"
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIALS = (20_000, 73_000)  # spreadsheet days from 1954 to 2099; other numbers are not dates
_SERIAL_OF_1970, _LAST_SERIAL, _DAYS_TO_1904 = 25569, 2958465, 1462
DATE_SYSTEM = "date_system"  # in a table's attrs: 1904, if its workbook counts days from then
_SERIAL_TEXT = re.compile(r"\s*(\d{5}|29\d{5})([.,]\d+)?\s*")
_PIVOT = 50  # two-digit years run from 1950 to 2049


def _calendar(year: Array, month: Array, day: Array) -> Array:
    """Midnight on each date, or NaN if there is no such date."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    ends = (months, months + np.timedelta64(1, "M"))
    first, following = (x.astype("M8[D]").astype(int) for x in ends)
    return np.where(valid & (day <= following - first), (first + day - 1) * DAY, np.nan)


def full_year(short: Array) -> Array:
    return short + np.where(short < _PIVOT, 2000, 1900)


def _from_numbers(numbers: Array, from_1904: bool) -> Array:
    """Spreadsheet serials, and numbers such as 20240131."""
    days = numbers + _DAYS_TO_1904 * from_1904
    is_serial = (days >= _SERIALS[0]) & (days <= _SERIALS[1])
    is_serial |= (days >= _SERIAL_OF_1970 + _NEVER / DAY) & (days < _LAST_SERIAL + 1)
    packed = np.where((numbers < 1e8) & (numbers == np.floor(numbers)), numbers.clip(0), 0)
    serial = np.round((days - _SERIAL_OF_1970) * DAY / SECOND) * SECOND
    return np.where(
        is_serial, serial, _calendar(packed // 10**4, packed // 100 % 100, packed % 100)
    )


def microseconds(stamps: pd.Series) -> Array:
    values = stamps.to_numpy().astype("M8[us]")
    return np.where(np.isnat(values), np.nan, values.astype(np.int64))


def _from_object(cell: Any) -> tuple[float, float]:
    """The clock's reading and its offset from UTC, for a cell that is not text."""
    if isinstance(cell, pd.Period) and cell.end_time - cell.start_time < pd.Timedelta(days=1):
        cell = cell.start_time
    if isinstance(cell, np.datetime64):
        cell = cell.astype("M8[us]").item()
    if not isinstance(cell, datetime.date):
        return np.nan, np.nan
    seconds = (cell.toordinal() - _EPOCH) * 86400
    if not isinstance(cell, datetime.datetime):
        return seconds * SECOND, np.nan
    seconds, offset = seconds + cell.hour * 3600 + cell.minute * 60 + cell.second, cell.utcoffset()
    ahead = np.nan if offset is None else offset.total_seconds() * SECOND
    return seconds * SECOND + cell.microsecond, ahead


def _named_zone(stamps: Array) -> datetime.tzinfo | None:
    """The one place whose time they all keep; a mere offset says nothing of summer time."""
    zones = {str(stamp.tzinfo): stamp.tzinfo for stamp in stamps}
    zone = zones.popitem()[1] if len(zones) == 1 else None
    return zone if zone is not None and zone.utcoffset(None) is None else None


def as_text(times: Array) -> str:
    """The first few dates, for a message."""
    days = np.floor(times / DAY).astype(np.int64).astype("M8[D]")
    return listed(map(str, days[:3]), len(days), most=3).replace("'", "")


class DateColumn:
    """A column's distinct cells as clock readings, with the day first and with the month first."""

    def __init__(self, cells: pd.Series, from_1904: bool = False, yearfirst: bool = False) -> None:
        self.cells = cells = without_arrow(cells)
        self._yearfirst = yearfirst
        self.zone, self._from_1904 = getattr(cells.dtype, "tz", None), from_1904
        if self.zone or (isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "M"):
            self.codes = np.arange(len(cells))
            self._allocate(len(cells))
            self.clock[:] = microseconds(cells.dt.tz_localize(None))
            self.blank = cells.isna().to_numpy()
            if self.zone:
                self.offset = self.clock[0] - microseconds(cells.dt.tz_convert(None))
        else:
            self.codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
            self._allocate(len(distinct))
            self._read(distinct)
            self.zone = _named_zone(distinct[~np.isnan(self.offset) & ~self.is_text])
        self.blank = self.blank | (self.clock >= _NEVER).any(axis=0)
        is_zero = (self.clock >= _ZERO_DATES[0]) & (self.clock < _ZERO_DATES[1])
        implausible = is_zero | (self.clock < _EARLIEST) | (self.clock >= _LATEST)
        self.clock[implausible] = np.nan
        self.implausible = implausible.any(axis=0) & ~self.blank
        self.unreadable = np.isnan(self.clock).all(axis=0) & ~self.blank

    def _allocate(self, size: int) -> None:
        self.clock = np.full((2, size), np.nan)  # by whether the day comes first
        self.offset, self.day_numbers = np.full((2, size), np.nan)
        self.blank, self.is_text, self.either_order, self.has_short_year = np.zeros((4, size), bool)
        # For each date such as 24-03-15: its first number, its last, and it read as year first.
        self.short_dates = np.empty((3, 0))

    def _read(self, distinct: Array) -> None:
        self.is_text = np.array([isinstance(cell, str) for cell in distinct], dtype=bool)
        self._read_text(distinct[self.is_text].tolist())
        numbers = np.full(len(distinct), np.nan)
        for place in np.flatnonzero(np.isnan(self.clock).all(axis=0)).tolist():
            cell = distinct[place]
            if isinstance(cell, str):
                cell = cell.translate(PLAIN).strip()
                self.blank[place] = not cell or is_gap(cell)
                if _SERIAL_TEXT.fullmatch(cell):
                    numbers[place] = float(cell.replace(",", "."))
            elif not isinstance(cell, datetime.date) and isinstance(cell, Real):
                numbers[place] = float(cell)
            else:
                self.clock[0, place], self.offset[place] = _from_object(cell)
        self.clock[0] = np.where(
            np.isnan(numbers), self.clock[0], _from_numbers(numbers, self._from_1904)
        )
        self.day_numbers = np.where(numbers <= _SERIALS[1], numbers, np.nan)
        self.clock[1] = np.where(self.either_order, self.clock[1], self.clock[0])

    def _read_text(self, texts: list[str]) -> None:
        parts = take_apart(texts)
        first, middle, short = parts["first"], parts["middle"], parts["short_year"]
        if self._yearfirst:
            turned = ~np.isnan(first + short)
            for name, part in {"month": middle, "day": short, "short_year": first}.items():
                parts[name] = np.where(turned, part, parts[name])
            first, short = np.where(turned, np.nan, first), parts["short_year"]
        either = ~np.isnan(first)
        year = np.where(np.isnan(short), parts["year"], full_year(short))
        for dayfirst, (month, day) in enumerate([(first, middle), (middle, first)]):
            date = _calendar(
                year, np.where(either, month, parts["month"]), np.where(either, day, parts["day"])
            )
            self.clock[dayfirst, self.is_text] = date + np.round(parts["seconds"] * SECOND)
        self.offset[self.is_text] = parts["offset"] * SECOND
        self.either_order[self.is_text] = either
        self.has_short_year[self.is_text] = ~np.isnan(short)
        year_first = _calendar(full_year(first), middle, short)
        self.short_dates = np.array([first, short, year_first])[:, either & ~np.isnan(short)]

    def rows(self, which: Array) -> pd.Index:
        """The labels of the table's rows that hold these distinct cells."""
        labels = self.cells.index[np.r_[which, False][self.codes]]
        return labels[:0] if labels.name == "argument" else labels

    def quote(self, which: Array) -> str:
        """Where these distinct cells are, and what they hold."""
        cells = self.cells[np.r_[which, False][self.codes]]
        held = listed(map(str, cells.head(3)), len(cells), most=3)
        if cells.index.name == "argument":
            return f"{cells.name} is {held}"
        return f"{cells.name!r} holds {held} in rows {listed(cells.index, len(cells), most=3)}"

    def read_as(self, which: Array, clock: Array) -> str:
        """The same, with the dates that they were taken for."""
        rows = self.codes[np.r_[which, False][self.codes]]
        return f"{self.quote(which)}, read as {as_text(clock[rows])}"

    def spread(self, values: Array) -> Array:
        return np.r_[values, np.nan][self.codes]
