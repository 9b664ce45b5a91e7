"""A formula gives the rows, columns and values that statsmodels gives, or is refused clearly."""

import copy
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import relmodels as rm
from relmodels.data._formula import Formula
from relmodels.data._rows import read_rows

VOLTS = {"a": 110.0, "b": 220.0, "c": 400.0}


VOLT_TABLE = pd.Series(VOLTS)


KNOTS = pd.Series([-0.3, 0.4])


SIZE = 48


# Each row's values depend on that row alone, once centres and knots are learnt.
TERMS = [
    "1", "x", "x + z", "0 + x", "x:z", "g", "0 + g", "g * x", "g:h", "0 + g:h", "g / x", "z+g+x",
    "(x + z + h)**2", "flag", "flag:x", "k", "C(k)", "C(k):z", "C(g, Sum)", "C(k, Poly)",
    "C(g, Treatment('b')) * h", "C(g, levels=['c', 'a', 'b'])", "C(g, Helmert):x", "C(flag)",
    "Q('wet days')", "np.log(z)", "np.sqrt(x + 0.8)", "I(x**2) + x", "I(x * z)", "I(x > 0)",
    "I(g == 'a')", "I(g > 'a')", "np.where(x > 0, 'hi', 'lo')", "np.maximum(x, 0)", "x.abs()",
    "g.map(VOLTS)", "np.log(g.map(VOLTS))", "g.map(VOLT_TABLE)", "g.map({'a': 'lo', 'b': 'hi'})",
    "g.map({'a': 1.0, 'b': 3.0})", "g.isin(['a', 'b'])", "g.str.upper()", "g.fillna('a')",
    "x.fillna(0)", "x.fillna(z):h", "x.fillna(x.mean())", "I(x - x.mean())",
    "I(z / z.max())", "pd.cut(x, [-1, 0, 1])", "pd.cut(x, [-0.7, 0, 0.7], labels=['lo', 'hi'])",
    "C(pd.cut(z, [0, 2, 9]), Sum)", "center(x)", "standardize(z) + g", "center(np.log(z)):h",
    "bs(x, df=4)", "bs(x, knots=KNOTS, degree=1)", "cr(z, df=3) - 1", "bs(z, df=3):h",
    "np.column_stack([x, z])", "k.astype(object)",
]  # fmt: skip


OF_ALL_ROWS = ["x.rank()", "pd.qcut(z, 3)", "pd.cut(z, 3)", "z.groupby(h).transform('mean')"]


