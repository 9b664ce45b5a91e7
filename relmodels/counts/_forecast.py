"""Failures to come, and the spares to stock for them."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from relmodels.common._arguments import check_choice, check_fraction, query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, warn
from relmodels.common._text import percent
from relmodels.counts._likelihood import CountLikelihood
from relmodels.counts._overdispersed import NegativeBinomialLikelihood
from relmodels.counts._problem import CountFit, PoissonFit
from relmodels.inference._bounds import Maximum
from relmodels.inference._count import Count
from relmodels.inference._limits import tail_area
from relmodels.inference._parameters import Design
from relmodels.inference._prediction import forecast_table
from relmodels.inference._targets import RowTargets, linked_value
from relmodels.numerics._blocks import batches
from relmodels.numerics._calculus import LARGEST_COUNT, least_count
from relmodels.numerics._newton import apply, dot

_ENOUGH_FAILURES = 25  # behind a rate: the gamma's skew then errs by less than its added failure
_WELL_KNOWN = 0.02  # an error in the log of the variance ratio so small that Wald's bounds will do
_TIE = 1e-12  # a chance that equals the level but for rounding reaches it
_FARTHEST = 700.0  # in log rate, for a bound that is infinite
_BATCH = 256  # counts at a time, each of which takes a table of rates by alphas
# Bounds on the log rate are solved at these normal scores, and joined by lines on a fine grid.
_SCORES = np.array([-4.5, -3.0, -2.0, -1.25, -0.5, 0.5, 1.25, 2.0, 3.0, 4.5])
_GRID = np.linspace(-7, 7, 141)
_GRID_WEIGHTS = special.softmax(-(_GRID**2) / 2)
_LEFT = np.clip(np.searchsorted(_SCORES, _GRID) - 1, 0, len(_SCORES) - 2)
_SHARE = (_GRID - _SCORES[_LEFT]) / np.diff(_SCORES)[_LEFT]
_ALPHA_SCORES, _ALPHA_WEIGHTS = special.roots_hermitenorm(6)
SparesMethod: TypeAlias = Literal["predictive", "plug-in"]
_CLEARLY_SHORT = 1.5  # times the risk of running out that was asked for: at 95%, under 92.5%


@dataclass
class Predictive:
    """The distribution of a count to come, allowing for the error of the fit.

    For each row, the ``failures`` and ``exposure`` that the evidence on its rate is worth.

    ``alphas`` has a row of plausible values for each row. ``excess`` is a variance of the count
    beyond the model's, over its mean. ``log_rates`` has the grid for each row that is ``rough``.

    Notes
    -----
    A rate that rests on y failures in an exposure T is taken as gamma, which makes the count in t
    negative binomial with shape y and mean ``y t/T``. With y for a lower limit and y + 1 for an
    upper, those are the exact limits for one Poisson rate. In a regression y is one over the
    variance of the log rate.

    Where y is under 25 the count is averaged over the rate's r* bounds at all levels instead, and a
    negative binomial's over those of alpha too. Those two steps are our own.
    """

    failures: Array
    exposure: Array
    alphas: Array
    excess: Array
    rough: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    log_rates: Array = field(default_factory=lambda: np.zeros((0, len(_GRID))))

    @classmethod
    def of_one_rate(cls, failures: Array, exposure: float, inflation: float = 1.0) -> "Predictive":
        """For Poisson samples, or counts with ``inflation`` times their variance."""
        ones = np.ones(len(failures))
        worth = failures / inflation, ones * exposure / inflation
        return cls(*worth, np.zeros((len(ones), 1)), ones * (inflation - 1))

    @classmethod
    @quietly
    def of(
        cls,
        maximum: Maximum,
        samples: Array,
        rows: Array,
        sandwich: Array | None = None,
        is_quick: bool = False,
    ) -> "Predictive":
        """For ``rows`` on the bases. A quick one solves no bounds, and so is only approximate."""
        likelihood, theta = maximum.likelihood, maximum.optimum.theta[samples]
        assert isinstance(likelihood, CountLikelihood)
        span, covariance = likelihood.spans[0], maximum.covariance
        covariance = (covariance if len(covariance) == 1 else covariance[samples])[:, span, span]
        own = rows[:, span]
        log_rate, variance = dot(own, theta[:, span]), dot(own, apply(covariance, own))
        inflation = np.ones(len(rows))
        if sandwich is not None:
            inflation = np.fmax(dot(own, own @ sandwich[span, span]) / variance, 1)
        failures = 1 / np.maximum(variance * inflation, np.finfo(float).eps)
        alphas, excess = likelihood.alpha(theta[:, -1], samples)[:, None], inflation - 1
        if isinstance(likelihood, NegativeBinomialLikelihood):
            excess = np.zeros(len(rows))  # alpha has measured that
            alphas = alphas if is_quick else _plausible_alphas(maximum, likelihood)[samples]
        predictive = cls(failures, failures * np.exp(-log_rate), alphas, excess)
        if not is_quick:
            predictive.rough = rough = np.flatnonzero(variance * _ENOUGH_FAILURES > 1)
            targets = RowTargets.of(likelihood, linked_value(0), samples[rough], 0, rows[rough])
            centre = log_rate[rough, None]
            ends = np.clip(_limits(maximum, targets, _SCORES), -_FARTHEST, _FARTHEST) - centre
            grid = ends[:, _LEFT] + _SHARE * np.diff(ends)[:, _LEFT]
            predictive.log_rates = centre + grid * np.sqrt(inflation[rough, None])
        return predictive

    def _by_gamma(self, t: Array, rows: Array, added: float) -> Count:
        """With a column for each alpha."""
        shape = self.failures[rows] + added
        mean = Count.within(t, np.log(shape / self.exposure[rows])).mean
        alphas = self.alphas[rows] + (1 + self.alphas[rows]) / shape[:, None]
        alphas += (self.excess[rows] / mean)[:, None]
        return Count(mean[:, None], np.where(mean[:, None] > 0, alphas, 0))

    @quietly
    def at_most(self, k: Array, t: Array, rows: Array, added: float) -> Array:
        """The chance of at most k failures in t, for each k, t and row in turn.

        ``added`` is the failure that makes up for counts being whole: 1 for an upper limit, 0
        for a lower, and a half for a best guess. Bounds have that allowance already.
        """
        weights = _ALPHA_WEIGHTS / _ALPHA_WEIGHTS.sum() if self.alphas.shape[1] > 1 else np.ones(1)
        chance = self._by_gamma(t, rows, added).at_most(k[:, None]) @ weights
        rough = np.flatnonzero(np.isin(rows, self.rough))
        for part in (rough[batch] for batch in batches(len(rough), _BATCH)):
            log_rates = self.log_rates[np.searchsorted(self.rough, rows[part]), :, None]
            means = Count.within(t[part, None, None], log_rates).mean
            excess = np.where(means > 0, self.excess[rows[part], None, None] / means, 0)
            count = Count(means, self.alphas[rows[part], None] + excess)
            chance[part] = count.at_most(k[part, None, None]) @ weights @ _GRID_WEIGHTS
        return chance

    @quietly
    def quantile(self, level: float, t: Array, rows: Array, added: float) -> Array:
        return least_count(
            lambda k, chosen: self.at_most(k, t[chosen], rows[chosen], added) >= level - _TIE,
            np.median(self._by_gamma(t, rows, added).rough_quantile(level), axis=1),
        )


def _limits(maximum: Maximum, targets: RowTargets, scores: Array) -> Array:
    """psi for each target at each normal score: by r*, or else by r, or else unbounded."""
    if not len(targets):
        return np.zeros((0, len(scores)))
    each = targets[np.repeat(np.arange(len(targets)), len(scores))]
    critical = np.tile(scores, len(targets))
    limits = maximum.limits_at(each, critical, corrected=True)
    left = np.isnan(limits)
    if left.any():
        limits[left] = maximum.limits_at(each[left], critical[left])
    limits = np.where(np.isnan(limits), critical * np.inf, limits)
    return np.sort(limits.reshape(len(targets), len(scores)))


def _plausible_alphas(maximum: Maximum, likelihood: NegativeBinomialLikelihood) -> Array:
    """For each sample, the bounds on alpha at the nodes of Gauss's rule."""
    last, se = maximum.optimum.theta[:, -1:], np.sqrt(maximum.covariance[:, -1, -1:])
    samples = np.arange(len(last))
    alphas = likelihood.alpha(last + se * _ALPHA_SCORES, samples[:, None])
    rough = samples[se[:, 0] > _WELL_KNOWN]
    quantity = likelihood.alpha_quantity(float(np.median(likelihood.typical)))
    limits = _limits(maximum, RowTargets.of(likelihood, quantity, rough, 0), _ALPHA_SCORES)
    alphas[rough] = quantity.inverse(np.minimum(limits, _FARTHEST / 2))
    return np.maximum(alphas, 0)


