"""Plotting positions: the reliability that each failure's rank stands for.

Every function takes samples in order with one failure a row, as ``in_rank_order`` gives.
"""

from typing import Literal

import numpy as np
from scipy.special import betaincinv

from relmodels.common._arrays import Array
from relmodels.data._lifetimes import Lifetimes
from relmodels.nonparametric._sample import ever_at_risk, merge_near_ties

RankRule = Literal[
    "median-rank",
    "mean-rank",
    "kaplan-meier",
    "nelson-aalen",
    "midpoint",
    "ecdf",
    "weighted-km",
    "edf-weighted-km",
    "sine-weighted-km",
]
NEED_COMPLETE = ("midpoint", "ecdf", "weighted-km", "edf-weighted-km", "sine-weighted-km")
EMPIRICAL = ("median-rank", "mean-rank", "kaplan-meier", "nelson-aalen", *NEED_COMPLETE)


def in_rank_order(data: Lifetimes) -> Lifetimes:
    """One sample sorted, with a row for each failure, and failures first within a tie."""
    return merge_near_ties(data).failures_one_a_row().in_order()


def _risk(data: Lifetimes) -> tuple[Array, Array, Array]:
    """The failures, the units at risk before each row, and the units in all."""
    counts = data.counts * ever_at_risk(data)
    at_risk = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
    return data.exact & (counts > 0), np.maximum(at_risk, 1), at_risk[..., :1]


def median_ranks(data: Lifetimes, exact: bool = False) -> tuple[Array, Array]:
    """The fraction failed at Johnson's adjusted ranks (Bernard's or exact), and the units."""
    failed, at_risk, n = _risk(data)
    rank = -(n + 1) * np.expm1(-np.cumsum(failed * np.log1p(1 / at_risk), axis=-1))
    if not exact:
        return (rank - 0.3) / (n + 0.4), n
    rank = np.maximum(rank, 1)
    return betaincinv(rank, n + 1 - rank, 0.5), n


def empirical_curve(data: Lifetimes, estimator: str) -> Array:
    """The reliability after each row."""
    failed, at_risk, n = _risk(data)
    rank = np.cumsum(failed, axis=-1)
    if estimator == "median-rank":
        return np.where(rank > 0, 1 - median_ranks(data)[0], 1)
    if estimator == "midpoint":
        return np.minimum(1 - (rank - 0.5) / n, 1)
    if estimator == "nelson-aalen":
        # Tied failures all count against the units at risk before the first of them.
        fresh = np.diff(data.time, prepend=-1, axis=-1) > 0
        before_tie = np.minimum.accumulate(np.where(fresh, at_risk, np.inf), axis=-1)
        return np.exp(-np.cumsum(failed / before_tie, axis=-1))
    factor = at_risk / (at_risk + 1) if estimator == "mean-rank" else 1 - 1 / at_risk
    if estimator == "weighted-km":
        factor *= (n - rank) / n
    elif estimator == "edf-weighted-km":
        factor *= (n - rank / n) / n
    elif estimator == "sine-weighted-km":
        factor *= 1 - np.sin(np.radians((n - rank) / n))
    return np.cumprod(np.where(failed, factor, 1), axis=-1)
