"""Where a series is split, which windows can be used, and an account of those that cannot."""

import math
import warnings
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Origins
from ..forecasting.knowledge import even_stride
from ..tables.clock import named_time
from ..tables.local import plain, real_starts

#: A part of the split needs this many usable windows.
MIN_WINDOWS = 20
#: A longer part is thinned evenly to this many windows, or to as many as fit in MAX_NUMBERS.
MAX_WINDOWS, MAX_NUMBERS = 50_000, 20_000_000


def boundary(name: str, value: Any) -> float | pd.Timestamp:
    """A share between 0 and 1, or a time."""
    if not isinstance(value, bool) and isinstance(value, float | int) and 0 < value <= 1:
        return float(value)
    try:
        dated = isinstance(value, date | np.datetime64)
        return pd.Timestamp(value if dated else datetime.fromisoformat(value))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a date such as 2024-08-01, or a share between 0 and 1, not {value!r}"
        ) from None


def boundaries(frame: pd.DataFrame, test: Any, calibration: Any, days: Any) -> tuple[int, int]:
    """The steps at which the calibration and the test start. ``days`` is the zone of whole days."""
    index = frame.index

    def step(name: str, value: Any, end: int) -> int:
        at = boundary(name, value)
        if isinstance(at, float):
            return round(end * (1 - at))
        at = named_time(at, frame.attrs["given"], days)
        return int(index.searchsorted(plain(at, frame.attrs["zone"])))

    if not 0 < (split := step("test", test, len(index))) < len(index):
        raise ValueError(f"test must fall inside the series, from {index[0]} to {index[-1]}")
    if (middle := step("calibration", calibration, split)) > split:
        raise ValueError(f"calibration must start before the test does, at {index[split]}")
    return middle, split


@dataclass(frozen=True, eq=False)
class Splitter:
    """Windows that look ``history`` steps back and ``horizon`` ahead, for ``count`` sources.

    None starts before the step ``earliest``. Decisions are ``every`` steps apart, with one at
    ``split``.
    """

    frame: pd.DataFrame
    history: int
    horizon: int
    season: int
    count: int
    earliest: int
    every: int
    split: int

    def origins(self, name: str, first: int, end: int, report: bool = True) -> Origins:
        """The origins between two steps whose windows have no gap."""
        origins = np.arange(max(first, self.earliest), end - self.horizon + 1)
        if name in ("calibration", "test"):
            origins = real_starts(origins[(origins - self.split) % self.every == 0], self.frame)
        if len(origins) < MIN_WINDOWS:
            raise ValueError(
                f"there are {len(origins)} {name} windows, and each part of the split needs "
                f"{MIN_WINDOWS}; change test, calibration or every in [split], or use a longer "
                "series"
            )
        blank = self.frame.isna()
        whole = gapless(blank.to_numpy(), origins - self.history, origins + self.horizon)
        worst = blank.iloc[origins[0] - self.history : end].sum().idxmax()
        advice = 'fill it or leave it out (in a scenario, set missing = "interpolate" or columns)'
        origins = keep(name, origins, whole, f"the series (most in {worst!r})", advice, report)

        numbers = self.frame.shape[1] * max((self.count + 2) * self.horizon, self.history)
        stride = math.ceil(len(origins) / min(MAX_WINDOWS, MAX_NUMBERS // numbers))
        stride = even_stride(stride, self.season)
        if stride > 1 and report:
            warnings.warn(
                f"used one in {stride} of the {len(origins):,} {name} windows", stacklevel=2
            )
        return origins[::stride]


def gapless(blank: np.ndarray, starts: Origins, ends: Origins) -> np.ndarray:
    """Whether the steps from each start up to its end have none of these (L, p) gaps."""
    gaps = np.concatenate([[0], blank.any(axis=1).cumsum()])
    return gaps[ends] == gaps[starts]


def keep(
    name: str,
    origins: Origins,
    whole: np.ndarray,
    culprit: str,
    advice: str,
    report: bool = True,
) -> Origins:
    """Drop and report the windows with a gap, and refuse a part that is left too small."""
    lost = f"{np.sum(~whole):,} of {len(origins):,} {name} windows have a gap in {culprit}"
    if whole.sum() < MIN_WINDOWS:
        raise ValueError(f"{lost}, which leaves fewer than {MIN_WINDOWS}; {advice}")
    if report and not whole.all():
        warnings.warn(f"{lost}; they are left out", stacklevel=2)
    return origins[whole]
