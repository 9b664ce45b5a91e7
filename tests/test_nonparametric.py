"""Kaplan-Meier and the rank estimators."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import relmodels as rm

AGES = [1150, 4600, 8750]
PRINTED = {
    "EM": "midpoint", "PLEM": "mean-rank", "EKMEM": "kaplan-meier", "WEKM": "weighted-km",
    "MKMM": "median-rank", "WMR": "ecdf", "MMO": "edf-weighted-km", "MMT": "sine-weighted-km",
}  # fmt: skip


def test_a_small_case_by_hand():
    km = rm.KaplanMeier([1, 2, 2, 2, 3, 4, 5], [1, 1, 1, 0, 0, 1, 0]).fit()
    curve = np.array([6 / 7, 4 / 7, 2 / 7])
    assert km.table[["at_risk", "failures", "censored"]].to_numpy().tolist() == [
        [7, 1, 0],
        [6, 2, 2],
        [2, 1, 1],
    ]
    assert_allclose(km.reliability([0, 1, 2, 4, 9]), [1, *curve, 2 / 7])
    assert_allclose(km.table.se, curve * np.sqrt(np.cumsum([1 / 42, 2 / 24, 1 / 2])))
    assert_allclose(
        km.bounds("reliability", [1, 2, 4], variance="peto").se,
        curve * np.sqrt((1 - curve) / [7, 6, 2]),
    )
    assert_allclose(km.quantile([0, 1 / 7, 0.5, 0.9]), [0, 1, 4, np.nan])
    assert_allclose(km.restricted_mean(4.5), 1 + 6 / 7 + 8 / 7 + 1 / 7)
    with pytest.warns(UserWarning, match="ends at 5"):
        km.restricted_mean(9)


@pytest.mark.parametrize(
    ("method", "lower", "upper"),
    [  # R's survfit, by conf.type
        (
            "log-log",
            [0.8717943219, 0.6986167357, 0.4680115613],
            [0.9858352206, 0.9045639412, 0.8536053],
        ),
        ("log", [0.9099971785, 0.733079356, 0.5387782862], [1, 0.9334821525, 0.9278445063]),
        ("plain", [0.9088175946, 0.727276269, 0.514879072], [1, 0.92719222, 0.8991965596]),
    ],
)
def test_bounds_agree_with_survfit(fans, method, lower, upper):
    km = rm.KaplanMeier(fans.hours, fans.failed)
    assert_allclose(
        km.bounds("reliability", AGES, method=method)[["lower", "upper"]].T,
        [lower, upper],
        rtol=1e-8,
    )
    assert_allclose(km.conf_int(method=method).loc[AGES].T, [lower, upper], rtol=1e-8)


def test_quantiles_means_entry_and_logrank_agree_with_r(fans, tyres, motors):
    km = rm.KaplanMeier.from_formula("hours ~ machine", tyres)
    quartiles = km["M1"].bounds("quantile", [0.25, 0.5, 0.75])[["estimate", "lower", "upper"]]
    assert_allclose(quartiles.T, [[18.75, 83.25, 245], [8.5, 19, 127.5], [44.5, 152, 292.5]])
    assert_allclose(
        [km.logrank().statistic, km.logrank().pvalue],
        [2.5331172, stats.chi2.sf(2.5331172, 2)],
        rtol=1e-7,
    )
    tied = rm.KaplanMeier.from_formula("hours ~ C(celsius)", motors, status="failed")
    assert_allclose(tied.logrank().statistic, 22.96475131)
    assert_allclose(rm.KaplanMeier(fans.hours, fans.failed).restricted_mean(8000), 6968.1561065)
    late = rm.KaplanMeier(
        fans.hours, fans.failed, entry=fans.hours * (np.arange(70) % 4) // 5
    ).table.loc[AGES]
    expected = [
        [35, 30, 9],
        [0.901863354, 0.738438544, 0.6311440547],
        [0.05491663846, 0.07180261525, 0.09955712566],
    ]
    assert_allclose(late[["at_risk", "reliability", "se"]].T, expected)


def test_logrank_with_late_entry_agrees_with_statsmodels(fleet):
    expected = sm.duration.survdiff(fleet.t, fleet.failed, fleet.g, entry=fleet.t / fleet.x / 2)
    test = rm.KaplanMeier(
        fleet.t, fleet.failed, groups=fleet.g, entry=fleet.t / fleet.x / 2
    ).logrank()
    assert_allclose([test.statistic, test.pvalue], expected)


def test_counted_and_repeated_rows_agree(fleet):
    fleet["t"] = fleet.t.round(-1) + 1
    counted = rm.KaplanMeier.from_formula("t ~ g", fleet, status="failed", freq_weights="n")
    rows = fleet.loc[fleet.index.repeat(fleet.n)]
    repeated = rm.KaplanMeier.from_formula("t ~ g", rows, status="failed")
    assert_frame_equal(counted.table, repeated.table)
    assert_frame_equal(
        counted.bounds("quantile", 0.3, method="beta"),
        repeated.bounds("quantile", 0.3, method="beta"),
    )
    assert str(counted.summary()) == str(repeated.summary())
    for name in ("median-rank", "mean-rank", "nelson-aalen"):
        by_count = rm.Empirical(fleet.t, fleet.failed, estimator=name, freq_weights=fleet.n)
        assert_frame_equal(by_count.table, rm.Empirical(rows.t, rows.failed, estimator=name).table)


def test_groups(fleet):
    km = rm.KaplanMeier.from_formula("t ~ g + I(x > 3)", fleet, status="failed")
    part = fleet[(fleet.g == "b") & (fleet.x > 3)]
    assert km["b", True].reliability(60) == rm.KaplanMeier(part.t, part.failed).reliability(60)
    assert km.reliability([10, 60]).shape == (6, 2)
    assert "Log-rank" in str(km.summary())
    with pytest.raises(KeyError, match="The groups are"):
        km["z"]
    with pytest.raises(ValueError, match="no groups"):
        rm.KaplanMeier([1, 2]).logrank()


def test_beta_product_is_clopper_pearson_without_censoring():
    km = rm.KaplanMeier([1, 2, 2, 4, 5, 6, 7, 8])
    for age, survivors in [(0.5, 8), (1, 7), (2, 5), (4.5, 4), (9, 0)]:
        row = km.bounds("reliability", age, method="beta").iloc[0]
        assert_allclose([row.lower, row.upper], stats.binomtest(survivors, 8).proportion_ci())
    none_failed = rm.KaplanMeier([5] * 20, [0] * 20)
    assert_allclose(
        none_failed.bounds("reliability", [5, 6], side="lower", method="beta").lower,
        [0.05 ** (1 / 20), 0],
    )
    assert "Failures" in str(none_failed.summary())


def test_beta_product_agrees_with_simulating_the_product():
    row = (
        rm.KaplanMeier([1, 2, 3, 4, 5, 6, 7, 8], [1, 0, 0, 1, 0, 1, 0, 1])
        .bounds("reliability", 5.5, method="beta")
        .iloc[0]
    )
    first, second, next_one = np.random.default_rng(0).beta([[8], [5], [3]], 1, (3, 100_000))
    assert_allclose(
        [row.lower, row.upper],
        [np.quantile(first * second * next_one, 0.025), np.quantile(first * second, 0.975)],
        atol=0.01,
    )


@pytest.mark.parametrize("column", PRINTED)
def test_rank_estimators_give_the_printed_table(column):
    """Fadam and Mohammed (2012) score the formula at rank i against the true R(0.1 i)."""
    printed = pd.read_csv(
        Path(__file__).parent / "data" / "printed_weibull_imse.csv", dtype={column: str}
    )
    for row in printed.to_dict("records"):
        curve = rm.Empirical(np.arange(1, row["n"] + 1), estimator=PRINTED[column]).reliability(
            np.arange(1, 11)
        )
        truth = stats.weibull_min.sf(np.arange(1, 11) / 10, row["shape"], scale=row["scale"])
        assert f"{np.mean((curve - truth) ** 2):.{len(row[column]) - 2}f}" == row[column]


def test_rank_estimators_with_suspensions_and_ties():
    time, status = [10, 20, 30, 30, 40], [1, 0, 1, 1, 0]

    def table(name):
        return rm.Empirical(time, status, estimator=name).table.reliability

    assert_allclose(
        table("median-rank"), 1 - (np.array([1, 3.5]) - 0.3) / 5.4
    )  # Johnson: 1, 2.25, 3.5
    assert_allclose(table("mean-rank"), [5 / 6, 5 / 6 * 3 / 4 * 2 / 3])
    assert_allclose(table("kaplan-meier"), [4 / 5, 4 / 15])
    assert_allclose(table("nelson-aalen"), np.exp([-1 / 5, -1 / 5 - 2 / 3]))
    for name in ("midpoint", "ecdf", "weighted-km", "edf-weighted-km", "sine-weighted-km"):
        with pytest.raises(rm.DataError, match="needs complete data"):
            table(name)
