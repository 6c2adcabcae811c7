"""What a buyer has paid for each release, and what the release saved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._checks import Array
from .._windows import Windows
from .free_forecast import FreeForecast

#: The latest releases, whose savings still follow corrections of the series.
OPEN = 100
#: The (N,) losses of (N, d) scaled forecasts, given the truth.
Loss = Callable[[Array, Array], Array]


@dataclass(eq=False)
class Journal:
    """A row for each release that was used.

    Every row has ``origins``, ``times`` in microseconds, ``sources``, ``payments`` and
    ``epsilons``. A source is a position in ``names``.

    Attributes:
        open: the latest rows. Their (N, 2, d) ``bids`` are the forecast with the release, and the
            one that the buyer would have made without it.
        closed: the others, with what each ``saved``.
    """

    names: list[str]
    open: Windows
    closed: Windows

    @classmethod
    def empty(cls, d: int) -> Self:
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        rows = Windows(origins=whole, times=whole, sources=whole, payments=real, epsilons=real)
        return cls([], rows.plus(bids=np.zeros((0, 2, d), np.float32)), rows.plus(saved=real))

    def enter(self, names: list[str], rows: Windows) -> None:
        """Add one window's rows for these sources, in place of any that it has for them."""
        self.names = list(dict.fromkeys(self.names + names))
        sources = np.array([self.names.index(name) for name in names])
        again = (self.open.times == rows.times[0]) & np.isin(self.open.sources, sources)
        self.open = self.open[~again] + rows.plus(sources=sources)

    def close(self, free: FreeForecast, loss: Loss, keep: int = OPEN) -> None:
        """Fix the savings of all but the latest rows, before the buyer forgets their outcomes."""
        origins = self.open.origins
        known = np.isfinite(free.truth(origins)).all(axis=1)
        done = known & (np.arange(len(origins)) < len(origins) - keep)
        done |= origins < free.settled.now
        if done.any():
            self.closed += _scored(self.open[done], free, loss)
            self.open = self.open[~done]

    def rows(self, free: FreeForecast, loss: Loss) -> Windows:
        """All of them in order, with what each ``saved``. That is NaN if it is not known."""
        rows = self.closed + _scored(self.open, free, loss)
        return rows[np.lexsort([rows.sources, rows.times])]


def _scored(rows: Windows, free: FreeForecast, loss: Loss) -> Windows:
    truth = free.truth(rows.origins)
    return rows.plus(saved=loss(rows.bids[:, 1], truth) - loss(rows.bids[:, 0], truth))
