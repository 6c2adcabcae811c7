"""A source's own counts of recent events, each with discrete Laplace noise.

From them a filter reads how wrong the controller's free forecast has lately been.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array, Origins
from .._factors import regress
from .._labels import labelled
from .._windows import Windows
from .base import Mechanism, Question, Reader, odds
from .history import History
from .laplace import laplace_measurement

#: The largest count, and the largest scale of noise. Floats hold their sum exactly.
MAX_COUNT, MAX_SCALE = 10**15, 10**13
#: A filter's ``quiet``, as a share of the series' range.
QUIET = 0.03


class Recent(NamedTuple):
    """A source's noisy counts and the free forecast of the whole series, in real units.

    Attributes:
        counts: (L, p).
        expected: (L, p) each step, as it was forecast at its own start.
        origins: (N,) the rows at which forecasts start, or one row.
        ahead: (N, p) the free forecast made there, averaged over the horizon.
        first: the position of row 0 in the series, or what to add to each origin to get its own.
    """

    counts: Array
    expected: Array
    origins: Origins
    ahead: Array
    first: int | Origins = 0


@dataclass(frozen=True, eq=False)
class CountFilter:
    """A linear map from a source's latest counts to k numbers, each as noisy as one count.

    Its inputs are the counts less their expected part, summed over three spans of the window.
    Each is scaled by how much busier the horizon is than its span, and comes three times: plain,
    and times two waves of the time of day.

    Older steps matter less, so their spans are longer, which also averages their noise. The scale
    is the square root of the ratio, a compromise between none and scaling in proportion.

    Attributes:
        share: (p,) the source's usual part of each series.
        quiet: (p,) added to both levels in that scaling, so that it stays bounded.
        window: the steps of counts that it reads.
        day: the steps in a day.
        encoder: (F, k) from the inputs to the numbers.
        face_value: (k, d) what they say of the forecast, when all sources' numbers are added up.
    """

    share: Array
    quiet: Array
    window: int
    day: int
    encoder: Array
    face_value: Array

    #: (a, b) in the variance a u + b u² of discrete Laplace noise.
    noise = (2.0, 2.0)

    def at(self, epsilon: float) -> Self:
        """The filter for another ε, which is the same."""
        return self

    def read(self, recent: Recent) -> Array:
        """(..., k) at the origins."""
        if not isinstance(recent, Recent):
            raise ValueError("counts are read beside the series' history; use plan.forecast")
        return self.inputs(recent) @ self.encoder

    def inputs(self, recent: Recent) -> Array:
        """(..., F) at the origins."""
        excess = self._means(recent.counts - self.share * recent.expected, recent.origins)
        inputs = self._gains(recent) * excess[..., None, :, :]
        return inputs.reshape(*inputs.shape[:-3], -1)

    def covariance(self, recent: Recent) -> Array:
        """(F, F) of the inputs' noise, over the origins, for variance one on each count."""
        gains = self._gains(recent) / np.sqrt(np.diff(self._edges))[:, None]
        N, waves = gains.shape[:2]
        gains = gains.reshape(N, -1)
        return gains.T @ gains / N * np.tile(np.eye(gains.shape[1] // waves), (waves, waves))

    @property
    def size(self) -> int:
        """F, the number of inputs."""
        waves = 3 if self.day > 2 else 1
        return waves * (len(self._edges) - 1) * len(self.share)

    @property
    def _edges(self) -> np.ndarray:
        """How many steps back the spans start and end."""
        return np.unique([0, 1, round(math.sqrt(self.window)), self.window])

    def _means(self, values: Array, origins: Origins) -> Array:
        """(..., spans, p), the latest span first."""
        totals = np.pad(values.cumsum(axis=0), ((1, 0), (0, 0)))
        sums = -np.diff(totals[origins[..., None] - self._edges], axis=-2)
        return sums / np.diff(self._edges)[:, None]

    def _gains(self, recent: Recent) -> Array:
        """(..., waves, spans, p)."""
        before = self._means(np.maximum(recent.expected, 0), recent.origins) + self.quiet
        ahead = np.maximum(recent.ahead, 0) + self.quiet
        busier = np.sqrt(ahead[..., None, :] / before)
        angle = 2 * np.pi * (recent.first + recent.origins) / self.day
        waves = [np.ones_like(angle)]
        if self.day > 2:
            waves += [np.sin(angle), np.cos(angle)]
        return np.stack(waves, axis=-1)[..., None, None] * busier[..., None, :, :]


class Counts(Mechanism):
    """The buyer rehearses its filter on its own series, of which the source has some share."""

    title, codes = "Noisy counts", "count filters"
    counted = True
    scopes = ("event",)
    code = CountFilter

    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        a, b = CountFilter.noise
        u = odds(epsilon)
        return u * (a + b * u)

    def design(self, history: History, epsilon: float, sensitivity: float, level: Any) -> Reader:
        totals = history.windows.before
        N, window, p = totals.shape
        d = len(history.psi)
        if level is None:
            level = np.full(p, np.nan)
        share = np.clip(np.nan_to_num(level, nan=1), 0.01, 1)
        code = CountFilter(
            np.ones(p), QUIET * history.span, window, history.day, np.eye(0), np.eye(d)
        )
        recent = laid_out(totals, history.windows)
        per_series = code.size // p
        inputs = code.inputs(recent) * np.tile(share, per_series)

        # Which events fall to this source is a matter of chance too.
        sampling = np.maximum(share * (1 - share) * totals.mean(axis=(0, 1)), 0)
        variances = np.tile(self.variance(epsilon, 1, d) + sampling, per_series)
        products = inputs.T @ inputs / N + code.covariance(recent) * variances
        cross = history.surprises.T @ inputs / N
        weights = regress(products, cross, products.diagonal() * code.size / N)
        reach = np.vdot(history.psi @ weights, cross) / history.regret
        return Reader(replace(code, share=share, encoder=weights.T), np.ones(d), level, reach)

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

    def level(self, sent: Array, windows: Windows) -> Array:
        own = sent.reshape(windows.before.shape).sum(axis=(0, 1))
        whole = windows.before.sum(axis=(0, 1))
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
    per_person = check.count("per_person", per_person)
    if per_person > MAX_SCALE * min(epsilon, 1):
        raise ValueError(f"epsilon {epsilon:g} is too small for per_person {per_person}")
    measurement = laplace_measurement(per_person, epsilon, whole=True)
    noisy = np.reshape(measurement(exact.ravel().tolist()), exact.shape)
    if labelled(counts):
        table: Any = counts
        return table.astype(np.int64) * 0 + noisy  # the zeros carry the labels
    return noisy[()]


def simulate_counts(counts: ArrayLike, epsilon: ArrayLike, seed: Any = 0) -> Array:
    """Counts with seeded noise of the same law, for experiments. It protects nothing.

    ``epsilon`` is per event, and may differ from count to count. One seed gives like draws at
    any ε.
    """
    counts, epsilon = check.array("counts", counts), check.array("epsilon", epsilon)
    check.number("epsilon", epsilon.min(), above=0)
    # The noise is the difference of two geometric numbers, each a waiting time rounded down.
    waits = np.random.default_rng(seed).exponential(size=(*counts.shape, 2))
    return counts + np.floor(waits[..., 0] / epsilon) - np.floor(waits[..., 1] / epsilon)


def checked_counts(name: str, counts: ArrayLike) -> Array:
    """Whole numbers, none negative."""
    counts = check.nonnegative(name, counts)
    fractions = counts != np.round(counts)
    if fractions.any():
        raise ValueError(f"{name} must be whole numbers, but holds {counts[fractions][0]}")
    check.number(name, counts.max(), most=MAX_COUNT)
    return counts
