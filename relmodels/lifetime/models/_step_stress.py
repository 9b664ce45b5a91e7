"""Lives under a load that changes in steps."""

from collections.abc import Set
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from relmodels.base._model import Missing, Model, NoMore
from relmodels.base._records import FitSettings
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, doubts_noted, warn
from relmodels.common._text import listed
from relmodels.data._formula import build
from relmodels.data._kinds import RIGHT_CENSORED, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rows import Rows, read_rows
from relmodels.distributions._location_scale import LocationScale
from relmodels.inference._bounds import Maximum
from relmodels.inference._parameters import Design
from relmodels.lifetime._model import LifetimeModel, lifetime_class
from relmodels.lifetime._problem import LifetimeFit, LifetimeProblem
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.likelihoods._existence import check_estimate
from relmodels.lifetime.likelihoods._location_scale import LocationScaleLikelihood
from relmodels.lifetime.likelihoods._steps import StepLikelihood, Steps
from relmodels.lifetime.models._location_scale import Weibull
from relmodels.numerics._basis import INTERCEPT, Basis


def _read_steps(rows: Rows) -> tuple[Steps, Rows]:
    """The steps in order, and each unit's last as its row."""
    stops, owners = rows.columns["endog"], pd.factorize(rows.columns["unit"])[0]
    rows.refuse(
        ~(stops > 0) | np.isinf(stops),
        "endog",
        "is not an age above 0",
        "Give the age at which each step ends.",
    )
    order = np.lexsort((stops, owners))
    is_first, back = np.diff(owners[order], prepend=-1) > 0, np.argsort(order)
    lengths = np.where(is_first, stops[order], np.diff(stops[order], prepend=0))
    is_last = np.roll(is_first, -1)
    rows.refuse(
        (lengths == 0)[back],
        "endog",
        "repeats within a unit",
        "It is the unit's age at the end of the step, not the step's length.",
    )
    if "status" in rows.columns:
        advice = "A unit fails in its last step, and the others have a status of 0."
        rows.refuse(
            rows.status() & ~is_last[back],
            "status",
            "marks a failure before the unit's last step",
            advice,
        )
    if "freq_weights" in rows.columns:
        changes = ~is_first & (np.diff(rows.columns["freq_weights"][order], prepend=0) != 0)
        rows.refuse(
            changes[back],
            "freq_weights",
            "changes within a unit",
            "Give all its steps the same count.",
        )
    if rows.exog is None:
        raise DataError('StepStress needs the load of each step, as in "stop ~ np.log(volts)".')
    if is_first.all():
        warn(
            "Every unit has one row, so each is taken to have had one load throughout. If its load "
            "changed, give a row for each step, and not the last alone."
        )
    return Steps(lengths, rows.exog[order], np.flatnonzero(is_first)), rows.take(order[is_last])


class StepFit(LifetimeFit):
    problem: "StepProblem"

    @cached_property
    def _log_exposures(self) -> Array:
        steps = self.problem.steps
        return steps.log_exposures(steps.exog @ self.params[: steps.exog.shape[1]])[0]

    @property
    def data(self) -> Lifetimes:
        """With the ages that would have used up as much life under each unit's last load."""
        return replace(self.problem.data, time=np.exp(self._log_exposures + self.row_parameters[0]))

    def units_like(self, row: Design) -> Lifetimes:
        return replace(self.data, time=np.exp(self._log_exposures + row.linked(self.params)[0]))

    def notes(self) -> list[str]:
        is_rough = self.data.failures < min(12, self.data.counts.sum())
        said = [
            "Each step uses up life in proportion to its length, whatever came before. Curves "
            "and bounds are for a constant load, and plots show each unit at the age that is "
            "equal to its steps."
        ]
        rough = "With few failures and some survivors, a 95% upper bound on life holds about 93%."
        return [rough, *said] if is_rough else said


