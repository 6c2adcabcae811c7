"""Reading a TOML file of settings, and checking each of its tables against a declared record."""

import difflib
import inspect
import io
import json
import os
import re
import tomllib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pydantic import ConfigDict

from .. import _checks as check
from ..formats.records import Record, checked

#: The largest file of settings, in bytes.
MAX_BYTES = 10_000_000
#: The most keys, tables and lists in one. Each takes the parser up to ten kilobytes.
MAX_ITEMS = 50_000
#: What the parser would take gigabytes for. Comments and strings are searched too.
TOO_LONG = {
    "a key of over 10 parts": r"""(\.[ \t]*+([\w-]++|"(\\.|[^"\n])*+"|'[^'\n]*+')[ \t]*+){10}""",
    "a number or a word of over 1,000 characters": r"\b\w{1001}",
}
#: The keys whose values are paths, relative to the file.
PATHS = ("file", "counts", "ledger")
#: The paper's symbols, which a user may write in place of the keys.
SYMBOLS = {"alpha": "max_epsilon", "beta": "steepness", "gamma": "midpoint", "t": "horizon"}


class TomlTable(Record):
    """A table's declared keys, and those that it passes on to a function that checks them."""

    model_config = ConfigDict(extra="allow")

    heading: ClassVar[str] = "the top of the file"
    passes_on: ClassVar[list[str]] = []

    @classmethod
    def known_keys(cls) -> list[str]:
        """All the keys that it may have."""
        return list(dict.fromkeys([*cls.model_fields, *cls.passes_on]))

    @property
    def options(self) -> dict[str, Any]:
        """What it passes on."""
        return dict(self.model_extra or {})


_Table = TypeVar("_Table", bound=TomlTable)


def settings_of(reader: Callable[..., Any]) -> list[str]:
    """The names of a reader's settings."""
    return list(inspect.signature(reader).parameters)[1:]


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file in UTF-8 or UTF-16, with any ends of line."""
    try:
        check.within("its size in bytes", path.stat().st_size, MAX_BYTES)
        content = path.read_bytes()
        text = io.TextIOWrapper(io.BytesIO(content), json.detect_encoding(content)).read()
        _refuse_excess(text)
        return tomllib.loads(text)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from error
    except UnicodeError as error:
        raise ValueError("is not UTF-8 text; save it as UTF-8") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"is not valid TOML: {error}") from error


def _refuse_excess(text: str) -> None:
    check.within("its count of '=' and '['", text.count("=") + text.count("["), MAX_ITEMS)
    for what, pattern in TOO_LONG.items():
        if found := re.search(pattern, text, re.ASCII):
            line = text.count("\n", 0, found.start()) + 1
            raise ValueError(f"line {line} has {what}; shorten it")


def with_sections(
    content: dict[str, Any], folder: Path, tables: Sequence[type[TomlTable]]
) -> dict[str, Any]:
    """A file's content, in which each table with a heading such as ``[series]`` is a record."""
    models = {model.heading: model for model in tables}
    top = dict(content)
    for key, section in content.items():
        if model := models.get(f"[{key}]"):
            top[key] = checked_table(model, section, folder, tables)
    return top


def checked_table(
    model: type[_Table], content: Any, folder: Path, tables: Sequence[type[TomlTable]]
) -> _Table:
    """One of a file's ``tables`` as a record, with its paths taken from ``folder``."""
    if not isinstance(content, dict):
        raise ValueError(f"{model.heading} must be a table of keys, not {content!r:.60}")
    for key in content:
        if key not in model.known_keys():
            hint = _hint(key, model, tables)
            raise ValueError(f"unknown key {key!r:.60} in {model.heading}; {hint}")
    for key, field in model.model_fields.items():
        if field.is_required() and key not in content:
            raise ValueError(f"{key!r} is missing from {model.heading}")
    has_heading = model.heading != TomlTable.heading
    with check.located(model.heading) if has_heading else nullcontext():
        paths = {key: _path(key, content[key], folder) for key in PATHS if key in content}
        return checked(model, content | paths)


def _path(key: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str):
        raise ValueError(f"{key} must be a path in quotes, not {value!r:.60}")
    return folder / os.path.expanduser(value)


def _hint(key: str, model: type[TomlTable], tables: Sequence[type[TomlTable]]) -> str:
    """Where an unknown key belongs, or which key was meant."""
    if key == "sensitivity":
        return "an entry's range is set by bounds in [series]"
    homes = [table.heading for table in tables if key in table.known_keys()]
    if homes:
        return f"it belongs in {' or '.join(homes)}"
    keys = model.known_keys()
    spellings = {known.lower(): known for known in keys}
    spellings |= {symbol: known for symbol, known in SYMBOLS.items() if known in keys}
    close = difflib.get_close_matches(key.lower(), spellings, n=1, cutoff=0.5)
    if close:
        return f"did you mean {spellings[close[0]]!r}?"
    return f"the keys are {', '.join(keys)}"
