"""What each of the report's rules says, on data made to lie on one side of it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm


def said(found):
    return " ".join(found.summary().lead)


def table(found, caption):
    """The rows of cells under a caption on the page."""
    page = re.sub("</?bdi>", "", found.as_html())
    body = page[page.index(caption) :].partition("</table>")[0]
    cells = [re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row) for row in body.split("<tr")]
    return [row for row in cells if row][1:]


def log(**systems):
    """Each system is its entry, its failures' ages and its end."""
    rows = [
        (name, entry, t, place < len(ages))
        for name, (entry, ages, end) in systems.items()
        for place, t in enumerate([*ages, end])
    ]
    return pd.DataFrame(rows, columns=["system", "entry", "age", "failed"])


def report(frame, **options):
    return rm.report(frame, "age", system="system", entry="entry", **options)


def evenly(count, start=0, stop=100, power=1):
    shares = (np.arange(count) + 0.5) / count
    return start, (start**power + shares * (stop**power - start**power)) ** (1 / power), stop


def test_a_system_is_expected_to_fail_as_those_did_that_were_watched_at_its_ages():
    frame = log(new=evenly(4), both=evenly(20, 0, 200), old=evenly(30, 100, 200))
    found = {row[0]: float(row[2]) for row in table(report(frame), "Systems, by failures")}
    assert found == {"new": 14 / 2, "both": 54 / 2, "old": 40 / 2}


def test_the_table_of_the_mean_curve_is_that_curves():
    frame = log(a=evenly(6), b=evenly(9))
    rows = np.array(table(report(frame), "Mean cumulative failures per system"), float)
    assert list(rows[:, 0]) == [20, 40, 60, 80, 100]
    mcf = rm.MeanCumulativeFunction(frame.age, system=frame.system, status=frame.failed)
    assert_allclose(rows[:, 1:], mcf.bounds(rows[:, 0])[["estimate", "lower", "upper"]], rtol=5e-3)


@pytest.mark.parametrize(("counts", "differ"), [((6, 8, 10), False), ((3, 4, 17), True)])
def test_a_system_is_named_by_its_poisson_tail(counts, differ):
    text = said(report(log(**dict(zip("abc", map(evenly, counts), strict=True)))))
    assert ("than chance allows, for the same ages: c (17 against 8 expected)" in text) == differ
    assert (3 * stats.poisson.sf(counts[2] - 1, 8) < 0.05) == differ


@pytest.mark.parametrize(
    ("counts", "verdict"), [((8, 12), "does not clearly differ"), ((6, 17), "differs")]
)
def test_groups_of_systems_are_compared_by_their_deviance(counts, verdict):
    text = said(report(log(a=evenly(counts[0]), b=evenly(counts[1])), by="system"))
    deviance = stats.power_divergence(counts, lambda_="log-likelihood").statistic
    pvalue = stats.chi2.sf(deviance / (1 + 4 / sum(counts) / 6), 1)  # with Williams' correction
    assert f"{verdict} by system (p = {pvalue:.2g})" in text


@pytest.mark.parametrize(
    ("power", "words"), [(3, "is worsening"), (0.4, "is improving"), (1, "no clear trend")]
)
def test_the_trend_is_named(power, words):
    assert words in said(report(log(a=evenly(20, power=power))))


def test_one_system_in_two_groups_is_refused_by_name():
    frame = log(a=evenly(4), b=evenly(4)).assign(site=["x"] * 9 + ["y"])
    with pytest.raises(rm.DataError, match="Systems 'b' have more than one 'site'"):
        report(frame, by="site")


def test_availability_needs_only_some_repairs_to_take_time():
    frame = log(a=(0, [20, 50, 70], 100)).assign(gap=[20, 30, 15, 30], downtime=[0, 5, 0, 0])
    assert "Availability has been 95% " in said(report(frame))
    assert "Every repair took no time" in said(report(frame.assign(downtime=0)))


@pytest.mark.parametrize(("early", "is_bathtub"), [(0.5, True), (0.9, False)])
def test_a_bathtub_needs_an_early_shape_that_is_surely_under_one(early, is_bathtub):
    rng = np.random.default_rng(2)
    t = np.minimum(300 * rng.weibull(early, 150), 100 * rng.weibull(8, 150))
    limits = rm.BiWeibull(t).fit().bounds("shape1").iloc[0]
    assert limits.lower < 1
    assert (limits.upper < 1) == is_bathtub
    found = rm.report(pd.DataFrame({"t": t}), "t", models=["Weibull", "BiWeibull"])
    assert found.table.model.iloc[0] == "BiWeibull"
    assert ("a bathtub curve" in said(found)) == is_bathtub


@pytest.mark.parametrize("count", [9, 10])
def test_repairs_state_their_level_and_whether_failures_are_few(count):
    text = said(report(log(a=evenly(count)), alpha=0.2))
    assert set(re.findall(r"(\d+)% (?:bounds|confidence)", text)) == {"80"}
    assert ("With so few failures (9)" in text) == ("few failures" in text) == (count == 9)


def test_the_range_of_b10_lives_is_that_of_the_models_that_are_close():
    t = stats.weibull_min.ppf((np.arange(12) + 0.5) / 12, 2, scale=100)
    found = rm.report(pd.DataFrame({"t": t}), "t", models=["Weibull", "LogNormal"])
    low, high = sorted(x(t).fit().quantile(0.1) for x in (rm.Weibull, rm.LogNormal))
    assert f"Their B10 lives run from {low:.3g} to {high:.3g}." in found.summary().notes[0]


def test_groups_that_entered_late_are_compared_as_by_the_log_rank_test(fleet):
    frame = fleet.assign(entry=fleet.t / 4)
    found = rm.report(frame, "t", status="failed", entry="entry", by="g", models=["Weibull"])
    test = rm.KaplanMeier(frame.t, frame.failed, entry=frame.entry, groups=frame.g).logrank()
    assert float(re.search(r"\(p = (.*?)\)", said(found))[1]) == pytest.approx(
        test.pvalue, abs=0.03
    )


def test_the_gain_from_removing_a_cause_is_a_ratio_of_b10_lives(fleet):
    frame = fleet.assign(why=np.where(fleet.g == "a", "gear", "seal"))
    fit = rm.CompetingRisks(frame.t, cause=frame.why).fit()
    found = rm.report(frame, "t", cause="why", models=["Weibull"])
    gains = {row[0]: float(row[-1]) for row in table(found, "Causes")}
    expected = {x: fit.without(x).quantile(0.1) / fit.quantile(0.1) for x in fit}
    assert gains == pytest.approx(expected, rel=5e-3)
