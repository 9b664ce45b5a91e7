"""A prior on the Weibull shape, reduced to the points at which its posterior is summed."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import warn
from relmodels.data._lifetimes import Lifetimes
from relmodels.lifetime.likelihoods._chi_square import log_totals

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
_SCORES = np.linspace(-6, 6, 241)  # normal scores of the prior's quantiles that are kept
_SHAPES = 0.01, 500.0  # no life has one outside these
_STEEPEST = 50  # few materials have a shape above it
_NEGLIGIBLE = 25.0  # below the peak of the log posterior


def shape_loglike(data: Lifetimes, shapes: Array, totals: Array) -> Array:
    """With the scale integrated out, for each unit of log shape: ``k**r prod(t**k) / T(k)**r``."""
    log_times = (np.log(np.where(data.exact, data.time, 1)) * data.counts).sum(axis=1)
    return data.failures[:, None] * (np.log(shapes) - totals) + shapes * log_times[:, None]


@quietly
def tabulated(prior: Any, data: Lifetimes) -> dict[str, Array]:
    """Plain arrays, which can be saved: Gauss's ``shapes`` and ``log_weights``, and quantiles."""
    if not all(hasattr(prior, name) for name in ("logpdf", "ppf", "cdf")) or callable(prior):
        raise TypeError(
            "prior must be a frozen continuous distribution for the shape, such as "
            "stats.lognorm(0.33, scale=2.5)."
        )
    below = prior.cdf(0)
    low, high = np.log(np.clip(prior.ppf([below, 1]), *_SHAPES))
    if not (low < high and below < 0.5):
        raise ValueError("prior must have valid parameters, and lie mostly on shapes above 0.")
    if prior.cdf(_STEEPEST) < 0.5:
        warn(f"prior is for the shape, not the life, and this one lies mostly above {_STEEPEST}.")
    quantiles = prior.ppf(below + (1 - below) * ndtr(_SCORES))
    for _ in range(3):  # each pass closes in on the posterior
        logs = np.union1d(np.linspace(low, high, 300), np.log(quantiles).clip(low, high))
        shapes = np.exp(logs)[None]
        heights = prior.logpdf(shapes) + shape_loglike(data, shapes, log_totals(data, shapes))
        heights = np.where(np.isfinite(heights), heights, -np.inf)[0]
        kept = np.flatnonzero(heights >= heights.max() - _NEGLIGIBLE)
        low, high = logs[np.clip([kept[0] - 1, kept[-1] + 1], 0, len(logs) - 1)]
    shapes = np.exp(low + (high - low) * (1 + _NODES) / 2)
    return {
        "shapes": shapes,
        "log_weights": prior.logpdf(shapes) + np.log(_WEIGHTS),
        "quantiles": quantiles,
    }


def beside_posterior(prior: dict[str, Array], posterior: Array, alpha: float) -> pd.DataFrame:
    """From draws of the shape."""
    levels = [0.5, alpha / 2, 1 - alpha / 2]
    rows = np.interp(ndtri(levels), _SCORES, prior["quantiles"]), np.quantile(posterior, levels)
    return pd.DataFrame(rows, ["prior", "posterior"], ["median", "lower", "upper"])
