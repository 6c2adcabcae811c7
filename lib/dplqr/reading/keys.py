"""Find and read the columns that name the series in a long file."""

import re
import unicodedata

import numpy as np
import pandas as pd

from . import limits
from .messages import SeriesError, first, listing, quote
from .numbers import label
from .roles import share
from .settings import Settings, resolve
from .vocabulary import KEY, words


def find_key(cells: pd.DataFrame, index: pd.Index, shares: dict[str, float]) -> list[str]:
    """Find the columns that tell apart rows with the same stamp, if many rows share one."""
    repeats = index.duplicated().sum()
    if repeats < max(2, len(index) / 20):
        return []
    stamps, _ = index.factorize()
    most = 2 * np.bincount(stamps).max()

    def separates(names: list[str]) -> bool:
        codes = cells.groupby(names, sort=False).ngroup().to_numpy()
        size = codes.max() + 1
        if size > (most if all(shares[name] >= 0.5 for name in names) else 0.75 * len(cells)):
            return False
        return bool(pd.Index(stamps * size + codes).duplicated().sum() <= repeats / 4)

    text = [name for name in cells.columns if shares[name] < 0.5]
    whole = [
        name
        for name in cells.columns
        if shares[name] >= 0.5 and share(cells[name], re.compile(r"\d+(\.0)?").fullmatch) == 1
    ]
    if sum(part >= 0.5 for part in shares.values()) == 1:
        whole = []  # The only column of numbers holds the values.
    labels = text + [name for name in whole if KEY.search(words(name))]
    if found := [name for name in labels if separates([name])]:
        return [min(found, key=lambda name: (cells[name].nunique(), not KEY.search(words(name))))]
    varying = [name for name in labels if cells[name].nunique() > 1]
    if len(varying) > 1 and separates(varying):
        return varying
    if repeats >= len(index) / 3 and (found := [name for name in whole if separates([name])]):
        raise SeriesError(
            f"stamps repeat, and {quote(found[0])} tells their rows apart; name it in key if it "
            "numbers series or in time if it counts hours, or set key to [] to merge the rows"
        )
    return []


def series_names(
    keys: pd.DataFrame, index: pd.Index, settings: Settings, notes: list[str]
) -> pd.Categorical:
    """Name each row's series; rows of series that `columns` leaves out get NaN."""
    for name in keys.columns:
        if (blank := keys[name] == "").any():
            raise SeriesError(f"{first(keys[name][blank])} names no series; fill it in, or set key")
    codes = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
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
