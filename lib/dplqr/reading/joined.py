"""Make one table of text from all the files behind a path."""

import os
import re
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from .._progress import step
from . import limits
from .archives import unpack
from .files import frame_bytes, read_cells
from .messages import SeriesError, count, listing, quote
from .numbers import is_number, label
from .settings import Settings, as_list, resolve
from .table import find_table

#: A file, a folder, a pattern such as ``"days/*.csv"``, or a DataFrame.
Input = str | os.PathLike[str] | pd.DataFrame
#: The column that says which file a row came from.
FILE = "file name"


def read_table(path: Input, settings: Settings, notes: list[str]) -> tuple[pd.DataFrame, Settings]:
    """Return the data rows, indexed by line, and the settings with the separator that was found."""
    files = [("", frame_bytes(path))] if isinstance(path, pd.DataFrame) else unpack(path, notes)
    if len(files) == 1 and FILE not in settings.time_names + as_list(settings.key):
        cells, separator = read_cells(files.pop()[1], settings, notes)
        table = find_table(cells, settings, notes)
    else:
        table, separator = _joined(files, settings, notes)
    if markers := [x for x in settings.na_values or () if isinstance(x, str) and not is_number(x)]:
        table = table.mask(table.isin(markers), "")
    for name, wanted in (settings.where or {}).items():
        (name,) = resolve(name, table.columns, "where")
        table = rows_where(table, name, wanted)
    return table, replace(settings, separator=separator)


def plain(cell: str) -> str | float:
    """A cell as a number if it is one, and else as text in lower case."""
    try:
        return float(label(cell).replace(",", "."))
    except ValueError:
        return cell.casefold()


def rows_where(table: pd.DataFrame, name: str, wanted: object) -> pd.DataFrame:
    """Keep the rows that have this text or number in a column, and drop the column."""
    choice = table[name].unique()
    if not (same := [cell for cell in choice if plain(cell) == plain(str(wanted))]):
        asked = f"where asks for {quote(wanted)} in {quote(name)}"
        raise SeriesError(f"{asked}, but the choice is {listing(map(label, choice))}")
    return table[table[name].isin(same)].drop(columns=name)


def _joined(
    files: list[tuple[str, bytes]], settings: Settings, notes: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """Stack the files by their headers, in any letter case. A kind of note is given once."""
    tables: list[pd.DataFrame] = []
    spelling: dict[str, str] = {}
    remarks: dict[str, list[str]] = {}
    rows, lead = 0, files[0][0]
    for name, data in files:
        step(f"reading {name}")
        own: list[str] = []
        try:
            cells, separator = read_cells(data, settings, own)
            table = find_table(cells, settings, own)
            table = table.rename(columns=lambda x: spelling.setdefault(x.casefold(), x))
            if table.columns.has_duplicates:
                raise SeriesError("two headers differ only in letter case; rename one")
            if tables and 2 * table.columns.isin(tables[0]).sum() <= table.shape[1]:
                raise SeriesError(f"its columns, {listing(table)}, are not those of {quote(lead)}")
        except SeriesError as error:
            raise SeriesError(f"{quote(name)} (mend it, or move it away): {error}") from None
        limits.check_shape(rows := rows + len(table), len(spelling))
        table[FILE] = re.sub(r"(\.[a-zA-Z]\w*)+$", "", PurePosixPath(name).name)
        tables.append(table.set_axis([f"{line} of {name}" for line in table.index]))
        for note in own:
            remarks.setdefault(re.sub(r"['\"].*|\d", "", note), []).append(f"{name}: {note}")
    for note, *again in remarks.values():
        notes.append(note + f" (and in {count(len(again), 'other file')})" * bool(again))
    return pd.concat(tables).fillna(""), separator
