"""Weibull3, BiWeibull, users' families, and choosing among them all."""

import pickle

import numpy as np
import pytest
from listings import InverseGaussian
from numpy.testing import assert_allclose
from reference import censor, maximise, unit_loglikes
from scipy import integrate, special, stats

import relmodels as rm
from relmodels.lifetime._model import LifetimeModel

KINDS = ["complete", "right", "interval"]


class TwoModes:
    def __init__(self, shape1, scale1, shape2, scale2, location=0):
        self.first, self.second = (
            stats.weibull_min(shape1, 0, scale1),
            stats.weibull_min(shape2, location, scale2),
        )

    def logsf(self, t):
        return self.first.logsf(t) + self.second.logsf(t)

    def sf(self, t):
        return np.exp(self.logsf(t))

    def logpdf(self, t):
        return np.log(self.first.pdf(t) * self.second.sf(t) + self.second.pdf(t) * self.first.sf(t))

    def rvs(self, size, random_state):
        return np.minimum(
            *(mode.rvs(size, random_state=random_state) for mode in (self.first, self.second))
        )


# The model, its distribution from the natural parameters, and their true values.
FAMILIES = {
    "gamma": (rm.Gamma, lambda shape, scale: stats.gamma(shape, 0, scale), [3, 20]),
    "weibull3": (
        rm.Weibull3,
        lambda shape, scale, start: stats.weibull_min(shape, start, scale),
        [2.2, 50, 100],
    ),
    "biweibull": (rm.BiWeibull, TwoModes, [0.7, 600, 5, 300]),
    "shifted": (
        lambda *a, **k: rm.BiWeibull(*a, **k, shifted=True),
        TwoModes,
        [0.7, 600, 2.5, 100, 200],
    ),
    "custom": (
        InverseGaussian,
        lambda shape, scale: stats.invgauss(1 / shape, 0, scale * shape),
        [2, 40],
    ),
}


def sample(name, size, kind="complete", seed=0):
    _, distribution, truth = FAMILIES[name]
    rng = np.random.default_rng(seed)
    return censor(distribution(*truth).rvs(size=size, random_state=rng), kind, rng)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", FAMILIES)
