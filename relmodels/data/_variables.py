"""The columns and other objects that a formula names, in types that compute rightly."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._columns import as_numbers, get_column, is_number
from relmodels.data._frames import without_arrow
from relmodels.data._labels import as_labels
from relmodels.data._syntax import Syntax

# Wide, because I(x**2) would overflow a small integer type silently.
_WIDE = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}
_NULLABLE = {"b": "boolean", "i": "Int64", "u": "Int64", "f": "Float64"}


def as_variable(column: pd.Series) -> Any:
    """A copy of a column's values, which still tells apart all that the column does."""
    column = without_arrow(column)
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return as_variable(column.sparse.to_dense())
    if dtype.kind == "u" and int(column.fillna(0).to_numpy(np.uint64).max(initial=0)) >= 2**63:
        return as_labels(column).astype(object)
    if dtype.kind in _WIDE:
        is_single = dtype.kind == "f" and dtype.itemsize == 4
        if not isinstance(dtype, np.dtype) and column.hasnans:
            if dtype.kind in "iu":  # a cast from Arrow's would go through floats
                return pd.arrays.IntegerArray(
                    column.fillna(0).to_numpy(np.int64, copy=True), np.array(column.isna())
                )
            return column.astype("Float32" if is_single else _NULLABLE[dtype.kind]).array.copy()
        return column.to_numpy(np.float32 if is_single else _WIDE[dtype.kind], copy=True)
    if dtype.kind in "mM" or isinstance(dtype, (pd.CategoricalDtype, pd.PeriodDtype)):
        return column.array.copy()
    if getattr(dtype, "na_value", None) is pd.NA and dtype.type is str and column.hasnans:
        return column.astype("string").array.copy()
    return _from_objects(column.to_numpy(object, copy=True))


def _from_objects(cells: Array) -> Any:
    gaps = pd.isna(cells)
    present = cells[~gaps]
    if not len(present):
        return np.full(len(cells), np.nan)
    if isinstance(present[0], str):
        return cells
    if not all(map(is_number, present)):
        inferred = pd.Series(cells, dtype=object).infer_objects()
        return inferred.array if inferred.dtype.kind in "mM" else cells
    if all(isinstance(cell, (bool, np.bool_)) for cell in present):
        kind = "b"
    elif all(isinstance(cell, Integral) and abs(int(cell)) < 2**63 for cell in present):
        kind = "i"
    else:
        is_float = all(isinstance(cell, (float, np.floating)) for cell in present)
        return as_numbers(cells, "") if is_float else cells
    if gaps.any():
        return pd.array(np.where(gaps, np.array(None), cells), dtype=_NULLABLE[kind])
    return cells.astype(_WIDE[kind])


def for_arithmetic(cells: Any, compares: bool = False) -> Any:
    """Decimals and huge integers as floats, and single precision as double.

    Not where the code ``compares``: as a double, a single's 0.2 is more than 0.2.
    """
    if cells.dtype.kind == "f" and cells.dtype.itemsize == 4 and not compares:
        return cells.astype(float if isinstance(cells.dtype, np.dtype) else "Float64")
    if cells.dtype == object and all(map(is_number, cells[~pd.isna(cells)])):
        return as_numbers(cells, "")
    return cells


def as_series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    """With the type stated, since pandas would guess another for objects."""
    return pd.Series(values, index, dtype=values.dtype, name=name, copy=True)


@dataclass
class Variables:
    """What a formula can see. ``outside`` names the objects that have a row for each row."""

    columns: dict[Any, Any]
    index: pd.Index
    objects: dict[str, Any] = field(default_factory=dict)
    outside: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.index)

    def series(self, name: Any, syntax: Syntax) -> pd.Series:
        """The column as a factor's code is to see it: in ``C(name)``, as labels."""
        cells = self.columns[name]
        cells = cells if syntax.subject == name else for_arithmetic(cells, syntax.compares)
        return as_series(cells, self.index, name)

    def gaps(self, names: Iterable[Any]) -> Array:
        gaps = np.zeros(len(self), dtype=bool)
        for name in names:
            gaps |= pd.isna(self.columns[name])
        return gaps

    def take(self, positions: Array) -> "Variables":
        columns = {name: as_variable(as_series(x[positions])) for name, x in self.columns.items()}
        outside = {name: self.objects[name].take(positions, axis=0) for name in self.outside}
        return Variables(columns, self.index[positions], self.objects | outside, self.outside)

    def renumbered(self) -> "Variables":
        return replace(self, index=pd.RangeIndex(len(self)))

    def like(self, new: pd.DataFrame) -> "Variables":
        """New rows, each column categorical just where the fitted one was."""
        columns = {}
        for name, fitted in self.columns.items():
            column = without_arrow(get_column(new, name))
            if isinstance(fitted, pd.Categorical):
                codes = fitted.categories.astype(object).get_indexer(as_labels(column))
                unseen = (codes < 0) & column.notna().to_numpy()
                if unseen.any():
                    raise refuse_levels(name, column[unseen].unique(), fitted.dropna().unique())
                columns[name] = pd.Categorical.from_codes(codes, dtype=fitted.dtype)
            else:
                if isinstance(column.dtype, pd.CategoricalDtype):
                    column = as_series(as_labels(column))
                cells = as_variable(column)
                columns[name] = for_arithmetic(cells, True) if fitted.dtype.kind == "f" else cells
        return replace(self, columns=columns, index=new.index)


def refuse_levels(name: Any, unseen: Iterable[Any], levels: Iterable[Any]) -> DataError:
    return DataError(
        f"{name!r} has the level {listed(unseen)}, which the fit never saw. Use one of: "
        f"{listed(levels, most=20)}."
    )
