"""A report on a failure log: as text, as a table, and as one self-contained HTML page."""

import base64
import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._summary import ShowsSummary, Summary, cells
from relmodels.common._arguments import check_fraction, query_points
from relmodels.common._errors import DataError, doubts_noted, warn
from relmodels.common._saving import Saved, decode, write_whole
from relmodels.common._text import counted, label_text, percent
from relmodels.data._frames import as_frame
from relmodels.data._labels import label_index
from relmodels.data._rounding import Rounded
from relmodels.nonparametric._kaplan_meier import KaplanMeier
from relmodels.records._warranty import read_chart
from relmodels.reporting._findings import (
    Details,
    Findings,
    GroupEvidence,
    Picture,
    Table,
    rough_table,
)
from relmodels.reporting._life_findings import b10_bounds, life_figures
from relmodels.reporting._life_log import LifeLog
from relmodels.reporting._lives import Lives
from relmodels.reporting._reading import (
    dropped_note,
    group_positions,
    read_columns,
    warn_of_unused_columns,
)
from relmodels.reporting._repair_log import RepairLog, repair_columns
from relmodels.reporting._warranty import how_read, warranty_findings
from relmodels.studies._parallel import run_tasks
from relmodels.studies._ranking import ModelComparison

_NOTE = (
    "These findings were saved by an earlier version, and their bounds take the best model as "
    "known. The bounds in the tables of life and of groups allow for its choice."
)
_OR_NO_SYSTEM = "; or, for parts that fail only once, leave out system"
_Result = TypeVar("_Result")
_MOST_IN_FULL = 7  # groups: as many as one picture can tell apart
_ALWAYS = ("units", "failures", "model", "b10", "b10_lower", "bound_model")
_OF_LIVES = ("median", "pattern", "main_cause")
_OF_REPAIRS = ("trend", "mtbf", "mtbf_lower", "horizon", "expected", "availability")
_LIFE_HEADINGS = {
    "units": "units",
    "failures": "failed",
    "b10": "B10 life",
    "b10_lower": "at least",
    "bound_model": "set by",
    "pattern": "pattern",
    "main_cause": "main cause",
}
_REPAIR_HEADINGS = {
    "units": "systems",
    "failures": "failures",
    "mtbf": "MTBF",
    "mtbf_lower": "at least",
    "trend": "trend",
    "availability": "availability",
}


class TableFirstSummary(Summary):
    """The first table stands above the lead paragraphs."""

    def as_text(self) -> str:
        head, body = copy.copy(self), copy.copy(self)
        head.sections, head.lead, head.notes = self.sections[:1], [], []
        body.sections = self.sections[1:]
        return "\n".join([Summary.as_text(head), *Summary.as_text(body).split("\n")[2:]])

    def _parts(self, table: Callable[..., str], paragraph: Callable[[str], str]) -> list[str]:
        parts = super()._parts(table, paragraph)
        parts.insert(1, parts.pop(1 + sum(map(bool, self.lead))))
        return parts


def _source(picture: Picture) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode()


def render_page(**content: Any) -> str:
    try:
        import jinja2
    except ImportError:
        raise ImportError(
            "HTML reports need Jinja2. Install it, or relmodels with its report extra."
        ) from None
    template = (resources.files("relmodels.reporting") / "report.html.jinja").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(cells=cells, source=_source)
    return environment.from_string(template).render(**content)


@dataclass
class Format1Findings(Saved, saved_as="findings"):
    name: str
    kaplan_meier: KaplanMeier
    comparison: ModelComparison | None
    statements: list[str]
    warnings: list[str]
    tables: list[Table]

    def upgraded(self, alpha: float) -> Findings:
        *_, state = self.kaplan_meier.__reduce__()[1]  # the rows are its saved state
        lives = Lives(decode(state)["time"], ranking=self.comparison)
        b10 = None if self.comparison is None else b10_bounds(lives, alpha)
        life = lives.observed.b10() if b10 is None else b10["estimate"]
        said = self.statements, self.warnings, self.tables
        label, is_poor = (
            self.name or "all",
            any(x.startswith("The fit is poor") for x in self.warnings),
        )
        return Findings(lives, life_figures(lives, b10), life, *said, label, self.name, is_poor)


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    groups = [each.upgraded(state["alpha"]) for each in state["_groups"]]
    return {
        "title": state["title"],
        "notes": [*state["notes"], _NOTE],
        "warnings": [],
        "alpha": state["alpha"],
        "groups": sorted(groups, key=lambda group: group.life),
        "by": "group" if groups[0].name else None,
    }


