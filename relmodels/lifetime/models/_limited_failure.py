"""A population in which only a fraction can fail, as with a bad batch."""

from dataclasses import replace
from typing import Any, Self, Unpack

from relmodels.base._model import Missing, NoMore
from relmodels.common._choices import Rounded
from relmodels.common._errors import DataError
from relmodels.data._formula import build
from relmodels.data._kinds import CENSORED, REGRESSION
from relmodels.data._rows import Rows
from relmodels.distributions._limited import Limited
from relmodels.lifetime._model import LifeDistribution, LifetimeModel, lifetime_class
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.likelihoods._limited import LimitedLikelihood, LimitedRegression
from relmodels.lifetime.models._location_scale import Weibull


class LimitedFailure(LifetimeModel):
    """Only a ``fraction`` of the units can fail, and their lives follow ``model``.

    The fraction failed levels off, so the mean and any quantile past the fraction are infinite.
    ``params`` ends with ``log_fraction``.

    Parameters
    ----------
    {endog}
    {exog}
    exog_fraction : array_like, optional
        Covariates of the fraction's logit, labelled ``logit_fraction_Intercept`` and so on.
    {how_seen}
    {shape}
    model : class or name
        The family of the lives of those that can fail.
    {missing}
    {refused}

    Notes
    -----
    With p the fraction, and ``f0`` and ``F0`` those of ``model``, a failure adds ``ln(p f0(t))`` to
    the log-likelihood, and a unit still running ``ln(1 - p F0(t))``.

    References
    ----------
    Meeker (1987), Limited failure population life tests: application to integrated circuit
    reliability, *Technometrics* 29, 51-65.

    Examples
    --------
    >>> import relmodels as rm
    >>> hours, units = [1, 2, 4, 7, 12, 1000], [1, 1, 1, 1, 1, 995]
    >>> res = rm.LimitedFailure(hours, status=[1, 1, 1, 1, 1, 0], freq_weights=units).fit()
    >>> float(res.dist_params()["fraction"].round(4))
    0.005
    """

    _family = Limited

    @classmethod
    def _specify(cls, shape: float | None = None, model: Any = Weibull) -> Specification:
        base = lifetime_class(model)._specify(shape)
        if not base.likelihood_type.takes_stacks:
            raise ValueError(
                f"{base.name} has too many parameters to be told from a fraction. Use a simpler "
                "model, such as Weibull or LogNormal."
            )
        return Specification(
            cls.__name__, Limited(base.family), LimitedLikelihood, CENSORED, (base.likelihood_type,)
        )

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exog_fraction: Any = None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        shape: float | None = None,
        model: type[LifetimeModel] | str = Weibull,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        if "exog_shape" in refused:
            raise DataError("LimitedFailure takes no covariates on the shape. Use Weibull.")
        self._read(
            locals() | {"exog_shape": exog_fraction}, model=lifetime_class(model)._saved_name()
        )

    def _specify_for(self, rows: Rows) -> Specification:
        spec = super()._specify_for(rows)
        if rows.exog is None and rows.shape_exog is None:
            return spec
        assert isinstance(spec.family, Limited)
        family = Limited(spec.family.base, "log" if rows.shape_exog is None else "logit")
        changes: dict[str, Any] = {
            "takes": CENSORED | REGRESSION,
            "second": len(family.parameters) - 1,
        }
        return replace(spec, family=family, likelihood_type=LimitedRegression, **changes)

    @classmethod
    def from_formula(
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
        shape: float | None = None,
        model: type[LifetimeModel] | str = Weibull,
        exog_fraction_formula: str | None = None,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"hours ~ 1"``.

        Parameters
        ----------
        {formula}
        {how_seen}
        {shape}
        model : class or name
            The family of the lives of those that can fail.
        exog_fraction_formula : str, optional
            Covariates of the logit of the fraction, such as ``"~ vendor"``.
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        if "exog_shape_formula" in more:
            raise DataError("LimitedFailure takes no covariates on the shape. Use Weibull.")
        return build(**locals())

    @classmethod
    def from_params(
        cls, *, model: type[LifetimeModel] | str = Weibull, **params: Any
    ) -> LifeDistribution:
        """The distribution with known parameters.

        Parameters
        ----------
        model : class or name
            The family of the lives of those that can fail.
        **params : float
            That family's natural parameters, and ``fraction``.

        Returns
        -------
        LifeDistribution
            With the curves, moments, ``forecast`` and ``optimal_replacement`` of a fit.
        """
        name = lifetime_class(model)._saved_name()
        return LifeDistribution(cls, cls._specify(model=model), model=name, **params)
