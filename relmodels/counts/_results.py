"""A fitted failure rate: its bounds, forecasts, spares and checks, beside its curves."""

from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.base._description import Description, same_in_every_row
from relmodels.base._docstrings import explained
from relmodels.base._shrinkage import Shrinkage, rows_for_prior
from relmodels.base._summary import HypothesisTest
from relmodels.base._values import Curves, Layout, Values
from relmodels.common._arguments import check_count
from relmodels.common._arrays import Array
from relmodels.common._text import counted
from relmodels.counts._checks import dispersion_test, frequencies, goodness_of_fit
from relmodels.counts._curves import CountCurves
from relmodels.counts._forecast import SparesMethod, forecast, spares
from relmodels.counts._regression import CountRegression
from relmodels.counts._summary import describe
from relmodels.graphics._chart import Chart
from relmodels.inference._count import Count
from relmodels.inference._limits import BoundMethod, Level, Side, open_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@explained
class CountResults(CountRegression, CountCurves):
    """What the results of every model of counts offer."""

    @property
    def _alpha(self) -> float:  # type: ignore[override]
        return self._fit.alpha_of_curves

    def _describe(self, alpha: float) -> Description:
        return describe(self._fit, alpha)

    def _sample_size(self) -> str:
        failures = self._fit.problem.failures
        return f"{counted(self.nobs, 'period')}, {counted(failures, 'failure')}"

    def forecast(self, t: ArrayLike, exog: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """How many failures a further exposure of ``t`` will bring.

        Parameters
        ----------
        t : float or array_like
            The exposures, each taken as one period.
        {exog}
        {alpha}

        Returns
        -------
        DataFrame
            For each row and each ``t``: ``expected``, and a prediction interval ``lower, upper``
            that allows for chance and for the error in the fitted parameters.

        Examples
        --------
        >>> import relmodels as rm
        >>> rm.Poisson([1, 0, 2, 1]).fit().forecast(12).loc[12].to_dict()
        {'expected': 12.0, 'lower': 2.0, 'upper': 33.0}
        """
        return forecast(self._fit, t, exog, alpha)

    def spares(
        self,
        t: ArrayLike,
        exog: Any = None,
        *,
        confidence: float = 0.95,
        method: SparesMethod | None = None,
    ) -> Any:
        """The least stock that lasts an exposure of ``t``, if each failure takes one spare.

        Parameters
        ----------
        t : float or array_like
            The exposures, each taken as one period.
        {exog}
        confidence : float
            The chance of not running out.
        method : {"predictive", "plug-in"}, optional
            "predictive" allows for the error in the fitted parameters, and "plug-in" takes them
            as known. By default the stock is the least ``k`` with
            ``reliability(t, k=k) >= confidence``: plug-in, or for a Bayes fit predictive.

        Returns
        -------
        int, ndarray, Series or DataFrame
            In the shape of ``t``; with covariates, a row for each row.

        Warns
        -----
        DataWarning
            With no ``method``, if the risk of running out is over 1.5 times that asked for.

        Examples
        --------
        >>> import relmodels as rm
        >>> res = rm.Poisson([1, 0, 2, 1]).fit()
        >>> res.spares(12, method="plug-in"), res.spares(12, method="predictive")
        (18, 29)
        """
        return spares(self._fit, t, exog, confidence, method)

    def bounds(
        self,
        which: str,
        at: ArrayLike | None = None,
        exog: Any = None,
        *,
        k: int = 0,
        alpha: float = 0.05,
        side: Side = "both",
        method: BoundMethod = "auto",
    ) -> pd.DataFrame:
        """Confidence bounds on the rate, a chance, or a parameter.

        Parameters
        ----------
        which : str
            "rate", "mtbf", "reliability", "exceedance", or a label of ``params``.
        at : float or array_like, optional
            The exposures, for "reliability" and "exceedance".
        {exog}
        k : int
            The failures allowed, for "reliability" and "exceedance".
        {alpha}
        {side}
        method : {"auto", "wald", "profile", "rstar", "exact", "posterior"}
            "auto" is Garwood's exact bounds for a Poisson without covariates, and otherwise r*
            with a continuity correction. With a sandwich covariance it is Wald, and for a Bayes
            fit the posterior.

        Returns
        -------
        {bounds}

        Examples
        --------
        >>> import relmodels as rm
        >>> rm.Poisson([1, 0, 2, 1]).fit().bounds("rate").round(2)
              estimate   se  lower  upper method
        rate       1.0  0.5   0.27   2.56  exact
        """
        check_count("k", k, least=0)
        fit, level = self._fit, Level(alpha, side)
        if which in fit.problem.other_labels and at is None and exog is None:
            found = fit.bounds([same_in_every_row(fit, which)], level, method)
            found.limits = open_ends(found.limits, side, (0, np.inf))
            return found.table([which])
        return tabulate_bounds(fit, which, at, exog, level, method, k=k)

    def dispersion_test(self) -> HypothesisTest:
        """Pearson's test that the counts vary no more than the model allows.

        The statistic is ``pearson_chi2`` over its degrees of freedom: about 1 if the model holds.

        Returns
        -------
        {test}
        """
        return dispersion_test(self._fit)

    def goodness_of_fit(
        self, statistic: Literal["chi2"] = "chi2", *, replications: int = 999, rng: Any = 0
    ) -> HypothesisTest:
        """Test how often each count occurs against the model, with samples that are refitted.

        Parameters
        ----------
        statistic : {"chi2"}
            Pearson's chi-square, on up to ten ranges of counts.
        {replications}
        {rng}

        Returns
        -------
        {test}
        """
        return goodness_of_fit(self._fit, statistic, replications, rng)

    def shrink(self, prior: "float | CountResults", weight: float | None = None) -> Shrinkage:
        """Pull the reliability toward a guess that was made before the data.

        Parameters
        ----------
        prior : float or results
            Earlier results for counts; or a rate, which takes any overdispersion from this fit.
        {weight}

        Returns
        -------
        {shrinkage}
        """
        is_rate = isinstance(prior, Real) and 0 <= float(prior) < np.inf
        if not (is_rate or isinstance(prior, CountResults)):
            raise ValueError(
                "prior must be a rate of 0 or more, or Poisson or NegativeBinomial results; got "
                f"{prior!r}."
            )
        return Shrinkage(self, prior, weight)

    def _shrinkage_terms(
        self, prior: Any, t: Any, exog: Any, method: str | None, **options: Any
    ) -> tuple[Any, Any, Any]:
        fit, estimate, se = self._fit, self.reliability(t, exog, **options), None
        if method is not None:
            table = tabulate_bounds(fit, "reliability", t, exog, Level(0.05), method, **options)
            se = table["se"].to_numpy()
        if isinstance(prior, CountResults):
            return (
                estimate,
                prior.reliability(t, rows_for_prior(prior._fit, exog), **options),
                se,
            )
        guess = Count(prior * np.asarray(t, dtype=float), fit.alpha)
        return estimate, guess.at_most(options.get("k", 0)), se

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw how many periods had each count, beside how many the model expects.

        Parameters
        ----------
        {ax}

        Returns
        -------
        {figure}
        """
        counts, observed, expected, width = frequencies(self._fit)
        chart, family = Chart(ax), self._fit.problem.family
        chart.bars(counts, observed, "observed", width)
        chart.line(counts, expected, "expected", marked=True)
        return chart.finish(f"{family.capitalize()} fit", self.model.endog_names, "Periods")


class PoissonResults(CountResults):
    """The results of :class:`Poisson`.

    Without covariates a scalar ``t`` gives a float and a sequence an array. With covariates
    ``exog`` is new rows (None means the fitted ones): a scalar ``t`` gives a value for each row,
    and a sequence a table of rows by exposures.
    """

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        return CountCurves(Values(layout, params), 0.0)


class NegativeBinomialResults(CountResults):
    """The results of :class:`NegativeBinomial`, with the methods and shapes of a Poisson's.

    ``params`` ends in ``alpha``, as in statsmodels, and ``dist_params()`` has ``rate`` and
    ``alpha``. An exposure ``t`` is one period: the rate is drawn once, and holds throughout.
    """

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        return CountCurves(Values(layout, params), params[-1])
