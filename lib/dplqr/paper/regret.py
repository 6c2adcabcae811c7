"""The expected regret of a blend of noisy forecasts, and the weights that make it least.

Source i's release misses the series by a prediction error of covariance Σ_i, plus noise of
variance σ_i² on each entry (8), (9). All of these are independent. With ⊙ for the entrywise
product, and weights c_i ≥ 0 that add up to one in each entry::

    (13)    Ŝ = sum of c_i ⊙ Ŝ_i
    (14)    expected regret = sum of c_i' H_i c_i
            where H_i = Ψ ⊙ (Σ_i + σ_i² I)

One source alone gives the trace of Ψ (Σ_i + σ_i² I), which is (11). At the best weights, every
H_i c_i is the same Lagrange multiplier λ. So c_i = H_i⁻¹ λ, where λ = (sum of H_i⁻¹)⁻¹ 1.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks as check
from .._checks import Array
from .._factors import TINY, rounding_error, solve_each, spectra, unit_diagonal
from ..errors import SolverError

Mask = NDArray[np.bool_]


def error_covariances(truth: Array, forecasts: Array) -> Array:
    """The (n, d, d) sample estimates of Σ_i, from (N, d) truth and (n, N, d) forecasts."""
    errors = forecasts - truth
    errors -= errors.mean(axis=1, keepdims=True)
    return errors.mT @ errors / (len(truth) - 1)


class Fused(NamedTuple):
    """Weights, their expected regret, and its gradient in the sources' noise variances."""

    weights: Array
    regret: Array
    gradient: Array


