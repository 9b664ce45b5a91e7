"""The two typed records: a Problem behind every model, and a Fit behind its results."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import stdtrit

from relmodels.base._values import Layout, Values
from relmodels.common._arguments import check_choice, check_count
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError, warn
from relmodels.common._text import listed
from relmodels.data._columns import Source
from relmodels.data._frames import as_frame, is_frame
from relmodels.data._kinds import Kind, require
from relmodels.data._rows import Rows
from relmodels.inference._bounds import Estimates, Maximum, jackknife_bounds
from relmodels.inference._likelihood import ONLY, Likelihood
from relmodels.inference._limits import BoundMethod, Bounds, Level
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity, RowTargets, linked_value
from relmodels.numerics._calculus import jacobian
from relmodels.numerics._newton import MAXITER, Optimum, maximise

CovType: TypeAlias = Literal["nonrobust", "HC0", "HC1", "cluster", "hc0", "hc1"]
Optimiser: TypeAlias = Literal["newton", "bfgs", "lbfgs", "cg", "nm", "powell"]
CovKeywords: TypeAlias = Mapping[str, Any] | None
_OPTIMISERS = {
    "bfgs": "BFGS",
    "lbfgs": "L-BFGS-B",
    "cg": "CG",
    "nm": "Nelder-Mead",
    "powell": "Powell",
}
_FEWEST_CLUSTERS = 5
_MOST_LEFT_OUT = 50  # clusters: each takes a fit, and with more the sandwich holds by itself


class Estimator:
    """``takes`` lists the kinds of data that it can use; any other is refused."""

    name: str
    title: str  # for a summary
    takes: Set[Kind] = frozenset()
    is_likelihood = False
    advice = "Use the default, maximum likelihood."  # for data of another kind


class MaximumLikelihood(Estimator):
    name, title, is_likelihood = "mle", "maximum likelihood", True
    takes: Set[Kind] = frozenset(Kind)  # what a likelihood cannot use, its model has refused


@dataclass
class FitSettings:
    """With the model and the parameters, all that it takes to rebuild the results."""

    estimator: str = "mle"
    cov_type: str = "nonrobust"
    clusters: Array | None = None
    use_correction: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    use_t: bool = False
    df_correction: bool = True

    @property
    def is_sandwich(self) -> bool:
        return self.cov_type != "nonrobust"


class Problem(Layout, ABC):
    """``rows`` has a row for each of the likelihood's, and ``name`` is the model's.

    By default the first parameter has the covariates, and each of ``others`` is one number.
    """

    nobs: int
    sort: str  # of data: likelihoods of two sorts cannot be compared
    predictions: tuple[str, ...] = ("mean", "linear")
    why_not_by_terms = ""  # advice, if ``params`` do not follow the formula's terms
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

    def maximise(self, likelihood: Likelihood, start: Array | None, maxiter: int) -> Optimum:
        """The maximum of one of the likelihoods, or NoEstimateError."""
        return likelihood.maximise(start, maxiter)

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
            Kind.SHAPE_COVARIATES: self.rows.shape_exog is not None,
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
        loglike, scores = self.likelihood.unit_scores(theta, ONLY, slice(None))
        weights = self.likelihood.weights
        return loglike[0], scores[0].T, np.ones(loglike.shape[1]) if weights is None else weights[0]

    def resampled(self, random: np.random.Generator) -> Self:
        """The model for as many units drawn with replacement."""
        first, counts = self._distinct_rows
        weights = np.zeros(len(self.rows))
        weights[first] = random.multinomial(int(counts.sum()), counts / counts.sum())
        return self.with_rows(self.rows.changed(freq_weights=weights))

    def without(self, dropped: Array) -> Self:
        """The model for the other rows."""
        weights = self.rows.columns.get("freq_weights", 1.0) * ~dropped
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
            if 1 < (count := len(np.unique(settings.clusters))) < _FEWEST_CLUSTERS:
                warn(
                    f"With only {count} clusters the data can hardly tell how much they differ: "
                    f"bse may be far too small, and bounds may not hold. Use {_FEWEST_CLUSTERS} or "
                    "more, or make the cluster a covariate and speak of these clusters alone."
                )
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
            if "prior" not in settings.options:  # which gives an estimate where the data has none
                self.check_estimate()
            return self.fit_at(self.estimate(settings), settings)
        self.check_estimate()
        likelihood = self.likelihood if settings.is_sandwich else self.fitting_likelihood
        start = (
            None if start_params is None else likelihood.to_theta(self.vector(start_params)[None])
        )
        if method != "newton":
            start = _scipy_maximise(likelihood, start, _OPTIMISERS[method], maxiter)
        optimum = self.maximise(likelihood, start, maxiter)
        return self.fit_at(
            likelihood.to_params(optimum.theta)[0], settings, Maximum(likelihood, optimum)
        )


def _scipy_maximise(
    likelihood: Likelihood, start: Array | None, method: str, maxiter: int
) -> Array:
    """Run another optimiser. Newton's method then finishes, and so vouches for the answer."""
    uses_slope = method not in ("Nelder-Mead", "Powell")

    def loss(theta: Array) -> Any:
        value, gradient, _ = likelihood.evaluate(theta[None], ONLY)
        loglike = -value[0] if np.isfinite(value[0]) else 1e300
        return (loglike, np.nan_to_num(-gradient[0])) if uses_slope else loglike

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


