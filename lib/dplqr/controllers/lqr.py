"""The paper's regulator, which here can also replan as it sees its state."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import in_order
from ..paper.lqr import OpenLoopLQR


class LQR(OpenLoopLQR):
    """The system ``x' = A x + B u + C s`` with cost ``sum x'Qx + sum u'Ru`` over a horizon.

    A number stands for a 1 x 1 matrix or, beside larger matrices, that multiple of the identity.
    Here alone, n is the size of the state and not the number of sources.

    Args:
        A: (n, n) effect of the state.
        B: (n, m) effect of the action, or (n,) for one action.
        C: (n, p) effect of the series, or (n,) for one series.
        Q: (n, n) state cost, positive semidefinite.
        R: (m, m) action cost, positive definite.
        horizon: the number of steps, T.
    """

    @cached_property
    def closed_loop_regret_matrix(self) -> Array:
        """Ψ for a controller that replans at each step, keeping its one forecast."""
        misses = np.concatenate(self.gains.penalty @ self.gains.preview)
        return check.frozen(misses.T @ misses)

    def replan(self, x0: ArrayLike, forecasts: ArrayLike, series: ArrayLike) -> Array:
        """The (L, m) actions of a controller that sees its state and replans at every step.

        The horizon recedes until it meets the end of the series, and then shrinks.

        Args:
            x0: the first state.
            forecasts: (L, T, p), where ``forecasts[t]`` is believed at step t of the steps from t
                on; or one fixed (T, p) forecast for a series of T steps.
            series: (L, p) what really happens. An action never depends on its own or later steps.
        """
        T, p = self.horizon, self.p
        forecasts = check.array("forecasts", in_order("forecasts", forecasts))
        if forecasts.ndim < 3:
            fixed = check.steps("forecasts", forecasts, T, p)
            forecasts = np.stack([np.roll(fixed, -t, axis=0) for t in range(T)])
        forecasts = check.array("forecasts", forecasts, ("L", T, p))
        series = check.steps("series", series, len(forecasts), p)
        state, actions = self._checked_state(x0), np.empty((len(series), self.m))
        for t, belief in enumerate(forecasts):
            stage = max(T - (len(series) - t), 0)  # the law's step that has as many steps left
            feedforward = self.gains.preview[stage, :, stage * p :] @ belief[: T - stage].ravel()
            actions[t] = -self.gains.feedback[stage] @ state - feedforward
            state = self.A @ state + self.B @ actions[t] + self.C @ series[t]
        return actions
