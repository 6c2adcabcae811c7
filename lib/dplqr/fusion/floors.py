"""The part of each source's error that is its own, which the lower bound treats as noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._checks import Array
from .._factors import cholesky, factor_in_place, one_thread, rounding_error, spectra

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


def _greatest_overlap(inverse: Array, roots: Array) -> float:
    """About the greatest eigenvalue of ``diag(roots)' inverse diag(roots)``, by power iteration."""
    x = np.random.default_rng(0).normal(size=(*roots.shape[:2], 1))
    with one_thread(inverse.size):
        for _ in range(25):
            x /= np.linalg.norm(x)
            product = blas.dsymv(1.0, inverse, (roots @ x).ravel(), lower=True)
            x = roots.mT @ product.reshape(x.shape)
    return float(np.linalg.norm(x))
