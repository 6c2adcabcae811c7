"""How the search splits its boxes of payments, and where it tries next."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ..curves import SLACK, Curves
from ..fusion.base import Fusion
from .acs import spend
from .relaxation import Relaxation, tighten

# A box is a (5, n) array: two corners, the payments to try next, and its parent's try and move.
LOW, HIGH, TRY, _LAST_TRY, _LAST_MOVE = range(5)


def identical_sources(fusion: Fusion, curves: Curves) -> list[list[int]]:
    """Groups of identical sources. Some optimum pays each group in falling order."""
    alike: dict[object, list[int]] = {}
    d, floors = len(fusion.psi), fusion.floors.sum(axis=1).tolist()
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


def payable(curves: Curves, payments: Array, budgets: Array) -> Array:
    """Payments with each list's cut down to a price. What that frees goes to the other sources."""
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
    budgets: Array,
    groups: list[list[int]],
) -> tuple[NDArray[np.intp], Array]:
    """The row of each new box's parent, and the boxes that replace the live parents.

    They cover the parents, up to the order of identical sources. The rest bears only on speed.
    """
    move = found.incentives - parents[:, TRY]
    next_try = parents[:, TRY] + _step_length(parents, move)[:, None] * move
    boxes = np.stack([found.low, found.high, next_try, parents[:, TRY], move], axis=1)

    # Split the source whose gain is most overstated or furthest from where the minorant is exact,
    # unless the bound has just cut its interval down by itself.
    shift = np.abs(found.gains - tried_gains)
    relative_shift = shift / (found.gains + tried_gains + 1e-300)
    scores = found.peaks - found.gains + 0.3 * shift * relative_shift
    widths = found.high - found.low
    chosen = np.arange(len(boxes)), np.where(widths > 0, scores, -np.inf).argmax(axis=1)
    width_before = parents[:, HIGH][chosen] - parents[:, LOW][chosen]
    split = np.flatnonzero(alive & (widths[chosen] > 0.6 * width_before))
    source, edge = chosen[1][split], widths[chosen] / 4
    cut = np.clip(found.incentives[chosen], found.low[chosen] + edge, found.high[chosen] - edge)
    uppers = boxes[split]
    uppers[np.arange(len(split)), LOW, source] = boxes[split, HIGH, source] = cut[split]
    for i in curves.lists.keys() & set(source.tolist()):  # a list is cut between two tiers
        prices, rows = curves.lists[i], split[source == i]
        tier = prices.tier(cut[rows])
        boxes[rows, HIGH, i], uppers[source == i, LOW, i] = prices.payments[[tier, tier + 1]]
    rows = np.concatenate([np.flatnonzero(alive), split])
    boxes = np.concatenate([boxes[alive], uppers])

    for group in groups:  # these are paid in falling order
        boxes[:, HIGH, group] = np.minimum.accumulate(boxes[:, HIGH, group], axis=1)
        boxes[:, LOW, group[::-1]] = np.maximum.accumulate(boxes[:, LOW, group[::-1]], axis=1)
        boxes[:, TRY, group[::-1]] = np.sort(boxes[:, TRY, group], axis=1)
    if groups or curves.lists:
        feasible = _is_feasible(curves, boxes[:, LOW], boxes[:, HIGH], budgets[rows])
        rows, boxes = rows[feasible], boxes[feasible]
    boxes[:, LOW], boxes[:, HIGH] = tighten(curves, boxes[:, LOW], boxes[:, HIGH], budgets[rows])
    boxes[:, TRY] = _moved_inside(curves, boxes, budgets[rows])
    return rows, boxes


def _step_length(parents: Array, move: Array) -> Array:
    """The share of the move to take: all of it, or a secant step if the last one overshot."""
    change = parents[:, _LAST_MOVE] - move
    along = np.vecdot(parents[:, TRY] - parents[:, _LAST_TRY], change)
    norm = np.vecdot(change, change)
    overshot = (along > 0) & (along < norm) & parents[:, _LAST_MOVE].any(axis=1)
    return np.maximum(np.divide(along, norm, out=np.ones_like(norm), where=overshot), 0.02)


def _is_feasible(curves: Curves, low: Array, high: Array, budgets: Array) -> NDArray[np.bool_]:
    """Whether each box holds payments that fit its budget. Only lists may leave money over."""
    excess = np.maximum((low - high).max(axis=1), low.sum(axis=1) - budgets)
    if not curves.lists:
        excess = np.maximum(excess, budgets - high.sum(axis=1))
    return excess <= SLACK * budgets


def _moved_inside(curves: Curves, boxes: Array, budgets: Array) -> Array:
    """Each box's try, moved into the box and onto the budget."""
    low, high = boxes[:, LOW], boxes[:, HIGH]
    paid = np.clip(boxes[:, TRY], low, high)
    over = (paid.sum(axis=1) - budgets)[:, None]
    room = np.where(over > 0, paid - low, high - paid)
    paid -= over * (room / (room.sum(axis=1, keepdims=True) + 1e-300))
    return np.clip(paid, low, high) if curves.lists else spend(paid, budgets)
