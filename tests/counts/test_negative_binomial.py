"""The negative binomial, against R, statsmodels, scipy and profiles found by brute force."""

import io
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import relmodels as rm
from relmodels.inference._count import Count, log_rising

VARIED = [0, 3, 1, 9, 0, 2, 14, 4, 0, 1, 6, 2]


EVEN = [1, 0, 2, 1, 3, 1, 0, 1]  # less varied than a Poisson


@pytest.fixture
def warith():
    return rm.NegativeBinomial.from_formula("failures ~ month", rm.datasets.load("warith_counts"))


def nbinom(mean, alpha):
    return stats.nbinom(1 / alpha, 1 / (1 + alpha * mean))


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


def test_agrees_with_glm_nb_in_r(warith):
    fit = warith.fit()
    assert list(fit.params.index) == ["Intercept", "month", "alpha"]
    assert_allclose(fit.params, [-2.52573644, 0.02826879, 1 / 0.21417508], rtol=1e-6)
    assert_allclose(fit.llf, -84.9616407, rtol=1e-8)
    assert_allclose(fit.dist_params({"month": 1})["alpha"], fit.params["alpha"])
    assert list(rm.NegativeBinomial(VARIED).fit().dist_params().index) == ["rate", "alpha"]


@pytest.mark.parametrize("method", ["bfgs", "nm"])
@pytest.mark.parametrize("start", [None, [0, 0, 0], [-2, 0, 50], [0, 0, -1]], ids=str)
def test_every_start_and_optimiser_finds_it(warith, method, start):
    assert_allclose(warith.fit(start, method).params, warith.fit().params, rtol=1e-7)


@pytest.mark.parametrize("alpha", [0, 1e-12, 1e-5, 0.049, 0.051, 3, 500])
def test_the_rising_product_is_accurate_for_any_alpha(alpha):
    for count in (0, 1, 2, 7, 300):
        slopes = [j / (1 + Fraction(alpha) * j) for j in range(count)]  # exact sums
        expected = (
            np.log1p(alpha * np.arange(count)).sum(),
            sum(slopes),
            -sum(x * x for x in slopes),
        )
        found = log_rising(np.array([count * 1.0]), np.array([alpha]))[:, 0]
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("alpha", [1e-6, 0.02, 4])
@pytest.mark.parametrize("mean", [1e-3, 5, 90, 1e5])
def test_chances_agree_with_scipy(mean, alpha):
    count, truth, k = Count(mean, alpha), nbinom(mean, alpha), np.array([0, 1, 6, 80, 10**5])
    assert_allclose(count.at_most(k), truth.cdf(k), rtol=1e-6, atol=1e-250)
    assert_allclose(count.more_than(k), truth.sf(k), rtol=1e-5, atol=1e-250)
    assert_allclose(count.log_chance(k), truth.logpmf(k), rtol=1e-6, atol=1e-7)
    assert count.quantile(0.95) == truth.ppf(0.95)


@pytest.mark.parametrize("scale", [1, 1000])
def test_derivatives_are_those_of_scipys_likelihood(fleet, scale):
    y, x = fleet.site**2 * scale, sm.add_constant(fleet.x.to_numpy())
    model = rm.NegativeBinomial(y.to_numpy(), x, exposure=fleet.t.to_numpy())

    def loglike(params):
        return nbinom(fleet.t * np.exp(x @ params[:2]), params[2]).logpmf(y).sum()

    away = model.fit().params * 1.1
    assert_allclose(model.loglike(away), loglike(away))
    assert_allclose(model.score(away), approx_fprime(away, loglike, 1e-3, centered=True), rtol=1e-4)
    assert_allclose(model.hessian(away), approx_fprime(away, model.score, centered=True), rtol=1e-4)
    assert model.loglike([0, 0, -0.1]) == -np.inf


@pytest.mark.parametrize("mean", [1e-2, 1e3, 1e6, 1e9])
def test_counts_of_any_size_are_fitted(mean):
    rng = np.random.default_rng(3)
    y = nbinom(mean, 5 if mean < 1 else 0.2).rvs(5000 if mean < 1 else 50, rng)
    best = optimize.minimize_scalar(
        lambda x: -nbinom(y.mean(), np.exp(x)).logpmf(y).sum(), bounds=(-5, 5), method="bounded"
    )
    fit = rm.NegativeBinomial(y).fit()
    assert_allclose(fit.dist_params(), [y.mean(), np.exp(best.x)], rtol=5e-3)
    assert limits(fit.bounds("rate"))[0] < y.mean() < limits(fit.bounds("rate"))[1]


