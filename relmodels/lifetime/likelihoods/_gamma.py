"""The gamma likelihood, in the log of the mean and the log of the shape.

The data fixes those two almost apart. All derivatives are analytic, except those of the incomplete
gamma function by its shape. Terms are stacked as the value, its derivatives by the mean and the
shape, and then the second derivatives: mean twice, mean and shape, shape twice.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from relmodels.common._arrays import Array
from relmodels.distributions._gamma import LARGE_SHAPE, GammaFamily, log_survival
from relmodels.inference._row_likelihood import pick
from relmodels.inference._targets import Quantity
from relmodels.lifetime.likelihoods._censored import Chosen
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._calculus import log1mexp

_SHAPE_STEP = 2e-4  # where a central difference's two errors, rounding and curvature, meet
_NO_SHAPE = -25.0  # a log shape that is as good as the limit


def _constants(shape: Array) -> Array:
    """The shape, and the density's term in the shape alone with two derivatives."""
    stirling = np.log(shape / (2 * np.pi)) / 2 - (1 - 1 / (30 * shape**2)) / (12 * shape)
    plain = shape * (np.log(shape) - 1) - special.gammaln(shape)
    slope = shape * (np.log(shape) - special.digamma(shape))
    curvature = slope + shape * (1 - shape * special.zeta(2, shape))
    return np.array([shape, np.where(shape > LARGE_SHAPE, stirling, plain), slope, curvature])


def _density_terms(t: Array, log_mean: Array, constants: Array) -> Array:
    """For t times the density."""
    shape, value, slope, curvature = constants
    ratio = np.log(t) - log_mean
    excess = shape * np.expm1(ratio)
    core = shape * ratio - excess
    return np.array(
        [core + value, excess, core + slope, -(excess + shape), excess, core + curvature]
    )


def _survival_terms(t: Array, log_mean: Array, constants: Array, is_free: bool) -> Array:
    shape = constants[0]
    density, excess, density_by_shape = _density_terms(t, log_mean, constants)[:3]
    ratio = t * np.exp(-log_mean)
    value = log_survival(shape * ratio, shape)
    by_shape = curvature = 0 * value
    if is_free:
        shapes = shape * np.exp(-_SHAPE_STEP), shape * np.exp(_SHAPE_STEP)
        # The log of the cumulative hazard is far nearer to a parabola than the hazard itself.
        less, more = (np.log(log_survival(each * ratio, each) / value) for each in shapes)
        slope, is_known = (more - less) / (2 * _SHAPE_STEP), np.isfinite(less + more)
        by_shape = np.where(is_known, value * slope, 0)
        curvature = np.where(is_known, value * ((more + less) / _SHAPE_STEP**2 + slope**2), 0)
    hazard = np.exp(density - value)  # times t
    cross = hazard * (density_by_shape - by_shape)
    terms = np.array([value, hazard, by_shape, hazard * (excess - hazard), cross, curvature])
    return np.where(t > 0, terms, 0)


def _between(lower: Array, upper: Array) -> Array:
    """The terms of an interval, from those of surviving to its two ends."""
    odds = 1 / np.expm1(lower[0] - upper[0])  # of passing the interval, having reached it
    gap = lower - upper
    terms = lower + odds * gap
    terms[3:] -= odds * (1 + odds) * gap[[1, 1, 2]] * gap[[1, 2, 2]]
    terms[0] = lower[0] + log1mexp(upper[0] - lower[0])
    return terms


class GammaLikelihood(NumericLikelihood):
    """The gamma log-likelihood, by the log of the mean and the log of the shape.

    Notes
    -----
    With m the mean, k the shape and ``u = ln(t/m)``::

        ln(t f(t)) = k (u - exp(u) + 1) + k (ln k - 1) - ln Gamma(k)

    References
    ----------
    Lawless (2003), *Statistical Models and Methods for Lifetime Data*, Wiley.
    """

    family: GammaFamily

    @property
    def _by_mean(self) -> bool:
        """Without a constant, the coefficients cannot take up the mean's factor of the shape."""
        return self.family.has_free_shape and self.bases[0].constant is not None

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        shift = self.centre[samples] - (others[0] if self._by_mean else 0)
        return shift, self.spread[samples], others

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        return [2e-3] * len(predictors)

    def _trial_shapes(self) -> Array:
        """Early failures have the Weibull's shape; complete lives have nearer its square."""
        if not self.family.has_free_shape:
            return super()._trial_shapes()
        return np.outer(np.log(self.weibull.shape), [1, 1.4, 1.8])[None]

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        is_free = self.family.has_free_shape
        if (is_free and not self._by_mean) or self.data.window is not None:
            return super().terms(predictors, samples, rows)
        linked = self.row_parameters(predictors, samples)
        shape = self.family.shapes(*linked)[0] * np.ones((len(samples), 1))
        log_mean, constants = linked[0] + np.log(shape), _constants(shape)

        def density(t: Array, chosen: Chosen) -> Array:
            terms = _density_terms(t, chosen.of(log_mean), chosen.of(constants))
            terms[0] -= np.log(t)
            return terms

        def survival(t: Array, chosen: Chosen) -> Array:
            return _survival_terms(t, chosen.of(log_mean), chosen.of(constants), is_free)

        total = np.zeros((6, len(samples), pick(self.used, samples, rows).shape[1]))
        self._sum_parts(total, samples, rows, density, survival, _between)
        value, by_mean, by_shape, twice_by_mean, cross, twice_by_shape = total
        unit = self.spread[samples, None]
        first = [unit * by_mean, by_shape]
        second = [[unit**2 * twice_by_mean, unit * cross], [None, twice_by_shape]]
        return value + self._log_widths(samples, rows), first[: 1 + is_free], second

    def _make_quantities(self) -> dict[str, Quantity]:
        return self._open_at_edge(super()._make_quantities(), "shape", "mttf")

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array]:
        """The shape can fall to 0 and leave a finite hazard."""
        basis, log_scale = self.bases[0], np.log(self.data.time[samples].max(axis=1))
        coefficients = np.outer(log_scale, basis.to_coefficients @ basis.constant)
        start = self.to_theta(np.column_stack([coefficients, 0 * samples + _NO_SHAPE]), samples)
        return self._maximise_across(np.eye(self.size)[-1], start, samples)
