"""The series that one source forecasts, and what its news says of the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._factors import regress
from .._windows import Windows
from ..forecasting.windows import Scaling
from ..mechanisms.base import Reader
from ..mechanisms.history import History
from ..source import Source
from ..tables.columns import chosen

#: Gives the reader for an ε and a level.
Designer = Callable[[float, Any], Reader]


@dataclass(frozen=True, eq=False)
class Cover:
    """A source's positions among the p series and the d entries, or None if it has them all."""

    positions: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, source: Source, names: Sequence[str], horizon: int) -> Self:
        """The cover of a source, for a buyer with these series."""
        if source.covers is None:
            return cls()
        numbered = pd.DataFrame([range(len(names))], columns=[*names])
        columns = chosen("the buyer", numbered, source.covers, "; check covers").to_numpy()[0]
        if columns.tolist() == [*range(len(names))]:
            return cls()
        return cls((columns, (len(names) * np.arange(horizon)[:, None] + columns).ravel()))

    @property
    def columns(self) -> Any:
        """An index into the series."""
        return self.positions[0] if self.positions else slice(None)

    @property
    def entries(self) -> Any:
        """An index into a time-major window."""
        return self.positions[1] if self.positions else slice(None)

    def size(self, d: int) -> int:
        """How many of the d entries the source forecasts."""
        return len(self.positions[1]) if self.positions else d

    def scaling(self, whole: Scaling) -> Scaling:
        """That of its own series."""
        return Scaling(whole.low[self.columns], whole.span[self.columns])

    def cut(self, windows: Windows) -> Windows:
        """The windows as the source's mechanism sees them."""
        if not self.positions:
            return windows
        wide = {"priors", "surprises"} & vars(windows).keys()
        return windows.plus(**{name: getattr(windows, name)[:, self.entries] for name in wide})

    def designer(self, source: Source, history: History) -> Designer:
        """The mechanism's own design, made for the source's series and then spread to all.

        Neighbours tend to be surprised together. So each series moves by its regression on the
        source's own at the same step, and the source is asked about the effect of that whole move.
        """
        if not self.positions:
            return lambda epsilon, level: source.channel.design(
                history, epsilon, source.sensitivity, level
            )
        steps = history.surprises.reshape(-1, len(history.span))
        own = steps[:, self.columns]
        spread = np.kron(
            np.eye(len(steps) // len(history.windows)), regress(own.T @ own, steps.T @ own)
        )
        part = History(
            self.cut(history.windows),
            spread.T @ history.psi @ spread,
            history.span[self.columns],
            history.day,
            widths=np.resize(history.widths, len(history.span))[self.columns],
        )

        def design(epsilon: float, level: Any) -> Reader:
            reader = source.channel.design(part, epsilon, source.sensitivity, level)
            return replace(
                reader,
                weights=spread @ reader.weights,
                offset=spread @ (np.zeros(len(part.psi)) + reader.offset),
                reach=reader.reach * part.regret / history.regret,
            )

        return design


def in_units(sources: Sequence[Source], scaling: Scaling, names: Sequence[str]) -> list[Source]:
    """The sources, for forecasts that are scaled so. Only a customer's size has real units."""
    return [x.scaled(Cover.of(x, names, 1).scaling(scaling).span) for x in sources]
