"""Build stamps from the columns that hold them."""

import re
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tables.names import words
from ..tables.steps import DAY, length
from .calendars import interval, says_ending, spell_periods, zone_offsets
from .clocks import is_range, offset_of, parse_clock_column, parse_clocks
from .dates import parse_dates, spell_number, split_stamp
from .messages import SeriesError, count, first, listing, no_effect, refuse_formula
from .settings import Settings
from .vocabulary import PERIOD, UTC

#: The columns that together give a stamp.
Group = list[str]


class Stamps(NamedTuple):
    """Local times, their seconds ahead of UTC (NaN if unknown), and how far they moved back."""

    local: pd.DatetimeIndex
    offsets: np.ndarray
    moved: pd.Timedelta
    #: The zone that the file names for them.
    zone: str | None

    @property
    def utc(self) -> pd.DatetimeIndex:
        """The stamps with the offsets applied that are known."""
        return pd.DatetimeIndex(self.local.to_numpy() - _duration(np.nan_to_num(self.offsets)))


def parse_stamps(
    cells: pd.DataFrame, groups: list[Group], zone: Group, settings: Settings, notes: list[str]
) -> list[Stamps]:
    """Read each group of columns as one stamp per row, with one day order for all groups.

    The last group labels intervals, and `zone` is its column of zone names, if it has one. A group
    before it holds instants, to which `hour_ending` does not apply.
    """
    parts = [_date_and_clock(cells, group, notes) for group in groups]
    dates = pd.concat([date for date, _ in parts])
    days, clocks = (np.split(x, len(parts)) for x in _parse_cells(dates, settings, notes))
    # A header's "UTC" counts only against another clock, so that files which lack it still match.
    headers = words(" ".join(name for group in groups for name in group))
    in_utc = settings.timezone or "local" in headers or np.isfinite(np.vstack(clocks)[:, 1]).any()
    stamps: list[Stamps] = []
    for group, (_, extra), day, clock in zip(groups, parts, days, clocks, strict=True):
        own = settings if group is groups[-1] else replace(settings, hour_ending=False)
        (seconds, offsets), numbered, column = clock.T, False, cells[(extra or group)[0]]
        if extra:
            if seconds.any():
                raise SeriesError(f"{listing(group[:2])} both hold a time; set time")
            seconds, stated, numbered = parse_clock_column(column, day, own, notes)
            offsets = np.where(np.isnan(stated), offsets, stated)
        for name, unit in zip(extra[1:], (60, 1), strict=False):
            number = _sixtieths(cells[name])
            if PERIOD.search(words(name)):  # the intervals of an hour, counted from 1
                number = (number - 1) * 60 / number.max()
            seconds = seconds + unit * number
        if in_utc and UTC.search(words(group[0])):
            offsets = np.nan_to_num(offsets)
        if zone and np.isnan(offsets).all():
            offsets = cells[zone[0]].map(cache(offset_of)).to_numpy(float)
        local, moved = pd.DatetimeIndex(day + _duration(seconds)), pd.Timedelta(0)
        if not numbered and (says_ending(column) if own.hour_ending is None else own.hour_ending):
            if seconds.any() and not is_range(column.iloc[0], offsets[0]):
                moved = interval(local, column, notes)
            elif own.hour_ending:
                raise no_effect("hour_ending", f"{first(column)} is not the end of an hour")
        named = cells[zone[0]].iloc[0] if zone else None
        stamps.append(Stamps(local - moved.as_unit("us"), offsets, moved, named))
    bare = np.isnan(np.concatenate([stamp.offsets for stamp in stamps]))
    if settings.timezone and not (bare.any() or numbered):
        raise no_effect("timezone", "every stamp has an offset or is in UTC")
    if bare.any() and not bare.all() and not settings.timezone:
        raise SeriesError(
            f"{first(dates[~bare])} has a UTC offset but {first(dates[bare])} has none; "
            "give all stamps one, or set timezone"
        )
    return stamps


