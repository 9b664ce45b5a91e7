"""The command line."""

import csv
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relmodels as rm
from relmodels.__main__ import main


@pytest.fixture
def run(tmp_path, capsys):
    def run(frame, *arguments):
        frame.to_csv(tmp_path / "log.csv", index=False)
        return main([str(tmp_path / "log.csv"), *arguments]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "words",
    [("F", "S"), ("Failed", "suspended "), ("yes", "NO"), ("TRUE", "false"), ("1.0", "0.0")],
)
def test_the_command_matches_columns_and_status_words(fans, run, words):
    frame = fans.assign(failed=np.where(fans.failed, *words))
    expected = str(rm.report(fans, "hours", status="failed", at=[100, 500]).summary())
    code, output, errors = run(frame, "--time", "HOURS", "--status", "Failed", "--at", "100", "500")
    assert (code, errors) == (0, "")
    assert output.partition("Units: 70")[2] == expected.partition("Units: 70")[2] + "\n"
    assert output.startswith("Reliability report: log.csv") and "with 70 rows" in output
    assert (f"{words[0]!r} means failed" in output) == (words[0] != "1.0")


def test_a_column_called_censored_must_be_explained(fans, run):
    frame = pd.DataFrame({"__import__('os')": fans.hours, "censored": 1 - fans.failed})
    arguments = ["--time", "__import__('os')", "--status", "censored"]
    status, _, error = run(frame, *arguments)
    assert (status, "--failed" in error) == (1, True)
    assert "Failed: 12." in run(frame, *arguments, "--failed", "0")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--time", "hour"], "no column 'hour'. The columns are: 't', 'failed'"),
        ([], "--time"),
        (["--time", "g"], "rows 2, 3"),
        (["--time", "t", "--status", "g"], "no known status"),
        (["--time", "t", "--status", "g", "--failed", "z"], "never holds 'z'"),
        (["--time", "t", "--count", "x"], "not a count"),
        (["--time", "t", "--at", "-1"], "0 or more"),
        (["--time", "t", "--html", "no/such/folder.html"], "folder.html: No such file"),
    ],
)
def test_errors_are_one_line(fleet, run, arguments, message):
    status, output, error = run(fleet, *arguments)
    assert (status, output, error.count("\n")) == (1, "", 1)
    assert message in error


def test_the_main_job(tmp_path, capsys):
    assert main(["--html", str(tmp_path / "babylon.html")]) == 0
    output = capsys.readouterr().out
    for part in ("M1: Exponential fit", "M3: Weibull fit", "beside Kaplan-Meier", "128.01"):
        assert part in output
    assert len(output.splitlines()) <= 100
    assert "Al-Saffawy" in (tmp_path / "babylon.html").read_text("utf-8")


@pytest.fixture
def table(run, tmp_path):
    """The table that a command writes, its output, and its warnings."""

    def table(frame, arguments):
        status, output, errors = run(frame, *arguments.split(), "--csv", str(tmp_path / "out.csv"))
        assert status == 0, errors
        return pd.read_csv(tmp_path / "out.csv", index_col=0), " ".join(output.split()), errors

    return table


@pytest.fixture
def fitted():
    """Failures after 10, 31, 45 and 60 days, a removal after 20, and two units still running."""
    return pd.DataFrame(
        {
            "in": ["01/01/2024"] * 7 + [None],
            "out": ["11/01/2024", "01/02/2024", "15/02/2024", "01/03/2024", "21/01/2024"]
            + [None] * 3,
            "why": ["seal", "Seal", "seal", "seal", None, None, None, None],
            "age": "old",
            "failed": "?",
        }
    )


@pytest.mark.parametrize(
    ("more", "scale", "entry"),
    [("", 1, 0), ("--unit weeks", 7, 0), ("--since 2024-01-01T00:01", 1, 1 / 1440)],
)
def test_dates_become_ages(fitted, table, more, scale, entry):
    found, output, errors = table(
        fitted, f"--start IN --end out --until 2024-04-10 --cause why {more}"
    )
    ages = np.array([10, 31, 45, 60, 20, 100, 100]) / scale
    ranking = rm.compare_models(ages, [1, 1, 1, 1, 0, 0, 0], entry=np.full(7, entry))
    assert_allclose(found.b10_lower, ranking.bounds("quantile", 0.1, side="lower").lower)
    assert (found.units["all"], found.failures["all"], found.main_cause["all"]) == (7, 4, "seal")
    left_out = "Rows 9 (1 of 8) have no start"
    assert errors.startswith(f"relmodels: warning: {left_out}")
    assert (errors.count("\n"), left_out in output) == (1, True)


def test_the_order_of_day_and_month_is_asked_for(run, table):
    frame = pd.DataFrame({"a": "01/01/2024", "b": ["01/02/2024", "02/03/2024", "03/05/2024"]})
    error = run(frame, "--start", "a", "--end", "b")[2]
    assert "--dayfirst" in error
    assert "--monthfirst" in error
    for flag, days in [("--dayfirst", [31, 61, 123]), ("--monthfirst", [1, 33, 64])]:
        found = table(frame, f"--start a --end b {flag}")[0]
        assert_allclose(found.b10, getattr(rm, found.model.item())(days).fit().quantile(0.1))


def test_dates_given_as_ages_get_a_command_that_works(fitted, run, capsys):
    status, _, error = run(fitted.rename(columns={"out": "taken out"}), "--time", "taken out")
    command = error.split("use: relmodels ")[1].split(" (or")[0].replace("DATE", "2024-04-10")
    assert (status, main(shlex.split(command))) == (1, 0)
    assert "Units: 7. Failed: 5." in capsys.readouterr().out


