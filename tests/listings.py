"""What the common checks cross: models and estimators, kinds of data, and public methods.

A new one of any of these is tested by adding a line. A model takes a kind of data if it lists all
of that kind's features, and must refuse it otherwise.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special, stats

import relmodels as rm

# Columns and arguments that a change of unit rescales.
IN_TIME = ("t", "upper", "entry", "exposure", "resolution", "start_within")


@dataclass(frozen=True)
class Sample:
    """A frame, with the formula and the arguments that read it."""

    frame: pd.DataFrame
    formula: str = "t ~ 1"
    arguments: dict = field(default_factory=dict)
    running_from: float = np.inf  # the age of the units that never fail

    def given(self, **columns):
        """With more columns, each passed as the argument of its name."""
        arguments = self.arguments | {name: name for name in columns}
        return replace(self, frame=self.frame.assign(**columns), arguments=arguments)

    def told(self, **arguments):
        return replace(self, arguments=self.arguments | arguments)

    def column(self, name, default):
        values = self.frame[name] if name in self.arguments else default
        return np.broadcast_to(values, len(self.frame)).astype(float)

    def intervals(self):
        """Each unit failed in (start, end]: equal if exactly, and infinite if still running."""
        start = self.frame.t.to_numpy()
        end = np.where(self.column("status", 1), self.column("upper", start), np.inf)
        if "rounded" in self.arguments:
            start = np.where(start == end, start - self.arguments["resolution"], start)
        return start, np.where(np.isnan(end), np.inf, end)

    def in_unit(self, unit):
        columns = {name: self.frame[name] * unit for name in IN_TIME if name in self.frame}
        numbers = {
            name: value * unit
            for name, value in self.arguments.items()
            if name in IN_TIME and not isinstance(value, str)
        }
        return replace(self, frame=self.frame.assign(**columns)).told(**numbers)

    def shuffled(self):
        if "system" in self.arguments:  # ages that fall within a system bring a warning
            return replace(self, frame=self.frame.sort_values("t"))
        return replace(self, frame=self.frame.sample(frac=1, random_state=0))

    def repeated(self):
        frame = self.frame.loc[self.frame.index.repeat(self.frame.freq_weights)]
        arguments = {name: x for name, x in self.arguments.items() if name != "freq_weights"}
        return replace(self, frame=frame.reset_index(drop=True), arguments=arguments)

    def finished(self):
        """With the units that never fail marked as running, and no cause for any that runs."""
        sample = self
        if np.isfinite(self.running_from):
            endless = self.frame.life >= self.running_from
            frame = self.frame.assign(t=self.frame.t.mask(endless, self.running_from))
            sample = replace(self, frame=frame)
            if "upper" in self.arguments:
                sample = sample.given(upper=frame.upper.mask(endless))
            else:
                sample = sample.given(status=(self.column("status", 1) == 1) & ~endless)
        if "cause" in self.arguments and "status" in self.arguments:
            arguments = {name: x for name, x in self.arguments.items() if name != "status"}
            frame = self.frame.assign(cause=self.frame.cause.where(self.frame.status))
            sample = replace(self, frame=frame, arguments=arguments)
        return sample


def suspended(sample):
    t = sample.frame.t
    stop = np.quantile(t, 0.6) * (1 + np.arange(len(t)) % 7 / 6)
    return replace(sample, frame=sample.frame.assign(t=np.minimum(t, stop))).given(status=t <= stop)


def inspected(sample):
    """Staggered inspections; the last leaves some units running, and a few times are exact."""
    t, row = sample.frame.t, np.arange(len(sample.frame))
    gap = np.median(t) / (5 + row % 3)
    last = gap * np.ceil(np.quantile(t, 0.9) / gap)
    start = np.where(row % 9 == 0, t, np.minimum(np.floor(t / gap) * gap, last))
    upper = np.where(row % 9 == 0, t, np.where(t > last, np.nan, start + gap))
    return replace(sample, frame=sample.frame.assign(t=start)).given(upper=upper)


def entered_late(sample):
    t = sample.frame.t
    if "system" in sample.arguments:
        return sample.given(entry=6.0 * (sample.frame.system % 4))
    return sample.given(entry=np.minimum(t, np.median(t)) * (np.arange(len(t)) % 4) / 7)


def counted(sample):
    return sample.given(freq_weights=(np.arange(len(sample.frame)) + 1) % 4)


def rounded(sample):
    """Failures to the next five; survivors as they are."""
    t, failed = sample.frame.t, sample.column("status", 1) == 1
    frame = sample.frame.assign(t=np.where(failed, 5 * np.ceil(t / 5), t))
    return replace(sample, frame=frame).told(rounded="up", resolution=5.0)


def with_covariates(sample):
    return replace(sample, formula=sample.formula.replace("~ 1", "~ x + g"))


# What each feature does to a plain sample, in the order in which a kind names them.
FEATURES = {
    "suspensions": suspended,
    "inspections": inspected,
    "entry": entered_late,
    "rounding": rounded,
    "windows": lambda sample: sample.given(start_within=8.0 * (np.arange(len(sample.frame)) % 3)),
    "shapes": lambda sample: sample.told(exog_shape_formula="~ g"),
    "counts": counted,
    "covariates": with_covariates,
    "slopes": lambda sample: replace(sample, formula="y ~ t * (x + g)"),
    "exposure": lambda sample: sample.given(exposure=1.0 + np.arange(len(sample.frame)) % 3),
}

LIFETIME_KINDS = [
    "complete",
    "counts",
    "suspensions counts",
    "suspensions entry",
    "suspensions entry counts covariates",
    "inspections counts",
    "inspections entry",
    "inspections covariates",
    "suspensions rounding counts",
    "suspensions counts covariates shapes",
    "inspections entry windows counts",
    "suspensions windows covariates",
]
COUNT_KINDS = ["complete", "exposure", "exposure counts", "exposure counts covariates"]
PROCESS_KINDS = ["complete", "covariates", "entry", "entry covariates"]
ESTIMATE_KINDS = [x for x in LIFETIME_KINDS if "covariates" not in x and "rounding" not in x] + [
    "suspensions entry counts"
]


def features(kind):
    return [name for name in kind.split() if name != "complete"]


def _units(size):
    rng = np.random.default_rng(4)
    return pd.DataFrame({"x": rng.uniform(0, 1, size), "g": np.resize(["a", "b"], size)}), rng


WEIBULL = stats.weibull_min(2.2, scale=100)


def lives(quantile=WEIBULL.ppf, size=41):
    """Lives that follow a distribution closely, so that every kind of data has an estimate."""
    frame, rng = _units(size)
    levels = (rng.permutation(size) + rng.uniform(0.2, 0.8, size)) / size
    return Sample(frame.assign(t=quantile(levels), life=quantile(levels)))


def periods(size=30):
    frame, rng = _units(size)
    return Sample(frame.assign(y=rng.poisson(rng.gamma(3, 1 + frame.x))), "y ~ 1")


def histories(failures=(3, 4, 5, 6, 3, 4)):
    systems, rng = _units(len(failures))
    rows = []
    for number, system in systems.iterrows():
        end = 100.0 + 15 * number
        ages = end * np.sort(rng.uniform(0.1, 1, failures[number])) ** 0.6
        rows += [(t, t < end, number, system.x, system.g) for t in [*ages, end]]
    frame = pd.DataFrame(rows, columns=["t", "status", "system", "x", "g"])
    return Sample(frame).told(status="status", system="system")


class InverseGaussian(rm.CustomLifetime):
    @staticmethod
    def log_density(x, shape):
        return 0.5 * np.log(shape / (2 * np.pi * x**3)) - shape * (x - 1) ** 2 / (2 * x)

    @staticmethod
    def log_survival(x, shape):
        root = np.sqrt(shape / x)
        first, second = special.log_ndtr(-root * (x - 1)), special.log_ndtr(-root * (x + 1))
        return first + np.log1p(-np.exp(2 * shape + second - first))


@dataclass(frozen=True)
class Listed:
    """A model with an estimator.

    ``takes`` names features; ``lacks`` and ``slow`` name the methods that it refuses or is slow at.
    ``own_curve`` marks an estimator whose curve is not the family's at its parameters, and
    ``endless`` a life whose mean is infinite.
    """

    model: type
    takes: str
    options: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    sample: Sample = field(default_factory=lives)
    lacks: str = ""
    slow: str = ""
    own_curve: bool = False
    endless: bool = False

    def accepts(self, kind):
        return set(features(kind)) <= set(self.takes.split())

    def data(self, kind):
        sample = self.sample
        for name in features(kind):
            sample = FEATURES[name](sample)
        return sample.finished()

    def fitted(self, sample):
        arguments = sample.arguments | self.options
        if hasattr(self.model, "from_formula"):
            model = self.model.from_formula(sample.formula, sample.frame, **arguments)
        else:
            columns = {name: sample.frame[name] for name in sample.arguments}
            model = self.model(sample.frame.t, **(arguments | columns))
        return model.fit(**self.fit)


class ByIntervals(Listed):
    """For a model that takes every unit as an interval, and has no ``status``."""

    def fitted(self, sample):
        arguments = {name: x for name, x in sample.arguments.items() if name != "status"}
        intervals = replace(sample, arguments=arguments).given(upper=sample.intervals()[1])
        return super().fitted(intervals)


ALONE = "suspensions inspections rounding entry windows counts"
ALL = ALONE + " covariates"
SHAPES = ALL + " shapes"
RANKS = "suspensions counts"
LINES = RANKS + " rounding"
SHIFTED = lives(stats.weibull_min(2.5, 60, 60).ppf, 61)
TWO_MODES = lives(lambda p: np.minimum(*(-np.log1p(-p)) ** [[1.1], [0.15]] * [[400], [100]]), 81)
WEAK_FEW = lives(lambda p: np.where(p < 0.9, WEIBULL.ppf(p / 0.9), 400), 61)
WEAK_FEW = replace(WEAK_FEW, running_from=400)
TWO_KINDS = lives(
    lambda p: np.where(p < 0.3, WEIBULL.ppf(p / 0.3) / 3, 11 * WEIBULL.ppf((p - 0.3) / 0.7) ** 0.5),
    161,
)
CAUSES = lives(size=61).given(cause=np.resize(["seal", "gear", "seal"], 61))
COSTS = histories().given(cost=histories().frame.eval("(1 + x) * status"))


def stepped(size=24):
    """Each unit's load x rises by 0.4 at an age of 60, and life falls as exp(-x)."""
    frame = lives(size=size).frame.assign(unit=range(size))
    t = frame.t * np.exp(0.5 - frame.x)
    later = frame[t > 60].assign(
        t=60 + (t - 60) * np.exp(-0.4), x=frame.x + 0.4, status=lambda x: x.unit % 5 > 0
    )
    frame = pd.concat([frame.assign(t=t.clip(upper=60), status=t <= 60), later], ignore_index=True)
    return Sample(frame).told(unit="unit", status="status")