def on_one_clock(
    columns: list[Stamps],
    series: np.ndarray,
    cells: pd.DataFrame,
    settings: Settings,
    notes: list[str],
) -> tuple[list[pd.DatetimeIndex], bool, float]:
    """Convert to UTC, unless the data is daily: its days would shift and vary in length.

    Also say whether the result is in UTC, and by how many seconds the latest stamp's own clock is
    ahead of it. `series` numbers the series of the `cells`.
    """
    last = columns[-1].local
    daily = (last - last.normalize()).nunique() == 1 or length(settings.step or "h") >= DAY
    if settings.timezone and daily:
        raise no_effect("timezone", "daily stamps keep their local dates")
    zone = settings.timezone or columns[-1].zone
    if zone and not daily and any(np.isnan(each.offsets).any() for each in columns):
        rows = pd.DataFrame(dict(enumerate([series, *(each.local for each in columns)])))
        earlier = ~rows.duplicated(keep="first" if last[0] <= last[-1] else "last").to_numpy()
        columns = [each._replace(offsets=each.offsets.copy()) for each in columns]
        for each in columns:  # An issue time in a repeated hour is taken as the later one.
            bare, which = np.isnan(each.offsets), earlier & (each is columns[-1])
            each.offsets[bare] = zone_offsets(each.local[bare], zone, which[bare], cells[bare])
    if daily:
        if any(np.nan_to_num(each.offsets).any() for each in columns):
            notes.append(f"kept the local dates without their offsets, as {last[0]}")
        return [each.local for each in columns], False, 0.0
    for each in columns:
        if len(moved := np.flatnonzero(each.utc != each.local)):
            example = f"{each.local[moved[0]]} to {each.utc[moved[0]]}"
            notes.append(f"converted {count(len(moved), 'stamp')} to UTC, first {example}")
    utc = any(np.isfinite(each.offsets).any() for each in columns)
    offset = float(np.nan_to_num(columns[-1].offsets[last.argmax()]))
    return [each.utc for each in columns], utc, offset


def _date_and_clock(cells: pd.DataFrame, group: Group, notes: list[str]) -> tuple[pd.Series, Group]:
    """Return a column of dates, and the names of the hour, minute and second columns."""
    dates, rest = cells[group[0]], group[1:]
    if rest and re.fullmatch(r"\d{4}(\.0)?", dates.iloc[0]):
        for name in rest[:2]:
            dates = dates.str.removesuffix(".0") + "-" + cells[name].str.removesuffix(".0")
        dates, rest = spell_periods(dates.rename(group[0]), rest[0], notes), rest[2:]
    elif rest and (blank := dates == "").mean() >= 0.5 and not blank.iloc[0]:
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(dates))))
        dates = dates.iloc[above].set_axis(dates.index)
        notes.append(
            f"took {count(blank.sum(), 'blank date')} from the row above, "
            f"first on line {dates.index[blank][0]}"
        )
    else:
        dates = spell_periods(dates, group[0], notes)
    if len(rest) > 3:
        raise SeriesError(f"{listing(group)} are too many columns for one stamp")
    return dates, rest


def _parse_cells(
    cells: pd.Series, settings: Settings, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's day and (seconds, offset), parsing each distinct date and time once."""
    codes, distinct = pd.factorize(cells)
    dates, clocks, kinds = [], [], set()
    for cell in distinct.tolist():
        parts = split_stamp(cell)
        if parts is None and (number := spell_number(cell)):
            parts = split_stamp(number[0])
            if number[1] and number[1] not in kinds:
                kinds.add(number[1])
                notes.append(f"read {number[1]}: {first(cells[cells == cell])} is {number[0]}")
        if parts is None:
            refuse_formula(cells[cells == cell])
            raise SeriesError(
                f"{first(cells[cells == cell])} is not a date; correct it, or set time"
            )
        dates.append(parts[0])
        clocks.append(parts[1])

    def where(parts: list[str], text: str) -> str:
        return first(cells[codes == parts.index(text)])

    days = parse_dates(list(dict.fromkeys(dates)), settings, lambda t: where(dates, t), notes)
    times = parse_clocks(list(dict.fromkeys(clocks)), lambda t: where(clocks, t))
    converted = {text: np.datetime64(day, "us") for text, day in days.items()}
    return np.array([*map(converted.get, dates)])[codes], np.array([*map(times.get, clocks)])[codes]


def _sixtieths(cells: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(cells, errors="coerce")
    if (bad := ~numbers.between(0, 59)).any():
        raise SeriesError(f"{first(cells[bad])} is not between 0 and 59; correct it, or set time")
    return numbers.to_numpy()


def _duration(seconds: np.ndarray) -> np.ndarray:
    return np.rint(seconds * 1e6).astype("int64").astype("timedelta64[us]")
