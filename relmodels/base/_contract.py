"""The rest of the statsmodels results contract: likelihoods, sandwiches, bootstrap and saving."""

import os
import pickle
from typing import Any, NoReturn, Self

import numpy as np
from scipy import special

from relmodels.base._docstrings import explained
from relmodels.base._estimator import CovType, FitSettings, Optimiser
from relmodels.base._fit import Fit, in_params, keep_estimates
from relmodels.base._model import Model
from relmodels.base._nested import likelihood_ratio_test
from relmodels.base._wald_tests import WaldTests
from relmodels.common._arguments import check_count, generator
from relmodels.common._arrays import Array
from relmodels.common._errors import DataError, NoEstimateError, unsupported
from relmodels.common._saving import Saved, load, write_whole


@explained
class StatsmodelsResults(Saved, WaldTests):
    """Everything that statsmodels results offer. The rest of the package reads ``__fit__``."""

    scale = 1.0
    converged = True  # a fit that does not converge raises NoEstimateError

    def __init__(self, model: Model, fit: Fit) -> None:
        self.model, self.__fit__ = model, fit
        self._cache: dict[str, Any] = {}
        self.estimator, self.cov_type = fit.settings.estimator, fit.settings.cov_type
        self.nobs, self.endog = model.nobs, model.endog
        self.mle_retvals = {"converged": True, "iterations": fit.iterations}

    def _state(self) -> dict[str, Any]:
        fit = self.__fit__
        estimates = {"params": fit.params, "labels": fit.problem.labels}
        return {"model": self.model, **estimates, "settings": vars(fit.settings)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        model: Model = state["model"]
        settings = FitSettings(**state["settings"])
        model.exog_names[:] = state.get("labels", model.exog_names)  # from format 3
        return model.__results__(model.__problem__.fit_at(state["params"], settings))

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The options of the covariance, with the clusters as numbers from 0."""
        settings = self.__fit__.settings
        how = "are robust" if settings.is_sandwich else "suppose that the model is right"
        options = {"description": f"Standard errors {how} ({self.cov_type})", "use_t": self.use_t}
        if settings.clusters is not None:
            options |= {"groups": settings.clusters.copy(), "adjust_df": settings.df_correction}
            options["use_correction"] = settings.use_correction
        return options

    @property
    def llf(self) -> float:
        """The log-likelihood on the scale of the data, so that it compares across families."""
        return self.__fit__.llf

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
        return self.__fit__.null_llf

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
        """
        if not isinstance(restricted, StatsmodelsResults):
            raise TypeError("restricted must be the results of a relmodels fit. Call .fit() first.")
        return likelihood_ratio_test(self.__fit__, restricted.__fit__)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the scores."""
        fit = self.__fit__
        fit.need_likelihood("covjac")
        return in_params(fit.row_maximum, np.linalg.inv(fit.score_spread()))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, as with ``cov_type="HC0"``."""
        fit = self.__fit__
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
        fit, use_t = self.__fit__, self.use_t if use_t is None else use_t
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
        fit, random = self.__fit__, generator(rng)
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