def _predictive(fit: CountFit, design: Design, is_quick: bool = False) -> Predictive:
    problem, is_sandwich = fit.problem, fit.settings.is_sandwich
    if isinstance(fit, PoissonFit) and not problem.has_covariates:
        inflation = max(fit.params_covariance[0, 0] * problem.failures, 1) if is_sandwich else 1
        failures = np.full(design.row_count, problem.failures)
        return Predictive.of_one_rate(failures, problem.total_exposure, inflation)
    rows, samples = fit.maximum.likelihood.on_bases(design), np.zeros(design.row_count, dtype=int)
    return Predictive.of(
        fit.maximum, samples, rows, fit.covariance if is_sandwich else None, is_quick
    )


class _Future:
    """Each row of covariates with each exposure. Answers are tables of rows by t."""

    def __init__(self, fit: CountFit, t: Array, design: Design, merge_rows: bool = True) -> None:
        first = self._sets = np.arange(design.row_count)
        if merge_rows:
            first, self._sets = design.distinct()
        self.fit, self.design, self._shape = fit, design.take(first), (len(first), len(t))
        self.t, self.rows = np.tile(t, len(first)), np.repeat(np.arange(len(first)), len(t))
        log_rates = self.design.linked(fit.params)[0] + np.zeros(len(first))
        self.count = Count.within(self.t, log_rates[self.rows], fit.alpha_of_curves)

    def table(self, values: Array) -> Array:
        return values.reshape(self._shape)[self._sets]

    def limits(self, *levels_and_added: tuple[float, float]) -> list[Array]:
        """Quantiles that allow for the error in the fit, as a Bayes fit's own curves do."""
        if not self.fit.estimator.is_likelihood:
            return [self.count.quantile(level) for level, _ in levels_and_added]
        predictive = _predictive(self.fit, self.design)
        return [predictive.quantile(x, self.t, self.rows, added) for x, added in levels_and_added]


