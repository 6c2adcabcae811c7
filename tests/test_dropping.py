"""A budget in dollars is a limit, and a vendor that is silent or useless is dropped."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dplqr
from desk import SCENARIO, answers, day, fixed, issued, load, said
from dplqr.buyer import standing
from dplqr.buyer.standing import Standing, correlations

PRICED = dplqr.Purchase(24, price=50)
SERIES = load(300)
GOOD, NOISE = said(SERIES), load(300, seed=9)


def quote(prices, name="north", mechanism="symbol"):
    return dplqr.Source.from_prices(prices, name=name, mechanism=mechanism)


def buyer_for(sources, budget, controller=PRICED, **settings):
    return dplqr.Buyer(SERIES[: 24 * 60], controller, sources, budget, **settings)


def played(sources, tables, budget, controller=PRICED, **settings):
    return dplqr.replay(buyer_for(sources, budget, controller, **settings), tables, SERIES, 24)


def turning(before, after, on):
    return pd.concat([before[: 24 * on], after[24 * on :]])


def asked_on(buyer, tables, days):
    """(days, n) who got a request. A vendor whose table has a gap does not answer."""
    names, asked = [source.name for source in buyer.sources], []
    for k in days:
        asked.append([name in {x.source for x in buyer.ask()} for name in names])
        releases = [
            release
            for name, table in zip(names, tables, strict=True)
            if day(table, k).notna().all(axis=None)
            for release in answers(buyer, table)
            if release.source == name
        ]
        buyer.predict(releases)
        buyer.observe(day(SERIES, k))
    return np.array(asked)


@pytest.mark.parametrize(
    ("source", "controller", "delay"),
    [
        (quote({900: 4}), PRICED, 0),
        (quote({900: 4}), PRICED, 24),
        (quote({900: 2400}, mechanism="laplace"), PRICED, 0),
        (quote({300: 4}), dplqr.Purchase(24, short=90, long=10), 0),
        (quote({4: 8}), dplqr.Battery(40, 160, slope=0.15), 0),
    ],
)
def test_a_good_vendor_is_kept_and_a_useless_one_gets_rare_trials(source, controller, delay):
    good, useless = (
        played([source], [table], 1000, controller, delay=delay).payments[:, 0] > 0
        for table in (GOOD, NOISE)
    )
    assert good.mean() > 0.95
    assert not useless[:28].all() and 0 < useless[42:].mean() < 0.1


def test_a_vendor_that_turns_useless_is_dropped_within_weeks():
    paid = played([quote({900: 4})], [turning(GOOD, NOISE, 160)], 900).payments[:, 0] > 0
    assert paid[:100].all() and paid[100:].sum() < 42 and paid[-100:].mean() < 0.1


@pytest.mark.parametrize("bad", [NOISE, GOOD * np.nan, GOOD + 20], ids=["noise", "silent", "bias"])
def test_a_vendor_that_recovers_is_bought_again(bad):
    run = played([quote({900: 4})], [turning(bad, GOOD, 140)], 900)
    assert (run.payments[-90:] > 0).all() and run.worth["north"][-90:].mean() > 2 * 900


@pytest.mark.parametrize("controller", [PRICED, dplqr.Purchase(24)], ids=["priced", "unpriced"])
def test_the_money_of_a_silent_vendor_goes_to_another(controller):
    sources = [quote({300: 8}, name) for name in ("north", "south")]
    tables = [turning(GOOD, GOOD * np.nan, 100), said(SERIES, 6, seed=2)]
    asked = asked_on(buyer_for(sources, 300, controller), tables, range(60, 260))
    assert (asked.sum(axis=1) <= 1).all()
    silent = np.flatnonzero(asked[40:, 0])
    assert len(silent) > 12 and (np.diff(silent[11:]) >= 20).all()  # twelve days, and then trials
    assert asked[40:, 1].sum() == 160 - len(silent)


def test_several_bad_vendors_share_one_allowance_of_trials():
    sources = [quote({900: 4}, name) for name in "abcd"]
    run = played(sources, [NOISE, load(300, seed=8), None, GOOD], 900)
    assert (run.payments[-120:, 3] > 0).mean() > 0.85


def test_a_trial_displaces_nobody_if_the_budget_has_room():
    run = played([quote({900: 4}), quote({900: 4}, "south")], [GOOD, NOISE], 1800)
    assert (run.payments[60:, 0] > 0).all() and run.payments[60:, 1].any()


def test_money_without_a_price_is_spent_even_on_a_useless_or_silent_vendor():
    unpriced, sources = dplqr.Purchase(24), [fixed(4, x, mechanism="symbol") for x in "ab"]
    buyer = buyer_for(sources, 2, unpriced)
    assert asked_on(buyer, [NOISE, GOOD * np.nan], range(60, 100)).all()


def test_a_vendor_that_asks_nothing_is_never_dropped():
    assert played([quote({0: 4})], [NOISE], 900).epsilons.all()


@pytest.mark.parametrize("price", [5, 50, 500])
def test_it_buys_the_tier_that_does_best_when_each_is_forced(price):
    """The rivals are given each tier for nothing, and are charged for it afterwards."""
    tiers, controller = {0: 0, 500: 2, 1200: 4, 6000: 8}, dplqr.Purchase(24, price=price)
    forced = {
        paid: played([quote({0: epsilon})], [GOOD], 0, controller).worth["north"].mean() - paid
        for paid, epsilon in tiers.items()
        if paid
    }
    forced[0] = 0
    run = played([quote(tiers)], [GOOD], 10_000, controller)
    assert np.median(run.payments) == max(forced, key=forced.get)


def test_a_larger_limit_buys_no_more_of_a_curve_than_pays():
    source = dplqr.Source(8, 4 / 900, 900, mechanism="symbol", name="north")
    tight, loose, vast = (played([source], [GOOD], budget) for budget in (1000, 5000, 1e7))
    assert tight.payments.max() <= 1000 and vast.payments.max() < 2000
    assert vast.payments.mean() == pytest.approx(loose.payments.mean(), rel=0.1)


def test_a_source_that_was_not_asked_has_not_been_silent():
    buyer = buyer_for([quote({900: 4})], 900)
    for k in range(60, 90):
        buyer.predict()
        buyer.observe(day(SERIES, k))
        assert buyer.table()["payment"].item() == 900


def test_a_buyer_that_is_saved_every_day_drops_as_its_replay_does(tmp_path):
    buyer, table = buyer_for([quote({900: 4})], 900), turning(GOOD, GOOD * np.nan, 65)
    table[24 * 90 :] = GOOD[24 * 90 :]
    run, asked = dplqr.replay(buyer, [table], SERIES[: 24 * 110], 24), []
    for k in range(60, 110):
        asked += list(asked_on(buyer, [table], [k]))
        buyer.save(tmp_path / "buyer.npz")
        buyer = dplqr.Buyer.load(tmp_path / "buyer.npz")
    assert not np.all(asked[20:30]) and np.all(asked[-5:])
    np.testing.assert_array_equal(asked[30:], run.payments[30:] > 0)


def test_a_correction_leaves_the_standing_as_it_was():
    buyer = buyer_for([quote({900: 4})], 900)
    asked_on(buyer, [GOOD * np.nan], range(60, 80))
    before = buyer.state.learner.standing
    buyer.observe(day(SERIES, 70) + 0.1)
    np.testing.assert_equal(vars(buyer.state.learner.standing), vars(before))
    assert not buyer.ask()


def test_new_terms_give_a_dropped_vendor_a_fresh_start_and_another_budget_does_not():
    buyer = buyer_for([quote({900: 4})], 900)
    asked_on(buyer, [GOOD * np.nan], range(60, 80))
    buyer.amend(budget=1000)
    assert not buyer.ask() and buyer.table()["payment"].item() == 0
    buyer.amend(sources=[quote({500: 4})])
    assert [request.payment for request in buyer.ask()] == [500]


def test_a_buyer_from_an_exact_sample_stops_paying_too():
    study = dplqr.Study(SERIES[: 24 * 150], PRICED, [(quote({900: 4}), issued(GOOD))], test=0.3)
    run = dplqr.replay(study.run(900).buyer, [turning(NOISE, GOOD, 220)], SERIES, 24)
    paid = run.payments[:, 0] > 0
    assert paid[0] and paid[28:70].mean() < 0.2 and paid[-20:].all()


def test_the_daily_command_stops_asking_a_silent_vendor(desk):
    scenario = SCENARIO.replace("horizon = 24", "horizon = 24\nprice = 50")
    said_so = []
    for k in range(60, 75):
        said_so.append(desk.ask(SERIES[: 24 * k], scenario=scenario))
        desk.bid()
    assert "wrote" in said_so[0] and "north is dropped" in said_so[-1]


def test_correlations_are_with_what_the_other_moves_leave():
    rng = np.random.default_rng(0)
    vectors, gains = rng.normal(size=(5, 4, 7)), rng.normal(size=(5, 3))
    found = correlations(vectors @ vectors.mT, gains)
    for k, i in itertools.product(range(5), range(3)):
        move = vectors[k, i + 1]
        left = vectors[k, 0] - gains[k] @ vectors[k, 1:] + gains[k, i] * move
        cosine = left @ move / np.linalg.norm(left) / np.linalg.norm(move)
        assert found[k, i] == pytest.approx(cosine)


@pytest.mark.parametrize("seed", range(5))
def test_short_trials_take_one_round_in_twenty_whatever_the_marks(seed):
    rng, state, rounds = np.random.default_rng(seed), Standing(np.zeros(1), np.zeros(1)), []
    for _ in range(2000):
        rounds.append(offered := ~state.resting)
        failing = state.rest > 2 * standing.TRIAL
        state = state.after(np.where(failing, -2, rng.uniform(-0.5, 0.5))[None], offered[None])
    assert np.mean(rounds) == pytest.approx(1 / 20, abs=0.003)


@pytest.mark.parametrize("budget", [900, 20_000])
def test_a_lone_function_is_bought_as_well_as_one_point_on_it(budget):
    curve = dplqr.Source.from_curve(lambda paid: (paid / 50) ** 0.5, mechanism="symbol")
    ours, point = (played([x], [GOOD], budget).vendors for x in (curve, quote({800: 4})))
    assert (ours.worth - ours.paid).item() > 0.8 * (point.worth - point.paid).item()


def test_a_tier_that_is_never_bought_does_not_slow_the_learning_of_a_bias():
    source = quote({900: 1000, 1e6: 1e5}, mechanism="laplace")
    tight, loose = (played([source], [GOOD + 8], budget) for budget in (900, 1e6))
    np.testing.assert_allclose(loose.regret, tight.regret)


def test_a_rest_ends_although_no_bid_is_made_without_a_request():
    buyer, days = buyer_for([quote({900: 4})], 900), []
    asked_on(buyer, [GOOD * np.nan], range(60, 75))
    for k in range(75, 100):
        days.append(bool(buyer.ask()))
        buyer.observe(day(SERIES, k))
    assert not days[0] and days[-1]


def test_a_correction_does_not_undo_new_terms():
    buyer = buyer_for([quote({900: 4})], 900)
    asked_on(buyer, [GOOD * np.nan], range(60, 80))
    buyer.amend(sources=[quote({500: 4})])
    buyer.observe(day(SERIES, 79) + 0.01)
    assert [request.payment for request in buyer.ask()] == [500]


def test_weekly_windows_drop_a_vendor_within_weeks_too():
    series, weekly = load(420), dplqr.Purchase(168, price=50)
    buyer = dplqr.Buyer(series[: 168 * 30], weekly, [quote({500: 8})], 500)
    good, useless = (
        dplqr.replay(buyer, [table], series, 168).payments[:, 0] > 0
        for table in (said(series), load(420, seed=9))
    )
    assert good.all() and useless.sum() < 9


def test_an_exact_buyer_keeps_the_limit_and_so_its_weights():
    study = dplqr.Study(SERIES[: 24 * 150], PRICED, [(quote({900: 4}), issued(GOOD))], test=0.3)
    buyer = study.run(2000).buyer
    buyer.amend(budget=2000)
    assert buyer.state.learner.archive is None


def test_a_bias_that_was_learnt_from_nonsense_does_not_hide_a_recovery():
    back = []
    for seed in range(4):
        nonsense = 0 * SERIES + np.random.default_rng(seed).normal(260, 30, SERIES.shape)
        run = played([quote({900: 4})], [turning(nonsense, GOOD, 160)], 900)
        back.append((run.payments[-40:] > 0).all())
    assert sum(back) >= 3


def test_many_cheap_vendors_with_one_piece_of_news_are_not_taken_for_useless():
    tables = [said(SERIES, 6, seed) + 4 * seed for seed in range(6)]
    free, cheap = (
        played([quote({x: 2}, name) for name in "abcdef"], tables, 6 * x) for x in (0, 5)
    )
    assert cheap.vendors["worth"].sum() > 0.9 * free.vendors["worth"].sum()
