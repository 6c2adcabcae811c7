"""``dplqr reproduce``."""

import itertools
import json
import warnings
from pathlib import Path

import pandas as pd

from ..errors import DataUnavailable
from ..output.atomic import write_files
from ..output.files import csv_bytes
from . import arima, uber
from .base import Experiment, Results


def reproduce(name: str, variant: str | None, as_json: bool, out: Path | None) -> str:
    """Run an experiment, write its files, and return what to print."""
    variant = variant or ("published" if name == "arima" else "rerun")
    experiment, note = _experiment(name, variant)
    if note:
        warnings.warn(note, stacklevel=2)
    results, files = experiment.run(), {}
    if out is not None or not as_json:
        from ..output.theme import png_bytes
        from .figures import six_panels

        figure = _free_path(name) if out is None else out / f"{name}.png"
        files[figure] = png_bytes(six_panels(results))
    if out is not None:
        files[out / f"{name}.csv"] = csv_bytes(
            [{k: v for k, v in row.items() if k != "incentives"} for row in results.rows()]
        )
    write_files(files)
    if as_json:
        content = {"experiment": name, "variant": variant, "note": note, "rows": results.rows()}
        return json.dumps(content, indent=2)
    written = "".join(f"\nwrote {path}" for path in files)
    return f"{name} ({variant})\n{table(results).to_string(float_format='{:.3f}'.format)}{written}"


def table(results: Results) -> pd.DataFrame:
    """Regrets with a row per budget, and a column per kind of regret and method."""
    kinds = ["expected_regret", "realised_regret"] if results.tests else ["expected_regret"]
    frame = pd.DataFrame(results.rows()).pivot(index="budget", columns="method", values=kinds)
    frame = frame.reindex(columns=list(results.plans), level="method")
    return frame.rename(columns=lambda name: name.replace("_", " "), index="{:g}".format)


def _experiment(name: str, variant: str) -> tuple[Experiment, str | None]:
    if name == "arima":
        return arima.published() if variant == "published" else arima.integrated(), None
    missing = "realised regrets are missing because "
    if variant == "published":
        return uber.published(), missing + "the authors' covariances come without forecasts"
    try:
        return uber.rerun(), None
    except DataUnavailable as error:
        return uber.rerun(with_series=False), f"{missing}they need the Uber series: {error}"


def _free_path(name: str) -> Path:
    """A name in the current folder that overwrites nothing."""
    paths = (Path(f"{name}-{k}.png" if k > 1 else f"{name}.png") for k in itertools.count(1))
    return next(path for path in paths if not path.exists())
