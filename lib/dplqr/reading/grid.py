"""Put series on a regular grid of stamps."""

import numpy as np
import pandas as pd

from ..tables.steps import commonest, duration, length, own_step, spacing
from . import limits
from .layout import report_gap
from .messages import SeriesError, count
from .settings import Settings


def snap(
    stamps: pd.DatetimeIndex, series: np.ndarray, step: str, notes: list[str]
) -> pd.DatetimeIndex:
    """Label each stamp by the start of its step, counting steps from the first midnight.

    Stamps that keep near a grid of their own first move to its nearest point.
    """
    size = length(step).as_unit("us")
    own, origin = min(own_step(stamps, series), size), stamps.min().normalize()
    nearest = origin + (stamps - origin + own / 2) // own * own
    steady = nearest if np.mean(np.abs((stamps - nearest) / own) <= 1 / 3) >= 0.9 else stamps
    origin = steady.min().normalize()
    snapped = pd.DatetimeIndex(origin + (steady - origin) // size * size).as_unit("us")
    if isinstance(duration(step), pd.DateOffset):
        months, stride, _ = spacing(stamps, step, notes)
        snapped = pd.DatetimeIndex((months - months % stride).astype("M8[M]").astype("M8[us]"))
    if (moved := snapped != stamps).any():
        example = f"{stamps[moved][0]} to {snapped[moved][0]}"
        notes.append(f"moved {count(moved.sum(), 'stamp')} onto the step, first {example}")
    return snapped


def find_grid(
    stamps: pd.DatetimeIndex, lines: pd.Index, settings: Settings, notes: list[str]
) -> pd.DatetimeIndex:
    """Return the regular grid through the stamps, after checking that its size is sensible."""
    distinct = stamps.unique().sort_values()
    if len(distinct) == 1:
        return distinct

    def where(position: int) -> str:
        return f"{distinct[position]} (line {lines[stamps == distinct[position]][0]})"

    ticks, stride, freq = spacing(distinct, settings.step, notes)
    phases = ticks % stride
    if (off := phases != commonest(phases)).any():
        raise SeriesError(
            f"{count(off.sum(), 'stamp')} off the usual step of {freq.freqstr}, first "
            f"{where(int(off.argmax()))}; correct the file, or set step"
        )
    gaps = np.diff(ticks) // stride
    size, widest = int(gaps.sum()) + 1, int(gaps.argmax())
    sparse = size > max(1_000, limits.MAX_SPARSITY * len(distinct))
    lopsided = gaps[widest] > max(100, size / 2) and settings.missing == "interpolate"
    if sparse or lopsided:
        hint = "set step" if sparse else "set missing to 'keep'"
        raise SeriesError(
            f"{len(distinct):,} stamps would need a grid of {size:,}, with the widest gap from "
            f"{where(widest)} to {where(widest + 1)}; correct a stray stamp, or {hint}"
        )
    limits.check_limit(size, limits.MAX_ROWS, "stamps")
    return pd.date_range(distinct[0], periods=size, freq=freq, unit="us")


def fill(
    frame: pd.DataFrame, grid: pd.DatetimeIndex, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Add the missing stamps and apply the `missing` rule."""
    limits.check_shape(len(grid), frame.shape[1])
    if len(absent := grid[~grid.isin(frame.index)]):
        report_gap(f"{count(len(absent), 'missing stamp')}, first {absent[0]}", settings, notes)
    frame = frame.reindex(grid).set_axis(grid.rename("time"))
    if settings.missing == "keep" or not frame.isna().any(axis=None):
        return frame
    frame = frame.interpolate(limit_area="inside")
    if outside := int(frame.isna().sum().sum()):
        name = frame.isna().any().idxmax()
        notes.append(
            f"{count(outside, 'gap')} at the start or end of a series took the nearest value, "
            f"first {name!r} at {frame[name].isna().idxmax()}"
        )
    return frame.ffill().bfill()
