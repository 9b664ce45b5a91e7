"""The failures that a system or a fleet will have, allowing for chance and the fit's error."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainccinv, gammaincinv, wrightomega

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.common._arguments import query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.inference._count import Count
from relmodels.inference._limits import Level, monotone
from relmodels.inference._parameters import Design
from relmodels.inference._prediction import DRAWS, forecast_table, normal_draws, weighted_draws
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.numerics._calculus import least_count
from relmodels.repairable._problem import ProcessFit

# A mean known to this relative error has Wald bounds within about 0.1% of the likelihood's.
_WELL_KNOWN = 0.03
_MANY_ROWS = 200  # each likelihood bound passes over every system, so more would take long
# Of the gamma distribution of a mean. Under the least its lower tail is too long for that of a log
# mean, and over the most the mean is as good as known.
_SHAPES = (1.0, 1e12)
# Draws of the parameters times systems: for one count, and for a count for each system. A large
# fleet's fit errs little, so the fewest draws will do there.
_MOST_TERMS, _MOST_COUNTS, _FEWEST_DRAWS = 1_000_000, 30_000, 128


def forecast(fit: ProcessFit, t: Any, exog: Any, age: Any, alpha: float) -> pd.DataFrame:
    level, times = Level(alpha), np.atleast_1d(t)
    mean = tabulate_bounds(fit, "expected_failures", t, exog, level, "wald", age)
    if fit.problem.frailty:
        return forecast_table(
            mean.estimate.to_numpy(), _whole(_unseen_limits(fit, t, exog, age, level)), mean.index
        )
    if len(mean) <= _MANY_ROWS or (mean.se > _WELL_KNOWN * mean.estimate).any():
        mean = tabulate_bounds(fit, "expected_failures", t, exog, level, "auto", age)
    expected = mean.estimate.to_numpy()
    limits = count_limits(
        expected, mean.se.to_numpy(), mean[["lower", "upper"]].to_numpy().T, level
    )
    if times.size > 1 and len(mean) and (fit.problem.has_covariates or not np.ndim(age)):
        limits = monotone(limits, times.ravel().astype(float), falling=False)
    return forecast_table(expected, _whole(limits), mean.index)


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


def _whole(limits: Array) -> Array:
    return limits.astype(np.int64) if np.isfinite(limits).all() else limits


class _Draws:
    """Plausible parameters, with their weights for a lower and for an upper limit.

    Notes
    -----
    The weights are the likelihood, on a prior that is flat in theta. For an upper limit they are
    multiplied by ``sum(M/(1 + v M))``, which adds one failure, as exact Poisson limits do. The
    method is our own.
    """

    @quietly
    def __init__(self, fit: ProcessFit, terms: int = _MOST_TERMS) -> None:
        problem, maximum, random = fit.problem, fit.bounding_maximum, np.random.default_rng(0)
        count = max(min(terms // len(problem.fleet), DRAWS), _FEWEST_DRAWS)
        if fit.settings.is_sandwich and not problem.frailty:
            theta = normal_draws(maximum.optimum.theta[0], fit.covariance, random)
            theta = theta[:: DRAWS // count]
            log_weights = np.zeros(len(theta))
        else:
            theta, log_weights = weighted_draws(maximum, random, count)
        self.problem, self.params = problem, maximum.likelihood.to_params(theta)
        self.variance = self.params[:, -1:] * problem.frailty
        self.past = problem.expected_by_system(problem.fitted_design.linked(self.params))
        information = (self.past / (1 + self.variance * self.past)).sum(axis=1)
        weights = np.where(information > 0, np.exp(log_weights) * information ** [[0], [1]], 0)
        self.weights = weights / weights.sum(axis=1, keepdims=True)

    def future(self, design: Design, t: Any, ages: Any) -> Array:
        """The failures expected for a multiplier of 1, as (draws, rows)."""
        return self.problem.form.expected(t, ages, *design.linked(self.params))

    def limits(self, means: list[Array], alpha: Array, level: Level) -> Array:
        """Of the mixture of negative binomials in each column, with ``means`` for each side."""

        def limit(mean: Array, weights: Array, chance: float) -> Array:
            mean, own = np.broadcast_arrays(np.nan_to_num(mean, posinf=1e300), np.nan_to_num(alpha))
            return least_count(
                lambda k, rows: weights @ Count(mean[:, rows], own[:, rows]).at_most(k) >= chance,
                np.median(Count(mean, own).rough_quantile(chance), axis=0),
            )

        return np.array(list(map(limit, means, self.weights, (level.tail, 1 - level.tail))))


@quietly
def _unseen_limits(fit: ProcessFit, t: Any, exog: Any, age: Any, level: Level) -> Array:
    """With frailty, for a system whose record is not known. Rows are as in ``tabulate_bounds``."""
    design, times = fit.problem.design(exog), query_points("t", t).ravel()
    ages = np.ravel(fit.values.ages(age, exog, design, t))
    if design.is_single:
        rows = np.zeros(1, dtype=int)
        times, ages = np.broadcast_arrays(times, ages)
    else:
        rows = np.repeat(np.arange(design.row_count), len(times))
        times = np.tile(times, design.row_count)
        ages = np.broadcast_to(ages, design.row_count)[rows]
    draws = _Draws(fit)
    return draws.limits([draws.future(design.take(rows), times, ages)] * 2, draws.variance, level)


@quietly
def multipliers(fit: ProcessFit) -> tuple[Array, Array]:
    """Each system's M, and the mean of its multiplier given its n failures: (1 + n v)/(1 + v M)."""
    problem, v = fit.problem, fit.variance
    expected = problem.expected_by_system(problem.fitted_design.linked(fit.params))
    return expected, (1 + problem.fleet.failures * v) / (1 + v * expected)


