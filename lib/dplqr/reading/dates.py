"""Recognise dates, and settle the order of day, month and year for a whole file."""

import datetime as dt
import re
from collections.abc import Callable

from ..tables.names import words
from .messages import SeriesError
from .settings import Settings
from .vocabulary import MONTHS

_WORD = r"[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|er)?"
_YEAR = r"(?:\d{4}|\d\d(?!:))"
_COMPACT_MONTH = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])"
_FORMS = (
    r"\d{4}(?:[-/.] ?\d\d?[-/.] ?\d\d?\.?| \d\d \d\d|年\d\d?月(?:\d\d?日)?)",
    rf"\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}",
    rf"{_DAY}(?: de | of |[-/. ]{{0,2}}){_WORD}(?: de |[-/, ]{{0,2}}){_YEAR}",
    rf"{_WORD}[-/ ]{_DAY}[-/, ]{{1,2}}{_YEAR}",
    rf"\d{{4}}[-/ ]{_WORD}(?:[-/ ]\d\d?)?",
    rf"{_WORD}(?:[-/, ]{{0,2}}\d{{4}}|-\d\d$)",
    r"\d{4}[-/ ]?(?:q[1-4]|[mw]\d\d?)|q[1-4][-/ ]?\d{4}",
    r"[12]\d{3}[-/]\d\d?$|\d\d?[-/][12]\d{3}$",
)
_DATE = rf"(?:{'|'.join(_FORMS)})(?!\d)|{_COMPACT_MONTH}[0-3]\d(?=(?:\d\d){{0,3}}(?![\d.,·]))"
_STAMP = re.compile(rf"(?:[^\W\d_]{{2,10}}\.?,? )??({_DATE})(?: - | at |,? +|[t_:-])?(.*)", re.I)
_INTERVAL_END = re.compile(rf"(?:^| ?[-–—/~] ?| ?(?:to|bis) )(?:(?:{_DATE}).*|pt?\d+[a-z])$", re.I)
_YEAR_LAST = re.compile(r"(\w{3} \w{3}) +(\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
_NUMERIC = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d+)")
_EXCEL_START, _UNIX_START = dt.datetime(1899, 12, 30), dt.datetime(1970, 1, 1)


def split_stamp(cell: str) -> tuple[str, str] | None:
    """Split a stamp, or the start of an interval, into its date and the rest."""
    if cell.endswith(")") and "GMT" in cell:  # JavaScript spells out the zone after its offset.
        cell = re.sub(r"(?<=GMT[+-]\d{4}) \(.*", "", cell)
    if late := _YEAR_LAST.fullmatch(cell):
        cell = late.expand(r"\1 \2 \4 \3")
    if not (match := _STAMP.fullmatch(cell)):
        return None
    return match[1], _INTERVAL_END.sub("", match[2]) if len(match[2]) > 8 else match[2]


def is_date(cell: str) -> bool:
    """Whether a cell starts with something shaped like a date."""
    parts = split_stamp(cell) if len(cell) < 100 else None
    if parts is None:
        return False
    names = re.findall(r"[a-z]{3,}", words(parts[0]))
    return all(name in MONTHS for name in names)


def spell_number(cell: str) -> tuple[str, str] | None:
    """Read a number as a year, a month, an Excel serial or Unix time: (ISO text, its kind)."""
    cell = cell.removesuffix(".0")
    if re.fullmatch(r"(?:1[7-9]|2[01])\d\d|(?:19|20)\d\d[0-5]\d", cell):
        return f"{cell[:4]}-{cell[4:] or '01'}-01", ""
    if re.fullmatch(r"\d\d?[.][12]\d{3}|[12]\d{3}[.]\d\d", cell):
        return cell.replace(".", "-"), ""
    if not re.fullmatch(r"\d{1,19}(?:[.,·]\d*)?(?:[eE]\+?\d\d?)?", cell):
        return None
    number = float(re.sub("[,·]", ".", cell))
    if 10_000 <= number < 80_000:
        # Serials are often saved with five decimals, which is good to half a second.
        stamp = _EXCEL_START + dt.timedelta(seconds=round(number * 86_400))
        return stamp.isoformat(), "Excel serial dates"
    for scale in (1, 1e3, 1e6, 1e9):
        if 1e8 <= number / scale < 5e9:
            stamp = _UNIX_START + dt.timedelta(seconds=round(number / scale, 3))
            return stamp.isoformat() + "Z", "Unix times"
    return None


