"""What one group's lifetimes say, in plain words."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError, NoRanking
from relmodels.common._text import counted, label_text, percent, show
from relmodels.inference._limits import Level
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime.models._biweibull import BiWeibull
from relmodels.lifetime.models._limited_failure import LimitedFailure
from relmodels.lifetime.models._weibull3 import Weibull3
from relmodels.reporting._findings import (
    Figures,
    Findings,
    in_words,
    rough,
    rough_percent,
    rough_pvalue,
)
from relmodels.reporting._lives import Lives, shown_bounds
from relmodels.reporting._observed import Observed
from relmodels.studies._ranking import CLOSE, ModelComparison

_POOR = 0.05
# Simulated samples, and the p-values past which more would change under 1% of verdicts.
_STAGES = ((19, 0.0, 0.25), (99, 0.01, 0.12), (999, _POOR, _POOR))
# The most units that are simulated, and that get the last stage, by whether samples fit as a stack.
_MOST_UNITS = {True: (20_000, 2_000), False: (2_000, 0)}
_SURE_TAIL = 5e-5  # beyond each limit of the observed curve: about four standard errors
_REAL_GAP = 0.01  # in reliability, or a tenth of the share failed if that is less
_FEW_FAILURES = 10
_NEARLY_CONSTANT = 1.5  # a Weibull shape within this factor of 1
_UNCLEAR = "The data cannot say whether the risk rises or falls with age"


class Untestable(Exception):
    """There are too few failures, or too few ages of inspection."""


def _simulated_pvalue(results: LifetimeResults, most_for_last: int) -> float:
    for replications, surely_poor, surely_fine in _STAGES[
        : 3 if results.nobs < most_for_last else 2
    ]:
        try:
            pvalue = results.goodness_of_fit("ad", replications=replications).pvalue
        except DataError:
            raise Untestable from None
        except NoEstimateError:
            if replications == _STAGES[0][0]:  # so few may all lack an estimate by chance
                continue
            raise Untestable from None
        if not surely_poor < pvalue <= surely_fine:
            break
    return pvalue


def _gap(results: LifetimeResults) -> float:
    """The largest gap to the observed curve that is both beyond chance and worth a word."""
    observed = Observed(FitDetails(results).data)
    if not observed.has_bounds:
        raise Untestable
    ages = observed.landmarks()
    model, seen = (
        results.reliability(FitDetails(results).true_ages(ages)),
        observed.reliability(ages),
    )
    lower, upper = observed.limits(ages, _SURE_TAIL)
    gap = abs(model - seen)[(model < lower) | (model > upper)].max(initial=0)
    return float(gap) if gap > np.minimum(_REAL_GAP, (1 - seen[-1]) / 10) else 0.0


def _evidence(results: LifetimeResults) -> str | None:
    most, most_for_last = _MOST_UNITS[FitDetails(results).refits_quickly]
    if results.nobs > most:
        gap = _gap(results)
        return f"its reliability is {rough(gap)} off the observed" if gap else None
    pvalue = _simulated_pvalue(results, most_for_last)
    return f"Anderson-Darling {rough_pvalue(pvalue)}" if pvalue < _POOR else None


def evidence_of_poor_fit(ranking: ModelComparison) -> str | None:
    """Against the best model, in a few words; None if it fits."""
    best, weibull = ranking.best, ranking.results.get("Weibull")
    # These are slow to simulate, and fit wherever the Weibull does, since they include it.
    is_wider = isinstance(best.model, (Weibull3, BiWeibull, LimitedFailure))
    if is_wider and weibull is not None and _evidence(weibull) is None:
        return None
    return _evidence(best)


class _Pattern(NamedTuple):
    name: Literal["early", "random", "wear-out", "bathtub", "levels off", "unclear"]
    statement: str
    shape_limits: tuple[float, float] | None = None  # if the statement is still to quote them


def _pattern(ranking: ModelComparison, alpha: float) -> _Pattern:
    """How the risk changes with age, by the Weibull shape and its bounds."""
    weibull, best = ranking.results.get("Weibull"), ranking.best
    if isinstance(best.model, LimitedFailure):
        share = rough_percent(best.dist_params()["fraction"])
        return _Pattern(
            "levels off",
            f"Failures level off, as with a bad batch: only about {share} of the units seem "
            "liable to fail in this way.",
        )
    if weibull is None:
        return _Pattern("unclear", f"{_UNCLEAR}.")
    if isinstance(best.model, BiWeibull) and not FitDetails(best).cautions():
        early, late = (best.bounds(x, alpha=alpha).iloc[0] for x in ("shape1", "shape2"))
        if early["upper"] < 1 < late["lower"]:
            return _Pattern(
                "bathtub",
                "There are both early failures and wear-out, a bathtub curve (shapes "
                f"{rough(early['estimate'])} and {rough(late['estimate'])}).",
            )
    lower, upper = weibull.bounds("shape", alpha=alpha).iloc[0][["lower", "upper"]]
    limits = (lower, upper)
    if lower > 1:
        return _Pattern("wear-out", "Failures look like wear-out: the risk rises with age", limits)
    if upper < 1:
        return _Pattern("early", "Failures look early: the risk falls with age", limits)
    if lower > 1 / _NEARLY_CONSTANT and upper < _NEARLY_CONSTANT:
        return _Pattern("random", "Failures look random: the risk changes little with age", limits)
    return _Pattern("unclear", _UNCLEAR, limits)


def _agreed_pattern(lives: Lives, alpha: float) -> _Pattern:
    """A pattern stands only if it does under every reading of the times, with the widest bounds."""
    given, *others = patterns = [_pattern(ranking, alpha) for ranking in lives.rankings]
    if given.name != "unclear" and any(each.name != given.name for each in others):
        return _Pattern("unclear", f"{_UNCLEAR}: that depends on how the times were rounded.")
    if given.shape_limits is None:
        return given
    limits = np.array([each.shape_limits for each in patterns if each.shape_limits])
    shape = lives.rankings[0].results["Weibull"].dist_params()["shape"]
    return _Pattern(
        given.name,
        f"{given.statement} (Weibull shape {rough(shape)}, {percent(1 - alpha)} bounds "
        f"{rough(limits.min())} to {rough(limits.max())}).",
    )


def _choice(ranking: ModelComparison) -> str:
    close = ranking.table[ranking.table["delta"] < CLOSE]
    best, *rivals = close["model"]
    if ranking.table["delta"].count() == 1:
        return f"{best} is the only model that could be ranked."
    if not rivals:
        return f"The best model is {best}."
    low, high = rough(close["b10"].min()), rough(close["b10"].max())
    return (
        f"The best model is {best}, but the data cannot tell it apart from {in_words(rivals)}."
        + ("" if low == high else f" Their B10 lives run from {low} to {high}.")
    )


def _b10_statement(b10: pd.Series, response: str, alpha: float) -> str:
    estimate = "is never reached under the best model"
    if np.isfinite(b10["estimate"]):
        estimate = f"is {rough(b10['estimate'])} ({response})"
    reading = b10["lower_reading"] and f', with the times read as rounded "{b10["lower_reading"]}"'
    bound = f"it is at least {rough(b10['lower'])}"
    if b10["lower"] == 0:
        bound = "no life above 0 can be claimed"
    elif b10["lower"] == np.inf:
        bound = "fewer than 10% will ever fail in this way"
    return (
        f"B10 life, by which 10% have failed, {estimate}; with {percent(1 - alpha)} confidence "
        f"{bound}. Of the plausible models, {b10['lower_model']} sets that bound{reading}."
    )


def _check_fit(findings: Findings, lives: Lives, alpha: float) -> None:
    """A fit is poor only if it is under every reading of the times."""
    # Ties fail a test of exact times, so start with the rounded reading that fits most simply.
    given, *others = lives.rankings
    others.sort(key=lambda ranking: (len(ranking.best.params), -ranking.best.llf))
    for ranking in [*others, given]:
        try:
            if (evidence := evidence_of_poor_fit(ranking)) is None:
                return
        except Untestable:
            findings.warnings.append(
                "The fit cannot be tested on these data. Compare it with the observed curve."
            )
            return
    observed = lives.observed
    warning = f"The fit is poor ({evidence}): trust {observed.name} over the model."
    if observed.is_exact and np.isfinite(observed.b10()):
        warning += (
            f" It puts B10 life at {rough(observed.b10())}, and with {percent(1 - alpha)} "
            f"confidence at no less than {rough(observed.b10_lower(alpha))}."
        )
    findings.warnings.append(warning)
    findings.is_poor_fit = True


def _cautions(lives: Lives, ranking: ModelComparison, ages: Array) -> list[str]:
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
    if ages.max() > lives.last_age:
        warnings.append(
            f"No unit was seen past {rough(lives.last_age)}: figures beyond that rest on the "
            "model alone."
        )
    return warnings + FitDetails(ranking.best).cautions()


def life_figures(lives: Lives, b10: pd.Series | None) -> Figures:
    """The columns that every report's table starts with."""
    figures: Figures = {"units": int(lives.data.counts.sum()), "failures": int(lives.data.failures)}
    if lives.ranking is None or b10 is None:
        return figures
    return figures | {
        "model": lives.ranking.table["model"].iloc[0],
        "b10": b10["estimate"],
        "b10_lower": b10["lower"],
        "bound_model": b10["lower_model"],
        "median": float(lives.ranking.best.quantile(0.5)),
    }


