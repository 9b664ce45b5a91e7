"""The report."""

import base64
import pickle
import pickletools
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import DATA
from scipy import stats

import relmodels as rm

NASTY = r"_<img src=x> $\frac$ {{7*7}}"


def said(found):
    return " ".join(found.summary().lead)


def pictures_in(page):
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    return [ElementTree.fromstring(base64.b64decode(source)) for source in sources]


def weibull_lives(n, shape, scale=1):
    return stats.weibull_min.ppf((np.arange(n) + 0.5) / n, shape, scale=scale)


def b10_lower(ranking):
    return ranking.bounds("quantile", 0.1, side="lower").lower.iloc[0]


@pytest.mark.parametrize(
    ("shape", "n", "words"),
    [
        (3, 40, "like wear-out"),
        (0.5, 40, "look early"),
        (1, 200, "look random"),
        (1, 5, "cannot say"),
    ],
)
def test_findings_in_plain_words(shape, n, words):
    frame = pd.DataFrame({"t": weibull_lives(n, shape)})
    text = said(rm.report(frame, "t", models=["Weibull"]))
    lower = rm.Weibull(frame.t).fit().bounds("quantile", 0.1, side="lower").lower.iloc[0]
    assert words in text
    assert f"at least {lower:.3g}." in text
    assert ("few failures" in text) == (n == 5)
    assert "fit is poor" not in text


def test_every_bound_allows_for_the_choice_of_model(fans):
    found = rm.report(fans, "hours", status="failed", at=1000)
    ranking, row = rm.compare_models(fans.hours, fans.failed), found.table.loc["all"]
    assert list(found.table)[:5] == ["units", "failures", "model", "b10", "b10_lower"]
    assert (row.units, row.failures, row.model) == (70, 12, "LogNormal")
    assert ranking.table.model[0] == "Exponential"  # a special case, which won by chance
    assert_allclose(row.b10, rm.LogNormal(fans.hours, status=fans.failed).fit().quantile(0.1))
    assert_allclose(row.b10_lower, b10_lower(ranking))
    assert row.b10_lower < 0.9 * b10_lower(ranking.best)
    assert row.bound_model == "LogLogistic"
    tables = {caption.split(",")[0]: rows for caption, rows in found.summary().sections}
    lower = ranking.bounds("reliability", 1000).lower.item()
    assert_allclose(float(tables["Reliability"][1][2]), lower, rtol=5e-3)
    assert "Life" not in tables  # the median and the mean lie past the data
    assert "70 units, 12 failures" in repr(found)
    assert "B10 life" in found._repr_html_()


@pytest.mark.parametrize("count", [1, 500])
def test_a_poor_fit_gives_way_to_what_was_observed(count):
    frame = pd.DataFrame({"t": np.r_[np.linspace(1, 2, 30), np.linspace(20, 22, 30)], "n": count})
    found = rm.report(frame, "t", freq_weights="n", models=["Weibull", "LogNormal"], at=10)
    row = found.table.iloc[0]
    assert "fit is poor" in said(found)
    assert "have failed, is 1.17" in said(found)  # the sixth of 60
    assert (row.model, row.b10, row["median"]) == ("Kaplan-Meier", frame.t[5], 2)
    assert row.reliability_10 == pytest.approx(0.5)


def test_rounding_is_named_and_explains_no_finding():
    months = pd.DataFrame({"t": np.ceil(weibull_lives(300, 1, 5))})
    assert rm.Weibull(months.t).fit().bounds("shape").lower.iloc[0] > 1  # the trap
    models = ["Exponential", "Weibull"]
    found = rm.report(months, "t", models=models)
    text = said(found)
    for words, is_there in {"rounded=": 1, "--rounded": 1, "wear-out": 0, "poor": 0}.items():
        assert (words in text) == is_there
    true_b10 = -5 * np.log(0.9)
    assert found.table.b10_lower.iloc[0] < true_b10 < b10_lower(rm.compare_models(months.t))

    told = rm.report(months, "t", rounded="up", models=models)
    assert "look random" in said(told)
    assert "multiple of" not in said(told)
    assert_allclose(told.table.b10, true_b10, rtol=0.02)


