"""Results as files that overwrite no input, and in which a spreadsheet runs nothing."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any


def refuse_overwriting(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse to write where a command reads. An input may be a folder, or a pattern of names."""
    read = [file.resolve() for file in inputs if file]
    for file, each in product(filter(None, outputs), read):
        if file.resolve() == each:
            raise ValueError(f"that would overwrite the input {file}; choose another place")
        if file.resolve().is_relative_to(each) or file.resolve().match(str(each)):
            raise ValueError(f"{file} would be among the input files {each}; choose another place")


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """A file's stem for each name. Names that a file system could confuse get their numbers."""
    stems = [re.sub(r"[^\w-]+", "_", name)[:60] for name in names]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return dict(zip(names, stems, strict=True))


def dated_csv(table: Any, separator: str = "T") -> bytes:
    """A DataFrame as CSV, with its stamps in a first column, and blanks for NaN."""
    heading = "time" if "time" not in table.columns else "time of the step"
    cells = table.astype(object).where(table.notna(), None)
    rows = ([time.isoformat(separator), *row] for time, *row in cells.itertuples(name=None))
    return _csv([[heading, *map(str, table.columns)], *rows])


def csv_bytes(rows: Sequence[Mapping[str, object]]) -> bytes:
    """Rows that have the same keys, as CSV."""
    return _csv([rows[0], *(row.values() for row in rows)])


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    """In UTF-8. Text that a spreadsheet would run as a formula gets a leading quote."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_harmless, row) for row in rows)
    content = text.getvalue()
    # Without the byte-order mark, Excel misreads accents.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def printed(content: bytes) -> str:
    """A CSV file as text for a terminal."""
    return content.decode("utf-8-sig").replace("\r\n", "\n").rstrip()


def _harmless(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
