"""Slow, plain likelihoods from scipy's distributions, which share no code with the package."""

from pathlib import Path

import numpy as np
from scipy import optimize, stats

import relmodels as rm

DATA = Path(__file__).parent / "data"
SCIPY = {
    rm.Weibull: stats.weibull_min,
    rm.LogNormal: stats.lognorm,
    rm.LogLogistic: stats.fisk,
    rm.Gamma: stats.gamma,
}


def unit_loglikes(distribution, lower, upper, entry=0):
    with np.errstate(all="ignore"):
        between = np.log(distribution.sf(lower) - distribution.sf(upper))
        return np.where(lower == upper, distribution.logpdf(lower), between) - distribution.logsf(
            entry
        )


def maximise(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 20000, "maxfev": 20000}
    found = optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


def censor(life, kind, rng):
    """Lower and upper ends for some lifetimes."""
    if kind == "complete":
        return life, life
    if kind == "right":
        stop = rng.uniform(np.quantile(life, 0.4), 1.5 * life.max(), len(life))
        return np.minimum(life, stop), np.where(life <= stop, life, np.inf)
    ages = np.r_[0, np.quantile(life, np.linspace(0.03, 0.97, 14)) * 1.001, np.inf]
    after = np.searchsorted(ages, life)
    return ages[after - 1], ages[after]
