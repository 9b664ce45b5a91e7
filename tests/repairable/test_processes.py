"""Poisson processes and trend tests, against Al-Baker (2017) and direct formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import maximise
from scipy import integrate, optimize, stats

import relmodels as rm

PROCESSES = [rm.HomogeneousProcess, rm.PowerLawProcess, rm.LogLinearProcess]
LATE = np.array([5200, 5900, 6300, 7100, 7600, 7900, 8400, 8800.0])  # watched from 5000 to 9000
WATCH = {"system": "unit", "status": "failed", "entry": "since"}


@pytest.mark.parametrize("method", ["laplace", "mil-hdbk-189", "lewis-robinson"])
@pytest.mark.parametrize(
    ("ages", "word"), [([50, 75, 88, 95, 99], "wearing out"), ([1, 4, 10, 22, 50], "improving")]
)
def test_a_trend_test_names_the_direction(ages, word, method):
    assert f"toward {word}" in rm.trend_test(ages, end=100, method=method).note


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
def warith():
    frame = rm.datasets.load("warith_ages")
    return frame.day, {"system": frame.machine, "status": frame.failed}


@pytest.fixture
def valves():
    frame = rm.datasets.load("valve_seats")
    return frame.assign(x=frame.engine % 3)


def test_warith_figures_reproduce(warith):
    days, history = warith
    assert_allclose(
        rm.PowerLawProcess(days, **history).fit().dist_params(), [1.54935, 383.181], rtol=4e-6
    )
    laplace, handbook = (
        rm.trend_test(days, **history, method=name) for name in ("laplace", "mil-hdbk-189")
    )
    assert_allclose(
        [laplace.statistic, laplace.pvalue, handbook.pvalue], [1.844, 0.065, 0.030], atol=5e-4
    )
    assert (round(handbook.statistic, 2), handbook.df) == (38.73, 60)
    gaps = rm.MeanCumulativeFunction(days, **history).gaps
    assert_allclose(
        gaps[gaps.failure > 1].groupby("system").gap.mean(),
        [200.5, 309.33, 145.8, 126.29, 160.67],
        atol=5e-3,
    )
    assert_allclose(gaps[gaps.failure == 1].age.mean(), 224.6)
    assert_allclose(gaps.cumulative_mtbf[:2], [223, 321])


@pytest.mark.parametrize("process", PROCESSES)
def test_agrees_with_a_direct_maximisation_and_across_layouts(valves, process):
    failures, ends = valves[valves.failed == 1], valves[valves.failed == 0]
    intensity, total = {
        rm.HomogeneousProcess: (lambda t, p: 1 + 0 * t, lambda t, p: t),
        rm.PowerLawProcess: (
            lambda t, p: np.exp(p) * t ** np.expm1(p),
            lambda t, p: t ** np.exp(p),
        ),
        rm.LogLinearProcess: (lambda t, p: np.exp(p * t), lambda t, p: np.expm1(p * t) / p),
    }[process]
    day, x, end, end_x = (
        column.to_numpy() for column in (failures.day, failures.x, ends.day, ends.x)
    )

    def loglike(p):
        return (p[0] + p[1] * x + np.log(intensity(day, p[-1]))).sum() - np.exp(
            p[0] + p[1] * end_x
        ) @ total(end, p[-1])

    fit = process.from_formula("day ~ x", valves, system="engine", status="failed").fit()
    params, value = maximise(loglike, [-6, 0.1, 1e-3][: len(fit.params)])
    assert_allclose(fit.params, params, rtol=1e-4)
    assert_allclose(fit.llf, value)
    assert list(fit.predict().index) == sorted(ends.engine)
    assert "Systems" in str(fit.summary())

    long = process(valves.day, system=valves.engine, status=valves.failed).fit()
    for stated in (dict(zip(ends.engine, ends.day, strict=True)), ends.set_index("engine").day):
        assert str(
            process(failures.day, system=failures.engine, end=stated).fit().summary()
        ) == str(long.summary())
    expected = integrate.quad(long.intensity, 300, 400)[0]
    assert_allclose(
        [long.expected_failures(100, age=300), -np.log(long.reliability(100, age=300))], expected
    )
    assert_allclose(long.bounds("expected_failures", 100, age=300).estimate, expected)
    assert_allclose(
        [
            long.mtbf(400) * long.intensity(400),
            long.mtbf(400, cumulative=True) * long.expected_failures(400),
        ],
        [1, 400],
    )


def test_one_system_stopped_at_a_failure():
    ages = np.array([10.0, 25, 25, 60, 100])
    total = np.log(100 / ages).sum()
    row = rm.PowerLawProcess(ages, end="last").fit().bounds("shape").iloc[0]
    assert_allclose(
        [row.estimate, row.lower, row.upper],
        [5 / total, *stats.chi2.ppf([0.025, 0.975], 8) / 2 / total],
    )
    laplace = (ages[:4].mean() - 50) / (100 / np.sqrt(12 * 4))
    assert_allclose(rm.trend_test(ages, end="last").statistic, laplace)
    variation = stats.variation([10, 15, 0, 35, 40], ddof=1)
    assert_allclose(
        rm.trend_test(ages, end="last", method="lewis-robinson").statistic, laplace / variation
    )
    row = rm.HomogeneousProcess(ages, end=120).fit().bounds("rate").iloc[0]
    assert_allclose([row.lower, row.upper], stats.chi2.ppf([0.025, 0.975], [10, 12]) / 240)


@pytest.mark.parametrize("shift", [0, 1e-12, 1e-8, 1e-4])
def test_log_linear_is_accurate_as_its_slope_vanishes(shift):
    """Near 0 the mean age is T/2 + slope T**2/12, and the information n T**2/12."""
    fit = rm.LogLinearProcess(np.array([2, 4, 6, 8]) + shift, end=10).fit()
    assert_allclose(fit.params[1], 12 * shift / 100, rtol=1e-6, atol=1e-15)
    assert_allclose([fit.bse[1], fit.expected_failures(10)], [np.sqrt(12 / 400), 4], rtol=1e-8)


@pytest.mark.parametrize("process", PROCESSES[1:])
@pytest.mark.parametrize(
    ("power", "verdict"), [(0.3, "Wearing out"), (3, "Improving"), (1, "No clear trend")]
)
def test_the_summary_gives_a_verdict_in_any_unit(process, power, verdict):
    ages = (np.arange(1, 21) / 21) ** power
    fits = [process(ages * unit, end=unit).fit() for unit in (1e-9, 1e9)]
    assert all(verdict in str(fit.summary()) for fit in fits)
    assert_allclose(fits[0].pvalues[1], fits[1].pvalues[1])
    assert_allclose(
        fits[0].bounds("reliability", 1e-10).lower,
        fits[1].bounds("reliability", 1e8).lower,
        rtol=1e-6,
    )


def test_a_late_start_changes_the_shape_and_the_trend():
    """The shape makes the mean log age what the density t^(shape - 1) expects on the window."""

    def mean_log_age(shape):
        top, bottom = 9000.0**shape, 5000.0**shape
        return (top * np.log(9000) - bottom * np.log(5000)) / (top - bottom) - 1 / shape

    shape = optimize.brentq(lambda x: mean_log_age(x) - np.log(LATE).mean(), 0.1, 9)
    fit = rm.PowerLawProcess(LATE, entry=5000, end=9000).fit()
    assert_allclose(fit.dist_params()["shape"], [shape, 1.74752], rtol=2e-6)
    assert_allclose([fit.predict()[0], fit.get_prediction().se[0] ** 2], 8)
    assert "No clear trend" in str(fit.summary())
    laplace = rm.trend_test(LATE, entry=5000, end=9000)
    assert_allclose(laplace.statistic, (LATE.mean() - 7000) / (4000 / np.sqrt(12 * 8)))
    assert_allclose(laplace.pvalue, 0.7133, atol=5e-5)
    rate = rm.HomogeneousProcess(LATE, entry=5000, end=9000).fit().bounds("rate")
    assert_allclose(limits(rate), stats.chi2.ppf([0.025, 0.975], [16, 18]) / 8000)


@pytest.mark.parametrize("end", [9000, 8800])
def test_what_has_no_origin_only_shifts_with_the_entry(end):
    late, new = {"entry": 5000, "end": end}, {"end": end - 5000}
    for method in ("laplace", "mil-hdbk-189", "lewis-robinson"):
        assert_allclose(
            rm.trend_test(LATE, **late, method=method).pvalue,
            rm.trend_test(LATE - 5000, **new, method=method).pvalue,
        )
    fits = rm.LogLinearProcess(LATE, **late).fit(), rm.LogLinearProcess(LATE - 5000, **new).fit()
    assert_allclose(*(limits(x.bounds("mtbf", t)) for x, t in zip(fits, (8e3, 3e3), strict=True)))
    assert_allclose(*(fit.goodness_of_fit(replications=99).pvalue for fit in fits))
    gaps = rm.MeanCumulativeFunction(LATE, **late).gaps
    assert_allclose(gaps.loc[:1, ["gap", "cumulative_mtbf"]], [[200, 200], [700, 450]])
    line = fits[0].plot().axes[0].lines[-1]
    assert_allclose(line.get_xydata()[[0, -1]], [[5000, 0], [end, 8]], atol=1e-9)


@pytest.mark.parametrize("formula", ["age ~ x", "age ~ 0 + I(x + 2)"])
def test_late_entry_agrees_with_a_direct_maximisation(late_fleet, formula):
    fit = rm.PowerLawProcess.from_formula(formula, late_fleet, **WATCH).fit()
    age, since, x, failed = (late_fleet[c].to_numpy() for c in ("age", "since", "x", "failed"))
    design = np.column_stack([1 + 0 * x, x]) if formula == "age ~ x" else x[:, None] + 2.0

    def loglike(params):
        level, shape = design @ params[:-1], np.exp(params[-1])
        seen = level + np.log(shape) + (shape - 1) * np.log(age)
        return seen[failed].sum() - (np.exp(level) * (age**shape - since**shape))[~failed].sum()

    params, value = maximise(loglike, np.zeros(len(fit.params)))
    assert_allclose(fit.params, params, rtol=1e-5)
    assert_allclose(fit.llf, value)
    for log_shape in limits(fit.bounds("log_shape", method="profile")):
        best = maximise(lambda rest, held=log_shape: loglike(np.r_[rest, held]), params[:-1])[1]
        assert_allclose(2 * (value - best), stats.chi2.ppf(0.95, 1), rtol=1e-5)
    assert fit.bounds(fit.params.index[-2]).method.item() == "rstar"


def test_the_bootstrap_draws_each_system_with_its_entry():
    history = {"system": list("aabbb"), "end": 10, "entry": {"a": 0, "b": 8}}
    fit = rm.HomogeneousProcess([2, 7, 8.5, 9, 9.5], **history).fit()
    rates = np.unique(np.exp(fit.bootstrap(30)[2]).round(9))
    assert_allclose(rates, [2 / 10, 5 / 12, 3 / 2])


def test_functions_of_processes_and_tests_between_them(late_fleet):
    def fitted(process, formula="age ~ 1", **more):
        return process.from_formula(formula, late_fleet, **WATCH | more).fit()

    power, constant = fitted(rm.PowerLawProcess), fitted(rm.HomogeneousProcess)
    found = rm.bounds(lambda fit: fit.reliability(10, age=80), power)
    assert_allclose(limits(found), limits(power.bounds("reliability", 10, age=80)), rtol=1e-4)
    statistic = 2 * (power.llf - constant.llf)
    assert_allclose(power.compare_lr_test(constant), [statistic, stats.chi2.sf(statistic, 1), 1])
    with pytest.raises(rm.DataError, match="different data"):
        power.compare_lr_test(fitted(rm.HomogeneousProcess, entry=0))
    with pytest.warns(rm.DataWarning, match="no special case"):
        fitted(rm.PowerLawProcess, "age ~ C(unit)").compare_lr_test(fitted(rm.LogLinearProcess))
    # Two constant rates, each stopped at a failure: their ratio over the true one is F.
    first, second = (rm.HomogeneousProcess(x, end="last").fit() for x in (LATE, LATE[:5]))
    ratio = rm.bounds(lambda a, b: a.mtbf(0) / b.mtbf(0), first, second)
    expected = ratio.estimate.item() / stats.f.ppf([0.975, 0.025], 16, 10)
    assert_allclose(limits(ratio), expected, rtol=5e-3)
