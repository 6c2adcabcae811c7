"""Read times of day, ranges of them, and UTC offsets."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from .messages import refuse
from .vocabulary import ZONES

_CLOCK = re.compile(
    r"""(?: (?:he\ ?)? (?P<hour>\d\d?)
            (?: (?P<mark>[:.h-]?)(?P<minute>\d\d) (?: (?P=mark)(?P<second>\d\d(?:[.,]\d+)?) )? )?
            \ ?(?: (?P<half>[ap])\.?\ ?m\.? | h | uhr )? )?
        \ ?\(?(?P<zone>ZONES)?\)?
        \ ?(?: (?P<sign>[+−-]) (?P<hours>\d\d?) (?: :?(?P<minutes>[0-5]\d) )? )?
        \ ?(?: \[[\w/+-]+\] | \(\w+/\w+\) | (?<=\d\ )[a-z]{3,4} )?  # a zone that is ignored
    """.replace("ZONES", "|".join(ZONES)),
    re.I | re.X,
)
_TIME = r"\d\d?(?:[:.]\d\d){0,2} ?(?:[ap]m|h)?"
_RANGE = re.compile(
    rf"(?P<start>{_TIME})(?P<mark> - | ?[–—/~] ?| to | bis |-)(?P<end>{_TIME})( ?\(?[a-z/]+\)?)?",
    re.I,
)


def is_clock(cell: str) -> bool:
    """Whether a cell can only be a time of day or a range of them."""
    if hours := re.fullmatch(r"([012]?\d) ?[-–] ?([012]?\d)", cell):
        return (int(hours[2]) - int(hours[1])) % 24 == 1
    marked = re.match(r"\d\d?(:\d\d|h| ?[ap]\.?m)|he ?\d", cell, re.I)
    return bool(marked and (_RANGE.fullmatch(cell) or _clock(cell)))


def is_range(cell: str, offset: float) -> bool:
    """Whether a cell gives both ends of an interval, and not a time and its `offset`."""
    marks = " - |[–—~/]| to | bis "
    if np.isnan(offset):
        marks += "|-"
    return bool(re.search(rf"\d:\d\d ?(?:[ap]m|z)? ?(?:{marks}) ?[\dp]", cell, re.I))


def offset_of(cell: str) -> float:
    """The seconds ahead of UTC that a zone's name or an offset stands for; else NaN."""
    seconds, offset = _clock(cell) or (0, np.nan)
    return np.nan if seconds else offset


def parse_clocks(cells: pd.Series) -> np.ndarray:
    """Each cell's seconds after midnight and ahead of UTC. A range counts as its start."""
    codes, texts = pd.factorize(cells)
    ranges = {match[0]: match for match in map(_RANGE.fullmatch, texts) if match}
    # 01:00-02:00 ends in an offset, unless most such cells span the same length of time.
    lengths = Counter(_length(_start(match), match["end"]) for match in ranges.values())
    same_length = max(lengths.values(), default=0) > max(1, len(ranges) / 2)
    clocks = []
    for text in texts:
        match = ranges.get(text)
        clock = _clock(text)
        if match and (same_length or match["mark"] != "-"):
            clock = _clock(_start(match) + (match[4] or ""))
        if clock is None:
            advice = "correct it, set separator, or set time"
            refuse(cells[cells == text], f"has no valid time of day; {advice}")
        clocks.append(clock)
    return np.array(clocks)[codes]


def _start(match: re.Match[str]) -> str:
    """Give the start of ``1:00 - 2:00 PM`` the half of the day that makes the range short."""
    start, end = match["start"].lower(), match["end"].lower()
    if end.endswith("m") and not start.endswith("m"):
        return min(start + "am", start + "pm", key=lambda text: _length(text, end))
    return start


def _length(start: str, end: str) -> float:
    first, last = _clock(start), _clock(end)
    return (last[0] - first[0]) % 86_400 if first and last else np.nan


def _clock(text: str) -> tuple[float, float] | None:
    """Seconds after midnight, and seconds ahead of UTC (NaN if the text does not say)."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    seconds = 3600 * hour + 60 * minute + second
    offset = 3600.0 * ZONES[match["zone"].lower()] if match["zone"] else np.nan
    if match["sign"]:
        size = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        offset = size if match["sign"] == "+" else -size
    if minute > 59 or second >= 60 or seconds > 86_400 or abs(offset) > 14 * 3600:
        return None
    return seconds, offset
