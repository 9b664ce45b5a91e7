"""What statsmodels users expect of a model and its results."""

import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

import relmodels as rm

NEW = {"x": [2.5], "g": ["a"]}


def reloaded(fit):
    return pickle.loads(pickle.dumps(fit))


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


def every_model():
    rng = np.random.default_rng(0)
    t, x = 2 + 3 * rng.weibull(2.5, 80), sm.add_constant(rng.normal(size=80))
    kind = np.arange(80) % 5
    mixed = {
        "endog": np.where(kind == 0, 0, t),
        "upper": np.select([kind <= 1, kind == 2], [t + 1, np.inf], t),
        "entry": np.where(kind >= 2, t / 3, 0),
        "freq_weights": rng.integers(0, 3, 80),
    }
    models = [
        cls(exog=x, **mixed)
        for cls in (rm.Weibull, rm.Exponential, rm.LogNormal, rm.LogLogistic, rm.Gamma)
    ]
    models += [
        rm.Weibull(t, status=kind > 0),
        rm.Weibull(t, x[:, 1:] + 3),
        rm.LogNormal(t, x, shape=0.5),
        rm.Weibull3(t),
    ]
    models.append(rm.BiWeibull(np.minimum(5 * rng.weibull(0.7, 200), 2 * rng.weibull(5, 200))))
    models.append(rm.Poisson(rng.poisson(t), x, exposure=t, freq_weights=mixed["freq_weights"]))
    history = {
        "endog": np.sort(t),
        "exog": sm.add_constant(kind / 4),
        "system": kind,
        "end": t.max() + kind,
    }
    return models + [
        cls(**history) for cls in (rm.PowerLawProcess, rm.LogLinearProcess, rm.HomogeneousProcess)
    ]


@pytest.mark.parametrize("model", every_model(), ids=lambda model: type(model).__name__)
def test_derivatives_and_inherited_methods_are_real(model):
    results = model.fit()
    assert isinstance(model, GenericLikelihoodModel)
    assert isinstance(results, GenericLikelihoodModelResults)
    away = results.params - 0.3 * results.bse

    def slope(function):
        return approx_fprime(away, function, epsilon=1e-5, centered=True)

    assert_allclose(model.score(away), slope(model.loglike).ravel(), rtol=1e-5, atol=1e-5)
    assert_allclose(model.score_obs(away), slope(model.loglikeobs), rtol=1e-5, atol=1e-6)
    assert_allclose(model.hessian(away), slope(model.score), rtol=1e-4, atol=1e-3)
    assert_allclose(model.loglikeobs(away).sum(), -model.nloglike(away))
    assert_allclose(model.loglike(results.params), results.llf)
    assert_allclose(results.score_obsv.sum(axis=0) * results.bse, 0, atol=1e-6)
    assert_allclose(
        np.linalg.inv(model.information(results.params)), results.cov_params(), rtol=1e-5, atol=1e-9
    )
    assert_allclose(results.hessv, -model.information(results.params))
    k = len(results.params)
    assert_allclose(
        [results.aic, results.bic], -2 * results.llf + k * np.array([2, np.log(results.nobs)])
    )
    assert_allclose(results.t_test(np.eye(k)).pvalue, results.pvalues)
    assert_allclose(results.get_prediction().predicted, results.predict())
    assert_allclose(results.fittedvalues, results.predict())
    assert results.wald_test_terms().table.shape[0] == k
    assert np.isfinite(results.bootstrap(4)[2]).all()
    assert "Coefficients" in str(results.summary())


def test_results_are_labelled_and_work_with_statsmodels_tools(tyres):
    results = rm.Weibull.from_formula("hours ~ machine", tyres).fit()
    names = ["Intercept", "machine[T.M2]", "machine[T.M3]", "log_shape"]
    for labelled in (
        results.params,
        results.bse,
        results.pvalues,
        results.conf_int(),
        results.cov_params(),
    ):
        assert list(labelled.index) == names
    assert_allclose(results.conf_int(0.1)[1], results.params + stats.norm.ppf(0.95) * results.bse)
    b, v = results.params.to_numpy()[1:3], results.cov_params().to_numpy()[1:3, 1:3]
    wald = b @ np.linalg.solve(v, b)
    assert_allclose(results.wald_test_terms().table.loc["machine", "statistic"], wald)
    assert_allclose(results.f_test("machine[T.M2] = 0, machine[T.M3] = 0").fvalue, wald / 2)
    assert_allclose(results.t_test("log_shape = 0").pvalue, results.pvalues["log_shape"])
    assert_allclose(results.t_test_pairwise("machine").result_frame["coef"], [*b, b[1] - b[0]])
    assert "log_shape" in str(summary_col([results, rm.Exponential(tyres.hours).fit()], stars=True))
    new = pd.DataFrame({"machine": ["M3"]}, ["new"])
    frame = results.get_prediction(new, which="median").summary_frame()
    expected = results.bounds("quantile", 0.5, new, method="wald")
    assert_allclose(frame.loc["new"], expected.loc["new"].iloc[:4].astype(float))


