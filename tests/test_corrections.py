"""Readings that are revised, late or mistyped, and a load that grows, against a clean buyer."""

import copy
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import dplqr
from desk import LAPLACE, SCENARIO, SYMBOL, answers, buyer_of, day, fixed, load, miss, said, trade
from dplqr.buyer.storing import to_bytes

SERIES = load(140)
TABLE = said(SERIES)


def with_typo(k):
    wrong = SERIES.copy()
    wrong.iloc[24 * k + 23] *= 10
    return wrong


@pytest.mark.parametrize("seed", range(4))
def test_any_corrections_leave_the_free_forecast_of_a_clean_buyer(seed, tmp_path):
    rng, wrong = np.random.default_rng(seed), SERIES[: 24 * 100].copy()
    rows = np.sort(rng.choice(np.arange(24 * 60, len(wrong)), 30, replace=False))
    wrong.iloc[rows, 0] *= rng.choice([0.5, 2, np.nan], 30)
    clean, buyer = (buyer_of(SERIES[: 24 * 60], LAPLACE, delay=seed) for _ in range(2))
    clean.observe(SERIES[24 * 60 : 24 * 100])
    buyer.observe(wrong[24 * 60 :])
    assert miss(buyer.predict(), clean.predict()) > 0.01
    for part in np.array_split(rng.permutation(rows), 3):
        buyer.save(tmp_path / "buyer.npz")
        buyer = dplqr.Buyer.load(tmp_path / "buyer.npz")
        buyer.observe(SERIES.iloc[part])
    np.testing.assert_allclose(buyer.predict(), clean.predict(), 1e-9)
    assert buyer.ask()[0].bounds == clean.ask()[0].bounds


def test_a_correction_reaches_back_400_days_and_the_file_stops_growing():
    series = load(1000)
    wrong = series.copy()
    wrong.iloc[24 * 601] *= 3
    clean, buyer, sizes = buyer_of(series[: 24 * 60]), buyer_of(series[: 24 * 60]), []
    clean.observe(series[24 * 60 :])
    for k in range(60, 1000, 20):
        buyer.observe(day(wrong, k, k + 19))
        sizes.append(len(to_bytes(buyer.state)))
    assert max(sizes[-10:]) < 1.1 * max(sizes[20:30])
    buyer.observe(day(series, 601))
    np.testing.assert_allclose(buyer.predict(), clean.predict(), 1e-9)
    with pytest.raises(ValueError, match="only those from 2025-0.* are kept"):
        buyer.observe(day(series, 400))


@pytest.mark.parametrize("source", [SYMBOL, LAPLACE], ids=["symbol", "laplace"])
def test_what_a_typing_error_taught_is_unlearnt(source):
    clean, kept = (buyer_of(SERIES[: 24 * 60], source) for _ in range(2))
    trade(clean, TABLE, SERIES, 60, 100)
    with pytest.warns(UserWarning, match="check its units"):
        trade(kept, TABLE, with_typo(80), 60, 100)
    mended, forecast_only = copy.deepcopy(kept), copy.deepcopy(kept)
    mended.observe(day(SERIES, 80))
    with mock.patch("dplqr.buyer.learner.Learner.unlearn"):
        forecast_only.observe(day(SERIES, 80))
    best, *others = (
        miss(trade(x, TABLE, SERIES, 100, 140), SERIES) for x in (clean, mended, forecast_only)
    )
    assert others[0] < 1.08 * best and others[1] > 1.2 * best


def test_a_typing_error_in_the_history_no_longer_sets_the_bounds():
    buyer, clean = (buyer_of(x[: 24 * 60], LAPLACE) for x in (with_typo(10), SERIES))
    buyer.observe(day(SERIES, 10))
    np.testing.assert_allclose(buyer.ask()[0].bounds, clean.ask()[0].bounds)
    ours, best = (miss(trade(x, TABLE, SERIES, 60, 90), SERIES) for x in (buyer, clean))
    assert ours < 1.05 * best


def test_rows_that_it_has_seen_change_nothing():
    buyer, clean = (buyer_of(SERIES[: 24 * 60]) for _ in range(2))
    buyer.observe(SERIES[: 24 * 61])
    clean.observe(day(SERIES, 60))
    assert buyer.ask() == clean.ask()


def test_a_mistyped_date_is_withdrawn():
    buyer, clean = (buyer_of(SERIES[: 24 * 60]) for _ in range(2))
    for each in (buyer, clean):
        trade(each, TABLE, SERIES, 60, 70)
        each.predict(answers(each, TABLE))
    stray = day(SERIES, 101)[:1]
    with pytest.warns(UserWarning, match="those steps are a gap"):
        buyer.observe(stray)
    buyer.observe(stray * np.nan)
    assert buyer.window.equals(clean.window)
    for each in (buyer, clean):
        each.observe(day(SERIES, 70))
    assert buyer.state.learner.hedge.rounds == 11
    np.testing.assert_allclose(buyer.table(), clean.table(), 0.02)


