"""A quantiser whose symbol will be randomised: Lloyd's algorithm, with the channel in the loop."""

import numpy as np

from .._checks import Array
from .._factors import first_largest

#: The numbers of levels that are tried.
SIZES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
#: A larger code must save this much more than a smaller one.
MARGIN = 1.005


def nearest(z: Array, levels: Array) -> np.ndarray:
    """The position of the level, of (m, k), that is closest to each (..., k) point."""
    centre = levels.sum(axis=0) / len(levels)
    levels = levels - centre
    return np.argmin(np.vecdot(levels, levels) - 2 * (z - centre) @ levels.T, axis=-1)


def lloyd(z: Array, m: int, u: float) -> tuple[float, Array]:
    """The regret that m levels save on (N, k) points, and the (m, k) levels.

    A level is the mean of z given that its symbol was *reported*. Reports are true or random, so
    that is its cell's mean drawn towards the overall mean, by ``u`` against the cell's share.
    """
    mean = z.mean(axis=0)
    cells = _first_cells(z, m)
    z = z - mean
    for _ in range(100):
        shares = np.bincount(cells, minlength=m) / len(z)
        sums = np.transpose([np.bincount(cells, column, m) for column in z.T]) / len(z)
        levels = sums / (shares + u)[:, None]
        before, cells = cells, nearest(z, levels)
        if np.array_equal(cells, before):
            break
    saved = (shares + u) @ np.vecdot(levels, levels) / (1 + m * u)
    return float(saved), mean + levels


def best_levels(z: Array, u: float) -> Array:
    """The levels that save most, in the first column of z or in its first few.

    Surprises to come may go the other way, or be larger than any so far. So the levels are fitted
    to z together with its mirror image, and to both again at one and a half times the size.
    """
    mean = z.mean(axis=0)
    sizes = [m for m in SIZES if m <= len(z) / 10]
    thinned = z[:: 1 + len(z) // 1500] - mean
    points = np.concatenate([factor * thinned for factor in (1, -1, 1.5, -1.5)])
    most_saved, best = lloyd(points[:, :1], 2, u)
    for k in range(1, z.shape[1] + 1):
        peak = 0.0
        for m in (m for m in sizes if m > k):
            saved, levels = lloyd(points[:, :k], m, u)
            if saved > MARGIN * most_saved:
                most_saved, best = saved, levels
            peak = max(peak, saved)
            if saved < 0.97 * peak:  # more levels now only add false reports
                break
    return best[np.argsort(best[:, 0], kind="stable")] + mean[: best.shape[1]]


def _first_cells(z: Array, m: int) -> np.ndarray:
    """Cut the cell with the most squared error along one axis at its mean, until there are m."""
    cells, errors = np.zeros(len(z), int), np.zeros((m, z.shape[1]))
    errors[0] = z.var(axis=0) * len(z)
    for new in range(1, m):
        old, axis = divmod(first_largest(errors), z.shape[1])
        rows = np.flatnonzero(cells == old)
        points = z[rows]
        above = points[:, axis] > points[:, axis].mean()
        cells[rows[above]] = new
        for cell, inside in ((old, points[~above]), (new, points[above])):
            errors[cell] = inside.var(axis=0) * len(inside) if len(inside) else -1
    return cells
