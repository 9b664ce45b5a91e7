"""A report's rows: read and checked once, then split into groups."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import counted, label_text, listed
from relmodels.data._columns import get_column
from relmodels.data._frames import without_arrow
from relmodels.data._labels import rows_by_label
from relmodels.data._rows import Rows, read_rows, source_of
from relmodels.data._screening import HOW_TO_CODE_STATUS
from relmodels.data._status_words import names_a_status, says_running
from relmodels.records._date_column import DAY
from relmodels.records._log import Log, read_status
from relmodels.repairable._histories import spread_over_systems

_MOST_GROUPS = 200
_ROLES = {
    "endog": "ages",
    "status": "failures",
    "upper": "the ends of intervals",
    "entry": "ages at entry",
    "freq_weights": "counts",
    "system": "systems",
    "groups": "groups",
    "cause": "causes",
    "cost": "costs",
    "exposure": "exposure",
}


def read_columns(data: pd.DataFrame, time: Any, notes: list[str], **given: Any) -> Rows:
    """Each argument is a column's name, a Series or an array."""
    if isinstance(width := given.get("start_within"), Real) and width not in data.columns:
        given["start_within"] = np.full(len(data), width)
    time, *values = (
        x if x is None or pd.api.types.is_list_like(x) or np.ndim(x) else get_column(data, x)
        for x in (time, *given.values())
    )
    if not isinstance(time, pd.Series) and np.shape(time) == (len(data),):
        time = pd.Series(time, data.index)
    columns = dict(zip(given, values, strict=True))
    if isinstance(status := columns.get("status"), pd.Series) and is_string_dtype(status.dropna()):
        said = read_status(status, None, HOW_TO_CODE_STATUS)
        notes += status_note(status, said)
        columns["status"] = said.rename("status") if says_running(str(status.name)) else said
    if "system" in columns:
        source = source_of(time, values)
        for name in columns.keys() & {"entry", "groups", "exposure"}:
            columns[name] = spread_over_systems(source, columns["system"], columns[name], name)
    return read_rows(time, None, "drop", **columns)


def status_note(cells: pd.Series, failed: pd.Series) -> list[str]:
    """Which of a column's values were taken for failures."""
    values = (listed(map(label_text, cells[failed == x].unique())) or "nothing" for x in (1, 0))
    return ["In {!r}, {} means failed, and {} still running.".format(cells.name, *values)]


def columns_note(rows: Rows, of_counts: bool) -> str:
    roles = _ROLES | ({"endog": "counts of failures"} if of_counts else {})
    named = [
        f"{roles[x]} from {name!r}"
        for x, name in rows.names.items()
        if x in roles and name != "endog"
    ]
    return f"{counted(len(rows), 'row')} used{': ' * bool(named)}{', '.join(named)}."


def _for_rows(data: pd.DataFrame, rows: Rows, column: Any, argument: str) -> pd.Series:
    """A column's cells in the rows that are used."""
    cells = Log(data).column(column, argument)
    if rows.index is not None and data.index.is_unique:
        return cells.reindex(rows.index)
    return cells if rows.kept is None else cells[rows.kept]


def read_days(data: pd.DataFrame, rows: Rows, date: Any) -> Array:
    cells = _for_rows(data, rows, date, "date")
    clock = Log(cells.to_frame("date")).dates({"date": "date"}, None).clocks["date"]
    return np.floor(clock / DAY).astype("m8[D]") + np.datetime64(0, "D")


def read_factors(data: pd.DataFrame, rows: Rows, factors: Any) -> pd.DataFrame:
    given = [factors] if isinstance(factors, (str, pd.Series)) else factors
    columns = (without_arrow(_for_rows(data, rows, each, "factor")) for each in given)
    return pd.DataFrame({str(x.name): x.reset_index(drop=True).infer_objects() for x in columns})


def may_be_status(name: Hashable) -> bool:
    return isinstance(name, str) and names_a_status(name) and not says_running(name)


def warn_of_unused_columns(data: pd.DataFrame, rows: Rows) -> None:
    """A status or an entry, as ``ages_from_dates`` gives, counts only if it is named."""
    lacks_status = not rows.columns.keys() & {"status", "upper", "cause"}
    for name, cells in data.items():
        is_entry = name == "entry" and "entry" not in rows.columns
        if name in rows.names.values() or not (is_entry or (lacks_status and may_be_status(name))):
            continue
        values = pd.to_numeric(cells.astype(object), errors="coerce").dropna()
        if is_entry and (values > 0).any() and values.max() <= rows.columns["endog"].max():
            warn(
                "The column 'entry' is not used, so everything counts as watched from new. If it "
                'holds the ages at which watching began, pass entry="entry" (--entry).'
            )
        elif not is_entry and values.isin([0, 1]).all() and (values == 0).any():
            warn(
                f"Every row counts as a failure, although {name!r} is 0 in "
                f"{counted((values == 0).sum(), 'row')}. If 1 there marks the failures, pass "
                f'status="{name}" (--status).'
            )


def dropped_note(rows: Rows) -> str:
    assert rows.kept is not None and rows.source is not None
    everyone = replace(rows, index=rows.source.index, kept=None)
    return (
        f"Rows dropped because a cell is empty: {rows.dropped} "
        f"(rows {everyone.labels(~rows.kept)})."
    )


def without(rows: Rows, *arguments: str) -> Rows:
    return replace(rows, columns={x: y for x, y in rows.columns.items() if x not in arguments})


def group_positions(rows: Rows) -> dict[Hashable, Array]:
    """The rows of each group that has units."""
    if "groups" not in rows.columns:
        return {"all": np.arange(len(rows))}
    groups = rows_by_label(rows.columns["groups"], rows.counts())
    if len(groups) > _MOST_GROUPS:
        raise DataError(
            f"{rows.names['groups']!r} has {len(groups)} groups, and a report takes "
            f"{_MOST_GROUPS}. Use fit_groups."
        )
    return groups
