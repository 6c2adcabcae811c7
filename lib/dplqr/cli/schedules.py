"""The horizons and splits that ``dplqr init`` tries for a user's files."""

from datetime import timedelta, timezone
from typing import Any, NamedTuple

import pandas as pd

from ..tables.local import instants, plain
from ..tables.steps import DAY


class DecisionSchedule(NamedTuple):
    """A scenario's horizon, the steps between its decisions, and its split."""

    horizon: int = 1
    every: int = 1
    calibration: float | str = 0.4
    test: float | str = 0.3


def likely_schedules(series: pd.DataFrame, offers: list[pd.DataFrame]) -> list[DecisionSchedule]:
    """The schedules that may suit a series and its vendors' tables, with the likeliest first."""
    covered = pd.DatetimeIndex(series.index)
    for table in offers:
        targets = table.dropna().index.get_level_values("target")
        covered = covered[(covered >= targets.min()) & (covered <= targets.max())]
    timings = [(4, 1), (3, 1), (2, 1), (1, 1)]
    if len(covered) < 2:
        return [DecisionSchedule(*timing) for timing in timings]

    nearly_all = len(covered) > 0.9 * len(series)
    splits: list[tuple[float | str, float | str]] = [(0.4, 0.3), (0.5, 0.3)] if nearly_all else []
    starts = [covered[int(len(covered) * share)] for share in (0.6, 0.5)]
    step = covered[1] - covered[0]
    if offers and step < DAY and not DAY % step:
        midnights = _midnights(starts, series, offers)
        if midnights:
            timings.insert(0, (DAY // step, DAY // step))
            starts, splits = midnights, []
    calibration = 0.4 if nearly_all else covered[0].isoformat()
    splits += [(calibration, start.isoformat()) for start in starts]
    return [DecisionSchedule(*timing, *split) for timing in timings for split in splits]


def _midnights(
    starts: list[pd.Timestamp], series: pd.DataFrame, offers: list[pd.DataFrame]
) -> list[pd.Timestamp]:
    """The local midnights before these times, if every vendor forecasts whole days at once."""
    if series.attrs["timezone"]:
        zones = [series.attrs["timezone"]]
    else:  # Days are then fixed in UTC. From winter's midnight, summer's reach into the next day.
        zones = [timezone(timedelta(seconds=series.attrs["offset"] + x)) for x in (0, 3600)]
    for zone in zones:
        if all(_known_by_day(table, starts[0], zone) for table in offers):
            midnights = _day_starts(pd.DatetimeIndex(starts), zone)
            return list(midnights.tz_localize("UTC") if series.attrs["timezone"] else midnights)
    return []


def _day_starts(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """For each time, when its day began in that zone. Both are as a reader gives them."""
    days = plain(times.tz_localize("UTC"), zone).normalize()
    return plain(instants(days, zone), "UTC")


def _known_by_day(table: pd.DataFrame, start: pd.Timestamp, zone: Any) -> bool:
    """Whether nearly all days from ``start`` on were forecast whole before they began."""
    rows = table.index.to_frame(index=False)
    earliest = rows[rows["target"] >= start].groupby("target")["issued"].min()
    days = _day_starts(pd.DatetimeIndex(earliest.index), zone)
    return (earliest <= days).groupby(days).all().mean() >= 0.9
