"""How often one-sided 95% bounds cover the truth: python tests/benchmarks/bound_coverage.py [N]

All samples of a design are solved at once, by the code that single fits use (test_bounds.py
checks that they agree). A sample is redrawn if it has too few failures to fit.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import relmodels as rm
from relmodels.data._lifetimes import Lifetimes
from relmodels.inference._bounds import Maximum
from relmodels.inference._limits import Level
from relmodels.inference._targets import RowTargets
from relmodels.numerics._basis import Basis

TRUTHS = {
    rm.Weibull: stats.weibull_min(2, scale=100),
    rm.LogNormal: stats.lognorm(0.6, scale=100),
    rm.LogLogistic: stats.fisk(3, scale=100),
}
METHODS = {"default": "auto", "LR": "profile", "Wald": "wald"}
COVARIATES = np.column_stack([np.ones(20), np.random.default_rng(7).standard_normal((20, 3))])


def stopped_at_failure(n, r):
    def draw(truth, count, rng):
        life = truth.rvs((count, n), random_state=rng)
        stop = np.sort(life)[:, [r - 1]]
        return Lifetimes(np.minimum(life, stop), life <= stop)

    return draw


def stopped_at_time(n, expected):
    def draw(truth, count, rng):
        life, stop = truth.rvs((count, n), random_state=rng), truth.ppf(expected / n)
        return Lifetimes(np.minimum(life, stop), life <= stop)

    return draw


def few_at_random(truth, count, rng):
    life, stop = truth.rvs((count, 6), random_state=rng), rng.uniform(0, 250, (count, 6))
    return Lifetimes(np.minimum(life, stop), life <= stop)


def with_covariates(truth, count, rng):
    stretch = np.exp(COVARIATES @ [0, 0.3, -0.2, 0.1])
    life = truth.rvs((count, 20), random_state=rng) * stretch
    stop = truth.rvs((count, 20), random_state=rng) * stretch * 1.55  # about 30% censored
    return Lifetimes(np.minimum(life, stop), life <= stop)


def inspected(truth, count, rng):
    ages = np.r_[0, np.linspace(1, 6, 6) / 6 * truth.ppf(0.7), np.inf]
    after = np.searchsorted(ages, truth.rvs((count, 30), random_state=rng))
    return Lifetimes(ages[after - 1], np.zeros(after.shape, bool), ages[after])


def late_entry(truth, count, rng):
    entry = rng.uniform(0, truth.median(), (count, 30))
    life = truth.isf(truth.sf(entry) * rng.uniform(size=entry.shape))
    stop = entry + 0.75 * truth.median()
    return Lifetimes(np.minimum(life, stop), life <= stop, entry=entry)


DESIGNS = {
    "5 failures, complete": stopped_at_failure(5, 5),
    "20 units, to the 5th failure": stopped_at_failure(20, 5),
    "100 units, to the 3rd failure": stopped_at_failure(100, 3),
    "30 units, to a time, 6 expected": stopped_at_time(30, 6),
    "200 units, to a time, 5 expected": stopped_at_time(200, 5),
    "6 units, random": few_at_random,
    "20 units, 3 covariates, random": with_covariates,
    "30 units, 6 inspections": inspected,
    "30 units, late entry": late_entry,
}


@np.errstate(all="ignore")
def solve(model, design, count, seed=0):
    """The samples, and for each quantity its true value and its limits by each method."""
    truth, spec = TRUTHS[model], model._specify()
    basis = Basis(COVARIATES, "abcd") if DESIGNS[design] is with_covariates else Basis()
    data = DESIGNS[design](truth, int(count * 1.2) + 5, np.random.default_rng(seed))
    fits = spec.likelihood(data, [basis]).maximise_all().converged
    data = data[np.flatnonzero(fits & (data.failures > basis.size))[:count]]
    likelihood = spec.likelihood(data, [basis])
    maximum, level = Maximum(likelihood, likelihood.maximise_all()), Level(0.1)
    row = np.r_[basis.transform(np.eye(basis.size)[:1])[0], 1]
    wanted = {
        "B10": ("quantile", 0.1, truth.ppf(0.1)),
        "median": ("quantile", 0.5, truth.median()),
        "reliability": ("reliability", truth.ppf(0.2), 0.8),
        "shape": (spec.family.shape_name, 0.0, truth.args[0]),
    }
    limits = {}
    for label, (name, at, value) in wanted.items():
        targets = RowTargets.of(
            likelihood, likelihood.quantities()[name], np.arange(count), at, row
        )
        found = {x: maximum.bounds(targets, level, method) for x, method in METHODS.items()}
        by_method = {x: bounds.limits for x, bounds in found.items()}
        limits[label] = value, by_method, found["default"].method == "rstar"
    return data, limits


def coverage(model, design, count, seed=0):
    rows = [
        (
            model.__name__,
            design,
            label,
            method,
            (lower <= value).mean(),
            (upper >= value).mean(),
            corrected.mean(),
        )
        for label, (value, methods, corrected) in solve(model, design, count, seed)[1].items()
        for method, (lower, upper) in methods.items()
    ]
    return pd.DataFrame(
        rows, columns=["model", "design", "quantity", "method", "lower", "upper", "rstar"]
    )


def main(count):
    table = pd.concat(coverage(model, design, count) for model in TRUTHS for design in DESIGNS)
    missed = (table[["lower", "upper"]] - 0.95).abs().round(9) > 0.015
    marks = np.where(missed & (table[["method"]].to_numpy() == "default"), "**", "")
    table["cell"] = [
        f"{a}{100 * lower:.1f}{a} / {b}{100 * upper:.1f}{b}"
        for lower, upper, (a, b) in zip(table.lower, table.upper, marks, strict=True)
    ]
    print(
        "| Design | Quantity | "
        + " | ".join(x.__name__ for x in TRUTHS)
        + " | Weibull, profile | Weibull, Wald |"
    )
    print("| --- " * (len(TRUTHS) + 4) + "|")
    for (design, quantity), rows in table.groupby(["design", "quantity"], sort=False):
        others = rows[(rows.method != "default") & (rows.model == "Weibull")]
        cells = " | ".join([*rows.cell[rows.method == "default"], *others.cell])
        print(f"| {design if quantity == 'B10' else ''} | {quantity} | {cells} |")
    default = table[table.method == "default"]
    print(f"\n{(marks == '**').sum()} of {2 * len(default)} default bounds miss 93.5% to 96.5%.")
    print(f"r* served at least {default.rstar.min():.2%} of the samples of each design.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10000)
