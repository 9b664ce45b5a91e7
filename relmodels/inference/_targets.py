"""What is to be bounded: any function of the parameters, on a scale where it is nearer normal.

That *working value* is called psi.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._likelihood import Likelihood
from relmodels.numerics._calculus import differentiate
from relmodels.numerics._newton import Derivatives, Optimum

_RUNS_OFF = 10.0  # standard errors: a value so far out that is still plausible has no bound
_FEWEST_BLOCKS = 4  # with fewer fits, the whole Hessian is about as quick
_SAME_CURVATURE = 1e-5
Plane: TypeAlias = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the parameters in one row.

    Attributes
    ----------
    link : ``link(at, *linked)`` gives psi from each parameter on its link's scale.
    inverse : from psi to the natural value; ``rising`` says which way it runs.
    plane : where holding psi is linear in theta, ``plane(psi, at, rows, samples)`` gives the
        normal and the offset.
    argument : what ``at`` is, if the quantity takes one.
    trend : 1 if the value can only rise with ``at``, -1 if it can only fall.
    at_edge : psi's limit at the likelihood's edge, if it is infinite.
    infinite_is_certain : whether an infinite psi, such as that of the reliability at age 0, is so
        whatever the parameters.
    ceiling : a psi that is as good as infinite, so that a search need go no further.
    heavy_tailed : whether the variance of an estimate need not be finite.
    own_limits : where the profile cannot be followed, ``own_limits(targets, maximum, critical,
        corrected)`` gives psi where each target's statistic, r* or r, has its critical value.
    at_any_level : whether those limits also serve a confidence level of 50% or less.
    """

    link: Callable[..., Array]
    inverse: Callable[[Array], Array] = np.exp
    rising: bool = True
    plane: Plane | None = None
    argument: Literal["age", "fraction"] | None = None
    trend: int = 0
    at_edge: float = np.nan
    infinite_is_certain: bool = True
    ceiling: float = np.inf
    heavy_tailed: bool = False
    own_limits: Callable[..., Array] | None = None
    at_any_level: bool = False

    @quietly
    def extremes(self) -> Array:
        return np.sort(self.inverse(np.array([-np.inf, np.inf])))


def linked_value(place: int) -> Quantity:
    """One parameter on its link's scale. In a row that is a contrast, that is a coefficient."""
    return Quantity(lambda at, *linked: linked[place] + 0 * linked[0], np.positive)


@dataclass
class Targets(ABC):
    """Several values to bound. Each is about one sample, and is of the quantity ``kinds`` picks."""

    likelihood: Likelihood
    quantities: Sequence[Quantity]
    kinds: Array
    samples: Array
    at: Array

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, key: Any) -> Self:
        return replace(self, kinds=self.kinds[key], samples=self.samples[key], at=self.at[key])

    @abstractmethod
    def psi(self, theta: Array) -> Array:
        """The working value at each target's own ``theta``."""

    @abstractmethod
    def derivatives(self, theta: Array, second: bool = False) -> Derivatives:
        """The same, with its gradient by theta and, if ``second``, its Hessian."""

    def plane(self, psi: Array) -> tuple[Array, Array]:
        """For targets of one quantity that has planes: the normal and the offset of each."""
        raise NotImplementedError

    def open_sides(self, mle: Optimum, score: float, se: Array) -> Array:
        """Whether each psi falls, and whether it rises, without end before r reaches ``score``."""
        at_edge = self.each(lambda quantity: quantity.at_edge)
        return (at_edge == [[-np.inf], [np.inf]]) & (
            self.likelihood.root_at_edge(mle)[self.samples] < score
        )

    @cached_property
    def _groups(self) -> list[tuple[Quantity, Any]]:
        if len(self.quantities) == 1:
            return [(self.quantities[0], slice(None))]
        kinds = sorted(set(self.kinds.tolist()))
        return [(self.quantities[kind], np.flatnonzero(self.kinds == kind)) for kind in kinds]

    def groups(self) -> Iterator[tuple[Quantity, Any]]:
        """Each quantity, with the positions of its targets."""
        return iter(self._groups)

    def each(self, attribute: Callable[[Quantity], Any]) -> Array:
        return np.array([attribute(quantity) for quantity in self.quantities])[self.kinds]

    @quietly
    def natural(self, psi: Array) -> Array:
        values = np.empty(psi.shape)
        for quantity, chosen in self.groups():
            values[..., chosen] = quantity.inverse(psi[..., chosen])
        return values

    def natural_limits(self, limits: Array) -> Array:
        """From a row of lower and a row of upper limits on psi."""
        return self.natural(np.where(self.each(lambda x: x.rising), limits, limits[::-1]))


