"""The few bad rows of a real file: refused, or on request left out and listed."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from relmodels.common._errors import DataError, doubts_noted, rows_at_fault, warn
from relmodels.common._text import counted, first_sentence, listed
from relmodels.records._log import IN_REGISTER, require_frame

_Result = TypeVar("_Result")
OR_SKIP = (
    " Or leave such rows out, and have them listed, with skip_bad_rows=True (--skip-bad-rows)."
)
_MOST_SKIPPED = 0.25  # of the rows: any more, and it is the reading that is wrong
_TOO_MANY = " Too many rows are like that to be skipped: check the columns."
_NOT_PER_ROW = ("keep", "at", "models", "factors")
_MOST_LISTED = 50


def skipping(
    attempt: Callable[[list[Hashable]], _Result], size: int, skip: bool
) -> tuple[_Result, list[tuple[str, list[Hashable]]]]:
    """``attempt`` gets the labels of the rows to do without. Also each refusal, with its rows."""
    skipped: list[tuple[str, list[Hashable]]] = []
    while True:
        left_out, doubts = [label for _, rows in skipped for label in rows], list[str]()
        try:
            with doubts_noted(doubts):
                result = attempt(left_out)
        except DataError as error:
            rows, message = list(rows_at_fault(error)), str(error).removesuffix(OR_SKIP)
            is_few = len(left_out) + len(rows) <= max(_MOST_SKIPPED * size, 1)
            if not (is_few and set(rows) - set(left_out)):
                error.args = (message + _TOO_MANY * bool(skip and rows),)
                raise
            if not skip:
                error.args = (message + OR_SKIP,)
                raise
            skipped.append((first_sentence(message), rows))
        else:
            for doubt in doubts:
                warn(doubt)
            return result, skipped


def without_labels(table: Any, labels: list[Hashable], is_register: bool = False) -> Any:
    names = table.index.map(IN_REGISTER.format) if is_register else table.index
    return table[~names.isin(labels)] if labels else table


def call_without_bad_rows(
    function: Callable[..., _Result], arguments: dict[str, Any]
) -> tuple[_Result, list[str]]:
    """Call a function of ``data`` and its per-row values. Also its warnings of bad rows."""
    skip, data = arguments.pop("skip_bad_rows"), require_frame(arguments["data"], "data")
    if skip and not data.index.is_unique:
        raise DataError("To skip bad rows, each needs a label of its own. Use reset_index().")

    def attempt(labels: list[Hashable]) -> _Result:
        given, kept = dict(arguments), ~data.index.isin(labels)
        for name, value in arguments.items() if labels else ():
            if name == "register" and value is not None:
                given[name] = without_labels(require_frame(value, name), labels, is_register=True)
            elif name == "data":
                given[name] = data[kept]
            elif isinstance(value, pd.Series):
                given[name] = (
                    without_labels(value, labels) if data.index.isin(value.index).all() else value
                )
            elif name not in _NOT_PER_ROW and np.ndim(value) and len(value) == len(data):
                given[name] = pd.Series(value, data.index)[kept]
        return function(**given)

    result, skipped = skipping(attempt, len(data), skip)
    said = [
        f"Left out as bad: {counted(len(rows), 'row')} ({listed(rows, most=_MOST_LISTED)}). {why}."
        for why, rows in skipped
    ]
    for line in said:
        warn(line)
    return result, said