class StepProblem(LifetimeProblem):
    """``rows`` has each unit's last step."""

    sort = "steps"

    @property
    def steps(self) -> Steps:
        return self.spec.extras[0]

    @cached_property
    def kinds(self) -> Set[Kind]:
        return {*super().kinds, Kind.STEPS}

    @cached_property
    def bases(self) -> list[Basis]:
        return [Basis(self.steps.exog, self.rows.exog_names)]

    def check_estimate(self) -> None:
        check_estimate(self.family, self.data, INTERCEPT, self.rows)

    def without_covariates(self) -> Any:
        spec = Specification(self.name, self.family, LocationScaleLikelihood)
        return LifetimeProblem(spec, self.rows.without_covariates())

    def _sort_keys(self) -> list[Array]:
        """Units that end alike may have come by different steps."""
        marks = np.add.reduceat(self.steps.lengths[:, None] * self.steps.exog, self.steps.firsts)
        return [self.observed, self.data.exact, *marks.T]

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> StepFit:
        return StepFit(self, params, settings, maximum)


class StepStress(LifetimeModel):
    """Lives under a load that changes in steps, as in a step-stress test or in the field.

    A row is one step of one unit, in any order. Curves and bounds are for a constant load, and the
    fitted rows are the units' last steps.

    Parameters
    ----------
    endog : array_like
        The unit's age at the end of the step. Its first step begins at 0.
    exog : array_like
        The covariates during the step. As in statsmodels, no constant is added.
    unit : array_like
        Whose each step is.
    status : array_like, optional
        1 or True for a step that ends in failure. By default each unit's last does.
    freq_weights : array_like, optional
        How many units had just these steps.
    model : class or name
        Weibull, Exponential, LogNormal or LogLogistic.
    {shape}
    missing : {"none", "drop", "raise"}
        An incomplete row is always refused, since the next step would take over its time.

    Notes
    -----
    By cumulative exposure, a unit has used up ``E = sum of length exp(-x'b)`` over its steps, and
    its reliability is that of the family at E, with a scale of 1.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit: Any,
        status: Any = None,
        freq_weights: Any = None,
        model: type[LifetimeModel] | str = Weibull,
        shape: float | None = None,
        missing: Missing = "none",
    ) -> None:
        plain = lifetime_class(model)._specify(shape)
        if not (isinstance(plain.family, LocationScale) and plain.family.stretches):
            raise ValueError(
                f"StepStress takes no {plain.name}. Use Weibull, Exponential, LogNormal or "
                "LogLogistic."
            )
        with doubts_noted(doubts := list[str]()):  # none is to speak of dropping rows
            self._steps = read_rows(
                endog, exog, missing, unit=unit, status=status, freq_weights=freq_weights
            )
        if (kept := self._steps.kept) is not None and self._steps.dropped:
            index = getattr(self._steps.source, "index", None)
            raise DataError(
                "A cell is empty in rows "
                f"{listed((np.arange(len(kept)) if index is None else index)[~kept])}. Fill it "
                "in, or leave out the whole unit: without a step, the next would take over its "
                "time."
            )
        for doubt in doubts:
            warn(doubt)
        self._options = {"model": lifetime_class(model)._saved_name(), "shape": shape}
        steps, rows = _read_steps(self._steps)
        takes = RIGHT_CENSORED | {Kind.COVARIATES, Kind.STEPS}
        spec = Specification(
            f"{plain.name} step-stress", plain.family, StepLikelihood, takes, (steps,)
        )
        Model.__init__(self, StepProblem(spec, rows))

    def _state(self) -> dict[str, Any]:
        return {"endog": self._steps, "unit": None, **self._options}

    @classmethod
    def _specify(cls, shape: float | None = None) -> Specification:
        raise TypeError(
            "StepStress needs the steps of each unit. For a constant load use its family, such "
            "as Weibull."
        )

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        unit: Any,
        status: Any = None,
        freq_weights: Any = None,
        model: type[LifetimeModel] | str = Weibull,
        shape: float | None = None,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"stop ~ np.log(volts)"``.

        Parameters
        ----------
        {formula}
        unit, status, freq_weights : column name or array_like
            As for the class.
        model : class or name
            The family of life under a constant load.
        {shape}
        missing : {"none", "drop", "raise"}
            An incomplete row is always refused.
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())
