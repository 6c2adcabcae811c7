"""A vendor's table of forecasts, looked up for any windows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from .clock import Clock, stamped, zoned
from .columns import as_frame, numbers
from .local import instants, plain
from .matching import matched
from .steps import same_periods

TIMES = ["issued", "target"]


def dated(table: pd.DataFrame | pd.Series, series: list[str]) -> pd.DataFrame:
    """A table with both times as columns. If it has only an index of stamps, all was known in time.

    For one series, a single column is its forecast, whatever it is called.
    """
    table = as_frame("the table", table)
    if "issued" in {*table.columns, *table.index.names}:
        table = _times_as_columns(table)
    else:
        table = stamped("the table", table)
        targets = pd.DatetimeIndex(table.index)
        long_ago = pd.Timestamp("1700-01-01", tz="UTC" if targets.tz else None)
        table = table.assign(issued=long_ago, target=targets).reset_index(drop=True)
    columns = [name for name in table.columns if name not in TIMES]
    if len(columns) == len(series) == 1:
        return table.rename(columns={columns[0]: series[0]})
    return table


class Offers:
    """For each step of a window, the latest forecast issued no later than the window's start.

    Args:
        table: the forecasts, with the columns or index levels ``issued`` and ``target``.
        frame: the series on its grid. An origin is a position in it.
        horizon: the steps in a window.
        scale: from the table's units to those of the results.

    Attributes:
        used: the table's column for each series.
        rows: the two times of each row that has no gap, and in ``row`` its position in the table.
        values: the table's scaled values, and then a row of NaN, which the position -1 selects.
        midnight: whether the times of issue are dates that a reader took for midnight.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        frame: pd.DataFrame,
        horizon: int,
        scale: Callable[[Array], Array] = np.asarray,
    ) -> None:
        name, clock = table.attrs.get("file", "its table"), Clock.at(frame)
        self.names, self.horizon = clock.columns, horizon
        self.stamps = plain(frame.index, clock.zone).as_unit("us")
        if clock.changes:  # What was issued in time is judged by real times, and so in UTC.
            self.stamps = plain(instants(self.stamps, clock.zone), "UTC")
            clock = replace(clock, zone="UTC")
        self.midnight = table.attrs.get("midnight", False)
        table = _times_as_columns(table)
        times = self._times(name, table, clock)
        forecasts = table.drop(columns=TIMES).rename(columns=str)
        self.used = matched(name, forecasts, frame, self.steps(times["target"]))
        values = scale(numbers(name, forecasts[self.used]).to_numpy())
        complete = np.flatnonzero(np.isfinite(values).all(axis=1))
        self.rows = times.iloc[complete].assign(row=complete).sort_values(TIMES)
        self.values = np.vstack([values, np.full(values.shape[1], np.nan)])

    def __call__(self, origins: Origins) -> Array:
        """(N, d) scaled forecasts, with NaN where there is none."""
        return self.known(origins, np.arange(self.horizon))

    def steps(self, times: Any) -> Origins:
        """The step of the series at each of these times, or -1."""
        steps = pd.Series(np.arange(len(self.stamps)), self.stamps)
        return steps[~self.stamps.duplicated("last")].reindex(times, fill_value=-1).to_numpy()

    def known(self, origins: Origins, steps: Origins) -> Array:
        """The same for any steps, counted from each origin."""
        return self.values[self.positions(origins, steps)].reshape(len(origins), -1)

    def reach(self, origins: Origins) -> int:
        """The most of these windows that use one row, and so the data behind it."""
        rows = self.positions(origins, np.arange(self.horizon)).reshape(len(origins), -1)
        answered = rows[rows.min(axis=1) >= 0]
        answered.sort(axis=1)
        distinct = answered[np.diff(answered, prepend=-1) > 0]  # a skipped hour repeats a row
        return int(np.bincount(distinct, minlength=1).max())

    def positions(self, origins: Origins, steps: Origins) -> Origins:
        """For each of these steps from each origin, the position of its row in the table, or -1."""
        targets = (origins[:, None] + steps).ravel()
        starts = self.stamps[origins].sort_values().repeat(len(steps))  # a skipped hour unsorts
        inside = targets.clip(0, len(self.stamps) - 1)
        wanted = pd.DataFrame({"issued": starts, "target": self.stamps[inside]})
        latest = pd.merge_asof(wanted, self.rows, on="issued", by="target")
        return np.where(inside == targets, latest["row"].fillna(-1).to_numpy(int), -1)

    def _times(self, name: str, table: pd.DataFrame, clock: Clock) -> pd.DataFrame:
        """Each row's time of issue and its target, as the series' clock reads them."""
        if not set(TIMES) <= set(table.columns):
            raise ValueError(
                f"{name} needs the columns or index levels 'issued' and 'target'; "
                "pass it through read_forecasts"
            )
        times = pd.DataFrame()
        for label in TIMES:
            stamps = zoned(label, table[label], table.attrs.get("utc", False))
            times[label] = clock.read(name, stamps).as_unit("us")
        if times.duplicated().any():
            issued, target = times[times.duplicated()].iloc[0]
            raise ValueError(f"{name} has two forecasts for {target} issued at {issued}")
        # A cutoff labels a period, as a target does.
        labels = ["issued", "target"] if table.attrs.get("cutoff") else ["target"]
        for label in labels:
            times[label] = same_periods(pd.DatetimeIndex(times[label]), self.stamps)
        return times


def _times_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index([level for level in table.index.names if level in TIMES])
