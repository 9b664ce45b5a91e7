"""The returns to come from a warranty chart, where the production periods may differ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import make_interp_spline
from scipy.special import chdtrc, chdtri, softmax, xlogy

from relmodels.common._arrays import Array, quietly
from relmodels.distributions._location_scale import (
    LocationScale,
    LogLogisticFamily,
    LogNormalFamily,
    WeibullFamily,
)
from relmodels.distributions._windowed import Windowed
from relmodels.inference._count import log_rising
from relmodels.numerics._calculus import differentiate
from relmodels.numerics._newton import Derivatives, apply, invert, log_determinant, maximise
from relmodels.records._warranty import Chart

_FAMILIES = {
    "Weibull": WeibullFamily(),
    "LogNormal": LogNormalFamily(),
    "LogLogistic": LogLogisticFamily(),
}
_SPREADS = np.geomspace(0.005, 2, 21)  # of the periods' multipliers: their standard deviation
_SHAPE_SPREAD = 1.5  # of the prior on the log shape, which only keeps a few returns' draws finite
_PLAUSIBLE = 2.0  # in log-likelihood, as for a ranking's bounds
_POOR = 0.05
_MOST_KNOTS, _FEWEST_A_KNOT = 20, 20  # of the observed rates; and the returns between two
_ALL_BACK = 1e4  # a cumulative hazard past which no unit is left, in any period
_SURGE = 2.0  # times the usual rate: seasons and the lengths of months do less
_DRAWS = 4000
FEWEST_RETURNS = FEWEST_LAGS = 3
OBSERVED = "observed rates"
_WITHOUT_LIMIT = 12  # periods to forecast

# From parameters, each along a last axis, to the rise of the cumulative hazard in each lag.
Rises = Callable[..., Array]


def _rises(family: LocationScale, chart: Chart, lags: int, z: Array, log_shape: Array) -> Array:
    """z is that of the middle age watched, which the data fixes almost apart from the shape."""
    mu = np.log(chart.seen.max() / 2 + 0.5) - family.sigma(log_shape) * z
    ages, limit = np.arange(lags) + 0.5, chart.limit or np.inf
    hazard = -Windowed(family).log_survival(ages, mu, log_shape, np.ones(1), limit=limit)
    return np.diff(np.fmin(hazard, _ALL_BACK) * (ages > chart.first), prepend=0).clip(0)


class ReturnModel:
    """One form of the hazard, fitted with each of ``_SPREADS``.

    Notes
    -----
    Period i has ``u_i`` times the hazard, where u is gamma with mean 1 and variance v. Let the
    cumulative hazard rise by ``h_j`` in lag j, with ``y_ij`` returns from ``n_ij`` units out. With
    ``M_i = sum_j (n_ij - y_ij/2) h_j`` and ``y_i = sum_j y_ij``, the period adds::

        sum_j y_ij ln h_j + sum over k < y_i of ln(1 + k v) - (y_i + 1/v) ln(1 + v M_i)

    as a system with frailty does. Draws follow this likelihood, on an exponential prior of mean 1
    for ``sqrt(v)``. Then ``u_i`` is gamma, with shape ``1/v + y_i`` and rate ``1/v + M_i``.
    """

    def __init__(self, chart: Chart, rises: Rises, start: Array, has_shape: bool = True) -> None:
        self.chart, self.rises, self._has_shape = chart, rises, has_shape
        self._width = chart.seen.max() + 1
        self._returns = chart.counted[:, : self._width]
        self.exposure = chart.at_risk[:, : self._width] - self._returns / 2
        self.totals = self._returns.sum(axis=1)
        self.optimum = maximise(self._evaluate, np.tile(start, (len(_SPREADS), 1)), tolerance=1e-8)
        rising = [log_rising(self.totals, x)[0].sum() for x in _SPREADS**2]
        self.values = np.where(self.optimum.is_strict(), self.optimum.value + rising, -np.inf)

    def _loglike(self, variance: Array, *theta: Array) -> Array:
        rises = self.rises(self._width, *(x[..., None] for x in theta))
        expected, variance = rises @ self.exposure.T, variance[..., None]
        value = xlogy(self._returns.sum(axis=0), rises).sum(axis=-1)
        value -= ((self.totals + 1 / variance) * np.log1p(variance * expected)).sum(axis=-1)
        return value - self._has_shape * (theta[-1] / _SHAPE_SPREAD) ** 2 / 2

    def _evaluate(self, theta: Array, active: Array) -> Derivatives:
        loglike = partial(self._loglike, _SPREADS[active] ** 2)
        value, slopes, curvature = differentiate(
            loglike, list(theta.T), [2e-3] * theta.shape[1], True
        )
        return value, slopes.T, curvature.T

    @property
    def best(self) -> tuple[Array, Array]:
        """theta and the variance at the maximum, as one draw."""
        place = [self.values.argmax()]
        return self.optimum.theta[place], _SPREADS[place] ** 2

    def draws(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Rows of theta, each with its variance: from Student's t, resampled by the likelihood."""
        size, usable = self.optimum.theta.shape[1], np.flatnonzero(np.isfinite(self.values))
        hessian, spreads = self.optimum.hessian[usable], _SPREADS[usable]
        mass = self.values[usable] - log_determinant(hessian) / 2 + np.log(spreads) - spreads
        places, df = random.choice(len(usable), _DRAWS, p=softmax(mass)), 2 + size**2
        noise = random.normal(size=(_DRAWS, size)) / np.sqrt(random.chisquare(df, (_DRAWS, 1)) / df)
        roots, chosen = np.linalg.cholesky(invert(-hessian))[places], usable[places]
        theta, variance = self.optimum.theta[chosen] + apply(roots, noise), spreads[places] ** 2
        weights = self._loglike(variance, *theta.T) - self.optimum.value[chosen]
        weights += (df + size) / 2 * np.log1p((noise**2).sum(axis=1) / df)
        kept = random.choice(_DRAWS, _DRAWS, p=softmax(np.nan_to_num(weights, nan=-np.inf)))
        return theta[kept], variance[kept]

    def hazards(self, theta: Array, lags: int) -> Array:
        """Cumulative, through each lag."""
        return self.rises(lags, *theta.T[:, :, None]).cumsum(axis=1)

    def multipliers(self, theta: Array, variance: Array) -> tuple[Array, Array]:
        """The shape and the rate of each period's gamma, in each draw."""
        expected = self.rises(self._width, *theta.T[:, :, None]) @ self.exposure.T
        return 1 / variance[:, None] + self.totals, 1 / variance[:, None] + expected


