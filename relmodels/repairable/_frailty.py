"""The likelihood of a process whose systems differ, with its small-sample correction."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._corrections import continuity_factor
from relmodels.inference._count import log1p_ratio
from relmodels.inference._likelihood import Correction
from relmodels.inference._overdispersion import Overdispersed, OverdispersionCorrection
from relmodels.inference._row_likelihood import pick
from relmodels.inference._targets import Targets
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._blocks import blocks
from relmodels.numerics._newton import Optimum, dot, log_determinant, maximise
from relmodels.repairable._forms import Form
from relmodels.repairable._likelihood import Cells, ProcessLikelihood

# The weight on a lognormal's skew beyond a gamma's. Chosen by simulation.
_LONG_TAIL = 2.5


class FrailtyLikelihood(Overdispersed, ProcessLikelihood):
    """Each system's intensity is m(t) times its own multiplier, a gamma of mean 1 and variance v.

    Notes
    -----
    A system with n failures, where M were expected while it was watched, adds::

        sum(ln m(t)) + sum(ln(1 + j v), j < n) - (n + 1/v) ln(1 + v M)

    That is the negative binomial's chance of n, times the chance of the failures' ages given their
    number, in which the multiplier cancels. It is computed as those two parts.

    References
    ----------
    Lawless (1987), Regression methods for Poisson process data, *Journal of the American
    Statistical Association* 82, 808-815.
    """

    other_bases, has_one_maximum = (INTERCEPT,), False

    @quietly
    def __init__(self, form: Form, cells: Cells, basis: Basis) -> None:
        super().__init__(form, cells, basis)
        self.plain = ProcessLikelihood(form, cells, basis)
        self.counts = self.by_system(cells.counts, slice(None)).astype(float)
        self.mix(self.counts)

    @cached_property
    @quietly
    def poisson_optimum(self) -> Optimum:
        return maximise(self.plain.evaluate, self.plain.start())

    def watches(self, slope: Array, samples: Array, rows: slice) -> tuple[Array, Array, Array]:
        """As ``stretches``, for each system's whole watch."""
        mass, mean, variance = self.stretches(slope, samples, rows)
        if self.cells.edges is None:
            return mass, mean, variance
        shares = np.exp(mass)
        total, first, second = (
            self.by_system(shares * x, rows) for x in (1, mean, variance + mean**2)
        )
        return np.log(total), first / total, second / total - (first / total) ** 2

    def means(self, theta: Array) -> Array:
        predictors = self.plain.predictors(theta, slice(None))
        slope = self.slope(predictors)
        mass = self.watches(slope, np.arange(len(theta)), slice(None))[0]
        return np.exp(predictors[0] + self.offset(slope)[0] + mass)

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        slope, counts = self.slope(predictors), pick(self.counts, samples, rows)
        offset, tilt, curvature = self.offset(slope)
        mass, mean, variance = self.watches(slope, samples, rows)
        if self.cells.edges is None:
            positions = pick(self._positions, samples, rows)
            seen = [slope * positions, positions, 0.0]
        else:
            each = self.of_cells(self.cells.counts, samples, rows)
            seen = [self.by_system(each * x, rows) for x in self.stretches(slope, samples, rows)]
        loglike, (by_mean, by_last), ((twice, cross), (_, own)) = self.mixed_terms(
            counts, predictors[0] + offset + mass, predictors[-1], samples
        )
        loglike += self.by_system(self.of_cells(self._constants, samples, rows), rows)
        loglike += seen[0] - counts * mass
        if not self.form.trend_labels:
            return loglike, [by_mean, by_last], [[twice, cross], [None, own]]
        lever = mean + tilt  # of the log mean, by the slope
        by_slope = by_mean * lever + seen[1] - counts * mean
        spread = twice * lever**2 + by_mean * (variance + curvature) + seen[2] - counts * variance
        second = [[twice, twice * lever, cross], [None, spread, cross * lever], [None, None, own]]
        return loglike, [by_mean, by_slope, by_last], second

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        shift, factor, trend = self.plain.to_links(others[:-1], samples)
        return shift, factor, [*trend, self.alpha(others[-1], samples)]

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        trend = self.plain.from_links(others[:-1], samples)
        return [*trend, np.log1p(others[-1] * self.typical[samples])]

    def linked(self, predictors: Sequence[Array], rows: Array, samples: Array) -> list[Array]:
        """The parameters, with the variance last, and then the form's height and slope."""
        own = self.plain.linked(predictors[:-1], rows[:, :-1], samples)
        line = own[-2:] if self.form.trend_labels else [own[0], 0 * own[0]]
        return [*own[: len(self.plain.bases)], self.alpha(predictors[-1], samples), *line]

    def correction(self, optimum: Optimum) -> Correction | None:
        """Without a constant, the height and the slope are not canonical."""
        is_canonical = self.basis.constant is not None or not self.form.trend_labels
        return FrailtyCorrection(self, optimum) if is_canonical else None

    def exact_limits(self, targets: Targets, tail: float) -> None:
        return None


