"""Turnbull's estimate and its bounds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats

import relmodels as rm
from relmodels.data._lifetimes import Lifetimes
from relmodels.nonparametric._turnbull_estimate import turnbull_estimate

INF = np.inf


OVERLAPPING = {
    "time": np.array([0, 0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 3.0]),
    "upper": np.array([2, 4, 3, 2, 5, 6, INF, 8, INF, 9, INF, 7]),
    "freq_weights": np.array([2, 1, 3, 1, 2, 2, 3, 1, 2, 1, 2, 1]),
}


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


def inspections(rng, size, width, exact=0.0):
    """Simulated lives, each somewhere in its own window; a fifth of the windows never close."""
    life, width = rng.weibull(1.5, size), width * rng.uniform(0.5, 1.5, size)
    start = life - width * rng.random(size)
    end = np.where(rng.random(size) < 0.2, INF, start + width)
    return np.where(rng.random(size) < exact, life, [np.maximum(start, 0), end])


def holds(start, end, ages):
    """Whether a failure at each age (a column) agrees with each row."""
    return ((start[:, None] < ages) & (ages <= end[:, None])) | (end[:, None] == ages)


def test_overlapping_intervals_agree_with_survfit():
    """R's survfit(Surv(type = "interval2")) stops at 0.66669, 0.40035, 0.33324 and 0."""
    table = rm.Turnbull(**OVERLAPPING).table
    assert table[["left", "right"]].to_numpy().tolist() == [[2, 2], [4, 5], [5, 6], [7, 8]]
    assert_allclose(table.reliability, [0.6666865, 0.4003522, 0.3332376, 0], atol=5e-4)
    assert_allclose(table.mass, np.array([5, 4, 1, 5]) / 15)  # the fractions that R is nearing


def test_one_inspection_each_gives_the_pooled_shares():
    """Pooling adjacent violators by hand: 3/10 and 1/10 become 4/20; 5/8 and 3/6 become 8/14."""
    age, failed = np.arange(1, 6), np.array([0, 3, 1, 5, 3])
    counts = np.r_[failed, [7, 10, 10, 8, 6] - failed]
    found = rm.Turnbull(np.r_[0 * age, age], np.r_[age, [INF] * 5], freq_weights=counts)
    assert_allclose(found.cdf(age), [0, 4 / 20, 4 / 20, 8 / 14, 8 / 14], atol=1e-9)


