"""What one group's lifetimes say, in plain words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError, NoRanking
from relmodels.common._text import counted, label_text, percent, show
from relmodels.inference._limits import Level
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime._results import LifetimeResults
from relmodels.reporting._findings import (
    Figures,
    Findings,
    rough,
    rough_pvalue,
)
from relmodels.reporting._lives import Lives, headline_model, shown_bounds
from relmodels.reporting._observed import Observed
from relmodels.reporting._pattern import find_pattern
from relmodels.studies._ranking import ModelComparison

_POOR, _DOUBTFUL = 0.05, 0.25
# Simulated samples, and the p-values past which more would change under 1% of verdicts.
_STAGES = ((19, 0.0, _DOUBTFUL), (99, 0.01, 0.12), (999, _POOR, _POOR))
_MOST_SIMULATED, _MOST_FOR_LAST = 20_000, 2_000  # units; and those that get the last stage
_FEW_FAILURES = 10


class _Verdict(NamedTuple):
    """``evidence`` is that of a poor fit, in a few words."""

    evidence: str | None
    is_doubtful: bool


def _by_simulation(results: LifetimeResults) -> _Verdict | None:
    for replications, surely_poor, surely_fine in _STAGES[: 2 + (results.nobs < _MOST_FOR_LAST)]:
        try:
            pvalue = results.goodness_of_fit("ad", replications=replications).pvalue
        except DataError:
            return None
        except NoEstimateError:
            if replications == _STAGES[0][0]:  # so few may all lack an estimate by chance
                continue
            return None
        if not surely_poor < pvalue <= surely_fine:
            break
    return _Verdict(
        f"Anderson-Darling {rough_pvalue(pvalue)}" if pvalue < _POOR else None, pvalue <= _DOUBTFUL
    )


def _by_gap(results: LifetimeResults) -> _Verdict | None:
    own = FitDetails(results)
    if not (observed := Observed(own.data)).has_bounds:
        return None
    gap = observed.gap(lambda ages: results.reliability(own.true_ages(ages)))
    return _Verdict(f"its reliability is {rough(gap)} off the observed" if gap else None, True)


def _verdict(ranking: ModelComparison) -> _Verdict | None:
    """On the model to quote; None if there are too few failures, or too few ages of inspection."""
    fit = ranking.results[headline_model(ranking)]
    is_quick = FitDetails(fit).refits_quickly and fit.nobs <= _MOST_SIMULATED
    return _by_simulation(fit) if is_quick else _by_gap(fit)


def _check_fit(lives: Lives) -> _Verdict | None:
    """A fit is poor only if it is under every reading of the times."""
    # Ties fail a test of exact times, so start with the rounded reading that fits most simply.
    given, *others = lives.rankings
    others.sort(key=lambda ranking: (len(ranking.best.params), -ranking.best.llf))
    verdict = None
    for verdict in map(_verdict, [*others, given]):
        if verdict is None or verdict.evidence is None:
            break
    return verdict


def _b10_statement(lives: Lives, b10: pd.Series, alpha: float) -> str:
    estimate, lower, unit = b10["estimate"], b10["lower"], lives.rows.response
    said = f"is {rough(estimate)} ({unit})"
    if not estimate <= lives.last_age:
        said = f"lies past the oldest age seen, {rough(lives.last_age)} ({unit})"
    bound = f"it is at least {rough(lower)}" if lower > 0 else "no life above 0 can be claimed"
    if lower >= lives.last_age:
        bound += ", if the units logged as running are still in service"
    said = f"B10 life, by which 10% have failed, {said}"
    said += "." if np.isnan(lower) else f"; with {percent(1 - alpha)} confidence {bound}."
    if lives.last_age < estimate < np.inf:
        said += f" If failures went on as they have so far, it would be about {rough(estimate)}."
    return said


def _cautions(lives: Lives, ranking: ModelComparison, at: Array) -> list[str]:
    warnings, failures = [], int(lives.data.failures)
    if lives.grid is not None:
        warnings.append(
            f"Every failure time is a multiple of {show(lives.grid)}, which is coarse enough to "
            "move the estimates if the times were rounded. The bounds and findings allow for "
            'that. For sharper ones say how, with rounded="up", "nearest" or "down" (--rounded).'
        )
    if failures < _FEW_FAILURES:
        warnings.append(f"With so few failures ({failures}), the choice of model is uncertain.")
    if all(len(each.params) < 2 for each in ranking.results.values()):
        warnings.append("No model with a free shape was fitted, so the bounds take it as known.")
    if (at > lives.last_age).any():
        warnings.append(
            f"No unit was seen past {rough(lives.last_age)}: a reliability beyond that rests on "
            "the model alone, and has no lower bound."
        )
    return warnings + FitDetails(lives.fit).cautions()


def life_figures(lives: Lives, b10: pd.Series | None) -> Figures:
    """The columns that every report's table starts with."""
    figures: Figures = {"units": int(lives.data.counts.sum()), "failures": int(lives.data.failures)}
    if b10 is None:
        return figures
    is_observed = lives.is_poor_fit
    return figures | {
        "model": lives.observed.model if is_observed else FitDetails(lives.fit).name,
        "b10": b10["estimate"],
        "b10_lower": b10["lower"],
        "bound_model": b10["lower_model"],
        "median": lives.observed.quantile(0.5) if is_observed else float(lives.fit.quantile(0.5)),
    }


