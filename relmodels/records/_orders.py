"""A log of work orders: whose each is, when it came, and when each system was watched."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, warn
from relmodels.common._text import counted, label_text, listed
from relmodels.data._columns import get_column
from relmodels.data._frames import as_objects
from relmodels.data._labels import as_labels, label_index, number_labels, screen_labels
from relmodels.records._log import IN_REGISTER, Log, require_frame

_OWN_ENDS = {"start": "first", "until": "last"}
_AMOUNT = re.compile(r"cost|price|amount|spen[dt]|expens|labou?r|total|eur\b|usd|[$€£]", re.I)
_CODE = re.compile(r"cent(er|re)|code|[_ ]id$|type|class", re.I)


def _as_given(log: Log, value: Any, systems: pd.Series) -> Any:
    """A Series that is indexed by system, and not by row, is a mapping."""
    if not isinstance(value, pd.Series):
        return value
    if value.index.name != systems.name and log.frame.index.isin(value.index).all():
        if value.index.equals(log.frame.index) or not systems.isin(value.index).all():
            return value
        raise DataError(
            "start or until is a Series whose index could name either rows or systems. Pass "
            ".to_dict() for a date by system, or a column's name for a date by row."
        )
    if not value.index.is_unique:
        raise DataError("start or until repeats a system in its index. Give one date for each.")
    return value.to_dict()


def _systems(log: Log, cells: pd.Series, limits: Mapping[str, Any]) -> tuple[Array, pd.Index]:
    """Each row's system as a position, and all systems, with those that only a mapping names."""
    owners, labels = number_labels(as_labels(cells))
    empty = np.array([*(isinstance(x, str) and not x.strip() for x in labels), True])
    log.refuse(empty[owners], f"have no {cells.name!r}. Say which system each belongs to.")
    names = dict.fromkeys(labels)
    for limit in limits.values():
        names |= dict.fromkeys(limit if isinstance(limit, Mapping) else ())
    screen_labels(as_objects(names), "Systems")
    return owners, label_index(names)


def _per_system(
    log: Log, name: str, given: Any, times: Array, owners: Array, labels: pd.Index
) -> Array:
    if isinstance(given, Mapping):
        place_of = {label: place for place, label in enumerate(given)}
        places = np.array([place_of.get(label, -1) for label in labels], dtype=int)
        if (places < 0).any():
            raise DataError(
                f"{name} has no date for systems {listed(labels[places < 0])}. Add them."
            )
        return times[places]
    if not log.is_per_row(given):
        return np.repeat(times, len(labels))
    each, stated = np.full(len(labels), np.nan), ~np.isnan(times)
    each[owners[stated]] = times[stated]
    log.refuse(
        stated & np.isin(owners, owners[stated & (times != each[owners])]),
        f"give one system different dates for {name}. Give one date for each system.",
    )
    return each


def system_keys(cells: pd.Series) -> pd.Series:
    """As text, since one file may have 7 where the other has "7" or 7.0."""
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    texts = [re.sub(r"^(\d+)\.0+$", r"\1", label_text(x).strip()) for x in distinct]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], cells.index)


def join_register(log: Log, register: Any, key: Any, system: Any, own: Sequence[Any]) -> None:
    """Give each order its system's columns, and add a row for each system that has no order.

    The columns named in ``own`` stay the log's.
    """
    systems, listing = get_column(log.frame, system), Log(require_frame(register, "register"))
    ids = get_column(listing.frame, system if key is None else key)
    ours, theirs = system_keys(systems), system_keys(ids)
    listing.frame = listing.frame.rename(index=IN_REGISTER.format)
    listing.refuse(theirs.isna().to_numpy(), f"have no {ids.name!r}. Name each system.")
    listing.refuse(theirs.duplicated().to_numpy(), "repeat a system. Give one row for each.")
    log.refuse(
        ours.isna().to_numpy(), f"have no {systems.name!r}. Say which system each belongs to."
    )
    places = pd.Index(theirs).get_indexer(ours)
    if len(places) and (places < 0).all():
        raise DataError(
            f"No {systems.name!r} of the log ({listed(systems.unique(), most=3)}) is in the "
            f"register's {ids.name!r} ({listed(ids, most=3)}). Check register_id (--register-id)."
        )
    log.warn(places < 0, "name systems that are not in the register, and are left out.")
    if (is_idle := ~theirs.isin(ours).to_numpy()).any():
        warn(
            f"Systems in the register that have no work order count as never having failed: "
            f"{is_idle.sum():,} of {len(ids):,}."
        )
    rows = np.r_[places[places >= 0], np.flatnonzero(is_idle)]
    index = pd.Index([*log.frame.index[places >= 0], *listing.frame.index[is_idle]], dtype=object)
    orders = log.frame.astype(object)[places >= 0].reset_index(drop=True).reindex(range(len(rows)))
    columns = dict(orders.items())
    for name, column in listing.frame.items():
        if name not in own:
            columns[name] = column.iloc[rows].reset_index(drop=True)
    columns[system] = ids.iloc[rows].reset_index(drop=True)
    log.orders = int((places >= 0).sum())
    attrs, log.frame = log.frame.attrs, pd.DataFrame(columns).set_axis(index)
    log.frame.attrs = attrs


