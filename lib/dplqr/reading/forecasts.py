"""Read a vendor's file of past forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..forecasting.names import words
from ..forecasting.steps import spacing
from .choice import forecast_columns
from .grid import snap
from .joined import FILE, Input, read_table
from .keys import row_codes, split_key
from .layout import to_series
from .messages import SeriesError, count, first, listing, no_effect, quote, reporting
from .roles import forecast_times, zone_column
from .settings import Settings
from .stamps import Stamps, on_one_clock, parse_stamps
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
    repeated: str = "mean",
    cutoff: str | Sequence[str] | None = None,
    lead: str | None = None,
    issued_at: str | None = None,
    step: str | None = None,
    timezone: str | None = None,
    where: Mapping[str, str | float] | None = None,
    na_values: Sequence[str | float] | None = None,
) -> pd.DataFrame:
    """Read past forecasts, each with the time it was issued and the time it is for.

    The forms, warnings, limits and remaining settings are those of :func:`read_series`, but
    nothing is filled: blanks stay NaN and are reported.

    The two time columns are recognised by headers such as ``issued``, ``origin`` or ``run`` and
    ``target``, ``valid`` or ``delivery``. Otherwise the issue time is the one that never comes
    after the other. If named columns break that order, the rows are kept and reported. A column
    headed ``lead`` or ``horizon`` is dropped unless a setting names it.

    Args:
        path: A CSV, TSV or XLSX file, with a column per series or long.
        issued: The column of issue times, or a date column and an hour column.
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
    with reporting(path, "target" if options.get("lead") else "issued and target") as notes:
        settings = Settings(**options, missing="keep")
        cells, separator = read_table(path, settings, notes)
        groups, zone = forecast_times(cells, settings), zone_column(cells, settings)
        seen = len(groups) > 1 and bool(settings.cutoff or CUTOFF.search(words(groups[0][0])))
        taken = [name for group in (*groups, zone) for name in group]
        cells = forecast_columns(cells, taken, seen, settings, notes)
        if groups[0] == [FILE]:
            cells[FILE] = cells[FILE].str.replace(
                r"^.*?((?:19|20)\d\d-?\d\d-?\d\d).*$", r"\1", regex=True
            )
        written = parse_stamps(cells, groups, zone, settings, notes)
        written[0] = _time_of_issue(written, cells[groups[0]], separator, settings, notes)
        index = pd.MultiIndex.from_arrays([each.utc for each in written])
        keys, cells = split_key(cells.drop(columns=taken), index, settings)
        times, utc = on_one_clock(written, row_codes(keys), settings, notes)
        issued, target = times[0], times[-1]
        if settings.lead:
            issued = target - pd.Timedelta(settings.lead).as_unit("us")
        elif (late := issued > target + written[-1].moved).any():
            problem = (
                f"{listing(groups[0])} comes after {listing(groups[1])} in "
                f"{count(late.sum(), 'row')}, first on line {cells.index[late][0]}"
            )
            if not (issued < target).any():
                raise SeriesError(f"{problem}; set issued and target to the right columns")
            notes.append(f"{problem}; kept as written")
        if seen:
            issued = _next_step(issued - written[-1].moved, target)
            notes.append(
                f"{quote(groups[0][0])} is the last stamp seen, so its forecasts count from the next step"
            )
        if settings.step:
            target = snap(target, row_codes(keys), settings.step, notes)
            if settings.lead:  # A step is known when its last part is.
                issued = pd.DatetimeIndex(pd.Series(issued).groupby(target).transform("max"))
        index = pd.MultiIndex.from_arrays([issued.as_unit("us"), target])
        frame, roles = to_series(keys, cells, index, separator, settings, notes)
        frame.attrs["utc"] = utc
        roles = (
            dict(zip(["target", "cutoff" if seen else "issued"], groups[::-1], strict=False))
            | roles
        )
        return frame.rename_axis(index=["issued", "target"]), roles


def _time_of_issue(
    written: list[Stamps],
    cells: pd.DataFrame,
    separator: str | None,
    settings: Settings,
    notes: list[str],
) -> Stamps:
    """Give issue dates their time of day, or say that midnight is a guess."""
    issued, target = written[0].local, written[-1].local
    dates = len(written) > 1 and (issued == issued.normalize()).all()
    if settings.issued_at:
        if not dates:
            raise no_effect("issued_at", "no column holds issue dates without a time")
        return written[0]._replace(local=issued + pd.Timedelta(f"{settings.issued_at}:00"))
    timed = cells.shape[1] > 1 or (separator and ":" in cells.iloc[0, 0])
    if dates and not timed and (target != target.normalize()).any():
        notes.append(
            f"{first(cells.iloc[:, 0])} has no time of day and is read as midnight, which lets the "
            "future leak if the forecast came later; set issued_at to its time, or to '24:00'"
        )
    return written[0]


def _next_step(cutoffs: pd.DatetimeIndex, targets: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A step after each cutoff, or the next target if that is sooner, as it is off the grid."""
    grid = targets.unique().sort_values()
    stepped = cutoffs + (spacing(grid, None, [])[2] if len(grid) > 1 else pd.Timedelta(days=1))
    following = grid[np.minimum(grid.searchsorted(cutoffs, "right"), len(grid) - 1)]
    return following.where((following > cutoffs) & (following < stepped), stepped)
