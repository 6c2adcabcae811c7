"""What a controller knows of its own series at each origin: its calendars and its latest values."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _checks as check
from .._checks import Array, Origins

#: The weight that the recent calendar gives to a season, against the one after it.
FADING = 0.8
#: A longer horizon is cut into this many parts, and the calendars are summed over each.
PARTS = 24
#: The longest delay or season.
MAX_STEPS = 10_000_000
#: The positions of the simple forecasts.
LEVEL, USUAL, RECENT, DAILY, LAST = SIMPLE = range(5)


@dataclass(frozen=True)
class Timing:
    """A forecast's horizon, the delay, and the steps in a season and in a day that divides it."""

    horizon: int
    delay: int
    season: int
    day: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check.count(name, value, least=0 if name == "delay" else 1)
            check.within(name, value, MAX_STEPS)
        if self.season % self.day:
            raise ValueError(f"day is {self.day} steps, which must divide season, {self.season}")

    @property
    def lag(self) -> int:
        """The steps from an origin until all of its window has been seen."""
        return self.horizon + self.delay

    def back(self, period: int) -> int:
        """The fewest whole periods, in steps, that reach from any forecast step to a seen one."""
        return period * math.ceil(self.lag / period)

    @property
    def reach(self) -> int:
        """How many steps before its origin a forecast looks."""
        return self.back(self.season) + self.back(self.day) + max(24 - self.season, 0)


def even_stride(least: int, season: int) -> int:
    """The shortest stride from ``least`` up that leaves out no point of the season."""
    while math.gcd(least, season) > 1:
        least += 1
    return least


def own_window(p: int) -> int:
    """The steps that a regression on all p series looks back."""
    return max(min(24, 500 // p), 1)


class Knowledge:
    """Simple forecasts and regression inputs. None uses a step that its origin has not seen.

    Args:
        series: (L, p), scaled to about [0, 1], with NaN for gaps and for steps to come.
        timing: the horizon, the delay and the seasons.
        earlier: what :meth:`summary` made of the steps before these.
        first: the number of those steps.
    """

    def __init__(
        self, series: Array, timing: Timing, earlier: Array | None = None, first: int = 0
    ) -> None:
        self.series, self.timing, self.first = series, timing, first
        season, day, p = timing.season, timing.day, series.shape[1]
        if earlier is None:
            earlier = np.zeros((2 * season + 1, 2, p))
        self._starts = np.split(earlier, [1, 1 + season])
        self.level, usual, recent = (
            _mean(self._sums(k)[: len(series)]) for k in (LEVEL, USUAL, RECENT)
        )
        shift = timing.back(season) - season
        usual, recent = _later(usual, shift, np.nan), _later(recent, shift, np.nan)
        # Until a point of the season has been seen, the overall mean stands in for it.
        self.usual = np.where(np.isnan(usual), _later(self.level, timing.lag - 1, np.nan), usual)
        self.recent = np.where(np.isnan(recent), self.usual, recent)
        self.surprise = np.nan_to_num(series - self.usual)
        days = range(timing.back(day), timing.back(day) + season, day)
        self.daily = self.usual + sum(_later(self.surprise, k, 0) for k in days) / len(days)
        self._totals = np.vstack([np.zeros(p), self.surprise.cumsum(axis=0)])

    def summary(self, step: int) -> Array:
        """(2 season + 1, 2, p): the sums and counts of the steps before this one, for calendars."""
        ends = [step + len(start) for start in self._starts]
        return np.concatenate([self._sums(k)[step:end].copy() for k, end in enumerate(ends)])

    def ahead(self, values: Array, origins: Origins) -> Array:
        """(p, N, T): the steps of (L, p) values from each origin on."""
        return values.T[:, origins[:, None] + np.arange(self.timing.horizon)]

    def at(self, origins: Origins) -> tuple[Array, list[Array]]:
        """What is known at each origin.

        Returns:
            Five simple forecasts, (5, p, N, T): the overall mean, the mean of all seasons, that of
            recent ones, the second corrected by the last days, and the last value. Then the inputs
            of three regressions: (p, N, F) on all that bears on each series, (1, N, G) on the last
            values of all the series, and (p, N, 3) on each one's last two, for when data is short.
        """
        timing, (_, p), N = self.timing, self.series.shape, len(origins)
        end = np.maximum(origins - timing.delay, 0)  # the first step that is not seen
        steps = np.maximum(end[:, None] - 1 - np.arange(max(own_window(p), 12)), 0)
        level = np.nan_to_num(self.level[end]).T[:, :, None]
        seen = (end > 0)[:, None]
        surprises = self.surprise.T[:, steps] * seen
        values = self.series.T[:, steps]
        values = np.where(np.isnan(values), self.usual.T[:, steps], values)
        values = np.nan_to_num(values - level) * seen
        calendars = [self.ahead(x, origins) for x in (self.usual, self.recent, self.daily)]
        simple = np.stack(np.broadcast_arrays(level, *calendars, level + values[:, :, :1]))
        simple = np.where(np.isnan(simple), level, simple)
        means = [
            (self._totals[end] - self._totals[np.maximum(end - span, 0)]).T / span
            for span in (4, timing.day, timing.season)
        ]
        state = np.dstack([surprises[:, :, :2], *means])
        neighbours = (np.arange(p)[:, None] + np.arange(1, min(p, 13))) % p
        angle = 2 * np.pi * ((origins + self.first) % timing.day)[:, None] / timing.day
        waves = [f(k * angle) for k in (1, 2) if 2 * k < timing.day for f in (np.sin, np.cos)]
        parts = np.arange(0, timing.horizon, math.ceil(timing.horizon / PARTS))
        latest = np.dstack([np.ones((p, N)), values[:, :, :2]])
        own = [
            latest,
            surprises[:, :, 2:12],
            state,
            *(state * wave for wave in waves),  # a surprise at dawn means more than one at night
            *state[:, :, :4][neighbours].swapaxes(0, 1),
            *np.add.reduceat(simple[[LEVEL, RECENT, DAILY]] - simple[USUAL], parts, axis=3),
        ]
        joint = [np.ones((N, 1)), *values[:, :, : own_window(p)]]
        return simple, [np.dstack(own), np.hstack(joint)[None], latest]

    def _sums(self, calendar: int) -> Array:
        """Sums and counts of the same point of past seasons, for each step and a season more."""
        start, (length, p) = self._starts[calendar], self.series.shape
        period = len(start)
        seasons = np.zeros((math.ceil(length / period) + 1, period, 2, p))
        sums = seasons.reshape(-1, 2, p)
        sums[:period] = start
        sums[period : period + length, 0] = np.nan_to_num(self.series)
        sums[period : period + length, 1] = np.isfinite(self.series)
        if calendar == RECENT:
            for k in range(1, len(seasons)):
                seasons[k] += FADING * seasons[k - 1]
        else:
            seasons.cumsum(axis=0, out=seasons)
        return sums


def _mean(sums: Array) -> Array:
    return sums[:, 0] / np.where(sums[:, 1] > 1e-100, sums[:, 1], np.nan)


def _later(values: Array, steps: int, fill: float) -> Array:
    return np.pad(values, ((steps, 0), (0, 0)), constant_values=fill)[: len(values)]
