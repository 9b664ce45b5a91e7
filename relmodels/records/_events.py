"""Repair histories from a log of work orders."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import listed
from relmodels.data._frames import as_objects
from relmodels.data._labels import as_labels, label_index, number_labels, screen_labels
from relmodels.records._dates import Unit, unit_length
from relmodels.records._log import HALF_DAY, Log


def _as_given(log: Log, value: Any, systems: pd.Series) -> Any:
    """A Series that is indexed by system, and not by row, is a mapping."""
    if not isinstance(value, pd.Series):
        return value
    if value.index.name != systems.name and log.frame.index.isin(value.index).all():
        if value.index.equals(log.frame.index) or not systems.isin(value.index).all():
            return value
        raise DataError(
            "start or until is a Series whose index could name either rows or systems. Pass "
            ".to_dict() for a date by system, or a column's name for a date by row."
        )
    if not value.index.is_unique:
        raise DataError("start or until repeats a system in its index. Give one date for each.")
    return value.to_dict()


def _systems(log: Log, cells: pd.Series, limits: Mapping[str, Any]) -> tuple[Array, pd.Index]:
    """Each row's system as a position, and all systems, with those that only a mapping names."""
    owners, labels = number_labels(as_labels(cells))
    empty = np.array([*(isinstance(x, str) and not x.strip() for x in labels), True])
    log.refuse(empty[owners], f"have no {cells.name!r}. Say which system each belongs to.")
    names = dict.fromkeys(labels)
    for limit in limits.values():
        names |= dict.fromkeys(limit if isinstance(limit, Mapping) else ())
    screen_labels(as_objects(names), "Systems")
    return owners, label_index(names)


def _per_system(
    log: Log, name: str, given: Any, times: Array, owners: Array, labels: pd.Index
) -> Array:
    if isinstance(given, Mapping):
        place_of = {label: place for place, label in enumerate(given)}
        places = np.array([place_of.get(label, -1) for label in labels], dtype=int)
        if (places < 0).any():
            raise DataError(
                f"{name} has no date for systems {listed(labels[places < 0])}. Add them."
            )
        return times[places]
    if not log.is_per_row(given):
        return np.repeat(times, len(labels))
    each, stated = np.full(len(labels), np.nan), ~np.isnan(times)
    each[owners[stated]] = times[stated]
    log.refuse(
        stated & np.isin(owners, owners[stated & (times != each[owners])]),
        f"give one system different dates for {name}. Give one date for each system.",
    )
    return each


def _in_order(log: Log, kept: Array, owners: Array, failed: Array, restored: Array) -> Array:
    """Positions by system and date. Of repeated work orders, the one that was closed last."""
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((-restored[rows], failed[rows], owners[rows]))]
    repeats = (np.diff(owners[rows], prepend=-1) == 0) & (np.diff(failed[rows], prepend=0) == 0)
    log.warn(
        rows[repeats],
        "repeat the system and date of another work order, and are left out. If they are "
        "separate failures, give their times of day.",
    )
    return rows[~repeats]


