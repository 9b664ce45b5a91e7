"""The three-parameter Weibull model."""

from typing import Any, Unpack

from relmodels.base._model import Missing, NoMore
from relmodels.common._choices import Rounded
from relmodels.data._kinds import CENSORED
from relmodels.distributions._shifted_weibull import ShiftedWeibull
from relmodels.lifetime._model import LifetimeModel
from relmodels.lifetime.likelihoods._shifted import ShiftedLikelihood


class Weibull3(LifetimeModel):
    """A Weibull life that begins at ``location``, a failure-free period of 0 or more.

    The likelihood is unbounded as the location nears the first failure, so the fit is its
    interior maximum. Where there is none, use ``fit(estimator="mps")``. It takes no covariates.

    Parameters
    ----------
    {endog}
    {no_exog}
    {how_seen}
    {shape}
    {missing}
    {refused}

    Notes
    -----
    ``R(t) = exp(-((t - location)/scale)**shape)`` after the location, and 1 before. The likelihood
    is not regular, so default bounds take the profile likelihood to ``z + 1.5 r**-0.25`` in place
    of the normal quantile z, for r failures. That rule is our own, and was chosen by simulation.

    References
    ----------
    Smith (1985), Maximum likelihood estimation in a class of nonregular cases, *Biometrika* 72,
    67-90.
    """

    _family, _likelihood_type, _takes = ShiftedWeibull, ShiftedLikelihood, CENSORED

    def __init__(
        self,
        endog: Any,
        *no_exog: None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        shape: float | None = None,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        self._read(locals())
