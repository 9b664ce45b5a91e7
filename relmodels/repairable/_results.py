"""A fitted failure process: its bounds, forecasts, checks and summary, beside its curves."""

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.base._description import Description
from relmodels.base._docstrings import explained
from relmodels.base._model import Model
from relmodels.base._results import Prediction, Results, which_and_transform
from relmodels.base._summary import HypothesisTest
from relmodels.base._values import Curves, Layout, Values
from relmodels.common._arguments import check_choice, check_fraction
from relmodels.common._arrays import Array
from relmodels.common._text import counted
from relmodels.inference._limits import Level, Side
from relmodels.repairable._curves import ProcessCurves
from relmodels.repairable._forecast import forecast, forecast_fleet, multipliers
from relmodels.repairable._goodness import goodness_of_fit
from relmodels.repairable._plots import plot_duane, plot_mcf
from relmodels.repairable._problem import ProcessFit
from relmodels.repairable._summary import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@explained
class ProcessResults(Results, ProcessCurves):
    """The results of every process model.

    Curves are those of one system or, with frailty, the fleet's mean.
    With covariates, ``exog=None`` means the fitted systems.

    Parameters
    ----------
    model : model
        The process that was fitted.
    fit : object
        The record of the fit. Get results from a model's ``fit``, which makes both.
    """

    _fit: ProcessFit

    def __init__(self, model: Model, fit: ProcessFit) -> None:
        super().__init__(model, fit)
        self._form = fit.problem.form

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        return ProcessCurves(Values(layout, params), self._form)

    def _sample_size(self) -> str:
        systems = len(self._fit.problem.fleet)
        return f"{counted(systems, 'system')}, {counted(self.nobs, 'failure')}"

    def _describe(self, alpha: float) -> Description:
        return describe(self._fit, alpha)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        which: Literal["mean", "linear"] = "mean",
        *,
        t: Any = None,
    ) -> Any:
        """The failures that each system can expect.

        Parameters
        ----------
        {exog}
        {transform}
        which : {"mean", "linear"}
            The expected failures, or the linear predictor.
        t : float, str or array_like, optional
            Count from new to this age: one for all, or one for each row. New rows need it. By
            default a fitted system's failures are counted over the ages at which it was watched.

        Returns
        -------
        ndarray or Series
            A value for each system or new row.
        """
        return self._predict(exog, transform, which, t=t)

    def get_prediction(
        self,
        exog: Any = None,
        which: Literal["mean", "linear"] = "mean",
        transform: bool = True,
        *,
        t: Any = None,
    ) -> Prediction:
        """Predictions with delta-method errors and Wald intervals; ``bounds`` is more accurate.

        Parameters
        ----------
        {exog}
        which : {"mean", "linear"}
            As for ``predict``.
        {transform}
        t : float, str or array_like, optional
            As for ``predict``.

        Returns
        -------
        {prediction}
        """
        which, transform = which_and_transform(which, transform)
        return self._get_prediction(exog, transform, which, which != "linear", t=t)

    def bounds(
        self,
        which: str,
        at: ArrayLike | None = None,
        exog: Any = None,
        *,
        age: Any = 0,
        alpha: float = 0.05,
        side: Side = "both",
        method: Literal["auto", "wald", "profile", "rstar", "exact", "jackknife"] = "auto",
    ) -> pd.DataFrame:
        """Confidence bounds on a curve, a parameter or a coefficient.

        Parameters
        ----------
        which : str
            "intensity", "mtbf", "cumulative_mtbf", "expected_failures", "reliability", a name
            from ``dist_params``, or a label of ``params``.
        at : float or array_like, optional
            The ages, for a curve.
        {exog}
        age : float or array_like, optional
            The age already reached, for "expected_failures" and "reliability".
        {alpha}
        {side}
        method : {"auto", "wald", "profile", "rstar", "exact", "jackknife"}
            "auto" is exact for a constant rate, and for a power law's shape when all systems are
            watched from new to one age; otherwise it is r*, or with a sandwich covariance Wald,
            or with few clusters the jackknife.
            For such a power law, "exact" also gives Crow's limits on the MTBF at that age, which
            "auto" takes only for one system that was stopped at a failure.

        Returns
        -------
        {bounds}

        Examples
        --------
        >>> import relmodels as rm
        >>> res = rm.PowerLawProcess([4, 11, 35, 60, 110, 190, 320], end=400).fit()
        >>> res.bounds("mtbf", 400, side="lower").round()
               estimate    se  lower  upper method
        t
        400.0     121.0  65.0   55.0    inf  rstar
        """
        return tabulate_bounds(self._fit, which, at, exog, Level(alpha, side), method, age)

    def forecast(
        self, t: ArrayLike, exog: Any = None, *, age: Any = 0, alpha: float = 0.05
    ) -> pd.DataFrame:
        """How many failures one system, now at ``age``, will have in a further ``t``.

        Parameters
        ----------
        t : float or array_like
            How far ahead to count.
        {exog}
        {age}
        {alpha}

        Returns
        -------
        DataFrame
            For each row and each ``t``: ``expected``, and a prediction interval ``lower, upper``
            that allows for chance and for the error in the fitted parameters. It is for a system
            whose record is not known; for the fitted ones use ``forecast_fleet``.

        Examples
        --------
        >>> import relmodels as rm
        >>> res = rm.PowerLawProcess([4, 11, 35, 60, 110, 190, 320], end=400).fit()
        >>> res.forecast(400, age=400).round(1)
               expected  lower  upper
        t
        400.0       2.7      0     10
        """
        return forecast(self._fit, t, exog, age, alpha)

    @property
    def systems(self) -> pd.DataFrame:
        """A row for each system: ``age, failures, expected, multiplier``.

        ``expected`` is for a typical system with the same watch and covariates. The multiplier is
        failures over expected, shrunk toward 1: ``(1 + failures v)/(1 + expected v)``, where v is
        the frailty's variance. Without frailty it is 1.
        """
        fleet = self._fit.problem.fleet
        expected, multiplier = multipliers(self._fit)
        columns = {"age": fleet.ends, "failures": fleet.failures, "expected": expected}
        return pd.DataFrame({**columns, "multiplier": multiplier}, fleet.labels, copy=True)

    def forecast_fleet(
        self, t: ArrayLike, *, alpha: float = 0.05, by_system: bool = False
    ) -> pd.DataFrame:
        """How many failures the fitted systems will have in a further ``t``, if all keep running.

        Each starts from its own age and, with frailty, has its own multiplier.

        Parameters
        ----------
        t : float or array_like
            How far ahead to count.
        {alpha}
        by_system : bool
            Whether to give a row for each system, and not their total.

        Returns
        -------
        DataFrame
            ``expected``, and a prediction interval ``lower, upper`` that allows for chance and for
            the error in the fit. The limits of several systems do not add up to the total's.

        Examples
        --------
        >>> import relmodels as rm
        >>> seats = rm.datasets.load("valve_seats")
        >>> history = {"system": seats.engine, "status": seats.failed}
        >>> res = rm.PowerLawProcess(seats.day, **history, frailty=True).fit()
        >>> res.forecast_fleet(365).round(1)
               expected  lower  upper
        t
        365.0      44.6     24     77
        """
        return forecast_fleet(self._fit, t, alpha, by_system)

    def goodness_of_fit(
        self,
        statistic: Literal["cvm", "chi2"] | None = None,
        *,
        replications: int = 999,
        rng: Any = 0,
    ) -> HypothesisTest:
        """Test whether the process suits the data, allowing for its fitted parameters.

        Parameters
        ----------
        statistic : {"cvm", "chi2"}, optional
            By default the one that the data allows: Cramer-von Mises for exact ages, which for a
            power law watched from new is MIL-HDBK-189's; Pearson's for counts by interval.
        replications : int
            How many simulated samples give the p-value of "cvm".
        {rng}

        Returns
        -------
        {test}
        """
        return goodness_of_fit(self._fit, statistic, replications, rng)

    def plot(
        self,
        kind: Literal["mcf", "duane"] = "mcf",
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
    ) -> "Figure":
        """The fit over the data. With covariates the line is the mean of the fitted systems.

        Time and failures count only over the ages at which some system was watched.

        Parameters
        ----------
        kind : {"mcf", "duane"}
            Failures per system by age, or cumulative MTBF on log axes.
        {ax}
        alpha : float
            One minus the confidence level of the band that "mcf" draws around exact ages.

        Returns
        -------
        {figure}
        """
        check_choice("kind", kind, ("mcf", "duane"))
        check_fraction("alpha", alpha)
        return plot_mcf(self._fit, ax, alpha) if kind == "mcf" else plot_duane(self._fit, ax)
