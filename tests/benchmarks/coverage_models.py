"""Coverage for the models of few failures: python tests/benchmarks/coverage_models.py [samples]

Each row gives how often the one-sided 95% bounds on B10 life held, as lower / upper; the median of
each over the truth; and the percentage of samples with no estimate. Slow models take a quarter.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import relmodels as rm

Z10 = stats.norm.ppf(0.1)


def wear(rng, units=6, readings=8, error=0.3, level_sd=0.0, way=1, uneven=False):
    """Slopes have a mean of 1 and an sd of 0.2, and the threshold is 10 from the mean level."""
    t = np.tile(np.linspace(0, 4, readings + 1)[1:], units)
    unit = np.repeat(range(units), readings)
    t = t * (1 - 0.1 * uneven * (unit % 6))
    y = rng.normal(0, level_sd, units)[unit] + rng.normal(1, 0.2, units)[unit] * t
    log = pd.DataFrame({"unit": unit, "t": t, "y": way * (y + rng.normal(0, error, len(t)))})
    formula = "y ~ t" if level_sd else "y ~ 0 + t"
    model = rm.Degradation.from_formula(formula, log, unit="unit", time="t", threshold=10 * way)
    truth = optimize.brentq(lambda t: (t - 10) / np.hypot(level_sd, 0.2 * t) - Z10, 1, 10)
    return model.fit, None, truth


def step_log(rng, units, standard, sigma, loads, ends, power):
    """Life is 1000 at a load of 1, and falls as that power of it."""
    paces = np.asarray(loads, float) ** power / 1000
    used = np.r_[0, np.cumsum(np.diff(ends, prepend=0) * paces)]
    ages = np.interp(
        np.exp(sigma * standard.rvs(size=units, random_state=rng)), used, np.r_[0, ends]
    )
    rows = [
        (unit, min(age, end), load, age < end)
        for unit, age in enumerate(ages)
        for load, start, end in zip(loads, np.r_[0, ends], ends, strict=False)
        if age > start
    ]
    return pd.DataFrame(rows, columns=["unit", "stop", "load", "failed"])


def steps(
    rng,
    units=12,
    model=rm.Weibull,
    sigma=0.5,
    loads=(1.5, 2, 2.5, 3),
    ends=(130, 190, 220, 250),
    power=3,
):
    standard = stats.gumbel_l if model is rm.Weibull else stats.norm
    log = step_log(rng, units, standard, sigma, loads, ends, power)
    fit = rm.StepStress.from_formula(
        "stop ~ np.log(load)", log, unit="unit", status="failed", model=model
    ).fit
    return fit, {"load": [1.0]}, 1000 * np.exp(sigma * standard.ppf(0.1))


def gengamma(rng, q, units=30, running=0.0):
    life = stats.gengamma(q**-2, q / 0.6, scale=(q * q) ** (0.6 / q)) if q else stats.lognorm(0.6)
    t, stop = life.rvs(units, random_state=rng), life.isf(running)
    return rm.GeneralizedGamma(np.minimum(t, stop), status=t < stop).fit, None, life.ppf(0.1)


def mixture(rng, units, fraction, first, second, stop=np.inf):
    parts = [stats.weibull_min(shape, scale=scale) for shape, scale in (first, second)]
    t = np.where(rng.random(units) < fraction, *(x.rvs(units, random_state=rng) for x in parts))
    truth = optimize.brentq(
        lambda t: np.dot([fraction, 1 - fraction], [x.cdf(t) for x in parts]) - 0.1, 0, 1e3
    )
    return rm.Mixture(np.minimum(t, stop), status=t < stop).fit, None, truth


def limited(rng, units):
    """Of two vendors' units 20% and 35% are weak, with lives of 10 and 20; the first is bounded."""
    log = pd.DataFrame({"b": np.arange(units) % 2})
    t = (1 + log.b) * 10 * rng.weibull(1.5, units)
    log["t"] = np.where(rng.random(units) < 0.2 + 0.15 * log.b, t, 60).clip(max=60)
    model = rm.LimitedFailure.from_formula(
        "t ~ b", log, status=log.t < 60, exog_fraction_formula="~ b"
    )
    return model.fit, {"b": [0]}, 10 * np.log(2) ** (1 / 1.5)


def prior(rng, failures, shape=None):
    """20 units to so many failures. Without a shape, the truth is drawn from the prior."""
    belief = stats.lognorm(0.3, scale=2)
    shape = shape or belief.rvs(random_state=rng)
    t = np.sort(rng.weibull(shape, 20))
    model = rm.Weibull(np.minimum(t, t[failures - 1]), status=np.arange(20) < failures)
    return partial(model.fit, estimator="bayes", prior=belief), None, (-np.log(0.9)) ** (1 / shape)


DESIGNS = {
    "`Degradation`: 6 units, from 0": wear,
    "6 units, watched unevenly, with noisy readings": partial(
        wear, error=0.6, readings=5, uneven=True
    ),
    "6 units that fall, each from its own level": partial(wear, level_sd=0.6, way=-1, error=0.15),
    "6 units whose levels hardly differ": partial(wear, level_sd=0.05),
    "`StepStress`: 12 Weibull units, 4 steps": steps,
    "12 lognormal units, 3 steps, a quarter outlive the test": partial(
        steps, model=rm.LogNormal, loads=(1.4, 2, 2.8), ends=(220, 290, 302)
    ),
    "30 Weibull units, 2 steps": partial(steps, units=30, loads=(1.5, 3), ends=(200, 240)),
    "`GeneralizedGamma`: 30 units, q = 1": partial(gengamma, q=1),
    "30 units, q = 0": partial(gengamma, q=0),
    "30 units, q = -0.5, 30% running": partial(gengamma, q=-0.5, running=0.3),
    "`Mixture`: 50 units, 30% weak": partial(
        mixture, units=50, fraction=0.3, first=(1.5, 20), second=(4, 100)
    ),
    "150 units, 10% weak, 30% running": partial(
        mixture, units=150, fraction=0.1, first=(2, 25), second=(3, 100), stop=103
    ),
    "`LimitedFailure`: 300 units of two vendors": partial(limited, units=300),
    "A prior on the shape: 1 failure, the truth drawn from the prior": partial(prior, failures=1),
    "3 failures, a shape 2 sd under the prior's": partial(prior, failures=3, shape=1.1),
}


def row(name, design, samples):
    warnings.simplefilter("ignore", UserWarning)
    is_slow = getattr(design, "func", design) in (mixture, limited)
    rng, ratios, count = np.random.default_rng(7), [], samples // 4 if is_slow else samples
    for _ in range(count):
        fit, exog, truth = design(rng)
        try:
            found = fit().bounds("quantile", 0.1, exog, alpha=0.1)
        except rm.NoEstimateError:
            continue
        ratios.append(found[["lower", "upper"]].to_numpy()[0] / truth)
    lower, upper = np.transpose(ratios)
    held = f"{100 * np.mean(lower <= 1):.1f} / {100 * np.mean(upper >= 1):.1f}"
    widths = f"{np.median(lower):.2f}, {np.median(upper):.2f}"
    return f"| {name} | {held} | {widths} | {100 * (1 - len(ratios) / count):.1f} |"


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    work = (delayed(row)(*each, samples) for each in DESIGNS.items())
    for line in Parallel(-1, return_as="generator")(work):
        print(line, flush=True)
