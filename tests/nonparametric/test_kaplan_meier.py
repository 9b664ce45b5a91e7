"""Kaplan-Meier and the rank estimators."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from reference import DATA
from scipy import stats

import relmodels as rm
from relmodels.data._lifetimes import Lifetimes
from relmodels.nonparametric._incidence import aalen_johansen
from relmodels.nonparametric._product_limit import ProductLimit
from relmodels.nonparametric._sample import merge_near_ties

# Kaplan-Meier


@pytest.mark.parametrize("counts", [None, [1, 1, 1, 1]])
def test_a_unit_that_enters_at_a_failure_is_not_at_risk_of_it(counts):
    """R: survfit(Surv(c(0, 0, 5, 5), c(5, 8, 9, 12), c(1, 1, 1, 0)) ~ 1)."""
    km = rm.KaplanMeier([5, 8, 9, 12], [1, 1, 1, 0], entry=[0, 0, 5, 5], freq_weights=counts)
    assert km.table.at_risk.tolist() == [2, 3, 2]
    assert_allclose(km.table.reliability, [1 / 2, 1 / 3, 1 / 6])


@pytest.mark.parametrize("method", ["auto", "log-log", "log", "plain", "beta"])
def test_before_the_first_failure_the_lower_bound_is_the_binomials(method):
    km = rm.KaplanMeier([500, 900, 1000], [0, 1, 0], freq_weights=[200, 1, 1])
    table = km.bounds("reliability", [100, 700], method=method)
    assert_allclose(table.lower, 0.025 ** (1 / np.array([202, 2])))  # 0.9819 with 202 watched
    assert_allclose(table.upper, 1)


def test_a_quantiles_lower_bound_is_not_zero_for_want_of_an_early_failure():
    km = rm.KaplanMeier(np.arange(100, 1001, 100), [1, 1, 0, 1, 1, 1, 0, 1, 1, 0])
    assert km.bounds("quantile", 0.5, method="log-log").lower.item() == 100  # R, log-log
    assert km.bounds("quantile", 0.5).lower.item() == 100


def test_grouped_kaplan_meier_is_a_collection_of_its_labels(tyres):
    km = rm.KaplanMeier.from_formula("hours ~ machine", tyres)
    assert "M1" in km
    assert "M9" not in km
    assert list(km) == ["M1", "M2", "M3"]
    assert len(km) == 3
    single = km["M1"]
    assert single
    assert "M1" not in single
    assert list(single) == []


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
    printed = pd.read_csv(DATA / "printed_weibull_imse.csv", dtype={column: str})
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


SPLIT = np.array([0.4, 1000.4, 20.6, 5.9, 8, 3.1]) - [0.1, 1000.1, 20.3, 5, 7, 3]


SPLIT_STATUS = [1, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("counts", [None, [1] * 6])
def test_rounding_error_splits_no_tie(unit, counts):
    """R's survfit gives 2/3, and survdiff 3.459459459."""
    time, options = SPLIT * unit, {"status": SPLIT_STATUS, "freq_weights": counts}
    assert_allclose(rm.KaplanMeier(time, **options).reliability(np.r_[0.3, 0.5] * unit), 2 / 3)
    grouped = rm.KaplanMeier(time, groups=[1, 2, 2, 1, 2, 1], **options)
    assert_allclose(grouped.logrank().statistic, 3.459459459)
    for name in ("median-rank", "kaplan-meier", "nelson-aalen"):
        clean = rm.Empirical(SPLIT.round(6), SPLIT_STATUS, estimator=name)
        assert_allclose(rm.Empirical(time, estimator=name, **options).table, clean.table)


def test_an_entry_ties_with_a_failure_but_not_with_its_own():
    km = rm.KaplanMeier([0.1 + 0.2, 1, 1], [1, 0, 0], entry=[0, 0, 0.3])
    assert km.table.at_risk.tolist() == [2]
    km = rm.KaplanMeier([0.1 + 0.2, 1], [1, 0], entry=[0.3, 0])
    assert km.table[["at_risk", "failures"]].to_numpy().tolist() == [[2, 1]]


def test_ages_that_are_merely_close_stay_apart():
    for time in (np.random.default_rng(0).weibull(2, 50_000), np.geomspace(1e-15, 1e3, 19)):
        assert len(rm.KaplanMeier(time).table) == len(time)
        assert (merge_near_ties(Lifetimes(time, time > 0)).time == time).all()


@pytest.mark.parametrize("more", [{}, {"freq_weights": [1] * 8}, {"entry": [0] * 7 + [1e-3]}])
def test_failures_at_time_zero(more):
    time, status = [0, 0, 3, 8, 15, 22, 30, 30], [1] * 6 + [0] * 2
    km = rm.KaplanMeier(time, status, **more)
    if "entry" in more:  # seven units are at risk at 0
        assert_allclose(km.reliability([0, 8]), [5 / 7, 5 / 7 * 4 / 6])
        return
    table = km.bounds("reliability", [0, 8])[["estimate", "lower", "upper"]]
    from_r = [[0.75, 0.31480711371, 0.9308983171], [0.5, 0.1520358903, 0.7748650121]]
    assert_allclose(table, from_r)
    exact = km.bounds("reliability", 0, method="beta")[["lower", "upper"]]
    assert_allclose(exact.iloc[0], stats.binomtest(6, 8).proportion_ci())
    assert km.quantile(0.2) == 0
    ranked = rm.Empirical(time, status, estimator="kaplan-meier", **more)
    assert_allclose(ranked.reliability([0, 8]), [0.75, 0.5])