@dataclass
class Question:
    """A quantity to bound in each row of ``design``, at the matching value of ``at``.

    ``which`` is the quantity's name, or the place of a parameter that is wanted on its link's
    scale. ``options`` are those of the model's quantities, such as an age.
    """

    which: str | int
    design: Design
    at: Array = field(default_factory=lambda: np.zeros(1))
    options: Mapping[str, Any] = field(default_factory=dict)


def floor_at_zero(found: Bounds, questions: Sequence[Question], which: str) -> Bounds:
    """For a variance, whose Wald limit can be negative."""
    asked = np.repeat([x.which == which for x in questions], [len(x.at) for x in questions])
    found.limits[:, asked] = np.maximum(found.limits[:, asked], 0)
    return found


class OwnErrors(ABC):
    """Errors that do not come from the likelihood's optimum: a bootstrap, or a posterior."""

    method: str

    @abstractmethod
    def covariance(self) -> Array:
        """Of ``params``."""

    @abstractmethod
    def bounds(self, question: Question, quantity: Quantity, level: Level) -> Bounds:
        """For each row of the question, which is about ``quantity``."""


class Fit(ABC):
    def __init__(
        self, problem: Problem, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> None:
        self.problem, self.params, self.settings = problem, params, settings
        self.values = Values(problem, params)
        self.iterations = 0 if maximum is None else maximum.optimum.iterations
        if maximum is not None:
            self.maximum = maximum
        if settings.is_sandwich:
            _ = self.covariance  # refuse an impossible sandwich now, not later

    @abstractmethod
    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        """What ``bounds`` accepts, by name."""

    @cached_property
    def estimator(self) -> Estimator:
        return self.problem.estimator(self.settings.estimator)

    @property
    def own_errors(self) -> OwnErrors | None:
        return None

    def need_likelihood(self, name: str) -> None:
        if not self.estimator.is_likelihood:
            raise ValueError(
                f"{name} belongs to maximum likelihood, and this fit used "
                f"estimator={self.estimator.name!r}. Fit again with the default estimator."
            )

    @cached_property
    def maximum(self) -> Maximum:
        """The likelihood at the estimates."""
        problem = self.problem
        likelihood = problem.likelihood if self.settings.is_sandwich else problem.fitting_likelihood
        return Maximum(likelihood, likelihood.optimum_at(self.params))

    @cached_property
    def row_maximum(self) -> Maximum:
        """The same, on the likelihood that has a term for each row."""
        likelihood = self.problem.likelihood
        if likelihood is self.maximum.likelihood:
            return self.maximum
        return Maximum(likelihood, likelihood.optimum_at(self.params))

    @cached_property
    @quietly
    def bounding_maximum(self) -> Maximum:
        """The same, on the likelihood that bounds follow."""
        likelihood = self.problem.bounding_likelihood
        if likelihood is self.maximum.likelihood:
            return self.maximum
        return Maximum(
            likelihood, maximise(likelihood.evaluate, likelihood.to_theta(self.params[None]))
        )

    def with_tighter_bound(self) -> Maximum | None:
        """``bounding_maximum`` with less room, if the likelihood goes on past where it stops."""
        return None

    @property
    def llf(self) -> float:
        value = float(self.maximum.optimum.value[0])
        return -np.inf if np.isnan(value) else value

    def simulated_lr_pvalue(self, restricted: "Fit", statistic: float) -> float | None:
        """Where the likelihood ratio against a special case is not chi-square."""
        return None

    @cached_property
    def null_llf(self) -> float:
        """The log-likelihood without covariates."""
        self.need_likelihood("The likelihood-ratio test")
        if not self.problem.has_covariates:
            return self.llf
        return self.problem.without_covariates().fit().llf

    @property
    def independent_units(self) -> float:
        likelihood = self.problem.likelihood
        return likelihood.row_count if likelihood.weights is None else likelihood.weights.sum()

    @property
    def cluster_count(self) -> int | None:
        clusters, weights = self.settings.clusters, self.problem.likelihood.weights
        if clusters is None:
            return None
        return int(np.count_nonzero(np.bincount(clusters, None if weights is None else weights[0])))

    @property
    def df_inference(self) -> int:
        """The degrees of freedom of t and F: with clusters, one less than their number."""
        clusters = self.cluster_count
        if clusters is None or not self.settings.df_correction:
            return self.problem.df_resid
        return clusters - 1

    def score_spread(self, clusters: Array | None = None) -> Array:
        """The sum of the squared scores by theta, of each unit or cluster."""
        if self.independent_units <= len(self.params):
            raise DataError(
                f"A sandwich covariance needs more independent units than the {len(self.params)} "
                f"parameters; there are {self.independent_units:.0f}. Use the ordinary covariance."
            )
        _, scores, weights = self.problem.unit_scores(self.row_maximum.optimum.theta)
        weighted = scores * weights[:, None]
        if clusters is None:
            return weighted.T @ scores
        totals = np.array([np.bincount(clusters, column) for column in weighted.T])
        return totals @ totals.T

    @cached_property
    def covariance(self) -> Array:
        """Of theta, in the coordinates of ``maximum``."""
        settings, size = self.settings, len(self.params)
        if not self.estimator.is_likelihood:
            slopes = jacobian(self.maximum.likelihood.to_theta, self.params)
            return slopes @ self.params_covariance @ slopes.T
        bread = self.maximum.covariance[0]
        if not settings.is_sandwich:
            return bread
        meat, units = self.score_spread(settings.clusters), self.independent_units
        clusters = self.cluster_count
        factor = units / (units - size) if settings.cov_type == "HC1" else 1.0
        if clusters == 1:
            raise DataError("groups has one cluster only. A sandwich needs several.")
        if clusters is not None and settings.use_correction:
            factor = clusters / (clusters - 1) * (units - 1) / (units - size)
        return factor * bread @ meat @ bread

    @property
    def has_few_clusters(self) -> bool:
        return (self.cluster_count or np.inf) <= _MOST_LEFT_OUT

    @cached_property
    @quietly
    def jackknife_covariance(self) -> Array:
        """Of theta: ``(G - 1)/G`` times the squared moves from leaving out each of G clusters.

        Where the rest have no estimate, the cluster's own score gives the move.
        """
        clusters, maximum, moves, is_whole = self.settings.clusters, self.maximum, [], True
        assert clusters is not None and self.cluster_count
        _, scores, weights = self.problem.unit_scores(maximum.optimum.theta)
        for dropped in (clusters == code for code in np.unique(clusters[weights > 0])):
            try:
                params = self.problem.without(dropped).fit(start_params=self.params).params
            except (DataError, NoEstimateError):
                params = np.full(len(self.params), np.nan)
            move = (maximum.likelihood.to_theta(params[None]) - maximum.optimum.theta)[0]
            if not np.isfinite(move).all():
                move, is_whole = maximum.covariance[0] @ (weights[dropped] @ scores[dropped]), False
            moves.append(move)
        if not is_whole:
            warn(
                "Without one of the clusters the model has no estimate: it holds too many of the "
                "failures, or all of one level of a covariate. The data cannot tell what rests on "
                "that cluster from its own luck, so bounds on that are too narrow."
            )
        return np.transpose(moves) @ moves * (1 - 1 / self.cluster_count)

    @cached_property
    def unclustered(self) -> "Fit":
        return self.problem.fit_at(self.params, FitSettings())

    def _cluster_bounds(self, questions: Sequence[Question], level: Level, method: str) -> Bounds:
        """The jackknife's, with Student's t. By default no narrower than without clusters."""
        assert self.cluster_count
        targets = self.targets(self.maximum.likelihood, questions)
        found = jackknife_bounds(
            targets, self.maximum, self.jackknife_covariance, self.cluster_count, level
        )
        found.se = self.estimates(targets).se
        if method == "auto":
            found.widen_to(self.unclustered.bounds(questions, level), level.side)
        return found

    @cached_property
    def params_covariance(self) -> Array:
        if self.estimator.is_likelihood:
            return in_params(self.maximum, self.covariance)
        assert self.own_errors is not None
        return self.own_errors.covariance()

    def quantity(self, likelihood: Likelihood, question: Question) -> Quantity:
        if isinstance(question.which, int):
            return linked_value(question.which)
        return self.quantities(likelihood, **question.options)[question.which]

    def targets(self, likelihood: Likelihood, questions: Sequence[Question]) -> RowTargets:
        plain = self.quantities(likelihood)
        quantities = [
            plain[x.which] if x.which in plain and not x.options else self.quantity(likelihood, x)
            for x in questions
        ]
        kinds = np.repeat(np.arange(len(questions)), [len(each.at) for each in questions])
        at = np.concatenate([each.at for each in questions])
        rows = np.vstack([likelihood.on_bases(each.design) for each in questions])
        return RowTargets(likelihood, quantities, kinds, np.zeros(len(at), dtype=int), at, rows)

    def estimates(self, targets: RowTargets) -> Estimates:
        """For targets on the likelihood of ``maximum``, with this fit's own covariance."""
        return Estimates(targets, self.maximum.optimum.theta, self.covariance[None])

    def bounds(self, questions: Sequence[Question], level: Level, method: str = "auto") -> Bounds:
        """For the rows of every question in turn."""
        check_choice("method", method, get_args(BoundMethod))
        if (method == "auto" and self.has_few_clusters) or (
            method == "jackknife" and self.cluster_count
        ):
            return self._cluster_bounds(questions, level, method)
        if self.settings.is_sandwich and method not in ("auto", "wald"):
            raise ValueError(
                f"method={method!r} trusts the model, so it would ignore "
                f'cov_type={self.settings.cov_type!r}. Use method="wald", or fit without cov_type.'
            )
        if self.settings.is_sandwich or method == "wald":
            if self.settings.use_t:
                level = level.with_score(-stdtrit(self.df_inference, level.tail))
            return self.estimates(self.targets(self.maximum.likelihood, questions)).wald(level)
        if method in ("profile", "rstar", "widened", "exact") or (
            method == "auto" and self.estimator.is_likelihood
        ):
            self.need_likelihood(f"method={method!r}")
            maximum = self.bounding_maximum
            return maximum.bounds(self.targets(maximum.likelihood, questions), level, method)
        errors = self.own_errors
        if errors is None or method not in ("auto", errors.method):
            raise ValueError(
                f"method={method!r} is not available for {self.problem.name} with "
                f'estimator={self.estimator.name!r}. Use method="auto", which picks the most '
                "accurate method that is."
            )
        likelihood = self.maximum.likelihood
        return Bounds.join(
            [errors.bounds(x, self.quantity(likelihood, x), level) for x in questions]
        )

    def coefficient(self, position: int) -> Question:
        """One of ``params``: its parameter's linked value in the row that picks it out."""
        design = self.problem.fitted_design.take(slice(1))
        matrices = list(design.matrices)
        for place, span in enumerate(design.spans):
            if span.start <= position < span.stop:
                if matrices[place] is not None:
                    matrices[place] = np.eye(1, span.stop - span.start, position - span.start)
                break
        return Question(place, Design(tuple(matrices)))


def in_params(maximum: Maximum, covariance: Array) -> Array:
    """A covariance of theta as one of ``params``."""
    slopes = jacobian(maximum.likelihood.to_params, maximum.optimum.theta[0])
    return slopes @ covariance @ slopes.T


def keep_estimates(params: Array, quiet: bool = False) -> Array:
    """The resampled fits that had an estimate, with a warning if many did not."""
    kept = params[np.isfinite(params).all(axis=1)]
    lost = f"{len(params) - len(kept)} of {len(params)} resampled data sets had no estimate"
    if len(kept) < max(0.2 * len(params), min(2, len(params))):
        raise NoEstimateError(f"{lost}: there are too few failures to resample this model.")
    if not quiet and len(kept) < 0.9 * len(params):
        warn(f"{lost} and were left out, so the result is rough.", UserWarning)
    return kept
