"""A column gets a role only on evidence, and rows that a label tells apart are never merged."""

import numpy as np
import pandas as pd
import pytest

from dplqr import SeriesError, read_forecasts, read_series
from problems import ROOT
from readers import from_text, noted

FAULTS = ROOT / "tests/faults"
HOURS = pd.date_range("2025-06-20", periods=72, freq="h", unit="us")
VALUES = 500.5 + np.arange(72)
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
MORNINGS = HOURS.normalize() - 15 * HOUR


def table(columns):
    return pd.DataFrame(columns).assign(load=VALUES)


def asked(reader, source, **options):
    with pytest.raises(SeriesError) as question:
        noted(reader, source, **options)
    return str(question.value)


@pytest.mark.parametrize("gap", [HOUR, 5 * HOUR, DAY])
@pytest.mark.parametrize(
    "names",
    [
        ("Delivery Start", "Delivery End"),
        ("Interval", "GMTIntervalEnd"),
        ("valid_from", "valid_to"),
        ("a", "b"),
        ("start", "target_end_date"),
        ("local time", "valid time"),
        ("Lieferbeginn", "Lieferende"),
    ],
)
def test_a_constant_gap_is_a_question(names, gap):
    frame = table(dict(zip(names, (HOURS, HOURS + gap), strict=True)))
    question = asked(read_forecasts, frame)
    assert "lead = '1D'" in question
    assert f"{names[0]!r}, {names[1]!r}" in question and "set issued and target" in question
    found, _ = noted(read_forecasts, frame, lead="1D")
    assert found.index[0] == (HOURS[0] - DAY, HOURS[0])
    found, _ = noted(read_forecasts, frame, issued=names[0], target=names[1])
    assert found.index[0] == (HOURS[0], HOURS[0] + gap)


def test_a_day_is_not_the_issue_time_of_its_own_hours():
    late = HOURS + 7 * HOUR
    frame = table({"START_GMT": late, "END_GMT": late + HOUR, "OPR_DT": HOURS.date})
    assert "set lead" in asked(read_forecasts, frame)


@pytest.mark.parametrize(
    "columns",
    [
        {"Time": HOURS, "Start": HOURS, "End": HOURS + HOUR, "Publish Time": MORNINGS},
        {"run": MORNINGS, "Delivery Date": HOURS.date, "Interval Start": HOURS},
        {"issued": MORNINGS, "target": HOURS, "updated": HOURS + 40 * DAY},
    ],
)
def test_headers_are_evidence(columns):
    found, _ = noted(read_forecasts, table(columns))
    assert found.to_dict("list") == {"load": [*VALUES]}
    assert [*found.index] == [*zip(MORNINGS, HOURS, strict=True)]


def test_a_named_target_and_the_time_of_its_forecast():
    found, _ = noted(read_forecasts, table({"forecast_time": HOURS - HOUR, "target": HOURS}))
    assert found.index[0] == (HOURS[0] - HOUR, HOURS[0])


@pytest.mark.parametrize(
    "columns",
    [
        {"a": MORNINGS, "from": HOURS, "to": HOURS + HOUR},
        {"b": HOURS, "a": MORNINGS},
        {"a": MORNINGS, "target": HOURS},
    ],
)
def test_an_issue_time_under_another_header_is_a_question(columns):
    assert "set issued" in asked(read_forecasts, table(columns))
    found, _ = noted(read_forecasts, table(columns), issued="a")
    assert [*found.index] == [*zip(MORNINGS, HOURS, strict=True)]


def test_two_clocks_beside_an_issue_time_are_a_question():
    frame = table({"issued": MORNINGS, "local": HOURS, "gmt": HOURS + 5 * HOUR})
    assert "set issued and target" in asked(read_forecasts, frame)
    assert noted(read_forecasts, frame, target="local")[0].index[0] == (MORNINGS[0], HOURS[0])


