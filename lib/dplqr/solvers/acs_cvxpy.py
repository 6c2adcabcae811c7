"""The two steps of Algorithm 1 in CVXPY: the readable reference for the closed forms.

Each program is built once, with parameters, and solved again in every round.
"""

import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

from .._checks import Array
from ..curves import Curves
from ..errors import SolverError
from ..fusion.base import Fused, Fusion
from ..fusion.entrywise import EntrywiseFusion
from .acs import PayStep, WeighStep, spend


def cvxpy_steps(fusion: Fusion, curves: Curves) -> tuple[PayStep, WeighStep]:
    """The payment step and the weight step."""
    if not curves.all_laplace:
        raise ValueError(
            "method 'acs-cvxpy' has no program for symbols or counts, nor for any but Laplace "
            "noise on logistic curves; use 'acs'"
        )
    if not isinstance(fusion, EntrywiseFusion):
        kind = type(fusion).__name__
        raise ValueError(f"method 'acs-cvxpy' has no program for a {kind}; use 'acs'")
    best_payments, best_weights = _payment_program(curves), _weight_program(fusion)

    def pay(gradients: Array, payments: Array, budgets: Array) -> Array:
        return spend(np.array(list(map(best_payments, gradients, budgets))), budgets)

    def weigh(payments: Array) -> Fused:
        variances = curves.variances(payments)
        return fusion.assess(np.array(list(map(best_weights, variances))), variances)

    return pay, weigh


def _payment_program(curves: Curves) -> Callable[[Array, float], Array]:
    """Minimise sum_i gradient_i σ_i²(ρ_i) over the payments.

    With σ² = least (1 + 2z + z²), the part that depends on ρ is a sum of exponentials. Its
    logarithm has the same minimiser and stays well scaled for any curve and budget.
    """
    n = len(curves.least)
    # Payments are counted in units of a typical 1 / β. Past saturation the split is immaterial.
    unit, enough = np.median(1 / curves.steepness), curves.saturating_budget()
    payments, log_worth, total = cp.Variable(n, nonneg=True), cp.Parameter(n), cp.Parameter()
    log_z = cp.multiply(curves.steepness, curves.midpoint - unit * payments)
    terms = cp.hstack([log_worth + np.log(2) + log_z, log_worth + 2 * log_z])
    problem = cp.Problem(cp.Minimize(cp.log_sum_exp(terms)), [cp.sum(payments) == total])

    def solve(gradient: Array, budget: float) -> Array:
        if budget == 0:
            return np.zeros(n)
        logs = np.log(np.maximum(gradient, np.finfo(float).tiny)) + np.log(curves.least)
        log_worth.value, total.value = logs - logs.max(), min(budget, enough) / unit
        return unit * _solved(problem, payments, "payment")

    return solve


def _weight_program(fusion: EntrywiseFusion) -> Callable[[Array], Array]:
    """Minimise y'Hy over the scaled weights y >= 0, with sum_i y_i = root."""
    n, d = fusion.count, len(fusion.psi)
    matrix = sparse.block_diag(fusion.blocks, format="csc")
    errors = matrix.diagonal().reshape(n, d).mean(axis=1)
    # y = share * x, where share is a first guess at the weights. Then x is of order one however
    # unequal the noise is.
    x, y = cp.Variable((n, d), nonneg=True), cp.Variable((n, d))
    share, noise = cp.Parameter((n, 1), nonneg=True), cp.Parameter(n * d, nonneg=True)
    unit = cp.Parameter(nonneg=True)
    regret = unit * cp.quad_form(cp.vec(y, "C"), cp.psd_wrap(matrix))
    regret += noise @ cp.square(cp.vec(x, "C"))
    constraints = [y == cp.multiply(share, x), cp.sum(y, axis=0) == fusion.root]
    problem = cp.Problem(cp.Minimize(regret), constraints)

    def solve(variances: Array) -> Array:
        precisions = 1 / (errors + variances)
        guess = np.sqrt(precisions / precisions.sum())
        share.value, unit.value = guess[:, None], precisions.sum()
        noise.value = np.repeat(variances * precisions, d)
        weights = np.maximum(_solved(problem, x, "weight"), 0) * guess[:, None]
        return fusion.weights(weights[None], variances[None])[0]

    return solve


def _solved(problem: cp.Problem, variable: cp.Variable, step: str) -> Array:
    """Solve to optimality. Clarabel stalls now and then, and shorter steps get it through."""
    for fraction in (0.99, 0.9, 0.7):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # raised below
                problem.solve(
                    solver=cp.CLARABEL, max_step_fraction=fraction, warm_start=fraction == 0.99
                )
            status = problem.status
        except cp.SolverError:
            status = cp.SOLVER_ERROR
        if status == cp.OPTIMAL:
            return np.asarray(variable.value)
    raise SolverError(f"CVXPY ended the {step} step with the status {status!r}")
