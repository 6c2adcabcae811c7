"""One plan on the test windows, run as a controller would run it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array, Origins
from ..plan import Plan
from .split import MIN_WINDOWS

#: The rounds over which the track record of a prediction fades.
RECORD = 8


class Part(NamedTuple):
    """One part of the split: N origins, (N, d) truth, (n, N, d) forecasts and an (N, d) prior."""

    origins: Origins
    truth: Array
    forecasts: Array
    prior: Array | None


class Refits(NamedTuple):
    """In steps: the track record's memory, the length of a round, and the wait for an outcome."""

    window: int
    every: int
    delay: int


@dataclass(frozen=True, eq=False)
class Trial:
    """How a plan did on N test windows, in scaled units.

    Attributes:
        plan: as it was made before the test.
        latest: with the weights that the whole test leads to. With a private sample, its payments
            have moved too.
        forecast: (N, d) what the controller acted on.
        regret: (N,) the realised regret.
        modelled: (N,) the plan's expected regret.
        predicted: (N,) the same, corrected by its track record if the weights followed the test.
    """

    plan: Plan
    latest: Plan
    forecast: Array
    regret: Array
    modelled: Array
    predicted: Array


def corrected(modelled: Array, regret: Array, origins: Origins, refits: Refits) -> Array:
    """(N,) expected regrets, times the recent ratio of realised to expected regret."""
    seen = origins.searchsorted(origins - refits.delay, "right")
    memory = max(refits.window / np.median(np.diff(origins[:MIN_WINDOWS])), MIN_WINDOWS)
    return modelled * track_record(regret, modelled, seen, memory / 10, memory)


def track_record(
    found: Array, expected: Array, seen: Origins, steady: float, memory: float = np.inf
) -> Array:
    """The ratio of found to expected amounts on the first ``seen`` rows, for each such number.

    Args:
        found: (N,) one amount a row.
        expected: (N,) not negative.
        seen: numbers of rows, from 0 to N.
        steady: the record starts with this many rows at a ratio of 1.
        memory: each new row takes the share ``1 / memory`` from the weight of the others.
    """
    kept = 1 - 1 / max(memory, 1)
    sums = np.pad([found, expected, np.ones(len(found))], ((0, 0), (1, 0)))
    for reach in 2 ** np.arange(len(found).bit_length()):  # each pass doubles the rows in a sum
        sums[:, reach:] += kept**reach * sums[:, :-reach]
    found, expected, count = sums[:, seen]
    ratio = np.divide(found, expected, np.ones(len(seen)), where=expected > 0)
    start = steady * kept**seen
    return (count * ratio + start) / (count + start)
