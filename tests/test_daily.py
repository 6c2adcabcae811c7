"""Each party's commands, from their own files."""

import io
import json
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

import dplqr
from dplqr.cli import main
from parties import SERIES, START, counted, informed
from problems import ROOT

pytestmark = pytest.mark.needs("opendp")
CURVE = "max_epsilon = 8\nsteepness = 2\nmidpoint = 1\n"
COLUMNS = 'columns = ["zone 0", "zone 1"]\n'
SCENARIO = f"""budget = 3
[series]
file = "load.csv"
[system]
horizon = 3
[[sources]]
name = "north"
mechanism = "symbol"
{CURVE}[[sources]]
name = "../base"
mechanism = "counts"
{CURVE}"""
NORTH = f"""version = 1
ledger = "north.db"
limit = 40
[source]
name = "north"
mechanism = "symbol"
file = "forecasts.csv"
lead = "1D"
{COLUMNS}{CURVE}"""
BASE = f"""version = 1
ledger = "base.db"
[source]
name = "../base"
counts = "counts.csv"
{COLUMNS}{CURVE}"""


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in {"buyer": SCENARIO, "north": NORTH, "base": BASE}.items():
        Path(f"{name}.toml").write_text(text)
    for name, table in {
        "load": SERIES[:START],
        "forecasts": informed(),
        "counts": counted(),
    }.items():
        table[: START + 200].to_csv(f"{name}.csv")

    def call(line, status=0):
        found, output = main(line.split()), capsys.readouterr()
        assert found == status, output.err
        return output.err if status else output.out

    call("ledger north.toml --create"), call("ledger base.toml --create")
    return call


def test_days_of_commands_equal_the_loop_in_python(call):
    twin = None
    for now in range(START, START + 96, 24):
        SERIES[:now].to_csv("load.csv")
        assert call("ask buyer.toml") == call("ask buyer.toml")
        if twin:
            twin.observe(SERIES[now - 24 : now])
        twin = twin or dplqr.Buyer.load("buyer.npz")
        call("answer north.toml requests/north.json --out north.json")
        assert (
            call("answer north.toml requests/north.json").strip() == Path("north.json").read_text()
        )
        call("answer base.toml requests/_base.json --out base.json")
        table = pd.read_csv(
            io.StringIO(call("predict base.json north.json")), index_col=0, parse_dates=True
        )
        releases = [
            dplqr.Release.from_json(Path(x).read_text()) for x in ("base.json", "north.json")
        ]
        pd.testing.assert_frame_equal(
            table, twin.predict(releases), check_freq=False, check_index_type=False
        )
    found = json.loads(call("ledger north.toml --json"))
    assert found["releases"] == 4 and found["per_release"] < found["total"] <= found["limit"]
    assert "with a limit of 40" in call("ledger north.toml")


def test_mistakes_are_named_and_lose_nothing(call):
    call("ask buyer.toml --start 2024-01-24T06:00")
    call("answer north.toml requests/north.json --out north.json")
    call("ask buyer.toml")
    saved = Path("buyer.npz").read_bytes()
    Path("longer.toml").write_text(SCENARIO.replace("horizon = 3", "horizon = 4"))
    Path("typo.toml").write_text(NORTH.replace("limit", "limt"))
    Path("later.toml").write_text(NORTH.replace("version = 1", "version = 2"))
    for line, message in [
        ("predict north.json", "stale"),
        ("predict requests/north.json", "requests/north.json: this is not a usable release"),
        ("predict --out buyer.npz", "would overwrite the input"),
        ("predict --buyer load.csv", "not a usable buyer"),
        ("ask longer.toml", "not made with this scenario's horizon"),
        ("ask buyer.toml --start 2024-01-24T06:00", "start is past"),
        ("ask buyer.toml --start 2024-03-01", "start is too far ahead"),
        ("ask buyer.toml --start soon", "--start must be a time"),
        ("answer north.toml requests/_base.json", "it is for '../base'"),
        ("answer north.toml requests/north.json --paid 0", "a payment of 0 buys"),
        ("answer north.toml requests/north.json --out north.db", "would overwrite the input"),
        ("answer typo.toml requests/north.json", "did you mean 'limit'"),
        ("ledger later.toml", "its version is 2"),
    ]:
        assert message in call(line, 1)
    assert Path("buyer.npz").read_bytes() == saved
    assert json.loads(call("ledger north.toml --json"))["releases"] == 1


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_the_buyer_that_a_run_tested_goes_on_live(call, sample):
    text = SCENARIO.replace('"symbol"', '"symbol"\nfile = "forecasts.csv"\nlead = "1D"\nwindow = 1')
    text = text.replace('mechanism = "counts"', 'counts = "counts.csv"')
    Path("buyer.toml").write_text(
        f'{text}[split]\ntest = 0.3\nevery = 2\n[plan]\nsample = "{sample}"'
    )
    answer = json.loads(call("run buyer.toml --json --out out"))
    assert answer["accounts"][0]["releases"] == 89
    assert ("does not cover" in answer["coverage"]) == (sample == "exact")
    call("ask buyer.toml --buyer out/buyer.npz")
    call("answer north.toml requests/north.json --out north.json")
    assert "from 1 of 2 sources" in call("predict north.json --buyer out/buyer.npz --out next.csv")


