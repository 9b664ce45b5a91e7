"""What can be bounded in a process.

A link takes what the likelihood's ``linked`` gives: the last two are the form's height and slope.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.inference._bounds import Maximum
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.repairable._forms import Form, mixing_factor

SHAPE = Quantity(lambda _, predictor, log_shape, *line: log_shape)
_SCALE = Quantity(lambda _, predictor, log_shape, *line: -predictor * np.exp(-log_shape))
_SLOPE = Quantity(lambda _, *linked: linked[-1], np.positive)


def _reciprocal(psi: Array) -> Array:
    return np.exp(-psi)


def _chance_of_none(psi: Array) -> Array:
    return np.exp(-np.exp(psi))


@cache
def intensity_and_mtbf(form: Form) -> tuple[Quantity, Quantity]:
    """Always the same two objects, so that a likelihood can know them."""
    intensity = Quantity(
        lambda t, *linked: form.log_intensity(t, *linked[-2:]),
        argument="age",
        infinite_is_certain=False,
    )
    return intensity, replace(intensity, inverse=_reciprocal, rising=False)


def needing_shape(quantity: Quantity, at_zero: float) -> Quantity:
    """For a quantity that exists only for a positive shape, and tends to ``at_zero`` as that falls.

    Where the data does not rule out a shape of 0, the limit on that side is ``at_zero``.
    """

    def limits(targets: RowTargets, maximum: Maximum, critical: Array, corrected: bool) -> Array:
        plain = replace(targets, quantities=[quantity], kinds=np.zeros(len(targets), dtype=int))
        toward = np.flatnonzero(critical * at_zero > 0)
        found, inside = np.full(len(targets), at_zero), np.ones(len(targets), dtype=bool)
        if toward.size:
            slopes = replace(plain[toward], quantities=[_SLOPE])
            inside[toward] = maximum.limits_at(slopes, -abs(critical[toward]), corrected) > 0
        if inside.any():
            found[inside] = maximum.limits_at(plain[inside], critical[inside], corrected)
        return found

    return replace(quantity, own_limits=limits)


def quantities(
    form: Form, span: float, passes_zero: bool, age: float = 0.0, variance: Quantity | None = None
) -> dict[str, Quantity]:
    """By name. With an age, only those that count from one. ``variance`` is the frailty's."""

    def guarded(quantity: Quantity, at_zero: float) -> Quantity:
        return needing_shape(quantity, at_zero) if passes_zero else quantity

    def log_expected(t: Array, *linked: Any) -> Array:
        return form.log_expected(t, np.float64(age), *linked[-2:])

    def log_hazard(t: Array, *linked: Any) -> Array:
        logs = log_expected(t, *linked)
        if variance is None:
            return logs
        return logs + np.log(mixing_factor(np.exp(logs), linked[-3]))

    counts = {
        "expected_failures": Quantity(log_expected, argument="age", trend=1),
        "reliability": Quantity(log_hazard, _chance_of_none, False, argument="age", trend=-1),
    }
    if age:
        return counts
    intensity, mtbf = intensity_and_mtbf(form)

    def log_mean_intensity(t: Array, *linked: Any) -> Array:
        return np.where(t > 0, log_expected(t, *linked) - np.log(t), intensity.link(t, *linked))

    from_new = {"cumulative_mtbf": replace(mtbf, link=log_mean_intensity), **counts}
    parameters = {
        "rate": Quantity(lambda _, predictor, *trend: predictor),
        "shape": guarded(SHAPE, -np.inf),
        "scale": guarded(_SCALE, -np.inf),
        "slope": Quantity(lambda _, predictor, slope, *rest: slope * span, lambda psi: psi / span),
    }
    return {
        "intensity": intensity,
        "mtbf": mtbf,
        **{name: guarded(each, np.inf) for name, each in from_new.items()},
        **{name: parameters[name] for name in form.natural(0.0, 0.0)},
        **({"variance": variance} if variance else {}),
    }
