"""Which cells of a warranty chart are its labels and its returns, and when each row shipped."""

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import listed
from relmodels.data._status_words import is_gap
from relmodels.records._numbers import Column, holds_number, is_total
from relmodels.records._periods import Run, is_period, readings, unlike_lengths

_WHOLE = 1e-12  # a count worked out in a spreadsheet may be off by its rounding error


def tidy_cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return None if not cell.strip() or is_gap(cell.strip()) else cell.strip()
    return None if pd.isna(cell) else cell.item() if isinstance(cell, np.number) else cell


def all_have_decimals(columns: list[pd.Series]) -> bool:
    """Whether every count ends in .000, so that 1.000 is one. Otherwise it is a thousand."""
    cells = pd.concat(columns).dropna()
    return all(isinstance(cell, str) and re.search(r"[.,]000$", cell) for cell in cells)


def whole_counts(cells: pd.Series, has_decimals: bool) -> Array:
    """Whole numbers, with NaN for blanks. Being whole settles what the mark in 1,200 is."""
    column = Column(cells.map(lambda x: float(x) if pd.api.types.is_number(x) else x))
    ways = [column.numbers(mark).to_numpy(dtype=float) for mark in sorted(column.marks)]
    if not ways:
        bad = np.array([x is not None and not holds_number(x) for x in cells])
        bad = bad if bad.any() else cells.notna().to_numpy()
    else:
        ways.sort(key=np.nansum, reverse=not has_decimals)
        for numbers in ways:
            whole = np.isclose(numbers.clip(0, 2**53), numbers.round(), rtol=_WHOLE, atol=0)
            bad = ~((whole & (numbers >= 0)) | np.isnan(numbers))
            if not bad.any():
                return numbers.round()
    raise DataError(
        f"{cells.name!r} must hold counts of units, but rows {listed(cells.index[bad])} hold "
        f"{listed(cells[bad])}. Correct those cells."
    )


def chart_columns(cells: dict[Any, pd.Series], shipped: Any) -> tuple[list[Any], list[Any]]:
    """The columns that may label the rows, and the periods of return."""
    names = [name for name in cells if name != shipped]
    dated = dict(zip(names, is_period(names), strict=True))
    filled = {name: cells[name].dropna() for name in names}
    numeric = [x for x in names if 2 * sum(map(holds_number, filled[x])) >= max(len(filled[x]), 1)]
    # Periods may be numbered, as may the rows of a saved index: these come before the shipments.
    for name in list(cells)[: list(cells).index(shipped)]:
        runs = [] if dated[name] or name not in numeric else readings(list(cells[name]))
        if any((np.diff(run.counts) > 0).all() for run in runs):
            numeric.remove(name)
    by_heading = 2 * sum(dated[name] for name in numeric) > len(numeric) or not numeric
    odd = [x for x in numeric if is_total(str(x)) or (by_heading and not dated[x])]
    if odd:
        raise DataError(
            f"Columns {listed(odd)} hold numbers, but are not periods of return. Drop them."
        )
    if by_heading:
        periods = [name for name in names if dated[name]]
    else:
        between = names[names.index(numeric[0]) :]
        last = names.index(numeric[-1])
        periods = [x for x in between if names.index(x) <= last or not len(filled[x])]
    if not periods:
        raise DataError("The chart has no returns. Give a column for each period of return.")
    return [name for name in names if name not in periods], periods


def _even(run: Run) -> bool:
    steps = np.diff(run.counts)
    return bool((steps > 0).all() and (steps == steps[:1]).all())


