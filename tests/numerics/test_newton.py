"""Newton's method, where it cannot get on."""

import numpy as np

from relmodels.numerics._newton import maximise


def test_a_search_without_headway_is_given_up_and_stops_no_other():
    """Both maximise -(x - 3)**2, but the second has a slope of the wrong sign."""

    def objective(theta, problems):
        slope = -2 * (theta - 3) * np.where(problems, -1, 1)[:, None]
        return -((theta[:, 0] - 3) ** 2), slope, np.full((len(theta), 1, 1), -2.0)

    found = maximise(objective, np.zeros((2, 1)), patience=5)
    assert found.converged.tolist() == [True, False]
    assert found.theta.ravel().tolist() == [3, 0]
    assert found.iterations == 5
