"""Bounds on any function of one or more independent fits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import linalg, special

from relmodels.base._model import Model
from relmodels.base._records import Fit
from relmodels.base._results import Results
from relmodels.base._stand_ins import stand_ins
from relmodels.base._values import Curves
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import listed
from relmodels.inference._bounds import Estimates, Maximum, jackknife_bounds
from relmodels.inference._limits import Bounds, Level, Side, named, open_ends
from relmodels.inference._lone_parts import widen_to_parts
from relmodels.inference._parameters import spans
from relmodels.inference._targets import (
    FunctionTargets,
    HasExactLimits,
    Quantity,
    RowTargets,
    linked_value,
)

_SCALES = (
    Quantity(lambda at, value: value, np.positive),
    Quantity(lambda at, value: np.log(value), np.exp),
    Quantity(lambda at, value: special.logit(value), special.expit),
)
_PROBES = np.array([1.0, 2.0, 4.0, 8.0])  # in standard errors, and then in units of theta
_NUDGE = 1e-4  # standard errors: a smooth function has the same slope over this as over a step
_SAME = 1e-4  # of a limit's distance from the estimate: two searches for it agree more closely
_USUAL_NOISE = 1e-15  # as a move in theta
_NOISIEST = 1e-5  # standard errors: with more, a search stalls and may stop short
_LONGEST_STRETCH = 160  # of a step: its own error then moves a bound by about 1e-6
_FLAT = 1e-10  # of a value: a standard error as small is the noise of numerical derivatives


def bounds(
    function: Callable[..., Any],
    *fits: Curves,
    alpha: float = 0.05,
    side: Side = "both",
    method: Literal["auto", "rstar", "widened", "profile", "exact", "wald"] = "auto",
) -> pd.DataFrame:
    """Confidence bounds on any smooth function of one or more independent fits.

    After a late entry the data may not rule out a power law's shape of 0, past which a function of
    its parameters cannot be followed. A bound that lies there is left open; the fit's own
    ``bounds`` can give it.

    Parameters
    ----------
    function : callable
        Takes a stand-in for each fit, and returns a number or several. A stand-in has its fit's
        curves, moments, ``params`` and ``dist_params``, at trial values of the parameters.
    *fits : results
        Fits by maximum likelihood, each to a sample of its own. A fit given twice is one sample,
        and a distribution from ``from_params`` is taken as known.
    alpha : float
        One minus the confidence level.
    side : {"both", "lower", "upper"}
        Which bounds are wanted.
    method : {"auto", "rstar", "widened", "profile", "exact", "wald"}
        "auto" is r* where every fit has it, and else the profile likelihood, widened for a
        Weibull3 or a BiWeibull; exact for a monotone function of one fit that has exact bounds;
        and Wald with a sandwich covariance.

    Returns
    -------
    DataFrame
        ``estimate, se, lower, upper, method``, a row for each value that the function returns.

    Examples
    --------
    >>> import relmodels as rm
    >>> pump = rm.Weibull([410, 620, 790, 980, 1300]).fit()
    >>> motor = rm.Weibull([900, 1500, 1900, 2600]).fit()
    >>> both = rm.bounds(lambda a, b: a.reliability(300) * b.reliability(300), pump, motor)
    >>> both[["estimate", "lower"]].round(2)
       estimate  lower
    0      0.96   0.62
    """
    level = Level(alpha, side)
    check_choice("method", method, ("auto", "rstar", "widened", "profile", "exact", "wald"))
    results = _distinct_results(function, fits)
    records = [each._fit for each in results]
    places = spans([fit.params.nbytes for fit in records])
    makers = {id(x): (stand_ins(x), place) for x, place in zip(results, places, strict=True)}
    arguments = [makers.get(id(x), (lambda _, known=x: known, slice(0))) for x in fits]

    def call(params: Array) -> Any:
        packed = params.tobytes()
        return function(*[make(packed[place]) for make, place in arguments])

    with np.errstate(all="ignore"):
        values, index = _flatten(call(np.concatenate([fit.params for fit in records])))
    if not np.isfinite(values).all():
        raise DataError(
            "The function is not finite at the estimate (rows "
            f"{listed(index[~np.isfinite(values)])}), so it has no bounds. Bound something that "
            "is, such as a quantile for a mean."
        )

    def at_trial(params: Array) -> Array:
        if np.isfinite(params).all():
            try:
                return _flatten(call(params), labelled=False)[0]
            except (ValueError, ArithmeticError):  # past the function's domain
                pass
        return np.full(len(values), np.nan)

    found = _solve(at_trial, values, index, records, level, method)
    found.estimate = values
    return found.table(index)


def _distinct_results(function: Any, fits: Sequence[Curves]) -> list[Results]:
    if not callable(function):
        raise TypeError("bounds takes a function first, then the fits: bounds(lambda f: ..., fit).")
    for each in fits:
        if not isinstance(each, Curves):
            advice = (
                "Call .fit() on it first."
                if isinstance(each, Model)
                else "Use its own .bounds(), or fit a model such as Weibull or PowerLawProcess."
                if hasattr(each, "bounds")
                else "Pass what a model's .fit() returns, and put known values in the function."
            )
            raise TypeError(
                f"bounds takes the results of parametric fits; got {type(each).__name__}. {advice}"
            )
    results = list({id(each): each for each in fits if isinstance(each, Results)}.values())
    if not results:
        raise ValueError("bounds needs at least one fit to data, after the function.")
    if any(a._fit.problem.overlaps(b._fit.problem) for a, b in combinations(results, 2)):
        raise ValueError(
            "Two of the fits rest on the same failures, so they are not independent. Pass one, and "
            "take its parts inside the function, as in lambda f: f.without(cause).mttf()."
        )
    for each in results:
        each._fit.need_likelihood("relmodels.bounds")
        if not np.isfinite(each._fit.params).all():
            raise NoEstimateError(
                f"{each!r} has no failures, so it has no standard errors. Its own bounds still "
                "apply: for a cautious figure, use its limit in the function as a known number."
            )
    return results


def _flatten(returned: Any, labelled: bool = True) -> tuple[Array, Any]:
    if isinstance(returned, dict):
        parts = {name: np.ravel(value) for name, value in returned.items()}
        if any(len(part) != 1 for part in parts.values()):
            raise TypeError("A dict that the function returns must hold one number under each key.")
        returned = pd.Series({name: part[0] for name, part in parts.items()})
    try:
        values = np.array(returned, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if returned is None or not values.size:
        raise TypeError(f"The function must return one or more numbers; got {returned!r}.")
    if not labelled:
        return values, None
    if isinstance(returned, pd.DataFrame):
        axes = [returned.index.to_flat_index(), returned.columns.to_flat_index()]
        return values, pd.MultiIndex.from_product(axes)
    return values, returned.index if isinstance(returned, pd.Series) else pd.RangeIndex(len(values))


@quietly
def _solve(
    function: Callable[[Array], Array],
    values: Array,
    index: pd.Index,
    fits: list[Fit],
    level: Level,
    method: str,
) -> Bounds:
    is_sandwich = any(fit.settings.is_sandwich for fit in fits)
    allowed = ["auto", "wald"] + ["jackknife"] * any(fit.has_few_clusters for fit in fits)
    if is_sandwich and method not in allowed:
        raise ValueError(f'method={method!r} would ignore a fit\'s cov_type. Use method="wald".')
    maxima = [fit.maximum if is_sandwich else fit.bounding_maximum for fit in fits]
    maximum = Maximum.joined(maxima)
    covariance = maximum.covariance
    if is_sandwich:
        covariance = linalg.block_diag(*(fit.covariance for fit in fits))[None]

    zeros, theta = np.zeros(len(values), dtype=int), maximum.optimum.theta
    targets = FunctionTargets(
        maximum.likelihood, _SCALES, zeros, zeros, np.arange(len(values)), function
    )
    plain = Estimates(targets, theta, covariance)
    flat = ~(plain.se > _FLAT * np.minimum(abs(values), abs(1 - values) + 1e-3))
    before, after = (targets.psi(theta + way * _NUDGE * plain.directions) for way in (-1, 1))
    flat |= ~np.isclose((after - before) / (2 * _NUDGE), plain.psi_se, rtol=0.1, atol=0)
    if flat.any():
        raise DataError(
            f"The function is flat, or not smooth, at the estimate (rows {listed(index[flat])}), "
            "so it has no bounds. It must use its own arguments, not the fits that they stand for, "
            "and must not round or compare. Leave out what is certain, such as survival to age 0. "
            "Near a chance of 1, return the chance of failing."
        )
    blocks = spans([each.likelihood.size for each in maxima])
    targets = replace(targets, kinds=_scales(targets, theta, plain), blocks=blocks)
    few = [fit.cluster_count or 0 for fit in fits if fit.has_few_clusters]
    if few and method in ("auto", "jackknife"):
        parts = (x.jackknife_covariance if x.has_few_clusters else x.covariance for x in fits)
        found = jackknife_bounds(targets, maximum, linalg.block_diag(*parts), min(few), level)
        found.se = plain.se
        if method == "auto":
            alone = _solve(function, values, index, [x.unclustered for x in fits], level, method)
            found.widen_to(alone, level.side)
    elif is_sandwich:
        found = Estimates(targets, theta, covariance).wald(level)
    else:
        exact = _exact(maximum, function, level) if method in ("auto", "exact") else None
        if exact is None:
            if method != "wald":
                targets.stretch = _stretch(targets, plain, theta, index)
            found = _search(maximum, targets, level, method)
            _open_at_parameter_bounds(found, fits, targets, level, method)
        else:
            found = Bounds(values, plain.se, exact, named("exact", len(values)))
    found.limits = open_ends(found.limits, level.side, targets.each(Quantity.extremes).T)
    return found


def _stretch(
    targets: FunctionTargets, plain: Estimates, theta: Array, index: pd.Index
) -> Callable[..., Array] | None:
    """Longer steps for values that have lost digits: a second difference errs by noise / step**2.

    The noise is what a cubic leaves at near points. Even ones could keep in step with the rounding.
    """
    nudges = np.sqrt([1, 2, 3, 5, 7, 11, 13, 17, 19])
    near = np.array([plain.targets.psi(theta + _NUDGE * x * plain.directions) for x in nudges])
    residuals = linalg.null_space(np.vander(nudges, 4).T).T @ (near - near[0])
    noise = np.nan_to_num(np.sqrt(np.mean(residuals**2, axis=0)) / plain.psi_se)
    if (is_rough := noise > _NOISIEST).any():
        raise DataError(
            f"The function is not smooth, or has too few digits (rows {listed(index[is_rough])})"
            ", so its bounds cannot be found. Near a chance of 1, return the chance of failing. "
            "Otherwise compute it more precisely."
        )
    if targets.likelihood.box is not None or not targets.likelihood.is_regular:
        return None  # a long step could cross an edge or a kink
    excess = noise * np.linalg.norm(plain.directions, axis=1) / _USUAL_NOISE

    def stretch(at: Array, values: Array) -> Array:  # a chance regains its digits as it leaves 1
        distance = np.fmax(abs(values - plain.value[at]) / plain.se[at], 1)
        return np.clip(np.sqrt(excess[at] / distance), 1, _LONGEST_STRETCH)

    each = theta.repeat(len(targets), axis=0)
    short, long = (replace(targets, stretch=x).derivatives(each)[1] for x in (None, stretch))
    error = np.linalg.norm(long - short, axis=1) / np.linalg.norm(short, axis=1)
    excess[~(error < 1e-6 + noise / _NUDGE)] = 0  # too sharply curved for long steps
    return stretch


def _search(maximum: Maximum, targets: FunctionTargets, level: Level, method: str) -> Bounds:
    targets = replace(targets, likelihood=maximum.likelihood)
    found = maximum.bounds(targets, level, method)
    if method != "wald":
        widen_to_parts(found, maximum, targets, level)
    return found


def _open_at_parameter_bounds(
    found: Bounds, fits: list[Fit], targets: FunctionTargets, level: Level, method: str
) -> None:
    """A limit that moves with a parameter's bound was not set by the data: it is left open."""
    nearer = [fit.with_tighter_bound() for fit in fits]
    if method == "wald" or not any(nearer):
        return
    maxima = [x or fit.bounding_maximum for x, fit in zip(nearer, fits, strict=True)]
    moved = _search(Maximum.joined(maxima), targets, level, method).limits
    stays = np.isclose(moved - found.estimate, found.limits - found.estimate, rtol=_SAME, atol=0)
    found.limits = np.where(stays, found.limits, targets.each(Quantity.extremes).T)


