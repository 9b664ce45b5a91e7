"""The model of wear, and its results: life, a summary and a picture of the paths."""

from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

import numpy as np
import pandas as pd

from relmodels.base._bounds_table import tabulate_bounds
from relmodels.base._description import Description, Section, add_bounds, same_in_every_row
from relmodels.base._docstrings import explained
from relmodels.base._model import Missing, Model, NoMore
from relmodels.base._records import Fit, FitSettings, Optimiser, Question
from relmodels.base._results import Prediction, Results
from relmodels.base._values import Curves, Layout, Values
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import warn
from relmodels.common._text import counted, percent, show, show_pvalue
from relmodels.data._encoding import as_new_rows
from relmodels.data._formula import build
from relmodels.data._frames import as_frame, is_frame
from relmodels.data._rows import read_rows
from relmodels.graphics._chart import Chart
from relmodels.inference._limits import BoundMethod, Level, Side
from relmodels.inference._prediction import weighted_draws
from relmodels.lifetime._curves import LifeCurves
from relmodels.lifetime.decisions._forecast import Plausible
from relmodels.lifetime.degradation._problem import DegradationFit, DegradationProblem
from relmodels.numerics._newton import MAXITER

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVED = 0.01  # a p-value
_MOST_CURVES, _MOST_PATHS = 4, 60


@quietly
def _reach(fit: DegradationFit) -> float:
    """The shortest median life, over the last reading's age."""
    lives = fit.problem.family.quantile(0.5, *fit.problem.fitted_design.linked(fit.params))
    return np.min(lives) / fit.problem.time.max()


def _cautions(fit: DegradationFit) -> list[str]:
    problem, said = fit.problem, []
    if problem.curvature_pvalue < _CURVED:
        said.append(
            f"The paths are not straight (p {show_pvalue(problem.curvature_pvalue)}), so the life "
            "may be far off. Try the log of the readings, or a power of time as a column of its "
            f"own{'' if problem.family.has_level else ', or an intercept'}."
        )
    if np.isinf(_reach(fit)):
        said.append(
            f"The mean path leads away from the threshold of {show(problem.threshold)}. Check it."
        )
    return said


