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


def whole(windows: Windows) -> Windows:
    """Those that have no gap in their outcomes."""
    return windows[np.isfinite(windows.surprises.sum(axis=1) + windows.before.sum(axis=(1, 2)))]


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

    def revise(self, anew: Windows, end: int) -> None:
        """Keep the windows that start before ``end``, and take those that ``anew`` has from it."""
        windows = self.history.windows
        windows = windows[windows.origins < end]
        again = anew[np.isin(anew.origins, windows.origins)]
        windows = windows[~np.isin(windows.origins, again.origins)] + whole(again)
        if not windows:
            raise ValueError("these corrections would leave no past window without a gap")
        self.history = replace(self.history, windows=windows)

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
        widths = np.ptp(self.history.windows.bounds[-1], axis=1)
        return replace(self.history, windows=windows, psi=psi, widths=widths)

    @property
    def _horizon(self) -> int:
        return len(self.history.psi) // len(self.history.span)
