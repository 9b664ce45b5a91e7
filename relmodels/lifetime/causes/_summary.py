"""What the summary of a fit to several causes says."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relmodels.base._description import Description, add_bounds, coefficients
from relmodels.common._arrays import quietly
from relmodels.common._text import label_text, listed, show
from relmodels.distributions._series import Series
from relmodels.lifetime._problem import LifetimeFit
from relmodels.lifetime.diagnostics._coarse_grid import coarse_grid
from relmodels.lifetime.diagnostics._summary import below_zero, data_facts, lives, shared_parameters


def _b10_without(cause: Any, parts: Mapping[Any, LifetimeFit]) -> float:
    others = {name: fit for name, fit in parts.items() if name != cause}
    if not others:
        return np.inf
    family = Series({name: fit.family for name, fit in others.items()})
    return float(family.quantile(0.1, *np.concatenate([fit.params for fit in others.values()])))


def _ranking(fit: LifetimeFit, parts: Mapping[Any, LifetimeFit]) -> tuple[str, pd.DataFrame]:
    columns: dict[str, Any] = {
        "model": [part.problem.name for part in parts.values()],
        "failures": [int(part.problem.data.failures) for part in parts.values()],
    }
    caption, key, family = "Causes, by their failures", "failures", fit.family
    if not fit.problem.has_covariates:
        assert isinstance(family, Series)
        last = fit.problem.data.span[1]
        key = "incidence"
        caption = f"Causes, by the chance of failing from each by age {show(last)}"
        columns[key] = [float(family.incidence(x, last, *fit.params)) for x in range(len(parts))]
        columns["B10 life without it"] = [_b10_without(cause, parts) for cause in parts]
    table = pd.DataFrame(columns, list(map(label_text, parts)))
    return caption, table.sort_values(key, ascending=False, kind="stable")


@quietly
def describe(
    fit: LifetimeFit, parts: Mapping[Any, LifetimeFit], removed: Sequence[Any], alpha: float
) -> Description:
    notes = [
        "The causes are taken as independent, which the data cannot confirm. A cause's own "
        "parameters describe its life if it acted alone."
    ]
    if removed:
        notes.append(
            f"Designed out: {listed(removed, most=20)}. Those units count as still running."
        )
    if fit.problem.has_covariates:
        notes.append("For the unit's life at given covariates use bounds(..., exog=...).")
    title = f"Competing risks: {fit.estimator.title}"
    description = Description(title, data_facts(fit), [_ranking(fit, parts)], notes)
    unit = lives(fit)
    unit.caption = "Life of the unit, with every cause at work"
    add_bounds(description, fit, [unit], alpha)
    for cause, part in parts.items():
        stretches = part.family.stretches
        effects = coefficients(
            part, 0, "time ratios" if stretches else "shifts of the mean", stretches
        )
        sections = [effects, shared_parameters(part)]
        for section in sections:
            section.caption = f"{label_text(cause)}: {part.problem.name} {section.caption.lower()}"
        add_bounds(description, part, sections, alpha)
        notes += [f"{label_text(cause)}: {note}" for note in below_zero(part) + part.notes()]
    if steps := [step for step in map(coarse_grid, parts.values()) if step is not None]:
        notes.append(
            f"Failure times lie on a grid of {show(min(steps))}. If they were rounded, that is "
            "coarse enough to move these figures. Only a fit of all causes as one takes rounded=."
        )
    return description
