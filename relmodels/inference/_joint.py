"""Several independent likelihoods as one, with their parameters side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.inference._corrections import JointCorrection
from relmodels.inference._likelihood import Correction, Likelihood
from relmodels.inference._parameters import spans
from relmodels.numerics._newton import Derivatives, Optimum, open_box


class JointLikelihood(Likelihood):
    """``unit_scores`` and ``weights`` suppose that the parts are about the same rows."""

    def __init__(self, parts: Sequence[Likelihood]) -> None:
        super().__init__([basis for part in parts for basis in part.bases])
        self.parts, self.places = tuple(parts), spans([part.size for part in parts])
        self._predictor_places = spans([len(part.bases) for part in parts])
        self.row_count, self.weights = parts[0].row_count, parts[0].weights
        self.positive = tuple(at.start + i for part, at in self._each() for i in part.positive)
        self.is_regular = all(part.is_regular for part in parts)
        self.flattest = max(part.flattest for part in parts)
        self.widening = max(part.widening for part in parts)
        if any(part.box is not None for part in parts):
            self.box = open_box(self.size)
            for part, place in self._each():
                if part.box is not None:
                    self.box[:, place] = part.box

    def _each(self) -> Iterator[tuple[Likelihood, slice]]:
        return zip(self.parts, self.places, strict=True)

    def evaluate(self, theta: Array, samples: Array) -> Derivatives:
        value, gradient = np.zeros(len(theta)), np.empty(theta.shape)
        hessian = np.zeros((len(theta), self.size, self.size))
        for part, at in self._each():
            loglike, gradient[:, at], hessian[:, at, at] = part.evaluate(theta[:, at], samples)
            value += loglike
        return value, gradient, hessian

    def values(self, theta: Array, samples: Array) -> Array:
        return np.sum([part.values(theta[:, at], samples) for part, at in self._each()], axis=0)

    def unit_scores(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        found = [part.unit_scores(theta[:, at], samples, rows) for part, at in self._each()]
        loglikes, scores = zip(*found, strict=True)
        return np.sum(loglikes, axis=0), np.concatenate(scores, axis=1)

    def start(self) -> Array:
        return np.hstack([part.start() for part in self.parts])

    def linked(self, predictors: Sequence[Array], rows: Array, samples: Array) -> list[Array]:
        return [
            value
            for (part, at), own in zip(self._each(), self._predictor_places, strict=True)
            for value in part.linked(predictors[own], rows[:, at], samples)
        ]

    def steps(self, predictors: Sequence[Array]) -> Sequence[Any]:
        places = zip(self.parts, self._predictor_places, strict=True)
        return [step for part, own in places for step in part.steps(predictors[own])]

    def to_params(self, theta: Array, samples: Any = 0) -> Array:
        return np.hstack([part.to_params(theta[:, at], samples) for part, at in self._each()])

    def to_theta(self, params: Array, samples: Any = 0) -> Array:
        return np.hstack([part.to_theta(params[:, at], samples) for part, at in self._each()])

    def log_prior(self, theta: Array) -> Any:
        return sum(part.log_prior(theta[:, at]) for part, at in self._each())

    def optima(self, optimum: Optimum) -> list[Optimum]:
        """Each part's own optimum."""
        samples = np.arange(len(optimum.theta))
        return [
            Optimum(
                optimum.theta[:, at],
                *part.evaluate(optimum.theta[:, at], samples),
                optimum.converged,
            )
            for part, at in self._each()
        ]

    def margins(self) -> Array:
        return np.hstack([part.margins() for part in self.parts])

    def near_edges(self, mle: Optimum, score: float) -> list[Array]:
        return [
            np.r_[mle.theta[0, : at.start], theta, mle.theta[0, at.stop :]]
            for (part, at), own in zip(self._each(), self.optima(mle), strict=True)
            for theta in part.near_edges(own, score)
        ]

    def correction(self, optimum: Optimum) -> Correction | None:
        if any(part.has_floor for part in self.parts):
            return None  # a maximum on a floor has no canonical parameter
        pairs = zip(self.parts, self.optima(optimum), strict=True)
        corrections = [part.correction(own) for part, own in pairs]
        found = [each for each in corrections if each is not None]
        return JointCorrection(self, optimum, found) if len(found) == len(self.parts) else None


def join_optima(likelihood: JointLikelihood, optima: Sequence[Optimum]) -> Optimum:
    theta = np.hstack([optimum.theta for optimum in optima])
    converged = np.logical_and.reduce([optimum.converged for optimum in optima])
    derivatives = likelihood.evaluate(theta, np.arange(len(theta)))
    return Optimum(theta, *derivatives, converged, max(optimum.iterations for optimum in optima))
