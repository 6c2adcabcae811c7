"""The commands lose nothing, list what was paid, and get through an ordinary year."""

import json
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import dplqr
from desk import BERLIN, LAPLACE, SCENARIO, SYMBOL, answers, buyer_of, day, load, miss, said
from dplqr.cli import buying
from dplqr.mechanisms import MECHANISMS

SERIES = load(200)
TABLE = said(SERIES)
VENDOR = """version = 1
ledger = "{name}.db"
[source]
name = "{name}"
file = "{name}.csv"
scope = "record"
{terms}
"""


def test_a_predict_waits_for_an_ask_so_that_neither_write_is_lost(desk):
    desk.ask(SERIES[: 24 * 60])
    SERIES[: 24 * 61].to_csv("load.csv")
    bids, save = [], dplqr.Buyer.save
    other = threading.Thread(
        target=lambda: bids.append(buying.predict(Path("buyer.npz"), [], None))
    )

    def slow_save(buyer, path):
        if other.ident is None:
            other.start()
            other.join(1)  # Without a lock it is done by now, and is overwritten.
        save(buyer, path)

    with mock.patch.object(dplqr.Buyer, "save", slow_save):
        desk("ask s.toml")
        other.join()
    assert "2024-03-02T00:00:00" in bids[0] and dplqr.Buyer.load("buyer.npz").state.learner.pending


def test_no_command_overwrites_an_input(desk, tmp_path, monkeypatch):
    Path("desk/days").mkdir(parents=True)
    monkeypatch.chdir("desk")
    SERIES[: 24 * 60].to_csv("days/1.csv")
    text = SCENARIO.replace("load.csv", "days/*.csv") + 'file = "north.json"\nlead = "1D"\n'
    desk.ask(scenario=text)
    monkeypatch.chdir(Path.cwd().rename(tmp_path / "moved"))
    Path("link").symlink_to("s.toml")
    for place in ("days/1.csv", "days/2.csv", "s.toml", "link", "north.json", "buyer.npz"):
        assert "choose another place" in desk(f"predict --out {place}", 1)
    assert "would overwrite the input north.json" in desk("ask s.toml --out .", 1)
    assert Path("s.toml").read_text() == text and [*Path("days").iterdir()] == [Path("days/1.csv")]


def test_a_run_leaves_no_earlier_buyer_among_its_results(desk):
    SERIES[:1500].to_csv("load.csv")
    text = SCENARIO.replace("[purchase]\nhorizon = 24", "[system]\nhorizon = 2")
    text = text.replace('mechanism = "symbol"', 'forecaster = "linear"\nwindow = 2')
    for rule in ("linear", "paper"):
        Path("s.toml").write_text(f'{text}[split]\ntest = 0.3\n[plan]\nrule = "{rule}"')
        desk("run s.toml --out results")
        assert Path("results/buyer.npz").exists() == (rule == "linear")
        if rule == "linear":
            assert "the input" in desk("predict --buyer results/buyer.npz --out load.csv", 1)


def test_a_statement_has_what_each_release_saved(tmp_path):
    buyer = buyer_of(SERIES[: 24 * 60], SYMBOL, LAPLACE, controller=dplqr.Purchase(24, price=50))
    assert buyer.statement().empty
    readings, expected = SERIES.copy(), []
    readings.iloc[24 * 125] += 30
    for k in range(60, 130):
        releases, truth = answers(buyer, TABLE), day(SERIES, k)
        both = miss(buyer.predict(releases), truth)
        for i, release in enumerate(releases):
            buyer.save(tmp_path / "buyer.npz")
            alone = dplqr.Buyer.load(tmp_path / "buyer.npz").predict(
                releases[:i] + releases[i + 1 :]
            )
            expected.append([truth.index[0], release.source, 24 * 50 * (miss(alone, truth) - both)])
        for again in (releases, releases[:1]):  # Further calls change nothing.
            buyer.predict(again)
        assert buyer.statement()["saved"].iloc[-1:].isna().all()
        buyer.observe(day(readings, k))
    buyer.observe(day(SERIES, 125))
    found, (times, sources, saved) = buyer.statement(), zip(*expected, strict=True)
    assert (tuple(found.index), tuple(found["source"])) == (times, sources)
    np.testing.assert_allclose(found["saved"], saved, atol=0.1)
    assert {*found["payment"]} == {1} and {*found["epsilon"]} == {8, 2400}


