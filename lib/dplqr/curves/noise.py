"""All the sources' noise variances as functions of their payments, for the solvers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._checks import Array
from ..mechanisms.base import FAINT, SILENT, Mechanism, odds
from ..mechanisms.customer import PerCustomer
from ..mechanisms.laplace import Laplace
from ..paper.logistic import Logistic, NoiseCurves, odds_against
from .kinds import Curve, Prices, Rising

#: Prices may pass the budget by this share of it, as 0.1 + 0.2 passes 0.3.
SLACK = 1e-12


class Priced(Protocol):
    """What the solvers know of a :class:`Source`."""

    @property
    def terms(self) -> Curve: ...
    @property
    def mechanism(self) -> str | Mechanism: ...
    @property
    def channel(self) -> Mechanism: ...
    @property
    def sensitivity(self) -> float: ...
    def shares(self, entries: int | None = None) -> int: ...
    def variance(self, incentive: Array, entries: int | None = None) -> Any: ...


class Curves(NoiseCurves):
    """The paper's noise curves, widened to any that never rise with the payments, (..., n).

    A code for symbols or counts is read as numbers with noise of variance a u + b u². The pair
    (a, b) is its ``noise``, and u is the :func:`odds` at the mechanism's ε.

    Attributes:
        convex: (n,) where the variance is known to be convex, and is computed in closed form: on a
            logistic curve, with Laplace noise or a code. α, β and γ mean nothing elsewhere.
        laplace: (n,) which of the convex sources add Laplace noise, as in the paper.
        all_laplace: whether all of them are the paper's kind.
        listed: (n,) which sources have a price list.
        lists: the price lists, by position.
        tiers: the variance at each of a list's ``payments``, likewise.
        any_general: whether any source is neither convex nor listed. Its variance is only known
            to fall, so bounds close slowly.
    """

    def __init__(
        self, sources: Sequence[Priced], entries: int, codes: Sequence[Any] | None = None
    ) -> None:
        self.sources, self._entries = sources, entries
        terms = [source.terms for source in sources]
        shares = np.array([source.shares(entries) for source in sources])
        # Dividing ε into shares gives the same noise as multiplying the sensitivity.
        noises, sensitivities = zip(*map(_plain_noise, sources), strict=True)
        sensitivities = shares * np.array(sensitivities, float)
        stand_in = Logistic(1, 1, 0)
        super().__init__([x if isinstance(x, Logistic) else stand_in for x in terms], sensitivities)
        self._max_share = self.max_epsilon / shares

        logistic = np.array([isinstance(x, Logistic) for x in terms])
        self.laplace = logistic & [type(noise) is Laplace for noise in noises]
        self.convex = self.laplace | (logistic & [not s.channel.entrywise for s in sources])
        self.listed = np.array([isinstance(x, Prices) for x in terms])
        self.all_laplace = bool(self.laplace.all())
        self.any_general = not (self.convex | self.listed).all()
        self._not_convex = np.flatnonzero(~self.convex).tolist()
        pairs = [code.noise if code else (0, 0) for code in codes or [None] * len(sources)]
        self._a, self._b = np.transpose(pairs)
        self.lists = {i: x for i, x in enumerate(terms) if isinstance(x, Prices)}
        self.tiers = {i: self._variance(i, x.payments) for i, x in self.lists.items()}

    def variances(self, payments: Array) -> Array:
        """σ², which is ``SILENT`` for a source that sends nothing."""
        found = super().variances(payments)
        if self.all_laplace:
            return found
        u = odds(self._max_share / (1 + odds_against(self.steepness, self.midpoint, payments)))
        found = np.where(self.laplace, found, u * (self._a + self._b * u))
        payments = np.broadcast_to(np.maximum(payments, 0), found.shape)  # rounding may go under
        for i in self._not_convex:
            if i in self.lists:
                found[..., i] = self.tiers[i][self.lists[i].tier(payments[..., i])]
            else:
                found[..., i] = self._variance(i, payments[..., i])
        return found

    @cached_property
    def greatest(self) -> Array:
        """(n,) a variance that no payment exceeds."""
        return np.where(self.convex, self.variances(np.where(self.convex, -np.inf, 0)), np.inf)

    def declines(self, payments: Array, estimated: bool = True) -> Array:
        """-dσ²/dρ. Without a closed form it is ``estimated`` from a small step, or else zero."""
        found = super().declines(payments)
        if self.all_laplace:
            return found
        z = odds_against(self.steepness, self.midpoint, payments)
        epsilon = self._max_share / (1 + z)
        u, rise = odds(epsilon), epsilon * self.steepness * z / (1 + z)  # rise is dε/dρ
        found = np.where(self.laplace, found, (self._a + 2 * self._b * u) * u * (1 + u) * rise)
        if not (estimated and self.any_general):
            return np.where(self.convex, found, 0)
        step = 1e-6 * (payments.max(axis=-1, keepdims=True) + 1e-6)
        here, further = self.variances(np.array([payments, payments + step]))
        estimates = np.where(self.listed, 0, np.maximum(here - further, 0) / step)
        return np.where(self.convex, found, estimates)

    def at_tiers(self, incentives: Array, budgets: Array | float = 0.0) -> Array:
        """The payments, with each list's cut to a price. It allows for a budget's rounding."""
        found = np.array(incentives, float)
        for i, prices in self.lists.items():
            found[..., i] = prices.payments[prices.tier(found[..., i] + SLACK * budgets)]
        return found

    def trimmed(self, incentives: Array) -> Array:
        """The payments, less any money that a list or a function gives nothing for."""
        found = self.at_tiers(incentives)
        for i in self._not_convex:
            curve = self.sources[i].terms
            if isinstance(curve, Rising):
                with np.errstate(over="ignore"):  # NumPy would report what the curve has dealt with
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


def _plain_noise(source: Priced) -> tuple[Mechanism, float]:
    """The kind of noise, and the sensitivity that the curve's ε is for if that is Laplace noise."""
    channel = source.channel
    if isinstance(channel, PerCustomer):
        return channel.noise, channel.sensitivity * channel.per_year
    return channel, source.sensitivity
