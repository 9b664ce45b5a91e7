"""Values for new rows are matched by label, and come back in their shape."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

TIGHT = [90, 95, 100, 104, 110, 118]
HISTORY = {"endog": [12, 30, 41, 55, 61, 70, 74], "end": 80}


# Per-row values after the fit


@pytest.mark.parametrize(
    "curve",
    [
        lambda: rm.Weibull(TIGHT).fit().reliability,
        lambda: rm.Weibull(TIGHT).fit(estimator="bayes").reliability,
        lambda: rm.Weibull(TIGHT).fit().shrink(stats.expon(scale=90), 0.5).reliability,
        lambda: rm.PowerLawProcess(**HISTORY).fit().reliability,
        lambda: rm.PowerLawProcess(**HISTORY).fit().expected_failures,
    ],
    ids=["lifetime", "bayes", "shrunk", "process", "expected"],
)
def test_ages_are_matched_to_times_by_label(curve):
    curve, t = curve(), pd.Series({"a": 10, "b": 50})
    found = curve(t, age=pd.Series({"b": 60, "a": 0}))
    assert_allclose(found[["a", "b"]], [curve(10, age=0), curve(50, age=60)])
    with pytest.raises(rm.DataError):
        curve(t, age=pd.Series({"b": 60, "z": 0}))


def test_ages_and_counts_are_matched_to_new_rows_by_label(motor_fit):
    rows = pd.DataFrame({"celsius": [150, 200]}, ["a", "b"])
    ages, counts = pd.Series({"b": 900, "a": 5000}), pd.Series({"a": 3, "b": 40})
    in_order = motor_fit.reliability(500, rows, age=[5000, 900])
    assert_allclose(motor_fit.reliability(500, rows, age=ages), in_order)
    forecast = motor_fit.forecast(ages, 500, rows, freq_weights=counts)
    assert_allclose(forecast.expected, (1 - in_order) @ counts)


@pytest.mark.parametrize("argument", ["exposure", "offset", "t"])
@pytest.mark.parametrize("method", ["predict", "get_prediction"])
def test_values_for_a_prediction_are_matched_by_label(fleet, argument, method):
    if argument == "t":
        data = fleet.assign(x=fleet.site % 3).sort_values("t")
        fit = rm.PowerLawProcess.from_formula("t ~ x", data, system="site", end=300).fit()
    else:
        fit = rm.Poisson.from_formula("n ~ x", fleet).fit()

    def predicted(values):
        rows = pd.DataFrame({"x": [1.0, 4.0]}, ["a", "b"])
        found = getattr(fit, method)(rows, **{argument: values})
        return found if method == "predict" else found.summary_frame()

    assert_allclose(predicted(pd.Series({"b": 5.0, "a": 2.0})), predicted([2.0, 5.0]))


@pytest.mark.parametrize("shape", [(2, 3), (2, 1), (1, 4)])
@pytest.mark.parametrize(("model", "response"), [(rm.Weibull, "t"), (rm.Poisson, "n")])
def test_a_design_of_the_wrong_width_is_refused(fleet, model, response, shape):
    fit, design = model.from_formula(f"{response} ~ x", fleet).fit(), np.ones(shape)
    for call in (
        lambda: fit.predict(design, transform=False),
        lambda: fit.get_prediction(design, transform=False),
        lambda: fit.model.predict(fit.params, design),
    ):
        with pytest.raises(ValueError, match="column"):
            call()


# Bounds


@pytest.mark.parametrize("method", ["auto", "wald", "profile", "rstar", "bootstrap"])
@pytest.mark.parametrize("which", ["reliability", "quantile", "hazard"])
def test_bounds_at_no_ages_are_an_empty_table(fan_fit, which, method):
    table = fan_fit.bounds(which, [], method=method)
    assert list(table) == ["estimate", "se", "lower", "upper", "method"]
    assert table.empty


@pytest.mark.parametrize("estimator", ["rry", "bayes"])
def test_other_estimators_bounds_at_no_ages_are_an_empty_table(estimator):
    assert rm.Weibull(TIGHT).fit(estimator=estimator).bounds("reliability", []).empty
