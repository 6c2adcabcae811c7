"""The study warns of leaks, shifts and strays, and is silent about honest vendors."""

import numpy as np
import pandas as pd
import pytest

from readers import noted
from scenarios import offers, study_of, weekly_series


def blurred(values, size=0.5):
    return values + np.random.default_rng(1).normal(0, size, values.shape)


def notes_on(forecast, seed=0, horizon=3, **shape):
    series = weekly_series(seed, 700, **shape)
    table = offers(series, horizon + 1, forecast)
    return noted(study_of, series, table, horizon, bounds=[0, 100])[1]


@pytest.mark.parametrize("memory", [0, 0.9, 0.98])
@pytest.mark.parametrize(
    "forecast",
    [
        lambda y, issued, _: y[issued - 1],
        lambda y, issued, target: 50 + (y[issued - 1] - 50) * 0.9 ** (1 + target - issued)[:, None],
        lambda y, _, target: y[target - 24],
        lambda y, _, target: blurred(y[target], 0.1),
        lambda y, _, target: blurred(y[target], 3),
        lambda y, _, target: np.full(y[target].shape, 50),
    ],
)
def test_honest_vendors_raise_no_alarm(forecast, memory):
    assert [notes_on(forecast, seed, memory=memory) for seed in range(3)] == [""] * 3


@pytest.mark.parametrize(
    ("forecast", "note"),
    [
        (lambda y, _, target: y[target], "'zone 0' at a lead of 0 steps match"),
        (lambda y, _, target: y[target].round(2), "too well"),
        (lambda y, _, target: y[target].round(), "too well"),
        (lambda y, _, t: np.where(t[:, None] < 490, blurred(y[t]), y[t]), "too well"),
        (lambda y, _, target: 0.8 * y[target] + 3, "too well"),
        (lambda y, _, target: blurred(y[target]) * [1, 0] + y[target] * [0, 1], "'zone 1' at"),
        (
            lambda y, issued, target: np.where((target - issued == 2)[:, None], y[target], 50),
            "a lead of 2 steps",
        ),
        (lambda y, _, target: blurred(y[target - 1]), "one step later"),
        (lambda y, _, target: blurred(y[np.minimum(target + 1, 699)]), "one step earlier"),
        (lambda y, issued, target: blurred(y[issued - (target == issued)]), "step 1 of a window"),
    ],
)
def test_leaks_and_shifts_are_reported(forecast, note):
    assert note in notes_on(forecast)


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("decay", [1, 0.9])
def test_a_cutoff_taken_for_an_issue_time(decay, every):
    series = weekly_series(0, 900)
    table = offers(series, 6, lambda y, i, t: 50 + (y[i - 1] - 50) * decay ** (1 + t - i)[:, None])
    table = table[table["issued"].dt.hour % every == 0]
    leaky = table.assign(issued=table["issued"] - pd.Timedelta("1h"))
    assert "give away" in noted(study_of, series, leaky, bounds=[0, 100])[1]
    honest = table[table["issued"] < table["target"]]
    assert noted(study_of, series, honest, bounds=[0, 100])[1] == ""


@pytest.mark.parametrize(("shift", "note"), [(0, "too well"), (1, "shifted")])
def test_one_bad_value_hides_nothing(shift, note):
    assert note in notes_on(lambda y, _, t: np.where(t[:, None] == 400, 1e6, 1.01 * y[t - shift]))


def test_a_shift_is_seen_with_a_horizon_of_one():
    assert "shifted" in notes_on(lambda y, _, target: blurred(y[target - 1]), horizon=1)


def test_nights_of_zeros_are_not_a_match():
    series = (weekly_series(0, 900) - 53).clip(lower=0)
    table = offers(series, 3, lambda y, _, target: blurred(y[target]) * (y[target] > 0))
    assert noted(study_of, series, table, bounds=[-2, 20])[1] == ""


def test_one_outlier_does_not_set_the_bounds():
    series = weekly_series(0, 900)
    spoilt, gappy = series.copy(), series.copy()
    spoilt.iloc[300, 0], gappy.iloc[300, 0] = 5000, np.nan
    (found, notes), (expected, _) = (noted(study_of, x) for x in (spoilt, gappy))
    assert "'zone 0' has 5000 at 2024-01-13 12:00:00" in notes
    np.testing.assert_array_equal(found.free["free"], expected.free["free"])
    kept, notes = noted(study_of, spoilt, bounds=[0, 5000])
    assert "it is kept" in notes and "gap" not in notes


def test_an_outlier_among_small_counts():
    series = weekly_series(0, 900) * 0 + np.random.default_rng(0).poisson(1, (900, 2))
    series.iloc[300, 0] = 5000
    assert noted(study_of, series)[0].samples.forecaster.scaling.bounds.max() < 10


def test_peaks_that_recur_are_data():
    series = weekly_series(0, 900)
    series.iloc[::24] *= 10
    assert noted(study_of, series)[1] == ""


def test_a_vendors_columns_are_matched_by_what_they_say():
    series = weekly_series(0, 700)
    table = offers(series, 3, lambda y, _, target: blurred(y[target]))
    actuals = offers(series, 3, lambda y, _, target: y[target])
    expected = study_of(series, table).samples.test.forecasts
    renamed = table.rename(columns={"zone 0": "Zone 0 forecast", "zone 1": "ZONE 1"})
    for each in (renamed[::-1], renamed.assign(**{"zone 0": actuals["zone 0"]})):
        np.testing.assert_array_equal(
            noted(study_of, series, each)[0].samples.test.forecasts, expected
        )


def test_a_finer_vendor_is_reported():
    series = weekly_series(0, 700)
    table = offers(series, 3, lambda y, _, target: blurred(y[target]))
    table = pd.concat([table, table.assign(target=table["target"] + pd.Timedelta("30min"))])
    assert "set step" in noted(study_of, series, table)[1]
