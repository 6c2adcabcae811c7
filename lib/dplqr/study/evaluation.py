"""What a plan really costs on test windows, and how sure one can be of the mean."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array, Origins
from .._labels import aligned, by_name, in_order
from .._windows import Windows
from ..buyer.rule import FixedRule
from ..forecasting.knowledge import Timing
from ..plan import Plan
from .play import play
from .sellers import ForecastSeller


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
    _, N, d = forecasts.shape
    low, high = (0, 1) if plan.bounds is None else plan.bounds
    if any(source.channel.counted for source in plan.sources):
        raise ValueError("a plan with a source of counts is tested by its Study")
    if plan.prior_weights is None and not plan.codes:
        prior = np.zeros((N, d))
    elif prior is None:
        raise ValueError("prior is missing; this plan was fitted with a prior forecast")
    span, origins = high - low, np.arange(N)
    windows = Windows(origins=origins, priors=(check.array("prior", prior, (N, d)) - low) / span)
    sellers = [
        ForecastSeller(source, (values - low) / span, origins, horizon=1)
        for source, values in zip(plan.sources, forecasts, strict=True)
    ]
    fused = low + span * play(FixedRule(plan), sellers, windows, check.seed(seed))
    psi = check.array("psi", psi, (d, d))
    return score(psi / np.outer(span, span), truth, within(clip, fused))


def mean_interval(values: ArrayLike, block: int) -> tuple[float, float]:
    """A 95% interval for the mean of a dependent sequence: Student's t on the means of blocks.

    Choose ``block`` well above the length over which values are dependent; overlapping windows
    alone make that the horizon. To compare two rules, pass their differences window by window.
    Few blocks give a wide interval, as they should.
    """
    from scipy.special import stdtrit

    values = check.array("values", in_order("values", values), ("N",))
    block = check.count("block", block)
    if len(values) < 2 * block:
        raise ValueError(f"values has {len(values)} items, fewer than two blocks of {block}")
    blocks = len(values) // block
    edges = np.arange(blocks + 1) * len(values) // blocks
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    half = stdtrit(blocks - 1, 0.975) * means.std(ddof=1) / np.sqrt(blocks)
    return float(values.mean() - half), float(values.mean() + half)


def seasonal_interval(
    origins: Origins, timing: Timing, values: Array
) -> tuple[float, float, float]:
    """The mean of one value for each window, and its interval, as :meth:`Study.interval` says."""
    if len(values) < 4:
        raise ValueError(f"an interval needs 4 windows without a gap, and there are {len(values)}")
    block = max(timing.season, 4 * timing.lag) / np.median(np.diff(origins))
    block = np.clip(np.ceil(block), len(values) // 20, len(values) // 4)
    return float(values.mean()), *mean_interval(values, int(block))
