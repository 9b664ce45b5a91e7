"""Bounds on any function of fits."""

import numpy as np
import pytest
from benchmarks import systems
from numpy.testing import assert_allclose
from reference import maximise
from scipy import optimize, special, stats

import relmodels as rm

ENDS = ["lower", "upper"]
CHI2 = stats.chi2.ppf(0.95, 1)
FIRST, SECOND = np.array([31.0, 58, 66, 90, 140, 171]), np.array([120.0, 150, 260, 300, 410])


def ends(table):
    return table[ENDS].to_numpy()


def test_a_function_of_one_fit_has_that_fits_own_bounds(motor_fit):
    for fit, row in [
        (rm.Weibull(FIRST).fit(), None),
        (rm.Exponential(FIRST).fit(), None),
        (motor_fit, {"celsius": 130}),
    ]:
        found = rm.bounds(lambda f, row=row: f.quantile([0.1, 0.5], row), fit)
        own = fit.bounds("quantile", [0.1, 0.5], row)
        assert_allclose(found.iloc[:, :4], own.iloc[:, :4], rtol=1e-5)
        assert list(found.method) == list(own.method)


def test_a_ratio_of_exponential_means_is_near_the_f_distribution():
    first, second = rm.Exponential(FIRST).fit(), rm.Exponential(SECOND).fit()
    found = rm.bounds(lambda a, b: a.mttf() / b.mttf(), first, second)
    assert_allclose(
        ends(found)[0],
        FIRST.mean() / SECOND.mean() / stats.f.ppf([0.975, 0.025], 12, 10),
        rtol=2e-3,
    )


def test_a_series_systems_profile_agrees_with_a_direct_maximisation():
    first, second = rm.Weibull(FIRST).fit(), rm.Weibull(SECOND).fit()
    found = rm.bounds(
        lambda a, b: a.reliability(50) * b.reliability(50), first, second, method="profile"
    )
    for chance in ends(found)[0]:

        def held(p, chance=chance):
            hazards = -np.log(chance) * special.expit([p[2], -p[2]])
            lives = (
                stats.weibull_min(k, scale=50 / h ** (1 / k))
                for k, h in zip(p[:2], hazards, strict=True)
            )
            return sum(x.logpdf(t).sum() for x, t in zip(lives, (FIRST, SECOND), strict=True))

        assert_allclose(
            2 * (first.llf + second.llf - maximise(held, [2, 2, 2])[1]), CHI2, atol=1e-3
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f: 3.0, "flat"),
        (lambda f: round(100 * f.mttf()), "not smooth"),
        (lambda f: f.reliability(0), "flat"),
        (lambda f: f.quantile(1), "not finite"),
    ],
)
def test_a_function_without_bounds_is_refused(function, message):
    with pytest.raises(rm.DataError, match=message):
        rm.bounds(function, rm.Weibull(FIRST).fit())


@pytest.mark.parametrize(
    ("groups", "seed", "side"),
    [
        *[([1, 1], seed, "upper") for seed in (48, 54)],
        ([1] * 5, 10_000, "upper"),
        *[([2, 2], seed, "upper") for seed in (21, 23, 44, 65)],
        ([2, 2, 2], 10_000, "upper"),
        ([3, 3], 20_126, "upper"),
        *[([2], seed, "lower") for seed in (2, 67, 10_085, 10_141)],
    ],
)
def test_a_part_that_counts_for_little_at_the_estimate_can_set_the_bound(groups, seed, side):
    found, on_a_grid = systems.profile_limits(groups, seed, side)
    assert_allclose(found, on_a_grid, rtol=0.02)


@pytest.mark.parametrize(
    ("groups", "seed"), [([2, 2], 50), ([1, 2], 16), ([3, 3], 57), ([3, 3], 76), ([3, 3], 78)]
)
def test_a_system_fails_at_least_as_often_as_each_of_its_groups(groups, seed):
    system, group = systems.default_limits(groups, seed)
    assert system > 0.98 * group


def test_a_groups_search_keeps_to_its_own_ridge():
    # The pair's r* is too uneven for Newton's method, and the first part has a ridge of its own.
    times, entry = [80.8, 125.9, 169.4, 187.5], [0, 23.6, 27, 0]
    first = rm.Weibull(times, status=[1, 1, 1, 0], entry=entry).fit()
    second = rm.Normal([91, 118.1, 128.3, 132.2, 139, 151.3], status=[1] * 5 + [0]).fit()
    third = rm.Weibull(FIRST).fit()
    pair = rm.bounds(lambda a, b: a.cdf(10) * b.cdf(10), first, second, side="upper")
    system = rm.bounds(
        lambda a, b, c: a.cdf(10) * (b.cdf(10) + c.cdf(1)), first, second, third, side="upper"
    )
    assert system.upper[0] > 0.98 * pair.upper[0]


def test_a_probe_keeps_to_the_shapes_that_a_weibull3_allows():
    lives = np.sort(20 + 100 * np.random.default_rng([3, 33]).weibull(2.5, 40))
    fit = rm.Weibull3(np.minimum(lives, lives[28]), status=lives <= lives[28]).fit()
    alone = rm.bounds(lambda a: a.reliability(45), fit)
    beside = rm.bounds(lambda a, _: a.reliability(45), fit, rm.Weibull(FIRST).fit())
    assert_allclose(ends(beside), ends(alone), rtol=1e-4)