def _with_observed_rates(model: ReturnModel) -> ReturnModel | None:
    """With a free factor on the hazard, if that fits better by more than chance.

    Its log is straight between knots that have enough returns between them, and goes on so for
    one lag past the last. The part of a lag in which the warranty ends has a mean age 1/3 short of
    that.
    """
    chart, theta = model.chart, model.best[0][0]
    so_far, knots = chart.counted.sum(axis=0).cumsum(), [chart.seen.max()]
    enough = max(_FEWEST_A_KNOT, so_far[-1] / _MOST_KNOTS)
    for lag in range(knots[0] - 1, chart.first, -1):
        if min(so_far[knots[-1]] - so_far[lag], so_far[lag]) >= enough:
            knots.append(lag)
    if (count := len(knots) + 1) <= len(theta):
        return None
    hats = make_interp_spline([chart.first, *knots[::-1]], np.eye(count), k=1)

    def rises(lags: int, *logs: Array) -> Array:
        places = np.arange(lags).clip(0, min(knots[0] + 1, (chart.limit or np.inf) - 1 / 3))
        factors = np.concatenate(logs, axis=-1) @ hats(places).T
        return np.exp(factors) * model.rises(lags, *theta[:, None])

    free = ReturnModel(chart, rises, np.zeros(count), has_shape=False)
    gain = free.values.max() - model.values.max() - (theta[-1] / _SHAPE_SPREAD) ** 2 / 2
    return free if chdtrc(count - len(theta), max(2 * gain, 0)) < _POOR else None


