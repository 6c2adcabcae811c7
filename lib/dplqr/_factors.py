"""Factorisations of covariances whose entries may each have their own units.

Rounding in entry (a, b) is kept small beside ``sqrt(variance_a * variance_b)``, and never measured
against the largest entry, which could swamp another entirely.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from .errors import SolverError

Array = NDArray[np.float64]

#: Where a variance is zero, this stands in for it, so that it can be divided by.
TINY = 1e-150


_pools = cache(ThreadpoolController)


def one_thread(size: float) -> AbstractContextManager[Any]:
    """Keep BLAS on one thread, for work on this many numbers.

    NumPy and SciPy each bring a pool of threads. Used in turn, the idle pool spins on the cores
    that the other needs, which is several times slower than no pool. So SciPy's is not used.
    """
    return _pools().limit(limits=1, user_api="blas") if size > 500 else nullcontext()


def rounding_error(size: int) -> float:
    """The share of each variance that covers the rounding in a factorisation of this size."""
    return (size + 16) * float(np.finfo(float).eps)


def first_largest(sizes: Array) -> int:
    """As ``argmax``, but a tie goes to the first even if rounding has broken it."""
    return int(np.argmax(sizes >= (1 - 1e-9) * sizes.max()))


def unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """The (..., d) deviations and the correlations. An entry that never varies gets zeros."""
    scale = np.sqrt(np.maximum(matrix.diagonal(0, -2, -1), 0))
    safe = np.where(scale > 0, scale, np.inf)
    return scale, matrix / safe[..., None] / safe[..., None, :]


def square_root(covariance: Array) -> Array:
    """A matrix F with ``F @ F.T == covariance``, which may be singular."""
    scale, unit = unit_diagonal(covariance)
    values, vectors = np.linalg.eigh(unit)
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def spectra(matrices: Array) -> tuple[Array, Array, Array]:
    """Of (n, d, d) covariances: eigenvalues, eigenvectors, and how far each value may be out.

    The usual solver errs by a share of the largest entry. Where that would hurt the smallest,
    Jacobi's method takes over, which is slower and errs by a share of each entry.
    """
    values, vectors = np.linalg.eigh(matrices)
    variances = matrices.diagonal(0, 1, 2)
    sizes = np.repeat(variances.max(axis=1, keepdims=True), variances.shape[1], axis=1)
    for i in np.flatnonzero(sizes[:, 0] > 1e4 * variances.min(axis=1)):
        root = square_root(matrices[i]).T
        with one_thread(root.size):
            singular, _, vectors[i], work, _, failed = lapack.dgejsv(root, joba=0, jobu=3, jobp=0)
        if failed:
            raise SolverError("the eigenvalues of a covariance could not be computed")
        values[i], sizes[i] = (singular * work[0] / work[1]) ** 2, variances[i] @ vectors[i] ** 2
    return np.maximum(values, 0), vectors, rounding_error(values.shape[1]) * sizes


def factor_in_place(matrix: Array) -> Array | None:
    """The lower Cholesky factor, with junk above the diagonal; None if there is none."""
    with one_thread(matrix.size / 8):
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return None if failed else factor


def cholesky(
    matrix: Array, sizes: Array, ridge: float, noise: Array | float = 0.0
) -> tuple[Array, float]:
    """The lower factor of ``matrix + diag(noise + ridge * sizes)``, and the ridge that it took.

    The ridge is raised if rounding has left the matrix indefinite. An entry of no size and no
    noise gets a boundless variance, and so no weight.
    """
    while ridge < 1e-3:
        raised, added = np.array(matrix, order="C"), noise + ridge * sizes
        raised.reshape(-1)[:: len(raised) + 1] += np.where(added > 0, added, TINY**-2)
        if (factor := factor_in_place(raised)) is not None:
            return factor, ridge
        ridge *= 30
    raise ValueError(
        "the covariance is not positive semidefinite; if it was estimated, use more rows or some "
        "shrinkage"
    )


def divide(factor: NDArray[Any], values: Array, transposed: bool = False) -> Array:
    """``inv(factor) @ values`` for a factor from :func:`cholesky`, or with its transpose."""
    with one_thread(values.size):
        return blas.dtrsm(1.0, factor, values, lower=True, trans_a=transposed)


def solve_with(factor: NDArray[Any], values: Array) -> Array:
    """``inv(factor @ factor.T) @ values``."""
    return divide(factor, divide(factor, values), True)


def regress(inputs: Array, cross: Array, noise: Array | float = 0.0) -> Array:
    """``cross @ inv(inputs + diag(noise))`` for a covariance that may be singular."""
    factor, _ = cholesky(inputs, inputs.diagonal(), 1e-12, noise)
    return solve_with(factor, cross.T).T


def solve_each(matrices: Array, rights: Array) -> Array:
    """Solve (batch, d, d) definite systems, for one (d,) vector or (batch, d, k) matrices."""
    solutions = []
    with one_thread(matrices[0].size / 8):
        for k, matrix in enumerate(matrices):
            right = rights if rights.ndim == 1 else rights[k]
            _, solution, failed = lapack.dposv(matrix.T, right, lower=True)
            if failed:
                solution = regress(matrix, np.atleast_2d(right.T)).T.reshape(right.shape)
            solutions.append(solution)
    return np.array(solutions)


def orthonormal(tall: Array) -> Array:
    """The Q of a QR factorisation, for a matrix with no singular value under one."""
    gram = tall.T @ tall
    if gram.trace() > len(tall) ** 2:  # squaring the matrix is quicker, but would lose too much
        return np.linalg.qr(tall)[0]
    return divide(np.linalg.cholesky(gram), tall.T).T
