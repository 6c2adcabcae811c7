"""A made-up scenario of any length: 11 hourly series, two regressions and a vendor's file."""

from pathlib import Path

import numpy as np
import pandas as pd

_SOURCE = """[[sources]]
scope = "entry"
max_epsilon = 20
steepness = 2
midpoint = 1
window = {}
{}
"""


def write_scenario(folder: Path, years: int) -> Path:
    """Write the series, the vendor's forecasts and the scenario; return the scenario's path."""
    rng, hours = np.random.default_rng(0), pd.date_range("1970", periods=8766 * years, freq="h")
    cycle = 1000 + 300 * np.sin(np.arange(len(hours)) * np.pi / 12)[:, None]
    values = cycle + rng.normal(0, 50, (len(hours), 11))
    series = pd.DataFrame(values, hours, [f"zone {k}" for k in "ABCDEFGHIJK"]).round(1)
    series.to_csv(folder / "series.csv", index_label="time")
    vendor = (series + rng.normal(0, 20, series.shape)).round(1)
    vendor["issued"] = hours.floor("D") - pd.Timedelta(days=1)
    vendor.to_csv(folder / "vendor.csv", index_label="target")
    text = "budget = 3\n[series]\nfile = 'series.csv'\n[system]\nhorizon = 5\n[split]\ntest = 0.2\n"
    text += "[plan]\nsample = 'exact'\n"
    text += "".join(_SOURCE.format(window, "forecaster = 'linear'") for window in (24, 6))
    (path := folder / "scenario.toml").write_text(text + _SOURCE.format(1, "file = 'vendor.csv'"))
    return path
