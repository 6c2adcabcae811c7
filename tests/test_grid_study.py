"""The study of real grids: its stored results, and the rivals and intervals that they rest on."""

import numpy as np
import pytest

from dplqr._windows import Windows
from dplqr.buyer.archive import Archive
from dplqr.buyer.gains import GainEstimator
from dplqr.buyer.rounds import Rounds
from dplqr.experiments import grids
from dplqr.mechanisms.history import History
from tools.grid_study import customers, scores
from tools.grid_study.rivals import RIVALS
from tools.grid_study.timing import RULES, season

TEN = [*grids.SEEN, *grids.UNSEEN]


@pytest.mark.needs("NYIS")
@pytest.mark.filterwarnings("ignore::UserWarning")  # a real grid has gaps and stray values
@pytest.mark.parametrize(("mechanism", "size"), [("gaussian", 1), ("laplace", 0.1)])
def test_a_fresh_run_gives_the_stored_row_for_a_customer(mechanism, size):
    buyer = grids.customers_buyer(scores.load("NYIS")[0], size, mechanism)
    days = scores.replayed(buyer, ("NYIS",), "purchase", customers.DRAWS)
    found = scores.summary(days, scores.bounds(("NYIS",), "purchase"), days)
    stored = grids.stored("customers").loc[mechanism, "NYIS", size].to_dict()
    assert {key: found[key] for key in stored} == pytest.approx(stored, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(("size", "floor"), [(0.1, 0.92), (1, 0.85)])
def test_a_customers_year_leaves_the_median_grid_most_of_the_value(size, floor):
    shares = grids.stored("customers")["share"].loc["gaussian", :, size]
    assert shares["median"] == pytest.approx(shares[TEN].median(), abs=1e-4)
    assert shares["median"] >= floor


def test_a_symbol_keeps_about_half_of_the_value_on_every_grid():
    shares = grids.stored("shares")["share"].loc["purchase", "symbol", :, 4]
    assert shares["median"] == pytest.approx(shares[TEN].median(), abs=1e-4)
    assert shares["median"] >= 0.53 and shares[TEN].min() >= 0.45


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("epsilon", [1, 4])
def test_a_rival_draws_from_its_density_and_spends_exactly_its_epsilon(name, epsilon):
    rival = RIVALS[name]
    points = np.linspace(-1, 1, 4001) * rival.extent(epsilon)
    densities = rival.density(points, np.array([[-1], [0.3], [1]]), epsilon)
    assert np.log(densities.max(axis=0) / densities.min(axis=0)).max() == pytest.approx(epsilon)
    draws = np.sort(rival.draw(np.full(100_000, 0.3), epsilon, np.random.default_rng(0)))
    below = densities[1].cumsum() * np.diff(points)[0]
    np.testing.assert_allclose(draws.searchsorted(points) / len(draws), below, atol=0.01)
    if name == "piecewise":  # the variance that Wang and others give
        half = np.exp(epsilon / 2)
        wanted = 0.3**2 / (half - 1) + (half + 3) / (3 * (half - 1) ** 2)
        assert (draws.mean(), draws.var()) == pytest.approx((0.3, wanted), rel=0.05)


def test_the_interval_of_a_share_covers_it():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        whole = rng.exponential(1, 1461) * rng.uniform(0.3, 1.7, 53).repeat(28)[:1461]
        _, low, high = grids.share_of(whole * rng.uniform(0, 1.2, 53).repeat(28)[:1461], whole)
        covered += low < 0.6 < high
    assert 0.9 < covered / 400 < 0.99


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("part", [1 / 4, 1 / 2, 2 / 3])
def test_a_rule_picks_its_part_of_the_days_in_any_year(rule, part):
    picked = RULES[rule](np.random.default_rng(0).random(365), part, 1461)
    counts = np.convolve(picked, np.ones(365), "valid")
    assert len(picked) == 1461 and abs(counts - 365 * part).max() < 1


@pytest.mark.parametrize("first", [100, 320])
def test_the_season_that_is_bought_is_the_hard_one_even_across_the_new_year(first):
    hard = (np.arange(730) - first) % 365 < 91
    regrets = np.random.default_rng(0).exponential(np.where(hard[:365], 100, 1))
    assert np.mean(season(regrets, 1 / 4, 730) == hard) > 0.99


def test_a_season_is_the_time_of_year_of_the_coming_rounds():
    def season_of(count, steps, year):
        """Which of so many consecutive windows of these steps are in season."""
        windows = Windows(origins=steps * np.arange(count), bounds=np.ones((count, 1, 2)))
        archive = Archive(History(windows, np.eye(steps), np.ones(1), steps))
        return archive.season(Rounds(steps, 0, year), 32, steps, None).windows.origins // steps

    assert season_of(400, 24, 365 * 24).tolist() == [*range(5, 98), *range(370, 400)]
    assert len(season_of(200, 24, 365 * 24)) == 90
    assert len(season_of(400, 1, 12)) == 400  # 32 months have every season


@pytest.mark.parametrize("seed", range(20))
def test_evidence_that_contradicts_itself_gives_no_move_larger_than_a_surprise(seed):
    rng, gains = np.random.default_rng(seed), GainEstimator(np.ones((5, 5)), 1.0)
    wild = rng.normal(0, 5, (5, 5))
    gains.sums, reach = wild + wild.T, rng.uniform(0.1, 0.9, 4)
    moments, weights = gains.moments, gains.best(reach) * reach
    assert 0 <= weights @ moments[1:, 1:] @ weights <= moments[0, 0] + 1e-9