def test_a_late_bid_beats_one_that_takes_the_missing_hours_for_a_gap():
    series = load(160)
    series["load"] += 30 * np.sin(np.arange(len(series)) / 500)
    buyer, misses = buyer_of(series[: 24 * 60]), []
    for k in range(60, 159):
        buyer.observe(day(series, k)[:18])
        gapped = copy.deepcopy(buyer)
        gapped.observe(day(series, k)[18:] * np.nan)
        buyer.ask(day(series, k + 1).index[0])
        late = buyer.predict()
        buyer.observe(day(series, k))
        misses.append([miss(x, series) for x in (buyer.predict(), late, gapped.predict())])
    on_time, late, gapped = np.mean(misses, axis=0)
    assert on_time < late < 0.85 * gapped


def test_on_friday_it_bids_for_three_days_and_learns_from_all():
    buyer = buyer_of(SERIES[: 24 * 60])
    for k in (62, 60, 61):
        bid = buyer.predict(answers(buyer, TABLE, day(SERIES, k).index[0]))
        assert bid.index.equals(day(SERIES, k).index) and miss(bid, SERIES) < 15
    buyer.observe(day(SERIES, 60, 62))
    assert buyer.state.learner.hedge.rounds == 3 and buyer.statement()["saved"].notna().all()
    for start, cause in [("2024-03-03", "is past"), ("2025-03-04", "too far ahead")]:
        with pytest.raises(ValueError, match=f"{cause}.* from 2024-03-04 00:00:00 to 2024-04-01"):
            buyer.ask(start)


def test_a_release_stays_good_when_late_readings_and_small_revisions_come():
    buyer = buyer_of(SERIES[: 24 * 60 - 6])
    releases = answers(buyer, TABLE, "2024-03-01")
    before, free = buyer.predict(releases), buyer.predict()
    buyer.observe(day(SERIES, 59) + 0.1)
    assert buyer.ask()[0].id == releases[0].request and not buyer.predict().equals(free)
    np.testing.assert_allclose(buyer.predict(releases), before, atol=1)
    buyer.observe(day(SERIES, 59) / 2)
    assert buyer.ask()[0].id != releases[0].request


def test_a_stale_release_among_several_is_left_out():
    buyer = buyer_of(SERIES[: 24 * 60], SYMBOL, LAPLACE)
    stale = answers(buyer, TABLE)[0]
    buyer.observe(day(SERIES, 60))
    fresh = answers(buyer, TABLE)[1]
    with pytest.warns(UserWarning, match="left out the release of 'north'.* stale"):
        assert buyer.predict([stale, fresh]).equals(buyer.predict([fresh]))


def growing(sign):
    series = load(110)
    series["load"] += sign * 2 * (np.arange(len(series)) / 24 - 60).clip(0)
    return series


@pytest.mark.parametrize("sign", [1, -1])
def test_default_bounds_follow_the_load_and_stated_ones_stand(sign):
    series, misses = growing(sign), {}
    tight = np.quantile(series[: 24 * 60], [0, 1])
    for name, bounds in {"default": None, "wide": [50, 350], "tight": tight}.items():
        buyer = buyer_of(series[: 24 * 60], LAPLACE, bounds=bounds)
        played = dplqr.replay(buyer, [said(series)], series, 24)
        misses[name] = abs(played.forecast - played.truth)[-20:].mean()
    assert misses["default"] < misses["wide"] < misses["tight"] / 2
    live = trade(buyer_of(series[: 24 * 60], LAPLACE), said(series), series, 60, 110)
    assert miss(live[-480:], series) == pytest.approx(misses["default"], rel=0.15)


def test_a_studys_default_bounds_follow_the_load():
    series = growing(1)
    table = said(series).assign(issued=series.index[0], target=series.index)
    regrets = []
    for bounds in (None, [100, 400]):
        options = {"test": "2024-03-01", "sample": "private", "bounds": bounds}
        study = dplqr.Study(series, dplqr.Purchase(24), [(LAPLACE, table)], **options)
        regrets.append(study.trials([1])[0].regret[-20:].mean())
    assert regrets[0] < regrets[1]


def test_a_wrong_value_widens_the_bounds_for_four_weeks():
    buyer = buyer_of(SERIES[: 24 * 60], fixed(1))
    buyer.observe(
        day(SERIES, 60, 87).assign(load=lambda x: x.load.mask(x.index == x.index[0], 900))
    )
    assert buyer.ask()[0].bounds[0][1] == pytest.approx(900)
    buyer.observe(day(SERIES, 88))
    assert buyer.ask()[0].bounds[0][1] < 300


