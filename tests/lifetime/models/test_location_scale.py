"""Fits against R's survival 3.5.3, scipy, printed tables and the likelihood equation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import DATA, SCIPY, censor, maximise, unit_loglikes
from scipy import integrate, optimize, stats

import relmodels as rm

CALLS = {
    "tyres": ("babylon_tyres", "hours ~ machine", {}),
    "fans": ("generator_fans", "hours ~ 1", {"status": "failed"}),
    "motors": ("motor_insulation", "hours ~ I(11605/(celsius + 273.15))", {"status": "failed"}),
    "cracks": ("turbine_cracks", "after ~ 1", {"upper": "by", "freq_weights": "parts"}),
}


# From survreg: coefficients, then our last parameter; standard errors; log-likelihood.
SURVREG = """
Weibull tyres | 4.81550003 -0.259096733 -0.376677703 0.926360871 | 0.203731642 0.274853093 0.266243244 0.0765262887 | -561.885781
Weibull fans | 10.1772043 1.05844585 | 0.465889661 0.253438535 | -135.15272
Weibull motors | -13.3530032 0.837904268 3.07272251 | 1.50057263 0.0599953522 0.210084063 | -146.254296
Weibull cracks | 7.68799906 1.48476754 | 0.0744267164 0.0986590877 | -309.631181
Exponential fans | 10.2647685 | 0.288675135 | -135.1772225
Exponential motors | -16.3465286 0.97646116 | 4.32095151 0.172056287 | -155.3333974
Exponential cracks | 7.83031662 | 0.103194204 | -316.6196756
LogNormal fans | 10.1432391 1.679592614 | 0.521095762 0.23175684 | -134.5496482
LogNormal motors | -13.8575035 0.855222625 0.5967874853 | 2.17983134 0.086621546 0.182672031 | -148.5373062
LogNormal cracks | 7.4424184 0.9989999746 | 0.0900179894 0.0873103272 | -311.8822544
LogLogistic fans | 9.9601579 1.135924050 | 0.448709339 0.250210386 | -135.0083734
LogLogistic motors | -13.2654696 0.830487104 3.521348905 | 1.67708267 0.0668936867 0.214943454 | -147.0394698
LogLogistic cracks | 7.43475346 1.801635645 | 0.0799916792 0.0958296418 | -309.6606897
"""  # noqa: E501


@pytest.mark.parametrize("line", SURVREG.strip().splitlines(), ids=lambda line: line.split(" |")[0])
def test_agrees_with_survreg(line):
    names, params, errors, llf = (part.split() for part in line.split("|"))
    dataset, formula, options = CALLS[names[1]]
    fit = getattr(rm, names[0]).from_formula(formula, rm.datasets.load(dataset), **options).fit()
    natural = [np.exp(x) if name.startswith("log_") else x for name, x in fit.params.items()]
    assert_allclose(natural, np.float64(params), rtol=1e-6)
    assert_allclose(fit.bse, np.float64(errors), rtol=1e-6)
    assert_allclose(fit.llf, float(llf[0]), rtol=1e-7)


def test_fixed_shape_null_model_and_quantile_agree_with_survreg(motors, motor_fit):
    fixed = rm.Weibull.from_formula("hours ~ celsius", motors, status="failed", shape=2).fit()
    assert_allclose(fixed.params, [16.7426071, -0.0469488798], rtol=1e-6)  # scale=0.5
    assert_allclose(fixed.bse, [0.886625011, 0.00460832578], rtol=1e-6)
    assert_allclose([motor_fit.llnull, motor_fit.llf], [-169.5267074, -147.3650612], rtol=1e-8)
    assert_allclose(
        motor_fit.llr_pvalue, stats.chi2.sf(2 * (169.5267074 - 147.3650612), 1), rtol=1e-5
    )
    b10 = motor_fit.bounds("quantile", 0.1, {"celsius": 130}).iloc[0]  # predict(se.fit=TRUE)
    assert_allclose([b10.estimate, b10.se], [15934.59424, 3508.938085], rtol=1e-6)


def test_awkward_samples_agree_with_survreg():
    heavy = rm.Weibull([1, 2, 3, 4, 5, 6], status=[1] * 5 + [0], freq_weights=[1] * 5 + [100]).fit()
    assert_allclose(heavy.dist_params(), [1.21554494, 71.8322247], rtol=1e-6)
    wide = rm.Weibull([1, 10, 100], upper=[10, 100, 1000]).fit()
    assert_allclose(wide.dist_params(), [0.653055903, 73.3931359], rtol=1e-6)
    steps = rm.LogNormal(np.arange(11), upper=np.arange(1, 12)).fit()
    assert_allclose(steps.dist_params(), [1.45958828, 1 / 1.23847618], rtol=1e-6)


@pytest.mark.parametrize(("n", "r"), [(3, 3), (10, 10), (30, 10), (200, 5), (2000, 3)])
def test_weibull_solves_the_likelihood_equation_at_every_scale(n, r):
    rng = np.random.default_rng(n)
    for scale, shape, _ in product([1e-9, 1e-3, 1, 1e4, 1e9], [0.2, 1, 3.5, 20, 80], range(4)):
        life = np.sort(scale * rng.weibull(shape, n))
        time = np.minimum(life, life[r - 1])
        logs = np.log(time / time.max())

        def equation(k, logs=logs):
            return np.average(logs, weights=np.exp(k * logs)) - 1 / k - logs[:r].mean()

        root = optimize.brentq(equation, 1e-3, 1e7, xtol=1e-300, rtol=1e-14)
        expected = [root, time.max() * (np.exp(root * logs).sum() / r) ** (1 / root)]
        fit = rm.Weibull(time, status=np.arange(n) < r).fit()
        assert_allclose(fit.dist_params(), expected, rtol=1e-8)


@pytest.mark.parametrize("model", SCIPY)
@pytest.mark.parametrize("kind", ["complete", "right", "interval", "late"])
def test_agrees_with_a_direct_maximisation(model, kind):
    rng = np.random.default_rng(2)
    x = np.linspace(-1, 1, 60)
    lower, upper = censor(SCIPY[model].rvs(1.5, size=60, random_state=rng) * np.exp(x), kind, rng)
    entry = lower * rng.uniform(0, 0.5, 60) * (kind == "late")
    fit = model(lower, np.column_stack([np.ones(60), x]), upper=upper, entry=entry).fit()

    def loglikes(p):
        return unit_loglikes(
            SCIPY[model].freeze(np.exp(p[2]), scale=np.exp(p[0] + p[1] * x)), lower, upper, entry
        )

    assert_allclose(fit.model.loglikeobs(fit.params), loglikes(fit.params), atol=1e-9)
    direct = optimize.minimize(lambda p: -loglikes(p).sum(), [0, 1, 0.4], method="BFGS")
    assert_allclose(fit.params, direct.x, atol=1e-4)
    assert fit.llf >= -direct.fun - 1e-9


def test_current_status_data_agrees_with_a_direct_maximisation():
    lower = np.array([0, 1, 0, 2, 0, 3, 0, 0.5])
    upper = np.array([1.5, np.inf, 2.5, np.inf, 4, np.inf, 5, np.inf])
    expected = maximise(
        lambda p: unit_loglikes(
            stats.weibull_min(np.exp(p[1]), scale=np.exp(p[0])), lower, upper
        ).sum(),
        [1, 0],
    )
    assert_allclose(rm.Weibull(lower, upper=upper).fit().params, expected[0], atol=1e-6)


@pytest.mark.parametrize("width", [1e-4, 1e-7, 1e-10])
def test_narrow_intervals_act_as_exact_failures(tyres, width):
    exact = rm.Weibull(tyres.hours).fit()
    narrow = rm.Weibull(tyres.hours * (1 - width), upper=tyres.hours * (1 + width)).fit()
    assert_allclose(narrow.params, exact.params, atol=1e-5)
    assert_allclose(narrow.bse, exact.bse, rtol=1e-4)


@pytest.mark.parametrize("machine", ["M1", "M2", "M3"])
def test_babylon_tables_reproduce(tyres, machine):
    """Al-Saffawy and Al-Jammal (2006). They count M2's tie once, and round M3's mean to 88.5."""
    printed = pd.read_csv(DATA / "printed_babylon_reliability.csv").query("machine == @machine")
    hours = tyres.hours[tyres.machine == machine]
    assert_allclose(
        rm.Exponential(hours).fit().mttf(),
        {"M1": 128.009, "M2": 98.136, "M3": 88.4803}[machine],
        atol=5e-4,
    )
    table = rm.Exponential(hours.drop_duplicates()).fit().compare_kaplan_meier()
    assert_allclose(table.index, printed.hours)
    assert_allclose(table.model, printed.exponential, atol=1e-4 if machine == "M3" else 2e-6)
    assert_allclose(table.kaplan_meier, printed.kaplan_meier, atol=5.1e-5)
    assert_allclose(table.difference, table.model - table.kaplan_meier)


@pytest.mark.parametrize("model", [*SCIPY, rm.Exponential])
def test_curves_and_moments_agree_with_scipy(model):
    fit = model(stats.weibull_min.rvs(3, scale=40, size=30, random_state=0)).fit()
    shape, scale = np.exp(fit.params[::-1]) if model in SCIPY else (1, np.exp(fit.params[0]))
    truth, t = SCIPY.get(model, stats.weibull_min)(shape, scale=scale), np.array([1, 20, 45, 90.0])
    assert_allclose(fit.reliability(t), truth.sf(t))
    assert_allclose(fit.reliability(t, age=30), truth.sf(t + 30) / truth.sf(30), rtol=1e-6)
    assert_allclose(fit.cdf(t), truth.cdf(t))
    assert_allclose(fit.pdf(t), truth.pdf(t))
    assert_allclose(fit.hazard(t), truth.pdf(t) / truth.sf(t))
    assert_allclose(fit.cumulative_hazard(t), -truth.logsf(t), atol=1e-15)
    assert_allclose(fit.average_failure_rate(t), -truth.logsf(t) / t, atol=1e-15)
    assert_allclose(fit.quantile([0, 0.1, 0.9, 1]), truth.ppf([0, 0.1, 0.9, 1]))
    assert_allclose([fit.mttf(), fit.variance()], truth.stats())
    assert_allclose(fit.mttf(), integrate.quad(fit.reliability, 0, np.inf)[0])
    assert_allclose(fit.get_distribution().cdf(t), truth.cdf(t))
    grid = np.linspace(0, 90, 90001)
    assert_allclose(fit.mode(), grid[truth.pdf(grid).argmax()], atol=1e-3)
    assert list(fit.reliability([0, np.inf])) == [1, 0]
    assert_allclose(fit.pdf([0, np.inf]), [truth.pdf(0), 0])
    assert not np.isnan([fit.hazard([0, np.inf]), fit.average_failure_rate([0, np.inf])]).any()


def test_tails_are_computed_in_logs():
    fit = rm.Exponential([1.0, 3.0]).fit()  # no memory, and a mean of 2
    assert_allclose(fit.reliability(2, age=1e5), np.exp(-1))
    assert_allclose(fit.cdf(2e-300), 1e-300)
    gamma = rm.Gamma([1.0, 3.0], shape=2).fit()  # R(t) = (1 + t) exp(-t)
    assert_allclose(gamma.cumulative_hazard(2000), 2000 - np.log(2001))


def test_heavy_tailed_moments_are_infinite():
    fit = rm.LogLogistic([1, 2, 3], shape=0.9).fit()
    assert fit.mttf() == fit.variance() == np.inf


def test_datasets_keep_their_credit():
    assert rm.datasets.describe().count("Source:") == 7
    assert "Meeker" in rm.datasets.describe("valve_seats")
    with pytest.raises(ValueError, match="babylon_tyres"):
        rm.datasets.load("tyres")


def test_a_very_narrow_interval_among_wide_ones_is_an_exact_time():
    start, stop = np.array([10.0, 20, 35, 50, 70]), np.array([20.0, 40, 35, 80, 90])
    exact = rm.Weibull(start, upper=stop).fit()
    narrow = rm.Weibull(start, upper=stop * (1 + 1e-13)).fit()
    assert_allclose([narrow.params, narrow.bse], [exact.params, exact.bse], rtol=1e-6)
