"""What the likelihoods of censored lifetimes share."""

from abc import ABC
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._windowed import as_recorded
from relmodels.inference._corrections import EmpiricalCorrection, TangentCorrection
from relmodels.inference._likelihood import Correction, Likelihood
from relmodels.inference._row_likelihood import RowLikelihood, pick
from relmodels.inference._targets import Quantity
from relmodels.lifetime._quantities import curve_quantities, life_quantities
from relmodels.lifetime.likelihoods._existence import has_estimate
from relmodels.numerics._basis import Basis
from relmodels.numerics._blocks import blocks
from relmodels.numerics._calculus import differentiate, log1mexp
from relmodels.numerics._newton import MAXITER, Optimum, maximise, tangents
from relmodels.numerics._quadrature import condense

# Failures expected while nothing was seen to fail: with this many, the data is about two thirds
# of the way from a test stopped at a failure to one stopped at a time. Chosen by simulation.
_UNSEEN_SCALE = 0.3
_FULL_WEIGHT = 1 - 1e-5  # the rest would move no bound, and costs a second form of q
_THINNED_BINS = 80
_FEW_WINDOWS = 100  # rows: with more, merging those that are alike repays its cost
ONE_RIDGE = 100  # failures: with fewer, either of two parts may take up a change in the curve
FOR_FITS = 2000  # bins: the log-likelihood then holds to about 1e-10 of itself
FOR_BOUNDS = 300  # which need only its changes near the optimum


class Chosen:
    """Some rows of each problem, out of arrays that broadcast to (..., problems, rows)."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask
        # Where all problems choose alike, what is one number for a problem stays one number.
        self.key = (..., mask[0] if len(mask) == 1 else mask)

    def __bool__(self) -> bool:
        return bool(self.mask.any())

    def of(self, array: Array) -> Array:
        if len(self.mask) == 1:
            return array if array.shape[-1] == 1 else array[self.key]
        return np.broadcast_to(array, (*array.shape[:-2], *self.mask.shape))[self.key]


class _RowKinds(NamedTuple):
    """Failures at an ``age``, failures inside an interval, and units still running."""

    timed: Array
    inside: Array
    running: Array
    age: Array
    log_width: Array  # of an interval so narrow that it counts as timed


class LifeLikelihood(Likelihood, ABC):
    """A likelihood whose parameters are those of a life distribution."""

    family: Family

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        return self._make_quantities()

    def _make_quantities(self) -> dict[str, Quantity]:
        return life_quantities(self.family)

    def quantities(self, fitted: Sequence[float] = (), age: float = 0.0) -> dict[str, Quantity]:
        """What can be bounded. The ``fitted`` parameters of a row may guide the working scale."""
        return curve_quantities(self.family, age) if age else self._quantities

    def unseen_failures(self, optimum: Optimum) -> Array:
        """Failures expected in the stretches where a unit's failing would not have been timed."""
        raise NotImplementedError

    def _open_at_edge(self, quantities: dict[str, Quantity], *falling: str) -> dict[str, Quantity]:
        """For an edge at which every life, and each of ``falling``, has fallen to 0."""
        limits: dict[str, Any] = {"reliability": np.inf, "cdf": np.inf, "quantile": -np.inf}
        limits |= dict.fromkeys(falling, -np.inf)
        return {
            name: replace(x, at_edge=limits.get(name, x.at_edge)) for name, x in quantities.items()
        }


