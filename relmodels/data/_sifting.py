"""The usual checks of lifetimes, made to mark the bad rows where they would refuse them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.common._choices import Rounded
from relmodels.data._columns import Source
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import Rounding, read_rounded
from relmodels.data._rows import Rows, read_columns
from relmodels.data._screening import warn_of_reversed_status


@dataclass
class _MarkingRows(Rows):
    marks: list[Array] = field(default_factory=list)

    def refuse(self, bad: Array, argument: str, problem: str, advice: str) -> None:
        self.marks.append(bad)


def read_with_gaps(source: Source, given: dict[str, Any]) -> Rows:
    columns, names, _ = read_columns(source, given)
    if "status" in columns:
        warn_of_reversed_status(names["status"], columns["status"], source)
    return Rows(columns, names, index=source.index, source=source)


@quietly
def sift_lifetimes(
    rows: Rows, rounded: Rounded | None, resolution: float | None
) -> tuple[Lifetimes, Rounding | None, Array]:
    """The lifetimes of rows that may have gaps, their rounding, and which rows are unsound."""
    gaps = {name: np.isnan(x) for name, x in rows.columns.items() if name != "upper"}
    columns = {name: np.where(gaps.get(name, False), 0, x) for name, x in rows.columns.items()}
    marking = _MarkingRows(columns, rows.names, marks=list(gaps.values()))
    data, rounding = read_rounded(marking, rounded, resolution)
    return data, rounding, np.logical_or.reduce(marking.marks)
