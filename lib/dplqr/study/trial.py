"""One plan on the test windows, run as a controller would run it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array, Origins
from ..plan import Plan
from .record import track_record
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