def b10_bounds(lives: Lives, alpha: float) -> pd.Series:
    if not lives.is_poor_fit:
        return lives.bounds("quantile", 0.1, Level(alpha, "lower")).iloc[0]
    observed = lives.observed
    found = {"estimate": observed.quantile(0.1), "lower": observed.b10_lower(alpha)}
    return pd.Series(found | {"lower_model": observed.model})


def counts_statement(lives: Lives) -> str:
    data = lives.data
    units, failures = int(data.counts.sum()), int(data.failures)
    said = f"Units: {units}. Failed: {failures}. Still running: {units - failures}."
    if lives.rounded is None and data.upper is not None:
        between = data.counts[data.failed & ~data.exact].sum()
        said += f" Only an interval of age is known for {counted(between, 'failure')}."
    if data.entry is not None:
        late = data.counts[data.entry > 0].sum()
        said += f" Watching began late for {counted(late, 'unit')}, which is allowed for."
    return said


def _add_reliability(findings: Findings, lives: Lives, at: Array, alpha: float) -> None:
    if not at.size:
        return
    if lives.ranking is None or lives.is_poor_fit:
        findings.tables.append(lives.observed_table(at, alpha))
        is_seen = (at <= lives.last_age) & lives.is_poor_fit
        estimates = np.where(is_seen, lives.observed.reliability(at), np.nan)
    else:
        table = lives.bounds("reliability", at, Level(alpha)).rename_axis(lives.rows.response)
        caption = f"Reliability, with two-sided {percent(1 - alpha)} bounds"
        findings.tables.append((caption, shown_bounds(table)))
        estimates = table["estimate"].to_numpy()
    findings.figures |= {
        f"reliability_{label_text(x)}": y for x, y in zip(at, estimates, strict=True)
    }


def _without_a_model(lives: Lives, reason: str, alpha: float) -> Findings:
    observed = lives.observed
    findings = Findings(lives, life_figures(lives, None), observed.quantile(0.1))
    findings.warnings.append(
        f"No model has an estimate, so only {observed.name} is shown. {reason}"
    )
    if observed.is_exact and (lower := observed.b10_lower(alpha)) > 0:
        findings.statements.append(
            f"With {percent(1 - alpha)} confidence B10 life, by which 10% have failed, is at least "
            f"{rough(lower)} ({lives.rows.response})."
        )
    return findings


def life_findings(lives: Lives, models: Sequence[Any] | None, at: Array, alpha: float) -> Findings:
    try:
        lives.rank(models)
    except NoRanking as error:
        findings = _without_a_model(lives, f"{error.reason}.", alpha)
    else:
        findings = _with_a_model(lives, at, alpha)
    _add_reliability(findings, lives, at, alpha)
    return findings


def _with_a_model(lives: Lives, at: Array, alpha: float) -> Findings:
    verdict, doubts = _check_fit(lives), _cautions(lives, lives.rankings[0], at)
    if verdict is None:
        doubts.append("The fit cannot be tested on these data. Compare it with the observed curve.")
    elif verdict.evidence:
        lives.is_poor_fit = True
        doubts = [
            f"The fit is poor ({verdict.evidence}), so the figures are those observed, with no "
            "model."
        ]
    b10 = b10_bounds(lives, alpha)
    pattern, said = find_pattern(lives, alpha)
    observed = lives.observed
    if verdict is not None and verdict.is_doubtful and observed.is_exact:
        # A few weak units hardly show in a test of fit, yet they decide the B10 life.
        lower = observed.b10_lower(alpha) or observed.curve[0][0]
        if lower < b10["lower"]:
            b10["lower"], b10["lower_model"] = lower, observed.model
    figures, statements = life_figures(lives, b10), [_b10_statement(lives, b10, alpha), said]
    findings = Findings(lives, figures | {"pattern": pattern}, b10["estimate"], statements, doubts)
    findings.is_poor_fit = lives.is_poor_fit
    return findings
