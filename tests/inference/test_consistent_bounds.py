"""Bounds are nested in alpha, and a whole's obey its parts', on small and awkward samples."""

import numpy as np
import pytest
from benchmarks import coverage_lifetimes as study
from listings import InverseGaussian
from numpy.testing import assert_allclose

import relmodels as rm

pytestmark = pytest.mark.filterwarnings("ignore:The data supports only one mode")


ENDS = ["lower", "upper"]


ALPHAS = (0.3, 0.1, 0.02)


CAUSES = {
    "Weibull causes": rm.Weibull,
    "normal causes": rm.Normal,
    "mixed causes": {"a": rm.Weibull, "b": rm.Normal},
    "an exponential cause": {"a": rm.Exponential, "b": rm.LogNormal},
}


FAMILIES = [
    rm.Weibull,
    rm.LogNormal,
    rm.LogLogistic,
    rm.Normal,
    rm.Gamma,
    rm.Exponential,
    InverseGaussian,
]


LIVES = {
    rm.Weibull3: lambda rng, n: 60 + 100 * rng.weibull(2, n),
    rm.BiWeibull: lambda rng, n: np.minimum(300 * rng.weibull(0.8, n), 100 * rng.weibull(5, n)),
    rm.LimitedFailure: lambda rng, n: np.where(rng.random(n) < 0.4, 40 * rng.weibull(2.5, n), 1e4),
}


def awkward_fits(model, count, /, **options):
    """Every other sample enters wholly late; some enter in part, are inspected, or have a load."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        size = rng.integers(15, 40) if model in LIVES else rng.integers(6, 16)
        life = (
            LIVES[model](rng, size)
            if model in LIVES
            else 100 * rng.weibull(rng.uniform(0.7, 3), size)
        )
        stop = rng.uniform(60, 300, size)
        t, failed = np.minimum(life, stop), life <= stop
        entry = t * rng.uniform(0.03, 0.9, size) * (rng.random(size) < [1, 0.6, 1, 0][seed % 4])
        seen, row = {"status": failed}, None
        if model is rm.CompetingRisks:
            seen = {"cause": np.where(failed, rng.choice(["a", "a", "b"], size), None)}
        elif seed % 3 == 1:
            seen = {"upper": np.where(failed, 1.3 * t, np.nan)}
        elif seed % 3 == 2 and model in (rm.Weibull, rm.LogNormal, rm.Gamma):
            seen["exog"], row = np.column_stack([np.ones(size), rng.normal(size=size)]), [1, 0.3]
        try:
            yield model(t, entry=entry, **seen, **options).fit(), np.quantile(t, [0.2, 0.7]), row
        except rm.NoEstimateError:
            continue


def limits(fit, ages, row, alpha):
    tables = (
        fit.bounds(*x, row, alpha=alpha)[ENDS] for x in (("reliability", ages), ("quantile", 0.1))
    )
    return np.vstack(list(tables))


def assert_at_most(smaller, larger):
    assert (np.isclose(smaller, larger, rtol=1e-4, atol=1e-6) | (smaller < larger)).all()


def assert_nested(tables):
    """From the lowest confidence to the highest."""
    lower, upper = np.moveaxis(np.array(tables), -1, 0)
    assert_at_most(lower[1:], lower[:-1])
    assert_at_most(upper[:-1], upper[1:])
    assert_at_most(lower, upper)


@pytest.mark.parametrize("model", [*FAMILIES, *LIVES], ids=lambda model: model.__name__)
def test_bounds_on_lives_are_nested(model):
    fits = list(awkward_fits(model, 10 if model in LIVES else 18))
    assert len(fits) >= 4
    for fit, ages, row in fits:
        assert_nested([limits(fit, ages, row, alpha) for alpha in ALPHAS])


@pytest.mark.parametrize("families", CAUSES)
def test_a_units_bounds_are_nested_and_never_over_those_of_a_cause(families):
    fits = list(awkward_fits(rm.CompetingRisks, 10, model=CAUSES[families]))
    assert len(fits) >= 4
    for fit, ages, row in fits:
        tables = [limits(fit, ages, row, alpha) for alpha in ALPHAS]
        assert_nested(tables)
        for cause in fit:
            assert_at_most(tables[1], limits(fit[cause], ages, row, ALPHAS[1]))


def test_a_series_of_separate_fits_is_nested_and_hardly_beats_a_part():
    """A function hides its parts, so only the profile is sure to keep within them."""
    for fit, (age, _), _ in awkward_fits(rm.CompetingRisks, 10):

        def both(a, b, age=age):
            return a.reliability(age) * b.reliability(age)

        tables = [rm.bounds(both, fit["a"], fit["b"], alpha=x)[ENDS].to_numpy() for x in ALPHAS]
        assert_nested(tables)
        for cause in fit:
            part = fit[cause].bounds("reliability", age, alpha=ALPHAS[1])
            assert_at_most(tables[1][:, 0], 1.01 * part.lower.to_numpy())


@pytest.mark.parametrize(
    "model",
    [
        rm.Poisson,
        rm.NegativeBinomial,
        rm.PowerLawProcess,
        rm.LogLinearProcess,
        rm.HomogeneousProcess,
    ],
)
def test_bounds_on_rates_are_nested(model):
    fitted = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        try:
            if model in (rm.Poisson, rm.NegativeBinomial):
                fit, at = model(rng.poisson(rng.gamma(1, 2, rng.integers(4, 12)))).fit(), None
            else:
                entry = rng.choice([0, 20, 60])
                ages = np.sort(rng.uniform(entry, 100, rng.integers(3, 9)))
                fit, at = model(ages, entry=entry, end=100).fit(), [70, 150]
        except rm.NoEstimateError:
            continue
        fitted += 1
        assert_nested([fit.bounds("mtbf", at, alpha=alpha)[ENDS] for alpha in ALPHAS])
    assert fitted >= 6


@pytest.mark.parametrize("alpha", [0.2, 0.1, 0.05])
def test_a_cause_that_may_have_killed_every_unit_before_entry(alpha):
    """As b's shape falls to 0 its likelihood drops by under 0.82, which no level here rules out."""
    t = [56.2, 79.3, 97.1, 13.3, 10, 52.6, 144.7, 156.3, 16.3, 109.7]
    entry = [50.1, 53.3, 83.5, 3.5, 4, 12.4, 6.1, 2.3, 3.6, 85]
    fit = rm.CompetingRisks(t, cause=[x.strip() for x in "aa baaabaa"], entry=entry).fit()
    for table in (
        fit.bounds("reliability", 31.26, alpha=alpha),
        fit.bounds("mttf", alpha=alpha),
        rm.bounds(lambda unit: unit.reliability(31.26), fit, alpha=alpha),
        rm.bounds(
            lambda a, b: a.reliability(31.26) * b.reliability(31.26),
            fit["a"],
            fit["b"],
            alpha=alpha,
        ),
    ):
        assert table.lower.iloc[0] == 0


