"""The findings of a table of failure counts, each over an exposure."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._saving import Saved
from relmodels.common._text import counted, label_text, percent
from relmodels.data._rows import Rows
from relmodels.graphics._sketch import labelled_rows
from relmodels.reporting._factors import add_rate_factors
from relmodels.reporting._findings import Details, Evidence, Findings, Overview, Picture, rough
from relmodels.reporting._rates import RateUnit, rate_figures
from relmodels.studies._differences import Differences

_MOST_DRAWN = 25  # groups


@dataclass
class Counts(Evidence, Saved, saved_as="counts"):
    """A rate and its bounds are all that there is to show."""

    def details(self, alpha: float, in_full: bool) -> Details:
        return Details([], [])

    def pictures(self, alpha: float, in_full: bool) -> list[Picture]:
        return []


@dataclass
class CountLog:
    rows: Rows
    counts: Array
    exposure: Array
    rate_unit: RateUnit
    subject = "The failure rate"

    @classmethod
    def read(cls, rows: Rows) -> "CountLog":
        counts, exposure = rows.counts("endog"), rows.columns["exposure"]
        assert counts is not None
        is_bad = (exposure < 0) | np.isinf(exposure) | ((exposure == 0) & (counts > 0))
        rows.refuse(
            is_bad, "exposure", "is not above 0", "Give the time in which the failures came."
        )
        if not exposure.any():
            raise DataError(
                f"Every {rows.names['exposure']!r} is 0. Give the time that was watched."
            )
        name = rows.names["exposure"]
        unit = RateUnit.for_rate(counts.sum() / exposure.sum(), f"({name})")
        if re.search(r"(?<![^\W_])days?(?![^\W_])", name, re.I) and unit.factor > 365:
            unit = RateUnit(36525, "for each 100 units in a year")
        return cls(rows, counts, exposure, unit)

    def how_read(self) -> list[str]:
        watched = f"{rough(self.exposure.sum())} ({self.rows.names['exposure']})"
        return [f"Failures: {self.counts.sum():,.0f}, over an exposure of {watched} in all."]

    def findings(self, part: Array, at: Array, alpha: float) -> Findings:
        counts, exposure = self.counts[part], self.exposure[part]
        figures = {"units": len(part), "failures": int(counts.sum()), "exposure": exposure.sum()}
        return Findings(Counts(), figures | rate_figures(counts, exposure, alpha), np.nan)

    def differences(self, codes: Array) -> Differences:
        expected = self.exposure * self.counts.sum() / self.exposure.sum()
        return Differences.of_members(self.counts, expected, codes, 1)

    def add_overview(
        self, overview: Overview, groups: Sequence[Findings], factors: pd.DataFrame, alpha: float
    ) -> None:
        overall = self.rate_unit.statement(
            rate_figures(self.counts, self.exposure, alpha), alpha, len(groups) > 1
        )
        overview.statements.append(overall)
        add_rate_factors(overview, factors, self.counts, self.exposure, alpha)
        if len(groups) == 1:
            return
        if sound := sum(not group.figures["failures"] for group in groups):
            overview.statements.append(
                f"{counted(sound, 'group')} had no failures. That shows a low rate only where the "
                "upper bound is low too."
            )
        shown = [x for x in groups if x.figures["failures"]][:_MOST_DRAWN]
        if shown:
            names = ("rate_lower", "rate_upper", "rate")
            rates = np.log10(
                self.rate_unit.factor
                * np.array([[x.figures[y] for y in names] for x in shown], float)
            )
            ticks = {float(x): f"{10.0**x:g}" for x in range(-20, 20)}
            title = f"The highest rates, with {percent(1 - alpha)} bounds"
            labels = [label_text(x.label) for x in shown]
            across = f"Failures {self.rate_unit.words}"
            overview.draw(
                title, labelled_rows(title, labels, rates[:, :2], list(rates[:, 2:]), ticks, across)
            )
