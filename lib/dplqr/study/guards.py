"""Last checks on the data, whatever file it came from: stray values, leaks and shifted stamps."""

import warnings

import numpy as np
import pandas as pd

from .._checks import Array
from ..forecasting.windows import Origins

#: A value is stray if it lies this many times the range of the others outside them.
STRAY = 3
#: The most stray values that are taken as gaps. More may be real peaks.
MAX_STRAYS = 3
#: A forecast is too good if its median error is under this share of the series' roughness.
TOO_GOOD = 0.02
#: A shift fits clearly better if it leaves under this share of the squared error, and gains
#: that many standard errors.
SHIFTED, SURE = 0.7, 4
#: Fewer forecasts than this prove nothing.
FEW = 10


def without_strays(frame: pd.DataFrame, known: int) -> pd.DataFrame:
    """Report stray values. A few in the first ``known`` steps, which set the bounds, are gaps."""
    frame = frame.copy()
    for name in frame.columns:
        early = frame[name].iloc[:known]
        if 0 < len(strays := _strays(early)) <= MAX_STRAYS:
            frame.loc[strays.index, name] = np.nan
            _warn_strays(strays, "it would set the bounds, so it is a gap; set bounds to keep it")
        if len(strays := _strays(frame[name])):
            _warn_strays(strays, "it is kept; if it means no value, blank it or set na_values")
    return frame


def _strays(series: pd.Series) -> pd.Series:
    values, k = np.unique(series.dropna()), MAX_STRAYS
    if len(values) < 2 * k + 10:
        return series[:0]
    wide = np.flatnonzero(np.diff(values) > STRAY * (values[-k - 1] - values[k]))
    low = values[wide[wide < k].max(initial=-1) + 1]
    high = values[wide[wide >= k].min(initial=len(values) - 1)]
    return series[(series < low) | (series > high)]


def _warn_strays(strays: pd.Series, outcome: str) -> None:
    more = f" (and {len(strays) - 1:,} more like it)" * (len(strays) > 1)
    warnings.warn(
        f"the series {strays.name!r} has {strays.iloc[0]:g} at {strays.index[0]}{more}, far from "
        f"all its other values; {outcome}",
        stacklevel=3,
    )


def too_good(series: Array, steps: Origins, leads: Origins, said: Array) -> tuple[int, int] | None:
    """The first lead and series at which forecasts of these steps match the truth, in any units.

    Steps at which the series stands still say nothing. Rare leads are judged together.
    """
    _, which, sizes = np.unique(leads, return_inverse=True, return_counts=True)
    rare = sizes[which] < 2 * FEW
    leads = np.where(rare, leads[rare].min(initial=leads.max(initial=0)), leads)
    for column, values in enumerate(series.T):
        bends = np.abs(np.diff(values, 2))
        limit = TOO_GOOD * np.nansum(bends) / max(np.isfinite(bends).sum(), 1) / 2
        moved = np.abs(np.diff(values, prepend=np.nan))[steps] > 0
        rows = pd.DataFrame({"truth": values[steps], "said": said[:, column]}, leads)[moved]
        groups = rows.groupby(level=0)
        scores = (rows - groups.transform("mean")) / groups.transform("std")
        rescaled = (scores["truth"] - scores["said"]) * groups["truth"].transform("std")
        errors = rows.assign(truth=rows["truth"] - rows["said"], said=rescaled).abs()
        good = (errors.groupby(level=0).median().min(axis=1) <= limit) & (groups.size() >= FEW)
        if good.any():
            return int(good.idxmax()), column
    return None


def shifted(truth: Array, forecasts: Array) -> tuple[int, int, int] | None:
    """The step, series and shift (1 or -1) at which a neighbouring forecast fits clearly better.

    ``truth`` is (N, T, p), and ``forecasts`` is (N, T + 2, p), from the step before each window.
    Shifting the forecast and not the truth clears one that merely lags, as persistence does.
    """
    best, found = SHIFTED, None
    for shift in (1, -1):
        errors = np.ma.masked_invalid(
            [forecasts[:, 1 + k :][:, : truth.shape[1]] - truth for k in (0, shift)]
        )
        errors[:, np.ma.getmaskarray(errors).any(axis=0)] = np.ma.masked
        own, other = (errors - errors.mean(axis=1, keepdims=True)) ** 2
        gain, size = own - other, own.count(axis=0)
        ratio = (other.mean(axis=0) / own.mean(axis=0)).filled(1)
        sure = (gain.mean(axis=0) * np.sqrt(size) > SURE * gain.std(axis=0)).filled(False)
        ratio = np.where((size >= FEW) & (sure | (ratio < 0.1)), ratio, 1)
        if ratio.min() < best:
            step, column = np.argwhere(ratio == (best := ratio.min()))[0]
            found = int(step), int(column), shift
    return found
