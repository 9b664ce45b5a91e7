"""Shrinkage toward a prior, for units of some age."""

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

TIGHT = [90, 95, 100, 104, 110, 118]


@pytest.mark.parametrize("fitted", [False, True])
def test_a_prior_is_conditioned_on_age_too(fan_fit, fitted):
    prior, expected = stats.weibull_min(2, scale=9000), 0.810684  # exp((8/9)^2 - 1)
    if fitted:
        prior = rm.Weibull([9000], shape=2).fit()
    assert_allclose(fan_fit.shrink(prior, 0).reliability(1000, age=8000), expected, rtol=1e-6)
    own = fan_fit.reliability(1000, age=8000)
    half = fan_fit.shrink(prior, 0.5).reliability(1000, age=8000)
    assert_allclose(half, (own + expected) / 2, rtol=1e-6)


def test_thompsons_weight_allows_for_age():
    """An exponential forgets its age, so the weight and the result cannot depend on it."""
    shrunk = rm.Exponential(TIGHT).fit().shrink(stats.expon(scale=60))
    assert_allclose(shrunk.weight(20, age=70), shrunk.weight(20), rtol=1e-6)
    assert_allclose(shrunk.reliability(20, age=70), shrunk.reliability(20), rtol=1e-6)
