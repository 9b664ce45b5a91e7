"""Ages from a chart of shipments and returns (a Nevada chart)."""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from relmodels.common._arguments import check_choice, check_positive
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._saving import Saved
from relmodels.common._text import counted, label_text
from relmodels.data._columns import get_column
from relmodels.records._chart_layout import (
    all_have_decimals,
    chart_columns,
    places_by_age,
    shipping_places,
    tidy_cell,
    whole_counts,
)
from relmodels.records._log import Log, require_frame
from relmodels.records._numbers import is_total

_Reading: TypeAlias = Literal["mid-period", "whole-period"]
_STOPPED = 1e-3  # a chance this small is taken to show that returns were not recorded


@dataclass
class Chart(Saved, saved_as="chart"):
    """``returns`` has a row for each shipping period, and a column for each lag since it.

    Each row has got to the lag ``now``, which is under 0 for future sales, and was watched through
    the lag ``seen``. Returns are recorded from the lag ``first``.
    """

    labels: list[str]
    units: Array
    returns: Array
    now: Array
    seen: Array
    first: int
    limit: float | None = None

    @property
    def is_watched(self) -> Array:
        lags = np.arange(self.returns.shape[1])
        return (lags >= self.first) & (lags <= self.seen[:, None])

    @property
    def at_risk(self) -> Array:
        """The units still out as each watched lag began."""
        back = self.returns.cumsum(axis=1) - self.returns
        return (self.units[:, None] - back) * self.is_watched

    @property
    def counted(self) -> Array:
        """The returns in the lags that were watched."""
        return self.returns * self.is_watched

    @property
    def out(self) -> Array:
        return self.units - self.returns.sum(axis=1)

    @property
    def is_short(self) -> bool:
        """Whether no unit has been watched to the end of a warranty."""
        return self.limit is None or self.seen.max() < int(self.limit) - 1

    def within(self, limit: float, reading: _Reading) -> "Chart":
        """Watched through the last lag that lies wholly in the warranty."""
        last = int(limit) - (reading == "mid-period")
        if last < self.first:
            raise DataError(
                f"A warranty of {limit:g} periods covers no whole period of this chart. Give limit "
                "in the chart's periods, or use shorter periods."
            )
        return replace(self, seen=np.minimum(self.seen, last), limit=float(limit))

    def ages(self, reading: _Reading = "mid-period") -> pd.DataFrame:
        def age_at(lag: Array) -> Array:
            if reading == "whole-period":
                return lag + 0.0
            return np.where((lag >= 0) & (lag < self.first), 0, lag + 0.5)

        totals = self.counted.sum(axis=0)
        lags = np.flatnonzero(totals)
        age, upper = np.where(lags == self.first, 0, lags - 0.5), lags + 0.5
        if reading == "whole-period":
            age = upper = np.maximum(lags, 1.0)
        out, late = self.out, (self.returns - self.counted).sum(axis=1)
        blank, watched = np.full(len(out), np.nan), age_at(self.seen)
        ages = pd.DataFrame(
            {
                "age": np.r_[age, watched, watched],
                "upper": np.r_[upper, blank, blank],
                "age_now": np.r_[np.nan * age, age_at(self.now), blank],
                "count": np.r_[totals[lags], out, late].astype(np.int64),
            }
        )
        more = [] if self.limit is None else ["age_now"]
        ages = ages[ages["count"] > 0].groupby(["age", "upper", *more], dropna=False)["count"].sum()
        return ages.reset_index()[["age", "upper", "count", *more]]


def _warn_if_returns_stop(chart: Chart) -> None:
    """Where the returns after some lag fall short even of a rate that falls as 1/age."""
    lags = np.arange(chart.returns.shape[1])
    seen, exposure = chart.counted.sum(axis=0), chart.at_risk.sum(axis=0) / np.maximum(lags, 1)
    chances = {}
    for cut in lags[2:-1]:
        before, after = (lags > max(cut / 2, 1)) & (lags <= cut), lags > cut
        if seen[before].sum() and exposure[after].sum():
            share = exposure[after].sum() / exposure[before | after].sum()
            total = seen[before | after].sum()
            chances[cut] = stats.binom.logcdf(seen[after].sum(), total, share)
    if chances and chances[cut := min(chances, key=chances.__getitem__)] < np.log(_STOPPED):
        warn(
            f"Returns all but stop {cut} periods after shipping, although older units count as "
            "watched. If the warranty ends there, pass its length as limit (--limit): otherwise "
            "every figure is too low."
        )


def _by_age(log: Log, labels: list[str], units: Array, cells: Array, places: Array) -> Chart:
    """The records end in the last calendar period that has a cell filled in."""
    calendar, lags = places[:, None] + np.arange(cells.shape[1]), np.arange(cells.shape[1])
    end = calendar[~np.isnan(cells)].max(initial=places[-1] if np.isnan(cells).all() else 0)
    now = end - places
    chart = Chart(labels, units, np.nan_to_num(cells), now, np.minimum(now, lags[-1]), 0)
    if (cells == 0).any():
        log.warn(
            np.isnan(cells[np.arange(len(now)), chart.seen.clip(0)]) & (now >= 0) & (units > 0),
            "end in blanks for periods that later rows show to be over, which count as no returns. "
            "If some shipping periods have no row, label the rows with their dates.",
        )
    quiet = calendar > calendar[cells > 0].max(initial=end if not (cells > 0).any() else 0)
    rates = chart.returns.sum(axis=0) / np.maximum((chart.at_risk * ~quiet).sum(axis=0), 1)
    if ((chart.at_risk * quiet) @ rates).sum() > -np.log(_STOPPED):
        raise DataError(
            "The chart's latest periods hold nothing but 0, where many returns were to be "
            "expected. Leave the cells blank for the periods that are still to come."
        )
    return chart