def test_the_faulty_files():
    assert "set lead" in asked(read_forecasts, FAULTS / "start_end_pair.csv")
    for name, options in ("start_end_pair", {"lead": "15h"}), ("publish_time", {}):
        found, _ = noted(read_forecasts, FAULTS / f"{name}.csv", **options)
        assert found.loc[MORNINGS[0], HOURS[0]].item() == 476
    assert [*noted(read_forecasts, FAULTS / "components.csv", lead="1D")[0]] == ["yhat"]
    found, _ = noted(read_forecasts, FAULTS / "mixed_quantiles.csv", where={"level": 0.5})
    assert found.to_dict("list") == {"east": [100, 100], "west": [200, 200]}
    found, _ = noted(read_series, FAULTS / "hour_ranges.csv")
    assert [*found.index] == [*HOURS[:48]] and found["load"].iloc[0] == 476


def spread(name, labels):
    """Rows for two regions. The label in the middle has the values, and twice them."""
    parts = [
        pd.DataFrame({"issued": MORNINGS, "target": HOURS, "region": region, name: x})
        for region in ("east", "west")
        for x in labels
    ]
    sizes = np.outer([1, 2], 1.5 ** (np.arange(len(labels)) - len(labels) // 2)).ravel()
    return pd.concat(x.assign(value=k * VALUES) for x, k in zip(parts, sizes, strict=True))


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("member", [1, 2, 3]),
        ("scenario", ["dry", "base", "wet"]),
        ("p", [0.1, 0.5, 0.9]),
        ("percentile", [10, 50, 90]),
        ("statistic", ["p10", "p50", "p90"]),
        ("statistic", ["low", "median", "high"]),
    ],
)
@pytest.mark.parametrize("step", [None, "2h"])
def test_labels_and_quantiles_are_a_question_whose_answers_work(name, labels, step):
    frame, options = spread(name, labels), {"key": "region", "value": "value"}
    question = asked(read_forecasts, frame, **options, step=step)
    assert f"differ in {name!r}" in question
    where = {name: labels[1]}
    np.testing.assert_allclose(noted(read_forecasts, frame, **options, where=where)[0].east, VALUES)
    merged, _ = noted(read_forecasts, frame, **options, repeated="mean")
    np.testing.assert_allclose(merged.east, VALUES * (1 / 1.5 + 1 + 1.5) / 3)
    series = frame.drop(columns="issued")
    assert f"differ in {name!r}" in asked(read_series, series, **options, step=step)


def test_a_few_revised_rows_are_a_question_but_copies_and_a_clock_change_are_not():
    frame = table({"time": HOURS, "status": "first"})
    again = frame[:1].assign(status="final")
    assert "'status'" in asked(read_series, pd.concat([frame, again.assign(load=7)]))
    assert noted(read_series, pd.concat([frame, again]))[0]["load"].iloc[0] == VALUES[0]
    autumn = pd.concat([frame, frame[1:2].assign(status="again", load=0)])
    autumn["time"] += pd.Timestamp("2025-11-02") - HOURS[0]
    assert noted(read_series, autumn)[0]["load"].iloc[1] == VALUES[1] / 2


@pytest.mark.parametrize("form", ["{:02} - {:02}", "{}-{}", "{:02}:00-{:02}:00", "{:02}h - {:02}h"])
@pytest.mark.parametrize("wide", [False, True])
def test_ranges_of_hours_make_one_series(form, wide):
    frame = table({"Date": HOURS.date, "Slot": [form.format(k, k + 1) for k in HOURS.hour]})
    if wide:
        frame = frame.set_index(["Date", "Slot"])["load"].unstack(sort=False)
    assert noted(read_series, frame)[0].iloc[:, 0].to_dict() == dict(
        zip(HOURS, VALUES, strict=True)
    )


