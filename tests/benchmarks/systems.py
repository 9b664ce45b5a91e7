"""Bounds on functions of several fits: python tests/benchmarks/systems.py [samples]

First their coverage, as lower / upper, with the median of each bound over the truth. Then how often
a system's profile bound falls short of the true one, which is found on a grid. Last, how often its
default bound claims less chance of failing than that of one of its groups. It takes about an hour.
"""

import sys
from functools import partial, reduce

import numpy as np
from joblib import Parallel, delayed
from scipy import special, stats

import relmodels as rm

BUDGETS = np.linspace(0, stats.chi2.ppf(0.95, 1), 1201)  # of the deviance


def to_failure(lives, failures):
    lives = np.sort(lives)
    return rm.Weibull(np.minimum(lives, lives[failures - 1]), status=lives <= lives[failures - 1])


def failing(groups, t, *parts):
    """The chance that a series of groups fails by t. Each is that many parts in parallel."""
    chances = np.split([part.cdf(t) for part in parts], np.cumsum(groups)[:-1])
    return -np.expm1(sum(np.log1p(-each.prod()) for each in chances))


def ratio(first, second):
    return first.quantile(0.1) / second.quantile(0.1)


# Each part is a Weibull's shape and scale, its units, and the failure at which its test stops.
DESIGNS = {
    "Two parts in series; 6 and 7 failures": (
        partial(failing, [1, 1], 30),
        [(2, 100, 12, 6), (1.2, 300, 20, 7)],
    ),
    "The same, early in life; 18 and 4 failures": (
        partial(failing, [1, 1], 8),
        [(2.5, 100, 28, 18), (2.2, 100, 10, 4)],
    ),
    "Two in parallel; 8 and 4 failures": (
        partial(failing, [2], 70),
        [(1.5, 100, 14, 8), (3, 100, 9, 4)],
    ),
    "Two such pairs in series; 4 to 10 failures": (
        partial(failing, [2, 2], 30),
        [(2, 100, 12, 10), (1.5, 150, 12, 5), (2.5, 80, 10, 4), (1.2, 200, 15, 6)],
    ),
    "The same; a pair with 3 failures each, and a better pair with 50": (
        partial(failing, [2, 2], 10),
        [(2, 100, 10, 3)] * 2 + [(2, 200, 100, 50)] * 2,
    ),
    "Three in parallel with 3 or 4 failures each, in series with one with 25": (
        partial(failing, [3, 1], 25),
        [(1.6, 90, 8, 3), (2.4, 70, 11, 4), (1.3, 120, 7, 3), (2.2, 700, 60, 25)],
    ),
    "The ratio of two B10 lives; 8 and 7 failures": (ratio, [(2, 100, 8, 8), (3, 120, 15, 7)]),
}


def coverage(name, samples):
    function, parts = DESIGNS[name]
    truth = function(*(rm.Weibull.from_params(shape=x[0], scale=x[1]) for x in parts))
    rng, found = np.random.default_rng(11), []
    for _ in range(samples):
        fits = [to_failure(b * rng.weibull(k, n), r).fit() for k, b, n, r in parts]
        found.append(rm.bounds(function, *fits, alpha=0.1)[["lower", "upper"]].iloc[0] / truth)
    lower, upper = np.transpose(found)
    held = f"{100 * np.mean(lower <= 1):.1f} / {100 * np.mean(upper >= 1):.1f}"
    return f"| {name} | {held} | {np.median(lower):.2g}, {np.median(upper):.3g} |"


