"""Figures as a report gives them: to three significant digits."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from relmodels.common._text import show


def _digits_near_one(chance: float) -> int:
    """Enough to show two digits of what it lacks."""
    return min(1 - int(np.floor(np.log10(1 - chance))), 12)


def rough(value: float) -> str:
    """Three significant digits, and more for a chance that would pass for 1."""
    if 0.999 < value < 1:
        return f"{value:.{_digits_near_one(value)}g}"
    return "infinite" if value == np.inf else show(float(f"{value:.3g}"))


def rough_percent(share: float) -> str:
    return f"{100 * share:.{_digits_near_one(share) if 0.99 < share < 1 else 3}g}%"


def rough_pvalue(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"


def rough_table(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(lambda cell: rough(cell) if isinstance(cell, float) else cell)


def in_words(names: Iterable[str], most: int = 8) -> str:
    """As in "a, b and c"."""
    *first, last = names
    if len(first) >= most:
        first, last = first[:most], f"{len(first) + 1 - most:,} more"
    return f"{', '.join(first)} and {last}" if first else last
