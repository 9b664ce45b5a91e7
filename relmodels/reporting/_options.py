"""The command line's flags, and which of them go together."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn, get_args

from relmodels.common._choices import Precision, Rounded, Unit

_LAYOUTS = """\
layouts:
  ages         relmodels log.csv --time hours --status failed
  dates        relmodels fleet.xlsx --start installed --end removed --until 2026-06-30
  work orders  relmodels orders.csv --system machine --date reported --start first --until last
  parts        relmodels swaps.csv --system machine --date when --part component --until last
  counts       relmodels drives.csv --count failures --exposure drive_days --by model
  warranty     relmodels returns.xlsx --shipped sold --limit 12
"""
_WITHOUT_A_FILE = {"file", "at", "html", "csv"}
_ANY_FILE = _WITHOUT_A_FILE | {"decimal", "encoding", "sep", "header", "sheet", "where"}
_OF_ROWS = {"factors", "skip_bad_rows"}
_OF_UNITS = _OF_ROWS | {"status", "failed", "by", "count", "cause", "rounded", "resolution"}
_OF_SYSTEMS = {"system", "by", "cause", "cost", "exposure"}
_NOT_OF_SYSTEMS = ("count", "upper", "rounded")
_OF_DATES = {"start", "until", "since", "unit", "dayfirst", "yearfirst"}
_OF_ORDERS = _OF_ROWS | _OF_DATES | {"system", "date", "register", "register_id"}
# Each layout by the flag that marks it: the other flags that it needs, and all that it takes.
_FLAGS = {
    "shipped": ((), {"same_period", "limit", "by_age"}),
    "part": (("system", "date", "until"), _OF_ORDERS | {"status", "failed"}),
    "date": (("system", "start", "until"), _OF_ORDERS | _OF_SYSTEMS | {"restored", "repeats"}),
    "end": (("start",), _OF_DATES | _OF_UNITS | {"precision"}),
    "time": ((), _OF_UNITS | _OF_SYSTEMS | {"upper", "entry"}),
    "exposure": (("count",), _OF_ROWS | {"count", "by"}),
}
_NEEDS = {"failed": "status", "resolution": "rounded", "register_id": "register", "cost": "system"}


def _repeats(text: str) -> str | float:
    if text in ("once", "keep"):
        return text
    if not re.fullmatch(r"\d*\.?\d+", text):
        raise argparse.ArgumentTypeError("give once, keep, or a number of days or other --unit")
    return float(text)


def _condition(text: str) -> tuple[str, list[str]]:
    name, _, values = text.partition("=")
    if not (name and values):
        raise argparse.ArgumentTypeError("write COLUMN=VALUE, or COLUMN=VALUE,VALUE")
    return name.strip(), [value.strip() for value in values.split(",")]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"relmodels: error: {message} (see --help)\n")


def _parser(version: str) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="relmodels",
        usage="relmodels [FILE] [options]",
        description="Report on a failure log. Without FILE, run the Babylon tyre example.",
        epilog=_LAYOUTS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a CSV, TSV or XLSX file")
    add("--by", metavar="COLUMN", help="compare groups, and report on each")
    about = "give the reliability at these ages, or the failures to come in these spans"
    add("--at", nargs="+", type=float, default=[], metavar="AGE", help=about)
    add("--factors", nargs="+", metavar="COLUMN", help="say how these affect life, or the rate")
    about = "keep the rows with one of these values"
    add("--where", type=_condition, action="append", metavar="COLUMN=A,B", help=about)
    about = "leave out the few rows that cannot be right, and list them"
    add("--skip-bad-rows", action="store_const", const=True, help=about)
    add("--html", metavar="OUT", help="also write the report, with plots, to this file")
    add("--csv", metavar="OUT", help="also write a table with a row for each group")
    add("--version", action="version", version=f"relmodels {version}")

    add = parser.add_argument_group("for a row for each unit").add_argument
    add("--time", metavar="COLUMN", help="each unit's age at failure, or its present age")
    add("--status", metavar="COLUMN", help="failed or still running: 1/0, F/S, yes/no and the like")
    add("--cause", metavar="COLUMN", help="what it failed from; empty if it did not fail")
    add("--count", metavar="COLUMN", help="the units in each row; with --exposure, its failures")
    add(
        "--upper", metavar="COLUMN", help="for inspections: it failed after --time, and by this age"
    )
    add("--entry", metavar="COLUMN", help="the age at which watching began")
    add("--rounded", choices=get_args(Rounded), help="how the failure times were rounded")
    add("--resolution", type=float, metavar="STEP", help="to what step; by default, their grid")

    add = parser.add_argument_group("for dates (WHEN is a column or a date)").add_argument
    add("--start", metavar="WHEN", help="when each entered service; or first (order)")
    add("--end", metavar="COLUMN", help="when it left; empty if it is still running")
    add("--until", metavar="WHEN", help="when the records end; or last (order)")
    add("--since", metavar="WHEN", help="when the records begin, for units older than that")
    add("--unit", choices=get_args(Unit), metavar="UNIT", help="of age: hours, days (default), ...")
    add("--precision", choices=get_args(Precision), help="if each date stands for a whole period")

    add = parser.add_argument_group("for repairable systems").add_argument
    add("--system", metavar="COLUMN", help="which system failed")
    add("--date", metavar="COLUMN", help="when it failed")
    add("--restored", metavar="COLUMN", help="when its repair was finished")
    add("--repeats", type=_repeats, metavar="HOW", help="once (default), keep, or merge within N")
    add("--cost", metavar="COLUMN", help="what each order cost")
    add("--part", metavar="COLUMN", help="which part was replaced; --status says if it had failed")
    add("--register", metavar="FILE", help="a row for each system, failed or not")
    add("--register-id", metavar="COLUMN", help="its column of systems, if not that of --system")
    add("--exposure", metavar="COLUMN", help="each system's size; or the time behind each --count")

    add = parser.add_argument_group("for warranty charts").add_argument
    add(
        "--shipped", metavar="COLUMN", help="the units shipped, beside a column of returns a period"
    )
    add("--limit", type=float, metavar="PERIODS", help="the warranty's length")
    add("--by-age", action="store_const", const=True, help="the columns are periods in service")

    group = parser.add_argument_group("for files that are ambiguous")
    add = group.add_argument
    add("--failed", nargs="+", metavar="VALUE", help="the status values that mean failed")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the code page, such as cp1256")
    add("--sep", help="the separator: one character, or tab")
    add("--header", type=int, metavar="ROW", help="the row of column names, from 1")
    add("--sheet", help="the sheet's name")
    about = "whether a chart's returns begin in its first shipping period, or in the one after"
    add("--same-period", action=argparse.BooleanOptionalAction, help=about)
    add("--yearfirst", action="store_const", const=True, help="24-03-15 is in 2024")
    add = group.add_mutually_exclusive_group().add_argument
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is in February")
    add(
        "--monthfirst",
        "--no-dayfirst",
        action="store_const",
        const=False,
        dest="dayfirst",
        help="01/02/2024 is in January",
    )
    return parser


def _mismatch(options: argparse.Namespace) -> str | None:
    """Why the flags do not go together, if they do not."""
    given = {
        x: "--" + x.replace("_", "-") for x, value in vars(options).items() if value is not None
    }
    given |= {"dayfirst": "--monthfirst"} if options.dayfirst is False else {}
    if options.file is None:
        return next(
            (f"{flag} needs a FILE" for x, flag in given.items() if x not in _WITHOUT_A_FILE), None
        )
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            return f"{given[name]} needs --{needed}"
    layout = next((name for name in _FLAGS if name in given), None)
    if layout is None:
        return "--start needs --end, or for work orders --date" if "start" in given else None
    needs, takes = _FLAGS[layout]
    if stray := [flag for x, flag in given.items() if x not in {layout, *takes, *_ANY_FILE}]:
        return f"{stray[0]} does not go with --{layout}"
    if lacking := [f"--{name}" for name in needs if name not in given]:
        advice = ", which may be first and last" * (lacking[-2:] == ["--start", "--until"])
        return f"--{layout} needs {' and '.join(lacking)}{advice}"
    if layout == "time" and "exposure" in given and "system" not in given:
        return "--exposure goes with --system, or with --count and no --time"
    if "system" in given and (stray := [given[x] for x in _NOT_OF_SYSTEMS if x in given]):
        return f"{stray[0]} does not go with --system, which takes a row for each failure"
    if "upper" in given and "status" in given:
        return "--status does not go with --upper, which is empty for a unit still running"
    return None


def read_options(arguments: Sequence[str] | None, version: str) -> argparse.Namespace:
    """Exits with status 2 if they cannot be understood."""
    parser = _parser(version)
    options = parser.parse_args(arguments)
    if problem := _mismatch(options):
        parser.error(problem)
    return options
