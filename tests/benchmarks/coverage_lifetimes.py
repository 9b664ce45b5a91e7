"""How often the other default bounds on lives cover the truth, each side separately.

    python tests/benchmarks/coverage_lifetimes.py [N] [stacked ranking months forecasts single
    causes irregular]

Where it can, a design is solved as one stack, by the code that single fits use (test_coverage.py
checks that they agree). A sample that has no estimate is left out.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import relmodels as rm
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._series import Series
from relmodels.inference._bounds import Maximum
from relmodels.inference._limits import Level
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity, RowTargets, linked_value
from relmodels.lifetime._quantities import life_quantities
from relmodels.numerics._basis import Basis
from relmodels.studies._ranking import within_reach

LEVEL = Level(0.1)  # one-sided 95% on each side
WEIBULL = stats.weibull_min(2, scale=100)
GAMMA = stats.gamma(2.5, scale=40)
LOAD = np.column_stack([np.ones(15), np.repeat([0.0, 1, 2], 5)])
VENDOR = np.column_stack([np.ones(20), np.repeat([0.0, 1], 10)])


class InverseGaussian(rm.CustomLifetime):
    @staticmethod
    def log_density(x, shape):
        return stats.invgauss.logpdf(x, 1 / shape, scale=shape)

    @staticmethod
    def log_survival(x, shape):
        return stats.invgauss.logsf(x, 1 / shape, scale=shape)


def complete(life):
    return Lifetimes(life, np.ones(life.shape, dtype=bool))


def stopped(life, stop):
    return Lifetimes(np.minimum(life, stop), life <= stop)


def to_failure(life, failures, late=0.0):
    """The survivors are logged ``late``, as a share of the last failure's age."""
    stop = np.sort(life)[:, [failures - 1]]
    return Lifetimes(np.where(life <= stop, life, stop * (1 + late)), life <= stop)


def counted(life, stop):
    """Stopped at one time, with the survivors as one counted row."""
    life, failed = np.sort(life), (life <= stop).sum(axis=1, keepdims=True)
    slots = np.arange(min(failed.max() + 1, life.shape[1]))
    weights = np.where(slots == failed, life.shape[1] - failed, slots < failed).astype(float)
    return Lifetimes(np.minimum(life[:, slots], stop), slots < failed, weights=weights)


def fitted(model, data, bases=(), least=2):
    """The samples that have an estimate, and their maximum."""
    spec = model._specify()
    kept = np.flatnonzero(
        spec.likelihood(data, bases).maximise_all().converged & (data.failures >= least)
    )
    likelihood = spec.likelihood(data[kept], bases)
    return kept, Maximum(likelihood, likelihood.maximise_all())


def limits(maximum, quantity, at=0.0, design=None, samples=None):
    likelihood = maximum.likelihood
    samples = np.arange(len(maximum.optimum.value)) if samples is None else samples
    rows = 1.0 if design is None else likelihood.on_bases(design)
    return maximum.bounds(RowTargets.of(likelihood, quantity, samples, at, rows), LEVEL).limits


def own(model, data, which="quantile", at=0.1, age=0.0):
    maximum = fitted(model, data)[1]
    return limits(maximum, maximum.likelihood.quantities(age=age)[which], at)


def joined(first, second):
    """Two Weibull fits to each pair of samples."""
    kept = np.intersect1d(fitted(rm.Weibull, first)[0], fitted(rm.Weibull, second)[0])
    return Maximum.joined([fitted(rm.Weibull, data[kept])[1] for data in (first, second)])


FAMILY = rm.Weibull._specify().family
SERIES = life_quantities(Series({1: FAMILY, 2: FAMILY}))
B10_RATIO = Quantity(lambda p, *x: np.log(FAMILY.quantile(p, *x[:2]) / FAMILY.quantile(p, *x[2:])))


def coefficient(draw):
    life = draw(WEIBULL, 15) * np.exp(-0.5 * LOAD[:, 1])
    maximum = fitted(rm.Weibull, stopped(life, 110), [Basis(LOAD, "ab")], least=4)[1]
    return -0.5, limits(maximum, linked_value(0), design=Design((np.array([[0, 1.0]]), None)))


