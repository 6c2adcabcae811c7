"""The paper's rule: the sources' errors have mean zero and are independent of each other."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import blur, solve_each, spectra, unit_diagonal
from .base import checked_psi
from .entrywise import EntrywiseFusion, Mask
from .floors import Floors
from .moments import checked_sample

_PIECE = 1000  # rows of eigenvectors that are summed at a time, to stay in the cache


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
        covariances = check.array("covariances", covariances, ("n", *psi.shape))
        self.covariances, blocks = covariances, np.empty_like(covariances)
        for i, covariance in enumerate(covariances):
            blocks[i] = check.semidefinite(f"covariances[{i}]", covariance)
        super().__init__(psi, blocks.diagonal(0, 1, 2).copy())
        self._blocks = np.multiply(blocks, self._coupling, out=blocks)
        self.floors, vectors, errors = spectra(self._blocks)
        self._rows = np.ascontiguousarray(vectors.mT)
        self._private = Floors(self.floors, self._rows.mT, errors)
        self._ridged = np.maximum(self.floors, errors)  # keeps a solve regular without noise
        self.effort = self.count * len(psi) ** 3

    @classmethod
    def fit(cls, psi: ArrayLike, truth: ArrayLike, forecasts: ArrayLike) -> Self:
        """Estimate the covariances from (N, d) truth and (n, N, d) noise-free forecasts."""
        psi = checked_psi(psi)
        truth, forecasts = checked_sample(truth, forecasts, len(psi))
        check.within("the size of covariances", len(forecasts) * psi.size, check.MAX_NUMBERS)
        return cls(psi, error_covariances(truth, forecasts))

    def blocks(self) -> Array:
        return self._blocks

    def interchangeable(self, i: int, j: int) -> bool:
        return np.array_equal(self._blocks[i], self._blocks[j])

    def completion(self, weights: Array) -> tuple[Array, None]:
        return np.zeros(len(self.psi)), None

    def _stationary(self, variances: Array, free: Mask | None) -> tuple[Array, Array]:
        batch, d = len(variances), len(self.psi)
        rows = self._rows.reshape(-1, d)
        precisions = 1 / (variances[:, :, None] + self._ridged)
        if free is not None:
            # A source with a weight held at zero leaves its eigenbasis and is inverted directly.
            held = np.nonzero(~free.all(axis=2))
            precisions[held] = 0
            keep = free[held][:, :, None] & free[held][:, None, :]
            noise = variances[held][:, None] + blur(d) * self._variances[held[1]]
            scale, unit = unit_diagonal(keep * self._blocks[held[1]] + noise[:, None] * np.eye(d))
            inverses = keep * np.linalg.inv(unit) / scale[:, None] / scale[:, :, None]
        roots = np.sqrt(precisions).reshape(batch, -1, 1)
        total = _products(roots[:, :_PIECE] * rows[:_PIECE])
        for first in range(_PIECE, len(rows), _PIECE):
            total += _products(roots[:, first : first + _PIECE] * rows[first : first + _PIECE])
        if free is not None:
            np.add.at(total, held[0], inverses)
        multiplier = solve_each(total, self.root)
        along = precisions * (multiplier @ rows.T).reshape(precisions.shape)
        y = (along.swapaxes(0, 1) @ self._rows).swapaxes(0, 1)
        if free is not None:
            y[held] = np.vecdot(inverses, multiplier[held[0], None])
        return y, multiplier


def _products(rows: Array) -> Array:
    return rows.mT @ rows


def error_covariances(truth: Array, forecasts: Array) -> Array:
    """(n, d, d): each source's sample covariance of errors, about their mean."""
    errors = forecasts - truth
    errors -= errors.mean(axis=1, keepdims=True)
    return errors.mT @ errors / (len(truth) - 1)
