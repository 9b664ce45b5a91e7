"""The mean cumulative function."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import coverage_repairable as study
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

WATCH = {"system": "unit", "status": "failed", "entry": "since"}


def test_the_mean_cumulative_functions_band_is_two_sided():
    """With many systems watched alike, it is the usual interval for the log of a mean count."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2, 2, 500)) + 1
    system = np.repeat(np.arange(500), counts)
    ages = np.sort(rng.uniform(1, 99, len(system)))
    mcf = rm.MeanCumulativeFunction(ages, system=system, end=100)
    margin = 1.959964 * counts.std() / np.sqrt(500) / counts.mean()
    assert_allclose(np.log(mcf.conf_int().iloc[-1] / counts.mean()), [-margin, margin], rtol=0.04)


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


@pytest.fixture
def valves():
    frame = rm.datasets.load("valve_seats")
    return frame.assign(x=frame.engine % 3)


def test_valve_seats_mean_cumulative_function(valves):
    mcf = rm.MeanCumulativeFunction.from_formula(
        "day ~ 1", valves, system="engine", status="failed"
    )
    assert_allclose(
        mcf.table.loc[[377, 653], ["mcf", "se"]], [[0.659, 0.132], [1.543, 0.312]], atol=5e-4
    )
    # Lawless and Nadeau's variance, written out as a table of engines by ages.
    ends = valves[valves.failed == 0].set_index("engine").day.sort_index()
    failures = pd.crosstab(*valves[valves.failed == 1][["engine", "day"]].T.to_numpy()).reindex(
        ends.index, fill_value=0
    )
    watched = ends.to_numpy()[:, None] >= failures.columns.to_numpy()
    deviations = watched * (failures - failures.sum() / watched.sum(axis=0)) / watched.sum(axis=0)
    assert_allclose(mcf.table.se, np.sqrt((deviations.cumsum(axis=1) ** 2).sum()))
    assert "Lawless" in str(mcf.summary())


def test_the_robust_variance_is_0_where_every_system_has_the_same_count():
    ages = rm.datasets.load("warith_ages")
    mcf = rm.MeanCumulativeFunction(ages.day, system=ages.machine, status=ages.failed)
    assert mcf.table.se.loc[249] == 0  # by then each of the five had failed once


def test_the_mean_function_with_late_entries(late_fleet):
    """Lawless and Nadeau's variance, written out as a table of machines by ages."""
    mcf = rm.MeanCumulativeFunction.from_formula("age ~ 1", late_fleet, **WATCH)
    ends, failed = late_fleet[~late_fleet.failed], late_fleet[late_fleet.failed].sort_values("age")
    ages = failed.age.to_numpy()
    watched = (ends[["since"]].to_numpy() < ages) & (ages <= ends[["age"]].to_numpy())
    own, at_risk = ends[["unit"]].to_numpy() == failed.unit.to_numpy(), watched.sum(axis=0)
    deviations = watched * (own - 1 / at_risk) / at_risk
    assert_allclose(mcf.table.mcf, np.cumsum(1 / at_risk))
    assert_allclose(mcf.table.se, np.sqrt((deviations.cumsum(axis=1) ** 2).sum(axis=0)))
    assert_allclose(mcf.conf_int(), limits(mcf.bounds(ages)))
    wald = mcf.table.mcf * np.exp(stats.norm.ppf(0.975) * mcf.table.se / mcf.table.mcf)
    assert_allclose(mcf.conf_int(method="wald").upper, wald)
    found = np.array([limits(mcf.bounds(np.arange(1, 130), alpha=x)) for x in (0.5, 0.1, 0.01)])
    assert (np.diff(found, axis=0) * [-1, 1] >= 0).all()
    assert (np.diff(found, axis=1) >= 0).all()


