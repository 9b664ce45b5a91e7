"""From ``params`` to each named parameter's value in each row.

Every parameter has a link, and on that scale it is a design times a block of ``params``. One
without covariates has no design, and a block of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array


def spans(sizes: Sequence[int]) -> list[slice]:
    """Where each of several consecutive blocks lies."""
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


@dataclass(frozen=True)
class Design:
    """Rows of covariates: a matrix for each parameter, or None where it has no covariates.

    ``is_single`` marks the one row of a model without covariates, which gives plain numbers.
    """

    matrices: tuple[Array | None, ...]
    row_count: int = 1
    index: pd.Index | None = None
    is_single: bool = False

    @classmethod
    def single(cls, parameters: int) -> "Design":
        return cls((None,) * parameters, is_single=True)

    @property
    def spans(self) -> list[slice]:
        return spans([1 if matrix is None else matrix.shape[1] for matrix in self.matrices])

    def linked(self, params: Array) -> list[Array]:
        """Each parameter on its link's scale, with the rows along a last axis that broadcasts."""
        return [
            params[..., span] if matrix is None else params[..., span] @ matrix.T
            for matrix, span in zip(self.matrices, self.spans, strict=True)
        ]

    def take(self, rows: Array | slice) -> "Design":
        count = len(range(self.row_count)[rows]) if isinstance(rows, slice) else len(rows)
        return Design(tuple(None if x is None else x[rows] for x in self.matrices), count)

    def index_with(self, points: pd.Index, is_sequence: Any) -> pd.Index:
        """For a table with each row at each point. A lone row or a lone point goes unnamed."""
        if self.is_single:
            return points
        own = pd.RangeIndex(self.row_count) if self.index is None else self.index
        return pd.MultiIndex.from_product([own.to_flat_index(), points]) if is_sequence else own

    def side_by_side(self) -> Array:
        """One matrix, with a column for each of ``params``."""
        ones = np.ones((self.row_count, 1))
        return np.hstack([ones if matrix is None else matrix for matrix in self.matrices])

    def distinct(self, *also: Array) -> tuple[Array, Array]:
        """The first of each set of rows that agree here and in ``also``, and each row's set."""
        columns = [*(matrix for matrix in self.matrices if matrix is not None), *also]
        if not columns or self.row_count < 2:
            return np.arange(min(self.row_count, 1)), np.zeros(self.row_count, dtype=int)
        table = np.column_stack(columns)
        order = np.lexsort(table.T[::-1])
        fresh = np.r_[True, (table[order[1:]] != table[order[:-1]]).any(axis=1)]
        sets = np.empty(len(order), dtype=int)
        sets[order] = np.cumsum(fresh) - 1
        return order[fresh], sets
