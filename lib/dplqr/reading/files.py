"""Cut a file's content into cells of text, indexed by line."""

import codecs
import csv
import io
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from . import limits
from .dates import is_date
from .messages import SeriesError, no_effect, quote
from .numbers import is_number
from .settings import Settings
from .workbook import Row, workbook_rows

SEPARATORS = "\t;|, "
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CHUNK_ROWS = 5_000


def read_cells(
    data: bytes, settings: Settings, notes: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """Return the rows that are not empty, and the separator (None for a workbook)."""
    workbook, parquet = data.startswith(b"PK\x03\x04"), data[:4] == data[-4:] == b"PAR1"
    if settings.sheet is not None and not workbook:
        raise no_effect("sheet", "this is not an XLSX workbook")
    if (workbook or parquet) and (settings.separator or settings.encoding):
        raise no_effect(
            "separator" if settings.separator else "encoding", "this is not a text file"
        )
    if workbook:
        return _gather(iter(workbook_rows(data, settings.sheet, notes))), None
    if parquet:
        data = frame_bytes(_parquet(data))
    limits.check_limit(max(data.count(b"\n"), data.count(b"\r")), limits.MAX_ROWS, "rows")
    encoding = _encoding(data, settings.encoding, notes)
    with io.TextIOWrapper(io.BytesIO(data), encoding) as stream:
        head = [line.lstrip("\ufeff") for line in islice(stream, limits.HEAD_ROWS)]
        declared = re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.I) if head else None
        separator = settings.separator or (declared[1] if declared else _separator(head))
        stream.seek(0)
        text_rows = islice(_text_rows(stream, separator), 1 if declared else 0, None)
        return _gather(text_rows), separator


def frame_bytes(frame: pd.DataFrame) -> bytes:
    """A DataFrame as CSV, with its index unless that only numbers the rows."""
    numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return b"sep=,\n" + frame.to_csv(index=not numbered).encode()


def _parquet(data: bytes) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError:
        raise SeriesError("this is a Parquet file; run 'pip install pyarrow' to read it") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        size = sum(file.metadata.row_group(k).total_byte_size for k in range(file.num_row_groups))
        limits.check_limit(size, limits.MAX_UNPACKED_BYTES, "unpacked bytes")
        return file.read().to_pandas()
    except pyarrow.ArrowException as error:
        raise SeriesError(f"this is not a readable Parquet file ({error})") from None


def _encoding(data: bytes, given: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    start = data[:2000]
    if not marked and b"\0" in start:
        for name, half in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if half.count(0) > 0.8 * len(half) and b"\0\0\0" not in start:
                marked = name
    if not (marked or given) and (start.count(0) > 2 or start.startswith(b"%PDF")):
        raise SeriesError("this is not text or an XLSX workbook; save it as CSV or XLSX")
    stated, line = marked or given, 1
    for encoding in [stated] if stated else ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if not stated and encoding == "cp1252":
            if re.search(rb"[\xc2\xc3][\x80-\xbf]", data):
                raise SeriesError(f"line {line} is not UTF-8, but other text is; set encoding")
            word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
            example = quote(word[0] if word else "")
            notes.append(f"not UTF-8, so read as cp1252; if {example} is wrong, set encoding")
        return encoding
    raise SeriesError(f"line {line} is not {stated or 'UTF-8 or cp1252'} text; set encoding")


def _separator(head: list[str]) -> str:
    """Pick the first separator that cuts dates or numbers out of most lines.

    Commas and spaces come last because they also occur inside numbers and stamps.
    """
    scores = {}
    for separator in SEPARATORS:
        rows = [line[:10_000].split(separator) for line in head]
        cells = [[cell.strip().strip('"') for cell in row] for row in rows if len(row) > 1]
        scores[separator] = sum(any(is_date(c) or is_number(c) for c in row) for row in cells)
    best = max(scores[separator] for separator in SEPARATORS[:-1])
    if not best:
        return " " if scores[" "] and not any("," in line for line in head) else ","
    return next(separator for separator in SEPARATORS if 2 * scores[separator] > best)


def _text_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > limits.MAX_COLUMNS:
                limits.check_shape(line, len(cells))
            # An unclosed quote would swallow the data rows that follow it.
            if reader.line_num > line and _holds_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise SeriesError(f"line {line} has an unclosed quote or an overlong cell") from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    lines = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
    parts = [part.strip() for line in lines if len(line) > 1 for part in line]
    return any(is_date(part) or is_number(part) for part in parts)


def _gather(rows: Iterator[Row]) -> pd.DataFrame:
    """Stack rows in chunks, trimming each distinct cell of a chunk once."""
    chunks, height, width = [], 0, 0
    while chunk := list(islice(rows, CHUNK_ROWS)):
        lines, cells = zip(*chunk, strict=True)
        size = max(1, *map(len, cells))
        height, width = height + len(chunk), max(width, size)
        limits.check_shape(height, width)
        flat = list(chain.from_iterable(row + [""] * (size - len(row)) for row in cells))
        codes, distinct = pd.factorize(np.array(flat, dtype=object))
        trimmed = np.array([_trim(cell) for cell in distinct.tolist()], dtype=object)
        block = trimmed[codes].reshape(len(chunk), size)
        filled = (block != "").any(axis=1)
        chunks.append(pd.DataFrame(block[filled], index=np.array(lines)[filled], dtype=object))
    if not any(len(frame) for frame in chunks):
        raise SeriesError("the file is empty")
    return pd.concat([frame.reindex(columns=range(width), fill_value="") for frame in chunks])


def _trim(cell: str) -> str:
    if not cell.isprintable():
        cell = " ".join(re.sub("[\ufeff\u200b\u200e\u200f\x1a\0]", "", cell).split())
    cell = unicodedata.normalize("NFC", cell.strip())
    # A long file repeats its stamps in rows that may be far apart.
    return sys.intern(cell) if ":" in cell else cell