def _scales(targets: FunctionTargets, theta: Array, plain: Estimates) -> Array:
    """Each value's place in _SCALES, by the range that it keeps to far from the estimate."""
    unit = plain.directions / np.linalg.norm(plain.directions, axis=1, keepdims=True)
    moves = [
        sign * reach * way
        for way in (plain.directions, unit)
        for reach in _PROBES
        for sign in (-1, 1)
    ]
    seen = np.array([targets.psi(theta + move) for move in moves])
    is_positive = ~(seen < 0).any(axis=0) & (plain.psi > 0)
    return is_positive.astype(int) + (is_positive & ~(seen > 1).any(axis=0) & (plain.psi < 1))


def _exact(maximum: Maximum, function: Callable[[Array], Array], level: Level) -> Array | None:
    """Where the one parameter has exact limits, so has any monotone function of it."""
    likelihood = maximum.likelihood
    is_plain = likelihood.size == 1 and likelihood.bases[0].columns is None
    if not (is_plain and isinstance(likelihood, HasExactLimits)):
        return None
    parameter = RowTargets.of(likelihood, linked_value(0), np.zeros(1, dtype=int), 0)
    ends = likelihood.exact_limits(parameter, level.tail)
    if ends is None:
        return None
    table = np.array([function(params) for params in np.linspace(ends[0], ends[1], 17)])
    changes = np.diff(table, axis=0)
    is_monotone = (changes >= 0).all(axis=0) | (changes <= 0).all(axis=0)
    return np.sort(table[[0, -1]], axis=0) if is_monotone.all() else None
