"""MIL-HDBK-189's conventions for a power law: the unbiased shape, and Crow's limits on MTBF."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from relmodels.base._records import Estimator
from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.data._kinds import Kind
from relmodels.repairable._fleet import Fleet

_AT_END = 1e-9  # relative: an age this near the end of the test is the end, but for rounding
_NEGLIGIBLE = 1e-17  # a tail that the sums below leave out
_NODES = 2001  # of a trapezoid rule, which for so smooth a density is exact to rounding
_SPREADS = 12  # root counts on each side of the mode: beyond them a count's chance is negligible


class Unbiased(Estimator):
    name, title = "unbiased", "unbiased estimation"
    takes = frozenset({Kind.COUNTS})
    advice = "It needs exact ages, watched from new. Use the default, maximum likelihood."


def unbiased_params(fleet: Fleet) -> Array:
    """Given their number m, log(end / age) of the free failures sum to a gamma over the shape."""
    counts = fleet.free_counts
    depth = counts @ np.log(fleet.ends[fleet.owners] / fleet.ages)
    if counts.sum() < 2 or not depth > 0:
        raise NoEstimateError(
            "The unbiased shape needs two failures before the end of observation. Use the "
            "default, maximum likelihood."
        )
    shape = (counts.sum() - 1) / depth
    log_total = special.logsumexp(shape * np.log(fleet.ends[fleet.ends > 0]))
    return np.array([np.log(fleet.failures.sum()) - log_total, np.log(shape)])


def unbiased_covariance(fleet: Fleet, params: Array) -> Array:
    """The logs of the shape and of the count of failures vary independently."""
    shape, log_ends = np.exp(params[1]), np.log(fleet.ends[fleet.ends > 0])
    slopes = np.array([[1, -shape * special.softmax(shape * log_ends) @ log_ends], [0, 1]])
    return slopes / [fleet.failures.sum(), fleet.free_counts.sum()] @ slopes.T


def is_at_end(ages: Array, end: Array) -> Array:
    return abs(ages / end - 1) <= _AT_END


def crow_factors(failures: int, stopped_at_failure: bool, tail: float) -> Array:
    """Limits on the MTBF at the end of a test, as multiples of its maximum-likelihood estimate.

    Both kinds of test rest on x, which is failures^2 times the estimate over the true MTBF.

    Notes
    -----
    Stopped at a failure, x has a known distribution. Stopped at a time, the limits are conditional
    on the sum of ``ln(end/age)``, and so conservative.

    References
    ----------
    Crow (1982), Confidence interval procedures for the Weibull process with applications to
    reliability growth, *Technometrics* 24, 67-72.

    MIL-HDBK-189, *Reliability Growth Management*.
    """
    if stopped_at_failure:
        below, above = _product_of_gammas(failures)
    else:
        below, above = _count_given_depth(failures)

    def solve(chance: Callable[[float], float]) -> float:
        def miss(log_factor: float) -> float:
            return chance(failures**2 * np.exp(-log_factor)) - tail

        reach = 1 / np.sqrt(failures)
        while miss(-reach) * miss(reach) > 0:
            reach *= 2
        return np.exp(optimize.brentq(miss, -reach, reach, xtol=1e-13))

    # A test with one failure cannot have had fewer and still be analysed, so no MTBF is too long.
    return np.array([solve(above), solve(below) if failures > 1 else np.inf])


_Tails = tuple[Callable[[float], float], Callable[[float], float]]


def _product_of_gammas(failures: int) -> _Tails:
    """Ended at failure n, x is a gamma of shape n times one of shape n - 1: its two tails."""
    ends = special.gammaincinv(failures, _NEGLIGIBLE), special.gammainccinv(failures, _NEGLIGIBLE)
    nodes = np.geomspace(*ends, _NODES)
    weights = special.softmax(failures * np.log(nodes) - nodes)
    return (
        lambda x: weights @ special.gammainc(failures - 1, x / nodes),
        lambda x: weights @ special.gammaincc(failures - 1, x / nodes),
    )


def _count_given_depth(failures: int) -> _Tails:
    """Ended at a time, n failures have a chance in proportion to x^n / (n! (n - 1)!).

    Returns the chances of at least, and of at most, the number seen.
    """

    def chance(x: float, side: int) -> float:
        mode, reach = np.sqrt(x), _SPREADS * (x**0.25 + 2)
        n = np.arange(max(int(mode - reach), 1), int(mode + reach))
        weights = special.softmax(n * np.log(x) - special.gammaln(n + 1) - special.gammaln(n))
        return weights[side * (n - failures) >= 0].sum()

    return lambda x: chance(x, 1), lambda x: chance(x, -1)
