"""What a source brings to a test: a table of past forecasts, a forecaster, or its counts."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from ..buyer.cover import Cover
from ..forecasting.knowledge import Timing
from ..forecasting.networks import ARCHITECTURES, NetworkForecaster
from ..forecasting.regression import Forecaster, LinearForecaster
from ..forecasting.windows import Scaling, futures, pasts
from ..mechanisms.counts import checked_counts
from ..source import Source, names_of
from ..tables.clock import microseconds
from ..tables.frames import on_clock
from ..tables.local import instants
from ..tables.offers import Offers
from ..tables.steps import DAY
from .sellers import CountSeller, CustomerSeller, ForecastSeller, Seller
from .split import MIN_WINDOWS, gapless

FORECASTERS = ("linear", *ARCHITECTURES)


class ForecastTable:
    """Past forecasts of the series in ``frame``, with the times at which they were issued."""

    def __init__(
        self, table: pd.DataFrame, frame: pd.DataFrame, scaling: Scaling, horizon: int
    ) -> None:
        self.offers = Offers(table, frame, horizon, scaling.apply)

    def forecasts(self, origins: Origins) -> Array:
        """(N, d) scaled, with NaN where there is none."""
        return self.offers(origins)

    def covers(self, origins: Origins) -> np.ndarray:
        """Whether it has each whole window."""
        return np.isfinite(self.offers(origins).sum(axis=1))

    def diagnosis(self, origins: Origins) -> str:
        """The likeliest reason why windows at these origins lack forecasts."""
        stamps, targets = self.offers.stamps, self.offers.rows["target"]
        first, last = stamps[origins[[0, -1]]]
        inside = targets[targets.between(first, last)]
        if inside.nunique() < len(origins) / 2:
            covered, advice = stamps[stamps.isin(targets)], "use files that overlap more"
            if len(covered) >= 2 * MIN_WINDOWS:
                advice = (
                    f"change [split] to fit them, as with calibration = '{covered[0]}' and "
                    f"test = '{covered[len(covered) // 2]}'"
                )
            return (
                f"its whole rows cover {targets.nunique():,} times from {targets.min()} to "
                f"{targets.max()}, and this part is {first} to {last}; {advice}"
            )
        if not inside.isin(stamps).any():
            odd = inside.iloc[0]
            before = stamps[stamps.searchsorted(odd) - 1]
            advice = "check timezone, or set the same step for both files"
            if odd - before >= DAY:
                advice = "if both files mean the same periods, label them by the same day in both"
            return (
                f"its target times are not the series' stamps, as {odd} follows {before}; {advice}"
            )
        return (
            f"a window needs forecasts for all {self.offers.horizon} steps, issued by its first "
            "step; shorten the horizon if the vendor does not forecast that far ahead, or that "
            "often"
        )


class ForecastModel:
    """A forecaster that sees a scaled (L, p) series ``delay`` steps late."""

    def __init__(self, model: Forecaster, series: Array, horizon: int, delay: int = 0) -> None:
        self.model, self.window = model, model.window
        self._series, self._horizon, self._delay = series, horizon, delay

    def fit(self, origins: Origins) -> None:
        """Learn from the windows at these origins."""
        self.model.fit(self._pasts(origins), futures(self._series, origins, self._horizon))

    def forecasts(self, origins: Origins) -> Array:
        """(N, d) scaled, with NaN after a gap."""
        forecasts = np.full((len(origins), self._horizon * self._series.shape[1]), np.nan)
        ends = origins - self._delay
        whole = gapless(np.isnan(self._series), ends - self.window, ends)
        if whole.any():
            made = self.model.predict(self._pasts(origins[whole]))
            flat = np.reshape(made, (len(made), -1))  # scikit-learn drops an axis of length 1
            forecasts[whole] = check.array("what predict gave", flat, forecasts[whole].shape)
        return forecasts

    def _pasts(self, origins: Origins) -> Array:
        return pasts(self._series, origins - self._delay, self.window)


class CountTable:
    """Exact counts at the steps of the series, with NaN for gaps."""

    def __init__(self, table: Any, frame: pd.DataFrame, timing: Timing) -> None:
        name = getattr(table, "attrs", {}).get("file", "its table of counts")
        self.counts = on_clock(name, table, frame).to_numpy()
        checked_counts(f"the counts in {name}", np.nan_to_num(self.counts))
        self.back = timing.count_steps
        self._stamps = frame.index

    def covers(self, origins: Origins) -> np.ndarray:
        """Whether the steps that are sent for each window have no gap."""
        starts = np.maximum(origins - self.back, 0)
        return (origins >= self.back) & gapless(np.isnan(self.counts), starts, origins)

    def diagnosis(self, origins: Origins) -> str:
        """Why windows lack counts."""
        return (
            f"it has counts for {np.isfinite(self.counts).all(axis=1).sum():,} of the "
            f"{len(self.counts):,} steps from {self._stamps[0]} to {self._stamps[-1]}, and a "
            f"window needs the {self.back} before it; give a step with no events a count of 0 "
            '(in a scenario, set missing = "zero")'
        )


Supply = ForecastTable | ForecastModel | CountTable


def supply_of(
    source: Source,
    given: Any,
    cover: Cover,
    frame: pd.DataFrame,
    scaling: Scaling,
    timing: Timing,
    seed: int,
) -> Supply:
    """What the user has given for a source, lined up with its part of the series."""
    if source.channel.counted:
        return CountTable(given, frame, timing)
    frame, scaling = frame.iloc[:, cover.columns], cover.scaling(scaling)
    if isinstance(given, pd.DataFrame):
        return ForecastTable(given, frame, scaling, timing.horizon)
    model = _forecaster(given, source.window, seed)
    return ForecastModel(model, scaling.apply(frame.to_numpy()), timing.horizon)


def seller_of(
    source: Source,
    stock: Array | CountTable,
    origins: Origins,
    horizon: int,
    stamps: pd.DatetimeIndex,
    zone: Any,
) -> Seller:
    """A seller of counts or of (N, d) forecasts, for origins that count these stamps of a grid."""
    if isinstance(stock, CountTable):
        return CountSeller(source, stock.counts, origins, stock.back, stock.covers(origins))
    if source.customer:
        return CustomerSeller(source, stock, origins, horizon, microseconds(instants(stamps, zone)))
    return ForecastSeller(source, stock, origins, horizon)


def accounts(sellers: Sequence[Seller]) -> pd.DataFrame:
    """The sellers' statements, with a row for each source."""
    names = pd.Index(names_of([seller.source for seller in sellers]), name="source")
    return pd.DataFrame([seller.statement() for seller in sellers], names)


def reach_of(supply: Supply, origins: Origins) -> tuple[int, bool]:
    """How many of these windows one record reaches, and whether that is all of its reach.

    It is if there is a forecaster, which looks back a known way. A table gives only a lower bound.
    """
    if isinstance(supply, ForecastModel):
        return supply.window, True
    return supply.offers.reach(origins) if isinstance(supply, ForecastTable) else 0, False


def with_reach(source: Source, reach: int, known: bool) -> Source:
    """The source with a window of at least that reach. A lower bound does not state a window."""
    if known or source.stated_window:
        return replace(source, window=max(source.window, reach))
    return source


def _forecaster(kind: Any, window: int, seed: int) -> Forecaster:
    """The built-in forecaster of that name, or a copy of the user's own."""
    if all(hasattr(kind, name) for name in ("window", "fit", "predict")):
        check.count("the forecaster's window", kind.window)
        return copy.deepcopy(kind)
    if not isinstance(kind, str):
        raise ValueError(
            "its forecasts must be a DataFrame, a forecaster or a forecaster's name, not a "
            + type(kind).__name__
        )
    check.choice("forecaster", kind, FORECASTERS)
    if kind == "linear":
        return LinearForecaster(window)
    return NetworkForecaster(kind, window, seed=seed)
