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
from relmodels.common._text import counted
from relmodels.data._columns import get_column
from relmodels.data._labels import rows_by_label
from relmodels.data._rows import Rows, read_rows, source_of
from relmodels.data._screening import HOW_TO_CODE_STATUS
from relmodels.data._status_words import names_a_status, says_running
from relmodels.records._log import read_status
from relmodels.repairable._histories import spread_over_systems

_MOST_GROUPS = 200


def read_columns(data: pd.DataFrame, time: Any, **given: Any) -> Rows:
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
    if isinstance(status := columns["status"], pd.Series) and is_string_dtype(status.dropna()):
        said = read_status(status, None, HOW_TO_CODE_STATUS)
        columns["status"] = said.rename("status") if says_running(str(status.name)) else said
    if "system" in columns:
        source = source_of(time, values)
        for name in ("entry", "groups"):
            columns[name] = spread_over_systems(source, columns["system"], columns[name], name)
    return read_rows(time, None, "drop", **columns)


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
