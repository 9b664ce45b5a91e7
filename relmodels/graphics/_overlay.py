"""What charts have drawn on an axes, so that the next one adds to it and can be told apart."""

from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING

from relmodels.common._arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_ATTRIBUTE = "relmodels_overlay"  # on the axes, so that it is copied and pickled with them
_ZERO_WIDTH_SPACE = "\u200b"


def as_label(text: str) -> str:
    """Text for any legend: matplotlib hides _this, and reads $this$ as mathematics."""
    return (_ZERO_WIDTH_SPACE if text[:1] in ("_", "") else "") + text.replace("$", r"\$")


@dataclass
class Overlay:
    """``entries`` are the legend's; ``paper`` has the heights of the first probability scale."""

    charts: int = 0
    series: int = 0
    risk_rows: int = 0
    entries: dict[str, "Artist"] = field(default_factory=dict)
    paper: Array | None = None
    listed: set[str] = field(default_factory=set)  # our part of the last legend

    @classmethod
    def of(cls, ax: "Axes") -> "Overlay":
        overlay = getattr(ax, _ATTRIBUTE, cls())
        present = set(ax.get_children())
        overlay.entries = {text: x for text, x in overlay.entries.items() if x in present}
        if not overlay.entries:  # new axes, or cleared ones
            overlay = cls()
        setattr(ax, _ATTRIBUTE, overlay)
        return overlay

    def enter(self, text: str, artist: "Artist") -> None:
        """Add to the legend. Text that an earlier chart used gets this chart's number."""
        plain, numbers = text, count(self.charts + 1)
        while text in self.entries:
            text = f"{plain} ({next(numbers)})"
        artist.set_label(as_label(text))
        self.entries[text] = artist

    def legend(self, ax: "Axes") -> list[tuple["Artist", str, bool]]:
        """Each entry's artist and text, and whether the text is ours: the user's own come last."""
        ours = {x: text for text, x in self.entries.items() if x.get_label() == as_label(text)}
        labelled = zip(*ax.get_legend_handles_labels(), strict=True)
        theirs = [(artist, text, False) for artist, text in labelled if artist not in ours]
        if (earlier := ax.get_legend()) is not None:  # it may have words or artists of its own
            shown = {label for _, label, _ in theirs} | self.listed
            pairs = zip(earlier.legend_handles, earlier.get_texts(), strict=True)
            theirs += [
                (x, y.get_text(), False) for x, y in pairs if x and y.get_text() not in shown
            ]
        self.listed = set(ours.values())
        return [(artist, text, True) for artist, text in ours.items()] + theirs
