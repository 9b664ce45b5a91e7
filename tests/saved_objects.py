"""One of everything that users can save, and how to read a figure from each."""

import numpy as np
import pandas as pd
from patsy import Treatment
from scipy import stats

import relmodels as rm


def build():
    load, rng = rm.datasets.load, np.random.default_rng(0)
    fans, tyres, ages = load("generator_fans"), load("babylon_tyres"), load("warith_ages")
    tyres = tyres.assign(x=np.linspace(1, 2, 100), site=np.arange(100) % 7).set_axis(
        [f"u{i}" for i in range(100)]
    )
    tyres.loc["u3", "x"] = np.nan
    formula = rm.Weibull.from_formula("hours ~ np.log(x) + center(x) + C(machine)", tyres)
    fan = rm.Weibull(fans.hours, status=fans.failed)
    counts = rm.Poisson.from_formula("failures ~ 1", load("warith_counts"))
    history = {"system": ages.machine, "status": ages.failed}
    two_modes = np.minimum(5 * rng.weibull(0.7, 100), 2 * rng.weibull(5, 100))
    return {
        "formula": formula.fit(cov_type="cluster", cov_kwds={"groups": "site"}),
        "weibull": fan.fit(),
        "bayes": fan.fit(estimator="bayes"),
        "rrx": fan.fit(estimator="rrx", ranks="exact"),
        "inspections": rm.LogNormal.from_formula(
            "after ~ 1", load("turbine_cracks"), upper="by", freq_weights="parts"
        ).fit(),
        "late": rm.LogLogistic([3, 5, 9], entry=[0, 1, 2], shape=2).fit(),
        "exponential": rm.Exponential(fans.hours).fit(),
        "gamma": rm.Gamma(fans.hours).fit(),
        "weibull3": rm.Weibull3(5 + rng.weibull(2.5, 60)).fit(),
        "biweibull": rm.BiWeibull(two_modes).fit(),
        "poisson": counts.fit(),
        "poisson bayes": counts.fit(estimator="bayes", prior=(2, 10)),
        "no failures": rm.Poisson([0, 0]).fit(),
        "power law": rm.PowerLawProcess(ages.day, **history).fit(),
        "log-linear": rm.LogLinearProcess(
            [1, 4, 5], system=list("aab"), end={"a": 6, "b": 7, "c": 3}
        ).fit(),
        "homogeneous": rm.HomogeneousProcess([1, 4, 5], end="last").fit(),
        "shrunk": counts.fit().shrink(0.1),
        "kaplan-meier": rm.KaplanMeier.from_formula("hours ~ machine", tyres),
        "empirical": rm.Empirical(fans.hours, fans.failed),
        "mcf": rm.MeanCumulativeFunction(ages.day, **history),
        "trend": rm.trend_test(ages.day, **history),
        "availability": rm.availability([5, 9], [1, 2]),
        "replacement": rm.Weibull([3, 4, 6]).fit().optimal_replacement(1, 9),
        "ranking": rm.compare_models(fans.hours, fans.failed),
        "study": rm.compare_estimators(
            stats.expon(), ["mle", "ecdf"], sizes=[5], at=[1], replications=9
        ),
        "report": rm.report(fans, "hours", status="failed", at=[100], models=["Weibull"]),
    }


def build_beyond_format_1():
    load, rng = rm.datasets.load, np.random.default_rng(1)
    fans, ages, motors = load("generator_fans"), load("warith_ages"), load("motor_insulation")
    cracks = load("turbine_cracks")
    lives = pd.DataFrame({"seal": 9 * rng.weibull(0.8, 60), "bearing": 7 * rng.weibull(3, 60)})
    pumps = pd.DataFrame({"age": lives.min(axis=1).clip(upper=7), "cause": lives.idxmin(axis=1)})
    pumps["cause"] = pumps.cause.where(pumps.age < 7)
    pumps["site"] = ["north", "south"] * 30
    weak = np.minimum(np.where(np.arange(200) < 20, 5 * rng.weibull(2, 200), 30), 30)
    counts = rm.NegativeBinomial.from_formula("failures ~ 1", load("warith_counts"))
    vendors = motors.assign(vendor=["a", "b"] * 20)
    return {
        "causes": rm.CompetingRisks.from_formula("age ~ 1", pumps, cause="cause").fit(),
        "limited": rm.LimitedFailure(weak, status=weak < 30).fit(),
        "normal": rm.Normal([5.1, 6.2, 6.4, 7.9]).fit(),
        "rounded": rm.Weibull(np.ceil(lives.bearing), rounded="up").fit(),
        "shapes": rm.Weibull.from_formula(
            "hours ~ celsius", vendors, status="failed", exog_shape_formula="~ vendor"
        ).fit(),
        "handbook": rm.Weibull.from_params(shape=2, scale=10),
        "negative binomial": counts.fit(),
        "late start": rm.PowerLawProcess([52, 59, 63, 71, 76, 79, 84], entry=50, end=90).fit(),
        "intervals": rm.PowerLawProcess([0, 4, 8], upper=[4, 8, 12], freq_weights=[9, 5, 3]).fit(),
        "turnbull": rm.Turnbull(cracks.after, cracks.by, freq_weights=cracks.parts),
        "plan": rm.demonstration_plan(0.9, 100, shape=1.5, units=20),
        "mtbf plan": rm.mtbf_plan(1000, failures=2),
        "prediction": rm.Weibull(fans.hours, status=fans.failed).fit().get_prediction(),
        "report of causes": rm.report(pumps, "age", cause="cause", by="site", at=[2]),
        "report of repairs": rm.report(ages, "day", status="failed", system="machine"),
    }


