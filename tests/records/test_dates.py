"""Dates become the ages that a calendar gives by hand."""

import datetime

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import relmodels as rm

ARABIC = str.maketrans("0123456789", "".join(map(chr, range(0x660, 0x66A))))
STARTS = pd.Series(pd.to_datetime(["2021-03-15", "2021-07-02", "1999-11-28"]))
ENDS = pd.Series(pd.to_datetime(["2023-01-04", None, "2024-02-09"]))


def lives(starts, ends, **options):
    return rm.ages_from_dates(pd.DataFrame({"in": starts, "out": ends}), "in", "out", **options)


def written(form):
    return lambda dates: dates.dt.strftime(form)


DATE_FORMS = {
    **{
        form: written(form)
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y年%m月%d日", "%Y-%b-%d"),
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d. %m. %Y", "%d/%m/%y", "%m-%d-%y"),
            *("%d %B %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %b %Y", " %b. %d %Y "),
            *("%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM", "%Y-%m-%d 00:00+03:00"),
        )
    },
    "datetimes": lambda dates: dates,
    "seconds": lambda dates: dates.astype("M8[s]"),
    "dates": lambda dates: dates.dt.date,
    "zoned": lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
    "serials": lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days,
    "serials as text": lambda dates: DATE_FORMS["serials"](dates).astype("Int64").astype("string"),
    "packed numbers": lambda dates: dates.dt.strftime("%Y%m%d").astype(float),
    "Arabic-Indic": lambda dates: dates.dt.strftime("%d/%m/%Y").str.translate(ARABIC),
    "categories": lambda dates: dates.dt.strftime("%d/%m/%Y").astype("category"),
    "words for gaps": lambda dates: dates.dt.strftime("%Y-%m-%d").fillna("N/A"),
    "year 9999": lambda dates: dates.dt.strftime("%Y-%m-%d").fillna("9999-12-31"),
}


@pytest.mark.parametrize("form", DATE_FORMS)
def test_forms_of_date(form):
    ages = lives(DATE_FORMS[form](STARTS), DATE_FORMS[form](ENDS), until="30 June 2024")
    assert ages.age.tolist() == (ENDS.fillna(pd.Timestamp("2024-06-30")) - STARTS).dt.days.tolist()
    assert ages.failed.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("2024-01-01 08:30", "2024-01-01 2:15:36 pm", 5.76),
        ("2024-01-01T12:00+03:00", "2024-01-01T12:00-05:30", 8.5),
        ("1er février 2024", "2. März 2024", 30 * 24),
        ("1 كانون الثاني 2024", "3 de enero de 2024", 48),
        (45292.25, datetime.date(2024, 1, 2), 18),  # day 45292 is 2024-01-01
        ("1885-03-01", "1886-03-01", 365 * 24),
        # Clocks went forward that night.
        (*pd.to_datetime(["2024-03-30 12:00", "2024-03-31 12:00"]).tz_localize("Europe/Paris"), 23),
    ],
)
def test_times_zones_and_languages(start, end, hours):
    assert lives([start], [end], unit="hours").age[0] == approx(hours)


def test_one_order_of_day_and_month_for_the_table():
    starts = ["01/02/2024", "01/02/2024"]
    assert lives(starts, ["03/04/2024", "13/04/2024"]).age.tolist() == [62, 72]
    assert lives(starts, ["03/04/2024", "04/13/2024"]).age.tolist() == [62, 102]
    assert lives(starts, ["01/04/2024"] * 2, dayfirst=True).age[0] == 60
    assert lives(starts, ["01/04/2024"] * 2, dayfirst=False).age[0] == 2
    assert lives(["15/01/2024"], [None], until="01/02/2024").age[0] == 17


