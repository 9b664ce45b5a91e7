"""Short runs of the simulations of level."""

import numpy as np
import pytest
from benchmarks import levels


@pytest.mark.parametrize("title", [title for title in levels.ROWS if "Weibull" not in title])
def test_levels_hold(title):
    trial, cases = levels.ROWS[title]
    share = np.mean([levels.share(trial, case, 100, seed) for seed, case in enumerate(cases)])
    assert 0.015 <= (share if "rejected" in title else 1 - share) <= 0.09
