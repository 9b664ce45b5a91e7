"""Counts, against R, statsmodels, scipy and Al-Baker (2017)."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks import coverage_counts
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm


@pytest.fixture
def counts():
    return rm.datasets.load("warith_counts")


def test_agrees_with_glm_in_r(counts):
    fit = rm.Poisson.from_formula("failures ~ month", counts).fit()
    assert_allclose(fit.params, [-2.4803957949, 0.0262356622], rtol=1e-6)
    assert_allclose(fit.bse, [0.4296608324, 0.0162510165], rtol=1e-6)


@pytest.mark.parametrize(
    ("machine", "rate", "k", "printed"),
    [
        ("A1", 0.125, 2, 0.875348),
        ("A2", 0.1, 1, 0.908422),
        ("A3", 0.15, 3, 0.848796),
        ("A4", 0.2, 3, 0.95762),
        ("A5", 0.175, 2, 0.970364),
    ],
)
def test_warith_figures_reproduce(counts, machine, rate, k, printed):
    fit, row = rm.Poisson.from_formula("failures ~ C(machine)", counts).fit(), {"machine": machine}
    assert_allclose([fit.rate(row), 1 / fit.mtbf(row)], rate)
    assert_allclose(
        [fit.exceedance(40, row, k=k), 1 - fit.reliability(40, row, k=k)], printed, atol=1e-6
    )
    spares = fit.spares(40, row, method="plug-in").iloc[0]
    assert stats.poisson.cdf(spares - 1, 40 * rate) < 0.95 <= stats.poisson.cdf(spares, 40 * rate)


def test_warith_counts_are_overdispersed(counts):
    fit = rm.Poisson.from_formula("failures ~ month", counts).fit()
    assert_allclose(fit.dispersion_test().statistic, 1.541, atol=5e-4)
    assert fit.goodness_of_fit().pvalue < 0.05
    assert "vary more" in str(fit.summary())
    assert "NegativeBinomial" in str(fit.summary())
    assert "NegativeBinomial" not in str(rm.Poisson([1, 0, 2, 1]).fit().summary())


@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(60) % 10}}],
)
def test_exposure_and_offset_agree_with_statsmodels(fleet, options):
    fit = rm.Poisson.from_formula("n ~ x + g", fleet, exposure="t", offset=fleet.site / 10).fit(
        **options
    )
    other = sm.Poisson.from_formula(
        "n ~ x + g", fleet, exposure=fleet.t, offset=fleet.site / 10
    ).fit(disp=0, **options)
    for name in ("params", "bse", "llf", "aic", "bic"):
        assert_allclose(getattr(fit, name), getattr(other, name), rtol=1e-7)
    assert_allclose(fit.llnull, other.llnull, rtol=1e-6)
    assert_allclose(fit.predict(), other.predict())
    new = {"exog": fleet[:3], "exposure": np.array([1.0, 2, 3])}
    assert_allclose(
        fit.get_prediction(**new).summary_frame(),
        other.get_prediction(**new).summary_frame(),
        rtol=1e-6,
    )


@pytest.mark.parametrize("failures", [0, 1, 7])
def test_garwoods_bounds(failures):
    fit = rm.Poisson([failures, 0], exposure=[30, 70]).fit()
    rates = np.nan_to_num(stats.chi2.ppf([0.025, 0.975], [2 * failures, 2 * failures + 2]) / 200)
    assert_allclose(fit.bounds("rate").iloc[0, [0, 2, 3]].astype(float), [failures / 100, *rates])
    assert_allclose(1 / fit.bounds("mtbf").iloc[0, [3, 2]].astype(float), rates)
    assert_allclose(
        fit.bounds("reliability", 50, k=1).iloc[0, [3, 2]].astype(float),
        stats.poisson.cdf(1, 50 * rates),
    )
    assert fit.bounds("mtbf", side="lower").upper.iloc[0] == np.inf
    assert_allclose(fit.reliability([0, 10]), [1, np.exp(-failures / 10)])
    assert "exact" in str(fit.summary())


def test_profile_bounds_with_covariates(counts):
    row = (
        rm.Poisson.from_formula("failures ~ machine", counts)
        .fit()
        .bounds("rate", exog={"machine": "A1"}, method="profile")
        .iloc[0]
    )
    for rate in (row.lower, row.upper):  # A1 has 5 failures in 40 months
        assert_allclose(
            2 * (stats.poisson.logpmf(5, 5) - stats.poisson.logpmf(5, 40 * rate)),
            stats.chi2.ppf(0.95, 1),
            rtol=1e-6,
        )


def test_gamma_prior_and_shrinkage():
    model, posterior = rm.Poisson([1, 0, 2], exposure=[10, 10, 10]), stats.gamma(5, scale=1 / 50)
    fit = model.fit(estimator="bayes", prior=(2, 20))
    assert_allclose(
        fit.bounds("rate").iloc[0, :4].astype(float),
        [0.1, posterior.std(), *posterior.interval(0.95)],
    )
    expected = posterior.expect(lambda rate: stats.poisson.cdf(2, 30 * rate))
    assert_allclose(
        [fit.reliability(30, k=2), fit.bounds("reliability", 30, k=2).estimate.iloc[0]], expected
    )
    assert "Bayes" in str(fit.summary())
    own, prior = stats.poisson.cdf(1, [2, 4])
    weight = (own - prior) ** 2 / (
        (own - prior) ** 2 + (20 * stats.poisson.pmf(1, 2)) ** 2 * 0.1 / 30
    )
    for guess in (0.2, rm.Poisson([1], exposure=[5]).fit()):
        assert_allclose(
            model.fit().shrink(guess).reliability(20, k=1), weight * own + (1 - weight) * prior
        )
    with pytest.raises(ValueError, match="prior="):
        model.fit(estimator="bayes")


def test_counted_and_repeated_rows_agree(fleet):
    counted = rm.Poisson.from_formula("site ~ x", fleet, freq_weights="n").fit()
    repeated = rm.Poisson.from_formula("site ~ x", fleet.loc[fleet.index.repeat(fleet.n)]).fit()
    assert str(counted.summary()) == str(repeated.summary())
    assert (
        counted.goodness_of_fit(replications=99).pvalue
        == repeated.goodness_of_fit(replications=99).pvalue
    )


def test_refusals():
    for arguments in (
        {"endog": [1, 0.5]},
        {"endog": [1, -1]},
        {"endog": [1, 1], "exposure": [1, 0]},
    ):
        with pytest.raises(rm.DataError, match="rows 1"):
            rm.Poisson(**arguments)
    with pytest.raises(rm.NoEstimateError, match="'g' is 'b'"):
        rm.Poisson.from_formula("y ~ g", pd.DataFrame({"y": [1, 2, 0, 0], "g": list("aabb")})).fit()


# Bounds from small counts


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


@pytest.mark.parametrize("failures", [1, 3, 12])
def test_a_groups_rate_has_all_but_garwoods_bounds(failures):
    fit = rm.Poisson([failures, 5], np.eye(2)).fit()
    garwood = stats.chi2.ppf([0.025, 0.975], [2 * failures, 2 * failures + 2]) / 2
    assert_allclose(limits(fit.bounds("rate", exog=[[1, 0]])), garwood, rtol=0.025)


@pytest.mark.parametrize("means", [(2, 2), (4, 9), (25, 3), (8, 8)])
def test_bounds_on_a_rate_ratio_hold_their_level(means):
    """Exactly: the chances of all pairs of counts that have an estimate are added up."""
    design = coverage_counts.groups(1, means, ())
    pairs = np.indices((55, 30)).reshape(2, -1).T + 1.0
    stack = coverage_counts.Stack(design, pairs)
    quantity, row, truth = stack.quantities()["coefficient"]
    lower, upper = stack.limits(quantity, row)
    chances = stats.poisson.pmf(pairs, means).prod(axis=1)
    for holds in (lower <= truth, upper >= truth):
        assert np.average(holds, weights=chances) >= 0.935


@pytest.mark.parametrize("seed", range(3))
def test_bounds_and_forecasts_are_nested(seed):
    x = sm.add_constant(np.linspace(0, 1, 10))
    fit = rm.Poisson(np.random.default_rng(seed).poisson(0.6, 10), x).fit()
    for call in (
        lambda alpha: fit.bounds("x1", alpha=alpha),
        lambda alpha: fit.bounds("rate", exog=[[1, 1.5]], alpha=alpha),
        lambda alpha: fit.forecast(30, [[1, 0.5]], alpha=alpha),
    ):
        lower, upper = np.array([limits(call(x)) for x in (0.9, 0.5, 0.1, 0.05, 0.001)]).T
        assert (np.diff(lower) <= 0).all()
        assert (np.diff(upper) > 0).all()


@pytest.mark.parametrize(
    "design",
    [
        coverage_counts.one_rate(40, 0.1, ()),
        coverage_counts.trend(12, 0.5, 1.5, 1, ()),
        coverage_counts.trend(12, 3, 9, 1, (), alpha=0.2),
    ],
)
def test_the_coverage_study_gives_the_limits_that_users_get(design):
    stack = coverage_counts.Stack.drawn(design, 3, np.random.default_rng(0))
    model = rm.Poisson if design.alpha is None else rm.NegativeBinomial
    fits = [model(counts, design.exog).fit() for counts in stack.counts]
    row = [design.row] if len(design.row) > 1 else None
    for name, (quantity, at, _) in stack.quantities().items():
        which = {"rate": ("rate", None, row), "coefficient": ("x1",), "alpha": ("alpha",)}[name]
        own = np.array([limits(fit.bounds(*which, alpha=0.1)) for fit in fits]).T
        assert_allclose(stack.limits(quantity, at), np.log(own) if name == "rate" else own, 1e-4)
    outlook, t = stack.outlook(), np.full(3, 20)
    own = np.array([limits(fit.forecast(20, row, alpha=0.1)) for fit in fits]).T
    assert_allclose(outlook.quantile(0.05, t, stack.samples, 0), own[0])
    assert_allclose(outlook.quantile(0.95, t, stack.samples, 1), own[1])


# Forecasts and spares


@pytest.mark.parametrize("failures", [0, 1, 5, 300])
def test_a_forecast_inverts_the_binomial_split_of_all_failures(failures):
    """Nelson's exact limits: given their sum, past and future counts split by their exposures."""
    fit = rm.Poisson([failures], exposure=[40]).fit()
    table, future = fit.forecast([0, 12, 200], alpha=0.1), np.arange(3000)
    assert list(table.columns) == ["expected", "lower", "upper"]
    assert table.loc[0].tolist() == [0, 0, 0]
    for t in (12, 200):
        split = stats.binom(future + failures, t / (t + 40))
        kept = future[(split.cdf(future) > 0.05) & (split.sf(future - 1) > 0.05)]
        assert_allclose(table.loc[t], [failures * t / 40, kept[0], kept[-1]])
        assert fit.spares(t, method="predictive") == kept[-1]


