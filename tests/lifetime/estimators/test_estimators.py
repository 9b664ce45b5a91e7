"""The estimators other than maximum likelihood, shrinkage, and tests of fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import SCIPY
from scipy import integrate, special, stats

import relmodels as rm

TIMES = np.array([2500.0, 3600, 4000, 4800, 5500])


@pytest.mark.parametrize("ranks", ["bernard", "exact"])
@pytest.mark.parametrize("estimator", ["rry", "rrx", "wls"])
def test_rank_regression_agrees_with_polyfit(estimator, ranks):
    rank = np.array([1, 2.25, 3.5])  # Johnson's, by hand
    fraction = (rank - 0.3) / 5.4 if ranks == "bernard" else stats.beta.median(rank, 6 - rank)
    x, y = np.log([10, 30, 35]), np.log(-np.log(1 - fraction))
    if estimator == "rrx":
        sigma, mu = np.polyfit(y, x, 1)
    else:
        weights = np.sqrt(5 / (fraction * (1 - fraction))) if estimator == "wls" else np.ones(3)
        slope, intercept = np.polyfit(x, y, 1, w=np.sqrt(weights))
        sigma, mu = 1 / slope, -intercept / slope
    fit = rm.Weibull([35, 10, 20, 30, 40], status=[1, 1, 0, 1, 0]).fit(
        estimator=estimator, ranks=ranks
    )
    assert_allclose(fit.dist_params(), [1 / sigma, np.exp(mu)])


def test_rank_regression_with_a_fixed_shape():
    """The line of slope 3 through the means of log time and of Bernard's log hazard."""
    assert_allclose(
        rm.Weibull(TIMES, shape=3).fit(estimator="rrx").dist_params(), [3, 4641.3514], rtol=1e-8
    )


@pytest.mark.parametrize("model", SCIPY)
def test_moments_match_the_samples(model):
    fit = model(TIMES).fit(estimator="moments")
    assert_allclose(fit.get_distribution().stats(), [TIMES.mean(), TIMES.var(ddof=1)])
    assert_allclose(model(TIMES, shape=2).fit(estimator="moments").mttf(), TIMES.mean())


def test_bayes_and_umvue_with_a_known_shape():
    model, total, t = rm.Weibull(TIMES, shape=2), (TIMES**2).sum(), np.array([1000, 4000, 20000])
    bayes, umvue = model.fit(estimator="bayes"), model.fit(estimator="umvue")
    assert_allclose(bayes.dist_params()["scale"] ** 2, total / 4)
    assert_allclose(bayes.reliability(t), (total / (total + t**2)) ** 5)
    assert_allclose(umvue.reliability(t), np.maximum(1 - t**2 / total, 0) ** 4)
    row = bayes.bounds("reliability", 4000).iloc[0]
    assert_allclose(
        [row.lower, row.upper], np.exp(-(4000**2) * stats.gamma.ppf([0.975, 0.025], 5) / total)
    )
    assert_allclose(bayes.bse, np.sqrt(special.polygamma(1, 5)) / 2, rtol=2e-3)
    for fit in (bayes, umvue):
        assert_allclose(fit.bounds("reliability", t).estimate, fit.reliability(t))
        assert_allclose(fit.cdf(fit.quantile(0.3)), 0.3)
        assert_allclose(integrate.quad(fit.pdf, 0, 4000)[0], fit.cdf(4000))
        assert_allclose(fit.hazard(4000), fit.pdf(4000) / fit.reliability(4000))


@pytest.mark.parametrize("status", [[1, 1, 1, 1, 1], [1, 0, 1, 0, 0]])
def test_bayes_integrates_an_unknown_shape_out(status):
    x, failed = TIMES / 5500, np.array(status, bool)

    def integral(function, top=400):
        def weighted(a):
            return (
                function(a)
                * a ** (failed.sum() - 1)
                * np.prod(x[failed] ** a)
                / (x**a).sum() ** failed.sum()
            )

        return integrate.quad(weighted, 0, top, points=[0.1, 1])[0]

    fit, mass = rm.Weibull(TIMES, status=status).fit(estimator="bayes"), integral(lambda a: 1)
    expected = integral(lambda a: (1 + (3000 / 5500) ** a / (x**a).sum()) ** -failed.sum()) / mass
    assert_allclose(fit.reliability(3000), expected, rtol=1e-7)
    assert_allclose(fit.dist_params()["shape"], integral(lambda a: a) / mass, rtol=1e-7)
    assert_allclose(
        integral(lambda a: 1, fit.bounds("shape").upper.iloc[0]) / mass, 0.975, atol=5e-4
    )


