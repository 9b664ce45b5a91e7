"""A fit's curves at trial values of its parameters, for a user's function of it."""

import pickle
from collections.abc import Callable
from copy import copy
from functools import cache, lru_cache
from typing import Any

import numpy as np

from relmodels.base._results import Results
from relmodels.base._values import Curves, Layout
from relmodels.inference._parameters import Design

_CURVES, _REMEMBERED = ("reliability", "cdf", "quantile", "hazard", "mttf", "mtbf"), 64


class _RememberingLayout(Layout):
    """The function asks for the same rows at every trial value, and encoding them is slow."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.labels)
        self._layout, self._designs = layout, dict[bytes, Design]()

    def design(self, exog: Any) -> Design:
        key = pickle.dumps(exog)
        if key not in self._designs:
            self._designs[key] = self._layout.design(exog)
        return self._designs[key]

    def line_up(self, value: Any, argument: str, exog: Any, design: Design) -> Any:
        return self._layout.line_up(value, argument, exog, design)


def _remembered(curve: Callable[..., Any]) -> Callable[..., Any]:
    def recall(self: Curves, *args: Any, **named: Any) -> Any:
        answers = vars(self).setdefault("_answers", {})
        key = curve, pickle.dumps((args, named))
        if (answer := answers.get(key)) is None:
            answer = answers[key] = curve(self, *args, **named)
        return answer if type(answer) is float else copy(answer)

    return recall


@cache
def _remembering(kind: type) -> type:
    """A subclass whose curves work out each answer once."""
    curves = {name: _remembered(getattr(kind, name)) for name in _CURVES if hasattr(kind, name)}
    return type(kind.__name__, (kind,), curves)


def stand_ins(results: Results) -> Callable[[bytes], Curves]:
    """By the bytes of ``params``. A trial moves few fits, so the rest recall their answers."""
    layout = _RememberingLayout(results._fit.problem)

    @lru_cache(maxsize=_REMEMBERED)
    def stand_in(params: bytes) -> Curves:
        made = results._stand_in(layout, np.frombuffer(params))
        made.__class__ = _remembering(type(made))  # type: ignore[arg-type]
        return made

    return stand_in
