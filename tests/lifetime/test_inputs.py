"""Awkward inputs give the same fit as clean ones, or a refusal that names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import relmodels as rm

MODELS = [rm.Weibull, rm.LogNormal, rm.LogLogistic, rm.Exponential, rm.Gamma]


def fit(frame, formula="t ~ x + C(g)", model=rm.Weibull, **options):
    return model.from_formula(formula, frame, **{"status": "failed", **options}).fit()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"endog": [1, 0, 3]}, "failure at time 0 in rows 1"),
        ({"endog": [1, 2, -3]}, "negative in rows 2"),
        ({"endog": [1, np.inf, 3]}, "infinite in rows 1"),
        ({"endog": [1, np.nan, 3]}, 'missing in rows 1.*missing="drop"'),
        ({"endog": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "missing in rows 1"),
        ({"endog": pd.Series([1, -2, 3], list("abc"), name="km")}, "'km' is negative in rows 'b'"),
        ({"endog": ["1", "two", "3"]}, "rows 1 hold 'two'"),
        ({"endog": []}, "no complete rows"),
        ({"endog": 3}, "sequence"),
        ({"endog": np.ones((3, 2))}, "single column"),
        ({"endog": pd.to_timedelta([1, 2, 3], "h")}, "Timedelta"),
        ({"endog": pd.Series(pd.date_range("2020", periods=3, tz="UTC"))}, "Timedelta"),
        ({"endog": pd.date_range("2020", periods=3).date}, "Timedelta"),
        ({"status": [1, 2, 1]}, "neither 0 nor 1 in rows 1"),
        ({"status": [1, 0.5, 1]}, "neither 0 nor 1"),
        ({"status": ["F", "S", "F"]}, "1 or True"),
        ({"status": [1, 0]}, "2 values for 3 rows"),
        ({"status": "failed"}, "from_formula"),
        ({"status": [1, 1, 1], "upper": [2, 3, 4]}, "not both"),
        ({"upper": [2, 1, 4]}, "before the start.*rows 1"),
        ({"entry": [0, 2, 0]}, "not before.*rows 1"),
        ({"entry": [0, -1, 0]}, "negative"),
        ({"freq_weights": [1, 0.5, 1]}, "not a count in rows 1"),
        ({"freq_weights": [0, 0, 0]}, "Every count is 0"),
        ({"exog": [1, np.inf, 2]}, "not a finite number in rows 1"),
        ({"exog": pd.DataFrame({"g": list("aba")})}, "from_formula"),
    ],
)
def test_bad_data_is_named(arguments, message):
    with pytest.raises(rm.DataError, match=message):
        rm.Weibull(**{"endog": [1, 2, 3], **arguments})


@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.LogLogistic, rm.Gamma])
@pytest.mark.parametrize(
    "data",
    [
        {"endog": [10, 10, 10]},
        {"endog": [1, 2, 10], "status": [0, 0, 1]},
        {"endog": [1, 10], "upper": [10, 100]},
        {"endog": [10, 10, 20], "freq_weights": [1, 2, 0]},
        {"endog": [1, 2, 4], "exog": [[1, 0], [1, 1], [1, 2]]},
    ],
)
def test_an_infinite_shape_points_to_a_fixed_one(model, data):
    with pytest.raises(rm.NoEstimateError, match="shape="):
        model(**data).fit()
    assert np.isfinite(model(**data, shape=2).fit().bse).all()


def test_no_failures_points_to_weibayes():
    model = rm.Exponential([1], status=[0], freq_weights=[1000])
    with pytest.raises(rm.NoEstimateError, match="weibayes"):
        model.fit()
    assert_allclose(model.weibayes().mean(), 333.808, atol=5e-4)  # 1000 / -ln(0.05)


@pytest.mark.parametrize(
    "data",
    [
        {"endog": [0, 0], "upper": [1, 2]},
        {"endog": [0, 0, 5, 6], "upper": [1, 2, np.nan, np.nan]},  # fewer fail with age
        {"endog": [1.01, 1.02, 1.1, 900], "entry": [1] * 4},  # the hazard falls faster than 1/t
    ],
)
@pytest.mark.parametrize("model", [rm.Weibull, rm.LogNormal, rm.LogLogistic])
def test_a_maximum_at_infinity_never_passes(model, data):
    with pytest.raises(rm.NoEstimateError):
        model(**data).fit()


def test_a_gamma_shape_that_falls_to_zero_never_passes(fans):
    with pytest.raises(rm.NoEstimateError):
        rm.Gamma(fans.hours, status=fans.failed, entry=fans.hours / 3).fit()


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("model", MODELS)
def test_a_level_without_failures_is_named(fleet, level, model):
    fleet.loc[fleet.g == level, "failed"] = 0
    with pytest.raises(rm.NoEstimateError, match=f"'g' is '{level}'"):
        fit(fleet, model=model)


def test_failures_at_one_inner_stress_do_have_an_estimate():
    frame = pd.DataFrame({"t": [9, 1, 2, 4, 9], "failed": [0, 1, 1, 1, 0], "x": [-1, 0, 0, 0, 1]})
    assert_allclose(fit(frame, "t ~ x").params["x"], 0, atol=1e-9)  # by symmetry
    with pytest.raises(rm.NoEstimateError, match="'x'"):
        fit(frame[1:], "t ~ x")


def test_collinear_columns_are_named(fleet):
    with pytest.raises(rm.DataError, match=r"'twice' is a combination of .*'x'"):
        fit(fleet.assign(twice=2 * fleet.x + 1), "t ~ x + site + twice")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_changes_only_the_scale(fleet, model, unit):
    plain, scaled = fit(fleet, model=model), fit(fleet.assign(t=fleet.t * unit), model=model)
    assert_allclose(scaled.pvalues[1:], plain.pvalues[1:], rtol=1e-5)
    for which, at in [("quantile", 0.1), ("mttf", None)]:
        ours, theirs = (
            x.bounds(which, at, fleet[:1]).iloc[0, :4].astype(float) for x in (scaled, plain)
        )
        assert_allclose(ours, theirs * unit, rtol=1e-6)


@pytest.mark.parametrize("formula", ["t ~ x", "t ~ 0 + g + x"])
def test_a_timestamp_is_as_good_as_a_centred_covariate(fleet, formula):
    centred = fleet.assign(x=(fleet.x * 900).round())
    stamped = centred.assign(x=centred.x + 1_700_000_000)
    first, second = fit(centred, formula), fit(stamped, formula)
    assert_allclose(
        [second.params["x"], second.bse["x"]], [first.params["x"], first.bse["x"]], rtol=1e-7
    )
    assert_frame_equal(
        second.bounds("mttf", exog=stamped[:2]), first.bounds("mttf", exog=centred[:2]), rtol=1e-6
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.set_axis([0, 1] * 30),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"failed": bool, "site": "uint8"}),
        lambda frame: frame.astype({"failed": "boolean", "g": "string"}),
        lambda frame: frame.astype({"g": pd.CategoricalDtype(list("abcz"))}),
        lambda frame: frame.to_dict("list"),
        lambda frame: pd.concat([frame, frame[:1].assign(t=0, failed=0)]),
    ],
)
def test_other_forms_of_a_frame_give_the_same_fit(fleet, change):
    formula = "t ~ np.log(x) + g + I(site**3)"
    assert_allclose(fit(change(fleet), formula).params, fit(fleet, formula).params, rtol=1e-8)


def test_one_mask_drops_incomplete_rows_and_the_summary_counts_them(fleet):
    holed = fleet.convert_dtypes()
    holed.loc[3, "x"] = holed.loc[7, "failed"] = holed.loc[9, "g"] = holed.loc[11, "site"] = None
    clean = fit(fleet.drop([3, 7, 9]), "t ~ center(x) + g")
    for status in (
        "failed",
        holed.failed.sample(frac=1, random_state=0),
        holed.failed.to_numpy(float, na_value=np.nan),
    ):
        with pytest.warns(rm.DataWarning, match="Dropped 1 row where '(failed|status)'"):
            dropped = fit(holed, "t ~ center(x) + g", status=status)
        assert_allclose(dropped.params, clean.params)
        assert ["Rows dropped", "3"] in dropped.summary().facts
    assert list(dropped.predict().index) == list(clean.predict().index)
    with pytest.warns(rm.DataWarning, match="Dropped 1 row"):
        assert rm.Weibull([1, np.nan, 3, 4], missing="drop").fit().nobs == 3


def test_a_series_is_matched_by_index_or_refused(fleet):
    shuffled = fleet.failed.sample(frac=1, random_state=0)
    assert_allclose(rm.Weibull(fleet.t, status=shuffled).fit().params, fit(fleet, "t ~ 1").params)
    with pytest.raises(rm.DataError, match="no value for rows 0"):
        fit(fleet, status=fleet.failed[1:])
    with pytest.raises(rm.DataError, match="repeats"):
        fit(fleet.set_axis([0, 1] * 30), status=fleet.failed)


def test_formulas_see_the_caller_and_take_a_subset(fleet):
    def double(values):
        return 2 * values

    outside = fleet.x.to_numpy()
    assert outside.size
    model = rm.Weibull.from_formula("t ~ double(outside)", fleet, fleet.g != "a", status="failed")
    assert_allclose(2 * model.fit().params.iloc[1], fit(fleet[fleet.g != "a"], "t ~ x").params["x"])
    assert model.exog[0, 1] == double(outside[1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("hour ~ x", "no column 'hour'.*'t'"),
        ("t ~ y", "no column 'y'.*'x'"),
        ("~ x", "left of"),
        ("t ~ np.log(site)", "np.log.site.*rows 0"),
        ("t ~ (", "cannot be read"),
        ("t ~ when", "Timedelta"),
        ("when ~ 1", "Timedelta"),
    ],
)
def test_formula_mistakes_are_named(fleet, formula, message):
    with pytest.raises(rm.DataError, match=message):
        fit(fleet.assign(when=pd.to_timedelta(fleet.t, "h")), formula)


def test_new_rows_use_the_fitted_encoding(fleet):
    results = fit(fleet, "t ~ center(x) + C(g) + C(site)")
    rows = fleet[fleet.g == "c"].iloc[::-3]
    pd.testing.assert_series_equal(
        results.reliability(50, rows), results.reliability(50).loc[rows.index]
    )
    with pytest.raises(rm.DataError, match="'g' has the level 'z'"):
        results.mttf(rows.assign(g="z"))
    with pytest.raises(rm.DataError, match="99"):
        results.mttf(rows.assign(site=99))
    with pytest.raises(rm.DataError, match="'x' is missing"):
        results.mttf(rows.assign(x=np.nan))


def test_shapes_of_curves(fleet, fan_fit):
    assert type(fan_fit.reliability(10)) is type(fan_fit.mttf()) is float
    assert fan_fit.reliability([10, 20]).shape == fan_fit.reliability(10, age=[1, 2]).shape == (2,)
    results, rows = fit(fleet), fleet.iloc[[5, 2, 9]]
    table = results.reliability([10, 20], rows)
    assert (list(table.index), list(table.columns)) == ([5, 2, 9], [10, 20])
    ages = pd.Series([30, 20, 10], [9, 2, 5])
    expected = [results.reliability(5, rows.loc[[i]], age=ages[i]).iloc[0] for i in rows.index]
    assert_allclose(results.reliability(5, rows, age=ages), expected)
    assert_allclose(results.get_distribution(rows).sf(20), table[20])
    assert results.dist_params(rows).shape == (3, 2)
    assert_allclose(
        results.bounds("reliability", [10, 20], rows).estimate, table.to_numpy().ravel()
    )
    arrays = rm.Weibull(fleet.t.to_numpy(), np.column_stack([np.ones(60), fleet.x])).fit()
    assert isinstance(arrays.params, np.ndarray)
    assert arrays.cdf([1, 2, 3], [1, 2.5]).shape == (1, 3)
    for bad in (
        lambda: fan_fit.reliability(-1),
        lambda: fan_fit.quantile(10),
        lambda: arrays.mttf([[1, 2, 3]]),
    ):
        with pytest.raises(rm.DataError):
            bad()


@pytest.mark.parametrize("model", MODELS)
def test_counted_and_repeated_rows_agree_in_every_output(fleet, model):
    counted = fit(fleet, "t ~ x", model, freq_weights="n")
    repeated = fit(fleet.loc[fleet.index.repeat(fleet.n)], "t ~ x", model)
    outputs = [
        lambda r: [*r.params, *r.bse, r.llf, r.bic, r.nobs, r.df_resid, r.llr_pvalue, *r.bsejhj],
        lambda r: r.bounds("quantile", 0.1, {"x": 2}).iloc[0, :4].astype(float),
        lambda r: r.compare_kaplan_meier(),
        lambda r: r.bootstrap(3)[2],
        lambda r: r.goodness_of_fit(replications=19).pvalue,
    ]
    for output in outputs:
        assert_allclose(output(counted), output(repeated), rtol=1e-6)


def test_fitting_is_silent_and_touches_nothing(fleet, capsys):
    before, state, errors = fleet.copy(), np.random.get_state()[1].copy(), np.geterr()  # noqa: NPY002
    results = fit(fleet)
    results.bootstrap(3)
    assert_frame_equal(fleet, before)
    expected = fit(before).bounds("shape", exog=before[:1])
    fleet.loc[:, ["t", "x"]] = 1.0
    assert_frame_equal(results.bounds("shape", exog=before[:1]), expected)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert np.geterr() == errors
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "model", [*MODELS, rm.Weibull3, rm.BiWeibull, rm.KaplanMeier, rm.Poisson, rm.PowerLawProcess]
)
def test_a_misspelt_keyword_is_a_type_error(fleet, model):
    with pytest.raises(TypeError, match="staus"):
        model.from_formula("t ~ 1", fleet, staus="failed")


def test_without_an_intercept_only_a_line_through_the_origin_is_a_perfect_fit():
    x = np.arange(5.0)
    with pytest.raises(rm.NoEstimateError, match="fit every failure"):
        rm.LogNormal(np.exp(x + 1), x + 1).fit()
    # By hand: least squares of log t = 2 + x on x alone has slope 1 + 2 * 10 / 30.
    assert rm.LogNormal(np.exp(2 + x), x).fit().params[0] == pytest.approx(5 / 3)
