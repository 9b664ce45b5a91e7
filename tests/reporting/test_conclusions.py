"""Logs that invite a wrong conclusion. Each is made up, with the right answer built in."""

import re

import numpy as np
import pandas as pd
import pytest
from benchmarks import findings
from pytest import approx
from scipy import stats

import relmodels as rm

pytestmark = pytest.mark.filterwarnings("ignore::relmodels.DataWarning")


def histories(groups=None, **systems):
    """Each system is its failures' ages and its end."""
    rows = [(name, t, t < end) for name, (ages, end) in systems.items() for t in [*ages, end]]
    log = pd.DataFrame(rows, columns=["m", "age", "failed"])
    found = rm.report(log, "age", system="m", by=log.m.str[0] if groups else None)
    return found.table, " ".join(found.summary().lead)


def lives(t, **options):
    found = rm.report(pd.DataFrame({"t": t}), "t", **options)
    return found.table.iloc[0], " ".join(str(found.summary()).split())


def evenly(count):
    return (np.arange(count) + 0.5) / count


def test_the_group_with_half_the_life_comes_first():
    assert float(findings.groups("8 of 12, one with half the life", 30)[3]) >= 90


def test_groups_are_compared_at_the_same_ages():
    young = {f"a{x}": (5 * evenly(7) ** 0.5, 5) for x in range(5)}
    table, text = histories(
        True, **young, **{f"b{x}": (25 * evenly(62) ** 0.5, 25) for x in range(5)}
    )
    assert list(table.index) == ["a", "b"]
    assert table.mtbf["b"] / table.mtbf["a"] == approx(7 / 25 / (62 / 625), rel=0.15)
    assert "a is the worst" in text


def test_nothing_is_called_worst_where_the_groups_are_alike():
    found = rm.report({"t": np.tile(evenly(9), 2), "g": [0] * 9 + [1] * 9}, "t", by="g")
    assert "worst" not in str(found.summary()).lower()


def test_an_old_bad_system_among_young_good_ones_is_no_trend():
    table, text = histories(
        old=(1000 * evenly(50), 1000), **dict.fromkeys("abcd", ([100, 300], 400))
    )
    assert (table.trend.item(), table.mtbf.item()) == ("unclear", approx(2600 / 58))
    assert "same ages: old" in text


def test_a_burst_is_one_breakdown():
    table, text = histories(a=([80, 250, 420, 580, 750, *range(920, 931)], 1000))
    assert (table.trend.item(), table.mtbf.item()) == ("unclear", approx(1000 / 6))
    assert "A burst: a failed 11 times" in text and table.failures.item() == 16


def test_a_bad_day_is_no_trend():
    table, text = histories(**{f"m{x}": ([1, *range(15 + 3 * x, 360, 45)], 365) for x in range(10)})
    assert table.trend.item() == "unclear"
    assert "One bad day: 10 failures in 10 systems at age 1," in text


@pytest.mark.parametrize(
    ("ages", "words"),
    [(range(10, 301, 10), "b after age 300"), (range(710, 1001, 10), "b before age 710")],
)
def test_a_system_that_is_silent_too_long_is_named_and_taken_on_its_own_span(ages, words):
    table, text = histories(a=(range(10, 1001, 10), 1001), b=(ages, 1001))
    assert (table.trend.item(), table.mtbf.item()) == ("unclear", approx(10, rel=0.01))
    assert words in text


def test_a_quiet_youth_that_the_trend_explains_is_no_silence():
    table, text = histories(a=(1000 * evenly(60) ** (1 / 3), 1000))
    assert table.trend.item() == "worsening" and "Silent" not in text


def test_a_bad_actor_is_named_where_most_systems_never_fail():
    others = {f"u{x}": ([x + 0.5] * (x < 10), 10) for x in range(50)}
    assert (
        "lemon (12 against 0.431 expected)" in histories(lemon=(10 * evenly(12), 10), **others)[1]
    )


@pytest.mark.parametrize(("units", "sigma"), [(300, 1), (500, 0.8)])
def test_a_lognormal_risk_rises_and_then_falls(units, sigma):
    assert lives(stats.lognorm(sigma).rvs(units, random_state=1))[0].pattern == "rises, then falls"


@pytest.mark.parametrize(("shapes", "pattern"), [((1, 9), "wear-out"), ((0.3, 9), "bathtub")])
def test_where_no_model_fits_the_pattern_is_that_observed(shapes, pattern):
    rng = np.random.default_rng(0)
    row = lives(
        np.minimum(3 * rng.weibull(shapes[0], 900), rng.weibull(shapes[1], 900)), models=["Weibull"]
    )[0]
    assert (row.poor_fit, row.pattern) == (True, pattern)


def test_failures_that_level_off_promise_nothing_past_the_oldest_unit():
    t = np.r_[stats.expon(scale=10).ppf(evenly(20)), [300] * 980]
    row, text = lives(t, status=t < 300, at=[900])
    assert row.b10_lower == 300
    assert not re.search(r"\b(n?ever)\b", text)
    assert all(words in text for words in ("weak batch", "retired", "Wear-out may still"))
    assert re.search(r" 900 0\.98 0 ", text)


def test_the_exponential_does_not_lead_a_small_sample():
    row, text = lives([150, 330, 400, 530, 760])
    assert (row.model, row.b10) == ("Weibull", approx(184, abs=0.5))
    assert "Estimates are the Weibull's" in text


def test_a_figure_has_one_bound():
    row, text = lives(stats.weibull_min(2).ppf(evenly(30)))
    assert f"at least {row.b10_lower:.3g}" in text and not re.search(r"B10 life \d", text)


def test_no_cause_is_put_first_by_a_hair():
    assert "cannot say whether removing" in lives(1 + evenly(14), cause=list("ab" * 7))[1]


def test_other_layouts_are_warned_of():
    counts = pd.DataFrame({"model": ["X", "Y"], "days": [1e6, 1e5], "n": [100, 5]})
    assert "another layout" in rm.report(counts, "days", freq_weights="n", by="model").warnings[0]
    panel = pd.DataFrame([(x, t + 1) for x in range(3) for t in range(20 + x)], columns=["u", "t"])
    assert "table of readings" in rm.report(panel, "t", system="u").warnings[0]
    units = pd.DataFrame({"u": range(5), "t": [3.0, 5, 6, 9, 11]})
    assert "fail only once" in rm.report(units, "t", system="u").warnings[0]


def test_no_group_is_the_worst_where_the_curves_cross():
    t = np.concatenate([stats.weibull_min(x).ppf(evenly(200)) for x in (0.7, 5)])
    text = " ".join(rm.report({"t": t, "g": np.repeat(["a", "b"], 200)}, "t", by="g").notes)
    assert "early failures may be commoner in a" in text and "the worst" not in text


def test_records_that_end_at_a_last_order_are_said_to_shorten_the_mtbf():
    log = pd.DataFrame({"m": np.repeat(range(6), 3), "age": np.tile([2.0, 7, 7], 6)})
    found = rm.report(log, "age", system="m", status=np.tile([1, 1, 0], 6))
    assert "makes the MTBF too short" in found.table.warnings.item()
