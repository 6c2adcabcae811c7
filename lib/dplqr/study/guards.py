"""Last checks on the data, whatever file it came from: stray values, leaks and shifted stamps."""

import warnings
from math import isqrt

import numpy as np
import pandas as pd

from .._checks import Array, Origins

#: A value is stray if it lies this many times the range of the others outside them.
STRAY = 3
#: At this many times, it is no peak but a mistake.
WILD = 10
#: The most distinct strays on each side, and the most that are taken as gaps.
MAX_STRAYS = 3
#: A forecast matches if its error is under this share of the series' roughness.
TOO_GOOD = 0.02
#: A shift fits clearly better if it leaves under this share of the squared error.
SHIFTED = 0.7
#: A difference is significant at this many standard errors.
SURE = 4
#: Later forecasts give the first step away if they leave under this share of its variance.
GIVEN_AWAY = 0.25
#: Fewer forecasts than this prove nothing.
FEW = 10


def without_strays(frame: pd.DataFrame, known: int) -> tuple[pd.DataFrame, list[str]]:
    """Drop wild values from the first ``known`` steps, which set the bounds; name those kept."""
    notes = []
    for name in frame.columns:
        wild = _strays(frame[name].iloc[:known], WILD)
        if 0 < len(wild) <= MAX_STRAYS:
            frame = frame.copy()
            frame.loc[wild.index, name] = np.nan
            gap = "it would set the bounds, so it is a gap; set bounds to keep it"
            warnings.warn(_note(wild, gap), stacklevel=2)
        kept = _strays(frame[name], STRAY)
        if len(kept):
            advice = "it is kept; if it is wrong, blank it or list it in na_values"
            notes.append(_note(kept, advice))
    return frame, notes


