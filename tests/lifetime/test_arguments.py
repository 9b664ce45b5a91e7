"""What the lifetime models and their fits take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import relmodels as rm

TIGHT = [90, 95, 100, 104, 110, 118]


def test_what_a_family_refuses_is_not_in_its_help():
    with pytest.raises(ValueError, match="takes no covariates on the shape"):
        rm.Gamma([1, 2, 4], exog_shape=[0, 1, 1])
    with pytest.raises(ValueError, match="fixed shape"):
        rm.Weibull([1, 2, 4], shape=2, exog_shape=[0, 1, 1])
    assert "shape :" not in rm.Exponential.__doc__ + rm.Exponential.from_formula.__doc__
    assert "exog :" not in rm.Weibull3.__doc__
    assert "exog_shape :" in rm.Weibull.__doc__


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg", "nm", "powell"])
def test_another_optimiser_can_rescue_a_fit(motor_fit, method):
    """Find the most steps that are too few for Newton alone; with a head start they are enough."""

    def converges(steps):
        try:
            return motor_fit.model.fit(maxiter=steps) is not None
        except rm.NoEstimateError:
            return False

    too_few = next(steps for steps in range(1, 99) if converges(steps)) - 1
    assert_allclose(motor_fit.model.fit(method=method, maxiter=too_few).params, motor_fit.params)


@pytest.mark.parametrize("seed", [np.int64(3), np.uint8(3)], ids=repr)
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rm.Weibull(TIGHT).fit(estimator="rry", rng=rng).bse,
        lambda rng: limits(rm.Weibull(TIGHT).fit(rng=rng).bounds("mttf", method="bootstrap")),
        lambda rng: rm.Weibull(TIGHT).fit().forecast([80] * 900, 9, rng=rng),
        lambda rng: rm.Weibull(TIGHT).fit().goodness_of_fit(replications=99, rng=rng).pvalue,
    ],
    ids=["errors", "bounds", "forecast", "test of fit"],
)
def test_a_numpy_integer_is_the_same_seed(draw, seed):
    assert_array_equal(draw(seed), draw(3))
