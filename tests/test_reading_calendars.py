"""Weeks, quarters, interval ends, clock changes and coarsening, against pandas' own calendars."""

import numpy as np
import pandas as pd
import pytest

from dplqr import SeriesError, read_forecasts, read_series
from readers import from_text, noted

WEEKS = pd.date_range("2020-11-02", periods=14, freq="7D")  # 2020 has a week 53
QUARTERS = pd.date_range("2021-07-01", periods=7, freq="QS")


def written(header, stamps, spell):
    spell = spell if callable(spell) else lambda t, form=spell: t.strftime(form)
    return f"{header},x\n" + "".join(f"{spell(t)},{k}\n" for k, t in enumerate(stamps))


def assert_counts_along(frame, stamps):
    assert frame.iloc[:, 0].to_dict() == dict(zip(stamps, range(len(stamps)), strict=True))


@pytest.mark.parametrize(
    ("header", "stamps", "spell"),
    [
        ("week", WEEKS, "%G%V"),
        ("YearWeek", WEEKS[9:], "%G-%V"),
        ("KW", WEEKS, "%V/%G"),
        ("year,week", WEEKS, "%G,%V"),
        ("week,year", WEEKS, "W%V,%G"),
        ("week", WEEKS, "%Y-%m-%d"),
        ("year,quarter", QUARTERS, lambda t: f"{t.year},{t.quarter}"),
        ("year,quarter", QUARTERS, lambda t: f"{t.year},Q{t.quarter}"),
        ("quarter", QUARTERS, lambda t: f"{t.year}{t.quarter}"),
        ("quarter", QUARTERS, lambda t: f"{t.year}-{t.quarter:02}"),
        ("quarter", QUARTERS, "%Y%m"),
        ("year,month", pd.date_range("2023-11", periods=4, freq="MS"), "%Y,M%m"),
    ],
)
def test_weeks_and_quarters(tmp_path, header, stamps, spell):
    assert_counts_along(from_text(tmp_path, written(header, stamps, spell))[0], stamps)


def test_weeks_are_not_taken_for_months(tmp_path):
    with pytest.raises(SeriesError, match="head the column 'week'"):
        from_text(tmp_path, written("period", WEEKS, "%G%V"))


@pytest.mark.parametrize(("form", "step", "size"), [("Q{0.quarter}", "QS", 4), ("{:%b}", "MS", 12)])
def test_a_column_for_each_part_of_the_year(tmp_path, form, step, size):
    stamps = pd.date_range("2022", periods=2 * size, freq=step)
    table = pd.DataFrame(np.arange(2 * size).reshape(2, -1), [2022, 2023])
    text = table.to_csv(index_label="year", header=[form.format(t) for t in stamps[:size]])
    assert_counts_along(from_text(tmp_path, text)[0], stamps)


@pytest.mark.parametrize("step", ["1h", "30min", "5min"])
@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("Hour Ending", "%Y-%m-%d %H:%M", {}),
        ("interval_end", "%Y-%m-%dT%H:%MZ", {}),
        ("time", "%Y-%m-%d %H:%M", {"hour_ending": True}),
        ("date,time", "%Y-%m-%d,%H:%M", {"hour_ending": True}),
        ("date,time", "%Y%m%d,%H%M", {"hour_ending": True}),
    ],
)
def test_stamps_that_end_their_interval(tmp_path, step, header, form, options):
    ends = pd.date_range("2024-01-13 20:00", periods=60, freq=step)
    text = written(header, ends, form)
    assert_counts_along(from_text(tmp_path, text, **options)[0], ends - pd.Timedelta(step))
    assert_counts_along(from_text(tmp_path, text, hour_ending=False)[0], ends)


@pytest.mark.parametrize(
    ("zone", "step", "day"),
    [
        ("America/New_York", "1h", "2024-03-10"),
        ("America/Chicago", "1h", "2023-11-05"),
        ("Europe/Madrid", "1h", "2024-03-31"),
        ("Europe/Rome", "15min", "2024-10-27"),
        ("Europe/London", "30min", "2024-03-31"),
        ("Europe/London", "30min", "2024-10-27"),
        ("Pacific/Auckland", "30min", "2024-09-29"),
    ],
)
def test_days_of_23_or_25_hours(tmp_path, zone, step, day):
    ends = pd.Timestamp(day) + pd.to_timedelta([-1, 2], "D")
    times = pd.date_range(*ends, freq=step, tz=zone, inclusive="left")
    numbered = written(
        "date,period", times, lambda t: f"{t:%F},{(t - t.normalize()) // pd.Timedelta(step) + 1}"
    )
    with pytest.raises(SeriesError, match=f"{day} has 2[35] hours.* set timezone"):
        from_text(tmp_path, numbered)
    for text in (numbered, written("time", times, "%F %R")):
        assert_counts_along(from_text(tmp_path, text, timezone=zone)[0], times.tz_convert(None))


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Date,Interval End", lambda t: f"{t:%F},{t + pd.Timedelta('15min')}"),
        ("PublishTime,StartTime", lambda t: f"{t + pd.Timedelta('30min')},{t}"),
    ],
)
def test_the_stamp_is_the_start_of_the_finest_interval(tmp_path, header, spell):
    stamps = pd.date_range("2024-01-13", periods=192, freq="15min")
    assert_counts_along(from_text(tmp_path, written(header, stamps, spell))[0], stamps)


