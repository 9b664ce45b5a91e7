"""A report on a failure log: as text, as a table, and as one self-contained HTML page."""

import base64
import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from typing import Any, Self, TypeVar

import pandas as pd

from relmodels.base._summary import ShowsSummary, Summary, cells
from relmodels.common._saving import Saved, decode, write_whole
from relmodels.common._text import counted, label_text
from relmodels.data._labels import label_index
from relmodels.nonparametric._kaplan_meier import KaplanMeier
from relmodels.reporting._findings import (
    Details,
    Findings,
    GroupEvidence,
    Overview,
    Picture,
    Table,
)
from relmodels.reporting._groups import groups_table
from relmodels.reporting._life_findings import b10_bounds, life_figures
from relmodels.reporting._lives import Lives
from relmodels.studies._parallel import run_tasks
from relmodels.studies._ranking import ModelComparison

_NOTE = (
    "These findings were saved by an earlier version, and their bounds take the best model as "
    "known. The bounds in the tables of life and of groups allow for its choice."
)
_Result = TypeVar("_Result")
_MOST_IN_FULL = 7  # groups: as many as one picture can tell apart
_ALWAYS = ("units", "failures", "model", "b10", "b10_lower", "bound_model")
_OF_LIVES = ("median", "pattern", "main_cause")
_OF_REPAIRS = ("trend", "mtbf", "mtbf_lower", "horizon", "expected", "availability")


class ReportSummary(Summary):
    """With ``above``, the first table comes after that many of the lead paragraphs."""

    above: int | None = None

    def as_text(self) -> str:
        if self.above is None:
            return super().as_text()
        head, body = copy.copy(self), copy.copy(self)
        head.sections, head.lead, head.notes = self.sections[:1], self.lead[: self.above], []
        body.sections, body.lead = self.sections[1:], self.lead[self.above :]
        return "\n".join([Summary.as_text(head), *Summary.as_text(body).split("\n")[2:]])

    def _parts(self, table: Callable[..., str], paragraph: Callable[[str], str]) -> list[str]:
        parts = super()._parts(table, paragraph)
        if self.above is not None:
            place, first = (1 + sum(map(bool, x)) for x in (self.lead[: self.above], self.lead))
            parts.insert(place, parts.pop(first))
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
        life = lives.observed.quantile(0.1) if b10 is None else b10["estimate"]
        said = self.statements, self.warnings, self.tables
        label = self.name or "all"
        is_poor = any(x.startswith("The fit is poor") for x in self.warnings)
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
        overview: Overview | None = None,
    ) -> None:
        self.title, self.notes, self.warnings, self.alpha = title, notes, warnings, alpha
        self._groups, self._by = groups, by
        self._overall = overview or Overview()
        self._in_full = len(groups) <= _MOST_IN_FULL

    def _state(self) -> dict[str, Any]:
        said = {"title": self.title, "notes": self.notes, "warnings": self.warnings}
        found = {"overview": self._overall, "groups": self._groups, "by": self._by}
        return {**said, **found, "alpha": self.alpha}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**(state if "groups" in state else upgraded_state(state)))

    def __repr__(self) -> str:
        table = self.table
        noun = "system" if "mtbf" in table else "row" if "rate" in table else "unit"
        held = [
            counted(table["units"].sum(), noun),
            counted(table["failures"].sum(), "failure"),
            *([] if self._by is None else [f"{counted(len(table), 'group')} by {self._by!r}"]),
        ]
        return f"<Report {self.title!r}: {', '.join(held)}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group, in the report's order; without groups, one row called "all".

        It starts with ``units, failures, model, b10, b10_lower``. The bound is one-sided, and
        ``bound_model`` set it. Lifetimes add ``median, pattern, main_cause``, and
        ``reliability_100`` for an age of 100 in ``at``. Repairable systems have no B10 life: they
        add ``trend, mtbf, mtbf_lower, horizon, expected, availability``. What a group lacks is a
        gap. Last come ``poor_fit``, True if a test rejected the model, and the text of the
        ``warnings`` that bear on the group. With ``exposure`` there are also ``rate, rate_lower,
        rate_upper``, and a warranty chart has ``returned`` and ``expected`` with their limits.
        """
        figures, groups = self._figures(), self._groups
        own = _OF_REPAIRS if "mtbf" in figures else () if "rate" in figures else _OF_LIVES
        return figures.reindex(columns=list(dict.fromkeys([*_ALWAYS, *own, *figures]))).assign(
            poor_fit=[group.is_poor_fit for group in groups],
            warnings=[" ".join([*self.warnings, *group.warnings]) for group in groups],
        )

    def _figures(self) -> pd.DataFrame:
        labels = label_index([x.label for x in self._groups], self._by)
        return pd.DataFrame([group.figures for group in self._groups], labels)

    @property
    def _reading(self) -> list[str]:
        return [note for note in self.notes if note not in self._overall.statements]

    def _comparison(self) -> Table | None:
        if self._by is None or self._overall.comparison is not None:
            return self._overall.comparison
        return "Groups", groups_table(self._groups, self._by, None)  # as saved before format 4

    def _for_each(self, work: Callable[[Findings], _Result]) -> list[_Result]:
        return run_tasks(work, ((group,) for group in self._groups), len(self._groups), 1)

    @cached_property
    def _details(self) -> list[Details]:
        return self._for_each(lambda group: group.evidence.details(self.alpha, self._in_full))

    @cached_property
    def _pictures(self) -> list[list[Picture]]:
        return self._for_each(lambda group: group.evidence.pictures(self.alpha, self._in_full))

    def _overview(self) -> list[Picture]:
        """The groups' observed curves together."""
        curves = [x.evidence for x in self._groups if isinstance(x.evidence, GroupEvidence)]
        if len(curves) < 2 or not self._in_full:
            return []
        sketch = curves[0].blank_sketch(f"Observed, by {self._by}")
        for series, (group, curve) in enumerate(zip(self._groups, curves, strict=True)):
            curve.draw_observed(sketch, label_text(group.label), series)
        return [curves[0].finish(sketch, max(curve.last_age for curve in curves))]

    def _summarised(self, details: Sequence[Details] | None) -> Summary:
        comparison = self._comparison()
        lead = [*self._reading, *(f"Warning: {line}" for line in self.warnings), ""]
        lead += [f"- {line}" for line in self._overall.statements]
        sections, notes = [] if comparison is None else [comparison], list(self._overall.notes)
        sections += self._overall.tables
        above = len(lead)
        for place, group in enumerate(self._groups):
            lead += ["", group.name] if group.name and (group.statements or group.warnings) else []
            lead += [f"- {line}" for line in group.statements]
            lead += [f"- Warning: {line}" for line in group.warnings]
            more = Details([], []) if details is None else details[place]
            prefix = f"{group.name}: " if group.name else ""
            sections += [(prefix + caption, table) for caption, table in group.tables + more.tables]
            notes += [] if group.name else more.notes
        summary = ReportSummary(self.title, sections=sections, lead=lead, notes=notes)
        summary.above = None if comparison is None else above
        return summary

    def summary(self) -> Summary:
        """How the data was read, the findings in plain words, and then the tables.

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
            reading=self._reading,
            overall=self._overall,
            comparison=self._comparison(),
            pictures=self._overview() + [Picture(x, y.encode()) for x, y in self._overall.pictures],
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


def add_footnotes(found: Report, notes: list[str]) -> None:
    found._overall.notes += notes  # noqa: SLF001
