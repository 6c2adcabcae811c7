"""The paper's weights as a fusion rule: what the global search needs beyond the paper."""

import numpy as np

from .._checks import Array
from ..paper.regret import ExpectedRegret, Fused
from .base import Fusion, Minorant
from .floors import Floors


class EntrywiseFusion(ExpectedRegret, Fusion):
    """A rule whose weights are nonnegative, and add up to one in each entry."""

    _own_errors: Floors

    def minorant(self, fused: Fused, variances: Array) -> Minorant:
        y = fused.weights * self.root
        half_gradient = self.unit * self._times_h(y, variances)
        regret = np.vecdot(y, half_gradient).sum(axis=1)
        level = half_gradient.min(axis=1) @ self.root
        along_floors = (y.swapaxes(0, 1) @ self._own_errors.bases).swapaxes(0, 1)
        return self._minorant(self.unit * along_floors**2, regret, level, variances)

    def rounding_share(self, least: Array, regrets: Array) -> Array:
        return self._relative_error(self._own_errors.errors, least)
