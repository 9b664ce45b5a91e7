"""What logs share: finding their arguments, naming their rows, and reading a status."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, bad_rows, warn
from relmodels.common._text import listed
from relmodels.data._columns import Source, get_column, name_of
from relmodels.data._frames import as_frame
from relmodels.data._labels import line_up_labels
from relmodels.data._status_words import (
    ANSWERS,
    MAY_MEAN_RUNNING,
    REMOVALS,
    STATUS_WORDS,
    plain,
    word_of,
)
from relmodels.records._date_column import DATE_SYSTEM, DAY, DateColumn
from relmodels.records._dates import Dates, read_dates

HALF_DAY = DAY / 2
IN_REGISTER = "register {}"  # the label of a row that only the register has


def require_frame(data: Any, argument: str) -> pd.DataFrame:
    if data is None or isinstance(data, (str, bytes, os.PathLike)):
        raise DataError(
            f"{argument} must be a DataFrame; got {type(data).__name__}. Read a file with "
            "read_table."
        )
    return as_frame(data)


class Log:
    """A table of records, whose rows are named in messages by its index."""

    def __init__(self, data: Any) -> None:
        self.frame = require_frame(data, "data")
        # A register takes some orders away, and adds rows after those that are left.
        self.size = self.orders = len(self.frame)

    def column(self, value: Any, argument: str) -> pd.Series:
        """A column by its name, a Series matched by index, or an array."""
        if not pd.api.types.is_list_like(value):
            return get_column(self.frame, value)
        source = Source(len(self.frame), self.frame.index, self.frame)
        cells = pd.Series(line_up_labels(source, value, argument))
        return cells.set_axis(self.frame.index).rename(name_of(value, argument))

    def is_per_row(self, value: Any) -> bool:
        if isinstance(value, Hashable) and value in self.frame.columns:
            return True
        return pd.api.types.is_list_like(value) and not isinstance(value, Mapping)

    def dates(
        self, arguments: Mapping[str, Any], dayfirst: bool | None, yearfirst: bool | None = None
    ) -> Dates:
        """Times for each argument: one a row, one in all, or one for each key of a mapping."""
        table, typed = {}, {}
        for name, value in arguments.items():
            if self.is_per_row(value):
                table[name] = self.column(value, name)
                continue
            values = list(value.values()) if isinstance(value, Mapping) else [value]
            index = pd.RangeIndex(len(values), name="argument")
            typed[name] = pd.Series(values, index, dtype=object, name=name)
            if (
                isinstance(value, str)
                and np.isnan(DateColumn(typed[name], yearfirst=bool(yearfirst)).clock).all()
            ):
                raise DataError(
                    f"{name}={value!r} is neither a date, such as 2024-01-31, nor a column. The "
                    f"columns are: {listed(self.frame.columns, most=40)}."
                )
        from_1904 = self.frame.attrs.get(DATE_SYSTEM) == 1904
        return read_dates(table, typed, dayfirst, from_1904, yearfirst)

    def rows(self, which: Array) -> str:
        """Rows by a mask or by their positions, for a message."""
        labels = self.frame.index[which if which.dtype == bool else np.sort(which)]
        return f"Rows {listed(labels, len(labels))}"

    def refuse(self, which: Array, problem: str) -> None:
        if which.any() if which.dtype == bool else which.size:
            raise bad_rows(f"{self.rows(which)} {problem}", self.frame.index[which])

    def warn(self, which: Array, problem: str) -> None:
        count = which.sum() if which.dtype == bool else which.size
        if count:
            warn(f"{self.rows(which)} ({count:,} of {self.size:,}) {problem}")


def read_status(column: pd.Series, failed: Sequence[str] | None, advice: str = "") -> pd.Series:
    """1 for a failure, 0 for a unit still running and NaN for an empty cell.

    ``advice`` replaces the command line's in a refusal.
    """
    codes, distinct = pd.factorize(column)
    words = [word_of(cell) for cell in distinct]
    if failed:
        meaning = {word: int(word in map(word_of, failed)) for word in words}
        absent = [word for word in failed if word_of(word) not in words]
        if absent and len(words) > 1:
            raise DataError(
                f"{column.name!r} never holds {listed(absent)}. It holds "
                f"{listed(map(plain, distinct), most=20)}."
            )
    else:
        meaning = STATUS_WORDS | ANSWERS
        if any(STATUS_WORDS.get(word) for word in words):
            meaning |= REMOVALS
        unknown = [code for code, word in enumerate(words) if word not in meaning]
        if unknown:
            rows = column.index[np.isin(codes, unknown)]
            raise bad_rows(
                f"{column.name!r} holds {listed(distinct[unknown])} (rows {listed(rows)}), which "
                "is no known status. " + (advice or "Say which values mean failed with --failed."),
                rows if any(word in meaning for word in words) else (),
            )
        answers = set(words) & set(ANSWERS)
        # Beside T, or alone, an F may stand for false.
        may_be_reversed = MAY_MEAN_RUNNING.search(plain(column.name)) and (
            answers or words == ["f"]
        )
        if may_be_reversed or {"t", "f"} <= set(words):
            raise DataError(
                f"{column.name!r} is ambiguous: it is not clear which of {listed(distinct)} means "
                "that the unit failed. " + (advice or "Say so with --failed, as in --failed 0.")
            )
    values = np.array([*(meaning[word] for word in words), np.nan])[codes]
    return pd.Series(values, column.index, name=column.name)
