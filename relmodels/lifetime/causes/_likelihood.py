"""The likelihood of recorded causes, which is the product of each cause's own."""

from collections.abc import Sequence

import numpy as np

from relmodels.common._arrays import Array
from relmodels.distributions._series import Series
from relmodels.inference._joint import JointLikelihood
from relmodels.inference._targets import Quantity
from relmodels.lifetime.likelihoods._censored import CensoredLikelihood, LifeLikelihood
from relmodels.numerics._newton import Peak


class CausesLikelihood(JointLikelihood, LifeLikelihood):
    def __init__(self, family: Series, parts: Sequence[CensoredLikelihood]) -> None:
        super().__init__(parts)
        self.family, self.causes = family, parts

    def quiet_failures(self, peak: Peak) -> Array:
        pairs = zip(self.causes, self.peaks(peak), strict=True)
        return np.sum([cause.quiet_failures(own) for cause, own in pairs], axis=0)

    def root_at_edge(self, top: Peak) -> Array:
        """The unit's lives fall to 0 as soon as those of any one cause do."""
        pairs = zip(self.causes, self.peaks(top), strict=True)
        return np.min([cause.root_at_edge(own) for cause, own in pairs], axis=0)

    def _make_quantities(self) -> dict[str, Quantity]:
        return self._open_at_edge(super()._make_quantities(), "mttf")
