"""Numbers and lists, in the words of messages and summaries."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd


def listed(items: Iterable[Any], total: int | None = None, most: int = 5) -> str:
    """Quote the first few items for a message."""
    items = list(items) if total is None else list(islice(items, most))
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most]]
    more = (len(items) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more > 0 else "")


def show(value: Any) -> str:
    """A cell as text: five significant digits, and more for a probability close to 1."""
    is_plain = isinstance(value, (str, float))
    if value != value if is_plain else np.ndim(value) == 0 and pd.isna(value):
        return "-"
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        return f"{value:d}"
    if not isinstance(value, (float, np.floating)):
        return re.sub(r"[\x00-\x1f\x7f]+", " ", str(value))
    value = float(value)
    if 1e4 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{9 if 0.9999 < value < 1 else 5}g}"


def label_text(label: object) -> str:
    """A user's label in full, where ``show`` would round a number."""
    return (
        repr(float(label)).removesuffix(".0")
        if isinstance(label, (float, np.floating))
        else show(label)
    )


def show_pvalue(value: float) -> str:
    return "-" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def counted(number: float, noun: str) -> str:
    """A number with its noun: "1 failure", "1,200 units"."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def first_sentence(message: object) -> str:
    """The cause in one of our messages, without its advice or its full stop."""
    return str(message).partition(". ")[0].rstrip(".")


def not_a_formula(cell: str) -> str:
    """With a quote before text that a spreadsheet would run, such as =A1 but not -1.5."""
    return re.sub(r"^(?=[=+@\t\r]|-(?!$|inf$|[\d.]+(e[+-]?\d+)?$))", "'", cell)
