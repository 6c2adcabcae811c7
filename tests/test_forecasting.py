import sys

import numpy as np
import pytest

import dplqr
from dplqr.forecasting.networks import ARCHITECTURES
from dplqr.forecasting.windows import Scaling, futures, pasts, rolling_seasonal_mean, seasonal_mean
from problems import random_sources, sample

STEPS = np.arange(400)
WAVES = 0.5 + 0.4 * np.column_stack([np.sin(STEPS / 2), np.cos(STEPS / 3)])


def test_windows_are_time_major_and_stay_inside():
    series = np.arange(12).reshape(6, 2)
    assert futures(series, [2], 2).tolist() == [[4, 5, 6, 7]]
    assert pasts(series, [2], 2).tolist() == [[[0, 1], [2, 3]]]
    with pytest.raises(ValueError, match="origins need steps -1 to 1"):
        pasts(series, [2], 3)


def test_seasonal_means_skip_gaps_and_never_look_ahead():
    series = [1, 10, 3, np.nan, 5, 30, 7]
    assert seasonal_mean(series, 2, 3).ravel().tolist() == [4, 20, 4]
    rolling = rolling_seasonal_mean(series, 2).ravel()
    np.testing.assert_equal(rolling, [np.nan, np.nan, 1, 10, 2, 10, 3])


def test_scaling_survives_a_constant():
    values = np.array([[1.0, 5], [3, 5]])
    scaling = Scaling.fit(values)
    assert scaling.apply(values).tolist() == [[0, 0], [1, 0]]
    assert scaling.undo(scaling.apply(values)).tolist() == values.tolist()


def held_out_error(model):
    train, test = np.arange(10, 300), np.arange(300, 390)
    model.fit(pasts(WAVES, train, 10), futures(WAVES, train, 3))
    return np.abs(model.predict(pasts(WAVES, test, 10)) - futures(WAVES, test, 3)).mean()


def test_regression_continues_sine_waves_exactly():
    assert held_out_error(dplqr.LinearForecaster(2)) < 1e-10
    with pytest.raises(ValueError, match="not fitted"):
        dplqr.LinearForecaster(2).predict(np.zeros((1, 2, 2)))


@pytest.mark.needs("tsai")
@pytest.mark.parametrize("name", ARCHITECTURES)
@pytest.mark.slow
def test_networks_learn_and_keep_the_layout(name):
    guessing_the_mean = np.abs(WAVES - 0.5).mean()
    model = dplqr.NetworkForecaster(name, epochs=60 if name == "GRUPlus" else 20, progress=False)
    assert held_out_error(model) < guessing_the_mean / 2


@pytest.mark.needs("tsai")
def test_a_seed_fixes_training():
    errors = [
        held_out_error(dplqr.NetworkForecaster("GRUPlus", epochs=1, seed=seed, progress=False))
        for seed in (0, 0, 1)
    ]
    assert errors[0] == errors[1] != errors[2]


def test_without_tsai_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "tsai.tslearner", None)
    with pytest.raises(ImportError, match="-m pip install fastai==.* torch==.* tsai=="):
        held_out_error(dplqr.NetworkForecaster("GRUPlus"))


def test_backtest_regret_is_the_extra_cost_of_a_rollout():
    rng, system = np.random.default_rng(0), dplqr.LQR(np.eye(2), 1, -1, 1, 1, 2)
    truth, forecasts, _ = sample(rng, size=20)
    fusion = dplqr.IndependentFusion.fit(system.regret_matrix, truth, forecasts)
    plan = dplqr.allocate(fusion, random_sources(rng, 3), 1)
    test = dplqr.backtest(plan, fusion.psi, truth, forecasts, clip=(0, 1))
    assert (test.forecast.min(), test.forecast.max()) == (0, 1)
    for series, forecast, regret, error in zip(truth, *vars(test).values(), strict=True):
        paid, best = (system.cost(1, system.actions(1, f), series) for f in (forecast, series))
        assert regret == pytest.approx(paid - best)
        assert error == pytest.approx(np.hypot.reduce(forecast - series))


@pytest.mark.parametrize("repeat", [1, 1e-3, 1e-6, 0])
def test_regression_matches_lstsq_however_nearly_inputs_repeat(repeat):
    rng = np.random.default_rng(0)
    past = rng.normal(size=(200, 1, 2)) + repeat * rng.normal(size=(200, 4, 2))
    future, inputs = rng.normal(size=(200, 3)), np.c_[past.reshape(200, -1), np.ones(200)]
    found = dplqr.LinearForecaster(4).fit(past, future).predict(past)
    np.testing.assert_allclose(found, inputs @ np.linalg.lstsq(inputs, future)[0], atol=1e-7)
