"""What a sheet's XML says and its values do not: merged cells, and formulas never worked out."""

import io
import posixpath
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from relmodels.common._errors import warn
from relmodels.common._text import listed
from relmodels.records._numbers import looks_like_number

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_BLOCK = rb"([A-Z]+)(\d+):([A-Z]+)(\d+)"
_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']" + _BLOCK)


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
                counted_again += below if _is_number(top[places[0]]) else []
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
                is_label = isinstance(label, str) and not _is_number(label)
                if is_label and len(row) - row.count(None) > 1:
                    _put(row, range(places[0], min(places.stop, width)), label)


def _is_number(cell: Any) -> bool:
    return looks_like_number(cell) if isinstance(cell, str) else type(cell) in (int, float)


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
