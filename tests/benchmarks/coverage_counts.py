"""How often one-sided 95% limits from counts hold: python tests/benchmarks/coverage_counts.py [N]

All samples of a design are solved at once, by the code that single fits use (test_counts.py checks
that they agree). A sample that has no estimate, and so is refused, is redrawn. A forecast's limit
holds if the count that follows is within it; its upper limit is the predictive stock of spares.
"""

import sys
from dataclasses import dataclass

import numpy as np

from relmodels.counts._forecast import Predictive
from relmodels.counts._likelihood import PoissonLikelihood
from relmodels.counts._overdispersed import NegativeBinomialLikelihood
from relmodels.inference._bounds import Maximum
from relmodels.inference._count import Count
from relmodels.inference._limits import Level
from relmodels.inference._targets import Quantity, RowTargets, linked_value
from relmodels.numerics._basis import Basis

TAIL, LEAST = 0.05, 0.935
METHODS = ("auto", "profile", "wald")


@dataclass
class Design:
    """``row`` is where the rate is wanted, and ``t`` the exposures to forecast there."""

    exog: np.ndarray
    coefficients: list
    row: list
    t: tuple
    alpha: float | None = None  # None: the counts are Poisson, and so is the model
    exposure: np.ndarray | None = None

    @property
    def rate(self):
        return np.exp(np.dot(self.row, self.coefficients))

    def draw(self, means, rng):
        rates = rng.gamma(1 / self.alpha, self.alpha * means) if self.alpha else means
        return rng.poisson(rates).astype(float)


def one_rate(periods, rate, t, **more):
    return Design(np.ones((periods, 1)), [np.log(rate)], [1], t, **more)


def trend(periods, first, last, at, t, **more):
    """The rate goes from ``first`` to ``last`` as x goes from 0 to 1."""
    exog = np.column_stack([np.ones(periods), np.linspace(0, 1, periods)])
    return Design(exog, np.log([first, last / first]), [1, at], t, **more)


def groups(periods, rates, t, **more):
    """The rate wanted is the last group's, and the coefficient its ratio to the first's."""
    levels = np.eye(len(rates))
    levels[:, 0] = 1
    coefficients = np.log([rates[0], *np.divide(rates[1:], rates[0])])
    return Design(levels.repeat(periods, axis=0), coefficients, levels[-1], t, **more)


def covariates(periods, rate, t, **more):
    exog = np.column_stack([np.ones(periods), np.random.default_rng(7).normal(size=(periods, 3))])
    return Design(exog, [np.log(rate), 0.3, -0.2, 0.4], [1, 1, 0, 0.5], t, **more)


WARITH = [0.125, 0.1, 0.15, 0.2, 0.175]  # the five machines' failures a month, over 40 months
UNEVEN = np.geomspace(0.2, 5, 15)
DESIGNS = {
    "Poisson, one rate": {
        **{f"40 months at {rate}": one_rate(40, rate, (12, 40, 200)) for rate in WARITH},
        "6 months at 0.2": one_rate(6, 0.2, (12, 60)),
    },
    "Poisson regression": {
        "five machines, 40 months": groups(1, WARITH, (12, 200), exposure=np.full(5, 40)),
        "2 groups, 4 and 8 expected": groups(4, [1, 2], (1, 40)),
        "2 groups, 30 and 3 expected": groups(3, [10, 1], (1, 40)),
        "trend, 12 periods, 7 expected, at the last": trend(12, 0.3, 1, 1, (1, 40)),
        "trend, 20 periods, 16 expected, far beyond": trend(20, 0.5, 1.2, 2, (1, 40)),
        "25 periods, 3 covariates, 20 expected": covariates(25, 0.8, (1, 40)),
    },
    "Negative binomial": {
        "200 months at 0.15, alpha 5": one_rate(200, 0.15, (1, 12), alpha=5),
        "10 periods at 6, alpha 0.5": one_rate(10, 6, (1, 10), alpha=0.5),
        "25 periods at 2, alpha 2": one_rate(25, 2, (1, 10), alpha=2),
        "8 periods at 50, alpha 0.1": one_rate(8, 50, (1, 10), alpha=0.1),
        "20 periods at 3, alpha 0": one_rate(20, 3, (1, 10), alpha=0),
        "15 uneven periods at 4, alpha 0.3": one_rate(15, 4, (1, 10), alpha=0.3, exposure=UNEVEN),
        "trend, 20 periods, alpha 0.4": trend(20, 3, 9, 1, (1, 10), alpha=0.4),
        "25 periods, 3 covariates, alpha 0.5": covariates(25, 5, (1,), alpha=0.5),
    },
}


