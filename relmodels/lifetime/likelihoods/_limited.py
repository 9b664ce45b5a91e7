"""The likelihood of a population in which only a fraction can fail."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import special
from scipy.special import chdtri

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._limited import Limited
from relmodels.inference._bounds import Maximum
from relmodels.inference._corrections import EmpiricalCorrection, LocationScaleCorrection
from relmodels.inference._likelihood import Correction
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.lifetime._quantities import limits_by_cdf
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood, thinned_sample
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import STEP, with_complex_step
from relmodels.numerics._newton import MAXITER, Optimum, open_box

_UNFAILED = np.array([0.02, 0.3, 2.0])  # starts: weak units still running, for each that failed
_FEW_FAILURES = 20
_AT_ONE = 1e-6  # a log fraction this near 0 is at its bound
_GONE = 650.0  # a cumulative hazard that is as good as infinite, while exp(-it) is still a float
# Twice the gain over the plain fit that shows a levelling at 5%: on a boundary, p is halved.
LEVELS_OFF = float(chdtri(1, 0.1))


class LimitedLikelihood(NumericLikelihood):
    """``plain`` makes the likelihood of the family in which every unit can fail.

    theta ends with the log of the fraction among the units that reach the first entry. That is
    what the data measures: where few weak units get so far, the fraction at birth is all but 1.
    """

    family: Limited
    takes_stacks = False

    def __init__(
        self,
        family: Limited,
        data: Lifetimes,
        bases: Sequence[Basis],
        plain: Callable[[Family, Lifetimes, Sequence[Basis]], CensoredLikelihood],
    ) -> None:
        self._plain_type, self._plain_for = plain, partial(plain, family.base)
        self._first_entry = 0.0 if data.entry is None else data.entry[data.informative].min()
        super().__init__(family, data, bases)
        self.box = open_box(self.size)
        self.box[1, -1] = 0

    @cached_property
    def _starts(self) -> Array:
        """Rows of params: plain fits in which most of the survivors are left out."""
        data, failures = self.data, self.failures[0]
        running = (data.counts * self._row_kinds.running).sum()
        kept = np.minimum(_UNFAILED * failures / max(running, 1), [0.1, 0.5, 0.9])
        stack = data[np.zeros(len(kept), dtype=int)]
        stack.weights = stack.counts * np.where(stack.failed, 1, kept[:, None])
        likelihood = self._plain_for(stack, self.bases[:-1])
        optimum = likelihood.maximise_all()
        theta = np.where(optimum.converged[:, None], optimum.theta, likelihood.start())
        fractions = (failures + kept * running) / (failures + max(running, 1))
        return np.column_stack(
            [likelihood.to_params(theta, np.arange(len(kept))), np.log(fractions)]
        )

    @property
    def _typical(self) -> Array:
        """The first start's parameters of life, for a row at the centre of the covariates."""
        basis, start = self.bases[0], self._starts[0]
        return np.r_[basis.at_centre(start[: basis.size]), start[basis.size : -1]]

    def _origin(self) -> tuple[Array, Array]:
        base, first = self.family.base, self._typical
        low, high = base.to_axis(base.quantile(np.array([0.25, 0.75]), *first))
        return first[:1], np.array([min(high - low, 1.0) if base.stretches else high - low])

    def _moved(self, way: int, linked: Sequence[Array]) -> list[Array]:
        """The fraction at birth from that at the first entry (1), or the reverse (-1).

        The odds of a sound unit are those at entry times the weak units' reliability there.
        """
        *weak, log_fraction = linked
        if self._first_entry:
            log_reached = partial(self.family.base.log_survival, np.array(self._first_entry))
            change = way * with_complex_step(log_reached, weak)
            odds = special.expm1(-log_fraction) * np.exp(change)
            log_fraction = -special.log1p(odds)
        return [*weak, log_fraction]

    def linked(self, predictors: Sequence[Array], rows: Array, samples: Array) -> list[Array]:
        return self._moved(1, super().linked(predictors, rows, samples))

    def row_parameters(self, predictors: Sequence[Array], samples: Array) -> list[Array]:
        return self._moved(1, super().row_parameters(predictors, samples))

    def to_params(self, theta: Array, samples: Any = 0) -> Array:
        return np.column_stack(self._moved(1, list(super().to_params(theta, samples).T)))

    def to_theta(self, params: Array, samples: Any = 0) -> Array:
        return super().to_theta(np.column_stack(self._moved(-1, list(params.T))), samples)

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        unit = self.spread[0] if self.family.stretches else 1.0
        # Past a fraction of 1 the reliability would turn negative.
        last = STEP * np.clip(-20 * predictors[-1], 0.1, 1)
        return [STEP, *[STEP * max(unit, 0.1)] * (len(predictors) - 2), last]

    def start(self) -> Array:
        return self.to_theta(self._starts)

    def rival_starts(self) -> Array:
        """A few failures may be all of a small fraction, or the first of a larger one."""
        return self.start()[-1:] if self.failures[0] < _FEW_FAILURES else super().rival_starts()

    @cached_property
    @quietly
    def _plain(self) -> Maximum:
        likelihood = self._plain_for(self.data, self.bases[:-1])
        return Maximum(likelihood, likelihood.maximise_all())

    @property
    def _plain_value(self) -> Array:
        return np.nan_to_num(self._plain.optimum.value, nan=-np.inf)

    def root_at_plateau(self, mle: Optimum) -> Array:
        plain = np.sqrt(2 * np.maximum(mle.value - self._plain_value, 0))
        return np.minimum(plain, self.root_at_edge(mle))

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array]:
        """The fraction nears 1 as fast as the weak units die out before their entry.

        What is left to vary is the shapes, and the log odds that a unit at entry is sound.
        """

        def params(*free: Array) -> list[Array]:
            weak = self._dying_before_entry(self.family.base, _GONE, 0, *free[:-1])
            return [*weak, -np.exp(free[-1] - _GONE)]

        moves = np.array(list(product(np.arange(-8.0, 6, 0.5), np.arange(-24.0, 3, 1.5))))
        trials = np.column_stack([self._starts[0, 1:-1] + moves[:, :1], moves[:, 1]])
        value, theta = self._maximise_over(params, trials, 0)
        return np.fmax(value, self._plain.likelihood.value_at_edge()), theta

    def _best_trial(self, maxiter: int) -> Array:
        """The starts; or for large data, the best maximum that they lead to on a smaller copy."""
        if (fewer := thinned_sample(self.data)) is None:
            return self.start()
        trial = LimitedLikelihood(self.family, fewer, self.bases, self._plain_type)
        found = trial._maximise_from(trial.start(), box=trial.box, maxiter=maxiter, tolerance=1e-6)
        return self.to_theta(trial.to_params(found.highest(~np.isnan(found.value)).theta))

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        most = min(maxiter, 60)
        starts = np.vstack([self._best_trial(most), *([] if start is None else [start])])
        optimum = self._maximise_from(starts, box=self.box, maxiter=most, tolerance=1e-15)
        proper = optimum.is_strict(self.flattest) & (optimum.theta[:, -1] < -_AT_ONE)
        proper &= optimum.value > self._plain_value
        if proper.any():
            return optimum.highest(proper)
        if maxiter < MAXITER and optimum.iterations >= maxiter:
            raise NoEstimateError(f"The fit did not converge in {maxiter} steps. Raise maxiter.")
        raise NoEstimateError(
            f"The failures in {response!r} do not level off, so the data cannot tell the fraction "
            "that can fail from the scale: it fits as well if every unit can. Use the plain model, "
            "such as Weibull, or watch the units for longer."
        )

    def notes(self, llf: float) -> list[str]:
        notes = ["Only a fraction can fail, so the mean and any quantile past it are infinite."]
        if 2 * (llf - self._plain_value[0]) < LEVELS_OFF:
            notes.append(
                "The failures do not clearly level off, so the data can hardly tell the fraction "
                "from the scale: every unit may yet fail."
            )
        return notes

    def correction(self, optimum: Optimum) -> Correction | None:
        """Long after the last failure few are expected, yet the test was stopped at a time."""
        return EmpiricalCorrection(LocationScaleCorrection(self, optimum), self.failures)

    def quantities(self, fitted: Sequence[float] = (), age: float = 0.0) -> dict[str, Quantity]:
        quantities = dict(super().quantities(fitted, age))
        inverted = partial(self._quantile_limits, quantities["cdf"], quantities["quantile"])
        quantities["quantile"] = replace(quantities["quantile"], own_limits=inverted)
        mean_limits = partial(self._mean_limits, age)
        quantities["mttf"] = replace(
            quantities["mttf"], own_limits=mean_limits, infinite_is_certain=True
        )
        if not age:
            quantities["fraction"] = self._fraction()
        return quantities

    def _fraction(self) -> Quantity:
        plain = Quantity(self._quantities["fraction"].link, lambda psi: np.exp(np.minimum(psi, 0)))
        return replace(plain, own_limits=partial(self._fraction_limits, plain))

    def _make_quantities(self) -> dict[str, Quantity]:
        quantities = self._open_at_edge(super()._make_quantities(), "scale", "mu")
        for name in ("reliability", "cdf"):  # the share of sound units underflows soon after
            quantities[name] = replace(quantities[name], ceiling=np.log(-np.log(1e-12)))
        return quantities

    def _fraction_limits(
        self,
        fraction: Quantity,
        targets: RowTargets,
        maximum: Maximum,
        critical: Array,
        corrected: bool,
    ) -> Array:
        """The upper one is 1 wherever the plain family is plausible."""
        limits = np.full(len(critical), np.inf)
        todo = np.flatnonzero(critical <= self.root_at_plateau(maximum.optimum))
        points = RowTargets.of(self, fraction, 0 * todo, 0)
        limits[todo] = maximum.limits_at(points, critical[todo], corrected)
        return limits

    def _quantile_limits(
        self,
        cdf: Quantity,
        quantile: Quantity,
        targets: RowTargets,
        maximum: Maximum,
        critical: Array,
        corrected: bool,
    ) -> Array:
        """The ages at which the bounds on the fraction failed reach each fraction.

        A quantile leaps to infinity at the fraction that can fail, so no search can follow it.
        """
        limits = np.where(targets.at > 0, np.inf, -np.inf)
        ever = RowTargets.of(self, cdf, targets.samples, np.inf, targets.rows)
        goal = np.log(-np.log1p(-targets.at))
        todo = ~(maximum.limits_at(ever, -critical, corrected) <= goal) & np.isfinite(goal)
        fitted = targets[todo].linked(maximum.optimum.theta)
        share = np.minimum(targets.at[todo] / np.exp(self.family.log_fraction(fitted)), 0.9)
        guess = self.family.to_axis(self.family.base.quantile(share, *fitted[:-1]))
        unit = self.spread[0] + 0 * guess
        if not self.family.stretches and quantile.inverse is np.exp:  # a further life, on its log
            guess, unit = np.log(unit), 1 + 0 * unit
        limits[todo] = limits_by_cdf(
            cdf, guess, unit, targets[todo], maximum, critical[todo], corrected
        )
        return limits

    def _mean_limits(
        self, age: float, targets: RowTargets, maximum: Maximum, critical: Array, corrected: bool
    ) -> Array:
        """The mean is finite only at a fraction of 1, which costs d in log-likelihood.

        So the lower limit is the plain family's at ``sqrt(critical**2 - 2 d)``, if that exists.
        """
        plain, limits = self._plain, np.full(len(critical), np.inf)
        left = critical**2 - 2 * (maximum.optimum.value[0] - plain.optimum.value[0])
        todo = np.flatnonzero((critical < 0) & (left > 0))
        assert isinstance(plain.likelihood, CensoredLikelihood)
        mean = RowTargets.of(
            plain.likelihood, plain.likelihood.quantities(age=age)["mttf"], 0 * todo, 0
        )
        limits[todo] = plain.limits_at(mean, -np.sqrt(left[todo]))
        return limits


