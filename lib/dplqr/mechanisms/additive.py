"""Mechanisms that send the whole forecast, with noise of mean zero on each entry."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._windows import Windows
from .base import SCOPES, Mechanism, Question, Reader
from .history import History


class NoisyForecast(Mechanism):
    """The base of a mechanism that randomises each entry by itself, and leaves it unbiased.

    A subclass sets ``title`` and defines :meth:`variance` and :meth:`perturb`. It can then be
    planned for and replayed. To serve a :class:`Vendor`, it also defines :meth:`protect`. In all
    three, values lie from 0 to ``sensitivity``, and ``epsilon`` is that of one entry. The buyer
    shrinks the release towards the free forecast, and takes off the source's bias.
    """

    entrywise = divisible = clips = True
    scopes: tuple[str, ...] = SCOPES

    @abstractmethod
    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        """The most variance that the noise on an entry has. ``epsilon`` may be an array."""

    @abstractmethod
    def perturb(
        self, values: Array, epsilon: float, sensitivity: float, rng: np.random.Generator
    ) -> Array:
        """Seeded releases of (N, d) values, for experiments."""

    def protect(self, values: Array, epsilon: float, sensitivity: float) -> Array:
        """One real release of (d,) values, with noise that is safe to use."""
        raise ValueError(f"{self.title} is only simulated; define protect to make real releases")

    def check(self, question: Question) -> None:
        """Refuse a question that asks for a weaker promise than this mechanism's."""

    def spending(self, epsilon: Any) -> Any:
        """What adds up over releases that have this ε. For most mechanisms it is ε itself."""
        return epsilon

    def epsilon_of(self, spending: Any) -> Any:
        """The inverse of :meth:`spending`."""
        return spending

    def design(self, history: History, epsilon: float, sensitivity: float, level: Any) -> Reader:
        d = len(history.psi)
        variances = self.variance(epsilon, sensitivity, d) * np.resize(history.widths, d) ** 2
        return self.reader(history, variances, level)

    def reader(self, history: History, variances: Array | float, level: Any) -> Reader:
        """The reader for noise of one variance, or of one for each entry."""
        weights = history.estimator(variances)
        bias = np.zeros(len(weights)) if level is None else level
        return Reader(None, weights, bias, history.share(weights @ history.covariance))

    def question(self, reader: Reader, windows: Windows, sensitivity: float) -> Question:
        return {"sensitivity": sensitivity, "clip": True}

    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        self.check(question)
        # The noise follows from the range that is clipped to, so no range weakens the promise.
        top = check.number("sensitivity", question.get("sensitivity"), least=1e-15, most=1e15)
        sent = self.protect(np.clip(values, 0, top), epsilon, top)
        return _same_shape("protect", sent, values)

    def simulate(
        self, question: Question, values: Array, epsilon: float, rng: np.random.Generator
    ) -> Array:
        top = question["sensitivity"]
        if question["clip"]:
            values = np.clip(values, 0, top)
        return _same_shape("perturb", self.perturb(values, epsilon, top, rng), values)

    def size(self, reader: Reader) -> int:
        return reader.weights.shape[-1]

    def limits(self, reader: Reader, epsilon: float, sensitivity: float) -> tuple[float, float]:
        # Laplace noise passes 50 times its scale, which is sqrt(variance / 2), with that chance.
        far = 50 * np.sqrt(self.variance(epsilon, sensitivity, self.size(reader)) / 2)
        return -far, sensitivity + far

    def numbers(self, reader: Reader, sent: Array, windows: Windows) -> Array:
        return sent - windows.priors - reader.level

    def level(self, sent: Array, windows: Windows) -> Array:
        return np.mean(sent - windows.priors - windows.surprises, axis=0)


def _same_shape(method: str, sent: Array, values: Array) -> Array:
    if np.shape(sent) != values.shape:
        raise ValueError(f"{method} gave the shape {np.shape(sent)} for values of {values.shape}")
    return sent