@quietly
def forecast(fit: CountFit, t: Any, exog: Any, alpha: float) -> pd.DataFrame:
    tail, points = tail_area(alpha, "both"), np.atleast_1d(query_points("t", t))
    if points.ndim > 1 or np.isinf(points).any():
        raise DataError("t must be one finite exposure, or a flat sequence of them.")
    design = fit.problem.design(exog)
    future = _Future(fit, points, design)
    limits = np.array([future.table(x).ravel() for x in future.limits((tail, 0), (1 - tail, 1))])
    index = design.index_with(pd.Index(points, name="t"), np.ndim(t))
    limits = limits.astype(int) if np.isfinite(limits).all() else limits
    return forecast_table(future.table(future.count.mean).ravel(), limits, index)


def spares(fit: CountFit, t: Any, exog: Any, confidence: float, method: SparesMethod | None) -> Any:
    check_fraction("confidence", confidence)
    if method is not None:
        check_choice("method", method, ("predictive", "plug-in"))
    design = fit.problem.design(exog)

    def needed(t: Array, *linked: Array) -> Array:
        future = _Future(fit, t.ravel(), design, merge_rows=method == "predictive")
        if method == "predictive":
            (stock,) = future.limits((confidence, 1))
        else:
            alpha = fit.alpha_of_curves if method is None else fit.alpha
            stock = Count(future.count.mean, alpha).quantile(confidence)
        if not (stock < LARGEST_COUNT).all():
            raise DataError(
                "No stock of spares covers so long an exposure with that confidence. Use a "
                "smaller t or confidence. A negative binomial also needs several periods that "
                "had failures."
            )
        if method is None and fit.estimator.is_likelihood and stock.size:
            _warn_if_short(future, stock, confidence)
        table = future.table(stock).astype(int)
        return table.reshape(t.shape) if design.is_single else table

    return fit.values.curve(needed, t, exog)


def _warn_if_short(future: _Future, stock: Array, confidence: float) -> None:
    predictive = _predictive(future.fit, future.design, is_quick=True)
    chances = predictive.at_most(stock, future.t, future.rows, 0.5)
    worst = int(chances.argmin())
    if 1 - chances[worst] > _CLEARLY_SHORT * (1 - confidence):
        digits = 1 - int(np.floor(np.log10(max(1 - chances[worst], 1e-12))))
        warn(
            f"A stock of {stock[worst]:,.0f} for t={future.t[worst]:g} takes the fitted rate as "
            f"known. Allowing for its error, the chance that it lasts is about "
            f"{percent(round(chances[worst], digits))}, not {percent(confidence)}. Pass "
            'method="predictive" for a stock that allows for it, or method="plug-in" to keep this.'
        )
