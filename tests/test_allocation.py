import subprocess
import sys
from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest

import dplqr
from dplqr.experiments import arima
from problems import METHODS, ROOT, RULES, random_sources, sample, scalar_psi, variances_at


@pytest.fixture(scope="module")
def fusion():
    return arima.published().fusion()


@pytest.mark.parametrize("rule", RULES[:2])
@pytest.mark.parametrize("seed", range(3))
def test_closed_forms_take_the_same_steps_as_cvxpy(rule, seed):
    rng = np.random.default_rng(seed)
    fusion, sources = rule.fit(scalar_psi(4), *sample(rng)[:2]), random_sources(rng, 3)
    fast, slow = (dplqr.allocate(fusion, sources, 1 + seed, m) for m in ("acs", "acs-cvxpy"))
    np.testing.assert_allclose(fast.history, slow.history, rtol=2e-4)
    np.testing.assert_allclose(fast.path, slow.path, atol=2e-3)
    assert (np.diff(fast.history) <= 1e-12).all()
    assert fast.gap is fast.lower_bound is None


@pytest.mark.parametrize("seed", range(3))
def test_each_round_under_the_linear_rule_pays_as_cvxpy_would(seed):
    rng = np.random.default_rng(seed)
    fusion = dplqr.LinearFusion.fit(scalar_psi(4), *sample(rng)[:2])
    sources = random_sources(rng, 3)
    plan = dplqr.allocate(fusion, sources, 1 + seed, "acs")
    assert (np.diff(plan.history) <= 1e-12).all()
    for before, after in pairwise(plan.path[1:]):
        gradient = fusion.evaluate(variances_at(sources, before)).gradient
        paid, harm = cp.Variable(3, nonneg=True), 0
        for i, source in enumerate(sources):
            z = cp.exp(source.steepness * (source.midpoint - paid[i]))
            harm += gradient[i] / gradient.max() * ((1 + z) / source.max_epsilon) ** 2
        cp.Problem(cp.Minimize(harm), [cp.sum(paid) == plan.budget]).solve(cp.CLARABEL)
        np.testing.assert_allclose(after, paid.value, atol=2e-3)
    with pytest.raises(ValueError, match="no program for a LinearFusion; use 'acs'"):
        dplqr.allocate(fusion, sources, 1, "acs-cvxpy")


@pytest.mark.parametrize("memory", [1, 4])
def test_acs_stops_at_the_first_small_running_average(fusion, memory):
    history = dplqr.allocate(fusion, arima.SOURCES, 2, "acs", eta=1e-5, memory=memory).history
    average = np.convolve(np.abs(np.diff(history)), np.ones(memory) / memory, "valid")
    small = average <= 1e-5 * history[memory:]
    assert small[-1] and not small[:-1].any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_cost_do_not_matter(fusion, method, scale):
    scaled = dplqr.IndependentFusion(scale * fusion.psi, arima.published().covariances)
    one, other = (dplqr.allocate(f, arima.SOURCES, 2, method) for f in (fusion, scaled))
    np.testing.assert_allclose(other.incentives, one.incentives, atol=1e-4)
    assert other.expected_regret == pytest.approx(scale * one.expected_regret, rel=1e-6)


