"""Failures to come among the units now running, with the uncertainty of the fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from relmodels.common._arguments import query_points
from relmodels.common._arrays import Array, quietly
from relmodels.distributions._family import Family
from relmodels.distributions._limited import Limited
from relmodels.distributions._windowed import Windowed
from relmodels.inference._parameters import Design
from relmodels.inference._prediction import (
    DRAWS,
    forecast_table,
    mixture_quantile,
    normal_draws,
    weighted_draws,
)
from relmodels.lifetime._problem import LifetimeFit
from relmodels.lifetime.decisions._fleet import Fleet, Units
from relmodels.lifetime.likelihoods._censored import LifeLikelihood
from relmodels.numerics._blocks import blocks
from relmodels.numerics._quadrature import condense

_MANY_FAILURES = 500  # from here on the likelihood is as good as normal
_BINS = 64  # of ages: a sum over the fleet is then right to about 1e-5 of itself
# Failures expected after the last one seen: far fewer would hardly occur in a test that was
# stopped at a time.
_STOPPED_AT_A_TIME = 0.03
_LEVELLED_OFF = 3.0  # a log cumulative hazard past which no weak unit is left


def _merged(units: Units) -> Units:
    more = [x for x in (units.window, units.limit) if x is not None]
    first, sets = units.design.distinct(units.start, units.end, *more)
    start, end, counts = units.start[first], units.end[first], np.bincount(sets, units.counts)
    return Units(units.design.take(first), start, end, counts, *(x[first] for x in more))


def _condensed(units: Units, horizon: float) -> Units:
    """Far fewer units with the same sums, since the chance of failing is smooth in age."""
    if len(units.start) <= 2 * _BINS or units.window is not None:
        return units
    # Within a class of units one number tells both ends: a new unit's end, or an old one's start.
    is_new, is_cut = units.start == 0, units.end != units.start + horizon
    first, classes = units.design.distinct(is_new, np.where(is_cut & ~is_new, units.end, 0))
    if 2 * _BINS * len(first) > len(classes):
        return units
    columns = []
    for number, row in enumerate(first):
        members, free = classes == number, units.end if is_new[row] else units.start
        nodes, counts = condense(free[members], units.counts[members], _BINS)
        end = (
            nodes if is_new[row] else units.end[row] + 0 * nodes if is_cut[row] else nodes + horizon
        )
        columns.append([row + 0 * counts, np.where(is_new[row], 0, nodes), end, counts])
    rows, start, end, counts = np.hstack(columns)
    return Units(units.design.take(rows.astype(int)), start, end, counts)


def _moments(family: Family, params: Array, units: Units) -> Array:
    """By row of ``params``: the sums of the units' chances of failing, and of their squares."""
    sums = np.zeros((2, len(params)))
    for part, rows in blocks(len(params), len(units.start)):
        linked = units.design.take(rows).linked(params[part])
        start, end = units.start[rows], units.end[rows]
        if units.window is None or units.limit is None:
            chance = -np.expm1(
                family.log_survival(end, *linked) - family.log_reached(start, *linked)
            )
        else:
            chance = Windowed(family).chance(
                start, end, units.limit[rows], *linked, units.window[rows]
            )
        chance[np.isnan(chance)] = 1  # past the end of the distribution
        sums[:, part] += chance @ units.counts[rows], chance**2 @ units.counts[rows]
    return sums


def _quantile(mean: Array, square: Array, weights: Array, level: float) -> int:
    """Of a mixture of binomials, each with the mean and variance of one draw's count."""
    chance = np.where(square > 0, np.minimum(square / mean, 1), 0)
    trials = np.where(square > 0, mean / chance, 0)

    def at_most(k: int) -> Array:
        return np.where(trials > k + 1e-9, betainc(trials - k, k + 1, 1 - chance), 1)

    return mixture_quantile(at_most, mean, mean - square, weights, level)


@dataclass
class Plausible:
    """Rows of ``params``, with weights under each prior that the limits must satisfy."""

    family: Family
    params: Array
    weights: list[Array]


