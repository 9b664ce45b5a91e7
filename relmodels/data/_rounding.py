"""Failure times that were recorded on a grid, such as whole months."""

from dataclasses import dataclass, replace

import numpy as np

from relmodels.common._arguments import check_choice, check_positive
from relmodels.common._arrays import Array
from relmodels.common._choices import Rounded
from relmodels.common._errors import DataError
from relmodels.data._lifetimes import Lifetimes, read_lifetimes
from relmodels.data._rows import Rows

_BEFORE = {"up": 1.0, "nearest": 0.5, "down": 0.0}  # the share of a step before the recorded time
_OFF_GRID = 1e-9  # of the latest time: what arithmetic on recorded times can leave
_MONTH, _UNEVEN = 365.25 / 12, 2.9  # days: a run of whole months is this near to its mean length
_FEWEST_MONTHS = 4  # distinct: whole numbers would pass for months in 1 sample of 1,000
_FINEST = 1e-6  # of the latest time: any times at all lie on a grid as fine, within that slack


def calendar_month(times: Array) -> float | None:
    """A mean month in the times' unit, if they are whole months of a calendar and so uneven."""
    step = _common_step(times)
    if step is None or len(days := np.unique(times)) < _FEWEST_MONTHS:
        return None
    for day in (step, 2 * step):  # a failure on the start date is aged half a day
        months = days / (day * _MONTH)
        is_near = abs(months - np.rint(months)) * _MONTH < _UNEVEN
        if is_near.all() and len(np.unique(np.rint(months))) >= _FEWEST_MONTHS:
            return float(f"{day * _MONTH:.12g}")
    return None


def grid_of(times: Array) -> float | None:
    """The step to which the times seem to be rounded, if there is one."""
    month = calendar_month(times)
    return (
        _common_step(times)
        if month is None
        else month * float(np.gcd.reduce(np.rint(times / month).astype(int)))
    )


def _common_step(times: Array) -> float | None:
    """The greatest step that every time is a multiple of; None if there is none to speak of."""
    latest = float(times.max(initial=0))
    if not latest > times.min(initial=np.inf):
        return None
    step = latest
    while True:
        off = abs(times - step * np.rint(times / step))
        stray = int(off.argmax())
        if off[stray] <= _OFF_GRID * latest:
            return float(f"{step:.14g}")
        larger, smaller = step, float(off[stray])
        while smaller > _FINEST * latest / 2:  # Euclid's algorithm
            larger, smaller = smaller, abs(larger - smaller * round(larger / smaller))
        finer = latest / round(latest / larger)
        if finer < _FINEST * latest or finer > 0.75 * step:
            return None
        step = finer


@dataclass(frozen=True)
class Rounding:
    direction: Rounded
    resolution: float

    def intervals(self, recorded: Array) -> tuple[Array, Array]:
        """The ages between which each recorded failure lies. Neighbours share an end exactly."""
        steps = recorded / self.resolution
        on_grid = abs(steps - np.rint(steps)) < 1e-6
        first = np.where(on_grid, np.rint(steps), steps) - _BEFORE[self.direction]
        lower, upper = (_tidy(x * self.resolution) for x in (first, first + 1))
        return np.maximum(lower, 0), upper


def _tidy(ages: Array) -> Array:
    """To 13 digits, so that 3 * 0.1 ties with a survivor's 0.3."""
    unit = 10.0 ** (12 - np.floor(np.log10(max(float(abs(ages).max(initial=0)), 1e-200))))
    return np.rint(ages * unit) / unit


def find_rounding(
    recorded: Lifetimes, name: str, rounded: Rounded | None, resolution: float | None
) -> Rounding | None:
    if rounded is None:
        if resolution is not None:
            raise ValueError('resolution needs rounded="up", "nearest" or "down". Pass both.')
        return None
    check_choice("rounded", rounded, _BEFORE)
    if resolution is None:
        failures = recorded.time[
            recorded.exact & (recorded.counts > 0) & np.isfinite(recorded.time)
        ]
        resolution = grid_of(failures) if len(failures) else 1.0
        if resolution is None:
            raise DataError(
                f"The failures in {name!r} show no grid to which they were rounded. Give its step "
                "as resolution=, or leave rounded out."
            )
    check_positive("resolution", resolution)
    return Rounding(rounded, float(resolution))


def as_intervals(rows: Rows, recorded: Lifetimes, rounding: Rounding) -> Rows:
    """The same rows with each rounded failure as an interval. Survivors are taken as given."""
    times = np.where(recorded.exact, recorded.time, 0)
    month = calendar_month(times[recorded.exact & np.isfinite(times)])
    if month is not None and rounding.resolution > 0.9 * month:
        times = month * np.maximum(np.rint(times / month), rounding.direction == "up")
    lower, upper = rounding.intervals(times)
    entry = rows.columns.get("entry")
    if entry is not None:
        lower = np.where(entry < upper, np.maximum(lower, entry), lower)
    columns = {name: column for name, column in rows.columns.items() if name != "status"}
    columns["endog"] = np.where(recorded.exact, lower, recorded.time)
    columns["upper"] = np.where(recorded.exact, upper, recorded.failed_by)
    return replace(rows, columns=columns)


def without_entry(rows: Rows) -> Rows:
    """A recorded time may fall before its entry, so entry is checked on the intervals."""
    return replace(rows, columns={x: y for x, y in rows.columns.items() if x != "entry"})


def read_rounded(
    rows: Rows, rounded: Rounded | None, resolution: float | None
) -> tuple[Lifetimes, Rounding | None]:
    if rounded is None and resolution is None:
        return read_lifetimes(rows), None
    recorded = read_lifetimes(without_entry(rows), failures_at_zero=rounded != "up")
    rounding = find_rounding(recorded, rows.response, rounded, resolution)
    assert rounding is not None
    return read_lifetimes(as_intervals(rows, recorded, rounding)), rounding


def spread_out(data: Lifetimes) -> Lifetimes:
    """Exact times to rank by: the failures of each interval, evenly across it.

    The data, one sample or a stack, has one failure a row.
    """
    if data.upper is None:
        return data
    ends = data.watched_to
    order = np.lexsort((data.time, ends), axis=-1)
    low, high = (np.take_along_axis(x, order, -1) for x in (data.time, ends))
    fresh = ((np.diff(low, prepend=-1) != 0) | (np.diff(high, prepend=-1) != 0)).ravel()
    ties = np.cumsum(fresh) - 1
    places = (np.arange(len(ties)) - np.flatnonzero(fresh)[ties] + 0.5) / np.bincount(ties)[ties]
    shares = np.empty(ends.shape)
    np.put_along_axis(shares, order, places.reshape(ends.shape), -1)
    time = data.time + shares * (ends - data.time)
    return replace(data, time=time, exact=data.failed, upper=None)


def rankable(data: Lifetimes) -> Lifetimes:
    """One sample with a row for each failure, at an exact time."""
    if data.weights is not None:
        repeats = np.where(data.failed, data.weights, data.weights > 0).astype(int)
        single = replace(data, weights=np.where(data.failed, 1.0, data.weights))
        data = single[np.repeat(np.arange(len(repeats)), repeats)]
    return spread_out(data)
