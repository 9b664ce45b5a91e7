"""What the likelihoods of censored lifetimes share."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.inference._corrections import Correction, EmpiricalCorrection, TangentCorrection
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._row_likelihood import RowLikelihood, pick
from relmodels.inference._targets import Quantity
from relmodels.lifetime._quantities import curve_quantities, life_quantities
from relmodels.lifetime.likelihoods._existence import has_estimate
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import differentiate
from relmodels.numerics._newton import Peak, maximise, tangents

# Failures expected while nothing was seen to fail: with this many, the data is about two thirds
# of the way from a test stopped at a failure to one stopped at a time. Chosen by simulation.
_QUIET_SCALE = 0.3
_FULL_TRUST = 1 - 1e-5  # the rest would move no bound, and costs a second form of q


class LifeLikelihood(Likelihood, ABC):
    """A likelihood whose parameters are those of a life distribution."""

    family: Family

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        return self._make_quantities()

    def _make_quantities(self) -> dict[str, Quantity]:
        return life_quantities(self.family)

    def quantities(self, fitted: Sequence[float] = (), age: float = 0.0) -> dict[str, Quantity]:
        """What can be bounded. The ``fitted`` parameters of a row may guide the working scale."""
        return curve_quantities(self.family, age) if age else self._quantities

    def quiet_failures(self, peak: Peak) -> Array:
        """Failures expected in the stretches where a unit's failing would not have been timed."""
        raise NotImplementedError

    def _open_at_edge(self, quantities: dict[str, Quantity], *falling: str) -> dict[str, Quantity]:
        """For an edge at which every life, and each of ``falling``, has fallen to 0."""
        limits: dict[str, Any] = {"reliability": np.inf, "cdf": np.inf, "quantile": -np.inf}
        limits |= dict.fromkeys(falling, -np.inf)
        return {
            name: replace(x, at_edge=limits.get(name, x.at_edge)) for name, x in quantities.items()
        }


class CensoredLikelihood(RowLikelihood, LifeLikelihood):
    """``data`` is a stack of samples that share one design, with a basis for each parameter."""

    takes_stacks: ClassVar[bool] = True  # of more than one sample
    is_quick: ClassVar[bool] = False  # enough that large data needs no condensing to be fitted

    def __init__(self, family: Family, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(bases)
        self.family, self.data, self.row_count = family, data, data.time.shape[1]
        self.has_covariates = any(basis.columns is not None for basis in bases)
        self.used = data.informative
        self.weights = data.weights if self.used.all() else data.counts * self.used

    @cached_property
    def failures(self) -> Array:
        return self.data.failures

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Peak:
        """Of one sample that has passed the usual checks, or NoEstimateError."""
        return self.climb(start, maxiter)

    @quietly
    def climb_all(self) -> Peak:
        """Maximise every sample; ``converged`` is False where there is no estimate."""
        start = self.start()
        if not self.has_covariates:
            start[~has_estimate(self.data, self.family.has_free_shape)] = np.nan
        peak = maximise(self.evaluate, start)
        peak.converged = peak.is_strict(self.flattest)
        return peak

    @cached_property
    @quietly
    def _edge(self) -> tuple[Array, Array]:
        """Each sample's greatest log-likelihood with hardly a unit reaching its entry, and theta.

        If every unit entered late, the data shows only the hazard after entry. That can stay
        finite as the share that got so far tends to 0: for the Weibull it tends to c / t.
        """
        data = self.data
        values, theta = np.full(len(data.time), -np.inf), np.zeros((len(data.time), self.size))
        if (
            data.entry is not None
            and self.family.has_free_shape
            and self.bases[0].constant is not None
        ):
            samples = np.flatnonzero(((data.entry > 0) | ~self.used).all(axis=1))
            if samples.size and (found := self._maximise_near_edge(samples)):
                values[samples], theta[samples] = found
        return np.where(np.isfinite(values), values, -np.inf), theta

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array] | None:
        return None

    def _maximise_across(self, normal: Array, start: Array, samples: Array) -> tuple[Array, Array]:
        """The maximum and its theta, moving from ``start`` at right angles to ``normal``."""
        peak = maximise(
            lambda theta, active: self.evaluate(theta, samples[active]),
            start,
            plane=tangents(np.tile(normal, (len(samples), 1))),
            tolerance=1e-10,
            maxiter=30,
        )
        return peak.value, peak.theta

    def value_at_edge(self) -> Any:
        return self._edge[0]

    def near_edges(self, top: Peak, score: float) -> list[Array]:
        return list(self._edge[1][self.root_at_edge(top) < score])

    def cautions(self, llf: float) -> list[str]:
        """Reasons to doubt a fit that did converge."""
        return []

    def notes(self, llf: float) -> list[str]:
        """What the summary should add."""
        return self.cautions(llf)

    def row_parameters(self, predictors: Sequence[Array], samples: Array) -> list[Array]:
        """Each parameter on its link's scale, for problems by rows."""
        shift, factor, others = self.to_links(predictors[1:], samples[:, None])
        return [shift * (self.bases[0].constant is not None) + factor * predictors[0], *others]

    @quietly
    def quiet_failures(self, peak: Peak) -> Array:
        """They lie before an entry, in an interval, and from a failure to a later suspension."""
        data, samples = self.data, np.arange(len(peak.theta))
        linked = self.row_parameters(self.predictors(peak.theta, slice(None)), samples)
        ends = np.where(data.failed, data.failed_by, data.time)
        starts = np.where(
            data.failed, data.time, _last_failure_before(ends, data.failed & self.used)
        )
        quiet = self.family.log_reached(starts, *linked) - self.family.log_survival(ends, *linked)
        if data.entry is not None:
            quiet -= self.family.log_reached(np.minimum(data.entry, starts), *linked)
        return np.where(self.used, data.counts * quiet, 0).sum(axis=1)

    def correction(self, peak: Peak) -> Correction | None:
        """Severini's form as far as the data was stopped at times, and otherwise the backing."""
        if not self.is_regular:
            return None
        trust = -np.expm1(-np.nan_to_num(self.quiet_failures(peak)) / _QUIET_SCALE)
        trust = np.where(trust > _FULL_TRUST, 1, np.where(trust < 1 - _FULL_TRUST, 0, trust))
        return EmpiricalCorrection(self._backing(peak), self.failures, trust)

    def _backing(self, peak: Peak) -> Correction:
        """The form for data stopped at failures."""
        ends = np.where(self.data.failed, self.data.failed_by, self.data.time)

        def moves(samples: Array, rows: slice) -> Array:
            def log_hazard(*predictors: Array) -> Array:
                linked = self.row_parameters(predictors, samples)
                return np.log(-self.family.log_survival(pick(ends, samples, rows), *linked))

            point = self.predictors(peak.theta[samples], rows)
            slopes = differentiate(log_hazard, point, self.steps(point), second=False)[1]
            return np.nan_to_num(slopes / slopes[0], posinf=0, neginf=0).swapaxes(0, 1)

        return TangentCorrection(self, peak, moves)


def _last_failure_before(ends: Array, failed: Array) -> Array:
    """For each unit, the latest failure of its sample that is not after its own end; else 0."""
    failures = np.where(failed, ends, 0)
    latest = failures.max(axis=1, keepdims=True)
    if (failed | (ends >= latest)).all():
        return np.broadcast_to(latest, ends.shape)
    order = np.lexsort((~failed, ends), axis=1)
    running = np.maximum.accumulate(np.take_along_axis(failures, order, 1), axis=1)
    np.put_along_axis(failures, order, running, 1)
    return failures
