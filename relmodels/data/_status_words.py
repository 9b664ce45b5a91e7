"""The words that people use for "failed" and "still running", in cells and in column names."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import Any

_FAILED_WORDS = "f fail failed failure broke broken dead died فشل عطل"
_RUNNING_WORDS = (
    "s susp suspend suspended suspension c cens censor censored rightcensored running stillrunning "
    "runout survived survivor surviving working stillworking operating operational ok alive active "
    "intact inservice stillinservice inuse nofailure nofail notfailed nonfailure unfailed يعمل"
)
# For status and cause alike, by ``word_of``.
STATUS_WORDS = dict.fromkeys(_FAILED_WORDS.split(), 1) | dict.fromkeys(_RUNNING_WORDS.split(), 0)
# Beside "failed" these are no failures. Beside "running" alone, they may be.
REMOVALS = dict.fromkeys(("removed", "retired", "withdrawn", "preventive", "planned"), 0)
_GAPS = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "-", "--", "\u2013", "\u2014"}
# These only answer the question that the column's name asks.
ANSWERS = {
    **dict.fromkeys(("1", "yes", "y", "true", "t", "نعم"), 1),
    **dict.fromkeys(("0", "no", "n", "false", "لا"), 0),
}
# Any hint in a name, for readers that must ask before they recode.
MAY_MEAN_RUNNING = re.compile(
    r"cens|susp|surviv|running|working|alive|active|service|pass|(\b|_)(ok|not|no|non)(\b|_)|unfail|يعمل"
)

# Whole words only, for warnings, which must leave "uncensored" and "failed_in_service" alone.
_RUNNING = re.compile(
    r"\b((right)?cens(or\w*)?|susp(en\w*)?|surviv(ed|ors?|ing)|running|working|alive|active"
    r"|in ?service|pass(ed)?|ok|unfailed|يعمل)\b"
)
_FAILED = re.compile(r"\b(fail(s|ed|ures?)?|broken?|dead|died|deaths?|events?|فشل|عطل)\b")
_LABEL_NAMES = {
    *("id", "code", "serial", "sn", "ip", "address", "version", "ver", "revision", "release"),
    *("firmware", "fw", "software", "model", "part", "lot", "batch", "tag", "label", "group"),
    *("system", "machine", "cause", "type", "site", "phone"),
}
_NEGATION = re.compile(r"\b(not|non?|never|un) (?=\w)")


def plain(cell: Any) -> str:
    """Text for matching: whatever its case, spacing, digits or Unicode form."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())
    text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


def word_of(cell: Any) -> str:
    """The same, and however its words are joined: "Run-out" is "runout"."""
    return re.sub(r"(?<=\D)[-_ ](?=\D)", "", plain(cell))


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS


def survivors_among(causes: Collection[Any]) -> list[Any]:
    """The causes that may say that there was no failure."""
    words = [word_of(cause) for cause in causes]
    meanings = STATUS_WORDS | ANSWERS | REMOVALS | dict.fromkeys(("none", *_GAPS), 0)
    # Among causes A, B and C, the C is one more.
    are_lettered = any(len(x) == 1 and x.isalpha() and x not in meanings for x in words)
    return [
        cause
        for cause, word in zip(causes, words, strict=True)
        if meanings.get(word) == 0 and not (are_lettered and word in ("c", "n"))
    ]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def names_a_label(name: str) -> bool:
    """Whether a column's name says that its numbers are codes."""
    words = _words(name).split()
    return 0 < len(words) <= 2 and words[-1] in _LABEL_NAMES and words[0] != "per"


@lru_cache(maxsize=256)
def says_running(name: str) -> bool:
    """Whether a column's name says that 1 marks a unit still running."""
    words = _words(name)
    running, failed = bool(_RUNNING.search(words)), bool(_FAILED.search(words))
    return running != failed and running != bool(_NEGATION.search(words))


@lru_cache(maxsize=256)
def names_a_status(name: str) -> bool:
    """Whether a column's name, as a whole, is one that a status goes by."""
    words = _words(name).removeprefix("is ").removeprefix("has ")
    return (
        words == "status"
        or bool(_FAILED.fullmatch(words))
        or words.startswith(("censor", "suspended"))
    )
