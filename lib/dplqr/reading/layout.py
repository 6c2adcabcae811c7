"""Turn a wide or long table into one row per stamp and one column per series."""

import re

import numpy as np
import pandas as pd

from ..tables.names import words
from . import limits
from .clocks import is_clock
from .grid import report_gap
from .keys import series_names, without_identifiers
from .messages import SeriesError, count, first, listing, note, quote
from .numbers import is_number, parse_numbers, share
from .roles import has_clock, time_groups
from .settings import Settings, resolve
from .vocabulary import MONTHS, YEAR, is_called

_NUMBERED = re.compile(r"(?:he?|hr|hour|s?p|period)?[ _]?(\d\d?)(?::00(?::00)?|h)?", re.I)
_QUARTER = re.compile(r"q(tr|uarter)? ?[1-4]", re.I)
#: Numbers that publishers write where a value is missing.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 11) for part in range(4)]
_FILLERS = [-32768, *(-x for x in _NINES), *(x for x in _NINES if x > 100)]


def stack_periods(cells: pd.DataFrame, settings: Settings, prefix: str = "") -> pd.DataFrame:
    """Where a row is a day or a year, and a column is one of its parts, give each value a row."""
    unit, parts = _period_columns(list(cells.columns))
    if not parts or settings.time or settings.target or settings.key in ([], ()):
        return cells
    others = cells.drop(columns=list(parts))
    # Only a file of forecasts has a time, that of issue, before the one that is divided.
    times = time_groups(others)[: 2 if prefix else 1]
    bare = [time[0] for time in times if len(time) == 1 and not has_clock(others[time[0]])]
    if unit in ("month", "quarter"):
        bare = [name for name in bare if is_called(name, YEAR)]
    if not bare or {unit, "value"} & set(others.columns) or (unit == "period" and settings.columns):
        return cells
    span = f"{quote(list(parts)[0])} to {quote(list(parts)[-1])}"
    if unit == "period" and not settings.hour_ending:
        raise SeriesError(
            f"the columns {span} may be the periods of each day; if so set hour_ending to "
            "true, or set key to [] if they are series"
        )
    limits.check_shape(len(parts) * len(cells), others.shape[1] + 2)
    note(f"read the columns {span} as {unit}s; set key to [] if they are series")
    time = prefix + unit
    long = pd.concat(others.assign(**{time: parts[name]}, value=cells[name]) for name in parts)
    # The last columns stay blank on days that are too short for them.
    last = long[time].isin(["24", "25"] if unit == "hour" else ["47", "48", "49", "50"])
    return long[~(last & (long["value"] == ""))]


def _period_columns(names: list[str]) -> tuple[str, dict[str, str]]:
    """The unit of the headers that together make a whole day or year, and the part that each is."""
    numbered = {match[0]: match[1] for match in map(_NUMBERED.fullmatch, names) if match}
    if any(int(number) > len(numbered) for number in numbered.values()):
        numbered = {}
    for unit, parts, sizes in (
        ("hour", numbered, (24, 25)),
        ("period", numbered, (48, 50, 96)),
        ("time", {name: name for name in names if is_clock(name)}, range(23, 2_000)),
        ("quarter", {name: name[-1] for name in names if _QUARTER.fullmatch(name)}, (4,)),
        ("month", {name: name for name in names if words(name) in MONTHS}, (12,)),
    ):
        if len(parts) in sizes:
            return unit, parts
    return "", {}


