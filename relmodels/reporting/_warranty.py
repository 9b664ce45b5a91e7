"""What a warranty chart says: the share returned, the returns to come, and the worst periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import counted, percent, show
from relmodels.data._rows import read_rows
from relmodels.graphics._sketch import Sketch, heat_map
from relmodels.records._warranty import Chart
from relmodels.reporting._findings import (
    Details,
    Evidence,
    Findings,
    Picture,
    in_words,
    rough,
    rough_percent,
    rough_table,
)
from relmodels.reporting._life_findings import life_findings
from relmodels.reporting._lives import Lives
from relmodels.studies._returns import (
    FEWEST_LAGS,
    FEWEST_RETURNS,
    OBSERVED,
    ReturnForecast,
    compare_periods,
    surge,
)

_UNSEEN = (
    "A chart cannot show claims that are reported late, stock that waits to be sold, or units "
    "retired. Late claims and waiting stock look like wear-out; leave out the last periods of "
    "return if their claims are not all in."
)


@dataclass
class Warranty(Evidence, Saved, saved_as="warranty"):
    """``share`` is the share returned through each lag, and ``coming`` the returns by period."""

    chart: Chart
    models: list[str]
    share: pd.DataFrame | None = None
    coming: pd.DataFrame | None = None

    def details(self, alpha: float, in_full: bool) -> Details:
        chart = self.chart
        table = compare_periods(chart).assign(shipped=chart.units.astype(int))[chart.now >= 0]
        table = table[["shipped", "returns", "expected"]].astype({"returns": int})
        caption = "Returns by production period, and those expected at the same ages"
        notes = [_UNSEEN]
        if self.models:
            notes.append(
                f"Estimates are from the first of these, and limits the widest of them: "
                f"{in_words(self.models)}. Each lets the production periods differ."
            )
        return Details([(caption, rough_table(table.rename_axis("period")))], notes)

    def _share_picture(self, level: str) -> Picture:
        chart, sketch = self.chart, Sketch("Share returned", "Periods since shipping", "Percent")
        lags = np.arange(chart.first, chart.seen.max() + 1)
        left = np.cumprod(1 - chart.counted.sum(axis=0)[lags] / chart.at_risk.sum(axis=0)[lags])
        if self.share is not None:
            share = 100 * self.share[chart.first :]
            sketch.line(share.index, share["estimate"], "fitted")
            sketch.band(share.index, share[["lower", "upper"]].to_numpy().T, level)
        sketch.points(lags, 100 * (1 - left), "observed")
        last = max(lags.max(initial=1), 0 if self.share is None else self.share.index[-1])
        return Picture(sketch.title, sketch.svg((0, 1.03 * last), (0, sketch.top())))

    def _returns_picture(self, coming: pd.DataFrame, level: str) -> Picture:
        chart, sketch = self.chart, Sketch("Returns in each period", "Periods from now", "Returns")
        ago = (chart.now[:, None] - np.arange(chart.returns.shape[1])).ravel()
        past = np.bincount(ago[ago >= 0], chart.returns.ravel()[ago >= 0])
        sketch.points(-np.arange(len(past)), past, "so far")
        sketch.line(coming.index, coming["expected"], "expected")
        sketch.band(coming.index, coming[["lower", "upper"]].to_numpy().T, level)
        return Picture(sketch.title, sketch.svg((-len(past), len(coming) + 0.5), (0, sketch.top())))

    @quietly
    def pictures(self, alpha: float, in_full: bool) -> list[Picture]:
        chart, title = self.chart, "Returns by production period"
        rates = (1000 * chart.counted / chart.at_risk)[chart.now >= 0, : chart.seen.max() + 1]
        svg = heat_map(title, chart.labels, rates, "Periods since shipping", "in 1,000 units")
        level = f"{percent(1 - alpha)} limits"
        pictures = [Picture(title, svg), self._share_picture(level)]
        if self.coming is not None and len(self.coming):
            pictures.append(self._returns_picture(self.coming, level))
        return pictures


def how_read(chart: Chart) -> list[str]:
    sold = chart.now >= 0
    labels = [label for label, is_sold in zip(chart.labels, sold, strict=True) if is_sold]
    lines = [
        f"A warranty chart of {counted(len(labels), 'production period')}, {labels[0]} to "
        f"{labels[-1]}: {counted(chart.units[sold].sum(), 'unit')} shipped, and "
        f"{chart.returns.sum():,.0f} returned. Ages are in the chart's periods, and units are "
        "taken to ship evenly through each."
    ]
    if not sold.all():
        lines.append(
            f"The rows after {labels[-1]} are future sales: {chart.units[~sold].sum():,.0f} more."
        )
    return lines


def _add_share(findings: Findings, evidence: Warranty, found: ReturnForecast, alpha: float) -> None:
    chart = evidence.chart
    last = chart.seen.max() if chart.limit is None else int(np.ceil(chart.limit))
    evidence.share = found.share_returned(last + 1, alpha / 2)
    estimate, lower, upper = evidence.share.iloc[-1]
    findings.figures |= {"returned": estimate, "returned_lower": lower, "returned_upper": upper}
    within = f"{last} periods after the one in which they shipped"
    if chart.limit is not None:
        within = f"the warranty of {show(chart.limit)} periods"
    findings.statements.append(
        f"{rough_percent(estimate)} of units come back within {within}; with {percent(1 - alpha)} "
        f"confidence, from {rough_percent(lower)} to {rough_percent(upper)}."
    )


def _whole(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else rough(round(number, 1))


def _add_forecast(
    findings: Findings, evidence: Warranty, found: ReturnForecast, alpha: float
) -> None:
    chart, table = evidence.chart, found.forecast(alpha / 2)
    table.index += 1
    evidence.coming = table[:-1]
    expected, lower, upper = table.iloc[-1]
    findings.figures |= {"expected": expected, "expected_lower": lower, "expected_upper": upper}
    if len(table) == 1:
        findings.statements.append("Every warranty has run out, so no more returns are to come.")
        return
    when = "before the last warranty runs out, in" if chart.limit else "in the next"
    findings.statements.append(
        f"Expect {_whole(expected)} more returns {when} {counted(len(table) - 1, 'period')}"
        f"{', future sales included' if (chart.now < 0).any() else ''}; with "
        f"{percent(1 - alpha)} confidence, from {lower:,.0f} to {upper:,.0f}."
    )
    shown = table.map(_whole).set_axis(pd.Index([*table.index[:-1], "all"], name="periods ahead"))
    findings.tables.insert(0, (f"Returns to expect, with {percent(1 - alpha)} limits", shown))


def _worst_periods(chart: Chart, differ: bool, alpha: float) -> str:
    table = compare_periods(chart).query("expected > 0").sort_values("pvalue", kind="stable")
    worst = table[table["pvalue"] * len(table) < alpha]
    if worst.empty:
        verdict = "No production period is worse than chance allows"
        return f"{verdict}, though they differ as a whole." if differ else f"{verdict}."
    named = (
        f"{x.Index} ({x.returns:,.0f} against {_whole(x.expected)})" for x in worst.itertuples()
    )
    return (
        "These production periods have more returns than chance allows, against those expected at "
        f"the same ages: {in_words(named)}. The forecast allows for that."
    )


def _why_not(ago: int | None) -> str:
    if ago is None:
        return (
            f"that takes {FEWEST_RETURNS} returns, and {FEWEST_LAGS} ages watched within the "
            "warranty. Wait for more, or make the chart's periods shorter."
        )
    when = f"{counted(ago, 'period')} before the last" if ago else "in the last period"
    return (
        f"returns leapt {when}, in all production periods at once, as with a recall or a backlog "
        "of claims. Leave out a recall's returns, and book late claims under their failures' dates."
    )


def warranty_findings(
    chart: Chart, models: Sequence[Any] | None, at: Array, alpha: float
) -> Findings:
    ages = chart.ages()
    seen = {"upper": ages["upper"], "freq_weights": ages["count"], "start_within": 1}
    lives = Lives(read_rows(ages["age"].rename("periods"), None, "none", **seen))
    of_lives, ago = life_findings(lives, models, at, alpha), surge(chart)
    found = ReturnForecast.of(chart) if ago is None else None
    evidence = Warranty(chart, [] if found is None else list(found.models))
    findings = Findings(evidence, of_lives.figures, of_lives.life, tables=of_lives.tables)
    if found is None:
        findings.warnings.append(f"There is no forecast: {_why_not(ago)}")
        findings.is_poor_fit = ago is not None
        return findings
    _add_share(findings, evidence, found, alpha)
    _add_forecast(findings, evidence, found, alpha)
    findings.statements.append(_worst_periods(chart, found.periods_differ, alpha))
    findings.is_poor_fit = OBSERVED in found.models
    if findings.is_poor_fit or found.periods_differ:  # a fit that pools the periods would mislead
        findings.figures["pattern"] = "unclear"
    if chart.limit is None:
        findings.warnings.append(
            "The warranty's length was not given (limit, --limit), so the forecast counts failures "
            "at any age."
        )
    if chart.is_short:
        misfit = ", and no usual model fits the ages seen" if findings.is_poor_fit else ""
        findings.warnings.append(
            f"No unit has been watched for over {counted(chart.seen.max() + 1, 'period')}{misfit}. "
            "Returns at later ages rest on the trend so far, and a new kind of failure would add "
            "to them."
        )
    return findings