@pytest.mark.parametrize(
    ("starts", "ends", "options", "message"),
    [
        (["01/02/2024"], ["03/04/2024"], {}, "dayfirst"),
        (["01/02/2024"], [None], {"until": "30/06/2024"}, "dayfirst"),
        (["2024-01-01"], [None], {"until": "03/04/2024"}, "until is '03/04/2024'.*dayfirst"),
        (["13/02/2024"], ["04/13/2024"], {}, "mix two orders"),
        (["13/02/2024"], ["14/02/2024"], {"dayfirst": False}, "dayfirst=False"),
        (["24-03-15"], ["24-05-02"], {}, "year may come first"),
        (["2024-01-01"] * 2, ["2024-02-01", "2024-02-30"], {}, "'2024-02-30' in rows 1"),
        (["2024-01-01"], ["Spring 2024"], {}, "cannot be read"),
        (["2024-01-01"], [1500], {}, "cannot be read"),
        (["1900-01-01"], ["2024-01-01"], {}, "placeholders"),
        (["2024-01-01"], ["2924-01-01"], {}, "slips"),
        (["2024-01-01"] * 2, ["2024-02-01", None], {}, "Rows 1 have no end.*until"),
        (["2024-01-01"], [None], {"until": "today"}, "neither a date"),
        (["2024-01-01"], [None], {"until": {"a": "2024-02-01"}}, "mapping"),
        (["2024-01-01", "2024-03-01"], ["2024-02-01"] * 2, {}, "Rows 1 end before"),
        (["2024-01-01"], [None], {"until": "2024-02-01", "since": "2024-03-01"}, "since after"),
        (["2024-01-01T00:00Z", "2024-01-01T00:00+09"], ["2024-02-01"] * 2, {}, "several time"),
        ([None], ["2024-01-01"], {}, "No unit"),
    ],
)
def test_unclear_dates_are_refused(starts, ends, options, message):
    with pytest.raises(rm.DataError, match=message):
        lives(starts, ends, **options)


def test_dates_that_a_spreadsheet_half_converted():
    swapped = [datetime.datetime(2020, month, 1) for month in (3, 5, 7, 9)]
    with pytest.raises(rm.DataError, match="swapped day and month"):
        lives([*swapped, "25/01/2020"], ["2024-01-01"] * 5)


def test_until_since_and_units():
    ages = lives(
        ["2023-12-02", "2024-01-11", "2024-01-21"],
        ["2024-01-31", "2024-03-05", "2024-03-01"],
        since="2024-01-01",
        until="2024-03-01",
        unit="weeks",
    )
    assert (7 * ages.age).tolist() == approx([60, 50, 40])
    assert (7 * ages.entry).tolist() == approx([30, 0, 0])
    assert ages.failed.tolist() == [1, 0, 1]
    assert lives(["2020-01-01"], ["2024-01-01"], unit="months").age[0] == approx(48)


@pytest.mark.parametrize(
    ("start", "end", "message", "ages"),
    [
        (None, "2024-02-01", "no start", [10]),
        ("2024-07-01", None, "start after until", [10]),
        ("2023-01-01", "2023-06-01", "ended by since", [10]),
        ("2024-02-01", "2024-02-01", "half a day", [10, 0.5]),
        ("2024-02-01 09:00", "2024-02-01", "half a day", [10, 0.5]),
        ("2024-06-01", "2024-06-30 14:00", "during the day of until", [10, 29]),
    ],
)
def test_no_row_is_lost_or_changed_unannounced(start, end, message, ages):
    limits = {"since": "2024-01-01", "until": "2024-06-30"}
    with pytest.warns(rm.DataWarning, match=rf"Rows 1 \(1 of 2\).*{message}"):
        found = lives(["2024-01-01", start], ["2024-01-11", end], **limits)
    assert found.age.tolist() == ages


def test_status():
    log = pd.DataFrame(
        {
            "in": "2024-01-01",
            "out": ["2024-02-01", "2024-03-01", None],
            "why": ["Failed", "removed", None],
            "censored": [False, True, True],
        },
        index=["a", "b", "c"],
    )

    def failed(status):
        return rm.ages_from_dates(log, "in", "out", until="2024-06-30", status=status).failed

    for status in ("why", ~log.censored, (log.why == "Failed")[::-1], [1, 0, 0]):
        assert failed(status).to_dict() == {"a": 1, "b": 0, "c": 0}
    for status, message in (
        ("censored", "ambiguous"),
        (["removed", "removed", "running"], "no known status"),
        ([1, None, 0], "Rows 'b' have an end but no"),
    ):
        with pytest.raises(rm.DataError, match=message):
            failed(status)
    with pytest.warns(rm.DataWarning, match="Rows 'c'.*marked as failed but have no end"):
        failed([1, 0, 1])


def test_the_data_is_left_as_it_was():
    log = pd.DataFrame({"in": ["2024-01-01"], "out": ["2024-01-03"], "failed": [1]})
    before = log.copy()
    assert_frame_equal(rm.ages_from_dates(log, "in", "out"), before.assign(age=2.0))
    assert_frame_equal(log, before)
    for taken in ({"age": 7}, {"failed": "yes"}, {"age": pd.array([None], "Int64")}):
        with pytest.raises(rm.DataError, match="would be overwritten"):
            rm.ages_from_dates(log.assign(**taken), "in", "out")
    with pytest.raises(rm.DataError, match="read_table"):
        rm.ages_from_dates("log.csv", "in", "out")
