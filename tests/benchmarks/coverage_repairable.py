"""How often one-sided 95% bounds on repairable systems are right.

python tests/benchmarks/coverage_repairable.py [samples] [seed]
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

import relmodels as rm
from relmodels.inference._bounds import Maximum
from relmodels.inference._limits import Level
from relmodels.inference._targets import RowTargets, linked_value
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import maximise
from relmodels.repairable._fleet import Fleet
from relmodels.repairable._forecast import count_limits
from relmodels.repairable._forms import Homogeneous, LogLinear, PowerLaw
from relmodels.repairable._likelihood import Cells, ProcessLikelihood
from relmodels.repairable._mean_curve import MeanCurve
from relmodels.repairable._quantities import quantities

LEVEL, LEAST = Level(0.1), 0.935
FORMS = {
    rm.PowerLawProcess: PowerLaw(),
    rm.LogLinearProcess: LogLinear(),
    rm.HomogeneousProcess: Homogeneous(),
}
POWER, LINEAR, CONSTANT = FORMS
EFFECT = 0.6  # of the covariate, on the log of the intensity
AHEAD = 0.7  # a forecast's length, as a share of the longest watch


@dataclass(frozen=True)
class Design:
    """A fleet expects ``failures`` in all, or with ``stopped`` each system stops at so many.

    ``trend`` is the shape or the slope, ``cuts`` the ends of intervals, and ``x`` a covariate.
    """

    model: type
    failures: int
    trend: float = 1.0
    entries: tuple = (0.0,)
    ends: tuple = (1.0,)
    stopped: bool = False
    cuts: tuple = ()
    x: tuple = ()

    def cumulative(self, t):
        return np.expm1(self.trend * t) / self.trend if self.model is LINEAR else t**self.trend

    def inverse(self, mass):
        if self.model is LINEAR:
            return np.log1p(self.trend * mass) / self.trend
        return mass ** (1 / self.trend)

    def intensity(self, t):
        return (
            np.exp(self.trend * t) if self.model is LINEAR else self.trend * t ** (self.trend - 1)
        )

    @property
    def rates(self):
        entries, ends = np.broadcast_arrays(self.entries, self.ends)
        risks = np.exp(EFFECT * np.array(self.x or 0.0 * ends))
        total = risks @ (self.cumulative(ends) - self.cumulative(entries))
        return risks * self.failures / total * (len(ends) if self.stopped else 1)

    def draw(self, rng, samples):
        """Ages as (samples, systems, failures), padded with NaN; and the entries and the ends."""
        entries, ends = np.broadcast_arrays(self.entries, self.ends)
        most = self.failures if self.stopped else 3 * self.failures + 30
        mass = rng.exponential(size=(samples, len(ends), most)).cumsum(axis=2)
        with np.errstate(invalid="ignore"):
            ages = self.inverse(self.cumulative(entries)[:, None] + mass / self.rates[:, None])
        ends = ages[:, :, -1] if self.stopped else np.tile(ends, (samples, 1))
        return np.where(ages <= ends[:, :, None], ages, np.nan), entries + 0 * ends, ends


class Stack:
    """Samples fitted at once. Each has its longest watch as its ``unit`` of time."""

    def __init__(self, design, ages, entries, ends):
        self.design, self.unit = design, ends.max(axis=1)
        self.ages = ages / self.unit[:, None, None]
        self.entries, self.ends = entries / self.unit[:, None], ends / self.unit[:, None]
        self.exog = np.column_stack([np.ones(len(design.x)), design.x]) if design.x else None
        with np.errstate(all="ignore"):
            self.likelihood = ProcessLikelihood(
                FORMS[design.model], self._cells(), Basis(self.exog, ["const", "x"])
            )
            peak = maximise(self.likelihood.evaluate, self.likelihood.start())
            has_estimate = peak.is_strict() & (design.model is not POWER or peak.theta[:, -1] > 0)
        if design.cuts:  # with all failures in the first or the last interval there is none
            counts = self.likelihood.cells.counts
            has_estimate &= counts[:, 1:].any(axis=1) & counts[:, :-1].any(axis=1)
        self.maximum, self.fitted = Maximum(self.likelihood, peak), np.flatnonzero(has_estimate)

    def _cells(self):
        design = self.design
        if design.cuts:
            counts = np.diff((self.ages[:, 0, :, None] <= design.cuts).sum(axis=1))
            starts, stops = design.cuts[:-1] + 0.0 * counts, design.cuts[1:] + 0.0 * counts
            return Cells(starts, stops, counts, counts < 0, edges=np.array([0, counts.shape[1]]))
        counts, stopped = (
            np.isfinite(self.ages).sum(axis=2),
            np.full(self.ends.shape, design.stopped),
        )
        positions = np.nansum(FORMS[design.model].axis(self.ages), axis=2)
        return Cells(self.entries, self.ends, counts, stopped, positions)

    def fit_alone(self, sample):
        """One of the samples, as a user would fit it."""
        design, cells = self.design, self.likelihood.cells
        if design.cuts:
            counts = cells.counts[sample]
            return design.model(design.cuts[:-1], upper=design.cuts[1:], freq_weights=counts).fit()
        ages = np.column_stack([self.ages[sample], self.ends[sample]])
        system, place = np.nonzero(np.isfinite(ages))
        return design.model(
            ages[system, place],
            None if self.exog is None else self.exog[system],
            system=system,
            status=place < ages.shape[1] - 1,
            entry=self.entries[sample, system],
        ).fit()

    def bounds(self, which, at=0.0, age=0.0):
        """For a system whose covariate is 0; "x" is the covariate's coefficient."""
        likelihood, rows = self.likelihood, np.ones(self.likelihood.size)
        if self.exog is not None:
            rows[:2] = likelihood.basis.transform(np.eye(1, 2, int(which == "x")))[0]
        own = quantities(likelihood.form, likelihood.span, likelihood.passes_zero, age)
        quantity = linked_value(0) if which == "x" else own[which]
        targets = RowTargets.of(likelihood, quantity, self.fitted, at, rows)
        return self.maximum.bounds(targets, LEVEL)

    def forecast(self):
        mean = self.bounds("expected_failures", AHEAD, age=1.0)
        return count_limits(mean.estimate, mean.se, mean.limits, LEVEL)


