"""Ages from the dates on which units entered and left service."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.records._dates import Unit, unit_length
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
    return column.ndim == 1 and not column.hasnans and column.tolist() == values.tolist()


def _with_columns(frame: pd.DataFrame, added: dict[str, Array]) -> pd.DataFrame:
    new = {name: values for name, values in added.items() if name not in frame.columns}
    taken = [name for name in added if name not in new and not _holds(frame[name], added[name])]
    if taken:
        raise DataError(
            f"The data already has {listed(taken)}, which would be overwritten. Rename it first, "
            f"as in data.rename(columns={{{taken[0]!r}: 'logged_{taken[0]}'}})."
        )
    return frame.assign(**new)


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

    Returns
    -------
    DataFrame
        ``data`` with ``age`` and ``failed``, and ``entry`` if ``since`` is given.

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
    log, length = Log(data), unit_length(unit)
    given = {"start": start, "end": log.column(end, "end"), "until": until, "since": since}
    for name, value in given.items():
        if isinstance(value, Mapping):
            raise DataError(
                f"{name} must be a date or a column. Make the mapping a column, as in "
                f"{name}=data['site'].map(dates)."
            )
    dates = log.dates(given, dayfirst)
    began, left, closed, opened = (np.broadcast_to(dates.times[x], len(log.frame)) for x in given)
    left = dates.not_before("end", began)
    log.refuse(left < began, f"end before they start. Correct their dates.{dates.advice}")
    log.refuse(closed < opened, "have since after until. The records must begin before they end.")
    has_start, has_end = ~np.isnan(began), ~np.isnan(left)
    log.refuse(
        has_start & ~has_end & np.isnan(closed),
        "have no end, so they are still running. Pass until (--until), the date on which the "
        "records end.",
    )
    stopped, entered = np.fmin(left, closed), np.fmax(began, opened)
    too_late, too_early = began > closed, has_start & (left < opened)
    kept = has_start & ~too_late & ~too_early
    if not kept.any():
        raise DataError("No unit has a start and was in service while the records were kept.")
    failed = _failures(log, status, has_end & ~(left > closed), has_end, kept)
    too_early |= kept & ~failed & (stopped == entered) & (entered > began)
    kept &= ~too_early
    at_once = kept & failed & (stopped == entered)

    added = {"age": (stopped - began + HALF_DAY * at_once) / length, "failed": failed.astype(int)}
    if since is not None:
        added["entry"] = (entered - began) / length
    ages = _with_columns(log.frame[kept], {name: x[kept] for name, x in added.items()})
    log.warn(~has_start, "have no start, and are left out. Give their dates to keep them.")
    log.warn(too_late, "start after until, and are left out.")
    log.warn(
        kept & dates.later_that_day("until", left),
        "ended during the day of until, which means midnight at its start, so they count as still "
        "running. To take in that day, pass the next.",
    )
    log.warn(too_early, "had ended by since, when the records begin, and are left out.")
    log.warn(
        at_once,
        "failed on the date when watching them began, which counts as half a day. Give times of "
        "day, or leave out units that never worked.",
    )
    return ages
