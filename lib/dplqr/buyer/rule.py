"""What the loop that tests a buyer asks of its rule, and the simplest rule: a fixed plan."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._checks import Array, Origins
from .._exchange import padded
from .._windows import Windows
from ..forecasting.windows import UNSCALED, Scaling
from ..mechanisms.base import Question, Reader
from ..plan import Plan
from ..source import Source

#: For each source, what it sent for the windows that it answered.
Sent = Sequence[Array]
#: What a source sent that answered none.
NOTHING = np.zeros((0, 0))
#: Gives windows their outcomes, as far as those have been seen.
WithOutcomes = Callable[[Windows], Windows]


class Order(NamedTuple):
    """What one source is paid and asked.

    Attributes:
        share: the ε that its mechanism spends on each entry, symbol or event.
        epsilon: that of the whole release, which is the sum of its shares.
        bounds: for each window and entry, the scaled values that the source takes for 0 and 1.
    """

    payment: float
    share: float
    epsilon: float
    question: Question
    bounds: Scaling = UNSCALED


class Rule(Protocol):
    """Places orders, turns releases into forecasts, and may learn from the outcomes."""

    @property
    def sources(self) -> Sequence[Source]:
        """The n sources."""

    @property
    def asked(self) -> np.ndarray:
        """(n,) which of them get a request."""

    def blocks(self, origins: Origins) -> Origins:
        """The positions among these origins at which it may have learnt something new."""

    def learn(self, origin: int, outcomes: WithOutcomes) -> None:
        """Learn from the outcomes that are known when a window starts at this origin."""

    def order(self, i: int, windows: Windows) -> Order:
        """The order to source i for windows of one block."""

    def forecast(self, windows: Windows, answered: np.ndarray, sent: Sent) -> Array:
        """The (N, d) scaled forecasts of windows of one block, of which (N, n) were answered."""


class FixedRule:
    """A plan that never learns. As in the paper, Laplace noise is added without clipping."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.sources, self.asked = plan, plan.sources, plan.epsilons > 0
        codes = plan.codes or [None] * len(plan.sources)
        self._readers = [Reader(code, plan.offset, level_of(code)) for code in codes]

    def blocks(self, origins: Origins) -> Origins:
        return origins[:0]

    def learn(self, origin: int, outcomes: WithOutcomes) -> None:
        """It takes no notice of outcomes."""

    def order(self, i: int, windows: Windows) -> Order:
        source, payment, d = self.sources[i], self.plan.incentives[i], len(self.plan.offset)
        share = source.share(source.terms(payment), d)
        question = source.channel.question(self._readers[i], windows, source.sensitivity)
        return Order(payment, share, share * source.parts(d), question | {"clip": False})

    def forecast(self, windows: Windows, answered: np.ndarray, sent: Sent) -> Array:
        numbers: Any = []
        for source, reader, releases in zip(self.sources, self._readers, sent, strict=True):
            if not len(releases):  # it is not bought
                numbers.append(np.zeros(windows.priors.shape))
            elif source.channel.entrywise:
                numbers.append(releases)
            else:
                read = source.channel.numbers(reader, releases, windows)
                numbers.append(padded(read, len(self.plan.offset)))
        return self.plan.weigh(numbers, windows.priors)


def level_of(code: Any) -> Array:
    """What a fitted code takes as usual for its source: for counts, its share of each series."""
    return getattr(code, "share", np.zeros(0))
