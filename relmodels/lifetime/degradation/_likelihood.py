"""The likelihood of straight paths of wear: a linear mixed model, with a row for each unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, stdtrit

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.distributions._first_passage import FirstPassage
from relmodels.inference._bounds import Maximum
from relmodels.inference._likelihood import ONLY, Correction
from relmodels.inference._row_likelihood import RowLikelihood
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.lifetime._quantities import curve_quantities
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import STEP, differentiate, solve_increasing
from relmodels.numerics._newton import MAXITER, Optimum, apply, maximise

_AT_BOUNDARY = 1.0  # standard errors of an entry of the Cholesky factor from 0
_CLEAR = 2.0  # the same: r* applies in full this far out
_PLAUSIBLE = 3.5  # of the signed root: beyond any usual bound
_SURE = 6.0  # a normal score: beyond it a share is as good as 0 or 1
_MARGIN = 0.035  # about so many standard errors: any nearer a cone's tip, searches fail


@dataclass
class Lines:
    """Each unit's own least-squares line, which with its residuals is all that its readings say.

    ``sums`` are those of 1, t and t**2; ``squares`` is the residuals', on ``df`` degrees of
    freedom.
    """

    sums: Array
    levels: Array
    slopes: Array
    squares: Array
    df: Array

    @classmethod
    def of(cls, owners: Array, t: Array, y: Array) -> "Lines":
        sums = np.array([np.bincount(owners, t**power) for power in range(3)])
        centre, mean = sums[1] / sums[0], np.bincount(owners, y) / sums[0]
        spread = np.bincount(owners, (t - centre[owners]) ** 2)
        has_slope = spread > 1e-20 * sums[2]
        slopes = np.where(has_slope, np.bincount(owners, (t - centre[owners]) * y) / spread, 0)
        levels = mean - slopes * centre
        squares = np.bincount(owners, (y - levels[owners] - slopes[owners] * t) ** 2)
        return cls(sums, levels, slopes, squares, sums[0] - 1 - has_slope)


def _regress(basis: Basis, values: Array, weights: Array) -> tuple[Array, float]:
    """Weighted least squares: the coefficients on the basis, and the scatter about them."""
    columns = np.ones((1, len(values))) if basis.columns is None else basis.columns
    root = np.sqrt(weights / weights.sum())
    coefficients = np.linalg.lstsq((columns * root).T, values * root, rcond=None)[0]
    return coefficients, float(np.linalg.norm((values - coefficients @ columns) * root))


class PathLikelihood(RowLikelihood):
    """theta is scaled by the spread of the units' own lines.

    Notes
    -----
    A unit's n readings are ``y = a + b t + e``, with (a, b) normal about its mean line with the
    covariance S, and e normal with the variance v. Let G be the sums of the products of 1 and t, d
    the unit's own line less the mean line, and ``W = v I + S G``. It adds::

        -(n ln(2 pi) + (n - 2) ln v + ln det W + RSS/v + d' G inv(W) d)/2
    """

    flattest, block = 1e-7, 1024

    @quietly
    def __init__(
        self, family: FirstPassage, lines: Lines, bases: Sequence[Basis], weights: Array | None
    ) -> None:
        super().__init__(bases)
        self.family = family
        self.lines = lines
        self.row_count = len(lines.df)
        self.weights = weights
        n, total, square = lines.sums
        self.age = np.sqrt(square.sum() / n.sum())
        self._noise = np.sqrt(lines.squares.sum() / lines.df.sum())
        # A line through readings close together may be wild, so each counts by its precision.
        precision = np.maximum(square - total**2 / n, 1e-12 * self.age**2)
        own = [*[lines.levels] * family.has_level, lines.slopes]
        fits = [_regress(basis, x, precision) for basis, x in zip(bases, own, strict=False)]
        self._means, scatters = zip(*fits, strict=True)
        level = max(scatters[0] * family.has_own_level, self._noise / np.sqrt(n.mean()))
        slope = max(scatters[-1], self._noise / np.sqrt(square.mean()))
        spread = [level, slope, slope] if family.has_own_level else [slope]
        self._units = [*[level] * family.has_level, slope, *spread, 1.0]

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        return (
            0.0,
            self._units[0],
            [x * unit for x, unit in zip(others, self._units[1:], strict=True)],
        )

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        return [x / unit for x, unit in zip(others, self._units[1:], strict=True)]

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        return [4 * STEP] * len(predictors)

    def _moments(self, predictors: Sequence[Array]) -> tuple[Any, ...]:
        linked = [x * unit for x, unit in zip(predictors, self._units, strict=True)]
        return *self.family.moments(linked), np.exp(2 * linked[-1])

    def loglikes(
        self, rows: slice, predictors: Sequence[Array], truth: Sequence[Array] | None = None
    ) -> Array:
        """Each unit's; or with a ``truth``, what it is expected to be under that."""
        lines = self.lines
        level, slope, s00, s01, s11, v = self._moments(predictors)
        g00, g01, g11 = lines.sums[:, rows]
        w00, w01 = v + s00 * g00 + s01 * g01, s00 * g01 + s01 * g11
        w10, w11 = s01 * g00 + s11 * g01, v + s01 * g01 + s11 * g11
        determinant = w00 * w11 - w01 * w10
        k00, k01, k11 = g00 * w11 - g01 * w10, g01 * w00 - g00 * w01, g11 * w00 - g01 * w01
        if truth is None:
            a = lines.levels[rows] - level
            b = lines.slopes[rows] - slope
            rest = lines.squares[rows] / v
        else:
            a, b, t00, t01, t11, noise = self._moments(truth)
            a, b = a - level, b - slope
            rest = (k00 * t00 + 2 * k01 * t01 + k11 * t11 + noise * (w00 + w11)) / determinant
            rest = rest + (g00 - 2) * noise / v
        rest = rest + (k00 * a * a + 2 * k01 * a * b + k11 * b * b) / determinant
        return -(g00 * np.log(2 * np.pi) + (g00 - 2) * np.log(v) + np.log(determinant) + rest) / 2

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        return differentiate(
            lambda *x: self.loglikes(rows, x), predictors, self.steps(predictors), True
        )

    def start(self) -> Array:
        coefficients = [x / unit for x, unit in zip(self._means, self._units, strict=False)]
        spread = [0.8, 0, 0.8] if self.family.has_own_level else [0.8]
        return np.concatenate([*coefficients, spread, [np.log(self._noise)]])[None]

    def maximise(self, start: Array | None, maxiter: int) -> Optimum:
        """A last entry of 0 may be a saddle to leave, or the top of a ring that was circled."""
        try:
            return super().maximise(start, maxiter)
        except NoEstimateError:
            start = maximise(self.evaluate, self.start(), maxiter=maxiter).theta
            start[0, -2] = 0.3 if abs(start[0, -2]) < 0.01 else 0
            return super().maximise(start, maxiter)

    def quantities(self, age: float = 0.0) -> dict[str, Quantity]:
        found = curve_quantities(self.family, age) | ({} if age else self._from_new())
        del found["mttf"]
        if self._may_be_singular:
            inverted = partial(self._limits_by_life, found["quantile"], age)
            for name in ("cdf", "reliability"):
                found[name] = replace(found[name], own_limits=inverted, at_any_level=True)
        return found

    def _from_new(self) -> dict[str, Quantity]:
        """On these scales the bounds go on smoothly where a share of the units never fails."""
        family, usual = self.family, curve_quantities(self.family)
        cdf = replace(usual["cdf"], link=lambda t, *x: family.score(t, *x)[0], inverse=ndtr)
        return {
            "quantile": replace(
                usual["quantile"],
                link=lambda p, *linked: -self.age * family.pace(-np.log1p(-p), *linked),
                inverse=lambda psi: self.age / np.maximum(-psi, 0),
                ceiling=0,
            ),
            "cdf": cdf,
            "reliability": replace(cdf, inverse=lambda z: ndtr(-z), rising=False, trend=-1),
            "hazard": Quantity(family.log_hazard, argument="age", infinite_is_certain=False),
            **{name: self._parameter(name) for name in family.names},
        }

    def _limits_by_life(
        self,
        quantile: Quantity,
        age: float,
        targets: RowTargets,
        maximum: Maximum,
        critical: Array,
        corrected: bool,
    ) -> Array:
        """The shares failed for which the limits on the life are at each age.

        If the units do not differ the cdf leaps from 0 to 1, and no search can follow it there.
        """
        scores, todo = np.full(len(critical), -np.inf), np.flatnonzero(targets.at > 0)
        ages = np.minimum(targets.at[todo], 1e6 * self.age)

        def excess(z: Array, active: Array) -> Array:
            own = targets[todo[active]]
            lives = RowTargets.of(self, quantile, own.samples, ndtr(z), own.rows)
            goal = -critical[todo[active]]
            psi = maximum.limits_at(lives, goal, corrected)
            limits = quantile.inverse(np.where(np.isfinite(psi), psi, np.copysign(np.inf, goal)))
            return 10 * np.log(limits / ages[active])  # a unit of z is about a tenth of a life

        scores[todo] = solve_increasing(excess, np.zeros(len(todo)), _SURE, 1e-3)
        return np.log(-log_ndtr(-scores)) if age else scores

    def _parameter(self, name: str) -> Quantity:
        def natural(at: Array, *linked: Array) -> Array:
            return self.family.natural(*linked)[name] + 0 * sum(linked)

        if name.startswith("sd_"):
            return Quantity(lambda *x: np.log(natural(*x)))
        if name == "correlation":
            return Quantity(lambda *x: np.arctanh(natural(*x).clip(-1 + 1e-12, 1 - 1e-12)), np.tanh)
        return Quantity(natural, np.positive)

    @cached_property
    @quietly
    def _estimates(self) -> tuple[Array, Array]:
        """theta, and its standard errors."""
        optimum = self.maximise(None, MAXITER)
        return optimum.theta, np.sqrt(np.linalg.inv(-optimum.hessian[0]).diagonal())

    def clearance(self, theta: Array) -> Array:
        """Standard errors to where the units' covariance is singular, and r* breaks down."""
        diagonal = [-2, -4] if self.family.has_own_level else [-2]
        return (abs(theta) / self._estimates[1])[:, diagonal].min(axis=1)

    @cached_property
    def _may_be_singular(self) -> bool:
        """Whether the profile likelihood allows a last entry of 0."""
        theta, axes = self._estimates[0], np.delete(np.eye(self.size), -2, axis=1)
        singular = maximise(self.evaluate, theta @ axes @ axes.T, plane=axes[None], tolerance=1e-3)
        return 2 * (self.values(theta, ONLY) - singular.value)[0] < _PLAUSIBLE**2

    @property
    def is_regular(self) -> bool:  # type: ignore[override]
        return not (self.family.has_own_level and self._may_be_singular)

    def rival_starts(self) -> Array:
        """Units that hardly differ, and units that differ as much as their own lines do."""
        if self.is_regular:
            return super().rival_starts()
        starts = np.repeat(self._estimates[0], 3, axis=0)
        starts[:, -4:-1] = [0.02, 0, 0], [0.8, -0.8, 0.2], [0.5, 0.5, 0.2]
        return starts

    @property
    def _is_at_boundary(self) -> bool:
        return self.clearance(self._estimates[0])[0] < _AT_BOUNDARY

    def margins(self) -> Array:
        """The paths' sd has a kink at 0, which it reaches only if the factor's last entry does.

        A bound that lies just beside the kink comes out a little too wide.
        """
        margin = self.family.has_own_level * _MARGIN / np.sqrt(self.row_count)
        return np.eye(self.size)[-2] * max(margin, 10 * STEP)  # clear of the derivatives' steps

    @property
    def widening(self) -> float:  # type: ignore[override]
        """Near a singular covariance, what Student's t would add to a 95% bound."""
        if not self._is_at_boundary:
            return 0.0
        df = max(self.row_count - self.bases[self.family.has_level].size, 1)
        return stdtrit(df, 0.95) - ndtri(0.95)

    def correction(self, optimum: Optimum) -> Correction | None:
        return None if self._is_at_boundary else ExpectedCorrection(self, optimum)


class ExpectedCorrection(Correction):
    """Skovgaard's form: phi is the slope of the expected log-likelihood by the true parameters.

    That it fades out as the constrained maximum nears a singular covariance is our own.

    References
    ----------
    Severini (2000), *Likelihood Methods in Statistics*, Oxford.
    """

    likelihood: PathLikelihood

    def share(self, theta: Array) -> Array:
        clearance = self.likelihood.clearance
        return np.minimum(clearance(theta) / np.minimum(clearance(self.mle.theta), _CLEAR), 1) ** 2

    def _phi(self, theta: Array) -> tuple[Array, Array]:
        likelihood, everyone = self.likelihood, slice(None)
        truth, point = (likelihood.predictors(x, everyone) for x in (self.mle.theta, theta))
        steps = likelihood.steps(point)

        def by_truth(*own: Array) -> Array:
            def expected(*true: Array) -> Array:
                return likelihood.loglikes(everyone, own, true)

            wide = [x.reshape((1,) * (own[0].ndim - x.ndim) + x.shape) for x in truth]
            return np.moveaxis(differentiate(expected, wide, steps, False)[1], 0, -2)

        value, slopes, _ = differentiate(by_truth, point, steps, False)
        samples = np.zeros(len(theta), int)
        ones = np.ones((len(theta), likelihood.row_count))
        phi = likelihood.cross_sums(value, ones, value, samples, everyone)[0]
        owners = np.repeat(range(len(point)), [x.size for x in likelihood.bases])
        columns = np.vstack(
            [ones[:1] if x.columns is None else x.columns for x in likelihood.bases]
        )
        counts = 1 if likelihood.weights is None else likelihood.weights[0]
        slopes = slopes[owners][:, :, owners]
        return phi, np.einsum("jein,in,jn->eij", slopes, columns * counts, columns)

    @cached_property
    @quietly
    def _at_mle(self) -> tuple[Array, Array]:
        phi, slopes = self._phi(self.mle.theta)
        return phi, np.linalg.pinv(slopes)

    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        mle, inverse = self._at_mle
        phi, slopes = self._phi(theta)
        return apply(inverse, mle - phi), inverse @ slopes
