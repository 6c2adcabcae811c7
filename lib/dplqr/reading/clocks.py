"""Read times of day, UTC offsets and numbered hours."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..tables.names import words
from ..tables.steps import DAY, length
from .calendars import says_ending, wall_clock
from .messages import SeriesError, first
from .settings import Settings
from .vocabulary import PERIOD, ZONES

_CLOCK = re.compile(
    r"""(?: (?:he\ ?)? (?P<h>\d\d?)
            (?: (?P<mark>[:.h-]?)(?P<m>\d\d) (?: (?P=mark)(?P<s>\d\d(?:[.,]\d+)?) )? )?
            \ ?(?: (?P<half>[ap])\.?\ ?m\.? | h | uhr )? )?
        \ ?\(?(?P<zone>ZONES)?\)?
        \ ?(?: (?P<sign>[+−-]) (?P<oh>\d\d?) (?: :?(?P<om>[0-5]\d) )? )?
        \ ?(?: \[[\w/+-]+\] | \(\w+/\w+\) | (?<=\d\ )[a-z]{3,4} )?
    """.replace("ZONES", "|".join(ZONES)),
    re.I | re.X,
)
_TIME = r"\d\d?(?:[:.]\d\d){0,2} ?(?:[ap]m|h)?"
_RANGE = re.compile(rf"({_TIME})( - | ?[–—/~] ?| to | bis |-)({_TIME})( ?\(?[a-z/]+\)?)?", re.I)
_NUMBERED = re.compile(r"(?:he?|hour)? ?(\d{1,4})(?:[.,]0+|[abx*])?", re.I)

#: Seconds after midnight, and seconds ahead of UTC (NaN if the text does not say).
Clock = tuple[float, float]


def is_clock(cell: str) -> bool:
    """Whether a cell can only be a time of day or a range of them."""
    if hours := re.fullmatch(r"([012]?\d) ?[-–] ?([012]?\d)", cell):
        size = (int(hours[2]) - int(hours[1])) % 24
        return size == 1 or (size in (2, 3, 4, 6) and len(cell) > 4 and not int(hours[1]) % size)
    marked = re.match(r"\d\d?(:\d\d|h| ?[ap]\.?m)|he ?\d", cell, re.I)
    return bool(marked and (_RANGE.fullmatch(cell) or _clock(cell)))


def is_range(cell: str, offset: float) -> bool:
    """Whether a cell gives both ends of an interval, and not a time and its `offset`."""
    marks = " - |[–—~/]| to | bis " + "|-" * bool(np.isnan(offset))
    return bool(re.search(rf"\d:\d\d ?(?:[ap]m|z)? ?(?:{marks}) ?[\dp]", cell, re.I))


def offset_of(cell: str) -> float:
    """The seconds ahead of UTC that a zone's name or an offset stands for; else NaN."""
    seconds, offset = _clock(cell) or (0, np.nan)
    return np.nan if seconds else offset


def parse_clocks(texts: list[str], where: Callable[[str], str]) -> dict[str, Clock]:
    """Convert distinct times of day; `where` points at the first cell that holds one."""
    ranges = {text: match for text in texts if (match := _RANGE.fullmatch(text))}
    # 01:00-02:00 ends in an offset, unless the ends move with the starts.
    lengths = Counter(_length(_start(match[1], match[3]), match[3]) for match in ranges.values())
    moving = max(lengths.values(), default=0) > max(1, len(ranges) / 2)
    clocks = {}
    for text in texts:
        match, start = ranges.get(text), text
        if match and (moving or match[2] != "-"):
            start = _start(match[1], match[3]) + (match[4] or "")
        if (clock := _clock(start)) is None:
            raise SeriesError(f"{where(text)} has no valid time of day; correct it, or set time")
        clocks[text] = clock
    return clocks


