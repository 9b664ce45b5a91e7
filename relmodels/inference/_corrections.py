"""The forms of q in r* = r + ln(q/r)/r. ``Correction`` has the formula that they share."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.special import exprel

from relmodels.common._arrays import Array, quietly
from relmodels.inference._likelihood import Correction, Likelihood
from relmodels.inference._parameters import spans
from relmodels.inference._row_likelihood import RowLikelihood, pick
from relmodels.numerics._blocks import blocks
from relmodels.numerics._newton import Optimum, apply, invert, log_determinant, restrict

# Times the share of units that failed: scores that spread less than this part of the information
# are too few to rely on alone. Chosen by simulation.
_ENOUGH_SPREAD = 0.6
_SINGULAR = 1e-10  # of the information: a spread of scores this small is rounding error
_MOST_KEPT = 2**22  # scores at the MLE: more are computed again when wanted, to spare memory
_FADE = 4.0  # of the continuity factor: see step 3 of ProcessCorrection


def continuity_factor(shares: Array, steps: Array, noise: Array | float = 0.0) -> Array:
    """Daniels' factor on q, for a statistic that moves in steps.

    One failure more in a row moves the log of the likelihood ratio by that row's change in the
    canonical parameter. The step h is a weighted mean size of those changes, ``steps / shares``.
    For one rate this all but gives Garwood's exact bounds. ``noise`` is a variance that smooths the
    steps, and so fades the factor.
    """
    step = np.where(shares > 0, steps / shares, 0)
    return exprel(-step) ** np.where(step**2 > 0, np.exp(-_FADE * noise / step**2), 0)


class CanonicalCorrection(Correction):
    """For an exponential family whose canonical parameter is theta itself."""

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        size = theta.shape[1]
        slopes = np.broadcast_to(np.eye(size), (len(theta), size, size))
        return self.mle.theta[samples] - theta, slopes


class LocationScaleCorrection(Correction):
    """Fraser and Reid's form in a location-scale model, where it needs only the score.

    Notes
    -----
    There ``V_i = (x_i, z_i)``, and phi is a linear function of the score times ``1/sigma``.

    References
    ----------
    Fraser, Reid and Wu (1999), A simple general formula for tail probabilities for frequentist and
    Bayesian inference, *Biometrika* 86, 249-264.
    """

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        # In a location-scale model phi is the score times the precision, which is the coordinate
        # that must stay positive. Where there is no such coordinate it is the score.
        _, gradient, hessian = self.likelihood.evaluate(theta, samples)
        for place in self.likelihood.positive:
            hessian[:, :, place] += gradient / theta[:, place, None]
            ratio = theta[:, place, None] / self.mle.theta[samples, place, None]
            gradient, hessian = gradient * ratio, hessian * ratio[:, :, None]
        inverse = invert(self.mle.hessian[samples])
        return -apply(inverse, gradient), inverse @ hessian


class TangentCorrection(Correction):
    """Fraser and Reid's form, for complete data and tests stopped at failures.

    Notes
    -----
    ``phi(theta) = sum_i V_i dl_i(theta)/dy_i``, where ``V_i = dy_i/dtheta`` is how observation i
    moves with the parameters so as to keep its quantile, at the estimate. As the first predictor is
    a shift, a slope by y is minus that by the predictor.

    ``moves(samples, rows)`` gives V, as (problems, predictors, rows).

    References
    ----------
    Fraser, Reid and Wu (1999), A simple general formula for tail probabilities for frequentist and
    Bayesian inference, *Biometrika* 86, 249-264.
    """

    likelihood: RowLikelihood

    def __init__(
        self, likelihood: RowLikelihood, mle: Optimum, moves: Callable[[Array, slice], Array]
    ) -> None:
        super().__init__(likelihood, mle)
        self._find_moves = moves

    @cached_property
    def _moves(self) -> Array:
        count, likelihood = len(self.mle.theta), self.likelihood
        moves = np.empty((count, len(likelihood.bases), likelihood.row_count))
        for part, rows in blocks(count, likelihood.row_count, likelihood.block):
            moves[part, :, rows] = self._find_moves(np.arange(count)[part], rows)
        return moves

    @cached_property
    def _at_mle(self) -> tuple[Array, Array]:
        phi, slopes = self._phi(self.mle.theta, np.arange(len(self.mle.theta)))
        usable = np.isfinite(log_determinant(slopes))[:, None, None]
        inverse = np.linalg.inv(np.where(usable, slopes, np.eye(self.likelihood.size)))
        return phi, np.where(usable, inverse, np.nan)

    def _phi(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        likelihood = self.likelihood
        count, size = theta.shape
        phi, slopes = np.zeros((count, size)), np.zeros((count, size, size))
        for part, rows in blocks(count, likelihood.row_count, likelihood.block):
            predictors = likelihood.predictors(theta[part], rows)
            _, first, second = likelihood.terms(predictors, samples[part], rows)
            moves = self._moves[samples[part], :, rows]
            curvatures = np.stack(second[0][: len(predictors)], axis=1)
            sums = likelihood.cross_sums(moves, first[0], curvatures, samples[part], rows)
            phi[part] += sums[0]
            slopes[part] += sums[1]
        return phi, slopes

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        mle, inverse = self._at_mle
        phi, slopes = self._phi(theta, samples)
        return apply(inverse[samples], mle[samples] - phi), inverse[samples] @ slopes


class EmpiricalCorrection(Correction):
    """Severini's empirical form, for any censoring.

    Notes
    -----
    ``phi(theta) = sum_i s_i^ l_i(theta)``, from each unit's score s at the estimate and its
    log-likelihood l.

    The rest is our own. ``ln q`` is a weighted mean of this form's and the ``tangent_form``'s. This
    one collapses where a few units' scores happen to be alike, so its ``weight`` is multiplied by
    ``min(1, v / (0.6 f))``. v is the least eigenvalue of ``inv(j^) sum_i s_i^ s_i^'``, and f the
    share of the units that failed.

    References
    ----------
    Severini (2000), *Likelihood Methods in Statistics*, Oxford.
    """

    likelihood: RowLikelihood

    @quietly
    def __init__(
        self, tangent_form: Correction, failures: Array, weight: Array | float = 1.0
    ) -> None:
        super().__init__(tangent_form.likelihood, tangent_form.mle)
        likelihood, mle, everyone = self.likelihood, self.mle, np.arange(len(failures))
        self.tangent_form, self.weight = tangent_form, weight * np.ones(len(failures))
        self.defined = (self.weight == 0) | (failures >= likelihood.size)
        self._kept: tuple[Array, Array] | None = None
        self._inverse_spread = np.zeros_like(mle.hessian)
        samples = np.flatnonzero(self.weight)
        if not samples.size:
            return
        if len(failures) * likelihood.row_count * len(likelihood.bases) <= _MOST_KEPT:
            self._kept = self._at_mle(everyone, slice(None))
        spread = self._covariances(mle.theta[samples], samples)[1]
        least = _least_ratio(spread, -mle.hessian[samples])
        weights = likelihood.weights
        units = (
            likelihood.row_count if weights is None else pick(weights, samples, slice(None)).sum(1)
        )
        enough = _ENOUGH_SPREAD * np.minimum(failures[samples] / units, 1)
        self.weight[samples] *= np.where(least > _SINGULAR, np.minimum(least / enough, 1), 0)
        self._inverse_spread[samples] = np.where(
            (least > _SINGULAR)[:, None, None], invert(spread), 0
        )

    def _at_mle(self, samples: Array, rows: slice) -> tuple[Array, Array]:
        """Each row's log-likelihood and slopes, for one unit."""
        if self._kept is not None:
            loglike, scores = self._kept
            chosen = slice(None) if len(loglike) == 1 else samples
            return loglike[chosen, rows], scores[chosen, :, rows]
        return self.likelihood.unit_slopes(self.mle.theta[samples], samples, rows)

    def _covariances(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """``phi^ - phi(theta)`` and phi's Jacobian, before they are scaled."""
        count, size = theta.shape
        with_fall, with_score = np.zeros((count, size)), np.zeros((count, size, size))
        for part, rows in blocks(count, self.likelihood.row_count):
            mle, fitted_slopes = self._at_mle(samples[part], rows)
            loglike, slopes = self.likelihood.unit_slopes(theta[part], samples[part], rows)
            sums = self.likelihood.cross_sums(
                fitted_slopes, mle - loglike, slopes, samples[part], rows
            )
            with_fall[part] += sums[0]
            with_score[part] += sums[1]
        return with_fall, with_score

    def _own_departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        with_fall, with_score = self._covariances(theta, samples)
        inverse = self._inverse_spread[samples]
        return apply(inverse, with_fall), inverse @ with_score

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        weight = self.weight[samples, None]
        if (weight == 1).all():
            return self._own_departure(theta, samples)
        gap, slopes = self.tangent_form.departure(theta, samples)
        if not weight.any():
            return gap, slopes
        own_gap, own_slopes = self._own_departure(theta, samples)
        return gap + weight * (own_gap - gap), slopes + weight[:, None] * (own_slopes - slopes)

    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        weight, log_q = self.weight[samples], np.zeros(len(samples))
        if (weight < 1).any():
            log_q = np.where(
                weight < 1, (1 - weight) * self.tangent_form.log_q(constrained, axes, samples), 0
            )
        if weight.any():
            own = self._log_q_from(
                *self._own_departure(constrained.theta, samples), constrained, axes, samples
            )
            log_q += np.where(weight > 0, weight * own, 0)
        return log_q


class JointCorrection(Correction):
    """Independent samples, each with the phi that suits it."""

    def __init__(self, likelihood: Likelihood, mle: Optimum, parts: Sequence[Correction]) -> None:
        super().__init__(likelihood, mle)
        self.parts, self.places = parts, spans([part.likelihood.size for part in parts])
        self.defined = np.logical_and.reduce([part.defined for part in parts])

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        gap, slopes = np.empty(theta.shape), np.zeros((*theta.shape, theta.shape[1]))
        for part, at in zip(self.parts, self.places, strict=True):
            gap[:, at], slopes[:, at, at] = part.departure(theta[:, at], samples)
        return gap, slopes

    def share(self, theta: Array) -> Any:
        pairs = zip(self.parts, self.places, strict=True)
        return prod(part.share(theta[:, at]) for part, at in pairs)


def _least_ratio(spread: Array, information: Array) -> Array:
    """The least, over all directions, of the scores' spread over the information."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    whiten = axes / np.sqrt(sizes[:, None])
    return np.linalg.eigvalsh(np.nan_to_num(restrict(spread, whiten), posinf=0, neginf=0))[:, 0]
