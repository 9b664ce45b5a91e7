"""Families with a scale and shapes: the user's own, and the gamma."""

from typing import Any, ClassVar

from relmodels.common._arrays import Array
from relmodels.distributions import _gamma
from relmodels.distributions._family import Parameter
from relmodels.distributions._scale_family import ScaleFamily
from relmodels.lifetime._model import LifetimeModel
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.likelihoods._gamma import GammaLikelihood


class CustomLifetime(LifetimeModel):
    """Subclass this to add a family: give its log density and log survival at a scale of 1.

    The subclass then takes formulas, covariates (on the log of the scale), every kind of
    censoring and counts, and gives small-sample bounds and a summary. ``shape_names`` names its
    shape parameters, which are positive unless ``signed`` lists them. ``form`` is R(t) in words,
    for the summary.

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
    With ``x = t/scale``, a failure adds ``log_density(x) - ln(scale)`` to the log-likelihood, and a
    unit still running ``log_survival(x)``. Derivatives, quantiles and moments are numerical.

    References
    ----------
    Lawless (2003), *Statistical Models and Methods for Lifetime Data*, Wiley.
    """

    shape_names: ClassVar[tuple[str, ...]] = ("shape",)
    signed: ClassVar[tuple[str, ...]] = ()
    form: ClassVar[str] = ""

    @staticmethod
    def log_density(x: Array, *shapes: Any) -> Array:
        """The log density at a scale of 1.

        Parameters
        ----------
        x : ndarray
            Ages over the scale.
        *shapes : ndarray
            One for each of ``shape_names``; they broadcast with ``x``.

        Returns
        -------
        ndarray
            A value for each element.
        """
        raise NotImplementedError("A subclass of CustomLifetime must define log_density.")

    @staticmethod
    def log_survival(x: Array, *shapes: Any) -> Array:
        """The log of the reliability at a scale of 1.

        Parameters
        ----------
        x : ndarray
            Ages over the scale.
        *shapes : ndarray
            One for each of ``shape_names``; they broadcast with ``x``.

        Returns
        -------
        ndarray
            A value for each element.
        """
        raise NotImplementedError("A subclass of CustomLifetime must define log_survival.")

    @classmethod
    def _specify(cls, shape: float | None = None) -> Specification:
        if shape is not None and len(cls.shape_names) != 1:
            raise TypeError(f"{cls.__name__} has no single shape for shape= to fix.")
        if isinstance(cls.signed, str) or not set(cls.signed) <= set(cls.shape_names):
            raise ValueError(f"In {cls.__name__}, signed must be a tuple of some of shape_names.")
        shapes = [Parameter(x, "identity" if x in cls.signed else "log") for x in cls.shape_names]
        family = ScaleFamily(cls.log_density, cls.log_survival, shapes, shape)
        family.form = cls.form
        if not family.is_consistent():
            raise ValueError(
                f"In {cls.__name__}, log_density and log_survival are not the same distribution. "
                "Check both at a scale of 1, constants included."
            )
        return Specification(cls.__name__, family)


class Gamma(CustomLifetime):
    """The gamma distribution, with mean ``shape * scale``.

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
    With ``x = t/scale``, ``f(t) = x**(shape - 1) exp(-x) / (scale Gamma(shape))``, and ``R(t)`` is
    the regularised upper incomplete gamma function ``Q(shape, x)``.
    A failure adds ``ln f(t)`` to the log-likelihood, and a unit still running ``ln R(t)``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _family = _gamma.GammaFamily
    form = _gamma.GammaFamily.form
    log_density = staticmethod(_gamma.log_density)
    log_survival = staticmethod(_gamma.log_survival)

    @classmethod
    def _specify(cls, shape: float | None = None) -> Specification:
        if (cls.log_density, cls.log_survival) != (Gamma.log_density, Gamma.log_survival):
            return super()._specify(shape)  # a subclass has made it another family
        return Specification(cls.__name__, _gamma.GammaFamily(shape), GammaLikelihood)