class Report(Saved, ShowsSummary):
    """What :func:`report` found.

    Attributes
    ----------
    title : str
    notes : list of str
        How the data was read, and whether the groups differ.
    warnings : list of str
        Doubts about the data as a whole.
    alpha : float
        One minus the confidence level of every bound.
    """

    def __init__(
        self,
        title: str,
        notes: list[str],
        warnings: list[str],
        alpha: float,
        groups: list[Findings],
        by: str | None,
    ) -> None:
        self.title, self.notes, self.warnings, self.alpha = title, notes, warnings, alpha
        self._groups, self._by = groups, by
        self._in_full = len(groups) <= _MOST_IN_FULL

    def _state(self) -> dict[str, Any]:
        said = {"title": self.title, "notes": self.notes, "warnings": self.warnings}
        return said | {"alpha": self.alpha, "groups": self._groups, "by": self._by}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**(state if "groups" in state else upgraded_state(state)))

    def __repr__(self) -> str:
        table = self.table
        held = [
            counted(table["units"].sum(), "system" if "mtbf" in table else "unit"),
            counted(table["failures"].sum(), "failure"),
            *([] if self._by is None else [f"{counted(len(table), 'group')} by {self._by!r}"]),
        ]
        return f"<Report {self.title!r}: {', '.join(held)}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group, worst first; without groups, one row called "all".

        It starts with ``units, failures, model, b10, b10_lower``. The bound is one-sided, and
        ``bound_model`` set it. Lifetimes add ``median, pattern, main_cause``, and
        ``reliability_100`` for an age of 100 in ``at``. Repairable systems have no B10 life: they
        add ``trend, mtbf, mtbf_lower, horizon, expected, availability``. What a group lacks is a
        gap. Last come ``poor_fit``, True if a test rejected the model, and the text of the
        ``warnings`` that bear on the group.
        """
        figures, groups = self._figures(), self._groups
        own = _OF_REPAIRS if "mtbf" in figures else _OF_LIVES
        return figures.reindex(columns=list(dict.fromkeys([*_ALWAYS, *own, *figures]))).assign(
            poor_fit=[group.is_poor_fit for group in groups],
            warnings=[" ".join([*self.warnings, *group.warnings]) for group in groups],
        )

    def _figures(self) -> pd.DataFrame:
        labels = label_index([x.label for x in self._groups], self._by)
        return pd.DataFrame([group.figures for group in self._groups], labels)

    def _comparison(self) -> Table | None:
        if self._by is None:
            return None
        table = self._figures().rename(index=label_text)
        table = table.reindex(columns=table.columns.union(["b10", "b10_lower"]))
        headings, life = (_REPAIR_HEADINGS, "MTBF") if "mtbf" in table else (_LIFE_HEADINGS, "B10")
        shown = table[[name for name in headings if name in table]].rename(columns=headings)
        caption = f"Worst first, by {life}, with its {percent(1 - self.alpha)} lower bound"
        return caption, rough_table(shown)

    def _for_each(self, work: Callable[[Findings], _Result]) -> list[_Result]:
        return run_tasks(work, ((group,) for group in self._groups), len(self._groups), 1)

    @cached_property
    def _details(self) -> list[Details]:
        return self._for_each(lambda group: group.evidence.details(self.alpha, self._in_full))

    @cached_property
    def _pictures(self) -> list[list[Picture]]:
        return self._for_each(lambda group: group.evidence.pictures(self.alpha, self._in_full))

    def _overview(self) -> Picture | None:
        """The groups' observed curves together."""
        curves = [x.evidence for x in self._groups if isinstance(x.evidence, GroupEvidence)]
        if len(curves) < 2 or not self._in_full:
            return None
        sketch = curves[0].blank_sketch(f"Observed, by {self._by}")
        for series, (group, curve) in enumerate(zip(self._groups, curves, strict=True)):
            curve.draw_observed(sketch, label_text(group.label), series)
        return curves[0].finish(sketch, max(curve.last_age for curve in curves))

    def _summarised(self, details: Sequence[Details] | None) -> Summary:
        comparison = self._comparison()
        lead = [*self.notes, *(f"Warning: {line}" for line in self.warnings)]
        sections, notes = [] if comparison is None else [comparison], []
        for place, group in enumerate(self._groups):
            lead += ["", group.name] if group.name else []
            lead += [f"- {line}" for line in group.statements]
            lead += [f"- Warning: {line}" for line in group.warnings]
            more = Details([], []) if details is None else details[place]
            prefix = f"{group.name}: " if group.name else ""
            sections += [(prefix + caption, table) for caption, table in group.tables + more.tables]
            notes += [] if group.name else more.notes
        kind = Summary if comparison is None else TableFirstSummary
        return kind(self.title, sections=sections, lead=lead, notes=notes)

    def summary(self) -> Summary:
        """The findings in plain words, then the tables. With groups, their comparison is first.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return self._summarised(self._details)

    def as_html(self) -> str:
        """The page. It holds its own pictures, and needs no network.

        Returns
        -------
        str
            A whole HTML document.
        """
        return render_page(
            report=self,
            comparison=self._comparison(),
            overview=self._overview(),
            groups=list(zip(self._groups, self._details, self._pictures, strict=True)),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. A failed save leaves an older file as it was.

        Parameters
        ----------
        path : str or path
            Where to write the HTML. To keep the report itself, pickle it.
        """
        write_whole(path, self.as_html().encode("utf-8"))


