"""The paper's entrywise weights, for sources that are biased and err together."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import TINY, cholesky, rounding_error, solve_each, solve_with
from .._progress import step, task
from ..paper.regret import Mask
from .base import Fused, Minorant, checked_psi
from .entrywise import EntrywiseFusion
from .floors import FittedFloors, private_floors
from .moments import Moments


class CorrelatedFusion(EntrywiseFusion):
    """Entrywise (n, d) weights from the joint covariance of the errors; biases are subtracted.

    Args:
        psi: (d, d) the regret matrix.
        moments: the joint moments; :meth:`fit` estimates them.
    """

    def __init__(self, psi: ArrayLike, moments: Moments) -> None:
        check.instance("moments", moments, Moments, "; fit estimates them from data")
        psi = checked_psi(psi)
        n, d = len(moments.mean) - 2, moments.mean.shape[1]
        check.array("psi", psi, (d, d))
        errors = moments.shrunk()[2 * d :, 2 * d :]
        super().__init__(psi, np.einsum("iaib->iab", errors.reshape(n, d, n, d)))
        self.moments = moments
        # The paper's block for each source gives way to one block for them all.
        self.blocks = (np.tile(self._scaled_psi, (n, n)) * errors)[None]
        step("preparing the search")
        self._own_errors = private_floors(self.blocks[0], n, self._diagonals.ravel())
        self.floors = self._own_errors.values
        self.effort = (n * d) ** 3

    @classmethod
    @task()
    def fit(
        cls, psi: ArrayLike, truth: ArrayLike, forecasts: ArrayLike, shrinkage: float | None = None
    ) -> Self:
        """Fit on (N, d) truth and (n, N, d) noise-free forecasts, as :meth:`Moments.fit` does."""
        return cls(psi, Moments.fit(truth, forecasts, shrinkage=shrinkage))

    def fitted_minorant(self, fused: Fused, variances: Array) -> tuple[Minorant, Array]:
        loads = self._own_errors.bases.mT @ (fused.weights * self.root)[..., None]
        return self._fitted_floors.refit(self.minorant(fused, variances), loads, variances)

    @cached_property
    def _fitted_floors(self) -> FittedFloors:
        return FittedFloors(self.blocks[0], self._diagonals.ravel(), self._own_errors)

    def interchangeable(self, i: int, j: int) -> bool:
        return self.moments.interchangeable(i, j)

    def completion(self, weights: Array) -> tuple[Array, None]:
        return -(weights * self.moments.mean[2:]).sum(axis=0), None

    def _stationary(self, variances: Array, free: Mask | None) -> tuple[Array, Array]:
        n, d = self.count, len(self.psi)
        identities, sizes = np.tile(np.eye(d), (n, 1)), self._diagonals.ravel()
        responses = np.empty((len(variances), n, d, d))  # of y to the multiplier
        for k, noise in enumerate(np.repeat(variances, d, axis=1)):
            kept = np.ones(n * d, bool) if free is None else free[k].ravel()
            # A weight that is held at zero is that of a release with boundless noise.
            noise = np.where(kept, noise, TINY**-2)
            factor, _ = cholesky(self.blocks[0], sizes, rounding_error(n * d), noise)
            responses[k] = (kept[:, None] * solve_with(factor, identities)).reshape(n, d, d)
        multiplier = solve_each(responses.sum(axis=1), self.root)
        return np.vecdot(responses, multiplier[:, None, None]), multiplier
