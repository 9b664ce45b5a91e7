"""A fleet as a whole: what failed, what it cost, and when each system failed."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from relmodels.common._arrays import Array
from relmodels.common._text import counted, percent
from relmodels.data._rows import Rows
from relmodels.graphics._sketch import labelled_rows, round_numbers, share_bars
from relmodels.reporting._findings import Overview, in_words, rough_percent, rough_table
from relmodels.reporting._histories import FleetRecord
from relmodels.reporting._rates import RateUnit, find_trend, rate_figures

_MAIN_CAUSES, _MOST_LISTED = 6, 12
_OTHERS = "(all others)"


def _pareto(totals: pd.Series) -> pd.Series:
    """The greatest first, with any long tail added up."""
    totals = totals.sort_values(ascending=False, kind="stable")
    if len(totals) <= _MOST_LISTED:
        return totals
    return pd.concat(
        [totals[: _MOST_LISTED - 1], pd.Series({_OTHERS: totals[_MOST_LISTED - 1 :].sum()})]
    )


def add_fleet_causes(
    overview: Overview,
    causes: Array,
    log: FleetRecord,
    steady: FleetRecord,
    unit: str,
    alpha: float,
) -> None:
    """``causes`` has one for each row that is an order, and None for the others."""
    counts = _pareto(pd.Series(causes).value_counts(sort=False))
    if counts.empty:
        return
    main = [x for x in counts.index[:_MAIN_CAUSES] if x != _OTHERS]
    per, records = RateUnit.for_rate(len(log.ages) / log.watched.sum(), f"({unit})"), {}
    histories = {cause: log.keeping(causes[log.places] == cause) for cause in main}
    for cause, own in histories.items():
        calm = steady.keeping(causes[steady.places] == cause)
        count, time = own.counts.sum(keepdims=True), own.watched.sum(keepdims=True)
        rates = rate_figures(count, time, alpha, own.dispersion)
        scaled = per.factor * np.array([*rates.values()], float)
        records[cause] = [*scaled, find_trend(calm, alpha / len(main))[0]]
    shares = (counts / counts.sum()).map(rough_percent)
    table = pd.DataFrame(records.values(), main, ["rate", "from", "to", "trend"])
    table = pd.DataFrame({"orders": counts, "share": shares}).join(table).rename_axis("cause")
    caption = f"Causes, and their failures {per.words} of running, with {percent(1 - alpha)} bounds"
    overview.tables.append((caption, rough_table(table)))
    named = in_words(f"{x} {counts[x]:,}" for x in main)
    said = f"By cause: {named}, of {counted(counts.sum(), 'order')}."
    if len(main) > 1:
        first, second = counts.iloc[:2]
        bursts = max(histories[x].dispersion for x in main[:2])
        is_clear = first - second > -ndtri(alpha / 2) * np.sqrt((first + second) * bursts)
        said += f" {main[0]} is clearly the commonest." if is_clear else " The lead may be chance."
    for trend in ("worsening", "improving"):
        if moving := [x for x in main if records[x][-1] == trend]:
            said += f" The trend is {trend} for {in_words(moving)}."
    overview.statements.append(said)
    notes = [f"{count:,} ({share})" for count, share in zip(counts, shares, strict=True)]
    overview.draw(
        "Failures by cause",
        share_bars("Failures by cause", list(counts.index), counts / counts.max(), notes),
    )


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:,.2f}".removesuffix(".00")


def add_costs(overview: Overview, rows: Rows, causes: Array | None, log: FleetRecord) -> None:
    costs, name = pd.Series(rows.columns["cost"]), rows.names["cost"]
    systems = np.array(log.names(np.arange(len(log.ends))))
    owners = {rows.names["system"]: systems[pd.factorize(rows.columns["system"])[0]]}
    owners |= {} if causes is None else {"cause": causes}
    said = f"The cost in all has been {_money(costs.sum())} ({name})."
    for kind, labels in owners.items():
        totals = _pareto(costs.groupby(labels, sort=False).sum())
        if len(totals) > 1 and costs.sum() > 0:
            table = pd.DataFrame(
                {"cost": totals.map(_money), "share": (totals / costs.sum()).map(rough_percent)}
            )
            overview.tables.append((f"Cost by {kind}", table.rename_axis(kind)))
            said += f" By {kind}, most went on {totals.index[0]}: {_money(totals.iloc[0])}."
    if blank := (costs.isna() & rows.status()).sum():
        said += f" No cost is given for {counted(blank, 'failure')}."
    overview.statements.append(said)


def draw_systems(overview: Overview, rows: Rows, log: FleetRecord) -> None:
    """Against the calendar, or without dates against age."""
    worst, title = log.by_excess[:_MOST_LISTED], "Each system's failures"
    spans, marks = np.c_[log.entries, log.ends][worst], [log.ages[log.owners == x] for x in worst]
    if len(worst) < len(log.ends):
        title = f"Failures of the {len(worst)} systems most over expectation"
    across, dates = rows.response, rows.columns.get("date")
    ticks = {x: f"{x:g}" for x in round_numbers(spans.min(), max(spans.max(), 1e-300), 5)}
    if dates is not None and (calendar := _calendar(rows, dates)) is not None:
        pace, origins = calendar
        spans = origins[worst, None] + pace * spans
        marks = [origin + pace * ages for origin, ages in zip(origins[worst], marks, strict=True)]
        across, ticks = "Date", _date_ticks(spans.min(), spans.max())
    overview.draw(title, labelled_rows(title, log.names(worst), spans, marks, ticks, across))


def _calendar(rows: Rows, dates: Array) -> tuple[float, Array] | None:
    """The days in a unit of age, and the day on which each system was new."""
    table = pd.DataFrame({"age": rows.columns["endog"], "day": dates.astype(float)})
    table = table[~np.isnat(dates)]
    codes = pd.factorize(rows.columns["system"])[0]
    systems = table.groupby(codes[table.index])
    lengths = (systems.max() - systems.min()).sum()
    if not (lengths > 0).all():
        return None
    pace = lengths["day"] / lengths["age"]
    origins = (systems.mean() @ [-pace, 1]).reindex(range(codes.max() + 1)).to_numpy()
    return None if np.isnan(origins).any() else (pace, origins)


def _date_ticks(first: float, last: float) -> dict[float, str]:
    ends = np.array([first, last]).astype(int).astype("M8[D]")
    unit = "Y" if last - first > 1000 else "M" if last - first > 80 else "D"
    ticks = np.arange(*(ends.astype(f"M8[{unit}]") + np.array(1, f"m8[{unit}]")))
    ticks = ticks[:: len(ticks) // (6 if unit == "Y" else 4) + 1]
    return {float(x.astype("M8[D]").astype(int)): str(x) for x in ticks}