def test_numbered_parts_of_an_hour(tmp_path):
    stamps = pd.date_range("2024-01-13", periods=192, freq="15min")
    header = "Date,Hour,Interval"
    text = written(header, stamps, lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}")
    with pytest.raises(SeriesError, match="differ in 'Interval'"):
        from_text(tmp_path, text)
    assert_counts_along(from_text(tmp_path, text, time=header.split(","))[0], stamps)


def test_offsets_west_of_greenwich_are_not_the_ends_of_ranges(tmp_path):
    times = pd.date_range("2024-03-10", periods=3, freq="h", tz="America/New_York")
    text = written("time", times, lambda t: t.isoformat(" ", "minutes"))
    assert_counts_along(from_text(tmp_path, text)[0], times.tz_convert(None))


def test_days_need_no_zone(tmp_path):
    text = written("date,timezone", WEEKS, "%F,Europe/Paris")
    assert_counts_along(from_text(tmp_path, text)[0], WEEKS)


def test_a_blank_row_for_the_hour_that_is_skipped(tmp_path):
    text = "time,x\n2024-03-31 01:00,0\n2024-03-31 02:00,\n2024-03-31 03:00,1"
    frame, _ = from_text(tmp_path, text, timezone="Europe/Berlin")
    assert_counts_along(frame, pd.date_range("2024-03-31", periods=2, freq="h"))


@pytest.mark.parametrize("order", ["zone", "time", "newest first"])
@pytest.mark.parametrize("form", ["%Z", "%z", "America/Los_Angeles", None])
def test_a_repeated_hour_in_a_long_file(tmp_path, order, form):
    times = pd.date_range("2024-11-03", periods=8, freq="30min", tz="America/Los_Angeles")
    clean = pd.DataFrame({"EAST": np.arange(8.0), "WEST": 10 + np.arange(8.0)}, times)
    long = clean.melt(var_name="zone", ignore_index=False)
    if order != "zone":
        long = long.sort_index(kind="stable", ascending=order == "time")
    long = long.assign(tz=long.index.strftime(form)) if form else long
    text = long.to_csv(date_format="%F %R")
    if form == "America/Los_Angeles":
        with pytest.raises(SeriesError, match="set timezone"):
            from_text(tmp_path, text)
    options = {} if form in ("%Z", "%z") else {"timezone": "America/Los_Angeles"}
    frame, _ = from_text(tmp_path, text, **options)
    assert frame.to_dict() == clean.tz_convert(None).to_dict() and frame.attrs["utc"]


@pytest.mark.parametrize("jitter", [0, 20])
@pytest.mark.parametrize("rule", ["mean", "sum", "last"])
@pytest.mark.parametrize(
    ("own", "step"), [("15min", "1h"), ("1h", "1D"), ("1h", "1h"), ("5min", "6h")]
)
def test_coarsening_agrees_with_resample(tmp_path, own, step, rule, jitter):
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2024-01-13 06:00", periods=200, freq=own)
    clean = pd.DataFrame(rng.integers(0, 50, (200, 2)) + [0.0, 900], stamps, ["a", "b"])
    long = clean.melt(var_name="where", ignore_index=False)
    long.index += pd.to_timedelta(rng.integers(-jitter, jitter + 1, 400), "s")
    options = {"step": step, "repeated": rule}
    if jitter:  # The series share no stamps.
        with pytest.raises(SeriesError, match="set key to 'where'"):
            from_text(tmp_path, long.to_csv(), **options)
        options["key"] = "where"
    frame, _ = from_text(tmp_path, long.to_csv(), **options)
    expected = clean.resample(step).agg(rule)
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame, expected)


@pytest.mark.parametrize("size", [60, 3000])
def test_events_are_counted_in_the_hour_that_they_fall_in(tmp_path, size):
    seconds = np.sort(np.random.default_rng(0).integers(0, 200_000, size))
    events = pd.Series(1, pd.Timestamp("2024-01-13") + pd.to_timedelta(seconds, "s"), name="n")
    frame, _ = from_text(tmp_path, events.to_csv(), step="1h", repeated="sum", missing="keep")
    assert frame["n"].fillna(0).to_dict() == events.resample("1h").sum().to_dict()


