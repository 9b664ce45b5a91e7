"""Reading repair histories."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relmodels as rm

WATCH = {"system": "unit", "status": "failed", "entry": "since"}


def limits(table):
    return table[["lower", "upper"]].to_numpy(float).squeeze()


@pytest.fixture
def late_fleet():
    """Simulated: eight machines of two kinds, most of them watched only from some age."""
    rng, rows = np.random.default_rng(5), []
    for unit in range(8):
        since, until = 15.0 * (unit % 4), 70.0 + 9 * unit
        ages = np.sort(rng.uniform(since**1.5, until**1.5, rng.poisson(3 + unit))) ** (1 / 1.5)
        rows += [(f"m{unit}", age, age < until, since, unit % 2) for age in [*ages, until]]
    return pd.DataFrame(rows, columns=["unit", "age", "failed", "since", "x"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"end": {"a": 9, "b": 4}}, "system 'b' is after the end"),
        ({}, "System 'a', 'b' has no stated end"),
        ({"end": {"a": 9}}, "System 'b' has no stated end"),
        ({"endog": [1, 2, -5], "end": 9}, "system 'b' is negative"),
        ({"endog": [0, 2, 5], "end": 9}, "system 'a' has a failure at age 0"),
        ({"status": [0, 0, 0]}, "System 'a' has several"),
        ({"status": [1, 0, 0], "end": 5}, "System 'a' has a status=0 row at another age"),
        ({"end": 9, "entry": 1}, "system 'a' is not after its entry"),
        ({"end": 9, "entry": {"a": 0}}, "System 'b' has no entry"),
        ({"end": 9, "entry": -1}, "negative entry"),
        ({"end": 9, "entry": {"a": 0, "b": 0, "c": 10}}, "System 'c' has its entry after its end"),
        ({"end": 9, "entry": [0, 0.5, 0]}, "System 'a' has rows that differ in entry"),
        ({"status": [1, 0, 0], "freq_weights": [1, 2, 1]}, "System 'a' has several"),
        ({"end": 9, "freq_weights": [1, 0.5, 1]}, "is not a count"),
        ({"exog": [1, 2, 3], "end": 9}, "System 'a' has rows that differ"),
        ({"exog": [1, 1, 3], "end": {"a": 9, "b": 9, "c": 9}}, "System 'c' has no row"),
    ],
)
def test_bad_histories_name_the_system(arguments, message):
    with pytest.raises(rm.DataError, match=message):
        rm.PowerLawProcess(**{"endog": [1, 2, 5], "system": list("aab"), **arguments})


def test_gaps_passed_as_ages_are_noticed_and_hopeless_fits_refused():
    with pytest.warns(UserWarning, match="gaps between failures"):
        shuffled = rm.PowerLawProcess([30, 12, 45, 7], end=50).fit()
    assert_allclose(shuffled.params, rm.PowerLawProcess([7, 12, 30, 45], end=50).fit().params)
    with pytest.raises(rm.NoEstimateError, match="HomogeneousProcess"):
        rm.PowerLawProcess([5], end="last").fit()
    with pytest.raises(rm.NoEstimateError, match="no failures"):
        rm.HomogeneousProcess([], end=10).fit()


def test_entry_may_be_a_column_a_mapping_or_a_value_in_each_row(late_fleet):
    fit = rm.PowerLawProcess.from_formula("age ~ x", late_fleet, **WATCH).fit()
    by_system = late_fleet.groupby("unit").since.first()
    for entry in (by_system, dict(by_system), late_fleet.since[::-1], list(late_fleet.since)):
        model = rm.PowerLawProcess.from_formula("age ~ x", late_fleet, **WATCH | {"entry": entry})
        assert_allclose(pickle.loads(pickle.dumps(model)).fit().params, fit.params)


@pytest.mark.parametrize("argument", ["end", "entry"])
@pytest.mark.parametrize("given", [lambda x: x, lambda x: {1: x}, lambda x: [x, x]])
@pytest.mark.parametrize("duration", [np.timedelta64(10**12, "ns"), pd.Timedelta(hours=1)])
def test_a_duration_is_no_age(argument, given, duration):
    with pytest.raises(rm.DataError, match="durations"):
        rm.PowerLawProcess([1, 2], **{"end": 5, argument: given(duration)})


def test_ages_that_differ_by_rounding_are_one_age():
    noisy = 1000.4 - 1000.1  # a little under 0.3, as 0.1 * 3 is a little over
    exact = rm.PowerLawProcess([0.05, 0.2, 0.3], end=0.3).fit().bounds("shape")
    for last in (noisy, 0.1 * 3):
        fit = rm.PowerLawProcess([0.05, 0.2, last], end=0.3).fit()
        assert_allclose(limits(fit.bounds("shape")), limits(exact))
    mcf = rm.MeanCumulativeFunction(
        [0.3, 0.1 * 3], system=["a", "b"], end={"a": 1, "b": 1, "c": noisy}
    )
    assert mcf.table[["at_risk", "failures"]].to_numpy().tolist() == [[3, 2]]
    assert_allclose(mcf.bounds(0.3).estimate, 2 / 3)


def test_counted_failures_equal_repeated_ones(late_fleet):
    counts = np.where(late_fleet.failed, np.arange(len(late_fleet)) % 3, 1)
    counted, repeated = late_fleet.assign(n=counts), late_fleet.loc[late_fleet.index.repeat(counts)]

    def figures(data, **more):
        fit = rm.PowerLawProcess.from_formula("age ~ x", data, **WATCH, **more).fit()
        mcf = rm.MeanCumulativeFunction.from_formula("age ~ 1", data, **WATCH, **more)
        columns = {name: data[column] for name, column in (WATCH | more).items()}
        tests = [fit.goodness_of_fit(replications=19)] + [
            rm.trend_test(data.age, **columns, method=method)
            for method in ("laplace", "mil-hdbk-189", "lewis-robinson")
        ]
        numbers = [*fit.bootstrap(3)[2].ravel(), *(x.statistic for x in tests), *mcf.gaps.gap]
        return str(fit.summary()) + str(mcf.summary()), numbers

    ours, theirs = figures(counted, freq_weights="n"), figures(repeated)
    assert ours[0] == theirs[0]
    assert_allclose(ours[1], theirs[1])


@pytest.mark.parametrize("subset", [None, slice(None, None, 1)])
def test_a_value_in_one_row_serves_its_system(late_fleet, subset):
    expected = rm.PowerLawProcess.from_formula("age ~ x", late_fleet, **WATCH).fit().params
    sparse = late_fleet.assign(**late_fleet[["since", "x"]].mask(late_fleet.failed, axis=0))
    before = sparse.copy()
    for formula in ("age ~ x", "age ~ C(x)"):
        fit = rm.PowerLawProcess.from_formula(formula, sparse, subset, **WATCH).fit()
        assert_allclose(fit.params, expected)
    assert sparse.equals(before)
    arrays = {argument: sparse[name].to_numpy() for argument, name in WATCH.items()}
    exog = np.column_stack([np.ones(len(sparse)), sparse.x])
    assert_allclose(
        rm.PowerLawProcess(sparse.age.to_numpy(), exog, **arrays).fit().params, expected
    )
    whole, curve = (
        rm.MeanCumulativeFunction.from_formula("age ~ 1", x, **WATCH) for x in (late_fleet, sparse)
    )
    assert curve.table.equals(whole.table)


@pytest.mark.parametrize(
    ("column", "remedy"),
    [("since", "entry of 0"), ("x", "Fill it in"), ("unit", "which system"), ("n", "its count")],
)
def test_every_row_dropped_from_a_history_is_warned_of(late_fleet, column, remedy):
    frame, lost = late_fleet.assign(n=1), late_fleet.unit == "m3"
    frame[column] = frame[column].mask(lost)
    with pytest.warns(
        rm.DataWarning, match=f"Dropped {lost.sum()} rows where '{column}'.*{remedy}"
    ):
        rm.HomogeneousProcess.from_formula("age ~ x", frame, **WATCH, freq_weights="n")


@pytest.mark.parametrize("model", [rm.Weibull, rm.KaplanMeier])
@pytest.mark.parametrize(("argument", "remedy"), [("entry", "of 0"), ("freq_weights", "its count")])
def test_lifetimes_dropped_for_an_entry_or_a_count_are_warned_of(model, argument, remedy):
    frame = pd.DataFrame({"t": [3.0, 5, 8, 9], "given": [1, np.nan, 2, 1]})
    with pytest.warns(rm.DataWarning, match=f"Dropped 1 row where 'given'.*{remedy}"):
        model.from_formula("t ~ 1", frame, **{argument: "given"})


def test_counts_that_are_not_whole_are_refused_beside_counts_of_zero():
    with pytest.raises(rm.DataError, match="is not a count"):
        rm.PowerLawProcess([0, 10, 20], upper=[10, 20, 30], freq_weights=[0, 2.5, 3])
