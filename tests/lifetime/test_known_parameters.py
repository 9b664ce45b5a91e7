"""Distributions from known parameters."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import relmodels as rm

ENDS = ["lower", "upper"]
KNOWN = [
    (rm.Weibull, {"shape": 2.5, "scale": 1000}, stats.weibull_min(2.5, scale=1000)),
    (rm.Exponential, {"rate": 0.002}, stats.expon(scale=500)),
    (rm.LogNormal, {"mu": 6, "sigma": 0.4}, stats.lognorm(0.4, scale=np.exp(6))),
    (rm.LogLogistic, {"shape": 4, "scale": 700}, stats.fisk(4, scale=700)),
    (rm.Normal, {"mu": 800, "sigma": 100}, stats.norm(800, 100)),
    (rm.Gamma, {"shape": 3, "scale": 200}, stats.gamma(3, scale=200)),
    (rm.Weibull3, {"shape": 2, "scale": 500, "location": 100}, stats.weibull_min(2, 100, 500)),
    (
        rm.BiWeibull,
        {"shape1": 1, "scale1": 900, "shape2": 1, "scale2": 1800},
        stats.expon(scale=600),
    ),
    (
        rm.LimitedFailure,
        {"model": rm.Gamma, "shape": 3, "scale": 200, "fraction": 1},
        stats.gamma(3, scale=200),
    ),
]


@pytest.mark.parametrize(("model", "params", "truth"), KNOWN, ids=[x[0].__name__ for x in KNOWN])
def test_known_parameters_give_scipys_distribution(model, params, truth):
    life = pickle.loads(pickle.dumps(model.from_params(**params)))
    assert repr(life).startswith(f"<{model.__name__} distribution: ")
    found = [life.reliability(600), life.quantile(0.1), life.mttf(), life.variance()]
    assert_allclose(found, [truth.sf(600), truth.ppf(0.1), truth.mean(), truth.var()], rtol=1e-7)
    further = integrate.quad(truth.sf, 600, np.inf)[0] / truth.sf(600)
    assert_allclose(life.mttf(age=600), further, rtol=1e-6)
    assert_allclose(life.quantile(0.5, age=600), truth.isf(truth.sf(600) / 2) - 600, rtol=1e-7)
    forecast = life.forecast([0] * 200, 600).iloc[0]
    assert tuple(forecast[ENDS]) == stats.binom.interval(0.95, 200, truth.cdf(600))


@pytest.mark.parametrize(
    "params",
    [
        {"shape": 2},
        {"shape": 2, "scale": -1},
        {"shape": 2, "scale": 5, "eta": 1},
        {"shape": "2", "scale": 5},
    ],
)
def test_wrong_parameters_are_refused(params):
    with pytest.raises((TypeError, ValueError), match=r"takes 'scale', 'shape'|positive"):
        rm.Weibull.from_params(**params)
