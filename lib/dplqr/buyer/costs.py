"""Between a controller's costs and the scaled series that a buyer works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from ..controllers.base import Controller, LoadController
from ..forecasting.windows import Scaling
from ..fusion.base import checked_psi


@dataclass(frozen=True, eq=False)
class Costs:
    """A controller of a load, for (N, d) scaled windows."""

    controller: LoadController
    scaling: Scaling

    def real(self, windows: Array) -> Array:
        """In MW."""
        steps = windows.reshape(len(windows), self.controller.horizon, -1)
        return self.scaling.undo(steps).reshape(windows.shape)

    def psi(self, loads: Array) -> Array:
        """Ψ for small errors around these loads."""
        return _for_scaled(self.controller.regret_matrix_near(self.real(loads)), self.scaling)


def regret_of(psi: Array, costs: Costs | None, forecast: Array, truth: Array) -> Array:
    """The (N,) regrets of scaled forecasts, by the true costs if there are any. A gap gives NaN."""
    regret = np.vecdot((forecast - truth) @ psi, forecast - truth)
    if costs and (whole := np.isfinite(regret)).any():
        regret[whole] = costs.controller.regret(*map(costs.real, (forecast[whole], truth[whole])))
    return regret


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
        return psi if check.truth("scaled", scaled) else _for_scaled(psi, scaling), None
    if controller.parts != p:
        raise ValueError(
            f"parts is {controller.parts} but there are {p} series, {[*series.columns]}; keep only "
            f"the load's columns, or set parts = {p} if it is their sum"
        )
    if abs((hours := hours_of(series)) / controller.hours - 1) > 1e-3:
        raise ValueError(f"hours is {controller.hours:g}, but a step of the series has {hours:g}")
    return _for_scaled(psi, scaling), Costs(controller, scaling)


def hours_of(series: pd.DataFrame) -> float:
    """The mean length of a step, for a series on its grid."""
    index: Any = series.index
    return (index[-1] - index[0]) / pd.Timedelta(hours=1) / (len(index) - 1)


def _for_scaled(psi: Array, scaling: Scaling) -> Array:
    span = np.resize(scaling.span, len(psi))
    return psi * np.outer(span, span)
