"""The parts of a fit's summary that are the model's own, and the tables of bounds in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from relmodels.base._records import Fit, Question
from relmodels.inference._limits import Level

# Rows times coefficients cubed, which is the work of a bound on each: about three seconds' worth.
_MOST_WORK = 2e9


@dataclass
class Description:
    title: str
    facts: list[tuple[str, Any]] = field(default_factory=list)
    sections: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Section:
    """A table of bounds to come. A table of ``ratios`` shows the exponentials of coefficients."""

    caption: str
    questions: Mapping[str, Question]
    ratios: bool = False


def same_in_every_row(fit: Fit, which: str, at: float = 0.0) -> Question:
    return Question(which, fit.problem.fitted_design.take(slice(1)), np.array([at]))


def coefficients(fit: Fit, place: int, caption: str, ratios: bool = True) -> Section:
    """The coefficients of one parameter's covariates, without its constant."""
    design = fit.problem.fitted_design
    matrix, span, questions = design.matrices[place], design.spans[place], {}
    if matrix is not None and _can_bound_coefficients(fit):
        for position, column in enumerate(matrix.T, span.start):
            if not (column == column[0]).all():
                questions[fit.problem.labels[position]] = fit.coefficient(position)
        if len(questions) == matrix.shape[1]:  # with no intercept they are levels, not effects
            caption = "Coefficients as exp(coef)" if ratios else "Coefficients"
    return Section(caption, questions, ratios)


def _can_bound_coefficients(fit: Fit) -> bool:
    is_wald = fit.settings.is_sandwich and not fit.has_few_clusters
    return is_wald or len(fit.problem.rows) * len(fit.params) ** 3 <= _MOST_WORK


def add_bounds(description: Description, fit: Fit, sections: list[Section], alpha: float) -> None:
    """All the bounds are solved as one stack."""
    if fit.problem.has_covariates and not _can_bound_coefficients(fit):
        description.notes.append(
            "With so many coefficients only Wald intervals are shown. For corrected bounds on "
            "one, pass its label to bounds."
        )
    questions = [each for section in sections for each in section.questions.values()]
    if not questions:
        return
    found, start = fit.bounds(questions, Level(alpha)), 0
    for section in (each for each in sections if each.questions):
        part = found[start : (start := start + len(section.questions))]
        estimate, se, limits = part.estimate, part.se, part.limits
        if section.ratios:
            with np.errstate(over="ignore"):
                estimate, se, limits = np.exp(estimate), np.exp(estimate) * se, np.exp(limits)
        columns = {"estimate": estimate, "std err": se, "lower": limits[0], "upper": limits[1]}
        table = pd.DataFrame({**columns, "method": part.method}, list(section.questions))
        description.sections.append((section.caption, table))
