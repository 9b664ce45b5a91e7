"""Poisson processes for one repairable system or a fleet."""

from typing import Any, ClassVar, Literal, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from relmodels.base._docstrings import expand, explained
from relmodels.base._model import Missing, Model, NoMore
from relmodels.base._records import CovKeywords, CovType, Fit, Optimiser
from relmodels.data._formula import build
from relmodels.data._rows import Rows
from relmodels.numerics._newton import MAXITER
from relmodels.repairable._forms import Form, Homogeneous, LogLinear, PowerLaw
from relmodels.repairable._histories import ARGUMENTS, AgeBySystem, read_histories
from relmodels.repairable._problem import ProcessFit, ProcessProblem
from relmodels.repairable._results import ProcessResults

_PARAMETERS = """\
Parameters
----------
{ages}
    With ``upper``, the age at which each interval starts.
exog : array_like, optional
    Covariates that multiply the intensity, the same in all rows of a system. As in
    statsmodels, no constant is added.
{watch}
{upper}
{freq_weights}
frailty : bool
    Whether each system's intensity has a multiplier of its own, from a gamma distribution of mean
    1. Its ``variance`` is then the last of ``params``, and curves are the mean over the fleet.
{missing}"""


@explained
class Process(Model):
    """A model whose independent unit is the system, and whose ``nobs`` counts failures."""

    _problem: ProcessProblem
    _form: ClassVar[Form]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__ == __name__:
            cls.__doc__ = expand(cls.__doc__, parameters=str(expand(_PARAMETERS, **ARGUMENTS)))

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        system: Any = None,
        status: Any = None,
        end: AgeBySystem = None,
        entry: AgeBySystem = None,
        upper: Any = None,
        freq_weights: Any = None,
        frailty: bool = False,
        missing: Missing = "none",
    ) -> None:
        if not isinstance(frailty, (bool, np.bool_)):
            raise TypeError(f"frailty must be True or False; got {frailty!r}. It varies by system.")
        per_row = {"system": system, "status": status, "upper": upper, "freq_weights": freq_weights}
        histories = read_histories(endog, exog, missing, end=end, entry=entry, **per_row)
        is_new = not isinstance(endog, Rows)
        super().__init__(
            ProcessProblem(type(self).__name__, self._form, histories, is_new, bool(frailty))
        )
        self.endog = histories.rows.columns["endog"]

    def _state(self) -> dict[str, Any]:
        return self._problem.histories.state() | {"frailty": self._problem.frailty}

    def _results_of(self, fit: Fit) -> ProcessResults:
        assert isinstance(fit, ProcessFit)
        return ProcessResults(self, fit)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        system: Any = None,
        status: Any = None,
        end: AgeBySystem = None,
        entry: AgeBySystem = None,
        upper: Any = None,
        freq_weights: Any = None,
        frailty: bool = False,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build the model from a formula such as ``"age ~ site"``.

        Parameters
        ----------
        {formula}
        system, status, end, entry, upper, freq_weights : optional
            As for the constructor, or the name of a column.
        frailty : bool
            As for the constructor.
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: Optimiser = "newton",
        maxiter: int = MAXITER,
        *,
        estimator: Literal["mle", "unbiased"] = "mle",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        use_t: bool | None = None,
        disp: bool = False,
    ) -> ProcessResults:
        """Estimate the parameters.

        A system is the independent unit, also for ``cov_type="HC0"``.

        Parameters
        ----------
        {optimiser}
        estimator : {"mle", "unbiased"}
            Maximum likelihood, or MIL-HDBK-189's unbiased shape. That is only for a power law
            without covariates, at exact ages watched from new.
        {covariance}
        {disp}

        Returns
        -------
        ProcessResults
            The estimates, with their curves, bounds and forecasts.
        """
        settings = self._problem.settings(estimator, cov_type, cov_kwds, use_t)
        return self._results_of(self._problem.fit(settings, start_params, method, maxiter))


class PowerLawProcess(Process):
    """The Crow-AMSAA model: the expected failures by age t are ``(t/scale)**shape``.

    A shape over 1 is wearing out, and one under 1 is growth in reliability. ``params`` is the
    coefficients of the log of ``scale**-shape``, then ``log_shape``.

    {parameters}

    Notes
    -----
    The intensity is ``m(t) = (shape/scale) (t/scale)**(shape - 1)``.
    Each system adds ``sum(ln m(t)) - M`` to the log-likelihood: the log intensity at its failures,
    less the failures expected while it was watched.

    References
    ----------
    Crow (1982), Confidence interval procedures for the Weibull process with applications to
    reliability growth, *Technometrics* 24, 67-72.

    MIL-HDBK-189, *Reliability Growth Management*.

    Examples
    --------
    >>> import relmodels as rm
    >>> ages = [5200, 5900, 6300, 7100, 7600, 7900, 8400, 8800]
    >>> rm.PowerLawProcess(ages, entry=5000, end=9000).fit()
    <PowerLawProcess fit to 1 system, 8 failures: shape=1.7475, scale=2124.8>
    >>> rm.PowerLawProcess([0, 100, 200], upper=[100, 200, 400], freq_weights=[9, 4, 5]).fit()
    <PowerLawProcess fit to 1 system, 18 failures: shape=0.49476, scale=1.1613>
    """

    _form = PowerLaw()


class LogLinearProcess(Process):
    """The Cox-Lewis model: the intensity at age t is ``rate * exp(slope * t)``.

    ``params`` is the coefficients of the log of ``rate``, then ``slope``.

    {parameters}

    Notes
    -----
    Each system adds ``sum(ln m(t)) - M`` to the log-likelihood: the log intensity at its failures,
    less the failures expected while it was watched.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.LogLinearProcess([30, 55, 70, 85, 95], end=100).fit()
    <LogLinearProcess fit to 1 system, 5 failures: rate=0.013716, slope=0.02199>
    """

    _form = LogLinear()


class HomogeneousProcess(Process):
    """A constant intensity, ``rate``: the system neither improves nor wears out.

    ``params`` is the coefficients of the log of ``rate``.

    {parameters}

    Notes
    -----
    With n failures in a total time T the log-likelihood is ``n ln(rate) - rate T``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.HomogeneousProcess([30, 55, 70, 85, 95], end=100).fit()
    <HomogeneousProcess fit to 1 system, 5 failures: rate=0.05>
    """

    _form = Homogeneous()
