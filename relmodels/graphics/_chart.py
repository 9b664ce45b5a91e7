"""A chart that prints well: series differ by dash and marker, and labels stay plain text."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#0b4f8a", "#b8500a", "#1b7a4b", "#7b3f98", "#a31f34", "#555555", "#8a6d00")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3)))
_MARKERS = "os^DvP*X"
_PERCENTS = (50, 10, 1, 90, 99, 0.1, 99.9, 5, 20, 2, 70, 30, 0.5, 0.2, 95, 0.01, 1e-3, 1e-4, 99.99)
SIZE = (6.4, 4.4)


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


def render_svg(draw: Callable[[Any], Any]) -> bytes:
    """Draw on a figure that pyplot never sees. Text stays text, for a browser to set."""
    need_matplotlib()
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=(5.6, 3.9), layout="constrained"), io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(figure.subplots())
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()


class Chart:
    """Draws on ``ax``, or on a new figure. ``series`` picks a style; None is plain black."""

    def __init__(self, ax: Any = None) -> None:
        if ax is None:
            need_matplotlib()
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
        self.ax = ax
        self._legend: dict[str, Any] = {}

    def _add(self, artist: Any, label: Any) -> None:
        """A label that several series share is listed once, after the last of them."""
        self._legend.pop(str(label), None)
        self._legend[str(label)] = artist

    @staticmethod
    def _colour(series: int | None) -> str:
        return "black" if series is None else _COLOURS[series % len(_COLOURS)]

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
            linestyle=_DASHES[(series or 0) % len(_DASHES)],
            linewidth=0.9 if series is None else 1.7,
            drawstyle="steps-post" if steps else "default",
            marker=_MARKERS[(series or 0) % len(_MARKERS)] if marked else None,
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

    def bars(self, x: Any, height: Any, label: Any, width: float) -> None:
        self._add(self.ax.bar(x, height, 0.8 * width, color="#cfd8e0", edgecolor="#555555"), label)
        self.ax.locator_params(integer=True)

    def ranking(self, names: Sequence[str], values: Any, notes: Sequence[str]) -> None:
        """Horizontal bars, the first on top."""
        places = -np.arange(len(names))
        self.ax.bar_label(self.ax.barh(places, values, color=_COLOURS[0]), notes, padding=4)
        self.ax.set_yticks(places, names, parse_math=False)
        self.ax.set_xlim(0, 1.55)
        self.ax.set_xticks(np.linspace(0, 1, 5))

    def log_axis(self, axis: str) -> None:
        from matplotlib.ticker import FuncFormatter

        self.ax.set(**{f"{axis}scale": "log"})

        def minor(value: float, _: Any) -> str:
            decades = np.ptp(np.log10(getattr(self.ax, f"get_{axis}lim")()))
            shown = "25" if decades > 0.7 else "23456789"
            return f"{value:g}" if decades < 2.2 and f"{value:e}"[0] in shown else ""

        getattr(self.ax, f"{axis}axis").set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        getattr(self.ax, f"{axis}axis").set_minor_formatter(FuncFormatter(minor))

    def percent_axis(self, height_of: Callable[[Any], Any], low: float, high: float) -> None:
        """Tick a transformed probability axis in percent, as densely as the labels allow."""
        ticks: dict[float, str] = {}
        for percent, height in zip(_PERCENTS, height_of(np.array(_PERCENTS) / 100), strict=True):
            if low <= height <= high and all(abs(height - x) > (high - low) / 18 for x in ticks):
                ticks[height] = f"{percent:g}%"
        self.ax.set_yticks(sorted(ticks), [ticks[height] for height in sorted(ticks)])
        self.ax.set_ylim(low, high)

    def risk_table(self, names: Sequence[str], at_risk: Callable[[Any], Any]) -> None:
        """Rows under the axis; ``at_risk(ages)`` gives a row of counts for each name."""
        low, high = self.ax.get_xlim()
        ages = [age for age in self.ax.get_xticks() if low <= age <= high]
        common = {"textcoords": "offset points", "va": "top", "size": "small", "parse_math": False}
        edge = {"xy": (0, 0), "xycoords": "axes fraction", "ha": "right"}
        self.ax.annotate("At risk", xytext=(-22, -38), weight="bold", **edge, **common)
        for row, (name, counts) in enumerate(zip(names, at_risk(ages), strict=True)):
            drop = -38 - 12 * (row + bool(name))
            self.ax.annotate(name, xytext=(-22, drop), **edge, **common)
            for age, count in zip(ages, counts, strict=True):
                place = {"xy": (age, 0), "xycoords": ("data", "axes fraction"), "ha": "center"}
                self.ax.annotate(f"{count:.0f}", xytext=(0, drop), **place, **common)

    def finish(self, title: str, xlabel: str, ylabel: str, legend: str = "best") -> "Figure":
        self.ax.set_title(title, parse_math=False)
        self.ax.set_xlabel(xlabel, parse_math=False)
        self.ax.set_ylabel(ylabel, parse_math=False)
        self.ax.grid(True, color="#e2e2e2", linewidth=0.6)
        self.ax.set_axisbelow(True)
        if self._legend:
            labels, artists = list(self._legend), list(self._legend.values())
            place = (
                {"loc": "upper left", "bbox_to_anchor": (1, 1)}
                if legend == "beside"
                else {"loc": legend}
            )
            # Set afterwards, because matplotlib hides a label that starts with an underscore.
            box = self.ax.legend(artists, ["-"] * len(labels), fontsize="small", **place)
            for text, label in zip(box.get_texts(), labels, strict=True):
                text.set(text=label, parse_math=False)
        figure = self.ax.figure
        return getattr(figure, "figure", figure)
