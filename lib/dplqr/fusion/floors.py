"""The part of each source's error that is its own, which the lower bound treats as noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, block_diag, lapack

from .._checks import Array
from .._factors import TINY, cholesky, divide, factor_in_place, one_thread, rounding_error, spectra
from .base import Minorant

_RIDGE = 1e-10  # lets a singular covariance be inverted; it is taken off again


class Floors(NamedTuple):
    """(n, d) eigenvalues of n blocks, (n, d, d) eigenvectors, and (n, d) rounding along each."""

    values: Array
    bases: Array
    errors: Array


def private_floors(joint: Array, count: int, sizes: Array) -> Floors:
    """Blocks E_i for which ``joint - diag(E_i)`` is semidefinite, up to rounding in ``sizes``.

    Each block is the part of a source that the others cannot explain, scaled down until all fit.
    Any blocks give a true bound if they fit, and a Cholesky factorisation proves that they do.
    """
    d, each = len(joint) // count, np.arange(count)
    scale = np.sqrt(sizes)
    divisor = np.where(scale > 0, scale, np.inf)
    scaled, ones = joint / divisor / divisor[:, None], np.ones(len(joint))
    factor, ridge = cholesky(scaled, ones, _RIDGE)
    with one_thread(factor.size):
        inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    # A diagonal block of the inverse is the precision of what the others cannot explain.
    values, vectors = np.linalg.eigh(inverse.T.reshape(count, d, count, d)[each, :, each], "U")
    share = 0.98 / _greatest_overlap(inverse, vectors / np.sqrt(values[:, None]))
    del factor, inverse

    jitter = rounding_error(len(joint))
    for cut in (1, 0.85, 0.5, 0.1, 0):
        kept = np.maximum(cut * share / values - 2 * ridge, 0)
        blocks = (vectors * kept[:, None]) @ vectors.mT
        rest = scaled.copy()
        rest.reshape(count, d, count, d)[each, :, each] -= blocks
        rest[np.diag_indices_from(rest)] += jitter
        if factor_in_place(rest) is not None:
            break
    else:  # rounding has left the covariance itself indefinite, and this says by how much
        _, jitter = cholesky(scaled, ones, jitter)
    scale = scale.reshape(count, 1, d)
    floors, bases, errors = spectra(scale.mT * blocks * scale)
    return Floors(floors, bases, errors + 2 * jitter * (scale**2 @ bases**2)[:, 0])


class FittedFloors:
    """Floors that suit one solve's weights, where :func:`private_floors` must suit all weights.

    Half of each block E_i is kept. The ``rest`` of the covariance then has room for one more
    square for each source, along u_i = E_i w_i for its weights w_i. By Cauchy-Schwarz, the squares
    c u_i u_i' fit together if no eigenvalue of the (n, n) matrix u_i' rest⁻¹ u_j exceeds 1 / c.
    """

    def __init__(self, joint: Array, sizes: Array, own: Floors) -> None:
        n, d = own.values.shape
        self._floors, self._kept = own.values, own.values[:, None] * np.eye(d) / 2
        rest = joint - block_diag(*(own.bases @ self._kept @ own.bases.mT))
        factor, _ = cholesky(rest, sizes, rounding_error(n * d))
        self._whiteners = divide(factor, block_diag(*own.bases)).reshape(-1, n, d).swapaxes(0, 1)

    def refit(self, minorant: Minorant, loads: Array, variances: Array) -> tuple[Minorant, Array]:
        """A solve's minorant on new (batch, n, d) floors, given its (batch, n, d, any) loads."""
        directions = self._floors[:, :, None] * loads
        whitened = (self._whiteners @ directions).reshape(*variances.shape, -1)
        lengths = np.linalg.norm(whitened, axis=2, keepdims=True) + TINY
        whitened /= lengths
        overlap = np.linalg.eigvalsh(whitened @ whitened.mT)[:, -1:, None].clip(min=1)
        u = np.linalg.norm(directions / lengths[..., None], axis=3) / np.sqrt(overlap)
        blocks = self._kept + u[..., None] * u[..., None, :]
        values, bases, errors = spectra(blocks.reshape(-1, *blocks.shape[2:]))
        floors = np.maximum(values - errors, 0).reshape(u.shape)

        # The weights stay as they are, and are only measured along the new floors.
        before, after = variances[:, :, None] + self._floors, variances[:, :, None] + floors
        weights = np.sqrt(minorant.masses) / before
        weights = np.vecdot(bases.reshape(blocks.shape).mT, weights[:, :, None])
        moved = np.sum(weights**2 * after - minorant.masses / before, axis=(1, 2))
        return Minorant(np.maximum(minorant.shared - moved, 0), (weights * after) ** 2), floors


def _greatest_overlap(inverse: Array, roots: Array) -> float:
    """About the greatest eigenvalue of ``diag(roots)' inverse diag(roots)``, by power iteration."""
    x = np.random.default_rng(0).normal(size=(*roots.shape[:2], 1))
    with one_thread(inverse.size):
        for _ in range(25):
            x /= np.linalg.norm(x)
            product = blas.dsymv(1.0, inverse, (roots @ x).ravel(), lower=True)
            x = roots.mT @ product.reshape(x.shape)
    return float(np.linalg.norm(x))
