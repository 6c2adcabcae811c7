"""``dplqr init`` writes a scenario that runs, and both commands say how they read each file."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dplqr.cli import main
from dplqr.experiments.downloads import fetch
from scenarios import offers, weekly_series

SERIES = weekly_series(0, 900, width=1).rename(columns={"zone 0": "load"})
TABLE = offers(
    SERIES, 6, lambda y, _, t: y[t] + np.random.default_rng(1).normal(0, 0.3, (len(t), 1))
)


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SERIES.to_csv("load.csv")

    def call(*arguments, status=0):
        assert main(arguments) == status, capsys.readouterr().err
        return capsys.readouterr()

    return call


def test_a_series_alone(call):
    call("init", "load.csv")
    text = Path("scenario.toml").read_text()
    assert "prices are made up" in text
    assert "Paying is not worthwhile" in call("run", "scenario.toml").out
    assert "exists" in call("init", "load.csv", status=1).err
    assert Path("scenario.toml").read_text() == text


@pytest.mark.parametrize(
    ("change", "horizon"),
    [
        (lambda x: x, 4),
        (lambda x: x[x["issued"] > "2024-02-01"], 4),
        (lambda x: x[x["target"] - x["issued"] < "2h"], 2),
        (lambda x: x[x["issued"].dt.hour % 6 == 0], 4),
    ],
)
def test_the_split_and_horizon_fit_the_vendors(call, change, horizon):
    Path("other").mkdir()
    for name in ('a "b".csv', 'other/a "b".csv'):
        change(TABLE).to_csv(name, index=False)
    call("init", "load.csv", 'a "b".csv', 'other/a "b".csv', "--out", "other/first.toml")
    scenario = tomllib.loads(Path("other/first.toml").read_text())
    assert scenario["system"]["horizon"] == horizon and scenario["series"]["file"] == "../load.csv"
    assert json.loads(call("run", "other/first.toml", "--json").out)["verdict"]["worthwhile"]


def test_settings_follow_their_file(call):
    TABLE.rename(columns={"load": "ETS"}).assign(Naive=50).to_csv("models.csv")
    assert "set columns" in call("init", "load.csv", "models.csv", status=1).err
    assert not Path("scenario.toml").exists()
    call("init", "load.csv", "delay=2", "na_values=-1", "models.csv", "columns=ETS", "utc=true")
    assert json.loads(call("run", "scenario.toml", "--json").out)["delay"] == 2


def test_an_operators_file_with_its_day_ahead_column(call):
    ahead = TABLE.groupby("target")["load"].first()
    pd.DataFrame({"actual": SERIES["load"], "day-ahead": ahead}).to_csv("grid.csv")
    assert "a guess" in call("init", "grid.csv", "grid.csv").err
    printed = call("run", "scenario.toml").out
    assert "Paying is worthwhile" in printed
    assert "series: 'day-ahead'" in printed and "lead times from 1D to 1D" in printed
    assert "step 1h, from 2024-01-01 00:00:00 to 2024-02-07 11:00:00" in printed


def test_the_studys_advice_works(call):
    TABLE.to_csv("vendor.csv")
    call("init", "load.csv", "vendor.csv")
    scenario = Path("scenario.toml")
    original = scenario.read_text()

    def follow(advice, old, new):
        found = re.search(advice, call("run", "scenario.toml", status=1).err)
        scenario.write_text(re.sub(old, found.expand(new), original, flags=re.S))
        assert json.loads(call("run", "scenario.toml", "--json").out)["verdict"]["gain"] > 0
        scenario.write_text(original)

    TABLE[TABLE["issued"] > "2024-02-01"].to_csv("vendor.csv")
    assert "the buyer goes without it there" in call("run", "scenario.toml").err
    assert 'sample = "private"' in original
    scenario.write_text(original := original.replace('sample = "private"', 'sample = "exact"'))
    follow(
        r"as with (calibration = '.*') and (test = '.*')",
        r"test = \S+\n#.*?calibration = \S+",
        r"\1\n\2",
    )
    TABLE.assign(target=TABLE["target"] + pd.Timedelta("30min")).to_csv("vendor.csv")
    follow("set the same step", '"vendor.csv"', '"vendor.csv"\nstep = "1h"')
    TABLE.to_csv("vendor.csv")
    SERIES.drop(SERIES.index[5::20]).to_csv("load.csv")
    follow('(missing = "interpolate")', '"load.csv"', r'"load.csv"\n\1')
    SERIES.to_csv("load.csv")
    TABLE[TABLE["issued"] == TABLE["target"]].to_csv("vendor.csv")
    follow("shorten the horizon", "horizon = 4", "horizon = 1")
    TABLE.set_index(["issued", "target"]).tz_localize("CET", level=0).tz_localize(
        "CET", level=1
    ).to_csv("vendor.csv")
    follow("set timezone", '"load.csv"', '"load.csv"\ntimezone = "CET"')


def test_paths_under_the_home_folder(call, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    call("init", "~/load.csv", "--out=~/new")
    call("run", "~/new/scenario.toml", "--out=~/results")
    assert (tmp_path / "results/plan.json").exists()


def test_a_scenario_is_private_and_by_the_release_unless_it_says_otherwise(call):
    TABLE.to_csv("vendor.csv")
    text = """budget = 9
