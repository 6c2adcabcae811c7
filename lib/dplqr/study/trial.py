"""One plan on the test windows, run as a controller would run it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..forecasting.windows import Origins
from ..fusion.base import Fusion
from ..fusion.correlated import CorrelatedFusion
from ..fusion.linear import LinearFusion
from ..plan import Plan
from ..privacy.filters import Recent
from .evaluation import score, simulated, within
from .record import track_record
from .rolling import refit, rolling_backtest
from .split import MIN_WINDOWS


class Part(NamedTuple):
    """One part of the split: N origins, (N, d) truth, (n, N, d) forecasts and an (N, d) prior."""

    origins: Origins
    truth: Array
    forecasts: Array
    prior: Array | None


class Refits(NamedTuple):
    """The settings of :func:`~dplqr.rolling_backtest`, in steps of the series."""

    window: int
    every: int
    delay: int
    rate: float = 0.5


@dataclass(frozen=True, eq=False)
class Trial:
    """How a plan did on N test windows, in scaled units.

    Attributes:
        plan: as it was made before the test.
        latest: the same payments, with the weights that the whole test leads to.
        forecast: (N, d) what the controller acted on.
        regret: (N,) the realised regret.
        modelled: (N,) the expected regret of the weights then in use.
        predicted: (N,) the same, corrected by its track record if the plan was refitted.
    """

    plan: Plan
    latest: Plan
    forecast: Array
    regret: Array
    modelled: Array
    predicted: Array


def try_plan(
    fusion: Fusion,
    plan: Plan,
    test: Part,
    refits: Refits | None,
    seed: int,
    clip: tuple[float, float] | None = None,
    counts: Mapping[int, Recent] | None = None,
    final: bool = True,
    noise: Array | None = None,
) -> Trial:
    """Draw the plan's noise, and combine. The paper's rule is never refitted.

    Without ``final`` the last refit is skipped, and ``latest`` is the plan as it was.
    """
    origins, truth, forecasts, prior = test
    releases = simulated(plan, forecasts, prior, seed, counts, noise)
    if refits is None or not isinstance(fusion, CorrelatedFusion | LinearFusion):
        fixed = score(fusion.psi, truth, within(clip, plan.combine(releases, prior)))
        expected = np.full(len(truth), plan.expected_regret)
        return Trial(plan, plan, fixed.forecast, fixed.regret, expected, expected)
    if clip is not None:
        raise ValueError("clip needs weights that stay fixed; turn the refits off")

    rolling = rolling_backtest(
        fusion, plan, truth, releases, prior, **refits._asdict(), origins=origins
    )
    forecast, last = rolling.forecast, 1.0
    if prior is not None and plan.prior_weights is not None:
        # Move from the prior only as far as such moves have lately paid: a regression through 0.
        move = forecast - prior
        paid, size = (np.vecdot(move @ fusion.psi, x) for x in (truth - prior, move))
        trust = _record(paid, size, origins, refits)
        if plan.codes and all(plan.codes):
            # Their weights are few, and one bad day should not overrule them. But under a half,
            # the full move does worse than none, and that must not last.
            lasting = _record(paid, size, origins, refits._replace(window=7 * refits.window))
            trust = np.minimum(4 * trust, np.where(lasting < 0.5, lasting, 1))
        trust = np.clip(trust, 0, 1)
        forecast, last = prior + trust[:-1, None] * move, float(trust[-1])
    latest = plan
    if final:
        seen = truth, plan.read(releases), prior, origins, origins[-1]
        rule = refit(fusion, plan, *seen, refits.window, refits.rate)
        latest = plan.with_weights(rule, rule.evaluate(plan.variances).weights, last)
    regret = score(fusion.psi, truth, forecast).regret
    predicted = corrected(rolling.modelled, regret, origins, refits)
    return Trial(plan, latest, forecast, regret, rolling.modelled, predicted)


def corrected(modelled: Array, regret: Array, origins: Origins, refits: Refits) -> Array:
    """(N,) expected regrets, times the recent ratio of realised to expected regret."""
    return modelled * _record(regret, modelled, origins, refits)[:-1]


def _record(found: Array, expected: Array, origins: Origins, refits: Refits) -> Array:
    """The track record as it is known at each origin, and then at the end."""
    seen = np.append(origins.searchsorted(origins - refits.delay, "right"), len(origins))
    spacing = np.median(np.diff(origins[:MIN_WINDOWS]))
    memory = max(max(refits.window / 7, 2 * refits.delay) / spacing, MIN_WINDOWS)
    return track_record(found, expected, seen, memory / 10, memory)
