"""How often a group of repairable systems fails: its trend, its MTBF, and the failures to come."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError, doubts_noted
from relmodels.common._text import percent
from relmodels.counts._models import NegativeBinomial, Poisson
from relmodels.inference._limits import event_limits
from relmodels.repairable._processes import (
    HomogeneousProcess,
    LogLinearProcess,
    PowerLawProcess,
    Process,
)
from relmodels.repairable._results import ProcessResults
from relmodels.repairable._trend import trend_test
from relmodels.reporting._findings import Figures, rough
from relmodels.reporting._histories import FleetRecord

Trend: TypeAlias = Literal["worsening", "improving", "unclear"]
OBSERVED = "observed"
_POOR = 0.05


def _can_differ(counts: Array) -> bool:
    """With fewer rows or failures, nothing shows how much they differ, and chance outweighs it."""
    return len(counts) >= 3 and counts.sum() >= 10


def widened(tail: float, dispersion: float) -> float:
    """The tail that makes a Poisson limit hold for counts with so many times its variance."""
    return max(float(ndtr(ndtri(tail) * np.sqrt(dispersion))), 1e-12)


def rate_limits(counts: Array, exposure: Array, tail: float, dispersion: float = 1) -> Array:
    """On the mean rate: the Poisson's exact ones, or the negative binomial's if those are wider."""
    counts, exposure = counts[exposure > 0], exposure[exposure > 0]
    limits = (
        np.array(event_limits(counts.sum(), widened(tail, dispersion), False), float)
        / exposure.sum()
    )
    if _can_differ(counts):
        with suppress(NoEstimateError), doubts_noted([]):
            found = NegativeBinomial(counts, exposure=exposure).fit().bounds("rate", alpha=2 * tail)
            limits = np.array(
                [min(limits[0], found["lower"].item()), max(limits[1], found["upper"].item())]
            )
    return limits


def rate_figures(counts: Array, exposure: Array, alpha: float, dispersion: float = 1) -> Figures:
    if not exposure.any():
        return {"rate": np.nan, "rate_lower": 0.0, "rate_upper": np.inf}
    lower, upper = rate_limits(counts, exposure, alpha / 2, dispersion)
    return {"rate": counts.sum() / exposure.sum(), "rate_lower": lower, "rate_upper": upper}


class RateUnit(NamedTuple):
    """Rates are shown times a ``factor``, which the ``words`` explain."""

    factor: float
    words: str

    @classmethod
    def for_rate(cls, rate: float, exposure: str) -> "RateUnit":
        factor = 10.0 ** max(-np.floor(np.log10(rate)), 0) if rate else 1.0
        return cls(factor, f"for each {factor:,.0f} {exposure}")

    def statement(self, figures: Figures, alpha: float, has_groups: bool) -> str:
        """Groups have bounds of their own, and their mix has none."""
        rate, lower, upper = (rough(self.factor * x) for x in np.array([*figures.values()], float))
        limits = f"; with {percent(1 - alpha)} confidence the rate is from {lower} to {upper}"
        return f"In all there have been {rate} failures {self.words}{'' if has_groups else limits}."


def find_trend(log: FleetRecord, alpha: float) -> tuple[Trend, float]:
    """Within systems, and its p-value; NaN if there are too few failures."""
    try:
        test = trend_test(**log.arguments, method="robust")
    except (DataError, NoEstimateError):
        return "unclear", np.nan
    if not test.pvalue < alpha:
        return "unclear", test.pvalue
    return "worsening" if test.statistic > 0 else "improving", test.pvalue


@dataclass
class Rates:
    """Estimates are from the model that agrees with the trend, or if that fits poorly, observed.

    A trend may be there unseen, so limits are the widest of all the models'.
    """

    log: FleetRecord
    trend: Trend

    def _fitted(self, process: type[Process]) -> list[ProcessResults]:
        """Empty if the process has no estimate."""
        columns = self.log.arguments
        ages = columns.pop("ages")
        can_differ = _can_differ(self.log.counts[self.log.watched > 0])
        for frailty in (True, False)[not can_differ :]:
            with suppress(NoEstimateError), doubts_noted([]):
                return [process(ages, **columns, frailty=frailty).fit()]
        return []

    def _agrees(self, fit: ProcessResults) -> bool:
        earlier, later = fit.intensity(self.log.ends.max() * np.array([0.5, 1]))
        return (later > earlier) == (self.trend == "worsening")

    @cached_property
    def fits(self) -> list[ProcessResults]:
        """The one to quote is first."""
        power = self._fitted(PowerLawProcess)
        if self.trend == "unclear":
            return self._fitted(HomogeneousProcess) + power
        changing = filter(self._agrees, power + self._fitted(LogLinearProcess))
        return sorted(changing, key=lambda fit: -fit.llf)

    @cached_property
    def misfit(self) -> float | None:
        """The p-value against the model to quote, if it is small; 0 if there is no such model."""
        if not self.fits:
            return 0.0
        with suppress(DataError):  # too few failures to test
            pvalue = self.fits[0].goodness_of_fit(replications=199).pvalue
            return pvalue if pvalue < _POOR else None
        return None

    @cached_property
    def recent_span(self) -> float:
        """A third of a typical record."""
        watched = self.log.watched
        return float(f"{np.average(watched, weights=watched) / 3:.2g}")

    @cached_property
    def recent(self) -> FleetRecord:
        return self.log.latest(self.recent_span)

    @property
    def model(self) -> str:
        return OBSERVED if self.misfit is not None else type(self.fits[0].model).__name__

    def mtbf(self, age: float) -> float:
        if self.trend != "unclear" and self.misfit is None:
            return float(self.fits[0].mtbf(age))
        return (self.log if self.trend == "unclear" else self.recent).mtbf

    def mtbf_lower(self, age: float, alpha: float) -> tuple[float, str]:
        """The bound, and the model that set it.

        With n failures, the log of a rate has the variance 1/n, or 2/n at the end of a trend.
        Bursts multiply that by the dispersion, and the excess is added to each model's own margin.
        """
        dispersion, found = self.log.dispersion, {}
        for fit in self.fits:
            name, own = type(fit.model).__name__, fit.bounds("mtbf", age, alpha=alpha, side="lower")
            errors = (1 if name == "HomogeneousProcess" else 2) / len(self.log.ages)
            estimate, lower = own["estimate"].item(), own["lower"].item()
            chance = np.log(estimate / lower) if lower else np.inf
            more = -ndtri(alpha) * np.sqrt(errors * (dispersion - 1))
            found[name] = estimate * np.exp(-np.hypot(chance, more))
        if self.misfit is not None:
            logs = [self.recent] + [self.log] * (self.trend == "unclear")
            found[OBSERVED] = min(
                1 / rate_limits(x.counts, x.watched, alpha, dispersion)[1] for x in logs
            )
        name = min(found, key=found.__getitem__)
        return found[name], name

    def forecast(self, spans: Array, alpha: float) -> pd.DataFrame:
        """Bursts stretch each limit from the count expected, on the scale of its root."""
        tables = [fit.forecast_fleet(spans, alpha=alpha) for fit in self.fits]
        if self.misfit is not None:
            recent = self.recent
            fit = Poisson([len(recent.ages)], exposure=[recent.watched.sum()]).fit()
            tables.insert(0, fit.forecast(spans * (recent.watched > 0).sum(), alpha=alpha))
        expected, *limits = np.sqrt([x.to_numpy(float) for x in tables]).transpose(2, 0, 1)
        lower, upper = (expected + (limits - expected) * np.sqrt(self.log.dispersion)).clip(0) ** 2
        columns = {
            "expected": expected[0] ** 2,
            "lower": lower.min(axis=0).round(),
            "upper": upper.max(axis=0).round(),
        }
        return pd.DataFrame(columns, spans)
