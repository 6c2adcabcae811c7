"""The loop of ask, answer, predict and observe, on arrays and with seeded noise.

Every test of a plan or a buyer goes through :func:`play`.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Array, Origins
from .._progress import step
from .._windows import Windows
from ..buyer.fitted import Frozen
from ..source import Source
from ..vendor.correction import WINDOWS, correction

if TYPE_CHECKING:
    from ..buyer.learner import Learner

#: Makes seeded releases of rows of values.
Noise = Callable[[Array], Array]


class Outcomes(NamedTuple):
    """What a vendor corrects by: the (N, d) truth, each window's time of day, and the lag."""

    truth: Array
    times: np.ndarray
    lag: int


class ForecastSeller:
    """A vendor with (N, d) scaled forecasts of the windows at these origins, NaN where it has none.

    Attributes:
        has: (N,) whether it can answer.
        exposure: for each step, the ε that its forecasts of that step have given up.
    """

    def __init__(
        self, values: Array, origins: Origins, horizon: int, outcomes: Outcomes | None = None
    ) -> None:
        self.has, self.exposure = ~np.isnan(values).any(axis=1), np.zeros(origins[-1] + horizon)
        self._values, self._origins, self._steps = values, origins, np.arange(horizon)
        self._outcomes, self._uses = outcomes, np.zeros(len(origins), int)
        self._answered: dict[object, list[int]] = defaultdict(list)

    def send(self, rows: Origins, noise: Noise, epsilon: float) -> tuple[Array, Array | float]:
        """The releases for these windows, and the ε that each costs."""
        values, origins = self._values[rows], self._origins
        if self._outcomes is None:
            np.add.at(self.exposure, origins[rows, None] + self._steps, epsilon)
            return noise(values), epsilon
        truth, times, lag = self._outcomes
        for k, row in enumerate(rows.tolist()):
            earlier = np.array((answered := self._answered[times[row]])[-WINDOWS - lag :], int)
            earlier = earlier[origins[earlier] + lag <= origins[row]][-WINDOWS:]
            earlier = earlier[self._uses[earlier] < WINDOWS]
            bias, used = correction(self._values[earlier] - truth[earlier])
            values[k] -= bias
            self._uses[earlier] += used
            self.exposure[origins[[row, *earlier[used].tolist()], None] + self._steps] += epsilon
            answered.append(row)
        return noise(values), epsilon


class CountSeller:
    """A vendor with (L, p) exact counts, which sends the ``back`` steps before each origin."""

    def __init__(self, counts: Array, origins: Origins, back: int) -> None:
        self._counts, self._noisy = counts, np.full_like(counts, np.nan)
        self._steps, self.exposure = origins[:, None] + np.arange(-back, 0), np.zeros(len(counts))
        self.has = (origins >= back) & np.isfinite(counts.sum(axis=1))[self._steps].all(axis=1)

    def send(self, rows: Origins, noise: Noise, epsilon: float) -> tuple[Array, Array | float]:
        """As for forecasts. A count is noised when it is first sent, and never again."""
        steps = np.unique(self._steps[rows])
        if len(new := steps[np.isnan(self._noisy[steps, 0])]):
            self._noisy[new], self.exposure[new] = noise(self._counts[new]), epsilon
        return self._noisy[self._steps[rows]].reshape(len(rows), -1), epsilon


Seller = ForecastSeller | CountSeller


class Played(NamedTuple):
    """The (N, d) scaled forecasts, and the (N, n) payments and ε of the releases that came."""

    forecast: Array
    payments: Array
    epsilons: Array


def play(
    rule: "Learner | Frozen",
    sellers: Sequence[Seller],
    windows: Windows,
    seed: int,
    outcomes: Callable[[Windows], Windows] = lambda cases: cases,
) -> Played:
    """Go through the windows in order. Those between two lessons of the rule are taken together.

    Each source has its own stream of noise, so rules that share a seed meet like draws.
    """
    (N, d), n = windows.priors.shape, len(sellers)
    streams, has = np.random.default_rng(seed).spawn(n), np.transpose([x.has for x in sellers])
    played = Played(np.empty((N, d)), *np.zeros((2, N, n)))
    for first, end in pairwise([0, *rule.blocks(windows.origins), N]):
        step(f"replaying window {first + 1:,} of {N:,}")
        rule.learn(windows.origins[first], outcomes)
        shares, sent = rule.shares, [np.zeros((0, 0))] * n
        block, got = windows[first:end], has[first:end] & (shares > 0)
        for i in np.flatnonzero(got.any(axis=0)).tolist():
            rows, source = first + np.flatnonzero(got[:, i]), rule.sources[i]
            noise = _noise(source, rule.question(i, block[got[:, i]]), shares[i], streams[i])
            sent[i], played.epsilons[rows, i] = sellers[i].send(
                rows, noise, shares[i] * source.parts(rule.sizes[i])
            )
            played.payments[rows, i] = rule.payments[i]
        played.forecast[first:end] = rule.forecast(block, got, sent)
    return played


def accounts(
    played: Played, sellers: Sequence[Seller], sources: Sequence[Source]
) -> list[dict[str, float]]:
    """For each source, what :meth:`Vendor.statement` would say."""
    return [
        {
            "releases": int(np.count_nonzero(epsilons)),
            "payments": float(payments.sum()),
            "per_release": float(epsilons.max()),
            "per_forecast": float(seller.exposure.max()),
            "total": float(epsilons.sum()),
            "delta": int(np.count_nonzero(epsilons)) * source.channel.delta,
        }
        for source, seller, payments, epsilons in zip(
            sources, sellers, played.payments.T, played.epsilons.T, strict=True
        )
    ]


def _noise(source: Source, question: dict, share: float, rng: np.random.Generator) -> Noise:
    return lambda values: source.channel.simulate(question, values, share, rng)
