"""Forecast sources: a payment buys an ε, and the ε sets the variance of the noise."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array

SCOPES = ("entry", "release", "record")
#: What each mechanism's ε can cover, from the weakest promise, which is its default.
MECHANISMS = {"laplace": SCOPES, "symbol": SCOPES[1:], "counts": ("event",)}
#: A curve never falls below ``max_epsilon / (1 + exp(MAX_EXPONENT))``, so variances stay finite.
MAX_EXPONENT = 100.0


@dataclass(frozen=True)
class Source:
    """A source that accepts ``ε = α / (1 + exp(-β (ρ - γ)))`` for a payment ρ.

    Args:
        max_epsilon: α, the ε that no payment exceeds.
        steepness: β, how fast ε rises.
        midpoint: γ, the payment that buys half of α.
        sensitivity: the range of one forecast entry.
        scope: what the curve's ε covers: one ``"entry"`` (as in the paper), a whole
            ``"release"``, or all the releases that one ``"record"`` takes part in. A symbol
            covers a release at least, and counts cover an ``"event"``.
        window: the number of releases that a record takes part in. The default is the paper's
            assumption that every forecast is made from fresh data.
        name: a label for tables and figures.
        mechanism: what the source sends: its forecast with ``"laplace"`` noise, one randomised
            ``"symbol"``, or its own ``"counts"`` of events with noise added once.
        per_person: for counts, how many events the curve's ε covers together.
    """

    max_epsilon: float
    steepness: float
    midpoint: float
    sensitivity: float = 1.0
    _: KW_ONLY
    scope: str = "entry"
    window: int = 1
    name: str | None = None
    mechanism: str = "laplace"
    per_person: int = 1

    def __post_init__(self) -> None:
        for field in ("max_epsilon", "steepness", "sensitivity"):
            value = check.number(field, getattr(self, field), above=0)
            object.__setattr__(self, field, check.number(field, value, least=1e-15, most=1e15))
        object.__setattr__(self, "midpoint", check.number("midpoint", self.midpoint))
        object.__setattr__(self, "window", check.count("window", self.window))
        object.__setattr__(self, "per_person", check.count("per_person", self.per_person, 1, 10**9))
        check.choice("mechanism", self.mechanism, MECHANISMS)
        if self.scope == "entry":
            object.__setattr__(self, "scope", MECHANISMS[self.mechanism][0])
        check.choice("scope", self.scope, MECHANISMS[self.mechanism])
        if self.mechanism != "counts" and self.per_person != 1:
            raise ValueError("per_person applies only to a source of counts")
        if self.mechanism == "counts" and self.window != 1:
            raise ValueError("window does not apply to counts: each is noised once, for good")
        if not isinstance(self.name, str | None):
            raise ValueError(f"name must be text, not {self.name!r}")

    def epsilon(self, incentive: ArrayLike) -> Any:
        """The ε that a payment, or each of an array of payments, buys."""
        incentive = check.nonnegative("incentive", incentive)
        return self.max_epsilon / (1 + _reluctance(self.steepness, self.midpoint, incentive))

    def shares(self, entries: int | None = None) -> int:
        """Into how many parts the curve's ε is split: one for each entry, symbol or event."""
        parts = self.per_person * (self.window if self.scope == "record" else 1)
        if self.mechanism != "laplace" or self.scope == "entry":
            return parts
        return parts * check.count(f"entries (needed for the scope {self.scope!r})", entries)

    def variance(self, incentive: ArrayLike, entries: int | None = None) -> Any:
        """The noise variance on each entry or count. Laplace's wider scopes need ``entries``, d."""
        if self.mechanism == "symbol":
            raise ValueError("a symbol's variance depends on its code; see plan.variances")
        epsilon = self.epsilon(incentive) / self.shares(entries)
        if self.mechanism == "counts":
            return 2 * odds(epsilon) * (1 + odds(epsilon))
        return 2 * (self.sensitivity / epsilon) ** 2


class Code(Protocol):
    """How a controller reads symbols or counts: as numbers with noise of variance a u + b u²."""

    @property
    def noise(self) -> tuple[float, float]:
        """(a, b), neither negative. u is the :func:`odds` at the mechanism's ε."""


def odds(epsilon: Any) -> Any:
    """u = 1 / (exp(ε) - 1), with a trace added so that a large ε does not make it zero."""
    return np.exp(-epsilon) / -np.expm1(-epsilon) + 1e-30


class Curves:
    """The sources' noise variances, which are convex and falling in the payments, for the solvers.

    A source has ``least * (1 + z)^2`` if its noise is ``laplace``, and otherwise its code's.
    """

    def __init__(
        self, sources: Sequence[Source], entries: int, codes: Sequence[Code | None] | None = None
    ) -> None:
        self.steepness = np.array([s.steepness for s in sources])
        self.midpoint = np.array([s.midpoint for s in sources])
        self._most = np.array([s.max_epsilon / s.shares(entries) for s in sources])
        self.least = 2 * (np.array([s.sensitivity for s in sources]) / self._most) ** 2
        self.laplace = np.array([s.mechanism == "laplace" for s in sources])
        self.coded = not self.laplace.all()
        self._a, self._b = np.array([c.noise if c else (0, 0) for c in codes or [None]]).T

    def variances(self, incentives: Array) -> Array:
        """σ² at payments of shape (..., n)."""
        z = _reluctance(self.steepness, self.midpoint, incentives)
        plain = self.least * (1 + z) ** 2
        if not self.coded:
            return plain
        u = odds(self._most / (1 + z))
        return np.where(self.laplace, plain, u * (self._a + self._b * u))

    def declines(self, incentives: Array) -> Array:
        """-dσ²/dρ at payments of shape (..., n)."""
        z = _reluctance(self.steepness, self.midpoint, incentives)
        plain = 2 * self.least * self.steepness * z * (1 + z)
        if not self.coded:
            return plain
        u = odds(epsilon := self._most / (1 + z))
        rise = epsilon * self.steepness * z / (1 + z)
        return np.where(self.laplace, plain, (self._a + 2 * self._b * u) * u * (1 + u) * rise)

    def saturating_budget(self) -> float:
        """A budget that takes every source to its greatest ε, to rounding."""
        return float(np.sum(np.maximum(self.midpoint, 0) + 40 / self.steepness))


def _reluctance(steepness: Array | float, midpoint: Array | float, incentive: Array) -> Array:
    """z = exp(-β (ρ - γ)), so that ε = α / (1 + z)."""
    return np.exp(np.minimum(steepness * (midpoint - incentive), MAX_EXPONENT))