def readings(size=12):
    units, rng = _units(size)
    frame = units.assign(
        unit=range(size), a=rng.normal(0, 0.5, size), b=rng.normal(0.1, 0.02, size)
    )
    frame = frame.merge(pd.DataFrame({"t": np.arange(0.0, 60, 10)}), "cross")
    frame["y"] = frame.a + frame.b * frame.t + rng.normal(0, 0.1, len(frame))
    return Sample(frame, "y ~ t + 1").told(unit="unit", time="t", threshold=10)


def by(estimator, **more):
    return {"estimator": estimator, **more}


LIFETIMES = {
    "Weibull": Listed(rm.Weibull, SHAPES),
    "Weibull, known shape": Listed(rm.Weibull, ALL, {"shape": 2}),
    "Exponential": Listed(rm.Exponential, ALL),
    "LogNormal": Listed(rm.LogNormal, SHAPES),
    "LogLogistic": Listed(rm.LogLogistic, SHAPES),
    "Normal": Listed(rm.Normal, SHAPES, sample=lives(stats.norm(100, 12).ppf)),
    "LimitedFailure": Listed(rm.LimitedFailure, ALL, sample=WEAK_FEW, slow="bounds", endless=True),
    "GeneralizedGamma": Listed(
        rm.GeneralizedGamma, ALL, sample=lives(stats.gamma(5, scale=20).ppf, 81)
    ),
    "Mixture": Listed(rm.Mixture, ALONE, sample=TWO_KINDS),
    "CompetingRisks": Listed(
        rm.CompetingRisks,
        "suspensions entry counts covariates",
        sample=CAUSES,
        lacks="goodness_of_fit",
    ),
    "Gamma": Listed(rm.Gamma, ALL),
    "custom": Listed(InverseGaussian, ALL),
    "Weibull3": Listed(rm.Weibull3, ALONE, sample=SHIFTED),
    "BiWeibull": Listed(rm.BiWeibull, ALONE, sample=TWO_MODES),
    "Weibull, HC0": Listed(rm.Weibull, SHAPES, fit={"cov_type": "HC0"}),
    "Weibull, moments": Listed(rm.Weibull, "counts", fit=by("moments")),
    "Gamma, moments": Listed(rm.Gamma, "counts", fit=by("moments")),
    "Weibull, rry": Listed(rm.Weibull, LINES, fit=by("rry")),
    "LogNormal, rrx": Listed(rm.LogNormal, LINES, fit=by("rrx", ranks="exact")),
    "LogLogistic, wls": Listed(rm.LogLogistic, LINES, fit=by("wls")),
    "Weibull, bayes": Listed(rm.Weibull, RANKS, fit=by("bayes"), own_curve=True),
    "Weibull, prior": Listed(
        rm.Weibull, RANKS, fit=by("bayes", prior=stats.gamma(9, scale=0.25)), own_curve=True
    ),
    "Weibull, umvue": Listed(rm.Weibull, "counts", {"shape": 2}, by("umvue"), own_curve=True),
    "Weibull3, mps": Listed(rm.Weibull3, LINES, {}, by("mps"), SHIFTED, slow="bounds wald_bounds"),
}

