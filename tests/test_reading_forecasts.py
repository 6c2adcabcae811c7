"""read_forecasts finds the issue and target times and fills nothing."""

import numpy as np
import pandas as pd
import pytest

from dplqr.reading import SeriesError, SeriesWarning, read_forecasts
from readers import from_text, noted

ISSUED = pd.date_range("2024-01-12 22:00", periods=3, freq="h", unit="us").repeat(2)
TARGET = ISSUED + pd.to_timedelta([0, 1] * 3, unit="h").as_unit("us")
INDEX = pd.MultiIndex.from_arrays([ISSUED, TARGET], names=["issued", "target"])
CLEAN = pd.DataFrame({"a": np.arange(6.0), "b": 20_000.5 + np.arange(6)}, INDEX)
FLAT = CLEAN.reset_index()


@pytest.fixture
def read(tmp_path):
    def read(frame, **options):
        frame.to_csv(tmp_path / "vendor.csv", index=False, date_format="%m/%d/%Y %H:%M")
        return read_forecasts(tmp_path / "vendor.csv", **options)

    return read


@pytest.mark.parametrize(
    "names", [("issued", "target"), ("RunTime", "valid_time"), ("origin", "ds")]
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 1, 0, 3]])
def test_time_columns_are_found_by_name(read, names, order):
    frame = FLAT.set_axis([*names, "a", "b"], axis=1).iloc[::-1, order]
    pd.testing.assert_frame_equal(read(frame), CLEAN)


def test_long_layout(read):
    pd.testing.assert_frame_equal(read(FLAT.melt(["issued", "target"], var_name="zone")), CLEAN)


def test_dates_and_hours_apart(read):
    times = {"Issue date": ISSUED.date, "Issue hour": ISSUED.hour}
    times |= {"Delivery date": TARGET.date, "Delivery hour": TARGET.strftime("%H:%M")}
    frame = pd.DataFrame(times).join(FLAT[["a", "b"]])
    pd.testing.assert_frame_equal(read(frame), CLEAN)
    options = {"issued": list(times)[:2], "target": list(times)[2:]}
    pd.testing.assert_frame_equal(read(frame, **options), CLEAN)


def test_one_column_settles_the_day_order_for_both(read):
    assert read(FLAT[:4]).index.equals(INDEX[:4])


def test_blanks_stay_and_repeats_merge(read):
    frame = pd.concat([FLAT, FLAT[1:2].assign(a=3.0)]).replace({"a": {0.0: np.nan}})
    with pytest.warns(SeriesWarning) as caught:
        result = read(frame)
    np.testing.assert_array_equal(result["a"], [np.nan, 2, 2, 3, 4, 5])
    assert "1 blank cell" in str(caught[0].message)
    assert "1 repeated stamp" in str(caught[1].message)


def test_a_lead_column_is_not_a_series(read):
    with pytest.warns(SeriesWarning, match="dropped 'horizon'"):
        pd.testing.assert_frame_equal(read(FLAT.assign(horizon=[0, 1] * 3)), CLEAN)


def test_time_columns_that_cannot_be_told_apart(read):
    crossing = FLAT.assign(target=TARGET[::-1]).set_axis(list("pqab"), axis=1)
    for frame in (crossing, FLAT.drop(columns="issued")):
        with pytest.raises(SeriesError, match="set issued and target"):
            read(frame)
    with pytest.raises(SeriesError, match="'target' comes after 'issued' in 3 rows"):
        read(FLAT, issued="target", target="issued")
    with pytest.warns(SeriesWarning, match="kept as written"):
        assert len(read(crossing, issued="p")) == 6