def parse_dates(
    texts: list[str], settings: Settings, where: Callable[[str], str], notes: list[str]
) -> dict[str, dt.date]:
    """Convert distinct date texts; `where` points at the first cell that holds one."""
    numeric = {text: m.groups() for text in texts if (m := _NUMERIC.fullmatch(text))}
    dates = {text: _spelled(text) for text in texts if text not in numeric}
    if numeric:
        dates |= _ordered(numeric, settings, where, notes)
    elif settings.dayfirst:
        notes.append(f"dayfirst is not needed, as dates like {where(texts[0])} have one reading")
    for text in texts:
        if dates[text] is None:
            given = text in numeric and (settings.dayfirst is not None or settings.yearfirst)
            hint = "check dayfirst and yearfirst" if given else "correct it, or set time"
            raise SeriesError(f"{where(text)} is not a valid date; {hint}")
    return {text: date for text, date in dates.items() if date}


def _ordered(
    fields: dict[str, tuple[str, ...]],
    settings: Settings,
    where: Callable[[str], str],
    notes: list[str],
) -> dict[str, dt.date | None]:
    """Read dates like 01/02/2024 in the one order that makes them all valid."""
    by_day = {text: _date(c, b, a) for text, (a, b, c) in fields.items()}
    by_month = {text: _date(c, a, b) for text, (a, b, c) in fields.items()}
    short = [text for text, (_, _, c) in fields.items() if len(c) == 2]
    if len(short) == len(fields) and settings.yearfirst is not False:
        by_year = {text: _date(a, b, c) for text, (a, b, c) in fields.items()}
        if settings.yearfirst:
            return by_year
        if 2 * _span(by_year) < min(_span(by_day), _span(by_month)):
            raise SeriesError(
                f"{where(short[0])} may start with the year; set yearfirst to true or false"
            )
    dayfirst = settings.dayfirst
    if dayfirst is None:
        day_only = [text for text in fields if by_day[text] and not by_month[text]]
        month_only = [text for text in fields if by_month[text] and not by_day[text]]
        either = [text for text in fields if by_day[text] != by_month[text]]
        if day_only and month_only:
            raise SeriesError(
                f"{where(day_only[0])} has the day first but {where(month_only[0])} has the "
                "month first; correct one of them"
            )
        if either and not (day_only or month_only):
            raise SeriesError(
                f"{where(either[0])} may have the day or the month first; "
                "set dayfirst to true or false"
            )
        dayfirst = bool(day_only)
    dates = by_day if dayfirst else by_month
    if short and settings.yearfirst is None:
        notes.append(f"read {where(short[0])} as {dates[short[0]]}; if not, set yearfirst")
    return dates


def _span(dates: dict[str, dt.date | None]) -> float:
    days = [date.toordinal() for date in dates.values() if date]
    return max(days) - min(days) if len(days) == len(dates) else float("inf")


def _spelled(text: str) -> dt.date | None:
    """Read a date whose order is plain from a leading year or a month's name."""
    numbers = re.findall(r"\d+", text)
    names = re.findall(r"[a-z]+", words(text))
    if month := next((MONTHS[name] for name in names if name in MONTHS), None):
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _date(year, month, day[0] if day else 1)
    if len(numbers) == 1:
        return _date(text[:4], text[4:6], text[6:]) if text.isdigit() else None
    year, part, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    if names == ["w"]:
        try:
            return dt.date.fromisocalendar(int(year), int(part), 1)
        except ValueError:
            return None
    if names == ["q"]:
        return _date(year, 3 * int(part) - 2, 1)
    return None if names not in ([], ["m"]) else _date(year, part, day[0] if day else 1)


def _date(year: str, month: str | int, day: str | int) -> dt.date | None:
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000
    try:
        return dt.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
