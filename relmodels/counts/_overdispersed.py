"""The negative binomial likelihood, which takes in the Poisson at alpha = 0.

Its last coordinate is log(1 + alpha m) for a typical count m: the log of how many times the
Poisson's variance such a count has. So it is well scaled for any counts, with a floor at 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.counts._count import log1p_ratio, log_rising
from relmodels.counts._likelihood import (
    CountLikelihood,
    PoissonLikelihood,
    changes_in_means,
    continuity_factor,
)
from relmodels.inference._bounds import Maximum
from relmodels.inference._likelihood import Correction
from relmodels.inference._profile import Statistic
from relmodels.inference._row_likelihood import pick
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._newton import (
    MAXITER,
    Optimum,
    apply,
    dot,
    invert,
    log_determinant,
    maximise,
)

_ON_FLOOR = 1e-12  # a step that was cut at the floor ends this near it
_SUMS_PER_GAMMA = 20  # terms of a sum that take as long as one gamma function and its derivatives
_SECOND_START = 2.0  # alpha: beyond the dip that can part an optimum near 0 from a higher one
_FEW_PERIODS = 5000  # only a few large counts, fitted closely, can make that optimum near 0

_UNMOVED = 1e-4  # in the root: means that moved less than this need no correction, and give 0 / 0
# In the variance of every row's log rate, and in coefficients per period: r* then moves a bound on
# a rate by under 1 part in 10,000.
_NEGLIGIBLE = 1e-4
_SKEW_OF_A_VARIANCE = 1 / 3  # its share of log(q / r), for each unit that its log is from the MLE


class NegativeBinomialLikelihood(CountLikelihood):
    other_bases, has_floor = (INTERCEPT,), True
    farthest = 30.0  # with failures in one or two periods the profile hardly falls until overflow

    @quietly
    def __init__(
        self, counts: Array, log_exposure: Array | None, weights: Array | None, basis: Basis
    ) -> None:
        super().__init__(counts, log_exposure, weights, basis)
        self.box = np.array([[*[-np.inf] * basis.size, 0], [np.inf] * self.size])
        self.typical = np.fmax(self.total(counts * counts) / self.failures, 1)
        self._most = int(counts.max())

    def alpha(self, last: Array, samples: Any) -> Array:
        return np.expm1(last) / self.typical[samples]

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return 0.0, 1.0, [self.alpha(others[0], samples)]

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        return [np.log1p(others[0] * self.typical[samples])]

    def _log_rising(self, counts: Array, alpha: Array) -> Array:
        """From running sums up to the largest count, where they are less work."""
        if self._most > min(_SUMS_PER_GAMMA * counts.shape[1], self.block):
            return log_rising(counts, alpha)
        below = np.maximum(np.arange(-1.0, self._most), 0)
        slopes = below / (1 + alpha * below)
        table = np.cumsum([np.log1p(alpha * below), slopes, -slopes * slopes], axis=2)
        places = counts.astype(np.intp) + (self._most + 1) * np.arange(len(alpha))[:, None]
        return table.reshape(3, -1).take(places, axis=1)

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        counts, log_mean = pick(self.counts, samples, rows), predictors[0] + self.offsets(rows)
        last, typical = predictors[1], self.typical[samples, None]
        on_floor = abs(last) <= _ON_FLOOR
        alpha = np.where(on_floor, 0, np.where(last > 0, np.expm1(last), np.nan)) / typical
        mean, rising = np.exp(log_mean), self._log_rising(counts, alpha)
        odds, square = alpha * mean, mean * mean
        (ratio, slope, curvature), shrink = log1p_ratio(odds), 1 / (1 + odds)
        loglike = rising[0] + counts * (log_mean - odds * ratio) - mean * ratio
        loglike -= pick(self.log_factorials, samples, rows)
        by_mean, reach = (counts - mean) * shrink, mean * shrink
        by_alpha = rising[1] - counts * reach - square * slope
        twice_by_alpha = rising[2] + counts * reach * reach - square * mean * curvature
        pace = alpha + 1 / typical  # of alpha by the last coordinate, and its second derivative
        cross, own = -by_mean * reach * pace, (twice_by_alpha * pace + by_alpha) * pace
        if on_floor.any():
            # An optimum on the floor need not curve down, so the expected curvature stands in.
            cross, own = (
                np.where(on_floor, 0, cross),
                np.where(on_floor, -square * pace**2 / 2, own),
            )
        second = [[-reach * (1 + alpha * counts) * shrink, cross], [cross, own]]
        return loglike, [by_mean, by_alpha * pace], second

    @cached_property
    def poisson_optimum(self) -> Optimum:
        """The maximum at alpha = 0, without that coordinate."""
        weights = None if self.weights is None else self.weights[0]
        return PoissonLikelihood(
            self.counts, self.log_exposure, weights, self.bases[0]
        ).maximise_all()

    def _from_poisson(self, alpha: Any) -> Array:
        return np.column_stack([self.poisson_optimum.theta, np.log1p(alpha * self.typical)])

    @quietly
    def start(self) -> Array:
        """The Poisson fit, with alpha from the squares of its residuals."""
        means = self.means(self.poisson_optimum.theta)
        excess = self.total((self.counts - means) ** 2 - self.counts)
        return self._from_poisson(np.maximum(excess, 0) / self.total(means * means))

    def _maximise_from(self, start: Array, maxiter: int) -> Optimum:
        optimum = maximise(self.evaluate, start, maxiter=maxiter, box=self.box)
        optimum.theta[optimum.theta[:, -1] <= _ON_FLOOR, -1] = 0
        return optimum

    @quietly
    def maximise_all(self, maxiter: int = MAXITER) -> Optimum:
        optimum = self._maximise_from(self.start(), maxiter)
        means_differ = self.log_exposure is not None or self.bases[0].columns is not None
        if not means_differ or self.periods > _FEW_PERIODS:
            return optimum
        return _higher(optimum, self._maximise_from(self._from_poisson(_SECOND_START), maxiter))

    @quietly
    def maximise(self, start: Array | None, maxiter: int) -> Optimum:
        optimum = self.maximise_all(maxiter)
        if start is not None:
            optimum = _higher(optimum, self._maximise_from(start, maxiter))
        if not optimum.is_strict(self.flattest)[0]:
            raise NoEstimateError(
                f"The fit did not converge to a maximum in {optimum.iterations} steps. Raise "
                "maxiter if it was set low; otherwise use fewer terms, or Poisson with a sandwich "
                "cov_type."
            )
        return optimum

    def correction(self, optimum: Optimum) -> Correction | None:
        return NegativeBinomialCorrection(self, optimum)

    def alpha_quantity(self, scale: float) -> Quantity:
        """alpha, bounded as log(1 + alpha * scale). Wald's lower limit can be negative."""
        inside = Quantity(
            lambda at, log_rate, alpha: np.log1p(alpha * scale) + 0 * log_rate,
            lambda psi: np.where(psi == -np.inf, 0, np.expm1(psi) / scale),
        )

        def limits(targets: RowTargets, mle: Maximum, critical: Array, corrected: bool) -> Array:
            found, clear = np.full(len(targets), -np.inf), critical > 0
            if not clear.all():
                clear |= (
                    self._statistic_on_floor(mle.optimum, targets.samples, corrected) > -critical
                )
            if clear.any():
                plain = replace(targets, quantities=[inside], kinds=0 * targets.kinds)
                found[clear] = mle.limits_at(plain[clear], critical[clear], corrected)
            return found

        return replace(inside, own_limits=limits)

    @quietly
    def _statistic_on_floor(self, mle: Optimum, samples: Array, corrected: bool) -> Array:
        statistic = Statistic(self, mle, self.correction(mle) if corrected else None)
        constrained = replace(self.poisson_optimum, theta=self._from_poisson(0.0))[samples]
        root = statistic.root(constrained.value, samples)
        shift = statistic.shift(root, constrained, np.zeros(0), samples)
        return np.where(mle.theta[samples, -1] > 0, root + shift, 0)


