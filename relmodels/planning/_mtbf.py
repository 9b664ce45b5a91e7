"""Tests of fixed length that demonstrate a mean time between failures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammaincinv

from relmodels.base._summary import ShowsSummary, Summary
from relmodels.common._arguments import check_count, check_fraction, check_positive, query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import percent, show
from relmodels.planning._common import allowance, least_enough, rounded_up

_ASSUMPTION = (
    "This assumes a constant failure rate, with failed units repaired or replaced, so that the "
    "time may be shared among any number of units."
)


@dataclass(frozen=True, repr=False)
class MTBFPlan(ShowsSummary, Saved):
    """A test that demonstrates ``mtbf`` with ``confidence``.

    Attributes
    ----------
    duration : float
        The running time, summed over the units.
    failures : int
        The most that a passing test may have.
    ratio, producer_risk : float or None
        As they were asked for.
    """

    mtbf: float
    confidence: float
    failures: int
    duration: float
    ratio: float | None = None
    producer_risk: float | None = None

    def _instruction(self) -> str:
        text = (
            f"Test for {rounded_up(self.duration)} in all, summed over the units. "
            f"{allowance(self.failures)}, that shows an MTBF of at least {show(self.mtbf)} with "
            f"{percent(self.confidence)} confidence."
        )
        if self.ratio is None:
            return text
        good = self.ratio * self.mtbf
        chance = self.chance_of_passing(good)
        return f"{text} A design with an MTBF of {show(good)} passes {chance:.1%} of such tests."

    def __repr__(self) -> str:
        return f"{self._instruction()} {_ASSUMPTION}"

    def summary(self) -> Summary:
        """The plan as a report.

        Returns
        -------
        Summary
            The instruction, its figures, and what it assumes.
        """
        facts = [
            ("Total duration", self.duration),
            ("Failures allowed", self.failures),
            ("MTBF", self.mtbf),
            ("Confidence", percent(self.confidence)),
        ]
        return Summary(
            "MTBF demonstration plan", facts, lead=[self._instruction()], notes=[_ASSUMPTION]
        )

    @quietly
    def chance_of_passing(self, true_mtbf: ArrayLike) -> float | Array:
        """The chance that a design passes this test.

        Parameters
        ----------
        true_mtbf : float or array_like
            The design's true MTBF, in the unit of ``mtbf``.

        Returns
        -------
        float or ndarray
            One chance for each ``true_mtbf``.
        """
        chance = gammaincc(self.failures + 1, self.duration / query_points("true_mtbf", true_mtbf))
        return float(chance) if np.ndim(chance) == 0 else chance


def _failures_to_allow(confidence: float, ratio: float, producer_risk: float) -> int:
    check_positive("ratio", ratio)
    check_fraction("producer_risk", producer_risk)
    if ratio <= 1:
        raise ValueError(
            f"ratio must be over 1: it is a good design's MTBF divided by mtbf; got {ratio!r}."
        )
    return least_enough(
        lambda n: gammaincinv(n + 1, confidence) <= ratio * gammaincinv(n + 1, producer_risk),
        0,
        "No test can tell designs so alike apart. Raise ratio.",
    )


def mtbf_plan(
    mtbf: float,
    *,
    confidence: float = 0.95,
    failures: int | None = None,
    ratio: float | None = None,
    producer_risk: float | None = None,
) -> MTBFPlan:
    """Plan a test of fixed length that demonstrates a mean time between failures.

    Parameters
    ----------
    mtbf : float
        The least that is acceptable. Such a design passes with a chance of ``1 - confidence``.
    confidence : float
        One minus the consumer's risk.
    failures : int, optional
        How many a passing test may have; by default none.
    ratio, producer_risk : float, optional
        Instead of ``failures``: find the shortest test that a design ``ratio`` times as good
        fails with a chance of at most ``producer_risk``.

    Returns
    -------
    MTBFPlan
        ``.duration`` (summed over the units), ``.failures``, ``.chance_of_passing(true_mtbf)``
        and ``.summary()``.

    Notes
    -----
    With c failures allowed, the duration is ``mtbf / 2`` times the ``confidence`` quantile of
    chi-square on 2c + 2 degrees of freedom.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> plan = rm.mtbf_plan(1000, confidence=0.9, ratio=3, producer_risk=0.1)
    >>> round(plan.duration), plan.failures
    (9275, 5)
    """
    check_positive("mtbf", mtbf)
    check_fraction("confidence", confidence)
    mtbf, confidence = float(mtbf), float(confidence)
    if ratio is None and producer_risk is None:
        failures = 0 if failures is None else failures
        check_count("failures", failures, least=0)
    elif failures is not None:
        raise ValueError(
            "Give failures, or ratio with producer_risk, not both: those two settle the failures. "
            "For the risk of a plan with given failures, use its chance_of_passing."
        )
    elif ratio is None or producer_risk is None:
        raise ValueError(
            "Give ratio and producer_risk together: a design ratio times as good as mtbf may fail "
            "the test with a chance of producer_risk."
        )
    else:
        failures = _failures_to_allow(confidence, ratio, producer_risk)
        ratio, producer_risk = float(ratio), float(producer_risk)
    duration = mtbf * float(gammaincinv(failures + 1, confidence))
    return MTBFPlan(mtbf, confidence, int(failures), duration, ratio, producer_risk)
