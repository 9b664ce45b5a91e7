"""The likelihood of recorded causes, which is the product of each cause's own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relmodels.common._arrays import Array
from relmodels.distributions._series import Series
from relmodels.inference._bounds import Maximum
from relmodels.inference._joint import JointLikelihood
from relmodels.inference._targets import Quantity, RowTargets
from relmodels.lifetime._quantities import limits_by_cdf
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
        quantities = self._open_at_edge(super()._make_quantities(), "mttf")
        if len({cause.family.stretches for cause in self.causes}) > 1:
            quantities["quantile"] = replace(quantities["quantile"], own_limits=self._across_zero)
        return quantities

    def _across_zero(
        self, targets: RowTargets, maximum: Maximum, critical: Array, corrected: bool
    ) -> Array:
        """Beside a normal cause, the others begin at 0, where a quantile then has a kink."""
        plain = replace(targets, at=0 * targets.at + 0.5)
        unit = maximum.estimates(plain).psi_se
        limits = targets.psi(maximum.peak.theta[targets.samples])
        todo, cdf = (targets.at > 0) & (targets.at < 1), self._quantities["cdf"]
        limits[todo] = limits_by_cdf(
            cdf, limits[todo], unit[todo], targets[todo], maximum, critical[todo], corrected
        )
        return limits
