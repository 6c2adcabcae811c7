"""How the search splits its boxes of payments, and where it tries next."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..curves import SLACK, Curves
from ..fusion.base import Fusion
from .acs import spend
from .relaxation import Relaxation, tighten

# A box is a (7, n) array: two corners, the payments to try next, its parent's try and move, and
# the least and the most that the payments may add up to, each repeated along its row.
LOW, HIGH, TRY, _LAST_TRY, _LAST_MOVE, LEAST, MOST = range(7)


def identical_sources(fusion: Fusion, curves: Curves) -> list[list[int]]:
    """Groups of identical sources. Some optimum pays each group in falling order."""
    alike: dict[object, list[int]] = {}
    d = len(fusion.psi)
    floors = [f"{x:.6g}" for x in fusion.floors.sum(axis=1)]  # those of copies differ by rounding
    for i, source in enumerate(curves.sources):
        # A user's mechanism may hold arrays, which == cannot compare.
        noise = source.channel if isinstance(source.mechanism, str) else id(source.mechanism)
        key = source.terms, noise, source.sensitivity, source.shares(d), floors[i]
        group = alike.setdefault(key, [])
        if not group or fusion.interchangeable(group[0], i):
            group.append(i)
    return [group for group in alike.values() if len(group) > 1]


def mixed_variances(curves: Curves, floors: Array, boxes: Array) -> Array:
    """The variances at the tries, if two tiers within a box could be mixed for a mixed precision.

    That is how the relaxation sees a price list, so a minorant from there is a close one.
    """
    found = curves.variances(boxes[:, TRY])
    for i, prices in curves.lists.items():
        low, high, paid = (boxes[:, row, i, None, None] for row in (LOW, HIGH, TRY))
        left, right = prices.payments[:, None], prices.payments  # every pair of tiers
        usable = (low <= left) & (left < paid) & (paid < right) & (right <= high)
        share = np.divide(paid - left, right - left, np.zeros(usable.shape), where=usable)
        floor = floors[i].mean()
        precisions = 1 / (curves.tiers[i] + floor)
        mixed = share * precisions + (1 - share) * precisions[:, None]
        best = mixed.max(axis=(1, 2), where=usable, initial=0)
        found[:, i] = np.clip(1 / (best + 1e-300) - floor, curves.tiers[i][-1], found[:, i])
    return found


def payable(curves: Curves, payments: Array, limits: Array) -> Array:
    """Payments with each list's cut down to a price. What that frees goes to the other sources."""
    budgets = np.clip(payments.sum(axis=1), *limits.T)
    paid, others = curves.at_tiers(payments, budgets), ~curves.listed
    if others.any():
        left = np.maximum(budgets - paid[:, curves.listed].sum(axis=1), 0)
        paid[:, others] = spend(paid[:, others], left)
    return paid


