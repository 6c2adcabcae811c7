"""A refusal names a setting with which the file reads right. A setting of no use is refused."""

import pandas as pd
import pytest

from dplqr import SeriesError, read_forecasts, read_series
from readers import from_text

DAYS = "date,x\n2024-01-01,1\n2024-01-02,2\n"
HOURS = "time,x\n2024-03-10 01:00,1\n2024-03-10 02:00,2\n"
PAIRS = (
    "issued,target,x\n2024-01-01 09:00,2024-01-02 01:00,1\n2024-01-01 09:00,2024-01-02 02:00,2\n"
)
LONG_DAY = "date,hour,x\n" + "".join(f"2021-10-29,{k},{k}\n" for k in range(1, 26))
SPRING_DAY = "date,hour,x\n2024-03-30,24,0\n" + "".join(
    f"2024-03-31,{k},{k}\n" for k in range(1, 24)
)
PARTS = (
    "date,hour,interval,x\n2024-01-01,0,1,1\n2024-01-01,0,2,2\n2024-01-01,1,1,3\n2024-01-01,1,2,4"
)
QUARTERS = "year,period,x\n" + "".join(f"{2023 + k // 4},Q{k % 4 + 1},{k + 1}\n" for k in range(8))


def levels(name, *cells):
    rows = [
        f"2024-01-01,2024-01-0{day},{x},{k}.5\n" for day in (2, 3, 4) for k, x in enumerate(cells)
    ]
    return f"issued,target,{name},x\n" + "".join(rows)


@pytest.mark.parametrize(
    ("reader", "text", "wrong", "advice", "right", "last"),
    [
        (read_series, DAYS + "2024-01-03,off", {}, "in na_values", {"na_values": ["off"]}, 2),
        (read_series, DAYS + "2024-01-03,1.5", {"decimal": ","}, "decimal", {"decimal": "."}, 1.5),
        (
            read_series,
            DAYS + "2024-01-02,6",
            {"repeated": "error"},
            "'sum'",
            {"repeated": "sum"},
            8,
        ),
        (
            read_series,
            DAYS + "2024-01-05,6",
            {"missing": "error"},
            "'keep'",
            {"missing": "keep"},
            6,
        ),
        (read_series, HOURS + "2024-03-10 03:00Z,3", {}, "set timezone", {"timezone": "UTC"}, 3),
        (read_series, HOURS, {"timezone": "US/Eastern"}, "'-05:00'", {"timezone": "-05:00"}, 2),
        (
            read_series,
            "time,tz,x\n2024-04-07 02:00,AEDT,1\n2024-04-07 02:00,AEST,2\n2024-04-07 03:00,AEST,3",
            {},
            "set timezone",
            {"timezone": "Australia/Sydney"},
            3,
        ),
        (read_series, DAYS.replace(",", "  "), {}, "set separator", {"separator": " "}, 2),
        (read_series, SPRING_DAY, {}, "set timezone", {"timezone": "Europe/Paris"}, 23),
        (read_series, PARTS, {}, "in time", {"time": ["date", "hour", "interval"]}, 4),
        (read_series, QUARTERS, {}, "in time", {"time": ["year", "period"]}, 8),
        (read_series, "year,day,x\n2024,1,5\n2024,2,6", {}, "in 'day'", {"where": {"day": 2}}, 6),
        (read_series, LONG_DAY, {}, "set timezone", {"timezone": "Asia/Amman"}, 25),
        (
            *(read_series, "date,period,x\n2024-01-01,1,5\n2024-01-01,2,6", {"hour_ending": True}),
            *("set step", {"hour_ending": True, "step": "30min"}, 6),
        ),
        (
            *(read_series, "date,hour,x\n2024-01-01,0,5\n2024-01-01,1,6", {"hour_ending": True}),
            *("set hour_ending to false", {"hour_ending": False}, 6),
        ),
        (
            *(read_series, "time,hour,x\n2024-01-01 09:00,1,5\n2024-01-01 10:00,2,6"),
            *({"time": ["time", "hour"]}, "set time", {"time": "time"}, 6),
        ),
        (read_forecasts, HOURS, {}, "set lead", {"lead": "1D"}, 2),
        (
            *(read_forecasts, "a,b,x\n45292,45293,1\n45293,45294,2", {}),
            *("set issued and target", {"issued": "a", "target": "b"}, 2),
        ),
        (
            read_forecasts,
            "b,x\n45293,1\n45294,2",
            {"lead": "1D"},
            "set target",
            {"lead": "1D", "target": "b"},
            2,
        ),
        (
            *(read_forecasts, levels("quantile", 0.1, 0.4, 0.9), {}),
            *("choose rows with where", {"where": {"quantile": "0.4"}}, 1.5),
        ),
        (read_forecasts, levels("p", 0.1, 0.5, 0.9), {}, "with where", {"where": {"p": 0.5}}, 1.5),
        (
            read_forecasts,
            levels("member", 1, 2, 3, 4),
            {},
            "set key to []",
            {"key": [], "columns": "x"},
            2,
        ),
        (
            read_forecasts,
            levels("model", "A", "B"),
            {"where": {"model": "C"}},
            "'A', 'B'",
            {"where": {"model": "b"}},
            1.5,
        ),
    ],
)
def test_the_advice_works(tmp_path, reader, text, wrong, advice, right, last):
    with pytest.raises(SeriesError) as refusal:
        from_text(tmp_path, text, reader, **wrong)
    assert advice in str(refusal.value)
    assert from_text(tmp_path, text, reader, **right)[0]["x"].iloc[-1] == last


