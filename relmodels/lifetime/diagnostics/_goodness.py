"""Tests of fit: distances between the observed and the model's fraction failed.

Each is the textbook statistic for complete data. A unit whose life is not known exactly is spread
over its possible ages as the model says; Kaplan-Meier's noisy tail would reject too little.
"""

from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import xlogy

from relmodels.base._records import keep_estimates
from relmodels.base._summary import HypothesisTest, simulated_pvalue
from relmodels.common._arguments import check_choice, check_count, generator
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.data._kinds import CENSORED, REGRESSION, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._windowed import as_recorded
from relmodels.inference._parameters import Design
from relmodels.lifetime._problem import LifetimeFit
from relmodels.lifetime.estimators._simulator import Once
from relmodels.nonparametric._ranks import empirical_curve

Distance: TypeAlias = Literal["ks", "ad", "cvm", "chi2"]
_NAMES = {
    "ks": "Kolmogorov-Smirnov",
    "ad": "Anderson-Darling",
    "cvm": "Cramer-von Mises",
    "chi2": "Chi-square",
}
_NARROW = 1e-7  # an interval with less chance counts as an exact time, or its slope would cancel


class _Curve(NamedTuple):
    """Between two hazards, the observed fraction less the model's is slope * survival - offset."""

    hazards: Array
    slope: Array
    offset: Array


def _observed_curve(data: Lifetimes) -> _Curve:
    """``data`` has each unit's fitted cumulative hazard, while watched, for its ages."""
    counts, count, n = data.counts, len(data.time), data.counts[0].sum()
    knots, top = data.time, np.exp(-data.time)
    bottom = 0 if data.upper is None else np.exp(-data.upper)
    is_spread = ~data.exact & ((bottom == 0) | (top - bottom > _NARROW))
    slopes = np.where(is_spread, counts / (top - bottom), 0)
    drops = counts + slopes * bottom
    if data.upper is not None:
        is_closed = is_spread & (bottom > 0)
        knots = np.hstack([knots, np.where(is_closed, data.upper, knots)])
        slopes, drops = np.hstack([slopes, -slopes * is_closed]), np.hstack([drops, counts - drops])
    order, start = np.argsort(knots, axis=1), np.zeros((count, 1))
    slope, offset = (
        1 - np.hstack([start, np.take_along_axis(x, order, 1).cumsum(axis=1)]) / n
        for x in (slopes, drops)
    )
    return _Curve(np.hstack([start, np.sort(knots, axis=1), start + np.inf]), slope, offset)


def _excess_found(data: Lifetimes) -> _Curve:
    """For units inspected once: those found failed by each age, less those expected.

    Spreading such units over their long intervals would blur any misfit away.
    """
    looked, start = data.watched_to, np.zeros((len(data.time), 1))
    excess = np.take_along_axis(data.failed + np.expm1(-looked), np.argsort(looked, axis=1), 1)
    ages = np.sort(looked, axis=1)
    # Units inspected together count together.
    offset, is_last = -excess.cumsum(axis=1) / looked.shape[1], np.diff(ages, append=np.inf) > 0
    last = np.maximum.accumulate(np.where(is_last, np.arange(1, ages.shape[1] + 1), 0), axis=1)
    offset = np.hstack([start, np.take_along_axis(np.hstack([start, offset]), last, 1)])
    return _Curve(np.hstack([start, ages, start + np.inf]), 0 * offset, offset)


def _distance(statistic: str, curve: _Curve, n: int) -> Array:
    hazard, slope, offset = curve
    survival, fraction = np.exp(-hazard), -np.expm1(-hazard)
    left, right = slope * survival[:, :-1] - offset, slope * survival[:, 1:] - offset
    if statistic == "ks":
        return np.maximum(abs(left), abs(right)).max(axis=1)
    if statistic == "cvm":
        return n * (np.diff(fraction) * (left**2 + left * right + right**2)).sum(axis=1) / 3
    at_zero = (slope - offset) ** 2
    early = xlogy(at_zero, fraction[:, 1:]) - xlogy(at_zero, fraction[:, :-1])
    early = np.where(fraction[:, :-1] > 1e-200, early, 0)  # the curve starts from 0
    late = offset[:, :-1] ** 2 * np.diff(hazard[:, :-1])
    return n * ((early - slope**2 * np.diff(fraction)).sum(axis=1) + late.sum(axis=1))


def _chi_square(data: Lifetimes, cells: int) -> Array:
    """Pearson's statistic for Kaplan-Meier's shares of equally likely cells, as far as it goes."""
    data = data.in_order()
    count, n = data.time.shape
    fraction = -np.expm1(-data.time)
    curve, is_open = empirical_curve(data, "kaplan-meier"), ~data.exact[:, -1]
    width = np.where(is_open, fraction[:, -1], 1)[:, None] / cells
    cell = np.minimum(fraction / width, cells - 1).astype(int) + cells * np.arange(count)[:, None]
    shares = np.bincount(cell.ravel(), -np.diff(curve, prepend=1).ravel(), count * cells)
    left = np.exp(-data.time[:, -1])
    beyond = np.where(is_open, (curve[:, -1] - left) ** 2 / left, 0)
    return n * (((shares.reshape(count, cells) - width) ** 2 / width).sum(axis=1) + beyond)


