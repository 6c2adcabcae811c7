"""Files that earlier commits wrote open whole, and give what they gave then.

Each folder of `tests/stored` is named after its commit. `write.py` there made them.
"""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.buyer.gains import PRIOR_ROUNDS, GainEstimator
from dplqr.forecasting import normal_equations
from parties import moved, vendor_of
from problems import ROOT
from stored import write
from stored.write import COUNTS, FORECASTS, HOURS, SERIES, START

STORED = ROOT / "tests/stored"
PLANS = {"fda3e4e": 1, "4d422f2": 2, "ccd7b4e": 3, "edb91eb": 4, "8a098fe": 5, "96d101e": 6}
BUYERS = {"23636c7": 1, "11dd329": 2, "313b099": 3, "31a9fac": 3, "edb91eb": 4, "c3e8c26": 5}
BUYERS |= {"8a098fe": 6, "96d101e": 7, "cdbe0b2": 8}
ZONES = {"battery": "Asia/Tokyo", "purchase": "Europe/Berlin"}
BUYER_FILES = sorted(path for commit in BUYERS for path in (STORED / commit).glob("*.npz"))


def gave(commit, job):
    return json.loads((STORED / commit / "gave.json").read_text())[job]


def raw_moments(gains):
    return (gains.sums + PRIOR_ROUNDS * gains.scale * gains.prior) / (gains.counts + PRIOR_ROUNDS)


def contents(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("index").tobytes()), arrays


@pytest.mark.parametrize(("commit", "version"), PLANS.items())
def test_a_plan_gives_its_forecast_before_and_after_it_is_saved_again(commit, version, tmp_path):
    old, new, then = STORED / commit / "plan.json", tmp_path / "plan.json", gave(commit, "plan")
    assert json.loads(old.read_text())["version"] == version
    dplqr.Plan.load(old).save(new)
    for plan in map(dplqr.Plan.load, (old, new)):
        np.testing.assert_allclose(plan.combine([[50, 52]], [49, 48]), then["combined"], 1e-12)
        if version > 1:
            forecast = plan.forecast(SERIES[["zone 0"]], [[50, 52]])
            np.testing.assert_allclose(forecast, then["forecast"], 1e-12)


def test_a_plan_keeps_its_customer_in_real_units():
    plan = dplqr.Plan.load(STORED / "8a098fe/customer_plan.json")
    forecast = plan.forecast(SERIES[["zone 0"]], [[50, 52]])
    np.testing.assert_allclose(forecast, gave("8a098fe", "customer_plan")["forecast"], 1e-12)
    (source,), width = plan.sources, np.ptp(plan.bounds[:, 0])
    assert (source.customer, source.per_year, source.span) == (0.5, 8760, (width,))


def test_a_plan_that_did_not_note_its_zone_takes_a_history_with_one():
    plan = dplqr.Plan.load(STORED / "4d422f2/plan.json")
    history = SERIES[["zone 0"]].tz_localize("UTC").tz_convert("Asia/Tokyo")
    forecast = plan.forecast(history, [[50, 52]])
    np.testing.assert_allclose(forecast, gave("4d422f2", "plan")["forecast"], 1e-12)
    assert forecast.index[0] == history.index[-1] + pd.Timedelta(hours=1)


@pytest.mark.parametrize("path", BUYER_FILES, ids=lambda x: f"{x.parent.name}-{x.stem}")
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_buyer_goes_on_where_it_stopped(path, saved_again, tmp_path):
    commit, zone = path.parent.name, ZONES.get(path.stem)
    assert contents(path)[0]["version"] == BUYERS[commit]
    buyer, then = dplqr.Buyer.load(path), gave(commit, path.stem)
    if saved_again:
        buyer.save(tmp_path / "buyer.npz")
        buyer = dplqr.Buyer.load(tmp_path / "buyer.npz")

    assert [request.to_json() for request in buyer.ask()] == then["requests"]
    assert buyer.table()["payment"].tolist() == then["payments"]
    free, releases = buyer.predict().to_numpy(), map(dplqr.Release.from_json, then["releases"])
    with pytest.MonkeyPatch.context() as patch:
        if BUYERS[commit] < 3:  # these took their moments as they were, even if not semidefinite
            patch.setattr(GainEstimator, "moments", property(raw_moments))
        forecast = buyer.predict(releases).to_numpy()
    # The first buyers mixed three estimates of each gain, and today's keep the middle one.
    tolerance = 0.05 if commit == "23636c7" else 1e-9
    moved = np.linalg.norm(then["forecast"] - free)
    assert np.linalg.norm(forecast - then["forecast"]) <= tolerance * moved

    tables = [COUNTS if source.name == "base" else FORECASTS for source in buyer.sources]
    tables = [table.tz_localize(zone) for table in tables]
    played = dplqr.replay(buyer, tables, SERIES.tz_localize(zone), 6)
    assert played.regret.sum() < played.free.sum()
    buyer.observe(SERIES[START + HOURS :].tz_localize(zone))
    np.testing.assert_allclose(buyer.predict(), then["later_free_forecast"], 1e-9)


