"""Delimited text files to rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from relmodels.common._errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DAMAGED = "\ufffd"
_FEW_STRAYS, _LINES_A_STRAY = 3, 100  # any more are another encoding, or no text at all
_SEPARATORS = "\t;|,\u061b"
_ARABIC_WORD = re.compile("[\u0621-\u0652]+")
# As cp1250's ł ą Ł Ź ś ž, ń ă ő, ě ů ű, and ř ć ę come out.
_OUT_OF_PLACE = re.compile(
    r"[^\W\d]{2}[¹£¥¯¿¾¼]|(?<![mM])(?<=[^\W\d])³|[³¹£¥¯¾¼Ÿ][a-zóê]|\b[œŒ][b-df-hj-np-tv-z]"
    r"|[ñÑ](?![aeiouáéíóúAEIOUÁÉÍÓÚ])|ã[b-df-hj-np-rt-z]|õ[a-df-z]"
    r"|[ìòù][a-z]|û\b|ø[áíì]|[iI]æ\b|(?:cz|sz|[dbgk])ê[b-dgk]|zê"
)


def _code_page(content: bytes) -> str | None:
    """Western or Arabic Windows text, where only one of them reads as words."""
    words = set(re.findall(rb"[A-Za-z]*[\xc0-\xff][A-Za-z\x98\xc0-\xff]*", content))
    foreign = [word for word in words if len(word) > 1 and not re.search(rb"[A-Za-z]", word)]
    if not foreign:
        # Not if some bytes are undefined there, or if the file is partly UTF-8.
        odd = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content)
        if not odd and all(len(word) > 1 or word in b"\xd7\xd8\xe0\xe8\xe9" for word in words):
            return "cp1252"
    # Cyrillic, Greek and Hebrew use the same bytes; "al-" and the feminine ending mark Arabic.
    elif all(_ARABIC_WORD.fullmatch(word.decode("cp1256")) for word in foreign) and any(
        word.startswith(b"\xc7\xe1") or (word.endswith(b"\xc9") and max(word) > 0xDF)
        for word in foreign
    ):
        return "cp1256"
    return None


def _reads_as_western(text: str) -> bool:
    """Central European and Turkish letters decode too, as signs or as letters out of place."""
    is_turkish = re.search("[ðþý]", text, re.I) and not re.search("[áíóúæ]", text, re.I)
    return not (is_turkish or _OUT_OF_PLACE.search(text))


def _are_few(strays: int, text: str) -> bool:
    return strays <= max(_FEW_STRAYS, text.count("\n") // _LINES_A_STRAY)


def _with_strays(content: bytes, encoding: str) -> str | None:
    """The text, if all that cannot be decoded is a byte here and there."""
    text = content.decode(encoding, "replace")
    # Bytes side by side, or a letter that fills its cell, are a word in another code page.
    lone_letter = encoding == "utf-8" and re.search(
        rb"(?<![^,;\t\r\n])[\xc0-\xfd](?![^,;\t\r\n])", content
    )
    if lone_letter or DAMAGED * 3 in text or not _are_few(text.count(DAMAGED), text):
        return None
    return text


def _guess(content: bytes) -> tuple[str | None, bool]:
    """Text that is not sound UTF-8, and whether it is damaged rather than in a code page."""
    text = _with_strays(content, "utf-8")
    if text is not None and len(re.findall("[^\0-\x7f]", text)) >= 2 * text.count(DAMAGED):
        return text, True  # most of its accents are UTF-8
    page = _code_page(content)
    if page == "cp1252" and not _reads_as_western(content.decode(page)):
        return None, False
    return (content.decode(page), False) if page else (text, True)


def _wide_encoding(content: bytes) -> str | None:
    """The encoding that a mark shows, or that a NUL in every other byte does."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:4000]
    if marked or len(re.findall(rb"\0+", start)) <= len(start) / 8:
        return marked
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether some bytes were no text and now stand as ``DAMAGED``."""
    encoding = encoding or _wide_encoding(content)
    text: str | None
    try:
        text, is_damaged = content.decode(encoding or "utf-8"), False
    except LookupError:
        raise DataError(
            f"There is no encoding {encoding!r}. Try utf-8, utf-16 or cp1256."
        ) from None
    except UnicodeError:
        text, is_damaged = (_with_strays(content, encoding), True) if encoding else _guess(content)
    if text is None and encoding:
        raise DataError(f"The file is not valid {encoding}. Pass the right encoding (--encoding).")
    if text is None and b"\0" not in content:
        raise DataError(
            "The file is not UTF-8, and its code page is not clear. Pass encoding (--encoding), "
            "such as cp1256 for Arabic, cp1252 for Western European, cp1250 for Central European, "
            "cp1254 for Turkish or cp1251 for Cyrillic."
        )
    nuls = 0
    if text and "\0" in text:
        # Loggers pad a file with NULs after its last line.
        padded = text.rstrip("\0").endswith(("\n", "\r"))
        text, nuls = re.subn("\0+", DAMAGED, text.rstrip("\0") if padded else text)
    if text is None or not _are_few(nuls, text):
        raise DataError("The file is not text. Save it as CSV or XLSX.")
    return text.lstrip("\ufeff").rstrip("\x1a"), is_damaged or nuls > 0


def _reader(text: str, separator: str, strict: bool = False) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _separator(text: str) -> str | None:
    """The one that gives most rows the same width, and a heading as wide. None for one column."""
    sample, best, best_score = text[:200_000], None, 0.0
    for separator in _SEPARATORS:
        rows = [row for row in islice(_reader(sample, separator), 500) if any(row)]
        wide = [row for row in rows if len(row) > 1]
        if not wide:
            continue
        width, count = Counter(map(len, wide)).most_common(1)[0]
        heading = next(row for row in wide if len(row) == width)
        if separator == "," and all(re.fullmatch(r"[\d\s.+-]*", cell) for cell in heading):
            continue  # one column of numbers with commas in them
        # Decimal commas split rows evenly too, so the comma must win clearly.
        score = count * (0.8 if separator == "," else 1)
        if score > best_score and 3 * len(wide) > len(rows):
            best, best_score = separator, score
    return best


def read_rows(text: str, separator: str | None) -> tuple[list[list[str]], str | None]:
    """The cells of each line, and the separator that was used."""
    declared = re.match(r'"?sep=(.)"?\r?\n', text, re.I)
    if declared:
        separator, text = separator or declared[1], "\n" + text[declared.end() :]
    separator = "\t" if separator in ("tab", r"\t") else separator
    if separator is not None and len(separator) != 1:
        raise DataError(f"sep (--sep) must be one character, or tab; got {separator!r}.")
    try:
        separator = separator or _separator(text)
        # Spaces after a closing quote are harmless, but a quote left open swallows the next rows.
        tidy = (
            re.sub(rf'" +(?=[{re.escape(separator or ",")}\r\n]|$)', '"', text)
            if '" ' in text
            else text
        )
        reader = _reader(tidy, separator or "\x1f", strict=True)
        return list(reader), separator
    except csv.Error as error:
        raise DataError(
            f"The file cannot be split into cells ({error}). Look for a stray quotation mark."
        ) from None
