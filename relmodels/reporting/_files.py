"""From a file, in any of the layouts that the command line takes, to the arguments of a report."""

import argparse
import shlex
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._choices import Unit
from relmodels.common._errors import DataError, bad_rows, doubts_noted
from relmodels.common._text import counted, listed
from relmodels.data._screening import warn_of_survivors_as_causes
from relmodels.data._status_words import plain, says_running, word_of
from relmodels.records._bad_rows import without_labels
from relmodels.records._coarse_dates import with_full_dates
from relmodels.records._date_column import DateColumn
from relmodels.records._events import ages_from_events
from relmodels.records._lives import ages_from_dates
from relmodels.records._log import IN_REGISTER, Log, read_status
from relmodels.records._numbers import holds_number, require_numbers
from relmodels.records._orders import system_keys
from relmodels.records._tables import Cells, read_cells
from relmodels.reporting._causes import OR_A_STATUS, gaps_as_blanks
from relmodels.reporting._reading import may_be_status, status_note

_NUMBERS = ("time", "upper", "entry", "count", "cost", "exposure")
_OTHERS = ("status", "cause", "by", "system", "end", "date", "restored", "shipped", "part")
_COLUMNS_OR_DATES = ("start", "until", "since")
_EACH_ORDER = "Each work order is a failure."
_OF_ORDERS = ("system", "date", "restored", "part", "status")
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
    others = sample[[not holds_number(cell) for cell in sample]]
    if others.empty:
        return np.nan
    column = DateColumn(others)
    times = column.spread(np.fmin(*column.clock))
    return float(np.nanmedian(times)) if 2 * np.isfinite(times).sum() > len(sample) else np.nan


def _is_mostly_numbers(cells: pd.Series) -> bool:
    sample = cells.dropna().head(_SAMPLE)
    return sum(map(holds_number, sample)) > 0.9 * len(sample)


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


def _holds(cells: Cells | None, name: str, values: list[str]) -> pd.Series | None:
    """Which rows have one of the values; None unless the file has that column and every value."""
    if cells is None or not _matches(name, list(cells.columns)):
        return None
    words = cells.columns[_match(name, list(cells.columns))].map(word_of, "ignore")
    wanted = {word_of(x) for x in values}
    return words.isin(wanted) if wanted <= set(words) else None


def _where(
    log: Cells, register: Cells | None, conditions: Sequence[tuple[str, list[str]]]
) -> list[pd.Series]:
    """The rows that each file keeps. A column that both have is the register's, if it can be."""
    files = [x for x in (log, register) if x]
    kept = [pd.Series(True, next(iter(x.columns.values())).index) for x in files]
    for name, values in conditions:
        columns = {x: y for each in files for x, y in each.columns.items()}
        held = columns[_match(name, list(columns))].dropna().unique()
        for place in reversed(range(len(files))):
            if (found := _holds(files[place], name, values)) is not None:
                kept[place] &= found
                break
        else:
            absent = [x for x in values if word_of(x) not in map(word_of, held)]
            raise DataError(
                f"{name!r} never holds {listed(absent)}. It holds {listed(held, most=20)}."
            )
    return kept


def _only(cells: Cells, kept: Any) -> Cells:
    return replace(cells, columns={name: column[kept] for name, column in cells.columns.items()})


def _read_register(options: argparse.Namespace, log_columns: list[str]) -> Cells:
    """A column that the log has too is spelt as it is there."""
    try:
        cells = read_cells(options.register, None, options.encoding, None, None)
    except DataError as error:
        raise DataError(f"In the register: {error}") from None
    spelt = {plain(x): x for x in log_columns if x not in cells.columns}
    columns = {spelt.pop(plain(x), x): column for x, column in cells.columns.items()}
    return replace(cells, columns=columns)


def read_files(options: argparse.Namespace) -> tuple[Cells, Cells | None, list[str]]:
    """The log and any register, each with the rows that --where keeps; and notes on them."""
    log = read_cells(options.file, options.sheet, options.encoding, options.sep, options.header)
    register = options.register and _read_register(options, list(log.columns))
    kept, notes = _where(log, register, options.where or []), []
    if register and not kept[1].all():  # the orders of a system go with it
        key = _match(options.register_id or options.system, list(register.columns))
        systems = log.columns[_match(options.system, list(log.columns))]
        kept[0] &= ~system_keys(systems).isin(system_keys(register.columns[key][~kept[1]]))
    for role, path, own in zip(
        ("File", "Register"), (options.file, options.register), kept, strict=False
    ):
        if not own.any():
            raise DataError(f"--where keeps no row of {Path(path).name}. Loosen it.")
        some = "" if own.all() else f", of which --where keeps {own.sum():,}"
        notes.append(f"{role}: {Path(path).name}, with {counted(len(own), 'row')}{some}.")
    if options.system and not register and not kept[0].all():
        systems = log.columns[_match(options.system, list(log.columns))]
        if gone := systems.nunique() - systems[kept[0]].nunique():
            notes.append(
                f"That leaves out {gone:,} of its {systems.nunique():,} systems altogether."
            )
    return _only(log, kept[0]), register and _only(register, kept[1]), notes


