"""A learner's forecasts in a test, and those that it would have made from fewer of its releases."""

from typing import Any

import numpy as np

from .._checks import Array
from .._windows import Windows
from ..buyer.gains import best_gains
from ..buyer.learner import BEST, Learner
from ..buyer.rule import Sent


class Recording:
    """A learner as a rule for :func:`play`, which notes what its forecasts were made of."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self.notes: list[tuple[Array, Array, Array, float]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.learner, name)

    def forecast(self, windows: Windows, answered: np.ndarray, sent: Sent) -> Array:
        learner = self.learner
        windows = learner.weighed(learner.read(learner.orders, windows, answered, sent))
        learner.await_outcomes(windows)
        moves, reach = windows.moves.astype(np.float32), windows.reach * learner.followed
        moments = learner.gains.moments / learner.gains.scale
        self.notes.append((moves, reach, moments, learner.hedge.weights[BEST]))
        return learner.bids(windows)


class Reweighing:
    """Gives the (N, d) scaled forecasts from the (n,) sources that are kept, without a margin.

    Their gains are fitted again, to what the learner knew at the time. The payments stay.
    """

    def __init__(self, recording: Recording, priors: Array) -> None:
        moves, reach, moments, trust = zip(*recording.notes, strict=True)
        blocks = np.arange(len(moves)).repeat([len(each) for each in moves])
        # Windows of one block share their gains, if the same sources answered them.
        rows = np.column_stack([blocks, np.vstack(reach)])
        cases, case = np.unique(rows, axis=0, return_inverse=True)
        self._case = case.ravel()  # NumPy 2.0.0 gives a column
        blocks, self._reach = cases[:, 0].astype(int), cases[:, 1:]
        self._moments, self._trust = np.array(moments)[blocks], np.array(trust)[blocks, None]
        self._priors, self._moves = priors, np.vstack(moves)

    def __call__(self, kept: np.ndarray) -> Array:
        gains = self._trust * best_gains(self._moments, 1.0, self._reach * kept)
        return self._priors + (gains[self._case, None].astype(np.float32) @ self._moves)[:, 0]
