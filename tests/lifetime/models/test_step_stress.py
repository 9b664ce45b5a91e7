"""Loads that change in steps. The reference is the likelihood written out unit by unit."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.coverage_models import step_log
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

STEPS = step_log(np.random.default_rng(0), 15, stats.gumbel_l, 0.5, (1.5, 2, 3), (130, 190, 220), 3)


def fitted(steps=STEPS, formula="stop ~ np.log(load)", **options):
    return rm.StepStress.from_formula(
        formula, steps, unit="unit", **{"status": "failed"} | options
    ).fit()


@pytest.mark.parametrize(
    ("model", "family"),
    [(rm.Weibull, stats.weibull_min), (rm.LogNormal, stats.lognorm), (rm.LogLogistic, stats.fisk)],
)
def test_the_likelihood_is_that_of_the_exposure(model, family):
    fit = fitted(STEPS.sample(frac=1, random_state=0), model=model)
    (level, power, log_shape), total = fit.params, 0
    for _, own in STEPS.groupby("unit"):
        paces, life = np.exp(-level) * own.load.to_numpy() ** -power, family(np.exp(log_shape))
        used = np.diff(own.stop, prepend=0) @ paces
        total += np.log(life.pdf(used) * paces[-1] if own.failed.iloc[-1] else life.sf(used))
    assert_allclose(fit.llf, total)
    assert fit.nobs == 15


def test_a_load_that_never_changes_gives_the_plain_regression_with_its_bounds():
    rng = np.random.default_rng(1)
    units = pd.DataFrame({"unit": range(12), "load": [1, 2, 3] * 4, "failed": True})
    units["stop"] = rng.weibull(2, 12) / units.load
    steps = pd.concat([units.assign(stop=units.stop / 3, failed=False), units])
    ours, plain = fitted(steps), rm.Weibull.from_formula("stop ~ np.log(load)", units).fit()
    for method, tolerance in (("profile", 1e-5), ("rstar", 0.1)):  # the forms of r* differ
        found = (x.bounds("quantile", 0.1, {"load": [0.5]}, method=method) for x in (ours, plain))
        assert_allclose(*(x.iloc[:, :4] for x in found), rtol=tolerance)
    assert_allclose(ours.resid_cox_snell, plain.resid_cox_snell, rtol=1e-6)
    assert_allclose(ours.llnull, plain.llnull)


def test_counted_units_equal_repeated_ones():
    twice = fitted(pd.concat([STEPS, STEPS.assign(unit=STEPS.unit + 99)]))
    counted = fitted(STEPS.assign(n=2), freq_weights="n")
    assert_allclose(
        *(x.bounds("shape").iloc[0, :4].astype(float) for x in (twice, counted)), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("steps", "problem"),
    [
        (STEPS.assign(failed=True), "before the unit's last step"),
        (STEPS.assign(stop=10), "not the step's length"),
        (STEPS.assign(load=STEPS.load.mask(STEPS.index == 1)), "empty in rows 1"),
        (STEPS.assign(failed=False), "no failures"),
    ],
)
@pytest.mark.filterwarnings("ignore::relmodels.DataWarning")
def test_steps_that_cannot_be_are_refused(steps, problem):
    with pytest.raises(ValueError, match=problem):
        fitted(steps)


def test_last_steps_alone_bring_a_warning():
    with pytest.warns(rm.DataWarning, match="Every unit has one row"):
        fitted(STEPS.sort_values("stop").groupby("unit").tail(1))
