"""What an estimator of a life distribution has to say, and maximum likelihood itself."""

from collections.abc import Sequence
from typing import Any

from relmodels.base._records import Estimator, MaximumLikelihood
from relmodels.common._arrays import Array
from relmodels.common._errors import NoEstimateError
from relmodels.data._lifetimes import Lifetimes
from relmodels.distributions._family import Family
from relmodels.lifetime._specification import Specification
from relmodels.numerics._basis import Basis


class LifetimeEstimator(Estimator):
    """Estimates are for a stack of samples. A single fit is a stack of one."""

    options: tuple[str, ...] = ()  # of ``fit``, that are this estimator's own
    needs = "failures at two or more ages, or a fixed shape="
    refusal: type[ValueError] = NoEstimateError  # where the data lacks that
    note = "Standard errors are from a bootstrap."

    def objection(self, family: Family) -> str:
        """Why it does not suit a family; empty if it does."""
        return ""

    def prepare(self, spec: Specification, data: Lifetimes, response: str) -> Lifetimes:
        """One real sample, checked and in the form that ``estimate`` takes."""
        return data

    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        """A row of ``params`` for each sample, NaN where it has no estimate."""
        raise NotImplementedError

    def curve(self, spec: Specification, data: Lifetimes, **options: Any) -> Family:
        """The estimator's own curve. Most put their parameters into the family's."""
        return spec.family


class LifetimeLikelihoodEstimator(MaximumLikelihood, LifetimeEstimator):
    note = ""

    def estimate(
        self, spec: Specification, data: Lifetimes, bases: Sequence[Basis] = (), **options: Any
    ) -> Array:
        return spec.estimates(data, bases)
