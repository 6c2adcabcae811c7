"""Find and read the columns that name the series in a long file."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ..forecasting.names import words
from ..forecasting.steps import gaps_within
from . import limits
from .joined import FILE
from .messages import SeriesError, first, listing, quote
from .numbers import is_number, label
from .roles import share
from .settings import Settings, resolve
from .vocabulary import KEY


def split_key(
    cells: pd.DataFrame, index: pd.Index, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns that name the series, and the others."""
    rest = cells.drop(columns=resolve(settings.value, cells.columns, "value"))
    if settings.key is not None:
        key = resolve(settings.key, rest.columns, "key")
    else:
        key = _find_key(rest, index, settings)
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
    shares = {name: share(cells[name], is_number) for name in cells.columns if name != FILE}
    stamps, _ = index.factorize()
    most = 2 * np.bincount(stamps).max()

    def separates(names: list[str]) -> bool:
        codes = row_codes(cells[names])
        size = codes.max() + 1
        numeric = all(shares.get(name, 0) >= 0.5 for name in names)
        if not shared or size > (most if numeric else 0.75 * len(cells)):
            return False
        left = pd.Index(stamps * size + codes).duplicated().sum()
        return bool(left <= repeats / (2 if len(names) == 1 and KEY.search(words(names[0])) else 4))

    def takes_turns(name: str) -> bool:
        """Whether series that `step` would merge follow each other, on stamps of their own."""
        codes = row_codes(cells[[name]])
        if not (
            settings.step
            and isinstance(index, pd.DatetimeIndex)
            and 0 < codes.max() < len(codes) / 2 - 1
        ):
            return False
        own, joint = (np.quantile(gaps_within(index, x), 0.25) for x in (codes, None))
        return bool(own > 1.5 * joint or (joint == 0 and KEY.search(words(name))))

    text = [name for name, part in shares.items() if part < 0.5]
    numeric = [name for name, part in shares.items() if part >= 0.5]
    whole = [
        name for name in numeric if share(cells[name], re.compile(r"\d+(\.0)?").fullmatch) == 1
    ]
    if len(numeric) == 1 and not settings.value:
        whole = []  # The only column of numbers holds the values.
    labels = text + [name for name in whole if KEY.search(words(name))]
    if found := [name for name in labels if separates([name])]:
        return [min(found, key=lambda name: (cells[name].nunique(), not KEY.search(words(name))))]
    varying = [name for name in labels if cells[name].nunique() > 1]
    if len(varying) > 1 and separates(varying):
        return varying
    if found := [name for name in varying if takes_turns(name)]:
        return [min(found, key=lambda name: (not KEY.search(words(name)), cells[name].nunique()))]
    doubtful = [FILE] * (FILE in cells) + numeric * (len(numeric) > 1 or bool(settings.value))
    if repeats >= len(index) / 3 and (found := [x for x in doubtful if separates([*varying, x])]):
        role = (
            "time if it counts hours" if index.nlevels == 1 else "issued if it dates the forecasts"
        )
        raise SeriesError(
            f"stamps repeat, and {quote(found[0])} tells their rows apart; name it in key if it "
            f"marks series or in {role}, choose one of its values with where, or set key to "
            f"{varying} to merge the rows"
        )
    return []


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
