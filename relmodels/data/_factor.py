"""One factor of a formula: its values in the fitted rows, and in new ones."""

import ast
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.builtins import C

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._columns import (
    PANDAS,
    Source,
    as_numbers,
    as_sequence,
    as_vector,
    is_number,
    refuse_dates,
)
from relmodels.data._syntax import Syntax, syntax_of
from relmodels.data._variables import Variables, as_series, for_arithmetic

_MARKED_CATEGORICAL = type(C([]))
_SAME_VALUE = 1e-9  # relative: a row computed alone may round differently than among others
_STEADY_LIBRARIES = {"builtins", "math", "numpy", "pandas", "patsy", "scipy"}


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
    is_pandas = isinstance(cells, (pd.api.extensions.ExtensionArray, pd.CategoricalIndex))
    if is_pandas and len(cells) == len(index):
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


class Factor:
    """Computed on every row, gaps and all, as in statsmodels.

    A gap spoils the whole of ``center(x)`` or ``bs(x)``. Such a factor is computed on
    ``complete_rows``, by default those where its own columns have no gap.
    """

    def __init__(self, code: str, seen: Variables, complete_rows: Array | None = None) -> None:
        self.code, self.syntax = code, syntax_of(code)
        named = [*self.syntax.variables, *(seen.objects.get(x) for x in self.syntax.quoted_by)]
        self.inputs: list[Any] = [name for name in named if name in seen.columns]
        self.is_column = self.syntax.column in seen.columns
        self.name = str(self.syntax.subject) if self.syntax.subject in seen.columns else code
        self.rows: Array | None = None
        try:
            self._learn(seen)
            if self.is_column or not self.values.gaps.all() or not seen.gaps(self.inputs).any():
                return
        except DataError:
            if not seen.gaps(self.inputs).any():
                raise
        self.rows = ~seen.gaps(self.inputs) if complete_rows is None else complete_rows
        if not self.rows.any():
            raise DataError(
                f"There are no complete rows to fit: each lacks {listed(self.inputs)}. Check the "
                "data."
            )
        self._learn(seen.take(np.flatnonzero(self.rows)))

    @property
    def gaps(self) -> Array:
        if self.rows is None:
            return self.values.gaps
        gaps = ~self.rows
        gaps[self.rows] = self.values.gaps
        return gaps

    def values_in(self, kept: Array | None) -> FactorValues:
        if kept is None:
            return self.values
        return self.values[kept if self.rows is None else kept[self.rows]]

    def series(self, index: pd.Index) -> pd.Series:
        """The cells as they are, for a response or for labels."""
        cells = self._seen.columns[self.syntax.column] if self.is_column else self.values.cells
        series = as_series(as_vector(cells, self.code), name=self.name)
        if self.rows is not None:
            series = series.set_axis(np.flatnonzero(self.rows)).reindex(range(len(index)))
        return series.set_axis(index)

    def _learn(self, seen: Variables) -> None:
        self._seen, self._is_renumbered = seen, False
        if self.is_column:
            self.values = self.compute(seen)
            return
        self._patsy = patsy.EvalFactor(self.code)
        self._state: dict[str, Any] = {}
        result = self._run(seen, learn=True)
        cells = unmarked(result)
        if isinstance(cells, PANDAS) and not cells.index.equals(seen.index) and self._is_closed():
            # A function that builds its own Series numbers the rows from 0, whatever their labels.
            self._is_renumbered, self._seen = True, seen.renumbered()
            result = self._run(self._seen, learn=True)
        self.values = as_values(result, self.code, self._seen.index)

    def _is_closed(self) -> bool:
        """Whether a row fewer in gives a row fewer out, so that none comes from elsewhere."""
        size = max(len(self._seen) - 1, 1)
        try:
            result = self._run(self._seen.take(np.arange(size)).renumbered())
        except DataError:
            return False
        return size_of(result) == size and not self._outside

    @property
    def _outside(self) -> list[str]:
        return [name for name in self._seen.outside if name in self.syntax.variables]

    def _run(self, variables: Variables, learn: bool = False) -> Any:
        data = {name: variables.objects[name] for name in self._outside}
        data |= {name: variables.series(name, self.syntax) for name in self.inputs}
        try:
            with np.errstate(all="ignore"):
                if learn:
                    environment = patsy.EvalEnvironment([variables.objects])
                    for step in range(self._patsy.memorize_passes_needed(self._state, environment)):
                        self._patsy.memorize_chunk(self._state, step, data)
                        self._patsy.memorize_finish(self._state, step)
                return self._patsy.eval(self._state, data)
        except Exception as error:  # the code is the user's, so it may raise anything
            cause = error.__cause__ or error
            message = f"The formula cannot compute {self.code!r}: {cause}."
            for name in self.inputs:
                if variables.columns[name].dtype.kind in "mM":
                    message += f" {refuse_dates(name)}"
            raise DataError(message) from cause

    def compute(self, variables: Variables) -> FactorValues:
        if self.is_column:
            return FactorValues(for_arithmetic(variables.columns[self.syntax.column]))
        variables = variables.renumbered() if self._is_renumbered else variables
        result = self._run(variables)
        if size_of(result) != len(variables):
            raise DataError(f"{self.code!r} does not give one value for each new row.")
        return as_values(result, self.code, variables.index)

    def new_values(self, new: Variables) -> FactorValues:
        """What these rows would have had in the fit, whichever rows come with them."""
        if self._runs_users_code and not self.compute(self._seen).equals(self.values):
            raise changed_since_fit(self.code)
        if not self.inputs or not (self._row_by_row or self._is_closed()):
            raise DataError(
                f"{self.code!r} takes its rows from outside the data, so new rows cannot set it. "
                "Put it in a column of the data, and name that in the formula."
            )
        values = self._row_by_row.compute(new) if self._row_by_row else self._look_up(new)
        gaps = values.gaps
        if self.syntax.hides_gaps and not self._seen.gaps(self.inputs).any():
            gaps = gaps | new.gaps(self.inputs)
        if gaps.any():
            for name in self.inputs:
                if (missing := gaps & new.gaps([name])).any():
                    raise DataError(
                        f"{name!r} is missing in rows {listed(new.index[missing])} of exog. Fill "
                        "or drop them."
                    )
            raise DataError(
                f"{self.code!r} has no value in rows {listed(new.index[gaps])} of exog. Keep "
                f"{listed(self.inputs)} within the range or levels that the term covers."
            )
        return values

    @cached_property
    def _runs_users_code(self) -> bool:
        """Such code can read anything, so no copy of its names keeps it from changing."""
        names = (*self.syntax.variables, *self.syntax.functions)
        homes = (_home(self._seen.objects[name]) for name in names if name in self._seen.objects)
        return any(home not in _STEADY_LIBRARIES for home in homes)

    @cached_property
    def _row_by_row(self) -> "Factor | None":
        """This factor in a form where no row's value depends on the others, if it has one."""
        if self._outside:
            return None
        if self.is_column or self.agrees_row_by_row():
            return self
        summaries = _FixSummaries(self._seen, self.syntax)
        tree = summaries.visit(ast.parse(self.code, mode="eval"))
        try:
            fixed = Factor(ast.unparse(tree), replace(self._seen, objects=summaries.objects))
        except DataError:
            return None
        return fixed if fixed.values.equals(self.values) and fixed.agrees_row_by_row() else None

    def agrees_row_by_row(self) -> bool:
        """Compute some rows alone: the first and last, and each column's extremes and first gap."""
        rows = {0, len(self._seen) - 1}
        for name in self.inputs:
            cells = for_arithmetic(self._seen.columns[name])
            if cells.dtype.kind in "if":
                numbers = as_numbers(cells, name)
                known = np.where(np.isnan(numbers), numbers[np.isnan(numbers).argmin()], numbers)
                rows |= {int(known.argmin()), int(known.argmax())}
            rows.add(int(pd.isna(cells).argmax()))
        try:
            return all(
                self.compute(self._seen.take(np.array([row]))).equals(self.values[[row]])
                for row in rows
            )
        except DataError:
            return False

    def _look_up(self, new: Variables) -> FactorValues:
        """For a rank or a quantile's bin, which only rows like the fitted ones can be given."""
        keys = [
            list(zip(*(_hashable(each.columns[name]) for name in self.inputs), strict=True))
            for each in (self._seen, new)
        ]
        position = {key: row for row, key in enumerate(keys[0])}
        is_function = self.values[[position[key] for key in keys[0]]].equals(self.values)
        if keys[1] == keys[0]:
            return self.values
        if not (is_function and position.keys() >= set(keys[1])):
            raise DataError(
                f"{self.code!r} depends on all the rows at once, so it would mean something else "
                "for new rows. Write its bins or constants out, or make it a column of the data."
            )
        return self.values[[position[key] for key in keys[1]]]


def _home(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name or type(value).__module__).partition(".")[0]


def changed_since_fit(code: str) -> DataError:
    return DataError(
        f"{code!r} no longer gives the values that were fitted, so it cannot be used on new rows. "
        "A function, a setting or a library that it uses has changed: put that back, or fit again."
    )


def _hashable(cells: Any) -> Array:
    return np.where(pd.isna(cells), np.array(None), np.asarray(cells, dtype=object))


class _FixSummaries(ast.NodeTransformer):
    """Replace each call that gives one value, such as ``x.mean()``, by its fitted value."""

    def __init__(self, seen: Variables, syntax: Syntax) -> None:
        self.objects = dict(seen.objects)
        series = {name: seen.series(name, syntax) for name in seen.columns}
        self._environment = patsy.EvalEnvironment([series, seen.objects, vars(patsy.builtins)])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        try:
            with np.errstate(all="ignore"):
                value = self._environment.eval(ast.unparse(node))
        except Exception:  # a part of the user's code may make no sense alone
            value = None
        if value is not None and pd.api.types.is_scalar(value):
            name = f"_fitted_{len(self.objects)}"
            self.objects[name] = value
            return ast.Name(name)
        return self.generic_visit(node)
