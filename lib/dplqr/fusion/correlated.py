"""The paper's entrywise weights, for sources that are biased and err together."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import TINY, blur, cholesky, solve_each, solve_with
from .._progress import step, task
from .base import checked_psi
from .entrywise import EntrywiseFusion, Mask
from .floors import private_floors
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
        super().__init__(psi, errors.diagonal().reshape(n, d).copy())
        self.moments = moments
        self._joint = np.tile(self._coupling, (n, n)) * errors
        step("preparing the search")
        self._private = private_floors(self._joint, n, self._variances.ravel())
        self.floors = self._private.values
        self.effort = (n * d) ** 3

    @classmethod
    @task()
    def fit(
        cls, psi: ArrayLike, truth: ArrayLike, forecasts: ArrayLike, shrinkage: float | None = None
    ) -> Self:
        """Fit on (N, d) truth and (n, N, d) noise-free forecasts, as :meth:`Moments.fit` does."""
        return cls(psi, Moments.fit(truth, forecasts, shrinkage=shrinkage))

    def blocks(self) -> Array:
        return self._joint[None]

    def completion(self, weights: Array) -> tuple[Array, None]:
        return -(weights * self.moments.mean[2:]).sum(axis=0), None

    def _stationary(self, variances: Array, free: Mask | None) -> tuple[Array, Array]:
        n, d = self.count, len(self.psi)
        sums, sizes = np.tile(np.eye(d), (n, 1)), self._variances.ravel()
        responses = np.empty((len(variances), n, d, d))
        for k, noise in enumerate(np.repeat(variances, d, axis=1)):
            keep = np.ones(n * d, bool) if free is None else free[k].ravel()
            # A weight that is held at zero is that of a release with boundless noise.
            factor, _ = cholesky(self._joint, sizes, blur(n * d), np.where(keep, noise, TINY**-2))
            response = keep[:, None] * solve_with(factor, sums)
            responses[k] = response.reshape(n, d, d)
        multiplier = solve_each(responses.sum(axis=1), self.root)
        return np.vecdot(responses, multiplier[:, None, None]), multiplier
