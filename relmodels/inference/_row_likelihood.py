"""A likelihood that is a sum over rows, each of which depends on its predictors alone."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.inference._likelihood import Likelihood
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._blocks import BLOCK, blocks
from relmodels.numerics._newton import Derivatives, apply


def pick(array: Array, samples: Any, rows: slice) -> Array:
    """Some rows of each problem's sample. A stack of one serves every problem."""
    return array[:, rows] if len(array) == 1 else array[samples, rows]


class RowLikelihood(Likelihood):
    """Subclasses give ``terms`` and ``start``, and the two maps if theta is not ``params``."""

    block = BLOCK

    @abstractmethod
    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        """Each row's log-likelihood for one unit, with its derivatives by the predictors.

        The gradient and the upper half of the Hessian are nested sequences of (problems, rows)
        arrays.
        """

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        """From the predictors after the first: its shift and factor, and their linked values.

        A predictor that has covariates must be its own linked value, and leave the shift and the
        factor alone.
        """
        return 0.0, 1.0, others

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        """The predictors after the first, from their linked values."""
        return others

    def predictors(self, theta: Array, rows: slice) -> list[Array]:
        return [
            basis.predictor(theta[:, span], rows)
            for basis, span in zip(self.bases, self.spans, strict=True)
        ]

    def share_of_constant(self, rows: Array) -> Any:
        """How much of the constant each row holds: 1 for a unit, 0 for a contrast of units."""
        basis = self.bases[0]
        if basis.columns is None:
            return rows[:, 0]
        return 0.0 if basis.constant is None else rows[:, self.spans[0]] @ basis.constant

    def linked(self, predictors: Sequence[Array], rows: Array, samples: Array) -> list[Array]:
        shift, factor, others = self.to_links(predictors[1:], samples)
        return [shift * self.share_of_constant(rows) + factor * predictors[0], *others]

    def to_params(self, theta: Array, samples: Any = 0) -> Array:
        first, *others = (theta.T[span] for span in self.spans)
        shift, factor, linked = self.to_links(others, samples)
        first = first * factor
        if self.bases[0].constant is not None:
            first += self.bases[0].constant[:, None] * shift
        parts = zip(self.bases, (first, *linked), strict=True)
        return np.concatenate(
            [x if b.columns is None else b.to_coefficients @ x for b, x in parts]
        ).T

    def to_theta(self, params: Array, samples: Any = 0) -> Array:
        first, *linked = (
            params.T[span] if basis.columns is None else basis.from_coefficients @ params.T[span]
            for basis, span in zip(self.bases, self.spans, strict=True)
        )
        others = self.from_links(linked, samples)
        shift, factor, _ = self.to_links(others, samples)
        if self.bases[0].constant is not None:
            first = first - self.bases[0].constant[:, None] * shift
        return np.concatenate([first / factor, *others]).T.copy()

    def _weights(self, samples: Array, rows: slice) -> Array | None:
        return None if self.weights is None else pick(self.weights, samples, rows)

    def evaluate(self, theta: Array, samples: Array) -> Derivatives:
        count = len(theta)
        value, gradient = np.zeros(count), np.zeros((count, self.size))
        hessian = np.zeros((count, self.size, self.size))
        for part, rows in blocks(count, self.row_count, self.block):
            predictors = self.predictors(theta[part], rows)
            weights = self._weights(samples[part], rows)
            loglike, first, second = self.terms(predictors, samples[part], rows)
            value[part] += _total(loglike, weights, rows)[:, 0, 0]
            for i, (span, basis) in enumerate(zip(self.spans, self.bases, strict=True)):
                gradient[part, span] += _total(first[i], weights, rows, basis)[:, :, 0]
                for j in range(i, len(self.bases)):
                    hessian[part, span, self.spans[j]] += _total(
                        second[i][j], weights, rows, basis, self.bases[j]
                    )
        for span in self.spans[1:]:
            hessian[:, span, : span.start] = hessian[:, : span.start, span].swapaxes(1, 2)
        return value, gradient, hessian

    def unit_slopes(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        """One unit's log-likelihood in each row, and its slopes: (problems, predictors, rows)."""
        loglike, first, _ = self.terms(self.predictors(theta, rows), samples, rows)
        return loglike, np.stack(np.broadcast_arrays(loglike, *first)[1:], axis=1)

    def unit_scores(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        loglike, slopes = self.unit_slopes(theta, samples, rows)
        scores = slopes[:, np.repeat(np.arange(len(self.bases)), [x.size for x in self.bases])]
        for basis, span in zip(self.bases, self.spans, strict=True):
            if basis.columns is not None:
                scores[:, span] *= basis.columns[:, rows]
        return loglike, scores

    def cross_sums(
        self, left: Array, values: Array, right: Array, samples: Array, rows: slice
    ) -> tuple[Array, Array]:
        """Sums over the units of ``left`` times ``values``, and of ``left`` times ``right``.

        ``left`` and ``right`` are by the predictors, as slopes are, and the sums are by theta.
        """
        weights = self._weights(samples, rows)
        if all(basis.columns is None for basis in self.bases):
            left = left if weights is None else left * weights[:, None]
            return apply(left, values), left @ right.swapaxes(1, 2)
        vector = np.empty((len(values), self.size))
        matrix = np.empty((len(values), self.size, self.size))
        for i, (span, basis) in enumerate(zip(self.spans, self.bases, strict=True)):
            vector[:, span] = _total(left[:, i] * values, weights, rows, basis)[:, :, 0]
            for j, other in enumerate(self.bases):
                matrix[:, span, self.spans[j]] = _total(
                    left[:, i] * right[:, j], weights, rows, basis, other
                )
        return vector, matrix


def _total(
    values: Array,
    weights: Array | None,
    rows: slice,
    left: Basis = INTERCEPT,
    right: Basis = INTERCEPT,
) -> Array:
    """The weighted sum over rows of ``values`` times each pair of a left and a right column."""
    if left.columns is None and right.columns is None:
        # One long dot product would wake BLAS's threads, which is slow on a busy machine.
        if weights is None:
            return np.einsum("er->e", values)[:, None, None]
        return np.einsum("...r,...r->...", values, weights)[:, None, None]
    values = values if weights is None else values * weights
    if right.columns is None:
        return left.sums(values, rows)[:, :, None]
    if left.columns is None:
        return right.sums(values, rows)[:, None]
    return left.cross_sums(values, right, rows)
