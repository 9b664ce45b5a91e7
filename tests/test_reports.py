"""Plots, the report and the command line."""

import base64
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm
from relmodels.__main__ import main

NASTY = r"_<img src=x> $\frac$ {{7*7}}"


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.Exponential, rm.Gamma])
@pytest.mark.parametrize("kind", ["reliability", "probability", "hazard", "residuals", "stress"])
def test_lifetime_plots_draw_on_the_given_axes(motors, model, kind):
    fit = model.from_formula("hours ~ celsius", motors, status="failed").fit()
    figure, ax = pyplot.subplots()
    assert fit.plot(kind, ax, exog={"celsius": [190]}) is figure
    figure.canvas.draw()
    x, y = ax.lines[0].get_data()
    if kind in ("reliability", "hazard"):
        assert_allclose(y, getattr(fit, kind)(x, {"celsius": 190}).iloc[0])
    if kind == "stress":
        assert_allclose(y, fit.quantile(0.5, {"celsius": x}))
    assert ("Cox-Snell" if kind == "residuals" else "hours") in ax.get_xlabel() + ax.get_ylabel()


def test_probability_paper_makes_the_fit_straight_and_uses_adjusted_ranks():
    ax = rm.Weibull([10, 20, 30, 35, 40], status=[1, 0, 1, 1, 0]).fit().plot("probability").axes[0]
    (x, y), (ages, heights) = ax.lines[0].get_data(), ax.lines[1].get_data()
    assert_allclose(np.corrcoef(np.log(x), y)[0, 1], 1)
    assert list(ages) == [10, 30, 35]
    assert_allclose(-np.expm1(-np.exp(heights)), (np.array([1, 2.25, 3.5]) - 0.3) / 5.4)
    ticks = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    assert_allclose(ticks["50%"], np.log(np.log(2)))


def test_inspections_are_plotted_at_the_share_failed():
    cracks = rm.datasets.load("turbine_cracks")
    ax = (
        rm.Weibull.from_formula("after ~ 1", cracks, upper="by", freq_weights="parts")
        .fit()
        .plot()
        .axes[0]
    )
    assert_allclose(ax.lines[1].get_ydata(), 1 - cracks.parts.cumsum()[:-1] / 167)


def test_other_plots_show_their_numbers(tyres):
    ages = rm.datasets.load("warith_ages")
    process = rm.PowerLawProcess(ages.day, system=ages.machine, status=ages.failed).fit()
    mcf = rm.MeanCumulativeFunction(ages.day, system=ages.machine, status=ages.failed)
    assert_allclose([x.plot().axes[0].lines[0].get_ydata()[-1] for x in (process, mcf)], 30 / 5)
    x, y = process.plot("duane").axes[0].lines[1].get_data()
    assert_allclose(y, process.mtbf(x, cumulative=True))
    ax = rm.Poisson([0, 0, 1, 3]).fit().plot().axes[0]
    assert [bar.get_height() for bar in ax.patches][:4] == [2, 1, 0, 1]
    assert_allclose(ax.lines[0].get_ydata()[:4], 4 * stats.poisson.pmf(range(4), 1))
    ranking = rm.compare_models(tyres.hours)
    assert_allclose(
        [bar.get_width() for bar in ranking.plot().axes[0].patches], ranking.table.weight.fillna(0)
    )
    study = rm.compare_estimators(stats.expon(), ["mle"], sizes=[5, 9], at=[1], replications=9)
    assert_allclose(study.plot().axes[0].lines[0].get_ydata(), study.table.imse)


def test_labels_stay_text_and_large_data_is_thinned():
    time = pd.Series(np.random.default_rng(0).exponential(size=20_000), name=NASTY)
    figure = rm.KaplanMeier(time, groups=np.tile([NASTY, "b"], 10_000)).plot()
    figure.canvas.draw()
    ax = figure.axes[0]
    assert ax.get_xlabel() == ax.get_legend().get_texts()[0].get_text() == NASTY
    assert "10000" in [text.get_text() for text in ax.texts]
    assert max(len(line.get_xdata()) for line in ax.lines) <= 1500


def test_optional_packages_are_not_imported_until_used():
    code = "import relmodels, sys; print({'matplotlib', 'jinja2', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("shape", "n", "words"),
    [
        (3, 40, "like wear-out"),
        (0.5, 40, "look early"),
        (1, 200, "look random"),
        (1, 5, "cannot say"),
    ],
)
def test_findings_in_plain_words(shape, n, words):
    frame = pd.DataFrame({"t": stats.weibull_min.ppf((np.arange(n) + 0.5) / n, shape)})
    text = " ".join(rm.report(frame, "t", models=["Weibull"]).summary().lead)
    lower = rm.Weibull(frame.t).fit().bounds("quantile", 0.1, side="lower").lower.iloc[0]
    assert words in text
    assert f"at least {lower:.4g}" in text
    assert ("few failures" in text) == (n == 5)
    assert "fit is poor" not in text


def test_a_poor_fit_is_flagged():
    frame = pd.DataFrame({"t": np.r_[np.linspace(1, 2, 30), np.linspace(20, 22, 30)]})
    assert "fit is poor" in " ".join(rm.report(frame, "t").summary().lead)


def test_the_page_is_whole_and_escaped_and_keeps_groups_without_an_estimate(fleet, tmp_path):
    fleet.loc[fleet.g == "a", "failed"] = 0
    fleet.loc[5, "t"] = np.nan
    frame = fleet.replace({"g": {"b": NASTY}}).rename(columns={"t": NASTY})
    rm.report(frame, NASTY, status="failed", by="g", at=[50], models=["Weibull"]).save(
        tmp_path / "out.html"
    )
    page = (tmp_path / "out.html").read_text("utf-8")
    assert page.index("Findings") < page.index("<img") < page.index("<table")
    for part in (
        "&lt;img src=x&gt;",
        "{{7*7}}",
        "only Kaplan-Meier is shown",
        "no failures",
        "(rows 5)",
    ):
        assert part in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(source.startswith(("data:", "#")) for source in sources)
    pictures = [base64.b64decode(source.split(",")[1]) for source in sources if source[0] == "d"]
    assert len(pictures) == 1 + 1 + 4 + 4
    assert not any(b"<img" in picture for picture in pictures)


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
    assert run(frame, "--time", "HOURS", "--status", "Failed", "--at", "100", "500") == (
        0,
        expected + "\n",
        "",
    )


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
    assert "Al-Saffawy" in (tmp_path / "babylon.html").read_text("utf-8")
