"""Turnbull's estimate from inspections, and its bounds."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import betaincinv, ndtri, rel_entr

from relmodels.common._arrays import Array, quietly
from relmodels.data._kinds import CENSORED, require
from relmodels.data._lifetimes import Lifetimes
from relmodels.inference._limits import Side
from relmodels.nonparametric._hazard_likelihood import HazardLikelihood, Spans, running_total
from relmodels.nonparametric._sample import ever_at_risk, merge_near_ties

# Lets a share that has converged to 0.499999999 count as one half.
_MASS_ROUNDING = 1e-8
End = Literal["lower", "upper"]
# The size of the matching binomial changes slowly along the profile, so a rough root is enough.
_LOG_WEIGHT_TOLERANCE = 1e-3
# Nearer the maximum than this many standard errors, the fall in the likelihood is lost in rounding.
_LEAST_DEVIATE = 0.5
# Each limit takes several fits, so a summary or a plot has fewer of them for a larger sample: this
# many ages times distinct failure intervals, within a least and a greatest number of ages.
_LANDMARK_WORK = 20_000
_LANDMARKS = (3, 15)


@dataclass(frozen=True)
class TurnbullEstimate:
    """A share ``mass`` fails in each (``left``, ``right``], and ``cdf`` by each ``right``.

    Equal ends mark an exact age. Every mass is positive and they sum to 1: the last ``right`` is
    infinite if some share outlives the data.
    """

    left: Array
    right: Array
    mass: Array
    cdf: Array

    def failed_by(self, ages: Array) -> Array:
        """The share in the finite intervals that have ended by each age."""
        return np.r_[0, self.cdf][np.searchsorted(self.right[self.right < np.inf], ages, "right")]

    @quietly
    def interpolated(self, ages: Array) -> Array:
        """The share failed by each age, if failures are spread evenly over each finite interval."""
        current = np.minimum(np.searchsorted(self.right, ages, "right"), len(self.right) - 1)
        left, right = self.left[current], self.right[current]
        is_inside = (left < ages) & (ages < right)
        part = np.where(is_inside, self.mass[current] * (ages - left) / (right - left), 0)
        return self.failed_by(ages) + part

    @quietly
    def quantile(self, fractions: Array) -> Array:
        """The first age at which ``interpolated`` reaches each fraction; NaN if there is none."""
        reached = np.searchsorted(self.cdf, fractions * (1 - _MASS_ROUNDING))
        left, right = self.left[reached], self.right[reached]
        spare = np.maximum(self.cdf[reached] - fractions, 0) / self.mass[reached]
        ages = np.where(right < np.inf, right - spare * (right - left), np.nan)
        return np.where(fractions == 0, 0, ages)


class AgeCells:
    """A sample on the cells into which its ages cut the axis.

    Cell 2k is the instant ``ages[k]``, and cell 2k + 1 is the stretch from there to the next age.
    The ages start at 0, and the last stretch has no end.
    """

    def __init__(self, data: Lifetimes) -> None:
        require(data.kinds, CENSORED, "Turnbull's estimate", "Fit a distribution instead.")
        data = merge_near_ties(data[ever_at_risk(data)])
        failed, counts = data.failed, data.counts
        entry = data.watched_from
        ends = np.concatenate([data.time, np.where(failed, data.failed_by, 0), entry, [0]])
        places, self.ages = pd.factorize(ends, sort=True)  # inspections repeat: hash, then sort
        first, stop, entered = 2 * places[:-1].reshape(3, -1) + 1
        # A unit found failed at its first inspection may have been dead on arrival.
        first -= data.exact | (failed & (data.time == 0))
        entered -= entry == 0
        cells = 2 * len(self.ages)
        self.failures, self.counts = Spans(first, stop, cells)[failed].pooled(counts[failed])
        self.survivors = Spans(entered, first, cells).cover(counts)
        # Hazard is best placed just after some unit's last sighting, and just before a failure is
        # found or a unit enters: Turnbull's innermost intervals, as Frydman amended them.
        self.opens, self.closes = np.zeros((2, cells + 1), dtype=bool)
        self.opens[first] = True
        self.closes[stop[failed]] = self.closes[entered] = self.closes[cells] = True

    def innermost(self, cut: int | None = None) -> Spans:
        """The runs of cells that can hold mass; with ``cut``, if a unit were inspected there."""
        opens, closes = self.opens.copy(), self.closes.copy()
        if cut is not None:
            opens[0] = opens[cut] = closes[cut] = True
        marks = np.flatnonzero(opens | closes)
        is_innermost = opens[marks[:-1]] & closes[marks[1:]]
        return Spans(marks[:-1][is_innermost], marks[1:][is_innermost], len(self.survivors))

    def likelihood(self, intervals: Spans) -> HazardLikelihood:
        """The likelihood, with a hazard for each of ``intervals``."""
        kept = np.zeros(intervals.cells, dtype=bool)
        kept[intervals.first] = True
        return HazardLikelihood(self.failures.among(kept), self.counts, self.survivors[kept])

    def estimate(self, intervals: Spans, hazard: Array) -> TurnbullEstimate:
        left, right = self.ages[intervals.first // 2], np.r_[self.ages, np.inf][intervals.stop // 2]
        held = hazard > 0
        left, right, hazard = left[held], right[held], hazard[held]
        if np.isfinite(hazard).all():
            left, right = np.r_[left, self.ages[-1]], np.r_[right, np.inf]
            hazard = np.r_[hazard, np.inf]
        end = int(np.isinf(hazard).argmax()) + 1
        total = running_total(hazard[:end])
        mass = np.exp(-total[:-1]) * -np.expm1(-hazard[:end])
        return TurnbullEstimate(left[:end], right[:end], mass, -np.expm1(-total[1:]))


def turnbull_estimate(data: Lifetimes) -> TurnbullEstimate:
    """The nonparametric maximum likelihood estimate for one sample.

    With late entry it is conditional on reaching the first entry. Like Kaplan-Meier's, it then ends
    early if every unit being watched may have failed before the next one entered.
    """
    cells = AgeCells(data)
    intervals = cells.innermost()
    return cells.estimate(intervals, cells.likelihood(intervals).maximum())


def turnbull(data: Lifetimes) -> tuple[Array, Array]:
    """Ages at which some unit is known to have failed, and the fraction failed by each."""
    ages = np.unique(data.failed_by[data.failed & ever_at_risk(data)])
    return ages, turnbull_estimate(data).failed_by(ages)


class ReliabilityProfile:
    """The likelihood, as a function of the chance of outliving the first ``cut`` cells.

    It is traced by adding imaginary units that were inspected at the cut. If they are found failed
    they pull the reliability down, and if running, up. Each fit is then the most likely curve with
    its reliability at the cut.
    """

    def __init__(self, cells: AgeCells, cut: int, fitted: Spans, hazard: Array) -> None:
        intervals = cells.innermost(cut)
        self._likelihood = cells.likelihood(intervals)
        self._before = intervals.stop <= cut
        # The cut may have shortened an interval of the fit; its hazard stays in what is left.
        start = np.zeros(len(intervals.first))
        start[np.searchsorted(intervals.stop, fitted.first, "right")] = hazard
        self._hazard = self._likelihood.maximum(start)
        self._highest = self._likelihood.value(self._hazard)

    def _pulled(self, weight: float, side: End) -> HazardLikelihood:
        real = self._likelihood
        if side == "upper":
            return HazardLikelihood(real.spans, real.counts, real.survivors + weight * self._before)
        first, stop = np.r_[real.spans.first, 0], np.r_[real.spans.stop, self._before.sum()]
        spans = Spans(first, stop, real.spans.cells)
        return HazardLikelihood(spans, np.r_[real.counts, weight], real.survivors)

    @quietly
    def limit(self, tail: float, side: End) -> float:
        """One limit on the reliability, with a chance ``tail`` of being passed."""
        estimate = _shares(self._hazard[self._before].sum())
        # The share that would grow as the limit moves out, and the share that would shrink.
        growing, shrinking = estimate if side == "upper" else estimate[::-1]
        if side == "lower":
            opposed = self._likelihood.survivors[self._before].all()
        else:
            opposed = (self._likelihood.spans.stop <= self._before.sum()).any()
        if not opposed:  # no unit is known to have outlived the cut, or to have failed by it
            return float(side == "upper")
        deviate, latest = max(-ndtri(tail), _LEAST_DEVIATE), self._hazard

        @cache
        def point(log_weight: float) -> tuple[float, float]:
            """The fall from the maximum, and the cumulative hazard at the cut."""
            nonlocal latest
            latest = self._pulled(np.exp(log_weight), side).maximum(latest)
            fall = max(self._highest - self._likelihood.value(latest), 0)
            return fall, latest[self._before].sum()

        def excess(log_weight: float) -> float:
            return np.sqrt(2 * point(log_weight)[0]) - deviate

        units = self._likelihood.counts.sum() + self._likelihood.survivors[0]
        # Start from the weight that a binomial sample would need.
        near = np.log(deviate * np.sqrt(units * growing / shrinking) + deviate**2 / 2)
        stride = -1.0 if excess(near) > 0 else 1.0
        while excess(near) * excess(near + stride) > 0:
            near += stride
        fall, hazard = point(brentq(excess, near, near + stride, xtol=_LOG_WEIGHT_TOLERANCE))
        size = fall / rel_entr(estimate, _shares(hazard)).sum()
        running, failed = size * estimate
        if side == "lower":
            return float(betaincinv(running, failed + 1, tail))
        return float(betaincinv(running + 1, failed, 1 - tail))


def _shares(cumulative_hazard: float) -> Array:
    """The shares running and failed."""
    return np.array([np.exp(-cumulative_hazard), -np.expm1(-cumulative_hazard)])


class TurnbullFit:
    """The estimate for a sample without late entry, with its errors and limits."""

    def __init__(self, cells: AgeCells) -> None:
        self.cells, self._intervals = cells, cells.innermost()
        self._likelihood = cells.likelihood(self._intervals)
        self._hazard = self._likelihood.maximum()
        self.estimate = cells.estimate(self._intervals, self._hazard)

    def _cuts(self, ages: Array, side: End) -> Array:
        """The cells up to each age. One that the age splits counts for the lower limit only."""
        last = np.searchsorted(self.cells.ages, ages, "right") - 1
        return 2 * last + 1 + ((self.cells.ages[last] < ages) & (side == "lower"))

    def _limits(self, ages: Array, tail: float, side: End) -> Array:
        cuts, inverse = np.unique(self._cuts(ages, side), return_inverse=True)
        profiles = (ReliabilityProfile(self.cells, x, self._intervals, self._hazard) for x in cuts)
        return np.array([profile.limit(tail, side) for profile in profiles])[inverse]

    def limits(self, ages: Array, tail: float, side: Side) -> Array:
        """Lower and upper limits on the reliability at each age."""
        limits = np.array([np.zeros(len(ages)), np.ones(len(ages))])
        if side != "upper":
            limits[0] = self._limits(ages, tail, "lower")
            # With no failure at 0, every unit starts out working.
            limits[0, (ages == 0) & (self.estimate.right[0] > 0)] = 1
        if side != "lower":
            limits[1] = self._limits(ages, tail, "upper")
        return limits

    def errors(self, ages: Array) -> Array:
        """Standard errors of the reliability; NaN where it is not unique."""
        passed = np.searchsorted(self._intervals.stop, self._cuts(ages, "upper"), "right")
        variances = {x: self._likelihood.variance(self._hazard, x) for x in np.unique(passed)}
        errors = (1 - self.estimate.failed_by(ages)) * np.sqrt([variances[x] for x in passed])
        begun = np.searchsorted(self.estimate.left, ages, "left")
        ended = np.searchsorted(self.estimate.right[self.estimate.right < np.inf], ages, "right")
        return np.where(begun > ended, np.nan, errors)

    def landmarks(self) -> Array:
        """Ages at which to show bounds: every inspection, or an even choice of them."""
        ages, rows = self.cells.ages[1:], len(self.cells.counts)
        most = int(np.clip(_LANDMARK_WORK / max(rows, 1), *_LANDMARKS))
        if len(ages) <= most:
            return ages
        return ages[(len(ages) * (np.arange(most) + 0.5) / most).astype(int)]
