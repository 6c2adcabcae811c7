"""What a controller reads from noisy counts: how wrong its free forecast has lately been."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array, Origins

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

    #: Discrete Laplace noise has the variance 2 u + 2 u².
    noise = (2.0, 2.0)

    def read(self, recent: Recent) -> Array:
        """(..., k) at the origins."""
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
        return (3 if self.day > 2 else 1) * (len(self._edges) - 1) * len(self.share)

    @property
    def _edges(self) -> np.ndarray:
        return np.unique([0, 1, round(math.sqrt(self.window)), self.window])

    def _means(self, values: Array, origins: Origins) -> Array:
        """(..., spans, p), the latest span first."""
        totals = np.pad(values.cumsum(axis=0), ((1, 0), (0, 0)))
        sums = -np.diff(totals[origins[..., None] - self._edges], axis=-2)
        return sums / np.diff(self._edges)[:, None]

    def _gains(self, recent: Recent) -> Array:
        """(..., waves, spans, p)."""
        then = self._means(np.maximum(recent.expected, 0), recent.origins) + self.quiet
        busier = np.sqrt((np.maximum(recent.ahead, 0) + self.quiet)[..., None, :] / then)
        angle = 2 * np.pi * (recent.first + recent.origins) / self.day
        waves = [np.ones_like(angle), *(f(angle) for f in (np.sin, np.cos) if self.day > 2)]
        return np.stack(waves, axis=-1)[..., None, None] * busier[..., None, :, :]
