import json

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.cli import main
from dplqr.cli.charts import TOLERANCE, regret_curve
from dplqr.cli.inputs import open_study, read_files
from dplqr.cli.scenario import load_scenario
from dplqr.study import split
from problems import sample, scalar_psi
from scenarios import write_scenario


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path)


@pytest.fixture
def run(capsys):
    def run(*args, status=0):
        assert main(list(map(str, args))) == status
        return capsys.readouterr()

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_reproduce_prints_json_and_writes_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = json.loads(run("reproduce", "arima", "--json").out)["rows"]
    trapped = {row["method"]: row["expected_regret"] for row in rows if row["budget"] == 0.5}
    assert trapped == pytest.approx(
        {"uniform": 23.84963, "acs": 12.85669, "global": 11.69822}, 1e-3
    )
    assert len(rows) == 33 and all(row["realised_regret"] > 0 for row in rows)
    assert not list(tmp_path.iterdir())


def test_reproduce_offline_explains_itself_and_overwrites_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in [("DATA", tmp_path), ("CACHE", tmp_path), ("OFFLINE", 1)]:
        monkeypatch.setenv(f"DPLQR_{name}", str(value))
    (tmp_path / "uber.png").write_text("mine")
    printed = run("reproduce", "uber")
    assert "expected regret" in printed.out and "realised regrets are missing" in printed.err
    assert (tmp_path / "uber.png").read_text() == "mine"
    assert (tmp_path / "uber-2.png").read_bytes().startswith(b"\x89PNG")


def test_run_pays_the_vendor_and_its_plan_combines_real_releases(run, scenario, tmp_path):
    printed = run("run", scenario, "--json", "--out", out := tmp_path / "out")
    answer = json.loads(printed.out)
    assert printed.err == ""
    assert answer["gap"] <= 1e-6 and answer["verdict"]["worthwhile"]
    assert answer["sources"][0]["payment"] == pytest.approx(2)
    assert answer["sources"][1]["epsilon_per_record"] == pytest.approx(36 * 8 / (1 + np.e))
    assert pd.read_csv(out / "plan.csv")["source"][0] == "'=1+1 <b>$\\frac$</b>"
    assert all((out / f"{name}.png").read_bytes()[:4] == b"\x89PNG" for name in ("plan", "regret"))

    plan, prior = dplqr.Plan.load(out / "plan.json"), dplqr.read_series(out / "prior.csv")[:3]
    prior = prior.to_numpy().ravel()
    assert plan.columns == ("north", "=south")
    np.testing.assert_allclose(plan.combine([prior + 20, prior], prior), prior + 20, atol=4)
    tomorrow = plan.forecast(dplqr.read_series(tmp_path / "demand.csv"), [prior + 20, prior])
    np.testing.assert_allclose(
        tomorrow.to_numpy().ravel(), plan.combine([prior + 20, prior], prior)
    )


def test_a_delay_and_a_price(run, scenario):
    plain = json.loads(run("run", scenario, "--json").out)
    edit(scenario, '"demand.csv"', '"demand.csv"\ndelay = 24')
    edit(scenario, "budget = 2", "budget = 2\nprice = 0.01")
    late = json.loads(run("run", scenario, "--json").out)
    before, after = ({r["method"]: r["realised_regret"] for r in x["rows"]} for x in (plain, late))
    assert before["free"] != after["free"] and before["own last steps"] != after["own last steps"]
    assert plain["best_budget"] is None and 0 < late["best_budget"] < 2


@pytest.mark.parametrize(
    ("old", "new"),
    [("max_epsilon = 60", "max_epsilon = 0.1"), ("budget = 2", "budget = 2\nprice = 50")],
)
def test_run_says_when_paying_is_not_worthwhile(run, scenario, old, new):
    edit(scenario, old, new)
    assert "Paying is not worthwhile" in run("run", scenario).out


@pytest.mark.parametrize("rule", ["paper", "correlated"])
def test_other_rules_matrices_and_a_new_budget(run, scenario, rule):
    edit(scenario, "horizon = 3", "horizon = 3\nC = [[-1, -1]]")
    edit(scenario, 'sample = "exact"', f"rule = '{rule}'")  # which needs an exact sample
    answer = json.loads(run("run", scenario, "--budget", 1.5, "--json").out)
    assert sum(source["payment"] for source in answer["sources"]) == pytest.approx(1.5)
    assert answer["rows"][0]["realised_regret"] == pytest.approx(answer["expected_regret"], rel=0.3)