series.file = "load.csv"
system.horizon = 4
split.test = 0.3
sources = [{file = "vendor.csv", max_epsilon = 6, steepness = 9, midpoint = 0}]
"""
    for more, sample in [("", "private"), ('plan.rule = "paper"', "exact")]:
        Path("s.toml").write_text(text + more)
        answer = json.loads(call("run", "s.toml", "--json").out)
        assert answer["sample"] == sample
        assert answer["accounts"][0]["per_release"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("step", "settings", "hour", "steps"),
    [("h", [], 0, 24), ("30min", [], 0, 48), ("h", ["timezone=Asia/Tokyo"], 15, 24)],
)
def test_day_ahead_files_are_tested_on_days_from_midnight(call, step, settings, hour, steps):
    series = weekly_series(0, 80 * steps, width=1)
    series.index = pd.date_range("2024-01-01 10:00", periods=len(series), freq=step, name="time")
    series.to_csv("load.csv")
    (series + np.random.default_rng(0).normal(0, 0.5, series.shape)).to_csv("ahead.csv")
    call("init", "load.csv", *settings, "ahead.csv", "lead=1D", *settings)
    scenario = Path("scenario.toml")
    for controller in ("[system]", "[purchase]"):
        scenario.write_text(scenario.read_text().replace("\n[system]", f"\n{controller}"))
        found = re.search(r"(\d+) held-out windows, (.*) to (.*)", call("run", "scenario.toml").out)
        days = pd.date_range(found[2], found[3], freq="D")
        assert (
            len(days) == int(found[1])
            and days[0].hour == hour
            and days[-1] == pd.Timestamp(found[3])
        )
    assert tomllib.loads(scenario.read_text())["purchase"]["horizon"] == steps


def trade(call, vendor, start):
    """One day with the files as init wrote them. Returns the forecast and the statement."""
    shop = f"scenario-{vendor}.toml"
    call("check", shop), call("ledger", shop, "--create")
    call("ask", "scenario.toml", "--start", start)
    assert not call("answer", shop, f"requests/{vendor}.json", "--out", "release.json").err
    call("predict", "release.json", "--out", "forecast.csv")
    return pd.read_csv("forecast.csv", index_col=0), json.loads(call("ledger", shop, "--json").out)


@pytest.mark.needs("opendp")
@pytest.mark.parametrize(
    ("change", "sold"),
    [
        (lambda x: x.rename(columns={"load": "ETS"}), "ETS"),
        (lambda x: x.assign(margin=np.arange(len(x)) % 7), "load"),
        (lambda x: x.assign(p10=0, p90=99).rename(columns={"load": "p50"}), "p50"),
        (
            lambda x: (
                pd.concat([x, x.assign(load=7)], keys=["load", "margin"], names=["series"])
                .reset_index(0)
                .rename(columns={"load": "value"})
            ),
            "load",
        ),
    ],
)
def test_the_vendors_file_sells_only_what_the_test_used(call, change, sold):
    change(TABLE).to_csv("acme.csv", index=False)
    call("init", "load.csv", "delay=2", "acme.csv", "utc=true")
    assert tomllib.loads(Path("scenario-acme.toml").read_text())["source"]["columns"] == [sold]
    forecast, statement = trade(call, "acme", "2024-02-01")
    assert forecast.shape == (4, 1) and statement["total"] == 4


def test_a_vendors_file_that_exists_is_kept(call):
    TABLE.to_csv("acme.csv")
    Path("scenario-acme.toml").write_text("mine")
    assert "kept scenario-acme.toml" in call("init", "load.csv", "acme.csv").out
    assert Path("scenario-acme.toml").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.needs("opendp", "NYIS")
def test_a_real_grid_from_init_to_the_ledger(call):
    call("init", str(fetch("eia/NYIS.csv")), "columns=cleaned demand (MW)", "lead=1D")
    answer = json.loads(call("run", "scenario.toml", "--json").out)
    assert answer["verdict"]["worthwhile"] and answer["accounts"][0]["per_release"] == 4
    forecast, statement = trade(call, "NYIS", "2020-06-01")
    truth = pd.read_csv(fetch("eia/NYIS.csv"), index_col=0)["cleaned demand (MW)"]["2020-06-01":]
    np.testing.assert_allclose(forecast.iloc[:, 0], truth[:24], rtol=0.3)
    assert statement["releases"] == 1 and statement["total"] == 4


@pytest.mark.parametrize(
    ("zone", "first", "hours"),
    [
        ("Asia/Tokyo", "2024-04-05", {0}),
        ("America/New_York", "2024-04-05", {0}),
        ("Europe/Paris", "2023-11-15", {23, 0}),  # the test runs into summer time
        ("Europe/Paris", "2024-06-15", {23, 0}),  # and out of it
    ],
)
def test_a_day_that_is_issued_at_once_is_bought_whole_on_any_clock(call, zone, first, hours):
    series = weekly_series(0, 24 * 170, width=1)
    series.index = pd.date_range(first, periods=len(series), freq="h", tz=zone, name="time")
    series.to_csv("load.csv")
    said = series + np.random.default_rng(0).normal(0, 0.5, series.shape)
    said = said.assign(issued=series.index.normalize() - pd.Timedelta("14h"))
    said.rename_axis("target").to_csv("ahead.csv")
    call("init", "load.csv", "ahead.csv")
    printed = call("run", "scenario.toml")
    ends = re.search("held-out windows, (.*) to (.*)", printed.out).groups()
    assert set(pd.to_datetime(ends, utc=True).tz_convert(zone).hour) == hours
    assert "has nothing for" not in printed.err and "Paying is worthwhile" in printed.out
