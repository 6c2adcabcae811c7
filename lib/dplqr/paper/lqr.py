"""The input-driven linear-quadratic regulator, and the price that it puts on a forecast's error.

A state x moves with the actions u and an outside series S. Over T steps it costs J::

    (3)     x[t+1] = A x[t] + B u[t] + C S[t]
    (4)     J = Σ x[t]' Q x[t] + Σ u[t]' R u[t]

The best actions are linear in the series, so acting on a forecast Ŝ adds a quadratic cost::

    (5, 6)  u = -K⁻¹ (L₁ x[0] + L₂ S)
    (7)     regret = (Ŝ - S)' Ψ (Ŝ - S),  where Ψ = L₂' K⁻¹ L₂

The paper prints K in (7), where K⁻¹ is needed. For an unstable A, K is too ill-conditioned to
invert, so the code reaches the same u and Ψ one step at a time, by the Riccati recursion.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import solve_with
from .._labels import aligned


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


class OpenLoopLQR:
    """Equations 3 to 7 over a horizon T. Here alone, n is the size of the state.

    A and Q are n x n, B is n x m, C is n x p and R is m x m. A number stands for that multiple of
    the identity.
    """

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike, horizon: int
    ) -> None:
        self.horizon = check.count("horizon", horizon)
        self.A, self.B, self.C, self.Q, self.R = _checked_matrices(A, B, C, Q, R, self.horizon)
        self.n, self.m, self.p = len(self.A), self.B.shape[1], self.C.shape[1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, m={self.m}, p={self.p}, horizon={self.horizon})"

    def states(self, x0: ArrayLike, actions: ArrayLike, series: ArrayLike) -> Array:
        """Equation 3: the (L + 1, n) states under (L, m) actions and an (L, p) series."""
        actions = self._checked_actions(actions)
        series = check.steps("series", series, len(actions), self.p)
        states = [self._checked_state(x0)]
        for inputs in actions @ self.B.T + series @ self.C.T:
            states.append(self.A @ states[-1] + inputs)
        return np.array(states)

    def cost(self, x0: ArrayLike, actions: ArrayLike, series: ArrayLike) -> float:
        """Equation 4: the cost of taking (L, m) actions while an (L, p) series happens."""
        actions = self._checked_actions(actions)
        states = self.states(x0, actions, series)
        return float(np.sum(states @ self.Q * states) + np.sum(actions @ self.R * actions))

    def actions(self, x0: ArrayLike, forecast: ArrayLike) -> Array:
        """Equation 5: the (T, m) actions that cost least if the (T, p) forecast comes true."""
        forecast = check.steps("forecast", forecast, self.horizon, self.p)
        state = self._checked_state(x0)
        actions = np.empty((self.horizon, self.m))
        for t, feedforward in enumerate(self.gains.preview @ forecast.ravel()):
            actions[t] = -self.gains.feedback[t] @ state - feedforward
            state = self.A @ state + self.B @ actions[t] + self.C @ forecast[t]
        return actions

    @cached_property
    def regret_matrix(self) -> Array:
        """Equation 7: the (d, d) matrix Ψ. A forecast error ``e`` costs ``e'Ψe`` in open loop."""
        return check.frozen(self._psi(self.A, self.gains))

    @cached_property
    def gains(self) -> Gains:
        """The optimal feedback law, from the Riccati recursion."""
        try:
            with np.errstate(over="raise", invalid="raise"):
                gains = self._riccati(self.A)
                if self._is_accurate(self._psi(self.A, gains)):
                    return gains
        except (FloatingPointError, np.linalg.LinAlgError):
            pass
        raise ValueError(
            f"A is too unstable for a horizon of {self.horizon}: rounding or overflow would decide "
            "the result; shorten the horizon or stabilise A"
        )

    def _riccati(self, A: Array) -> Gains:
        """Work back from the end. The cost to go is ``x'Px + 2x'VS``, plus terms free of x."""
        B, T, p = self.B, self.horizon, self.p
        P, V = self.Q, np.zeros((self.n, T * p))
        feedback, preview, penalty = (np.empty((T, self.m, k)) for k in (self.n, T * p, self.m))
        for t in reversed(range(T)):
            V[:, t * p : (t + 1) * p] = P @ self.C
            # Unlike pivoting, Cholesky's method is blind to the units of the actions.
            factor = np.linalg.cholesky(self.R + B.T @ P @ B)
            feedback[t] = solve_with(factor, B.T @ (P @ A))
            preview[t] = solve_with(factor, B.T @ V)
            penalty[t] = factor.T
            closed_loop = A - B @ feedback[t]
            V = closed_loop.T @ V
            P = self.Q + feedback[t].T @ self.R @ feedback[t] + closed_loop.T @ P @ closed_loop
        return Gains(check.frozen(feedback), check.frozen(preview), check.frozen(penalty))

    def _psi(self, A: Array, gains: Gains) -> Array:
        """Sum the squares of what fixed actions miss of the feedback law, per unit of error."""
        drift = np.zeros((self.n, self.horizon * self.p))  # of the state, away from the plan
        misses = []
        for t in range(self.horizon):
            misses.append(gains.penalty[t] @ (gains.feedback[t] @ drift + gains.preview[t]))
            drift = A @ drift
            drift[:, t * self.p : (t + 1) * self.p] = self.C
        stacked = np.concatenate(misses)
        return stacked.T @ stacked

    def _is_accurate(self, psi: Array) -> bool:
        """Whether Ψ survives a change in A's last digits, which an unstable mode may amplify."""
        if np.abs(np.linalg.eigvals(self.A)).max() <= 10 ** (1 / self.horizon):
            return bool(np.isfinite(psi).all())  # no mode grows over tenfold
        rounding = np.random.default_rng(0).choice([-1e-15, 1e-15], self.A.shape)
        nearby = self.A * (1 + rounding * np.arange(1, self.n + 1))
        change = psi - self._psi(nearby, self._riccati(nearby))
        return bool(np.abs(change).max() <= 1e-8 * np.abs(psi).max() < np.inf)

    def _checked_actions(self, actions: ArrayLike) -> Array:
        is_flat = check.shape_of(actions) == (self.horizon * self.m,)
        return check.steps("actions", actions, self.horizon if is_flat else "L", self.m)

    def _checked_state(self, x0: ArrayLike) -> Array:
        x0 = check.array("x0", x0)
        return np.full(self.n, x0) if x0.ndim == 0 else check.array("x0", x0, (self.n,))