def shape_covariate(draw, of_b10):
    life = 100 * (draw(WEIBULL, 20) / 100) ** np.exp(-0.4 * VENDOR[:, 1])
    maximum = fitted(rm.Weibull, stopped(life, 130), [Basis(VENDOR, "ab")] * 2, least=6)[1]
    if of_b10:
        quantile = maximum.likelihood.quantities()["quantile"]
        return WEIBULL.ppf(0.1), limits(maximum, quantile, 0.1, Design((VENDOR[:1],) * 2))
    return 0.4, limits(maximum, linked_value(1), design=Design((np.array([[0, 1.0]]),) * 2))


def series(draw):
    other = stats.weibull_min(1.2, scale=300)
    maximum = joined(to_failure(draw(WEIBULL, 12), 6), stopped(draw(other, 20), 150))
    return WEIBULL.sf(30) * other.sf(30), limits(maximum, SERIES["reliability"], 30)


def ratio(draw):
    other = stats.weibull_min(3, scale=120)
    maximum = joined(complete(draw(WEIBULL, 8)), to_failure(draw(other, 15), 7))
    return WEIBULL.ppf(0.1) / other.ppf(0.1), limits(maximum, B10_RATIO, 0.1)


def two_causes(shapes, scales, units, seen):
    truth = rm.BiWeibull.from_params(
        shape1=shapes[0], scale1=scales[0], shape2=shapes[1], scale2=scales[1]
    )

    def one(rng):
        lives = np.array(scales) * rng.weibull(shapes, (units, 2))
        data = seen(lives.min(axis=1)[None], rng)[0]
        cause = np.where(data.exact, lives.argmin(axis=1) + 1, None)
        try:
            fit = rm.CompetingRisks(data.time, cause=cause).fit()
        except rm.NoEstimateError:
            return None
        row = fit.bounds("quantile", 0.1, alpha=0.1).iloc[0]
        return (truth.quantile(0.1), row.lower, row.upper) if len(fit.causes) == 2 else None

    return one


def months(draw):
    truth = stats.expon(scale=12)
    recorded = np.ceil(draw(truth, 100))
    return truth.ppf(0.1), own(rm.Weibull, Lifetimes(recorded - 1, recorded < 0, recorded))


def b10(model, truth, units, seen=complete):
    return lambda draw: (truth.ppf(0.1), own(model, seen(draw(truth, units))))


STACKED = {
    "Weibull B10; 10 units to the 3rd failure, survivors logged a moment later": b10(
        rm.Weibull, WEIBULL, 10, lambda x: to_failure(x, 3, 1e-4)
    ),
    "The same, logged 2% later": b10(rm.Weibull, WEIBULL, 10, lambda x: to_failure(x, 3, 0.02)),
    "Weibull B10; 25 units to the 6th failure, logged a moment later": b10(
        rm.Weibull, WEIBULL, 25, lambda x: to_failure(x, 6, 1e-4)
    ),
    "Weibull B10; 100 exponential lives of mean 12, `rounded` up to months": months,
    "Normal B10; 8 units": b10(rm.Normal, stats.norm(100, 15), 8),
    "Normal B10; 30 units to a time, 8 failures expected": b10(
        rm.Normal, stats.norm(100, 15), 30, lambda x: counted(x, 90.7)
    ),
    "Gamma B10; 10 units": b10(rm.Gamma, GAMMA, 10),
    "Gamma B10; 20 units": b10(rm.Gamma, GAMMA, 20),
    "Gamma B10; 20 units to the 6th failure": b10(rm.Gamma, GAMMA, 20, lambda x: to_failure(x, 6)),
    "Gamma B10; 40 units to a time, 8 failures expected": b10(
        rm.Gamma, GAMMA, 40, lambda x: counted(x, GAMMA.ppf(0.2))
    ),
    "A custom family's B10 (inverse Gaussian); 10 units": b10(
        InverseGaussian, stats.invgauss(0.4, scale=250), 10
    ),
    "A Weibull coefficient; 15 units at 3 loads, to a time": coefficient,
    "Mission reliability; 15 Weibull units to the 8th failure": lambda draw: (
        WEIBULL.sf(80) / WEIBULL.sf(60),
        own(rm.Weibull, to_failure(draw(WEIBULL, 15), 8), "reliability", 20, age=60),
    ),
    "Mean further life; 10 Weibull units": lambda draw: (
        rm.Weibull.from_params(shape=2, scale=100).mttf(age=60),
        own(rm.Weibull, complete(draw(WEIBULL, 10)), "mttf", 0, age=60),
    ),
    "r* alone: two parts in series; 6 and about 7 failures": series,
    "r* alone: the ratio of two B10 lives; 8 and 7 failures": ratio,
    "A coefficient of the shape; two vendors, 10 units each": lambda draw: shape_covariate(
        draw, False
    ),
    "B10 with a shape for each vendor; 10 units each": lambda draw: shape_covariate(draw, True),
    "Weibull mean life; 7 units": lambda draw: (
        WEIBULL.mean(),
        own(rm.Weibull, complete(draw(WEIBULL, 7)), "mttf", 0),
    ),
}


