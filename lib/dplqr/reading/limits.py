"""Limits on what the readers accept. Five years of 11 hourly series is about 4 MB."""

from .messages import SeriesError

#: Size on disk, of all the files behind a path.
MAX_FILE_BYTES = 500_000_000
#: Size once unpacked, of a workbook, a Parquet file or all the archives behind a path.
MAX_UNPACKED_BYTES = 1_000_000_000
#: Files in a folder or in archives, and how deep archives may lie within each other.
MAX_FILES, MAX_DEPTH = 20_000, 3
#: Rows of a file, and stamps of a result.
MAX_ROWS = 10_000_000
#: Columns of a file.
MAX_COLUMNS = 2_000
#: Rows times columns, of a file or a result.
MAX_CELLS = 50_000_000
#: Series in a result.
MAX_SERIES = 1_000
#: Stamps on the grid for each stamp in the file, once the grid has over 1,000.
MAX_SPARSITY = 20
#: The table must start within this many rows.
HEAD_ROWS = 200


def check_limit(size: int, limit: int, unit: str) -> None:
    """Refuse a size that is past its limit."""
    if size > limit:
        raise SeriesError(f"{size:,} {unit} is past the limit of {limit:,}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(rows, MAX_ROWS, "rows")
    check_limit(columns, MAX_COLUMNS, "columns")
    check_limit(rows * columns, MAX_CELLS, "cells")
