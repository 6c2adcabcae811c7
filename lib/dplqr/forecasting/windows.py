"""Cutting a series into histories and futures, and free forecasts from its seasons.

An *origin* is the first step of a forecast: its history ends one step before.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import in_order, without_na

#: A value this many widths outside its bounds is likely to be in other units.
WILD = 10.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """Maps each of p series from ``[low, low + span]`` to [0, 1]."""

    low: Array
    span: Array

    @classmethod
    def fit(cls, training: Array) -> Self:
        """Take the range of (L, p) training steps, ignoring gaps. A constant is only shifted."""
        low, high = np.nanmin(training, axis=0), np.nanmax(training, axis=0)
        return cls(low, np.where(high > low, high - low, 1.0))

    @property
    def bounds(self) -> Array:
        """(p, 2) the real values that are scaled to 0 and to 1."""
        return np.column_stack([self.low, self.low + self.span])

    def apply(self, values: Array) -> Array:
        """Scale (..., p) values."""
        return (values - self.low) / self.span

    def undo(self, values: Array) -> Array:
        """Give (..., p) scaled values their real units back."""
        return values * self.span + self.low

    def doubt(self, name: str, values: Array, slack: float = WILD) -> None:
        """Warn of (..., p) real values that lie far outside, or are mostly far too small."""
        odd = np.abs(self.apply(values) - 0.5) > 0.5 + slack
        if slack == WILD:  # No noise was added that could explain small values.
            least = np.maximum(self.low, -self.low - self.span)  # from zero to the bounds
            small = np.abs(values) < 0.01 * least
            mostly = small.reshape(-1, small.shape[-1]).mean(axis=0) > 0.5
            odd |= small & mostly & (values != 0)
        if odd.any():
            low, high = self.bounds[np.argwhere(odd)[0, -1]]
            warnings.warn(
                f"{name} holds {values[odd][0]:g}, where {low:g} to {high:g} is usual; check its "
                "units",
                stacklevel=3,
            )


#: The scaling that changes no value.
UNSCALED = Scaling(np.zeros(1), np.ones(1))


def pasts(series: ArrayLike, origins: ArrayLike, window: int) -> Array:
    """(N, window, p): the steps of an (L, p) series before each origin."""
    window = check.count("window", window)
    return _cut(series, origins, -window, window)


def futures(series: ArrayLike, origins: ArrayLike, horizon: int) -> Array:
    """(N, d): the steps of an (L, p) series from each origin on, time-major."""
    windows = _cut(series, origins, 0, check.count("horizon", horizon))
    return windows.reshape(len(windows), -1)


def seasonal_mean(training: ArrayLike, period: int, length: int) -> Array:
    """(length, p): each step's mean over the training steps at the same point of the season.

    NaN marks a gap. A point of the season with no training value gets the overall mean.
    """
    training = _columns(training)
    means = _running_means(training, period)[-1]
    means = np.where(np.isnan(means), np.nanmean(training, axis=0), means)
    return means[np.arange(check.count("length", length)) % period]


def rolling_seasonal_mean(series: ArrayLike, period: int) -> Array:
    """(L, p): each step's mean over the same point of all earlier seasons.

    It uses nothing newer than one period, so the first season is NaN.
    """
    series = _columns(series)
    return np.concatenate(_running_means(series, period))[: len(series)]


def _running_means(series: Array, period: int) -> Array:
    """(seasons + 1, period, p): the means of the first 0, 1, 2, ... seasons."""
    period = check.count("period", period)
    padded = np.pad(series, ((period, -len(series) % period), (0, 0)), constant_values=np.nan)
    seasons = padded.reshape(-1, period, series.shape[1])
    seen = np.isfinite(seasons).cumsum(axis=0)
    return np.nancumsum(seasons, axis=0) / np.where(seen > 0, seen, np.nan)


def _columns(series: ArrayLike) -> Array:
    series = without_na(in_order("series", series))
    values: Array = np.ma.filled(np.ma.asarray(series, float), np.nan)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"series has shape {values.shape} but must have shape (L, p)")
    return values.reshape(len(values), -1)


def _cut(series: ArrayLike, origins: ArrayLike, offset: int, steps: int) -> Array:
    series, origins = _columns(series), np.asarray(origins)
    if origins.ndim != 1 or not origins.size or origins.dtype.kind not in "iu":
        raise ValueError("origins must be a non-empty list of whole numbers")
    starts = origins.astype(int) + offset
    first, last = starts.min(), starts.max() + steps - 1
    if first < 0 or last >= len(series):
        raise ValueError(
            f"origins need steps {first} to {last}, but series has steps 0 to {len(series) - 1}"
        )
    shape = steps, series.shape[1]
    return sliding_window_view(np.ascontiguousarray(series), shape)[starts, 0]
