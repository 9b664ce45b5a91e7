"""What users of statsmodels' count models reach for: predictions, residuals and effects."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.genmod import families

from relmodels.base._docstrings import explained
from relmodels.base._prediction import Prediction
from relmodels.base._results import Results, which_and_transform
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.counts._count import Count
from relmodels.counts._fit import CountFit
from relmodels.counts._margins import Margins, MarginsAt, MarginsMethod

_AS_POISSON = 1e-9  # alpha times a count: with any less, statsmodels' formulas lose more digits


@explained
class CountRegression(Results):
    """Residuals are those of one period, and sums count each row ``freq_weights`` times."""

    __fit__: CountFit

    def _predicted(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        alpha = np.asarray(self.__fit__.alpha_of_curves)
        return super()._predicted(which, [linked[0], alpha], **per_row)

    @quietly
    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        which: Literal["mean", "linear", "var", "prob"] = "mean",
        *,
        exposure: Any = None,
        offset: Any = None,
        y_values: ArrayLike | None = None,
    ) -> Any:
        """The count of each row: its mean, its variance, or the chance of each value.

        Parameters
        ----------
        {exog}
        {transform}
        which : {"mean", "linear", "var", "prob"}
            "linear" is the log of the mean.
        exposure, offset : float, array_like or str, optional
            By default the fitted rows have their own, and new rows an exposure of 1.
        y_values : array_like, optional
            For "prob", the counts whose chances are wanted; by default 0 to the largest seen.

        Returns
        -------
        ndarray, Series or DataFrame
            A value for each row; for "prob", a table of rows by counts.

        Examples
        --------
        >>> import relmodels as rm
        >>> rm.Poisson([1, 0, 2, 1]).fit().predict(which="prob")[0].round(3)
        array([0.368, 0.368, 0.184])
        """
        given = {"exposure": exposure, "offset": offset, "y_values": y_values}
        if which != "prob":
            return self._predict(exog, transform, which, **given)
        fit, design = self.__fit__, self._prediction_design(exog, transform, which)
        per_row = fit.problem.prediction_arguments(exog, design, given)
        table = self._predicted(which, design.linked(fit.params), **per_row)
        table = table + np.zeros((design.row_count, 1))
        if design.index is None:
            return table
        return pd.DataFrame(table, design.index, fit.problem.counts_asked(y_values))

    def get_prediction(
        self,
        exog: Any = None,
        which: Literal["mean", "linear", "var"] = "mean",
        transform: bool = True,
        *,
        exposure: Any = None,
        offset: Any = None,
    ) -> Prediction:
        """Predictions with delta-method errors and Wald intervals; ``bounds`` is more accurate.

        Parameters
        ----------
        {exog}
        which : {"mean", "linear", "var"}
            As for ``predict``.
        {transform}
        exposure, offset : float, array_like or str, optional
            As for ``predict``.

        Returns
        -------
        {prediction}
        """
        which, transform = which_and_transform(which, transform)
        check_choice("which", which, ("mean", "linear", "var"))
        return self._get_prediction(
            exog, transform, which, which != "linear", exposure=exposure, offset=offset
        )

    def get_distribution(
        self, exog: Any = None, transform: bool = True, *, exposure: Any = None, offset: Any = None
    ) -> Any:
        """The distribution of each row's count, as an object of ``scipy.stats``.

        Parameters
        ----------
        {exog}
        {transform}
        exposure, offset : float, array_like or str, optional
            As for ``predict``.

        Returns
        -------
        frozen distribution
            With a mean for each row: ``nbinom`` if there is overdispersion or the fit is
            Bayes's, and otherwise ``poisson``.
        """
        means = self._predict(exog, transform, "mean", exposure=exposure, offset=offset)
        return Count(np.asarray(means), self.__fit__.alpha_of_curves).frozen()

    def get_margeff(
        self,
        at: MarginsAt = "overall",
        method: MarginsMethod = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> DiscreteMargins:
        """The effect of each covariate on the rate, that is on the mean of a unit exposure.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            The mean of the periods' effects; the effect at their mean, median or 0; or each row's.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The slope, or with "ey" and "ex" that of the log of the rate and by the log of x.
        atexog : dict or array_like, optional
            Values to hold columns of the design at, by position or name; or rows of the design.
        dummy : bool
            Whether a column of 0 and 1 has the effect of going from one to the other.
        count : bool
            Whether a column of whole numbers has the effect of a step of one.

        Returns
        -------
        statsmodels DiscreteMargins
            With ``margeff``, ``margeff_se``, ``summary()`` and ``summary_frame()``.
        """
        return Margins(self, (at, method, atexog, dummy, count))

    def _by_row(self, values: Array) -> Any:
        index = self.__fit__.problem.rows.index
        return values.copy() if index is None else pd.Series(values, index, copy=True)

    @quietly
    def _from_family(self, name: Literal["resid_dev", "resid_anscombe"]) -> Array:
        fit, counts = self.__fit__, self.__fit__.problem.observed
        is_poisson = fit.alpha * counts.max() < _AS_POISSON
        family = families.Poisson() if is_poisson else families.NegativeBinomial(alpha=fit.alpha)
        return np.where(counts == fit.means, 0, getattr(family, name)(counts, fit.means))

    @property
    def resid_response(self) -> Any:
        """Each row's count less its fitted mean."""
        return self._by_row(self.__fit__.residuals)

    @property
    def resid(self) -> Any:
        """The same as ``resid_response``."""
        return self.resid_response

    @property
    def resid_pearson(self) -> Any:
        """Each row's count less its mean, over its standard deviation."""
        return self._by_row(self.__fit__.pearson_residuals)

    @property
    def resid_working(self) -> Any:
        """Each row's count less its mean, over its mean."""
        gaps, means = self.__fit__.residuals, self.__fit__.means
        return self._by_row(np.divide(gaps, means, out=np.zeros(len(gaps)), where=means > 0))

    @property
    def resid_deviance(self) -> Any:
        """The signed root of each row's deviance."""
        return self._by_row(self._from_family("resid_dev"))

    @property
    def resid_anscombe(self) -> Any:
        """Residuals on the scale where the counts are most nearly normal."""
        return self._by_row(self._from_family("resid_anscombe"))

    @property
    def deviance(self) -> float:
        """Twice the gain in log-likelihood if each period's mean were its own count."""
        return self.__fit__.total(self._from_family("resid_dev") ** 2)

    @property
    def pearson_chi2(self) -> float:
        """The sum over periods of the squares of ``resid_pearson``."""
        return self.__fit__.total(self.__fit__.pearson_residuals**2)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull if self.llnull else 0.0