def test_the_higher_of_two_peaks_is_found():
    """A large count that a Poisson fits exactly makes a lesser peak at alpha = 0."""
    frame = pd.DataFrame({"y": [0, 0, 9, 0, 1, 7, 0, 500], "g": list("aaaaaaab")})
    fit = rm.NegativeBinomial.from_formula("y ~ g", frame).fit()
    means = frame.groupby("g").y.transform("mean")
    profile = [nbinom(means, x).logpmf(frame.y).sum() for x in np.geomspace(1e-6, 50, 400)]
    assert profile[0] > profile[100]
    assert_allclose(fit.llf, max(profile), atol=1e-3)


def test_with_no_overdispersion_it_is_the_poisson_fit_and_says_so():
    fit, poisson = rm.NegativeBinomial(EVEN).fit(), rm.Poisson(EVEN).fit()
    assert fit.params[-1] == 0
    assert_allclose([fit.params[0], fit.bse[0]], [poisson.params[0], poisson.bse[0]])
    assert_allclose([fit.llf, fit.deviance], [poisson.llf, poisson.deviance])
    assert_allclose(fit.reliability(3, k=2), poisson.reliability(3, k=2))
    assert fit.get_distribution().dist.name == "poisson"
    assert "no overdispersion" in str(fit.summary())
    assert fit.compare_lr_test(poisson) == (0, 1, 1)
    assert limits(fit.bounds("rate"))[1] > 1.1 * limits(poisson.bounds("rate"))[1]
    assert fit.spares(10, method="predictive") > poisson.spares(10, method="predictive")
    for method in ("auto", "profile", "wald"):
        lower, upper = limits(fit.bounds("alpha", method=method))
        assert 0 == lower < upper < np.inf


def best_over(loglike, ends):
    found = optimize.minimize_scalar(lambda x: -loglike(x), bounds=ends, method="bounded")
    return max(-found.fun, loglike(ends[0]))


@pytest.mark.parametrize("y", [VARIED, EVEN, [2, 3, 2, 3, 2, 2, 3, 2]], ids=str)
def test_profile_bounds_are_where_scipys_likelihood_has_fallen(y):
    fit = rm.NegativeBinomial(y).fit()

    def loglike(mean, alpha):
        return nbinom(mean, alpha).logpmf(y).sum()

    peaks = [
        best_over(lambda alpha, rate=rate: loglike(rate, alpha), (1e-7, 30))
        for rate in limits(fit.bounds("rate", method="profile"))
    ]
    peaks += [loglike(np.mean(y), x) for x in limits(fit.bounds("alpha", method="profile")) if x]
    peaks += [  # R(2) = (1 + 2 alpha rate) ** (-1 / alpha)
        best_over(lambda a, r=r: loglike(np.expm1(-a * np.log(r)) / (2 * a), a), (1e-7, 10))
        for r in limits(fit.bounds("reliability", 2, method="profile"))
    ]
    assert_allclose(2 * (fit.llf - np.array(peaks)), stats.chi2.ppf(0.95, 1), rtol=2e-4)


def test_large_counts_that_vary_little_get_students_interval():
    """They are as good as normal, with a variance that the Poisson's is no part of."""
    y = np.rint(1e7 + 5e4 * np.random.default_rng(1).standard_normal(8))
    fit, half = rm.NegativeBinomial(y).fit(), stats.t.ppf(0.975, 7) * stats.sem(y)
    assert_allclose(limits(fit.bounds("rate")) - y.mean(), [-half, half], rtol=0.03)
    assert_allclose(limits(fit.forecast(1)) - y.mean(), [-3 * half, 3 * half], rtol=0.05)


@pytest.mark.parametrize("y", [VARIED, EVEN, [0, 1, 0, 2, 0, 0, 0, 0], [0, 0, 5, 0]], ids=str)
def test_bounds_are_nested(y):
    fit = rm.NegativeBinomial(y).fit()
    for which in (["rate"], ["alpha"], ["reliability", 2]):
        lower, upper = np.array([limits(fit.bounds(*which, alpha=x)) for x in (0.3, 0.1, 0.02)]).T
        assert (lower[1:] <= lower[:-1]).all()
        assert (upper[1:] >= upper[:-1]).all()


