"""Bounds against plain re-derivations, exact distributions and simulation."""

import numpy as np
import pytest
from benchmarks import bound_coverage as study
from numpy.testing import assert_allclose
from reference import SCIPY, unit_loglikes
from scipy import linalg, optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import relmodels as rm

Z = stats.norm.ppf(0.975)


LOCATION_SCALE = [rm.Weibull, rm.LogNormal, rm.LogLogistic]


LOG_SCALE = {  # the log scale that gives a quantity the value psi, from the distribution at scale 1
    "quantile": lambda standard, psi: psi - np.log(standard.ppf(0.1)),
    "mttf": lambda standard, psi: psi - np.log(standard.mean()),
}


def signed_roots(model, time, failed, which, value):
    """r and r* as docs/methods/bounds.md writes them, in (log quantity, log shape)."""
    upper = np.where(failed, time, np.inf)

    def rows(p):
        shape = np.exp(p[1])
        scale = np.exp(LOG_SCALE[which](SCIPY[model](shape), p[0]))
        return unit_loglikes(SCIPY[model](shape, scale=scale), time, upper)

    def total(p):
        return rows(p).sum()

    fit = model(time, status=failed).fit()
    top = np.array(
        [np.log(fit.quantile(0.1) if which == "quantile" else fit.mttf()), fit.params[1]]
    )
    best = optimize.minimize_scalar(
        lambda x: -total([np.log(value), x]),
        bounds=(0.01 if model is rm.LogLogistic else -3, 4),
        options={"xatol": 1e-9},
    )
    held = np.array([np.log(value), best.x])
    r = np.sign(top[0] - held[0]) * np.sqrt(2 * (total(top) - total(held)))
    if model is rm.Gamma:
        return r, None
    ratio = np.sqrt(-approx_hess(held, total)[1, 1] / np.linalg.det(approx_hess(top, total)))
    at_top, at_held = (approx_fprime(p, rows, centered=True) for p in (top, held))

    def phi(p):  # the slopes of the log-likelihood as the log ages shift, and as they spread
        shape = np.exp(p[1])
        life = SCIPY[model](shape, scale=np.exp(LOG_SCALE[which](SCIPY[model](shape), p[0])))
        up, down = (unit_loglikes(life, time * x, upper * x) for x in np.exp([1e-4, -1e-4]))
        slopes = (up - down) / 2e-4 + failed
        return np.array([slopes.sum(), slopes @ np.log(time)])

    def turns(p):
        return np.column_stack([phi(p + step) - phi(p - step) for step in 1e-4 * np.eye(2)]) / 2e-4

    moved = np.column_stack([phi(top) - phi(held), turns(held)[:, 1]])
    q = np.sign(r) * abs(np.linalg.det(moved) / np.linalg.det(turns(top))) / ratio
    if not np.isin(time, time[failed]).all():
        matrix = np.column_stack([at_top.T @ (rows(top) - rows(held)), at_top.T @ at_held[:, 1]])
        empirical = abs(np.linalg.det(matrix)) / np.linalg.det(at_top.T @ at_top) / ratio
        least = linalg.eigvalsh(at_top.T @ at_top, -approx_hess(top, total))[0]
        trust = min(1, least / (0.6 * failed.mean()))
        fitted = SCIPY[model](np.exp(fit.params[1]), scale=np.exp(fit.params[0]))
        before = [time[failed & (time <= t)].max(initial=0) for t in time[~failed]]
        trust *= 1 - np.exp((fitted.logsf(time[~failed]) - fitted.logsf(before)).sum() / 0.3)
        q = np.sign(r) * empirical**trust * abs(q) ** (1 - trust)
    return r, r + np.log(q / r) / r


@pytest.mark.parametrize("model", SCIPY)
@pytest.mark.parametrize("which", LOG_SCALE)
@pytest.mark.parametrize("stop", [np.inf, 9.0, 9.5], ids=["complete", "at a failure", "at a time"])
def test_likelihood_bounds_solve_their_equations(model, which, stop):
    life = np.array([3.1, 4.4, 5.2, 6.0, 6.3, 7.7, 8.1, 9.0, 10.2, 12.5, 13.0])
    time, failed = np.minimum(life, stop), life <= stop
    fit, at = model(time, status=failed).fit(), 0.1 if which == "quantile" else None
    for number, method in enumerate(["profile", "rstar"][: 1 + (model is not rm.Gamma)]):
        row = fit.bounds(which, at, method=method).iloc[0]
        roots = [
            signed_roots(model, time, failed, which, end)[number] for end in (row.lower, row.upper)
        ]
        assert row.method == method
        assert_allclose(roots, [Z, -Z], atol=2e-4)


