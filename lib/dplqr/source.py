"""Forecast sources: a payment buys an ε, and the ε sets the variance of the noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from .curves import Curve, Logistic, Prices, Rising
from .mechanisms import MECHANISMS, Gaussian, Mechanism
from .mechanisms.base import SILENT
from .mechanisms.customer import PerCustomer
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
        customer: Δ, the most that one customer moves any entry, in the series' own units. The
            curve's ε is then what that customer gives up in any 365 days, and the noise, Laplace
            or Gaussian, follows from Δ and not from ``sensitivity``. Δ is an assumption about the
            forecaster, which nothing here can check.
        per_year: with ``customer``, the most releases about any 365 days; by default 365. Each
            spends that part of what its payment buys. Daily windows that follow a local clock
            need 366, as a change of the clocks can bring one more into 365 times 24 hours.
        span: with ``customer``, the real amount that one unit of each series stands for, if
            forecasts are scaled. A buyer and a study set it, and a vendor takes no notice of it.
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
    customer: float | None = None
    per_year: int | None = None
    span: tuple[float, ...] = field(default=(1.0,), compare=False, repr=False)
    curve: Curve | None = None

    def __post_init__(self) -> None:
        for method in ("variance", "share", "shares", "parts", "release_epsilon"):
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
        for key in positive:
            own[key] = check.number(key, own[key], above=0, least=1e-15, most=1e15)
        if self.window is None:
            own["window"] = _UNSTATED
        elif not isinstance(self.window, _Unstated):
            own["window"] = check.count("window", self.window)
        own["per_person"] = check.count("per_person", self.per_person, 1, 10**9)
        self._check_mechanism()
        own["scope"] = self._checked_scope()
        for key in ("name", "dataset"):
            if not isinstance(own[key], str | None):
                raise ValueError(f"{key} must be text, not {own[key]!r}")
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
        self._check_customer()
        if self.mechanism == "gaussian":
            delta = Gaussian.delta if self.delta is None else self.delta
            vars(self)["delta"] = check.number("delta", delta, least=1e-30, most=0.1)
        elif self.delta is not None or self.channel.delta:
            raise ValueError('delta applies only to mechanism="gaussian"; set it to None')
        if not self.channel.counted and self.per_person != 1:
            raise ValueError("per_person applies only to a source of counts")
        if self.channel.counted and self.window != 1:
            raise ValueError("window does not apply to counts: each is noised once, for good")

    def _check_customer(self) -> None:
        own = vars(self)
        if self.customer is None:
            if self.per_year is not None:
                raise ValueError("per_year applies only to a source with customer; set that too")
            return
        own["customer"] = check.number("customer", self.customer, above=0, least=1e-15, most=1e15)
        per_year = 365 if self.per_year is None else self.per_year
        own["per_year"] = check.count("per_year", per_year, 1, 10**9)
        spans = check.array("span", self.span, ("p",)).tolist()
        own["span"] = tuple(check.number("span", span, above=0) for span in spans)
        if self.mechanism not in ("laplace", "gaussian"):
            raise ValueError('customer needs the mechanism "gaussian" or "laplace"')
        if self.sensitivity != 1:
            raise ValueError("customer takes the place of sensitivity; give only one of them")

    def _checked_scope(self) -> str:
        scope, scopes = self.scope, self.channel.scopes
        unstated = scope is None or isinstance(scope, PresumedScope)
        if self.customer and not unstated and scope != "customer":
            raise ValueError(f"with customer, ε covers a customer's year; remove scope {scope!r}")
        if "entry" not in scopes and (unstated or str(scope) == "entry"):
            return scopes[0]  # this mechanism cannot promise less
        if unstated:
            return PresumedScope("entry" if isinstance(self.terms, Logistic) else "release")
        check.choice("scope", scope, scopes)
        return str(scope)

    @classmethod
    def from_prices(cls, prices: Mapping[float, float] | ArrayLike, **options: Any) -> Self:
        """A source with a price list, such as ``{50: 1.0, 400: 4.0}``, or pairs of payment and ε.

        A payment buys the ε of the highest price that it covers. Under the lowest, the source sends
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

        Where that is zero, it sends nothing. Where it overflows or is infinite, a payment buys the
        last ε before that, if there is one. The options are as for :meth:`from_prices`.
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
        plain: Any = self.mechanism
        if self.delta:
            plain = Gaussian(self.delta / (self.window if self.scope == "record" else 1))
        elif isinstance(plain, str):
            plain = MECHANISMS[plain]
        if self.customer and self.per_year:
            return PerCustomer(plain, self.customer, self.per_year, self.span)
        return plain

    @property
    def stated_window(self) -> int | None:
        """The window, or None if none was given."""
        return None if isinstance(self.window, _Unstated) else self.window

    def scaled(self, span: Array) -> Self:
        """The source for forecasts that are divided by a (p,) span, which shrinks a customer."""
        return replace(self, span=tuple(span.tolist())) if self.customer else self

    def epsilon(self, incentive: ArrayLike) -> Any:
        """The ε that a payment, or each of an array of payments, buys."""
        return self._given(check.nonnegative("incentive", incentive))

    def shares(self, entries: int | None = None) -> int:
        """Into how many equal parts an ε is split: one for each entry, symbol or event."""
        parts = self.per_person * (self.window if self.scope == "record" else 1)
        if not self.channel.divisible or self.scope == "entry":
            return parts
        return parts * check.count(f"entries (needed for the scope {self.scope!r})", entries)

    def share(self, epsilon: Any, entries: int | None = None) -> Any:
        """From an ε on its curve to what one release spends on an entry, a symbol or an event."""
        channel = self.channel
        if isinstance(channel, PerCustomer):
            epsilon = channel.one_release(epsilon)
        return epsilon / self.shares(entries)

    def variance(self, incentive: ArrayLike, entries: int | None = None) -> Any:
        """The noise variance on each entry or count, or 1e100 if nothing is sent.

        Gaussian noise and Laplace's wider scopes need ``entries``, d.
        """
        epsilon = self.share(self.terms(check.nonnegative("incentive", incentive)), entries)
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
        """The ε of one release of d entries, or of one customer or one person's events in it."""
        epsilon = self.terms(check.nonnegative("incentive", incentive))
        return float(self.share(epsilon, entries) * self.parts(entries))

    def promise(self, incentive: float, entries: int) -> str:
        """What the ε that a payment buys protects, in words."""
        channel, epsilon = self.channel, self.terms(check.nonnegative("incentive", incentive))
        if not epsilon:
            return "It is not bought, and sends nothing."
        start = f"{channel.title}. ε = {with_delta(epsilon, self.delta)} protects"
        if self.customer:
            return (
                f"{start} one customer over any 365 days, in at most {self.per_year:,} releases. "
                f"That assumes that the customer moves no entry by more than {self.customer:.15g}. "
                "It does not cover the buyer's own readings of the series."
            )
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


