"""The arguments that describe repair histories, lined up by row and by system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._columns import PANDAS, Source, as_numbers, as_sequence, is_number
from relmodels.data._formula import Formula
from relmodels.data._labels import as_labels, label_index, line_up_labels, number_labels
from relmodels.data._rows import Rows, read_rows, source_of

AgeBySystem: TypeAlias = float | str | Mapping[Any, float] | ArrayLike | None
ARGUMENTS = {
    "ages": "endog : array_like\n"
    "    The system's age at each failure, not the gap since the one before.",
    "watch": """\
system : array_like, optional
    Whose each row is. By default all are of one system.
status : array_like, optional
    1 for a failure, and 0 for a row that marks the end of a system's observation.
end : float, mapping, "last" or array_like, optional
    The end of observation, if no status=0 rows give it: one age for all, an age for each
    system (those that never failed included), the last failure, or a value in each row.
entry : float, mapping or array_like, optional
    The age at which watching began: one for all, one for each system, or a value in each row.
    By default every system is watched from new. A value in any of a system's rows serves
    them all, as does an end or a covariate.""",
    "upper": """\
upper : array_like, optional
    For counts by interval: the row's failures came after its age, and by this one. Only ages
    inside a system's intervals count as watched, so list those with no failure too.""",
    "freq_weights": "freq_weights : array_like, optional\n"
    "    How many failures each row stands for. A status=0 row marks the end with 0 or with 1.",
}


def spread_over_systems(source: Source, system: Any, value: Any, argument: str) -> Any:
    """``value`` with each gap filled from another row of the same system, if one has it."""
    if value is None:
        return None
    if argument == "groups":
        aligned = line_up_labels(source, value, argument)
    else:
        aligned = source.align(value, argument)
    if aligned.ndim > 2 or not np.asarray(pd.isna(aligned) | np.ma.is_masked(aligned)).any():
        return value
    owners = np.zeros(source.size, dtype=int)
    if system is not None:
        owners = pd.factorize(as_labels(line_up_labels(source, system, "system")))[0]
    # The rows that name no system have nothing in common.
    owners = np.where(owners < 0, -1 - np.arange(source.size), owners)
    cells = aligned
    if not isinstance(aligned, PANDAS):
        cells = (pd.Series if aligned.ndim == 1 else pd.DataFrame)(aligned, source.index)
    filled = cells.where(cells.notna(), cells.groupby(owners).transform("first"))
    return filled if isinstance(aligned, PANDAS) or source.whole else filled.to_numpy()


def spread_covariates(formula: Formula, system: Any) -> None:
    """Do the same for the columns that a formula's terms use, in its own copy of the data."""
    source = formula.chosen
    assert source.frame is not None
    if not source.frame.isna().to_numpy().any():
        return
    frame = source.frame.copy()
    for factor in formula.right_side().factors.values():
        for name in factor.inputs:
            if name in frame.columns:
                frame[name] = spread_over_systems(source, system, frame[name], str(name))
    formula.chosen = replace(source, frame=frame)


