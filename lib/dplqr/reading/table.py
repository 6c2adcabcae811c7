"""Find the table among titles, units, notes and totals, and name its columns."""

import re
from collections import Counter

import pandas as pd

from ..tables.names import words
from . import limits
from .dates import is_date, spell_number
from .messages import SeriesError, count, listing, quote, refuse_formula
from .numbers import is_blank, is_number, label
from .settings import Settings
from .vocabulary import HOUR, ISSUED, TARGET, TIME, TOTAL, UNIT

Rows = list[list[str]]


def find_table(cells: pd.DataFrame, settings: Settings, notes: list[str]) -> pd.DataFrame:
    """Return the data rows under their column names."""
    head: Rows = cells.head(limits.HEAD_ROWS).to_numpy().tolist()
    anchor, start = _first_data_row(head, settings)
    header = _header_row(head, anchor, start)
    # A row of numbers under the header is data even if its stamp is mistyped.
    below = range(0 if header is None else header + 1, start)
    start = next((row for row in below if any(map(is_number, head[row]))), start)
    if skipped := [row for row in range(start) if row != header]:
        _note_rows(cells.iloc[skipped], "title or unit row", notes)
    names = [""] * cells.shape[1] if header is None else _names(head, header, anchor)
    body = cells.iloc[start:]
    body = _drop_notes(body, anchor, None if header is None else head[header], notes)
    return _name_columns(body, names, anchor, notes)


def _is_time_name(cell: str, settings: Settings) -> bool:
    return _names_time(cell) or cell.casefold() in map(str.casefold, settings.time_names)


def _names_time(cell: str) -> bool:
    name = words(cell).replace("time zone", "")
    return bool(HOUR.fullmatch(name) or any(kind.search(name) for kind in (TIME, ISSUED, TARGET)))


def _first_data_row(head: Rows, settings: Settings) -> tuple[int, int]:
    """Return the column with the most stamps, and the row where they start."""
    stamped: list[list[bool]] = []
    for column in zip(*head, strict=True):
        named, flags = False, []
        for cell in column:
            flags.append(is_date(cell) or (named and spell_number(cell) is not None))
            named = named or (not is_number(cell) and _is_time_name(cell, settings))
        stamped.append(flags)
    # Written dates count double: a series of five-digit numbers can pass for Excel serials.
    written = [sum(map(is_date, column)) for column in zip(*head, strict=True)]
    anchor = max(range(len(stamped)), key=lambda column: sum(stamped[column]) + written[column])
    flags = stamped[anchor]
    for row, cells in enumerate(head):
        if flags[row] and any(map(is_number, cells[:anchor] + cells[anchor + 1 :])):
            while row and flags[row - 1]:
                row -= 1
            return anchor, row
    if sum(flags) == 1 and any(sum(map(is_date, cells)) > 1 for cells in head):
        raise SeriesError("the dates run along a row; save the table with one row per stamp")
    if len(head) == 1:
        raise SeriesError("the file has only one row; it needs a header and data")
    for line, cells in enumerate(head[1:3], 2):
        refuse_formula(pd.Series([max(cells, key=lambda cell: cell.startswith("="))], [line]))
    example = quote(" | ".join(filter(None, head[1])))
    raise SeriesError(
        f"no row holds both a date and a number (one reads {example}); "
        "if there is data, set separator, or set time"
    )


def _header_row(head: Rows, anchor: int, start: int) -> int | None:
    """Return the nearest row above the data that names most columns and is not its units."""
    width = sum(any(column) for column in zip(*head[start : start + 5], strict=True))

    def names_columns(row: int) -> bool:
        cells = head[row]
        mistyped = re.match(r"\W*\d", cells[anchor]) and any(map(is_number, cells))
        others = sum(map(bool, cells)) - bool(cells[anchor])
        return others >= max(1, (width - 1) / 2) and not mistyped

    rows = [row for row in range(start) if names_columns(row)]
    while len(rows) > 1 and rows[-2] == rows[-1] - 1:
        above, cells = head[rows[-2]], head[rows[-1]]
        values = [cell for column, cell in enumerate(cells) if cell and column != anchor]
        covered = all(above[column] for column, cell in enumerate(cells) if cell)
        timed_above, timed = (_names_time(row[anchor]) for row in (above, cells))
        units = all(map(UNIT.fullmatch, values)) and (timed_above or not timed)
        data = all(map(is_number, values)) and is_blank(cells[anchor])
        demoted = timed_above and (not timed or UNIT.fullmatch(cells[anchor]))
        if not (covered and (units or data or demoted)) or any(map(is_date, above)):
            break
        rows.pop()
    return rows[-1] if rows else None


