"""The likelihood of a Poisson process, with a row for each system.

The axis is rescaled to end at 0 and to be about 1 long, and theta is the height and the slope on
it. For exact ages watched to a set time those are canonical, so the log-likelihood is concave.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaln

from relmodels.common._arrays import Array, quietly
from relmodels.inference._bounds import limits_between
from relmodels.inference._corrections import continuity_factor
from relmodels.inference._likelihood import Correction
from relmodels.inference._limits import event_limits
from relmodels.inference._row_likelihood import RowLikelihood, pick
from relmodels.inference._targets import HasExactLimits, Targets
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._blocks import BLOCK, blocks
from relmodels.numerics._calculus import STEP
from relmodels.numerics._newton import Optimum, apply, dot, open_box
from relmodels.repairable._fleet import Fleet
from relmodels.repairable._forms import Form, log_mass, moments
from relmodels.repairable._handbook import crow_factors, is_at_end
from relmodels.repairable._quantities import SHAPE, intensity_and_mtbf

_WHOLE = 1e-9  # a row's share of the constant that is this near 0 or 1 is so, but for rounding
_LEAST_SHAPE = 1e-3  # as good as 0 for a bound, and leaves room for numerical derivatives
_NEAR_ZERO = 0.02  # a slope under this takes shorter steps, so that none crosses a shape of 0


class ProcessCorrection(Correction):
    """r* for a Poisson process, with a continuity correction for its count of failures.

    Notes
    -----
    ``r* = r + ln(q/r)/r``, with q from phi as in ``inference._likelihood.Correction``. As there, ^
    marks the fit and ~ the constrained fit, j is the information, and lambda the other parameters.

    m(t) is the intensity, s(t) the slope of ``ln m^(t)`` by theta, and ``d(t) = ln m(t; theta) -
    ln m^(t)``. Integrals are over the ages at which a system was watched, M is its expected count
    under the fit, and sums are over the systems. With counts by interval, d and s are those of each
    interval's expected count.

    1. phi is the covariance of the score with the log-likelihood, under the fit (Severini)::

           phi(theta) - phi^ = sum of the integral of m^ s d

       For exact ages watched to a set time that is the canonical parameter.

    2. If a system was watched only until a failure, at T, its end is random too. Fraser, Reid and
       Wu's form, with its sums over failures replaced by their means, then adds::

           (exp(d(T)) - 1 - d(T)) times the integral of m^ s

    3. A count moves in whole steps, for which Daniels multiplies q by ``(1 - exp(-h))/h``. One more
       failure moves the log-likelihood ratio by d(t), at the constrained fit. That is a step D, the
       mean of d over the system's watch with the weight m^, plus noise from the failure's age,
       which smooths the steps away. We take::

           h = sum(M D**2) / sum(M |D|)
           v = sum of the integral of m^ (d - D)**2

       and raise Daniels' factor to the power ``exp(-4 v/h**2)``; with ``2 pi**2`` for the 4, that
       is how fast noise hides the steps, but a fade so quick could turn a bound back. So a bound on
       the failures expected in the time watched is close to the exact Poisson one, and one on the
       present MTBF is hardly corrected. A system watched until a failure has a fixed count, so its
       D is 0.

    4. If every watch ended at a failure, the age asked about may be that random end, and not one
       fixed beforehand. Then the right q is the Bayesian one, with a prior that reproduces Crow's
       limits::

           q = |slope of the profile| sqrt(det j~_lambda / det j^) prior^/prior~

       ``_log_prior`` has the prior. We cannot tell which age is meant, so we take the smaller |q|,
       which gives the wider bound.

    The means in step 2, the power in step 3 and all of step 4 are our own.

    References
    ----------
    Severini (2000), *Likelihood Methods in Statistics*, Oxford.

    Fraser, Reid and Wu (1999), A simple general formula for tail probabilities for frequentist and
    Bayesian inference, *Biometrika* 86, 249-264.

    Daniels (1987), Tail probability approximations, *International Statistical Review* 55, 37-48.

    Crow (1982), Confidence interval procedures for the Weibull process with applications to
    reliability growth, *Technometrics* 24, 67-72.
    """

    likelihood: "ProcessLikelihood"

    @cached_property
    def _inverse_at_mle(self) -> Array:
        slopes = self._phi(self.mle.theta, np.arange(len(self.mle.theta)))[1]
        return np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0))

    @cached_property
    def _fitted_stretches(self) -> list[Array]:
        likelihood, theta = self.likelihood, self.mle.theta
        slope = likelihood.slope(likelihood.predictors(theta, slice(0, 1)))
        return [*likelihood.stretches(slope, np.arange(len(theta)), slice(0, None))]

    @cached_property
    def _all_stopped(self) -> Array:
        return np.asarray(self.likelihood.cells.stopped_at_failure.all(axis=1))

    @cached_property
    def _is_coarse(self) -> bool:
        """Two intervals give each a rate of its own, so neither smooths the other's count."""
        edges = self.likelihood.cells.edges
        return edges is not None and np.diff(edges).max() <= 2

    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        log_q, by_prior = super().log_q(constrained, axes, samples), self._all_stopped[samples]
        if not by_prior.any():
            return log_q
        # The gradient is normal to the constraint, so its length is the profile's slope.
        own = np.log(dot(constrained.gradient, constrained.gradient)) / 2
        own += self._log_prior(self.mle.theta[samples], samples)
        own += self._log_information_ratio(constrained, axes, samples)
        own -= self._log_prior(constrained.theta, samples)
        return np.where(by_prior, np.minimum(own, log_q), log_q)

    def _log_prior(self, theta: Array, samples: Array) -> Array:
        """``sqrt(sum(var x)) / g**p``, which is Jeffreys's with p last failures set aside.

        A failure's place x has a density in proportion to ``exp(slope x)`` over its system's watch.
        g is the geometric mean of those densities at the ends, and p the number of coefficients.
        """
        likelihood, sums = self.likelihood, np.zeros((2, len(theta)))
        for part, rows in blocks(len(theta), likelihood.row_count):
            slope = likelihood.slope(likelihood.predictors(theta[part], rows))
            mass, _, variance = likelihood.stretches(slope, samples[part], rows)
            last = slope * likelihood.of_cells(likelihood.tops, samples[part], rows) - mass
            sums[:, part] += variance.sum(axis=1), last.sum(axis=1)
        return np.log(sums[0]) / 2 - likelihood.basis.size * sums[1] / likelihood.row_count

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        phi, slopes, (size, square, noise) = self._phi(theta, samples)
        inverse, factor = self._inverse_at_mle[samples], continuity_factor(size, square, noise)
        return -apply(inverse, phi) * factor[:, None], inverse @ slopes

    def _phi(self, theta: Array, samples: Array) -> tuple[Array, Array, Array]:
        """``phi - phi^``, its Jacobian, and the sums that ``_steps`` gives."""
        likelihood = self.likelihood
        count, size = theta.shape
        phi, slopes = np.zeros((count, size)), np.zeros((count, size, size))
        steps, predictors = np.zeros((3, count)), len(likelihood.bases)
        for part, rows in blocks(count, likelihood.row_count, likelihood.block):
            terms, own_steps = self._by_cell(theta[part], samples[part], rows)
            steps[:, part] += own_steps
            for place, each in enumerate(terms[:predictors]):
                value, *by_predictors = (likelihood.by_system(x, rows) for x in each)
                right = np.stack(by_predictors[:predictors], axis=1)
                left = np.zeros(right.shape)
                left[:, place] = 1
                vector, matrix = likelihood.cross_sums(left, value, right, samples[part], rows)
                phi[part] += vector
                slopes[part] += matrix
        return phi, slopes, steps

    def _by_cell(
        self, theta: Array, samples: Array, rows: slice
    ) -> tuple[list[list[Array]], Array]:
        """For the height, then the slope: each cell's term of phi, and its slopes by the two."""
        likelihood, cells = self.likelihood, self.likelihood.cells
        (height, slope, tilt), (fitted_height, fitted_slope, fitted_tilt) = (
            self._line(each, rows) for each in (theta, self.mle.theta[samples])
        )
        fitted_mass, fitted_mean, variance = (
            likelihood.of_cells(x, samples, rows) for x in self._fitted_stretches
        )
        expected, turn = np.exp(fitted_height + fitted_mass), slope - fitted_slope
        stopped = likelihood.of_cells(cells.stopped_at_failure, samples, rows)
        if cells.edges is None:
            expected *= likelihood.of_cells(cells.stops > cells.starts, samples, rows)
            change = height - fitted_height + turn * fitted_mean
            end = likelihood.of_cells(likelihood.tops, samples, rows)
            at_end = np.where(stopped, height - fitted_height + turn * end, 0)
            pull, within = np.expm1(at_end), expected * variance
            terms = [change + pull - at_end, 1 + pull, fitted_mean + tilt + pull * (end + tilt)]
        else:
            mass, mean, _ = likelihood.stretches(slope, samples, rows)
            change, within = height - fitted_height + mass - fitted_mass, np.zeros(expected.shape)
            terms = [change, np.ones(change.shape), mean + tilt]
        by_height = [expected * term for term in terms]
        by_slope = [(fitted_mean + fitted_tilt) * term for term in by_height]
        by_slope[0] += within * turn
        by_slope[2] += within
        steps = self._steps(expected, change, stopped, rows)
        steps[2] += (within * turn**2).sum(axis=1)
        return [by_height, by_slope], steps

    def _line(self, theta: Array, rows: slice) -> tuple[Array, Array, Array]:
        """Each cell's height, the slope, and how the height moves with the slope."""
        predictors = self.likelihood.predictors(theta, rows)
        slope = self.likelihood.slope(predictors)
        offset, tilt, _ = self.likelihood.offset(slope)
        return self.likelihood.to_cells(predictors[0], rows) + offset, slope, tilt

    def _steps(self, expected: Array, change: Array, stopped: Array, rows: slice) -> Array:
        """The sums of ``M |D|``, of ``M D**2``, and of the noise between a system's cells."""
        likelihood, step = self.likelihood, np.where(stopped, 0, change)
        if likelihood.cells.edges is not None and not self._is_coarse:
            totals = [likelihood.by_system(x, rows) for x in (expected * change, expected)]
            step = likelihood.to_cells(totals[0] / totals[1], rows)
        parts = abs(step), step**2, (change - step) ** 2
        return np.array([(expected * part).sum(axis=1) for part in parts])


