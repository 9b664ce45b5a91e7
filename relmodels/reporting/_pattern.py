"""How the risk of failure changes over the ages seen."""

from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtri

from relmodels.common._arrays import Array, quietly
from relmodels.data._lifetimes import Lifetimes
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime.models._biweibull import BiWeibull
from relmodels.lifetime.models._limited_failure import LimitedFailure
from relmodels.reporting._findings import rough, rough_percent
from relmodels.reporting._lives import Lives
from relmodels.studies._ranking import ModelComparison, plausible_models

Pattern: TypeAlias = Literal[
    "early", "random", "wear-out", "rises, then falls", "bathtub", "levels off", "unclear"
]
_WORDS: dict[Pattern, str] = {
    "wear-out": "Failures look like wear-out: over the ages seen, the risk rises with age.",
    "early": "Failures look early: over the ages seen, the risk falls with age.",
    "random": "Failures look random: over the ages seen, the risk changes little with age.",
    "rises, then falls": "The risk rises, then falls with age: the oldest units are not the most "
    "likely to fail.",
    "bathtub": "There are both early failures and wear-out, a bathtub curve: the risk falls, then "
    "rises with age.",
    "unclear": "The data cannot say how the risk changes with age.",
}
_MARKED = 1.5  # a factor in the hazard that is worth a word; also in a Weibull's shape
_RUNS, _FEWEST_IN_A_RUN = 6, 15  # of ages, for the observed risk; and their failures


def outline(hazard: Array) -> Pattern:
    """Of a curve over the ages seen. A slight turn at one end does not count."""
    first, last, peak, trough = hazard[0], hazard[-1], hazard.max(), hazard.min()
    if peak > _MARKED * max(first, last):
        return "rises, then falls"
    if _MARKED * trough < min(first, last):
        return "bathtub"
    return "wear-out" if last > first else "early"


def _failure_ages(data: Lifetimes) -> tuple[Array, Array]:
    """In order, each at the middle of any interval; and their counts."""
    failed = data[data.failed & data.informative]
    ages = (failed.time + failed.failed_by) / 2
    return np.sort(ages), failed.counts[np.argsort(ages)]


def _by_models(ranking: ModelComparison, alpha: float) -> Pattern:
    """Only what holds under every plausible model, and beyond chance."""
    fits = [ranking.results[name] for name in plausible_models(ranking.results)]
    if any(isinstance(fit.model, LimitedFailure) for fit in fits):
        return "levels off"
    if (weibull := ranking.results.get("Weibull")) is None:
        return "unclear"
    ages, counts = _failure_ages(FitDetails(weibull).data)
    ends = ages[np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.02, 0.98]))]
    outlines = {outline(fit.hazard(np.geomspace(ends[0], ends[1], 50))) for fit in fits}
    for fit in fits:
        if isinstance(fit.model, BiWeibull) and not FitDetails(fit).cautions():
            early, late = (fit.bounds(x, alpha=alpha).iloc[0] for x in ("shape1", "shape2"))
            if early["upper"] < 1 < late["lower"]:
                return "bathtub"
    if outlines == {"rises, then falls"}:
        return "rises, then falls"
    if not outlines <= {"wear-out", "early"}:
        return "unclear"
    lower, upper = weibull.bounds("shape", alpha=alpha).iloc[0][["lower", "upper"]]
    if lower > 1 or upper < 1:
        shown: Pattern = "wear-out" if lower > 1 else "early"
        return shown if outlines == {shown} else "unclear"
    is_level = weibull in fits and lower > 1 / _MARKED and upper < _MARKED
    return "random" if is_level else "unclear"


@quietly
def _by_observation(data: Lifetimes, alpha: float) -> Pattern:
    """From the failures over the time watched, in runs of ages with as many failures each."""
    ages, counts = _failure_ages(data)
    runs = int(min(_RUNS, counts.sum() // _FEWEST_IN_A_RUN))
    places = np.searchsorted(counts.cumsum(), counts.sum() * np.arange(1, runs) / max(runs, 1))
    cuts = np.r_[0, np.unique(ages[places]), np.inf]
    ends = np.where(data.failed, (data.time + data.failed_by) / 2, data.time)
    entry = data.watched_from
    watched = np.diff([data.counts @ (np.minimum(ends, x) - np.minimum(entry, x)) for x in cuts])
    failures = np.bincount(np.searchsorted(cuts[1:], ages), counts, len(watched))
    rates, size = np.log(failures / watched), len(watched)
    steps = (rates - rates[:, None]) / np.sqrt(1 / failures + 1 / failures[:, None])
    # For each run and each later one: whether the risk is clearly higher, or lower, by then.
    critical = -ndtri(alpha / max(size * (size - 1), 1))
    up, down = (np.triu(way * steps > critical) for way in (1, -1))
    if up.any() != down.any():
        marked = outline(np.exp(rates[np.isfinite(rates)]))
        return marked if marked == ("wear-out" if up.any() else "early") else "unclear"
    is_hump, is_tub = ((a.any(axis=0) & b.any(axis=1)).any() for a, b in ((up, down), (down, up)))
    return "unclear" if is_hump == is_tub else "rises, then falls" if is_hump else "bathtub"


def find_pattern(lives: Lives, alpha: float) -> tuple[Pattern, str]:
    """Its name, and a statement. It stands only if it does under every reading of the times."""
    name, *others = [_by_models(ranking, alpha) for ranking in lives.rankings]
    if name == "levels off":
        ages, counts = _failure_ages(lives.data)
        share = 1 - lives.observed.reliability(np.array([lives.last_age]))[0]
        most = ages[np.searchsorted(counts.cumsum(), 0.9 * counts.sum())]
        return name, (
            f"Failures level off at about {rough_percent(share)} of the units, most of them by age "
            f"{rough(most)}. That may be a weak batch. It also comes of retired or lost units that "
            "are logged as running, and of failures that went unrecorded after a warranty. "
            "Wear-out may still be to come."
        )
    if lives.is_poor_fit:
        name, others = _by_observation(lives.data, alpha), []
    if name != "unclear" and any(each != name for each in others):
        return "unclear", f"{_WORDS['unclear']} That depends on how the times were rounded."
    return name, _WORDS[name]