def test_labels_that_may_be_times_of_day_are_a_question():
    frame = table({"Date": HOURS.date, "Block": [f"H{k + 1}" for k in HOURS.hour]})
    assert "differ in 'Block'" in asked(read_series, frame)
    assert [*noted(read_series, frame, time=["Date", "Block"])[0].index] == [*HOURS]
    assert noted(read_series, frame, key="Block")[0].shape == (3, 24)
    wide = pd.DataFrame(np.arange(144).reshape(3, 48), HOURS[::24], range(1, 49))
    assert "'1' to '48'" in asked(read_series, wide)
    halves, _ = noted(read_series, wide, hour_ending=True)
    assert [*halves["value"]] == [*range(144)] and halves.index[1] == HOURS[0] + HOUR / 2
    assert noted(read_series, wide, key=[])[0].shape == (3, 48)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("name", "day", "count"),
    [
        ("hour", [1, 2, 25, *range(3, 25)], 24),
        ("hour", [*range(1, 26)], 24),
        ("period", [1, 2, 3, 4, 49, 50, *range(5, 49)], 48),
    ],
)
def test_a_repeated_hour_is_read_in_the_files_order(name, day, count, order):
    rows = [("2025-11-01", k) for k in range(1, count + 1)] + [("2025-11-02", k) for k in day]
    frame = pd.DataFrame(rows, columns=["date", name]).assign(x=range(len(rows)))[::order]
    found, _ = noted(read_series, frame, timezone="America/Los_Angeles")
    assert [*found["x"]] == [*range(len(rows))] and found.index[0] == pd.Timestamp("2025-11-01 07")


def test_hour_25_in_place():
    file = FAULTS / "hour_25_in_place.csv"
    found, _ = noted(read_series, file, timezone="America/Los_Angeles")
    assert [*found["load"]] == [*pd.read_csv(file)["load"]]


@pytest.mark.parametrize("text", ["h", "1h", "1H", "60T", "60min", "60Min", "3600S", "PT1H"])
def test_an_hour_has_one_meaning(text):
    frame = table({"time": pd.date_range("2025", periods=72, freq="30min")})
    found, _ = noted(read_forecasts, frame, lead=text, step=text)
    assert found.index[1] == (pd.Timestamp("2025-01-01 00:30"), pd.Timestamp("2025-01-01 01:00"))


@pytest.mark.parametrize(("text", "months"), [("1MS", 1), ("ME", 1), ("QS", 3), ("2 months", 2)])
def test_a_step_or_a_lead_in_months(tmp_path, text, months):
    days = pd.DataFrame({"x": np.arange(730.0)}, pd.date_range("2025", periods=730, unit="us"))
    expected = days.resample(f"{months}MS").sum()
    found, _ = noted(read_series, days, step=text, repeated="sum")
    assert found["x"].to_dict() == expected["x"].to_dict()
    ahead, _ = noted(read_forecasts, expected, lead=text)
    assert ahead.index[1] == (expected.index[0], expected.index[1])
    with pytest.raises(SeriesError, match="step must be a duration"):
        from_text(tmp_path, days.to_csv(), step="1M")


@pytest.mark.parametrize(
    "names",
    [("Initial time", "Final time"), ("date", "valid_until"), ("reference_period", "period_end")],
)
def test_the_end_of_a_period_is_no_target(names):
    frame = table(dict(zip(names, (HOURS, HOURS + DAY), strict=True)))
    assert "set lead" in asked(read_forecasts, frame)
    found, notes = noted(read_forecasts, frame, lead="1D")
    assert found.index[0][1] == HOURS[0] and f"not {names[1]!r}" in notes


def test_a_time_of_export_gives_way_to_a_target_and_a_lead():
    frame = table({"time": HOURS, "created_at": HOURS[-1] + DAY})
    assert "set target and lead" in asked(read_forecasts, frame)
    assert noted(read_forecasts, frame, target="time", lead="1D")[0].index[0][1] == HOURS[0]


def test_a_rare_revision_and_the_series_in_a_backtest():
    frame = table({"time": HOURS, "revision": 1})
    question = asked(read_series, pd.concat([frame, frame[:1].assign(revision=2, load=9)]))
    assert "differ in 'revision'" in question
    runs = [{"ds": HOURS, "cutoff": HOURS - k * DAY, "ETS": VALUES + k} for k in (1, 2)]
    backtest = pd.concat(map(table, runs))
    assert [*noted(read_series, backtest, time="ds", columns="load")[0]["load"]] == [*VALUES]


