"""The statistic that a likelihood bound inverts: the signed root r, or r*.

It does not depend on the confidence level, which is what keeps bounds nested.
"""

import numpy as np

from relmodels.common._arrays import Array, quietly
from relmodels.inference._corrections import Correction
from relmodels.inference._likelihood import Likelihood
from relmodels.numerics._newton import Peak

# r* expands about a regular maximum, and turns back as the likelihood levels off. So it fades into
# r over this many standard errors before that: enough to keep it rising.
_FADE = 1.0


class Statistic:
    """For each sample, r levels off at ``plateau``, and lives fall to 0 at ``edge``."""

    @quietly
    def __init__(self, likelihood: Likelihood, top: Peak, correction: Correction | None) -> None:
        self.top, self.correction = top, correction
        self.edge, self.plateau = likelihood.root_at_edge(top), likelihood.root_at_plateau(top)
        self._most_shift = 1.0 + likelihood.size  # each parameter adds under 1 to a sound one

    def root(self, value: Array, samples: Array) -> Array:
        """|r| where the log-likelihood has fallen to ``value``."""
        return np.sqrt(2 * np.maximum(self.top.value[samples] - value, 0))

    def weight(self, root: Array | float, samples: Array) -> Array:
        """How much of the correction applies."""
        if self.correction is None:
            return np.zeros(len(samples))
        room = np.minimum(np.maximum((self.plateau[samples] - root) / _FADE, 0), 1)
        return np.where(self.correction.defined[samples], room, 0)

    def shift(self, root: Array, held: Peak, axes: Array, samples: Array) -> Array:
        """What the correction adds to |r| at held peaks."""
        weight = self.weight(root, samples)
        if self.correction is None or not weight.any():
            return weight
        shift = (self.correction.log_q(held, axes, samples) - np.log(root)) / root
        shift = np.minimum(np.maximum(shift, -self._most_shift), self._most_shift)
        return np.where(weight > 0, weight * shift, 0)
