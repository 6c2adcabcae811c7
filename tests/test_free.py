"""The free forecast, in a study and in a saved plan."""

import json

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.forecasting import blend
from scenarios import study_of, weekly_series

SIMPLER = ["training mean", "seasonal mean", "own last steps"]


@pytest.mark.parametrize("delay", [0, 5])
def test_it_nears_the_best_possible_forecast(delay):
    study = study_of(weekly_series(0, 9000), delay=delay, bounds=[0, 100])
    # The best forecast misses only the shocks that come after the last step seen.
    ages = np.subtract.outer(np.arange(3) + delay, np.arange(3 + delay))
    unseen = np.where(ages >= 0, 0.9**ages, 0) / 100
    least = np.trace(study.system.regret_matrix @ np.kron(unseen @ unseen.T, np.eye(2)))
    assert 0.9 < study.free["free"].mean() / least < 1.2


def test_hurrying_through_a_long_wait_costs_little(monkeypatch):
    series, regrets = weekly_series(0, 24_000), []
    for wait in (blend.LONG_WAIT, np.inf):
        monkeypatch.setattr(blend, "LONG_WAIT", wait)
        regrets.append(study_of(series, bounds=[0, 100]).free["free"].mean())
    assert regrets[0] != regrets[1] and regrets[0] < 1.02 * regrets[1]


@pytest.mark.filterwarnings("ignore:.*outside the bounds")
@pytest.mark.parametrize("delay", [0, 24])
@pytest.mark.parametrize(
    "change",
    [
        lambda s: s,
        lambda s: s * np.linspace(1, 2, len(s))[:, None],
        lambda s: s * 0 + np.random.default_rng(0).normal(size=s.shape),
        lambda s: s * 0 + np.random.default_rng(0).normal(size=s.shape).cumsum(axis=0),
        lambda s: s.assign(late=np.where(np.arange(len(s)) > 3500, 7, 0.1)),
    ],
    ids=["steady", "growth", "white", "walk", "a constant jumps"],
)
def test_no_simpler_free_forecast_beats_it(change, delay):
    free = study_of(change(weekly_series(1, 4000)), delay=delay).free
    assert free["free"].mean() <= 1.02 * min(free[name].mean() for name in SIMPLER)


def test_units_play_no_part():
    series = weekly_series(2, 1200)
    plain, other = study_of(series), study_of(series * [1e-9, 1e9] + [0, 1e12])
    np.testing.assert_allclose(other.free["free"], plain.free["free"], rtol=1e-5)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    series, path = weekly_series(3), tmp_path_factory.mktemp("plan") / "plan.json"
    study = study_of(series[:1800], delay=4)
    study.run(3).plan.save(path)
    return series, study, path


def test_a_saved_plan_goes_on_where_the_study_stopped(saved):
    series, study, path = saved
    forecaster = dplqr.Plan.load(path).forecaster
    forecast = forecaster.predict(series[:1800])
    assert forecast.index.equals(series.index[1804:1807])
    pd.testing.assert_frame_equal(forecast, study.samples.outlook[4:7], check_freq=False)
    short = series[1800 - forecaster.timing.reach : 1800].iloc[::-1, ::-1]
    pd.testing.assert_frame_equal(forecaster.predict(short), forecast)
    pd.testing.assert_frame_equal(forecaster.predict(series, forecast.index[0]), forecast)


def test_in_later_weeks_it_does_as_well_as_in_its_test(saved):
    series, study, path = saved
    plan, origins = dplqr.Plan.load(path), range(1810, 2390, 7)
    span = plan.bounds[1] - plan.bounds[0]
    truth = np.array([series[k : k + 3].to_numpy().ravel() for k in origins])
    free = [plan.forecaster.predict(series[: k - 4]).to_numpy().ravel() for k in origins]
    regret = dplqr.score(study.system.regret_matrix, truth / span, free / span).regret.mean()
    assert regret == pytest.approx(study.free["free"].mean(), rel=0.25)
    bought = plan.forecast(series[:1806], truth[:1])
    np.testing.assert_allclose(bought.to_numpy().ravel(), plan.combine(truth[:1], free[0]))


