"""Find and read the columns that name the series in a long file."""

import re

import numpy as np
import pandas as pd

from ..tables.names import mentions
from . import limits
from .joined import FILE
from .messages import SeriesError, listing, note, quote, refuse
from .numbers import is_number, label, share
from .settings import Settings, as_list, resolve
from .vocabulary import IDENTIFIER, KEY, LABEL, is_called

_WHOLE = re.compile(r"\d+(\.0)?")
#: Too many digits for a round constant, or a leading zero, or a long number as Excel shortens it.
_SERIAL_NUMBER = re.compile(r"(\d{5,}[1-9]0*|0+[1-9]\d\d+)(\.0)?|\d[.,]\d{4,}E\+1\d")
#: Labels that are more likely parts of a day or a year, or quantiles, than series.
_NO_NAME = re.compile(
    r"(he?|hr|hour|stunde|s?p|period|q|m|w)\W*\d+[ab]?|\d\d? ?[-–] ?\d\d?|\d\d:?\d\d.*|median", re.I
)


def split_key(
    cells: pd.DataFrame, index: pd.Index, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the columns that name the series, and the others."""
    rest = cells.drop(columns=resolve(settings.value, cells.columns, "value"))
    key = resolve(settings.key, rest.columns, "key")
    wanted = set(as_list(settings.columns))
    if settings.key is None and not (wanted and wanted <= set(rest.columns)):
        key = _find_key(rest, index, settings)
    if index.has_duplicates and (settings.key is None or (key and not settings.repeated)):
        _refuse_merge(cells, key, index, settings)
    unused = [FILE]
    if "unique_id" in cells and cells["unique_id"].nunique() == 1:  # Nixtla always writes it.
        unused.append("unique_id")
    return cells[key], cells.drop(columns=key + unused, errors="ignore")


def row_codes(keys: pd.DataFrame) -> np.ndarray:
    """Number each row's series."""
    if keys.columns.empty:
        return np.zeros(len(keys), int)
    return keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()


def _find_key(cells: pd.DataFrame, index: pd.Index, settings: Settings) -> list[str]:
    """Find the label that tells apart rows with the same stamp, if many rows share one."""
    repeats = index.duplicated().sum()
    long = repeats >= max(2, len(index) / 20)
    if not (long or settings.step):
        return []
    labels = [x for x in cells.columns if x != FILE and share(cells[x], is_number) < 0.5]
    if settings.value or cells.shape[1] > len(labels) + 1:  # A lone column of numbers is data.
        named = [name for name in cells.columns if mentions(name, KEY)]
        labels += [name for name in named if share(cells[name], _WHOLE.fullmatch) == 1]
    labels = [name for name in labels if 1 < cells[name].nunique() <= 0.75 * len(cells)]
    stamps, _ = index.factorize()
    for name in sorted(labels, key=lambda name: (cells[name].nunique(), not mentions(name, KEY))):
        codes, names = pd.factorize(cells[name])
        repeats_left = pd.Index(stamps * len(names) + codes).duplicated().sum()
        if mentions(name, KEY):
            separates = repeats_left <= repeats / 2
        else:
            separates = repeats_left <= repeats / 4 and not any(map(_NO_NAME.fullmatch, names))
        if long and separates and len(names) <= 2 * np.bincount(stamps).max():
            return [name]
        # Meters may take turns, each on stamps of its own.
        in_order = codes[index.get_level_values(-1).argsort()]
        if not long and np.mean(np.diff(in_order) != 0) > 0.4:
            raise SeriesError(
                f"step would merge rows that {quote(name)} tells apart; set key to "
                f"{quote(name)} if it marks series, or to [] to merge the rows"
            )
    return []


def _refuse_merge(cells: pd.DataFrame, key: list[str], index: pd.Index, settings: Settings) -> None:
    """Stop if rows of one series share a stamp, and a column other than the values differs."""
    slots = index.factorize()[0] * len(cells) + row_codes(cells[key])
    times = pd.DatetimeIndex(index.get_level_values(-1))
    # A local clock repeats an hour on a Sunday night in autumn.
    autumn = times.month.isin([4, 10, 11]) & (times.day_of_week == 6) & times.hour.isin([1, 2, 3])
    shared = pd.Index(slots).duplicated(keep=False) & ~autumn
    groups = cells[shared].groupby(slots[shared])
    varies = groups.nunique() > 1
    varies = varies[varies.any(axis=1)]  # Exact copies do no harm.
    differing = {
        name: cells[name].nunique() for name in cells.columns if varies[name].mean() >= 0.5
    }
    numeric = [name for name in differing if share(cells[name], is_number) >= 0.5]
    wanted = [x for x in as_list(settings.value) + as_list(settings.columns) if x in cells]
    values = wanted or sorted(numeric, key=differing.__getitem__)[-1:]
    often = shared.mean() >= 0.5
    if not set(values) & set(differing) and (wanted or not often):
        return
    labels = []
    for name, distinct in differing.items():
        if name in numeric:  # The same few numbers come back at many stamps.
            few = distinct <= 2 * groups.size().max()
            is_label = mentions(name, LABEL) or (few and (often or shared.sum() >= 20))
        else:
            is_label = often or not (settings.repeated or name == FILE)
        if is_label and name not in values:
            labels.append(name)
    if labels:
        role = "time" if index.nlevels == 1 and not settings.lead else "issued or target"
        raise SeriesError(
            f"stamps repeat, and their rows differ in {listing(labels)}; choose rows with where, "
            f"set key to {key + labels} if that marks series, name the column in {role} if it "
            f"is a time, or set key to {key} and repeated to 'mean' to merge the rows"
        )


def without_identifiers(cells: pd.DataFrame) -> list[str]:
    """The columns of numbers other than a meter's number or the like. Ask if one may be either."""
    dropped = []
    for name, column in cells.items():
        filled = column[column != ""]
        distinct = list(filled.unique())
        if len(filled) < max(3, len(column) / 2) or len(distinct) > max(1, len(filled) / 10):
            continue
        headed = is_called(name, IDENTIFIER)
        constant = len(distinct) == 1 and cells.shape[1] > 1  # A lone column may be all there is.
        if headed:  # A spreadsheet may have put marks between the thousands.
            distinct = [re.sub(r"(?<=\d)[,. '](?=\d{3}\b)", "", cell) for cell in distinct]
        serial = all(map(_SERIAL_NUMBER.fullmatch, distinct))
        whole = serial or re.fullmatch(r"0*[1-9]\d*(\.0)?", distinct[0])
        if headed and constant and whole:
            dropped.append(name)
        elif serial and (headed or constant):
            refuse(filled, "may be a meter's number or the like; set columns to the series")
    if len(dropped) in (0, cells.shape[1]):
        return list(cells.columns)
    note(f"dropped {listing(dropped)}, as one number names every row; columns can choose it")
    return list(cells.columns.drop(dropped))


def series_names(keys: pd.DataFrame, index: pd.Index, settings: Settings) -> pd.Categorical:
    """Name each row's series; rows of series that `columns` leaves out get NaN."""
    for name in keys.columns:
        refuse(keys[name][keys[name] == ""], "names no series; fill it in, or set key")
    codes = row_codes(keys)
    names = [" / ".join(map(label, row)) for row in keys.drop_duplicates().to_numpy()]
    names = _respell(names, codes, index)
    wanted = resolve(settings.columns, names, "columns") or sorted(set(names), key=_natural_order)
    limits.check_limit(len(wanted), limits.MAX_SERIES, "series")
    positions = pd.Index(wanted).get_indexer(pd.Index(names))
    return pd.Categorical.from_codes(positions[codes], pd.Index(wanted, dtype=object))


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _respell(names: list[str], codes: np.ndarray, index: pd.Index) -> list[str]:
    """Merge names that differ only in case, spacing or a final stop and never share a stamp."""
    alike: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        plain = "".join(name.casefold().split()).rstrip(".")
        alike.setdefault(plain, []).append(code)
    names, uses = list(names), np.bincount(codes)
    for group in alike.values():
        if len(group) > 1 and not index[np.isin(codes, group)].has_duplicates:
            usual = names[max(group, key=lambda code: uses[code])]
            note(f"read {listing(names[code] for code in group)} as {quote(usual)}")
            for code in group:
                names[code] = usual
    return names