class Orders:
    """For each order its ``owners`` and times; and for each system, ``began`` and ``closed``.

    A system is watched from ``opened``. ``inside`` marks the orders that came while it was.
    """

    def __init__(
        self,
        log: Log,
        system: Any,
        columns: dict[str, Any],
        limits: dict[str, Any],
        *order: bool | None,
    ) -> None:
        self.log, systems = log, log.column(system, "system")
        own_ends = [
            name
            for name, word in _OWN_ENDS.items()
            if isinstance(limits[name], str) and limits[name] == word and word not in log.frame
        ]
        given = {x: _as_given(log, y, systems) for x, y in limits.items() if x not in own_ends}
        columns = {name: log.column(x, name) for name, x in columns.items() if x is not None}
        dates = log.dates(columns | given, *order)
        owners, self.labels = _systems(log, systems, given)
        ends = {
            x: _per_system(log, x, y, dates.times[x], owners, self.labels) for x, y in given.items()
        }
        times = pd.DataFrame({name: dates.times[name] for name in columns})
        times = times.groupby(owners).agg(["min", "max"]).reindex(range(len(self.labels)))
        ends = {
            "start": times["date", "min"].to_numpy(),
            "until": times.max(axis=1).to_numpy(),
        } | ends
        self.owners, self.began, self.closed = owners, ends["start"], ends["until"]
        self.opened, self.opens_itself = np.fmax(self.began, ends["since"]), "start" in own_ends
        self.failed = dates.not_before("date", self.began[owners])
        self.restored = (
            dates.not_before("restored", self.failed) if "restored" in columns else self.failed
        )
        self.date_name = columns["date"].name
        self.ahead = dates.clocks["date"] - dates.times["date"]
        self._check(dates.advice, ends["since"], any(map(log.is_per_row, given.values())))

    def _check(self, advice: str, since: Array, has_rows_of_systems: bool) -> None:
        log, owners, failed, labels = self.log, self.owners, self.failed, self.labels
        if (is_open := np.isnan(self.closed) & ~np.isnan(self.began)).any():
            raise DataError(
                f"Systems {listed(labels[is_open])} have no until (--until). Give the date on "
                "which their records end."
            )
        if (since > self.closed).any():
            raise DataError(
                "Some systems have since after until. The records must begin before they end."
            )
        self.is_watched = self.began <= self.closed
        if not self.is_watched.any():
            raise DataError("No system has a start (--start) before until. Say when each was new.")
        kept = self.is_watched[owners]
        log.refuse(
            (failed < self.began[owners]) & ~(failed < since[owners]),
            f"are dated before their system's start. Correct the dates.{advice}",
        )
        log.refuse(self.restored < failed, "are restored before they failed. Correct the dates.")
        if not self.is_watched.all():
            warn(
                f"Systems {listed(labels[~self.is_watched])} have no start, or one after until, "
                "and are left out with their "
                f"{counted((~kept & ~np.isnan(failed)).sum(), 'order')}. Give their starts to "
                "keep them."
            )
        never_failed = (np.bincount(owners)[owners] == 1) & np.isnan(self.restored)
        never_failed &= has_rows_of_systems | (np.arange(len(owners)) >= log.orders)
        log.warn(kept & np.isnan(failed) & ~never_failed, "have no date, and count as no failure.")
        log.warn(kept & (failed > self.closed[owners]), "are dated after until, and are left out.")
        self.inside = kept & (failed <= self.closed[owners]) & (failed >= self.began[owners])
        self.is_early = kept & (failed < since[owners])

    def carried(
        self, names: Sequence[Any], rows: Array, whose: Array, times: Array, into: Array
    ) -> dict[Any, Any]:
        """Columns for a table whose rows come from these orders, or from none (-1), at these times.

        ``into`` gives each order's row of the table, where its amounts go. A column that is the
        same all through each system is also given to the rows that come from no order.
        """
        found, any_row = {}, np.full(len(self.labels), -1)
        for name in names:
            cells = get_column(self.log.frame, name).reset_index(drop=True).infer_objects()
            is_stated = cells.notna().to_numpy()
            varies = (cells.groupby(self.owners).nunique() > 1).any()
            is_number = cells.dtype.kind in "iuf"
            if name == self.date_name:
                local = times + np.nan_to_num(self.ahead[rows])
                found[name] = local.astype(np.int64).astype("M8[us]")
            elif is_number and _AMOUNT.search(str(name)) and not _CODE.search(str(name)):
                used = is_stated & (into >= 0)
                totals = np.bincount(into[used], cells[used], len(rows))
                found[name] = np.where(np.bincount(into[used], minlength=len(rows)), totals, np.nan)
            else:
                any_row[:], any_row[self.owners[is_stated]] = -1, np.flatnonzero(is_stated)
                places = rows if varies else any_row[whose]
                if is_number and (cells[into >= 0].groupby(into[into >= 0]).nunique() > 1).any():
                    warn(
                        f"Merged orders keep the first one's {name!r}. To add them up, call it "
                        "cost."
                    )
                cells = (
                    cells.astype(object)
                    if (places < 0).any() and cells.dtype.kind in "iub"
                    else cells
                )
                found[name] = cells.reindex(places).reset_index(drop=True)
        return found
