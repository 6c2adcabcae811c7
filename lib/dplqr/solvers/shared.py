"""Lower bounds that all boxes and budgets share, from the few solves made so far.

Each solve of the linear rule gives a minorant, and so does any mixture of solves whose shares add
up to one. The best mixture for given noise takes one small linear system. A search therefore needs
a real solve only where that mixture cannot rule out a better plan.
"""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..fusion.base import Fused, Fusion, Minorant
from ..fusion.linear import LinearFusion

#: Up to this many sources times entries, a solve is too cheap to be worth saving.
FEW_ENTRIES = 200
#: The most solves that are remembered, and the most numbers that they may take.
MAX_SOLVES, MAX_NUMBERS = 48, 40_000_000


def shares_bounds(fusion: Fusion) -> bool:
    """Whether the search should use a :class:`SharedBound`. A subclass may solve otherwise."""
    return type(fusion) is LinearFusion and fusion.count * len(fusion.psi) > FEW_ENTRIES


class SharedBound:
    """The inner products of past solves, each of which may be out by the share ``rounding``."""

    def __init__(self, fusion: Fusion, rounding: float) -> None:
        assert isinstance(fusion, LinearFusion)
        n, d = fusion.floors.shape
        self._fusion, self._added = fusion, 0
        room = int(np.clip(MAX_NUMBERS / (n * d * (d + MAX_SOLVES)), 2, MAX_SOLVES))
        self._gradients = np.empty((room, n * d, d))
        self._masses, self._shared = np.zeros((room, room, n * d)), np.zeros((room, room))
        # Large shares of either sign would magnify rounding. This ridge charges them for it.
        self._ridge = 4 * room * rounding

    def minorants(
        self,
        variances: Array,
        enough: Callable[[Array], Array],
        solve: Callable[[list[int]], Fused],
        deadline: float,
    ) -> tuple[Minorant, NDArray[np.bool_]]:
        """A minorant for each row of (batch, n) variances, and whether it took a solve there.

        Rows are solved, the most promising first, until each other row's bound is ``enough``,
        which is a share of 1 or more. A row with a share of 0 is solved even after the deadline.
        """
        exact: dict[int, Minorant] = {}
        while True:
            bounds, shares = self.mixtures(variances)
            reached = np.where(bounds > 0, enough(bounds), 0)
            reached[list(exact)] = np.inf
            k = int(reached.argmin())
            if reached[k] >= 1 or (reached[k] > 0 and time.monotonic() > deadline):
                break
            exact[k] = self.add(solve([k]), variances[k])
        found = self.mixed(shares)
        for k, minorant in exact.items():
            found.shared[k], found.masses[k] = minorant
        return found, np.isin(range(len(variances)), list(exact))

    def add(self, fused: Fused, variances: Array) -> Minorant:
        """Remember one solve, in place of the oldest if room is short, and give its minorant."""
        floors, regret = self._fusion.floors, max(fused.regret[0], 1e-300)
        totals = (variances[:, None] + floors).ravel()
        new = self._added % len(self._gradients)
        self._added += 1
        gradients = self._gradients[: self._added]
        loads = self._fusion.loads(fused.weights[0]).reshape(len(totals), -1)
        np.multiply(loads, totals[:, None] / regret, out=gradients[new])
        masses, old = np.vecdot(gradients, gradients[new]), slice(len(gradients))
        shared = 1 / regret - masses @ (1 / totals)
        self._masses[new, old] = self._masses[old, new] = masses
        self._shared[new, old] = self._shared[old, new] = shared
        self._shared[new, new] += self._ridge / regret
        return Minorant(np.maximum(shared[new], 0), masses[new].reshape(floors.shape))

    def mixed(self, shares: Array) -> Minorant:
        """The minorants of (batch, solves) shares that add up to one."""
        m, floors = shares.shape[1], self._fusion.floors
        masses = np.zeros((len(shares), floors.size))
        for j in range(m):
            masses += (shares[:, [j]] * shares) @ self._masses[j, :m]
        shared = np.vecdot(shares @ self._shared[:m, :m], shares)
        return Minorant(np.maximum(shared, 0), np.maximum(masses, 0).reshape(-1, *floors.shape))

    def mixtures(self, variances: Array) -> tuple[Array, Array]:
        """The greatest bounds at (batch, n) variances, and the shares that give them."""
        m = min(self._added, len(self._gradients))
        totals = variances[:, :, None] + self._fusion.floors
        gains = self._masses[:m, :m] @ (1 / totals.reshape(len(variances), -1).T)
        shares = np.linalg.solve(self._shared[:m, :m] + gains.transpose(2, 0, 1), np.ones(m))
        bounds = shares.sum(axis=1)
        return bounds, shares / bounds[:, None]
