"""Covariates as a matrix, from a formula or as given, for the fitted rows and for new ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C
from patsy.util import SortAnythingKey

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._saving import Saved
from relmodels.common._text import listed
from relmodels.data._columns import as_matrix, as_sequence, refuse_dates
from relmodels.data._factor import Factor, FactorValues, changed_since_fit
from relmodels.data._frames import as_frame, as_pandas
from relmodels.data._syntax import codes_of, parse
from relmodels.data._variables import Variables, as_series, as_variable, refuse_levels

_SAME = 1e-8
_FITTED_ROWS = object()  # stands for the data while patsy chooses the columns


class FormulaDesign:
    """Factors computed on the rows ``seen``, with the levels that occur in those ``kept``."""

    def __init__(
        self,
        formula: str,
        seen: Variables,
        kept: Array | None,
        computed: dict[str, Factor] | None = None,
    ) -> None:
        self.formula, self.seen, self.kept = formula, seen, kept
        self._terms, self._computed = parse(formula).rhs_termlist, computed or {}
        if not self._terms:
            raise DataError(f"The formula {formula!r} has no terms. Write ~ 1 for none.")

    @cached_property
    def _factors(self) -> dict[str, Factor]:
        factors = {}
        for code in codes_of(self._terms):
            factor = self._computed.get(code)
            if factor is None or factor.rows is not None:
                factor = Factor(code, self.seen, self.kept)
            if factor.values.cells.dtype.kind in "mM" and not factor.values.is_marked:
                raise refuse_dates(factor.name)
            factors[code] = factor
        return factors

    @cached_property
    def _is_plain(self) -> bool:
        """Whether each term is one column of numbers, so that patsy has nothing to choose."""
        return all(len(term.factors) < 2 for term in self._terms) and all(
            factor.values.cells.ndim == 1 and not factor.values.is_categorical
            for factor in self._factors.values()
        )

    @cached_property
    def names(self) -> list[str]:
        if self._is_plain:
            return [term.name() for term in self._terms]
        return list(self.info.column_names)

    @cached_property
    def info(self) -> patsy.DesignInfo:
        factors = {code: _LearntFactor(factor, self) for code, factor in self._factors.items()}
        terms = [patsy.Term([factors[each.code] for each in term.factors]) for term in self._terms]
        try:
            return patsy.design_matrix_builders(
                [terms], lambda: iter([_FITTED_ROWS]), patsy.EvalEnvironment([])
            )[0]
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            raise DataError(f"The formula {self.formula!r} cannot be encoded: {error}") from None

    def fitted_matrix(self) -> Array:
        size = len(self.seen) if self.kept is None else int(self.kept.sum())
        return self._matrix(
            {code: x.values_in(self.kept) for code, x in self._factors.items()}, size
        )

    def new_matrix(self, frame: pd.DataFrame) -> Array:
        new = self.seen.like(frame)
        return self._matrix(
            {code: x.new_values(new) for code, x in self._factors.items()}, len(new)
        )

    def _matrix(self, values: dict[str, FactorValues], size: int) -> Array:
        """As patsy builds it, which takes a Python step for each cell of a categorical factor."""
        # Transposed while it is built, so that each column is one run of memory.
        matrix = np.ones((len(self.names), size))
        if self._is_plain:
            for column, term in zip(matrix, self._terms, strict=True):
                for factor in term.factors:
                    column[:] = values[factor.code].numbers(factor.code)[:, 0]
            return matrix.T
        encoded = {
            factor: self._encode(values[factor.code], factor.code, about.categories)
            for factor, about in self.info.factor_infos.items()
        }
        start = 0
        for part in (part for parts in self.info.term_codings.values() for part in parts):
            block = None
            for factor in part.factors:
                contrast = part.contrast_matrices.get(factor)
                cells = encoded[factor]
                columns = cells.T if contrast is None else contrast.matrix.T.take(cells, axis=1)
                if block is not None:
                    # The first factor's columns vary fastest.
                    with np.errstate(all="ignore"):
                        product = columns[:, None] * block
                    columns = product.reshape(len(columns) * len(block), size)
                block = columns
            if block is not None:
                matrix[start : start + part.num_columns] = block
            start += part.num_columns
        return matrix.T

    def _encode(self, values: FactorValues, code: str, levels: tuple[Any, ...] | None) -> Array:
        """A numerical factor's matrix, or the position of each row's level."""
        name = self._factors[code].name
        if levels is None:
            return values.numbers(name)
        codes, distinct = pd.factorize(values.cells)
        position = {level: number for number, level in enumerate(levels)}
        unseen = [level for level in distinct if level not in position]
        if unseen and values.levels is not None:
            raise DataError(
                f"{name!r} has the level {listed(unseen)}, which {code!r} does not list. Add it "
                "to levels, or leave those rows out."
            )
        if unseen:
            raise refuse_levels(name, unseen, levels)
        return np.array([position[level] for level in distinct], dtype=int)[codes]


class _LearntFactor(patsy.EvalFactor):
    """Shows patsy a Factor, so that ``info`` serves wherever one of patsy's own would."""

    def __init__(self, factor: Factor, design: FormulaDesign) -> None:
        self.code, self.origin = factor.code, None
        self._factor, self._seen, self._kept = factor, design.seen, design.kept

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        fitted = self._factor.values_in(self._kept)
        if data is not _FITTED_ROWS:
            values = self._factor.new_values(self._seen.like(as_frame(data)))
            return list(values.cells) if fitted.is_categorical else values.numbers(self.code)
        if not fitted.is_categorical:
            return fitted[:1].numbers(self.code)
        # Left to find the levels itself, patsy would take the text "Nan" for a gap.
        levels = as_series(fitted.cells).dropna().drop_duplicates()
        if isinstance(levels.dtype, pd.CategoricalDtype):
            levels = levels.sort_values().tolist()  # one without rows would have no estimate
        elif all(isinstance(level, (bool, np.bool_)) for level in levels):
            levels = [False, True]
        else:
            levels = sorted(levels.tolist(), key=SortAnythingKey)
        if len(set(map(str, levels))) < len(levels):
            raise DataError(
                f"{self._factor.name!r} mixes numbers and text: {listed(levels)}. Use one kind."
            )
        return C(levels, fitted.contrast, levels if fitted.levels is None else fitted.levels)


