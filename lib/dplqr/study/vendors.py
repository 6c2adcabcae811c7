"""The sources' forecasts at any origins: from a table of past ones, or from a forecaster."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array, Origins
from ..forecasting.networks import ARCHITECTURES, NetworkForecaster
from ..forecasting.regression import Forecaster, LinearForecaster
from ..forecasting.windows import futures, pasts
from ..source import Source
from ..tables.offers import Offers
from ..tables.steps import DAY
from .events import Events
from .split import MIN_WINDOWS, keep

Forecasts = Callable[[Origins], Array]
FORECASTERS = ("linear", *ARCHITECTURES)


def forecaster(kind: Any, window: int, seed: int) -> Forecaster:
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
    return (
        LinearForecaster(window) if kind == "linear" else NetworkForecaster(kind, window, seed=seed)
    )


def reach_of(maker: Forecaster | Offers | Events, origins: Origins) -> tuple[int | None, int]:
    """The last two arguments of :func:`with_reach`, for a vendor that serves these windows."""
    if isinstance(maker, Offers):
        return None, maker.reach(origins)
    return None if isinstance(maker, Events) else maker.window, 0


def with_reach(source: Source, model: int | None, table: int) -> Source:
    """The source with a window that is no less than a record's real reach.

    That is the window of its ``model``, if it has one. Of a ``table`` only a lower bound is known,
    so a window that was not stated stays unknown.
    """
    if model or source.stated_window:
        return replace(source, window=max(source.window, model or table))
    return source


def fitted(
    model: Forecaster, series: Array, on: Origins, horizon: int, delay: int = 0
) -> Forecasts:
    """Fit a forecaster that sees the series ``delay`` steps late."""
    model.fit(pasts(series, on - delay, model.window), futures(series, on, horizon))

    def predict(origins: Origins) -> Array:
        made = model.predict(pasts(series, origins - delay, model.window))
        flat = np.reshape(made, (len(made), -1))  # scikit-learn drops an axis of length 1
        return check.array("what predict gave", flat, (len(origins), horizon * series.shape[1]))

    return predict


def released(
    name: str,
    origins: Origins,
    vendors: list[tuple[str, Any]],
    entries: list[Any],
    d: int,
    whole: bool,
) -> tuple[Origins, Array]:
    """The origins that are used, and the (n, N, d) forecasts there. Counts have none.

    With ``whole``, they are those that every vendor covers. Otherwise a vendor has NaN for a window
    that it does not cover. Each fills its own ``entries``.
    """
    for label, vendor in vendors:
        if isinstance(vendor, Offers | Events):
            if isinstance(vendor, Events):
                has, advice = vendor.whole(origins), vendor.diagnosis(origins)
            else:
                has, advice = np.isfinite(vendor(origins).sum(axis=1)), diagnosis(vendor, origins)
            covered = keep(name, origins, has, label, advice, report=whole)
            if not whole and not has.all():
                note = f"{label} has nothing for {np.sum(~has):,} of {len(has):,} {name} windows"
                warnings.warn(f"{note}; the buyer goes without it there", stacklevel=2)
            origins = covered if whole else origins
    forecasts = np.zeros((len(vendors), len(origins), d))
    for values, own, (_, vendor) in zip(forecasts, entries, vendors, strict=True):
        if not isinstance(vendor, Events):
            values[:, own] = vendor(origins)
    return origins, forecasts


def diagnosis(offers: Offers, origins: Origins) -> str:
    """The likeliest reason why windows at these origins lack forecasts."""
    targets, (first, last) = offers.rows["target"], offers.stamps[origins[[0, -1]]]
    inside = targets[targets.between(first, last)]
    if inside.nunique() < len(origins) / 2:
        covered = offers.stamps[offers.stamps.isin(targets)]
        advice = (
            "use files that overlap more"
            if len(covered) < 2 * MIN_WINDOWS
            else (
                f"change [split] to fit them, as with calibration = '{covered[0]}' and "
                f"test = '{covered[len(covered) // 2]}'"
            )
        )
        return (
            f"its whole rows cover {targets.nunique():,} times from {targets.min()} to "
            f"{targets.max()}, and this part is {first} to {last}; {advice}"
        )
    if not (on_grid := inside.isin(offers.stamps)).any():
        odd = inside[~on_grid].iloc[0]
        before = offers.stamps[offers.stamps.searchsorted(odd) - 1]
        advice = "check timezone, or set the same step for both files"
        if odd - before >= DAY:
            advice = "if both files mean the same periods, label them by the same day in both"
        return f"its target times are not the series' stamps, as {odd} follows {before}; {advice}"
    return (
        f"a window needs forecasts for all {offers.horizon} steps, issued by its first step; "
        "shorten the horizon if the vendor does not forecast that far ahead, or that often"
    )
