"""What every lifetime model shares: its arguments, and how it is fitted."""

import inspect
from collections.abc import Callable, Set
from numbers import Integral
from typing import Any, ClassVar, Literal, Self, Unpack

import numpy as np

from relmodels.base._docstrings import explained
from relmodels.base._model import Missing, Model, NoMore
from relmodels.base._records import CovKeywords, CovType, Fit, Optimiser
from relmodels.base._values import Layout, Values
from relmodels.common._arguments import check_choice, generator
from relmodels.common._choices import Rounded
from relmodels.common._errors import warn
from relmodels.common._saving import Saved, import_every_class
from relmodels.common._text import listed, show
from relmodels.data._formula import build
from relmodels.data._kinds import Kind
from relmodels.data._lifetimes import screen_lifetimes
from relmodels.data._rows import Rows, read_rows
from relmodels.distributions._family import Family
from relmodels.lifetime._curves import LifeCurves
from relmodels.lifetime._problem import LifetimeFit, LifetimeProblem
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime._specification import WITH_COVARIATES, Specification
from relmodels.lifetime.estimators._listing import EstimatorName
from relmodels.lifetime.estimators._prior import tabulated
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._newton import MAXITER

_ENTRIES = {
    "endog": """\
endog : array_like
    Each unit's age at failure, or its present age if it is still running.""",
    "exog": """\
exog : array_like, optional
    Covariates, which act on the scale of life. As in statsmodels, no constant is added.""",
    "no_exog": "*no_exog\n    Covariates are refused.",
    "how_seen": """\
status : array_like, optional
    1 or True for a failure, 0 or False for a unit still running. By default all failed.
upper : array_like, optional
    Instead of ``status``, for inspections: the unit failed after its time, and by this one.
    Equal to its time for an exact failure, and blank for a unit still running.
entry : array_like, optional
    The age at which watching began.
freq_weights : array_like, optional
    How many units each row stands for.
rounded : {"up", "nearest", "down"}, optional
    How the failure times were rounded, as to whole months. Survivors' ages are taken as given.
resolution : float, optional
    The step of that rounding; by default, that of the grid on which the failures lie.
start_within : float or array_like, optional
    The unit started at some moment, evenly likely, in a window this wide, and its ages count from
    the window's middle. For a warranty chart it is 1.""",
    "shape": "shape : float, optional\n    Fixes the shape at a known value.",
    "exog_shape": "exog_shape : array_like, optional\n    Covariates of the log of the shape.",
    "refused": "**refused\n    Other families' arguments are refused, with the reason.",
}
_PER_ROW = ("status", "upper", "entry", "freq_weights", "start_within", "exog_shape")
_BY_NAME: dict[str, type["LifetimeModel"]] = {}


class LifeDistribution(LifeCurves, Saved):
    """What ``from_params`` returns: curves, moments and decisions, with no data and no bounds."""

    def __init__(self, model: type["LifetimeModel"], spec: Specification, /, **given: Any) -> None:
        family, self._name, self._model, self._given = spec.family, spec.name, model, given
        params = np.array(family.linked({x: y for x, y in given.items() if x != "model"}))
        layout = Layout(["Intercept", *(each.label for each in family.parameters[1:])])
        super().__init__(Values(layout, params), family)

    def _state(self) -> dict[str, Any]:
        return {"family": self._model._saved_name(), "params": self._given}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        family = state["family"]
        return lifetime_class(family).from_params(**state["params"])

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={show(x)}" for name, x in self.dist_params().items())
        return f"<{self._name} distribution: {values}>"


def lifetime_class(model: Any) -> type["LifetimeModel"]:
    """A model class, given as itself or by name."""
    if isinstance(model, str) and model.lower() not in _BY_NAME:
        import_every_class()
    model = _BY_NAME.get(model.lower(), model) if isinstance(model, str) else model
    if not (isinstance(model, type) and issubclass(model, LifetimeModel)):
        import_every_class()
        choices = listed(sorted(each.__name__ for each in _BY_NAME.values()), most=20)
        raise ValueError(f"{model!r} is not a lifetime model. Use a class, or one of {choices}.")
    return model


