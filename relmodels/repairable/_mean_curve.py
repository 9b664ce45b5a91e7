"""The mean number of failures per system by each age, and bounds on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, gammainccinv, gammaincinv, ndtri, stdtrit

from relmodels.common._arrays import Array, quietly
from relmodels.common._text import percent, show
from relmodels.data._lifetimes import Lifetimes
from relmodels.graphics._chart import Chart, thin
from relmodels.inference._limits import Bounds, Level, named, open_ends
from relmodels.nonparametric._sample import merge_near_ties, snap
from relmodels.repairable._fleet import Fleet

_ROUNDING = 1e-12  # of the sums that a variance is a difference of
# Rates that differ are skewed, so a few systems understate their variance by more than Student's t
# allows: by about this share over their number. Chosen by simulation, as is the next.
_SKEW_ALLOWANCE = 2.0
# The most that doubt alone adds to the squared coefficient of variation of the systems' rates.
_MOST_DOUBT = 1.5
_USELESS = 20  # times the Poisson upper limit: any higher says nothing, and is left open
_TALLEST = 4  # times the curve: a band that goes higher runs off the plot, and does not flatten it
_ALIKE = 1e-9  # a count whose variance exceeds a Poisson's by less than this share is Poisson


class RiskSets:
    """How many systems were watched, ``sizes``, between each two ``knots``."""

    def __init__(self, starts: Array, stops: Array) -> None:
        starts, stops = np.sort(starts[stops > starts]), np.sort(stops[stops > starts])
        self.knots = np.union1d(starts, stops) if len(starts) else np.zeros(1)
        entered, left = (np.searchsorted(x, self.knots[1:]) for x in (starts, stops))
        self.sizes = entered - left

    def size_at(self, ages: Array) -> Array:
        """A system is watched at its end, but not at its entry."""
        return np.r_[0, self.sizes, 0][np.searchsorted(self.knots, ages)]

    def integral(self, values: Array, ages: Array) -> Array:
        """Up to each age, of what has one of ``values`` between each two knots."""
        return np.interp(ages, self.knots, np.r_[0, (values * np.diff(self.knots)).cumsum()])

    @property
    def holes(self) -> Array:
        """The start and stop of each stretch, after the first entry, that nobody watched."""
        return np.column_stack([self.knots[:-1], self.knots[1:]])[self.sizes == 0]

    def title(self, title: str) -> str:
        title = f"{title}, from age {show(self.knots[0])}" if self.knots[0] else title
        return f"{title}, without the ages not watched" if len(self.holes) else title


def _without_near_ties(fleet: Fleet) -> Fleet:
    ages = np.r_[fleet.ages, fleet.ends]
    entries = np.r_[fleet.entries[fleet.owners], fleet.entries] if fleet.entries.any() else None
    failed = np.arange(len(ages)) < len(fleet.ages)
    merged = merge_near_ties(Lifetimes(ages, failed, entry=entries))
    fleet = replace(fleet, ages=merged.time[failed], ends=merged.time[~failed])
    if merged.entry is None:
        return fleet
    entries = merged.entry[~failed]
    np.minimum.at(entries, fleet.owners, merged.entry[failed])
    return replace(fleet, entries=entries)


class MeanCurve:
    """The function at each failure age. It counts only ages at which some system was watched.

    ``amounts`` is what each record adds. For costs c the ``unit`` is ``sum(c**2)/sum(c)``, in
    which a sum of costs has the variance of a Poisson count, and so takes the same limits.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet = _without_near_ties(fleet)
        self.watched = RiskSets(fleet.entries, fleet.ends)
        self.system_count = np.count_nonzero(fleet.ends > fleet.entries)
        self.age, self._steps = np.unique(fleet.ages, return_inverse=True)
        self.failures = np.bincount(self._steps, fleet.counts).astype(np.int64)
        self.at_risk = self.watched.size_at(self.age)
        self.amounts, self.unit, squares = fleet.counts, 1.0, self.failures
        if fleet.costs is not None:
            self.amounts, total = fleet.counts * fleet.costs, fleet.counts @ fleet.costs
            self.unit = self.amounts @ fleet.costs / total if total else np.nan
            squares = np.bincount(self._steps, self.amounts * fleet.costs)
        self.steps = np.bincount(self._steps, self.amounts) / self.at_risk
        self.mcf = np.cumsum(self.steps)
        self._poisson_variance = np.cumsum(squares / self.at_risk**2)

    def _at(self, values: Array, ages: Array) -> Array:
        """A sum over the failure ages, up to any ages."""
        return np.r_[0, values][np.searchsorted(self.age, ages, "right")]

    @cached_property
    def se(self) -> Array:
        """Lawless and Nadeau's robust error. One system says nothing of how systems differ.

        The variance is the sum over the systems that have entered of (own - common)^2. Common is
        the sum of step / at_risk, and stops at the system's end. Own starts from common at its
        entry, and adds amount / at_risk for each of its failures.
        """
        fleet, common = self.fleet, np.cumsum(self.steps / self.at_risk)
        if self.system_count < 2:
            return np.full(len(self.age), np.nan)

        def passed(ages: Array, values: Array) -> Array:
            """Sums over the systems for which ``ages`` is before each failure age."""
            places = np.searchsorted(self.age, ages, "right")
            return np.bincount(places, values, len(self.age) + 1).cumsum()[:-1]

        share, first = self.amounts / self.at_risk[self._steps], self._at(common, fleet.entries)
        gained = np.bincount(fleet.owners, share, len(fleet))
        own = np.cumsum(share) + (first + gained - np.cumsum(gained))[fleet.owners]
        squares = np.bincount(self._steps, share * (2 * own - share), len(self.age)).cumsum()
        squares = squares + passed(fleet.entries, first**2)
        last = first + gained
        sums = self.mcf + passed(fleet.entries, first) - passed(fleet.ends, last)
        variance = squares - passed(fleet.ends, last**2) - 2 * common * sums
        variance += self.at_risk * common**2
        variance += passed(fleet.ends, (last - self._at(common, fleet.ends)) ** 2)
        return np.sqrt(np.where(variance < _ROUNDING * squares, 0, variance))

    def _frailty(self, tail: float) -> float:
        """The squared coefficient of variation of the systems' rates, from their whole records.

        A system has n failures where the curve expects e. With ``df = sum(e)**2/sum(e**2) - 1`` and
        ``S = sum((n - e)**2) (df + 1)/df``, it is ``(S - sum(e))/sum(e**2)``. With few systems
        to go by, S is raised by ``(t/z)**2 (1 + 2/(df + 1))``, where t is Student's quantile and z
        the normal's. That allowance is our own.
        """
        fleet = self.fleet
        expected = self._at(self.mcf, fleet.ends) - self._at(self.mcf, fleet.entries)
        if not expected.any():
            return _MOST_DOUBT
        expected = expected / self.unit
        seen = np.bincount(fleet.owners, self.amounts, len(fleet)) / self.unit
        total, squares = expected.sum(), expected @ expected
        df, tail = max(total**2 / squares - 1, 1), min(tail, 0.25)
        spread = ((seen - expected) ** 2).sum() * (df + 1) / df
        raised = spread * (stdtrit(df, tail) / ndtri(tail)) ** 2 * (1 + _SKEW_ALLOWANCE / (df + 1))
        seen, feared = (max(x - total, 0) / squares for x in (spread, raised))
        return min(feared, seen + _MOST_DOUBT)

    def _count_limits(self, ages: Array, tail: float, systems_differ: bool) -> Array:
        """Exact limits for the count that has the function's mean and Poisson variance.

        Where failures weigh unequally, the upper limit adds one of average weight, as in Fay and
        Feuer's method. Systems that differ add a relative variance e. The lower limit is then the
        negative binomial's. Its upper one grows without reason, so that is our own: for a count c
        with the Poisson limit u, ``c (1 + e) exp(sqrt(ln(u/c)**2 + z**2 ln(1 + e)))``.
        """
        sizes = self.watched.sizes
        weights = np.where(sizes > 0, 1 / sizes, 0)
        one_more = (
            self.unit
            * self.watched.integral(weights**2, ages)
            / self.watched.integral(weights, ages)
        )
        mean, variance = self._at(self.mcf, ages), self._at(self._poisson_variance, ages)
        means = np.array([mean, mean + one_more])
        counts = means**2 / [variance, variance + one_more**2]
        limits = np.array([gammaincinv(counts[0], tail), gammainccinv(counts[1], tail)])
        if systems_differ:
            # The relative variance beyond a Poisson's: from whole records, or if more, by this age.
            robust = self._at(self.se, ages) ** 2 * self.system_count / (self.system_count - 1)
            extra = np.fmax(
                self._frailty(tail) * means / counts / self.unit, (robust - variance) / mean**2
            )
            size = 1 / np.maximum(extra[0], _ALIKE / counts[0])
            low = betaincinv(counts[0], size, tail)
            low = np.where(extra[0] * counts[0] > _ALIKE, size * low / (1 - low), limits[0])
            reach, spread = np.maximum(np.log(limits[1] / counts[1]), 0), np.log1p(extra[1])
            high = counts[1] * np.exp(
                spread + np.sqrt(reach**2 + min(ndtri(tail), 0) ** 2 * spread)
            )
            limits = np.array(
                [np.minimum(limits[0], low), np.where(high > _USELESS * limits[1], np.inf, high)]
            )
        limits = np.where(means > 0, limits * means / counts, 0)
        if np.isnan(self.unit):  # nothing has had a cost
            limits[1] = np.inf
        return limits

    @quietly
    def bounds(self, ages: Array, level: Level, method: str = "auto") -> Bounds:
        if method == "auto":
            method = "negative-binomial" if self.system_count > 1 else "poisson"
        ages = snap(snap(ages, self.watched.knots), self.age)
        first, last = self.watched.knots[[0, -1]]
        inside = np.minimum(ages, last)
        mean, se = self._at(self.mcf, inside), self._at(self.se, inside)
        if method == "wald":
            limits = mean * np.exp(level.score * se / mean * [[-1], [1]])
            limits[:, mean == 0] = [[0], [np.inf]]
        else:
            limits = self._count_limits(inside, level.tail, method != "poisson")
            # The function cannot fall, so a lower bound holds later too, and an upper one earlier.
            order = np.argsort(ages)
            limits[0, order] = np.maximum.accumulate(limits[0, order])
            limits[1, order[::-1]] = np.fmin.accumulate(limits[1, order[::-1]])
        limits[1, ages <= first] = np.inf
        limits[1, ages == 0] = 0
        mean[ages > last], se[ages > last], limits[1, ages > last] = np.nan, np.nan, np.inf
        limits = open_ends(limits, level.side, (0, np.inf))
        return Bounds(mean, se, limits, named(method, len(ages)))

    def draw(self, chart: Chart, alpha: float, label: str = "", series: int | None = None) -> None:
        ages = np.union1d(self.age, self.watched.knots)
        ages = ages[thin(len(ages))]
        chart.line(ages, self._at(self.mcf, ages), label or "observed", series, steps=True)
        if len(ages) > 1:
            limits = self.bounds((ages[:-1] + ages[1:]) / 2, Level(alpha)).limits
            limits = np.column_stack([limits, limits[:, -1]])
            top = _TALLEST * self.mcf.max(initial=0)
            name = f"{percent(1 - alpha)} bounds" + " on observed" * (not label)
            chart.band(ages, np.where(np.isinf(limits), _USELESS * top, limits), name, series, True)


def frame(chart: Chart, curves: Sequence[MeanCurve]) -> None:
    top = _TALLEST * max(curve.mcf.max(initial=0) for curve in curves)
    if 0 < top < chart.ax.dataLim.ymax:
        chart.ax.set_ylim(0, top)
    chart.ax.set_xlim(left=min(curve.watched.knots[0] for curve in curves))
