"""The Poisson and negative binomial models of failure counts."""

from typing import Any, ClassVar, Literal, Self, Unpack

import numpy as np

from relmodels.base._docstrings import expand, explained
from relmodels.base._model import Missing, Model, NoMore
from relmodels.base._records import CovKeywords, CovType, Fit, Optimiser
from relmodels.common._arguments import check_positive
from relmodels.counts._problem import CountProblem, NegativeBinomialProblem, PoissonProblem
from relmodels.counts._results import NegativeBinomialResults, PoissonResults
from relmodels.data._formula import build
from relmodels.data._rows import read_rows
from relmodels.numerics._newton import MAXITER

_COUNTS = """\
endog : array_like
    The failures in each period.
exog : array_like, optional
    Covariates, which act on the log of the rate. As in statsmodels, no constant is added."""
_PERIODS = """\
exposure : array_like, optional
    Each period's length or running time; 1 by default. Rates are per unit of it.
offset : array_like, optional
    Added to the log of the mean, as the log of an exposure is.
freq_weights : array_like, optional
    How many periods each row stands for."""


def with_arguments(docstring: str | None) -> str | None:
    return expand(docstring, counts=_COUNTS, periods=_PERIODS)


class CountModel(Model):
    _problem: CountProblem
    _problem_type: ClassVar[type[CountProblem]]

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exposure: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        missing: Missing = "none",
    ) -> None:
        per_row: dict[str, Any] = {"exposure": exposure, "offset": offset}
        rows = read_rows(endog, exog, missing, **per_row, freq_weights=freq_weights)
        super().__init__(self._problem_type(type(self).__name__, rows))

    def _state(self) -> dict[str, Any]:
        return {"endog": self._problem.rows}

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        exposure: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"failures ~ load + C(site)"``, or ``"failures ~ 1"``.

        Parameters
        ----------
        {formula}
        {periods}
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())

    from_formula.__func__.__doc__ = with_arguments(from_formula.__doc__)  # type: ignore[attr-defined]


def check_prior(prior: Any) -> tuple[float, float]:
    if np.shape(prior) != (2,):
        raise ValueError(
            'estimator="bayes" needs prior=(shape, rate): a gamma prior worth that many failures '
            "in that much exposure."
        )
    check_positive("The prior's shape", prior[0])
    check_positive("The prior's rate", prior[1])
    return float(prior[0]), float(prior[1])


@explained
class Poisson(CountModel):
    """Failure counts whose mean and variance are ``exposure * exp(offset + exog @ params)``.

    Parameters
    ----------
    {counts}
    {periods}
    {missing}

    See Also
    --------
    NegativeBinomial : For counts that vary more than this.

    Notes
    -----
    A period with y failures and the mean m adds ``y ln m - m - ln y!`` to the log-likelihood.

    References
    ----------
    Cameron and Trivedi (1998), *Regression Analysis of Count Data*, Cambridge.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.Poisson([3, 0, 2], exposure=[400, 250, 350]).fit()
    <Poisson fit to 3 periods, 5 failures: rate=0.005>
    """

    __doc__ = with_arguments(__doc__)
    _problem_type = PoissonProblem

    def _results_of(self, fit: Fit) -> PoissonResults:
        return PoissonResults(self, fit)

    def fit(
        self,
        start_params: Any = None,
        method: Optimiser = "newton",
        maxiter: int = MAXITER,
        *,
        estimator: Literal["mle", "bayes"] = "mle",
        prior: tuple[float, float] | None = None,
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        use_t: bool | None = None,
        disp: bool = False,
    ) -> PoissonResults:
        """Estimate the rate. Without covariates, no failures give a rate of 0 with an upper bound.

        Parameters
        ----------
        {optimiser}
        estimator : {"mle", "bayes"}
            Maximum likelihood, or without covariates the mean of the posterior.
        prior : (float, float), optional
            For "bayes", a gamma prior's shape and rate: so many failures in so much exposure.
        {covariance}
        {disp}

        Returns
        -------
        PoissonResults
            With the rate, ``bounds``, ``forecast``, ``spares``, ``summary()`` and ``plot()``.

        Raises
        ------
        NoEstimateError
            If the covariates single out rows in which nothing failed.
        """
        settings = self._problem.settings(estimator, cov_type, cov_kwds, use_t)
        if estimator == "bayes":
            settings.options["prior"] = check_prior(prior)
        elif prior is not None:
            raise ValueError('prior belongs to estimator="bayes". Pass both, or use shrink().')
        return self._results_of(self._problem.fit(settings, start_params, method, maxiter))


@explained
class NegativeBinomial(CountModel):
    """Failure counts with the mean of :class:`Poisson`, and variance ``mean + alpha * mean**2``.

    Each period has a rate of its own, drawn from a gamma distribution whose coefficient of
    variation is the root of ``alpha``. ``params`` ends in ``alpha`` itself, as in statsmodels;
    R's ``theta`` is one over it.

    Parameters
    ----------
    {counts}
    {periods}
    {missing}

    Notes
    -----
    A period with y failures and the mean m adds to the log-likelihood::

        sum over j < y of ln(1 + alpha j) + y ln m - (y + 1/alpha) ln(1 + alpha m) - ln y!

    References
    ----------
    Cameron and Trivedi (1998), *Regression Analysis of Count Data*, Cambridge.

    Examples
    --------
    >>> import relmodels as rm
    >>> counts = rm.datasets.load("warith_counts")
    >>> rm.NegativeBinomial.from_formula("failures ~ month", counts).fit().params.round(4)
    Intercept   -2.5257
    month        0.0283
    alpha        4.6691
    dtype: float64
    """

    __doc__ = with_arguments(__doc__)
    _problem_type = NegativeBinomialProblem

    def _results_of(self, fit: Fit) -> NegativeBinomialResults:
        return NegativeBinomialResults(self, fit)

    def fit(
        self,
        start_params: Any = None,
        method: Optimiser = "newton",
        maxiter: int = MAXITER,
        *,
        estimator: Literal["mle"] = "mle",
        prior: None = None,
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        use_t: bool | None = None,
        disp: bool = False,
    ) -> NegativeBinomialResults:
        """Estimate the rate and ``alpha``. With no overdispersion that is 0: the Poisson fit.

        Parameters
        ----------
        {optimiser}
        estimator : {"mle"}
            Maximum likelihood.
        prior : None
            Not supported: a gamma prior belongs to :class:`Poisson`. Use the results' ``shrink``.
        {covariance}
        {disp}

        Returns
        -------
        NegativeBinomialResults
            With the rate, ``bounds``, ``forecast``, ``spares``, ``summary()`` and ``plot()``.

        Raises
        ------
        NoEstimateError
            If nothing failed, there are no more periods than coefficients, or the covariates
            single out rows in which nothing failed.
        """
        if prior is not None or str(estimator) == "bayes":
            raise ValueError(
                "NegativeBinomial has no Bayes estimator. Fit it by maximum likelihood and use "
                "shrink(), or give the prior to Poisson."
            )
        settings = self._problem.settings(estimator, cov_type, cov_kwds, use_t)
        return self._results_of(self._problem.fit(settings, start_params, method, maxiter))
