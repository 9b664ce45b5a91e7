"""Which row of a file holds the column names."""

from collections import Counter
from itertools import islice, pairwise
from typing import Any, TypeAlias

from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._status_words import is_gap, plain
from relmodels.records._date_text import looks_like_date
from relmodels.records._numbers import looks_like_number
from relmodels.records._text_files import DAMAGED

Filled: TypeAlias = dict[int, dict[int, Any]]  # the cells that hold something, by row and column

_MOST_TITLES = 10  # rows above the column names
_ROWS_TO_JUDGE_BY = 200
# One on; back to the first month or week; from 202412 or 202452 to 202501; or in day numbers.
_PERIOD_STEPS = {1, -11, -51, -52, 89, 49, 48, 7, 28, 29, 30, 31}
_UNKNOWN = {"?", "unknown", "tbd", "missing", "pending", "none", "nil"}


def _is_value(cell: Any) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _stands_for_value(cell: Any) -> bool:
    """A gap, a spreadsheet's error such as #DIV/0!, or a value with a stray byte in it."""
    text = str(cell).lower()
    is_error = text[0] == "#" and text[-1] in "!?"
    is_damaged = DAMAGED in text and _is_value(text.replace(DAMAGED, ""))
    return is_gap(text) or text in _UNKNOWN or is_error or is_damaged


def _are_periods(cells: list[Any]) -> bool:
    texts = [plain(cell) for cell in cells]
    if all(text.isdecimal() for text in texts):
        steps = [int(later) - int(earlier) for earlier, later in pairwise(texts)]
        return bool(steps) and set(steps) <= _PERIOD_STEPS
    return len(set(texts)) == len(texts) and all(
        looks_like_date(text) or not (looks_like_number(text) or _stands_for_value(text))
        for text in texts
    )


def _heads_chart(row: dict[int, Any], below: list[dict[int, Any]]) -> bool:
    """A word over a column of numbers, and dates or numbered periods over more of them."""

    def over_numbers(place: int) -> bool:
        cells = [x[place] for x in below if place in x and not _stands_for_value(x[place])]
        return all(
            looks_like_number(x) and plain(x)[-1].isdigit() and not looks_like_date(str(x))
            for x in cells
        )

    periods = [place for place, cell in row.items() if _is_value(cell)]
    words = [x for x in row if x not in periods and not _stands_for_value(row[x])]
    return (
        bool(periods)
        and _are_periods([row[place] for place in periods])
        and all(map(over_numbers, periods))
        and any(over_numbers(x) and any(x in each for each in below) for x in words)
    )


def _under_titles(rows: Filled, valued: list[int]) -> int | None:
    """A heading that holds values itself, as a chart's does, or that lies under titles that do."""
    widest_above = widest_title = 0
    for number, row in islice(rows.items(), _MOST_TITLES):
        below = [cells for later, cells in rows.items() if later > number]
        unnamed = set().union(*below) - set(row)
        # "Exported, 2024-01-31" is as wide as a table of two columns, but has no names over it.
        follows_details = 0 < widest_title < len(row) == widest_above and number - 1 not in rows
        if below and (len(row) > widest_above or follows_details) and len(unnamed) <= 1:
            if number in valued:
                if len(row) > widest_above + 1 and _heads_chart(row, below):
                    return number
            elif not unnamed and not any(map(_stands_for_value, row.values())):
                is_set_apart = number - 1 not in rows or next(iter(rows)) in valued
                if is_set_apart and valued and valued[0] < number < valued[-1]:
                    return number
        widest_above = max(widest_above, len(row))
        widest_title = max(widest_title, 0 if number in valued else len(row))
    return None


def _is_data(number: int, rows: Filled, valued: list[int]) -> bool:
    """Whether a row of words has only gaps where the others have their numbers and dates."""
    places = {x for each in valued for x, cell in rows[each].items() if _is_value(cell)}
    cells = [cell for place, cell in rows[number].items() if place in places]
    return all(map(_stands_for_value, cells))


def find_heading(tidy: dict[int, list[Any]]) -> int:
    """The first row of words that names the data's columns: titles above it fill fewer."""
    rows = {
        number: {place: cell for place, cell in enumerate(row) if cell is not None}
        for number, row in islice(tidy.items(), _ROWS_TO_JUDGE_BY)
    }
    valued = [number for number, row in rows.items() if any(map(_is_value, row.values()))]
    if found := _under_titles(rows, valued):
        return found
    if any(len(rows[number]) == 1 for number in valued[:1]) and valued[0] + 1 not in rows:
        valued = valued[1:] if valued[0] == next(iter(rows)) and valued[1:] else valued  # a title
    width = Counter(len(rows[number]) for number in valued or rows).most_common(1)[0][0]
    data = next((number for number in valued if len(rows[number]) >= width), None)
    worded = [number for number in rows if number not in valued and len(rows[number]) >= width - 1]
    above = [number for number in worded if data is None or number < data]
    if not above:
        raise DataError(
            "No row of column names was found above the data. Add one, or pass its number as "
            "header (--header)."
        )
    if data is not None:
        above = [number for number in above if not _is_data(number, rows, valued)] or above[:1]
    widest = max(len(rows[number]) for number in above)
    candidates = [number for number in above if len(rows[number]) == widest]
    if data is None or len(candidates) == 1:
        return candidates[0]
    if widest == 1 and candidates[-1] - candidates[-2] > 1:
        return candidates[-1]
    raise DataError(
        f"Rows {listed(candidates)} could each hold the column names. Pass the right one as header "
        "(--header), and delete any row of units."
    )
