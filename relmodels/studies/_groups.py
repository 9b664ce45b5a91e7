"""One lifetime model for each part number or site, all solved together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.base._docstrings import expand
from relmodels.common._arguments import check_choice, query_points
from relmodels.common._arrays import Array, quietly
from relmodels.common._choices import Rounded
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import listed
from relmodels.data._columns import Source, get_column
from relmodels.data._frames import as_frame, without_arrow
from relmodels.data._labels import as_labels, screen_labels
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import Rounding
from relmodels.data._rows import read_rows
from relmodels.data._sifting import read_with_gaps, sift_lifetimes
from relmodels.inference._bounds import Maximum
from relmodels.inference._limits import Level, Side, open_ends
from relmodels.inference._targets import RowTargets
from relmodels.lifetime._model import specification_of
from relmodels.lifetime._problem import LifetimeProblem
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.models._location_scale import Weibull
from relmodels.studies._parallel import run_tasks

_CHUNK = 2**17  # rows in a stack


@dataclass
class _Request:
    """What to report for every group."""

    spec: Specification
    curves: dict[str, tuple[str, float]]  # by column: the quantity and where
    level: Level
    method: str

    @property
    def columns(self) -> list[str]:
        natural = [name + part for name in self.spec.family.names for part in ("", "_se")]
        return natural + [name + part for name in self.curves for part in ("", "_lower", "_upper")]


def _method_names(methods: Any) -> str:
    return ", ".join(sorted(set(", ".join(methods).split(", ")), reverse=True))


@quietly
def _fit_stack(request: _Request, data: Lifetimes) -> tuple[Array, Array]:
    """The numbers and the method for groups padded to one length; NaN where there is no fit."""
    likelihood = request.spec.likelihood(data)
    maximum, quantities = Maximum(likelihood, likelihood.maximise_all()), likelihood.quantities()
    samples = np.flatnonzero(maximum.optimum.converged)
    numbers = np.full((len(data.time), len(request.columns)), np.nan)
    methods = np.full(len(data.time), None, dtype=object)
    if not samples.size:
        return numbers, methods
    columns, used = [], []
    for name in request.spec.family.names:
        natural = maximum.estimates(RowTargets.of(likelihood, quantities[name], samples, 0))
        columns += [natural.value, natural.se]
    for name, at in request.curves.values():
        targets = RowTargets.of(likelihood, quantities[name], samples, at)
        found = maximum.bounds(targets, request.level, request.method)
        columns += [
            found.estimate,
            *open_ends(found.limits, request.level.side, quantities[name].extremes()),
        ]
        used.append(found.method)
    numbers[samples] = np.column_stack(columns)
    methods[samples] = [_method_names(each) for each in zip(*used, strict=True)]
    return numbers, methods


def _fit_alone(
    request: _Request, columns: dict[str, pd.Series], rounding: Rounding | None
) -> tuple[Any, Any, Any]:
    """The ordinary single fit: for other families, and to say what is wrong with a group."""
    how = () if rounding is None else (rounding.direction, rounding.resolution)
    level = request.level
    try:
        fit = LifetimeProblem(
            request.spec, read_rows(exog=None, missing="none", **columns), *how
        ).fit()
        natural = [
            tabulate_bounds(fit, x, None, None, level, "wald") for x in request.spec.family.names
        ]
        curves = [
            tabulate_bounds(fit, *x, None, level, request.method) for x in request.curves.values()
        ]
    except (DataError, NoEstimateError) as error:
        return np.nan, None, str(error)
    errors, bounds = pd.concat(natural)[["estimate", "se"]], pd.concat(curves)
    numbers = np.r_[np.ravel(errors), np.ravel(bounds[["estimate", "lower", "upper"]])]
    return numbers, _method_names(bounds["method"]), None


def _stacks(
    data: Lifetimes, codes: Array, order: Array, chosen: Array
) -> Iterator[tuple[Array, Lifetimes]]:
    """Groups of one kind and of much the same size, padded with rows of no weight."""
    sizes = np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    kinds = 8 * np.ceil(np.log(sizes) / np.log(1.3)).astype(int)
    if data.upper is not None:
        kinds += np.bincount(codes, np.isfinite(data.upper) * data.counts) > 0
    if data.entry is not None:
        kinds += 2 * (np.bincount(codes, data.entry) > 0)
    if data.window is not None:
        kinds += 4 * (np.bincount(codes, data.window) > 0)
    for kind in np.unique(kinds[chosen]):
        members = np.flatnonzero(chosen & (kinds == kind))
        slots = np.arange(sizes[members].max())
        for part in np.array_split(
            members, min(len(members), 1 + len(members) * len(slots) // _CHUNK)
        ):
            real = slots < sizes[part, None]
            stack = data[order[starts[part, None] + slots * real]]
            weights = stack.weights if real.all() else stack.counts * real
            upper, entry = stack.upper if kind & 1 else None, stack.entry if kind & 2 else None
            window = stack.window if kind & 4 else None
            yield part, replace(stack, upper=upper, entry=entry, weights=weights, window=window)


def fit_groups(
    data: Any,
    time: Any,
    by: Any,
    *,
    model: Any = Weibull,
    status: Any = None,
    freq_weights: Any = None,
    upper: Any = None,
    entry: Any = None,
    rounded: Rounded | None = None,
    resolution: float | None = None,
    start_within: Any = None,
    shape: float | None = None,
    at: ArrayLike = (),
    alpha: float = 0.05,
    side: Side = "both",
    method: Literal["auto", "rstar", "profile", "wald"] = "auto",
    n_jobs: int | None = 1,
) -> pd.DataFrame:
    """Fit one model to each group. Each row equals the single fit, and no group stops another.

    Parameters
    ----------
    data : DataFrame
        The table, with a row for each unit or count of units.
    time : column name or array_like
        Each unit's age at failure, or its present age.
    by : column name or list of them
        The groups. Rows with no label form a group of their own.
    model : class or name
        The family.
    status, freq_weights, upper, entry : column name or array_like, optional
        As for :class:`Weibull`.
    rounded : {"up", "nearest", "down"}, optional
        How the failure times were rounded.
    resolution : float, optional
        The step of that rounding; by default, that of the grid of the whole table.
    start_within : float, column name or array_like, optional
        As for :class:`Weibull`.
    shape : float, optional
        A fixed shape.
    at : float or sequence, optional
        Ages at which to give the reliability.
    {alpha}
    {side}
    method : {"auto", "rstar", "profile", "wald"}
        As for ``bounds``.
    n_jobs : int
        Workers, through joblib. It does not change the result.

    Returns
    -------
    DataFrame
        A row for each group: the ``by`` columns, ``units``, ``failures``, each natural parameter
        and its ``_se``, ``b10`` and each ``reliability_<age>`` with ``_lower`` and ``_upper``,
        ``method``, and ``problem``, which is missing unless the group has no estimate.

    Examples
    --------
    >>> import relmodels as rm
    >>> tyres = rm.datasets.load("babylon_tyres")
    >>> rm.fit_groups(tyres, "hours", "machine")[["machine", "shape", "b10", "b10_lower"]].round(2)
      machine  shape    b10  b10_lower
    0      M1   0.87   8.91       2.30
    1      M2   1.02  11.00       3.95
    2      M3   0.90   6.91       2.57
    """
    check_choice("method", method, ("auto", "rstar", "profile", "wald"))
    ages = {
        f"reliability_{age:.15g}": ("reliability", age) for age in query_points("at", at).ravel()
    }
    spec = specification_of(model, shape)
    request = _Request(spec, {"b10": ("quantile", 0.1), **ages}, Level(alpha, side), method)
    data, keys = as_frame(data), by if isinstance(by, list) else [by]
    if not len(data):
        raise DataError("data has no rows.")
    if clash := set(keys) & {"units", "failures", "method", "problem", *request.columns}:
        raise DataError(f"The result has its own {listed(clash)}. Rename that column.")
    given = {
        "endog": time,
        "status": status,
        "upper": upper,
        "entry": entry,
        "freq_weights": freq_weights,
        "start_within": start_within,
    }
    rows = read_with_gaps(Source(len(data), data.index, data), given)
    lifetimes, rounding, unsound = sift_lifetimes(rows, rounded, resolution)

    labels = pd.concat(
        [without_arrow(get_column(data, key)).reset_index(drop=True) for key in keys], axis=1
    )
    for _, column in labels.items():
        screen_labels(as_labels(column), "Groups")
    # Older pandas cannot sort a gap among decimals, unless they are categories.
    sortable = labels.astype({key: "category" for key in keys if labels[key].dtype == object})
    codes = sortable.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    numbers = np.full((len(sizes), len(request.columns)), np.nan)
    methods, problems = np.full((2, len(sizes)), None, dtype=object)
    if spec.likelihood_type.takes_stacks:
        stacks = list(_stacks(lifetimes, codes, order, np.bincount(codes, unsound) == 0))
        fitted = run_tasks(
            _fit_stack, ((request, stack) for _, stack in stacks), len(stacks), n_jobs
        )
        for (part, _), found in zip(stacks, fitted, strict=True):
            numbers[part], methods[part] = found

    def own_rows(group: np.intp) -> dict[str, pd.Series]:
        own = order[starts[group] : starts[group] + sizes[group]]
        return {
            key: pd.Series(x[own], data.index[own], name=rows.names[key])
            for key, x in rows.columns.items()
        }

    left = np.flatnonzero(pd.isna(methods))
    alone = run_tasks(
        _fit_alone, ((request, own_rows(group), rounding) for group in left), len(left), n_jobs
    )
    for group, outcome in zip(left, alone, strict=True):
        numbers[group], methods[group], problems[group] = outcome

    counts = np.nan_to_num(lifetimes.counts, posinf=0, neginf=0)
    totals = {
        "units": np.bincount(codes, counts),
        "failures": np.bincount(codes, counts * lifetimes.failed),
    }
    table = {name: total.astype(np.int64) for name, total in totals.items()}
    table |= dict(zip(request.columns, numbers.T, strict=True))
    found = pd.DataFrame(table | {"method": methods, "problem": problems})
    return pd.concat([labels.iloc[order[starts]].reset_index(drop=True), found], axis=1)


fit_groups.__doc__ = expand(fit_groups.__doc__)
