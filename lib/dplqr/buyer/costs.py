"""Between a controller's costs and the scaled series that a buyer works on."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .._factors import TINY
from ..controllers.base import Controller, LoadController
from ..forecasting.windows import UNSCALED, Scaling
from ..fusion.base import checked_psi
from ..mechanisms.history import History

#: A margin rests on at most this many of the latest errors, and on no fewer than this.
MOST_ERRORS, FEWEST_ERRORS = 64, 10


@dataclass(frozen=True)
class Dollars:
    """The mean dollars that are lost at a mean regret, as a power law through the free forecast's.

    The power is 1/2 for a purchase, whose loss is in proportion to its errors.
    """

    free: float
    regret: float
    power: float

    def __call__(self, regret: Array) -> Array:
        return self.free * (regret / self.regret) ** self.power


@dataclass(frozen=True, eq=False)
class Costs:
    """A controller that has a ``regret`` of its own, for (N, d) scaled windows."""

    controller: Any
    scaling: Scaling

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # A user's controller need not be one that can be copied.

    @property
    def quantile(self) -> float | None:
        """The quantile of the load that is best to act on, or None if that is the mean."""
        return None

    @property
    def price(self) -> float | None:
        """The dollars that one unit of :meth:`loss` costs, if that is known."""
        return None

    def real(self, windows: Array) -> Array:
        """In the controller's units."""
        steps = windows.reshape(len(windows), self.controller.horizon, -1)
        return self.scaling.undo(steps).reshape(windows.shape)

    def psi(self, loads: Array) -> Array:
        """Ψ for small errors around these loads."""
        return _for_scaled(checked_psi(self.controller.regret_matrix), self.scaling)

    def regret(self, forecast: Array, truth: Array) -> Array:
        """(N,) from one call for each window."""
        regrets = list(map(self.controller.regret, self.real(forecast), self.real(truth)))
        return check.array("what the controller's regret gave", regrets, (len(truth),))

    def loss(self, forecast: Array, truth: Array) -> Array:
        """(N,) what a verdict counts."""
        return self.regret(forecast, truth)

    def dollars(self, history: History) -> Dollars | None:
        """What regret costs on these windows, if the controller has a price."""
        return None

    def margin(self, errors: Array, earlier: Array) -> Array:
        """(d,) what to add to a forecast that has had these errors, to reach the quantile.

        If they are too few, ``earlier`` ones stand in. An error is the truth less the forecast.
        Each step has its own size of error, and all steps share one shape.
        """
        errors, earlier = (x[np.isfinite(x).all(axis=1)] for x in (errors, earlier))
        if len(errors) < FEWEST_ERRORS and len(earlier):
            errors = earlier
        if not (self.quantile and len(errors)):
            return np.zeros(errors.shape[1])
        span = self.scaling.span
        totals = errors[-MOST_ERRORS:].reshape(-1, self.controller.horizon, len(span)) @ span
        sizes = np.sqrt(np.mean(totals**2, axis=0))
        shape = np.quantile(totals / np.where(sizes > 0, sizes, 1), self.quantile)
        return np.repeat(shape * sizes / span.sum(), len(span))


class LoadCosts(Costs):
    """Those of a battery or a purchase, which take all the windows at once."""

    @property
    def quantile(self) -> float | None:
        return self.controller.quantile

    @property
    def price(self) -> float | None:
        return self.controller.dollars

    def psi(self, loads: Array) -> Array:
        return _for_scaled(self.controller.regret_matrix_near(self.real(loads)), self.scaling)

    def regret(self, forecast: Array, truth: Array) -> Array:
        return self.controller.regret(self.real(forecast), self.real(truth))

    def loss(self, forecast: Array, truth: Array) -> Array:
        return self.controller.loss(self.real(forecast), self.real(truth))

    def dollars(self, history: History) -> Dollars | None:
        if not self.price:
            return None
        errors = history.surprises
        truth, misses = history.windows.priors + errors, self.margin(errors, errors) - errors
        # Halving the errors leaves a quarter of the regret.
        whole, halved = (max(self.loss(truth + x * misses, truth).mean(), TINY) for x in (1, 0.5))
        power = np.clip(np.log(whole / halved) / np.log(4), 0.25, 1)
        return Dollars(float(self.price * whole), history.regret, float(power))


def regret_of(
    psi: Array, costs: Costs | None, forecast: Array, truth: Array, loss: bool = False
) -> Array:
    """The (N,) regrets or losses of scaled forecasts, by the true costs if there are any.

    A gap gives NaN.
    """
    regret = np.vecdot((forecast - truth) @ psi, forecast - truth)
    if costs and (whole := np.isfinite(regret)).any():
        score = costs.loss if loss else costs.regret
        regret[whole] = score(forecast[whole], truth[whole])
    return regret


def loss_of(psi: Array, costs: Costs | None, forecast: Array, truth: Array) -> Array:
    """(N,) what scaled forecasts lose, in dollars if the controller has a price."""
    price = costs.price if costs else None
    return regret_of(psi, costs, forecast, truth, loss=True) * (price or 1)


def with_margins(
    costs: Costs | None, forecast: Array, truth: Array, origins: Origins, lag: int, earlier: Array
) -> Array:
    """Forecasts that do not learn, each with the margin for the errors known at its origin."""
    if not (costs and costs.quantile):
        return forecast
    errors, known = truth - forecast, origins.searchsorted(origins - lag, "right")
    latest = (errors[max(end - MOST_ERRORS, 0) : end] for end in known)
    return forecast + [costs.margin(each, np.vstack([earlier, each])) for each in latest]


def costs_of(
    controller: Controller, series: pd.DataFrame, scaling: Scaling, scaled: bool
) -> tuple[Array, Costs | None]:
    """Ψ for scaled errors, and the true costs if the controller has them."""
    psi, p = checked_psi(controller.regret_matrix), series.shape[1]
    if not isinstance(controller, LoadController):
        if len(psi) != p * controller.horizon:
            raise ValueError(
                f"controller takes {len(psi) / controller.horizon:g} series but history has {p}; "
                "they must match"
            )
        if check.truth("scaled", scaled):
            scaling = UNSCALED
        costs = Costs(controller, scaling) if hasattr(controller, "regret") else None
        return _for_scaled(psi, scaling), costs
    if controller.parts != p:
        raise ValueError(
            f"parts is {controller.parts} but there are {p} series, {[*series.columns]}; keep only "
            f"the load's columns, or set parts = {p} if it is their sum"
        )
    if abs((hours := hours_of(series)) / controller.hours - 1) > 1e-3:
        raise ValueError(f"hours is {controller.hours:g}, but a step of the series has {hours:g}")
    return _for_scaled(psi, scaling), LoadCosts(controller, scaling)


def hours_of(series: pd.DataFrame) -> float:
    """The mean length of a step, for a series on its grid."""
    index: Any = series.index
    return (index[-1] - index[0]) / pd.Timedelta(hours=1) / (len(index) - 1)


def _for_scaled(psi: Array, scaling: Scaling) -> Array:
    span = np.resize(scaling.span, len(psi))
    return psi * np.outer(span, span)
