"""A mixture of two populations."""

from typing import Any, Self, Unpack

from relmodels.base._model import Missing, NoMore
from relmodels.common._choices import Rounded
from relmodels.data._formula import build
from relmodels.data._kinds import CENSORED
from relmodels.distributions._location_scale import LocationScale
from relmodels.distributions._mixed import Mixed
from relmodels.lifetime._model import LifeDistribution, LifetimeModel, lifetime_class
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.likelihoods._mixture import MixtureLikelihood
from relmodels.lifetime.models._location_scale import Weibull


class Mixture(LifetimeModel):
    """Each unit is of one of two populations. A ``fraction`` are of the one with the smaller scale.

    It takes no covariates. Where any unit can fail in either of two ways, use :class:`BiWeibull`.

    Parameters
    ----------
    {endog}
    {no_exog}
    {how_seen}
    model : class or name
        The family of both: Weibull, Exponential, LogNormal, LogLogistic or Normal.
    {missing}
    {refused}

    Notes
    -----
    ``R(t) = p R1(t) + (1 - p) R2(t)``. The likelihood is unbounded as one part narrows, so the fit
    is the highest maximum at which each part accounts for 2.5 failures or more. Default bounds take
    the profile likelihood to ``z + 1.5 r**-0.5``, for r failures. Both rules are our own.
    ``compare_lr_test`` against one population takes its p-value from 99 simulated samples.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _family = Mixed

    @classmethod
    def _specify(cls, shape: float | None = None, model: Any = Weibull) -> Specification:
        if shape is not None:
            raise TypeError("Mixture has a shape for each part, and takes no shape=. Leave it out.")
        base = lifetime_class(model)._specify()
        if not isinstance(base.family, LocationScale):
            raise ValueError(f"Mixture takes no {base.name}. Use a simpler model, such as Weibull.")
        return Specification(cls.__name__, Mixed(base.family), MixtureLikelihood, CENSORED)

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
        model: type[LifetimeModel] | str = Weibull,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        self._read(locals(), model=lifetime_class(model)._saved_name())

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
        model: type[LifetimeModel] | str = Weibull,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"hours ~ 1"``.

        Parameters
        ----------
        {formula}
        {how_seen}
        model : class or name
            The family of both populations.
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())

    @classmethod
    def from_params(
        cls, *, model: type[LifetimeModel] | str = Weibull, **params: Any
    ) -> LifeDistribution:
        """The distribution with known parameters.

        Parameters
        ----------
        model : class or name
            The family of both populations.
        **params : float
            ``fraction``, and each part's natural parameters, such as ``shape1`` and ``scale2``.

        Returns
        -------
        LifeDistribution
            With the curves, moments, ``forecast`` and ``optimal_replacement`` of a fit.
        """
        name = lifetime_class(model)._saved_name()
        return LifeDistribution(cls, cls._specify(model=model), model=name, **params)
