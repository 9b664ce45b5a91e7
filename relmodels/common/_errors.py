"""The two refusals, and the one warning."""

import inspect
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

_PASSED_OVER = ("relmodels", "functools")  # frames that are not the user's
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


class DataError(ValueError):
    """The data cannot be what it claims to be: a negative time, a status coded 1/2."""

    __module__ = "relmodels"
    _rows: Sequence[Hashable] = ()  # their labels, if leaving some rows out would mend it


def bad_rows(message: str, labels: Iterable[Hashable]) -> DataError:
    error = DataError(message)
    error._rows = list(labels)  # noqa: SLF001
    return error


def rows_at_fault(error: DataError) -> Sequence[Hashable]:
    return error._rows  # noqa: SLF001


class NoEstimateError(ValueError):
    """The data is valid, but the model has no finite estimate for it."""

    __module__ = "relmodels"


class NoEstimateForTerms(NoEstimateError):
    """The cause lies in a formula's terms, so another family would not help."""


class NoRanking(NoEstimateError):
    """No candidate can be ranked. ``reason`` says why in a sentence, without advice."""

    reason = ""


class DataWarning(UserWarning):
    """The call is allowed, but is likely a mistake: the message names the remedy."""

    __module__ = "relmodels"


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the doubt arose."""
    if (doubts := _NOTED.get()) is not None:
        doubts += [] if message in doubts else [message]
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def doubts_noted(doubts: list[str]) -> Iterator[None]:
    """Add the text of each of our warnings to ``doubts``, in place of giving it.

    Unlike ``warnings.catch_warnings``, this touches no other thread.
    """
    token = _NOTED.set(doubts)
    try:
        yield
    finally:
        _NOTED.reset(token)


def unsupported(name: str, instead: str) -> NoReturn:
    raise NotImplementedError(f"relmodels does not support {name}. {instead}")
