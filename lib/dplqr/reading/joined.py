"""Make one table of text from all the files behind a path."""

import os
import re
from pathlib import PurePosixPath

import pandas as pd

from .._progress import step
from . import limits
from .archives import unpack
from .files import frame_bytes, read_cells
from .messages import SeriesError, collecting, count, listing, note, quote
from .numbers import is_number, label
from .settings import Settings, as_list, resolve
from .table import find_table

#: A file, a folder, a pattern such as ``"days/*.csv"``, or a DataFrame.
Input = str | os.PathLike[str] | pd.DataFrame
#: The column that says which file a row came from.
FILE = "file name"


def read_table(path: Input, settings: Settings) -> tuple[pd.DataFrame, Settings]:
    """Return the data rows, indexed by line, and the settings with the separator that was found."""
    files = [("", frame_bytes(path))] if isinstance(path, pd.DataFrame) else unpack(path)
    if len(files) == 1 and FILE not in settings.time_names + as_list(settings.key):
        cells, separator = read_cells(files.pop()[1], settings)
        table = find_table(cells, settings)
    else:
        table, separator = _joined(files, settings)
    blanks = [x for x in settings.na_values or () if isinstance(x, str) and not is_number(x)]
    if blanks:
        table = table.mask(table.isin(blanks), "")
    for name, wanted in (settings.where or {}).items():
        table = _rows_where(table, resolve(name, table.columns, "where")[0], wanted)
    return table, settings.model_copy(update={"separator": separator})


def _rows_where(table: pd.DataFrame, name: str, wanted: object) -> pd.DataFrame:
    """Keep the rows that have this text or number in a column, and drop the column."""
    choice = table[name].unique()
    same = [cell for cell in choice if _meaning(cell) == _meaning(str(wanted))]
    if not same:
        asked = f"where asks for {quote(wanted)} in {quote(name)}"
        raise SeriesError(f"{asked}, but the choice is {listing(map(label, choice))}")
    return table[table[name].isin(same)].drop(columns=name)


def _meaning(cell: str) -> str | float:
    try:
        return float(label(cell).replace(",", "."))
    except ValueError:
        return cell.casefold()


def _joined(files: list[tuple[str, bytes]], settings: Settings) -> tuple[pd.DataFrame, str | None]:
    """Stack the files by their headers, in any letter case. A kind of note is given once."""
    tables: list[pd.DataFrame] = []
    spelling: dict[str, str] = {}
    notes_by_kind: dict[str, list[str]] = {}
    rows = 0
    for name, data in files:
        step(f"reading {name}")
        try:
            with collecting() as notes:
                cells, separator = read_cells(data, settings)
                table = find_table(cells, settings)
            table = table.rename(columns=lambda x: spelling.setdefault(x.casefold(), x))
            if table.columns.has_duplicates:
                raise SeriesError("two headers differ only in letter case; rename one")
            if tables and table.columns.isin(tables[0]).mean() <= 0.5:
                model = quote(files[0][0])
                raise SeriesError(f"its columns, {listing(table)}, are not those of {model}")
        except SeriesError as error:
            raise SeriesError(f"{quote(name)} (mend it, or move it away): {error}") from None
        rows += len(table)
        limits.check_shape(rows, len(spelling))
        table[FILE] = re.sub(r"(\.[a-zA-Z]\w*)+$", "", PurePosixPath(name).name)
        tables.append(table.set_axis([f"{line} of {name}" for line in table.index]))
        for text in notes:
            kind = re.sub(r"['\"].*|\d", "", text)
            notes_by_kind.setdefault(kind, []).append(f"{name}: {text}")
    for text, *others in notes_by_kind.values():
        note(f"{text} (and in {count(len(others), 'other file')})" if others else text)
    return pd.concat(tables).fillna(""), separator
