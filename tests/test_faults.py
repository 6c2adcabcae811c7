"""The made-up inputs in faults/, each of a kind that real files have, give their right results."""

import json

import pandas as pd
import pytest

from dplqr import Buyer, Purchase, SeriesError, Source, Study, read_forecasts, read_series
from dplqr.cli import main
from problems import ROOT
from readers import noted

FAULTS = ROOT / "tests/faults"
NEW_YORK = {"dayfirst": False, "timezone": "America/New_York"}


@pytest.mark.parametrize(
    ("folder", "weight", "note"),
    [
        ("actuals_as_forecast", 0, "dropped 'y' as actuals"),
        ("cutoff", 0, "'cutoff' is the last stamp seen"),
        ("hour_ending", 1, "read as midnight"),
        ("sentinel", 1, "1 filler, first '-9999' (line 12"),
        ("name_case", 1, "match the series too well"),
    ],
)
def test_scenarios(capsys, folder, weight, note):
    assert main(["run", str(FAULTS / folder / "scenario.toml"), "--json"]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)
    assert answer["sources"][0]["mean_weight"] == pytest.approx(weight, abs=0.01)
    assert answer["verdict"]["worthwhile"] == bool(weight)
    assert note in printed.err
    assert ("too well" in printed.err) == bool(weight) and "shifted" not in printed.err


@pytest.mark.parametrize(
    ("name", "options", "start", "step", "size", "last"),
    [
        ("weeks.csv", {}, "2024-01-01", "7D", 12, [62]),
        ("quarters.csv", {}, "2018-01-01", "QS", 24, [57]),
        ("formula_sheet.xlsx", {}, "2024-03-01", "h", 48, [48.5]),
        ("zones_quarter_hourly.csv", {"step": "1h"}, "2024-01-15", "h", 3, [100, 900]),
        ("hourly_rides.csv", {"step": "1D", "repeated": "sum"}, "2024-01-15", "D", 2, [48]),
        ("hour_25.csv", NEW_YORK, "2024-11-02 04:00", "h", 73, [424]),
        ("zone_column.csv", {}, "2024-11-03 04:00", "h", 5, [50]),
        ("series.zip", {}, "2024-01-01", "D", 3, [4]),
        ("javascript_stamps.csv", {}, "2024-01-15", "h", 5, [5]),
        ("finer_later.csv", {"step": "h"}, "2024-05-06", "h", 44, [219]),
        ("meter_number.csv", {}, "2024-05-06", "h", 48, [0.54]),
        ("number_as_text.csv", {}, "2024-05-06", "h", 48, [0.54]),
    ],
)
def test_series(name, options, start, step, size, last):
    frame, _ = noted(read_series, FAULTS / name, **options)
    assert list(frame.index) == list(pd.date_range(start, periods=size, freq=step))
    assert list(frame.iloc[-1]) == last


def test_quarter_hours_stay_in_their_hour():
    frame, _ = noted(read_series, FAULTS / "finer_later.csv", step="h")
    assert list(frame["price"]["2024-05-07 16:00":]) == [216, 217, 218, 219]


def test_ends_of_hours_across_the_change_in_spring():
    options = {"hour_ending": True, "timezone": "Europe/Lisbon"}
    frame, _ = noted(read_series, FAULTS / "ends_in_spring.csv", **options)
    hours = pd.date_range("2024-03-30 21:00", periods=8, freq="h")
    assert frame["kWh"].to_dict() == dict(zip(hours, range(11, 19), strict=True))


def test_hour_25_stays_in_its_day():
    with pytest.raises(SeriesError, match="2024-11-03 has 25 hours.* set timezone"):
        read_series(FAULTS / "hour_25.csv", dayfirst=False)
    frame, _ = noted(read_series, FAULTS / "hour_25.csv", **NEW_YORK)
    assert list(frame["load"]["2024-11-04 04:00":"2024-11-04 05:00"]) == [325, 401]


def test_formulas_that_were_never_calculated():
    with pytest.raises(SeriesError, match="open the workbook in a spreadsheet program and save"):
        read_series(FAULTS / "uncalculated.xlsx")


def test_forecasts():
    with pytest.raises(SeriesError, match="differ in 'quantile'; choose rows with where"):
        read_forecasts(FAULTS / "quantiles.csv")
    frame, _ = noted(read_forecasts, FAULTS / "quantiles.csv", where={"quantile": 0.5})
    assert frame.to_dict("list") == {"value": [10] * 3}
    frame, _ = noted(read_forecasts, FAULTS / "no_issue_time.csv", lead="1D")
    assert frame.to_dict("list") == {"day-ahead forecast": list(range(50, 56))}
    assert frame.index[0] == (pd.Timestamp("2024-01-14"), pd.Timestamp("2024-01-15"))


def test_a_study_and_a_buyer_stop_at_a_running_total():
    series, source = read_series(FAULTS / "running_total.csv"), Source(1, 1, 1)
    with pytest.raises(ValueError, match="'import kWh' of history keeps rising"):
        Buyer(series, Purchase(1), [source], 1)
    with pytest.raises(ValueError, match="'import kWh' of series keeps rising"):
        Study(series, Purchase(1), [(source, "linear")], test=0.5)
    assert len(Buyer(series, Purchase(1), [source], 1, bounds=[8000, 9000]).predict()) == 1
