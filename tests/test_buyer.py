"""The buyer's rule against independent sums, its refusals, and its file."""

import io
import zipfile
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.buyer.gains import GainEstimator
from dplqr.buyer.hedge import Hedge
from dplqr.buyer.storing import to_bytes
from parties import (
    COUNTS,
    LAPLACE,
    SERIES,
    START,
    SYMBOL,
    SYSTEM,
    buyer_of,
    counted,
    informed,
    turn,
    vendor_of,
)
from problems import brute_force

OPENDP = pytest.mark.needs("opendp")


@pytest.mark.parametrize("late", [0, 5])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_against_an_opponent_who_sees_the_weights(seed, late):
    rng, hedge, waiting = np.random.default_rng(seed), Hedge(4, 64 * (seed > 3)), []
    totals, largest = np.zeros(5), 0
    for _ in range(400):
        guesses = rng.standard_t(2, 4) * [0, 1, 1, 1]
        played = hedge.weights @ guesses
        truth = max(guesses, key=lambda x: abs(x - played)) if seed % 2 else 0
        waiting.append((np.append(guesses, played) - truth) ** 2)
        if len(waiting) > late:
            totals += (losses := waiting.pop(0))
            hedge.learn(losses[:4], losses[4], 1.0)
            largest = max(largest, losses.max())
            assert totals[4] - totals[:4].min() <= hedge.bound
    assert late or hedge.temperature <= max(1, 3 * largest)


def test_gains_learnt_at_one_epsilon_are_right_at_another(monkeypatch):
    monkeypatch.setattr("dplqr.buyer.gains.PRIOR_ROUNDS", 0.01)
    rng = np.random.default_rng(0)

    def draw(reach, size):
        surprise, errors = rng.normal(size=size), rng.normal(size=(size, 2))
        news = surprise[:, None] * [0.9, 0.4] + errors * [0.3, 0.8]
        return surprise, reach * news + np.sqrt(reach * (1 - reach)) * rng.normal(size=(size, 2))

    gains, then, now = (
        GainEstimator(np.ones((3, 3)), 1.0),
        np.array([0.7, 0.5]),
        np.array([0.3, 0.9]),
    )
    for _ in range(300):
        rows = np.column_stack(draw(then, 1000))
        gains.learn(rows[:, None] * rows[:, :, None], np.tile(then, (1000, 1)))
    surprise, moves = draw(now, 200_000)
    np.testing.assert_allclose(gains.best(now), np.linalg.lstsq(moves, surprise)[0], atol=0.04)
    alone = np.linalg.lstsq(moves[:, 1:], surprise)[0]
    np.testing.assert_allclose(gains.best(now * [0, 1]), [0, *alone], atol=0.04)


def test_the_payments_are_the_best_for_what_has_been_learnt():
    tables = [informed(), informed(error=3, seed=2), counted()]
    learner = dplqr.replay(buyer_of(SYMBOL, LAPLACE, COUNTS), tables, SERIES, 6).buyer.state.learner
    learner.review()
    fusion, sources = learner.orders.problem(learner.gains)
    found = fusion.evaluate([*map(dplqr.Source.variance, sources, learner.orders.payments)])
    assert found.regret <= 1.002 * brute_force(fusion, sources, 3)


@OPENDP
@pytest.mark.parametrize("source", [SYMBOL, LAPLACE, COUNTS], ids=lambda x: x.mechanism)
def test_real_noise_beats_the_free_forecast(source):
    source = replace(source, max_epsilon=3 * source.max_epsilon)
    series = SERIES.round()
    buyer, free, errors = buyer_of(source, delay=9), buyer_of(source, delay=9), []
    vendors, tables = (
        {source.name: vendor_of(source)},
        {source.name: series if source.mechanism == "counts" else informed()},
    )
    for now in range(START, START + 12 * 50, 12):
        both = turn(buyer, vendors, tables, series[now : now + 12]), free.predict()
        free.observe(series[now : now + 12])
        errors.append([((x - series.loc[x.index]) ** 2).sum(axis=0).sum() for x in both])
    assert np.sum(errors, axis=0) @ [1, -0.8] < 0


@OPENDP
def test_a_wrong_release_is_named_and_changes_nothing():
    buyer = buyer_of(SYMBOL, LAPLACE)
    old = vendor_of(SYMBOL).answer(buyer.ask()[0], informed())
    buyer.observe(SERIES[START : START + 3])
    north, south = (
        vendor_of(s).answer(x, informed()) for s, x in zip(buyer.sources, buyer.ask(), strict=True)
    )
    other = buyer_of(SYMBOL, budget=1)
    other.observe(SERIES[START : START + 3])
    before = to_bytes(buyer.state)
    for wrong, message in [
        ([old], "stale or early: the buyer's window starts at 2024-01-26T03"),
        ([north, south, north], "repeated"),
        ([replace(north, source="east")], "was not asked"),
        ([vendor_of(SYMBOL).answer(other.ask()[0], informed())], "another request"),
        ([replace(north, epsilon=9)], "another request"),
        ([replace(north, values=[999])], "must be from 0 to"),
        ([replace(north, values=[0.5])], "whole number"),
        ([replace(south, values=south.values[1:])], r"must have shape \(6,\)"),
        ([replace(south, values=[1e9] * 6)], r"holds 1e\+09"),
        ([north.to_json()], "from_json"),
        (north, "must be a list"),
    ]:
        with pytest.raises(ValueError, match=message):
            buyer.predict(wrong)
    next_rows = SERIES[START + 3 : START + 9]
    for rows, message in [
        (SERIES[: START + 9] * np.nan, "without any value"),
        (SERIES[:9].shift(freq="-1D"), "only those from 2024-01-01 00:00:00 are kept"),
        (next_rows.shift(freq="10min"), "between two steps"),
        (next_rows.shift(freq="400D"), "check the dates"),
        (next_rows.iloc[:, :1], "has no series 'zone 1'"),
        (next_rows.tz_localize("UTC"), "time zone"),
        (next_rows * np.inf, "finite"),
        (next_rows * 1e30, "check its units"),
    ]:
        with pytest.raises(ValueError, match=message):
            buyer.observe(rows)
    assert contents(to_bytes(buyer.state)) == contents(before)


