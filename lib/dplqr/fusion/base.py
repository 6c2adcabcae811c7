"""What allocation knows of a fusion rule."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from ..paper.regret import Fused


class Minorant(NamedTuple):
    """For all noise variances v, ``regret >= 1 / (shared + sum(masses / (v + floors)))``."""

    shared: Array
    masses: Array


class Fusion(ABC):
    """A rule that, given the sources' noise, finds the best weights, the regret and its gradient.

    Every method but :meth:`evaluate` takes and returns a batch: one leading row per problem.

    Attributes:
        psi: (d, d) the regret matrix.
        count: the number of sources, n.
        floors: (n, d) variances of the error that is each source's own, direction by direction.
        effort: roughly the multiplications in one solve.
        codes: if any source sends symbols or counts, each source's code, or None for Laplace.
    """

    psi: Array
    count: int
    floors: Array
    effort: int
    codes: tuple[Any, ...] | None = None

    def evaluate(self, variances: ArrayLike) -> Fused:
        """The best weights, the regret and its gradient at (n,) noise variances."""
        variances = check.nonnegative("variances", variances, (self.count,))
        return Fused(*(part[0] for part in self.solve(variances[None])))

    @abstractmethod
    def solve(self, variances: Array) -> Fused:
        """The best weights at (batch, n) noise variances."""

    @abstractmethod
    def assess(self, weights: Array, variances: Array) -> Fused:
        """The regret and gradient of given weights."""

    @abstractmethod
    def minorant(self, fused: Fused, variances: Array) -> Minorant:
        """A lower bound at all variances that is exact at those where ``fused`` was solved."""

    @abstractmethod
    def equal_weights(self) -> Array:
        """The weights of a plain average (no batch axis)."""

    @abstractmethod
    def completion(self, weights: Array) -> tuple[Array, Array | None]:
        """The offset and the prior's matrix, if any, that go with weights (no batch axis)."""

    def fitted_minorant(self, fused: Fused, variances: Array) -> tuple[Minorant, Array]:
        """A lower bound with its own ``floors``: dearer, but close over a wider range."""
        return self.minorant(fused, variances), self.floors

    def interchangeable(self, i: int, j: int) -> bool:
        """Whether swapping two sources is known to leave the regret as it is."""
        return False

    def rounding_share(self, least: Array, regrets: Array) -> Array:
        """The share of lower bounds near ``regrets`` that rounding may account for.

        It covers all noise variances from (batch, n) ``least`` up. It is an estimate from the usual
        analysis of rounding, and not interval arithmetic. It is large if some mixture of errors
        cancels almost exactly and there is next to no noise.
        """
        return np.zeros(len(least))

    def _relative_error(self, errors: Array, least: Array) -> Array:
        """The share by which (n, d) errors in the floors' variances can change any regret."""
        return (errors / (least[:, :, None] + self.floors)).sum(axis=2).max(axis=1)

    def _minorant(self, loads: Array, regret: Array, level: Array, variances: Array) -> Minorant:
        """Cauchy-Schwarz, from the squared weights along the directions of the floors.

        ``level`` is the least inner product, in the regret's metric, of these weights with any
        feasible ones. It equals the regret if they are optimal, and discounts the bound if not.
        """
        totals = variances[:, :, None] + self.floors
        own_regrets = loads * totals
        # Rounding can make the regret or the level negative. The bound is then next to zero.
        regret = np.maximum(regret, own_regrets.sum(axis=(1, 2)))
        level = np.maximum(level, 1e-30 * regret + np.finfo(float).tiny)
        parts = own_regrets / level[:, None, None]
        shared = np.maximum(regret / level - parts.sum(axis=(1, 2)), 0) / level
        return Minorant(shared, parts * totals / level[:, None, None])


def checked_psi(psi: ArrayLike) -> Array:
    """A regret matrix, checked."""
    check.within("the size of psi", max(check.shape_of(psi), default=1), check.MAX_ENTRIES)
    psi = check.array("psi", np.atleast_2d(check.array("psi", psi)), ("d", "d"))
    return check.frozen(check.semidefinite("psi", psi))
