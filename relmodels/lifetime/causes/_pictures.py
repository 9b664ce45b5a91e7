"""Pictures that show every cause."""

from typing import TYPE_CHECKING, Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._text import label_text, show
from relmodels.graphics._chart import Chart
from relmodels.inference._parameters import Design
from relmodels.lifetime._problem import LifetimeFit
from relmodels.lifetime.causes._problem import CausesProblem
from relmodels.lifetime.diagnostics._plots import MARKERS, PLOTS, Paper, Plot, band
from relmodels.nonparametric._incidence import aalen_johansen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TYPICAL_ROWS = 25  # that stand for the fitted units in a mean curve


def _rows(problem: CausesProblem, params: Array, exog: Any) -> tuple[Design, Array]:
    """The rows to average over, with their shares: the one asked for, or else the fitted units."""
    if exog is not None:
        design = problem.design(exog)
        if design.row_count != 1:
            raise ValueError("This plot shows every cause, so exog must be one row.")
        return design, np.ones(1)
    first, sets = problem.fitted_design.distinct()
    shares = np.bincount(sets, problem.data.counts)
    if len(first) > _TYPICAL_ROWS:
        order = np.argsort(problem.fitted_design.take(first).linked(params)[0])
        levels = (np.arange(_TYPICAL_ROWS) + 0.5) / _TYPICAL_ROWS * shares.sum()
        first = first[order[np.searchsorted(shares[order].cumsum(), levels)]]
        shares = 1 + 0 * levels
    return problem.fitted_design.take(first), shares / shares.sum()


def _probability(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    problem, paper = fit.problem, Paper(fit, ax)
    assert isinstance(problem, CausesProblem)
    design, shares = _rows(problem, fit.params, exog)
    linked = [x[:, None] for x in design.linked(fit.params)]
    for series, (family, own) in enumerate(problem.family.parts(linked)):
        label = show(problem.causes[series])
        paper.line(shares @ -np.expm1(family.log_survival(paper.ages, *own)), label, series)
        if exog is None:
            paper.points(problem.parts[series].data, f"{label}: failures", series, series)
    paper.line(
        shares @ -np.expm1(problem.family.log_survival(paper.ages, *linked)), "all causes", None
    )
    if design.row_count == 1:
        limits, name = band(fit, "reliability", paper.ages, design, alpha)
        paper.chart.band(paper.ages, paper.height(1 - limits), name, None)
    return paper.finish("upper left" if len(problem.causes) < 3 else "beside")


def _incidence(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    problem, chart = fit.problem, Chart(ax)
    assert isinstance(problem, CausesProblem)
    design, shares = _rows(problem, fit.params, exog)
    last = problem.data.span[1]
    ages = last * np.linspace(0, 1, 60) ** 2
    linked = [x[:, None] for x in design.linked(fit.params)]
    for series, cause in enumerate(problem.causes):
        chart.line(
            ages,
            shares @ problem.family.incidence(series, ages, *linked),
            label_text(cause),
            series,
        )
    if exog is None:
        times, observed = aalen_johansen(problem.data, problem.codes)
        for series, column in enumerate(observed.T):
            own = np.diff(column, prepend=0) > 0
            label = f"{show(problem.causes[series])}: observed"
            chart.points(times[own], column[own], label, MARKERS[series % len(MARKERS)], series)
            steps = np.r_[0, times, last], np.r_[0, column, column[-1]]
            chart.line(*steps, "Aalen-Johansen", None, steps=True)
    chart.ax.set_xlim(0, 1.03 * last)
    return chart.finish(
        "Failures by cause", problem.rows.response, "Share of units failed", "upper left"
    )


CAUSE_PLOTS: dict[str, Plot] = {**PLOTS, "probability": _probability, "incidence": _incidence}
