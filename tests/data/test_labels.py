"""A label is never a quantity: distinct ones stay distinct, and each comes out as it went in."""

import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import relmodels as rm
from relmodels.__main__ import main

pytestmark = pytest.mark.filterwarnings("ignore:Dropped|Rows dropped")


POOLS = {
    "small": [3, 1, 20, 7],
    "near 2**60": [2**60 + i for i in (5, 1, 2, 4)],
    "from 2**63": [2**63 + i for i in (5, 1, 2, 4)],
    "20 digits": [10**20 + i for i in (5, 1, 2, 4)],
    "decimals": [Decimal(f"0.1000000000000000000{i}") for i in (5, 1, 2, 4)],
    "text": ["1.10", "1.1", "Nan", "12E345"],
}


ARROW_TYPES = {"from 2**63": pa.uint64()}


def arrow(cells, pool):
    return pa.array(cells, ARROW_TYPES.get(pool))


def with_nan(cells):
    return [np.nan if cell is None else cell for cell in cells]


def categorical(cells, pool):
    levels = pd.Index(POOLS[pool])
    return pd.Categorical.from_codes(
        [-1 if x is None else POOLS[pool].index(x) for x in cells], levels
    )


# Each way to hold a column: the table's maker, the column's, and the pools that it cannot hold.
HOLDERS = {
    "objects": (pd.DataFrame, lambda x, pool: pd.Series(x, dtype=object), ()),
    "nullable": (
        pd.DataFrame,
        lambda x, pool: pd.array(x, {"text": "string", "from 2**63": "UInt64"}.get(pool, "Int64")),
        ("20 digits", "decimals"),
    ),
    "categorical": (pd.DataFrame, categorical, ()),
    "Arrow in pandas": (
        pd.DataFrame,
        lambda x, pool: pd.arrays.ArrowExtensionArray(arrow(x, pool)),
        ("20 digits",),
    ),
    "Arrow": (pa.table, arrow, ("20 digits",)),
    "Arrow dictionary": (
        pa.table,
        lambda x, pool: arrow(x, pool).dictionary_encode(),
        ("20 digits", "decimals"),
    ),
    "polars": (
        pl.DataFrame,
        lambda x, pool: pl.Series(
            x, dtype={"from 2**63": pl.UInt64, "20 digits": pl.Int128}.get(pool)
        ),
        (),
    ),
    "list": (dict, lambda x, pool: with_nan(x), ()),
}


CASES = [(x, pool) for x, (*_, unable) in HOLDERS.items() for pool in POOLS if pool not in unable]


def sample(pool, has_gap, seed):
    """Each label has a number of rows of its own, by which it can be told after any analysis."""
    rng = np.random.default_rng(seed)
    sizes = dict(zip(POOLS[pool], (3, 4, 5, 6), strict=True))
    cells = [label for label, size in sizes.items() for _ in range(size)] + [None] * has_gap
    return [cells[i] for i in rng.permutation(len(cells))], np.arange(len(cells)) * 7.0 + 5, sizes


def assert_same(found, sizes):
    """By repr, since 1 == 1.0."""
    found = {x.item() if isinstance(x, np.generic) else x: n for x, n in dict(found).items()}
    assert {repr(x): n for x, n in found.items()} == {repr(x): n for x, n in sizes.items()}


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize(("holder", "pool"), CASES)
@pytest.mark.filterwarnings("ignore:With only 4 clusters")
def test_every_entry_point_keeps_every_label(holder, pool, has_gap):
    make_table, make_column, _ = HOLDERS[holder]
    cells, t, sizes = sample(pool, has_gap, CASES.index((holder, pool)))
    column = make_column(cells, pool)
    table = make_table({"t": t, "id": column})
    codes = np.array([np.nan if x is None else POOLS[pool].index(x) for x in cells])
    plain = pd.DataFrame({"t": t, "id": codes})

    for curves in (
        rm.KaplanMeier(t, groups=column, missing="drop"),
        pickle.loads(pickle.dumps(rm.KaplanMeier.from_formula("t ~ id", table))),
        rm.KaplanMeier.from_formula("t ~ C(id)", table),
    ):
        assert_same({x: len(curves[x].table) for x in curves.reliability(9).index}, sizes)
        assert all(str(label) in str(curves.summary()) for label in sizes)

    groups = rm.fit_groups(table, "t", "id", model="exponential").dropna(subset="id")
    assert_same(zip(groups.id, groups.units, strict=True), sizes)

    for model in (
        rm.HomogeneousProcess(pd.Series(t), system=column, end=200, missing="drop"),
        rm.HomogeneousProcess.from_formula(
            "t ~ 1", table, system="id", end=dict.fromkeys(sizes, 200)
        ),
    ):
        assert_same(dict.fromkeys(model.fit().predict().index, 0), dict.fromkeys(sizes, 0))
        assert model.fit().mtbf(1) == pytest.approx(4 * 200 / 18)

    if pool != "text":  # there, "Nan" is warned of
        causes = rm.CompetingRisks(t, cause=column, model="exponential").fit()
        failures = {x: round(t.sum() / causes[x].mttf()) for x in causes.incidence(9)}
        assert_same(failures, sizes)

    fit = pickle.loads(pickle.dumps(rm.Exponential.from_formula("t ~ C(id)", table).fit()))
    means = plain.groupby("id").t.mean()
    new = make_table({"id": make_column(POOLS[pool], pool)})
    assert_allclose(fit.mttf(new), means)

    clustered = rm.Exponential.from_formula("t ~ 1", table, subset=~np.isnan(codes))
    robust = [
        clustered.fit(cov_type="cluster", cov_kwds={"groups": x}).bse for x in (column, "id", codes)
    ]
    assert_allclose(robust[:2], [robust[2]] * 2)


