"""Noise on a source's own counts of events, added once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .laplace import laplace_measurement

#: The largest count, and the largest scale of noise. Floats hold their sum exactly.
MAX_COUNT, MAX_SCALE = 10**15, 10**13


def release_counts(counts: ArrayLike, epsilon: float, per_person: int = 1) -> Any:
    """Add discrete Laplace noise to counts, so that any one person's events are ε-private.

    Each event must be in one count only, and the table's cells must be public: give a zero where
    nothing happened. Release each count once and keep the result. It can then be used for ever,
    and for any purpose, at no further ε. The noise comes from OpenDP and takes no seed.

    Args:
        counts: whole numbers, none negative, in any shape. A pandas object keeps its labels.
        epsilon: for all the events of one person.
        per_person: the most events that one person has, in these counts and in all others that
            the source releases. Someone with more gives up more, in proportion.

    Returns:
        Integers of the same shape. Some may be negative, so that they stay unbiased.
    """
    exact = checked_counts("counts", counts).astype(np.int64)
    epsilon = check.number("epsilon", epsilon, above=0)
    if (per_person := check.count("per_person", per_person)) > MAX_SCALE * min(epsilon, 1):
        raise ValueError(f"epsilon {epsilon:g} is too small for per_person {per_person}")
    measurement = laplace_measurement(per_person, epsilon, whole=True)
    noisy = np.reshape(measurement(exact.ravel().tolist()), exact.shape)
    labelled: Any = counts
    return labelled.astype(np.int64) * 0 + noisy if hasattr(counts, "iloc") else noisy[()]


def simulate_counts(counts: ArrayLike, epsilon: ArrayLike, seed: Any = 0) -> Array:
    """Counts with seeded noise of the same law, for experiments. It protects nothing.

    ``epsilon`` is per event, and may differ from count to count. One seed gives like draws at
    any ε.
    """
    counts, epsilon = check.array("counts", counts), check.array("epsilon", epsilon)
    check.number("epsilon", epsilon.min(), above=0)
    waits = np.random.default_rng(seed).exponential(size=(*counts.shape, 2))
    return counts + np.floor(waits[..., 0] / epsilon) - np.floor(waits[..., 1] / epsilon)


def checked_counts(name: str, counts: ArrayLike) -> Array:
    """Whole numbers, none negative."""
    counts = check.nonnegative(name, counts)
    if (fractions := counts != np.round(counts)).any():
        raise ValueError(f"{name} must be whole numbers, but holds {counts[fractions][0]}")
    check.number(name, counts.max(), most=MAX_COUNT)
    return counts
