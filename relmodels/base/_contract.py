"""All that statsmodels' results offer: estimates, tests, sandwiches, bootstrap and saving."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from patsy import DesignInfo
from scipy import special
from scipy.special import chdtrc
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from relmodels.base._docstrings import explained
from relmodels.base._model import Model
from relmodels.base._records import CovType, Fit, FitSettings, Optimiser, in_params, keep_estimates
from relmodels.common._arguments import check_choice, check_count, check_fraction, generator
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError, unsupported, warn
from relmodels.common._saving import Saved, load, write_whole
from relmodels.inference._overdispersion import boundary_pvalue

_ROUNDING = 1e-6  # in log-likelihood: how far a special case may seem to beat the full model


def likelihood_ratio_test(full: Fit, restricted: Fit) -> tuple[float, float, int]:
    for fit in (full, restricted):
        fit.need_likelihood("compare_lr_test")
    ours, theirs = full.problem.observations(), restricted.problem.observations()
    if (
        ours[0] != theirs[0]
        or ours[1].shape != theirs[1].shape
        or not np.allclose(ours[1], theirs[1], rtol=1e-12, atol=0)
    ):
        sizes = len(full.problem.rows), len(restricted.problem.rows)
        advice = (
            "Give both the same times, status, counts, entry, rounding and causes."
            if sizes[0] == sizes[1]
            else f"Fit both to the same rows: they have {sizes[0]:,} and {sizes[1]:,}, and a gap "
            "in a covariate drops a row from one only."
        )
        raise DataError(f"These fits are of different data, so they cannot be compared. {advice}")
    df, statistic = len(full.params) - len(restricted.params), 2 * (full.llf - restricted.llf)
    if df < 1:
        raise ValueError(
            f"restricted has {len(restricted.params)} parameters, and must have fewer than these "
            f"{len(full.params)}. Call the test on the larger model, or compare by aic."
        )
    if statistic < -_ROUNDING:
        raise ValueError(
            "restricted fits better than this model, so it is no special case of it. Compare them "
            "by aic."
        )
    if (pvalue := full.simulated_lr_pvalue(restricted, statistic)) is not None:
        return statistic, pvalue, df
    doubt = full.problem.nesting_doubt(restricted.problem)
    if doubt:
        warn(doubt)
    if full.settings.is_sandwich or restricted.settings.is_sandwich:
        warn("The likelihood ratio trusts the model, and ignores cov_type. Use wald_test instead.")
    statistic = max(statistic, 0.0)
    if full.problem.likelihood.has_floor and not restricted.problem.likelihood.has_floor:
        if df == 1 and not full.params[-1]:
            statistic = 0.0  # the two fits are one, and any difference is rounding
        return statistic, boundary_pvalue(statistic, df), df
    return statistic, float(chdtrc(df, statistic)), df


if TYPE_CHECKING:
    # statsmodels has no types, and a subclass of an untyped class passes any misspelt attribute.
    class GenericLikelihoodModelResults:
        bsejac: Array
        bsejhj: Array
        hessv: Array
        score_obsv: Array

else:
    from statsmodels.base.model import GenericLikelihoodModelResults


@explained
class ParameterTable(GenericLikelihoodModelResults):
    model: Model
    _fit: Fit

    def _by_param(self, values: Array) -> Any:
        problem = self._fit.problem
        if problem.rows.index is None:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, problem.labels, copy=True)
        return pd.DataFrame(values, problem.labels, problem.labels, copy=True)

    @property
    def use_t(self) -> bool:
        """Whether ``pvalues``, ``conf_int`` and the Wald tests use Student's t."""
        return self._fit.settings.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit.settings = replace(self._fit.settings, use_t=bool(value))

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with clusters, one less than their number."""
        return self._fit.df_inference

    @property
    def normalized_cov_params(self) -> Array:
        """``cov_params()`` without labels."""
        return self._fit.params_covariance

    @property
    def _plain(self) -> LikelihoodModelResults:
        """Unlabelled results, which statsmodels' own tests of parameters need."""
        plain = LikelihoodModelResults(self.model, self._fit.params, self.normalized_cov_params)
        plain.df_resid, plain.df_resid_inference = self.df_resid, self.df_resid_inference
        plain.use_t = self.use_t
        return plain

    @property
    def params(self) -> Any:
        """The coefficients, then any shape parameters."""
        return self._by_param(self._fit.params)

    @property
    def bse(self) -> Any:
        """The standard errors of ``params``."""
        return self._by_param(self._errors())

    @property
    def tvalues(self) -> Any:
        """``params`` over their standard errors."""
        return self._by_param(self._ratios())

    @property
    def pvalues(self) -> Any:
        """Two-sided Wald p-values of ``params``."""
        return self._by_param(self._pvalues())

    def _errors(self) -> Array:
        return np.sqrt(self.normalized_cov_params.diagonal())

    @quietly
    def _ratios(self) -> Array:
        return self._fit.params / self._errors()

    def _pvalues(self) -> Array:
        below = -abs(self._ratios())
        return 2 * (
            special.stdtr(self.df_resid_inference, below) if self.use_t else special.ndtr(below)
        )

    @quietly
    def _wald_limits(self, alpha: float) -> Array:
        check_fraction("alpha", alpha)
        df = self.df_resid_inference
        score = special.stdtrit(df, alpha / 2) if self.use_t else special.ndtri(alpha / 2)
        return self._fit.params[:, None] + np.outer(self._errors(), [score, -score])

    @property
    def exog(self) -> Array:
        """The design matrix."""
        return self.model.exog

    @property
    def k_constant(self) -> int:
        """1 if the design spans a constant, else 0."""
        return self.model.k_constant

    @property
    def df_model(self) -> int:
        """The number of coefficients besides the constant."""
        return self.model.df_model

    @property
    def df_resid(self) -> int:
        """``nobs`` less the number of parameters, not counting a negative binomial's alpha."""
        return self.model.df_resid

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return self.model.nparams

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of ``params``.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.

        Returns
        -------
        ndarray or DataFrame
            Parameters by parameters.
        """
        if args or kwargs:
            return self._plain.cov_params(*args, **kwargs)
        return self._by_param(self.normalized_cov_params)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Wald intervals for ``params``. In small samples use ``bounds``, which holds its level.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        ndarray or DataFrame
            A row for each parameter.
        """
        ends, problem = self._wald_limits(alpha), self._fit.problem
        return ends if problem.rows.index is None else pd.DataFrame(ends, problem.labels)


