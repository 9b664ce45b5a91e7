"""Reports on counts, causes, costs and factors, from Python and from the command."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import relmodels as rm
from relmodels.__main__ import main

pytestmark = pytest.mark.filterwarnings("ignore::relmodels.DataWarning")


def said(found):
    return " ".join(str(found.summary()).split())


def test_counts_are_ranked_by_the_rate_that_the_data_can_vouch_for():
    drives = pd.DataFrame(
        {"model": list("abcd"), "days": [900, 8e7, 1e6, 400], "n": [1, 5770, 0, 8]}
    )
    found = rm.report(drives, "n", exposure="days", by="model")
    table = found.table
    assert list(table.index) == list("dbac")  # a has the higher rate, but on one failure
    garwood = stats.chi2.ppf([0.025, 0.975], [16, 18]) / 2 / 400
    assert list(table.loc["d", ["rate_lower", "rate_upper"]]) == approx(garwood)
    assert table.rate_upper["c"] == approx(-np.log(0.025) / 1e6)
    assert "1 group had no failures" in said(found) and " 2.63 " in said(found)  # b, as % a year
    assert pickle.loads(pickle.dumps(found)).as_html() == found.as_html()


def test_rows_that_differ_widen_a_rates_bounds():
    log = pd.DataFrame({"n": [0, 30, 2, 1, 25, 3], "hours": 10.0})
    own = rm.NegativeBinomial(log.n, exposure=log.hours).fit().bounds("rate")
    assert rm.report(log, "n", exposure="hours").table.rate_upper.item() == approx(own.upper.item())


def test_factors_on_life_are_those_of_a_regression():
    rng = np.random.default_rng(1)
    log = pd.DataFrame(
        {"stress": np.resize([1.0, 2, 4], 90), "vendor": list("AAB" * 10 + "BA" * 30)}
    )
    log["noise"], log["t"] = (
        rng.normal(size=90),
        log.stress**-2 * rng.weibull(3, 90) / (1 + (log.vendor == "B")),
    )
    found = rm.report(log, "t", factors=["stress", "vendor", "noise"])
    fit = rm.Weibull.from_formula("t ~ np.log(stress) + vendor + noise", log).fit()
    text = said(found)
    assert (
        f"stress shortens life: a factor of {1.1 ** fit.params['np.log(stress)']:.3g} for each 10%"
        in text
    )
    assert (
        f"vendor B shortens life: a factor of {np.exp(fit.params['vendor[T.B]']):.3g} against A"
        in text
    )
    assert "noise has no clear effect" in text and 'alt="Life against stress"' in found.as_html()


def test_factors_on_a_rate_are_those_of_statsmodels():
    rng = np.random.default_rng(2)
    log = pd.DataFrame({"site": list("ab" * 30), "years": rng.uniform(1, 3, 60)})
    log["n"] = rng.poisson(log.years * rng.gamma(2, 2, 60) * (1 + 2 * (log.site == "b")))
    ratio = np.exp(
        smf.negativebinomial("n ~ site", log, exposure=log.years).fit(disp=0).params.iloc[1]
    )
    text = said(rm.report(log, "n", exposure="years", factors="site"))
    assert f"site b raises the failure rate: a factor of {ratio:.3g} against a" in text


@pytest.fixture
def command(tmp_path, capsys):
    def run(flags, **files):
        for name, frame in files.items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
        paths = [str(tmp_path / x) if x.endswith((".csv", ".html")) else x for x in flags.split()]
        code = main(
            [*paths, "--csv", str(tmp_path / "out.csv"), "--html", str(tmp_path / "out.html")]
        )
        output, errors = capsys.readouterr()
        table = None if code else pd.read_csv(tmp_path / "out.csv", index_col=0)
        return table, " ".join((output + errors).split())

    return run


def day(numbers):
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(numbers, "D")


BREAKS = pd.DataFrame(
    {
        "pipe": [1, 1, 1, 2, 2, 3, 9, 1],
        "broke": day([50, 150, 250, 90, 290, 200, 10, 77]),
        "type": ["MAIN"] * 7 + ["SERVICE"],
        "why": ["rust", "rust", "frost", "rust", "rust", "dig", "rust", "rust"],
        "cost": [1000, 2000, 500, 100, 100, 50, 1, 1],
    }
)
PIPES = pd.DataFrame({"id": range(1, 6), "age": [5, 1, 2, 4, 3]}).assign(
    laid="2019-01-01", material=["CI", "CI", "PVC", "PVC", "AC"], metres=[10, 30, 50, 150, 20]
)
MAINS = (
    "breaks.csv --system pipe --date broke --register pipes.csv --register-id id --start laid "
    "--since 2020-01-01 --until 2020-10-27 --by material --exposure metres --where type=main"
)


def test_a_register_with_sizes_causes_and_costs(command):
    table, text = command(
        f"{MAINS} --cause why --cost cost --factors age", breaks=BREAKS, pipes=PIPES
    )
    assert dict(table.rate) == approx({"CI": 5 / 40 / 300, "PVC": 1 / 200 / 300, "AC": 0})
    assert dict(table.cost) == {"CI": 3700, "PVC": 50, "AC": 0}
    for words in (
        "--where keeps 7",
        "(1 of 7) name systems",
        "2 of 5",
        "rust 4,",
        "on rust: 3,200",
        "Higher age",
    ):
        assert words in text


def test_where_on_the_register_takes_a_systems_orders_with_it(command):
    table, text = command(f"{MAINS} --where material=PVC,AC", breaks=BREAKS, pipes=PIPES)
    assert dict(table.failures) == {"PVC": 1, "AC": 0} and "(1 of 2) name systems" in text
    assert "never holds 'steel'" in command(f"{MAINS} --where material=steel")[1]


def test_one_flag_leaves_out_bad_rows_of_either_file_and_lists_them(command):
    breaks = pd.concat([BREAKS] * 3, ignore_index=True).astype({"cost": object})
    breaks.loc[0, "cost"] = "PM01"
    pipes = PIPES.assign(laid=PIPES.laid.mask(PIPES.id == 5, "1900-01-01"))
    table, text = command(f"{MAINS} --cost cost", breaks=breaks, pipes=pipes)
    assert table is None and text.endswith("with --skip-bad-rows.")
    table, text = command(f"{MAINS} --cost cost --skip-bad-rows")
    assert list(table.index) == ["CI", "PVC"]
    assert "Rows left out as bad: 2." in text and "Rows left out as bad: 'register 6'." in text


def test_two_parts_that_fail_at_one_moment_are_two_failures(command):
    orders = pd.DataFrame(
        {"m": list("AAAB"), "when": day([60.25, 60.25, 182.25, 121.25]), "part": list("pmpm")}
    )
    flags = "orders.csv --system m --date when --start 2020-01-01 --until 2020-12-31"
    table, text = command(flags, orders=orders)
    assert table.failures.item() == 3 and "--repeats keep" in text
    assert [
        command(f"{flags} {x}")[0].failures.item() for x in ("--repeats keep", "--cause part")
    ] == [4, 4]


def test_parts_and_counts_take_one_command(command):
    swaps = pd.DataFrame(
        {"m": 1, "when": day([0, 30, 70, 80, 0]), "c": list("aaaab"), "f": [0, 1, 1, 0, 0]}
    )
    table = command(
        "swaps.csv --system m --date when --part c --status f --until 2020-06-01", swaps=swaps
    )[0]
    assert table[["units", "failures"]].to_dict("index") == {
        "a": {"units": 4, "failures": 2},
        "b": {"units": 1, "failures": 0},
    }
    table = command("pipes.csv --count age --exposure metres --by material", pipes=PIPES)[0]
    assert table.rate["CI"] == approx(6 / 40)


def test_a_report_skips_bad_rows_from_python_too():
    log = pd.DataFrame({"t": [-1, 2.5, 3.1, 4.7, 5.2, 9.9]})
    with pytest.raises(rm.DataError, match="skip_bad_rows"):
        rm.report(log, "t")
    found = rm.report(log, "t", status=[1, 1, 1, 0, 1, 1], skip_bad_rows=True)
    assert found.table.failures.item() == 4 and "bad: 1 row (0)" in found.warnings[0]


def test_a_system_needs_one_group(command):
    pipes = PIPES.assign(material=PIPES.material.mask(PIPES.id == 3))
    assert "have no 'material'" in command(MAINS, breaks=pd.concat([BREAKS] * 2), pipes=pipes)[1]
    assert command(f"{MAINS} --skip-bad-rows")[0].units.sum() == 4
    flags = "breaks.csv --system pipe --date broke --start 2020-01-01 --until 2021-01-01"
    assert "more than one 'why'" in command(f"{flags} --by why")[1]
    assert "leaves out 3 of its 4 systems" in command(f"{flags} --where why=frost")[1]


@pytest.mark.parametrize("size", [np.nan, 0, np.inf])
def test_a_system_needs_a_size(command, size):
    pipes = PIPES.assign(metres=PIPES.metres.astype(float).mask(PIPES.id == 3, size))
    assert "Systems '3' have no 'metres'" in command(MAINS, breaks=BREAKS, pipes=pipes)[1]


def test_the_two_files_may_spell_a_column_differently(command):
    flags, pipes = MAINS.replace("--register-id id", ""), PIPES.rename(columns={"id": "pipe"})
    table = command(flags, breaks=BREAKS.rename(columns=str.upper), pipes=pipes)[0]
    assert table.failures.sum() == 6
    assert "infinite" in command(f"{flags} --cost cost", breaks=BREAKS.assign(cost=np.inf))[1]
