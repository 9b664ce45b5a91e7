"""Two populations. The reference is a likelihood written with scipy, maximised from the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import relmodels as rm

RNG = np.random.default_rng(0)
T = np.r_[20 * RNG.weibull(1.5, 20), 100 * RNG.weibull(5, 50)]


@pytest.mark.parametrize(
    ("model", "part", "truth"),
    [
        (rm.Weibull, lambda a, b: stats.weibull_min(a, scale=b), [0.3, 1.5, 20, 5, 100]),
        (rm.LogNormal, lambda a, b: stats.lognorm(b, scale=np.exp(a)), [0.3, 2.6, 0.8, 4.5, 0.25]),
    ],
)
def test_the_fit_is_the_maximum_near_the_truth(model, part, truth):
    def loss(x):
        parts = x[0] * np.where(T < 110, part(*x[1:3]).pdf(T), part(*x[1:3]).sf(110))
        return -np.log(
            parts + (1 - x[0]) * np.where(T < 110, part(*x[3:]).pdf(T), part(*x[3:]).sf(110))
        ).sum()

    best = optimize.minimize(
        loss, truth, method="Nelder-Mead", options={"xatol": 1e-7, "maxfev": 9000}
    )
    fit = rm.Mixture(T.clip(max=110), status=T < 110, model=model).fit()
    assert_allclose([*fit.dist_params(), fit.llf], [*best.x, -best.fun], rtol=1e-4)


def test_one_population_is_said_to_do_as_well_and_its_test_is_simulated():
    t = np.random.default_rng(5).weibull(2, 30)
    with pytest.warns(UserWarning) as caught:
        fit = rm.Mixture(t).fit()
    said = " ".join(str(x.message) for x in caught)
    assert "One population does about as well" in said and "Another mixture fits nearly" in said
    assert "Another mixture" in str(fit.summary())
    statistic, pvalue, df = fit.compare_lr_test(rm.Weibull(t).fit())
    assert pvalue > max(stats.chi2.sf(statistic, df), 0.05)


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: rm.Mixture(T[:5]).fit(), "more failures than its 5"),
        (
            lambda: rm.Mixture(
                stats.weibull_min(2).ppf(np.arange(0.5, 30) / 30), model="Exponential"
            ).fit(),
            "only one population",
        ),
        (lambda: rm.Mixture(T, model=rm.Gamma), "takes no Gamma"),
    ],
)
def test_what_has_no_mixture_is_refused(make, problem):
    with pytest.raises(ValueError, match=problem):
        make()
