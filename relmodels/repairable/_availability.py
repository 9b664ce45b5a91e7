"""The long-run share of time that a repairable machine is up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import fdtri

from relmodels.base._summary import ShowsSummary, Summary
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError
from relmodels.common._saving import Saved
from relmodels.common._text import percent, show
from relmodels.data._rows import read_rows
from relmodels.inference._limits import tail_area


@dataclass(frozen=True, repr=False)
class Availability(Saved, ShowsSummary):
    """The long-run share of time that a machine is up, with its bounds.

    Parameters
    ----------
    mttf, mttr : float
        The mean spell of running, and of repair.
    estimate : float
        ``mttf / (mttf + mttr)``.
    lower, upper : float
        Two-sided confidence bounds.
    alpha : float
        One minus their confidence level.
    """

    mttf: float
    mttr: float
    estimate: float
    lower: float
    upper: float
    alpha: float

    def __repr__(self) -> str:
        limits = f"{percent(1 - self.alpha)} bounds {show(self.lower)} to {show(self.upper)}"
        spells = f"mttf={show(self.mttf)}, mttr={show(self.mttr)}"
        return f"<Availability {show(self.estimate)}, {limits}: {spells}>"

    def summary(self) -> Summary:
        """The figures, with what they assume.

        Returns
        -------
        Summary
            Print it, or use ``as_html()``, ``as_latex()`` or ``as_csv()``.
        """
        columns = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        note = (
            f"Bounds are two-sided at {percent(1 - self.alpha)}, from the F distribution. They "
            "assume that up and down times are complete, independent and exponential, with no "
            "trend. The estimate itself needs no distribution."
        )
        table = pd.DataFrame(columns, ["Availability"])
        return Summary(
            "Availability",
            [("MTTF", self.mttf), ("MTTR", self.mttr)],
            [("Long run", table)],
            [note],
        )


def _spells(values: Any, name: str) -> Array:
    rows = read_rows(pd.Series(values).rename(getattr(values, "name", None) or name), None, "none")
    spells = rows.columns["endog"]
    rows.refuse(
        (spells < 0) | np.isinf(spells), "endog", "is negative or infinite", "Give durations."
    )
    if not spells.any():
        raise DataError(f"{name} are all 0. Give durations in a finer unit.")
    return spells


def availability(uptimes: ArrayLike, downtimes: ArrayLike, *, alpha: float = 0.05) -> Availability:
    """Steady-state availability from completed spells of running and of repair, in one unit.

    The bounds are exact if the spells are independent and exponential, with no trend.

    Parameters
    ----------
    uptimes, downtimes : array_like
        The length of each spell of running, and of each repair.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Availability
        With ``mttf``, ``mttr``, ``estimate``, ``lower``, ``upper`` and ``summary()``.

    Notes
    -----
    ``A = mttf/(mttf + mttr)``. With n spells up and m down, the estimate of ``mttr/mttf`` over its
    true value is F on 2m and 2n degrees of freedom.

    Examples
    --------
    >>> import relmodels as rm
    >>> round(rm.availability([90, 110, 100], [4, 6]).estimate, 3)
    0.952
    """
    tail = tail_area(alpha, "both")
    up, down = _spells(uptimes, "uptimes"), _spells(downtimes, "downtimes")
    mttf, mttr = float(up.mean()), float(down.mean())
    lower, upper = mttf / (mttf + mttr / fdtri(2 * len(down), 2 * len(up), [tail, 1 - tail]))
    return Availability(mttf, mttr, mttf / (mttf + mttr), float(lower), float(upper), alpha)
