"""When a buyer learns: once a round, which is usually a day."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from ..forecasting.knowledge import Timing
from ..tables.steps import DAY


@dataclass(frozen=True)
class Rounds:
    """A round ends when the steps seen are ``phase`` past a multiple of ``period``.

    ``year`` is the number of steps in a year, or 0 if that is not known.
    """

    period: int
    phase: int
    year: float

    @classmethod
    def starting(cls, index: pd.Index, timing: Timing, first: int) -> Self:
        """A round is a day, if that is not too many steps. The window at ``first`` ends one."""
        daily = DAY / ((index[-1] - index[0]) / (len(index) - 1))
        period = min(max(round(daily), 1), max(24, timing.horizon))
        return cls(period, (first + timing.horizon) % period, 365.25 * daily)

    def last(self, seen: Any) -> Any:
        """The end of the last round that is whole when this many steps are seen."""
        return seen - (seen - self.phase) % self.period

    def next(self, seen: Any) -> Any:
        """The first end of a round at which this many steps are seen."""
        return self.last(seen - 1) + self.period