def _names(head: Rows, header: int, anchor: int) -> list[str]:
    """Return the header's names, prefixed by the row above if they repeat."""
    names = [label(cell) for cell in head[header]]
    uses = Counter(filter(None, names))
    if header and max(uses.values()) > 1 and sum(map(bool, head[header - 1])) > 1:
        group = ""
        for column, above in enumerate(head[header - 1]):
            group = above or group
            if names[column] and column != anchor:
                names[column] = f"{group} {names[column]}".strip()
    return names


def _drop_notes(
    body: pd.DataFrame, anchor: int, header: list[str] | None, notes: list[str]
) -> pd.DataFrame:
    """Drop totals, remarks and repeated headers. Other rows without a stamp fail later."""
    stamps = body.iloc[:, anchor]
    plain = re.compile(r"\d.*(?<!rows)(?<!records)").fullmatch
    suspect = stamps.isin([x for x in stamps.unique() if not (plain(x) or is_date(x))]).to_numpy()
    last = body.index[~suspect][-1]
    lines = []
    for line, row in zip(body.index[suspect], body[suspect].to_numpy().tolist(), strict=True):
        text = next(filter(None, row))
        remark = text.startswith("#") and not is_blank(text) or not any(map(is_number, row))
        total = any(TOTAL.fullmatch(words(cell)) for cell in (text, row[anchor]))
        footer = line > last and not is_blank(row[anchor]) and not re.search(r"\d", row[anchor])
        if remark or total or footer or row == header:
            lines.append(line)
    if lines:
        _note_rows(body.loc[lines], "total, footer or remark row", notes)
        return body.drop(index=lines)
    return body


def _name_columns(
    body: pd.DataFrame, names: list[str], anchor: int, notes: list[str]
) -> pd.DataFrame:
    last = max([anchor, *(column for column, name in enumerate(names) if name)])
    kept: dict[str, int] = {}
    renamed = []
    for column, name in enumerate(names):
        cells = body.iloc[:, column]
        if not name or name == "index" or name.startswith("Unnamed: "):
            filled = cells[cells != ""]
            if filled.empty:
                continue
            if column > last and any(names) and any(map(is_number, filled)):
                raise SeriesError(
                    f"line {filled.index[0]} has more cells than the header, such as "
                    f"{quote(filled.iloc[0])}; name the column, quote the cell or set separator"
                )
            if not kept and column != anchor and _counts_rows(cells):
                notes.append(f"dropped column {column + 1}, which numbers the rows")
                continue
        unique = name or f"column {column + 1}"
        while unique in kept:
            unique = f"{unique} ({column + 1})"
        if unique != name and column != anchor:
            renamed.append(unique)
        kept[unique] = column
    if renamed:
        notes.append(
            f"named {count(len(renamed), 'column')} without a unique name: {listing(renamed)}"
        )
    return body.iloc[:, list(kept.values())].set_axis(list(kept), axis=1)


def _counts_rows(cells: pd.Series) -> bool:
    if not all(map(str.isdecimal, cells)):
        return False
    numbers = cells.astype(float)
    return bool(numbers.min() <= 1 or (numbers.diff() == 1).mean() >= 0.5)


def _note_rows(rows: pd.DataFrame, kind: str, notes: list[str]) -> None:
    text = quote(" ".join(filter(None, rows.iloc[0])))
    notes.append(f"skipped {count(len(rows), kind)}, first {text} (line {rows.index[0]})")
