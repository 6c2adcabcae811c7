"""The three rules' regrets from their definitions, in arithmetic of 120 digits."""

import itertools

import mpmath
import numpy as np

import dplqr

mp = mpmath.mp.clone()
mp.dps = 120


def precise(values):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(values, float))


def solved(matrix, right):
    """By elimination without pivots, which suits a definite matrix."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        rows[k] = rows[k] / rows[k, k]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return rows[:, len(rows) :]


def least_regret(fusion, psi, variances):
    """With the best weights. It reads only what the rule was given, and knows no ridges."""
    psi, n, d = precise(psi), len(variances), len(psi)
    noise = np.diag(precise(np.repeat(variances, d)))
    if isinstance(fusion, dplqr.IndependentFusion):
        errors = precise(np.einsum("ij,iab->iajb", np.eye(n), fusion.covariances))
        return _entrywise(psi, errors.reshape(n * d, -1) + noise, n)
    joint = precise(fusion.moments.covariance)
    joint += np.diag(joint.diagonal()) * mp.mpf(fusion.moments.shrinkage)
    if isinstance(fusion, dplqr.CorrelatedFusion):
        return _entrywise(psi, joint[2 * d :, 2 * d :] + noise, n)
    # The controller sees the prior, and each release less the prior: the surprise plus an error.
    blocks = np.eye(n + 2, dtype=int)
    blocks[2:, 1] = 1
    view = np.kron(
        np.delete(blocks, [1] if fusion.moments.has_prior else [0, 1], 0), np.eye(d, dtype=int)
    )
    seen, cross = view @ joint @ view.T, view @ joint[:, d : 2 * d]
    seen[-n * d :, -n * d :] += noise
    return np.sum(psi * (joint[d : 2 * d, d : 2 * d] - cross.T @ solved(seen, cross)))


def _entrywise(psi, errors, n):
    """Try every choice of which weights are zero."""
    costly = np.flatnonzero(psi.diagonal() != 0)
    matrix, d, best = np.tile(psi, (n, n)) * errors, len(psi), mp.inf
    subsets = [x for size in range(n, 0, -1) for x in itertools.combinations(range(n), size)]
    for choice in itertools.product(subsets, repeat=len(costly)):
        free = np.array([i * d + k for k, used in zip(costly, choice, strict=True) for i in used])
        sums = (free[:, None] % d == costly).astype(int)
        response = solved(matrix[np.ix_(free, free)], sums)
        multiplier = solved(sums.T @ response, np.ones(len(costly), int))
        if (response @ multiplier >= 0).all():
            if len(free) == n * len(costly):
                return multiplier.sum()
            best = min(best, multiplier.sum())
    return best
