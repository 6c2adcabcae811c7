"""What a buyer knows without buying anything: its series, its free forecast and their past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .._labels import by_name, labelled
from .._windows import Windows
from ..forecasting.blend import Follower
from ..forecasting.knowledge import Timing
from ..forecasting.windows import Scaling
from ..mechanisms.history import History
from ..tables.steps import DAY

#: Codes are designed on at most this many past windows, and on no fewer than the second number.
KEPT, FEWEST = 400, 10


@dataclass(frozen=True)
class Rounds:
    """A buyer learns when the steps seen are ``phase`` past a multiple of ``period``.

    ``year`` is the number of steps in a year, or 0 if that is not known.
    """

    horizon: int
    delay: int
    period: int
    phase: int
    year: float = 0.0

    @classmethod
    def starting(cls, index: pd.Index, timing: Timing, first: int) -> "Rounds":
        """A round is a day, if that is not too many steps. The window at ``first`` ends one."""
        daily = DAY / ((index[-1] - index[0]) / (len(index) - 1))
        period = min(max(round(daily), 1), max(24, timing.horizon))
        phase = (first + timing.horizon) % period
        return cls(timing.horizon, timing.delay, period, phase, 365.25 * daily)

    def in_season(self, origins: Origins, rounds: int, fewest: int) -> np.ndarray:
        """Which past windows fall within a month of the next rounds' time of year.

        If those are too few, the ``fewest`` that are nearest to it.
        """
        if not (year := self.year):
            return np.ones(len(origins), bool)
        half = rounds * self.period / 2
        apart = abs((origins[-1] + self.horizon + half - origins + year / 2) % year - year / 2)
        return apart <= max(half + year / 12, np.sort(apart)[:fewest][-1])

    def last(self, seen: Any) -> Any:
        """The end of the last round that is whole when this many steps are seen."""
        return seen - (seen - self.phase) % self.period


class FreeForecast:
    """The free forecast of a series that grows.

    Args:
        scaling: from real units.
        psi: the regret matrix for scaled values.
        timing: the horizon, the delay and the seasons.
        counted: whether any source sends counts, which are set against earlier forecasts.
        first: the first origin that will be asked for.

    Attributes:
        back: the steps before a window that counts are read from.
        latest: the free forecasts at the next origin and at the ``back`` origins before it.
    """

    def __init__(
        self, scaling: Scaling, psi: Array, timing: Timing, counted: bool, first: int
    ) -> None:
        self.scaling, self.timing = scaling, timing
        self.back = max(timing.delay, timing.horizon) * counted
        self.follower = Follower(np.zeros((0, len(scaling.low))), psi, timing, first)
        self.latest = Windows(origins=np.zeros(0, int), priors=np.zeros((0, len(psi))))

    @property
    def origin(self) -> int:
        """The first step of the next window."""
        return self.follower.seen + self.timing.delay

    def advance(self, steps: Array, origins: Origins) -> Windows:
        """Take in (L, p) real values, and give the windows at origins that they pass.

        Each window is forecast from the steps that had been seen at its own origin.
        """
        self.follower.series = np.vstack([self.follower.series, self.scaling.apply(steps)])
        wanted = np.unique(self._reaching(np.append(origins, self.origin)))
        new = wanted[wanted > self.latest.origins.max(initial=-1)]
        self.latest += Windows(origins=new, priors=self.follower.forecast(new))
        windows = self.windows(origins)
        self.latest = self.latest[self.latest.origins >= self.origin - self.back]
        return windows

    def windows(self, origins: Origins) -> Windows:
        """The windows at origins that ``latest`` covers."""
        rows, p = self.latest.origins.searchsorted(self._reaching(origins)), len(self.scaling.low)
        priors = self.latest.priors[rows[:, -1]]
        return Windows(
            origins=origins,
            priors=priors,
            expected=self.scaling.undo(self.latest.priors[:, :p][rows[:, :-1]]),
            ahead=self.scaling.undo(priors.reshape(len(rows), self.timing.horizon, p).mean(axis=1)),
        )

    def outcomes(self, windows: Windows) -> Windows:
        """The same windows, with what happened in and before them. NaN marks what is unknown."""
        series, at = self.follower.series, windows.origins[:, None] - self.follower.start
        steps = at + np.arange(self.timing.horizon)
        truth = series.take(steps, axis=0, mode="clip")
        truth[steps >= len(series)] = np.nan
        truth = truth.reshape(windows.priors.shape)
        before = self.scaling.undo(series[np.maximum(at + np.arange(-self.back, 0), 0)])
        return windows.plus(surprises=truth - windows.priors, before=before)

    def past(self, windows: Windows, psi: Array, priors: bool = False) -> History:
        """Those of these windows that have no gap, in single precision, with priors if wanted."""
        cases = self.outcomes(windows)
        whole = np.isfinite(cases.surprises.sum(axis=1) + cases.before.sum(axis=(1, 2)))
        if whole.sum() < FEWEST:
            raise ValueError(
                f"the history has {whole.sum()} windows without a gap in its last three quarters, "
                f"and a buyer needs {FEWEST}; give a longer history, or fill its gaps"
            )
        names = ["expected", "ahead", "before", "surprises"] + ["priors"] * priors
        kept = Windows(
            origins=cases.origins, **{x: vars(cases)[x].astype(np.float32) for x in names}
        )
        return History(kept[whole], psi, self.scaling.span, self.timing.day)

    def _reaching(self, origins: Origins) -> Origins:
        return np.maximum(origins[:, None] + np.arange(-self.back, 1), 0)


def past_origins(seen: int, timing: Timing) -> Origins:
    """The windows of a history that the first codes are designed on, in step with the next one.

    They overlap only if the history is short, and leave out its first quarter, where the free
    forecast has not yet found its feet.
    """
    stride = min(timing.horizon, max(seen // (4 * FEWEST), 1))
    origins = np.arange(seen + timing.delay, seen // 4, -stride)
    return origins[origins + timing.horizon <= seen][:KEPT][::-1]


def scaling_of(bounds: Any, history: pd.DataFrame) -> Scaling:
    """The scaling for a user's bounds, or else for the range of the history."""
    if (blank := history.columns[history.isna().all()]).size:
        raise ValueError(f"the series {blank[0]!r} has no value in its history; set columns")
    if bounds is None:
        return Scaling.fit(history.to_numpy())
    if isinstance(bounds, list | tuple) and bounds and all(map(labelled, bounds)):
        bounds = pd.DataFrame(bounds)  # whichever way it lies, the series' names say
    bounds = by_name("bounds", bounds, list(history.columns))
    bounds, p = check.array("bounds", bounds), history.shape[1]
    low, high = check.array("bounds", bounds, (2,) if bounds.ndim < 2 else (p, 2)).T
    if np.any(low >= high):
        raise ValueError("bounds must be [lower, upper], with lower under upper")
    return Scaling(low * np.ones(p), (high - low) * np.ones(p))
