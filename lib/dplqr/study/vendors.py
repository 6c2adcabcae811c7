"""The sources' forecasts at any origins: from a table of past ones, or from a forecaster."""

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from ..forecasting.frames import chosen, numbers, plain, zoned
from ..forecasting.names import FORECAST, subject, words
from ..forecasting.networks import ARCHITECTURES, NetworkForecaster
from ..forecasting.regression import Forecaster, LinearForecaster
from ..forecasting.windows import Origins, Scaling, futures, pasts
from .events import Events
from .guards import given_away, shifted, too_good
from .split import MIN_WINDOWS, keep

Forecasts = Callable[[Origins], Array]
FORECASTERS = ("linear", *ARCHITECTURES)
#: About how many of a vendor's numbers the guards look at.
GUARD_NUMBERS = 100_000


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


def _matched(name: str, table: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """A vendor's column for each series: one named as its forecast, or as it is, or about it."""
    alone, folded = len(series) == 1, [x.casefold() for x in series]
    spare = [x for x in table.columns if x.casefold() not in folded]
    for wanted in series:
        about = [x for x in spare if subject(x) == subject(wanted) or (alone and not subject(x))]
        own = [x for x in table.columns if x.casefold() == wanted.casefold()]
        found = (
            [x for x in about if FORECAST.search(words(x))]
            or own
            or about
            or (spare if alone else [])
        )
        if found and found is not own:
            table = table.drop(columns=own)
            if len(found) == 1:
                warnings.warn(f"{name}: took {found[0]!r} as forecasts of {wanted!r}", stacklevel=2)
                table = table.rename(columns={found[0]: wanted})
    advice = (
        "; set columns to the one that forecasts it"
        if alone
        else "; give them the series' names, choose one model's rows with where, or keep only the "
        "actuals that it forecasts with columns in [series]"
    )
    return chosen(name, table, series, advice)


def _some(items: Origins, most: int) -> Origins:
    """At most that many, in their order, and at random so as not to fall in step with a season."""
    return items[np.sort(np.random.default_rng(0).permutation(len(items))[:most])]


class Offers:
    """For each step of a window, the latest forecast issued no later than the window's start."""

    def __init__(
        self, table: pd.DataFrame, frame: pd.DataFrame, scaling: Scaling, horizon: int
    ) -> None:
        name, times = table.attrs.get("file", "its table"), ["issued", "target"]
        utc = table.attrs.get("utc", False)
        table = table.reset_index([level for level in table.index.names if level in times])
        if not set(times) <= set(table.columns):
            raise ValueError(
                f"{name} needs the columns or index levels 'issued' and 'target'; "
                "pass it through read_forecasts"
            )
        stamps, zone = {key: zoned(key, table[key], utc) for key in times}, frame.attrs["zone"]
        offers = pd.DataFrame({key: plain(x, zone).as_unit("us") for key, x in stamps.items()})
        if any((x.tz is None) != (zone is None) for x in stamps.values()):
            raise ValueError(
                f"only one of {name} and the series gives UTC offsets; add them to the other. In "
                "a scenario, set timezone for it, or set utc = true at the top if it is in UTC"
            )
        if offers.duplicated().any():
            issued, target = offers[offers.duplicated()].iloc[0]
            raise ValueError(f"{name} has two forecasts for {target} issued at {issued}")
        table = table.drop(columns=times).rename(columns=str)
        values = scaling.apply(numbers(name, _matched(name, table, list(frame.columns))).to_numpy())
        offers["row"] = np.where(np.isfinite(values).all(axis=1), np.arange(len(table)), np.nan)
        self._offers = offers.sort_values(times).dropna().astype({"row": int})
        self._names = list(frame.columns)
        self._horizon, self._stamps = horizon, pd.DatetimeIndex(frame.index).as_unit("us")
        self._values = np.vstack([values, np.full(values.shape[1], np.nan)])

    def __call__(self, origins: Origins) -> Array:
        """(N, d) scaled forecasts, with NaN where there is none."""
        return self._known(origins, np.arange(self._horizon))

    def _known(self, origins: Origins, steps: Origins) -> Array:
        targets = (origins[:, None] + steps).ravel()
        starts = self._stamps[origins].repeat(len(steps))
        wanted = pd.DataFrame({"issued": starts, "target": self._stamps[targets]})
        rows = pd.merge_asof(wanted, self._offers, on="issued", by="target")["row"].fillna(-1)
        return self._values[rows.to_numpy(int)].reshape(len(origins), -1)

    def doubts(self, series: Array, origins: Origins, split: int) -> Iterator[str]:
        """Signs that the table is not what it seems, given the scaled series and its windows."""
        issued, target = (pd.DatetimeIndex(self._offers[key]) for key in ("issued", "target"))
        steps, (T, p) = self._stamps.get_indexer(target), (self._horizon, series.shape[1])
        inside = (target >= self._stamps[origins[0]]) & (target <= self._stamps[-1])
        if len(between := target[inside & (steps < 0)]) > inside.sum() / 4:
            yield (
                f"it has targets between the series' stamps, such as {between[0]}, which are not "
                "used; to merge them, set step as for the series"
            )
        leads = ((target - issued).to_numpy() / np.diff(self._stamps).mean() + 0.1).astype(int)
        rows = np.flatnonzero(inside & (steps >= 0) & (issued <= target))
        rows = _some(rows[np.argsort(leads[rows], kind="stable")], GUARD_NUMBERS // p)
        said = self._values[self._offers["row"].to_numpy()[rows]]
        if leak := too_good(series, steps[rows], 2 * leads[rows] + (steps[rows] >= split), said):
            yield (
                f"its forecasts of {self._names[leak[1]]!r} at a lead of {leads[rows[leak[0]]]} "
                "steps match the series too well, so the verdict may be false; if they are "
                "actuals, set columns or value to the forecasts, and if they saw their target, "
                "set cutoff or issued_at"
            )
            return
        origins = origins[(origins > 2) & (origins + max(T, 2) < len(series))]
        some = _some(origins, max(GUARD_NUMBERS // (T * p), 500))
        # With no lead of 0, a window's first forecast is older than the others, and so worse.
        early = int(leads[rows].min() == 1)
        around = self._known(some - early, np.arange(-1, T + 1) + early).reshape(len(some), -1, p)
        if shift := shifted(futures(series, some, T).reshape(len(some), T, p), around):
            yield (
                f"step {shift[0] + 1} of a window of {self._names[shift[1]]!r} is fitted clearly "
                f"better by its forecast for one step {'later' if shift[2] > 0 else 'earlier'}, so "
                "its stamps may be shifted and the verdict false; check hour_ending and timezone "
                "for both files, and set cutoff if its issue time is the last stamp seen"
            )
        elif early and len(some := _some(origins[self._stamps[origins].isin(issued)], 2000)):
            old, new = (
                self._known(some - k, np.arange(k, k + 3)).reshape(-1, 3, p) for k in (1, 0)
            )
            before = np.concatenate([pasts(series, some, 3), old], axis=1)
            if (column := given_away(series[some], before, new[:, 1:])) is not None:
                yield (
                    f"its forecasts give away the value of {self._names[column]!r} at their issue "
                    "time, so the verdict may be false; set cutoff if that is the last stamp seen"
                )

    def diagnosis(self, origins: Origins) -> str:
        """The likeliest reason why windows at these origins lack forecasts."""
        targets, (first, last) = self._offers["target"], self._stamps[origins[[0, -1]]]
        inside = targets[targets.between(first, last)]
        if inside.nunique() < len(origins) / 2:
            covered = self._stamps[self._stamps.isin(targets)]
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
        if not (on_grid := inside.isin(self._stamps)).any():
            return (
                f"its target times, such as {inside[~on_grid].iloc[0]}, are not the series' "
                "stamps; check timezone, or set the same step for both files"
            )
        return (
            f"a window needs forecasts for all {self._horizon} steps, issued by its first step; "
            "shorten the horizon if the vendor does not forecast that far ahead, or that often"
        )
