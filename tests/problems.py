"""Seeded problems and independent references that several test files share."""

import itertools
from pathlib import Path

import cvxpy as cp
import numpy as np

import dplqr

ROOT = Path(__file__).parents[1]
METHODS = ["uniform", "acs", "acs-cvxpy", "global"]
RULES = [dplqr.IndependentFusion, dplqr.CorrelatedFusion, dplqr.LinearFusion]


def random_system(rng):
    n, m, p, horizon = rng.integers(1, 5, size=4)
    Q, R = rng.normal(size=(n, n)), rng.normal(size=(m, m))
    A, B, C = (rng.normal(size=(n, columns)) for columns in (n, m, p))
    return dplqr.LQR(0.6 * A, B, C, Q @ Q.T, R @ R.T + 0.1 * np.eye(m), horizon + 1)


def random_sources(rng, n, generosity=1):
    return [
        dplqr.Source(generosity * rng.uniform(2, 12), rng.uniform(1.5, 3.5), rng.uniform(0.3, 1.5))
        for _ in range(n)
    ]


def scalar_psi(d):
    return dplqr.LQR(1, 1, -1, 1, 1, d).regret_matrix


def sample(rng, n=3, d=4, size=400):
    """Truth, biased forecasts that err together, and a prior."""
    prior = rng.normal(0.5, 0.2, (size, d))
    truth = prior + np.cumsum(rng.normal(0, 0.1, (size, d)), axis=1)
    common = rng.normal(0, 0.1, (size, d))
    own = rng.normal(0, 0.05, (n, size, d)) @ rng.normal(size=(n, d, d))
    bias = rng.normal(0, 0.1, (n, 1, d))
    return truth, truth + rng.uniform(0.3, 2, (n, 1, 1)) * common + own + bias, prior


def awkward(rng, n, d):
    """A Ψ of low rank and lopsided covariances, under which weights often want to be negative."""
    root = rng.normal(size=(d, rng.integers(1, 3)))
    factors = rng.normal(size=(n, d, 2)) * rng.lognormal(-0.5, 1, (n, d, 1))
    return root @ root.T, factors @ factors.mT


def best_weights_by_cvxpy(psi, joint, variances):
    """The paper's weight problem, written out plainly for a joint (n d, n d) covariance."""
    n, d = len(variances), len(psi)
    matrix = np.tile(psi, (n, n)) * (joint + np.diag(np.repeat(variances, d)))
    c = cp.Variable((n, d), nonneg=True)
    objective = cp.Minimize(cp.quad_form(cp.vec(c, "C"), cp.psd_wrap(matrix)))
    problem = cp.Problem(objective, [cp.sum(c, axis=0) == 1])
    return problem.solve(solver=cp.CLARABEL), c.value


def variances_at(sources, payments):
    return np.stack([s.variance(x) for s, x in zip(sources, payments.T, strict=True)], axis=-1)


def coded_variances(fusion, sources, payments):
    columns = []
    for code, source, paid in zip(fusion.codes, sources, payments.T, strict=True):
        if source.mechanism == "symbol":
            u = 1 / np.expm1(np.minimum(source.epsilon(paid) / source.shares(), 200))
            columns.append(code.noise[0] * u + code.noise[1] * u**2)
        else:
            columns.append(source.variance(paid, len(fusion.psi)))
    return np.transpose(columns)


def brute_force(fusion, sources, budget, cells=40):
    """The least regret on a grid of all the ways to split the budget."""
    heads = itertools.product(range(cells + 1), repeat=len(sources) - 1)
    grid = np.array([(*head, cells - sum(head)) for head in heads if sum(head) <= cells])
    paid = grid * budget / cells
    variances = (
        coded_variances(fusion, sources, paid) if fusion.codes else variances_at(sources, paid)
    )
    return fusion.assess(fusion.solve(variances).weights, variances).regret.min()
