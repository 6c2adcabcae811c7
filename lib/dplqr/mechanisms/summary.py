"""The few numbers in what a source knows that would save the controller most."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._checks import Array
from .._factors import first_largest, square_root
from ..fusion.folds import folds

#: The regression's ridges, in units of an input's variance.
RIDGES = (100, 10, 1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-6)


@dataclass(frozen=True, eq=False)
class Summary:
    """k numbers, ``z = inputs @ encoder``, from which ``z @ lift`` estimates the surprise.

    An error in z costs its squared length in regret, and the first number saves most.

    Attributes:
        encoder: (F, k).
        lift: (k, d).
        unseen: (FOLDS, F, k) the encoder as it is without each part of the sample.
        slopes: (k,) how much of each number came true on the parts that were left out.
    """

    encoder: Array
    lift: Array
    unseen: Array
    slopes: Array

    @classmethod
    def fit(cls, psi: Array, inputs: Array, surprise: Array, most: int, least: float) -> Self:
        """From (N, F) inputs and the (N, d) surprises, ``truth - prior``, in order of time.

        It keeps up to ``most`` numbers, as long as each saves the share ``least`` of the first.
        """
        spread = inputs.std(axis=0)
        spread[spread <= 1e-12 * np.abs(inputs).max(axis=0)] = np.inf
        x, y = (inputs - inputs.mean(axis=0)) / spread, surprise - surprise.mean(axis=0)
        root, parts = square_root(psi), folds(len(x))
        factors = [_factors(np.delete(x, rows, 0), np.delete(y, rows, 0)) for rows in parts]

        def left_out(ridge: float) -> Array:
            pairs = zip(parts, factors, strict=True)
            return np.concatenate([x[rows] @ _ridged(*each, ridge) for rows, each in pairs])

        ridge = min(RIDGES, key=lambda ridge: np.sum(((left_out(ridge) - y) @ root) ** 2))
        weights = _ridged(*_factors(x, y), ridge)
        # The principal directions of the estimate, with length measured in regret.
        turn = root @ np.linalg.svd(x @ weights @ root, full_matrices=False)[2][:most].T
        z, wanted = left_out(ridge) @ turn, y @ turn
        savings = np.mean(wanted**2 - (wanted - z) ** 2, axis=0)
        k = 1 + np.cumprod(savings[1:] > least * abs(savings[0])).sum()
        lift = np.linalg.lstsq(x @ weights @ turn[:, :k], x @ weights)[0]
        # Each LAPACK picks its own signs. Ours make a larger number raise the entry it moves most.
        signs = np.array([-1 if row[first_largest(abs(row))] < 0 else 1 for row in lift])
        turn = turn[:, :k] * signs
        return cls(
            weights @ turn / spread[:, None],
            lift * signs[:, None],
            np.array([_ridged(*each, ridge) @ turn for each in factors]) / spread[:, None],
            (np.vecdot(z.T, wanted.T) / np.maximum(np.vecdot(z.T, z.T), 1e-300))[:k],
        )

    def left_out(self, inputs: Array) -> Array:
        """The sample's (N, k) numbers about their mean, as if each had not been learnt from."""
        pairs = zip(folds(len(inputs)), self.unseen, strict=True)
        return np.concatenate([(inputs[rows] - inputs.mean(axis=0)) @ each for rows, each in pairs])


def roots(covariance: Array) -> tuple[Array, Array]:
    """The symmetric square root and its inverse, which is zero where nothing varies."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root, np.linalg.pinv(root, rcond=1e-7, hermitian=True)


def _factors(x: Array, y: Array) -> tuple[Array, Array, Array]:
    values, vectors = np.linalg.eigh(x.T @ x / len(x))
    return values, vectors, vectors.T @ (x.T @ y) / len(x)


def _ridged(values: Array, vectors: Array, cross: Array, ridge: float) -> Array:
    return vectors @ (cross / (values + ridge)[:, None])
