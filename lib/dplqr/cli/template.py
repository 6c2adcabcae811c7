"""``dplqr init``: a first scenario for a user's files, tried before it is written."""

import os
import re
import tomllib
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ..output.atomic import write_files
from ..output.files import file_stems
from ..tables.names import FORECAST, words
from ..tables.steps import DAY
from .draft import Draft, toml
from .inputs import note_used, open_study, read_files
from .understood import as_text

DAY_AHEAD = '\nlead = "1D"         # a guess from its header: known a day before'


def init(arguments: Sequence[str], out: Path) -> str:
    """Write a scenario for files, each followed by any ``setting=value``; return what to print."""
    out = out / "scenario.toml" if out.is_dir() or not out.suffix else out
    if out.exists():
        raise ValueError(f"{out} exists; remove it, or choose another name with --out")
    (name, series), *vendors = _tables([x for x in arguments if x != "utc=true"], out.parent)
    if not vendors and (lead := re.search(r"\nlead = .*", series)):  # It holds a forecast too.
        series = series.replace(lead[0], "")
        shared = re.sub(r"\n(columns|value|delay|bounds|season|missing) = .*", "", series)
        vendors = [(name, shared + lead[0])]
    draft = Draft(out, "utc=true" in arguments, series, dict(vendors))
    try:
        frames, files = _read(draft)
        text = _fitting(draft, frames, files)
    except ValueError as error:
        hint = "; here a setting goes after its file, as name=value" * (" set " in str(error))
        raise ValueError(f"{error}{hint}") from error
    texts = {out: text}
    lines = [f"wrote {out}. Its prices are made up: replace them, and call dplqr run on it."]
    for path, vendor_text in _vendor_files(draft, files).items():
        if path.exists():
            lines.append(f"kept {path} as it was; its terms must be those in the scenario.")
        else:
            texts[path] = vendor_text
            lines.append(f"wrote {path}, with which that vendor can answer requests.")
    write_files({path: content.encode() for path, content in texts.items()})
    return "\n".join([*map(as_text, files), "", *lines])


def _vendor_files(draft: Draft, files: list[dict[str, Any]]) -> dict[Path, str]:
    """Beside the scenario, a file for each vendor, which sells the columns that the test uses."""
    texts, stems = {}, file_stems(list(draft.vendors))
    for (name, stem), file in zip(stems.items(), files[1:], strict=True):
        path = draft.path.with_name(f"{draft.path.stem}-{stem}.toml")
        texts[path] = draft.vendor_text(name, f"{stem}.db", file["series"])
    return texts


def _read(draft: Draft) -> tuple[list[Any], list[dict[str, Any]]]:
    """Read the files. An operator's day-ahead column gets a lead, and is not also a series."""
    try:
        frames, files = read_files(scenario := draft.scenario())
    except ValueError as error:
        for name in draft.vendors:
            if re.match(rf"source {re.escape(repr(name))}.*(?i:day.?ahead).* set lead", str(error)):
                warnings.warn(f"{name!r} has no issue time; lead is a guess", stacklevel=1)
                draft.vendors[name] += DAY_AHEAD
                return _read(draft)
        raise
    pairs = zip(scenario.vendors, frames[1:], strict=True)
    sold = {name for vendor, table in pairs if vendor.file == scenario.file for name in table}
    named = [name for name in frames[0] if FORECAST.search(words(name))]
    own = [name for name in frames[0] if name not in (named or sold)]
    if sold and len(frames[0].columns) > 1 and not own and "columns" not in scenario.options:
        raise ValueError(
            f"{scenario.file} is to hold both the series and its forecasts; set columns to the "
            f"series among {[*frames[0]]}, as in columns = {frames[0].columns[0]!r}"
        )
    if sold and own and "columns" not in scenario.options:
        draft.series += f"\ncolumns = {toml(own)}"
        return _read(draft)
    return frames, files


