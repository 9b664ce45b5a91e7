"""How often a report's findings are wrong, and how often right.

python tests/benchmarks/findings.py [samples] [lives groups causes repairs screens fleets factors]

Studies with no fit take five times the samples, and that of causes half.
A width is the median of a bound over the truth.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import relmodels as rm
from relmodels.data._rows import read_rows
from relmodels.reporting._histories import FleetRecord, without_oddities
from relmodels.reporting._life_log import LifeLog
from relmodels.reporting._rates import find_trend
from relmodels.reporting._repair_log import RepairLog, bad_actors

SEED = 11
GRID = np.geomspace(1e-4, 1e5, 20_000)


def percents(*outcomes):
    return [f"{100 * np.mean(x):.1f}" if len(x) else "-" for x in outcomes]


def bound(lower, truth):
    held, width = np.mean(np.less_equal(lower, truth)), np.median(np.divide(lower, truth))
    return f"{100 * held:.1f} ({width:.2f})"


def weibull(shape, scale=100):
    return stats.weibull_min(shape, scale=scale).sf(GRID)


def lognormal(sigma):
    return stats.lognorm(sigma, scale=100).sf(GRID)


def life_at(reliability, levels):
    return np.interp(-np.asarray(levels), -reliability, GRID)


RISES, FALLS, HUMP = "wear-out", "early", "rises, then falls"
# The reliability on the grid, units, the share running at the end, and the patterns that are true.
LIVES = {
    "Exponential, 8 units": (weibull(1), 8, 0, {"random"}),
    "Exponential, 150, 40% running": (weibull(1), 150, 0.4, {"random"}),
    "Weibull 0.6, 60, 50% running": (weibull(0.6), 60, 0.5, {FALLS}),
    "Weibull 2.5, 25, 30% running": (weibull(2.5), 25, 0.3, {RISES}),
    "Weibull 1.8, 400, 96% running": (weibull(1.8), 400, 0.96, {RISES}),
    "Lognormal 0.9, 40": (lognormal(0.9), 40, 0, {HUMP}),
    "Lognormal 1, 300": (lognormal(1), 300, 0, {HUMP}),
    "Lognormal 0.5, 80, 60% running": (lognormal(0.5), 80, 0.6, {RISES}),
    "Bathtub, 120, 20% running": (weibull(0.5, 2500) * weibull(5), 120, 0.2, {"bathtub", RISES}),
    "15% weak, 100, 30% running": (
        0.15 * weibull(2, 15) + 0.85 * weibull(3),
        100,
        0.3,
        {"bathtub", RISES},
    ),
    "15% weak, 40": (0.15 * weibull(2, 15) + 0.85 * weibull(3), 40, 0, {"bathtub", RISES}),
    "15% weak, 20": (0.15 * weibull(2, 15) + 0.85 * weibull(3), 20, 0, {"bathtub", RISES}),
    "3% weak, seen before wear-out, 800": (
        0.03 * weibull(1.3, 3) + 0.97 * weibull(8),
        800,
        0.9695,
        {"levels off", FALLS, HUMP},
    ),
    "Exponential, 100, rounded up unsaid": (weibull(1, 12), 100, 0, {"random"}),
}


def lives(name, samples):
    reliability, units, running, true_patterns = LIVES[name]
    rng, stop, rows = np.random.default_rng(SEED), life_at(reliability, running or -1), []
    for _ in range(samples):
        t = life_at(reliability, rng.random(units))
        t = np.ceil(t) if "rounded" in name else t
        log = pd.DataFrame({"t": np.minimum(t, stop), "failed": t < stop})
        rows.append(rm.report(log, "t", status="failed").table.iloc[0])
    found = pd.DataFrame(rows).dropna(subset="b10_lower")
    is_right = found.pattern.isin(true_patterns)
    wrong = ~is_right & (found.pattern != "unclear")
    return [
        bound(found.b10_lower, life_at(reliability, 0.9)),
        *percents(wrong, is_right, found.poor_fit),
    ]


def verdicts(log, codes, bad):
    """Said to differ; a group wrongly named; the first rightly named; and first in the order."""
    found = log.differences(codes)
    named = set(found.worse_than_the_rest(0.05))
    return found.pvalue < 0.05, bool(named - bad), 0 in named, found.order[0] == 0


def verdict_cells(outcomes, bad):
    differ, wrongly, rightly, first = np.transpose(outcomes)
    return percents([] if bad else differ, wrongly, rightly if bad else [], first if bad else [])


# The life, each group's units and the age to which it is watched, and the first group's scale.
GROUPS = {
    "8 of 12, alike": (weibull(2), [12] * 8, [60] * 8, 1),
    "8 of 12, one with half the life": (weibull(2), [12] * 8, [60] * 8, 0.5),
    "40 of 6, alike, lognormal": (lognormal(0.9), [6] * 40, [150] * 40, 1),
    "3 of 5 to 200, unequal ages, alike": (weibull(3), [5, 40, 200], [400, 120, 50], 1),
    "2 of 8, complete, alike": (weibull(1), [8, 8], [1e5] * 2, 1),
    "4 of 30, inspected, alike": (lognormal(0.7), [30] * 4, [80, 80, 160, 240], 1),
    "2 of 40, the younger with half the life": (weibull(2), [40, 40], [40, 200], 0.5),
}


def groups(name, samples):
    reliability, sizes, stops, scale = GROUPS[name]
    rng, codes, outcomes = np.random.default_rng(SEED), np.repeat(range(len(sizes)), sizes), []
    stop, bad = np.repeat(stops, sizes), set() if scale == 1 else {0}
    for _ in range(5 * samples):
        t = life_at(reliability, rng.random(len(codes))) * np.where(codes, 1, scale)
        seen = {"status": t < stop}
        if "inspected" in name:
            t = t // 40 * 40
            seen = {"upper": np.where(t < stop, t + 40, np.nan)}
        rows = read_rows(np.minimum(t, stop), None, "none", **seen)
        outcomes.append(verdicts(LifeLog.read(rows, None, None, None, []), codes, bad))
    return verdict_cells(outcomes, bad)


CAUSES = {
    "Equal gains, 16 failures": (weibull(1.5), weibull(1.5), 30, 60),
    "B10 lives of 84 and 61, 14 failures": (weibull(3, 178), weibull(1.5, 273), 40, 108),
    "One far ahead, lognormal, 45 failures": (weibull(2, 400), lognormal(0.6), 60, 150),
}


def causes(name, samples):
    a, b, units, stop = CAUSES[name]
    rng, said = np.random.default_rng(SEED), []
    for _ in range(samples // 2):
        t = np.array([life_at(x, rng.random(units)) for x in (a, b)])
        why = np.where(t.min(axis=0) < stop, np.array(["a", "b"])[t.argmin(axis=0)], None)
        found = rm.report(
            {"t": t.min(axis=0).clip(max=stop), "why": why}, "t", cause="why", models=["Weibull"]
        )
        text = " ".join(found._groups[0].statements)
        said.append([f"Removing {x} would gain most" in text for x in "ab"])
    a_first, b_first = np.transpose(said)
    return percents(a_first | b_first, []) if "Equal" in name else percents(a_first, b_first)


def fleet(rng, systems, failures, shape=1.0, variance=0.0, burst=1.0, youngest=0.3, bad=1.0):
    """By the age of 1,000 a mean system has so many breakdowns, each of ``burst`` orders."""
    ends, spread = np.linspace(1, youngest, systems) * 1000, np.sqrt(np.log1p(variance))
    rates = rng.lognormal(-(spread**2) / 2, spread, systems) * np.resize(bad, systems)
    owners = np.repeat(range(systems), rng.poisson(rates * failures * (ends / 1000) ** shape))
    ages = ends[owners] * rng.random(len(owners)) ** (1 / shape)
    orders = rng.geometric(1 / burst, len(owners))
    owners, ages = np.repeat(owners, orders), np.repeat(ages, orders)
    ages = np.minimum(ages + (burst > 1) * rng.random(len(ages)), ends[owners] - 1e-3)
    columns = {"system": np.r_[owners, range(systems)], "age": np.r_[ages, ends]}
    log = pd.DataFrame(columns | {"failed": np.arange(len(ages) + systems) < len(ages)})
    return log.sort_values(["system", "age"], ignore_index=True), ends, rates


FLEETS = {
    "1 system, 15 failures": {"systems": 1, "failures": 15},
    "1 system, bursts of 3": {"systems": 1, "failures": 20, "burst": 3},
    "1 system, shape 2.5": {"systems": 1, "failures": 25, "shape": 2.5},
    "6 alike": {"systems": 6, "failures": 12},
    "6 alike, shape 0.6": {"systems": 6, "failures": 20, "shape": 0.6},
    "12 that differ": {"systems": 12, "failures": 10, "variance": 0.6},
    "12 that differ, shape 1.6": {"systems": 12, "failures": 12, "variance": 0.6, "shape": 1.6},
    "10 alike, bursts of 2": {"systems": 10, "failures": 12, "burst": 2},
    "8 that differ, 1 failure each": {"systems": 8, "failures": 1.5, "variance": 1},
    "80 alike, 1 failure each": {"systems": 80, "failures": 1.5},
}


def repairs(name, samples):
    design, rng, rows = FLEETS[name], np.random.default_rng(SEED), []
    shape, burst, mean = design.get("shape", 1), design.get("burst", 1), design["failures"]
    for _ in range(samples):
        log, ends, rates = fleet(rng, **design)
        found = rm.report(log, "age", system="system", at=[200, 201], alpha=0.05)
        to_come = rng.poisson(
            mean * rates @ (((ends + 200) / 1000) ** shape - (ends / 1000) ** shape)
        )
        to_come = rng.geometric(1 / burst, to_come).sum()
        limits = found._groups[0].tables[0][1].iloc[0] if found._groups[0].tables else None
        if limits is not None:
            rows.append(
                [found.table.mtbf_lower.item(), limits.lower <= to_come, limits.upper >= to_come]
            )
    lower, above, below = np.transpose(rows)
    return [bound(lower, 1000 / (mean * shape * burst)), " / ".join(percents(above, below))]


def rows_of(log):
    return read_rows(log.age, None, "none", system=log.system, status=log.failed)


def screens(name, samples):
    """The trend, bad actors and oddities."""
    design, rng, rows = (FLEETS | ODD)[name], np.random.default_rng(SEED), []
    design, shape = dict(design), design.get("shape", 1)
    spoil = design.pop("spoil", None)
    for _ in range(5 * samples):
        log = fleet(rng, **design)[0]
        steady, said = without_oddities(FleetRecord.of(rows_of(spoil(log) if spoil else log)), None)
        said = [x for x in said if not ("burst" in design and x.startswith("A burst"))]
        actors = set(bad_actors(steady, 0.05))
        rows.append(
            [
                find_trend(steady, 0.05)[0],
                bool(actors - {0} if "bad" in design else actors),
                0 in actors,
                bool(said),
            ]
        )
    trend, wrongly, rightly, odd = pd.DataFrame(rows).T.to_numpy()
    is_right = trend == ("worsening" if shape > 1 else "improving" if shape < 1 else "")
    return [
        *percents((trend != "unclear") & ~is_right, is_right if shape != 1 else []),
        *percents([] if "variance" in design else wrongly, rightly if "bad" in design else []),
        *percents([] if spoil else odd, odd if spoil else []),
    ]


def with_orders(log, systems, ages):
    more = pd.DataFrame({"system": systems, "age": ages, "failed": True})
    return pd.concat([log, more]).sort_values(["system", "age"], ignore_index=True)


ODD = {
    "20 alike, one 4 times as bad": {"systems": 20, "failures": 4, "bad": [4] + [1] * 19},
    "4 alike, one retired at 40%": {
        "systems": 4,
        "failures": 40,
        "spoil": lambda x: x[~(x.failed & (x.system == 0) & (x.age > 400))],
    },
    "15 alike, a bad day for 10": {
        "systems": 15,
        "failures": 6,
        "spoil": lambda x: with_orders(x, range(10), 3.0),
    },
    "2 alike, one burst of 8": {
        "systems": 2,
        "failures": 10,
        "spoil": lambda x: with_orders(x, 0, 950 + np.arange(8.0)),
    },
}
# The systems in each group, the oldest group first; and the fleet.
FLEET_GROUPS = {
    "4 of 5, alike": (4, {"systems": 20, "failures": 10}),
    "4 of 5 that differ, wearing out": (
        4,
        {"systems": 20, "failures": 12, "variance": 0.6, "shape": 2},
    ),
    "2 of 4 that differ, with bursts": (
        2,
        {"systems": 8, "failures": 15, "variance": 0.4, "burst": 2},
    ),
    "10 of 30 that differ, sparse": (10, {"systems": 300, "failures": 1, "variance": 1.5}),
    "5 of 1, with bursts": (5, {"systems": 5, "failures": 30, "burst": 3}),
    "4 of 8 that differ, one 3 times as bad": (
        4,
        {"systems": 32, "failures": 8, "variance": 0.3, "bad": [3] * 8 + [1] * 24},
    ),
}


def fleets(name, samples):
    (count, design), rng, outcomes = FLEET_GROUPS[name], np.random.default_rng(SEED), []
    bad = {0} if "bad" in design else set()
    for _ in range(5 * samples):
        log = fleet(rng, **design)[0]
        codes = (log.system * count // design["systems"]).to_numpy()
        outcomes.append(verdicts(RepairLog.read(rows_of(log), [], []), codes, bad))
    return verdict_cells(outcomes, bad)


def factors(name, samples):
    """Two factors without an effect, and one that halves life or doubles the rate."""
    rng, said = np.random.default_rng(SEED), []
    for _ in range(samples):
        log = pd.DataFrame(
            {"x": rng.uniform(1, 2, 40), "y": list("ab" * 20), "z": list("ccdd" * 10)}
        )
        effect = np.where(log.z == "d", 2, 1)
        if name == "counts":
            log["t"], how = (
                rng.poisson(4 * effect * rng.lognormal(0, 0.5, 40)),
                {"exposure": 1 + 0 * log.x},
            )
        else:
            t = life_at(LIVES[name][0], rng.random(40)) / effect
            log["t"], how = t.clip(max=90), {"status": t < 90, "models": ["Exponential"]}
        lines = rm.report(log, "t", factors=["x", "y", "z"], **how).notes
        clear = [x for x in lines if "a factor of" in x and "no clear effect" not in x]
        said.append(
            [any(not x.startswith("z") for x in clear), any(x.startswith("z") for x in clear)]
        )
    return percents(*np.transpose(said))


STUDIES = {
    lives: LIVES,
    groups: GROUPS,
    causes: CAUSES,
    repairs: FLEETS,
    screens: FLEETS | ODD,
    fleets: FLEET_GROUPS,
    factors: ["Lognormal 0.9, 40", "15% weak, 100, 30% running", "counts"],
}


def row(study, name, samples):
    warnings.simplefilter("ignore", rm.DataWarning)
    return "| " + " | ".join([name, *study(name, samples)]) + " |"


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for study, names in STUDIES.items():
        if study.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            rows = Parallel(-1)(delayed(row)(study, x, samples) for x in names)
            print(study.__name__, *rows, sep="\n", flush=True)
