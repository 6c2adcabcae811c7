"""Last checks on the data, whatever file it came from: stray values, leaks and shifted stamps."""

import warnings
from math import isqrt

import numpy as np
import pandas as pd

from .._checks import Array, Origins

#: A value is stray if it lies the first of these times the range of the others outside them.
#: At the second, it is no peak but a mistake.
STRAY, WILD = 3, 10
#: The most distinct strays on each side, and the most that are taken as gaps.
MAX_STRAYS = 3
#: A forecast matches if its error is under this share of the series' roughness.
TOO_GOOD = 0.02
#: A shift fits clearly better if it leaves under this share of the squared error, and gains
#: that many standard errors.
SHIFTED, SURE = 0.7, 4
#: Later forecasts give the first step away if they leave under this share of its variance.
GIVEN_AWAY = 0.25
#: Fewer forecasts than this prove nothing.
FEW = 10


def without_strays(frame: pd.DataFrame, known: int) -> tuple[pd.DataFrame, list[str]]:
    """Drop wild values from the first ``known`` steps, which set the bounds; name those kept."""
    kept = []
    for name in frame.columns:
        if 0 < len(strays := _strays(frame[name].iloc[:known], WILD)) <= MAX_STRAYS:
            frame = frame.copy()
            frame.loc[strays.index, name] = np.nan
            gap = "it would set the bounds, so it is a gap; set bounds to keep it"
            warnings.warn(_note(strays, gap), stacklevel=2)
        if len(strays := _strays(frame[name], STRAY)):
            kept += [_note(strays, "it is kept; if it is wrong, blank it or list it in na_values")]
    return frame, kept