@quietly
def plausible_params(fit: LifetimeFit, random: np.random.Generator) -> Plausible:
    """In proportion to the likelihood, on two priors, or three.

    The flat one suits a test stopped at a failure. One stopped at a time has a degree of freedom
    more for its shape or, if that is known, for its rate. Where only a fraction can fail, both put
    too much weight on the long ridge toward a fraction of 1, so a third is flat in the weak units'
    cumulative hazard at the oldest age. The limits are the widest of them.
    """
    if not fit.estimator.is_likelihood:
        draws = fit.own_errors.plausible
        draws = draws[:: max(1, len(draws) // DRAWS)]
        return Plausible(fit.family, draws, [np.ones(len(draws))])
    if fit.settings.is_sandwich or fit.problem.data.failures > _MANY_FAILURES * len(fit.params) / 2:
        maximum = fit.maximum
        draws = maximum.likelihood.to_params(
            normal_draws(maximum.optimum.theta[0], fit.covariance, random)
        )
        draws = draws[np.isfinite(draws).all(axis=1)]
        return Plausible(fit.family, draws, [np.ones(len(draws))])
    maximum, family = fit.bounding_maximum, fit.family
    assert isinstance(maximum.likelihood, LifeLikelihood)
    theta, log_weights = weighted_draws(maximum, random)
    draws = maximum.likelihood.to_params(theta)
    typical = Design(tuple(_mean_row(x) for x in fit.problem.fitted_design.matrices))
    linked = [each[:, 0] for each in typical.linked(draws)]
    oldest = fit.problem.data.time.max()
    if family.has_free_shape:
        tilt = family.log_steepness(*linked)
    else:
        tilt = np.log(-family.log_survival(oldest, *linked))
    tilt = tilt * -np.expm1(
        -maximum.likelihood.unseen_failures(maximum.optimum)[0] / _STOPPED_AT_A_TIME
    )
    usable = np.isfinite(tilt + draws.sum(axis=1))
    priors = [log_weights, log_weights + tilt]
    if isinstance(family, Limited):
        log_hazard = np.log(-family.base.log_survival(oldest, *linked[:-1]))
        priors.append(log_weights + np.minimum(log_hazard, _LEVELLED_OFF))
    return Plausible(
        fit.family, draws[usable], [np.exp(x[usable] - x[usable].max()) for x in priors]
    )


def _mean_row(matrix: Array | None) -> Array | None:
    return None if matrix is None else matrix.mean(axis=0, keepdims=True)


def _by_horizon(
    curve: Family, params: Array, plausible: Plausible, fleet: Fleet, horizons: Array, tail: float
) -> Iterator[tuple[float, int, int]]:
    for horizon in horizons:
        units = fleet.within(horizon)
        if not len(units.start):
            yield 0.0, 0, 0
            continue
        units = _merged(units)
        expected, fewer = _moments(curve, params[None], units)[0, 0], _condensed(units, horizon)
        mean, square = _moments(plausible.family, plausible.params, fewer)
        lower = min(_quantile(mean, square, each, tail) for each in plausible.weights)
        upper = max(_quantile(mean, square, each, 1 - tail) for each in plausible.weights)
        yield expected, lower, min(upper, round(units.counts.sum()))


@quietly
def forecast(
    curve: Family, params: Array, plausible: Plausible, fleet: Fleet, horizon: Any, tail: float
) -> pd.DataFrame:
    """The failures to come in a fleet, with prediction limits.

    Notes
    -----
    A unit of age a fails within h with chance ``p = 1 - R(a + h)/R(a)``, and ``expected`` is the
    sum of those; for a start within a window, R is ``Windowed``'s. For each plausible set of
    parameters the count is taken as binomial, with mean ``sum(p)`` and variance ``sum(p (1 - p))``.
    The limits are quantiles of the mixture of those.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """
    horizons = query_points("horizon", horizon).ravel()
    table = np.reshape(list(_by_horizon(curve, params, plausible, fleet, horizons, tail)), (-1, 3))
    return forecast_table(
        table[:, 0], table[:, 1:].T.astype(int), pd.Index(horizons, name="horizon")
    )
