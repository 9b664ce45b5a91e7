"""The Poisson likelihood with its small-sample correction, and what counts' likelihoods share."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from relmodels.common._arrays import Array, quietly
from relmodels.inference._bounds import limits_between
from relmodels.inference._corrections import CanonicalCorrection, continuity_factor
from relmodels.inference._likelihood import Correction
from relmodels.inference._limits import event_limits
from relmodels.inference._row_likelihood import RowLikelihood, pick
from relmodels.inference._targets import HasExactLimits, Targets
from relmodels.numerics._basis import Basis
from relmodels.numerics._blocks import blocks
from relmodels.numerics._newton import MAXITER, Optimum, dot, maximise


class CountLikelihood(RowLikelihood):
    """``counts`` is a stack of samples, which share one design, exposure and set of weights."""

    other_bases: Sequence[Basis] = ()

    def __init__(
        self, counts: Array, log_exposure: Array | None, weights: Array | None, basis: Basis
    ) -> None:
        super().__init__([basis, *self.other_bases])
        self.counts, self.log_exposure, self.row_count = counts, log_exposure, counts.shape[1]
        self.weights = None if weights is None else weights[None]

    @cached_property
    def log_factorials(self) -> Array:
        most = int(self.counts.max())
        if most > self.counts.size:
            return gammaln(self.counts + 1)
        return gammaln(np.arange(most + 1.0) + 1)[self.counts.astype(np.intp)]

    def total(self, values: Array) -> Array:
        """The sum over periods."""
        return np.einsum("...r->...", values if self.weights is None else values * self.weights[0])

    @property
    def periods(self) -> float:
        return self.row_count if self.weights is None else self.weights.sum()

    @cached_property
    def failures(self) -> Array:
        return self.total(self.counts)

    @cached_property
    def exposure(self) -> float:
        return float(self.total(np.exp(self.offsets(slice(None)))))

    def offsets(self, rows: slice) -> Array:
        if self.log_exposure is None:
            return np.zeros(self.counts[0, rows].shape)
        return self.log_exposure[rows]

    def means(self, theta: Array, rows: slice = slice(None)) -> Array:
        return np.exp(self.bases[0].predictor(theta[:, self.spans[0]], rows) + self.offsets(rows))

    def alpha(self, last: Array, samples: Any) -> Array:
        """The overdispersion, from the last coordinate of theta."""
        return np.zeros(np.shape(last))

    @quietly
    def maximise_all(self, maxiter: int = MAXITER) -> Optimum:
        """The maximum of every sample."""
        return maximise(self.evaluate, self.start(), maxiter=maxiter)


class PoissonLikelihood(CountLikelihood, HasExactLimits):
    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        counts, log_mean = pick(self.counts, samples, rows), predictors[0] + self.offsets(rows)
        minus_mean = -np.exp(log_mean)
        loglike = counts * log_mean + minus_mean - pick(self.log_factorials, samples, rows)
        return loglike, [counts + minus_mean], [[minus_mean]]

    def start(self) -> Array:
        """One rate for all rows."""
        basis = self.bases[0]
        constant = basis.constant
        if constant is None:
            assert basis.columns is not None
            constant = basis.columns.mean(axis=1)
        return np.multiply.outer(np.log(self.failures / self.exposure), constant)

    def correction(self, optimum: Optimum) -> Correction | None:
        return PoissonCorrection(self, optimum)

    @quietly
    def exact_limits(self, targets: Targets, tail: float) -> Array | None:
        if self.bases[0].columns is not None:
            return None
        expected = np.array(event_limits(self.failures, tail, False))
        return limits_between(targets, np.log(expected / self.exposure))


def changes_in_means(
    likelihood: "CountLikelihood", mle: Array, constrained: Array
) -> Iterator[tuple[slice, slice, Array, Array, Array]]:
    """In blocks: the problems, the rows, their weights, means at the MLE, and falls in log mean."""
    basis, span = likelihood.bases[0], likelihood.spans[0]
    for part, rows in blocks(len(mle), likelihood.row_count):
        means = likelihood.means(mle[part], rows)
        weights = np.ones(1) if likelihood.weights is None else likelihood.weights[0, rows]
        falls = basis.predictor(mle[part, span] - constrained[part, span], rows) + 0 * means
        yield part, rows, weights, means, falls


class PoissonCorrection(CanonicalCorrection):
    """r* for Poisson regression, with a continuity correction.

    Notes
    -----
    The coefficients are canonical, so ``phi = theta``. For a count that moves in steps of one,
    Daniels multiplies q by ``(1 - exp(-h))/h``, with h the change in the canonical parameter. In a
    regression each row has a change of its own, ``d = ln m^ - ln m~``. Our own choice is their mean
    size::

        h = sum(m^ |d|**3) / sum(m^ d**2)

    References
    ----------
    Daniels (1987), Tail probability approximations, *International Statistical Review* 55, 37-48.
    """

    likelihood: "CountLikelihood"

    @quietly
    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        gap, slopes = super().departure(theta, samples)
        squares, cubes = np.zeros((2, len(theta)))
        mle = self.mle.theta[samples]
        for part, _, weights, means, falls in changes_in_means(self.likelihood, mle, theta):
            shares = weights * means * falls * falls
            squares[part] += shares.sum(axis=1)
            cubes[part] += dot(shares, abs(falls))
        return gap * continuity_factor(squares, cubes)[:, None], slopes
