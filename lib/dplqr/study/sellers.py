"""Simulated vendors, which answer for N windows at once and keep the account of a real one."""

from abc import ABC, abstractmethod
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._checks import Array, Origins
from ..buyer.rule import Order
from ..source import Source
from ..vendor.correction import WINDOWS, correction


class Seller(ABC):
    """A source, and for each of N windows whether it can answer.

    Attributes:
        payments: (N,) with 0 where it sold nothing.
        epsilons: (N,) the ε of each release, likewise.
        exposure: for each step of the series, the ε that its values for that step have given up.
    """

    def __init__(self, source: Source, can_answer: np.ndarray, steps: int) -> None:
        self.source, self.can_answer = source, can_answer
        self.payments, self.epsilons = np.zeros((2, len(can_answer)))
        self.exposure = np.zeros(steps)

    def sell(self, rows: Origins, order: Order, rng: np.random.Generator) -> Array:
        """Seeded releases for the windows in these rows."""
        self.payments[rows], self.epsilons[rows] = order.payment, order.epsilon
        return self._releases(rows, order, rng)

    def statement(self) -> dict[str, float]:
        """What :meth:`Vendor.statement` would say."""
        releases = int(np.count_nonzero(self.epsilons))
        return {
            "releases": releases,
            "payments": float(self.payments.sum()),
            "per_release": float(self.epsilons.max()),
            "per_forecast": float(self.exposure.max()),
            "total": float(self.epsilons.sum()),
            "delta": releases * self.source.channel.delta,
        }

    @abstractmethod
    def _releases(self, rows: Origins, order: Order, rng: np.random.Generator) -> Array:
        """Make them, and add to the exposure."""


class Outcomes(NamedTuple):
    """What a vendor corrects by: the (N, d) truth, each window's time of day, and the lag."""

    truth: Array
    times: np.ndarray
    lag: int


class ForecastSeller(Seller):
    """It has (N, d) scaled forecasts of the windows at these origins, with NaN where it has none.

    Given the outcomes, it corrects its bias as a :class:`Vendor` does.
    """

    def __init__(
        self,
        source: Source,
        forecasts: Array,
        origins: Origins,
        horizon: int,
        outcomes: Outcomes | None = None,
    ) -> None:
        super().__init__(source, ~np.isnan(forecasts.sum(axis=1)), origins[-1] + horizon)
        self._forecasts, self._origins = forecasts, origins
        self._steps = origins[:, None] + np.arange(horizon)
        self._outcomes, self._uses = outcomes, np.zeros(len(origins), int)
        self._sold: dict[object, list[int]] = defaultdict(list)  # by the time of day

    def _releases(self, rows: Origins, order: Order, rng: np.random.Generator) -> Array:
        forecasts = self._forecasts[rows]
        if self._outcomes is None:
            np.add.at(self.exposure, self._steps[rows], order.epsilon)
        else:
            for k, row in enumerate(rows.tolist()):
                bias, earlier = self._bias(row, self._outcomes)
                forecasts[k] -= bias
                # A step that is in several of these windows still pays once for the release.
                self.exposure[self._steps[[row, *earlier.tolist()]]] += order.epsilon
        return self.source.channel.simulate(order.question, forecasts, order.share, rng)

    def _bias(self, row: int, outcomes: Outcomes) -> tuple[Array | float, Origins]:
        """The bias to take off one window, and the earlier rows that it is found from."""
        sold = self._sold[outcomes.times[row]]
        earlier = np.array(sold[-WINDOWS - outcomes.lag :], int)
        earlier = earlier[self._origins[earlier] + outcomes.lag <= self._origins[row]][-WINDOWS:]
        earlier = earlier[self._uses[earlier] < WINDOWS]
        bias, used = correction(self._forecasts[earlier] - outcomes.truth[earlier])
        self._uses[earlier] += used
        sold.append(row)
        return bias, earlier[used]


class CountSeller(Seller):
    """It has (L, p) exact counts, and sends the ``back`` steps before each origin.

    A count is noised when it is first sent, and never again.
    """

    def __init__(
        self, source: Source, counts: Array, origins: Origins, back: int, can_answer: np.ndarray
    ) -> None:
        super().__init__(source, can_answer, len(counts))
        self._counts, self._noisy = counts, np.full_like(counts, np.nan)
        self._steps = origins[:, None] + np.arange(-back, 0)

    def _releases(self, rows: Origins, order: Order, rng: np.random.Generator) -> Array:
        steps = np.unique(self._steps[rows])
        new = steps[np.isnan(self._noisy[steps, 0])]
        if len(new):
            exact = self._counts[new]
            self._noisy[new] = self.source.channel.simulate(order.question, exact, order.share, rng)
            self.exposure[new] = order.epsilon
        return self._noisy[self._steps[rows]].reshape(len(rows), -1)