def drawing(count, seed):
    rng = np.random.default_rng(seed)
    return lambda truth, units: truth.rvs((count, units), random_state=rng)


def covered(truth, found):
    return (found[0] <= truth).mean(), (found[1] >= truth).mean()


def print_row(design, truth, found):
    lower, upper = covered(truth, found)
    print(f"| {design} | {len(found[0]):,} | {100 * lower:.1f} | {100 * upper:.1f} |", flush=True)


def print_heading():
    print("\n| Design | Samples | Lower | Upper |\n| --- | --- | --- | --- |")


def stacked(count):
    print_heading()
    for seed, (design, solve) in enumerate(STACKED.items(), 100):
        # More are drawn, so that as many as were asked for have an estimate.
        truth, found = solve(drawing(int(1.3 * count), seed))
        print_row(design, truth, found[:, :count])


RANKED = (rm.Weibull, rm.LogNormal, rm.LogLogistic, rm.Gamma)
TRUTHS = {
    "Weibull 0.7": stats.weibull_min(0.7),
    "Exponential": stats.expon(),
    "Weibull 1.5": stats.weibull_min(1.5),
    "Weibull 3": stats.weibull_min(3),
    "Lognormal 0.8": stats.lognorm(0.8),
    "Log-logistic 2.5": stats.fisk(2.5),
    "Gamma 3": stats.gamma(3),
}
TESTS = [(10, 0.0), (30, 0.5), (100, 0.8), (200, 0.97), (1000, 0.98), (1000, 0.8)]


def ranking_bound(data):
    """The lower bound on B10, as ``ranking.bounds`` gives it for the five regular models."""
    data = data[np.flatnonzero(data.failures >= 2)]
    maxima = [
        Maximum(x, x.maximise_all())
        for x in (model._specify().likelihood(data) for model in RANKED)
    ]
    scores = np.array([np.where(x.optimum.converged, -2 * x.optimum.value, np.nan) for x in maxima])
    chosen = within_reach(scores, np.array([model is not rm.Gamma for model in RANKED]))
    lower = np.full(scores.shape, np.inf)
    for maximum, row, wanted in zip(maxima, lower, chosen, strict=True):
        if wanted.any():
            likelihood, samples = maximum.likelihood, np.flatnonzero(wanted)
            targets = RowTargets.of(likelihood, likelihood.quantities()["quantile"], samples, 0.1)
            row[samples] = maximum.bounds(targets, Level(0.05, "lower")).limits[0]
    return lower.min(axis=0)


def ranking(count):
    print(
        "\n| Truth | "
        + " | ".join(f"{n:,} units, {share:.0%} censored" for n, share in TESTS)
        + " |"
    )
    print("| --- " * (len(TESTS) + 1) + "|")
    for seed, (name, truth) in enumerate(TRUTHS.items(), 200):
        draw, cells = drawing(int(1.05 * count), seed), []
        for units, share in TESTS:
            lower = ranking_bound(counted(draw(truth, units), truth.isf(share)))[
                :count
            ] / truth.ppf(0.1)
            cells.append(f"{100 * (lower <= 1).mean():.1f} ({np.median(lower):.2f})")
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def ranking_of_months(count):
    truth = stats.expon(scale=12)
    recorded = np.ceil(drawing(count, 250)(truth, 100))
    lower = ranking_bound(Lifetimes(recorded - 1, recorded < 0, recorded)) / truth.ppf(0.1)
    print(f"\nRounded up to months: {100 * (lower <= 1).mean():.1f} ({np.median(lower):.2f})")