@pytest.mark.parametrize("step", ["15min", "h", "D", "B", "W-SUN", "MS", "ME"])
@pytest.mark.parametrize(("name", "options"), [("cutoff", {}), ("origin", {"cutoff": "origin"})])
def test_a_forecast_starts_a_step_after_its_cutoff(tmp_path, step, name, options):
    stamps, seen = pd.date_range("2024-01-01", periods=12, freq=step), np.arange(8).repeat(3)
    table = pd.DataFrame({"ds": stamps[seen + [1, 2, 3] * 8], name: stamps[seen], "ETS": 1.0})
    frame, notes = from_text(tmp_path, table.to_csv(), read_forecasts, **options)
    assert list(frame.index) == list(zip(stamps[seen + 1], table["ds"], strict=True))
    assert "last stamp seen" in notes


def test_a_cutoff_is_labelled_as_the_targets_are(tmp_path):
    text = (
        "ds,yhat,cutoff\n2024-01-12 11:00,1,2024-01-12 10:00\n2024-01-12 12:00,2,2024-01-12 10:00"
    )
    frame, _ = from_text(tmp_path, text, read_forecasts, hour_ending=True)
    assert frame.index[0] == (pd.Timestamp("2024-01-12 10:00"),) * 2


def test_a_cutoff_between_two_steps(tmp_path):
    text = "ds,yhat,cutoff\n2024-01-03,1,2024-01-02 12:00\n2024-01-04,2,2024-01-02 12:00"
    assert (
        from_text(tmp_path, text, read_forecasts)[0].index[0] == (pd.Timestamp("2024-01-03"),) * 2
    )


@pytest.mark.parametrize(
    ("header", "cells", "issued"),
    [
        ("issued", "2024-01-12 10:00", "10:00"),
        ("issue date,issue time", "2024-01-12,10:00", "10:00"),
        ("issue date,issue hour", "2024-01-12,10", "10:00"),
    ],
)
@pytest.mark.parametrize(("target", "form"), [("target", " {}:00"), ("target,hour", ",{}")])
def test_hour_ending_moves_only_the_targets(tmp_path, header, cells, issued, target, form):
    rows = [f"{cells},2024-01-12{form.format(hour)},1" for hour in (11, 12)]
    text = "\n".join([f"{header},{target},x", *rows])
    frame, _ = from_text(tmp_path, text, read_forecasts, hour_ending=True)
    assert frame.index[1] == (
        pd.Timestamp(f"2024-01-12 {issued}"),
        pd.Timestamp("2024-01-12 11:00"),
    )


@pytest.mark.parametrize(("at", "hours"), [(None, 0), ("10:30", 10.5), ("24:00", 24)])
def test_an_issue_date_without_a_time(tmp_path, at, hours):
    text = "issued,target,x\n2024-01-12,2024-01-13 01:00,1"
    frame, notes = from_text(tmp_path, text, read_forecasts, issued_at=at)
    assert frame.index[0][0] == pd.Timestamp("2024-01-12") + pd.Timedelta(hours=hours)
    assert ("set issued_at" in notes) == (at is None)


def test_a_coarsened_step_is_known_when_its_last_part_is(tmp_path):
    table = pd.DataFrame({"x": range(8)}, pd.date_range("2024-01-13", periods=8, freq="15min"))
    frame, _ = from_text(tmp_path, table.to_csv(), read_forecasts, lead="1D", step="1h")
    assert frame["x"].to_dict() == {
        (pd.Timestamp(f"2024-01-12 {k}:45"), pd.Timestamp(f"2024-01-13 {k}:00")): 1.5 + 4 * k
        for k in (0, 1)
    }