def b10_bounds(lives: Lives, alpha: float) -> pd.Series:
    return lives.bounds("quantile", 0.1, Level(alpha, "lower")).iloc[0]


def _counts(lives: Lives) -> list[str]:
    data = lives.data
    units, failures = int(data.counts.sum()), int(data.failures)
    said = f"Units: {units}. Failed: {failures}. Still running: {units - failures}."
    if lives.rounded is None and data.upper is not None:
        between = data.counts[data.failed & ~data.exact].sum()
        said += f" Only an interval of age is known for {counted(between, 'failure')}."
    if data.entry is not None:
        late = data.counts[data.entry > 0].sum()
        said += f" Watching began late for {counted(late, 'unit')}, which is allowed for."
    return [said]


def _reliability_column(age: float) -> str:
    return f"reliability_{label_text(age)}"


def _without_a_model(lives: Lives, reason: str, at: Array, alpha: float) -> Findings:
    observed = lives.observed
    findings = Findings(lives, life_figures(lives, None), observed.b10(), _counts(lives))
    findings.warnings.append(
        f"No model has an estimate, so only {observed.name} is shown. {reason}"
    )
    if observed.is_exact and 0 < (lower := observed.b10_lower(alpha)) < np.inf:
        findings.statements.append(
            f"With {percent(1 - alpha)} confidence B10 life, by which 10% have failed, is at least "
            f"{rough(lower)} ({lives.rows.response}), by Kaplan-Meier's beta product."
        )
    if at.size:
        findings.tables.append(lives.observed_table(at, alpha))
        findings.figures |= {_reliability_column(age): np.nan for age in at}
    return findings


def life_findings(lives: Lives, models: Sequence[Any] | None, at: Array, alpha: float) -> Findings:
    try:
        lives.fit(models)
    except NoRanking as error:
        return _without_a_model(lives, f"{error.reason}.", at, alpha)
    ranking, response = lives.rankings[0], lives.rows.response
    b10, pattern = b10_bounds(lives, alpha), _agreed_pattern(lives, alpha)
    findings = Findings(lives, life_figures(lives, b10), b10["estimate"], _counts(lives))
    findings.figures["pattern"] = pattern.name
    findings.statements += [
        _b10_statement(b10, response, alpha),
        pattern.statement,
        _choice(ranking),
    ]
    findings.warnings += _cautions(lives, ranking, np.r_[at, b10["estimate"]])
    _check_fit(findings, lives, alpha)
    if at.size:
        table = lives.bounds("reliability", at, Level(alpha)).rename_axis(response)
        caption = f"Reliability, with two-sided {percent(1 - alpha)} bounds"
        findings.tables.append((caption, shown_bounds(table)))
        for age, estimate in zip(at, table["estimate"], strict=True):
            findings.figures[_reliability_column(age)] = estimate
    return findings
