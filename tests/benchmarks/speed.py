"""Speed and memory beside other packages: python tests/benchmarks/speed.py [part ...]

The parts are peers, own and scale; speed_calls.py has the calls beyond a bare fit. Each time runs
from arrays to estimates and standard errors, and is the least of several runs.
Peers come from the bench extra, and R's survreg is used if Rscript is on the path.
"""

import contextlib
import importlib.util
import io
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import relmodels as rm

MILLION = 1_000_000
FORMULA = "y ~ " + " + ".join(f"x{i}" for i in range(5))
RACE_HEADING = (
    "| Work | relmodels | Others | Against the fastest in Python |\n" + "| --- " * 4 + "|"
)
SURVREG = """
library(survival); args <- commandArgs(TRUE); n <- as.integer(args[2])
d <- matrix(readBin(args[1], "double", n * 7), n); x <- d[, -(1:2), drop = FALSE]
f <- if (ncol(x)) Surv(d[, 1], d[, 2]) ~ x else Surv(d[, 1], d[, 2]) ~ 1
runs <- if (n < 1000) 200 else 1
s <- min(replicate(3, system.time(for (i in 1:runs) v <- vcov(m <- survreg(f)))[[3]])) / runs
cat(s, format(1 / survreg(f)$scale, digits = 12))
"""


