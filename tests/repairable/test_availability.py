"""Availability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import relmodels as rm


def test_availability_and_its_coverage():
    found = rm.availability([90, 110, 100], [4, 6])
    assert_allclose([found.mttf, found.mttr, found.estimate], [100, 5, 100 / 105])
    assert "exponential" in str(found.summary())
    rng = np.random.default_rng(0)
    trials = [
        rm.availability(rng.exponential(90, 8), rng.exponential(10, 3), alpha=0.2)
        for _ in range(1000)
    ]
    assert_allclose(
        np.mean([(x.lower > 0.9, x.upper < 0.9) for x in trials], axis=0), 0.1, atol=0.03
    )
    with pytest.raises(rm.DataError, match="'downtimes' is negative"):
        rm.availability([1], [-1])