def test_a_fit_with_no_failures_is_named():
    fits = rm.Weibull(FIRST).fit(), rm.Poisson([0], exposure=[1000]).fit()
    with pytest.raises(rm.NoEstimateError, match=r"Poisson.*has no failures"):
        rm.bounds(lambda a, b: a.reliability(30) * b.reliability(30), *fits)


@pytest.mark.parametrize("method", ["auto", "profile"])
@pytest.mark.parametrize("last", [331, 690])  # at 690 its chance is under 1e-40, and has no slope
def test_a_series_system_claims_no_more_than_its_least_known_part(last, method):
    known = rm.Weibull(np.linspace(150, 950, 18)).fit()
    other = rm.Weibull([last, 700, 723, *[730] * 6], status=[1] * 3 + [0] * 6).fit()
    ages = [50, 200, 500, 620]
    system = rm.bounds(
        lambda a, b: a.reliability(ages) * b.reliability(ages), known, other, method=method
    )
    for part in (known, other):
        own = part.bounds("reliability", ages, method=method)
        assert (system.lower.to_numpy() <= own.lower.to_numpy() + 1e-7).all()


def test_a_function_may_fail_far_from_the_estimate():
    def b10(fit):
        return optimize.brentq(lambda t: fit.cdf(t) - 0.1, 0.5, 1e4)

    fit = rm.Weibull(FIRST).fit()
    assert_allclose(ends(rm.bounds(b10, fit)), ends(fit.bounds("quantile", 0.1)), rtol=1e-5)


def test_a_function_may_return_the_same_array_each_time():
    fit, out = rm.Weibull(FIRST).fit(), np.empty(2)
    found = rm.bounds(lambda f: np.positive(f.cdf([30, 60]), out=out), fit)
    assert_allclose(ends(found), ends(fit.bounds("cdf", [30, 60])), rtol=1e-5)


def in_parallel(count, chance):
    """A function for the chance that all the parts fail, and fits at which that is ``chance``."""
    rng = np.random.default_rng(count)
    fits = [rm.Weibull(100 * rng.weibull(2, 15)).fit() for _ in range(count)]
    ages = [fit.quantile(chance ** (1 / count)) for fit in fits]
    return lambda *parts: np.prod([x.cdf(t) for x, t in zip(parts, ages, strict=True)]), fits


@pytest.mark.parametrize(("count", "chance"), [(2, 1e-7), (3, 3e-8), (6, 1e-8)])
def test_a_reliability_near_1_has_the_bounds_of_the_chance_of_failing(count, chance):
    failing, fits = in_parallel(count, chance)
    expected = rm.bounds(failing, *fits)  # which loses no digits
    found = rm.bounds(lambda *parts: 1 - failing(*parts), *fits)
    assert_allclose(1 - found[["upper", "lower"]], expected[["lower", "upper"]], rtol=1e-4)


@pytest.mark.parametrize("units", [1, 100])
def test_a_chance_of_failing_that_runs_steeply_to_1_has_its_fits_own_bound(units):
    fit = rm.Weibull(SECOND).fit()
    ages = fit.quantile(1 - np.geomspace(1e-8, 1e-6, 5))
    found = rm.bounds(lambda f: units * f.cdf(ages), fit, side="lower").lower / units
    assert_allclose(found, fit.bounds("cdf", ages, side="lower").lower, rtol=1e-4)


def test_a_value_with_too_few_digits_to_search_has_only_wald_bounds():
    failing, fits = in_parallel(4, 1e-3)

    def rough(*parts):  # jitter of 1e-4 standard errors, which the two nearest probes do not see
        value = failing(*parts)
        return value + 1e-7 * np.sin(1e9 * value) * (abs(value / 1e-3 - 1) > 1.5e-4)

    with pytest.raises(rm.DataError, match="not smooth"):
        rm.bounds(rough, *fits)
    found, expected = (rm.bounds(x, *fits, method="wald").lower for x in (rough, failing))
    assert_allclose(found, expected, rtol=0.1)


def test_bounds_on_an_estimate_without_a_model_name_a_way_forward():
    with pytest.raises(TypeError, match=r"its own \.bounds"):
        rm.bounds(lambda x: x, rm.MeanCumulativeFunction([1, 2, 3], end=5).fit())


@pytest.mark.parametrize(
    "system",
    [lambda r: np.prod(r), lambda r: r[0] * r[1] * (1 - (1 - r[2]) * (1 - r[3]))],
    ids=["series", "with a spare"],
)
def test_derivatives_by_blocks_give_the_bounds_of_the_whole_hessian(system, monkeypatch):
    fits = [rm.Weibull(FIRST ** (1 + k / 20)).fit() for k in range(4)]

    def found():
        return ends(rm.bounds(lambda *x: system([each.reliability(30) for each in x]), *fits))

    by_blocks = found()
    monkeypatch.setattr("relmodels.inference._targets._FEWEST_BLOCKS", 99)
    assert_allclose(by_blocks, found(), rtol=1e-5)