def refuse_repeated_names(sources: Sequence[Source]) -> None:
    """A buyer's messages and a study's tables go by name, where a plan can go by position."""
    names = names_of(sources)
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two sources are called {name!r}; give each a name of its own")


def together(sources: Sequence[Source], payments: Array, entries: int) -> str:
    """What sources that read the same data give up between them, which is the sum."""
    start = f"The {len(sources)} sources that read {sources[0].dataset!r} add up:"
    deltas = np.array([source.channel.delta for source in sources])
    sizes = [source.customer for source in sources if source.customer]
    if len(sizes) == len(sources):
        yearly = sum(source.terms(paid) for source, paid in zip(sources, payments, strict=True))
        given = with_delta(yearly, deltas.sum())
        return f"{start} in 365 days, a customer of {min(sizes):.15g} gives up ε = {given}."
    # An event is in the counts once, and in as many forecasts as its record.
    pairs = zip(sources, payments, strict=True)
    epsilons = np.array([s.release_epsilon(paid, entries) / s.per_person for s, paid in pairs])
    text = f"{start} one release from each gives up ε = {with_delta(epsilons.sum(), deltas.sum())}"
    whole = "a record gives"
    if any(source.channel.counted for source in sources):
        text += " of one event"
        whole = "all that use the event give"
    if sizes:
        return f"{text} of a customer of {min(sizes):.15g}."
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
