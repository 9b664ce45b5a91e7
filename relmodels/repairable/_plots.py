"""A fitted process over its data. Both count failures only at ages at which some were watched."""

from typing import TYPE_CHECKING

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.graphics._chart import Chart
from relmodels.repairable._fleet import Fleet
from relmodels.repairable._mean_curve import MeanCurve, RiskSets, frame
from relmodels.repairable._problem import ProcessFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 200


def plot_mcf(fit: ProcessFit, ax: "Axes | None", alpha: float) -> "Figure":
    chart, fleet = Chart(ax), fit.problem.fleet
    watched = RiskSets(*fleet.windows[1:])
    if fleet.starts is None:
        curve = MeanCurve(fleet)
        curve.draw(chart, alpha)
        frame(chart, [curve])
    else:
        chart.points(*_observed(fleet, watched), "observed")
    ages = np.linspace(watched.knots[0], watched.knots[-1], _POINTS)
    chart.line(ages, _fitted(fit, watched, ages), fit.problem.name)
    title, response = watched.title("Failures per system"), _age_label(fit)
    return chart.finish(title, response, "Mean cumulative failures", "upper left")


def plot_duane(fit: ProcessFit, ax: "Axes | None") -> "Figure":
    chart, watched = Chart(ax), RiskSets(*fit.problem.fleet.windows[1:])
    ages, failures = _observed(fit.problem.fleet, watched)
    ages, failures, is_watched = ages[failures > 0], failures[failures > 0], watched.sizes > 0
    chart.points(ages, watched.integral(is_watched, ages) / failures, "observed")
    ages = np.geomspace(ages[0], watched.knots[-1], _POINTS)
    mtbf = watched.integral(is_watched, ages) / _fitted(fit, watched, ages)
    chart.line(ages, mtbf, fit.problem.name)
    chart.log_axis("x")
    chart.log_axis("y")
    return chart.finish(watched.title("Duane plot"), _age_label(fit), "Cumulative MTBF")


def _age_label(fit: ProcessFit) -> str:
    """With intervals the response is their start, but the axis is any age."""
    return fit.problem.rows.response if fit.problem.fleet.starts is None else "age"


def _observed(fleet: Fleet, watched: RiskSets) -> tuple[Array, Array]:
    """Ages, and the failures per system by each. An interval's are spread evenly across it."""
    if fleet.starts is None:
        curve = MeanCurve(fleet)
        return curve.age, curve.mcf
    rates, size = fleet.counts / (fleet.ages - fleet.starts), len(watched.knots)
    begin, cease = (
        np.bincount(np.searchsorted(watched.knots, x), rates, size)
        for x in (fleet.starts, fleet.ages)
    )
    per_system = (begin - cease).cumsum()[:-1] / np.maximum(watched.sizes, 1)
    ages = np.unique(fleet.ages)
    return ages, watched.integral(per_system, ages)


@quietly
def _fitted(fit: ProcessFit, watched: RiskSets, ages: Array) -> Array:
    """The failures that the mean system can expect by each age, while any was watched."""
    predictors, *trend = fit.problem.fitted_design.linked(fit.params)
    predictor = np.logaddexp.reduce(predictors) - np.log(len(predictors))
    knots = np.union1d(watched.knots, ages)
    expected = fit.problem.form.expected(np.diff(knots), knots[:-1], predictor, *trend)
    expected[watched.size_at(knots[1:]) == 0] = 0
    return np.r_[0, expected.cumsum()][np.searchsorted(knots, ages)]
