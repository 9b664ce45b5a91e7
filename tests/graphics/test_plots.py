"""Plots show their numbers, and behave as matplotlib's own do."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

TIGHT = [90, 95, 100, 104, 110, 118]
PLOTS = {
    "reliability": lambda t, ax: rm.Weibull(t).fit().plot("reliability", ax),
    "probability": lambda t, ax: rm.Weibull(t).fit().plot("probability", ax),
    "hazard": lambda t, ax: rm.Weibull(t).fit().plot("hazard", ax),
    "residuals": lambda t, ax: rm.Weibull(t).fit().plot("residuals", ax),
    "kaplan-meier": lambda t, ax: rm.KaplanMeier(t).plot(ax),
    "counts": lambda t, ax: rm.Poisson(t // 50).fit().plot(ax),
    "process": lambda t, ax: rm.PowerLawProcess(t, end="last").fit().plot("mcf", ax),
    "duane": lambda t, ax: rm.PowerLawProcess(t, end="last").fit().plot("duane", ax),
}
NASTY = r"_<img src=x> $\frac$ {{7*7}}"


# Plots


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("kind", PLOTS)
def test_a_plot_can_be_pickled(kind):
    figure = PLOTS[kind](np.array(TIGHT), None)
    copy = pickle.loads(pickle.dumps(figure))
    for each in (figure, copy):
        each.savefig(io.BytesIO(), format="svg")
    ticks = [
        [x.get_text() for x in f.axes[0].get_xticklabels(which="both")] for f in (figure, copy)
    ]
    assert ticks[0] == ticks[1]


@pytest.mark.parametrize("kind", PLOTS)
def test_two_fits_on_one_ax_can_be_told_apart(kind):
    ax = pyplot.subplots()[1]
    PLOTS[kind](np.array(TIGHT), ax)
    first, labels, (left, right) = list(ax.lines), legend_of(ax), ax.get_xlim()
    PLOTS[kind](np.array(TIGHT) // 3, ax)
    colours = [
        {line.get_color() for line in x} - {"black"} for x in (first, ax.lines[len(first) :])
    ]
    assert colours[1] and not colours[0] & colours[1]
    assert set(labels) < set(legend_of(ax))
    assert len(set(legend_of(ax))) == len(legend_of(ax))
    assert ax.get_xlim()[0] <= left and ax.get_xlim()[1] >= right


@pytest.mark.parametrize("kind", PLOTS)
def test_the_legend_can_be_moved(kind):
    ax = PLOTS[kind](np.array(TIGHT), None).axes[0]
    labels = legend_of(ax)
    ax.legend(loc="lower left")
    assert sorted(legend_of(ax)) == sorted(labels)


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


def test_the_users_own_labels_and_legend_work_as_in_matplotlib(fan_fit):
    ax = pyplot.subplots()[1]
    ax.legend(ax.plot([1, 2], [1, 0.5]), ["mine"])
    for _ in range(2):
        fan_fit.plot(ax=ax)
    assert [x.get_text() for x in ax.get_legend().get_texts()].count("mine") == 1
    assert ax.set_xlabel(r"$\sqrt{t}$").get_parse_math() and ax.set_title("$a$").get_parse_math()


def test_plots_show_on_a_dark_background(fan_fit):
    with pyplot.style.context("dark_background"):
        lines = fan_fit.plot("probability").axes[0].lines
    assert min(np.mean(to_rgb(line.get_color())) for line in lines) > 0.5


def test_a_probability_plot_allows_for_late_entry():
    t, entry = np.array([20.0, 30, 50, 60, 90]), np.array([0, 0, 25, 40, 40.0])
    lines = rm.Weibull(t, entry=entry).fit().plot("probability").axes[0].lines
    points = next(line for line in lines if list(line.get_xdata()) == list(t))
    # By hand: 2, 2, 3, 2 and 1 units are at risk, and each point is the middle of its step.
    reliability = np.array([1, 1 / 2, 1 / 4, 1 / 6, 1 / 12, 0])
    assert_allclose(np.exp(-np.exp(points.get_ydata())), (reliability[1:] + reliability[:-1]) / 2)