@pytest.mark.parametrize(
    ("size", "width", "exact"), [(8, 1, 0), (40, 0.5, 0.2), (300, 2, 0), (1500, 0.6, 0.4)]
)
def test_no_age_would_gain_from_more_mass(size, width, exact):
    """The Karush-Kuhn-Tucker conditions, in probabilities, which only the maximum meets."""
    rng = np.random.default_rng(size)
    for _ in range(1 + 200 // size):
        (start, end), counts = inspections(rng, size, width, exact), rng.integers(1, 1000, size)
        data = Lifetimes(start, start == end, np.where(start == end, INF, end), None, counts * 1.0)
        found = turnbull_estimate(data)
        chances = holds(start, end, found.right) @ found.mass
        assert (counts / chances @ holds(start, end, np.unique(end))).max() < counts.sum() * (
            1 + 1e-8
        )
        assert_allclose([found.mass.sum(), found.cdf[-1]], 1)
        assert (found.mass > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_late_entry_reaches_the_maximum_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    start, end = inspections(rng, 25, 0.5).round(1)
    start[0], end[0] = 9, INF  # one unit is watched throughout, so that the curve never ends
    entry = np.floor(10 * start * rng.random(25) * (np.arange(25) % 2)) / 10
    ages = np.unique(np.r_[start, end, entry, INF])[1:]

    def loglike(ages, mass):
        return np.log(holds(start, end, ages) @ mass / ((ages > entry[:, None]) @ mass)).sum()

    best = optimize.minimize(lambda x: -loglike(ages, special.softmax(x)), np.zeros(len(ages)))
    found = turnbull_estimate(Lifetimes(start, start == end, end, entry))
    assert 0 <= loglike(found.right, found.mass) + best.fun < 1e-3


def test_with_late_entry_the_curve_ends_when_no_watched_unit_is_known_to_survive():
    time, upper, entry = np.array([[1, 2, 5], [2, 3, 6], [0, 0, 4.0]])
    found = turnbull_estimate(Lifetimes(time, time < 0, upper, entry))
    assert_allclose([found.right, found.cdf], [[2, 3], [0.5, 1]])


def test_exact_ages_give_kaplan_meier_and_greenwood(fans):
    hours, failed = np.r_[0, 0, fans.hours], np.r_[1, 0, fans.failed]
    found, km = rm.Turnbull(hours, np.where(failed, hours, np.nan)), rm.KaplanMeier(hours, failed)
    ages = [0, 1150, 3000, 8750]
    ours, beta = found.bounds("reliability", ages), km.bounds("reliability", ages, method="beta")
    assert_allclose(ours[["estimate", "se"]], beta[["estimate", "se"]])
    assert_allclose(limits(ours)[:6], limits(beta)[:6], atol=0.015)
    assert_allclose(found.quantile([0, 0.1, 0.2, 0.9]), km.quantile([0, 0.1, 0.2, 0.9]))


@pytest.mark.parametrize("counts", [[2, 3, 15], [0, 1, 9], [4, 1, 0], [0, 0, 7], [3, 40, 10**8]])
def test_units_inspected_together_get_clopper_and_pearsons_bounds(counts):
    found, units = rm.Turnbull([0, 1, 2], [1, 2, None], freq_weights=counts), sum(counts)
    for age, failed in [(1, counts[0]), (2, units - counts[2])]:
        expected = stats.binomtest(failed, units).proportion_ci(0.9)
        assert_allclose(limits(found.bounds("cdf", age, alpha=0.1)), expected, rtol=1e-4)
        one_sided = found.bounds("cdf", age, side="upper")
        assert_allclose(limits(one_sided), [0, expected.high], rtol=1e-4)


def test_bounds_follow_the_profile_of_a_general_optimiser():
    start, end, counts = OVERLAPPING.values()
    ages = np.r_[1:10, INF]
    rows, estimate = holds(start, end, ages), 0.4

    def profile(reliability):
        def loss(x):
            parts = special.softmax(x[:5]) * (1 - reliability), special.softmax(x[5:]) * reliability
            return -counts @ np.log(rows @ np.concatenate(parts))

        return optimize.minimize(loss, np.zeros(10)).fun

    def binomial_size(end):
        height = profile(estimate) + 1.959964**2 / 2
        limit = optimize.brentq(lambda x: profile(x) - height, estimate, end, xtol=1e-5)
        return 1.959964**2 / 2 / stats.entropy([estimate, 1 - estimate], [limit, 1 - limit])

    below, above = binomial_size(0.05), binomial_size(0.9)
    lower = stats.beta.ppf(0.025, 0.4 * below, 0.6 * below + 1)
    upper = stats.beta.ppf(0.975, 0.4 * above + 1, 0.6 * above)
    found = rm.Turnbull(**OVERLAPPING).bounds("reliability", 5)
    assert_allclose(limits(found), [lower, upper], atol=2e-4)


def test_inside_an_interval_the_curve_is_straight_and_the_bounds_span_it():
    found = rm.Turnbull([0, 10, 20], [10, 20, None], freq_weights=[2, 4, 14])
    assert_allclose(found.reliability([0, 5, 10, 12.5, 20, INF]), [1, 0.95, 0.9, 0.85, 0.7, 0.7])
    assert_allclose(found.quantile([0, 0.05, 0.15, 0.3, 0.31]), [0, 5, 12.5, 20, np.nan])
    table = found.bounds("reliability", [0, 5, 10, 15, 20, 25])
    assert_allclose(table.lower[[0, 5, 15, 25]], [1, table.lower[10], table.lower[20], 0])
    assert table.upper[[0, 5, 15, 25]].tolist() == [1, 1, table.upper[10], table.upper[20]]
    assert table.se.isna().tolist() == [False, True, False, True, False, True]


@pytest.mark.parametrize("row", [(0, None), (5, None), (0, 0), (0, 3), (2, 2), (1, 3)], ids=str)
def test_even_one_unit_has_bounds_of_some_width(row):
    found = rm.Turnbull([row[0]], [row[1]])
    table = found.bounds("reliability", [1, 2, 3, 9])
    assert (table.upper - table.lower >= 0.975 - 1e-9).all()
    assert "Turnbull estimate" in str(found.summary())


def test_rounding_error_makes_no_intervals_overlap():
    found = rm.Turnbull([0, 0.3, 0.3], [0.1 + 0.2, 0.6, None])
    assert_allclose(found.table.mass, [1 / 3, 2 / 3])  # the survivor can only fall in the second
    assert_allclose(*found.bounds("reliability", [0.3, 0.1 + 0.2]).iloc[:, :4].to_numpy())


def test_a_formula_a_saved_copy_and_the_display():
    cracks = rm.datasets.load("turbine_cracks")
    found = rm.Turnbull.from_formula("after ~ 1", cracks, upper="by", freq_weights="parts")
    plain = rm.Turnbull(cracks.after, cracks.by, freq_weights=cracks.parts)
    assert_frame_equal(found.table, plain.fit().table)
    assert_frame_equal(found.table, pickle.loads(pickle.dumps(found)).table)
    assert repr(found) == "<Turnbull of 'after': 167 units, 94 failures in 8 intervals>"
    assert "Intervals with failures" in found._repr_html_()
    assert found.cdf(pd.Series({"b": 1e4, "a": 0})).to_dict() == pytest.approx(
        {"b": 94 / 167, "a": 0}
    )
    curve = found.plot().axes[0].lines[0]
    assert_allclose(curve.get_ydata(), found.reliability(curve.get_xdata()))
    with pytest.raises(rm.DataError, match="~ 1"):
        rm.Turnbull.from_formula("after ~ parts", cracks, upper="by")
    with pytest.raises(rm.DataError, match="use KaplanMeier"):
        rm.Turnbull([1, 2], None)
