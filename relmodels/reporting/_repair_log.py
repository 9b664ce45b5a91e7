"""What the histories of repairable systems say, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import counted, listed, percent, show
from relmodels.data._rows import Rows
from relmodels.data._status_words import REMOVALS, word_of
from relmodels.graphics._sketch import round_numbers
from relmodels.repairable._availability import availability
from relmodels.reporting._causes import gaps_as_blanks, tidy_causes
from relmodels.reporting._factors import add_rate_factors
from relmodels.reporting._findings import (
    Figures,
    Findings,
    Overview,
    in_words,
    rough,
    rough_percent,
    rough_pvalue,
)
from relmodels.reporting._fleet import add_costs, add_fleet_causes, draw_systems
from relmodels.reporting._groups import against
from relmodels.reporting._histories import FleetRecord, without_oddities
from relmodels.reporting._rates import OBSERVED, Rates, RateUnit, Trend, find_trend, rate_figures
from relmodels.reporting._reading import without
from relmodels.reporting._repairs import Repairs, observed_mcf
from relmodels.studies._differences import Differences

_HOW_OFTEN = {"worsening": "more often", "improving": "less often"}
_FEW_FAILURES = 10
_MANY_EACH = 20  # failures: one gap more or less then moves the MTBF by under 5%
_LEAST_COMMON_AGE = 0.1  # of the oldest: a younger group does not set the age for all


def _trend_statement(trend: Trend, pvalue: float, systems: int) -> str:
    if np.isnan(pvalue):
        return "There are too few failures to look for a trend."
    if trend == "unclear":
        return f"There is no clear trend in how often failures come ({rough_pvalue(pvalue)})."
    within = ", within each system's own record" if systems > 1 else ""
    return (
        f"The trend is {trend}: failures come {_HOW_OFTEN[trend]} with age{within} "
        f"({rough_pvalue(pvalue)})."
    )


def repair_columns(data: pd.DataFrame, status: Any) -> dict[str, Any]:
    """The columns that ``ages_from_events`` gives need no naming."""
    columns = {"status": "failed" if status is None and "failed" in data else status}
    return columns | {x: x for x in ("gap", "downtime") if "gap" in data and "downtime" in data}


def _failures(number: float) -> str:
    return f"{rough(number)} failure{'' if rough(number) == '1' else 's'}"


def _ranges(stretches: Array) -> str:
    return in_words([f"{show(start)} to {show(stop)}" for start, stop in stretches])


def _add_mtbf(findings: Findings, rates: Rates, age: float, unit: str, alpha: float) -> None:
    findings.life = rates.mtbf(age)
    lower, setter = rates.mtbf_lower(age, alpha)
    findings.figures |= {"model": rates.model, "bound_model": setter}
    findings.figures |= {"mtbf": findings.life, "mtbf_lower": lower}
    when = "has been"
    if rates.trend != "unclear":
        lately = f"over the last {show(rates.recent_span)} of each record has been"
        when = lately if rates.model == OBSERVED else f"at age {show(age)} is"
    findings.statements.append(
        f"A system's mean time between failures (MTBF) {when} {rough(findings.life)} ({unit}); "
        f"with {percent(1 - alpha)} confidence it is at least {rough(lower)}."
    )
    if rates.trend == "unclear" and rates.model == OBSERVED and len(rates.recent.ages):
        findings.statements[-1] += (
            f" The last {show(rates.recent_span)} of each record had a failure every "
            f"{rough(rates.recent.mtbf)}."
        )


def _add_forecast(findings: Findings, rates: Rates, spans: Array, unit: str, alpha: float) -> None:
    table, systems = rates.forecast(spans, alpha), (rates.log.watched > 0).sum()
    expected, lower, upper = table.iloc[0]
    findings.figures |= {"horizon": spans[0], "expected": expected}
    who = {1: "the system keeps", 2: "both systems keep"}.get(
        systems, f"all {systems:,} systems keep"
    )
    findings.statements.append(
        f"If {who} running, expect {_failures(expected)} in the next {show(spans[0])} ({unit}); "
        f"with {percent(1 - alpha)} confidence, from {show(lower)} to {show(upper)}."
    )
    if len(spans) > 1:
        table = table.assign(expected=table["expected"].map(rough)).rename_axis(f"next ({unit})")
        findings.tables.append((f"Failures to expect, with {percent(1 - alpha)} limits", table))
    if spans.max() > rates.log.watched.max():
        findings.warnings.append(
            "The forecast reaches further ahead than the records go back, and rests on the model."
        )


def _cautions(rates: Rates, repairs: Repairs) -> list[str]:
    said, log = [], rates.log
    if log.has_bursts:
        said.append(
            f"Failures come in bursts: their counts vary {log.dispersion:.1f} times as much as by "
            "chance. The limits allow for that. If orders that follow closely are one breakdown, "
            "merge them with repeats (--repeats)."
        )
    elif rates.misfit is not None:
        said.append(
            "The fit is poor: the rate follows no simple course, so the figures are those "
            "observed. Look at the picture of failures by age."
        )
    cut_short = (log.spans[1] == log.ends) | (log.watched == 0)
    if len(log.ends) > 2 and cut_short.mean() > 0.5 and log.counts.mean() < _MANY_EACH:
        said.append(
            "Most records end at their last failure, so the quiet time after it is not counted. "
            "With so few failures each, that makes the MTBF too short and the forecast too high. "
            "Give the date on which the records end (--until)."
        )
    if len(log.ages) < _FEW_FAILURES:
        said.append(f"With so few failures ({len(log.ages)}), a trend is hard to see.")
    if len(holes := repairs.watched.holes):
        said.append(
            f"No system was watched at ages {_ranges(holes)}. The mean cumulative failures leave "
            "out those ages, so they are not the number since new."
        )
    return said


def bad_actors(log: FleetRecord, alpha: float) -> Array:
    """The systems with more failures than chance allows among so many, the worst first."""
    scale, log = log.dispersion, log.shared_between(np.arange(len(log.ends)))
    seen, used = log.counts, log.expected > 0
    pvalues = np.where(used & (seen > 0), gammainc(seen / scale, log.expected / scale), 1)
    order = np.lexsort((log.expected - seen, pvalues))
    return order[pvalues[order] * used.sum() < alpha]


def _actors_statement(log: FleetRecord, alpha: float) -> list[str]:
    if not len(worst := bad_actors(log, alpha)):
        return []
    counts = map(against, log.counts[worst], log.expected[worst])
    named = (f"{name} ({count})" for name, count in zip(log.names(worst), counts, strict=True))
    like = "ages and sizes" if np.ptp(log.sizes) else "ages"
    return [
        f"{counted(len(worst), 'system')} failed more often than chance allows, for the same "
        f"{like}: {in_words(named, most=5)}."
    ]


def _add_availability(findings: Findings, repairs: Repairs, alpha: float) -> None:
    columns, failed = repairs.rows.columns, repairs.rows.status()
    down = columns["downtime"][failed]
    up = columns["gap"].sum() - repairs.log.entries.sum()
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


def _warn_of_other_layouts(log: FleetRecord, has_status: bool) -> None:
    steps = np.diff(log.ages)[np.diff(log.owners) == 0]
    if not has_status and len(log.ends) > 1 and len(steps) > 3 and not np.ptp(steps):
        warn(
            "This looks like another layout: every system has a row at each step of "
            f"{show(steps[0])}, as in a table of readings. As read, every row is a failure. For "
            "lives, keep each system's last row, and leave out system (--system)."
        )
    elif (
        len(log.ends) > 3
        and log.counts.any()
        and not len(steps)
        and (log.ages == log.ends[log.owners]).all()
    ):
        warn(
            "This looks like another layout: no system was watched past its first failure. For "
            "units that fail only once, leave out system (--system)."
        )


def _each_systems(cells: pd.Series, systems: Any) -> pd.Series:
    """A value for each system, which some of its rows may leave out."""
    grouped = cells.groupby(np.asarray(systems), sort=False)
    if (varies := grouped.nunique() > 1).any():
        raise DataError(
            f"Systems {listed(varies.index[varies])} have more than one {cells.name!r}. Give all "
            "of a system's rows the same."
        )
    return grouped.first()


def _causes_of(rows: Rows, notes: list[str]) -> Array | None:
    """A closing row with a cause of its own stands for the order that opened the record."""
    if "cause" not in rows.columns:
        return None
    cells, is_order = gaps_as_blanks(rows.columns["cause"], notes), rows.status()
    if (pd.Series(cells).groupby(rows.columns["system"]).nunique() > 1).any():
        is_order = is_order | pd.notna(cells)
    if planned := [
        x for x in pd.unique(cells[is_order]) if x is not None and word_of(x) in REMOVALS
    ]:
        warn(
            f"Orders with the cause {listed(planned)} count as failures. If they are none, leave "
            "them out (--where)."
        )
    return tidy_causes(cells, is_order, notes)


@dataclass
class RepairLog:
    """``steady`` is the histories as ``recorded``, less the oddities that were warned of."""

    rows: Rows
    recorded: FleetRecord
    steady: FleetRecord
    causes: Array | None
    subject = "The failure rate"

    @classmethod
    def read(cls, rows: Rows, notes: list[str], oddities: list[str]) -> "RepairLog":
        observed_mcf(rows)  # it checks the histories
        systems, recorded = pd.Series(rows.columns["system"]), FleetRecord.of(rows)
        if "exposure" in rows.columns:
            sizes = rows.columns["exposure"]
            rows.refuse(
                ~(sizes > 0) | np.isinf(sizes), "exposure", "is not above 0", "Give its size."
            )
        _warn_of_other_layouts(recorded, "status" in rows.columns)
        if len(open_ended := systems[~systems.isin(systems[~rows.status()])].unique()):
            warn(
                f"Systems {listed(open_ended)} have no closing row, so their records are taken to "
                "end at their last failures. If they ran on, that overstates the failure rate: "
                "give each a row with its present age and a status of 0."
            )
        for name in rows.columns.keys() & {"groups", "exposure"}:
            _each_systems(pd.Series(rows.columns[name], name=rows.names[name]), systems)
        steady, said = without_oddities(recorded, rows.columns.get("date"))
        oddities += said
        return cls(rows, recorded, steady, _causes_of(rows, notes))

    def how_read(self) -> list[str]:
        log, dates = self.recorded, self.rows.columns.get("date")
        first, last = show(log.entries.min()), show(log.ends.max())
        said = f"Ages run from {first} to {last}"
        if dates is not None and len(log.ages):
            said += f", and failures from {dates[log.places].min()} to {dates[log.places].max()}"
        return [f"{_counts_statement(log, self.rows.response)} {said}."]

    @cached_property
    def _common_age(self) -> float | None:
        """The greatest age at which every group was watched, if there is one worth the name."""
        rows = self.rows.columns
        ages = pd.DataFrame({"entry": rows.get("entry", 0.0), "end": rows["endog"]})
        groups = ages.groupby(pd.factorize(rows.get("groups", 0 * rows["endog"]))[0])
        age = groups["end"].max().min()
        is_shared = (
            age > groups["entry"].min().max() and age >= _LEAST_COMMON_AGE * ages["end"].max()
        )
        return float(age) if is_shared else None

    def findings(self, part: Array, at: Array, alpha: float) -> Findings:
        if not (np.isfinite(at) & (at > 0)).all():
            raise DataError("For repairable systems, at (--at) is spans of time, each more than 0.")
        in_order = part[np.argsort(self.rows.columns["endog"][part], kind="stable")]
        repairs, unit = Repairs(without(self.rows, "groups").take(in_order), []), self.rows.response
        log, recorded = self.steady.of_systems(self.rows.columns["system"][part]), repairs.log
        figures = {"units": len(log.ends), "failures": len(recorded.ages), "trend": None}
        findings = Findings(repairs, {**figures, "mtbf": np.nan, "mtbf_lower": np.nan}, np.inf)
        if len(log.ages):
            trend, pvalue = find_trend(log, alpha)
            rates = Rates(log, trend)
            repairs.fits, findings.is_poor_fit = rates.fits, rates.misfit is not None
            findings.figures["trend"] = trend
            findings.statements += [_trend_statement(trend, pvalue, len(log.ends))]
            findings.statements += _actors_statement(log, alpha)
            _add_mtbf(findings, rates, self._common_age or log.ends.max(), unit, alpha)
            # By default a round span, of a tenth to a quarter of the longest record in any group.
            usual = round_numbers(0, self.recorded.watched.max(), 10)[1:2]
            _add_forecast(findings, rates, at if at.size else usual, unit, alpha)
            if "downtime" in self.rows.columns:
                _add_availability(findings, repairs, alpha)
            findings.warnings += _cautions(rates, repairs)
        else:
            findings.figures["mtbf_lower"] = lower = log.watched.sum() / -np.log(alpha)
            findings.statements.append(
                f"With no failures, and if the rate is constant, with {percent(1 - alpha)} "
                f"confidence the mean time between failures (MTBF) is at least {rough(lower)}."
            )
        columns = self.rows.columns
        if "exposure" in columns:
            findings.figures |= self._rates(recorded, alpha)
        if "cost" in columns:
            findings.figures["cost"] = np.nansum(columns["cost"][part])
        if self.causes is not None and len(recorded.ages):
            findings.figures["main_cause"] = pd.Series(self.causes[part]).value_counts().idxmax()
        if "groups" in columns:
            findings.statements.append(_counts_statement(recorded, unit))
        return findings

    @staticmethod
    def _rates(log: FleetRecord, alpha: float) -> Figures:
        return rate_figures(log.counts, log.sizes * log.watched, alpha, log.dispersion)

    @property
    def rate_unit(self) -> RateUnit | None:
        log, names = self.recorded, self.rows.names
        if "exposure" not in self.rows.columns:
            return None
        rate = len(log.ages) / (log.sizes @ log.watched)
        return RateUnit.for_rate(rate, f"({names['exposure']} times {self.rows.response})")

    def add_overview(
        self, overview: Overview, groups: Sequence[Findings], factors: pd.DataFrame, alpha: float
    ) -> None:
        log, steady, rows = self.recorded, self.steady, self.rows
        if unit := self.rate_unit:
            said = unit.statement(self._rates(log, alpha), alpha, len(groups) > 1)
            overview.statements.append(said)
        each = pd.DataFrame(
            {x: _each_systems(y, rows.columns["system"]) for x, y in factors.items()}
        )
        add_rate_factors(overview, each, steady.counts, steady.expected, alpha)
        if len(groups) > 1 and len(steady.ages):
            said = _trend_statement(*find_trend(steady, alpha), len(log.ends))
            overview.statements.append(f"All groups together: {said[0].lower()}{said[1:]}")
        if self.causes is not None:
            add_fleet_causes(overview, self.causes, log, steady, rows.response, alpha)
        if "cost" in rows.columns:
            add_costs(overview, rows, self.causes, log)
        if len(log.ages):
            draw_systems(overview, rows, log)
        if "groups" not in rows.columns:  # the trend and the worst systems come first
            groups[0].statements = groups[0].statements + overview.statements
            overview.statements = []

    def differences(self, codes: Array) -> Differences:
        log, systems = self.steady, pd.factorize(self.rows.columns["system"])[0]
        own = codes[np.unique(systems, return_index=True)[1]]
        shared = log.shared_between(own)
        found = Differences.of_members(shared.counts, shared.expected, own, log.dispersion)
        return replace(found, unshared=np.bincount(own, self.recorded.counts - shared.counts))


def _counts_statement(log: FleetRecord, unit: str) -> str:
    return (
        f"Systems: {len(log.ends)}. Failures: {len(log.ages)}. Time watched: "
        f"{rough(log.watched.sum())} ({unit}) in all."
    )
