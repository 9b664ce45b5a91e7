"""The findings of a log with a row for each unit, group by group."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.common._text import counted, label_text, show
from relmodels.data._rounding import Rounded, read_rounded
from relmodels.data._rows import Rows
from relmodels.lifetime.models._location_scale import Weibull
from relmodels.nonparametric._kaplan_meier import KaplanMeier
from relmodels.reporting._causes import add_causes, gaps_as_blanks, tidy_causes
from relmodels.reporting._findings import Findings, rough_pvalue
from relmodels.reporting._life_findings import life_findings
from relmodels.reporting._lives import Lives
from relmodels.reporting._reading import without

_ROUNDED = {"up": "up", "nearest": "to the nearest", "down": "down"}
# In a column's name these say which end of an interval it holds, and nothing of the unit.
_START_OF_INTERVAL = re.compile(
    r"(?<![^\W_])(after|from|since|start|begin|lower|low|left|min|last|previous|seen|ok|good)"
    r"(?![^\W_])",
    re.I,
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
        return findings

    def differences(self, parts: Sequence[Array]) -> list[str]:
        """Whether the groups differ by more than chance."""
        try:
            if "upper" in self.rows.columns or (self.rounded and "entry" in self.rows.columns):
                test, pvalue = "likelihood ratio of Weibull fits", self._weibull_pvalue(parts)
            else:
                test, pvalue = "log-rank", KaplanMeier(self.rows).logrank().pvalue
        except NoEstimateError:
            return []
        verdict = "differs" if pvalue < 0.05 else "does not clearly differ"
        return [
            f"Reliability {verdict} by {self.rows.names['groups']} ({test} {rough_pvalue(pvalue)})."
        ]

    def _weibull_pvalue(self, parts: Sequence[Array]) -> float:
        """The log-rank test needs exact ages."""
        rows = without(self.rows, "groups")
        pooled, *apart = (
            Weibull(each, rounded=self.rounded, resolution=self.resolution).fit().llf
            for each in (rows, *map(rows.take, parts))
        )
        return float(chdtrc(2 * (len(parts) - 1), max(2 * (sum(apart) - pooled), 0)))
