import math

import numpy as np
import pytest
from scipy.signal import lfilter

import dplqr
from dplqr.forecasting.windows import futures

SYSTEM, N = dplqr.LQR(1, 1, -1, 1, 1, horizon=6), 12_000
SERIES = 0.5 + lfilter([0.04], [1, -0.9], np.random.default_rng(0).normal(size=N + 6))
FORECASTS = 0.5 + np.outer(SERIES[:N] - 0.5, 0.9 ** np.arange(1, 7))
SERIES, PRIOR = SERIES[1:], np.full(N + 5, 0.5)


def schedule(limit, window, **options):
    return dplqr.schedule_releases(SYSTEM, SERIES, FORECASTS, PRIOR, limit, window, **options)


@pytest.mark.parametrize("seed", range(15))
def test_no_record_exceeds_its_limit(seed):
    rng = np.random.default_rng(seed)
    limit, window = rng.lognormal(3, 2), int(rng.integers(1, 15))
    spent = schedule(limit, window, period=[None, int(rng.integers(1, 18))][seed % 2]).spending(100)
    totals = [math.fsum(spent[first : first + window]) for first in range(100)]
    assert limit * (1 - 1e-12) <= max(totals) <= limit


@pytest.mark.parametrize(("limit", "period"), [(30, None), (300, None), (300, 1), (300, 9)])
def test_expected_regret_matches_a_closed_loop_rollout(limit, period):
    plan = schedule(limit, 8, period=period)
    beliefs = plan.beliefs(plan.simulate(FORECASTS), PRIOR)
    perfect = futures(SERIES, np.arange(N), 6)[..., None]
    paid, best = (
        SYSTEM.cost(0, SYSTEM.replan(0, b, SERIES[:N]), SERIES[:N]) for b in (beliefs, perfect)
    )
    assert (paid - best) / N == pytest.approx(plan.expected_regret, rel=0.06)


def test_tight_limits_release_rarely_and_loose_ones_always():
    tight, loose = schedule(60, 8), schedule(1e5, 8)
    assert tight.period > loose.period == 1
    assert tight.expected_regret < 0.9 * schedule(60, 8, period=1, shaped=False).expected_regret


def test_beliefs_use_no_later_release():
    plan = schedule(100, 8, period=4)
    releases = plan.simulate(FORECASTS)
    before = plan.beliefs(releases, PRIOR)
    releases[10:] += 1
    changed = (plan.beliefs(releases, PRIOR) != before).any(axis=(1, 2))
    assert changed.argmax() == 40


@pytest.mark.parametrize("limit", [10, 100, 1000])
def test_the_best_schedule_is_no_worse_than_all_on_the_first_entry(limit):
    first = schedule(limit, 8, period=1, shares=[5, 0, 0, 0, 0, 0])
    assert first.shares.tolist() == [1, 0, 0, 0, 0, 0] and not first.weights[..., 1:].any()
    assert schedule(limit, 8).expected_regret <= first.expected_regret * (1 + 1e-12)
