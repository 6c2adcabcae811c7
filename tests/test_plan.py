import json
import os
from dataclasses import replace

import numpy as np
import pytest

import dplqr
from dplqr.output.atomic import write_files
from dplqr.output.files import csv_bytes
from problems import ROOT, RULES, sample, scalar_psi
from scenarios import weekly_series

TRUTH, FORECASTS, PRIOR = sample(np.random.default_rng(0), n=2)
SOURCES = [dplqr.Source(4, 2, 0.3, name="<b>$x$</b> é"), dplqr.Source(80, 3, 1, scope="release")]


@pytest.fixture
def plan():
    return dplqr.allocate(
        dplqr.LinearFusion.fit(scalar_psi(4), TRUTH, FORECASTS, PRIOR), SOURCES, 2
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("method", ["acs", "global"])
def test_a_saved_plan_comes_back_whole(rule, method, tmp_path):
    plan = dplqr.allocate(rule.fit(scalar_psi(4), TRUTH, FORECASTS), SOURCES, 2, method)
    plan.save(tmp_path / "plan.json")
    loaded = dplqr.Plan.load(tmp_path / "plan.json")
    np.testing.assert_equal(vars(loaded), vars(plan))
    np.testing.assert_allclose(loaded.combine(FORECASTS[:, 7]), plan.combine(FORECASTS)[7])


def migrated(path):
    content = json.loads(path.read_text())
    added = {"mechanism": "laplace", "per_person": 1, "span": [1]}
    added |= dict.fromkeys(["covers", "delta", "dataset", "curve", "customer", "per_year"])
    sources = [
        added | x | {"window": None} if x["window"] == 1 else added | x for x in content["sources"]
    ]
    if content.get("forecaster"):
        content["forecaster"]["zone"] = None
    return {"codes": None, "model": None, "trust": 1} | content | {"version": 6, "sources": sources}


def test_a_version_3_file_opens_whole(tmp_path):
    plan = dplqr.Plan.load(old := ROOT / "tests/stored/plan_v3.json")
    as_version_3_gave = [[0.43857653, 0.41961326], [0.52244717, 0.5346518]]
    found = [plan.combine([1, second], [0.5, 0.5]) for second in ([0.4, 0.6], None)]
    np.testing.assert_allclose(found, as_version_3_gave, 1e-6)
    plan.save(new := tmp_path / "plan.json")
    assert json.loads(new.read_text()) == migrated(old)


def test_a_version_2_file_opens_whole(tmp_path):
    plan = dplqr.Plan.load(old := ROOT / "tests/stored/plan_v2.json")
    as_version_2_gave = [49.288665, 50.423000]
    forecast = plan.forecast(weekly_series(0, 600, 1), [[50, 52]])
    np.testing.assert_allclose(forecast.to_numpy().ravel(), as_version_2_gave)
    plan.save(new := tmp_path / "plan.json")
    assert json.loads(new.read_text()) == migrated(old)
    with pytest.raises(ValueError, match="cannot re-weigh.*make a new plan"):
        plan.combine([None], [50, 52])


def test_a_version_1_file_opens_whole(tmp_path):
    old = ROOT / "tests/stored/plan_v1.json"
    plan = dplqr.Plan.load(old)
    releases, prior = [np.arange(6) * 10 + 80, np.full(6, 100)], np.full(6, 110)
    as_version_1_gave = [81.196691, 90.637316, 100.796911, 109.611606, 119.473193, 128.732373]
    np.testing.assert_allclose(plan.combine(releases, prior), as_version_1_gave)
    plan.save(new := tmp_path / "plan.json")
    assert json.loads(new.read_text()) == migrated(old) | {"forecaster": None}
    with pytest.raises(ValueError, match="carries no free forecaster; call combine"):
        plan.forecast(None, releases)


def test_a_plan_with_bounds_works_in_real_units(plan):
    low, span = np.arange(4.0), np.array([10, 20, 30, 40.0])
    real = replace(plan, bounds=np.array([low, low + span]))
    scaled = dplqr.backtest(plan, np.eye(4), TRUTH, FORECASTS, PRIOR)
    test = dplqr.backtest(real, np.eye(4), *(low + span * x for x in (TRUTH, FORECASTS, PRIOR)))
    np.testing.assert_allclose(test.forecast, low + span * scaled.forecast)
    np.testing.assert_allclose(test.regret, scaled.regret)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 7}, "format version 7 and this dplqr reads 1 to 6"),
        ({"lower_bound": 1e6}, "lower_bound, 1000000.0, exceeds its expected_regret"),
        ({"incentives": [2, 7]}, "its payments add up to 9, but its budget is"),
        ({"budget": 10**400}, "budget must be a valid number"),
        ({"trust": 2}, "trust must be less than or equal to 1"),
        ({"model": {"rule": "linear"}}, "it lacks model.linear.psi"),
        ({"model": {"rule": "paper", "psi": {"shape": [4, 4], "base64": "?"}}}, "base64"),
        ({"codes": [None]}, "codes must have an item for each source"),
        ({"format": "other"}, "it lacks"),
        ({"weights": [[1]]}, "weights has shape"),
        ({"offset": [0, 0, 0, None]}, "offset: it must be an array of numbers"),
        ({"sources": [{"alpha": 1}]}, "it lacks sources.0.max_epsilon"),
        ({"sources": 3}, "not a usable plan"),
    ],
)
def test_a_damaged_file_is_refused(plan, tmp_path, change, message):
    plan.save(path := tmp_path / "plan.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        dplqr.Plan.load(path)


def test_combine_names_what_is_wrong(plan):
    with pytest.raises(ValueError, match="prior is missing"):
        plan.combine(FORECASTS)
    with pytest.raises(ValueError, match=r"releases has shape \(1, 400, 4\)"):
        plan.combine(FORECASTS[:1], PRIOR)


def test_names_stay_text(plan):
    html = plan._repr_html_()
    assert "<table" in html and "&lt;b&gt;" in html and "<b>" not in html
    rows = [{"=head": "=1+1", "b": -1.5}, {"=head": " @x", "b": "plain"}]
    assert csv_bytes(rows) == b"'=head,b\r\n'=1+1,-1.5\r\n' @x,plain\r\n"


def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch):
    (old := tmp_path / "a").write_text("old")
    calls = iter([None])

    def full_disk(_):
        if next(calls, "full"):
            raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_files({old: b"new", tmp_path / "b": b"new"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
