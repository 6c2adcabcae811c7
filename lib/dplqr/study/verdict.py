"""Whether paying is worthwhile, from the regrets of a plan and of its rivals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import Array

#: A gain under this share of the free regret does not count: another free method might match it.
MARGIN = 0.01
#: The mean of one value for each window, and the ends of its interval.
Interval = Callable[[Array], tuple[float, float, float]]


def verdict(
    regrets: dict[str, Array],
    interval: Interval,
    budget: float,
    price: float | None,
    doubts: Sequence[str] = (),
) -> dict[str, Any]:
    """The plan must beat the free forecast, and also any free row that did better than it."""
    free = [name for name in regrets if name not in ("plan", "acs", "uniform")]
    # A tie goes to a method that needs no vendor.
    rival = min(free, key=lambda name: (regrets[name].mean(), name == "paying nothing"))
    if regrets[rival].mean() >= 0.999 * regrets["free"].mean():  # a tie
        rival = "free"
    gain, low, high = interval(regrets[rival] - regrets["plan"])
    # A few large gains widen an interval. Capping them can only lower the mean that it bounds.
    saved = regrets["free"] - regrets["plan"]
    capped = np.minimum(saved, regrets["free"].mean())
    sure = min(low, max(interval(saved)[1], interval(capped)[1]))
    cost = (price or 0) * budget
    found: dict[str, Any] = {
        "worthwhile": budget > 0 and bool(sure > max(cost, MARGIN * regrets[rival].mean())),
        "best_free": rival,
        "gain": gain,
        "low": low,
        "high": high,
        "sure_gain": max(sure, 0.0),
        "cost": None if price is None else cost,
    }
    if doubts:
        found["doubts"] = list(doubts)
    return found
