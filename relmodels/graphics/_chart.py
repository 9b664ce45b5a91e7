"""A chart that prints well: series differ by dash and marker, and labels stay plain text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from relmodels.common._arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_ATTRIBUTE = "relmodels_overlay"  # on the axes, so that it is copied and pickled with them
_ZERO_WIDTH_SPACE = "\u200b"
COLOURS = ("#0b4f8a", "#b8500a", "#1b7a4b", "#7b3f98", "#a31f34", "#555555", "#8a6d00")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3)))
_MARKERS = "os^DvP*X"
_PERCENTS = (50, 10, 1, 90, 99, 0.1, 99.9, 5, 20, 2, 70, 30, 0.5, 0.2, 95, 0.01, 1e-3, 1e-4, 99.99)
# Fractions failed, from 2e-12 to as near 1, at which two probability papers are compared.
_PAPER_GRID = expit(np.linspace(-27, 27, 1081))
SIZE = (6.4, 4.4)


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


def thin(count: int, most: int = 1500) -> NDArray[Any]:
    """Positions to draw from a long ordered series: spread evenly, and dense at both ends."""
    if count <= most:
        return np.arange(count)
    ends = np.geomspace(1, count, most // 4).astype(int) - 1
    return np.unique(
        np.r_[ends, count - 1 - ends, np.linspace(0, count - 1, most // 2).astype(int)]
    )


def need_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it, or relmodels with its plot extra."
        ) from None


def _minor_log_label(axis: "Axis", value: float, _position: int) -> str:
    """Label minor ticks only where the axis spans too few decades to be read without them."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    shown = "25" if decades > 0.7 else "23456789"
    return f"{value:g}" if decades < 2.2 and f"{value:e}"[0] in shown else ""


def _as_typed(text: str) -> dict[str, bool]:
    return {"parse_math": False} if text.count("$") > 1 else {}


