"""The speed of the calls that users make: python tests/benchmarks/speed_calls.py [part ...]

The parts are models, wider, calls and growth. Lives are Weibull with about 30% censored, unless the
row says otherwise, and each time is the least of several runs.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from speed import MILLION, RACE_HEADING, least_time, lifetimes, peak_memory, print_times, race

import relmodels as rm

LARGE = 100_000


def log(n, groups=1):
    t, failed, _ = lifetimes(n)
    causes = np.where(failed, np.resize(["seal", "gear", "seal"], n), None)
    return pd.DataFrame({"t": t, "failed": failed, "cause": causes, "part": np.arange(n) % groups})


def inspections(n):
    """Each unit is looked at every 25 hours, from an age of its own on a grid of 1."""
    t, first = lifetimes(n)[0], np.arange(n) % 25
    upper = first + 25 * np.ceil((t - first) / 25)
    return np.maximum(upper - 25, 0), upper


def counts(n):
    rng = np.random.default_rng(0)
    exog = sm.add_constant(rng.standard_normal((n, 5)))
    return rng.poisson(rng.gamma(2, np.exp(0.2 * exog.sum(axis=1)) / 2)), exog


def weak_few(n):
    t, failed, _ = lifetimes(n)
    weak = np.arange(n) % 5 == 0
    return np.where(weak, t, 300 + t), failed & weak


def models():
    """Beside the packages that have each model; the bench extra is needed."""
    import lifelines
    import surpyval
    from reliability import Fitters

    print(RACE_HEADING)
    small, large, medium = log(30), log(LARGE), log(10_000)

    def own_summary():
        fit = rm.Weibull.from_formula("t ~ 1", small, status="failed").fit()
        return str(fit.summary()) and np.exp(fit.params.iloc[1])

    def their_summary():
        fit = surpyval.Weibull.fit(small.t, c=1 - small.failed)
        return str(fit) and fit.params[1]

    race("`from_formula`, `fit` and `summary()`, n = 30", own_summary, {"surpyval": their_summary})
    for ours, name in [(rm.Gamma, "shape"), (rm.Normal, "mu")]:
        theirs = getattr(surpyval, ours.__name__)
        race(
            f"{ours.__name__}, n = 1e5",
            lambda ours=ours, name=name: (
                ours(large.t, status=large.failed).fit().dist_params()[name]
            ),
            {"surpyval": lambda theirs=theirs: theirs.fit(large.t, c=1 - large.failed).params[0]},
        )
    t, failed = weak_few(10_000)
    quiet = {"show_probability_plot": False, "print_results": False}
    race(
        "LimitedFailure, n = 1e4",
        lambda: rm.LimitedFailure(t, status=failed).fit().dist_params()["shape"],
        {
            "surpyval": lambda: surpyval.Weibull.fit(t, c=1 - failed, lfp=True).params[1],
            "reliability": lambda: Fitters.Fit_Weibull_DS(t[failed], t[~failed], **quiet).beta,
        },
    )
    race(
        "CompetingRisks, two causes, n = 1e5",
        lambda: np.exp(rm.CompetingRisks(large.t, cause=large.cause).fit().params.iloc[1::2]),
        {
            "surpyval, a fit for each": lambda: [
                surpyval.Weibull.fit(large.t, c=1 - (large.cause == x)).params[1]
                for x in ("gear", "seal")
            ]
        },
    )
    frame = medium.assign(x=np.arange(len(medium)) % 2)[["t", "failed", "x"]]
    race(
        "Weibull with a covariate on the shape, n = 1e4",
        lambda: (
            rm.Weibull.from_formula("t ~ x", frame, status="failed", exog_shape_formula="~ x")
            .fit()
            .llf
        ),
        {
            "lifelines": lambda: (
                lifelines.WeibullAFTFitter()
                .fit(frame, "t", "failed", ancillary=True)
                .log_likelihood_
            )
        },
    )
    lower, upper = inspections(10_000)
    race(
        "Turnbull, n = 1e4",
        lambda: rm.Turnbull(lower, upper).reliability(75),
        {
            "surpyval": lambda: surpyval.Turnbull.fit(
                xl=lower, xr=upper, turnbull_estimator="Kaplan-Meier"
            ).sf(75)
        },
    )
    y, exog = counts(LARGE)
    race(
        "NegativeBinomial, n = 1e5, 5 covariates",
        lambda: rm.NegativeBinomial(y, exog).fit().bse,
        {"statsmodels": lambda: sm.NegativeBinomial(y, exog).fit(disp=0).bse},
    )


def wider_models():
    """StepStress, a prior on the shape, and covariates on a fraction have no peer here."""
    import lifelines
    import surpyval
    from reliability import Fitters

    print(RACE_HEADING)
    medium, rng = log(10_000), np.random.default_rng(0)
    race(
        "GeneralizedGamma, n = 1e4",
        lambda: rm.GeneralizedGamma(medium.t, status=medium.failed).fit().llf,
        {
            "lifelines": lambda: (
                lifelines.GeneralizedGammaFitter().fit(medium.t, medium.failed).log_likelihood_
            )
        },
    )
    two = np.r_[20 * rng.weibull(1.5, 300), 100 * rng.weibull(5, 700)]
    quiet = {"show_probability_plot": False, "print_results": False}

    def their_mixture():
        fit = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
        fit.fit(two)
        return np.log(fit.df(two)).sum()

    race(
        "Mixture, n = 1,000",
        lambda: rm.Mixture(two).fit().llf,
        {
            "reliability": lambda: Fitters.Fit_Weibull_Mixture(two, **quiet).loglik,
            "surpyval": their_mixture,
        },
    )
    pads = pd.DataFrame({"pad": np.repeat(range(200), 10), "t": np.tile(np.arange(1.0, 11), 200)})
    level, slope = rng.normal([[0], [1]], [[0.5], [0.2]], (2, 200))[:, pads["pad"]]
    pads["y"] = rng.normal(level + slope * pads.t, 0.3)
    race(
        "Degradation, 200 units read 10 times",
        lambda: (
            rm.Degradation.from_formula("y ~ t", pads, unit="pad", time="t", threshold=20).fit().llf
        ),
        {
            "statsmodels": lambda: (
                sm.MixedLM.from_formula("y ~ t", pads, "~ t", groups="pad").fit(reml=False).llf
            )
        },
    )


def dated(n):
    """A log like a fleet's own: text dates, and a cause for each failure."""
    data, start = log(n), pd.Timestamp("2015-01-01") + pd.to_timedelta(np.arange(n) % 900, "D")
    end = (start + pd.to_timedelta(np.ceil(10 * data.t), "D")).dt.strftime("%d/%m/%Y")
    return data.assign(installed=start.strftime("%d/%m/%Y"), removed=end)


