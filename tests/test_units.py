"""Certificates stay true when each entry has its own units, against high-precision arithmetic."""

import numpy as np
import pytest

import dplqr
from dplqr._factors import solve_each, spectra, square_root, unit_diagonal
from dplqr.fusion.floors import private_floors
from dplqr.solvers import shared
from exact import least_regret, precise
from problems import RULES, random_sources, sample, scalar_psi, variances_at

HARD = ["tiny errors", "near twins", "one exact entry"]


def lopsided(rule, seed, kind):
    """Two sources, with entries up to 24 orders apart. Ψ may be singular, or leave one free."""
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 4)
    units, (truth, forecasts, prior) = 10 ** rng.uniform(-12, 12, d), sample(rng, 2, d, 60)
    if kind == "tiny errors":
        forecasts = truth + (forecasts - truth) * 10 ** rng.uniform(-7, 0, (2, 1, d))
    elif kind == "near twins":
        forecasts[1] = forecasts[0] + rng.normal(0, 10 ** rng.uniform(-9, -2), truth.shape)
    elif kind == "one exact entry":
        forecasts[0, :, 0] = truth[:, 0]
    # Small whole numbers times powers of two, so that Ψ is semidefinite to the last digit.
    root = rng.integers(-3, 4, (d, rng.choice([1, d]))).astype(float)
    root[0, 0] = 1
    root *= 2 ** np.round(np.log2(10 ** rng.uniform(-3, 3, d) / units))[:, None]
    root[-1] *= seed % 4 > 0
    extra = {} if rule is dplqr.IndependentFusion else {"shrinkage": rng.choice([0, 1e-3])}
    if rule is dplqr.LinearFusion and seed % 3:
        extra["prior"] = prior * units
    fusion = rule.fit(root @ root.T, truth * units, forecasts * units, **extra)
    sources = [
        dplqr.Source(s.max_epsilon, s.steepness, s.midpoint, rng.choice(units) * rng.random())
        for s in random_sources(rng, 2)
    ]
    return fusion, root @ root.T, sources, rng.uniform(0, 4)


def exact_regrets(plan, fusion, psi):
    """At the plan's payments, and then on a grid."""
    grid = np.linspace([0, plan.budget], [plan.budget, 0], 7)
    variances = variances_at(plan.sources, np.vstack([plan.incentives, grid]))
    return [least_regret(fusion, psi, each) for each in variances]


@pytest.mark.parametrize("kind", ["plain", *HARD])
@pytest.mark.parametrize("rule", RULES)
def test_no_certificate_is_false(rule, kind, monkeypatch):
    certified = 0
    for seed in range(12):
        monkeypatch.setattr(shared, "FEW_ENTRIES", 100 * (seed % 2))
        fusion, psi, sources, budget = lopsided(rule, seed, kind)
        plan = dplqr.allocate(fusion, sources, budget)
        if plan.gap is not None:
            regrets = exact_regrets(plan, fusion, psi)
            assert plan.lower_bound <= min(regrets)
            assert plan.expected_regret == pytest.approx(float(regrets[0]), max(plan.gap, 1e-9), 0)
            certified += plan.gap <= 1e-6
    assert certified >= (6 if kind in HARD else 12)


@pytest.mark.parametrize("width", [1e5, 1e7, 1e8, 1e15, 1e40])
@pytest.mark.parametrize("second_costs", [1, 0])
def test_two_series_of_very_different_ranges(width, second_costs):
    """Each series is on its own, and the best mixture of two sources is their harmonic sum."""
    costs, sources = np.diag([1, width**-2]), [dplqr.Source(20, 3, 1)] * 2
    psi = dplqr.LQR(np.eye(2), 1, -1, costs * [1, second_costs], costs, 1).regret_matrix
    errors = np.outer([0.01, 0.02], [1, width**2])
    noise = variances_at(sources, np.linspace([0, 2], [2, 0], 20_001))
    optimum = np.min(1 / np.sum(1 / (errors + noise[:, :, None]), axis=1) @ psi.diagonal())
    assert not second_costs or optimum == pytest.approx(0.011035, abs=5e-7)
    moments = dplqr.Moments(np.zeros((4, 2)), np.diag([0, 0, 0, 0, *errors.ravel()]), 0, False)
    for fusion in (
        dplqr.IndependentFusion(psi, [np.diag(each) for each in errors]),
        dplqr.CorrelatedFusion(psi, moments),
    ):
        plan = dplqr.allocate(fusion, sources, 2)
        assert optimum * (1 - 1.1e-6) <= plan.lower_bound <= optimum
        assert plan.weights[:, 1] == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize("rule", RULES[1:])
def test_the_chosen_shrinkage_and_the_weights_ignore_units(rule):
    truth, forecasts, _ = sample(np.random.default_rng(0), size=40)
    units, psi = np.array([1e-15, 1, 1e9, 1e20]), scalar_psi(4)
    plain = rule.fit(psi, truth, forecasts)
    scaled = rule.fit(psi / np.outer(units, units), truth * units, forecasts * units)
    assert scaled.moments.shrinkage == plain.moments.shrinkage
    assert scaled.moments.ridges == plain.moments.ridges
    assert scaled.evaluate([0, 0, 0]).regret == pytest.approx(plain.evaluate([0, 0, 0]).regret)


