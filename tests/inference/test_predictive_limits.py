"""Limits on counts to come, against slow, plain implementations of their formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import relmodels as rm

K = np.arange(3000)
ROW = pd.DataFrame({"x": [0.8]})


def quantile(chances, level):
    return int(np.argmax(chances >= level))


def test_a_process_mixes_the_poisson_over_a_gamma_through_each_bound():
    fit = rm.PowerLawProcess([12.0, 47, 66, 80, 95, 118, 131, 140], end=150).fit()
    mean = fit.bounds("expected_failures", 400, age=150, alpha=0.1).iloc[0]
    shape, found = (mean.estimate / mean.se) ** 2, []
    for size, limit, level in (shape, mean.lower, 0.05), (shape + 1, mean.upper, 0.95):
        scale = limit / stats.gamma.ppf(level, size)
        found.append(stats.nbinom.ppf(level, size, 1 / (1 + scale)))
    assert list(fit.forecast(400, age=150, alpha=0.1).iloc[0, 1:]) == found


def periods(mean, size, seed, alpha=1e-9):
    rng, x = np.random.default_rng(seed), np.linspace(-1, 1, size)
    return pd.DataFrame({"x": x, "y": rng.poisson(rng.gamma(1 / alpha, alpha * mean * np.exp(x)))})


def test_a_well_known_rate_is_a_gamma_with_the_variance_of_its_log():
    frame = periods(3, 30, 0)
    glm = smf.poisson("y ~ x", frame).fit(disp=0)  # statsmodels gives the rate and its error
    row = np.array([1, 0.8])
    rate, failures = np.exp(row @ glm.params), 1 / (row @ glm.cov_params() @ row)
    assert failures > 25
    chance = failures / (failures + 50 * rate)
    expected = stats.nbinom.ppf([0.05, 0.95], [failures, failures + 1], chance)
    found = rm.Poisson.from_formula("y ~ x", frame).fit().forecast(50, ROW, alpha=0.1)
    assert list(found.iloc[0, 1:]) == list(expected)


def at_every_level(fit, *question, count, **more):
    """Equally likely values of a quantity: its bounds at evenly spaced levels."""
    tails = (np.arange(count) + 0.5) / count
    tables = [fit.bounds(*question, alpha=x, **more) for x in tails]
    return pd.concat(tables)[["lower", "upper"]].to_numpy().ravel()


def test_a_rough_rate_is_averaged_over_its_bounds():
    fit = rm.Poisson.from_formula("y ~ x", periods(0.6, 12, 1)).fit()
    rates = at_every_level(fit, "rate", exog=ROW, count=100)
    chances = stats.poisson.cdf(K[:, None], 100 * rates).mean(axis=1)
    found = fit.forecast(100, ROW, alpha=0.2).iloc[0]
    assert [found.lower, found.upper] == pytest.approx(
        [quantile(chances, 0.1), quantile(chances, 0.9)], rel=0.015
    )


def test_a_negative_binomial_is_averaged_over_the_bounds_on_alpha_too():
    fit = rm.NegativeBinomial.from_formula("y ~ x", periods(30, 16, 2, alpha=0.6)).fit()
    rates = at_every_level(fit, "rate", exog=ROW, count=20)[:, None]
    sizes = 1 / at_every_level(fit, "alpha", count=20)
    chances = stats.nbinom.cdf(K[:400, None, None], sizes, sizes / (sizes + rates)).mean((1, 2))
    found = fit.forecast(1, ROW, alpha=0.2).iloc[0]
    assert [found.lower, found.upper] == pytest.approx(
        [quantile(chances, 0.1), quantile(chances, 0.9)], rel=0.02
    )
