"""Time the book's auction among Florida's nine utilities, against trying every choice."""

import itertools
from functools import partial
from typing import Any

import numpy as np

import dplqr
from dplqr.errors import DataUnavailable
from dplqr.experiments import grids

from .jobs import Array, timed

DOLLARS, RATE, EPSILONS = 0.005, 0.25, (1, 2, 4)


def problem() -> tuple[dplqr.Fusion, list[dplqr.Source]]:
    """The linear rule for the 24 hours' total load, and the made-up costs."""
    load, said = (x[: 2 * grids.HISTORY] for x in grids.load(*grids.FLORIDA))
    fusion = dplqr.LinearFusion.fit(np.eye(24), *grids.totals(load, said))
    terms: dict[str, Any] = {"mechanism": "gaussian", "customer": grids.FACTORY}
    sizes = load[: grids.HISTORY].mean().round(-1)
    return fusion, [
        dplqr.Source.from_prices({RATE * size * x: x for x in EPSILONS}, **terms) for size in sizes
    ]


def enumeration(fusion: dplqr.Fusion, sources: list[dplqr.Source]) -> Array:
    """The payments. One pass over all choices serves for every vendor's absence too."""
    prices = np.array([source.terms.payments for source in sources])
    noise = np.array([source.variance(source.terms.payments, 24) for source in sources])
    each = np.arange(len(sources))
    choices = np.array([*itertools.product(range(len(EPSILONS) + 1), repeat=len(sources))])
    batches = np.array_split(noise[each, choices], len(choices) // 500)
    regrets = np.concatenate([fusion.solve(batch).regret for batch in batches])
    totals = DOLLARS * regrets + prices[each, choices].sum(axis=1)
    without = np.array([totals[choices[:, i] == 0].min() for i in each])
    return prices[each, choices[totals.argmin()]] + without - totals.min()


def measure() -> dict[str, Any] | None:
    """The median of three auctions, and one enumeration; None without the data."""
    try:
        fusion, sources = problem()
    except DataUnavailable:
        return None
    seconds, sale = timed(partial(dplqr.auction, fusion, sources, DOLLARS), 3)
    slow, payments = timed(partial(enumeration, fusion, sources))
    np.testing.assert_allclose(sale.payments, payments, atol=0.5)
    return {
        "vendors": len(sources),
        "choices": (len(EPSILONS) + 1) ** len(sources),
        "seconds": seconds,
        "enumeration": slow,
        "paid": float(sale.payments.sum()),
        "slack": sale.slack,
        "difference": float(abs(sale.payments - payments).max()),
    }
