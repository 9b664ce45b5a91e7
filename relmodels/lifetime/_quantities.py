"""What can be bounded for any life distribution, each on its working scale."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.distributions._family import Family, Remaining
from relmodels.inference._bounds import Maximum
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.numerics._calculus import solve_increasing


def _survival(log_hazard: Array) -> Array:
    return np.exp(-np.exp(log_hazard))


def _failed(log_hazard: Array) -> Array:
    return -np.expm1(-np.exp(log_hazard))


def curve_quantities(family: Family, age: float = 0.0) -> dict[str, Quantity]:
    """Those that take an age, and are then about the further life of a unit of that age."""
    life, ages = (Remaining(family), [age]) if age else (family, [])
    to_axis: Callable[[Array], Array] = np.log if age else family.to_axis
    from_axis: Callable[[Array], Array] = np.exp if age else family.from_axis

    def log_hazard(t: Array, *linked: Any) -> Array:
        return np.log(0 - life.log_survival(t, *linked, *ages))

    return {
        "reliability": Quantity(log_hazard, _survival, rising=False, argument="age", trend=-1),
        "cdf": Quantity(log_hazard, _failed, argument="age", trend=1),
        "quantile": Quantity(
            lambda p, *linked: to_axis(life.quantile(p, *linked, *ages)),
            from_axis,
            argument="fraction",
            trend=1,
            heavy_tailed=True,
        ),
        "mttf": Quantity(
            lambda at, *linked: to_axis(life.mean(*linked, *ages)),
            from_axis,
            infinite_is_certain=False,
            heavy_tailed=True,
        ),
    }


def life_quantities(family: Family) -> dict[str, Quantity]:
    """The curves from new, the hazard, and the natural parameters."""
    places = {parameter.name: place for place, parameter in enumerate(family.parameters)}

    def parameter(name: str) -> Quantity:
        if family.fixed.get(name, 1) <= 0:
            return Quantity(lambda at, *linked: family.fixed[name] + 0 * linked[0], np.positive)
        if name not in places:  # fixed, or another's reciprocal
            return Quantity(
                lambda at, *linked: np.log(family.natural(*linked)[name] + 0 * linked[0])
            )
        place = places[name]
        return Quantity(
            lambda at, *linked: linked[place] + 0 * linked[0],
            family.parameters[place].natural,
            heavy_tailed="scale" in name,
        )

    hazard = Quantity(
        family.log_hazard, argument="age", infinite_is_certain=False, heavy_tailed=True
    )
    return {**curve_quantities(family), "hazard": hazard, **{x: parameter(x) for x in family.names}}


def limits_by_cdf(
    cdf: Quantity,
    guess: Array,
    unit: Array,
    targets: RowTargets,
    maximum: Maximum,
    critical: Array,
    corrected: bool,
) -> Array:
    """Limits on quantiles that are not smooth: the ages at which the cdf's limits reach each p.

    ``guess`` is where to start, and ``unit`` a step, on the quantile's working scale. A limit that
    lies over 25 steps away is left open. Where the cdf's own limit keeps failing, the next age
    that is surely beyond will do.
    """
    goal = np.log(-np.log1p(-targets.at))
    cdf = replace(cdf, ceiling=goal.max(initial=-np.inf) + 2)  # beyond, only the side matters
    failures = np.zeros(len(goal))

    def excess(x: Array, active: Array) -> Array:
        own = targets[active]
        ages = own.natural(guess[active] + unit[active] * x)
        points = RowTargets.of(own.likelihood, cdf, own.samples, ages, own.rows)
        limits = maximum.limits_at(points, -critical[active], corrected)
        failures[active] += np.isnan(limits)
        gap = np.where(np.isnan(limits), -critical[active] * np.inf, limits) - goal[active]
        return np.where((failures[active] > 2) & (gap * critical[active] > 0), 0, gap)

    return guess + unit * solve_increasing(excess, np.zeros(len(goal)), reach=25, tolerance=1e-6)
