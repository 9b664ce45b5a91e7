"""Counts whose Poisson means are multiplied by a gamma of mean 1 and variance alpha.

The negative binomial and the processes with frailty share this. The last coordinate of theta is
log(1 + alpha m) for a typical count m: the log of how many times the Poisson's variance such a
count has. So it is well scaled for any counts, with a floor at 0.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.inference._bounds import Maximum
from relmodels.inference._count import log1p_ratio, log_rising
from relmodels.inference._likelihood import Correction
from relmodels.inference._profile import Statistic
from relmodels.inference._row_likelihood import RowLikelihood
from relmodels.inference._targets import Quantity, RowTargets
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
_FEW_ROWS = 5000  # only a few large counts, fitted closely, can make that optimum near 0
_UNMOVED = 1e-4  # in the root: means that moved less than this need no correction, and give 0 / 0
_SKEW_OF_A_VARIANCE = 1 / 3  # its share of log(q / r), for each unit that its log is from the MLE


class Overdispersed(RowLikelihood):
    """A subclass calls ``mix``, and builds its ``terms`` on ``mixed_terms``."""

    has_floor = True
    farthest = 30.0  # with failures in one or two rows the profile hardly falls until overflow
    has_one_maximum: bool

    def mix(self, counts: Array) -> None:
        """``counts`` has a row for each sample."""
        self.box = np.array([[*[-np.inf] * (self.size - 1), 0], [np.inf] * self.size])
        self._counts, self._most = counts, int(counts.max())
        self.typical = np.fmax(self._sum(counts * counts) / self._sum(counts), 1)

    def _sum(self, values: Array) -> Array:
        return np.einsum("sr->s", values if self.weights is None else values * self.weights)

    @property
    @abstractmethod
    def poisson_optimum(self) -> Optimum:
        """The maximum at alpha = 0, without that coordinate."""

    @abstractmethod
    def means(self, theta: Array) -> Array:
        """Each row's expected count."""

    def alpha(self, last: Array, samples: Any) -> Array:
        return np.expm1(last) / self.typical[samples]

    def _log_rising(self, counts: Array, alpha: Array) -> Array:
        """From running sums up to the largest count, where they are less work."""
        if self._most > min(_SUMS_PER_GAMMA * counts.shape[1], self.block):
            return log_rising(counts, alpha)
        below = np.maximum(np.arange(-1.0, self._most), 0)
        slopes = below / (1 + alpha * below)
        table = np.cumsum([np.log1p(alpha * below), slopes, -slopes * slopes], axis=2)
        places = counts.astype(np.intp) + (self._most + 1) * np.arange(len(alpha))[:, None]
        return table.reshape(3, -1).take(places, axis=1)

    def mixed_terms(
        self, counts: Array, log_mean: Array, last: Array, samples: Any
    ) -> tuple[Array, Any, Any]:
        """As ``terms``, by the log mean and the last coordinate, without the count's factorial.

        A count n adds ``sum(ln(1 + j alpha), j < n) + n ln m - (n + 1/alpha) ln(1 + alpha m)``.
        """
        typical = self.typical[samples, None]
        on_floor = abs(last) <= _ON_FLOOR
        alpha = np.where(on_floor, 0, np.where(last > 0, np.expm1(last), np.nan)) / typical
        mean, rising = np.exp(log_mean), self._log_rising(counts, alpha)
        odds, square = alpha * mean, mean * mean
        ratio, slope, curvature = log1p_ratio(odds)
        shrink = 1 / (1 + odds)
        loglike = rising[0] + counts * (log_mean - odds * ratio) - mean * ratio
        by_mean, reach = (counts - mean) * shrink, mean * shrink
        by_alpha = rising[1] - counts * reach - square * slope
        twice_by_alpha = rising[2] + counts * reach * reach - square * mean * curvature
        pace = alpha + 1 / typical  # of alpha by the last coordinate, and its second derivative
        cross, own = -by_mean * reach * pace, (twice_by_alpha * pace + by_alpha) * pace
        if on_floor.any():
            # An optimum on the floor need not curve down, so the expected curvature stands in.
            cross = np.where(on_floor, 0, cross)
            own = np.where(on_floor, -square * pace**2 / 2, own)
        second = [[-reach * (1 + alpha * counts) * shrink, cross], [cross, own]]
        return loglike, [by_mean, by_alpha * pace], second

    def _from_poisson(self, alpha: Any) -> Array:
        return np.column_stack([self.poisson_optimum.theta, np.log1p(alpha * self.typical)])

    @quietly
    def start(self) -> Array:
        """The Poisson fit, with alpha from the squares of its residuals."""
        means = self.means(self.poisson_optimum.theta)
        excess = self._sum((self._counts - means) ** 2 - self._counts)
        return self._from_poisson(np.maximum(excess, 0) / self._sum(means * means))

    def _maximise_from(self, start: Array, maxiter: int) -> Optimum:
        optimum = maximise(self.evaluate, start, maxiter=maxiter, box=self.box)
        optimum.theta[optimum.theta[:, -1] <= _ON_FLOOR, -1] = 0
        return optimum

    @quietly
    def maximise_all(self, maxiter: int = MAXITER) -> Optimum:
        optimum = self._maximise_from(self.start(), maxiter)
        if self.has_one_maximum or self._sum(np.ones(self._counts[:1].shape))[0] > _FEW_ROWS:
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
                "maxiter if it was set low; otherwise use fewer terms, or a Poisson model with a "
                "sandwich cov_type."
            )
        return optimum

    def gain_over_poisson(self, mle: Optimum) -> float:
        """Twice the rise in one sample's log-likelihood that alpha brings."""
        gain = 2 * float(mle.value[0] - self.poisson_optimum.value[0])
        return max(gain, 0.0) if mle.theta[0, -1] else 0.0

    def alpha_quantity(self, scale: float) -> Quantity:
        """alpha, bounded as log(1 + alpha * scale). Wald's lower limit can be negative."""
        inside = Quantity(
            lambda at, *linked: np.log1p(linked[len(self.bases) - 1] * scale) + 0 * linked[0],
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
        theta = self._from_poisson(0.0)[samples]
        constrained = Optimum(theta, *self.evaluate(theta, samples), mle.converged[samples])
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


def boundary_pvalue(statistic: float, df: int) -> float:
    """Of a likelihood ratio where one of the ``df`` restrictions is alpha = 0.

    Half of all Poisson samples put alpha at 0 anyway, and so have one degree of freedom fewer.
    """
    if statistic <= 0:
        return 1.0
    fewer = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(special.chdtrc(df, statistic) + fewer) / 2


class OverdispersionCorrection(Correction):
    """r* for overdispersed counts.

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

    _at_own_alpha: Array  # the log determinant of the information, at the fitted alpha

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    @abstractmethod
    def _with_alpha_known(self, theta: Array, samples: Array) -> tuple[Array, ...]:
        """For counts at their fitted means, with the alpha of ``theta``.

        At ``theta``: the deviance, the score, ``phi^ - phi`` times the continuity factor, phi's
        Jacobian and the information. Then the information at the fitted means.
        """

    def _constraint_curvature(self, constrained: Optimum, samples: Array) -> Any:
        """What the constraint adds to the Hessian by the coefficients, where it is not a plane."""
        return 0.0

    @quietly
    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        deviance, score, gap, slopes, information, at_mle = self._with_alpha_known(
            constrained.theta, samples
        )
        # The constraint is taken as normal to the score.
        information = information - self._constraint_curvature(constrained, samples)
        along, variance = (
            dot(score, apply(invert(x), y)) for x, y in [(slopes, gap), (information, score)]
        )
        log_ratio = np.log(abs(along) / np.sqrt(variance * deviance)) + log_determinant(slopes)
        log_ratio -= (log_determinant(at_mle) + log_determinant(information)) / 2
        log_ratio[deviance < _UNMOVED**2] = 0
        size = self.likelihood.bases[0].size
        log_variance_ratio = (self._at_own_alpha[samples] - log_determinant(at_mle)) / size
        log_ratio -= (size / 2 + _SKEW_OF_A_VARIANCE) * log_variance_ratio
        return log_ratio + np.log(2 * (self.mle.value[samples] - constrained.value)) / 2
