"""The normal model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import censor, maximise, unit_loglikes
from scipy import stats

import relmodels as rm

ENDS = ["lower", "upper"]


@pytest.mark.parametrize("kind", ["complete", "right", "interval"])
def test_the_normal_agrees_with_a_direct_maximisation(kind):
    rng = np.random.default_rng(2)
    lower, upper = censor(rng.normal(1e4, 900, 50), kind, rng)
    fit = rm.Normal(lower, upper=upper).fit()
    start = np.where(lower == 0, -np.inf, lower)  # failed at some time before its first inspection

    def loglike(p):
        return unit_loglikes(stats.norm(1e4 * p[0], np.exp(p[1])), start, upper, -np.inf).sum()

    best, value = maximise(loglike, [1, 7])
    assert_allclose([*fit.params, fit.llf], [1e4 * best[0], best[1], value], rtol=1e-6)


def test_the_normals_bounds_are_near_students_and_it_owns_up_to_negative_lives():
    lives = np.array([31.0, 58, 66, 90, 102, 140, 171, 205])
    fit = rm.Normal(lives).fit()
    student = stats.t.interval(0.95, 7, lives.mean(), stats.sem(lives))
    assert_allclose(fit.bounds("mttf")[ENDS].iloc[0], student, rtol=0.01)
    assert f"{100 * stats.norm.cdf(0, lives.mean(), lives.std()):.3g}% of this" in str(
        fit.summary()
    )
    assert "below 0" not in str(rm.Normal(lives + 1000).fit().summary())
    assert_allclose(
        rm.Normal(lives).fit(estimator="moments").dist_params(), [lives.mean(), lives.std(ddof=1)]
    )
