"""Chi-square limits for the scale of a Weibull distribution whose shape is known."""

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._location_scale import LocationScale, WeibullFamily
from relmodels.inference._limits import event_limits
from relmodels.numerics._blocks import blocks


def log_totals(data: Lifetimes, shapes: Array) -> Array:
    """log sum(t ** shape) for each sample (row) at each of its shapes (columns)."""
    counts, latest = data.counts * data.informative, data.time.max(axis=1, keepdims=True)
    logs = np.log(data.time / latest)
    entries = None if data.entry is None else np.log(data.entry / latest)
    totals = np.zeros_like(shapes)
    for part, rows in blocks(len(logs), logs.shape[1], limit=1024):
        powers = np.exp(shapes[part, :, None] * logs[part, None, rows])
        if entries is not None:
            powers -= np.exp(shapes[part, :, None] * entries[part, None, rows])
        totals[part] += np.einsum("sgn,sn->sg", powers, counts[part, rows])
    return np.log(totals) + shapes * np.log(latest)


def has_exact_limits(family: Family, data: Lifetimes) -> bool:
    is_timed = data.upper is None and data.window is None
    return isinstance(family, WeibullFamily) and family.shape is not None and is_timed


@quietly
def exact_limits(family: LocationScale, data: Lifetimes, tail: float) -> Array:
    """Lower and upper limits on the log scale, for each sample of a stack."""
    assert family.shape is not None
    log_total = log_totals(data, np.full((len(data.time), 1), family.shape))[:, 0]
    stopped = data.stopped_at_failures
    if data.entry is not None:
        stopped = ~(data.informative & ~data.exact).any(axis=1)
    lower, upper = event_limits(data.failures, tail, stopped)
    return (log_total - np.log([upper, lower])) / family.shape
