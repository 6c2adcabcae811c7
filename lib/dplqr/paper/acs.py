"""Alternate convex search (ACS), the paper's Algorithm 1, and its baseline, Uniform.

For a budget ρ, the controller chooses the weights c_i and the payments ρ_i::

    (15)    minimise the sum of c_i' [Ψ ⊙ (Σ_i + σ_i²(ρ_i) I)] c_i
            where the c_i add up to 1, the ρ_i to ρ, and none is negative

That is convex in either group while the other is held, so ACS takes turns. The weights' turn is
in ``regret``. The payments' turn minimises the sum of g_i σ_i²(ρ_i), where g is the regret's
gradient in the variances. It finds a price μ at which, for each source that is paid,
-g_i dσ_i²/dρ_i = 2 g_i a_i β_i z_i (1 + z_i) = μ. This is known as water-filling.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from math import asinh, exp, log, log1p, nan

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._progress import step
from ..errors import SolverError
from .logistic import NoiseCurves
from .regret import ExpectedRegret, Fused

#: A search that has not settled after this many rounds is an error.
MAX_ROUNDS = 10_000

#: (gradients, current payments, budgets) -> the best payments for fixed weights
PayStep = Callable[[Array, Array, Array], Array]
#: payments -> the best weights for those payments
WeighStep = Callable[[Array], Fused]


@dataclass
class Trace:
    """One budget's search: its last weights and gradient, and each round's payments and regret."""

    weights: Array
    gradient: Array
    path: list[Array]
    history: list[float]

    def advance(self, payments: Array, weights: Array, regret: float, gradient: Array) -> bool:
        """Record a round, and say whether its plan was taken."""
        # The payments' turn does not know of MAX_EXPONENT, and there it can do harm.
        taken = regret <= self.history[-1] * (1 + 1e-6)
        if taken:
            self.weights, self.gradient = weights, gradient
        self.path.append(payments if taken else self.path[-1])
        self.history.append(regret if taken else self.history[-1])
        return taken

    def has_settled(self, eta: float, memory: int) -> bool:
        """Whether the regret fell by at most a share eta, on average over ``memory`` rounds."""
        if len(self.history) <= memory:
            return False
        return self.history[-1 - memory] - self.history[-1] <= memory * eta * self.history[-1]


def search(
    objective: ExpectedRegret, noise: NoiseCurves, budgets: ArrayLike, eta: float = 1e-4
) -> list[Trace]:
    """The whole method, for each budget. The paper's η is an amount; here it is a share."""
    budgets = check.nonnegative("budgets", budgets, ("count",))
    payments, weights = uniform(budgets, objective.equal_weights())
    start = objective.assess(weights, noise.variances(payments))

    def weigh(payments: Array) -> Fused:
        return objective.solve(noise.variances(payments))

    return alternate(budgets, payments, start, water_filling(noise), weigh, eta)


def uniform(budgets: Array, equal_weights: Array) -> tuple[Array, Array]:
    """Equal payments and equal weights, with a row for each budget."""
    n = len(equal_weights)
    payments = (budgets[:, None] / n).repeat(n, axis=1)
    return payments, equal_weights[None].repeat(len(budgets), axis=0)


def alternate(
    budgets: Array,
    payments: Array,
    start: Fused,
    pay: PayStep,
    weigh: WeighStep,
    eta: float,
    memory: int = 1,
    deadline: float = np.inf,
) -> list[Trace]:
    """Algorithm 1, from the given payments and weights. The budgets are solved side by side."""
    weights, regrets, gradients = start
    traces = [
        Trace(weights[k], gradients[k], [payments[k]], [float(regrets[k])])
        for k in range(len(budgets))
    ]
    running = traces
    for _ in range(MAX_ROUNDS):
        step("alternating between payments and weights")
        payments = pay(gradients, payments, budgets)
        weights, regrets, gradients = weigh(payments)
        goes_on = []
        for k, trace in enumerate(running):
            taken = trace.advance(payments[k], weights[k], float(regrets[k]), gradients[k])
            goes_on.append(taken and not trace.has_settled(eta, memory))
        if time.monotonic() > deadline or not any(goes_on):
            return traces
        if not all(goes_on):
            running = list(compress(running, goes_on))
            gradients, payments, budgets = gradients[goes_on], payments[goes_on], budgets[goes_on]
    raise SolverError(f"ACS did not settle in {MAX_ROUNDS:,} rounds; raise eta")


def water_filling(noise: NoiseCurves) -> PayStep:
    """The payments' turn. It uses plain floats, which for a few sources are faster than arrays."""
    log_scales = np.log(2 * noise.least * noise.steepness)
    curves = np.transpose([noise.steepness, noise.midpoint, log_scales]).tolist()

    def pay(gradients: Array, payments: Array, budgets: Array) -> Array:
        rows = zip(gradients.tolist(), payments.tolist(), budgets.tolist(), strict=True)
        return np.array([_fill(curves, *row) for row in rows])

    return pay


def _fill(
    curves: list[list[float]], gradient: list[float], start: list[float], budget: float
) -> list[float]:
    """The payments for one budget, by Newton's method on the level, log μ.

    A paid source has ``log z (1 + z) = level - offset``, where its offset is ``log 2 g a β``. The
    total paid is convex and falling in the level, so any level at which someone is paid converges.
    """
    if budget == 0:
        return start
    sources = [
        (beta, gamma, log_scale + (log(g) if g > 1e-300 else -690))
        for (beta, gamma, log_scale), g in zip(curves, gradient, strict=True)
    ]
    # Start at the level that keeps the best-paid source's payment as it is.
    most = max(start)
    beta, gamma, offset = sources[start.index(most)]
    log_z = beta * (gamma - most)
    level = offset + log_z + max(log_z, 0) + log1p(exp(-abs(log_z)))
    for _ in range(100 + len(sources)):
        paid, rates = [], []  # each payment, and how fast it falls as the level rises
        rounding = 1e-12 * abs(level)
        for beta, gamma, offset in sources:
            half = (level - offset) / 2
            log_z = half - asinh(exp(-half) / 2) if half > -30 else 2 * half  # the positive root
            payment = gamma - log_z / beta
            if payment > -1e-12 * abs(gamma) - rounding / beta:  # not negative, but for rounding
                paid.append(payment)
                rates.append((0.5 + 0.5 / (1 + 2 * exp(log_z)) if log_z < 700 else 0.5) / beta)
            else:
                paid.append(0.0)
                rates.append(0.0)
        move = (sum(paid) - budget) / (sum(rates) or nan)
        level += move
        if abs(move) <= 1e-6 + 1e-13 * abs(level):
            paid = [x - r * move if x > r * move else 0 for x, r in zip(paid, rates, strict=True)]
            total = sum(paid)
            return [x / total * budget for x in paid] if total else start
    raise SolverError("water-filling found no price that spends the budget")
