"""Bounds and forecasts of processes, against exact results and direct maximisation."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import coverage_repairable as study
from numpy.testing import assert_allclose
from reference import maximise
from scipy import special, stats

import relmodels as rm

HISTORY = {"endog": [12, 30, 41, 55, 61, 70, 74], "end": 80}
PROCESSES = [rm.HomogeneousProcess, rm.PowerLawProcess, rm.LogLinearProcess]
LATE = np.array([5200, 5900, 6300, 7100, 7600, 7900, 8400, 8800.0])  # watched from 5000 to 9000
WATCH = {"system": "unit", "status": "failed", "entry": "since"}


def limits(table):
    return table[["lower", "upper"]].to_numpy(float).squeeze()


@pytest.mark.parametrize(("end", "total", "upper_df"), [("last", 74, 14), (80, 80, 16)])
def test_a_constant_rates_bound_knows_how_watching_stopped(end, total, upper_df):
    """Stopped at the 7th failure, 2 rate T is chi-square on 14; at a time, Garwood adds 2."""
    fit = rm.HomogeneousProcess(HISTORY["endog"], end=end).fit()
    expected = stats.chi2.ppf([0.025, 0.975], [14, upper_df]) / (2 * total)
    assert_allclose(limits(fit.bounds("rate")), expected)


def test_a_power_laws_default_bounds_match_the_exact_pivot():
    """Stopped at failure n, the fitted MTBF over the true is G(n - 1) G(n) / n^2 (Crow)."""
    ages = HISTORY["endog"]
    n, fit = len(ages), rm.PowerLawProcess(ages, end="last").fit()

    def below(ratio):
        return stats.gamma(n).expect(lambda g: special.gammainc(n - 1, ratio * n**2 / g))

    ratios = fit.mtbf(ages[-1]) / limits(fit.bounds("mtbf", ages[-1], alpha=0.1))
    assert_allclose([below(ratio) for ratio in ratios], [0.95, 0.05], atol=0.004)


def test_a_power_laws_corrected_bounds_on_its_shape_are_near_the_exact_ones():
    """Stopped at a time, 2 shape sum(log(end / age)) is chi-square on twice the failures."""
    ages = np.array(HISTORY["endog"])
    exact = stats.chi2.ppf([0.025, 0.975], 2 * len(ages)) / (2 * np.log(80 / ages).sum())
    fit = rm.PowerLawProcess(ages, end=80).fit()
    assert_allclose(limits(fit.bounds("shape", method="rstar")), exact, rtol=0.01)
    assert fit.bounds("mtbf", 80).method.iloc[0] == "rstar"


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


def test_profile_bounds_on_the_current_mtbf(warith):
    days, history = warith
    fit, ages = rm.PowerLawProcess(days, **history).fit(), days[history["status"] == 1].to_numpy()
    for mtbf in fit.bounds("mtbf", 1218, method="profile").iloc[0][["lower", "upper"]]:
        best = maximise(
            lambda b, m=mtbf: np.log((ages / 1218) ** (b[0] - 1) / m).sum() - 5 * 1218 / m / b[0],
            [1.5],
        )[1]
        assert_allclose(2 * (fit.llf - best), stats.chi2.ppf(0.95, 1), rtol=1e-6)


def test_bounds_after_a_late_start_reach_a_shape_of_0():
    """Such a power law is log-linear in log age, where the slope is the shape and has no floor."""
    fit = rm.PowerLawProcess(LATE, entry=5000, end=9000).fit()
    on_logs = rm.LogLinearProcess(np.log(LATE), entry=np.log(5000), end=np.log(9000)).fit()
    lowest, highest = limits(on_logs.bounds("slope"))
    assert lowest < 0
    assert_allclose(limits(fit.bounds("shape")), [0, highest], rtol=1e-5)
    assert_allclose(limits(fit.bounds("log_shape")), [-np.inf, np.log(highest)], rtol=1e-5)
    expected = 9000 * limits(on_logs.bounds("mtbf", np.log(9000)))
    assert_allclose(limits(fit.bounds("mtbf", 9000)), expected, rtol=1e-5)
    assert limits(fit.bounds("expected_failures", 9000))[1] == np.inf
    assert_allclose(limits(rm.bounds(lambda x: x.mtbf(9000), fit))[0], expected[0], rtol=1e-5)
    with pytest.raises(rm.NoEstimateError, match="LogLinearProcess"):
        rm.PowerLawProcess([5100, 5300, 5600, 7000], entry=5000, end=9000).fit()


def test_a_bound_that_rests_on_the_count_alone_is_close_to_garwoods():
    fit = rm.PowerLawProcess([10, 25, 60], end=100).fit()
    garwood = stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2
    assert_allclose(limits(fit.bounds("expected_failures", 100)), garwood, rtol=3e-3)


@pytest.mark.parametrize("process", PROCESSES[1:])
@pytest.mark.parametrize("watch", [{"end": 100}, {"end": "last"}, {"end": 100, "entry": 6}])
def test_bounds_are_nested_and_bands_monotone(process, watch):
    fit, ages = process([14, 35, 60, 72, 90], **watch).fit(), np.linspace(10, 150, 15)
    alphas = [0.5, 0.2, 0.1, 0.05, 0.01]
    for table in (
        lambda alpha: fit.bounds("mtbf", ages, alpha=alpha),
        lambda alpha: fit.bounds("expected_failures", ages, age=20, alpha=alpha),
        lambda alpha: fit.forecast(ages, age=100, alpha=alpha),
    ):
        found = np.array([limits(table(alpha)) for alpha in alphas])
        assert (np.diff(found, axis=0) * [-1, 1] >= 0).all()
    assert (np.diff(found, axis=1) >= 0).all()


def test_a_constant_rates_forecast_is_the_conditional_binomial_one():
    """Of n + k failures, those in the time to come are binomial (Przyborowski and Wilenski)."""
    n, counts = 12, np.arange(200)
    fit = rm.HomogeneousProcess(np.arange(1, n + 1), end=20).fit()
    for t in (2, 10, 40):
        share = t / (20 + t)
        lower = counts[stats.binom.cdf(counts, n + counts, share) > 0.025].min()
        upper = counts[stats.binom.sf(counts - 1, n + counts, share) > 0.025].max()
        row = fit.forecast(t).iloc[0]
        assert_allclose(row.expected, n * t / 20)
        assert (row.lower, row.upper) == (lower, upper)
    assert fit.forecast(0).to_numpy().tolist() == [[0, 0, 0]]


def test_forecasts_line_up_with_their_rows(late_fleet):
    fit = rm.PowerLawProcess.from_formula("age ~ x", late_fleet, **WATCH).fit()
    rows = pd.DataFrame({"x": [0, 1], "now": [20.0, 90.0]}, ["p", "q"])
    table = fit.forecast(30, rows, age=rows.now[::-1])
    pd.testing.assert_frame_equal(table, fit.forecast(30, rows, age="now"))
    assert_allclose(table.loc["q"], fit.forecast(30, {"x": 1}, age=90).iloc[0])
    assert_allclose(table.expected, fit.expected_failures(30, rows, age="now"))


def test_a_large_fleets_forecast_agrees_with_the_long_way():
    rng = np.random.default_rng(2)
    system = np.repeat(np.arange(250), 24)
    x = rng.uniform(size=250)
    data = pd.DataFrame({"age": np.sort(rng.uniform(size=6000)), "unit": rng.permutation(system)})
    fit = rm.PowerLawProcess.from_formula(
        "age ~ x", data.assign(x=x[data.unit]), system="unit", end=1
    ).fit()
    assert_allclose(fit.forecast(1)[:20], fit.forecast(1, pd.DataFrame({"x": x[:20]})))


@pytest.mark.parametrize("name", list(study.PROCESSES)[::3])
def test_the_coverage_study_measures_the_bounds_that_users_get(name):
    design = study.PROCESSES[name]
    stack = study.Stack(design, *design.draw(np.random.default_rng(0), 4))
    fit, row = stack.fit_alone(stack.fitted[-1]), [[1, 0]] if design.x else None
    alone = fit.bounds("mtbf", 1.0, row, alpha=0.1)
    assert_allclose(stack.bounds("mtbf", 1.0).limits[:, -1], limits(alone), rtol=1e-4)
    assert_allclose(
        stack.forecast()[:, -1], limits(fit.forecast(study.AHEAD, row, age=1, alpha=0.1))
    )


def test_a_function_claims_no_more_than_the_fit_where_the_shape_may_be_zero():
    fit = rm.PowerLawProcess(LATE, entry=5000, end=9000).fit()
    ages = [5000, 7000, 9000, 20000]
    own, found = limits(fit.bounds("mtbf", ages)), limits(rm.bounds(lambda x: x.mtbf(ages), fit))
    is_open = (found == 0) | (found == np.inf)
    assert is_open.tolist() == [[True, False], [False, False], [False, True], [False, True]]
    assert_allclose(found[~is_open], own[~is_open], rtol=1e-4)
    other = rm.HomogeneousProcess(LATE[:5], end=9000).fit()
    assert limits(rm.bounds(lambda a, b: a.mtbf(9000) + b.mtbf(0) / 1e3, fit, other))[1] == np.inf


def test_where_a_shape_of_zero_is_open_so_are_the_coefficients_that_run_off_with_it():
    late = [5200, 5900, 6300, 7100, 7600, 7900, 8400, 8800]
    fit = rm.PowerLawProcess(late, entry=5000, end=9000).fit()
    assert fit.bounds("shape").lower.iloc[0] == 0
    log_shape, intercept = (fit.bounds(x).iloc[0] for x in ("log_shape", "Intercept"))
    assert (log_shape.lower, intercept.upper) == (-np.inf, np.inf)
    assert np.isfinite([log_shape.upper, intercept.lower]).all()
