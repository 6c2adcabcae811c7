"""Weights that are nonnegative and sum to one in each entry: what two of the rules share."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._factors import TINY, unit_diagonal
from ..errors import SolverError
from .base import Fused, Fusion, Minorant
from .floors import Floors

Mask = NDArray[np.bool_]


class EntrywiseFusion(Fusion):
    """A rule whose regret is ``unit * (y'My + sum_i v_i |y_i|^2)`` in ``y = root * weights``.

    The scaling gives Ψ a unit diagonal, so the units of cost never reach a solver.

    Args:
        psi: (d, d) the regret matrix.
        variances: (n, d) of the sources' errors.
    """

    _private: Floors

    def __init__(self, psi: Array, variances: Array) -> None:
        self.psi, self.count, self._errors = psi, len(variances), variances
        self.unit = float(psi.diagonal().max())
        # An entry that costs nothing has a root of zero, and is left out of M.
        self.root, self._coupling = unit_diagonal(psi / (self.unit or 1))
        self._variances = variances * (self.root > 0)
        self._costly = bool(self.root.all())

    @abstractmethod
    def blocks(self) -> Array:
        """The diagonal blocks of M, stacked; it is zero elsewhere."""

    @abstractmethod
    def _stationary(self, variances: Array, free: Mask | None) -> tuple[Array, Array]:
        """The best y of any sign that is zero outside ``free``, and the multiplier of its sum."""

    def _pull(self, y: Array, variances: Array) -> Array:
        """Half the gradient in y."""
        blocks = self.blocks()
        product = y.reshape(len(y), len(blocks), -1).swapaxes(0, 1) @ blocks
        return product.swapaxes(0, 1).reshape(y.shape) + variances[:, :, None] * y

    def solve(self, variances: Array) -> Fused:
        variances = variances + TINY
        y, multiplier = self._stationary(variances, None)
        if y.min() < 0:
            self._keep_signs(y, multiplier, variances)
        regret = self.unit * (multiplier @ self.root)
        return Fused(self.weights(y, variances), regret, self.unit * np.vecdot(y, y))

    def weights(self, y: Array, variances: Array) -> Array:
        """y, scaled to sum to one. Where the regret is indifferent, the precisions decide."""
        total = y.sum(axis=1, keepdims=True)
        if self._costly and np.count_nonzero(total) == total.size:
            return y / total
        y = np.where(total * self.root > 0, y, 1 / (self._errors + variances[:, :, None]))
        return y / y.sum(axis=1, keepdims=True)

    def _keep_signs(self, y: Array, multiplier: Array, variances: Array) -> None:
        """Block principal pivoting (Júdice and Pires, 1994), in place."""
        free = np.ones(y.shape, bool)
        fewest, patience = np.full(len(y), y[0].size + 1), np.zeros(len(y), int)
        size = variances[:, :, None] + self._variances
        unit = 1e-11 * np.sqrt(size.min(axis=1, keepdims=True))
        for _ in range(100 + 20 * y[0].size):
            slack = np.where(free, y * size, self._pull(y, variances) - multiplier[:, None])
            wrong = slack < -unit * np.sqrt(np.abs(multiplier @ self.root))[:, None, None]
            wrong &= ~free | (y < np.where(free, y, -np.inf).max(axis=1, keepdims=True))
            counts = wrong.sum(axis=(1, 2))
            rows = counts > 0
            if not rows.any():
                np.maximum(y, 0, out=y)
                return
            patience = np.where(counts < fewest, 5, patience - 1)
            fewest = np.minimum(fewest, counts)
            # Swapping all the wrong entries can cycle; swapping only the first cannot.
            first = wrong.reshape(len(y), -1).cumsum(axis=1).reshape(y.shape) == 1
            free ^= wrong & (first | (patience >= 0)[:, None, None])
            y[rows], multiplier[rows] = self._stationary(variances[rows], free[rows])
        raise SolverError("the search for nonnegative weights did not settle")

    def assess(self, weights: Array, variances: Array) -> Fused:
        y = weights * self.root
        regret = np.maximum(np.vecdot(y, self._pull(y, variances)).sum(axis=1), 0)
        return Fused(weights, self.unit * regret, self.unit * np.vecdot(y, y))

    def minorant(self, fused: Fused, variances: Array) -> Minorant:
        y = fused.weights * self.root
        pull = self.unit * self._pull(y, variances)
        regret, level = np.vecdot(y, pull).sum(axis=1), pull.min(axis=1) @ self.root
        loads = self.unit * (y.swapaxes(0, 1) @ self._private.bases).swapaxes(0, 1) ** 2
        return self._minorant(loads, regret, level, variances)

    def rounding_share(self, least: Array, regrets: Array) -> Array:
        return self._doubt(self._private.errors, least)

    def equal_weights(self) -> Array:
        return np.full((self.count, len(self.psi)), 1 / self.count)
