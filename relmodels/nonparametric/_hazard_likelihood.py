"""The likelihood of censored lives with a free hazard in each cell of age, and its maximum.

In the cells' cumulative hazards h >= 0 the log-likelihood is

    sum over failures of log(1 - exp(-(h summed over its interval))) - survivors @ h,

which is concave, with late entry too. Most cells have no hazard at the maximum. Newton's method
runs on those that have, and takes in the best cell from each gap between them, as in Wang's
constrained Newton method.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.linalg import LinearOperator, cg

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError

# The Karush-Kuhn-Tucker conditions hold to this share of each cell's survivors.
_CONVERGED = 1e-9
# Huge counts beside small ones leave more rounding error than that in the slopes. It is allowed
# for at this share of the largest, some hundred times a float's precision.
_SLOPE_ROUNDING = 1e-13
# For each failure. A step that promises less moves the curve by about 1e-10, and may be noise.
_NEGLIGIBLE_GAIN = 1e-20
# Hard samples of 100,000 rows take about 20 steps.
_MOST_STEPS = 200
# Exchanges of cells settle in a few rounds, or else cycle.
_MOST_EXCHANGES = 12
# Cells times bandwidth squared: a factorisation of a few milliseconds.
_BAND_WORK = 1e7
# Keeps the curvature invertible where two cells lie in just the same intervals.
_RIDGE = 1e-11
# Armijo's rule: the share of the gain promised by the slope that a step must bring.
_ENOUGH_GAIN = 1e-4


def running_total(values: Array) -> Array:
    """The sum of the values before each position, and then of them all."""
    totals = np.zeros(len(values) + 1, dtype=float if values.dtype.kind == "f" else np.intp)
    values.cumsum(out=totals[1:])
    return totals


@dataclass(frozen=True)
class Spans:
    """Runs of cells, ``first:stop``, out of ``cells`` in all."""

    first: Array
    stop: Array
    cells: int

    def sums(self, by_cell: Array) -> Array:
        """For each span, the total over its cells."""
        totals = running_total(by_cell)
        return totals[self.stop] - totals[self.first]

    def cover(self, by_span: Array) -> Array:
        """For each cell, the total over the spans that hold it."""
        size = self.cells + 1
        changes = np.bincount(self.stop, by_span, size) - np.bincount(self.first, by_span, size)
        # Summed from the far end, where totals are small and would drown in rounding error.
        return changes[:0:-1].cumsum(dtype=float)[::-1]

    def among(self, kept: Array) -> "Spans":
        """The same spans, numbered by the cells that are kept."""
        place = running_total(kept)
        return Spans(place[self.first], place[self.stop], int(place[-1]))

    def __getitem__(self, rows: Array) -> "Spans":
        return Spans(self.first[rows], self.stop[rows], self.cells)

    def pooled(self, weights: Array) -> tuple["Spans", Array]:
        """Each distinct span once, with its total weight."""
        keys, inverse = np.unique(self.first * (self.cells + 1) + self.stop, return_inverse=True)
        first, stop = np.divmod(keys, self.cells + 1)
        return Spans(first, stop, self.cells), np.bincount(inverse, weights, len(keys))

    def piercing(self) -> Array:
        """A mask of the fewest cells that leave no span without one."""
        soonest = np.full(self.cells + 1, self.cells + 1)
        np.minimum.at(soonest, self.first, self.stop)
        next_stop = np.minimum.accumulate(soonest[::-1])[::-1].tolist()
        chosen, stop = np.zeros(self.cells, dtype=bool), next_stop[0]
        while stop <= self.cells:
            chosen[stop - 1], stop = True, next_stop[stop]
        return chosen


def solve_curvature(spans: Spans, curvature: Array, slope: Array) -> Array:
    """The step x for which ``spans.cover(curvature * spans.sums(x))`` is ``slope``.

    In the running total of x, each span links just its two ends, so the matrix is banded if the
    spans are short. If not, its band preconditions conjugate gradients.
    """
    cells, length = spans.cells, spans.stop - spans.first
    curvature = curvature * (length > 0)
    is_link = (spans.first > 0) & (length > 0)  # the total before the first cell is fixed at 0
    longest = int(length.max(initial=1, where=is_link))
    width = min(longest, max(int((_BAND_WORK / cells) ** 0.5), 1))
    near = is_link & (length <= width)
    places = (spans.first[near] - 1) * (width + 1) + length[near]
    band = np.bincount(places, -curvature[near], cells * (width + 1)).astype(float, copy=False)
    band = band.reshape(cells, width + 1).T
    for end in (spans.first, spans.stop):
        band[0] += np.bincount(end, curvature, cells + 1)[1:]
    band[0] += _RIDGE * np.where(band[0] > 0, band[0], 1) / cells
    factor = dpbtrf(band, lower=1, overwrite_ab=1)[0]

    def by_band(residual: Array) -> Array:
        differences = residual.copy()
        differences[:-1] -= residual[1:]
        step = dpbtrs(factor, differences, lower=1)[0]
        step[1:] -= step[:-1].copy()
        return step

    if width == longest:
        return by_band(slope)
    # The band misjudges slow changes across many cells, which this diagonal bound gets right.
    diagonal = np.maximum(spans.cover(curvature * length), _RIDGE)
    shape = (cells, cells)
    matrix = LinearOperator(shape, lambda x: spans.cover(curvature * spans.sums(x)), dtype=float)
    guess = LinearOperator(shape, lambda x: by_band(x) + x / diagonal, dtype=float)
    return cg(matrix, slope, M=guess, atol=0.0, maxiter=_MOST_STEPS)[0]


@dataclass(frozen=True)
class HazardLikelihood:
    """``counts`` units failed in each of ``spans``; ``survivors`` lived through each cell."""

    spans: Spans
    counts: Array
    survivors: Array

    @quietly
    def value(self, hazard: Array) -> float:
        endless = np.isinf(hazard)
        finite = np.where(endless, 0, hazard)
        chances = np.where(self.spans.sums(endless), 1, -np.expm1(-self.spans.sums(finite)))
        return float(self.counts @ np.log(chances) - self.survivors @ finite)

    @quietly
    def maximum(self, start: Array | None = None) -> Array:
        """Each cell's hazard: infinite where units may have failed and none is seen to survive."""
        unsurvived = self.survivors == 0
        rest = self._without(unsurvived)
        hazard = np.where(self.spans.cover(np.ones(len(self.counts))) * unsurvived, np.inf, 0.0)
        if len(rest.counts):
            guess = None if start is None else start[~unsurvived]
            usable = guess is not None and np.isfinite(guess).all() and rest.spans.sums(guess).all()
            hazard[~unsurvived] = rest.maximise(guess if usable else None)
        return hazard

    @quietly
    def variance(self, hazard: Array, cells: int) -> float:
        """Of the total hazard in the first ``cells``, from the curvature at the maximum."""
        rest, support = self._without(np.isinf(hazard)), hazard[np.isfinite(hazard)] > 0
        wanted = (np.flatnonzero(np.isfinite(hazard)) < cells)[support].astype(float)
        if not wanted.any():
            return 0.0
        odds = 1 / np.expm1(rest.spans.sums(hazard[np.isfinite(hazard)]))
        curvature = rest.counts * odds * (1 + odds)
        return float(wanted @ solve_curvature(rest.spans.among(support), curvature, wanted))

    def _without(self, certain: Array) -> "HazardLikelihood":
        """Less some cells of certain failure, and the failures that those explain."""
        left = self.spans.sums(certain) == 0
        spans = self.spans[left].among(~certain)
        return replace(
            self, spans=spans, counts=self.counts[left], survivors=self.survivors[~certain]
        )

    def _first_guess(self) -> Array:
        """Failures shared among a few cells. If each span is one cell, this is the maximum."""
        chosen = self.spans.piercing()
        failures = self.spans.cover(self.counts / self.spans.sums(chosen))
        return np.where(chosen, np.log1p(failures / self.survivors), 0)

    def maximise(self, start: Array | None) -> Array:
        """The maximum, where every cell has survivors."""
        hazard = self._first_guess() if start is None else start
        for _ in range(_MOST_STEPS):
            odds = 1 / np.expm1(self.spans.sums(hazard))  # of outliving each failure's span
            pull = self.spans.cover(self.counts * odds)
            slope = pull - self.survivors
            allowed = _CONVERGED * self.survivors + _SLOPE_ROUNDING * pull.max()
            if (np.where(hazard > 0, abs(slope), slope) <= allowed).all():
                return hazard
            active = (hazard > 0) | _steepest_in_gaps(hazard > 0, slope - allowed)
            spans, curvature = self.spans.among(active), self.counts * odds * (1 + odds)
            if spans.cells**2 < len(curvature):
                spans, curvature = spans.pooled(curvature)
            step = np.zeros(len(hazard))
            step[active] = _newton_step(spans, curvature, slope[active], hazard[active])
            if slope @ step < _NEGLIGIBLE_GAIN * self.counts.sum():
                return hazard
            hazard = hazard + self._step_size(step, odds, slope @ step) * step
        raise NoEstimateError(
            "Turnbull's estimate did not converge. Round the ages to fewer distinct values, or "
            "fit a distribution."
        )

    def _step_size(self, step: Array, odds: Array, promised: float) -> float:
        change, cost = self.spans.sums(step), self.survivors @ step
        rounding = _SLOPE_ROUNDING * (self.survivors @ abs(step))
        for size in 0.5 ** np.arange(50):
            # As a ratio of chances, since the difference of two log-likelihoods would be noise.
            ratios = -np.expm1(-size * change) * odds
            gain = self.counts @ np.log1p(ratios) - size * cost
            # Newton's method is slow to regain a chance that it has all but taken away.
            if ratios.min() > -0.9 and gain >= size * (_ENOUGH_GAIN * promised - rounding):
                break
        return float(size)