def _strays(series: pd.Series, times: float) -> pd.Series:
    values = np.sort(series.dropna().unique())
    if (k := min(MAX_STRAYS, (len(values) - 1) // 4)) < 1:
        return series[:0]
    times *= 1 if len(values) > 15 else 5  # few distinct values understate the range
    wide = np.flatnonzero(np.diff(values) > times * (values[-k - 1] - values[k]))
    low = values[wide[wide < k].max(initial=-1) + 1]
    high = values[wide[wide >= k].min(initial=len(values) - 1)]
    return series[(series < low) | (series > high)]


def _note(strays: pd.Series, outcome: str) -> str:
    more = f" (and {len(strays) - 1:,} more like it)" * (len(strays) > 1)
    return (
        f"the series {strays.name!r} has {strays.iloc[0]:g} at {strays.index[0]}{more}, far from "
        f"all its other values; {outcome}"
    )


def too_good(series: Array, steps: Origins, kinds: Origins, said: Array) -> tuple[int, int] | None:
    """A row and a series of ``said`` whose kind matches the truth, also if rounded or rescaled.

    A step says nothing if the series stands still there, or is at its usual value for that kind.
    A forecast at its own usual value is right by chance. Rare kinds are judged together.
    """
    _, which, sizes = np.unique(kinds, return_inverse=True, return_counts=True)
    kinds = np.where(sizes[which] < 3 * FEW, -1, which)
    at = np.maximum(steps, 2)
    truth, told = pd.DataFrame(series[steps], kinds), pd.DataFrame(said, kinds)
    bends = pd.DataFrame(np.abs(series[at] - 2 * series[at - 1] + series[at - 2]))
    limit = TOO_GOOD * bends.clip(upper=bends.quantile(0.98), axis=1).mean() / 2

    def by_kind(frame: pd.DataFrame, share: float) -> pd.DataFrame:
        return frame.groupby(level=0).quantile(share).loc[kinds]

    centred, own = truth - by_kind(truth, 0.5), told - by_kind(told, 0.5)
    rescaled = own * by_kind(centred.abs(), 0.9) / by_kind(own.abs(), 0.9)
    gaps = pd.DataFrame(np.diff(np.sort(said, axis=0), axis=0))
    rounding = (0.501 * gaps[gaps > 0].min()).where((gaps > 0).sum() >= FEW, 0)
    telling = (centred.abs() > limit) & (series[steps] != series[steps - 1])
    rows, good = telling.groupby(level=0).sum(), False
    for errors, within, share in [
        ((truth - told).where(own != 0), limit, 0.5),
        ((centred - rescaled).where(own != 0), limit, 0.5),
        (truth - told, rounding, 0.95),
    ]:
        matches = (telling & (errors.abs() <= within)).groupby(level=0).sum()
        good = good | ((matches > share * rows) & (rows >= FEW)).to_numpy()
    for kind, column in np.argwhere(good)[:1]:
        return int(np.argmax(kinds == rows.index[kind])), int(column)
    return None


def shifted(truth: Array, said: Array, sizes: Origins, cycle: int) -> tuple[int, int] | None:
    """The step of a window that a later forecast fits clearly better, and the shift, if any does.

    An earlier forecast has a negative shift. Both arrays hold N windows, with the largest of the
    ``sizes`` in steps on either side. Shifting the forecasts and not the truth clears a vendor that
    merely lags. The truth is shifted only where it gave none that far ahead, or would have known
    more. It is then cleared if it does as well as a copy of the last value that it knew. So it is
    if it mostly copies the value a whole number of ``cycle`` steps ago, or beats that copy.
    """
    K, T = sizes[-1], truth.shape[1] - 2 * sizes[-1]

    def at(values: Array, shift: int) -> Array:
        return values[:, K + shift : K + shift + T]

    def errors(k: int) -> Array:
        return at(said, k) - at(truth, 0) if k in given else at(said, 0) - at(truth, -k)

    own = at(said, 0) - at(truth, 0)
    given = {k for k in (0, -1, *sizes) if np.isfinite(at(said, k) + own).mean() > 0.25}
    ratio, sure, k = min((*_ratio(errors(k), own), int(k)) for k in (*sizes, *-sizes))
    if ratio >= SHIFTED or not sure:
        return None
    copied, _ = _ratio(own, at(truth, -k) - at(truth, 0))
    lags = k > 0 and k not in given and (k - 1 in given or k <= T) and copied * SHIFTED < 1
    left = np.abs(errors(k)[own != 0])
    plain = np.sum(left == 0) > np.sum(left > 0)
    if lags or (k > 0 and k % cycle == 0 and (plain or copied < (1.001 if ratio < 0.05 else 0.9))):
        return None
    return int(np.argmin([_ratio(errors(k)[:, [j]], own[:, [j]])[0] for j in range(T)])), k


def _ratio(errors: Array, others: Array) -> tuple[float, bool]:
    """How one set of (N, T) errors compares in its squares, and whether it is surely smaller."""
    pair = np.array([errors, others])[:, both := np.isfinite(errors + others)]
    if len(windows := np.unique(rows := both.nonzero()[0])) < FEW:
        return 1.0, False
    squares = (pair - np.median(pair, axis=1, keepdims=True)) ** 2
    squares = np.minimum(squares, np.quantile(squares, 0.98, axis=1).max())  # one bad value
    ratio = squares[0].mean() / squares[1].mean() if squares[1].any() else np.inf
    gains = np.bincount(rows, squares[1] - squares[0])[windows]
    # Neighbouring windows overlap, so the standard error comes from √N batches of them.
    gains = np.array([x.sum() for x in np.array_split(gains, max(isqrt(len(gains)), FEW))])
    return ratio, ratio < 0.1 or gains.mean() > SURE * gains.std(ddof=1) / len(gains) ** 0.5


def given_away(truth: Array, before: Array, later: Array) -> int | None:
    """A series whose (N, p) next value is all but settled by the forecasts of the steps after it.

    ``before`` is (N, k, p) what was known without them, and ``later`` is (N, j, p).
    """
    for column, values in enumerate(truth.T):
        old, new = before[..., column], later[..., column]
        old, new = (x[:, np.isfinite(x).mean(axis=0) > 0.9] for x in (old, new))
        table = np.column_stack([np.ones(len(values)), old, new, values])
        if len(table := table[np.isfinite(table).all(axis=1)]) >= FEW + 3 * table.shape[1]:
            left = [
                np.var(table[:, -1] - x @ np.linalg.lstsq(x, table[:, -1])[0])
                for x in (table[:, : 1 + old.shape[1]], table[:, :-1])
            ]
            if left[1] < GIVEN_AWAY * left[0] - 1e-20:
                return column
    return None
