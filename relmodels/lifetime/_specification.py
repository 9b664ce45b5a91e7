"""A lifetime model without its data: the family, its likelihood, and the data that it takes."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.common._errors import NoEstimateError
from relmodels.data._kinds import CENSORED, Kind
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.distributions._location_scale import LocationScale
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood
from relmodels.lifetime.likelihoods._existence import has_estimate
from relmodels.lifetime.likelihoods._location_scale import VaryingShapeLikelihood
from relmodels.lifetime.likelihoods._numeric import NumericLikelihood
from relmodels.numerics._basis import INTERCEPT, Basis
from relmodels.numerics._newton import MAXITER

WITH_COVARIATES = CENSORED | {Kind.COVARIATES}


@dataclass(frozen=True)
class Specification:
    """``extras`` are any further arguments that the likelihood needs.

    ``second`` is the place of the parameter that a second set of covariates acts on.
    """

    name: str
    family: Family
    likelihood_type: type[CensoredLikelihood] = NumericLikelihood
    takes: Set[Kind] = WITH_COVARIATES
    extras: tuple[Any, ...] = ()
    second: int = 1

    @quietly
    def likelihood(self, data: Lifetimes, bases: Sequence[Basis] = ()) -> CensoredLikelihood:
        """For a stack of samples. Parameters past the end of ``bases`` have no covariates."""
        bases = [*bases, *[INTERCEPT] * (len(self.family.parameters) - len(bases))]
        if (
            isinstance(self.family, LocationScale)
            and bases[-1].columns is not None
            and len(bases) > 1
        ):
            return VaryingShapeLikelihood(self.family, data, bases)
        return self.likelihood_type(self.family, data, bases, *self.extras)

    @quietly
    def estimates(self, data: Lifetimes, bases: Sequence[Basis] = ()) -> Array:
        """Maximum-likelihood ``params`` for each sample of a stack, NaN where there are none."""
        if self.likelihood_type.takes_stacks:
            likelihood = self.likelihood(data, bases)
            optimum = likelihood.maximise_all()
            params = likelihood.to_params(optimum.theta, np.arange(len(optimum.theta)))
            return np.where(optimum.converged[:, None], params, np.nan)
        size = len(self.family.parameters) + sum(basis.size - 1 for basis in bases)
        params = np.full((len(data.time), size), np.nan)
        for sample in np.flatnonzero(has_estimate(data, self.family.has_free_shape)):
            likelihood = self.likelihood(data[sample, None], bases)
            try:
                params[sample] = likelihood.to_params(likelihood.maximum(None, MAXITER, "").theta)
            except NoEstimateError:
                continue
        return params
