"""A battery or a purchase in the buyer's loop, and a verdict in MWh and dollars."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.cli import main
from dplqr.study.worth import Worth, conclusion
from parties import SYMBOL, informed, seeded, turn
from scenarios import weekly_series

LOAD = 100 * weekly_series(0, 24 * 200, 1).set_axis(["load"], axis=1)
SAID, START = informed(LOAD, 30), 24 * 100
BATTERY = dplqr.Battery(200, 800, efficiency=0.95, slope=0.006)
SCENARIO = """\
budget = 3
series = {file = "load.csv"}
split = {test = 2024-04-10}
plan = {sample = "private"}
purchase = {horizon = 24, price = 20}

[[sources]]
name = "north"
file = "said.csv"
lead = "1D"
window = 1
mechanism = "symbol"
max_epsilon = 8
steepness = 2
midpoint = 3
"""
PURCHASE = "purchase = {horizon = 24, price = 20}"
STORE = "battery = {horizon = 24, power = 200, energy = 800, slope = 0.006}"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LOAD.to_csv("load.csv"), SAID.to_csv("said.csv")

    def run(line, old="", new="", status=0):
        (tmp_path / "s.toml").write_text(SCENARIO.replace(old, new))
        assert main(line.split()) == status
        return capsys.readouterr()[bool(status)]

    return run


def test_a_replay_scores_the_true_cost_of_the_live_loop_through_saved_files(monkeypatch, tmp_path):
    buyer, end = dplqr.Buyer(LOAD[:START], BATTERY, [SYMBOL], 3), START + 24 * 20
    run, vendors = dplqr.replay(buyer, [SAID], LOAD[:end], 24, 5), {"north": dplqr.Vendor(SYMBOL)}
    seeded(monkeypatch, [SYMBOL], 5)
    for now, regret in zip(range(START, end, 24), run.regret, strict=True):
        rows = LOAD[now : now + 24]
        taken, best = map(BATTERY.actions, (turn(buyer, vendors, {"north": SAID}, rows), rows))
        costs = [0.003 * np.sum((rows["load"] + x) ** 2) for x in (taken, best)]
        assert regret == pytest.approx(costs[0] - costs[1], abs=0.05)
        buyer.save(tmp_path / "buyer")
        buyer = dplqr.Buyer.load(tmp_path / "buyer")
    np.testing.assert_allclose(run.truth.ravel(), LOAD["load"][START:end])
    np.testing.assert_allclose(run.free, BATTERY.regret(run.prior, run.truth))


def test_a_gap_in_the_load_has_no_regret():
    load = LOAD.copy()
    load.iloc[START + 30] = np.nan
    run = dplqr.replay(dplqr.Buyer(load[:START], BATTERY, [SYMBOL], 3), [SAID], load, 24)
    assert np.flatnonzero(np.isnan(run.regret)).tolist() == [1]
    assert np.nansum(run.regret) < 0.7 * np.nansum(run.free)


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_a_studys_saving_is_the_mwh_that_its_forecasts_miss_by(sample):
    table = SAID.assign(target=SAID.index, issued=SAID.index - pd.Timedelta(days=1))
    purchase = dplqr.Purchase(24, price=20)
    study = dplqr.Study(LOAD, purchase, [(SYMBOL, table)], test=LOAD.index[START], sample=sample)
    report, scaling = study.run(3), study.samples.free_forecast.scaling
    made = study.trials([3])[0].forecast, study.samples.free["free"]
    ours, free = (abs(scaling.undo(x.ravel()) - LOAD["load"][START:]).sum() / 100 for x in made)
    assert report.table().realised_regret[["plan", "free"]].tolist() == pytest.approx([ours, free])
    assert report.verdict["worthwhile"] and report.verdict["cost"] == pytest.approx(3 / 20)
    assert "$20 per MWh" in " ".join(report._repr_html_().split())
    on_the_charts_curve = dplqr.allocate(*report.problem, 3).expected_regret
    assert report.first.expected_regret == pytest.approx(on_the_charts_curve, rel=1e-6)
    with pytest.raises(ValueError, match="price is for an LQR"):
        study.run(3, price=1)


def test_the_verdict_is_in_mwh_and_dollars_for_a_stated_period(command):
    text = " ".join(command("run s.toml --out out").split())
    found = re.search(
        r"At ε = 4 this vendor saves (\S+) MWh of imbalance a day \((\S+) to (\S+)\), worth up to "
        r"\$(\S+) a day at your \$20 per MWh\. Paying \$3 a day is worthwhile",
        text,
    )
    gain, low, high, worth = (float(x.replace(",", "")) for x in found.groups())
    answer = json.loads(command("run s.toml --json"))
    assert [gain, low, high] == pytest.approx(
        [answer["verdict"][key] for key in ("gain", "low", "high")], rel=0.01
    )
    assert worth == pytest.approx(20 * gain, rel=0.01) and "regret" not in text.split("wrote")[0]
    assert answer["worth"] == {"unit": "MWh of imbalance", "price": 20, "hours": 24, "value": None}
    for cost, reason in [(high * 1.1, "even the high end"), (gain, "the saving may not cover")]:
        dearer = answer["verdict"] | {"cost": cost, "worthwhile": False}
        said = conclusion(dearer, 3, 3, Worth(**answer["worth"]))
        assert f"$3 a day is not worthwhile: {reason}" in said
    assert "so nobody is paid" in " ".join(command("run s.toml", "= 20}", "= 1e-4}").split())
    assert "costs you more than $" in " ".join(command("run s.toml", ", price = 20").split())
    assert "$3 every 48 hours" in command("run s.toml", "04-10}", "04-10, every = 48}")


@pytest.mark.parametrize(
    ("unit", "amount"),
    [("dollars", "$300 a day (-$100 to $700)"), ("MWh of imbalance", "300 MWh of imbalance a day")],
)
def test_a_vendor_that_does_harm_is_said_to_lose(unit, amount):
    verdict = {"gain": -300, "low": -700, "high": 100, "sure_gain": 0}
    text = " ".join(Worth(unit, 20, 24, None).sentences(verdict, 3, [4], 1000))
    assert f"this vendor loses you {amount}" in text and "worth up to" not in text


def test_half_hours_count_half_a_mwh(command):
    whole = json.loads(command("run s.toml --json"))
    for name, table in (("load.csv", LOAD), ("said.csv", SAID)):
        table.resample("30min").ffill().to_csv(name)
    halves = json.loads(command("run s.toml --json", "horizon = 24", "horizon = 48"))
    means = (next(x for x in y["rows"] if x["method"] == "training mean") for y in (whole, halves))
    assert next(means)["realised_regret"] == pytest.approx(next(means)["realised_regret"], rel=0.02)
    assert halves["worth"]["hours"] == 24


def test_a_battery_is_judged_in_dollars_and_told_only_what_it_can_do(command):
    text = " ".join(command("run s.toml --out out", PURCHASE, STORE).split())
    assert re.search(r"free forecast already gets \d\d\.\d% of that.*saves \$[\d.,]+ a day", text)
    idle = STORE.replace("}", ", efficiency = 0.1}")
    assert "saves under a cent" in command("run s.toml", PURCHASE, idle)
    command("ask s.toml --buyer out/buyer.npz", PURCHASE, STORE)
    plan = pd.read_csv(io.StringIO(command("predict --buyer out/buyer.npz")))
    charging = plan["battery charging (MW)"]
    assert 100 < abs(charging).max() <= 200 and abs(charging.cumsum()).max() <= 400.001
    assert "this scenario's controller" in command("ask s.toml --buyer out/buyer.npz", status=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (PURCHASE, f"{PURCHASE}\n{STORE}", "give one of [system], [battery] and [purchase]"),
        (PURCHASE, STORE.replace(", slope = 0.006", ""), "'slope' is missing from [battery]"),
        (PURCHASE, STORE.replace("200", "-200"), "[battery]: power must be greater than 0"),
        ("budget = 3", "budget = 3\nprice = 20", "set price in [purchase]"),
        ("price = 20", "parts = 2", "parts is 2 but there are 1 series"),
        ("04-10}", "04-10, every = 1}", "every must be at least 24"),
    ],
)
def test_a_wrong_scenario_names_its_cause(command, old, new, message):
    assert message in command("run s.toml", old, new, status=1)


def test_a_buyer_refuses_a_step_of_another_length():
    with pytest.raises(ValueError, match=r"hours is 0\.5, but a step of the series has 1"):
        dplqr.Buyer(LOAD[:START], dplqr.Purchase(24, hours=0.5), [SYMBOL], 3)


@pytest.mark.parametrize("controller", [dplqr.Battery(200, 800), BATTERY, dplqr.Purchase(24)])
def test_the_first_question_does_not_depend_on_rounding(controller):
    rng = np.random.default_rng(0)
    histories = (LOAD[:START] * rng.normal(1, 1e-14, (START, 1)) for _ in range(4))
    first, *others = (dplqr.Buyer(x, controller, [SYMBOL], 3).ask()[0].question for x in histories)
    for other in others:
        np.testing.assert_allclose(other["encoder"], first["encoder"], rtol=1e-3, atol=1e-6)
