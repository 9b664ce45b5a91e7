"""Covariates in LimitedFailure. With a term for everything, each level is its own plain fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relmodels as rm

RNG = np.random.default_rng(0)
LOG = pd.DataFrame(
    {"vendor": list("ab" * 200), "t": RNG.weibull(1.5, 400) * np.tile([10, 15], 200)}
)
LOG["t"] = LOG.t.where(RNG.random(400) < np.tile([0.15, 0.3], 200), 80)


def fitted(formula="t ~ vendor", log=LOG, **options):
    return rm.LimitedFailure.from_formula(formula, log, status=log.t < 80, **options).fit()


@pytest.mark.parametrize("vendor", "ab")
@pytest.mark.parametrize(
    ("which", "at"),
    [("fraction", None), ("quantile", 0.12), ("quantile", 0.25), ("cdf", 9), ("mttf", None)],
)
def test_each_rows_bounds_are_those_of_its_own_units(vendor, which, at):
    both, own = (
        fitted(shape=1.5, exog_fraction_formula="~ vendor"),
        fitted("t ~ 1", LOG[LOG.vendor == vendor], shape=1.5),
    )
    found = (
        both.bounds(which, at, {"vendor": [vendor]}, method="profile"),
        own.bounds(which, at, method="profile"),
    )
    assert_allclose(*(x[["estimate", "lower", "upper"]] for x in found), rtol=1e-4)


def test_the_labels_and_the_tests_of_terms():
    fit, plain = fitted(exog_fraction_formula="~ vendor"), fitted("t ~ 1")
    assert list(fit.params.index[2:]) == [
        "log_shape",
        "logit_fraction_Intercept",
        "logit_fraction_vendor[T.b]",
    ]
    assert fitted().params.index[-1] == "log_fraction"
    assert_allclose(fit.compare_lr_test(plain)[:2], [fit.llr, fit.llr_pvalue], rtol=1e-6)


def test_a_level_in_which_every_unit_fails_has_no_fraction():
    log = LOG[(LOG.vendor == "a") | (LOG.t < 80)]
    with pytest.raises(rm.NoEstimateError, match="do not level off"):
        fitted(log=log, exog_fraction_formula="~ vendor")