class CensoredLikelihood(RowLikelihood, LifeLikelihood):
    """The log-likelihood of censored lifetimes.

    ``data`` is a stack of samples that share one design, with a basis for each parameter.

    Notes
    -----
    Each row adds its count times::

        ln f(t)                  for a failure at t
        ln R(t)                  for a unit still running at t
        ln(R(t) - R(upper))      for a failure in (t, upper]

    less ``ln R(entry)`` if it entered late. With a start within a window, f and R are ``Windowed``.
    Each row is differentiated numerically by its own predictors, unless a subclass has a formula.

    References
    ----------
    Lawless (2003), *Statistical Models and Methods for Lifetime Data*, Wiley.
    """

    takes_stacks: ClassVar[bool] = True  # of more than one sample
    is_quick: ClassVar[bool] = False  # enough that large data needs no condensing to be fitted
    narrow = 1e-5  # of its end: a shorter interval's chance is better had from the density
    is_numerical = False
    why_no_maximum = ""  # if it is known: a message, with {!r} for the response

    def __init__(self, family: Family, data: Lifetimes, bases: Sequence[Basis]) -> None:
        super().__init__(bases)
        self.family, self.data, self.row_count = family, data, data.time.shape[1]
        self.has_covariates = any(basis.columns is not None for basis in bases)
        self.used = data.informative
        self.weights = data.weights if self.used.all() else data.counts * self.used
        if self.is_numerical or data.window is not None:
            self.is_numerical, self.block = True, 2048 if data.window is None else 256
            self.flattest = 1e-5  # well above the noise of numerical derivatives

    @cached_property
    def failures(self) -> Array:
        return self.data.failures

    @cached_property
    @quietly
    def _row_kinds(self) -> _RowKinds:
        data, used = self.data, self.used
        timed, inside = used & data.exact, used & data.failed & ~data.exact
        if data.upper is None:
            return _RowKinds(timed, inside, used & ~data.failed, data.time, np.zeros((1, 1)))
        narrow = inside & (data.upper - data.time < self.narrow * data.upper)
        age = np.where(narrow, (data.time + data.upper) / 2, data.time)
        log_width = np.where(narrow, np.log(data.upper - data.time), 0)
        return _RowKinds(timed | narrow, inside & ~narrow, used & ~data.failed, age, log_width)

    def _sum_parts(
        self,
        total: Array,
        samples: Array,
        rows: slice,
        density: Callable[[Array, Chosen], Array],
        survival: Callable[[Array, Chosen], Array],
        between: Callable[[Array, Array], Array],
    ) -> Array:
        """Fill ``total`` with each row's terms, by the kind of the row."""
        data, kinds = self.data, self._row_kinds
        age = pick(kinds.age, samples, rows)
        if chosen := Chosen(pick(kinds.timed, samples, rows)):
            total[chosen.key] = density(chosen.of(age), chosen)
        if chosen := Chosen(pick(kinds.running, samples, rows)):
            total[chosen.key] = survival(chosen.of(age), chosen)
        if data.upper is not None and (chosen := Chosen(pick(kinds.inside, samples, rows))):
            upper = chosen.of(pick(data.upper, samples, rows))
            total[chosen.key] = between(survival(chosen.of(age), chosen), survival(upper, chosen))
        if data.entry is not None:
            entry = pick(data.entry, samples, rows)
            if chosen := Chosen(pick(self.used, samples, rows) & (entry > 0)):
                total[chosen.key] -= survival(chosen.of(entry), chosen)
        return total

    def _log_widths(self, samples: Array, rows: slice) -> Any:
        return 0.0 if self.data.upper is None else pick(self._row_kinds.log_width, samples, rows)

    def _loglikes(self, samples: Array, rows: slice, *predictors: Array) -> Array:
        window = None if self.data.window is None else pick(self.data.window, samples, rows)
        linked = self.row_parameters(predictors, samples)
        family, linked = as_recorded(self.family, linked, window, self.data.lead)
        shape = np.broadcast_shapes(
            *(x.shape for x in linked), pick(self.used, samples, rows).shape
        )
        loglikes = self._sum_parts(
            np.zeros(shape),
            samples,
            rows,
            lambda t, chosen: family.log_density(t, *map(chosen.of, linked)),
            lambda t, chosen: family.log_reached(t, *map(chosen.of, linked)),
            lambda lower, upper: lower + log1mexp(upper - lower),
        )
        return loglikes + self._log_widths(samples, rows)

    def terms(self, predictors: list[Array], samples: Any, rows: slice) -> tuple[Array, Any, Any]:
        return differentiate(
            lambda *x: self._loglikes(samples, rows, *x), predictors, self.steps(predictors), True
        )

    @quietly
    def values(self, theta: Array, samples: Array) -> Array:
        if not self.is_numerical:
            return super().values(theta, samples)
        total = np.zeros(len(theta))
        for part, rows in blocks(len(theta), self.row_count):
            loglikes = self._loglikes(samples[part], rows, *self.predictors(theta[part], rows))
            if self.weights is not None:
                loglikes *= pick(self.weights, samples[part], rows)
            total[part] += loglikes.sum(axis=1)
        return total

    def maximum(self, start: Array | None, maxiter: int, response: str) -> Optimum:
        """Of one sample that has passed the usual checks, or NoEstimateError."""
        try:
            return self.maximise(start, maxiter)
        except NoEstimateError:
            if maxiter < MAXITER or not self.why_no_maximum:
                raise
            raise NoEstimateError(self.why_no_maximum.format(response)) from None

    def _starts_with(self, start: Array | None) -> Array:
        """For a likelihood with several starts in its one sample: those, and the user's."""
        return self.start() if start is None else np.vstack([self.start(), start])

    def _maximise_from(self, starts: Array, **options: Any) -> Optimum:
        """The same sample from each of them."""
        return maximise(lambda theta, active: self.evaluate(theta, 0 * active), starts, **options)

    def _need_more_failures(self, model: str, response: str, advice: str) -> None:
        if round(self.failures[0]) <= self.size:
            raise NoEstimateError(
                f"{model} needs more failures than its {self.size} parameters, and {response!r} "
                f"has {self.failures[0]:.0f}. {advice}"
            )

    @quietly
    def maximise_all(self) -> Optimum:
        """Maximise every sample; ``converged`` is False where there is no estimate."""
        start = self.start()
        if not self.has_covariates:
            start[~has_estimate(self.data, self.family.has_free_shape)] = np.nan
        optimum = maximise(self.evaluate, start)
        optimum.converged = optimum.is_strict(self.flattest)
        return optimum

    @cached_property
    @quietly
    def _edge(self) -> tuple[Array, Array]:
        """Each sample's greatest log-likelihood with hardly a unit reaching its entry, and theta.

        If every unit entered late, the data shows only the hazard after entry. That can stay
        finite as the share that got so far tends to 0: for the Weibull it tends to c / t.
        """
        data = self.data
        values, theta = np.full(len(data.time), -np.inf), np.zeros((len(data.time), self.size))
        if (
            data.entry is not None
            and self.family.has_free_shape
            and self.bases[0].constant is not None
        ):
            samples = np.flatnonzero(((data.entry > 0) | ~self.used).all(axis=1))
            if samples.size and (found := self._maximise_near_edge(samples)):
                values[samples], theta[samples] = found
        return np.where(np.isfinite(values), values, -np.inf), theta

    def _maximise_near_edge(self, samples: Array) -> tuple[Array, Array] | None:
        return None

    def _maximise_across(self, normal: Array, start: Array, samples: Array) -> tuple[Array, Array]:
        """The maximum and its theta, moving from ``start`` at right angles to ``normal``."""
        optimum = maximise(
            lambda theta, active: self.evaluate(theta, samples[active]),
            start,
            plane=tangents(np.tile(normal, (len(samples), 1))),
            tolerance=1e-10,
            maxiter=30,
        )
        return optimum.value, optimum.theta

    def value_at_edge(self) -> Any:
        return self._edge[0]

    def near_edges(self, mle: Optimum, score: float) -> list[Array]:
        return list(self._edge[1][self.root_at_edge(mle) < score])

    def cautions(self, llf: float) -> list[str]:
        """Reasons to doubt a fit that did converge."""
        return []

    def notes(self, llf: float) -> list[str]:
        """What the summary should add."""
        return self.cautions(llf)

    def row_parameters(self, predictors: Sequence[Array], samples: Array) -> list[Array]:
        """Each parameter on its link's scale, for problems by rows."""
        shift, factor, others = self.to_links(predictors[1:], samples[:, None])
        return [shift * (self.bases[0].constant is not None) + factor * predictors[0], *others]

    @quietly
    def unseen_failures(self, optimum: Optimum) -> Array:
        """G: the failures expected at ages where none could have been timed, in each sample.

        Those ages lie before an entry, inside an interval, and between a suspension and the failure
        before it.
        """
        data, samples = self.data, np.arange(len(optimum.theta))
        linked = self.row_parameters(self.predictors(optimum.theta, slice(None)), samples)
        ends = data.watched_to
        starts = np.where(
            data.failed, data.time, _last_failure_before(ends, data.failed & self.used)
        )
        quiet = self.family.log_reached(starts, *linked) - self.family.log_survival(ends, *linked)
        if data.entry is not None:
            quiet -= self.family.log_reached(np.minimum(data.entry, starts), *linked)
        return np.where(self.used, data.counts * quiet, 0).sum(axis=1)

    def correction(self, optimum: Optimum) -> Correction | None:
        """r* by the form of q that suits how the data was censored.

        Notes
        -----
        Severini's form has the weight ``1 - exp(-G/0.3)``, with G from ``unseen_failures``, and
        Fraser and Reid's the rest. G is 0 for complete data and for tests stopped at failures,
        where their form is exact to third order. The blend and its constant are our own.
        """
        if not self.is_regular:
            return None
        weight = -np.expm1(-np.nan_to_num(self.unseen_failures(optimum)) / _UNSEEN_SCALE)
        weight = np.where(weight > _FULL_WEIGHT, 1, np.where(weight < 1 - _FULL_WEIGHT, 0, weight))
        return EmpiricalCorrection(self._tangent_form(optimum), self.failures, weight)

    def _tangent_form(self, optimum: Optimum) -> Correction:
        """Fraser and Reid's form, for data stopped at failures."""
        ends = self.data.watched_to

        def moves(samples: Array, rows: slice) -> Array:
            def log_hazard(*predictors: Array) -> Array:
                linked = self.row_parameters(predictors, samples)
                return np.log(-self.family.log_survival(pick(ends, samples, rows), *linked))

            point = self.predictors(optimum.theta[samples], rows)
            slopes = differentiate(log_hazard, point, self.steps(point), second=False)[1]
            return np.nan_to_num(slopes / slopes[0], posinf=0, neginf=0).swapaxes(0, 1)

        return TangentCorrection(self, optimum, moves)


