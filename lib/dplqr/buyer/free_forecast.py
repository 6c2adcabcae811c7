"""What a buyer knows without buying anything: its series, its free forecast and their past."""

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
from .archive import KEPT

#: The fewest past windows that the first codes are designed on.
FEWEST = 10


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
        self.back = timing.count_steps if counted else 0
        self.follower = Follower(np.zeros((0, len(scaling.low))), psi, timing, first)
        self.latest = Windows(origins=np.zeros(0, int), priors=np.zeros((0, len(psi))))

    @property
    def origin(self) -> int:
        """The first step of the next window."""
        return self.follower.seen + self.timing.delay

    @property
    def next_window(self) -> Windows:
        return self.windows(np.array([self.origin]))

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
        T, p = self.timing.horizon, len(self.scaling.low)
        rows = self.latest.origins.searchsorted(self._reaching(origins))
        priors, first_steps = self.latest.priors[rows[:, -1]], self.latest.priors[:, :p]
        return Windows(
            origins=origins,
            priors=priors,
            expected=self.scaling.undo(first_steps[rows[:, :-1]]),
            ahead=self.scaling.undo(priors.reshape(len(rows), T, p).mean(axis=1)),
        )

    def outcomes(self, windows: Windows) -> Windows:
        """The same windows, with what happened in and before them. NaN marks what is unknown."""
        series, starts = self.follower.series, windows.origins[:, None] - self.follower.start
        steps = starts + np.arange(self.timing.horizon)
        truth = series.take(steps, axis=0, mode="clip")
        truth[steps >= len(series)] = np.nan
        before = series[np.maximum(starts + np.arange(-self.back, 0), 0)]
        return windows.plus(
            surprises=truth.reshape(windows.priors.shape) - windows.priors,
            before=self.scaling.undo(before),
        )

    def history(self, windows: Windows, psi: Array, with_priors: bool) -> History:
        """Those of these windows that have no gap, in single precision."""
        windows = self.outcomes(windows)
        whole = np.isfinite(windows.surprises.sum(axis=1) + windows.before.sum(axis=(1, 2)))
        if whole.sum() < FEWEST:
            raise ValueError(
                f"the history has {whole.sum()} windows without a gap in its last three quarters, "
                f"and a buyer needs {FEWEST}; give a longer history, or fill its gaps"
            )
        names = ["expected", "ahead", "before", "surprises"]
        if with_priors:  # only true costs need them
            names.append("priors")
        single = {name: getattr(windows, name).astype(np.float32) for name in names}
        kept = Windows(origins=windows.origins, **single)[whole]
        return History(kept, psi, self.scaling.span, self.timing.day)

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
