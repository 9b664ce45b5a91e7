"""Covariates on the shape."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import SCIPY, unit_loglikes
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import relmodels as rm


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.LogLogistic, rm.Normal])
def test_a_shape_for_each_level_is_a_fit_for_each_level(fleet, model):
    both = model.from_formula("t ~ g", fleet, status="failed", exog_shape_formula="~ g").fit()
    rows = pd.DataFrame({"g": ["a", "b", "c"]})
    alone = [
        model.from_formula("t ~ 1", fleet[fleet.g == g], status="failed").fit() for g in rows.g
    ]
    assert both.params.index[3] in ("log_shape_Intercept", "log_sigma_Intercept")
    assert_allclose(both.llf, sum(x.llf for x in alone))
    for ask in (
        lambda fit, exog: fit.variance(exog),
        lambda fit, exog: fit.mttf(exog, age=50),
        lambda fit, exog: fit.optimal_replacement(1, 8, exog).age,
        lambda fit, exog: fit.optimal_replacement(1, 8, exog).saving,
        lambda fit, exog: fit.get_distribution(exog).ppf(0.2),
        lambda fit, exog: fit.bounds("quantile", 0.1, exog, method="profile").lower,
    ):
        assert_allclose(ask(both, rows), np.ravel([ask(x, None) for x in alone]), rtol=1e-5)
    one_shape = model.from_formula("t ~ g", fleet, status="failed").fit()
    gain = 2 * (both.llf - one_shape.llf)
    assert_allclose(both.compare_lr_test(one_shape), [gain, stats.chi2.sf(gain, 2), 2])


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal])
def test_derivatives_with_covariates_on_the_shape(fleet, model):
    exog = np.column_stack([np.ones(60), fleet.x])
    upper = np.where(fleet.failed, fleet.t * np.resize([1, 1.2], 60), np.inf)
    built = model(
        fleet.t.to_numpy(), exog, upper=upper, entry=fleet.t.to_numpy() / 4, exog_shape=exog
    )
    params = built.fit().params + 0.03

    def loglike(p):
        life = SCIPY[model](np.exp(exog @ p[2:]), scale=np.exp(exog @ p[:2]))
        return unit_loglikes(life, fleet.t, upper, fleet.t / 4).sum()

    assert_allclose(built.loglike(params), loglike(params))
    assert_allclose(built.score(params), approx_fprime(params, loglike, centered=True), rtol=1e-6)
    assert_allclose(built.hessian(params), approx_hess(params, loglike), rtol=1e-4, atol=1e-3)
    fit = built.fit()
    assert_allclose(fit.mttf(np.hstack([exog, exog])), fit.mttf())


def test_a_likelihood_ratio_test_needs_the_same_data_and_a_special_case(fleet):
    def fit(model, formula="t ~ x", data=fleet):
        return model.from_formula(formula, data, status="failed").fit()

    weibull = fit(rm.Weibull)
    assert weibull.compare_lr_test(fit(rm.Exponential, data=fleet[::-1]))[2] == 1
    for other in (fleet[1:], fleet.assign(t=fleet.t * 2), fleet.assign(failed=1)):
        with pytest.raises(rm.DataError, match="different data"):
            weibull.compare_lr_test(fit(rm.Exponential, data=other))
    with pytest.raises(ValueError, match="must have fewer"):
        fit(rm.Exponential).compare_lr_test(weibull)
    with pytest.warns(rm.DataWarning, match="special case"):
        fit(rm.LogNormal).compare_lr_test(fit(rm.Weibull, "t ~ 1"))


def test_the_headline_tests_count_the_covariates_on_the_shape(fleet):
    def fit(formula, **options):
        return rm.Weibull.from_formula(formula, fleet, status="failed", **options).fit()

    both = fit("t ~ x", exog_shape_formula="~ g")
    assert_allclose([both.llr, both.llr_pvalue, both.df_model], both.compare_lr_test(fit("t ~ 1")))
    by_hand = both.wald_test(np.eye(5)[3:]).pvalue
    assert_allclose(both.wald_test_terms().table.loc["shape: g", "pvalue"], by_hand)
    with pytest.raises(ValueError, match="term_name must be one of"):
        both.t_test_pairwise("g")
