"""Mean cumulative functions by group and of costs, against plain loops over the ages."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm

COLUMNS = {"system": "system", "status": "failed", "entry": "entry"}


def log(*sizes):
    rng, rows = np.random.default_rng(8), []
    for system, site in enumerate(np.repeat(list("abc")[: len(sizes)], sizes)):
        entry, end = 10 * (system % 3), rng.integers(60, 100)
        ages = np.sort(rng.integers(entry + 1, end, rng.poisson(rng.gamma(2, 1.5))))
        rows += [(system, site, entry, age, True, rng.integers(9)) for age in ages]
        rows.append((system, site, entry, end, False, np.nan))
    return pd.DataFrame(rows, columns=["system", "site", "entry", "age", "failed", "cost"])


def estimate(frame, formula="age ~ site", **more):
    return rm.MeanCumulativeFunction.from_formula(formula, frame, **COLUMNS, **more)


def by_age(frame):
    """Tables of systems by the ages 1 to 99: whether each was watched, and what it cost."""
    ends, ages = frame[~frame.failed], np.arange(1, 100)
    watched = (ends.entry.to_numpy()[:, None] < ages) & (ages <= ends.age.to_numpy()[:, None])
    costs, failures = np.zeros(watched.shape), frame[frame.failed]
    np.add.at(costs, (failures.system, failures.age - 1), failures.cost)
    return watched, costs, ends.site.to_numpy()


def test_the_mean_cost_and_its_error():
    frame = log(12)
    watched, costs = (x[:, :55] for x in by_age(frame)[:2])
    steps = costs.sum(axis=0) / watched.sum(axis=0)
    se = np.linalg.norm((watched * (costs - steps) / watched.sum(axis=0)).sum(axis=1))
    with pytest.warns(rm.DataWarning, match="do not increase"):
        found = estimate(frame[::-1], "age ~ 1", cost="cost").bounds(55)
    assert_allclose(found[["estimate", "se"]], [[steps.sum(), se]])


def test_equal_costs_scale_the_count_and_its_bounds():
    frame = log(12).assign(cost=lambda rows: 250.0 * rows.failed)
    count, cost = (estimate(frame, "age ~ 1", cost=x).bounds([5, 50]) for x in (None, "cost"))
    assert_allclose(cost.iloc[:, :4], 250 * count.iloc[:, :4])


@pytest.mark.parametrize("sizes", [(15, 18), (15, 16, 17), (4, 20)])
def test_the_test_is_lawless_and_nadeaus(sizes):
    frame = log(*sizes)
    watched, costs, sites = by_age(frame)
    members = np.array([sites == x for x in np.unique(sites)])
    shares = members @ (1 * watched) / np.maximum(watched.sum(axis=0), 1)
    excess, parts = members @ costs.sum(axis=1) - shares @ costs.sum(axis=0), []
    for system, own in enumerate(members.T):
        peers = members[own][0] | (min(sizes) < 15)
        steps = costs[peers].sum(axis=0) / np.maximum(watched[peers].sum(axis=0), 1)
        parts.append((own[:, None] - shares) @ (watched[system] * (costs[system] - steps)))
    parts = np.array(parts)[:, 1:]
    statistic = excess[1:] @ np.linalg.solve(parts.T @ parts, excess[1:])
    found = estimate(frame, cost="cost").compare()
    assert_allclose(
        [found.statistic, found.pvalue], [statistic, stats.chi2.sf(statistic, len(sizes) - 1)]
    )


def test_groups_are_their_own_estimates_and_differences_add_their_variances():
    frame = log(8, 9)
    mcf = pickle.loads(pickle.dumps(estimate(frame)))
    a, b = (estimate(frame[frame.site == x], "age ~ 1").bounds([30, 55]) for x in mcf)
    for found in mcf["a"].bounds([30, 55]), mcf.bounds([30, 55]).loc["a"]:
        pd.testing.assert_frame_equal(found, a)
    found, wald = (mcf.difference("a", "b", [30, 55], method=x) for x in ("auto", "wald"))
    assert_allclose(found.estimate, a.estimate - b.estimate)
    assert_allclose(wald.upper - wald.estimate, stats.norm.ppf(0.975) * np.hypot(a.se, b.se))
    assert_allclose(
        found.estimate - found.lower, np.hypot(a.estimate - a.lower, b.upper - b.estimate)
    )
    one_side = mcf.difference("a", "b", [30, 55], alpha=0.025, side="upper")
    assert_allclose(one_side.upper, found.upper)
    assert (one_side.lower == -np.inf).all()
    assert mcf.table.index.names == mcf.conf_int().index.names == ["site", "age"]
    assert "Failures per system: b" in str(mcf.summary())
    assert {"a", "b"} <= {line.get_label() for line in mcf.plot().axes[0].lines}


def test_an_upper_bound_that_says_nothing_is_infinite():
    ends = dict.fromkeys(range(40), 10) | {0: 50}
    mcf = rm.MeanCumulativeFunction([*np.linspace(1, 9, 60), 45], system=[1] * 60 + [0], end=ends)
    assert mcf.bounds(50).upper.iloc[0] == np.inf
    assert "gives no useful one" in " ".join(str(mcf.summary()).split())


def test_refusals():
    frame = log(3, 3)
    with pytest.raises(rm.DataError, match="rows that differ in groups"):
        estimate(frame.assign(site=np.resize(["a", "b"], len(frame))))
    with pytest.raises(rm.DataError, match="is blank, negative or infinite"):
        estimate(frame.assign(cost=frame.cost - 5), cost="cost")
    with pytest.raises(rm.DataError, match="only marks the end"):
        estimate(frame.assign(cost=1.0), cost="cost")
    with pytest.raises(KeyError, match="The groups are: 'a', 'b'"):
        estimate(frame).difference("a", "z", 50)
    with pytest.raises(ValueError, match="There are no groups"):
        estimate(frame, "age ~ 1").compare()


def test_groups_whose_labels_read_alike_are_both_shown():
    frame = log(3, 4)
    with pytest.warns(rm.DataWarning, match="differ only in case, spaces or type"):
        mcf = estimate(frame, "age ~ 1", groups=frame.site.map({"a": 1, "b": "1"}))
    assert str(mcf.summary()).count("Failures per system") == len(mcf.plot().axes[0].lines) == 2
