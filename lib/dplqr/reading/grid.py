"""Put series on a regular grid of stamps."""

import numpy as np
import pandas as pd

from ..tables.steps import commonest, duration, length, months_of, own_step, spacing
from . import limits
from .messages import SeriesError, count, note
from .settings import Settings

#: Gaps up to this share of the usual step belong to a finer step, and are not jitter.
FINER = 0.7


def snap(stamps: pd.DatetimeIndex, series: np.ndarray, step: str) -> pd.DatetimeIndex:
    """Label each stamp by the start of its step, counting steps from the first midnight."""
    size = duration(step)
    if isinstance(size, pd.DateOffset):
        months = months_of(stamps)
        starts = months - months % size.kwds["months"]
        snapped = pd.DatetimeIndex(starts.astype("datetime64[M]").astype("datetime64[us]"))
    else:
        steady = _steadied(
            stamps, series, min(own_step(stamps, series), length(step).as_unit("us"))
        )
        origin = steady.min().normalize()
        snapped = pd.DatetimeIndex(origin + (steady - origin) // size * size).as_unit("us")
    moved = snapped != stamps
    if moved.any():
        example = f"{stamps[moved][0]} to {snapped[moved][0]}"
        note(f"moved {count(moved.sum(), 'stamp')} onto the step, first {example}")
    return snapped


def _steadied(stamps: pd.DatetimeIndex, series: np.ndarray, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Round the stamps to their own step, if nine in ten lie within a third of a step of it.

    A stretch with a finer step has no say, and its stamps move by at most a third of that step.
    """
    origin = stamps.min().normalize()
    nearest = origin - (origin - stamps + step / 2) // step * step  # Halves go down.
    steps = local_steps(stamps, series, step)
    near = np.abs((stamps - nearest) / steps) <= 1 / 3
    usual = steps > FINER * step
    if np.sum(near & usual) < 0.9 * np.sum(usual):
        return stamps
    return nearest.where(near | usual, stamps)


def local_steps(
    stamps: pd.DatetimeIndex, series: np.ndarray, usual: pd.Timedelta
) -> pd.TimedeltaIndex:
    """The usual step for each stamp, or the median of the five gaps around it if clearly finer."""
    rows = pd.DataFrame({"series": series, "stamp": stamps})
    distinct = rows.drop_duplicates().sort_values(["series", "stamp"])
    gaps = pd.to_timedelta(distinct.groupby("series")["stamp"].diff()) / usual
    around = gaps.where(gaps < 2).rolling(5, center=True, min_periods=1)  # Outages say nothing.
    distinct["share"] = around.quantile(0.5, interpolation="lower")
    shares = rows.merge(distinct, how="left")["share"]
    return pd.TimedeltaIndex(shares.where(shares <= FINER, 1) * usual).round("us").as_unit("us")


def find_grid(stamps: pd.DatetimeIndex, lines: pd.Index, settings: Settings) -> pd.DatetimeIndex:
    """Return the regular grid through the stamps, after checking that its size is sensible."""
    distinct = stamps.unique().sort_values()
    if len(distinct) == 1:
        return distinct

    def where(position: int) -> str:
        return f"{distinct[position]} (line {lines[stamps == distinct[position]][0]})"

    notes: list[str] = []
    ticks, stride, freq = spacing(distinct, settings.step, notes)
    note(*notes)
    phases = ticks % stride
    off = phases != commonest(phases)
    if off.any():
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


def fill(frame: pd.DataFrame, grid: pd.DatetimeIndex, settings: Settings) -> pd.DataFrame:
    """Add the missing stamps and apply the `missing` rule."""
    limits.check_shape(len(grid), frame.shape[1])
    absent = grid[~grid.isin(frame.index)]
    if len(absent):
        report_gap(f"{count(len(absent), 'missing stamp')}, first {absent[0]}", settings)
    frame = frame.reindex(grid).set_axis(grid.rename("time"))
    if settings.missing == "keep" or not frame.isna().any(axis=None):
        return frame
    frame = frame.interpolate(limit_area="inside")
    outside = int(frame.isna().sum().sum())
    if outside:
        name = frame.isna().any().idxmax()
        note(
            f"{count(outside, 'gap')} at the start or end of a series took the nearest value, "
            f"first {name!r} at {frame[name].isna().idxmax()}"
        )
    return frame.ffill().bfill()


def report_gap(problem: str, settings: Settings) -> None:
    """Report missing values and what the `missing` rule does with them."""
    if settings.missing == "error":
        raise SeriesError(f"{problem}; set missing to 'interpolate' or 'keep'")
    note(f"{problem}; {'left as NaN' if settings.missing == 'keep' else 'interpolated'}")
