"""The units in service: their ages, counts and covariates, read and lined up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relmodels.base._values import Layout
from relmodels.common._arguments import query_points
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.data._columns import PANDAS, Source
from relmodels.data._encoding import as_new_rows
from relmodels.data._frames import as_frame, is_frame
from relmodels.data._rows import read_rows
from relmodels.inference._parameters import Design


@dataclass
class Units:
    """Units that are watched from ``start`` to ``end``, with a row of ``design`` each.

    Those that started within a ``window`` differ in true age, so each keeps its ``limit`` apart.
    """

    design: Design
    start: Array
    end: Array
    counts: Array
    window: Array | None = None
    limit: Array | None = None


@dataclass
class Fleet:
    """The units in service, or to enter it: a negative age is the wait until then."""

    design: Design
    ages: Array
    counts: Array
    limits: Array
    window: Array | None

    def within(self, horizon: float) -> Units:
        if self.window is not None:
            ages, half = self.ages, self.window / 2
            is_live = (ages + horizon + half > 0) & (ages - half < self.limits)
            live = np.flatnonzero(is_live & (self.counts > 0))
            end = np.minimum(ages + horizon, self.limits + self.window)
            columns = ages, end, self.counts, self.window, self.limits
            return Units(self.design.take(live), *(x[live] for x in columns))
        start, end = np.maximum(self.ages, 0), np.minimum(self.ages + horizon, self.limits)
        live = np.flatnonzero((end > start) & (self.counts > 0))
        return Units(self.design.take(live), start[live], end[live], self.counts[live])


def _in_order(values: Any, index: pd.Index | None) -> Any:
    """pandas rows that have just these labels, in their order; anything else as it is."""
    if not isinstance(values, PANDAS) or index is None or len(values) != len(index):
        return values
    return values.loc[index] if index.is_unique and index.isin(values.index).all() else values


def read_fleet(layout: Layout, exog: Any, usual_window: float, **given: Any) -> Fleet:
    frame = as_frame(exog) if is_frame(exog) else None
    for name, value in given.items():
        if isinstance(value, str):
            given[name] = Source(0, None, frame).align(value, name)
    ages = given.pop("ages")
    for name in ("limit", "start_within"):
        if given[name] is not None:
            query_points(name, given[name])
    if np.size(ages) == 0:
        raise DataError("ages is empty. Give the present age of each unit still running.")
    ages = ages if np.ndim(ages) else [ages]
    per_row: dict[str, Any] = {
        x: y if y is None or np.ndim(y) else [y] * len(ages) for x, y in given.items()
    }
    if isinstance(exog, dict) and any(isinstance(x, pd.Series) for x in exog.values()):
        exog = _in_order(as_new_rows(exog, []), ages.index if isinstance(ages, PANDAS) else None)
    if not isinstance(ages, PANDAS) and (exog is None or isinstance(exog, PANDAS)):
        labels = (layout.design(None) if exog is None else exog).index  # the ages are in this order
        per_row = {name: _in_order(values, labels) for name, values in per_row.items()}
    try:
        rows = read_rows(ages, None, "none", **per_row)
        is_infinite = np.isinf(rows.columns["endog"])
        rows.refuse(is_infinite, "endog", "is infinite", "Give each unit's age.")
    except DataError as error:
        error.args = (str(error).replace("'endog'", "'ages'"),)
        raise
    source = Source(len(rows), rows.index)
    if frame is not None and isinstance(ages, pd.Series) and len(frame) > 1:
        exog = source.align(frame, "exog")
    design = layout.design(exog)
    places = np.arange(design.row_count) if design.row_count > 1 else np.zeros(len(rows), int)
    is_labelled = design.index is not None and isinstance(ages, pd.Series)
    if exog is None and is_labelled and len(places) == len(rows):
        places = source.align(pd.Series(places, design.index), "The fitted data").to_numpy()
    if len(places) != len(rows):
        raise DataError(
            f"There are {len(rows)} ages for {len(places)} rows of covariates. Pass exog with a "
            "row for each unit, or one row for all."
        )
    counts, ones = rows.counts(), np.ones(len(rows))
    limits = rows.columns.get("limit", np.inf) * ones
    ages = rows.columns["endog"]
    window = rows.columns.get("start_within", usual_window * (ages != 0))
    rows.refuse(np.isinf(window), "start_within", "is infinite", "Give the window's width.")
    counts = ones if counts is None else counts
    order = np.argsort(ages)  # once: each horizon's sort is then of rows already in order
    ages, counts, limits, window = (x[order] for x in (ages, counts, limits, window))
    return Fleet(design.take(places[order]), ages, counts, limits, window if window.any() else None)
