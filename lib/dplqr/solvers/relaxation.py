"""A lower bound on the regret of all payments inside a box, by duality.

The fusion rule's minorant leaves a sum of one gain per source to maximise. A gain is convex and
falling in σ², and σ² is convex in the payment. So along a polygon of tangents under σ² the gain
is no less than the true one and peaks at a corner, wherever the tangents are placed. A price on
the budget then separates the sources.

Where σ² is only known to fall, a staircase under it replaces the tangents. A price list needs
neither: its corners are its tiers.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .._checks import Array
from ..curves import SLACK, Curves
from ..fusion.base import Minorant
from .knapsack import undominated


class Relaxation(NamedTuple):
    """What is known of a batch of boxes.

    Attributes:
        bound: no payments inside the box have a lower regret.
        incentives: the payments that the relaxation prefers; they spend the budget.
        low, high: the box, cut down to where the regret may still be under the cutoff.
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
    budgets: Array,
    cutoffs: Array,
    cells: int,
) -> Relaxation:
    """Bound (batch, n) boxes ``low <= payments <= high``."""
    corners, variances = polygon(curves, low, high, cells)
    gains = _gains(minorant.masses, floors, variances)
    allowed = budgets if curves.convex.all() else budgets * (1 + SLACK)
    price, incentives = _price(corners, gains, allowed)
    if not curves.convex.all():  # a budget that does not bind has no price
        price[high.sum(axis=1) <= allowed] = 0
    net = gains - price[:, None, None] * (corners - incentives[:, :, None])
    peaks = net.max(axis=2)
    total = minorant.shared + peaks.sum(axis=1) + price * (allowed - incentives.sum(axis=1))

    # A payment whose net gain falls short of the peak by more than the slack cannot beat the
    # cutoff. Keep the edges that touch a corner which can.
    losses, slack = peaks[:, :, None] - net, np.maximum(total - 1 / cutoffs, 0)
    viable = losses <= slack[:, None, None]
    edges = viable[:, :, 1:] | viable[:, :, :-1]
    low = np.where(edges, corners[:, :, :-1], np.inf).min(axis=2)
    high = np.where(edges, corners[:, :, 1:], -np.inf).max(axis=2)
    true_gains = _gains(minorant.masses, floors, curves.variances(incentives)[:, :, None])[:, :, 0]
    if curves.any_general:
        # A stair's corner lies just short of any jump in the curve. So the sources whose gain it
        # overstates most are paid one stair more, at the others' cost.
        overstated = np.where(curves.convex | curves.listed, 0, peaks - true_gains)
        most = overstated > overstated.max(axis=1, keepdims=True) / 2
        raises = np.where(most, np.ptp(corners, axis=2) / cells, 0)
        others = np.where((raises > 0) | curves.listed, 0, incentives)
        share = np.clip(raises.sum(axis=1) / (others.sum(axis=1) + 1e-300), 0, 1)
        incentives += raises - share[:, None] * others
    whole = incentives.copy()
    if curves.lists:  # nothing lies between two tiers
        low = np.where(curves.listed, np.where(viable, corners, np.inf).min(axis=2), low)
        high = np.where(curves.listed, np.where(viable, corners, -np.inf).max(axis=2), high)
        for k in np.flatnonzero(slack):
            box = corners[k], gains[k], losses[k], allowed[k], slack[k], price[k]
            found = _whole_tiers(curves.listed, *box)
            if found is not None:
                gain, whole[k, curves.listed] = found
                dropped = (1 - 1e-15) / cutoffs[k]  # what the choices left out can reach
                total[k] = min(total[k], max(minorant.shared[k] + gain, dropped))
    low, high = tighten(curves, low, high, budgets)
    return Relaxation(1 / total, incentives, low, high, peaks, true_gains, whole)


def _whole_tiers(
    listed: np.ndarray,
    corners: Array,
    gains: Array,
    losses: Array,
    budget: float,
    slack: float,
    price: float,
) -> tuple[float, Array] | None:
    """The most that one box can gain if no tier is bought in part, and the lists' payments for it.

    A price on the budget would let part of a tier be bought. Among like vendors, branching on that
    part only moves it to the next vendor.
    """
    room = budget - corners[~listed, 0].sum()
    found = undominated(corners[listed], gains[listed], losses[listed], room, slack)
    if found is None:
        return None
    payments, sums = found
    # What the other sources can gain with the rest of the budget is bounded at any price.
    prices = price * np.append(0, 2.0 ** np.arange(-8, 9))
    peaks = (gains[~listed] - prices[:, None, None] * corners[~listed]).max(axis=2).sum(axis=1)
    sums = sums + (peaks + prices * (budget - payments.sum(axis=1))[:, None]).min(axis=1)
    return (sums.max(), payments[sums.argmax()]) if len(sums) else (0.0, corners[listed, 0])


def tighten(curves: Curves, low: Array, high: Array, budgets: Array) -> tuple[Array, Array]:
    """Cut from a box the payments that overspend, or leave money that could buy more ε."""
    spare = np.maximum(budgets - low.sum(axis=1), 0)[:, None]
    excess = np.maximum(high.sum(axis=1) - budgets, 0)[:, None]
    low, high = np.maximum(low, high - excess), np.minimum(high, low + spare)
    if curves.lists:
        low, high = curves.at_tiers(np.array([low, high]), budgets)
    return np.minimum(low, high), high


def polygon(curves: Curves, low: Array, high: Array, cells: int) -> tuple[Array, Array]:
    """The corners, (batch, n, cells + 2), of a polygon that lies under each σ²(ρ)."""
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
    totals = variances[:, :, None, :] + floors[:, :, None]
    return (masses[:, :, None, :] @ np.reciprocal(totals, out=totals))[:, :, 0]


def _price(corners: Array, gains: Array, budgets: Array) -> tuple[Array, Array]:
    """Fill the steepest edges of the gains' concave hulls first. Any price gives a valid bound."""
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
    offered = widths.reshape(batch, -1)[rows, order]
    left = (budgets - corners[:, :, 0].sum(axis=1))[:, None] - offered.cumsum(axis=1)
    taken = np.empty_like(offered)
    taken[rows, order] = np.clip(left + offered, 0, offered)
    last = np.minimum((left > 0).sum(axis=1, keepdims=True), n * (points - 1) - 1)
    price = hulls[rows, order[rows, last]][:, 0]
    return price, corners[:, :, 0] + taken.reshape(widths.shape).sum(axis=2)
