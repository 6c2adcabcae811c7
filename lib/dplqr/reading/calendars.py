"""Weeks and quarters, intervals that are labelled by their end, and clock changes."""

import re

import numpy as np
import pandas as pd

from ..tables.names import words
from ..tables.steps import DAY, own_step
from .messages import SeriesError, count, first
from .numbers import is_number
from .vocabulary import HOUR_ENDING, QUARTER, WEEK

#: Zones whose clock changes a file of numbered hours may follow, if it does not name its own.
USUAL_ZONES = "America/New_York", "Europe/Berlin", "Australia/Sydney", "Pacific/Auckland"


def spell_periods(dates: pd.Series, header: str, notes: list[str]) -> pd.Series:
    """Write ``202401`` or ``01/2024`` as a week or a quarter where it cannot be a month."""
    pattern = r"^(?:[KC]W ?)?(?:(\d{4})[-/.· ]?(\d\d?)|(\d\d?)[-/.](\d{4}))(?:\.0)?$"
    if not re.match(pattern, dates.iloc[0]):
        return dates
    found = dates.str.extract(pattern)
    year, part = found[0].fillna(found[3]), found[1].fillna(found[2])
    numbers = part.dropna().astype(int).unique()
    beyond = (numbers > 12).sum() > 1 and numbers.max() <= 53 and part.str.len().min() == 2
    named = WEEK.search(words(header)) or "W" in dates.iloc[0]
    if named or (beyond and dates.str.len().min() > 5):
        notes.append(f"read {first(dates)} as an ISO week, labelled by its Monday")
        return dates.mask(part.notna(), year + "-W" + part)
    if QUARTER.search(words(header)) and numbers.max() <= 4 and set(numbers) != {1, 4}:
        return dates.mask(part.notna(), year + "-Q" + part.str[-1])
    return dates


def says_ending(cells: pd.Series) -> bool:
    """Whether a column's header or its first cell marks it as giving the ends of intervals."""
    marked = re.search(r"\bhe ?\d", cells.iloc[0], re.I)
    return bool(marked or HOUR_ENDING.search(words(str(cells.name))))


def interval(stamps: pd.DatetimeIndex, cells: pd.Series, notes: list[str]) -> pd.Timedelta:
    """How long the intervals are that end at these stamps; zero for days and longer ones."""
    length, header = own_step(stamps), words(str(cells.name))
    if re.search(r"\b(he\b|hour|hr)", header) or not HOUR_ENDING.search(header):
        length = min(length, pd.Timedelta(hours=1))
    if length >= DAY:
        return pd.Timedelta(0)
    notes.append(
        f"labelled each interval by its start, so {first(cells)} is {stamps[0] - length}; "
        "set hour_ending to false to keep the ends"
    )
    return length


def wall_clock(
    days: np.ndarray, elapsed: np.ndarray, unit: int, zone: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Place periods that are numbered from midnight, on days of 23 or 25 hours too.

    Returns the clock's reading and, where `zone` is given and the clocks changed, its offset.
    """
    seconds, offsets = elapsed.astype(float), np.full(len(days), np.nan)
    lengths = pd.Series(elapsed + unit).groupby(days).max()
    lengths = lengths[(lengths - 86_400).abs() == 3600]
    odd = pd.DatetimeIndex(lengths.index)

    def changes(zone: str) -> pd.DatetimeIndex:
        actual = _midnights(odd + DAY, zone) - _midnights(odd, zone)
        return odd[actual.total_seconds() == lengths.to_numpy()]

    usual = ("Europe/London",) * (unit == 1800) + USUAL_ZONES  # Britain settles by the half hour
    likeliest = zone or max(usual, key=lambda zone: len(changes(zone)))
    if len(changed := changes(likeliest)):
        rows = pd.DatetimeIndex(days).isin(changed)
        dates = pd.DatetimeIndex(days[rows])
        times = _midnights(dates, likeliest) + pd.to_timedelta(elapsed[rows], "s")
        seconds[rows] = (times.tz_localize(None) - dates).total_seconds()
        if zone:
            offsets[rows] = offsets_of(times)
        else:
            notes.append(
                f"a clock change gives {count(len(changed), 'day')} 23 or 25 hours, first "
                f"{changed[0].date()}; kept local time, changing as in {likeliest}, so an hour is "
                "absent or repeated; set timezone to keep every hour"
            )
    return seconds, offsets


def offsets_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Seconds ahead of UTC."""
    return (times.tz_localize(None) - times.tz_convert(None)).total_seconds().to_numpy()


def zone_offsets(
    local: pd.DatetimeIndex, zone: str, earlier: np.ndarray, cells: pd.DataFrame
) -> np.ndarray:
    """The offsets of local stamps; `earlier` says which of a repeated hour's two is meant.

    A time that the clocks skip may have a row without numbers, which joins the hour after it.
    """
    times = local.tz_localize(zone, ambiguous=earlier, nonexistent="NaT")
    offsets, skipped = offsets_of(times).copy(), times.isna()
    offsets[skipped] = offsets_of((local[skipped] - 2 * DAY).tz_localize(zone))
    for stamp, row in zip(local[skipped], cells[skipped].to_numpy(), strict=True):
        if any(map(is_number, row)):
            winter = f"{(stamp - 2 * DAY).tz_localize(zone):%z}"
            raise SeriesError(
                f"the clocks in {zone} skip {stamp}; blank its values, or if the file's clock "
                f"never changes, set timezone to '{winter[:3]}:{winter[3:]}'"
            )
    return offsets


def _midnights(days: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    return days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
