"""Results as files that overwrite no input, and in which a spreadsheet runs nothing."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any


def refuse_overwriting(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse to write where a command reads."""
    read = {file.resolve() for file in inputs if file}
    for file in outputs:
        if file and file.resolve() in read:
            raise ValueError(f"--out would overwrite the input {file}; choose another place")


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """A file's stem for each name. Names that a file system could confuse get their numbers."""
    stems = [re.sub(r"[^\w-]+", "_", name)[:60] for name in names]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return dict(zip(names, stems, strict=True))


def forecast_csv(forecast: Any, stamps: Iterable[str]) -> bytes:
    """A DataFrame as CSV, with these stamps in a first column."""
    heading = "time" if "time" not in forecast.columns else "time of the step"
    rows = (row.rename(str).to_dict() for _, row in forecast.iterrows())
    return csv_bytes([{heading: stamp} | row for stamp, row in zip(stamps, rows, strict=True)])


def csv_bytes(rows: Sequence[Mapping[str, object]]) -> bytes:
    """Rows as UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading quote."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_harmless, rows[0]))
    writer.writerows(map(_harmless, row.values()) for row in rows)
    content = text.getvalue()
    # Without the byte-order mark, Excel misreads accents.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def _harmless(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
