"""What a mechanism must answer, and what a buyer holds in order to read one.

The buyer calls ``design`` for a reader, and puts its ``question``. The source answers by
``release``, or in an experiment by ``simulate``. The buyer checks the answer against ``size`` and
``limits``, and reads its ``numbers``. Once the outcomes are known, it updates the ``level``.

To send a whole noisy forecast, subclass ``NoisyForecast``, which does all of that for you. Any
other mechanism of your own serves a buyer, a vendor and a replay, but no fixed plan or study.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .._windows import Windows
from ..errors import import_extra
from .history import History

SCOPES = ("entry", "release", "record")
#: For a release that is not sent: the variance, and the ε that its code is designed for.
SILENT, FAINT = 1e100, 1e-60
#: The public numbers that a request carries. For N windows, ``centre`` has a row for each.
Question = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns the k numbers of a release into a move away from the free forecast.

    Attributes:
        code: the mechanism's codebook or filter, if it has one.
        weights: (d, k), or (d,) for a weight on each entry.
        level: what is usual for the source, such as its bias. The buyer keeps it up to date.
        reach: the share of the free regret that a well-informed source would save through it.
        offset: (d,) added to the move.
        on_prior: (d, d) the part of the move that follows the free forecast, if there is one.
    """

    code: Any
    weights: Array
    level: Array = field(default_factory=lambda: np.zeros(0))
    reach: float = 1.0
    offset: Array | float = 0.0
    on_prior: Array | None = None

    def moves(self, numbers: Array, priors: Array) -> Array:
        """(N, d) from (N, k) numbers, multiplied in the precision that the weights are kept in."""
        precision = self.weights.dtype
        moves = weighted(numbers.astype(precision, copy=False), self.weights) + self.offset
        if self.on_prior is None:
            return moves
        return moves + priors.astype(precision, copy=False) @ self.on_prior.T


class Mechanism(ABC):
    """How a release is asked for, made and read.

    Forecasts are scaled by the buyer's bounds. ``epsilon`` is always that of one share: an entry,
    an event, or a whole release that is not divided.

    Attributes:
        title: its name in a sentence.
        scopes: what its ε can cover, from the weakest promise to the strongest.
        entrywise: whether it sends a forecast, with noise on each entry.
        divisible: whether each entry takes a share of ε.
        clips: whether it cuts a forecast off at the bounds, which then follow the series.
        counted: whether it sends past counts, each noised once, and no forecast.
        code: the type of its code.
        codes: what its codes are called, if it has any.
        delta: the δ of one release.
    """

    title = "A custom mechanism"
    scopes: tuple[str, ...] = SCOPES[1:]
    entrywise = divisible = clips = counted = False
    code: type = type(None)
    codes, delta = "", 0.0

    def __init_subclass__(cls, **options: Any) -> None:
        """Sources are hashed. A plain dataclass, which would forbid that, is hashed by its type."""
        super().__init_subclass__(**options)
        if vars(cls).get("__hash__") is None:
            cls.__hash__ = lambda self: hash(type(self))  # type: ignore[method-assign]

    def __str__(self) -> str:
        return self.title

    def mu(self, epsilon: Any) -> Any:
        """For Gaussian noise, how many standard deviations two inputs can be apart; else zero."""
        return 0.0

    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        """The variance of the noise on each entry or count, for a forecast of so many entries."""
        raise ValueError("the variance of this noise depends on its code; see plan.variances")

    @abstractmethod
    def design(self, history: History, epsilon: float, sensitivity: float, level: Any) -> Reader:
        """The reader that suits this ε, from the buyer's history. At first ``level`` is None."""

    @abstractmethod
    def question(self, reader: Reader, windows: Windows, sensitivity: float) -> Question:
        """What the source must be told."""

    @abstractmethod
    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        """One real release. It keeps ε for any question, or refuses it whatever the values are."""

    @abstractmethod
    def simulate(
        self, question: Question, values: Array, epsilon: float, rng: np.random.Generator
    ) -> Array:
        """A seeded release for each row of values. It protects nothing."""

    @abstractmethod
    def size(self, reader: Reader) -> int:
        """How many values a release has."""

    @abstractmethod
    def limits(self, reader: Reader, epsilon: float, sensitivity: float) -> tuple[float, float]:
        """The values between which an honest release lies, but for a chance of exp(-50)."""

    @abstractmethod
    def numbers(self, reader: Reader, sent: Array, windows: Windows) -> Array:
        """The (N, k) numbers that N releases stand for."""

    def for_entries(self, question: Question, entries: np.ndarray, count: int) -> Question:
        """The question for a forecast of ``count`` entries, on a day on which the clocks change.

        ``entries`` has the one that stands for each usual entry. An ``encoder`` has a row for each.
        """
        if "encoder" not in question:
            return question
        return question | {"encoder": np.eye(count)[entries].T @ question["encoder"]}

    def level(self, sent: Array, windows: Windows) -> Array:
        """The reader's level, as these releases and their outcomes show it. NaN is no news."""
        return np.zeros(0)

    def informed(self, reader: Reader, windows: Windows) -> Array | None:
        """The mean (N, k) numbers that an unbiased source would give, if it knew the outcomes.

        If this is defined, it takes the place of :meth:`level`. The level is then the source's
        bias, which the buyer moves by the difference between the two sources' moves.
        """
        return None


def weighted(numbers: Array, weights: Array) -> Array:
    """(..., d) from (..., k) numbers and (d, k) weights, or from a weight for each entry."""
    return numbers * weights if weights.ndim == 1 else numbers @ weights.T


def odds(epsilon: Any) -> Any:
    """u = 1 / (exp(ε) - 1), with a trace added so that a large ε does not make it zero."""
    return np.exp(-epsilon) / -np.expm1(-epsilon) + 1e-30


def opendp() -> Any:
    """OpenDP's prelude, with the features that its mechanisms need."""
    dp = import_extra("opendp.prelude", "opendp")
    dp.enable_features("contrib")
    return dp
