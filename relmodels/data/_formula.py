"""A formula with its data: which rows it sees, and where each of its names is found."""

import builtins
import copy
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, unsupported, warn
from relmodels.common._text import counted, listed
from relmodels.data._columns import PANDAS, Source, as_sequence, get_column
from relmodels.data._encoding import Encoding, FormulaDesign
from relmodels.data._factor import Factor
from relmodels.data._frames import as_column, as_frame, as_pandas, is_foreign, is_frame
from relmodels.data._labels import as_groups, label_index, line_up_labels, number_labels
from relmodels.data._syntax import codes_of, parse, per_row_names, syntax_of
from relmodels.data._variables import Variables, as_variable

_Built = TypeVar("_Built")
_CALLER = 4  # frames up from _namespaces: past Formula's constructor, build and from_formula


class Formula:
    """A formula with its data, on the way to a model's constructor.

    ``source`` is all of the data, and ``chosen`` the rows that ``subset`` picks from it.
    """

    def __init__(
        self, text: str, data: Any, subset: Any, eval_env: Any, shape_formula: str | None = None
    ) -> None:
        if not isinstance(text, str) or not isinstance(shape_formula, (str, type(None))):
            raise DataError('A formula must be text, such as "hours ~ load" or "~ vendor".')
        frame, self._extras = _read_data(data)
        self.text, self.shape_text = text, shape_formula
        self.source = Source(len(frame), frame.index, frame)
        self.chosen = self.source if subset is None else _choose(self.source, frame, subset)
        self._outer = [self._extras, *_namespaces(eval_env), {"np": np}]
        parse(text)
        if shape_formula is not None:
            if parse(shape_formula).lhs_termlist:
                raise DataError(
                    f"The shape's formula {shape_formula!r} must have nothing left of the ~."
                )
            self.shape_text = "~ " + shape_formula.strip().removeprefix("~").strip()

    def response(self) -> pd.Series:
        terms = parse(self.text).lhs_termlist
        if len(terms) != 1 or len(terms[0].factors) != 1:
            raise DataError(f"The formula {self.text!r} needs one column left of the ~.")
        code, frame = terms[0].factors[0].code, self._frame
        if syntax_of(code).column in frame.columns:
            return get_column(frame, syntax_of(code).column)
        return self._side(self.text, [code]).factors[code].series(frame.index)

    def right_side(self) -> "Side":
        return self._side(self.text, codes_of(parse(self.text).rhs_termlist))

    def shape_side(self) -> "Side | None":
        if self.shape_text is None:
            return None
        return self._side(self.shape_text, codes_of(parse(self.shape_text).rhs_termlist))

    @property
    def _frame(self) -> pd.DataFrame:
        assert self.chosen.frame is not None
        return self.chosen.frame

    def _side(self, text: str, codes: list[str]) -> "Side":
        seen = Variables({}, self._frame.index)
        for code in codes:
            self._look_up(code, seen, codes)
        try:
            return Side(text, seen, {code: Factor(code, seen) for code in codes})
        except DataError as error:
            if isinstance(error.__cause__, NameError):
                self._refuse_unknown_names(codes, seen)
            raise

    def _look_up(self, code: str, seen: Variables, codes: list[str]) -> None:
        """Add a factor's names to ``seen``: the data's columns first, then the caller's names."""
        syntax, frame = syntax_of(code), self._frame
        for name in (*syntax.variables, *syntax.functions):
            if name in seen.columns or name in seen.objects:
                continue
            is_setting = name in self._extras and not self._is_per_row(name, codes)
            if name in syntax.variables and name in frame.columns and not is_setting:
                seen.columns[name] = as_variable(get_column(frame, name))
            elif space := next((space for space in self._outer if name in space), None):
                self._add_outer(name, space[name], seen, codes)
        for name in (seen.objects.get(holder) for holder in syntax.quoted_by):
            if isinstance(name, str):
                seen.columns[name] = as_variable(get_column(frame, name))

    def _add_outer(self, name: str, value: Any, seen: Variables, codes: list[str]) -> None:
        if not (self._has_a_value_a_row(value) and self._is_per_row(name, codes)):
            seen.objects[name] = _snapshot(value)
            return
        is_flat = np.ndim(value) == 1 and not isinstance(value, np.ndarray)
        column = as_column(value)
        if is_flat and not isinstance(column, list):
            value = line_up_labels(self.chosen, column, name)
        else:
            value = self.chosen.align(value, name)
        if value.ndim == 1:
            seen.columns[name] = as_variable(pd.Series(value))
        else:
            seen.objects[name] = value.copy()
            seen.outside.append(name)

    def _is_per_row(self, name: str, codes: list[str]) -> bool:
        return any(name in per_row_names(syntax_of(x).tree, self._frame.columns) for x in codes)

    def _has_a_value_a_row(self, value: Any) -> bool:
        if isinstance(value, PANDAS):
            return bool(self._frame.index.isin(value.index).all())
        if is_foreign(value) or isinstance(value, (list, pd.Categorical, pd.Index)):
            value = as_pandas(value)
        elif not (isinstance(value, np.ndarray) and value.ndim):
            return False
        return len(value) in (self.source.size, self.chosen.size)

    def _refuse_unknown_names(self, codes: list[str], seen: Variables) -> None:
        known = (seen.columns, seen.objects, vars(patsy.builtins), vars(builtins))
        for name in (name for code in codes for name in syntax_of(code).variables):
            if not any(name in names for names in known):
                get_column(self._frame, name)


