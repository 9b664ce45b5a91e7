"""What can be asked of a process once its parameters are known."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relmodels.base._docstrings import explained
from relmodels.base._values import Curves, Values
from relmodels.common._arrays import Array
from relmodels.repairable._forms import Form, mixing_factor


@explained
class ProcessCurves(Curves):
    """The curves of one system. With frailty they are the mean over the fleet."""

    def __init__(self, values: Values, form: Form) -> None:
        self._values, self._form = values, form

    def _natural(self, *linked: Any) -> dict[str, Any]:
        frailty = self._frailty(linked)
        return self._form.natural(*linked) | ({"variance": frailty[0]} if frailty else {})

    def _frailty(self, linked: tuple[Any, ...]) -> tuple[Any, ...]:
        """Its variance, if the model has one."""
        return linked[1 + len(self._form.trend_labels) :]

    def _intensity(self, t: Array, *linked: Any) -> Array:
        return np.exp(self._form.log_intensity(t, *self._form.line(*linked)))

    def _expected(self, t: Array, *linked_and_age: Any) -> Array:
        return self._form.expected(t, linked_and_age[-1], *linked_and_age[:-1])

    def intensity(self, t: ArrayLike, exog: Any = None) -> Any:
        """One system's failures per unit of time at age ``t``.

        Parameters
        ----------
        {t}
        {exog}

        Returns
        -------
        {curve}
        """
        return self._values.curve(self._intensity, t, exog)

    def mtbf(self, t: ArrayLike, exog: Any = None, *, cumulative: bool = False) -> Any:
        """The mean time between failures at age ``t``: one over the intensity.

        Parameters
        ----------
        {t}
        {exog}
        cumulative : bool
            If True, ``t`` over the failures expected from new until then.

        Returns
        -------
        {curve}
        """

        def mtbf(t: Array, *linked: Any) -> Array:
            now = 1 / self._intensity(t, *linked)
            return np.where(t > 0, t / self._expected(t, *linked, 0.0), now) if cumulative else now

        return self._values.curve(mtbf, t, exog)

    def expected_failures(self, t: ArrayLike, exog: Any = None, *, age: Any = 0) -> Any:
        """The failures that one system, now at ``age``, can expect in a further ``t``.

        Parameters
        ----------
        {t}
        {exog}
        {age}

        Returns
        -------
        {curve}
        """
        return self._values.curve(self._expected, t, exog, age)

    def reliability(self, t: ArrayLike, exog: Any = None, *, age: Any = 0) -> Any:
        """The chance that a system now at ``age`` runs a further ``t`` without a failure.

        Parameters
        ----------
        {t}
        {exog}
        {age}

        Returns
        -------
        {curve}
        """

        def reliability(t: Array, *linked_and_age: Any) -> Array:
            expected = self._expected(t, *linked_and_age)
            frailty = self._frailty(linked_and_age[:-1])
            return np.exp(-expected * (mixing_factor(expected, *frailty) if frailty else 1))

        return self._values.curve(reliability, t, exog, age)