@dataclass
class Histories:
    """The user's rows. ``end`` and ``entry`` are as given, unless they are columns of the rows."""

    rows: Rows
    end: Any = None
    entry: Any = None

    def state(self) -> dict[str, Any]:
        """The arguments that read these histories again."""
        return {"endog": self.rows, "end": self.end, "entry": self.entry}

    def of_rows(self, rows: Array) -> "Histories":
        """Those of the systems that have these rows."""
        labels = self.systems[1][np.unique(self.systems[0][rows])]
        stated = (
            {x: given[x] for x in labels if x in given} if isinstance(given, Mapping) else given
            for given in (self.end, self.entry)
        )
        return Histories(self.rows.take(rows), *stated)

    @cached_property
    def systems(self) -> tuple[Array, pd.Index]:
        """The system of each row as a position, and the labels: first those that have rows."""
        rows, mappings = self.rows, [x for x in (self.end, self.entry) if isinstance(x, Mapping)]
        named = dict.fromkeys(label for mapping in mappings for label in mapping)
        stated = label_index(named)
        if "system" not in rows.columns:
            if len(stated) > 1 and len(rows):
                raise DataError(
                    "end or entry names several systems. Pass system= to say whose each row is."
                )
            return np.zeros(len(rows), dtype=int), stated if named else pd.Index([1])
        owners, labels = number_labels(rows.columns["system"])
        if named:
            labels = label_index(dict.fromkeys([*labels, *stated]))
        return owners, labels.rename(rows.names["system"])

    def refuse_systems(self, bad: Array, problem: str, advice: str) -> None:
        if bad.any():
            raise DataError(f"System {listed(self.systems[1][bad], bad.sum())} {problem}. {advice}")

    def refuse_rows(self, bad: Array, problem: str, advice: str, argument: str = "endog") -> None:
        if bad.any():
            owners, labels = self.systems
            where = f"of system {listed(labels[np.unique(owners[bad])])} {problem}"
            self.rows.refuse(bad, argument, where, advice)

    @cached_property
    def row_of_each(self) -> Array:
        """One row of each system; -1 if it has none."""
        owners, labels = self.systems
        rows = np.full(len(labels), -1)
        rows[owners] = np.arange(len(owners))
        return rows

    def per_system(self, values: Array, name: str) -> Array:
        """A per-row value that must be the same in all of a system's rows."""
        owners, chosen = self.systems[0], self.row_of_each
        self.refuse_systems(chosen < 0, f"has no row, and so no {name}", "Give it a status=0 row.")
        varies = (values != values[chosen][owners]).reshape(len(values), -1).any(axis=1)
        self.refuse_systems(
            np.bincount(owners[varies], minlength=len(chosen)) > 0,
            f"has rows that differ in {name}",
            "Give one value for each system.",
        )
        return values[chosen]

    def stated(self, name: str) -> Array:
        """Each system's end or entry; NaN where the argument gives no number."""
        given, labels = getattr(self, name), self.systems[1]
        if name in self.rows.columns:
            return self.per_system(self.rows.columns[name], name)
        if isinstance(given, Mapping):
            values = pd.Series([given.get(label, np.nan) for label in labels], labels)
            return as_numbers(values, name).astype(float)
        return np.full(len(labels), float(given) if is_number(given) else np.nan)


def read_histories(
    endog: Any, exog: Any, missing: str, *, end: Any, entry: Any, **per_row: Any
) -> Histories:
    """``endog`` may be a Formula, or Rows already read."""
    index = endog.source.index if isinstance(endog, Formula) else getattr(endog, "index", None)
    whole = {}
    for name, value in (("end", end), ("entry", entry)):
        if isinstance(value, pd.Series) and not _is_by_row(value, index, per_row["system"]):
            if not value.index.is_unique:
                raise DataError(f"{name} repeats a system in its index. Give one age for each.")
            value = value.to_dict()
        if isinstance(value, Mapping):
            whole[name] = dict(value)
        elif is_number(value) or (name == "end" and isinstance(value, str) and value == "last"):
            whole[name] = value
        elif value is not None:
            per_row[name] = value
    is_empty = not isinstance(endog, (Rows, Formula)) and not len(as_sequence(endog, "endog"))
    if is_empty and not per_row.keys() & {"end", "entry"}:
        return Histories(Rows({"endog": np.zeros(0)}, {"endog": "endog"}), **whole)
    if not isinstance(endog, Rows):
        system = per_row["system"]
        if isinstance(endog, Formula):
            spread_covariates(endog, system)
            source = endog.chosen
        else:
            source = source_of(endog, [exog, *per_row.values()])
        exog = spread_over_systems(source, system, exog, "exog")
        for name in per_row.keys() & {"end", "entry", "groups"}:
            per_row[name] = spread_over_systems(source, system, per_row[name], name)
    terms_are = "groups" if "groups" in per_row else "exog"
    return Histories(read_rows(endog, exog, missing, terms_are, **per_row), **whole)


def _is_by_row(values: pd.Series, index: Any, system: Any) -> bool:
    """Whether a Series has the labels of the rows, in any order, rather than of the systems."""
    if not isinstance(index, pd.Index) or len(values) != len(index):
        return False
    if values.index.equals(index):
        return True
    system_name = system if isinstance(system, str) else getattr(system, "name", None)
    names_systems = system_name is not None and values.index.name == system_name
    return not names_systems and index.is_unique and bool(index.isin(values.index).all())