@pytest.mark.parametrize(
    ("time", "names", "kept"),
    [
        ("cutoff", "yhat,yhat_lower,yhat_upper,y", "yhat"),
        ("cutoff", "y,AutoETS,AutoETS-lo-90,AutoETS-hi-90", "AutoETS"),
        ("cutoff", "y,AutoETS,Naive", "AutoETS,Naive"),
        ("cutoff", "y", "y"),
        ("issued", "x,y", "x,y"),
        ("issued", "Day-ahead Total Load Forecast [MW],Actual Total Load [MW]", None),
        ("issued", "north_forecast,north,south_forecast,south", "north_forecast,south_forecast"),
        ("issued", "load,load_actual", "load"),
        ("issued", "load,observed", "load"),
        ("issued", "p10,p50,p90", "p50"),
        ("issued", "0.1,0.5,0.9", "0.5"),
        ("issued", "a_q10,a_q50,a_q90,b_q10,b_q50,b_q90", "a_q50,b_q50"),
        ("issued", "forecast,lower,upper", "forecast"),
        ("issued", "forecast_load,lower_bound,upper_bound", None),
        ("issued", "load forecast,Lo 80,Hi 80", None),
        ("issued", "load,Lower Confidence Bound,Upper Confidence Bound", None),
        ("issued", "a,b,lower_limit_a,upper_limit_a,lower_limit_b,upper_limit_b", "a,b"),
        ("issued", "lower town,upper town,town", "lower town,upper town,town"),
        ("issued", "lower,upper,p1,p2,p3", "lower,upper,p1,p2,p3"),
    ],
)
def test_the_forecast_is_told_from_what_stands_beside_it(tmp_path, time, names, kept):
    names, kept = names.split(","), (kept or names.split(",")[0]).split(",")
    table = pd.DataFrame(np.arange(6.0 * len(names)).reshape(6, -1), INDEX, names)
    text = table.to_csv(index_label=[time, "ds"])
    frame, notes = from_text(tmp_path, text, read_forecasts)
    assert frame.to_dict("list") == table[kept].to_dict("list")
    assert all(repr(name) in notes for name in names if name not in kept)
    assert list(from_text(tmp_path, text, read_forecasts, columns=names)[0]) == names


@pytest.mark.parametrize("ids", [["H1"], [7], ["H1", "H2"], [7, 8]])
def test_a_backtest_of_several_models_and_series(ids):
    parts = [
        pd.DataFrame({"unique_id": x, "ds": TARGET, "cutoff": ISSUED - pd.Timedelta("1h")}).assign(
            y=0.5, ETS=k + np.arange(6.0), Naive=9.5
        )
        for k, x in enumerate(ids)
    ]
    expected = np.add.outer(range(6), range(len(ids)))
    one, _ = noted(read_forecasts, pd.concat(parts).drop(columns="Naive"))
    chosen, _ = noted(read_forecasts, pd.concat(parts), value="ETS")
    for frame in (one, chosen):
        assert frame.index.equals(INDEX) and (frame == expected).all(axis=None)


def test_a_header_that_says_utc_beside_one_that_says_local(tmp_path):
    text = "issued_local,target_utc,x\n2024-01-13 06:00,2024-01-13 12:00,1\n"
    text += "2024-01-13 06:00,2024-01-13 13:00,1"
    with pytest.raises(SeriesError, match="set timezone"):
        from_text(tmp_path, text, read_forecasts)
    frame, _ = from_text(tmp_path, text, read_forecasts, timezone="US/Eastern")
    assert frame.index[0] == (pd.Timestamp("2024-01-13 11:00"), pd.Timestamp("2024-01-13 12:00"))


def test_a_column_for_each_hour(tmp_path):
    hours = pd.date_range("2024-01-13", periods=48, freq="h")
    table = pd.DataFrame(np.arange(48).reshape(2, 24), hours[::24]).rename(
        columns=lambda k: f"HE{k + 1}"
    )
    frame, _ = from_text(tmp_path, table.to_csv(index_label="date"), read_forecasts, lead="1D")
    assert frame["value"].droplevel(0).to_dict() == dict(zip(hours, range(48), strict=True))


def test_rows_that_a_column_of_numbers_tells_apart_are_never_averaged(tmp_path):
    table = pd.concat(
        FLAT.assign(zone=zone, q=q, a=FLAT.a + q) for zone in "EW" for q in (0.1, 0.5, 0.9)
    )
    with pytest.raises(SeriesError, match="differ in 'zone', 'q'"):
        noted(read_forecasts, table.drop(columns="b"), value="a")