def fleet_to_a_date(expected, shape, staggered=False):
    """3,000 units watched to an age of 24, or evenly up to it; the failures in the next 24."""
    ages, units = (np.arange(2.0, 25, 2), 250) if staggered else (np.array([24.0]), 3000)
    truth = stats.weibull_min(shape, scale=(units * (ages**shape).sum() / expected) ** (1 / shape))

    def one(rng):
        failed = rng.binomial(units, truth.cdf(ages))
        if failed.sum() < 1:
            return None
        times = truth.ppf(truth.cdf(np.repeat(ages, failed)) * rng.random(failed.sum()))
        status, counts = (
            np.arange(len(times) + len(ages)) < len(times),
            np.r_[1 + 0 * times, units - failed],
        )
        fit = rm.Weibull(np.r_[times, ages], status=status, freq_weights=counts).fit()
        row = fit.forecast(ages, 24, freq_weights=units - failed, alpha=0.1).iloc[0]
        return (
            rng.binomial(units - failed, 1 - truth.sf(ages + 24) / truth.sf(ages)).sum(),
            row.lower,
            row.upper,
        )

    return one


def new_units(rng):
    fit = rm.Weibull(
        np.minimum(life := np.sort(WEIBULL.rvs(20, random_state=rng)), life[5]),
        status=np.arange(20) < 6,
    ).fit()
    row = fit.forecast([0], 25, freq_weights=500, alpha=0.1).iloc[0]
    return rng.binomial(500, WEIBULL.cdf(25)), row.lower, row.upper


def weak_few(units, fraction, shape, age, horizon):
    """The weak units have a scale of 10, and all are watched to one age."""

    def one(rng):
        life = 10 * rng.weibull(shape, rng.binomial(units, fraction))
        seen = life[life <= age]
        status, left = np.arange(len(seen) + 1) < len(seen), units - len(seen)
        try:
            fit = rm.LimitedFailure(
                np.r_[seen, age], status=status, freq_weights=np.where(status, 1, left)
            ).fit()
        except rm.NoEstimateError:
            return None
        row = fit.forecast([age], horizon, freq_weights=left, alpha=0.1).iloc[0]
        return ((life > age) & (life <= age + horizon)).sum(), row.lower, row.upper

    return one


def single_bound(model, truth, units, which, at, value, stop=np.inf):
    def one(rng):
        data = counted(truth(units, rng)[None], stop)[0]
        try:
            fit = model(data.time, status=data.exact, freq_weights=data.weights).fit()
        except rm.NoEstimateError:
            return None
        row = fit.bounds(which, at, alpha=0.1).iloc[0]
        return value, row.lower, row.upper

    return one


def kaplan_meier(units):
    def one(rng):
        life, stop = WEIBULL.rvs(units, random_state=rng), rng.uniform(50, 250, units)
        curve = rm.KaplanMeier(np.minimum(life, stop), life <= stop)
        row = curve.bounds("reliability", WEIBULL.ppf(0.2), alpha=0.1).iloc[0]
        return 0.8, row.lower, row.upper

    return one


