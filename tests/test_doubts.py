"""Files that used to reverse a verdict, and doubts that stand in the verdict itself."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.cli import main
from problems import ROOT
from readers import noted
from scenarios import offers, study_of, weekly_series

FAULTS = ROOT / "tests/faults"
SERIES = weekly_series(0, 900, width=1).set_axis(["load"], axis=1)
NOISE = np.random.default_rng(1).normal(size=SERIES.shape)


@pytest.fixture
def answer(tmp_path, monkeypatch, capsys):
    """What `init` and then `run` print: the error, or else the text and the JSON."""
    monkeypatch.chdir(tmp_path)

    def answer(*arguments):
        Path("scenario.toml").unlink(missing_ok=True)
        if main(["init", *map(str, arguments)]):
            return capsys.readouterr().err
        printed = [capsys.readouterr().out]
        for flags in [], ["--json"]:
            assert main(["run", "scenario.toml", *flags]) == 0
            printed.append(capsys.readouterr().out)
        return " ".join(" ".join(printed[:2]).split()), json.loads(printed[2])

    return answer


def files(folder):
    return FAULTS / folder / "load.csv", FAULTS / folder / "vendor.csv"


def test_two_clocks(answer):
    question = answer(*files("two_clocks"))
    assert "among 'Interval', 'GMTInterval';" in question and "set lead" in question
    verdict = answer(*files("two_clocks"), "lead=1D")[1]["verdict"]
    assert verdict["worthwhile"] and "doubts" not in verdict
    text, found = answer(*files("two_clocks"), "lead=1D", "target=GMTInterval")
    assert "5 steps later" in found["verdict"]["doubts"][0]
    assert "This verdict may be false" in text and found["verdict"]["doubts"][0] in text


def test_named_actuals(answer):
    assert "columns = 'Day-ahead 6PM forecast'" in answer(*files("named_actuals"), "lead=1D")
    text, found = answer(*files("named_actuals"), "columns=Day-ahead 6PM forecast")
    assert not found["verdict"]["worthwhile"] and "series: 'Day-ahead 6PM forecast'" in text
    assert "doubts" not in found["verdict"]
    doubts = answer(*files("named_actuals"), "columns=Total Load")[1]["verdict"]["doubts"]
    assert "too well" in doubts[0]


def test_month_ends(answer):
    assert answer(*files("month_end"), "lead=93D")[1]["verdict"]["gain"] > 0


@pytest.mark.parametrize("name", ["forecast demand (MW)", "model 7"])
@pytest.mark.parametrize("between", [["both.csv"], []])
def test_one_file_with_the_series_and_a_forecast(answer, name, between):
    both = SERIES.set_axis(["cleaned demand (MW)"], axis=1)
    both.assign(**{"raw demand (MW)": SERIES, name: SERIES + 0.3 * NOISE}).to_csv("both.csv")
    text, found = answer("both.csv", "columns=cleaned demand (MW)", *between, "lead=1D")
    assert found["files"][1]["series"] == [name] and text.count(f"series: {name!r}") == 2
    assert found["verdict"]["worthwhile"] and "doubts" not in found["verdict"]


def test_a_column_with_the_series_name_beside_a_forecast_is_a_question():
    table = offers(SERIES, 3, lambda y, _, t: y[t] + 0.1 * NOISE[t])
    with pytest.raises(ValueError, match="columns = '6PM forecast'"):
        study_of(SERIES, table.assign(**{"6PM forecast": table["load"] + 1}))
    unrelated = study_of(SERIES, table.assign(**{"wind forecast": 900.0}))
    assert unrelated.samples.used == [["load"]]


@pytest.mark.parametrize(("own", "other"), [("MS", "ME"), ("ME", "MS"), ("QS", "QE"), ("QE", "QS")])
def test_periods_match_however_they_are_labelled(own, other):
    stamps = [pd.date_range("1950", periods=300, freq=x) for x in (own, other)]
    series = SERIES[:300].set_axis(stamps[0])
    said = (series + NOISE[:300]).assign(issued=pd.Timestamp("1949"))
    same, moved = (study_of(series, said.assign(target=x)).samples.test.forecasts for x in stamps)
    np.testing.assert_array_equal(moved, same)


def doubts(series, table, **settings):
    return " ".join(noted(study_of, series, table, **settings)[0].samples.doubts)


@pytest.mark.parametrize("rolling", [False, True])
@pytest.mark.parametrize("hours", [-24, -8, -2, -1, 1, 2, 5, 13, 24])
def test_any_shift_is_seen(hours, rolling):
    if rolling:
        table = offers(SERIES, 4, lambda y, _, t: y[t] + 0.5 * NOISE[t])
    else:
        table = (SERIES + 0.5 * NOISE).assign(issued=SERIES.index - pd.Timedelta("1D"))
        table["target"] = SERIES.index
    assert doubts(SERIES, table) == ""
    table[["issued", "target"]] += pd.Timedelta(hours=hours)
    size = "one step" if abs(hours) == 1 else f"{abs(hours)} steps"
    assert f"{size} {'later' if hours > 0 else 'earlier'}" in doubts(SERIES, table)


@pytest.mark.parametrize("seed", range(12))
def test_an_unrelated_vendor_is_not_shifted_by_chance(seed):
    draws = pd.DataFrame(np.random.default_rng(seed).normal(size=(300, 2)), SERIES.index[:300])
    series, said = (draws[[k]].ewm(alpha=0.1).mean()[60:].set_axis(["load"], axis=1) for k in draws)
    table = said.assign(issued=said.index - pd.Timedelta("1D"), target=said.index)
    assert "shifted" not in doubts(series, table)


def test_a_vendor_that_mostly_copies_the_day_before_is_not_shifted():
    said = SERIES.shift(24) + 2 * NOISE * (np.arange(len(SERIES))[:, None] % 5 == 0)
    table = said.assign(issued=SERIES.index - pd.Timedelta("1D"), target=SERIES.index).dropna()
    assert doubts(SERIES, table) == ""


@pytest.mark.parametrize("seed", range(4))
def test_mostly_zeros_and_an_unbiased_vendor(seed):
    rng = np.random.default_rng(seed)
    series = SERIES * 0 + rng.uniform(0, 10, SERIES.shape) * (rng.random(SERIES.shape) < 0.1)
    table = offers(series, 3, lambda y, _, t: y[t] + 2 * NOISE[t])
    assert noted(study_of, series, table)[1] == ""
    for factor in 1000, 0.001:
        assert "check its units" in doubts(series, table.assign(load=factor * table["load"]))


def test_other_units_about_zero():
    series = SERIES - SERIES.mean()
    assert "check its units" in doubts(
        series, offers(series, 3, lambda y, _, t: 10 * (y + NOISE)[t])
    )


@pytest.mark.parametrize("sample", ["exact", "private"])
def test_a_vendor_that_has_just_failed(sample, tmp_path):
    days = pd.date_range("2020", periods=945)
    rng = np.random.default_rng(0)
    series = pd.DataFrame({"y": 100 + rng.normal(0, 5, 945)}, days)
    good = (series + rng.normal(size=series.shape)).assign(issued=days[0], target=days)
    bad = good.assign(y=good["y"] * np.where(np.arange(945) < 896, 1, 0.001))
    source = dplqr.Source(30, 2, 1, name="v", mechanism="symbol")
    system = dplqr.LQR(np.eye(1), 1, -1, 1, 1, 7)
    sound, failed = (
        dplqr.Study(series[:900], system, [(source, x)], test=0.3, sample=sample).run(3)
        for x in (good, bad)
    )
    assert "doubts" not in sound.verdict
    assert all(
        "may have failed" in " ".join(x.split()) for x in (str(failed), failed._repr_html_())
    )
    early = dplqr.replay(failed.buyer, {"v": bad}, series[:910])
    played = dplqr.replay(failed.buyer, {"v": bad}, series)
    usual = played.free.mean()
    assert played.regret[0] > 2 * usual or failed.buyer.table()["gain"].item() == 0
    assert played.regret[3:33].mean() < 1.25 * played.free[3:33].mean()
    early.buyer.save(tmp_path / "buyer.npz")
    assert dplqr.Buyer.load(tmp_path / "buyer.npz").table().equals(early.buyer.table())


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_history_in_other_units(factor):
    report = study_of(SERIES[:800]).run(3)
    wrong = SERIES[:800].mul(np.where(np.arange(800) < 790, 1, factor), axis=0)
    for call in (
        lambda: report.plan.forecast(SERIES[:800] * factor, [None]),
        lambda: report.plan.combine([None], np.full(3, 50 * factor)),
        lambda: report.buyer.observe(SERIES[800:803] * factor),
        lambda: dplqr.Buyer(
            *(wrong if factor > 1 else SERIES * factor, study_of(SERIES).system),
            *(report.plan.sources, 3),
            bounds=None if factor > 1 else [30, 70],
        ),
    ):
        with pytest.warns(UserWarning, match="is usual; check its units"):
            call()


def test_a_release_in_other_units():
    plan = study_of(SERIES[:800]).run(3).plan
    plan.forecast(SERIES[:800], [SERIES[800:803]])
    with pytest.warns(UserWarning, match="the release of .* check its units"):
        plan.forecast(SERIES[:800], [1000 * SERIES[800:803]])


def test_only_our_own_notes_are_printed(answer, monkeypatch, capsys):
    from dplqr.cli import init

    def noisy(*_):
        for kind in DeprecationWarning, FutureWarning, UserWarning:
            warnings.warn("not ours", kind, stacklevel=2)
        return "done"

    monkeypatch.setattr(init, "init", noisy)
    with warnings.catch_warnings(action="always"):
        assert main(["init", "x.csv"]) == 0
    assert capsys.readouterr().err == ""


def test_a_choice_among_value_columns_needs_evidence(answer):
    other = SERIES.mean().item() + 3 * NOISE
    SERIES.assign(other=other).to_csv("both.csv")
    assert "set columns to the series" in answer("both.csv", "both.csv", "lead=1D")
    assert "columns = 'other'" in answer("both.csv", "columns=load", "lead=1D")
    (SERIES + 0.1 * NOISE).assign(other=other).to_csv("revised.csv")
    assert "columns = 'other'" in answer("both.csv", "columns=load", "revised.csv", "lead=1D")
