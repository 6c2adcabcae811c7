"""What a plan really costs on test windows, and how sure one can be of the mean."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import aligned, by_name, in_order
from ..plan import Plan
from ..privacy.filters import Recent
from ..privacy.noise import simulate_releases
from ..privacy.symbols import SymbolCode


@dataclass(frozen=True, eq=False)
class Backtest:
    """One row per test window.

    Attributes:
        forecast: (N, d) what the controller acted on.
        regret: (N,) the realised regret.
        error: (N,) the Euclidean length of the forecast error.
    """

    forecast: Array
    regret: Array
    error: Array


def score(psi: ArrayLike, truth: ArrayLike, forecast: ArrayLike) -> Backtest:
    """Score any (N, d) forecast, such as a free baseline, against the (N, d) truth."""
    truth, forecast = aligned(truth=truth, forecast=forecast)
    truth = check.array("truth", truth, ("N", "d"))
    psi = check.array("psi", psi, (truth.shape[1],) * 2)
    forecast = check.array("forecast", forecast, truth.shape)
    miss = forecast - truth
    return Backtest(forecast, np.vecdot(miss @ psi, miss), np.sqrt(np.vecdot(miss, miss)))


def unit_noise(shape: tuple[int, ...], seed: int) -> Array:
    """(n, N, d) Laplace noise of scale one."""
    return simulate_releases(np.broadcast_to(0.0, shape), np.full(shape[0], 2), seed)


def simulated(
    plan: Plan,
    forecasts: Array,
    prior: ArrayLike | None,
    seed: int,
    counts: Mapping[int, Recent] | None = None,
    noise: Array | None = None,
) -> Any:
    """What the sources would send, with seeded noise. ``counts`` have theirs already.

    Plans that share a seed can share their ``noise``, from :func:`unit_noise`.
    """
    low, high = (0, 1) if plan.bounds is None else plan.bounds
    span = high - low
    noise = unit_noise(forecasts.shape, seed) if noise is None else noise
    releases = noise * (np.sqrt(plan.variances / 2)[:, None, None] * span)
    releases += forecasts
    if not plan.codes:
        return releases
    sent: list[Any] = list(releases)
    for i, code in enumerate(plan.codes):
        if isinstance(code, SymbolCode):
            if prior is None:
                raise ValueError("prior is missing; a symbol says how a forecast differs from it")
            known = check.array("prior", prior, forecasts[i].shape)
            sent[i] = code.simulate((forecasts[i] - low) / span, (known - low) / span, [seed, i])
        elif code:
            if not counts:
                raise ValueError("a plan with a source of counts is tested by its Study")
            sent[i] = counts[i]
    return sent


def within(clip: tuple[float, float] | None, forecast: Array) -> Array:
    """The forecast, clipped if there are bounds."""
    if clip is None:
        return forecast
    low, high = check.array("clip", clip, (2,))
    return np.clip(forecast, low, check.number("the upper end of clip", high, least=low))


def backtest(
    plan: Plan,
    psi: ArrayLike,
    truth: ArrayLike,
    forecasts: ArrayLike,
    prior: ArrayLike | None = None,
    *,
    seed: int = 0,
    clip: tuple[float, float] | None = None,
) -> Backtest:
    """Add the plan's simulated noise to (n, N, d) forecasts, combine them and score the result.

    Plans that are tested with one seed meet the same noise draws. ``clip`` bounds the combined
    forecast before it is scored. A plan with ``bounds`` takes real units, and its regret is scored
    on the scaled values, as its expected regret is.
    """
    check.instance("plan", plan, Plan)
    forecasts = by_name("forecasts", forecasts, plan.names)
    truth, forecasts, prior = aligned(truth=truth, forecasts=forecasts, prior=prior)
    forecasts = check.array("forecasts", forecasts, (len(plan.sources), "N", len(plan.offset)))
    ranges = 1 if plan.bounds is None else plan.bounds[1] - plan.bounds[0]
    fused = within(clip, plan.combine(simulated(plan, forecasts, prior, seed), prior))
    psi = check.array("psi", psi, (len(plan.offset),) * 2)
    return score(psi / np.outer(ranges, ranges), truth, fused)


def mean_interval(
    values: ArrayLike, block: int, *, resamples: int = 2000, seed: int = 0
) -> tuple[float, float]:
    """A 95% interval for the mean of a dependent sequence: Student's t on the means of blocks.

    Choose ``block`` well above the length over which values are dependent; overlapping windows
    alone make that the horizon. To compare two rules, pass their differences window by window.
    Few blocks give a wide interval, as they should. Nothing is drawn at random, so ``resamples``
    and ``seed`` have no effect.
    """
    from scipy.special import stdtrit

    values, block = (
        check.array("values", in_order("values", values), ("N",)),
        check.count("block", block),
    )
    if len(values) < 2 * block:
        raise ValueError(f"values has {len(values)} items, fewer than two blocks of {block}")
    blocks = len(values) // block
    edges = np.arange(blocks + 1) * len(values) // blocks
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    half = stdtrit(blocks - 1, 0.975) * means.std(ddof=1) / np.sqrt(blocks)
    return float(values.mean() - half), float(values.mean() + half)