EXTREMES = {
    "no budget": {"budget": 0},
    "huge budget": {"budget": 1e6},
    "one source": {"n": 1},
    "steep": {"steepness": 1e4},
    "steep and poor": {"steepness": 1e4, "budget": 0.1},
    "singular psi": {"psi": np.outer([1, 0, 2, -1], [1, 0, 2, -1])},
    "no cost": {"psi": np.zeros((4, 4))},
    "perfect forecasts": {"error": 0},
    "two samples": {"size": 2},
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("case", EXTREMES)
def test_extremes_give_feasible_plans_without_warnings(rule, case):
    c = {"budget": 2, "n": 3, "steepness": 2, "psi": scalar_psi(4), "error": 1, "size": 50}
    c |= EXTREMES[case]
    truth, forecasts, _ = sample(np.random.default_rng(0), c["n"], size=c["size"])
    fusion = rule.fit(c["psi"], truth, truth + c["error"] * (forecasts - truth))
    sources = [dplqr.Source(4 * k, c["steepness"], 0.3 * k) for k in range(1, c["n"] + 1)]
    methods = ["uniform", "acs", "global"] if rule is dplqr.LinearFusion else METHODS
    plans = [dplqr.allocate(fusion, sources, c["budget"], method) for method in methods]
    for plan in plans:
        assert plan.incentives.min() >= 0
        assert plan.incentives.sum() == pytest.approx(c["budget"])
        assert np.isfinite(plan.combine(forecasts)).all()
        assert plans[-1].expected_regret <= plan.expected_regret * (1 + 1e-6) < np.inf
    assert plans[-1].gap <= 1e-6


@pytest.mark.parametrize("method", ["acs", "acs-cvxpy"])
def test_acs_never_rises_even_on_the_floor_of_a_curve(method):
    fusion = dplqr.IndependentFusion(scalar_psi(4), [0.01 * np.eye(4)] * 2)
    plan = dplqr.allocate(
        fusion, [dplqr.Source(20, 1000, 0.5), dplqr.Source(20, 100, 5)], 3, method
    )
    assert plan.expected_regret == pytest.approx(plan.history.min())


@pytest.mark.parametrize("method", ["uniform", "global"])
@pytest.mark.parametrize("budget", [0, 0.5, 3])
def test_marginal_value_is_the_slope_of_the_regret(fusion, method, budget):
    here, next_ = dplqr.sweep(fusion, arima.SOURCES, [budget, budget + 1e-4], method, gap=1e-10)
    slope = (here.expected_regret - next_.expected_regret) / 1e-4
    assert here.marginal_value == pytest.approx(slope, rel=2e-3)


def test_a_sweep_equals_separate_solves(fusion):
    budgets = np.linspace(5, 0, 70)
    for plan in dplqr.sweep(fusion, arima.SOURCES, budgets)[::9]:
        alone = dplqr.allocate(fusion, arima.SOURCES, plan.budget)
        assert plan.expected_regret == pytest.approx(alone.expected_regret, rel=1e-6)


def test_budget_questions_match_a_fine_grid(fusion):
    budgets = np.linspace(0, 8, 401)
    regrets = np.array(
        [plan.expected_regret for plan in dplqr.sweep(fusion, arima.SOURCES, budgets)]
    )
    for price in (0.2, 1.2, 15, 100):
        plan = dplqr.best_budget(fusion, arima.SOURCES, price)
        assert plan.expected_regret + price * plan.budget <= 1.001 * min(regrets + price * budgets)
    for target in (30, 10, 4):
        plan = dplqr.least_budget(fusion, arima.SOURCES, target)
        assert plan.expected_regret <= target
        assert plan.budget == pytest.approx(budgets[regrets <= target][0], abs=0.02)
    with pytest.raises(ValueError, match="regret 1 is out of reach"):
        dplqr.least_budget(fusion, arima.SOURCES, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": -1}, "budget must be at least 0"),
        ({"budget": np.nan}, "budget must be finite"),
        ({"method": "best"}, "method must be one of 'global'"),
        ({"sources": arima.SOURCES[:2]}, "sources has 2 items but fusion has 3"),
        ({"sources": arima.SOURCES[0]}, "sources must be a sequence"),
        ({"fusion": np.eye(3)}, "fusion must be a fusion rule"),
        ({"gap": -1}, "gap must be at least 0"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
    ],
)
def test_bad_input_is_named(fusion, change, message):
    with pytest.raises(ValueError, match=message):
        dplqr.allocate(**{"fusion": fusion, "sources": arima.SOURCES, "budget": 1} | change)


def test_a_failed_solver_is_an_error(fusion, monkeypatch):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda self, **kw: solve(self, **kw, max_iter=1))
    with pytest.raises(dplqr.SolverError, match="payment step"):
        dplqr.allocate(fusion, arima.SOURCES, 1, "acs-cvxpy")


@pytest.mark.parametrize("search", [dplqr.allocate, dplqr.best_budget, dplqr.auction])
def test_a_failed_factorisation_is_a_solver_error(fusion, monkeypatch, search):
    def singular(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr("dplqr.paper.regret.solve_each", singular)
    with pytest.raises(dplqr.SolverError, match="weights could not be computed: Singular matrix"):
        search(fusion, [dplqr.Source.from_prices({0.25: 10})] * 3, 1)


def test_the_core_loads_no_heavy_package():
    code = (
        "import sys, dplqr.cli; assert 'numpy' not in sys.modules\n"
        "dplqr.allocate(dplqr.IndependentFusion(1, [[[1]]]), [dplqr.Source(1, 1, 1)], 1)\n"
        "print({'torch', 'cvxpy', 'matplotlib', 'pandas', 'opendp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT) == "set()\n"
