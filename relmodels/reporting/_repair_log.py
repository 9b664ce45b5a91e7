"""What the histories of repairable systems say, in plain words."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from relmodels.base._summary import HypothesisTest
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError, warn
from relmodels.common._text import label_text, listed, percent, show
from relmodels.data._rows import Rows
from relmodels.graphics._sketch import round_numbers
from relmodels.repairable._availability import availability
from relmodels.repairable._mcf import MeanCumulativeFunction
from relmodels.repairable._processes import (
    HomogeneousProcess,
    LogLinearProcess,
    PowerLawProcess,
    Process,
)
from relmodels.repairable._results import ProcessResults
from relmodels.reporting._findings import Findings, in_words, rough, rough_percent, rough_pvalue
from relmodels.reporting._reading import without
from relmodels.reporting._repairs import MODEL_NAMES, Repairs, history_arguments

_POOR = 0.05
_Trend = Literal["worsening", "improving", "unclear"]
_HOW_OFTEN = {"worsening": "more often", "improving": "less often"}
_FEW_FAILURES = 10
_FEWEST_EACH = 1.0  # failures expected of a typical system, for Pearson's test to hold


def _fitted(process: type[Process], repairs: Repairs) -> list[ProcessResults]:
    """Empty if the process has no estimate."""
    ages, others = history_arguments(repairs.rows)
    with suppress(NoEstimateError):
        return [process(ages, **others).fit()]
    return []


def _by_shape(power: ProcessResults, alpha: float) -> tuple[_Trend, str]:
    shape, _, lower, upper, _ = power.bounds("shape", alpha=alpha).iloc[0]
    why = (
        f"(power-law shape {rough(shape)}, {percent(1 - alpha)} bounds {rough(lower)} to "
        f"{rough(upper)}; 1 is no trend)"
    )
    return "worsening" if lower > 1 else "improving" if upper < 1 else "unclear", why


def _lean(test: HypothesisTest) -> _Trend:
    is_worse = test.statistic > 0 if test.df is None else test.statistic < test.df
    return "worsening" if is_worse else "improving"


def _misfit(fit: ProcessResults) -> str | None:
    """The evidence against a process, if there is enough."""
    with suppress(DataError):  # too few failures to test
        if (pvalue := fit.goodness_of_fit().pvalue) < _POOR:
            return f"Cramer-von Mises {rough_pvalue(pvalue)}"
    return None


def _statement(trend: _Trend, why: str, is_disputed: bool) -> str:
    if is_disputed:
        return f"The tests for a trend and the power law do not agree {why}".rstrip() + "."
    if not why:
        return "The power law has no estimate, so it cannot show a trend."
    if trend == "unclear":
        return f"There is no clear trend in how often failures come {why}."
    return f"The trend is {trend}: failures come {_HOW_OFTEN[trend]} with age {why}."


def add_trend(findings: Findings, repairs: Repairs, alpha: float) -> None:
    """Fit the processes too. A constant rate is among them only if nothing speaks against it."""
    power = _fitted(PowerLawProcess, repairs)
    trend, why = _by_shape(power[0], alpha) if power else ("unclear", "")
    tests = repairs.trend_tests
    against = [x for x in tests.items() if x[1].pvalue < alpha and _lean(x[1]) != trend]
    findings.figures["trend"] = "unclear" if against else trend
    findings.statements.append(
        _statement(trend, why, bool(against))
        if power or tests
        else "There are too few failures to look for a trend."
    )
    findings.warnings += [
        f"The {name} test finds that failures come {_HOW_OFTEN[_lean(test)]} with age "
        f"({rough_pvalue(test.pvalue)}), which the power law does not show."
        for name, test in against
    ]
    repairs.fits = (_fitted(HomogeneousProcess, repairs) if trend == "unclear" else []) + power
    misfit = _misfit(repairs.fits[0])
    if (against or misfit) and (changing := power + _fitted(LogLinearProcess, repairs)):
        if trend == "unclear":
            evidence = f" ({misfit})" if misfit else ""
            findings.warnings.append(
                f"A constant rate does not suit the data{evidence}, so the MTBF and the forecast "
                "are from models whose rate changes."
            )
        repairs.fits = sorted(changing, key=lambda fit: -fit.llf)
        misfit = _misfit(repairs.fits[0])
    if misfit:
        findings.is_poor_fit = True
        findings.warnings.append(
            f"The fit is poor ({misfit}): trust the mean cumulative function over the model. The "
            "MTBF, the forecast and their bounds may be far off."
        )


def repair_columns(data: pd.DataFrame, status: Any) -> dict[str, Any]:
    """The columns that ``ages_from_events`` gives need no naming."""
    columns = {"status": "failed" if status is None and "failed" in data else status}
    return columns | {x: x for x in ("gap", "downtime") if "gap" in data and "downtime" in data}


def _failures(number: float) -> str:
    return f"{rough(number)} failure{'' if rough(number) == '1' else 's'}"


def _ranges(stretches: Array) -> str:
    return in_words([f"{show(start)} to {show(stop)}" for start, stop in stretches])


def _add_mcf(findings: Findings, repairs: Repairs, alpha: float) -> None:
    found = repairs.mcf.bounds([repairs.last_age], alpha=alpha).iloc[0]
    first, last = repairs.stretches[0, 0], show(repairs.last_age)
    when = f"From age {show(first)} to {last}" if first else f"By age {last}"
    if len(holes := repairs.watched.holes):
        when = f"Over the ages watched, {_ranges(repairs.stretches)},"
        findings.warnings.append(
            f"No system was watched at ages {_ranges(holes)}. The mean cumulative function leaves "
            "out the failures there, so it is not the number since new."
        )
    count = _failures(found["estimate"])
    limits = f"{percent(1 - alpha)} bounds {rough(found['lower'])} to {rough(found['upper'])}"
    if np.isinf(found["upper"]):
        limits = f"at least {rough(found['lower'])}; the data gives no useful upper bound"
    findings.statements.append(
        f"{when} the system has had {count} ({limits} on the number to expect)."
        if len(repairs.systems) == 1
        else f"{when} a system has had {count} on average, the mean cumulative function ({limits})."
    )


def _add_mtbf(findings: Findings, repairs: Repairs, alpha: float) -> None:
    """A trend may be there unseen, so the bound is the least among the models."""
    age, names = repairs.last_age, [type(fit.model).__name__ for fit in repairs.fits]
    found = [fit.bounds("mtbf", age, alpha=alpha, side="lower").iloc[0] for fit in repairs.fits]
    least = int(np.argmin([each["lower"] for each in found]))
    findings.life, lower = found[0]["estimate"], found[least]["lower"]
    findings.figures |= {"model": names[0], "bound_model": names[least]}
    findings.figures |= {"mtbf": findings.life, "mtbf_lower": lower}
    findings.statements.append(
        f"The mean time between failures (MTBF) at age {show(age)} is {rough(findings.life)} "
        f"({repairs.rows.response}), by the {MODEL_NAMES[names[0]]}; with {percent(1 - alpha)} "
        f"confidence it is at least {rough(lower)}. The "
        f"{MODEL_NAMES[names[least]]} sets that bound."
    )


def _add_forecast(findings: Findings, repairs: Repairs, spans: Array, alpha: float) -> None:
    ends, unit = repairs.systems["end"].to_numpy(), repairs.rows.response
    found = np.array(
        [fit.forecast_fleet(spans, alpha=alpha).to_numpy(float).T for fit in repairs.fits]
    )
    expected, lower, upper = found[0, 0], found[:, 1].min(axis=0), found[:, 2].max(axis=0)
    findings.figures |= {"horizon": spans[0], "expected": expected[0]}
    few = {1: "the system keeps", 2: "both systems keep"}
    who = few.get(len(ends), f"all {len(ends):,} systems keep")
    findings.statements.append(
        f"If {who} running, expect {_failures(expected[0])} in the next {show(spans[0])} "
        f"({unit}); with {percent(1 - alpha)} confidence, from {show(lower[0])} to "
        f"{show(upper[0])}."
    )
    if len(spans) > 1:
        columns = {"expected": list(map(rough, expected)), "lower": lower, "upper": upper}
        table = pd.DataFrame(columns, pd.Index(spans, name=f"next ({unit})"))
        findings.tables.append((f"Failures to expect, with {percent(1 - alpha)} limits", table))
    if spans.max() > repairs.last_age:
        findings.warnings.append(
            "The forecast reaches further ahead than the records go back, and rests on the model."
        )


def _add_availability(findings: Findings, repairs: Repairs, alpha: float) -> None:
    columns, failed = repairs.rows.columns, repairs.rows.status()
    down = columns["downtime"][failed]
    up = columns["gap"].sum() - repairs.systems["entry"].sum()
    if not (down.any() and up > 0):
        findings.warnings.append(
            "Every repair took no time, so there is no availability. Give times of day."
        )
        return
    # Running since the last repair counts too, so the total is shared among the failures.
    found = availability(np.full(len(down), up / len(down)), down, alpha=alpha)
    findings.figures["availability"] = found.estimate
    findings.statements.append(
        f"Availability has been {rough_percent(found.estimate)} ({percent(1 - alpha)} bounds "
        f"{rough_percent(found.lower)} to {rough_percent(found.upper)}, if runs and repairs are "
        f"exponential): a mean of {rough(found.mttf)} running to {rough(found.mttr)} under repair. "
        "The MTBF above takes in the time under repair."
    )


def _unlike_systems(repairs: Repairs) -> list[str]:
    expected, seen = repairs.expected_so_far, repairs.systems["failures"]
    used = expected > 0
    if used.sum() < 2 or np.median(expected[used]) < _FEWEST_EACH:
        return []
    residuals = (seen[used] - expected[used]) / np.sqrt(expected[used])
    pvalue = chdtrc(used.sum() - 1, (residuals**2).sum())
    if pvalue >= 0.05:
        return []
    return [
        f"The systems differ by more than chance ({rough_pvalue(pvalue)}), and "
        f"{label_text(residuals.idxmax())} is the worst. The models take them as alike, so their "
        "bounds run narrow."
    ]


@dataclass
class RepairLog:
    rows: Rows

    @classmethod
    def read(cls, rows: Rows) -> "RepairLog":
        ages, others = history_arguments(rows)
        MeanCumulativeFunction(ages, **others)  # it checks the histories
        systems = pd.Series(rows.columns["system"])
        if len(open_ended := systems[~systems.isin(systems[~rows.status()])].unique()):
            warn(
                f"Systems {listed(open_ended)} have no closing row, so their records are taken to "
                "end at their last failures. If they ran on, that overstates the failure rate: "
                "give each a row with its present age and a status of 0."
            )
        if "groups" in rows.columns:
            spread = pd.Series(rows.columns["groups"]).groupby(systems, sort=False).nunique()
            if (spread > 1).any():
                raise DataError(
                    f"Systems {listed(spread.index[spread > 1])} have more than one "
                    f"{rows.names['groups']!r}. Give all of a system's rows one group."
                )
        return cls(rows)

    def _repairs(self, part: Array) -> Repairs:
        in_order = part[np.argsort(self.rows.columns["endog"][part], kind="stable")]
        return Repairs(without(self.rows, "groups").take(in_order), [])

    def findings(self, part: Array, at: Array, alpha: float) -> Findings:
        if not (np.isfinite(at) & (at > 0)).all():
            raise DataError("For repairable systems, at (--at) is spans of time, each more than 0.")
        repairs = self._repairs(part)
        systems = repairs.systems
        failures, watched = (
            int(systems["failures"].sum()),
            (systems["end"] - systems["entry"]).sum(),
        )
        figures = {"units": len(systems), "failures": failures, "trend": None, "mtbf": np.nan}
        findings = Findings(repairs, {**figures, "mtbf_lower": np.nan}, np.inf)
        counts = (
            f"Systems: {len(systems)}. Failures: {failures}. Time watched: {rough(watched)} "
            f"({repairs.rows.response}) in all."
        )
        if not failures:
            findings.figures["mtbf_lower"] = lower = watched / -np.log(alpha)
            findings.statements += [
                counts,
                f"With no failures, and if the rate is constant, with {percent(1 - alpha)} "
                f"confidence the mean time between failures (MTBF) is at least {rough(lower)}.",
            ]
            return findings
        add_trend(findings, repairs, alpha)
        findings.statements.append(counts)
        _add_mcf(findings, repairs, alpha)
        _add_mtbf(findings, repairs, alpha)
        # By default a round span, of a tenth to a quarter of the longest history in any group.
        usual = round_numbers(0, self.rows.columns["endog"].max(), 10)[1:2]
        _add_forecast(findings, repairs, at if at.size else usual, alpha)
        if "downtime" in self.rows.columns:
            _add_availability(findings, repairs, alpha)
        if failures < _FEW_FAILURES:
            findings.warnings.append(f"With so few failures ({failures}), a trend is hard to see.")
        findings.warnings += _unlike_systems(repairs)
        return findings

    def differences(self, parts: Sequence[Array]) -> list[str]:
        """Whether the groups' failures stray from those of one power law by more than chance."""
        everyone = self._repairs(np.arange(len(self.rows)))
        ages, others = history_arguments(everyone.rows)
        try:
            everyone.fits.append(PowerLawProcess(ages, **others).fit())
        except NoEstimateError:
            return []
        table = everyone.systems.assign(expected=everyone.expected_so_far)
        members = (pd.unique(self.rows.columns["system"][part]) for part in parts)
        seen, expected = np.transpose(
            [table.loc[x, ["failures", "expected"]].sum() for x in members]
        )
        used = expected > 0
        pvalue = chdtrc(used.sum() - 1, ((seen - expected)[used] ** 2 / expected[used]).sum())
        verdict = "differs" if pvalue < 0.05 else "does not clearly differ"
        name = self.rows.names["groups"]
        return [f"The failure rate {verdict} by {name} (chi-square {rough_pvalue(pvalue)})."]
