import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag

import dplqr
from dplqr.curves import Curves
from dplqr.paper import acs
from dplqr.solvers import allocation, branch
from dplqr.solvers.relaxation import polygon
from problems import (
    RULES,
    awkward,
    best_weights_by_cvxpy,
    brute_force,
    random_sources,
    sample,
    scalar_psi,
)


def assert_certified(fusion, sources, budget, gap=1e-6):
    plan = dplqr.allocate(fusion, sources, budget, gap=gap)
    least = brute_force(fusion, sources, budget)
    assert plan.incentives.min() >= 0
    assert plan.incentives.sum() == pytest.approx(budget)
    assert 0 <= plan.gap <= gap
    assert plan.lower_bound <= least
    assert plan.expected_regret <= least / (1 - gap)
    local = dplqr.allocate(fusion, sources, budget, "acs")
    assert plan.expected_regret <= local.expected_regret * (1 + 1e-12)
    return plan


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(12))
def test_against_brute_force(rule, seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 2
    fusion = rule.fit(scalar_psi(4), *sample(rng, n)[:2])
    sources = random_sources(rng, n, generosity=[1, 1, 10][seed % 3])
    assert_certified(fusion, sources, rng.uniform(0, 4), gap=1e-6 if seed % 4 else 0.05)


def test_against_brute_force_where_signs_bind_and_psi_is_singular():
    bound = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        psi, covariances = awkward(rng, 3, 4)
        sources = random_sources(rng, 3, generosity=3)
        plan = assert_certified(
            dplqr.IndependentFusion(psi, covariances), sources, rng.uniform(0, 4)
        )
        regret, _ = best_weights_by_cvxpy(psi, block_diag(*covariances), plan.variances)
        assert plan.expected_regret == pytest.approx(regret, rel=1e-5)
        bound += (plan.weights == 0).any()
    assert bound >= 10


@pytest.mark.parametrize("seed", range(12))
def test_against_brute_force_with_identical_sources(seed):
    rng = np.random.default_rng(seed)
    (psi, covariances), sources = awkward(rng, 2, 3), random_sources(rng, 2)
    kinds = [[0, 0, 0], [0, 1, 0], [1, 0, 0, 1]][seed % 3]
    fusion = dplqr.IndependentFusion(psi, 0.1 * covariances[kinds])
    assert_certified(fusion, [sources[k] for k in kinds], rng.uniform(0, 5))


def test_many_identical_sources_are_certified():
    fusion = dplqr.IndependentFusion(scalar_psi(4), [0.01 * np.eye(4)] * 30)
    source = dplqr.Source(4, 3, 1)
    plan = dplqr.allocate(fusion, [source] * 30, 9)
    shared = [source.variance(np.where(np.arange(30) < k, 9 / k, 0)) for k in range(1, 31)]
    assert plan.gap <= 1e-6
    assert plan.lower_bound <= fusion.solve(np.array(shared)).regret.min()


@pytest.mark.parametrize("steepness", [0.01, 3, 300])
def test_the_polygon_stays_under_the_curve(steepness):
    source = dplqr.Source(4, steepness, 0.9)
    for low, high in np.sort(np.random.default_rng(0).uniform(0, 2, (30, 2)) ** 3):
        corners, heights = polygon(Curves([source], 1), np.array([[low]]), np.array([[high]]), 7)
        paid = np.linspace(low, high, 2000)
        under = np.interp(paid, corners[0, 0], heights[0, 0])
        assert (under <= source.variance(paid) * (1 + 1e-9)).all()


@pytest.fixture
def large():
    rng = np.random.default_rng(0)
    factors = rng.normal(0, 0.02, (60, 6, 24))
    return dplqr.IndependentFusion(scalar_psi(6), factors @ factors.mT), random_sources(rng, 60), 20


def test_it_is_deterministic(large):
    one, other = dplqr.allocate(*large), dplqr.allocate(*large)
    assert np.array_equal(one.weights, other.weights)
    assert one.lower_bound == other.lower_bound


@pytest.mark.parametrize("limit", [0, 5, 14])
def test_a_time_limit_gives_a_true_gap(large, limit, monkeypatch):
    best, ticks = dplqr.allocate(*large), itertools.count()
    for module in (allocation, acs, branch):  # a clock that moves one second whenever it is read
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    plan = dplqr.allocate(*large, time_limit=limit, progress=False)
    assert next(ticks) - 1 <= max(limit, 7)  # the first round always runs, and takes 7
    assert plan.gap > 1e-6
    assert 0 < plan.lower_bound <= best.expected_regret <= plan.expected_regret * (1 + 1e-6)
    assert plan.incentives.sum() == pytest.approx(20)


def test_the_memory_limit_gives_a_warning_and_a_true_gap(large, monkeypatch):
    best = dplqr.allocate(*large)
    monkeypatch.setattr(branch, "MAX_OPEN_NUMBERS", 1)
    with pytest.warns(RuntimeWarning, match="memory limit"):
        assert dplqr.allocate(*large).lower_bound <= best.expected_regret
