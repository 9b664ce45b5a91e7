"""What all our results add to statsmodels': predictions, and a summary with bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit
from statsmodels.iolib import summary2

from relmodels.base._contract import StatsmodelsResults
from relmodels.base._description import Description
from relmodels.base._docstrings import explained
from relmodels.base._model import Model
from relmodels.base._records import Fit
from relmodels.base._summary import ShowsSummary, Summary
from relmodels.base._values import Curves, Layout
from relmodels.common._arguments import check_choice, check_fraction
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.common._saving import Saved
from relmodels.common._text import counted, percent, show, show_pvalue
from relmodels.inference._limits import METHOD_NOTES, tail_area
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity, RowTargets


@explained
@dataclass(repr=False)
class Prediction(Saved):
    """``predicted`` and ``se``, with Wald intervals that keep a positive quantity positive."""

    predicted: Array
    se: Array
    row_labels: pd.Index | None
    is_positive: bool
    df: float | None = None  # of Student's t, if the results use it

    predicted_mean = property(lambda self: self.predicted)
    se_mean = property(lambda self: self.se)

    def __repr__(self) -> str:
        return f"<Predictions for {counted(len(self.predicted), 'row')}; see .summary_frame()>"

    @quietly
    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        ndarray
            A lower and an upper end for each row.
        """
        value = self.predicted[:, None]
        tail = tail_area(alpha, "both")
        score = ndtri(tail) if self.df is None else stdtrit(self.df, tail)
        margin = score * np.outer(self.se, [1, -1])
        return value * np.exp(margin / value) if self.is_positive else value + margin

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions with their errors and intervals.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame
            ``predicted, se, ci_lower, ci_upper``.
        """
        table = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        return pd.DataFrame(table, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])


def which_and_transform(which: Any, transform: Any) -> tuple[Any, bool]:
    """statsmodels' models differ in which comes first in ``get_prediction``, so either may."""
    if isinstance(which, (bool, np.bool_)):
        return transform if isinstance(transform, str) else "mean", bool(which)
    return which, transform


