"""A track record: how what was expected has turned out so far."""

import numpy as np

from .._checks import Array, Origins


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
