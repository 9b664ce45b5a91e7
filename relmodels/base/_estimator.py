"""An estimator, and how a model was fitted with it."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from relmodels.common._arrays import Array
from relmodels.data._kinds import Kind

CovType: TypeAlias = Literal["nonrobust", "HC0", "HC1", "cluster", "hc0", "hc1"]
Optimiser: TypeAlias = Literal["newton", "bfgs", "lbfgs", "cg", "nm", "powell"]
CovKeywords: TypeAlias = Mapping[str, Any] | None


class Estimator:
    """``takes`` lists the kinds of data that it can use; any other is refused."""

    name: str
    title: str  # for a summary
    takes: Set[Kind] = frozenset()
    is_likelihood = False
    advice = "Use the default, maximum likelihood."  # for data of another kind


class MaximumLikelihood(Estimator):
    name, title, is_likelihood = "mle", "maximum likelihood", True
    takes: Set[Kind] = frozenset(Kind)  # what a likelihood cannot use, its model has refused


@dataclass
class FitSettings:
    """With the model and the parameters, all that it takes to rebuild the results."""

    estimator: str = "mle"
    cov_type: str = "nonrobust"
    clusters: Array | None = None
    use_correction: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    use_t: bool = False
    df_correction: bool = True

    @property
    def is_sandwich(self) -> bool:
        return self.cov_type != "nonrobust"