@dataclass
class RowTargets(Targets):
    """Quantities in given ``rows`` on the bases, so that derivatives are by the few predictors."""

    rows: Array

    @classmethod
    def of(
        cls, likelihood: Likelihood, quantity: Quantity, samples: Array, at: Any, rows: Any = 1.0
    ) -> Self:
        """One quantity in each of some samples; by default in the row without covariates."""
        count = len(samples)
        rows = rows * np.ones((count, likelihood.size))
        return cls(likelihood, [quantity], np.zeros(count, int), samples, at * np.ones(count), rows)

    def __getitem__(self, key: Any) -> Self:
        parts = (self.kinds, self.samples, self.at, self.rows)
        return type(self)(self.likelihood, self.quantities, *(part[key] for part in parts))

    def from_linked(self, *linked: Array) -> Array:
        """psi from the parameters on their links' scales, with the targets along the last axis."""
        if len(self.quantities) == 1:
            return self.quantities[0].link(self.at, *linked)
        arrays = np.array(np.broadcast_arrays(*linked, self.at)[:-1])
        psi = np.empty(arrays.shape[1:])
        for quantity, chosen in self.groups():
            psi[..., chosen] = quantity.link(self.at[chosen], *arrays[..., chosen])
        return psi

    def _predictors(self, theta: Array) -> list[Array]:
        starts = [span.start for span in self.likelihood.spans]
        return list(np.add.reduceat(self.rows * theta, starts, axis=1).T)

    def _from_predictors(self, *predictors: Array) -> Array:
        return self.from_linked(*self.likelihood.linked(predictors, self.rows, self.samples))

    def linked(self, theta: Array) -> list[Array]:
        """Each parameter on its link's scale, in each target's row."""
        return self.likelihood.linked(self._predictors(theta), self.rows, self.samples)

    def psi(self, theta: Array) -> Array:
        return self._from_predictors(*self._predictors(theta))

    def derivatives(self, theta: Array, second: bool = False) -> Derivatives:
        point, likelihood, rows = self._predictors(theta), self.likelihood, self.rows
        psi, first, curvature = differentiate(
            self._from_predictors, point, likelihood.steps(point), second
        )
        if len(point) < likelihood.size:
            owners = np.repeat(np.arange(len(point)), [basis.size for basis in likelihood.bases])
            first, curvature = first[owners], curvature[owners][:, owners] if second else curvature
        return (
            psi,
            first.T * rows,
            curvature.T * rows[:, :, None] * rows[:, None, :] if second else curvature,
        )

    def plane(self, psi: Array) -> tuple[Array, Array]:
        plane = self.quantities[self.kinds[0]].plane
        assert plane is not None
        return plane(psi, self.at, self.rows, self.samples)


@dataclass
class FunctionTargets(Targets):
    """The values of any function of ``params``; ``at`` holds each one's position among them.

    The function is called for one set of parameters at a time. A link takes ``at`` and the value.
    """

    function: Callable[[Array], Array]
    blocks: Sequence[slice] = ()  # the coordinates of each independent fit
    stretch: Callable[[Array, Array], Array] | None = None  # of the steps, by ``at`` and the value

    def _values(self, *coordinates: Array) -> Array:
        theta = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        flat = np.ascontiguousarray(theta.reshape(-1, theta.shape[-1]))
        whole_rows = flat.view(np.dtype((np.void, flat.itemsize * flat.shape[1]))).ravel()
        _, first, inverse = np.unique(whole_rows, return_index=True, return_inverse=True)
        table = np.array([self.function(x) for x in self.likelihood.to_params(flat[first])])
        values = table[inverse.reshape(theta.shape[:-1]), self.at.astype(int)]
        for quantity, chosen in self.groups():
            values[..., chosen] = quantity.link(self.at[chosen], values[..., chosen])
        return values

    def psi(self, theta: Array) -> Array:
        return self._values(*theta.T)

    def open_sides(self, mle: Optimum, score: float, se: Array) -> Array:
        """Nothing is known of the function, so it is tried on the way to each edge."""
        sides = np.zeros((2, len(self)), dtype=bool)
        for theta in self.likelihood.near_edges(mle, score):
            far, near = (self.psi(np.tile(x, (len(self), 1))) for x in (theta, mle.theta))
            sides |= np.array([near - far, far - near]) > _RUNS_OFF * se
        return sides

    def derivatives(self, theta: Array, second: bool = False) -> Derivatives:
        steps = self.likelihood.theta_steps(theta)
        if self.stretch is not None:
            factors = self.stretch(self.at.astype(int), self.natural(self.psi(theta)))
            steps = [step * factors for step in steps]
        has_blocks = second and len(self.blocks) >= _FEWEST_BLOCKS
        if has_blocks and (found := self._by_blocks(theta, steps)) is not None:
            return found
        psi, first, curvature = differentiate(self._values, list(theta.T), steps, second)
        return psi, first.T, curvature.T

    def _by_blocks(self, theta: Array, steps: Sequence[Any]) -> Derivatives | None:
        """The derivatives if psi is h(a sum of a term for each fit), and otherwise None.

        So it is for parts in series or in parallel. Between two fits the Hessian is then
        ``c g_i g_j'``, for the gradient g. One direction gives c, and two more test the form.
        """
        gradient, within = np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1]))
        apart = np.ones(within.shape[1:])
        for at in self.blocks:

            def moved(*own: Array, at: slice = at) -> Array:
                return self._values(*theta.T[: at.start], *own, *theta.T[at.stop :])

            psi, first, curvature = differentiate(moved, list(theta.T[at]), steps[at], True)
            gradient[:, at], within[:, at, at], apart[at, at] = first.T, curvature.T, 0
        ways = np.random.default_rng(0).uniform(-10, 10, (3, *theta.shape))
        ways[0] = np.copysign(ways[0], gradient)
        ways *= np.transpose([step + np.zeros(len(theta)) for step in steps])
        seen = differentiate(
            lambda s: self._values(*np.moveaxis(theta + s[..., None] * ways, -1, 0)),
            [np.zeros(ways.shape[:2])],
            [1.0],
            True,
        )[2][0, 0]
        between = gradient[:, :, None] * gradient[:, None, :] * apart
        own, shared = (np.einsum("wei,eij,wej->we", ways, x, ways) for x in (within, between))
        c = (seen[0] - own[0]) / shared[0]
        size = np.einsum("wei,eii,wei->we", ways, abs(within), ways) + abs(seen)
        if not (abs(seen - own - c * shared) <= _SAME_CURVATURE * size).all():
            return None
        return psi, gradient, within + c[:, None, None] * between


class HasExactLimits(ABC):
    """A likelihood for which some limits are known exactly."""

    @abstractmethod
    def exact_limits(self, targets: Targets, tail: float) -> Array | None:
        """A row of lower and a row of upper limits, NaN for the targets that have none."""
