"""Make a buyer agree with a scenario: with the rows of its series, and with its terms."""

import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from ..buyer.buyer import Buyer
from ..buyer.costs import costs_of
from ..buyer.free_forecast import scaling_of
from ..controllers.base import Controller, LoadController
from ..controllers.lqr import LQR
from ..errors import upgrade_step
from ..source import Source
from ..study.guards import without_strays
from ..tables.clock import Clock, named_time
from ..tables.columns import chosen
from ..tables.frames import regular
from ..tables.local import by_local_days, day_zone, instants, plain
from ..tables.steps import DAY
from .inputs import read_series_file, system_of
from .scenario import Scenario


def up_to_date(scenario: Scenario, file: Path, start: str | None) -> Buyer:
    """The buyer in a file or else a new one, with the window that is to be asked for."""
    series, horizon = scenario.series, scenario.controller.horizon
    table = read_series_file(series, scenario.utc).table
    system, frame = system_of(scenario, table), regular("the series", table)
    clock = Clock.at(by_local_days(frame, horizon, scenario.every))
    step = frame.index[1] - frame.index[0]
    if table.attrs["offset"] and not table.attrs["timezone"] and not horizon * step % DAY:
        note = "the windows are fixed in UTC; for local days, set timezone in [series]"
        warnings.warn(note, stacklevel=1)
    rows = _rows(table, series.bounds is None)

    first = None if start is None else _time(start, day_zone(frame, horizon, scenario.every))
    seen = rows
    if first is not None:  # The file may run past the time of the decision.
        first = first if clock.zone else first.tz_localize(None)
        unseen = pd.DatetimeIndex([clock.time("--start", first) - series.delay * clock.step])
        seen = rows[rows.index < instants(unseen, clock.zone)[0]]
    if file.exists():
        buyer = Buyer.load(file)
    else:
        sources = [source.source for source in scenario.sources]
        options: dict[str, Any] = {"season": series.season, "bounds": series.bounds}
        buyer = Buyer(seen, system, sources, scenario.budget, series.delay, scaled=True, **options)

    with check.located(file):
        _check_fixed_terms(buyer, scenario, system, frame)
        _take_clock(buyer, clock, table.attrs["timezone"])
    daily = scenario.every * step == DAY > step
    last = buyer.state.origin if buyer.state.asked else None
    by_days = daily and last and _wall(buyer, last).is_normalized
    _take_rows(buyer, rows, seen)
    controller = system if isinstance(system, LoadController) else None
    buyer.amend(sources=_sources(buyer, scenario), budget=scenario.budget, controller=controller)
    if first is None:
        earliest = buyer.state.free.origin
        first = _wall(buyer, earliest).ceil("D")[0] if by_days else _real(buyer, earliest)[0]
    buyer.ask(first)
    if start is None and buyer.state.origin == last:
        note = "this is the window of the last ask; if readings are late, give --start"
        warnings.warn(note, stacklevel=1)
    return buyer


def _rows(table: pd.DataFrame, drop_strays: bool) -> pd.DataFrame:
    """The series in the user's zone, up to its last value. A study has the same gaps."""
    if drop_strays:
        table = without_strays(table, len(table))[0]
    if table.attrs["utc"]:
        table = table.tz_localize("UTC").tz_convert(table.attrs["timezone"] or "UTC")
    return table.loc[: table.last_valid_index()]


def _time(start: str, days: Any) -> pd.Timestamp:
    try:
        time = pd.Timestamp(datetime.fromisoformat(start))
    except ValueError:
        raise ValueError(
            f"--start must be a time such as 2024-08-01T06:00, not {start!r}"
        ) from None
    return named_time(time, None, days).tz_convert("UTC")


def _real(buyer: Buyer, origin: int) -> pd.DatetimeIndex:
    clock = buyer.state.clock
    return instants(clock.stamps(origin - buyer.state.free.follower.seen, 1), clock.zone)


def _wall(buyer: Buyer, origin: int) -> pd.DatetimeIndex:
    """What the user's clock reads at an origin."""
    clock = buyer.state.clock
    if clock.changes:  # Its midnight may be skipped.
        return clock.stamps(origin - buyer.state.free.follower.seen, 1)
    return plain(_real(buyer, origin), clock.shown)


def _take_clock(buyer: Buyer, wanted: Clock, timezone: str | None) -> None:
    """Move a buyer to local days. The rows that this shifts are then taken as corrections."""
    clock = buyer.state.clock
    if wanted.changes and str(wanted.zone) != str(clock.zone):
        if clock.changes:
            raise ValueError(_refusal("timezone"))
        clock.next = plain(clock.next.tz_localize(clock.zone), wanted.zone)
        clock.zone, buyer.state.asked = wanted.zone, None
    if timezone and clock.zone:
        clock.shown = timezone


def _take_rows(buyer: Buyer, rows: pd.DataFrame, seen: pd.DataFrame) -> None:
    """Give it the rows that are ``seen``, and the file's word on any others that it has had."""
    clock, kept = buyer.state.clock, len(buyer.state.free.kept)
    had = clock.real(clock.stamps(-kept, kept))
    clock.read("the series", rows.index)
    had = had[had >= rows.index[0]]
    buyer.observe(rows.reindex(seen.index.union(had)))


def _sources(buyer: Buyer, scenario: Scenario) -> list[Source]:
    """The scenario's sources, or the buyer's own where those are the same."""
    stored, sources = {source.name: source for source in buyer.sources}, []
    for table in scenario.sources:
        new = table.source
        old = stored.get(new.name, new)
        if old.scope == "entry" and new.scope == "release" and "scope" not in table.options:
            raise ValueError(
                f'the buyer buys from {new.name!r} by the entry; give that source scope = "entry" '
                + upgrade_step("State a per-entry scope")
            )
        # A study may have raised a source's window, which only strengthens its promise.
        sources.append(old if replace(old, window=min(old.window, new.window)) == new else new)
    return sources


def _check_fixed_terms(
    buyer: Buyer, scenario: Scenario, system: Controller, frame: pd.DataFrame
) -> None:
    """Refuse a change to what all its learning rests on. Bounds may be stated, or left out."""
    state, series = buyer.state, scenario.series
    free, learner = state.free, state.learner
    season = series.season or (None if state.stated_season else free.timing.season)
    same = {
        "delay": series.delay == free.timing.delay,
        "horizon": system.horizon == free.timing.horizon,
        "season": season == free.timing.season,
        "columns": frame.shape[1] == len(state.clock.columns),
        "step": Clock.at(frame).step == state.clock.step,
        "controller": type(system) is (type(learner.costs.controller) if learner.costs else LQR),
    }
    if all(same.values()):
        frame = chosen("the series", frame, state.clock.columns)
        if series.bounds is not None:
            same["bounds"] = _near(scaling_of(series.bounds, frame).bounds, free.scaling.bounds)
        if not learner.costs:
            psis = (costs_of(system, frame, free.scaling, scaled)[0] for scaled in (True, False))
            same["cost matrices"] = any(_near(psi, learner.psi) for psi in psis)
    for name, agrees in same.items():
        if not agrees:
            raise ValueError(_refusal(name))
    if series.bounds is not None:
        free.usual = None
    elif free.usual is None:
        free.follow_range()


def _near(new: np.ndarray, old: np.ndarray) -> bool:
    return np.allclose(new, old, 0, 1e-9 * abs(old).max())


def _refusal(name: str) -> str:
    return (
        f"it was not made with this scenario's {name}; put that back, or start another buyer with "
        "--buyer"
    )
