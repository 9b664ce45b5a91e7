"""What is asked of a bound, and the table that answers."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, gammaincinv, ndtri

from relmodels.common._arguments import check_choice, check_fraction
from relmodels.common._arrays import Array

MANY_FAILURES = 2000  # with more, no eye can tell Wald's band from the slower ones
Side: TypeAlias = Literal["both", "lower", "upper"]
BoundMethod: TypeAlias = Literal[
    "auto", "wald", "profile", "rstar", "widened", "exact", "bootstrap", "posterior", "jackknife"
]
METHOD_NOTES = {
    "wald": "wald is the normal approximation",
    "profile": "profile is the profile likelihood",
    "rstar": "rstar is the profile likelihood with a small-sample correction (r*)",
    "widened": "widened is the profile likelihood, widened to hold in small samples",
    "exact": "exact is from the chi-square distribution",
    "bootstrap": "bootstrap refits this estimator to simulated samples",
    "jackknife": "jackknife leaves out each cluster in turn",
    "posterior": "posterior gives credible bounds",
}


def tail_area(alpha: float, side: str) -> float:
    check_fraction("alpha", alpha)
    check_choice("side", side, ("both", "lower", "upper"))
    return alpha / 2 if side == "both" else alpha


class Level:
    """A confidence level: the chance beyond each limit, its normal score, and the sides wanted."""

    def __init__(self, alpha: float, side: str = "both") -> None:
        self.alpha, self.side, self.tail = alpha, side, tail_area(alpha, side)
        self.score = -ndtri(self.tail)

    def with_score(self, score: float) -> "Level":
        """The same level, for a statistic that is not standard normal."""
        level = copy(self)
        level.score = score
        return level


@dataclass
class Bounds:
    """For each target: ``limits`` has a row of lower and a row of upper ones."""

    estimate: Array
    se: Array
    limits: Array
    method: Array

    def __getitem__(self, key: Array | slice) -> "Bounds":
        return Bounds(self.estimate[key], self.se[key], self.limits[:, key], self.method[key])

    @classmethod
    def join(cls, parts: Sequence["Bounds"]) -> "Bounds":
        columns = zip(*((x.estimate, x.se, x.limits, x.method) for x in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def take_in(self, rows: Array, other: "Bounds", signs: Array, side: str) -> None:
        """Move some limits to the other's, if those are greater (``signs`` 1) or less (-1)."""
        limits = self.limits[:, rows]
        moves = (signs * other.limits > signs * limits) & ~np.isclose(other.limits, limits, 1e-9, 0)
        self.limits[:, rows] = np.where(moves, other.limits, limits)
        methods = np.where(moves, _by_side(other.method), _by_side(self.method[rows]))
        self.method[rows] = name_methods(methods, side)

    def widen_to(self, other: "Bounds", side: str) -> None:
        self.take_in(np.arange(len(self.estimate)), other, np.array([[-1], [1]]), side)

    def table(self, index: Any) -> pd.DataFrame:
        return bounds_table(self.estimate, self.se, self.limits, self.method, index)


def named(method: str, count: int) -> Array:
    return np.full(count, method, dtype=object)


def name_methods(methods: Array, side: str) -> Array:
    """From a row for each side: one name if they agree, and else the lower's, then the upper's."""
    lower, upper = methods
    if side != "both":
        return lower if side == "lower" else upper
    return np.where(lower == upper, lower, lower + ", " + upper)


def _by_side(names: Array) -> Array:
    """The reverse of ``name_methods``."""
    return np.array([[name.split(", ")[end] for name in names] for end in (0, -1)], dtype=object)


def bounds_table(estimate: Any, se: Any, limits: Array, method: Any, index: Any) -> pd.DataFrame:
    columns = {"estimate": estimate, "se": se, "lower": limits[0], "upper": limits[1]}
    return pd.DataFrame({**columns, "method": method}, index=index)


def event_limits(events: Any, tail: float, stopped_at_event: Any) -> tuple[Any, Any]:
    """Chi-square limits on the expected number of events (Garwood's, if stopped at a time)."""
    lower = np.where(events > 0, gammaincinv(np.maximum(events, 1e-300), tail), 0.0)
    return lower, gammainccinv(events + np.where(stopped_at_event, 0, 1), tail)


def monotone(limits: Array, at: Array, falling: bool) -> Array:
    """Widen a band, a row for each curve, wherever it turns back.

    Only a likelihood that is nearly flat, as with late entry, makes it do so.
    """
    order = np.argsort(-at if falling else at)
    lower, upper = limits.reshape(2, -1, len(at))[:, :, order]
    lower = np.minimum.accumulate(lower[:, ::-1], 1)[:, ::-1]
    upper = np.maximum.accumulate(upper, 1)
    return np.array([lower, upper])[:, :, np.argsort(order)].reshape(2, -1)


def open_ends(limits: Array, side: str, extremes: Any) -> Array:
    """Put the quantity's own extreme on the side that a one-sided bound leaves open."""
    limits = limits.copy()
    if side != "both":
        end = int(side == "lower")
        limits[end] = extremes[end]
    return limits