@pytest.mark.parametrize("time", [[20, 35, 90, 100], [5, 60, 80, 100], [10, 12, 70, 100]])
def test_bounds_do_not_collapse_when_the_suspensions_say_little(time):
    """Two failures have nearly opposite scores, so their spread is close to singular."""
    time, failed = np.array(time, dtype=float), np.array([False, False, True, True])
    fit = rm.Weibull(time, status=failed).fit()
    row, profile = (fit.bounds("quantile", 0.1, method=x).iloc[0] for x in ("auto", "profile"))
    assert row.method == "rstar"
    assert row.lower < profile.lower < row.estimate < row.upper
    root = signed_roots(rm.Weibull, time, failed, "quantile", row.upper)[1]
    assert root == pytest.approx(-Z, abs=2e-3)


def test_bounds_stay_ordered_when_every_score_is_near_zero():
    exog = [[1, 0.98], [1, -0.29], [1, 0.63]]
    fit = rm.Exponential([0.75, 0.5, 0.5], exog, entry=[0.2, 0.06, 0.03]).fit()
    # The exponential has no memory, so these are complete lives that began at entry.
    complete = rm.Exponential([0.55, 0.44, 0.47], exog).fit()
    ends = ["lower", "upper"]
    assert_allclose(fit.bounds("scale")[ends], complete.bounds("scale")[ends], rtol=0.02)


def test_a_nearly_flat_likelihood_gives_wide_bounds():
    """With late entry the scale can run toward 0 at almost no cost in likelihood."""
    time, entry = np.array([18570.5393, 84929.7165]), np.array([14254.5419, 28357.1526])
    fit = rm.LogNormal(time, entry=entry).fit()
    upper = fit.bounds("reliability", 1e5).upper.iloc[0]

    def held(log_sigma):  # scipy's likelihood, with the reliability at the bound
        sigma = np.exp(log_sigma)
        life = stats.lognorm(sigma, scale=1e5 * np.exp(-sigma * stats.norm.isf(upper)))
        return -(life.logpdf(time) - life.logsf(entry)).sum()

    fall = optimize.minimize_scalar(held, bounds=(-3, 3)).fun + fit.llf
    assert 2 * fall == pytest.approx(Z**2, abs=0.01)

    time = [50, 25, 50, 50, 125, 50, 50, 25, 50, 25, 175, 25]
    entry = [32.2, 13.3, 12.2, 33.1, 104.7, 22.2, 5.4, 8.5, 15.6, 16.8, 59.2, 19.5]
    x = [0.91, -0.58, 0.74, -0.77, 1.22, -1.24, 0.63, -0.5, 0.21, -0.01, -1.21, -0.22]
    exog, failed = np.column_stack([np.ones(12), x]), np.isin(range(12), [5, 9, 10, 11])
    fit = rm.Weibull(time, exog, status=failed, entry=entry).fit()
    row = fit.bounds("mttf", exog=exog[:1]).iloc[0]
    assert row.lower < row.estimate < row.upper


def test_late_entry_does_not_trap_the_profile_on_a_lesser_ridge():
    time = np.array([0.976, 1.007, 1.018, 0.926, 0.912])
    entry, failed = np.array([0.922, 0.329, 0.696, 0, 0.063]), np.isin(range(5), [2, 4])
    fit = rm.LogLogistic(time, status=failed, entry=entry).fit()
    upper = fit.bounds("reliability", 5, method="profile").upper.iloc[0]
    # scipy's likelihood over a grid of shapes, with the reliability at the bound.
    shape = np.geomspace(1, 100, 4000)[:, None]
    life = stats.fisk(shape, scale=5 * (1 / upper - 1) ** (-1 / shape))
    held = life.logpdf(time[failed]).sum(1) + np.log(life.sf(time[~failed])).sum(1)
    held -= np.log(life.sf(entry[entry > 0])).sum(1)
    assert 2 * (fit.llf - held.max()) == pytest.approx(Z**2, abs=0.01)


def test_rstar_is_close_to_the_exact_bounds_of_a_lognormal_sample():
    logs = np.array([0.3, 1.1, 1.4, 2.0, 2.2, 3.1, 3.3, 4.0])
    fit, mean, sd = rm.LogNormal(np.exp(logs)).fit(), logs.mean(), logs.std(ddof=1)
    ends = ["lower", "upper"]
    assert_allclose(
        fit.bounds("mu")[ends].iloc[0], stats.t.interval(0.95, 7, mean, sd / 8**0.5), rtol=0.01
    )
    assert_allclose(
        fit.bounds("sigma")[ends].iloc[0],
        sd * np.sqrt(7 / stats.chi2.isf([0.025, 0.975], 7)),
        rtol=0.01,
    )
    tolerance_limit = mean - sd * stats.nct.ppf(0.95, 7, stats.norm.ppf(0.9) * 8**0.5) / 8**0.5
    for method, slack in [("rstar", 0.03), ("bootstrap", 0.15)]:
        lower = fit.bounds("quantile", 0.1, side="lower", method=method).lower.iloc[0]
        assert_allclose(np.log(lower), tolerance_limit, atol=slack)


