"""XLSX workbooks to rows of cells."""

import io
import re
import zipfile
from functools import cache, partial
from typing import Any

from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.records._date_text import looks_like_date
from relmodels.records._numbers import looks_like_number
from relmodels.records._sheet_markup import Markup, read_markup

MOST_CELLS = 50_000_000
_NORMAL_STYLE = (
    b'<cellStyleXfs xmlns="%s"><xf/></cellStyleXfs>'
    b'<cellStyles xmlns="%s"><cellStyle name="Normal" xfId="0"/></cellStyles>'
) % ((b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",) * 2)
# A word that the part holds, and what to replace in it.
_BESIDE_THE_VALUES = (
    (b"sheetData", rb"(</(?:\w+:)?sheetData>|sheetData\s*/>).*(</(?:\w+:)?worksheet>)", rb"\1\2"),
    (b"definedNames>", rb"<((?:\w+:)?definedNames)>.*</\1>", b""),
    (b"styleSheet>", rb"(?=</(?:\w+:)?styleSheet>)", _NORMAL_STYLE),
)


def _unescaped(text: str) -> str:
    """A workbook writes a control character, such as a carriage return, as _x000D_."""
    return re.sub(r"_x(00[01][0-9A-Fa-f])_", lambda found: chr(int(found[1], 16)), text)


def _values_only(archive: zipfile.ZipFile) -> io.BytesIO:
    """The workbook without what openpyxl warns of: silencing it would silence every thread."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as bare:
        for name in dict.fromkeys(archive.namelist()):
            xml = archive.read(name) if name.endswith((".xml", ".rels")) else b""
            for mark, pattern, replacement in _BESIDE_THE_VALUES:
                if mark in xml:
                    xml = re.sub(pattern, replacement, xml, count=1, flags=re.S)
            bare.writestr(name, xml)
    return file


def _cells(sheet: Any) -> list[list[Any]]:
    sheet.reset_dimensions()  # some programs record a wrong size
    rows, count = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_unescaped(x) if isinstance(x, str) and "_x" in x else x for x in row])
        count += len(row) + 10
        if count > MOST_CELLS:
            raise DataError(
                f"The sheet has over {MOST_CELLS:,} cells. Delete unused rows and columns."
            )
    return rows


def _refuse_unsaved(rows: list[list[Any]], markup: Markup) -> None:
    """Formulas with no value would be read as gaps. Those in titles do no harm."""
    if not markup.unsaved:
        return
    widths = [len(row) - row.count(None) for row in rows]
    top = next((number for number, x in enumerate(widths, 1) if x >= min(max(widths), 2)), 1)
    cells = [name for number, name in markup.unsaved if number >= top]
    if cells:
        raise DataError(
            f"Cells {listed(cells)} hold formulas with no saved value. Open the workbook in a "
            "spreadsheet program, recalculate and save it; or write values instead of formulas."
        )


def read_sheet(
    content: bytes, sheet: str | int | None, most_bytes: int
) -> tuple[list[list[Any]], Markup]:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "XLSX files need openpyxl. Install it, or relmodels with its report extra."
        ) from None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > most_bytes:
            raise DataError(
                f"The workbook unpacks to over {most_bytes // 10**6} MB, the limit. Save the "
                "columns that you need as CSV."
            )
        book = openpyxl.load_workbook(_values_only(archive), read_only=True, data_only=True)
        sheets = {each.title: each for each in book.worksheets}
        markup = cache(partial(read_markup, archive))
        if sheet is None:
            shown = [name for name, each in sheets.items() if each.sheet_state == "visible"]
            rank = {name: _fullness(sheets[name], markup(name)) for name in shown}
            filled = [name for name in shown if rank[name] == max(rank.values())]
            if len(filled) > 1:
                raise DataError(
                    f"The workbook has tables on {listed(filled, most=20)}. Choose with "
                    "sheet (--sheet)."
                )
            sheet = filled[0]
        elif isinstance(sheet, int) and 0 <= sheet < len(sheets):
            sheet = list(sheets)[sheet]
        if sheet not in sheets:
            raise DataError(
                f"There is no sheet {sheet!r}. The sheets are: {listed(sheets, most=20)}."
            )
        rows = _cells(sheets[sheet])
        markup(sheet).clear_totals(rows)
        _refuse_unsaved(rows, markup(sheet))
        return rows, markup(sheet)
    except DataError:
        raise
    except Exception as error:  # a damaged archive can fail in any part of the parser
        raise DataError(
            f"The file is not a readable XLSX workbook ({error}). Save it again as XLSX or CSV."
        ) from None


def _fullness(sheet: Any, markup: Markup) -> int:
    """3 for a table of numbers, 2 for one of dates as text, 1 for anything else, 0 for nothing."""
    sheet.reset_dimensions()
    rows = [
        row
        for row in sheet.iter_rows(max_row=200, values_only=True)
        if any(x is not None for x in row)
    ]
    if sum(any(map(looks_like_number, row)) for row in rows) + len(markup.unsaved) > 1:
        return 3
    return bool(rows) + (sum(any(map(looks_like_date, row)) for row in rows) > 1)
