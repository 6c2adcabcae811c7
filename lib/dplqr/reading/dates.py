"""Recognise dates, and settle the order of day, month and year for a whole file."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from ..tables.names import words
from .messages import first, note, refuse
from .settings import Settings
from .vocabulary import MONTHS

_WORD = r"[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|er)?"
_YEAR = r"(?:\d{4}|\d\d(?!:))"
_FORMS = (
    r"\d{4}(?:[-/.] ?\d\d?[-/.] ?\d\d?\.?| \d\d \d\d|年\d\d?月(?:\d\d?日)?)",  # 2024-01-31
    rf"\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}",  # 31.01.2024
    rf"{_DAY}(?: de | of |[-/. ]{{0,2}}){_WORD}(?: de |[-/, ]{{0,2}}){_YEAR}",  # 31 Jan 2024
    rf"{_WORD}[-/ ]{_DAY}[-/, ]{{1,2}}{_YEAR}",  # Jan 31, 2024
    rf"\d{{4}}[-/ ]{_WORD}(?:[-/ ]\d\d?)?",  # 2024-Jan-31
    rf"{_WORD}(?:[-/, ]{{0,2}}\d{{4}}|-\d\d$)",  # Jan 2024
    r"\d{4}[-/ ]?(?:q[1-4]|[mw]\d\d?)|q[1-4][-/ ]?\d{4}",  # 2024Q1, 2024-W05
    r"[12]\d{3}[-/]\d\d?$|\d\d?[-/][12]\d{3}$",  # 2024-01
)
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?=(?:\d\d){0,3}(?![\d.,·]))"  # 20240131
_DATE = rf"(?:{'|'.join(_FORMS)})(?!\d)|{_COMPACT}"
_WEEKDAY = r"[^\W\d_]{2,10}\.?,? "
_STAMP = re.compile(rf"(?:{_WEEKDAY})??({_DATE})(?: - | at |,? +|[t_:-])?([^;|\t]*)", re.I)
_INTERVAL_END = re.compile(rf"(?:^| ?[-–—/~] ?| ?(?:to|bis) )(?:(?:{_DATE}).*|pt?\d+[a-z])$", re.I)
_YEAR_LAST = re.compile(r"(\w{3} \w{3}) +(\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
_NUMERIC = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d+)")
_EXCEL_START, _UNIX_START = dt.datetime(1899, 12, 30), dt.datetime(1970, 1, 1)


def split_stamp(cell: str) -> tuple[str, str] | None:
    """Split a stamp, or the start of an interval, into its date and the rest."""
    if cell.endswith(")"):  # JavaScript spells out the zone after its offset.
        cell = re.sub(r"(?<=GMT[+-]\d{4}) \(.*", "", cell)
    if late := _YEAR_LAST.fullmatch(cell):  # Wed Jan 31 09:00:00 2024
        cell = late.expand(r"\1 \2 \4 \3")
    match = _STAMP.fullmatch(cell)
    if not match:
        return None
    date, rest = match.groups()
    return date, _INTERVAL_END.sub("", rest) if len(rest) > len("00:00:00") else rest


def is_date(cell: str) -> bool:
    """Whether a cell starts with something shaped like a date."""
    parts = split_stamp(cell) if 5 < len(cell) < 100 else None
    if parts is None:
        return False
    return all(name in MONTHS for name in re.findall(r"[a-z]{3,}", words(parts[0])))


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
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= number / per_second < 5e9:
            stamp = _UNIX_START + dt.timedelta(seconds=round(number / per_second, 3))
            return stamp.isoformat() + "Z", "Unix times"
    return None


def parse_dates(cells: pd.Series, settings: Settings) -> np.ndarray:
    """Convert the date parts of stamps, each distinct one once."""
    distinct = cells.drop_duplicates()
    orders = ["dmy", "mdy"]
    if settings.yearfirst:
        orders = ["ymd"]
    elif settings.dayfirst is not None:
        orders = ["dmy" if settings.dayfirst else "mdy"]
    readings = [_read(distinct, order) for order in orders]
    dates, *others = sorted(readings, key=lambda dates: np.isnat(dates).sum())

    short_year = distinct[distinct.str.fullmatch(r"\d\d?[-/.] ?\d\d?[-/.] ?\d\d")]
    if len(short_year) and settings.yearfirst is None:
        if 2 * _span(_read(distinct, "ymd")) < min(map(_span, readings)):
            refuse(short_year, "may start with the year; set yearfirst to true or false")
        note(f"took {first(short_year)} to end with the year; if not, set yearfirst")
    advice = "correct it, check dayfirst and yearfirst, or set time"
    refuse(distinct[np.isnat(dates)], f"is not a valid date; {advice}")
    if others and not np.isnat(others[0]).any():
        advice = "set dayfirst to true or false"
        refuse(distinct[dates != others[0]], f"may have the day or the month first; {advice}")
    return dates[pd.factorize(cells)[0]]


def _read(texts: pd.Series, order: str) -> np.ndarray:
    """Convert dates, taking those like 01/02/2024 in an order such as "dmy". Invalid is NaT."""
    dates = []
    for text in texts:
        if numeric := _NUMERIC.fullmatch(text):
            fields = dict(zip(order, numeric.groups(), strict=True))
            dates.append(_date(fields["y"], fields["m"], fields["d"]))
        else:
            dates.append(_spelled(text))
    return np.array(dates, "datetime64[us]")


def _span(dates: np.ndarray) -> float:
    return np.inf if np.isnat(dates).any() else np.ptp(dates.astype(float))


def _spelled(text: str) -> dt.date | None:
    """Read a date whose order is plain from a leading year or a month's name."""
    if text.isdigit():
        return _date(text[:4], text[4:6], text[6:])
    numbers = re.findall(r"\d+", text)
    year, *rest = numbers if len(numbers[0]) == 4 else numbers[::-1]
    names = re.findall(r"[a-z]+", words(text))
    months = [MONTHS[name] for name in names if name in MONTHS]
    if months:
        return _date(year, months[0], *rest[:1])
    if names == ["q"]:
        return _date(year, 3 * int(rest[0]) - 2)
    if names == ["w"]:
        try:
            return dt.date.fromisocalendar(int(year), int(rest[0]), 1)
        except ValueError:
            return None
    return _date(year, *rest) if rest and names in ([], ["m"]) else None


def _date(year: str, month: str | int, day: str | int = 1) -> dt.date | None:
    century = 0
    if len(year) <= 2:
        century = 1900 if int(year) >= 69 else 2000
    try:
        return dt.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
