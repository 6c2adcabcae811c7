"""A user's series on its own grid, and other tables at the same stamps."""

from typing import Any

import numpy as np
import pandas as pd

from .clock import STEPS_PER_ROW, Clock, grid_zone, stamped
from .local import plain
from .steps import spacing


def regular(name: str, table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A series as floats on its grid, with NaN where a stamp is missing.

    ``attrs["zone"]`` is the zone of the grid, and ``attrs["given"]`` that of the stamps as given.
    ``attrs["timezone"]`` is the user's own, if the grid is in UTC.
    """
    frame = stamped(name, table)
    if len(frame) < 3:
        raise ValueError(f"{name} has only {len(frame)} rows")
    index = pd.DatetimeIndex(frame.index)
    zone = grid_zone(index)
    times = plain(index, zone)
    step = _step(name, times, getattr(table.index, "freq", None))
    frame = frame.set_axis(times).reindex(pd.date_range(times[0], times[-1], freq=step))
    given = pd.DatetimeIndex(table.index).tz
    frame.attrs = {"given": given, "zone": zone, "utc": zone == "UTC"}
    own = given or table.attrs.get("timezone")
    frame.attrs["timezone"] = own if zone == "UTC" else None
    return frame


def on_clock(name: str, table: pd.DataFrame | pd.Series, like: pd.DataFrame) -> pd.DataFrame:
    """The table at the stamps and in the columns of another, with NaN where it has no row."""
    table, clock = stamped(name, table), Clock.at(like)
    if table.shape[1] == like.shape[1] == 1:  # then the names need not agree
        table.columns = pd.Index(clock.columns)
    advice = "; rename its column, or add one of zeros if it has no part in that series"
    return clock.align(name, table, plain(like.index, clock.zone), advice).set_axis(like.index)


def _step(name: str, times: pd.DatetimeIndex, stated: Any) -> Any:
    """The step that the user's index states, if the times keep it, or else their usual one."""
    if stated and stated.n > 0:
        grid = pd.date_range(times[0], times[-1], freq=stated)
        if np.array_equal(grid, times):
            return stated
    ticks, stride, step = spacing(times, None, [])
    uneven = (np.diff(ticks) % stride).any()
    if uneven or np.ptp(ticks) // stride > STEPS_PER_ROW * len(ticks):
        raise ValueError(f"{name} has no regular step; give it one with asfreq or resample")
    return step
