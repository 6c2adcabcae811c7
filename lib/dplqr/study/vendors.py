"""The sources' forecasts at any origins: from a table of past ones, or from a forecaster."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from ..forecasting.frames import chosen, numbers, plain, zoned
from ..forecasting.networks import ARCHITECTURES, NetworkForecaster
from ..forecasting.regression import Forecaster, LinearForecaster
from ..forecasting.windows import Origins, Scaling, futures, pasts
from .events import Events
from .split import keep

Forecasts = Callable[[Origins], Array]
FORECASTERS = ("linear", *ARCHITECTURES)


def forecaster(kind: Any, window: int, seed: int) -> Forecaster:
    """The built-in forecaster of that name, or a copy of the user's own."""
    if all(hasattr(kind, name) for name in ("window", "fit", "predict")):
        return copy.deepcopy(kind)
    if not isinstance(kind, str):
        raise ValueError(
            "its forecasts must be a DataFrame, a forecaster or a forecaster's name, not a "
            + type(kind).__name__
        )
    check.choice("forecaster", kind, FORECASTERS)
    return (
        LinearForecaster(window) if kind == "linear" else NetworkForecaster(kind, window, seed=seed)
    )


def fitted(
    model: Forecaster, series: Array, on: Origins, horizon: int, delay: int = 0
) -> Forecasts:
    """Fit a forecaster that sees the series ``delay`` steps late."""
    model.fit(pasts(series, on - delay, model.window), futures(series, on, horizon))
    return lambda origins: model.predict(pasts(series, origins - delay, model.window))


def released(
    name: str, origins: Origins, vendors: list[tuple[str, Forecasts]]
) -> tuple[Origins, Array]:
    """The origins that every vendor covers, and the forecasts there, clipped as a release is."""
    for label, vendor in vendors:
        if isinstance(vendor, Offers | Events):
            whole = np.isfinite(vendor(origins).sum(axis=1))
            origins = keep(name, origins, whole, label, vendor.diagnosis(origins))
    forecasts = np.array([vendor(origins) for _, vendor in vendors])
    outside = np.mean(np.abs(forecasts - 0.5) > 0.55, axis=(1, 2))
    for (label, _), share in zip(vendors, outside, strict=True):
        if share > 0.02:
            warnings.warn(
                f"{label}: {share:.0%} of its {name} forecasts lie well outside the bounds and are "
                "clipped; check its units, or widen bounds in [series]",
                stacklevel=2,
            )
    return origins, np.clip(forecasts, 0, 1)


class Offers:
    """For each step of a window, the latest forecast issued no later than the window's start."""

    def __init__(
        self, table: pd.DataFrame, frame: pd.DataFrame, scaling: Scaling, horizon: int
    ) -> None:
        name, times = table.attrs.get("file", "its table"), ["issued", "target"]
        utc = table.attrs.get("utc", False)
        table = table.reset_index([level for level in table.index.names if level in times])
        if not set(times) <= set(table.columns):
            raise ValueError(f"{name} needs the columns or index levels 'issued' and 'target'")
        stamps, zone = {key: zoned(key, table[key], utc) for key in times}, frame.attrs["zone"]
        offers = pd.DataFrame({key: plain(x, zone).as_unit("us") for key, x in stamps.items()})
        if any((x.tz is None) != (zone is None) for x in stamps.values()):
            raise ValueError(
                f"only one of {name} and the series gives UTC offsets; add them to the other, or "
                "set utc = true at the top of a scenario if its stamps are in UTC"
            )
        if offers.duplicated().any():
            issued, target = offers[offers.duplicated()].iloc[0]
            raise ValueError(f"{name} has two forecasts for {target} issued at {issued}")
        table = table.drop(columns=times).rename(columns=str)
        if table.shape[1] == frame.shape[1] == 1 and table.columns[0] != frame.columns[0]:
            note = f"{name}: took {table.columns[0]!r} as forecasts of {frame.columns[0]!r}"
            warnings.warn(note, stacklevel=2)
            table.columns = frame.columns
        values = scaling.apply(numbers(name, chosen(name, table, list(frame.columns))).to_numpy())
        offers["row"] = np.where(np.isfinite(values).all(axis=1), np.arange(len(table)), np.nan)
        self._offers = offers.sort_values(times).dropna().astype({"row": int})
        self._horizon, self._stamps = horizon, pd.DatetimeIndex(frame.index).as_unit("us")
        self._values = np.vstack([values, np.full(values.shape[1], np.nan)])

    def __call__(self, origins: Origins) -> Array:
        """(N, d) scaled forecasts, with NaN where there is none."""
        targets = (origins[:, None] + np.arange(self._horizon)).ravel()
        starts = self._stamps[origins].repeat(self._horizon)
        wanted = pd.DataFrame({"issued": starts, "target": self._stamps[targets]})
        rows = pd.merge_asof(wanted, self._offers, on="issued", by="target")["row"].fillna(-1)
        return self._values[rows.to_numpy(int)].reshape(len(origins), -1)

    def diagnosis(self, origins: Origins) -> str:
        """The likeliest reason why windows at these origins lack forecasts."""
        targets, (first, last) = self._offers["target"], self._stamps[origins[[0, -1]]]
        inside = targets[targets.between(first, last)]
        if inside.nunique() < len(origins) / 2:
            return (
                f"its whole rows cover {targets.nunique():,} times from {targets.min()} to "
                f"{targets.max()}, and this part is {first} to {last}; change [split] to fit them"
            )
        if not (on_grid := inside.isin(self._stamps)).any():
            return (
                f"its target times, such as {inside[~on_grid].iloc[0]}, are not the series' stamps"
            )
        return (
            f"a window needs forecasts for all {self._horizon} steps, issued by its first step; "
            "shorten the horizon if the vendor does not forecast that far ahead"
        )
