"""Age replacement: renew a unit at a set age, or when it fails, whichever comes first."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from relmodels.base._summary import ShowsSummary, Summary
from relmodels.base._values import Values
from relmodels.common._arguments import check_positive
from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import show
from relmodels.distributions._family import Family

_HAZARDS = np.geomspace(1e-12, 25, 200)
_WORTHWHILE = 1e-9  # of the cost rate: a smaller saving is the error of quadrature
_NEGLIGIBLE = 0.001  # a saving that is real in the model, but no reason to act
_NO_AGE = "Running to failure is best: no replacement age lowers the long-run cost"


@dataclass(frozen=True, repr=False)
class Replacement(Saved, ShowsSummary):
    """The best policy. With covariates, ``age`` and ``cost_rate`` have a value for each row.

    Attributes
    ----------
    age : float
        Infinite when running to failure is best.
    cost_rate : float
        The long-run cost per unit of time.
    saving : float
        The fraction of the cost of running to failure that the policy saves. It has a value for
        each row only where the rows differ in more than their scale.
    """

    age: Any
    cost_rate: Any
    saving: Any

    def __repr__(self) -> str:
        if not np.any(self.saving):
            return f"{_NO_AGE}."
        if np.max(self.saving) < _NEGLIGIBLE:
            return f"Running to failure is as good: no replacement age saves {_NEGLIGIBLE:.1%}."
        if np.ndim(self.saving):
            low, high = np.min(self.saving), np.max(self.saving)
            return f"The ages in .age save {low:.1%} to {high:.1%} on running to failure."
        if np.ndim(self.age):
            return f"Replacing at the ages in .age saves {self.saving:.1%} on running to failure."
        return (
            f"Replace at age {show(self.age)}: it costs {show(self.cost_rate)} per unit of time, "
            f"{self.saving:.1%} less than running to failure."
        )

    def summary(self) -> Summary:
        """The policy as a report.

        Returns
        -------
        Summary
            Print it, or use ``as_html()`` or ``as_latex()``.
        """
        columns = {"age": self.age, "cost rate": self.cost_rate, "saving": self.saving}
        table = pd.DataFrame(columns, index=None if np.ndim(self.age) else ["policy"])
        notes = [repr(self), "This takes the fitted distribution as known."]
        return Summary("Age replacement", sections=[("Least long-run cost", table)], notes=notes)


def _best_policy(
    curve: Family, planned: float, failure: float, *linked: float
) -> tuple[float, float, float]:
    """The age, the cost rate and the saving, for one unit."""

    def cycle(age: Any) -> tuple[Array, Array]:
        """The expected cost and length of one unit's service."""
        cost = planned - (failure - planned) * np.expm1(curve.log_survival(age, *linked))
        return cost, curve.integral(1, age, *linked)

    def slope(log_age: Any) -> Array:
        """Has the sign of the cost rate's derivative."""
        cost, length = cycle(np.exp(log_age))
        hazard = np.exp(curve.log_hazard(np.exp(log_age), *linked))
        return (failure - planned) * hazard * length - cost

    best_age, to_failure = np.inf, failure / float(curve.mean_service(*linked))
    best_rate = to_failure
    ages = curve.age_at(_HAZARDS, *linked)
    grid = np.log(np.clip(ages[np.isfinite(ages)], 1e-300, 1e300))
    signs = slope(grid)
    turns = np.flatnonzero((signs[:-1] < 0) & (signs[1:] >= 0))
    candidates = [np.exp(brentq(slope, grid[i], grid[i + 1], xtol=1e-13)) for i in turns]
    # With a failure-free period, its end is a corner of the cost.
    for age in [*candidates, curve.earliest(*linked)]:
        rate = float(np.divide(*cycle(age))) if age > 0 else np.inf
        if rate < best_rate * (1 - _WORTHWHILE):
            best_age, best_rate = age, rate
    return best_age, best_rate, 1 - best_rate / to_failure if best_age < np.inf else 0.0


@quietly
def optimal_replacement(
    curve: Family, values: Values, planned: float, failure: float, exog: Any
) -> Replacement:
    check_positive("planned_cost", planned)
    check_positive("failure_cost", failure)
    design = values.layout.design(exog)
    linked = np.array([x + np.zeros(design.row_count) for x in design.linked(values.params)])
    # Rows that differ only in a pure scale have one policy, stretched.
    shapes = linked[1:] if curve.stretches else linked
    keys = np.vstack([np.zeros(design.row_count), shapes]).T
    _, first, sets = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    policies = [_best_policy(curve, planned, failure, *linked[:, row]) for row in first]
    age, rate, saving = np.reshape(policies, (-1, 3))[sets.ravel()].T
    stretch = np.exp(linked[0] - linked[0, first[sets.ravel()]])

    def by_row(values: Array) -> Any:
        if design.is_single:
            return values.item()
        return values if design.index is None else pd.Series(values, design.index)

    shared = len(first) == 1 or (len(first) > 1 and not saving.any())
    return Replacement(
        by_row(age * stretch),
        by_row(rate / stretch),
        float(saving[0]) if shared else by_row(saving),
    )
