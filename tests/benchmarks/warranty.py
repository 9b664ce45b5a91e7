"""Do warranty figures hold? python tests/benchmarks/warranty.py [samples] [fits dates reports fit]

Units ship evenly through each month. Cells give how often each one-sided 95% limit was right, as
lower / upper, and in brackets the median of each limit over the truth.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import integrate, stats

import relmodels as rm
from relmodels.records._warranty import read_chart
from relmodels.studies._returns import ReturnForecast, compare_periods, surge

WARRANTY = 12  # months
AS_CHART = {"upper": "upper", "freq_weights": "count", "start_within": 1}


def weibull(shape, share):
    """With this share returned within the warranty."""
    return stats.weibull_min(shape, scale=WARRANTY / (-np.log1p(-share)) ** (1 / shape)).sf


def lognormal(sigma, share):
    return stats.lognorm(sigma, scale=WARRANTY * np.exp(-sigma * stats.norm.ppf(share))).sf


def bathtub(share):
    early, late = weibull(0.5, share / 2), weibull(4, share / 2)
    return lambda t: early(t) * late(t)


def chances(reliability, lags, limit=WARRANTY):
    """Of a return in warranty by the end of each lag, for a unit shipped evenly in lag 0."""
    ends = range(lags)
    return 1 - np.array(
        [integrate.quad(lambda t: reliability(min(t, limit)), x, x + 1)[0] for x in ends]
    )


def cells(by_lag, months, units, rng, rates=1.0):
    """All that will ever come back, by month of shipping and calendar month."""
    returns = np.zeros((months, months + len(by_lag)), int)
    for month, rate in enumerate(rates * np.ones(months)):
        shares = np.diff(1 - (1 - by_lag) ** rate, prepend=0, append=1).clip(0)
        returns[month, month : month + len(by_lag)] = rng.multinomial(units, shares)[:-1]
    return returns


def as_chart(returns, units, seen):
    labels = pd.period_range("2024-01", periods=len(returns), freq="M").astype(str)
    return pd.DataFrame(returns[:, :seen], labels, labels[:seen]).assign(sold=units)


def held(trials):
    """From rows of (truth, lower, upper)."""
    truth, lower, upper = np.transpose(trials)
    rates = f"{100 * np.mean(lower <= truth):.1f} / {100 * np.mean(upper >= truth):.1f}"
    widths = (np.median(x / np.maximum(truth, 1e-9)) for x in (lower, upper))
    return "{} ({:.2f}, {:.2f})".format(rates, *widths)


def of_fit(fit, shape, share):
    found = fit.bounds("shape", alpha=0.1).iloc[0], fit.bounds("cdf", WARRANTY, alpha=0.1).iloc[0]
    return [(truth, x.lower, x.upper) for truth, x in zip((shape, share), found, strict=True)]


class Design(NamedTuple):
    months: int
    units: int  # shipped each month
    shape: float
    share: float


def fits(design, samples):
    months, units, shape, share = design
    rng, by_lag, trials = np.random.default_rng(1), chances(weibull(shape, share), 14), []
    for _ in range(samples):
        returns = cells(by_lag, months, units, rng)
        ages = rm.ages_from_warranty(as_chart(returns, units, months), "sold", limit=WARRANTY)
        try:
            fit = rm.Weibull.from_formula("age ~ 1", ages, **AS_CHART).fit()
        except rm.NoEstimateError:
            continue
        trials.append(of_fit(fit, shape, share))
        if len(trials) <= samples // 4:
            out = ages.dropna(subset="age_now")
            terms = {"freq_weights": out["count"], "limit": WARRANTY, "alpha": 0.1}
            limits = fit.forecast(out.age_now, 13, **terms).iloc[0]
            trials[-1].append((returns[:, months:].sum(), limits.lower, limits.upper))
    return [held([x[i] for x in trials if len(x) > i]) for i in range(3)]


def dates(design, samples):
    """Each unit's own dates on a real calendar, of which the month alone is kept."""
    months, units, shape, share = design
    rng, trials = np.random.default_rng(2), []
    firsts = np.datetime64("2022-01") + np.arange(months + 1)
    edges = (firsts.astype("M8[D]") - firsts[0]).astype(float) / (365.25 / 12)
    reliability, names = weibull(shape, share), [*map(str, firsts[:-1]), None]
    by = np.zeros((months, months + 1))  # the share of each month's units failed by each edge
    for i, j in zip(*np.triu_indices(months, 1, months + 1), strict=True):
        left = integrate.quad(reliability, edges[j] - edges[i + 1], edges[j] - edges[i])[0]
        by[i, j] = 1 - left / (edges[i + 1] - edges[i])
    log = pd.DataFrame({"in": np.repeat(names[:-1], months + 1), "out": names * months})
    is_possible = np.triu(np.ones(by.shape, bool)).ravel()
    ages = rm.ages_from_dates(log[is_possible], "in", "out", until=names[-2], unit="months")
    for _ in range(samples):
        ages["count"] = rng.multinomial(units, np.diff(by, append=1)).ravel()[is_possible]
        how = AS_CHART | {"start_within": "start_within"}
        trials.append(of_fit(rm.Weibull.from_formula("age ~ 1", ages, **how).fit(), shape, share))
    return [held([x[i] for x in trials]) for i in range(2)]


