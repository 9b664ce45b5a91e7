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