def _steepest_in_gaps(support: Array, slope: Array) -> Array:
    """A mask of the cell with the greatest positive slope in each gap of the support."""
    rising = np.flatnonzero(~support & (slope > 0))
    gap = support.cumsum()[rising]
    greatest = np.zeros(len(slope) + 1)
    np.maximum.at(greatest, gap, slope[rising])
    chosen = np.zeros(len(slope), dtype=bool)
    chosen[rising[slope[rising] == greatest[gap]]] = True
    return chosen


def _newton_step(spans: Spans, curvature: Array, slope: Array, hazard: Array) -> Array:
    """An uphill step toward the maximum of the quadratic model, with no hazard taken below 0."""

    def slope_after(step: Array) -> Array:
        return slope - spans.cover(curvature * spans.sums(step))

    free = np.ones(len(hazard), dtype=bool)
    for _ in range(_MOST_EXCHANGES):
        step = np.where(free, 0, -hazard)
        if free.any():
            step[free] = solve_curvature(spans.among(free), curvature, slope_after(step)[free])
        negative = hazard + step < 0
        if negative.any():
            free &= ~negative
            continue
        # Of the cells emptied together, some may have been needed. New ones can wait a step.
        regretted = ~free & (hazard > 0) & (slope_after(step) > 0)
        if not regretted.any() or (slope + slope_after(step)) @ step > 0:
            break
        free |= regretted
    step = np.maximum(step, -hazard)
    if slope @ step > 0:
        return step
    # A scaled gradient step is slow, but always uphill.
    diagonal = np.maximum(spans.cover(curvature * (spans.stop - spans.first)), _RIDGE)
    return np.maximum(slope / diagonal, -hazard)
