"""Several recorded causes: against separate fits, quadrature, and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import relmodels as rm


@pytest.fixture(scope="module")
def log():
    """Simulated: an early seal mode and a late gear mode, a fifth of the units still running."""
    rng = np.random.default_rng(5)
    load = rng.uniform(0, 1, 80)
    lives = np.array(
        [400 * rng.weibull(0.9, 80), 250 * rng.weibull(3.5, 80), rng.uniform(100, 500, 80)]
    )
    cause = np.array(["seal", "gear", None])[lives.argmin(axis=0)]
    return pd.DataFrame({"hours": lives.min(axis=0), "cause": cause, "load": load})


@pytest.fixture(scope="module")
def fit(log):
    return rm.CompetingRisks.from_formula("hours ~ 1", log, cause="cause").fit()


def scipy_fit(log, cause):
    data = stats.CensoredData.right_censored(log.hours, log.cause != cause)
    return stats.weibull_min(*stats.weibull_min.fit(data, floc=0))


def test_the_unit_is_the_product_of_scipys_fits(log, fit):
    gear, seal = scipy_fit(log, "gear"), scipy_fit(log, "seal")
    ages = np.array([20.0, 150, 300])
    assert list(fit.params.index) == [
        "gear_Intercept",
        "gear_log_shape",
        "seal_Intercept",
        "seal_log_shape",
    ]
    assert_allclose(fit["gear"].reliability(ages), gear.sf(ages), rtol=1e-4)
    assert_allclose(fit.reliability(ages), gear.sf(ages) * seal.sf(ages), rtol=1e-4)
    by_gear = [integrate.quad(lambda t: gear.pdf(t) * seal.sf(t), 0, age)[0] for age in ages]
    assert_allclose(fit.incidence(ages)["gear"], by_gear, rtol=1e-3)
    assert_allclose(
        fit.incidence([0, *ages, np.inf]).sum(axis=1), fit.cdf([0, *ages, np.inf]), rtol=1e-9
    )


def test_exponential_causes_share_failures_by_their_counts():
    """By hand: the rates are 3 / 60 and 1 / 60, so three failures in four are from a."""
    model = rm.CompetingRisks(
        [5, 10, 10, 15, 20], cause=["a", "a", "b", "a", ""], model=rm.Exponential
    )
    fit = model.fit()
    assert_allclose(fit.incidence(np.inf), [[0.75, 0.25]])
    assert_allclose([fit.mttf(), fit.without("a").mttf()], [15, 60])


def test_designing_a_cause_out_leaves_the_others_fit_and_bounds(fit):
    left, gear = fit.without("seal"), fit["gear"]
    ends = ["estimate", "lower", "upper"]
    assert_allclose(
        left.bounds("quantile", 0.1)[ends], gear.bounds("quantile", 0.1)[ends], rtol=1e-4
    )
    assert "Designed out: 'seal'" in str(pickle.loads(pickle.dumps(left)).summary())
    with pytest.raises(rm.DataError, match="never fails"):
        left.without("gear")
    with pytest.raises(KeyError, match="'gear', 'seal'"):
        fit["bearing"]


def test_the_units_bounds_are_those_of_the_product_of_its_causes(fit):
    product = rm.bounds(
        lambda a, b: a.reliability(100) * b.reliability(100), fit["gear"], fit["seal"]
    )
    ends = ["estimate", "se", "lower", "upper"]
    assert_allclose(fit.bounds("reliability", 100)[ends], product[ends], rtol=1e-4)
    gain = rm.bounds(lambda f: f.without("seal").quantile(0.1) / f.quantile(0.1), fit).iloc[0]
    assert 1 < gain.lower < gain.estimate < gain.upper


def test_each_cause_has_its_own_family_and_coefficients(log):
    families = {"seal": rm.Exponential, "gear": "lognormal"}
    fit = rm.CompetingRisks.from_formula("hours ~ load", log, cause="cause", model=families).fit()
    gear = rm.LogNormal.from_formula("hours ~ load", log, status=log.cause == "gear").fit()
    seal = rm.Exponential.from_formula("hours ~ load", log, status=log.cause == "seal").fit()
    assert_allclose(fit.params, np.r_[gear.params, seal.params], rtol=1e-7)
    assert_allclose(fit.llf, gear.llf + seal.llf)
    rows = pd.DataFrame({"load": [0.1, 0.9]}, ["light", "heavy"])
    assert_allclose(fit.incidence(150, rows).sum(axis=1), fit.cdf(150, rows))
    assert_allclose(fit.without("seal").quantile(0.1, rows), gear.quantile(0.1, rows))
    assert (
        fit.compare_lr_test(rm.CompetingRisks(log.hours, cause=log.cause, model=families).fit())[2]
        == 2
    )


def test_the_summary_ranks_the_causes_and_states_its_assumption(log, fit):
    text = str(fit.summary())
    ranking = text[text.index("Causes, by") :]
    most, least = log.cause.value_counts().index
    assert ranking.index(most) < ranking.index(least)
    assert "independent" in text


@pytest.mark.parametrize("kind", ["probability", "incidence"])
def test_the_plots_name_every_cause(fit, kind):
    labels = {text.get_text() for text in fit.plot(kind).axes[0].get_legend().get_texts()}
    assert {"gear", "seal"} < labels


def test_what_cannot_be_fitted_is_refused_by_name(log):
    rare = log.assign(cause=log.cause.mask(log.index == 3, "shaft"))
    with pytest.raises(rm.NoEstimateError, match=r"'shaft' has 1 failure.*Pool it"):
        rm.CompetingRisks(rare.hours, cause=rare.cause).fit()
    with pytest.raises(rm.DataError, match="do not factor by cause"):
        rm.CompetingRisks(log.hours, cause=log.cause, upper=log.hours + 5)
    with pytest.raises(rm.DataError, match="no family for 'gear'"):
        rm.CompetingRisks(log.hours, cause=log.cause, model={"seal": rm.Weibull})
    with pytest.warns(rm.DataWarning, match="'Censored' is taken as a cause"):
        rm.CompetingRisks(log.hours, cause=log.cause.fillna("Censored"))


@pytest.mark.parametrize("gear", ["Weibull", "Normal"])
def test_a_normal_cause_with_life_below_zero(log, gear):
    fit = rm.CompetingRisks(
        log.hours, cause=log.cause, model={"seal": "Normal", "gear": gear}
    ).fit()
    assert fit.cdf(0) > 0.01
    normals = [fit[x].get_distribution() for x in fit]
    below = integrate.quad(lambda t: 1 - normals[0].sf(t) * normals[1].sf(t), -3000, 0)[0]
    assert_allclose(fit.mttf(), integrate.quad(fit.reliability, 0, 3000)[0] - below, rtol=1e-8)
    assert_allclose(fit.incidence([0, 60, 300]).sum(axis=1), fit.cdf([0, 60, 300]), rtol=1e-8)
    by_gear = integrate.quad(lambda t: fit["gear"].pdf(t) * fit["seal"].reliability(t), 0, 300)[0]
    assert_allclose(np.diff(fit.incidence([0, 300])["gear"]), by_gear, rtol=1e-7)


def test_a_fit_and_its_parts_are_not_independent(log, fit):
    for part in (fit.without("seal"), fit["gear"]):
        with pytest.raises(ValueError, match="not independent"):
            rm.bounds(lambda a, b: b.mttf() / a.mttf(), fit, part)
    with pytest.raises(ValueError, match="cannot be a LimitedFailure"):
        rm.CompetingRisks(log.hours, cause=log.cause, model=rm.LimitedFailure)


def test_numbered_causes_keep_their_numbers(log):
    fit = rm.CompetingRisks(log.hours, cause=log.cause.map({"seal": 1, "gear": 2})).fit()
    assert fit.params.index[0] == "1_Intercept"
    assert fit[2].nobs == 80


def test_the_test_of_the_covariates_counts_them_for_every_cause(log, fit):
    loaded = rm.CompetingRisks.from_formula("hours ~ load", log, cause="cause").fit()
    assert_allclose(loaded.llr_pvalue, stats.chi2.sf(2 * (loaded.llf - fit.llf), 2))
