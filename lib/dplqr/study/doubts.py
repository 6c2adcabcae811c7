"""Signs that a vendor's forecasts are not what they seem. Each can reverse a verdict."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from ..forecasting.windows import pasts
from ..tables.offers import Offers
from ..tables.steps import DAY
from .guards import SURE, given_away, shifted, too_good

#: About how many of a vendor's numbers the guards look at.
NUMBERS = 100_000
#: Shifts of up to this many steps are tried, and those by quarter hours up to a day and a bit.
STEPS, HOURS = 31, 26
#: A vendor has failed if its latest squared errors are this many times its usual ones.
FAILED = 25


def of_scale(name: str, forecasts: Array, truth: Array, p: int) -> Iterator[str]:
    """Given (N, d) scaled forecasts of p series in the part of that name, and their truth."""
    has = np.isfinite(forecasts).all(axis=1)
    said, real = (np.clip(x[has], -1e50, 1e50).reshape(-1, p) for x in (forecasts, truth))
    errors, spread = said - real, np.where(real.std(axis=0) > 0, real.std(axis=0), np.inf)
    slope = np.mean(said * (real - real.mean(axis=0)), axis=0) / spread**2
    least = max(0.1, SURE / has.sum() ** 0.5)
    biased = np.mean(errors, axis=0) ** 2 > least**2 * np.mean(errors**2, axis=0)
    # Noise alone takes forecasts past a bound at which the series often stands.
    outside, beyond = (np.mean(np.abs(x - 0.5) > 0.55, axis=0) for x in (said, real))
    if (share := np.mean(outside * (biased | (slope > 2) | (beyond > 0.02)))) > 0.02:
        advice = "check its units, or" if share > 2 * beyond.mean() else "so does the series, so"
        yield (
            f"{share:.0%} of its {name} forecasts lie well outside the bounds and are clipped; "
            f"{advice} widen bounds in [series]"
        )
    elif ((slope < 0.02) & (slope > 0.7 * said.std(axis=0) / spread + 1e-9)).any():
        yield f"its {name} forecasts follow the series, but are far smaller; check its units"


def of_the_end(forecasts: Array, truth: Array, starts: pd.Index, p: int) -> Iterator[str]:
    """Given (N, d) scaled forecasts of p series, their truth and the windows' first stamps."""
    has = np.flatnonzero(np.isfinite(forecasts).all(axis=1))
    squares, starts = np.clip(forecasts - truth, -1e50, 1e50)[has] ** 2, starts[has]
    latest = min(max(np.sum(starts > starts[-1] - DAY), 3), len(starts))
    usual = np.maximum(FAILED * np.quantile(squares, 0.75, axis=0), truth.var(axis=0) + 1e-6)
    if np.mean(squares[-latest:].mean(axis=0) > usual) >= 0.25 / p:
        yield (
            f"in the windows from {starts[-latest]} on, its forecasts are far worse than usual, so "
            "it may have failed; a saved plan would not notice, so check its file before you pay"
        )


def of_table(offers: Offers, series: Array, origins: Origins, split: int) -> Iterator[str]:
    """Given the scaled series, its windows and the step at which the test starts."""
    if offers.midnight:
        yield (
            "its issue dates are read as midnight, which lets the future leak if the forecasts "
            "came later; set issued_at to their time, or to '24:00'"
        )
    issued, target = (pd.DatetimeIndex(offers.rows[key]) for key in ("issued", "target"))
    steps, (T, p) = offers.stamps.get_indexer(target), (offers.horizon, series.shape[1])
    inside = (target >= offers.stamps[origins[0]]) & (target <= offers.stamps[-1])
    if len(between := target[inside & (steps < 0)]) > inside.sum() / 4:
        yield (
            f"it has targets between the series' stamps, such as {between[0]}, which are not "
            "used; to merge them, set step as for the series"
        )
    step = np.diff(offers.stamps).mean()
    leads = ((target - issued).to_numpy() / step + 0.1).astype(int)
    rows = np.flatnonzero(inside & (steps >= 0) & (issued <= target))
    rows = _some(rows[np.argsort(leads[rows], kind="stable")], NUMBERS // p)
    said = offers.values[offers.rows["row"].to_numpy()[rows]]
    if leak := too_good(series, steps[rows], 2 * leads[rows] + (steps[rows] >= split), said):
        yield (
            f"its forecasts of {offers.names[leak[1]]!r} at a lead of {leads[rows[leak[0]]]} "
            "steps match the series too well; if they are actuals, set columns or value to the "
            "forecasts, and if they saw their target, set cutoff or issued_at"
        )
        return
    origins = origins[(origins > 2) & (origins + max(T, 2) < len(series))]
    # With no lead of 0, a window's first forecast is older than the others, and so worse.
    early = int(leads[rows].min() == 1)
    if shift := _shift(offers, series, origins, DAY / step, early):
        column, first, k = shift
        yield (
            f"step {first + 1} of a window of {offers.names[column]!r} is fitted clearly better by "
            f"its forecast for {'one step' if abs(k) == 1 else f'{abs(k)} steps'} "
            f"{'later' if k > 0 else 'earlier'}, so its stamps may be shifted; check target, "
            "hour_ending and timezone, and set cutoff if its issue time is the last stamp seen"
        )
    elif len(some := _some(origins[offers.stamps[origins].isin(issued)], 2000)):
        old, new = (offers.known(some - k, np.arange(k, k + 3)).reshape(-1, 3, p) for k in (1, 0))
        before = np.concatenate([pasts(series, some, 3), old, new[:, :1]], axis=1)
        if (given := given_away(series[some], before, new[:, 1:])) is not None:
            yield (
                f"its forecasts give away the value of {offers.names[given]!r} at their issue "
                "time; set cutoff if that is the last stamp seen"
            )


def _shift(
    offers: Offers, series: Array, origins: Origins, day: float, early: int
) -> tuple[int, int, int] | None:
    """The first series that a shifted forecast fits clearly better, and what `shifted` found."""
    (L, p), T = series.shape, offers.horizon
    quarters = np.arange(1, 4 * HOURS + 1) * day / 96
    sizes = np.unique([*range(1, STEPS + 1), *quarters[quarters % 1 == 0].astype(int)])
    sizes = sizes[sizes <= max(min(L // 8, 2000), 1)]
    some = _some(origins, max(NUMBERS // 10 // (T * p), 100))
    steps = np.arange(-sizes[-1], T + sizes[-1])
    said = offers.known(some - early, steps + early).reshape(len(some), -1, p)
    at = some[:, None] + steps
    real = np.where(((at >= 0) & (at < L))[..., None], series[at % L], np.nan)
    days = round(day) if day > 1.5 else 7 if day > 0.5 else round(365.25 * day)
    for column in range(p):
        if shift := shifted(real[..., column], said[..., column], sizes, max(days, 1)):
            return column, *shift
    return None


def _some(items: Origins, most: int) -> Origins:
    """At most that many, in their order, and at random so as not to fall in step with a season."""
    return items[np.sort(np.random.default_rng(0).permutation(len(items))[:most])]
