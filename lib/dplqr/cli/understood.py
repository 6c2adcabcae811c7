"""How each file was understood, so that a misreading can be seen."""

import textwrap
from typing import Any

import pandas as pd

from ..reading.messages import listing
from ..study.study import Study
from ..tables.steps import spacing
from .inputs import DataFile


def describe_files(
    study: Study, series: DataFile, offers: dict[str, DataFile]
) -> list[dict[str, Any]]:
    """A description of the series, and of what the study uses in each source's file."""
    descriptions = [_describe(series)]
    for source, used in zip(study.sources, study.samples.used, strict=True):
        if source.name in offers:
            descriptions.append(_describe(offers[source.name], used))
    return descriptions


def _describe(file: DataFile, used: list[str] | None = None) -> dict[str, Any]:
    """The columns, step and span of a file, and the lead times of forecasts."""
    index = file.table.index
    times = pd.DatetimeIndex(index.get_level_values(-1))
    stamps = times.unique().sort_values()
    step = spacing(stamps, None, [])[2].freqstr if len(stamps) > 1 else None
    if step and step[0].isalpha():
        step = f"1{step}"
    leads = None
    if index.nlevels == 2:
        ahead = times - pd.DatetimeIndex(index.get_level_values(0))
        leads = [_duration(ahead.min()), _duration(ahead.max())]
    return {
        "file": str(file.path),
        "columns": file.roles,
        "series": used or list(file.table.columns),
        "rows": len(file.table),
        "step": step,
        "span": [str(stamps[0]), str(stamps[-1])],
        "utc": file.table.attrs["utc"],
        "leads": leads,
    }


def as_text(file: dict[str, Any], zone: bool = True) -> str:
    """A description in a few lines. ``zone`` says whether UTC is worth a mention."""
    roles = file["columns"] | {"series": file["series"]}
    columns = "; ".join(f"{role}: {listing(names)}" for role, names in roles.items())
    span = "step {}, from {} to {}".format(file["step"], *file["span"])
    if zone and file["utc"]:
        span += " UTC"
    rows = f"{file['rows']:,} rows"
    if file["leads"]:
        rows += ", with lead times from {} to {}".format(*file["leads"])
    wrapper = textwrap.TextWrapper(80, initial_indent="  ", subsequent_indent="    ")
    return "\n".join([f"Read {file['file']}", *map(wrapper.fill, [columns, span, rows])])


def _duration(time: pd.Timedelta) -> str:
    """A length of time, in the largest unit that divides it."""
    seconds = time.total_seconds()
    if not seconds:
        return "0"
    for unit, size in {"D": 86_400, "h": 3600, "min": 60}.items():
        if seconds % size == 0:
            return f"{seconds / size:.10g}{unit}"
    return f"{seconds:.10g}s"
