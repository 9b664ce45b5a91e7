"""Two competing Weibull failure modes, whose causes were not recorded."""

from typing import Any, Self, Unpack

from relmodels.base._model import Missing, NoMore
from relmodels.common._choices import Rounded
from relmodels.data._formula import build
from relmodels.data._kinds import CENSORED
from relmodels.distributions._two_modes import TwoModes
from relmodels.lifetime._model import LifeDistribution, LifetimeModel
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.likelihoods._two_modes import TwoModeLikelihood


class BiWeibull(LifetimeModel):
    """Two Weibull hazards added, with ``shape1 <= shape2``: a bathtub if they straddle 1.

    ``params`` is ``Intercept`` (log scale1), ``log_shape1``, ``log_scale2``, ``log_shape2``. It
    takes no covariates. Where the causes were recorded, use :class:`CompetingRisks`.

    Parameters
    ----------
    {endog}
    {no_exog}
    {how_seen}
    shifted : bool
        Whether the second mode begins at a fifth parameter, ``location``.
    {missing}
    {refused}

    Notes
    -----
    ``R(t) = exp(-(t/scale1)**shape1 - (t/scale2)**shape2)``. The likelihood is not regular, so
    default bounds take the profile likelihood to ``z + 3.5 r**-0.5`` in place of the normal
    quantile z, for r failures. That rule is our own, and was chosen by simulation.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _family = TwoModes

    @classmethod
    def _specify(cls, shape: float | None = None, shifted: bool = False) -> Specification:
        if shape is not None:
            raise TypeError("BiWeibull has two shapes, and takes no shape=. Use Weibull.")
        return Specification(cls.__name__, TwoModes(shifted), TwoModeLikelihood, CENSORED)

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
        shifted: bool = False,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        self._read(locals(), shifted=bool(shifted))

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        shifted: bool = False,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"hours ~ 1"``.

        Parameters
        ----------
        {formula}
        {how_seen}
        shifted : bool
            Whether the second mode begins at a fifth parameter, ``location``.
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())

    @classmethod
    def from_params(cls, **params: Any) -> LifeDistribution:
        """The distribution with known parameters.

        Parameters
        ----------
        **params : float
            ``shape1``, ``scale1``, ``shape2``, ``scale2``, and any ``location`` of the second mode.

        Returns
        -------
        LifeDistribution
            With the curves, moments, ``forecast`` and ``optimal_replacement`` of a fit.
        """
        return LifeDistribution(cls, cls._specify(shifted="location" in params), **params)
