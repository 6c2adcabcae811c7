"""Find the table among titles, units, notes and totals, and name its columns."""

import re
from collections.abc import Sequence

import pandas as pd

from ..tables.names import mentions
from . import limits
from .dates import is_date, spell_number
from .messages import SeriesError, count, listing, note, quote
from .numbers import is_blank, is_number, label
from .settings import Settings
from .vocabulary import HOUR, ISSUED, TARGET, TIME, TOTAL, UNIT, is_called

Rows = list[list[str]]


def find_table(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the data rows under their column names.

    The column with the most stamps is the *anchor*. The data starts where its stamps do.
    """
    head: Rows = cells.head(limits.HEAD_ROWS).to_numpy().tolist()
    anchor, start = _first_data_row(head, settings)
    header = _header_row(head, anchor, start)
    # A row of numbers under the header is data even if its stamp is mistyped.
    below = range(0 if header is None else header + 1, start)
    start = next((row for row in below if any(map(is_number, head[row]))), start)
    _note_skipped(cells.iloc[[row for row in range(start) if row != header]], "title or unit row")
    names = [""] * cells.shape[1] if header is None else _names(head, header, anchor)
    return _name_columns(_drop_remarks(cells.iloc[start:], anchor, names), names, anchor)


def _names_time(cell: str) -> bool:
    return is_called(cell, HOUR) or mentions(cell, TIME, ISSUED, TARGET)


def _stamps_in(column: Sequence[str], settings: Settings) -> list[bool]:
    """Which cells are stamps. A number is one only below a header that names a time."""
    given = [name.casefold() for name in settings.time_names]
    headed, stamps = False, []
    for cell in column:
        stamps.append(is_date(cell) or (headed and spell_number(cell) is not None))
        if not (headed or is_number(cell)):
            headed = _names_time(cell) or cell.casefold() in given
    return stamps


def _first_data_row(head: Rows, settings: Settings) -> tuple[int, int]:
    """Return the anchor, and the row where its stamps start."""
    columns = list(zip(*head, strict=True))
    stamped = [_stamps_in(column, settings) for column in columns]
    # Written dates count double: a series of five-digit numbers can pass for Excel serials.
    anchor = max(range(len(columns)), key=lambda k: sum(stamped[k]) + sum(map(is_date, columns[k])))
    stamps = stamped[anchor]
    for row, cells in enumerate(head):
        if stamps[row] and any(map(is_number, cells[:anchor] + cells[anchor + 1 :])):
            while row and stamps[row - 1]:
                row -= 1
            return anchor, row
    if sum(stamps) == 1 and any(sum(map(is_date, cells)) > 1 for cells in head):
        raise SeriesError("the dates run along a row; save the table with one row per stamp")
    if len(head) == 1:
        raise SeriesError("the file has only one row; it needs a header and data")
    example = quote(" | ".join(filter(None, head[1])))
    raise SeriesError(
        f"no row holds both a date and a number (one reads {example}); "
        "if there is data, set separator, or set time"
    )


def _header_row(head: Rows, anchor: int, start: int) -> int | None:
    """Return the nearest row above the data that names most columns and is not their units."""
    width = sum(any(column) for column in zip(*head[start : start + 5], strict=True))
    rows = []
    for row, cells in enumerate(head[:start]):
        names = [cell for column, cell in enumerate(cells) if cell and column != anchor]
        mistyped_data = re.match(r"\W*\d", cells[anchor]) and any(map(is_number, cells))
        if names and 2 * len(names) >= width - 1 and not mistyped_data:
            rows.append(row)
    if not rows:
        return None
    header = rows[-1]
    while header - 1 in rows and _belongs_under(head[header], head[header - 1], anchor):
        header -= 1
    return header


def _belongs_under(cells: list[str], above: list[str], anchor: int) -> bool:
    """Whether a row holds the units or the first values of the names in the row above it."""
    covered = all(above[column] for column, cell in enumerate(cells) if cell)
    if not covered or any(map(is_date, above)):
        return False
    values = [cell for column, cell in enumerate(cells) if cell and column != anchor]
    units = all(map(UNIT.fullmatch, values))
    if _names_time(cells[anchor]):
        return _names_time(above[anchor]) and (units or bool(UNIT.fullmatch(cells[anchor])))
    unstamped_data = is_blank(cells[anchor]) and all(map(is_number, values))
    return _names_time(above[anchor]) or units or unstamped_data


def _names(head: Rows, header: int, anchor: int) -> list[str]:
    """Return the header's names, prefixed by the groups in the row above if they repeat."""
    names = [label(cell) for cell in head[header]]
    filled = list(filter(None, names))
    if header and len(set(filled)) < len(filled) and sum(map(bool, head[header - 1])) > 1:
        group = ""
        for column, above in enumerate(head[header - 1]):
            group = above or group
            if names[column] and column != anchor:
                names[column] = f"{group} {names[column]}".strip()
    return names


def _drop_remarks(body: pd.DataFrame, anchor: int, names: list[str]) -> pd.DataFrame:
    """Drop totals, remarks and repeated headers. Other rows without a stamp fail later."""
    stamps = body.iloc[:, anchor]
    numeric = re.compile(r"\d.*(?<!rows)(?<!records)").fullmatch
    unstamped = stamps.isin([x for x in stamps.unique() if not (numeric(x) or is_date(x))])
    last_line = body.index[~unstamped][-1]
    lines = []
    for line, row in zip(body.index[unstamped], body[unstamped].to_numpy().tolist(), strict=True):
        text, stamp = next(filter(None, row)), row[anchor]
        comment = text.startswith("#") and not is_blank(text)
        total = is_called(text, TOTAL) or is_called(stamp, TOTAL)
        footer = line > last_line and not is_blank(stamp) and not re.search(r"\d", stamp)
        if comment or total or footer or row == names or not any(map(is_number, row)):
            lines.append(line)
    _note_skipped(body.loc[lines], "total, footer or remark row")
    return body.drop(index=lines) if lines else body


def _name_columns(body: pd.DataFrame, names: list[str], anchor: int) -> pd.DataFrame:
    """Give every column a unique name. One without a name goes if it is empty or counts rows."""
    kept: dict[str, int] = {}
    for column, name in enumerate(names):
        cells = body.iloc[:, column]
        if not name or name == "index" or name.startswith("Unnamed: "):
            filled = cells[cells != ""]
            if filled.empty:
                continue
            past_header = any(names) and column > anchor and not any(names[column:])
            if past_header and any(map(is_number, filled)):
                raise SeriesError(
                    f"line {filled.index[0]} has more cells than the header, such as "
                    f"{quote(filled.iloc[0])}; name the column, quote the cell or set separator"
                )
            if not kept and column != anchor and _counts_rows(cells):
                note(f"dropped column {column + 1}, which numbers the rows")
                continue
        unique = name or f"column {column + 1}"
        while unique in kept:
            unique = f"{unique} ({column + 1})"
        kept[unique] = column
    renamed = [name for name, column in kept.items() if name != names[column] and column != anchor]
    if renamed:
        note(f"named {count(len(renamed), 'column')} without a unique name: {listing(renamed)}")
    return body.iloc[:, list(kept.values())].set_axis(list(kept), axis=1)


def _counts_rows(cells: pd.Series) -> bool:
    if not all(map(str.isdecimal, cells)):
        return False
    numbers = cells.astype(float)
    return bool(numbers.min() <= 1 or (numbers.diff() == 1).mean() >= 0.5)


def _note_skipped(rows: pd.DataFrame, kind: str) -> None:
    if len(rows):
        text = quote(" ".join(filter(None, rows.iloc[0])))
        note(f"skipped {count(len(rows), kind)}, first {text} (line {rows.index[0]})")