@pytest.mark.parametrize("estimator", ["moments", "rry", "rrx", "wls", "bayes", "umvue"])
def test_each_estimator_has_its_own_errors_and_summary(estimator):
    counts, shape = [1, 3, 2, 0, 2], 2 if estimator == "umvue" else None
    fit = rm.Weibull(TIMES, freq_weights=counts, shape=shape).fit(estimator=estimator)
    repeated = rm.Weibull(np.repeat(TIMES, counts)[::-1], shape=shape).fit(estimator=estimator)
    assert str(fit.summary()) == str(repeated.summary())
    assert ["Estimator", estimator] in fit.summary().facts
    assert set(fit.bounds("quantile", 0.1).method) == {
        "posterior" if estimator == "bayes" else "bootstrap"
    }
    with pytest.raises(ValueError, match="belongs to maximum likelihood"):
        fit.bounds("scale", method="profile")
    if estimator != "bayes":
        samples = fit.get_distribution().rvs((400, 8), random_state=1)
        simulated = [rm.Weibull(x, shape=shape).fit(estimator=estimator).params for x in samples]
        assert_allclose(fit.bse, np.std(simulated, axis=0), rtol=0.12)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (rm.Weibull(TIMES), {"estimator": "umvue"}, "known shape"),
        (
            rm.Exponential(TIMES, status=[1, 1, 1, 1, 0]),
            {"estimator": "umvue"},
            "stopped at a failure",
        ),
        (rm.Weibull(TIMES, status=[1, 1, 1, 1, 0]), {"estimator": "moments"}, "complete data"),
        (rm.Weibull(TIMES, status=[1, 0, 0, 0, 0]), {"estimator": "rry"}, "two or more"),
        (rm.Exponential([5]), {"estimator": "bayes"}, "two or more"),
        (rm.LogNormal(TIMES), {"estimator": "bayes"}, "Weibull and Exponential"),
        (rm.Weibull(TIMES, np.arange(5)), {"estimator": "rry"}, "covariates"),
        (rm.Weibull(TIMES, upper=TIMES + 1), {"estimator": "rrx"}, "inspection"),
        (rm.Weibull(TIMES, entry=TIMES / 2), {"estimator": "wls"}, "late entry"),
        (rm.Weibull(TIMES), {"estimator": "rry", "cov_type": "HC0"}, "own standard errors"),
        (rm.Weibull(TIMES), {"ranks": "exact"}, "ranks belongs"),
        (rm.Gamma(TIMES), {"estimator": "rry"}, "must be one of"),
    ],
)
def test_combinations_that_make_no_sense_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**options)


def test_thompsons_shrinkage(motor_fit):
    fit, prior, t = rm.Exponential(TIMES).fit(), stats.expon(scale=6000), np.array([0, 1000, 5000])
    own = np.exp(-t / TIMES.mean())
    variance, gap = (own * t / TIMES.mean()) ** 2 / 5, (prior.sf(t) - own) ** 2  # the delta method
    weight = gap[1:] / (gap + variance)[1:]
    assert_allclose(fit.shrink(prior).weight(t[1:]), weight)
    assert_allclose(
        fit.shrink(prior).reliability(t), [1, *(weight * own[1:] + (1 - weight) * prior.sf(t[1:]))]
    )
    earlier = rm.Exponential([6000]).fit()
    assert_allclose(
        fit.shrink(earlier, 0.25).reliability(1000), 0.25 * own[1] + 0.75 * prior.sf(1000)
    )
    assert motor_fit.shrink(earlier).reliability([10, 20], {"celsius": [150, 160, 170]}).shape == (
        3,
        2,
    )
    with pytest.raises(ValueError, match="from 0 to 1"):
        fit.shrink(prior, 2)