def calls():
    large, levels, groups = log(LARGE), log(LARGE, 200), log(30_000, 1000)
    million, fifty, causes = log(MILLION), log(2000, 50), log(36_000)
    rng = np.random.default_rng(0)
    entry = rng.uniform(20, 100, 50)
    late = entry + rng.gamma(1.1, 50, 50)
    fit = rm.Weibull(large.t[:60], status=large.failed[:60]).fit()
    print_times(
        {
            "Gamma fit and `summary()`, n = 1e5": lambda: (
                rm.Gamma(large.t, status=large.failed).fit().summary()
            ),
            "Gamma fit and `summary()`, 50 units that all entered late": lambda: (
                rm.Gamma(late, entry=entry).fit().summary()
            ),
            "Weibull on a factor of 200 levels, n = 1e5: fit and `summary()`": lambda: (
                rm.Weibull.from_formula("t ~ C(part)", levels, status="failed").fit().summary()
            ),
            "`report`, n = 1e5": lambda: str(rm.report(large, "t", status="failed").summary()),
            "`report`, n = 1e6": lambda: str(rm.report(million, "t", status="failed").summary()),
            "`report` of 50 groups of 40, as HTML": lambda: rm.report(
                fifty, "t", status="failed", by="part"
            ).as_html(),
            "`report` with two causes, n = 36,000, as HTML": lambda: rm.report(
                causes, "t", cause="cause"
            ).as_html(),
            "`forecast`, 30,000 running units by 12 horizons": lambda: fit.forecast(
                large.t[:30_000], np.arange(1, 13)
            ),
            "`fit_groups` with Gamma, 1,000 groups of 30": lambda: rm.fit_groups(
                groups, "t", "part", status="failed", model=rm.Gamma
            ),
            "`rm.bounds` on two Weibull parts in series": lambda: rm.bounds(
                lambda a, b: a.reliability(20) * b.reliability(20), fit, rm.Weibull(late).fit()
            ),
        }
    )


GROWING = {
    "Weibull `summary()`": (log, lambda x: rm.Weibull(x.t, status=x.failed).fit().summary()),
    "Gamma `summary()`": (log, lambda x: rm.Gamma(x.t, status=x.failed).fit().summary()),
    "CompetingRisks `summary()`": (
        log,
        lambda x: rm.CompetingRisks(x.t, cause=x.cause).fit().summary(),
    ),
    "LimitedFailure": (weak_few, lambda x: rm.LimitedFailure(x[0], status=x[1]).fit()),
    "Turnbull": (inspections, lambda x: rm.Turnbull(*x).table),
    "NegativeBinomial": (counts, lambda x: rm.NegativeBinomial(*x).fit().bse),
    "`forecast`": (log, lambda x: rm.Weibull(x.t[:60]).fit().forecast(x.t, [1, 6, 12])),
    "`fit_groups`, groups of 30": (
        lambda n: log(n, n // 30),
        lambda x: rm.fit_groups(x, "t", "part", status="failed"),
    ),
    "`report`": (log, lambda x: rm.report(x, "t", status="failed").summary()),
    "`ages_from_dates`": (
        dated,
        lambda x: rm.ages_from_dates(x[["installed", "removed"]], "installed", "removed"),
    ),
}


def growth():
    print("\n| Work | Time, 1e6 over 1e5 rows | Peak memory, likewise |\n| --- | --- | --- |")
    for title, (make, work) in GROWING.items():
        costs = []
        for data in map(make, (LARGE, MILLION)):
            run = lambda work=work, data=data: work(data)  # noqa: E731
            costs.append([least_time(run, 1)[0], peak_memory(run)])
        time, memory = np.divide(costs[1], costs[0])
        print(f"| {title} | {time:.1f} | {memory:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"models": models, "wider": wider_models, "calls": calls, "growth": growth}
    for part in sys.argv[1:] or parts:
        parts[part]()
