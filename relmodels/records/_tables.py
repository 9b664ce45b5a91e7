"""A table from a file, as people save them."""

import os
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import pandas as pd

from relmodels.common._arguments import check_choice, check_count
from relmodels.common._errors import DataError, warn
from relmodels.common._text import listed
from relmodels.records._date_column import DATE_SYSTEM
from relmodels.records._heading import find_heading
from relmodels.records._numbers import Column, convert, is_total, may_be_total
from relmodels.records._text_files import DAMAGED, decode, read_rows
from relmodels.records._workbooks import Markup, read_sheet

MOST_BYTES = 200 * 10**6
MOST_UNPACKED_BYTES = 500 * 10**6
_NEARLY = 0.1  # of a sum: a total may be rounded, or out of date
_SPACE = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\u061c\u202a\u202b\u202c\ufeff"


def _tidy(rows: list[list[Any]]) -> dict[int, list[Any]]:
    """Rows that hold something, by their number from 1, trimmed and with None in empty cells."""
    tidy = {}
    for number, row in enumerate(rows, 1):
        cells = [
            (" ".join(cell.strip(_SPACE).split()) or None) if isinstance(cell, str) else cell
            for cell in row
        ]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            tidy[number] = cells
    return tidy


def _warn_of_damage(columns: dict[str, pd.Series], header: int) -> None:
    places = [
        f"row {number} of {name!r}"
        for name, cells in columns.items()
        for number, cell in [(header, name), *cells.items()]
        if cell and DAMAGED in cell
    ]
    if places:
        more = f" and {len(places) - 5:,} more cells" if len(places) > 5 else ""
        warn(
            f"Bytes that are not text were read as U+FFFD in {', '.join(places[:5])}{more}. "
            "Correct those cells, or pass encoding (--encoding) if the file is in another code "
            "page."
        )


def _sums_up(row: list[Any], above: list[list[Any]], by_gaps: bool) -> bool:
    """Whether a row adds up a column above it or, ``by_gaps``, lacks a cell that all rows have."""
    for column in zip_longest(row, *above) if above else ():
        if by_gaps and column[0] is None and None not in column[1:]:
            return True
        cells = Column(pd.Series(column, dtype=object))
        for mark in cells.marks:
            own, *others = cells.numbers(mark).fillna(0)
            if own > max(others) > 0 and abs(own / sum(others) - 1) < _NEARLY:
                return True
    return False


def _refuse_totals(body: dict[int, list[Any]]) -> None:
    rows = list(body.values())
    for number, row in list(body.items())[-3:]:
        label = next(cell for cell in row if cell is not None)
        is_sum = is_total(label)
        if may_be_total(label) and (not is_sum or label.casefold() in ("total", "sum", "summe")):
            first = next(place for place, cells in enumerate(rows) if label in cells)
            is_sum = _sums_up(rows[first], rows[:first], by_gaps=is_sum)
        if is_sum:
            raise DataError(
                f"Row {number} ({label!r}) sums up the others, and is no unit. Delete it."
            )


@dataclass
class Cells:
    """A file's columns, unconverted and indexed by row number. A workbook has no separator."""

    columns: dict[str, pd.Series]
    separator: str | None
    counts_from_1904: bool

    def table(self, decimal: str | None, wanted: set[str] | None = None) -> pd.DataFrame:
        table = pd.DataFrame(convert(self.columns, decimal, self.separator, wanted))
        if self.counts_from_1904:
            table.attrs[DATE_SYSTEM] = 1904
        return table


def read_cells(
    path: str | os.PathLike[str],
    sheet: Any,
    encoding: str | None,
    sep: str | None,
    header: int | None,
) -> Cells:
    with open(path, "rb") as file:
        too_big = os.fstat(file.fileno()).st_size > MOST_BYTES
        content = b"" if too_big else file.read(MOST_BYTES + 1)
    if too_big or len(content) > MOST_BYTES:
        raise DataError(
            f"The file is over {MOST_BYTES // 10**6} MB, the limit. Count identical rows first, or "
            "read it with pandas."
        )
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("The file is an old XLS or a locked workbook. Save it as XLSX or CSV.")
    is_workbook = content.startswith(b"PK\x03\x04")
    if is_workbook:
        lines, markup = read_sheet(content, sheet, MOST_UNPACKED_BYTES)
        rows, sep, is_damaged = _tidy(lines), None, False
        markup.fill_down(rows)
    else:
        text, is_damaged = decode(content, encoding)
        lines, sep = read_rows(text, sep)
        rows, sep, markup = _tidy(lines), sep or ",", Markup()
    if not rows:
        raise DataError("The file is empty. It needs a row of column names, and then the data.")
    if header is not None:
        check_count("header", header)
    header = header or find_heading(rows)
    if header not in rows:
        raise DataError(f"Row {header} is empty. header (--header) counts rows from 1.")
    heading, body = rows[header], {number: row for number, row in rows.items() if number > header}
    markup.fill_across(body, len(heading))
    long = [number for number, row in body.items() if len(row) > len(lines[header - 1])]
    if long and not is_workbook:
        raise DataError(
            f"Rows {listed(long)} have more cells than there are column names. Quote any cell "
            "that holds the separator, or pass sep (--sep)."
        )
    repeats = [number for number, row in body.items() if row == heading]
    if repeats:
        raise DataError(f"Rows {listed(repeats)} repeat the column names. Delete them.")
    _refuse_totals(body)
    if not body:
        raise DataError(f"There is no data under the column names in row {header}.")
    columns, index = {}, pd.Index(list(body), name="row")
    for place in range(max(len(heading), *map(len, body.values()))):
        cells = [row[place] if place < len(row) else None for row in body.values()]
        name = heading[place] if place < len(heading) else None
        if name is None and all(cell is None for cell in cells):
            continue
        name = f"column {place + 1}" if name is None else str(name)
        if name in columns:
            raise DataError(f"Several columns are called {name!r}. Rename all but one.")
        columns[name] = pd.Series(cells, index, dtype=object)
    if is_damaged:
        _warn_of_damage(columns, header)
    return Cells(columns, sep, markup.counts_from_1904)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or XLSX file as people save them.

    Title rows, empty rows and stray spaces are passed over. A column that holds only numbers
    becomes numeric; codes such as 007, and all else, stay text. A merged label is repeated in each
    of its cells. A number that is merged down rows is repeated too, and gets a ``DataWarning``, as
    does a cell with a stray byte. Files may be up to 200 MB, and an XLSX may unpack to 500 MB.

    Parameters
    ----------
    path : str or path
        The file. Its content shows its format, whatever its name.
    sheet : str or int, optional
        A name or a position from 0; needed if several sheets hold tables.
    encoding, sep, decimal : str, optional
        Found from the file. Where it is ambiguous, the DataError names the one to pass.
    header : int, optional
        The row that holds the column names, counted from 1.

    Returns
    -------
    DataFrame
        The rows under the column names, numbered from 0.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    cells = read_cells(path, sheet, encoding, sep, header)
    return cells.table(decimal).reset_index(drop=True).infer_objects()
