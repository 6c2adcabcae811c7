"""Noise that hides one customer, and the sum of what that customer gives up in a year.

The secret is not the whole forecast. It is a change of at most ``customer`` to each entry, in the
series' own units. So the noise does not depend on any bounds, and nothing is clipped.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._windows import Windows
from .additive import NoisyForecast
from .base import Question, Reader
from .history import LASTING, History

#: 365 days, in microseconds.
YEAR = 365 * 24 * 3600 * 10**6
#: A forecast that is this many times the bounds' width outside them is taken for a mistake.
_ABSURD = 100


@dataclass(frozen=True)
class PerCustomer(NoisyForecast):
    """Laplace or Gaussian ``noise``, of the same size in real units on every entry.

    Attributes:
        customer: the most that one customer moves an entry, in real units.
        per_year: the releases among which a year's ε is divided.
        span: for each series, the real amount that one unit of the values stands for.
    """

    noise: NoisyForecast
    customer: float
    per_year: int
    span: tuple[float, ...] = (1.0,)

    scopes = ("customer",)
    clips = False

    def __post_init__(self) -> None:
        noise = self.noise
        vars(self).update(title=noise.title, divisible=noise.divisible, delta=noise.delta)

    @property
    def sensitivity(self) -> float:
        """The most that the customer moves a scaled entry of any series."""
        return self.customer / min(self.span)

    def one_release(self, yearly: Any) -> Any:
        """The ε of a release that spends one part in ``per_year`` of a year's ε."""
        return self.noise.epsilon_of(self.noise.spending(yearly) / self.per_year)

    def whole_year(self, epsilon: Any) -> Any:
        """The ε of ``per_year`` releases that each have this one."""
        return self.noise.epsilon_of(self.noise.spending(epsilon) * self.per_year)

    def mu(self, epsilon: Any) -> Any:
        return self.noise.mu(epsilon)

    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        return self.noise.variance(epsilon, self.sensitivity, entries)

    def design(self, history: History, epsilon: float, sensitivity: float, level: Any) -> Reader:
        d = len(history.psi)
        variances = self.noise.variance(epsilon, self.customer, d) / np.resize(self.span, d) ** 2
        # A buyer that expected each step to have its own surprise would take the noise for news.
        return self.reader(replace(history, lasting=LASTING), variances, level)

    def question(self, reader: Reader, windows: Windows, sensitivity: float) -> Question:
        terms = {"customer": self.customer, "per_year": self.per_year}
        return terms | ({"delta": self.delta} if self.delta else {})

    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        """Values and release are in real units. Rounding in scaled ones could enlarge a change."""
        self.noise.check(question)
        return self.noise.protect(np.clip(values, -1e100, 1e100), epsilon, self.customer)

    def simulate(
        self, question: Question, values: Array, epsilon: float, rng: np.random.Generator
    ) -> Array:
        return self.perturb(values, epsilon, self.sensitivity, rng)

    def perturb(
        self, values: Array, epsilon: float, sensitivity: float, rng: np.random.Generator
    ) -> Array:
        span = np.resize(self.span, values.shape[-1])
        return self.noise.perturb(values * span, epsilon, self.customer, rng) / span

    def limits(self, reader: Reader, epsilon: float, sensitivity: float) -> tuple[float, float]:
        low, high = super().limits(reader, epsilon, sensitivity)
        return low - _ABSURD, high + _ABSURD

    def informed(self, reader: Reader, windows: Windows) -> Array:
        return windows.surprises


def most_in_a_year(times: ArrayLike, amounts: ArrayLike, longer: int = 0) -> float:
    """The largest sum of the amounts whose times lie within any 365 days, or so much ``longer``.

    Times are in microseconds.
    """
    order = np.argsort(times, axis=None)
    if not order.size:
        return 0.0
    amounts = np.broadcast_to(amounts, np.shape(times)).ravel()[order]
    times = np.ravel(times)[order]
    ends, sums = times.searchsorted(times + YEAR + longer), np.append(0, np.cumsum(amounts))
    first = np.argmax(sums[ends] - sums[:-1])
    return float(amounts[first : ends[first]].sum())  # afresh, as a running sum gathers rounding
