"""Find and read the columns that name the series in a long file."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ..tables.names import words
from ..tables.steps import gaps_within
from . import limits
from .joined import FILE
from .messages import SeriesError, first, listing, quote
from .numbers import is_number, label
from .roles import share
from .settings import Settings, as_list, resolve
from .vocabulary import KEY, LABEL

_FRACTION = re.compile(r"-\d|\d*[.,·](?!0$)\d")
_PARTS = 24, 25, 48, 50, 96, 100
_PART = re.compile(r"(?i)\W*(he?|hr|hour|s?p|period|stunde)?\W*(\d\d?|\d{4})(?!\d)")


def split_key(
    cells: pd.DataFrame, index: pd.Index, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns that name the series, and the others."""
    rest = cells.drop(columns=resolve(settings.value, cells.columns, "value"))
    key, wanted = resolve(settings.key, rest.columns, "key"), as_list(settings.columns)
    if settings.key is None and not (wanted and {*wanted} <= {*rest.columns}):
        key = _find_key(rest, index, settings)
        daily = pd.DatetimeIndex(index.get_level_values(-1)).is_normalized and not wanted
        for name in (x for x in key if daily and not KEY.search(words(x))):
            if rest[name].nunique() in _PARTS and share(rest[name], _PART.match) == 1:
                raise SeriesError(
                    f"{first(rest[name])} may be a time of day; set key to {key} if it marks "
                    "series, or else list the date and it when you set time"
                )
    if index.has_duplicates and (settings.key is None or (key and not settings.repeated)):
        _refuse_merge(cells, key, index, settings)
    unused = [FILE] + [name for name in cells if name == "unique_id" and cells[name].nunique() == 1]
    return cells[key], cells.drop(columns=key + unused, errors="ignore")


def row_codes(keys: pd.DataFrame) -> np.ndarray:
    """Number each row's series."""
    if keys.columns.empty:
        return np.zeros(len(keys), int)
    return keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()


def _find_key(cells: pd.DataFrame, index: pd.Index, settings: Settings) -> list[str]:
    """Find the columns that tell apart rows with the same stamp, if many rows share one."""
    repeats = index.duplicated().sum()
    shared = repeats >= max(2, len(index) / 20)
    if not (shared or settings.step):
        return []
    text, numeric = _kinds(cells)
    ids = [x for x in numeric if KEY.search(words(x)) and not share(cells[x], _FRACTION.match)]
    ids *= len(numeric) > 1 or bool(settings.value)  # The only column of numbers holds the values.
    varying = [name for name in text + ids if cells[name].nunique() > 1]
    stamps, _ = index.factorize()

    def separates(names: list[str]) -> bool:
        codes = row_codes(cells[names])
        size = codes.max() + 1
        if size > (0.75 * len(cells) if {*names} & {*text} else 2 * np.bincount(stamps).max()):
            return False
        left = pd.Index(stamps * size + codes).duplicated().sum()
        return bool(left <= repeats / (2 if len(names) == 1 and KEY.search(words(names[0])) else 4))

    def takes_turns(name: str) -> bool:
        """Whether series that `step` would merge follow each other, on stamps of their own."""
        codes = row_codes(cells[[name]])
        if not isinstance(index, pd.DatetimeIndex) or codes.max() >= len(codes) / 2 - 1:
            return False
        own, joint = (np.quantile(gaps_within(index, x), 0.25) for x in (codes, None))
        return bool(own > 1.5 * joint or (joint == 0 and KEY.search(words(name))))

    if found := [name for name in varying if shared and separates([name])]:
        return [min(found, key=lambda name: (cells[name].nunique(), not KEY.search(words(name))))]
    if shared and len(varying) > 1 and separates(varying):
        return varying
    found = [name for name in varying if settings.step and takes_turns(name)]
    return sorted(found, key=lambda x: (not KEY.search(words(x)), cells[x].nunique()))[:1]