def test_the_mean_function_is_never_surer_than_a_poisson_count():
    ages, system = [10, 50, 20, 60, 30, 70], [1, 1, 2, 2, 3, 3]
    garwood = stats.chi2.ppf([0.025, 0.975], [12, 14]) / 2
    mcf = rm.MeanCumulativeFunction(ages, system=system, end=100)
    assert_allclose(mcf.conf_int().iloc[-1], garwood / 3)
    assert_allclose(limits(mcf.bounds([0, 5])), [[0, 0], [0, -np.log(0.025) / 3]])
    assert_allclose(limits(mcf.bounds(100, alpha=0.025, side="upper")), [0, garwood[1] / 3])
    assert_allclose(
        mcf.bounds(101).iloc[0, :4].astype(float), [np.nan, np.nan, garwood[0] / 3, np.inf]
    )
    assert repr(mcf) == "<MeanCumulativeFunction of 3 systems, 6 failures: 2 per system by 100>"
    alone = rm.MeanCumulativeFunction(sorted(ages), end=100)
    assert_allclose(limits(alone.bounds(100)), garwood)
    with pytest.raises(rm.DataError, match="poisson"):
        alone.bounds(100, method="negative-binomial")
    sound = rm.MeanCumulativeFunction([], end={"a": 9, "b": 9})
    assert_allclose(limits(sound.bounds(9, method="poisson")), [0, -np.log(0.025) / 2])
    assert "Failures" in sound._repr_html_()


def test_the_mean_functions_bounds_hold_for_a_few_systems_that_differ():
    _, row = study.mean_curve_row(np.random.default_rng(3), 300, 4, 10, 1, False)
    assert min(row["At age 1"]) > 0.935
    assert max(row["At age 1"]) < 0.995


@pytest.mark.parametrize("age", [45, 110])
def test_the_default_limits_are_those_of_a_plain_count_widened(age):
    """The formulas in the docstrings of MeanCurve, a failure at a time."""
    ends = np.array([60.0, 90, 120, 120, 120])
    histories = [[20, 30, 41, 50, 55], [70], [10, 15, 33, 62, 80, 95, 99, 104, 115], [], [88]]
    ages = np.concatenate(histories)
    weights = np.array([1 / (ends >= t).sum() for t in ages])
    mean, variance = weights[ages <= age].sum(), (weights[ages <= age] ** 2).sum()
    each_hour = np.array([1 / (ends > t).sum() for t in range(age)])
    one_more = (each_hour**2).sum() / each_hour.sum()
    expected = np.array([weights[ages <= end].sum() for end in ends])
    df = expected.sum() ** 2 / (expected @ expected) - 1
    spread = ((np.array([len(x) for x in histories]) - expected) ** 2).sum() * (df + 1) / df
    raised = spread * (stats.t.ppf(0.05, df) / stats.norm.ppf(0.05)) ** 2 * (1 + 2 / (df + 1))
    seen, feared = (np.array([spread, raised]) - expected.sum()) / (expected @ expected)
    frailty = min(feared, seen + 1.5)

    rows = [(t, i, 1) for i, own in enumerate(histories) for t in own]
    t, system, status = np.array(rows + [(end, i, 0) for i, end in enumerate(ends)]).T
    mcf = rm.MeanCumulativeFunction(t, system=system, status=status)
    found, plain = (mcf.bounds(age, alpha=0.1, method=x).iloc[0] for x in ("auto", "poisson"))
    for side, level, added in ("lower", 0.05, 0), ("upper", 0.95, one_more):
        weight = (variance + added**2) / (mean + added)
        count = (mean + added) / weight
        size = 1 / max(frailty * weight, (found.se**2 * 5 / 4 - variance) / mean**2)
        assert_allclose(plain[side], weight * stats.gamma.ppf(level, count))
        spread, reach = np.log1p(1 / size), np.log(plain.upper / (mean + added))
        factors = {
            "lower": stats.f.ppf(level, 2 * count, 2 * size),
            "upper": np.exp(spread + np.sqrt(reach**2 + stats.norm.ppf(level) ** 2 * spread)),
        }
        assert_allclose(found[side], weight * count * factors[side])
