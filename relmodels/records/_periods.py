"""The labels of a warranty chart, such as Jul, 2024-Q3 or 7, as places in a run of periods."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._text import counted
from relmodels.data._status_words import plain
from relmodels.records._date_column import DAY, DateColumn, full_year
from relmodels.records._date_text import NAME, month_number

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:19|20)?\d\d)"
_BREAK = r"[-/.,_ ]*"
_QUARTER = r"q(?P<part>[1-4])"
_WEEK = r"(?:w|wk|week|cw|kw) ?(?P<part>\d\d?)"
_FORMS = [
    (kind, re.compile(form))
    for kind, form in (
        ("month", rf"{NAME}(?:\.\d)?"),  # pandas calls the second Jan "Jan.1"
        ("month", NAME + _BREAK + _ANY_YEAR),
        ("month", _ANY_YEAR + _BREAK + NAME),
        ("month", rf"{_YEAR}(?:[-/_ m]|(?=\d\d))(?P<part>0?[1-9]|1[0-2])"),
        ("month", rf"(?P<part>0?[1-9]|1[0-2])[-/.]{_YEAR}"),
        ("month", rf"(?P<part>0?[1-9]|1[0-2])/{_ANY_YEAR}"),
        ("quarter", rf"{_QUARTER}(?:\.\d|{_BREAK}{_ANY_YEAR})?"),
        ("quarter", _ANY_YEAR + _BREAK + _QUARTER),
        ("week", _YEAR + _BREAK + _WEEK),
        ("week", _WEEK + r"[-/., ]+" + _YEAR),
        ("number", r"(?P<word>(?!unnamed|column )[^\W\d]*[-_ ]?)(?P<part>\d{1,9})"),
    )
]
_IN_A_YEAR = {"month": 12, "quarter": 4}
_DAYS = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_YEARS = (1990, 2100)  # plain numbers in this range are years
_LONGER = 1.2  # a period is longer than another only by this factor: four weeks pass for a month
_YEAR_ENDS = (12, 52, 53)  # numbered months and weeks start again after these


@dataclass(eq=False)
class Run:
    """Labels as counts of a ``kind`` of period; with a ``cycle``, known only within their year."""

    kind: str
    counts: Array
    cycle: int = 0


def _period(label: Any) -> tuple[str, int, int] | None:
    """A label's kind, count and cycle."""
    text = plain(label)
    for kind, form in _FORMS:
        match = form.fullmatch(text)
        if not match:
            continue
        found = match.groupdict()
        part = month_number(found["name"]) if "name" in found else int(found["part"])
        if part is None:
            continue
        if kind == "number":
            return f"number {found['word'].strip('-_ ')}".strip(), part, 0
        if found.get("year") is None:
            return kind, part - 1, _IN_A_YEAR[kind]
        year = int(found["year"])
        year = int(full_year(np.array(year))) if year < 100 else year
        if kind == "week":
            return kind, datetime.date.fromisocalendar(year, 1, 1).toordinal() // 7 + part, 0
        return kind, year * _IN_A_YEAR[kind] + part - 1, 0
    return None


def _as_dates(labels: Sequence[Any]) -> Array:
    """Days from 1970, with the month first and with the day first."""
    cells = [x.start_time if isinstance(x, pd.Period) else x for x in labels]
    column = DateColumn(pd.Series(cells, dtype=object))
    return np.floor(np.array([column.spread(clock) for clock in column.clock]) / DAY)


def is_period(labels: Sequence[Any]) -> Array:
    is_date = ~np.isnan(_as_dates(labels)).all(axis=0)
    return is_date | np.array([_period(label) is not None for label in labels], dtype=bool)


def _dated(days: Array) -> Run:
    """Dates a calendar month or more apart stand for their months."""
    months = days.astype(int).astype("M8[D]").astype("M8[M]").astype(int) + 1970 * 12
    steps = np.diff(days)
    if np.diff(months).all() and (abs(steps) >= 28).all() and (steps != 28).sum() >= len(steps) / 2:
        return Run("month", months)
    return Run("day", days.astype(int))


def readings(labels: Sequence[Any]) -> list[Run]:
    """The ways to read the labels as periods: dates in each order, 202401 as a month or a week."""
    weeks = [re.fullmatch(rf"{_YEAR}(0[1-9]|[1-4]\d|5[0-3])", plain(label)) for label in labels]
    if not labels or not all(weeks):
        return _readings(labels)
    months = [run for run in _readings(labels) if run.kind == "month"]
    return months + _readings([f"{match[1]}-W{match[2]}" for match in weeks if match])


def _readings(labels: Sequence[Any]) -> list[Run]:
    dated = [_dated(days) for days in _as_dates(labels) if not np.isnan(days).any()]
    periods = [period for label in labels if (period := _period(label))]
    if dated or len(periods) < len(labels) or len({kind for kind, _, _ in periods}) != 1:
        return dated
    kind, counts = periods[0][0], np.array([count for _, count, _ in periods])
    cycle = max(cycle for _, _, cycle in periods)
    falls = np.flatnonzero(np.diff(counts) < 0)
    if kind.startswith("number") and len(falls) and counts.max() in _YEAR_ENDS:
        cycle = int(counts.max())
    if cycle:
        # The shorter way round, so that labels in falling order stay so.
        steps = (np.diff(counts) + cycle // 4) % cycle - cycle // 4
        counts = counts[0] + np.r_[0, steps.cumsum()]
    return [Run(kind, counts, cycle)]


def _lengths(labels: Sequence[Any]) -> list[tuple[float, float]]:
    """For each reading, in days: the period that a label names, and the least step between two."""
    named = [str(x) if isinstance(x, pd.Period) and x.freqstr[0] in "QYA" else x for x in labels]
    found = []
    for run in readings(named):
        is_year = run.kind == "number" and _YEARS[0] <= min(run.counts) <= _YEARS[1]
        days, steps = _DAYS.get("year" if is_year else run.kind), np.diff(run.counts)
        is_lone_date = len(labels) == 1 and _period(named[0]) is None  # it may begin any period
        if days and (steps > 0).all() and not is_lone_date:
            found.append((days, days * steps.min() if len(steps) else np.nan))
    return found


def _in_words(days: float) -> str:
    name = next(x for x in reversed(_DAYS) if (days / _DAYS[x]).is_integer())
    return counted(days / _DAYS[name], name)


def unlike_lengths(rows: Sequence[Any], columns: Sequence[Any]) -> tuple[str, str] | None:
    """How long the periods of the rows and of the columns are, if no reading makes them alike.

    Rows may lie further apart than columns, since some periods may have had no shipments.
    """
    found = None
    for (named, apart), column in product(_lengths(rows), _lengths(columns)):
        length = np.nanmax(column)
        if not (named > _LONGER * length or _LONGER * apart < length):
            return None
        found = _in_words(named if named > length else apart), _in_words(length)
    return found