FORECASTS = {
    "3,000 units to a date, 3 failures expected": fleet_to_a_date(3, 2),
    "The same, 5 expected": fleet_to_a_date(5, 2),
    "The same, 10 expected": fleet_to_a_date(10, 2),
    "12 cohorts of 250 with shape 0.8, 8 expected": fleet_to_a_date(8, 0.8, staggered=True),
    "500 new units, from 20 tested to the 6th failure": new_units,
    "`LimitedFailure`: 2,000 units, 2% weak, of which 84% have failed": weak_few(
        2000, 0.02, 1.5, 15, 15
    ),
    "The same: 5,000 units, 1% weak with shape 1, 75% failed": weak_few(5000, 0.01, 1, 14, 40),
    "The same: 800 units, 15% weak with shape 2.5, 90% failed": weak_few(800, 0.15, 2.5, 14, 6),
}
SINGLE = {
    **{f"Kaplan-Meier's default at R = 0.8; {n} units": kaplan_meier(n) for n in (10, 20, 50)},
    "`LimitedFailure`'s fraction; 1,000 units, 15 weak": single_bound(
        rm.LimitedFailure,
        lambda n, rng: np.where(rng.random(n) < 0.015, 100 * rng.weibull(1.5, n), np.inf),
        1000,
        "fraction",
        None,
        0.015,
        stop=400,
    ),
}
CAUSES = {
    "A unit's B10; two causes, 20 units to the 10th failure": two_causes(
        (1, 3), (150, 110), 20, lambda life, rng: to_failure(life, 10)
    ),
    "A unit's B10; two like causes, 10 units": two_causes(
        (1.5, 2.5), (150, 110), 10, lambda life, rng: complete(life)
    ),
    "A unit's B10; two causes, 40 units in the field, 10 failures": two_causes(
        (0.9, 2.5), (500, 190), 40, lambda life, rng: stopped(life, rng.uniform(20, 140, 40))
    ),
}
# The truth, the units and the share censored. None was used to choose the widening.
IRREGULAR = [
    (rm.Weibull3, {"shape": 2.2, "scale": 100, "location": 80}, 20, 0),
    (rm.Weibull3, {"shape": 1.6, "scale": 100, "location": 40}, 70, 0.25),
    (rm.Weibull3, {"shape": 3.2, "scale": 100, "location": 60}, 150, 0),
    (rm.BiWeibull, {"shape1": 0.8, "scale1": 300, "shape2": 4.5, "scale2": 100}, 40, 0),
    (rm.BiWeibull, {"shape1": 0.6, "scale1": 900, "shape2": 6, "scale2": 100}, 160, 0.25),
]


def irregular(count):
    """A quarter as many samples, since each is slow. Beside the width is the profile's."""
    print("\n| Design | B1 | B10 | Median | Shape | B10's lower bound over the truth (profile's) |")
    for seed, (model, params, units, censored) in enumerate(IRREGULAR, 600):
        rng, truth, rows, plain = np.random.default_rng(seed), model.from_params(**params), [], []
        shape, fractions = "shape" if "shape" in params else "shape2", [0.01, 0.1, 0.5]
        while len(rows) < count // 4:
            data = stopped(truth.quantile(rng.random(units)), truth.quantile(1 - censored))
            try:
                fit = model(data.time, status=data.exact).fit()
            except rm.NoEstimateError:
                continue
            tables = fit.bounds("quantile", fractions, alpha=0.1), fit.bounds(shape, alpha=0.1)
            rows.append(np.vstack([table[["lower", "upper"]] for table in tables]))
            profile = fit.bounds("quantile", 0.1, side="lower", method="profile")
            plain.append(profile.lower.iloc[0])
        values, found = [*truth.quantile(fractions), params[shape]], np.transpose(rows, (1, 2, 0))
        cells = [
            "{:.1f} / {:.1f}".format(*100 * np.array(covered(*x)))
            for x in zip(values, found, strict=True)
        ]
        widths = np.median([found[1, 0], plain], axis=1) / values[1]
        design = f"{truth!r}, {units} units, {censored:.0%} censored"
        print("|", " | ".join([design, *cells, "{:.2f} ({:.2f})".format(*widths)]), "|", flush=True)


def one_by_one(designs, count, first_seed):
    print_heading()
    for seed, (design, one) in enumerate(designs.items(), first_seed):
        rng, rows = np.random.default_rng(seed), []
        while len(rows) < count:
            rows += filter(None, [one(rng)])
        truth, *found = np.transpose(rows)
        print_row(design, truth, found)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The data supports only one mode")
    count = int(next((x for x in sys.argv[1:] if x.isdigit()), 4000))
    parts = {
        "stacked": stacked,
        "ranking": ranking,
        "months": ranking_of_months,
        "forecasts": lambda count: one_by_one(FORECASTS, count, 300),
        "single": lambda count: one_by_one(SINGLE, count, 400),
        "causes": lambda count: one_by_one(CAUSES, count, 500),
        "irregular": irregular,
    }
    with np.errstate(all="ignore"):
        for part in [x for x in sys.argv[1:] if x in parts] or parts:
            parts[part](count)
