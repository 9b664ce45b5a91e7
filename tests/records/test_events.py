"""Work orders become histories."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import relmodels as rm


def events(rows, **options):
    orders = pd.DataFrame(rows, columns=["pump", "down", "up"][: len(rows[0])])
    options = {"start": "2024-01-01", "until": "2024-01-31"} | options
    return rm.ages_from_events(
        orders, "pump", "down", restored="up" if "up" in orders else None, **options
    )


def test_work_orders():
    rows = [
        ("B", "2024-01-21", "2024-01-22"),
        ("A", "2024-01-16", "2024-01-19"),
        ("A", "2024-01-06", "2024-01-08"),
    ]
    ages = events(rows, start={"A": "2024-01-01", "B": "2024-01-11", "C": "2024-01-26"})
    assert ages.to_dict("list") == {
        "system": ["A", "A", "A", "B", "B", "C"],
        "age": [5, 15, 30, 10, 20, 5],
        "gap": [5, 8, 12, 10, 9, 5],
        "failed": [1, 1, 0, 1, 0, 0],
        "downtime": [2, 3, 0, 1, 0, 0],
    }


def test_start_by_column_mapping_or_series():
    new = pd.Series({1: "2024-01-01", 2: "2024-01-11"}).rename_axis("pump")
    orders = pd.DataFrame({"pump": [1, 1, 2], "down": ["2024-01-06", "2024-01-16", None]})
    orders["new"] = orders.pump.map(new)

    def ages(data, start):
        return rm.ages_from_events(data, "pump", "down", start=start, until="2024-01-31").age

    for data, start in ((orders, "new"), (orders, orders.new), (orders[:2], new)):
        assert ages(data, start).tolist() == [5, 15, 30, 20]
    with pytest.raises(rm.DataError, match="either rows or systems"):
        ages(orders[:2], orders.new)
    with pytest.raises(rm.DataError, match="different dates for start"):
        ages(orders, ["2024-01-01", "2024-01-02", "2024-01-01"])


def test_work_orders_give_the_printed_mean_gaps():
    warith = rm.datasets.load("warith_ages")
    first = pd.Timestamp("2013-01-01")
    orders = warith[warith.failed == 1].assign(date=lambda x: first + pd.to_timedelta(x.day, "D"))
    until = first + pd.Timedelta(days=1218)
    ages = rm.ages_from_events(orders, "machine", "date", start=first, until=until)
    assert ages[["system", "age", "failed"]].to_numpy().tolist() == warith.to_numpy().tolist()
    between = ages[(ages.failed == 1) & (ages.gap < ages.age)].groupby("system").gap.mean()
    assert between.tolist() == approx([200.5, 309.33, 145.8, 126.29, 160.67], abs=0.005)  # Al-Baker


def test_running_time_and_downtime_add_up():
    rng = np.random.default_rng(0)
    hours = rng.integers(1, 50, (6, 8)).cumsum(axis=1)  # down, up, down, up...
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours.ravel(), "h")
    rows = list(zip(np.repeat(range(6), 4), dates[::2], dates[1::2], strict=True))
    ages = events([rows[x] for x in rng.permutation(24)], unit="hours")
    assert ages.age[ages.failed == 1].tolist() == hours[:, ::2].ravel().tolist()
    assert (ages.gap + ages.downtime).groupby(ages.system).sum().tolist() == [720] * 6


@pytest.mark.parametrize(
    ("row", "message", "gaps"),
    [
        (("A", "2024-01-11", "2024-01-11"), "Rows 1.*repeat", [10, 19]),
        (("A", "2024-02-11", "2024-02-11"), "Rows 1.*after until", [10, 19]),
        (("A", None, None), "Rows 1.*no date", [10, 19]),
        (("A", "2024-01-01", "2024-01-01"), "Rows 1.*half a day", [0.5, 9.5, 19]),
        (("A", "2024-01-12", "2024-01-13"), "Rows 1.*half a day", [10, 0.5, 18]),
        (("A", "2024-01-21", None), "Rows 1.*not restored", [10, 9, 0]),
        (("a ", "2024-01-21", "2024-01-21"), "differ only in case", [10, 19, 20, 10]),
    ],
)
def test_doubtful_work_orders(row, message, gaps):
    with pytest.warns(rm.DataWarning, match=message):
        assert events([("A", "2024-01-11", "2024-01-12"), row]).gap.tolist() == gaps


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (("A", "2024-01-05", "2024-01-15"), {}, "Rows 1 have repairs that overlap"),
        (("A", "2024-01-05", None), {}, "Rows 1 were never restored"),
        (("A", "2024-01-25", "2024-01-20"), {}, "Rows 1 are restored before"),
        (("A", "2023-12-25", "2023-12-26"), {}, "Rows 1 are dated before"),
        ((None, "2024-01-25", "2024-01-26"), {}, "Rows 1 have no 'pump'"),
        (("B", "2024-01-25", "2024-01-26"), {"start": {"A": "2024-01-01"}}, "systems 'B'"),
        (("B", "2024-01-25", "2024-01-26"), {"until": None}, "no until"),
    ],
)
def test_impossible_work_orders(row, options, message):
    with pytest.raises(rm.DataError, match=message):
        events([("A", "2024-01-11", "2024-01-12"), row], **options)