def test_babylon_tests_of_fit(tyres):
    first, second = (
        rm.Exponential(tyres.hours[tyres.machine == m]).fit().goodness_of_fit()
        for m in ("M1", "M2")
    )
    assert_allclose(first.statistic, 0.2083, atol=5e-5)
    assert_allclose([first.pvalue, second.pvalue], [0.03, 0.60], atol=0.02, rtol=0.05)
    assert "Kolmogorov" in str(first.summary())


@pytest.mark.parametrize("statistic", ["ks", "ad", "cvm"])
def test_tests_of_fit_agree_with_scipy(tyres, statistic):
    ours = rm.Exponential(tyres.hours).fit().goodness_of_fit(statistic, replications=1999)
    theirs = stats.goodness_of_fit(
        stats.expon,
        tyres.hours,
        known_params={"loc": 0},
        statistic=statistic,
        n_mc_samples=1999,
        random_state=0,
    )
    assert_allclose(ours.statistic, theirs.statistic)
    assert_allclose(ours.pvalue, theirs.pvalue, atol=0.05)


def test_censored_and_binned_statistics_by_direct_calculation(fans, fan_fit, tyres):
    u, seen = (np.arange(50_000) + 0.5) / 50_000, fan_fit.cdf(fans.hours.to_numpy())[:, None]
    chances = np.where(fans[["failed"]], u >= seen, np.maximum(u - seen, 0) / (1 - seen))
    gap = chances.mean(axis=0) - u
    expected = {
        "ks": abs(gap).max(),
        "cvm": 70 * np.mean(gap**2),
        "ad": 70 * np.mean(gap**2 / u / (1 - u)),
    }
    for name, value in expected.items():
        assert_allclose(fan_fit.goodness_of_fit(name, replications=9).statistic, value, rtol=1e-3)
    fit = rm.Weibull(tyres.hours).fit()
    observed = np.histogram(fit.cdf(tyres.hours), 13, (0, 1))[0]  # 2 * 100 ** 0.4 cells
    assert_allclose(
        fit.goodness_of_fit("chi2", replications=9).statistic, stats.chisquare(observed).statistic
    )


@pytest.mark.parametrize("statistic", ["ks", "ad", "cvm", "chi2"])
def test_tests_of_fit_hold_their_level_and_have_power(statistic):
    rng = np.random.default_rng(0)

    def pvalue(life, stop):
        fit = rm.Weibull(np.minimum(life, stop), status=life <= stop).fit()
        return fit.goodness_of_fit(statistic, replications=39, rng=rng).pvalue

    pvalues = np.array([pvalue(rng.weibull(2, 30), rng.uniform(0.5, 2.5, 30)) for _ in range(200)])
    assert 0.01 <= (pvalues <= 0.05).mean() <= 0.1
    assert_allclose(pvalues.mean(), 0.5125, atol=0.06)
    assert pvalue(np.r_[rng.uniform(1, 2, 40), rng.uniform(8, 9, 40)], 8.8) <= 0.05


def test_residuals_and_unsupported_cases(motors, motor_fit):
    hazards = np.diag(motor_fit.cumulative_hazard(motors.hours.to_numpy()))
    assert_allclose(motor_fit.resid_cox_snell, hazards)
    assert_allclose(hazards.sum(), motors.failed.sum())  # the Weibull score equation
    excess = motors.failed - hazards
    assert_allclose(
        motor_fit.resid_deviance,
        np.sign(excess) * np.sqrt(-2 * (excess + motors.failed * np.log(hazards))),
    )
    inspected = rm.Weibull(TIMES, upper=TIMES + 1500).fit()
    with pytest.raises(rm.DataError, match="inspection data"):
        _ = inspected.resid_deviance
    with pytest.raises(rm.DataError, match="one schedule"):
        inspected.bounds("shape", method="bootstrap")


@pytest.mark.parametrize("estimator", ["rry", "bayes"])
def test_errors_of_lives_are_not_ruled_by_a_few_wild_draws(fans, estimator):
    model = rm.Weibull.from_formula("hours ~ 1", fans, status="failed")
    fits = [model.fit(estimator=estimator, rng=seed) for seed in range(3)]
    errors = [fit.bounds("mttf").se.iloc[0] for fit in fits]
    assert max(errors) < 1.25 * min(errors)
    # The delta method, by hand: the scale is exp(Intercept).
    scale = fits[0].bounds("scale").iloc[0]
    assert scale.se == pytest.approx(scale.estimate * fits[0].bse["Intercept"])
