"""The small-sample correction q in r* = r + log(q / r) / r, in the form that suits the censoring."""

import numpy as np

from relmodels.base._errors import Array
from relmodels.base._likelihood import blocks
from relmodels.base._newton import Peak, restrict
from relmodels.lifetime._engine import LocationScaleLikelihood


def _log_determinant(matrices: Array) -> Array:
    """log |det|, written out for the small sizes where LAPACK's overhead would dominate."""
    if matrices.shape[1] == 1:
        return np.log(abs(matrices[:, 0, 0]))
    if matrices.shape[1] == 2:
        return np.log(
            abs(matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0])
        )
    return np.linalg.slogdet(matrices)[1]


class RStar:
    """Gives log |q| for a constrained maximum, or NaN where the correction is undefined.

    Both forms are the same in any coordinates, so they are computed in theta, with the
    constraint's tangent axes standing for the nuisance parameters.
    """

    @np.errstate(all="ignore")
    def __init__(self, likelihood: LocationScaleLikelihood, peak: Peak) -> None:
        self.likelihood, self.peak = likelihood, peak
        self.by_prior = likelihood.data.stopped_at_failures
        self.log_information = _log_determinant(peak.hessian)
        self.log_spread = np.full(len(peak.value), np.nan)
        which = np.flatnonzero(~self.by_prior)
        self._kept: tuple[Array, Array] | None = None
        if len(peak.value) * likelihood.row_count * likelihood.size <= 2**22:
            level, scores = likelihood.row_scores(
                peak.theta, np.arange(len(peak.value)), slice(None)
            )
            self._kept = level, self._weighted(scores, slice(None), slice(None))
        spread = self._covariances(peak.theta[which], which)[1]
        log_spread = _log_determinant(spread)
        # The scores' spread cannot be estimated from too few distinct rows, or too few failures.
        singular = log_spread < np.log(spread.diagonal(axis1=1, axis2=2)).sum(axis=1) - 25
        singular |= likelihood.failures[which] < likelihood.size
        self.log_spread[which] = np.where(singular, np.nan, log_spread)
        self.defined = self.by_prior | np.isfinite(self.log_spread)

    def _weighted(self, scores: Array, which: Array | slice, rows: slice) -> Array:
        weights = self.likelihood.weights
        return (
            scores
            if weights is None
            else scores * self.likelihood.pick(weights, which, rows)[:, None]
        )

    def _at_peak(self, which: Array, rows: slice) -> tuple[Array, Array]:
        if self._kept is not None:
            level, scores = self._kept
            return (
                (level[:, rows], scores[..., rows])
                if len(level) == 1
                else (level[which, rows], scores[which, :, rows])
            )
        level, scores = self.likelihood.row_scores(self.peak.theta[which], which, rows)
        return level, self._weighted(scores, which, rows)

    def _covariances(self, theta: Array, which: Array) -> tuple[Array, Array]:
        """Sums over units of the score at the peak times: the fall in likelihood; the score."""
        count, size = theta.shape
        with_fall, with_score = np.zeros((count, size)), np.zeros((count, size, size))
        for part, rows in blocks(count, self.likelihood.row_count):
            top, top_scores = self._at_peak(which[part], rows)
            level, scores = self.likelihood.row_scores(theta[part], which[part], rows)
            with_fall[part] += np.einsum("...in,...n->...i", top_scores, top - level)
            with_score[part] += np.einsum("...in,...jn->...ij", top_scores, scores)
        return with_fall, with_score

    def __call__(self, peak: Peak, axes: Array, which: Array) -> Array:
        half = (_log_determinant(restrict(peak.hessian, axes)) - self.log_information[which]) / 2
        # At a constrained maximum the gradient is normal to the constraint: it is the profile's slope.
        log_q = np.log(np.einsum("ei,ei->e", peak.gradient, peak.gradient)) / 2 + half
        if self.likelihood.keeps_last_positive:
            # A prior flat in the coefficients and log sigma is a ** -size in theta.
            log_q += self.likelihood.size * np.log(peak.theta[:, -1] / self.peak.theta[which, -1])
        empirical = np.flatnonzero(~self.by_prior[which])
        if empirical.size:
            which = which[empirical]
            with_fall, with_score = self._covariances(peak.theta[empirical], which)
            along = np.einsum("eij,eja->eia", with_score, axes[empirical])
            matrix = np.concatenate([with_fall[:, :, None], along], axis=2)
            log_q[empirical] = _log_determinant(matrix) - self.log_spread[which] - half[empirical]
        return log_q
