"""The files that the commands read, and the study that a scenario's files make."""

from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import _checks as check
from .._progress import step
from ..buyer.costs import hours_of
from ..controllers.base import LoadController
from ..controllers.battery import Battery
from ..controllers.purchase import Purchase
from ..messages import MAX_LENGTH, Release, Request
from ..paper.lqr import LQR
from ..reading.forecasts import forecasts_and_roles
from ..reading.series import series_and_roles
from ..source import Source
from ..study.study import Study
from ..tables.frames import regular
from .settings import Scenario
from .understood import describe

_Message = TypeVar("_Message", Request, Release)


def read_files(scenario: Scenario) -> tuple[list[Any], list[dict[str, Any]]]:
    """The series and each source's table or None, and how each file was understood."""
    frames: list[Any] = []
    files = []

    def read(reader: Any, file: Path, options: dict[str, Any]) -> pd.DataFrame:
        step(f"reading {'the series' if not frames else file.name}")
        frame, roles = read_file(reader, file, options, scenario.utc)
        files.append(describe(file, frame, roles))
        return frame

    frames.append(read(series_and_roles, scenario.file, scenario.options))
    system_of(scenario, frames[0])  # a size past a limit is refused before more is read
    for vendor in scenario.vendors:
        with check.located(f"source {vendor.source.name!r}"):
            frames.append(
                vendor.file and read(reader_of(vendor.source), vendor.file, vendor.options)
            )
    return frames, files


def open_study(scenario: Scenario, frames: list[Any] | None = None) -> Study:
    """The study of a scenario's files, which are read unless `read_files` has given them."""
    series, *tables = frames or read_files(scenario)[0]
    system = system_of(scenario, series)
    vendors = [
        (vendor.source, vendor.forecaster or table)
        for vendor, table in zip(scenario.vendors, tables, strict=True)
    ]
    return Study(
        series,
        system,
        vendors,
        test=scenario.test,
        calibration=scenario.calibration,
        delay=scenario.delay,
        season=scenario.season,
        bounds=scenario.bounds,
        seed=scenario.seed,
        every=scenario.every,
        sample=scenario.sample,
        correct=scenario.correct,
    )


def note_used(files: list[dict[str, Any]], scenario: Scenario, study: Study) -> None:
    """Keep, in what `read_files` said of each vendor's file, only the columns that are used."""
    pairs = zip(study.samples.used, scenario.vendors, strict=True)
    used = [columns for columns, vendor in pairs if vendor.file]
    for file, columns in zip(files[1:], used, strict=True):
        file["series"] = columns or file["series"]


def read_file(
    reader: Any, file: Path | None, options: dict[str, Any], utc: bool
) -> tuple[pd.DataFrame, Any]:
    """A table that knows its file and whether its stamps are in UTC, and its columns' roles."""
    frame, roles = reader(file, **options)
    frame.attrs.update(file=str(file), utc=frame.attrs["utc"] or utc)
    return frame, roles


def read_message(kind: type[_Message], path: Path) -> _Message:
    """A file from a stranger, which may be a pipe. No more of it is read than a message can be."""
    with check.located(path), path.open("rb") as file:
        content = file.read(MAX_LENGTH + 1)
        if len(content) > MAX_LENGTH:
            raise ValueError(f"it is too long for a message; the limit is {MAX_LENGTH:,} bytes")
        return kind.from_json(content)


def reader_of(source: Source) -> Any:
    """The reader of a source's own file."""
    return _counts if source.channel.counted else forecasts_and_roles


def _counts(path: Path, missing: str = "keep", **options: Any) -> tuple[pd.DataFrame, Any]:
    """A file of counts, and the roles of its columns."""
    check.choice("missing", missing, ("keep", "zero"))
    table, roles = series_and_roles(path, missing="keep", **options)
    return table.fillna(0) if missing == "zero" else table, roles


def system_of(scenario: Scenario, series: pd.DataFrame) -> LQR | LoadController:
    """The scenario's controller, for this series."""
    system: LQR | LoadController
    with check.located(f"[{scenario.controller}]"):
        if scenario.controller == "system":
            system = _regulator(dict(scenario.system), series.shape[1])
        else:
            kind = Battery if scenario.controller == "battery" else Purchase
            system = kind(**scenario.system, hours=hours_of(regular("the series", series)))
    if scenario.rule != "paper":
        check.jointly(len(scenario.vendors), system.horizon * series.shape[1])
    return system


def _regulator(matrices: dict[str, Any], p: int) -> LQR:
    if not any(isinstance(matrices[name], list) for name in "ABCQ"):
        matrices["A"] = check.number("A", matrices["A"]) * np.eye(p)
    system = LQR(**matrices)
    if system.p != p:
        if isinstance(matrices["C"], list):
            raise ValueError(f"C has {system.p} columns but there are {p} series; they must match")
        raise ValueError(
            f"the matrices have {system.n} rows but there are {p} series; match them, or give "
            "C with a column per series"
        )
    return system
