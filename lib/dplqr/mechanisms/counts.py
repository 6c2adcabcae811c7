"""A source's own counts of recent events, each with discrete Laplace noise."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import regress
from .._windows import Windows
from .base import Mechanism, Question, Reader, odds
from .filters import QUIET, CountFilter, Recent
from .history import History
from .laplace import laplace_measurement

#: The largest count, and the largest scale of noise. Floats hold their sum exactly.
MAX_COUNT, MAX_SCALE = 10**15, 10**13


class Counts(Mechanism):
    """The buyer rehearses its filter on its own series, of which the source has some share."""

    title, codes = "Noisy counts", "count filters"
    counted = True
    scopes = ("event",)
    code = CountFilter

    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        return 2 * odds(epsilon) * (1 + odds(epsilon))

    def design(self, past: History, epsilon: float, sensitivity: float, level: Any) -> Reader:
        (N, window, p), d = past.windows.before.shape, len(past.psi)
        level = np.full(p, np.nan) if level is None else level
        share = np.clip(np.nan_to_num(level, nan=1), 0.01, 1)
        code = CountFilter(np.ones(p), QUIET * past.span, window, past.day, np.eye(0), np.eye(d))
        recent, each = laid_out(past.windows.before, past.windows), code.size // p
        inputs = code.inputs(recent) * np.tile(share, each)
        # Which events fall to this source is a matter of chance too.
        chance = np.maximum(share * (1 - share) * past.windows.before.mean(axis=(0, 1)), 0)
        noise = code.covariance(recent) * np.tile(self.variance(epsilon, 1, d) + chance, each)
        products, cross = inputs.T @ inputs / N + noise, past.surprises.T @ inputs / N
        weights = regress(products, cross, products.diagonal() * code.size / N)
        code = replace(code, share=share, encoder=weights.T)
        return Reader(code, np.ones(d), level, np.vdot(past.psi @ weights, cross) / past.regret)

    def question(self, reader: Reader, windows: Windows, sensitivity: float) -> Question:
        return {}

    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        return release_counts(values, epsilon)

    def simulate(
        self, question: Question, values: Array, epsilon: float, rng: np.random.Generator
    ) -> Array:
        return simulate_counts(values, epsilon, rng)

    def size(self, reader: Reader) -> int:
        return reader.code.window * len(reader.level)

    def limits(self, reader: Reader, epsilon: float, sensitivity: float) -> tuple[float, float]:
        return -MAX_COUNT, 2 * MAX_COUNT  # earlier counts were noised at another ε

    def numbers(self, reader: Reader, sent: Array, windows: Windows) -> Array:
        # Until a series has been seen, the source's share of it is unknown, and says nothing.
        known = np.isfinite(reader.level)
        code = replace(reader.code, share=np.nan_to_num(reader.level))
        return code.read(laid_out(sent.reshape(windows.expected.shape) * known, windows))

    def level(self, sent: Array, cases: Windows) -> Array:
        own, whole = (x.reshape(cases.before.shape).sum(axis=(0, 1)) for x in (sent, cases.before))
        return own / np.where(whole > 0, whole, np.nan)


def laid_out(counts: Array, windows: Windows) -> Recent:
    """The steps before each window, laid end to end."""
    N, window, p = counts.shape
    ends = window * np.arange(1, N + 1)
    expected = windows.expected.reshape(-1, p)
    return Recent(counts.reshape(-1, p), expected, ends, windows.ahead, windows.origins - ends)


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