def test_real_wear_out_survives_rounding():
    months = pd.DataFrame({"t": np.round(weibull_lives(300, 2.5, 8))})
    text = said(rm.report(months[months.t > 0], "t", models=["Weibull"]))
    assert ("like wear-out" in text, "multiple of 1" in text, "poor" in text) == (True, True, False)


def test_a_limited_failure_model_joins_only_where_the_curve_levels_off(fans):
    frame = pd.DataFrame({"t": [*weibull_lives(20, 1, 10), 1000], "n": [1] * 20 + [980]})
    found = rm.report(frame, "t", status=frame.t < 1000, freq_weights="n")
    assert (found.table.model.iloc[0], found.table.b10.iloc[0]) == ("LimitedFailure", np.inf)
    assert "about 2% of the units" in said(found)  # 20 of 1,000
    assert "LimitedFailure" not in str(rm.report(fans, "hours", status="failed").summary())


def test_inspections_and_late_entry_reach_the_fit(fans):
    cracks = rm.datasets.load("turbine_cracks")
    found = rm.report(cracks, "after", upper="by", freq_weights="parts", models=["Weibull"])
    # The Weibull fits poorly. Of 167 parts, 5 had cracked by day 186, and 21 by day 606.
    assert list(found.table.loc["all", ["model", "b10", "b10_lower"]]) == ["Turnbull", 606, 186]
    assert len(pictures_in(found.as_html())) == 2
    late = rm.report(fans, "hours", status="failed", entry=[300] * 70, models=["Exponential"])
    assert_allclose(late.table.b10, -np.log(0.9) * (fans.hours - 300).sum() / 12)


@pytest.fixture(scope="module")
def parts():
    rng = np.random.default_rng(3)
    seal, gear = 300 * rng.weibull(1, 80), 200 * rng.weibull(4, 80)
    hours = np.minimum(np.minimum(seal, gear), 220)
    why = np.where(hours == 220, "", np.where(seal < gear, "seal", "gear")).astype(object)
    why[np.flatnonzero(why == "gear")[:2]] = ["belt", "fuse"]
    return pd.DataFrame({"hours": hours, "why": why})


def test_causes_are_merged_pooled_and_ranked_by_their_gain(parts):
    typed = parts.why.where(parts.index % 3 > 0, parts.why.str.upper() + " ")
    typed = typed.replace({"BELT ": "belt", "FUSE ": "fuse"})
    found = rm.report(parts.assign(why=typed), "hours", cause="why", models=["Weibull"])
    families = {"seal": rm.Weibull, "gear": rm.Weibull, "rare": rm.Exponential}
    pooled = parts.why.replace(["belt", "fuse"], "rare")
    fit = rm.CompetingRisks(parts.hours, cause=pooled, model=families).fit()
    gain = f"about {fit.without('seal').quantile(0.1) / fit.quantile(0.1):.3g} times as long"
    for words in ("Removing seal would gain most", gain, "in all: belt and fuse", "were merged"):
        assert words in said(found)
    assert found.table.failures.iloc[0] == (parts.why != "").sum()
    assert "Failures by cause" in found.as_html()


def test_a_cause_is_one_in_any_unicode_form():
    why = ["us\u00e9", "use\u0301", "\uff55\uff53\u00e9", "US\u00c9"]
    found = rm.report({"t": [1.5, 2.7, 4.1, 9.3], "why": why}, "t", cause="why", models=["Weibull"])
    assert "Every failure has one cause" in said(found)


def test_causes_beside_a_status_and_with_rounding(parts):
    frame = parts.assign(failed=parts.why != "", why=parts.why.replace({"seal": None, "": "sold"}))
    found = rm.report(frame, "hours", status="failed", cause="why", models=["Weibull"])
    assert "Removing (not recorded)" in said(found)
    assert "A cause is ignored for" in said(found)
    frame = parts.assign(hours=np.ceil(parts.hours))
    found = rm.report(frame, "hours", cause="why", rounded="up", models=["Weibull"])
    assert "that needs exact ages" in said(found)
    with pytest.warns(rm.DataWarning, match="'running' is taken as a cause"):
        rm.report(parts.replace("", "running"), "hours", cause="why", models=["Weibull"])


