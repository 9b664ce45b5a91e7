"""Dates as people type them, taken apart into numbers. Which is the day is settled elsewhere."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array
from relmodels.records._numbers import DIGITS

# English, French, German, Spanish, and Arabic as in Egypt and as in Iraq and the Levant.
_MONTH_NAMES = (
    "january|janvier|januar|enero|يناير|كانون الثاني",
    "february|février|fevrier|februar|febrero|فبراير|شباط",
    "march|mars|märz|mrz|marzo|مارس|آذار|اذار",
    "april|avril|abril|أبريل|إبريل|ابريل|نيسان",
    "may|mai|mayo|مايو|أيار|ايار",
    "june|juin|juni|junio|يونيو|حزيران",
    "july|juillet|juli|julio|يوليو|تموز",
    "august|août|aout|agosto|أغسطس|اغسطس|آب|اب",
    "september|septembre|septiembre|سبتمبر|أيلول|ايلول",
    "october|octobre|oktober|octubre|أكتوبر|اكتوبر|تشرين الأول|تشرين الاول",
    "november|novembre|noviembre|نوفمبر|تشرين الثاني",
    "december|décembre|decembre|dezember|diciembre|ديسمبر|كانون الأول|كانون الاول",
)
_UNSEEN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u061c\u202a\u202b\u202c\ufeff"))
PLAIN = DIGITS | _UNSEEN | dict.fromkeys(map(ord, "\u2010\u2011\u2013\u2212"), "-")
_ZEROS = str.maketrans("123456789", "0" * 9)

# The patterns match a date's shape, in which every digit is 0.
NAME = r"(?P<name>[^\W\d]+(?: [^\W\d]+)?)\.?"
_BREAK = r"[-/.,\s]*"
_MARK = r"(?:\s*[-/.]\s*|\s+)"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er)?"
_YEAR = r"'?(?P<year>0000|00)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+)?"
_TIME = (
    r"(?:(?:T|[,\s]+(?:at\s+)?|:)(?P<hour>00?)"
    r"(?:[:.]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?|(?=\s*[ap]))"
    r"\s*(?:(?P<am>a\.?m\.?|ص)|(?P<pm>p\.?m\.?|م))?"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?)?"
)
_FORMS = [
    re.compile(rf"\s*{_WEEKDAY}{date}\.?{_TIME}\s*", re.I)
    for date in (
        rf"(?P<year>0000){_MARK}(?P<month>00?){_MARK}(?P<day>00?)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)",
        r"(?P<year>0000)年(?P<month>00?)月(?P<day>00?)日",
        rf"(?P<first>00?){_MARK}(?P<middle>00?){_MARK}{_YEAR}",
        rf"{_DAY}{_BREAK}(?:of |de )?{NAME}(?<! de)(?: de)?{_BREAK}{_YEAR}",
        rf"{NAME}{_BREAK}{_DAY}[-/.,\s]+{_YEAR}",
        rf"(?P<year>0000){_BREAK}{NAME}{_BREAK}{_DAY}",
    )
]
_CLOCK = {"hour": (3600, 23), "minute": (60, 59), "second": (1, 59)}  # seconds in each, and most
FIELDS = ("year", "month", "day", "first", "middle", "short_year", "seconds", "offset")


@lru_cache(maxsize=1000)
def month_number(name: str) -> int | None:
    """The month that a name, or its first three letters or more, can only be."""
    name = name.casefold()
    months = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        for full in names.split("|")
        if full == name or (len(name) >= 3 and full.startswith(name))
    }
    return months.pop() if len(months) == 1 else None


def _match(shape: str) -> re.Match[str] | None:
    for form in _FORMS:
        match = form.fullmatch(shape)
        if match and ("name" not in form.groupindex or month_number(match["name"])):
            return match
    return None


def looks_like_date(cell: object) -> bool:
    return isinstance(cell, str) and bool(_match(cell.translate(PLAIN).translate(_ZEROS)))


def _fields(match: re.Match[str], texts: Array) -> dict[str, Array | float]:
    """The numbers in texts of one shape, read from the places that the shape matched."""
    found = {name: text for name, text in match.groupdict().items() if text}
    digits = texts.astype(f"U{len(match.string)}").view(np.int32).reshape(len(texts), -1)

    def number(name: str) -> Array:
        start, stop = match.span(name) if name in found else (0, 0)
        return (digits[:, start:stop] - ord("0")) @ 10 ** np.arange(stop - start)[::-1]

    fields: dict[str, Array | float] = {name: number(name) for name in FIELDS if name in found}
    if "name" in found:
        fields["month"] = month_number(found["name"]) or np.nan
    if len(found["year"]) == 2:
        fields["short_year"] = fields.pop("year")
    seconds = number("fraction") / 10 ** len(found.get("fraction", ""))
    for name, (length, most) in _CLOCK.items():
        value = number(name)
        if name == "hour" and ("am" in found or "pm" in found):
            value = np.where(value > 12, np.inf, value % 12 + 12 * ("pm" in found))
        seconds = seconds + np.where(value <= most, value * length, np.nan)
    fields["seconds"] = seconds
    if "utc" in found or "sign" in found:
        size = 3600 * number("zone_hour") + 60 * number("zone_minute")
        fields["offset"] = -size if found.get("sign") == "-" else size
    return fields


def take_apart(texts: list[str]) -> dict[str, Array]:
    """Each of ``FIELDS`` for each text, and NaN where it has none.

    ``first`` and ``middle`` are the day and month in an unknown order. Texts are read a shape at
    a time, as a million dates have only a few shapes.
    """
    fields = {name: np.full(len(texts), np.nan) for name in FIELDS}
    if not texts:
        return fields
    joined = "\0".join(text.replace("\0", "?") for text in texts).translate(PLAIN)
    plain = np.array(joined.split("\0"), dtype=object)
    codes, shapes = pd.factorize(np.array(joined.translate(_ZEROS).split("\0"), dtype=object))
    order, ends = np.argsort(codes, kind="stable"), np.r_[0, np.bincount(codes).cumsum()]
    for code, shape in enumerate(shapes):
        if match := _match(shape):
            rows = order[ends[code] : ends[code + 1]]
            for name, values in _fields(match, plain[rows]).items():
                fields[name][rows] = values
    return fields
