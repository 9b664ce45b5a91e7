"""What can be asked of a model of counts from its parameters alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from relmodels.base._docstrings import explained
from relmodels.base._values import Curves, Values
from relmodels.common._arguments import check_count
from relmodels.common._arrays import Array
from relmodels.inference._count import Count


@explained
class CountCurves(Curves):
    """The curves of a count model, at one value of its parameters."""

    def __init__(self, values: Values, alpha: float) -> None:
        self._values, self._alpha = values, alpha

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.5g}" for name, value in self.params.items())
        return f"<Counts at trial values: {values}>"

    def _natural(self, *linked: Any) -> dict[str, Any]:
        return dict(zip(("rate", "alpha"), (np.exp(linked[0]), *linked[1:]), strict=False))

    def _chance(self, t: ArrayLike, exog: Any, k: int, of_more: bool) -> Any:
        check_count("k", k, least=0)

        def chance(t: Array, log_rate: Array, *others: Array) -> Array:
            count = Count.within(t, log_rate, self._alpha)
            if self._alpha < 0:  # a trial value, for a derivative at 0
                return expit(count.log_odds(k) * (1 if of_more else -1))
            return count.more_than(k) if of_more else count.at_most(k)

        return self._values.curve(chance, t, exog)

    def rate(self, exog: Any = None) -> Any:
        """The mean number of failures per unit of exposure.

        Parameters
        ----------
        {exog}

        Returns
        -------
        {by_row}
        """
        return self._values.by_row(lambda log_rate, *others: np.exp(log_rate), exog)

    def mtbf(self, exog: Any = None) -> Any:
        """The exposure per failure in the long run: one over the rate.

        Parameters
        ----------
        {exog}

        Returns
        -------
        {by_row}
        """
        return self._values.by_row(lambda log_rate, *others: np.exp(-log_rate), exog)

    def reliability(self, t: ArrayLike, exog: Any = None, *, k: int = 0) -> Any:
        """The chance of at most ``k`` failures in an exposure of ``t``.

        Parameters
        ----------
        t : float or array_like
            The exposures, each taken as one period.
        {exog}
        k : int
            The failures allowed.

        Returns
        -------
        {curve}

        Examples
        --------
        >>> import relmodels as rm
        >>> round(rm.Poisson([1, 0, 2, 1]).fit().reliability(2, k=1), 4)
        0.406
        """
        return self._chance(t, exog, k, of_more=False)

    def exceedance(self, t: ArrayLike, exog: Any = None, *, k: int = 0) -> Any:
        """The chance of more than ``k`` failures in an exposure of ``t``.

        Parameters
        ----------
        t : float or array_like
            The exposures, each taken as one period.
        {exog}
        k : int
            The failures allowed.

        Returns
        -------
        {curve}
        """
        return self._chance(t, exog, k, of_more=True)
