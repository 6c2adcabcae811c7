"""How much to pay in total."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._progress import task
from ..curves import Curves
from ..fusion.base import Fusion
from ..plan import Plan
from ..source import Source
from .acs import has_prior
from .allocation import MAX_BUDGET, allocate, as_plans, checked_sources, solver_errors, sweep
from .branch import MAX_ROUNDING, Incumbents, branch_and_bound

_LATE = "the search for the {} budget ran out of time; raise time_limit to finish it"


def least_budget(
    fusion: Fusion,
    sources: Sequence[Source],
    regret: float,
    tolerance: float = 1e-4,
    *,
    time_limit: float | None = None,
    progress: bool = True,
) -> Plan:
    """The cheapest plan whose expected regret is at most ``regret``, found by bisection.

    Its budget is within a share ``tolerance`` of the least. After ``time_limit`` seconds it warns,
    and returns the cheapest such plan so far. ``progress`` is as for :func:`allocate`.
    """
    regret = check.number("regret", regret, least=0)
    tolerance = check.number("tolerance", tolerance, least=1e-9, most=1)
    limit = _TimeLimit(time_limit)

    def unsettled(plan: Plan) -> bool:
        """Whether a search that missed the regret was cut short before it could rule it out."""
        if time_limit is None or plan.lower_bound is None:
            return False
        return plan.lower_bound <= regret and plan.lower_bound < 0.9999 * plan.expected_regret

    with task(check.truth("progress", progress)):
        free, plan = sweep(fusion, sources, budget_range(fusion, sources), time_limit=limit.half())
        if free.expected_regret <= regret:
            return free
        if plan.expected_regret > regret and unsettled(plan):
            wanted = f"a regret of {regret:g}"
            raise ValueError(f"no plan with {wanted} was found in time; raise time_limit")
        if plan.expected_regret > regret:
            reason = f"no budget gives less than {plan.expected_regret:.6g}"
            raise ValueError(f"regret {regret:g} is out of reach: {reason}")
        too_low, proved = free.budget, True
        while plan.budget - too_low > tolerance * plan.budget and not limit.passed():
            middle = allocate(fusion, sources, (too_low + plan.budget) / 2, time_limit=limit.half())
            if middle.expected_regret <= regret:
                plan = middle
            else:
                too_low = middle.budget
                proved = proved and not unsettled(middle)
    if plan.budget - too_low > tolerance * plan.budget or not proved:
        warnings.warn(_LATE.format("least"), stacklevel=2)
    return replace(plan, budget=plan.spent)


def best_budget(
    fusion: Fusion,
    sources: Sequence[Source],
    price: float = 1.0,
    tolerance: float = 1e-3,
    *,
    time_limit: float | None = None,
    progress: bool = True,
) -> Plan:
    """The plan that minimises ``expected_regret + price * budget``, within a share ``tolerance``.

    ``price`` is what one unit of payment is worth in units of control cost. After ``time_limit``
    seconds it warns, and returns the best plan so far. ``progress`` is as for :func:`allocate`.
    """
    price = check.number("price", price, above=0)
    with task(check.truth("progress", progress)):
        return least_total(fusion, sources, lambda x: x / price, None, tolerance, time_limit).plan


class Total(NamedTuple):
    """A plan, what its regret and its payments cost together, and a bound under any plan's cost."""

    plan: Plan
    cost: float
    bound: float


@solver_errors()
def least_total(
    fusion: Fusion,
    sources: Sequence[Source],
    cost: Callable[[Array], Array],
    most: float | None,
    tolerance: float,
    time_limit: float | None = None,
) -> Total:
    """Minimise ``cost(regret) + payments``, for a rising cost, and pay no more than ``most``.

    One search covers all budgets. Where rounding would decide its bound, that is ``cost(0)``.
    """
    tolerance = check.number("tolerance", tolerance, least=1e-6, most=1)
    deadline, sources = _TimeLimit(time_limit).deadline, checked_sources(fusion, sources)
    curves = Curves(sources, len(fusion.psi), fusion.codes)
    unpaid = np.zeros((1, fusion.count))
    free = fusion.solve(curves.variances(unpaid))
    most = budget_range(fusion, sources)[1] if most is None else most
    budgets = np.minimum(cost(free.regret) - cost(np.zeros(1)), most)  # no more can be saved

    # Rounding is a share of the regret, so it comes off before the cost is taken.
    least_noise = curves.variances(unpaid + budgets)
    rounding = fusion.rounding_share(least_noise, fusion.solve(least_noise).regret)[0] + 1e-12
    kept = 1 - min(rounding, MAX_ROUNDING)
    best = Incumbents.none_yet(fusion, budgets, lambda regret: cost(kept * regret))
    best.offer(np.arange(1), unpaid, free)
    (bound,) = branch_and_bound(fusion, curves, budgets, best, tolerance, deadline)
    no_bound = np.array([np.nan])
    (plan,) = as_plans(fusion, sources, "global", budgets, best.incentives, best.weights, no_bound)
    plan = replace(plan, budget=plan.spent)
    at_plan, at_zero = cost(np.array([plan.expected_regret, 0]))
    total = at_plan + plan.spent
    if rounding > MAX_ROUNDING or np.isnan(bound):
        return Total(plan, total, at_zero)
    if time_limit is not None and bound < (1 - tolerance) * total:
        warnings.warn(_LATE.format("best"), stacklevel=4)

    # No plan that spends as little has a regret whose total would be under the bound.
    regrets = plan.expected_regret * (1 - np.geomspace(1e-12, 1, 300))
    lower_bound = float(regrets.max(where=cost(regrets) + plan.spent < bound, initial=0))
    return Total(replace(plan, lower_bound=lower_bound), total, min(bound, total))


class _TimeLimit:
    """A time limit for many searches, each of which gets half of what is left."""

    def __init__(self, limit: float | None) -> None:
        allowed = np.inf if limit is None else check.number("time_limit", limit, least=0)
        self.deadline = time.monotonic() + allowed

    def passed(self) -> bool:
        return time.monotonic() >= self.deadline

    def half(self) -> float | None:
        left = self.deadline - time.monotonic()
        return None if left == np.inf else max(left, 0) / 2


def budget_range(fusion: Fusion, sources: Sequence[Source]) -> Array:
    """The least budget that has a plan, and one past which more money buys nothing.

    The least is 0, unless the rule has no prior and every source must be paid before it sends.
    """
    sources = checked_sources(fusion, sources)
    most = min(Curves(sources, len(fusion.psi)).saturating_budget(), MAX_BUDGET)
    return np.array([entry_price(fusion, sources), most])


def entry_price(fusion: Fusion, sources: Sequence[Source]) -> float:
    """The least budget that has a plan. No curve is tried at a large payment to find it."""
    if not has_prior(fusion) and not any(source.terms(0) for source in sources):
        return min(source.terms.cheapest for source in sources)
    return 0.0