@pytest.mark.parametrize(("holder", "pool"), CASES)
def test_reports_and_work_orders_keep_every_label(holder, pool):
    make_table, make_column, _ = HOLDERS[holder]
    cells, t, sizes = sample(pool, True, 0)
    table = make_table({"t": t, "id": make_column(cells, pool)})
    assert_same(rm.report(table, "t", by="id", models=["exponential"]).table.units, sizes)

    cells = [cell for cell in cells if cell is not None]
    dates = pd.date_range("2024-01-02", periods=len(cells)).strftime("%Y-%m-%d").tolist()
    orders = make_table({"when": dates, "id": make_column(cells, pool)})
    start = dict.fromkeys(sizes, "2024-01-01")
    ages = rm.ages_from_events(orders, "id", "when", start=start, until="2024-06-01")
    assert_same(ages.groupby("system").failed.sum(), sizes)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.parametrize("pool", POOLS)
def test_files_keep_every_label(tmp_path, capsys, pool, suffix):
    cells, t, sizes = sample(pool, True, 1)
    frame = pd.DataFrame({"t": t, "id": [x and str(x) for x in cells]}, dtype=object)
    path, out = tmp_path / f"log{suffix}", tmp_path / "out.csv"
    if suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, index=False, sep="," if suffix == ".csv" else "\t")
    expected = {str(label): size for label, size in sizes.items()}
    assert {str(x): n for x, n in rm.read_table(path).id.value_counts().items()} == expected
    assert main([str(path), "--time", "t", "--by", "id", "--csv", str(out)]) == 0
    table = pd.read_csv(out, dtype={"id": str}, keep_default_na=False)
    assert dict(zip(table.id, table.units, strict=True)) == expected


@pytest.mark.parametrize("pool", ["20 digits", "decimals", "from 2**63"])
def test_levels_are_named_as_in_statsmodels(pool):
    cells, t, _ = sample(pool, False, 0)
    frame = pd.DataFrame({"t": t, "id": cells})
    ours = rm.Weibull.from_formula("t ~ C(id)", frame).exog_names[:-1]
    assert ours == smf.ols("t ~ C(id)", frame).exog_names


def test_long_ids_held_as_floats_are_shown_in_full_or_warned_of():
    summary = str(rm.KaplanMeier([1, 2, 3, 4], groups=[4.5e9 + 1, 4.5e9 + 2] * 2).summary())
    assert "4500000001" in summary and "4500000002" in summary
    with pytest.warns(rm.DataWarning, match="may have merged"):
        rm.KaplanMeier([1, 2], groups=np.array([2**60, 2**60 + 1], dtype=float))


@pytest.mark.parametrize("pair", [("Seal ", "seal"), ("P\t1", "P1"), ("P1\n", "P1"), (101, "101")])
def test_labels_that_look_alike_are_warned_of(pair):
    t, labels = [1.0, 2, 3, 4], [*pair, *pair]
    frame = pd.DataFrame({"t": t, "id": labels})
    calls = [
        lambda: rm.PowerLawProcess(t, system=labels, end=5),
        lambda: rm.MeanCumulativeFunction(t, system=labels, end=5),
        lambda: rm.trend_test(t, system=labels, end=5),
        lambda: rm.KaplanMeier(t, groups=labels),
        lambda: rm.fit_groups(frame, "t", "id"),
    ]
    for call in calls + [lambda: rm.CompetingRisks(t, cause=labels)] * (pair[0] != 101):
        with pytest.warns(rm.DataWarning, match="differ only in case, spaces or type"):
            call()


HOURS = [120, 260, 310, 480, 530, 610, 200, 350, 400, 450, 500, 550, 650, 700, 750, 800]


CAUSES = ["seal", "seal", "gear", "seal", "gear", "gear"]


RUNNING = ["censor", "S", "alive", "no failure", "OK", "RunOut", "run-out", "Still running", "C"]