def test_days_are_local_and_a_short_sum_is_reported(tmp_path):
    hours = pd.Series(
        1, pd.date_range("2024-01-13", periods=60, freq="h", tz="Asia/Tokyo"), name="n"
    )
    frame, notes = from_text(tmp_path, hours.to_csv(), step="1D", repeated="sum")
    assert (
        list(frame["n"]) == [24, 24, 12] and "1 sum of under 24 values, first 2024-01-15" in notes
    )


@pytest.mark.parametrize("zone", [None, "Europe/Paris", "Asia/Tokyo"])
def test_timezone_names_the_local_clock_and_moves_no_stamp_that_has_an_offset(tmp_path, zone):
    times = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Paris")
    frame, _ = from_text(tmp_path, written("time", times, "%F %R%z"), timezone=zone)
    assert_counts_along(frame, times.tz_convert(None))
    assert frame.attrs["utc"] and frame.attrs["timezone"] == zone


@pytest.mark.parametrize("jitter", [0, 5])
@pytest.mark.parametrize("ending", [False, True])
@pytest.mark.parametrize("finer", ["30min", "20min", "15min", "5min"])
@pytest.mark.parametrize(("first", "last"), [(0, 2), (22, 24), (70, 72), (20, 72)])
def test_a_stretch_with_a_finer_step(first, last, finer, ending, jitter):
    hours = pd.date_range("2024-01-13", periods=73, freq="h")
    edges = hours.union(pd.date_range(hours[first], hours[last], freq=finer))
    clean = pd.Series(np.arange(len(edges) - 1.0), edges[:-1], name="x")
    noise = np.random.default_rng(0).integers(-jitter, jitter + 1, len(clean))
    stamps = (edges[1:] if ending else edges[:-1]) + pd.to_timedelta(noise, "s")
    options = {"step": "h", "repeated": "sum", "hour_ending": ending}
    frame, _ = noted(read_series, clean.set_axis(stamps).to_frame(), **options)
    assert frame["x"].to_dict() == clean.resample("h").sum().to_dict()


def test_a_finer_step_after_an_outage():
    hours = pd.date_range("2024-01-13", periods=48, freq="h")
    stamps = hours.union(pd.date_range("2024-01-15 06:45", periods=5, freq="15min"))
    frame, _ = noted(read_series, pd.DataFrame({"n": 1}, stamps), step="h", repeated="sum")
    assert list(frame["n"]["2024-01-15 06:00":]) == [1, 4]


def test_a_reading_that_is_logged_twice_is_no_finer_step(tmp_path):
    hours = pd.date_range("2024-01-13", periods=12, freq="h")
    text = written("time", hours, "%F %T") + "2024-01-13 04:59:58,5\n"
    assert_counts_along(from_text(tmp_path, text, step="h")[0], hours)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("clock", ["of the end", "of the start"])
@pytest.mark.parametrize("step", ["1h", "30min", "15min"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Lisbon", "2024-03-31"),
        ("Europe/Lisbon", "2024-10-27"),
        ("America/New_York", "2024-03-10"),
        ("America/New_York", "2024-11-03"),
        ("America/Santiago", "2024-04-07"),
    ],
)
def test_ends_of_intervals_across_a_change_of_the_clocks(zone, day, step, clock, order):
    step, midnight = pd.Timedelta(step), pd.Timestamp(day)
    starts = pd.date_range(midnight - 4 * step, midnight + pd.Timedelta("12h"), freq=step)
    local = starts.tz_localize("UTC").tz_convert(zone)
    ends = local.tz_localize(None) + step
    if clock == "of the end":
        ends = (local + step).tz_localize(None)
    table = pd.DataFrame({"target": ends, "x": range(len(ends))})[::order]
    options = {"hour_ending": True, "timezone": zone}
    assert_counts_along(noted(read_series, table, **options)[0], starts)
    issues = [table.assign(issued=midnight - pd.Timedelta(hours=k)) for k in (36, 60)]
    forecasts, _ = noted(read_forecasts, pd.concat(issues), **options)
    for _, issue in forecasts.groupby("issued"):
        assert_counts_along(issue.droplevel("issued"), starts)


@pytest.mark.parametrize("values", [(0, 1, "", 2), (0, "", 1, 2)])
def test_a_blank_row_for_the_end_of_the_hour_that_is_skipped(tmp_path, values):
    rows = "".join(f"2024-03-31 0{hour}:00,{x}\n" for hour, x in enumerate(values, 1))
    frame, _ = from_text(tmp_path, "hour ending,x\n" + rows, timezone="Europe/Berlin")
    assert_counts_along(frame, pd.date_range("2024-03-30 23:00", periods=3, freq="h"))
