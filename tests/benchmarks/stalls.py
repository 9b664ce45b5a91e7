"""Calls that could stall: python tests/benchmarks/stalls.py [cases] [tails] [model ...]

The cases are the least of two runs. The tails time a fit, its summary and a bound on each of 200
small, awkward samples, and give the median and the slowest. Times are of the processor.
"""

import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from coverage_models import step_log, wear
from scipy import stats

import relmodels as rm

sys.path.append(str(Path(__file__).resolve().parents[1]))
from listings import InverseGaussian


def seconds(work):
    start = time.process_time()
    with suppress(rm.NoEstimateError, rm.DataError):
        work()
    return time.process_time() - start


def series(count):
    rng = np.random.default_rng(0)
    fits = [rm.Weibull(100 * rng.weibull(2, 15)).fit() for _ in range(count)]
    return lambda: rm.bounds(lambda *parts: np.prod([x.reliability(10) for x in parts]), *fits)


def late_causes():
    times = [56.2, 79.3, 97.1, 13.3, 10, 52.6, 144.7, 156.3, 16.3, 109.7]
    entry = [50.1, 53.3, 83.5, 3.5, 4, 12.4, 6.1, 2.3, 3.6, 85]
    return rm.CompetingRisks(times, cause=["a", "a", None, *"baaabaa"], entry=entry).fit()


def normal_causes():
    lives = abs(np.random.default_rng(0).normal([[60], [80]], [[25], [35]], (2, 16)))
    return rm.CompetingRisks(
        lives.min(axis=0), cause=lives.argmin(axis=0) + 1, model="Normal"
    ).fit()


def late_inspections():
    rng = np.random.default_rng(0)
    entry = rng.uniform(20, 100, 41)
    after = entry + rng.gamma(1.1, 50, 41) // 20 * 20
    return InverseGaussian(after, upper=after + 20, entry=entry).fit()


def shifted():
    rng = np.random.default_rng(0)
    t = np.minimum(600 * rng.weibull(0.7, 200), 150 + 150 * rng.weibull(2.5, 200))
    return rm.BiWeibull(t, shifted=True).fit()


def intervals():
    starts = np.tile(np.arange(100.0), 10_000)
    counts = np.random.default_rng(0).poisson(0.1 + starts / 500)
    system = np.repeat(range(10_000), 100)
    return rm.PowerLawProcess(starts, upper=starts + 1, freq_weights=counts, system=system).fit()


CASES = {
    **{f"`rm.bounds` on {n} Weibull parts in series": partial(series, n) for n in (5, 20, 100)},
    "`CompetingRisks` on 10 late units: a bound": lambda: (
        lambda: late_causes().bounds("reliability", 31.26)
    ),
    "The same: `summary()`": lambda: lambda: late_causes().summary(),
    "B1 life with two normal causes, bounded under 0": lambda: (
        lambda: normal_causes().bounds("quantile", 0.01)
    ),
    "A custom family's mean life, on 41 late, inspected units": lambda: (
        lambda: late_inspections().bounds("mttf")
    ),
    "A shifted `BiWeibull`'s `summary()`, n = 200": lambda: shifted().summary,
    "A process's fit on 1e6 intervals": lambda: intervals,
    "Its `summary()`": lambda: intervals().summary,
}


def lives(model, rng, late=True, inspected=True, **options):
    """5 to 40 units of any shape, up to 70% running; a quarter late, and a quarter inspected."""
    n, kind = rng.integers(5, 41), rng.integers(4)
    t = 100 * np.minimum(rng.weibull(rng.lognormal(0.3, 0.6), n), 3 * rng.weibull(0.8, n))
    stop = np.quantile(t, rng.uniform(0.3, 1))
    t, seen = np.minimum(t, stop), {"status": t <= stop}
    if model is rm.CompetingRisks:
        seen = {"cause": np.where(seen["status"], rng.choice(["a", "b"], n), None)}
    if kind == 0 and late:
        seen["entry"] = t * rng.random(n)
    if kind == 1 and inspected:
        step = stop / 5
        t = np.where(seen["status"], t // step * step, t)
        seen = {"upper": np.where(seen["status"], t + step, np.nan)}
    return partial(model, t, **seen, **options), ("quantile", 0.1)


def steps(rng):
    plan = (1.5, 2, 2.5, 3), (130, 190, 220, 250), rng.uniform(2, 4)
    log = step_log(rng, rng.integers(5, 20), stats.gumbel_l, rng.uniform(0.3, 1), *plan)
    how = {"unit": "unit", "status": "failed"}
    model = partial(rm.StepStress.from_formula, "stop ~ np.log(load)", log, **how)
    return model, ("quantile", 0.1, {"load": [1.0]})


def readings(rng):
    sizes = rng.integers(3, 9), rng.integers(3, 9), rng.uniform(0.1, 1), rng.choice([0, 0.05, 0.5])
    model = wear(rng, *sizes)[0].__self__
    return lambda: model, ("quantile", 0.1)


def counts(model, rng):
    found = rng.poisson(rng.gamma(rng.uniform(0.5, 5), 1, rng.integers(3, 20)))
    return partial(model, found), ("rate",)


def repairs(model, rng, **options):
    systems, start = rng.integers(1, 6), rng.choice([0, 0, 50])
    log = pd.DataFrame({"system": rng.integers(systems, size=rng.integers(3, 30))})
    ages = start + (100 - start) * rng.random(len(log)) ** rng.lognormal(0, 0.5)
    how = {"system": log.system, "end": 100, "entry": start or None}
    return partial(model, ages, **how, **options), ("mtbf", 100)


PLAIN = rm.Exponential, rm.Weibull, rm.LogNormal, rm.LogLogistic, rm.Normal, rm.Gamma
WIDER = rm.GeneralizedGamma, rm.Weibull3, rm.BiWeibull, rm.Mixture, rm.LimitedFailure
PROCESSES = rm.HomogeneousProcess, rm.PowerLawProcess, rm.LogLinearProcess
TAILS = {
    **{x.__name__: partial(lives, x) for x in (*PLAIN, *WIDER, InverseGaussian)},
    "CompetingRisks": partial(lives, rm.CompetingRisks, inspected=False),
    "StepStress": steps,
    "Degradation": readings,
    **{x.__name__: partial(counts, x) for x in (rm.Poisson, rm.NegativeBinomial)},
    **{x.__name__: partial(repairs, x) for x in PROCESSES},
    "Frailty": partial(repairs, rm.PowerLawProcess, frailty=True),
}


def use(design, seed):
    model, question = design(np.random.default_rng(seed))
    fit = model().fit()
    return fit.summary(), fit.bounds(*question)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    asked = sys.argv[1:] or ["cases", "tails"]
    for title, make in CASES.items() if "cases" in asked else ():
        print(f"| {title} | {min(seconds(make()) for _ in range(2)):.2g} s |", flush=True)
    for name, design in TAILS.items():
        if name in asked or "tails" in asked:
            times = [seconds(partial(use, design, seed)) for seed in range(200)]
            cells = f"{np.median(times):.2g} s | {max(times):.2g} s (seed {np.argmax(times)})"
            print(f"| {name} | {cells} |", flush=True)
