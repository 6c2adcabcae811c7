"""Forecast sources: a payment buys an ε, and the ε sets the variance of the noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from .curves import Curve, Logistic, Prices, Rising
from .mechanisms import MECHANISMS, Gaussian, Mechanism
from .mechanisms.base import SILENT
from .promises import rounded, with_delta

#: The paper's three numbers.
LOGISTIC = ("max_epsilon", "steepness", "midpoint")


class _Unstated(int):
    """The window of a source that has stated none. No printed promise rests on it."""


_UNSTATED = _Unstated(1)


class PresumedScope(str):
    """A scope that nobody has stated. A vendor will not sell by the entry on such terms."""


@dataclass(frozen=True)
class Source:
    """A source that accepts ``ε = α / (1 + exp(-β (ρ - γ)))`` for a payment ρ.

    For other terms use :meth:`from_prices` or :meth:`from_curve`. A subclass may override
    :meth:`epsilon`, which is then its curve. One that overrides :meth:`variance` is refused, since
    the noise follows from the mechanism.

    Args:
        max_epsilon: α, the ε that no payment exceeds.
        steepness: β, how fast ε rises.
        midpoint: γ, the payment that buys half of α.
        sensitivity: the range of one forecast entry.
        scope: what the curve's ε covers: one ``"entry"``, a whole ``"release"``, or all the
            releases that one ``"record"`` takes part in. The default is a release, except that
            α, β and γ with noise on each entry are planned for by the entry, as in the paper. A
            symbol and Gaussian noise cover a release at least, and counts cover an ``"event"``.
        window: the number of releases that a record takes part in. Unless it is given, it counts
            as 1, as the paper assumes, and no promise for a record is printed. A :class:`Study`
            raises it to what it can see, such as a forecaster's window. A :class:`Vendor` puts no
            row of its table into more releases than a stated window.
        name: a label for tables and figures.
        mechanism: what the source sends: its forecast with ``"laplace"`` or ``"gaussian"`` noise,
            one randomised ``"symbol"``, or its own ``"counts"`` of events with noise added once.
            It may also be a :class:`NoisyForecast` of your own.
        per_person: for counts, how many events the curve's ε covers together.
        covers: the names of the series that it forecasts, if that is not all of them. Only a
            :class:`Buyer` can use such a source, alone or in a study with a private sample.
        delta: for Gaussian noise, the δ that goes with the curve's ε; by default 1e-6.
        dataset: a name for the data that it reads. Sources that give the same name expose the
            same people, so plans and reports state the sum of their ε.
        curve: what :meth:`from_prices` and :meth:`from_curve` put in place of α, β and γ, which
            are then None.
    """

    max_epsilon: Any
    steepness: Any
    midpoint: Any
    sensitivity: float = 1.0
    _: KW_ONLY
    scope: str | None = None
    window: int = _UNSTATED
    name: str | None = None
    mechanism: str | Mechanism = "laplace"
    per_person: int = 1
    covers: Sequence[str] | None = None
    delta: float | None = None
    dataset: str | None = None
    curve: Curve | None = None

    def __post_init__(self) -> None:
        for method in ("variance", "shares", "parts", "release_epsilon"):
            if getattr(type(self), method) is not getattr(Source, method):
                raise ValueError(
                    f"{type(self).__name__} overrides {method}, which must follow from the ε and "
                    "the mechanism; override epsilon, or write a NoisyForecast"
                )
        own = vars(self)  # the class is frozen, so checked values are put in place through this
        positive = ["sensitivity"]
        if self.curve is None:
            own["midpoint"] = check.number("midpoint", self.midpoint)
            positive = ["max_epsilon", "steepness", "sensitivity"]
        elif not isinstance(self.curve, Curve) or any(own[x] is not None for x in LOGISTIC):
            raise ValueError(f"a source from prices or a curve has none of {', '.join(LOGISTIC)}")
        for field in positive:
            own[field] = check.number(field, own[field], above=0, least=1e-15, most=1e15)
        if self.window is None:
            own["window"] = _UNSTATED
        elif not isinstance(self.window, _Unstated):
            own["window"] = check.count("window", self.window)
        own["per_person"] = check.count("per_person", self.per_person, 1, 10**9)
        self._check_mechanism()
        own["scope"] = self._checked_scope()
        for field in ("name", "dataset"):
            if not isinstance(own[field], str | None):
                raise ValueError(f"{field} must be text, not {own[field]!r}")
        if self.covers is not None:
            if self.channel.counted:
                raise ValueError("covers does not apply to counts; give zeros for the other series")
            listed = [self.covers] if isinstance(self.covers, str) else self.covers
            own["covers"] = check.texts("covers", listed)

    def _check_mechanism(self) -> None:
        if isinstance(self.mechanism, type):
            raise ValueError(f"mechanism must be an instance; write {self.mechanism.__name__}()")
        if not isinstance(self.mechanism, Mechanism):
            check.choice("mechanism", self.mechanism, MECHANISMS)
        if self.mechanism == "gaussian":
            delta = Gaussian.delta if self.delta is None else self.delta
            vars(self)["delta"] = check.number("delta", delta, least=1e-30, most=0.1)
        elif self.delta is not None or self.channel.delta:
            raise ValueError('delta applies only to mechanism="gaussian"; set it to None')
        if not self.channel.counted and self.per_person != 1:
            raise ValueError("per_person applies only to a source of counts")
        if self.channel.counted and self.window != 1:
            raise ValueError("window does not apply to counts: each is noised once, for good")

    def _checked_scope(self) -> str:
        scope, scopes = self.scope, self.channel.scopes
        unstated = scope is None or isinstance(scope, PresumedScope)
        if "entry" not in scopes and (unstated or str(scope) == "entry"):
            return scopes[0]  # this mechanism cannot promise less
        if unstated:
            return PresumedScope("entry" if isinstance(self.terms, Logistic) else "release")
        check.choice("scope", scope, scopes)
        return str(scope)

    @classmethod
    def from_prices(cls, prices: Mapping[float, float] | ArrayLike, **options: Any) -> Self:
        """A source with a price list, such as ``{50: 1.0, 400: 4.0}``, or pairs of payment and ε.

        A payment buys the dearest tier that it covers. Under the cheapest, the source sends
        nothing. Each ε covers a whole release, unless ``scope`` says otherwise. The options are
        those of :class:`Source`, from ``sensitivity`` on.
        """
        curve = Prices(prices)  # type: ignore[arg-type]
        if not curve.tiers:
            raise ValueError("prices must offer at least one ε above zero")
        return cls(None, None, None, curve=curve, **options)

    @classmethod
    def from_curve(cls, curve: Callable[[float], float], **options: Any) -> Self:
        """A source whose ε is any function of one payment that never falls.

        Where that is zero, it sends nothing. The options are as for :meth:`from_prices`.
        """
        rising = Rising(curve)
        rising(np.array([0.0, 1.0]))  # a mistake shows at once
        return cls(None, None, None, curve=rising, **options)

    @property
    def terms(self) -> Curve:
        """Its curve, of whatever kind. The library computes with nothing else."""
        if type(self).epsilon is not Source.epsilon:
            return Rising(self.epsilon)
        return self._given

    @property
    def _given(self) -> Curve:
        return self.curve or Logistic(self.max_epsilon, self.steepness, self.midpoint)

    @property
    def channel(self) -> Mechanism:
        """The mechanism itself, which makes and reads the releases."""
        if self.delta:
            return Gaussian(self.delta / (self.window if self.scope == "record" else 1))
        return MECHANISMS[self.mechanism] if isinstance(self.mechanism, str) else self.mechanism

    @property
    def stated_window(self) -> int | None:
        """The window, or None if none was given."""
        return None if isinstance(self.window, _Unstated) else self.window

    def reused(self, times: int) -> Self:
        """The source when each record takes part in ``times`` as many releases.

        A window that was not stated stays unstated.
        """
        window = self.window * times
        return replace(self, window=window if self.stated_window else _Unstated(window))

    def epsilon(self, incentive: ArrayLike) -> Any:
        """The ε that a payment, or each of an array of payments, buys."""
        return self._given(check.nonnegative("incentive", incentive))

    def shares(self, entries: int | None = None) -> int:
        """Into how many parts the curve's ε is split: one for each entry, symbol or event."""
        parts = self.per_person * (self.window if self.scope == "record" else 1)
        if not self.channel.divisible or self.scope == "entry":
            return parts
        return parts * check.count(f"entries (needed for the scope {self.scope!r})", entries)

    def variance(self, incentive: ArrayLike, entries: int | None = None) -> Any:
        """The noise variance on each entry or count, or 1e100 if nothing is sent.

        Gaussian noise and Laplace's wider scopes need ``entries``, d.
        """
        epsilon = self.terms(check.nonnegative("incentive", incentive)) / self.shares(entries)
        if self.delta:
            check.count("entries (needed for Gaussian noise)", entries)
        with np.errstate(all="ignore"):
            variance = self.channel.variance(epsilon, self.sensitivity, entries or 1)
        variance = np.where(epsilon > 0, variance, SILENT)
        wrong = np.isnan(variance) | (variance < 0)
        if wrong.any():
            at = np.broadcast_to(epsilon, wrong.shape)[wrong][0]
            raise ValueError(
                f"{self.channel} gives the variance {variance[wrong][0]} at ε = {at:g}"
            )
        return variance[()]

    def parts(self, entries: int) -> int:
        """How many shares one release uses: for its entries, its symbol or a person's events."""
        return entries if self.channel.divisible else self.per_person

    def release_epsilon(self, incentive: float, entries: int) -> float:
        """The ε of one release of d entries. For counts, that of one person's events in it."""
        return float(self.epsilon(incentive) / self.shares(entries) * self.parts(entries))

    def promise(self, incentive: float, entries: int) -> str:
        """What the ε that a payment buys protects, in words."""
        channel, epsilon = self.channel, self.epsilon(incentive)
        if not epsilon:
            return "It is not bought, and sends nothing."
        start = f"{channel.title}. ε = {with_delta(epsilon, self.delta)} protects"
        if channel.counted:
            events = "one event" if self.per_person == 1 else f"{self.per_person} events together"
            return (
                f"{start} any {events} from now on, however often the counts are used. "
                "It does not hide the source's volume of trade."
            )
        release, window = self.release_epsilon(incentive, entries), self.stated_window
        if self.scope == "record" and window:
            return f"{start} a record, over the {window} release(s) that use it."
        if self.scope == "entry":
            text = f"{start} one entry of one release. A whole release gives up {rounded(release)}."
        else:
            text = f"{start} a whole release, for any two inputs."
        if self.scope == "record":
            return f"{text} Set window to say how many releases use the same data; their ε add."
        if window and window > 1:
            record = with_delta(release * window, channel.delta * window)
            return f"{text} A record, used {window} times, gives up {record}."
        return text