def test_a_forecast_for_one_level_is_that_of_its_own_counts(counts):
    fit = rm.Poisson.from_formula("failures ~ machine", counts).fit()
    rows = pd.DataFrame({"machine": ["A4", "A1", "A4"]}, ["x", "y", "z"])
    table = fit.forecast([12, 400], rows)
    for label, failures in (("x", 8), ("y", 5), ("z", 8)):
        own = rm.Poisson([failures], exposure=[40]).fit().forecast([12, 400])
        assert_allclose(table.loc[label], own, atol=1)
    assert list(fit.forecast(12, rows).index) == ["x", "y", "z"]
    stock = fit.spares([12, 400], rows, confidence=0.975, method="predictive")
    assert_allclose(stock.to_numpy().ravel(), table.upper)
    assert fit.forecast([], rows).empty


def test_spares_warns_only_where_the_stock_falls_short():
    for model, t, released in (
        (rm.Poisson([0] * 6), 12, 0),
        (rm.Poisson([5], exposure=[40]), 40, 9),
    ):
        with pytest.warns(rm.DataWarning, match='method="predictive"'):
            assert model.fit().spares(t) == released
        assert model.fit().spares(t, method="plug-in") == released
    assert rm.Poisson([500], exposure=[4000]).fit().spares(40) == 9
    # With no failures in 6, the chance of more than k in 12 is (2/3) ** (k + 1).
    assert rm.Poisson([0] * 6).fit().spares(12, confidence=0.999, method="predictive") == 17
    with pytest.raises(ValueError, match="plug-in"):
        rm.Poisson([1]).fit().spares(1, method="exact")
    with pytest.raises(rm.DataError, match="smaller t"):
        rm.Poisson([1]).fit().spares(np.inf, method="predictive")


