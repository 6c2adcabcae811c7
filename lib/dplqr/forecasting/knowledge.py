"""What a controller knows of its own series at each origin: its calendars and its latest values.

A *calendar* gives each step the mean of earlier steps at the same point of the season. A *surprise*
is a value less its calendar.
"""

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
#: A series' regression looks at this many of its last surprises.
LAGS = 12
#: It also looks at the latest surprises of this many other series.
NEIGHBOURS = 12
#: The positions of the simple forecasts: the overall mean, the calendar of all seasons, that of
#: recent ones, the first calendar corrected by the last days, and the last value.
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

    @property
    def count_steps(self) -> int:
        """How many steps before a window a source of counts sends."""
        return max(self.delay, self.horizon)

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

    Attributes:
        level: (L, p) the mean of all earlier steps.
        usual: (L, p) the calendar of all the seasons that any forecast of a step has seen.
        recent: (L, p) the same with older seasons fading.
        daily: (L, p) ``usual``, plus the mean surprise at that time of day in the last season.
    """

    def __init__(
        self, series: Array, timing: Timing, earlier: Array | None = None, first: int = 0
    ) -> None:
        self.series, self.timing, self.first = series, timing, first
        season, day, p = timing.season, timing.day, series.shape[1]
        if earlier is None:
            earlier = np.zeros((2 * season + 1, 2, p))
        self._earlier = np.split(earlier, [1, 1 + season])  # for LEVEL, USUAL and RECENT
        self.level = self._means(LEVEL)
        unseen = timing.back(season) - season
        usual = _lagged(self._means(USUAL), unseen, np.nan)
        recent = _lagged(self._means(RECENT), unseen, np.nan)
        # Until a point of the season has been seen, the overall mean stands in for it.
        self.usual = _filled(usual, _lagged(self.level, timing.lag - 1, np.nan))
        self.recent = _filled(recent, self.usual)
        self.surprise = np.nan_to_num(series - self.usual)
        lags = range(timing.back(day), timing.back(day) + season, day)
        self.daily = self.usual + sum(_lagged(self.surprise, lag, 0) for lag in lags) / len(lags)
        self._total_surprise = np.vstack([np.zeros(p), self.surprise.cumsum(axis=0)])

    def summary(self, step: int) -> Array:
        """(2 season + 1, 2, p): the sums and counts of the steps before this one, for calendars."""
        periods = enumerate(map(len, self._earlier))
        return np.concatenate([self._sums(k)[step : step + period].copy() for k, period in periods])

    def ahead(self, values: Array, origins: Origins) -> Array:
        """(p, N, T): the steps of (L, p) values from each origin on."""
        return values.T[:, origins[:, None] + np.arange(self.timing.horizon)]

    def at(self, origins: Origins) -> tuple[Array, list[Array]]:
        """What is known at each origin.

        Returns:
            The five simple forecasts, (5, p, N, T). Then the inputs of three regressions:
            (p, N, F) on all that bears on each series, (1, N, G) on the last values of all the
            series, and (p, N, 3) on each one's last two, for when data is short.
        """
        p, N = self.series.shape[1], len(origins)
        seen = np.maximum(origins - self.timing.delay, 0)  # the steps that each origin has seen
        level = np.nan_to_num(self.level[seen]).T[:, :, None]

        # The last values, newest first and less the level. The calendar stands in for a gap.
        steps = _last_steps(seen, max(own_window(p), 2))
        values = _filled(self.series.T[:, steps], self.usual.T[:, steps])
        values = np.nan_to_num(values - level)
        values[:, seen == 0] = 0

        calendars = [self.ahead(each, origins) for each in (self.usual, self.recent, self.daily)]
        last = level + values[:, :, :1]
        simple = _filled(np.stack(np.broadcast_arrays(level, *calendars, last)), level)

        latest = np.dstack([np.ones((p, N)), values[:, :, :2]])
        full = np.dstack([latest, *self._surprises(origins, seen), *self._disagreements(simple)])
        joint = np.hstack([np.ones((N, 1)), *values[:, :, : own_window(p)]])
        return simple, [full, joint[None], latest]

    def _surprises(self, origins: Origins, seen: Origins) -> list[Array]:
        """Inputs of shape (p, N, any): the last surprises of each series and of its neighbours."""
        timing, p = self.timing, self.series.shape[1]
        surprises = self.surprise.T[:, _last_steps(seen, LAGS)]
        surprises[:, seen == 0] = 0
        totals = self._total_surprise
        means = [
            (totals[seen] - totals[np.maximum(seen - span, 0)]).T / span
            for span in (4, timing.day, timing.season)
        ]
        state = np.dstack([surprises[:, :, :2], *means])
        inputs = [surprises[:, :, 2:], state]
        # A surprise at dawn means more than one at night.
        angle = 2 * np.pi * ((origins + self.first) % timing.day)[:, None] / timing.day
        for harmonic in (1, 2):
            if 2 * harmonic < timing.day:
                inputs += [state * np.sin(harmonic * angle), state * np.cos(harmonic * angle)]
        for distance in range(1, min(p, NEIGHBOURS + 1)):
            inputs.append(state[(np.arange(p) + distance) % p, :, :4])
        return inputs

    def _disagreements(self, simple: Array) -> Array:
        """(3, p, N, parts): how far three simple forecasts are from the calendar, in each part."""
        horizon = self.timing.horizon
        starts = np.arange(0, horizon, math.ceil(horizon / PARTS))
        return np.add.reduceat(simple[[LEVEL, RECENT, DAILY]] - simple[USUAL], starts, axis=3)

    def _means(self, calendar: int) -> Array:
        """(L, p): for each step, the mean at the same point of earlier seasons, or NaN."""
        sums, counts = self._sums(calendar)[: len(self.series)].swapaxes(0, 1)
        return sums / np.where(counts > 1e-100, counts, np.nan)

    def _sums(self, calendar: int) -> Array:
        """Sums and counts of the same point of past seasons, for each step and a season more."""
        length, p = self.series.shape
        period = len(self._earlier[calendar])
        seasons = np.zeros((math.ceil(length / period) + 1, period, 2, p))
        sums = seasons.reshape(-1, 2, p)  # the same memory, step by step
        sums[:period] = self._earlier[calendar]
        sums[period : period + length, 0] = np.nan_to_num(self.series)
        sums[period : period + length, 1] = np.isfinite(self.series)
        if calendar == RECENT:
            for k in range(1, len(seasons)):
                seasons[k] += FADING * seasons[k - 1]
        else:
            seasons.cumsum(axis=0, out=seasons)
        return sums


def _last_steps(seen: Origins, count: int) -> Origins:
    """(N, count): the last of the steps seen, newest first. The first step pads a short past."""
    return np.maximum(seen[:, None] - 1 - np.arange(count), 0)


def _filled(values: Array, fallback: Array) -> Array:
    return np.where(np.isnan(values), fallback, values)


def _lagged(values: Array, steps: int, fill: float) -> Array:
    steps = min(steps, len(values))  # a vast delay must take no memory
    return np.pad(values, ((steps, 0), (0, 0)), constant_values=fill)[: len(values)]
