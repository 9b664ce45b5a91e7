"""Logs as plants keep them. Every expected figure is counted by hand, in days."""

import numpy as np
import pandas as pd
import pytest

import relmodels as rm

pytestmark = pytest.mark.filterwarnings("ignore::relmodels.DataWarning")
YEAR = {"start": "2024-01-01", "until": "2024-04-10"}


def day(numbers):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(numbers, "D")


ORDERS = pd.DataFrame(
    {
        "m": list("AAAAABB"),
        "when": day([10, 10, 11, 12.5, 60, 20, 50]),
        "part": ["pump", "motor", "pump", "pump", "belt", "pump", "pump"],
        "cost": [100, 20, 5, 1, 7, 300, 50],
        "site": [1, 1, 1, 1, 1, 2, 2],
    }
)


def read(orders=ORDERS, **options):
    return rm.ages_from_events(orders, "m", "when", **YEAR | options)


@pytest.mark.parametrize(
    ("repeats", "ages", "costs"),
    [
        ("once", [10, 11, 12.5, 60], [120, 5, 1, 7]),
        ("keep", [10, 10, 11, 12.5, 60], [100, 20, 5, 1, 7]),
        (1, [10, 12.5, 60], [125, 1, 7]),
        (2, [10, 60], [126, 7]),
    ],
)
def test_repeats_are_kept_or_merged_and_no_cost_is_lost(repeats, ages, costs):
    found = read(repeats=repeats, keep=["cost", "part", "site"]).query("system == 'A'")
    assert (list(found.age[:-1]), list(found.cost[:-1])) == (ages, costs)
    assert (found.part.iloc[0], set(found.site), found.gap.sum()) == ("pump", {1}, 100)
    assert found[["part", "cost"]].iloc[-1].isna().all()


def test_outages_that_overlap_are_one():
    orders = pd.DataFrame(
        {"m": "A", "when": day([5.25, 5.5, 40.25]), "up": day([5.75, 6.25, 40.75])}
    )
    with pytest.raises(rm.DataError, match=r'overlap.*repeats="keep"'):
        read(orders, restored="up")
    assert list(read(orders, restored="up", repeats="keep").downtime * 24) == [24, 12, 0]
    assert list(read(orders, restored="up", repeats=50).downtime * 24) == [36, 0]


def test_a_system_may_be_watched_from_its_first_order_to_its_last():
    found = read(start="first", until="last", keep=["cost", "when"])
    assert found[["age", "failed", "cost"]].to_numpy().tolist()[-2:] == [[30, 1, 50], [30, 0, 300]]
    assert (found.cost.sum(), found.when.iloc[-1]) == (ORDERS.cost.sum(), day(50))
    named = read(ORDERS.assign(first=day(-5)), start="first")
    assert named.age.iloc[0] == 15


def test_since_gives_an_entry():
    with pytest.warns(rm.DataWarning, match="before since"):
        found = read(since="2024-01-16")
    assert found[["age", "entry"]].to_numpy().tolist() == [
        [60, 15],
        [100, 15],
        [20, 15],
        [50, 15],
        [100, 15],
    ]


def test_a_register_brings_the_systems_that_never_failed():
    orders = ORDERS.assign(m=ORDERS.m.map({"A": 7.0, "B": 8.0}))
    register = pd.DataFrame({"id": ["7", "9"], "new": day([-10, 30]), "make": ["x", "y"]})
    with pytest.warns(rm.DataWarning) as caught:
        found = read(orders, register=register, register_id="id", start="new", keep="make")
    said = " ".join(str(x.message) for x in caught)
    assert "(2 of 7) name systems that are not in the register" in said and "failed: 1 of 2" in said
    assert found[["system", "age", "make"]].to_numpy().tolist()[-2:] == [
        ["7", 110, "x"],
        ["9", 70, "y"],
    ]


@pytest.mark.parametrize(
    ("options", "lives"),
    [
        ({"start": "first"}, [[30, 1], [50, 0]]),
        ({}, [[100, 0], [20, 0], [30, 1], [50, 0], [100, 0]]),
        ({"since": "2024-01-31"}, [[100, 0, 30], [30, 1, 10], [50, 0, 0], [100, 0, 30]]),
    ],
)
def test_the_lives_of_parts(options, lives):
    orders = ORDERS.assign(broke=[1, 1, 0, 0, 1, 0, 1]).replace({"belt": "valve"})
    found = read(orders, part="part", status="broke", **options).query("system == 'B'")
    assert (
        found.sort_values("part", kind="stable")
        .drop(columns=["system", "part"])
        .to_numpy()
        .tolist()
        == lives
    )


def test_bad_rows_are_refused_or_listed():
    orders = pd.concat([ORDERS] * 2, ignore_index=True).astype({"when": object})
    orders.loc[[3, 5], "when"] = ["soon", day(-9)]
    with pytest.raises(rm.DataError, match=r"soon.*skip_bad_rows=True"):
        read(orders)
    with pytest.warns(rm.DataWarning) as caught:
        pd.testing.assert_frame_equal(read(orders, skip_bad_rows=True), read())
    said = " ".join(str(x.message) for x in caught)
    assert "bad: 1 row (3)" in said and "bad: 1 row (5)" in said
    with pytest.raises(rm.DataError, match="Too many rows"):
        read(start="2024-02-01", skip_bad_rows=True)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"repeats": "all"}, "repeats must be"),
        ({"repeats": np.nan}, "repeats must be"),
        ({"status": "site"}, "status goes with part"),
        ({"part": "part", "repeats": 2}, "one replacement"),
        ({"keep": ["part"], "part": "part"}, "has its own 'part'"),
        ({"register": pd.DataFrame({"m": ["Z"]})}, "Check register_id"),
        ({"register": pd.DataFrame({"m": ["A", "A"]})}, "repeat a system"),
        ({"register_id": "id"}, "Pass register too"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(options, problem):
    with pytest.raises(ValueError, match=problem):
        read(**options)


def test_a_number_that_is_no_amount_is_not_added_up():
    with pytest.warns(rm.DataWarning, match="keep the first one's 'cost_center'"):
        found = read(ORDERS.assign(cost_center=range(7), labour=1), keep=["cost_center", "labour"])
    assert list(found.iloc[0][["cost_center", "labour"]]) == [0, 2]
