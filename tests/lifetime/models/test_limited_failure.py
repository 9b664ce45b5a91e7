"""A population in which only a fraction can fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import maximise
from scipy import stats

import relmodels as rm

ENDS = ["lower", "upper"]
CHI2 = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def batch():
    """Simulated: 3% of 800 units are weak, and all are watched to 500 hours."""
    rng = np.random.default_rng(3)
    lives = 60 * rng.weibull(1.3, 24)
    return {
        "endog": np.r_[lives, 500],
        "status": np.arange(25) < 24,
        "freq_weights": np.r_[np.ones(24), 776],
    }


def limited_loglike(batch, shape, scale, fraction):
    weak = stats.weibull_min(shape, scale=scale)
    return np.log(fraction * weak.pdf(batch["endog"][:-1])).sum() + 776 * np.log1p(
        -fraction * weak.cdf(500)
    )


def test_limited_failure_agrees_with_a_direct_maximisation_and_profile(batch):
    fit = rm.LimitedFailure(**batch).fit()
    best, value = maximise(lambda p: limited_loglike(batch, *np.exp(p)), [0, 4, -3])
    assert_allclose([*fit.dist_params(), fit.llf], [*np.exp(best), value], rtol=1e-6)
    for fraction in fit.bounds("fraction", method="profile")[ENDS].iloc[0]:
        held = maximise(lambda p, x=fraction: limited_loglike(batch, *np.exp(p), x), best[:2])[1]
        assert_allclose(2 * (value - held), CHI2, atol=1e-4)


def test_past_the_fraction_life_is_infinite_and_its_bounds_invert_the_cdfs(batch):
    fit = rm.LimitedFailure(**batch).fit()
    assert fit.mttf() == fit.quantile(0.1) == fit.optimal_replacement(1, 10).age == np.inf
    assert_allclose(fit.reliability(np.inf), 0.97, rtol=1e-6)
    lives = fit.bounds("quantile", [0.01, 0.035, 0.2])
    assert np.isinf(lives[["estimate", *ENDS]]).to_numpy().tolist() == [
        [0, 0, 0],
        [1, 0, 1],
        [1, 1, 1],
    ]
    assert_allclose(fit.bounds("cdf", lives.lower.iloc[:2]).upper, [0.01, 0.035], rtol=1e-4)


def test_limited_failure_says_when_the_fraction_cannot_be_told():
    lives = stats.weibull_min(2, scale=100).ppf((np.arange(40) + 0.5) / 40)
    with pytest.raises(rm.NoEstimateError, match="do not level off"):
        rm.LimitedFailure(lives).fit()
    fit = rm.LimitedFailure(
        [10, 25, 44, 52, 62], status=[1, 1, 1, 1, 0], freq_weights=[1, 1, 1, 1, 96]
    ).fit()
    assert fit.bounds("fraction").upper.iloc[0] == 1
    assert "hardly tell the fraction" in " ".join(fit.summary().notes)
    assert 0 < fit.bounds("mttf").lower.iloc[0] < np.inf


def test_wald_claims_nothing_about_a_quantile_past_the_fraction(batch):
    row = rm.LimitedFailure(**batch).fit().bounds("quantile", 0.035, method="wald").iloc[0]
    assert (row.lower, row.upper) == (0, np.inf)


def test_the_lower_bound_on_the_mean_is_where_its_profile_crosses():
    """Only a fraction of 1 has a finite mean, so the profile is the plain Weibull's, from scipy."""
    t = np.r_[stats.weibull_min.ppf((np.arange(16) + 0.5) / 16, 1.5, scale=60), [170.0] * 2]
    fit = rm.LimitedFailure(t, status=t != 170).fit()
    mean = fit.bounds("mttf").lower.iloc[0]

    def loglike(log_shape):
        shape = np.exp(log_shape[0])
        life = stats.weibull_min(shape, scale=mean / stats.weibull_min.mean(shape))
        return life.logpdf(t[:16]).sum() + 2 * life.logsf(170)

    assert fit.dist_params()["fraction"] < 0.95
    assert_allclose(2 * (fit.llf - maximise(loglike, [0.3])[1]), CHI2, rtol=1e-4)


def test_a_large_sample_reaches_the_maximum_of_all_its_rows():
    """Its starts are tried on a smaller copy. The reference is scipy's search over every row."""
    rng = np.random.default_rng(4)
    lives = np.where(rng.random(3000) < 0.3, 100 * rng.weibull(2, 3000), np.inf)
    stops = rng.uniform(0, 250, 3000)
    ages, failed = np.minimum(lives, stops), lives < stops

    best, value = maximise(lambda p: weak_loglike(ages, failed, *np.exp(p)), [0.5, 4.5, -1.5])
    fit = rm.LimitedFailure(ages, status=failed).fit()
    assert_allclose([*fit.dist_params(), fit.llf], [*np.exp(best), value], rtol=1e-6)


def weak_loglike(ages, failed, shape, scale, fraction):
    weak = stats.weibull_min(shape, scale=scale)
    return np.log(np.where(failed, fraction * weak.pdf(ages), 1 - fraction * weak.cdf(ages))).sum()


def test_the_scales_bounds_hold_where_its_error_is_many_times_the_scale():
    """The reference is scipy's maximum with the scale fixed at each bound."""
    ages, failed = np.r_[18, 24, 55, 78, 85, 107, [110] * 34], np.arange(40) < 6
    fit = rm.LimitedFailure(ages, status=failed).fit()
    found = fit.bounds("scale").iloc[0]
    assert found["se"] > 10 * found["estimate"]
    for scale in found[ENDS]:
        held = maximise(
            lambda p, x=scale: weak_loglike(ages, failed, np.exp(p[0]), x, np.exp(-(p[1] ** 2))),
            [0.0, 1.0],
        )[1]
        assert_allclose(2 * (fit.llf - held), CHI2, atol=1e-3)
    assert fit.bounds("scale", alpha=0.01)["upper"].item() > found["upper"]


def test_the_fractions_bound_is_on_the_higher_of_two_ridges():
    """The reference is scipy's best maximum from a start on each."""
    running = [41, 44, 53, 64, 71, 71, 74, 84, 85, 108, 116, 117, 134, 143, 148, 155, 169, 174]
    ages, failed = np.r_[25, 43, 52, 76, running, 177, 178, 180], np.arange(25) < 4
    fit = rm.LimitedFailure(ages, status=failed).fit()
    upper = fit.bounds("fraction", method="profile")["upper"].item()
    held = max(
        maximise(lambda p: weak_loglike(ages, failed, *np.exp(p), upper), start)[1]
        for start in ([1.0, 4.0], [0.2, 5.5])
    )
    assert_allclose(2 * (fit.llf - held), CHI2, atol=1e-3)
