"""Long tasks say what they are doing, and searches for a budget keep to a time limit."""

import numpy as np
import pytest

import dplqr
from dplqr import _progress
from dplqr.cli import main
from dplqr.experiments import arima
from problems import RULES, sample, scalar_psi
from scenarios import write_scenario

DATA = scalar_psi(4), *sample(np.random.default_rng(0))
FUSION = dplqr.LinearFusion.fit(*DATA)
SYMBOLS = [dplqr.Source(4, 2, 1, mechanism="symbol")] * 3
TASKS = {
    "allocate": lambda **quiet: dplqr.allocate(FUSION, arima.SOURCES, 2, **quiet),
    "acs": lambda **quiet: dplqr.allocate(FUSION, arima.SOURCES, 2, "acs", **quiet),
    "best_budget": lambda **quiet: dplqr.best_budget(FUSION, arima.SOURCES, **quiet),
    "least_budget": lambda **quiet: dplqr.least_budget(FUSION, arima.SOURCES, 1e3, **quiet),
}
FITS = {rule.__name__: lambda rule=rule: rule.fit(*DATA[:3]) for rule in RULES[1:]}
FITS["fit_codes"] = lambda: dplqr.fit_codes(*DATA, SYMBOLS, 2)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv("DPLQR_PROGRESS", raising=False)
    monkeypatch.setattr(_progress, "DELAY", 0)


@pytest.mark.parametrize("name", TASKS | FITS)
def test_only_a_long_task_shows_a_line_and_it_is_wiped(name, impatient, monkeypatch, capsys):
    (task := (TASKS | FITS)[name])()
    shown = capsys.readouterr()
    assert " s: " in shown.err and shown.err.endswith(" \r") and not shown.out
    if name in TASKS:
        task(progress=False)
    with monkeypatch.context() as patch:
        patch.setenv("DPLQR_PROGRESS", "0")
        task()
    monkeypatch.setattr(_progress, "DELAY", np.inf)
    task()
    assert capsys.readouterr().err == ""


def test_a_command_shows_one_line_for_all_its_parts(impatient, tmp_path, capsys):
    assert main(["run", str(write_scenario(tmp_path))]) == 0
    shown = capsys.readouterr()
    assert "reading the series" in shown.err and "\n" not in shown.err.partition("dplqr:")[0]
    assert "certified gap" in shown.out


def test_a_failed_task_leaves_no_clock_running(impatient, monkeypatch, capsys):
    with pytest.raises(ValueError, match="out of reach"):
        dplqr.least_budget(FUSION, arima.SOURCES, 0)
    capsys.readouterr()
    TASKS["allocate"](progress=False)
    assert capsys.readouterr().err == ""


def test_out_of_time_a_budget_search_warns_and_keeps_its_promise():
    fusion = arima.published().fusion()
    with pytest.warns(UserWarning, match="least budget ran out of time"):
        hasty = dplqr.least_budget(fusion, arima.SOURCES, 5, time_limit=0)
    plan = dplqr.least_budget(fusion, arima.SOURCES, 5, time_limit=1e6)
    assert hasty.expected_regret <= 5 and hasty.budget > plan.budget
    assert plan.budget == dplqr.least_budget(fusion, arima.SOURCES, 5).budget
    with pytest.warns(UserWarning, match="best budget ran out of time") as caught:
        assert dplqr.best_budget(fusion, arima.SOURCES, time_limit=0).budget == 0
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="time_limit must be at least 0"):
        dplqr.least_budget(fusion, arima.SOURCES, 5, time_limit=-1)