@explained
class Results(StatsmodelsResults, Curves, ShowsSummary):
    """The results of any parametric model."""

    def __init__(self, model: Model, fit: Fit) -> None:
        super().__init__(model, fit)
        self._values = fit.values

    @property
    def _results(self) -> "Results":
        """statsmodels' MICE and others look here for the results inside a wrapper."""
        return self

    def _stand_in(self, layout: Layout, params: Array) -> Curves:
        """The model's curves at other values of its parameters."""
        raise NotImplementedError

    def _describe(self, alpha: float) -> Description:
        raise NotImplementedError

    def _sample_size(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        fit, problem = self._fit, self._fit.problem
        values = dict(zip(problem.labels, fit.params, strict=True))
        if not problem.has_covariates:
            with np.errstate(all="ignore"):
                values = self._natural(*fit.params)
        shown = [f"{name}={show(float(value))}" for name, value in list(values.items())[:8]]
        estimates = ", ".join(shown + ["..."] * (len(values) > 8))
        by = "" if fit.estimator.is_likelihood else f" by {fit.estimator.title}"
        return f"<{problem.name} fit{by} to {self._sample_size()}: {estimates}>"

    def _prediction_design(self, exog: Any, transform: bool, which: str) -> Design:
        problem = self._fit.problem
        check_choice("which", which, problem.predictions)
        if exog is None:
            return problem.fitted_design
        return problem.new_design(exog) if transform else problem.encoded_design(exog)

    def _predicted(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        return self._fit.problem.predict(which, linked, **per_row)

    @quietly
    def _predict(self, exog: Any, transform: bool, which: str, **per_row: Any) -> Any:
        design = self._prediction_design(exog, transform, which)
        per_row = self._fit.problem.prediction_arguments(exog, design, per_row)
        values = self._predicted(which, design.linked(self._fit.params), **per_row)
        values = values + np.zeros(design.row_count)
        return values if design.index is None else pd.Series(values, design.index)

    @quietly
    def _get_prediction(
        self, exog: Any, transform: bool, which: str, is_positive: bool, **per_row: Any
    ) -> Prediction:
        fit, design = self._fit, self._prediction_design(exog, transform, which)
        per_row = fit.problem.prediction_arguments(exog, design, per_row)

        def link(at: Array, *linked: Array) -> Array:
            value = fit.problem.predict(which, list(linked), **per_row)
            return np.log(value) if is_positive else value

        likelihood, samples = fit.maximum.likelihood, np.zeros(design.row_count, dtype=int)
        quantity = Quantity(link, np.exp if is_positive else np.positive)
        found = fit.estimates(
            RowTargets.of(likelihood, quantity, samples, 0, likelihood.on_bases(design))
        )
        predicted = np.asarray(self._predict(exog, transform, which, **per_row))
        df = fit.df_inference if self.use_t else None
        return Prediction(predicted, found.se, design.index, is_positive, df)

    @property
    def fittedvalues(self) -> Any:
        """The mean of each fitted row."""
        return self._predict(None, True, "mean")

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The fit as a report, with small-sample bounds beside the Wald table.

        Parameters
        ----------
        yname : str, optional
            What to call the response.
        xname : sequence of str, optional
            What to call ``params``.
        title : str, optional
            The heading.
        {alpha}

        Returns
        -------
        {summary}
        """
        check_fraction("alpha", alpha)
        fit, own = self._fit, self._describe(alpha)
        facts = [("Response", yname or self.model.endog_names), *own.facts]
        facts += [("Rows dropped", fit.problem.rows.dropped), ("Log-likelihood", f"{self.llf:.3f}")]
        if fit.estimator.is_likelihood:
            facts += [("AIC", f"{self.aic:.2f}"), ("BIC", f"{self.bic:.2f}")]
            facts.append(("Covariance", self.cov_type))
            if self.df_model and self.k_constant and not fit.settings.is_sandwich:
                facts.append(("LR test p-value", show_pvalue(self._llr_pvalue_or_nan())))
        lower, upper = self._wald_limits(alpha).T
        letter = "t" if self.use_t else "z"
        columns = {
            "coef": fit.params,
            "std err": self._errors(),
            letter: [f"{z:.3f}" if np.isfinite(z) else None for z in self._ratios()],
            f"P>|{letter}|": [show_pvalue(p) for p in self._pvalues()],
            f"[{alpha / 2:g}": lower,
            f"{1 - alpha / 2:g}]": upper,
        }
        table = pd.DataFrame(columns, index=fit.problem.labels if xname is None else list(xname))
        cells = (cell for _, each in own.sections for cell in each.get("method", ()))
        used = dict.fromkeys(name for cell in cells for name in cell.split(", "))
        if used:
            methods = "; ".join(METHOD_NOTES[name] for name in used)
            own.notes.append(f"Bounds are two-sided at {percent(1 - alpha)}: {methods}.")
        if not self.k_constant:
            own.notes.append(
                "The model has no intercept. Add a constant column unless that is meant."
            )
        sections = [("Coefficients, with Wald intervals", table), *own.sections]
        return Summary(title or own.title, facts, sections, own.notes)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """The fit as statsmodels' second kind of summary, with Wald intervals only.

        Parameters
        ----------
        yname : str, optional
            What to call the response.
        xname : sequence of str, optional
            What to call ``params``.
        title : str, optional
            The heading.
        {alpha}
        float_format : str
            For the numbers.

        Returns
        -------
        statsmodels Summary
            Its ``tables`` are DataFrames.
        """
        check_fraction("alpha", alpha)
        facts = {
            "Model:": self._fit.problem.name,
            "Dependent Variable:": yname or self.model.endog_names,
        }
        facts |= {"No. Observations:": str(self.nobs), "Estimator:": self.estimator}
        facts |= {"Df Model:": str(self.df_model), "Df Residuals:": str(self.df_resid)}
        facts |= {"Log-Likelihood:": f"{self.llf:.5g}", "Cov. Type:": self.cov_type}
        if self._fit.estimator.is_likelihood:
            facts |= {"AIC:": f"{self.aic:.4f}", "BIC:": f"{self.bic:.4f}"}
        names = self.model.exog_names if xname is None else list(xname)
        summary = summary2.Summary()
        summary.add_dict(facts, align="l")
        table = summary2.summary_params(self, xname=names, alpha=alpha, use_t=self.use_t)
        summary.add_df(table, float_format=float_format)
        summary.add_title(title=title, results=self)
        return summary

    def _llr_pvalue_or_nan(self) -> float:
        try:
            return self.llr_pvalue
        except NoEstimateError:
            return np.nan