@dataclass
class Cells:
    """All that a likelihood needs of a stack of samples: each array is (samples, cells).

    With exact ages a cell is a system, and ``positions`` sums its failures' places on the axis.
    With counts by interval a cell is an interval, and ``edges`` says where each system's begin.
    """

    starts: Array
    stops: Array
    counts: Array
    stopped_at_failure: Array
    positions: Array | None = None
    edges: Array | None = None

    @classmethod
    def of(cls, fleet: Fleet, form: Form) -> Self:
        starts, stops = (each[None] for each in fleet.windows[1:])
        if fleet.starts is not None:
            never = np.zeros(stops.shape, dtype=bool)
            return cls(starts, stops, fleet.counts[None], never, edges=fleet.edges)
        positions = np.bincount(fleet.owners, fleet.counts * form.axis(fleet.ages), len(fleet))
        stopped = fleet.stopped_at_failure[None]
        return cls(starts, stops, fleet.failures[None], stopped, positions[None])


class ProcessLikelihood(RowLikelihood, HasExactLimits):
    """The log-likelihood of a Poisson process, with a row for each system.

    Where no system is seen from new, a power law's likelihood ``passes_zero``: it goes on to shapes
    under 0. Bounds follow it there, and so meet no parameter bound.

    Notes
    -----
    With the intensity m(t), and M its integral over the ages at which a system was watched, that
    system adds ``sum(ln m(t)) - M``, over its failures. With counts by interval, each interval adds
    the Poisson's ``n ln M - M - ln n!``.

    Every form is ``exp(height + slope x)`` per unit of x, which is the age or its log. Here x is
    rescaled to end at 0 and to be about 1 long, and theta is the height and the slope on it. For
    exact ages watched to a set time those are canonical, so the log-likelihood is concave.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    other_bases: Sequence[Basis] = ()

    @quietly
    def __init__(self, form: Form, cells: Cells, basis: Basis) -> None:
        super().__init__([basis, *[INTERCEPT] * len(form.trend_labels), *self.other_bases])
        self.form, self.cells, self.basis = form, cells, basis
        watched, last = cells.stops > cells.starts, cells.stops.max()
        starts = np.where(watched, cells.starts, last / 2)
        stops = np.where(watched, cells.stops, last)
        first = cells.starts[watched].min()
        self.origin, self.span = float(form.axis(last)), float(form.width(first, last - first))
        if form.is_logarithmic:
            self.span = min(self.span, 1.0)
        self.tops = (form.axis(stops) - self.origin) / self.span
        self.widths = form.width(starts, stops - starts) / self.span
        self.passes_zero = form.is_logarithmic and first > 0 and basis.constant is not None
        self.positive = (basis.size,) if form.is_logarithmic and not self.passes_zero else ()

        if cells.edges is None:
            assert cells.positions is not None
            self.row_count, self.weights = stops.shape[1], watched.astype(float)
            self._positions = (cells.positions - cells.counts * self.origin) / self.span
            self._constants = -cells.counts * np.log(self.span)
            self._constants -= cells.positions * form.is_logarithmic
        else:
            self.row_count = len(cells.edges) - 1
            self.block = max(BLOCK * self.row_count // stops.shape[1], 1)
            self._constants = -gammaln(cells.counts + 1)

    def bounded(self, least_shape: float = _LEAST_SHAPE) -> Self:
        """The same, kept to positive shapes."""
        bounded = copy.copy(self)
        free = open_box(self.size)
        bounded.box = free if self.box is None else self.box.copy()
        bounded.box[0, self.basis.size] = least_shape * self.span
        return bounded

    def of_cells(self, array: Array, samples: Array, rows: slice) -> Array:
        """The part of a (samples, cells) array that belongs to some systems."""
        if self.cells.edges is not None:
            edges = self.cells.edges[rows.start : None if rows.stop is None else rows.stop + 1]
            rows = slice(edges[0], edges[-1])
        return pick(array, samples, rows)

    def to_cells(self, values: Array, rows: slice) -> Array:
        """Each system's value in each of its cells."""
        edges = self.cells.edges
        if edges is None or values.shape[1] == 1:
            return values
        return np.repeat(values, edges[1:][rows] - edges[:-1][rows], axis=1)

    def by_system(self, values: Array, rows: slice) -> Array:
        """Sums over each system's cells."""
        if self.cells.edges is None:
            return values
        firsts = self.cells.edges[:-1][rows]
        return np.add.reduceat(values, firsts - firsts[0], axis=1)

    def slope(self, predictors: Sequence[Array]) -> Array:
        return predictors[1] if self.form.trend_labels else np.zeros((len(predictors[0]), 1))

    def _rescaling(self, slope: Any) -> Any:
        """The height on the rescaled axis less that on the form's own."""
        return np.log(self.span) + slope * (self.origin / self.span)

    def _lift(self, slope: Any) -> Any:
        """The height on the rescaled axis less the linear predictor."""
        return self._rescaling(slope) + (
            np.log(slope / self.span) if self.form.is_logarithmic else 0
        )

    def offset(self, slope: Array) -> tuple[Any, Any, Any]:
        """The height less the first predictor, with two derivatives. A constant absorbs it."""
        if self.basis.constant is not None:
            return 0.0, 0.0, 0.0
        curvature = 1 / slope if self.form.is_logarithmic else 0.0
        return self._lift(slope), self.origin / self.span + curvature, -(curvature**2)

    def stretches(self, slope: Array, samples: Array, rows: slice) -> tuple[Array, Array, Array]:
        """In each cell: the log of the mass of exp(slope * x), and x's mean and variance."""
        top, width = (self.of_cells(x, samples, rows) for x in (self.tops, self.widths))
        depth, variance = moments(slope, width)
        return log_mass(slope, top - width, top, width), top - depth, variance

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        slope, counts = self.slope(predictors), self.of_cells(self.cells.counts, samples, rows)
        offset, tilt, curvature = self.offset(slope)
        height = self.to_cells(predictors[0], rows) + offset
        mass, mean, variance = self.stretches(slope, samples, rows)
        expected = np.exp(height + mass)
        excess, lever = counts - expected, mean + tilt
        if self.cells.edges is None:
            positions = pick(self._positions, samples, rows)
            seen, by_slope = slope * positions, positions + counts * tilt - expected * lever
            spread = -expected * variance
        else:
            seen, by_slope, spread = counts * mass, excess * lever, excess * variance
        loglike = counts * height + seen - expected + self.of_cells(self._constants, samples, rows)
        curvature = spread + excess * curvature - expected * lever**2
        parts = loglike, excess, by_slope, -expected, -expected * lever, curvature
        loglike, excess, by_slope, *second = (self.by_system(part, rows) for part in parts)
        return loglike, [excess, by_slope][: len(self.bases)], [second[:2], [None, second[2]]]

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        link = np.log if self.form.is_logarithmic else np.positive
        shift = -self._lift(others[0] if others else 0.0)
        return shift, 1.0, [link(slope / self.span) for slope in others]

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        inverse = np.exp if self.form.is_logarithmic else np.positive
        return [inverse(trend) * self.span for trend in others]

    def linked(self, predictors: Sequence[Array], rows: Array, samples: Array) -> list[Array]:
        """The last two are the form's height and slope. A power law's follow its own parameters,
        since they stay finite where the shape passes 0.
        """
        if not self.form.is_logarithmic:
            return super().linked(predictors, rows, samples)
        share, shape = self.share_of_constant(rows), predictors[1] / self.span
        core, log_shape = predictors[0] - share * self._rescaling(predictors[1]), np.log(shape)
        predictor = core - np.where(abs(share) < _WHOLE, 0, share * log_shape)
        height = core + np.where(abs(1 - share) < _WHOLE, 0, (1 - share) * log_shape)
        return [predictor, log_shape, height, shape]

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        if self.passes_zero:
            by_slope = STEP * np.minimum(abs(predictors[1]) / _NEAR_ZERO, 1)
            return [STEP, by_slope, *[STEP] * len(self.other_bases)]
        return super().steps(predictors)

    @property
    def _totals(self) -> tuple[Array, Array]:
        """Each sample's failures, and its time watched."""
        return self.cells.counts.sum(axis=1), (self.cells.stops - self.cells.starts).sum(axis=1)

    def start(self) -> Array:
        """No trend, and one rate for all."""
        failures, exposure = self._totals
        basis = self.basis
        params = np.zeros((len(failures), self.size))
        if basis.constant is not None:
            ones = basis.to_coefficients @ basis.constant
            params[:, : basis.size] = np.outer(np.log(failures / exposure), ones)
        return self.to_theta(params)

    def correction(self, optimum: Optimum) -> Correction | None:
        return ProcessCorrection(self, optimum)

    @quietly
    def exact_limits(self, targets: Targets, tail: float) -> Array | None:
        """For a constant rate. For a power law seen from new to one age: its shape, and the MTBF
        at the failure that ended the watch of a lone system.
        """
        cells = self.cells
        failures, exposure = self._totals
        if self.basis.columns is not None:
            return None
        if self.size == 1:
            events = event_limits(failures, tail, cells.stopped_at_failure.all(axis=1))
            return limits_between(targets, np.log(np.array(events) / exposure))
        if not self.has_one_watch:
            return None
        # Given their number, the failures' log(end / age) are exponential with the shape as rate.
        events = event_limits(failures - cells.stopped_at_failure.any(axis=1), tail, True)
        limits = (np.array(events) / self.total_depth)[:, targets.samples]
        limits = np.where(targets.each(lambda quantity: quantity is SHAPE), limits, np.nan)
        if self.row_count > 1:
            return limits
        # At a set time Crow's limits are wider than they need be, so only these are the default.
        intensity, mtbf = intensity_and_mtbf(self.form)
        samples = targets.samples
        ends, counts = cells.stops[samples, 0], failures[samples]
        is_crow = targets.each(lambda quantity: quantity in (intensity, mtbf))
        is_crow &= cells.stopped_at_failure[samples, 0] & is_at_end(targets.at, ends)
        estimates = ends * self.total_depth[samples] / counts**2
        for count in np.unique(counts[is_crow]):
            chosen = is_crow & (counts == count)
            limits[:, chosen] = np.outer(crow_factors(int(count), True, tail), estimates[chosen])
        return np.where(targets.each(lambda x: x is intensity), 1 / limits[::-1], limits)

    @property
    def has_one_watch(self) -> bool:
        """Whether this is a power law at exact ages, all seen from new to the same age."""
        cells = self.cells
        is_plain = self.form.is_logarithmic and cells.edges is None and not cells.starts.any()
        return bool(is_plain and not np.ptp(cells.stops, axis=1).any())

    @property
    def total_depth(self) -> Array:
        """For exact ages: how far on the axis each sample's failures lie below their ends."""
        return (self.cells.counts * self.tops - self._positions).sum(axis=1) * self.span