def test_ask_takes_the_files_word_for_every_row(desk):
    desk.ask(SERIES[: 24 * 60])
    desk.ask(SERIES[: 24 * 62], "--buyer clean.npz --start 2024-03-01")
    desk.ask(options="--buyer clean.npz")
    clean = desk.bid("--buyer clean.npz")
    halved = pd.concat([SERIES[: 24 * 60], day(SERIES, 60) / 2])
    desk.ask(halved)
    desk.ask(pd.concat([halved, day(SERIES, 92)[:1]]))
    assert desk.bid().index[0] == "2024-04-03T00:00:00"
    desk.ask(SERIES[: 24 * 62 - 6])
    assert desk.bid().index.equals(clean.index)
    desk.ask()
    assert "the window of the last ask" in desk.notes
    desk.ask(day(SERIES, 61))  # A file may hold only the latest rows.
    np.testing.assert_allclose(desk.bid(), clean, 1e-9)


def test_ask_takes_a_wild_value_for_a_gap(desk):
    desk.ask(SERIES[: 24 * 60])
    wrong = SERIES[: 24 * 61].copy()
    wrong.iloc[-1] *= 100
    desk.ask(wrong)
    assert "so it is a gap" in desk.notes
    assert abs(desk.bid().to_numpy() - day(SERIES, 61).to_numpy()).mean() < 15


@pytest.mark.parametrize("broken", ["s.toml", "load.csv"])
def test_after_a_failed_ask_there_is_no_bid_until_one_succeeds(desk, broken):
    desk.ask(SERIES[: 24 * 60])
    good = Path(broken).read_text()
    Path(broken).write_text("=")
    desk("ask s.toml", 1)
    assert "the last dplqr ask failed" in desk("predict --out bid.csv", 1)
    assert not Path("bid.csv").exists()
    Path(broken).write_text(good)
    desk.ask(SERIES[: 24 * 61])
    assert desk.bid().index[0] == "2024-03-02T00:00:00"


def test_a_file_that_was_cut_short_by_mistake_loses_no_lesson():
    buyer = buyer_of(SERIES[: 24 * 60])
    trade(buyer, TABLE, SERIES, 60, 100)
    before, statement = buyer.table(), buyer.statement()
    buyer.observe(day(SERIES, 70, 99) * np.nan)
    assert buyer.window.equals(day(SERIES, 70).index)
    buyer.observe(day(SERIES, 70, 99))
    np.testing.assert_allclose(buyer.table(), before, 0.02)
    assert buyer.state.learner.hedge.rounds == 40 and buyer.statement().equals(statement)


def test_an_early_date_in_a_file_of_the_latest_rows_erases_nothing(desk):
    desk.ask(SERIES[: 24 * 100])
    pd.concat([day(SERIES, 100)[:1].shift(freq="-31D"), day(SERIES, 90, 100)]).to_csv("load.csv")
    assert "check their dates" in desk("ask s.toml", 1)
    desk.ask(day(SERIES, 90, 100))
    assert np.isfinite(dplqr.Buyer.load("buyer.npz").state.free.kept).all()


def test_requests_for_several_days_outlast_readings_that_come_and_go():
    buyer, starts = buyer_of(SERIES[: 24 * 60 - 6]), SERIES.index[24 * 60 :: 24][:3]
    requests = [buyer.ask(start) for start in starts]
    buyer.observe(day(SERIES, 59))
    assert [buyer.ask(start) for start in starts[::-1]] == requests[::-1]
    buyer.observe(day(SERIES, 59)[-1:] * np.nan)
    assert [buyer.ask(start) for start in starts] == requests


def test_a_day_that_one_more_reading_would_skip_can_still_be_asked_for(desk):
    delayed = SCENARIO.replace("[purchase]", "delay = 14\n[purchase]")
    desk.ask(SERIES[: 24 * 60 + 10], scenario=delayed)
    desk.ask(SERIES[: 24 * 61 + 11])
    assert "days since the last window are left out" in desk.notes
    desk.ask(options="--start 2024-03-03")
    assert desk.bid().index[0] == "2024-03-03T00:00:00"
    assert "start is past" in desk("ask s.toml --start 2024-03-02", 1)


@pytest.mark.parametrize("step", ["B", "MS"])
def test_a_purchase_goes_on_where_steps_differ_in_length(desk, step):
    series = SERIES[:203].set_axis(pd.date_range("2000-01-01", periods=203, freq=step, name="time"))
    for end in (200, 201, 202):
        desk.ask(series[:end], scenario=SCENARIO.replace("24", "1"))
        assert desk.bid().index[0] == series.index[end].isoformat()
