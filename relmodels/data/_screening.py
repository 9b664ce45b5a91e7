"""Warnings for data that can be read, but probably does not say what the user means."""

import inspect
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import warn
from relmodels.common._text import counted, listed
from relmodels.data._columns import Source, as_vector
from relmodels.data._frames import is_frame
from relmodels.data._status_words import names_a_status, says_running, survivors_among

HOW_TO_CODE_STATUS = (
    "Code a failure as 1 or True and a unit still running as 0 or False, for instance with "
    "status=column.isin([value_for_failed])."
)
_HOW_TO_FILL = {
    "endog": "Give a unit still running its present age.",
    "status": f"If a blank means still running, those rows are the survivors. {HOW_TO_CODE_STATUS}",
    "entry": "Give an entry of 0 to a unit watched from new.",
    "freq_weights": "Give each row its count: 1 for a single unit.",
}
_HOW_TO_FILL_HISTORIES = {
    "endog": "Give each row its system's age.",
    "status": "Give 1 for a failure, and 0 for the row that ends a system's observation.",
    "system": "Say which system each row belongs to.",
    "entry": "Give an entry of 0 to a system watched from new.",
    "freq_weights": "Give each row its count: 0 if nothing failed.",
}


def warn_of_dropped_lives(
    gaps: list[tuple[str, str, Array]], labels: Callable[[Array], str]
) -> bool:
    """``gaps`` has each argument, its name and the rows that lack it. True if it warned."""
    found = [(argument, name, gap) for argument, name, gap in gaps if gap.any()]
    causes = [
        f"{_dropped(name, gap, labels)} {_HOW_TO_FILL[argument]}"
        for argument, name, gap in found
        if argument in _HOW_TO_FILL
    ]
    if any(argument in ("endog", "status") for argument, _, _ in found):
        causes.append("Leaving out survivors makes lives look shorter.")
    if causes:
        warn(f"{' '.join(causes)} If the values are really unknown, drop those rows first.")
    return bool(causes)


def warn_of_dropped_histories(
    gaps: list[tuple[str, str, Array]], labels: Callable[[Array], str]
) -> None:
    """Whatever a row lacks: without it, its system's other rows tell a false history."""
    causes = dict.fromkeys(
        f"{_dropped(name, gap, labels)} {_HOW_TO_FILL_HISTORIES.get(argument, 'Fill it in.')}"
        for argument, name, gap in gaps
        if gap.any()
    )
    warn(
        f"{' '.join(causes)} Leaving out a failure makes its system look better than it is. If "
        "the values are really unknown, drop all the rows of those systems first."
    )


def _dropped(name: str, gap: Array, labels: Callable[[Array], str]) -> str:
    return f"Dropped {counted(gap.sum(), 'row')} where {name!r} is missing (rows {labels(gap)})."


def warn_of_reversed_status(name: str, status: Array, source: Source) -> None:
    if not says_running(name):
        return
    # 1 - df.censored keeps the column's name, so look for the column that it was turned from.
    for table in filter(is_frame, [source.frame, *_callers_variables()]):
        if _is_recoded(table, name, status, source):
            return
    warn(
        f"status is {name!r}, a name which says that 1 marks a unit still running, but status "
        f"takes 1 as a failure. If so, pass status=(data[{name!r}] == 0).rename('failed'); if 1 "
        "does mark a failure, rename the column."
    )


def _is_recoded(table: Any, name: str, status: Array, source: Source) -> bool:
    try:
        original = as_vector(source.align(table[name], name), name)
    except Exception:  # each library has its own error for a column that it lacks
        return False
    known = ~np.asarray(pd.isna(original)) & ~np.isnan(status)
    return bool((np.asarray(original, dtype=object)[known] != status[known]).all())


def _callers_variables() -> Iterator[Any]:
    """The variables of each function on the way here, back to the user's own."""
    frame = inspect.currentframe()
    while frame:
        yield from list(frame.f_locals.values())
        if frame.f_globals.get("__name__", "").partition(".")[0] != "relmodels":
            yield from list(frame.f_globals.values())
            return
        frame = frame.f_back


def warn_of_status_as_covariate(exog: Array, names: list[str], from_formula: bool) -> None:
    """For lifetimes that were given no status."""
    is_alone = len(names) == 1 and not from_formula
    for name, column in zip(names, exog.T, strict=True):
        name = name.removesuffix("[T.True]")
        if (is_alone or names_a_status(name)) and ((column == 0) | (column == 1)).all():
            warn(
                f"The covariate {name!r} holds only 0 and 1, as a status does, and there is no "
                "status, so every row counts as a failure. If it marks the failures, pass it as "
                "status=. If it is a covariate, pass a status of all ones."
            )
            return


def warn_of_survivors_as_causes(causes: Collection[Any], other_way: str = "") -> None:
    """Where having a cause is what marks a failure."""
    if doubtful := survivors_among(causes):
        warn(
            f"{listed(doubtful)} is taken as a cause of failure. If it marks a unit still running, "
            f"leave those cells empty{other_way}."
        )
