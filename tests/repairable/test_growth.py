"""Reliability growth: counts by interval, and MIL-HDBK-189's conventions. The data is made up."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import maximise
from scipy import integrate, special, stats

import relmodels as rm

AGES = np.array([2.0, 9, 14, 31, 48, 77, 120, 166, 245, 340])


STARTS, STOPS, COUNTS = np.array(
    [[0, 50, 100, 200, 300], [50, 100, 200, 300, 500], [11, 5, 7, 3, 6]]
)


GROUPED = {"endog": STARTS, "upper": STOPS, "freq_weights": COUNTS}


BY_INTERVAL = {"upper": "stop", "freq_weights": "n", "system": "unit"}


TOTALS = {
    rm.HomogeneousProcess: lambda t, _: t,
    rm.PowerLawProcess: lambda t, log_shape: t ** np.exp(log_shape),
    rm.LogLinearProcess: lambda t, slope: np.expm1(slope * t) / slope,
}


def limits(table):
    return table[["lower", "upper"]].to_numpy(float).squeeze()


@pytest.fixture
def logbook():
    """Five machines of two kinds, with late starts, gaps in the log and counts of 0."""
    rng, rows = np.random.default_rng(1), []
    for unit in range(5):
        cuts = 4.0 * (unit % 3) + np.r_[0, rng.uniform(3, 9, 6).cumsum()]
        for place in set(range(6)) - {unit}:
            start, stop = cuts[place : place + 2]
            mean = 0.1 * (1 + unit % 2) * (stop**1.3 - start**1.3)
            rows.append((unit, unit % 2, start, stop, rng.poisson(mean)))
    return pd.DataFrame(rows, columns=["unit", "x", "start", "stop", "n"]).sample(
        frac=1, random_state=0
    )


@pytest.mark.parametrize("process", TOTALS)
def test_counts_by_interval_are_poisson(logbook, process):
    start, stop, x, n = (logbook[name].to_numpy() for name in ("start", "stop", "x", "n"))

    def means(p):
        return np.exp(p[0] + p[1] * x) * (
            TOTALS[process](stop, p[-1]) - TOTALS[process](start, p[-1])
        )

    def loglike(p):
        return stats.poisson.logpmf(n, means(p)).sum()

    fit = process.from_formula("start ~ x", logbook, **BY_INTERVAL).fit()
    params, value = maximise(loglike, [-1, 0.1, 0.01][: len(fit.params)])
    assert (n == 0).any()
    assert_allclose(fit.params, params, rtol=1e-5)
    assert_allclose([fit.llf, fit.nobs], [value, n.sum()])
    hessian = sm.tools.numdiff.approx_hess(np.asarray(fit.params), loglike)
    assert_allclose(fit.cov_params(), np.linalg.inv(-hessian), rtol=1e-3, atol=1e-8)
    assert_allclose(fit.predict(), np.bincount(logbook.unit, means(params)), rtol=1e-5)
    test = fit.goodness_of_fit()
    assert_allclose(test.statistic, ((n - means(params)) ** 2 / means(params)).sum(), rtol=1e-5)
    assert test.df == len(n) - len(params)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert np.isfinite(fit.bootstrap(5, rng=1)[2]).all()


def test_a_constant_rate_by_interval_is_statsmodels_poisson(logbook):
    model = rm.HomogeneousProcess.from_formula("start ~ x", logbook, **BY_INTERVAL)
    theirs = sm.GLM.from_formula(
        "n ~ x", logbook, family=sm.families.Poisson(), exposure=logbook.stop - logbook.start
    ).fit(cov_type="cluster", cov_kwds={"groups": logbook.unit, "use_correction": False})
    assert_allclose(model.fit(cov_type="HC0").bse, theirs.bse, rtol=1e-6)


@pytest.mark.parametrize("process", TOTALS)
def test_narrow_intervals_tend_to_exact_ages(process):
    cuts = np.r_[0, np.geomspace(1e-9, 0.04, 40), np.arange(0.05, 400, 0.1), 400]
    grouped = process(cuts[:-1], upper=cuts[1:], freq_weights=np.histogram(AGES, cuts)[0]).fit()
    exact = process(AGES, end=400).fit()
    for method, tolerance in (("profile", 1e-4), ("auto", 0.005)):
        found, expected = (limits(x.bounds("mtbf", 400, method=method)) for x in (grouped, exact))
        assert_allclose(found, expected, rtol=tolerance)


def test_a_row_for_each_failure_equals_counted_rows():
    counted = rm.PowerLawProcess(**GROUPED).fit()
    repeated = rm.PowerLawProcess(STARTS.repeat(COUNTS), upper=STOPS.repeat(COUNTS)).fit()
    assert str(repeated.summary()) == str(counted.summary())
    assert counted.compare_lr_test(rm.HomogeneousProcess(**GROUPED, end=500).fit())[2] == 1
    test, expected = counted.goodness_of_fit(), np.diff(counted.expected_failures([0, *STOPS]))
    assert_allclose([test.statistic, test.pvalue], stats.chisquare(COUNTS, expected, ddof=1))
    assert_allclose(counted.plot().axes[0].lines[0].get_xydata().T, [STOPS, COUNTS.cumsum()])
    assert_allclose(counted.plot("duane").axes[0].lines[0].get_ydata(), STOPS / COUNTS.cumsum())


def test_laplaces_test_by_interval_is_the_score_test_of_a_slope():
    middles, widths = (STARTS + STOPS) / 2, STOPS - STARTS
    null = sm.GLM(COUNTS, np.ones(5), family=sm.families.Poisson(), exposure=widths).fit()
    found = rm.trend_test(STARTS, upper=STOPS, freq_weights=COUNTS)
    assert_allclose(found.statistic**2, null.score_test(exog_extra=middles[:, None])[0])
    assert "improving" in found.note


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"upper": [60, 100, 200, 300, 500]}, rm.DataError, "starts inside another interval"),
        ({"upper": [50, 100, 200, 300, np.nan]}, rm.DataError, "is blank"),
        ({"upper": STARTS}, rm.DataError, "not after the interval's start"),
        ({"status": [1] * 5}, rm.DataError, "take no status"),
        ({"end": 600}, rm.DataError, "Leave end out"),
        ({"entry": 20}, rm.DataError, "Leave entry out"),
        ({"freq_weights": [0] * 5}, rm.NoEstimateError, "no failures"),
        ({"freq_weights": [4, 0, 0, 0, 0]}, rm.NoEstimateError, "in the first interval"),
        ({"freq_weights": [0, 0, 0, 0, 4]}, rm.NoEstimateError, "in the last interval"),
    ],
)
def test_intervals_that_cannot_be_fitted_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        rm.PowerLawProcess(**GROUPED | change).fit()


def test_likely_mistakes_in_intervals_bring_a_warning():
    with pytest.warns(rm.DataWarning, match="pass system="):
        twice = rm.HomogeneousProcess([0, 0], upper=[10, 10], freq_weights=[2, 3]).fit()
    assert_allclose(twice.intensity(1), 0.5)
    with pytest.warns(rm.DataWarning, match="not watched"):
        rm.HomogeneousProcess([0, 20], upper=[10, 30])
    rounded = rm.HomogeneousProcess([0, 0.3], upper=[0.1 * 3, 1]).fit()
    assert_allclose(rounded.intensity(1), 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit(estimator="unbiased"),
        lambda model: model.fit().bounds(
            "mtbf", 500, [[1, 0]] if model.df_model else None, method="exact"
        ),
    ],
)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (GROUPED, "exact ages"),
        ({"endog": AGES, "end": 500, "entry": 1}, "late entry"),
        (
            {"endog": AGES, "end": 500, "system": AGES % 2, "exog": sm.add_constant(AGES % 2)},
            "covariates",
        ),
    ],
)
def test_the_handbooks_figures_refuse_other_data(call, data, message):
    with pytest.raises(rm.DataError, match=message):
        call(rm.PowerLawProcess(**data))


def test_other_requests_that_do_not_apply_are_refused():
    fit = rm.PowerLawProcess(AGES, end=400).fit()
    uneven = rm.PowerLawProcess(AGES, system=AGES % 2, end={0: 400, 1: 300}).fit()
    for call, message in [
        (lambda: fit.bounds("mtbf", 300, method="exact"), "only at the end"),
        (lambda: uneven.bounds("mtbf", 400, method="exact"), "same age"),
        (lambda: fit.goodness_of_fit("chi2"), "counts by interval"),
        (lambda: rm.PowerLawProcess(**GROUPED).fit().goodness_of_fit("cvm"), "chi2"),
        (lambda: rm.LogLinearProcess(AGES, end=400).fit(estimator="unbiased"), "'mle'"),
        (lambda: rm.PowerLawProcess([3, 9], end="last").fit(estimator="unbiased"), "two failures"),
        (lambda: rm.trend_test(STARTS, upper=STOPS, method="mil-hdbk-189"), "laplace"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(("end", "lost"), [(400, 1), (340, 2)])
def test_the_unbiased_shape(end, lost):
    """MIL-HDBK-189: (n - 1) / n times the likeliest shape, or (n - 2) / n if ended at a failure."""
    model, shape = rm.PowerLawProcess(AGES, end=end), (10 - lost) / np.log(end / AGES).sum()
    fit = pickle.loads(pickle.dumps(model.fit(estimator="unbiased")))
    assert_allclose([fit.dist_params()["shape"], fit.mtbf(end)], [shape, end / (10 * shape)])
    assert_allclose(fit.bounds("expected_failures", end).se, np.sqrt(10))
    for method in ("auto", "exact"):
        own, likeliest = (x.bounds("mtbf", end, method=method) for x in (fit, model.fit()))
        assert_allclose([*own.estimate, *limits(own)], [fit.mtbf(end), *limits(likeliest)])
    assert "unbiased" in repr(fit)
    assert "unbiased" in str(fit.summary())


def test_crows_limits_at_a_set_time():
    """Crow (1982): with x = n^2 estimate / truth, P(at most k) is a partial sum of Bessel's I1."""
    fit = rm.PowerLawProcess(AGES, end=400).fit()

    def at_most(k, mtbf):
        x, j = 100 * fit.mtbf(400) / mtbf, np.arange(1, k + 1)
        terms = x ** (j - 0.5) / (special.factorial(j) * special.factorial(j - 1))
        return terms.sum() / special.iv(1, 2 * np.sqrt(x))

    lower, upper = limits(fit.bounds("mtbf", 400, alpha=0.1, method="exact"))
    assert_allclose([at_most(10, lower), 1 - at_most(9, upper)], 0.05)
    intensity = limits(fit.bounds("intensity", 400, alpha=0.1, method="exact"))
    assert_allclose(intensity, [1 / upper, 1 / lower])
    # Two systems watched alike are one with twice the intensity.
    pair = rm.PowerLawProcess(AGES, system=AGES % 2, end=400).fit()
    assert_allclose(limits(pair.bounds("mtbf", 400, alpha=0.1, method="exact")) / 2, [lower, upper])
    lone = rm.PowerLawProcess([100], end=400).fit()
    assert limits(lone.bounds("mtbf", 400, method="exact"))[1] == np.inf


