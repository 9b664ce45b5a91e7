"""Readings of wear, checked and sorted into each unit's level and slope."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr

from relmodels.base._records import Fit, FitSettings, Problem
from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import DataError, NoEstimateError
from relmodels.common._text import listed
from relmodels.data._encoding import as_new_rows
from relmodels.data._rows import Rows
from relmodels.distributions._first_passage import FirstPassage
from relmodels.inference._bounds import Maximum
from relmodels.inference._likelihood import Likelihood
from relmodels.inference._parameters import Design
from relmodels.inference._targets import Quantity
from relmodels.lifetime.degradation._likelihood import Lines, PathLikelihood
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._newton import Optimum

_FEWEST_UNITS = 3


@quietly
def _by_unit(values: Array, owners: Array, used: Array) -> Array | None:
    """A column's one value in each unit, or None if it varies within some."""
    each = np.zeros(owners.max() + 1)
    each[owners[used]] = values[used]
    return each if np.allclose(values[used], each[owners[used]], rtol=1e-9, atol=0) else None


class DegradationFit(Fit):
    problem: "DegradationProblem"

    def quantities(self, likelihood: Likelihood, **options: Any) -> dict[str, Quantity]:
        assert isinstance(likelihood, PathLikelihood)
        return likelihood.quantities(**options)


