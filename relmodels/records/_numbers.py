"""Numbers as people write them: decimal commas, grouped thousands and Arabic-Indic digits."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relmodels.common._errors import DataError, bad_rows, warn
from relmodels.common._text import label_text, listed
from relmodels.data._status_words import is_gap, names_a_label

DIGITS = {start + digit: str(digit) for start in (0x660, 0x6F0, 0xFF10) for digit in range(10)}
_GROUPING = dict.fromkeys(map(ord, "\xa0\u202f\u2009\u2019'\u066c"), " ")
_PLAIN = DIGITS | _GROUPING | {0x2212: "-", 0xFF0E: "."}
_ARABIC_POINT = "\u066b"
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt(summe)?|average|mean|المجموع|الإجمالي):?", re.I
)
_HINTS_AT_TOTAL = re.compile(r"total|totaal|gesamt|summe|\b(sum|suma|toplam|ergebnis)\b", re.I)
_USUAL_MARK = {",": ".", ";": ","}  # by the separator; tabs and workbooks come with either
_CODE = re.compile(r"0\d+|[+-]?\d{16,}|\d+E[+-]?\d{3,}")
_ADDRESS = re.compile(r"((25[0-5]|2[0-4]\d|1?\d?\d)(\.|$)){4}")
_FEW_VERSIONS = 3  # major ones


def _pattern(point: str, group: str) -> re.Pattern[str]:
    point = f"[{point}{_ARABIC_POINT}]"
    ungrouped = rf"(\d+({point}\d*)?|{point}\d+)(e[+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}([{group} ]\d{{3}})+({point}\d*)?"  # never with an exponent
    return re.compile(rf"[+-]?({ungrouped}|{grouped}|inf)", re.I | re.A)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_total(label: Any) -> bool:
    return isinstance(label, str) and bool(_TOTAL.fullmatch(label))


def may_be_total(label: Any) -> bool:
    """Such a label may be a brand's or a place's too, as a bare Total may."""
    return isinstance(label, str) and bool(_HINTS_AT_TOTAL.search(label))


def looks_like_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return any(pattern.fullmatch(cell.translate(_PLAIN).strip()) for pattern in _NUMBER.values())


def holds_number(cell: Any) -> bool:
    """As text or as a number, but not as a truth value."""
    if isinstance(cell, str):
        return looks_like_number(cell)
    return pd.api.types.is_number(cell) and not isinstance(cell, bool)


class Column:
    """A column's distinct cells, and the decimal marks under which all of them are numbers."""

    def __init__(self, cells: pd.Series, name: str = "") -> None:
        self.cells, self.name = cells, name
        self.codes, distinct = pd.factorize(cells)
        self.distinct = [
            (None if is_gap(cell) else cell.translate(_PLAIN)) if isinstance(cell, str) else cell
            for cell in distinct
        ]
        self.texts = [cell for cell in self.distinct if isinstance(cell, str)]
        others = [cell for cell in self.distinct if cell is not None and not isinstance(cell, str)]
        self.marks = {
            mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, self.texts))
        }
        if not all(isinstance(cell, (int, float)) for cell in others):
            self.marks = set()

    def numbers(self, mark: str) -> pd.Series:
        plain = str.maketrans({" ": None, ",."[mark == ","]: None, mark: ".", _ARABIC_POINT: "."})
        values = [
            np.nan if x is None else float(x.translate(plain) if isinstance(x, str) else x)
            for x in self.distinct
        ]
        numbers = np.array([*values, np.nan])[self.codes]
        is_whole = (abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
        return pd.Series(numbers.astype(np.int64) if is_whole else numbers, self.cells.index)

    @cached_property
    def is_code(self) -> bool:
        """Whether as numbers its labels would change or merge: 007, or 1.1 beside 1.10."""
        texts = self.texts
        if any(map(_CODE.fullmatch, texts)) or any(
            isinstance(x, int) and abs(x) >= 2**53 for x in self.distinct
        ):
            return True
        if not texts:
            return False
        if all(map(_ADDRESS.fullmatch, texts)) or all(re.fullmatch(r"\d\d+E\d+", x) for x in texts):
            return True
        if names_a_label(self.name):
            are_plain = all(re.fullmatch(r"-?\d+([.,]\d{0,8}[1-9]|\.0)?", x) for x in texts)
            return not are_plain or len({x.removesuffix(".0") for x in texts}) < len(texts)
        written = {str(x) for x in self.distinct if x is not None}
        versions = [x for x in written if re.fullmatch(r"\d+\.\d*[1-9]0*", x)]
        if len({x.rstrip("0") for x in versions}) == len(versions):
            return False
        is_repeated = 2 * len(written) <= len(self.cells)
        return is_repeated or len({x.partition(".")[0] for x in written}) <= _FEW_VERSIONS

    @cached_property
    def mark_shown(self) -> str | None:
        """The decimal mark, if this is plainly a column of quantities and shows it."""
        if len(self.marks) != 1 or names_a_label(self.name) or self.is_code:
            return None
        (mark,) = self.marks
        other = _NUMBER[",."[mark == ","]]
        showing = [x for x in self.texts if not other.fullmatch(x)]
        if not any(mark in x for x in showing) and len(set(map(len, self.texts))) == 1:
            return None  # groups of digits in one pattern, as in a part's number
        return mark if len(showing) > 1 or len(self.cells) <= 2 else None

    def settle_mark(self, others: Iterable["Column"], separator: str | None) -> str:
        """For cells such as 1.250, which are numbers under either mark.

        Other columns may settle what would be refused. They never change a reading.
        """
        unclear = [text for text in self.texts if "," in text or "." in text]
        if not unclear:
            return "."
        shown = {x.mark_shown for x in others} - {None}
        has_points = not any("," in text for text in unclear)
        # Whoever writes 1.250 for one and a quarter writes 980.000 too.
        looks_grouped = len(unclear) < len(self.texts) and any(x.endswith("0") for x in unclear)
        usual = _USUAL_MARK.get(separator or "")
        mark = next(iter(shown)) if len(shown) == 1 else None
        if has_points and separator == ",":
            mark, is_sure = ".", "," not in shown
        elif has_points and looks_grouped:
            mark, is_sure = None if mark == "." else mark, True
        elif has_points and separator not in (";", None):
            mark, is_sure = ".", mark == "."
        else:
            is_sure = mark == usual
        row = self.cells.index[self.codes == self.distinct.index(unclear[0])][0]
        doubt = (
            f"in {unclear[0]!r} (row {row}) the mark may be a decimal point or may group thousands"
        )
        if mark is None:
            raise DataError(
                f'{self.name!r} is ambiguous: {doubt}. Pass decimal="." or decimal="," (--decimal).'
            )
        if not is_sure:
            warn(
                f"In {self.name!r}, {doubt}. It is read as {self.numbers(mark)[row]:g}. To be "
                'sure, pass decimal="." or decimal="," (--decimal).'
            )
        return mark

    def labels(self) -> pd.Series:
        """The cells, all as text if some are: a workbook may hold both 101 and "101"."""
        is_number = [type(cell) in (int, float) for cell in self.distinct]
        if not (self.texts and any(is_number)):
            return self.cells
        return self.cells.mask(np.r_[is_number, False][self.codes], self.cells.map(label_text))


def convert(
    cells: Mapping[str, pd.Series],
    decimal: str | None,
    separator: str | None,
    wanted: set[str] | None = None,
) -> dict[str, pd.Series]:
    """Turn the columns that hold only numbers into numbers, and leave the rest as labels.

    ``separator`` is None for a workbook. ``wanted`` names the only columns to convert, which are
    converted even if they look like codes.
    """
    if wanted is not None and not wanted and separator is not None:
        return dict(cells)
    columns = {name: Column(column, name) for name, column in cells.items()}
    converted = {}
    for name, column in columns.items():
        if not column.marks or (column.is_code if wanted is None else name not in wanted):
            converted[name] = column.labels()
            continue
        marks = column.marks if decimal is None else column.marks & {decimal}
        if not marks:
            raise DataError(
                f"The numbers in {name!r} are not written with decimal={decimal!r}. Leave decimal "
                "(--decimal) out, or correct it."
            )
        mark = column.settle_mark(columns.values(), separator) if len(marks) > 1 else max(marks)
        converted[name] = numbers = column.numbers(mark)
        if (
            wanted is None
            and names_a_label(name)
            and numbers.hasnans
            and (numbers.dropna() % 1 == 0).all()
            and numbers.notna().any()
        ):
            converted[name] = numbers.astype("Int64")
    return converted


def require_numbers(column: pd.Series) -> None:
    """Say why a column that must hold numbers was not converted."""
    if column.dtype.kind not in "biuf":
        cells = column.dropna()
        bad = cells[
            [
                not isinstance(x, (int, float, str))
                or (isinstance(x, str) and not looks_like_number(x) and not is_gap(x))
                for x in cells
            ]
        ]
        if not len(bad):
            raise DataError(
                f"{column.name!r} mixes decimal points and decimal commas. Use one of them."
            )
        raise bad_rows(
            f"{column.name!r} must hold numbers, but rows {listed(bad.index)} hold "
            f"{listed(map(str, bad), len(bad))}. Correct those cells; give dates and durations as "
            "a number of hours, days or cycles.",
            bad.index,
        )
