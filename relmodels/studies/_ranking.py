"""Fit several life distributions to one sample, and rank them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relmodels.base._docstrings import expand, explained
from relmodels.base._model import Missing
from relmodels.base._summary import ShowsSummary, Summary
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array
from relmodels.common._choices import Rounded
from relmodels.common._errors import NoEstimateError, NoRanking, doubts_noted
from relmodels.common._saving import Saved
from relmodels.common._text import counted, first_sentence, show
from relmodels.data._rows import read_rows
from relmodels.distributions._location_scale import LocationScale
from relmodels.graphics._chart import Chart
from relmodels.inference._limits import Level, Side
from relmodels.lifetime._details import FitDetails
from relmodels.lifetime._model import lifetime_class
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime.diagnostics._coarse_grid import rounding_advice
from relmodels.lifetime.models._biweibull import BiWeibull
from relmodels.lifetime.models._custom import Gamma
from relmodels.lifetime.models._location_scale import Exponential, LogLogistic, LogNormal, Weibull
from relmodels.lifetime.models._weibull3 import Weibull3

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Differences of AICc. The first is the least that gave every design of a simulation its level.
_PLAUSIBLE, _WINS_CLEARLY, _RULED_OUT = 4.0, 2.0, 10.0
USUAL_MODELS = (Exponential, Weibull, LogNormal, LogLogistic, Gamma, Weibull3, BiWeibull)
CLOSE = 2.0  # in AICc: Burnham and Anderson's rule of thumb for "substantial support"
_COLUMNS = ["model", "parameters", "llf", "aicc", "bic", "delta", "weight", "b10", "problem"]
_SHARED = ("reliability", "cdf", "quantile", "mttf", "hazard")


def aicc(fit: LifetimeResults) -> float:
    """NaN where there are too few units for the correction."""
    size, units = len(fit.params), fit.nobs
    return 2 * size * units / (units - size - 1) - 2 * fit.llf if units > size + 1 else np.nan


def within_reach(scores: Array, is_usual: Array) -> Array:
    """Which models count, from their AICc: a row for each model, and a column for each sample.

    They are the ``is_usual`` ones near the best of them, and any clear winner, unless that rules
    the others out.
    """
    scores = np.where(np.isnan(scores), np.inf, scores)
    best = scores[is_usual].min(axis=0)
    reach = np.where(is_usual, _PLAUSIBLE, -_WINS_CLEARLY)[:, None]
    return (scores <= best + reach) & (scores <= scores.min(axis=0) + _RULED_OUT)


def plausible_models(fits: Mapping[str, LifetimeResults]) -> list[str]:
    """The usual models are the location-scale families, or if there are none of those, all.

    A model that is a special case of another, as the exponential is, needs no bound of its own:
    it wins by chance where the data is thin, and its bounds then claim to know the shape.
    """
    families = {name: FitDetails(fit).family for name, fit in fits.items()}
    general = {
        name: fits[name]
        for name, own in families.items()
        if own.has_free_shape
        or not any(x is not own and x.includes(own) for x in families.values())
    }
    is_usual = np.array([isinstance(families[name], LocationScale) for name in general])
    is_usual |= ~is_usual.any()
    scores = np.array([aicc(fit) for fit in general.values()])
    if np.isnan(scores[is_usual]).any():
        scores = np.array([2 * len(fit.params) - 2 * fit.llf for fit in general.values()])
    return list(compress(general, within_reach(scores[:, None], is_usual)[:, 0]))


def chosen_bounds(
    ranking: "ModelComparison",
    which: str,
    at: Any,
    level: Level,
    method: Any = "auto",
    age: Any = 0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of ``ranking.bounds``, and the model that set each ``lower`` and ``upper``."""
    check_choice("which, across models,", which, _SHARED)
    fits, best = ranking.results, ranking.table["model"].iloc[0]
    names = plausible_models(fits)
    asked: dict[str, Any] = {"age": age, "alpha": level.alpha, "side": level.side}
    tables = {x: fits[x].bounds(which, at, **asked, method=method) for x in names}
    own = tables.get(best)
    table = fits[best].bounds(which, at, **asked, method="wald") if own is None else own.copy()
    setters, labels, rows = {}, {}, np.arange(len(table))
    methods = np.array([each["method"] for each in tables.values()], dtype=object)
    for end, pick in (("lower", np.argmin), ("upper", np.argmax)):
        limits = np.array([each[end] for each in tables.values()])
        places = pick(limits, axis=0)
        table[end], setters[end] = limits[places, rows], np.array(names, dtype=object)[places]
        if level.side in ("both", end):
            labels[end] = methods[places, rows] + " (" + setters[end] + ")"
    table["method"] = [
        ", ".join(dict.fromkeys(pair)) for pair in zip(*labels.values(), strict=True)
    ]
    return table, pd.DataFrame(setters, table.index)


