"""Counts to come, with the uncertainty of the fit: parameters weighted by their likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr, ndtri

from relmodels.common._arrays import Array, quietly
from relmodels.inference._bounds import Maximum
from relmodels.numerics._calculus import LARGEST_COUNT, least_count
from relmodels.numerics._quadrature import even_points

DRAWS = 2000
_TAIL_DF = 4  # of the t distribution that proposes parameters: heavier than any likelihood's tail
_WIDER = 1.15  # than the normal approximation, since a small sample's likelihood is skewed


def _offsets(covariance: Array, noise: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return (noise * np.sqrt(np.maximum(variances, 0))) @ axes.T


def normal_draws(theta: Array, covariance: Array, random: np.random.Generator) -> Array:
    """Rows of theta from the normal approximation."""
    noise = ndtri(even_points(DRAWS // 2, len(theta), random))
    return theta + _offsets(covariance, np.vstack([noise, -noise]))


@quietly
def weighted_draws(
    maximum: Maximum, random: np.random.Generator, count: int = DRAWS
) -> tuple[Array, Array]:
    """Rows of theta, and log weights in proportion to the likelihood on a flat prior in params."""
    likelihood, size = maximum.likelihood, maximum.likelihood.size
    points = even_points(count // 2, size + 1, random)
    df = _TAIL_DF + size  # with many parameters, heavy tails would waste most draws
    noise = ndtri(points[:, 1:]) / np.sqrt(2 * gammaincinv(df / 2, points[:, :1]) / df) * _WIDER
    noise = np.vstack([noise, -noise])
    theta = maximum.optimum.theta + _offsets(maximum.covariance[0], noise)
    log_weights = likelihood.values(theta, np.zeros(len(theta), dtype=int))
    log_weights += likelihood.log_prior(theta)
    log_weights += (df + size) / 2 * np.log1p(((noise / _WIDER) ** 2).sum(axis=1) / df)
    usable = np.isfinite(log_weights)
    if likelihood.box is not None:
        usable &= ((theta >= likelihood.box[0]) & (theta <= likelihood.box[1])).all(axis=1)
    return theta[usable], log_weights[usable] - log_weights[usable].max()


@quietly
def mixture_quantile(
    at_most: Callable[[int], Array], mean: Array, variance: Array, weights: Array, level: float
) -> int:
    """The least count k that a weighted mixture of counts stays within, with chance ``level``.

    ``at_most(k)`` is each member's chance of at most k. It may be slow, so the search starts from
    a mixture of normals with the members' means and variances.
    """
    weights, spread = weights / weights.sum(), np.sqrt(np.maximum(variance, 1e-300))

    def least(chances: Callable[[int], Array], guess: Any) -> Array:
        return least_count(lambda k, _: np.array([weights @ chances(k[0]) >= level - 1e-12]), guess)

    guess = least(lambda k: ndtr((k + 0.5 - mean) / spread), np.median(mean)[None])
    return int(min(least(at_most, guess)[0], LARGEST_COUNT))


def forecast_table(expected: Array, limits: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"expected": expected, "lower": limits[0], "upper": limits[1]}, index)