class LogFile:
    """A file's rows, by their numbers there, and the columns that the flags name."""

    def __init__(
        self,
        options: argparse.Namespace,
        cells: Cells,
        register: Cells | None,
        left_out: list[Hashable],
    ) -> None:
        self.options = options
        self.notes: list[str] = []
        self._unit: Unit = options.unit or "days"
        columns = list(dict.fromkeys([*cells.columns, *(register.columns if register else ())]))
        if all(
            getattr(options, flag) is None
            for flag in ("time", "end", "date", "shipped", "exposure")
        ):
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
        both = set(cells.columns) & set(register.columns if register else ())
        if used := sorted(both & {y for x, y in self._names.items() if x not in _OF_ORDERS}):
            self.notes.append(f"Both files have {listed(used)}: the register's is used.")
        self._factors = [_match(name, columns) for name in options.factors or ()]
        self.data = self._table(cells, left_out, False)
        self._register = None if register is None else self._table(register, left_out, True)

    def _table(self, cells: Cells, left_out: list[Hashable], is_register: bool) -> pd.DataFrame:
        rows = without_labels(next(iter(cells.columns.values())), left_out, is_register).index
        cells = _only(cells, rows) if left_out else cells
        numeric = [self._names[flag] for flag in _NUMBERS if flag in self._names]
        numeric += [
            x for x in self._factors if x in cells.columns and _is_mostly_numbers(cells.columns[x])
        ]
        table = cells.table(self.options.decimal, set(numeric))
        time = table.get(self._names.get("time"))
        if time is not None and time.dtype.kind not in "biuf" and not np.isnan(_typical_date(time)):
            commands = _commands_for_dates(table, self.options.file, self._names["time"])
            raise DataError(f"{time.name!r} holds dates, and --time takes ages. {commands}")
        for name in filter(table.__contains__, numeric):
            column = table[name].rename(index=IN_REGISTER.format) if is_register else table[name]
            require_numbers(column)
            if name == self._names.get("cost") and (bad := list(column.index[np.isinf(column)])):
                raise bad_rows(f"{name!r} is infinite in rows {listed(bad)}. Correct it.", bad)
        return table

    def columns_note(self) -> str:
        named = [f"--{x.replace('_', '-')} {name!r}" for x, name in self._names.items()]
        named += [f"--factors {listed(self._factors, most=20)}"] if self._factors else []
        limits = {x: getattr(self.options, x) for x in _COLUMNS_OR_DATES if x not in self._names}
        return f"Read with {', '.join(named + [f'--{x} {y}' for x, y in limits.items() if y])}."

    def _column(self, flag: str) -> Any:
        return self.data[self._names[flag]] if flag in self._names else None

    def _when(self, flag: str) -> Any:
        """A column's name, or a date as it was typed."""
        return self._names.get(flag, getattr(self.options, flag))

    def _status(self) -> pd.Series | None:
        if "status" not in self._names:
            return None
        status = read_status(self._column("status"), self.options.failed)
        if status.notna().any() and (
            self.options.failed or not self._column("status").map(holds_number, "ignore").all()
        ):
            self.notes += status_note(self._column("status"), status)
        # It now marks the failures, whatever the column was called.
        return status.rename("status") if says_running(self._names["status"]) else status

    def _of_units(self) -> dict[str, Any]:
        return {
            "by": self._column("by"),
            "freq_weights": self._column("count"),
            "cause": self._column("cause"),
            "rounded": self.options.rounded,
            "resolution": self.options.resolution,
            "factors": [self.data[name] for name in self._factors] or None,
        }

    def _from_ages(self) -> dict[str, Any]:
        columns = {
            flag: self._column(flag)
            for flag in ("time", "upper", "entry", "system", "cost", "exposure")
        }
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
        self._note_dates(self.data.loc[ages.index], ("start", "end"))
        arguments |= {name: ages.get(name) for name in ("entry", "upper", "start_within")}
        status = None if "upper" in ages else "failed"
        return {"data": ages, "time": ages["age"].rename(unit), "status": status, **arguments}

    def _note_removals(self, cause: pd.Series, end: pd.Series) -> None:
        if removed := (cause.isna() & end.notna()).sum():
            self.notes.append(
                f"A date in {end.name!r} with nothing in {cause.name!r} counts as no failure "
                f"({counted(removed, 'row')}). If some of those failed, give --status."
            )

    def _note_dates(self, table: pd.DataFrame, flags: Sequence[str]) -> None:
        columns = {x: with_full_dates(table[self._names[x]]) for x in flags if x in self._names}
        with doubts_noted([]):
            dates = Log(table).dates(
                {x: y for x, (y, _) in columns.items()},
                self.options.dayfirst,
                self.options.yearfirst,
            )
        for flag, clock in dates.clocks.items():
            if not np.isnan(clock).all():
                unit = {0: "D", 12: "Y"}.get(
                    columns[flag][1].min(where=~np.isnan(clock), initial=12), "M"
                )
                first, last = (
                    np.datetime64(int(x(clock)), "us").astype(f"M8[{unit}]")
                    for x in (np.nanmin, np.nanmax)
                )
                self.notes.append(f"The dates in {self._names[flag]!r} run from {first} to {last}.")

    def _repeats(self) -> Any:
        """Orders with times of day and causes of their own are separate failures."""
        if self.options.repeats is not None or "cause" not in self._names:
            return "once" if self.options.repeats is None else self.options.repeats
        orders = self.data[[self._names[x] for x in ("system", "date", "cause")]]
        is_timed = (
            orders.iloc[:, 1].astype(str).str.contains(r"(?!00:00)\d\d:\d\d(?<!:00:00)").all()
        )
        return "keep" if is_timed and not orders.duplicated().any() else "once"

    def _from_work_orders(self) -> dict[str, Any]:
        names, options = self._names, self.options
        wanted: dict[str, str] = {
            x: names[x] for x in ("by", "cause", "cost", "exposure") if x in names
        }
        wanted |= {f"factor {place}": name for place, name in enumerate(self._factors)}
        # Under names of our own, which cannot clash with those of the result.
        own = {role: f"{role}\0" for role in wanted}
        data, register = (
            x
            if x is None
            else x.assign(**{own[role]: x[name] for role, name in wanted.items() if name in x})
            for x in (self.data, self._register)
        )
        assert data is not None
        if "status" in names:
            data["status\0"] = self._status()
        key = (
            register is not None and _match(options.register_id or options.system, list(register))
        ) or None
        ages = ages_from_events(
            data,
            names["system"],
            names["date"],
            start=self._when("start") or "first",
            until=self._when("until"),
            since=self._when("since"),
            restored=names.get("restored"),
            unit=self._unit,
            dayfirst=options.dayfirst,
            yearfirst=options.yearfirst,
            repeats=self._repeats(),
            keep=[*own.values(), names["date"]],
            part=names.get("part"),
            status="status\0" if "status" in names else None,
            register=register,
            register_id=key,
        )
        kept = {role: ages[own[role]].rename(name) for role, name in wanted.items()}
        factors = [kept.pop(role) for role in wanted if role.startswith("factor")]
        arguments = {
            "data": ages[[x for x in ("failed", "gap", "downtime") if x in ages]],
            "time": ages["age"].rename(self._unit),
            "factors": factors or None,
        }
        arguments |= kept | {"entry": None if options.since is None else ages["entry"]}
        if "part" in names:
            self.notes.append("Each order ends the life of one part, and begins that of the next.")
            return arguments | {"status": "failed", "by": ages["part"].rename(names["part"])}
        for role, column in [*kept.items(), *enumerate(factors)]:
            if role not in ("cause", "cost"):
                known = (
                    column.between(0, np.inf, "neither") if role == "exposure" else column.notna()
                )
                lacks = ~known.groupby(ages["system"]).transform("any")
                self._refuse_systems(ages["system"][lacks], key, column.name, role)
        self.notes.append(_EACH_ORDER)
        if {"cause", "cost"} <= names.keys() and self._repeats() != "keep":
            self.notes.append(
                "The cost of orders that count as one goes under the first one's cause."
            )
        if options.start == "first" and "start" not in names:
            self.notes[self.notes.index(_EACH_ORDER)] = (
                "Each work order is a failure, but for each system's first, from which its age "
                "counts."
            )
        elif register is None and not {"start", "until"} & names.keys():
            self.notes.append(
                "Only systems with a work order are counted. To count those that never failed, "
                "list all the systems in a second file, and give it as --register."
            )
        return arguments | {
            "system": ages["system"].rename(names["system"]),
            "date": ages[names["date"]],
        }

    def _refuse_systems(self, lacking: pd.Series, key: str | None, name: Any, role: Any) -> None:
        if lacking.empty:
            return
        keys, listing = system_keys(lacking), self._register
        rows = list(self.data.index[system_keys(self._column("system")).isin(keys)])
        if listing is not None:
            rows += map(IN_REGISTER.format, listing.index[system_keys(listing[key]).isin(keys)])
        what = {"by": "its group", "exposure": "a size above 0"}.get(role, "its value")
        raise bad_rows(
            f"Systems {listed(lacking.unique())} have no {name!r}. Give each {what}.", rows
        )

    def _from_counts(self) -> dict[str, Any]:
        columns = {flag: self._column(flag) for flag in ("exposure", "by")}
        factors = [self.data[name] for name in self._factors] or None
        return {"data": self.data, "time": self._column("count"), "factors": factors, **columns}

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
        if "end" in self._names:
            return self._from_dates()
        return self._from_ages() if "time" in self._names else self._from_counts()
