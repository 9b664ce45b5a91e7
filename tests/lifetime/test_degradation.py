"""Life from wear, against statsmodels' MixedLM and the exact bounds of a normal sample."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from listings import readings
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import relmodels as rm
from relmodels.distributions._first_passage import FirstPassage

# By chance, some simulated straight paths fail the test of straightness.
pytestmark = pytest.mark.filterwarnings("ignore:The paths are not straight")
LOG = readings().frame.eval("t = t / 50").iloc[:-3]


def fitted(formula="y ~ t", log=LOG, threshold=10):
    return rm.Degradation.from_formula(
        formula, log, unit="unit", time="t", threshold=threshold
    ).fit()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("formula", ["y ~ t", "y ~ 0 + t", "y ~ t * g + x", "y ~ 0 + t + t:x"])
def test_the_estimates_are_mixedlms(formula):
    own = "~ 0 + t" if "0 +" in formula else "~ t"
    mixed = smf.mixedlm(formula, LOG, groups="unit", re_formula=own).fit(
        reml=False, method="bfgs", gtol=1e-9
    )
    fit = fitted(formula)
    assert_allclose(fit.llf, mixed.llf, rtol=1e-8)
    assert_allclose(fit.params[mixed.fe_params.index], mixed.fe_params, atol=1e-5)
    assert_allclose(fit.predict(LOG[:9]), mixed.predict(LOG[:9]), atol=1e-5)
    natural = fit.dist_params(LOG[:1]).iloc[0]
    assert_allclose(
        [natural.sd_slope**2, natural.sd_error**2],
        [mixed.cov_re.iloc[-1, -1], mixed.scale],
        rtol=1e-4,
    )


def test_life_is_when_simulated_paths_reach_the_threshold():
    fit, rng = fitted(), np.random.default_rng(0)
    a, b, sd_a, sd_b, correlation, _ = fit.dist_params()
    cross = correlation * sd_a * sd_b
    level, slope = rng.multivariate_normal([a, b], [[sd_a**2, cross], [cross, sd_b**2]], 400_000).T
    assert_allclose(
        fit.quantile([0.1, 0.9]), np.quantile((10 - level) / slope, [0.1, 0.9]), rtol=2e-3
    )


def test_with_sure_slopes_the_bound_is_the_normal_tolerance_limit():
    slopes, t = np.array([4.1, 4.8, 5.0, 5.3, 5.9, 6.6]), np.arange(1.0, 6)
    y = np.outer(slopes, t) + 1e-3 * np.random.default_rng(0).normal(size=(6, 5))
    log = pd.DataFrame({"unit": np.repeat(range(6), 5), "t": np.tile(t, 6), "y": y.ravel()})
    factor = stats.nct.ppf(0.95, 5, stats.norm.ppf(0.9) * 6**0.5) / 6**0.5
    found = fitted("y ~ 0 + t", log).bounds("quantile", 0.1, side="lower").lower
    assert_allclose(found, 10 / (slopes.mean() + factor * slopes.std(ddof=1)), rtol=0.015)


def noisy(seed):
    """Five units whose readings hide how their slopes differ, as a matrix and as a fit."""
    rng, t = np.random.default_rng(seed), np.arange(1.0, 5)
    y = rng.normal(1, 0.15, (5, 1)) * t + rng.normal(0, 0.7, (5, 4))
    log = pd.DataFrame({"unit": np.repeat(range(5), 4), "t": np.tile(t, 5), "y": y.ravel()})
    return t, y, fitted("y ~ 0 + t", log)


@pytest.mark.parametrize("seed", [*range(6), 78, 102, 143])  # the last three have an sd of 0
def test_slopes_that_may_not_differ_have_the_bounds_of_scipys_profile(seed):
    t, y, fit = noisy(seed)

    def fall(x, life):
        slope = 10 / life - stats.norm.ppf(0.9) * abs(x[0])
        covariance = x[0] ** 2 * np.outer(t, t) + np.exp(x[1]) * np.eye(len(t))
        return fit.llf - stats.multivariate_normal.logpdf(y, slope * t, covariance).sum()

    found = fit.bounds("quantile", 0.1, alpha=0.4, method="profile")
    for life in (found.lower.item(), found.upper.item()):
        ends = [optimize.minimize(fall, [sd, -1], (life,), "Nelder-Mead").fun for sd in (1e-9, 0.2)]
        assert_allclose(np.sqrt(2 * min(ends)), stats.norm.ppf(0.8), atol=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_slopes_that_may_not_differ_give_bounds_that_agree(seed):
    fit = noisy(seed)[2]
    lower, upper = fit.bounds("quantile", 0.1, alpha=0.1)[["lower", "upper"]].to_numpy()[0]
    assert upper < fit.bounds("quantile", 0.1, alpha=0.01, method="profile").upper.item()
    shares = fit.bounds("reliability", [lower, 0.98 * upper], alpha=0.1)
    assert_allclose(shares.lower.iloc[0], 0.9, atol=1e-3)
    assert shares.upper.iloc[1] > 0.9
    aged = fit.bounds("reliability", lower - 1, age=1, alpha=0.1)
    assert_allclose(aged.lower, 0.9, atol=1e-3)


def from_own_levels(seed):
    """Three to ten units whose levels and slopes may not differ, a threshold, and their fit."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(3, 11), rng.integers(3, 8)
    t = np.linspace(0, 4, k + 1)[1:]
    y = rng.normal(0, rng.choice([0, 0.1, 0.5]), (n, 1))
    y = y + rng.normal(1, rng.choice([0, 0.05, 0.2]), (n, 1)) * t
    y, threshold = y + rng.normal(0, rng.choice([0.1, 0.3, 0.8]), (n, k)), rng.choice([3, 6, 10])
    log = pd.DataFrame({"unit": np.repeat(range(n), k), "t": np.tile(t, n), "y": y.ravel()})
    return t, y, threshold, fitted("y ~ t", log, threshold)