COUNTS = {
    "Poisson": Listed(rm.Poisson, "exposure counts covariates", sample=periods()),
    "NegativeBinomial": Listed(
        rm.NegativeBinomial, "exposure counts covariates", sample=periods(48)
    ),
    "Poisson, bayes": Listed(
        rm.Poisson,
        "exposure counts",
        fit=by("bayes", prior=(2, 1e-9)),
        sample=periods(),
        lacks="dispersion_test goodness_of_fit",
        own_curve=True,
    ),
}

PROCESSES = {
    **{
        f"{model.__name__}, frailty": Listed(
            model,
            "covariates entry",
            {"frailty": True},
            sample=histories([1, 12, 2, 3, 15, 1, 9, 4]),
        )
        for model in (rm.PowerLawProcess, rm.LogLinearProcess, rm.HomogeneousProcess)
    },
    "PowerLawProcess": Listed(rm.PowerLawProcess, "covariates entry", sample=histories()),
    "LogLinearProcess": Listed(rm.LogLinearProcess, "covariates entry", sample=histories()),
    "HomogeneousProcess": Listed(rm.HomogeneousProcess, "covariates entry", sample=histories()),
}

STEPS = {
    f"StepStress, {model}": Listed(
        rm.StepStress,
        "covariates",
        {"model": model},
        sample=stepped(),
        lacks="goodness_of_fit compare_kaplan_meier",
    )
    for model in ("Weibull", "LogNormal", "Exponential")
}

