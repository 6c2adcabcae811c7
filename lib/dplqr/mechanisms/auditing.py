"""The ε that a mechanism's outputs prove it to give up."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check


def audit(first: ArrayLike, second: ArrayLike, error: float = 1e-6) -> float:
    """A lower bound on ε, from how often an observer's tests fire under two inputs.

    The tests must be chosen beforehand. With one, the bound is exact (Clopper and Pearson). With
    several, their log ratios are added, and their margins are added as independent errors are,
    which is an approximation. The sum is no bound at all unless the tests fire independently.

    Args:
        first: (N,) or (N, tests) booleans, a row for each release of the first input.
        second: the same for an input under which the tests should fire less often.
        error: the chance that the bound exceeds the true ε.
    """
    from scipy.stats import beta

    first = check.array("first", first)
    first = check.array("first", first, ("N",) if first.ndim < 2 else ("N", "tests"))
    second = check.array("second", second, first.shape)
    if not np.isin([first, second], (0, 1)).all():
        raise ValueError("first and second must hold booleans: whether each test fired")
    tail = check.number("error", error, above=0, most=0.5) / 2
    N = len(first)
    more, fewer = np.atleast_1d(first.sum(axis=0), second.sum(axis=0))
    fired = more > 0
    more, fewer = more[fired], np.maximum(fewer[fired], 1)
    # The least chance of firing under the first input, and the most under the second.
    least = beta.ppf(tail, more, N - more + 1)
    most = np.where(fewer < N, beta.isf(tail, fewer + 1, np.maximum(N - fewer, 1)), 1)
    margins = np.log(more / N / least) + np.log(most * N / fewer)
    return max(float(np.log(more / fewer).sum() - np.linalg.norm(margins)), 0.0)
