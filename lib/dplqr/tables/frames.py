"""A user's DataFrame as floats on one regular clock."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .steps import spacing


def zoned(name: str, stamps: Any, utc: bool = False) -> pd.DatetimeIndex:
    """Checked stamps. ``utc`` says that those with no zone are in UTC, as the readers mark it."""
    if not pd.api.types.is_datetime64_any_dtype(stamps) or stamps.isna().any():
        raise ValueError(f"{name} must be time stamps, with none missing; see pandas.to_datetime")
    index = pd.DatetimeIndex(stamps)
    return index.tz_localize("UTC") if utc and index.tz is None else index


def moment(name: str, value: Any) -> pd.Timestamp:
    """One checked time. A number is refused, though pandas would count it from 1970."""
    with suppress(ValueError, OverflowError):
        if isinstance(value, str | date | np.datetime64) and pd.notna(time := pd.Timestamp(value)):
            return time
    raise ValueError(f"{name} must be a time such as '2024-08-01 06:00', not {value!r:.60}")


def plain(stamps: Any, zone: Any) -> Any:
    """What a clock in that zone reads at the stamps. Stamps with no zone stay as they are."""
    return stamps if stamps.tz is None else stamps.tz_convert(zone or "UTC").tz_localize(None)


def clock(index: pd.DatetimeIndex) -> Any:
    """The zone in which the stamps are regular: their own for whole days, else UTC, or None."""
    return index.tz and (index.tz if (index == index.normalize()).all() else "UTC")


def numbers(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with float values, of which NaN marks a gap, and distinct names as text."""
    frame = frame.set_axis(frame.columns.map(str), axis=1)
    if frame.columns.has_duplicates:
        raise ValueError(f"{name} has two columns {frame.columns[frame.columns.duplicated()][0]!r}")
    for column, values in frame.items():
        if values.dtype.kind not in "biuf" or np.isinf(values.astype(float)).any():
            raise ValueError(f"the column {column!r} of {name} must hold finite numbers or NaN")
    return frame.astype(float)


def chosen(
    name: str, frame: pd.DataFrame, columns: Sequence[str], advice: str = ""
) -> pd.DataFrame:
    """These columns, in this order and spelling. A name may differ in case if one alone does."""
    frame, found = frame.rename(columns=str), []
    for column in columns:
        close = [x for x in frame.columns if x.casefold() == column.casefold() and x not in columns]
        if column not in frame.columns and (len(close) != 1 or close[0] in found):
            present = ", ".join(map(repr, frame.columns))
            raise ValueError(f"{name} has no series {column!r}; it has {present}{advice}")
        found.append(column if column in frame.columns else close[0])
    return frame[found].rename(columns=dict(zip(found, columns, strict=True)))


def stamped(name: str, frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Numbers on sorted, distinct stamps."""
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    check.instance(name, frame, pd.DataFrame, "; read_series makes one from a file")
    if frame.empty:
        raise ValueError(f"{name} is empty")
    index = zoned(f"the index of {name}", frame.index, frame.attrs.get("utc", False))
    if index.has_duplicates:
        raise ValueError(f"{name} has two rows for {index[index.duplicated()][0]}")
    return numbers(name, frame).set_axis(index).sort_index()


def regular(name: str, frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """The same on a grid with no zone, and NaN where a stamp is missing.

    ``attrs["given"]`` is the zone that the stamps came in, and ``attrs["zone"]`` their clock.
    """
    step = getattr(getattr(frame, "index", None), "freq", None)
    frame = stamped(name, frame)
    index = pd.DatetimeIndex(frame.index)
    if len(index) < 3:
        raise ValueError(f"{name} has only {len(index)} rows")
    stamps = plain(index, clock(index))
    own = step and step.n > 0 and pd.date_range(stamps[0], stamps[-1], freq=step)
    if not (isinstance(own, pd.Index) and np.array_equal(own, stamps)):  # in whatever unit
        ticks, stride, step = spacing(stamps, None, [])
        if (np.diff(ticks) % stride).any() or np.ptp(ticks) // stride > 20 * len(ticks):
            raise ValueError(f"{name} has no regular step; give it one with asfreq or resample")
    result = frame.set_axis(stamps).reindex(pd.date_range(stamps[0], stamps[-1], freq=step))
    result.attrs = {"given": index.tz, "zone": clock(index), "utc": clock(index) == "UTC"}
    return result


def on_clock(name: str, frame: pd.DataFrame | pd.Series, like: pd.DataFrame) -> pd.DataFrame:
    """The frame at the stamps and in the columns of another, with NaN where it has no row."""
    frame, wanted = stamped(name, frame), pd.DatetimeIndex(like.index)
    index, zone = pd.DatetimeIndex(frame.index), like.attrs.get("zone") or wanted.tz
    if (index.tz is None) != (zone is None):
        raise ValueError(
            f"only one of {name} and the series has a time zone; add it to the other. In a "
            "scenario, set timezone for that file, or set utc = true at the top if it is in UTC"
        )
    index = plain(index, zone) if wanted.tz is None else index.tz_convert(wanted.tz)
    inside = index[(index >= wanted[0]) & (index <= wanted[-1])]
    if (stray := inside[~inside.isin(wanted)]).size:
        raise ValueError(f"{name} has the stamp {stray[0]}, between two steps of the series")
    if frame.shape[1] == like.shape[1] == 1:
        frame.columns = like.columns
    advice = "; rename its column, or add one of zeros if it has no part in that series"
    frame = chosen(name, frame, like.columns.map(str).tolist(), advice)
    return frame.set_axis(index).reindex(wanted)