@explained
class DegradationResults(Results, LifeCurves):
    """Life is the age at which a unit's true path reaches the threshold.

    Some slopes lie near 0, so the mean life is infinite: use a quantile. ``exog`` needs no time.
    """

    _fit: DegradationFit

    def __init__(self, model: Model, fit: DegradationFit) -> None:
        super().__init__(model, fit)
        self._family = fit.problem.family

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        return LifeCurves(Values(layout, params), self._family)

    def _plausible(self, random: np.random.Generator) -> Plausible:
        theta, log_weights = weighted_draws(self._fit.maximum, random)
        return Plausible(
            self._family, self._fit.maximum.likelihood.to_params(theta), [np.exp(log_weights)]
        )

    def _sample_size(self) -> str:
        return f"{counted(self.nobs, 'reading')} of {counted(len(self._fit.problem.units), 'unit')}"

    def _describe(self, alpha: float) -> Description:
        fit, problem = self._fit, self._fit.problem
        facts = [
            ("Units", len(problem.units)),
            ("Readings", self.nobs),
            ("Threshold", problem.threshold),
        ]
        way = "rises" if problem.family.way > 0 else "falls"
        notes = [
            f"Life is the age at which a unit's true path {way} to the threshold.",
            *_cautions(fit),
        ]
        if 2 < (reach := _reach(fit)) < np.inf:
            notes.append(
                f"The median life is {reach:.1f} times the last reading's age, so it rests on the "
                f"paths staying straight until {problem.rows.response} is "
                f"{show(problem.threshold)}."
            )
        spreads = [x for x in problem.family.names if x.startswith("sd_")]
        lives = {} if problem.has_covariates else {"Median life": 0.5, "B10 life": 0.1}
        sections = [
            Section("Standard deviations", {x: same_in_every_row(fit, x) for x in spreads}),
            Section("Life", {x: same_in_every_row(fit, "quantile", p) for x, p in lives.items()}),
        ]
        if problem.has_covariates:
            notes.append("For the life at given covariates use bounds(..., exog=...).")
        if problem.family.has_own_level:
            notes.append(
                "The three terms after the slopes are the Cholesky factor of the units' covariance."
            )
        description = Description("Degradation model: maximum likelihood", facts, [], notes)
        add_bounds(description, fit, sections, alpha)
        return description

    def bounds(
        self,
        which: str,
        at: Any = None,
        exog: Any = None,
        *,
        age: Any = 0,
        alpha: float = 0.05,
        side: Side = "both",
        method: BoundMethod = "auto",
    ) -> pd.DataFrame:
        """Confidence bounds on life or on a parameter, which allow for having few units.

        Parameters
        ----------
        which : str
            "reliability", "cdf", "quantile", "hazard", a name from ``dist_params``, or a label of
            ``params``.
        at : float or array_like, optional
            The ages, or for "quantile" the fractions failed.
        {exog}
        {age}
        {alpha}
        {side}
        method : {"auto", "wald", "profile", "rstar", "widened"}
            "auto" is r*, or the widened profile where the units' covariance is all but singular.

        Returns
        -------
        {bounds}
        """
        if which == "mttf":
            raise ValueError(
                'Some slopes lie near 0, so the mean life is infinite. Use "quantile".'
            )
        return tabulate_bounds(self._fit, which, at, exog, Level(alpha, side), method, age)

    def _time_in(self, exog: Any) -> Any:
        name = self._fit.problem.given.names["time"]
        return as_frame(exog).get(name) if is_frame(exog) or isinstance(exog, dict) else None

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        which: Literal["mean", "median"] = "mean",
        time: Any = None,
    ) -> Any:
        """The mean reading, or the median life, for each row.

        Parameters
        ----------
        {exog}
        {transform}
        which : {"mean", "median"}
            The mean reading at the row's time, or the median life.
        time : float or array_like, optional
            The rows' ages, unless ``exog`` has them.

        Returns
        -------
        ndarray or Series
            A value for each row.
        """
        return self._predict(
            exog, transform, which, time=self._time_in(exog) if time is None else time
        )

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        which: Literal["mean", "median"] = "mean",
        time: Any = None,
    ) -> Prediction:
        """The same, with delta-method errors and Wald intervals.

        Parameters
        ----------
        {exog}
        {transform}
        which : {"mean", "median"}
            As for ``predict``.
        time : float or array_like, optional
            As for ``predict``.

        Returns
        -------
        {prediction}
        """
        time = self._time_in(exog) if time is None else time
        return self._get_prediction(exog, transform, which, which == "median", time=time)

    def _draw_paths(self, chart: Chart, last: float, series: int) -> None:
        problem, order = self._fit.problem, np.argsort(self._fit.problem.time, kind="stable")
        for unit in range(min(len(problem.units), _MOST_PATHS)):
            own = order[problem.owners[order] == unit]
            chart.line(problem.time[own], problem.observed[own], "readings", None)
        chart.line([0, last], [problem.threshold] * 2, "threshold", series)

    @quietly
    def plot(
        self,
        kind: Literal["paths", "reliability"] = "paths",
        ax: "Axes | None" = None,
        *,
        exog: Any = None,
        alpha: float = 0.05,
    ) -> "Figure":
        """Draw each unit's readings with the threshold and the mean path; or the reliability.

        Parameters
        ----------
        kind : {"paths", "reliability"}
            The picture.
        {ax}
        exog : DataFrame, dict or array_like, optional
            With covariates, the rows whose curves are drawn; by default up to four of the fitted
            ones, from the lowest to the highest.
        {alpha}

        Returns
        -------
        {figure}
        """
        check_choice("kind", kind, ("paths", "reliability"))
        fit, problem, chart = self._fit, self._fit.problem, Chart(ax)
        design = problem.fitted_design if exog is None else problem.design(exog)
        rows = design.distinct()[0] if exog is None else np.arange(design.row_count)
        if exog is None and len(rows) > _MOST_CURVES:
            rows = rows[np.linspace(0, len(rows) - 1, _MOST_CURVES).round().astype(int)]
        lives = self._family.quantile(
            0.5 if kind == "paths" else 0.98, *design.take(rows).linked(fit.params)
        )
        ends = 1.05 * np.clip(lives + 0 * rows, problem.time.max(), 10 * problem.time.max())
        if kind == "paths":
            self._draw_paths(chart, ends.max(), len(rows))
        for series, row in enumerate(rows):
            ages = np.linspace(0, ends[series], 41)
            own = design.take(np.full(len(ages), row))
            linked = own.linked(fit.params)
            label = self._label(exog, row, "mean path" if kind == "paths" else "fit")
            if kind == "paths":
                chart.line(ages, problem.predict("mean", linked, time=ages), label, series)
            else:
                chart.line(ages, np.exp(self._family.log_survival(ages, *linked)), label, series)
                found = fit.bounds(
                    [Question("reliability", own.take(slice(1, None)), ages[1:])], Level(alpha)
                )
                chart.band(ages[1:], found.limits, f"{percent(1 - alpha)} bounds", series)
        curved = ": the paths are not straight" * (problem.curvature_pvalue < _CURVED)
        up = problem.rows.response if kind == "paths" else "Reliability"
        return chart.finish(f"Degradation fit{curved}", problem.given.names["time"], up)

    def _label(self, exog: Any, row: Any, plain: str) -> str:
        given = self._fit.problem.given
        table = given.encoding.frame if exog is None and given.encoding else as_new_rows(exog, [])
        if not (self._fit.problem.has_covariates and is_frame(table)):
            return plain
        cells = as_frame(table).iloc[row].drop(given.names["time"], errors="ignore")
        return ", ".join(f"{name} = {show(value)}" for name, value in cells.items())


