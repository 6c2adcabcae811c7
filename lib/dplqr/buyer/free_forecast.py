"""What a buyer knows without buying anything: its series, its free forecast and their past."""

import copy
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
from .archive import KEPT, whole

#: The fewest past windows that the first codes are designed on.
FEWEST = 10
#: The days whose values the default bounds take in. A wrong value widens them for no longer.
RECENT = 28
NO_ORIGINS = np.zeros(0, int)


class FreeForecast:
    """The free forecast of a series that grows, and whose past may be corrected.

    Args:
        scaling: from real units.
        psi: the regret matrix for scaled values.
        timing: the horizon, the delay and the seasons.
        counted: whether any source sends counts, which are set against earlier forecasts.
        first: the first origin that will be asked for.

    Attributes:
        back: the steps before a window that counts are read from.
        latest: the free forecasts at the next origin and at the ``back`` origins before it.
        settled: the follower as it was ``KEPT`` days ago, with all the steps since. After a
            correction, those are lived through again.
        usual: (p, 2) the scaled range of the history, from which the bounds widen; or None if
            they are fixed.
    """

    def __init__(
        self, scaling: Scaling, psi: Array, timing: Timing, counted: bool, first: int
    ) -> None:
        self.scaling, self.timing = scaling, timing
        self.back = timing.count_steps if counted else 0
        self.follower = Follower(np.zeros((0, len(scaling.low))), psi, timing, first)
        self.settled = copy.copy(self.follower)
        self.latest = Windows(origins=NO_ORIGINS, priors=np.zeros((0, len(psi))))
        self.usual: Array | None = None

    @property
    def origin(self) -> int:
        """The first step of the next window."""
        return self.follower.seen + self.timing.delay

    @property
    def day(self) -> int:
        """The steps in a day, as the buyer's memory counts them: a window and its delay, or 24."""
        return max(self.timing.lag, 24)

    @property
    def kept(self) -> Array:
        """(L, p) the latest steps, scaled, which can still be corrected."""
        return self.settled.series

    def follow_range(self) -> None:
        """From now on, widen the bounds to take in the last ``RECENT`` days."""
        self.usual = np.tile([0.0, 1.0], (len(self.scaling.low), 1))

    def advance(self, steps: Array, origins: Origins = NO_ORIGINS) -> Windows:
        """Take in (L, p) real values, and give the windows at origins that they pass.

        Each window is forecast from the steps that had been seen at its own origin.
        """
        for follower in (self.follower, self.settled):
            follower.series = np.vstack([follower.series, self.scaling.apply(steps)])
        wanted = np.unique(self._reaching(np.append(origins, self.origin)))
        new = wanted[wanted > self.latest.origins.max(initial=-1)]

        # Gaps do not count as days, so that a mistyped date settles nothing.
        known = np.flatnonzero(np.isfinite(self.kept).any(axis=1))
        old = self.settled.start + known[: -KEPT * self.day].max(initial=-1)
        if old >= self.follower.due:  # it is about to pass that step, and is kept as it does
            self._forecast(new[new <= old])
            self.follower.forecast(np.array([old]))
            self.settled, new = copy.copy(self.follower), new[new > old]
        elif old >= self.settled.due:
            self.settled.forecast(np.array([old]))
        self._forecast(new)

        windows = self.windows(origins)
        self.latest = self.latest[self.latest.origins >= self.origin - self.back]
        return windows

    def revise(self, series: Array, origins: Origins) -> Windows:
        """Take these scaled steps in place of ``kept``, and make the windows again.

        It gives those that it can make as it would have at the time, with their outcomes.
        """
        self.settled = self.settled.with_series(series)
        self.follower, self.latest = copy.copy(self.settled), self.latest[:0]
        if self.usual is not None and self.settled.start == 0:  # A wrong value may have set it.
            low, high = Scaling.fit(series).bounds.T
            narrowed = self.usual.clip(low[:, None], high[:, None])
            self.usual = np.where(np.ptp(narrowed, axis=1, keepdims=True), narrowed, self.usual)
        origins = origins[(origins >= self.settled.now + self.back) & (origins <= self.origin)]
        return self.outcomes(self.advance(series[:0], origins))

    def forget(self) -> None:
        """Let go of the steps that nothing needs any more."""
        for follower in (self.follower, self.settled):
            follower.forget(follower.seen - self.back)

    def window(self, origin: int) -> Windows:
        """The next window or a later one, for which forecasts stand in for the unseen steps."""
        free = copy.deepcopy(self) if origin > self.origin else self
        while free.origin < origin:
            follower = free.follower
            guess = follower.blend.forecast(follower.knowledge(), np.array([len(follower.series)]))
            steps = guess.reshape(self.timing.horizon, -1)[: origin - free.origin]
            free.advance(self.scaling.undo(steps))
        return free.windows(np.array([origin]))

    def windows(self, origins: Origins) -> Windows:
        """The windows at origins that ``latest`` covers."""
        T, p = self.timing.horizon, len(self.scaling.low)
        rows = self.latest.origins.searchsorted(self._reaching(origins))
        priors, first_steps = self.latest.priors[rows[:, -1]], self.latest.priors[:, :p]
        return Windows(
            origins=origins,
            priors=priors,
            expected=self.scaling.undo(first_steps[rows[:, :-1]]),
            ahead=self.scaling.undo(priors.reshape(len(rows), T, p).mean(axis=1)),
            bounds=self._bounds(origins),
        )

    def truth(self, origins: Origins) -> Array:
        """(N, d) what happened in the windows at these origins. NaN marks what is unknown."""
        steps = origins[:, None] - self.settled.start + np.arange(self.timing.horizon)
        truth = self.kept.take(steps, axis=0, mode="clip")
        truth[(steps < 0) | (steps >= len(self.kept))] = np.nan
        return truth.reshape(len(origins), self.timing.horizon * self.kept.shape[1])

    def outcomes(self, windows: Windows) -> Windows:
        """The same windows, with what happened in and before them."""
        steps = windows.origins[:, None] - self.settled.start + np.arange(-self.back, 0)
        return windows.plus(
            surprises=self.truth(windows.origins) - windows.priors,
            before=self.scaling.undo(self.kept.take(steps, axis=0, mode="clip")),
        )

    def history(self, windows: Windows, psi: Array, with_priors: bool) -> History:
        """Those of these windows that have no gap, in single precision."""
        windows = whole(self.outcomes(windows))
        if len(windows) < FEWEST:
            raise ValueError(
                f"the history has {len(windows)} windows without a gap in its last three quarters, "
                f"and a buyer needs {FEWEST}; give a longer history, or fill its gaps"
            )
        names = ["expected", "ahead", "before", "surprises"]
        if with_priors:  # only true costs need them
            names.append("priors")
        single = {name: getattr(windows, name).astype(np.float32) for name in names}
        kept = Windows(origins=windows.origins, bounds=windows.bounds, **single)
        return History(kept, psi, self.scaling.span, self.timing.day)

    def _forecast(self, origins: Origins) -> None:
        if len(origins):
            self.latest += Windows(origins=origins, priors=self.follower.forecast(origins))

    def _bounds(self, origins: Origins) -> Array:
        """(N, p, 2) the usual range, widened to the values that each origin has lately seen."""
        if self.usual is None or not len(origins):
            return np.tile([0.0, 1.0], (len(origins), len(self.scaling.low), 1))
        last = np.maximum(origins - self.timing.delay - 1 - self.settled.start, 0)
        span = RECENT * self.day
        first = max(last[0] - span, 0)
        recent = pd.DataFrame(self.kept[first:]).rolling(span, min_periods=1)
        low, high = (ends.to_numpy()[last - first] for ends in (recent.min(), recent.max()))
        return np.dstack([np.fmin(low, self.usual[:, 0]), np.fmax(high, self.usual[:, 1])])

    def _reaching(self, origins: Origins) -> Origins:
        """(N, back + 1): each origin, after the ``back`` origins before it."""
        return np.maximum(origins[:, None] + np.arange(-self.back, 1), 0)