def findings_alone(found: Report) -> Summary:
    """The summary without the tables of each fit."""
    return found._summarised(None)  # noqa: SLF001


def report(
    data: Any,
    time: Any = None,
    *,
    status: Any = None,
    upper: Any = None,
    entry: Any = None,
    cause: Any = None,
    rounded: Rounded | None = None,
    resolution: float | None = None,
    start_within: Any = None,
    system: Any = None,
    by: Any = None,
    freq_weights: Any = None,
    shipped: Any = None,
    limit: float | None = None,
    by_age: bool = False,
    same_period: bool | None = None,
    at: ArrayLike = (),
    alpha: float = 0.05,
    models: Sequence[Any] | None = None,
    title: str | None = None,
) -> Report:
    """Say in plain words what a failure log shows, with bounds that allow for the choice of model.

    Each per-row argument is a column's name, a Series matched by index, or an array. Incomplete
    rows are left out; the report says which, and a ``DataWarning`` is given.

    Parameters
    ----------
    data : DataFrame
        A row for each unit; with ``system``, for each failure, and a closing row for each system.
    time : column
        Each unit's age at failure, or its present age if it is still running.
    status : column, optional
        1 or True for a failure, 0 or False for a unit still running; or words, such as "failed" and
        "censored". By default every row is a failure, or with ``cause`` every row that has one.
    upper : column, optional
        Instead of ``status``, for inspections: the unit failed after its time, and by this one.
        Blank for a unit still running.
    entry : column, optional
        The age at which watching began.
    cause : column, optional
        What each unit failed from. Labels that differ only in case or spaces are one cause, and
        rare causes are pooled. A mark for a gap, such as "-" or "n/a", is no cause.
    rounded : {"up", "nearest", "down"}, optional
        How the failure times were rounded. Without it, times on a coarse grid get bounds and
        findings that hold whichever way they were.
    resolution : float, optional
        The step of that rounding; by default, that of the grid on which the failures lie.
    start_within : float or column, optional
        The width of the window in which each unit started, as for :class:`Weibull`.
    system : column, optional
        Whose each row is, for repairable systems. The table from :func:`ages_from_events` needs
        nothing more: its ``failed`` is the status, and its ``downtime`` gives the availability.
    by : column, optional
        Up to 200 groups, which are compared and then reported on one by one.
    freq_weights : column, optional
        How many units each row stands for.
    shipped : column name, optional
        Instead of ``time``, if ``data`` is a warranty chart: its column of units shipped.
    limit : float, optional
        The warranty's length, in the chart's periods.
    by_age, same_period : bool, optional
        How the chart is laid out, as for :func:`ages_from_warranty`.
    at : float or sequence, optional
        Ages at which to give the reliability; with ``system``, further spans of time in which to
        give the failures to expect.
    alpha : float
        One minus the confidence level.
    models : sequence, optional
        As for :func:`compare_models`. By default its usual ones, and :class:`LimitedFailure` where
        the failures level off.
    title : str, optional
        The heading.

    Returns
    -------
    Report
        With ``table``, ``summary()``, ``as_html()`` and ``save("out.html")``.

    Examples
    --------
    >>> import relmodels as rm
    >>> found = rm.report(rm.datasets.load("generator_fans"), "hours", status="failed")
    >>> found
    <Report 'Reliability report: hours': 70 units, 12 failures>
    >>> found.table[["model", "b10", "b10_lower", "bound_model"]].round(-1)
               model     b10  b10_lower  bound_model
    all  Exponential  3020.0     1560.0  LogLogistic
    """
    check_fraction("alpha", alpha)
    data, ages = as_frame(data), query_points("at", at).ravel()
    of_lives = {"upper": upper, "cause": cause, "freq_weights": freq_weights}
    rounding = {"rounded": rounded, "resolution": resolution, "start_within": start_within}
    notes: list[str] = []
    doubts: list[str] = []
    if shipped is not None:
        others = {"time": time, "status": status, "entry": entry, "system": system, "by": by}
        _refuse("a warranty chart", "", **others, **of_lives, **rounding)
        with doubts_noted(doubts):
            chart = read_chart(data, shipped, same_period, "mid-period", limit, by_age)
        for doubt in doubts:
            warn(doubt)
        found = [warranty_findings(chart, models, ages, alpha)]
        return Report(title or "Warranty report", how_read(chart), doubts, alpha, found, None)
    if time is None:
        raise TypeError("report needs time, the column of ages; or for a warranty chart, shipped.")
    _refuse("a log", "", limit=limit, by_age=by_age or None, same_period=same_period)
    log: LifeLog | RepairLog
    with doubts_noted(doubts):
        if system is None:
            rows = read_columns(
                data,
                time,
                status=status,
                entry=entry,
                groups=by,
                start_within=start_within,
                **of_lives,
            )
            log = LifeLog.read(rows, rounded, resolution, models, notes)
        else:
            _refuse("repairable systems", _OR_NO_SYSTEM, **of_lives, **rounding, models=models)
            columns = repair_columns(data, status)
            rows = read_columns(data, time, system=system, entry=entry, groups=by, **columns)
            log = RepairLog.read(rows)
        warn_of_unused_columns(data, rows)
    dropped = [dropped_note(rows)] if rows.dropped else []
    # Most dropped rows have a warning of their own, which names the remedy.
    for doubt in doubts if rows.warned_of_drops else dropped + doubts:
        warn(doubt)

    parts, name = group_positions(rows), rows.names.get("groups")
    tasks = ((part, ages, alpha) for part in parts.values())
    groups: list[Findings] = run_tasks(log.findings, tasks, len(parts), 1)
    for label, group in zip(parts, groups, strict=True):
        group.label, group.name = label, "" if name is None else f"{name} {label_text(label)}"
    groups.sort(key=lambda group: np.nan_to_num(group.life, nan=np.inf, posinf=np.inf))
    notes += log.differences(list(parts.values())) if len(parts) > 1 else []
    title = title or f"Reliability report: {log.rows.response}"
    return Report(title, dropped + notes, doubts, alpha, groups, name)


def _refuse(subject: str, advice: str, **arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise DataError(
            f"A report on {subject} takes no {' or '.join(given)}. Leave that out{advice}."
        )
