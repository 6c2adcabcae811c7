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
#: Values are clipped to this size, so that their squares do not overflow.
HUGE = 1e50


def of_scale(name: str, forecasts: Array, truth: Array, p: int, follows: bool) -> Iterator[str]:
    """Doubts of the units of (N, d) scaled forecasts of p series, in the part of that name.

    ``follows`` says whether the bounds widen with the series.
    """
    complete = np.isfinite(forecasts).all(axis=1)
    forecasts, truth = (x[complete].clip(-HUGE, HUGE).reshape(-1, p) for x in (forecasts, truth))
    errors = forecasts - truth
    spread = np.where(truth.std(axis=0) > 0, truth.std(axis=0), np.inf)
    slope = np.mean(forecasts * (truth - truth.mean(axis=0)), axis=0) / spread**2
    least_bias = max(0.1, SURE / complete.sum() ** 0.5)
    biased = np.mean(errors, axis=0) ** 2 > least_bias**2 * np.mean(errors**2, axis=0)
    low, high = (truth.min(axis=0, initial=0), truth.max(axis=0, initial=1)) if follows else (0, 1)
    outside, truth_outside = (
        np.mean((x < low - 0.05) | (x > high + 0.05), axis=0) for x in (forecasts, truth)
    )
    # Noise alone takes forecasts past a bound at which the series often stands.
    more_than_noise = biased | (slope > 2) | (truth_outside > 0.02)
    share = np.mean(np.where(more_than_noise, outside, 0))
    correlated = slope > 0.7 * forecasts.std(axis=0) / spread + 1e-9
    if share > 0.02:
        advice = "so does the series, so"
        if share > 2 * truth_outside.mean():
            advice = "check its units, or"
        yield (
            f"{share:.0%} of its {name} forecasts lie well outside the bounds and are clipped; "
            f"{advice} widen bounds in [series]"
        )
    elif np.any(correlated & (slope < 0.02)):
        yield f"its {name} forecasts follow the series, but are far smaller; check its units"


def of_the_end(forecasts: Array, truth: Array, starts: pd.Index, p: int) -> Iterator[str]:
    """Doubts of the last day of (N, d) scaled forecasts of p series, given each window's start."""
    complete = np.flatnonzero(np.isfinite(forecasts).all(axis=1))
    squares = np.clip(forecasts - truth, -HUGE, HUGE)[complete] ** 2
    starts = starts[complete]
    last_day = np.sum(starts > starts[-1] - DAY)
    latest = min(max(last_day, 3), len(starts))
    limit = np.maximum(FAILED * np.quantile(squares, 0.75, axis=0), truth.var(axis=0) + 1e-6)
    failed = squares[-latest:].mean(axis=0) > limit
    if failed.mean() >= 0.25 / p:  # a quarter of one series' entries
        yield (
            f"in the windows from {starts[-latest]} on, its forecasts are far worse than usual, so "
            "it may have failed; a saved plan would not notice, so check its file before you pay"
        )