def _histories(
    log: Log, rows: Array, whose: Array, failed: Array, restored: Array, began: Array, closed: Array
) -> dict[str, Array]:
    """The failures, which come in order, and then a closing row for every system."""
    is_first = np.diff(whose, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    following = np.where(is_last, closed[whose], np.roll(failed, -1))
    log.refuse(
        rows[~is_last & np.isnan(restored)],
        "were never restored, but their systems failed again. Give the dates of those repairs.",
    )
    log.refuse(
        rows[~is_last & (restored > following)],
        "have repairs that overlap the system's next failure. Correct the dates, or merge the "
        "work orders.",
    )
    log.warn(
        rows[np.isnan(restored)],
        "were not restored, so their systems count as down from then to until. If they were, "
        "give the dates.",
    )
    restored = np.fmin(restored, following)
    running_from = np.where(is_first, began[whose], np.roll(restored, 1))
    at_once = failed == running_from
    log.warn(
        rows[at_once],
        "failed on the date when their system started or was restored, which counts as half a "
        "day of running. Give times of day to be exact.",
    )
    # A failure at the very start moves half a day on, but never as far as the next event.
    room = np.where(following - failed > HALF_DAY, HALF_DAY, (following - failed) / 2)
    failed = failed + np.where(at_once & is_first, room, 0)
    restored = np.maximum(restored, failed)
    gap = failed - np.where(is_first, began[whose], np.roll(restored, 1))
    last_restored = began.copy()
    last_restored[whose[is_last]] = restored[is_last]
    return {
        "system": np.r_[whose, np.arange(len(began))],
        "age": np.r_[failed - began[whose], closed - began],
        "gap": np.r_[np.where(gap == 0, HALF_DAY, gap), closed - last_restored],
        "failed": np.repeat([1, 0], [len(whose), len(began)]),
        "downtime": np.r_[restored - failed, np.zeros(len(began))],
    }


def watched_from(ages: pd.DataFrame, entries: pd.Series, unit: Unit) -> pd.DataFrame:
    """Histories with each system's ``entry``, and without the failures before it.

    A system's first ``gap`` takes in its entry, as it does where no failure came earlier.
    """
    ages = ages.assign(entry=ages["system"].map(entries).astype(float))
    ages = ages[(ages["age"] >= ages["entry"]) | (ages["failed"] == 0)]
    age, entry, is_first = ages["age"], ages["entry"], ~ages["system"].duplicated()
    # A failure at the very entry moves half a day on, but never as far as the next event.
    room = np.minimum(HALF_DAY / unit_length(unit), (age.shift(-1) - age) / 2)
    return ages.assign(
        age=age.mask((age == entry) & (ages["failed"] == 1), age + room),
        gap=ages["gap"].mask(is_first, np.minimum(entry + ages["gap"], age)),
    )


def ages_from_events(
    data: Any,
    system: Any,
    date: Any,
    *,
    start: Any,
    until: Any,
    restored: Any = None,
    unit: Unit = "days",
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
) -> pd.DataFrame:
    """The histories of repairable systems, from a log with a row for each failure.

    Dates are read as in `ages_from_dates`. Work orders with the same system and date count once,
    a failure on the start date counts as half a day, and failures after ``until`` or with no
    date or start are left out. Each gives a ``DataWarning``.

    Parameters
    ----------
    data : DataFrame
        A row for each failure, in any order.
    system, date : column
        Which system failed, and when.
    start, until : date, column or mapping
        When each system was new, and when its records end. A mapping from system to date may
        name systems that never failed; with a column, give each of those one row with no date.
    restored : column, optional
        When the repair was finished. A repair still open at ``until`` counts up to then.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "months", "years"}
        A year is 365.25 days, and a month a twelfth of that.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February; needed if no date in the table shows it.
    yearfirst : bool, optional
        Whether 24-03-15 is in 2024.

    Returns
    -------
    DataFrame
        A row for each failure, and a closing row for each system, on which ``failed`` is 0.
        ``age`` is the time since ``start``, and ``gap`` the running time since the last repair.
        With ``restored`` there is also ``downtime``, which is 0 on the closing rows.

    Examples
    --------
    >>> import pandas as pd
    >>> import relmodels as rm
    >>> orders = pd.DataFrame({"pump": ["A", "A"], "reported": ["2024-01-11", "2024-02-10"]})
    >>> rm.ages_from_events(orders, "pump", "reported", start="2024-01-01", until="2024-03-01")
      system   age   gap  failed
    0      A  10.0  10.0       1
    1      A  40.0  30.0       1
    2      A  60.0  20.0       0
    """
    log, length = Log(data), unit_length(unit)
    systems = log.column(system, "system")
    limits = {"start": _as_given(log, start, systems), "until": _as_given(log, until, systems)}
    columns = {"date": log.column(date, "date")}
    if restored is not None:
        columns["restored"] = log.column(restored, "restored")
    dates = log.dates(columns | limits, dayfirst, yearfirst)
    owners, labels = _systems(log, systems, limits)
    began, closed = (_per_system(log, x, limits[x], dates.times[x], owners, labels) for x in limits)
    if np.isnan(closed).any():
        raise DataError(
            f"Systems {listed(labels[np.isnan(closed)])} have no until (--until). Give the date "
            "on which their records end."
        )
    watched = began <= closed
    if not watched.any():
        raise DataError("No system has a start (--start) before until. Say when each was new.")
    failed = dates.not_before("date", began[owners])
    repaired = failed if restored is None else dates.not_before("restored", failed)
    log.refuse(
        failed < began[owners],
        f"are dated before their system's start. Correct the dates.{dates.advice}",
    )
    log.refuse(repaired < failed, "are restored before they failed. Correct the dates.")

    if not watched.all():
        warn(
            f"Systems {listed(labels[~watched])} have no start, or one after until, and are left "
            f"out with their {(~watched[owners]).sum():,} rows. Give their starts to keep them."
        )
    kept = watched[owners]
    never_failed = (np.bincount(owners)[owners] == 1) & np.isnan(repaired)
    never_failed &= any(map(log.is_per_row, limits.values()))
    log.warn(kept & np.isnan(failed) & ~never_failed, "have no date, and count as no failure.")
    log.warn(kept & (failed > closed[owners]), "are dated after until, and are left out.")
    rows = _in_order(log, kept & (failed <= closed[owners]), owners, failed, repaired)

    ages = pd.DataFrame(
        _histories(log, rows, owners[rows], failed[rows], repaired[rows], began, closed)
    )
    ages = ages[watched[ages["system"]]].sort_values("system", kind="stable", ignore_index=True)
    ages["system"] = labels[ages["system"]]
    ages[["age", "gap", "downtime"]] /= length
    return ages.drop(columns="downtime") if restored is None else ages
