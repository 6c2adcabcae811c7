"""The readers' settings, checked before a file is opened."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..tables.steps import length
from .messages import SeriesError, listing, no_effect, quote

Names = str | Sequence[str] | None
_MERGES, _FILLS = ("mean", "first", "last", "sum", "error"), ("interpolate", "keep", "error")

#: Settings, a test of their values, which may also raise, and what is wanted.
RULES: list[tuple[str, Callable[[Any], object], str]] = [
    (
        "time issued cutoff target columns key",
        lambda x: isinstance(x, str) or _all(x, str),
        "a name or a list of names",
    ),
    ("time issued cutoff target columns", lambda x: x not in ([], ()), "at least one name"),
    ("value", lambda x: isinstance(x, str), "one column's name"),
    ("dayfirst yearfirst hour_ending", lambda x: isinstance(x, bool), "true or false"),
    ("decimal", {".", ","}.__contains__, "one of '.', ','"),
    ("repeated", {*_MERGES}.__contains__, f"one of {listing(_MERGES)}"),
    ("missing", {*_FILLS}.__contains__, f"one of {listing(_FILLS)}"),
    ("encoding", "a".encode, "an encoding such as 'cp1252'"),
    ("separator", re.compile('[^"\r\n\0]').fullmatch, "one character such as ';'"),
    ("step", lambda x: length(x).total_seconds() >= 1e-3, "a duration such as '15min' or '1MS'"),
    ("lead", lambda x: length(x).total_seconds() >= 1, "a duration such as '6h', '1D' or '1MS'"),
    ("issued_at", re.compile(r"([01]?\d|2[0-3]):[0-5]\d|24:00").fullmatch, "text such as '10:30'"),
    ("timezone", lambda x: x.strip() and pd.Timestamp(0, tz=x), "a zone such as 'Europe/Paris'"),
    (
        "where",
        lambda x: _all([*x.keys()], str) and _all([*x.values()], str | int | float),
        "a table of columns and their values, such as model = 'ETS'",
    ),
    ("na_values", lambda x: _all(x or [], str | int | float), "a list such as [-9999, 'none']"),
    ("sheet", lambda x: isinstance(x, str) or type(x) is int and x >= 0, "a name or a position"),
]


@dataclass(frozen=True)
class Settings:
    """The keywords of `read_series` and `read_forecasts`, which describe them."""

    time: Names = None
    issued: Names = None
    cutoff: Names = None
    target: Names = None
    lead: str | None = None
    issued_at: str | None = None
    columns: Names = None
    key: Names = None
    value: str | None = None
    where: Mapping[str, str | float] | None = None
    na_values: Sequence[str | float] | None = None
    timezone: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    hour_ending: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | int | None = None
    step: str | None = None
    repeated: str | None = None
    missing: str = "interpolate"

    def __post_init__(self) -> None:
        for names, test, wanted in RULES:
            for name in names.split():
                value = getattr(self, name)
                if value is not getattr(Settings, name) and not _passes(value, test):
                    raise SeriesError(f"{name} must be {wanted}, not {value!r:.60}")
        if len(given := [x for x in ("issued", "cutoff", "lead") if getattr(self, x)]) > 1:
            raise SeriesError(f"{given[0]} and {given[1]} both give the issue time; remove one")
        if self.lead and self.issued_at:
            raise no_effect("issued_at", "lead gives the issue time")

    @property
    def time_names(self) -> list[str]:
        """Every column that the caller has said holds times."""
        return sum(map(as_list, (self.time, self.issued, self.cutoff, self.target)), [])


def as_list(names: Names) -> list[str]:
    """Turn no name, one name or several into a list."""
    return [names] if isinstance(names, str) else list(names or [])


def resolve(wanted: Names, names: Iterable[str], setting: str) -> list[str]:
    """Find the names that a setting asks for, ignoring case if that leaves one match."""
    names, found = list(names), []
    for name in as_list(wanted):
        close = [n for n in names if n.casefold() == name.strip().casefold()]
        if name not in names and len(close) != 1:
            raise SeriesError(f"{setting} names {quote(name)}, but the choice is {listing(names)}")
        found.append(name if name in names else close[0])
    return list(dict.fromkeys(found))


def _all(items: object, kind: Any) -> bool:
    return isinstance(items, list | tuple) and all(isinstance(item, kind) for item in items)


def _passes(value: object, test: Callable[[Any], object]) -> bool:
    try:
        return bool(test(value))
    except (AttributeError, LookupError, OSError, OverflowError, TypeError, ValueError):
        return False
