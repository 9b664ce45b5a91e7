"""What the data shows with no model, beside what the fit says: Kaplan-Meier and residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from relmodels.common._arrays import Array, quietly
from relmodels.data._kinds import CENSORED, REGRESSION, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import rankable
from relmodels.distributions._windowed import Windowed, as_recorded
from relmodels.inference._parameters import Design
from relmodels.lifetime._problem import LifetimeFit
from relmodels.nonparametric._product_limit import ProductLimit
from relmodels.nonparametric._ranks import median_ranks
from relmodels.nonparametric._sample import merge_near_ties
from relmodels.nonparametric._turnbull_estimate import AgeCells, TurnbullFit, turnbull
from relmodels.numerics._blocks import blocks

_ANY = CENSORED | REGRESSION | {Kind.CAUSES}
_MOST_RANKED = 1e5  # failures: with more, the middle of each of Kaplan-Meier's steps is as good
_MOST_INSPECTIONS = 60  # that get bounds, each of which takes a search


def plotting_positions(data: Lifetimes, is_rounded: bool = False) -> tuple[Array, Array]:
    """Ages and the fraction failed: median ranks, where the data has ranks."""
    if data.upper is not None and not (is_rounded and data.failures <= _MOST_RANKED):
        return turnbull(data)
    if data.entry is not None or data.failures > _MOST_RANKED:
        curve = ProductLimit(data if data.upper is None else rankable(data))
        return curve.time, 1 - (curve.reliability + np.r_[1, curve.reliability[:-1]]) / 2
    ordered = merge_near_ties(rankable(data)).in_order()
    return ordered.time[ordered.exact], median_ranks(ordered)[0][ordered.exact]


@quietly
def true_ages(fit: LifetimeFit, ages: Array, data: Lifetimes, design: Design) -> Array:
    """Where to draw what was observed at recorded ages, so that it lies on the curve if that holds.

    A start within a window blurs the curve, so each goes to the age at which the life's own curve
    is as high as the blurred one.
    """
    if data.window is None:
        return ages
    linked, width = design.linked(fit.params), np.average(data.window, weights=data.counts)
    moved = fit.curve.age_at(-Windowed(fit.curve).log_reached(ages, *linked, width), *linked)
    return np.where(ages > 0, np.clip(moved, ages - width / 2, ages + width / 2), ages)


@quietly
def mean_reliability(fit: LifetimeFit, ages: Array) -> Array:
    """Over the fitted units, at ages as they were recorded."""
    design, data = fit.problem.fitted_design, fit.problem.data
    first, sets = design.distinct(*([] if data.window is None else [data.window]))
    shares, total = np.bincount(sets, data.counts * data.informative), np.zeros(len(ages))
    for part, columns in blocks(len(first), max(len(ages), 1)):
        window = None if data.window is None else data.window[first[part]]
        curve, linked = as_recorded(fit.curve, design.take(first[part]).linked(fit.params), window)
        rows = (x[:, None] for x in np.broadcast_arrays(*linked))
        total[columns] += shares[part] @ np.exp(curve.log_survival(ages[columns], *rows))
    return total / shares.sum()


def _turnbull_curve(fit: LifetimeFit, tail: float) -> tuple[Array, Array, Array]:
    advice = 'Its bounds are not known with inspections. Look at plot("reliability").'
    fit.problem.require(_ANY - {Kind.LATE_ENTRY}, "Turnbull's estimate", advice)
    ages, failed = turnbull(fit.problem.data)
    shown = np.unique(np.linspace(0, len(ages) - 1, _MOST_INSPECTIONS).round().astype(int))
    limits = TurnbullFit(AgeCells(fit.problem.data)).limits(ages[shown], tail, "both")
    return ages[shown], 1 - failed[shown], limits


def compare_kaplan_meier(fit: LifetimeFit, tail: float) -> pd.DataFrame:
    fit.problem.require(_ANY, "compare_kaplan_meier", "Look at plot().")
    if fit.problem.data.upper is None:
        curve = ProductLimit(fit.problem.data)
        ages, observed = curve.time, curve.reliability
        limits = curve.limits(ages, tail, "log-log", "greenwood")
    else:
        ages, observed, limits = _turnbull_curve(fit, tail)
    model = mean_reliability(fit, ages)
    columns = {"model": model, "kaplan_meier": observed, "lower": limits[0], "upper": limits[1]}
    return pd.DataFrame({**columns, "difference": model - observed}, pd.Index(ages, name="time"))


@quietly
def cox_snell(fit: LifetimeFit) -> Array:
    """A rounded failure has the residual to be expected in its interval."""
    advice = "They need each failure's time. Use goodness_of_fit."
    fit.problem.require((_ANY | {Kind.STEPS}) - {Kind.INSPECTIONS}, "Residuals", advice)
    data = fit.data
    curve, linked = fit.recorded
    entered = 0 if data.entry is None else curve.log_reached(data.entry, *linked)
    hazard = entered - curve.log_reached(data.time, *linked)
    if data.upper is None:
        return hazard
    width = entered - curve.log_survival(data.upper, *linked) - hazard
    return hazard + np.where(np.isfinite(data.upper), 1 - width / np.expm1(width), 0)


def deviance(fit: LifetimeFit) -> Array:
    hazard, failed = cox_snell(fit), fit.problem.data.failed
    excess = failed - hazard
    return np.sign(excess) * np.sqrt(np.maximum(-2 * (excess + xlogy(failed, hazard)), 0))


def by_fitted_row(fit: LifetimeFit, values: Array) -> Any:
    index = fit.problem.rows.index
    return values if index is None else pd.Series(values, index)
