"""Which of a vendor's columns forecasts which series.

Names decide. Values only serve to leave out a copy of the actuals, and to find a choice so unsure
that the user must make it.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from .columns import same_name, spellings
from .names import FORECAST, mentions, subject

#: A column whose median error, in standard deviations, is under this may be revised actuals.
REVISION_ERROR = 0.03
#: One whose error is under this may be a forecast of the series.
FORECAST_ERROR = 2
#: Fewer values than this are no evidence.
FEWEST = 10


def matched(name: str, table: pd.DataFrame, frame: pd.DataFrame, steps: Origins) -> list[str]:
    """A vendor's column for each series in the frame, given each row's position in it, or -1."""
    series = list(frame.columns)
    if list(table.columns) == series:  # A Vendor relies on this: no value is looked at.
        return series
    evidence = _Evidence(table, frame, steps)
    copies = evidence.copies()
    if copies:
        warnings.warn(f"{name}: left out {copies}, as they equal the actuals", stacklevel=2)
    columns = [column for column in table.columns if column not in copies]
    by_name = {column: column for column in columns}
    for wanted in series:
        if len(series) == 1:
            found = _for_only_series(name, wanted, columns, evidence, bool(copies))
        else:
            found = named_for(wanted, columns, series)
        namesakes = same_name(wanted, columns)
        if not found or found == namesakes:
            continue
        if len(found) > 1:
            raise ValueError(
                f"{name} has {found} for the series {wanted!r}; set columns to what forecasts "
                f"it, as in columns = {found[0]!r}"
            )
        warnings.warn(f"{name}: took {found[0]!r} as forecasts of {wanted!r}", stacklevel=2)
        by_name = {key: old for key, old in by_name.items() if old not in found + namesakes}
        by_name[wanted] = found[0]
    advice = (
        "; give them the series' names, choose one model's rows with where, or keep only the "
        "actuals that it forecasts with columns in [series]"
    )
    return [by_name[key] for key in spellings(name, list(by_name), series, advice)]


def named_for(wanted: str, columns: Sequence[str], series: Sequence[str]) -> list[str]:
    """The columns named as the forecast of one series; or else as that series; or else about it."""
    spare = [column for column in columns if not same_name(column, series)]
    about = [column for column in spare if subject(column) == subject(wanted)]
    return _called_forecasts(about) or same_name(wanted, columns) or about


@dataclass(frozen=True, eq=False)
class _Evidence:
    """Compares a vendor's columns with the series, at the ``steps`` that its rows are for."""

    table: pd.DataFrame
    frame: pd.DataFrame
    steps: Origins

    def copies(self) -> list[str]:
        """The columns that equal a series, if enough others are left to forecast them all."""
        spare = self.table.shape[1] - self.frame.shape[1]
        if spare <= 0 or self.table.columns.has_duplicates:
            return []
        copies = [
            column
            for column in self.table.columns
            if any(self._equals(column, series) for series in self.frame.columns)
        ]
        return copies if len(copies) <= spare else []

    def error(self, column: str, series: str) -> float:
        """The column's median error, in standard deviations of the series."""
        values, actuals = self._pairs(column, series)
        if len(actuals) < FEWEST or not actuals.std():
            return np.inf
        return np.median(abs(values - actuals)) / actuals.std()

    def unrelated(self, column: str, series: str) -> bool:
        """Whether nothing shows that the column moves with the series."""
        values, actuals = self._pairs(column, series)
        if len(actuals) < FEWEST or not values.std():
            return True
        return np.corrcoef(values, actuals)[0, 1] < 0.5

    def _equals(self, column: str, series: str) -> bool:
        values, actuals = self._pairs(column, series)
        return len(actuals) >= FEWEST and np.isclose(values, actuals, 1e-6, 0).mean() > 0.8

    def _pairs(self, column: str, series: str) -> Array:
        """(2, k) the values of both. Steps where the series rests are too easy to count."""
        actuals = self.frame[series]
        moving = actuals.where((actuals.diff() != 0) & (actuals != actuals.median()))
        values = pd.to_numeric(self.table[column], errors="coerce").astype(float)
        pairs = np.array([values, np.append(moving, np.nan)[self.steps]])
        return pairs[:, np.isfinite(pairs).all(axis=0)]


def _for_only_series(
    name: str, wanted: str, columns: list[str], evidence: _Evidence, had_actuals: bool
) -> list[str]:
    """The candidates if there is only one series, so that any column may be about it."""
    namesakes = same_name(wanted, columns)
    others = [column for column in columns if column not in namesakes]
    about = [column for column in others if subject(column) in (subject(wanted), "")]
    forecasts = _called_forecasts(others)
    found = _called_forecasts(about) or namesakes or about or others
    name_says_nothing = found and found[0] not in {*namesakes, *about, *forecasts}
    if had_actuals and name_says_nothing and evidence.unrelated(found[0], wanted):
        raise ValueError(
            f"{name} has the actuals, and {found}, which may be no forecast of them; set "
            f"columns to what forecasts {wanted!r}, as in columns = {found[0]!r}"
        )
    rivals = forecasts
    if namesakes and found == namesakes and evidence.error(found[0], wanted) < REVISION_ERROR:
        rivals = others  # The namesake may hold the actuals, and any other column the forecast.
    fitting = [column for column in rivals if evidence.error(column, wanted) < FORECAST_ERROR]
    return list(dict.fromkeys(fitting + found))


def _called_forecasts(columns: Sequence[str]) -> list[str]:
    return [column for column in columns if mentions(column, FORECAST)]
