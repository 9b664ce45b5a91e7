"""Whether groups differ, from their failures and those expected of them at the same ages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, xlogy

from relmodels.common._arrays import Array, quietly

_KNOWN = 1e7  # degrees of freedom, for a variance that was not estimated


@quietly
def _deviances(seen: Array, mean: Array, extra: Array) -> Array:
    """Of counts with the variance ``mean + extra mean**2``."""
    extra = np.maximum(extra, 1e-9)
    rest = (seen + 1 / extra) * (np.log1p(extra * seen) - np.log1p(extra * mean))
    return 2 * np.maximum(np.nan_to_num(xlogy(seen, seen / mean)) - rest, 0)


def _misfit(seen: Array, expected: Array, extra: Array) -> Array:
    """The deviance of the counts along the first axis, about one multiple of ``expected``."""
    ratio = seen.sum(axis=0) / expected.sum(axis=0)
    for _ in range(20):
        weights = 1 / (1 + extra * ratio * expected)
        ratio = (weights * seen).sum(axis=0) / (weights * expected).sum(axis=0)
    return _deviances(seen, ratio * expected, extra).sum(axis=0)


def shared_ages(entries: Array, ends: Array, groups: Array) -> tuple[float, float]:
    """The span outside which only one group was watched."""
    ages = pd.DataFrame({"entry": entries, "end": ends}).groupby(groups)
    return ages["entry"].min().nsmallest(2).max(), ages["end"].max().nlargest(2).min()


@dataclass
class Differences:
    """Each group's failures, ``seen`` and ``expected``.

    Notes
    -----
    A group's count has the variance ``scale (E + extra E**2)``, as a negative binomial has, and
    the tests are by its deviance. ``scale`` is for failures that come in bursts, and ``extra`` for
    members that differ within a group. It was estimated on ``df`` degrees of freedom.
    """

    seen: Array
    expected: Array
    extra: Array
    scale: float = 1.0
    df: float = _KNOWN
    unshared: Array | float = 0.0  # failures at ages that no other group reached, which say nothing

    @classmethod
    @quietly
    def of_members(cls, seen: Array, expected: Array, groups: Array, scale: float) -> "Differences":
        """The variance of the members' rates is found by moments, about each group's own ratio."""
        totals, means = np.bincount(groups, seen), np.bincount(groups, expected)
        fitted = np.nan_to_num(totals / means)[groups] * expected
        share = np.nan_to_num(expected / means[groups])
        squares = np.bincount(groups, share**2)
        # What fitting a group's ratio leaves of each part of the variance.
        chance = scale * fitted @ (1 - share)
        spread = fitted**2 @ (1 - 2 * share + squares[groups])
        if not spread > 0:
            return cls(totals, means, 0 * means, scale)
        variance = max((((seen - fitted) ** 2).sum() - chance) / spread, 0)
        df = (1 / squares[totals > 0] - 1).sum()
        return cls(totals, means, variance * squares / scale, scale, max(df, 1))

    @cached_property
    def order(self) -> Array:
        """By signed deviance: first the group with the most failures beyond chance."""
        size = _deviances(self.seen, self.expected, self.extra)
        return np.argsort(-np.sign(self.seen - self.expected) * size, kind="stable")

    @cached_property
    @quietly
    def pvalue(self) -> float:
        """That all groups are alike."""
        used = self.expected > 0
        if (df := used.sum() - 1) < 1:
            return 1.0
        seen, expected = self.seen[used], self.expected[used]
        # Williams' correction, without which many small groups would seem to differ.
        inflation = 1 + (self.scale / np.maximum(expected, self.scale)).sum() / (6 * df)
        statistic = _misfit(seen, expected, self.extra[used]) / self.scale / inflation
        return float(fdtrc(df, self.df, statistic / df))

    @quietly
    def _more_than(self, own: Array, other: Array) -> Array:
        """One-sided p-values; each argument has rows of ``seen``, ``expected`` and ``extra``."""
        seen, expected, extra = np.stack(np.broadcast_arrays(own, other), axis=1)
        way = np.sign(seen[0] * expected[1] - seen[1] * expected[0])
        return stdtr(self.df, -way * np.sqrt(_misfit(seen, expected, extra) / self.scale))

    @quietly
    def worse_than_the_rest(self, alpha: float) -> Array:
        """The groups, in order, that are so at a level of ``alpha`` for all of them together."""
        own = np.array([self.seen, self.expected, self.extra])
        rest = own.sum(axis=1, keepdims=True) - own
        spread = self.extra * self.expected**2
        rest[2] = (spread.sum() - spread) / rest[1] ** 2
        is_worse = self._more_than(own, rest) * len(self.seen) < alpha
        return self.order[is_worse[self.order] & (self.pvalue < alpha)]

    def is_worst(self, group: int, alpha: float) -> bool:
        """Whether it is worse than each of the others."""
        everyone = np.array([self.seen, self.expected, self.extra])
        others = np.delete(everyone, group, axis=1)
        return bool((self._more_than(everyone[:, [group]], others) < alpha / 2).all())