@pytest.mark.parametrize("seed", [11, 16, 21, 283, 284, 321])  # 283 and 284 have two ridges
def test_levels_that_may_not_differ_have_the_bounds_of_scipys_profile(seed):
    t, y, threshold, fit = from_own_levels(seed)

    def fall(x, life, p):
        """By each path's values at 0 and at the life, where the constraint is linear."""
        level, root_sd, shared, alone, log_error = x
        ends, sd = np.c_[1 - t / life, t / life], root_sd**2
        factor = ends @ [[shared, alone], [sd, 0]]
        covariance = factor @ factor.T + np.exp(log_error) * np.eye(len(t))
        mean = ends @ [level, threshold + stats.norm.ppf(p) * sd]
        return fit.llf - stats.multivariate_normal.logpdf(y, mean, covariance).sum()

    found = fit.bounds("quantile", [0.1, 0.5], alpha=0.1, method="profile")
    for (p, _), life in found[["lower", "upper"]].stack().items():
        starts = [[0, root_sd, shared, 0.1, -2] for root_sd, shared in ((0.2, 0.2), (1, -0.3))]
        least = min(optimize.minimize(fall, x, (life, p)).fun for x in starts)
        assert_allclose(np.sqrt(2 * least), stats.norm.ppf(0.95), atol=0.01)


@pytest.mark.parametrize("seed", [321, 606, 2261])
def test_a_ring_or_a_saddle_does_not_keep_the_fit_from_scipys_maximum(seed):
    t, y, _, fit = from_own_levels(seed)

    def fall(x):
        factor = np.c_[1 + 0 * t, t] @ [[x[2], 0], x[3:5]]
        covariance = factor @ factor.T + np.exp(x[5]) * np.eye(len(t))
        return -stats.multivariate_normal.logpdf(y, x[0] + x[1] * t, covariance).sum()

    assert_allclose(fit.llf, -optimize.minimize(fall, [0, 1, 0.3, 0, 0.1, -1]).fun, atol=1e-4)


@pytest.mark.parametrize("seed", [26, 45, 244])
def test_levels_that_may_not_differ_give_bounds_that_agree(seed):
    fit = from_own_levels(seed)[-1]
    lower, upper = fit.bounds("quantile", 0.1, alpha=0.1)[["lower", "upper"]].to_numpy()[0]
    shares = fit.bounds("reliability", [lower, 0.99 * upper], alpha=0.1)
    assert_allclose(shares.lower.iloc[0], 0.9, atol=1e-3)
    assert shares.upper.iloc[1] > 0.9


