"""One group's part of a report: what was found, and figures as a report words them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from relmodels.common._saving import Saved
from relmodels.common._text import show
from relmodels.graphics._sketch import Sketch

Table: TypeAlias = tuple[str, pd.DataFrame]  # a caption, and what stands under it
Figures: TypeAlias = dict[str, float | str | None]


def _digits_near_one(chance: float) -> int:
    """Enough to show two digits of what it lacks."""
    return min(1 - int(np.floor(np.log10(1 - chance))), 12)


def rough(value: float) -> str:
    """Three significant digits, and more for a chance that would pass for 1."""
    if 0.999 < value < 1:
        return f"{value:.{_digits_near_one(value)}g}"
    return "infinite" if value == np.inf else show(float(f"{value:.3g}"))


def rough_percent(share: float) -> str:
    return f"{100 * share:.{min(_digits_near_one(share), 6) if 0.99 < share < 1 else 3}g}%"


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


class Picture(NamedTuple):
    description: str
    svg: bytes


class Details(NamedTuple):
    tables: list[Table]
    notes: list[str]


class Evidence(ABC):
    """A group's data and fits. What they show beyond the findings is worked out only on demand.

    Without ``in_full`` they leave out whatever takes a further search for bounds.
    """

    @abstractmethod
    def details(self, alpha: float, in_full: bool) -> Details: ...

    @abstractmethod
    def pictures(self, alpha: float, in_full: bool) -> list[Picture]: ...


class GroupEvidence(Evidence):
    """With an observed curve, to set beside other groups'."""

    @property
    @abstractmethod
    def last_age(self) -> float: ...

    @abstractmethod
    def blank_sketch(self, title: str) -> Sketch:
        """With the axes of the observed curve."""

    @abstractmethod
    def draw_observed(self, sketch: Sketch, label: str, series: int | None) -> None: ...

    @abstractmethod
    def finish(self, sketch: Sketch, last_age: float) -> Picture: ...


@dataclass
class Findings(Saved, saved_as="group"):
    """``figures`` is its row of ``Report.table``. The worst group has the least ``life``."""

    evidence: Evidence
    figures: Figures
    life: float
    statements: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    label: Hashable = "all"
    name: str = ""
    is_poor_fit: bool = False

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        # Formats 1 and 2 kept that in words alone.
        is_poor = any(x.startswith("The fit is poor") for x in state["warnings"])
        return cls(**{"is_poor_fit": is_poor, **state})


@dataclass
class Overview(Saved, saved_as="overview"):
    """What a report finds of all its groups together. A picture is its description and its SVG."""

    statements: list[str] = field(default_factory=list)
    comparison: Table | None = None
    tables: list[Table] = field(default_factory=list)
    pictures: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def draw(self, description: str, svg: bytes) -> None:
        self.pictures.append((description, svg.decode()))