def test_bounds_on_the_cdf_mirror_the_reliabilitys(fans):
    km = rm.KaplanMeier(fans.hours, fans.failed)
    failed, working = (
        km.bounds("cdf", AGES, side="upper"),
        km.bounds("reliability", AGES, side="lower"),
    )
    assert_allclose(
        failed[["estimate", "upper", "lower"]], 1 - working[["estimate", "lower", "upper"]]
    )


def test_a_quantiles_lower_bound_counts_the_units_watched_before_any_failure():
    """0.025^(1/202) = 0.98 up to 500, and 0.025^(1/2) = 0.16 after it."""
    km = rm.KaplanMeier([500, 900, 1000], [0, 1, 0], freq_weights=[200, 1, 1])
    assert km.bounds("quantile", [0.01, 0.1]).lower.tolist() == [0, 500]
    time = np.arange(100, 1001, 100)
    late = rm.KaplanMeier(time, [1, 1, 0, 1, 1, 1, 0, 1, 1, 0], entry=time / 20)
    assert (
        late.bounds("quantile", 0.5).lower.item() == 100
    )  # all enter in time, so as with no entry


def test_estimates_say_what_they_hold(tyres):
    km = rm.KaplanMeier.from_formula("hours ~ machine", tyres)
    assert repr(km) == "<KaplanMeier of 'hours': 100 units, 100 failures, groups 'M1', 'M2', 'M3'>"
    assert "Log-rank" in km._repr_html_()
    assert (
        repr(rm.Empirical([1, 2], [1, 0]))
        == "<Empirical of 'time' by median-rank: 2 units, 1 failure>"
    )
    assert km["M1"].reliability(pd.Series({"b": 1e6, "a": 0})).to_dict() == {"b": 0, "a": 1}


def test_a_product_limit_refuses_inspections():
    with pytest.raises(rm.DataError, match="takes no inspection data"):
        ProductLimit(Lifetimes(np.ones(1), np.zeros(1, bool), upper=np.full(1, 2.0)))


def test_incidence_agrees_with_survfit():
    """R: survfit(Surv(entry, time, factor(cause)) ~ 1, weights = counts), and with neither."""
    time = np.array([2, 3, 3, 5, 5, 6, 8, 8, 9, 11.0])
    causes = np.array([0, 1, 0, -1, 1, 0, 1, -1, 0, -1])
    times, plain = aalen_johansen(Lifetimes(time, causes >= 0), causes)
    assert times.tolist() == [2, 3, 5, 6, 8, 9]
    assert_allclose(plain.T, [[0.1, 0.2, 0.2, 0.32, 0.32, 0.5], [0, 0.1, 0.2, 0.2, 0.32, 0.32]])
    entry, counts = np.array([[0, 0, 1, 0, 3, 2, 5, 0, 4, 6], [1, 2, 1, 3, 1, 2, 1, 1, 2, 4.0]])
    _, late = aalen_johansen(Lifetimes(time, causes >= 0, None, entry, counts), causes)
    first = [0.125, 0.2222222222, 0.2222222222, 0.3950617284, 0.3950617284, 0.4958847737]
    second = [0, 0.1944444444, 0.2592592593, 0.2592592593, 0.3024691358, 0.3024691358]
    assert_allclose(late.T, [first, second])


def test_labels_stay_text_when_the_legend_is_moved():
    ax = rm.KaplanMeier([1, 2, 3, 4], groups=["_a", "$x^$"] * 2).plot().axes[0]
    legend = ax.legend(loc="lower left")
    ax.figure.canvas.draw()  # as mathematics, x^ would raise
    assert [text.get_text() for text in legend.get_texts()][:2] == [r"\$x^\$", "\u200b_a"]


def test_cleared_axes_start_afresh_and_keep_the_users_own_entries():
    ax = rm.KaplanMeier([1, 2]).plot().axes[0]
    ax.clear()
    ax.axhline(0.9, label="target")
    rm.KaplanMeier([1, 2]).plot(ax)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == ["Kaplan-Meier", "95% bounds", "target"]


def test_a_second_family_is_drawn_on_the_first_ones_paper(fans):
    ax, fit = pyplot.subplots()[1], rm.LogNormal(fans.hours).fit()
    rm.Weibull(fans.hours).fit().plot("probability", ax)
    earlier = len(ax.lines)
    fit.plot("probability", ax)
    ages, heights = ax.lines[earlier].get_data()
    assert_allclose(heights, np.log(-np.log(fit.reliability(ages))), atol=1e-3)
    assert ax.get_title().startswith("Weibull")