WEAR = {"Degradation": Listed(rm.Degradation, "slopes covariates", sample=readings())}

MEAN_CURVES = {
    "MeanCumulativeFunction": Listed(rm.MeanCumulativeFunction, "entry", sample=histories()),
    "MeanCumulativeFunction, costs": Listed(rm.MeanCumulativeFunction, "entry", sample=COSTS),
}

GROUPED_CURVES = {
    "MeanCumulativeFunction, groups": Listed(
        rm.MeanCumulativeFunction, "entry", sample=replace(histories(), formula="t ~ g")
    )
}

ONLY_A_CURVE = "quantile restricted_mean bounds beta_bounds quantile_bounds summary plot"
ESTIMATES = {
    "KaplanMeier": Listed(rm.KaplanMeier, "suspensions entry counts"),
    "Turnbull": ByIntervals(
        rm.Turnbull,
        "suspensions inspections counts",
        lacks="restricted_mean beta_bounds quantile_bounds",
    ),
    "median-rank": Listed(rm.Empirical, RANKS, lacks=ONLY_A_CURVE),
    "mean-rank": Listed(rm.Empirical, RANKS, by("mean-rank"), lacks=ONLY_A_CURVE),
    "nelson-aalen": Listed(rm.Empirical, RANKS, by("nelson-aalen"), lacks=ONLY_A_CURVE),
    "midpoint": Listed(rm.Empirical, "counts", by("midpoint"), lacks=ONLY_A_CURVE),
}


@dataclass(frozen=True)
class Method:
    """``call(results, row, unit)`` gives numbers in time ** ``power``.

    It must refuse data with any of the features in ``refuses``, or all of those joined by +.
    A ``slow`` one is left out of the
    comparisons of two fits, and answers only for a model's richest kinds of data.
    """

    call: Callable
    power: int = 0
    refuses: str = ""
    slow: bool = False


