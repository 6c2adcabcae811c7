"""Read the rows of an XLSX sheet as text."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from typing import Any

from . import limits
from .dates import is_date, spell_number
from .messages import SeriesError, listing, quote
from .numbers import EXACT_POINT, is_number
from .settings import resolve

_STALE = rb"fullCalcOnLoad=.(1|true)|calcOnSave=.(0|false)"
#: A line number and the cells on that line.
Row = tuple[int, list[str]]


def workbook_rows(data: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    """Return the rows of the named sheet, or of the first that holds data."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            limits.check_limit(unpacked, limits.MAX_UNPACKED_BYTES, "unpacked bytes")
            # openpyxl reports the first of these flags as set when it is absent.
            stale = re.search(_STALE, archive.read("xl/workbook.xml"))
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which do not affect values.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _open(data, saved_values=False)
            rows = partial(_rows, cache(lambda: _open(data, saved_values=True)), bool(stale))
            return rows(sheets[_choose(sheets, rows, sheet, notes)], None)
    except (SeriesError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in zipfile or openpyxl.
        raise SeriesError("this is not a readable XLSX workbook; save it as CSV or XLSX") from error


def _open(data: bytes, *, saved_values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers state a wrong size, which would cut rows off.
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose(
    sheets: dict[str, Any],
    rows: Callable[..., list[Row]],
    wanted: str | int | None,
    notes: list[str],
) -> str:
    names = list(sheets)
    if isinstance(wanted, str):
        return resolve(wanted, names, "sheet")[0]
    if wanted is not None:
        if wanted >= len(names):
            raise SeriesError(f"sheet is {wanted}, but the sheets, from 0, are {listing(names)}")
        return names[wanted]
    visible = [name for name in names if sheets[name].sheet_state == "visible"] or names
    dated = {
        name: sum(_is_data(x) for _, x in rows(sheets[name], limits.HEAD_ROWS)) for name in visible
    }
    tables = [name for name in visible if dated[name] >= min(2, max(dated.values()))]
    if len(tables) > 1:
        notes.append(
            f"read sheet {quote(tables[0])}, not {listing(tables[1:])}; set sheet to choose"
        )
    return tables[0]


def _is_data(cells: list[str]) -> bool:
    stamps = [is_date(cell) or cell.startswith("=") or bool(spell_number(cell)) for cell in cells]
    return any(stamps) and sum(map(max, stamps, map(is_number, cells))) > 1


def _rows(saved: Callable[[], Any], stale: bool, sheet: Any, most: int | None) -> list[Row]:
    """Give a formula its saved result, or its own text if it was never calculated.

    Programs that write formulas mark the workbook as `stale`, and save no result or a zero.
    """
    rows, formulas, width = [], {}, 0
    for line, values in enumerate(islice(sheet.iter_rows(values_only=True), most), 1):
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        limits.check_shape(line, width := max(width, len(cells)) if most is None else 0)
        rows.append((line, cells))
        if columns := [k for k, cell in enumerate(cells) if cell.startswith("=")]:
            formulas[line] = columns
    results = islice(saved()[sheet.title].iter_rows(), max(formulas)) if formulas else ()
    found = [(n, k, row[k]) for n, row in enumerate(results, 1) for k in formulas.get(n, ())]
    found = [(n, k, x) for n, k, x in found if x.value is not None or x.data_type != "n"]
    live = {k for _, k, cell in found if not stale or _text(cell.value) not in ("0", "00:00:00")}
    for line, k, cell in found:
        if k in live:
            rows[line - 1][1][k] = _text(cell.value)
    return rows


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", EXACT_POINT)
    if value is None or isinstance(value, str | int):
        return "" if value is None else str(value)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.datetime) and value.date() == dt.date(1900, 1, 1):
        value -= dt.datetime(1899, 12, 31)  # Excel stores 24:00 as its first day.
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return value.isoformat() if isinstance(value, dt.date) else str(getattr(value, "text", "="))
