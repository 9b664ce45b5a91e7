"""Causes of failure: which matter most, and the gain from removing each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relmodels.base._function_bounds import bounds
from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.common._saving import Saved
from relmodels.common._text import counted, label_text, listed, percent
from relmodels.data._labels import spelling
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rows import Rows
from relmodels.data._screening import warn_of_survivors_as_causes
from relmodels.data._status_words import is_gap
from relmodels.graphics._sketch import Sketch
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime.causes._model import CompetingRisks
from relmodels.lifetime.causes._results import CompetingRisksResults
from relmodels.lifetime.likelihoods._existence import has_estimate
from relmodels.lifetime.models._location_scale import Exponential, Weibull
from relmodels.nonparametric._incidence import aalen_johansen
from relmodels.reporting._findings import (
    Findings,
    Picture,
    Table,
    in_words,
    rough,
    rough_percent,
    rough_table,
)
from relmodels.reporting._observed import Observed

_RARE = 3  # with fewer failures a cause's shape is a guess
_MOST_CAUSES = 6  # that are told apart in a picture, beside the pooled ones
_BLANK = np.array(None)
_UNRECORDED, _POOLED = "(not recorded)", "(rare causes)"
OR_A_STATUS = ", or give a status (--status)"


def gaps_as_blanks(cells: Array, notes: list[str]) -> Array:
    """The causes, with None for each mark such as "-" or "n/a"."""
    codes, distinct = pd.factorize(cells)
    is_mark = np.array([*(isinstance(x, str) and is_gap(x.strip()) for x in distinct), False])
    if is_mark.any():
        notes.append(
            f"A cause of {listed(distinct[is_mark[:-1]])} is read as an empty cell "
            f"({counted(is_mark[codes].sum(), 'row')})."
        )
    return np.where(is_mark[codes], _BLANK, cells)


def tidy_causes(cells: Array, failed: Array | None, notes: list[str]) -> Array:
    """Each failure's cause in its commonest spelling, and None for the other units.

    ``failed`` is None where it is the cause that marks a failure.
    """
    codes, distinct = pd.factorize(cells if failed is None else np.where(failed, cells, _BLANK))
    texts = [" ".join(label_text(cell).split()) for cell in distinct]
    spellings: dict[str, list[int]] = {}
    for code in np.argsort(-np.bincount(codes[codes >= 0]), kind="stable"):
        spellings.setdefault(spelling(texts[code]), []).append(code)
    names = np.full(len(texts) + 1, None, dtype=object)  # a blank has the code -1
    for alike in spellings.values():
        names[alike] = texts[alike[0]]
    if merged := [texts[alike[0]] for alike in spellings.values() if len(alike) > 1]:
        notes.append(f"Causes that differ only in case or spaces were merged: {in_words(merged)}.")
    if failed is not None:
        return np.where(failed & (codes < 0), _UNRECORDED, names[codes])
    warn_of_survivors_as_causes(texts, OR_A_STATUS)
    return names[codes]


@dataclass
class Causes(Saved, saved_as="causes"):
    """The fit calls the causes 1, 2, ..., in the order of ``names``."""

    names: list[str]
    results: CompetingRisksResults

    def picture(self) -> Picture:
        own = FitDetails(self.results)
        last, numbers = own.data.span[1], own.rows.columns["cause"]
        sketch = Sketch("Failures by cause", own.rows.response, "Share of units failed")
        ages = last * np.linspace(0, 1, 40) ** 2
        for series, (_, fitted) in enumerate(self.results.incidence(ages).items()):
            sketch.line(ages, fitted, self.names[series], series)
        times, observed = aalen_johansen(
            own.data, np.where(own.data.exact, numbers, 0).astype(int) - 1
        )
        for column in observed.T:
            steps = np.r_[0, times, last], np.r_[0, column, column[-1]]
            sketch.line(*steps, "observed (Aalen-Johansen)", None, steps=True)
        return Picture(
            sketch.title, sketch.svg((0, 1.03 * last), (0, 1.05 * sketch.heights().max()))
        )


def _pool(causes: Array, counts: Array) -> tuple[Array, pd.Series, list[str]]:
    """Each row's place among the causes (-1 for none), their failures, and the pooled names."""
    codes, names = pd.factorize(np.where(counts > 0, causes, _BLANK), sort=True)
    totals = np.bincount(codes[codes >= 0], counts[codes >= 0]).astype(int)
    order = np.argsort(-totals, kind="stable")
    own = min(int((totals >= _RARE).sum()), _MOST_CAUSES)
    own += len(names) == own + 1  # a pool of one keeps its name
    places = np.r_[np.minimum(np.argsort(order), own), -1]
    labels = [*names[order[:own]], *([_POOLED] if len(names) > own else [])]
    failures = np.bincount(places[:-1], totals).astype(int)
    return places[codes], pd.Series(failures, labels), list(names[order[own:]])


