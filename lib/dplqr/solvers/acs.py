"""The paper's Uniform and ACS, widened to any fusion rule, curve and mechanism."""

from functools import partial

import numpy as np

from .._checks import Array
from ..curves import Curves
from ..fusion.base import Fused, Fusion
from ..mechanisms.base import SILENT
from ..paper import acs as paper
from ..paper.acs import PayStep, WeighStep


def uniform(fusion: Fusion, curves: Curves, budgets: Array) -> tuple[Array, Fused]:
    """Equal payments, cut down to whole tiers, and equal weights for the sources that then send."""
    payments, weights = paper.uniform(budgets, fusion.equal_weights())
    payments = curves.at_tiers(payments, budgets / fusion.count)
    variances = curves.variances(payments)
    for k in np.flatnonzero((variances == SILENT).any(axis=1)):
        sends = variances[k] != SILENT
        if sends.any():
            weights[k, sends] *= fusion.count / sends.sum()
        if sends.any() or has_prior(fusion):  # only a prior can stand in for all the releases
            weights[k, ~sends] = 0
    return payments, fusion.assess(weights, variances)


def has_prior(fusion: Fusion) -> bool:
    """Whether the rule can forecast with no release, as one with a matrix for each source can."""
    return fusion.equal_weights().ndim > 2


def closed_form_steps(fusion: Fusion, curves: Curves) -> tuple[PayStep, WeighStep]:
    """Water-filling for the payments, and the fusion rule's own solve for the weights."""
    pay = paper.water_filling(curves) if curves.all_laplace else partial(_fill_by_slices, curves)
    return pay, lambda payments: fusion.solve(curves.variances(payments))


def _fill_by_slices(curves: Curves, gradients: Array, start: Array, budgets: Array) -> Array:
    """Water-filling for any convex curves: each slice of the budget goes where it gains most.

    No source then has more than one slice too many. So take that back, and slice again, finer.
    """
    batch, n = start.shape
    slices, paid = 8 * n, np.zeros_like(start)
    for _ in range(12):
        size = (budgets - paid.sum(axis=1))[:, None] / slices
        middles = paid[:, None] + size[:, None] * (np.arange(slices)[:, None] + 0.5)
        gains = (gradients[:, None] * curves.declines(middles)).reshape(batch, -1)
        winners = np.argsort(-gains, axis=1, kind="stable")[:, :slices] % n
        won = np.array([np.bincount(row, minlength=n) for row in winners])
        best = paid + size * won
        paid = paid + size * np.maximum(won - 1, 0)
    return spend(best, budgets)


def spend(incentives: Array, budgets: Array) -> Array:
    """Remove rounding, so that payments are nonnegative and add up to their budget."""
    incentives = np.maximum(incentives, np.finfo(float).tiny)
    shares = incentives / incentives.sum(axis=1, keepdims=True)
    return np.where(shares > 1e-100, shares, 0) * budgets[:, None]