def _checked_matrices(A: Any, B: Any, C: Any, Q: Any, R: Any, horizon: int) -> list[Array]:
    """The five as read-only matrices whose shapes agree."""
    shapes = [check.shape_of(matrix) for matrix in (A, B, C, Q, R)]
    widest = max((size for shape in shapes for size in shape), default=1)
    check.within("horizon times the largest dimension", horizon * widest, check.MAX_ENTRIES)
    n = next((shape[0] for shape in shapes[:4] if shape), 1)  # from the first that is no number
    A, Q, B, C = aligned(A=A, Q=Q, B=B, C=C)
    A, B, C, Q = _matrix("A", A, n), _matrix("B", B, n), _matrix("C", C, n), _matrix("Q", Q, n)
    if A.shape != (n, n):
        raise ValueError(f"A is {len(A)} x {A.shape[1]}; it must be square")
    for name, matrix in ("B", B), ("C", C), ("Q", Q):
        if len(matrix) != n:
            raise ValueError(f"{name} has {len(matrix)} rows but A is {n} x {n}; they must match")
    R = _matrix("R", R, B.shape[1])
    if len(R) != B.shape[1]:
        raise ValueError(f"R has {len(R)} rows but B has {B.shape[1]} columns; they must match")
    Q, R = check.semidefinite("Q", Q), check.semidefinite("R", R, definite=True)
    return [check.frozen(matrix) for matrix in (A, B, C, Q, R)]


def _matrix(name: str, value: ArrayLike, size: int) -> Array:
    matrix = check.array(name, value)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    elif matrix.ndim == 1 and name in ("B", "C"):
        matrix = matrix[:, None] if size > 1 else matrix[None]
    return check.array(name, matrix, ("rows", "columns"))