def _fitting(draft: Draft, frames: list[Any], files: list[dict[str, Any]]) -> str:
    """The text of the first trial for which a study opens."""
    for trial in _trials(frames):
        try:
            scenario = draft.scenario(text := draft.text(*trial))
            with warnings.catch_warnings(action="ignore"):
                open_study(scenario, frames)
        except ValueError as error:
            failure = error
            continue
        note_used(files, scenario, open_study(scenario, frames))  # again, for its notes
        return text
    raise failure


def _tables(arguments: Sequence[str], folder: Path) -> list[tuple[str, str]]:
    """For each file, a name of its own and its lines of TOML."""
    tables: list[tuple[str, str]] = []
    for argument in arguments:
        setting = re.fullmatch(r"([a-z_]+)=(.*)", argument)
        if tables and setting and not os.path.exists(argument):
            line = f"{setting[1]} = {_value(setting[1], setting[2])}"
            tables[-1] = tables[-1][0], f"{tables[-1][1]}\n{line}"
            continue
        path = Path(os.path.realpath(os.path.expanduser(argument)))
        name = " ".join(path.name.split(".")[0].strip("*").split()) or path.parent.name
        while any(name == other for other, _ in tables[1:]):
            name += f" {len(tables)}"
        near = folder.is_dir() and path.is_relative_to(folder.resolve().parent)
        shown = Path(os.path.relpath(path, folder.resolve())) if near else path
        tables.append((name, f"file = {toml(shown.as_posix())}"))
    return tables


def _trials(frames: list[Any]) -> list[tuple[int, int, Any, Any]]:
    """The horizons, steps between decisions, and splits to try, with the likeliest first."""
    stamps, tables = pd.DatetimeIndex(frames[0].index), [x for x in frames[1:] if x is not None]
    covered = stamps
    for table in tables:
        targets = table.dropna().index.get_level_values("target")
        covered = covered[(covered >= targets.min()) & (covered <= targets.max())]
    windows = [(4, 1), (3, 1), (2, 1), (1, 1)]
    if len(covered) < 2:
        return [(*window, 0.4, 0.3) for window in windows]
    whole = len(covered) > 0.9 * len(stamps)
    starts = [covered[int(len(covered) * share)] for share in (0.6, 0.5)]
    splits: list[tuple[Any, Any]] = [(0.4, 0.3), (0.5, 0.3)] if whole else []
    step, offset = covered[1] - covered[0], pd.Timedelta(seconds=frames[0].attrs["offset"])
    if tables and step < DAY and not DAY % step:
        # Days are fixed in UTC. From winter's midnight, summer's reach an hour into the next day.
        for early in (pd.Timedelta(0), pd.Timedelta(hours=1)):
            midnights = [(start + offset).normalize() - offset - early for start in starts]
            if all(_known_by_day(table, midnights[0]) for table in tables):
                windows.insert(0, (DAY // step, DAY // step))
                starts, splits = midnights, []
                break
    calibration = 0.4 if whole else covered[0].isoformat()
    splits += [(calibration, start.isoformat()) for start in starts]
    return [(*window, *split) for window, split in product(windows, splits)]


def _known_by_day(table: pd.DataFrame, start: pd.Timestamp) -> bool:
    """Whether nearly all days from ``start`` on were forecast whole before they began."""
    rows = table.index.to_frame(index=False)
    earliest = rows[rows["target"] >= start].groupby("target")["issued"].min()
    days = start + (pd.DatetimeIndex(earliest.index) - start) // DAY * DAY
    return (earliest <= days).groupby(days).all().mean() >= 0.9


def _value(key: str, text: str) -> str:
    """What was typed, as TOML. A column's name stays text even if it looks like a number."""
    try:
        value = tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        value, text = text, toml(text)
    if key in ("columns", "value") and not isinstance(value, str | list):
        return toml(text)
    return f"[{text}]" if key == "na_values" and not isinstance(value, list) else text