class DegradationProblem(Problem):
    """``rows`` is the readings. ``params`` has the level's coefficients first, then the slope's."""

    sort, predictions = "readings", ("mean", "median")

    @quietly
    def __init__(self, rows: Rows, threshold: float) -> None:
        self.owners, self.units = pd.factorize(rows.columns["unit"])
        self.time, self.threshold, self.nobs = rows.columns["time"], threshold, len(rows)
        rows.refuse(
            (self.time < 0) | np.isinf(self.time),
            "time",
            "is not an age",
            "Give each reading's, from 0 up.",
        )
        rows.refuse(np.isinf(rows.columns["endog"]), "endog", "is infinite", "Correct it.")
        self.given = rows
        levels, slopes = self._sort_columns(rows)
        self._order, self._cut = [*levels, *slopes], len(levels)
        self._designs = [np.column_stack([*x.values()]) for x in (levels, slopes) if x]
        self.lines = Lines.of(self.owners, self.time, rows.columns["endog"])
        has_own_level = any(np.ptp(x) == 0 and x.any() for x in levels.values())
        start = np.median(self.lines.levels) if levels else 0
        self.family = FirstPassage(
            threshold, 1 if threshold > start else -1, bool(levels), has_own_level
        )
        assert rows.exog is not None
        names = [rows.exog_names[x] for x in self._order]
        others = [each.label for each in self.family.parameters[len(self._designs) :]]
        super().__init__(
            "Degradation", replace(rows, exog=rows.exog[:, self._order], exog_names=names), others
        )
        if self._order != sorted(self._order):
            self.why_not_by_terms = "Use wald_test with the labels of params."

    def _sort_columns(self, rows: Rows) -> tuple[dict[int, Array], dict[int, Array]]:
        """By their places: each unit's value in those that stay level, and that grow with time."""
        levels, slopes, time = {}, {}, rows.names["time"]
        for place, column in enumerate(() if rows.exog is None else rows.exog.T):
            slope = _by_unit(column / self.time, self.owners, self.time > 0)
            if (level := _by_unit(column, self.owners, self.time >= 0)) is not None:
                levels[place] = level
            elif slope is not None and not column[self.time == 0].any():
                slopes[place] = slope
            else:
                raise DataError(
                    f"{rows.exog_names[place]!r} is neither constant within each unit nor in "
                    f"proportion to {time!r}, so the paths would not be straight. For a curve "
                    "such as a square root, make that of the time a column, and give it as time."
                )
        if not slopes:
            raise DataError(
                f"The paths need readings at two ages, and a slope in {time!r} among the terms."
                + f" Rows with an empty cell were dropped: {rows.dropped:,}." * bool(rows.dropped)
            )
        return levels, slopes

    @cached_property
    def _is_plain(self) -> list[Any]:
        return [
            x.shape[1] == 1 and np.isin(x[self.lines.sums[2] > 0], 1).all() for x in self._designs
        ]

    @property
    def has_covariates(self) -> bool:
        return not all(self._is_plain)

    @property
    def has_constant(self) -> bool:
        return self.family.has_own_level

    @cached_property
    def likelihood(self) -> PathLikelihood:
        names = np.split(np.array(self.rows.exog_names), [self._cut])[-len(self._designs) :]
        bases = [
            INTERCEPT if plain else Basis(x, list(y))
            for x, y, plain in zip(self._designs, names, self._is_plain, strict=True)
        ]
        return PathLikelihood(self.family, self.lines, bases + [INTERCEPT] * self._others, None)

    def check_estimate(self) -> None:
        needed = _FEWEST_UNITS + self._designs[-1].shape[1] - 1
        if len(self.units) < needed:
            raise NoEstimateError(
                f"It takes {needed} units to show how much they differ, and there are "
                f"{len(self.units)}: {listed(self.units)}. Measure more, or use fewer terms."
            )
        if not self.lines.squares.sum() > 1e-20 * (self.observed**2).sum():
            raise NoEstimateError(
                "Every unit's readings lie on a line, so their error has no estimate. Give three "
                "readings or more; or fit a life distribution to the ages at which the lines "
                "reach the threshold."
            )

    def maximise(self, likelihood: Likelihood, start: Array | None, maxiter: int) -> Optimum:
        """With the Cholesky factor's diagonal above 0, since its signs make no difference."""
        theta = likelihood.maximise(start, maxiter).theta
        if self.family.has_own_level:
            theta[:, -4:-2] *= np.copysign(1, theta[:, -4])
        theta[:, -2] = abs(theta[:, -2])
        return likelihood.maximise(theta, maxiter)

    def fit_at(
        self, params: Array, settings: FitSettings, maximum: Maximum | None = None
    ) -> DegradationFit:
        return DegradationFit(self, params, settings, maximum)

    def with_rows(self, rows: Rows) -> Self:
        return type(self)(rows, self.threshold)

    def without_covariates(self) -> Self:
        plain = np.c_[0 * self.time + 1, self.time][:, not self.family.has_own_level :]
        names = ["Intercept", "time"][-plain.shape[1] :]
        return self.with_rows(replace(self.given, exog=plain, exog_names=names, encoding=None))

    @property
    def df_model(self) -> int:
        return len(self._order) - 1 - self.family.has_own_level

    def resampled(self, random: np.random.Generator) -> Self:
        """Units are drawn, each with all its readings."""
        drawn = [
            np.flatnonzero(self.owners == x)
            for x in random.choice(len(self.units), len(self.units))
        ]
        units = np.repeat(range(len(drawn)), list(map(len, drawn)))
        return self.with_rows(self.given.take(np.concatenate(drawn)).changed(unit=units))

    def _observed_columns(self) -> list[Array]:
        return [self.observed, self.time]

    def _split(self, matrices: list[Array], index: pd.Index | None) -> Design:
        own = (None if plain else x for x, plain in zip(matrices, self._is_plain, strict=True))
        return Design((*own, *[None] * self._others), len(matrices[0]), index)

    def _design_of(self, matrix: Array | None, count: int, index: pd.Index | None) -> Design:
        """From rows at a time of 1."""
        assert matrix is not None
        return self._split(np.split(matrix, [self._cut], axis=1)[-len(self._designs) :], index)

    @cached_property
    def fitted_design(self) -> Design:
        return self._split([x[self.owners] for x in self._designs], self.rows.index)

    def new_design(self, exog: Any) -> Design:
        """The time of the new rows, if they have one, plays no part."""
        encoding, time = self.given.encoding, self.given.names["time"]
        if encoding is not None:
            others = [x for x in encoding.frame if x != time]
            exog = pd.DataFrame(as_new_rows(exog, others)).assign(**{time: 1.0})
        matrix, index = self.given.new_exog(exog)
        return self._design_of(matrix[:, self._order], len(matrix), index)

    def prediction_arguments(self, exog: Any, design: Design, given: dict[str, Any]) -> Any:
        if exog is None and given.get("time") is None:
            return {"time": self.time}
        return super().prediction_arguments(exog, design, given)

    def predict(self, which: str, linked: list[Array], **per_row: Any) -> Array:
        if which == "median":
            return self.family.quantile(0.5, *linked)
        if "time" not in per_row:
            raise DataError(
                f"A mean reading needs its age. Give {self.given.names['time']!r} in exog, or "
                "time=."
            )
        level, slope, *_ = self.family.moments(linked)
        return level + slope * np.asarray(per_row["time"], float)

    @cached_property
    @quietly
    def curvature_pvalue(self) -> float:
        """Student's test that the units' own coefficients of t**2 have a mean of 0."""
        t, owners = self.time, self.owners
        # t**2, less the part of it that each unit's line explains.
        if self.family.has_level:
            line = Lines.of(owners, t, t * t)
            square, can_curve = t * t - line.levels[owners] - line.slopes[owners] * t, line.df > 0
        else:
            square = t * t - t * (np.bincount(owners, t**3) / self.lines.sums[2])[owners]
            can_curve = np.bincount(owners, t > 0) > 1
        squares = np.bincount(owners, square * square)
        own = (np.bincount(owners, square * self.observed) / squares)[can_curve & (squares > 0)]
        if len(own) < _FEWEST_UNITS:
            return np.nan
        return float(
            2 * stdtr(len(own) - 1, -abs(own.mean()) / own.std(ddof=1) * np.sqrt(len(own)))
        )
