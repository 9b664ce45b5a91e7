"""Bounds from many parameter values: a parametric bootstrap, or the posterior."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from relmodels.base._records import OwnErrors, Question, keep_estimates
from relmodels.common._arrays import Array, quietly
from relmodels.distributions._family import Family
from relmodels.distributions._location_scale import LocationScale
from relmodels.inference._limits import Bounds, Level, named
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity
from relmodels.lifetime._quantities import curve_quantities, life_quantities
from relmodels.numerics._blocks import batches

_PIVOTS, _PERCENTILES = 1999, 199  # resamples: other families are slow to refit
_TARGETS_AT_ONCE = 16


class Draws(OwnErrors):
    """Computed when first asked for."""

    spread_is_plug_in = False  # whether an error is that of the family's curve, or the estimator's

    def __init__(self, family: Family, curve: Family, params: Array) -> None:
        self.family, self.curve, self.params = family, curve, params

    @property
    @abstractmethod
    def estimates(self) -> Array:
        """Rows of ``params`` whose spread is the estimator's error."""

    @property
    def plausible(self) -> Array:
        """Rows of ``params`` whose percentiles are bounds."""
        return self.estimates

    @abstractmethod
    def place(self, tail: float, count: int) -> int:
        """Which of the ordered values, from 0, is the lower bound."""

    def covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.estimates.T))

    def _own_quantity(self, question: Question, quantity: Quantity) -> Quantity:
        """Curves and quantiles are the estimator's own; moments and parameters are the family's."""
        age = question.options.get("age", 0.0)
        if self.curve is self.family or quantity.argument is None:
            return quantity
        own = curve_quantities(self.curve, age) if age else life_quantities(self.curve)
        return own[str(question.which)]

    @quietly
    def bounds(self, question: Question, quantity: Quantity, level: Level) -> Bounds:
        def values(each: Quantity, params: Array, part: slice) -> Array:
            """Targets by draws."""
            linked = (x.T for x in question.design.take(part).linked(params))
            found = each.inverse(each.link(question.at[part, None], *linked))
            return found + np.zeros((len(question.at[part]), 1))

        own, count = self._own_quantity(question, quantity), len(self.plausible)
        place, found = self.place(level.tail, count), np.empty((4, len(question.at)))
        for part in batches(len(question.at), _TARGETS_AT_ONCE):
            found[0, part] = values(own, self.params[None], part)[:, 0]
            spread = values(quantity if self.spread_is_plug_in else own, self.estimates, part)
            found[1, part] = spread.std(axis=1, ddof=1)
            if quantity.heavy_tailed and len(self.family.parameters) > 1:
                # With no finite variance, the error comes from that of the log.
                logged = found[0, part] * np.log(spread).std(axis=1, ddof=1)
                found[1, part] = np.where(np.isnan(logged), found[1, part], logged)
            ordered = np.sort(values(quantity, self.plausible, part), axis=1)
            found[2:, part] = ordered[:, [place, count - 1 - place]].T
        return Bounds(found[0], found[1], found[2:], named(self.method, len(question.at)))


class Bootstrap(Draws):
    """``refits(count)`` gives the ``params`` of so many simulated samples."""

    method = "bootstrap"

    def __init__(
        self,
        family: Family,
        curve: Family,
        params: Array,
        design: Design,
        refits: Callable[[int], Array],
    ) -> None:
        super().__init__(family, curve, params)
        self.design, self._refits = design, refits

    @cached_property
    @quietly
    def estimates(self) -> Array:
        count = _PIVOTS if isinstance(self.family, LocationScale) else _PERCENTILES
        return keep_estimates(self._refits(count))

    @cached_property
    def plausible(self) -> Array:
        """For a location-scale family with one shape the errors are turned around, as pivots.

        That is exact, up to simulation error, for complete data and tests stopped at a failure.
        """
        family, estimates, fitted = self.family, self.estimates, self.params
        if not isinstance(family, LocationScale) or any(
            x is not None for x in self.design.matrices[1:]
        ):
            return estimates
        first = self.design.spans[0]
        sigma = family.sigma(*fitted[first.stop :])
        ratio = sigma / family.sigma(*estimates.T[first.stop :]) * np.ones(len(estimates))
        coefficients = fitted[first] - (estimates[:, first] - fitted[first]) * ratio[:, None]
        return family.params(coefficients, sigma * ratio)

    def place(self, tail: float, count: int) -> int:
        place = int(tail * (count + 1) + 1e-9) - 1
        if place < 0:
            raise ValueError(
                f"A tail of {tail:g} is too small for {count} resamples. Use a larger alpha."
            )
        return place
