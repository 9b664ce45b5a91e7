"""Curves, moments and residuals of a fitted life."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

TIGHT = [90, 95, 100, 104, 110, 118]
ESTIMATORS = ["mle", "moments", "rry", "rrx", "wls", "bayes"]


@pytest.mark.parametrize("estimator", [*ESTIMATORS, "umvue"])
def test_the_predicted_median_is_the_median(estimator):
    fit = rm.Weibull(TIGHT, shape=3 if estimator == "umvue" else None).fit(estimator=estimator)
    assert_allclose(fit.cdf(fit.predict(which="median")), 0.5)
    assert_allclose(fit.get_prediction(which="median").predicted, fit.quantile(0.5))


def test_variance_grows_as_the_square_of_the_scale(motor_fit):
    rows = pd.DataFrame({"celsius": [150, 190, 220]})
    natural = motor_fit.dist_params(rows)
    expected = stats.weibull_min.var(natural["shape"], scale=natural["scale"])
    assert_allclose(motor_fit.variance(rows), expected)


def test_cox_snell_residuals_start_at_entry():
    """The exponential's scale is the time watched over the failures: 90 / 3."""
    fit = rm.Exponential([50, 80, 100], entry=[40, 60, 40]).fit()
    assert_allclose(fit.resid_cox_snell, np.array([10, 20, 60]) / 30)


class Fisk(rm.CustomLifetime):
    log_density = staticmethod(stats.fisk.logpdf)
    log_survival = staticmethod(stats.fisk.logsf)


@pytest.mark.parametrize("shape", [0.9, 1, 1.02, 1.1, 1.5, 2, 2.1, 4])
def test_a_custom_familys_heavy_tail(shape):
    """The log-logistic's moments are in closed form; at a shape of 1.1 the mean is 10.137."""
    custom, known = (x.from_params(shape=shape, scale=1) for x in (Fisk, rm.LogLogistic))
    for moment in (lambda x: x.mttf(), lambda x: x.variance(), lambda x: x.mttf(age=3)):
        assert moment(custom) == pytest.approx(moment(known), rel=1e-6)
