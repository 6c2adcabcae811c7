"""Turn a wide or long table into one row per stamp and one column per series."""

import re

import numpy as np
import pandas as pd

from ..tables.names import words
from . import limits
from .clocks import is_clock
from .dates import is_date
from .joined import FILE
from .keys import series_names
from .messages import SeriesError, count, first, listing, quote, refuse_formula
from .numbers import is_number, markers, parse_numbers
from .roles import has_clock, series_time, share
from .settings import Settings, resolve
from .vocabulary import MONTHS, YEAR

_NUMBERED = re.compile(r"(?:he?|hr|hour|s?p|period)?[ _]?(\d\d?)(?::00(?::00)?|h)?", re.I)


def to_series(
    keys: pd.DataFrame, cells: pd.DataFrame, index: pd.Index, settings: Settings, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Arrange the cells under the rows' stamps, sorted and distinct; say what made the series."""
    key, shares = [*keys.columns], {name: share(cells[name], is_number) for name in cells.columns}
    chosen = resolve(settings.value, shares, "value")
    if not (key or chosen):
        chosen = resolve(settings.columns, shares, "columns")
    chosen = chosen or _numeric_columns(cells, shares, notes)
    if key and len(chosen) > 1:
        raise SeriesError(
            f"{listing(key)} names the series, but several columns hold numbers; "
            f"set value to one of {listing(chosen)}"
        )
    limits.check_limit(len(chosen), limits.MAX_SERIES, "series")
    if not key:
        values = _values(cells[chosen], np.zeros(len(cells)), settings, notes)
        frame = _merge(values, index, settings, notes)
        return _drop_empty(frame[resolve(settings.columns, chosen, "columns") or chosen], notes), {}
    series = series_names(keys, index, settings, notes)
    cells, index, series = cells[kept := series.notna()], index[kept], series[kept]
    values = _values(cells[chosen], series.codes, settings, notes)
    limits.check_shape(index.nunique(), len(series.categories))
    rows = pd.MultiIndex.from_arrays([*map(index.get_level_values, range(index.nlevels)), series])
    merged = _merge(values, rows, settings, notes)
    frame = merged.iloc[:, 0].unstack()
    frame = frame.set_axis(list(frame.columns), axis=1)[list(series.categories)]
    if absent := frame.size - len(merged):
        row, column = np.argwhere(frame.isna().to_numpy())[0]
        gap = f"first gap {quote(frame.columns[column])} at {_stamp(frame.index[row])}"
        report_gap(f"{count(absent, 'absent row')} of single series, {gap}", settings, notes)
    return _drop_empty(frame, notes), {"key": key, "value": chosen}


def stack_periods(
    cells: pd.DataFrame, settings: Settings, notes: list[str], role: str = ""
) -> pd.DataFrame:
    """Put times of day beside a date, or quarters or months beside a year, into one column."""
    if settings.time or settings.target or settings.key in ([], ()):
        return cells
    numbered = {x: int(match[1]) for x in cells.columns if (match := _NUMBERED.fullmatch(x))}
    quarters = {x: int(x[-1]) for x in cells.columns if re.fullmatch(r"(?i)q(tr|uarter)? ?\d", x)}
    months = {name: MONTHS[words(name)] for name in cells.columns if words(name) in MONTHS}
    clocks = {name: name for name in cells.columns if is_clock(name)}
    for unit, parts, whole in (
        ("hour", numbered, [range(24), range(1, 25), range(1, 26)]),
        ("time", clocks, [sorted(clocks)] * (len(clocks) > 22)),
        ("period", numbered, [range(1, n + 1) for n in (48, 50, 96) if not settings.columns]),
        ("quarter", quarters, [range(1, 5)]),
        ("month", months, [range(1, 13)]),
    ):
        if not any(sorted(parts.values()) == [*numbers] for numbers in whole):
            continue
        others = cells.drop(columns=list(parts))
        dates = [x for x in others.columns if x != FILE and share(others[x], is_date) >= 0.5]
        if unit in ("quarter", "month"):
            bare = not dates and any(YEAR.fullmatch(words(name)) for name in others.columns)
        else:
            bare = any(not has_clock(others[name]) for name in (dates if role else dates[:1]))
            bare = bare and bool(role or len(series_time(others, settings)) == 1)
        if not bare or {unit, "value"} & set(others.columns):
            continue
        span = " to ".join(map(quote, [*parts][:: len(parts) - 1]))
        if unit == "period" and not settings.hour_ending:
            raise SeriesError(
                f"the columns {span} may be the periods of each day; if so set hour_ending to "
                "true, or set key to [] if they are series"
            )
        limits.check_shape(len(parts) * len(cells), others.shape[1] + 2)
        notes.append(f"read the columns {span} as {unit}s; set key to [] if they are series")
        long = pd.concat(
            others.assign(**{role + unit: str(n)}, value=cells[x]) for x, n in parts.items()
        )
        spare = long[role + unit].isin(map(str, [24, 25] if unit == "hour" else range(47, 51)))
        return long[~(spare & (long["value"] == ""))]  # Days vary in length.
    return cells


def _numeric_columns(cells: pd.DataFrame, shares: dict[str, float], notes: list[str]) -> list[str]:
    """Keep the columns with numbers in at least a quarter of their filled cells."""
    numeric = [name for name, part in shares.items() if part >= 0.25]
    text = [name for name, part in shares.items() if part < 0.25]
    for name in text:
        refuse_formula(cells[name][cells[name] != ""])
    example = f", such as {first(cells[text[0]][cells[text[0]] != ''])}" if text else ""
    if not numeric:
        raise SeriesError(f"no column of numbers is left beside the time and key columns{example}")
    if text:
        notes.append(f"dropped {count(len(text), 'text column')} ({listing(text)}){example}")
    if empty := [name for name, part in shares.items() if np.isnan(part)]:
        notes.append(f"dropped {count(len(empty), 'empty column')}: {listing(empty)}")
    return numeric


def _values(
    cells: pd.DataFrame, series: np.ndarray, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Read the numbers, and report the blanks and the numbers that stand for one."""
    values = parse_numbers(cells, settings.decimal, settings.separator, notes)

    def some(marked: np.ndarray, noun: str) -> str:
        row, column = np.argwhere(marked)[0]
        return f"{count(marked.sum(), noun)}, first {first(cells.iloc[row:, column])}"

    listed = pd.to_numeric([*(settings.na_values or ())], errors="coerce")
    if settings.na_values in ([], ()) or not np.isnan(listed).all():
        values = values.mask(values.isin(listed))
    elif (fillers := markers(values.to_numpy(), series)).any():
        notes.append(f"read as blank {some(fillers, 'filler')}; set na_values to [] to keep them")
        values = values.mask(fillers)
    if (blank := values.isna().to_numpy()).any():
        report_gap(some(blank, "blank cell"), settings, notes)
    return values


def report_gap(problem: str, settings: Settings, notes: list[str]) -> None:
    """Report missing values and what the `missing` rule does with them."""
    if settings.missing == "error":
        raise SeriesError(f"{problem}; set missing to 'interpolate' or 'keep'")
    notes.append(f"{problem}; {'left as NaN' if settings.missing == 'keep' else 'interpolated'}")


def _merge(
    values: pd.DataFrame, index: pd.Index, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Apply the `repeated` rule."""
    frame, again, rule = values.set_axis(index), index.duplicated(), settings.repeated or "mean"
    if not again.any():
        return frame.sort_index()
    example = f"{_stamp(index[again][0])} (line {values.index[again][0]})"
    problem = f"{count(again.sum(), 'repeated stamp')}, first {example}"
    if rule == "error":
        raise SeriesError(f"{problem}; set repeated to 'mean', 'first', 'last' or 'sum'")
    notes.append(f"{problem}; took the {rule} of the values")
    groups = frame.groupby(level=list(range(index.nlevels)), observed=True)
    if rule == "sum" and settings.step:
        sizes = groups.count().min(axis=1)
        usual = sizes.mode().max()
        short = sizes.index[sizes.between(1, usual - 1)]
        if (sizes == usual).mean() >= 0.5 and len(short):
            sums = count(len(short), "sum")
            notes.append(f"{sums} of under {usual} values, first {_stamp(short[0])}")
    return groups.sum(min_count=1) if rule == "sum" else groups.agg(rule)


def _drop_empty(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    empty = frame.columns[frame.isna().all()]
    if len(empty) == frame.shape[1]:
        raise SeriesError(f"there are no values in {listing(empty)}")
    if len(empty):
        notes.append(f"dropped {count(len(empty), 'empty column')}: {listing(empty)}")
    return frame.drop(columns=empty)


def _stamp(entry: object) -> str:
    return " / ".join(map(str, entry)) if isinstance(entry, tuple) else str(entry)
