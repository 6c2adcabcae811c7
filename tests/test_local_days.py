"""Daily windows keep to the local clock, with 23 or 25 hours when it changes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dplqr
from desk import BERLIN, SCENARIO, SYMBOL, buyer_of, fixed, load, miss, said

ZONED = SCENARIO.replace("[purchase]", f'timezone = "{BERLIN}"\n[purchase]')
#: The clocks change at night, at midnight, and just before it.
CHANGES = [
    (BERLIN, "2024-03-31", 23),
    (BERLIN, "2024-10-27", 25),
    ("America/New_York", "2024-11-03", 25),
    ("America/Santiago", "2024-09-08", 23),
    ("America/Santiago", "2024-04-06", 25),
    ("America/Nuuk", "2024-03-30", 23),
]


def around(zone, date, step="h"):
    """Forty days before a date, that day, and three more."""
    series = load(44, pd.Timestamp(date) - pd.Timedelta(days=40), zone, step=step)
    return series, [rows for _, rows in series.groupby(series.index.date)]


def day_ahead(table):
    """Each day's forecasts, issued at noon the day before."""
    noon = table.index.tz_localize(None).normalize() - pd.Timedelta(hours=12)
    return table.assign(issued=noon.tz_localize(table.index.tz), target=table.index)


@pytest.mark.parametrize(("zone", "date", "hours"), CHANGES)
@pytest.mark.parametrize(("step", "per_hour"), [("h", 1), ("15min", 4)])
def test_each_window_is_a_calendar_day(zone, date, hours, step, per_hour, tmp_path):
    _, days = around(zone, date, step)
    purchase = dplqr.Purchase(24 * per_hour, hours=1 / per_hour)
    buyer = buyer_of(pd.concat(days[:39]), controller=purchase)
    assert len(days[40]) == hours * per_hour
    for rows in days[39:]:
        (request,) = buyer.ask(rows.index[0])
        assert list(request.stamps) == [stamp.isoformat() for stamp in rows.index]
        assert list(buyer.predict().index) == list(rows.index)
        buyer.save(tmp_path / "buyer.npz")
        buyer = dplqr.Buyer.load(tmp_path / "buyer.npz")
        buyer.observe(rows)
        assert buyer.window[0] == rows.index[-1] + rows.index.freq


@pytest.mark.needs("opendp")
@pytest.mark.parametrize(("zone", "date", "hours"), CHANGES[:2])
@pytest.mark.parametrize(
    "terms",
    [
        {"epsilon": 1e6, "scope": "record"},
        {"epsilon": 1e5, "scope": "entry"},
        {"epsilon": 1, "mechanism": "gaussian", "customer": 1e-4, "per_year": 366},
        {"epsilon": 30, "mechanism": "symbol", "scope": "record"},
    ],
)
def test_a_vendor_answers_from_its_day_ahead_file_as_in_a_replay(zone, date, hours, terms):
    series, days = around(zone, date)
    source, table = fixed(**terms), day_ahead(said(series))
    buyer = buyer_of(pd.concat(days[:39]), source)
    played = dplqr.replay(buyer, [table], series, 24)
    assert list(played.stamps) == [rows.index[0] for rows in days[39:]]
    vendor = dplqr.Vendor(source, entries=24)
    for rows, replayed in zip(days[39:], played.forecast, strict=True):
        bid = buyer.predict([vendor.answer(request, table) for request in buyer.ask()])
        np.testing.assert_allclose(bid["load"], replayed[rows.index.hour], atol=0.3)
        buyer.observe(rows)
    epsilons = vendor.releases()["epsilon"].to_numpy()
    assert epsilons[1] == pytest.approx(
        epsilons[0] * (23 / 24) ** (hours < 24 and source.scope == "entry")
    )


@pytest.mark.needs("opendp")
def test_a_long_day_buys_no_more_epsilon_and_a_forged_one_no_more_hours():
    series, days = around(BERLIN, "2024-10-27")
    source = fixed(1, scope="entry")
    (request,) = buyer_of(pd.concat(days[:40]), source).ask()
    vendor = dplqr.Vendor(source, entries=24)
    with pytest.raises(ValueError, match="ε of 25, which is too much"):
        vendor.answer(replace(request, epsilon=25), series)
    stamps = [stamp.isoformat() for stamp in pd.concat(days[40:42]).index[:26]]
    with pytest.raises(ValueError, match="asks for 26 entries"):
        vendor.answer(replace(request, stamps=stamps), series)
    assert vendor.answer(request, series).epsilon == 24


@pytest.mark.needs("opendp")
@pytest.mark.parametrize(("zone", "date", "hours"), CHANGES[:2])
def test_counts_of_a_changed_day_are_read(zone, date, hours):
    series, days = around(zone, date)
    source = dplqr.Source(2, 2, 1, mechanism="counts")
    buyer = buyer_of(pd.concat(days[:41]), source)
    (request,) = buyer.ask()
    release = dplqr.Vendor(source).answer(request, series.round())
    assert len(release.values) == hours and miss(buyer.predict([release]), series) < 20


def test_the_free_forecast_follows_the_local_clock():
    series = load(200, zone=BERLIN)
    unzoned = series.tz_localize(None)
    unzoned = unzoned.asfreq("h", "bfill")  # the hour that the clocks skip
    local, fixed_in_utc, plain = (
        dplqr.replay(buyer_of(x[: 24 * 60]), [None], x, 24)
        for x in (series, series.tz_convert("UTC"), unzoned)
    )
    np.testing.assert_allclose(local.prior, plain.prior)
    assert local.free[30:].mean() < 0.95 * fixed_in_utc.free[30:].mean()


