"""The generalized gamma model, which holds the Weibull, the lognormal and the gamma."""

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.distributions._generalized_gamma import GeneralizedGammaFamily
from relmodels.lifetime._model import LifetimeModel
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._newton import MAXITER, Optimum


class GeneralizedGammaLikelihood(NumericLikelihood):
    def _trial_shapes(self) -> Array:
        sigmas, q = np.array([[1, 1.3, 1.3, 1.8, 1.3, 0.7], [1, 0.4, 0, 0, -0.8, 1.8]])
        log_sigmas = np.log(sigmas / self.weibull.shape[:, None])
        return np.array([log_sigmas, q + 0 * log_sigmas])

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        try:
            return self.maximise(start, maxiter)
        except NoEstimateError:
            if maxiter < MAXITER:
                raise
            raise NoEstimateError(
                f"q has no finite estimate for {response!r}: the likelihood keeps rising as it "
                "grows in size, as it often does with few failures. Use Weibull or LogNormal."
            ) from None


class GeneralizedGamma(LifetimeModel):
    """The generalized gamma distribution: the Weibull at ``q = 1``, and the lognormal at 0.

    ``compare_lr_test`` against it tells whether either of those, or the gamma, will do.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    {shape}
    {missing}
    {refused}

    Notes
    -----
    With ``z = (ln t - mu)/sigma``, ``k = q**-2`` and ``u = k exp(q z)``, the density is
    ``|q| u**k exp(-u) / (Gamma(k) sigma t)``. ``R(t)`` is the regularised upper incomplete gamma
    function ``Q(k, u)`` for q above 0, and ``1 - Q(k, u)`` for q below.

    References
    ----------
    Lawless (2003), *Statistical Models and Methods for Lifetime Data*, Wiley.
    """

    _family, _likelihood_type = GeneralizedGammaFamily, GeneralizedGammaLikelihood
