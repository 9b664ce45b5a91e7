"""Tests of whether failures are coming more or less often."""

from typing import Any, Literal

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from relmodels.base._docstrings import expand
from relmodels.base._summary import HypothesisTest
from relmodels.common._arguments import check_choice
from relmodels.common._errors import DataError
from relmodels.data._kinds import Kind, require
from relmodels.repairable._fleet import Fleet, read_fleet
from relmodels.repairable._histories import ARGUMENTS, AgeBySystem, read_histories

_NAMES = {"laplace": "Laplace", "mil-hdbk-189": "MIL-HDBK-189", "lewis-robinson": "Lewis-Robinson"}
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
    method: Literal["laplace", "mil-hdbk-189", "lewis-robinson"] = "laplace",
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
    method : {"laplace", "mil-hdbk-189", "lewis-robinson"}
        The first two suppose a constant rate if there is no trend; each system may have its own.
        Lewis-Robinson supposes only that all gaps are independent and alike. Only Laplace's
        takes counts by interval.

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
    if name != "laplace":
        advice = 'For counts by interval use method="laplace".'
        require(fleet.kinds, {Kind.LATE_ENTRY}, f"method={name!r}", advice)
    free = int(fleet.free_counts.sum())
    if not free:
        raise DataError("A trend test needs a failure before the end of observation. Check end.")
    df = None
    if name == "mil-hdbk-189":
        entries, ends = fleet.entries[fleet.owners], fleet.ends[fleet.owners]
        statistic, df = (
            2 * np.log((ends - entries) / (fleet.ages - entries)) @ fleet.counts,
            2 * free,
        )
        pvalue, worsening = 2 * min(chdtr(df, statistic), chdtrc(df, statistic)), statistic < df
    else:
        statistic = _laplace(fleet) if fleet.starts is None else _laplace_by_interval(fleet)
        if name == "lewis-robinson":
            statistic /= _variation_of_gaps(fleet)
        pvalue, worsening = 2 * ndtr(-abs(statistic)), statistic > 0
    lean = "wearing out" if worsening else "improving"
    note = f"The data leans toward {lean}; a small p-value says that this is more than chance."
    return HypothesisTest(f"{_NAMES[name]} trend test", float(statistic), float(pvalue), df, note)


trend_test.__doc__ = expand(trend_test.__doc__, **ARGUMENTS)


def _laplace(fleet: Fleet) -> float:
    entries, ends, counts = fleet.entries[fleet.owners], fleet.ends[fleet.owners], fleet.free_counts
    return (
        counts @ (fleet.ages - (entries + ends) / 2) / np.sqrt(counts @ (ends - entries) ** 2 / 12)
    )


def _laplace_by_interval(fleet: Fleet) -> float:
    """Each failure is at its interval's middle. With no trend it picks one by their lengths."""
    owners, starts, stops = fleet.windows
    shares = (stops - starts) / np.bincount(owners, stops - starts)[owners]
    middles = (starts + stops) / 2
    offsets = middles - np.bincount(owners, shares * middles)[owners]
    variance = fleet.failures @ np.bincount(owners, shares * offsets**2)
    if not variance > 0:
        raise DataError("A trend test needs a system that has failures and several intervals.")
    return fleet.counts @ offsets / np.sqrt(variance)


def _variation_of_gaps(fleet: Fleet) -> float:
    gaps = fleet.gaps()["gap"].to_numpy()
    if np.ptp(gaps) <= _EQUAL_GAPS * gaps.mean():
        raise DataError('Lewis-Robinson needs gaps that vary. Use method="laplace".')
    return gaps.std(ddof=1) / gaps.mean()
