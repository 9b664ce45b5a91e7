"""The parts of a summary that are about counts."""

from typing import Any

from relmodels.base._description import (
    Description,
    Section,
    add_bounds,
    coefficients,
    same_in_every_row,
)
from relmodels.common._text import counted, show_pvalue
from relmodels.counts._checks import dispersion_test
from relmodels.counts._problem import CountFit, NegativeBinomialFit
from relmodels.inference._overdispersion import boundary_pvalue

_FEW_PERIODS = 5  # with failures: from fewer, the upper bound on a rate can be many times it
_SIGNIFICANT = 0.05  # the p-value under which a summary speaks up


def describe(fit: CountFit, alpha: float) -> Description:
    problem = fit.problem
    facts: list[tuple[str, Any]] = [("Estimator", fit.estimator.name), ("Periods", problem.nobs)]
    facts += [("Failures", int(problem.failures)), ("Exposure", problem.total_exposure)]
    title = f"{problem.family.capitalize()} failure counts: {fit.estimator.title}"
    description = Description(title, facts)
    if problem.has_covariates:
        sections = [coefficients(fit, 0, "Rate ratios: exp(coef)")]
    else:
        rows = {"Rate": same_in_every_row(fit, "rate"), "MTBF": same_in_every_row(fit, "mtbf")}
        sections = [Section("Per unit of exposure", rows)]
    if isinstance(fit, NegativeBinomialFit):
        _add_overdispersion(description, fit)
        sections.append(Section("Overdispersion", {"alpha": same_in_every_row(fit, "alpha")}))
    else:
        _add_poisson_checks(description, fit)
    if problem.has_covariates:
        description.notes.insert(
            1, "Covariates act on the log of the rate: exp(coef) multiplies it."
        )
    add_bounds(description, fit, sections, alpha)
    return description


def _add_poisson_checks(description: Description, fit: CountFit) -> None:
    notes = description.notes
    notes.append("The chance of no failure in an exposure t is R(t) = exp(-rate t).")
    if not fit.problem.failures:
        notes.append("Nothing failed, so plan by the upper bound on the rate.")
    elif fit.problem.nobs > len(fit.params) and fit.estimator.is_likelihood:
        dispersion = dispersion_test(fit)
        description.facts.append(("Dispersion", dispersion.statistic))
        if dispersion.pvalue < _SIGNIFICANT and fit.settings.is_sandwich:
            notes.append(
                "The sandwich allows for the overdispersion in these bounds, but chances such as "
                "R(t) are still a Poisson's. NegativeBinomial allows for it in both."
            )
        elif dispersion.pvalue < _SIGNIFICANT:
            notes.append(
                "The counts vary more than a Poisson allows, so these bounds are too narrow, and "
                "so are forecasts and spares. Fit NegativeBinomial, which allows for that; "
                'fit(cov_type="HC0") widens the bounds and keeps the Poisson.'
            )


def _add_overdispersion(description: Description, fit: NegativeBinomialFit) -> None:
    description.notes.append(
        "A count has variance mean + alpha mean^2. An exposure t is taken as one period, with one "
        "rate throughout."
    )
    if not fit.settings.is_sandwich:
        pvalue = boundary_pvalue(fit.gain_over_poisson, 1)
        description.facts.append(("P-value of alpha = 0", show_pvalue(pvalue)))
    failing = fit.total(fit.problem.observed > 0)
    if failing < _FEW_PERIODS:
        description.notes.append(
            f"Failures came in only {counted(failing, 'period')}, so alpha is hardly known, and "
            "upper bounds and forecasts may be huge or infinite."
        )
    if not fit.alpha:
        description.notes.append(
            "The counts show no overdispersion: alpha is 0, and this is the Poisson fit."
            + (
                ""
                if fit.settings.is_sandwich
                else " Bounds and forecasts still allow for as much as the data cannot rule out."
            )
        )
