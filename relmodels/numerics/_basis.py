"""Covariates centred, scaled and made orthogonal, so that their units cannot affect a fit."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._text import listed

_BLOCK = 4096  # rows: a QR in pieces keeps the work in the cache
_COLLINEAR = 1e-10  # of a column's length is all that rounding leaves of a dependent one
# Indicators of a factor with many levels are summed far faster as a sparse matrix.
_WIDE, _LONG, _FILLED = 24, 2000, 0.15  # columns, rows, and the most of them that is not 0
_ONE: Array = np.broadcast_to(1.0, (1, 1))


class Basis:
    """Orthogonal columns with unit mean square that span the same space as ``exog``.

    Attributes
    ----------
    columns : (p, n) array, or None for an intercept alone. Zero in rows that are not ``used``.
    to_coefficients : the matrix from coefficients on ``columns`` to those on ``exog``.
    constant : the coefficients on ``columns`` that give a column of ones, or None if none do.
    """

    def __init__(
        self, exog: Array | None = None, names: Sequence[str] = (), used: Array | None = None
    ) -> None:
        self.size = 1 if exog is None else exog.shape[1]
        self.columns: Array | None = None
        self.constant: Array | None = _ONE[0]
        self.to_coefficients = self.from_coefficients = self._whiten = _ONE
        self._intercept, self._centre = 0, np.zeros(self.size)
        self._sparse: tuple[sparse.csr_array, Array] | None = None  # and the map to ``columns``
        if exog is not None:
            self._orthogonalise(exog, names, None if used is None or used.all() else used)
            if self.size >= _WIDE and len(exog) >= _LONG:
                self._keep_sparse(exog, used)

    def _orthogonalise(self, exog: Array, names: Sequence[str], used: Array | None) -> None:
        live = exog.T if used is None else exog.T[:, used]
        count = live.shape[1]
        if count < self.size:
            raise DataError(
                f"There are {self.size} columns ({listed(names)}) but only {count} rows with "
                "information. Use fewer terms."
            )
        low, high = live.min(axis=1), live.max(axis=1)
        flat = np.flatnonzero((low == high) & (low != 0))
        constant_value = 0.0
        if flat.size:
            self._intercept, constant_value = flat[0], low[flat[0]]
            self._centre = live.mean(axis=1) / constant_value
            self._centre[self._intercept] = 0
        columns = np.subtract(exog.T, self._centre[:, None] * constant_value, order="C")
        if used is not None:
            columns[:, ~used] = 0
        blocks = [columns[:, start : start + _BLOCK] for start in range(0, len(exog), _BLOCK)]
        triangles = [np.linalg.qr(block.T, mode="r") for block in blocks]
        triangle = np.linalg.qr(np.vstack(triangles), mode="r") / np.sqrt(count)
        triangle *= np.where(np.diag(triangle) < 0, -1, 1)[:, None]
        _check_rank(triangle, np.maximum(-low, high), names)

        self._whiten = np.linalg.inv(triangle)
        for block in blocks:
            block[...] = self._whiten.T @ block
        shear = np.zeros_like(triangle)
        shear[self._intercept] = self._centre
        self.columns = columns
        self.to_coefficients = (np.eye(self.size) - shear) @ self._whiten
        self.from_coefficients = triangle @ (np.eye(self.size) + shear)
        if flat.size:
            self.constant = triangle[:, self._intercept] / constant_value
        else:
            mean = columns.sum(axis=1) / count
            self.constant = mean if abs(mean @ mean - 1) < 1e-9 else None

    def _keep_sparse(self, exog: Array, used: Array | None) -> None:
        is_filled = exog != 0
        if is_filled.mean() > _FILLED:
            return
        # Only full columns are centred here: the others would fill, and cannot cancel.
        is_full, shear = is_filled.mean(axis=0) > 0.5, np.zeros((self.size, self.size))
        is_filled[:, is_full] = True
        rows, places = np.nonzero(is_filled if used is None else is_filled & used[:, None])
        values = exog[rows, places] - (self._centre * is_full)[places] * exog[rows, self._intercept]
        shear[self._intercept] = self._centre * ~is_full
        matrix = sparse.csr_array((values, (rows, places)), exog.shape)
        self._sparse = matrix, (np.eye(self.size) - shear) @ self._whiten

    def sums(self, values: Array, rows: slice) -> Array:
        """For each row of ``values``, its sum against each of the columns."""
        assert self.columns is not None
        if self._sparse is None:
            return values @ self.columns[:, rows].T
        return (self._sparse[0][rows].T @ values.T).T @ self._sparse[1]

    def cross_sums(self, values: Array, other: "Basis", rows: slice) -> Array:
        """The same against each product of a column here and one of ``other``."""
        assert self.columns is not None
        assert other.columns is not None
        if self._sparse is None or other is not self:
            return (values[:, None] * self.columns[:, rows]) @ other.columns[:, rows].T
        matrix, to_basis = self._sparse[0][rows], self._sparse[1]
        sums = [(matrix.T.multiply(each).tocsr() @ matrix).toarray() for each in values]
        return to_basis.T @ np.array(sums) @ to_basis

    def at_centre(self, coefficients: Array) -> Array:
        """The predictor at the mean of the covariates; 0 if they span no constant."""
        constant = np.zeros(self.size) if self.constant is None else self.constant
        return coefficients @ self.from_coefficients.T @ constant

    def transform(self, exog: Array) -> Array:
        """New rows of the design, as rows on this basis."""
        return (exog - exog[:, self._intercept, None] * self._centre) @ self._whiten

    def predictor(self, coefficients: Array, rows: slice = slice(None)) -> Array:
        """The linear predictor of each row, for a stack of coefficient vectors."""
        if self._sparse is not None:
            return (self._sparse[0][rows] @ (self._sparse[1] @ coefficients.T)).T
        return coefficients if self.columns is None else coefficients @ self.columns[:, rows]


INTERCEPT = Basis()  # of a parameter that is the same in every row


def _check_rank(triangle: Array, magnitude: Array, names: Sequence[str]) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    dependent = np.diag(triangle) <= np.maximum(_COLLINEAR * lengths, 1e-14 * magnitude)
    if not dependent.any():
        return
    last = int(dependent.argmax())
    if magnitude[last] == 0:
        raise DataError(
            f"The column {names[last]!r} is 0 in every row that carries information. Remove "
            "that term or level."
        )
    parts = np.linalg.solve(triangle[:last, :last], triangle[:last, last]) * lengths[:last]
    others = [names[int(i)] for i in np.flatnonzero(abs(parts) > 1e-7 * lengths[last])]
    raise DataError(
        f"The columns are collinear: {names[last]!r} is "
        f"{'a combination of ' + listed(others, most=12) if others else 'constant'}, so their "
        "effects cannot be told apart. Remove one of them."
    )
