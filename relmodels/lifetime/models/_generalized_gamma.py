"""The generalized gamma model, which holds the Weibull, the lognormal and the gamma."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relmodels.common._arrays import Array
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._generalized_gamma import GeneralizedGammaFamily
from relmodels.inference._bounds import Maximum
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.lifetime._model import LifetimeModel
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import Optimum, invert, open_box

_MOST_Q = 8.0
_LEVELS_OFF = 4.0  # about so far from its estimate, in q


class GeneralizedGammaLikelihood(NumericLikelihood):
    """Far from q = 0 the likelihood levels off, so bounds are sought within a box."""

    why_no_maximum = (
        "q has no finite estimate for {!r}: the likelihood keeps rising as it grows in size, as it "
        "often does with few failures. Use Weibull or LogNormal."
    )

    def __init__(self, family: Family, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self.box = open_box(self.size)
        self.box[:, -1] = -_MOST_Q, _MOST_Q

    def root_at_plateau(self, mle: Optimum) -> Array:
        """r* goes astray where the data says little of q, so there it fades into the profile."""
        return _LEVELS_OFF / np.sqrt(invert(-mle.hessian)[:, -1, -1])

    def _make_quantities(self) -> dict[str, Quantity]:
        quantities = super()._make_quantities()
        limits = partial(self._sigma_limits, quantities["sigma"], quantities["q"])
        return quantities | {"sigma": replace(quantities["sigma"], own_limits=limits)}

    def _sigma_limits(
        self,
        sigma: Quantity,
        q: Quantity,
        targets: RowTargets,
        maximum: Maximum,
        critical: Array,
        corrected: bool,
    ) -> Array:
        """As q grows in size the data fixes only q sigma. So where q is open, sigma falls to 0."""

        def solve(quantity: Quantity, critical: Array) -> Array:
            own = RowTargets.of(self, quantity, targets.samples, 0, targets.rows)
            return maximum.limits_at(own, critical, corrected)

        is_open = critical < 0
        if is_open.any():
            is_open &= np.isinf(solve(q, critical)) | np.isinf(solve(q, -critical))
        return np.where(is_open, -np.inf, solve(sigma, critical))

    def _trial_shapes(self) -> Array:
        sigmas, q = np.array([[1, 1.3, 1.3, 1.8, 1.3, 0.7], [1, 0.4, 0, 0, -0.8, 1.8]])
        log_sigmas = np.log(sigmas / self.weibull.shape[:, None])
        return np.array([log_sigmas, q + 0 * log_sigmas])


class GeneralizedGamma(LifetimeModel):
    """The generalized gamma distribution: the Weibull at ``q = 1``, and the lognormal at 0.

    ``compare_lr_test`` against it tells whether either of those, or the gamma, will do.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    shape : None
        Not supported: both ``sigma`` and ``q`` are estimated.
    {missing}
    {refused}

    Notes
    -----
    With ``z = (ln t - mu)/sigma``, ``k = q**-2`` and ``u = k exp(q z)``, the density is
    ``|q| u**k exp(-u) / (Gamma(k) sigma t)``. ``R(t)`` is the regularised upper incomplete gamma
    function ``Q(k, u)`` for q above 0, and ``1 - Q(k, u)`` for q below.

    Bounds take q to lie within 8 of 0, beyond which the distribution hardly changes. Where its
    standard error is over about 1.5, they are the plain profile's. Both rules are our own.

    References
    ----------
    Lawless (2003), *Statistical Models and Methods for Lifetime Data*, Wiley.
    """

    _family, _likelihood_type = GeneralizedGammaFamily, GeneralizedGammaLikelihood
