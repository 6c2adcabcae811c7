"""The past windows that a buyer keeps, and those of them that its codes are designed on."""

from dataclasses import dataclass, replace

import numpy as np

from .._windows import Windows
from ..forecasting.knowledge import even_stride
from ..mechanisms.history import History
from .costs import Costs
from .rounds import Rounds

#: The most past windows that are kept.
KEPT = 400
#: Codes are designed on past windows of the same season, but on no fewer than this.
SEASON = 90


@dataclass(eq=False)
class Archive:
    """Windows that do not overlap, and whether the last one that was offered had to be skipped."""

    history: History
    skipped: bool = False

    def add(self, windows: Windows) -> None:
        """Keep what can be kept of these. If some must be skipped, take every time of day."""
        history, rows = self.history, []
        last = history.windows.origins[-1]
        for row, origin in enumerate(windows.origins):
            stride = even_stride(self._horizon, history.day) if self.skipped else self._horizon
            self.skipped = bool(origin - last < stride)
            if not self.skipped:
                last = origin
                rows.append(row)
        if rows:
            kept = history.windows + windows[rows]
            self.history = replace(history, windows=kept[-KEPT:])

    def season(self, rounds: Rounds, count: int, entries: int, costs: Costs | None) -> History:
        """The windows within a month of the time of year of the next ``count`` rounds.

        If those are too few, it takes the nearest. A covariance needs as many windows as it has
        ``entries``. With true costs, Ψ is the one for these windows' loads.
        """
        windows, year = self.history.windows, rounds.year
        if year:
            half = count * rounds.period / 2
            middle = windows.origins[-1] + self._horizon + half
            apart = abs((middle - windows.origins + year / 2) % year - year / 2)
            nearest = np.sort(apart)[: max(SEASON, entries)]
            windows = windows[apart <= max(half + year / 12, nearest[-1])]
        psi = costs.psi(windows.priors + windows.surprises) if costs else self.history.psi
        return replace(self.history, windows=windows, psi=psi)

    @property
    def _horizon(self) -> int:
        return len(self.history.psi) // len(self.history.span)
