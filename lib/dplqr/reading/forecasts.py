"""Read a vendor's file of past forecasts, and work out from when each could be used."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..tables.names import mentions
from ..tables.steps import DAY, duration, spacing
from .choice import forecast_columns
from .grid import snap
from .joined import FILE, Input, read_table
from .keys import row_codes, split_key
from .layout import stack_periods, to_series
from .messages import SeriesError, count, first, no_effect, note, reporting
from .roles import forecast_times, without_serials
from .settings import Settings, checked
from .stamps import parse_stamps
from .vocabulary import CUTOFF
from .zones import Stamps, on_one_clock, zone_column

_DATED_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)"
    r"(?:[-T_. ]?([01]\d|2[0-3])(?:[-:h]?([0-5]\d))?(?:[-:]?[0-5]\d)?)?(?!\d)"
)


def read_forecasts(
    path: Input,
    *,
    issued: str | Sequence[str] | None = None,
    target: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    key: str | Sequence[str] | None = None,
    value: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    hour_ending: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    repeated: str | None = None,
    cutoff: str | Sequence[str] | None = None,
    lead: str | None = None,
    issued_at: str | None = None,
    step: str | None = None,
    timezone: str | None = None,
    where: Mapping[str, str | float] | None = None,
    na_values: Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """Read past forecasts, each with the time it was issued and the time it is for.

    :ref:`sec-forecast-files` gives the forms, and says how forecasts are told from actuals and
    quantiles. Nothing is filled: blanks stay NaN and are reported. The settings not listed here
    are those of :func:`read_series`, and apply to the target times.

    Args:
        issued: The column of issue times, or a date column and an hour column.
        cutoff: In place of ``issued``, the column with the last stamp that the forecaster saw.
        lead: In place of either, how long before its target each value was known, as ``"1D"``.
        issued_at: The time of day, as ``"10:30"``, of issue times that are only dates.
        target: The column of target times, or a date column and an hour column.
        repeated: The rule for rows with the same issue and target time.

    Returns:
        One float column per series, on a sorted ``MultiIndex`` named ``("issued", "target")``.

    Raises:
        SeriesError: If a setting is invalid, or the file is absent, ambiguous, malformed or past
            a limit.
    """
    return forecasts_and_roles(**locals())[0]


def forecasts_and_roles(path: Input, **options: Any) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The same, and the columns that were taken for each role."""
    timed = "issued and target" if options.get("lead") is None else "target"
    with reporting(path, timed):
        cells, settings = read_table(path, checked(options | {"missing": "keep"}))
        cells = stack_periods(cells, settings, "target ")
        groups, zone = forecast_times(cells, settings), zone_column(cells, settings)
        if groups[0] == [FILE]:
            cells[FILE] = cells[FILE].map(cache(_date_in_name))
        written = parse_stamps(cells, groups, zone, settings)
        roles = {"target": groups[-1] + zone}
        cutoff = midnight = False
        if not settings.lead:
            cutoff = bool(settings.cutoff) or mentions(groups[0][0], CUTOFF)
            roles = {"cutoff" if cutoff else "issued": groups[0]} | roles
            written[0], midnight = _with_time_of_day(written, cells[groups[0]], settings)

        index = pd.MultiIndex.from_arrays([stamps.utc for stamps in written])
        taken = [name for group in (*groups, zone) for name in group]
        values = without_serials(cells.drop(columns=taken), written[-1].local, settings)
        keys, values = split_key(values, index, settings)
        series = row_codes(keys)
        values = forecast_columns(values, cutoff, settings)
        times, utc, _ = on_one_clock(written, series, values, settings)
        issued, target, moved = times[0], times[-1], written[-1].moved
        if settings.lead:
            issued = target - duration(settings.lead)
        else:
            _check_order(issued, target + moved, cells[[group[0] for group in groups]])
        if cutoff:  # It labels an interval, as a target does.
            issued = _next_step(issued - moved, target)
            note(f"{groups[0][0]!r} is the last stamp seen; forecasts start a step later")
        if settings.step:
            target = snap(target, series, settings.step)
            if settings.lead:  # A step is known when its last part is.
                issued = pd.DatetimeIndex(pd.Series(issued).groupby(target).transform("max"))

        index = pd.MultiIndex.from_arrays([issued.as_unit("us"), target])
        frame, series_roles = to_series(keys, values, index, settings)
        frame.attrs.update(utc=utc, cutoff=cutoff, midnight=midnight)
        return frame.rename_axis(index=["issued", "target"]), roles | series_roles


def _date_in_name(name: str) -> str:
    """The stamp in a file's name such as ``load_20240113_1830``, or else the name."""
    found = _DATED_NAME.search(name)
    if not found:
        return name
    year, month, day, hour, minute = found.groups()
    return f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}" if hour else "")


def _with_time_of_day(
    written: list[Stamps], cells: pd.DataFrame, settings: Settings
) -> tuple[Stamps, bool]:
    """Give issue dates their time of day, and say whether midnight is a guess."""
    issued, target = written
    if settings.issued_at:
        if not issued.local.is_normalized:
            raise no_effect("issued_at", "the issue times are not plain dates")
        time = pd.Timedelta(f"{settings.issued_at}:00")
        return issued._replace(local=issued.local + time), False
    dates = cells.iloc[:, 0]
    stated = cells.shape[1] > 1 or ":" in dates.iloc[0]
    if stated or not issued.local.is_normalized or target.local.is_normalized:
        return issued, False
    note(
        f"{first(dates)} has no time of day and is read as midnight, which lets the future "
        "leak if the forecast came later; set issued_at to its time, or to '24:00'"
    )
    return issued, True


def _check_order(issued: pd.Index, target: pd.Index, cells: pd.DataFrame) -> None:
    """Report issue times after their targets; `cells` has a column of each."""
    late = issued > target
    if late.any():
        rows = f"{count(late.sum(), 'row')}, first on line {cells.index[late][0]}"
        problem = f"{cells.columns[0]!r} comes after {cells.columns[1]!r} in {rows}"
        if not (issued < target).any():
            raise SeriesError(f"{problem}; set issued and target, or set target and lead")
        note(f"{problem}; kept as written")


def _next_step(cutoffs: pd.DatetimeIndex, targets: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A step after each cutoff, or the next target if a cutoff lies between two steps."""
    grid = targets.unique().sort_values()
    stepped = cutoffs + (spacing(grid, None, [])[2] if len(grid) > 1 else DAY)
    following = grid[np.minimum(grid.searchsorted(cutoffs, "right"), len(grid) - 1)]
    return following.where((following > cutoffs) & (following < stepped), stepped)
