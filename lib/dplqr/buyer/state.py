"""All that a buyer knows, and how new and corrected rows change it."""

import copy
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from .._windows import Windows
from ..forecasting.windows import Scaling
from ..tables.clock import Clock
from .costs import loss_of
from .enquiry import Enquiry
from .free_forecast import NO_ORIGINS, FreeForecast
from .journal import Journal
from .learner import Learner

#: Wrong readings are gross if they amount to this many times the free forecast's usual regret.
GROSS = 4.0


@dataclass(eq=False)
class State:
    """Where a buyer stands in time, what it knows for free, its rule and its accounts.

    Attributes:
        stated_season: whether the user chose the season.
        start: the origin of a window that was asked for ahead of the series.
        asked: by their origins, the enquiries that have been made about windows to come.
        inputs: the files that a command made it from, which no other may overwrite.
    """

    clock: Clock
    free: FreeForecast
    learner: Learner
    journal: Journal
    stated_season: bool
    start: int = 0
    asked: dict[int, Enquiry] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)

    @property
    def origin(self) -> int:
        """The first step of the next window."""
        return max(self.free.origin, self.start)

    def grid(self, origin: int, count: int = 1) -> pd.DatetimeIndex:
        """The stamps of the grid from an origin on."""
        return self.clock.stamps(origin - self.free.follower.seen, count)

    def enquiry(self) -> Enquiry:
        """The requests for the next window, as they would be made now."""
        window = self.free.window(self.origin)
        return Enquiry(self.clock, self.free, window, copy.copy(self.learner.orders))

    def loss(self, forecast: Array, truth: Array) -> Array:
        """(N,) what scaled forecasts lose, in dollars if the controller has a price."""
        return loss_of(self.learner.psi, self.learner.costs, forecast, truth)

    def advance(self, rows: Array, origins: Origins = NO_ORIGINS) -> Windows:
        """Take in the next (L, p) real values, and give the windows at origins that they pass."""
        windows = self.free.advance(rows, origins)
        self.clock.next = self.clock.stamps(len(rows), 1)[0]
        return windows

    def revise(self, series: Array) -> None:
        """Take these scaled steps in place of those that are kept, as if it had always had them.

        If the last value is withdrawn, so is the gap before it.
        """
        free, learner = self.free, self.learner
        if np.isnan(series).all(axis=0).any():
            raise ValueError("these corrections would leave a series without any value")
        # A value that is withdrawn was wrong by as much as it lay outside all the others.
        plausible = free.kept.clip(*Scaling.fit(series).bounds.T)
        errors = np.nan_to_num(free.kept - np.where(np.isnan(series), plausible, series))
        if (end := _end(series)) < _end(free.kept):
            self.clock.next = self.clock.stamps(end - len(series), 1)[0]
            if len(series) - end > free.timing.horizon:  # It asked about the wrong windows.
                self.start, self.asked = 0, {}
            series = series[:end]
        archived = learner.archive.history.windows.origins if learner.archive else NO_ORIGINS
        learner.unlearn(free.revise(series, archived), free.origin)
        self._drop_spoilt(errors)
        for origin, enquiry in list(self.asked.items()):
            # A vendor answers for a window only once, so a small change leaves the requests alone.
            change = free.window(origin).priors - enquiry.window.priors
            if np.vdot(change @ learner.psi, change) > learner.gains.scale:
                del self.asked[origin]

    def _drop_spoilt(self, errors: Array) -> None:
        """Learn nothing from the forecasts that had seen a gross one of these (L, p) errors.

        Their centres, bounds and codebooks were all wrong, so they say little of the sources.
        """
        learner, timing = self.learner, self.free.timing
        errors = np.pad(errors, [(0, -len(errors) % timing.horizon), (0, 0)])
        errors = errors.reshape(-1, len(learner.psi))
        gross = np.vecdot(errors @ learner.psi, errors) > GROSS * learner.gains.scale
        if gross.any() and learner.pending:
            first = self.free.settled.start + gross.argmax() * timing.horizon
            learner.pending = learner.pending[learner.pending.origins - timing.delay <= first]

    def catch_up(self) -> None:
        """Learn what can be learnt, and let go of what nothing needs any more."""
        self.learner.learn(self.free.origin, self.free.outcomes)
        self.journal.close(self.free, self.loss)
        self.free.forget()
        self.asked = {key: x for key, x in self.asked.items() if key >= self.free.origin}


def _end(series: Array) -> int:
    """The number of steps up to the last that has a value."""
    return int(np.isfinite(series).any(axis=1).cumsum().argmax()) + 1
