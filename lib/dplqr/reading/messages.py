"""The readers' errors and warnings."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd

_notes: ContextVar[list[str]] = ContextVar("notes")


class SeriesError(ValueError):
    """A file cannot be read as asked. The message is one line and names the cause."""


class SeriesWarning(UserWarning):
    """A reader changed, filled or dropped something."""


def note(*texts: str) -> None:
    """Tell the user what was changed, filled or dropped, once the whole file has been read."""
    _notes.get().extend(texts)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the notes that are made inside this block."""
    token = _notes.set([])
    try:
        yield _notes.get()
    finally:
        _notes.reset(token)


@contextmanager
def reporting(path: object, time: str = "time") -> Iterator[None]:
    """Warn of the notes on success, and put the file's name on every message.

    Advice that ends in "time" gets this reader's own setting for its columns of stamps.
    """
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        raise SeriesError(f"path must be the name of a file, not of type {type(path).__name__}")
    name = "DataFrame" if isinstance(path, pd.DataFrame) else path
    try:
        with collecting() as notes:
            yield
    except (SeriesError, OSError) as error:
        reason = re.sub(r"(?<=set )time$", time, str(getattr(error, "strerror", None) or error))
        raise SeriesError(" ".join(f"{name}: {reason}".splitlines())) from None
    for text in dict.fromkeys(notes):
        warnings.warn(f"{name}: {text}", SeriesWarning, stacklevel=5)


def no_effect(setting: str, reason: str) -> SeriesError:
    """The error for a setting that cannot apply to this file."""
    return SeriesError(f"{setting} would have no effect, as {reason}; remove it")


def refuse(cells: pd.Series, problem: str) -> None:
    """Stop at the first of these cells, if there are any."""
    if len(cells):
        raise SeriesError(f"{first(cells)} {problem}")


def quote(text: object) -> str:
    """Quote a cell or a name, shortened to fit in a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[object]) -> str:
    """Quote the first few names."""
    quoted = [quote(name) for name in names]
    return ", ".join(quoted[:12]) + (f" and {len(quoted) - 12} more" if len(quoted) > 12 else "")


def count(number: int, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first(cells: pd.Series) -> str:
    """Point at the first of some cells, which are indexed by line."""
    column = "" if cells.name is None else f", column {quote(cells.name)}"
    return f"{quote(cells.iloc[0])} (line {cells.index[0]}{column})"