def test_groups_open_on_one_table_worst_first():
    scales = {"a": 5, "b": 1, "c": 3}
    frame = pd.concat(
        pd.DataFrame({"t": weibull_lives(12, 2, scale), "g": name})
        for name, scale in scales.items()
    ).reset_index()
    found = rm.report(frame, "t", by="g", models=["Weibull"])
    assert list(found.table.index) == ["b", "c", "a"]
    assert_allclose(found.table.b10_lower / found.table.b10_lower["b"], [1, 3, 5], rtol=1e-5)
    summary = found.summary()
    for text in (str(summary), summary.as_html(), summary.as_latex(), found.as_html()):
        assert text.index("differs by g") < text.index("Worst first") < text.index("Units: 12")


def test_without_a_model_the_bounds_are_the_beta_product():
    found = rm.report(pd.DataFrame({"t": [500.0] * 40, "failed": 0}), "t", status="failed", at=100)
    ((_, rows),) = found.summary().sections
    assert rows[1][2] == f"{0.025 ** (1 / 40):.3g}"  # the binomial limit for no failures in 40
    assert "is at least 500" in said(found)  # 0.9 ** 40 is under 0.05
    assert found.table[["model", "b10", "b10_lower"]].isna().all(axis=None)
    assert len(pictures_in(found.as_html())) == 1


