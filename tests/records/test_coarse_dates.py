"""Dates that are known only to a month or a year. Expected ages are counted by hand, in days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relmodels as rm

COLUMNS = ["age", "upper", "start_within"]


def read(start, end, **options):
    return rm.ages_from_dates(pd.DataFrame({"a": [start], "b": [end]}), "a", "b", **options)


@pytest.mark.parametrize(
    "march",
    [
        "2021-03",
        "2021/3",
        "03/2021",
        "Mar 2021",
        "März-2021",
        "2021 March",
        "Mar-21",
        202103,
        pd.Period("2021-03"),
    ],
)
def test_a_month_is_read_however_it_is_written(march):
    assert_allclose(read(march, "2021-05")[COLUMNS], [[45.5, 76.5, 31]])


@pytest.mark.parametrize(
    ("start", "end", "options", "expected"),
    [
        (1958, "1960-01-11", {}, [557.5, 557.5, 365]),
        ("1900", 1901.0, {}, [182.5, 547.5, 365]),
        (pd.Period("2021Q2"), None, {"until": "2021-07-11"}, [55.5, np.nan, 91]),
        ("2021-03", "2021-03", {}, [0, 15.5, 31]),
        ("2021-03", "2021-03-04", {}, [0, 15.5, 31]),
        ("2021-03-11", "2021-03", {}, [0, 21, 0]),
        ("2021-12", "2021", {}, [0, 15.5, 31]),
        ("2021-03", None, {"until": "2021-04"}, [45.5, np.nan, 31]),
        ("2021-03", None, {"until": "2021-03-11"}, [5, np.nan, 10]),
        ("2021-03", "2021-04", {"until": "2021-04-11"}, [15.5, 25.5, 31]),
        ("2021-03", "2021-04", {"status": [0]}, [30.5, np.nan, 31]),
        ("2021-03", "2021-04", {"since": "2021-04-11"}, [25.5, 45.5, 31]),
        ("2021-03", "2021-04", {"since": "2021-03-11"}, [15.5, 45.5, 31]),
        ("2021-03-01", "2021-05-20", {"precision": "month"}, [45.5, 76.5, 31]),
        (
            "2021-03-01T00:00+03:00",
            "2021-05-01T00:00+03:00",
            {"precision": "month"},
            [45.5, 76.5, 31],
        ),
        ("2021-06-30", "2022-03", {"precision": "year"}, [182.5, 547.5, 365]),
    ],
)
def test_ages_count_from_the_middle_of_the_start(start, end, options, expected):
    assert_allclose(read(start, end, **options)[COLUMNS], [expected])


def test_a_period_that_begins_at_until_is_not_watched():
    with pytest.warns(rm.DataWarning, match="period that begins at until"):
        assert read("2021-03", "2021-05", until="2021-05-01").failed.item() == 0


def test_an_end_in_an_earlier_period_is_refused():
    with pytest.raises(rm.DataError, match="end before they start"):
        read("2021-03", "2021-02")


@pytest.mark.parametrize(("step", "precision"), [("MS", "month"), ("YS", "year")])
def test_dates_that_are_all_first_days_bring_a_warning(step, precision):
    dates = pd.date_range("2011-01-01", periods=8, freq=step)
    log = pd.DataFrame({"a": dates[:4], "b": dates[4:]})
    with pytest.warns(rm.DataWarning, match=f'precision="{precision}"'):
        rm.ages_from_dates(log, "a", "b")
    assert "upper" in rm.ages_from_dates(log, "a", "b", precision=precision)


def test_the_year_may_come_first():
    assert read("21-03-15", "22-01-31", yearfirst=True).age.item() == 322


@pytest.mark.filterwarnings("ignore::relmodels.DataWarning")
@pytest.mark.parametrize(("unit", "month"), [("months", 1), ("days", 365.25 / 12)])
@pytest.mark.parametrize("least", [0, 1])
def test_rounded_finds_a_grid_of_calendar_months(unit, month, least):
    rng = np.random.default_rng(0)
    start, months = np.datetime64("2015-01") + rng.integers(0, 24, 60), rng.integers(least, 30, 60)
    log = pd.DataFrame({"a": start.astype("M8[s]"), "b": (start + months).astype("M8[s]")})
    fit = rm.Weibull(rm.ages_from_dates(log, "a", "b", unit=unit).age, rounded="up").fit()
    whole = rm.Weibull(np.maximum(months, 1) * month, rounded="up", resolution=month).fit()
    assert_allclose(fit.params, whole.params, rtol=1e-8)


def test_records_that_begin_early_in_a_starts_window_still_give_an_entry():
    assert read("2021-03", "2021-06", since="2021-03-11").entry.item() == 15.5


def test_a_start_in_the_period_after_until_is_left_out():
    log = pd.DataFrame({"a": ["2024-06", "2024-07"], "b": None})
    with pytest.warns(rm.DataWarning, match="start after until"):
        assert len(rm.ages_from_dates(log, "a", "b", until="2024-06")) == 1
