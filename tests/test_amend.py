"""New terms are applied or refused, and what has been learnt is kept."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dplqr
from desk import LAPLACE, SCENARIO, SYMBOL, answers, buyer_of, day, fixed, load, miss, said, trade

SERIES = load(200)
TABLE = said(SERIES)
GOOD, BAD = (fixed(8, name, mechanism="symbol") for name in ("good", "bad"))


def taught(*sources, tables=(TABLE,), **settings):
    buyer = buyer_of(SERIES[: 24 * 60], *sources, **settings)
    return dplqr.replay(buyer, list(tables), SERIES[: 24 * 140], 24).buyer


def test_it_remembers_which_vendor_is_good_whatever_their_order_and_prices():
    buyer = taught(GOOD, BAD, tables=[TABLE, load(200, seed=9)])
    dearer = [
        dplqr.Source.from_prices({8000: 8}, name=x, mechanism="symbol") for x in ("bad", "good")
    ]
    buyer.amend(sources=dearer, budget=8000)
    assert buyer.table()["payment"].to_dict() == {"bad": 0, "good": 8000}
    assert "payment 8,000" in repr(buyer.ask()[0]) and "budget 8,000" in repr(buyer)
    buyer.amend(budget=0)
    assert buyer.ask() == []


@pytest.mark.parametrize("source", [SYMBOL, LAPLACE], ids=["symbol", "laplace"])
def test_a_new_price_costs_nothing_of_the_gain_or_the_bias(source):
    biased = TABLE + 12
    buyer, fresh = taught(source, tables=[biased]), buyer_of(SERIES[: 24 * 140], source)
    amended = copy.deepcopy(buyer)
    terms = {"name": source.name, "mechanism": source.mechanism}
    amended.amend(sources=[dplqr.Source.from_prices({5: source.epsilon(1)}, **terms)], budget=5)
    assert amended.ask()[0].payment == 5 and amended.bound == buyer.bound
    same, kept, new = (
        miss(trade(x, biased, SERIES, 140, 150), SERIES) for x in (buyer, amended, fresh)
    )
    assert kept < 1.1 * same and new > 1.3 * same


def test_vendors_come_and_go_while_an_outcome_is_awaited(tmp_path):
    buyer, counts = taught(), dplqr.Source(2, 2, 1, mechanism="counts", name="base")
    for k, sources in enumerate([[LAPLACE, SYMBOL], [SYMBOL], [counts, SYMBOL], [LAPLACE]], 140):
        releases = [x for x in answers(buyer, TABLE.round()) if x.source != "base"]
        buyer.predict(releases)
        buyer.amend(sources=sources, budget=len(sources))
        buyer.save(tmp_path / "buyer.npz")
        buyer = dplqr.Buyer.load(tmp_path / "buyer.npz")
        buyer.observe(day(SERIES, k))
        assert buyer.sources == tuple(sources)
    assert miss(trade(buyer, TABLE, SERIES, 144, 160), SERIES) < 3
    assert {*buyer.statement()["source"]} == {"north", "south"}


def test_a_fitted_buyer_takes_new_terms_and_learns_on():
    table = TABLE.assign(issued=SERIES.index[0], target=SERIES.index)
    study = dplqr.Study(SERIES[: 24 * 160], dplqr.Purchase(24), [(SYMBOL, table)], test=0.3)
    buyer = study.run(1).buyer
    buyer.amend(sources=[SYMBOL, LAPLACE], budget=2)
    assert miss(trade(buyer, TABLE, SERIES, 160, 200), SERIES) < 3


def test_a_steeper_price_of_supply_scales_a_batterys_bound_and_not_its_gain():
    battery = dplqr.Battery(20, 80)
    buyer = taught(controller=battery)
    gain, bound = buyer.table()["gain"].item(), buyer.bound
    buyer.amend(controller=replace(battery, slope=20))
    assert buyer.bound == pytest.approx(10 * bound)
    assert buyer.table()["gain"].item() == pytest.approx(gain, rel=0.05)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"budget": -1}, "budget must be at least 0"),
        ({"sources": []}, "at least one"),
        ({"sources": [SYMBOL, SYMBOL]}, "two sources are called"),
        ({"sources": [replace(SYMBOL, covers="wind")]}, "has no series 'wind'"),
        ({"controller": dplqr.Purchase(12)}, "must keep its kind, horizon"),
        ({"controller": dplqr.Battery(1, 1)}, "must keep its kind, horizon"),
    ],
)
def test_bad_terms_change_nothing(terms, cause):
    buyer = buyer_of(SERIES[: 24 * 60])
    requests = buyer.ask()
    with pytest.raises(ValueError, match=cause):
        buyer.amend(**terms)
    buyer.amend(sources=[SYMBOL], budget=1, controller=dplqr.Purchase(24))
    assert buyer.ask() == requests


def test_ask_takes_a_new_budget_prices_vendors_and_costs(desk):
    desk.ask(SERIES[: 24 * 60])
    mean = desk.bid()
    text = SCENARIO.replace("budget = 1", "budget = 9000").replace("[[1, ", "[[8000, ")
    text += '[[sources]]\nname = "south"\nprices = [[1000, 2400]]\n'
    printed = desk.ask(scenario=text)
    assert "payment 8,000" in printed and "payment 1,000" in printed
    printed = desk.ask(scenario=text.replace("horizon = 24", "horizon = 24\nshort = 90\nlong = 10"))
    assert (
        "north is not asked" in printed and "payment 1,000" in printed
    )  # it could not save $8,000
    assert (desk.bid() > mean + 2).all(axis=None)


SYSTEM = SCENARIO.replace("[purchase]", "[system]")


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("", "bounds = [0, 500]", "bounds"),
        ("bounds = [0, 400]", "bounds = [0, 500]", "bounds"),
        ("", "season = 24", "season"),
        ("season = 24", "", "season"),
        ("", "delay = 1", "delay"),
        ("", 'step = "2h"', "step"),
    ],
)
def test_ask_refuses_what_it_cannot_apply(desk, old, new, name):
    desk.ask(SERIES[: 24 * 60], scenario=SYSTEM.replace("[system]", f"{old}\n[system]"))
    Path("s.toml").write_text(SYSTEM.replace("[system]", f"{new}\n[system]"))
    assert f"not made with this scenario's {name}" in desk("ask s.toml", 1)


def test_ask_refuses_other_cost_matrices_and_series(desk):
    desk.ask(SERIES[: 24 * 60], scenario=SYSTEM)
    Path("t.toml").write_text(SYSTEM.replace("horizon = 24", "horizon = 24\nR = 2"))
    assert "scenario's cost matrices" in desk("ask t.toml", 1)
    SERIES.assign(wind=TABLE).to_csv("load.csv")
    assert "scenario's columns" in desk("ask s.toml", 1)


def test_bounds_follow_once_the_scenario_leaves_them_out(desk):
    desk.ask(
        SERIES[: 24 * 60],
        scenario=SCENARIO.replace("[purchase]", "bounds = [190, 210]\n[purchase]"),
    )
    desk.ask(SERIES[: 24 * 61], scenario=SCENARIO.replace('"symbol"', '"laplace"'))
    request = dplqr.Request.from_json(Path("requests/north.json").read_text())
    np.testing.assert_allclose(request.bounds[0], np.quantile(day(SERIES, 33, 60), [0, 1]))


def test_the_old_name_of_regret_per_payment_still_opens(desk):
    SERIES[:1500].to_csv("load.csv")
    text = SYSTEM.replace("24", "2") + 'forecaster = "linear"\nwindow = 2\n[split]\ntest = 0.3\n'
    reports = []
    for key in ("price", "regret_per_payment"):
        Path("s.toml").write_text(f"{key} = 0.001\n{text}")
        reports.append(desk("run s.toml"))
    assert reports[0] == reports[1] and "At this price the best budget" in " ".join(
        reports[0].split()
    )


def test_a_new_price_of_imbalance_leaves_past_savings_as_they_were():
    buyer = buyer_of(SERIES[: 24 * 60], controller=dplqr.Purchase(24, price=50))
    trade(buyer, TABLE, SERIES, 60, 65)
    before = buyer.statement()
    buyer.amend(controller=dplqr.Purchase(24, short=90, long=10))
    assert buyer.statement().equals(before) and before["saved"].notna().all()