def _strays(series: pd.Series, times: float) -> pd.Series:
    """The extreme values that lie beyond a gap of that many times the range of the others."""
    values = np.sort(series.dropna().unique())
    tail = min(MAX_STRAYS, (len(values) - 1) // 4)
    if tail < 1:
        return series[:0]
    if len(values) < 16:  # few distinct values understate the range
        times *= 5
    trimmed_range = values[-tail - 1] - values[tail]
    gaps = np.flatnonzero(np.diff(values) > times * trimmed_range)
    lowest = values[max(gaps[gaps < tail], default=-1) + 1]
    highest = values[min(gaps[gaps >= tail], default=-1)]
    return series[(series < lowest) | (series > highest)]


def _note(strays: pd.Series, outcome: str) -> str:
    more = f" (and {len(strays) - 1:,} more like it)" if len(strays) > 1 else ""
    return (
        f"the series {strays.name!r} has {strays.iloc[0]:g} at {strays.index[0]}{more}, far from "
        f"all its other values; {outcome}"
    )


def too_good(
    series: Array, steps: Origins, groups: Origins, forecasts: Array
) -> tuple[int, int] | None:
    """A row and a column of the forecasts whose group copies the truth, even rounded or rescaled.

    Row i of the (N, p) ``forecasts`` is for ``series[steps[i]]``, and is judged with ``groups[i]``.
    """
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    groups = np.where(sizes[groups] < 3 * FEW, -1, groups)  # small groups are judged together
    truth = pd.DataFrame(series[steps], index=groups)
    forecast = pd.DataFrame(forecasts, index=groups)
    tolerance = TOO_GOOD * _roughness(series, steps)

    def quantile(frame: pd.DataFrame, share: float) -> pd.DataFrame:
        return frame.groupby(level=0).quantile(share).loc[groups]

    true_deviation = truth - quantile(truth, 0.5)
    deviation = forecast - quantile(forecast, 0.5)
    rescaled = deviation * quantile(true_deviation.abs(), 0.9) / quantile(deviation.abs(), 0.9)
    # A step is no evidence if the series stands still there, or is at its median.
    informative = (true_deviation.abs() > tolerance) & (series[steps] != series[steps - 1])
    counts = informative.groupby(level=0).sum()

    def share_of(matches: pd.DataFrame) -> pd.DataFrame:
        return (informative & matches).groupby(level=0).sum() / counts

    error = (truth - forecast).abs()
    moved = deviation != 0  # a forecast at its own median is right only by chance
    copies = share_of(moved & (error <= tolerance)) > 0.5
    copies |= share_of(moved & ((true_deviation - rescaled).abs() <= tolerance)) > 0.5
    copies |= share_of(error <= _rounding_error(forecasts)) > 0.95
    found = np.argwhere(copies & (counts >= FEW))
    if len(found) == 0:
        return None
    group, column = found[0]
    return int(np.argmax(groups == counts.index[group])), int(column)


def _roughness(series: Array, steps: Origins) -> pd.Series:
    """Each column's mean distance from the average of its two neighbours, with outliers capped."""
    steps = np.maximum(steps, 2)
    distances = pd.DataFrame(series[steps] - 2 * series[steps - 1] + series[steps - 2]).abs() / 2
    return distances.clip(upper=distances.quantile(0.98), axis=1).mean()


def _rounding_error(values: Array) -> pd.Series:
    """Half the least gap between each column's distinct values, or 0 if there are few of them."""
    gaps = pd.DataFrame(np.diff(np.sort(values, axis=0), axis=0))
    gaps = gaps[gaps > 0]
    return (0.501 * gaps.min()).where(gaps.count() >= FEW, 0)


def shifted(truth: Array, forecasts: Array, sizes: Origins, season: int) -> tuple[int, int] | None:
    """The step of a window that a shifted forecast fits clearly better, and the shift, if any does.

    Both arrays hold N windows, with the largest of the ``sizes`` in steps on either side. A shift
    is positive if a later forecast fits better, and negative if an earlier one does.
    """
    margin = sizes[-1]
    horizon = truth.shape[1] - 2 * margin

    def window(values: Array, shift: int = 0) -> Array:
        return values[:, margin + shift : margin + shift + horizon]

    unshifted = window(forecasts) - window(truth)
    overlaps = {k: np.isfinite(window(forecasts, k) + unshifted).mean() for k in (0, -1, *sizes)}
    offered = {k for k, share in overlaps.items() if share > 0.25}

    def errors(shift: int) -> Array:
        # Shifting the forecasts clears a vendor that merely lags. The truth is shifted only where
        # the vendor gave no forecast that far ahead, or would have known more.
        if shift in offered:
            return window(forecasts, shift) - window(truth)
        return window(forecasts) - window(truth, -shift)

    fits = [(*_compare(errors(k), unshifted), int(k)) for k in (*sizes, *-sizes)]
    ratio, significant, shift = min(fits)
    if ratio >= SHIFTED or not significant:
        return None
    if shift > 0:  # an honest vendor may be copying the value of that many steps ago
        against_copy, _ = _compare(unshifted, window(truth, -shift) - window(truth))
        is_last_known = shift not in offered and (shift - 1 in offered or shift <= horizon)
        if is_last_known and against_copy < 1 / SHIFTED:
            return None
        remaining = np.abs(errors(shift)[unshifted != 0])
        mostly_copies = np.sum(remaining == 0) > np.sum(remaining > 0)
        # A forecast that is nearly the copy need only tie with it. Any other must beat it.
        as_good = against_copy < (1.001 if ratio < 0.05 else 0.9)
        if shift % season == 0 and (mostly_copies or as_good):
            return None
    by_step = [_compare(errors(shift)[:, [t]], unshifted[:, [t]])[0] for t in range(horizon)]
    return int(np.argmin(by_step)), shift


def _compare(errors: Array, baseline: Array) -> tuple[float, bool]:
    """The ratio of two sets of (N, T) errors' mean squares, and whether it is significantly low."""
    known = np.isfinite(errors + baseline)
    rows, _ = known.nonzero()
    windows = np.unique(rows)
    if len(windows) < FEW:
        return 1.0, False
    pair = np.array([errors[known], baseline[known]])
    squares = (pair - np.median(pair, axis=1, keepdims=True)) ** 2
    cap = np.quantile(squares, 0.98, axis=1).max()  # so that one bad value hides nothing
    new, old = np.minimum(squares, cap)
    ratio = new.mean() / old.mean() if old.any() else np.inf
    # Neighbouring windows overlap, so the standard error comes from √N batches of them.
    by_window = np.bincount(rows, old - new)[windows]
    batches = np.array_split(by_window, max(isqrt(len(windows)), FEW))
    gains = np.array([batch.sum() for batch in batches])
    standard_error = gains.std(ddof=1) / len(gains) ** 0.5
    return ratio, ratio < 0.1 or gains.mean() > SURE * standard_error


def given_away(truth: Array, before: Array, later: Array) -> bool:
    """Whether (N, j) forecasts of later steps all but settle the (N,) true values.

    It regresses them on the (N, k) values that were known ``before``, with and without those.
    """
    before, later = (x[:, np.isfinite(x).mean(axis=0) > 0.9] for x in (before, later))
    table = np.column_stack([np.ones(len(truth)), before, later, truth])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < FEW + 3 * table.shape[1]:
        return False

    def unexplained(regressors: Array) -> float:
        coefficients = np.linalg.lstsq(regressors, table[:, -1])[0]
        return float(np.var(table[:, -1] - regressors @ coefficients))

    without_later = unexplained(table[:, : 1 + before.shape[1]])
    return unexplained(table[:, :-1]) < GIVEN_AWAY * without_later - 1e-20
