"""The report's pictures of a life distribution."""

from typing import NamedTuple

import numpy as np

from relmodels.common._arrays import Array
from relmodels.data._lifetimes import Lifetimes
from relmodels.graphics._sketch import Sketch, share_bars
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime._results import LifetimeResults
from relmodels.reporting._findings import Picture, rough
from relmodels.studies._ranking import ModelComparison

# Ticks of probability paper, those most wanted first.
_PERCENTS = (50, 10, 1, 90, 99, 0.1, 99.9, 5, 20, 2, 70, 0.5, 0.2, 0.01, 0.05, 0.02, 1e-3, 1e-4)
_MOST_TICKS = 13
_MARGIN = 1.03


class Band(NamedTuple):
    ages: Array
    limits: Array
    label: str


def band_ages(data: Lifetimes) -> Array:
    """Ages that outline a band on both a plain and a logarithmic axis."""
    first, last = data.span
    even = np.linspace(0, last, 17)[2:]
    start = min(first / 1.5, even[0] / 4)
    return np.r_[np.geomspace(start, even[0], 7)[:-1], even]


def finish_reliability(sketch: Sketch, last_age: float) -> Picture:
    """Where few units fail, the axis shows only the top of the scale."""
    fall = 1 - sketch.heights().min(initial=1)
    drawn = 1 - sketch.heights(bands=False).min(initial=1)
    fall = (min(fall, 2.5 * drawn) if drawn else fall) or 1
    heights = (0 if fall > 0.5 else 1 - 1.04 * fall, 1 + 0.04 * fall)
    return Picture(sketch.title, sketch.svg((0, _MARGIN * last_age), heights))


def probability_picture(fit: LifetimeResults, band: Band | None) -> Picture:
    own = FitDetails(fit)

    def height(fractions: Array) -> Array:
        return own.family.paper(np.clip(fractions, 1e-12, 1 - 1e-12), *fit.params)

    times, failed = own.plotting_positions()
    shown = (failed > 0) & (failed < 1 - 1e-9)
    first, last = own.data.span
    is_log = own.family.is_positive
    ages = np.geomspace(first / 1.5, last * 1.2, 80) if is_log else np.linspace(0, last * 1.1, 80)
    fitted = fit.cdf(ages)
    sketch = Sketch(f"{own.name} probability plot", own.rows.response, "Failed")
    sketch.line(ages, height(fitted), own.name)
    sketch.points(times[shown], height(failed[shown]), "failures")
    if band is not None:
        sketch.band(band.ages, height(1 - band.limits), band.label)
    seen = np.r_[failed[shown], np.clip(fitted[-1], 1e-9, 0.5)]
    least, most = min(seen.min(), 0.1) / 2, min(3 * seen.max(), (1 + seen.max()) / 2)
    low, high = height(np.array([least, most]))
    percents = np.array(_PERCENTS)
    ticks: dict[float, str] = {}
    for value, at in zip(percents, height(percents / 100), strict=True):
        if low <= at <= high and all(abs(at - x) > (high - low) / _MOST_TICKS for x in ticks):
            ticks[at] = f"{value:g}%"
    return Picture(sketch.title, sketch.svg((ages[0], ages[-1]), (low, high), is_log, ticks))


def hazard_picture(fit: LifetimeResults, band: Band) -> Picture:
    own = FitDetails(fit)
    last, response = own.data.span[1], own.rows.response
    ages = np.linspace(0.1, 1, 120) ** 2 * last
    sketch = Sketch("Risk of failure with age", response, "Hazard rate")
    sketch.line(ages, fit.hazard(ages), own.name)
    sketch.band(*band)
    return Picture(sketch.title, sketch.svg((0, _MARGIN * last), (0, sketch.top())))


def ranking_picture(ranking: ModelComparison) -> Picture:
    table, title = ranking.table.dropna(subset="weight"), "Support for each model (Akaike weight)"
    notes = [f"{x:.2f} (B10 {rough(b10)})" for x, b10 in table[["weight", "b10"]].to_numpy()]
    return Picture(title, share_bars(title, list(table["model"]), table["weight"], notes))
