"""A small chart written straight as SVG, for pages that hold too many to draw with matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from relmodels.common._arrays import Array, quietly
from relmodels.common._text import show
from relmodels.graphics._chart import COLOURS, thin

_DASHES = ("none", "7 3", "8 3 2 3", "2 3", "9 2 2 2 2 2", "14 4", "4 6")
# In pixels. The picture is narrow, so that its text can still be read on a phone.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _LINE, _LETTER = 460, 66, 444, 30, 262, 19, 7.2
_MOST_POINTS = 400
_MOST_LETTERS = 52


def round_numbers(low: float, high: float, most: int = 6) -> Array:
    """Up to ``most`` steps of 1, 2 or 5 times a power of ten, between two values."""
    least = (high - low) / most
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    step = steps[steps >= least][0]
    return step * np.arange(np.ceil(low / step), np.floor(high / step * (1 + 1e-12)) + 1)


def log_ticks(low: float, high: float) -> Array:
    decades = 10 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    if high < 8 * low:
        return round_numbers(low, high, 5)
    ticks = np.outer(decades, [1, 2, 5] if high < 300 * low else [1]).ravel()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    return ticks[:: len(ticks) // 8 + 1]


def _labelled(ticks: Array) -> dict[float, str]:
    return {tick: f"{tick + 0:.6g}".replace("e+0", "e").replace("e-0", "e-") for tick in ticks}


def _text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    words = show(words)
    words = words if len(words) <= _MOST_LETTERS else words[: _MOST_LETTERS - 1] + "\u2026"
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escape(words)}</text>'


def _short(name: str) -> str:
    """Labels tend to differ at their ends."""
    return name if len(name) < 19 else f"{name[:7]}\u2026{name[-10:]}"


@dataclass
class _Mark:
    kind: Literal["line", "band", "points"]
    x: Array
    y: Array
    label: str
    series: int | None

    def svg(self, x: Array, y: Array) -> str:
        """The mark through these pixels."""
        colour = "#000" if self.series is None else COLOURS[self.series % len(COLOURS)]
        places = [f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True)]
        if self.kind == "band":
            return f'<polygon points="{" ".join(places)}" fill="{colour}" opacity=".15"/>'
        if self.kind == "points":
            rings = "".join(f"M{at}m-3,0a3,3 0 1 0 6,0a3,3 0 1 0-6,0" for at in places)
            return f'<path d="{rings}" fill="none" stroke="{colour}"/>'
        dashes = "none" if self.series is None else _DASHES[self.series % len(_DASHES)]
        return (
            f'<polyline points="{" ".join(places)}" fill="none" stroke="{colour}" '
            f'stroke-width="{1 if self.series is None else 2}" stroke-dasharray="{dashes}"/>'
        )

    def key(self, x: float, y: float) -> str:
        across, down = {
            "line": ([0, 24], [0, 0]),
            "band": ([0, 24, 24, 0], [-5, -5, 5, 5]),
            "points": ([12], [0]),
        }[self.kind]
        return self.svg(x + np.array(across), y + np.array(down))


def _path(x: ArrayLike, y: ArrayLike, steps: bool) -> tuple[Array, Array]:
    keep = thin(np.size(x), _MOST_POINTS)
    across, up = np.asarray(x, dtype=float)[keep], np.asarray(y, dtype=float)[keep]
    return (np.repeat(across, 2)[1:], np.repeat(up, 2)[:-1]) if steps else (across, up)


def _document(title: str, height: float, parts: list[str]) -> bytes:
    heading = _text(_WIDTH / 2, 18, title, more=' font-size="15" font-weight="600"')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" '
        f'font-family="sans-serif" font-size="13" fill="#1c2430">{heading}{"".join(parts)}</svg>'
    ).encode("utf-8", "replace")


class Sketch:
    """Lines, bands and points. ``series`` picks a colour and a dash; None is thin and black."""

    def __init__(self, title: str, xlabel: str, ylabel: str) -> None:
        self.title, self._xlabel, self._ylabel = title, xlabel, ylabel
        self._marks: list[_Mark] = []

    def line(
        self, x: ArrayLike, y: ArrayLike, label: str, series: int | None = 0, steps: bool = False
    ) -> None:
        self._marks.append(_Mark("line", *_path(x, y, steps), label, series))

    def band(
        self, x: ArrayLike, limits: Array, label: str, series: int | None = 0, steps: bool = False
    ) -> None:
        (across, lower), (_, upper) = (_path(x, each, steps) for each in limits)
        outline = np.r_[across, across[::-1]], np.r_[lower, upper[::-1]]
        self._marks.append(_Mark("band", *outline, label, series))

    def points(self, x: ArrayLike, y: ArrayLike, label: str, series: int | None = None) -> None:
        self._marks.append(_Mark("points", *_path(x, y, False), label, series))

    def heights(self, bands: bool = True) -> Array:
        """The finite heights of what has been drawn."""
        drawn = [mark.y for mark in self._marks if bands or mark.kind != "band"]
        heights = np.concatenate([np.zeros(0), *drawn])
        return heights[np.isfinite(heights)]

    def top(self) -> float:
        """For an axis from 0: room for what was drawn, but not for a far wider band."""
        return 1.05 * min(self.heights().max(initial=0), 3 * self.heights(False).max(initial=0))

    def _legend(self) -> tuple[list[str], float]:
        """Under the axes, where it hides nothing. A shared label is listed once."""
        parts, x, y = [], 8.0, _BOTTOM + 58.0
        for label, mark in {mark.label: mark for mark in self._marks if mark.label}.items():
            width = 42 + _LETTER * min(len(label), _MOST_LETTERS)
            if x > 8 and x + width > _WIDTH:
                x, y = 8, y + _LINE
            parts += [mark.key(x, y - 4), _text(x + 29, y, label, "start")]
            x += width
        return parts, y + 10

    @quietly
    def svg(
        self,
        across: tuple[float, float],
        up: tuple[float, float],
        log_x: bool = False,
        y_ticks: Mapping[float, str] | None = None,
    ) -> bytes:
        """The picture, with these ranges on its axes."""
        (left, right), (low, high) = ((a, b if b > a else a + 1) for a, b in (across, up))
        scale = np.log if log_x else np.asarray

        def x_pixel(x: Array | float) -> Array:
            share = (scale(x) - scale(left)) / (scale(right) - scale(left))
            return _LEFT + np.clip(share, -9, 9) * (_RIGHT - _LEFT)

        def y_pixel(y: Array | float) -> Array:
            return _BOTTOM - np.clip((y - low) / (high - low), -9, 9) * (_BOTTOM - _TOP)

        parts, grid = [], []
        x_ticks = log_ticks(left, right) if log_x else round_numbers(left, right)
        for tick, label in _labelled(x_ticks).items():
            grid.append(f"M{x_pixel(tick):.1f},{_TOP}V{_BOTTOM}")
            parts.append(_text(float(x_pixel(tick)), _BOTTOM + 16, label))
        for tick, label in (y_ticks or _labelled(round_numbers(low, high))).items():
            grid.append(f"M{_LEFT},{y_pixel(tick):.1f}H{_RIGHT}")
            parts.append(_text(_LEFT - 5, float(y_pixel(tick)) + 4, label, "end"))
        box = f'x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}"'
        parts.append(f'<path d="{"".join(grid)}" stroke="#e2e2e2"/>')
        parts.append(f'<clipPath id="axes"><rect {box}/></clipPath><g clip-path="url(#axes)">')
        for mark in self._marks:
            x, y = x_pixel(mark.x), y_pixel(mark.y)
            known = ~np.isnan(x + y)
            parts.append(mark.svg(x[known], y[known]))
        parts.append(f'</g><rect {box} fill="none" stroke="#555"/>')
        parts.append(_text((_LEFT + _RIGHT) / 2, _BOTTOM + 35, self._xlabel))
        parts.append(
            _text(-(_TOP + _BOTTOM) / 2, 12, self._ylabel, more=' transform="rotate(-90)"')
        )
        legend, height = self._legend()
        return _document(self.title, height, parts + legend)


def share_bars(title: str, names: Sequence[str], shares: ArrayLike, notes: Sequence[str]) -> bytes:
    """A bar for each share of 1, the first on top."""
    parts, start, longest, pitch = [], 165, 155, 32
    for place, (name, share, note) in enumerate(zip(names, np.ravel(shares), notes, strict=True)):
        top, length = _TOP + 8 + pitch * place, longest * share
        parts += [
            _text(start - 6, top + 15, _short(name), "end"),
            f'<rect x="{start}" y="{top}" width="{length:.1f}" height="21" fill="{COLOURS[0]}"/>',
            _text(start + length + 6, top + 15, note, "start"),
        ]
    return _document(title, _TOP + 12 + pitch * len(names), parts)


def heat_map(title: str, rows: Sequence[str], values: Array, xlabel: str, unit: str) -> bytes:
    """A cell for each value, the darker the greater; NaN is left empty. Columns count from 0."""
    height, width = values.shape
    left, pitch = 96, min(18, 420 / height)
    across, top = (_RIGHT - left) / width, max(np.nanmax(values, initial=0), 1e-300)
    parts, bottom = [], _TOP + pitch * height

    def cell(x: float, y: float, wide: float, high: float, share: float) -> str:
        box = f'x="{x:.1f}" y="{y:.1f}" width="{wide:.1f}" height="{high:.1f}"'
        return f'<rect {box} fill="{COLOURS[0]}" opacity="{0.06 + 0.94 * share:.2f}"/>'

    for row, column in zip(*np.nonzero(~np.isnan(values)), strict=True):
        place = left + column * across, _TOP + row * pitch
        parts.append(cell(*place, 0.94 * across, 0.94 * pitch, values[row, column] / top))
    for row in range(0, height, int(np.ceil(15 / pitch))):
        parts.append(_text(left - 5, _TOP + (row + 0.5) * pitch + 4, rows[row][:12], "end"))
    for column in range(0, width, int(np.ceil(26 / across))):
        parts.append(_text(left + (column + 0.5) * across, bottom + 14, str(column)))
    parts.append(_text((left + _RIGHT) / 2, bottom + 33, xlabel))
    parts += [cell(left + 16 * x, bottom + 44, 16, 12, x / 5) for x in range(6)]
    parts.append(_text(left - 5, bottom + 55, "0", "end"))
    parts.append(_text(left + 101, bottom + 55, f"{top:.3g} {unit}", "start"))
    return _document(title, bottom + 66, parts)


def labelled_rows(
    title: str,
    names: Sequence[str],
    spans: Array,
    marks: Sequence[Array],
    ticks: Mapping[float, str],
    xlabel: str,
) -> bytes:
    """For each name a bar between two places, with a stroke at each of its marks."""
    left, pitch, parts = 140, 20, []
    low, high, bottom = spans.min(), spans.max(), _TOP + 4 + 20 * len(names)

    def pixel(x: Any) -> Any:
        return left + (_RIGHT - left) * (x - low) / ((high - low) or 1)

    for tick, label in ticks.items():
        if low <= tick <= high:
            parts.append(f'<path d="M{pixel(tick):.1f},{_TOP}V{bottom}" stroke="#e2e2e2"/>')
            parts.append(_text(pixel(tick), bottom + 14, label))
    for place, (name, span, own) in enumerate(zip(names, pixel(spans), marks, strict=True)):
        y, width = _TOP + 12 + pitch * place, 2 if len(own) < 20 else 0.8
        strokes = "".join(f"M{x},{y - 7}v14" for x in np.unique(pixel(own).round(1)))
        parts += [
            _text(left - 6, y + 4, _short(name), "end"),
            f'<path d="M{span[0]:.1f},{y}H{span[1]:.1f}" stroke="#b9cde0" stroke-width="7"/>',
            f'<path d="{strokes}" stroke="{COLOURS[0]}" stroke-width="{width}"/>',
        ]
    parts.append(_text((left + _RIGHT) / 2, bottom + 33, xlabel))
    return _document(title, bottom + 42, parts)
