"""A lower bound on the regret of all payments inside a box, by duality.

The fusion rule's minorant leaves a sum of one gain per source to maximise. A gain is convex and
falling in σ², and σ² is convex in the payment. So along a polygon of tangents under σ² the gain
is no less than the true one and peaks at a corner, wherever the tangents are placed. A price on
the budget then separates the sources.

Where σ² is only known to fall, a staircase under it replaces the tangents. A price list needs
neither: its corners are its tiers.

If regret has a cost, the bound is on that cost plus the payments. The price then puts a line under
the payments that each level of gain takes, and the least total is found along that line.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .._checks import Array
from .._factors import TINY
from ..curves import SLACK, Curves
from ..fusion.base import Minorant
from .knapsack import undominated

#: What each of an array of regrets costs, in units of payment. It must rise.
Cost = Callable[[Array], Array]

_LEVELS = 2000  # of gain, at which a box's cost is read


class Relaxation(NamedTuple):
    """What is known of a batch of boxes.

    Attributes:
        bound: no payments inside the box have a lower value.
        incentives: the payments that the relaxation prefers.
        low, high: the box, cut down to where the value may still be under the cutoff.
        peaks: each source's gain at those payments, as the relaxation counts it.
        gains: the same on the true curves.
        whole: the same payments, with the best choice of whole tiers from the price lists.
    """

    bound: Array
    incentives: Array
    low: Array
    high: Array
    peaks: Array
    gains: Array
    whole: Array


def relax(
    curves: Curves,
    floors: Array,
    minorant: Minorant,
    low: Array,
    high: Array,
    limits: Array,
    cutoffs: Array,
    cells: int,
    cost: Cost | None,
) -> Relaxation:
    """Bound (batch, n) boxes ``low <= payments <= high``, with (batch, 2) limits on the sum."""
    corners, variances = polygon(curves, low, high, cells)
    gains = _gains(minorant.masses, floors, variances)
    allowed = limits[:, 1] if curves.convex.all() else limits[:, 1] * (1 + SLACK)
    lowest = minorant.shared + gains[:, :, 0].sum(axis=1)
    price, incentives = _price(corners, gains, allowed, lowest, cost)
    net = gains - price[:, None, None] * (corners - incentives[:, :, None])
    peaks = net.max(axis=2)
    reached, spent = minorant.shared + peaks.sum(axis=1), incentives.sum(axis=1)
    total = reached + price * (allowed - spent)
    if cost is None:
        bound, slack = 1 / total, np.maximum(total - 1 / cutoffs, 0)
    else:
        # Between two levels of gain, regret is at least the upper's and payments the lower's.
        highest = np.clip(total, lowest, minorant.shared + gains.max(axis=2).sum(axis=1))
        levels = np.geomspace(lowest, highest, _LEVELS)
        bound = np.min(cost(1 / levels[1:]) + spent + (levels[:-1] - reached) / price, axis=0)
        slack = price * np.maximum(cutoffs - bound, 0)  # a loss of gain costs loss / price more

    # A payment whose net gain falls short of the peak by more than the slack cannot beat the
    # cutoff. Keep the edges that touch a corner which can.
    losses = peaks[:, :, None] - net
    viable = losses <= slack[:, None, None]
    edges = viable[:, :, 1:] | viable[:, :, :-1]
    low = np.where(edges, corners[:, :, :-1], np.inf).min(axis=2)
    high = np.where(edges, corners[:, :, 1:], -np.inf).max(axis=2)
    whole, rounded = incentives.copy(), np.zeros(low.shape, bool)
    if curves.lists:  # nothing lies between two tiers
        low = np.where(curves.listed, np.where(viable, corners, np.inf).min(axis=2), low)
        high = np.where(curves.listed, np.where(viable, corners, -np.inf).max(axis=2), high)
        for k in np.flatnonzero(slack):
            box = corners[k], gains[k], losses[k], allowed[k], slack[k], price[k]
            found = _whole_tiers(curves.listed, *box)
            if found is None:
                continue
            payments, sums = found
            # A choice under the least sum stands for the dearer ones that it beats.
            paid = np.maximum(payments.sum(axis=1), limits[k, 0])
            values = value_of(1 / (minorant.shared[k] + sums), paid, cost)
            if len(values):
                whole[k] = payments[values.argmin()]
            least = values.min(initial=cutoffs[k])  # the choices left out reach the cutoff
            if least > bound[k]:
                bound[k], rounded[k] = least, curves.listed
        incentives[rounded] = whole[rounded]
    true_gains = _gains(minorant.masses, floors, curves.variances(incentives)[:, :, None])[:, :, 0]
    peaks[rounded] = true_gains[rounded]
    if curves.any_general:
        # A stair's corner lies just short of any jump in the curve. So the sources whose gain it
        # overstates most are paid one stair more, at the others' cost.
        overstated = np.where(curves.convex | curves.listed, 0, peaks - true_gains)
        most = overstated > overstated.max(axis=1, keepdims=True) / 2
        raises = np.where(most, np.ptp(corners, axis=2) / cells, 0)
        others = np.where((raises > 0) | curves.listed, 0, incentives)
        share = np.minimum(raises.sum(axis=1) / (others.sum(axis=1) + TINY), 1)
        incentives += raises - share[:, None] * others
    whole = np.where(curves.listed, whole, incentives)
    low, high = tighten(curves, low, high, limits)
    return Relaxation(bound, incentives, low, high, peaks, true_gains, whole)


def value_of(regrets: Array, spent: Array, cost: Cost | None) -> Array:
    """What the search minimises: the regret, or its cost plus what is spent."""
    return regrets if cost is None else cost(regrets) + spent


def _whole_tiers(
    listed: np.ndarray,
    corners: Array,
    gains: Array,
    losses: Array,
    budget: float,
    slack: float,
    price: float,
) -> tuple[Array, Array] | None:
    """One box's choices of whole tiers: the least that each pays, and the most that it can gain.

    A price on the budget would let part of a tier be bought. Among like vendors, branching on that
    part only moves it to the next vendor.
    """
    room = budget - corners[~listed, 0].sum()
    found = undominated(corners[listed], gains[listed], losses[listed], room, slack)
    if found is None:
        return None
    chosen, sums = found
    payments = np.tile(corners[:, 0], (len(sums), 1))
    payments[:, listed] = chosen
    # What the other sources can gain with the rest of the budget is bounded at any price.
    prices = price * np.append(0, 2.0 ** np.arange(-8, 9))
    peaks = (gains[~listed] - prices[:, None, None] * corners[~listed]).max(axis=2).sum(axis=1)
    return payments, sums + (peaks + prices * (budget - chosen.sum(axis=1))[:, None]).min(axis=1)


def tighten(curves: Curves, low: Array, high: Array, limits: Array) -> tuple[Array, Array]:
    """Cut from a box the payments that overspend, or leave money that is there to be spent."""
    least, most = limits.T
    spare = np.maximum(most - low.sum(axis=1), 0)[:, None]
    excess = np.maximum(high.sum(axis=1) - least, 0)[:, None]
    low, high = np.maximum(low, high - excess), np.minimum(high, low + spare)
    if curves.lists:
        low, high = curves.at_tiers(low, least), curves.at_tiers(high, most)
    return np.minimum(low, high), high


def polygon(curves: Curves, low: Array, high: Array, cells: int) -> tuple[Array, Array]:
    """The corners, (batch, n, cells + 2), of a polygon that lies under each σ²(ρ).

    Rounding can put the crossing of two nearly parallel tangents anywhere, so a corner goes at a
    point that comes no later. The crossing is the mean of ρ between the two, weighted by the second
    derivative of σ². For Laplace noise that falls no faster than exp(-2βρ), whose mean lies a share
    1/θ - 1/(exp(θ) - 1) >= 1/(2 + θ) of the way, with θ = 2β times the width.
    """
    beta, gamma = curves.steepness, curves.midpoint
    # Tangents are spaced evenly in arctan(sqrt(1/z)), which crowds them where the curve bends.
    ends = np.arctan(np.exp(np.clip(beta * (np.array([low, high]) - gamma) / 2, -300, 300)))
    angles = ends[0] + np.linspace(0, 1, cells + 1)[:, None, None] * (ends[1] - ends[0])
    touch = np.clip(gamma + 2 * np.log(np.tan(np.minimum(angles, np.pi / 2))) / beta, low, high)
    if not curves.convex.all():
        touch = np.where(curves.convex, touch, np.linspace(low, high, cells + 1))
    for i, prices in curves.lists.items():
        tiers = np.pad(prices.payments, (0, cells + 1 - len(prices.payments)), "edge")
        touch[:, :, i] = np.clip(tiers[:, None], low[:, i], high[:, i])
    touch[0], touch[-1] = low, high
    # Two neighbouring tangents cross no earlier than 1 / (2 + 2 β width) of the way. Up to there
    # the later tangent is the lower one, so a corner on it lies under both. That is for Laplace
    # noise. Of the other curves only convexity is used, so their corners stay at the start.
    widths = np.maximum(touch[1:] - touch[:-1], 0)
    ahead = np.where(curves.laplace, widths / (2 + 2 * beta * widths), 0)
    heights = curves.variances(touch)
    if curves.any_general and not np.all(heights[1:] <= heights[:-1] * (1 + 1e-6)):
        raise ValueError("a mechanism's variance must be a number that never rises with ε")
    inner = heights[1:] + curves.declines(touch[1:], estimated=False) * (widths - ahead)
    inner = np.minimum(inner, curves.greatest)
    middle = np.where(curves.listed, touch[1:], touch[:-1] + ahead)
    corners = np.concatenate([touch[:1], middle, touch[-1:]])
    variances = np.concatenate([heights[:1], inner, heights[-1:]])
    return corners.transpose(1, 2, 0).copy(), variances.transpose(1, 2, 0).copy()


def _gains(masses: Array, floors: Array, variances: Array) -> Array:
    """Each source's ``sum(masses / (variance + floors))``, at (batch, n, corners) variances."""
    totals = variances[:, :, None, :] + floors[..., None]
    return (masses[:, :, None, :] @ np.reciprocal(totals, out=totals))[:, :, 0]


