"""A formula gives the same figures whatever has changed around it, or else says so."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from patsy import Treatment

import relmodels as rm

POWER = 1.0
NEW = {"x": [2.5], "g": ["a"]}


def stress(x):
    return x**POWER


def reloaded(fit):
    return pickle.loads(pickle.dumps(fit))


@pytest.mark.parametrize(
    "terms",
    [{"formula": "t ~ stress(x)"}, {"formula": "t ~ 1", "exog_shape_formula": "~ stress(x)"}],
)
def test_a_changed_function_is_refused_for_new_rows(fleet, monkeypatch, terms):
    fit = rm.Weibull.from_formula(data=fleet, status="failed", **terms).fit()
    saved, before = pickle.dumps(fit), fit.mttf(NEW)
    assert_allclose(pickle.loads(saved).mttf(NEW), before)
    monkeypatch.setitem(globals(), "POWER", 2.0)
    loaded = pickle.loads(saved)
    assert str(loaded.summary()) == str(fit.summary())
    assert_allclose(loaded.mttf(), fit.mttf())
    assert_allclose(loaded.t_test(np.eye(3)).tvalue, fit.tvalues)
    for each in (loaded, fit):
        with pytest.raises(rm.DataError, match="no longer gives the values that were fitted"):
            each.mttf(NEW)


def test_levels_in_the_order_of_a_set_never_give_other_figures(fleet, tmp_path):
    fit = rm.Weibull.from_formula("t ~ C(g, levels=list(set(g)))", fleet).fit()
    fit.save(tmp_path / "fit.pickle")
    code = (
        "import relmodels as rm, sys\ntry: print(rm.load(sys.argv[1]).mttf({'g': ['a']})[0])\n"
        "except rm.DataError: print('nan')"
    )
    found = float(subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit.pickle"]))
    assert np.isnan(found) or found == pytest.approx(fit.mttf({"g": ["a"]})[0])


def test_settings_edited_after_the_fit_move_nothing(fleet):
    cfg, space = {"ref": [3.0]}, SimpleNamespace(ref=1.0)
    fit = rm.Weibull.from_formula('t ~ I(x - cfg["ref"][0] - space.ref)', fleet).fit()
    before = fit.mttf(NEW)
    cfg["ref"][0] = space.ref = 9.0
    assert_allclose([fit.mttf(NEW), reloaded(fit).mttf(NEW)], [before] * 2)


def test_a_contrast_is_saved(fleet):
    fit = rm.Weibull.from_formula("t ~ C(g, base)", fleet, eval_env={"base": Treatment("b")}).fit()
    assert_allclose(reloaded(fit).mttf(NEW), fit.mttf(NEW))


def test_a_first_date_keeps_its_fitted_value(fleet):
    frame = fleet.assign(when=pd.date_range("2020-01-01", periods=60), days=np.arange(60))
    fit = rm.Weibull.from_formula("t ~ I((when - when.min()).dt.days)", frame).fit()
    expected = rm.Weibull.from_formula("t ~ days", frame).fit().mttf({"days": [9, 366]})
    for each in (fit, reloaded(fit)):
        assert_allclose(each.mttf({"when": pd.to_datetime(["2020-01-10", "2021-01-01"])}), expected)


@pytest.mark.parametrize("subset", [None, np.arange(60) % 4 > 0])
def test_clusters_for_all_the_rows_after_loading(fleet, subset):
    frame = fleet.assign(x=fleet.x.mask(fleet.index == 5))
    fit = rm.Weibull.from_formula("t ~ x", frame, subset).fit()
    expected = fit.get_robustcov_results("cluster", groups="site").bse
    for groups in (frame.site.to_numpy(), frame.site):
        assert_allclose(reloaded(fit).get_robustcov_results("cluster", groups=groups).bse, expected)


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_compares_as_in_statsmodels(fleet, dtype):
    frame = fleet.assign(v=np.resize(np.float32([0.1, 0.2, 0.3]), 60))
    ours = rm.Weibull.from_formula("t ~ I(v <= 0.2)", frame.astype({"v": dtype}))
    assert_allclose(ours.exog, smf.ols("t ~ I(v <= 0.2)", frame).exog)