@pytest.mark.parametrize(("more", "watched"), [("", 100), ("--since 2024-01-06", 95)])
def test_work_orders_keep_their_groups(table, more, watched):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta([10, 35, 50, 80, 20, 70], "D")
    orders = pd.DataFrame({"pump": list("AAAABB"), "down": dates, "up": dates + pd.Timedelta("2D")})
    found, output, _ = table(
        orders.assign(site=["x", None, "x", "x", "y", "y"]),
        f"--system pump --date down --restored up --start 2024-01-01 --until 2024-04-10 "
        f"--by site {more}",
    )
    assert list(found.index) == ["x", "y"]
    assert_allclose(found.mtbf, [watched / 4, watched / 2])
    assert_allclose(found.availability, [1 - 8 / watched, 1 - 4 / watched])
    assert "Only systems with a work order are counted" in output


def test_a_warranty_chart_is_fitted_as_intervals(run, table):
    chart = pd.DataFrame({"sold": [90, 80, 70], "a": [1, 0, 0], "b": [4, 2, 0], "c": [6, 3, 1]})
    assert "--same-period" in run(chart, "--shipped", "sold")[2]
    found = table(chart, "--shipped sold --same-period")[0]
    ranking = rm.compare_models(  # the chart's cells, gathered by hand
        [0, 0.5, 1.5, 0.5, 1.5, 2.5],
        upper=[0.5, 1.5, 2.5, np.nan, np.nan, np.nan],
        freq_weights=[4, 7, 6, 69, 75, 79],
        start_within=1,
    )
    assert_allclose(found.b10_lower, ranking.bounds("quantile", 0.1, side="lower").lower)


def test_inspections_and_rounding_have_flags(table):
    months = pd.DataFrame({"t": [2, 4, 6, 8, 10], "n": [3, 6, 9, 5, 2]})
    rounded = table(months, "--time t --count n --rounded up")[0]
    inspected = table(months.assign(seen=months.t - 2), "--time seen --upper t --count n")[0]
    assert_allclose(rounded[["b10", "b10_lower"]], inspected[["b10", "b10_lower"]])


def test_labels_in_the_table_stay_text(run, tmp_path):
    labels = ["=1+1", "-5", "@x", "\u0645\u0636\u062e\u0629"]
    frame = pd.DataFrame({"t": 1, "s": 0, "=g": labels})
    run(frame, "--time", "t", "--status", "s", "--by", "=g", "--csv", str(tmp_path / "out.csv"))
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        written = {row[0] for row in csv.reader(file)}
    assert written == {"'=g", "'=1+1", "-5", "'@x", labels[-1]}


def test_no_output_overwrites_the_data_or_the_other(fans, run, tmp_path):
    log, out = str(tmp_path / "log.csv"), str(tmp_path / "out")
    assert "the data file itself" in run(fans, "--time", "hours", "--csv", log)[2]
    assert "same file" in run(fans, "--time", "hours", "--csv", out, "--html", out)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cause why", "--cause needs a FILE"),
        ("f --time t --failed 0", "--failed needs --status"),
        ("f --time t --until 2024-01-01", "--until does not go with --time"),
        ("f --time t --start a --end b", "--time does not go with --end"),
        ("f --date d --system s", "--date needs --start and --until"),
        ("f --start a", "--start needs --end"),
        ("f --shipped n --by g", "--by does not go with --shipped"),
    ],
)
def test_flags_that_would_be_ignored_are_refused(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert message in capsys.readouterr().err


def test_a_terminal_is_shown_the_progress(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    errors = run(pd.DataFrame({"t": [1.1, 2.3, 4.7]}), "--time", "t")[2]
    assert "relmodels: fitting...\r" in errors
    assert "\n" not in errors


def test_work_orders_before_since_are_left_out(run, tmp_path):
    dates = pd.to_datetime(["2023-06-01", "2024-03-01", "2024-01-01", "2023-02-01"])
    orders = pd.DataFrame({"m": list("AAAB"), "down": dates, "up": dates + pd.Timedelta("2D")})
    flags = "--system m --date down --restored up --start 2023-01-01 --until 2024-12-31 --since"
    status, _, errors = run(orders, *flags.split(), "2024-01-01", "--csv", str(tmp_path / "out"))
    assert status == 0
    assert "Rows 2, 5 (2 of 4) are dated before since" in errors
    assert "Rows 4 (1 of 4) failed on the date when watching them began" in errors
    row = pd.read_csv(tmp_path / "out").iloc[0]
    assert (row.units, row.failures) == (2, 2)
    assert_allclose(row.availability, 1 - 4 / 730)  # two repairs of 2 days, in twice 365
    assert "before since" in row.warnings
    assert "since after until" in run(orders, *flags.split(), "2025-06-01")[2]


def test_marks_for_a_gap_beside_dates_are_no_cause(run):
    ends = ["2024-02-01", "2024-03-05", "2024-04-01", None]
    log = pd.DataFrame({"in": "2024-01-01", "out": ends, "why": ["seal", "seal", "n/a", "-"]})
    flags = "--start in --end out --until 2024-06-30 --cause why"
    _, output, errors = run(log, *flags.split())
    assert ("Failed: 2." in output, "read as an empty cell" in output, errors) == (True, True, "")


def test_flags_that_are_forgotten_or_out_of_place_are_named(run, capsys):
    log = pd.DataFrame({"t": [3, 5.5], "failed": [1, 0]})
    assert "(--status)" in run(log, "--time", "t")[2]
    with pytest.raises(SystemExit):
        run(log, "--time", "t", "--system", "failed", "--count", "t")
    assert "--count does not go with --system" in capsys.readouterr().err
