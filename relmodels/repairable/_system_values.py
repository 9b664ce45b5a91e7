"""A value that belongs to a system serves all of its rows, even if only one of them states it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relmodels.data._columns import PANDAS, Source
from relmodels.data._formula import Formula
from relmodels.data._labels import as_labels, line_up_labels


def spread_over_systems(source: Source, system: Any, value: Any, argument: str) -> Any:
    """``value`` with each gap filled from another row of the same system, if one has it."""
    if value is None:
        return None
    if argument == "groups":
        aligned = line_up_labels(source, value, argument)
    else:
        aligned = source.align(value, argument)
    if aligned.ndim > 2 or not np.asarray(pd.isna(aligned) | np.ma.is_masked(aligned)).any():
        return value
    owners = np.zeros(source.size, dtype=int)
    if system is not None:
        owners = pd.factorize(as_labels(line_up_labels(source, system, "system")))[0]
    # The rows that name no system have nothing in common.
    owners = np.where(owners < 0, -1 - np.arange(source.size), owners)
    cells = aligned
    if not isinstance(aligned, PANDAS):
        cells = (pd.Series if aligned.ndim == 1 else pd.DataFrame)(aligned, source.index)
    filled = cells.where(cells.notna(), cells.groupby(owners).transform("first"))
    return filled if isinstance(aligned, PANDAS) or source.whole else filled.to_numpy()


def spread_covariates(formula: Formula, system: Any) -> None:
    """Do the same for the columns that a formula's terms use, in its own copy of the data."""
    source = formula.chosen
    assert source.frame is not None
    if not source.frame.isna().to_numpy().any():
        return
    frame = source.frame.copy()
    for factor in formula.right_side().factors.values():
        for name in factor.inputs:
            if name in frame.columns:
                frame[name] = spread_over_systems(source, system, frame[name], str(name))
    formula.chosen = replace(source, frame=frame)
