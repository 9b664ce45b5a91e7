"""The coverage study solves stacks of samples: they must give the bounds that users get."""

import numpy as np
import pytest
from benchmarks import coverage_lifetimes as study
from numpy.testing import assert_allclose

import relmodels as rm

ENDS = ["lower", "upper"]


def single(model, data):
    return model(data.time, upper=data.failed_by, freq_weights=data.weights).fit()


@pytest.mark.parametrize("model", [rm.Normal, rm.Gamma])
def test_a_stack_of_counted_rows(model):
    data = study.counted(study.drawing(3, 0)(study.GAMMA, 40), 70)
    alone = [
        single(model, data[i]).bounds("quantile", 0.1, alpha=0.1)[ENDS].iloc[0] for i in range(3)
    ]
    with np.errstate(all="ignore"):
        assert_allclose(study.own(model, data).T, alone, rtol=1e-5)


def test_a_stack_of_pairs():
    draw = study.drawing(2, 0)
    pairs = study.complete(draw(study.WEIBULL, 8)), study.to_failure(draw(study.WEIBULL, 15), 7)
    fits = [single(rm.Weibull, data[1]) for data in pairs]
    alone = rm.bounds(lambda a, b: a.quantile(0.1) / b.quantile(0.1), *fits, alpha=0.1)
    stacked = study.limits(study.joined(*pairs), study.B10_RATIO, 0.1)[:, 1]
    # Users get the widest of the stack's and of those from each fit's error alone.
    a, b = (fit.bounds("quantile", 0.1, alpha=0.1).iloc[0] for fit in fits)
    ends = [*stacked, *a[ENDS] / b.estimate, *a.estimate / b[ENDS]]
    assert_allclose([min(ends), max(ends)], alone[ENDS].iloc[0], rtol=1e-5)


@pytest.mark.parametrize("truth", ["Weibull 0.7", "Lognormal 0.8", "Gamma 3"])
def test_the_stacked_ranking_is_the_reports(truth):
    life = study.TRUTHS[truth]
    data = study.counted(study.drawing(4, 0)(life, 100), life.ppf(0.6))
    with np.errstate(all="ignore"):
        stacked = study.ranking_bound(data)
    for sample, expected in enumerate(stacked):
        own = data[sample]
        ranking = rm.compare_models(own.time, own.exact, freq_weights=own.weights)
        lower = ranking.bounds("quantile", 0.1, side="lower").lower.iloc[0]
        # Weibull3 and BiWeibull, which the stack leaves out, can only join and so widen it.
        assert lower == pytest.approx(expected, rel=1e-5) or (
            lower < expected and ranking.table.parameters[0] > 2
        )


@pytest.mark.parametrize(
    "word", ["a moment later", "Gamma B10; 10", "Mission", "in series", "ratio", "coefficient"]
)
def test_default_bounds_hold_their_level(word):
    """600 samples: the margin is the 1.5 points allowed, plus 2.5 simulation errors."""
    solve = next(each for name, each in study.STACKED.items() if word in name)
    with np.errstate(all="ignore"):
        assert_allclose(study.covered(*solve(study.drawing(600, 0))), 0.95, atol=0.0375)
