"""Tests of whether failures are coming more or less often."""

from typing import Any, Literal

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, stdtr

from relmodels.base._docstrings import expand
from relmodels.base._summary import HypothesisTest
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.data._kinds import Kind, require
from relmodels.repairable._fleet import Fleet, read_fleet
from relmodels.repairable._histories import ARGUMENTS, AgeBySystem, read_histories

_NAMES = {
    "laplace": "Laplace",
    "mil-hdbk-189": "MIL-HDBK-189",
    "lewis-robinson": "Lewis-Robinson",
    "robust": "Robust",
}
_EQUAL_GAPS = 1e-9  # of the mean gap: gaps that vary by less differ only by rounding


def trend_test(
    ages: Any,
    *,
    system: Any = None,
    status: Any = None,
    end: AgeBySystem = None,
    entry: AgeBySystem = None,
    upper: Any = None,
    freq_weights: Any = None,
    method: Literal["laplace", "mil-hdbk-189", "lewis-robinson", "robust"] = "laplace",
) -> HypothesisTest:
    """Test for a trend in the failures of one system, or pooled over a fleet.

    A failure that ends observation only marks the end.

    Parameters
    ----------
    ages : array_like
        The system's age at each failure or, with ``upper``, at the start of each interval.
    {watch}
    {upper}
    {freq_weights}
    method : {"laplace", "mil-hdbk-189", "lewis-robinson", "robust"}
        The first two suppose a constant rate if there is no trend; each system may have its own.
        Lewis-Robinson supposes only that all gaps are independent and alike. "robust" allows both
        for rates that differ and for failures that come in bursts. It and Laplace's take counts by
        interval.

    Returns
    -------
    HypothesisTest
        With ``statistic``, a two-sided ``pvalue`` and ``summary()``.

    Notes
    -----
    For failures at t, in systems watched from a to b, with sums over those that do not end a watch:

    - Laplace's ``sum(t - (a + b)/2) / sqrt(sum((b - a)**2)/12)`` is standard normal.
    - Lewis-Robinson divides that by the coefficient of variation of the gaps.
    - MIL-HDBK-189's ``2 sum(ln((b - a)/(t - a)))`` is chi-square, on twice their number.
    - "robust" is Laplace's, with the variance that it has when each system's gaps are shuffled, if
      that is greater. For k gaps g, the open one too, scaled to a mean of 1, a system adds
      ``(b - a)**2 (k + 1)/(12 k) sum((g - 1)**2)``. With counts by interval Laplace's variance is
      multiplied by Pearson's dispersion less the trend's share, if that is over 1, and the
      p-value is Student's. This test is our own.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    MIL-HDBK-189, *Reliability Growth Management*.

    Examples
    --------
    >>> import relmodels as rm
    >>> ages = [5200, 5900, 6300, 7100, 7600, 7900, 8400, 8800]
    >>> round(rm.trend_test(ages, entry=5000, end=9000).pvalue, 4)
    0.7133
    """
    name = str(method).lower().replace("_", "-")
    check_choice("method", name, _NAMES)
    per_row = {"system": system, "status": status, "upper": upper, "freq_weights": freq_weights}
    fleet = read_fleet(read_histories(ages, None, "none", end=end, entry=entry, **per_row))
    if name not in ("laplace", "robust"):
        advice = 'For counts by interval use method="laplace" or "robust".'
        require(fleet.kinds, {Kind.LATE_ENTRY}, f"method={name!r}", advice)
    free = int(fleet.free_counts.sum())
    if not free:
        raise DataError("A trend test needs a failure before the end of observation. Check end.")
    df: float | None = None
    if name == "mil-hdbk-189":
        entries, ends = fleet.entries[fleet.owners], fleet.ends[fleet.owners]
        statistic = 2 * np.log((ends - entries) / (fleet.ages - entries)) @ fleet.counts
        df = 2 * free
        pvalue, worsening = 2 * min(chdtr(df, statistic), chdtrc(df, statistic)), statistic < df
    else:
        statistic = _laplace(fleet) if fleet.starts is None else _laplace_by_interval(fleet)
        if name == "lewis-robinson":
            statistic /= _variation_of_gaps(fleet)
        elif name == "robust":
            dispersion, df = (
                (_dispersion_of_gaps(fleet), None)
                if fleet.starts is None
                else _dispersion_of_counts(fleet)
            )
            statistic /= np.sqrt(max(dispersion, 1))
        tail = ndtr(-abs(statistic)) if df is None else stdtr(df, -abs(statistic))
        pvalue, worsening = 2 * tail, statistic > 0
    lean = "wearing out" if worsening else "improving"
    note = f"The data leans toward {lean}; a small p-value says that this is more than chance."
    return HypothesisTest(f"{_NAMES[name]} trend test", float(statistic), float(pvalue), df, note)


