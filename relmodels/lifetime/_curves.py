"""What can be asked of a life distribution once its parameters are known."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._docstrings import explained
from relmodels.base._values import Curves, Values
from relmodels.common._arguments import generator
from relmodels.common._arrays import Array, quietly
from relmodels.distributions._family import Family, Remaining
from relmodels.inference._limits import tail_area
from relmodels.lifetime.decisions._fleet import read_fleet
from relmodels.lifetime.decisions._forecast import Plausible, forecast
from relmodels.lifetime.decisions._replacement import Replacement, optimal_replacement


@explained
class LifeCurves(Curves):
    """The curves, moments and decisions of a life distribution.

    Without covariates a scalar ``t`` gives a float and a sequence an array. With covariates
    ``exog`` is new rows (None means the fitted ones): a scalar ``t`` gives a value for each row,
    and a sequence a table of rows by times.
    """

    def __init__(self, values: Values, family: Family) -> None:
        self._values, self._family = values, family

    @property
    def _curve(self) -> Family:
        """The estimator's own curve, which for most is the family's."""
        return self._family

    def _natural(self, *linked: Any) -> dict[str, Any]:
        return self._family.natural(*linked)

    def _plausible(self, random: np.random.Generator) -> Plausible:
        return Plausible(self._family, self._values.params[None], [np.ones(1)])

    def _usual_window(self) -> float:
        return 0.0

    def reliability(self, t: ArrayLike, exog: Any = None, *, age: Any = 0) -> Any:
        """The chance that a unit lasts for ``t``, from new or from an ``age`` that it has reached.

        Parameters
        ----------
        {t}
        {exog}
        {age}

        Returns
        -------
        {curve}

        Examples
        --------
        >>> import relmodels as rm
        >>> life = rm.Weibull.from_params(shape=2, scale=1000)
        >>> round(life.reliability(100), 4), round(life.reliability(100, age=900), 4)
        (0.99, 0.827)
        """
        left = Remaining(self._curve)
        return self._values.curve(lambda *where: np.exp(left.log_survival(*where)), t, exog, age)

    def cdf(self, t: ArrayLike, exog: Any = None, *, age: Any = 0) -> Any:
        """The fraction failed by ``t``: one minus the reliability.

        Parameters
        ----------
        {t}
        {exog}
        {age}

        Returns
        -------
        {curve}
        """
        left = Remaining(self._curve)
        return self._values.curve(
            lambda *where: 0 - np.expm1(left.log_survival(*where)), t, exog, age
        )

    def pdf(self, t: ArrayLike, exog: Any = None) -> Any:
        """The density of the life.

        Parameters
        ----------
        {t}
        {exog}

        Returns
        -------
        {curve}
        """
        return self._values.curve(lambda *where: np.exp(self._curve.log_density(*where)), t, exog)

    def hazard(self, t: ArrayLike, exog: Any = None) -> Any:
        """The failure rate among units that have reached ``t``.

        Parameters
        ----------
        {t}
        {exog}

        Returns
        -------
        {curve}
        """
        return self._values.curve(lambda *where: np.exp(self._curve.log_hazard(*where)), t, exog)

    def cumulative_hazard(self, t: ArrayLike, exog: Any = None) -> Any:
        """The hazard summed up to ``t``, which is minus the log of the reliability.

        Parameters
        ----------
        {t}
        {exog}

        Returns
        -------
        {curve}
        """
        return self._values.curve(lambda *where: 0 - self._curve.log_survival(*where), t, exog)

    def average_failure_rate(self, t: ArrayLike, exog: Any = None) -> Any:
        """The cumulative hazard over ``t``, which at 0 and at infinity is the hazard.

        Parameters
        ----------
        {t}
        {exog}

        Returns
        -------
        {curve}
        """
        curve = self._curve

        def average(t: Array, *linked: Any) -> Array:
            at_end, hazard = (t == 0) | np.isinf(t), np.exp(curve.log_hazard(t, *linked))
            return np.where(at_end, hazard, -curve.log_survival(t, *linked) / t)

        return self._values.curve(average, t, exog)

    def quantile(self, p: ArrayLike, exog: Any = None, *, age: Any = 0) -> Any:
        """The life by which a fraction has failed; with ``age``, the further life.

        Parameters
        ----------
        p : float or array_like
            The fractions failed: B10 life is ``p=0.1``.
        {exog}
        {age}

        Returns
        -------
        {curve}

        Examples
        --------
        >>> import relmodels as rm
        >>> life = rm.Weibull.from_params(shape=2, scale=1000)
        >>> round(life.quantile(0.1)), round(life.quantile(0.1, age=900))
        (325, 57)
        """
        return self._values.curve(Remaining(self._curve).quantile, p, exog, age, most=1)

    def mttf(self, exog: Any = None, *, age: Any = 0) -> Any:
        """The mean life; with ``age``, the mean further life.

        Parameters
        ----------
        {exog}
        {age}

        Returns
        -------
        {by_row}
        """
        return self._values.by_row(Remaining(self._family).mean, exog, age)

    def mode(self, exog: Any = None) -> Any:
        """The most likely age at failure.

        Parameters
        ----------
        {exog}

        Returns
        -------
        {by_row}
        """
        return self._values.by_row(self._family.mode, exog)

    def variance(self, exog: Any = None) -> Any:
        """The variance of the life.

        Parameters
        ----------
        {exog}

        Returns
        -------
        {by_row}
        """
        return self._values.by_row(self._family.variance, exog)

    @quietly
    def get_distribution(self, exog: Any = None) -> Any:
        """The same distribution as an object of ``scipy.stats``.

        Parameters
        ----------
        {exog}

        Returns
        -------
        frozen distribution
            With covariates its parameters are arrays, with a value for each row.
        """
        design = self._values.layout.design(exog)
        first, *others = self._values.linked(design)
        if not design.is_single:
            first = first + np.zeros(design.row_count)
            others = [
                x[0] if m is None else x for x, m in zip(others, design.matrices[1:], strict=True)
            ]
        return self._family.frozen(first, *others)

    def forecast(
        self,
        ages: Any,
        horizon: ArrayLike,
        exog: Any = None,
        *,
        freq_weights: Any = None,
        alpha: float = 0.05,
        rng: Any = 0,
        limit: Any = None,
        start_within: Any = None,
    ) -> pd.DataFrame:
        """How many units will fail within each horizon, if none is replaced.

        Parameters
        ----------
        ages : array_like
            The present age of each unit. An age of -2 is a unit that enters service in 2.
        horizon : float or array_like
            How far ahead to count.
        exog : DataFrame, dict or array_like, optional
            The units' covariates: a row each, or one row for all.
        freq_weights : array_like, optional
            How many units each age stands for.
        {alpha}
        {rng}
        limit : float or array_like, optional
            The age past which failures do not count, such as the end of a warranty.
        start_within : float or array_like, optional
            The width of the window in which each unit started, or will. By default it is the
            fitted units' mean, but for an age of 0, which is a unit that starts now.

        Returns
        -------
        DataFrame
            By horizon: ``expected``, and a prediction interval ``lower, upper`` that allows for
            chance and for any error in the fitted parameters.

        Examples
        --------
        >>> import relmodels as rm
        >>> life = rm.Weibull.from_params(shape=2, scale=60)
        >>> life.forecast([6, 0, -3], 12, freq_weights=1000, limit=12).round(1)
                 expected  lower  upper
        horizon
        12.0         91.0     73    110
        """
        tail = tail_area(alpha, "both")
        per_unit = {"freq_weights": freq_weights, "limit": limit, "start_within": start_within}
        fleet = read_fleet(self._values.layout, exog, self._usual_window(), ages=ages, **per_unit)
        plausible = self._plausible(generator(rng))
        return forecast(self._curve, self._values.params, plausible, fleet, horizon, tail)

    def optimal_replacement(
        self, planned_cost: float, failure_cost: float, exog: Any = None
    ) -> Replacement:
        """The age at which to replace a unit, for the least cost in the long run.

        Parameters
        ----------
        planned_cost : float
            Of a replacement before the unit has failed.
        failure_cost : float
            The whole cost of a replacement after a failure.
        {exog}

        Returns
        -------
        Replacement
            With ``age``, ``cost_rate`` and ``saving``.

        Notes
        -----
        Replacing at age T costs ``(planned_cost R(T) + failure_cost F(T)) / M(T)`` per unit of
        time, where M is the integral of R from 0 to T.

        Examples
        --------
        >>> import relmodels as rm
        >>> round(rm.Weibull.from_params(shape=3, scale=1000).optimal_replacement(1, 10).age)
        382
        """
        return optimal_replacement(self._curve, self._values, planned_cost, failure_cost, exog)
