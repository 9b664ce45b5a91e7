"""The life distributions fitted to one group, and bounds that allow for choosing among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.common._arrays import quietly
from relmodels.common._choices import Rounded
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._saving import Saved
from relmodels.common._text import percent
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import read_rounded
from relmodels.data._rows import Rows
from relmodels.graphics._sketch import Sketch
from relmodels.inference._limits import MANY_FAILURES, Level
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime.models._limited_failure import LimitedFailure
from relmodels.reporting._causes import Causes
from relmodels.reporting._findings import Details, GroupEvidence, Picture, Table, rough, rough_table
from relmodels.reporting._observed import Observed
from relmodels.reporting._pictures import (
    Band,
    band_ages,
    finish_reliability,
    hazard_picture,
    probability_picture,
    ranking_picture,
)
from relmodels.studies._ranking import (
    USUAL_MODELS,
    ModelComparison,
    aicc,
    chosen_bounds,
    compare_models,
    plausible_models,
    shown_table,
    verdict,
)

_FEW_UNITS = 50
_MOSTLY_FAILED = 0.1  # with more still running at the end, the mean life lies past the data


def headline_model(ranking: ModelComparison) -> str:
    """The best of the plausible ones, so never a special case that won by chance."""
    plausible = plausible_models(ranking.results)
    return min(
        plausible, key=lambda x: (np.nan_to_num(aicc(ranking.results[x])), -ranking.results[x].llf)
    )


@dataclass
class Lives(GroupEvidence, Saved, saved_as="lives"):
    """``ranking`` is None if no model has an estimate.

    Where the times lie on a coarse ``grid`` and nobody said how they were rounded, ``if_rounded``
    has a ranking for each way in which they may have been.
    """

    rows: Rows
    rounded: Rounded | None = None
    resolution: float | None = None
    ranking: ModelComparison | None = None
    grid: float | None = None
    if_rounded: dict[str, ModelComparison] = field(default_factory=dict)
    causes: Causes | None = None
    headline: str | None = None  # before format 4 it was the first in the ranking
    is_poor_fit: bool = False

    @cached_property
    def data(self) -> Lifetimes:
        return read_rounded(self.rows, self.rounded, self.resolution)[0]

    @cached_property
    def observed(self) -> Observed:
        return Observed(self.data)

    @property
    def last_age(self) -> float:
        return self.observed.last_age

    @property
    def rankings(self) -> list[ModelComparison]:
        """One for each reading of the times, the one as given first."""
        return [] if self.ranking is None else [self.ranking, *self.if_rounded.values()]

    @property
    def fit(self) -> LifetimeResults:
        """The one behind the estimates."""
        ranking = self.rankings[0]
        return ranking.best if self.headline is None else ranking.results[self.headline]

    def rank(self, models: Sequence[Any] | None) -> None:
        """Rank the models, or raise NoEstimateError."""
        how: dict[str, Any] = {"rounded": self.rounded, "resolution": self.resolution}
        ranking = compare_models(self.rows, models=models, **how)
        weibull = ranking.results.get("Weibull")
        if models is None and weibull is not None and FitDetails(weibull).levels_off():
            ranking = compare_models(self.rows, models=[*USUAL_MODELS, LimitedFailure], **how)
        self.ranking, self.headline = ranking, headline_model(ranking)
        # Rounding may move a shape, and so the findings, where it leaves the best fit's scale.
        weibull = ranking.results.get("Weibull", self.fit)
        judged = dict.fromkeys([self.fit if len(self.fit.params) <= 2 else weibull, weibull])
        self.grid = next(filter(None, (FitDetails(each).coarse_grid() for each in judged)), None)
        if self.grid is not None:
            self.if_rounded = _rank_as_rounded(self.rows, ranking, self.grid)

    def bounds(
        self, which: str, at: ArrayLike | None, level: Level, method: str = "auto"
    ) -> pd.DataFrame:
        """``ranking.bounds``, the widest over the readings, and the model that set each.

        Nothing is claimed of ages past the oldest seen.
        """
        last = self.last_age
        seen = np.minimum(np.asarray(at), last) if which == "reliability" else at
        found = [chosen_bounds(ranking, which, seen, level, method) for ranking in self.rankings]
        size, columns = len(found[0][0]), {}
        for end, pick in (("lower", np.argmin), ("upper", np.argmax)):
            limits = np.array([each[end] for each, _ in found])
            places = pick(limits, axis=0), np.arange(size)
            columns[end] = limits[places]
            columns[f"{end}_model"] = np.array([names[end] for _, names in found])[places].tolist()
        if which == "reliability":
            columns["lower"] *= np.ravel(np.asarray(at)) <= last
        elif which != "hazard":
            columns["lower"] = np.minimum(columns["lower"], last)
            columns["upper"] = np.where(columns["upper"] > last, np.inf, columns["upper"])
        estimates = self.fit.bounds(which, at, method="wald")["estimate"]
        return pd.DataFrame({"estimate": estimates, **columns})

    def _life_table(self, alpha: float) -> list[Table]:
        """Only the figures that lie within the data."""
        left, lives = self.observed.reliability(np.array([self.last_age]))[0], {}
        if left <= 0.5:
            lives["Median life"] = self.bounds("quantile", 0.5, Level(alpha))
        if left <= _MOSTLY_FAILED:
            lives["Mean life"] = self.bounds("mttf", None, Level(alpha))
        if not lives:
            return []
        table = pd.concat(lives.values()).set_axis(list(lives))
        return [(f"Life, with two-sided {percent(1 - alpha)} bounds", shown_bounds(table))]

    def _weibull_table(self, alpha: float) -> list[Table]:
        """Engineers know a life by its Weibull, whichever model leads."""
        fits = [x.results["Weibull"] for x in self.rankings if "Weibull" in x.results]
        if "Weibull" not in self.rankings[0].results:
            return []
        limits = pd.concat(fit.bounds("shape", alpha=alpha) for fit in fits)
        table = pd.DataFrame([fits[0].dist_params()], ["Weibull"])
        said = f"{rough(limits['lower'].min())} to {rough(limits['upper'].max())}"
        table[f"{percent(1 - alpha)} bounds on shape"] = said
        return [("The Weibull fit", table)]

    @quietly
    def details(self, alpha: float, in_full: bool) -> Details:
        tables = []
        if (self.ranking is None or self.is_poor_fit) and len(ages := self.observed.landmarks()):
            tables.append(self.observed_table(ages, alpha))
        if self.ranking is None:
            return Details(tables, [])
        own, notes = FitDetails(self.fit), [verdict(self.ranking, rough)]
        if not self.is_poor_fit:
            tables += self._life_table(alpha) if in_full else []
            why = "" if self.fit is self.ranking.best else ", since that lead may be chance"
            notes.append(
                f"Estimates are the {own.name}'s{why}. Bounds are the widest among the models that "
                'the data cannot rule out, and "set by" names those that gave them.'
            )
        if self.data.counts.sum() < _FEW_UNITS:
            notes.append(
                "In so few units a weak minority could pass unseen, and the bound on B10 life "
                "would then be too high."
            )
        if own.name != "Weibull":
            tables.append(
                (f"The {own.name} fit", pd.DataFrame([self.fit.dist_params()], [own.name]))
            )
        ranked = shown_table(self.ranking)
        # First what matters most, since a phone shows only the first columns.
        ranked = rough_table(ranked[["weight", "B10 life"]]).join(
            ranked.drop(columns=["weight", "B10 life"])
        )
        tables += [*self._weibull_table(alpha), ("Models by AICc", ranked)]
        notes += [f"{own.name}: R(t) = {own.family.form}."] if own.family.form else []
        notes += own.notes()
        notes += [
            f"{model} is not ranked: {_first_clause(why)}."
            for model, why in self.ranking.table[["model", "problem"]].dropna().to_numpy()
        ]
        return Details(tables, notes)

    def observed_table(self, ages: ArrayLike, alpha: float) -> Table:
        observed, ages = self.observed, np.asarray(ages, dtype=float)
        lower, upper = observed.limits(ages, alpha / 2)
        columns = {"estimate": observed.reliability(ages), "lower": lower, "upper": upper}
        table = rough_table(pd.DataFrame(columns, pd.Index(ages, name=self.rows.response)))
        how = " (beta product)" if observed.is_exact else ""
        return f"Reliability by {observed.name}, with {percent(1 - alpha)} bounds{how}", table

    def blank_sketch(self, title: str) -> Sketch:
        return Sketch(title, self.rows.response, "Reliability")

    def draw_observed(self, sketch: Sketch, label: str, series: int | None) -> None:
        self.observed.draw(sketch, label, series)

    def finish(self, sketch: Sketch, last_age: float) -> Picture:
        return finish_reliability(sketch, last_age)

    def _band(self, which: str, ages: ArrayLike, alpha: float) -> Band:
        ages, method = np.asarray(ages), "wald" if self.data.failures > MANY_FAILURES else "auto"
        if method == "wald":  # it is sound only once many have failed
            ages = ages[self.fit.cdf(ages) > 0.02 * self.fit.cdf(self.last_age)]
        limits = self.bounds(which, ages, Level(alpha), method)[["lower", "upper"]].to_numpy().T
        return Band(ages, limits, f"{percent(1 - alpha)} bounds, across models")

    @quietly
    def pictures(self, alpha: float, in_full: bool) -> list[Picture]:
        sketch, observed, band = self.blank_sketch("Reliability"), self.observed, None
        fit = None if self.ranking is None else self.fit
        if fit is not None:
            ages = np.linspace(0, 1, 120) ** 2 * self.last_age
            sketch.line(ages, fit.reliability(ages), type(fit.model).__name__)
        observed.draw(sketch, observed.name, None)
        if fit is not None and in_full and not self.is_poor_fit:
            band = self._band("reliability", band_ages(self.data), alpha)
            sketch.band(*band)
        else:
            observed.draw_band(sketch, f"its {percent(1 - alpha)} bounds", alpha / 2)
        pictures = [self.finish(sketch, self.last_age)]
        if self.ranking is not None and fit is not None:
            pictures.append(probability_picture(fit, band))
            pictures += [] if self.causes is None else [self.causes.picture()]
            if band is not None:
                ages = np.linspace(0.1, 1, 12) ** 2 * self.last_age
                pictures.append(hazard_picture(fit, self._band("hazard", ages, alpha)))
                pictures.append(ranking_picture(self.ranking))
        return pictures


def shown_bounds(table: pd.DataFrame) -> pd.DataFrame:
    """``Lives.bounds`` for a reader."""
    pairs = zip(table["lower_model"], table["upper_model"], strict=True)
    setters = [" / ".join(dict.fromkeys(pair)) for pair in pairs]
    return rough_table(table[["estimate", "lower", "upper"]]).assign(**{"set by": setters})


def _first_clause(reason: str) -> str:
    clause = re.split("[.:] ", reason)[0].rstrip(".")
    return re.sub("^The ", "the ", clause)


def _rank_as_rounded(
    rows: Rows, ranking: ModelComparison, step: float
) -> dict[str, ModelComparison]:
    """The models of up to two parameters, and the best, under each way of rounding."""
    kept = [x for x in ranking.results.values() if len(x.params) <= 2 or x is ranking.best]
    models, rankings = [type(each.model) for each in kept], {}
    for way in get_args(Rounded):
        try:
            rankings[way] = compare_models(rows, models=models, rounded=way, resolution=step)
        except (DataError, NoEstimateError):  # the times cannot have been rounded this way
            continue
    return rankings