def _last_failure_before(ends: Array, failed: Array) -> Array:
    """For each unit, the latest failure of its sample that is not after its own end; else 0."""
    failures = np.where(failed, ends, 0)
    latest = failures.max(axis=1, keepdims=True)
    if (failed | (ends >= latest)).all():
        return np.broadcast_to(latest, ends.shape)
    order = np.lexsort((~failed, ends), axis=1)
    running = np.maximum.accumulate(np.take_along_axis(failures, order, 1), axis=1)
    np.put_along_axis(failures, order, running, 1)
    return failures


def condensed(data: Lifetimes, bins: int) -> Lifetimes:
    """The data itself where that would gain little. Rows with two ages are merged, not moved."""
    if len(data.time) <= (4 * bins if data.window is None else _FEW_WINDOWS):
        return data
    is_plain = data.informative & (data.leeway == 0)
    if data.upper is not None:
        is_plain = is_plain & ~np.isfinite(data.upper)
    if data.entry is not None:
        is_plain = is_plain & (data.entry == 0)
    columns = []
    for exact in (True, False):
        chosen = is_plain & (data.exact == exact)
        counts = None if data.weights is None else data.weights[chosen]
        time, counts = condense(data.time[chosen], counts, bins)
        columns.append([time, time if exact else time + np.inf, 0 * time, 0 * time, counts])
    others = data[data.informative & ~is_plain]
    if len(others.time):
        entry = others.watched_from
        table = np.array([others.time, others.failed_by, entry, 0 * entry + 2 * others.leeway])
        order = np.lexsort(table)
        first = np.flatnonzero(
            np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)]
        )
        columns.append([*table[:, order[first]], np.add.reduceat(others.counts[order], first)])
    time, failed_by, entry, window, counts = np.hstack(columns)
    upper = None if data.upper is None else np.where(time == failed_by, np.inf, failed_by)
    late, wide = None if data.entry is None else entry, None if data.window is None else window
    return Lifetimes(time, time == failed_by, upper, late, counts, wide)


def thinned_sample(data: Lifetimes) -> Lifetimes | None:
    """A smaller copy of one large sample, on which to try starts that mostly lead nowhere."""
    whole = data[0]
    fewer = condensed(whole, _THINNED_BINS).thinned()
    return None if fewer is whole else fewer[None]
