"""A battery that flattens the supply, within its limits on power and charge."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import aligned
from .base import LoadController, on_its_day
from .storing import best_charges

#: A value within this share of a limit is at that limit.
AT_LIMIT = 1e-5
#: The weight that a local Ψ keeps on the one without limits, so that no error seems free.
UNLIMITED = 1e-3


@dataclass(frozen=True)
class Battery(LoadController):
    """Charges when the load is low and discharges when it is high, on a plan fixed in advance.

    The supply is the load plus the charging power. Its price is ``slope`` times the supply, so a
    step costs ``slope / 2 * supply**2 * hours`` dollars.

    Args:
        power: the most MW that it draws or delivers.
        energy: the MWh that it holds when full.
        horizon: the steps in a plan.
        efficiency: the share of a MWh that comes back out. Half of the loss, as a ratio, falls on
            each way.
        slope: the rise in the price, in dollars per MWh, for each further MW of supply. With the
            default, an hour costs the square of its supply.
        start: how full it is at both ends of a plan, from 0 to 1.
        hours: the length of a step.
        parts: the number of series, whose sum is the load.
    """

    power: float
    energy: float
    horizon: int = 24
    _: KW_ONLY
    efficiency: float = 1.0
    slope: float = 2.0
    start: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positive("power", "energy", "slope")
        check.number("efficiency", self.efficiency, least=0.01, most=1)
        check.number("start", self.start, least=0, most=1)

    @on_its_day
    def actions(self, forecast: ArrayLike) -> Array:
        """The charging power in MW, negative for discharge, that costs least for a forecast.

        It always keeps the limits. With losses it is the cheapest plan unless the supply would be
        negative, where wasting energy would pay.
        """
        loads, full = self._total("forecast", forecast), self.energy / self.hours
        room = -self.start * full, (1 - self.start) * full
        charges = best_charges(np.atleast_2d(loads), self.power, *room, self._one_way)
        stored = np.diff(charges, prepend=0).reshape(loads.shape)
        drawn = np.maximum(stored / self._one_way, stored * self._one_way)
        return np.clip(drawn, -self.power, self.power)

    def charge(self, actions: ArrayLike) -> Array:
        """The T + 1 amounts that it holds, in MWh, before and after each action."""
        actions = self._total("actions", actions, 1)
        stored = np.minimum(actions * self._one_way, actions / self._one_way) * self.hours
        return np.insert(stored, 0, self.start * self.energy, axis=-1).cumsum(axis=-1)

    @on_its_day
    def cost(self, actions: ArrayLike, load: ArrayLike) -> Any:
        """The dollars that the supply costs, with these actions and this load."""
        actions = self._total("actions", actions, 1)
        supply = actions + self._matching_load("actions", actions, load)
        return self._weight * np.sum(supply**2, axis=-1)

    @on_its_day
    def regret(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """The dollars that are lost by planning for the forecast, and not for the load."""
        forecast, load = aligned(forecast=forecast, load=load)
        taken = self.actions(forecast)
        total, best = self._matching_load("forecast", taken, load), self.actions(load)
        return self._weight * np.sum((taken - best) * (2 * total + taken + best), axis=-1)

    @on_its_day
    def value(self, load: ArrayLike) -> Any:
        """The dollars that it saves, against having no battery, if it knows the load."""
        best = self.actions(load)
        return self.cost(0 * best, load) - self.cost(best, load)

    @property
    def regret_matrix(self) -> Array:
        """Ψ with no losses, while no limit binds. An error that is the same all day is free."""
        return self._weight * self._of_parts(np.eye(self.horizon) - 1 / self.horizon)

    def regret_matrix_near(self, loads: ArrayLike) -> Array:
        """The mean Ψ for small errors around these loads, with the limits that bind at each.

        A step at full power cannot answer an error. The other steps can only trade energy among
        themselves, between one moment at which the battery is full or empty and the next.
        """
        actions = np.atleast_2d(self.actions(loads))
        share_of_power = abs(actions) / self.power
        share_full = self.charge(actions).reshape(len(actions), -1)[:, :-1] / self.energy
        full_or_empty = abs(share_full - 0.5) > 0.5 - AT_LIMIT
        free = share_of_power < 1 - AT_LIMIT
        if self.efficiency < 1:  # at rest it stays so: the first MWh either way would lose money
            free &= share_of_power > AT_LIMIT
        stored = np.where(free, self._one_way ** np.sign(actions), 0)  # for each further MW
        spells = full_or_empty.cumsum(axis=1)
        psi = np.diag(free.sum(axis=0, dtype=float))
        for spell in np.unique(spells):
            within = np.where(spells == spell, stored, 0)
            psi -= within.T @ (within / np.maximum(np.vecdot(within, within), 1e-9)[:, None])
        local = self._weight * self._of_parts(psi / len(actions))
        return (1 - UNLIMITED) * local + UNLIMITED * self.regret_matrix

    @property
    def _one_way(self) -> float:
        """The efficiency of one way, in or out."""
        return self.efficiency**0.5

    @property
    def _weight(self) -> float:
        return self.slope / 2 * self.hours