def test_the_page_is_whole_and_escaped_and_keeps_groups_without_an_estimate(fleet, tmp_path):
    fleet.loc[fleet.g == "a", "failed"] = 0
    fleet.loc[5, "t"] = np.nan
    frame = fleet.replace({"g": {"b": NASTY}}).rename(columns={"t": NASTY})
    with pytest.warns(rm.DataWarning, match="Dropped 1 row") as caught:
        found = rm.report(frame, NASTY, status="failed", by="g", at=[50], models=["Weibull"])
    assert len(caught) == 1
    found.save(tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    assert page.index("Findings") < page.index("<table") < page.index("<img")
    for part in (
        "&lt;img src=x&gt;",
        "{{7*7}}",
        "only Kaplan-Meier is shown",
        "no failures",
        "(rows 5)",
    ):
        assert part in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(source.startswith(("data:", "#")) for source in sources)
    pictures = pictures_in(page)
    assert len(pictures) == 1 + 1 + 4 + 4
    assert all(NASTY in picture.itertext() for picture in pictures[:4])


def test_a_row_with_no_group_is_warned_of(fleet):
    fleet.loc[7, "g"] = None
    with pytest.warns(rm.DataWarning, match=r"empty: 1 \(rows 7\)"):
        rm.report(fleet, "t", status="failed", by="g", models=["Exponential"])


def test_a_picture_puts_the_curve_where_its_axes_say():
    found = rm.report(pd.DataFrame({"t": weibull_lives(30, 1, 10)}), "t", models=["Exponential"])
    picture = pictures_in(found.as_html())[0]
    texts = {x.text: x.attrib for x in picture.iterfind("{*}text")}
    line = picture.find("{*}g/{*}polyline").get("points")
    x, y = np.array([point.split(",") for point in line.split()], dtype=float).T
    baseline = 4  # a label's, under its tick
    half, fifth = (float(texts[tick]["y"]) - baseline for tick in ("0.4", "0.2"))
    pixel = np.interp(float(texts["10"]["x"]), x, y)
    assert_allclose(0.4 - 0.2 * (pixel - half) / (fifth - half), np.exp(-1), atol=0.01)


def test_repairable_systems_start_with_the_trend():
    ages = rm.datasets.load("warith_ages")
    assert rm.report(ages, "day", system="machine").table.trend.item() == "unclear"  # p = 0.065
    ages = history(*[(0, 1218 * np.linspace(0.15, 0.95, 6) ** 0.4, 1218)] * 5)
    ages = ages.rename(columns={"m": "machine", "t": "day"})
    found = rm.report(ages, "day", system="machine", at=100)
    row, lines = found.table.iloc[0], found.summary().lead
    # Crow's estimate for five systems watched to one age, by hand.
    shape = 30 / np.log(1218 / ages.day[ages.failed == 1]).sum()
    assert (row.units, row.failures, row.trend) == (5, 30, "worsening")
    assert_allclose(row.mtbf, 1218 / (6 * shape))
    assert_allclose(row.expected, 30 * ((1318 / 1218) ** shape - 1))
    topics = ["35 rows used", "Systems: 5", "", "trend", "MTBF", "in the next 100"]
    assert all(topic in line for topic, line in zip(topics, lines, strict=False))
    assert np.isnan(row.b10)
    assert len(pictures_in(found.as_html())) == 3


def test_work_orders_go_straight_in_and_give_the_availability():
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta([10, 35, 50, 80, 20, 70], "D")
    orders = pd.DataFrame({"pump": list("AAAABB"), "down": dates, "up": dates + pd.Timedelta("2D")})
    start = dict.fromkeys("ABC", "2024-01-01")
    ages = rm.ages_from_events(
        orders, "pump", "down", start=start, until="2024-04-10", restored="up"
    )
    row = rm.report(ages, "age", system="system").table.iloc[0]
    assert (row.units, row.failures, row.model) == (3, 6, "HomogeneousProcess")
    assert_allclose([row.mtbf, row.availability], [300 / 6, 1 - 12 / 300])
    assert row.mtbf_lower <= 600 / stats.chi2.ppf(0.95, 14)  # the constant rate's own bound
    each = rm.report(ages, "age", system="system", by="system")
    assert list(each.table.index) == ["A", "B", "C"]
    assert_allclose(each.table.mtbf_lower["C"], 200 / stats.chi2.ppf(0.95, 2))
    assert "With no failures" in each.as_html()
    with pytest.warns(rm.DataWarning, match="no closing row"):
        rm.report(ages[ages.failed == 1], "age", system="system")
    with pytest.raises(rm.DataError, match="takes no upper"):
        rm.report(ages, "age", system="system", upper="age")
    with pytest.raises(rm.DataError, match="more than one 'failed'"):
        rm.report(ages, "age", system="system", by="failed")


@pytest.mark.parametrize("kind", ["causes", "repairs"])
def test_a_saved_report_names_nothing_private_and_opens_the_same(parts, kind):
    if kind == "causes":
        found = rm.report(parts, "hours", cause="why", by=parts.index % 2, models=["Weibull"])
    else:
        found = rm.report(rm.datasets.load("warith_ages"), "day", system="machine")
    content = pickle.dumps(found)
    words = {word for _, word, _ in pickletools.genops(content) if isinstance(word, str)}
    assert {word for word in words if word.startswith("_")} == {"_restore"}
    opened = pickle.loads(content)
    pd.testing.assert_frame_equal(opened.table, found.table)
    assert str(opened.summary()) == str(found.summary())


def test_a_report_of_format_1_keeps_its_words_and_renders():
    found = rm.load(DATA / "format_1.pickle")[0]["report"]
    assert "if the model is right" in said(found)
    assert (found.table.units.iloc[0], found.table.model.iloc[0]) == (70, "Weibull")
    assert len(pictures_in(found.as_html())) == 4


def history(*systems):
    """From each system's entry, failure ages and end."""
    rows = [
        (name, age, int(age < end), entry)
        for name, (entry, ages, end) in enumerate(systems)
        for age in [*ages, end]
    ]
    return pd.DataFrame(rows, columns=["m", "t", "failed", "began"])


def test_ages_that_nobody_watched_are_named():
    ages = np.linspace(50, 950, 10)
    log = history(*[(0, ages, 1000)] * 2, *[(4000, 4000 + ages, 5000)] * 2)
    log["began"] = log.began.mask(log.failed == 1)
    found = rm.report(log, "t", system="m", entry="began")
    assert "No system was watched at ages 1000 to 4000" in said(found)
    assert len(pictures_in(found.as_html())) == 3


def test_a_trend_that_the_power_law_misses_is_not_called_a_constant_rate():
    log = history((0, np.r_[2, 5, 9, 14, 20, np.linspace(800, 990, 20)], 1000))
    found = rm.report(log, "t", system="m")
    assert "The last 330 of each record had a failure every 16.5" in said(found)  # 20 in 330
    row = found.table.iloc[0]
    assert row.poor_fit
    assert row.model != "HomogeneousProcess"
    assert row.mtbf_lower < 1000 / 25 / 2  # well under the mean gap of the whole record
    assert len(pictures_in(found.as_html())) == 3


def test_the_forecast_after_a_late_start_is_the_fits_own():
    ages = [5200, 5900, 6300, 7100, 7600, 7900, 8400, 8800]
    found = rm.report(history((5000, ages, 9000)), "t", system="m", entry="began", at=5000)
    fits = [
        x(ages, entry=5000, end=9000).fit() for x in (rm.PowerLawProcess, rm.HomogeneousProcess)
    ]
    own = pd.concat(fit.forecast(5000, age=9000) for fit in fits)
    assert f"from {own.lower.min()} to {own.upper.max()}." in said(found)


def test_the_shape_bounds_on_a_grid_are_the_widest_of_the_readings():
    t = np.ceil(np.random.default_rng(0).exponential(12, 100))
    fits = [rm.Weibull(t, rounded=way).fit() for way in (None, "up", "nearest", "down")]
    limits = pd.concat(fit.bounds("shape") for fit in fits)
    found = rm.report(pd.DataFrame({"t": t}), "t", models=["Exponential", "Weibull"])
    assert f"{limits.lower.min():.3g} to {limits.upper.max():.3g}" in str(found.summary())


def test_a_status_or_an_entry_that_is_not_named_is_warned_of():
    log = pd.DataFrame({"age": [5.0, 7, 9, 12], "failed": [1, 1, 1, 0], "entry": [2, 0, 0, 0]})
    with pytest.warns(rm.DataWarning) as caught:
        found = rm.report(log, "age", models=["Exponential"])
    assert found.table.failures.item() == 4
    for remedy, warning in zip(['status="failed"', 'entry="entry"'], caught, strict=True):
        assert remedy in str(warning.message)
        assert remedy in said(found)
    assert not rm.report(log, "age", status="failed", entry="entry").warnings


def test_each_kind_of_table_keeps_its_columns_and_its_warnings():
    failing, sound = (history((0, ages, 100)) for ages in ([20, 45, 70], []))
    first, second = (rm.report(log, "t", system="m").table for log in (failing, sound))
    assert list(first) == list(second)
    log = pd.DataFrame({"t": np.r_[np.linspace(1, 2, 20), np.linspace(50, 51, 20)], "s": 1})
    poor, empty = (
        rm.report(each, "t", status="s", at=5, models=["Weibull"]).table
        for each in (log, log.assign(s=0))
    )
    assert list(poor) == list(empty)
    assert (poor.poor_fit.item(), empty.poor_fit.item()) == (True, False)
    assert "The fit is poor" in poor.warnings.item()


def test_marks_for_a_gap_are_no_cause():
    log = pd.DataFrame({"t": [3.0, 5, 8, 9, 11], "why": ["seal", "-", "seal", " N/A", "seal"]})
    found = rm.report(log, "t", cause="why", models=["Exponential"])
    assert found.table.failures.item() == 3
    assert "is read as an empty cell (2 rows)" in said(found)


def test_the_wording_suits_small_numbers_and_inspections():
    one = said(rm.report(history((0, [900], 3468)), "t", system="m"))
    assert "If the system keeps running" in one
    assert "If both systems" in said(rm.report(history(*[(0, [4], 9)] * 2), "t", system="m"))
    assert "cannot rank any model on 2 units" in said(rm.report(pd.DataFrame({"t": [3, 5.5]}), "t"))
    for name, unit in (("after", "age"), ("hours_from", "hours"), ("months", "months")):
        log = pd.DataFrame({name: [0, 1, 2, 3], "by": [1, 2, 3, np.nan]})
        assert f"({unit});" in said(rm.report(log, name, upper="by", models=["Exponential"]))


@pytest.mark.filterwarnings("ignore::relmodels.DataWarning")
def test_reports_in_threads_keep_their_own_warnings(fans, tmp_path):
    fans.to_excel(tmp_path / "fans.xlsx", index=False)

    def report(row):
        frame = rm.read_table(tmp_path / "fans.xlsx")
        frame = frame.assign(hours=frame.hours.mask(frame.index == row))
        return rm.report(frame, "hours", status="failed", models=["exponential"]).warnings

    hook, filters, interval = (
        warnings._showwarnmsg_impl,
        list(warnings.filters),
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(report, range(24)))
    finally:
        sys.setswitchinterval(interval)
    assert all(len(own) == 1 and f"(rows {row})" in own[0] for row, own in enumerate(found))
    assert warnings._showwarnmsg_impl is hook and warnings.filters == filters
