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
    step, last = frame.index[1] - frame.index[0], _last_origin(buyer)
    only_offsets = table.attrs["offset"] and not table.attrs["timezone"]
    if only_offsets and not (buyer.state.clock.changes or horizon * step % DAY):
        _note("the windows are fixed in UTC; for local days, set timezone in [series]")
    _take_rows(buyer, rows, seen)
    _take_terms(buyer, scenario, system)
    if first is None:
        _ask_for_next(buyer, last, daily=scenario.every * step == DAY > step)
    else:
        buyer.ask(first)
    return buyer


def _last_origin(buyer: Buyer) -> int | None:
    """That of the window that it was last asked for, or else tested on."""
    state = buyer.state
    if state.origin in state.asked:
        return state.origin
    return int(state.learner.lessons[-1].windows.origins[-1]) if state.learner.lessons else None


def _ask_for_next(buyer: Buyer, last: int | None, daily: bool) -> None:
    """The first window that the rows allow. Days that begin at midnight go on doing so."""
    earliest = buyer.state.free.origin
    if last and daily and _wall(buyer, last).is_normalized:
        midnight = _wall(buyer, earliest).ceil("D")[0]
        if midnight > _wall(buyer, last)[0] + DAY:
            _note("days since the last window are left out; to ask for one, give --start")
        buyer.ask(midnight)
    else:
        buyer.ask(_real(buyer, earliest)[0])
    if buyer.state.origin == last:
        _note("this is the window of the last ask; if readings are late, give --start")


def _note(text: str) -> None:
    warnings.warn(text, stacklevel=1)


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
    return instants(buyer.state.grid(origin), buyer.state.clock.zone)


def _wall(buyer: Buyer, origin: int) -> pd.DatetimeIndex:
    """What the user's clock reads at an origin."""
    clock = buyer.state.clock
    if clock.changes:  # Its midnight may be skipped.
        return buyer.state.grid(origin)
    return plain(_real(buyer, origin), clock.shown)


def _take_clock(buyer: Buyer, wanted: Clock, timezone: str | None) -> None:
    """Move a buyer to local days. The rows that this shifts are then taken as corrections."""
    state, clock = buyer.state, buyer.state.clock
    own = str(clock.zone if clock.changes else clock.shown or "UTC")
    if timezone and own not in ("UTC", timezone):
        raise ValueError(_refusal("timezone"))
    if wanted.changes and not clock.changes:
        state.journal.close(state.free, state.loss, keep=0)
        clock.next = plain(clock.next.tz_localize(clock.zone), wanted.zone)
        clock.zone, state.asked = wanted.zone, {}
    if timezone and clock.zone:
        clock.shown = timezone


def _take_rows(buyer: Buyer, rows: pd.DataFrame, seen: pd.DataFrame) -> None:
    """Give it the rows that are ``seen``, and the file's word on any others that it has had."""
    clock, free = buyer.state.clock, buyer.state.free
    grid = clock.stamps(-len(free.kept), len(free.kept))
    table = clock.table("the series", rows)
    given = table.reindex(grid).notna().any(axis=1).to_numpy()
    lost = np.isfinite(free.kept).any(axis=1) & ~given & (grid >= table.index[0])
    if (lost.cumsum() > given.cumsum() + table[: grid[0]].count().max()).any():
        raise ValueError(
            f"the series has few rows before {grid[lost][0]}, and then lacks more that the buyer "
            "has seen; check their dates, or remove them"
        )
    had = clock.real(grid)
    had = had[had >= rows.index[0]]
    if np.sum(had > seen.index.max()) < free.timing.horizon:  # These few are put back for later.
        rows = seen
    buyer.observe(rows.reindex(seen.index.union(had)))


def _take_terms(buyer: Buyer, scenario: Scenario, system: Controller) -> None:
    """Amend it, with its own sources where the scenario's are the same."""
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
    costs, controller = buyer.state.learner.costs, None
    if costs and isinstance(system, LoadController):  # The mean length of a month drifts.
        controller = replace(system, hours=costs.controller.hours)
    buyer.amend(sources=sources, budget=scenario.budget, controller=controller)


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
