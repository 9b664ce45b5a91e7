"""The kinds of data. A method lists those that it takes, and so refuses any that is added later."""

from collections.abc import Set
from enum import Enum

from relmodels.common._errors import DataError


class Kind(Enum):
    SUSPENSIONS = "suspensions"
    COUNTS = "counted rows"
    INSPECTIONS = "inspection data"
    ROUNDED = "rounded times"
    LATE_ENTRY = "late entry"
    WINDOWS = "starts known only to a window"
    COVARIATES = "covariates"
    SHAPE_COVARIATES = "covariates on the shape"
    CAUSES = "data with causes"
    STEPS = "loads that change in steps"
    GROUPED = "counts by interval"


COMPLETE = frozenset({Kind.COUNTS})
RIGHT_CENSORED = COMPLETE | {Kind.SUSPENSIONS}
CENSORED = RIGHT_CENSORED | {Kind.INSPECTIONS, Kind.ROUNDED, Kind.LATE_ENTRY, Kind.WINDOWS}
REGRESSION = frozenset({Kind.COVARIATES, Kind.SHAPE_COVARIATES})


def require(present: Set[Kind], taken: Set[Kind], method: str, advice: str) -> None:
    refused = present - taken
    if refused:
        names = " or ".join(kind.value for kind in Kind if kind in refused)
        raise DataError(f"{method} takes no {names}. {advice}")
