"""What users of statsmodels' count models reach for: predictions, residuals and effects."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.genmod import families

from relmodels.base._docstrings import explained
from relmodels.base._records import as_design_matrix
from relmodels.base._results import Prediction, Results, which_and_transform
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.common._text import listed, show
from relmodels.counts._problem import CountFit
from relmodels.inference._count import Count

MarginsAt: TypeAlias = Literal["overall", "mean", "median", "zero", "all"]
MarginsMethod: TypeAlias = Literal["dydx", "eyex", "dyex", "eydx"]
_AS_POISSON = 1e-9  # alpha times a count: with any less, statsmodels' formulas lose more digits


class Margins(DiscreteMargins):
    """statsmodels' marginal effects, with its ``summary()`` and ``summary_frame()``."""

    def __repr__(self) -> str:
        options = self.margeff_options
        shown = ", ".join(show(x) for x in self.margeff.ravel()[:8])
        more = ", ..." if self.margeff.size > 8 else ""
        return f"<Marginal effects, {options['method']} at {options['at']}: {shown}{more}>"

    def get_margeff(
        self,
        at: MarginsAt = "overall",
        method: MarginsMethod = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> None:
        """Compute the effects afresh, with the arguments of the results' ``get_margeff``."""
        fit: CountFit = self.results._fit
        check_choice("at", at, ("overall", "mean", "median", "zero", "all"))
        check_choice("method", method, ("dydx", "eyex", "dyex", "eydx"))
        if (dummy or count) and (method.endswith("ex") or at in ("median", "zero")):
            raise ValueError(
                'dummy and count need method="dydx" or "eydx", and at="overall", "mean" or "all".'
            )
        exog = fit.problem.rows.exog
        if exog is None:
            raise ValueError("Marginal effects are those of covariates, and this fit has none.")
        self._reset()
        self.margeff_options = {"method": method, "at": at}
        used = exog[fit.problem.weights > 0]
        varies = np.ptp(used, axis=0) > 0
        is_whole = ((used >= 0) & (used == np.rint(used))).all(axis=0) & varies
        is_dummy = is_whole & (used.max(axis=0) == 1)
        kinds = np.select([is_dummy & dummy, is_whole & ~is_dummy & count], ["dummy", "count"], "")
        rows, weights = _rows_at(fit, exog, at, atexog, varies)
        coefficients, size = fit.params[: exog.shape[1]], exog.shape[1]
        effects, slopes = [], []
        for column in np.flatnonzero(varies).tolist():
            effect, slope = _effect(rows, coefficients, column, kinds[column], method)
            effects.append(effect if at == "all" else weights @ effect)
            slopes.append(weights @ slope)
        self.margeff = np.array(effects).T
        if at != "all":
            jacobian = np.reshape(slopes, (-1, size))
            self.margeff_cov = jacobian @ fit.params_covariance[:size, :size] @ jacobian.T
            self.margeff_se = np.sqrt(self.margeff_cov.diagonal())


def _rows_at(
    fit: CountFit, exog: Array, at: str, atexog: Any, varies: Array
) -> tuple[Array, Array]:
    """The rows at which effects are taken, and their shares."""
    names, counts = fit.problem.rows.exog_names, fit.problem.weights
    if isinstance(atexog, Mapping):
        exog = exog.copy()
        for key, value in atexog.items():
            if key not in names and key not in range(-len(names), len(names)):
                raise ValueError(
                    f"atexog's keys are positions or names among {listed(names, most=20)}; "
                    f"got {key!r}."
                )
            exog[:, names.index(key) if key in names else key] = value
    elif atexog is not None:
        exog = as_design_matrix(atexog, names)
        counts = np.ones(len(exog))
    shares = counts / counts.sum()
    if at in ("overall", "all"):
        return exog, shares
    if at == "median":
        row = np.array([_median(column, counts) for column in exog.T])
    else:
        row = shares @ exog if at == "mean" else 1.0 * ~varies
    return row[None], np.ones(1)


def _median(values: Array, counts: Array) -> float:
    order = np.argsort(values)
    so_far = np.cumsum(counts[order])
    middles = np.searchsorted(so_far, [(so_far[-1] + 1) // 2, so_far[-1] // 2 + 1])
    return float(values[order[middles]].mean())


def _effect(
    rows: Array, coefficients: Array, column: int, kind: str, method: str
) -> tuple[Array, Array]:
    """One column's effect in each row, and its derivatives by the coefficients."""
    own, unit = rows[:, column], np.eye(len(coefficients))[column]
    if kind and method == "dydx":
        ends, width = ((0, 1), 1) if kind == "dummy" else ((own - 1, own + 1), 2)
        low, high = (rows + np.outer(end - own, unit) for end in ends)
        below, above = np.exp(low @ coefficients) / width, np.exp(high @ coefficients) / width
        return above - below, above[:, None] * high - below[:, None] * low
    factor = own if method.endswith("ex") else np.ones(len(rows))
    if method.startswith("ey"):
        return factor * coefficients[column], np.outer(factor, unit)
    factor = factor * np.exp(rows @ coefficients)
    return factor * coefficients[column], factor[:, None] * (unit + coefficients[column] * rows)


@explained
class CountRegression(Results):
    """Residuals are those of one period, and sums count each row ``freq_weights`` times."""

    _fit: CountFit

    def _predicted(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        alpha = np.asarray(self._fit.alpha_of_curves)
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
        fit, design = self._fit, self._prediction_design(exog, transform, which)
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
        return Count(np.asarray(means), self._fit.alpha_of_curves).frozen()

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
        index = self._fit.problem.rows.index
        return values.copy() if index is None else pd.Series(values, index, copy=True)

    @quietly
    def _from_family(self, name: Literal["resid_dev", "resid_anscombe"]) -> Array:
        fit, counts = self._fit, self._fit.problem.observed
        is_poisson = fit.alpha * counts.max() < _AS_POISSON
        family = families.Poisson() if is_poisson else families.NegativeBinomial(alpha=fit.alpha)
        return np.where(counts == fit.means, 0, getattr(family, name)(counts, fit.means))

    @property
    def resid_response(self) -> Any:
        """Each row's count less its fitted mean."""
        return self._by_row(self._fit.residuals)

    @property
    def resid(self) -> Any:
        """The same as ``resid_response``."""
        return self.resid_response

    @property
    def resid_pearson(self) -> Any:
        """Each row's count less its mean, over its standard deviation."""
        return self._by_row(self._fit.pearson_residuals)

    @property
    def resid_working(self) -> Any:
        """Each row's count less its mean, over its mean."""
        gaps, means = self._fit.residuals, self._fit.means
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
        return self._fit.total(self._from_family("resid_dev") ** 2)

    @property
    def pearson_chi2(self) -> float:
        """The sum over periods of the squares of ``resid_pearson``."""
        return self._fit.total(self._fit.pearson_residuals**2)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``."""
        return 1 - self.llf / self.llnull if self.llnull else 0.0
