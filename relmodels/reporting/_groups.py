"""What a report says of its groups: whether they differ, and which fail most."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._text import label_text, percent
from relmodels.reporting._findings import (
    Findings,
    Table,
    in_words,
    rough,
    rough_pvalue,
    rough_table,
)
from relmodels.reporting._rates import RateUnit
from relmodels.studies._differences import Differences

_HEADINGS = {
    "units": "units",
    "failures": "failures",
    "expected": "expected",
    "exposure": "exposure",
    "rate": "rate",
    "rate_lower": "from",
    "rate_upper": "to",
    "b10": "B10 life",
    "b10_lower": "at least",
    "mtbf": "MTBF",
    "mtbf_lower": "at least",
    "pattern": "pattern",
    "trend": "trend",
    "main_cause": "main cause",
    "availability": "availability",
    "cost": "cost",
}


def against(seen: float, expected: float) -> str:
    return f"{seen:,.0f} against {rough(expected)} expected"


def order_of(found: Differences, groups: Sequence[Findings], alpha: float) -> Array:
    """Rates go by their lower bounds; but where ages differ, those shown to be worse come first."""
    if "rate" not in groups[0].figures:
        return found.order
    lowers = np.array([x.figures["rate_lower"] for x in groups], float)
    is_worse = np.zeros(len(groups), bool)
    is_worse[found.worse_than_the_rest(alpha)] = "mtbf" in groups[0].figures
    return np.lexsort((found.expected, -lowers, ~is_worse))


def group_statements(
    found: Differences, groups: Sequence[Findings], subject: str, by: str, alpha: float
) -> list[str]:
    chance = rough_pvalue(found.pvalue)
    if not found.pvalue < alpha:
        return [f"{subject} does not clearly differ by {by} ({chance}): the order may be chance."]
    statements, worse = [f"{subject} differs by {by} ({chance})."], found.worse_than_the_rest(alpha)
    if len(worse):
        names = [label_text(groups[x].label) for x in worse]
        counts = (
            against(*(np.array([found.seen, found.expected]) + found.unshared)[:, x]) for x in worse
        )
        said = in_words((f"{name} ({count})" for name, count in zip(names, counts, strict=True)), 5)
        statements.append(f"More failures than the rest, like for like: {said}.")
        own = groups[worse[0]].figures.get("b10_lower")
        lives = {label_text(x.label): x.figures.get("b10") for x in groups}
        if earlier := [
            x
            for x, y in lives.items()
            if isinstance(own, float) and isinstance(y, float) and y < own
        ]:
            statements[-1] += (
                f" But early failures may be commoner in {in_words(earlier)}: see the B10 lives."
            )
        elif found.is_worst(worse[0], alpha):
            statements[-1] += f" {names[0]} is the worst."
    return statements


def groups_table(
    groups: Sequence[Findings], by: str, expected: Array | None, per: float = 1
) -> pd.DataFrame:
    labels = pd.Index([label_text(x.label) for x in groups], name=by)
    table = pd.DataFrame([x.figures for x in groups], labels).assign(expected=expected)
    headings = _HEADINGS | ({"units": "systems"} if "mtbf" in table else {})
    if "rate" in table:
        table[["rate", "rate_lower", "rate_upper"]] *= per
        table = table.drop(
            columns=["mtbf", "mtbf_lower", "trend"] if "mtbf" in table else ["units", "expected"]
        )
    shown = [name for name in headings if name in table and table[name].notna().any()]
    return rough_table(table[shown]).rename(columns=headings)


def comparison(
    found: Differences, groups: Sequence[Findings], by: str, unit: RateUnit | None, alpha: float
) -> Table:
    """``groups`` are in their order."""
    caption = "Worst first, by" if found.pvalue < alpha else "In order of"
    if unit is not None:
        caption += " the least rate that the data allows"
        caption += f". Rates are {unit.words}, with {percent(1 - alpha)} bounds"
    else:
        caption += " failures against those expected at the same ages"
    return caption, groups_table(
        groups, by, (found.expected + found.unshared)[found.order], unit.factor if unit else 1
    )
