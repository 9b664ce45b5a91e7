"""What a factor's code returns, as one array with a row for each row."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from patsy.builtins import C

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.data._columns import (
    Source,
    as_numbers,
    as_sequence,
    as_vector,
    is_number,
)

_MARKED_CATEGORICAL = type(C([]))
_SAME_VALUE = 1e-9  # relative: a row computed alone may round differently than among others


@dataclass
class FactorValues:
    """A factor's cells, an array with a row for each row, and what C() said of them."""

    cells: Any
    is_marked: bool = False
    contrast: Any = None
    levels: Any = None

    def __getitem__(self, rows: Any) -> "FactorValues":
        return replace(self, cells=self.cells[rows])

    @property
    def is_categorical(self) -> bool:
        return self.is_marked or self.cells.dtype.kind not in "iufcmM"

    @property
    def gaps(self) -> Array:
        gaps = np.isnan(self.cells) if self.cells.dtype == np.float64 else pd.isna(self.cells)
        return gaps if gaps.ndim == 1 else gaps.any(axis=1)

    def numbers(self, name: str) -> Array:
        """A matrix of floats."""
        columns = [self.cells] if self.cells.ndim == 1 else self.cells.T
        return np.array([as_numbers(column, name) for column in columns], dtype=float).T

    def equals(self, other: "FactorValues") -> bool:
        if self.cells.shape != other.cells.shape or (self.gaps != other.gaps).any():
            return False
        ours, theirs = self[~self.gaps], other[~self.gaps]
        if self.is_categorical or other.is_categorical:
            return list(ours.cells) == list(theirs.cells)
        numbers = ours.numbers("")
        scale = abs(numbers).max(initial=0)
        return np.allclose(numbers, theirs.numbers(""), rtol=0, atol=_SAME_VALUE * scale)


def unmarked(result: Any) -> Any:
    """Without the wrapper that C() puts on it."""
    return result.data if isinstance(result, _MARKED_CATEGORICAL) else result


def size_of(result: Any) -> int | None:
    return next(iter(np.shape(unmarked(result))), None)


def as_values(result: Any, code: str, index: pd.Index) -> FactorValues:
    cells = unmarked(result)
    if isinstance(cells, (pd.api.extensions.ExtensionArray, pd.CategoricalIndex)) and len(
        cells
    ) == len(index):
        cells = pd.Series(cells, index)  # as an array it would lose its levels' order, or digits
    cells = Source(len(index), index).align(as_sequence(cells, code), code)
    if isinstance(cells, pd.Series) and not isinstance(cells.dtype, np.dtype):
        cells = cells.array
    elif isinstance(cells, np.ma.MaskedArray):
        cells = np.ma.filled(cells.astype(float), np.nan)
    else:
        cells = np.asarray(cells)
    if isinstance(result, _MARKED_CATEGORICAL):
        return FactorValues(as_vector(cells, code), True, result.contrast, result.levels)
    if cells.ndim > 2:
        raise DataError(f"{code!r} must have one row a unit; it has shape {cells.shape}.")
    if cells.dtype == object and cells.ndim == 1:
        present = cells[~pd.isna(cells)]
        if all(map(is_number, present)) and any(isinstance(x, Decimal) for x in present):
            cells = as_numbers(cells, code)
    values = FactorValues(cells)
    return FactorValues(as_vector(cells, code)) if values.is_categorical else values
