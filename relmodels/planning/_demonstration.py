"""Pass-or-fail tests that demonstrate a reliability: how many units, and for how long."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv
from scipy.stats import binom

from relmodels.base._summary import ShowsSummary, Summary
from relmodels.common._arguments import check_count, check_fraction, check_positive, query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import counted, percent, show
from relmodels.planning._common import allowance, least_enough, rounded_up

_ROUNDING = 1e-12  # a risk that equals the one allowed must not cost a further unit


class _Life(Protocol):
    def reliability(self, t: float, /) -> ArrayLike: ...


class _FrozenDistribution(Protocol):
    def sf(self, t: float, /) -> ArrayLike: ...


@dataclass(frozen=True, repr=False)
class DemonstrationPlan(ShowsSummary, Saved):
    """A test that demonstrates ``reliability`` at the age ``at``, with ``confidence``.

    Attributes
    ----------
    units : int
        How many to test. Those that fail are not replaced.
    duration : float or None
        How long to test each; None for one mission of no stated length.
    failures : int
        The most that may fail.
    shape : float or None
        The Weibull shape that is assumed.
    """

    reliability: float
    at: float | None
    confidence: float
    failures: int
    shape: float | None
    duration: float | None
    units: int

    def _instruction(self) -> str:
        units = counted(self.units, "unit")
        length = "one mission" if self.duration is None else rounded_up(self.duration)
        age = "" if self.at is None else f" at age {show(self.at)}"
        return (
            f"Test {units} for {length}{'' if self.units == 1 else ' each'}. "
            f"{allowance(self.failures)}, that shows a reliability of at least "
            f"{100 * self.reliability:.12g}%{age} with {percent(self.confidence)} confidence."
        )

    def _assumption(self) -> str:
        alike = "the units fail independently and are tested as they will be used"
        if self.shape is None or self.duration == self.at:
            return f"This assumes that {alike}, but no distribution of life."
        return f"This assumes Weibull lives of shape {show(self.shape)}, and that {alike}."

    def __repr__(self) -> str:
        return f"{self._instruction()} {self._assumption()}"

    def summary(self) -> Summary:
        """The plan as a report.

        Returns
        -------
        Summary
            The instruction, its figures, and what it assumes.
        """
        facts = [
            ("Units", self.units),
            ("Duration of each", self.duration),
            ("Failures allowed", self.failures),
            ("Reliability", self.reliability),
            ("At age", self.at),
            ("Confidence", percent(self.confidence)),
            ("Weibull shape", self.shape),
        ]
        return Summary(
            "Reliability demonstration plan",
            [(label, value) for label, value in facts if value is not None],
            lead=[self._instruction()],
            notes=[self._assumption()],
        )

    @quietly
    def chance_of_passing(self, truth: _Life | _FrozenDistribution | ArrayLike) -> float | Array:
        """The chance that a design passes this test.

        Parameters
        ----------
        truth : frozen scipy distribution, results, float or array_like
            The design's true life: anything with ``reliability(t)`` or ``sf(t)``. A number is
            its true reliability for the mission.

        Returns
        -------
        float or ndarray
            An array where ``truth`` gives several reliabilities.
        """
        chance = binom.cdf(self.failures, self.units, 1 - self._survival(truth))
        return float(chance) if np.ndim(chance) == 0 else chance

    def _survival(self, truth: _Life | _FrozenDistribution | ArrayLike) -> Array:
        """The chance that one unit outlasts the test."""
        curve = getattr(truth, "reliability", None) or getattr(truth, "sf", None)
        if curve is None and np.asarray(truth).dtype.kind in "iuf":
            mission = query_points("The true reliability", truth, 1)
            if self.shape is None or self.at is None or self.duration is None:
                return mission
            return mission ** ((self.duration / self.at) ** self.shape)
        # An unfrozen scipy distribution is callable, and may answer for a scale of 1.
        if not callable(curve) or callable(truth):
            raise TypeError(
                "truth must be a frozen distribution such as weibull_min(2, scale=500), the "
                f"results of a fit, or a reliability; got {type(truth).__name__}."
            )
        if self.duration is None:
            raise ValueError(
                "The plan does not say how long a mission is. Make it with at=, or pass the true "
                "reliability as a number."
            )
        return query_points(
            f"The true reliability at {show(self.duration)}", curve(self.duration), 1
        )


def _hazard_needed(units: int, failures: int, confidence: float) -> float:
    """The cumulative hazard at which so few failures have a chance of ``1 - confidence``."""
    # Work from whichever share is smaller, as the larger has lost its digits.
    failing = betaincinv(failures + 1, units - failures, confidence)
    lasting = betaincinv(units - failures, failures + 1, 1 - confidence)
    return -np.log1p(-failing) if failing < lasting else -np.log(lasting)


def _check_request(
    at: float | None, shape: float | None, duration: float | None, units: int | None
) -> None:
    for name, value in (("at", at), ("shape", shape), ("duration", duration)):
        if value is not None:
            check_positive(name, value)
    if duration is not None and units is not None:
        raise ValueError("Give duration or units, not both: the plan finds the other.")
    if at is None and not (shape is None and duration is None and units is None):
        raise ValueError(
            "shape, duration and units need at, the age at which the reliability must hold."
        )
    if shape is None and (units is not None or duration not in (None, at)):
        raise ValueError(
            "Trading units against duration needs shape, the Weibull shape of the lives. Give "
            "it, or leave out duration and units to test each unit for the mission at."
        )


@quietly
def demonstration_plan(
    reliability: float,
    at: float | None = None,
    *,
    confidence: float = 0.95,
    failures: int = 0,
    shape: float | None = None,
    duration: float | None = None,
    units: int | None = None,
) -> DemonstrationPlan:
    """Plan a test that demonstrates a reliability.

    A design that falls short of ``reliability`` passes with a chance of at most
    ``1 - confidence``.

    Parameters
    ----------
    reliability : float
        The share of units that must last the mission.
    at : float, optional
        The length of the mission.
    confidence : float
        One minus the consumer's risk.
    failures : int
        How many may fail in a test that passes.
    shape : float, optional
        The Weibull shape, taken as known. Without it each unit is tested for ``at``.
    duration : float, optional
        How long each unit can be tested; the plan finds the units. It needs ``shape``.
    units : int, optional
        Instead, how many there are; the plan finds the duration. It needs ``shape``.

    Returns
    -------
    DemonstrationPlan
        ``.units``, ``.duration``, ``.chance_of_passing(truth)`` and ``.summary()``.

    Notes
    -----
    With n units and c failures allowed, the chance of passing is the binomial's of at most c. A
    unit tested for T survives with chance ``reliability**((T/at)**shape)``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> rm.demonstration_plan(0.9, confidence=0.9).units
    22
    >>> rm.demonstration_plan(0.9, 100, confidence=0.9, shape=2, duration=150).units
    10
    """
    check_fraction("reliability", reliability)
    check_fraction("confidence", confidence)
    check_count("failures", failures, least=0)
    _check_request(at, shape, duration, units)
    reliability, confidence, failures = float(reliability), float(confidence), int(failures)
    at, shape, duration = (None if x is None else float(x) for x in (at, shape, duration))
    hazard = -np.log(reliability)
    if units is None:
        if at and shape and duration:
            hazard *= np.power(duration / at, shape)
        risk = (1 - confidence) * (1 + _ROUNDING)
        units = least_enough(
            lambda n: binom.cdf(failures, n, -np.expm1(-hazard)) <= risk,
            failures + 1,
            "No number of units is enough. Lengthen the test, or ask for a lower reliability.",
        )
        duration = duration or at
    elif at and shape:
        check_count("units", units)
        if units <= failures:
            raise ValueError(
                f"A test of {counted(units, 'unit')} that allows {counted(failures, 'failure')} "
                "cannot be failed. Test more units, or allow fewer failures."
            )
        needed = _hazard_needed(units, failures, confidence)
        duration = float(at * (needed / hazard) ** (1 / shape))
        if not 0 < duration < np.inf:
            raise ValueError(f"No duration suits {units} units at a shape of {shape}. Check both.")
    return DemonstrationPlan(reliability, at, confidence, failures, shape, duration, int(units))