def test_hazard_profile_agrees_with_a_direct_maximisation(fans, fan_fit):
    upper = np.where(fans.failed, fans.hours, np.inf)
    for hazard in fan_fit.bounds("hazard", 5000, method="profile").iloc[0][["lower", "upper"]]:

        def loss(shape, hazard=hazard):
            scale = 5000 * (shape / (hazard * 5000)) ** (1 / shape)
            return -unit_loglikes(stats.weibull_min(shape, scale=scale), fans.hours, upper).sum()

        assert_allclose(
            2 * (fan_fit.llf + optimize.minimize_scalar(loss, bounds=(0.3, 3)).fun), Z**2, atol=1e-4
        )


@pytest.mark.parametrize("shape", [1, 2.5])
@pytest.mark.parametrize(("last", "df"), [(7, 6), (9, 8)], ids=["at a failure", "at a time"])
def test_exact_bounds_are_chi_square(shape, last, df):
    time = np.array([2, 3, 7, last, last])
    model = rm.Weibull(time, status=[1, 1, 1, 0, 0], shape=shape)
    expected = (2 * (time**shape).sum() / stats.chi2.ppf([0.95, 0.05], [df, 6])) ** (1 / shape)
    row = model.fit().bounds("scale", alpha=0.1).iloc[0]
    assert row.method == "exact"
    assert_allclose([row.lower, row.upper], expected)
    assert_allclose(
        model.fit().bounds("reliability", 4, alpha=0.1).iloc[0, 2:4].astype(float),
        np.exp(-((4 / expected) ** shape)),
    )
    assert_allclose(model.weibayes().kwds["scale"], expected[0])
    assert model.fit().bounds("scale", method="rstar").upper.iloc[0] == pytest.approx(
        model.fit().bounds("scale").upper.iloc[0], rel=0.25
    )


@pytest.mark.parametrize("model", LOCATION_SCALE)
@pytest.mark.parametrize("design", [name for name in study.DESIGNS if "covariates" not in name])
def test_bands_are_monotone_and_invert(model, design):
    samples = study.DESIGNS[design](study.TRUTHS[rm.Weibull], 3, np.random.default_rng(3))
    for data in (samples[i] for i in range(3)):
        fit = model(data.time, upper=data.failed_by, entry=data.entry).fit()
        band = fit.bounds("reliability", np.r_[0, np.geomspace(0.1, 1e5, 40), np.inf])
        assert (np.diff(band[["lower", "upper"]], axis=0) <= 1e-9).all()
        assert ((band.lower >= 0) & (band.lower <= band.upper) & (band.upper <= 1)).all()
        fractions = np.array([0.01, 0.1, 0.5, 0.9])
        lives = fit.bounds("quantile", fractions)
        for end in ("lower", "upper"):
            exists = (lives[end] > 0).to_numpy()
            assert_allclose(
                fit.bounds("reliability", lives[end][exists])[end], 1 - fractions[exists], atol=1e-6
            )


def test_bounds_are_smooth_where_they_cross_the_estimate():
    fit = rm.Weibull([3, 5, 6, 9, 14]).fit()
    lower = np.log(
        [
            fit.bounds("shape", alpha=alpha, side="lower").lower.iloc[0]
            for alpha in stats.norm.cdf(np.linspace(0, 1, 41))
        ]
    )
    assert lower[0] < fit.params[1] < lower[-1]
    assert abs(np.diff(lower, 2)).max() < 0.03 * np.diff(lower).min()


def test_five_failures_in_1600_units_far_past_the_data():
    fit = rm.Weibull(
        [20, 35, 50, 70, 90, 100], status=[1] * 5 + [0], freq_weights=[1] * 5 + [1595]
    ).fit()
    for method in ("auto", "wald", "profile", "bootstrap"):
        band = fit.bounds("reliability", [1e-9, 1e3, 1e6, 1e12, 1e100], method=method)
        assert ((band.lower >= 0) & (band.lower <= band.upper) & (band.upper <= 1)).all()


