"""One clock lines up every table: by one rule for zones, and one for stamps between steps."""

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.tables.clock import Clock, stamped
from dplqr.tables.frames import on_clock, regular
from dplqr.tables.offers import Offers, dated

GRIDS = [
    ("h", None),
    ("h", "Europe/Berlin"),
    ("D", "Europe/Berlin"),
    ("B", None),
    ("ME", "Asia/Tokyo"),
    (pd.DateOffset(months=3), None),
]


def series_of(step, zone):
    """Each value is its position. Hours and days pass a change of Berlin's clocks."""
    stamps = pd.date_range("2024-03-28", periods=100, freq=step, tz=zone)
    return pd.DataFrame({"Load": np.arange(100.0)}, stamps)


def clock_after(history):
    return Clock.of(regular("history", history), history)


@pytest.mark.parametrize(("step", "zone"), GRIDS)
def test_stamps_go_to_positions_and_back(step, zone):
    series = series_of(step, zone)
    clock = clock_after(series[:20].drop(series.index[5]))
    assert list(clock.shown_as(clock.real(clock.stamps(-20, 100)))) == list(series.index)
    positions = [clock.position("it", clock.time("it", stamp)) for stamp in series.index[20:]]
    assert positions == list(range(80))


@pytest.mark.parametrize(("step", "zone"), GRIDS)
def test_every_kind_of_table_lands_on_the_same_steps(step, zone):
    series = series_of(step, zone)
    frame, clock = regular("series", series), clock_after(series[:20])
    other = series.drop(series.index[50]).rename(columns=str.upper)[::-1]
    if zone:
        other = other.tz_convert("America/Lima")
    wanted = np.where(np.arange(100) == 50, np.nan, np.arange(100))[:, None]
    np.testing.assert_equal(on_clock("counts", other, frame).to_numpy(), wanted)
    np.testing.assert_equal(on_clock("counts", other, series).to_numpy(), wanted)
    np.testing.assert_equal(Offers(dated(other, ["Load"]), frame, 1)(np.arange(100)), wanted)
    later = clock.following("rows", clock.table("rows", other), 20)
    np.testing.assert_equal(later.to_numpy(), wanted[20:])


@pytest.mark.parametrize(("own", "other"), [(None, "UTC"), ("Asia/Tokyo", None)])
def test_a_zone_on_one_side_only_is_refused(own, other):
    series, table = series_of("h", own), series_of("h", other)
    frame, clock = regular("series", series), clock_after(series[:20])
    for use in (
        lambda: on_clock("counts", table, frame),
        lambda: Offers(dated(table, ["Load"]), frame, 1),
        lambda: clock.table("rows", table[20:]),
    ):
        with pytest.raises(ValueError, match="only one of .* and the series gives UTC offsets"):
            use()


@pytest.mark.needs("opendp")
@pytest.mark.parametrize("mechanism", ["laplace", "counts"])
def test_a_vendor_refuses_a_zone_on_one_side_only(mechanism):
    source, series = dplqr.Source.from_prices({1: 1}, mechanism=mechanism), series_of("h", "UTC")
    bounds, question = [[0, 100]], {"sensitivity": 1, "clip": True}
    stamp = "2024-03-29T00:00:00"
    start = "2024-03-29T01:00:00" if mechanism == "counts" else stamp
    request = dplqr.Request("a", start, 1, 1, mechanism, [stamp], ["Load"], bounds, question)
    with pytest.raises(ValueError, match="only one of .* and the series gives UTC offsets"):
        dplqr.Vendor(source).answer(request, series)


def test_a_stamp_between_steps_is_named_with_the_step_before_it():
    series = series_of("h", None)
    clock, late = clock_after(series[:20]), series[30:].shift(freq="10min")
    for use in (
        lambda: clock.align("rows", stamped("rows", late), clock.stamps(0, 50)),
        lambda: clock.following("rows", late, 20),
        lambda: clock.position("rows", late.index[0]),
    ):
        with pytest.raises(ValueError, match="29 06:10:00, between two steps.*29 06:00:00$"):
            use()


def test_a_time_with_no_zone_is_in_the_zone_that_the_series_came_in():
    clock = Clock.at(regular("series", series_of("h", "Asia/Tokyo")))
    assert clock.position("it", clock.time("it", "2024-03-28 07:00")) == 7


def test_a_history_read_in_utc_goes_on_with_or_without_a_zone():
    series = series_of("h", None)
    history = series[:20].copy()
    history.attrs["utc"] = True
    clock = clock_after(history)
    assert clock.real(clock.stamps(0, 1))[0].isoformat() == "2024-03-28T20:00:00+00:00"
    for rows in (series[20:], series[20:].tz_localize("UTC").tz_convert("Asia/Tokyo")):
        assert clock.table("rows", rows)["Load"].tolist() == list(range(20, 100))
