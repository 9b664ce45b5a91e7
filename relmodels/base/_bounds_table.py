"""From the arguments of ``bounds`` to its table."""

from typing import Any

import numpy as np
import pandas as pd

from relmodels.base._records import Fit, Question
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._errors import DataError
from relmodels.inference._limits import Bounds, Level, monotone, open_ends


def tabulate_bounds(
    fit: Fit,
    which: str,
    at: Any,
    exog: Any,
    level: Level,
    method: str = "auto",
    age: Any = 0,
    **options: Any,
) -> pd.DataFrame:
    """A row for each row of ``exog`` and value of ``at``. ``options`` go to the quantities."""
    labels, quantities = fit.problem.labels, fit.quantities(fit.maximum.likelihood, **options)
    check_choice("which", which, [*dict.fromkeys([*quantities, *labels])])
    if which not in quantities:
        if at is not None or exog is not None or isinstance(age, str) or np.any(age):
            raise ValueError(f"{which!r} is a coefficient, so it takes no at, exog or age.")
        found = fit.bounds([fit.coefficient(labels.index(which))], level, method)
        found.limits = open_ends(found.limits, level.side, (-np.inf, np.inf))
        return found.table([which])

    quantity = quantities[which]
    if (at is None) != (quantity.argument is None):
        need = "needs the age or fraction, at=" if at is None else "takes no at; pass rows as exog="
        raise ValueError(f"bounds({which!r}) {need}.")
    most = 1 if quantity.argument == "fraction" else np.inf
    points = np.zeros(1) if at is None else query_points("at", at, most).ravel()
    design = fit.problem.design(exog)
    ages = fit.values.ages(age, exog, design, at)
    if np.any(ages) and which not in fit.quantities(fit.maximum.likelihood, age=1.0, **options):
        raise ValueError(f"age does not apply to {which!r}. Leave it out, or give the age as at.")
    if np.ndim(ages) > 1:
        raise DataError("age is one number or a flat sequence of them.")

    # Each distinct pair of a row and an age is a curve, wanted at every point. Without covariates,
    # ages and points that are both sequences go in pairs instead.
    row_count = np.size(ages) if design.is_single else design.row_count
    rows, each_age = np.arange(row_count) * (not design.is_single), np.broadcast_to(ages, row_count)
    paired = design.is_single and np.ndim(ages) > 0 and np.ndim(at) > 0
    grid = points[:, None] if paired else np.broadcast_to(points, (row_count, len(points)))
    first, curves = design.take(rows).distinct(each_age, grid[:, :1])
    first, curves = _by_age(first, curves, each_age)
    width, questions = grid.shape[1], []
    for value in np.unique(each_age[first]):
        chosen = first[each_age[first] == value]
        extra = options | ({"age": float(value)} if value else {})
        targets = design.take(np.repeat(rows[chosen], width))
        questions.append(Question(which, targets, grid[chosen].ravel(), extra))
    if row_count and width:
        found = fit.bounds(questions, level, method)
    else:
        found = Bounds(np.zeros(0), np.zeros(0), np.zeros((2, 0)), np.zeros(0, dtype=object))
    if quantity.trend and width > 1 and row_count and method != "wald":
        found.limits = monotone(found.limits, points, falling=quantity.trend < 0)
    found.limits = open_ends(found.limits, level.side, quantity.extremes())
    found = found[(curves[:, None] * width + np.arange(width)).ravel()]

    index = pd.Index(points, name="p" if most == 1 else "t")
    if not design.is_single:
        index = design.index_with(index, np.ndim(at))
    elif np.ndim(ages) and not paired:
        index = ages.index if isinstance(ages, pd.Series) else pd.Index(ages, name="age")
    elif at is None:
        index = pd.Index([which])
    return found.table(index)


def _by_age(first: Any, curves: Any, ages: Any) -> tuple[Any, Any]:
    """The same curves in order of age, since each age is a question of its own."""
    order = np.argsort(ages[first], kind="stable")
    return first[order], np.argsort(order)[curves]
