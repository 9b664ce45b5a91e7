"""One per-row argument: find it, line it up with the rows, and read it as numbers."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._saving import Saved
from relmodels.common._text import listed
from relmodels.data._frames import as_frame as as_frame
from relmodels.data._frames import as_pandas, is_foreign
from relmodels.data._frames import is_frame as is_frame

_TIMES = (
    datetime.timedelta,
    datetime.date,
    datetime.time,
    np.timedelta64,
    np.datetime64,
    pd.Period,
)
_BLOCK = 4096  # rows: turning a matrix in pieces keeps the work in the cache
PANDAS = (pd.Series, pd.DataFrame)


def get_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    if name not in frame.columns:
        raise DataError(
            f"There is no column {name!r}. The columns are: {listed(frame.columns, most=40)}."
        )
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"Several columns are called {name!r}. Rename all but one.")
    return column


def name_of(value: Any, default: str) -> str:
    name = value.name if isinstance(value, pd.Series) else None
    return default if name is None else str(name)


@dataclass
class Source(Saved, saved_as="source"):
    """The rows as the user gave them, before any was dropped.

    A subset also knows the ``whole`` that it was cut from, and its ``positions`` there.
    """

    size: int
    index: pd.Index | None = None
    frame: pd.DataFrame | None = None
    whole: "Source | None" = None
    positions: Array | None = None

    def _state(self) -> dict[str, Any]:
        return vars(self) | {"frame": None}

    def align(self, value: Any, argument: str) -> Any:
        """Return ``value`` in the order of the rows: by name, by index or by position."""
        if isinstance(value, str):
            if self.frame is None:
                raise DataError(
                    f"{argument}={value!r} names a column, but there is no DataFrame to find it "
                    "in. Pass the values themselves, or use from_formula."
                )
            return get_column(self.frame, value)
        is_labelled = isinstance(value, PANDAS)
        value = as_sequence(value, argument)
        whole = self.whole
        if is_labelled and self.index is not None:
            if value.index.equals(self.index):
                return value
            if whole is not None and value.index.equals(whole.index):
                return value.iloc[self.positions]
            return self._match_index(value, self.index, argument)
        if whole is not None and len(value) == whole.size:
            if len(value) == self.size and np.any(self.positions != np.arange(self.size)):
                warn(
                    f"subset reorders the rows, and {argument} has no index, so it is taken in the "
                    "order of data. To be sure of the match, pass a column name or a Series."
                )
            value = value.take(self.positions, axis=0)
        if len(value) != self.size:
            sizes = f"{self.size:,} rows" + (f" (a subset of {whole.size:,})" if whole else "")
            raise DataError(
                f"{argument} has {len(value):,} values for {sizes}. Give one value a row."
            )
        if isinstance(value, PANDAS) and self.index is not None:
            return value.set_axis(self.index)
        return value

    def _match_index(self, value: Any, index: pd.Index, argument: str) -> Any:
        advice = "Take it from the same DataFrame, or pass .to_numpy() to match by position."
        # A subset may pick a row twice; that repeats a label without making it ambiguous.
        labels = index if self.whole is None or index.is_unique else self.whole.index
        if not (value.index.is_unique and labels is not None and labels.is_unique):
            raise DataError(
                f"{argument} cannot be matched to the rows: the indexes differ and one of them "
                f"repeats a label. {advice}"
            )
        positions = value.index.get_indexer(index)
        if (positions < 0).any():
            absent = listed(index[positions < 0])
            raise DataError(f"{argument} has no value for rows {absent}. {advice}")
        return value.iloc[positions]


def as_sequence(value: Any, argument: str) -> Any:
    """A list or extension array as an array; pandas objects and arrays as they are."""
    if not isinstance(value, (np.ndarray, *PANDAS)):
        if is_foreign(value):
            return as_pandas(value)
        if isinstance(value, _TIMES):
            raise refuse_dates(argument)
        try:
            array = np.asarray(value)
        except ValueError:
            raise DataError(f"{argument} must have the same length in every row.") from None
        # NumPy would turn the NaN or the number in a list of labels into text.
        value = np.asarray(value, dtype=object) if array.dtype.kind in "US" else array
    if value.ndim == 0:
        raise DataError(f"{argument} must be a sequence with one value a row; got {value}.")
    return value


def as_vector(value: Any, argument: str) -> Any:
    if value.ndim == 2 and value.shape[1] == 1:
        return value.iloc[:, 0] if isinstance(value, pd.DataFrame) else value[:, 0]
    if value.ndim != 1:
        raise DataError(f"{argument} must be a single column; it has shape {value.shape}.")
    return value


def refuse_dates(name: str) -> DataError:
    return DataError(
        f"{name!r} holds dates or durations, not numbers. Divide a duration by a unit, as in "
        f"df[{name!r}] / pd.Timedelta(hours=1); from dates, first subtract the start date."
    )


def is_number(cell: Any) -> bool:
    # NumPy counts its durations among the integers.
    return isinstance(cell, (Real, Decimal, np.bool_)) and not isinstance(cell, np.timedelta64)


def as_numbers(value: Any, name: str, advice: str = "") -> Array:
    """A vector as a numeric array, with NaN for gaps. Text is refused, never parsed."""
    if value.dtype.kind in "mM":
        raise refuse_dates(name)
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    if isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf":
        return value.to_numpy() if isinstance(value, pd.Series) else np.asarray(value)
    if value.dtype.kind in "biuf":  # a nullable type
        return value.to_numpy(dtype=float, na_value=np.nan)
    cells = pd.Series(value).astype(object)
    present = cells[cells.notna()]
    one_of_each_type = dict(zip(map(type, present), present, strict=True)).values()
    if not all(map(is_number, one_of_each_type)):
        bad = present[[not is_number(cell) for cell in present]]
        if any(isinstance(cell, _TIMES) for cell in bad):
            raise refuse_dates(name)
        unreadable = bad[pd.to_numeric(bad, errors="coerce").isna()]
        bad = unreadable if len(unreadable) else bad
        raise DataError(
            f"{name!r} must hold numbers, but rows {listed(bad.index, len(bad))} hold "
            f"{listed(bad, len(bad))}. {advice or 'Correct them, then use pd.to_numeric.'}"
        )
    return np.where(cells.isna(), np.nan, cells).astype(float)


def as_matrix(exog: Any, argument: str = "exog") -> tuple[Array, list[str]]:
    """Covariates as a float matrix of our own, with the columns' names."""
    if isinstance(exog, np.ndarray) and exog.dtype.kind in "biuf" and exog.ndim <= 2:
        if isinstance(exog, np.ma.MaskedArray):
            exog = np.ma.filled(exog.astype(float), np.nan)
        exog = exog[:, None] if exog.ndim == 1 else exog
        matrix = np.empty(exog.shape, order="F")
        for start in range(0, len(exog), _BLOCK):
            matrix[start : start + _BLOCK] = exog[start : start + _BLOCK]
        labels: list[Any] = []
    elif isinstance(exog, np.ndarray) and exog.dtype.kind in "mM":
        raise refuse_dates(argument)
    elif exog.ndim > 2:
        raise DataError(f"{argument} must have one row a unit; it has shape {exog.shape}.")
    else:
        frame = pd.DataFrame(exog)
        advice = "For categories use from_formula, which encodes them."
        matrix = np.empty(frame.shape, order="F")
        for position, (name, column) in enumerate(frame.items()):
            matrix[:, position] = as_numbers(column, str(name), advice)
        unnamed = isinstance(exog, np.ndarray) or (exog.ndim == 1 and exog.name is None)
        labels = [] if unnamed else list(frame.columns)
    if not matrix.shape[1]:
        raise DataError(f"{argument} has no columns. Leave it out to fit without covariates.")
    if labels:
        return matrix, [str(label) for label in labels]
    numbers = iter(range(1, matrix.shape[1] + 1))
    return matrix, ["const" if (x == 1).all() else f"x{next(numbers)}" for x in matrix.T]
