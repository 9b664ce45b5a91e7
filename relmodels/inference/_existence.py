"""Whether a concave likelihood has a finite maximum, decided before any search.

It has none exactly when some direction of the parameters leaves every observed event's term
unchanged and makes no other term worse.
"""

import numpy as np
from scipy.optimize import linprog

from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateForTerms
from relmodels.common._text import listed
from relmodels.data._rows import Rows
from relmodels.numerics._basis import Basis


def free_directions(pinned: Array) -> Array:
    """Columns that span the directions at right angles to every column of ``pinned``."""
    sizes, axes = np.linalg.eigh(pinned @ pinned.T)
    return axes[:, sizes <= 1e-14 * sizes[-1]]


def runaway_direction(free: Array, falling: Array) -> Array | None:
    """A mix of ``free`` directions that raises no column of ``falling`` and lowers some."""
    if not free.shape[1] or not falling.shape[1]:
        return None
    limits = falling.T @ free
    limits[abs(limits) < 1e-10] = 0
    aim = limits.sum(axis=0)
    # Few limits ever bind, so solve with a few and add those that the answer breaks.
    chosen = np.arange(0, len(limits), len(limits) // 200 + 1)
    while True:
        answer = linprog(aim, limits[chosen], np.zeros(len(chosen)), bounds=(-1, 1))
        if not answer.success or answer.fun > -1e-7:
            return None
        excess = limits @ answer.x
        excess[chosen] = 0
        broken = np.flatnonzero(excess > 1e-9)
        if not broken.size:
            return free @ answer.x
        chosen = np.concatenate([chosen, broken[np.argsort(-excess[broken])[:100]]])


def runaway_error(direction: Array, basis: Basis, rows: Rows, reason: str) -> NoEstimateForTerms:
    """Name the level, or else the columns, along which the coefficients run off."""
    assert rows.exog is not None
    change = rows.exog @ (basis.to_coefficients @ direction)
    moved = abs(change) > 1e-6 * abs(change).max()
    if rows.encoding is not None:
        for name, column in rows.encoding.frame.items():
            whole = column[moved][~column[moved].isin(column[~moved])]
            if len(whole) == moved.sum() and whole.nunique() <= max(1, len(whole) // 2):
                return NoEstimateForTerms(
                    f"Where {name!r} is {listed(whole.unique())} (rows {rows.labels(moved)}) "
                    f"{reason}, so its effect has no finite estimate. Merge that level with "
                    "another, or leave its rows out."
                )
    effects = abs(basis.to_coefficients @ direction) * abs(rows.exog).max(axis=0)
    names = np.array(rows.exog_names)[effects > 1e-7 * effects.max()]
    return NoEstimateForTerms(
        f"The columns {listed(names, most=12)} single out rows {rows.labels(moved)}, where "
        f"{reason}, so their effect has no finite estimate. Remove a term, or merge levels."
    )


def check_events(basis: Basis, events: Array, rows: Rows) -> None:
    """For a log-linear rate: refuse covariates that single out rows without any event."""
    if basis.columns is not None:
        free = free_directions(basis.columns[:, events])
        direction = runaway_direction(free, basis.columns[:, ~events]) if free.size else None
        if direction is not None:
            raise runaway_error(direction, basis, rows, "nothing failed")
