"""Ages from the dates on which units entered and left service."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array
from relmodels.common._choices import Precision, Unit
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.records._bad_rows import call_without_bad_rows
from relmodels.records._coarse_dates import periods_of, warn_of_first_days, with_full_dates
from relmodels.records._dates import Dates, unit_length
from relmodels.records._log import HALF_DAY, Log, read_status


def _failures(log: Log, status: Any, ended: Array, has_end: Array, kept: Array) -> Array:
    """Which units failed, of those that ``ended`` while they were watched."""
    if status is None:
        return ended
    cells = log.column(status, "status")
    if not cells.equals(log.frame.get(cells.name)):
        cells = cells.rename("status")  # ~data.censored keeps a name that is no longer true of it
    advice = "Pass True for the failures, as in status=data[column].isin([...])."
    said = read_status(cells.where(kept), None, advice).to_numpy()
    log.refuse(
        kept & ended & np.isnan(said),
        f"have an end but no {cells.name!r}. Say whether each failed (1) or was only removed (0).",
    )
    log.warn(
        kept & ~has_end & (said == 1),
        "are marked as failed but have no end, so they count as still running. Give their dates.",
    )
    return ended & (said == 1)


def _holds(column: pd.Series, values: Array) -> bool:
    return (
        column.ndim == 1
        and column.isna().tolist() == np.isnan(values).tolist()
        and column.dropna().tolist() == values[~np.isnan(values)].tolist()
    )


def _with_columns(frame: pd.DataFrame, added: dict[str, Array]) -> pd.DataFrame:
    new = {name: values for name, values in added.items() if name not in frame.columns}
    taken = [name for name in added if name not in new and not _holds(frame[name], added[name])]
    if taken:
        raise DataError(
            f"The data already has {listed(taken)}, which would be overwritten. Rename it first, "
            f"as in data.rename(columns={{{taken[0]!r}: 'logged_{taken[0]}'}})."
        )
    return frame.assign(**new)


def _read_periods(
    log: Log, given: dict[str, Any], precision: Precision | None, *order: bool | None
) -> tuple[Dates, dict[str, Array]]:
    """The dates, each at the beginning of any period that it stands for, and those lengths."""
    if precision is not None:
        check_choice("precision", precision, ("month", "year"))
    full, written = {}, {}
    for name, value in given.items():
        if isinstance(value, Mapping):
            raise DataError(
                f"{name} must be a date or a column. Make the mapping a column, as in "
                f"{name}=data['site'].map(dates)."
            )
        if log.is_per_row(value):
            full[name], written[name] = with_full_dates(log.column(value, name))
        else:
            cells, written[name] = with_full_dates(pd.Series([value], dtype=object))
            full[name] = cells[0]
    dates, spans = log.dates(full, *order), {}
    for name, clock in dates.clocks.items():
        into, spans[name] = periods_of(
            clock, written[name], precision if name in ("start", "end") else None
        )
        dates.times[name] = dates.times[name] - into
    if not (spans["start"].any() or spans["end"].any()):
        warn_of_first_days(np.r_[dates.clocks["start"], dates.clocks["end"]])
    return dates, spans


def ages_from_dates(
    data: Any,
    start: Any,
    end: Any,
    *,
    until: Any = None,
    status: Any = None,
    since: Any = None,
    unit: Unit = "days",
    dayfirst: bool | None = None,
    precision: Precision | None = None,
    yearfirst: bool | None = None,
    skip_bad_rows: bool = False,
) -> pd.DataFrame:
    """Each unit's age, from the dates on which it entered and left service.

    A date is a datetime, a date, a spreadsheet's day number, or text as people type it. One with
    no time of day means midnight at its start, two-digit years run from 1950 to 2049, and the
    year 9999 means no date.

    A failure on the start date counts as half a day. Rows with no start, and units that were not
    in service between ``since`` and ``until``, are left out. Each gives a ``DataWarning``,
    as do dates in the future or far from the rest, and day numbers that may not be a spreadsheet's.

    Parameters
    ----------
    data : DataFrame
        A row for each unit, with those that are still running.
    start : column or date
        When each unit entered service.
    end : column
        When it left; empty for a unit still running.
    until : date or column, optional
        When the records end; needed if some unit has no end. A unit that ends later was still
        running then.
    status : column, optional
        1, True or "failed" for a failure; 0, False or "removed" for a unit that was only
        removed. By default every unit that ended failed.
    since : date or column, optional
        When the records begin, for units older than that.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "months", "years"}
        A year is 365.25 days, and a month a twelfth of that.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February; needed if no date in the table shows it.
    precision : {"month", "year"}, optional
        For a ``start`` and ``end`` whose full dates stand for a whole period. Dates such as
        2021-03, Mar 2021 and 1958 need none.
    yearfirst : bool, optional
        Whether 24-03-15 is in 2024.
    skip_bad_rows : bool
        Whether to leave out, and list in a warning, a few rows that would be refused.

    Returns
    -------
    DataFrame
        ``data`` with ``age`` and ``failed``, and ``entry`` if ``since`` is given. Dates that
        stand for periods add ``upper`` and ``start_within``: fit with those, and with no status.

    Examples
    --------
    >>> import pandas as pd
    >>> import relmodels as rm
    >>> log = pd.DataFrame({"fitted": ["15/01/2024", "01/03/2024"], "out": ["14/02/2024", None]})
    >>> rm.ages_from_dates(log, "fitted", "out", until="2024-06-30")[["age", "failed"]]
         age  failed
    0   30.0       1
    1  121.0       0
    """
    return call_without_bad_rows(_ages, dict(locals()))[0]


def _ages(
    data: Any,
    start: Any,
    end: Any,
    until: Any,
    status: Any,
    since: Any,
    unit: Unit,
    dayfirst: bool | None,
    precision: Precision | None,
    yearfirst: bool | None,
) -> pd.DataFrame:
    log, length = Log(data), unit_length(unit)
    given = {"start": start, "end": log.column(end, "end"), "until": until, "since": since}
    dates, spans = _read_periods(log, given, precision, dayfirst, yearfirst)
    began, left, closed, opened = (np.broadcast_to(dates.times[x], len(log.frame)) for x in given)
    closed, last_end = closed + spans["until"], left + spans["end"]
    left = np.where(last_end > began, np.maximum(left, began), dates.not_before("end", began))
    log.refuse(left < began, f"end before they start. Correct their dates.{dates.advice}")
    log.refuse(closed < opened, "have since after until. The records must begin before they end.")
    has_start, has_end = ~np.isnan(began), ~np.isnan(left)
    log.refuse(
        has_start & ~has_end & np.isnan(closed),
        "have no end, so they are still running. Pass until (--until), the date on which the "
        "records end.",
    )
    # Each start and end lies between two times, which for a full date are the same.
    last_start = np.maximum(np.fmin(began + spans["start"], closed), began)
    last_end, is_period = np.fmin(np.maximum(last_end, left), closed), spans["end"] > 0
    middle = (began + last_start) / 2
    # An entry must be after the middle, so such a unit is watched from the end of its window.
    opened = np.where((opened > began) & (opened <= middle), last_start, opened)
    entered = np.fmax(began, opened)
    too_late = np.where(spans["start"], began >= closed, began > closed)
    too_early = has_start & np.where(is_period, last_end <= opened, left < opened)
    kept = has_start & ~too_late & ~too_early
    if not kept.any():
        raise DataError("No unit has a start and was in service while the records were kept.")
    ended = has_end & ~np.where(is_period, left >= closed, left > closed)
    failed = _failures(log, status, ended, has_end, kept)
    left = np.maximum(left, np.where(is_period, entered, left))
    stopped = np.where(ended, np.where(failed, left, (left + last_end) / 2), closed)
    too_early |= kept & ~failed & (stopped == entered) & (entered > began)
    kept &= ~too_early
    # A failure within the window of the start may have come at any age from 0.
    early = failed & (left < last_start)
    at_once = kept & failed & (stopped == entered) & ~is_period & ~early

    age, entry = stopped - middle + HALF_DAY * at_once, np.maximum(entered - middle, 0)
    age = np.where(early, entry, np.maximum(age, 0))
    added = {"age": age / length, "failed": failed.astype(int)}
    if since is not None:
        added["entry"] = entry / length
    if spans["start"].any() or is_period.any():
        upper = np.where(is_period | early, np.maximum(last_end, last_start) - middle, age)
        added["upper"] = np.where(failed, upper, np.nan) / length
        added["start_within"] = (last_start - began) / length
    ages = _with_columns(log.frame[kept], {name: x[kept] for name, x in added.items()})
    log.warn(~has_start, "have no start, and are left out. Give their dates to keep them.")
    log.warn(too_late, "start after until, and are left out.")
    log.warn(
        kept & dates.later_that_day("until", left),
        "ended during the day of until, which means midnight at its start, so they count as still "
        "running. To take in that day, pass the next.",
    )
    log.warn(
        kept & is_period & (left == closed) & (spans["until"] == 0),
        "ended in a period that begins at until, so they count as still running. To take in that "
        "period, give until as the first day of the next.",
    )
    log.warn(too_early, "had ended by since, when the records begin, and are left out.")
    log.warn(
        at_once,
        "failed on the date when watching them began, which counts as half a day. Give times of "
        "day, or leave out units that never worked.",
    )
    return ages