def test_the_plan_knows_nothing_of_the_test_period(run, scenario, tmp_path):
    before = json.loads(run("run", scenario, "--json").out)
    demand = pd.read_csv(tmp_path / "demand.csv", index_col=0)
    demand.loc["2024-02-10":] *= 3
    demand.to_csv(tmp_path / "demand.csv")
    after = json.loads(run("run", scenario, "--json").out)
    assert (after["sources"], after["expected_regret"]) == (
        before["sources"],
        before["expected_regret"],
    )


def test_a_window_gets_the_latest_forecast_issued_by_its_start(scenario, tmp_path):
    vendor = pd.read_csv(tmp_path / "vendor.csv", parse_dates=["issued", "target"])
    vendor["north"] = 100 + (vendor["target"] - vendor["issued"]).dt.seconds / 3600
    vendor.to_csv(tmp_path / "vendor.csv", index=False)
    checked = load_scenario(scenario)
    found = open_study(checked, *read_files(checked)).samples
    north = found.forecaster.scaling.undo(found.test.forecasts[0].reshape(-1, 3, 2))[..., 0]
    np.testing.assert_allclose(north, np.broadcast_to([100, 101, 102], north.shape))


def test_gaps_and_thinning_are_reported(run, scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(split, "MAX_WINDOWS", 400)
    demand = pd.read_csv(tmp_path / "demand.csv")
    demand.drop(1200).to_csv(tmp_path / "demand.csv", index=False)
    notes = run("run", scenario).err
    assert "27 of 338 test windows have a gap in the series" in notes
    assert "used one in 5 of the 550 fitting windows" in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizen", "unknown key 'horizen' in [system]; did you mean 'horizon'?"),
        ("max_epsilon", "alpha", "did you mean 'max_epsilon'?"),
        ("[split]", "[splits]", "did you mean 'split'?"),
        ("horizon = 3", "horizon = 3\nseed = 1", "it belongs in the top of the file"),
        ("budget = 2", "", "'budget' is missing"),
        ("budget = 2", "budget = -2", "budget must be greater than or equal to 0"),
        ("budget = 2", "budget = 2,5", "is not valid TOML"),
        ("horizon = 3", "horizon = 3000", "the limit is 5,000"),
        ("horizon = 3", "horizon = 3\nC = [[1]]", "C has 1 columns but there are 2 series"),
        ("2024-02-10", "2030-01-01", "test must fall inside the series"),
        ("2024-02-10", "'10/02/2024'", "test must be a date"),
        ("2024-02-10", "2024-01-02", "each part of the split needs 20"),
        ('"demand.csv"', '"absent.csv"', "absent.csv"),
        ('"demand.csv"', '"demand.csv"\nbounds = [5, 1]', "lower under upper"),
        ('"vendor.csv"', '"vendor.csv"\ncolumns = ["north"]', "has no series '=south'"),
        ('"vendor.csv"', '"vendor.csv"\nforecaster = "linear"', "either forecaster or file"),
        ("horizon = 3", "horizon = 4", "does not forecast that far ahead"),
        ("horizon = 3", "horizon = 450", "the series has 1300 steps"),
        (
            "horizon = 3",
            "horizon = 3\nQ = [[1]]",
            "the matrices have 1 rows but there are 2 series",
        ),
        ('"demand.csv"', '"demand.csv"\ndelay = "1D"', "[series]: delay must be a valid integer"),
        ("window = 2", "window = 2\nsensitivity = 0.1", "range is set by bounds"),
        ("window = 2", "window = 2\ntime = 'x'", "use issued and target"),
        ('"demand.csv"', "3", "[series]: file must be a path in quotes"),
        ("budget = 2", "budget = 2\nutc = 1", "utc must be a valid boolean, not 1"),
        ('sample = "exact"', "rule = 3", "[plan]: rule must be a valid string, not 3"),
        ('"exact"', '"private"\nrule = "paper"', 'set sample = "exact"'),
        ('"linear"', '"lineal"', "forecaster must be one of"),
        (
            "steepness = 4",
            "steepness = 'steep'",
            "source 1: [[sources]]: steepness must be",
        ),
    ],
)
def test_a_mistake_gives_one_line(run, scenario, tmp_path, old, new, message):
    edit(scenario, old, new)
    printed = run("run", scenario, "--out", tmp_path / "out", status=1)
    assert message in printed.err
    assert printed.err.count("\n") == 1 and printed.out == ""
    assert not (tmp_path / "out").exists()


