"""Forecast sources: a payment buys an ε, and the ε sets the variance of the noise."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import ROUND_UP, Context
from typing import Any

from numpy.typing import ArrayLike

from . import _checks as check
from .curves import reluctance
from .mechanisms import MECHANISMS, Mechanism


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
        covers: the names of the series that it forecasts, if that is not all of them. Only a
            :class:`Buyer` can use such a source, alone or in a study with a private sample.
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
    covers: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for field in ("max_epsilon", "steepness", "sensitivity"):
            value = check.number(field, getattr(self, field), above=0)
            object.__setattr__(self, field, check.number(field, value, least=1e-15, most=1e15))
        object.__setattr__(self, "midpoint", check.number("midpoint", self.midpoint))
        object.__setattr__(self, "window", check.count("window", self.window))
        object.__setattr__(self, "per_person", check.count("per_person", self.per_person, 1, 10**9))
        check.choice("mechanism", self.mechanism, MECHANISMS)
        if self.scope == "entry":
            object.__setattr__(self, "scope", self.channel.scopes[0])
        check.choice("scope", self.scope, self.channel.scopes)
        if not self.channel.counted and self.per_person != 1:
            raise ValueError("per_person applies only to a source of counts")
        if self.channel.counted and self.window != 1:
            raise ValueError("window does not apply to counts: each is noised once, for good")
        if not isinstance(self.name, str | None):
            raise ValueError(f"name must be text, not {self.name!r}")
        if self.covers is not None:
            if self.channel.counted:
                raise ValueError("covers does not apply to counts; give zeros for the other series")
            listed = [self.covers] if isinstance(self.covers, str) else self.covers
            object.__setattr__(self, "covers", check.texts("covers", listed))

    @property
    def channel(self) -> Mechanism:
        """The mechanism itself, which makes and reads the releases."""
        return MECHANISMS[self.mechanism]

    def epsilon(self, incentive: ArrayLike) -> Any:
        """The ε that a payment, or each of an array of payments, buys."""
        incentive = check.nonnegative("incentive", incentive)
        return self.max_epsilon / (1 + reluctance(self.steepness, self.midpoint, incentive))

    def shares(self, entries: int | None = None) -> int:
        """Into how many parts the curve's ε is split: one for each entry, symbol or event."""
        parts = self.per_person * (self.window if self.scope == "record" else 1)
        if not self.channel.entrywise or self.scope == "entry":
            return parts
        return parts * check.count(f"entries (needed for the scope {self.scope!r})", entries)

    def variance(self, incentive: ArrayLike, entries: int | None = None) -> Any:
        """The noise variance on each entry or count. Laplace's wider scopes need ``entries``, d."""
        epsilon = self.epsilon(incentive) / self.shares(entries)
        return self.channel.variance(epsilon, self.sensitivity)

    def parts(self, entries: int) -> int:
        """How many shares one release uses: for its entries, its symbol or a person's events."""
        return entries if self.channel.entrywise else self.per_person

    def release_epsilon(self, incentive: float, entries: int) -> float:
        """The ε of one release of d entries. For counts, that of one person's events in it."""
        return float(self.epsilon(incentive) / self.shares(entries) * self.parts(entries))

    def promise(self, incentive: float, entries: int) -> str:
        """What the ε that a payment buys protects, in words."""
        start = f"{self.channel.title}. ε = {rounded(self.epsilon(incentive))} protects"
        if self.channel.counted:
            events = "one event" if self.per_person == 1 else f"{self.per_person} events together"
            return (
                f"{start} any {events} from now on, however often the counts are used. "
                "It does not hide the source's volume of trade."
            )
        release = self.release_epsilon(incentive, entries)
        covered = {
            "entry": f"one entry of one release. A whole release gives up {rounded(release)}",
            "release": "a whole release, for any two inputs",
            "record": f"a record, over the {self.window} release(s) that use it",
        }[self.scope]
        if self.window > 1 and self.scope != "record":
            covered += (
                f". A record, used {self.window} times, gives up {rounded(release * self.window)}"
            )
        return f"{start} {covered}."


def names_of(sources: Sequence[Source]) -> list[str]:
    """The sources' names, or their numbers from 1."""
    return [source.name or f"source {i}" for i, source in enumerate(sources, 1)]


def rounded(epsilon: float) -> str:
    """To three digits, and upwards, so as never to promise too much."""
    return f"{float(Context(3, ROUND_UP).create_decimal(f'{epsilon:.12g}')):,g}"