class ExpectedRegret:
    """Equation 14, for a (d, d) Ψ and (n, d, d) covariances Σ_i.

    Methods take a batch of problems: (batch, n) noise variances and (batch, n, d) weights.

    Inside, Ψ is scaled to ones on its diagonal, and the weights to ``y = root * c``. Then H_i is
    ``blocks[i] + σ_i² I``, whose eigenvectors are the same for any noise, and are found only once.
    """

    def __init__(self, psi: Array, covariances: Array) -> None:
        self.psi = check.array("psi", psi, ("d", "d"))
        covariances = check.array("covariances", covariances, ("n", *self.psi.shape))
        self.count = len(covariances)
        self.unit = float(self.psi.diagonal().max())  # of cost
        # An entry that costs nothing has a root of zero, and zeros in the blocks.
        self.root, self._scaled_psi = unit_diagonal(self.psi / (self.unit or 1))
        self.blocks = self._scaled_psi * covariances
        self._error_variances = covariances.diagonal(0, 1, 2).copy()
        self._diagonals = np.where(self.root > 0, self._error_variances, 0)  # of the blocks

    def equal_weights(self) -> Array:
        """The (n, d) weights of a plain average."""
        return np.full((self.count, len(self.psi)), 1 / self.count)

    def assess(self, weights: Array, variances: Array) -> Fused:
        """The expected regret of the given weights."""
        y = weights * self.root
        regret = np.vecdot(y, self._times_h(y, variances)).sum(axis=1)
        return Fused(weights, self.unit * np.maximum(regret, 0), self.unit * np.vecdot(y, y))

    def solve(self, variances: Array) -> Fused:
        """The best weights, and their expected regret."""
        variances = variances + TINY
        y, multiplier = self._stationary(variances, None)
        if y.min() < 0:
            self._make_nonnegative(y, multiplier, variances)
        regret = self.unit * (multiplier @ self.root)
        return Fused(self.weights(y, variances), regret, self.unit * np.vecdot(y, y))

    def weights(self, y: Array, variances: Array) -> Array:
        """c from y. In an entry that costs nothing, each source counts by its precision."""
        total = y.sum(axis=1, keepdims=True)
        counts = total * self.root > 0
        if counts.all():
            return y / total
        y = np.where(counts, y, 1 / (self._error_variances + variances[:, :, None]))
        return y / y.sum(axis=1, keepdims=True)

    def _times_h(self, y: Array, variances: Array) -> Array:
        """H y, which is half the gradient in y."""
        by_block = y.reshape(len(y), len(self.blocks), -1).swapaxes(0, 1)
        noiseless = (by_block @ self.blocks).swapaxes(0, 1).reshape(y.shape)
        return noiseless + variances[:, :, None] * y

    @cached_property
    def _eigen(self) -> tuple[Array, Array, Array]:
        """Each block's eigenvalues, its eigenvectors as rows, and the rounding in each value."""
        values, vectors, rounding = spectra(self.blocks)
        return values, np.ascontiguousarray(vectors.mT), rounding

    def _stationary(self, variances: Array, free: Mask | None) -> tuple[Array, Array]:
        """The best y of any sign, and λ. If ``free`` is given, y is held at zero outside it."""
        values, vectors, rounding = self._eigen
        precisions = 1 / (variances[:, :, None] + np.maximum(values, rounding))  # of each H_i
        if free is None:
            multiplier = solve_each(_sum_of_inverses(vectors, precisions), self.root)
            return _inverses_times(vectors, precisions, multiplier), multiplier

        # A source with a weight held at zero loses its eigenvectors, and is inverted directly.
        problems, sources = np.nonzero(~free.all(axis=2))
        precisions[problems, sources] = 0
        kept = free[problems, sources, :, None] & free[problems, sources, None, :]
        d = len(self.psi)
        noise = variances[problems, sources, None] + rounding_error(d) * self._diagonals[sources]
        scale, h = unit_diagonal(kept * self.blocks[sources] + noise[:, None] * np.eye(d))
        inverses = kept * np.linalg.inv(h) / scale[:, None] / scale[:, :, None]
        total = _sum_of_inverses(vectors, precisions)
        np.add.at(total, problems, inverses)
        multiplier = solve_each(total, self.root)
        y = _inverses_times(vectors, precisions, multiplier)
        y[problems, sources] = np.vecdot(inverses, multiplier[problems, None])
        return y, multiplier

    def _make_nonnegative(self, y: Array, multiplier: Array, variances: Array) -> None:
        """Hold negative weights at zero, and free those that should rise, until none is wrong.

        This is block principal pivoting (Júdice and Pires, 1994). It works in place.
        """
        free = np.ones(y.shape, bool)
        fewest, patience = np.full(len(y), y[0].size + 1), np.zeros(len(y), int)
        diagonal = variances[:, :, None] + self._diagonals
        tolerance = 1e-11 * np.sqrt(diagonal.min(axis=1, keepdims=True))
        for _ in range(100 + 20 * y[0].size):
            slack = np.where(free, y * diagonal, self._times_h(y, variances) - multiplier[:, None])
            wrong = slack < -tolerance * np.sqrt(np.abs(multiplier @ self.root))[:, None, None]
            largest = np.where(free, y, -np.inf).max(axis=1, keepdims=True)
            wrong &= ~free | (y < largest)  # each entry keeps a free weight
            counts = wrong.sum(axis=(1, 2))
            if not counts.any():
                np.maximum(y, 0, out=y)
                return
            # Swapping all the wrong weights is quick but can cycle; swapping the first cannot.
            patience = np.where(counts < fewest, 5, patience - 1)
            fewest = np.minimum(fewest, counts)
            first = wrong.reshape(len(y), -1).cumsum(axis=1).reshape(y.shape) == 1
            free ^= np.where(patience[:, None, None] >= 0, wrong, wrong & first)
            rows = counts > 0
            y[rows], multiplier[rows] = self._stationary(variances[rows], free[rows])
        raise SolverError("the search for nonnegative weights did not settle")


def _sum_of_inverses(vectors: Array, precisions: Array) -> Array:
    """The (batch, d, d) sums of H_i⁻¹, from their eigenvectors and eigenvalues."""
    batch, _, d = precisions.shape
    rows, roots = vectors.reshape(-1, d), np.sqrt(precisions).reshape(batch, -1, 1)
    total = np.zeros((batch, d, d))
    for first in range(0, len(rows), 1000):  # in pieces, to stay in the cache
        scaled = roots[:, first : first + 1000] * rows[first : first + 1000]
        total += scaled.mT @ scaled
    return total


def _inverses_times(vectors: Array, precisions: Array, multiplier: Array) -> Array:
    """Each H_i⁻¹ λ, as (batch, n, d)."""
    along = (multiplier @ vectors.reshape(-1, multiplier.shape[1]).T).reshape(precisions.shape)
    return ((precisions * along).swapaxes(0, 1) @ vectors).swapaxes(0, 1)
