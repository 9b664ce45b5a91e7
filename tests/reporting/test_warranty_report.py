"""The report on a warranty chart. The truths are those from which the charts are simulated."""

import pickle
import re

import numpy as np
import pytest
from benchmarks.warranty import AS_CHART, as_chart, bathtub, cells, chances, weibull
from pytest import approx

import relmodels as rm

pytestmark = pytest.mark.filterwarnings("ignore::relmodels.DataWarning")


def simulated(life, units, months=24, future=0):
    returns = cells(chances(life, 14), months + future, units, np.random.default_rng(5))
    return as_chart(returns, units, months), returns[:, months:].sum()


def reported(chart, limit=12):
    found = rm.report(chart, shipped="sold", limit=limit)
    return found.table.iloc[0], " ".join(str(found.summary()).split())


def test_it_leads_with_the_share_returned_and_agrees_with_a_plain_fit():
    chart, to_come = simulated(weibull(1, 0.03), 1000, future=2)
    row, text = reported(chart)
    assert row.returned_lower < 0.03 < row.returned_upper
    assert row.expected_lower < to_come < row.expected_upper
    ages = rm.ages_from_warranty(chart, "sold", limit=12)
    fit, out = (
        getattr(rm, re.search(r"widest of them: (\w+)", text)[1])
        .from_formula("age ~ 1", ages, **AS_CHART)
        .fit(),
        ages.dropna(subset="age_now"),
    )
    plain = fit.forecast(out.age_now, 20, freq_weights=out["count"], limit=12)
    assert [row.returned, row.expected] == approx([fit.cdf(12), plain.expected.item()], rel=0.02)
    assert "B10" not in text and "future sales: 2,000" in text
    assert "No production period is worse" in text


def test_a_bad_month_is_named_and_widens_the_limits():
    chart = simulated(weibull(1.5, 0.03), 5000, future=3)[0]
    alike = reported(chart)[0]
    chart.loc["2025-03", chart.columns[:-1]] *= 3
    row, text = reported(chart)
    assert "at the same ages: 2025-03 (" in text
    assert row.expected_upper - row.expected_lower > 1.4 * (
        alike.expected_upper - alike.expected_lower
    )


def test_where_no_model_fits_the_observed_rates_serve():
    chart, to_come = simulated(bathtub(0.05), 50_000)
    row, text = reported(chart)
    assert row.poor_fit and "observed rates" in text
    assert [row.returned, row.expected] == approx([0.0494, to_come], rel=0.02)


def test_what_the_chart_cannot_tell_is_said():
    chart = simulated(weibull(1, 0.03), 1000, months=6)[0]
    assert "No unit has been watched for over 6 periods" in reported(chart)[1]
    assert "length was not given" in reported(chart, None)[1]
    assert "There is no forecast" in reported(simulated(weibull(1, 1e-9), 100, months=6)[0])[1]


def test_the_page_shows_the_chart_and_survives_saving():
    found = rm.report(simulated(weibull(1, 0.03), 1000)[0], shipped="sold", limit=12)
    assert 'alt="Returns by production period"' in found.as_html()
    assert pickle.loads(pickle.dumps(found)).as_html() == found.as_html()


def test_arguments_of_the_other_layout_are_refused():
    chart = simulated(weibull(1, 0.03), 1000)[0]
    with pytest.raises(rm.DataError, match="warranty chart takes no by"):
        rm.report(chart, shipped="sold", by="sold")
    with pytest.raises(rm.DataError, match="takes no limit"):
        rm.report(chart, "sold", limit=12)


def flat(months, units, returns):
    return as_chart(np.triu(np.full((months, months), returns)), units, months)


def test_a_small_bad_lot_counts_by_its_size():
    chart = flat(12, 10_000, 20)
    chart.iloc[0] = [5, 5, 5, *[0] * 9, 20]
    assert reported(chart)[0].returned == approx(0.025, abs=0.002)  # 20 a month, for 12 months


def test_limits_stay_within_the_units_that_are_out():
    chart = flat(6, 1000, 0)
    chart.iloc[0, 5] = 3
    assert 0 < reported(chart)[0].expected_upper <= 5997


def test_a_leap_in_one_calendar_period_is_not_blamed_on_production():
    chart = flat(12, 1000, 2)
    assert reported(chart, limit=2)[0].returned == approx(0.004, rel=0.2)
    chart.iloc[:, 11] *= 5
    text = reported(chart)[1]
    assert "no forecast: returns leapt in the last period" in text and "chance allows" not in text
