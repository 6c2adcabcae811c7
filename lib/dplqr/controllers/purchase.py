"""The day-ahead purchase of energy, which is the paper's regret with Ψ = I."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._labels import aligned
from .base import LoadController, on_its_day


@dataclass(frozen=True)
class Purchase(LoadController):
    """Buys each step's load in advance. What it misses by is *imbalance*.

    Its regret is the sum of the squared misses, in MW². A verdict counts their sizes, in MWh.

    With ``short`` and ``long``, both are the dollars that the misses cost. One more MWh then saves
    ``short`` if the load is above the bid, and costs ``long`` if not. So the best bid is the load's
    quantile at ``short / (short + long)``, and a :class:`Buyer` adds the margin that leads to it.

    Args:
        horizon: the steps that are bought at once.
        price: the dollars that one MWh of imbalance costs, whether it is short or spare.
        short: in place of that, the dollars for each MWh that it buys too little.
        long: those for each MWh that it buys too much.
        hours: the length of a step.
        parts: the number of series, whose sum is the load.
    """

    horizon: int = 24
    price: float | None = None
    _: KW_ONLY
    short: float | None = None
    long: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in ("price", "short", "long") if getattr(self, name) is not None]
        if given not in ([], ["price"], ["short", "long"]):
            raise ValueError(
                f"give either price, or both short and long, not {' and '.join(given)}"
            )
        self._positive(*given)

    @property
    def regret_matrix(self) -> Array:
        """The identity, for the total load."""
        return self._of_parts(np.eye(self.horizon))

    @property
    def unit(self) -> str:
        return "dollars" if self.short else "MWh of imbalance"

    @property
    def dollars(self) -> float | None:
        return 1.0 if self.short else self.price

    @property
    def quantile(self) -> float | None:
        return self.short / (self.short + self.long) if self.short and self.long else None

    @on_its_day
    def actions(self, forecast: ArrayLike) -> Array:
        """The MW to buy for each step."""
        return self._total("forecast", forecast)

    @on_its_day
    def regret(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """The sum of the squared misses, in MW²; or with ``short`` and ``long``, their dollars."""
        if self.short:
            return self.loss(forecast, load)
        return np.sum(self._misses(forecast, load) ** 2, axis=-1)

    @on_its_day
    def loss(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """The imbalance, in MWh; or with ``short`` and ``long``, in dollars."""
        spare = self.hours * self._misses(forecast, load)
        return np.maximum(spare * (self.long or 1), -spare * (self.short or 1)).sum(axis=-1)

    def _misses(self, forecast: ArrayLike, load: ArrayLike) -> Array:
        forecast, load = aligned(forecast=forecast, load=load)
        bought = self.actions(forecast)
        return bought - self._matching_load("forecast", bought, load)
