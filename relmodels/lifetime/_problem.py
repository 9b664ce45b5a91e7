"""A lifetime model with its data, which is checked here, and the record of a fit to it."""

from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from relmodels.base._records import Fit, FitSettings, Problem, as_design_matrix
from relmodels.base._summary import simulated_pvalue
from relmodels.common._arguments import generator
from relmodels.common._arrays import Array, quietly
from relmodels.common._choices import Rounded
from relmodels.common._errors import DataError
from relmodels.data._kinds import CENSORED, REGRESSION, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.data._rounding import read_rounded
from relmodels.data._rows import Rows
from relmodels.distributions._family import Family
from relmodels.distributions._limited import Limited
from relmodels.distributions._mixed import Mixed
from relmodels.distributions._windowed import as_recorded
from relmodels.inference._bounds import Maximum
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._bayes import PosteriorCurve, PosteriorDraws
from relmodels.lifetime.estimators._draws import Bootstrap, Draws
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.lifetime.estimators._listing import estimator_for
from relmodels.lifetime.estimators._simulator import ChartSimulator, OwnRhythm, Simulator
from relmodels.lifetime.likelihoods._censored import (
    FOR_BOUNDS,
    FOR_FITS,
    CensoredLikelihood,
    LifeLikelihood,
    condensed,
)
from relmodels.lifetime.likelihoods._chi_square import has_exact_limits
from relmodels.lifetime.likelihoods._existence import check_estimate
from relmodels.lifetime.likelihoods._mixture import MixtureLikelihood
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._newton import Optimum

_LR_SAMPLES = 99


class LifetimeFit(Fit):
    problem: "LifetimeProblem"
    estimator: LifetimeEstimator

    @property
    def family(self) -> Family:
        return self.problem.family

    @cached_property
    @quietly
    def curve(self) -> Family:
        """The estimator's own, which for most is the family itself."""
        return self.estimator.curve(
            self.problem.spec, self.problem.data[None], **self.settings.options
        )

    @cached_property
    def own_errors(self) -> Draws:
        if isinstance(self.curve, PosteriorCurve):
            return PosteriorDraws(self.family, self.curve, self.params)
        return Bootstrap(
            self.family, self.curve, self.params, self.problem.fitted_design, self._refits
        )

    @cached_property
    def row_parameters(self) -> list[Array]:
        """Each parameter on its link's scale, in each fitted row."""
        return self.problem.fitted_design.linked(self.params)

    @property
    def data(self) -> Lifetimes:
        """The lifetimes, to set beside the curves of their own rows."""
        return self.problem.data

    def units_like(self, row: Design) -> Lifetimes:
        """Those to draw beside the curve of one row of covariates."""
        everyone = self.problem.fitted_design.side_by_side()
        return self.data[np.isclose(everyone, row.side_by_side(), rtol=1e-12, atol=0).all(axis=1)]

    @property
    def recorded(self) -> tuple[Family, list[Array]]:
        """The distribution of the ages as they were recorded, and its parameters in each row."""
        return as_recorded(self.curve, self.row_parameters, self.problem.data.window)

    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        assert isinstance(likelihood, LifeLikelihood)
        return likelihood.quantities([each[0] for each in self.row_parameters], **options)

    def refit(self, samples: Lifetimes, bases: Sequence[Basis]) -> Array:
        """``params`` by the same estimator for each of a stack of samples."""
        return self.estimator.estimate(self.problem.spec, samples, bases, **self.settings.options)

    def _refits(self, count: int) -> Array:
        """The same for so many samples simulated from this fit, from the seed given to it."""
        simulator = self.problem.simulator()
        if isinstance(simulator.inspections, OwnRhythm):
            raise DataError(
                "These inspections do not follow one schedule, so they cannot be simulated closely "
                'enough for bounds. Use method="auto".'
            )
        random = generator(self.settings.options.get("seed"))
        stacks = simulator.samples(self.family, self.params, count, random)
        return np.vstack([self.refit(stack, simulator.bases) for stack in stacks])

    def simulated_lr_pvalue(self, restricted: Fit, statistic: float) -> float | None:
        """A mixture's, against one population: from samples of that, each fitted both ways."""
        family = self.family
        if not (
            isinstance(family, Mixed)
            and isinstance(restricted, LifetimeFit)
            and family.base.includes(restricted.family)
        ):
            return None
        ratios = []
        for stack in restricted.problem.simulator().samples(
            restricted.family, restricted.params, _LR_SAMPLES, generator(0)
        ):
            ones = restricted.problem.spec.likelihood(stack).maximise_all()
            for sample in np.flatnonzero(ones.converged):
                likelihood = self.problem.spec.likelihood(stack[sample, None])
                assert isinstance(likelihood, MixtureLikelihood)
                ratios.append(
                    2 * (likelihood.maxima.value.max(initial=-np.inf) - ones.value[sample])
                )
        return simulated_pvalue(statistic, np.array(ratios))

    def cautions(self) -> list[str]:
        """Reasons to doubt a fit that did converge."""
        likelihood = self.problem.fitting_likelihood if self.estimator.is_likelihood else None
        return likelihood.cautions(self.llf) if isinstance(likelihood, CensoredLikelihood) else []

    def notes(self) -> list[str]:
        """What the estimator and the likelihood want said in a summary."""
        if not self.estimator.is_likelihood:
            return [self.estimator.note]
        likelihood = self.problem.fitting_likelihood
        return likelihood.notes(self.llf) if isinstance(likelihood, CensoredLikelihood) else []


