"""The estimators in a simulation, each applied to a whole stack of samples at once.

A contender maps samples and points to its curves, a row a sample, and its natural parameters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special, stats

from relmodels.base._shrinkage import check_weight, shrink
from relmodels.common._arguments import check_choice, check_positive
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import listed
from relmodels.counts._likelihood import PoissonLikelihood
from relmodels.counts._models import check_prior
from relmodels.data._lifetimes import Lifetimes
from relmodels.inference._bounds import Maximum
from relmodels.inference._targets import RowTargets
from relmodels.lifetime._model import specification_of
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._estimator import LifetimeEstimator
from relmodels.lifetime.estimators._listing import ESTIMATORS, estimator_for
from relmodels.nonparametric._ranks import EMPIRICAL, NEED_COMPLETE, empirical_curve
from relmodels.numerics._basis import Basis
from relmodels.numerics._newton import maximise

Outcome: TypeAlias = tuple[Array, dict[str, Array]]
Contender: TypeAlias = Callable[[Any, Array], Outcome]

_MODELS = {"expon": "Exponential", "lognorm": "LogNormal", "fisk": "LogLogistic", "gamma": "Gamma"}


@dataclass
class Truth:
    """A frozen scipy distribution, with the model that it belongs to and its parameters."""

    distribution: Any

    def __post_init__(self) -> None:
        family = getattr(self.distribution, "dist", None)
        self.is_counts = getattr(family, "name", "") == "poisson"
        if not (self.is_counts or isinstance(family, stats.rv_continuous)):
            raise TypeError(
                "truth must be a frozen scipy distribution of lifetimes, such as "
                "stats.weibull_min(2, scale=100), or stats.poisson(rate)."
            )
        start = self.distribution.support()[0]
        if not start >= 0:
            raise ValueError("truth must have valid parameters, and no lifetimes below 0.")
        assert family is not None
        self.model = _MODELS.get(family.name, "Weibull")
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {
            "scale": 1.0,
            **dict(zip(names, self.distribution.args, strict=False)),
            **self.distribution.kwds,
        }
        shape, scale = given.get(names[0]), given["scale"]
        known = {
            "poisson": {"rate": shape},
            "expon": {"shape": 1.0, "scale": scale, "rate": 1 / scale},
            "lognorm": {"mu": np.log(scale), "sigma": shape},
            **{name: {"shape": shape, "scale": scale} for name in ("weibull_min", "fisk", "gamma")},
        }
        self.parameters = known.get(family.name, {}) if start == 0 else {}

    def curve(self, at: Array) -> Array:
        return self.distribution.cdf(at) if self.is_counts else self.distribution.sf(at)

    def shares_parameters_with(self, model: str) -> bool:
        return model == self.model or {model, self.model} == {"Weibull", "Exponential"}


def _parametric(
    spec: Specification,
    estimator: LifetimeEstimator,
    scored: bool,
    options: dict[str, Any],
    data: Lifetimes,
    at: Array,
) -> Outcome:
    params = estimator.estimate(spec, data, **options)
    curves = np.exp(estimator.curve(spec, data).log_survival(at, *params.T[:, :, None]))
    natural = spec.family.natural(*params.T) if scored else {}
    return curves + 0 * params[:, :1], {name: x for name, x in natural.items() if np.ndim(x)}


def _shrunk(
    spec: Specification, prior: Any, weight: float | None, data: Lifetimes, at: Array
) -> Outcome:
    likelihood = spec.likelihood(data)
    optimum, samples = likelihood.maximise_all(), np.repeat(np.arange(len(at)), at.shape[1])
    optimum.theta[~optimum.converged] = np.nan
    targets = RowTargets.of(likelihood, likelihood.quantities()["reliability"], samples, at.ravel())
    found = Maximum(likelihood, optimum).estimates(targets)
    guess = prior.sf(at) if hasattr(prior, "sf") else prior.reliability(at)
    return shrink(found.value.reshape(at.shape), found.se.reshape(at.shape), guess, weight)[0], {}


def _empirical(name: str, data: Lifetimes, at: Array) -> Outcome:
    """The samples come in order."""
    steps = np.column_stack([np.ones(len(at)), empirical_curve(data, name)])
    return np.take_along_axis(steps, _count_up_to(data.time, at), axis=1), {}


def _count_up_to(values: Array, at: Array) -> Array:
    """How many of each row's sorted values are at most each of its points."""
    if at.shape[1] <= 32:
        return np.stack([(values <= point[:, None]).sum(axis=1) for point in at.T], axis=1)
    return np.array(
        [np.searchsorted(row, points, "right") for row, points in zip(values, at, strict=True)]
    )


