"""The lives of parts, from a log of their replacements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from relmodels.data._labels import as_labels, label_index, number_labels, screen_labels
from relmodels.records._log import HALF_DAY, read_status
from relmodels.records._orders import Orders


def lives_of_parts(orders: Orders, part: Any, status: Any, keep: Sequence[Any]) -> pd.DataFrame:
    """Each life runs from one replacement, or from the start, to the next or to the end."""
    log, cells = orders.log, orders.log.column(part, "part")
    log.refuse(
        orders.inside & cells.isna().to_numpy(),
        f"have no {cells.name!r}. Say which part was replaced.",
    )
    failed = np.ones(len(cells))
    if status is not None:
        said = log.column(status, "status").where(orders.inside)
        failed = read_status(said, None, "Pass True for the parts that had failed.").to_numpy()
        log.refuse(
            orders.inside & np.isnan(failed),
            f"have no {said.name!r}. Say whether each part had failed (1) or not (0).",
        )
    rows = np.flatnonzero(orders.inside)
    kinds, names = number_labels(as_labels(cells.iloc[rows]))
    screen_labels(as_labels(cells.iloc[rows]), "Parts")
    sockets = orders.owners[rows] * len(names) + kinds
    order = np.lexsort((-failed[rows], orders.failed[rows], sockets))
    rows, sockets = rows[order], sockets[order]
    repeats = (np.diff(sockets, prepend=-1) == 0) & (np.diff(orders.failed[rows], prepend=0) == 0)
    log.warn(rows[repeats], "repeat the system, part and date of another order, and count once.")

    # The last life in each socket ends with the records.
    every = np.flatnonzero(np.repeat(orders.is_watched, len(names)))
    sockets, rows = np.r_[sockets[~repeats], every], np.r_[rows[~repeats], np.full(len(every), -1)]
    order = np.argsort(sockets, kind="stable")
    whose, kinds = np.divmod(sockets[order], len(names))
    rows = rows[order]
    ends = np.where(rows >= 0, orders.failed[rows], orders.closed[whose])
    births = np.where(
        np.roll(rows, 1) >= 0,
        np.roll(ends, 1),
        np.nan if orders.opens_itself else orders.began[whose],
    )
    entries, broke = np.maximum(orders.opened[whose], births), (rows >= 0) & (failed[rows] == 1)
    at_once = broke & (ends == entries)
    log.warn(
        rows[at_once],
        "failed on the date when watching them began, which counts as half a day. Give times of "
        "day to be exact.",
    )
    log.warn(
        rows[broke & np.isnan(births) & (ends >= orders.opened[whose])],
        "are the first orders for their parts, whose ages are not known, so those failures are "
        "left out.",
    )
    seen = (ends > entries) | at_once
    into = np.full(len(cells), -1)
    into[rows[seen & (rows >= 0)]] = np.flatnonzero(rows[seen] >= 0)
    lives = {
        "system": orders.labels[whose[seen]],
        "part": label_index(names)[kinds[seen]],
        "age": (ends - births + HALF_DAY * at_once)[seen],
        "failed": broke[seen].astype(int),
        "entry": (entries - births)[seen],
    }
    return pd.DataFrame(lives | orders.carried(keep, rows[seen], whose[seen], ends[seen], into))
