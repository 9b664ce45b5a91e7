"""Ages from a chart of shipments and returns (a Nevada chart)."""

import re
from itertools import product
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import listed
from relmodels.data._columns import get_column
from relmodels.data._status_words import is_gap
from relmodels.records._log import Log, require_frame
from relmodels.records._numbers import Column, is_total, looks_like_number
from relmodels.records._periods import Run, is_period, readings, unlike_lengths

_Reading: TypeAlias = Literal["mid-period", "whole-period"]
_WHOLE = 1e-12  # a count worked out in a spreadsheet may be off by its rounding error


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return None if not cell.strip() or is_gap(cell.strip()) else cell.strip()
    return None if pd.isna(cell) else cell.item() if isinstance(cell, np.number) else cell


def _is_number(cell: Any) -> bool:
    return looks_like_number(cell) if isinstance(cell, str) else pd.api.types.is_number(cell)


def _has_decimals(columns: list[pd.Series]) -> bool:
    """Whether every count ends in .000, so that 1.000 is one. Otherwise it is a thousand."""
    cells = pd.concat(columns).dropna()
    return all(isinstance(cell, str) and re.search(r"[.,]000$", cell) for cell in cells)


def _counts(cells: pd.Series, has_decimals: bool) -> Array:
    """Whole numbers, with NaN for blanks. Being whole settles what the mark in 1,200 is."""
    column = Column(cells.map(lambda x: float(x) if pd.api.types.is_number(x) else x))
    ways = [column.numbers(mark).to_numpy(dtype=float) for mark in sorted(column.marks)]
    if not ways:
        bad = np.array([x is not None and not _is_number(x) for x in cells])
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


def _layout(cells: dict[Any, pd.Series], shipped: Any) -> tuple[list[Any], list[Any]]:
    """The columns that may label the rows, and the periods of return."""
    names = [name for name in cells if name != shipped]
    dated = dict(zip(names, is_period(names), strict=True))
    filled = {name: cells[name].dropna() for name in names}
    numeric = [x for x in names if 2 * sum(map(_is_number, filled[x])) >= max(len(filled[x]), 1)]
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


def _shipping_places(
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


def _ages(lag: Array, returns: Array, out: Array, first: int, reading: _Reading) -> pd.DataFrame:
    """``lag`` is each cell's periods since shipping, and ``first`` the least that is recorded."""
    back, last = lag[returns > 0].astype(float), lag[:, -1]
    if reading == "whole-period":
        age = upper = np.maximum(back, 1)
        running = np.maximum(last, 0)
    else:
        age, upper = np.where(back == first, 0, back - 0.5), back + 0.5
        running = np.where(last < first, 0, last + 0.5)
    ages = pd.DataFrame(
        {
            "age": np.r_[age, running],
            "upper": np.r_[upper, np.full(len(out), np.nan)],
            "count": np.r_[returns[returns > 0], out].astype(np.int64),
        }
    )
    return ages[ages["count"] > 0].groupby(["age", "upper"], dropna=False, as_index=False).sum()


def ages_from_warranty(
    chart: Any,
    shipped: Any,
    *,
    same_period: bool | None = None,
    reading: _Reading = "mid-period",
) -> pd.DataFrame:
    """Ages, in periods, from a chart of units shipped and returned.

    Parameters
    ----------
    chart : DataFrame
        A row for each shipping period, oldest first, labelled by a column or by the index. The
        other columns of numbers are the periods of return, in order, and the last ends the
        record. A blank is no return.
    shipped : str
        The column of units shipped.
    same_period : bool, optional
        Whether the first period of return is the first shipping period, or the one after; needed
        if the labels do not show it. If it is the one after, a row's first interval starts at 0.
    reading : {"mid-period", "whole-period"}
        Units ship all through a period, so by default a return k periods later is aged between
        k - 0.5 and k + 0.5, and a unit still out after K periods is aged K + 0.5.
        "whole-period" takes them as exactly k (at least 1) and K, as Weibull++ does; that
        overstates the shape.

    Returns
    -------
    DataFrame
        ``count`` units failed between ``age`` and ``upper``, or, where ``upper`` is NaN, are
        still running at ``age``. Fit it with ``upper="upper", freq_weights="count"``.

    Examples
    --------
    >>> import pandas as pd
    >>> import relmodels as rm
    >>> chart = pd.DataFrame({"sold": [90, 80], "Jan": [1, None], "Feb": [4, 2]}, ["Jan", "Feb"])
    >>> rm.ages_from_warranty(chart, "sold")
       age  upper  count
    0  0.0    0.5      3
    1  0.5    1.5      4
    2  0.5    NaN     78
    3  1.5    NaN     85
    """
    check_choice("reading", reading, ("mid-period", "whole-period"))
    if same_period not in (None, True, False):
        raise ValueError(f"same_period must be True, False or None; got {same_period!r}.")
    chart = require_frame(chart, "chart")
    get_column(chart, shipped)
    log = Log(chart.dropna(how="all"))
    index = log.frame.index
    cells = {
        name: pd.Series(list(map(_tidy, get_column(log.frame, name))), index, object, name)
        for name in chart.columns
    }
    others, periods = _layout(cells, shipped)
    labels = [list(cells[name]) for name in others]
    # An index that only numbers the rows, as a file's or pandas' own does, says nothing of time.
    if index.dtype.kind not in "iu" or index.name not in (None, "row"):
        labels.append(list(index))
    labels.sort(key=lambda each: each == list(range(len(index))))
    for each in labels:
        log.refuse(np.array(list(map(is_total, each)), bool), "sum up the others. Drop them.")
    has_decimals = _has_decimals([cells[name] for name in (shipped, *periods)])
    units = _counts(cells[shipped], has_decimals)
    log.refuse(np.isnan(units), f"have no {shipped!r}. Give the units shipped, or 0 for none.")
    if not units.any():
        raise DataError(f"The chart has no units in {shipped!r}.")
    returns = np.column_stack([_counts(cells[name], has_decimals) for name in periods])
    if np.isnan(returns[:, -1]).all():
        warn(
            f"The last period, {periods[-1]!r}, is blank, and counts as one with no returns. If "
            "it is still to come, drop it; if it is over, write 0."
        )
    returns = np.nan_to_num(returns)
    log.refuse(returns.sum(axis=1) > units, "have more returns than shipments. Correct them.")

    places = _shipping_places(labels, periods, len(units), same_period)
    lag, first = np.arange(len(periods)) - places[:, None], int(places[0] < 0)
    log.refuse(
        ((lag < first) & (returns > 0)).any(axis=1),
        f"have returns {'in or before' if first else 'before'} the period in which they shipped. "
        "The columns must be calendar periods, not ages; check them and same_period.",
    )
    return _ages(lag, returns, units - returns.sum(axis=1), first, reading)