@pytest.mark.parametrize(
    ("history", "start", "message"),
    [
        (lambda s: s[:1000], None, "would be hindsight"),
        (lambda s: s[:1800], "2025-01-01", "history has no value from"),
        (lambda s: s.shift(freq="30min"), None, "between two steps"),
        (lambda s: s[["zone 0"]], None, "history has no series 'zone 1'"),
        (lambda s: s.to_numpy(), None, "must be of type DataFrame"),
        (lambda s: s.reset_index(drop=True), None, "must be time stamps"),
    ],
)
def test_a_history_that_does_not_fit_is_named(saved, history, start, message):
    with pytest.raises(ValueError, match=message):
        dplqr.Plan.load(saved[2]).forecaster.predict(history(saved[0]), start)


def test_a_short_history_is_used_with_a_warning(saved):
    series, _, path = saved
    forecaster = dplqr.Plan.load(path).forecaster
    with pytest.warns(UserWarning, match="gaps in 140 of the 188 steps"):
        short = forecaster.predict(series[1752:1800])
    np.testing.assert_allclose(short, forecaster.predict(series[:1800]), atol=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"calendars": [[1]]}, "calendars: it has the shape"),
        ({"columns": ["one"]}, "not 6 entries"),
        ({"blend": {"shares": [[1]], "weights": []}}, "blend.shares: it has the shape"),
        ({"timing": {"horizon": 3, "delay": 10**12, "season": 168, "day": 24}}, "the limit is"),
        ({"scaling": {}}, "it lacks forecaster.scaling.low"),
    ],
)
def test_a_damaged_forecaster_is_refused(saved, tmp_path, change, message):
    content = json.loads(saved[2].read_text())
    content["forecaster"] |= change
    (path := tmp_path / "plan.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        dplqr.Plan.load(path)


@pytest.mark.parametrize(
    ("step", "zone", "season"),
    [
        ("MS", None, 12),
        (pd.DateOffset(months=1), None, 12),
        (pd.DateOffset(months=3), None, 4),
        ("B", None, 5),
        ("D", "Europe/Berlin", 7),
        ("D", "Asia/Tokyo", 7),
        ("6h", "Asia/Tokyo", 28),
    ],
)
def test_other_clocks_with_a_stamp_missing(step, zone, season, tmp_path):
    series = weekly_series(4, 401).set_axis([7, 8], axis=1)
    series.index = pd.date_range("1990-01-15", periods=401, freq=step, tz=zone)
    with pytest.warns(UserWarning, match="have a gap"):
        study_of(series[:-2].drop(series.index[50]), bounds=[0, 100]).run(1).plan.save(
            tmp_path / "plan.json"
        )
    forecaster = dplqr.Plan.load(tmp_path / "plan.json").forecaster
    forecast = forecaster.predict(series[:-1])
    assert forecaster.timing.season == season
    assert forecast.index[0] == series.index[-1] and list(forecast.columns) == [7, 8]


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Tokyo"])
def test_a_zone_is_never_lost(zone):
    series = weekly_series(4, 1300).tz_localize("UTC").tz_convert(zone)
    study = study_of(series[:1200], test="2024-02-05")
    assert study.stamps[0] == pd.Timestamp("2024-02-05", tz=zone).tz_convert(None)
    forecaster, midnight = study.samples.forecaster, pd.Timestamp("2024-02-22", tz=zone)
    wanted = forecaster.predict(series[series.index < midnight])
    assert wanted.index[0] == midnight
    for start in (midnight, "2024-02-22", midnight.tz_convert("UTC")):
        pd.testing.assert_frame_equal(forecaster.predict(series, start), wanted)
    with pytest.raises(ValueError, match="only one of history and the series"):
        forecaster.predict(series.tz_localize(None))


def test_a_step_that_cannot_be_carried_on_is_named():
    series = weekly_series(4, 400)
    series.index = pd.bdate_range("2020", periods=400, freq="C", weekmask="Mon Tue Wed Thu Sat")
    with pytest.raises(ValueError, match="cannot be carried on"):
        study_of(series).samples.forecaster.predict(series)


def test_a_series_shorter_than_the_look_back_can_be_carried_on():
    series = weekly_series(4, 180)
    study = study_of(series, season=125, test=0.2, calibration=0.3, bounds=[0, 100])
    np.testing.assert_allclose(study.samples.forecaster.predict(series), study.samples.outlook[:3])
