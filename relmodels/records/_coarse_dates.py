"""Dates that are known only to a month or a year."""

import re
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._choices import Precision
from relmodels.common._errors import warn
from relmodels.data._frames import without_arrow
from relmodels.data._status_words import plain
from relmodels.records._date_column import DAY, full_year
from relmodels.records._date_text import NAME, month_number

_MONTHS_IN = {None: 0, "month": 1, "year": 12}
_YEAR, _MONTH = r"(?P<year>(?:18|19|20|21)\d\d)", r"(?P<month>0?[1-9]|1[0-2])"
_FORM = [
    re.compile(form)
    for form in (
        rf"{_YEAR}(?:\.0)?",
        rf"{_YEAR}(?:[-/ m]|(?=\d\d(?:\.0)?$)){_MONTH}(?:\.0)?",
        rf"{_MONTH}[-/. ]{_YEAR}",
        rf"{NAME}[-/, ]*{_YEAR}",
        rf"{_YEAR}[-/ ]*{NAME}",
        rf"{NAME}(?:-| ?')(?P<year>\d\d)",  # a spreadsheet's Mar-21
    )
]
_LONGEST = 24  # letters: no month with its year has more
_FEWEST_FIRSTS = 6  # distinct dates: with fewer, they may be a schedule's


def _period(cell: Any) -> tuple[int, int, int] | None:
    """The year, the first month and the number of months, unless it is a full date or none."""
    if isinstance(cell, pd.Period):
        first, months = cell.start_time, round((cell.end_time - cell.start_time).days / 30.4)
        return (first.year, first.month, months) if months else None
    if not isinstance(cell, (str, int, float, np.number)) or len(str(cell)) > _LONGEST:
        return None
    text = plain(cell)
    for match in filter(None, (form.fullmatch(text) for form in _FORM)):
        found, year = match.groupdict(), int(match["year"])
        month = month_number(found["name"]) if "name" in found else int(found.get("month", 1))
        if month:
            return (
                int(full_year(np.array(year))) if year < 100 else year,
                month,
                12 if len(found) == 1 else 1,
            )
    return None


def with_full_dates(cells: pd.Series) -> tuple[pd.Series, Array]:
    """The cells with a day put for each period, and how many months each stands for, or 0.

    The day is the third, since the first of January is many a database's mark for no date.
    """
    cells = without_arrow(cells)
    if cells.dtype.kind == "M":
        return cells, np.zeros(len(cells), int)
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    periods = [*map(_period, distinct), None]
    months = np.array([x[2] if x else 0 for x in periods])[codes]
    if not months.any():
        return cells, months
    days = np.array([x and f"{x[0]}-{x[1]:02}-03" for x in periods], dtype=object)[codes]
    return cells.astype(object).mask(months > 0, days), months


def periods_of(clock: Array, written: Array, precision: Precision | None) -> tuple[Array, Array]:
    """How far each reading of a clock is into its period, and the period's length; 0 for a day."""
    months = np.maximum(written, _MONTHS_IN[precision]) * ~np.isnan(clock)
    if not months.any():
        return np.zeros(len(clock)), np.zeros(len(clock))
    first = np.nan_to_num(clock).astype(np.int64).astype("M8[us]").astype("M8[M]").astype(int)
    first -= first % 12 * (months > written) * (months == 12)
    start, stop = (
        x.astype("M8[M]").astype("M8[D]").astype(int) * DAY for x in (first, first + months)
    )
    return np.where(months > 0, clock - start, 0), stop - start


def warn_of_first_days(clock: Array) -> None:
    stamps = pd.unique(clock[~np.isnan(clock)]).astype(np.int64).astype("M8[us]")
    if len(stamps) >= _FEWEST_FIRSTS and (stamps == stamps.astype("M8[M]")).all():
        precision = "year" if (stamps == stamps.astype("M8[Y]")).all() else "month"
        warn(
            f"Every date is the first of a {precision}. If only the {precision} is known, pass "
            f'precision="{precision}" (--precision): taken as exact, they can bias a fit.'
        )
