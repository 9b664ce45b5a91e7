"""The age at which to replace."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import relmodels as rm

TIGHT = [90, 95, 100, 104, 110, 118]
ESTIMATORS = ["mle", "moments", "rry", "rrx", "wls", "bayes"]


# Decisions and predictions under every estimator


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_tightly_grouped_lives_are_worth_replacing(estimator):
    fit = rm.Weibull(TIGHT).fit(estimator=estimator)

    def cost_rate(age):
        return (10 - 9 * fit.reliability(age)) / integrate.quad(fit.reliability, 0, age)[0]

    best = optimize.minimize_scalar(cost_rate, bounds=(30, 100))
    policy = fit.optimal_replacement(1, 10)
    assert_allclose([policy.age, policy.cost_rate], [best.x, best.fun], rtol=1e-4)
    assert 60 < policy.age < 80
    assert 0.5 < policy.saving < 0.9


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.Gamma, rm.Weibull3])
def test_replacement_agrees_with_a_direct_minimisation(model):
    fit = model(20 + 100 * np.random.default_rng(0).weibull(2.5, 80)).fit()
    life = fit.get_distribution()
    best = optimize.minimize_scalar(
        lambda t: (1 + 9 * life.cdf(t)) / integrate.quad(life.sf, 0, t)[0], bounds=(5, 200)
    )
    policy = fit.optimal_replacement(1, 10)
    assert_allclose(
        [policy.age, policy.cost_rate, policy.saving],
        [best.x, best.fun, 1 - best.fun * life.mean() / 10],
        rtol=1e-4,
    )
    assert "Replace at age" in str(policy.summary())


@pytest.mark.parametrize(("shape", "planned"), [(0.7, 1), (1, 1), (3, 10), (3, 20)])
def test_running_to_failure_can_be_best(shape, planned):
    fit = rm.Weibull([3, 5, 9], shape=shape).fit()
    policy = fit.optimal_replacement(planned, 10)
    assert (policy.age, policy.saving) == (np.inf, 0)
    assert_allclose(policy.cost_rate, 10 / fit.mttf())
    assert "Running to failure is best" in str(policy)


def test_replacement_by_row(motor_fit):
    both = motor_fit.optimal_replacement(1, 10, {"celsius": [150, 200]})
    second = motor_fit.optimal_replacement(1, 10, {"celsius": 200})
    assert_allclose([both.age[1], both.cost_rate[1]], [second.age[0], second.cost_rate[0]])
