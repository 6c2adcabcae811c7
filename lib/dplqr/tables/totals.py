"""Tell a meter's running total from the demand that it adds up.

A running total never falls, and its rises vary as demand does. A series that only grows either
falls now and then, or rises at a steady or smoothly changing pace.
"""

import numpy as np
import pandas as pd

from .._checks import Array
from .steps import DAY

#: Fewer steps than this are no evidence.
FEWEST = 24


def refuse_totals(name: str, frame: pd.DataFrame) -> None:
    """Refuse a table of floats on a regular grid, if a column is a running total."""
    # From month to month, a population or a price index rises just as a meter does.
    if len(frame) <= FEWEST or frame.index[1] - frame.index[0] >= 26 * DAY:
        return
    for column, values in frame.items():
        known = np.flatnonzero(values.notna())
        changes = np.diff(values.to_numpy()[known]) / np.diff(known)
        if len(changes) >= FEWEST and _only_rises(changes) and _like_demand(changes[changes >= 0]):
            raise ValueError(
                f"the column {column!r} of {name} keeps rising, like a meter's running total; "
                "give the amount in each step instead, as with .diff().shift(-1), and leave a "
                "blank where the meter was reset. If it is no total, set bounds"
            )


def _only_rises(changes: Array) -> bool:
    """Whether it rises often, and never falls but for a rare reset, which dwarfs every rise."""
    falls = -changes[changes < 0]
    only_resets = len(falls) <= 1 + len(changes) / 100 and (falls > 2 * changes.max()).all()
    return bool(only_resets and np.mean(changes > 0) >= 0.1)


def _like_demand(rises: Array) -> bool:
    """Whether the rises swell and ebb, and not just by the noise on a steady drift."""
    if len(np.unique(rises)) <= 2:  # a straight line, perhaps rounded
        return False
    excess = rises / rises.mean() - 1
    high = excess[np.abs(excess) > 0.1] > 0
    if np.count_nonzero(high[1:] != high[:-1]) < 3:  # a smooth curve
        return False
    # Noise has no busy spells, and if it were this large it would have made the series fall.
    in_spells = np.mean(excess[1:] * excess[:-1]) > 0.5 * excess.var()
    return bool(in_spells or excess.std() > 0.5)
