"""A replay is the loop that two parties run, and the buyer in it learns what it should."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dplqr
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
    seeded,
    turn,
    vendor_of,
)
from scenarios import offers, weekly_series


@pytest.mark.parametrize(
    ("every", "delay", "turns"), [(24, 0, 45), (1, 0, 200), (5, 7, 90), (50, 30, 20)]
)
def test_a_replay_equals_the_loop_by_hand(every, delay, turns, tmp_path, monkeypatch):
    sources, series = [SYMBOL, LAPLACE, COUNTS], SERIES.copy()
    tables = {"north": informed(bias=2), "south": informed(bias=-1, seed=3), "base": counted()}
    series.iloc[START + 3 * every + delay + 1, 0] = np.nan
    for k, table in enumerate(tables.values()):
        table.iloc[START + (9 + k) * every + delay - 2 : START + (11 + k) * every + delay] = np.nan
    buyer = buyer_of(*sources, delay=delay)
    end = START + (turns - 1) * every + delay + 3
    replayed = dplqr.replay(buyer, tables, series[:end], every=every, seed=5)

    seeded(monkeypatch, sources, 5)
    vendors, found = {s.name: vendor_of(s, tmp_path / s.name, create=True) for s in sources}, []
    for k, now in enumerate(range(START, START + turns * every, every)):
        if k in (turns // 2, turns // 2 + 1):
            buyer.save(tmp_path / "buyer")
            buyer = dplqr.Buyer.load(tmp_path / "buyer")
            vendors = {s.name: vendor_of(s, tmp_path / s.name) for s in sources}
        found.append(turn(buyer, vendors, tables, series[now : now + every]))

    assert [table.index[0] for table in found] == list(replayed.stamps)
    np.testing.assert_allclose([x.to_numpy().ravel() for x in found], replayed.forecast, atol=1e-4)
    for name, vendor in vendors.items():
        assert vendor.statement() == pytest.approx(replayed.accounts.loc[name].to_dict(), rel=1e-4)
    assert np.ptp(replayed.payments[:, 0]) > 0 and (replayed.epsilons == 0).any(axis=0).all()
    errors = replayed.forecast - [series.loc[x.index].to_numpy().ravel() for x in found]
    np.testing.assert_allclose(replayed.regret, np.vecdot(errors @ SYSTEM.regret_matrix, errors))


@pytest.mark.needs("opendp")
def test_the_account_of_overlapping_windows_is_a_real_vendors():
    series = SERIES[:240].set_axis(pd.date_range("2023-01-01", periods=240))
    source, table = dplqr.Source.from_prices({1: 1.0}, name="a"), informed(series, bias=1)
    buyer, vendor = dplqr.Buyer(series[:200], SYSTEM, [source], 1), vendor_of(source)
    account = dplqr.replay(buyer, [table], series).accounts.loc["a"].to_dict()
    for now in range(200, 238):
        turn(buyer, {"a": vendor}, {"a": table}, series[now : now + 1])
    assert account == pytest.approx(vendor.statement()) and account["per_forecast"] == 3


def test_a_replay_takes_no_notice_of_counts_that_it_never_asks_for():
    table = counted()
    clean = dplqr.replay(buyer_of(COUNTS), [table], SERIES[: START + 30])
    table.iloc[3, 0] = -1
    found = dplqr.replay(buyer_of(COUNTS), [table], SERIES[: START + 30])
    np.testing.assert_array_equal(found.forecast, clean.forecast)


def test_a_replay_leaves_its_buyer_and_can_be_continued():
    buyer, tables = buyer_of(replace(LAPLACE, max_epsilon=1e9)), {"south": informed()}
    whole = dplqr.replay(buyer, tables, SERIES, 24)
    first = dplqr.replay(buyer, tables, SERIES[: START + 24 * 30], 24)
    rest = dplqr.replay(first.buyer, tables, SERIES, 24)
    np.testing.assert_allclose(
        np.vstack([first.forecast, rest.forecast]), whole.forecast, atol=1e-3
    )
    assert buyer.window[0] == SERIES.index[START]


@pytest.mark.parametrize("source", [SYMBOL, LAPLACE], ids=["symbol", "laplace"])
def test_a_private_study_is_a_replay(source):
    table = offers(SERIES, 3, lambda y, _, target: informed().to_numpy()[target])
    settings = {"test": SERIES.index[START + 4], "delay": 4, "every": 6, "sample": "private"}
    report = (study := dplqr.Study(SERIES, SYSTEM, [(source, table)], **settings)).run(3)
    replayed = dplqr.replay(buyer_of(source, delay=4, scaled=True), [table], SERIES, 6)
    np.testing.assert_allclose(study.trials([3])[0].regret, replayed.regret, rtol=1e-4)
    pd.testing.assert_frame_equal(report.accounts, replayed.accounts)
    assert report.verdict["worthwhile"] and "releases alone" in str(report)
    assert report.first.epsilon_per_record == pytest.approx(report.plan.epsilon_per_record)
    with pytest.raises(ValueError, match='set sample = "exact"'):
        study.trials([3], "paper")


@pytest.mark.parametrize("sample", ["exact", "private"])
@pytest.mark.parametrize("source", [SYMBOL, LAPLACE, COUNTS], ids=lambda x: x.mechanism)
def test_a_reports_plan_forecasts_as_its_buyer_does(source, sample, monkeypatch):
    said, past = counted() if source is COUNTS else informed(), SERIES[:1500]
    table = said if source is COUNTS else offers(SERIES, 3, lambda y, _, t: said.to_numpy()[t])
    report = dplqr.Study(past, SYSTEM, [(source, table)], test=0.3, delay=6, sample=sample).run(3)
    seeded(monkeypatch, [source], 0)
    (request,) = report.buyer.ask()
    release = vendor_of(source).answer(request, said)
    values, (low, high) = np.array(release.values), np.tile(np.transpose(request.bounds), 3)
    sent = {
        "symbol": lambda: values[0],
        "laplace": lambda: low + (high - low) * values,
        "counts": lambda: pd.DataFrame(
            values.reshape(-1, 2), pd.to_datetime(request.stamps), past.columns
        ),
    }[source.mechanism]()
    ours, frozen = report.buyer.predict([release]), report.plan.forecast(past, [sent])
    moves = ours - report.buyer.predict(), frozen - report.plan.forecaster.predict(past)
    assert moves[0].abs().max(axis=None) > 0.01
    np.testing.assert_allclose(*moves, atol=0.15 * moves[0].abs().max(axis=None))
    assert ("ε does not cover the sample" in str(report)) == (
        sample == "exact" and source is not COUNTS
    )


LONG = weekly_series(1, 12_000)
NOISE = pd.DataFrame(np.random.default_rng(0).normal(50, 5, LONG.shape), LONG.index, LONG.columns)
LATE = np.arange(len(LONG))[:, None] + [0, 0] >= 6000


@pytest.mark.parametrize("source", [SYMBOL, LAPLACE], ids=["symbol", "laplace"])
@pytest.mark.parametrize(
    "table",
    [NOISE, LONG.shift(24), informed(LONG).mask(LATE, NOISE), informed(LONG).mask(LATE, 0.05)],
    ids=["noise", "resells", "turns to noise", "changes its units"],
)
def test_a_bad_vendor_costs_little(source, table):
    run = dplqr.replay(buyer_of(source, series=LONG), [table], LONG, 12)
    assert run.regret.sum() < 1.03 * run.free.sum()
    assert run.regret[-400:].sum() < 1.03 * run.free[-400:].sum()
    hedge = run.buyer.state.learner.hedge
    totals = np.cumsum(run.regret - run.free)[-3:]  # the last round may not be whole
    assert any(hedge.excess[0] == pytest.approx(total, rel=1e-4) for total in totals)
    assert hedge.excess.max() <= run.buyer.bound


def test_payments_follow_the_better_source_there_and_back():
    sources = [dplqr.Source(8, 3, 1.5, mechanism="symbol", name=name) for name in "ab"]
    tables = {"a": informed(LONG).mask(LATE, NOISE), "b": informed(LONG).where(LATE, NOISE)}
    run = dplqr.replay(buyer_of(*sources, budget=2.5, series=LONG), tables, LONG, 12)
    np.testing.assert_allclose(run.payments.sum(axis=1), 2.5)
    assert run.payments[100:450, 0].mean() > 1.8 and run.payments[-150:, 1].mean() > 1.8
    assert run.regret[-150:].sum() < 0.6 * run.free[-150:].sum()


def test_a_source_that_is_not_paid_is_tried_again():
    """Unpaid, it says nothing at all, so only a new payment can show that it has got better."""
    sources = [dplqr.Source(8, 30, 1.5, mechanism="symbol", name=name) for name in "ab"]
    tables = {"a": informed(LONG, error=2.5), "b": informed(LONG, error=0.1).where(LATE, NOISE)}
    run = dplqr.replay(buyer_of(*sources, budget=2, series=LONG), tables, LONG, 12)
    assert (run.epsilons[100:450, 1] == 0).mean() > 0.5 and run.payments[-50:, 1].min() > 1.5


def test_no_forecast_knows_a_later_outcome_or_release():
    changed, table = SERIES.copy(), informed()
    changed.iloc[1500:] += 9
    runs = [
        dplqr.replay(buyer_of(SYMBOL, LAPLACE, delay=5), [x, x], series)
        for series, x in [
            (SERIES, table),
            (changed, table.mask(changed.shift(8) > SERIES.shift(8), 0)),
        ]
    ]
    first = (runs[0].forecast != runs[1].forecast).any(axis=1).argmax()
    assert runs[0].stamps[first] == SERIES.index[1506]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"nord": SERIES}, SERIES), "give one for each of"),
        ((SERIES, SERIES), "must map each of"),
        (([SERIES[:100]], SERIES), "covers no window"),
        (([SERIES], SERIES[: START + 2]), "must cover the buyer's next window"),
        (([SERIES], SERIES[:10]), "must cover the buyer's next window"),
        (([SERIES], SERIES, 0), "every must be at least 1"),
        (([SERIES.to_numpy()], SERIES), "source 'north': the table must be of type DataFrame"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dplqr.replay(buyer_of(), *arguments)
