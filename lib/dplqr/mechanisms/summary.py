"""The few numbers in what a source knows that would save the controller most."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._checks import Array
from .._factors import square_root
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
        x = (inputs - inputs.mean(axis=0)) / spread
        y = surprise - surprise.mean(axis=0)
        root, parts = square_root(psi), folds(len(x))
        fits = [_ridge_regression(np.delete(x, rows, 0), np.delete(y, rows, 0)) for rows in parts]

        def left_out(ridge: float) -> Array:
            pairs = zip(parts, fits, strict=True)
            return np.concatenate([x[rows] @ weights_at(ridge) for rows, weights_at in pairs])

        ridge = min(RIDGES, key=lambda ridge: np.sum(((left_out(ridge) - y) @ root) ** 2))
        weights = _ridge_regression(x, y)(ridge)
        estimate = x @ weights

        # The principal directions of the estimate, with length measured in regret.
        axes = np.linalg.svd(estimate @ root, full_matrices=False).Vh[:most]
        directions = oriented(root @ axes.T)
        z, wanted = left_out(ridge) @ directions, y @ directions
        savings = np.mean(wanted**2 - (wanted - z) ** 2, axis=0)
        slopes = np.vecdot(z.T, wanted.T) / np.maximum(np.vecdot(z.T, z.T), 1e-300)
        k = 1
        while k < len(savings) and savings[k] > least * abs(savings[0]):
            k += 1
        kept = directions[:, :k]
        return cls(
            encoder=weights @ kept / spread[:, None],
            lift=np.linalg.lstsq(estimate @ kept, estimate)[0],
            unseen=np.array([weights_at(ridge) @ kept for weights_at in fits]) / spread[:, None],
            slopes=slopes[:k],
        )

    def left_out(self, inputs: Array) -> Array:
        """The sample's (N, k) numbers about their mean, as if each had not been learnt from."""
        pairs = zip(folds(len(inputs)), self.unseen, strict=True)
        return np.concatenate([(inputs[rows] - inputs.mean(axis=0)) @ each for rows, each in pairs])


def oriented(directions: Array) -> Array:
    """The (d, k) directions, each with the sign that makes the sum of its entries positive.

    An eigenvector has either sign, and each LAPACK picks its own. The sign decides the order of
    the symbols, and so what a seeded report says. A battery's directions sum to zero, so later
    entries count a trace more: enough to outweigh rounding, and too little to turn any other sum.
    """
    sums = np.linspace(1, 1 + 1e-8, len(directions)) @ directions
    return np.where(sums < 0, -directions, directions)


def roots(covariance: Array) -> tuple[Array, Array]:
    """The symmetric square root and its inverse, which is zero where nothing varies."""
    values, vectors = np.linalg.eigh(covariance)
    deviations = np.sqrt(np.maximum(values, 0))
    divisors = np.where(deviations > 1e-7 * deviations.max(), deviations, np.inf)
    return (vectors * deviations) @ vectors.T, (vectors / divisors) @ vectors.T


def _ridge_regression(x: Array, y: Array) -> Callable[[float], Array]:
    """The weights from x to y as a function of the ridge. One factorisation serves all ridges."""
    values, vectors = np.linalg.eigh(x.T @ x / len(x))
    cross = vectors.T @ (x.T @ y) / len(x)
    return lambda ridge: vectors @ (cross / (values + ridge)[:, None])
