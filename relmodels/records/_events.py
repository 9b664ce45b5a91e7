"""Repair histories from a log of work orders."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._choices import Unit
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.records._bad_rows import call_without_bad_rows
from relmodels.records._dates import unit_length
from relmodels.records._log import HALF_DAY, Log
from relmodels.records._orders import Orders, join_register
from relmodels.records._parts import lives_of_parts

_COLUMNS = ("system", "age", "gap", "failed", "downtime", "entry", "part")
Repeats: TypeAlias = Literal["once", "keep"] | float


def _merged(orders: Orders, repeats: Repeats, length: float) -> tuple[Array, Array, Array]:
    """The orders by system and date, the failure that each belongs to, and each one's restoration.

    A failure is down for as long as any of its orders is open.
    """
    rows = np.flatnonzero(orders.inside & ~orders.is_early)
    rows = rows[np.lexsort((-orders.restored[rows], orders.failed[rows], orders.owners[rows]))]
    whose, failed, restored = orders.owners[rows], orders.failed[rows], orders.restored[rows]
    reach = pd.Series(np.fmax(restored, failed)).groupby(whose).cummax().to_numpy()
    follows = np.diff(whose, prepend=-1) == 0
    waits = np.diff(failed, prepend=0)
    before = np.roll(reach, 1)
    if repeats == "once":
        joins = follows & (waits == 0)
        orders.log.warn(
            rows[joins],
            "repeat the system and date of another work order, and count as one with it. If they "
            'are separate failures, pass repeats="keep" (--repeats keep).',
        )
    else:
        joins = follows & ((failed < before) | (repeats != "keep" and waits <= repeats * length))
        orders.log.warn(
            rows[joins], "overlap or closely follow the order before, and are merged with it."
        )
    failures = np.cumsum(~joins) - 1
    down = (
        np.bincount(failures, reach - np.where(joins, np.maximum(failed, before), failed))
        if len(rows)
        else failed
    )
    is_open = np.isnan(restored[~joins])
    is_open[failures[np.isnan(restored) & (repeats != "once")]] = True
    return rows, failures, np.where(is_open, np.nan, failed[~joins] + down)


def _histories(orders: Orders, rows: Array, failed: Array, restored: Array) -> dict[str, Array]:
    """The failures, which come in order, and then a closing row for every system."""
    log, whose, began, closed = orders.log, orders.owners[rows], orders.opened, orders.closed
    is_older = began > orders.began
    is_first = np.diff(whose, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    following = np.where(is_last, closed[whose], np.roll(failed, -1))
    log.refuse(
        rows[~is_last & np.isnan(restored)],
        "were never restored, but their systems failed again. Give the dates of those repairs.",
    )
    if (overlaps := rows[~is_last & (restored > following)]).size:
        raise DataError(
            f"{log.rows(overlaps)} have repairs that overlap the system's next failure. Correct "
            'the dates, or merge them into one outage with repeats="keep" (--repeats keep).'
        )
    log.warn(
        rows[np.isnan(restored)],
        "were not restored, so their systems count as down from then to until. If they were, "
        "give the dates.",
    )
    restored = np.fmin(restored, following)
    running_from = np.where(is_first, began[whose], np.roll(restored, 1))
    is_tied = ~is_first & (failed == np.roll(failed, 1))
    at_once = (failed == running_from) & ~is_tied
    log.warn(
        rows[at_once],
        "failed on the date when watching them began, or when they were restored, which counts "
        "as half a day of running. Give times of day to be exact.",
    )
    # A failure at the very start moves half a day on, but never as far as the next event.
    is_start = failed == began[whose]
    wait = closed - began
    np.minimum.at(wait, whose[~is_start], (failed - began[whose])[~is_start])
    moves = is_start * np.where(wait > HALF_DAY, HALF_DAY, wait / 2)[whose]
    # An older system had been running before, so its repair keeps its whole length.
    failed, restored = failed + moves, np.fmin(restored + moves * is_older[whose], following)
    restored = np.maximum(restored, failed)
    gap = failed - np.where(is_first, began[whose], np.roll(restored, 1))
    last_restored = began.copy()
    last_restored[whose[is_last]] = restored[is_last]
    return {
        "system": np.r_[whose, np.arange(len(began))],
        "age": np.r_[failed - began[whose], closed - began],
        "gap": np.r_[np.where((gap == 0) & ~is_tied, HALF_DAY, gap), closed - last_restored],
        "failed": np.repeat([1, 0], [len(whose), len(began)]),
        "downtime": np.r_[restored - failed, np.zeros(len(began))],
    }


def _repair_histories(
    orders: Orders, repeats: Repeats, length: float, keep: Sequence[Any]
) -> pd.DataFrame:
    log, systems = orders.log, np.arange(len(orders.labels))
    log.warn(orders.is_early, "are dated before since, when the records begin, and are left out.")
    rows, failures, restored = _merged(orders, repeats, length)
    first = rows[np.flatnonzero(np.diff(failures, prepend=-1))]
    whose, failed = orders.owners[first], orders.failed[first]
    # An order that opens a record marks its start, and what it carries goes on the closing row.
    opens, opener = orders.opens_itself & (failed == orders.began[whose]), np.full(len(systems), -1)
    opener[whose[opens]] = first[opens]
    place = np.where(opens, (~opens).sum() + whose, np.cumsum(~opens) - 1)
    into = np.full(len(orders.owners), -1)
    into[rows] = place[failures]
    first, failed = first[~opens], failed[~opens]
    table = _histories(orders, first, failed, restored[~opens])
    owners = table["system"]
    entry = (orders.opened - orders.began)[owners]
    table["age"] += entry
    # A system's first gap takes in its entry, as it does where no failure came earlier.
    table["gap"] += entry * ~pd.Series(owners).duplicated().to_numpy()
    times = np.r_[failed, np.nan_to_num(orders.closed)]
    carried = orders.carried(keep, np.r_[first, opener], owners, times, into)
    ages = pd.DataFrame(table | {"entry": entry} | carried)[orders.is_watched[owners]]
    ages = ages.sort_values("system", kind="stable", ignore_index=True)
    return ages.assign(system=orders.labels[ages["system"]])


def _ages(
    data: Any,
    system: Any,
    date: Any,
    restored: Any,
    unit: Unit,
    repeats: Repeats,
    keep: Any,
    part: Any,
    status: Any,
    register: Any,
    register_id: Any,
    dayfirst: bool | None,
    yearfirst: bool | None,
    **limits: Any,
) -> pd.DataFrame:
    log = Log(data)
    length = unit_length(unit)
    keep = [keep] if isinstance(keep, str) else list(keep)
    if isinstance(repeats, bool) or not (
        repeats in ("once", "keep") or (isinstance(repeats, Real) and 0 <= repeats < np.inf)
    ):
        raise ValueError(f'repeats must be "once", "keep" or a number of {unit}; got {repeats!r}.')
    if part is None and status is not None:
        raise ValueError("status goes with part. For failures alone, leave out the other orders.")
    if part is not None and (restored is not None or repeats != "once"):
        raise ValueError(
            "With part, each order is one replacement: leave out restored and repeats."
        )
    unused = ["entry"] * (limits["since"] is None) + ["downtime"] * (restored is None)
    own = {*_COLUMNS} - {*unused, "part" if part is None else "gap"}
    if clash := own & set(keep):
        raise DataError(
            f"The result has its own {listed(sorted(clash))}. Rename that column to keep it."
        )
    if register is not None:
        if any(
            isinstance(x, (list, np.ndarray))
            for x in (system, date, restored, part, status, *limits.values())
        ):
            raise DataError("With a register, give each per-row argument as a column's name.")
        join_register(
            log,
            register,
            register_id,
            system,
            [x for x in (date, restored, part, status) if isinstance(x, str)],
        )
    elif register_id is not None:
        raise ValueError("register_id names a column of the register. Pass register too.")
    orders = Orders(log, system, {"date": date, "restored": restored}, limits, dayfirst, yearfirst)
    ages = (
        _repair_histories(orders, repeats, length, keep)
        if part is None
        else lives_of_parts(orders, part, status, keep)
    )
    ages[[x for x in ("age", "gap", "downtime", "entry") if x in own]] /= length
    return ages.drop(columns=[x for x in unused if x in ages and x not in keep])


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
    since: Any = None,
    repeats: Repeats = "once",
    keep: Sequence[Any] = (),
    part: Any = None,
    status: Any = None,
    register: Any = None,
    register_id: Any = None,
    skip_bad_rows: bool = False,
) -> pd.DataFrame:
    """The histories of repairable systems, from a log with a row for each failure.

    Dates are read as in `ages_from_dates`. A failure on the start date counts as half a day, and
    orders outside the records, or with no date or start, are left out. Each gives a warning, as do
    orders that are merged.

    Parameters
    ----------
    data : DataFrame
        A row for each failure, in any order.
    system, date : column
        Which system failed, and when.
    start, until : date, column or mapping
        When each system was new, and when its records end. A mapping from system to date may
        name systems that never failed; with a column, give each of those one row with no date.
        "first" and "last" are each system's own first and last order. The first then only opens
        the record, and is no failure.
    restored : column, optional
        When the repair was finished. A repair still open at ``until`` counts up to then.
    unit : {"days", "seconds", "minutes", "hours", "weeks", "months", "years"}
        A year is 365.25 days, and a month a twelfth of that.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February; needed if no date in the table shows it.
    yearfirst : bool, optional
        Whether 24-03-15 is in 2024.
    since : date, column or mapping, optional
        When the records begin, for systems older than that.
    repeats : {"once", "keep"} or float
        "once" counts the orders with one system and date once, and "keep" counts them all. A number
        merges an order into the one before it if it comes within so many ``unit``. Unless it is
        "once", outages that overlap are one.
    keep : sequence of column names
        Columns to carry into the result. Merged orders keep the first one's values, but amounts are
        added: numbers with a name such as "cost". ``date`` comes back as read.
    part : column, optional
        Which part each order replaced. The result then has the lives of the parts.
    status : column, optional
        With ``part``: whether it had failed. By default all had.
    register : DataFrame, optional
        A row for each system, failed or not. Any column of a system may be one of its own.
    register_id : column name, optional
        The register's column of systems, if its name is not that of ``system``.
    skip_bad_rows : bool
        Whether to leave out, and list in a warning, a few rows that would be refused.

    Returns
    -------
    DataFrame
        A row for each failure, and a closing row for each system, on which ``failed`` is 0.
        ``age`` is the time since ``start``, and ``gap`` the running time since the last repair.
        With ``restored`` there is also ``downtime``, which is 0 on the closing rows, and with
        ``since``, ``entry``. With ``part`` a row is one life: ``system, part, age, failed``.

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
    return call_without_bad_rows(_ages, dict(locals()))[0]
