"""A life distribution for each recorded cause of failure."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from relmodels.base._docstrings import explained
from relmodels.base._model import Missing, Model
from relmodels.base._records import CovKeywords, CovType, Fit, Optimiser
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import listed
from relmodels.data._formula import build
from relmodels.data._frames import as_objects
from relmodels.data._labels import screen_labels
from relmodels.data._rows import Rows, read_rows
from relmodels.data._screening import warn_of_survivors_as_causes
from relmodels.distributions._limited import Limited
from relmodels.lifetime._model import LifetimeModel, lifetime_class
from relmodels.lifetime.causes._problem import CausesFit, CausesProblem, causes_in
from relmodels.lifetime.causes._results import CompetingRisksResults
from relmodels.lifetime.models._location_scale import Weibull
from relmodels.numerics._newton import MAXITER

_NOT_EXACT = (
    "cannot take inspections, rounded times or starts within a window, which do not factor by "
    "cause. Give each failure's exact time, or fit all causes as one with a lifetime model."
)
_REFUSED = {
    "status": "takes no status: leave the cause blank for a unit still running.",
    **dict.fromkeys(("upper", "rounded", "resolution", "start_within"), _NOT_EXACT),
}


def _families(model: Any, causes: list[Any]) -> dict[Any, type[LifetimeModel]]:
    if not isinstance(model, Mapping):
        return dict.fromkeys(causes, lifetime_class(model))
    if missing := [cause for cause in causes if cause not in model]:
        raise DataError(
            f"model has no family for {listed(missing)}. Give one for each of the causes: "
            f"{listed(causes, most=20)}."
        )
    return {cause: lifetime_class(model[cause]) for cause in causes}


@explained
class CompetingRisks(Model):
    """A unit fails at the first of several independent causes, each with a life distribution.

    Parameters
    ----------
    endog : array_like
        Each unit's age at failure, or its present age if it is still running.
    exog : array_like, optional
        Covariates, with coefficients for each cause. As in statsmodels, no constant is added.
    cause : array_like
        What each unit failed from; blank (None, NaN or "") for one still running.
    model : class, name or mapping
        The family of every cause, or a mapping from each cause to its family.
    entry : array_like, optional
        The age at which watching began.
    freq_weights : array_like, optional
        How many units each row stands for.
    {missing}
    **refused
        Inspections and rounded times are refused, with the reason.

    Notes
    -----
    The unit's reliability is the product of each cause's own. So is the likelihood, with a failure
    from one cause counted as still running for the others. The incidence of cause j is the integral
    of ``h_j(t) R(t)``, with ``h_j`` its hazard.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.

    Kalbfleisch and Prentice (2002), *The Statistical Analysis of Failure Time Data*, Wiley.

    Examples
    --------
    >>> import relmodels as rm
    >>> hours = [120, 260, 310, 480, 530, 610, 700, 700]
    >>> cause = ["seal", "seal", "gear", "seal", "gear", "gear", None, None]
    >>> res = rm.CompetingRisks(hours, cause=cause).fit()
    >>> round(res.quantile(0.1)), round(res.without("seal").quantile(0.1))
    (168, 374)
    """

    _problem: CausesProblem

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        cause: Any,
        model: Any = Weibull,
        entry: Any = None,
        freq_weights: Any = None,
        missing: Missing = "none",
        **refused: None,
    ) -> None:
        for name, value in refused.items():
            if name not in _REFUSED:
                raise TypeError(f"CompetingRisks got an unexpected keyword argument {name!r}.")
            if value is not None:
                raise DataError(f"CompetingRisks {_REFUSED[name]}")
        if cause is None:
            raise DataError("cause is needed: a label for each failure, blank for the others.")
        rows = read_rows(endog, exog, missing, cause=cause, entry=entry, freq_weights=freq_weights)
        self._set_up(rows, model, ())
        warn_of_survivors_as_causes(self._families)
        screen_labels(as_objects(self._families), "Causes")

    def _set_up(self, rows: Rows, model: Any, removed: Sequence[Any]) -> None:
        causes = [cause for cause in causes_in(rows) if cause not in removed]
        if not causes:
            raise NoEstimateError(
                f"{rows.names['cause']!r} is blank in every row, so nothing failed. With a known "
                "shape, Weibull(..., shape=...).weibayes() gives a lower bound on life."
            )
        self._families, self._removed = _families(model, causes), list(removed)
        specs = {cause: family._specify() for cause, family in self._families.items()}
        if any(isinstance(spec.family, Limited) for spec in specs.values()):
            raise ValueError(
                "A cause cannot be a LimitedFailure, since the unit's bounds would not hold. Fit "
                "that cause alone, with the others as still running, and then use rm.bounds."
            )
        super().__init__(CausesProblem(type(self).__name__, specs, rows))

    def _state(self) -> dict[str, Any]:
        families = {cause: x._saved_name() for cause, x in self._families.items()}
        return {"endog": self._problem.rows, "model": families, "removed": self._removed}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = cls.__new__(cls)
        cls._set_up(model, state["endog"], state["model"], state["removed"])
        return model

    def _results_of(self, fit: Fit) -> CompetingRisksResults:
        def without(causes: Sequence[Any]) -> Model:
            return self._from_state({**self._state(), "removed": [*self._removed, *causes]})

        assert isinstance(fit, CausesFit)
        return CompetingRisksResults(self, fit, self._families, self._removed, without)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = None,
        cause: Any,
        model: Any = Weibull,
        entry: Any = None,
        freq_weights: Any = None,
        missing: Missing = "drop",
        **more: None,
    ) -> Self:
        """Build from a formula such as ``"hours ~ 1"`` or ``"hours ~ load"``.

        Parameters
        ----------
        {formula}
        cause : str or array_like
            What each unit failed from; blank for one still running.
        model : class, name or mapping
            The family of every cause, or a mapping from each cause to its family.
        entry, freq_weights : str or array_like, optional
            As for the constructor.
        {missing}
        **more
            As for the constructor.

        Returns
        -------
        {model}
        """
        return build(**locals())

    def fit(
        self,
        start_params: Any = None,
        method: Optimiser = "newton",
        maxiter: int = MAXITER,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        use_t: bool | None = None,
        disp: bool = False,
    ) -> CompetingRisksResults:
        """Fit every cause by maximum likelihood.

        Parameters
        ----------
        {optimiser}
        {covariance}
        {disp}

        Returns
        -------
        CompetingRisksResults
            The unit's curves and bounds, ``incidence``, ``without``, and ``results[cause]``.

        Raises
        ------
        NoEstimateError
            If a cause has too few failures; it names the cause.
        """
        settings = self._problem.settings("mle", cov_type, cov_kwds, use_t)
        return self._results_of(self._problem.fit(settings, start_params, method, maxiter))