class LifetimeProblem(Problem):
    """``data`` has any rounded failures as intervals, while ``rows`` keeps them as recorded."""

    sort = "lifetimes"
    predictions: tuple[str, ...] = ("mean", "median", "linear")

    def __init__(
        self,
        spec: Specification,
        rows: Rows,
        rounded: Rounded | None = None,
        resolution: float | None = None,
    ) -> None:
        others = [each.label for each in spec.family.parameters[1:]]
        super().__init__(spec.name, rows, others)
        self.spec, self.family = spec, spec.family
        self.data, self.rounding = read_rounded(rows, rounded, resolution)
        self.nobs = len(rows) if self.data.weights is None else int(self.data.weights.sum())
        advice = (
            "Fit each group on its own, or use Weibull." if self.has_covariates else "Use Weibull."
        )
        self.require(spec.takes, spec.name, advice)
        if rows.shape_exog is not None:
            if not others:
                raise ValueError("A fixed shape cannot have covariates. Leave one of the two out.")
            *before, last = others[: spec.second]
            self.labels = [*rows.exog_names, *before, *(f"{last}_{x}" for x in rows.shape_names)]

    def with_rows(self, rows: Rows) -> Self:
        rounding = self.rounding
        how = () if rounding is None else (rounding.direction, rounding.resolution)
        return type(self)(self.spec, rows, *how)

    @cached_property
    def kinds(self) -> Set[Kind]:
        data, kinds = self.data, {*super().kinds, *self.data.kinds}
        if self.rounding is not None:  # its failures are intervals too
            upper = self.rows.columns.get("upper", self.observed)
            kinds.add(Kind.ROUNDED)
            if not (np.isfinite(upper) & (upper > self.observed)).any():
                kinds.discard(Kind.INSPECTIONS)
        if not data.exact.all() and (data.informative & ~data.failed).any():
            kinds.add(Kind.SUSPENSIONS)
        return kinds

    @property
    def has_covariates(self) -> bool:
        return self.rows.exog is not None or self.rows.shape_exog is not None

    @property
    def df_model(self) -> int:
        if self.rows.shape_exog is None:
            return super().df_model
        return super().df_model + len(self.rows.shape_names) - (self.bases[-1].constant is not None)

    def without_covariates(self) -> Self:
        plain = replace(self.rows, shape_exog=None, shape_names=["Intercept"], shape_encoding=None)
        return self.with_rows(plain.without_covariates())

    @cached_property
    def bases(self) -> list[Basis]:
        rows = self.rows
        if not self.has_covariates:
            return [INTERCEPT]
        between = [(None, rows.shape_names)] * (self.spec.second - 1)
        designs = [(rows.exog, rows.exog_names), *between, (rows.shape_exog, rows.shape_names)]
        used = self.data.informative
        bases = [INTERCEPT if x is None else Basis(x, names, used) for x, names in designs]
        return bases[: len(self.family.parameters)]

    @cached_property
    def likelihood(self) -> LifeLikelihood:
        return self.spec.likelihood(self.data[None], self.bases)

    def _condensed(self, data: Lifetimes, bins: int) -> LifeLikelihood | None:
        if self.has_covariates or has_exact_limits(self.family, data):
            return None
        fewer = condensed(data, bins)
        return None if fewer is data else self.spec.likelihood(fewer[None])

    @cached_property
    def fitting_likelihood(self) -> LifeLikelihood:
        is_quick = self.spec.likelihood_type.is_quick and self.data.window is None
        fewer = None if is_quick else self._condensed(self.data, FOR_FITS)
        return fewer or self.likelihood

    @cached_property
    def bounding_likelihood(self) -> LifeLikelihood:
        return self._condensed(self.data, FOR_BOUNDS) or self.fitting_likelihood

    def check_estimate(self) -> None:
        check_estimate(self.family, self.data, self.bases[0], self.rows)

    def maximise(self, likelihood: Likelihood, start: Array | None, maxiter: int) -> Optimum:
        assert isinstance(likelihood, CensoredLikelihood)
        return likelihood.maximum(start, maxiter, self.rows.response)

    def estimator(self, name: str) -> LifetimeEstimator:
        return estimator_for(self.spec, name)

    def estimate(self, settings: FitSettings) -> Array:
        estimator, name = self.estimator(settings.estimator), self.rows.response
        data = estimator.prepare(self.spec, self.data, name)
        params = estimator.estimate(self.spec, data[None], **settings.options)[0]
        if not np.isfinite(params).all():
            raise estimator.refusal(
                f"estimator={estimator.name!r} needs {estimator.needs}, which {name!r} is not. Use "
                "the default, maximum likelihood."
            )
        return params

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> LifetimeFit:
        return LifetimeFit(self, params, settings, maximum)

    def simulator(self, same_failures: bool = False) -> Simulator | ChartSimulator:
        self.require(CENSORED | REGRESSION, "A simulation of the data", 'Use method="auto".')
        if not self.has_covariates and (chart := ChartSimulator.of(self.data, self.design(None))):
            return chart
        return Simulator(self.data, self.fitted_design, self.rounding, same_failures)

    def predict(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        if per_row:
            raise TypeError(f"A prediction of life takes no {', '.join(per_row)}. Leave it out.")
        if which == "median":
            return self.family.quantile(0.5, *linked)
        return linked[0] if which == "linear" else self.family.mean(*linked)

    def _with_shape(self, first: Array | None, shape: Array, index: pd.Index | None) -> Design:
        between = [None] * (self.spec.second - 1)
        return Design(
            (None if self.rows.exog is None else first, *between, shape), len(shape), index
        )

    @cached_property
    def fitted_design(self) -> Design:
        rows = self.rows
        if rows.shape_exog is None:
            return self._design_of(rows.exog, len(rows), rows.index)
        return self._with_shape(rows.exog, rows.shape_exog, rows.index)

    def new_design(self, exog: Any) -> Design:
        rows = self.rows
        if rows.shape_exog is None:
            return super().new_design(exog)
        if rows.encoding is None and isinstance(exog, (list, tuple, np.ndarray)):
            return self.encoded_design(exog)
        first, index = rows.new_exog(exog)
        return self._with_shape(first, rows.new_shape_exog(exog), index)

    def encoded_design(self, exog: Any) -> Design:
        """With covariates on the shape, the two designs stand side by side."""
        if self.rows.shape_exog is None:
            return super().encoded_design(exog)
        if self.rows.exog is None and np.shape(exog)[-1:] != (len(self.labels),):
            return self._with_shape(None, as_design_matrix(exog, self.rows.shape_names), None)
        matrix, width = as_design_matrix(exog, self.labels), len(self.rows.exog_names)
        return self._with_shape(matrix[:, :width], matrix[:, -len(self.rows.shape_names) :], None)

    def _observed_columns(self) -> list[Array]:
        data = self.data
        entry = data.watched_from
        return [data.time, data.failed_by, entry, 0 * entry + data.leeway]

    def overlaps(self, other: Problem) -> bool:
        if not (super().overlaps(other) and isinstance(other, LifetimeProblem)):
            return False
        return bool((self.data.failed & other.data.failed).any())

    def nesting_doubt(self, restricted: Problem) -> str:
        assert isinstance(restricted, LifetimeProblem)
        if isinstance(self.family, Limited) and self.family.base.includes(restricted.family):
            return "A fraction of 1 is this model's edge, so halve the p-value."
        if not self.family.includes(restricted.family):
            return f"{restricted.name} is not known to be a special case of {self.name}. Use aic."
        return super().nesting_doubt(restricted)