def test_the_regret_matrix_ignores_the_units_of_states_and_actions():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(0, 0.5, (3, 3, 3))
    root, x, u = rng.normal(size=(3, 2)), np.array([1e-9, 1, 1e9]), np.array([1e10, 1e-10, 1])
    Q = root @ root.T  # singular, so it must be mended without harm to its small entries
    plain = dplqr.LQR(A, B, C, Q, 1, 4).regret_matrix
    matrices = x[:, None] * A / x, x[:, None] * B / u, x[:, None] * C, Q / np.outer(x, x)
    scaled = dplqr.LQR(*matrices, np.diag(u**-2), 4).regret_matrix
    np.testing.assert_allclose(scaled, plain, rtol=1e-9)


@pytest.mark.parametrize("rule", RULES[1:])
def test_where_rounding_would_decide_there_is_no_certificate(rule, tmp_path):
    truth, forecasts, _ = sample(np.random.default_rng(0), n=1)
    error = forecasts[0] - truth  # two errors that cancel exactly, under next to no noise
    fusion = rule.fit(scalar_psi(4), truth, [truth + error, truth - error], shrinkage=0)
    sources = [dplqr.Source(1e12, 2, 1)] * 2
    dplqr.allocate(fusion, sources, 2).save(tmp_path / "plan.json")
    plan = dplqr.Plan.load(tmp_path / "plan.json")
    assert plan.lower_bound is None and plan.gap is None
    assert "not certified, as rounding would decide the bound" in repr(plan)
    assert dplqr.best_budget(fusion, sources).budget < 1


@pytest.mark.parametrize("seed", range(10))
def test_factors_are_accurate_in_every_entry(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-20, 20, 12)
    root = units[:, None] * rng.normal(size=(12, [3, 30][seed % 2]))
    matrix = root @ root.T
    values, vectors, _ = (precise(x[0]) for x in spectra(matrix[None]))
    for rebuilt in (vectors * values @ vectors.T, square_root(matrix) @ square_root(matrix).T):
        assert np.abs((rebuilt - matrix) / np.outer(units, units)).max() < 1e-12

    floors, bases, _ = private_floors(matrix, 3, matrix.diagonal())
    blocks = np.einsum("ij,iak,ik,ibk->iajb", np.eye(3), bases, floors, bases).reshape(12, 12)
    scale = unit_diagonal(matrix)[0]
    assert np.linalg.eigvalsh((matrix - blocks) / np.outer(scale, scale))[0] > -1e-13
    assert seed % 2 == 0 or (blocks.diagonal() > 0.05 * matrix.diagonal()).all()


@pytest.mark.parametrize("seed", range(5))
def test_too_few_rows_without_shrinkage_are_refused_in_words(seed):
    truth, forecasts, prior = sample(np.random.default_rng(seed), size=3)
    with pytest.raises(ValueError, match="with shrinkage=0, 3 rows are too few"):
        dplqr.LinearFusion.fit(scalar_psi(4), truth, forecasts, prior, shrinkage=0)


@pytest.mark.parametrize("rule", RULES[1:])
def test_moments_that_are_no_covariance_are_refused_in_words(rule):
    covariance = np.diag([0.0, 1, 1, 1])
    covariance[2, 3] = covariance[3, 2] = 2
    with pytest.raises(ValueError, match="the covariance is not positive semidefinite"):
        fusion = rule(1, dplqr.Moments(np.zeros((4, 1)), covariance, 0, False))
        dplqr.allocate(fusion, [dplqr.Source(4, 2, 1)] * 2, 1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("unit", [1e-295, 1e-200, 1e200])
def test_the_unit_of_cost_plays_no_part(rule, unit, monkeypatch):
    monkeypatch.setattr(shared, "FEW_ENTRIES", 0)
    rng = np.random.default_rng(0)
    data, sources = sample(rng)[:2], random_sources(rng, 3)
    plain, plan = (dplqr.allocate(rule.fit(x * np.eye(4), *data), sources, 2) for x in (1, unit))
    if unit < 1e-290:
        assert plan.lower_bound is None
    else:
        assert plan.lower_bound / unit == pytest.approx(plain.lower_bound, rel=2e-6)


def test_numbers_that_would_overflow_are_refused_in_words():
    truth, forecasts, prior = sample(np.random.default_rng(0))
    fusion, sources = (
        dplqr.LinearFusion.fit(np.eye(4), truth, forecasts),
        [dplqr.Source(4, 2, 1)] * 3,
    )
    for message, call in {
        "truth holds": lambda: dplqr.CorrelatedFusion.fit(np.eye(4), 1e200 * truth, forecasts),
        "forecasts holds": lambda: dplqr.IndependentFusion.fit(np.eye(4), truth, 1e200 * forecasts),
        "prior holds": lambda: dplqr.LinearFusion.fit(np.eye(4), truth, forecasts, 1e200 * prior),
        "memory is over": lambda: dplqr.allocate(fusion, sources, 1, memory=10**400),
        "budget is too large": lambda: dplqr.allocate(fusion, sources, 10**400),
        "shrinkage is too large": lambda: dplqr.Moments(np.ones((3, 1)), np.eye(3), 10**400, True),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_a_system_that_rounding_left_singular_is_still_solved():
    matrices, right = np.array([np.eye(2), np.ones((2, 2))]), np.ones(2)
    np.testing.assert_allclose(np.vecdot(matrices, solve_each(matrices, right)[:, None]), 1)
    np.testing.assert_allclose(matrices @ solve_each(matrices, np.ones((2, 2, 3))), 1)
