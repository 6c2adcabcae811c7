"""Read the rows of an XLSX sheet as text."""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from . import limits
from .dates import is_date, spell_number
from .messages import SeriesError, listing, note, quote
from .numbers import EXACT_POINT, is_number
from .settings import resolve

#: A line number and the cells on that line.
Row = tuple[int, list[str]]

# A program that writes formulas marks the workbook as stale, and saves no result or a zero.
_STALE = re.compile(rb"fullCalcOnLoad=.(1|true)|calcOnSave=.(0|false)")
_NO_RESULT = re.compile(rb"f>\s*</(\w+:)?c>")
_ZERO_RESULT = re.compile(rb"f>\s*<(\w+:)?v(>0?<| ?/>)")
_FILLED_COLUMN = re.compile(rb' r="([A-Z]{1,3})\d+"[^>]*+(?<!/)>')
_FILLED_ROW = re.compile(rb' r="[A-Z]{1,3}(\d{1,9})"[^>]*+(?<!/)>')


def workbook_rows(data: bytes, sheet: str | int | None) -> Iterator[Row]:
    """Yield the rows of the named sheet, or of the first that holds data."""
    try:
        _check_parts(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        yield from _rows(book, _choose(book, sheet))
    except (CalamineError, zipfile.BadZipFile, zlib.error, KeyError) as error:
        raise SeriesError(
            f"this is not a readable XLSX workbook ({error}); save it as CSV or XLSX"
        ) from None


def _check_parts(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too large, or whose formulas would be read as zeros or blanks."""
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.check_limit(unpacked, limits.MAX_UNPACKED_BYTES, "unpacked bytes")
    stale = _STALE.search(archive.read("xl/workbook.xml"))
    sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    for xml in map(archive.read, sheets):
        if _NO_RESULT.search(xml) or (stale and _ZERO_RESULT.search(xml)):
            raise SeriesError(
                "it has formulas that were never calculated; open the workbook in a "
                "spreadsheet program and save it"
            )
        # calamine takes memory for every cell up to the furthest that is filled.
        columns = set(_FILLED_COLUMN.findall(xml))
        width = max(map(_column_number, columns), default=0)
        limits.check_shape(max(map(int, _FILLED_ROW.findall(xml)), default=0), width)


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum(26**place * (letter - 64) for place, letter in enumerate(reversed(letters)))


def _choose(book: CalamineWorkbook, wanted: str | int | None) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if isinstance(wanted, str):
        return resolve(wanted, names, "sheet")[0]
    if wanted is not None:
        if wanted >= len(names):
            raise SeriesError(f"sheet is {wanted}, but the sheets, from 0, are {listing(names)}")
        return names[wanted]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(visible) > 1:
        rows = {name: _data_rows(book, name) for name in visible}
        enough = min(2, max(rows.values()))  # A cover sheet may have one date and one number.
        visible = [name for name in visible if rows[name] >= enough]
    if len(visible) > 1:
        note(f"read sheet {quote(visible[0])}, not {listing(visible[1:])}; set sheet to choose")
    return (visible or names)[0]


def _data_rows(book: CalamineWorkbook, name: str) -> int:
    """How many of a sheet's first rows have a stamp and a value."""
    rows = 0
    for _, cells in islice(_rows(book, name), limits.HEAD_ROWS):
        data = [cell for cell in cells if is_date(cell) or is_number(cell)]
        if len(data) > 1 and any(is_date(cell) or spell_number(cell) for cell in data):
            rows += 1
    return rows


def _rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    limits.check_shape(sheet.height, sheet.width)
    for line, values in enumerate(sheet.iter_rows(), 1):
        if values.count("") < len(values):
            yield line, [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", EXACT_POINT)
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if value == dt.date(1900, 1, 1):  # Excel stores 24:00 as its first day.
        return "24:00:00"
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
