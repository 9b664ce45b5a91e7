"""The parts of a summary that are a process's own."""

from typing import Any

import numpy as np

from relmodels.base._description import (
    Description,
    Section,
    add_bounds,
    coefficients,
    same_in_every_row,
)
from relmodels.common._text import percent, show, show_pvalue
from relmodels.repairable._problem import ProcessFit

_SIGNIFICANT = 0.05


def describe(fit: ProcessFit, alpha: float) -> Description:
    problem, fleet, form = fit.problem, fit.problem.fleet, fit.problem.form
    facts: list[tuple[str, Any]] = [("Systems", len(fleet)), ("Failures", problem.nobs)]
    facts.append(("Time observed", fleet.exposure))
    if fleet.starts is not None:
        facts.append(("Intervals", len(fleet.starts)))
    if fleet.entries.any():
        facts.append(("Systems entered late", np.count_nonzero(fleet.entries)))
    natural = form.natural(np.zeros(2) if problem.has_covariates else 0.0, 0.0)
    names = [name for name, value in natural.items() if not np.ndim(value)]
    names += ["variance"] * problem.frailty
    sections = [Section("Parameters", {name: same_in_every_row(fit, name) for name in names})]
    notes, first = [form.in_words], float(fleet.entries.min())
    if problem.has_covariates:
        sections.append(coefficients(fit, 0, "Rate ratios: exp(coef)"))
        notes.append("Covariates act on the log of the intensity: exp(coef) multiplies it.")
    else:
        last, rows = float(fleet.ends.max()), {"Intensity": "intensity", "MTBF": "mtbf"}
        if not first:
            rows["Cumulative MTBF"] = "cumulative_mtbf"
        questions = {label: same_in_every_row(fit, which, last) for label, which in rows.items()}
        sections.append(
            Section(
                f"{'The mean' if problem.frailty else 'One'} system at age {show(last)}", questions
            )
        )
    if first:
        notes.append(f"Nothing was watched before age {show(first)}: there the model is a guess.")
    if not fit.estimator.is_likelihood:
        notes.append("The bounds are the same as with maximum likelihood.")
    notes += _on_differences(fit)
    name = problem.name + " with frailty" * problem.frailty
    description = Description(f"{name}: {fit.estimator.title}", facts, [], notes)
    add_bounds(description, fit, sections, alpha)
    if form.trend_labels:
        trend = description.sections[0][1].loc["shape" if form.is_logarithmic else "slope"]
        estimate, lower, upper = trend[["estimate", "lower", "upper"]] - form.no_trend
        notes.insert(0, _verdict(estimate, lower, upper, alpha))
    else:
        notes.append("This model supposes neither improving nor wearing out; see trend_test.")
    return description


def _on_differences(fit: ProcessFit) -> list[str]:
    differ = bool(fit.pvalue_of_alike < _SIGNIFICANT)
    verdict = "differ by more than chance" if differ else "do not clearly differ"
    verdict = (
        f"The systems {verdict} (likelihood-ratio p-value {show_pvalue(fit.pvalue_of_alike)})."
    )
    if not fit.problem.frailty:
        return [f"{verdict} For bounds and forecasts that allow for it, use frailty=True."] * differ
    if not fit.variance:
        verdict = (
            "There is no sign that the systems differ, so the estimates are those without frailty. "
            "The bounds still allow for differences that the data cannot rule out."
        )
    return ["Each system's intensity has a multiplier of mean 1, listed in .systems.", verdict]


def _verdict(trend: float, lower: float, upper: float, alpha: float) -> str:
    level = f"at {percent(1 - alpha)} confidence"
    if lower > 0:
        return f"Wearing out: failures come more often with age, {level}."
    if upper < 0:
        return f"Improving: failures come less often with age, {level}."
    lean = "wearing out" if trend > 0 else "improving"
    return f"No clear trend {level}: it leans toward {lean}, but a constant rate fits too."
