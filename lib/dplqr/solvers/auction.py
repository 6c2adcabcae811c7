"""The Vickrey-Clarke-Groves auction, in which a vendor does best to state its true costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._progress import task
from ..curves.kinds import NO_OFFER, Prices
from ..fusion.base import Fusion
from ..plan import Plan
from ..source import Source, names_of
from .acs import has_prior
from .allocation import checked_sources
from .budgets import Total, least_total


@dataclass(frozen=True, eq=False)
class Sale:
    """What an auction buys and pays. The arrays are in the order of the sources.

    Attributes:
        epsilons: the ε bought from each price list, or 0.
        costs: what each vendor said that its ε costs.
        payments: what each is paid, which is never less.
        slack: the most that any other price list could have added to a truthful vendor's profit.
        plan: the weights, and the expected regret. Its payments are the stated costs.
    """

    epsilons: Array
    costs: Array
    payments: Array
    slack: float
    plan: Plan


@task()
def auction(
    fusion: Fusion, sources: Sequence[Source], dollars: float, tolerance: float = 1e-6
) -> Sale:
    """Buy the ε that make the *total* least: the regret in dollars, plus the stated costs.

    A vendor is paid its stated cost, plus the amount by which the least total would rise without
    it. Its profit is then the least total without it, which it cannot influence, less the true
    total. So it gains nothing by misstating its costs. No budget limits the payments, and vendors
    can gain by acting together.

    Args:
        fusion: the rule that combines the releases. It must not depend on the stated costs, so
            give :func:`fit_codes` price lists of your own.
        sources: their price lists are the vendors' stated costs, in dollars.
        dollars: what one unit of regret costs.
        tolerance: the share of the total within which each search is proved to be best.
    """
    sources = checked_sources(fusion, sources)
    dollars = check.number("dollars", dollars, above=0)
    tolerance = check.number("tolerance", tolerance, least=1e-6, most=0.5)
    for name, source in zip(names_of(sources), sources, strict=True):
        if not isinstance(source.terms, Prices):
            raise ValueError(f"{name!r} has no price list; state its costs by Source.from_prices")
    if len(sources) == 1 and not has_prior(fusion):
        raise ValueError(
            "this rule has no forecast without its only vendor, so the payment would have no "
            "limit; add a vendor, or use the linear rule, which falls back on its prior"
        )

    def search(absent: int | None) -> Total:
        bids = [replace(x, curve=NO_OFFER) if i == absent else x for i, x in enumerate(sources)]
        return least_total(fusion, bids, lambda regret: dollars * regret, None, tolerance)

    whole = best = search(None)
    without: dict[int, Total] = {}
    while winners := [i for i in np.flatnonzero(best.plan.epsilons).tolist() if i not in without]:
        without |= {i: search(i) for i in winners}
        # Within the tolerance, a search without one vendor may do better than that with all.
        best = min([whole, *without.values()], key=lambda total: total.cost)

    # The best choice needs no loser, so a search without one would come within the tolerance of it.
    plan, rivals = best.plan, np.full(len(sources), best.cost / (1 - tolerance))
    rivals[[*without]] = [total.cost for total in without.values()]
    profits = np.where(plan.epsilons > 0, rivals - best.cost, 0)
    slack = float((rivals - whole.bound - profits).max())
    return Sale(plan.epsilons, plan.incentives, plan.incentives + profits, slack, plan)
