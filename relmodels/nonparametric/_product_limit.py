"""One Kaplan-Meier curve as arrays, with its variances and bounds."""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import betaincinv, ndtri

from relmodels.common._arrays import Array, quietly
from relmodels.data._kinds import Kind, require
from relmodels.data._lifetimes import Lifetimes, sorted_keys
from relmodels.nonparametric._sample import (
    EXACT_AGES,
    ever_at_risk,
    may_have_near_ties,
    merge_near_ties,
    snap,
)

Method = Literal["log-log", "log", "plain", "beta"]
Variance = Literal["greenwood", "peto"]
# Lets a product such as 3/4 * 2/3 count as one half.
PRODUCT_ROUNDING = 1e-12


class _Tally:
    """How many units have a value below, or up to, any age."""

    def __init__(self, values: Array, weights: Array | None) -> None:
        if weights is None:
            self.values, self.totals = np.sort(values), np.arange(len(values) + 1.0)
        else:
            order = np.argsort(values)
            self.values, self.totals = values[order], np.r_[0, weights[order].cumsum()]

    def below(self, ages: Array) -> Array:
        return self.totals[np.searchsorted(self.values, ages, "left")]

    def up_to(self, ages: Array) -> Array:
        return self.totals[np.searchsorted(self.values, ages, "right")]


