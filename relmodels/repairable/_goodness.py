"""Tests of whether a process suits its data."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, exprel

from relmodels.base._summary import HypothesisTest, simulated_pvalue
from relmodels.common._arguments import check_choice, check_count, generator
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.data._kinds import Kind
from relmodels.numerics._newton import Derivatives, maximise
from relmodels.repairable._forms import Form, log_mass, moments
from relmodels.repairable._problem import ProcessFit

_MOST_SIMULATED = 200  # failures in a sample: by then the statistic has its limiting distribution
_ENOUGH_EXPECTED = 1.0  # Cochran's least count in an interval, for the plain chi-square
_TAKES = frozenset({Kind.COUNTS, Kind.LATE_ENTRY, Kind.COVARIATES})
_POOR_FIT = "A small p-value says that the process does not suit the data."


@quietly
def goodness_of_fit(
    fit: ProcessFit, statistic: str | None, replications: int, rng: Any
) -> HypothesisTest:
    check_count("replications", replications)
    is_grouped = Kind.GROUPED in fit.problem.kinds
    statistic = ("chi2" if is_grouped else "cvm") if statistic is None else statistic
    check_choice("statistic", statistic, ("cvm", "chi2"))
    if statistic == "cvm":
        fit.problem.require(_TAKES, 'statistic="cvm"', 'For counts by interval use "chi2".')
        return _cramer_von_mises(fit, int(replications), generator(rng))
    if not is_grouped:
        raise DataError('statistic="chi2" needs counts by interval. For exact ages use "cvm".')
    return _chi_square(fit)


def _cramer_von_mises(
    fit: ProcessFit, replications: int, random: np.random.Generator
) -> HypothesisTest:
    """The test of fit for exact ages, given each system's count, which sets covariates aside.

    Notes
    -----
    With u the share of its system's expected failures that came before each failure, in order,
    the statistic is ``1/(12 n) + sum((u_i - (i - 0.5)/n)**2)``.

    References
    ----------
    MIL-HDBK-189, *Reliability Growth Management*.
    """
    form, fleet = fit.problem.form, fit.problem.fleet
    counts, least = fleet.free_counts, 1 + len(form.trend_labels)
    if counts.sum() < least:
        raise DataError(
            f"A test of fit needs at least {least} failures before the end of observation; there "
            f"are {counts.sum()}."
        )
    owners, ages = np.repeat(fleet.owners, counts), np.repeat(fleet.ages, counts)
    entries, ends, span = fleet.entries[owners], fleet.ends[owners], fit.problem.likelihood.span
    widths, depths = form.width(entries, ends - entries), form.width(ages, ends - ages)
    if not depths.any():
        raise DataError("A test of fit needs failures before the end of observation. Check end.")
    widths, depths = widths / span, depths / span
    observed, slope = _distance(form, depths[None], widths)

    # Sorted, so that the order of the systems cannot change the draws.
    chosen = np.linspace(0, len(widths) - 1, min(len(widths), _MOST_SIMULATED))
    widths = np.sort(widths)[np.rint(chosen).astype(int)]
    shares, rise = random.random((replications, len(widths))), slope * widths
    drawn = np.where(rise == 0, shares * widths, -np.log1p(shares * np.expm1(-rise)) / slope)
    pvalue = simulated_pvalue(observed[0], _distance(form, drawn, widths)[0])
    note = f"The p-value is from {replications:,} simulated samples, each refitted. {_POOR_FIT}"
    return HypothesisTest("Cramer-von Mises test of fit", float(observed[0]), pvalue, None, note)


def _distance(form: Form, depths: Array, widths: Array) -> tuple[Array, Array]:
    """The statistic and the slope of each sample, from how far failures lie below their ends."""
    count, slope = len(widths), _slope(form, depths, widths)
    shares = np.where(
        np.isinf(widths),
        -np.expm1(-slope * depths),
        depths * exprel(-slope * depths) / (widths * exprel(-slope * widths)),
    )
    misses = np.sort(shares, axis=1) - (np.arange(count) + 0.5) / count
    return 1 / (12 * count) + (misses**2).sum(axis=1), slope[:, 0]


def _slope(form: Form, depths: Array, widths: Array) -> Array:
    """A column of estimates; for a power law seen from new, the handbook's unbiased one."""
    total = depths.sum(axis=1, keepdims=True)
    if not form.trend_labels:
        return np.zeros(total.shape)
    if np.isinf(widths).all():
        return (len(widths) - 1) / total
    widths, counts = np.unique(widths, return_counts=True)

    def loglike(slope: Array, samples: Array) -> Derivatives:
        depth, variance = moments(slope, widths)
        value = -(slope * total[samples])[:, 0] - log_mass(slope, -widths, 0, widths) @ counts
        return (
            value,
            (depth @ counts)[:, None] - total[samples],
            -(variance @ counts)[:, None, None],
        )

    return maximise(loglike, np.ones(total.shape)).theta


