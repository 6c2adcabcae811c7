"""Branch and bound over the payments, for a batch of budgets at once."""

import heapq
import itertools
import time
import warnings
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._progress import step
from ..curves import SLACK, Curves
from ..fusion.base import Fused, Fusion, Minorant
from ..paper.acs import Trace, uniform
from .acs import closed_form_steps
from .boxes import HIGH, LEAST, LOW, TRY, children, identical_sources, mixed_variances, payable
from .relaxation import Cost, relax, value_of
from .shared import SharedBound, shares_bounds

#: The search stops, with a warning and its true gap, when its open boxes hold this many numbers.
MAX_OPEN_NUMBERS = 30_000_000
#: A bound is withheld if rounding may account for more than this share of it.
MAX_ROUNDING = 0.01
#: A staircase closes the gap slowly. So the search asks no less a gap, and tries no more boxes.
STAIRCASE_GAP, STAIRCASE_BOXES = 1e-4, 2000

_TANGENTS = 40  # for each source and box
_MAX_STAIRS = 2000  # likewise
_ROUNDING = 1e-12  # the share that covers the search's own arithmetic


class Incumbents(NamedTuple):
    """The best plan so far for each budget.

    A plan's value is its regret. If there is a ``cost``, it is the regret's cost plus the payments.
    """

    incentives: Array
    weights: Array
    values: Array
    gradients: Array
    cost: Cost | None = None

    @classmethod
    def of(cls, traces: list[Trace]) -> Self:
        """The plans at which ACS ended."""
        ends = [(x.path[-1], x.weights, x.history[-1], x.gradient) for x in traces]
        incentives, weights, regrets, gradients = map(np.array, zip(*ends, strict=True))
        return cls(incentives, weights, regrets, gradients)

    @classmethod
    def none_yet(cls, fusion: Fusion, budgets: Array, cost: Cost | None = None) -> Self:
        """Infinite values, which any plan beats, and equal payments to try first."""
        paid, weights = uniform(budgets, fusion.equal_weights())
        return cls(paid, weights, np.full(len(budgets), np.inf), np.zeros_like(paid), cost)

    def offer(self, owners: NDArray[np.intp], paid: Array, fused: Fused) -> Fused:
        """Keep each plan that beats the best for its owner, which is a budget's position."""
        values = value_of(fused.regret, paid.sum(axis=1), self.cost)
        for k, b in enumerate(owners.tolist()):
            if values[k] < self.values[b]:
                self.incentives[b], self.weights[b] = paid[k], fused.weights[k]
                self.values[b], self.gradients[b] = values[k], fused.gradient[k]
        return fused

    def limits(self, budgets: Array) -> Array:
        """The least and the most that a better plan need spend, as a row for each budget."""
        if self.cost is None:
            return np.column_stack([budgets, budgets])
        nothing = np.zeros(len(budgets))
        return np.column_stack([nothing, np.clip(self.values - self.cost(nothing), 0, budgets)])


