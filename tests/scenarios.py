"""Made-up series and vendors: a scenario file, and the same kinds as DataFrames."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import dplqr

SCENARIO = """\
budget = 2

[series]
file = "demand.csv"

[system]
horizon = 3

[split]
test = 2024-02-10

[plan]
sample = "exact"

[[sources]]
name = "=1+1 <b>$\\\\frac$</b>"
file = "vendor.csv"
window = 2
scope = "entry"
max_epsilon = 60
steepness = 4
midpoint = 1

[[sources]]
name = "regression"
forecaster = "linear"
window = 6
scope = "entry"
max_epsilon = 8
steepness = 2
midpoint = 0.5
"""


def write_scenario(folder):
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", periods=1300, freq="h", name="time")
    cycle = 100 + 30 * np.sin(np.arange(1300) * np.pi / 12)[:, None]
    demand = pd.DataFrame(cycle + rng.normal(0, 15, (1300, 2)), hours, ["north", "=south"]).round(2)
    demand.to_csv(folder / "demand.csv")
    offers = [
        (demand + rng.normal(0, 2, demand.shape))
        .round(2)
        .assign(issued=hours - pd.Timedelta(hours=k))
        for k in range(3)
    ]
    pd.concat(offers).rename_axis("target").to_csv(folder / "vendor.csv")
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


def weekly_series(seed, length=2400, width=2, memory=0.9):
    """A daily and a weekly wave, plus AR(1) surprises with steps of variance one."""
    t = np.arange(length)[:, None]
    surprises = lfilter(
        [1], [1, -memory], np.random.default_rng(seed).normal(size=(length, width)), axis=0
    )
    values = 50 + 5 * np.sin(t * np.pi / 12) + 3 * np.sin(t * np.pi / 84) + surprises
    hours = pd.date_range("2024-01-01", periods=length, freq="h", name="time")
    return pd.DataFrame(values, hours, [f"zone {k}" for k in range(width)])


def offers(series, horizon, forecast):
    """A vendor's table, from a function of the values, the issue steps and the target steps."""
    origins = np.arange(200, len(series) - horizon + 1)
    issued, target = origins.repeat(horizon), np.add.outer(origins, range(horizon)).ravel()
    table = pd.DataFrame(forecast(series.to_numpy(), issued, target), columns=series.columns)
    return table.assign(issued=series.index[issued], target=series.index[target])


def study_of(series, forecasts="linear", horizon=3, **settings):
    """A study with one source, whose noise is small at a budget of 3."""
    system = dplqr.LQR(np.eye(series.shape[1]), 1, -1, 1, 1, horizon)
    vendor = dplqr.Source(200, 3, 1.5, window=24, name="<b>$x$</b>"), forecasts
    return dplqr.Study(series, system, [vendor], **{"test": 0.3} | settings)


def counted_parts(seed, length=2400, shares=(0.5, 0.3, 0.2)):
    """Poisson counts of several sources, whose common rate is a weekly series."""
    rate, rng = 4 * (weekly_series(seed, length, memory=0.95) - 25), np.random.default_rng(seed)
    return [rate * 0 + rng.poisson(share * rate) for share in shares]
