"""The generalized gamma, against scipy's ``gengamma`` and the families that it holds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm


def scipys(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


@pytest.mark.parametrize("q", [-1.5, -0.3, -0.021, -0.019, 0.01, 0.019, 0.021, 0.5, 1, 4])
def test_the_distribution_is_scipys_on_both_sides_of_the_series(q):
    life, reference = rm.GeneralizedGamma.from_params(mu=1, sigma=0.25, q=q), scipys(1, 0.25, q)
    p = np.array([1e-6, 0.1, 0.5, 0.999])
    t = reference.ppf(p)
    assert_allclose(
        [life.quantile(p), life.cdf(t), life.pdf(t)], [t, p, reference.pdf(t)], rtol=1e-8
    )
    assert_allclose([life.mttf(), life.variance()], reference.stats(), rtol=1e-7)


def test_at_zero_it_is_the_lognormal_and_a_long_tail_has_no_mean():
    life, t = rm.GeneralizedGamma.from_params(mu=1, sigma=0.5, q=0), [0.2, 3, 40]
    assert_allclose(life.reliability(t), stats.lognorm(0.5, scale=np.e).sf(t), rtol=1e-12)
    assert rm.GeneralizedGamma.from_params(mu=1, sigma=1, q=-1.1).mttf() == np.inf


def test_the_fit_is_scipys_and_tells_the_weibull_from_the_lognormal():
    t = stats.weibull_min(2).rvs(150, random_state=3)
    fit = rm.GeneralizedGamma(t).fit()
    assert_allclose(
        fit.llf, stats.gengamma.logpdf(t, *stats.gengamma.fit(t, floc=0)).sum(), atol=1e-4
    )
    weibull, lognormal = (fit.compare_lr_test(x(t).fit()) for x in (rm.Weibull, rm.LogNormal))
    assert (weibull[2], weibull[1] > 0.05, lognormal[1] < 0.001) == (1, True, True)


def test_lives_with_a_hard_upper_end_leave_q_without_an_estimate():
    with pytest.raises(rm.NoEstimateError, match="q has no finite estimate"):
        rm.GeneralizedGamma(np.linspace(0.05, 1, 12) ** 0.5).fit()


def test_where_the_data_says_little_of_q_the_bounds_are_the_profiles():
    """r* alone puts both limits on one side of the estimate."""
    after = np.arange(6) * 20.0
    fit = rm.GeneralizedGamma(
        after, upper=[*after[1:], np.nan], freq_weights=[3, 2, 3, 5, 4, 9]
    ).fit()
    found = fit.bounds("quantile", 0.5).iloc[0]
    assert fit.bse[-1] > 10 and found.method == "profile"
    assert found.lower < found.estimate < found.upper
