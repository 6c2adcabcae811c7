"""The search that shares its solves between boxes, and fits that spare theirs."""

import numpy as np
import pytest

import dplqr
from dplqr.fusion import moments, ridges
from dplqr.solvers import shared
from problems import brute_force, random_sources, sample, scalar_psi


def vendors(seed, n, d, rows=600):
    """Similar sources that err together."""
    rng = np.random.default_rng(seed)
    truth, common = np.cumsum(rng.normal(0, 0.05, (2, rows, d)), axis=2)
    forecasts = truth + 0.5 * common + rng.normal(0, 0.03, (n, rows, d))
    sources = [dplqr.Source(*[30, 2, 1] * x) for x in rng.uniform(0.9, 1.1, (n, 3))]
    return (scalar_psi(d), truth, forecasts), sources


@pytest.fixture
def solves(monkeypatch):
    """The number of rows in each solve of a linear rule."""
    rows, solve = [], dplqr.LinearFusion.solve

    def counted(self, variances):
        rows.append(len(variances))
        return solve(self, variances)

    monkeypatch.setattr(dplqr.LinearFusion, "solve", counted)
    return rows


@pytest.mark.parametrize("seed", range(6))
def test_any_mixture_of_solves_is_a_minorant(seed):
    rng = np.random.default_rng(seed)
    fusion = dplqr.LinearFusion.fit(scalar_psi(4), *sample(rng), shrinkage=0)
    bound, elsewhere = shared.SharedBound(fusion, 1e-12), rng.lognormal(-5, 2, (200, 3))
    for variances in rng.lognormal(-5, 1, (5, 3)):
        bound.add(fusion.solve(variances[None]), variances)
    shares = rng.normal(size=(200, 5))
    least = fusion.solve(elsewhere).regret

    def ratios(minorant):
        gains = minorant.masses / (elsewhere[:, :, None] + fusion.floors)
        return 1 / (minorant.shared + gains.sum(axis=(1, 2))) / least

    wild = ratios(bound.mixed(shares / shares.sum(axis=1, keepdims=True)))
    single = np.max([ratios(bound.mixed(np.tile(x, (200, 1)))) for x in np.eye(5)], axis=0)
    best = ratios(bound.minorants(elsewhere, np.ones_like, pytest.fail, np.inf)[0])
    assert wild.max() <= 1 and best.max() <= 1 + 1e-10
    assert (best >= single - 1e-9).all() and np.median(1 - best) < np.median(1 - single) / 2


@pytest.mark.parametrize("room", [2, 48])
@pytest.mark.parametrize("seed", range(6))
def test_against_brute_force(seed, room, monkeypatch):
    monkeypatch.setattr(shared, "FEW_ENTRIES", 0)
    monkeypatch.setattr(shared, "MAX_SOLVES", room)
    rng = np.random.default_rng(seed)
    fusion = dplqr.LinearFusion.fit(scalar_psi(4), *sample(rng))
    sources, gap = random_sources(rng, 3, generosity=[1, 10][seed % 2]), [1e-6, 1e-2][seed // 4]
    for plan in dplqr.sweep(fusion, sources, [0, *rng.uniform(0, 4, 2)], gap=gap):
        least = brute_force(fusion, sources, plan.budget, 24)
        assert plan.lower_bound <= least and plan.expected_regret <= least / (1 - gap)
        assert plan.gap <= gap and plan.incentives.sum() == pytest.approx(plan.budget)


def test_sharing_finds_the_same_optimum_with_far_fewer_solves(solves, monkeypatch):
    data, sources = vendors(0, 8, 26)
    fusion = dplqr.LinearFusion.fit(*data, shrinkage=0.02)
    plan, few = dplqr.allocate(fusion, sources, 4.8), sum(solves)
    monkeypatch.setattr(shared, "FEW_ENTRIES", np.inf)
    other = dplqr.allocate(fusion, sources, 4.8)
    assert plan.expected_regret == pytest.approx(other.expected_regret, rel=1e-6)
    assert plan.lower_bound <= other.expected_regret and 5 * few < sum(solves)


def test_with_no_time_every_budget_still_gets_a_plan_and_a_true_bound():
    data, sources = vendors(1, 8, 26)
    fusion, budgets = dplqr.LinearFusion.fit(*data, shrinkage=0.02), np.linspace(0, 6, 70)
    hasty = dplqr.sweep(fusion, sources, budgets, time_limit=0)
    for plan in hasty[::10]:
        best = dplqr.allocate(fusion, sources, plan.budget, gap=1e-3)
        assert 0 < plan.lower_bound <= best.expected_regret
    for plan in hasty:
        assert plan.expected_regret == pytest.approx(fusion.evaluate(plan.variances).regret)


@pytest.mark.parametrize("useful", [True, False])
def test_a_costly_fit_takes_fewer_solves_and_does_as_well(useful, solves, monkeypatch):
    (psi, truth, forecasts), _ = vendors(2, 8, 40, rows=3000)
    forecasts = forecasts if useful else forecasts[:, ::-1]
    regrets, counts = [], []
    for many in (ridges.MANY_ENTRIES, np.inf):
        monkeypatch.setattr(ridges, "MANY_ENTRIES", many)
        solves.clear()
        fusion = dplqr.LinearFusion.fit(psi, truth[:800], forecasts[:, :800])
        counts.append(len(solves))
        plan = dplqr.allocate(fusion, [dplqr.Source(1e3, 1, 0)] * 8, 0)
        regrets.append(dplqr.backtest(plan, psi, truth[800:], forecasts[:, 800:]).regret.mean())
    assert counts[0] < counts[1] / (1 + 2 * useful) and regrets[0] < 1.03 * regrets[1]


def test_the_likelihood_is_the_same_from_the_rows_products():
    fitting, left_out = np.random.default_rng(0).normal(size=(2, 6, 15))
    fitting -= fitting.mean(axis=0)
    values, squares = moments._along_axes(fitting, left_out)
    shrunk = np.cov(fitting.T) + 0.1 * np.eye(15)
    assert np.log(values + 0.1).sum() == pytest.approx(np.linalg.slogdet(shrunk)[1])
    assert squares @ (1 / (values + 0.1)) == pytest.approx(
        np.trace(left_out @ np.linalg.solve(shrunk, left_out.T))
    )


def test_too_many_sources_are_told_what_would_fit():
    with pytest.raises(ValueError, match=r"at most 22 of the 30 sources.* from 264 to 200"):
        dplqr.LinearFusion.fit(np.eye(264), np.ones((3, 264)), np.ones((30, 3, 264)))
