"""The entries that many docstrings share. A line of just ``{name}`` stands for one."""

import inspect
import re
from types import FunctionType
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)
_ENTRIES = {
    "t": "t : float or array_like\n    The ages, in the unit of the data.",
    "exog": "exog : DataFrame, dict or array_like, optional\n"
    "    New rows of covariates; by default the fitted rows, if the model has covariates.",
    "age": "age : float or array_like, optional\n"
    "    The age already reached: one for all, or one for each row. Time then counts from it.",
    "alpha": "alpha : float\n    One minus the confidence level.",
    "side": 'side : {"both", "lower", "upper"}\n'
    "    The bounds wanted. The open side of a one-sided bound is the quantity's own extreme.",
    "rng": "rng : int or Generator\n    Seeds the random numbers, so that the result repeats.",
    "ax": "ax : matplotlib Axes, optional\n    Where to draw; by default on a new figure.",
    "transform": "transform : bool\n    If False, ``exog`` is rows of the design matrix itself.",
    "replications": "replications : int\n    How many simulated samples give the p-value.",
    "weight": "weight : float, optional\n    The share given to the data; by default Thompson's.",
    "missing": 'missing : {"none", "drop", "raise"}\n'
    '    Incomplete rows are refused unless this is "drop". The summary counts those dropped.',
    "formula": "formula : str\n    A patsy formula, as in statsmodels.\n"
    "data : DataFrame or dict\n    The table. A polars frame or an Arrow table will do.\n"
    "subset : array_like, optional\n    A mask, or the labels, of the rows to use.\n"
    "drop_cols : None\n    Not supported: leave the term out of the formula.\n"
    "eval_env : int or patsy.EvalEnvironment, optional\n"
    "    Where to find names that are not columns; by default, in the caller.",
    "more": "**more\n    Any further arguments that a subclass's constructor takes.",
    "model": "model\n    Ready for ``fit``. A per-row argument may be a column's name, a Series\n"
    "    matched by index, or an array.",
    "optimiser": "start_params : array_like, optional\n    By default they come from the data.\n"
    'method : {"newton", "bfgs", "lbfgs", "cg", "nm", "powell"}\n'
    "    The optimiser. Newton's method finishes the work of any other.\n"
    "maxiter : int\n    The most steps that it may take.",
    "covariance": 'cov_type : {"nonrobust", "HC0", "HC1", "cluster"}\n'
    "    The usual covariance, or a sandwich, which makes all bounds Wald's.\n"
    "cov_kwds : dict, optional\n"
    "    For clusters, ``groups``, ``use_correction`` and ``df_correction``, as in statsmodels.\n"
    "use_t : bool, optional\n    Whether Wald tests, ``conf_int`` and Wald bounds use t.",
    "disp": "disp : bool\n    Accepted for statsmodels' sake. Fitting never prints.",
    "params": "params : array_like\n    A value for each of ``exog_names``.",
    "curve": "float, ndarray, Series or DataFrame\n"
    "    In the shape of the first argument; with covariates, a row for each row.",
    "by_row": "float, ndarray or Series\n    One value, or with covariates one for each row.",
    "bounds": "DataFrame\n"
    "    ``estimate, se, lower, upper, method``, for each row and each value of\n"
    "    ``at``. A bound that does not exist is 0 or infinity.",
    "prediction": "Prediction\n"
    "    With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.",
    "test": "HypothesisTest\n    With ``statistic``, ``pvalue`` and ``summary()``.",
    "shrinkage": "Shrinkage\n    With ``reliability(t)`` and ``weight(t)``.",
    "figure": "matplotlib Figure\n    The figure that holds the plot.",
    "summary": "Summary\n    Print it, or use ``as_html()``, ``as_latex()`` or ``as_csv()``.",
}


def expand(text: str | None, **own: str) -> str | None:
    if text is None or "{" not in text:
        return text
    entries = _ENTRIES | own
    return re.sub(r"(?m)^\{(\w+)\}$", lambda found: entries[found[1]], inspect.cleandoc(text))


def explained(cls: _Class, **own: str) -> _Class:
    """Fill the shared entries into the docstrings of a class and its methods."""
    cls.__doc__ = expand(cls.__doc__, **own)
    for member in vars(cls).values():
        function = getattr(member, "__func__", member)
        if isinstance(function, FunctionType):
            function.__doc__ = expand(function.__doc__, **own)
    return cls