def test_the_free_forecasts_do_not_depend_on_a_vendors_window(run, scenario):
    before = json.loads(run("run", scenario, "--json").out)["rows"]
    edit(scenario, "window = 2", "window = 200")
    assert json.loads(run("run", scenario, "--json").out)["rows"] == before


def edit_vendor(folder, change):
    vendor = pd.read_csv(folder / "vendor.csv", parse_dates=["issued", "target"])
    change(vendor).to_csv(folder / "vendor.csv", index=False)


def test_a_vendor_in_other_units_is_reported(run, scenario, tmp_path):
    edit_vendor(tmp_path, lambda v: v.assign(north=1000 * v["north"]))
    assert "50% of its test forecasts lie well outside the bounds" in run("run", scenario).err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v[v["target"] > "2024-02-12"], "change [split] to fit them"),
        (lambda v: v.assign(target=v["target"] + pd.Timedelta("30min")), "not the series' stamps"),
    ],
)
def test_a_vendor_that_does_not_line_up_is_diagnosed(run, scenario, tmp_path, change, message):
    edit_vendor(tmp_path, change)
    assert message in run("run", scenario, status=1).err


def test_offsets_in_only_one_file_need_a_decision(run, scenario, tmp_path):
    plain = run("run", scenario).out

    def in_tokyo(stamps):
        return stamps.dt.tz_localize("UTC").dt.tz_convert("+09:00")

    edit_vendor(
        tmp_path, lambda v: v.assign(issued=in_tokyo(v["issued"]), target=in_tokyo(v["target"]))
    )
    assert "set utc = true" in run("run", scenario, status=1).err
    edit(scenario, "budget = 2", "budget = 2\nutc = true")
    assert run("run", scenario).out == plain


def test_daily_forecasts_keep_their_local_dates_as_series_do(tmp_path):
    rows = [f"2024-01-{k} {k}:00+01:00,2024-01-{k + 1} 00:00+01:00,{k}" for k in (14, 15, 16)]
    (path := tmp_path / "daily.csv").write_text("\n".join(["issued,target,a", *rows]))
    with pytest.warns(dplqr.SeriesWarning, match="kept the local dates"):
        assert dplqr.read_forecasts(path).index[0][1] == pd.Timestamp("2024-01-15")


def test_out_never_overwrites_an_input(run, scenario, tmp_path):
    (tmp_path / "vendor.csv").rename(tmp_path / "prior.csv")
    edit(scenario, "vendor.csv", "prior.csv")
    assert "would overwrite the input" in run("run", scenario, "--out", tmp_path, status=1).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows_reads_the_same(scenario, encoding):
    plain = load_scenario(scenario)
    scenario.write_text(scenario.read_text(), encoding, newline="\r\n")
    assert load_scenario(scenario) == plain


@pytest.mark.parametrize("budget", [0, 2.5, 1000])
@pytest.mark.parametrize(
    "source", [dplqr.Source(20, 3, 1), dplqr.Source.from_prices({1: 5, 2: 20}, scope="entry")]
)
def test_the_charts_curve_passes_through_the_plan_and_near_the_least_regret(source, budget):
    fusion = dplqr.LinearFusion.fit(scalar_psi(4), *sample(np.random.default_rng(0)))
    sources = [source] * fusion.count
    plan = dplqr.allocate(fusion, sources, budget)
    budgets, regrets = regret_curve(plan, fusion, sources, 60)
    assert budgets == sorted(budgets) and len(budgets) > 20
    assert regrets[budgets.index(budget)] == plan.expected_regret
    least = [each.expected_regret for each in dplqr.sweep(fusion, sources, budgets)]
    np.testing.assert_allclose(regrets, least, rtol=0, atol=TOLERANCE * least[0])
