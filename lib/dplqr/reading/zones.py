"""Put stamps on one clock: UTC if their zone is known, and else as they are written."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tables.steps import DAY, length
from .messages import SeriesError, count, no_effect, note
from .numbers import is_number
from .settings import Settings, as_list
from .vocabulary import TIME_ZONE, ZONES, is_called


class Stamps(NamedTuple):
    """One time for each row of a file."""

    local: pd.DatetimeIndex
    #: Seconds ahead of UTC, or NaN where that is unknown.
    offsets: np.ndarray
    #: How far the stamps were moved back, from the ends of their intervals to the starts.
    moved: pd.Timedelta | pd.TimedeltaIndex

    @property
    def utc(self) -> pd.DatetimeIndex:
        """The stamps with the offsets applied that are known."""
        return pd.DatetimeIndex(self.local.to_numpy() - as_duration(np.nan_to_num(self.offsets)))


def as_duration(seconds: np.ndarray) -> np.ndarray:
    """Turn seconds into lengths of time."""
    return np.rint(seconds * 1e6).astype("int64").astype("timedelta64[us]")


def offsets_of(times: pd.DatetimeIndex) -> np.ndarray:
    """How many seconds times with a zone are ahead of UTC."""
    return (times.tz_localize(None) - times.tz_convert(None)).total_seconds().to_numpy()


def is_daily(stamps: pd.DatetimeIndex, settings: Settings) -> bool:
    """Whether the step is a day or more, in the file or by the setting."""
    one_time_of_day = (stamps - stamps.normalize()).nunique() == 1
    return one_time_of_day or length(settings.step or "1h") >= DAY


def zone_column(cells: pd.DataFrame, settings: Settings) -> list[str]:
    """Find the column that gives each row's offset, by its header or a pair like EDT and EST."""
    for name in cells.columns.difference(as_list(settings.key), sort=False):
        column, headed = cells[name], is_called(name, TIME_ZONE)
        if headed or column.iloc[0].lower() in ZONES:
            zones = column.unique()
            paired = len(zones) == 2 and zones[0][:1] == zones[1][:1]
            if headed or (paired and zones[1].lower() in ZONES):
                return [name]
    return []


def on_one_clock(
    columns: list[Stamps], series: np.ndarray, cells: pd.DataFrame, settings: Settings
) -> tuple[list[pd.DatetimeIndex], bool, float]:
    """Convert to UTC, unless the data is daily: its days would shift and vary in length.

    Also say whether the result is in UTC, and by how many seconds the latest stamp's own clock is
    ahead of it. `series` numbers the series of the `cells`.
    """
    targets = columns[-1].local
    if is_daily(targets, settings):
        if settings.timezone:
            raise no_effect("timezone", "daily stamps keep their local dates")
        if any(np.nan_to_num(stamps.offsets).any() for stamps in columns):
            note(f"kept the local dates without their offsets, as {targets[0]}")
        return [stamps.local for stamps in columns], False, 0.0

    zone = settings.timezone
    if zone and any(np.isnan(stamps.offsets).any() for stamps in columns):
        # In autumn's repeated hour, the order of the rows tells the targets apart.
        # An issue time in that hour is taken as the later one.
        rows = pd.MultiIndex.from_arrays([series, *(stamps.local for stamps in columns)])
        earlier = ~rows.duplicated(keep="first" if targets[0] <= targets[-1] else "last")
        issues = [_localized(x, zone, np.zeros_like(earlier), cells) for x in columns[:-1]]
        clock = columns[-1]._replace(local=_clock_times(columns[-1], zone, earlier, cells))
        columns = [*issues, _localized(clock, zone, earlier, cells)._replace(local=targets)]
    for stamps in columns:
        moved = stamps.utc != stamps.local
        if moved.any():
            example = f"{stamps.local[moved][0]} to {stamps.utc[moved][0]}"
            note(f"converted {count(moved.sum(), 'stamp')} to UTC, first {example}")
    in_utc = any(np.isfinite(stamps.offsets).any() for stamps in columns)
    offset = float(np.nan_to_num(columns[-1].offsets[targets.argmax()]))
    return [stamps.utc for stamps in columns], in_utc, offset


def _clock_times(
    stamps: Stamps, zone: str, earlier: np.ndarray, cells: pd.DataFrame
) -> pd.DatetimeIndex:
    """Each interval's start or its end, whichever has the offset that the file was written with.

    As clocks jump from 02:00 to 03:00, some files end an interval at 02:00 and others at 03:00.
    At each change the ends are taken only if they fit better: the times that the clocks repeat
    should come twice, and those that they skip should have no numbers.
    """

    def fit(times: pd.DatetimeIndex) -> np.ndarray:
        repeated = times.tz_localize(zone, "NaT", "shift_forward").isna() & ~earlier
        skipped = np.array(times.tz_localize(zone, earlier, "NaT").isna())
        skipped[skipped] = cells[skipped].map(is_number).any(axis=1)
        return repeated.astype(int) - skipped

    starts, ends = stamps.local, stamps.local + stamps.moved
    if starts.equals(ends):
        return starts
    gain = pd.Series(fit(ends) - fit(starts)).groupby(starts.to_period("W")).transform("sum")
    return ends.where(gain > 0, starts)


def _localized(stamps: Stamps, zone: str, earlier: np.ndarray, cells: pd.DataFrame) -> Stamps:
    """Fill in the unknown offsets; `earlier` says which of a repeated hour's two is meant.

    A time that the clocks skip may have a row without numbers, which joins the hour after it.
    """
    times = stamps.local.tz_localize(zone, ambiguous=earlier, nonexistent="NaT")
    offsets = np.where(np.isnan(stamps.offsets), offsets_of(times), stamps.offsets)
    skipped = np.isnan(offsets)
    in_winter = (stamps.local[skipped] - 2 * DAY).tz_localize(zone)
    offsets[skipped] = offsets_of(in_winter)
    for stamp, winter, row in zip(
        stamps.local[skipped], in_winter, cells[skipped].to_numpy(), strict=True
    ):
        if any(map(is_number, row)):
            raise SeriesError(
                f"the clocks in {zone} skip {stamp}; blank its values, or if the file's clock "
                f"never changes, set timezone to '{winter.isoformat()[-6:]}'"
            )
    return stamps._replace(offsets=offsets)