def children(
    curves: Curves,
    parents: Array,
    found: Relaxation,
    tried_gains: Array,
    alive: NDArray[np.bool_],
    groups: list[list[int]],
) -> tuple[NDArray[np.intp], Array]:
    """The row of each new box's parent, and the boxes that replace the live parents.

    They cover the parents, up to the order of identical sources. The rest bears only on speed.
    """
    move = found.incentives - parents[:, TRY]
    # A list's move jumps between whole tiers, which misleads a secant into standing still.
    length = np.maximum(_step_length(parents, move)[:, None], np.where(curves.listed, 0.25, 0.02))
    next_try = parents[:, TRY] + length * move
    boxes = parents.copy()
    boxes[:, :LEAST] = np.stack([found.low, found.high, next_try, parents[:, TRY], move], axis=1)

    # Among like vendors the doubt is how many to pay, which no split of one vendor settles.
    # So if price lists ask for another sum than was tried, split the sum.
    sums = np.stack([parents[:, TRY], found.incentives]).sum(axis=2)
    sums = np.clip(sums, parents[:, LEAST, 0], parents[:, MOST, 0])
    by_sum = alive & curves.listed.all() & (np.ptp(sums, axis=0) > 0.01 * sums.max(axis=0))
    dearer = boxes[by_sum]
    dearer[:, LEAST] = boxes[by_sum, MOST] = sums.mean(axis=0)[by_sum, None]

    # Or else split the source whose gain is most overstated or furthest from where the minorant
    # is exact, unless the bound has just cut its interval down by itself.
    shift = np.abs(found.gains - tried_gains)
    relative_shift = shift / (found.gains + tried_gains + 1e-300)
    scores = found.peaks - found.gains + 0.3 * shift * relative_shift
    widths = found.high - found.low
    chosen = np.arange(len(boxes)), np.where(widths > 0, scores, -np.inf).argmax(axis=1)
    width_before = parents[:, HIGH][chosen] - parents[:, LOW][chosen]
    split = np.flatnonzero(alive & ~by_sum & (widths[chosen] > 0.6 * width_before))
    source, edge = chosen[1][split], widths[chosen] / 4
    cut = np.clip(found.incentives[chosen], found.low[chosen] + edge, found.high[chosen] - edge)
    uppers = boxes[split]
    uppers[np.arange(len(split)), LOW, source] = boxes[split, HIGH, source] = cut[split]
    for i in curves.lists.keys() & set(source.tolist()):  # a list is cut between two tiers
        prices, rows = curves.lists[i], split[source == i]
        tier = prices.tier(cut[rows])
        boxes[rows, HIGH, i], uppers[source == i, LOW, i] = prices.payments[[tier, tier + 1]]
    rows = np.concatenate([np.flatnonzero(alive), split, np.flatnonzero(by_sum)])
    boxes = np.concatenate([boxes[alive], uppers, dearer])

    for group in groups:  # these are paid in falling order
        boxes[:, HIGH, group] = np.minimum.accumulate(boxes[:, HIGH, group], axis=1)
        boxes[:, LOW, group[::-1]] = np.maximum.accumulate(boxes[:, LOW, group[::-1]], axis=1)
        boxes[:, TRY, group[::-1]] = np.sort(boxes[:, TRY, group], axis=1)
    if groups or curves.lists:
        feasible = _is_feasible(curves, boxes)
        rows, boxes = rows[feasible], boxes[feasible]
    limits = boxes[:, LEAST:, 0]
    boxes[:, LOW], boxes[:, HIGH] = tighten(curves, boxes[:, LOW], boxes[:, HIGH], limits)
    boxes[:, TRY] = _moved_inside(curves, boxes, limits)
    return rows, boxes


def _step_length(parents: Array, move: Array) -> Array:
    """The share of the move to take: all of it, or a secant step if the last one overshot."""
    change = parents[:, _LAST_MOVE] - move
    along = np.vecdot(parents[:, TRY] - parents[:, _LAST_TRY], change)
    norm = np.vecdot(change, change)
    overshot = (along > 0) & (along < norm) & parents[:, _LAST_MOVE].any(axis=1)
    return np.divide(along, norm, out=np.ones_like(norm), where=overshot)


def _is_feasible(curves: Curves, boxes: Array) -> NDArray[np.bool_]:
    """Whether each box holds payments within its limits. Only lists may fall short of the least."""
    low, high = boxes[:, LOW], boxes[:, HIGH]
    least, most = boxes[:, LEAST:, 0].T
    excess = np.maximum((low - high).max(axis=1), low.sum(axis=1) - most)
    if not curves.lists:
        excess = np.maximum(excess, least - high.sum(axis=1))
    return excess <= SLACK * most


def _moved_inside(curves: Curves, boxes: Array, limits: Array) -> Array:
    """Each box's try, moved into the box and within its limits."""
    low, high = boxes[:, LOW], boxes[:, HIGH]
    paid = np.clip(boxes[:, TRY], low, high)
    budgets = np.clip(paid.sum(axis=1), *limits.T)
    over = (paid.sum(axis=1) - budgets)[:, None]
    room = np.where(over > 0, paid - low, high - paid)
    paid -= over * (room / (room.sum(axis=1, keepdims=True) + 1e-300))
    return np.clip(paid, low, high) if curves.lists else spend(paid, budgets)
