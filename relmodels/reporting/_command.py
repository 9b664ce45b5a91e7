"""What the command does: a report on a file, or without one the bundled example."""

import argparse
import os
import sys
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path

import pandas as pd

from relmodels.common._errors import DataError, doubts_noted
from relmodels.common._saving import write_whole
from relmodels.common._text import counted, listed, not_a_formula
from relmodels.data._screening import HOW_TO_CODE_STATUS
from relmodels.records._bad_rows import OR_SKIP, skipping
from relmodels.reporting._analysis import report
from relmodels.reporting._example import babylon_comparison, babylon_report
from relmodels.reporting._files import LogFile, read_files
from relmodels.reporting._report import Report, add_footnotes, findings_alone


@contextmanager
def _progress(step: str) -> Iterator[None]:
    """On a terminal, say what is being done for as long as it takes."""
    line = f"relmodels: {step}..." if sys.stderr.isatty() else ""
    if line:
        print(line, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if line:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)


def _as_csv(table: pd.DataFrame) -> bytes:
    def as_text(cell: object) -> object:
        return not_a_formula(cell) if isinstance(cell, str) else cell

    table = table.reset_index(names=table.index.name or "group", allow_duplicates=True)
    text = table.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _is_same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.abspath(one) == os.path.abspath(other)


def _check_outputs(options: argparse.Namespace) -> None:
    paths = {"the data file itself": options.file, "--html": options.html, "--csv": options.csv}
    for (first, one), (flag, other) in combinations(paths.items(), 2):
        if one and other and _is_same_file(one, other):
            what = first if first != "--html" else "the same file as --html"
            raise DataError(f"{flag} names {what}. Choose another name.")


def _for_the_shell(message: str) -> str:
    """One line, without advice that only Python can follow."""
    message = message.replace("skip_bad_rows=True (--skip-bad-rows)", "--skip-bad-rows")
    return " ".join(message.replace(HOW_TO_CODE_STATUS, "Write 0 in those cells.").split())


def _file_report(options: argparse.Namespace, said: list[str]) -> Report:
    """``said`` gets the warnings of the report itself, some of which it holds as notes."""
    doubts: list[str] = []
    with _progress("reading the file"), doubts_noted(doubts):
        cells, register, notes = read_files(options)

    title = f"{'Warranty' if options.shipped else 'Reliability'} report: {Path(options.file).name}"

    def attempt(left_out: list[Hashable]) -> tuple[LogFile, Report]:
        with _progress("reading the file"):
            file = LogFile(options, cells, register, left_out)
            arguments = file.arguments()
        said.clear()
        try:
            with _progress("fitting"), doubts_noted(said):
                return file, report(**arguments, at=options.at, title=title)
        except DataError as error:
            if options.date:  # the rows of the histories are not the file's
                raise DataError(str(error).removesuffix(OR_SKIP)) from None
            raise

    with doubts_noted(doubts):
        size = len(next(iter(cells.columns.values())))
        (file, found), skipped = skipping(attempt, size, bool(options.skip_bad_rows))
    found.notes[: not options.shipped] = [" ".join([*notes, file.columns_note()]), *file.notes]
    doubts += [f"Left out as bad: {counted(len(rows), 'row')}. {why}." for why, rows in skipped]
    add_footnotes(
        found, [f"Rows left out as bad: {listed(rows, most=len(rows))}." for _, rows in skipped]
    )
    found.warnings = [_for_the_shell(doubt) for doubt in doubts + found.warnings]
    return found


def _output(options: argparse.Namespace) -> str:
    _check_outputs(options)
    said: list[str] = []
    if options.file is None:
        with _progress("fitting"):
            found = babylon_report(options.at)
            output = [str(findings_alone(found)), str(babylon_comparison())]
    else:
        found = _file_report(options, said)
        with _progress("finding bounds"):
            output = [str(found.summary())]
    if options.html:
        with _progress("drawing"):
            found.save(options.html)
        output.append(f"The report is in {options.html}")
    if options.csv:
        write_whole(options.csv, _as_csv(found.table))
        output.append(f"The table is in {options.csv}")
    for doubt in dict.fromkeys([*found.warnings, *map(_for_the_shell, said)]):
        print("relmodels: warning:", doubt, file=sys.stderr)
    return "\n\n".join(output)


def run(options: argparse.Namespace) -> int:
    """Print the report or an error, and give the exit status."""
    try:
        text = _output(options)
    except (ValueError, OSError, ImportError) as error:
        message = (
            f"{error.filename}: {error.strerror}." if isinstance(error, OSError) else str(error)
        )
        print("relmodels: error:", _for_the_shell(message), file=sys.stderr)
        return 1
    try:
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
