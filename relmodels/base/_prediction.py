"""Predictions with their errors, as statsmodels' ``get_prediction`` gives them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from relmodels.base._docstrings import explained
from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import counted
from relmodels.inference._limits import tail_area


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
