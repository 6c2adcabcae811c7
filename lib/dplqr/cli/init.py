"""``dplqr init``: a first scenario for a user's files, tried before it is written."""

import os
import re
import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..output.atomic import write_files
from ..output.files import file_stems
from ..tables.names import FORECAST, mentions
from .draft import Draft, Keys, toml, without
from .inputs import DataFile, open_study, read_files
from .schedules import DecisionSchedule, likely_schedules
from .understood import as_text, describe_files

DAY_AHEAD = '"1D"         # a guess from its header: known a day before'


def init(arguments: Sequence[str], out: Path) -> str:
    """Write a scenario for files, each followed by any ``setting=value``; return what to print."""
    if out.is_dir() or not out.suffix:
        out = out / "scenario.toml"
    if out.exists():
        raise ValueError(f"{out} exists; remove it, or choose another name with --out")
    draft = _draft(arguments, out.parent)
    try:
        series, offers = _read(draft)
        schedule = _first_that_fits(draft, series, offers)
    except ValueError as error:
        if " set " not in str(error):
            raise
        raise ValueError(f"{error}; here a setting goes after its file, as name=value") from error
    files = describe_files(open_study(draft.scenario(schedule), series, offers), series, offers)

    texts = {out: draft.text(schedule)}
    lines = [f"wrote {out}. Its prices are made up: replace them, and call dplqr run on it."]
    stems = file_stems(list(draft.vendors))
    for (name, stem), file in zip(stems.items(), files[1:], strict=True):
        path = out.with_name(f"{out.stem}-{stem}.toml")
        if path.exists():
            lines.append(f"kept {path} as it was; its terms must be those in the scenario.")
        else:
            texts[path] = draft.vendor_text(name, f"{stem}.db", file["series"])
            lines.append(f"wrote {path}, with which that vendor can answer requests.")
    write_files({path: text.encode() for path, text in texts.items()})
    return "\n".join([*map(as_text, files), "", *lines])


def _draft(arguments: Sequence[str], folder: Path) -> Draft:
    """What the arguments say: the first file is the series, and the others are vendors'."""
    files: list[tuple[str, Keys]] = []
    for argument in arguments:
        setting = re.fullmatch(r"([a-z_]+)=(.*)", argument)
        if files and argument == "utc=true":  # This one is for all the files.
            continue
        if files and setting and not os.path.exists(argument):
            _, keys = files[-1]
            keys[setting[1]] = _value(setting[1], setting[2])
            continue
        path = Path(os.path.realpath(os.path.expanduser(argument)))
        name = " ".join(path.name.split(".")[0].strip("*").split()) or path.parent.name
        while any(name == other for other, _ in files[1:]):
            name += f" {len(files)}"
        if folder.is_dir() and path.is_relative_to(folder.resolve().parent):
            path = Path(os.path.relpath(path, folder.resolve()))
        files.append((name, {"file": toml(path.as_posix())}))

    (name, series), *vendors = files
    if not vendors and "lead" in series:  # The series' file holds a forecast too.
        forecast = without(series, "columns", "value", "delay", "bounds", "season", "missing")
        vendors = [(name, forecast)]
        del series["lead"]
    return Draft(folder, "utc=true" in arguments, series, dict(vendors))


def _value(key: str, text: str) -> str:
    """What was typed, as TOML. A column's name stays text even if it looks like a number."""
    try:
        value = tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        value, text = text, toml(text)
    if key in ("columns", "value") and not isinstance(value, str | list):
        return toml(text)
    if key == "na_values" and not isinstance(value, list):
        return f"[{text}]"
    return text


def _read(draft: Draft) -> tuple[DataFile, dict[str, DataFile]]:
    """Read the files. An operator's day-ahead column gets a lead, and is not also a series."""
    try:
        series, offers = read_files(draft.scenario(DecisionSchedule()))
    except ValueError as error:
        for name, keys in draft.vendors.items():
            lacks_lead = rf"source {re.escape(repr(name))}.*(?i:day.?ahead).* set lead"
            if "lead" not in keys and re.match(lacks_lead, str(error)):
                warnings.warn(f"{name!r} has no issue time; lead is a guess", stacklevel=1)
                keys["lead"] = DAY_AHEAD
                return _read(draft)
        raise
    sold = [name for file in offers.values() if file.path == series.path for name in file.table]
    if not sold or "columns" in draft.series:
        return series, offers
    columns = list(series.table.columns)
    forecasts = [name for name in columns if mentions(name, FORECAST)] or sold
    actuals = [name for name in columns if name not in forecasts]
    if actuals:
        draft.series["columns"] = toml(actuals)
        return _read(draft)
    if len(columns) > 1:
        raise ValueError(
            f"{series.path} is to hold both the series and its forecasts; set columns to the "
            f"series among {columns}, as in columns = {columns[0]!r}"
        )
    return series, offers


def _first_that_fits(
    draft: Draft, series: DataFile, offers: dict[str, DataFile]
) -> DecisionSchedule:
    """The first schedule for which a study opens."""
    for schedule in likely_schedules(series.table, [file.table for file in offers.values()]):
        try:
            with warnings.catch_warnings(action="ignore"):
                open_study(draft.scenario(schedule), series, offers)
            return schedule
        except ValueError as error:
            failure = error
    raise failure