def test_one_sided_bounds_leave_the_other_side_open(fan_fit):
    for which, at, top in [
        ("reliability", 8000, 1),
        ("quantile", 0.1, np.inf),
        ("hazard", 50, np.inf),
    ]:
        both = fan_fit.bounds(which, at, alpha=0.1).iloc[0]
        lower, upper = (fan_fit.bounds(which, at, side=side).iloc[0] for side in ("lower", "upper"))
        assert_allclose([lower.lower, upper.upper], [both.lower, both.upper], rtol=1e-8)
        assert (upper.lower, lower.upper) == (0, top)


def test_bounds_that_do_not_exist_are_zero_or_infinite(fans):
    # The shape's lower bound is under 1, where a log-logistic has no mean.
    row = rm.LogLogistic(fans.hours, status=fans.failed).fit().bounds("mttf").iloc[0]
    assert 0 < row.lower < row.estimate < row.upper == np.inf
    for shape in (0.9, 1.1, 1.3, 1.5, 1.8):
        fit = rm.LogLogistic(stats.fisk.ppf((np.arange(20) + 0.5) / 20, shape)).fit()
        mean = fit.bounds("mttf").iloc[0]
        assert 1 < mean.lower < 4
        assert (mean.upper == np.inf) == (fit.bounds("shape").lower.iloc[0] < 1)
    # Units that all entered late may be the few survivors of any amount of early failure.
    late = rm.Weibull([12, 15, 19, 26, 40], entry=[10] * 5).fit()
    assert (late.bounds("reliability", [1, 20, 500]).lower == 0).all()


def test_auto_falls_back_to_the_profile_with_one_failure():
    fit = rm.Weibull([5, 9, 12], status=[1, 0, 0]).fit()
    assert set(fit.bounds("reliability", [0, 3, 20]).method) == {"profile"}


@pytest.mark.parametrize(
    "options",
    [
        {"which": "b10"},
        {"at": None},
        {"alpha": 5},
        {"side": "left"},
        {"method": "lr"},
        {"method": "exact"},
        {"which": "mttf"},
    ],
)
def test_bad_requests_are_refused(fan_fit, options):
    with pytest.raises(ValueError, match=r"must be|needs|takes no|does not apply"):
        fan_fit.bounds(**{"which": "quantile", "at": 0.1, **options})


@pytest.mark.parametrize("design", study.DESIGNS)
def test_the_coverage_study_uses_the_bounds_that_users_get(design):
    data, limits = study.solve(rm.Weibull, design, 2)
    exog, row = (study.COVARIATES, [[1, 0, 0, 0]]) if "covariates" in design else (None, None)
    fit = rm.Weibull(data.time[1], exog, upper=data.failed_by[1], entry=data[1].entry).fit()
    single = fit.bounds("quantile", 0.1, row, alpha=0.1)[["lower", "upper"]].iloc[0]
    assert_allclose(single, limits["B10"][1]["default"][:, 1], rtol=1e-6)


@pytest.mark.parametrize("model", study.TRUTHS)
@pytest.mark.parametrize("design", study.DESIGNS)
def test_default_bounds_hold_their_level(model, design):
    """400 samples: the margin is the 1.5 points allowed, plus 2.75 simulation errors."""
    table = study.coverage(model, design, 400)
    assert_allclose(table[table.method == "default"][["lower", "upper"]], 0.95, atol=0.045)
    if "complete" in design:
        assert table.query("method == 'Wald' and quantity == 'B10'").lower.iloc[0] < 0.85


@pytest.mark.parametrize("design", [name for name in study.DESIGNS if "random" not in name])
def test_the_bootstrap_keeps_the_censoring_scheme(design):
    data = study.DESIGNS[design](study.TRUTHS[rm.Weibull], 1, np.random.default_rng(0))[0]
    fit = rm.Weibull(data.time, upper=data.failed_by, entry=data.entry).fit()
    problem = fit.model._problem
    stack = next(
        problem.simulator().samples(problem.family, fit.params, 300, np.random.default_rng(0))
    )
    if "failure" in design:
        assert (stack.failures == data.failures).all()
    else:
        assert stack.failures.std() > 1
        assert_allclose(stack.failures.mean(), data.failures, rtol=0.15)
        assert set(stack.time[~stack.failed]) <= set(data.time)
    assert data.entry is None or (stack.time > stack.entry).all()
    # Among the failures: at the age where a test stopped, the bootstrap's pivot moves in steps.
    age = np.median(data.failed_by[data.failed])
    bootstrap, default = (
        fit.bounds("reliability", age, method=x).iloc[0] for x in ("bootstrap", "auto")
    )
    assert_allclose([bootstrap.lower, bootstrap.upper], [default.lower, default.upper], atol=0.05)
