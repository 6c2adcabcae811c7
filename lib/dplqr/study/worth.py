"""A verdict in words: in regret, or in MWh and dollars for a battery or a purchase."""

from dataclasses import dataclass
from typing import Any

from ..promises import amount, rounded, short
from .verdict import MARGIN


@dataclass(frozen=True)
class Worth:
    """The units of a report's rows and verdict. Every figure, and the budget, is for one decision.

    Attributes:
        unit: ``"dollars"`` or ``"MWh of imbalance"``.
        price: the dollars that one unit costs, or None if the user has not said.
        hours: from one decision to the next.
        value: for a battery, the dollars that it would save if the load were known; else None.
    """

    unit: str
    price: float | None
    hours: float
    value: float | None

    @property
    def period(self) -> str:
        """How often it decides, in words."""
        named: dict[float, str] = {1: "an hour", 24: "a day", 168: "a week"}
        return named.get(round(self.hours, 6), f"every {self.hours:g} hours")

    def sentences(
        self,
        verdict: dict[str, Any],
        budget: float,
        epsilons: list[float],
        free: float,
        spent: float | None = None,
    ) -> list[str]:
        """What was saved and whether it pays, given each source's ε and the free loss."""
        if self.value is not None and self.value < 0.01:
            return ["Even with the load known, the battery saves under a cent; buy no forecast."]
        lines = []
        if self.value:
            lines.append(
                f"With the load known, the battery would save {dollars(self.value)} {self.period}. "
                f"The free forecast already gets {1 - free / self.value:.1%} of that."
            )
        if any(epsilons):
            lines.append(self._saving(verdict["gain"], verdict["low"], verdict["high"], epsilons))
        return [*lines, conclusion(verdict, budget, budget if spent is None else spent, self)]

    def _saving(self, gain: float, low: float, high: float, epsilons: list[float]) -> str:
        """The sentence that gives the saving, or the loss, with its interval."""
        most = rounded(max(epsilons))
        if len(epsilons) == 1:
            who = f"At ε = {most} this vendor {'loses you' if gain < 0 else 'saves'}"
        else:
            who = f"At ε ≤ {most} these vendors {'lose you' if gain < 0 else 'save'}"
        size, low, high = (-gain, -high, -low) if gain < 0 else (gain, low, high)
        if self.unit == "dollars":
            return f"{who} {dollars(size)} {self.period} ({dollars(low)} to {dollars(high)})."
        saved = f"{who} {short(size)} {self.unit} {self.period} ({short(low)} to {short(high)})"
        if self.price and gain > 0:
            saved += (
                f", worth up to {dollars(gain * self.price)} {self.period} at your "
                f"${amount(self.price)} per MWh"
            )
        return saved + "."


def conclusion(verdict: dict[str, Any], budget: float, spent: float, worth: Worth | None) -> str:
    """Whether paying is worthwhile, and why: in real units if there are any, or else in regret."""
    if spent == 0:
        if budget and worth and worth.price:
            return "No price is within the budget and below the expected saving, so nobody is paid."
        reason = "No price within the budget buys more ε" if budget else "The budget is 0"
        return f"{reason}, so nobody is paid; try another budget."
    paying = "Paying"
    if worth:
        paid = amount(spent) if spent in (budget, round(spent)) else f"{spent:,.2f}"
        paying = f"Paying ${paid} {worth.period}"
    sure = verdict["sure_gain"]
    if sure == 0:
        return f"{paying} is not worthwhile: it does not reliably beat what is free."
    cost = verdict["cost"]
    if verdict["worthwhile"] and cost is None:
        condition = f"a unit of payment costs less than {short(sure / spent, 2)} in regret"
        setting = "price, or in a scenario regret_per_payment,"
        if worth:
            condition = f"a MWh of imbalance costs you more than {dollars(spent / sure)}"
            setting = "price"
        return f"{paying} is worthwhile if {condition}; set {setting} to say."
    if verdict["worthwhile"]:
        in_regret = f"the saving covers the cost of {short(cost)}"
        in_units = "even the low end of the saving covers it"
    elif sure > (cost or 0):
        in_regret = f"the saving may be under {MARGIN:.0%} of the regret"
        in_units = f"the saving may be under {MARGIN:.0%} of the loss"
    else:
        in_regret = f"the saving may not cover the cost of {short(cost)}"
        in_units = "the saving may not cover it"
        if verdict["high"] < cost:
            in_units = "even the high end of the saving is less"
    judged = "worthwhile" if verdict["worthwhile"] else "not worthwhile"
    return f"{paying} is {judged}: {in_units if worth else in_regret}."


def dollars(value: float) -> str:
    """Three digits with a dollar sign, and with cents under a hundred."""
    sign, size = "-" if value < 0 else "", abs(value)
    return f"{sign}${size:.2f}" if 0.1 <= size < 100 else f"{sign}${short(size)}"
