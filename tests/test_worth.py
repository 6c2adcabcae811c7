"""What each vendor is worth, against runs that really go without it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import dplqr
from desk import answers, day, fixed, issued, load, said

PRICED = dplqr.Purchase(24, price=50)
SERIES = load(260)
GOOD, NOISE = said(SERIES, 6), load(260, seed=9)


def given(name, **terms):
    """A source that is always asked, since it costs nothing."""
    return dplqr.Source.from_prices({0: 2400}, name=name, **terms)


def played(sources, tables, controller=PRICED, series=SERIES, budget=0):
    buyer = dplqr.Buyer(series[: 24 * 60], controller, sources, budget)
    return dplqr.replay(buyer, tables, series, 24)


def dollars(run, controller=PRICED):
    return controller.dollars * controller.loss(run.forecast, run.truth)


@pytest.mark.parametrize(
    "controller",
    [PRICED, dplqr.Purchase(24, short=90, long=10), dplqr.Battery(40, 160, slope=0.15)],
)
def test_the_worths_add_up_to_the_saving_and_agree_with_a_run_without_the_vendor(controller):
    sources, tables = [given("a"), given("b"), given("c")], [GOOD, said(SERIES, 9, 2), NOISE]
    every, two, one, none = (
        played(sources, tables[:k] + [None] * (3 - k), controller) for k in (3, 2, 1, 0)
    )
    whole = dollars(none, controller) - dollars(every, controller)
    np.testing.assert_allclose(sum(every.worth.values()), whole, atol=0.05 * whole.std())
    for name, (without, within) in {"c": (two, every), "b": (one, two), "a": (none, one)}.items():
        lost = dollars(without, controller) - dollars(within, controller)
        assert abs(every.worth[name].mean() - lost.mean()) < 0.04 * whole.mean()
    assert every.vendors["verdict"].tolist() == ["buy", "buy", "drop"]


def test_a_lone_vendor_is_worth_the_regret_that_was_saved_and_a_gap_stays_a_gap():
    series = SERIES.copy()
    series.iloc[24 * 100 + 3] = np.nan
    run = played([given("a"), given("b")], [GOOD, None], dplqr.LQR(1, 1, -1, 1, 1, 24), series)
    np.testing.assert_allclose(run.worth["a"], run.free - run.regret)
    np.testing.assert_array_equal(run.worth["b"], 0 * run.regret)
    assert np.isnan(run.worth["a"]).sum() == 1 and run.vendors.notna().all(axis=None)
    assert run.vendors.loc["a", "worth"] == pytest.approx(np.nanmean(run.worth["a"]))


def test_the_vendor_that_goes_first_is_worth_what_the_statement_says():
    exact = [dplqr.Source.from_prices({0: 1e9}, name=name) for name in "ab"]
    buyer = dplqr.Buyer(SERIES[: 24 * 60], PRICED, exact, 0)
    tables = {"a": GOOD, "b": NOISE}
    run = dplqr.replay(buyer, tables, SERIES[: 24 * 80], 24)
    for k in range(60, 80):
        buyer.predict([answers(buyer, table)[i] for i, table in enumerate(tables.values())])
        buyer.observe(day(SERIES, k))
    saved = buyer.statement().query("source == 'b'")["saved"]
    np.testing.assert_allclose(run.worth["b"], saved, atol=0.5)


def test_two_that_sell_one_forecast_are_credited_with_it_once():
    sources = [fixed(1e5, name) for name in "ab"]
    run = played(sources, [GOOD, GOOD], dplqr.Purchase(24), budget=2)
    alone = played(sources, [GOOD, None], dplqr.Purchase(24), budget=2)
    table, whole = run.vendors.sort_values("worth"), alone.worth["a"].mean()
    np.testing.assert_allclose(table["worth"], [0, whole], atol=0.02 * whole)
    assert table["verdict"].tolist() == ["drop", "buy"]


@pytest.mark.parametrize("prices", [(1, 2), (2, 1)])
def test_of_two_that_sell_one_forecast_the_dearer_is_dropped(prices):
    vendors = [(dplqr.Source.from_prices({x: 1e5}, name=f"at {x}"), issued(GOOD)) for x in prices]
    system = dplqr.LQR(1, 1, -1, 1, 1, 24)
    study = dplqr.Study(SERIES, system, vendors, test=0.5, every=24, sample="private")
    verdict = study.run(3, price=0.005).verdict
    assert (verdict["buy"], verdict["drop"]) == (["at 1"], ["at 2"])


def test_a_replay_can_be_pickled_and_a_short_one_has_no_interval():
    run = pickle.loads(pickle.dumps(played([given("a")], [GOOD], series=SERIES[: 24 * 63])))
    assert run.worth["a"].shape == (3,)
    with pytest.raises(ValueError, match="needs 4 windows without a gap, and there are 3"):
        run.vendors  # noqa: B018


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_a_report_does_not_cover_for_a_vendor_that_sends_noise(sample):
    quotes = [dplqr.Source.from_prices({900: 4}, name=x, mechanism="symbol") for x in ("a", "b")]
    vendors = [(quotes[0], issued(said(SERIES))), (quotes[1], issued(NOISE))]
    study = dplqr.Study(SERIES, PRICED, vendors, test=0.5, sample=sample)
    report = study.run(5000)
    assert (report.verdict["buy"], report.verdict["drop"]) == (["a"], ["b"])
    assert report.plan.incentives.tolist() == [900, 0] and report.budget == 5000
    assert report.spent == pytest.approx(report.vendors["paid"].sum()) and report.spent < 1100
    assert report.vendors["worth"].sum() == pytest.approx(50 * report.verdict["gain"])
    assert "budget of $5,000" in str(report) and "Buy from a. Drop b." in str(report)
    (trial,) = study.trials([5000])
    assert trial.latest.incentives.tolist() == [900, 0]


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_nobody_is_paid_more_than_a_perfect_forecast_would_save(sample):
    vendors = [(dplqr.Source.from_prices({20_000: 2400}, name="a"), issued(GOOD))]
    report = dplqr.Study(SERIES, PRICED, vendors, test=0.5, sample=sample).run(20_000)
    assert report.spent == 0 and report.verdict["buy"] == []
    assert "below the expected saving" in " ".join(str(report).split())


@pytest.mark.parametrize("rule", ["paper", "correlated"])
def test_a_fixed_rule_gives_its_weight_to_those_that_are_left(rule):
    system = dplqr.LQR(1, 1, -1, 1, 1, 3)
    vendors = [(fixed(1e6, "a"), issued(said(SERIES, 2))), (fixed(1e6, "b"), issued(GOOD + 1))]
    vendors = [(x, table.assign(issued=table.issued - pd.Timedelta("1D"))) for x, table in vendors]
    both, one = (
        dplqr.Study(SERIES, system, vendors[:k], test=0.2).run(k, rule=rule) for k in (2, 1)
    )
    lost = one.rows[0]["realised_regret"] - both.rows[0]["realised_regret"]
    assert both.vendors.loc["b", "worth"] == pytest.approx(lost, rel=0.02)
    assert both.vendors.loc["a", "worth"] == pytest.approx(one.vendors.loc["a", "worth"], rel=0.02)


@pytest.mark.parametrize("price", [1e-2, 1, 1e5])
def test_a_lone_vendor_is_to_be_bought_exactly_if_paying_is_worthwhile(price):
    vendors = [(fixed(240), issued(GOOD))]
    study = dplqr.Study(SERIES, dplqr.LQR(1, 1, -1, 1, 1, 24), vendors, test=0.5, every=24)
    verdict = study.run(1, price=price).verdict
    assert verdict["worthwhile"] == (verdict["buy"] == ["north"]) == (price <= 1)


def test_the_command_writes_each_vendor_as_text(desk, tmp_path):
    SERIES.to_csv("load.csv")
    issued(GOOD).to_csv("a.csv", index=False)
    source = 'name = "=a"\nfile = "a.csv"\nmechanism = "symbol"\nprices = [[900, 4]]'
    parts = '[series]\nfile = "load.csv"\n[purchase]\nhorizon = 24\nprice = 50\n[split]\ntest = 0.5'
    (tmp_path / "s.toml").write_text(f"budget = 2000\n{parts}\n[[sources]]\n{source}\n")
    found = json.loads(desk("run s.toml --json --out out"))
    (row,), written = found["vendors"], pd.read_csv("out/vendors.csv")
    assert found["budget"] == 2000 and found["verdict"]["buy"] == [row["source"]] == ["=a"]
    assert written["source"].item() == "'=a" and written["worth"].item() == pytest.approx(
        row["worth"]
    )


def test_of_two_resellers_that_take_turns_only_one_is_to_be_bought():
    sources = [dplqr.Source.from_prices({900: 1e5}, name=name) for name in "ab"]
    run = played(sources, [GOOD, GOOD], budget=1800)
    assert (run.vendors["bought"] > 0.05).all() and run.payments.sum(axis=1).mean() < 1000
    assert sorted(run.vendors["verdict"]) == ["buy", "drop"]


def test_a_vendor_that_has_failed_by_the_end_is_dropped_whatever_it_saved():
    table = pd.concat([GOOD[: 24 * 220], NOISE[24 * 220 :]])
    (row,) = played([fixed(2400)], [table], budget=1).vendors.itertuples()
    assert row.low > 1000 and row.verdict == "drop"