class FrailtyCorrection(OverdispersionCorrection):
    """The negative binomial's r*, with the trend among the coefficients. It is our own.

    Notes
    -----
    A system expects M failures, whose places x on the axis have the variance s2. D is the slope of
    ``ln M`` by theta, e is that of the trend b, and ^ marks the fit. With v known, Severini's phi
    is::

        sum(M^ (D^ (D^' theta - ln(1 + v M)) + e s2^ b))

    The continuity factor fades with ``sum(M^ s2^ (b - b^)**2)``, as in ``ProcessCorrection``.

    Real multipliers may have a longer tail than a gamma's, so that a sample understates their mean.
    With ``w = M^/(1 + v M^)``, a lognormal's would add the skew ``g = v**2 sum(w**3)/sum(w)**1.5``.
    So where the constraint raises the mean of ``ln M`` by z standard errors, ``ln q`` falls by
    ``2.5 g z/(1 + v)``.

    For the trend this q is noisy, so it may only widen the profile likelihood's bounds.
    """

    likelihood: FrailtyLikelihood

    @cached_property
    def _at_own_alpha(self) -> Array:  # type: ignore[override]
        theta = self.mle.theta
        return log_determinant(self._with_alpha_known(theta, np.arange(len(theta)))[-1])

    @quietly
    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        likelihood, theta, mle = self.likelihood, constrained.theta, self.mle.theta[samples]
        variance = likelihood.alpha(theta[:, -1], samples)
        total, cubes, rise = np.zeros((3, len(theta)))
        for part, rows in blocks(len(theta), likelihood.row_count, likelihood.block):
            fitted, means = (self._systems(x[part], samples[part], rows)[0] for x in (mle, theta))
            weights = (
                self._watched(samples[part], rows) * fitted / (1 + variance[part, None] * fitted)
            )
            total[part] += weights.sum(axis=1)
            cubes[part] += (weights**3).sum(axis=1)
            rise[part] += dot(weights, np.log(means / fitted))
        allowance = (
            _LONG_TAIL * variance**2 / (1 + variance) * cubes * np.maximum(rise, 0) / total**2
        )
        log_root = np.log(2 * (self.mle.value[samples] - constrained.value)) / 2
        return np.minimum(super().log_q(constrained, axes, samples) - allowance, log_root)

    def _constraint_curvature(self, constrained: Optimum, samples: Array) -> Array:
        own = self.likelihood.evaluate(constrained.theta, samples)[2]
        return (constrained.hessian - own)[:, :-1, :-1]

    def _watched(self, samples: Array, rows: slice) -> Any:
        weights = self.likelihood.weights
        return 1.0 if weights is None else pick(weights, samples, rows)

    def _systems(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array, Array]:
        """M, D as (problems, theta, systems), and s2."""
        likelihood = self.likelihood
        predictors = likelihood.predictors(theta, rows)
        slope, columns = likelihood.slope(predictors), likelihood.basis.columns
        mass, mean, variance = likelihood.watches(slope, samples, rows)
        levers = np.ones((len(theta), likelihood.size - 1, mass.shape[1]))
        if columns is not None:
            levers[:, : len(columns)] = columns[:, rows]
        if likelihood.form.trend_labels:
            levers[:, -1] = mean
        expected = np.exp(predictors[0] + likelihood.offset(slope)[0] + mass)
        return expected, levers, variance * len(likelihood.form.trend_labels)

    def _with_alpha_known(self, theta: Array, samples: Array) -> tuple[Array, ...]:
        likelihood, mle = self.likelihood, self.mle.theta[samples]
        count, size = len(theta), likelihood.size - 1
        variances, moves = likelihood.alpha(theta[:, -1], samples)[:, None], (mle - theta)[:, :-1]
        deviance, squares, cubes, within = np.zeros((4, count))
        gap, score = np.zeros((2, count, size))
        at_mle, slopes, information = np.zeros((3, count, size, size))

        def outer(left: Array, weights: Array, right: Array) -> Array:
            return left * weights[:, None] @ right.swapaxes(1, 2)

        for part, rows in blocks(count, likelihood.row_count, likelihood.block):
            fitted, fitted_levers, fitted_spread = self._systems(mle[part], samples[part], rows)
            means, levers, spread = self._systems(theta[part], samples[part], rows)
            v, counts = variances[part], fitted * self._watched(samples[part], rows)
            widening = v * (means - fitted) / (1 + v * fitted)
            canonical = np.einsum("eir,ei->er", fitted_levers, moves[part]) + np.log1p(widening)
            # The posterior mean of each system's failures, were its count the fitted one.
            shrunk = counts / fitted * means * (1 + v * fitted) / (1 + v * means)
            rise = (means - fitted) / (1 + v * fitted) * log1p_ratio(widening)[0]
            deviance[part] += 2 * dot(counts, canonical + rise / fitted)
            shares = counts * (1 + v * fitted) * canonical**2
            squares[part] += shares.sum(axis=1)
            cubes[part] += dot(shares, abs(canonical))
            within[part] += dot(counts, fitted_spread)
            gap[part] += np.einsum("eir,er->ei", fitted_levers, counts * canonical)
            score[part] += (fitted_levers * counts[:, None] - levers * shrunk[:, None]).sum(axis=2)
            pulled = fitted_levers - levers * (v * means / (1 + v * means))[:, None]
            slopes[part] += outer(fitted_levers, counts, pulled)
            at_mle[part] += outer(fitted_levers, counts / (1 + v * fitted), fitted_levers)
            information[part] += outer(levers, shrunk / (1 + v * means), levers)
            information[part, -1, -1] += dot(shrunk, spread)
        slopes[:, -1, -1] += within
        at_mle[:, -1, -1] += within
        gap[:, -1] += within * moves[:, -1]
        gap *= continuity_factor(squares, cubes, within * moves[:, -1] ** 2)[:, None]
        return deviance, score, gap, slopes, information, at_mle