class ProductLimit:
    """The curve at each failure time: ``time``, ``at_risk``, ``failures``, ``reliability``.

    ``data`` is the sample with its near ties merged.
    """

    def __init__(self, data: Lifetimes) -> None:
        require(
            data.kinds,
            EXACT_AGES | {Kind.WINDOWS},
            "A product-limit estimate",
            "Use Turnbull's estimate.",
        )
        self.data = data
        if data.weights is None and data.entry is None:
            self._count_plain()
        else:
            self.data = data = merge_near_ties(data)
            failed = data.exact & ever_at_risk(data)
            self.time, inverse = np.unique(data.time[failed], return_inverse=True)
            self.failures = np.bincount(inverse, data.counts[failed]).astype(float)
            self.at_risk = self.units_at_risk(self.time)
        # In place, since the curve may be nearly as long as the data.
        work = np.subtract(self.at_risk, self.failures, dtype=float)  # the survivors, at first
        self.reliability = work / self.at_risk
        np.cumprod(self.reliability, out=self.reliability)
        # Where no unit survives the curve is 0, and so is the limit of Greenwood's formula.
        np.maximum(work, 1, out=work)
        work *= self.at_risk
        np.divide(self.failures, work, out=work)
        self.se = np.sqrt(np.cumsum(work, out=work), out=work)
        self.se *= self.reliability

    def _count_plain(self) -> None:
        """The hot path: one sort, in which failures come before suspensions of the same age."""
        keys = sorted_keys(self.data.time, self.data.exact)
        if may_have_near_ties(keys):
            self.data = merge_near_ties(self.data)
            keys = sorted_keys(self.data.time, self.data.exact)
        places = np.flatnonzero((keys.astype(np.uint8) & 1) == 0)
        failed, units = keys[places], len(keys)
        del keys
        fresh = np.ones(len(failed), dtype=bool)
        np.not_equal(failed[1:], failed[:-1], out=fresh[1:])
        if fresh.all():
            self.failures = np.ones(len(failed), dtype=np.int64)
        else:
            starts = np.flatnonzero(fresh)
            self.failures = np.diff(starts, append=len(failed))
            failed, places = failed[starts], places[starts]
        failed >>= np.uint64(1)
        self.time = failed.view(float)
        self.at_risk = np.subtract(units, places, out=places)

    @cached_property
    def _exits(self) -> _Tally:
        return _Tally(self.data.time, self.data.weights)

    @cached_property
    def _entries(self) -> _Tally | None:
        return None if self.data.entry is None else _Tally(self.data.entry, self.data.weights)

    @cached_property
    def last_seen(self) -> float:
        return float(self.data.time[self.data.informative].max(initial=0))

    @cached_property
    def suspension_times(self) -> Array:
        return np.unique(self.data.time[self.data.informative & ~self.data.exact])

    @cached_property
    def _ages_seen(self) -> Array:
        return np.union1d(self.time, self.suspension_times)

    def snapped(self, ages: Array) -> Array:
        """Ages asked for, each moved to the age in the data that it ties with."""
        return snap(ages, self._ages_seen)

    def units_at_risk(self, ages: Array) -> Array:
        """Units watched just before each age."""
        entered = self._exits.totals[-1]
        if self._entries is not None:
            entered = np.where(ages > 0, self._entries.below(ages), self._entries.up_to(ages))
        return entered - self._exits.below(ages)

    def columns(self) -> dict[str, Array]:
        """The columns of the table, which share the curve's memory."""
        at_risk, failures = (x.astype(np.int64, copy=False) for x in (self.at_risk, self.failures))
        if self.data.entry is None:
            censored = at_risk - failures
            censored[:-1] -= at_risk[1:]
        else:
            leaving = np.diff(self._exits.below(self.time), append=self._exits.totals[-1])
            censored = leaving.astype(np.int64) - failures
        counts = {"at_risk": at_risk, "failures": failures, "censored": censored}
        return counts | {"reliability": self.reliability, "se": self.se}

    def step(self, values: Array, ages: Array, before: float) -> Array:
        return np.r_[before, values][np.searchsorted(self.time, ages, "right")]

    def errors(self, variance: Variance) -> Array:
        if variance == "greenwood":
            return self.se
        return self.reliability * np.sqrt((1 - self.reliability) / self.at_risk)

    @quietly
    def limits(self, ages: Array, tail: float, method: Method, variance: Variance) -> Array:
        """Lower and upper limits on the reliability at each age."""
        if method == "beta":
            return self._beta_limits(ages, tail)
        value = self.reliability
        margin = ndtri(tail) * self.errors(variance) * [[1], [-1]]
        if method == "plain":
            lower, upper = np.clip(value + margin, 0, 1)
        elif method == "log":
            lower, upper = np.minimum(value * np.exp(margin / value), 1)
        else:
            lower, upper = value ** np.exp(margin / (value * np.log(value)))
        # At 0 the formulas have no width. Reliability never rises, so the last upper limit holds.
        alive = np.count_nonzero(value)
        lower[alive:], upper[alive:] = 0, upper[alive - 1] if alive else 1
        lower = self.step(lower, ages, 1)
        # Nor have they at 1, where the limit is the binomial's for the units still watched.
        early = (ages > 0) & (ages < self._first_failure)
        if early.any():
            lower = np.where(early, tail ** (1 / self.units_at_risk(ages)), lower)
        return np.array([np.where(ages > self.last_seen, 0, lower), self.step(upper, ages, 1)])

    @property
    def _first_failure(self) -> float:
        return float(self.time[0]) if len(self.time) else np.inf

    def _beta_limits(self, ages: Array, tail: float) -> Array:
        """Fay, Brittain and Proschan's beta product, matched to a beta by two moments."""
        left = self.at_risk - self.failures + 1
        log_mean = self.step(np.cumsum(-np.log1p(self.failures / left)), ages, 0)
        excess = np.log1p(self.failures / (left * (self.at_risk + 2)))
        log_ratio = self.step(np.cumsum(excess), ages, 0)

        def quantile(log_mean: Array, log_ratio: Array, p: float) -> Array:
            mean, rest = np.exp(log_mean), -np.expm1(log_mean)
            size = rest / (mean * np.expm1(log_ratio)) - 1
            return betaincinv(mean * size, rest * size, p)

        # The lower limit supposes that one more of the units still watched fails at once.
        failing_now = np.where(
            self.step(self.time, ages, -1) == ages, self.step(self.failures, ages, 0), 0
        )
        watched = self.units_at_risk(ages) - failing_now
        lower = quantile(
            log_mean - np.log1p(1 / watched),
            log_ratio + np.log1p(1 / (watched * (watched + 2))),
            tail,
        )
        lower = np.where((ages == 0) & (failing_now == 0), 1, np.where(watched > 0, lower, 0))
        return np.array(
            [lower, np.where(log_ratio > 0, quantile(log_mean, log_ratio, 1 - tail), 1)]
        )

    def quantile(self, fractions: Array) -> Array:
        ages = first_age(self.time, self.reliability, fractions)
        return np.where(fractions == 0, 0, np.where(np.isinf(ages), np.nan, ages))

    @quietly
    def band(self, tail: float, method: Method, variance: Variance) -> tuple[Array, Array]:
        """The ages at which a limit changes, and the limits from each of them on."""
        # They change at failures, and just after the suspensions that the lower limit counts.
        leaving = np.r_[0, self.suspension_times]
        if method != "beta":
            leaving = leaving[leaving < self._first_failure]
        leaving = np.r_[leaving, self.last_seen]
        ages, probes = np.r_[self.time, leaving], np.r_[self.time, np.nextafter(leaving, np.inf)]
        order = np.argsort(probes, kind="stable")
        ages, limits = ages[order], self.limits(probes[order], tail, method, variance)
        if method != "beta" and self.data.entry is not None:
            # Late entry starts with few units watched. Reliability never rises, so the limit just
            # before the first failure holds at earlier ages too.
            end = min(np.nextafter(self._first_failure, 0), self.last_seen)
            floor, early = self.limits(np.array([end]), tail, method, variance)[0], ages < end
            limits[0, early] = np.maximum(limits[0, early], floor)
        return ages, limits

    def quantile_limits(
        self, fractions: Array, tail: float, method: Method, variance: Variance
    ) -> Array:
        """The ages at which each limit on the reliability first falls to 1 - p."""
        ages, limits = self.band(tail, method, variance)
        return np.array([first_age(ages, limit, fractions) for limit in limits])

    def area(self, ages: Array) -> Array:
        starts, heights = np.r_[0, self.time], np.r_[1, self.reliability]
        so_far = np.r_[0, np.cumsum(np.diff(starts) * heights[:-1])]
        step = np.searchsorted(self.time, ages, "right")
        return so_far[step] + heights[step] * np.where(heights[step] > 0, ages - starts[step], 0)


def first_age(ages: Array, curve: Array, fractions: Array) -> Array:
    """The first of ``ages`` at which a reliability curve is down to 1 - p; infinite if none."""
    levels = (1 - fractions) * (1 + PRODUCT_ROUNDING)
    reached = np.searchsorted(-np.minimum.accumulate(curve), -levels)
    return np.r_[ages, np.inf][reached]
