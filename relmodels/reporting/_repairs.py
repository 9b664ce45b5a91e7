"""The histories of one group of repairable systems, and the processes fitted to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relmodels.base._summary import HypothesisTest
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._saving import Saved
from relmodels.common._text import label_text, percent, show, show_pvalue
from relmodels.data._rows import Rows
from relmodels.graphics._sketch import Sketch, round_numbers
from relmodels.repairable._mcf import MeanCumulativeFunction
from relmodels.repairable._mean_curve import RiskSets
from relmodels.repairable._results import ProcessResults
from relmodels.repairable._trend import trend_test
from relmodels.reporting._findings import Details, GroupEvidence, Picture, Table, rough_table
from relmodels.reporting._reading import without

_MOST_SYSTEMS = 10  # in the table of those that fail most
_BAND_POINTS = 300
MODEL_NAMES = {
    "HomogeneousProcess": "constant rate",
    "PowerLawProcess": "power law",
    "LogLinearProcess": "log-linear model",
}


def history_arguments(rows: Rows) -> tuple[Rows, dict[str, Any]]:
    """The rows, and the other arguments of a process, a mean cumulative function or a test."""
    return without(rows, "groups", "gap", "downtime"), {"end": "last"}


@dataclass
class Repairs(GroupEvidence, Saved, saved_as="repairs"):
    """``fits`` has the models that the data permits, the one quoted first; none if none failed."""

    rows: Rows
    fits: list[ProcessResults]

    @cached_property
    def systems(self) -> pd.DataFrame:
        """For each system: its ``failures``, and the ages ``entry`` and ``end``."""
        columns = self.rows.columns
        parts = {"failures": self.rows.status(), "end": columns["endog"]}
        grouped = pd.DataFrame({**parts, "entry": columns.get("entry", 0.0)}).groupby(
            columns["system"], sort=False
        )
        return grouped.agg({"failures": "sum", "entry": "max", "end": "max"})

    @property
    def last_age(self) -> float:
        return float(self.rows.columns["endog"].max())

    @cached_property
    def mcf(self) -> MeanCumulativeFunction:
        ages, others = history_arguments(self.rows)
        return MeanCumulativeFunction(ages, **others)

    @cached_property
    def expected_so_far(self) -> Array:
        """Each system's failures, were all alike. The last fit allows for their ages."""
        entry, end = self.systems[["entry", "end"]].to_numpy().T
        return self.fits[-1].expected_failures(end - entry, age=entry)

    @cached_property
    def watched(self) -> RiskSets:
        return RiskSets(*self.systems[["entry", "end"]].to_numpy().T)

    @property
    def stretches(self) -> Array:
        """The start and stop of each unbroken run of ages at which some system was watched."""
        knots = self.watched.knots
        return np.r_[knots[0], self.watched.holes.ravel(), knots[-1]].reshape(-1, 2)

    @cached_property
    def trend_tests(self) -> dict[str, HypothesisTest]:
        """By name, those that the data allows."""
        (ages, others), tests = history_arguments(self.rows), {}
        for method in ("laplace", "mil-hdbk-189"):
            try:
                test = trend_test(ages, method=method, **others)
            except (DataError, NoEstimateError):
                continue
            tests[test.name.removesuffix(" trend test")] = test
        return tests

    def _trend_table(self) -> list[Table]:
        records = {
            name: (x.statistic, show_pvalue(x.pvalue)) for name, x in self.trend_tests.items()
        }
        table = pd.DataFrame(list(records.values()), list(records), ["statistic", "p-value"])
        return [("Tests for a trend", rough_table(table))] if records else []

    def _systems_table(self) -> list[Table]:
        if len(self.systems) == 1:
            return []
        table = self.systems[["failures"]].assign(expected=self.expected_so_far)
        table["watched to"] = self.systems["end"].map(show)
        excess = (table["failures"] - table["expected"]).to_numpy()
        worst = table.iloc[np.argsort(-excess, kind="stable")[:_MOST_SYSTEMS]]
        worst = worst.rename(index=label_text).rename_axis(self.rows.names["system"])
        some = f": the first {len(worst)} of {len(table):,}" if len(worst) < len(table) else ""
        return [(f"Systems, by failures beyond those expected{some}", rough_table(worst))]

    def details(self, alpha: float, in_full: bool) -> Details:
        if not self.fits:
            return Details([], [])
        first, last = self.systems["entry"].min(), self.last_age
        ages = round_numbers(first, last, 5)
        ages = np.union1d(ages[(ages > first) & (ages < 0.97 * last)], last)
        ages = ages[(self.watched.size_at(ages) > 0) | (ages == last)]
        mcf = self.mcf.bounds(ages, alpha=alpha)[["estimate", "lower", "upper"]]
        where = " over the ages watched" if len(self.watched.holes) else ""
        caption = f"Mean cumulative failures per system{where}, with {percent(1 - alpha)} bounds"
        names = [MODEL_NAMES[type(fit.model).__name__] for fit in self.fits]
        parameters = pd.DataFrame([fit.dist_params() for fit in self.fits], names)
        tables = [*self._trend_table(), (caption, rough_table(mcf.rename_axis(self.rows.response)))]
        notes = ["Under the power law, the failures expected by age t are (t/scale)^shape."]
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
        first, last = self.systems["entry"].min(), self.last_age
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
