"""A column of words for "failed" and "still running", as a status."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._status_words import (
    ANSWERS,
    MAY_MEAN_RUNNING,
    REMOVALS,
    STATUS_WORDS,
    plain,
    word_of,
)


def read_status(column: pd.Series, failed: Sequence[str] | None, advice: str = "") -> pd.Series:
    """1 for a failure, 0 for a unit still running and NaN for an empty cell.

    ``advice`` replaces the command line's in a refusal.
    """
    codes, distinct = pd.factorize(column)
    words = [word_of(cell) for cell in distinct]
    if failed:
        meaning = {word: int(word in map(word_of, failed)) for word in words}
        absent = [word for word in failed if word_of(word) not in words]
        if absent and len(words) > 1:
            raise DataError(
                f"{column.name!r} never holds {listed(absent)}. It holds "
                f"{listed(map(plain, distinct), most=20)}."
            )
    else:
        meaning = STATUS_WORDS | ANSWERS
        if any(STATUS_WORDS.get(word) for word in words):
            meaning |= REMOVALS
        unknown = [code for code, word in enumerate(words) if word not in meaning]
        if unknown:
            raise DataError(
                f"{column.name!r} holds {listed(distinct[unknown])} (rows "
                f"{listed(column.index[np.isin(codes, unknown)])}), which is no known status. "
                + (advice or "Say which values mean failed with --failed.")
            )
        answers = set(words) & set(ANSWERS)
        # Beside T, or alone, an F may stand for false.
        if (MAY_MEAN_RUNNING.search(plain(column.name)) and (answers or words == ["f"])) or {
            "t",
            "f",
        } <= set(words):
            raise DataError(
                f"{column.name!r} is ambiguous: it is not clear which of {listed(distinct)} means "
                "that the unit failed. " + (advice or "Say so with --failed, as in --failed 0.")
            )
    values = np.array([*(meaning[word] for word in words), np.nan])[codes]
    return pd.Series(values, column.index, name=column.name)