def _places(shipping: Run, returns: Run) -> Array | None:
    """When each row shipped, in periods from the first column, if the labels are of one kind."""
    sent, back = shipping.counts, returns.counts
    if {shipping.kind, returns.kind} == {"month", "quarter"}:
        sent, back = (x.counts // 3 if x.kind == "month" else x.counts for x in (shipping, returns))
        cycle = 4 if shipping.cycle or returns.cycle else 0
    elif shipping.kind == returns.kind:
        cycle = shipping.cycle or returns.cycle
    else:
        return None
    steps = np.diff(back if len(back) > 1 else sent)
    step = max(int(steps.min()), 1) if len(steps) else 1
    lag = back[0] - sent[0]
    lag = (lag + cycle // 2) % cycle - cycle // 2 if cycle else lag
    places = (sent - sent[0] - lag) / step
    return places.astype(int) if (places == places.round()).all() else None


def _shown_places(labels: list[list[Any]], periods: list[Any]) -> tuple[Array | None, bool]:
    """The rows' places as the labels show them, and whether those labels are mere numbers."""
    ways = readings(periods)
    if ways and not any(map(_even, ways)):
        raise DataError(
            f"The periods of return, {listed(periods, most=12)}, skip one or are out of order. "
            "Give a column for each, oldest first, even if it had no returns."
        )
    unlike = None
    for each in labels:
        if lengths := unlike_lengths(each, periods):
            unlike = lengths
            continue
        rows = readings(each)
        calendar = [run for run in rows if not run.kind.startswith("number")]
        found = [
            (places, shipping not in calendar)
            for shipping, returns in product(rows, filter(_even, ways))
            if (places := _places(shipping, returns)) is not None
        ]
        rising = [(places, plain) for places, plain in found if (np.diff(places) > 0).all()]
        if rising:
            return min(rising, key=lambda pair: abs(pair[0]).max())
        if found or (calendar and not any(map(_even, calendar))):
            raise DataError(
                f"The shipping periods, {listed(map(str, each), most=12)}, repeat, skip one or "
                "are out of order. Give one row for each, oldest first."
            )
    if unlike:
        raise DataError(
            f"The labels show shipping periods of {unlike[0]}, but periods of return of "
            f"{unlike[1]}. They must be of one length: add up the shorter ones into the longer."
        )
    return None, False


def shipping_places(
    labels: list[list[Any]], periods: list[Any], size: int, same_period: bool | None
) -> Array:
    places, numbered = _shown_places(labels, periods)
    if same_period is None:
        if places is None or (numbered and abs(places[0]) > 1):
            raise DataError(
                f"The labels do not show whether {periods[0]!r}, the first period of return, is "
                "the first shipping period or the one after. Pass same_period=True (--same-period) "
                "or False (--no-same-period)."
            )
        if places[0] < -1:
            raise DataError(
                f"The returns begin in {periods[0]!r}, {-places[0]} periods after the first "
                "shipment. Add the periods between, or drop the rows whose returns are not known."
            )
        return places
    first = 0 if same_period else -1
    if places is None or (numbered and abs(places[0]) > 1):
        return first + np.arange(size)
    if places[0] != first and not numbered:
        warn(f"same_period={same_period} is used, but the chart's labels disagree. Check it.")
    return places - places[0] + first


def places_by_age(labels: list[list[Any]], periods: list[Any], size: int) -> Array:
    """When each row shipped, from the first. Periods with no row had no shipments."""
    ways = readings(periods)
    if ways and not any(x.kind.startswith("number") and _even(x) for x in ways):
        raise DataError(
            f"With by_age the columns are periods in service, such as 0, 1, 2, in order and with "
            f"none skipped; they are {listed(periods, most=12)}. For calendar periods leave it out."
        )
    for each in labels:
        runs = readings(each)
        for run in runs:
            if (steps := np.diff(run.counts)).size and (steps > 0).all():
                return (run.counts - run.counts[0]) // np.gcd.reduce(steps)
        if size > 1 and any(not run.kind.startswith("number") for run in runs):
            raise DataError(
                f"The shipping periods, {listed(map(str, each), most=12)}, repeat or are out of "
                "order. Give one row for each, oldest first."
            )
    return np.arange(size)
