"""Read a column that gives the time of day: clock times, or numbered hours or periods."""

import re

import numpy as np
import pandas as pd

from ..tables.names import mentions, words
from ..tables.steps import DAY, length
from .clocks import parse_clocks
from .messages import SeriesError, first, note, refuse
from .settings import Settings
from .vocabulary import HOUR_ENDING, PERIOD
from .zones import offsets_of

_NUMBERED = re.compile(r"(?:he?|hour)? ?(\d{1,4})(?:[.,]0+|[abx*])?", re.I)


def says_ending(cells: pd.Series) -> bool:
    """Whether a column's header or its first cell marks it as giving the ends of intervals."""
    return mentions(cells.name, HOUR_ENDING) or bool(re.search(r"\bhe ?\d", cells.iloc[0], re.I))


def parse_time_of_day(
    cells: pd.Series, days: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return each row's seconds and offset, and whether the column numbers its day's periods."""
    refuse(cells[cells == ""], "is not a time of day; fill it in")
    codes, distinct = pd.factorize(cells)
    texts = list(distinct)
    numbered = {match[0]: int(match[1]) for match in map(_NUMBERED.fullmatch, texts) if match}
    if 2 * len(numbered) <= len(texts):
        seconds, offsets = parse_clocks(cells).T
        return seconds, offsets, False
    refuse(cells[~cells.isin(numbered)], "is not an hour; correct it, or set time")
    numbers = np.array(list(numbered.values()))[codes]
    hours, minutes = np.divmod(numbers, 100)
    compact = np.median(numbers) >= 100 or re.fullmatch(r"0\d{3}", texts[0])  # 0930
    if compact and numbers.max() <= 2400 and minutes.max() < 60:
        return 3600 * hours + 60 * minutes, np.full(len(cells), np.nan), False
    return *_periods(numbers, cells, days, settings), True


def _periods(
    numbers: np.ndarray, cells: pd.Series, days: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Read hours, half hours or quarter hours of the day that count from 0 or from 1."""
    low, high, per_day = numbers.min(), numbers.max(), 24
    if mentions(cells.name, PERIOD) or (settings.time and high > 30):
        by_step = DAY // length(settings.step) if settings.step else 0
        per_day = next((n for n in (24, 48, 96) if abs(high - n) <= n // 24), by_step)
        if not per_day:
            raise SeriesError(f"the periods from {first(cells)} fill no day; set step to match")
    from_one = settings.hour_ending
    if from_one is None:
        from_one = says_ending(cells) or (low > 0 and high >= per_day)
        if low > 0 and not from_one and not re.search("begin|start", words(str(cells.name))):
            raise SeriesError(
                f"hours like {first(cells)} may count from 0 or from 1; "
                "set hour_ending to false or true"
            )
    unit = 86_400 // per_day
    if from_one:
        refuse(cells[numbers == 0], "ends no hour; set hour_ending to false")
        note(f"{cells.name!r} counts from 1, so 1 is read as 00:00; see hour_ending")
        numbers = numbers - 1
    seconds, offsets = _wall_clock(numbers * unit, days, unit, settings.timezone)
    latest = 86_400 - unit if from_one else 86_400  # Hour 24 may be the next midnight.
    refuse(
        cells[seconds > latest],
        "is past the end of its day; correct it, or set timezone if the clocks changed that day",
    )
    return seconds, offsets


def _wall_clock(
    elapsed: np.ndarray, days: np.ndarray, unit: int, zone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Turn seconds since midnight into the clock's reading, on days of 23 or 25 hours too.

    The offsets are known only on those days.
    """
    seconds, offsets = elapsed.astype(float), np.full(len(days), np.nan)
    hours = pd.Series(elapsed + unit).groupby(days).max() / 3600
    odd = hours[hours.isin([23, 25])]
    for day, size in zip(pd.DatetimeIndex(odd.index), odd, strict=True):
        if zone is None:
            if day.day_name() == "Sunday" and day.month in (3, 4, 9, 10, 11):
                raise SeriesError(
                    f"{day.date()} has {size:.0f} hours, so the clocks may have changed; "
                    "set timezone to the file's zone, such as 'Europe/Paris'"
                )
            continue
        midnights = pd.DatetimeIndex([day, day + DAY])
        start, end = midnights.tz_localize(zone, np.ones(2, bool), "shift_forward")
        if end - start == pd.Timedelta(hours=size):
            rows = days == day
            times = start + pd.to_timedelta(_in_place(elapsed[rows], unit), "s")
            seconds[rows] = (times.tz_localize(None) - day).total_seconds()
            offsets[rows] = offsets_of(times)
    return seconds, offsets


def _in_place(elapsed: np.ndarray, unit: int) -> np.ndarray:
    """Where hours run 1, 2, 25, 3, take hour 25 as the repeated one, and move later ones up."""
    extra = elapsed >= 86_400
    usual = pd.Series(elapsed).mask(extra)
    before, after = usual.ffill(), usual.bfill()
    between = (before - after).abs() == unit
    if not between.any():
        return elapsed
    repeat = np.maximum(before, after)[between].max()
    moved_up = np.where(elapsed >= repeat, elapsed + 3600, elapsed)
    return np.where(extra, repeat + elapsed - 86_400, moved_up)