@dataclass
class ReturnForecast:
    """``models`` are those that the data cannot rule out, by name and the best first."""

    chart: Chart
    models: dict[str, ReturnModel]

    @classmethod
    @quietly
    def of(cls, chart: Chart) -> "ReturnForecast | None":
        """None if the chart has too few returns or ages."""
        returns = chart.counted.sum()
        lags = chart.seen.max() - chart.first + 1 + (not chart.is_short)
        if returns < FEWEST_RETURNS or lags < FEWEST_LAGS:
            return None
        share = np.minimum(returns / chart.units[chart.seen >= 0].sum(), 0.9)
        fits = {
            name: ReturnModel(
                chart, partial(_rises, x, chart), np.r_[x.standard.quantile(share), 0]
            )
            for name, x in _FAMILIES.items()
        }
        ranked = sorted(fits, key=lambda name: -fits[name].values.max())
        if not np.isfinite(top := fits[ranked[0]].values.max()):
            return None
        models = {x: fits[x] for x in ranked if fits[x].values.max() > top - _PLAUSIBLE}
        if observed := _with_observed_rates(fits[ranked[0]]):
            models = {OBSERVED: observed} | (models if chart.is_short else {})
        return cls(chart, models)

    @property
    def _best(self) -> ReturnModel:
        return next(iter(self.models.values()))

    @property
    def periods_differ(self) -> bool:
        """At 5%: a variance of 0 is a boundary, so the p-value is halved."""
        values = self._best.values
        return bool(chdtrc(1, 2 * (values.max() - values[0])) / 2 < 0.05)

    @cached_property
    def _draws(self) -> list[tuple[ReturnModel, Array, Array]]:
        return [(x, *x.draws(np.random.default_rng(0))) for x in self.models.values()]

    @quietly
    def share_returned(self, lags: int, tail: float) -> pd.DataFrame:
        """Through each lag, of the units on the chart: each period counts by its size."""
        random, sizes = np.random.default_rng(0), self.chart.units / self.chart.units.sum()

        def share(model: ReturnModel, theta: Array, multipliers: Array) -> Array:
            hazards = model.hazards(theta, lags).T[:, :, None]
            return np.array([-np.expm1(-multipliers * x) @ sizes for x in hazards])

        limits, best = [], self._best
        for model, theta, variance in self._draws:
            shape, rate = model.multipliers(theta, variance)
            shares = share(model, theta, random.gamma(shape, 1 / rate))
            limits.append(np.quantile(shares, [tail, 1 - tail], axis=1))
        estimate = share(best, best.best[0], np.divide(*best.multipliers(*best.best)))
        return _widest("estimate", estimate[:, 0], limits)

    def _chances(self, model: ReturnModel, theta: Array, multipliers: Array) -> Iterator[Array]:
        """For each coming period: the chance of a unit now out, by draw and by row of the chart."""
        now, periods = self.chart.now, self.periods
        hazards = np.pad(model.hazards(theta, now.max() + periods + 1), [(0, 0), (1, 0)])
        so_far, left = hazards[:, (now + 1).clip(0)], np.ones(multipliers.shape)
        for ahead in range(1, periods + 1):
            before = left
            left = np.exp(multipliers * (so_far - hazards[:, (now + ahead + 1).clip(0)]))
            yield before - left

    @property
    def periods(self) -> int:
        """Until the last warranty has run out."""
        chart = self.chart
        if chart.limit is None:
            return _WITHOUT_LIMIT
        return max(int(np.ceil(chart.limit)) - int(chart.now[chart.units > 0].min()), 0)

    def _calendar_variance(self) -> float:
        """Of a factor on each calendar period, such as its length, where the totals show one."""
        model, chart = self._best, self.chart
        theta, width = model.best[0], model.exposure.shape[1]
        expected = (
            np.divide(*model.multipliers(*model.best)).T
            * model.exposure
            * model.rises(width, *theta.T)
        )
        period = (np.arange(width) - chart.now[:, None] + chart.now.max()).ravel()
        seen, expected = np.array(
            [np.bincount(period, x.ravel()) for x in (chart.counted[:, :width], expected)]
        )
        seen, expected = seen[expected > 5], expected[expected > 5]
        df, statistic = len(seen) - 2, ((seen - expected) ** 2 / expected).sum()
        return (
            (statistic / df - 1) / expected.mean() if df > 0 and chdtrc(df, statistic) < 0.1 else 0
        )

    @quietly
    def forecast(self, tail: float) -> pd.DataFrame:
        """A row for each coming period, and a last for them all."""
        out, random = self.chart.out, np.random.default_rng(0)
        best, noise, limits = self._best, np.sqrt(self._calendar_variance()), []
        for model, theta, variance in self._draws:
            shape, rate = model.multipliers(theta, variance)
            # The calendar's factors blur the rate that was fitted, as well as each period to come.
            blur = random.lognormal(0, noise / np.sqrt(self.chart.now.max() + 1), (_DRAWS, 1))
            total, counts = np.zeros(shape.shape), []
            for chance in self._chances(model, theta, blur * random.gamma(shape, 1 / rate)):
                chance = chance * random.lognormal(-(noise**2) / 2, noise, (_DRAWS, 1))
                total += chance
                counts.append(_count(chance, out, random))
            counts.append(_count(total, out, random))
            limits.append(np.quantile(counts, [tail, 1 - tail], axis=1, method="inverted_cdf"))
        chances = self._chances(best, best.best[0], np.divide(*best.multipliers(*best.best)))
        expected = [(x @ out)[0] for x in chances]
        return _widest("expected", np.r_[expected, sum(expected)], limits)


