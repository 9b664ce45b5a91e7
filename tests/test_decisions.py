"""Forecasts and replacement ages, and short runs of the simulations of level."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import levels
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import relmodels as rm


@pytest.mark.parametrize("title", [title for title in levels.ROWS if "Weibull" not in title])
def test_levels_hold(title):
    trial, cases = levels.ROWS[title]
    share = np.mean([levels.share(trial, case, 100, seed) for seed, case in enumerate(cases)])
    assert 0.015 <= (share if "rejected" in title else 1 - share) <= 0.09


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


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.Gamma, rm.Weibull3])
def test_replacement_agrees_with_a_direct_minimisation(model):
    fit = model(20 + 100 * np.random.default_rng(0).weibull(2.5, 80)).fit()
    life = fit.get_distribution()
    best = optimize.minimize_scalar(
        lambda t: (1 + 9 * life.cdf(t)) / integrate.quad(life.sf, 0, t)[0], bounds=(5, 200)
    )
    policy = fit.optimal_replacement(1, 10)
    assert_allclose(
        [policy.age, policy.cost_rate, policy.saving],
        [best.x, best.fun, 1 - best.fun * life.mean() / 10],
        rtol=1e-4,
    )
    assert "Replace at age" in str(policy.summary())


@pytest.mark.parametrize(("shape", "planned"), [(0.7, 1), (1, 1), (3, 10), (3, 20)])
def test_running_to_failure_can_be_best(shape, planned):
    fit = rm.Weibull([3, 5, 9], shape=shape).fit()
    policy = fit.optimal_replacement(planned, 10)
    assert (policy.age, policy.saving) == (np.inf, 0)
    assert_allclose(policy.cost_rate, 10 / fit.mttf())
    assert "Running to failure is best" in str(policy)


def test_replacement_by_row(motor_fit):
    both = motor_fit.optimal_replacement(1, 10, {"celsius": [150, 200]})
    second = motor_fit.optimal_replacement(1, 10, {"celsius": 200})
    assert_allclose([both.age[1], both.cost_rate[1]], [second.age[0], second.cost_rate[0]])
