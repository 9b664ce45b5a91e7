"""What fitting and bounds need from a likelihood.

A likelihood works in coordinates of its own, ``theta``: a block of coefficients on a Basis for
each parameter. They are well scaled and, where possible, make the log-likelihood concave. A block
times a row of its basis is that parameter's *predictor*.

A likelihood may hold a stack of samples. Methods take a row of ``theta`` for each problem, and
``samples`` says which sample each problem is about.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.inference._parameters import Design, spans
from relmodels.numerics._basis import Basis
from relmodels.numerics._calculus import STEP, differentiate, jacobian
from relmodels.numerics._newton import (
    FLATTEST,
    Derivatives,
    Optimum,
    log_determinant,
    maximise,
    restrict,
)

ONLY = np.zeros(1, dtype=int)  # ``samples``, for one problem about the one sample


class Likelihood(ABC):
    row_count: int
    weights: Array | None = None  # (samples, rows)
    box: Array | None = None  # a row of lower and a row of upper limits on theta
    positive: tuple[int, ...] = ()  # the coordinates that must stay above 0
    is_regular = True  # smooth, and near quadratic about its one optimum
    has_kinks = False  # in the last coordinate
    has_twin_parts = False  # whose parameters may swap meanings on another ridge
    has_floor = False  # the last coordinate stops at 0, and a sound maximum may lie there
    farthest = np.inf  # in standard errors: a bound that is not found within this is infinite
    flattest = FLATTEST
    widening = 0.0  # where r* does not apply: what default bounds add to the critical value

    def __init__(self, bases: Sequence[Basis]) -> None:
        self.bases = tuple(bases)
        self.spans = spans([basis.size for basis in bases])
        self.size = self.spans[-1].stop

    @abstractmethod
    def evaluate(self, theta: Array, samples: Array) -> Derivatives:
        """The log-likelihood with its gradient and Hessian, for each row of ``theta``."""

    @abstractmethod
    def unit_scores(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        """One unit's log-likelihood (problems, rows) and score (problems, theta, rows)."""

    @abstractmethod
    def start(self) -> Array:
        """Starting values, a row for each sample."""

    @abstractmethod
    def linked(self, predictors: Sequence[Array], rows: Array, samples: Array) -> list[Array]:
        """Each parameter on its link's scale, from the predictors of ``rows`` on the bases."""

    @abstractmethod
    def to_params(self, theta: Array, samples: Any = 0) -> Array: ...

    @abstractmethod
    def to_theta(self, params: Array, samples: Any = 0) -> Array: ...

    def values(self, theta: Array, samples: Array) -> Array:
        """The log-likelihood alone."""
        return self.evaluate(theta, samples)[0]

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        """Steps for numerical derivatives by each predictor."""
        return [
            STEP * predictor if span.start in self.positive else STEP
            for predictor, span in zip(predictors, self.spans, strict=True)
        ]

    def log_prior(self, theta: Array) -> Any:
        """The log density, in theta, of the prior that is flat in ``params``."""
        return 0.0

    def margins(self) -> Array:
        """How far above 0 a bound's search keeps each coordinate at whose 0 psi may have a kink."""
        return np.zeros(self.size)

    def rival_starts(self) -> Array:
        """Rows of theta from which a constrained maximum may be found on another ridge."""
        return np.zeros((0, self.size))

    def value_at_edge(self) -> Any:
        """The log-likelihood that each sample's tends to as its lives run off to 0."""
        return -np.inf

    def root_at_edge(self, mle: Optimum) -> Array:
        """The signed root's size there: sqrt(2 (top - edge))."""
        return np.sqrt(2 * np.maximum(mle.value - self.value_at_edge(), 0))

    def root_at_plateau(self, mle: Optimum) -> Array:
        """The same, where the likelihood first levels off in any direction."""
        return self.root_at_edge(mle)

    def near_edges(self, mle: Optimum, score: float) -> list[Array]:
        """For one sample: theta far out toward each edge whose root is under ``score``."""
        return []

    def correction(self, optimum: Optimum) -> "Correction | None":
        """The small-sample correction, if there is one."""
        return None

    def on_bases(self, design: Design) -> Array:
        """Rows of covariates as rows on the bases, with a column for each of theta."""
        rows = np.ones((design.row_count, self.size))
        for matrix, basis, span in zip(design.matrices, self.bases, self.spans, strict=True):
            if matrix is not None:
                rows[:, span] = basis.transform(matrix)
        return rows

    def theta_steps(self, theta: Array) -> list[Any]:
        """Steps for numerical derivatives by each coordinate."""
        steps = self.steps([theta[..., span.start] for span in self.spans])
        return [x for x, basis in zip(steps, self.bases, strict=True) for _ in range(basis.size)]

    def maximise(self, start: Array | None, maxiter: int) -> Optimum:
        """Maximise one sample, and refuse anything but a strict maximum."""
        optimum = None if start is None else maximise(self.evaluate, start, maxiter=maxiter)
        if optimum is None or not optimum.converged[0]:
            optimum = maximise(self.evaluate, self.start(), maxiter=maxiter)
        if not optimum.is_strict(self.flattest)[0]:
            raise NoEstimateError(
                f"The fit did not converge to a maximum in {optimum.iterations} steps. Unless "
                "maxiter was set low, the likelihood keeps rising toward a limit that this model "
                "cannot reach. Try another model, fewer terms, or a fixed shape= where there "
                "is one."
            )
        return optimum

    @quietly
    def optimum_at(self, params: Array) -> Optimum:
        """The optimum of one sample, at estimates that are already known."""
        theta = self.to_theta(params[None])
        return Optimum(theta, *self.evaluate(theta, ONLY), np.ones(1, dtype=bool))

    @quietly
    def score(self, params: Array) -> Array:
        """The gradient by the public parameters."""
        return self.optimum_at(params).gradient[0] @ jacobian(self.to_theta, params)

    @quietly
    def hessian(self, params: Array) -> Array:
        """The second derivatives by the public parameters."""
        point, slopes = self.optimum_at(params), jacobian(self.to_theta, params)
        score, theta = point.gradient[0] @ slopes, point.theta[0]
        curvature = differentiate(
            lambda *theta: self.to_params(np.column_stack(theta)) @ score,
            list(theta),
            self.theta_steps(theta),
            second=True,
        )[2]
        return slopes.T @ (point.hessian[0] - curvature) @ slopes