def past_origins(seen: int, timing: Timing) -> Origins:
    """The windows of a history that the first codes are designed on, in step with the next one.

    They overlap only if the history is short, and leave out its first quarter, where the free
    forecast has not yet settled.
    """
    stride = min(timing.horizon, max(seen // (4 * FEWEST), 1))
    origins = np.arange(seen + timing.delay, seen // 4, -stride)
    return origins[origins + timing.horizon <= seen][:KEPT][::-1]


def scaling_of(bounds: Any, history: pd.DataFrame) -> Scaling:
    """The scaling for a user's bounds, or else for the range of the history."""
    blank = history.columns[history.isna().all()]
    if blank.size:
        raise ValueError(f"the series {blank[0]!r} has no value in its history; set columns")
    if bounds is None:
        return Scaling.fit(history.to_numpy())
    if isinstance(bounds, list | tuple) and bounds and all(map(labelled, bounds)):
        bounds = pd.DataFrame(bounds)  # whichever way it lies, the series' names say
    bounds = check.array("bounds", by_name("bounds", bounds, list(history.columns)))
    p = history.shape[1]
    low, high = check.array("bounds", bounds, (2,) if bounds.ndim < 2 else (p, 2)).T
    if np.any(low >= high):
        raise ValueError("bounds must be [lower, upper], with lower under upper")
    return Scaling(low * np.ones(p), (high - low) * np.ones(p))