def test_a_bayes_fit_forecasts_by_its_posterior():
    fit = rm.Poisson([1, 0, 2]).fit(estimator="bayes", prior=(2, 7))
    future = stats.nbinom(5, 10 / 40)
    assert_allclose(fit.forecast(30).iloc[0], [15, *future.interval(0.95)])
    assert fit.spares(30) == fit.spares(30, method="predictive") == future.ppf(0.95)
    assert fit.spares(30, method="plug-in") == stats.poisson.ppf(0.95, 15)
    assert_allclose(fit.get_distribution(exposure=30).var(), future.var())
    assert_allclose(fit.predict(which="prob", exposure=30, y_values=4), future.pmf(4))


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ g"])
def test_a_sandwich_forecast_has_the_variance_that_the_counts_show(formula):
    y = np.random.default_rng(0).negative_binomial(5, 0.2, 400)
    frame = pd.DataFrame({"y": np.r_[y, y], "g": np.repeat(["a", "b"], 400)})
    fit = rm.Poisson.from_formula(formula, frame).fit(cov_type="HC0")
    row, periods = (None, 800) if formula == "y ~ 1" else ({"g": "a"}, 400)
    normal = stats.norm(100 * y.mean(), y.std() * np.sqrt(100 + 100**2 / periods))
    assert_allclose(limits(fit.forecast(100, row)), normal.interval(0.95), rtol=0.005)