def restore(commit, job, path):
    """Make a stored ledger a file again, and give its version."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript((STORED / commit / f"{job}.sql").read_text())
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.needs("opendp")
@pytest.mark.parametrize(
    ("commit", "job", "version"),
    [
        ("23636c7", "ledger", 1),
        ("edb91eb", "ledger", 2),
        ("c3e8c26", "ledger", 3),
        ("59d90d3", "corrected", 3),
        ("8a098fe", "ledger", 4),
        ("8a098fe", "customer_ledger", 4),
    ],
)
def test_a_ledger_gives_its_statement_and_its_release_and_goes_on(commit, job, version, tmp_path):
    assert restore(commit, job, tmp_path / "ledger.db") == version
    source = (write.customers() if job == "customer_ledger" else write.sources())[0]
    vendor, then = vendor_of(source, tmp_path / "ledger.db"), gave(commit, job)
    request = dplqr.Request.from_json(then["request"])
    assert vendor.answer(request, FORECASTS).to_json() == then["release"]
    found = vendor.statement()
    assert {key: found[key] for key in then["statement"]} == pytest.approx(then["statement"], 1e-12)
    vendor.answer(moved(request, 24), FORECASTS)
    assert vendor.statement()["per_forecast"] == found["per_forecast"]
    assert vendor.spent > found["total"]


@pytest.mark.needs("opendp")
def test_files_from_when_vendors_corrected_themselves_still_serve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    restore("59d90d3", "corrected", "north.db")
    then = gave("59d90d3", "corrected")["statement"]
    assert then["per_forecast"] == pytest.approx(4 * then["per_release"])  # it had corrected
    terms = 'name = "north"\nmechanism = "symbol"\nmax_epsilon = 8\nsteepness = 2\nmidpoint = 1\n'
    terms += 'file = "forecasts.csv"\nlead = "1D"\ncolumns = ["zone 0", "zone 1"]\n'
    SERIES[:660].to_csv("load.csv"), FORECASTS.to_csv("forecasts.csv")
    Path("s.toml").write_text(
        'budget = 3\nseries.file = "load.csv"\nsystem.horizon = 3\nsplit.test = 0.3\n'
        f"[plan]\ncorrect = true\n[[sources]]\n{terms}"
    )
    Path("v.toml").write_text(
        f'version = 1\nledger = "north.db"\n[source]\n{terms}[outcomes]\nfile = "gone.csv"\n'
    )
    (account,) = json.loads(write.command("run", "s.toml", "--json"))["accounts"]
    assert account["releases"] > 100
    write.command("ask", "s.toml")
    write.command("answer", "v.toml", "requests/north.json", "--out", "release.json")
    assert "2024-01-28T12" in write.command("predict", "release.json")
    found = json.loads(write.command("ledger", "v.toml", "--json"))
    assert (found["releases"], found["per_forecast"]) == (11, then["per_forecast"])
    assert found["total"] == pytest.approx(11 * then["per_release"])


@pytest.mark.needs("opendp")
def test_the_commands_take_their_stored_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "edb91eb", tmp_path / "copy"))
    write.write_inputs()
    then, request = gave("edb91eb", "commands"), (STORED / "edb91eb/request.json").read_text()
    write.command("ask", "scenario.toml", "--buyer", "new.npz")
    assert (tmp_path / "copy/requests/north.json").read_text() == request
    printed = write.command("predict", "release.json", "--buyer", "new.npz")
    found, wanted = (pd.read_csv(io.StringIO(text)) for text in (printed, then["forecast"]))
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-9)
    write.command("ledger", "vendor.toml", "--create")
    write.command("answer", "vendor.toml", "request.json")
    statement = json.loads(write.command("ledger", "vendor.toml", "--json"))
    assert {key: statement[key] for key in then["statement"]} == pytest.approx(then["statement"])


@pytest.fixture(scope="module")
def todays(tmp_path_factory):
    """The index and the arrays of a file of today's version, with each kind of source."""
    path = tmp_path_factory.mktemp("stored") / "buyer.npz"
    dplqr.Buyer.load(STORED / "edb91eb/buyer.npz").save(path)
    return contents(path)