def test_agrees_with_a_direct_maximisation_in_any_unit(name, kind):
    (model, distribution, truth), (lower, upper) = FAMILIES[name], sample(name, 400, kind)
    fit = model(lower, upper=upper).fit()
    direct, value = maximise(
        lambda p: unit_loglikes(distribution(*np.exp(p)), lower, upper).sum(), np.log(truth)
    )
    assert_allclose(fit.dist_params(), np.exp(direct), rtol=1e-4)
    assert_allclose(fit.llf, value, atol=1e-7)
    for unit in (1e-9, 1e9):
        scaled = model(lower * unit, upper=upper * unit).fit()
        ours, theirs = (x.bounds("quantile", 0.1).iloc[0, :4].astype(float) for x in (scaled, fit))
        assert_allclose(ours, theirs * unit, rtol=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
def test_recovers_the_truth_and_its_curves_agree_with_scipy(name):
    model, distribution, truth = FAMILIES[name]
    fit = model(sample(name, 5000, seed=1)[0]).fit()
    for parameter, value in zip(fit.dist_params().index, truth, strict=True):
        row = fit.bounds(parameter, method="wald").iloc[0]
        assert abs(row.estimate - value) < 3.5 * row.se < value
    exact, t = distribution(*fit.dist_params()), fit.quantile([0.01, 0.5, 0.99])
    assert_allclose(
        [exact.sf(t), fit.reliability(t), fit.get_distribution().sf(t)], [[0.99, 0.5, 0.01]] * 3
    )
    assert_allclose(np.log(fit.pdf(t)), exact.logpdf(t))
    assert_allclose(fit.hazard(t), fit.pdf(t) / fit.reliability(t))
    mean, square = (
        integrate.quad(lambda x, k=k: k * x ** (k - 1) * exact.sf(x), 0, 9 * t[2], points=t)[0]
        for k in (1, 2)
    )
    assert_allclose(
        [fit.mttf(), fit.get_distribution().mean(), fit.variance()],
        [mean, mean, square - mean**2],
        rtol=1e-5,
    )
    assert fit.pdf(fit.mode()) >= fit.pdf(np.linspace(0, t[2], 999)).max() * (1 - 1e-9)
    assert list(fit.reliability([0, np.inf])) == [1, 0]


@pytest.mark.parametrize("name", FAMILIES)
def test_summary_bands_counts_and_saving(name):
    time = sample(name, 150, seed=2)[0].round(1) + 0.1
    fit, (distinct, counts) = FAMILIES[name][0](time).fit(), np.unique(time, return_counts=True)
    assert_allclose(FAMILIES[name][0](distinct, freq_weights=counts).fit().bse, fit.bse, rtol=1e-4)
    assert "profile" in str(pickle.loads(pickle.dumps(fit)).summary())
    lives = fit.bounds("quantile", [0.05, 0.5, 0.9])
    assert (
        (lives.lower > 0) & (lives.lower < lives.estimate) & (lives.estimate < lives.upper)
    ).all()
    assert_allclose(fit.bounds("reliability", lives.lower).lower, [0.95, 0.5, 0.1], atol=1e-4)
    row = fit.forecast([fit.quantile(0.3)] * 40, fit.quantile(0.7) - fit.quantile(0.3)).iloc[0]
    assert row.lower < row.expected < row.upper


def test_weibull3_bounds_allow_for_the_location():
    time = sample("weibull3", 60)[0]
    fit = rm.Weibull3(time).fit()
    row = fit.bounds("location", method="profile").iloc[0]
    for location in (row.lower, row.upper):
        held = stats.weibull_min.logpdf(time, *stats.weibull_min.fit(time, floc=location)).sum()
        assert_allclose(2 * (fit.llf - held), stats.chi2.ppf(0.95, 1), atol=1e-3)
    row = fit.bounds("location").iloc[0]
    ages = [1, row.lower - 1, (row.lower + row.estimate) / 2]
    band = fit.bounds("reliability", ages)
    assert list(band.estimate) == [1, 1, 1]
    assert (
        list(band.lower < 1) == list(fit.bounds("hazard", ages).upper > 0) == [False, False, True]
    )


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_weibull3_bands_before_the_location_invert_its_quantile_bounds(seed):
    fit = rm.Weibull3(sample("weibull3", 20, seed=seed)[0]).fit()
    fractions = np.array([1e-4, 1e-3, 0.01, 0.1])
    lower = fit.bounds("quantile", fractions).lower
    assert lower.iloc[0] < fit.dist_params()["location"]
    assert_allclose(1 - fit.bounds("reliability", lower).lower, fractions, rtol=1e-3)


def test_weibull3_without_an_interior_maximum_points_to_spacings():
    time = 10 + np.random.default_rng(0).weibull(0.7, 40)
    with pytest.raises(rm.NoEstimateError, match='estimator="mps"'):
        rm.Weibull3(time).fit()

    def spacings(p):
        cdf = stats.weibull_min.cdf(
            np.sort(time), np.exp(p[0]), time.min() - np.exp(p[2]), np.exp(p[1])
        )
        return np.log(np.diff(np.r_[0, cdf, 1])).sum()

    shape, scale, gap = np.exp(maximise(spacings, [-0.3, 0, -5])[0])
    fit = rm.Weibull3(time).fit(estimator="mps")
    assert_allclose(fit.dist_params(), [shape, scale, time.min() - gap], rtol=1e-6)
    row = fit.bounds("location").iloc[0]
    assert row.lower < 10 < row.upper <= time.min()


@pytest.mark.parametrize("seed", range(12))
def test_biweibull_says_when_there_is_one_mode_and_never_returns_a_spike(seed, recwarn):
    time = np.random.default_rng(seed).weibull(1.5, 60)
    try:
        fit = rm.BiWeibull(time).fit()
    except rm.NoEstimateError as error:
        assert "only one failure mode" in str(error)
    else:
        natural = fit.dist_params()
        assert natural["shape1"] <= natural["shape2"] < 50
        assert ((time / natural["scale2"]) ** natural["shape2"]).sum() >= 3
        assert any("only one mode" in str(x.message) for x in recwarn) == (
            fit.llf - rm.Weibull(time).fit().llf < 2.996
        )


def test_refusals():
    for model in (rm.Weibull3, rm.BiWeibull):
        with pytest.raises(ValueError, match="takes no covariates"):
            model([1, 2, 3], [1, 2, 4])
    for model in (rm.BiWeibull, rm.Exponential):
        with pytest.raises(TypeError, match="shape"):
            model([1, 2, 3], shape=2)

    class Mismatched(InverseGaussian):
        log_survival = staticmethod(lambda x, shape: -x)

    with pytest.raises(ValueError, match="not the same distribution"):
        Mismatched([1, 2, 3])


def test_a_users_family_takes_formulas(fleet):
    fit = InverseGaussian.from_formula("t ~ np.log(x)", fleet, status="failed").fit()
    upper = np.where(fleet.failed, fleet.t, np.inf)
    life = FAMILIES["custom"][1]
    direct = maximise(
        lambda p: unit_loglikes(
            life(np.exp(p[2]), np.exp(p[0]) * fleet.x ** p[1]), fleet.t.to_numpy(), upper
        ).sum(),
        [4, 0.5, 1],
    )
    assert_allclose(fit.params, direct[0], atol=1e-5)
    assert_allclose(fit.get_distribution(fleet[:2]).sf(50), fit.reliability(50, fleet[:2]))


def test_compare_models(fans, fan_fit):
    ranking = rm.compare_models(fans.hours, fans.failed)
    table = ranking.table.set_index("model")
    assert len(table) == 7
    assert type(ranking.best.model) is rm.Exponential
    assert table.aicc.dropna().is_monotonic_increasing
    assert_allclose(
        table.loc["Weibull", ["aicc", "b10"]].astype(float),
        [2 * 135.15272 + 4 + 12 / 67, fan_fit.quantile(0.1)],
        rtol=1e-7,
    )
    assert_allclose(table.weight.dropna(), special.softmax(-table.aicc.dropna().to_numpy() / 2))
    assert "mps" in table.problem["Weibull3"]
    assert "cannot tell it apart" in " ".join(ranking.summary().notes)
    clear = rm.compare_models(sample("custom", 2000)[0], models=["weibull", InverseGaussian])
    assert "The best model is InverseGaussian." in str(clear.summary())
    with pytest.raises(rm.NoEstimateError, match="weibayes"):
        rm.compare_models([1, 2, 3], [0, 0, 0])


class SkewLogNormal(rm.CustomLifetime):
    shape_names, signed = ("skew",), ("skew",)

    @staticmethod
    def log_density(x, skew):
        return stats.skewnorm.logpdf(np.log(x), skew) - np.log(x)

    @staticmethod
    def log_survival(x, skew):
        return np.log(special.ndtr(-np.log(x)) + 2 * special.owens_t(np.log(x), skew))


def test_a_signed_shape_may_be_negative():
    logs = stats.skewnorm.ppf((np.arange(40) + 0.5) / 40, -1.5, loc=4)
    skew, location, _ = stats.skewnorm.fit(logs, -1, fscale=1)
    fit = SkewLogNormal(np.exp(logs)).fit()
    assert_allclose(fit.dist_params()[["skew", "scale"]], [skew, np.exp(location)], rtol=1e-3)
    assert fit.bounds("skew").lower.iloc[0] < skew < 0


def test_the_numerical_likelihood_refuses_a_family_with_no_scale():
    class Shifted(LifetimeModel):
        _family = rm.Weibull3._family

    with pytest.raises(TypeError, match="has no pure scale"):
        Shifted([12, 30, 41, 55])


def test_signed_must_name_shapes():
    class Misnamed(SkewLogNormal):
        signed = ("slant",)

    with pytest.raises(ValueError, match="signed must be a tuple of some of shape_names"):
        Misnamed([12, 30, 41, 55])
