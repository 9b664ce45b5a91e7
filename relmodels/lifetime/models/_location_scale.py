"""The location-scale models."""

from typing import Any, Self, Unpack

from relmodels.base._model import Missing, NoMore
from relmodels.common._choices import Rounded
from relmodels.common._errors import NoEstimateError
from relmodels.data._formula import build
from relmodels.data._kinds import CENSORED, REGRESSION, RIGHT_CENSORED, Kind
from relmodels.distributions._location_scale import (
    ExponentialFamily,
    LocationScale,
    LogLogisticFamily,
    LogNormalFamily,
    NormalFamily,
    WeibullFamily,
)
from relmodels.inference._limits import tail_area
from relmodels.lifetime._model import LifetimeModel
from relmodels.lifetime._specification import WITH_COVARIATES
from relmodels.lifetime.likelihoods._chi_square import exact_limits
from relmodels.lifetime.likelihoods._location_scale import LocationScaleLikelihood


class LocationScaleModel(LifetimeModel):
    _likelihood_type, _takes = LocationScaleLikelihood, CENSORED | REGRESSION

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        shape: float | None = None,
        exog_shape: Any = None,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        self._read(locals())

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
        exog_shape_formula: str | None = None,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"hours ~ load + C(site)"``, or ``"hours ~ 1"``.

        Parameters
        ----------
        {formula}
        {how_seen}
        {shape}
        exog_shape_formula : str, optional
            Covariates of the log of the shape, such as ``"~ vendor"``.
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())


class _WithWeibayes(LocationScaleModel):
    def weibayes(self, alpha: float = 0.05) -> Any:
        """A safe distribution, from a known shape and any number of failures, none included.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        frozen distribution
            From ``scipy.stats``, with the exact one-sided lower bound as its scale.

        Notes
        -----
        With shape k and r failures, ``scale**k = 2 sum(t**k) / c``. c is the upper ``alpha`` point
        of chi-square on 2r + 2 degrees of freedom, or on 2r if the test stopped at a failure.

        References
        ----------
        Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
        """
        problem, family = self._problem, self._problem.family
        assert isinstance(family, LocationScale)
        if family.shape is None:
            raise ValueError("weibayes needs a known shape. Pass shape= to the model.")
        is_timed = problem.data.upper is None  # rounding changes nothing where nothing failed
        taken = RIGHT_CENSORED | {Kind.LATE_ENTRY} | ({Kind.ROUNDED} if is_timed else set())
        problem.require(taken, "weibayes", "Use fit().")
        if not problem.data.informative.any():
            raise NoEstimateError(
                f"{problem.rows.response!r} has no running time to bound a life by."
            )
        return family.frozen(
            exact_limits(family, problem.data[None], tail_area(alpha, "lower"))[0, 0]
        )


class Weibull(_WithWeibayes):
    """The Weibull distribution: ``R(t) = exp(-(t/scale)**shape)``.

    A shape above 1 is wear-out, and one below 1 is early failure.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    {shape}
    {exog_shape}
    {missing}
    {refused}

    Notes
    -----
    With k the shape, and ``ln(scale) = x'b`` for a unit with covariates x, the cumulative hazard is
    ``H(t) = (t/scale)**k``. Each unit adds to the log-likelihood::

        ln(k/t) + k ln(t/scale) - H(t)       if it failed at t
        -H(t)                                if it is still running at t
        ln(exp(-H(t)) - exp(-H(upper)))      if it failed in (t, upper]

    and ``H(entry)`` more if it entered late. ``LocationScaleLikelihood``, in
    ``lifetime/likelihoods/_location_scale.py``, computes this.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> fans = rm.datasets.load("generator_fans")
    >>> rm.Weibull.from_formula("hours ~ 1", fans, status="failed").fit()
    <Weibull fit to 70 units, 12 failed: shape=1.0584, scale=26297>
    """

    _family = WeibullFamily


class Exponential(_WithWeibayes):
    """The exponential distribution, with a constant hazard: ``R(t) = exp(-t/scale)``.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    {missing}
    {refused}

    Notes
    -----
    With r failures in a total time T the log-likelihood is ``-r ln(scale) - T/scale``, which is
    greatest at ``T/r``. In a test stopped at a failure, ``2T/scale`` is chi-square on 2r degrees of
    freedom, which gives exact bounds.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.Exponential([100, 300, 600], status=[1, 1, 0]).fit()
    <Exponential fit to 3 units, 2 failed: scale=500, rate=0.002>
    """

    _family, _takes = ExponentialFamily, WITH_COVARIATES

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        self._read(locals())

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
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"hours ~ load + C(site)"``, or ``"hours ~ 1"``.

        Parameters
        ----------
        {formula}
        {how_seen}
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())


class LogNormal(LocationScaleModel):
    """Log life is normal, with mean ``mu`` and standard deviation ``sigma``.

    As in scipy, the shape is ``sigma``.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    {shape}
    {exog_shape}
    {missing}
    {refused}

    Notes
    -----
    With ``z = (ln t - mu)/sigma``, ``R(t) = 1 - Phi(z)`` and ``f(t) = phi(z)/(sigma t)``.
    A failure adds ``ln f(t)`` to the log-likelihood, and a unit still running ``ln R(t)``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _family = LogNormalFamily


class LogLogistic(LocationScaleModel):
    """The log-logistic distribution: ``R(t) = 1 / (1 + (t/scale)**shape)``.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    {shape}
    {exog_shape}
    {missing}
    {refused}

    Notes
    -----
    The density is ``f(t) = (shape/t) R(t) (1 - R(t))``, and the mean is finite if ``shape > 1``.
    A failure adds ``ln f(t)`` to the log-likelihood, and a unit still running ``ln R(t)``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _family = LogLogisticFamily


class Normal(LocationScaleModel):
    """Life itself is normal, with mean ``mu`` and standard deviation ``sigma``.

    Covariates shift the mean, and the shape is ``sigma``. Some of the distribution lies below 0;
    the summary says when that is a real share.

    Parameters
    ----------
    {endog}
    {exog}
    {how_seen}
    {shape}
    {exog_shape}
    {missing}
    {refused}

    Notes
    -----
    With ``z = (t - mu)/sigma``, ``R(t) = 1 - Phi(z)`` and ``f(t) = phi(z)/sigma``.
    A failure adds ``ln f(t)`` to the log-likelihood, and a unit still running ``ln R(t)``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.Normal([90, 100, 110]).fit()
    <Normal fit to 3 units, 3 failed: mu=100, sigma=8.165>
    """

    _family = NormalFamily
