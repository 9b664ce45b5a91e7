"""Summaries that read well as text, HTML and LaTeX. Users' text is escaped in each."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from relmodels.base._docstrings import explained
from relmodels.common._arrays import Array
from relmodels.common._saving import Saved
from relmodels.common._text import not_a_formula, show, show_pvalue

_WIDTH = 78
_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: "{" + symbol + "}" for symbol in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def cells(table: pd.DataFrame) -> list[list[str]]:
    """A table as rows of text, with its heading first and its index as the first column."""
    heading = [show(table.index.name or ""), *map(show, table.columns)]
    rows = zip(table.index, table.to_numpy(dtype=object).tolist(), strict=True)
    return [heading, *([show(label), *map(show, row)] for label, row in rows)]


def abridge(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A long table cut down for a summary, with a note to say so."""
    if len(table) <= 50:
        return table, []
    note = f"The table shows 20 of its {len(table)} rows; see .table for all."
    return table.iloc[np.linspace(0, len(table) - 1, 20).astype(int)], [note]


def _latex(text: str) -> str:
    return "".join(_LATEX.get(symbol, symbol) for symbol in text)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    spare = max(_WIDTH - sum(widths) - 2 * (len(widths) - 1), 0) // len(widths)
    return [
        row[0].ljust(widths[0] + spare)
        + "".join(x.rjust(w + 2 + spare) for x, w in zip(row[1:], widths[1:], strict=True))
        for row in rows
    ]


