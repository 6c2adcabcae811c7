"""Build stamps from the columns that hold them."""

import re
import sys
from functools import cache

import numpy as np
import pandas as pd

from ..tables.names import mentions, words
from ..tables.steps import DAY, own_step
from .clocks import is_range, offset_of, parse_clocks
from .dates import parse_dates, spell_number, split_stamp
from .grid import local_steps
from .messages import SeriesError, count, first, listing, no_effect, note, refuse
from .periods import parse_time_of_day, says_ending
from .settings import Settings
from .vocabulary import HOUR_ENDING, PERIOD, QUARTER, UTC, WEEK
from .zones import Stamps, as_duration, is_daily

#: The columns that together give a stamp.
Group = list[str]

_YEAR_AND_PART = r"(?a)^(?:[KC]W ?)?(?:(\d{4})[-/.· ]?(\d\d?)|(\d\d?)[-/.](\d{4}))(?:\.0)?$"
_UNMOVED = pd.Timedelta(0).as_unit("us")


def parse_stamps(
    cells: pd.DataFrame, groups: list[Group], zone: Group, settings: Settings
) -> list[Stamps]:
    """Read each group of columns as one stamp per row, with one day order for all groups.

    The last group labels intervals, and `zone` is its column of zones, if it has one. A group
    before it holds instants, to which `hour_ending` does not apply.
    """
    parts = [_date_and_clock(cells, group) for group in groups]
    dates = pd.concat([date for date, _ in parts])
    days, clocks = (np.split(array, len(groups)) for array in _parse_cells(dates, settings))
    # A header's "UTC" counts only against another clock, so that files which lack it still match.
    local_header = any("local" in words(name) for group in groups for name in group)
    other_clock = settings.timezone or local_header or np.isfinite(np.vstack(clocks)[:, 1]).any()
    instants = settings.model_copy(update={"hour_ending": False})
    stamps = []
    for group, (_, hours), day, clock in zip(groups, parts, days, clocks, strict=True):
        own = settings if group is groups[-1] else instants
        column = cells[(hours or group)[0]]
        seconds, offsets = clock.T
        numbered = False
        if hours:
            if seconds.any():
                raise SeriesError(f"{listing(group[:2])} both hold a time; set time")
            seconds, stated, numbered = parse_time_of_day(column, day, own)
            seconds = seconds + _past_the_hour(cells, hours[1:])
            offsets = np.where(np.isnan(stated), offsets, stated)
        if other_clock and mentions(group[0], UTC):
            offsets = np.nan_to_num(offsets)
        local = pd.DatetimeIndex(day + as_duration(seconds))
        if zone and np.isnan(offsets).all():
            offsets = cells[zone[0]].map(cache(offset_of)).to_numpy(float)
            if not (settings.timezone or is_daily(local, settings)):
                refuse(cells[zone[0]][np.isnan(offsets)], "is no UTC offset; set timezone")
        moved = _UNMOVED if numbered else _back_to_start(local, column, offsets[0], own)
        stamps.append(Stamps(local - moved, offsets, moved))

    bare = np.isnan(np.concatenate([each.offsets for each in stamps]))
    if bare.any() and not bare.all() and not settings.timezone:
        raise SeriesError(
            f"{first(dates[~bare])} has a UTC offset but {first(dates[bare])} has none; "
            "give all stamps one, or set timezone"
        )
    return stamps


def _date_and_clock(cells: pd.DataFrame, group: Group) -> tuple[pd.Series, Group]:
    """Return a column of dates, and the names of the hour, minute and second columns."""
    dates, rest, header = cells[group[0]], group[1:], group[0]
    if rest and re.fullmatch(r"\d{4}(\.0)?", dates.iloc[0]):  # A month and a day may follow a year.
        for name in rest[:2]:
            dates = dates.str.removesuffix(".0") + "-" + cells[name].str.removesuffix(".0")
        dates, header, rest = dates.rename(header), rest[0], rest[2:]
    if len(rest) > 3:
        raise SeriesError(f"{listing(group)} are too many columns for one stamp")
    blank = dates == ""
    if rest and blank.mean() >= 0.5 and not blank.iloc[0]:  # A date stands beside its first hour.
        line = dates.index[blank][0]
        note(f"took {count(blank.sum(), 'blank date')} from the row above, first on line {line}")
        above = np.flatnonzero(~blank)[np.cumsum(~blank) - 1]
        dates = dates.iloc[above].set_axis(dates.index)
    return _spell_periods(dates, header), rest


