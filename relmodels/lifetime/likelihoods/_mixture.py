"""The likelihood of two mixed populations, which has several maxima and no highest."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.common._text import show
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._mixed import Mixed
from relmodels.lifetime.likelihoods._censored import ONE_RIDGE, thinned_sample
from relmodels.lifetime.likelihoods._location_scale import LocationScaleLikelihood
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._calculus import STEP
from relmodels.numerics._newton import Optimum, maximise

# Starts: one part takes the failures between these shares of them, and the other all the rest.
_SLICES = [(0.0, x) for x in (0.1, 0.25, 0.5, 0.75, 0.9)]
_SLICES += [(0.1, 0.5), (0.25, 0.75), (0.5, 0.9), (0.3, 0.95)]
_NARROWEST = 3.5  # a part's log spread below one population's: any less is a spike
_FEWEST = 2.5  # failures that a part must account for
_NEARLY_AS_GOOD = 2.0  # in log-likelihood
_ONE_WILL_DO = {1: 4.0, 2: 11.0}  # by a part's parameters: the ratio's 5% point, by simulation


class MixtureLikelihood(NumericLikelihood):
    """theta has each part's location in the units of one population's fit."""

    family: Mixed
    box: Array
    takes_stacks = is_regular = False
    has_twin_parts = True

    def __init__(self, family: Mixed, data: Lifetimes, bases: Sequence[Basis]) -> None:
        self._width = len(family.base.parameters)
        super().__init__(family, data, bases)
        self.widening = 1.5 / self.failures[0] ** 0.5  # chosen by simulation
        self.box = np.tile([[-60.0], [60.0]], self.size)
        self.box[:, -1] = -15, 15
        if self._width == 2:
            log_sigmas = np.log(self.spread[0]) + np.array([-_NARROWEST, _NARROWEST])
            self.box[:, [1, 3]] = np.sort(family.base.sign * log_sigmas)[:, None]

    def _fits(self, data: Lifetimes) -> tuple[Array, Array]:
        """One population's params for each sample of a stack, and its log-likelihood."""
        likelihood = LocationScaleLikelihood(self.family.base, data, [INTERCEPT] * self._width)
        optimum = likelihood.maximise_all()
        theta = np.where(optimum.converged[:, None], optimum.theta, likelihood.start())
        return likelihood.to_params(theta, np.arange(len(theta))), optimum.value

    def _origin(self) -> tuple[Array, Array]:
        params, self._one_value = self._fits(self.data)
        return params[:, 0], self.family.base.sigma(*params.T[1:]) * np.ones(1)

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        linked, place = list(others), self._width - 1
        linked[place] = self.centre[0] + self.spread[0] * linked[place]
        return self.centre[0], self.spread[0], linked

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        own, place = list(others), self._width - 1
        own[place] = (own[place] - self.centre[0]) / self.spread[0]
        return own

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        return [STEP, 4 * STEP][: self._width] * 2 + [4 * STEP]

    def start(self) -> Array:
        data = self.data[0]
        order = np.argsort(data.failed_by, kind="stable")
        ranks, counts = np.empty(len(order)), (data.counts * data.failed)[order]
        ranks[order] = (counts.cumsum() - counts / 2) / counts.sum()
        low, high = np.transpose(_SLICES)[:, :, None]
        shares = np.where(data.failed & (ranks > low) & (ranks <= high), 0.999, 0.001 * data.failed)
        stack = self.data[np.zeros(2 * len(_SLICES), dtype=int)]
        stack.weights = stack.counts * np.vstack([shares, 1 - shares])
        first, second = np.split(self._fits(stack)[0], 2)
        fractions = logit(shares @ data.counts / data.counts.sum())
        return np.clip(self.to_theta(np.column_stack([first, second, fractions])), *self.box)

    def _in_order(self, theta: Array) -> Array:
        """With the part of the smaller scale first."""
        swapped = np.column_stack(
            [theta[:, self._width : -1], theta[:, : self._width], -theta[:, -1]]
        )
        return np.where(theta[:, :1] > theta[:, self._width, None], swapped, theta)

    def _is_proper(self, optimum: Optimum) -> Array:
        data = self.data[self.data.failed & self.used]
        linked = self.to_params(optimum.theta).T[:, :, None]
        ages = (data.time + data.failed_by) / 2
        first, second = (self.family.base.log_density(ages, *x) for x in self.family.parts(linked))
        own = expit(first - second + linked[-1]) @ data.counts
        inside = optimum.is_inside(self.box)
        is_real = np.minimum(own, self.failures[0] - own) >= _FEWEST
        return (
            optimum.is_strict(self.flattest) & inside & is_real & (optimum.value > self._one_value)
        )

    def _maxima_from(self, starts: Array) -> Optimum:
        """The distinct ones that have two real parts, the highest first."""
        optimum = self._maximise_from(starts, box=self.box, maxiter=60, tolerance=1e-12)
        proper = np.flatnonzero(self._is_proper(optimum))
        found = optimum[proper[np.unique(-optimum.value[proper].round(4), return_index=True)[1]]]
        found.theta = self._in_order(found.theta)
        return found

    @cached_property
    @quietly
    def maxima(self) -> Optimum:
        """Large data is searched on a smaller copy."""
        if (fewer := thinned_sample(self.data)) is None:
            return self._maxima_from(self.start())
        trial = MixtureLikelihood(self.family, fewer, self.bases)
        found = trial._maxima_from(trial.start())
        if not len(found.value):
            return found
        return self._maxima_from(self.to_theta(trial.to_params(found.theta[:3])))

    def rival_starts(self) -> Array:
        others = self.maxima.theta[1:4]
        return others if self.failures[0] >= ONE_RIDGE else np.vstack([others, self.start()])

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        self._need_more_failures("Mixture", response, "Use one population, such as Weibull.")
        found = self.maxima
        if start is not None:
            found = self._maxima_from(np.vstack([found.theta, start]))
        if not len(found.value):
            raise NoEstimateError(
                f"{response!r} supports only one population: every mixture collapses, or puts a "
                "spike on a few failures. Use one, such as Weibull; or LimitedFailure, if the "
                "rest never fail."
            )
        return maximise(self.evaluate, found.theta[:1], tolerance=1e-14)

    def cautions(self, llf: float) -> list[str]:
        said = []
        rivals = self.maxima[np.flatnonzero(llf - self.maxima.value < _NEARLY_AS_GOOD)[1:]]
        if (gain := 2 * (llf - self._one_value[0])) < _ONE_WILL_DO[self._width]:
            said.append(
                f"One population does about as well (likelihood ratio {gain:.2f}, which is not "
                "chi-square here). Use one, or test it with compare_lr_test."
            )
        if len(rivals.value):
            natural = self.family.natural(*self.to_params(rivals.theta[:1])[0])
            other = ", ".join(f"{name} {show(x)}" for name, x in natural.items())
            said.append(
                f"Another mixture fits nearly as well, {llf - rivals.value[0]:.2f} behind in "
                f"log-likelihood: {other}. Trust the curve, and not the parts."
            )
        return said
