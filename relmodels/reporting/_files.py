"""From a file, in any of the layouts that the command line takes, to the arguments of a report."""

import argparse
import shlex
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._errors import DataError
from relmodels.common._text import counted, listed
from relmodels.data._screening import warn_of_survivors_as_causes
from relmodels.data._status_words import plain, says_running
from relmodels.records._date_column import DateColumn
from relmodels.records._dates import Unit, unit_length
from relmodels.records._events import ages_from_events, watched_from
from relmodels.records._lives import ages_from_dates
from relmodels.records._log import Log, read_status
from relmodels.records._numbers import looks_like_number, require_numbers
from relmodels.records._tables import read_cells
from relmodels.reporting._causes import OR_A_STATUS, gaps_as_blanks
from relmodels.reporting._reading import may_be_status

_NUMBERS = ("time", "upper", "entry", "count")
_OTHERS = ("status", "cause", "by", "system", "end", "date", "restored", "shipped")
_COLUMNS_OR_DATES = ("start", "until", "since")
_SAMPLE = 200  # cells that show whether a column holds dates


def _matches(name: str, columns: list[str]) -> list[str]:
    return [name] if name in columns else [x for x in columns if plain(x) == plain(name)]


def _match(name: str, columns: list[str]) -> str:
    found = _matches(name, columns)
    if len(found) != 1:
        problem = f"{name!r} matches several columns" if found else f"There is no column {name!r}"
        raise DataError(f"{problem}. The columns are: {listed(columns, most=60)}.")
    return found[0]


def _typical_date(cells: pd.Series) -> float:
    """NaN unless most of the cells are dates, and no mere numbers."""
    sample = cells.dropna().head(_SAMPLE)
    others = sample[[not _is_number(cell) for cell in sample]]
    if others.empty:
        return np.nan
    column = DateColumn(others)
    times = column.spread(np.fmin(*column.clock))
    return float(np.nanmedian(times)) if 2 * np.isfinite(times).sum() > len(sample) else np.nan


def _is_number(cell: object) -> bool:
    return looks_like_number(cell) if isinstance(cell, str) else isinstance(cell, (int, float))


def _commands_for_dates(data: pd.DataFrame, path: str, named: str) -> str:
    """What to type instead, with the file's own columns of dates in order of time."""
    dated = data.apply(_typical_date).dropna().sort_values(kind="stable").index
    others = [name for name in dated if name != named]
    start, end = "COLUMN", named
    if others:
        start, end = (name for name in dated if name in (named, others[0]))
    file, start, end, named = map(shlex.quote, (path, start, end, named))
    return (
        f"With a row for each unit, use: relmodels {file} --start {start} --end {end} --until DATE "
        f"(or, with a row for each repair: relmodels {file} --system COLUMN --date {named} "
        "--start DATE --until DATE)"
    )


