"""Tables and columns of polars and Arrow, as pandas. Neither library is imported."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError

_TABLES = {("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch")}
_COLUMNS = {("polars", "Series"), ("pyarrow", "Array"), ("pyarrow", "ChunkedArray")}
_HOW_TO_LOAD = {
    ("polars", "LazyFrame"): "collect",
    ("pyarrow", "Dataset"): "to_table",
    ("pyarrow", "Scanner"): "to_table",
    ("pyarrow", "RecordBatchReader"): "read_all",
    ("dask", "DataFrame"): "compute",
}
_FOREIGN = _TABLES | _COLUMNS | _HOW_TO_LOAD.keys()


@lru_cache(maxsize=64)
def _foreign_kind(of_type: type) -> tuple[str, str] | None:
    """The library and class of a table or column that is not pandas'."""
    for cls in of_type.__mro__:
        kind = str(cls.__module__).partition(".")[0], cls.__name__
        if kind in _FOREIGN:
            return kind
    return None


def is_foreign(value: Any) -> bool:
    """Whether it is such a table or column. Having no index, it is matched by position."""
    return _foreign_kind(value.__class__) is not None


def is_frame(data: Any) -> bool:
    """Whether it is a table of any library. ``as_frame`` refuses the lazy ones."""
    return isinstance(data, pd.DataFrame) or _foreign_kind(data.__class__) not in (None, *_COLUMNS)


def as_frame(data: Any) -> pd.DataFrame:
    """A table of any library, or whatever pandas makes a table of."""
    if isinstance(data, dict):
        data = {name: as_column(column) for name, column in data.items()}
    data = as_pandas(data)
    return data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)


def as_column(column: Any) -> Any:
    """What pandas can make a column of without turning whole numbers into floats."""
    if is_foreign(column):
        return as_pandas(column).array
    is_list = isinstance(column, (list, tuple))
    return (
        _whole_numbers(as_objects(column))
        if is_list and _has_gaps_among_integers(column)
        else column
    )


def _has_gaps_among_integers(cells: Sequence[Any]) -> bool:
    others = [x for x in cells if isinstance(x, bool) or not isinstance(x, (int, np.integer))]
    return 0 < len(others) < len(cells) and bool(pd.isna(as_objects(others)).all())


def _whole_numbers(cells: Array) -> Any:
    """pandas would make floats of them, to have NaN for the gaps."""
    cells = np.where(pd.isna(cells), np.array(None), cells)
    fits = all(x is None or abs(int(x)) < 2**63 for x in cells)
    return pd.array(cells, dtype="Int64") if fits else cells


def as_objects(cells: Collection[Any]) -> Array:
    """A vector of the cells themselves, tuples included."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def without_arrow(column: pd.Series) -> pd.Series:
    """A pandas column of an Arrow dictionary or of Arrow timestamps, in pandas' own type."""
    arrow_type = str(getattr(column.dtype, "pyarrow_dtype", ""))
    if not arrow_type.startswith(("dictionary", "timestamp")):
        return column
    return _from_arrow(column.array.__arrow_array__()).set_axis(column.index).rename(column.name)


def as_pandas(value: Any) -> Any:
    """Another library's table or column as pandas'; anything else as it is."""
    kind = _foreign_kind(value.__class__)
    if kind is None:
        return value
    if kind in _HOW_TO_LOAD:
        raise DataError(
            f"A {' '.join(kind)} is lazy: it holds no rows yet. Call its .{_HOW_TO_LOAD[kind]}() "
            "first."
        )
    if kind[0] == "pyarrow":
        return _from_arrow(value)
    if kind in _COLUMNS:
        return _from_polars(value)
    return pd.DataFrame({column.name: _from_polars(column) for column in value.get_columns()})


def _from_arrow(value: Any) -> Any:
    if hasattr(value, "column_names"):
        # Not to_pandas, which would bring back the index that Arrow keeps hidden.
        columns = [_from_arrow(column).array for column in value.columns]
        frame = pd.DataFrame(dict(enumerate(columns))).set_axis(value.column_names, axis=1)
        numbering = frame.select_dtypes("integer").filter(regex=r"^__index_level_\d+__$")
        return frame.drop(columns=numbering.columns)
    if value.null_count and str(value.type).startswith(("int", "uint")):
        gaps, filled = (np.array(x) for x in (value.is_null(), value.fill_null(0)))
        return pd.Series(pd.arrays.IntegerArray(filled, gaps))
    return value.to_pandas(date_as_object=False)


def _from_polars(column: Any) -> pd.Series:
    # polars' own to_pandas needs pyarrow.
    if type(column.dtype).__name__ == "Enum":
        values = pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    elif type(column.dtype).__name__.endswith("Int128"):
        values = _whole_numbers(as_objects(column.to_list()))
    elif column.dtype.is_integer() and column.null_count():
        gaps, filled = (np.array(x.to_numpy()) for x in (column.is_null(), column.fill_null(0)))
        values = pd.arrays.IntegerArray(filled, gaps)
    elif column.dtype.is_nested() or getattr(column.dtype, "time_zone", None):
        values = column.to_list()
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name or None)
