"""Exponential weights over a few candidates, with a running certificate for any sequence."""

import copy
from typing import Self

import numpy as np

from .._checks import Array


class Hedge:
    """Weights that follow whichever candidates have lately had the least loss.

    After t rounds with K candidates, the loss of what was played exceeds that of any candidate by
    at most ``temperature * (1 + ln K + 2 ln(t + 1))``, however late the losses come. That is a
    running certificate and no promise, since the run itself sets the temperature.

    Let the losses be squared errors of at most L, and let the weighted mean be played. If no loss
    comes late, the temperature never passes the larger of 3 L and the largest ``usual``. With two
    candidates and weights that are up to τ rounds old, 3 L gives way to
    ``L * (sqrt((τ + 1/2) t) + τ + 1 + τ ln(t + 1) / 2)``.

    Args:
        count: the number of candidates, K.
        won: the last one starts as if it had won this many rounds. They count towards t.

    Attributes:
        weights: (K,), of sum one.
        temperature: a loss of this size divides a weight by e. It never falls.
        gap: the total by which the played loss has exceeded the weights' own mix loss.
        excess: (K,) the total by which it has exceeded each candidate's.
    """

    def __init__(self, count: int, won: int = 0) -> None:
        self.weights, self.excess = np.full(count, 1 / count / (won + 1)), np.zeros(count)
        self.weights[-1] += won / (won + 1)
        self.temperature, self.gap, self.rounds = 0.0, 0.0, won

    @property
    def bound(self) -> float:
        """What no entry of ``excess`` can pass."""
        return float(self.temperature * (1 + np.log(len(self.weights) * (self.rounds + 1) ** 2)))

    def rescaled(self, factor: float) -> Self:
        """The same weights, for losses in a unit that makes them this many times as large."""
        hedge = copy.copy(self)
        hedge.temperature, hedge.gap = factor * self.temperature, factor * self.gap
        hedge.excess = factor * self.excess
        return hedge

    def learn(self, losses: Array, played: float, usual: float) -> None:
        """Take in a round's (K,) losses and the played one. ``usual`` is the least temperature."""
        self.rounds += 1
        self.temperature = max(self.temperature, usual)
        weights = self.weights * np.exp((losses.min() - losses) / self.temperature)
        self.gap += played - losses.min() + self.temperature * np.log(weights.sum())
        self.temperature = max(self.temperature, self.gap)
        self.excess = self.excess + played - losses
        shared = 1 / (self.rounds + 1)  # so that no candidate is ever out of reach
        self.weights = (1 - shared) * weights / weights.sum() + shared / len(weights)
