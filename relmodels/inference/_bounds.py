"""Bounds on targets: the one place where a method is chosen."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from relmodels.common._arrays import Array, quietly
from relmodels.inference._joint import JointLikelihood, join_optima
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._limits import Bounds, Level, name_methods, named
from relmodels.inference._profile import Statistic, direct_limits, searched_limits
from relmodels.inference._targets import HasExactLimits, RowTargets, Targets
from relmodels.numerics._calculus import differentiate
from relmodels.numerics._newton import Optimum, apply, dot, invert

_CLEAR_OF_EDGE = 2.0  # in standard errors beyond the bound: any nearer, there may be two ridges
_FARTHEST_ROOT = 8.0  # of r*: beyond, the skew within clusters says nothing of that between them
_OPEN = np.array([[-np.inf], [np.inf]])


class Estimates:
    """The estimate of each target and its delta-method error."""

    @quietly
    def __init__(self, targets: Targets, theta: Array, covariance: Array) -> None:
        self.targets = targets
        self.psi, slope, _ = targets.derivatives(theta[targets.samples])
        moves = apply(covariance if len(covariance) == 1 else covariance[targets.samples], slope)
        self.psi_se = np.where(np.isinf(self.psi), 0, np.sqrt(dot(slope, moves)))
        self.directions = moves / self.psi_se[:, None]
        step = 1e-4 * np.clip(1e-3 * abs(self.psi), 1, 1e200)
        self.value, rate, _ = differentiate(targets.natural, [self.psi], [step], second=False)
        self.se = np.where(np.isinf(self.value), np.nan, abs(rate[0]) * self.psi_se)

    def bounds(self, limits: Array, method: Array) -> Bounds:
        """From limits on psi. Where they are unknown, the bounds claim nothing."""
        certain = self.targets.each(lambda quantity: quantity.infinite_is_certain)
        unknown = np.isnan(limits) | (np.isinf(self.psi) & ~certain & (limits[0] == limits[1]))
        limits = self.targets.natural_limits(np.where(unknown, _OPEN, limits))
        return Bounds(self.value, self.se, limits, method)

    def wald(self, level: Level) -> Bounds:
        limits = self.psi + level.score * self.psi_se * [[-1], [1]]
        # Where a quantity can leap to infinity, an infinite estimate says nothing of its bounds.
        at, leaps = self.targets.at, self.targets.each(lambda x: x.own_limits is not None)
        is_end = self.targets.each(lambda x: x.argument is not None) & np.isin(at, (0, np.inf))
        limits[:, leaps & np.isinf(self.psi) & ~is_end] = np.nan
        return self.bounds(limits, named("wald", len(self.psi)))


class Maximum:
    """A likelihood with its optimum in each sample: all that bounds need."""

    def __init__(
        self, likelihood: Likelihood, optimum: Optimum, parts: Sequence["Maximum"] = ()
    ) -> None:
        self.likelihood, self.optimum, self.parts = likelihood, optimum, parts

    @staticmethod
    def joined(maxima: Sequence["Maximum"]) -> "Maximum":
        """Of independent samples."""
        if len(maxima) == 1:
            return maxima[0]
        joint = JointLikelihood([each.likelihood for each in maxima])
        return Maximum(joint, join_optima(joint, [each.optimum for each in maxima]), maxima)

    @cached_property
    @quietly
    def covariance(self) -> Array:
        """Of theta, from the observed information."""
        return invert(-self.optimum.hessian)

    @cached_property
    def _plain(self) -> Statistic:
        return Statistic(self.likelihood, self.optimum, None)

    @cached_property
    @quietly
    def _corrected(self) -> Statistic:
        return Statistic(self.likelihood, self.optimum, self.likelihood.correction(self.optimum))

    def estimates(self, targets: Targets) -> Estimates:
        return Estimates(targets, self.optimum.theta, self.covariance)

    @quietly
    def bounds(self, targets: Targets, level: Level, method: str = "auto") -> Bounds:
        """By default the first to apply of "exact", "rstar", "widened" and "profile"."""
        found, count = self.estimates(targets), len(targets)
        if method == "wald":
            return found.wald(level)
        exact = None
        if method in ("auto", "exact") and isinstance(self.likelihood, HasExactLimits):
            exact = self.likelihood.exact_limits(targets, level.tail)
        is_exact = np.zeros(count, dtype=bool) if exact is None else ~np.isnan(exact[0])
        if exact is not None and is_exact.all():
            return Bounds(found.value, found.se, exact, named("exact", count))
        statistic = self._plain if method == "profile" else self._corrected
        widening = self.likelihood.widening if method in ("auto", "widened") else 0.0
        applies = {"exact": False, "rstar": statistic.correction is not None, "widened": widening}
        if not applies.get(method, True):
            raise ValueError(
                f"method={method!r} does not apply to this quantity, model and data. Use "
                'method="auto", which picks the most accurate method that does.'
            )
        if widening:
            level = level.with_score(level.score + widening)
        bounds = found.bounds(*self._likelihood_limits(found, level, statistic, ~is_exact))
        if widening:
            bounds.method[:] = "widened"
        if exact is not None:
            bounds.limits[:, is_exact], bounds.method[is_exact] = exact[:, is_exact], "exact"
        return bounds

    def _likelihood_limits(
        self, found: Estimates, level: Level, statistic: Statistic, wanted: Array
    ) -> tuple[Array, Array]:
        """Limits on psi, and the method that served for each target."""
        targets, limits = found.targets, np.array([found.psi, found.psi])
        if level.score <= 0 and any(
            x.own_limits and not x.at_any_level for x in targets.quantities
        ):
            raise ValueError("This bound needs a confidence level above 50%. Lower alpha.")
        corrected = statistic.weight(abs(level.score), targets.samples) > 0
        sides = np.array([[level.side != "upper"], [level.side != "lower"]])
        todo = np.where(targets.each(lambda x: x.rising), sides, sides[::-1]) & wanted
        todo &= ~(found.psi_se == 0) | targets.each(lambda x: x.own_limits is not None)
        reaches_edge = todo & targets.open_sides(self.optimum, level.score, found.psi_se)
        ends, points = np.nonzero(todo & ~reaches_edge)
        critical = level.score * (2 * ends - 1)
        solved, first = np.full(len(points), np.nan), corrected[points]
        if first.any():
            solved[first] = self._solve(found, statistic, points[first], critical[first])
        left = np.isnan(solved)
        methods = np.where([corrected, corrected], "rstar", "profile").astype(object)
        if left.any():
            solved[left] = self._solve(found, self._plain, points[left], critical[left])
            methods[ends[left], points[left]] = "profile"
        limits[ends, points] = solved
        methods = np.where(targets.each(lambda x: x.rising), methods, methods[::-1])
        return np.where(reaches_edge, _OPEN, limits), name_methods(methods, level.side)

    def _solve(
        self,
        found: Estimates,
        statistic: Statistic,
        points: Array,
        critical: Array,
        starts: Array | None = None,
    ) -> Array:
        """psi where the statistic of each of some targets is ``critical``."""
        targets, limits = found.targets[points], np.full(len(points), np.nan)
        usual = targets.each(lambda quantity: quantity.own_limits is None)
        for quantity, chosen in targets.groups():
            if quantity.own_limits is not None and len(points):
                assert isinstance(targets, RowTargets)
                corrected = statistic.correction is not None
                limits[chosen] = quantity.own_limits(
                    targets[chosen], self, critical[chosen], corrected
                )
        clear = usual & (statistic.plateau[targets.samples] > abs(critical) + _CLEAR_OF_EDGE)
        quick = np.flatnonzero(clear & self.likelihood.is_regular)
        if quick.size:
            directions = found.directions[points[quick]]
            limits[quick] = direct_limits(targets[quick], statistic, directions, critical[quick])
        left = usual & np.isnan(limits) & (found.psi_se[points] > 0)
        for kind in set(targets.kinds[left].tolist()):
            chosen = np.flatnonzero(left & (targets.kinds == kind))
            psi, se = found.psi[points[chosen]], found.psi_se[points[chosen]]
            start = None if starts is None else starts[points[chosen]]
            limits[chosen] = searched_limits(
                targets[chosen], statistic, psi, se, critical[chosen], start
            )
        return limits

    def limits_at(
        self,
        targets: Targets,
        critical: Array,
        corrected: bool = False,
        starts: Array | None = None,
    ) -> Array:
        """psi where each target's statistic, r* if ``corrected``, is its own ``critical``.

        ``starts`` are rows of theta near the limits, for a psi that the estimate says little about.
        """
        found, statistic = self.estimates(targets), self._corrected if corrected else self._plain
        if starts is not None:
            found.directions = (starts - self.optimum.theta) / critical[:, None]
            se = (targets.psi(starts) - found.psi) / critical
            found.psi_se = np.where(np.isfinite(se), se, found.psi_se)
        limits = self._solve(found, statistic, np.arange(len(targets)), critical, starts)
        return np.where(found.psi_se == 0, found.psi, limits)


@quietly
def limits_between(targets: Targets, ends: Array, *others: Array) -> Array | None:
    """Limits on quantities that move one way with the first parameter, from that one's ``ends``.

    ``ends`` is on its link's scale, with a column for each sample.
    """
    if not isinstance(targets, RowTargets):
        return None
    psi = targets.from_linked(np.reshape(ends, (2, -1))[:, targets.samples], *others)
    return np.sort(targets.natural(psi + np.zeros((2, len(targets)))), axis=0)


@quietly
def jackknife_bounds(
    targets: Targets, maximum: Maximum, covariance: Array, clusters: int, level: Level
) -> Bounds:
    """The wider of Student's limits, and of r* at their distance in the model's standard errors.

    The second keeps the likelihood's skew. It is our own.
    """
    found = Estimates(targets, maximum.optimum.theta, covariance[None])
    own = maximum.estimates(targets)
    level = level.with_score(-stdtrit(clusters - 1, level.tail))
    bounds, critical = found.wald(level), level.score * found.psi_se / own.psi_se
    points = np.flatnonzero(critical > 0)
    if points.size:
        sizes = np.outer([-1, 1], np.minimum(critical[points], _FARTHEST_ROOT))
        limits = np.array([found.psi, found.psi])
        solved = maximum.limits_at(targets[np.tile(points, 2)], sizes.ravel(), corrected=True)
        solved = solved.reshape(2, -1)
        limits[:, points] = np.where(np.isnan(solved), limits[:, points], solved)
        bounds.widen_to(found.bounds(limits, bounds.method), "both")
    bounds.method[:] = "jackknife"
    return bounds
