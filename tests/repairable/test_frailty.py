"""Processes whose systems differ: against quadrature, statsmodels and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import maximise
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import relmodels as rm

VALVES = rm.datasets.load("valve_seats")
ENGINES = {"system": VALVES.engine, "status": VALVES.failed}
ENTRIES, ENDS = np.array([0, 10, 0, 30, 5, 0.0]), np.array([100, 80, 60, 120, 90, 70.0])
X = np.array([0, 1, 0, 1, 0.5, 0.2])
AGES = [[20, 45, 60, 66, 71, 85, 93, 98], [70], [], [50, 77, 80, 99, 104, 111, 118], [33, 81], [52]]
CUMULATIVE = {
    rm.PowerLawProcess: lambda t, log_shape: t ** np.exp(log_shape),
    rm.LogLinearProcess: lambda t, slope: np.exp(slope * t) / slope,
    rm.HomogeneousProcess: lambda t: t,
}
CUTS = np.linspace(ENTRIES, ENDS, 4).T
COUNTS = np.array([np.histogram(ages, cuts)[0] for ages, cuts in zip(AGES, CUTS, strict=True)])


@pytest.fixture(scope="module")
def fit():
    return rm.PowerLawProcess(VALVES.day, **ENGINES, frailty=True).fit()


def fleet(model, formula="t ~ x", grouped=False, frailty=True):
    if grouped:
        columns = {
            "t": CUTS[:, :-1].ravel(),
            "upper": CUTS[:, 1:].ravel(),
            "freq_weights": COUNTS.ravel(),
        }
        columns["system"] = np.repeat(range(6), 3)
    else:
        rows = [(t, i, t < ENDS[i]) for i, ages in enumerate(AGES) for t in [*ages, ENDS[i]]]
        columns = dict(zip(["t", "system", "status"], np.array(rows).T, strict=True))
        columns["entry"] = ENTRIES[columns["system"].astype(int)]
    frame = pd.DataFrame(columns).assign(x=lambda rows: X[rows.system.astype(int)])
    return model.from_formula(
        formula, frame, frailty=frailty, **{x: x for x in columns if x != "t"}
    )


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("formula", ["t ~ x", "t ~ 0 + I(x + 1)"])
@pytest.mark.parametrize("kind", CUMULATIVE)
def test_the_likelihood_is_the_poisson_processes_averaged_over_the_gamma(kind, formula, grouped):
    model = fleet(kind, formula, grouped)
    found = model.fit()
    params = found.params.to_numpy() * 1.02 + np.eye(len(found.params))[-1] * 0.1
    design = np.column_stack([np.ones(6), X]) if formula == "t ~ x" else X[:, None] + 1
    *trend, variance = params[design.shape[1] :]
    total = 0
    for i, rate in enumerate(np.exp(design @ params[: design.shape[1]])):

        def chance(u, i=i, rate=rate):
            def mean(t):
                return u * rate * CUMULATIVE[kind](np.asarray(t, float), *trend)

            if grouped:
                own = stats.poisson.pmf(COUNTS[i], np.diff(mean(CUTS[i]))).prod()
            else:
                slopes = (mean(np.add(AGES[i], 1e-4)) - mean(np.add(AGES[i], -1e-4))) / 2e-4
                own = slopes.prod() * np.exp(mean(ENTRIES[i]) - mean(ENDS[i]))
            return own * stats.gamma.pdf(u, 1 / variance, scale=variance)

        total += np.log(integrate.quad(chance, 0, np.inf, epsabs=0, epsrel=1e-8)[0])
    assert_allclose(model.loglike(params), total, rtol=1e-7)
    scale = found.bse.to_numpy()

    def scaled(step):
        return model.loglike(params + scale * step)

    zero = np.zeros(len(params))
    assert_allclose(
        model.score(params) * scale, approx_fprime(zero, scaled, 1e-5, centered=True), atol=1e-5
    )
    hessian = model.hessian(params) * np.outer(scale, scale)
    assert_allclose(hessian, approx_hess3(zero, scaled, 1e-4), rtol=1e-3, atol=1e-3)


def test_the_fit_and_its_profile_bound_are_those_of_a_plain_solver(fit):
    failures = VALVES[VALVES.failed == 1]
    by_engine = VALVES.groupby("engine").agg({"day": "max", "failed": "sum"})

    def loglike(log_shape, log_scale, variance):
        shape, scale = np.exp([log_shape, log_scale])
        means = (by_engine.day / scale) ** shape
        counts = stats.nbinom.logpmf(by_engine.failed, 1 / variance, 1 / (1 + variance * means))
        ages = np.log(shape / failures.day * (failures.day / scale) ** shape).sum()
        return ages + (counts - stats.poisson.logpmf(by_engine.failed, means) - means).sum()

    best, llf = maximise(lambda x: loglike(*x), [0.3, 6.3, 0.4])
    assert_allclose(fit.dist_params(), [*np.exp(best[:2]), best[2]], rtol=1e-5)
    assert_allclose(fit.llf, llf)
    upper = fit.bounds("variance", method="profile").upper.iloc[0]
    fall = llf - maximise(lambda x: loglike(*x, upper), best[:2])[1]
    assert_allclose(2 * fall, stats.chi2.ppf(0.95, 1), rtol=1e-5)
    plain = rm.PowerLawProcess(VALVES.day, **ENGINES).fit()
    assert_allclose(fit.compare_lr_test(plain)[1], stats.chi2.sf(2 * (llf - plain.llf), 1) / 2)


def test_a_constant_rate_is_a_negative_binomial_regression():
    found, counts, design = (
        fleet(rm.HomogeneousProcess).fit(),
        COUNTS.sum(axis=1),
        sm.add_constant(X),
    )
    theirs = sm.NegativeBinomial(counts, design, exposure=ENDS - ENTRIES).fit(disp=0, gtol=1e-9)
    assert_allclose(found.params, theirs.params, rtol=1e-5)
    assert_allclose(found.bse, theirs.bse, rtol=1e-4)
    # Only the side of more failures has an allowance of its own.
    counted = rm.NegativeBinomial(counts, design, exposure=ENDS - ENTRIES).fit()
    ours = found.bounds("intensity", 1.0, pd.DataFrame({"x": [0.4]})).iloc[0]
    other = counted.bounds("rate", exog=[[1, 0.4]]).iloc[0]
    assert_allclose(ours.lower, other.lower, rtol=1e-4)
    assert ours.upper > other.upper


def test_multipliers_and_reliability_are_means_over_the_gamma(fit):
    variance, own = fit.params["variance"], fit.systems.loc[409]
    gamma = stats.gamma(1 / variance, scale=variance)
    assert (own.age, own.failures, own.expected) == (389, 3, fit.expected_failures(389))
    moments = [gamma.expect(lambda u, k=k: u**k * np.exp(-u * own.expected)) for k in (3, 4)]
    assert_allclose(own.multiplier, moments[1] / moments[0])
    mean = fit.expected_failures(500, age=100)
    assert_allclose(fit.reliability(500, age=100), gamma.expect(lambda u: np.exp(-u * mean)))
    assert_allclose(fit.bounds("reliability", 500, age=100).estimate, fit.reliability(500, age=100))


def test_with_many_systems_the_limits_are_those_of_the_fitted_counts():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2, 3, 3000))
    zeros = np.zeros(3000)
    found = rm.HomogeneousProcess(
        zeros, upper=zeros + 1, freq_weights=counts, system=np.arange(3000), frailty=True
    ).fit()
    size, rate = 1 / found.params[-1], found.dist_params()["rate"]
    unseen = stats.nbinom.ppf([0.025, 0.975], size, size / (size + 2 * rate))
    assert_allclose(found.forecast(2).iloc[0, 1:], unseen, atol=1)
    each = found.forecast_fleet(2, by_system=True)
    own = stats.nbinom(size + counts, (size + rate) / (size + 3 * rate))
    assert_allclose(each.expected, own.mean())
    assert_allclose(each.lower, own.ppf(0.025), atol=1)
    assert (each.upper >= own.ppf(0.975) - 1).all()
    assert_allclose(each.upper, own.ppf(0.975), rtol=0.1, atol=1)
    # The total's variance: each system's own, and the fit's error in the mean of their priors.
    variance = (
        own.var().sum() + (2 * 3000 * size / (size + rate)) ** 2 * (rate + rate**2 / size) / 3000
    )
    total = found.forecast_fleet(2).iloc[0]
    assert_allclose(total.upper - total.lower, 2 * 1.96 * np.sqrt(variance), rtol=0.15)


@pytest.mark.parametrize("frailty", [False, True])
@pytest.mark.parametrize("formula", ["t ~ 1", "t ~ x"])
def test_the_fleets_forecast_adds_up_its_systems(formula, frailty):
    found = fleet(rm.PowerLawProcess, formula, frailty=frailty).fit()
    total, each = (found.forecast_fleet([10, 40], by_system=x) for x in (False, True))
    sums = each.groupby("t").sum()
    assert_allclose(total.expected, sums.expected)
    assert ((sums.lower <= total.lower) & (total.lower < total.expected)).all()
    assert ((total.expected < total.upper) & (total.upper < sums.upper)).all()
    pd.testing.assert_frame_equal(
        each.xs(40.0, level="t"), found.forecast_fleet(40, by_system=True)
    )
    row = None if formula == "t ~ 1" else pd.DataFrame({"x": [X[3]]})
    typical = found.forecast(40, row, age=ENDS[3]).expected.iloc[0]
    assert_allclose(each.expected[3, 40], typical * found.systems.multiplier[3])


def test_a_plain_fleets_limits_are_the_exact_ones_of_a_constant_rate():
    found = fleet(rm.HomogeneousProcess, "t ~ 1", frailty=False).fit()
    chance = 1 / (1 + 6 * 50 / (ENDS - ENTRIES).sum())
    exact = stats.nbinom.ppf([0.025, 0.975], [19, 20], chance)
    assert list(found.forecast_fleet(50).iloc[0, 1:]) == list(exact)
    assert (found.systems.multiplier == 1).all()


def test_systems_that_look_alike_give_the_plain_fit_with_wider_bounds():
    history = {
        "endog": np.tile([20.0, 50, 70, 90], 5),
        "system": np.repeat(range(5), 4),
        "end": 100,
    }
    plain, frail = (rm.PowerLawProcess(**history, frailty=x).fit() for x in (False, True))
    assert_allclose(frail.params, [*plain.params, 0], rtol=1e-7)
    assert "no sign that the systems differ" in " ".join(str(frail.summary()).split())
    assert "frailty" not in str(plain.summary())
    assert frail.compare_lr_test(plain)[:2] == (0, 1)
    narrow, wide = (x.bounds("expected_failures", 100, alpha=0.01).iloc[0] for x in (plain, frail))
    assert wide.lower <= narrow.lower * 1.001 and wide.upper > narrow.upper


def test_a_plain_summary_points_to_frailty_also_where_failures_are_sparse():
    ends = dict.fromkeys(range(60), 100)
    sparse = rm.HomogeneousProcess(
        [10, 30, 50, 70, 20, 60, 80, 40], system=[0] * 4 + [1] * 3 + [2], end=ends
    )
    assert "use frailty=True" in " ".join(str(sparse.fit().summary()).split())


def test_the_test_of_fit_by_interval_is_given_each_systems_count():
    found = fleet(rm.HomogeneousProcess, grouped=True).fit().goodness_of_fit()
    each = [stats.chisquare(row).statistic for row in COUNTS if row.any()]
    assert_allclose([found.statistic, found.df], [sum(each), 2 * len(each)])


def test_refusals(fit):
    with pytest.raises(rm.NoEstimateError, match="With 1 system for 1 coefficient"):
        rm.PowerLawProcess([10, 40, 70], end=100, frailty=True).fit()
    with pytest.raises(TypeError, match="frailty must be True or False"):
        rm.PowerLawProcess([10, 40, 70], end=100, frailty="engine")
    with pytest.raises(ValueError, match="estimator"):
        fit.model.fit(estimator="unbiased")
    with pytest.raises(ValueError, match="does not apply"):
        fit.bounds("mtbf", 761, method="exact")
    with pytest.raises(rm.DataError, match="one finite span"):
        fit.forecast_fleet(np.inf)