def test_a_wild_line_through_two_close_readings_does_not_blunt_the_bounds():
    t, y, threshold, _ = from_own_levels(11)
    log = pd.DataFrame({"unit": np.indices(y.shape)[0].ravel(), "t": np.tile(t, len(y))})
    found = []
    for gap in (0, 1e-3):  # as good as the same data, but only one gives that unit a slope
        close = pd.DataFrame({"unit": -1, "t": [2, 2 + gap], "y": [1.8, 2.3]})
        fit = fitted("y ~ t", pd.concat([log.assign(y=y.ravel()), close]), threshold)
        found.append(fit.bounds("quantile", 0.1)[["lower", "upper"]])
    assert_allclose(*found, rtol=1e-3)


@pytest.mark.parametrize("alpha", [0.5, 0.6])
def test_a_level_of_50_percent_or_less_has_bounds_that_agree(alpha):
    fit, how = noisy(0)[2], {"alpha": alpha, "side": "lower"}
    life = fit.bounds("quantile", 0.1, **how).lower.item()
    assert_allclose(fit.bounds("reliability", life, **how).lower, 0.9, atol=1e-3)


def test_each_mean_path_is_labelled():
    figure = fitted("y ~ t + t:x").plot(exog={"x": [0, 1]})
    assert {"x = 0", "x = 1"} < {x.get_text() for x in figure.axes[0].get_legend().get_texts()}


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_share_that_never_fails_has_no_age():
    family = FirstPassage(1.0, 1, has_level=True, has_own_level=True)
    linked = 0.0, -1.0, 1.0, 0.1, 0.1, 0.0  # wide levels that lead away: never over Phi(-1) failed
    assert np.isinf(family.quantile(np.array([0.9, 0.99]), *linked)).all()


def test_paths_that_fall_mirror_those_that_rise():
    falling = fitted(log=LOG.assign(y=50 - LOG.y), threshold=40)
    assert_allclose(
        *(x.bounds("quantile", 0.1).iloc[:, :4] for x in (falling, fitted())), rtol=1e-5
    )


def test_curved_paths_and_a_threshold_on_the_wrong_side_are_warned_of():
    with pytest.warns(UserWarning, match="not straight"):
        assert "not straight" in str(fitted(log=LOG.assign(y=LOG.y + LOG.t**2)).summary())
    with pytest.warns(UserWarning, match="leads away from the threshold"):
        assert fitted(threshold=-10).quantile(0.5) == np.inf


@pytest.mark.parametrize(
    ("formula", "log", "problem"),
    [
        ("y ~ np.sqrt(t)", LOG, "would not be straight"),
        ("y ~ x", LOG, "and a slope"),
        ("y ~ t", LOG[LOG.unit < 2], "takes 3 units"),
        ("y ~ t", LOG[LOG.t < 0.3], "three readings"),
        ("y ~ t", LOG.assign(t=LOG.t - 1), "is not an age"),
    ],
)
def test_readings_that_cannot_serve_are_refused(formula, log, problem):
    with pytest.raises(ValueError, match=problem):
        fitted(formula, log)


def test_the_replacement_age_is_that_of_a_grid_though_the_mean_life_is_infinite():
    fit = fitted()
    ages = np.linspace(0, fit.quantile(0.9), 20_001)
    alive = fit.reliability(ages)
    rates = (10 - 9 * alive)[1:] / integrate.cumulative_trapezoid(alive, ages)
    best = fit.optimal_replacement(planned_cost=1, failure_cost=10)
    assert_allclose([best.age, best.cost_rate], [ages[1:][rates.argmin()], rates.min()], rtol=1e-3)


def test_a_blank_label_is_no_unit():
    blanks = LOG.assign(unit=LOG.unit.astype(str).mask(LOG.index % 11 == 0, " "))
    with warnings.catch_warnings(action="ignore", category=rm.DataWarning):
        assert_allclose(fitted(log=blanks).params, fitted(log=LOG[LOG.index % 11 > 0]).params)