@pytest.mark.parametrize("word", RUNNING)
def test_one_vocabulary_serves_status_and_cause(word, tmp_path, capsys):
    ends = pd.Timestamp("2020-01-01") + pd.to_timedelta(HOURS, "D")
    frame = pd.DataFrame(
        {"t": HOURS, "why": CAUSES + [word] * 10, "start": "2020-01-01", "end": ends}
    )
    frame["state"] = ["failed"] * 6 + [word] * 10
    frame.to_csv(path := tmp_path / "log.csv", index=False)
    for call in (
        lambda: rm.CompetingRisks(HOURS, cause=frame.why),
        lambda: rm.CompetingRisks.from_formula("t ~ 1", frame, cause="why"),
        lambda: rm.report(frame, "t", cause="why"),
    ):
        with pytest.warns(rm.DataWarning, match=f"'{word}' is taken as a cause"):
            call()
    assert rm.ages_from_dates(frame, "start", "end", status="state").failed.sum() == 6
    assert rm.report(frame, "t", status="state").table.failures.iloc[0] == 6
    for layout in (["--time", "t"], ["--start", "start", "--end", "end"]):
        main([str(path), *layout, "--cause", "why"])
        assert "is taken as a cause" in capsys.readouterr().err
        main([str(path), *layout, "--status", "state"])
        assert "Failed: 6" in capsys.readouterr().out


def test_a_mark_for_a_gap_is_no_silent_cause():
    frame = pd.DataFrame({"t": HOURS, "why": CAUSES + ["NULL"] * 10})
    with pytest.warns(rm.DataWarning, match="'NULL' is taken as a cause"):
        rm.CompetingRisks(HOURS, cause=frame.why)
    assert rm.report(frame, "t", cause="why").table.failures.iloc[0] == 6
    blank = rm.CompetingRisks(HOURS, cause=CAUSES + [None] * 10).fit()
    assert blank.reliability(700) == pytest.approx(0.4959, abs=5e-5)  # two censored Weibull fits


def test_causes_lettered_a_b_c_are_causes():
    assert rm.CompetingRisks(HOURS[:6], cause=list("ABCABC")).fit().causes == list("ABC")


def test_an_arrow_table_is_in_its_own_order(fleet):
    ordered = fleet.rename_axis("unit").sort_values("x")
    table = pa.Table.from_pandas(ordered)
    fit = rm.Weibull.from_formula("t ~ unit", table, status=table["failed"].to_pandas()).fit()
    expected = rm.Weibull.from_formula("t ~ unit", ordered.reset_index(), status="failed").fit()
    assert_allclose(fit.params, expected.params)


def test_an_ordered_dictionary_keeps_its_base_level(fleet):
    frame = fleet.assign(g=pd.Categorical(fleet.g, ["c", "a", "b"], ordered=True))
    table = pa.Table.from_pandas(frame)
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert rm.Weibull.from_formula("t ~ g", data).exog_names[1:3] == ["g[T.a]", "g[T.b]"]
        assert list(rm.KaplanMeier.from_formula("t ~ g", data)) == ["c", "a", "b"]
    assert next(iter(rm.KaplanMeier.from_formula("t ~ g + failed", frame))) == ("c", 0)


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="new in NumPy 2")
def test_numpy_strings_are_saved():
    labels, file = (
        np.array(["a pump with a long name", "b"] * 2, np.dtypes.StringDType()),
        io.BytesIO(),
    )
    rm.HomogeneousProcess(pd.Series([1, 2, 3, 4]), system=labels, end=5).fit().save(file)
    file.seek(0)
    assert list(rm.load(file).predict().index) == list(labels[:2])


def test_arrow_integers_with_a_gap_are_not_cast_through_floats():
    ids = pd.array([2**53, 2**53 + 1] * 3 + [None], dtype="int64[pyarrow]")
    frame = pd.DataFrame({"t": np.arange(1.0, 8), "id": ids})
    assert list(rm.KaplanMeier.from_formula("t ~ id", frame)) == [2**53, 2**53 + 1]


def test_a_reports_main_cause_is_the_users_label():
    frame = pd.DataFrame({"t": HOURS[:6], "why": [2**60, 2**60, 2**60 + 1] * 2})
    assert repr(rm.report(frame, "t", cause="why").table.main_cause.tolist()) == f"[{2**60}]"


def test_levels_that_may_be_one_number():
    frame = pd.DataFrame({"t": HOURS[:6], "volts": ["1.5", "1.50", "2.5"] * 2})
    with pytest.warns(rm.DataWarning, match=r"'1.5', '1.50' are separate levels"):
        assert rm.Weibull.from_formula("t ~ volts", frame).df_model == 2
    assert rm.Weibull.from_formula("t ~ C(volts)", frame).df_model == 2
    with pytest.raises(rm.DataError, match="mixes numbers and text"):
        rm.Weibull.from_formula("t ~ C(g)", frame.assign(g=[1, "1", "a"] * 2))


def test_the_command_warns_of_a_row_with_no_group(tmp_path, capsys):
    (path := tmp_path / "log.csv").write_text("h,g\n10,a\n20,a\n15,b\n25,b\n50,\n")
    main([str(path), "--time", "h", "--by", "g"])
    assert "warning: Rows dropped because a cell is empty: 1" in capsys.readouterr().err
