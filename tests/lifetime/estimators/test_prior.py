"""A prior on the Weibull shape. The reference is the posterior by scipy's adaptive quadrature."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import relmodels as rm

T, FAILED = np.array([900.0, 1500, 1700, 1700]), np.array([1, 1, 0, 0])


def posterior_mean(function, prior, failed):
    def weight(k):
        r, t = failed.sum(), T / 1000
        return prior.pdf(k) * k ** (r - 1) * np.prod(t[failed == 1] ** k) / (t**k).sum() ** r

    ends = prior.ppf([1e-12, 1 - 1e-12])
    return (
        integrate.quad(lambda k: weight(k) * function(k), *ends)[0]
        / integrate.quad(weight, *ends)[0]
    )


@pytest.mark.parametrize("prior", [stats.lognorm(0.33, scale=2.5), stats.uniform(1, 3)])
@pytest.mark.parametrize("failed", [FAILED, np.array([0, 1, 0, 0])])
def test_curves_and_bounds_follow_the_posterior(prior, failed):
    fit, r = rm.Weibull(T, status=failed).fit(estimator="bayes", prior=prior), failed.sum()
    mean = posterior_mean(lambda k: (1 + 1 / ((T / 1200) ** k).sum()) ** -r, prior, failed)
    assert fit.reliability(1200) == approx(mean, rel=1e-7)
    lower = fit.bounds("quantile", 0.1, side="lower").lower.item()
    below = posterior_mean(
        lambda k: stats.gamma.sf(-np.log(0.9) * ((T / lower) ** k).sum(), r), prior, failed
    )
    assert below == approx(0.05, rel=1e-6)
    upper = fit.bounds("shape").upper.item()
    assert posterior_mean(lambda k: k > upper, prior, failed) == approx(0.025, abs=1e-3)


def test_a_sure_prior_is_a_known_shape():
    sure = rm.Weibull(T, status=FAILED).fit(estimator="bayes", prior=stats.norm(2, 1e-4))
    known = rm.Weibull(T, status=FAILED, shape=2).fit(estimator="bayes")
    assert sure.reliability(1000) == approx(known.reliability(1000), rel=1e-6)


def test_one_failure_is_enough_and_the_summary_shows_the_prior():
    fit = rm.Weibull([500.0]).fit(estimator="bayes", prior=stats.uniform(1, 2))
    prior = dict(fit.summary().sections)["The shape, before and after the data"][1]
    assert list(map(float, prior[1:])) == approx([2, 1.05, 2.95], abs=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "problem"),
    [
        (rm.Weibull(T), {"prior": stats.gamma(3)}, 'estimator="bayes"'),
        (rm.Weibull(T, shape=2), {"estimator": "bayes", "prior": stats.gamma(3)}, "free shape"),
        (rm.Weibull(T), {"estimator": "bayes", "prior": stats.gamma}, "frozen continuous"),
        (rm.Weibull(T), {"estimator": "bayes", "prior": stats.poisson(2)}, "frozen continuous"),
        (rm.Weibull(T), {"estimator": "bayes", "prior": stats.norm(-1)}, "above 0"),
        (
            rm.Weibull(T, status=0 * FAILED),
            {"estimator": "bayes", "prior": stats.gamma(3)},
            "weibayes",
        ),
    ],
)
def test_what_a_prior_cannot_do_is_refused(model, options, problem):
    with pytest.raises((ValueError, TypeError), match=problem):
        model.fit(**options)


def test_a_prior_on_the_life_is_questioned():
    with pytest.warns(rm.DataWarning, match="for the shape, not the life"):
        rm.Weibull([9, 12, 15]).fit(estimator="bayes", prior=stats.weibull_min(2, scale=300))