# As in statsmodels

MODELS = pytest.mark.parametrize("name", ["Poisson", "NegativeBinomial"])


@pytest.fixture
def periods(fleet):
    return fleet.assign(y=fleet.site**2 // 4, o=fleet.x / 10, z=np.arange(60) % 4)


def ours_and_theirs(name, periods, per_row=("exposure", "offset")):
    """Our fit to counted rows, and that of statsmodels' discrete model to repeated ones."""
    formula, repeated = "y ~ x + g + z", periods.loc[periods.index.repeat(periods.n)]
    columns = {x: {"exposure": "t", "offset": "o"}[x] for x in per_row}
    ours = getattr(rm, name).from_formula(formula, periods, freq_weights="n", **columns).fit()
    arrays = {argument: repeated[column].to_numpy() for argument, column in columns.items()}
    model = getattr(sm, name).from_formula(formula, repeated.reset_index(), **arrays)
    return ours, model.fit(ours.params.to_numpy() * 1.01, method="newton", disp=0), repeated.index


@MODELS
def test_residuals_and_deviance_are_those_of_glm(name, periods):
    ours = ours_and_theirs(name, periods)[0]
    family = getattr(sm.families, name)(**dict(ours.params[5:]))
    per_row = {"exposure": periods.t, "offset": periods.o, "freq_weights": periods.n}
    glm = sm.GLM.from_formula("y ~ x + g + z", periods, family=family, **per_row).fit(tol=1e-13)
    kinds = ["response", "pearson", "deviance", "working"]
    for attribute in ["deviance", "pearson_chi2", *(f"resid_{kind}" for kind in kinds)]:
        assert_allclose(getattr(ours, attribute), getattr(glm, attribute), 1e-5, 1e-6)
    assert_allclose(ours.resid_anscombe, glm.resid_anscombe_scaled, 1e-5, 1e-6)
    assert ours.resid.index.equals(periods.index)


@MODELS
def test_results_are_those_of_the_discrete_model(name, periods):
    ours, theirs, rows = ours_and_theirs(name, periods)
    assert list(ours.params.index) == list(theirs.params.index)
    for attribute in ("params", "bse", "pvalues", "llf", "aic", "df_model", "df_resid"):
        assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), rtol=1e-6)
    theirs.set_null_options(
        method="newton", start_params=np.array([-3.0, 1])[: 1 + ours.model.k_extra]
    )
    assert_allclose(ours.prsquared, theirs.prsquared, rtol=1e-5)
    assert_allclose(ours.resid[rows], theirs.resid, atol=1e-6)
    assert ours.converged is theirs.converged is True
    assert_allclose(ours.summary2().tables[1], theirs.summary2().tables[1], rtol=1e-5)
    assert_allclose(ours.get_distribution().var()[rows], theirs.get_distribution().var())
    new = {"exog": periods[:3], "exposure": np.array([5.0, 50, 90]), "offset": np.full(3, 0.1)}
    assert_allclose(ours.get_distribution(**new).cdf(4), theirs.get_distribution(**new).cdf(4))
    for options in ({"which": "var"}, {"which": "prob"}, {"which": "prob", "y_values": [0, 7]}):
        assert_allclose(ours.predict(**options).loc[rows], theirs.predict(**options), rtol=1e-6)
        assert_allclose(ours.predict(**new, **options), theirs.predict(**new, **options), 1e-6)
        assert_allclose(ours.model.predict(ours.params, **options), ours.predict(**options))


