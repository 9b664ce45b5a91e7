"""The likelihood of lives under a load that changes in steps, by cumulative exposure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._location_scale import LocationScale
from relmodels.inference._likelihood import Correction
from relmodels.inference._targets import Quantity
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood
from relmodels.lifetime.likelihoods._location_scale import location_scale_quantities
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import Derivatives, Optimum, maximise


@dataclass
class Steps:
    """In order of unit and age: each one's length and covariates, and where each unit's begin."""

    lengths: Array
    exog: Array
    firsts: Array

    @property
    def lasts(self) -> Array:
        return np.r_[self.firsts[1:], len(self.lengths)] - 1

    def log_exposures(self, log_scales: Array) -> tuple[Array, Array]:
        """Each unit's, from its steps' along a last axis; and each step's share of its unit's."""
        logs, sizes = np.log(self.lengths) - log_scales, self.lasts + 1 - self.firsts
        top = np.maximum.reduceat(logs, self.firsts, axis=-1)
        parts = np.exp(logs - top.repeat(sizes, axis=-1))
        totals = np.add.reduceat(parts, self.firsts, axis=-1)
        return top + np.log(totals), parts / totals.repeat(sizes, axis=-1)


class _UnitTerms(NamedTuple):
    """By problem and unit: the log-likelihood, its scores, and what its Hessian is made of."""

    value: Array
    scores: Array
    z_slopes: Array  # by theta
    by_z: Array
    by_zz: Array
    by_u: Array  # u is ln E
    mean_x: Array
    shares: Array  # of each step, in its unit's exposure


class StepLikelihood(CensoredLikelihood):
    """A row is a unit. theta is the coefficients on the steps' basis, and the log of the shape.

    Notes
    -----
    A unit's exposure is ``E = sum of length exp(-x'b)`` over its steps, and ``z = ln(E)/sigma``. A
    unit still running adds ``ln R0(z)``, and a failure ``ln f0(z) - ln(sigma E) - x'b``, with the x
    of its last step. The slope of ``ln E`` by b is minus the mean of x, weighted by exposure, and
    its Hessian is their covariance.
    """

    family: LocationScale
    takes_stacks = False

    def __init__(
        self, family: LocationScale, data: Lifetimes, bases: Sequence[Basis], steps: Steps
    ) -> None:
        super().__init__(family, data, bases)
        self.history, self._x = steps, bases[0].transform(steps.exog)
        self._centre = np.log(data.time.mean()) * (bases[0].constant is not None)

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return self._centre, 1.0, others

    def _make_quantities(self) -> dict[str, Quantity]:
        return location_scale_quantities(self.family, None)

    def _terms_by_unit(self, theta: Array) -> _UnitTerms:
        steps, width, failed = self.history, self.bases[0].size, 1.0 * self.data.exact
        log_scales, way = self._centre + theta[:, :width] @ self._x.T, -self.family.sign
        u, shares = steps.log_exposures(log_scales)
        a = 1 / self.family.sigma(*theta.T[width:, :, None]) + 0 * u
        value, by_z, by_zz = self.family.standard.terms(a * u, failed + 0 * u)
        value = value + failed * (np.log(a) - u - log_scales[:, steps.lasts])
        mean = np.add.reduceat(shares[..., None] * self._x, steps.firsts, axis=1)
        by_u, by_log_a = by_z * a - failed, by_z * a * u + failed
        by_b = -by_u[..., None] * mean - failed[..., None] * self._x[steps.lasts]
        scores = np.dstack([by_b, way * by_log_a])[..., : self.size]
        z_slopes = np.dstack([-a[..., None] * mean, way * a * u])[..., : self.size]
        return _UnitTerms(value, scores, z_slopes, by_z, by_zz, by_u, mean, shares)

    def evaluate(self, theta: Array, samples: Array) -> Derivatives:
        own, counts = self._terms_by_unit(theta), self.data.counts[0]
        steps, width, by_u = self.history, self.bases[0].size, counts * own.by_u
        hessian = np.einsum("en,eni,enj->eij", counts * own.by_zz, own.z_slopes, own.z_slopes)
        each = by_u.repeat(steps.lasts + 1 - steps.firsts, axis=1) * own.shares
        hessian[:, :width, :width] += np.einsum("es,si,sj->eij", each, self._x, self._x)
        hessian[:, :width, :width] -= np.einsum("en,eni,enj->eij", by_u, own.mean_x, own.mean_x)
        if self.size > width:  # z is in proportion to 1/sigma
            cross = -self.family.sign * np.einsum("en,eni->ei", counts * own.by_z, own.z_slopes)
            hessian[:, -1] += cross
            hessian[:, :-1, -1] += cross[:, :-1]
        return own.value @ counts, counts @ own.scores, hessian

    def unit_scores(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        own = self._terms_by_unit(theta)
        return own.value[:, rows], own.scores[:, rows].swapaxes(1, 2)

    def start(self) -> Array:
        """With no effect of the load, and several spreads."""
        log_shapes = np.array([[0.0], [1], [-1]])[:, : self.size - self.bases[0].size]
        return np.unique(np.hstack([np.zeros((3, self.bases[0].size)), log_shapes]), axis=0)

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        starts = self._starts_with(start)
        optimum = maximise(self.evaluate, starts, maxiter=maxiter, tolerance=1e-15)
        if not (proper := optimum.is_strict(1e-6)).any():
            raise NoEstimateError(
                f"The steps in {response!r} give no finite estimate. It takes failures under at "
                "least two loads, and more than there are parameters: add units, or fix the "
                "shape with shape=."
            )
        return optimum.highest(proper)

    def unseen_failures(self, optimum: Optimum) -> Array:
        return np.array([self.data.counts[0] @ ~self.data.exact[0]])

    def correction(self, optimum: Optimum) -> Correction:
        return StepCorrection(self, optimum)


class StepCorrection(Correction):
    """Severini's empirical form, as ``EmpiricalCorrection`` has it, but it may only widen a bound.

    Fraser and Reid's does not see the leap in the hazard at a step, which is most of what a common
    plan shows of the load. The floor is our own: it guards against a few scores that are alike.
    """

    likelihood: StepLikelihood

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        (fitted, scores), (values, slopes) = (
            self.likelihood.unit_scores(x, samples, slice(None)) for x in (self.mle.theta, theta)
        )
        weighted = scores[0] * self.likelihood.data.counts
        scaled = np.linalg.pinv(weighted @ scores[0].T) @ weighted
        return (fitted - values) @ scaled.T, scaled @ slopes.swapaxes(1, 2)

    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        log_root = np.log(2 * (self.mle.value[samples] - constrained.value)) / 2
        return np.fmin(super().log_q(constrained, axes, samples), log_root)