def _fit(rows: Rows, data: Lifetimes, codes: Array, failures: pd.Series) -> Causes | None:
    """A Weibull for each cause, or a constant risk for one that cannot have a shape."""
    models = {
        code + 1: Weibull
        if count >= _RARE and has_estimate(replace(data, exact=codes == code)[None], True)[0]
        else Exponential
        for code, count in enumerate(failures)
    }
    numbered = np.where(codes >= 0, codes + 1, _BLANK)
    columns = {name: x for name, x in rows.columns.items() if name not in ("status", "upper")}
    rows = replace(
        rows, columns=columns | {"cause": numbered}, names=rows.names | {"cause": "cause"}
    )
    try:
        results = CompetingRisks(rows, cause=numbered, model=models).fit()
    except NoEstimateError:
        return None
    return Causes(list(failures.index), results)


def _models_table(causes: Causes, alpha: float, is_rough: bool) -> Table:
    """On a coarse grid, or where the fit is poor, a shape gets no bounds and no verdict."""
    records = []
    for code in causes.results:
        part = causes.results[code]
        record: dict[str, object] = {"model": "Exponential", "shape": 1.0}
        record["scale"] = float(part.quantile(-np.expm1(-1)))
        if isinstance(part.model, Weibull):
            shape, _, lower, upper, _ = part.bounds("shape", alpha=alpha).iloc[0]
            record |= {"model": "Weibull", "shape": shape}
            if not is_rough:
                record[f"{percent(1 - alpha)} bounds on shape"] = (
                    f"{rough(lower)} to {rough(upper)}"
                )
                record["risk"] = "rises" if lower > 1 else "falls" if upper < 1 else "unclear"
        records.append(record)
    index = pd.Index(causes.names, name="cause")
    return "Each cause, as if it acted alone", pd.DataFrame(records, index)


def _ratio_of_lives(
    results: CompetingRisksResults, one: int, other: int | None, alpha: float
) -> pd.Series:
    """B10 life without one cause, over that without another or with all."""

    def ratio(fit: Any) -> Any:
        rival = fit if other is None else fit.without(other)
        return fit.without(one).quantile(0.1) / rival.quantile(0.1)

    return bounds(ratio, results, alpha=alpha).iloc[0]


def _add_gains(findings: Findings, causes: Causes, table: pd.DataFrame, alpha: float) -> Table:
    """One cause is put first only if it is clearly ahead of the next."""
    results, codes = causes.results, list(causes.results)
    lives = np.array([results.without(code).quantile(0.1) for code in codes])
    gains = lives / results.quantile(0.1)
    first, second = np.argsort(-lives, kind="stable")[:2]
    lower, upper = _ratio_of_lives(results, codes[first], None, alpha)[["lower", "upper"]]
    name, rival = causes.names[first], causes.names[second]
    lead = (
        f"The data cannot say whether removing {name} or {rival} would gain more. Without {name},"
    )
    if _ratio_of_lives(results, codes[first], codes[second], alpha)["lower"] > 1:
        lead = f"Removing {name} would gain most:"
    findings.statements.append(
        f"{lead} B10 life would be about {rough(gains[first])} times as long "
        f"({percent(1 - alpha)} bounds {rough(max(lower, 1))} to {rough(upper)}). This takes the "
        "causes as independent, which the data cannot confirm."
    )
    if lives[first] > FitDetails(results).data.span[1]:
        findings.warnings.append(
            f"Life without {name} lies past the data, and rests on the models alone."
        )
    caption = "Causes, and how many times as long B10 life is without each"
    return caption, rough_table(table.assign(gain=gains))


def add_causes(
    findings: Findings, rows: Rows, data: Lifetimes, labels: Array, alpha: float, is_on_grid: bool
) -> Causes | None:
    """Add to a group's findings, and return the fit if there is one."""
    codes, failures, pooled = _pool(labels, data.counts)
    if failures.empty:
        return None
    shares = [rough_percent(share) for share in failures / failures.sum()]
    table = pd.DataFrame({"failures": failures, "share": shares}).rename_axis("cause")
    if failures.index[0] != _POOLED:
        findings.figures["main_cause"] = main = failures.index[0]
        tied = failures.index[(failures == failures.iloc[0]) & (failures.index != _POOLED)]
        said = f"cause is {main}," if len(tied) == 1 else f"causes are {in_words(tied)}, each"
        findings.statements.append(
            f"Every failure has one cause, {main}."
            if len(failures) == 1
            else f"The commonest {said} with {failures.iloc[0]} of the {failures.sum()} failures "
            f"({shares[0]})."
        )
    if pooled:
        findings.statements.append(
            f"Rare causes are pooled, with {counted(failures.iloc[-1], 'failure')} in all: "
            f"{in_words(pooled)}."
        )
    if len(failures) == 1:
        return None
    is_exact = data.upper is None and data.window is None
    causes = _fit(rows, data, codes, failures) if is_exact else None
    if causes is None:
        why = "a cause has no estimate" if is_exact else "that needs exact ages"
        findings.warnings.append(f"The gain from removing a cause is not given: {why}.")
        findings.tables.append(("Causes", table))
        return None
    if is_poor := bool(Observed(data).gap(causes.results.reliability)):
        findings.warnings.append(
            "The gain from removing a cause is not given: their models fit poorly."
        )
    gains = ("Causes", table) if is_poor else _add_gains(findings, causes, table, alpha)
    findings.tables += [gains, _models_table(causes, alpha, is_on_grid or is_poor)]
    return causes