class WaldTests(ParameterTable):
    def t_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """The Wald test of each of some linear hypotheses.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.

        Returns
        -------
        ContrastResults
            A row for each hypothesis.
        """
        return self._plain.t_test(*args, **kwargs)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a term's levels.

        Parameters
        ----------
        term_name : str
            A categorical term of the formula.
        method : str or list of str
            The correction for many tests, as in statsmodels' ``multipletests``.
        alpha : float
            The level of the tests.
        factor_labels : sequence of str, optional
            What to call the levels.

        Returns
        -------
        MultiCompResult
            With ``result_frame``.
        """
        # statsmodels' own reads the formula with whichever engine is chosen for the whole process.
        info = self._formula_info("t_test_pairwise")
        if info is None:
            raise ValueError("t_test_pairwise compares the levels of a term. Use from_formula.")
        check_choice("term_name", term_name, info.term_names)
        term = info.terms[info.term_names.index(term_name)]
        levels = info.factor_infos[term.factors[0]].categories if len(term.factors) == 1 else None
        if levels is None or len(levels) != len(levels if factor_labels is None else factor_labels):
            raise ValueError(
                f"{term_name!r} must be one categorical factor, with a label for each level."
            )
        levels = levels if factor_labels is None else factor_labels
        coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
        first, second = np.triu_indices(len(levels), 1)
        contrasts = (coding[second] - coding[first]) @ np.eye(self.df_modelwc)[info.slice(term)]
        names = [f"{later}-{earlier}" for earlier, later in combinations(levels, 2)]
        return MultiCompResult(
            result_frame=t_test_multi(self._plain, contrasts, method, alpha, contrast_names=names),
            contrasts=contrasts,
            term=term,
            contrast_labels=names,
            term_encoding_matrix=coding,
        )

    def f_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """The joint Wald test of linear hypotheses, as an F statistic.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.

        Returns
        -------
        ContrastResults
            With ``fvalue`` and ``pvalue``.
        """
        return self._plain.f_test(*args, **kwargs)

    def wald_test(self, *args: Any, scalar: bool = True, **kwargs: Any) -> ContrastResults:
        """The joint Wald test of linear hypotheses.

        Parameters
        ----------
        *args
            As in statsmodels.
        scalar : bool
            Whether statistics are plain numbers.
        **kwargs
            As in statsmodels.

        Returns
        -------
        ContrastResults
            With ``statistic`` and ``pvalue``.
        """
        return self._plain.wald_test(*args, scalar=scalar, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """The Wald test of each term.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            More tests, each a name and a matrix.
        combine_terms : list of str, optional
            For each, one test of all the terms that have it in their names.
        scalar : bool
            Whether statistics are plain numbers.

        Returns
        -------
        WaldTestResults
            With ``table``.
        """
        info, rows = self._formula_info("wald_test_terms"), self._fit.problem.rows
        if info is None:
            return self._plain.wald_test_terms(
                skip_single, extra_constraints, combine_terms, scalar
            )
        picks = np.eye(self.df_modelwc)
        terms = {name: picks[place] for name, place in info.term_name_slices.items()}
        tests = [(name, x) for name, x in terms.items() if len(x) > 1 or not skip_single]
        for word in combine_terms or ():
            tests.append((word, np.vstack([x for name, x in terms.items() if word in name])))
        if rows.shape_exog is not None and rows.shape_encoding is not None:
            picks = picks[-len(rows.shape_names) :]
            places = rows.shape_encoding.info.term_name_slices
            tests += [(f"shape: {name}", picks[place]) for name, place in places.items()]
        # Shown no formula, statsmodels tests just these, whichever engine has been chosen.
        plain, names = self._plain, self.model.exog_names
        data = SimpleNamespace(cov_names=names, param_names=names)
        plain.model = SimpleNamespace(data=data, exog_names=names)
        return plain.wald_test_terms(True, tests + list(extra_constraints or ()), scalar=scalar)

    def _formula_info(self, method: str) -> DesignInfo | None:
        problem = self._fit.problem
        if problem.rows.encoding is not None and problem.why_not_by_terms:
            unsupported(f"{method} for {problem.name}", problem.why_not_by_terms)
        return None if problem.rows.encoding is None else problem.rows.encoding.info


@explained
class StatsmodelsResults(Saved, WaldTests):
    """Everything that statsmodels results offer. The rest of the package reads ``_fit``."""

    scale = 1.0
    converged = True  # a fit that does not converge raises NoEstimateError

    def __init__(self, model: Model, fit: Fit) -> None:
        self.model, self._fit = model, fit
        self._cache: dict[str, Any] = {}
        self.estimator, self.cov_type = fit.settings.estimator, fit.settings.cov_type
        self.nobs, self.endog = model.nobs, model.endog
        self.mle_retvals = {"converged": True, "iterations": fit.iterations}

    def _state(self) -> dict[str, Any]:
        fit = self._fit
        estimates = {"params": fit.params, "labels": fit.problem.labels}
        return {"model": self.model, **estimates, "settings": vars(fit.settings)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        model: Model = state["model"]
        settings = FitSettings(**state["settings"])
        model.exog_names[:] = state.get("labels", model.exog_names)  # from format 3
        return model._results_of(model._problem.fit_at(state["params"], settings))

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The options of the covariance, with the clusters as numbers from 0."""
        settings = self._fit.settings
        how = "are robust" if settings.is_sandwich else "suppose that the model is right"
        options = {"description": f"Standard errors {how} ({self.cov_type})", "use_t": self.use_t}
        if settings.clusters is not None:
            options |= {"groups": settings.clusters.copy(), "adjust_df": settings.df_correction}
            options["use_correction"] = settings.use_correction
        return options

    @property
    def llf(self) -> float:
        """The log-likelihood on the scale of the data, so that it compares across families."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts ``nobs``, not rows."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @property
    def llnull(self) -> float:
        """The log-likelihood without any covariates."""
        return self._fit.null_llf

    @property
    def llr(self) -> float:
        """Twice the gain in log-likelihood that the covariates bring."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The likelihood-ratio test of the covariates; NaN without any, or without a constant."""
        nested = self.df_model and self.k_constant
        return float(special.chdtrc(self.df_model, max(self.llr, 0))) if nested else np.nan

    def compare_lr_test(self, restricted: "StatsmodelsResults") -> tuple[float, float, int]:
        """Test a simpler model of the same data against this one, by the likelihood ratio.

        Parameters
        ----------
        restricted : results
            The fit of a model that is a special case of this one.

        Returns
        -------
        statistic, pvalue : float
            A small p-value says that the simpler model will not do.
        df : int
            How many fewer parameters it has.

        Notes
        -----
        The statistic is ``2 (llf - restricted.llf)``, against chi-square on ``df``. Where this
        model has a variance that the other fixes at 0, as a negative binomial or frailty has, it is
        against an even mixture of chi-square on ``df`` and on ``df - 1``.

        References
        ----------
        Meeker and Escobar (1998), *Statistical Methods for Reliability Data*, Wiley.
        """
        if not isinstance(restricted, StatsmodelsResults):
            raise TypeError("restricted must be the results of a relmodels fit. Call .fit() first.")
        return likelihood_ratio_test(self._fit, restricted._fit)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the scores."""
        fit = self._fit
        fit.need_likelihood("covjac")
        return in_params(fit.row_maximum, np.linalg.inv(fit.score_spread()))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, as with ``cov_type="HC0"``."""
        fit = self._fit
        fit.need_likelihood("covjhj")
        spread = fit.score_spread()
        bread = fit.row_maximum.covariance[0]
        return in_params(fit.row_maximum, bread @ spread @ bread)

    def get_robustcov_results(
        self, cov_type: CovType = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Self:
        """The same estimates with another covariance.

        Parameters
        ----------
        cov_type : {"HC1", "HC0", "cluster", "nonrobust"}
            As for ``fit``.
        use_t : bool, optional
            Whether Wald tests use Student's t; by default, as these results do.
        **cov_kwds
            For clusters, ``groups`` and ``use_correction``.

        Returns
        -------
        results
            New results; these are unchanged.
        """
        fit, use_t = self._fit, self.use_t if use_t is None else use_t
        settings = fit.problem.settings(self.estimator, cov_type, cov_kwds, use_t)
        settings.options = fit.settings.options
        return type(self)(self.model, fit.problem.fit_at(fit.params, settings))

    def bootstrap(
        self,
        nrep: int = 100,
        method: Optimiser = "newton",
        disp: bool = False,
        store: bool = True,
        rng: Any = 0,
    ) -> tuple[Any, Any, Array]:
        """Refit to units drawn with replacement, each with its own status, entry and covariates.

        Parameters
        ----------
        nrep : int
            How many resamples.
        method : str
            The optimiser, as for ``fit``.
        {disp}
        store : bool
            Whether to keep the draws as ``bootstrap_results``.
        {rng}

        Returns
        -------
        mean, std : ndarray or Series
            Of the parameters.
        draws : ndarray
            The parameters of each resample that had an estimate.
        """
        check_count("nrep", nrep)
        fit, random = self._fit, generator(rng)
        draws = np.full((int(nrep), len(fit.params)), np.nan)
        settings = FitSettings(self.estimator, options=fit.settings.options)
        for draw in draws:
            problem = fit.problem.resampled(random)
            try:
                draw[:] = problem.fit(settings, method=method).params
            except (NoEstimateError, DataError):
                continue
        draws = keep_estimates(draws)
        if store:
            self.bootstrap_results = draws
        return self._by_param(draws.mean(axis=0)), self._by_param(draws.std(axis=0)), draws

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results. A failed save leaves an older file as it was.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write.
        remove_data : bool
            Must be False: bounds need the data.
        """
        if remove_data:
            self.remove_data()
        content = pickle.dumps(self, protocol=4)
        if isinstance(fname, (str, os.PathLike)):
            write_whole(fname, content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Open saved results. As with any pickle, load only files that you trust.

        Parameters
        ----------
        fname : str, path or binary file
            What ``save`` wrote.

        Returns
        -------
        results
            As they were saved.
        """
        return load(fname)

    def remove_data(self) -> NoReturn:
        unsupported("remove_data", "Bounds need the data; to save less, fit counted rows.")

    def get_nlfun(self, fun: Any) -> NoReturn:
        unsupported("get_nlfun", "Use relmodels.bounds.")

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        unsupported("changing results in place", "Fit the model again.")