@pytest.mark.parametrize("n", [2, 10])
def test_crows_limits_at_a_failure(n):
    """The same x is a product of two gammas, whose density has Bessel's K1."""
    fit, end = rm.PowerLawProcess(AGES[:n], end="last").fit(), AGES[n - 1]

    def density(x):
        return 2 * x ** (n - 1.5) * special.kv(1, 2 * np.sqrt(x)) / special.gamma([n, n - 1]).prod()

    found = limits(fit.bounds("mtbf", end, alpha=0.1, method="exact"))
    below = [integrate.quad(density, 0, n**2 * fit.mtbf(end) / mtbf)[0] for mtbf in found]
    assert_allclose(below, [0.95, 0.05], rtol=1e-6)
    assert_allclose(limits(fit.bounds("mtbf", end, alpha=0.1)), found)
    assert_allclose(limits(fit.bounds("intensity", end, alpha=0.1)), 1 / found[::-1])


@pytest.mark.parametrize(("end", "used"), [(400, 10), (340, 9)])
def test_the_cramer_von_mises_statistic_is_scipys_at_the_unbiased_shape(end, used):
    shares = AGES[:used] / end
    expected = stats.cramervonmises(shares, stats.powerlaw((used - 1) / -np.log(shares).sum()).cdf)
    found = rm.PowerLawProcess(AGES, end=end).fit().goodness_of_fit()
    assert_allclose(found.statistic, expected.statistic)


def test_a_constant_rates_test_of_fit_is_scipys_test_of_uniformity():
    ages = 100 + 400 * np.linspace(0.05, 0.95, 12) ** 1.7
    expected = stats.cramervonmises(ages, stats.uniform(100, 400).cdf)
    fit = rm.HomogeneousProcess(ages, entry=100, end=500).fit()
    found = fit.goodness_of_fit(replications=9999)
    assert_allclose(found.statistic, expected.statistic)
    assert_allclose(found.pvalue, expected.pvalue, atol=0.015)


@pytest.mark.parametrize("process", [rm.PowerLawProcess, rm.LogLinearProcess])
@pytest.mark.parametrize("entry", [0, 0.1])
def test_the_test_of_fit_passes_its_own_process_and_rejects_a_bathtub(process, entry):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(60):  # a constant rate is a case of both
        ages = np.sort(rng.uniform(entry, 1, 25))
        pvalues.append(
            process(ages, entry=entry, end=1).fit().goodness_of_fit(replications=49).pvalue
        )
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    ages = entry + (1 - entry) * stats.beta(0.3, 0.3).ppf(np.linspace(0.1, 0.9, 80))
    assert process(ages, entry=entry, end=1).fit().goodness_of_fit().pvalue < 0.01
