"""Columns as other programs write them."""

import copy
import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import relmodels as rm
from relmodels.data._lifetimes import read_lifetimes
from relmodels.data._rows import read_rows

NAN = np.nan


def test_a_blank_start_is_left_censoring():
    table = pd.DataFrame(
        {"start": [NAN, 100, 200, 300], "end": [100, 200, 300, NAN], "n": [6, 4, 9, 31]}
    )
    for model in (
        rm.Weibull.from_formula("start ~ 1", table, upper="end", freq_weights="n"),
        rm.Weibull.from_formula(
            "I(1 * start) ~ 1", table.convert_dtypes(), upper="end", freq_weights="n"
        ),
        rm.Weibull([None, 100, 200, 300], upper=table.end, freq_weights=table.n),
    ):
        intercept, log_shape = model.fit().params
        # R: survreg(Surv(start, end, type = "interval2") ~ 1, weights = n)
        assert_allclose(np.exp([log_shape, intercept]), [1.337244, 526.7597], rtol=1e-6)
    assert np.isnan(table.start[0])
    with pytest.raises(rm.DataError, match="missing in rows 0"):
        rm.Weibull([NAN, 1, 2], upper=[NAN, 2, 3])


def test_a_left_censored_unit_failed_after_its_entry():
    given = {"upper": [2, 3, 5, NAN], "entry": [0.5, 0, 1, 0]}
    expected = rm.Weibull([0.5, 1, 4, 6], **given).fit().params
    for start in (0, NAN):
        assert_allclose(rm.Weibull([start, 1, 4, 6], **given).fit().params, expected)
    with pytest.raises(rm.DataError, match="fails after its entry"):
        rm.Weibull([0, 1, 4], upper=[2, 3, 5], entry=[2, 0, 0])


def test_counts_may_carry_rounding_error():
    counts = np.array([0.07, 0.29, 1 - 0.93]) * 100
    assert (counts != [7, 29, 7]).all()
    assert rm.Weibull([1, 2, 3], freq_weights=counts).nobs == 43
    assert rm.Poisson(counts).fit().llf == rm.Poisson([7, 29, 7]).fit().llf
    for bad in (7.001, 1e9 + 0.5, -1, np.inf):
        with pytest.raises(rm.DataError, match="not a count"):
            rm.Weibull([1, 2, 3], freq_weights=[1, 1, bad])


@pytest.mark.parametrize(
    "formula",
    [
        "t ~ Q('d')",
        "t ~ I(d)",
        "t ~ I(d / 60)",
        "t ~ np.log(d)",
        "t ~ center(d)",
        "t ~ x:d",
        "I(d) ~ 1",
    ],
)
def test_durations_in_a_formula_are_refused(fleet, formula):
    with pytest.raises(rm.DataError, match="dates or durations"):
        rm.Weibull.from_formula(formula, fleet.assign(d=pd.to_timedelta(fleet.t, "h")))


@pytest.mark.parametrize("argument", ["endog", "exog", "entry", "upper", "freq_weights"])
@pytest.mark.parametrize(
    "durations",
    [
        np.array([1, 2, 3], "m8[ns]"),
        np.ma.array(np.array([1, 2, 3], "m8[ns]")),
        np.array([np.timedelta64(1, "ns"), 2.0, None], object),
        [datetime.timedelta(1)] * 3,
        np.timedelta64(1, "ns"),
        pd.Timedelta(1),
    ],
)
def test_durations_in_an_argument_are_refused(argument, durations):
    with pytest.raises(rm.DataError, match="dates or durations"):
        rm.Weibull(**{"endog": [1, 2, 3], argument: durations})


def test_durations_divided_by_a_unit_and_decimals_are_numbers(fleet):
    frame = fleet.assign(d=pd.to_timedelta(fleet.x, "h"))
    model = rm.Weibull.from_formula("t ~ I(d / pd.Timedelta(hours=1))", frame)
    assert_allclose(model.exog[:, 1], fleet.x)
    assert_array_equal(rm.Weibull([Decimal("1.5"), 2, 3.5]).endog, [1.5, 2, 3.5])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_blank_cause_is_a_value(dtype):
    cause = pd.Series(["seal", None, NAN, "", "  ", "shaft"], dtype=dtype)
    for given in (cause, list(cause)):
        rows = read_rows(np.arange(1.0, 7), None, "raise", cause=given)
        assert list(rows.columns["cause"]) == ["seal", None, None, None, None, "shaft"]
    assert cause[3] == ""


def test_shape_covariates_from_arrays():
    shape = pd.DataFrame({"const": 1.0, "v": [0, 1, NAN, 1]})
    rows = read_rows(pd.Series([1.0, 2, 3, 4]), None, "drop", exog_shape=shape[::-1])
    assert_array_equal(rows.shape_exog, [[1, 0], [1, 1], [1, 1]])
    new = {"v": [5, 6], "const": 1, "other": 3}
    assert_array_equal(rows.new_exog(new)[0], [[1], [1]])
    assert_array_equal(rows.new_shape_exog(new), [[1, 5], [1, 6]])
    unnamed = read_rows([1.0, 2], [3, 4], "none", exog_shape=[5, 6])
    with pytest.raises(rm.DataError, match="side by side"):
        unnamed.new_shape_exog({"x1": [3]})


def test_taken_rows_keep_the_numbers_that_the_user_knows():
    rows = read_rows([1, 2, 3, -4], [NAN, 1, 2, 3], "drop").take([2, 0])
    assert_array_equal(rows.late_labels(list("abcd"), "groups"), ["d", "b"])
    with pytest.raises(rm.DataError, match="negative in rows 3"):
        read_lifetimes(rows)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_libraries_tables_are_read_as_pandas(fleet, library):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    cells = fleet.to_dict("list")
    cells["x"][3] = cells["g"][5] = None
    frame, table = pd.DataFrame(cells), make(cells)
    ours, expected = (
        rm.Weibull.from_formula("t ~ x + g", data, status="failed").fit() for data in (table, frame)
    )
    pd.testing.assert_series_equal(ours.params, expected.params)
    new = {"g": ["b", "a"], "x": [1.0, 2.0]}
    assert_allclose(ours.mttf(make(new)), expected.mttf(new))
    # Such a column has no index, so it goes by position whatever the other columns' labels.
    times = fleet.t.set_axis(fleet.index[::-1])
    assert_array_equal(rm.Weibull(times, status=table["failed"])._problem.data.exact, fleet.failed)
    arrays = rm.Weibull(table["t"], make({"const": [1] * 60, "x": list(fleet.x)})).fit()
    assert_allclose(arrays.mttf(make({"x": [2], "const": [1]})), arrays.mttf([1, 2]))
    with pytest.raises(rm.DataError, match="lazy"):
        rm.Weibull.from_formula("t ~ 1", table.lazy() if library == "polars" else table.to_reader())


def test_a_copy_still_finds_columns_by_name(fleet):
    model = rm.Weibull.from_formula("t ~ x", fleet, status="failed")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    assert_allclose(copy.deepcopy(model).fit(**options).bse, model.fit(**options).bse)
    with pytest.raises(rm.DataError, match="Pass the values"):
        pickle.loads(pickle.dumps(model)).fit(**options)