def covered(limits, truth):
    return np.mean(limits[0] <= truth), np.mean(truth <= limits[1])


def process_row(design, rng, samples):
    """The share of samples with an estimate, and among those the coverage of each quantity."""
    stack = Stack(design, *design.draw(rng, samples))
    end, rate = stack.unit[stack.fitted], design.rates[0]
    first = design.entries[0] / end
    mean = rate * (design.cumulative(end * (1 + AHEAD)) - design.cumulative(end))
    row = {
        "MTBF at the end": covered(
            stack.bounds("mtbf", 1.0).limits * end, 1 / (rate * design.intensity(end))
        ),
        "MTBF at age 0.6": covered(
            stack.bounds("mtbf", 0.6 / end).limits * end, 1 / (rate * design.intensity(0.6))
        ),
        "Forecast": covered(stack.forecast(), rng.poisson(mean)),
    }
    if not design.stopped:
        watched = stack.bounds("expected_failures", 1 - first[0], first[0]).limits
        row["Failures while watched"] = covered(
            watched, rate * (design.cumulative(1.0) - design.cumulative(first[0]))
        )
    if design.model is not CONSTANT:
        trend = stack.bounds("shape" if design.model is POWER else "slope").limits
        row["Shape or slope"] = covered(
            trend / (end if design.model is LINEAR else 1), design.trend
        )
    if design.x:
        row["Coefficient"] = covered(stack.bounds("x").limits, EFFECT)
    return len(stack.fitted) / samples, row


def draw_fleet(rng, systems, mean, frailty, staggered):
    """Each system expects ``mean`` failures by age 1, times a gamma of variance ``frailty``."""
    places = np.arange(systems)
    entries = staggered * 0.15 * (places % 3)
    ends = 1 - staggered * 0.5 * places / systems
    rates = mean * (rng.gamma(1 / frailty, frailty, systems) if frailty else 1)
    owners = np.repeat(places, rng.poisson(rates * (ends - entries)))
    ages = rng.uniform(entries[owners], ends[owners])
    ages = ages[np.lexsort([ages, owners])]
    return Fleet(pd.Index(places), entries, ends, owners, ages, np.ones(len(ages), dtype=int))


def mean_curve_row(rng, samples, systems, mean, *design):
    ages = np.array([0.1, 0.5, 1.0])
    curves = (MeanCurve(draw_fleet(rng, systems, mean, *design)) for _ in range(samples))
    # Asked together with every failure age, the bounds are the narrowest that a user can get.
    limits = np.array([x.bounds(np.r_[ages, x.age], LEVEL).limits[:, :3] for x in curves]).T
    row = {f"At age {age:g}": covered(x, mean * age) for age, x in zip(ages, limits, strict=True)}
    return np.median(limits[-1, 1]) / mean, row


