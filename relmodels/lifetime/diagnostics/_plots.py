"""Pictures of a lifetime fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from relmodels.base._records import Question
from relmodels.common._arrays import Array
from relmodels.common._text import percent, show
from relmodels.data._encoding import as_new_rows
from relmodels.data._frames import is_frame
from relmodels.data._kinds import Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._location_scale import LocationScale
from relmodels.graphics._chart import Chart, thin
from relmodels.inference._limits import MANY_FAILURES, Level, monotone
from relmodels.inference._parameters import Design
from relmodels.lifetime._problem import LifetimeFit, LifetimeProblem
from relmodels.lifetime.diagnostics._observed import cox_snell, plotting_positions, true_ages
from relmodels.nonparametric._product_limit import ProductLimit
from relmodels.nonparametric._turnbull_estimate import turnbull

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 6
Plot: TypeAlias = Callable[[LifetimeFit, Any, Any, float], "Figure"]
MARKERS = "os^DvP"


@dataclass
class Setting:
    """One curve: its label, its one row of covariates, and the units that have just that row."""

    label: str
    design: Design
    data: Lifetimes | None


def band(
    fit: LifetimeFit, which: str, at: Array, design: Design, alpha: float
) -> tuple[Array, str]:
    """Limits at each of ``at``, in the matching row of ``design`` or its only one; and a label."""
    is_quick = fit.estimator.is_likelihood and fit.problem.data.failures > MANY_FAILURES
    rows = design if design.row_count > 1 else design.take(np.zeros(len(at), dtype=int))
    found = fit.bounds([Question(which, rows, at)], Level(alpha), "wald" if is_quick else "auto")
    limits = monotone(found.limits, at, falling=True) if which == "reliability" else found.limits
    return limits, f"{percent(1 - alpha)} bounds ({', '.join(dict.fromkeys(found.method))})"


def covariate_table(problem: LifetimeProblem) -> pd.DataFrame:
    """The columns that the covariates come from, for each fitted row."""
    rows, columns = problem.rows, dict[Any, pd.Series]()
    sides = [(rows.exog, rows.exog_names, rows.encoding)]
    sides += [(rows.shape_exog, rows.shape_names, rows.shape_encoding)]
    for matrix, names, encoding in sides:
        if matrix is not None:
            table = pd.DataFrame(matrix, columns=names) if encoding is None else encoding.frame
            columns = dict(table.reset_index(drop=True).items()) | columns
    return pd.DataFrame(columns)


def varying(table: pd.DataFrame) -> list[str]:
    return [name for name, column in table.items() if column.nunique(dropna=False) > 1]


def settings(fit: LifetimeFit, exog: Any) -> list[Setting]:
    problem, fitted = fit.problem, fit.problem.fitted_design
    if not problem.has_covariates:
        return [Setting(problem.name, fitted.take(slice(1)), problem.data)]
    table = covariate_table(problem)
    names = varying(table)
    if exog is None:
        first = fitted.distinct()[0]
        first = first[
            np.argsort(fitted.take(first).linked(fit.params)[0] + 0 * first, kind="stable")
        ]
        if Kind.STEPS in problem.kinds:  # every unit is drawn at each load, so the least will do
            first = first[-1:]
        elif len(first) > _MOST_CURVES:
            first = first[(len(first) * np.array([0.1, 0.5, 0.9])).astype(int)]
        design, table = fitted.take(first), table.iloc[first]
    else:
        design = problem.design(exog)
        if is_frame(exog) or isinstance(exog, (Mapping, pd.Series)):
            table = as_new_rows(exog, list(table.columns))
        else:
            table = pd.DataFrame(design.side_by_side(), columns=problem.labels)
        names = [name for name in names if name in table]
    found = []
    for number in range(design.row_count):
        label = ", ".join(f"{name} = {show(table[name].iloc[number])}" for name in names)
        units = fit.units_like(design.take(np.array([number])))
        has_points = units.counts.sum() > 1 and units.failures > 0
        found.append(Setting(label, design.take(np.array([number])), units if has_points else None))
    return found


def _span(fit: LifetimeFit, chosen: Sequence[Setting]) -> tuple[float, float]:
    """Under steps of load, the units' ages depend on the load at which they are drawn."""
    spans = [fit.data.span, *(x.data.span for x in chosen if x.data is not None)]
    return np.min(spans), np.max(spans)