def sample(seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "y": rng.poisson(4, SIZE),
            "x": rng.uniform(-1, 1, SIZE),
            "z": rng.uniform(1, 3, SIZE),
            "k": rng.permutation(np.arange(SIZE) % 3),
            "g": rng.permutation(list("abc") * (SIZE // 3)),
            "h": rng.permutation(list("uv") * (SIZE // 2)),
            "flag": rng.permutation([True, False] * (SIZE // 2)),
            "wet days": rng.integers(9, size=SIZE),
        }
    )
    return frame.astype({"g": object, "h": object})


def vary(rng):
    """A frame with gaps, types and an index drawn at random, and a subset of it."""
    frame = sample(rng.integers(99))
    for name in ("y", "x", "z", "g"):
        if rng.random() < 0.3:
            frame[name] = frame[name].mask(np.isin(np.arange(SIZE), rng.integers(SIZE, size=3)))
    types = [{}, {"g": "category"}, {"g": pd.CategoricalDtype(list("cab"), ordered=True)}]
    frame = frame.astype([*types, {"k": "int32"}, {"h": "string"}][rng.integers(5)])
    frame.index = [
        frame.index,
        rng.permutation(SIZE),
        [f"u{i}" for i in rng.permutation(SIZE)],
        np.arange(SIZE) // 2,
        pd.MultiIndex.from_product([range(SIZE // 2), ["p", "q"]]),
        pd.date_range("2020", periods=SIZE, tz="Asia/Baghdad"),
    ][rng.integers(6)]
    mask = rng.random(SIZE) < 0.85
    subsets = [None, None, mask, list(mask), pd.Series(mask, frame.index), lambda _: mask]
    if frame.index.is_unique:
        subsets += [frame.index[rng.integers(SIZE, size=60)], frame.index[::-1][:40]]
    return frame, subsets[rng.integers(len(subsets))]


def quietly(call, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*args, **kwargs)


def their_info(model):
    return getattr(model.data, "model_spec", None) or model.data.design_info


def design(model, new):
    return model._problem.rows.new_exog(new)[0]


@pytest.mark.parametrize("terms", TERMS + OF_ALL_ROWS)
def test_rows_columns_and_values_are_those_of_statsmodels(terms):
    rng, compared = np.random.default_rng(list(terms.encode())), 0
    for frame, subset in [(sample(), None), *(vary(rng) for _ in range(3))]:
        formula = f"y ~ {terms}"
        try:
            theirs = quietly(smf.poisson, formula, frame, subset)
        except (patsy.PatsyError, ValueError, TypeError):  # patsy 1.0.1 cannot read "string"
            theirs = None
        try:
            ours = quietly(rm.Poisson.from_formula, formula, frame, subset)
        except rm.DataError:
            assert theirs is None
            continue
        used = frame if subset is None else frame.loc[subset]
        # New rows, alone or reversed, get what they had in the fit; so does a saved copy's.
        kept = used if ours._problem.rows.kept is None else used[ours._problem.rows.kept]
        loaded = pickle.loads(pickle.dumps(ours))
        for model, rows in [(ours, slice(3, 4)), (loaded, slice(None, None, -2))]:
            assert_allclose(design(model, kept.iloc[rows]), ours.exog[rows], atol=1e-12)
        if theirs is not None and len(theirs.endog):
            compared += 1
            assert list(ours.data.row_labels) == list(theirs.data.row_labels)
            assert ours.exog_names == [x.replace("np.str_", "") for x in theirs.exog_names]
            assert_array_equal(ours.endog, theirs.endog)
            assert_allclose(ours.exog, theirs.exog, atol=1e-12)
            assert ours._problem.rows.dropped == len(used) - len(theirs.endog)
    assert compared


@pytest.mark.parametrize("terms", [x for x in TERMS if "mean()" not in x and "max()" not in x])
def test_new_rows_are_encoded_as_patsy_encodes_them(terms):
    frame, new = sample(), sample(1).query("abs(x) < 0.7 and 1.3 < z < 2.7 and g != 'c'")
    info = their_info(quietly(smf.poisson, f"y ~ {terms}", frame))
    ours = quietly(rm.Poisson.from_formula, f"y ~ {terms}", frame)
    expected = patsy.build_design_matrices([info], new)[0]
    assert_allclose(design(ours, new), expected, atol=1e-12)
    assert_allclose(patsy.dmatrix(their_info(ours), new), expected, atol=1e-12)


def test_a_summary_inside_a_term_keeps_its_fitted_value():
    frame = sample()
    model = rm.Poisson.from_formula("y ~ I(x - x.mean()) + I(z / np.max(z))", frame)
    expected = [[1, 5 - frame.x.mean(), 7 / frame.z.max()]]
    assert_allclose(design(model, {"x": 5, "z": 7}), expected)


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("pd.cut(x, [-1, 0, 1])", {"x": [5, -0.5]}, "no value in rows 0"),
        ("g.map(VOLTS)", {"g": ["a", "d"]}, "no value in rows 1"),
        ("g.str.upper()", {"g": "d"}, "level 'D'"),
        ("C(k)", {"k": 7}, "'k' has the level 7"),
        ("I(x > 0)", {"x": [1, np.nan]}, "'x' is missing in rows 1"),
        ("g", {"g": [None]}, "'g' is missing"),
        ("x", {"x": "high"}, "must hold numbers"),
        ("x", {"x": [pd.Timedelta(1)]}, "durations"),
        ("x + z", {"x": [1, 2], "z": [1, 2, 3]}, "do not make a table"),
        ("bs(x, df=4)", {"x": 9}, "cannot compute"),
        *((terms, {"x": [0.1, 0.2], "z": 2, "h": "u"}, "all the rows") for terms in OF_ALL_ROWS),
    ],
)
def test_new_rows_without_a_right_value_are_refused(terms, new, message):
    with pytest.raises(rm.DataError, match=message):
        design(rm.Poisson.from_formula(f"y ~ {terms}", sample()), new)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("g.map({'a': 'lo', 'b': 'hi'})", "Dropped 16 rows"),
        ("pd.cut(z, [0, 1.5, 2])", "has no value"),
        ("np.log(x)", "has no value"),
    ],
)
def test_gaps_that_a_term_makes_are_announced(terms, message):
    with pytest.warns(rm.DataWarning, match=message):
        rm.Poisson.from_formula(f"y ~ {terms}", sample())
    with pytest.raises(rm.DataError, match="is missing in rows"):
        rm.Poisson.from_formula(f"y ~ {terms}", sample(), missing="raise")


def test_a_gap_is_filled_silently_only_on_request():
    frame = sample()
    frame.loc[5, "x"] = np.nan
    assert rm.Poisson.from_formula("y ~ x.fillna(0)", frame, missing="raise").exog[5, 1] == 0
    with pytest.warns(rm.DataWarning, match="1 row with a gap in 'x'"):
        rm.Poisson.from_formula("y ~ I(x > 0)", frame)
    assert len(rm.Poisson.from_formula("y ~ x + I(x > 0)", frame).endog) == SIZE - 1


@pytest.mark.parametrize("terms", ["center(x)", "bs(x, df=4)", "standardize(x) + g", "I(x > 0)"])
def test_where_a_gap_defeats_statsmodels_the_complete_rows_are_used(terms):
    frame = sample().convert_dtypes()
    frame.loc[5, "x"] = None
    ours = rm.Poisson.from_formula(f"y ~ {terms}", frame)
    expected = smf.poisson(f"y ~ {terms}", sample().drop(5)).exog
    assert_allclose(ours.exog, expected, atol=1e-12)
    assert_allclose(design(pickle.loads(pickle.dumps(ours)), frame.drop(5)), expected, atol=1e-12)


@pytest.mark.parametrize(
    "terms",
    ["df.x", "df['x']", "series", "I(series + 0 * z)", "np.where(df.x > -9, df.x, 0)", "box['x']",
     "rebuilt(x)", "I(x + 0 * rebuilt(z))", "I(x - 0 * df.x.mean())", "Q(name)"],
)  # fmt: skip
@pytest.mark.parametrize("subset", [None, np.arange(SIZE) % 5 > 0])
def test_values_from_outside_the_data_are_matched_by_index(terms, subset):
    df = sample()
    names = {"df": df, "series": df.x.sample(frac=1, random_state=0), "box": {"x": df.x}}
    names |= {"rebuilt": lambda values: pd.Series(values.to_numpy()), "name": "x"}
    data = df.iloc[::-1]
    model = rm.Poisson.from_formula(f"y ~ {terms}", data, subset, eval_env=names)
    assert_allclose(model.exog[:, 1], data.x if subset is None else data.x[subset])


@pytest.mark.parametrize("terms", ["df.x", "I(z * df.x)", "I(z * box['x'])", "df.x.values"])
def test_new_rows_cannot_set_what_came_from_outside(terms):
    df = sample()
    model = rm.Poisson.from_formula(f"y ~ {terms}", df, eval_env={"df": df, "box": {"x": df.x}})
    with pytest.raises(rm.DataError, match="column of the data"):
        design(model, df.assign(x=0.5))


def test_a_look_up_table_as_long_as_the_data_is_no_column():
    frame = pd.DataFrame({"y": [1, 2, 4], "k": [2, 0, 1]})
    table = pd.Series([10.0, 20.0, 30.0])
    for terms in ("k.map(table)", "table.to_numpy()[k]"):
        model = rm.Poisson.from_formula(f"y ~ {terms}", frame)
        table[0] = -1  # which must not reach the model
        assert_allclose(model.exog[:, 1], [30, 10, 20])
        assert_allclose(design(model, {"k": 0}), [[1, 10]])
        table[0] = 10


def test_decimals_and_numbers_held_as_objects_give_a_slope():
    frame = sample().round(3)
    exact = frame.assign(x=[Decimal(str(x)) for x in frame.x], k=frame.k.astype(object))
    formula = "y ~ x + I(x**2) + k"
    assert_allclose(rm.Poisson.from_formula(formula, exact).exog, smf.poisson(formula, frame).exog)


def test_a_level_without_rows_gets_no_column():
    frame = sample().astype({"g": "category"})
    frame["y"] = frame.y.mask(frame.g == "a")
    assert rm.Poisson.from_formula("y ~ g", frame).exog_names == ["Intercept", "g[T.c]"]


@pytest.mark.parametrize("eval_env", [None, 1, 2, "captured"])
def test_eval_env_finds_what_statsmodels_finds(eval_env):
    def inner(build):
        power = 2
        chosen = (
            patsy.EvalEnvironment([{"power": power + 2}]) if eval_env == "captured" else eval_env
        )
        return build("y ~ I(z**power)", sample(), eval_env=chosen).exog

    def outer(build):
        power = 3  # noqa: F841
        return inner(build)

    assert_allclose(outer(rm.Poisson.from_formula), quietly(outer, smf.poisson))


def test_an_empty_eval_env_hides_the_caller():
    with pytest.raises(rm.DataError, match="no column 'VOLTS'"):
        rm.Poisson.from_formula("y ~ g.map(VOLTS)", sample(), eval_env=-1)


def test_per_row_values_may_be_those_of_the_data_or_of_the_subset():
    frame, labels = sample(), [7, 3, 3, 20, 11]
    expected = frame.z[labels].to_numpy()
    for exposure in ("z", frame.z, frame.z.to_numpy(), expected, frame.z[labels]):
        model = rm.Poisson.from_formula("y ~ x", frame, labels, exposure=exposure)
        assert_array_equal(model._problem.rows.columns["exposure"], expected)
    with pytest.warns(rm.DataWarning, match="order of data"):
        rm.Poisson.from_formula("y ~ x", frame, frame.index[::-1], exposure=frame.z.to_numpy())
    for subset in ([99], [True, False], frame.x > 9):
        with pytest.raises(rm.DataError, match="subset"):
            rm.Poisson.from_formula("y ~ x", frame, subset)


def test_a_dict_may_hold_settings_and_matrices():
    frame = sample()
    data = {"y": frame.y.to_numpy(), "x": list(frame.x), "m": frame[["z", "k"]].to_numpy()}
    data |= {"inner": [-0.2, 0.3], "degree": 1}
    formula = "y ~ m + bs(x, knots=inner, degree=degree)"
    assert_allclose(rm.Poisson.from_formula(formula, data).exog, patsy.dmatrices(formula, data)[1])


def rows_of(formula, data, shape_formula):
    return read_rows(Formula(formula, data, None, None, shape_formula), None, "drop")


@pytest.mark.parametrize("shape_formula", ["~ g + center(z)", "g + center(z)"])
def test_the_shape_has_its_own_formula_under_the_one_mask(shape_formula):
    frame = sample()
    frame.loc[2, "g"] = frame.loc[4, "x"] = np.nan
    rows = rows_of("y ~ x", frame, shape_formula)
    expected = patsy.dmatrix("g + center(z)", frame, return_type="dataframe").drop(4)
    assert (rows.shape_names, rows.dropped) == (list(expected), 2)
    for each in (rows, copy.deepcopy(rows), pickle.loads(pickle.dumps(rows))):
        assert_allclose(each.shape_exog, expected)
        assert_allclose(each.new_shape_exog(frame.loc[[9, 7]]), expected.loc[[9, 7]])
    some = rows.take([5, 0])
    assert list(some.index) == [7, 0]
    assert_allclose(some.shape_exog, expected.loc[[7, 0]])
    assert_allclose(some.encoding.frame.x, frame.x[[7, 0]])
    assert rows.without_covariates().shape_exog is rows.shape_exog


def test_the_shape_alone_may_have_covariates():
    rows = rows_of("y ~ 1", sample(), "~ h")
    new = pd.Series({"h": "v"})
    assert (rows.new_exog(new)[0].tolist(), rows.new_shape_exog(new).tolist()) == ([[1]], [[1, 1]])
    assert rows_of("y ~ x", sample(), "~ 1").shape_exog is None
    with pytest.raises(rm.DataError, match="nothing left of"):
        rows_of("y ~ x", sample(), "y ~ h")