def fit(design, samples):
    """The percentage that the test of fit rejects at 5%."""
    months, units, shape, share = design
    rng, by_lag, rejected = np.random.default_rng(3), chances(weibull(shape, share), 14), []
    for _ in range(samples // 4):
        chart = as_chart(cells(by_lag, months, units, rng), units, months)
        ages = rm.ages_from_warranty(chart, "sold", limit=WARRANTY)
        found = rm.Weibull.from_formula("age ~ 1", ages, **AS_CHART).fit()
        rejected.append(found.goodness_of_fit("ad", replications=99, rng=rng).pvalue <= 0.05)
    return [f"{100 * np.mean(rejected):.1f}"]


LIVES = {
    "Weibull 0.7, 4%": weibull(0.7, 0.04),
    "Weibull 1.2, 2%": weibull(1.2, 0.02),
    "Weibull 2.5, 8%": weibull(2.5, 0.08),
    "lognormal 1.5, 5%": lognormal(1.5, 0.05),
    "bathtub, 5%": bathtub(0.05),
}


def reports(design, samples):
    """The report's figures, with three months of future sales; and how often it names a month."""
    months, units, life, spread = design
    rng, by_lag, trials, named = np.random.default_rng(4), chances(LIVES[life], 14), [], []
    for _ in range(samples // 8):
        rates = rng.lognormal(-(spread**2) / 2, spread, months + 3)
        share = 1 - np.mean(LIVES[life](WARRANTY) ** rates)
        returns = cells(by_lag, months + 3, units, rng, rates)
        chart = read_chart(
            as_chart(returns, units, months), "sold", None, "mid-period", WARRANTY, False
        )
        if surge(chart) is not None or (found := ReturnForecast.of(chart)) is None:
            continue
        coming, within = found.forecast(0.05).to_numpy(), found.share_returned(13, 0.05).iloc[-1]
        next_month, in_all = returns[:, months].sum(), returns[:, months:].sum()
        trials.append(
            [(share, *within[1:]), (next_month, *coming[0, 1:]), (in_all, *coming[-1, 1:])]
        )
        named.append(compare_periods(chart).pvalue.min() * months < 0.05)
    return [
        *(held([x[i] for x in trials]) for i in range(3)),
        f"{100 * np.mean(named):.1f}",
        len(named),
    ]


STUDIES = {
    fits: [
        Design(9, 100, 0.6, 0.08),
        Design(24, 100, 3.0, 0.05),
        Design(18, 300, 1.0, 0.03),
        Design(6, 1000, 2.0, 0.1),
        Design(30, 2000, 0.8, 0.02),
        Design(6, 20_000, 2.0, 0.1),
        Design(12, 100_000, 0.6, 0.03),
        Design(5, 100_000, 3.0, 0.05),
        Design(24, 100_000, 1.5, 0.04),
    ],
    dates: [Design(18, 100, 1.5, 0.1), Design(10, 3000, 3.0, 0.05), Design(12, 100_000, 0.6, 0.03)],
    fit: [Design(18, 300, 1.0, 0.03), Design(12, 100_000, 0.6, 0.03)],
    reports: [
        (8, 200, "Weibull 0.7, 4%", 0.0),
        (20, 200, "Weibull 2.5, 8%", 0.4),
        (10, 2000, "Weibull 1.2, 2%", 0.0),
        (10, 2000, "Weibull 1.2, 2%", 0.4),
        (6, 5000, "lognormal 1.5, 5%", 0.2),
        (7, 100_000, "Weibull 2.5, 8%", 0.4),
        (18, 100_000, "Weibull 0.7, 4%", 0.0),
        (18, 100_000, "lognormal 1.5, 5%", 0.4),
        (24, 1000, "bathtub, 5%", 0.0),
        (24, 50_000, "bathtub, 5%", 0.3),
    ],
}


def row(study, design, samples):
    warnings.simplefilter("ignore", rm.DataWarning)
    return "| " + " | ".join(map(str, [*design, *study(design, samples)])) + " |"


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    for study, designs in STUDIES.items():
        if study.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            rows = Parallel(-1)(delayed(row)(study, x, samples) for x in designs)
            print(study.__name__, *rows, sep="\n", flush=True)