def test_sandwich_errors_agree_with_survreg(motors):
    model = rm.Weibull.from_formula(
        "hours ~ celsius", motors.assign(g=np.arange(40) % 8), status="failed"
    )
    robust = np.array([0.508612764, 0.0025245218, 0.27496969])  # robust=TRUE
    assert_allclose(model.fit(cov_type="HC0").bse, robust, rtol=1e-6)
    assert_allclose(model.fit().bsejhj, robust, rtol=1e-6)
    assert_allclose(model.fit(cov_type="HC1").bse, robust * np.sqrt(40 / 37), rtol=1e-6)
    clustered = np.array([0.364625838, 0.00176727794, 0.260940192])  # cluster=g, uncorrected
    for groups in (
        "g",
        np.arange(40) % 8,
        pd.Series(np.arange(40) % 8).sample(frac=1, random_state=0),
    ):
        results = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert_allclose(results.bse, clustered * np.sqrt(8 / 7 * 39 / 37), rtol=1e-6)
    assert set(results.bounds("shape")["method"]) <= {
        "jackknife",
        "rstar",
        "rstar, jackknife",
        "jackknife, rstar",
    }
    with pytest.raises(ValueError, match="cov_type"):
        results.bounds("shape", method="profile")
    with pytest.raises(ValueError, match="HC3"):
        model.fit(cov_type="HC3")


def test_clusters_follow_dropped_and_counted_rows(fleet):
    fleet.loc[4, "x"] = np.nan
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    counted = rm.Weibull.from_formula("t ~ x", fleet, status="failed", freq_weights="n").fit(
        **options
    )
    clean = fleet.loc[fleet.index.repeat(fleet.n)].dropna()
    assert_allclose(
        counted.bse, rm.Weibull.from_formula("t ~ x", clean, status="failed").fit(**options).bse
    )


def test_bootstrap_resamples_status_with_its_row(fan_fit):
    _, spread, draws = fan_fit.bootstrap(200)
    # With the status left in place, the median would fall toward that of the shuffled data.
    assert abs(np.median(draws[:, 1]) - fan_fit.params.iloc[1]) < 0.07
    assert_allclose(spread.iloc[1], fan_fit.bsejhj[1], rtol=0.2)
    assert (fan_fit.bootstrap(5)[2] == draws[:5]).all()


@pytest.mark.parametrize("method", ["newton", "bfgs", "nm"])
def test_other_starts_and_optimisers_reach_the_same_answer(motor_fit, method):
    for start in (None, [0, 0, 0], [50, 1, 3]):
        assert_allclose(
            motor_fit.model.fit(start, method, disp=0).params, motor_fit.params, rtol=1e-8
        )


def test_what_is_not_supported_says_so(motor_fit):
    with pytest.raises(rm.NoEstimateError, match="did not converge"):
        motor_fit.model.fit(maxiter=1)
    with pytest.raises(TypeError, match="cov_tpye"):
        motor_fit.model.fit(cov_tpye="HC0")
    model = motor_fit.model
    for call in (
        motor_fit.get_nlfun,
        model.hessian_factor,
        model.expandparams,
        model.reduceparams,
        motor_fit.initialize,
    ):
        with pytest.raises(NotImplementedError, match="relmodels does not support"):
            call(None)
    with pytest.raises(NotImplementedError, match="Bounds need the data"):
        motor_fit.save(io.BytesIO(), remove_data=True)


def test_saved_results_load_in_a_new_process(fleet, tmp_path):
    results = rm.Weibull.from_formula(
        "t ~ np.log(x) + center(site) + C(g)", fleet, status="failed"
    ).fit()
    results.save(tmp_path / "fit.pickle")
    code = (
        "import sys, statsmodels.api as sm; fit = sm.load(sys.argv[1]);"
        "print(float(fit.reliability(50, {'x': 2, 'site': 1, 'g': 'c'}).iloc[0]))"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(rm.__file__).parents[1])}
    output = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "fit.pickle"], env=environment
    )
    assert float(output) == results.reliability(50, {"x": 2, "site": 1, "g": "c"}).iloc[0]


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        rm._restore(99, "Weibull", None)


def test_a_failed_save_leaves_the_old_file(fleet, tmp_path):
    path = tmp_path / "fit.pickle"
    path.write_text("old")
    local = lambda x: x  # noqa: E731, F841
    with pytest.raises((AttributeError, pickle.PicklingError)):
        rm.Weibull.from_formula("t ~ local(x)", fleet).fit().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_summary_states_the_facts_and_escapes_users_text(fan_fit, fleet):
    text = str(fan_fit.summary())
    for part in (
        "Suspensions:",
        "58",
        "B10 life",
        "Median life",
        "Mean life",
        "rstar",
        "exp(-(t/scale)^shape)",
    ):
        assert part in text
    assert max(map(len, text.splitlines())) <= 78
    assert len(fan_fit.summary().tables) == 4
    fleet["g"] = fleet.g.replace({"b": "<script>", "c": "50%_$&"})
    summary = rm.Weibull.from_formula("t ~ g", fleet).fit().summary(title="=cmd <b> 50%_$&")
    assert "<script>" not in summary.as_html()
    assert "&lt;script&gt;" in summary.as_html()
    assert r"50\%\_\$\&" in summary.as_latex()
    assert summary.as_csv().startswith("'=cmd")