def _one_by_one(function: Callable[..., Any], data: Any, at: Array) -> Outcome:
    """A user's function. Only our two refusals count as failed fits; other errors are bugs."""
    curves, is_counts = np.full(at.shape, np.nan), isinstance(data, np.ndarray)
    for number, points in enumerate(at):
        sample = (
            [data[number].astype(int)]
            if is_counts
            else [data.time[number].copy(), data.exact[number].copy()]
        )
        try:
            fit = function(*sample)
        except (DataError, NoEstimateError):
            continue
        if is_counts and hasattr(fit, "reliability"):
            curves[number] = [fit.reliability(1, k=k) for k in points]
        else:
            curve = getattr(fit, "reliability", getattr(fit, "cdf" if is_counts else "sf", fit))
            if not callable(curve):
                raise TypeError(
                    "An estimator function must return fitted results, a frozen scipy "
                    f"distribution or a function of t; got {type(fit).__name__}."
                )
            curves[number] = curve(points)
    return curves, {}


def _counts(name: str, prior: Any, weight: float | None, counts: Array, k: Array) -> Outcome:
    n, rate = counts.shape[1], counts.mean(axis=1, keepdims=True)
    if name == "empirical":
        return _count_up_to(np.sort(counts, axis=1), k) / n, {}
    if name == "bayes":
        shape, exposure = prior[0] + n * rate, prior[1] + n
        curves = stats.nbinom.cdf(k, shape, exposure / (exposure + 1))
        return curves, {"rate": shape[:, 0] / exposure}
    if name == "shrink":
        se = stats.poisson.pmf(k, rate) * np.sqrt(rate / n)
        return shrink(special.pdtr(k, rate), se, special.pdtr(k, prior), weight)[0], {}
    if name == "regression":
        basis = Basis(np.column_stack([np.ones(n), np.arange(n)]), ("const", "period"))
        likelihood = PoissonLikelihood(counts, None, None, basis)
        optimum = maximise(likelihood.evaluate, likelihood.start())
        rate = np.where(
            optimum.is_strict()[:, None],
            np.exp(basis.predictor(optimum.theta, slice(-1, None))),
            np.nan,
        )
    return special.pdtr(k, rate), {"rate": rate[:, 0]}


def _count_contender(name: str, options: dict[str, Any]) -> Contender:
    check_choice(
        "An estimator for counts", name, ("mle", "regression", "shrink", "bayes", "empirical")
    )
    prior: Any = options.pop("prior", None) if name in ("bayes", "shrink") else None
    weight = options.pop("weight", None) if name == "shrink" else None
    check_weight(weight)
    if name == "shrink":
        prior = prior.rate() if hasattr(prior, "rate") else prior
        check_positive('The prior rate of "shrink"', prior)
    return partial(_counts, name, check_prior(prior) if name == "bayes" else prior, weight)


def _lifetime_contender(
    name: str, options: dict[str, Any], truth: Truth, censored: bool
) -> Contender:
    check_choice("An estimator for lifetimes", name, (*ESTIMATORS, "shrink", *EMPIRICAL))
    if censored and name in (*NEED_COMPLETE, "moments"):
        raise ValueError(f"{name!r} needs complete data. Leave it out, or the censoring.")
    if name in EMPIRICAL:
        return partial(_empirical, name)
    model = options.pop("model", "Weibull3" if name == "mps" else truth.model)
    spec = specification_of(model, options.pop("shape", None))
    if name == "shrink" and spec.likelihood_type.takes_stacks:
        prior, weight = options.pop("prior", None), options.pop("weight", None)
        check_weight(weight)
        if not (hasattr(prior, "sf") or hasattr(prior, "reliability")):
            raise ValueError('"shrink" needs a prior: earlier results or a frozen distribution.')
        return partial(_shrunk, spec, prior, weight)
    estimator = estimator_for(spec, name)
    own = {key: options.pop(key) for key in estimator.options if key in options and key != "prior"}
    check_choice("ranks", own.get("ranks", "bernard"), ("bernard", "exact"))
    return partial(_parametric, spec, estimator, truth.shares_parameters_with(spec.name), own)


def contenders(estimators: Any, truth: Truth, censored: bool) -> dict[str, Contender]:
    """Each estimator by its label."""
    if isinstance(estimators, Mapping):
        labelled = list(estimators.items())
    else:
        specs = (
            [estimators]
            if isinstance(estimators, str) or callable(estimators)
            else list(estimators)
        )
        labelled = [
            (getattr(x, "__name__", x[0] if isinstance(x, tuple) else str(x)), x) for x in specs
        ]
    if not labelled or len(dict(labelled)) < len(labelled):
        raise ValueError("Give one or more estimators. To use one twice, label them in a dict.")
    found: dict[str, Contender] = {}
    for label, spec in labelled:
        name, options = (spec[0], dict(spec[1])) if isinstance(spec, tuple) else (spec, {})
        if callable(name):
            found[label] = partial(_one_by_one, partial(name, **options))
            continue
        if truth.is_counts:
            found[label] = _count_contender(name, options)
        else:
            found[label] = _lifetime_contender(name, options, truth, censored)
        if options:
            raise TypeError(f"The estimator {name!r} takes no option {listed(options)}.")
    return found