def _band_points(fit: LifetimeFit) -> int:
    return 80 if isinstance(fit.family, LocationScale) else 24


def cdf(fit: LifetimeFit, ages: Array, design: Design) -> Array:
    return -np.expm1(fit.curve.log_survival(ages, *design.linked(fit.params)))


def _curves(fit: LifetimeFit, ax: Any, exog: Any, alpha: float, which: str) -> Chart:
    chart, chosen = Chart(ax), settings(fit, exog)
    last = 1.03 * _span(fit, chosen)[1]
    ages = last * np.linspace(0.02 if which == "reliability" else 0.1, 1, _band_points(fit)) ** 2
    smooth, curve = np.linspace(ages[0], last, 300), fit.curve
    log_curve = curve.log_survival if which == "reliability" else curve.log_hazard
    for series, setting in enumerate(chosen):
        heights = np.exp(log_curve(smooth, *setting.design.linked(fit.params)))
        chart.line(smooth, heights, setting.label, series)
        limits, name = band(fit, which, ages, setting.design, alpha)
        chart.band(ages, np.minimum(limits, 1e300), name, series)
        if which == "reliability" and setting.data is not None:
            _draw_observed(chart, fit, setting.data, setting.design)
    chart.ax.set_xlim(0, last)
    return chart


def _draw_observed(chart: Chart, fit: LifetimeFit, data: Lifetimes, design: Design) -> None:
    if data.upper is None:
        curve = ProductLimit(data)
        steps = np.r_[0, curve.time, curve.last_seen]
        heights = curve.step(curve.reliability, steps, 1)
        chart.line(true_ages(fit, steps, data, design), heights, "Kaplan-Meier", None, steps=True)
    else:
        inspected, failed = turnbull(data)
        is_inspected = fit.problem.rounding is None and data.window is None
        label = "inspections" if is_inspected else "observed"
        chart.points(true_ages(fit, inspected, data, design), 1 - failed, label)


