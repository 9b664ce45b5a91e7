"""From a table, in any of its layouts, to a report on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.common._arguments import check_fraction, query_points
from relmodels.common._choices import Rounded
from relmodels.common._errors import DataError, doubts_noted, warn
from relmodels.common._text import label_text
from relmodels.data._frames import as_frame
from relmodels.data._rows import Rows
from relmodels.records._bad_rows import call_without_bad_rows
from relmodels.records._warranty import read_chart
from relmodels.reporting._count_log import CountLog
from relmodels.reporting._findings import (
    Overview,
)
from relmodels.reporting._groups import comparison, group_statements, order_of
from relmodels.reporting._life_log import LifeLog
from relmodels.reporting._reading import (
    columns_note,
    dropped_note,
    group_positions,
    read_columns,
    read_days,
    read_factors,
    warn_of_unused_columns,
)
from relmodels.reporting._repair_log import RepairLog, repair_columns
from relmodels.reporting._report import Report
from relmodels.reporting._warranty import how_read, warranty_findings
from relmodels.studies._parallel import run_tasks

_OF_ROWS = {"time", "by", "factors"}
_OF_EVENTS = _OF_ROWS | {"status", "entry", "cause"}
_HOW_SEEN = {"upper", "freq_weights", "start_within", "rounded", "resolution"}
# The arguments that each layout takes.
_LAYOUTS = {
    "a warranty chart": {"shipped", "limit", "by_age", "same_period", "models"},
    "repairable systems": _OF_EVENTS | {"system", "cost", "exposure", "date"},
    "counts of failures": _OF_ROWS | {"exposure"},
    "lifetimes": _OF_EVENTS | _HOW_SEEN | {"models"},
}


def report(
    data: Any,
    time: Any = None,
    *,
    status: Any = None,
    upper: Any = None,
    entry: Any = None,
    cause: Any = None,
    rounded: Rounded | None = None,
    resolution: float | None = None,
    start_within: Any = None,
    system: Any = None,
    by: Any = None,
    freq_weights: Any = None,
    factors: Sequence[Any] | None = None,
    exposure: Any = None,
    cost: Any = None,
    date: Any = None,
    shipped: Any = None,
    limit: float | None = None,
    by_age: bool = False,
    same_period: bool | None = None,
    at: ArrayLike = (),
    alpha: float = 0.05,
    models: Sequence[Any] | None = None,
    title: str | None = None,
    skip_bad_rows: bool = False,
) -> Report:
    """Say in plain words what a failure log shows, with bounds that allow for the choice of model.

    Each per-row argument is a column's name, a Series matched by index, or an array. Incomplete
    rows are left out; the report says which, and a ``DataWarning`` is given.

    Parameters
    ----------
    data : DataFrame
        A row for each unit; with ``system``, for each failure, and a closing row for each system.
    time : column
        Each unit's age at failure, or its present age if it is still running.
    status : column, optional
        1 or True for a failure, 0 or False for a unit still running; or words, such as "failed" and
        "censored". By default every row is a failure, or with ``cause`` every row that has one.
    upper : column, optional
        Instead of ``status``, for inspections: the unit failed after its time, and by this one.
        Blank for a unit still running.
    entry : column, optional
        The age at which watching began.
    cause : column, optional
        What failed. Labels that differ only in case or spaces are one cause, and rare causes are
        pooled. A mark for a gap, such as "-" or "n/a", is no cause.
    rounded : {"up", "nearest", "down"}, optional
        How the failure times were rounded. Without it, times on a coarse grid get bounds and
        findings that hold whichever way they were.
    resolution : float, optional
        The step of that rounding; by default, that of the grid on which the failures lie.
    start_within : float or column, optional
        The width of the window in which each unit started, as for :class:`Weibull`.
    system : column, optional
        Whose each row is, for repairable systems. The table from :func:`ages_from_events` needs
        nothing more: its ``failed`` is the status, and its ``downtime`` gives the availability.
    by : column, optional
        Up to 200 groups, which are compared and then reported on one by one.
    freq_weights : column, optional
        How many units each row stands for.
    factors : sequence of columns, optional
        Those whose effect on life, or on the failure rate, is wanted. Numbers are quantities.
    exposure : column, optional
        With ``system``, each system's size, such as a pipe's length. Without it, ``time`` is a
        column of failure counts, and this is the time in which each came.
    cost : column, optional
        With ``system``: what each failure cost.
    date : column, optional
        With ``system``: each row's date, to name days and to draw the systems against the calendar.
    shipped : column name, optional
        Instead of ``time``, if ``data`` is a warranty chart: its column of units shipped.
    limit : float, optional
        The warranty's length, in the chart's periods.
    by_age, same_period : bool, optional
        How the chart is laid out, as for :func:`ages_from_warranty`.
    at : float or sequence, optional
        Ages at which to give the reliability; with ``system``, further spans of time in which to
        give the failures to expect.
    alpha : float
        One minus the confidence level.
    models : sequence, optional
        As for :func:`compare_models`. By default its usual ones, and :class:`LimitedFailure` where
        the failures level off.
    title : str, optional
        The heading.
    skip_bad_rows : bool
        Whether to leave out, and list in a warning, a few rows that would be refused.

    Returns
    -------
    Report
        With ``table``, ``summary()``, ``as_html()`` and ``save("out.html")``.

    Examples
    --------
    >>> import relmodels as rm
    >>> found = rm.report(rm.datasets.load("generator_fans"), "hours", status="failed")
    >>> found
    <Report 'Reliability report: hours': 70 units, 12 failures>
    >>> found.table[["model", "b10", "b10_lower", "bound_model"]].round(-1)
             model     b10  b10_lower  bound_model
    all  LogNormal  2950.0     1560.0  LogLogistic
    """
    found, left_out = call_without_bad_rows(_report, dict(locals()))
    found.warnings[:0] = left_out
    return found


def _layout(given: dict[str, Any]) -> str:
    """Which it is, by the argument that marks it. Any argument of another is refused."""
    marks = dict(zip(("shipped", "system", "exposure", "time"), _LAYOUTS, strict=True))
    layout = next((name for mark, name in marks.items() if mark in given), None)
    if layout is None or ("time" not in given and "shipped" not in given):
        raise TypeError("report needs time, the column of ages; or for a warranty chart, shipped.")
    if stray := [name for name in given if name not in _LAYOUTS[layout]]:
        advice = "; or, for parts that fail only once, leave out system" * ("system" in given)
        raise DataError(
            f"A report on {layout} takes no {' or '.join(stray)}. Leave that out{advice}."
        )
    return layout


def _read_log(
    layout: str, data: pd.DataFrame, given: dict[str, Any], notes: list[str], oddities: list[str]
) -> tuple[Rows, LifeLog | RepairLog | CountLog]:
    rounded, step, models = (given.pop(x, None) for x in ("rounded", "resolution", "models"))
    time, date, given["groups"] = given.pop("time"), given.pop("date", None), given.pop("by", None)
    if layout == "repairable systems":
        given |= repair_columns(data, given.get("status"))
    rows = read_columns(data, time, notes, **given)
    if layout == "counts of failures":
        return rows, CountLog.read(rows)
    warn_of_unused_columns(data, rows)
    if layout == "lifetimes":
        return rows, LifeLog.read(rows, rounded, step, models, notes)
    if date is not None:
        rows = rows.changed(date=read_days(data, rows, date))
    return rows, RepairLog.read(rows, notes, oddities)


def _report(data: Any, at: Any, alpha: float, title: str | None, **arguments: Any) -> Report:
    check_fraction("alpha", alpha)
    data, ages = as_frame(data), query_points("at", at).ravel()
    given = {x: y for x, y in arguments.items() if y is not None and (x != "by_age" or y)}
    layout, notes, doubts, oddities = _layout(given), list[str](), list[str](), list[str]()
    if layout == "a warranty chart":
        with doubts_noted(doubts):
            how = {name: arguments[name] for name in ("shipped", "same_period", "limit", "by_age")}
            chart = read_chart(data, reading="mid-period", **how)
        for doubt in doubts:
            warn(doubt)
        answers = [warranty_findings(chart, given.get("models"), ages, alpha)]
        return Report(title or "Warranty report", how_read(chart), doubts, alpha, answers, None)
    if layout == "counts of failures" and ages.size:
        raise DataError("A report on counts of failures takes no at (--at). Leave that out.")
    factors = given.pop("factors", ())
    with doubts_noted(doubts):
        rows, log = _read_log(layout, data, given, notes, oddities)
    dropped = [dropped_note(rows)] if rows.dropped else []
    # Most dropped rows have a warning of their own, which names the remedy.
    for doubt in (doubts if rows.warned_of_drops else dropped + doubts) + oddities:
        warn(doubt)

    positions, by = group_positions(rows), rows.names.get("groups")
    parts, overview = list(positions.values()), Overview()
    groups = run_tasks(log.findings, ((part, ages, alpha) for part in parts), len(parts), 1)
    for label, group in zip(positions, groups, strict=True):
        group.label, group.name = label, "" if by is None else f"{by} {label_text(label)}"
    if by is not None:
        codes = np.zeros(len(rows), int)  # a row that is in no group has no units
        for number, part in enumerate(parts):
            codes[part] = number
        found = log.differences(codes)
        found.order = order_of(found, groups, alpha)
        if len(groups) > 1:
            overview.statements += group_statements(found, groups, log.subject, by, alpha)
        groups = [groups[place] for place in found.order]
        overview.comparison = comparison(found, groups, by, log.rate_unit, alpha)
    log.add_overview(overview, groups, read_factors(data, rows, factors), alpha)
    notes = [
        columns_note(rows, layout == "counts of failures"),
        *log.how_read(),
        *dropped,
        *notes,
        *overview.statements,
    ]
    title = title or f"Reliability report: {log.rows.response}"
    return Report(title, notes, doubts + oddities, alpha, groups, by, overview)
