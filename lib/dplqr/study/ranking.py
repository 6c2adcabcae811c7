"""What each vendor was worth, and whom to buy from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._checks import Array
from ..buyer.learner import Learner
from .verdict import MARGIN, Interval, verdict


@dataclass(frozen=True, eq=False)
class Ranking:
    """Takes the vendors away one at a time, and credits each with what is lost as it goes.

    The next to go is the one whose saving falls furthest short of its pay, given those that are
    left. So the worths add up to the whole saving. Of two vendors that sell one forecast, the
    first to go is worth only the noise that it averages away, and the other gets the rest.

    Attributes:
        forecasts: the (N, d) forecasts from the (n,) sources that are kept.
        bids: adds any margin that the costs call for.
        loss: the (N,) losses of bids, with NaN for a gap.
        played: (N, d) the bids that were made.
        free: those that the free forecast gives.
        paid: (n,) the mean payments.
        bought: (n,) the share of the windows for which each sent a release.
        price: the loss that one unit of payment is worth, if that is known.
        failing: (n,) whom the buyer had dropped by the end.
        current: (n,) whom it was asking by then.
    """

    forecasts: Callable[[np.ndarray], Array]
    bids: Callable[[Array], Array]
    loss: Callable[[Array], Array]
    played: Array
    free: Array
    paid: Array
    bought: Array
    price: float | None
    failing: np.ndarray
    current: np.ndarray

    @cached_property
    def worth(self) -> Array:
        """(n, N) for each window."""
        kept, places = self.bought > 0, np.arange(len(self.paid))
        # A learner's own margins are not quite those of ``bids``. No vendor is credited with that.
        offset, now = self.played - self.bids(self.forecasts(kept)), self.loss(self.played)

        def loss_with(kept: np.ndarray) -> Array:
            return self.loss(self.bids(self.forecasts(kept)) + offset if kept.any() else self.free)

        worth, known = np.tile(0 * now, (len(kept), 1)), np.isfinite(now)
        while kept.any():
            without = {i: loss_with(kept & (places != i)) for i in places[kept]}
            i = min(without, key=lambda i: np.sum(without[i][known] - self._costs[i]))
            worth[i], now, kept[i] = without[i] - now, without[i], False
        return worth

    def table(self, names: list[str], interval: Interval, rivals: dict[str, Array]) -> pd.DataFrame:
        """Each vendor's mean pay and worth, the ends of the worth's 95% interval, and its verdict.

        Those whose mean worth covers their pay are to be bought, if together they pass the test
        that the whole plan must pass. ``rivals`` has the losses of free options besides "free".
        """
        played = self.loss(self.played)
        known = np.isfinite(played)
        worth, free = self.worth[:, known], self.loss(self.free)[known]
        table = pd.DataFrame({"bought": self.bought, "paid": self.paid}, names)
        table[["worth", "low", "high"]] = [interval(each) for each in worth]
        buy = worth.mean(axis=1) > np.maximum(self._costs, MARGIN * free.mean())
        losses = {"free": free} | rivals | {"plan": played[known] + worth[~buy].sum(axis=0)}
        if not verdict(losses, interval, self.paid[buy].sum(), self.price)["worthwhile"]:
            buy &= self.paid == 0
        buy &= ~self.failing
        if (buy & self.current).any():  # Of those that took turns, one is enough.
            buy &= self.current
        return table.assign(verdict=np.where(buy, "buy", "drop")).rename_axis("source")

    @property
    def _costs(self) -> Array:
        return self.paid * (self.price or 0)


def ending(learner: Learner | None, n: int) -> dict[str, np.ndarray]:
    """Who is ``failing`` and who is ``current`` at the end of a test. A fixed plan drops nobody."""
    if learner is None:
        return {"failing": np.zeros(n, bool), "current": np.ones(n, bool)}
    return {"failing": learner.standing.score == 0, "current": learner.asked}
