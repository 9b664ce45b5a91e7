"""A model's data: every per-row argument lined up, under one mask for incomplete rows."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, bad_rows
from relmodels.common._saving import Saved
from relmodels.common._text import listed
from relmodels.data._columns import (
    PANDAS,
    Source,
    as_matrix,
    as_numbers,
    as_sequence,
    as_vector,
    name_of,
)
from relmodels.data._encoding import Covariates, Encoding, as_new_rows, check_finite
from relmodels.data._formula import Formula, Side
from relmodels.data._frames import is_foreign
from relmodels.data._labels import as_causes, as_groups, as_labels, line_up_labels, screen_labels
from relmodels.data._screening import (
    HOW_TO_CODE_STATUS,
    warn_of_dropped_histories,
    warn_of_dropped_lives,
    warn_of_reversed_status,
)

_LABELS = {"system": as_labels, "unit": as_causes, "groups": as_groups, "cause": as_causes}
_BLANK_IS_A_VALUE = ("upper", "cause", "cost")
_FILL_OR_DROP = 'Fill them in, or leave those rows out: a model does so with missing="drop".'
_FILL_STATUS = f"Fill them in: a blank often stands for a unit still running. {HOW_TO_CODE_STATUS}"
Gap = tuple[str, str, Array]  # the argument (or ""), the user's name for it, and the rows it lacks
_OF_LIVES = {"status", "upper", "cause"}  # a model that takes one of these reads ages
_COUNT_ROUNDING = 1e-12  # relative: room for the rounding of 0.07 * 100, and for no real fraction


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
            if argument == "start_within" and isinstance(value, Real):
                value = np.full(source.size, value)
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


@dataclass
class Rows(Saved, saved_as="data"):
    """Complete rows. ``columns`` and their user-given ``names`` are keyed by argument.

    ``kept`` marks these rows among those of ``source``; after ``take``, ``origins`` lists them.
    """

    columns: dict[str, Array]
    names: dict[str, str]
    exog: Array | None = None
    exog_names: list[str] = field(default_factory=lambda: ["Intercept"])
    encoding: Encoding | None = None
    index: pd.Index | None = None
    kept: Array | None = None
    dropped: int = 0
    source: Source | None = None
    shape_exog: Array | None = None
    shape_names: list[str] = field(default_factory=lambda: ["Intercept"])
    shape_encoding: Encoding | None = None
    shape_is_labelled: bool = False
    origins: Array | None = None
    needs_screening: bool = field(default=False, init=False)
    warned_of_drops: bool = field(default=False, init=False)

    def _state(self) -> dict[str, Any]:
        state = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        source = self.source
        is_needed = source is not None and (source.whole is not None or self.kept is not None)
        return state | {"source": source if is_needed else None}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        rows = cls(**state)
        if rows.source is None and rows.kept is not None:  # formats 1 and 2
            rows.source = Source(len(rows.kept))
        for each in (rows._covariates, rows._shape):
            if each.encoding is not None and each.matrix is not None:
                each.encoding.check_against(each.matrix, each.names)
        return rows

    def __deepcopy__(self, memo: dict[int, Any]) -> "Rows":
        # A file leaves the user's table out, but a copy can go on finding columns in it.
        state: dict[str, Any] = copy.deepcopy(self._state() | {"source": None}, memo)
        return replace(Rows(**state), source=self.source)

    def __len__(self) -> int:
        return len(self.columns["endog"])

    @property
    def response(self) -> str:
        """What to call the times or counts in a summary or on an axis."""
        return "time" if self.names["endog"] == "endog" else self.names["endog"]

    def changed(self, **columns: Array) -> "Rows":
        return replace(self, columns={**self.columns, **columns})

    def without_covariates(self) -> "Rows":
        return replace(self, exog=None, exog_names=["Intercept"], encoding=None)

    def take(self, positions: Any) -> "Rows":
        """Some of the rows, by position or by mask, encoded as all of them are."""
        positions = np.arange(len(self))[positions]
        parts = {"exog": self.exog, "shape_exog": self.shape_exog, "index": self.index}
        taken: dict[str, Any] = {name: x[positions] for name, x in parts.items() if x is not None}
        return replace(
            self,
            columns={argument: column[positions] for argument, column in self.columns.items()},
            encoding=self.encoding and self.encoding.take(positions),
            shape_encoding=self.shape_encoding and self.shape_encoding.take(positions),
            kept=None,
            dropped=0,
            origins=self._in_source(positions),
            **taken,
        )

    def _in_source(self, positions: Array) -> Array:
        if self.origins is not None:
            return self.origins[positions]
        return positions if self.kept is None else np.flatnonzero(self.kept)[positions]

    def labels(self, bad: Array) -> str:
        """Name the first of some rows as the user knows them."""
        positions = np.flatnonzero(bad)
        if self.index is not None:
            return listed(self.index[positions[:5]], len(positions))
        return listed(self._in_source(positions), len(positions))

    def refuse(self, bad: Array, argument: str, problem: str, advice: str) -> None:
        if bad.any():
            values = self.columns[argument][bad]
            raise bad_rows(
                f"{self.names.get(argument, argument)!r} {problem} in rows {self.labels(bad)} "
                f"(values {listed(values[:5])}). {advice}",
                () if self.index is None else self.index[bad],
            )

    def status(self) -> Array:
        """True for each failure."""
        status = self.columns.get("status")
        if status is None:
            return np.ones(len(self), dtype=bool)
        if status.dtype != bool:
            failed = status == 1
            self.refuse(~failed & (status != 0), "status", "is neither 0 nor 1", HOW_TO_CODE_STATUS)
            self.columns["status"] = status = failed
        return status

    def counts(self, argument: str = "freq_weights") -> Array | None:
        counts = self.columns.get(argument)
        if counts is not None:
            whole = np.rint(counts)
            if not ((counts == whole) & (counts >= 0) & (counts < np.inf)).all():
                with np.errstate(invalid="ignore"):
                    near = abs(counts - whole) <= _COUNT_ROUNDING * np.maximum(whole, 1)
                bad = ~near | (whole < 0)
                self.refuse(bad, argument, "is not a count", "Give whole numbers, 0 or more.")
                self.columns[argument] = counts = abs(whole)
            if argument == "freq_weights" and not counts.any():
                raise DataError("Every count is 0, so there is nothing to fit. Check freq_weights.")
        return counts

    def late_labels(self, value: Any, argument: str) -> Array:
        """Line up labels that are given after the model was built, such as clusters."""
        source = self.source
        if isinstance(value, str) and (source is None or source.frame is None):
            raise DataError(
                f"{argument}={value!r} names a column, but there is no DataFrame to find it in: "
                "a model from arrays or from a file keeps none. Pass the values themselves."
            )
        if isinstance(value, PANDAS):
            is_unlabelled = source is None or source.index is None
            fits = value.index.equals(self.index) or (is_unlabelled and self.index is not None)
        else:
            fits = not isinstance(value, str) and len(as_sequence(value, argument)) == len(self)
        positions = np.arange(len(self))
        if source is None or fits:
            source = Source(len(self), self.index)
        else:
            positions = self._in_source(positions)
        labels = as_labels(line_up_labels(source, value, argument))[positions]
        if pd.isna(labels).any():
            raise DataError(
                f"{argument} is missing in rows {self.labels(pd.isna(labels))}. Fill them in, or "
                "drop those rows before building the model."
            )
        return labels

    @property
    def _covariates(self) -> Covariates:
        return Covariates("exog", self.exog, self.exog_names, self.encoding, self.index is not None)

    @property
    def _shape(self) -> Covariates:
        parts = self.shape_exog, self.shape_names, self.shape_encoding, self.shape_is_labelled
        return Covariates("exog_shape", *parts)

    def _new_rows(self, exog: Any) -> Any:
        return as_new_rows(exog, [*self._covariates.needed, *self._shape.needed])

    def new_exog(self, exog: Any) -> tuple[Array, pd.Index | None]:
        """The design matrix and the row labels for ``exog``; None means the fitted rows."""
        if exog is None:
            return np.ones((len(self), 1)) if self.exog is None else self.exog, self.index
        new = self._new_rows(exog)
        if not isinstance(new, pd.DataFrame):
            return self._covariates.encode(new), None
        if self.exog is None and self.shape_exog is not None:
            return np.ones((len(new), 1)), new.index
        return self._covariates.encode(new), new.index

    def new_shape_exog(self, exog: Any) -> Array:
        """The shape's design matrix for ``exog``; None means the fitted rows."""
        shape = self._shape
        if self.shape_exog is None:
            return np.ones((len(self.new_exog(exog)[0]), 1))
        if exog is None:
            return self.shape_exog
        new = self._new_rows(exog)
        if shape.encoding is None and not (shape.is_labelled and shape.is_in(new)):
            raise DataError(
                f"The shape has covariates too: {listed(shape.names, most=20)}. Give exog as an "
                "array with the columns of both designs side by side"
                + (", or add them as columns." if shape.is_labelled else ".")
            )
        return shape.encode(new)


