"""Read a vendor's file of past forecasts."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import pandas as pd

from ..tables.names import words
from ..tables.steps import duration
from .choice import forecast_columns, median_rows
from .grid import snap
from .joined import FILE, Input, read_table
from .keys import row_codes, split_key
from .layout import stack_periods, to_series
from .messages import reporting
from .roles import forecast_times, zone_column
from .settings import Settings
from .stamps import on_one_clock, parse_stamps
from .timing import check_order, date_in_name, next_step, with_time_of_day
from .vocabulary import CUTOFF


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
    with reporting(path, timed) as notes:
        settings = Settings(**options, missing="keep")
        cells, settings = read_table(path, settings, notes)
        cells = stack_periods(cells, settings, notes, "target ")
        groups, zone = forecast_times(cells, settings, notes), zone_column(cells, settings)
        cutoff = not settings.lead and bool(settings.cutoff or CUTOFF.search(words(groups[0][0])))
        taken = [name for group in (*groups, zone) for name in group]
        cells = median_rows(cells, taken, settings, notes)
        if groups[0] == [FILE]:
            cells[FILE] = cells[FILE].map(cache(date_in_name))
        written = parse_stamps(cells, groups, zone, settings, notes)
        before = len(notes)
        if not settings.lead:
            written[0] = with_time_of_day(written[0], written[1], cells[groups[0]], settings, notes)
        midnight = len(notes) > before
        index = pd.MultiIndex.from_arrays([each.utc for each in written])
        keys, values = split_key(cells.drop(columns=taken), index, settings)
        values = forecast_columns(values, cutoff, settings, notes)
        times, utc, _ = on_one_clock(written, row_codes(keys), values, settings, notes)
        issued, target, moved = times[0], times[-1], written[-1].moved
        if settings.lead:
            issued = target - duration(settings.lead)
        else:
            check_order(issued, target + moved, cells[[group[0] for group in groups]], notes)
        if cutoff:  # It labels an interval, as a target does.
            issued = next_step(issued - moved, target)
            notes.append(f"{groups[0][0]!r} is the last stamp seen; forecasts start a step later")
        if settings.step:
            target = snap(target, row_codes(keys), settings.step, notes)
            if settings.lead:  # A step is known when its last part is.
                issued = pd.DatetimeIndex(pd.Series(issued).groupby(target).transform("max"))
        index = pd.MultiIndex.from_arrays([issued.as_unit("us"), target])
        frame, roles = to_series(keys, values, index, settings, notes)
        frame.attrs.update(utc=utc, cutoff=cutoff, midnight=midnight)
        source = {} if settings.lead else {"cutoff" if cutoff else "issued": groups[0]}
        roles = source | {"target": groups[-1] + zone} | roles
        return frame.rename_axis(index=["issued", "target"]), roles
