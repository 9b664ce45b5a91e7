"""Tests of fit: distances between Kaplan-Meier and the model, on the scale of fraction failed.

Each covers the ages that the data reaches, and is the textbook statistic for complete data.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from relmodels.base._contract import keep_estimates
from relmodels.base._errors import Array, DataError, check_choice, check_count, generator
from relmodels.base._lifetimes import Lifetimes
from relmodels.base._summary import HypothesisTest, simulated_pvalue
from relmodels.lifetime._family import Family
from relmodels.lifetime._simulate import Simulator
from relmodels.nonparametric._ranks import empirical_curve

_NAMES = {
    "ks": "Kolmogorov-Smirnov",
    "ad": "Anderson-Darling",
    "cvm": "Cramer-von Mises",
    "chi2": "Chi-square",
}


def _distance(statistic: str, hazards: Lifetimes, cells: int) -> Array:
    """``hazards`` holds each unit's fitted cumulative hazard in place of its time."""
    hazards = hazards.in_order()
    count, n = hazards.time.shape
    # The empirical fraction is ``level`` between each pair of neighbouring ``edges``.
    level = np.column_stack([np.zeros(count), 1 - empirical_curve(hazards, "kaplan-meier")])
    end = np.where(hazards.exact[:, -1], np.inf, hazards.time[:, -1])
    hazard = np.column_stack([np.zeros(count), hazards.time, end])
    edges = -np.expm1(-hazard)
    left, right = edges[:, :-1], edges[:, 1:]
    if statistic == "ks":
        return np.maximum(abs(level - left), abs(level - right)).max(axis=1)
    if statistic == "cvm":
        return n * ((right - level) ** 3 - (left - level) ** 3).sum(axis=1) / 3
    if statistic == "ad":
        low = xlogy(level**2, right) - xlogy(level**2, left)
        high = np.where(level < 1, (1 - level) ** 2 * np.diff(hazard), 0)
        return n * ((low + high).sum(axis=1) - edges[:, -1])
    width = edges[:, -1:] / cells
    cell = np.minimum(edges[:, 1:-1] / width, cells - 1).astype(int)
    cell += cells * np.arange(count)[:, None]
    shares = np.bincount(cell.ravel(), np.diff(level).ravel(), count * cells).reshape(count, cells)
    beyond = np.where(end < np.inf, (level[:, -1] - edges[:, -1]) ** 2 * np.exp(end), 0)
    return n * (((shares - width) ** 2 / width).sum(axis=1) + beyond)


def _hazards(family: Family, params: Array, data: Lifetimes, exog: Array | None) -> Lifetimes:
    p = 1 if exog is None else exog.shape[1]
    mu = params[:, :1] if exog is None else params[:, :p] @ exog.T
    hazards = -family.log_survival(data.time, mu, *params.T[p:, :, None])
    return replace(data, time=np.maximum(hazards, 1e-300))


@np.errstate(all="ignore")
def goodness_of_fit(results: Any, statistic: str, replications: int, rng: Any) -> HypothesisTest:
    check_choice("statistic", statistic, _NAMES)
    check_count("replications", replications)
    model, family = results.model, results._family
    if model._data.upper is not None or model._data.entry is not None:
        raise DataError(
            "goodness_of_fit takes complete or right-censored data, not inspection data or late "
            'entry. Use compare_models, or look at plot("probability").'
        )
    if model._data.failures <= model.nparams:
        raise DataError(
            f"A test of fit needs more failures than the {model.nparams} parameters, and there "
            f"are {model._data.failures:.0f}. Choose the model from experience."
        )
    simulator = Simulator(model._data, model._rows.exog)
    cells = int(np.clip(round(2 * model._data.failures**0.4), 4, max(4, model._data.failures // 3)))

    def distances(params: Array, stack: Lifetimes) -> Array:
        fitted, found = np.isfinite(params).all(axis=1), np.full(len(params), np.nan)
        if fitted.any():
            hazards = _hazards(family, params[fitted], stack[fitted], simulator.exog)
            found[fitted] = _distance(statistic, hazards, cells)
        # Like the real sample, a simulated one counts only if it could have been tested.
        return np.where(stack.failures > model.nparams, found, np.nan)

    observed = float(distances(results._params[None], simulator.data[None])[0])
    stacks = simulator.samples(family, results._params, int(replications), generator(rng))
    simulated = [distances(model._refit(x, simulator.exog, results._settings), x) for x in stacks]
    kept = keep_estimates(np.concatenate(simulated)[:, None], warn=False)[:, 0]
    note = (
        f"The p-value is from {len(kept)} simulated samples, each refitted. A small one says that "
        "the distribution does not fit; with few failures a large one says little."
    )
    name = f"{_NAMES[statistic]} test of the {type(model).__name__} fit"
    return HypothesisTest(name, observed, simulated_pvalue(observed, kept), note=note)
