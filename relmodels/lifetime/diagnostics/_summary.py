"""What a lifetime model's summary says."""

from typing import Any

import numpy as np

from relmodels.base._description import (
    Description,
    Section,
    add_bounds,
    coefficients,
    same_in_every_row,
)
from relmodels.common._arrays import quietly
from relmodels.common._text import show
from relmodels.lifetime._problem import LifetimeFit
from relmodels.lifetime.diagnostics._coarse_grid import coarse_grid, rounding_advice
from relmodels.lifetime.estimators._prior import beside_posterior

_LIVES = {
    "Mean life": ("mttf", 0.0),
    "Median life": ("quantile", 0.5),
    "B10 life": ("quantile", 0.1),
}
_REAL_SHARE = 0.001  # of a distribution, below an age of 0


def data_facts(fit: LifetimeFit) -> list[tuple[str, Any]]:
    problem, data = fit.problem, fit.problem.data
    failures = int(data.failures)
    facts: list[tuple[str, Any]] = [("Estimator", fit.estimator.name), ("Units", problem.nobs)]
    facts += [("Failures", failures), ("Suspensions", problem.nobs - failures)]
    if problem.rounding is not None:
        facts.append(
            (f"Rounded {problem.rounding.direction}, in steps of", problem.rounding.resolution)
        )
    elif data.upper is not None:
        facts.append(("Failures in intervals", int(data.counts[data.failed & ~data.exact].sum())))
    if data.entry is not None:
        facts.append(("Late entries", int(data.counts[data.entry > 0].sum())))
    if data.window is not None:
        least, most = (show(x(data.window[data.informative])) for x in (np.min, np.max))
        facts.append(("Start within", least if least == most else f"{least} to {most}"))
    return facts


def shared_parameters(fit: LifetimeFit) -> Section:
    """The free parameters that covariates leave alone."""
    family, matrices = fit.family, fit.problem.fitted_design.matrices
    natural = family.natural(*(0.0 if x is None else np.zeros(2) for x in matrices))
    names = [name for name, x in natural.items() if not np.ndim(x) and name not in family.fixed]
    return Section("Parameters", {name: same_in_every_row(fit, name) for name in names})


def lives(fit: LifetimeFit) -> Section:
    wanted = {} if fit.problem.has_covariates else _LIVES
    return Section("Life", {name: same_in_every_row(fit, *what) for name, what in wanted.items()})


def _effects(fit: LifetimeFit, notes: list[str]) -> list[Section]:
    rows, family, sections = fit.problem.rows, fit.family, []
    if rows.exog is not None:
        caption = "Time ratios: exp(coef)" if family.stretches else "Shifts of the mean life"
        sections.append(coefficients(fit, 0, caption, ratios=family.stretches))
        how = "log time: exp(coef) multiplies the life" if family.stretches else "the mean life"
        notes.append(f"Covariates act on {how}.")
    if rows.shape_exog is not None:
        place = fit.problem.spec.second
        name, link = family.parameters[place].name, family.parameters[place].link
        what = f"the odds of {name}" if link == "logit" else name
        sections.append(coefficients(fit, place, f"Ratios of {what}: exp(coef)"))
        notes.append(f"The {name} differs by row, so a covariate's effect differs by quantile.")
    if sections:
        notes[-1] += " For the life at given covariates use bounds(..., exog=...)."
    return sections


def below_zero(fit: LifetimeFit) -> list[str]:
    share = -np.expm1(fit.family.log_survival(np.zeros(1), *fit.row_parameters)).min()
    if not share > _REAL_SHARE:
        return []
    most = "Up to " if fit.problem.has_covariates else ""
    return [
        f"{most}{100 * share:.3g}% of this distribution lies below 0, where no life can be. For "
        "early failures use LogNormal or Weibull."
    ]


@quietly
def describe(fit: LifetimeFit, alpha: float) -> Description:
    problem, family = fit.problem, fit.family
    facts = data_facts(fit) + [(f"Fixed {name}", x) for name, x in family.fixed.items()]
    if "ranks" in fit.settings.options:
        facts.append(("Median ranks", fit.settings.options["ranks"]))
    notes = [f"R(t) = {family.form}."] if family.form else []
    sections = [*_effects(fit, notes), shared_parameters(fit), lives(fit)]
    step = coarse_grid(fit)
    notes += below_zero(fit) + fit.notes() + ([] if step is None else [rounding_advice(step)])
    description = Description(
        f"{problem.name} lifetime model: {fit.estimator.title}", facts, [], notes
    )
    if "prior" in fit.settings.options:
        table = beside_posterior(
            fit.settings.options["prior"], np.exp(fit.own_errors.estimates[:, 1]), alpha
        )
        description.sections.append(("The shape, before and after the data", table))
    add_bounds(description, fit, sections, alpha)
    return description
