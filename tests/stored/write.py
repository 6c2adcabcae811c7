"""Write small files with an earlier commit's library, and note what that library made of them.

    git archive COMMIT lib | tar -x -C FOLDER
    PYTHONPATH=FOLDER/lib:tests python tests/stored/write.py tests/stored/COMMIT plan buyer ledger

The data is made up.
"""

import contextlib
import inspect
import io
import json
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dplqr
from dplqr.cli import main
from scenarios import weekly_series

SERIES = weekly_series(0, 700).round()
FORECASTS = (SERIES + np.random.default_rng(1).normal(0, 0.5, SERIES.shape)).round(2)
COUNTS = (0.6 * SERIES).round()
#: A buyer starts here, and is saved after this many more hours.
START, HOURS = 400, 120
SOURCES = {
    "north": {"max_epsilon": 8, "steepness": 2, "midpoint": 1, "mechanism": "symbol"},
    "south": {"max_epsilon": 360, "steepness": 2, "midpoint": 1, "scope": "release"},
    "base": {"max_epsilon": 2, "steepness": 2, "midpoint": 1, "mechanism": "counts"},
}
SCENARIO = """\
budget = 2

[series]
file = "series.csv"

[system]
horizon = 2

[split]
test = 0.3

[[sources]]
name = "north"
forecaster = "linear"
window = 3
scope = "release"
max_epsilon = 240
steepness = 4
midpoint = 1
"""
VENDOR = """\
version = 1
ledger = "north.db"
limit = 1000

[source]
name = "north"
file = "forecasts.csv"
scope = "release"
max_epsilon = 240
steepness = 4
midpoint = 1
"""


def command(*arguments):
    with contextlib.redirect_stdout(printed := io.StringIO()):
        assert main(list(arguments)) == 0
    return printed.getvalue()


def write_inputs():
    """What the scenario and the vendor's file name, in the current folder."""
    SERIES[["zone 0"]].to_csv("series.csv")
    later = weekly_series(0, 720).round()[["zone 0"]].rename_axis("target")
    later.assign(issued=later.index - pd.Timedelta(hours=6)).to_csv("forecasts.csv")


def plan(out, scenario=SCENARIO, name="plan.json"):
    write_inputs()
    Path("scenario.toml").write_text(scenario)
    command("run", "scenario.toml", "--out", "results")
    loaded = dplqr.Plan.load(shutil.copy("results/plan.json", out / name))
    gave = {"combined": loaded.combine([[50, 52]], [49, 48]).tolist()}
    if getattr(loaded, "forecaster", None):
        gave["forecast"] = loaded.forecast(SERIES[["zone 0"]], [[50, 52]]).to_numpy().tolist()
    return gave


def sources():
    return [dplqr.Source(name=name, **terms) for name, terms in SOURCES.items()]


def vendor_of(source, ledger=None):
    """The first vendors sold any column, and made their ledger unasked."""
    if "create" not in inspect.signature(dplqr.Vendor).parameters:
        return dplqr.Vendor(source, ledger)
    columns = None if source.covers else list(SERIES)
    return dplqr.Vendor(source, ledger, create=bool(ledger), columns=columns)


def answers(buyer, vendors, zone=None):
    tables = {name: COUNTS if name == "base" else FORECASTS for name in vendors}
    return [vendors[x.source].answer(x, tables[x.source].tz_localize(zone)) for x in buyer.ask()]


def saved(buyer, path, hours, zone=None):
    """Take a buyer through some days and save it while it waits for releases."""
    vendors = {source.name: vendor_of(source) for source in buyer.sources}
    for now in range(START, START + HOURS, hours):
        buyer.predict(answers(buyer, vendors, zone))
        buyer.observe(SERIES[now : now + hours].tz_localize(zone))
    buyer.save(path)
    releases = answers(buyer, vendors, zone)
    gave = {
        "requests": [request.to_json() for request in buyer.ask()],
        "releases": [release.to_json() for release in releases],
        "forecast": buyer.predict(releases).to_numpy().tolist(),
        "payments": buyer.table()["payment"].tolist(),
    }
    buyer.observe(SERIES[START + HOURS :].tz_localize(zone))
    return gave | {"later_free_forecast": buyer.predict().to_numpy().tolist()}


def buyer(out):
    system = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3)
    return saved(dplqr.Buyer(SERIES[:START], system, sources(), 3, 5), out / "buyer.npz", 3)


def battery(out):
    part = dplqr.Source(8, 2, 1, mechanism="symbol", name="north", covers="zone 1")
    history = SERIES[:START].tz_localize("Asia/Tokyo")
    made = dplqr.Buyer(history, dplqr.Battery(5, 10, 6, parts=2), [part], 2)
    return saved(made, out / "battery.npz", 6, "Asia/Tokyo")


