"""The free forecast's three ridge regressions, kept as running sums."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._checks import Array
from .._factors import solve_each
from .knowledge import LEVEL, USUAL, Knowledge, Timing


class Regression(NamedTuple):
    """The simple forecast that it corrects, and the ridges that are tried, in units of one case."""

    base: int
    ridges: list[float]


REGRESSIONS = [
    Regression(USUAL, [3, 30, 300, 3000]),
    Regression(LEVEL, [0.01, 1, 30, 1000]),
    Regression(LEVEL, [0.3]),
]


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The sums over all cases so far, as one refit left them.

    Attributes:
        now: the origin of that refit.
        learnt: the first origin that has not been learnt from.
        keep: the share of the sums that the next refit keeps.
        grams: for each regression, (p, F, F) products of its inputs, or (1, F, F) if all the series
            have the same inputs.
        crosses: for each regression, (p, F, T) products of its inputs and its targets.
    """

    now: int
    learnt: int
    keep: float
    grams: list[Array]
    crosses: list[Array]

    @classmethod
    def empty(cls, timing: Timing, p: int) -> Self:
        """Those of p series, before any case."""
        _, inputs = Knowledge(np.zeros((timing.horizon, p)), timing).at(np.array([0]))
        grams = [np.zeros((len(x), x.shape[2], x.shape[2])) for x in inputs]
        crosses = [np.zeros((p, x.shape[2], timing.horizon)) for x in inputs]
        return cls(0, timing.delay + 1, 1.0, grams, crosses)

    @cached_property
    def weights(self) -> list[Array]:
        """For each regression, its (ridges, p, F, T) solutions."""
        return [
            _solved(gram, cross, regression.ridges)
            for regression, gram, cross in zip(REGRESSIONS, self.grams, self.crosses, strict=True)
        ]


def _solved(gram: Array, cross: Array, ridges: list[float]) -> Array:
    p, F, T = cross.shape
    # Inputs get a mean square of one, unless they are mere rounding. The first is a constant.
    squares = gram.diagonal(axis1=1, axis2=2)[:, :, None]
    scale = 1 / np.sqrt(squares / np.maximum(squares[:, :1], 1e-100) + 1e-14)
    gram, cross = scale * gram * scale.mT, scale * cross
    # Series that share their inputs are solved together, with their targets side by side.
    together = p // len(gram)
    targets = cross.reshape(-1, together, F, T).swapaxes(1, 2).reshape(-1, F, together * T)
    solved = np.array([solve_each(gram + ridge * np.eye(F), targets) for ridge in ridges])
    return scale * solved.reshape(-1, F, together, T).swapaxes(1, 2).reshape(-1, p, F, T)