@MODELS
@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_robust_results_are_those_of_the_discrete_model(name, periods, cov_type, use_t):
    ours, theirs, rows = ours_and_theirs(name, periods)
    groups = np.arange(60) % 11
    own, other = ({"groups": x} if cov_type == "cluster" else {} for x in (groups, groups[rows]))
    ours = ours.get_robustcov_results(cov_type, use_t=use_t, **own)
    options = {"cov_type": cov_type, "cov_kwds": other or None, "use_t": use_t}
    theirs = theirs.model.fit(theirs.params.to_numpy(), method="newton", disp=0, **options)
    assert ours.use_t == theirs.use_t == use_t
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-3)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-3)


@MODELS
def test_marginal_effects_are_those_of_the_discrete_model(name, periods):
    ours, theirs, rows = ours_and_theirs(name, periods, ["exposure"])
    cases = [{"at": x} for x in ("overall", "mean", "median", "zero")]
    cases += [{"method": x} for x in ("eyex", "dyex", "eydx")]
    cases += [{"dummy": True}, {"count": True}, {"atexog": {3: 2.0}}, {"at": "mean", "dummy": True}]
    for options in cases:
        found, expected = (x.get_margeff(**options).summary_frame() for x in (ours, theirs))
        assert list(found.index) == list(expected.index)
        assert_allclose(found, expected, rtol=1e-5, atol=1e-12, err_msg=str(options))
    assert_allclose(ours.get_margeff("all").margeff[rows], theirs.get_margeff("all").margeff, 1e-6)
    assert "dy/dx" in str(ours.get_margeff().summary())


def test_no_failures_leave_no_residuals():
    fit = rm.Poisson([0, 0]).fit()
    assert fit.deviance == fit.pearson_chi2 == fit.prsquared == 0
    assert not np.any([fit.resid_pearson, fit.resid_anscombe, fit.resid_working])
    assert_allclose(fit.predict(which="prob", y_values=[0, 1]), [[1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(y_values=[1]), 'which="prob"'),
        (lambda fit: fit.predict(which="prob", y_values=[0.5]), "whole numbers"),
        (lambda fit: fit.get_prediction(which="prob"), "one of"),
        (lambda fit: fit.get_margeff(), "has none"),
        (lambda fit: fit.forecast(-1), "0 or more"),
        (lambda fit: fit.forecast(np.inf), "finite"),
        (lambda fit: fit.forecast(1, alpha=5), "between 0 and 1"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(rm.Poisson([1, 0, 2]).fit())


def test_the_test_of_fit_is_pearsons_on_cells_of_about_equal_chance():
    counts = np.array([0, 1, 1, 2, 2, 3, 3, 4, 6, 8])
    cuts = stats.poisson.ppf([1 / 3, 2 / 3], 3)
    expected = 10 * np.diff([0, *stats.poisson.cdf(cuts, 3), 1])
    observed = np.bincount(np.searchsorted(cuts, counts))
    found = rm.Poisson(counts).fit().goodness_of_fit(replications=9).statistic
    assert_allclose(found, stats.chisquare(observed, expected).statistic)
