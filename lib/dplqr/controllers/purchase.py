"""The day-ahead purchase of energy, which is the paper's regret with Ψ = I."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._labels import aligned
from .base import LoadController


@dataclass(frozen=True)
class Purchase(LoadController):
    """Buys its forecast of each step's load in advance. What it misses by is *imbalance*.

    Its regret is the sum of the squared misses, in MW². A verdict counts their sizes, in MWh.

    Args:
        horizon: the steps that are bought at once.
        price: the dollars that one MWh of imbalance costs, whether it is short or spare.
        hours: the length of a step.
        parts: the number of series, whose sum is the load.
    """

    horizon: int = 24
    price: float | None = None

    unit = "MWh of imbalance"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.price is not None:
            self._positive("price")

    @property
    def regret_matrix(self) -> Array:
        """The identity, for the total load."""
        return self._of_parts(np.eye(self.horizon))

    @property
    def dollars(self) -> float | None:
        return self.price

    def actions(self, forecast: ArrayLike) -> Array:
        """The MW to buy for each step."""
        return self._total("forecast", forecast)

    def regret(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """The sum of the squared misses, in MW²."""
        return np.sum(self._misses(forecast, load) ** 2, axis=-1)

    def loss(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """The imbalance, in MWh."""
        return self.hours * np.abs(self._misses(forecast, load)).sum(axis=-1)

    def _misses(self, forecast: ArrayLike, load: ArrayLike) -> Array:
        forecast, load = aligned(forecast=forecast, load=load)
        bought = self.actions(forecast)
        return bought - self._matching_load("forecast", bought, load)