@explained
class Degradation(Model):
    """Life from readings of wear, before anything has failed.

    Each unit's path is straight, with a slope of its own, and an intercept of its own if the model
    has one. Paths may rise or fall to the threshold.

    Parameters
    ----------
    endog : array_like
        The readings.
    exog : array_like, optional
        The mean path's columns: each is constant within a unit, or that times ``time``. By default
        ``time`` alone. As in statsmodels, no constant is added. New rows are given at a time of 1.
    unit : array_like
        Whose each reading is.
    time : array_like
        The unit's age at the reading.
    threshold : float
        The reading at which a unit counts as failed.
    {missing}

    Notes
    -----
    It is a linear mixed model, fitted as statsmodels' ``MixedLM`` is with ``reml=False``. For paths
    from 0 whose slopes have the mean m and the sd s, ``F(t) = Phi((m - threshold/t)/s)``.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _problem: DegradationProblem

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit: Any,
        time: Any,
        threshold: float,
        missing: Missing = "none",
    ) -> None:
        if not (isinstance(threshold, Real) and np.isfinite(threshold)):
            raise ValueError(f"threshold must be a finite number; got {threshold!r}.")
        rows = read_rows(endog, exog, missing, unit=unit, time=time)
        if rows.exog is None and rows.encoding is None and exog is None:
            rows.exog, rows.exog_names = rows.columns["time"][:, None], [rows.names["time"]]
        super().__init__(DegradationProblem(rows, float(threshold)))

    def _state(self) -> dict[str, Any]:
        return {
            "endog": self._problem.given,
            "unit": None,
            "time": None,
            "threshold": self._problem.threshold,
        }

    def _results_of(self, fit: Fit) -> DegradationResults:
        assert isinstance(fit, DegradationFit)
        return DegradationResults(self, fit)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        unit: Any,
        time: str,
        threshold: float,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"wear ~ 0 + hours"`` or ``"gap ~ hours * C(site)"``.

        Parameters
        ----------
        {formula}
        unit : column name or array_like
            Whose each reading is.
        time : column name
            The units' ages, as the formula names them.
        threshold : float
            The reading at which a unit counts as failed.
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())

    def fit(
        self,
        start_params: Any = None,
        method: Optimiser = "newton",
        maxiter: int = MAXITER,
        *,
        disp: bool = False,
    ) -> DegradationResults:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        {optimiser}
        {disp}

        Returns
        -------
        DegradationResults
            With the curves of life, ``bounds``, ``summary()`` and ``plot()``.
        """
        results = self._results_of(self._problem.fit(FitSettings(), start_params, method, maxiter))
        for caution in _cautions(results._fit):
            warn(caution, UserWarning)
        return results
