"""How often bounds and tests are right where systems or batches differ.

python tests/benchmarks/coverage_fleets.py [samples] [seed] [part ...]

The parts are frailty, trends, curves and batches. Limits are one-sided at 95%, and tests at 5%.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

import relmodels as rm

AHEAD = 0.4  # a forecast's length, as a share of the longest watch


def multipliers(rng, count, spread):
    """Of mean 1. ``spread`` is "alike", or a family and its variance."""
    if spread == "alike":
        return np.ones(count)
    family, variance = spread.split()[0], float(spread.split()[1])
    if family == "gamma":
        return rng.gamma(1 / variance, variance, count)
    return rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), count)


def draw(rng, systems, each, spread, shape=1.0, burst=1.0, youngest=0.3):
    """Ends run from ``youngest`` to 1, and the mean system has ``each`` failures by age 1."""
    ends, rates = np.linspace(youngest, 1, systems), each * multipliers(rng, systems, spread)
    owners = np.repeat(np.arange(systems), rng.poisson(rates * ends**shape / burst))
    ages = ends[owners] * rng.random(len(owners)) ** (1 / shape)
    sizes = rng.geometric(1 / burst, len(ages))
    owners, ages = np.repeat(owners, sizes), np.repeat(ages, sizes)
    ages += rng.exponential(0.002, len(ages)) * (burst > 1)
    columns = {"system": np.r_[owners, :systems], "age": np.r_[ages, ends]}
    frame = pd.DataFrame(columns).assign(failed=np.arange(len(ages) + systems) < len(ages))
    return frame[frame.age <= ends[frame.system]].sort_values(["system", "age"]), ends, rates


def history(frame):
    return {"system": frame.system, "status": frame.failed}


def sides(table, truth):
    """Whether each limit held, and their ratios to the truth."""
    lower, upper = table[["lower", "upper"]].to_numpy(float)[0]
    return [lower <= truth, truth <= upper, lower / max(truth, 1e-9), upper / max(truth, 1e-9)]


def frailty(rng, systems, each, spread, shape):
    frame, ends, rates = draw(rng, systems, each, spread, shape)
    fit = rm.PowerLawProcess(frame.age, **history(frame), frailty=True).fit()
    future = rng.poisson(rates * ((ends + AHEAD) ** shape - ends**shape))
    worst = (fit.systems.failures / fit.systems.expected).argmax()
    own = fit.forecast_fleet(AHEAD, alpha=0.1, by_system=True).iloc[[worst]]
    return {
        "Expected failures": sides(fit.bounds("expected_failures", 1.0, alpha=0.1), each),
        "MTBF": sides(fit.bounds("mtbf", 1.0, alpha=0.1), 1 / (each * shape)),
        "Shape": sides(fit.bounds("shape", alpha=0.1), shape),
        "Fleet's forecast": sides(fit.forecast_fleet(AHEAD, alpha=0.1), future.sum()),
        "Worst machine": sides(own, future[worst]),
        "Said to differ": [fit._fit.pvalue_of_alike < 0.05],
    }


def trends(rng, systems, *design):
    frame = draw(rng, systems, *design)[0]
    failures = frame[frame.failed]
    ends = frame[~frame.failed].set_index("system").age
    counts = np.zeros((systems, 6))
    np.add.at(
        counts, (failures.system, (6 * failures.age / ends[failures.system].values).astype(int)), 1
    )
    cuts = np.outer(ends, np.arange(7) / 6)
    grouped = {"system": np.repeat(ends.index, 6), "upper": cuts[:, 1:].ravel()}
    tests = {
        "Laplace": rm.trend_test(frame.age, **history(frame)),
        "Robust": rm.trend_test(frame.age, **history(frame), method="robust"),
        "Robust, in 6 intervals": rm.trend_test(
            cuts[:, :-1].ravel(), **grouped, freq_weights=counts.ravel(), method="robust"
        ),
    }
    return {name: [test.pvalue < 0.05] for name, test in tests.items()}


def curves(rng, systems, others, each, spread):
    """Two groups with one curve. Costs are lognormal with a sigma of 0.8 and a mean of 1."""
    first, second = (draw(rng, count, each, spread)[0] for count in (systems, others))
    frame = pd.concat([first.assign(site="a"), second.assign(site="b", system=-1 - second.system)])
    frame = frame.reset_index(drop=True)
    mcf = rm.MeanCumulativeFunction(frame.age, **history(frame), groups=frame.site)
    cost = rng.lognormal(-0.32, 0.8, len(first)) * first.failed
    costs = rm.MeanCumulativeFunction(first.age, **history(first), cost=cost)
    shifted = mcf.difference("a", "b", 0.6, alpha=0.1)[["lower", "upper"]] + 0.6 * each
    return {
        "Failures": sides(mcf.bounds(0.6, alpha=0.1), 0.6 * each),
        "Cost": sides(costs.bounds(0.6, alpha=0.1), 0.6 * each),
        "Difference, plus one curve": sides(shifted, 0.6 * each),
        "Said to differ": [mcf.compare().pvalue < 0.05],
    }


def batches(rng, count, size, spread, shape, stop):
    """Weibull lives, whose scales are lognormal about 100. The truth is the B10 life of all."""
    batch = np.repeat(np.arange(count), size)
    life = 100 * rng.lognormal(0, spread, count)[batch] * rng.weibull(shape, len(batch))
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    mixed = stats.weibull_min(shape, scale=100 * np.exp(spread * nodes))
    truth = optimize.brentq(lambda t: mixed.cdf(t) @ weights / weights.sum() - 0.1, 0.1, 200)
    model = rm.Weibull(np.minimum(life, stop), status=life < stop)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": batch})
    return {"B10 life": sides(fit.bounds("quantile", 0.1, alpha=0.1), truth)}


SPREADS = ("alike", "gamma 0.5", "lognormal 0.5", "lognormal 1")
PARTS = {
    frailty: (
        "Systems | Failures by age 1 | Rates | True shape",
        [
            (systems, each, spread, shape)
            for systems, each, shape in [(5, 15, 1.5), (10, 15, 1), (30, 3, 0.8), (200, 2, 2)]
            for spread in SPREADS
        ],
    ),
    trends: (
        "Systems | Failures by age 1 | Rates | True shape | Orders in a burst | Youngest",
        [
            *((8, 38, spread, 1, burst, 0.3) for spread in SPREADS for burst in (1, 3)),
            *(
                (systems, each, "lognormal 1", 1, 3, 0.3)
                for systems, each in [(5, 20), (30, 6), (200, 2)]
            ),
            *((8, 25, spread, 1.3, 1, 1) for spread in SPREADS),
        ],
    ),
    curves: (
        "Systems | In the other group | Failures by age 1 | Rates",
        [
            (*sizes, x)
            for sizes in [(5, 40, 10), (8, 8, 10), (16, 20, 5), (200, 60, 2)]
            for x in SPREADS
        ],
    ),
    batches: (
        "Batches | Units in each | sd of the log scale | Shape | Stopped at",
        [
            (count, *design)
            for count in (5, 10, 30)
            for design in [
                (20, 0, 2, 70),
                (20, 0.3, 2, 70),
                (12, 0.25, 3.5, 110),
                (40, 0.5, 1.2, 50),
            ]
        ],
    ),
}


def row(part, samples, seed, design):
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng([seed, *str(design).encode()]), []
    for _ in range(samples):
        try:
            found.append(part(rng, *design))
        except (rm.DataError, rm.NoEstimateError):
            continue
    cells = {"Answered": f"{100 * len(found) / samples:.1f}"}
    for name in found[0]:
        values = np.array([each[name] for each in found], float).T
        cells[name] = " / ".join(f"{100 * x.mean():.1f}" for x in values[:2])
        if len(values) > 2:
            cells[name] += " ({:.2f}, {:.2f})".format(*np.median(values[2:], axis=1))
    return cells


if __name__ == "__main__":
    samples, seed = (int(x) for x in [*sys.argv[1:3], *["1000", "23"][len(sys.argv) - 1 :]])
    print("Percent that held, lower / upper, with the median of each limit over the truth.\n")
    for part, (heading, designs) in PARTS.items():
        if part.__name__ in sys.argv[3:] or len(sys.argv) < 4:
            with ProcessPoolExecutor(2) as pool:
                rows = list(pool.map(partial(row, part, samples, seed), designs))
            print(f"| {heading} | {' | '.join(rows[0])} |")
            print("| --- " * (heading.count("|") + 1 + len(rows[0])) + "|")
            for design, cells in zip(designs, rows, strict=True):
                print("|", " | ".join([*map(str, design), *cells.values()]), "|")
            print(flush=True)
