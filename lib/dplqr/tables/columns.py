"""The columns of a user's table: their values as floats, and their names in any case."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import _checks as check
from .names import check_names


def as_frame(name: str, table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A user's DataFrame, or a Series as its one column."""
    if isinstance(table, pd.Series):
        return table.to_frame()
    check.instance(name, table, pd.DataFrame, "; read_series makes one from a file")
    return table


def numbers(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The table with float values, of which NaN marks a gap, and distinct names as text."""
    table = table.set_axis(table.columns.map(str), axis=1)
    check_names(name, list(table.columns))
    for column, values in table.items():
        if values.dtype.kind not in "biuf" or np.isinf(values.astype(float)).any():
            raise ValueError(f"the column {column!r} of {name} must hold finite numbers or NaN")
    return table.astype(float)


def spellings(
    name: str, columns: Sequence[str], series: Sequence[str], advice: str = ""
) -> list[str]:
    """The column of each series. Its name may differ in case, if no other column's does."""
    found: list[str] = []
    for wanted in series:
        if wanted in columns:
            found.append(wanted)
            continue
        close = [column for column in same_name(wanted, columns) if column not in series]
        if len(close) != 1 or close[0] in found:
            present = ", ".join(map(repr, columns))
            raise ValueError(f"{name} has no series {wanted!r}; it has {present}{advice}")
        found.append(close[0])
    return found


def chosen(name: str, table: pd.DataFrame, series: Sequence[str], advice: str = "") -> pd.DataFrame:
    """The columns of these series, in this order and spelling."""
    table = table.rename(columns=str)
    found = spellings(name, list(table.columns), series, advice)
    return table[found].rename(columns=dict(zip(found, series, strict=True)))


def same_name(wanted: str, columns: Sequence[str]) -> list[str]:
    """The columns that have this name, in any case."""
    return [column for column in columns if column.casefold() == wanted.casefold()]