def _chi_square_of_intervals(curve: _Curve, n: int, cells: int) -> Array:
    """The same for units spread over their intervals, in cells up to the last age seen."""
    hazard, slope, offset = curve
    cuts = -np.expm1(-hazard[:, -2:-1]) * np.arange(1, cells + 1) / cells
    pieces = np.array([(hazard[:, 1:] < -np.log1p(-cut[:, None])).sum(axis=1) for cut in cuts.T]).T
    pieces = np.minimum(pieces, slope.shape[1] - 1)
    gaps = np.take_along_axis(slope, pieces, 1) * (1 - cuts) - np.take_along_axis(offset, pieces, 1)
    widths = np.maximum(np.diff(cuts, prepend=0, append=1), _NARROW)
    return n * (np.diff(gaps, prepend=0, append=0) ** 2 / widths).sum(axis=1)


def _statistic(name: str, hazards: Lifetimes, cells: int, looked_once: bool) -> Array:
    if name == "chi2" and hazards.upper is None:
        return _chi_square(hazards, cells)
    curve, n = (_excess_found if looked_once else _observed_curve)(hazards), hazards.counts[0].sum()
    return (
        _chi_square_of_intervals(curve, n, cells) if name == "chi2" else _distance(name, curve, n)
    )


def _hazards(family: Family, params: Array, data: Lifetimes, design: Design) -> Lifetimes:
    family, linked = as_recorded(family, design.linked(params), data.window)
    entered = 0 if data.entry is None else family.log_reached(data.entry, *linked)
    hazards = np.maximum(entered - family.log_reached(data.time, *linked), 1e-300)
    upper = data.upper
    if upper is not None:
        upper = np.where(np.isfinite(upper), entered - family.log_survival(upper, *linked), np.inf)
    return replace(data, time=hazards, upper=upper, entry=None, window=None)


def _check_testable(fit: LifetimeFit) -> None:
    problem, size = fit.problem, len(fit.params)
    advice = (
        'Look at plot("residuals").'
        if Kind.STEPS in problem.kinds
        else "Test each cause: results[cause]."
    )
    problem.require(CENSORED | REGRESSION, "goodness_of_fit", advice)
    if problem.data.failures <= size:
        raise DataError(
            f"A test of fit needs more failures than the {size} parameters, and there are "
            f"{problem.data.failures:.0f}. Choose the model from experience."
        )
    if problem.data.upper is not None and not problem.has_covariates:
        data = problem.data[problem.data.informative]
        ages = np.unique(np.r_[0, data.time, data.failed_by, np.inf])
        if len(ages) - 2 <= size:
            raise DataError(
                f"A test of fit needs inspections at more ages than the {size} parameters, and "
                f"there are {len(ages) - 2}: any such model fits. Choose it from experience."
            )


@quietly
def goodness_of_fit(
    fit: LifetimeFit, statistic: str, replications: int, rng: Any
) -> HypothesisTest:
    check_choice("statistic", statistic, _NAMES)
    check_count("replications", replications)
    _check_testable(fit)
    family, failures = fit.family, fit.problem.data.failures
    simulator = fit.problem.simulator(same_failures=True)
    cells = int(np.clip(round(2 * failures**0.4), 4, max(4, failures // 3)))
    looked_once = isinstance(simulator.inspections, Once)

    def distances(params: Array, stack: Lifetimes) -> Array:
        fitted, found = np.isfinite(params).all(axis=1), np.full(len(params), np.nan)
        if fitted.any():
            hazards = _hazards(family, params[fitted], stack[fitted], simulator.design)
            found[fitted] = _statistic(statistic, hazards, cells, looked_once)
        # Like the real sample, a simulated one counts only if it could have been tested.
        return np.where(stack.failures > params.shape[1], found, np.nan)

    observed = float(distances(fit.params[None], simulator.data[None])[0])
    stacks = simulator.samples(family, fit.params, int(replications), generator(rng))
    simulated = [distances(fit.refit(stack, simulator.bases), stack) for stack in stacks]
    kept = keep_estimates(np.concatenate(simulated)[:, None], quiet=True)[:, 0]
    note = (
        f"The p-value is from {len(kept)} simulated samples, each refitted. A small one says that "
        "the distribution does not fit; with few failures a large one says little."
    )
    name = f"{_NAMES[statistic]} test of the {fit.problem.name} fit"
    return HypothesisTest(name, observed, simulated_pvalue(observed, kept), note=note)
