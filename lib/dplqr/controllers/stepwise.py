"""A battery's cheapest plan for one load, by dynamic programming on the charge, with no grid.

With losses, a step's cost is not convex in what it stores if its load is negative. It is convex
once the step is told to charge, or to discharge. So we follow both choices, and drop a sequence of
choices as soon as others reach every charge as cheaply.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array

#: Costs that differ by less than this share of the largest are equal.
TIE = 1e-12
#: The most costs that are compared after one step.
MAX_COSTS = 10_000_000


class Cost(NamedTuple):
    """A convex cost of the charge. Its slope, the price, is linear between the given charges."""

    charges: Array
    prices: Array
    first: float  # the cost of the lowest charge

    def charge_at(self, prices: Array) -> Array:
        return np.interp(prices, self.prices, self.charges)

    def price_at(self, charges: Array) -> Array:
        return np.interp(charges, self.charges, self.prices)

    def at(self, charges: Array) -> Array:
        rises = np.diff(self.charges) * (self.prices[:-1] + self.prices[1:]) / 2
        corners = np.append(self.first, rises).cumsum()
        k = self.charges[1:].searchsorted(charges, "right")
        rest = (charges - self.charges[k]) * (self.prices[k] + self.price_at(charges)) / 2
        return corners[k] + rest

    def then(self, step: "Cost", limits: Array) -> "Cost":
        """The least cost of each charge one step later. The two parts of it have one price."""
        prices = np.union1d(self.prices, step.prices)
        charges = self.charge_at(prices) + step.charge_at(prices)
        unlimited = Cost(charges, prices, self.first + step.first)
        ends = limits.clip(charges[0], charges[-1])
        least, most = unlimited.price_at(ends)
        inside = (ends[0] < charges) & (charges <= ends[1])
        return Cost(
            np.concatenate([ends[:1], charges[inside], ends[1:]]),
            np.concatenate([[least], prices[inside], [most]]),
            unlimited.at(ends)[0],
        )


def exact_charges(load: Array, power: float, low: float, high: float, way: float) -> Array:
    """What :func:`best_charges` gives for one (T,) load, whatever its signs."""
    # No cheapest plan uses more power than this, and a vast limit would cost digits.
    power = min(power, (high - low) / way, 2 * float(np.linalg.norm(load)))
    limits, start = np.array([low, high]), np.zeros(1)
    costs, choices = [Cost(start, start, 0.0)], []
    for demand in load:
        steps = _steps(demand, power, way)
        options = [(k, step) for k in range(len(costs)) for step in steps]
        costs = [costs[k].then(step, limits) for k, step in options]
        kept = _undominated(costs) if len(costs) > 1 else [0]
        choices.append([(*options[i], costs[i].prices[[0, -1]]) for i in kept])
        costs = [costs[i] for i in kept]

    # Going back, the price changes only where the battery is full or empty.
    k = int(np.argmin([cost.at(start) for cost in costs]))
    price, stored = costs[k].price_at(start), []
    for choice in reversed(choices):
        k, step, ends = choice[k]
        price = price.clip(*ends)
        stored.append(step.charge_at(price))
    return np.cumsum(stored[::-1])


def _steps(load: float, power: float, way: float) -> list[Cost]:
    """What storing adds to half the squared supply: one convex cost, or one for each direction."""
    stored = np.array([-power / way, 0, 0, power * way])
    prices = np.array([(load - power) * way, load * way, load / way, (load + power) / way])
    first = power * (power / 2 - load)
    if prices[1] <= prices[2]:
        return [Cost(stored, prices, first)]
    return [Cost(stored[:2], prices[:2], first), Cost(stored[2:], prices[2:], 0.0)]


def _undominated(costs: list[Cost]) -> list[int]:
    """The positions of the costs that may be the least at some charge."""
    edges = np.unique(np.concatenate([cost.charges for cost in costs]))
    if len(costs) * len(edges) > MAX_COSTS:
        raise ValueError(
            "the load is negative for so long that a battery with losses has too many ways to "
            "waste energy to compare; shorten the horizon, or set efficiency to 1"
        )
    # Between two edges each cost is a parabola. One is above another if its Bézier points are.
    cells = np.array([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    left, middle, right = np.stack([cost.at(cells) for cost in costs], axis=1)
    points = np.array([left, 2 * middle - (left + right) / 2, right])
    reached = np.array([(x.charges[0] <= cells[0]) & (cells[2] <= x.charges[-1]) for x in costs])
    tie = TIE * abs(points[:, reached]).max(initial=0)
    points[:, ~reached] = np.inf

    kept: set[int] = set()
    while points.size:  # keep the least in each cell, and set aside all that lie above it
        best = points[1].argmin(axis=0)
        kept.update(best.tolist())
        lowest = points[:, best, np.arange(len(best))]
        dips = (points < lowest[:, None] - tie).any(axis=0)
        points[:, ~dips] = np.inf
        points = points[:, :, np.isfinite(points[1]).any(axis=0)]
    return sorted(kept) or [0]
