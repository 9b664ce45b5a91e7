"""What the plans share: the search for a least count, and their wording."""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context

import numpy as np

from relmodels.common._text import show
from relmodels.numerics._calculus import least_count

_MOST = 10**15  # floats cannot tell much larger counts apart


def least_enough(is_enough: Callable[[int], bool], start: int, refusal: str) -> int:
    """The least count from ``start`` that is enough, where every larger one is too."""
    more = least_count(lambda k, _: np.array([is_enough(start + int(k[0]))]), np.zeros(1))[0]
    if more > _MOST:
        raise ValueError(refusal)
    return start + int(more)


def allowance(failures: int) -> str:
    if not failures:
        return "If there is no failure"
    if failures == 1:
        return "If there is at most 1 failure"
    return f"If there are at most {failures:,} failures"


def rounded_up(duration: float) -> str:
    """A duration as text, never shorter than the plan needs."""
    digits = max(5, len(f"{duration:.0f}"))
    return show(float(Context(digits, ROUND_CEILING).create_decimal(repr(duration))))
