"""Failure times recorded on a grid, and tests of fit for data that is not exact."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import relmodels as rm

RECORD = {"up": np.ceil, "nearest": np.rint, "down": np.floor}


BEFORE = {"up": 1, "nearest": 0.5, "down": 0}


LIVES = 12 * np.random.default_rng(8).exponential(size=300)


@pytest.mark.parametrize("step", [1, 0.1, 7])
@pytest.mark.parametrize("rounded", RECORD)
def test_a_rounded_failure_is_an_interval_and_a_survivor_is_as_given(rounded, step):
    failed = LIVES < 30.25
    time = np.where(failed, RECORD[rounded](LIVES), 30.25) * step
    start = time - BEFORE[rounded] * step
    by_hand = rm.Weibull(
        np.where(failed, np.maximum(start, 0), time), upper=np.where(failed, start + step, np.nan)
    )
    fit = rm.Weibull(time, status=failed, rounded=rounded).fit()
    assert_allclose([*fit.params, fit.llf], [*by_hand.fit().params, by_hand.fit().llf], rtol=1e-9)
    assert f"Rounded {rounded}" in str(fit.summary())


def test_rounding_reaches_rankings_and_groups():
    log = pd.DataFrame({"months": np.ceil(LIVES), "part": np.arange(300) % 3})
    single = rm.Gamma(log.months[log.part == 1], rounded="up").fit()
    row = rm.fit_groups(log, "months", "part", model=rm.Gamma, rounded="up").iloc[1]
    assert_allclose(
        row[["b10", "b10_lower"]].astype(float),
        single.bounds("quantile", 0.1).iloc[0, [0, 2]].astype(float),
        rtol=1e-5,
    )
    ranking = rm.compare_models(log.months, rounded="up", models=["Weibull"])
    assert ranking.best.llf == rm.Weibull(log.months, rounded="up").fit().llf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounded": "ceil"}, "must be one of"),
        ({"resolution": 1}, "needs rounded"),
        ({"rounded": "up", "resolution": 0}, "positive"),
        ({"rounded": "up"}, "no grid"),
    ],
)
def test_rounding_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rm.Weibull(LIVES, **options)


def test_the_summary_names_the_option_only_where_the_grid_matters(fan_fit, motor_fit, tyres):
    assert "rounded=" in str(rm.Weibull(np.ceil(LIVES)).fit().summary())
    assert "rounded=" in str(rm.compare_models(np.ceil(LIVES)).summary())
    fine = [rm.Weibull(x).fit() for x in (LIVES, np.ceil(1000 * LIVES), tyres.hours)]
    for fit in (fan_fit, motor_fit, *fine):
        assert "rounded=" not in str(fit.summary())


def test_ranks_spread_rounded_failures_across_their_step():
    rounded = rm.Weibull([1, 1, 2, 3, 3, 3], rounded="up").fit(estimator="rry")
    spread = rm.Weibull([1 / 4, 3 / 4, 3 / 2, 13 / 6, 15 / 6, 17 / 6]).fit(estimator="rry")
    assert_allclose(rounded.params, spread.params)
    for kind in ("probability", "reliability", "residuals"):
        assert rounded.plot(kind).axes[0].lines


def test_spacings_treat_ties_as_rounding():
    """The sample's mean is 122.5, and the fit to the five bins gives 122.43."""
    model = rm.Weibull3([110, 120, 130, 140, 150], freq_weights=[30, 35, 20, 10, 5])
    assert_allclose(model.fit(estimator="mps").mttf(), 122.43, atol=0.25)


def test_distances_for_intervals_match_quadrature():
    """Each unit is spread over its interval in proportion to the fitted chance."""
    lower, upper = (
        np.array([0, 0, 2, 3, 3, 5, 6, 9.0]),
        np.array([2, 4, 5, 3, 7, np.inf, 8, np.inf]),
    )
    fit = rm.Weibull(lower, upper=upper).fit()
    low, high = fit.cdf(lower), fit.cdf(upper)

    def gap(u):
        return np.clip((u - low) / np.maximum(high - low, 1e-300), 0, 1).mean() - u

    def weighted(weight):
        return (
            8
            * integrate.quad(
                lambda u: gap(u) ** 2 * weight(u), 0, 1, points=[*low, *high], limit=200
            )[0]
        )

    expected = {
        "ks": max(abs(gap(u + side)) for u in (*low, *high) for side in (-1e-12, 1e-12)),
        "cvm": weighted(lambda u: 1),
        "ad": weighted(lambda u: 1 / (u * (1 - u))),
    }
    for name, value in expected.items():
        assert_allclose(fit.goodness_of_fit(name, replications=9).statistic, value, rtol=1e-6)


def seen(kind, life, rng):
    if kind == "rounded":
        return {"endog": np.rint(life), "rounded": "nearest", "resolution": 1}
    if kind == "once":
        looked = rng.uniform(2, 20, len(life))
        return {"endog": looked * (life > looked), "upper": np.where(life > looked, np.nan, looked)}
    if kind == "late":
        entry = rng.uniform(0, 8, len(life))
        return {"endog": life[life > entry], "entry": entry[life > entry]}
    gap = 3 if kind == "one schedule" else rng.uniform(2, 4, len(life))
    start = gap * np.floor(np.minimum(life, 18) / gap)
    return {"endog": start, "upper": np.where(start + gap > 18, np.nan, start + gap)}


@pytest.mark.parametrize("kind", ["rounded", "one schedule", "own schedules", "once", "late"])
def test_tests_of_fit_have_even_pvalues_and_some_power(kind):
    rng = np.random.default_rng(1)

    def pvalue(life, statistic="ad"):
        fit = rm.Weibull(**seen(kind, life, rng)).fit()
        return fit.goodness_of_fit(statistic, replications=39, rng=rng).pvalue

    pvalues = [pvalue(10 * rng.weibull(2, 60), x) for x in ("ad", "ks", "chi2") for _ in range(20)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.005
    two_humps = np.where(rng.random(400) < 0.5, 4, 15) * rng.weibull(9, 400)
    assert pvalue(two_humps) < 0.05


def test_inspections_are_compared_with_turnbull():
    cracks = rm.datasets.load("turbine_cracks")
    fit = rm.Weibull.from_formula("after ~ 1", cracks, upper="by", freq_weights="parts").fit()
    table, failed = fit.compare_kaplan_meier(), cracks.dropna()
    # One schedule and no withdrawals, so the estimate is the plain share not yet cracked.
    assert_allclose(table.kaplan_meier, 1 - failed.parts.cumsum() / cracks.parts.sum())
    assert_allclose(table.model, fit.reliability(failed.by))