def _kinds(cells: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of text, and those of numbers."""
    shares = {name: share(cells[name], is_number) for name in cells.columns if name != FILE}
    return [x for x in shares if shares[x] < 0.5], [x for x in shares if shares[x] >= 0.5]


def _refuse_merge(cells: pd.DataFrame, key: list[str], index: pd.Index, settings: Settings) -> None:
    """Stop if rows of one series share a stamp, and differ both in a value and in a label."""
    slot = pd.Series(index.factorize()[0] * len(cells) + row_codes(cells[key]))
    times = pd.DatetimeIndex(index.get_level_values(-1))
    autumn = times.month.isin([4, 10, 11]) & (times.day_of_week == 6) & times.hour.isin([1, 2, 3])
    if not (again := slot.duplicated(keep=False) & ~autumn).any():  # Local clocks repeat an hour.
        return
    rows, slot = cells.drop(columns=key)[again.to_numpy()], slot[again]
    (text, numeric), often = _kinds(cells.drop(columns=key)), len(rows) >= len(cells) / 2
    counts = rows.groupby(slot.to_numpy()).nunique()
    most = 2 * slot.value_counts().max() * (often or len(rows) >= 20)
    few = [x for x in numeric if cells[x].nunique() <= most or LABEL.search(words(x))]
    values = [x for x in numeric if x in (settings.value, *as_list(settings.columns))] or numeric
    differ = counts[values].max(axis=1) > 1
    for name in few + [FILE] * (often and FILE in cells) + text * (not settings.repeated):
        if [name] != values and (counts[name][differ | (name in few)] > 1).mean() >= 0.5:
            uses = cells[name].value_counts(sort=False)
            level = label((levels := uses.index[uses == uses.max()])[len(levels) // 2])
            role = "issued" if index.nlevels > 1 else "target" if settings.lead else "time"
            key = key + [x for x in text if x != name and counts[x].max() > 1]
            raise SeriesError(
                f"stamps repeat, and {quote(name)} tells their rows apart; choose some with where, "
                f"as in {{{quote(name)} = {quote(level)}}}, set key to "
                f"{[*key, name]} if it marks series, name it in {role} if it is a time, or "
                f"set key to {key} and repeated to 'mean' to merge the rows"
            )


def series_names(
    keys: pd.DataFrame, index: pd.Index, settings: Settings, notes: list[str]
) -> pd.Categorical:
    """Name each row's series; rows of series that `columns` leaves out get NaN."""
    for name in keys.columns:
        if (blank := keys[name] == "").any():
            raise SeriesError(f"{first(keys[name][blank])} names no series; fill it in, or set key")
    codes = row_codes(keys)
    rows = keys.iloc[np.unique(codes, return_index=True)[1]].to_numpy()
    names = [" / ".join(map(label, row)) for row in rows]
    names = _respell(names, codes, index, notes)
    wanted = resolve(settings.columns, names, "columns") or list(dict.fromkeys(names))
    limits.check_limit(len(wanted), limits.MAX_SERIES, "series")
    if settings.columns is None:
        wanted.sort(key=lambda name: (re.sub(r"\d+", lambda m: m[0].zfill(20), name), name))
    positions = pd.Index(wanted).get_indexer(pd.Index(names))
    return pd.Categorical.from_codes(positions[codes], pd.Index(wanted, dtype=object))


def _respell(names: list[str], codes: np.ndarray, index: pd.Index, notes: list[str]) -> list[str]:
    """Merge names that differ only in case, spacing or a final stop and never share a stamp."""
    alike: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        alike.setdefault(plain, []).append(code)
    names, uses = list(names), np.bincount(codes)
    for group in alike.values():
        if len(group) > 1 and not index[np.isin(codes, group)].has_duplicates:
            usual = names[group[int(uses[group].argmax())]]
            notes.append(f"read {listing(names[code] for code in group)} as {quote(usual)}")
            for code in group:
                names[code] = usual
    return names