@explained
@dataclass(repr=False)
class ModelComparison(Saved, ShowsSummary):
    """Life distributions ranked by AICc.

    Attributes
    ----------
    table : DataFrame
        Best first: ``model, parameters, llf, aicc, bic, delta, weight, b10, problem``.
    results : dict
        The results of each model that has an estimate, by name.
    """

    table: pd.DataFrame
    results: dict[str, LifetimeResults]

    @property
    def best(self) -> LifetimeResults:
        """The results of the model with the least AICc."""
        return self.results[self.table["model"].iloc[0]]

    def __repr__(self) -> str:
        ranked = ", ".join(self.table["model"][self.table["aicc"].notna()])
        return f"<Ranking of fits to {counted(self.best.nobs, 'unit')}, best first: {ranked}>"

    def bounds(
        self,
        which: Literal["reliability", "cdf", "quantile", "mttf", "hazard"],
        at: ArrayLike | None = None,
        *,
        age: Any = 0,
        alpha: float = 0.05,
        side: Side = "both",
        method: Literal["auto", "wald", "profile", "rstar"] = "auto",
    ) -> pd.DataFrame:
        """Bounds that allow for having chosen the model from the same data.

        They are the widest among the models that the data cannot rule out. The best model's own
        bounds hold their level only if that model was known beforehand.

        Parameters
        ----------
        which : {"reliability", "cdf", "quantile", "mttf", "hazard"}
            The quantity.
        at : float or array_like, optional
            The ages, or for "quantile" the fractions failed.
        {age}
        {alpha}
        {side}
        method : {"auto", "wald", "profile", "rstar"}
            How each model's own bounds are found.

        Returns
        -------
        DataFrame
            ``estimate`` and ``se`` from the best model, ``lower``, ``upper``, and ``method``, which
            names the model that set each bound.

        Examples
        --------
        >>> import relmodels as rm
        >>> fans = rm.datasets.load("generator_fans")
        >>> ranking = rm.compare_models(fans.hours, fans.failed)
        >>> ranking.bounds("quantile", 0.1, side="lower")[["estimate", "lower", "method"]].round()
             estimate   lower               method
        p
        0.1    3024.0  1563.0  rstar (LogLogistic)
        """
        return chosen_bounds(self, which, at, Level(alpha, side), method, age)[0]

    def summary(self) -> Summary:
        """The ranking, whether the leaders can be told apart, and why any model has no fit.

        Returns
        -------
        {summary}
        """
        best = FitDetails(self.best)
        step = best.coarse_grid()
        notes = [verdict(self), *([] if step is None else [rounding_advice(step)])]
        notes += [
            f"{name}: {why}" for name, why in self.table[["model", "problem"]].dropna().to_numpy()
        ]
        facts = [("Response", best.rows.response), ("Units", self.best.nobs)]
        facts += [("Failures", int(best.data.failures)), ("Rows dropped", best.rows.dropped)]
        return Summary(
            "Life distributions compared", facts, [("By AICc", shown_table(self))], notes
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Each model's Akaike weight, with its B10 life.

        Parameters
        ----------
        {ax}

        Returns
        -------
        {figure}
        """
        chart, table = Chart(ax), self.table
        notes = [
            "not ranked" if np.isnan(weight) else f"{weight:.2f} (B10 life {show(b10)})"
            for weight, b10 in zip(table["weight"], table["b10"], strict=True)
        ]
        chart.ranking(list(table["model"]), table["weight"].fillna(0), notes)
        return chart.finish(
            f"Models for {FitDetails(self.best).rows.response}", "Akaike weight", ""
        )


def verdict(ranking: ModelComparison, shown: Callable[[float], str] = show) -> str:
    close = ranking.table[ranking.table["delta"] < CLOSE]
    best, *rivals = close["model"]
    if ranking.table["delta"].count() == 1:
        return f"{best} is the only model that could be ranked."
    if not rivals:
        return f"The best model is {best}."
    low, high = (shown(x) for x in close["b10"].agg(["min", "max"]))
    return (
        f"The best model is {best}, but the data cannot tell it apart from "
        f"{', '.join(rivals)}. Their B10 lives run from {low} to {high}."
    )


def shown_table(ranking: ModelComparison) -> pd.DataFrame:
    table = (
        ranking.table.set_index("model").drop(columns="problem").round({"delta": 2, "weight": 3})
    )
    return table.set_axis(
        ["params", "log-lik", "AICc", "BIC", "delta", "weight", "B10 life"], axis=1
    )


def compare_models(
    time: Any,
    status: Any = None,
    *,
    models: Sequence[Any] | None = None,
    upper: Any = None,
    entry: Any = None,
    freq_weights: Any = None,
    rounded: Rounded | None = None,
    resolution: float | None = None,
    start_within: Any = None,
    missing: Missing = "none",
) -> ModelComparison:
    """Fit each candidate by maximum likelihood, and rank them by AICc.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure, or its present age if it is still running.
    status : array_like, optional
        1 or True for a failure, 0 or False for a unit still running. By default all failed.
    models : sequence, optional
        Model classes or their names. By default Exponential, Weibull, LogNormal, LogLogistic,
        Gamma, Weibull3 and BiWeibull. One that has no estimate keeps its row, with the reason.
    upper, entry, freq_weights : array_like, optional
        As for :class:`Weibull`.
    rounded : {"up", "nearest", "down"}, optional
        How the failure times were rounded.
    resolution : float, optional
        The step of that rounding; by default, that of the grid on which the failures lie.
    start_within : float or array_like, optional
        As for :class:`Weibull`.
    {missing}

    Returns
    -------
    ModelComparison
        With ``table``, ``best``, ``results``, ``bounds``, ``summary()`` and ``plot()``.

    Notes
    -----
    For k parameters and n units, ``AICc = 2 k n/(n - k - 1) - 2 llf``. The rule for which models
    are plausible, and the bounds across them, are our own.

    Examples
    --------
    >>> import relmodels as rm
    >>> fans = rm.datasets.load("generator_fans")
    >>> rm.compare_models(fans.hours, fans.failed, models=["Weibull", "LogNormal"])
    <Ranking of fits to 70 units, best first: LogNormal, Weibull>
    """
    seen = {"status": status, "upper": upper, "entry": entry, "freq_weights": freq_weights}
    rows = read_rows(time, None, missing, **seen, start_within=start_within)
    models = (
        [models] if isinstance(models, (str, type)) else USUAL_MODELS if models is None else models
    )
    classes = list(dict.fromkeys(map(lifetime_class, models)))
    if not classes or len({each.__name__ for each in classes}) < len(classes):
        raise ValueError("models needs one or more classes, each with a name of its own.")
    rounding: dict[str, Any] = {}
    if rounded is not None or resolution is not None:
        rounding = {"rounded": rounded, "resolution": resolution}
    records, results = [], {}
    for model in (each(rows, **rounding) for each in classes):
        name, size = type(model).__name__, model.nparams
        record = {"model": name, "parameters": size, "problem": None}
        records.append(record)
        try:
            with doubts_noted([]):  # a summary of the fit still has them
                results[name] = found = model.fit()
        except NoEstimateError as error:
            record["problem"] = str(error)
            continue
        record |= {
            "llf": found.llf,
            "aicc": aicc(found),
            "bic": found.bic,
            "b10": found.quantile(0.1),
        }
        if model.nobs <= size + 1:
            record["problem"] = f"AICc needs more than {size + 1} units to rank {name}."
    table = pd.DataFrame(records, columns=_COLUMNS).sort_values(
        "aicc", kind="stable", ignore_index=True
    )
    if table["aicc"].isna().all():
        refusal = NoRanking(f"No model can be ranked. {table['problem'].iloc[0]}")
        too_few = f"AICc cannot rank any model on {counted(model.nobs, 'unit')}"
        is_fitted = table["model"].iloc[0] in results
        refusal.reason = too_few if is_fitted else first_sentence(table["problem"].iloc[0])
        raise refusal
    table["delta"] = table["aicc"] - table["aicc"].min()
    table["weight"] = np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
    return ModelComparison(table, results)


compare_models.__doc__ = expand(compare_models.__doc__)
