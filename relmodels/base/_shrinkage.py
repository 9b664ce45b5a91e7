"""Thompson's shrinkage of an estimated reliability toward a prior guess."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from relmodels.base._docstrings import explained
from relmodels.common._arrays import Array, quietly
from relmodels.common._saving import Saved
from relmodels.common._text import show

if TYPE_CHECKING:
    from relmodels.base._records import Fit


class Shrinkable(Protocol):
    """Results that have a reliability, and can say what a prior expects of it."""

    @property
    def _fit(self) -> "Fit": ...

    def _shrinkage_terms(
        self, prior: Any, t: Any, exog: Any, method: str | None
    ) -> tuple[Any, Any, Any]:
        """The fit's reliability, the prior's, and the standard error by ``method`` if given.

        It also takes the keywords of the results' own ``reliability``.
        """


def check_weight(weight: Any) -> None:
    if weight is not None and not (isinstance(weight, Real) and 0 <= float(weight) <= 1):
        raise ValueError(f"weight is the share given to the data, from 0 to 1; got {weight!r}.")


def rows_for_prior(prior: "Fit", exog: Any) -> Any:
    """The ``exog`` to ask earlier results about."""
    if not prior.problem.has_covariates:
        return None
    if exog is None:
        raise ValueError("The prior has covariates. Pass exog to say for which rows.")
    return exog


@quietly
def shrink(estimate: Array, se: Array, prior: Array, weight: float | None) -> tuple[Array, Array]:
    """The shrunk reliability, and the weight on the estimate."""
    gap = (prior - estimate) ** 2
    share = np.where(gap > 0, gap / (se**2 + gap), 0.0)
    share = share if weight is None else np.full_like(share, weight)
    return share * estimate + (1 - share) * prior, share


@explained
@dataclass(repr=False)
class Shrinkage(Saved):
    """A reliability ``w R_hat + (1 - w) R_0``, between the fit's and the prior's.

    Unless it is fixed, ``w = d**2 / (d**2 + var(R_hat))`` with ``d = R_0 - R_hat``.
    This is Thompson's rule, as Al-Baker (2017) applies it.
    """

    results: Shrinkable
    prior: Any
    fixed_weight: float | None

    def __post_init__(self) -> None:
        check_weight(self.fixed_weight)

    def __repr__(self) -> str:
        weight = "Thompson's" if self.fixed_weight is None else show(float(self.fixed_weight))
        return f"<{repr(self.results)[1:-1]}; shrunk toward a prior, weight {weight}>"

    def _solve(self, part: int, t: Any, exog: Any, options: dict[str, Any]) -> Any:
        fit, method = self.results._fit, None
        if self.fixed_weight is None:
            # Only the standard error is needed, and Wald is the quickest way to it.
            is_regular = fit.estimator.is_likelihood and np.isfinite(fit.params).all()
            method = "wald" if is_regular else "auto"
        estimate, prior, se = self.results._shrinkage_terms(self.prior, t, exog, method, **options)
        shape = np.shape(estimate)
        se = np.zeros(shape) if se is None else np.nan_to_num(np.reshape(se, shape))
        values = shrink(np.asarray(estimate), se, np.asarray(prior), self.fixed_weight)[part]
        return 0 * estimate + values if shape else float(values)

    def reliability(self, t: Any, exog: Any = None, **options: Any) -> Any:
        """The shrunk reliability.

        Parameters
        ----------
        {t}
        {exog}
        **options
            For lifetimes ``age``, and for counts ``k``, as for the results' ``reliability``.

        Returns
        -------
        {curve}
        """
        return self._solve(0, t, exog, options)

    def weight(self, t: Any, exog: Any = None, **options: Any) -> Any:
        """The weight on the data: 1 ignores the prior, and 0 the data.

        Parameters
        ----------
        {t}
        {exog}
        **options
            For lifetimes ``age``, and for counts ``k``, as for the results' ``reliability``.

        Returns
        -------
        {curve}
        """
        return self._solve(1, t, exog, options)