class LifetimeModel(Model):
    """A subclass names its ``_family``, and is then fitted by the numerical likelihood.

    It may name a ``_likelihood_type`` of its own, and list in ``_takes`` other kinds of data than
    censored lives with covariates.
    """

    _problem: LifetimeProblem
    _family: ClassVar[Callable[..., Family]]
    _likelihood_type: ClassVar[type[CensoredLikelihood]] = NumericLikelihood
    _takes: ClassVar[Set[Kind]] = WITH_COVARIATES

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("relmodels."):
            explained(cls, **_ENTRIES)
            if "_family" in vars(cls):
                _BY_NAME[cls.__name__.lower()] = cls

    @classmethod
    def _specify(cls, shape: float | None = None) -> Specification:
        """The model without its data. A family that can fix a shape takes it as its argument."""
        if shape is not None and "shape" not in inspect.signature(cls._family).parameters:
            raise TypeError(f"{cls.__name__} has no shape that shape= can fix. Leave it out.")
        family = cls._family() if shape is None else cls._family(shape=shape)
        if cls._likelihood_type is NumericLikelihood and not family.stretches:
            raise TypeError(f"{cls.__name__} has no pure scale, so it needs a _likelihood_type.")
        return Specification(cls.__name__, family, cls._likelihood_type, cls._takes)

    @classmethod
    def _saved_name(cls) -> Any:
        """A built-in family's name; any other is saved as its class."""
        return cls.__name__ if _BY_NAME.get(cls.__name__.lower()) is cls else cls

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        shape: float | None = None,
        missing: Missing = "none",
        **refused: Unpack[NoMore],
    ) -> None:
        self._read(locals())

    def _read(self, arguments: dict[str, Any], **options: Any) -> None:
        """The body of every constructor. ``options`` are the family's own, for ``_specify``."""
        refused, no_exog = arguments["refused"], arguments.get("no_exog", ())
        if (unknown := refused.keys() - {"exog", "exog_shape", "shape"}) or len(no_exog) > 1:
            which = f"keyword argument {listed(unknown)}" if unknown else "positional argument"
            raise TypeError(f"{type(self).__name__} got an unexpected {which}.")
        given = {"exog": next(iter(no_exog), None)} | arguments | refused
        per_row = {name: given.get(name) for name in _PER_ROW}
        rows = read_rows(given["endog"], given["exog"], given["missing"], **per_row)
        self._options = {"shape": given.get("shape"), **options}
        spec = self._specify_for(rows)
        super().__init__(LifetimeProblem(spec, rows, given["rounded"], given["resolution"]))
        screen_lifetimes(rows)

    def _specify_for(self, rows: Rows) -> Specification:
        return self._specify(**self._options)

    def _state(self) -> dict[str, Any]:
        rounding, state = self._problem.rounding, {"endog": self._problem.rows, **self._options}
        if rounding is not None:
            state |= {"rounded": rounding.direction, "resolution": rounding.resolution}
        return state

    def _results_of(self, fit: Fit) -> LifetimeResults:
        assert isinstance(fit, LifetimeFit)
        return LifetimeResults(self, fit)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        rounded: Rounded | None = None,
        resolution: float | None = None,
        start_within: Any = None,
        shape: float | None = None,
        missing: Missing = "drop",
        **more: Unpack[NoMore],
    ) -> Self:
        """Build from a formula such as ``"hours ~ load + C(site)"``, or ``"hours ~ 1"``.

        Parameters
        ----------
        {formula}
        {how_seen}
        {shape}
        {missing}
        {more}

        Returns
        -------
        {model}
        """
        return build(**locals())

    @classmethod
    def from_params(cls, **params: Any) -> LifeDistribution:
        """The distribution with known parameters, such as a handbook's or a supplier's.

        Parameters
        ----------
        **params : float
            The family's natural parameters, by the names that ``dist_params`` gives them.

        Returns
        -------
        LifeDistribution
            With the curves, moments, ``forecast`` and ``optimal_replacement`` of a fit.

        Examples
        --------
        >>> import relmodels as rm
        >>> rm.Weibull.from_params(shape=2.5, scale=1000)
        <Weibull distribution: shape=2.5, scale=1000>
        """
        return LifeDistribution(cls, cls._specify(), **params)

    def fit(
        self,
        start_params: Any = None,
        method: Optimiser = "newton",
        maxiter: int = MAXITER,
        *,
        estimator: EstimatorName = "mle",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        use_t: bool | None = None,
        ranks: Literal["bernard", "exact"] | None = None,
        prior: Any = None,
        rng: Any = 0,
        disp: bool = False,
    ) -> LifetimeResults:
        """Estimate the parameters.

        Parameters
        ----------
        {optimiser}
        estimator : {"mle", "moments", "rry", "rrx", "wls", "bayes", "umvue", "mps"}
            Maximum likelihood suits every family and all data. Of the others, one that does not
            is refused with a list of those that do.
        {covariance}
        ranks : {"bernard", "exact"}, optional
            The median ranks of a rank regression; Bernard's by default.
        prior : frozen distribution, optional
            With ``estimator="bayes"``: what is believed of a Weibull's shape, such as
            ``stats.lognorm(0.33, scale=2.5)``. One failure is then enough.
        rng : int or Generator
            Seeds the bootstrap, should the results come to need one.
        {disp}

        Returns
        -------
        LifetimeResults
            With the curves, ``bounds``, ``summary()`` and ``plot()``.

        Raises
        ------
        NoEstimateError
            If there is no finite estimate, or the fit did not converge.

        Examples
        --------
        >>> import relmodels as rm
        >>> rm.Weibull([410, 620, 790, 980, 1000], status=[1, 1, 1, 1, 0]).fit()
        <Weibull fit to 5 units, 4 failed: shape=3.2958, scale=883.09>
        """
        problem = self._problem
        settings = problem.settings(estimator, cov_type, cov_kwds, use_t)
        is_seed = isinstance(rng, Integral) and int(rng) >= 0
        settings.options["seed"] = int(rng if is_seed else generator(rng).integers(2**63))
        if ranks is not None:
            check_choice("ranks", ranks, ("bernard", "exact"))
            if "ranks" not in problem.estimator(estimator).options:
                raise ValueError('ranks belongs to estimator="rry", "rrx" or "wls". Leave it out.')
            settings.options["ranks"] = ranks
        if prior is not None:
            if (
                "prior" not in problem.estimator(estimator).options
                or not problem.family.has_free_shape
            ):
                raise ValueError(
                    'prior is for the free shape of a Weibull, with estimator="bayes".'
                )
            if not problem.data.failures:
                problem.check_estimate()
            settings.options["prior"] = tabulated(prior, problem.data[None])
        results = self._results_of(problem.fit(settings, start_params, method, maxiter))
        for caution in results._fit.cautions():
            warn(caution, UserWarning)
        return results


explained(LifetimeModel, **_ENTRIES)


def specification_of(model: Any, shape: float | None = None) -> Specification:
    """For studies that fit stacks of samples; ``model`` is a class or its name."""
    return lifetime_class(model)._specify(shape)
