"""Read a file of time series."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .grid import fill, find_grid, snap
from .joined import Input, read_table
from .keys import row_codes, split_key
from .layout import stack_periods, to_series
from .messages import reporting
from .roles import series_time, without_serials
from .settings import checked
from .stamps import parse_stamps
from .zones import on_one_clock, zone_column


def read_series(
    path: Input,
    *,
    time: str | Sequence[str] | None = None,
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
    step: str | None = None,
    repeated: str | None = None,
    missing: str = "interpolate",
    timezone: str | None = None,
    where: Mapping[str, str | float] | None = None,
    na_values: Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """Read time series from text, XLSX or Parquet files, wide or long.

    A setting left at ``None`` is worked out from the file. If the file does not settle it,
    the error names the setting. Whatever is filled, merged or dropped gives a
    :class:`SeriesWarning` with a count and an example. :doc:`files` gives the forms and limits.

    Args:
        path: A file, an archive, a folder, a pattern such as ``"days/*.csv"``, or a DataFrame.
            A file's content decides its format, not its extension.
        time: The column of stamps, or several: a date and then a time or hour, minute and
            second, where the date may be year, month and day columns. By default, the date
            column with the most distinct values and, if it has no times, an hour column.
        columns: The series to keep, in order. By default, all: in file order if wide, sorted
            by name if long.
        key: The column or columns that name the series in a long file; ``[]`` for none.
        value: The column of values in a long file.
        where: Keep only the rows with these values, as ``{"model": "ETS"}``.
        na_values: Cells that mean no value, as ``[-1, "off"]``.
        dayfirst: Whether ``01/02/2024`` is 1 February. Needed if no day is above 12.
        yearfirst: Whether ``24/01/13`` starts with the year.
        hour_ending: Whether stamps give the end of each hour or shorter interval, which is then
            labelled by its start. By default, true if hours run from 1 to 24, or periods from 1 to
            48 or 96, or they are marked ``HE``, ``hour ending`` or ``interval end``.
        timezone: The zone of local stamps, as ``"Europe/Paris"``. They are converted to UTC.
            A study or a buyer keeps its days on this zone's clock, even if the stamps have offsets.
        decimal: ``"."`` or ``","``, for the whole file. If every number reads both ways, like
            ``1.234``, a point is assumed only where the separator and the other cells suggest it.
        encoding: By default what a byte-order mark says, else UTF-8, else cp1252 with a warning.
        separator: One character. By default a ``sep=`` line, else comma, ``;``, tab or ``|``.
        sheet: A sheet's name, or its position from 0. By default, the first that holds data.
        step: A fixed step such as ``"15min"``. Finer rows are merged by ``repeated``.
        repeated: For rows with the same stamp, take the ``"mean"``, ``"first"``, ``"last"`` or
            ``"sum"`` of the values that are not blank, or raise an ``"error"``. By default the
            mean, unless a column tells the rows apart.
        missing: For missing stamps and blank cells, ``"interpolate"`` linearly (the ends take
            the nearest value), ``"keep"`` them as NaN, or raise an ``"error"``.

    Returns:
        One float column per series, on a sorted, regular ``DatetimeIndex`` named ``time``
        that has no time zone. ``attrs["utc"]`` says whether offsets put it in UTC.

    Raises:
        SeriesError: If a setting is invalid, or the file is absent, ambiguous, malformed or past
            a limit.
    """
    return series_and_roles(**locals())[0]


def series_and_roles(path: Input, **options: Any) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The same, and the columns that were taken for each role."""
    with reporting(path):
        cells, settings = read_table(path, checked(options))
        cells = stack_periods(cells, settings)
        time, zone = series_time(cells, settings), zone_column(cells, settings)
        (written,) = parse_stamps(cells, [time], zone, settings)
        cells = without_serials(cells.drop(columns=time + zone), written.local, settings)
        keys, cells = split_key(cells, written.utc, settings)
        series = row_codes(keys)
        (stamps,), utc, offset = on_one_clock([written], series, cells, settings)
        if settings.step:
            stamps = snap(stamps, series, settings.step)
        grid = find_grid(stamps, cells.index, settings)
        frame, roles = to_series(keys, cells, stamps, settings)
        frame = fill(frame, grid, settings)
        frame.attrs.update(utc=utc, offset=offset, timezone=settings.timezone)
        return frame, {"time": time + zone} | roles
