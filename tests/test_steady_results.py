"""A fit gives the same figures whatever has changed around it, or else says so."""

import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from patsy import Treatment
from scipy import stats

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


def test_predictions_take_transform_second_and_follow_use_t(fleet):
    fit = rm.Weibull.from_formula("t ~ x", fleet).fit(use_t=True)
    assert_allclose(fit.get_prediction(NEW, True).predicted, fit.mttf(NEW))
    linear = fit.get_prediction(NEW, True, "linear")
    assert_allclose(linear.conf_int(), fit.t_test([1, 2.5, 0]).conf_int())


def test_cov_kwds_are_those_of_statsmodels(fleet):
    for correction in (True, False):
        options = {"groups": fleet.site, "df_correction": correction}
        ours, theirs = (
            build("n ~ x", fleet).fit(cov_type="cluster", cov_kwds=dict(options), use_t=True)
            for build in (rm.Poisson.from_formula, smf.glm)
        )
        assert ours.df_resid_inference == getattr(theirs, "df_resid_inference", theirs.df_resid)
        for name in ("use_t", "use_correction", "adjust_df"):
            assert ours.cov_kwds[name] == theirs.cov_kwds[name]


def test_a_summary_takes_more_tables_and_new_names(motor_fit, fan_fit):
    motor_fit.model.exog_names[:] = ["a", "heat", "c"]
    summary = reloaded(motor_fit).summary()
    summary.add_table_params(fan_fit)
    summary.add_table_2cols(fan_fit, gleft=[("Site", ["north"])], gright=[("Year", ["2024"])])
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(word in text for word in ("heat", "10.177", "north", "2024"))
    assert motor_fit.t_test("heat = 0").tvalue == pytest.approx(motor_fit.tvalues["heat"])


def test_tests_of_terms_are_those_of_statsmodels(fleet, monkeypatch):
    theirs = smf.poisson("n ~ g + x + g:x", fleet).fit(disp=0)
    options = {"skip_single": True, "combine_terms": ["x"]}
    terms, pairs = theirs.wald_test_terms(scalar=True, **options).table, theirs.t_test_pairwise("g")
    if engines := getattr(sys.modules["statsmodels.formula"], "options", None):
        monkeypatch.setattr(engines, "formula_engine", "formulaic")
    ours = rm.Poisson.from_formula("n ~ g + x + g:x", fleet).fit()
    pd.testing.assert_frame_equal(ours.wald_test_terms(**options).table, terms, check_dtype=False)
    pd.testing.assert_frame_equal(ours.t_test_pairwise("g").result_frame, pairs.result_frame)


@pytest.mark.filterwarnings("ignore::relmodels.DataWarning")
def test_reports_in_threads_keep_their_own_warnings(fans, tmp_path):
    fans.to_excel(tmp_path / "fans.xlsx", index=False)

    def report(row):
        frame = rm.read_table(tmp_path / "fans.xlsx")
        frame = frame.assign(hours=frame.hours.mask(frame.index == row))
        return rm.report(frame, "hours", status="failed", models=["exponential"]).warnings

    hook, filters, interval = (
        warnings._showwarnmsg_impl,
        list(warnings.filters),
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(report, range(24)))
    finally:
        sys.setswitchinterval(interval)
    assert all(len(own) == 1 and f"(rows {row})" in own[0] for row, own in enumerate(found))
    assert warnings._showwarnmsg_impl is hook and warnings.filters == filters


def test_the_users_own_labels_and_legend_work_as_in_matplotlib(fan_fit):
    ax = pyplot.subplots()[1]
    ax.legend(ax.plot([1, 2], [1, 0.5]), ["mine"])
    for _ in range(2):
        fan_fit.plot(ax=ax)
    assert [x.get_text() for x in ax.get_legend().get_texts()].count("mine") == 1
    assert ax.set_xlabel(r"$\sqrt{t}$").get_parse_math() and ax.set_title("$a$").get_parse_math()


def test_plots_show_on_a_dark_background(fan_fit):
    with pyplot.style.context("dark_background"):
        lines = fan_fit.plot("probability").axes[0].lines
    assert min(np.mean(to_rgb(line.get_color())) for line in lines) > 0.5


class Fisk(rm.CustomLifetime):
    log_density = staticmethod(stats.fisk.logpdf)
    log_survival = staticmethod(stats.fisk.logsf)


@pytest.mark.parametrize("shape", [0.9, 1, 1.02, 1.1, 1.5, 2, 2.1, 4])
def test_a_custom_familys_heavy_tail(shape):
    """The log-logistic's moments are in closed form; at a shape of 1.1 the mean is 10.137."""
    custom, known = (x.from_params(shape=shape, scale=1) for x in (Fisk, rm.LogLogistic))
    for moment in (lambda x: x.mttf(), lambda x: x.variance(), lambda x: x.mttf(age=3)):
        assert moment(custom) == pytest.approx(moment(known), rel=1e-6)


def test_bounds_on_an_estimate_without_a_model_name_a_way_forward():
    with pytest.raises(TypeError, match=r"its own \.bounds"):
        rm.bounds(lambda x: x, rm.MeanCumulativeFunction([1, 2, 3], end=5).fit())