def build_beyond_format_2():
    tyres = rm.datasets.load("babylon_tyres").assign(x=np.linspace(1, 2, 100))
    tyres["machine"] = pd.Categorical(tyres.machine, ["M3", "M1", "M2"])
    names = {"base": Treatment("M1")}
    fit = rm.Weibull.from_formula(
        "hours ~ x + C(machine, base)", tyres, tyres.index % 9 > 0, eval_env=names
    )
    fit.exog_names[0] = "constant"
    clusters = {"groups": np.arange(100) % 7, "df_correction": False}
    fit = fit.fit(cov_type="cluster", cov_kwds=clusters, use_t=True)
    return {
        "contrast": fit,
        "prediction with t": fit.get_prediction(),
        "ordered groups": rm.KaplanMeier.from_formula("hours ~ machine", tyres),
    }


def build_beyond_format_3():
    load, rng = rm.datasets.load, np.random.default_rng(2)
    fans, ages, motors = load("generator_fans"), load("warith_ages"), load("motor_insulation")
    chart = pd.DataFrame({"sold": 900, 1: [4, 0, 0], 2: [9, 3, 0], 3: [14, 8, 5]}, index=[1, 2, 3])
    drives = pd.DataFrame({"model": ["X", "Y"], "days": [1e6, 1e5], "failed": [100, 5]})
    two = np.r_[5 * rng.weibull(2, 20), 40 * rng.weibull(6, 30)]
    packs = pd.DataFrame({"b": [0, 1] * 25, "t": two.clip(max=20)})
    steps = pd.DataFrame({"unit": np.repeat(range(8), 2), "load": [1, 2] * 8, "failed": [0, 1] * 8})
    steps["stop"] = [10, 11, 10, 13, 10, 17, 10, 12, 3, 9, 4, 14, 20, 21, 16, 19]
    pads = pd.DataFrame({"pad": np.repeat(range(5), 4), "t": [1, 2, 3, 4] * 5})
    pads["wear"] = rng.normal(1, 0.2, 5)[pads["pad"]] * pads.t + rng.normal(0, 0.1, 20)
    return {
        "windows": rm.Weibull([1, 2, 4, 7], upper=[2, 3, 5, 8], start_within=1).fit(),
        "prior": rm.Weibull([9, 15], status=[1, 0]).fit(estimator="bayes", prior=stats.gamma(3)),
        "generalized gamma": rm.GeneralizedGamma(load("babylon_tyres").hours).fit(),
        "mixture": rm.Mixture(two).fit(),
        "fractions": rm.LimitedFailure.from_formula(
            "t ~ 1", packs, status=two < 20, exog_fraction_formula="~ b"
        ).fit(),
        "steps": rm.StepStress.from_formula(
            "stop ~ load", steps, unit="unit", status="failed"
        ).fit(),
        "wear": rm.Degradation.from_formula(
            "wear ~ 0 + t", pads, unit="pad", time="t", threshold=6
        ).fit(),
        "report of a chart": rm.report(chart, shipped="sold", limit=6, same_period=True),
        "report of counts": rm.report(drives, "failed", exposure="days", by="model"),
        "report of factors": rm.report(motors, "hours", status="failed", factors=["celsius"]),
        "report of lives": rm.report(fans, "hours", status="failed"),
        "report of a fleet": rm.report(ages, "day", status="failed", system="machine", at=[90]),
    }


def figure(saved, name):
    """One figure, by the name that the JSON files in data/ give it."""
    if name.startswith("table."):
        value = saved.table[name.removeprefix("table.")]
    elif name == "reliability":
        value = saved.reliability(5.5)
    elif name == "new row":
        value = saved.mttf(pd.DataFrame({"x": [1.5], "machine": ["M2"]}))
    elif name == "states B10":
        value = str(saved.summary()).count("B10 life") > 1
    else:
        value = getattr(saved, name)
    return np.ravel(value).astype(float)
