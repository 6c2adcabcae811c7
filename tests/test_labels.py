"""pandas objects are lined up by their labels or refused, and masked values are never data."""

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.forecasting.windows import futures, seasonal_mean
from scenarios import study_of, weekly_series

RNG = np.random.default_rng(0)
SYSTEM = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3)
PSI, DAYS = SYSTEM.regret_matrix, pd.date_range("2024-01-01", periods=80)
TRUTH, PRIOR = (pd.DataFrame(RNG.normal(size=(80, 6)), DAYS, list("uvwxyz")) for _ in range(2))
FORECASTS = [TRUTH + RNG.normal(0, size, TRUTH.shape) for size in (0.1, 1)]
SOURCES = [dplqr.Source(40, 1, 1, name=name) for name in "ab"]
FUSION = dplqr.LinearFusion.fit(PSI, TRUTH, FORECASTS, PRIOR)
PLAN = dplqr.allocate(FUSION, SOURCES, 2)

CALLS = {
    "paper": lambda t, f, _: dplqr.IndependentFusion.fit(PSI, t, f).covariances,
    "correlated": lambda t, f, _: dplqr.CorrelatedFusion.fit(PSI, t, f).moments.covariance,
    "linear": lambda t, f, p: dplqr.LinearFusion.fit(PSI, t, f, p).moments.covariance,
    "symbol": lambda t, f, p: dplqr.SymbolCode.fit(PSI, t, f[0], p, 3).levels,
    "score": lambda t, f, _: dplqr.score(PSI, t, f[0]).regret,
    "backtest": lambda t, f, p: dplqr.backtest(PLAN, PSI, t, f, p).regret,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_frames_in_any_order_give_the_result_of_arrays(call):
    expected = call(TRUTH.to_numpy(), np.array(FORECASTS), PRIOR.to_numpy())
    mixed = [FORECASTS[0][::-1], FORECASTS[1].iloc[:, ::-1]]
    np.testing.assert_allclose(call(TRUTH, mixed, PRIOR.sample(frac=1, random_state=0)), expected)
    with pytest.raises(ValueError, match="has the label 2024-03-21"):
        call(TRUTH, [x.shift(freq="D") for x in FORECASTS], PRIOR)
    with pytest.raises(ValueError, match="sort_index"):
        call(TRUTH.to_numpy(), mixed, PRIOR)
    with pytest.raises(ValueError, match="masked"):
        call(TRUTH, [np.ma.masked_greater(x.to_numpy(), 1) for x in FORECASTS], PRIOR)


def test_labels_in_other_forms():
    forecast, expected = FORECASTS[0], dplqr.score(PSI, TRUTH, FORECASTS[0]).regret
    for other in (
        forecast.set_axis(DAYS.astype(str)),
        forecast.to_period(),
        forecast.rename(columns=str.upper),
        forecast.set_index([DAYS.floor("7D"), DAYS]),
    ):
        np.testing.assert_allclose(dplqr.score(PSI, TRUTH, other.iloc[::-1, ::-1]).regret, expected)
    with pytest.raises(ValueError, match="row numbers"):
        dplqr.score(PSI, TRUTH.reset_index(drop=True), forecast.reset_index(drop=True)[::-1])


def test_releases_by_name_and_as_tables():
    a, b, prior = (x.iloc[0].to_numpy() for x in (*FORECASTS, PRIOR))
    expected, named = PLAN.combine([a, b], prior), pd.DataFrame({"b": b, "a": a})
    tables = [pd.DataFrame(x.reshape(3, 2), DAYS[:3], ["n", "s"]) for x in (a, b)]
    for releases in (
        {"b": b, "a": a},
        named,
        named.T,
        [named["b"], named["a"]],
        np.reshape([a, b], (2, 3, 2)),
        [tables[0][::-1], tables[1]],
    ):
        np.testing.assert_allclose(PLAN.combine(releases, prior), expected)
    np.testing.assert_allclose(PLAN.combine([a, b], prior.reshape(3, 2)), expected)
    with pytest.raises(ValueError, match="series in different orders"):
        PLAN.combine([tables[0], tables[1][["s", "n"]]], prior)
    for releases in ({"a": a}, named.rename(columns={"a": "c"})):
        with pytest.raises(ValueError, match="give one for each of"):
            PLAN.combine(releases, prior)


def test_a_studys_plan_and_bounds_go_by_name():
    series = weekly_series(0, 700)
    bounds = pd.DataFrame([[10, 90], [0, 100]], ["zone 1", "zone 0"])
    plan = study_of(series, bounds=bounds).run(1).plan
    assert plan.bounds[:, :2].T.tolist() == [[0, 100], [10, 90]]
    table = plan.forecaster.predict(series) + 1
    expected = plan.forecast(series, [table])
    for releases in (
        table.to_numpy()[None],
        {"<b>$x$</b>": table.iloc[::-1, ::-1]},
        [table.set_axis(["9:00", "10:00", "11:00"])],
        [table.unstack()],
    ):
        np.testing.assert_allclose(
            plan.forecast(series.rename(columns=str.upper), releases), expected
        )


def test_where_a_rows_position_is_its_time():
    with pytest.raises(ValueError, match="sort_index"):
        SYSTEM.actions(0, TRUTH.iloc[2::-1, :2])
    with pytest.raises(ValueError, match="sort_index"):
        futures(TRUTH[::-1], [0], 2)
    assert seasonal_mean(np.ma.masked_equal([1, -9999, 3], -9999), 1, 1) == 2


def test_a_labelled_system_and_labelled_bounds():
    A, Q = (pd.DataFrame(x, list("xv"), list("xv")) for x in ([[1, 1], [0, 1]], np.diag([1, 5])))
    mixed = dplqr.LQR(A, pd.Series({"v": 1, "x": 0}), -1, Q.iloc[::-1, ::-1], 1, 3)
    plain = dplqr.LQR(A.to_numpy(), [0, 1], -1, Q.to_numpy(), 1, 3)
    np.testing.assert_array_equal(mixed.regret_matrix, plain.regret_matrix)
    sent = dplqr.release(pd.Series({"a": 5, "b": 500}), 1e9, (0, pd.Series({"b": 900, "a": 9})))
    np.testing.assert_allclose(sent, [5, 500], atol=0.01)


def test_a_flat_b_is_one_action():
    A = [[1, 0.1], [0, 1]]
    flat, column = (dplqr.LQR(A, B, -1, 1, 1, 4) for B in ([0, 1], [[0], [1]]))
    np.testing.assert_array_equal(flat.regret_matrix, column.regret_matrix)


def test_a_plan_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    PLAN.save("~/plan.json")
    assert (tmp_path / "plan.json").exists() and dplqr.Plan.load("~/plan.json").names == ["a", "b"]
