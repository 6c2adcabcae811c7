"""The input-driven linear-quadratic regulator and the price it puts on forecast errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import solve_with
from .._labels import aligned, in_order


@dataclass(frozen=True)
class Gains:
    """The optimal feedback law, ``u_t = -feedback[t] x_t - preview[t] S``.

    Attributes:
        feedback: (T, m, n).
        preview: (T, m, d), zero for the steps before t.
        penalty: (T, m, m). Missing the law by ``e`` at step t costs ``|penalty[t] e|^2``.
    """

    feedback: Array
    preview: Array
    penalty: Array


class LQR:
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

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike, horizon: int
    ) -> None:
        self.horizon = check.count("horizon", horizon)
        shapes = [check.shape_of(matrix) for matrix in (A, B, C, Q, R)]
        widest = max((size for shape in shapes for size in shape), default=1)
        check.within(
            "horizon times the largest dimension", self.horizon * widest, check.MAX_ENTRIES
        )
        n = next((shape[0] for shape in shapes[:4] if shape), 1)
        A, Q, B, C = aligned(A=A, Q=Q, B=B, C=C)
        self.A, self.B, self.C, Q = (
            _matrix(name, value, n) for name, value in zip("ABCQ", (A, B, C, Q), strict=True)
        )
        if self.A.shape != (n, n):
            raise ValueError(f"A is {len(self.A)} x {self.A.shape[1]}; it must be square")
        for name, matrix in zip("BCQ", (self.B, self.C, Q), strict=True):
            if len(matrix) != n:
                raise ValueError(
                    f"{name} has {len(matrix)} rows but A is {n} x {n}; they must match"
                )
        self.n, self.m, self.p = n, self.B.shape[1], self.C.shape[1]
        R = _matrix("R", R, self.m)
        if len(R) != self.m:
            raise ValueError(f"R has {len(R)} rows but B has {self.m} columns; they must match")
        self.Q = check.frozen(check.semidefinite("Q", Q))
        self.R = check.frozen(check.semidefinite("R", R, definite=True))

    def __repr__(self) -> str:
        return f"LQR(n={self.n}, m={self.m}, p={self.p}, horizon={self.horizon})"

    @cached_property
    def gains(self) -> Gains:
        """The optimal feedback law, from the Riccati recursion."""
        gains, psi = self._solve(self.A)
        if np.abs(np.linalg.eigvals(self.A)).max() > 10 ** (1 / self.horizon):
            # An unstable mode that B cannot reach, or C does not excite, amplifies rounding.
            wobble = np.random.default_rng(0).choice([-1e-15, 1e-15], self.A.shape)
            _, other = self._solve(self.A * (1 + wobble * np.arange(1, self.n + 1)))
            if np.abs(psi - other).max() > 1e-8 * np.abs(psi).max():
                raise self._too_unstable()
        return gains

    @cached_property
    def regret_matrix(self) -> Array:
        """The (d, d) matrix Ψ. A forecast error ``e`` costs ``e'Ψe`` in open loop."""
        return check.frozen(self._open_loop(self.A, self.gains))

    @cached_property
    def closed_loop_regret_matrix(self) -> Array:
        """Ψ for a controller that replans at each step, keeping its one forecast."""
        misses = np.concatenate(self.gains.penalty @ self.gains.preview)
        return check.frozen(misses.T @ misses)

    def actions(self, x0: ArrayLike, forecast: ArrayLike) -> Array:
        """The (T, m) actions that cost least if the (T, p) forecast comes true."""
        forecast = check.steps("forecast", forecast, self.horizon, self.p)
        state, actions = self._start(x0), np.empty((self.horizon, self.m))
        for t, ahead in enumerate(self.gains.preview @ forecast.ravel()):
            actions[t] = -self.gains.feedback[t] @ state - ahead
            state = self.A @ state + self.B @ actions[t] + self.C @ forecast[t]
        return actions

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
        state, actions = self._start(x0), np.empty((len(series), self.m))
        for t, belief in enumerate(forecasts):
            stage = max(T - (len(series) - t), 0)
            ahead = self.gains.preview[stage, :, stage * p :] @ belief[: T - stage].ravel()
            actions[t] = -self.gains.feedback[stage] @ state - ahead
            state = self.A @ state + self.B @ actions[t] + self.C @ series[t]
        return actions

    def states(self, x0: ArrayLike, actions: ArrayLike, series: ArrayLike) -> Array:
        """The (L + 1, n) states under (L, m) actions and an (L, p) series, for any length L."""
        actions = self._actions(actions)
        series = check.steps("series", series, len(actions), self.p)
        states = [self._start(x0)]
        for push in actions @ self.B.T + series @ self.C.T:
            states.append(self.A @ states[-1] + push)
        return np.array(states)

    def cost(self, x0: ArrayLike, actions: ArrayLike, series: ArrayLike) -> float:
        """The cost of taking (L, m) actions while an (L, p) series happens."""
        actions = self._actions(actions)
        states = self.states(x0, actions, series)
        return float(np.sum(states @ self.Q * states) + np.sum(actions @ self.R * actions))

    def _actions(self, actions: ArrayLike) -> Array:
        stacked = check.shape_of(actions) == (self.horizon * self.m,)
        return check.steps("actions", actions, self.horizon if stacked else "L", self.m)

    def _start(self, x0: ArrayLike) -> Array:
        x0 = check.array("x0", x0)
        return np.full(self.n, x0) if x0.ndim == 0 else check.array("x0", x0, (self.n,))

    def _solve(self, A: Array) -> tuple[Gains, Array]:
        """The gains and Ψ. The cost to go is ``x'Px + 2x'(outlook)S`` plus terms free of x."""
        B, T, p = self.B, self.horizon, self.p
        P, outlook, stages = self.Q, np.zeros((self.n, T * p)), []
        try:
            with np.errstate(over="raise", invalid="raise"):
                for t in reversed(range(T)):
                    curvature = self.R + B.T @ P @ B
                    outlook[:, t * p : (t + 1) * p] = P @ self.C
                    # Unlike pivoting, Cholesky's method is blind to the units of the actions.
                    factor = np.linalg.cholesky(curvature)
                    feedback = solve_with(factor, B.T @ (P @ A))
                    preview = solve_with(factor, B.T @ outlook)
                    stages.append((feedback, preview, factor.T))
                    closed = A - B @ feedback
                    outlook = closed.T @ outlook
                    P = self.Q + feedback.T @ self.R @ feedback + closed.T @ P @ closed
                gains = Gains(*(check.frozen(np.array(x[::-1])) for x in zip(*stages, strict=True)))
                psi = self._open_loop(A, gains)
        except (FloatingPointError, np.linalg.LinAlgError):
            raise self._too_unstable() from None
        if not np.isfinite(psi).all():
            raise self._too_unstable()
        return gains, psi

    def _open_loop(self, A: Array, gains: Gains) -> Array:
        """Sum what the fixed actions miss of the feedback law as the state drifts off the plan."""
        p = self.p
        drift, misses = np.zeros((self.n, self.horizon * p)), []
        for t in range(self.horizon):
            misses.append(gains.penalty[t] @ (gains.feedback[t] @ drift + gains.preview[t]))
            drift = A @ drift
            drift[:, t * p : (t + 1) * p] = self.C
        stacked = np.concatenate(misses)
        return stacked.T @ stacked

    def _too_unstable(self) -> ValueError:
        return ValueError(
            f"A is too unstable for a horizon of {self.horizon}: rounding or overflow would decide "
            "the result; shorten the horizon or stabilise A"
        )


def _matrix(name: str, value: ArrayLike, size: int) -> Array:
    matrix = check.array(name, value)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    elif matrix.ndim == 1 and name in "BC":
        matrix = matrix[:, None] if size > 1 else matrix[None]
    return check.frozen(check.array(name, matrix, ("rows", "columns")))