class Chart:
    """Draws on ``ax``, or on a new figure. ``series`` picks a style; None is plain ink.

    On axes that hold an earlier chart, the styles go on from its last, None takes this chart's
    first colour, and the view and the legend keep what was there.
    """

    def __init__(self, ax: Any = None) -> None:
        if ax is None:
            need_matplotlib()
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
        self.ax = ax
        self._legend: dict[str, Artist] = {}
        self._overlay = Overlay.of(ax)
        self._first_series = self._overlay.series
        self._earlier_artists = {*ax.lines, *ax.collections}
        self._earlier_view = self._paper_title = None
        if self._overlay.charts:
            self._earlier_view = ax.get_xlim(), ax.get_ylim()
            ax.set_autoscale_on(True)

    def _add(self, artist: "Artist", label: Any) -> None:
        """A label that several series share is listed once, after the last of them."""
        self._legend.pop(str(label), None)
        self._legend[str(label)] = artist

    def _style(self, series: int | None) -> int:
        style = self._first_series + (series or 0)
        self._overlay.series = max(self._overlay.series, style + 1)
        return style

    def _colour(self, series: int | None) -> str:
        if series is None and not self._overlay.charts:
            return self._ink
        return self._visible(COLOURS[self._style(series) % len(COLOURS)])

    @property
    def _ink(self) -> str:
        *colour, opacity = self.ax.get_facecolor()
        return "white" if opacity > 0.5 and np.mean(colour) < 0.4 else "black"

    def _toward_ink(self, colour: Any, share: float) -> str:
        from matplotlib.colors import to_hex, to_rgb

        own, ink = np.array([to_rgb(colour), to_rgb(self._ink)])
        return to_hex(own + share * (ink - own))

    def _visible(self, colour: str) -> str:
        return colour if self._ink == "black" else self._toward_ink(colour, 0.45)

    def _keep_earlier_view(self) -> None:
        if self._earlier_view is not None:
            x, y = self._earlier_view
            self.ax.set_xlim(min(*x, *self.ax.get_xlim()), max(*x, *self.ax.get_xlim()))
            self.ax.set_ylim(min(*y, *self.ax.get_ylim()), max(*y, *self.ax.get_ylim()))

    def line(
        self,
        x: Any,
        y: Any,
        label: Any,
        series: int | None = 0,
        steps: bool = False,
        marked: bool = False,
    ) -> None:
        keep = thin(len(x))
        (artist,) = self.ax.plot(
            np.asarray(x)[keep],
            np.asarray(y)[keep],
            color=self._colour(series),
            linestyle="-" if series is None else _DASHES[self._style(series) % len(_DASHES)],
            linewidth=0.9 if series is None else 1.7,
            drawstyle="steps-post" if steps else "default",
            marker=_MARKERS[self._style(series) % len(_MARKERS)] if marked else None,
            markersize=4.5,
        )
        self._add(artist, label)

    def band(
        self, x: Any, limits: Any, label: Any, series: int | None = 0, steps: bool = False
    ) -> None:
        keep = thin(len(x))
        lower, upper = np.asarray(limits, dtype=float)[:, keep]
        style = {"color": self._colour(series), "alpha": 0.14, "linewidth": 0}
        step = "post" if steps else None
        self._add(
            self.ax.fill_between(np.asarray(x)[keep], lower, upper, step=step, **style), label
        )

    def points(
        self, x: Any, y: Any, label: Any, marker: str = "o", series: int | None = None
    ) -> None:
        if len(x):
            keep = thin(len(x))
            style = {"color": self._colour(series), "markerfacecolor": "none", "markersize": 5}
            (artist,) = self.ax.plot(
                np.asarray(x)[keep], np.asarray(y)[keep], marker=marker, linestyle="", **style
            )
            self._add(artist, label)

    def whiskers(self, x: Any, limits: Any, label: Any, series: int | None = 0) -> None:
        """Bounds at a few separate places."""
        lower, upper = limits
        path = np.column_stack([lower, upper, np.full(len(x), np.nan)]).ravel()
        style = {"color": self._colour(series), "linewidth": 0.9, "marker": "_"}
        self._add(self.ax.plot(np.repeat(x, 3), path, **style)[0], label)

    def bars(self, x: Any, height: Any, label: Any, width: float) -> None:
        style: dict[str, Any] = {"color": "#cfd8e0", "edgecolor": "#555555"}
        if self._overlay.charts:
            style = {"fill": False, "edgecolor": self._colour(0), "hatch": "//"}
        self._add(self.ax.bar(x, height, 0.8 * width, **style)[0], label)
        self.ax.locator_params(integer=True)

    def ranking(self, names: Sequence[str], values: Any, notes: Sequence[str]) -> None:
        """Horizontal bars, the first on top."""
        places = -np.arange(len(names))
        self.ax.bar_label(
            self.ax.barh(places, values, color=self._visible(COLOURS[0])), notes, padding=4
        )
        self.ax.set_yticks(places, names, parse_math=False)
        self.ax.set_xlim(0, 1.55)
        self.ax.set_xticks(np.linspace(0, 1, 5))

    def log_axis(self, axis: Literal["x", "y"]) -> None:
        self.ax.set(**{f"{axis}scale": "log"})
        scale = getattr(self.ax, f"{axis}axis")
        # No closures, which could not be pickled.
        scale.set_major_formatter("{x:g}")
        scale.set_minor_formatter(partial(_minor_log_label, scale))

    def _move_heights(self, move: Callable[[Any], Any]) -> None:
        for line in set(self.ax.lines) - self._earlier_artists:
            line.set_ydata(move(line.get_ydata()))
        for band in set(self.ax.collections) - self._earlier_artists:
            for path in band.get_paths():
                path.vertices[:, 1] = move(path.vertices[:, 1])

    def percent_axis(self, height_of: Callable[[Any], Any], low: float, high: float) -> None:
        """Tick a transformed probability axis in percent, as densely as the labels allow.

        Call it after drawing. If the axes have a probability scale, the drawing moves onto it.
        """
        own, fractions = height_of(_PAPER_GRID), np.array(_PERCENTS) / 100
        heights = height_of(fractions)
        if self._overlay.paper is None:
            self._overlay.paper = own
        elif not np.array_equal(own, self._overlay.paper):
            move = partial(np.interp, xp=own, fp=self._overlay.paper)
            self._move_heights(move)
            self._paper_title = self.ax.get_title()  # it names the paper, which has not changed
            heights, low, high = move(heights), float(move(low)), float(move(high))
        self.ax.set_ylim(low, high)
        self._keep_earlier_view()
        low, high = self.ax.get_ylim()
        ticks: dict[float, str] = {}
        for percent, height in zip(_PERCENTS, heights, strict=True):
            if low <= height <= high and all(abs(height - x) > (high - low) / 18 for x in ticks):
                ticks[height] = f"{percent:g}%"
        self.ax.set_yticks(sorted(ticks), [ticks[height] for height in sorted(ticks)])

    def risk_table(self, names: Sequence[str], at_risk: Callable[[Any], Any]) -> None:
        """Rows under the axis; ``at_risk(ages)`` gives a row of counts for each name."""
        self._keep_earlier_view()
        low, high = self.ax.get_xlim()
        ages = [age for age in self.ax.get_xticks() if low <= age <= high]
        common = {"textcoords": "offset points", "va": "top", "size": "small", "parse_math": False}
        edge = {"xy": (0, 0), "xycoords": "axes fraction", "ha": "right"}
        if not self._overlay.risk_rows:
            self.ax.annotate("At risk", xytext=(-22, -38), weight="bold", **edge, **common)
            self._overlay.risk_rows = int(any(names))  # one nameless row stands beside the heading
        elif not any(names):
            names = [f"({self._overlay.charts + 1})"]
        for name, counts in zip(names, at_risk(ages), strict=True):
            drop = -38 - 12 * self._overlay.risk_rows
            self._overlay.risk_rows += 1
            self.ax.annotate(name, xytext=(-22, drop), **edge, **common)
            for age, units in zip(ages, counts, strict=True):
                place = {"xy": (age, 0), "xycoords": ("data", "axes fraction"), "ha": "center"}
                self.ax.annotate(f"{units:.0f}", xytext=(0, drop), **place, **common)

    def _draw_legend(self, where: str) -> None:
        entries = self._overlay.legend(self.ax)
        place = (
            {"loc": "upper left", "bbox_to_anchor": (1, 1)} if where == "beside" else {"loc": where}
        )
        # The text is set afterwards, because matplotlib hides any that starts with an underscore.
        artists = [artist for artist, _, _ in entries]
        box = self.ax.legend(artists, ["-"] * len(entries), fontsize="small", **place)
        for shown, (_, text, is_ours) in zip(box.get_texts(), entries, strict=True):
            shown.set(text=text, parse_math=not is_ours)

    def finish(self, title: str, xlabel: str, ylabel: str, legend: str = "best") -> "Figure":
        title = self._paper_title or title
        # These three are reused for whatever the user writes next, so they change only if need be.
        self.ax.set_title(title, **_as_typed(title))
        self.ax.set_xlabel(xlabel, **_as_typed(xlabel))
        self.ax.set_ylabel(ylabel, **_as_typed(ylabel))
        self.ax.grid(
            True,
            color=self._toward_ink("white" if self._ink == "black" else "black", 0.12),
            linewidth=0.6,
        )
        self.ax.set_axisbelow(True)
        self._keep_earlier_view()
        for text, artist in self._legend.items():
            self._overlay.enter(text, artist)
        self._overlay.charts += 1
        if self._legend:
            self._draw_legend(legend)
        figure = self.ax.figure
        return getattr(figure, "figure", figure)