AGES, FRACTIONS = np.array([70.0, 95.0, 120.0]), np.array([0.1, 0.5, 0.8])


def limits(table):
    return table[["estimate", "lower", "upper"]]


def outcome(test):
    return [test.statistic, test.pvalue]


def drawn(figure):
    points = np.concatenate([line.get_xydata() for line in figure.axes[0].lines])
    return points[~np.isnan(points).any(axis=1)]  # NaN breaks a line


def printed(fit):
    return np.array(
        re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", str(fit.summary()).replace(",", "")), float
    )


def _forecast(fit, row, unit):
    return fit.forecast(AGES * unit, 20 * unit, row, freq_weights=[30, 20, 10])


def _shrunk(fit, row, unit):
    return fit.shrink(stats.expon(scale=90 * unit), 0.3).reliability(AGES * unit, row)


LIFETIME_METHODS = {
    "reliability": Method(lambda fit, row, u: fit.reliability(AGES * u, row, age=20 * u)),
    "cdf": Method(lambda fit, row, u: fit.cdf(AGES * u, row)),
    "pdf": Method(lambda fit, row, u: fit.pdf(AGES * u, row), -1),
    "hazard": Method(lambda fit, row, u: fit.hazard(AGES * u, row), -1),
    "cumulative_hazard": Method(lambda fit, row, u: fit.cumulative_hazard(AGES * u, row)),
    "average_failure_rate": Method(lambda fit, row, u: fit.average_failure_rate(AGES * u, row), -1),
    "quantile": Method(lambda fit, row, u: fit.quantile(FRACTIONS, row), 1),
    "mttf": Method(lambda fit, row, u: fit.mttf(row), 1),
    "mode": Method(lambda fit, row, u: fit.mode(row), 1),
    "variance": Method(lambda fit, row, u: fit.variance(row), 2),
    "predict": Method(lambda fit, row, u: np.asarray(fit.predict(row))[0], 1),
    "bounds": Method(lambda fit, row, u: limits(fit.bounds("reliability", 95 * u, row))),
    "wald_bounds": Method(
        lambda fit, row, u: limits(fit.bounds("quantile", FRACTIONS, row, method="wald")), 1
    ),
    "optimal_replacement": Method(
        lambda fit, row, u: fit.optimal_replacement(1, 9, row).age, slow=True
    ),
    "shrink": Method(_shrunk),
    "compare_kaplan_meier": Method(
        lambda fit, row, u: fit.compare_kaplan_meier(), refuses="inspections+entry", slow=True
    ),
    "further_life": Method(lambda fit, row, u: fit.quantile(0.1, row, age=60 * u), 1),
    "mean_further_life": Method(lambda fit, row, u: fit.mttf(row, age=60 * u), 1),
    "forecast": Method(_forecast, slow=True),
    "resid_deviance": Method(lambda fit, row, u: fit.resid_deviance, 0, "inspections", slow=True),
    "goodness_of_fit": Method(
        lambda fit, row, u: outcome(fit.goodness_of_fit(replications=5)),
        slow=True,
    ),
    "summary": Method(lambda fit, row, u: printed(fit), slow=True),
    "plot": Method(lambda fit, row, u: drawn(fit.plot("residuals")), 0, "inspections", slow=True),
}

COUNT_METHODS = {
    "rate": Method(lambda fit, row, u: fit.rate(row), -1),
    "mtbf": Method(lambda fit, row, u: fit.mtbf(row), 1),
    "reliability": Method(lambda fit, row, u: fit.reliability(2 * u, row, k=3)),
    "exceedance": Method(lambda fit, row, u: fit.exceedance(2 * u, row, k=3)),
    "bounds": Method(lambda fit, row, u: limits(fit.bounds("mtbf", exog=row)), 1),
    "forecast": Method(lambda fit, row, u: fit.forecast(AGES * u / 20, row)),
    "spares": Method(lambda fit, row, u: fit.spares(9 * u, row, method="predictive")),
    "shrink": Method(lambda fit, row, u: fit.shrink(2 / u).reliability(2 * u, row, k=3)),
    "deviance": Method(lambda fit, row, u: [fit.deviance, fit.pearson_chi2]),
    "dispersion_test": Method(lambda fit, row, u: outcome(fit.dispersion_test())),
    "goodness_of_fit": Method(lambda fit, row, u: fit.goodness_of_fit(replications=9).statistic),
    "summary": Method(lambda fit, row, u: printed(fit), slow=True),
    "plot": Method(lambda fit, row, u: drawn(fit.plot()), slow=True),
}

