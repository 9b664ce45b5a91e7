"""Warnings of likely mistakes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relmodels as rm
from relmodels.data._lifetimes import screen_lifetimes
from relmodels.data._status_words import says_running


def test_a_status_passed_as_a_covariate_warns_once(fans):
    for build in (
        lambda: rm.Weibull(fans.hours, fans.failed),
        lambda: rm.Gamma(list(fans.hours), list(fans.failed == 1)),
        lambda: rm.LogNormal.from_formula("hours ~ failed", fans),
    ):
        with pytest.warns(rm.DataWarning, match="status=") as caught:
            model = build()
        assert [each.filename for each in caught] == [__file__]
        screen_lifetimes(model._problem.rows)
        pickle.loads(pickle.dumps(model))
    rm.Weibull(fans.hours, fans.failed, status=np.ones(len(fans)))
    rm.Weibull.from_formula("hours ~ coated", fans.rename(columns={"failed": "coated"}))
    rm.Poisson(fans.hours, fans.failed)


@pytest.mark.parametrize(
    "build",
    [
        lambda data, status: rm.Weibull.from_formula("hours ~ 1", data, status=status),
        lambda data, status: rm.Weibull(data.hours, status=status),
        lambda data, status: rm.KaplanMeier(data.hours, status),
        lambda data, status: rm.compare_models(
            data.hours, status, models=["Weibull", "Exponential"]
        ),
    ],
)
def test_a_status_named_for_survivors_warns_unless_it_was_turned_round(fans, build):
    data = fans.assign(Censored=1 - fans.failed)
    with pytest.warns(rm.DataWarning, match="1 marks a unit still running") as caught:
        build(data, data.Censored)
    assert len(caught) == 1
    build(data, 1 - data.Censored)
    build(data[5:], data.Censored[5:] == 0)


def test_which_names_say_running():
    running = ["Censored", "is_censored", "cens", "StillRunning", "in service", "not_failed", "OK"]
    others = [
        "failed",
        "status",
        "uncensored",
        "not censored",
        "failed_in_service",
        "licence",
        "inactive",
    ]
    assert [name for name in running + others if says_running(name)] == running


def test_dropped_survivors_are_announced_and_the_advice_keeps_them():
    data = pd.DataFrame({"hours": [5, 9, 14, 20, 26, 30] + [40] * 6})
    column = pd.Series([*"ABABAA"] + [None] * 6, dtype="string", name="mode")
    with pytest.warns(rm.DataWarning, match=r"Dropped 6 rows.*status=column\.isin\(\[value"):
        rm.Weibull.from_formula("hours ~ 1", data, status=column == "A")
    with pytest.raises(rm.DataError, match=r"status=column\.isin") as refusal:
        rm.Weibull(data.hours, status=column == "A")
    assert "drop" not in str(refusal.value)
    results = rm.Weibull.from_formula("hours ~ 1", data, status=column.isin(["A"])).fit()
    assert_allclose(np.exp(results.params.iloc[1]), 1.2634, atol=5e-5)  # R's survreg