def build(
    cls: Callable[..., _Built],
    formula: str,
    data: Any,
    subset: Any,
    drop_cols: None,
    eval_env: Any,
    more: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> _Built:
    """The body of every ``from_formula``, which passes on all that it was given."""
    arguments = {name: x for name, x in {**arguments, **(more or {})}.items() if x is not None}
    if drop_cols is not None:
        unsupported("drop_cols", "Leave the term out of the formula.")
    if arguments.keys() & {"exog", "exog_shape", "exog_fraction"}:
        raise TypeError("from_formula takes its covariates from formulas, not from exog.")
    shape_formula = arguments.pop("exog_fraction_formula", None)
    shape_formula = shape_formula or arguments.pop("exog_shape_formula", None)
    return cls(Formula(formula, data, subset, eval_env, shape_formula), **arguments)


class Side:
    """The factors of one side of a formula, before any row is dropped."""

    def __init__(self, text: str, seen: Variables, factors: dict[str, Factor]) -> None:
        self._text, self._seen, self.factors = text, seen, factors

    def gaps(self) -> list[tuple[str, Array]]:
        """The rows that lack a value, under the column's name where the gap is the column's."""
        found = []
        for factor in self.factors.values():
            gaps = factor.gaps
            if gaps.any():
                found += [(str(name), gaps & self._seen.gaps([name])) for name in factor.inputs]
                found.append((factor.code, gaps))
        return found

    def warn_of_gaps(self, kept: Array | None) -> None:
        """Announce the gaps that a term makes, and those that it fills unasked."""
        index = self._seen.index
        for factor in self.factors.values():
            if factor.is_column or not factor.inputs:
                continue
            in_data = self._seen.gaps(factor.inputs)
            made = factor.gaps & ~in_data
            if made.any():
                warn(
                    f"Dropped {counted(made.sum(), 'row')} where {factor.code!r} has no value, "
                    f"though the data has (rows {listed(index[made], made.sum())}). Widen the "
                    "term's bins, mapping or domain, or leave those rows out with subset."
                )
            filled = in_data if kept is None else in_data & kept
            if factor.syntax.hides_gaps and filled.any():
                warn(
                    f"{factor.code!r} gives a value to {counted(filled.sum(), 'row')} with a gap "
                    f"in {listed(factor.inputs)} (rows {listed(index[filled], filled.sum())}): a "
                    "comparison or a cast does not pass a gap on. Drop those rows first, or "
                    "say what a gap means with fillna."
                )

    def warn_of_numbers_as_text(self) -> None:
        """Text is categories; but 1.5 beside 1.50 may be one measurement, typed two ways."""
        for factor in self.factors.values():
            if factor.is_column and factor.values.cells.dtype == object:
                levels = pd.Series(factor.values.cells).dropna().drop_duplicates()
                numbers = pd.to_numeric(levels, errors="coerce")
                if numbers.notna().all() and (alike := numbers.duplicated(keep=False)).any():
                    warn(
                        f"{factor.name!r} is text, so {listed(levels[alike])} are separate levels. "
                        f"If it is a quantity, use pd.to_numeric; if not, write C({factor.code})."
                    )

    def labels(self) -> pd.Series | None:
        """The factors read as groups: a label a row, or a tuple if there are several."""
        parts = [factor.series(self._seen.index) for factor in self.factors.values()]
        if len(parts) < 2:
            return parts[0] if parts else None
        name = ", ".join(str(part.name) for part in parts)
        places, labels = zip(*(number_labels(as_groups(part)) for part in parts), strict=True)
        is_complete, codes = np.min(places, axis=0) >= 0, np.full(len(self._seen), -1)
        sets, found = np.unique(np.transpose(places)[is_complete], axis=0, return_inverse=True)
        codes[is_complete] = found.ravel()
        tuples = zip(*(each[at] for each, at in zip(labels, sets.T, strict=True)), strict=True)
        groups = pd.Categorical.from_codes(codes, label_index(tuples))
        return pd.Series(groups, self._seen.index, name=name)

    def encoding(self, kept: Array | None) -> Encoding:
        return Encoding(FormulaDesign(self._text, self._seen, kept, self.factors))


def _snapshot(value: Any) -> Any:
    """A copy, so that a later change to the knots, say, cannot reach new rows."""
    try:
        return copy.deepcopy(value)
    except Exception:  # a module, or any object that refuses; a Factor checks what those give
        return value


def _read_data(data: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and a dict's entries that are no columns, such as knots or a matrix."""
    if is_frame(data) or (isinstance(data, np.ndarray) and data.dtype.names):
        return as_frame(data).copy(deep=False), {}
    if not isinstance(data, Mapping):
        raise DataError(
            "data must be a DataFrame (of pandas or polars), an Arrow table or a dict; got "
            f"{type(data).__name__}."
        )
    sizes = {}
    for name, value in data.items():
        with suppress(DataError):
            cells = as_sequence(value, str(name))
            if cells.ndim == 1:
                sizes[name] = len(cells)
    if not sizes:
        raise DataError("data holds no column. Give a sequence of values for each name.")
    # Series are matched by index, whatever their lengths.
    if all(isinstance(data[name], pd.Series) for name in sizes):
        columns = set(sizes)
    else:
        size = max(Counter(sizes.values()).items(), key=lambda pair: pair[::-1])[0]
        columns = {name for name in sizes if sizes[name] == size}
    # A single value may serve as a setting, or as a column that is the same in every row.
    frame = as_frame({name: x for name, x in data.items() if name in columns or np.isscalar(x)})
    return frame, {name: value for name, value in data.items() if name not in columns}


def _choose(source: Source, frame: pd.DataFrame, subset: Any) -> Source:
    """The rows of ``frame.loc[subset]``, in that order and as often as it names them."""
    subset = subset(frame) if callable(subset) else subset
    if is_foreign(subset):
        subset = as_pandas(subset).to_numpy()
    try:
        positions = np.atleast_1d(pd.Series(np.arange(len(frame)), frame.index).loc[subset])
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise DataError(
            f"subset must be True or False for each row, or labels of the data's index: {error}"
        ) from None
    if not len(positions):
        raise DataError("subset picks no rows, so there is nothing to fit. Check its condition.")
    rows = frame.iloc[positions]
    return Source(len(rows), rows.index, rows, source, positions)


def _namespaces(eval_env: Any) -> list[Any]:
    if isinstance(eval_env, patsy.EvalEnvironment):
        return [eval_env.namespace]
    if isinstance(eval_env, Mapping):
        return [eval_env]
    if not (eval_env is None or (isinstance(eval_env, Integral) and int(eval_env) >= -1)):
        raise TypeError("eval_env must be a depth, -1, a dict or a patsy.EvalEnvironment.")
    # statsmodels counts the caller as depth 1, and patsy as depth 0: the first has priority.
    depth = int(eval_env or 0)
    spaces = []
    for up in range(max(depth - 1, 0), depth + 1):
        with suppress(ValueError, AttributeError):  # the stack is not that deep
            spaces.append(patsy.EvalEnvironment.capture(up, reference=_CALLER).namespace)
    return spaces
