"""Rerun the analyses and studies of the four papers: python tests/benchmarks/papers.py

Prints the tables of docs/papers.md, with printed figures beside ours.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import relmodels as rm

DATA = Path(__file__).parents[1] / "data"
GRID = np.arange(1, 11) / 10
PARAMETRIC = {"MLM": "mle", "MOM": "moments", "RRYM": "rry", "RRXM": "rrx", "NWLSM": "wls"}
RANKS = {
    "EM": "midpoint",
    "PLEM": "mean-rank",
    "EKMEM": "kaplan-meier",
    "WEKM": "weighted-km",
    "MKMM": "median-rank",
    "WMR": "ecdf",
    "MMO": "edf-weighted-km",
    "MMT": "sine-weighted-km",
}


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def babylon():
    printed, rows = pd.read_csv(DATA / "printed_babylon_reliability.csv"), []
    means = {"M1": 128.009, "M2": 100.5, "M3": 88.4803}
    for machine, log in rm.datasets.load("babylon_tyres").groupby("machine"):
        fit, theirs = rm.Exponential(log.hours).fit(), printed[printed.machine == machine]
        ours, test = fit.compare_kaplan_meier(), fit.goodness_of_fit(replications=9999)
        gaps = abs(ours[["model", "kaplan_meier"]].to_numpy() - theirs.iloc[:, 2:].to_numpy()).max(
            0
        )
        figures = [f"{fit.mttf():.6g}", *(f"{gap:.5f}" for gap in gaps), f"{test.statistic:.4f}"]
        chi2 = fit.goodness_of_fit("chi2", replications=9999)
        rows.append([machine, means[machine], *figures, f"{test.pvalue:.2f}", f"{chi2.pvalue:.2f}"])
    heading = ["Machine", "Printed mean", "Our mean", "Largest gap, exponential"]
    yield table([*heading, "Largest gap, Kaplan-Meier", "D", "p of D", "p of chi-square"], rows)


def fadam():
    printed = pd.read_csv(DATA / "printed_weibull_imse.csv", dtype=dict.fromkeys(RANKS, str))
    rows, matches, by_rank = [], [], []
    for row in printed.to_dict("records"):
        truth = stats.weibull_min(row["shape"], scale=row["scale"])
        study = rm.compare_estimators(
            truth, PARAMETRIC | RANKS, sizes=[row["n"]], at=GRID, replications=10_000
        )
        imse, unit = study.table.set_index("estimator").imse, 1e5 if row["shape"] == 2 else 1e7
        pairs = [f"{row[name] * unit:.0f} / {imse[name] * unit:.0f}" for name in PARAMETRIC]
        rows.append([f"{row['shape']:g}, {row['scale']:g}", row["n"], f"{1 / unit:g}", *pairs])
        for column, name in RANKS.items():
            curve = rm.Empirical(np.arange(1, row["n"] + 1), estimator=name).reliability(GRID * 10)
            formula = f"{np.mean((curve - truth.sf(GRID)) ** 2):.{len(row[column]) - 2}f}"
            matches.append(formula == row[column])
            if (row["shape"], row["n"]) == (2, 20):
                by_rank.append([column, f"`{name}`", row[column], formula, f"{imse[column]:.5f}"])
    yield table(
        ["Shape, scale", "n", "Unit", *(f"{a}, `{b}`" for a, b in PARAMETRIC.items())], rows
    )
    yield table(["Paper", "`estimator`", "Printed", "Formula at rank i", "Simulated"], by_rank)
    share = f"{sum(matches)} of the {len(matches)}"
    yield f"The formulas match {share} printed figures to the last digit."


def mahmood():
    rows, sizes = [], [20, 40, 70, 90, 120]
    for shape, b in [(1, 0.5), (1, 2), (1.5, 0.8), (1.5, 2.5), (2, 1.5), (2, 3)]:
        told = {
            f"`{name}`, shape known": (name, {"shape": shape})
            for name in ("mle", "moments", "bayes")
        }
        truth = stats.weibull_min(shape, scale=b ** (1 / shape))
        study = rm.compare_estimators(
            truth, {"`mle`": "mle", **told}, sizes=sizes, at="sample", rng=len(rows)
        )
        rows.append(study.table.set_index(["estimator", "n"]).mae)
    mean = (sum(rows) / len(rows)).unstack(sort=False)
    yield table(
        ["Estimator", *(f"n = {n}" for n in sizes)],
        [[name, *(f"{x:.4f}" for x in row)] for name, row in mean.iterrows()],
    )


def baker():
    counts, ages = rm.datasets.load("warith_counts"), rm.datasets.load("warith_ages")
    history = {"system": ages.machine, "status": ages.failed}
    gaps = rm.MeanCumulativeFunction(ages.day, **history).gaps.query("failure > 1")
    printed = {
        "A1": (0.125, 2, 0.875348, 200.5),
        "A2": (0.1, 1, 0.908422, 309.33),
        "A3": (0.15, 3, 0.848796, 145.8),
        "A4": (0.2, 3, 0.95762, 126.29),
        "A5": (0.175, 2, 0.970364, 160.67),
    }
    rows = []
    for machine, (rate, k, chance, mtbf) in printed.items():
        fit = rm.Poisson(counts.failures[counts.machine == machine]).fit()
        ours = (
            f"{fit.rate():.6g}",
            f"{fit.exceedance(40, k=k):.6g}",
            f"{gaps.gap[gaps.system == machine].mean():.5g}",
        )
        rows.append(
            [machine, k, *(f"{a} / {b}" for a, b in zip((rate, chance, mtbf), ours, strict=True))]
        )
    yield table(
        ["Machine", "k", "Rate a month", "R / `exceedance(40, k=k)`", "Mean gap, days"], rows
    )

    shape, scale = rm.PowerLawProcess(ages.day, **history).fit().dist_params()
    tests = [
        rm.trend_test(ages.day, **history, method=name) for name in ("laplace", "mil-hdbk-189")
    ]
    tests.append(rm.Poisson.from_formula("failures ~ month", counts).fit().dispersion_test())
    rows = [[test.name, f"{test.statistic:.4g}", f"{test.pvalue:.2g}"] for test in tests]
    yield table(["Test", "Statistic", "p"], rows)
    yield f"The power law has shape {shape:.6g} and scale {scale:.6g} days."

    sizes, errors = [10, 20, 30, 40, 50, 100], []
    for rate in np.linspace(0.10, 0.15, 6):
        estimators = {
            "`shrink`, prior 2% off": ("shrink", {"prior": 50 * rate * 1.02}),
            "`mle`": "mle",
            "`shrink`, prior 30% off": ("shrink", {"prior": 50 * rate * 1.3}),
            "`regression`": "regression",
            "`empirical`": "empirical",
        }
        study = rm.compare_estimators(
            stats.poisson(50 * rate), estimators, sizes=sizes, at=range(1, 6), replications=5000
        )
        errors.append(study.table.set_index(["estimator", "n"]).imse)
    mean = (1e4 * sum(errors) / len(errors)).unstack(sort=False)
    yield table(
        ["Estimator", *(f"n = {n}" for n in sizes)],
        [[name, *(f"{x:.1f}" for x in row)] for name, row in mean.iterrows()],
    )


PAPERS = {
    "Al-Saffawy and Al-Jammal": babylon,
    "Fadam and Mohammed": fadam,
    "Mahmood": mahmood,
    "Al-Baker": baker,
}

if __name__ == "__main__":
    for authors, parts in PAPERS.items():
        print(f"## {authors}", *parts(), sep="\n\n", end="\n\n", flush=True)