def test_blocks_of_hours_and_weeks_with_a_prefix():
    frame = table({"Date": HOURS.date, "Block": [f"{k:02}-{k + 4:02}" for k in HOURS.hour]})[::4]
    assert "name the column in time" in asked(read_series, frame)
    assert [*noted(read_series, frame, time=["Date", "Block"])[0].index] == [*HOURS[::4]]
    weeks = pd.DataFrame({"Woche": [f"KW {k:02}/2024" for k in range(1, 9)], "x": 1.5})
    assert noted(read_series, weeks)[0].index[1] == pd.Timestamp("2024-01-08")


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("meter", 700123),
        ("meter", "700,123"),
        ("MeterID", 7),
        ("Account No.", "000777"),
        ("MPAN", "1.20005E+12"),
    ],
)
def test_a_meters_number_is_no_series(name, number):
    frame = table({name: number, "time": HOURS})
    for reader, options in (read_series, {}), (read_forecasts, {"lead": "1D"}):
        found, notes = noted(reader, frame, **options)
        assert [*found] == ["load"] and f"dropped {name!r}" in notes
    assert [*noted(read_series, frame, columns=[name, "load"])[0]] == [name, "load"]


@pytest.mark.parametrize(
    ("name", "numbers"), [("Anlage", 700123), ("meter", np.repeat([700123, 810456], 36))]
)
def test_what_may_be_a_meters_number_is_a_question(name, numbers):
    frame = table({"time": HOURS, name: numbers})
    assert f"{name!r}) may be a meter's number" in asked(read_series, frame)
    assert [*noted(read_series, frame, columns="load")[0]] == ["load"]


def test_constant_series_are_read():
    constants = {"station": 0, "meter 2": 5, "capacity": 1_500_000, "site": 0.5}
    frame = table({"time": HOURS, **constants, "store": HOURS.hour % 2, "meter": 700123 + VALUES})
    frame["sensor"] = np.where(HOURS.hour == 9, 1, np.nan)
    assert [*noted(read_series, frame)[0]] == [*frame][1:]
    assert [*noted(read_series, pd.DataFrame({"site": 5}, HOURS))[0]] == ["site"]


def test_a_meters_number_does_not_stand_in_for_blank_readings():
    frame = pd.DataFrame({"meter": 700123, "kWh": np.nan}, HOURS)
    assert "may be a meter's number" in asked(read_series, frame)


def serial(stamps):
    return np.round((stamps - pd.Timestamp("1899-12-30")) / DAY, 5)


def unix(stamps):
    return (stamps - pd.Timestamp("1970")) // pd.Timedelta("1s")


@pytest.mark.parametrize("spell", [serial, unix])
@pytest.mark.parametrize("step", ["h", "MS"])
@pytest.mark.parametrize(
    ("start", "end", "named"),
    [("start time", "end time", False), ("timestamp", "end date", False), ("start", "end", True)],
)
def test_the_ends_of_an_interval_as_numbers(start, end, named, step, spell):
    edges = pd.date_range("2019-07", periods=73, freq=step)
    frame = table({start: spell(edges[:-1]), end: spell(edges[1:])})
    expected = {"load": dict(zip(edges[:-1], VALUES, strict=True))}
    found, notes = noted(read_series, frame, time=start if named else None)
    assert found.to_dict() == expected and f"dropped {end!r} as times" in notes
    assert noted(read_series, frame.assign(written=edges[:-1]))[0].to_dict() == expected
    frame["issue date"] = spell(edges[:-1] - DAY)
    found, _ = noted(read_forecasts, frame, target=start if named else None)
    assert found.droplevel("issued").to_dict() == expected


def test_serials_in_full_width_digits():
    frame = pd.DataFrame({"date": ["４５３０６", "４５３０７"], "x": [1, 2]})
    assert noted(read_series, frame)[0].index[0] == pd.Timestamp("2024-01-15")


def test_a_series_as_large_as_a_serial_is_kept():
    frame = table({"time": HOURS, "day end price": serial(HOURS) + VALUES % 7, "end": 45_000})
    assert [*noted(read_series, frame)[0]] == [*frame][1:]