def read_rows(
    endog: Any,
    exog: Any,
    missing: str,
    terms_are: str = "exog",
    *,
    exog_shape: Any = None,
    **per_row: Any,
) -> Rows:
    """Line up a model's arguments. ``endog`` may be a Formula, or Rows already read.

    A formula's terms are covariates, or else the labels of the argument ``terms_are``.
    """
    if isinstance(endog, Rows):
        return endog
    check_choice("missing", missing, ("none", "drop", "raise"))
    side = shape_side = None
    if isinstance(endog, Formula):
        formula, source, endog = endog, endog.chosen, endog.response()
        side, shape_side = formula.right_side(), formula.shape_side()
        if shape_side is not None and exog_shape is not None:
            raise DataError("Give the shape's covariates as a formula or as exog_shape, not both.")
        if terms_are != "exog" and side.factors:
            if terms_are not in per_row or per_row[terms_are] is not None:
                raise DataError(f"The formula {formula.text!r} must end in ~ 1 here.")
            per_row[terms_are] = side.labels()
    else:
        source = source_of(endog, [exog, exog_shape, *per_row.values()])

    columns, names, gaps = read_columns(source, {"endog": endog, **per_row})
    rows = given = Rows(columns, names, index=source.index, source=source)
    if exog is not None:
        rows.exog, rows.exog_names = as_matrix(source.align(exog, "exog"))
        gaps += gaps_in(rows.exog, rows.exog_names)
    if exog_shape is not None:
        exog_shape = source.align(exog_shape, "exog_shape")
        rows.shape_exog, rows.shape_names = as_matrix(exog_shape, "exog_shape")
        rows.shape_is_labelled = isinstance(exog_shape, PANDAS)
        gaps += gaps_in(rows.shape_exog, rows.shape_names)
    sides = [each for each in (side, shape_side) if each is not None]
    gaps += [("", name, gap) for each in sides for name, gap in each.gaps()]

    rows = _keep(given, complete_rows(gaps, missing, given.labels), gaps)
    if side is not None and terms_are == "exog":
        rows.exog, rows.exog_names, rows.encoding = _encode(side, rows.kept)
    if shape_side is not None:
        rows.shape_exog, rows.shape_names, rows.shape_encoding = _encode(shape_side, rows.kept)
    rows.exog, rows.shape_exog = _beyond_intercept(rows.exog), _beyond_intercept(rows.shape_exog)
    check_finite(rows.exog, rows.exog_names, rows.labels)
    check_finite(rows.shape_exog, rows.shape_names, rows.labels)

    for each in sides:
        each.warn_of_gaps(rows.kept)
    if rows.dropped and "system" in per_row:
        warn_of_dropped_histories(gaps, given.labels)
        rows.warned_of_drops = True
    elif rows.dropped and per_row.keys() & _OF_LIVES:
        rows.warned_of_drops = warn_of_dropped_lives(gaps, given.labels)
    if "status" in columns:
        warn_of_reversed_status(names["status"], columns["status"], source)
    for argument, plural in (("system", "Systems"), ("unit", "Units"), ("groups", "Groups")):
        if argument in columns:
            screen_labels(rows.columns[argument], plural)
    rows.needs_screening = True
    return rows


def _keep(rows: Rows, kept: Array | None, gaps: list[Gap]) -> Rows:
    if kept is not None:
        rows = replace(rows.take(kept), kept=kept, origins=None, dropped=int((~kept).sum()))
    if not len(rows):
        empty = dict.fromkeys(name for _, name, gap in gaps if gap.size and gap.all())
        cause = f": {listed(empty)} is missing in every row" if empty else ""
        raise DataError(f"There are no complete rows to fit{cause}. Check the data.")
    return rows


def _encode(side: Side, kept: Array | None) -> tuple[Array | None, list[str], Encoding]:
    side.warn_of_numbers_as_text()
    encoding = side.encoding(kept)
    names = list(encoding.design.names)
    return encoding.design.fitted_matrix() if side.factors else None, names, encoding


def _beyond_intercept(matrix: Array | None) -> Array | None:
    return None if matrix is None or (matrix.shape[1] == 1 and (matrix == 1).all()) else matrix