class Stack:
    """Samples of one design, each with its fit."""

    def __init__(self, design, counts):
        self.design, self.counts, self.samples = design, counts, np.arange(len(counts))
        size = design.exog.shape[1]
        self.basis = Basis(design.exog, [""] * size) if size > 1 else Basis()
        self.is_one_rate = design.alpha is None and size == 1
        kind = PoissonLikelihood if design.alpha is None else NegativeBinomialLikelihood
        log_exposure = None if design.exposure is None else np.log(design.exposure)
        self.likelihood = kind(counts, log_exposure, None, self.basis)
        self.maximum = Maximum(self.likelihood, self.likelihood.maximise_all())

    @classmethod
    def drawn(cls, design, count, rng):
        exposure = 1 if design.exposure is None else design.exposure
        means = exposure * np.exp(design.exog @ design.coefficients)
        stack = cls(design, design.draw(np.tile(means, (int(1.2 * count) + 5, 1)), rng))
        # One Poisson rate has bounds even with no failures.
        counts = stack.counts[stack.maximum.optimum.is_strict() | stack.is_one_rate][:count]
        assert len(counts) == count
        return cls(design, counts)

    def rows(self, row):
        rows = np.ones((len(self.samples), self.likelihood.size))
        rows[:, : self.basis.size] = self.basis.transform(np.array([row], dtype=float))
        return rows

    def limits(self, quantity, row, method="auto"):
        targets = RowTargets.of(self.likelihood, quantity, self.samples, 0, self.rows(row))
        return self.maximum.bounds(targets, Level(2 * TAIL), method).limits

    def quantities(self):
        """For each, the quantity, its row and its true value."""
        design, wanted = self.design, {}
        if not self.is_one_rate:
            wanted["rate"] = linked_value(0), design.row, np.log(design.rate)
        if self.basis.size > 1:
            contrast = np.eye(self.basis.size)[-1]
            wanted["coefficient"] = linked_value(0), contrast, design.coefficients[-1]
        if design.alpha:
            alpha = self.likelihood.alpha_quantity(np.median(self.likelihood.typical))
            wanted["alpha"] = alpha, design.row, design.alpha
        if design.alpha and self.basis.size == 1:
            k = int(design.rate)
            odds = Quantity(lambda at, *linked: Count.within(1, *linked).log_odds(k), np.positive)
            truth = Count(design.rate, design.alpha).log_odds(k)
            wanted[f"exceedance, k = {k}"] = odds, design.row, truth
        return wanted

    def outlook(self):
        if self.is_one_rate:
            return Predictive.of_one_rate(self.likelihood.failures, self.likelihood.exposure)
        return Predictive.of(self.maximum, self.samples, self.rows(self.design.row))

    @np.errstate(all="ignore")
    def plug_in(self, t):
        if self.is_one_rate:
            return Count(t * self.likelihood.failures / self.likelihood.exposure)
        theta, size = self.maximum.optimum.theta, self.basis.size
        log_rate = (self.rows(self.design.row) * theta)[:, :size].sum(axis=1)
        return Count.within(t, log_rate, self.likelihood.alpha(theta[:, -1], self.samples))


def forecast_holds(below, at_most):
    """Whether each limit takes in a count, from the forecast's chances of less and of no more."""
    return (at_most >= TAIL).mean(), (below < 1 - TAIL).mean()


def coverage(design, count, seed):
    """For each quantity, the shares of lower and of upper limits that held, by each method."""
    rng = np.random.default_rng(seed)
    stack, found = Stack.drawn(design, count, rng), {}
    for name, (quantity, row, truth) in stack.quantities().items():
        limits = (stack.limits(quantity, row, method) for method in METHODS)
        found[name] = [((low <= truth).mean(), (high >= truth).mean()) for low, high in limits]
    outlook = stack.outlook()
    for t in design.t:
        future, exposures = design.draw(np.full(count, t * design.rate), rng), np.full(count, t)
        fewer, plug_in = np.maximum(future - 1, 0), stack.plug_in(t)
        below = (future > 0) * outlook.at_most(fewer, exposures, stack.samples, 1)
        found[f"forecast, t = {t}"] = [
            forecast_holds(below, outlook.at_most(future, exposures, stack.samples, 0)),
            forecast_holds((future > 0) * plug_in.at_most(fewer), plug_in.at_most(future)),
        ]
    return found


def cell(shares, is_default):
    marks = ["**" if is_default and share < LEAST else "" for share in shares]
    return " / ".join(f"{x}{100 * share:.1f}{x}" for x, share in zip(marks, shares, strict=True))


def main(count, seed=2026):
    print(f"Percent of {count:,} samples in which the lower / the upper one-sided 95% limit held.")
    defaults = []
    for model, designs in DESIGNS.items():
        print(f"\n### {model}\n\n| Design | Quantity | Default | Profile, or plug-in | Wald |")
        print("| --- " * 5 + "|")
        for label, design in designs.items():
            seed += 1
            for number, (name, shares) in enumerate(coverage(design, count, seed).items()):
                cells = [cell(each, place == 0) for place, each in enumerate(shares)] + [""]
                print(
                    f"| {'' if number else label} | {name} | {' | '.join(cells[:3])} |", flush=True
                )
                defaults += shares[0]
    missed = sum(share < LEAST for share in defaults)
    print(
        f"\n{missed} of {len(defaults)} default limits hold in under {LEAST:.1%} of samples. They "
        f"range from {min(defaults):.1%} to {max(defaults):.1%}."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)