def load(index, arrays, path):
    np.savez(path, index=np.frombuffer(json.dumps(index).encode(), np.uint8), **arrays)
    return dplqr.Buyer.load(path)


def changed(index, key, value):
    index = part = json.loads(json.dumps(index))
    *parents, last = [int(x) if x.isdigit() else x for x in key.split(".")]
    for name in parents:
        part = part[name]
    part[last] = value
    return index


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("version", 9, "format version 9 and this dplqr reads 1 to 8"),
        ("format", "dplqr-plan", 'lacks "format": "dplqr-buyer"'),
        ("orders.budget", -5, "orders.budget must be greater than or equal to 0, not -5"),
        ("orders.budget", 1, "the sum of the payments must be at most 1"),
        ("orders.sources.0.max_epsilon", -1, "max_epsilon must be greater than 0"),
        ("orders.sources.0.mechanism", "laplace", "code of source 1 is not for its mechanism"),
        ("hedge.temperature", "hot", "hedge.temperature must be a valid number, not 'hot'"),
        ("hedge.colour", 1, "unknown key 'hedge.colour'"),
        ("gains", {}, "it lacks gains.scale"),
        ("rounds.period", 0, "rounds.period must be greater than or equal to 1"),
        ("timing.horizon", 4, r"follower.costs: it has the shape \(2, 3, 3\)"),
        ("timing.delay", 6, "its free forecasts are not those of its series"),
        ("follower.now", 10**9, "its free forecasts are not those of its series"),
        ("clock.shown", "Mars/Olympus", "has no name such as"),
        ("clock.next", "NaT", "clock.next"),
        ("controller", {"kind": "Popen", "arguments": {}}, "controller.kind"),
        ("controller", {"kind": "Purchase", "arguments": {"colour": 1}}, "colour"),
        ("controller", {"kind": "Purchase", "arguments": {"horizon": 9}}, "its controller"),
    ],
)
def test_a_buyer_with_a_wrong_value_is_refused(todays, tmp_path, key, value, message):
    index, arrays = todays
    with pytest.raises(ValueError, match=f"is not a usable buyer: .*{message}"):
        load(changed(index, key, value), arrays, tmp_path / "buyer.npz")


def test_a_buyer_with_any_array_cut_short_or_not_finite_is_refused(todays, tmp_path):
    index, arrays = todays
    assert load(index, arrays, tmp_path / "buyer.npz").ask()
    for name, values in arrays.items():
        for wrong in (values[..., 1:], values[1:], values + np.inf, values.astype(str)):
            if values.size:
                with pytest.raises(ValueError, match="is not a usable buyer"):
                    load(index, arrays | {name: wrong}, tmp_path / "buyer.npz")


def test_a_fitted_buyer_with_an_unbought_symbol_loads_in_silence(tmp_path):
    dear = dplqr.Source.from_prices({50: 4.0}, mechanism="symbol")
    vendors = [(dplqr.Source(60, 2, 1), "linear"), (dear, "linear")]
    study = dplqr.Study(SERIES, dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3), vendors, test=0.2)
    buyer = study.run(3).buyer
    buyer.save(tmp_path / "buyer.npz")
    assert dplqr.Buyer.load(tmp_path / "buyer.npz").ask() == buyer.ask() and len(buyer.ask()) == 1


def test_loading_a_buyer_and_forecasting_with_it_fit_nothing():
    with mock.patch.object(normal_equations, "solve_each", side_effect=AssertionError):
        buyer = dplqr.Buyer.load(STORED / "edb91eb/buyer.npz")
        buyer.predict()
        with pytest.raises(AssertionError):
            buyer.observe(SERIES[START + HOURS :])