def test_short_windows_keep_their_length():
    series, _ = around(BERLIN, "2024-10-27")
    buyer = buyer_of(series[: 24 * 40], controller=dplqr.Purchase(4))
    assert list(buyer.window) == list(series.index[24 * 40 :][:4])


@pytest.mark.parametrize(("zone", "date", "hours"), CHANGES[:2])
def test_windows_at_every_hour_start_once_each(zone, date, hours):
    series, days = around(zone, date)
    buyer = buyer_of(pd.concat(days[:40]), controller=dplqr.LQR(1, 1, -1, 1, 1, 24))
    played = dplqr.replay(buyer, [day_ahead(said(series)).assign(issued=series.index[0])], series)
    assert played.stamps.is_unique and played.stamps.is_monotonic_increasing
    assert played.regret.sum() < played.free.sum()


@pytest.mark.parametrize(("zone", "date", "hours"), CHANGES)
def test_a_battery_plans_the_hours_that_the_day_has(zone, date, hours):
    _, days = around(zone, date)
    whole = dplqr.Battery(10, 40, hours)
    np.testing.assert_array_equal(dplqr.Battery(10, 40).actions(days[40]), whole.actions(days[40]))
    assert dplqr.Purchase().regret(days[40] + 1, days[40]) == pytest.approx(hours)
    with pytest.raises(ValueError, match="forecast"):
        dplqr.Battery(10, 40).actions(days[39][:23])


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_a_study_tests_local_days_and_its_plan_and_buyer_go_on(sample, tmp_path):
    series = load(300, zone=BERLIN)
    vendors = [(SYMBOL, day_ahead(said(series)))]
    study = dplqr.Study(series, dplqr.Purchase(24), vendors, test="2024-03-20", sample=sample)
    midnights = pd.date_range("2024-03-20", "2024-10-26", tz=BERLIN)
    assert list(study.stamps) == list(midnights.tz_convert(None))
    report = study.run(1)
    assert report.verdict["worthwhile"] and len(report.buyer.window) == 25
    report.plan.save(tmp_path / "plan.json")
    frozen = dplqr.Plan.load(tmp_path / "plan.json").forecaster.predict(series)
    assert list(frozen.index) == list(report.buyer.window[:24])
    np.testing.assert_allclose(frozen, report.buyer.predict()[:24], atol=3)


@pytest.mark.parametrize("form", ["offsets", "local", "utc"])
def test_the_commands_bid_local_days_from_any_form_of_stamps(desk, form):
    series, days = around(BERLIN, "2024-10-27")
    written = {
        "offsets": series,
        "local": series.tz_localize(None),
        "utc": series.tz_convert("UTC"),
    }
    battery = ZONED.replace("[purchase]", "[battery]\npower = 10\nenergy = 40\nslope = 1")
    desk.ask(written[form][: 24 * 39 + 20], "--start 2024-10-27", battery)
    assert list(desk.bid().index) == [stamp.isoformat() for stamp in days[40].index]
    desk.ask(written[form][: 24 * 41])
    assert desk.bid().index[0] == "2024-10-28T00:00:00+01:00"


def test_a_buyer_that_was_fixed_in_utc_moves_to_the_local_clock(desk):
    series = load(100, zone=BERLIN)
    desk.ask(series[: 24 * 95])
    assert "set timezone" in desk.notes and desk.bid().index[0] == "2024-04-04T23:00:00+00:00"
    desk.ask(series, scenario=ZONED)
    moved = desk.bid()
    assert moved.index[0] == "2024-04-10T00:00:00+02:00"
    desk.ask(options="--buyer new.npz")
    np.testing.assert_allclose(moved, desk.bid("--buyer new.npz"), atol=0.2)
    for zone in ("Europe/London", "Asia/Tokyo", "UTC"):
        Path("s.toml").write_text(ZONED.replace(BERLIN, zone))
        assert "scenario's timezone" in desk("ask s.toml", 1)


def test_a_series_that_was_read_with_a_zone_has_local_days_in_utc(tmp_path):
    series, days = around(BERLIN, "2024-03-31")
    series[: 24 * 39].to_csv(tmp_path / "load.csv")
    with pytest.warns(dplqr.SeriesWarning, match="to UTC"):
        buyer = buyer_of(dplqr.read_series(tmp_path / "load.csv", timezone=BERLIN))
    buyer.ask("2024-03-31")
    assert list(buyer.predict().index) == list(days[40].index.tz_convert(None))


def test_init_and_run_cover_every_local_day(desk):
    series = load(330, zone=BERLIN)
    series.tz_localize(None).to_csv("load.csv")
    day_ahead(said(series)).to_csv("north.csv", index=False)
    desk(f"init load.csv timezone={BERLIN} north.csv")
    report = desk("run scenario.toml --out results")
    assert "nothing for" not in desk.notes and "22:00:00 to 2024-11-24 23:00:00" in report
    series[:-6].tz_localize(None).to_csv("load.csv")
    desk("ask scenario.toml --buyer results/buyer.npz")
    assert desk.bid("--buyer results/buyer.npz").index[0] == "2024-11-26T00:00:00+01:00"
