"""Each shortcut for large data gives what the long way does, to the digits that are shown."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relmodels as rm
from relmodels.inference import _bounds
from relmodels.lifetime import _problem
from relmodels.lifetime.decisions import _forecast
from relmodels.numerics import _basis


def field_data(size, seed=0):
    rng = np.random.default_rng(seed)
    life, stop = 20 + 100 * rng.weibull(2, size), rng.uniform(20, 250, size)
    columns = {"t": np.minimum(life, stop), "failed": life <= stop, "n": rng.integers(0, 3, size)}
    return pd.DataFrame(
        {**columns, "x": 1e6 + rng.normal(size=size), "g": rng.integers(40, size=size)}
    )


def figures(fit, exog=None):
    table = pd.concat([fit.bounds("quantile", 0.1, exog), fit.bounds("mttf", exog=exog)])
    return np.r_[fit.params, fit.bse, table.iloc[:, :4].to_numpy(float).ravel(), fit.llf]


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.Gamma, rm.Weibull3])
def test_condensed_rows(model, monkeypatch):
    data = field_data(20_000 if model is not rm.Weibull3 else 9000)

    def solve():
        fit = model.from_formula("t ~ 1", data, status="failed", freq_weights="n").fit()
        return np.r_[fit.params, fit.bse, fit.llf] if model is rm.Weibull3 else figures(fit)

    short = solve()
    monkeypatch.setattr(_problem, "condensed", lambda data, bins: data)
    long = solve()
    assert (short != long).any()
    assert_allclose(short, long, rtol=5e-6)


def test_a_sparse_design(monkeypatch):
    data, row = field_data(4000), {"g": 3, "x": 1e6}

    def solve():
        return figures(
            rm.Weibull.from_formula("t ~ C(g) + x", data, status="failed", freq_weights="n").fit(),
            row,
        )

    short = solve()
    monkeypatch.setattr(_basis, "_WIDE", np.inf)
    long = solve()
    assert (short != long).any()
    assert_allclose(short, long, rtol=1e-6)


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogLogistic, rm.Gamma])
@pytest.mark.parametrize("size", [8, 40])
def test_solving_a_bounds_equations_at_once(model, size, monkeypatch):
    data = field_data(size)
    short = figures(model(data.t, status=data.failed).fit())
    monkeypatch.setattr(_bounds, "_CLEAR_OF_EDGE", np.inf)
    long = figures(model(data.t, status=data.failed).fit())
    assert (short != long).any()
    assert_allclose(short, long, rtol=1e-5)


def test_a_forecast_from_condensed_ages(monkeypatch):
    data = field_data(600)
    fit = rm.Weibull(data.t[:40], status=data.failed[:40]).fit()

    def solve():
        return fit.forecast(data.t - 50, [5, 60], freq_weights=20 * data.n, limit=150)

    short = solve()
    monkeypatch.setattr(_forecast, "_BINS", 10**6)
    assert_allclose(short, solve(), atol=1, rtol=0)


def test_the_gammas_own_derivatives_are_the_numerical_ones():
    class Plain(rm.CustomLifetime):
        log_density, log_survival = (
            staticmethod(rm.Gamma.log_density),
            staticmethod(rm.Gamma.log_survival),
        )

    data = field_data(60)
    seen = {
        "upper": np.where(data.failed, data.t * np.resize([1, 1.3], 60), np.nan),
        "entry": data.t / 3,
    }
    ours, plain = (model.from_formula("t ~ g", data, **seen).fit() for model in (rm.Gamma, Plain))
    assert_allclose(figures(ours, {"g": 5}), figures(plain, {"g": 5}), rtol=1e-5)
