"""Which vendors earn their pay, by a cumulative sum (CUSUM) test, and when the others get a trial.

A move that has the correlation c with the surprise can save c² of the regret. So a vendor must
reach a correlation whose square is its lowest price, as a share of what the free forecast loses.
Each round adds to its *score* the amount by which it passed that.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._checks import Array
from .._factors import TINY

#: The highest score, at which every vendor starts. At zero it is dropped.
FULL = 6.0
#: What a round without an answer takes from the score.
SILENCE = 0.5
#: However cheap it is, a vendor must reach this share of a well-informed source's correlation.
USEFUL = 0.3
#: A dropped vendor is bought in one of this many rounds, but rests for no more than this many.
TRIAL, LONGEST_REST = 20, 80
#: Under this score, a vendor's moves are only watched.
TRUSTED = 1.0
#: A window that lasts several rounds counts for as many, up to this.
WEEK = 7


@dataclass(frozen=True, eq=False)
class Standing:
    """Each of n vendors' score, and the rounds of rest that its trials have run up.

    A trial lasts while the score stays above zero. If that becomes full, the rest is forgiven.
    """

    score: Array
    rest: Array

    @classmethod
    def fresh(cls, n: int) -> Self:
        return cls(np.full(n, FULL), np.zeros(n))

    @property
    def resting(self) -> np.ndarray:
        """(n,) who is not to be asked."""
        return (self.score == 0) & (self.rest > 0)

    @property
    def trust(self) -> Array:
        """(n,) the scores, from 0 to 1."""
        return self.score / FULL

    @property
    def on_trial(self) -> np.ndarray:
        """(n,) who has been dropped, and has not had a full score since."""
        return (self.score == 0) | (self.rest > 0)

    def declining(self, unpaid: np.ndarray) -> "Standing":
        """Drop the (n,) unpaid whose scores have slipped, unless a trial has their money."""
        slipped = (self.score > 0) & (self.score < FULL - TRUSTED)
        dropped = unpaid & slipped & unpaid[self.on_trial].all()
        return Standing(np.where(dropped, 0, self.score), self.rest + TRIAL * dropped)

    def after(
        self, marks: Array, offered: np.ndarray, late: int = 0, crowded: bool = True
    ) -> "Standing":
        """After a round, with (N, n) marks that count in the windows where pay was offered.

        If outcomes are so many rounds ``late``, every trial is that much longer. If the budget is
        ``crowded``, a trial takes another's money, so those that wait for one share an allowance.
        """
        change = np.sum(marks * offered, axis=0) / np.maximum(offered.sum(axis=0), 1)
        score = np.clip(self.score + change, 0, FULL)
        tried = offered.any(axis=0) & (self.on_trial | (score == 0))
        rest = self.rest + TRIAL * tried
        waiting = max(crowded * np.sum(Standing(score, rest).resting), 1)
        rest = np.clip(rest - 1 / waiting, 0, LONGEST_REST + TRIAL * late)
        return Standing(score, np.where(score == FULL, 0, rest))


def correlations(products: Array, gains: Array) -> Array:
    """(N, n) the cosine of each move with the surprise, less the other moves times their gains.

    The (N, n + 1, n + 1) products are those of the surprise and the moves, in Ψ.
    """
    N, n = gains.shape
    # Row i makes up the surprise, less all moves but that of source i.
    left = np.concatenate([np.ones((N, n, 1)), -gains[:, None] * (1 - np.eye(n))], axis=2)
    with_each = left @ products
    squares = np.vecdot(with_each, left) * products.diagonal(axis1=1, axis2=2)[:, 1:]
    with_own = with_each[..., 1:].diagonal(axis1=1, axis2=2)
    return np.clip(with_own / np.sqrt(np.maximum(squares, TINY)), -1, 1)