def _count(chances: Array, units: Array, random: np.random.Generator) -> Array:
    """In each draw: a binomial count with the mean and variance of the units' returns."""
    chances = np.minimum(chances, 1)
    mean, square = chances @ units, chances**2 @ units
    trials = np.ceil(np.where(square > 0, mean**2 / square, 0) - 1e-6)
    return random.binomial(trials.astype(np.int64), np.minimum(mean / np.maximum(trials, 1), 1))


def _widest(name: str, estimate: Array, limits: list[Any]) -> pd.DataFrame:
    lower, upper = np.min(limits, axis=0)[0], np.max(limits, axis=0)[1]
    return pd.DataFrame({name: estimate, "lower": lower, "upper": upper})


@quietly
def compare_periods(chart: Chart) -> pd.DataFrame:
    """Each row's returns, those expected at the same ages, and the chance of as many.

    Given a lag's returns, a row's part of them is in proportion to its units out, as in the
    log-rank test. Its total is taken as binomial, with that mean and variance.
    """
    returns = chart.counted.sum(axis=0)
    shares = np.nan_to_num(chart.at_risk / chart.at_risk.sum(axis=0))
    seen, expected = chart.counted.sum(axis=1), shares @ returns
    trials = np.ceil(np.nan_to_num(expected**2 / (shares**2 @ returns)) - 1e-9)
    pvalue = stats.binom.sf(seen - 1, trials, np.minimum(expected / np.maximum(trials, 1), 1))
    return pd.DataFrame({"returns": seen, "expected": expected, "pvalue": pvalue}, chart.labels)


def _two_way(chart: Chart, levels: Array) -> tuple[float, Array]:
    """The Poisson log-likelihood with a rate for each lag times a factor for each level."""
    seen, at_risk, levels = chart.counted, chart.at_risk, levels + 0 * chart.is_watched
    totals = np.bincount(levels.ravel(), seen.ravel())
    factors = np.ones(len(totals))
    for _ in range(100):
        rates = np.nan_to_num(seen.sum(axis=0) / (at_risk * factors[levels]).sum(axis=0))
        factors = np.nan_to_num(totals / np.bincount(levels.ravel(), (at_risk * rates).ravel()))
    return xlogy(seen, rates * factors[levels]).sum(), np.where(totals > 0, factors, np.nan)


@quietly
def surge(chart: Chart) -> int | None:
    """How many periods ago the returns leapt in all production periods at once, if they did."""
    ago = (chart.now[:, None] - np.arange(chart.returns.shape[1])).clip(0)
    by_calendar, factors = _two_way(chart, ago)
    by_production = _two_way(chart, np.arange(len(ago))[:, None])[0]
    if 2 * (by_calendar - by_production) < chdtri(len(factors), 0.01):
        return None
    # A small period's factor is noisy, so take the one with the most returns to spare.
    totals = np.bincount(ago.ravel(), chart.counted.ravel())
    spare = totals * (1 - _SURGE * np.nanmedian(factors) / factors) - 2 * np.sqrt(totals)
    return int(np.nanargmax(spare)) if np.nanmax(spare) > 0 else None
