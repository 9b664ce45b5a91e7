"""The failures that one system will have, allowing for chance and for the error of the fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainccinv, gammaincinv

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.common._arrays import Array, quietly
from relmodels.inference._limits import Level, monotone
from relmodels.inference._prediction import forecast_table
from relmodels.numerics._calculus import least_count
from relmodels.repairable._problem import ProcessFit

# A mean known to this relative error has Wald bounds within about 0.1% of the likelihood's.
_WELL_KNOWN = 0.03
_MANY_ROWS = 200  # each likelihood bound passes over every system, so more would take long
# Of the gamma distribution of a mean. Under the least its lower tail is too long for that of a log
# mean, and over the most the mean is as good as known.
_SHAPES = (1.0, 1e12)


def forecast(fit: ProcessFit, t: Any, exog: Any, age: Any, alpha: float) -> pd.DataFrame:
    level, times = Level(alpha), np.atleast_1d(t)
    mean = tabulate_bounds(fit, "expected_failures", t, exog, level, "wald", age)
    if len(mean) <= _MANY_ROWS or (mean.se > _WELL_KNOWN * mean.estimate).any():
        mean = tabulate_bounds(fit, "expected_failures", t, exog, level, "auto", age)
    expected = mean.estimate.to_numpy()
    limits = count_limits(
        expected, mean.se.to_numpy(), mean[["lower", "upper"]].to_numpy().T, level
    )
    if times.size > 1 and len(mean) and (fit.problem.has_covariates or not np.ndim(age)):
        limits = monotone(limits, times.ravel().astype(float), falling=False)
    return forecast_table(
        expected, limits.astype(np.int64) if np.isfinite(limits).all() else limits, mean.index
    )


@quietly
def count_limits(mean: Array, se: Array, limits: Array, level: Level) -> Array:
    """Limits on Poisson counts, from those on their means.

    Notes
    -----
    For each side the mean is taken as gamma, with its own relative error, and scaled so that its
    quantile is that side's limit. The count is then negative binomial. The upper side's shape is
    one more, as in Garwood's limits, which makes both exact for a constant rate. The method
    is our own.
    """
    shape = np.clip(np.nan_to_num((mean / se) ** 2), *_SHAPES) + np.array([[0], [1]])
    scales = limits / [gammaincinv(shape[0], level.tail), gammainccinv(shape[1], level.tail)]
    tails = np.broadcast_to([[1 - level.tail], [level.tail]], limits.shape)
    counts, finite = np.full(limits.shape, np.inf), np.isfinite(limits)
    shape, chance, tails = shape[finite], (scales / (1 + scales))[finite], tails[finite]
    counts[finite] = least_count(
        lambda k, rows: betainc(k + 1, shape[rows], chance[rows]) <= tails[rows], limits[finite]
    )
    return counts
