"""All the sources' noise variances as functions of their payments, for the solvers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._checks import Array
from ..mechanisms.base import FAINT, SILENT, Mechanism, odds
from ..mechanisms.laplace import Laplace
from .kinds import Curve, Logistic, Prices, Rising, reluctance

#: Prices may pass the budget by this share of it, as 0.1 + 0.2 passes 0.3.
SLACK = 1e-12


class Priced(Protocol):
    """What the solvers know of a :class:`Source`."""

    @property
    def terms(self) -> Curve: ...
    @property
    def channel(self) -> Mechanism: ...
    @property
    def sensitivity(self) -> float: ...
    def shares(self, entries: int | None = None) -> int: ...
    def variance(self, incentive: Array, entries: int | None = None) -> Any: ...


class Code(Protocol):
    """How a controller reads symbols or counts: as numbers with noise of variance a u + b u²."""

    @property
    def noise(self) -> tuple[float, float]:
        """(a, b), neither negative. u is the :func:`odds` at the mechanism's ε."""


class Curves:
    """Noise variances that never rise with the payments. Payments have the shape (..., n).

    Attributes:
        convex: (n,) where the variance is known to be convex, and is computed in closed form: on a
            logistic curve, with Laplace noise or a code. The next three mean nothing elsewhere.
        steepness, midpoint, least: Laplace noise has the variance ``least * (1 + z)^2``.
        laplace: (n,) which of the convex sources add Laplace noise.
        lists: the price lists, by position.
        tiers: the variance at each of a list's ``payments``, likewise.
        listed: (n,) which sources have one.
        loose: whether any source is neither convex nor listed, so that bounds close only slowly.
    """

    def __init__(
        self, sources: Sequence[Priced], entries: int, codes: Sequence[Code | None] | None = None
    ) -> None:
        self.sources, self._entries, curves = sources, entries, [s.terms for s in sources]
        shapes = [x if isinstance(x, Logistic) else Logistic(1, 1, 0) for x in curves]
        self.steepness = np.array([x.steepness for x in shapes], float)
        self.midpoint = np.array([x.midpoint for x in shapes], float)
        self._most = np.divide(
            [x.max_epsilon for x in shapes], [s.shares(entries) for s in sources]
        )
        self.least = 2 * (np.array([s.sensitivity for s in sources]) / self._most) ** 2
        self.laplace = np.array([type(s.channel) is Laplace for s in sources])
        self.convex = self.laplace | [not s.channel.entrywise for s in sources]
        self.convex &= [isinstance(x, Logistic) for x in curves]
        self.laplace &= self.convex
        self.coded = not self.laplace.all()
        noises = [c.noise if c else (0, 0) for c in codes or [None] * len(sources)]
        self._a, self._b = np.transpose(noises)
        self.lists = {i: x for i, x in enumerate(curves) if isinstance(x, Prices)}
        self.listed = np.array([isinstance(x, Prices) for x in curves])
        self.loose = not (self.convex | self.listed).all()
        self._others = np.flatnonzero(~self.convex).tolist()
        self.tiers = {i: self._variance(i, x.payments) for i, x in self.lists.items()}

    def variances(self, incentives: Array) -> Array:
        """σ², which is ``SILENT`` for a source that sends nothing."""
        z = reluctance(self.steepness, self.midpoint, incentives)
        plain = self.least * (1 + z) ** 2
        if not self.coded:
            return plain
        u = odds(self._most / (1 + z))
        found = np.where(self.laplace, plain, u * (self._a + self._b * u))
        for i in self._others:
            paid = np.broadcast_to(incentives, found.shape)[..., i].clip(0)  # rounding
            if i in self.lists:
                found[..., i] = self.tiers[i][self.lists[i].tier(paid)]
            else:
                found[..., i] = self._variance(i, paid)
        return found

    @cached_property
    def greatest(self) -> Array:
        """(n,) a variance that no payment exceeds."""
        return np.where(self.convex, self.variances(np.where(self.convex, -np.inf, 0)), np.inf)

    def declines(self, incentives: Array, estimated: bool = True) -> Array:
        """-dσ²/dρ. Without a closed form it is ``estimated`` from a small step, or else zero."""
        z = reluctance(self.steepness, self.midpoint, incentives)
        plain = 2 * self.least * self.steepness * z * (1 + z)
        if not self.coded:
            return plain
        u = odds(epsilon := self._most / (1 + z))
        rise = epsilon * self.steepness * z / (1 + z)
        found = np.where(self.laplace, plain, (self._a + 2 * self._b * u) * u * (1 + u) * rise)
        if not (estimated and self.loose):
            return found * self.convex
        step = 1e-6 * (incentives.max(axis=-1, keepdims=True) + 1e-6)
        falls = -np.diff(self.variances(np.array([incentives, incentives + step])), axis=0)[0]
        return np.where(self.convex, found, np.maximum(falls, 0) / step * ~self.listed)

    def at_tiers(self, incentives: Array, budgets: Array | float = 0.0) -> Array:
        """The payments, with each list's cut to a price. It allows for a budget's rounding."""
        found = np.array(incentives, float)
        for i, prices in self.lists.items():
            found[..., i] = prices.payments[prices.tier(found[..., i] + SLACK * budgets)]
        return found

    def trimmed(self, incentives: Array) -> Array:
        """The payments, less any money that a list or a function gives nothing for."""
        found = self.at_tiers(incentives)
        for i in self._others:
            if isinstance(curve := self.sources[i].terms, Rising):
                found[..., i] = np.vectorize(curve.trimmed)(found[..., i])
        return found

    def saturating_budget(self) -> float:
        """A budget that takes every source to its greatest ε, to rounding."""
        return float(np.sum([source.terms.enough for source in self.sources]))

    def _variance(self, i: int, paid: Array) -> Array:
        source = self.sources[i]
        if source.channel.entrywise:
            return source.variance(paid, self._entries)
        epsilon = source.terms(paid) / source.shares()
        u = odds(np.maximum(epsilon, FAINT))
        return np.where(epsilon > 0, np.minimum(u * (self._a[i] + self._b[i] * u), SILENT), SILENT)