PROCESS_METHODS = {
    "forecast": Method(lambda fit, row, u: fit.forecast(40 * u, row, age=150 * u)),
    "forecast_fleet": Method(lambda fit, row, u: fit.forecast_fleet(20 * u)),
    "by_system": Method(
        lambda fit, row, u: fit.forecast_fleet(20 * u, by_system=True).sort_index()
    ),
    "systems": Method(lambda fit, row, u: fit.systems.sort_index().drop(columns="age")),
    "goodness_of_fit": Method(lambda fit, row, u: outcome(fit.goodness_of_fit(replications=9))),
    "intensity": Method(lambda fit, row, u: fit.intensity(AGES * u, row), -1),
    "mtbf": Method(lambda fit, row, u: fit.mtbf(AGES * u, row, cumulative=True), 1),
    "expected_failures": Method(lambda fit, row, u: fit.expected_failures(AGES * u, row, age=u)),
    "reliability": Method(lambda fit, row, u: fit.reliability(9 * u, row, age=50 * u)),
    "bounds": Method(lambda fit, row, u: limits(fit.bounds("mtbf", AGES * u, row)), 1),
    "summary": Method(lambda fit, row, u: printed(fit), slow=True),
    "plot": Method(lambda fit, row, u: drawn(fit.plot()), slow=True),
}

MEAN_CURVE_METHODS = {
    "bounds": Method(lambda fit, row, u: limits(fit.bounds(AGES * u))),
    "table": Method(lambda fit, row, u: fit.table),
    "conf_int": Method(lambda fit, row, u: fit.conf_int()),
    "summary": Method(lambda fit, row, u: printed(fit), slow=True),
    "plot": Method(lambda fit, row, u: drawn(fit.plot()), slow=True),
}

GROUPED_CURVE_METHODS = {
    "difference": Method(lambda fit, row, u: fit.difference("a", "b", AGES * u).iloc[:, :4]),
    "compare": Method(lambda fit, row, u: outcome(fit.compare())),
    **MEAN_CURVE_METHODS,
}

ESTIMATE_METHODS = {
    "table": Method(lambda fit, row, u: fit.table.reliability),
    "reliability": Method(lambda fit, row, u: fit.reliability(AGES * u)),
    "quantile": Method(lambda fit, row, u: fit.quantile(FRACTIONS[:2]), 1),
    "restricted_mean": Method(lambda fit, row, u: fit.restricted_mean(AGES * u), 1),
    "bounds": Method(lambda fit, row, u: limits(fit.bounds("reliability", AGES * u))),
    "beta_bounds": Method(
        lambda fit, row, u: limits(fit.bounds("reliability", AGES * u, method="beta"))
    ),
    "quantile_bounds": Method(lambda fit, row, u: limits(fit.bounds("quantile", 0.3)), 1),
    "summary": Method(lambda fit, row, u: printed(fit), slow=True),
    "plot": Method(lambda fit, row, u: drawn(fit.plot()), slow=True),
}

_OF_CURVES = "reliability cdf pdf hazard quantile bounds wald_bounds further_life forecast summary"
WEAR_METHODS = {name: LIFETIME_METHODS[name] for name in _OF_CURVES.split()} | {
    "plot": Method(lambda fit, row, u: drawn(fit.plot(exog=row)), slow=True)
}

GROUPS = [
    (STEPS, ["covariates"], LIFETIME_METHODS),
    (WEAR, ["complete", "slopes covariates"], WEAR_METHODS),
    (LIFETIMES, LIFETIME_KINDS, LIFETIME_METHODS),
    (COUNTS, COUNT_KINDS, COUNT_METHODS),
    (PROCESSES, PROCESS_KINDS, PROCESS_METHODS),
    (MEAN_CURVES, ["complete", "entry"], MEAN_CURVE_METHODS),
    (GROUPED_CURVES, ["complete", "entry"], GROUPED_CURVE_METHODS),
    (ESTIMATES, ESTIMATE_KINDS, ESTIMATE_METHODS),
]