def _reliability(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    chart = _curves(fit, ax, exog, alpha, "reliability")
    lowest = min(chart.ax.dataLim.y0, 1 - 1e-9)
    margin = 0.04 * (1 - lowest)
    chart.ax.set_ylim(0 if lowest < 0.5 else lowest - margin, 1 + margin)
    return chart.finish(f"{fit.problem.name} fit", fit.problem.rows.response, "Reliability")


def _hazard(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    chart, name = _curves(fit, ax, exog, alpha, "hazard"), fit.problem.rows.response
    highest = max(np.nanmax(line.get_ydata()) for line in chart.ax.lines)
    chart.ax.set_ylim(0, min(3 * highest, 1.05 * chart.ax.dataLim.y1))
    return chart.finish(f"{fit.problem.name} hazard", name, f"Failures per unit of {name}")


class Paper:
    """Probability paper: the family's own, on which its distribution is a straight line."""

    def __init__(self, fit: LifetimeFit, ax: Any, chosen: Sequence[Setting] = ()) -> None:
        self.chart, self.family, self.problem = Chart(ax), fit.family, fit.problem
        self._fit, self._linked = fit, [each[0] for each in fit.row_parameters]
        self._shown: list[float] = []
        first, last = _span(fit, chosen)
        self._is_log = self.family.is_positive
        count, margin = _band_points(fit), 0.15 * max(last - first, 1e-3 * last)
        self.ages = np.linspace(max(first - margin, 0), last + margin, count)
        if self._is_log:
            self.ages = np.geomspace(first / 1.5, last * 1.5, count)

    def height(self, fraction: Any) -> Array:
        return self.family.paper(np.clip(fraction, 1e-12, 1 - 1e-12), *self._linked)

    def line(self, fractions: Array, label: str, series: int | None) -> None:
        self.chart.line(self.ages, self.height(fractions), label, series)
        if fractions[-1] > 1e-9:
            self._shown.append(min(fractions[-1], 0.5))

    def points(
        self,
        data: Lifetimes,
        label: str,
        marker: int,
        series: int | None,
        design: Design | None = None,
    ) -> None:
        times, fractions = plotting_positions(data, self.problem.rounding is not None)
        times = times if design is None else true_ages(self._fit, times, data, design)
        keep = thin(len(times))
        keep = keep[(fractions[keep] > 0) & (fractions[keep] < 1 - 1e-9)]
        style = MARKERS[marker % len(MARKERS)], series
        self.chart.points(times[keep], self.height(fractions[keep]), label, *style)
        self._shown += list(fractions[keep])

    def finish(self, legend: str) -> "Figure":
        if self._is_log:
            self.chart.log_axis("x")
        self.chart.ax.set_xlim(self.ages[0], self.ages[-1])
        low, high = min([0.1, *self._shown]), max(self._shown, default=0.5)
        ends = self.height(np.array([low / 2, min(4 * high, (1 + high) / 2)]))
        self.chart.percent_axis(self.height, *ends)
        title = f"{self.problem.name} probability plot"
        return self.chart.finish(title, self.problem.rows.response, "Failed", legend)


def _probability(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    chosen = settings(fit, exog)
    paper = Paper(fit, ax, chosen)
    for series, setting in enumerate(chosen):
        paper.line(cdf(fit, paper.ages, setting.design), setting.label, series)
        limits, name = band(fit, "reliability", paper.ages, setting.design, alpha)
        paper.chart.band(paper.ages, paper.height(1 - limits), name, series)
        if setting.data is not None:
            colour = series if len(chosen) > 1 else None
            paper.points(setting.data, "failures", series, colour, setting.design)
    return paper.finish("upper left" if len(chosen) == 1 else "beside")


def _residuals(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    residuals, data = np.maximum(cox_snell(fit), 0), fit.problem.data
    curve = ProductLimit(replace(data, time=residuals, exact=data.failed, upper=None, entry=None))
    hazard = np.cumsum(curve.failures / curve.at_risk)
    chart, top = Chart(ax), max(curve.time[-1], hazard[-1])
    chart.points(curve.time, hazard, "failures")
    chart.line([0, top], [0, top], "if the model holds")
    title, across = f"{fit.problem.name} residuals", "Cox-Snell residual"
    return chart.finish(title, across, "Cumulative hazard of the residuals", "upper left")


def _stress_levels(
    fit: LifetimeFit, table: pd.DataFrame, name: str, exog: Any
) -> tuple[Array, Design]:
    """Where life is drawn: along a number's range, or at each level of anything else."""
    problem, column = fit.problem, table[name]
    if column.dtype.kind not in "fiu" or any("[" in label for label in problem.labels):
        first = column.drop_duplicates().sort_values().index.to_numpy()
        return column.to_numpy()[first], problem.fitted_design.take(first)
    reach = np.r_[column.min(), column.max(), [] if exog is None else np.ravel(exog[name])]
    levels = np.linspace(reach.min(), reach.max(), 30)
    return levels, problem.design(table.iloc[[0] * len(levels)].assign(**{name: levels}))


def _stress(fit: LifetimeFit, ax: Any, exog: Any, alpha: float) -> "Figure":
    table, data = covariate_table(fit.problem), fit.data
    names = varying(table)
    if len(names) != 1:
        raise ValueError(
            f'plot("stress") shows life against one covariate, and this fit has {len(names)}. Use '
            'plot("reliability", exog=...) for chosen rows.'
        )
    chart, observed = Chart(ax), table[names[0]].to_numpy()
    x, design = _stress_levels(fit, table, names[0], exog)
    is_number = observed.dtype.kind in "fiu"
    if not is_number:
        chart.ax.set_xticks(range(len(x)), [show(level) for level in x], parse_math=False)
        x, observed = np.arange(len(x)), pd.Index(x).get_indexer(observed)
    for series, (label, p) in enumerate([("median life", 0.5), ("B10 life", 0.1)]):
        lives = fit.curve.quantile(p, *design.linked(fit.params))
        chart.line(x, lives, label, series, marked=not is_number)
    limits, name = band(fit, "quantile", np.full(len(x), 0.1), design, alpha)
    chart.band(x, limits, f"B10 {name}", 1)
    failed, running = data.failed & data.informative, ~data.failed & data.informative
    chart.points(observed[failed], data.failed_by[failed], "failures")
    chart.points(observed[running], data.time[running], "still running", "^")
    if fit.family.is_positive:
        chart.log_axis("y")
    title = f"{fit.problem.name} life against {names[0]}"
    return chart.finish(title, names[0], fit.problem.rows.response)


PLOTS: dict[str, Plot] = {
    "reliability": _reliability,
    "probability": _probability,
    "hazard": _hazard,
    "residuals": _residuals,
    "stress": _stress,
}
