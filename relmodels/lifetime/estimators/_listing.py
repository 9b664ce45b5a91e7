"""The estimators of life distributions, by name."""

from typing import Literal, TypeAlias

from relmodels.common._text import listed
from relmodels.lifetime._specification import Specification
from relmodels.lifetime.estimators._bayes import Bayes, Unbiased
from relmodels.lifetime.estimators._estimator import LifetimeEstimator, LifetimeLikelihoodEstimator
from relmodels.lifetime.estimators._moments import Moments
from relmodels.lifetime.estimators._rank_regression import OnAges, OnRanks, Weighted
from relmodels.lifetime.estimators._spacings import Spacings

EstimatorName: TypeAlias = Literal["mle", "moments", "rry", "rrx", "wls", "bayes", "umvue", "mps"]
_KINDS = (
    LifetimeLikelihoodEstimator,
    Moments,
    OnRanks,
    OnAges,
    Weighted,
    Bayes,
    Unbiased,
    Spacings,
)
ESTIMATORS: dict[str, LifetimeEstimator] = {kind.name: kind() for kind in _KINDS}


def estimator_for(spec: Specification, name: str) -> LifetimeEstimator:
    estimator = ESTIMATORS.get(name) if isinstance(name, str) else None
    objection = "is not known" if estimator is None else estimator.objection(spec.family)
    if estimator is None or objection:
        suited = [x for x, each in ESTIMATORS.items() if not each.objection(spec.family)]
        raise ValueError(
            f"estimator={name!r} {objection}. For this {spec.name} model it must be one of "
            f"{listed(suited, most=20)}."
        )
    return estimator
