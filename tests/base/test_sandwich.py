"""Sandwich covariances."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.sandwich_covariance import cov_white_simple

import relmodels as rm

HISTORY = {"endog": [12, 30, 41, 55, 61, 70, 74], "end": 80}


# The statsmodels contract


@pytest.mark.parametrize(("model", "response"), [(rm.Weibull, "t"), (rm.Poisson, "n")])
def test_tests_on_clusters_have_one_degree_of_freedom_fewer_than_clusters(fleet, model, response):
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(60) % 6}}
    fit = model.from_formula(f"{response} ~ x", fleet).fit(**clusters)
    theirs = sm.OLS.from_formula("t ~ x", fleet).fit(**clusters).f_test("x = 0").df_denom
    assert fit.f_test("x = 0").df_denom == fit.t_test("x = 0", use_t=True).df_denom == theirs == 5
    assert fit.wald_test("x = 0", use_f=True).df_denom == 5
    expected = 2 * stats.t.sf(abs(fit.tvalues["x"]), 5)
    assert_allclose(fit.t_test("x = 0", use_t=True).pvalue, expected)


@pytest.mark.parametrize("name", ["bsejhj", "covjhj", "bsejac", "covjac"])
@pytest.mark.parametrize("model", [rm.PowerLawProcess, rm.HomogeneousProcess])
def test_one_system_has_no_errors_from_the_spread_of_scores(model, name):
    fit = model(**HISTORY).fit()
    with pytest.raises((rm.DataError, rm.NoEstimateError)):
        getattr(fit, name)


@pytest.mark.parametrize(("model", "response"), [(rm.Weibull, "t"), (rm.Poisson, "site")])
def test_statsmodels_own_sandwich_allows_for_counts(fleet, model, response):
    counted = model.from_formula(f"{response} ~ x", fleet, freq_weights="n")
    repeated = model.from_formula(f"{response} ~ x", fleet.loc[fleet.index.repeat(fleet.n)])
    expected = cov_white_simple(repeated.fit(), use_correction=False)
    assert_allclose(counted.fit(cov_type="HC0").cov_params(), expected, rtol=1e-6)
    assert_allclose(cov_white_simple(counted.fit(), use_correction=False), expected, rtol=1e-6)


def test_one_sandwich_among_several_fits_is_kept(fleet):
    fits = rm.Weibull(fleet.t[:30]).fit(cov_type="HC0"), rm.Weibull(fleet.t[30:]).fit()
    found = rm.bounds(lambda a, b: a.dist_params()["shape"] / b.dist_params()["shape"], *fits)
    # The delta method by hand: the two log shapes are independent.
    se = found.estimate * np.hypot(*(fit.bse.iloc[-1] for fit in fits))
    assert list(found.method) == ["wald"]
    assert_allclose(found.se, se, rtol=1e-5)


def test_bounds_on_few_batches_take_in_the_jackknife_and_the_plain_ones():
    rng = np.random.default_rng(1)
    batch = np.repeat(np.arange(6), 15)
    t = 100 * rng.lognormal(0, 0.4, 6)[batch] * rng.weibull(2, 90)
    fit = rm.Exponential(t).fit(cov_type="cluster", cov_kwds={"groups": batch})
    # By hand: the log of the mean life, without each batch in turn.
    moves = np.log([t[batch != x].mean() / t.mean() for x in range(6)])
    reach = stats.t.ppf(0.975, 5) * np.sqrt(5 / 6 * moves @ moves)
    found = fit.bounds("mttf").iloc[0]
    assert_allclose(found.lower, t.mean() * np.exp(-reach))
    # The likelihood leans upward: there the limit is the exact one at the same normal score.
    exact = 2 * t.sum() / stats.chi2.ppf(stats.norm.cdf(-reach * np.sqrt(90)), 180)
    assert_allclose(found.upper, exact, rtol=1e-4)
    assert found.method == "jackknife"
    assert_allclose(found.se, fit.bounds("mttf", method="wald").se)
    own = rm.bounds(lambda each: each.mttf(), fit).iloc[0]
    assert_allclose([own.lower, own.upper], [found.lower, found.upper], rtol=1e-4)


def test_batches_that_happen_to_agree_do_not_narrow_the_bounds():
    t, batch = np.tile([20.0, 45, 60, 90], 5), np.repeat(np.arange(5), 4)
    clustered = rm.Weibull(t).fit(cov_type="cluster", cov_kwds={"groups": batch})
    found, plain = (x.bounds("quantile", 0.1) for x in (clustered, rm.Weibull(t).fit()))
    assert_allclose(found[["lower", "upper"]], plain[["lower", "upper"]], rtol=1e-6)


def test_too_few_batches_are_warned_of(fleet):
    with pytest.warns(rm.DataWarning, match="With only 3 clusters"):
        rm.Weibull(fleet.t).fit(cov_type="cluster", cov_kwds={"groups": fleet.g})


def test_a_batch_that_holds_every_failure_still_gives_bounds():
    t, batch = np.r_[20, 35, 50, 64, np.full(16, 80.0)], np.repeat(np.arange(5), 4)
    fit = rm.Weibull(t, status=t < 80).fit(cov_type="cluster", cov_kwds={"groups": batch})
    with pytest.warns(rm.DataWarning, match="Without one of the clusters"):
        found, plain = (x.bounds("quantile", 0.1).iloc[0] for x in (fit, fit.model.fit()))
    assert 0 < found.lower < plain.lower


@pytest.mark.parametrize(("model", "response"), [(rm.Weibull, "t"), (rm.Poisson, "n")])
def test_a_covariate_that_marks_one_batch_is_warned_of(fleet, model, response):
    fit = model.from_formula(f"{response} ~ I(site == 0)", fleet)
    fit = fit.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    with pytest.warns(rm.DataWarning, match="Without one of the clusters"):
        fit.summary()


def test_a_process_leaves_out_the_systems_of_each_cluster():
    counts = np.array([3, 5, 14, 9, 2, 1, 8, 12, 4, 4])
    sites, starts = np.repeat(np.arange(5), 2), np.zeros(10)
    models = (
        rm.HomogeneousProcess(starts, upper=starts + 1, freq_weights=counts, system=np.arange(10)),
        rm.Poisson(counts),
    )
    found = [x.fit(cov_type="cluster", cov_kwds={"groups": sites}).bounds("rate") for x in models]
    assert_allclose(*(x[["lower", "upper"]] for x in found), rtol=1e-4)
