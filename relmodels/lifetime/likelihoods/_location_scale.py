"""The likelihood of the Weibull and every other location-scale family, with its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._location_scale import (
    LocationScale,
    Logistic,
    SmallestExtreme,
    Standard,
)
from relmodels.inference._bounds import limits_between
from relmodels.inference._corrections import LocationScaleCorrection
from relmodels.inference._likelihood import Correction
from relmodels.inference._row_likelihood import pick
from relmodels.inference._targets import HasExactLimits, Quantity, Targets
from relmodels.lifetime._quantities import life_quantities
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood
from relmodels.lifetime.likelihoods._chi_square import exact_limits, has_exact_limits
from relmodels.lifetime.likelihoods._log_logistic_mean import may_be_infinite, with_own_limits
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._blocks import blocks
from relmodels.numerics._calculus import log1mexp
from relmodels.numerics._newton import Derivatives, Optimum

_NO_SPREAD = 1e-13  # on the axis: ages that differ by no more are one age
_NARROW = 1e-5  # in z: over a shorter interval the midpoint rule beats a difference of tails
_HAZARD_AT_EDGE = 1e3  # cumulative: the log-likelihood is then within about 1e-3 of its limit
_SHORT = 5000  # rows: up to here a fit's time goes on calling NumPy, not on the sums


def location_scale_quantities(
    family: LocationScale, plane: Callable[[Array, Any, Array, Array], tuple[Array, Array]] | None
) -> dict[str, Quantity]:
    """``plane(age, z, rows, samples)`` is where an age on the family's axis has a given z.

    Quantiles and reliabilities hold the same planes, so their bounds invert each other.
    """
    quantities, standard = life_quantities(family), family.standard

    def change(name: str, **changes: Any) -> None:
        if name in quantities:
            quantities[name] = replace(quantities[name], **changes)

    change("reliability", link=family.z, inverse=lambda z: np.exp(standard.log_sf(z)))
    change("cdf", link=family.z, inverse=lambda z: np.exp(standard.log_cdf(z)))
    change("quantile", link=lambda p, mu, *shape: mu + family.sigma(*shape) * standard.quantile(p))
    change("mttf", link=lambda at, *linked: family.mean_on_axis(*linked))
    change("rate", link=lambda at, mu: mu, inverse=lambda mu: np.exp(-mu), rising=False)
    if plane is not None:
        for name in ("reliability", "cdf"):
            change(name, plane=lambda z, t, *where: plane(family.to_axis(t), z, *where))
        change("quantile", plane=lambda age, p, *where: plane(age, standard.quantile(p), *where))
        for name in ("scale", "mu", "rate"):
            change(name, plane=lambda mu, at, *where: plane(mu, 0, *where))
    return quantities


class LocationScaleLikelihood(CensoredLikelihood, HasExactLimits):
    """The log-likelihood of a location-scale family.

    Notes
    -----
    In the textbook, ``z = (ln t - x'b)/sigma``. A failure adds ``ln f0(z) - ln(sigma t)``, and a
    unit still running ``ln R0(z)``, where f0 and R0 are the family's ``standard`` distribution. For
    the Weibull ``sigma = 1/shape``, ``ln f0(z) = z - exp(z)`` and ``ln R0(z) = -exp(z)``.

    Here ``y = (ln t - centre)/spread``, for a centre and a spread of the sample's own, and
    ``z = a y - x'g``. So ``a = spread/sigma``, and ``x'g = (x'b - centre)/sigma``. In
    ``theta = (g, a)`` the log-likelihood is concave (late entry aside), and fixing a quantile or a
    reliability is a linear constraint. The normal has t in place of ln t, and no factor 1/t.

    ``terms`` is the general form. ``evaluate`` is the same for a Weibull without covariates,
    inspections or late entry: with r failures, whose y sum to 0, it is::

        r (ln(a/spread) - g - centre) - sum over all units of exp(a y - g)

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    family: LocationScale
    is_quick = True

    def __init__(self, family: LocationScale, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self._is_free, basis = family.shape is None, bases[0]
        self.positive = (self.size - 1,) if self._is_free else ()
        self._is_plain_weibull = (
            isinstance(family.standard, SmallestExtreme)
            and self._is_free
            and not self.has_covariates
            and data.upper is None
            and data.entry is None
            and data.window is None
        )
        self._exact, self._failed = data.exact, data.failed
        # An interval stands at its upper end here; its lower end is kept apart.
        y = family.to_axis(data.watched_to)
        idle = None if self.weights is data.weights else ~self.used
        if idle is not None:
            self._failed, y[idle] = self._failed & self.used, 0
        counted = self._failed if self.weights is None else self._failed * self.weights
        self.failures = counted.sum(axis=1)
        self.centre = np.einsum("sn,sn->s", y, counted) / np.maximum(self.failures, 1)
        if basis.constant is None:
            self.centre[:] = 0
        y -= self.centre[:, None]
        if idle is not None:
            y[idle] = 0
        if self._is_free:
            self.spread = y.max(axis=1) if basis.constant is not None else np.ptp(y, axis=1)
            unit = 1.0 if family.stretches else abs(self.centre)
            self.spread = np.where(self.spread <= _NO_SPREAD * unit, unit, self.spread)
        else:
            self.spread = np.full(len(y), family.sigma())
        y /= self.spread[:, None]
        self._y = y
        self._lower = None if data.upper is None else self._standardise(data.time)
        self._entry = None if data.entry is None else self._standardise(data.entry * self.used)

    def _standardise(self, time: Array) -> Array:
        """An age of 0 is the start of life, even on an axis that goes on below it."""
        y = (self.family.to_axis(time) - self.centre[:, None]) / self.spread[:, None]
        return np.where(time > 0, y, -np.inf)

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        if not self._is_free:
            return self.centre[samples], self.spread[samples], []
        sigma = self.spread[samples] / others[0]
        return self.centre[samples], sigma, [self.family.sign * np.log(sigma)]

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        return [self.spread[samples] / self.family.sigma(each) for each in others]

    def log_prior(self, theta: Array) -> Any:
        return -self.size * np.log(theta[:, -1]) if self._is_free else 0.0

    def _tangent_form(self, optimum: Optimum) -> Correction:
        return LocationScaleCorrection(self, optimum)

    def _plane(self, age: Array, z: Any, rows: Array, samples: Array) -> tuple[Array, Array]:
        """The normal and offset of the plane on which an ``age`` on the axis has the given z."""
        y, normal = (age - self.centre[samples]) / self.spread[samples], -rows
        if not self._is_free:
            return normal, z - y
        normal[:, -1] = y
        return normal, z + 0 * y

    def _shape_plane(
        self, psi: Array, at: Array, rows: Array, samples: Array
    ) -> tuple[Array, Array]:
        normal = np.tile(np.eye(self.size)[-1], (len(rows), 1))
        return normal, self.from_links([psi], samples)[0]

    def _make_quantities(self) -> dict[str, Quantity]:
        quantities = location_scale_quantities(self.family, self._plane)
        if self._is_free:
            name = self.family.shape_name
            # A log-logistic reaches the edge with its shape finite; the others spread without end.
            edge = (
                np.nan if isinstance(self.family.standard, Logistic) else self.family.sign * np.inf
            )
            quantities[name] = replace(quantities[name], plane=self._shape_plane, at_edge=edge)
        return self._open_at_edge(quantities, "scale", "mu")

    def quantities(self, fitted: Sequence[float] = (), age: float = 0.0) -> dict[str, Quantity]:
        quantities = super().quantities(fitted, age)
        if age or not may_be_infinite(self.family, fitted, self.failures[0]):
            return quantities
        at_z = Quantity(
            lambda z, mu, shape: mu + self.family.sigma(shape) * z,
            plane=self._plane,
            at_edge=-np.inf,
        )
        return {
            **quantities,
            "mttf": with_own_limits(quantities["mttf"], at_z, quantities["shape"]),
        }

    def exact_limits(self, targets: Targets, tail: float) -> Array | None:
        if self.has_covariates or not has_exact_limits(self.family, self.data):
            return None
        return limits_between(targets, exact_limits(self.family, self.data, tail))

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array]:
        """With z fixed far out, start where the hazard on y is failures over time watched."""
        standard, constant = self.family.standard, self.bases[0].constant
        assert constant is not None
        z = standard.at_hazard(np.array(_HAZARD_AT_EDGE))
        watched = np.where(self.used, self.data.counts * (self._y - self._entry), 0).sum(axis=1)
        a = (self.failures / watched)[samples] / np.exp(standard.log_hazard(z))
        start = np.column_stack([np.tile(-z * constant, (len(a), 1)), a])
        return self._maximise_across(np.r_[constant, 0], start, samples)

    def evaluate(self, theta: Array, samples: Array) -> Derivatives:
        if not self._is_plain_weibull:
            return super().evaluate(theta, samples)
        # The hot path. The failures' y sum to 0, so three sums of exp(z) give everything.
        g, a, r = theta[:, 0], theta[:, 1], self.failures[samples]
        total, first, second = _tilted_sums(self._y, self.weights, samples, a, g)
        derivatives = np.array(
            [total - r, r / a - first, -total, first, first, -r / a**2 - second]
        ).T
        value = r * (np.log(a / self.spread[samples]) - g - self.centre[samples]) - total
        return value, derivatives[:, :2], derivatives[:, 2:].reshape(-1, 2, 2)

    def unit_slopes(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        if not self._is_plain_weibull:
            return super().unit_slopes(theta, samples, rows)
        y, exact = pick(self._y, samples, rows), pick(self._exact, samples, rows).astype(float)
        g, a, spread = theta[:, :1], theta[:, 1:], self.spread[samples, None]
        hazard = np.exp(a * y - g)
        loglike = exact * ((a - spread) * y + (np.log(a / spread) - g - self.centre[samples, None]))
        scores = np.empty((2, *hazard.shape))
        np.subtract(exact / a, np.subtract(hazard, exact, out=scores[0]) * y, out=scores[1])
        return loglike - hazard, scores.swapaxes(0, 1)

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        if self.is_numerical:
            return super().terms(predictors, samples, rows)
        y, g, standard = pick(self._y, samples, rows), predictors[0], self.family.standard
        a = predictors[1] if self._is_free else np.ones((len(g), 1))
        exact = pick(self._exact, samples, rows).astype(float)
        z = a * y
        z -= g
        loglike, by_z, by_zz = standard.terms(z, exact)
        # The density of t is that of z times dz/dt: a / spread, and over t on a log axis.
        spread = self.spread[samples, None]
        if self.family.stretches:
            loglike += exact * (np.log(a / spread) - self.centre[samples, None] - spread * y)
        else:
            loglike += exact * np.log(a / spread)
        by_za, per_a = by_zz * y, exact / a
        parts = [loglike, by_z, by_z * y + per_a, by_zz, by_za, by_za * y - per_a / a]
        if self._lower is not None:
            inside = np.broadcast_to(pick(self._failed, samples, rows) & (exact == 0), z.shape)
            lower = pick(self._lower, samples, rows)
            ends = (np.broadcast_to(x, z.shape)[inside] for x in (a, g, lower, y))
            for part, values in zip(parts, _interval_terms(standard, *ends), strict=True):
                part[inside] = values
        if self._entry is not None:
            y = pick(self._entry, samples, rows)
            late = np.broadcast_to(np.isfinite(y), z.shape)
            z, y = (a * y - g)[late], np.broadcast_to(y, z.shape)[late]
            loglike, by_z, by_zz = standard.terms(z, np.zeros_like(z))
            truncation = (loglike, by_z, by_z * y, by_zz, by_zz * y, by_zz * y * y)
            for part, values in zip(parts, truncation, strict=True):
                part[late] -= values
        loglike, by_z, by_a, by_zz, by_za, by_aa = parts
        if not self._is_free:
            return loglike, [-by_z], [[by_zz]]
        return loglike, [-by_z, by_a], [[by_zz, -by_za], [None, by_aa]]

    def start(self) -> Array:
        """Least squares for the slopes, then the Weibull likelihood equation on what is left."""
        y, weights, basis = self._y, self.weights, self.bases[0]
        if self._is_plain_weibull and weights is None and len(y) == 1 and y.size <= _SHORT:
            return _start_of_one(y[0], self.failures[0])
        failures, everyone = np.maximum(self.failures, 1), np.arange(len(y))
        if self._lower is not None:
            middle = (y + np.where(np.isfinite(self._lower), self._lower, y - 1)) / 2
            y = np.where(self._failed & ~self._exact, middle, y)
        slopes = np.zeros((len(y), basis.size))
        if basis.columns is not None:
            slopes = y @ basis.columns.T / (basis.columns[0] @ basis.columns[0])
            y = y - slopes @ basis.columns
        typical: Any = 0.0
        if y is not self._y:
            counted = self._failed if weights is None else self._failed * weights
            typical = np.einsum("sn,sn->s", y, counted) / failures
        top = y.max(axis=1)

        a = 1.5 / np.maximum(top - typical, 0.05) if self._is_free else np.ones(len(y))
        rounds = 12 if self._is_plain_weibull else 2 if self._is_free else 1
        for left in reversed(range(rounds)):
            total, first, second = _tilted_sums(y, weights, everyone, a, a * top)
            log_total, mean = np.log(total) + a * top, first / total
            if not left:
                break
            # Solve a * (mean - typical) = 1 by Newton's method on the logs of both sides.
            gap, variance = np.maximum(mean - typical, 0.02 / a), second / total - mean * mean
            change = a * np.expm1(-np.log(a * gap) / (1 + a * variance / gap))
            a = a + change
            if not (abs(change) > 2e-5 * a).any():
                log_total += change * (mean + change * variance / 2)
                break
        start = np.empty((len(y), self.size))
        start[:, -1] = a
        start[:, : basis.size] = a[:, None] * slopes
        if basis.constant is not None:
            start[:, : basis.size] += (log_total - np.log(failures))[:, None] * basis.constant
        return start


def _start_of_one(y: Array, failures: Any) -> Array:
    """``start`` for one short Weibull sample, in scalars: stacks of one cost twice the time."""
    top = y.max()
    a, below_top = 1.5 / max(top, 0.05), y - top
    powers = np.array([np.ones(len(y)), y, y * y])
    for _ in range(12):
        total, first, second = powers @ np.exp(a * below_top)
        log_total, mean = np.log(total) + a * top, first / total
        gap, variance = max(mean, 0.02 / a), second / total - mean * mean
        change = a * np.expm1(-np.log(a * gap) / (1 + a * variance / gap))
        a += change
        if not abs(change) > 2e-5 * a:
            break
    log_total += change * (mean + change * variance / 2)
    return np.array([[log_total - np.log(max(failures, 1)), a]])


def _interval_terms(standard: Standard, a: Array, g: Array, low: Array, high: Array) -> list[Array]:
    """The log chance of (low, high], and its derivatives by z and a in the order of ``terms``."""
    z_low, z_high = a * low - g, a * high - g
    survival, cdf = standard.log_sf(z_low), standard.log_cdf(z_high)
    loglike = np.where(
        z_low > 0,
        survival + log1mexp(standard.log_sf(z_high) - survival),
        cdf + log1mexp(standard.log_cdf(z_low) - cdf),
    )
    narrow, closed = z_high - z_low < _NARROW, np.isfinite(low)
    low, z_low = np.where(closed, low, 0), np.where(closed, z_low, 0)
    top = np.exp(standard.log_pdf(z_high) - loglike)
    bottom = np.where(closed, np.exp(standard.log_pdf(z_low) - loglike), 0)
    by_z, by_a = top - bottom, top * high - bottom * low
    top, bottom = top * standard.slope(z_high), bottom * standard.slope(z_low)
    by_zz = top - bottom - by_z * by_z
    by_za = top * high - bottom * low - by_z * by_a
    parts = [loglike, by_z, by_a, by_zz, by_za, top * high**2 - bottom * low**2 - by_a * by_a]
    if narrow.any():
        a, y, width = a[narrow], (low + high)[narrow] / 2, (high - low)[narrow]
        loglike, by_z, by_zz = standard.terms(a * y - g[narrow], np.ones(len(y)))
        loglike += np.log(a * width)
        midpoint = [loglike, by_z, by_z * y + 1 / a, by_zz, by_zz * y, by_zz * y * y - 1 / a**2]
        for part, values in zip(parts, midpoint, strict=True):
            part[narrow] = values
    return parts


def _tilted_sums(y: Array, weights: Array | None, samples: Array, a: Array, g: Array) -> Array:
    """The sums of exp(a y - g) times 1, y and y squared."""
    sums = np.zeros((3, len(a)))
    for part, rows in blocks(len(a), y.shape[1]):
        values = pick(y, samples[part], rows)
        tilt = a[part, None] * values
        tilt -= g[part, None]
        np.exp(tilt, out=tilt)
        if weights is not None:
            tilt *= pick(weights, samples[part], rows)
        moved = tilt * values
        sums[:, part] += (
            np.einsum("en->e", tilt),
            np.einsum("en->e", moved),
            np.einsum("...n,...n->...", moved, values),
        )
    return sums


class VaryingShapeLikelihood(CensoredLikelihood):
    """The same, where the log of the shape has covariates of its own.

    Its predictors are the standardised location and the log of the shape, and its derivatives
    follow by the chain rule. It is not concave, so it starts from the fit with one shape.
    """

    family: LocationScale
    is_quick = True
    why_no_maximum = (
        "The covariates on the shape have no finite estimate for {!r}. Each level needs failures "
        "at two or more ages: merge levels, or use fewer terms on the shape."
    )

    def __init__(self, family: LocationScale, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(family, data, bases)
        self._engine = engine = LocationScaleLikelihood(family, data, [bases[0], INTERCEPT])
        optimum = engine.maximise_all()
        self._one_shape = np.where(optimum.converged[:, None], optimum.theta, engine.start())
        self._sigma = engine.spread / self._one_shape[:, -1]

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return self._engine.centre[samples], self._sigma[samples], others

    def _make_quantities(self) -> dict[str, Quantity]:
        return location_scale_quantities(self.family, None)

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        if self.is_numerical:
            return super().terms(predictors, samples, rows)
        way, sigma = -self.family.sign, self.family.sigma(predictors[1])
        a, g_slope = self._engine.spread[samples, None] / sigma, self._sigma[samples, None] / sigma
        g = g_slope * predictors[0]
        loglike, (by_g, by_a), curvatures = self._engine.terms([g, a], samples, rows)
        (by_gg, by_ga), (_, by_aa) = curvatures
        # Both g and a are in proportion to 1 / sigma.
        by_shape, cross = g * by_g + a * by_a, g * by_gg + a * by_ga
        curvature = by_shape + g * cross + a * (g * by_ga + a * by_aa)
        second = [[g_slope**2 * by_gg, way * g_slope * (by_g + cross)], [None, curvature]]
        return loglike, [g_slope * by_g, way * by_shape], second

    def start(self) -> Array:
        basis = self.bases[1]
        assert basis.columns is not None
        constant = basis.columns.mean(axis=1) if basis.constant is None else basis.constant
        shapes = np.outer(self.family.sign * np.log(self._sigma), constant)
        return np.hstack([self._one_shape[:, :-1], shapes])