def parse_clock_column(
    cells: pd.Series, days: np.ndarray, settings: Settings, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return each row's seconds and offset, and whether the column numbers its day's periods."""
    codes, distinct = pd.factorize(cells)
    texts = list(distinct)
    if "" in texts:
        raise SeriesError(f"{first(cells[cells == ''])} is not a time of day; fill it in")
    numbered = [_NUMBERED.fullmatch(text) for text in texts]
    if all(numbered):
        numbers = np.array([int(match[1]) for match in numbered if match])[codes]
        compact = np.median(numbers) >= 100 or re.fullmatch(r"0\d{3}", texts[0])
        if compact and numbers.max() <= 2400 and (numbers % 100 < 60).all():
            return numbers // 100 * 3600 + numbers % 100 * 60, np.full(len(cells), np.nan), False
        return *_periods(numbers, cells, days, settings, notes), True
    if 2 * numbered.count(None) < len(texts):
        odd = cells[cells == texts[numbered.index(None)]]
        raise SeriesError(f"{first(odd)} is not an hour; correct it, or set time")
    clocks = parse_clocks(texts, lambda text: first(cells[cells == text]))
    seconds, offsets = np.array([clocks[text] for text in texts])[codes].T
    return seconds, offsets, False


def _periods(
    numbers: np.ndarray, cells: pd.Series, days: np.ndarray, settings: Settings, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Read hours, half hours or quarter hours of the day that count from 0 or from 1."""
    low, high, name = numbers.min(), numbers.max(), words(str(cells.name))
    per_day, ending = 24, settings.hour_ending
    if PERIOD.search(name) or (settings.time and high > 30):
        given = DAY // length(settings.step or "2D")
        per_day = next((n for n in (24, 48, 96) if abs(high - n) <= n // 24), given)
        if not per_day:
            raise SeriesError(f"the periods from {first(cells)} fill no day; set step to match")
    if ending is None:
        ending = says_ending(cells) or (low > 0 and high >= per_day - (per_day // 24 - 1) * 2)
        if low > 0 and not ending and not re.search("begin|start", name):
            raise SeriesError(
                f"hours like {first(cells)} may count from 0 or from 1; "
                "set hour_ending to false or true"
            )
    if ending and low == 0:
        raise SeriesError(f"{first(cells[numbers == 0])} ends no hour; set hour_ending to false")
    unit, extra = 86_400 // per_day, numbers - (per_day - 1 + ending)
    # Hour 25 that stands between hours 2 and 3 is the repeated one, and the later ones move up.
    usual = pd.Series(numbers).mask(extra > 0).groupby(days)
    before, after = usual.ffill(), usual.bfill()
    place = ((before + after) // 2).where(abs(before - after) == 1).groupby(days).transform("max")
    moved = np.where(extra > 0, place + extra, numbers + (numbers > place) * (3600 // unit))
    numbers = np.where(place.notna(), moved, numbers)
    seconds, offsets = wall_clock(days, (numbers - ending) * unit, unit, settings.timezone, notes)
    if (late := seconds > 86_400 - ending).any():
        raise SeriesError(
            f"{first(cells[late])} is past the end of its day; correct it, or set timezone if the "
            "clocks changed that day"
        )
    if ending:
        notes.append(f"{cells.name!r} counts from 1, so 1 is read as 00:00; see hour_ending")
    return seconds, offsets


def _start(start: str, end: str) -> str:
    """Give the start of ``1:00 - 2:00 PM`` the half of the day that makes the range short."""
    if end.lower().endswith("m") and not start.lower().endswith("m"):
        return min(start + "am", start + "pm", key=lambda text: _length(text, end))
    return start


def _length(start: str, end: str) -> float:
    times = [(_clock(text) or (np.nan,))[0] for text in (start, end)]
    return (times[1] - times[0]) % 86_400


def _clock(text: str) -> Clock | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute = int(match["h"] or 0), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * hour + 60 * minute + second
    offset = 3600.0 * ZONES[match["zone"].lower()] if match["zone"] else np.nan
    if match["sign"]:
        offset = 3600 * int(match["oh"]) + 60 * int(match["om"] or 0)
        offset *= 1 if match["sign"] == "+" else -1
    if minute > 59 or second >= 60 or not 0 <= seconds <= 86_400 or abs(offset) > 14 * 3600:
        return None
    return seconds, offset
