"""Whether failure times lie on a grid that is coarse enough to move the answer."""

import numpy as np

from relmodels.common._arrays import quietly
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import show
from relmodels.data._kinds import Kind
from relmodels.data._rounding import grid_of
from relmodels.lifetime._problem import LifetimeFit, LifetimeProblem

_FEWEST_FAILURES = 5  # any fewer lie on a coarse grid by chance
_MOVES = 0.3  # standard errors: a bias this large turns a 95% bound into a 91% one


@quietly
def coarse_grid(fit: LifetimeFit) -> float | None:
    """The step, if reading the times as rounded up to it would move the estimates."""
    problem, data = fit.problem, fit.problem.data
    if data.upper is not None or data.failures < _FEWEST_FAILURES or Kind.STEPS in problem.kinds:
        return None
    failed = data.exact & data.informative
    step = grid_of(data.time[failed])
    if step is None:
        return None
    # Half a step, as a share of the spread of life, adds up over the failures to at most this.
    relative = data.counts[failed] @ (step / data.time[failed]) / np.sqrt(data.failures)
    if relative * data.time[failed].mean() / data.time[failed].std() < _MOVES / 10 > relative:
        return None
    try:
        likeliest = fit if fit.estimator.is_likelihood else problem.fit()
        rounded = LifetimeProblem(problem.spec, problem.rows, "up", step)
    except (DataError, NoEstimateError):
        return None
    rounded.bases = problem.bases
    score = rounded.bounding_likelihood.score(likeliest.params)
    return None if score @ likeliest.params_covariance @ score < _MOVES**2 else step


def rounding_advice(step: float) -> str:
    return (
        f"Every failure time is a multiple of {show(step)}. If they were rounded, that is coarse "
        'enough to move these figures: say how with rounded="up", "nearest" or "down".'
    )
