"""Bounds that allow for having chosen the model."""

import numpy as np
from numpy.testing import assert_allclose

import relmodels as rm


def test_a_ranking_takes_the_widest_bounds_and_never_the_exponentials(fans):
    ranking = rm.compare_models(fans.hours, fans.failed)
    assert ranking.table.model.iloc[0] == "Exponential"
    own = {
        x: ranking.results[x].bounds("quantile", [0.01, 0.5])
        for x in ("Weibull", "LogNormal", "LogLogistic")
    }
    table = ranking.bounds("quantile", [0.01, 0.5])
    assert_allclose(table.lower, np.min([x.lower for x in own.values()], axis=0))
    assert_allclose(table.upper, np.max([x.upper for x in own.values()], axis=0))
    assert_allclose(table.estimate, ranking.best.quantile([0.01, 0.5]))
    setter = min(own, key=lambda name: own[name].lower.iloc[0])
    assert ranking.bounds("quantile", 0.01, side="lower").method.iloc[0] == f"rstar ({setter})"
    alone = rm.compare_models(fans.hours, fans.failed, models=["Exponential"])
    assert alone.bounds("mttf").method.iloc[0] == "exact (Exponential)"


def test_a_larger_model_that_wins_clearly_sets_the_bounds():
    rng = np.random.default_rng(0)
    bathtub = np.minimum(2000 * rng.weibull(0.5, 400), 100 * rng.weibull(8, 400))
    row = rm.compare_models(bathtub).bounds("quantile", 0.1).iloc[0]
    assert row.method == "widened (BiWeibull)"
    assert row.lower < 2000 * np.log(1 / 0.9) ** 2 < row.upper
