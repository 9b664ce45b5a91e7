"""Whether, and by how much, the mean cumulative functions of groups differ."""

from copy import copy

import numpy as np
from scipy.special import chdtrc

from relmodels.base._summary import HypothesisTest
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.inference._limits import Bounds, Level, open_ends
from relmodels.repairable._mean_curve import MeanCurve, RiskSets

_NO_VARIANCE = 1e-12  # of the squared amounts: any less is rounding error
_ENOUGH_SYSTEMS = 15  # in each group, to measure its systems' spread about its own curve


@quietly
def difference(
    first: MeanCurve, second: MeanCurve, ages: Array, level: Level, method: str
) -> Bounds:
    """Bounds on the first function less the second.

    Notes
    -----
    The variances add. So do the squares of the distances from each estimate to its own limit, which
    keeps their skew; "wald" is the estimate plus or minus z standard errors.

    References
    ----------
    Zou and Donner (2008), Construction of confidence limits about effect measures: a general
    approach, *Statistics in Medicine* 27, 1693-1702.
    """
    both = copy(level)
    both.side = "both"
    a, b = (curve.bounds(ages, both, method) for curve in (first, second))
    estimate, se = a.estimate - b.estimate, np.hypot(a.se, b.se)
    reach = np.hypot(a.limits - a.estimate, b.limits[::-1] - b.estimate) * np.sign(level.score)
    limits = estimate + (level.score * se if method == "wald" else reach) * np.array([[-1], [1]])
    limits = open_ends(
        np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits), level.side, (-np.inf, np.inf)
    )
    return Bounds(estimate, se, limits, a.method if second.system_count < 2 else b.method)


@quietly
def compare(whole: MeanCurve, groups: Array) -> HypothesisTest:
    """The test that the groups share one curve. ``groups`` has each system's, as a position."""
    fleet, places = whole.fleet, np.searchsorted(whole.age, whole.fleet.ages)
    members = groups == np.arange(groups.max() + 1)[:, None]
    sizes = np.array(
        [RiskSets(fleet.entries[x], fleet.ends[x]).size_at(whole.age) for x in members]
    )
    has_few = (members @ (fleet.ends > fleet.entries).astype(int)).min() < _ENOUGH_SYSTEMS
    first, last = (np.searchsorted(whole.age, x, "right") for x in (fleet.entries, fleet.ends))
    excess, covariance = np.zeros(len(members)), np.zeros((len(members), len(members)))
    for own, size, marker in zip(members, sizes, np.eye(len(members)), strict=True):
        weights = marker[:, None] - sizes / whole.at_risk
        amounts = whole.amounts * own[fleet.owners]
        steps = whole.steps if has_few else np.bincount(places, amounts) / np.maximum(size, 1)
        expected = np.column_stack([0 * marker, (weights * steps).cumsum(axis=1)])
        seen = np.array(
            [np.bincount(fleet.owners, x[places] * amounts, len(fleet)) for x in weights]
        )
        residuals = (seen - expected[:, last] + expected[:, first])[:, own]
        excess, covariance = excess + seen.sum(axis=1), covariance + residuals @ residuals.T
    variances, axes = np.linalg.eigh(covariance)
    used = variances > _NO_VARIANCE * (whole.amounts @ whole.amounts)
    if not used.any():
        raise NoEstimateError(
            "The test needs failures that vary between systems, at ages when two or more groups "
            "were watched. Compare the groups' bounds instead."
        )
    statistic, df = float(((excess @ axes[:, used]) ** 2 / variances[used]).sum()), int(used.sum())
    note = "A small p-value says that the groups' curves differ."
    if has_few:
        note += f" A group has under {_ENOUGH_SYSTEMS} systems, so the test is cautious."
    return HypothesisTest(
        "Test of equal mean cumulative functions", statistic, float(chdtrc(df, statistic)), df, note
    )
