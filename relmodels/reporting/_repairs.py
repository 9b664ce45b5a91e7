"""The histories of one group of repairable systems, and the processes fitted to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import percent
from relmodels.data._rows import Rows
from relmodels.graphics._sketch import Sketch, round_numbers
from relmodels.repairable._mcf import MeanCumulativeFunction
from relmodels.repairable._mean_curve import RiskSets
from relmodels.repairable._results import ProcessResults
from relmodels.reporting._findings import Details, GroupEvidence, Picture, Table, rough_table
from relmodels.reporting._histories import FleetRecord
from relmodels.reporting._reading import without

_MOST_SYSTEMS = 10  # in the table of those that fail most
_BAND_POINTS = 300
MODEL_NAMES = {
    "HomogeneousProcess": "constant rate",
    "PowerLawProcess": "power law",
    "LogLinearProcess": "log-linear model",
}


def observed_mcf(rows: Rows) -> MeanCumulativeFunction:
    """A record with no closing row ends at its last failure."""
    others = rows.columns.keys() - {"endog", "system", "status", "entry"}
    return MeanCumulativeFunction(without(rows, *others), end="last")


@dataclass
class Repairs(GroupEvidence, Saved, saved_as="repairs"):
    """``fits`` has the models that the data permits, the one quoted first; none if none failed."""

    rows: Rows
    fits: list[ProcessResults]

    @cached_property
    def log(self) -> FleetRecord:
        return FleetRecord.of(self.rows)

    @property
    def last_age(self) -> float:
        return float(self.rows.columns["endog"].max())

    @cached_property
    def mcf(self) -> MeanCumulativeFunction:
        return observed_mcf(self.rows)

    @cached_property
    def watched(self) -> RiskSets:
        return RiskSets(self.log.entries, self.log.ends)

    @property
    def stretches(self) -> Array:
        """The start and stop of each unbroken run of ages at which some system was watched."""
        knots = self.watched.knots
        return np.r_[knots[0], self.watched.holes.ravel(), knots[-1]].reshape(-1, 2)

    def _systems_table(self) -> list[Table]:
        log = self.log
        if len(log.ends) == 1:
            return []
        worst = log.by_excess[:_MOST_SYSTEMS]
        columns = {"failures": log.counts, "expected": log.expected, "watched": log.watched}
        table = pd.DataFrame({x: y[worst] for x, y in columns.items()}, log.names(worst))
        each = table["watched"] / table["failures"].replace(0, np.nan)
        table["time for each"] = each.map("{:.4g}".format, "ignore")
        some = (
            f": the first {len(worst)} of {len(log.ends):,}" if len(worst) < len(log.ends) else ""
        )
        table = rough_table(table.rename_axis(self.rows.names["system"]))
        return [(f"Systems, by failures beyond those expected at the same ages{some}", table)]

    def details(self, alpha: float, in_full: bool) -> Details:
        if not self.fits:
            return Details([], [])
        first, last = self.log.entries.min(), self.last_age
        ages = round_numbers(first, last, 5)
        ages = np.union1d(ages[(ages > first) & (ages < 0.97 * last)], last)
        ages = ages[(self.watched.size_at(ages) > 0) | (ages == last)]
        mcf = self.mcf.bounds(ages, alpha=alpha)[["estimate", "lower", "upper"]]
        where = " over the ages watched" if len(self.watched.holes) else ""
        caption = f"Mean cumulative failures per system{where}, with {percent(1 - alpha)} bounds"
        names = [MODEL_NAMES[type(fit.model).__name__] for fit in self.fits]
        parameters = pd.DataFrame([fit.dist_params() for fit in self.fits], names)
        tables = [(caption, rough_table(mcf.rename_axis(self.rows.response)))]
        notes = ["Under the power law, the failures expected by age t are (t/scale)^shape."]
        if "variance" in parameters:
            notes.append(
                "Each system has a rate of its own; variance is that of their multipliers."
            )
        if "slope" in parameters:
            notes.append("Under the log-linear model, the rate at age t is rate exp(slope t).")
        return Details([*tables, *self._systems_table(), ("Parameters", parameters)], notes)

    def blank_sketch(self, title: str) -> Sketch:
        return Sketch(title, self.rows.response, "Mean cumulative failures")

    def draw_observed(self, sketch: Sketch, label: str, series: int | None) -> None:
        curve = self.mcf.table["mcf"]
        heights = np.r_[0, curve]
        sketch.line(
            np.r_[0, curve.index, self.last_age], np.r_[heights, heights[-1]], label, series, True
        )

    def finish(self, sketch: Sketch, last_age: float) -> Picture:
        top = 1.05 * sketch.heights().max(initial=0)
        return Picture(sketch.title, sketch.svg((0, 1.03 * last_age), (0, top)))

    @quietly
    def pictures(self, alpha: float, in_full: bool) -> list[Picture]:
        if not self.fits:
            return []
        first, last = self.log.entries.min(), self.last_age
        ages = np.linspace(first, last, _BAND_POINTS)
        counts = self.blank_sketch("Failures per system")
        mtbf = Sketch("Mean time between failures", self.rows.response, "MTBF at that age")
        coarse = np.linspace(first, last, 21)[1:]
        for series, fit in enumerate(self.fits):
            name = MODEL_NAMES[type(fit.model).__name__]
            expected = sum(
                fit.expected_failures(np.clip(ages, start, stop) - start, age=start)
                for start, stop in self.stretches
            )
            counts.line(ages, expected, name, series)
            mtbf.line(coarse, fit.mtbf(coarse), name, series)
        self.draw_observed(counts, "observed", None)
        level = f"{percent(1 - alpha)} bounds"
        limits = self.mcf.bounds(ages, alpha=alpha)[["lower", "upper"]].to_numpy().T
        counts.band(ages, limits, f"its {level}", None, steps=True)
        if not in_full:
            return [self.finish(counts, last)]
        lower, upper = np.transpose(
            [fit.bounds("mtbf", coarse, alpha=alpha)[["lower", "upper"]] for fit in self.fits]
        )
        mtbf.band(coarse, np.array([lower.min(axis=1), upper.max(axis=1)]), level)
        return [
            self.finish(counts, last),
            Picture(mtbf.title, mtbf.svg((0, 1.03 * last), (0, mtbf.top()))),
        ]