def purchase(out):
    """One on local days that bids a quantile, and so has errors and payments to keep."""
    history = SERIES[:START].tz_localize("Europe/Berlin")
    controller = dplqr.Purchase(24, short=90, long=10, parts=2)
    made = dplqr.Buyer(history, controller, sources()[:1], 2)
    return saved(made, out / "purchase.npz", 24, "Europe/Berlin")


def dropped(out):
    """One that has dropped a silent vendor, and still buys from the other."""
    terms = [
        dplqr.Source.from_prices({1: 8}, mechanism="symbol", name=x) for x in ("north", "mute")
    ]
    made = dplqr.Buyer(SERIES[: START - 324], dplqr.Purchase(6, price=1e4, parts=2), terms, 2)
    vendor = vendor_of(terms[0])
    for now in range(START - 324, START, 6):
        made.predict([vendor.answer(x, FORECASTS) for x in made.ask() if x.source == "north"])
        made.observe(SERIES[now : now + 6])
    return saved(made, out / "dropped.npz", 6)


def fitted(out):
    """The buyer that a study leaves, if it had a sample without noise."""
    table = FORECASTS.assign(target=SERIES.index, issued=SERIES.index - pd.Timedelta(hours=6))
    vendors = [(source, table) for source in sources()[:2]]
    study = dplqr.Study(SERIES[:START], dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3), vendors, test=0.3)
    return saved(study.run(3).buyer, out / "fitted.npz", 3)


def ledger(out):
    made = dplqr.Buyer(SERIES[:START], dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3), sources()[:1], 3)
    vendor = vendor_of(sources()[0], "ledger.db")
    for now in (START, START + 1):
        (request,) = made.ask()
        release = vendor.answer(request, FORECASTS)
        made.observe(SERIES[now : now + 1])
    return dumped(vendor, request, release, out / "ledger.sql")


def dumped(vendor, request, release, path):
    """Write ledger.db as SQL, and note its last release and its statement."""
    with contextlib.closing(sqlite3.connect("ledger.db")) as database:
        marks = [
            f"PRAGMA {name} = {database.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        path.write_text("\n".join([*marks, *database.iterdump(), ""]))
    messages = {"request": request.to_json(), "release": release.to_json()}
    return messages | {"statement": vendor.statement()}


def daily(source, path, corrects=False):
    """A ledger of ten days. Up to version 3, a vendor could correct its bias by the outcomes."""
    made = dplqr.Buyer(SERIES[:START], dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3), [source], 3)
    vendor = vendor_of(source, "ledger.db")
    for now in range(START, START + 240, 24):
        (request,) = made.ask()
        release = vendor.answer(request, FORECASTS)
        made.observe(SERIES[now : now + 24])
        if corrects:
            vendor.observe(SERIES[now : now + 3])
    return dumped(vendor, request, release, path)


def corrected(out):
    return daily(sources()[0], out / "corrected.sql", corrects=True)


def customers():
    return [
        dplqr.Source(2, 2, 1, mechanism="gaussian", customer=0.002, name="east"),
        dplqr.Source(2, 2, 1, customer=1e-5, per_year=3000, name="west", covers="zone 1"),
    ]


def customer_ledger(out):
    return daily(customers()[0], out / "customer_ledger.sql")


def customer_buyer(out):
    system = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3)
    made = dplqr.Buyer(SERIES[:START], system, customers(), 3)
    return saved(made, out / "customer_buyer.npz", 6)


def customer_plan(out):
    terms = 'mechanism = "gaussian"\ncustomer = 0.5\nper_year = 8760'
    return plan(out, SCENARIO.replace('scope = "release"', terms), "customer_plan.json")


def commands(out):
    """A scenario, a vendor's file, a request and a release, as the daily commands use them."""
    write_inputs()
    Path("scenario.toml").write_text(SCENARIO)
    Path("vendor.toml").write_text(VENDOR)
    command("ask", "scenario.toml", "--out", ".")
    Path("north.json").rename("request.json")
    command("answer", "vendor.toml", "request.json", "--out", "release.json")
    for name in ("scenario.toml", "vendor.toml", "request.json", "release.json"):
        shutil.copy(name, out)
    statement = json.loads(command("ledger", "vendor.toml", "--json"))
    return {"statement": statement, "forecast": command("predict", "release.json")}


if __name__ == "__main__":
    folder, results = Path(sys.argv[1]).absolute(), {}
    folder.mkdir(parents=True, exist_ok=True)
    for job in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            results[job] = globals()[job](folder)
    (folder / "gave.json").write_text(json.dumps(results, indent=1) + "\n")
