"""The readers' settings, checked before a file is opened."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from .messages import SeriesError, listing, no_effect, quote

Names = str | Sequence[str] | None

CHOICES = {
    "decimal": (None, ".", ","),
    "repeated": ("mean", "first", "last", "sum", "error"),
    "missing": ("interpolate", "keep", "error"),
}
#: For each setting that is text: a test, which may also raise, and what is wanted.
TEXTS: dict[str, tuple[Callable[[str], object], str]] = {
    "encoding": ("a".encode, "an encoding such as 'cp1252'"),
    "separator": (re.compile('[^"\r\n\0]').fullmatch, "one character such as ';'"),
    "step": (
        lambda x: pd.Timedelta(x) >= pd.Timedelta("1ms"),
        "a duration such as '15min' or '1D'",
    ),
    "lead": (lambda x: pd.Timedelta(x) >= pd.Timedelta("1s"), "a duration such as '6h' or '1D'"),
    "issued_at": (re.compile(r"([01]?\d|2[0-3]):[0-5]\d|24:00").fullmatch, "text such as '10:30'"),
    "timezone": (
        lambda x: x and pd.Timestamp(0, tz=x),
        "a zone such as 'Europe/Paris' or '-05:00'",
    ),
}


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
    repeated: str = "mean"
    missing: str = "interpolate"

    def __post_init__(self) -> None:
        for name in ("time", "issued", "cutoff", "target", "columns", "key"):
            self._require(name, _are_names(getattr(self, name)), "a name or a list of names")
        for name in ("time", "issued", "cutoff", "target", "columns"):
            self._require(name, getattr(self, name) not in ([], ()), "at least one name")
        for name in ("dayfirst", "yearfirst", "hour_ending"):
            self._require(name, isinstance(getattr(self, name), bool | None), "true or false")
        for name, choices in CHOICES.items():
            given = getattr(self, name)
            valid = isinstance(given, str | None) and given in choices
            self._require(name, valid, f"one of {listing(filter(None, choices))}")
        self._require("value", isinstance(self.value, str | None), "one column's name")
        for name, (test, wanted) in TEXTS.items():
            self._require(name, _passes(getattr(self, name), test), wanted)
        where, markers = {} if self.where is None else self.where, self.na_values or []
        valid = (
            isinstance(where, Mapping) and _are_names([*where]) and _are_cells([*where.values()])
        )
        self._require("where", valid, "a table of columns and their values, such as model = 'ETS'")
        self._require("na_values", _are_cells(markers), "a list such as [-9999, 'none']")
        if len(given := [x for x in ("issued", "cutoff", "lead") if getattr(self, x)]) > 1:
            raise SeriesError(f"{given[0]} and {given[1]} both give the issue time; remove one")
        if self.lead and self.issued_at:
            raise no_effect("issued_at", "lead gives the issue time")
        valid = isinstance(self.sheet, str | None) or (type(self.sheet) is int and self.sheet >= 0)
        self._require("sheet", valid, "a name or a position from 0")

    def _require(self, name: str, valid: bool, wanted: str) -> None:
        if not valid:
            raise SeriesError(f"{name} must be {wanted}, not {getattr(self, name)!r:.60}")

    @property
    def time_names(self) -> list[str]:
        """Every column that the caller has said holds times."""
        return [
            x
            for names in (self.time, self.issued, self.cutoff, self.target)
            for x in as_list(names)
        ]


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


def _are_names(names: object) -> bool:
    if isinstance(names, list | tuple):
        return all(isinstance(name, str) for name in names)
    return isinstance(names, str | None)


def _are_cells(cells: object) -> bool:
    return isinstance(cells, list | tuple) and all(isinstance(x, str | int | float) for x in cells)


def _passes(text: object, test: Callable[[str], object]) -> bool:
    try:
        return text is None or (isinstance(text, str) and bool(test(text)))
    except (LookupError, OSError, OverflowError, TypeError, ValueError):
        return False
