"""Spending one limit per record over repeated releases, for a controller that replans."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import regress
from .._labels import aligned, in_order
from ..controllers.lqr import LQR
from ..forecasting.windows import futures
from ..paper.laplace import simulate_releases, variance
from .laplace import Bounds, checked_bounds, checked_shares, noise_shares


@dataclass(frozen=True, eq=False)
class Schedule:
    """When one source releases, what it spends, and how the controller reads it.

    Attributes:
        period: the steps from one release to the next.
        epsilon: the ε of each whole release.
        shares: (d,) each entry's part of that ε.
        bounds: the (d,) lower and upper bounds to which forecasts are clipped.
        weights: (T + period - 1, p, d); with ``offset``, they estimate how far the series will be
            from the prior, from how far the release is.
        offset: (T + period - 1, p).
        expected_regret: per step, in closed loop, on data like the fitting sample.
    """

    period: int
    epsilon: float
    shares: Array
    bounds: tuple[Array, Array]
    weights: Array
    offset: Array
    expected_regret: float

    def spending(self, steps: int) -> Array:
        """The ε spent at each step."""
        return np.where(np.arange(check.count("steps", steps)) % self.period, 0, self.epsilon)

    def simulate(self, forecasts: ArrayLike, seed: int = 0) -> Array:
        """Simulated releases of (N, d) forecasts, one made at each step: a row per period."""
        d = len(self.shares)
        forecasts = check.array("forecasts", in_order("forecasts", forecasts), ("N", d))
        noise = simulate_releases(np.zeros_like(forecasts)[None], [1], seed)[0]
        spread = np.sqrt(_variances(self.bounds, self.epsilon, self.shares))
        return (np.clip(forecasts, *self.bounds) + spread * noise)[:: self.period]

    def beliefs(self, releases: ArrayLike, prior: ArrayLike) -> Array:
        """(N, T, p) forecasts for ``LQR.replan``, from the latest release and the prior.

        ``releases`` has a row for steps 0, period, ..., and ``prior`` has shape (N + T - 1, p).
        """
        _, p, d = self.weights.shape
        prior, T = check.steps("prior", prior, "L", p), d // p
        steps = np.arange(len(prior) - T + 1)
        expected = futures(prior, steps, T)
        at_releases = expected[:: self.period]
        releases = check.array("releases", in_order("releases", releases), at_releases.shape)
        ahead = np.einsum("spd,rd->rsp", self.weights, releases - at_releases)
        latest, age = np.divmod(steps[:, None], self.period)
        return expected.reshape(-1, T, p) + (ahead + self.offset)[latest, age + np.arange(T)]


def schedule_releases(
    system: LQR,
    series: ArrayLike,
    forecasts: ArrayLike,
    prior: ArrayLike,
    limit: float,
    window: int,
    *,
    bounds: Bounds = (0, 1),
    period: int | None = None,
    shaped: bool = True,
    shares: ArrayLike | None = None,
) -> Schedule:
    """The periodic schedule of least expected closed-loop regret that keeps to a limit per record.

    Args:
        system: the controller, which replans at every step.
        series: (N + T - 1, p) a stretch of the past to fit on.
        forecasts: (N, d) the source's noise-free forecast at each of its first N steps.
        prior: (N + T - 1, p) a free forecast of the series.
        limit: the most ε that any ``window`` consecutive steps may spend.
        window: the steps for which a record stays in the source's input.
        bounds: public bounds on the forecast, as for ``release``.
        period: fixes how often to release; by default every period up to ``window`` is tried.
        shaped: whether ε may be spread unevenly over the entries of a release. If so, it
            is also tried on only the first 1, 2, 4, ... steps.
        shares: (d,) fixes each entry's part of ε instead, in any units.
    """
    check.instance("system", system, LQR)
    T, p = system.horizon, system.p
    d = T * p
    limit = check.number("limit", limit, least=1e-15)
    window = check.count("window", window)
    periods = range(1, window + 1) if period is None else [check.count("period", period)]
    reach = T + max(window, periods[-1]) - 1  # the steps that one release may have to serve
    check.within("(horizon + window) times series", reach * p, check.MAX_ENTRIES)
    forecasts = check.array("forecasts", in_order("forecasts", forecasts), ("N", d))
    series, prior = aligned(series=series, prior=prior)
    series = check.steps("series", series, len(forecasts) + T - 1, p)
    prior = check.steps("prior", prior, len(series), p)
    check.count("the steps of series", len(series), least=reach + d + 1)
    box = checked_bounds(bounds, (d,))

    origins = np.arange(len(series) - reach + 1)
    surprises = futures(series - prior, origins, reach)
    news = np.clip(forecasts[origins], *box) - futures(prior, origins, T)
    joint = np.cov(news.T, surprises.T)
    miss = system.gains.penalty[0] @ system.gains.preview[0]
    cost = miss.T @ miss  # the regret matrix of one step's belief

    if shares is not None:
        shares = checked_shares(check.array("shares", shares, (d,)), (d,))
    # ε is shaped over this many first steps. With 0, it is spread evenly.
    shapes = [0]
    if shaped and shares is None:
        shapes += [T, *(2**j for j in range(T) if 2**j < T)]

    def assess(period: int, steps: int) -> Schedule:
        size = (T + period - 1) * p
        psi = np.zeros((size, size))
        for start in range(0, period * p, p):
            psi[start : start + d, start : start + d] += cost / period
        if shares is None:
            parts = noise_shares(psi[:d, :d], ranges=(box[1] - box[0]) * (np.arange(d) < steps * p))
        else:
            parts = shares / shares.sum()
        epsilon = math.nextafter(limit / math.ceil(window / period), 0)
        served, sent = slice(d, d + size), parts > 0
        cross = joint[served, :d] * sent
        seen = joint[:d, :d] * np.outer(sent, sent) + np.diag(_variances(box, epsilon, parts))
        weights = regress(seen, cross)
        offset = surprises.mean(axis=0)[:size] - weights @ news.mean(axis=0)
        regret = float(np.sum(psi * (joint[served, served] - weights @ cross.T)))
        return Schedule(
            period, epsilon, parts, box, weights.reshape(-1, p, d), offset.reshape(-1, p), regret
        )

    options = (assess(period, steps) for period in periods for steps in shapes)
    return min(options, key=lambda schedule: schedule.expected_regret)


def _variances(bounds: tuple[Array, Array], epsilon: float, shares: Array) -> Array:
    """Each entry's noise variance. An entry with no share has no weight, so it counts as zero."""
    return variance(epsilon * np.where(shares > 0, shares, np.inf), bounds[1] - bounds[0])
