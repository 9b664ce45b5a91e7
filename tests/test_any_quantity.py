"""Bounds on coefficients, further life, functions of fits and a chosen model; and forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import maximise, unit_loglikes
from scipy import special, stats

import relmodels as rm

ENDS = ["lower", "upper"]
CHI2 = stats.chi2.ppf(0.95, 1)
FIRST, SECOND = np.array([31.0, 58, 66, 90, 140, 171]), np.array([120.0, 150, 260, 300, 410])


def ends(table):
    return table[ENDS].to_numpy()


def test_a_coefficients_bounds_are_near_students():
    x, logs = np.arange(8.0), np.array([0.2, 0.1, 0.9, 0.7, 1.6, 1.2, 2.3, 1.9])
    fit = rm.LogNormal.from_formula("t ~ x", {"t": np.exp(logs), "x": x}).fit()
    line = stats.linregress(x, logs)
    student = stats.t.interval(0.95, 6, line.slope, line.stderr)
    assert_allclose(ends(fit.bounds("x"))[0], student, rtol=0.02)
    assert f"{np.exp(fit.bounds('x').lower.iloc[0]):.5g}" in str(fit.summary())
    assert_allclose(np.exp(ends(fit.bounds("log_sigma"))), ends(fit.bounds("sigma", exog={"x": 0})))


@pytest.mark.parametrize("model", [rm.Weibull, rm.Gamma, rm.Exponential])
def test_cdf_and_further_life_invert_the_mission_reliability(model):
    fit = model(FIRST).fit()
    assert_allclose(
        ends(fit.bounds("cdf", [20, 90])), 1 - ends(fit.bounds("reliability", [20, 90]))[:, ::-1]
    )
    lower, upper = ends(fit.bounds("quantile", 0.2, age=70))[0]
    missions = fit.bounds("reliability", [lower, upper], age=70)
    assert_allclose([missions.lower.iloc[0], missions.upper.iloc[1]], 0.8, atol=1e-5)


def test_a_missions_profile_agrees_with_a_direct_maximisation():
    fit = rm.Weibull(FIRST).fit()
    for chance in ends(fit.bounds("reliability", 30, age=70, method="profile"))[0]:

        def held(p, chance=chance):
            scale = ((100 ** p[0] - 70 ** p[0]) / -np.log(chance)) ** (1 / p[0])
            return unit_loglikes(stats.weibull_min(p[0], scale=scale), FIRST, FIRST).sum()

        assert_allclose(2 * (fit.llf - maximise(held, [2.0])[1]), CHI2, atol=1e-4)


def test_weibull3_bounds_a_mission_too():
    lives = stats.weibull_min(2.5, 60, 60).ppf((np.arange(40) + 0.5) / 40)
    fit = rm.Weibull3(lives).fit()
    ours = fit.bounds("reliability", 20, age=100)
    general = rm.bounds(lambda f: f.reliability(20, age=100), fit)
    assert_allclose(ends(ours), ends(general), rtol=1e-3)


def test_the_gammas_bounds_on_its_mean_are_near_the_exact_ones_for_its_shape():
    """Given the shape, the total is gamma; with the shape fixed, r* must nearly reproduce that."""
    fit = rm.Gamma(FIRST, shape=3).fit()
    exact = 3 * FIRST.sum() / special.gammaincinv(18, [0.975, 0.025])
    assert_allclose(ends(fit.bounds("mttf"))[0], exact, rtol=1e-3)


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.Gamma])
def test_a_bound_is_continuous_as_the_survivors_leave_the_last_failure(model):
    def lower(last):
        fit = model([120, 340, 500, last], status=[1, 1, 1, 0], freq_weights=[1, 1, 1, 7]).fit()
        return fit.bounds("quantile", 0.1, side="lower").lower.iloc[0]

    assert_allclose(lower(500.001), lower(500), rtol=1e-3)
    assert abs(np.diff(np.log([lower(x) for x in np.linspace(500, 520, 21)]))).max() < 0.1


def test_bounds_are_nested_where_late_entry_flattens_the_likelihood():
    fit = rm.Weibull([91.6, 100.2, 91.8], entry=[45.2, 47.9, 49.8]).fit()
    alphas = np.geomspace(0.3, 1e-4, 25)
    lower = [fit.bounds("quantile", 0.1, alpha=x, side="lower").lower.iloc[0] for x in alphas]
    assert (np.diff(lower) <= 0).all()


def test_a_function_of_one_fit_has_that_fits_own_bounds(motor_fit):
    for fit, row in [
        (rm.Weibull(FIRST).fit(), None),
        (rm.Exponential(FIRST).fit(), None),
        (motor_fit, {"celsius": 130}),
    ]:
        found = rm.bounds(lambda f, row=row: f.quantile([0.1, 0.5], row), fit)
        own = fit.bounds("quantile", [0.1, 0.5], row)
        assert_allclose(found.iloc[:, :4], own.iloc[:, :4], rtol=1e-5)
        assert list(found.method) == list(own.method)


def test_a_ratio_of_exponential_means_is_near_the_f_distribution():
    first, second = rm.Exponential(FIRST).fit(), rm.Exponential(SECOND).fit()
    found = rm.bounds(lambda a, b: a.mttf() / b.mttf(), first, second)
    assert_allclose(
        ends(found)[0],
        FIRST.mean() / SECOND.mean() / stats.f.ppf([0.975, 0.025], 12, 10),
        rtol=2e-3,
    )


def test_a_series_systems_profile_agrees_with_a_direct_maximisation():
    first, second = rm.Weibull(FIRST).fit(), rm.Weibull(SECOND).fit()
    found = rm.bounds(
        lambda a, b: a.reliability(50) * b.reliability(50), first, second, method="profile"
    )
    for chance in ends(found)[0]:

        def held(p, chance=chance):
            hazards = -np.log(chance) * special.expit([p[2], -p[2]])
            lives = (
                stats.weibull_min(k, scale=50 / h ** (1 / k))
                for k, h in zip(p[:2], hazards, strict=True)
            )
            return sum(x.logpdf(t).sum() for x, t in zip(lives, (FIRST, SECOND), strict=True))

        assert_allclose(
            2 * (first.llf + second.llf - maximise(held, [2, 2, 2])[1]), CHI2, atol=1e-3
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f: 3.0, "flat"),
        (lambda f: round(100 * f.mttf()), "not smooth"),
        (lambda f: f.reliability(0), "flat"),
        (lambda f: f.quantile(1), "not finite"),
    ],
)
def test_a_function_without_bounds_is_refused(function, message):
    with pytest.raises(rm.DataError, match=message):
        rm.bounds(function, rm.Weibull(FIRST).fit())


def test_a_ranking_takes_the_widest_bounds_and_never_the_exponentials(fans):
    ranking = rm.compare_models(fans.hours, fans.failed)
    assert ranking.table.model.iloc[0] == "Exponential"
    own = {
        x: ranking.results[x].bounds("quantile", [0.01, 0.5])
        for x in ("Weibull", "LogNormal", "LogLogistic")
    }
    table = ranking.bounds("quantile", [0.01, 0.5])
    assert_allclose(table.lower, np.min([x.lower for x in own.values()], axis=0))
    assert_allclose(table.upper, np.max([x.upper for x in own.values()], axis=0))
    assert_allclose(table.estimate, ranking.best.quantile([0.01, 0.5]))
    setter = min(own, key=lambda name: own[name].lower.iloc[0])
    assert ranking.bounds("quantile", 0.01, side="lower").method.iloc[0] == f"rstar ({setter})"
    alone = rm.compare_models(fans.hours, fans.failed, models=["Exponential"])
    assert alone.bounds("mttf").method.iloc[0] == "exact (Exponential)"


def test_a_larger_model_that_wins_clearly_sets_the_bounds():
    rng = np.random.default_rng(0)
    bathtub = np.minimum(2000 * rng.weibull(0.5, 400), 100 * rng.weibull(8, 400))
    row = rm.compare_models(bathtub).bounds("quantile", 0.1).iloc[0]
    assert row.method == "widened (BiWeibull)"
    assert row.lower < 2000 * np.log(1 / 0.9) ** 2 < row.upper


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
