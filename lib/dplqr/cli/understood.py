"""How each file was understood, so that a misreading can be seen."""

import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from ..reading.messages import listing
from ..tables.steps import spacing


def describe(file: Path, frame: pd.DataFrame, roles: dict[str, list[str]]) -> dict[str, Any]:
    """The columns, step and span of a table that a reader gave, and the leads of forecasts."""
    times = pd.DatetimeIndex(frame.index.get_level_values(-1))
    stamps, leads = times.unique().sort_values(), None
    if frame.index.nlevels == 2:
        ahead = times - pd.DatetimeIndex(frame.index.get_level_values(0))
        leads = [_duration(ahead.min()), _duration(ahead.max())]
    step = spacing(stamps, None, [])[2].freqstr if len(stamps) > 1 else None
    return {
        "file": str(file),
        "columns": roles,
        "series": list(frame.columns),
        "rows": len(frame),
        "step": step and ("1" + step if step[0].isalpha() else step),
        "span": [str(stamps[0]), str(stamps[-1])],
        "utc": frame.attrs["utc"],
        "leads": leads,
    }


def as_text(file: dict[str, Any], zone: bool = True) -> str:
    """The same in a few lines. ``zone`` says whether UTC is worth a mention."""
    (first, last), leads = file["span"], file["leads"]
    columns = file["columns"] | {"series": file["series"]}
    lines = [
        "; ".join(f"{role}: {listing(names)}" for role, names in columns.items()),
        f"step {file['step']}, from {first} to {last}{' UTC' * (zone and file['utc'])}",
        f"{file['rows']:,} rows"
        + (f", with lead times from {leads[0]} to {leads[1]}" if leads else ""),
    ]
    wrapped = (textwrap.fill(x, 80, initial_indent="  ", subsequent_indent="    ") for x in lines)
    return "\n".join([f"Read {file['file']}", *wrapped])


def _duration(time: pd.Timedelta) -> str:
    seconds, units = time.total_seconds(), {"D": 86_400, "h": 3600, "min": 60, "s": 1}
    unit = next((name for name, size in units.items() if not seconds % size), "s")
    return f"{seconds / units[unit]:.10g}{unit}" if seconds else "0"
