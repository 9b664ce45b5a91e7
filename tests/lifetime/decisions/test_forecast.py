"""Failures to come, against their predictive distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

ENDS = ["lower", "upper"]
FIRST, SECOND = np.array([31.0, 58, 66, 90, 140, 171]), np.array([120.0, 150, 260, 300, 410])


def test_a_forecast_counts_only_failures_in_service_and_under_warranty():
    fit = rm.Weibull(FIRST).fit()
    table = fit.forecast([50, 10, 70, -15, -40], [10, 30], freq_weights=100, limit=60)
    # By hand: the ages between which each cohort is watched.
    spans = {10: [(50, 60), (10, 20)], 30: [(50, 60), (10, 40), (0, 15)]}
    for horizon, pairs in spans.items():
        chances = [fit.cdf(end - start, age=start) for start, end in pairs]
        assert_allclose(table.expected[horizon], 100 * sum(chances))
    assert fit.forecast([70, -40], 30, limit=60).iloc[0].tolist() == [0, 0, 0]


@pytest.mark.parametrize("rng", range(3))
def test_a_forecast_from_one_failure_reaches_far_past_its_expectation(rng):
    fit = rm.Weibull([18, 24], status=[1, 0], freq_weights=[1, 3000]).fit()
    row = fit.forecast([24], 24, freq_weights=3000, rng=rng).iloc[0]
    assert row.lower == 0
    assert row.upper > 50 * row.expected


def test_a_known_shape_stopped_at_a_time_forecasts_with_a_failure_more():
    """With many units the count is negative binomial: on r failures below, and r + 1 above."""
    fit = rm.Exponential([1, 2, 3, 10], status=[1, 1, 1, 0], freq_weights=[1, 1, 1, 1e5]).fit()
    row = fit.forecast([10], 200, freq_weights=1e5, alpha=0.1).iloc[0]
    assert_allclose(row[ENDS], stats.nbinom.ppf([0.05, 0.95], [3, 4], 10 / 210), atol=2)


def test_forecast_takes_columns_of_its_rows(motors, motor_fit):
    running = motors[motors.failed == 0].assign(n=2)
    by_name = motor_fit.forecast("hours", 500, running, freq_weights="n")
    pd.testing.assert_frame_equal(
        by_name, motor_fit.forecast(running.hours, 500, running, freq_weights=2)
    )


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


def test_forecast_limits_are_those_of_the_predictive_distribution():
    """Quadrature of the binomial over the likelihood, flat in log scale and in log shape."""
    lives, units, horizon = np.array([31.0, 58, 66, 90, 140]), 1000, 40
    shape, scale = np.meshgrid(np.geomspace(0.1, 12, 200), np.geomspace(10, 3000, 300))
    weights = stats.weibull_min.pdf(lives[:, None, None], shape, scale=scale).prod(axis=0)
    chance = stats.weibull_min.cdf(horizon, shape, scale=scale)
    forecast = rm.Weibull(lives).fit().forecast([0], horizon, freq_weights=[units], alpha=0.4)
    levels = [
        np.average(stats.binom.cdf(k, units, chance), weights=weights) for k in limits(forecast)
    ]
    assert_allclose(levels, [0.2, 0.8], atol=0.03)


def test_forecast_of_an_exponential_agrees_with_its_gamma_posterior():
    fit = rm.Exponential([2, 5, 9, 14, 20]).fit()
    table = fit.forecast([3], [0, 4], freq_weights=[200], alpha=0.1)
    assert_allclose(table.expected, [0, 200 * (1 - np.exp(-0.4))])
    assert table.loc[0].tolist() == [0, 0, 0]
    rng = np.random.default_rng(0)
    future = rng.binomial(200, -np.expm1(-4 * rng.gamma(5, 1 / 50, 100_000)))
    assert_allclose(table.loc[4, ["lower", "upper"]], np.quantile(future, [0.05, 0.95]), atol=3)
    pd.testing.assert_frame_equal(fit.forecast([3] * 200, [0, 4], alpha=0.1), table)


def test_forecast_with_a_sure_fit_is_binomial_and_takes_covariates(motors, motor_fit):
    sure = rm.Exponential([10], freq_weights=[10**9]).fit().forecast([0] * 50, 5).iloc[0]
    assert [sure.lower, sure.upper] == list(stats.binom.interval(0.95, 50, 1 - np.exp(-0.5)))
    running = motors[motors.failed == 0]
    row = motor_fit.forecast(running.hours, 1000, running[::-1]).iloc[0]
    assert_allclose(
        row.expected, (1 - motor_fit.reliability(1000, running, age=running.hours)).sum()
    )
    assert row.lower < row.expected < row.upper <= len(running)
    with pytest.raises(rm.DataError, match="Pass exog"):
        motor_fit.forecast(running.hours, 1000)


def test_a_fleets_series_are_matched_by_their_labels():
    log = pd.DataFrame({"t": np.r_[10 * FIRST, FIRST], "x": [0] * 6 + [1] * 6})
    fit = rm.Weibull.from_formula("t ~ x", log).fit()
    fleet = log.assign(age=log.t / 2, n=range(1, 13))
    back, ages = fleet[::-1], fleet.age.to_numpy()
    by_hand = fit.cdf(50, fleet, age="age") @ fleet.n
    for age, exog, counts in [
        (fleet.age, {"x": back.x}, fleet.n),
        (back.age, {"x": list(back.x)}, fleet.n),
        (ages, fleet, back.n),
        (ages, {"x": fleet.x}, back.n),
        (ages, None, back.n),
        (ages, fleet, fleet.n.set_axis(range(20, 32))),  # no label in common: by position
    ]:
        assert_allclose(fit.forecast(age, 50, exog, freq_weights=counts).expected, by_hand)


def test_a_missing_age_is_refused_by_its_name():
    with pytest.raises(rm.DataError, match="'ages' is missing in rows 1"):
        rm.Weibull(FIRST).fit().forecast([1, np.nan], 100)
