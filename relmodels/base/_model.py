"""The statsmodels model contract, served from a Problem."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from statsmodels.base.data import handle_data

from relmodels.base._docstrings import explained
from relmodels.base._records import Fit, Problem
from relmodels.common._arguments import check_choice
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import unsupported
from relmodels.common._saving import Saved
from relmodels.common._text import counted
from relmodels.numerics._calculus import jacobian

if TYPE_CHECKING:
    # statsmodels has no types, and a subclass of an untyped class passes any misspelt attribute.
    class GenericLikelihoodModel: ...

else:
    from statsmodels.base.model import GenericLikelihoodModel

Missing: TypeAlias = Literal["none", "drop", "raise"]


class NoMore(TypedDict):
    """A subclass's own arguments pass through at run time, while type checkers catch typos."""


@explained
class Model(Saved, GenericLikelihoodModel):
    """A likelihood model. The rest of the package reads its ``_problem``.

    statsmodels' constructor is not run: it would take longer than a small fit, and it copies
    large data. The attributes that it sets are set here, the costly ones on demand.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.endog: Array = problem.rows.columns["endog"]
        self.nobs: int = problem.nobs
        self.nparams = len(problem.labels)
        self.k_extra = self.nparams - len(problem.rows.exog_names)
        if problem.rows.encoding is not None:
            self.formula = problem.rows.encoding.formula

    def _results_of(self, fit: Fit) -> Any:
        """The public results of a fit of this model's problem."""
        raise NotImplementedError

    def __repr__(self) -> str:
        problem = self._problem
        terms = repr(self.formula) if problem.rows.encoding else repr(problem.rows.response)
        return f"<{problem.name} model of {terms}: {counted(len(self.endog), 'row')}, to be fitted>"

    def loglike(self, params: Any) -> float:
        """The log-likelihood, on the scale of the data.

        Parameters
        ----------
        {params}

        Returns
        -------
        float
            Minus infinity where the data is impossible.
        """
        problem = self._problem
        value = float(problem.likelihood.optimum_at(problem.vector(params)).value[0])
        return -np.inf if np.isnan(value) else value

    @quietly
    def loglikeobs(self, params: Any) -> Array:
        """Each row's share of the log-likelihood.

        Parameters
        ----------
        {params}

        Returns
        -------
        ndarray
            A value for each row, its count included.
        """
        problem = self._problem
        loglike, _, weights = problem.unit_scores(
            problem.likelihood.to_theta(problem.vector(params)[None])
        )
        return loglike * weights

    def nloglike(self, params: Any) -> float:
        """Minus ``loglike``.

        Parameters
        ----------
        {params}

        Returns
        -------
        float
            What an optimiser would minimise.
        """
        return -self.loglike(params)

    def nloglikeobs(self, params: Any) -> Array:
        """Minus ``loglikeobs``.

        Parameters
        ----------
        {params}

        Returns
        -------
        ndarray
            A value for each row.
        """
        return -self.loglikeobs(params)

    def score(self, params: Any) -> Array:
        """The gradient of ``loglike``.

        Parameters
        ----------
        {params}

        Returns
        -------
        ndarray
            A value for each parameter.
        """
        return self._problem.likelihood.score(self._problem.vector(params))

    @quietly
    def score_obs(self, params: Any) -> Array:
        """The gradient of ``loglikeobs``.

        Parameters
        ----------
        {params}

        Returns
        -------
        ndarray
            Rows by parameters.
        """
        vector, to_theta = self._problem.vector(params), self._problem.likelihood.to_theta
        _, scores, weights = self._problem.unit_scores(to_theta(vector[None]))
        return (scores * weights[:, None]) @ jacobian(to_theta, vector)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of ``loglike``.

        Parameters
        ----------
        {params}

        Returns
        -------
        ndarray
            Parameters by parameters.
        """
        return self._problem.likelihood.hessian(self._problem.vector(params))

    def information(self, params: Any) -> Array:
        """The observed information: minus ``hessian``.

        Parameters
        ----------
        {params}

        Returns
        -------
        ndarray
            Parameters by parameters.
        """
        return -self.hessian(params)

    @quietly
    def predict(self, params: Any, exog: Any = None, which: str = "mean", **per_row: Any) -> Array:
        """Predictions at any values of the parameters.

        Parameters
        ----------
        {params}
        exog : array_like, optional
            Rows of the design matrix; by default the fitted ones.
        which : str
            As for the results' ``predict``.
        **per_row
            The further arguments of the results' ``predict``.

        Returns
        -------
        ndarray
            A value for each row.
        """
        problem = self._problem
        check_choice("which", which, problem.predictions)
        design = problem.fitted_design if exog is None else problem.encoded_design(exog)
        per_row = problem.prediction_arguments(exog, design, per_row)
        values = problem.predict(which, design.linked(problem.vector(params)), **per_row)
        return values + np.zeros((design.row_count, *np.shape(values)[1:]))

    def initialize(self) -> None:
        """Nothing to do: a model does not change once it is built."""

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        unsupported("hessian_factor", "Use hessian.")

    def expandparams(self, params: Any) -> NoReturn:
        unsupported("masks of fixed parameters", "Pass shape= to fix a shape.")

    reduceparams = expandparams

    @property
    def exog(self) -> Array:
        """The design matrix."""
        rows = self._problem.rows
        return np.broadcast_to(1.0, (len(rows), 1)) if rows.exog is None else rows.exog

    @property
    def freq_weights(self) -> Array:
        """How many units each row stands for."""
        rows = self._problem.rows
        # statsmodels' sandwiches divide by these, so a count of 0 is the least float instead.
        return np.maximum(
            rows.columns.get("freq_weights", np.ones(len(rows))), np.finfo(float).tiny
        )

    @property
    def exog_names(self) -> list[str]:
        """The labels of ``params``. As in statsmodels, editing this list renames them."""
        return self._problem.labels

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        name = self._problem.rows.names["endog"]
        return "y" if name == "endog" else name

    @property
    def k_constant(self) -> int:
        """1 if the design spans a constant, else 0."""
        return int(self._problem.has_constant)

    @property
    def df_model(self) -> int:
        """The number of coefficients besides the constant."""
        return self._problem.df_model

    @property
    def df_resid(self) -> int:
        """``nobs`` less the number of parameters, not counting a negative binomial's alpha."""
        return self._problem.df_resid

    @cached_property
    def data(self) -> Any:
        """statsmodels' own view of the data, which its tests and tables read names from."""
        rows, endog, exog = self._problem.rows, self._problem.observed, self.exog
        if rows.index is not None:
            endog = pd.Series(endog, rows.index)
            exog = pd.DataFrame(exog, rows.index, rows.exog_names)
        data = handle_data(endog, exog, hasconst=bool(self.k_constant))
        data.xnames, data.ynames = self.exog_names, self.endog_names
        if rows.encoding is not None and not rows.encoding.has_changed:
            # statsmodels 0.14 reads the first name, and 0.15 the second.
            data.design_info = data.model_spec = rows.encoding.info
        return data