class Summary(statsmodels_summary.Summary):
    """A title, lead paragraphs, facts, captioned tables and notes."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, Any]] = (),
        sections: Sequence[tuple[str, pd.DataFrame]] = (),
        notes: Sequence[str] = (),
        lead: Sequence[str] = (),
    ) -> None:
        self.title, self.lead = show(title), [show(line) for line in lead]
        self.facts = [[show(label), show(value)] for label, value in facts]
        self.sections = [(show(caption), cells(table)) for caption, table in sections]
        self.notes = [show(note) for note in notes]

    @property
    def tables(self) -> tuple[SimpleTable, ...]:
        """The facts, then each table, as in a statsmodels summary."""
        sections = (SimpleTable(rows[1:], rows[0], title=title) for title, rows in self.sections)
        return (SimpleTable(self.facts, title=self.title), *sections)

    def add_table_params(self, *args: Any, **kwargs: Any) -> None:
        """Add a table of some results' parameters.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.
        """
        table = statsmodels_summary.summary_params(*args, **kwargs)
        self.sections.append(
            ("Coefficients", [[show(x).strip() for x in row] for row in table.data])
        )

    def add_table_2cols(self, *args: Any, **kwargs: Any) -> None:
        """Add to the facts at the top.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.
        """
        for row in statsmodels_summary.summary_top(*args, **kwargs):
            texts = [show(cell.data).strip() for cell in row]
            self.facts += [
                [x.rstrip(":"), y] for x, y in zip(texts[::2], texts[1::2], strict=True) if x
            ]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes at the end.

        Parameters
        ----------
        etext : sequence of str
            A paragraph each.
        """
        self.notes.extend(map(show, etext))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks cannot set booktabs tables, so they get the HTML."""

    def _fact_lines(self) -> list[str]:
        half = _WIDTH // 2 - 2
        padded = [f"{label}: {value.rjust(half - len(label) - 2)}" for label, value in self.facts]
        short = [line for line in padded if len(line) == half]
        rows = (len(short) + 1) // 2
        paired = ["    ".join(short[row::rows]) for row in range(rows)]
        return [line for line in padded if len(line) > half] + paired

    def as_text(self) -> str:
        """The summary as it prints.

        Returns
        -------
        str
            Plain text.
        """
        tables = [(caption, _aligned(rows)) for caption, rows in self.sections]
        width = max([_WIDTH, *(len(table[0]) for _, table in tables)])

        def wrapped(paragraphs: list[str]) -> list[str]:
            wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False)
            return [wrapper.fill(paragraph) for paragraph in paragraphs]

        lines = [self.title, "=" * width, *wrapped(self.lead), *self._fact_lines()]
        for caption, (heading, *body) in tables:
            lines += ["", caption, "-" * width, heading, *body]
        if self.facts or tables:
            lines.append("=" * width)
        return "\n".join(line.rstrip() for line in lines + wrapped(self.notes))

    def _parts(self, table: Callable[..., str], paragraph: Callable[[str], str]) -> list[str]:
        tables = [table(caption, rows, headed=True) for caption, rows in self.sections]
        lead, notes = (
            [paragraph(text) for text in part if text] for part in (self.lead, self.notes)
        )
        return [table(self.title, self.facts, headed=False), *lead, *tables, *notes]

    def as_html(self) -> str:
        """The summary for a web page.

        Returns
        -------
        str
            HTML tables and paragraphs.
        """

        def table(caption: str, rows: list[list[str]], headed: bool) -> str:
            lines = [f'<table class="simpletable">\n<caption>{html.escape(caption)}</caption>']
            for number, (label, *values) in enumerate(rows):
                tag = "th" if headed and number == 0 else "td"
                rest = "".join(f"<{tag}>{html.escape(value)}</{tag}>" for value in values)
                lines.append(f"<tr><th>{html.escape(label)}</th>{rest}</tr>")
            return "\n".join([*lines, "</table>"])

        return "\n".join(self._parts(table, lambda text: f"<p>{html.escape(text)}</p>"))

    def as_latex(self) -> str:
        """The summary for a document that loads the booktabs package.

        Returns
        -------
        str
            LaTeX.
        """

        def table(caption: str, rows: list[list[str]], headed: bool) -> str:
            body = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
            columns = "l" + "r" * (len(rows[0]) - 1 if rows else 1)
            lines = [r"\begin{center}", rf"\textbf{{{_latex(caption)}}}\\[2pt]"]
            lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
            lines += [body[0], r"\midrule", *body[1:]] if headed else body
            return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"])

        return "\n\n".join(self._parts(table, lambda text: r"\noindent " + _latex(text)))

    def as_csv(self) -> str:
        """The summary for a spreadsheet, in which no label runs as a formula.

        Returns
        -------
        str
            Comma-separated rows.
        """
        rows = [[self.title], *([line] for line in self.lead), *self.facts]
        for caption, table in self.sections:
            rows += [[], [caption], *table]
        rows += [[], *([note] for note in self.notes)]
        text = io.StringIO()
        csv.writer(text).writerows(map(not_a_formula, row) for row in rows)
        return text.getvalue()


class ShowsSummary:
    """In a notebook, the object displays as its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@explained
@dataclass(frozen=True, repr=False)
class HypothesisTest(Saved, ShowsSummary):
    """The outcome of a test: ``statistic``, ``pvalue`` and, where it has them, ``df``."""

    name: str
    statistic: float
    pvalue: float
    df: float | None = None
    note: str = ""

    def summary(self) -> Summary:
        """The outcome, and what it means.

        Returns
        -------
        {summary}
        """
        facts = [("Statistic", self.statistic), ("p-value", show_pvalue(self.pvalue))]
        facts += [] if self.df is None else [("Degrees of freedom", self.df)]
        return Summary(self.name, facts, notes=[self.note])

    def __repr__(self) -> str:
        return f"<{self.name}: statistic={show(self.statistic)}, pvalue={show(self.pvalue)}>"


def simulated_pvalue(observed: float, simulated: Array) -> float:
    """The Monte Carlo p-value. Ties count half, or a discrete statistic would reject too little."""
    tied = np.isclose(simulated, observed, rtol=1e-9, atol=0)
    above = (simulated > observed) & ~tied
    return float((1 + above.sum() + tied.sum() / 2) / (1 + len(simulated)))
