"""The findings of a log with a row for each unit, group by group."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._choices import Rounded
from relmodels.common._errors import warn
from relmodels.common._text import counted, label_text, show
from relmodels.data._rounding import read_rounded
from relmodels.data._rows import Rows
from relmodels.reporting._causes import add_causes, gaps_as_blanks, tidy_causes
from relmodels.reporting._factors import add_life_factors
from relmodels.reporting._findings import Findings, Overview
from relmodels.reporting._life_findings import counts_statement, life_findings
from relmodels.reporting._lives import Lives
from relmodels.reporting._observed import Observed
from relmodels.reporting._reading import without
from relmodels.studies._differences import Differences, shared_ages

_ROUNDED = {"up": "up", "nearest": "to the nearest", "down": "down"}
# In a column's name these say which end of an interval it holds, and nothing of the unit.
_START_OF_INTERVAL = re.compile(
    r"(?<![^\W_])(after|from|since|start|begin|lower|low|left|min|last|previous|seen|ok|good)"
    r"(?![^\W_])",
    re.I,
)


_TOTAL_TIME = re.compile(
    r"exposure|total|(drive|disk|device|unit|machine|vehicle|km)[-_ ]?(hour|day|month|year)s",
    re.I,
)


def _warn_of_exposures(rows: Rows) -> None:
    """Counts of failures beside the time in which they came are not lives."""
    groups = rows.columns.get("groups")
    is_one_each = groups is not None and len(pd.unique(groups)) == len(rows) > 1
    if "freq_weights" in rows.columns and (is_one_each or _TOTAL_TIME.search(rows.response)):
        time, count = rows.response, rows.names["freq_weights"]
        warn(
            f"This looks like another layout: counts of failures over a total time. As read, every "
            f"unit in {count!r} failed at the age in {time!r}. For rates, give {count!r} as the "
            f"time and {time!r} as exposure (--count with --exposure)."
        )


@dataclass
class LifeLog:
    """``resolution`` is settled on all the rows, since a small group's own grid may be coarser."""

    rows: Rows
    rounded: Rounded | None
    resolution: float | None
    causes: Array | None
    models: Sequence[Any] | None
    labels: dict[str, Any]  # the causes that were no text, by their text
    subject, rate_unit = "Reliability", None

    @classmethod
    def read(
        cls,
        rows: Rows,
        rounded: Rounded | None,
        resolution: float | None,
        models: Sequence[Any] | None,
        notes: list[str],
    ) -> "LifeLog":
        cells, causes = rows.columns.get("cause"), None
        cells = None if cells is None else gaps_as_blanks(cells, notes)
        rows = without(rows, "cause")
        if not rows.columns.keys() & {"status", "upper"}:
            if cells is None:
                notes.append("No status column was given, so every row counts as a failure.")
            else:
                causes = tidy_causes(cells, None, notes)
                rows = rows.changed(status=causes.astype(bool))
                rows.names = rows.names | {"status": "status"}
        data, rounding = read_rounded(rows, rounded, resolution)
        if data.failed.all() and data.upper is None:
            _warn_of_exposures(rows)
        if cells is not None and causes is None:
            causes = tidy_causes(cells, data.failed, notes)
            if ignored := data.counts[~data.failed & np.not_equal(cells, np.array(None))].sum():
                notes.append(
                    f"A cause is ignored for {counted(ignored, 'unit')} that did not fail."
                )
        if rounding is not None:
            resolution = rounding.resolution
            notes.append(
                f"Failure times are taken as rounded {_ROUNDED[rounding.direction]}, in steps of "
                f"{show(resolution)}."
            )
        if "upper" in rows.columns and _START_OF_INTERVAL.search(rows.response):
            unit = _START_OF_INTERVAL.sub("", rows.response).strip(" _-.()") or "age"
            rows = replace(rows, names=rows.names | {"endog": unit})
        distinct = [] if cells is None else pd.unique(cells)
        labels = {label_text(x): x for x in distinct if not isinstance(x, (str, type(None)))}
        return cls(rows, rounded, resolution, causes, models, labels)

    @cached_property
    def everyone(self) -> Lives:
        return Lives(without(self.rows, "groups"), self.rounded, self.resolution)

    def how_read(self) -> list[str]:
        data, unit = self.everyone.data, self.rows.response
        ages = data.watched_to
        said = f"Ages run from {show(ages.min())} to {show(ages.max())} ({unit})."
        return [f"{counts_statement(self.everyone)} {said}"]

    def findings(self, part: Array, at: Array, alpha: float) -> Findings:
        rows = without(self.rows, "groups")
        lives = Lives(
            rows if len(part) == len(rows) else rows.take(part), self.rounded, self.resolution
        )
        findings = life_findings(lives, self.models, at, alpha)
        if self.causes is not None:
            is_on_grid = lives.grid is not None
            lives.causes = add_causes(
                findings, lives.rows, lives.data, self.causes[part], alpha, is_on_grid
            )
            if (main := findings.figures.get("main_cause")) in self.labels:
                findings.figures["main_cause"] = self.labels[str(main)]
        if "groups" in self.rows.columns:
            findings.statements.append(counts_statement(lives))
        return findings

    def add_overview(
        self, overview: Overview, groups: Sequence[Findings], factors: pd.DataFrame, alpha: float
    ) -> None:
        add_life_factors(overview, factors, self.everyone, alpha)
        for group in groups if not factors.empty else ():
            if "pattern" in group.figures:  # a mix of unlike units has the pattern of none of them
                group.figures["pattern"] = "unclear"
                group.statements[:2] = [
                    f"With the factors mixed as they are here, {group.statements[0]}"
                ]

    def differences(self, codes: Array) -> Differences:
        """As in the log-rank test, a unit's expected failures are the hazard that it met."""
        data = self.everyone.data
        totals = np.bincount(codes, data.counts * data.failed)
        if data.upper is None:
            entry = data.watched_from
            first, last = shared_ages(*(x[data.counts > 0] for x in (entry, data.time, codes)))
            data = replace(data, exact=data.exact & (data.time > first) & (data.time <= last))
        columns = data.counts * data.failed, Observed(data).expected_failures()
        seen, expected = (np.bincount(codes, x) for x in columns)
        return Differences(seen, expected, 0 * expected, unshared=totals - seen)
