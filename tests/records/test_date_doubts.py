"""Dates that cannot be meant are shown as they were read, and zones change no rule."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import relmodels as rm
from relmodels.__main__ import main


def ages(starts, ends, **options):
    return rm.ages_from_dates(
        pd.DataFrame({"start": starts, "end": ends}), "start", "end", **options
    )


STARTS = pd.date_range("2020-01-01", periods=38, freq="7D")


ENDS = pd.date_range("2021-06-01", periods=40, freq="11D")


def test_an_end_in_the_future_needs_until():
    starts, ends = ["2020-01-01"] * 2, ["2021-01-01", "2099-12-31"]
    with pytest.warns(rm.DataWarning, match=r"future.*read as 2099-12-31.*until"):
        ages(starts, ends)
    assert list(ages(starts, ends, until="2022-01-01").failed) == [1, 0]
    with pytest.warns(rm.DataWarning, match=r"future: until is '2098-01-01'"):
        ages(starts, ends, until="2098-01-01")


@pytest.mark.parametrize(
    "stray", ["1970-01-01", "1969-12-31", "1960-01-01", "1904-01-01", "2002-03-04"]
)
def test_starts_far_from_the_rest(stray):
    with pytest.warns(rm.DataWarning, match=f"far from all the rest.*read as {stray}, {stray}"):
        ages([*STARTS, *[pd.Timestamp(stray)] * 2], ENDS)


def test_a_clocks_day_zero_stands_out_however_common():
    orders = pd.DataFrame({"id": list("abcd"), "new": ["1970-01-01"] * 2 + ["2020-05-01"] * 2})
    with pytest.warns(rm.DataWarning, match="far from all the rest"):
        rm.ages_from_events(
            orders.assign(when=ENDS[:4]), "id", "when", start="new", until="2023-01-01"
        )


@pytest.mark.parametrize("seed", range(20))
def test_old_fleets_and_two_vintages_are_ordinary(seed):
    rng = np.random.default_rng(seed)
    years = (
        rng.uniform(1930, 2015, 30)
        if seed % 2
        else np.repeat([1975, 2012], [12, 18]) + rng.random(30)
    )
    starts = pd.Timestamp("1970-01-01") + pd.to_timedelta(((years - 1970) * 365).round(), "D")
    ends = pd.Series(starts + (pd.Timestamp("2024-01-01") - starts) * rng.random(30))
    assert len(ages(starts, ends.where(rng.random(30) < 0.3), until="2024-01-01")) == 30


@pytest.mark.parametrize(
    ("number", "date"), [(22828, "1962-07-01"), (22350, "1961-03-10"), ("22828", "1962-07-01")]
)
def test_day_numbers_of_another_count(number, date):
    with pytest.warns(rm.DataWarning, match=f"spreadsheet's days.*read as {date}.*SAS"):
        ages([number], ["2024-06-30"])


def test_a_two_digit_year_in_the_future(tmp_path, capsys):
    with pytest.warns(rm.DataWarning) as caught:
        ages(["15/06/49", "15/06/20"], [None, None], until="2024-01-01")
    assert "read as 2049-06-15" in str(caught[0].message) and "century" in str(caught[0].message)
    (path := tmp_path / "log.csv").write_text("start,end\n15/06/49,15/06/20\n")
    assert main([str(path), "--start", "start", "--end", "end", "--dayfirst"]) == 1
    assert "century" in capsys.readouterr().err


def result(start, end, until):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = (
                ages([start], [end], until=until, unit="hours")[["age", "failed"]]
                .to_numpy()
                .tolist()
            )
        except rm.DataError as error:
            found = str(error)
    return found, [str(each.message) for each in caught]


@pytest.mark.parametrize("zone", ["+03:00", "-08:00", "+05:30", "Z"])
@pytest.mark.parametrize(
    ("start", "end", "until", "sign"),
    [
        ("2024-01-05 20:00{}", "2024-01-05 03:00{}", None, "end before they start"),
        ("2024-01-05 10:00{}", "2024-01-05", None, "half a day"),
        ("2024-01-01 10:00{}", "2024-03-01 15:00{}", "2024-03-01", "during the day of until"),
    ],
)
def test_a_zone_changes_no_rule(start, end, until, sign, zone):
    plain = result(start.format(""), end.format(""), until)
    assert sign in str(plain)
    assert result(start.format(zone), end.format(zone), until) == plain


def test_work_orders_with_a_zone():
    orders = {"id": ["a"], "when": ["2024-01-05 10:00+03:00"], "done": ["2024-01-05"]}
    found = rm.ages_from_events(
        orders, "id", "when", start="2024-01-01", until="2024-02-01", restored="done"
    )
    assert list(found.downtime) == [0, 0]


BERLIN = pd.Series([pd.Timestamp("2024-01-01", tz="Europe/Berlin")])


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"start": BERLIN}),
        pd.DataFrame({"start": BERLIN.astype(object)}),
        pd.DataFrame({"start": pd.Series([BERLIN[0].to_pydatetime()], dtype=object)}),
        pa.table({"start": BERLIN}),
        pa.table({"start": BERLIN}).to_pandas(types_mapper=pd.ArrowDtype),
        pl.DataFrame({"start": [BERLIN[0].to_pydatetime()]}),
    ],
)
def test_until_keeps_the_summer_time_of_the_dates(table):
    found = rm.ages_from_dates(table, "start", [None], until="2024-07-01", unit="hours")
    assert list(found.age) == [182 * 24 - 1]


def test_the_last_day_number_and_daily_periods():
    assert list(ages([45292, 45292], [45302, 2958465], until="2024-01-31").age) == [10, 30]
    days = pd.period_range("2024-01-01", periods=2, freq="D")
    assert list(ages(days, days + 10).age) == [10, 10]


@pytest.mark.parametrize(
    "periods",
    [
        ["Nov-99", "Dec-99", "Jan-00"],
        [202451, 202452, 202501],
        [202052, 202053, 202101],
        [202411, 202412, 202501],
    ],
)
def test_charts_across_the_end_of_a_year(periods, tmp_path):
    returns = [[1, 2, 3], [None, 1, 2], [None, None, 1]]
    chart, plain = (
        pd.DataFrame(returns, pd.Index(x, name="shipped in"), x).assign(sold=50)
        for x in (periods, ["Jan", "Feb", "Mar"])
    )
    chart.to_csv(tmp_path / "chart.csv")
    for each in (chart, rm.read_table(tmp_path / "chart.csv")):
        pd.testing.assert_frame_equal(
            rm.ages_from_warranty(each, "sold"), rm.ages_from_warranty(plain, "sold")
        )
