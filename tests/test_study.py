"""The held-out study: it never looks ahead, never loses to what is free, and is not fooled."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dplqr
from dplqr.cli import main
from dplqr.study.trial import track_record
from scenarios import offers, study_of, weekly_series, write_scenario


def well_informed(series, seed=0):
    rng = np.random.default_rng(seed)
    return offers(series, 3, lambda y, _, target: rng.normal(y[target], 0.5))


@pytest.mark.parametrize("delay", [0, 24])
@pytest.mark.parametrize("offset", [-10, 0, 1, 333])
def test_changing_later_data_changes_no_earlier_forecast(delay, offset):
    series, split = weekly_series(0, 1500), 1000
    step = split + max(offset, -delay)
    changed = series.copy()
    changed.iloc[step:] += 40
    # Vendors see the series at once, so theirs is held fixed for the steps that they would see.
    table = well_informed(series)
    altered = table.copy()
    altered.loc[table["issued"] > series.index[step + delay], series.columns] = 50.0

    def forecasts(series, table):
        study = study_of(series, table, test=series.index[split], delay=delay)
        (trial,) = study.trials([3])
        return [trial.forecast, trial.predicted, *study.samples.free.values()]

    made = step + delay - split + 1  # the test windows that start before the change is seen
    pairs = list(zip(forecasts(series, table), forecasts(changed, altered), strict=True))
    for before, after in pairs:
        np.testing.assert_allclose(after[:made], before[:made], rtol=1e-10)
    assert not np.allclose(*(free[made] for free in pairs[2]), rtol=1e-6)


def test_a_built_in_source_sees_only_the_past():
    series = weekly_series(0, 1500)
    changed = series.copy()
    changed.iloc[1200:] += 5
    before, after = (
        study_of(x, test=x.index[1000]).samples.test.forecasts[0] for x in (series, changed)
    )
    np.testing.assert_allclose(after[:201], before[:201], rtol=1e-10)
    assert not np.allclose(after[201], before[201])


@pytest.mark.parametrize(
    "forecast",
    [
        lambda y, issued, _: y[issued - 1],
        lambda y, _, target: y[target - 168],
        lambda y, _, target: np.random.default_rng(0).normal(50, 3, y[target].shape),
        None,
    ],
    ids=["the last value", "last week", "noise", "a regression"],
)
@pytest.mark.slow
def test_a_vendor_who_knows_nothing_new_is_not_worthwhile(forecast):
    fooled = 0
    for seed in range(20):
        series = weekly_series(seed, 2000, width=1)
        report = study_of(series, offers(series, 3, forecast) if forecast else "linear").run(3)
        realised = report.table()["realised_regret"]
        assert realised["plan"] <= 1.03 * realised["free"]
        fooled += report.verdict["worthwhile"]
    assert fooled <= 2


@pytest.mark.parametrize("seed", range(3))
def test_the_last_value_is_worthwhile_to_one_who_sees_it_a_day_late(seed):
    series = weekly_series(seed)
    report = study_of(series, offers(series, 3, lambda y, issued, _: y[issued - 1]), delay=24).run(
        3
    )
    table = report.table()
    assert report.verdict["worthwhile"]
    assert table["realised_regret"]["plan"] < 0.6 * table["realised_regret"]["free"]
    foreseen = table.loc[["plan", "paying nothing", "free"]]
    np.testing.assert_allclose(foreseen["realised_regret"], foreseen["expected_regret"], rtol=0.25)


def test_a_vendor_who_goes_bad_is_dropped_also_from_tomorrows_plan():
    series = weekly_series(0, 3000)
    table = well_informed(series)
    late = table["issued"] >= series.index[2300]
    table.loc[late, series.columns] = np.random.default_rng(0).normal(50, 4, (late.sum(), 2))
    study = study_of(series, table, test=series.index[2100])
    (fixed,), (refitted,) = (study.trials([3], refit=refit) for refit in (False, True))
    free = study.free["free"][300:].mean()
    assert fixed.regret[300:].mean() > 3 * free
    assert refitted.regret[300:].mean() < 1.03 * free
    assert np.abs(refitted.latest.mean_weights) < 0.05 < 0.5 < refitted.plan.mean_weights


def test_the_best_budget_matches_a_scan():
    series = weekly_series(0, 1500)
    study, price = study_of(series, well_informed(series)), 0.005
    report = study.run(3, price=price)
    scan = dplqr.sweep(study.fusion(), study.sources, np.linspace(0, 6, 241))
    least = min(plan.expected_regret + price * plan.budget for plan in scan)
    assert report.best.expected_regret + price * report.best.budget <= 1.001 * least
    assert 0 < report.best.budget < 3 and "the best budget is" in str(report)
    assert study.run(3, price=100).best.budget == 0
    with pytest.warns(UserWarning, match="ran out of time"):
        dplqr.best_budget(study.fusion(), study.sources, price, time_limit=0)


def test_frames_give_what_the_command_gives(tmp_path, capsys):
    assert main(["run", str(write_scenario(tmp_path)), "--json"]) == 0
    demand = pd.read_csv(tmp_path / "demand.csv", index_col=0, parse_dates=True)
    table = pd.read_csv(tmp_path / "vendor.csv", parse_dates=["issued", "target"])
    vendors = [
        (dplqr.Source(60, 4, 1, window=2), table.sample(frac=1, random_state=0).iloc[:, ::-1]),
        (dplqr.Source(8, 2, 0.5, window=6), dplqr.LinearForecaster(6)),
    ]
    system = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3)
    report = dplqr.Study(demand[::-1], system, vendors, test="2024-02-10").run(2)
    answer = json.loads(capsys.readouterr().out)
    for key in report.verdict.keys() - {"buy", "drop"}:  # these sources have no names
        assert report.verdict[key] == pytest.approx(answer["verdict"][key])
    assert report.vendors["verdict"].tolist() == [row["verdict"] for row in answer["vendors"]]
    pd.testing.assert_frame_equal(pd.DataFrame(report.rows), pd.DataFrame(answer["rows"]))


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Tokyo"])
@pytest.mark.parametrize("step", ["h", "D"])
def test_a_forecast_issued_late_is_late_in_any_zone(zone, step):
    series = weekly_series(0, 900)
    series.index = pd.date_range("2024-04-01", periods=900, freq=step, tz=zone, name="target")
    table = series.reset_index()
    midnight = table["target"].dt.normalize()
    late = midnight + pd.DateOffset(days=1) if step == "h" else midnight + pd.Timedelta("8h")
    with pytest.raises(ValueError, match="issued by its first step"):
        study_of(series, table.assign(issued=late), horizon=1)
    in_time = midnight if step == "h" else midnight - pd.Timedelta("3h")
    with pytest.warns(UserWarning, match="too well"):
        assert len(study_of(series, table.assign(issued=in_time), horizon=1).stamps) == 270


def test_a_delay_does_not_widen_a_gap():
    series = weekly_series(0, 1500)
    table = well_informed(series)
    series.iloc[1300] = np.nan
    for delay in (0, 72):
        with pytest.warns(UserWarning, match="27 of 448 test windows have a gap"):
            study = study_of(series, table, delay=delay)
        assert np.isfinite(list(study.free.values())).all()


def test_a_report_displays_names_as_text():
    html = study_of(weekly_series(0, 900)).run(1)._repr_html_()
    assert html.count("<table") == 4 and "&lt;b&gt;$x$" in html and "<b>" not in html


SERIES = weekly_series(0, 900)
TABLE = well_informed(SERIES)


@pytest.mark.parametrize(
    ("series", "forecasts", "settings", "message"),
    [
        (SERIES.reset_index(drop=True), "linear", {}, "index of series must be time stamps"),
        (SERIES.assign(note="x"), "linear", {}, "the column 'note' of series must hold"),
        (SERIES.replace(SERIES.iloc[5, 0], np.inf), "linear", {}, "finite numbers or NaN"),
        (pd.concat([SERIES, SERIES[:1]]), "linear", {}, "two rows for 2024-01-01"),
        (pd.concat([SERIES, SERIES[:1].shift(freq="7min")]), "linear", {}, "no regular step"),
        (SERIES, TABLE.drop(columns="issued"), {}, "'issued' and 'target'"),
        (SERIES, TABLE.astype({"issued": str}), {}, "issued must be time stamps"),
        (SERIES, pd.concat([TABLE, TABLE[:1]]), {}, "two forecasts for"),
        (SERIES, TABLE.drop(columns="zone 1"), {}, "has no series 'zone 1'"),
        (SERIES.tz_localize("UTC"), TABLE, {}, "gives UTC offsets"),
        (SERIES, np.zeros(3), {}, "must be a DataFrame, a forecaster"),
        (SERIES, "linear", {"delay": -1}, "delay must be at least 0"),
        (SERIES, "linear", {"delay": 1.5}, "delay must be a whole number"),
        (SERIES, "linear", {"delay": 700}, "with a delay of 700"),
        (SERIES, "linear", {"delay": 240}, "calibration windows"),
        (SERIES, "linear", {"calibration": "2024-02-05"}, "must start before the test"),
    ],
)
def test_bad_input_is_named(series, forecasts, settings, message):
    with pytest.raises(ValueError, match=message):
        study_of(series, forecasts, **settings)


def study_with(names, **settings):
    vendors = [(dplqr.Source(200, 3, 1.5, name=name), TABLE) for name in names]
    return dplqr.Study(SERIES, dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3), vendors, test=0.3, **settings)


@pytest.mark.parametrize("sample", ["exact", "private"])
@pytest.mark.parametrize("names", [("north", "north"), ("source 2", None)])
def test_two_sources_of_one_name_are_refused(names, sample):
    with pytest.raises(ValueError, match=f"two sources are called '{names[0]}'; give each a name"):
        study_with(names, sample=sample)


def test_sources_need_no_names_but_a_trial_takes_no_name_twice():
    study = study_with([None, None])
    with pytest.raises(ValueError, match="two sources are called 'north'"):
        study.trials([1], sources=[dplqr.Source(200, 3, 1.5, name="north")] * 2)


def test_a_track_record_by_hand():
    found, expected = np.array([2.0, 6, 100]), np.array([1.0, 1, 1])
    np.testing.assert_allclose(track_record(found, expected, np.array([0, 2]), 2), [1, 2.5])
    # With a memory of 2, the start and the two rows weigh 2/4, 1/2 and 1.
    assert track_record(found, expected, np.array([2]), 2, 2) == pytest.approx(7.5 / 2)


def coverage(values, mean, block):
    return np.mean([np.prod(np.subtract(dplqr.mean_interval(x, block), mean)) < 0 for x in values])


@pytest.mark.parametrize("blocks", [2, 4, 8, 20])
def test_the_interval_covers_with_few_blocks(blocks):
    shocks = np.random.default_rng(blocks).normal(size=(2000, 200 + 168 * blocks + 30))
    paths = lfilter([0.6], [1, -0.8], shocks)[:, 200:]  # of variance one
    assert 0.93 < coverage(paths, 0, 168) < 0.97
    assert 0.92 < coverage(paths**2, 1, 168) < 0.97  # skewed, as regrets are
    assert coverage(paths, 0, 1) < 0.6
