"""Time the choice among price lists, against trying every choice that the budget allows."""

import math
import statistics
from functools import partial
from typing import Any

import numpy as np

import dplqr

from .jobs import Array, timed

ENTRIES, TIERS, SEEDS = 6, 5, range(3)
#: Enumeration is run up to this many choices, and past that is estimated from a part of them.
MOST = 200_000


def problem(n: int, alike: bool, seed: int) -> tuple[dplqr.Fusion, Array, float]:
    """The fitted linear rule, (n, TIERS, 2) whole prices with their ε, and a budget."""
    rng = np.random.default_rng(seed)
    truth = np.cumsum(rng.normal(0, 0.1, (3000, ENTRIES)), axis=1)
    sizes = np.full((n, 1, 1), 0.05) if alike else rng.uniform(0.02, 0.15, (n, 1, 1))
    forecasts = (
        truth + rng.normal(0, 0.05, truth.shape) + sizes * rng.normal(size=(n, *truth.shape))
    )
    psi = dplqr.LQR(1, 1, -1, 1, 1, ENTRIES).regret_matrix
    steps = np.stack([rng.integers(20, 100, (n, TIERS)), rng.uniform(1, 6, (n, TIERS))], axis=2)
    quotes = (steps[[0] * n] if alike else steps).cumsum(axis=1)
    return dplqr.LinearFusion.fit(psi, truth, forecasts, shrinkage=0.01), quotes, 100.0 * n


def affordable(quotes: Array, budget: float) -> float:
    """How many choices cost no more than the budget."""
    counts = np.ones(1)
    for quote in quotes:
        counts = np.convolve(counts, np.bincount([0, *quote[:, 0].astype(int)]))
    return float(counts[: int(budget) + 1].sum())


def enumeration(fusion: dplqr.Fusion, quotes: Array, budget: float, most: float) -> float:
    """The least regret among the affordable choices, or among the first ``most`` of them."""
    costs, variances = np.zeros(1), np.zeros((1, 0))
    for quote in quotes:
        prices, noise = np.append(0, quote[:, 0]), np.append(1e30, 2 / quote[:, 1] ** 2)
        old, new = (x[: int(most)] for x in np.nonzero(costs[:, None] + prices <= budget))
        costs, variances = costs[old] + prices[new], np.column_stack([variances[old], noise[new]])
    batches = np.array_split(variances, math.ceil(len(variances) / 1000))
    return min(fusion.solve(batch).regret.min() for batch in batches)


def measure() -> list[dict[str, Any]]:
    """Median times over the seeds, and the search's longest time and widest gap."""
    rows = []
    for n, alike in [(5, False), (7, False), (20, False), (20, True)]:
        ours, theirs, counts, gaps = [], [], [], []
        for seed in SEEDS:
            fusion, quotes, budget = problem(n, alike, seed)
            sources = [dplqr.Source.from_prices(quote, scope="entry") for quote in quotes]
            seconds, plan = timed(partial(dplqr.allocate, fusion, sources, budget, time_limit=60))
            counts.append(count := affordable(quotes, budget))
            tried = count if count <= MOST else 5000
            slow, least = timed(partial(enumeration, fusion, quotes, budget, tried))
            assert plan.lower_bound <= least
            assert tried < count or math.isclose(plan.expected_regret, least, rel_tol=1e-6)
            ours.append(seconds)
            gaps.append(plan.gap)
            theirs.append(slow * count / tried)
        rows.append(
            {
                "vendors": n,
                "alike": alike,
                "choices": statistics.median(counts),
                "seconds": statistics.median(ours),
                "slowest": max(ours),
                "gap": max(gaps),
                "enumeration": statistics.median(theirs),
                "estimated": max(counts) > MOST,
            }
        )
    return rows