def test_bounds_are_continuous_where_alpha_reaches_0():
    def fitted(stretch):
        return rm.NegativeBinomial([1, 0, 2, 1, 4, 1], exposure=[1, 1, 1, 1, stretch, 1]).fit()

    low, high = 0.5, 2.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if fitted(middle).params[-1] else (low, middle)
    assert fitted(low).params[-1] > 0 == fitted(high).params[-1]
    assert_allclose(*(limits(fitted(x).bounds("rate")) for x in (low, high)), rtol=1e-3)


def test_the_correction_is_left_out_only_where_it_changes_nothing():
    def upper(repeats):
        fit = rm.NegativeBinomial(VARIED, freq_weights=np.full(12, repeats)).fit()
        return [fit.bounds("rate", method=x).iloc[0] for x in ("auto", "profile")]

    corrected, plain = upper(1000)
    assert (corrected.method, upper(2000)[0].method) == ("rstar", "profile")
    assert_allclose(corrected.upper, plain.upper, rtol=1e-4)


def test_an_exposure_is_one_period():
    fit = rm.NegativeBinomial(VARIED).fit()
    count = nbinom(12 * fit.rate(), fit.params[-1])
    assert_allclose(fit.reliability(12, k=20), count.cdf(20))
    assert fit.spares(12, method="plug-in") == count.ppf(0.95)
    assert_allclose(fit.predict(which="var", exposure=12), count.var())
    assert_allclose(fit.shrink(2.0, 0).reliability(3, k=4), nbinom(6, fit.params[-1]).cdf(4))
    assert_allclose(limits(fit.bounds("reliability", [0, np.inf])), [1, 1, 0, 0])


def test_the_test_against_a_poisson_allows_for_the_boundary(warith):
    counts, fit = rm.datasets.load("warith_counts"), warith.fit()
    for formula, df in (("failures ~ month", 1), ("failures ~ 1", 2)):
        poisson = rm.Poisson.from_formula(formula, counts).fit()
        statistic = 2 * (-84.9616407 - poisson.llf)
        mixture = sum(stats.chi2.sf(statistic, x) for x in range(1, df + 1)) / 2  # Self and Liang
        assert_allclose(fit.compare_lr_test(poisson), [statistic, mixture, df], rtol=1e-6)
    plain = rm.NegativeBinomial.from_formula("failures ~ 1", counts).fit()
    assert_allclose(fit.compare_lr_test(plain), [fit.llr, fit.llr_pvalue, 1])
    assert fit.goodness_of_fit(replications=99).pvalue > 0.05


@pytest.mark.parametrize("y", [VARIED, EVEN], ids=str)
def test_stand_ins_give_the_fits_own_bounds(y):
    fit = rm.NegativeBinomial(y).fit()
    found = rm.bounds(lambda f: [f.rate(), f.exceedance(2, k=3)], fit)
    own = pd.concat([fit.bounds("rate"), fit.bounds("exceedance", 2, k=3)])
    assert_allclose(limits(found), limits(own), rtol=1e-4)
    ratio = rm.bounds(lambda a, b: a.rate() / b.rate(), fit, rm.NegativeBinomial(y).fit()).iloc[0]
    assert ratio.lower < 1
    assert_allclose(ratio.lower * ratio.upper, 1, rtol=1e-4)  # by symmetry


def test_saving_and_plotting(warith):
    fit, file = warith.fit(cov_type="HC0"), io.BytesIO()
    fit.save(file)
    file.seek(0)
    assert str(rm.load(file).summary()) == str(fit.summary())
    counts, expected = fit.plot().axes[0].lines[0].get_data()
    assert_allclose(expected, fit.get_distribution().pmf(counts[:, None]).sum(axis=1))


def test_refusals():
    with pytest.raises(rm.NoEstimateError, match="Use Poisson"):
        rm.NegativeBinomial([0] * 6).fit()
    with pytest.raises(rm.NoEstimateError, match="1 period"):
        rm.NegativeBinomial([4]).fit()
    with pytest.raises(ValueError, match="no Bayes"):
        rm.NegativeBinomial(VARIED).fit(estimator="bayes", prior=(1, 1))
    with pytest.raises(rm.DataError, match="Rename"):
        rm.NegativeBinomial.from_formula("y ~ alpha", {"y": VARIED, "alpha": range(12)})
    with pytest.raises(rm.NoEstimateError, match="converge"):
        rm.NegativeBinomial(VARIED).fit(maxiter=0)
    assert "only 1 period" in str(rm.NegativeBinomial([0, 0, 5, 0]).fit().summary())
