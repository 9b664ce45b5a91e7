"""Test plans against published figures, and against the risks that define them."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import relmodels as rm


@pytest.mark.parametrize(
    ("reliability", "options", "units"),
    [  # ReliaSoft's examples of reliability demonstration tests
        (0.8, {"confidence": 0.9}, 11),
        (0.9, {"confidence": 0.9}, 22),
        (0.999, {}, 2995),
        (0.9, {"at": 100, "confidence": 0.9, "duration": 150, "shape": 2}, 10),
        (0.9, {"at": 100, "confidence": 0.9, "duration": 150, "shape": 3}, 7),
        (0.9, {"at": 100, "duration": 48, "shape": 1.5}, 86),
        (0.9, {"at": 100, "duration": 48, "shape": 1.5, "failures": 1}, 136),
        (0.9, {"at": 100, "duration": 48, "shape": 1.5, "failures": 2}, 181),
        (0.5, {"confidence": 0.75}, 2),  # 0.5^2 is just the risk allowed
        (0.1, {"confidence": 0.99}, 2),  # and so is 0.1^2, but for rounding
    ],
)
def test_units(reliability, options, units):
    plan = rm.demonstration_plan(reliability, **options)
    assert (plan.units, plan.duration) == (units, options.get("duration"))


def test_duration():
    plan = rm.demonstration_plan(0.9, 100, shape=1.5, units=20)
    assert plan.duration == approx(126.4339, rel=1e-6)  # ReliaSoft
    assert rm.demonstration_plan(0.9, 100).duration == 100


@pytest.mark.parametrize(
    ("risk", "ratio", "duration", "failures"),
    [(0.2, 1.5, 21.4394, 17), (0.1, 3, 9.274674, 5), (0.2, 3, 4.27903, 2)],  # MIL-HDBK-781A
)
def test_mtbf_plans(risk, ratio, duration, failures):
    plan = rm.mtbf_plan(500, confidence=1 - risk, ratio=ratio, producer_risk=risk)
    assert (plan.duration, plan.failures) == (approx(500 * duration, rel=1e-6), failures)
    assert plan.chance_of_passing(500) == approx(risk)
    shorter = rm.mtbf_plan(500, confidence=1 - risk, failures=failures - 1)
    assert shorter.chance_of_passing(500 * ratio) < 1 - risk <= plan.chance_of_passing(500 * ratio)


def test_mtbf_plan_with_given_failures():
    assert rm.mtbf_plan(100).duration == approx(-100 * np.log(0.05))
    plan = rm.mtbf_plan(100, confidence=0.9, failures=3)
    assert plan.duration == approx(100 * stats.chi2.ppf(0.9, 8) / 2)
    expected = [0, stats.poisson.cdf(3, plan.duration / 250), 1]
    assert plan.chance_of_passing([0, 250, np.inf]) == approx(expected)


def test_a_borderline_design_passes_with_the_consumers_risk():
    rng = np.random.default_rng(0)
    for _ in range(40):
        reliability, confidence = 1 - 10 ** rng.uniform(-5, -0.3), rng.uniform(0.5, 0.999)
        shape, failures = rng.uniform(0.5, 5), int(rng.integers(5))
        borderline = stats.weibull_min(shape, scale=100 / (-np.log(reliability)) ** (1 / shape))
        asked = {"confidence": confidence, "failures": failures, "shape": shape}
        plan = rm.demonstration_plan(reliability, 100, units=failures + 8, **asked)
        assert plan.chance_of_passing(borderline) == approx(1 - confidence)
        assert plan.chance_of_passing(reliability) == approx(1 - confidence)
        plan = rm.demonstration_plan(reliability, 100, duration=130, **asked)
        one_fewer = stats.binom.cdf(failures, plan.units - 1, borderline.cdf(130))
        assert plan.chance_of_passing(borderline) <= 1 - confidence < one_fewer


def test_chance_of_passing_takes_any_life(fan_fit):
    class Constant:
        def reliability(self, t):
            return np.exp(-t / 9000)

    plan = rm.demonstration_plan(0.9, 500, confidence=0.9)  # all 22 must last
    for truth in (Constant(), stats.expon(scale=9000)):
        assert plan.chance_of_passing(truth) == approx(np.exp(-22 * 500 / 9000))
    assert plan.chance_of_passing(fan_fit) == approx(fan_fit.reliability(500) ** 22)
    assert plan.chance_of_passing([0.9, 0.99]) == approx([0.9**22, 0.99**22])
    for wrong in (stats.expon, "good", None, rm.Weibull):
        with pytest.raises(TypeError, match="frozen distribution"):
            plan.chance_of_passing(wrong)
    with pytest.raises(rm.DataError, match="between 0 and 1"):
        plan.chance_of_passing(95)
    with pytest.raises(ValueError, match="at="):
        rm.demonstration_plan(0.9).chance_of_passing(stats.expon())


def test_plans_say_what_to_do_and_what_they_assume():
    assert str(rm.demonstration_plan(0.9, 100, shape=1.5, units=20)) == (
        "Test 20 units for 126.44 each. If there is no failure, that shows a reliability of at "
        "least 90% at age 100 with 95% confidence. This assumes Weibull lives of shape 1.5, and "
        "that the units fail independently and are tested as they will be used."
    )
    text = repr(rm.demonstration_plan(0.999, failures=1))
    assert "one mission each. If there is at most 1 failure" in text
    assert "no distribution of life" in text
    text = repr(rm.mtbf_plan(1000, confidence=0.9, ratio=3, producer_risk=0.1))
    for part in ("9274.7 in all", "at most 5 failures", "3000 passes 90.7%", "constant failure"):
        assert part in text


@pytest.mark.parametrize(
    "plan",
    [
        rm.demonstration_plan(0.9),
        rm.demonstration_plan(np.float64(0.9), 100, shape=2, units=np.int64(5)),
        rm.mtbf_plan(1000, ratio=2, producer_risk=0.1),
    ],
)
def test_plans_are_saved_and_shown(plan):
    saved = pickle.dumps(plan)
    assert pickle.loads(saved) == plan
    assert b"planning" not in saved and b"numpy" not in saved
    assert "Failures allowed" in str(plan.summary())
    assert "This assumes" in plan._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reliability": 90}, "between 0 and 1"),
        ({"confidence": 1}, "between 0 and 1"),
        ({"failures": 1.5}, "whole number"),
        ({"at": -1}, "positive"),
        ({"at": 100, "shape": 2, "duration": 50, "units": 5}, "not both"),
        ({"shape": 2, "units": 5}, "need at"),
        ({"at": 100, "duration": 50}, "needs shape"),
        ({"at": 100, "units": 5}, "needs shape"),
        ({"at": 100, "shape": 2, "units": 2, "failures": 2}, "cannot be failed"),
        ({"at": 100, "shape": 50, "duration": 1}, "No number of units"),
    ],
)
def test_contradictory_demonstrations(options, message):
    with pytest.raises(ValueError, match=message):
        rm.demonstration_plan(**{"reliability": 0.9} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mtbf": 0}, "positive"),
        ({"failures": -1}, "whole number"),
        ({"ratio": 2}, "together"),
        ({"producer_risk": 0.1}, "together"),
        ({"failures": 0, "ratio": 2, "producer_risk": 0.1}, "not both"),
        ({"ratio": 1, "producer_risk": 0.1}, "over 1"),
        ({"ratio": 1 + 1e-12, "producer_risk": 0.1}, "Raise ratio"),
    ],
)
def test_contradictory_mtbf_plans(options, message):
    with pytest.raises(ValueError, match=message):
        rm.mtbf_plan(**{"mtbf": 100} | options)
