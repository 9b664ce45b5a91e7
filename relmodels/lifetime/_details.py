"""All that reports and rankings may know of a lifetime fit, beyond its public results."""

import numpy as np
from scipy.special import pdtr

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.lifetime._results import LifetimeResults
from relmodels.lifetime.diagnostics._coarse_grid import coarse_grid
from relmodels.lifetime.diagnostics._observed import plotting_positions, true_ages
from relmodels.lifetime.diagnostics._summary import below_zero
from relmodels.lifetime.likelihoods._limited import LEVELS_OFF
from relmodels.lifetime.models._limited_failure import LimitedFailure

_LATE = 0.9  # of the failures: those after these are the late ones


class FitDetails:
    """``rows`` is the data as it was read, and ``data`` the same as lifetimes."""

    def __init__(self, results: LifetimeResults) -> None:
        self._results, self._fit = results, results._fit
        problem = self._fit.problem
        self.name, self.family = problem.name, problem.family
        self.rows, self.data = problem.rows, problem.data
        self.refits_quickly = problem.spec.likelihood_type.takes_stacks and self.data.window is None

    def cautions(self) -> list[str]:
        """Reasons to doubt the fit."""
        return self._fit.cautions()

    def notes(self) -> list[str]:
        """What its summary would add."""
        return below_zero(self._fit) + self._fit.notes()

    def coarse_grid(self) -> float | None:
        """The step, if rounding to it would have moved the estimates."""
        return coarse_grid(self._fit)

    def plotting_positions(self) -> tuple[Array, Array]:
        ages, failed = plotting_positions(self.data, self._fit.problem.rounding is not None)
        return self.true_ages(ages), failed

    def true_ages(self, recorded: Array) -> Array:
        """The ages on the fitted curve that answer to these, for starts within a window."""
        return true_ages(self._fit, recorded, self.data, self._fit.problem.design(None))

    @quietly
    def levels_off(self) -> bool:
        """Whether late failures fall far short of this Weibull's, and a fraction fits better."""
        data, hazard = self.data, self._results.cumulative_hazard
        ages, counts = data.failed_by[data.failed], data.counts[data.failed]
        order = np.argsort(ages)
        late = ages[order][np.searchsorted(counts[order].cumsum(), _LATE * data.failures)]
        older = data[data.time > late]
        since = np.maximum(late, older.watched_from)
        expected = older.counts @ (hazard(older.time) - hazard(since))
        if not (older.failures < expected / 2 and pdtr(older.failures, expected) < 0.05):
            return False
        rounding = self._fit.problem.rounding
        rounded, step = (rounding.direction, rounding.resolution) if rounding else (None, None)
        try:
            limited = LimitedFailure(self.rows, rounded=rounded, resolution=step).fit()
        except NoEstimateError:
            return False
        return 2 * (limited.llf - self._fit.llf) >= LEVELS_OFF