def test_one_normal_cause_is_the_normal():
    t = [5, 30, 62, 90, 140, 210]
    unit, normal = rm.CompetingRisks(t, cause=["a"] * 6, model=rm.Normal).fit(), rm.Normal(t).fit()
    for question in (("quantile", [0.01, 0.1, 0.2]), ("mttf",)):
        ours, theirs = (x.bounds(*question) for x in (unit, normal))
        assert_allclose(ours[["estimate", *ENDS]], theirs[["estimate", *ENDS]], rtol=1e-4)
        assert list(ours.method) == list(theirs.method)
    assert unit.variance() == pytest.approx(normal.variance())


def test_the_method_is_true_of_each_side():
    for fit, _, _ in awkward_fits(rm.CompetingRisks, 8, model=rm.Normal):
        row = fit.bounds("quantile", 0.01).iloc[0]
        methods = row.method.split(", ")
        for end, method in zip(ENDS, (methods[0], methods[-1]), strict=True):
            assert fit.bounds("quantile", 0.01, method=method)[end].iloc[0] == pytest.approx(
                row[end]
            )


@pytest.mark.parametrize(
    ("model", "widening"), [(rm.Weibull3, 1.5 / 50**0.25), (rm.BiWeibull, 3.5 / 50**0.5)]
)
def test_irregular_fits_widen_the_profile_as_documented(model, widening):
    fit = model(LIVES[model](np.random.default_rng(3), 50)).fit()
    alpha = 2 * study.stats.norm.sf(1.959964 + widening)
    found = fit.bounds("quantile", 0.1)
    assert_allclose(
        found[ENDS], fit.bounds("quantile", 0.1, alpha=alpha, method="profile")[ENDS], rtol=1e-5
    )
    assert found.method.iloc[0] == "widened" and found.equals(
        fit.bounds("quantile", 0.1, method="widened")
    )


def test_a_forecast_of_a_weak_few_holds_its_lower_limit():
    """200 samples: 92% is 2.5 simulation errors under 96%, and over the flat prior's 87%."""
    rng, one = np.random.default_rng(0), study.weak_few(2000, 0.02, 1.5, 15, 15)
    truth, *found = np.transpose([row for _ in range(200) if (row := one(rng))])
    assert min(study.covered(truth, found)) >= 0.92


def test_a_normal_mean_has_the_bounds_of_mu_where_every_unit_entered_late():
    """They are one quantity, found by two kinds of search."""
    ages, entry = [78.4, 90.3, 74.1, 90.3, 90.3, 22.4, 55.4], [72.5, 8.3, 23.1, 60.6, 56.7, 6.4, 40]
    fit = rm.Normal(ages, status=[1, 0, 1, 0, 0, 1, 1], entry=entry).fit()
    mean, mu = (fit.bounds(x)["upper"].item() for x in ("mttf", "mu"))
    assert mean == pytest.approx(mu, rel=1e-5)


def test_a_mixtures_widened_bound_is_wider_than_its_profiles():
    ages = [5.055, 57.821, 58.381, 61.309, 67.643, 87.385, 91.291, 106.314, *[110] * 7]
    with pytest.warns(UserWarning, match="One population"):
        fit = rm.Mixture(ages, status=np.arange(15) < 8).fit()
    widened, plain = (fit.bounds("reliability", 60, method=x).iloc[0] for x in ("auto", "profile"))
    assert widened["lower"] < plain["lower"] < 0.45  # where scipy's search finds the profile's


def test_a_generalized_gammas_sigma_is_open_below_where_q_is_open():
    """As q grows with q sigma fixed, the distribution tends to a limit that fits these as well."""
    ages = [18, 25, 32, 43, 47, 52, 52, 63, 65, 67, 68, 72, 89, 45, 84]
    fit = rm.GeneralizedGamma(ages, status=np.arange(15) < 13).fit()
    assert fit.bounds("q")["upper"].item() == np.inf
    assert fit.bounds("sigma")["lower"].item() == 0
