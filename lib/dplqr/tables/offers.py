"""A vendor's table of forecasts, looked up for any windows."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .frames import numbers, plain, stamped, zoned
from .matching import matched
from .steps import same_periods

TIMES = ["issued", "target"]


def dated(table: pd.DataFrame | pd.Series, columns: list[str]) -> pd.DataFrame:
    """A table with both times as columns. If it has only an index of stamps, all was known in time.

    For one series, a single column is its forecast, whatever it is called.
    """
    table = table.to_frame() if isinstance(table, pd.Series) else table
    check.instance("the table", table, pd.DataFrame)
    if "issued" in {*table.columns, *table.index.names}:
        table = table.reset_index([level for level in table.index.names if level in TIMES])
    else:
        table = stamped("the table", table)
        early = pd.Timestamp("1700-01-01", tz=pd.DatetimeIndex(table.index).tz and "UTC")
        table = table.assign(issued=early, target=table.index).reset_index(drop=True)
    own = [name for name in table.columns if name not in TIMES]
    return table.rename(columns={own[0]: columns[0]}) if len(own) == len(columns) == 1 else table


class Offers:
    """For each step of a window, the latest forecast issued no later than the window's start."""

    def __init__(
        self,
        table: pd.DataFrame,
        frame: pd.DataFrame,
        horizon: int,
        scale: Callable[[Array], Array] = np.asarray,
    ) -> None:
        name = table.attrs.get("file", "its table")
        utc = table.attrs.get("utc", False)
        cutoff, self.midnight = (table.attrs.get(key, False) for key in ("cutoff", "midnight"))
        table = table.reset_index([level for level in table.index.names if level in TIMES])
        if not set(TIMES) <= set(table.columns):
            raise ValueError(
                f"{name} needs the columns or index levels 'issued' and 'target'; "
                "pass it through read_forecasts"
            )
        stamps, zone = {key: zoned(key, table[key], utc) for key in TIMES}, frame.attrs["zone"]
        offers = pd.DataFrame({key: plain(x, zone).as_unit("us") for key, x in stamps.items()})
        if any((x.tz is None) != (zone is None) for x in stamps.values()):
            raise ValueError(
                f"only one of {name} and the series gives UTC offsets; add them to the other. In "
                "a scenario, set timezone for it, or set utc = true at the top if it is in UTC"
            )
        if offers.duplicated().any():
            issued, target = offers[offers.duplicated()].iloc[0]
            raise ValueError(f"{name} has two forecasts for {target} issued at {issued}")
        self.names, self.horizon = list(frame.columns), horizon
        self.stamps = pd.DatetimeIndex(frame.index).as_unit("us")
        for key in TIMES[1 - cutoff :]:  # A cutoff labels a period, as a target does.
            offers[key] = same_periods(pd.DatetimeIndex(offers[key]), self.stamps)
        table = table.drop(columns=TIMES).rename(columns=str)
        self.used = matched(name, table, frame, self.stamps.get_indexer(pd.Index(offers["target"])))
        values = scale(numbers(name, table[self.used]).to_numpy())
        offers["row"] = np.where(np.isfinite(values).all(axis=1), np.arange(len(table)), np.nan)
        self.rows = offers.sort_values(TIMES).dropna().astype({"row": int})
        self.values = np.vstack([values, np.full(values.shape[1], np.nan)])

    def __call__(self, origins: Origins) -> Array:
        """(N, d) scaled forecasts, with NaN where there is none."""
        return self.known(origins, np.arange(self.horizon))

    def known(self, origins: Origins, steps: Origins) -> Array:
        """The same for any steps, counted from each origin."""
        return self.values[self.positions(origins, steps)].reshape(len(origins), -1)

    def reach(self, origins: Origins) -> int:
        """The most of these windows that use one row, and so the data behind it."""
        rows = self.positions(origins, np.arange(self.horizon)).reshape(len(origins), -1)
        return int(np.bincount(rows[rows.min(axis=1) >= 0].ravel(), minlength=1).max())

    def positions(self, origins: Origins, steps: Origins) -> Origins:
        """For each of these steps from each origin, the position of its row in the table, or -1."""
        targets = (origins[:, None] + steps).ravel()
        starts = self.stamps[origins].repeat(len(steps))
        inside = targets.clip(0, len(self.stamps) - 1)
        wanted = pd.DataFrame({"issued": starts, "target": self.stamps[inside]})
        rows = pd.merge_asof(wanted, self.rows, on="issued", by="target")
        return np.where(inside == targets, rows["row"].fillna(-1).to_numpy(int), -1)
