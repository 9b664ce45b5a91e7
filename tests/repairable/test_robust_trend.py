"""The trend test that allows for bursts."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import relmodels as rm


@pytest.mark.parametrize("end", [100, 81])
def test_the_variance_is_that_of_every_order_of_each_systems_gaps(end):
    histories = [(0, [60, 60, 61, 80, 81], end), (20, [22, 23, 110], 120)]
    total = variance = 0
    for entry, ages, stop in histories:
        gaps = np.diff([entry, *ages, *[stop] * (stop > ages[-1])])
        sums = np.cumsum(list(permutations(gaps)), axis=1)[:, :-1].sum(axis=1)
        total, variance = total + sums[0] - sums.mean(), variance + sums.var()
    found = rm.trend_test(
        np.concatenate([x[1] for x in histories]),
        system=[0] * 5 + [1] * 3,
        entry={0: 0, 1: 20},
        end={0: end, 1: 120},
        method="robust",
    )
    assert_allclose(found.statistic, total / np.sqrt(variance))
    assert_allclose(found.pvalue, 2 * stats.norm.sf(abs(found.statistic)))


def test_even_gaps_leave_laplaces_test_as_it_is():
    found = [rm.trend_test([30, 50, 70, 90], end=100, method=x) for x in ("laplace", "robust")]
    assert found[0].pvalue == found[1].pvalue


def test_one_systems_counts_by_interval_give_the_t_test_of_a_line():
    counts, starts = np.array([0, 9, 1, 14, 3, 20]), np.arange(6.0)
    found = rm.trend_test(starts, upper=starts + 1, freq_weights=counts, method="robust")
    assert_allclose(found.pvalue, stats.linregress(starts, counts).pvalue)
    with pytest.raises(rm.DataError, match="takes more intervals"):
        rm.trend_test([0, 1], upper=[1, 2], freq_weights=[3, 9], method="robust")
