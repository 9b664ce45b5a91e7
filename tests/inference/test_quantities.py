"""Bounds on coefficients, missions and further life, and at the edges of their methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import maximise, unit_loglikes
from scipy import optimize, special, stats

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


def test_the_log_logistic_means_lower_bound_where_the_estimate_is_infinite():
    time, failed = np.array([3.2, 0.4, 22.8, 0.5, 1.2, 7.2]), np.array([0, 1, 0, 0, 1, 0])
    fit = rm.LogLogistic(time, status=failed).fit()
    assert fit.bounds("quantile", 0.5).lower.iloc[0] < fit.bounds("mttf").lower.iloc[0] < np.inf
    mean = fit.bounds("mttf", method="profile").lower.iloc[0]

    def loss(shape):  # scipy's likelihood, with the mean at the bound
        life = stats.fisk(shape, scale=mean / stats.fisk.mean(shape))
        return -unit_loglikes(life, time, np.where(failed, time, np.inf)).sum()

    assert_allclose(
        2 * (fit.llf + optimize.minimize_scalar(loss, bounds=(1.001, 5)).fun), CHI2, atol=2e-3
    )


def test_wald_bounds_follow_use_t(fleet):
    fit = rm.Weibull.from_formula("t ~ x", fleet).fit(
        cov_type="cluster", cov_kwds={"groups": "site"}, use_t=True
    )
    assert_allclose(fit.bounds("x", method="wald")[ENDS].iloc[0], fit.conf_int().loc["x"])


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


@pytest.mark.parametrize("shape", [1, 2])
def test_exact_bounds_count_only_the_time_watched(shape):
    time, entry = np.array([50.0, 80, 95, 120, 130]), np.array([40.0, 10, 60, 0, 100])
    model = rm.Weibull(time, status=[1, 1, 0, 1, 0], entry=entry, shape=shape)
    total = (time**shape - entry**shape).sum()
    # Garwood's limits for three failures, stopped at a time.
    expected = (2 * total / stats.chi2.ppf([0.975, 0.025], [8, 6])) ** (1 / shape)
    assert_allclose(limits(model.fit().bounds("scale", method="exact")), expected)
    assert_allclose(model.weibayes(0.025).ppf(1 - np.exp(-1)), expected[0])
