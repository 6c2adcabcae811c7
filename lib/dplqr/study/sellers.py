"""Simulated vendors, which answer for N windows at once and keep the account of a real one."""

from abc import ABC, abstractmethod

import numpy as np

from .._checks import Array, Origins
from ..buyer.rule import Order
from ..mechanisms.customer import PerCustomer, most_in_a_year
from ..source import Source
from ..vendor.customers import UNDER, refuse_more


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


class ForecastSeller(Seller):
    """It has (N, d) scaled forecasts of the windows at these origins, with NaN for none."""

    def __init__(self, source: Source, forecasts: Array, origins: Origins, horizon: int) -> None:
        super().__init__(source, ~np.isnan(forecasts.sum(axis=1)), origins[-1] + horizon)
        self._forecasts, self._steps = forecasts, origins[:, None] + np.arange(horizon)

    def _releases(self, rows: Origins, order: Order, rng: np.random.Generator) -> Array:
        np.add.at(self.exposure, self._steps[rows], order.epsilon)
        values = order.bounds.apply(self._forecasts[rows])
        return self.source.channel.simulate(order.question, values, order.share, rng)


class CustomerSeller(ForecastSeller):
    """One with a promise to each customer. ``times`` are those of all steps, in microseconds."""

    def __init__(
        self, source: Source, forecasts: Array, origins: Origins, horizon: int, times: np.ndarray
    ) -> None:
        super().__init__(source, forecasts, origins, horizon)
        self._times = times[self._steps]
        offered = self._times[self.can_answer]
        refuse_more(source, most_in_a_year(offered[:, 0], 1))
        refuse_more(source, most_in_a_year(offered, 1) / horizon)

    def statement(self) -> dict[str, float]:
        channel = self.source.channel
        assert isinstance(channel, PerCustomer)
        noise, horizon = channel.noise, self._times.shape[1]
        spending = noise.spending(self.epsilons)
        yearly = most_in_a_year(self._times, spending[:, None] / horizon)
        return super().statement() | {
            "total": float(noise.epsilon_of(spending.sum())),
            "delta": noise.delta if spending.any() else 0.0,
            "per_customer": float(noise.epsilon_of(yearly * UNDER)),
        }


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