class Correction(ABC):
    """The small-sample correction of the signed root. ``defined`` marks the samples that have it.

    Notes
    -----
    Fix the quantity psi, and maximise over the other parameters, lambda. Hats mark the overall
    maximum (``mle``), tildes the ``constrained`` one, and j is the observed information. Then::

        r  = sign(psi^ - psi) sqrt(2 (l^ - l~))
        r* = r + ln(q/r)/r
        q  = det[phi^ - phi~, dphi~/dlambda] / det[dphi^/dtheta] * sqrt(det j^ / det j~_lambda)

    r* is standard normal to a higher order than r. phi is a local canonical parameter, and the
    subclasses differ in how they find it. They scale it so that ``dphi^/dtheta`` is the identity.

    q is the same in any coordinates, so it is computed in theta. The ``axes`` tangent to the
    constraint stand for lambda, and the constrained Hessian is that of the Lagrangian.

    References
    ----------
    Fraser, Reid and Wu (1999), A simple general formula for tail probabilities for frequentist and
    Bayesian inference, *Biometrika* 86, 249-264.
    """

    @quietly
    def __init__(self, likelihood: Likelihood, mle: Optimum) -> None:
        self.likelihood, self.mle = likelihood, mle
        self.defined = np.ones(len(mle.value), dtype=bool)
        self._log_information = log_determinant(mle.hessian)

    @abstractmethod
    def departure(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """``phi^ - phi(theta)``, and phi's Jacobian at ``theta``."""

    def share(self, theta: Array) -> Any:
        """How much of the correction applies at these constrained maxima."""
        return 1.0

    def _log_information_ratio(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        """``ln sqrt(det j~_lambda / det j^)``."""
        return (
            log_determinant(restrict(constrained.hessian, axes)) - self._log_information[samples]
        ) / 2

    def _log_q_from(
        self, gap: Array, slopes: Array, constrained: Optimum, axes: Array, samples: Array
    ) -> Array:
        matrix = np.concatenate([gap[:, :, None], slopes @ axes], axis=2)
        return log_determinant(matrix) - self._log_information_ratio(constrained, axes, samples)

    def log_q(self, constrained: Optimum, axes: Array, samples: Array) -> Array:
        """``ln |q|`` at constrained maxima with these tangent axes."""
        return self._log_q_from(
            *self.departure(constrained.theta, samples), constrained, axes, samples
        )