def branch_and_bound(
    fusion: Fusion, curves: Curves, budgets: Array, best: Incumbents, gap: float, deadline: float
) -> Array:
    """Improve the best plans in place, and return lower bounds; NaN where rounding would decide.

    A bound is the least of all boxes, discarded or still open, so it holds if time runs out.
    """
    n, d = fusion.floors.shape
    values, cost = best.values, best.cost  # the values fall as the search goes on
    pruned = values.copy()  # the least bound of all that was cut away
    least_noise = curves.variances(budgets[:, None] * np.where(curves.listed, 1 + SLACK, 1))
    rounding = np.minimum(fusion.rounding_share(least_noise, values), MAX_ROUNDING) + _ROUNDING
    target = max(gap, STAIRCASE_GAP) if curves.any_general else gap
    # A box is pruned when its bound reaches this share of the best value.
    margins = 1 - np.maximum(0.98 * target - rounding, np.maximum(rounding, 1e-10))
    sharing = shares_bounds(fusion) and not curves.lists
    shared = SharedBound(fusion, rounding.max()) if sharing else None
    cells = _cells(curves, sharing)
    if cost is not None:  # each staircase is out by a stair, over a range of about √gap
        staircases = np.sum(~curves.convex & ~curves.listed)
        cells = max(cells, min(int(1.5 * staircases / np.sqrt(target)), _MAX_STAIRS))
    effort = 30 * n * d * cells + (0 if sharing else fusion.effort)  # for each box
    batch = int(np.clip(1e8 / effort, 1, 64))

    roots = np.zeros((len(budgets), 7, n))
    roots[:, LEAST:] = best.limits(budgets)[:, :, None]
    roots[:, HIGH] = curves.at_tiers(budgets[:, None].repeat(n, axis=1), budgets)
    roots[:, TRY] = best.incentives
    ticket = itertools.count()  # breaks ties, so the order never depends on anything else
    # An item is (bound / best value, ticket, owner, bound, box).
    queue = [(0.0, next(ticket), b, 0.0, box) for b, box in enumerate(roots) if values[b] > 0]

    def probe(
        owner: NDArray[np.intp], paid: Array, variances: Array
    ) -> tuple[Minorant, Array, NDArray[np.bool_]]:
        """A minorant for each try, its floors, and whether it comes from a solve right there."""
        if curves.lists:  # a try between two tiers gives a better bound, but it is no plan
            on_tier = (curves.at_tiers(paid) == paid) & (curves.variances(paid) == variances)
            is_plan, fused = on_tier.all(axis=1), fusion.solve(variances)
            best.offer(owner[is_plan], paid[is_plan], Fused(*(x[is_plan] for x in fused)))
            return *fusion.fitted_minorant(fused, variances), is_plan
        if shared is None:
            fused = best.offer(owner, paid, fusion.solve(variances))
            return fusion.minorant(fused, variances), fusion.floors, np.ones(len(owner), bool)

        def enough(bounds: Array) -> Array:
            needed = values[owner] * (1 + margins[owner]) / 2
            return value_of(bounds, paid.sum(axis=1), cost) / np.maximum(needed, 1e-300)

        minorant, solved = shared.minorants(
            variances,
            enough=enough,
            solve=lambda rows: best.offer(owner[rows], paid[rows], fusion.solve(variances[rows])),
            deadline=deadline,
        )
        return minorant, fusion.floors, solved

    groups, seen = identical_sources(fusion, curves), 0
    while queue:
        step(f"searching for payments, {seen:,} boxes, gap {1 - queue[0][0]:.1e}")
        started = time.monotonic()
        nodes = [heapq.heappop(queue) for _ in range(min(batch, len(queue)))]
        seen += len(nodes)
        _, _, owner, bounds, boxes = map(np.array, zip(*nodes, strict=True))
        variances = mixed_variances(curves, fusion.floors, boxes)
        minorant, floors, solved = probe(owner, boxes[:, TRY], variances)
        tried_gains = (minorant.masses / (variances[:, :, None] + floors)).sum(axis=2)
        # Rounding can keep the minorant under the regret even where it should touch it. No
        # amount of branching would close that gap.
        at_try = 1 / np.maximum(minorant.shared + tried_gains.sum(axis=1), 1e-300)
        at_try = value_of(at_try, boxes[:, TRY].sum(axis=1), cost)
        provable = np.minimum(values[owner], np.where(solved, at_try, np.inf))
        cutoffs = np.maximum(provable * margins[owner], 1e-300)
        boxes[:, LEAST:] = np.minimum(boxes[:, LEAST:], best.limits(budgets)[owner, 1, None, None])
        low, high, limits = boxes[:, LOW], boxes[:, HIGH], boxes[:, LEAST:, 0]
        found = relax(curves, floors, minorant, low, high, limits, cutoffs, cells, cost)
        bounds = np.maximum(bounds, found.bound)
        np.minimum.at(pruned, owner, np.maximum(bounds, cutoffs))

        alive = (bounds < cutoffs) & (values[owner] > 0)
        if alive.any():
            if not curves.convex.all():
                paid = payable(curves, found.whole[alive], limits[alive])
                best.offer(owner[alive], paid, fusion.solve(curves.variances(paid)))
            rows, parts = children(curves, boxes, found, tried_gains, alive, groups)
            for b, bound, box in zip(owner[rows].tolist(), bounds[rows], parts, strict=True):
                heapq.heappush(queue, (bound / values[b], next(ticket), b, bound, box))

        now = time.monotonic()
        if now + 2 * (now - started) > deadline and np.isfinite(values).all():
            break
        may_never_close = curves.any_general or rounding.min() > MAX_ROUNDING
        if may_never_close and seen > STAIRCASE_BOXES * len(budgets):
            break
        if len(queue) * (7 * n + 50) > MAX_OPEN_NUMBERS:
            message = "the search reached its memory limit; plan.gap is the gap it proved"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            break

    if not curves.lists and (not queue or curves.any_general):
        if not sharing:
            _polish(fusion, curves, budgets, best, gap, rounds=2)
        elif target < 0.01:  # solves are costly here, and a rough search is not worth one more
            _polish(fusion, curves, budgets, best, gap, rounds=1)
    for _, _, b, bound, _ in queue:
        pruned[b] = min(pruned[b], bound)
    rounding = fusion.rounding_share(least_noise, values) + _ROUNDING
    clear_of_underflow = (values > 1e-280) | (values == 0)
    certified = (rounding <= MAX_ROUNDING) & clear_of_underflow
    return np.where(certified, np.minimum(pruned, values) * (1 - rounding), np.nan)


def _cells(curves: Curves, sharing: bool) -> int:
    """Into how many pieces the relaxation cuts each source's interval."""
    # With shared bounds a box takes no solve, and its tangents are then most of its cost.
    cells = _TANGENTS // 2 if sharing else _TANGENTS
    if curves.any_general:  # a stair follows a curve less closely than a tangent does
        cells *= 4
    elif curves.listed.all():  # a list needs only its tiers
        cells = 1
    return max([cells, *(len(prices.tiers) for prices in curves.lists.values())])


def _polish(
    fusion: Fusion, curves: Curves, budgets: Array, best: Incumbents, gap: float, rounds: int
) -> None:
    """Rounds of ACS bring the plans closer to the optimum than the gap demands."""
    pay, weigh = closed_form_steps(fusion, curves)
    budgets = np.clip(best.incentives.sum(axis=1), *best.limits(budgets).T)
    moving = np.flatnonzero(budgets)
    for _ in range(rounds):
        if not moving.size:
            return
        before = best.values[moving]
        paid = pay(best.gradients[moving], best.incentives[moving], budgets[moving])
        best.offer(moving, paid, weigh(paid))
        moving = moving[best.values[moving] < before * (1 - gap / 10)]
