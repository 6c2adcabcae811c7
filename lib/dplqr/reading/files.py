"""Cut a file's content into cells of text, indexed by line."""

import csv
import io
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np
import pandas as pd

from . import limits
from .dates import is_date
from .messages import SeriesError, no_effect, note, quote
from .numbers import is_number
from .settings import Settings
from .workbook import Row, workbook_rows

#: In order of preference. UTF-16 and UTF-32 need their byte-order mark. On a table of numbers,
#: charset-normalizer's own ranking takes UTF-8 for cp1252, and cp1252 for Chinese.
ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252"]
SEPARATORS = ",;\t|"
CHUNK_ROWS = 5_000
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a\0]")
#: A tab stays in its cell, as the sign of a wrong separator.
_SPACES = re.compile(r"[^\S\t]+")


def read_cells(data: bytes, settings: Settings) -> tuple[pd.DataFrame, str | None]:
    """Return the rows that are not empty, and the separator (None for a workbook)."""
    workbook = data.startswith(b"PK\x03\x04")
    parquet = data.startswith(b"PAR1") and data.endswith(b"PAR1")
    if settings.sheet is not None and not workbook:
        raise no_effect("sheet", "this is not an XLSX workbook")
    for name in ("separator", "encoding"):
        if getattr(settings, name) and (workbook or parquet):
            raise no_effect(name, "this is not a text file")
    if workbook:
        return _gather(workbook_rows(data, settings.sheet)), None
    if parquet:
        data = frame_bytes(_parquet(data))
    limits.check_limit(max(data.count(b"\n"), data.count(b"\r")), limits.MAX_ROWS, "rows")
    encoding = settings.encoding or _encoding(data)
    try:
        return _text_cells(io.TextIOWrapper(io.BytesIO(data), encoding), settings.separator)
    except UnicodeError:
        raise SeriesError(f"this is not {encoding} text; set encoding") from None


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


def _encoding(data: bytes) -> str:
    from charset_normalizer import from_bytes

    matches = from_bytes(
        data, cp_isolation=ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    fitting = [match.encoding for match in matches]
    encoding = min(fitting, key=ENCODINGS.index, default="utf_8")
    if encoding == "cp1252":
        word = re.search(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}", data)
        example = quote(word[0].decode(encoding, "replace") if word else "")
        note(f"not UTF-8, so read as cp1252; if {example} is wrong, set encoding")
    return encoding


def _text_cells(stream: io.TextIOWrapper, separator: str | None) -> tuple[pd.DataFrame, str]:
    head = "".join(line[:1000] for line in islice(stream, limits.HEAD_ROWS)).lstrip("\ufeff")
    if not head.strip():
        raise SeriesError("the file is empty")
    if head.count("\0") > 2 or head.startswith("%PDF"):
        raise SeriesError("this is not text or an XLSX workbook; save it as CSV, or set encoding")
    declared = re.match(r'"?sep=(.)\W*\n', head, re.I)  # Excel's way to state the separator
    # clevercsv marks down a separator for each cell whose type it does not know, such as 1 234,5.
    outline = re.sub(f'[^{SEPARATORS}"\\n]+', "1", head)
    separator = separator or (declared[1] if declared else _separator(outline))
    stream.seek(0)
    if stream.read(1) != "\ufeff":
        stream.seek(0)
    rows = _text_rows(stream, separator)
    if declared:
        next(rows)
    return _gather(rows), separator


@lru_cache(maxsize=8)  # The files in a folder mostly have the same outline.
def _separator(outline: str) -> str:
    from clevercsv import Detector

    dialect = Detector().detect(outline, delimiters=SEPARATORS)
    if dialect is None or not dialect.delimiter:
        raise SeriesError("cannot tell which character separates the cells; set separator")
    return dialect.delimiter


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
    lines = [line for cell in cells for line in cell.split("\n")[1:] if separator in line]
    parts = [part.strip() for line in lines for part in line.split(separator)]
    return any(is_date(part) or is_number(part) for part in parts)


def _gather(rows: Iterator[Row]) -> pd.DataFrame:
    """Stack rows in chunks, trimming each distinct cell of a chunk once."""
    chunks, height, width = [], 0, 1
    while chunk := dict(islice(rows, CHUNK_ROWS)):
        height += len(chunk)
        width = max(width, *map(len, chunk.values()))
        limits.check_shape(height, width)
        padded = (cells + [""] * (width - len(cells)) for cells in chunk.values())
        codes, distinct = pd.factorize(np.fromiter(chain.from_iterable(padded), object))
        block = _trim(distinct.tolist())[codes].reshape(-1, width)
        filled = (block != "").any(axis=1)
        chunks.append(pd.DataFrame(block[filled], np.array(list(chunk))[filled], dtype=object))
    if not any(len(frame) for frame in chunks):
        raise SeriesError("the file is empty")
    return pd.concat([frame.reindex(columns=range(width), fill_value="") for frame in chunks])


def _trim(cells: list[str]) -> np.ndarray:
    text = "".join(cells)
    if not text.isprintable():
        cells = [x if x.isprintable() else _SPACES.sub(" ", _INVISIBLE.sub("", x)) for x in cells]
    if not text.isascii():
        cells = [unicodedata.normalize("NFC", cell) for cell in cells]
    # A long file repeats its stamps in rows that may be far apart.
    return np.array([sys.intern(x) if ":" in x else x for x in map(str.strip, cells)], dtype=object)
