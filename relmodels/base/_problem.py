"""The typed record behind a model: its data, its likelihood, and how it is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from relmodels.base._estimator import CovKeywords, Estimator, FitSettings, MaximumLikelihood
from relmodels.base._values import Layout
from relmodels.common._arguments import check_choice, check_count
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError
from relmodels.common._text import listed
from relmodels.data._columns import Source
from relmodels.data._frames import as_frame, is_frame
from relmodels.data._kinds import Kind, require
from relmodels.data._rows import Rows
from relmodels.inference._bounds import Maximum
from relmodels.inference._likelihood import ONLY, Likelihood
from relmodels.inference._parameters import Design
from relmodels.numerics._newton import MAXITER, Peak

if TYPE_CHECKING:
    from relmodels.base._fit import Fit

_OPTIMISERS = {
    "bfgs": "BFGS",
    "lbfgs": "L-BFGS-B",
    "cg": "CG",
    "nm": "Nelder-Mead",
    "powell": "Powell",
}


class Problem(Layout, ABC):
    """``rows`` has a row for each of the likelihood's, and ``name`` is the model's.

    By default the first parameter has the covariates, and each of ``others`` is one number.
    """

    nobs: int
    sort: str  # of data: likelihoods of two sorts cannot be compared
    predictions: tuple[str, ...] = ("mean", "linear")
    estimators: Mapping[str, Estimator] = {"mle": MaximumLikelihood()}

    def __init__(self, name: str, rows: Rows, others: list[str]) -> None:
        super().__init__([*rows.exog_names, *others])
        self.name, self.rows, self._others = name, rows, len(others)

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood:
        """With a term for each row."""

    @property
    def fitting_likelihood(self) -> Likelihood:
        """The one to maximise, which for large data may have fewer terms and the same values."""
        return self.likelihood

    @property
    def bounding_likelihood(self) -> Likelihood:
        """The one to follow out to bounds, likewise."""
        return self.likelihood

    @abstractmethod
    def check_estimate(self) -> None:
        """Raise NoEstimateError where the data alone shows that there is none."""

    def maximise(self, likelihood: Likelihood, start: Array | None, maxiter: int) -> Peak:
        """The maximum of one of the likelihoods, or NoEstimateError."""
        return likelihood.climb(start, maxiter)

    @abstractmethod
    def fit_at(self, params: Array, settings: FitSettings, maximum: Maximum | None = None) -> "Fit":
        """The record of a fit with these estimates."""

    @abstractmethod
    def with_rows(self, rows: Rows) -> Self:
        """The same model for other data."""

    @abstractmethod
    def predict(self, which: str, linked: list[Array], **per_row: Any) -> Array: ...

    def estimate(self, settings: FitSettings) -> Array:
        """The parameters by an estimator other than maximum likelihood."""
        raise NotImplementedError

    @property
    def kinds(self) -> Set[Kind]:
        present = {
            Kind.COUNTS: "freq_weights" in self.rows.columns,
            Kind.COVARIATES: self.rows.exog is not None,
        }
        return {kind for kind, is_present in present.items() if is_present}

    def require(self, taken: Set[Kind], method: str, advice: str) -> None:
        require(self.kinds, taken, method, advice)

    @property
    def has_covariates(self) -> bool:
        return self.rows.exog is not None

    @property
    def has_constant(self) -> bool:
        return self.rows.exog is None or self.likelihood.bases[0].constant is not None

    @property
    def df_model(self) -> int:
        return len(self.rows.exog_names) - self.has_constant

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.labels)

    @property
    def observed(self) -> Array:
        """The response, for each of ``rows``."""
        return self.rows.columns["endog"]

    def without_covariates(self) -> Self:
        return self.with_rows(self.rows.without_covariates())

    def _design_of(self, matrix: Array | None, count: int, index: pd.Index | None) -> Design:
        return Design((matrix, *[None] * self._others), count, index)

    @cached_property
    def fitted_design(self) -> Design:
        return self._design_of(self.rows.exog, len(self.rows), self.rows.index)

    def new_design(self, exog: Any) -> Design:
        matrix, index = self.rows.new_exog(exog)
        return self._design_of(matrix, len(matrix), index)

    def design(self, exog: Any) -> Design:
        if exog is not None:
            return self.new_design(exog)
        return self.fitted_design if self.has_covariates else Design.single(len(self.labels))

    def encoded_design(self, exog: Any) -> Design:
        """From rows of the design matrix itself."""
        matrix = as_design_matrix(exog, self.rows.exog_names)
        return self._design_of(matrix, len(matrix), None)

    def line_up(self, value: Any, argument: str, exog: Any, design: Design) -> Any:
        if exog is None:
            values = self.rows.late_labels(value, argument)
            return values if self.rows.index is None else pd.Series(values, self.rows.index)
        frame = as_frame(exog) if isinstance(value, str) and is_frame(exog) else None
        return Source(design.row_count, design.index, frame).align(value, argument)

    def prediction_arguments(self, exog: Any, design: Design, given: dict[str, Any]) -> Any:
        """What ``predict`` needs for each row besides the parameters, lined up."""
        return {x: self.per_row(y, x, exog, design) for x, y in given.items() if y is not None}

    def vector(self, params: Any) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self.labels):
            params = params[self.labels]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (len(self.labels),):
            raise ValueError(f"params needs one value each for {listed(self.labels, most=20)}.")
        return vector

    @quietly
    def unit_scores(self, theta: Array) -> tuple[Array, Array, Array]:
        """One unit's log-likelihood and score by theta in each row, and the rows' counts."""
        level, scores = self.likelihood.unit_scores(theta, ONLY, slice(None))
        weights = self.likelihood.weights
        return level[0], scores[0].T, np.ones(level.shape[1]) if weights is None else weights[0]

    def resampled(self, random: np.random.Generator) -> Self:
        """The model for as many units drawn with replacement."""
        first, counts = self._distinct_rows
        weights = np.zeros(len(self.rows))
        weights[first] = random.multinomial(int(counts.sum()), counts / counts.sum())
        return self.with_rows(self.rows.changed(freq_weights=weights))

    def _sort_keys(self) -> list[Array]:
        """Numbers that tell the rows apart."""
        return [column for name, column in self.rows.columns.items() if name != "freq_weights"]

    @cached_property
    def _distinct_rows(self) -> tuple[Array, Array]:
        """Merged and sorted, so that counted rows and repeated rows give the same draws."""
        table = np.column_stack([*self._sort_keys(), self.fitted_design.side_by_side()])
        table = np.nan_to_num(table, nan=np.inf)
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        counts = np.bincount(inverse.ravel(), self.rows.columns.get("freq_weights"))
        return first[counts > 0], counts[counts > 0]

    def observations(self) -> tuple[str, Array]:
        """What the likelihood is of: the sort of data, and its distinct rows, counted."""
        return self.sort, tally(self._observed_columns(), self.rows.columns.get("freq_weights"))

    def _observed_columns(self) -> list[Array]:
        return [self.observed]

    def overlaps(self, other: "Problem") -> bool:
        """Whether both were read from one table, and count some of the same failures."""
        return self.observed is other.observed

    def nesting_doubt(self, restricted: "Problem") -> str:
        """A sentence, if another model of the same data does not look like a case of this one."""
        ours, theirs = (x.fitted_design.side_by_side() for x in (self, restricted))
        if self.rows.index is not None and not self.rows.index.equals(restricted.rows.index):
            return ""
        if len(ours) == len(theirs):
            left = theirs - ours @ np.linalg.lstsq(ours, theirs, rcond=None)[0]
            if (abs(left).max(axis=0) > 1e-6 * abs(theirs).max(axis=0)).any():
                return "restricted has a covariate of its own, so it is no special case. Use aic."
        return ""

    def cluster_codes(self, groups: Any) -> Array:
        return pd.factorize(self.rows.late_labels(groups, "groups"))[0]

    def estimator(self, name: str) -> Estimator:
        check_choice(f"estimator for {self.name}", name, self.estimators)
        return self.estimators[name]

    def settings(
        self, estimator: str, cov_type: str, cov_kwds: CovKeywords, use_t: bool | None
    ) -> FitSettings:
        cov_type = cov_type.upper() if str(cov_type).lower().startswith("hc") else cov_type
        check_choice("cov_type", cov_type, ("nonrobust", "HC0", "HC1", "cluster"))
        keywords = dict(cov_kwds or {})
        settings = FitSettings(estimator, cov_type, use_t=bool(keywords.pop("use_t", use_t)))
        if not self.estimator(estimator).is_likelihood and settings.is_sandwich:
            raise ValueError(
                f"cov_type={cov_type!r} belongs to maximum likelihood; estimator={estimator!r} "
                "has its own standard errors. Leave one of them out."
            )
        if cov_type == "cluster":
            if keywords.get("groups") is None:
                raise ValueError('cov_type="cluster" needs cov_kwds={"groups": ...}.')
            settings.clusters = self.cluster_codes(keywords.pop("groups"))
            settings.use_correction = bool(keywords.pop("use_correction", True))
            settings.df_correction = keywords.pop("df_correction", None) is not False
        if keywords:
            raise TypeError(f"cov_type={cov_type!r} takes no {listed(keywords)} in cov_kwds.")
        return settings

    @quietly
    def fit(
        self,
        settings: FitSettings | None = None,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = MAXITER,
    ) -> "Fit":
        settings = settings or FitSettings()
        check_choice("method", method, ("newton", *_OPTIMISERS))
        check_count("maxiter", maxiter, least=0)
        estimator = self.estimator(settings.estimator)
        if not estimator.is_likelihood:
            if start_params is not None:
                raise ValueError("start_params belongs to maximum likelihood. Leave it out.")
            self.require(estimator.takes, f"estimator={estimator.name!r}", estimator.advice)
            self.check_estimate()
            return self.fit_at(self.estimate(settings), settings)
        self.check_estimate()
        likelihood = self.likelihood if settings.is_sandwich else self.fitting_likelihood
        start = (
            None if start_params is None else likelihood.to_theta(self.vector(start_params)[None])
        )
        if method != "newton":
            start = _scipy_climb(likelihood, start, _OPTIMISERS[method], maxiter)
        peak = self.maximise(likelihood, start, maxiter)
        return self.fit_at(likelihood.to_params(peak.theta)[0], settings, Maximum(likelihood, peak))


def _scipy_climb(likelihood: Likelihood, start: Array | None, method: str, maxiter: int) -> Array:
    """Run another optimiser. Newton's method then finishes, and so vouches for the answer."""
    uses_slope = method not in ("Nelder-Mead", "Powell")

    def loss(theta: Array) -> Any:
        value, gradient, _ = likelihood.evaluate(theta[None], ONLY)
        level = -value[0] if np.isfinite(value[0]) else 1e300
        return (level, np.nan_to_num(-gradient[0])) if uses_slope else level

    first = likelihood.start()[0]
    if start is not None and np.isfinite(likelihood.evaluate(start, ONLY)[0][0]):
        first = start[0]
    if not np.isfinite(first).all():
        return first[None]
    found = minimize(
        loss, first, method=method, jac=uses_slope or None, options={"maxiter": maxiter}
    )
    return found.x[None] if likelihood.box is None else np.clip(found.x[None], *likelihood.box)


def as_design_matrix(exog: Any, names: list[str]) -> Array:
    """A flat sequence is one row, or a row for each value if the design has one column."""
    if isinstance(exog, pd.DataFrame) and set(names) == set(exog.columns):
        exog = exog[names]
    matrix = np.atleast_1d(np.asarray(exog, dtype=float))
    matrix = matrix if matrix.ndim > 1 else matrix[:, None] if len(names) == 1 else matrix[None]
    if matrix.ndim > 2 or matrix.shape[1] != len(names):
        raise DataError(
            f"exog has {matrix.shape[-1]} columns, but the fit had {len(names)}: "
            f"{listed(names, most=20)}."
        )
    return matrix


def tally(columns: list[Array], counts: Array | None) -> Array:
    """The distinct rows of some columns in order, with how many there are of each."""
    distinct, inverse = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    totals = np.bincount(inverse.ravel(), counts)
    return np.column_stack([distinct, totals])[totals > 0]
