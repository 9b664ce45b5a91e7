"""Starts that are known only to a window. The references are scipy's, with adaptive quadrature."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.warranty import AS_CHART, as_chart, cells, chances, weibull
from pytest import approx
from scipy import integrate, optimize, stats

import relmodels as rm


def blurred(life, t, width=1.0, limit=np.inf):
    low, high = t - width / 2, t + width / 2
    kinks = [x for x in (0, life.support()[0], limit) if low < x < high] or None
    return integrate.quad(lambda x: life.sf(min(x, limit)), low, high, points=kinks)[0] / width


def loglike(life, ages):
    reached = [blurred(life, t) if t else 1 for t in ages.age]
    passed = [0 if np.isnan(t) else blurred(life, t) for t in ages.upper]
    return ages["count"] @ np.log(np.subtract(reached, passed))


def chart_ages(reliability, units=10**5, months=8):
    returns = cells(chances(reliability, months, np.inf), months, units, np.random.default_rng(1))
    return rm.ages_from_warranty(as_chart(returns, units, months), "sold")


@pytest.mark.parametrize("shape", [0.3, 0.6, 3, 8])
def test_the_fit_is_the_maximum_of_the_exact_likelihood(shape):
    ages = chart_ages(weibull(shape, 0.3))
    fit = rm.Weibull.from_formula("age ~ 1", ages, **AS_CHART).fit()

    def loss(params):
        return -loglike(stats.weibull_min(np.exp(params[1]), scale=np.exp(params[0])), ages)

    assert fit.llf == approx(-loss(fit.params.to_numpy()), rel=1e-8)
    slopes = optimize.approx_fprime(fit.params.to_numpy() - 5e-7, loss, 1e-6)
    assert slopes @ fit.cov_params() @ slopes < 0.01


def test_a_failure_free_period_is_found_within_the_first_interval_with_failures():
    truth = stats.weibull_min(1.6, 1.8, 30)
    ages = chart_ages(truth.sf)
    fit = rm.Weibull3.from_formula("age ~ 1", ages, **AS_CHART).fit()
    assert fit.llf == approx(loglike(fit.get_distribution(), ages), rel=1e-8)
    for asked, true in ((["location"], 1.8), (["cdf", 3], truth.cdf(3))):
        found = fit.bounds(*asked, alpha=0.002)
        assert 0.8 * true < found.lower.item() < true < found.upper.item() < 1.2 * true


@pytest.mark.parametrize("age", [-1.5, -0.25, 0.5, 6, 11.5, 11.8, 12.5])
@pytest.mark.parametrize("horizon", [1, 2, np.inf])
def test_a_forecast_counts_the_failures_at_true_ages_within_the_limit(age, horizon):
    life = stats.weibull_min(0.7, scale=40)
    until = blurred(life, min(age + horizon, 20), limit=12)
    expected = 1000 * (blurred(life, age, limit=12) - until) / blurred(life, age)
    found = rm.Weibull.from_params(shape=0.7, scale=40).forecast(
        age, horizon, freq_weights=1000, limit=12, start_within=1
    )
    assert found.expected.item() == approx(expected, rel=1e-6)


def test_a_forecast_takes_the_fitted_window_but_for_new_units():
    fit = rm.Weibull.from_formula("age ~ 1", chart_ages(weibull(0.6, 0.1)), **AS_CHART).fit()
    assert fit.forecast(0.5, 1).equals(fit.forecast(0.5, 1, start_within=1))
    assert fit.forecast(0, 12, limit=12).expected.item() == approx(fit.cdf(12))


def test_the_test_of_fit_takes_any_volume_and_sees_a_wrong_family():
    ages = chart_ages(weibull(0.6, 0.1), units=10**6)
    right, wrong = (
        x.from_formula("age ~ 1", ages, **AS_CHART).fit() for x in (rm.Weibull, rm.LogNormal)
    )
    assert right.goodness_of_fit(replications=99).pvalue > 0.05
    assert wrong.goodness_of_fit(replications=99).pvalue == 0.01


def test_the_observed_points_lie_on_the_line_where_the_model_holds():
    fit = rm.Weibull.from_formula("age ~ 1", chart_ages(weibull(0.5, 0.3), 10**7), **AS_CHART).fit()
    ages, left = fit.plot().axes[0].lines[-1].get_xydata().T
    assert 1 - left == approx(fit.cdf(ages), rel=2e-3)
    assert abs(fit.compare_kaplan_meier().difference).max() < 2e-4


def test_groups_and_rankings_equal_the_single_fit():
    ages = chart_ages(weibull(2, 0.1), 2000)
    fit = rm.Weibull.from_formula("age ~ 1", ages, **AS_CHART).fit()
    both = pd.concat([ages.assign(g="a", w=1), ages.assign(g="b", w=0)], ignore_index=True)
    table = rm.fit_groups(both, "age", "g", **AS_CHART | {"start_within": "w"})
    plain = rm.Weibull(ages.age, upper=ages.upper, freq_weights=ages["count"]).fit()
    assert list(table["shape"]) == approx([x.dist_params()["shape"] for x in (fit, plain)])
    ranking = rm.compare_models(
        ages.age, upper=ages.upper, freq_weights=ages["count"], start_within=1
    )
    assert ranking.results["Weibull"].llf == approx(fit.llf)


def test_failures_that_could_all_be_at_one_true_age_have_no_shape():
    with pytest.raises(rm.NoEstimateError, match="one age"):
        rm.Weibull([10.1, 10.4, 10.6], start_within=1).fit()


@pytest.mark.parametrize("width", [-1, np.inf, np.nan, [1, 1]])
def test_a_window_needs_a_width(width):
    with pytest.raises(rm.DataError, match="start_within"):
        rm.Weibull([1, 2, 3], start_within=width)


def test_a_normal_fit_moves_smoothly_as_a_window_reaches_back_to_zero():
    narrow, wide = (rm.Normal([0.2, 2, 3, 5, 9], start_within=x).fit() for x in (0.39, 0.41))
    assert list(narrow.params) == approx(list(wide.params), abs=0.01)
