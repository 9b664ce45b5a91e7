"""All of a model's per-row arguments as columns, and the rows in which none has a gap."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.data._columns import (
    PANDAS,
    Source,
    as_numbers,
    as_sequence,
    as_vector,
    name_of,
)
from relmodels.data._frames import is_foreign
from relmodels.data._labels import as_causes, as_groups, as_labels, line_up_labels
from relmodels.data._screening import (
    HOW_TO_CODE_STATUS,
)

_LABELS = {"system": as_labels, "groups": as_groups, "cause": as_causes}
_BLANK_IS_A_VALUE = ("upper", "cause")
_FILL_OR_DROP = 'Fill them in, or pass missing="drop" to leave those rows out.'
_FILL_STATUS = f"Fill them in: a blank often stands for a unit still running. {HOW_TO_CODE_STATUS}"
Gap = tuple[str, str, Array]  # the argument (or ""), the user's name for it, and the rows it lacks


def source_of(endog: Any, others: list[Any]) -> Source:
    """The rows of arrays, labelled by the first index among them."""
    size = len(as_sequence(endog, "endog"))
    given = [value for value in (endog, *others) if value is not None]
    index = next((value.index for value in given if isinstance(value, PANDAS)), None)
    if index is None and any(map(is_foreign, given)):
        index = pd.RangeIndex(size)
    # Without an index of the wrong length, align() names the argument that has it.
    return Source(size, index if index is not None and len(index) == size else None)


def read_columns(
    source: Source, given: dict[str, Any]
) -> tuple[dict[str, Array], dict[str, str], list[Gap]]:
    """Copies, so that later changes to the user's data cannot reach lazily computed results."""
    columns, names = {}, {}
    for argument, value in given.items():
        if value is not None:
            if argument in _LABELS:
                value = line_up_labels(source, value, argument)
            else:
                value = as_vector(source.align(value, argument), argument)
            names[argument] = name = name_of(value, argument)
            if argument in _LABELS:
                column = _LABELS[argument](value)
            elif argument == "status":
                column = np.array(as_numbers(value, name, HOW_TO_CODE_STATUS))
            else:
                column = np.array(as_numbers(value, name), dtype=float)
            columns[argument] = column
    if "upper" in columns:
        # R and Minitab leave the start blank for a failure before the first inspection.
        start = columns["endog"]
        start[np.isnan(start) & np.isfinite(columns["upper"])] = 0
    gaps = [
        (argument, names[argument], pd.isna(column))
        for argument, column in columns.items()
        if argument not in _BLANK_IS_A_VALUE and column.dtype.kind not in "biu"
    ]
    return columns, names, gaps


def gaps_in(matrix: Array, names: list[str]) -> list[Gap]:
    return [("", name, gap) for name, gap in zip(names, np.isnan(matrix).T, strict=True)]


def complete_rows(gaps: list[Gap], missing: str, labels: Callable[[Array], str]) -> Array | None:
    """The one mask for every column; None if all rows are complete."""
    kept = None
    for argument, name, gap in gaps:
        if gap.any():
            if missing != "drop":
                # Survivors are the likeliest to lack a status, so dropping is no remedy.
                advice = _FILL_STATUS if argument == "status" else _FILL_OR_DROP
                raise DataError(f"{name!r} is missing in rows {labels(gap)}. {advice}")
            kept = ~gap if kept is None else kept & ~gap
    return kept