class LogFile:
    """A file's rows, by their numbers there, and the columns that the flags name."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.notes: list[str] = []
        self._unit: Unit = options.unit or "days"
        cells = read_cells(
            options.file, options.sheet, options.encoding, options.sep, options.header
        )
        columns = list(cells.columns)
        if all(getattr(options, flag) is None for flag in ("time", "end", "date", "shipped")):
            raise DataError(
                "Name the column of ages with --time, the columns of dates with --start and --end, "
                "or a chart's shipments with --shipped. The columns are: "
                f"{listed(columns, most=60)}."
            )
        self._names = {
            flag: _match(name, columns)
            for flag in (*_NUMBERS, *_OTHERS, *_COLUMNS_OR_DATES)
            if (name := getattr(options, flag)) is not None
            and (flag not in _COLUMNS_OR_DATES or _matches(name, columns))
        }
        numeric = [self._names[flag] for flag in _NUMBERS if flag in self._names]
        self.data = cells.table(options.decimal, set(numeric))
        time = self._column("time")
        if time is not None and time.dtype.kind not in "biuf" and not np.isnan(_typical_date(time)):
            commands = _commands_for_dates(self.data, options.file, self._names["time"])
            raise DataError(f"{time.name!r} holds dates, and --time takes ages. {commands}")
        for name in numeric:
            require_numbers(self.data[name])

    def _column(self, flag: str) -> Any:
        return self.data[self._names[flag]] if flag in self._names else None

    def _when(self, flag: str) -> Any:
        """A column's name, or a date as it was typed."""
        return self._names.get(flag, getattr(self.options, flag))

    def _status(self) -> pd.Series | None:
        if "status" not in self._names:
            return None
        status = read_status(self._column("status"), self.options.failed)
        # It now marks the failures, whatever the column was called.
        return status.rename("status") if says_running(self._names["status"]) else status

    def _of_units(self) -> dict[str, Any]:
        return {
            "by": self._column("by"),
            "freq_weights": self._column("count"),
            "cause": self._column("cause"),
            "rounded": self.options.rounded,
            "resolution": self.options.resolution,
        }

    def _from_ages(self) -> dict[str, Any]:
        columns = {flag: self._column(flag) for flag in ("time", "upper", "entry", "system")}
        status = self._status()
        if status is None and "system" in self._names and "failed" in self.data:
            status = read_status(self.data["failed"], None)
        # The file's other columns are still text, so the report sees only those that it warns of.
        shown = [name for name in self.data if name == "entry" or may_be_status(name)]
        return {"data": self.data[shown], "status": status, **columns, **self._of_units()}

    def _from_dates(self) -> dict[str, Any]:
        status, cause, unit = self._status(), self._column("cause"), self._unit
        if cause is not None:
            cells = gaps_as_blanks(cause.to_numpy(dtype=object), self.notes)
            cause = pd.Series(cells, cause.index, object, cause.name)
        if status is None and cause is not None:
            status = cause.notna()
            has_end = status & self._column("end").notna()
            warn_of_survivors_as_causes(cause[has_end].unique(), OR_A_STATUS)
        dates = {
            x: self._column(x) if x in self._names else self._when(x) for x in _COLUMNS_OR_DATES
        }
        ages = ages_from_dates(
            self.data.drop(
                columns=["age", "failed", "entry", "upper", "start_within"], errors="ignore"
            ),
            end=self._column("end"),
            status=status,
            unit=unit,
            dayfirst=self.options.dayfirst,
            yearfirst=self.options.yearfirst,
            precision=self.options.precision,
            **dates,
        )
        arguments = self._of_units()
        if cause is not None:
            arguments["cause"] = cause[ages.index].where(ages["failed"] == 1)
            if "status" not in self._names:
                self._note_removals(cause[ages.index], self._column("end")[ages.index])
        arguments |= {name: ages.get(name) for name in ("entry", "upper", "start_within")}
        status = None if "upper" in ages else "failed"
        return {"data": ages, "time": ages["age"].rename(unit), "status": status, **arguments}

    def _note_removals(self, cause: pd.Series, end: pd.Series) -> None:
        if removed := (cause.isna() & end.notna()).sum():
            self.notes.append(
                f"A date in {end.name!r} with nothing in {cause.name!r} counts as no failure "
                f"({counted(removed, 'row')}). If some of those failed, give --status."
            )

    def _by_system(self, values: pd.Series, what: str) -> pd.Series:
        """One value for each system, which some of its rows may leave out."""
        grouped = values.groupby(self._column("system"), sort=False)
        if (varies := grouped.nunique() > 1).any():
            raise DataError(
                f"Systems {listed(varies.index[varies])} have more than one {what}. Give one for "
                "each system."
            )
        return grouped.first()

    def _entries(self) -> pd.Series:
        """Each system's age when the records begin. Warns of the orders up to then."""
        dates = {flag: self._when(flag) for flag in ("start", "since", "date", "restored", "until")}
        given = {flag: value for flag, value in dates.items() if value is not None}
        log = Log(self.data)
        times = log.dates(given, self.options.dayfirst, self.options.yearfirst).times
        start, since = (
            self._by_system(
                pd.Series(np.broadcast_to(times[x], len(self.data)), self.data.index), f"--{x}"
            )
            for x in ("start", "since")
        )
        log.refuse(
            np.broadcast_to(times["since"] > times["until"], len(self.data)),
            "have since after until. The records must begin before they end.",
        )
        opened = self._column("system").map(since.where(since > start)).to_numpy(dtype=float)
        log.warn(
            times["date"] < opened,
            "are dated before since, when the records begin, and are left out.",
        )
        log.warn(
            times["date"] == opened,
            "failed on the date when watching them began, which counts as half a day. Give times "
            "of day to be exact.",
        )
        return (since - start).clip(lower=0).fillna(0) / unit_length(self._unit)

    def _from_work_orders(self) -> dict[str, Any]:
        unit = self._unit
        ages = ages_from_events(
            self.data,
            self._names["system"],
            self._names["date"],
            start=self._when("start"),
            until=self._when("until"),
            restored=self._names.get("restored"),
            unit=unit,
            dayfirst=self.options.dayfirst,
            yearfirst=self.options.yearfirst,
        )
        if self.options.since is not None:
            ages = watched_from(ages, self._entries(), unit)
        systems = ages["system"].rename(self._names["system"])
        arguments = {"data": ages, "time": ages["age"].rename(unit), "system": systems}
        if "by" in self._names:
            labels = self._by_system(self._column("by"), repr(self._names["by"]))
            if labels.hasnans:
                raise DataError(
                    f"Systems {listed(labels.index[labels.isna()])} have no {labels.name!r}. Give "
                    "each its group."
                )
            arguments["by"] = systems.map(labels).rename(labels.name)
        if self.options.since is not None:
            arguments["entry"] = ages["entry"].rename("since")
        if not {"start", "until"} & self._names.keys():
            self.notes.append(
                "Only systems with a work order are counted. To count one that never failed, give "
                "--start as a column, and that system a row with no date."
            )
        return arguments

    def _from_chart(self) -> dict[str, Any]:
        layout = {x: getattr(self.options, x) for x in ("limit", "same_period")}
        return {
            "data": self.data,
            "shipped": self._names["shipped"],
            "by_age": bool(self.options.by_age),
            **layout,
        }

    def arguments(self) -> dict[str, Any]:
        """For ``report``."""
        if "shipped" in self._names:
            return self._from_chart()
        if "date" in self._names:
            return self._from_work_orders()
        return self._from_dates() if "end" in self._names else self._from_ages()
