"""Several independent likelihoods as one, with their parameters side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relmodels.common._arrays import Array
from relmodels.inference._corrections import Correction, JointCorrection
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._parameters import spans
from relmodels.numerics._newton import Derivatives, Peak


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
            self.box = np.tile([[-np.inf], [np.inf]], self.size)
            for part, place in self._each():
                if part.box is not None:
                    self.box[:, place] = part.box

    def _each(self) -> Iterator[tuple[Likelihood, slice]]:
        return zip(self.parts, self.places, strict=True)

    def evaluate(self, theta: Array, samples: Array) -> Derivatives:
        value, gradient = np.zeros(len(theta)), np.empty(theta.shape)
        hessian = np.zeros((len(theta), self.size, self.size))
        for part, at in self._each():
            level, gradient[:, at], hessian[:, at, at] = part.evaluate(theta[:, at], samples)
            value += level
        return value, gradient, hessian

    def values(self, theta: Array, samples: Array) -> Array:
        return np.sum([part.values(theta[:, at], samples) for part, at in self._each()], axis=0)

    def unit_scores(self, theta: Array, samples: Array, rows: slice) -> tuple[Array, Array]:
        found = [part.unit_scores(theta[:, at], samples, rows) for part, at in self._each()]
        levels, scores = zip(*found, strict=True)
        return np.sum(levels, axis=0), np.concatenate(scores, axis=1)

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

    def peaks(self, peak: Peak) -> list[Peak]:
        """Each part's own peak."""
        samples = np.arange(len(peak.theta))
        return [
            Peak(peak.theta[:, at], *part.evaluate(peak.theta[:, at], samples), peak.converged)
            for part, at in self._each()
        ]

    def near_edges(self, top: Peak, score: float) -> list[Array]:
        return [
            np.r_[top.theta[0, : at.start], theta, top.theta[0, at.stop :]]
            for (part, at), own in zip(self._each(), self.peaks(top), strict=True)
            for theta in part.near_edges(own, score)
        ]

    def correction(self, peak: Peak) -> Correction | None:
        if any(part.has_floor for part in self.parts):
            return None  # a maximum on a floor has no canonical parameter
        pairs = zip(self.parts, self.peaks(peak), strict=True)
        corrections = [part.correction(own) for part, own in pairs]
        found = [each for each in corrections if each is not None]
        return JointCorrection(self, peak, found) if len(found) == len(self.parts) else None


def join_peaks(likelihood: JointLikelihood, peaks: Sequence[Peak]) -> Peak:
    theta = np.hstack([peak.theta for peak in peaks])
    converged = np.logical_and.reduce([peak.converged for peak in peaks])
    derivatives = likelihood.evaluate(theta, np.arange(len(theta)))
    return Peak(theta, *derivatives, converged, max(peak.iterations for peak in peaks))
