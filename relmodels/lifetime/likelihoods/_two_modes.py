"""The likelihood of two competing Weibull modes, whose causes were not recorded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._two_modes import TwoModes
from relmodels.inference._targets import Quantity
from relmodels.lifetime.likelihoods._censored import ONE_RIDGE, thinned_sample
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import STEP
from relmodels.numerics._newton import MAXITER, Optimum, maximise

# Starts: each mode's shape as a multiple of one Weibull's, and the first mode's share of failures.
_STARTS = [
    (0.7, 2, 0.5),
    (0.5, 1.3, 0.15),
    (0.7, 5, 0.5),
    (0.9, 5, 0.85),
    (0.4, 3, 0.25),
    (0.9, 12, 0.7),
]
# No fit starts here, but a bound may end here.
_BOTH_STEEP = [(1.3, 3, 0.7), (1.2, 12, 0.9), (2, 6, 0.3)]
_CLEAR = 1e-6  # of the single Weibull's log-likelihood


class TwoModeLikelihood(NumericLikelihood):
    """theta holds each mode's log cumulative hazard at the last failure, and its log shape.

    Unlike the scales, those stay moderate when a mode is weak.
    """

    family: TwoModes
    box: Array
    takes_stacks = is_regular = False
    has_twin_parts = True

    def __init__(self, family: TwoModes, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self.latest = data.failed_by[data.failed & self.used].max()
        self.has_kinks = family.shifted
        self.widening = 3.5 / self.failures[0] ** 0.5  # chosen by simulation
        steepest = np.log(max(50, 10 * self.weibull.shape[0]))
        # Without these bounds a mode could become a spike on one failure.
        low = [-40, -5, -40, 0 if family.shifted else -5, 0]
        self.box = np.array([low, [40, steepest, 40, steepest, 5]])[:, : self.size]

    def _log_scales(self, log_hazard: Array, log_shape: Array, depth: Any = 0) -> Array:
        return np.log(self.latest) - depth - log_hazard * np.exp(-log_shape)

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        location = [-self.latest * np.expm1(-depth) for depth in others[3:]]
        linked = [others[0], self._log_scales(*others[1:]), others[2], *location]
        return np.log(self.latest), -np.exp(-others[0]), linked

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        depth = [-np.log(1 - location / self.latest) for location in others[3:]]
        log_hazard = (np.log(self.latest) - sum(depth) - others[1]) * np.exp(others[2])
        return [others[0], log_hazard, others[2], *depth]

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        return [4 * STEP] * 4 + [STEP / 2] * self.family.shifted

    def _make_quantities(self) -> dict[str, Quantity]:
        quantities = self._open_at_edge(super()._make_quantities(), "mttf", "shape1", "scale1")
        unit = self.latest
        if self.family.shifted:
            quantities["location"] = Quantity(
                lambda at, *linked: linked[-1] / unit, lambda share: unit * np.maximum(share, 0)
            )
        return quantities

    def start(self) -> Array:
        return self._starts(_STARTS)

    def _starts(self, patterns: Sequence[tuple[float, float, float]]) -> Array:
        data, starts = self.data[0], []
        ages = data.watched_to / self.latest
        counts = data.counts * data.informative

        def mode(shape: float, share: float, begins: float = 0.0) -> list[float]:
            exposure = counts @ (np.maximum(ages - begins, 0) / (1 - begins)) ** shape
            return [np.log(share * data.failures / exposure), np.log(shape)]

        for first, second, share in patterns:
            early, late = first * self.weibull.shape[0], second * self.weibull.shape[0]
            if not self.family.shifted:
                starts.append(mode(early, share) + mode(late, 1 - share))
                continue
            onset = np.quantile(ages[data.failed & data.informative], share)
            for begins, shape in ((0.1 * onset, max(late, 1.5)), (0.8 * onset, 2.5)):
                starts.append(
                    [*mode(early, share), *mode(shape, 1 - share, begins), -np.log1p(-begins)]
                )
        return np.clip(np.array(starts), self.box[0], self.box[1])

    def rival_starts(self) -> Array:
        if self.failures[0] >= ONE_RIDGE:
            return super().rival_starts()
        return self._starts(_STARTS + _BOTH_STEEP)

    def best_local_maximum(self, starts: Array, maxiter: int) -> Optimum | None:
        """The highest maximum that has two real modes, if the starts lead to any."""
        optimum = self._maximise_from(starts, box=self.box, maxiter=maxiter, tolerance=1e-14)
        theta = optimum.theta
        if not self.family.shifted:
            theta[:] = np.where(theta[:, 1:2] > theta[:, 3:], theta[:, [2, 3, 0, 1]], theta)
        inside = optimum.is_inside(self.box)
        early, late = self._failures_by_mode(self.to_params(theta))
        # A steep mode that rests on a failure or two is a spike, not a fit.
        proper = optimum.is_strict() & inside & (early >= 1) & (late >= 3)
        proper &= (theta[:, 1] <= theta[:, 3]) & (optimum.value > self.weibull.value[0] + _CLEAR)
        if not proper.any():
            return None
        return maximise(self.evaluate, optimum.highest(proper).theta, tolerance=1e-14)

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array]:
        """The first mode's shape falls to 0, and its hazard tends to c / t."""
        starts, box = self.start(), self.box.copy()
        box[1, 1] = box[0, 1]
        starts[:, 0] += starts[:, 1] - box[0, 1]
        optimum = self._maximise_from(np.clip(starts, *box), box=box, maxiter=40, tolerance=1e-8)
        best = optimum.highest(~np.isnan(optimum.value))
        return best.value, best.theta

    def _failures_by_mode(self, params: Array) -> Array:
        """How many of the failures each fit puts down to each mode."""
        data, linked = self.data[self.data.failed & self.used], params.T[:, :, None]
        before = np.where(data.exact, data.time * (1 - 1e-7), data.time)
        gains = np.subtract(
            self.family.hazards(data.failed_by, *linked), self.family.hazards(before, *linked)
        )
        return (gains / gains.sum(axis=0)) @ data.counts

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        self._need_more_failures("BiWeibull", response, "Use Weibull.")
        fewer = thinned_sample(self.data)
        trial = self if fewer is None else TwoModeLikelihood(self.family, fewer, self.bases)
        starts = trial.start() if start is None else np.vstack([trial.start(), start])
        optimum = trial.best_local_maximum(starts, maxiter)
        if optimum is not None and trial is not self:
            optimum = self.best_local_maximum(
                self.to_theta(trial.to_params(optimum.theta)), min(maxiter, 25)
            )
        if optimum is None and maxiter < MAXITER:
            raise NoEstimateError(f"The fit did not converge in {maxiter} steps. Raise maxiter.")
        if optimum is None:
            shifted = self.family.shifted
            raise NoEstimateError(
                f"{response!r} supports only one failure mode"
                f"{', or no delay of the second' if shifted else ''}: every two-mode fit "
                "collapses, or puts a spike on the last failures. Use Weibull"
                f"{', or shifted=False' if shifted else ''}."
            )
        return optimum

    def cautions(self, llf: float) -> list[str]:
        gain = 2 * (llf - self.weibull.value[0])
        if gain > chdtri(self.size - 2, 0.05):
            return []
        return [
            f"The data supports only one mode: two fit little better than a single Weibull "
            f"(likelihood ratio {gain:.2f}). Use Weibull."
        ]