@pytest.mark.parametrize(
    ("reader", "text", "setting"),
    [
        (read_series, DAYS, {"hour_ending": True}),
        (
            read_series,
            "time,x\n2024-01-01 01:00-02:00,1\n2024-01-01 02:00-03:00,2",
            {"hour_ending": True},
        ),
        (read_series, DAYS, {"timezone": "CET"}),
        (read_series, DAYS, {"sheet": 0}),
        (read_forecasts, PAIRS, {"lead": "1D"}),
        (read_forecasts, PAIRS, {"issued_at": "10:00"}),
        (read_forecasts, "issued,target,x\n2024-01-01 09:00,2024-01-02,2", {"hour_ending": True}),
    ],
)
def test_a_setting_that_would_have_no_effect(tmp_path, reader, text, setting):
    with pytest.raises(SeriesError, match=f"{[*setting][0]} would have no effect.*; remove it"):
        from_text(tmp_path, text, reader, **setting)
    assert from_text(tmp_path, text, reader)[0]["x"].iloc[-1] == 2


@pytest.mark.parametrize("setting", [{"separator": ";"}, {"encoding": "cp1252"}])
def test_settings_for_text_do_not_fit_a_workbook(tmp_path, setting):
    pd.DataFrame({"x": [1, 2]}, pd.date_range("2024", periods=2)).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(SeriesError, match="would have no effect"):
        read_series(tmp_path / "a.xlsx", **setting)


@pytest.mark.parametrize(
    "setting",
    [
        {"lead": 24},
        {"lead": "24"},
        {"issued_at": "noon"},
        {"timezone": "Mars"},
        {"where": "a"},
        {"na_values": -1},
    ],
)
def test_invalid_settings(tmp_path, setting):
    with pytest.raises(SeriesError, match=f"{[*setting][0]} must be"):
        from_text(tmp_path, PAIRS, read_forecasts, **setting)


def test_na_values_replaces_the_guess_at_fillers(tmp_path):
    text = DAYS + "2024-01-03,-9999\n2024-01-04,-1.0\n2024-01-05,5"
    assert list(from_text(tmp_path, text, na_values=["M"])[0]["x"]) == [1, 2, -9999, -1, 5]
    assert from_text(tmp_path, text.replace("-1.0", "M"), na_values=["M"])[0]["x"].min() == 1
    assert list(from_text(tmp_path, text, na_values=[])[0]["x"]) == [1, 2, -9999, -1, 5]
    assert list(from_text(tmp_path, text, na_values=[-1, "-9999"])[0]["x"]) == [1, 2, 3, 4, 5]
