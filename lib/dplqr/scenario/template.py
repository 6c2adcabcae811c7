"""``dplqr init``: a first scenario for a user's files, tried before it is written."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..output.files import write_files
from ..reading import SeriesError
from .inputs import open_study, read_files
from .settings import Scenario, checked_scenario
from .understood import as_text

TEMPLATE = """\
# Run this with `dplqr run`. The chapter "Your own data" describes every key.

budget = 3          # the total to pay the sources, in the units of their curves
# price = 0.01      # the regret that one unit of payment is worth; gives the best budget
{utc}
[series]
{series}
# delay = 0         # how many steps late the controller sees this series
# bounds = [0, 100] # scaled to 0 and 1; by default, the range before the test

[system]            # a queue for each series, unless you set A, B, C, Q and R
horizon = {horizon}         # steps in a forecast; every source must reach this far

[split]
# The sources' errors are measured from this time on, or on this last share before the test.
calibration = {calibration}
# The plan is tested from this time on, or on this last share of the series.
test = {test}
{sources}"""
SOURCE = """
[[sources]]
name = {name}
{forecasts}
window = {window}          # the releases that one record takes part in
# This privacy curve is made up. Replace it with the source's own before you trust a result.
max_epsilon = 30    # the most ε that it accepts for one entry
steepness = 2       # how fast its ε rises with its payment
midpoint = 1        # the payment at which it accepts half of that
"""
STAND_IN = 'forecaster = "linear"  # a regression on the series, standing in for a vendor'
DAY_AHEAD = '\nlead = "1D"         # a guess from its header: each value was known a day before'


def init(arguments: Sequence[str], out: Path) -> str:
    """Write a scenario for files, each followed by any ``setting=value``; return what to print."""
    out = out / "scenario.toml" if out.is_dir() or not out.suffix else out
    if out.exists():
        raise ValueError(f"{out} exists; remove it, or choose another name with --out")
    utc = "utc = true\n" * ("utc=true" in arguments)
    (_, series), *vendors = _tables([x for x in arguments if x != "utc=true"], out.parent)

    def written(horizon: int = 1, calibration: Any = 0.4, test: Any = 0.3) -> tuple[str, Scenario]:
        sources = [
            SOURCE.format(name=_toml(name), forecasts=lines, window=horizon)
            for name, lines in vendors or [("regression", STAND_IN)]
        ]
        values = {"horizon": horizon, "calibration": calibration, "test": test}
        text = TEMPLATE.format(series=series, utc=utc, sources="".join(sources), **values)
        return text, checked_scenario(tomllib.loads(text), out)

    while True:
        try:
            frames, files = read_files(written()[1])
            break
        except ValueError as error:
            failed = [
                k for k, (x, _) in enumerate(vendors) if str(error).startswith(f"source {x!r}")
            ]
            if not (
                failed and re.search(r"(?i)day.?ahead.*; set issued and target, or", str(error))
            ):
                hint = "; a setting goes after its file, as name=value" * (" set " in str(error))
                raise SeriesError(f"{error}{hint}") from error
            name, lines = vendors[failed[0]]
            vendors[failed[0]] = name, lines + DAY_AHEAD
            warnings.warn(
                f"{name!r} has no issue time, so its lead of a day is a guess", stacklevel=1
            )

    # Where one file holds both actuals and forecasts, the forecasts are not series.
    scenario = written()[1]
    pairs = zip(scenario.vendors, frames[1:], strict=True)
    sold = {name for vendor, table in pairs if vendor.file == scenario.file for name in table}
    if (
        (own := [x for x in frames[0] if x not in sold])
        and sold
        and "columns" not in scenario.options
    ):
        series += f"\ncolumns = [{', '.join(map(_toml, own))}]"
        frames, files = read_files(written()[1])

    *earlier, last = [written(k, *split) for k in (4, 3, 2, 1) for split in _splits(frames)]
    for text, scenario in [*earlier, last]:
        with (
            warnings.catch_warnings(record=True) as notes,
            suppress(*[ValueError] * (text != last[0])),
        ):
            open_study(scenario, frames)
            break
    for note in notes:
        warnings.warn(note.message, stacklevel=1)
    write_files({out: text.encode()})
    advice = f"wrote {out}. Its privacy curves are made up: replace them, and call dplqr run on it."
    return "\n".join([*map(as_text, files), "", advice])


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
        name += f" {len(tables)}" * any(name == other for other, _ in tables[1:])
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
