"""What shortens life or raises the failure rate, and by how much."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError, NoEstimateForTerms, doubts_noted
from relmodels.common._text import first_sentence, label_text, percent, show
from relmodels.counts._models import NegativeBinomial
from relmodels.graphics._sketch import Sketch, log_ticks, round_numbers
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime.models._location_scale import LogLogistic, LogNormal, Weibull
from relmodels.reporting._findings import Overview, in_words, rough
from relmodels.reporting._lives import Lives

_STRESS = re.compile(r"stress|load|volt|press|speed|strain|force|current|torque|mpa|ksi|rpm", re.I)
_CLEARLY = 2.0  # better, in log-likelihood
_MOST_LEVELS = 15
_LOG_STEP = 1.1
_MOST_PICTURES = 4


class _Term(NamedTuple):
    """A column of the design. Its effect is told for a ``step`` of it, which is the ``change``."""

    factor: str
    label: str
    values: Array
    step: float
    subject: str
    change: str


def _quantity(name: str, values: Array, is_log: bool) -> _Term:
    if is_log:
        return _Term(
            name,
            f"ln {name}",
            np.log(values),
            np.log(_LOG_STEP),
            f"Higher {name}",
            "for each 10% more",
        )
    step = round_numbers(0, np.ptp(values), 10)[1]
    step = 1 if step < 1 and not (values % 1).any() else step
    return _Term(name, name, values, step, f"Higher {name}", f"for each {show(step)} more")


def _levels(name: str, cells: pd.Series) -> list[_Term]:
    """Against the commonest."""
    counts = cells.value_counts(sort=False)
    base, *others = counts[counts > 0].sort_values(ascending=False, kind="stable").index
    if len(others) >= _MOST_LEVELS:
        raise DataError(
            f"The factor {name!r} has {len(others) + 1} different values, and a report takes "
            f"{_MOST_LEVELS}. If it is a quantity, give numbers alone; otherwise use by (--by)."
        )
    against = f"against {label_text(base)}"
    labels = (f"{name} {label_text(x)}" for x in others)
    return [
        _Term(name, y, 1.0 * (cells == x).to_numpy(bool), 1, y, against)
        for x, y in zip(others, labels, strict=True)
    ]


def _design(terms: list[_Term]) -> pd.DataFrame:
    return pd.DataFrame({"Intercept": 1.0} | {x.label: x.values for x in terms})


def _terms(factors: pd.DataFrame, fit: Callable[[pd.DataFrame], Any]) -> list[_Term]:
    """A stress acts by its log, and any other quantity as it is, unless the reverse fits better."""
    terms: list[_Term] = []
    for name, cells in factors.items():
        if cells.nunique() < 2:
            raise NoEstimateError(f"{name!r} has one value only.")
        if cells.dtype.kind not in "iuf":
            terms += _levels(name, cells)
        else:
            is_stress = bool(_STRESS.search(name)) and cells.min() > 0
            terms.append(_quantity(name, cells.to_numpy(float), is_stress))
    best = None
    for name, cells in factors.select_dtypes("number").items():
        if cells.min() > 0 and cells.nunique() > 2:
            other = [
                _quantity(name, cells.to_numpy(float), x.label == name) if x.factor == name else x
                for x in terms
            ]
            rival = fit(_design(other)).llf
            best = fit(_design(terms)).llf if best is None else best
            if rival > best + _CLEARLY:
                terms, best = other, rival
    return terms


def _add_effects(
    overview: Overview,
    terms: list[_Term],
    fits: Mapping[str, Any],
    words: tuple[str, str, str],
    alpha: float,
) -> None:
    """The first fit gives the estimates. Bounds are the widest, and hold for all terms at once."""
    subject, less, more = words
    name, lead = next(iter(fits.items()))
    records = {}
    for term in terms:
        found = pd.concat(fit.bounds(term.label, alpha=alpha / len(terms)) for fit in fits.values())
        records[term.label] = found["estimate"].iloc[0], found["lower"].min(), found["upper"].max()
    table = pd.DataFrame(records, ["coefficient", "lower", "upper"]).T
    is_clear = table["lower"] * table["upper"] > 0
    for term in sorted(
        terms, key=lambda x: (not is_clear[x.label], -abs(records[x.label][0]) * x.values.std())
    ):
        ratio, lower, upper = np.exp(term.step * np.array(records[term.label]))
        verb = "has no clear effect on" if not is_clear[term.label] else more if ratio > 1 else less
        overview.statements.append(
            f"{term.subject} {verb} {subject}: a factor of {rough(ratio)} {term.change} "
            f"({percent(1 - alpha)} bounds {rough(lower)} to {rough(upper)})."
        )
    for label, value in lead.params.drop(table.index).items():
        is_log = label.startswith("log_")
        table.loc[label.removeprefix("log_"), "coefficient"] = np.exp(value) if is_log else value
    overview.tables.append((f"The factors, in a {name} regression for the log of {subject}", table))
    overview.notes.append(
        "Each factor's effect is with the others held fixed, and the bounds hold for all of them "
        f"at once. They are the widest of: {in_words(fits)}. Unless the factors were set in a "
        "test, an effect may be that of something that goes with them."
    )


def _complete(overview: Overview, factors: pd.DataFrame) -> Array:
    is_complete = factors.replace([np.inf, -np.inf], np.nan).notna().all(axis=1).to_numpy()
    if not is_complete.all():
        lacking = f"the {(~is_complete).sum():,} of {len(factors):,}"
        overview.statements.append(
            f"The factors' effects leave out {lacking} for which one is blank."
        )
    return is_complete


def _refusal(error: Exception) -> str:
    why = first_sentence(error)
    if isinstance(error, NoEstimateForTerms):  # its rows are not the user's
        why = "Some level has too few failures, or one factor repeats the others"
    return f"The factors' effects cannot be estimated. {why}."


def add_rate_factors(
    overview: Overview, factors: pd.DataFrame, counts: Array, exposure: Array, alpha: float
) -> None:
    if factors.empty:
        return
    used = _complete(overview, factors) & (exposure > 0)

    def fit(design: pd.DataFrame) -> Any:
        return NegativeBinomial(counts[used], design, exposure=exposure[used]).fit()

    try:
        with doubts_noted([]):
            terms = _terms(factors[used], fit)
            words = "the failure rate", "lowers", "raises"
            _add_effects(overview, terms, {"negative binomial": fit(_design(terms))}, words, alpha)
    except NoEstimateError as error:
        overview.statements.append(_refusal(error))


@quietly
def _draw_life(
    overview: Overview, fit: Any, terms: list[_Term], term: _Term, values: Array
) -> None:
    """With the other factors at their means."""
    own, places = FitDetails(fit), np.linspace(values.min(), values.max(), 40)
    design = _design(terms).mean().to_frame().T.iloc[[0] * len(places)]
    design[term.label] = places if term.label == term.factor else np.log(places)
    sketch, data = Sketch(f"Life against {term.factor}", term.factor, own.rows.response), own.data
    for series, (label, share) in enumerate([("median life", 0.5), ("B10 life", 0.1)]):
        sketch.line(
            places, np.log10(np.asarray(fit.quantile(share, design.to_numpy()))), label, series
        )
    ages = np.log10(data.watched_to)
    for chosen, label, colour in (
        (data.failed, "failures", None),
        (~data.failed, "still running", 2),
    ):
        if (chosen := chosen & data.informative).any():
            sketch.points(values[chosen], ages[chosen], label, colour)
    low, high = sketch.heights().min(), sketch.heights().max()
    low, high = max(low, ages[data.failed].min() - 1) - 0.05, min(high, ages.max() + 1) + 0.05
    ticks = {np.log10(x): f"{x:g}".replace("e+0", "e") for x in log_ticks(10**low, 10**high)}
    margin = 0.04 * np.ptp(values)
    overview.draw(
        sketch.title,
        sketch.svg((places[0] - margin, places[-1] + margin), (low, high), y_ticks=ticks),
    )


def add_life_factors(overview: Overview, factors: pd.DataFrame, lives: Lives, alpha: float) -> None:
    if factors.empty:
        return
    used = _complete(overview, factors)
    rows, factors = lives.rows.take(used), factors[used]

    def fit(design: pd.DataFrame, model: Any = Weibull) -> Any:
        given = replace(rows, exog=design.to_numpy(), exog_names=list(design))
        return model(given, rounded=lives.rounded, resolution=lives.resolution).fit()

    try:
        with doubts_noted([]):
            terms = _terms(factors, fit)
            fits = {x.__name__: fit(_design(terms), x) for x in (Weibull, LogNormal, LogLogistic)}
    except NoEstimateError as error:
        overview.statements.append(_refusal(error))
        return
    ranked = sorted(fits, key=lambda x: -fits[x].llf)
    close = [x for x in ranked if fits[x].llf > fits[ranked[0]].llf - _CLEARLY]
    fits = {x: fits[x] for x in sorted(close, key=lambda x: x != "Weibull")}
    _add_effects(overview, terms, fits, ("life", "shortens", "lengthens"), alpha)
    numbers = factors.select_dtypes("number")
    for term in [x for x in terms if x.factor in numbers][:_MOST_PICTURES]:
        _draw_life(
            overview, next(iter(fits.values())), terms, term, numbers[term.factor].to_numpy(float)
        )