def _spell_periods(dates: pd.Series, header: str) -> pd.Series:
    """Write ``202401`` or ``01/2024`` as a week or a quarter, if the header says that it is one."""
    if not re.match(_YEAR_AND_PART, dates.iloc[0]):
        return dates
    found = dates.str.extract(_YEAR_AND_PART)
    year, part = found[0].fillna(found[3]), found[1].fillna(found[2])
    if mentions(header, WEEK) or "W" in dates.iloc[0]:
        note(f"read {first(dates)} as an ISO week, labelled by its Monday")
        return dates.mask(part.notna(), year + "-W" + part)
    numbers = pd.to_numeric(part)
    # Quarters may also be labelled by their first months: 1, 4, 7 and 10.
    if mentions(header, QUARTER) and numbers.max() <= 4 and set(numbers) != {1, 4}:
        return dates.mask(part.notna(), year + "-Q" + part.str[-1])
    refuse(dates[numbers > 12], "is no month; correct it, or head the column 'week' if it is one")
    return dates


def _parse_cells(cells: pd.Series, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's day and (seconds, offset), splitting each distinct cell once."""
    codes, _ = pd.factorize(cells)
    distinct = cells.iloc[np.unique(codes, return_index=True)[1]]
    dates, clocks, kinds = [], [], set()
    for cell in distinct.tolist():
        parts = split_stamp(cell)
        if parts is None and (spelled := spell_number(cell)):
            text, kind = spelled
            parts = split_stamp(text)
            if kind and kind not in kinds:
                kinds.add(kind)
                note(f"read {kind}: {first(cells[cells == cell])} is {text}")
        if parts is None:
            where = first(cells[cells == cell])
            raise SeriesError(f"{where} is not a date; correct it, set separator, or set time")
        dates.append(sys.intern(parts[0]))
        clocks.append(sys.intern(parts[1]))
    days = parse_dates(pd.Series(dates, distinct.index, object, cells.name), settings)
    times = parse_clocks(pd.Series(clocks, distinct.index, object, cells.name))
    return days[codes], times[codes]


def _past_the_hour(cells: pd.DataFrame, names: Group) -> np.ndarray:
    """The seconds that a column of minutes and a column of seconds add to the hour."""
    seconds = np.zeros(len(cells))
    for name, unit in zip(names, (60, 1), strict=False):
        numbers = pd.to_numeric(cells[name], errors="coerce")
        outside = ~numbers.between(0, 59)
        refuse(cells[name][outside], "is not between 0 and 59; correct it, or set time")
        if mentions(name, PERIOD):  # It numbers the parts of an hour from 1.
            numbers = (numbers - 1) * 60 / numbers.max()
        seconds += unit * numbers.to_numpy()
    return seconds


def _back_to_start(
    stamps: pd.DatetimeIndex, cells: pd.Series, offset: float, settings: Settings
) -> pd.Timedelta | pd.TimedeltaIndex:
    """How far back the intervals start, if the stamps are their ends and under a day apart."""
    ending = says_ending(cells) if settings.hour_ending is None else settings.hour_ending
    if not ending:
        return _UNMOVED
    if stamps.is_normalized or is_range(cells.iloc[0], offset):
        if settings.hour_ending:
            raise no_effect("hour_ending", f"{first(cells)} is not the end of an hour")
        return _UNMOVED
    length = own_step(stamps)
    of_hours = re.search(r"\b(he\b|hour|hr)", words(str(cells.name)))
    if of_hours or not mentions(cells.name, HOUR_ENDING):
        length = min(length, pd.Timedelta(hours=1))
    if length >= DAY:
        return _UNMOVED
    lengths = local_steps(stamps, np.zeros(len(stamps)), length)
    note(
        f"labelled each interval by its start, so {first(cells)} is {stamps[0] - lengths[0]}; "
        "set hour_ending to false to keep the ends"
    )
    return lengths
