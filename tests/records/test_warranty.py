"""Warranty charts become ages."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.warranty import Design, fitted, simulated_chart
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


@pytest.mark.parametrize(
    "design", [Design(0.7, 300, 12, 10**4, True), Design(2, 20, 9, 10**4, False)]
)
def test_simulated_charts_give_their_true_shape(design):
    simulated = simulated_chart(design, np.random.default_rng(0))
    shape = fitted(simulated, "mid-period").bounds("shape").iloc[0]
    assert shape.estimate == approx(design.shape, rel=0.03)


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
