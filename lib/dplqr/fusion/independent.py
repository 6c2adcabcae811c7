"""The paper's rule: the sources' errors have mean zero and are independent of each other."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from ..paper.regret import error_covariances
from .base import checked_psi
from .entrywise import EntrywiseFusion
from .floors import Floors
from .moments import checked_sample


class IndependentFusion(EntrywiseFusion):
    """The paper's rule, with entrywise weights of shape (n, d).

    Args:
        psi: (d, d) the regret matrix.
        covariances: (n, d, d) each source's prediction-error covariance.
    """

    def __init__(self, psi: ArrayLike, covariances: ArrayLike) -> None:
        shape = check.shape_of(covariances)
        check.within("the number of covariances", shape[0] if shape else 1, check.MAX_SOURCES)
        check.within("the size of covariances", int(np.prod(shape)), check.MAX_NUMBERS)
        psi = checked_psi(psi)
        self.covariances = check.array("covariances", covariances, ("n", *psi.shape))
        super().__init__(psi, _each_semidefinite(self.covariances))
        self.floors, vectors, rounding = self._eigen
        self._own_errors = Floors(self.floors, vectors.mT, rounding)
        self.effort = self.count * len(psi) ** 3

    @classmethod
    def fit(cls, psi: ArrayLike, truth: ArrayLike, forecasts: ArrayLike) -> Self:
        """Estimate the covariances from (N, d) truth and (n, N, d) noise-free forecasts."""
        psi = checked_psi(psi)
        truth, forecasts = checked_sample(truth, forecasts, len(psi))
        check.within("the size of covariances", len(forecasts) * psi.size, check.MAX_NUMBERS)
        return cls(psi, error_covariances(truth, forecasts))

    def interchangeable(self, i: int, j: int) -> bool:
        return np.array_equal(self.blocks[i], self.blocks[j])

    def completion(self, weights: Array) -> tuple[Array, None]:
        return np.zeros(len(self.psi)), None


def _each_semidefinite(covariances: Array) -> Array:
    return np.array([check.semidefinite(f"covariances[{i}]", x) for i, x in enumerate(covariances)])