def contents(file):
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@OPENDP
def test_the_buyer_learns_from_the_forecast_with_the_most_releases():
    one, other = buyer_of(), buyer_of()
    release = vendor_of(SYMBOL).answer(one.ask()[0], informed())
    one.predict()
    for buyer in (one, other):
        buyer.predict([release, None])
    one.predict()
    for buyer in (one, other):
        buyer.observe(SERIES[START : START + 24])
    pd.testing.assert_frame_equal(one.table(), other.table())
    assert one.ask() == other.ask() and not one.table().equals(buyer_of().table())


@OPENDP
@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("step", ["15min", "h", "D", "B", "W", "MS"])
def test_any_clock_carries_on_after_a_save(step, zone, tmp_path):
    stamps = pd.date_range(
        "2024-03-04" if step in ("h", "15min") else "1990", periods=260, freq=step, tz=zone
    )
    series = SERIES[:260].set_axis(stamps).set_axis([7, "=b"], axis=1)
    buyer = dplqr.Buyer(series[:140], SYSTEM, [SYMBOL, COUNTS], 3, 2)
    vendors = [vendor_of(source, columns=["7", "=b"]) for source in (SYMBOL, COUNTS)]
    for now in range(140, 250, 22):
        buyer.save(tmp_path / "buyer")
        buyer = dplqr.Buyer.load(tmp_path / "buyer")
        table = series.round() if zone is None else series.round().tz_convert("Asia/Tokyo")
        forecast = buyer.predict(
            [x.answer(y, table) for x, y in zip(vendors, buyer.ask(), strict=True)]
        )
        assert forecast.index.equals(stamps[now + 2 : now + 5]) and list(forecast) == [7, "=b"]
        assert np.isfinite(forecast).all(axis=None)
        buyer.observe(series[now : now + 22].iloc[::-1, ::-1])


def test_units_change_nothing_and_a_constant_series_is_forecast():
    big = [
        dplqr.replay(buyer_of(series=k * SERIES), [k * informed()], k * SERIES, 24)
        for k in (1, 2.0**30)
    ]
    np.testing.assert_allclose(big[1].regret, 2.0**60 * big[0].regret, rtol=1e-6)
    flat = SERIES * 0 + 5
    run = dplqr.replay(
        buyer_of(SYMBOL, LAPLACE, COUNTS, series=flat), [SERIES, SERIES, flat], flat, 24
    )
    np.testing.assert_allclose(run.forecast, 5)


def test_rows_left_out_are_a_gap_and_any_controller_will_do():
    own = SimpleNamespace(horizon=2, regret_matrix=np.eye(4))
    buyer = dplqr.Buyer(SERIES[:START], own, [SYMBOL], 3)
    with pytest.warns(UserWarning, match="those steps are a gap"):
        buyer.observe(SERIES[START + 5 : START + 9])
    assert buyer.predict().index.equals(SERIES.index[START + 9 : START + 11])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SERIES[:12], SYSTEM, [SYMBOL], 3), "give a longer history"),
        ((SERIES.iloc[:, :1], SYSTEM, [SYMBOL], 3), "takes 2 series but history has 1"),
        ((SERIES, np.eye(6), [SYMBOL], 3), "must have a horizon"),
        ((SERIES, SYSTEM, SYMBOL, 3), "a list of at least one Source"),
        ((SERIES, SYSTEM, ["north"], 3), "Source objects"),
        ((SERIES, SYSTEM, [SYMBOL] * 2, 3), "two sources are called 'north'"),
        ((SERIES, SYSTEM, [SYMBOL], -1), "budget must be at least 0"),
        ((SERIES, SYSTEM, [SYMBOL], 3, -1), "delay must be at least 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dplqr.Buyer(*arguments)


def test_a_damaged_file_is_refused(tmp_path):
    buyer_of().save(path := tmp_path / "buyer")
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    middle = len(whole) // 2
    for wrong in (
        b"",
        b"{}",
        whole[:middle],
        whole[:middle] + rng.bytes(40) + whole[middle + 40 :],
    ):
        path.write_bytes(wrong)
        with pytest.raises(ValueError, match="is not a usable buyer: it is damaged"):
            dplqr.Buyer.load(path)


def test_the_file_grows_far_slower_than_the_series():
    runs = (dplqr.replay(buyer_of(), [informed()], SERIES[:end], 3) for end in (1500, 2400))
    early, late = (len(to_bytes(run.buyer.state)) for run in runs)
    assert late < 1.1 * early