def hazard_limits(model, failures, t, sign):
    """A Weibull's greatest (or least) log cumulative hazard at t, for each budget.

    At a shape k it is ``ln(r / sum((y/t)**k)) + d``, for ``2 r (exp(d) - 1 - d)`` more deviance.
    """
    logs, shapes = np.log(np.sort(model.endog) / t), np.exp(np.linspace(-3, 5.5, 2500))
    centre = np.log(failures) - special.logsumexp(np.outer(shapes, logs), axis=1)
    loglike = failures * (centre + np.log(shapes)) + shapes * logs[:failures].sum()
    near = 2 * (loglike.max() - loglike) < BUDGETS[-1]
    slack = (BUDGETS[:, None] / 2 - loglike.max() + loglike[near]) / failures
    d = sign * np.linspace(0, 6, 4000)
    moved = centre[near] + np.interp(slack, np.expm1(d) - d, d)
    return sign * np.where(slack >= 0, sign * moved, -np.inf).max(axis=1)


def best_sum(first, second):
    """For each budget, the most that its split between two terms can give."""
    left = np.arange(len(BUDGETS))[:, None] - np.arange(len(BUDGETS))
    return np.where(left >= 0, first[left] + second, -np.inf).max(axis=1)


def random_part(rng, failures):
    lives = 1000 * rng.weibull(rng.uniform(1, 4), failures + rng.integers(3, 15))
    return to_failure(lives, failures)


def profile_limits(groups, seed, side="upper"):
    """For a system of random, small samples: our limit on its chance of failing, and the grid's."""
    rng, sign = np.random.default_rng(seed), 1 if side == "upper" else -1
    t, fits, logs = rng.choice([50, 150, 300] if sign > 0 else [700, 1000]), [], []
    for _ in range(sum(groups)):
        failures = rng.integers(3, rng.choice([6, 20]))
        fits.append((model := random_part(rng, failures)).fit())
        logs.append(sign * np.log(-np.expm1(-np.exp(hazard_limits(model, failures, t, sign)))))
    hazards = [
        -sign * np.log1p(-np.exp(sign * reduce(best_sum, group)))
        for group in np.split(logs, np.cumsum(groups)[:-1])
    ]
    found = rm.bounds(partial(failing, groups, t), *fits, method="profile", side=side, alpha=0.025)
    return found[side].iloc[0], -np.expm1(-sign * reduce(best_sum, hazards)[-1])


def default_limits(groups, seed):
    """The upper limit of groups in series, only some well known, and the widest of the groups'."""
    rng, fits = np.random.default_rng([77, seed]), []
    t = rng.choice([50, 150, 300])
    for count in groups:
        span = rng.choice([(3, 5), (3, 5), (10, 40)])
        fits += [random_part(rng, rng.integers(*span)).fit() for _ in range(count)]

    def upper(groups, fits):
        return rm.bounds(partial(failing, groups, t), *fits, side="upper").upper.iloc[0]

    each = zip(groups, np.cumsum(groups), strict=True)
    return upper(groups, fits), max(upper([n], fits[end - n : end]) for n, end in each)


SYSTEMS = [
    *[([1] * count, "upper") for count in (2, 5, 10)],
    *[([count], "lower") for count in (2, 5)],
    *[(groups, "upper") for groups in ([1, 2], [2, 2, 2], [3, 3])],
]


def off_the_grid(groups, side, seed):
    limits = profile_limits(groups, seed, side)
    return max(limits) / min(limits) - 1


def short_of_a_group(groups, seed):
    system, group = default_limits(groups, seed)
    return group / system - 1


def misses(samples, error, *system):
    errors = []
    for seed in range(50_000, 50_000 + samples):
        try:
            with np.errstate(divide="ignore"):
                errors.append(error(*system, seed))
        except rm.DataError:  # a chance of 0 or 1, to all its digits
            continue
    share = np.mean(np.array(errors) > 0.02)
    return f"| {error.__name__} | {system} | {len(errors)} | {share:.1%} | {max(errors):.0%} |"


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    work = [delayed(coverage)(name, samples) for name in DESIGNS]
    work += [delayed(misses)(samples // 5, off_the_grid, *system) for system in SYSTEMS]
    work += [
        delayed(misses)(samples // 5, short_of_a_group, x) for x in ([1, 2], [2, 2, 2], [3, 3])
    ]
    for line in Parallel(-1, return_as="generator")(work):
        print(line, flush=True)
