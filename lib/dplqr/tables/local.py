"""Days on a local clock, which all have 24 hours on the grid, though some have 23 or 25 in fact.

Each step of the grid stands for one real step. Where the clocks repeat an hour, that is its first
occurrence. Where they skip one, it is the neighbouring hour of the same day.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import Origins
from .steps import DAY

HOUR = pd.Timedelta(hours=1)


def plain(stamps: Any, zone: Any) -> Any:
    """What a clock in that zone reads at the stamps. Stamps with no zone stay as they are."""
    if stamps.tz is None:
        return stamps
    return stamps.tz_convert(zone or "UTC").tz_localize(None)


def instants(grid: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The real time for which each stamp of a grid in that zone stands."""
    if zone in (None, "UTC"):
        return grid.tz_localize(zone)
    first = np.ones(len(grid), bool)
    after, before = (grid.tz_localize(zone, first, shift) for shift in (HOUR, -HOUR))
    return after.where(grid.hour < 23, before)


def on_grid(rows: pd.DataFrame, zone: Any) -> pd.DataFrame:
    """Rows on distinct, sorted stamps, as those of a grid in that zone."""
    real = pd.DatetimeIndex(rows.index)
    read = plain(real, zone)
    if zone in (None, "UTC"):
        return rows.set_axis(read)
    near = read.append([read - HOUR, read + HOUR]).unique().sort_values()
    found = real.get_indexer(instants(near, zone))
    return rows.iloc[found[found >= 0]].set_axis(near[found >= 0])


def day_zone(frame: pd.DataFrame, *lengths: int) -> Any:
    """The zone of a regular series, if its steps are short and any of these many are whole days."""
    step = frame.index[1] - frame.index[0]
    daily = step < DAY and any(not length * step % DAY for length in lengths)
    return frame.attrs["timezone"] if daily else None


def by_local_days(frame: pd.DataFrame, *lengths: int) -> pd.DataFrame:
    """A regular series on the clock of its :func:`day_zone`, if that changes by whole steps."""
    zone = day_zone(frame, *lengths)
    stamps: Any = frame.index
    if zone is None:
        return frame
    months = pd.date_range(stamps[0], stamps[-1] + 365 * DAY, freq=30 * DAY, tz="UTC")
    offsets = plain(months, zone) - plain(months, "UTC")
    if offsets.nunique() == 1 or ((offsets - offsets[0]) % (stamps[1] - stamps[0])).any():
        return frame
    local = on_grid(frame.tz_localize("UTC"), zone).asfreq(stamps.freq)
    local.attrs = frame.attrs | {"zone": zone, "utc": False}
    return local


def real_starts(origins: Origins, frame: pd.DataFrame) -> Origins:
    """The origins, less any whose real time is no later than that of one before it."""
    times = instants(pd.DatetimeIndex(frame.index[origins]), frame.attrs["zone"]).asi8
    return origins[np.append(True, times[1:] > np.maximum.accumulate(times)[:-1])[: len(origins)]]
