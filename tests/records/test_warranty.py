"""Warranty charts become ages."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.warranty import as_chart, cells, chances, weibull
from pytest import approx

import relmodels as rm

SAME = [[0, 0.5, 3], [0.5, 1.5, 4], [0.5, np.inf, 78], [1.5, np.inf, 85]]
AFTER = [[0, 1.5, 3], [1.5, 2.5, 4], [1.5, np.inf, 78], [2.5, np.inf, 85]]


def chart(rows=("Nov", "Dec"), columns=("Dec", "Jan"), sold=(90, 80), returns=((1, 4), (None, 2))):
    cells = [[label, units, *back] for label, units, back in zip(rows, sold, returns, strict=True)]
    return pd.DataFrame(cells, columns=["month", "sold", *columns])


def table(ages):
    return ages.fillna(np.inf).to_numpy().tolist()


@pytest.mark.parametrize(
    "periods",
    [
        ["Nov", "Dec", "Jan"],
        ["Nov-23", "Dec-23", "Jan-24"],
        ["2023-11", "2023-12", "2024-01"],
        ["01/11/2023", "01/12/2023", "01/01/2024"],
        ["2023-11-30", "2023-12-31", "2024-01-31"],
        ["2024-01-01", "2024-01-08", "2024-01-15"],
        ["Q3 2023", "Q4 2023", "Q1 2024"],
        ["2023-W51", "2023-W52", "2024-W01"],
        [202311, 202312, 202401],
        [2022, 2023, 2024],
        [1, 2, 3],
        list(pd.period_range("2023-11", periods=3, freq="M")),
        list(pd.date_range("2023-11-01", periods=3, freq="MS")),
    ],
    ids=lambda periods: repr(periods[0]),
)
def test_labels_show_the_first_period(periods):
    for columns, expected in ((periods[:2], SAME), (periods[1:], AFTER)):
        labelled = chart(periods[:2], columns)
        assert table(rm.ages_from_warranty(labelled, "sold")) == expected
        assert table(rm.ages_from_warranty(labelled.set_index("month"), "sold")) == expected


def test_same_period_and_readings():
    unlabelled = chart("xy", "ab")
    with pytest.raises(rm.DataError, match="same_period"):
        rm.ages_from_warranty(unlabelled, "sold")
    assert table(rm.ages_from_warranty(unlabelled, "sold", same_period=True)) == SAME
    assert table(rm.ages_from_warranty(unlabelled, "sold", same_period=False)) == AFTER
    with pytest.warns(rm.DataWarning, match="labels disagree"):
        assert table(rm.ages_from_warranty(chart(), "sold", same_period=True)) == SAME
    whole = rm.ages_from_warranty(chart(), "sold", reading="whole-period")
    assert table(whole) == [[1, 1, 3], [1, np.inf, 78], [2, 2, 4], [2, np.inf, 85]]
    with pytest.warns(rm.DataWarning, match="last period, 'Jan', is blank"):
        rm.ages_from_warranty(chart(returns=((1, None), (None, None))), "sold")


@pytest.mark.parametrize(
    ("sold", "form"),
    [
        *((sold, "{}") for sold in (("1,000", "2,000"), ("1.000", "2.000"), ("1 000", "2000"))),
        (("1.000E+03", "2.000E+03"), "{}"),
        (("1000.000", "2000.000"), "{}.000"),
    ],
)
def test_counts_as_text(sold, form):
    returns = ((form.format(1), form.format(4)), ("-", form.format(2)))
    ages = rm.ages_from_warranty(chart(sold=sold, returns=returns), "sold")
    assert ages["count"].tolist() == [3, 4, 1998, 995]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (chart(sold=(90, 1)), "Rows 1 have more returns than shipments"),
        (chart(sold=(90, None)), "Rows 1 have no 'sold'"),
        (chart(returns=((1, 4), (2, None))), "Rows 1 have returns in or before"),
        (chart(returns=((1, -4), (None, 2))), "'Jan' must hold counts.*rows 0"),
        (chart(returns=((1, 0.4), (None, 2))), "'Jan' must hold counts.*rows 0"),
        (chart(returns=((1, "four"), (None, 2))), "'Jan' must hold counts.*'four'"),
        (chart(rows=("Dec", "Nov")), "oldest first"),
        (chart(columns=("Jan", "Dec")), "oldest first"),
        (chart(rows=("Sep", "Oct")), "3 periods after"),
        (chart(rows=("Nov", "Total")), "Rows 1 sum up"),
        (chart().assign(Total=[5, 2]), "'Total' hold numbers"),
        (chart().assign(price=[12, 13]), "'price' hold numbers"),
        (chart()[["month", "sold"]], "no returns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_charts(wrong, message):
    with pytest.raises(rm.DataError, match=message):
        rm.ages_from_warranty(wrong, "sold")


@pytest.mark.parametrize(("shape", "scale", "first"), [(0.7, 300, 0), (2, 20, 1)])
def test_simulated_charts_give_their_true_shape(shape, scale, first):
    """With a first lag of 1, a return in the month of shipping is booked in the next."""
    rng, shipped = np.random.default_rng(0), np.repeat(np.arange(9), 10**5)
    failed = shipped + rng.uniform(size=shipped.size) + scale * rng.weibull(shape, shipped.size)
    column = np.maximum(np.floor(failed) - first, shipped)
    sheet = pd.DataFrame(np.histogram2d(shipped, column, [np.arange(10) - 0.5] * 2)[0])
    ages = rm.ages_from_warranty(sheet.assign(sold=10**5), "sold", same_period=not first)
    fit = rm.Weibull(ages.age, upper=ages.upper, freq_weights=ages["count"], start_within=1).fit()
    assert fit.dist_params()["shape"] == approx(shape, rel=0.01)


@pytest.mark.parametrize("same_period", [None, True])
@pytest.mark.parametrize(
    ("rows", "columns", "lengths"),
    [
        (["Q1 2024", "Q2 2024"], ["2024-03", "2024-04"], "1 quarter, .* 1 month"),
        (["2024-01", "2024-02"], ["Q1 2024", "Q2 2024"], "1 month, .* 1 quarter"),
        (["Jan", "Feb"], ["Jan", "Apr"], "1 month, .* 1 quarter"),
        ([2023, 2024], ["Q4 2023", "Q1 2024"], "1 year, .* 1 quarter"),
        (["2024-W01", "2024-W02"], ["Jan-24", "Feb-24"], "1 week, .* 1 month"),
        (pd.period_range("2024", periods=2, freq="Q"), ["2024-03", "2024-04"], "1 quarter, "),
    ],
)
def test_periods_of_different_lengths_are_refused(rows, columns, lengths, same_period):
    with pytest.raises(rm.DataError, match=f"shipping periods of {lengths}"):
        rm.ages_from_warranty(chart(rows, columns), "sold", same_period=same_period)


def test_quarters_may_be_labelled_by_their_first_months():
    labelled = chart(["2024-01", "2024-04"], ["Q1 2024", "Q2 2024"])
    assert table(rm.ages_from_warranty(labelled, "sold")) == SAME


MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun"]
N = np.nan
BY_AGE = pd.DataFrame(
    [[100, 1, 2, 3, 4], [110, 2, 0, 1, N], [120, 3, 5, N, N], [130, 1, N, N, N], [50, N, N, N, N]],
    MONTHS[:5],
    ["sold", 0, 1, 2, 3],
)
BY_MONTH = pd.DataFrame(
    [[100, 1, 2, 3, 4], [110, N, 2, 0, 1], [120, N, N, 3, 5], [130, N, N, N, 1], [50, N, N, N, N]],
    MONTHS[:5],
    ["sold", *MONTHS[:4]],
)


def test_a_limit_ends_the_watch_at_the_last_lag_wholly_in_warranty():
    with pytest.warns(rm.DataWarning, match="Left out of the fit: 4 returns"):
        ages = rm.ages_from_warranty(BY_MONTH, "sold", limit=3)
    assert table(ages) == [  # by hand
        [-0.5, np.inf, 50, -0.5],
        [0, 0.5, 7, np.inf],
        [0.5, 1.5, 7, np.inf],
        [0.5, np.inf, 129, 0.5],
        [1.5, 2.5, 4, np.inf],
        [1.5, np.inf, 112, 1.5],
        [2.5, np.inf, 107, 2.5],
        [2.5, np.inf, 90, 3.5],
        [2.5, np.inf, 4, np.inf],
    ]


@pytest.mark.parametrize("columns", [[0, 1, 2, 3], ["MIS 1", "MIS 2", "MIS 3", "MIS 4"]])
def test_a_chart_by_age_equals_the_same_by_calendar(columns):
    by_age = rm.ages_from_warranty(BY_AGE.set_axis(["sold", *columns], axis=1), "sold", by_age=True)
    pd.testing.assert_frame_equal(by_age, rm.ages_from_warranty(BY_MONTH, "sold"))


def test_a_chart_by_age_may_skip_a_month_or_stop_at_an_age():
    ages = rm.ages_from_warranty(BY_AGE.drop("Feb").drop(columns=3), "sold", by_age=True)
    assert table(ages[ages.upper.isna()][["age", "count"]]) == [
        [-0.5, 50],
        [0.5, 129],
        [1.5, 112],
        [2.5, 94],
    ]


@pytest.mark.parametrize(
    ("sheet", "options", "problem"),
    [
        (BY_AGE, {"same_period": True}, "pass by_age"),
        (BY_MONTH, {"by_age": True}, "periods in service"),
        ((BY_AGE * 9).fillna(0), {"by_age": True}, "Leave the cells blank"),
        (BY_AGE[::-1], {"by_age": True}, "out of order"),
        (BY_AGE, {"by_age": True, "same_period": False}, "Drop same_period"),
        (BY_MONTH, {"limit": 0.5}, "covers no whole period"),
        (BY_MONTH, {"limit": -1}, "limit"),
    ],
)
def test_a_layout_that_does_not_suit_the_options_is_refused(sheet, options, problem):
    with pytest.raises(ValueError, match=problem):
        rm.ages_from_warranty(sheet, "sold", **options)


def test_future_sales_wait_and_add_nothing_to_a_fit():
    ages = rm.ages_from_warranty(pd.concat([BY_MONTH, BY_MONTH[-1:].set_axis(["Jun"])]), "sold")
    assert list(ages.age[:2]) == [-1.5, -0.5]
    how = {"upper": "upper", "freq_weights": "count"}
    with pytest.warns(rm.DataWarning, match="yet to enter service"):
        plain = rm.Weibull.from_formula("age ~ 1", ages, **how).fit()
    assert plain.llf == approx(rm.Weibull.from_formula("age ~ 1", ages[2:], **how).fit().llf)


def test_returns_that_stop_at_one_age_bring_a_warning_and_a_falling_rate_does_not():
    rng = np.random.default_rng(0)
    stopped = as_chart(cells(chances(weibull(1, 0.03), 14), 24, 1000, rng), 1000, 24)
    with pytest.warns(rm.DataWarning, match="stop 1[12] periods after shipping.*limit"):
        rm.ages_from_warranty(stopped, "sold")
    falling = cells(chances(weibull(0.3, 0.03), 24, np.inf), 24, 10**5, rng)
    assert rm.ages_from_warranty(as_chart(falling, 10**5, 24), "sold").age.max() == 23.5