class LimitedRegression(LimitedLikelihood):
    """With covariates, on the life or on the fraction. theta ends with the fraction's logit."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.box, self._first_entry = None, 0.0

    def to_links(self, others: Sequence[Array], samples: Any) -> tuple[Any, Any, Sequence[Array]]:
        if self.family.parameters[-1].link == "log":
            others = [*others[:-1], -special.log1p(np.exp(-others[-1]))]
        return super().to_links(others, samples)

    def from_links(self, others: Sequence[Array], samples: Any) -> Sequence[Array]:
        if self.family.parameters[-1].link == "log":
            return [*others[:-1], -np.log(special.expm1(-others[-1]))]
        return others

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        return [*super().steps(predictors)[:-1], 4 * STEP]

    def start(self) -> Array:
        basis, starts = self.bases[-1], self._starts
        if self.family.parameters[-1].link == "log":
            return self.to_theta(starts)
        constant = (
            1 if basis.columns is None else basis.to_coefficients @ basis.columns.mean(axis=1)
        )
        logits = np.outer(special.logit(np.exp(starts[:, -1])), constant)
        return self.to_theta(np.hstack([starts[:, :-1], logits]))

    def _maximise_near_edge(self, samples: Array) -> Any:
        return None

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        starts = self._starts_with(start)
        optimum = self._maximise_from(starts, maxiter=min(maxiter, 80), tolerance=1e-15)
        proper = optimum.is_strict(self.flattest) & (optimum.value > self._plain_value)
        if not proper.any():
            raise NoEstimateError(
                f"The fraction that can fail has no estimate for {response!r}: for some rows the "
                "failures do not level off, or there are none. Merge levels, use fewer terms, or "
                "use the plain model, such as Weibull."
            )
        return optimum.highest(proper)

    def _fraction(self) -> Quantity:
        def logit(at: Array, *linked: Array) -> Array:
            return self.from_links(linked[1:], 0)[-1] + 0 * linked[0]

        return Quantity(logit, special.expit)

    def _mean_limits(
        self, age: float, targets: RowTargets, maximum: Maximum, critical: Array, corrected: bool
    ) -> Array:
        """The mean is infinite, unless the row's fraction may be 1: then nothing is claimed."""
        points = RowTargets.of(self, self._fraction(), targets.samples, 0, targets.rows)
        is_short_of_one = maximum.limits_at(points, abs(critical), corrected) < np.inf
        return np.where(is_short_of_one | (critical > 0), np.inf, -np.inf)
