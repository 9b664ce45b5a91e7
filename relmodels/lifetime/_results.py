"""A fitted life distribution: its bounds, its checks and its summary, beside its curves."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.base._description import Description
from relmodels.base._docstrings import explained
from relmodels.base._model import Model
from relmodels.base._results import Prediction, Results, which_and_transform
from relmodels.base._shrinkage import Shrinkage, rows_for_prior
from relmodels.base._summary import HypothesisTest
from relmodels.base._values import Curves, Layout, Values
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.common._text import counted
from relmodels.distributions._family import Family
from relmodels.inference._limits import BoundMethod, Level, Side, tail_area
from relmodels.lifetime._curves import LifeCurves
from relmodels.lifetime._problem import LifetimeFit
from relmodels.lifetime.decisions._forecast import Plausible, plausible_params
from relmodels.lifetime.diagnostics import _observed
from relmodels.lifetime.diagnostics._goodness import Distance, goodness_of_fit
from relmodels.lifetime.diagnostics._plots import PLOTS
from relmodels.lifetime.diagnostics._summary import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@explained
class LifetimeResults(Results, LifeCurves):
    """The results of every lifetime model.

    Without covariates a scalar ``t`` gives a float and a sequence an array. With covariates
    ``exog`` is new rows (None means the fitted ones): a scalar ``t`` gives a value for each row,
    and a sequence a table of rows by times.
    """

    _fit: LifetimeFit

    def __init__(self, model: Model, fit: LifetimeFit) -> None:
        super().__init__(model, fit)
        self._family = fit.family

    @property
    def _curve(self) -> Family:
        return self._fit.curve

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        return LifeCurves(Values(layout, params), self._family)

    def _plausible(self, random: np.random.Generator) -> Plausible:
        return plausible_params(self._fit, random)

    def _usual_window(self) -> float:
        data = self._fit.problem.data
        return 0.0 if data.window is None else np.average(data.window, weights=data.counts)

    def _describe(self, alpha: float) -> Description:
        return describe(self._fit, alpha)

    def _sample_size(self) -> str:
        return f"{counted(self.nobs, 'unit')}, {self._fit.problem.data.failures:,.0f} failed"

    def bounds(
        self,
        which: str,
        at: ArrayLike | None = None,
        exog: Any = None,
        *,
        age: Any = 0,
        alpha: float = 0.05,
        side: Side = "both",
        method: BoundMethod = "auto",
    ) -> pd.DataFrame:
        """Confidence bounds on a curve, the mean life, a parameter or a coefficient.

        Parameters
        ----------
        which : str
            "reliability", "cdf", "quantile", "mttf", "hazard", a name from ``dist_params``, or a
            label of ``params``.
        at : float or array_like, optional
            The ages, or for "quantile" the fractions failed.
        {exog}
        age : float or array_like, optional
            The age already reached, for "reliability", "cdf", "quantile" and "mttf".
        {alpha}
        {side}
        method : {"auto", "wald", "profile", "rstar", "widened", "exact", "bootstrap", "posterior"}
            "auto" takes exact where it exists, then r*, then the profile likelihood, which is
            widened for Weibull3 and BiWeibull. With a sandwich covariance it is Wald; for other
            estimators, their bootstrap or posterior.

        Returns
        -------
        {bounds}

        Examples
        --------
        >>> import relmodels as rm
        >>> fans = rm.datasets.load("generator_fans")
        >>> res = rm.Weibull.from_formula("hours ~ 1", fans, status="failed").fit()
        >>> res.bounds("quantile", 0.1, side="lower").round()
             estimate     se   lower  upper method
        p
        0.1    3137.0  994.0  1572.0    inf  rstar
        """
        return tabulate_bounds(self._fit, which, at, exog, Level(alpha, side), method, age)

    def _predicted(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        if which == "median":
            return self._curve.quantile(0.5, *linked)
        return super()._predicted(which, linked, **per_row)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        which: Literal["mean", "median", "linear"] = "mean",
    ) -> Any:
        """One life for each row.

        Parameters
        ----------
        {exog}
        {transform}
        which : {"mean", "median", "linear"}
            The mean life, the median life, or the linear predictor.

        Returns
        -------
        ndarray or Series
            A value for each row.
        """
        return self._predict(exog, transform, which)

    def get_prediction(
        self,
        exog: Any = None,
        which: Literal["mean", "median", "linear"] = "mean",
        transform: bool = True,
    ) -> Prediction:
        """Predictions with delta-method errors and Wald intervals; ``bounds`` is more accurate.

        Parameters
        ----------
        {exog}
        which : {"mean", "median", "linear"}
            As for ``predict``.
        {transform}

        Returns
        -------
        {prediction}
        """
        which, transform = which_and_transform(which, transform)
        is_positive = which != "linear" and self._family.is_positive
        return self._get_prediction(exog, transform, which, bool(is_positive))

    def compare_kaplan_meier(self, alpha: float = 0.05) -> pd.DataFrame:
        """The fitted reliability beside Kaplan-Meier's, or for inspections Turnbull's.

        With covariates the model is the mean curve of the fitted units.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame
            By failure time, or at up to 60 inspections: ``model``, ``kaplan_meier``, its default
            limits ``lower, upper``, and ``difference``, which is the model less the other.
        """
        return _observed.compare_kaplan_meier(self._fit, tail_area(alpha, "both"))

    @property
    def resid_cox_snell(self) -> Any:
        """Each row's cumulative hazard while watched: unit exponential if the model holds."""
        return _observed.by_fitted_row(self._fit, _observed.cox_snell(self._fit))

    @property
    def resid_deviance(self) -> Any:
        """Martingale residuals made more symmetric: positive for a failure that came early."""
        return _observed.by_fitted_row(self._fit, _observed.deviance(self._fit))

    def goodness_of_fit(
        self, statistic: Distance = "ks", *, replications: int = 999, rng: Any = 0
    ) -> HypothesisTest:
        """Test whether the distribution suits the data, allowing for its fitted parameters.

        Parameters
        ----------
        statistic : {"ks", "ad", "cvm", "chi2"}
            Kolmogorov-Smirnov, Anderson-Darling, Cramer-von Mises or chi-square.
        {replications}
        {rng}

        Returns
        -------
        {test}

        Notes
        -----
        With ``d(u)`` the observed fraction failed less the model's, at the age where the model's is
        u: "ks" is the greatest ``abs(d)``, "cvm" is n times the integral of ``d**2``, and "ad" the
        same with the weight ``1/(u (1 - u))``. "chi2" is Pearson's, on cells of equal chance. The
        p-value is from simulated samples, each refitted. Spreading a censored unit over its
        possible ages, as the model says, is our own.

        References
        ----------
        D'Agostino and Stephens (1986), *Goodness-of-Fit Techniques*, Dekker.
        """
        return goodness_of_fit(self._fit, statistic, replications, rng)

    def shrink(self, prior: Any, weight: float | None = None) -> Shrinkage:
        """Pull the reliability toward a guess that was made before the data.

        Parameters
        ----------
        prior : results or distribution
            Earlier results, a distribution from ``from_params``, or a frozen one from scipy.
        {weight}

        Returns
        -------
        {shrinkage}
        """
        if not (isinstance(prior, LifeCurves) or hasattr(getattr(prior, "dist", 0), "pdf")):
            raise TypeError("prior must be lifetime results or a frozen continuous distribution.")
        return Shrinkage(self, prior, weight)

    def _shrinkage_terms(
        self, prior: Any, t: Any, exog: Any, method: str | None, *, age: Any = 0
    ) -> tuple[Any, Any, Any]:
        estimate = self.reliability(t, exog, age=age)
        se = None
        if method is not None:
            table = tabulate_bounds(self._fit, "reliability", t, exog, Level(0.05), method, age)
            se = table["se"].to_numpy()
        if isinstance(prior, Results) and prior._fit.problem.has_covariates:
            assert isinstance(prior, LifetimeResults)
            return estimate, prior.reliability(t, rows_for_prior(prior._fit, exog), age=age), se

        def guess(t: Array, *linked_and_age: Any) -> Array:
            t, age = np.broadcast_arrays(t, linked_and_age[-1])
            if isinstance(prior, LifeCurves):
                return np.asarray(prior.reliability(t, age=age))
            change = prior.logsf(age + t) - np.where(age > 0, prior.logsf(age), 0)
            return np.where(np.isnan(change), t == 0, np.exp(change))

        return estimate, self._values.curve(guess, t, exog, age), se

    @quietly
    def plot(
        self,
        kind: Literal[
            "reliability", "probability", "hazard", "residuals", "stress"
        ] = "reliability",
        ax: "Axes | None" = None,
        *,
        exog: Any = None,
        alpha: float = 0.05,
    ) -> "Figure":
        """Draw the fit with its bounds, over the data.

        Parameters
        ----------
        kind : {"reliability", "probability", "hazard", "residuals", "stress"}
            "probability" is on the family's paper; "stress" shows life against one covariate.
        {ax}
        exog : DataFrame, dict or array_like, optional
            With covariates, the rows whose curves are drawn.
        {alpha}

        Returns
        -------
        {figure}
        """
        check_choice("kind", kind, PLOTS)
        return PLOTS[kind](self._fit, ax, exog, alpha)