@dataclass(init=False)
class Encoding(Saved, saved_as="formula"):
    """A design, with the rows of one model: all that were kept, unless ``frame`` gives others.

    patsy cannot be pickled, so a loaded one learns its design again, and checks it.
    """

    design: FormulaDesign

    def __init__(self, design: FormulaDesign, frame: pd.DataFrame | None = None) -> None:
        self.design, self._other_rows = design, frame
        self.has_changed = False

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The columns that the formula uses."""
        if self._other_rows is not None:
            return self._other_rows
        seen, kept = self.design.seen, self.design.kept
        frame = pd.DataFrame(seen.columns, pd.RangeIndex(len(seen)))
        return frame if kept is None else frame[kept].reset_index(drop=True)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # nothing changes it once it is in use

    def _state(self) -> dict[str, Any]:
        rows = {"frame": self._other_rows, "kept": self.design.kept}
        return {"formula": self.formula, **rows, **vars(self.design.seen)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        formula, frame, objects = state["formula"], state["frame"], state["objects"]
        if "columns" not in state:  # format 1, whose formulas saw the fitted rows alone
            columns = {name: as_variable(column) for name, column in frame.items()}
            return cls(FormulaDesign(formula, Variables(columns, frame.index, objects), None))
        columns = {name: as_variable(as_series(x)) for name, x in state["columns"].items()}
        seen = Variables(columns, state["index"], objects, state["outside"])
        return cls(FormulaDesign(formula, seen, state["kept"]), frame)

    def check_against(self, fitted: Array, names: list[str]) -> None:
        """Note whether the design, learnt again, still gives the matrix that was fitted."""
        design, frame = self.design, self._other_rows
        try:
            matrix = design.fitted_matrix() if frame is None else design.new_matrix(frame)
            # Each column has its own scale, and libraries' versions differ in the last digits.
            is_same = design.names == names and matrix.shape == fitted.shape
            is_same = is_same and (abs(matrix - fitted) <= _SAME * abs(fitted).max(axis=0)).all()
        except Exception:  # the code is the user's, so it may raise anything
            is_same = False
        self.has_changed = not is_same

    @property
    def _checked_design(self) -> FormulaDesign:
        if self.has_changed:
            raise changed_since_fit(self.formula)
        return self.design

    @property
    def formula(self) -> str:
        return self.design.formula

    @property
    def info(self) -> patsy.DesignInfo:
        return self._checked_design.info

    def take(self, positions: Array) -> Self:
        taken = type(self)(self.design, self.frame.iloc[positions].reset_index(drop=True))
        taken.has_changed = self.has_changed
        return taken

    def encode(self, new: pd.DataFrame) -> Array:
        """The matrix for new rows, with the fitted levels, centres and knots."""
        return self._checked_design.new_matrix(new)


class Covariates(NamedTuple):
    """``matrix`` is None for an intercept alone; ``is_labelled`` says that the fit had labels."""

    argument: str
    matrix: Array | None
    names: list[str]
    encoding: Encoding | None
    is_labelled: bool

    @property
    def needed(self) -> list[Any]:
        """The columns that new rows must have."""
        return self.names if self.encoding is None else list(self.encoding.design.seen.columns)

    def is_in(self, new: Any) -> bool:
        return isinstance(new, pd.DataFrame) and set(self.names) <= set(map(str, new.columns))

    def encode(self, new: Any) -> Array:
        """The matrix for what ``as_new_rows`` gave."""
        is_table = isinstance(new, pd.DataFrame)
        if self.encoding is None:
            matrix = self._from_numbers(new)
        elif is_table:
            matrix = self.encoding.encode(new)
        else:
            raise DataError(
                "A formula model takes new rows as a DataFrame or dict with the columns "
                f"{listed(self.needed, most=20) or 'it uses (none here)'}."
            )
        check_finite(
            matrix,
            self.names,
            lambda bad: listed(new.index[bad] if is_table else np.flatnonzero(bad)),
        )
        return matrix

    def _from_numbers(self, new: Any) -> Array:
        width, names = len(self.names), listed(self.names, most=20)
        if not isinstance(new, pd.DataFrame):
            new = as_sequence([new] if np.isscalar(new) else new, self.argument)
            new = new[None] if new.ndim == 1 and width > 1 else new
        elif self.is_in(new):
            new = new.rename(columns=str)[self.names]
        elif self.is_labelled and self.matrix is not None:
            raise DataError(f"{self.argument} needs the fitted columns: {names}.")
        matrix = as_matrix(new, self.argument)[0]
        if self.matrix is None and not (matrix == 1).all():
            raise DataError(f"The model was fitted without covariates. Leave {self.argument} out.")
        if matrix.shape[1] != width:
            raise DataError(
                f"{self.argument} has {matrix.shape[1]} columns, but the fit had {width}: {names}."
            )
        return matrix


def as_new_rows(new: Any, needed: list[Any]) -> Any:
    """A DataFrame of whatever has names. A Series is one row if its index names a column."""
    new = as_pandas(new)
    if isinstance(new, Mapping):
        if all(np.ndim(value) == 0 for value in new.values()):
            return pd.DataFrame(dict(new), index=[0])
        try:
            return as_frame(dict(new))
        except ValueError as error:
            raise DataError(f"The new rows do not make a table: {error}.") from None
    if isinstance(new, pd.Series):
        is_row = not set(needed).isdisjoint(new.index)
        return new.to_frame().T.infer_objects() if is_row else new.to_frame()
    return np.atleast_1d(new) if isinstance(new, np.ndarray) else new


def check_finite(matrix: Array | None, names: list[str], labels: Callable[[Array], str]) -> None:
    if matrix is not None and not np.isfinite(matrix).all():
        bad = ~np.isfinite(matrix)
        column = int(bad.any(axis=0).argmax())
        raise DataError(
            f"{names[column]!r} is not a finite number in rows {labels(bad[:, column])}. Correct "
            "those rows or the term (a log of 0, say)."
        )