def to_series(
    keys: pd.DataFrame, cells: pd.DataFrame, index: pd.Index, settings: Settings
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Arrange the cells under the rows' stamps, sorted and distinct; say what made the series."""
    key = list(keys.columns)
    chosen = resolve(settings.value, cells.columns, "value")
    if not (key or chosen):
        chosen = resolve(settings.columns, cells.columns, "columns")
        chosen = chosen or without_identifiers(cells[_numeric_columns(cells)])
    chosen = chosen or _numeric_columns(cells)
    if not key:
        limits.check_limit(len(chosen), limits.MAX_SERIES, "series")
        values = _values(cells[chosen], np.zeros(len(cells)), settings)
        frame = _merge(values, index, settings)
        return _drop_empty(frame[resolve(settings.columns, chosen, "columns") or chosen]), {}
    if len(chosen) > 1:
        raise SeriesError(
            f"{listing(key)} names the series, but several columns hold numbers; "
            f"set value to one of {listing(chosen)}"
        )
    return _drop_empty(_widen(keys, cells[chosen], index, settings)), {"key": key, "value": chosen}


def _widen(
    keys: pd.DataFrame, cells: pd.DataFrame, index: pd.Index, settings: Settings
) -> pd.DataFrame:
    """Give each series of a long table its own column."""
    series = series_names(keys, index, settings)
    wanted = series.notna()
    cells, index, series = cells[wanted], index[wanted], series[wanted]
    values = _values(cells, series.codes, settings)
    limits.check_shape(index.nunique(), len(series.categories))
    times = [index.get_level_values(level) for level in range(index.nlevels)]
    merged = _merge(values, pd.MultiIndex.from_arrays([*times, series]), settings)
    frame = merged.iloc[:, 0].unstack()
    frame = frame.set_axis(list(frame.columns), axis=1)[list(series.categories)]
    absent = frame.size - len(merged)
    if absent:
        row, column = np.argwhere(frame.isna().to_numpy())[0]
        gap = f"first gap {quote(frame.columns[column])} at {_stamp(frame.index[row])}"
        report_gap(f"{count(absent, 'absent row')} of single series, {gap}", settings)
    return frame


def _numeric_columns(cells: pd.DataFrame) -> list[str]:
    """Keep the columns with numbers in at least a quarter of their filled cells."""
    shares = {name: share(cells[name], is_number) for name in cells.columns}
    numeric = [name for name in shares if shares[name] >= 0.25]
    text = [name for name in shares if shares[name] < 0.25]
    empty = [name for name in shares if np.isnan(shares[name])]
    example = ""
    if text:
        column = cells[text[0]]
        example = f", such as {first(column[column != ''])}"
        note(f"dropped {count(len(text), 'text column')} ({listing(text)}){example}")
    if empty:
        note(f"dropped {count(len(empty), 'empty column')}: {listing(empty)}")
    if not numeric:
        raise SeriesError(f"no column of numbers is left beside the time and key columns{example}")
    return numeric


def _values(cells: pd.DataFrame, series: np.ndarray, settings: Settings) -> pd.DataFrame:
    """Read the numbers, and report the blanks and the numbers that stand for one."""
    values = parse_numbers(cells, settings)

    def some(marked: np.ndarray, noun: str) -> str:
        row, column = np.argwhere(marked)[0]
        return f"{count(marked.sum(), noun)}, first {first(cells.iloc[row:, column])}"

    listed = pd.to_numeric(list(settings.na_values or ()), errors="coerce")
    if settings.na_values in ([], ()) or not np.isnan(listed).all():
        values = values.mask(values.isin(listed))
    elif (fillers := _fillers(values.to_numpy(), series)).any():
        note(f"read as blank {some(fillers, 'filler')}; set na_values to [] to keep them")
        values = values.mask(fillers)
    blank = values.isna().to_numpy()
    if blank.any():
        report_gap(some(blank, "blank cell"), settings)
    return values


def _fillers(numbers: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which values are fillers such as -9999: all nines or vast, and far from their series."""
    nines = pd.Series(numbers.ravel()).isin(_FILLERS).to_numpy().reshape(numbers.shape)
    suspect = nines | (np.abs(numbers) >= 1e20)
    for code, column in {(series[row], column) for row, column in np.argwhere(suspect)}:
        rows = series == code
        own = numbers[rows, column]
        rest = np.unique(own[~suspect[rows, column] & ~np.isnan(own)])
        far = len(rest) >= 5 and np.abs(own - (rest[0] + rest[-1]) / 2) > 1.5 * np.ptp(rest)
        lone_negative = nines[rows, column] & (own <= -999) & (rest >= 0).all()
        suspect[rows, column] &= far | lone_negative
    return suspect


def _merge(values: pd.DataFrame, index: pd.Index, settings: Settings) -> pd.DataFrame:
    """Apply the `repeated` rule."""
    frame, again, rule = values.set_axis(index), index.duplicated(), settings.repeated or "mean"
    if not again.any():
        return frame.sort_index()
    example = f"{_stamp(index[again][0])} (line {values.index[again][0]})"
    problem = f"{count(again.sum(), 'repeated stamp')}, first {example}"
    if rule == "error":
        raise SeriesError(f"{problem}; set repeated to 'mean', 'first', 'last' or 'sum'")
    note(f"{problem}; took the {rule} of the values")
    groups = frame.groupby(level=list(range(index.nlevels)), observed=True)
    if rule != "sum":
        return groups.agg(rule)
    sizes = groups.count().min(axis=1)
    usual = sizes.mode().max()
    short = sizes.index[sizes.between(1, usual - 1)]
    if settings.step and len(short) and (sizes == usual).mean() >= 0.5:
        note(f"{count(len(short), 'sum')} of under {usual} values, first {_stamp(short[0])}")
    return groups.sum(min_count=1)


def _drop_empty(frame: pd.DataFrame) -> pd.DataFrame:
    empty = frame.columns[frame.isna().all()]
    if len(empty) == frame.shape[1]:
        raise SeriesError(f"there are no values in {listing(empty)}")
    if len(empty):
        note(f"dropped {count(len(empty), 'empty column')}: {listing(empty)}")
    return frame.drop(columns=empty)


def _stamp(entry: object) -> str:
    return " / ".join(map(str, entry)) if isinstance(entry, tuple) else str(entry)
