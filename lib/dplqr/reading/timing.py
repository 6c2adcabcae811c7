"""Work out from when each forecast could be used, so that none knows the future."""

import re

import numpy as np
import pandas as pd

from ..tables.steps import DAY, spacing
from .messages import SeriesError, count, first, no_effect
from .settings import Settings
from .stamps import Stamps

_DATED = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)"
    r"(?:[-T_. ]?([01]\d|2[0-3])(?:[-:h]?([0-5]\d))?(?:[-:]?[0-5]\d)?)?(?!\d)"
)


def date_in_name(name: str) -> str:
    """The stamp in a file's name such as ``load_20240113_1830``, or else the name."""
    if not (found := _DATED.search(name)):
        return name
    year, month, day, hour, minute = found.groups()
    return f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}" if hour else "")


def with_time_of_day(
    issued: Stamps, target: Stamps, cells: pd.DataFrame, settings: Settings, notes: list[str]
) -> Stamps:
    """Give issue dates their time of day, or say that midnight is a guess."""
    if not (dates := issued.local.is_normalized) and settings.issued_at:
        raise no_effect("issued_at", "the issue times are not plain dates")
    if settings.issued_at:
        return issued._replace(local=issued.local + pd.Timedelta(f"{settings.issued_at}:00"))
    column = cells.iloc[:, 0]
    written = cells.shape[1] > 1 or (settings.separator and ":" in column.iloc[0])
    if dates and not written and not target.local.is_normalized:
        notes.append(
            f"{first(column)} has no time of day and is read as midnight, which lets the future "
            "leak if the forecast came later; set issued_at to its time, or to '24:00'"
        )
    return issued


def check_order(issued: pd.Index, target: pd.Index, cells: pd.DataFrame, notes: list[str]) -> None:
    """Report issue times after their targets; `cells` has a column of each."""
    if (late := issued > target).any():
        one, two = cells.columns
        rows = f"{count(late.sum(), 'row')}, first on line {cells.index[late][0]}"
        problem = f"{one!r} comes after {two!r} in {rows}"
        if not (issued < target).any():
            raise SeriesError(f"{problem}; set issued and target, or set target and lead")
        notes.append(f"{problem}; kept as written")


def next_step(cutoffs: pd.DatetimeIndex, targets: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A step after each cutoff, or the next target if a cutoff lies between two steps."""
    grid = targets.unique().sort_values()
    stepped = cutoffs + (spacing(grid, None, [])[2] if len(grid) > 1 else DAY)
    following = grid[np.minimum(grid.searchsorted(cutoffs, "right"), len(grid) - 1)]
    return following.where((following > cutoffs) & (following < stepped), stepped)