SIX, TWO_KINDS = (1.0, 0.9, 0.7, 1.0, 0.8, 0.5), (0, 0, 0, 1, 1, 1)
PROCESSES = {
    "Power law to a set time, 6 failures expected": Design(POWER, 6, 0.5),
    "Power law to a set time, 11": Design(POWER, 11, 0.8),
    "Power law to a set time, 25": Design(POWER, 25, 2.5),
    "Power law, 6 systems with unequal ends, 9": Design(POWER, 9, 1.8, ends=SIX),
    "Power law to the 5th failure": Design(POWER, 5, 0.6, stopped=True),
    "Power law to the 15th failure": Design(POWER, 15, 1.3, stopped=True),
    "Power law from 0.15 of the end, 12": Design(POWER, 12, 2.2, (0.15,)),
    "Power law from 0.55 of the end, 8": Design(POWER, 8, 1.75, (0.55,)),
    "Power law, 4 systems, 3 of them late, 15": Design(POWER, 15, 0.9, (0.2, 0.0, 0.4, 0.6)),
    "Power law, late, to the 8th failure": Design(POWER, 8, 3.0, (0.2,), stopped=True),
    "Power law, 6 intervals, 20": Design(POWER, 20, 0.7, cuts=(0, 0.12, 0.2, 0.37, 0.42, 0.7, 1)),
    "Power law, 3 intervals, 10": Design(POWER, 10, 1.1, cuts=(0, 0.35, 0.7, 1)),
    "Power law, 2 intervals, 20": Design(POWER, 20, 0.9, cuts=(0, 0.4, 1)),
    "Log-linear to a set time, 10": Design(LINEAR, 10, 2.0),
    "Log-linear from 0.25 of the end, 16": Design(LINEAR, 16, -1.5, (0.25,)),
    "Log-linear to the 9th failure": Design(LINEAR, 9, 1.5, stopped=True),
    "Log-linear, 4 intervals, 18": Design(LINEAR, 18, -1.0, cuts=(0, 0.25, 0.5, 0.75, 1)),
    "Constant rate from 0.3 of the end, 7": Design(CONSTANT, 7, entries=(0.3,)),
    "Constant rate, a covariate, 22": Design(CONSTANT, 22, ends=SIX, x=TWO_KINDS),
    "Power law, a covariate, 24": Design(POWER, 24, 0.8, ends=SIX, x=TWO_KINDS),
    "Power law, a covariate, each of 6 to its 2nd failure": Design(
        POWER, 2, 1.7, ends=SIX, stopped=True, x=TWO_KINDS
    ),
}
# Systems, failures that each expects, variance of their rates, and whether watches are staggered.
MEAN_CURVES = [
    (1, 8, 0, False),
    *(
        (systems, mean, frailty, False)
        for systems, mean in [(3, 4), (5, 12), (12, 3), (50, 1.5)]
        for frailty in (0, 0.4, 1)
    ),
    (4, 15, 2, False),
    (20, 8, 2, False),
    (6, 5, 0, True),
    (6, 10, 1, True),
    (30, 4, 0.7, True),
]


def print_table(heading, rows):
    """``rows`` has each design's first cells, and its coverages by name."""
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    print("|", " | ".join([*heading, *names]), "|")
    print("| --- " * (len(heading) + len(names)) + "|")
    for first, row in rows:
        cells = [
            " / ".join(f"{100 * x:.1f}" if x >= LEAST else f"**{100 * x:.1f}**" for x in row[name])
            if name in row
            else ""
            for name in names
        ]
        print("|", " | ".join([*first, *cells]), "|", flush=True)
    print()


def study_processes(rng, samples):
    rows = []
    for name, design in PROCESSES.items():
        share, row = process_row(design, rng, samples)
        rows.append(([name, f"{100 * share:.1f}"], row))
    print_table(["Process", "With an estimate"], rows)


def study_mean_curves(rng, samples):
    rows = []
    for design in MEAN_CURVES:
        width, row = mean_curve_row(rng, samples, *design)
        watch = "staggered" if design[3] else "common"
        rows.append(([*(f"{x:g}" for x in design[:3]), watch, f"{width:.2f}"], row))
    heading = ["Systems", "Failures each", "Variance of rates", "Watch", "Median upper / truth"]
    print_table(heading, rows)


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    rng = np.random.default_rng(int(sys.argv[2]) if len(sys.argv) > 2 else 2718)
    print(
        f"Percent of {samples:,} samples in which a one-sided 95% limit held, lower / upper. For a "
        f"process, of those that had an estimate. Bold is under {LEAST:.1%}.\n"
    )
    study_processes(rng, samples)
    study_mean_curves(rng, samples)
