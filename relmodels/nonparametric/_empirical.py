"""Step estimates of reliability from the ranks of the failures."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._model import Missing
from relmodels.base._values import shaped_like
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._saving import Saved
from relmodels.common._text import counted
from relmodels.data._kinds import RIGHT_CENSORED, require
from relmodels.data._lifetimes import read_lifetimes
from relmodels.data._rows import Rows, read_rows
from relmodels.nonparametric._product_limit import ProductLimit
from relmodels.nonparametric._ranks import (
    EMPIRICAL,
    NEED_COMPLETE,
    RankRule,
    empirical_curve,
    in_rank_order,
)
from relmodels.nonparametric._sample import PerRow, Values, ever_at_risk


class Empirical(Saved):
    """Reliability from ranks, by one of nine published rules.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure, or its present age if it is still running.
    status : array_like, optional
        1 or True for a failure, 0 or False for a unit still running. By default all failed.
    estimator : str
        "median-rank", "mean-rank", "kaplan-meier" or "nelson-aalen"; for complete data also
        "midpoint", "ecdf", "weighted-km", "edf-weighted-km" or "sine-weighted-km". The three
        weighted rules are biased low, and are here to reproduce published work.
    freq_weights : array_like, optional
        How many units each row stands for.
    missing : {"none", "drop", "raise"}
        "drop" leaves out incomplete rows; the others refuse them.

    Attributes
    ----------
    table : DataFrame
        By failure time: ``at_risk, failures, reliability``. Ties take their last rank.

    Notes
    -----
    The manual's page on the estimators has the nine formulas.

    References
    ----------
    Fadam and Mohammed (2012), *Journal of Administration and Economics* 35(91), 248-267.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.Empirical([3, 5, 8], estimator="mean-rank").reliability(4)
    0.75
    """

    def __init__(
        self,
        time: ArrayLike | Rows,
        status: PerRow = None,
        *,
        estimator: RankRule = "median-rank",
        freq_weights: PerRow = None,
        missing: Missing = "none",
    ) -> None:
        check_choice("estimator", estimator, EMPIRICAL)
        self.estimator = estimator
        self._rows = read_rows(time, None, missing, status=status, freq_weights=freq_weights)
        data = read_lifetimes(self._rows, failures_at_zero=True)
        require(data.kinds, RIGHT_CENSORED, "Empirical", "Use KaplanMeier or Turnbull.")
        self._units = data.counts.sum()
        if estimator in NEED_COMPLETE:
            advice = f'{estimator!r} needs complete data; use "median-rank" or "kaplan-meier".'
            self._rows.refuse(~data.exact & ever_at_risk(data), "endog", "has suspensions", advice)
        ordered = in_rank_order(data)
        self._steps = steps = ProductLimit(ordered)
        last_of_tie = np.searchsorted(ordered.time, steps.time, "right") - 1
        with np.errstate(all="ignore"):
            self._values = empirical_curve(ordered, estimator)[last_of_tie]
        columns = {"at_risk": steps.at_risk.astype(int), "failures": steps.failures.astype(int)}
        index = pd.Index(steps.time, name="time")
        self.table = pd.DataFrame({**columns, "reliability": self._values}, index)

    def _state(self) -> dict[str, Any]:
        return {"time": self._rows, "estimator": self.estimator}

    def __repr__(self) -> str:
        units = counted(self._units, "unit")
        failures = counted(self._steps.failures.sum(), "failure")
        return f"<Empirical of {self._rows.response!r} by {self.estimator}: {units}, {failures}>"

    def fit(self) -> Self:
        """Do nothing, so that the estimate drops into code written for the models.

        Returns
        -------
        Empirical
            The estimate itself.
        """
        return self

    def reliability(self, t: ArrayLike) -> Values:
        """The value at the last failure up to an age, and 1 before the first.

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float, ndarray or Series
            A value for each age.
        """
        ages = self._steps.snapped(query_points("t", t))
        return shaped_like(self._steps.step(self._values, ages, 1), t)