def _lognormal_multiplier(failures: Array, expected: Array, variance: Array) -> Array:
    """The mode of u, were ln u normal about ``-v/2``: it solves ``n - M u = ln(u)/v + 1/2``."""
    scale = expected * variance
    found = wrightomega(np.log(scale) + (failures - 0.5) * variance).real / scale
    return np.where(scale > 0, found, 1)


@quietly
def forecast_fleet(fit: ProcessFit, t: Any, alpha: float, by_system: bool) -> pd.DataFrame:
    """Each system from its own age and record.

    Notes
    -----
    Given the parameters, a system's count is negative binomial with the shape ``n + 1/v``, and its
    multiplier times the mean of any system. Their total is taken as negative binomial too.
    A gamma's tail is short, and would shrink the worst systems too far if the truth's is long. So a
    system's upper limit takes the lognormal's multiplier where that is greater.
    """
    problem, fleet, level = fit.problem, fit.problem.fleet, Level(alpha)
    times, design = np.atleast_1d(query_points("t", t)), problem.fitted_design
    if times.ndim > 1 or not times.size or np.isinf(times).any():
        raise DataError("t must be one finite span of time, or a flat sequence of them.")
    expected = problem.form.expected(times[:, None], fleet.ends, *design.linked(fit.params))
    expected *= multipliers(fit)[1]
    if by_system and not problem.frailty:
        tables = [forecast(fit, x, None, fleet.ends, alpha) for x in times]
        limits = np.array([x[["lower", "upper"]].to_numpy(float).T for x in tables])
    elif problem.frailty or problem.has_covariates or fit.settings.is_sandwich:
        draws = _Draws(fit, _MOST_COUNTS if by_system else _MOST_TERMS)
        gain = 1 + fleet.failures * draws.variance
        own, alphas = gain / (1 + draws.variance * draws.past), draws.variance / gain
        higher = np.fmax(own, _lognormal_multiplier(fleet.failures, draws.past, draws.variance))

        def limits_within(span: float) -> Array:
            future = draws.future(design, span, fleet.ends)
            if by_system:
                return draws.limits([own * future, higher * future], alphas, level)
            means = own * future
            total = means.sum(axis=1, keepdims=True)
            return draws.limits(
                [total] * 2, ((means / total) ** 2 * alphas).sum(axis=1)[:, None], level
            )

        limits = np.array([limits_within(x) for x in times])
    else:
        limits = _limits_of_alike(fit, times, level).T[:, :, None]
    index = pd.Index(times, name="t")
    if not by_system:
        return forecast_table(expected.sum(axis=1), _whole(limits[:, :, 0].T), index)
    index = pd.MultiIndex.from_product([fleet.labels, index]) if np.ndim(t) else fleet.labels
    return forecast_table(
        expected.T.ravel(), _whole(limits.transpose(1, 2, 0).reshape(2, -1)), index
    )


def _limits_of_alike(fit: ProcessFit, times: Array, level: Level) -> Array:
    """Where systems differ only in age, their total is one quantity, and has the usual limits."""
    ages, systems = np.unique(fit.problem.fleet.ends, return_counts=True)

    def log_total(t: Array, *linked: Any) -> Array:
        line = (np.asarray(x)[..., None] for x in linked[-2:])
        each = fit.problem.form.log_expected(t[..., None], ages, *line)
        return np.logaddexp.reduce(each + np.log(systems), axis=-1)

    samples = np.zeros(len(times), dtype=int)
    targets = RowTargets.of(fit.maximum.likelihood, Quantity(log_total), samples, times)
    mean = fit.maximum.bounds(targets, level)
    return count_limits(mean.estimate, mean.se, mean.limits, level)