def least_time(work, budget=2.0):
    """The quickest run, and its answer. Slow work runs once."""
    times = []
    while sum(times) < budget and len(times) < 500:
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def lifetimes(n, covariates=0, seed=0):
    """Weibull lifetimes, about 30% of them censored at random."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, covariates))
    life, stop = rng.weibull(1.5, (2, n)) * [[100], [176]] * np.exp(x @ np.full(covariates, 0.2))
    return np.minimum(life, stop), life <= stop, x


def ours(t, failed, x):
    fit = rm.Weibull(
        t, np.column_stack([np.ones(len(t)), x]) if x.size else None, status=failed
    ).fit()
    assert np.isfinite(fit.bse).all()
    return np.exp(fit.params[-1])


def relife(t, failed, x):
    from relife.lifetime_models import ParametricAcceleratedFailureTime, Weibull

    if x.size:
        model = ParametricAcceleratedFailureTime(Weibull(), np.zeros(x.shape[1]))
        return model.fit(t, list(x.T), event=failed).fitting_results.optimal_params[-2]
    return Weibull().fit(t, event=failed).fitting_results.optimal_params[0]


def surpyval(t, failed, x):
    from surpyval import Weibull, WeibullAFT

    fit = WeibullAFT.fit(x=t, Z=x, c=1 - failed) if x.size else Weibull.fit(t, c=1 - failed)
    if callable(fit.standard_errors):
        fit.standard_errors()
    return fit.params[1]


def lifelines(t, failed, x):
    from lifelines import WeibullAFTFitter, WeibullFitter

    if x.size:
        frame = pd.DataFrame(x).add_prefix("x").assign(t=t, failed=failed)
        return np.exp(WeibullAFTFitter().fit(frame, "t", "failed").params_.iloc[-1])
    return WeibullFitter().fit(t, failed).rho_


def reliability(t, failed, x):
    from reliability.Fitters import Fit_Weibull_2P

    return Fit_Weibull_2P(
        t[failed], t[~failed], show_probability_plot=False, print_results=False
    ).beta


def scipy(t, failed, x):
    """It gives no standard errors."""
    return stats.weibull_min.fit(stats.CensoredData.right_censored(t, ~failed), floc=0)[0]


def survreg(t, failed, x):
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data"), Path(folder, "fit.R")
        np.column_stack([t, failed, x]).T.tofile(data)
        script.write_text(SURVREG)
        output = subprocess.run(
            ["Rscript", script, data, str(len(t))], capture_output=True, text=True, check=True
        )
    return tuple(map(float, output.stdout.split()))


def installed(*peers):
    return [peer for peer in peers if importlib.util.find_spec(peer.__name__)]


def race(title, own, peers, r=None):
    seconds, answer = least_time(own)
    times, failures = {}, []
    for name, work in peers.items():
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            try:
                times[name] = least_time(work)
            except MemoryError:
                failures.append(f"{name} out of memory")
    fastest = min(time for time, _ in times.values())
    times |= {"R": r} if r else {}
    cells = []
    for name, (taken, theirs) in sorted(times.items(), key=lambda item: item[1][0]):
        gap = np.max(abs(np.asarray(theirs) / answer - 1))
        cells.append(f"{name} {duration(taken)}" + (f" (off by {gap:.1%})" if gap > 1e-3 else ""))
    others, ratio = ", ".join(cells + failures), fastest / seconds
    print(f"| {title} | {duration(seconds)} | {others} | {ratio:.1f}x |", flush=True)


def against_peers():
    print(RACE_HEADING)
    for peer in installed(relife, surpyval, lifelines, reliability):
        with warnings.catch_warnings(action="ignore"):
            peer(*lifetimes(30))  # so that no import is timed
    for title, n, covariates in [
        ("30", 30, 0),
        ("1e6", MILLION, 0),
        ("1e6, 5 covariates", MILLION, 5),
    ]:
        data = lifetimes(n, covariates)
        peers = installed(
            relife, surpyval, lifelines, *([] if covariates else [reliability, scipy])
        )
        works = {peer.__name__: lambda peer=peer, data=data: peer(*data) for peer in peers}
        r = survreg(*data) if shutil.which("Rscript") else None
        race(f"Weibull, n = {title}", lambda data=data: ours(*data), works, r)

    t, failed, x = lifetimes(MILLION, 5)

    def kaplan_meier():
        return rm.KaplanMeier(t, failed).table["se"].to_numpy()[1000:-1000:1000]

    peers = {"statsmodels": lambda: sm.SurvfuncRight(t, failed).surv_prob_se[1000:-1000:1000]}
    race("Kaplan-Meier with Greenwood errors, n = 1e6", kaplan_meier, peers)

    frame = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(y=np.random.default_rng(1).poisson(np.exp(0.2 * x.sum(axis=1))))
    )
    peers = {"statsmodels": lambda: smf.poisson(FORMULA, frame).fit(disp=0).bse}
    race(
        "Poisson from a formula, n = 1e6, 5 covariates",
        lambda: rm.Poisson.from_formula(FORMULA, frame).fit().bse,
        peers,
    )

    t, failed, _ = lifetimes(300_000)
    frame = pd.DataFrame({"t": t, "failed": failed, "part": np.arange(len(t)) // 30})
    groups = list(zip(t.reshape(-1, 30), failed.reshape(-1, 30), strict=True))
    loop = (installed(relife) or [scipy])[0]
    peers = {
        f"a loop over {loop.__name__}": lambda: [loop(*group, np.zeros(0)) for group in groups]
    }
    race(
        "10,000 groups of 30, default options",
        lambda: rm.fit_groups(frame, "t", "part", status="failed")["shape"].to_numpy(),
        peers,
    )

    seconds = least_time(weibull_study)[0]
    samples = [
        (np.random.default_rng(n).weibull(2, n), np.ones(n, bool), np.zeros(0))
        for n in range(20, 101, 20)
    ]
    looped = 9000 * least_time(lambda: [loop(*sample) for sample in samples])[0]
    print(
        f"\nThe Weibull study takes {duration(seconds)}. At the speed of {loop.__name__}, its "
        f"45,000 likelihood fits alone would take {duration(looped)}: "
        f"{looped / seconds:.0f} times as long."
    )


def weibull_study():
    names = [
        "mle",
        "moments",
        "rry",
        "rrx",
        "wls",
        "midpoint",
        "mean-rank",
        "kaplan-meier",
        "weighted-km",
    ]
    names += ["median-rank", "ecdf", "edf-weighted-km", "sine-weighted-km"]
    for shape in (2, 2.5, 3.5):
        for scale in (3, 4, 4.5):
            truth = stats.weibull_min(shape, scale=scale)
            rm.compare_estimators(truth, names, sizes=range(20, 101, 20), at=np.arange(1, 11) / 10)


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_times(works):
    print("\n| Work | Time |\n| --- | --- |")
    for title, work in works.items():
        print(f"| {title} | {duration(least_time(work, 2)[0])} |", flush=True)


def own_work():
    small, hundred, large = lifetimes(30), lifetimes(100), lifetimes(MILLION)

    def fit(data):
        return rm.Weibull(data[0], status=data[1]).fit()

    ages = np.sort(1000 * np.random.default_rng(0).uniform(size=(10_000, 100)) ** 0.7).ravel()
    systems = np.arange(MILLION) // 100
    works = {
        "Fit and one default bound, n = 30": lambda: fit(small).bounds("quantile", 0.1),
        "Fit and a band of 100 points": lambda: fit(small).bounds(
            "reliability", np.linspace(1, 300, 100)
        ),
        "Fit and a test of fit, 999 replications": lambda: fit(small).goodness_of_fit("ad"),
        "Fit and summary, n = 1e6": lambda: fit(large).summary(),
        "`compare_models`, n = 100": lambda: rm.compare_models(*hundred[:2]),
        "Power law, 1e6 events in 10,000 systems": lambda: (
            rm.PowerLawProcess(ages, system=systems, end=1000).fit().bse
        ),
        "The Weibull study: 9 cases, 5 sizes, 1,000 replications, 13 estimators": weibull_study,
    }
    print_times(works)
    print(f"| Its peak extra memory | {peak_memory(weibull_study) / 1e6:.0f} MB |")
    code = "import statsmodels.base.model, time; t = time.perf_counter(); import relmodels;"
    code += "relmodels.Weibull; print(time.perf_counter() - t)"
    added = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))
    print(f"| Import of `Weibull`, after statsmodels' base model | {duration(added)} |")


def scaling():
    print(
        "\n| Work | Time, 1e7 over 1e6 rows | Peak extra memory over input |\n| --- | --- | --- |"
    )
    works = {
        "Weibull": (0, ours),
        "Weibull, 5 covariates": (5, ours),
        "Kaplan-Meier": (0, lambda t, failed, x: rm.KaplanMeier(t, failed).table),
        "Poisson, 5 covariates": (
            5,
            lambda t, failed, x: rm.Poisson(failed, x, exposure=t).fit().bse,
        ),
    }
    for title, (covariates, work) in works.items():
        times = []
        for n in (MILLION, 10 * MILLION):
            data = lifetimes(n, covariates)
            times.append(least_time(lambda work=work, data=data: work(*data), 4)[0])
        memory = peak_memory(lambda work=work, data=data: work(*data)) / sum(
            part.nbytes for part in data
        )
        print(f"| {title} | {times[1] / times[0]:.1f} | {memory:.1f} |", flush=True)


if __name__ == "__main__":
    packages = ["numpy", "scipy", "pandas", "statsmodels"] + [
        x.__name__ for x in installed(relife, surpyval, lifelines, reliability)
    ]
    print(
        f"Python {platform.python_version()},",
        ", ".join(f"{x} {version(x)}" for x in packages),
        "\n",
    )
    parts = {"peers": against_peers, "own": own_work, "scale": scaling}
    for part in sys.argv[1:] or parts:
        parts[part]()