def of_table(offers: Offers, series: Array, origins: Origins, split: int) -> Iterator[str]:
    """Doubts of a table's times, given the scaled series, its windows and the test's first step."""
    if offers.midnight:
        yield (
            "its issue dates are read as midnight, which lets the future leak if the forecasts "
            "came later; set issued_at to their time, or to '24:00'"
        )
    issued, target = (pd.DatetimeIndex(offers.rows[key]) for key in ("issued", "target"))
    steps = offers.steps(target)
    inside = (target >= offers.stamps[origins[0]]) & (target <= offers.stamps[-1])
    between = target[inside & (steps < 0)]
    if len(between) > inside.sum() / 4:
        yield (
            f"it has targets between the series' stamps, such as {between[0]}, which are not "
            "used; to merge them, set step as for the series"
        )
    step = np.diff(offers.stamps).mean()
    leads = ((target - issued).to_numpy() / step + 0.1).astype(int)  # months differ in length
    rows = np.flatnonzero(inside & (steps >= 0) & (issued <= target))
    rows = _sample(rows[np.argsort(leads[rows], kind="stable")], NUMBERS // series.shape[1])
    forecasts = offers.values[offers.rows["row"].to_numpy()[rows]]
    # Each lead is a group before the test, and another in it.
    groups = 2 * leads[rows] + np.where(steps[rows] >= split, 1, 0)
    if leak := too_good(series, steps[rows], groups, forecasts):
        row, column = leak
        yield (
            f"its forecasts of {offers.names[column]!r} at a lead of {leads[rows[row]]} "
            "steps match the series too well; if they are actuals, set columns or value to the "
            "forecasts, and if they saw their target, set cutoff or issued_at"
        )
        return
    origins = origins[(origins > 2) & (origins + max(offers.horizon, 2) < len(series))]
    # With no lead of 0, a window's first forecast is older than the others, and so worse.
    early = 1 if leads[rows].min() == 1 else 0
    doubt = _of_shift(offers, series, origins, DAY / step, early)
    doubt = doubt or _of_issue_time(offers, series, origins[offers.stamps[origins].isin(issued)])
    if doubt:
        yield doubt


def _of_shift(
    offers: Offers, series: Array, origins: Origins, steps_a_day: float, early: int
) -> str | None:
    """Whether a shift improves the forecasts that were known ``early`` steps before each window."""
    length, p = series.shape
    quarter_hours = np.arange(1, 4 * HOURS + 1) * steps_a_day / 96
    sizes = np.union1d(np.arange(1, STEPS + 1), quarter_hours[quarter_hours % 1 == 0].astype(int))
    sizes = sizes[sizes <= np.clip(length // 8, 1, 2000)]
    origins = _sample(origins, max(NUMBERS // 10 // (offers.horizon * p), 100))
    steps = np.arange(-sizes[-1], offers.horizon + sizes[-1])
    forecasts = offers.known(origins - early, steps + early).reshape(len(origins), -1, p)
    targets = origins[:, None] + steps
    truth = series[targets % length]
    truth[(targets < 0) | (targets >= length)] = np.nan
    season = _season(steps_a_day)
    for column, name in enumerate(offers.names):
        if found := shifted(truth[..., column], forecasts[..., column], sizes, season):
            first, shift = found
            size = "one step" if abs(shift) == 1 else f"{abs(shift)} steps"
            return (
                f"step {first + 1} of a window of {name!r} is fitted clearly better by its "
                f"forecast for {size} {'later' if shift > 0 else 'earlier'}, so its stamps may be "
                "shifted; check target, hour_ending and timezone, and set cutoff if its issue "
                "time is the last stamp seen"
            )
    return None


def _season(steps_a_day: float) -> int:
    """The steps in a day; or in a week for daily steps, and in a year for longer ones."""
    if steps_a_day > 1.5:
        return round(steps_a_day)
    return 7 if steps_a_day > 0.5 else max(round(365.25 * steps_a_day), 1)


def _of_issue_time(offers: Offers, series: Array, issues: Origins) -> str | None:
    """Whether the forecasts that were issued at these steps had seen the value there."""
    if len(issues) == 0:
        return None
    issues = _sample(issues, 2000)
    shape = len(issues), 3, series.shape[1]
    previous = offers.known(issues - 1, np.arange(1, 4)).reshape(shape)
    current = offers.known(issues, np.arange(3)).reshape(shape)
    before = np.concatenate([pasts(series, issues, 3), previous, current[:, :1]], axis=1)
    for column, name in enumerate(offers.names):
        if given_away(series[issues, column], before[..., column], current[:, 1:, column]):
            return (
                f"its forecasts give away the value of {name!r} at their issue time; set cutoff "
                "if that is the last stamp seen"
            )
    return None


def _sample(items: Origins, most: int) -> Origins:
    """At most that many, in their order, and at random so as not to fall in step with a season."""
    chosen = np.random.default_rng(0).permutation(len(items))[:most]
    return items[np.sort(chosen)]