def names_of(sources: Sequence[Source]) -> list[str]:
    """The sources' names, or their numbers from 1."""
    return [source.name or f"source {i}" for i, source in enumerate(sources, 1)]


def together(sources: Sequence[Source], payments: Array, entries: int) -> str:
    """What sources that read the same data give up between them, which is the sum."""
    # An event is in the counts once, and in as many forecasts as its record.
    pairs = zip(sources, payments, strict=True)
    epsilons = np.array([s.release_epsilon(paid, entries) / s.per_person for s, paid in pairs])
    deltas = np.array([source.channel.delta for source in sources])
    text = (
        f"The {len(sources)} sources that read {sources[0].dataset!r} add up: one release from "
        f"each gives up ε = {with_delta(epsilons.sum(), deltas.sum())}"
    )
    whole = "a record gives"
    if any(source.channel.counted for source in sources):
        text += " of one event"
        whole = "all that use the event give"
    windows = np.array([1 if s.channel.counted else s.stated_window or 0 for s in sources])
    if windows.all():
        text += f", and {whole} up {with_delta(windows @ epsilons, windows @ deltas)}"
    return f"{text}."


def datasets(sources: Sequence[Source]) -> dict[str, list[int]]:
    """The positions of the sources that read each dataset, if several do."""
    found: dict[str, list[int]] = {}
    for i, source in enumerate(sources):
        if source.dataset is not None:
            found.setdefault(source.dataset, []).append(i)
    return {name: group for name, group in found.items() if len(group) > 1}