@pytest.fixture
def seeded(monkeypatch):
    """Real vendors draw seeded noise, which the test sets afresh for each window."""
    seed = [0]
    for channel in (MECHANISMS["symbol"], MECHANISMS["laplace"]):

        def release(question, values, epsilon, channel=channel):
            return channel.simulate(question, values[None], epsilon, np.random.default_rng(seed))[0]

        monkeypatch.setattr(channel, "release", release)
    return seed


def terms(price):
    return {
        "north": f'mechanism = "symbol"\nprices = [[{price}, 8]]',
        "south": "prices = [[1, 2400]]",
    }


def write_terms(price):
    text = f'budget = {price + 1}\n[series]\nfile = "load.csv"\ntimezone = "{BERLIN}"\n'
    text += "[purchase]\nhorizon = 24\nshort = 90\nlong = 10\n"
    for name, own in terms(price).items():
        text += f'[[sources]]\nname = "{name}"\nscope = "record"\n{own}\n'
        Path(f"{name}.toml").write_text(VENDOR.format(name=name, terms=own))
    Path("s.toml").write_text(text)


def on_file(days, k):
    """The readings as the meter's file has them on the eve of day k."""
    rows = days[:k]
    if k % 14 < 3:  # One day in two weeks is estimated too low, and revised three days on.
        rows[-1 - k % 14] = 0.95 * rows[-1 - k % 14]
    if k % 10 == 3:  # The last six hours have not come.
        rows[-1] = rows[-1][:-6]
    if 150 < k < 160:  # A slip of the decimal point, which is found nine days on.
        rows[150] = rows[150].assign(load=lambda x: x.load.where(x.index.hour != 12, x.load / 10))
    return pd.concat(rows).tz_localize(None)


@pytest.mark.slow
def test_an_ordinary_year_gives_the_bids_of_a_clean_one(desk, seeded):
    series = load(425, zone=BERLIN)
    series["load"] += np.arange(len(series)) / 24 / 5
    days = [rows for _, rows in series.groupby(series.index.date)]
    tables = {"north": said(series), "south": said(series, 4, seed=2)}
    purchase, bids, clean_bids = dplqr.Purchase(24, short=90, long=10), [], []
    clean = buyer_of(pd.concat(days[:60]), SYMBOL, LAPLACE, controller=purchase)
    vendors = {source.name: dplqr.Vendor(source) for source in clean.sources}
    write_terms(1)
    for name in tables:
        desk(f"ledger {name}.toml --create")

    for k in range(60, 425):
        seeded[0], window = k, days[k].index
        if k == 250:
            write_terms(80)
        if k == 200:  # A row for next month, which is seen to be wrong and taken out.
            desk.ask(pd.concat([on_file(days, k), days[k + 30][:1].tz_localize(None)]))
            assert desk.bid().index[0] > window[-1].isoformat()
        desk.ask(on_file(days, k))
        for name, table in tables.items():
            issued = (window[0] - pd.Timedelta(hours=12)).isoformat()
            table.loc[window].rename_axis("target").assign(issued=issued).to_csv(f"{name}.csv")
            if Path(f"requests/{name}.json").exists() and (name, k) != ("north", 100):
                desk(f"answer {name}.toml requests/{name}.json --out {name}.json")
        bid = desk.bid("north.json south.json")
        assert list(bid.index) == [stamp.isoformat() for stamp in window]
        bids.append(bid.set_axis(window))

        releases = [vendors[x.source].answer(x, tables[x.source].loc[window]) for x in clean.ask()]
        clean_bids.append(clean.predict(releases))
        clean.observe(days[k])

    assert sorted({len(bid) for bid in bids}) == [23, 24, 25]
    ours, best = (np.array([*map(purchase.regret, x, days[60:])]) for x in (bids, clean_bids))
    # Where the last day's readings were wrong or late at the time, no buyer could have known.
    informed = np.array([k % 14 != 0 and k % 10 != 3 and k != 151 for k in range(60, 425)])
    assert ours.sum() < 1.12 * best.sum() and ours[informed].sum() < 1.05 * best[informed].sum()
    assert miss(pd.concat(bids), pd.concat(clean_bids)) < 2  # The load's surprise is 9.6.

    statement = desk.table("statement")
    for name in tables:
        paid, sold = (
            statement[statement["source"] == name],
            desk.table(f"ledger {name}.toml --releases"),
        )
        columns = ["source", "payment", "epsilon"]
        pd.testing.assert_frame_equal(paid[columns], sold[columns])
        assert sold["total"].iloc[-1] == json.loads(desk(f"ledger {name}.toml --json"))["total"]
    assert statement["payment"].max() == 80 and statement["saved"].sum() > 0
