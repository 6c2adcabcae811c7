"""From a scenario's files to its study."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._progress import step
from ..lqr import LQR
from ..reading import read_forecasts, read_series
from ..source import Source
from ..study.study import Study
from .settings import Scenario


def open_study(scenario: Scenario) -> Study:
    """Read the series and the vendors' files."""
    step("reading the series")
    series = read_series(scenario.file, **scenario.options)
    series.attrs["utc"] |= scenario.utc
    system = _system(scenario, series.shape[1])
    if scenario.rule != "paper":
        check.jointly(len(scenario.vendors), system.horizon * system.p)
    vendors: list[tuple[Source, Any]] = []
    for vendor in scenario.vendors:
        if vendor.file is None:
            vendors.append((vendor.source, vendor.forecaster))
            continue
        with check.located(f"source {vendor.source.name!r}"):
            step(f"reading {vendor.source.name!r}")
            reader: Any = _counts if vendor.source.mechanism == "counts" else read_forecasts
            table = reader(vendor.file, **vendor.options)
        table.attrs.update(file=str(vendor.file), utc=table.attrs["utc"] or scenario.utc)
        vendors.append((vendor.source, table))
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
    )


def _counts(path: Path, missing: str = "keep", **options: Any) -> pd.DataFrame:
    check.choice("missing", missing, ("keep", "zero"))
    table = read_series(path, missing="keep", **options)
    return table.fillna(0) if missing == "zero" else table


def _system(scenario: Scenario, p: int) -> LQR:
    with check.located("[system]"):
        matrices = dict(scenario.system)
        if not any(isinstance(matrices[name], list) for name in "ABCQ"):
            matrices["A"] = check.number("A", matrices["A"]) * np.eye(p)
        system = LQR(**matrices)
        if system.p != p:
            if isinstance(matrices["C"], list):
                raise ValueError(
                    f"C has {system.p} columns but there are {p} series; they must match"
                )
            raise ValueError(
                f"the matrices have {system.n} rows but there are {p} series; match them, or give "
                "C with a column per series"
            )
        return system
