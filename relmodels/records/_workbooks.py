"""XLSX workbooks to rows of cells."""

import io
import posixpath
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree

from relmodels.common._errors import DataError, warn
from relmodels.common._text import listed
from relmodels.records._date_text import looks_like_date
from relmodels.records._numbers import holds_number, looks_like_number

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_BLOCK = rb"([A-Z]+)(\d+):([A-Z]+)(\d+)"
_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']" + _BLOCK)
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


def _place(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _block(left: bytes, top: bytes, right: bytes, bottom: bytes) -> tuple[range, range]:
    return range(int(top), int(bottom) + 1), range(_place(left), _place(right) + 1)


@dataclass
class Markup:
    """Blocks are rows from 1 and columns from 0. ``unsaved`` has each formula's row and name."""

    merged: list[tuple[range, range]] = field(default_factory=list)
    unsaved: list[tuple[int, str]] = field(default_factory=list)
    totals: list[tuple[range, range]] = field(default_factory=list)
    counts_from_1904: bool = False

    def clear_totals(self, rows: list[list[Any]]) -> None:
        for numbers, places in self.totals:
            for row in rows[numbers.start - 1 : numbers.stop - 1]:
                _put(row, places, None)

    def fill_down(self, rows: dict[int, list[Any]]) -> None:
        """Repeat merged cells down the rows, but make no row that holds nothing of its own."""
        last = max(rows, default=0)
        counted_again: list[int] = []
        for numbers, places in self.merged:
            top = rows.get(numbers[0], [])
            if places[0] < len(top) and top[places[0]] is not None:
                below = [x for x in range(numbers[0] + 1, min(numbers[-1], last) + 1) if x in rows]
                for number in below:
                    _put(rows[number], places[:1], top[places[0]])
                counted_again += below if holds_number(top[places[0]]) else []
        if counted_again:
            warn(
                "A number in a merged cell is repeated in rows "
                f"{listed(sorted(set(counted_again)))}. If it is a count or a total for those rows "
                "together, it now counts more than once: unmerge the cells, and give each row its "
                "own number."
            )

    def fill_across(self, body: dict[int, list[Any]], width: int) -> None:
        """Repeat merged labels along rows of data. A note on a row by itself labels nothing."""
        last = max(body, default=0)
        for numbers, places in self.merged:
            for number in range(numbers[0], min(numbers[-1], last) + 1):
                row = body.get(number, [])
                label = row[places[0]] if places[0] < len(row) else None
                is_label = isinstance(label, str) and not holds_number(label)
                if is_label and len(row) - row.count(None) > 1:
                    _put(row, range(places[0], min(places.stop, width)), label)


def _put(row: list[Any], places: range, value: Any) -> None:
    row.extend([None] * (places.stop - len(row)))
    row[places.start : places.stop] = [value] * len(places)


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The type and path of each part that ``part`` refers to, by its id."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        link.attrib["Id"]: (
            link.attrib["Type"],
            posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in links
    }


def _unsaved(xml: bytes, is_stale: bool) -> list[tuple[int, str]]:
    empty, zero, number, formulas = [], [], 0, 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            number = int(float(element.get("r", number + 1)))
            for cell in element.iterfind("{*}c[{*}f]"):
                value, name = cell.findtext("{*}v"), cell.get("r", f"row {number}")
                formulas += 1
                if value == "0":
                    zero.append((number, name))
                # A formula may have given empty text, and that is a saved value.
                elif not value and (value is None or cell.get("t") != "str"):
                    empty += [] if cell.get("t") == "inlineStr" else [(number, name)]
            element.clear()
    # XlsxWriter saves 0 for every formula, and asks the spreadsheet to work them out.
    return empty or (zero if is_stale and len(zero) == formulas else [])


def _totals(archive: zipfile.ZipFile, sheet: str) -> list[tuple[range, range]]:
    """The rows of totals that the sheet's tables declare."""
    blocks = []
    with suppress(KeyError):  # the sheet refers to no other part
        for kind, path in _related(archive, sheet).values():
            if kind.endswith("/table"):
                table = ElementTree.fromstring(archive.read(path))
                count = int(table.get("totalsRowCount", 0))
                for corners in re.findall(_BLOCK, table.attrib["ref"].encode()) if count else ():
                    numbers, places = _block(*corners)
                    blocks.append((numbers[-count:], places))
    return blocks


def read_markup(archive: zipfile.ZipFile, title: str) -> Markup:
    parts = _related(archive, "").values()
    path = next(path for kind, path in parts if kind.endswith("/officeDocument"))
    book = ElementTree.fromstring(archive.read(path))
    sheet = next(x for x in book.iterfind("{*}sheets/{*}sheet") if x.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    part = _related(archive, path)[link][1]
    xml = archive.read(part)
    is_stale = any(x.get("fullCalcOnLoad") in ("1", "true") for x in book.iterfind("{*}calcPr"))
    return Markup(
        [_block(*corners) for corners in _MERGE.findall(xml)],
        _unsaved(xml, is_stale) if _FORMULA.search(xml) else [],
        _totals(archive, part),
        any(x.get("date1904") in ("1", "true") for x in book.iterfind("{*}workbookPr")),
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