def _by_calendar(log: Log, labels: list[str], units: Array, cells: Array, places: Array) -> Chart:
    lag, first = np.arange(cells.shape[1]) - places[:, None], int(places[0] < 0)
    log.refuse(
        np.flatnonzero(((lag < first) & (cells > 0)).any(axis=1)),
        f"have returns {'in or before' if first else 'before'} the period in which they shipped. "
        "Check same_period; or, if the columns are periods in service, pass by_age (--by-age).",
    )
    returns = np.zeros((len(units), max(lag.max(), 0) + 1))
    returns[np.nonzero(cells > 0)[0], lag[cells > 0]] = cells[cells > 0]
    return Chart(labels, units, returns, lag[:, -1], lag[:, -1], first)


def _name(label: Any) -> str:
    return label_text(label).removesuffix(" 00:00:00")


def read_chart(
    chart: Any,
    shipped: Any,
    same_period: bool | None,
    reading: _Reading,
    limit: float | None,
    by_age: bool,
) -> Chart:
    check_choice("reading", reading, ("mid-period", "whole-period"))
    if same_period not in (None, True, False):
        raise ValueError(f"same_period must be True, False or None; got {same_period!r}.")
    if by_age and same_period is False:
        raise ValueError(
            "With by_age the first column is the period of shipping. Drop same_period."
        )
    if limit is not None:
        check_positive("limit", limit)
    chart = require_frame(chart, "chart")
    get_column(chart, shipped)
    log = Log(chart.dropna(how="all"))
    index = log.frame.index
    cells = {
        name: pd.Series(list(map(tidy_cell, get_column(log.frame, name))), index, object, name)
        for name in chart.columns
    }
    others, periods = chart_columns(cells, shipped)
    labels = [list(cells[name]) for name in others]
    # An index that only numbers the rows, as a file's or pandas' own does, says nothing of time.
    if index.dtype.kind not in "iu" or index.name not in (None, "row"):
        labels.append(list(index))
    labels.sort(key=lambda each: each == list(range(len(index))))
    for each in labels:
        log.refuse(np.array(list(map(is_total, each)), bool), "sum up the others. Drop them.")
    has_decimals = all_have_decimals([cells[name] for name in (shipped, *periods)])
    units = whole_counts(cells[shipped], has_decimals)
    log.refuse(np.isnan(units), f"have no {shipped!r}. Give the units shipped, or 0 for none.")
    if not units.any():
        raise DataError(f"The chart has no units in {shipped!r}.")
    returns = np.column_stack([whole_counts(cells[name], has_decimals) for name in periods])
    log.refuse(
        np.nansum(returns, axis=1) > units, "have more returns than shipments. Correct them."
    )
    names = list(map(_name, labels[0] if labels else range(1, len(units) + 1)))
    if by_age:
        found = _by_age(log, names, units, returns, places_by_age(labels, periods, len(units)))
    else:
        if np.isnan(returns[:, -1]).all():
            warn(
                f"The last period, {periods[-1]!r}, is blank, and counts as one with no returns. "
                "If it is still to come, drop it; if it is over, write 0."
            )
        places = shipping_places(labels, periods, len(units), same_period)
        found = _by_calendar(log, names, units, returns, places)
    if limit is None:
        _warn_if_returns_stop(found)
        return found
    found = found.within(limit, reading)
    if late := (found.returns - found.counted).sum():
        warn(
            f"Left out of the fit: {counted(late, 'return')} that came "
            f"{counted(found.seen.max() + 1, 'period')} or more after shipping, when the warranty "
            "had ended for some or all of the units."
        )
    return found


def ages_from_warranty(
    chart: Any,
    shipped: Any,
    *,
    same_period: bool | None = None,
    reading: _Reading = "mid-period",
    limit: float | None = None,
    by_age: bool = False,
) -> pd.DataFrame:
    """Ages, in periods, from a chart of units shipped and returned.

    Parameters
    ----------
    chart : DataFrame
        A row for each shipping period, oldest first, labelled by a column or by the index. The
        other columns of numbers are the periods of return, in order, and the last ends the
        record. A blank is no return. Rows after that are future sales, and get negative ages.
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
    limit : float, optional
        The warranty's length, in periods. Units are watched through the last period that lies
        wholly within it, and later returns are left out with a warning.
    by_age : bool
        Whether the columns are periods in service, the first being the period of shipping. Cells
        for periods that are still to come are then blank.

    Returns
    -------
    DataFrame
        ``count`` units failed between ``age`` and ``upper``, or, where ``upper`` is NaN, are
        still running at ``age``. Fit it with ``upper="upper", freq_weights="count",
        start_within=1``. With ``limit``, ``age_now`` is the present age of the units still out,
        for a forecast.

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
    return read_chart(chart, shipped, same_period, reading, limit, by_age).ages(reading)
