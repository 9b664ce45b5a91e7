"""The negative binomial likelihood, which takes in the Poisson at alpha = 0."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.counts._likelihood import (
    CountLikelihood,
    PoissonLikelihood,
    changes_in_means,
)
from relmodels.inference._corrections import continuity_factor
from relmodels.inference._count import log1p_ratio
from relmodels.inference._likelihood import Correction
from relmodels.inference._overdispersion import Overdispersed, OverdispersionCorrection
from relmodels.inference._row_likelihood import pick
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._newton import (
    Optimum,
    dot,
    invert,
    log_determinant,
)

# In the variance of every row's log rate, and in coefficients per period: r* then moves a bound on
# a rate by under 1 part in 10,000.
_NEGLIGIBLE = 1e-4


class NegativeBinomialLikelihood(Overdispersed, CountLikelihood):
    other_bases = (INTERCEPT,)

    @quietly
    def __init__(
        self, counts: Array, log_exposure: Array | None, weights: Array | None, basis: Basis
    ) -> None:
        super().__init__(counts, log_exposure, weights, basis)
        self.has_one_maximum = log_exposure is None and basis.columns is None
        self.mix(counts)

    means = CountLikelihood.means

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return 0.0, 1.0, [self.alpha(others[0], samples)]

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        return [np.log1p(others[0] * self.typical[samples])]

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        counts, log_mean = pick(self.counts, samples, rows), predictors[0] + self.offsets(rows)
        loglike, first, second = self.mixed_terms(counts, log_mean, predictors[1], samples)
        return loglike - pick(self.log_factorials, samples, rows), first, second

    @cached_property
    def poisson_optimum(self) -> Optimum:
        weights = None if self.weights is None else self.weights[0]
        return PoissonLikelihood(
            self.counts, self.log_exposure, weights, self.bases[0]
        ).maximise_all()

    def correction(self, optimum: Optimum) -> Correction | None:
        return NegativeBinomialCorrection(self, optimum)


class NegativeBinomialCorrection(OverdispersionCorrection):
    likelihood: "NegativeBinomialLikelihood"

    @quietly
    def __init__(self, likelihood: "NegativeBinomialLikelihood", mle: Optimum) -> None:
        super().__init__(likelihood, mle)
        size, everyone = likelihood.bases[0].size, np.arange(len(mle.theta))
        alpha = likelihood.alpha(mle.theta[:, -1], everyone)[:, None]
        information = np.zeros((len(everyone), size, size))
        for part, rows, weights, means, _ in changes_in_means(likelihood, mle.theta, mle.theta):
            columns = self._columns(rows, means)
            information[part] += _outer(weights * means / (1 + alpha[part] * means), columns)
        self._at_own_alpha = log_determinant(information)
        if likelihood.periods * _NEGLIGIBLE > size:  # it is slow just where it may not be needed
            columns = self._columns(slice(None), likelihood.counts)
            variances = [
                (each @ columns * columns).sum(axis=0).max() for each in invert(information)
            ]
            self.defined = np.array(variances) > _NEGLIGIBLE

    def _columns(self, rows: slice, means: Array) -> Array:
        columns = self.likelihood.bases[0].columns
        return np.ones((1, means.shape[1])) if columns is None else columns[:, rows]

    def _with_alpha_known(self, theta: Array, samples: Array) -> tuple[Array, ...]:
        count, size = len(theta), self.likelihood.bases[0].size
        alphas = self.likelihood.alpha(theta[:, -1], samples)[:, None]
        deviance, squares, cubes = np.zeros((3, count))
        gap, score = np.zeros((2, count, size))
        at_mle, between, constrained_information = np.zeros((3, count, size, size))
        mle = self.mle.theta[samples]
        for part, rows, weights, means, falls in changes_in_means(self.likelihood, mle, theta):
            columns, expected = self._columns(rows, means), weights * means
            spread, change = 1 + alphas[part] * means, np.expm1(-falls)
            widening = change * (spread - 1) / spread
            canonical, constrained_spread = falls + np.log1p(widening), spread * (1 + widening)
            shares, reach = expected * spread * canonical * canonical, expected / constrained_spread
            deviance[part] += 2 * dot(expected, falls + change * log1p_ratio(widening)[0])
            squares[part] += shares.sum(axis=1)
            cubes[part] += dot(shares, abs(canonical))
            gap[part] += (expected * canonical) @ columns.T
            score[part] -= (reach * change) @ columns.T
            at_mle[part] += _outer(expected / spread, columns)
            between[part] += _outer(reach, columns)
            constrained_information[part] += _outer(reach * (1 + change) / (1 + widening), columns)
        gap *= continuity_factor(squares, cubes)[:, None]
        return deviance, score, gap, between, constrained_information, at_mle


def _outer(weights: Array, columns: Array) -> Array:
    return (weights[:, None] * columns) @ columns.T
