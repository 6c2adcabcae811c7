"""Which of a vendor's columns forecasts which series."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from .frames import chosen
from .names import FORECAST, subject, words

#: A column with an error under the first may be revised actuals, and under the second a forecast.
NEAR, FITS = 0.03, 2


def matched(name: str, table: pd.DataFrame, frame: pd.DataFrame, steps: Origins) -> list[str]:
    """A vendor's column for each series, given the step of each row's target, or -1.

    It is the one named as its forecast, or as the series is, or about it. A copy of the actuals
    does not count if other columns are left, and a rival that fits the series is a question.
    """
    series, whole = [*frame.columns], table.shape[1]
    if list(table.columns) == series:  # nothing to choose, so no value is looked at
        return series
    table = _without_copies(name, table, frame, steps)
    names = {x: x for x in table.columns}
    for wanted in series:
        own = [x for x in table.columns if x.casefold() == wanted.casefold()]
        found = named_for(wanted, [*table.columns], series)
        if len(series) == 1:
            found = _sole(name, table, frame[wanted], steps, table.shape[1] < whole)
        if found and found != own:
            if found[1:]:
                raise ValueError(
                    f"{name} has {found} for the series {wanted!r}; set columns to what forecasts "
                    f"it, as in columns = {found[0]!r}"
                )
            warnings.warn(f"{name}: took {found[0]!r} as forecasts of {wanted!r}", stacklevel=2)
            names = {x: y for x, y in names.items() if x not in own} | {found[0]: wanted}
    advice = (
        "; give them the series' names, choose one model's rows with where, or keep only the "
        "actuals that it forecasts with columns in [series]"
    )
    headers = pd.DataFrame([[*names]], columns=[*names.values()])
    return [*chosen(name, headers, series, advice).iloc[0]]


def named_for(wanted: str, columns: Sequence[str], series: Sequence[str]) -> list[str]:
    """The columns that go best with one of the series, to judge by their names alone."""
    own = [x for x in columns if x.casefold() == wanted.casefold()]
    spare = [x for x in columns if x.casefold() not in map(str.casefold, series)]
    about = [x for x in spare if subject(x) == subject(wanted)]
    return [x for x in about if FORECAST.search(words(x))] or own or about


def _without_copies(
    name: str, table: pd.DataFrame, frame: pd.DataFrame, steps: Origins
) -> pd.DataFrame:
    extra = (table.shape[1] - frame.shape[1]) * table.columns.is_unique
    copies = [
        x for x in table if extra > 0 and any(_copies(table[x], frame[y], steps) for y in frame)
    ]
    if not 0 < len(copies) <= extra:
        return table
    warnings.warn(f"{name}: left out {copies}, as they equal the actuals", stacklevel=2)
    return table.drop(columns=copies)


def _sole(
    name: str, table: pd.DataFrame, series: pd.Series, steps: Origins, had_actuals: bool
) -> list[str]:
    """The candidates if there is only one series, so that any column may be about it."""
    wanted = str(series.name)
    own = [x for x in table.columns if x.casefold() == wanted.casefold()]
    spare = [x for x in table.columns if x not in own]
    about = [x for x in spare if subject(x) in (subject(wanted), "")]
    named = [x for x in spare if FORECAST.search(words(x))]
    found = [x for x in about if x in named] or own or about or spare
    if had_actuals and found and found[0] not in {*named, *about, *own}:
        said, real = _beside(table[found[0]], series, steps)
        if len(real) < 10 or not said.std() or np.corrcoef(said, real)[0, 1] < 0.5:
            raise ValueError(
                f"{name} has the actuals, and {found}, which may be no forecast of them; set "
                f"columns to what forecasts {wanted!r}, as in columns = {found[0]!r}"
            )
    near = found == own != [] and _error(table[own[0]], series, steps) < NEAR
    rivals = [x for x in (spare if near else named) if _error(table[x], series, steps) < FITS]
    return [*dict.fromkeys(rivals + found)]


def _beside(column: pd.Series, series: pd.Series, steps: Origins) -> Array:
    """(2, k) a column's values and the series', at the targets where the series is on the move."""
    moving = series.where((series.diff() != 0) & (series != series.median()))
    said = pd.to_numeric(column, errors="coerce").astype(float)
    pair = np.array([said, np.append(moving, np.nan)[steps]])
    return pair[:, np.isfinite(pair).all(axis=0)]


def _copies(column: pd.Series, series: pd.Series, steps: Origins) -> bool:
    said, real = _beside(column, series, steps)
    return len(real) >= 10 and np.isclose(said, real, 1e-6, 0).mean() > 0.8


def _error(column: pd.Series, series: pd.Series, steps: Origins) -> float:
    """Its median error, in standard deviations of the series."""
    said, real = _beside(column, series, steps)
    return np.median(abs(said - real)) / real.std() if len(real) >= 10 and real.std() else np.inf