def _chi_square(fit: ProcessFit) -> HypothesisTest:
    """Pearson's test of fit, for counts by interval.

    Notes
    -----
    ``sum((n - M)**2 / M)``. Where some M is under 1, our own step scales the statistic and its
    degrees of freedom alike, so that chi-square has its variance. With frailty the test is given
    each system's count, to which its M are scaled.

    References
    ----------
    MIL-HDBK-189, *Reliability Growth Management*.
    """
    problem, fleet = fit.problem, fit.problem.fleet
    expected = problem.expected_in_windows(problem.fitted_design.linked(fit.params))
    counts, owners, fitted = fleet.counts, fleet.owners, len(fit.params)
    if problem.frailty:
        expected = expected * (fleet.failures / np.bincount(owners, expected))[owners]
        counts, owners, expected = (x[expected > 0] for x in (counts, owners, expected))
        fitted = int(np.count_nonzero(fleet.failures)) + len(problem.form.trend_labels)
    df = len(expected) - fitted
    if df < 1:
        raise DataError(
            f"A test of fit needs more intervals than the {fitted} values fitted to them; there "
            f"are {len(expected)}."
        )
    statistic, stretch, note = ((counts - expected) ** 2 / expected).sum(), 1.0, _POOR_FIT
    if expected.min() < _ENOUGH_EXPECTED:
        if problem.frailty:  # Haldane's variance of the statistic, for each system's multinomial
            cells, totals = np.bincount(owners)[owners], fleet.failures[owners]
            added = (1 / expected - (cells + 2 - 2 / cells) / totals).sum()
        else:
            added = _added_variance(fit, expected)
        stretch = max(stretch + added / (2 * df), 1 / df)
        note += (
            " Some intervals expect less than one failure, so the p-value allows for the "
            "statistic's wider spread, and is rough. Longer intervals give a better test."
        )
    pvalue = chdtrc(df / stretch, statistic / stretch)
    return HypothesisTest("Chi-square test of fit", float(statistic), float(pvalue), df, note)


def _added_variance(fit: ProcessFit, expected: Array) -> float:
    """What small counts add to the variance of Pearson's statistic: the part of each count's
    1 / expected that the fitted parameters do not explain.
    """
    likelihood, theta = fit.problem.likelihood, fit.maximum.optimum.theta
    columns = np.ones((1, len(expected)))
    if likelihood.basis.columns is not None:
        columns = likelihood.basis.columns[:, fit.problem.fleet.owners]
    if likelihood.form.trend_labels:
        mean = likelihood.stretches(theta[:, -1:], np.zeros(1, dtype=int), slice(None))[1]
        columns = np.vstack([columns, mean + likelihood.offset(theta[:, -1:])[1]])
    design, target = (columns * np.sqrt(expected)).T, 1 / np.sqrt(expected)
    left = target - design @ np.linalg.lstsq(design, target, rcond=None)[0]
    return float(left @ left)