@pytest.mark.slow
def test_the_vendors_side_loads_nothing_heavy(call):
    call("ask buyer.toml")
    code = (
        "import sys, dplqr.cli\n"
        "assert not dplqr.cli.main('answer north.toml requests/north.json --out x'.split())\n"
        "print(*{'matplotlib', 'cvxpy', 'torch'} & set(sys.modules), end='.')"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("\n.")


def test_a_ledger_is_made_by_its_command_alone(call):
    call("ask buyer.toml")
    assert "created only once" in call("ledger north.toml --create", 1)
    Path("north.db").unlink()
    for line in ("answer north.toml requests/north.json", "ledger north.toml"):
        assert "dplqr ledger VENDOR.toml --create" in call(line, 1)
    assert "'zone 1'" in call("check north.toml") and not Path("north.db").exists()


def test_an_answer_says_nothing_of_the_file_and_a_check_says_all(call, capsys):
    call("ask buyer.toml")
    table, line = informed()[: START + 200].assign(big_client="Acme"), "requests/north.json"
    table.iloc[7, 0] = None
    table.to_csv("forecasts.csv")
    assert not main(["answer", "north.toml", line]) and not capsys.readouterr().err
    assert not main(["check", "north.toml"]) and "1 blank cell" in capsys.readouterr().err

    refusals = set()
    for broken, cause in [
        (table.rename(columns={"zone 0": "margin"}), "margin"),
        (table.assign(**{"zone 1": None}), "zone 1"),
        (table.astype(str).assign(**{"zone 1": "12 or 13"}), "12 or 13"),
    ]:
        broken.to_csv("forecasts.csv")
        refusals.add(call(f"answer north.toml {line}", 1))
        assert cause in call("check north.toml", 1)
    (refusal,) = refusals
    assert "dplqr check north.toml" in refusal and "zone" not in refusal

    (counted() + 0.5).to_csv("counts.csv")
    call("answer base.toml requests/_base.json")
    assert "must be whole numbers" in call("check base.toml", 1)


def test_a_file_of_several_columns_must_say_which_are_for_sale(call):
    call("ask buyer.toml")
    Path("north.toml").write_text(NORTH.replace(COLUMNS, ""))
    for line in ("answer north.toml requests/north.json", "check north.toml"):
        assert "has not set columns" in call(line, 1)


def test_a_stored_buyer_that_bought_by_the_entry_goes_on_after_its_upgrade_step(call):
    shutil.copy(ROOT / "tests/stored/buyer_v4.npz", "buyer.npz")
    SERIES.iloc[:100, :1].to_csv("load.csv"), informed().iloc[:, :1].to_csv("forecasts.csv")
    terms = 'name = "north"\nprices = [[1, 6]]\n'
    buyer = f'budget = 1\nseries.file = "load.csv"\nsystem.horizon = 3\n[[sources]]\n{terms}'
    vendor = f'version = 1\nledger = "north.db"\n[source]\nfile = "forecasts.csv"\n{terms}'
    (
        Path("buyer.toml").write_text(buyer),
        Path("north.toml").write_text(vendor := vendor + 'lead = "1D"\n'),
    )
    assert 'give that source scope = "entry"' in call("ask buyer.toml", 1)
    assert "ε = 6)" in call("ask buyer.toml --buyer new.npz")
    Path("buyer.toml").write_text(buyer + 'scope = "entry"')
    assert "ε = 18)" in call("ask buyer.toml")

    line = "answer north.toml requests/north.json --out north.json"
    assert "buys 6 for a release, and not for each entry" in call(line, 1)
    Path("north.toml").write_text(vendor + 'scope = "entry"')
    assert "set the vendor's entries" in call(line, 1) and "0 releases" in call("ledger north.toml")
    Path("north.toml").write_text(vendor + 'scope = "entry"\nentries = 3')
    assert "ε = 18," in call(line) and "2024-01-05T04:00" in call("predict north.json")


def test_a_vendors_file_sets_its_limit_on_delta(call):
    gaussian = '"gaussian"\ndelta = 0.01'
    Path("buyer.toml").write_text(SCENARIO.replace('"symbol"', gaussian))
    Path("north.toml").write_text(text := NORTH.replace('"symbol"', gaussian))
    call("ask buyer.toml")
    assert "delta_limit of 0.001" in call("answer north.toml requests/north.json", 1)
    Path("north.toml").write_text(f"delta_limit = 0.02\n{text}")
    call("answer north.toml requests/north.json")
    assert "a δ of 0.01, of at most 0.02" in call("ledger north.toml")


def test_a_huge_message_is_refused_without_being_read(call):
    call("ask buyer.toml")
    with open("huge.json", "wb") as file:
        file.truncate(3 * 10**9)  # a hole, which takes no room on the disk
    tracemalloc.start()
    for line in ("answer north.toml huge.json", "predict huge.json"):
        assert "the limit is 20,000,000 bytes" in call(line, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8


@pytest.mark.parametrize("control", ["\x1b", "\x07", "\x9b", "\x7f", "\u202e"])
def test_control_characters_in_a_message_reach_no_terminal(call, control):
    call("ask buyer.toml")
    call("answer north.toml requests/north.json --out north.json")
    for kind, path, line in [
        (dplqr.Request, "requests/_base.json", "answer base.toml bad.json"),
        (dplqr.Release, "north.json", "predict bad.json"),
    ]:
        text = Path(path).read_text()
        good = kind.from_json(text)
        changes = {"source": control, "start": good.start.replace("T", control)}
        if kind is dplqr.Request:
            changes |= {"mechanism": control, "columns": [control, "b"], "question": {control: ""}}
        for key, value in changes.items():
            forged = kind.from_json(text)
            vars(forged).pop("id")
            vars(forged)[key] = value  # past the sender's own checks, and with a matching id
            Path("bad.json").write_text(forged.to_json())
            assert call(line, 1).rstrip("\n").isprintable()
    assert call(f"predict bad{control}.json", 1).rstrip("\n").isprintable()


@pytest.mark.parametrize("offer", ["", 'covers = ["zone 0"]\n', 'columns = ["zone 0"]\n'])
@pytest.mark.parametrize("failed", [None, "pending"])
@pytest.mark.parametrize("other", ["secret", "zone 0 actual"])
def test_no_column_is_sold_in_place_of_one_whose_export_failed(call, offer, failed, other):
    Path("buyer.toml").write_text(SCENARIO.replace('"load.csv"', '"load.csv"\ncolumns = "zone 0"'))
    Path("north.toml").write_text(NORTH.replace(COLUMNS, offer))
    call("ask buyer.toml")
    table = informed()[: START + 9].set_axis(["zone 0", other], axis=1)
    table.assign(**{"zone 0": failed}).to_csv("forecasts.csv")
    assert other not in call("answer north.toml requests/north.json", 1)
    call("check north.toml", 1)
    table.to_csv("forecasts.csv")
    call("answer north.toml requests/north.json", 0 if offer else 1)