def _price(
    corners: Array, gains: Array, budgets: Array, start: Array, cost: Cost | None
) -> tuple[Array, Array]:
    """Fill the steepest edges of the gains' concave hulls first. Any price gives a valid bound.

    The gains add up from ``start``. With a cost, the filling ends where it stops paying for itself.
    """
    batch, n, points = corners.shape
    widths = np.maximum(np.diff(corners), 0)
    span = np.maximum(widths.sum(axis=2, keepdims=True), 1e-100)
    padded = np.maximum(widths, 1e-9 * span)
    slopes = np.maximum(np.diff(gains), 0) / padded
    # One call finds every hull: the rows are scaled to [0, 1] and stacked so that none can merge.
    tops = np.maximum(slopes.max(axis=2, keepdims=True), 1e-300)
    steps = 2.0 * np.arange(batch * n).reshape(batch, n, 1)
    stacked = isotonic_regression((steps - slopes / tops).ravel(), weights=(padded / span).ravel())
    hulls = (np.maximum(steps - stacked.x.reshape(slopes.shape), 0) * tops).reshape(batch, -1)

    rows = np.arange(batch)[:, None]
    order = np.argsort(-hulls, axis=1, kind="stable")
    offered, hulls = widths.reshape(batch, -1)[rows, order], hulls[rows, order]
    unbound = np.zeros(batch)  # the price if the budget does not bind
    if cost is not None:
        levels = np.column_stack([start, hulls * offered]).cumsum(axis=1)
        saved = cost(1 / levels) - cost(1 / (1.000001 * levels))
        even = 1e-6 * levels / np.maximum(saved, TINY * levels)  # the slopes that break even
        offered = offered * np.clip((hulls - even[:, :-1]) / np.maximum(np.diff(even), TINY), 0, 1)
        unbound = np.maximum(np.minimum(hulls, even[:, 1:]).max(axis=1), even[:, 0])
    left = (budgets - corners[:, :, 0].sum(axis=1))[:, None] - offered.cumsum(axis=1)
    taken = np.empty_like(offered)
    taken[rows, order] = np.clip(left + offered, 0, offered)
    last = np.minimum((left > 0).sum(axis=1, keepdims=True), n * (points - 1) - 1)
    price = np.where(left[:, -1] > 0, unbound, np.maximum(hulls[rows, last][:, 0], unbound))
    return price, corners[:, :, 0] + taken.reshape(widths.shape).sum(axis=2)