def _higher(first: Optimum, second: Optimum) -> Optimum:
    """For each sample the first optimum, unless the second is higher by more than rounding."""
    gain = second.value - first.value
    better = second.converged & (~first.converged | (gain > 1e-9 * (1 + abs(first.value))))
    for name in ("theta", "value", "gradient", "hessian", "converged"):
        getattr(first, name)[better] = getattr(second, name)[better]
    return first


class NegativeBinomialCorrection(Correction):
    """r* for negative binomial regression.

    Notes
    -----
    The usual forms of q fail where alpha is 0, so ``ln(q/r)`` is our own sum of two parts.

    With alpha fixed at its constrained value the model is an exponential family. The first part is
    its ``ln(q/r)`` for counts equal to their fitted means m^. There a row's canonical parameter is
    ``c = ln(m/(1 + alpha m))``, ``phi = sum(x m^ c)``, and q has the factor of
    ``PoissonCorrection`` with ``d = c^ - c~``, weighted by the variances ``m^ (1 + alpha m^)``.

    The second allows for having estimated alpha. It is the normal model's for its variance, the one
    that turns z into Student's t: ``-(p/2 + 1/3) ln v``. For p coefficients, ``v**p`` is the
    determinant of their information at the fitted alpha, over that at the constrained one.

    References
    ----------
    Severini (2000), *Likelihood Methods in Statistics*, Oxford.

    Daniels (1987), Tail probability approximations, *International Statistical Review* 55, 37-48.
    """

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

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _columns(self, rows: slice, means: Array) -> Array:
        columns = self.likelihood.bases[0].columns
        return np.ones((1, means.shape[1])) if columns is None else columns[:, rows]

    def _with_alpha_known(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """log(q / r) for counts at their fitted means, and the log determinant of information."""
        count, size = len(theta), self.likelihood.bases[0].size
        alphas = self.likelihood.alpha(theta[:, -1], samples)[:, None]
        (deviance, squares, cubes), (gap, score) = np.zeros((3, count)), np.zeros((2, count, size))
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
        along = dot(score, apply(invert(between), gap)) * continuity_factor(squares, cubes)
        variance, information = (
            dot(score, apply(invert(constrained_information), score)),
            log_determinant(at_mle),
        )
        log_ratio = np.log(abs(along) / np.sqrt(variance * deviance)) + log_determinant(between)
        log_ratio -= (information + log_determinant(constrained_information)) / 2
        return np.where(deviance < _UNMOVED**2, 0, log_ratio), information

    @quietly
    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        log_ratio, information = self._with_alpha_known(constrained.theta, samples)
        size = self.likelihood.bases[0].size
        log_variance_ratio = (self._at_own_alpha[samples] - information) / size
        log_ratio -= (size / 2 + _SKEW_OF_A_VARIANCE) * log_variance_ratio
        return log_ratio + np.log(2 * (self.mle.value[samples] - constrained.value)) / 2


def _outer(weights: Array, columns: Array) -> Array:
    return (weights[:, None] * columns) @ columns.T
