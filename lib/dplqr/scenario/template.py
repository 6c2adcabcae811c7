"""``dplqr init``: a first scenario for a user's files, tried before it is written."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ..forecasting.names import FORECAST, words
from ..output.atomic import write_files
from .inputs import note_used, open_study, read_files
from .settings import Scenario, checked_scenario
from .understood import as_text

TEMPLATE = """\
# Run this with `dplqr run`. The page "The scenario file" describes every key.

budget = 3          # the total to pay, in the units of the sources' curves
# price = 0.01      # the regret that one unit of payment is worth
{utc}
[series]
{series}
# delay = 0         # how many steps late the controller sees this series
# bounds = [0, 100] # scaled to 0 and 1; by default, the range before the test

[system]            # a queue for each series, unless you set A, B, C, Q and R
horizon = {horizon}         # steps in a forecast; every source must reach this far
# For a load in MW and a verdict in dollars, put [purchase] or [battery] in place of [system].

[split]             # each is a time, or a last share of what is left
# The plan is tested from here on.
test = {test}
# An exact sample, if there is one, starts here.
calibration = {calibration}
# every = 1         # the steps from one decision to the next

[plan]
sample = "private"  # learn from releases alone; "exact" first sees forecasts without noise
{sources}"""
SOURCE = """
[[sources]]
name = {name}
{forecasts}
{window}
# This privacy curve is made up. Put in the source's own to get a real answer.
max_epsilon = 30    # the most ε that it accepts for one entry
steepness = 2       # how fast its ε rises with its payment
midpoint = 1        # the payment at which it accepts half of that
# For a quote, put prices = [[1, 10], [3, 25]] in place of those three: pairs of payment and ε.
"""
STAND_IN = 'forecaster = "linear"  # a regression, standing in for a vendor'
DAY_AHEAD = '\nlead = "1D"         # a guess from its header: known a day before'


@dataclass
class _Draft:
    """The lines of TOML that say how to read the series, and each vendor by name."""

    path: Path
    utc: bool
    series: str
    vendors: dict[str, str]

    def text(self, horizon: int = 1, calibration: Any = 0.4, test: Any = 0.3) -> str:
        sources = "".join(
            SOURCE.format(name=_toml(name), forecasts=lines, window=_window(lines, horizon))
            for name, lines in (self.vendors or {"regression": STAND_IN}).items()
        )
        values = {"horizon": horizon, "calibration": calibration, "test": test}
        top = "utc = true\n" if self.utc else ""
        return TEMPLATE.format(series=self.series, utc=top, sources=sources, **values)

    def scenario(self, text: str | None = None) -> Scenario:
        return checked_scenario(tomllib.loads(text or self.text()), self.path)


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
    draft = _Draft(out, "utc=true" in arguments, series, dict(vendors))
    try:
        frames, files = _read(draft)
        text = _fitting(draft, frames, files)
    except ValueError as error:
        hint = "; here a setting goes after its file, as name=value" * (" set " in str(error))
        raise ValueError(f"{error}{hint}") from error
    write_files({out: text.encode()})
    advice = f"wrote {out}. Its privacy curves are made up: replace them, and call dplqr run on it."
    return "\n".join([*map(as_text, files), "", advice])


def _window(lines: str, horizon: int) -> str:
    """Only a built-in forecaster's window is known."""
    if lines == STAND_IN:
        return f"window = {horizon}          # the steps that it looks back on"
    return "# window = 24       # the releases that one record takes part in, if the source says"


def _read(draft: _Draft) -> tuple[list[Any], list[dict[str, Any]]]:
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
        draft.series += f"\ncolumns = [{', '.join(map(_toml, own))}]"
        return _read(draft)
    return frames, files


def _fitting(draft: _Draft, frames: list[Any], files: list[dict[str, Any]]) -> str:
    """The text with the longest horizon, and the first split, for which a study opens."""
    for horizon, split in product((4, 3, 2, 1), _splits(frames)):
        try:
            scenario = draft.scenario(text := draft.text(horizon, *split))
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
        tables.append((name, f"file = {_toml(shown.as_posix())}"))
    return tables


def _splits(frames: list[Any]) -> list[tuple[Any, Any]]:
    """Shares of the series, if the vendors cover it, and times within the span that they cover."""
    stamps = pd.DatetimeIndex(frames[0].index)
    covered = stamps
    for frame in frames[1:]:
        if frame is not None:
            targets = frame.dropna().index.get_level_values("target")
            covered = covered[(covered >= targets.min()) & (covered <= targets.max())]
    if len(covered) < 2:
        return [(0.4, 0.3)]
    dated = [
        (covered[0].isoformat(), covered[int(len(covered) * x)].isoformat()) for x in (0.6, 0.5)
    ]
    return [(0.4, 0.3), (0.5, 0.3)] * (len(covered) > 0.9 * len(stamps)) + dated


def _value(key: str, text: str) -> str:
    """What was typed, as TOML. A column's name stays text even if it looks like a number."""
    try:
        value = tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        value, text = text, _toml(text)
    if key in ("columns", "value") and not isinstance(value, str | list):
        return _toml(text)
    return f"[{text}]" if key == "na_values" and not isinstance(value, list) else text


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")