trend_test.__doc__ = expand(trend_test.__doc__, **ARGUMENTS)


def _laplace(fleet: Fleet) -> float:
    entries, ends, counts = fleet.entries[fleet.owners], fleet.ends[fleet.owners], fleet.free_counts
    return (
        counts @ (fleet.ages - (entries + ends) / 2) / np.sqrt(counts @ (ends - entries) ** 2 / 12)
    )


def _without_trend(fleet: Fleet) -> tuple[Array, Array]:
    """Each interval's share of its system's failures, and its middle less their mean age."""
    owners, starts, stops = fleet.windows
    shares = (stops - starts) / np.bincount(owners, stops - starts)[owners]
    middles = (starts + stops) / 2
    return shares * fleet.failures[owners], middles - np.bincount(owners, shares * middles)[owners]


def _laplace_by_interval(fleet: Fleet) -> float:
    """Each failure is at its interval's middle. With no trend it picks one by their lengths."""
    expected, offsets = _without_trend(fleet)
    variance = expected @ offsets**2
    if not variance > 0:
        raise DataError("A trend test needs a system that has failures and several intervals.")
    return fleet.counts @ offsets / np.sqrt(variance)


def _variation_of_gaps(fleet: Fleet) -> float:
    gaps = fleet.gaps()["gap"].to_numpy()
    if np.ptp(gaps) <= _EQUAL_GAPS * gaps.mean():
        raise DataError('Lewis-Robinson needs gaps that vary. Use method="laplace".')
    return gaps.std(ddof=1) / gaps.mean()


def _dispersion_of_gaps(fleet: Fleet) -> float:
    """The variance of Laplace's sum when gaps are shuffled, over that for a Poisson process."""
    owners, lengths = fleet.owners, fleet.ends - fleet.entries
    is_first = np.diff(owners, prepend=-1) > 0
    gaps = fleet.ages - np.where(is_first, fleet.entries[owners], np.roll(fleet.ages, 1))
    last = lengths - np.bincount(owners, gaps, len(fleet))
    squares = np.bincount(owners, gaps**2, len(fleet)) + last**2  # ties are gaps of 0
    k = fleet.failures + 1.0 - fleet.stopped_at_failure
    return (k + 1) @ (k * squares - lengths**2) / ((k - 1) @ lengths**2)


def _dispersion_of_counts(fleet: Fleet) -> tuple[float, float]:
    """Each system's Pearson dispersion, weighted as in Laplace's sum; and its df."""
    owners = fleet.owners
    expected, offsets = _without_trend(fleet)
    squares = (fleet.counts - expected) ** 2 / np.where(expected > 0, expected, 1)
    weights = np.bincount(owners, expected * offsets**2)
    weights, dfs = weights / weights.sum(), np.maximum(np.bincount(owners) - 1, 1)
    leverage = weights**2 @ (1 / dfs)  # the share of the dispersion that a trend would make
    if leverage > 1 - _EQUAL_GAPS:
        raise DataError('To measure bursts takes more intervals. Use method="laplace".')
    dispersion = weights @ (np.bincount(owners, squares) / dfs)
    left = dispersion - leverage * _laplace_by_interval(fleet) ** 2
    return left / (1 - leverage), 1 / leverage - 1
